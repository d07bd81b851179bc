//! A well-formed program, with its names resolved.

use lockstep_semantics::source::SourceText;
use lockstep_syntax::Span;
use lockstep_syntax::plain::c_function_name;

#[derive(Debug)]
pub struct Program {
    pub(crate) source: SourceText,
    pub(crate) globals: Vec<Name>,
    pub(crate) functions: Vec<Function>,
    pub(crate) main: usize,
}

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Debug)]
pub struct Function {
    pub name: Name,
    /// The parameters come first.
    pub locals: Vec<Name>,
    pub params: usize,
    /// Some `return` has a value.
    pub gives_value: bool,
    pub body: Vec<Statement>,
}

impl Function {
    /// The name in C and in objects.
    pub fn symbol(&self) -> String {
        c_function_name("chloe_", &c_name(&self.name.text))
    }
}

/// Keywords of C23 that Chloe programs use as names, since Chloe has no Boolean literals.
pub const RENAMED_IN_C: [&str; 2] = ["true", "false"];

/// A name as generated C spells it.
pub fn c_name(name: &str) -> String {
    if RENAMED_IN_C.contains(&name) { format!("chloe_{name}") } else { name.to_owned() }
}

#[derive(Clone, Copy, Debug)]
pub enum Variable {
    Local(usize),
    Global(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
    And,
    Or,
}

/// With their precedence.
pub const OPERATORS: [(&str, Binary, u8); 13] = [
    ("||", Binary::Or, 1),
    ("&&", Binary::And, 2),
    ("==", Binary::Equal, 3),
    ("!=", Binary::Unequal, 3),
    ("<", Binary::Less, 4),
    ("<=", Binary::AtMost, 4),
    (">", Binary::Greater, 4),
    (">=", Binary::AtLeast, 4),
    ("+", Binary::Add, 5),
    ("-", Binary::Subtract, 5),
    ("*", Binary::Multiply, 6),
    ("/", Binary::Divide, 6),
    ("%", Binary::Remainder, 6),
];

impl Binary {
    pub fn sign(self) -> &'static str {
        OPERATORS.iter().find(|operator| operator.1 == self).map_or("", |operator| operator.0)
    }
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Integer(i64),
    Null,
    Variable(Variable),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(Binary, Box<Expr>, Box<Expr>),
    New(Box<Expr>),
    /// The cell at an address. `a[i]` is the cell at `a + i`.
    Cell(Box<Expr>),
    /// `&*e`: the value of `e`, which must be an address.
    Address(Box<Expr>),
}

#[derive(Debug)]
pub enum Target {
    Variable(Variable),
    /// By its address.
    Cell(Expr),
}

#[derive(Debug)]
pub struct Statement {
    pub kind: StatementKind,
    /// Without the blocks of an `if` or a `while`.
    pub span: Span,
}

#[derive(Debug)]
pub enum StatementKind {
    Assign(Target, Expr),
    Call(Option<Target>, usize, Vec<Expr>),
    /// By the address of a cell of the block.
    Free(Expr),
    If(Expr, Vec<Statement>, Vec<Statement>),
    While(Expr, Vec<Statement>),
    Return(Option<Expr>),
}

impl Program {
    pub(crate) fn name_of<'p>(&'p self, function: &'p Function, variable: Variable) -> &'p str {
        match variable {
            Variable::Local(index) => &function.locals[index].text,
            Variable::Global(index) => &self.globals[index].text,
        }
    }
}
