//! The tree of a specification. The parser leaves names in it, and the checker replaces them with indices.

use lockstep_syntax::{Span, SyntaxError};

use crate::builtin::Builtin;

/// The index of the function that holds `program(self)`. There is one agent, so it takes no argument here.
pub const PROGRAM: usize = 0;

#[derive(Clone, Debug, Default)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    Int,
    /// Both ends are included.
    Range(i64, i64),
    Boolean,
    String,
    RuleRef,
    Float,
    Rational,
    Enum(usize),
    List(Box<Type>),
    Tuple(Vec<Type>),
    /// Inferred for a constant in brackets that was used neither as a list nor as a tuple.
    Brackets(Vec<Type>),
    /// Inferred for `undef`.
    Unknown,
    Named(String, Span),
}

impl Type {
    /// Whether a value of this inferred type may be passed for a parameter of the declared type.
    pub fn fits(&self, declared: &Type) -> bool {
        match (self, declared) {
            (Type::Unknown, _) | (Type::Int, Type::Range(..)) => true,
            (Type::List(item), Type::List(wanted)) => item.fits(wanted),
            (Type::Brackets(items), Type::List(wanted)) => items.iter().all(|item| item.fits(wanted)),
            (Type::Brackets(items) | Type::Tuple(items), Type::Tuple(wanted)) => Type::all_fit(items, wanted),
            _ => self == declared,
        }
    }

    pub fn all_fit(inferred: &[Type], declared: &[Type]) -> bool {
        inferred.len() == declared.len() && inferred.iter().zip(declared).all(|(given, wanted)| given.fits(wanted))
    }

    pub fn show(&self, enums: &[Enum]) -> String {
        let all = |items: &[Type]| items.iter().map(|item| item.show(enums)).collect::<Vec<_>>().join(", ");
        match self {
            Type::Range(low, high) => format!("Int({low}..{high})"),
            Type::Enum(index) => enums[*index].name.text.clone(),
            Type::List(item) => format!("List({})", item.show(enums)),
            Type::Tuple(items) | Type::Brackets(items) => format!("Tuple({})", all(items)),
            Type::Unknown => "undef".into(),
            Type::Named(name, _) => name.clone(),
            plain => format!("{plain:?}"),
        }
    }
}

#[derive(Default)]
pub struct Spec {
    pub functions: Vec<Function>,
    pub deriveds: Vec<Derived>,
    pub rules: Vec<Rule>,
    pub enums: Vec<Enum>,
    pub init: Option<Name>,
    pub warnings: Vec<SyntaxError>,
    /// The rule that `init` names.
    pub start: usize,
    /// Each function comes after those that its initialisers read.
    pub initial_order: Vec<usize>,
    /// The inferred types that a run needs, to which nodes refer by index.
    pub inferred: Vec<Type>,
}

pub struct Function {
    pub name: Name,
    pub params: Vec<Type>,
    pub result: Type,
    pub is_static: bool,
    pub symbolic: bool,
    /// Arguments and value.
    pub initially: Vec<(Vec<Expr>, Expr)>,
}

pub struct Derived {
    pub name: Name,
    pub params: Vec<(Name, Option<Type>)>,
    pub result: Option<Type>,
    pub body: Expr,
}

pub struct Rule {
    pub name: Name,
    pub params: Vec<(Name, Option<Type>)>,
    /// Functions whose updates are shown on a channel while the rule runs.
    pub dumps: Vec<(Location, String)>,
    pub body: Stmt,
    /// The parameters' types as inference sees them.
    pub signature: Vec<Type>,
    /// How many variables it has, counting the parameters, which come first.
    pub variables: usize,
}

pub struct Enum {
    pub name: Name,
    pub members: Vec<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Fraction,
    Equal,
    Unequal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    And,
    Or,
    Xor,
}

#[derive(Clone, Debug, Default)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug, Default)]
pub enum ExprKind {
    #[default]
    Undef,
    Int(i64),
    Boolean(bool),
    Float(f64),
    String(String),
    Brackets(Vec<Expr>),
    /// The integers from one to the other, up or down.
    Range(i64, i64),
    Binary(Operator, Box<Expr>, Box<Expr>),
    /// Before checking only.
    Named(Name, Vec<Expr>),
    /// The index is set by checking.
    Rule(Name, usize),
    Variable(usize),
    Read(usize, Vec<Expr>),
    Derived(usize, Vec<Expr>),
    /// An enum and a position in it.
    Member(usize, usize),
    /// With the index of its inferred result type.
    Builtin(Builtin, Vec<Expr>, usize),
}

#[derive(Clone, Debug)]
pub struct Location {
    pub name: Name,
    pub args: Vec<Expr>,
    /// Set by checking.
    pub function: usize,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: Name,
    /// Set by checking.
    pub index: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Stmt {
    pub kind: StmtKind,
    pub span: Span,
}

#[derive(Clone, Debug, Default)]
pub enum StmtKind {
    #[default]
    Skip,
    Parallel(Vec<Stmt>),
    Sequence(Vec<Stmt>),
    Iterate(Box<Stmt>),
    Update(Location, Expr),
    Let(Variable, Option<Type>, Expr, Box<Stmt>),
    If(Expr, Box<Stmt>, Option<Box<Stmt>>),
    Case(Expr, Vec<(Expr, Stmt)>, Option<Box<Stmt>>),
    /// With the index of the inferred type of what it runs over.
    Forall(Variable, Expr, Box<Stmt>, usize),
    /// The target, the arguments, and the index of the tuple of their inferred types.
    Call(Expr, Vec<Expr>, usize),
    Push(Expr, Location),
    /// The function is set by checking, if the name is that of a function that receives the element.
    Pop(Variable, Option<usize>, Location),
    /// With the channel, for `debuginfo`.
    Print(Option<String>, Vec<Expr>),
    Die(Vec<Expr>),
    Assert(Expr),
    Assure(Expr),
    Impossible,
    Trace(bool),
}
