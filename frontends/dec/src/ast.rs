//! A well-typed program, with its names resolved.

use std::fmt;
use std::rc::Rc;

use lockstep_semantics::op::Op;
use lockstep_semantics::source::SourceText;
use lockstep_syntax::Span;
use lockstep_syntax::plain::c_function_name;

use crate::sorts::{FullType, Sort};

#[derive(Debug, Default)]
pub struct Program {
    pub(crate) source: SourceText,
    pub(crate) state: Vec<StateVariable>,
    /// Each calls only those before it, and itself if it has fuel.
    pub(crate) routines: Vec<Routine>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Unit,
    Bool,
    Word,
    Optional,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    Unit,
    Bool(bool),
    Word(u32),
    Optional(Option<u32>),
}

/// An array of words, or with no dimensions a single word.
#[derive(Debug)]
pub struct StateVariable {
    pub name: String,
    pub span: Span,
    pub dimensions: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Function,
    /// The only code that touches the state.
    Action,
    /// A condition for use in triples.
    Predicate,
}

#[derive(Debug)]
pub struct Routine {
    pub name: String,
    pub span: Span,
    pub role: Role,
    /// An action that is defined outside the program, and has no body here.
    pub is_imported: bool,
    /// The parameters, and then one for each binding in the body or the triple.
    pub locals: Vec<(String, Type)>,
    pub params: usize,
    pub result: Type,
    pub requires: Vec<Expr>,
    pub ensures: Vec<Expr>,
    /// What holds at each recursive call besides `requires`.
    pub invariants: Vec<Expr>,
    pub fuel: Option<u32>,
    pub body: Expr,
    /// What a call with no fuel left evaluates.
    pub empty: Expr,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Type,
    /// Only typing looks at it.
    pub sort: Option<Rc<Sort>>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Value(Value),
    Local(usize),
    /// Evaluates its operands from left to right, and then applies.
    Apply(Operation, Vec<Expr>),
    /// `&&`, `||` and `==>` too. With a local, the condition is optional and binds it.
    If {
        condition: Box<Expr>,
        binds: Option<usize>,
        branches: Box<[Expr; 2]>,
    },
    /// Expressions, each with the local that it binds, and then the one that gives the value.
    Block(Vec<(Option<usize>, Expr)>, Box<Expr>),
    Logical(Logical),
}

/// What only a triple can say.
#[derive(Clone, Debug)]
pub enum Logical {
    Result,
    Fuel,
    Old(Box<Expr>),
    /// The local, and the lower bound, the upper bound and the body.
    ForAll(usize, Box<[Expr; 3]>),
}

#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Not,
    Some,
    Binary(&'static Operator),
    Call(usize),
    /// Of a state variable. The operands are the indices.
    Read(usize),
    /// The operands are the indices and then the value.
    Write(usize),
}

/// An operator that evaluates both operands. It has the same sign in C.
#[derive(Debug)]
pub struct Operator {
    pub sign: &'static str,
    pub precedence: u8,
    pub op: Op,
    pub swapped: bool,
    pub negated: bool,
}

const fn operator(sign: &'static str, precedence: u8, op: Op) -> Operator {
    Operator { sign, precedence, op, swapped: false, negated: false }
}

pub const COMPARISON: u8 = 4;

pub static OPERATORS: [Operator; 16] = [
    operator("==", COMPARISON, Op::Eq),
    Operator { negated: true, ..operator("!=", COMPARISON, Op::Eq) },
    operator("<", COMPARISON, Op::Ult),
    Operator { swapped: true, ..operator(">", COMPARISON, Op::Ult) },
    Operator { negated: true, ..operator(">=", COMPARISON, Op::Ult) },
    Operator { swapped: true, negated: true, ..operator("<=", COMPARISON, Op::Ult) },
    operator("|", 5, Op::Or),
    operator("^", 6, Op::Xor),
    operator("&", 7, Op::And),
    operator("<<", 8, Op::Shl),
    operator(">>", 8, Op::LShr),
    operator("+", 9, Op::Add),
    operator("-", 9, Op::Sub),
    operator("*", 10, Op::Mul),
    operator("/", 10, Op::UDiv),
    operator("%", 10, Op::URem),
];

/// In code, `none` is zero and `some(w)` is `w` with this bit set.
pub const PRESENT: u64 = 1 << 32;

impl Value {
    pub fn ty(self) -> Type {
        match self {
            Value::Unit => Type::Unit,
            Value::Bool(_) => Type::Bool,
            Value::Word(_) => Type::Word,
            Value::Optional(_) => Type::Optional,
        }
    }

    /// As code represents it.
    pub fn encoded(self) -> u64 {
        match self {
            Value::Unit | Value::Optional(None) => 0,
            Value::Bool(holds) => holds.into(),
            Value::Word(word) => word.into(),
            Value::Optional(Some(word)) => PRESENT | u64::from(word),
        }
    }
}

impl Expr {
    pub fn of(value: Value, span: Span) -> Self {
        Self { kind: ExprKind::Value(value), ty: value.ty(), sort: None, span }
    }

    pub fn new(kind: ExprKind, ty: &FullType, span: Span) -> Self {
        Self { kind, ty: ty.ty, sort: ty.sort.clone(), span }
    }

    pub fn full_type(&self) -> FullType {
        FullType { ty: self.ty, sort: self.sort.clone() }
    }

    /// The same bits as another type.
    pub fn typed(self, ty: &FullType) -> Self {
        Self::new(self.kind, ty, self.span)
    }
}

impl StateVariable {
    pub fn words(&self) -> usize {
        self.dimensions.iter().fold(1, |words, &length| words.saturating_mul(length as usize))
    }
}

impl Routine {
    /// The name in C and in objects.
    pub fn symbol(&self) -> String {
        c_function_name("dec_", &self.name)
    }

    /// Of the function that takes the fuel before the other parameters.
    pub fn fuelled_symbol(&self) -> String {
        format!("{}__fuel", self.name)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Type::Unit => "unit",
            Type::Bool => "bool",
            Type::Word => "word",
            Type::Optional => "word?",
        })
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Unit => write!(f, "()"),
            Value::Bool(holds) => write!(f, "{holds}"),
            Value::Word(word) => write!(f, "{word}"),
            Value::Optional(None) => write!(f, "none"),
            Value::Optional(Some(word)) => write!(f, "some({word})"),
        }
    }
}
