//! The templates of inline assembly that CMSIS and kernels use, and their meaning in the IR.
//!
//! A template is a sequence of system instructions, exclusives, reversals of bytes or bits, moves, logic, arithmetic,
//! comparisons and branches to its own labels. Every register must be an operand or be listed as clobbered.

mod emit;
mod hazards;
mod parse;
mod scratch;

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{Value, Var};
use lockstep_semantics::op::Op;

/// An `asm` statement, as far as its meaning depends on more than the values of its operands.
#[derive(Clone, Debug)]
pub struct Statement {
    pub text: String,
    /// The outputs, and then the inputs.
    pub operands: Vec<Operand>,
    pub clobbers: Vec<String>,
    /// The compiler may neither drop it nor merge it with another.
    pub volatile: bool,
    pub pointer_width: Width,
}

#[derive(Clone, Debug)]
pub struct Operand {
    pub name: Option<String>,
    pub kind: OperandKind,
    /// Of its type. The bits of a register beyond these are unspecified.
    pub width: Width,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperandKind {
    /// A register that is written, and with `read` also given. Unless `early`, it may share a register with an input.
    Output {
        read: bool,
        early: bool,
    },
    Input,
    /// An input that stands in the register of this output.
    Tied(usize),
    Constant(i128),
    Memory,
}

/// What an operand is while the template runs.
#[derive(Clone, Copy, Debug)]
pub enum Argument {
    /// A variable as wide as a pointer.
    Register(Var),
    Address(Value),
    /// It is a constant, or tied.
    Nothing,
}

#[derive(Clone, Debug)]
pub struct Template {
    steps: Vec<Step>,
    clobbers_memory: bool,
    /// How many clobbered registers it works in. They are numbered after the operands.
    scratch: usize,
}

/// The low bits of the register of an operand.
#[derive(Clone, Copy, Debug)]
struct View {
    operand: usize,
    width: Width,
}

#[derive(Clone, Copy, Debug)]
enum Input {
    Register(View),
    Constant(Value),
}

#[derive(Clone, Copy, Debug)]
enum Unary {
    Move,
    /// Swaps the bytes within each part of this width.
    Swap(Width),
    /// Swaps the two low bytes, and extends their sign.
    SwapSigned,
    ReverseBits,
    LeadingZeros,
}

#[derive(Clone, Debug)]
enum Step {
    System {
        name: String,
        operand: Option<Input>,
        result: Option<(View, Width)>,
    },
    /// `base` is an operand in memory, or a register that holds an address. A store may be no exclusive one.
    Load {
        to: View,
        base: usize,
        width: Width,
        ordered: bool,
        exclusive: bool,
    },
    Store {
        status: Option<View>,
        from: Input,
        base: usize,
        ordered: bool,
    },
    Unary(Unary, View, Input),
    Binary {
        op: Op,
        inverts_second: bool,
        to: View,
        from: [Input; 2],
    },
    /// Sets the flag Z, which is the only one that a template may test.
    Compare([Input; 2]),
    Label(String),
    /// To the label at this step, if the register is zero or Z is set, as `if_zero` says, or else always.
    Branch {
        tested: Option<Input>,
        if_zero: Option<bool>,
        to: usize,
    },
}

impl Statement {
    /// `None` if it is not modelled.
    pub fn template(&self) -> Option<Template> {
        let statement = scratch::as_operands(self);
        let template = Template {
            steps: parse::steps(&statement)?,
            clobbers_memory: self.clobbers.iter().any(|it| it == "memory"),
            scratch: statement.operands.len() - self.operands.len(),
        };
        let is_kept = self.volatile || !template.has_events();
        (is_kept && hazards::is_free_of_hazards(&statement, &template.steps)).then_some(template)
    }
}

impl Template {
    /// Whether its order among calls and volatile accesses can be told.
    pub fn has_events(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::System { .. } | Step::Load { .. } | Step::Store { .. }))
    }
}
