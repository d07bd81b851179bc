//! The typed tree between parsing and lowering. Names are resolved and every conversion is explicit.

use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::contract::Claims;
use lockstep_semantics::index_type;
use lockstep_semantics::module::{Effects, Linkage};
use lockstep_syntax::{Span, SyntaxError};
use lockstep_system::{OperandKind, Request, Template};

use crate::Options;
use crate::constant::Image;
use crate::intrinsic::Intrinsic;
use crate::options::Contraction;
use crate::types::{Quals, Ty, TypeTable};

index_type!(VariableId);
index_type!(GlobalId);
index_type!(LabelId);

pub struct Unit<'s> {
    pub types: TypeTable,
    pub variables: Vec<Variable<'s>>,
    pub globals: Vec<Global<'s>>,
    pub claims: Claims,
    pub references: Vec<Reference>,
}

/// What an annotation names, and only lowering can place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reference {
    Global(GlobalId),
    /// The value of a variable that may turn out to be in memory, with its position among those of the marker.
    Scalar(VariableId, usize),
}

/// The call that stands for an annotation in a body.
#[derive(Clone, Debug)]
pub struct Marker {
    pub function: GlobalId,
    pub variables: Vec<VariableId>,
    pub span: Span,
}

impl Unit<'_> {
    pub fn fits_variable(&self, id: VariableId) -> bool {
        let variable = &self[id];
        self.types.scalar(variable.ty).is_some()
            && !variable.address_taken
            && !variable.ty.is(Quals::VOLATILE | Quals::ATOMIC)
    }
}

/// An automatic object.
pub struct Variable<'s> {
    /// Empty for one that the front end made.
    pub name: &'s str,
    pub ty: Ty,
    pub align: Option<u64>,
    pub address_taken: bool,
    /// How many places assign to it, its initialiser included.
    pub assignments: u32,
    /// The value of a `const` scalar, which compilers accept in constant expressions.
    pub constant: Option<Bits>,
    /// Named by an `asm` label.
    pub register: Option<String>,
    /// The call that ends its life.
    pub cleanup: Option<Expr>,
}

/// A function, or an object with static storage.
pub struct Global<'s> {
    pub name: &'s str,
    /// Given by an `asm` label.
    pub link_name: Option<String>,
    pub ty: Ty,
    pub span: Span,
    /// Never [`Linkage::Inline`], which is known only at the end of the unit.
    pub linkage: Linkage,
    pub content: Content,
    pub align: Option<u64>,
    pub thread_local: bool,
    /// The compiler keeps it although nothing refers to it.
    pub kept: bool,
    pub section: Option<String>,
    pub schedules: Vec<lockstep_semantics::linking::Schedule>,
    pub inline: Inline,
    pub promises: Promises,
    pub convention: Convention,
    /// Its body is assembly, and the compiler adds nothing to it.
    pub naked: bool,
    /// From the attributes of all its declarations.
    pub settings: Vec<Setting>,
    /// Any use of it is unsupported, for this reason.
    pub unusable: Option<&'static str>,
    /// Of a function with annotations.
    pub entry_marker: Option<GlobalId>,
}

/// How a function is entered and left.
#[derive(Clone, Default, PartialEq, Eq)]
pub enum Convention {
    #[default]
    Plain,
    /// With the kind of exception.
    Interrupt(String),
    SecureEntry,
}

/// What an attribute or a pragma changes in the options of a function.
#[derive(Clone)]
pub enum Setting {
    Optimize(String),
    Target(String),
    Contraction(Contraction),
    InexactFloats,
    IndependentRounds,
    Blocked(&'static str),
}

/// How a function was declared at file scope, as far as `inline` cares.
#[derive(Default)]
pub struct Inline {
    /// GNU C89's rules apply, which are nearly the reverse of C99's.
    pub gnu: bool,
    pub declared_inline_alone: bool,
    pub declared_otherwise: bool,
    pub defined_extern_inline: bool,
}

impl Inline {
    /// Whether the unit's definition is for inlining only.
    pub fn is_not_emitted(&self) -> bool {
        if self.gnu { self.defined_extern_inline && !self.declared_inline_alone } else { !self.declared_otherwise }
    }
}

pub enum Content {
    Declared,
    Tentative,
    Data(Image),
    Function(Box<Function>),
    Alias(String),
    /// A definition that is not handled, and the globals that it may refer to.
    Unsupported(SyntaxError, Vec<GlobalId>),
}

/// What attributes say about calls to a function.
#[derive(Clone, Debug, Default)]
pub struct Promises {
    pub noreturn: bool,
    pub effects: Effects,
    /// A bit for each parameter that is not null, if it is a pointer.
    pub nonnull: u64,
    pub returns_nonnull: bool,
    /// The result points to nothing that another pointer does.
    pub returns_fresh: bool,
    /// The result, less the second number, is a multiple of the first.
    pub result_alignment: Option<(u64, i128)>,
    /// The position of the argument that the result is a multiple of.
    pub alignment_argument: Option<usize>,
}

impl Promises {
    pub fn merge(&mut self, other: &Promises) {
        self.noreturn |= other.noreturn;
        self.nonnull |= other.nonnull;
        self.returns_nonnull |= other.returns_nonnull;
        self.returns_fresh |= other.returns_fresh;
        self.result_alignment = self.result_alignment.or(other.result_alignment);
        self.alignment_argument = self.alignment_argument.or(other.alignment_argument);
        if self.effects != Effects::Const && other.effects != Effects::Any {
            self.effects = other.effects;
        }
    }
}

pub struct Function {
    /// With the type in which each is passed, which differs from its own in an old-style definition.
    pub params: Vec<(VariableId, Ty)>,
    pub body: Vec<Stmt>,
    /// The labels whose address is taken.
    pub address_labels: Vec<LabelId>,
    pub has_computed_goto: bool,
    pub mentions: Vec<GlobalId>,
    /// As changed by `optimize` attributes and pragmas.
    pub options: Options,
}

#[derive(Clone, Debug)]
pub enum Stmt {
    Expr(Expr),
    Declare(VariableId, Option<Initializer>, Span),
    Block(Vec<Stmt>),
    If(Expr, Box<Stmt>, Option<Box<Stmt>>),
    Loop(Box<Loop>),
    Switch(Box<Switch>),
    Label(LabelId),
    Goto(LabelId, Span),
    ComputedGoto(Expr),
    Break(Span),
    Continue(Span),
    Return(Option<Expr>, Span),
    Claim(Marker),
}

#[derive(Clone, Debug)]
pub struct Loop {
    pub condition: Option<Expr>,
    pub step: Option<Expr>,
    pub body: Stmt,
    pub tests_first: bool,
    pub must_progress: bool,
    pub claim: Option<Marker>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Switch {
    pub value: Expr,
    /// The first and last value of each.
    pub cases: Vec<(Bits, Bits, LabelId)>,
    pub default: Option<LabelId>,
    pub body: Stmt,
}

/// What no item covers is zero.
#[derive(Clone, Debug, Default)]
pub struct Initializer {
    /// By offset. An item may overwrite part of an earlier one.
    pub items: Vec<Item>,
    /// The bytes of unions beyond the member that is initialised.
    pub slack: Vec<std::ops::Range<u64>>,
}

#[derive(Clone, Debug)]
pub struct Item {
    pub bit_offset: u64,
    /// How many bits it sets. A string may be cut short.
    pub bits: u64,
    pub is_bit_field: bool,
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Ty,
    pub span: Span,
    /// It may hold a call, or a volatile or atomic access.
    pub eventful: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOp {
    Mul,
    Div,
    Rem,
    Add,
    Sub,
    Shl,
    Shr,
    Lt,
    Gt,
    Le,
    Ge,
    Eq,
    Ne,
    And,
    Xor,
    Or,
}

impl BinaryOp {
    pub fn compares(self) -> bool {
        use BinaryOp::*;
        matches!(self, Lt | Gt | Le | Ge | Eq | Ne)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnaryOp {
    Negate,
    /// Of a complex number, the conjugate.
    Complement,
    Not,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    // These designate objects or functions.
    Variable(VariableId),
    Global(GlobalId),
    Deref(Box<Expr>),
    Member(Box<Expr>, usize),
    /// An element of an array or vector, which has not decayed.
    Index(Box<[Expr; 2]>),
    /// The real or imaginary part, counted from zero.
    Part(Box<Expr>, u64),
    CompoundLiteral(VariableId, Initializer),

    Const(Bits),
    LabelAddress(LabelId),
    /// Of a type whose size is variable.
    SizeOf(Ty),
    Load(Box<Expr>),
    Address(Box<Expr>),
    Convert(Box<Expr>),
    Unary(UnaryOp, Box<Expr>),
    /// The operands have one type, but for the count of a shift and the real operand of complex arithmetic.
    Binary(BinaryOp, Box<[Expr; 2]>),
    /// A pointer, and a number of elements to add to it or subtract from it.
    Offset {
        operands: Box<[Expr; 2]>,
        subtract: bool,
    },
    Difference(Box<[Expr; 2]>),
    /// Arithmetic on a bit-field wider than `int`, which GCC does in the field's width and Clang in its type's.
    FieldPrecision(Box<Expr>, Width),
    And(Box<[Expr; 2]>),
    Or(Box<[Expr; 2]>),
    /// The second may name the value of the first as `Operand(0)`.
    Conditional(Box<[Expr; 3]>),
    Comma(Box<[Expr; 2]>),
    Assign(Box<[Expr; 2]>),
    /// The target, the operand, and the new value in terms of `Operand(0)`, the old value, and `Operand(1)`.
    Update {
        parts: Box<[Expr; 3]>,
        gives_old: bool,
    },
    /// Each lane of the result is the expression, with the lanes of the vectors as its operands.
    Lanes(Vec<Expr>, Box<Expr>),
    /// A value that the enclosing expression has computed.
    Operand(usize),
    /// The callee's address, then the arguments. `builtin` if it was named through `__builtin_`.
    Call {
        operands: Vec<Expr>,
        builtin: bool,
    },
    Builtin(Builtin, Vec<Expr>),
    Statements(Vec<Stmt>, Option<Box<Expr>>),
    Assembly(Box<Assembly>),
    Unsupported(String),
}

#[derive(Clone, Debug)]
pub struct Assembly {
    pub request: Request,
    /// If it is one of the idioms that need no assembler.
    pub idiom: Option<Template>,
    /// The object of an output, the address of an operand in memory, and the value of any other.
    pub operands: Vec<(OperandKind, Expr)>,
    pub labels: Vec<LabelId>,
}

impl Assembly {
    /// Whether its order among calls and volatile accesses may be told.
    pub fn has_events(&self) -> bool {
        let clobbers_memory = self.request.clobbers.iter().any(|it| it == "memory");
        self.idiom.as_ref().map_or(self.request.volatile || clobbers_memory, Template::has_events)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    Intrinsic(Intrinsic),
    /// Two integers, then the address for the result or a value of its type.
    Overflow(BinaryOp),
    MakeComplex,
    /// Whether the optimiser finds a constant where the front end found none.
    MayBeConstant,
    Unreachable,
    Trap,
    /// Whatever a register happens to hold.
    Unspecified,
    AssumeAligned(u64),
    Alloca(u64),
    /// These take the address of the list.
    VaStart,
    VaArg,
    Fence {
        releases: bool,
    },
    /// Says that the compare-and-exchange next to it is weak.
    WeakExchange,
    /// The first operand is the address.
    Atomic(Atomic, Order),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Atomic {
    Load,
    Store,
    Exchange,
    Modify {
        op: BinaryOp,
        invert: bool,
        gives_old: bool,
    },
    /// Takes the address of the expected value, and the new value.
    CompareExchange,
    /// Takes the expected value itself.
    CompareSwap {
        gives_old: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    pub acquire: bool,
    pub release: bool,
}

impl Expr {
    pub fn new(kind: ExprKind, ty: Ty, span: Span) -> Self {
        let mut expr = Self { kind, ty, span, eventful: false };
        let mut eventful = matches!(expr.kind, ExprKind::Call { .. } | ExprKind::Builtin(Builtin::Atomic(..), _))
            || matches!(&expr.kind, ExprKind::Assembly(assembly) if assembly.has_events())
            || expr.accessed().is_some_and(|place| place.ty.is(Quals::VOLATILE | Quals::ATOMIC));
        expr.each_child(&mut |child| eventful |= child.eventful);
        expr.eventful = eventful;
        expr
    }

    pub fn designates(&self) -> bool {
        use ExprKind::*;
        matches!(self.kind, Variable(_) | Global(_) | Deref(_) | Member(..) | Index(_) | Part(..) | CompoundLiteral(..))
    }

    /// The object that this very node reads or writes.
    pub fn accessed(&self) -> Option<&Expr> {
        match &self.kind {
            ExprKind::Load(place) => Some(place),
            ExprKind::Assign(parts) => Some(&parts[0]),
            ExprKind::Update { parts, .. } => Some(&parts[0]),
            _ => None,
        }
    }

    /// The whole of which this designates a member or element.
    pub fn whole(&self) -> &Expr {
        match &self.kind {
            ExprKind::Member(base, _) | ExprKind::Part(base, _) => base.whole(),
            ExprKind::Index(parts) => parts[0].whole(),
            _ => self,
        }
    }

    /// The global whose address this is.
    pub fn addressed_global(&self) -> Option<GlobalId> {
        let ExprKind::Address(place) = &self.kind else { return None };
        if let ExprKind::Global(id) = place.kind { Some(id) } else { None }
    }

    pub fn is_modelled(&self) -> bool {
        let mut modelled = !matches!(self.kind, ExprKind::Unsupported(_));
        self.each_child(&mut |child| modelled = modelled && child.is_modelled());
        modelled
    }

    pub fn has_side_effects(&self) -> bool {
        let mut found = self.eventful
            || matches!(self.kind, ExprKind::Assign(_) | ExprKind::Update { .. } | ExprKind::Statements(..))
            || matches!(self.kind, ExprKind::Assembly(_) | ExprKind::Unsupported(_))
            || matches!(self.kind, ExprKind::Builtin(builtin, _) if !matches!(builtin, Builtin::Intrinsic(_)));
        self.each_child(&mut |child| found = found || child.has_side_effects());
        found
    }

    pub fn each_child<'e>(&'e self, visit: &mut dyn FnMut(&'e Expr)) {
        use ExprKind::*;
        match &self.kind {
            Variable(_) | Global(_) | Const(_) | LabelAddress(_) | SizeOf(_) | Operand(_) | Unsupported(_) => {}
            Deref(a) | Member(a, _) | Part(a, _) | Load(a) | Address(a) | Convert(a) | Unary(_, a) => visit(a),
            FieldPrecision(a, _) => visit(a),
            Index(pair) | Binary(_, pair) | Difference(pair) | And(pair) | Or(pair) | Comma(pair) | Assign(pair) => {
                pair.iter().for_each(visit);
            }
            Offset { operands, .. } => operands.iter().for_each(visit),
            Conditional(parts) | Update { parts, .. } => parts.iter().for_each(visit),
            Lanes(operands, _) | Call { operands, .. } | Builtin(_, operands) => operands.iter().for_each(visit),
            Assembly(assembly) => assembly.operands.iter().for_each(|operand| visit(&operand.1)),
            CompoundLiteral(_, initializer) => initializer.items.iter().for_each(|item| visit(&item.value)),
            Statements(statements, result) => {
                statements.iter().for_each(|statement| statement.each_expr(visit));
                result.as_deref().into_iter().for_each(visit);
            }
        }
    }
}

impl Stmt {
    fn each_expr<'e>(&'e self, visit: &mut dyn FnMut(&'e Expr)) {
        match self {
            Stmt::Expr(expr) | Stmt::ComputedGoto(expr) | Stmt::Return(Some(expr), _) => visit(expr),
            Stmt::Declare(_, Some(initializer), _) => initializer.items.iter().for_each(|item| visit(&item.value)),
            Stmt::Block(statements) => statements.iter().for_each(|statement| statement.each_expr(visit)),
            Stmt::If(condition, then, otherwise) => {
                visit(condition);
                [then].into_iter().chain(otherwise).for_each(|arm| arm.each_expr(visit));
            }
            Stmt::Loop(looped) => {
                looped.condition.iter().chain(&looped.step).for_each(&mut *visit);
                looped.body.each_expr(visit);
            }
            Stmt::Switch(switch) => {
                visit(&switch.value);
                switch.body.each_expr(visit);
            }
            Stmt::Declare(_, None, _) | Stmt::Return(None, _) => {}
            Stmt::Label(_) | Stmt::Goto(..) | Stmt::Break(_) | Stmt::Continue(_) | Stmt::Claim(_) => {}
        }
    }
}

impl<'s> Global<'s> {
    pub fn new(name: &'s str, ty: Ty, linkage: Linkage, span: Span) -> Self {
        Self {
            name,
            link_name: None,
            ty,
            span,
            linkage,
            content: Content::Declared,
            align: None,
            thread_local: false,
            kept: false,
            section: None,
            schedules: Vec::new(),
            inline: Inline::default(),
            promises: Promises::default(),
            convention: Convention::Plain,
            naked: false,
            settings: Vec::new(),
            unusable: None,
            entry_marker: None,
        }
    }

    pub fn link_name(&self) -> &str {
        self.link_name.as_deref().unwrap_or(self.name)
    }

    pub fn is_defined(&self) -> bool {
        !matches!(self.content, Content::Declared)
    }
}

impl<'s> std::ops::Index<VariableId> for Unit<'s> {
    type Output = Variable<'s>;

    fn index(&self, id: VariableId) -> &Variable<'s> {
        &self.variables[id.index()]
    }
}

impl std::ops::IndexMut<VariableId> for Unit<'_> {
    fn index_mut(&mut self, id: VariableId) -> &mut Self::Output {
        &mut self.variables[id.index()]
    }
}

impl<'s> std::ops::Index<GlobalId> for Unit<'s> {
    type Output = Global<'s>;

    fn index(&self, id: GlobalId) -> &Global<'s> {
        &self.globals[id.index()]
    }
}

impl std::ops::IndexMut<GlobalId> for Unit<'_> {
    fn index_mut(&mut self, id: GlobalId) -> &mut Self::Output {
        &mut self.globals[id.index()]
    }
}
