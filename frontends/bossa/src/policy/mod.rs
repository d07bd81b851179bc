//! A policy, with its names resolved and its expressions typed.

mod declaration;
mod expression;
mod statement;

use lockstep_semantics::bits::Bits;
use lockstep_semantics::op::Op;
use lockstep_semantics::source::SourceText;
use lockstep_syntax::Span;

use crate::states::{StateId, StateSet, States};

/// How many local variables may be in scope at once. The analysis gives each a bit of a word.
pub const MAX_LOCALS: usize = 60;

#[derive(Default)]
pub struct Policy {
    pub(crate) source: SourceText,
    pub(crate) name: String,
    pub(crate) kernel: (String, Span),
    pub(crate) attributes: Vec<Variable>,
    pub(crate) timers: Vec<String>,
    pub(crate) globals: Vec<Variable>,
    pub(crate) states: States,
    pub(crate) running: StateId,
    /// The queue that `select()` chooses from.
    pub(crate) selected: StateId,
    /// Whether the latest arrival wins a tie in that queue.
    pub(crate) lifo: bool,
    pub(crate) criteria: Vec<Criterion>,
    pub(crate) handlers: Vec<Handler>,
    /// Every constant in the text: the values most likely to steer a handler.
    pub(crate) literals: Vec<i32>,
}

pub struct Variable {
    pub name: String,
    pub ty: Type,
    pub initial: i32,
    /// The kernel sets it, and the policy only reads it.
    pub system: bool,
}

pub struct Criterion {
    pub highest: bool,
    /// The process is its local 0.
    pub key: Expr,
}

pub struct Handler {
    /// Each stands for the event of that name and those below it.
    pub events: Vec<(String, Span)>,
    /// From `On` to the last event.
    pub heading: Span,
    pub body: Statement,
}

/// Every value is a word: a truth is 0 or 1, and a process is its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Int,
    Bool,
    Process,
}

/// Evaluating one changes nothing.
#[derive(Clone)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Type,
    pub span: Span,
}

#[derive(Clone)]
pub enum ExprKind {
    Literal(i32),
    Read(Place),
    Now,
    Target,
    Source,
    HasSource,
    /// The one process of a state.
    Holder(StateId),
    Select,
    Empty(StateSet),
    In(Box<Expr>, StateSet),
    Not(Box<Expr>),
    /// The count of a shift is below 32.
    Binary(Op, Box<[Expr; 2]>),
    /// Whether the ordering criteria put the first process strictly before the second.
    Outranks(Box<[Expr; 2]>),
    /// `?:`, which `&&` and `||` become too.
    Choose(Box<[Expr; 3]>),
}

#[derive(Clone)]
pub enum Place {
    /// Counts the locals in scope before it.
    Local(usize),
    Global(usize),
    Attribute(Box<Expr>, usize),
}

pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

pub enum StatementKind {
    /// The locals from `first_local` up end with it.
    Block {
        first_local: usize,
        body: Vec<Statement>,
    },
    If {
        condition: Expr,
        then: Box<Statement>,
        otherwise: Option<Box<Statement>>,
    },
    /// Visits, by number, the processes that are in the states when it begins.
    Foreach {
        local: usize,
        name: String,
        states: StateSet,
        body: Box<Statement>,
    },
    Declare {
        local: usize,
        name: String,
        value: Expr,
    },
    Assign(Place, Expr),
    Move(Expr, StateId),
    /// Starts it with a delay, or stops it.
    SetTimer {
        process: Expr,
        timer: usize,
        delay: Option<Expr>,
    },
    Break,
    Return,
}

/// The value of [`ExprKind::Binary`].
pub fn apply(op: Op, operands: [i32; 2]) -> i32 {
    op.eval(&operands.map(|operand| Bits::new(32, operand.cast_unsigned().into()))).value() as i32
}
