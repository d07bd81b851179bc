//! What a front end asks of a back end, for the assembly and the conventions that depend on the instruction set.

use lockstep_semantics::ir::{BlockId, Body, Builder, Expr, Inst, Terminator, Value, Var};
use lockstep_semantics::module::Signature;
use lockstep_semantics::types::Types;

use crate::{Operand, OperandKind, Profile};

/// The first operation of a naked function. Each of those that follow is named by one line of its text.
pub const NAKED: &str = "start of a naked function";

pub trait Assembler: Sync {
    fn profile(&self) -> Profile;

    /// What a statement in the function of this name does. An error names what is not modelled.
    fn assemble(&self, function: &str, request: &Request) -> Result<Routine, String>;

    /// The lines of a statement whose operands are all constants, for a naked function.
    fn lines(&self, function: &str, request: &Request) -> Result<Vec<String>, String>;

    /// Emits, in a source, the operations that object code must show where it crosses over.
    fn cross(&self, ir: &mut Builder, crossing: Crossing, signature: &Signature, types: &Types);
}

/// A transfer of control under more rules than those of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Crossing<'a> {
    /// With the argument of the `interrupt` attribute.
    ExceptionReturn(&'a str),
    SecureReturn,
    NonSecureCall,
}

/// An `asm` statement, with all that may bear on its meaning.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    pub text: String,
    /// The outputs, and then the inputs.
    pub operands: Vec<Constrained>,
    pub clobbers: Vec<String>,
    /// Of `asm goto`.
    pub labels: Vec<String>,
    pub volatile: bool,
    /// Unless the text says otherwise, Thumb-1 is in the syntax in which most instructions set the flags unasked.
    pub divided_syntax: bool,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Constrained {
    pub operand: Operand,
    pub constraint: String,
    /// Of a register variable.
    pub register: Option<String>,
}

impl Constrained {
    pub fn new(operand: Operand, constraint: String, register: Option<String>) -> Self {
        Self { operand, constraint, register }
    }

    pub fn is_output(&self) -> bool {
        matches!(self.operand.kind, OperandKind::Output { .. })
    }
}

/// The meaning of a statement. Its body returns zero, or one more than the index of the label that it goes to.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Routine {
    pub body: Body,
    /// By operand: where the body finds its value or its address. A narrow value comes extended to 32 bits.
    pub inputs: Vec<Option<Var>>,
    /// By operand: where the body leaves its value.
    pub outputs: Vec<Option<Var>>,
}

impl Routine {
    /// `given` has the value or address of each operand that has one. Gives what the body returns, and each output.
    pub fn emit(&self, ir: &mut Builder, given: &[Option<Value>]) -> (Value, Vec<Option<Value>>) {
        let mut renamed: Vec<Option<Var>> = vec![None; self.body.vars.len()];
        let mut rename = |ir: &mut Builder, var: Var| {
            *renamed[var.index()].get_or_insert_with(|| ir.new_var(self.body.vars[var.index()].width, None))
        };
        for (var, value) in self.inputs.iter().zip(given).filter_map(|(&var, &value)| var.zip(value)) {
            let var = rename(ir, var);
            ir.push(Inst::Assign(var, Expr::Freeze(value)));
        }
        let blocks: Vec<BlockId> = self.body.blocks.iter().map(|_| ir.new_block()).collect();
        let (end, exit) = (ir.new_block(), ir.new_var(32, None));
        ir.jump(blocks[0]);
        for (block, &copy) in self.body.blocks.iter().zip(&blocks) {
            ir.switch_to(copy);
            for mut inst in block.insts.iter().map(|(inst, _)| inst.clone()) {
                inst.each_operand_mut(|value| {
                    if let Value::Var(var) = value {
                        *var = rename(ir, *var);
                    }
                });
                match &mut inst {
                    Inst::Assign(var, _) => *var = rename(ir, *var),
                    Inst::System(system) => system.result = system.result.map(|var| rename(ir, var)),
                    _ => {}
                }
                let loaded = inst.access().and(inst.result());
                ir.push(inst);
                // Instructions may compute with whatever memory holds.
                loaded.into_iter().for_each(|var| ir.push(Inst::Assign(var, Expr::Freeze(Value::Var(var)))));
            }
            let mut terminator = block.terminator.clone();
            terminator.each_successor_mut(|next| *next = blocks[next.index()]);
            terminator.each_operand_mut(|value| {
                if let Value::Var(var) = value {
                    *var = rename(ir, *var);
                }
            });
            if let Terminator::Return(Some(way)) = terminator {
                ir.set(exit, way);
                terminator = Terminator::Jump(end);
            }
            ir.terminate(terminator);
        }
        ir.switch_to(end);
        let outputs = self.outputs.iter().map(|output| output.map(|var| Value::Var(rename(ir, var)))).collect();
        (Value::Var(exit), outputs)
    }
}
