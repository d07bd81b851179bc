//! The types that a program declares. Each is packed into one word, and what works on it becomes arithmetic on that
//! word here, so that the interpreter, the C and the IR know nothing of it.
//!
//! A word may come from outside with bits that stand for no value, and is then put into its usual form. That is zero
//! for a number out of its range and for a tag of no constructor. Zero is a value of every type.

use std::rc::Rc;

use lockstep_syntax::{Span, SyntaxError};

use crate::ast::{Expr, ExprKind, OPERATORS, Operation, Type, Value};
use crate::typing::Checked;

const WORD_BITS: u32 = 32;
/// Of a type with the types in it written out.
const MOST_PARTS: usize = 1000;

#[derive(Debug)]
pub struct Sort {
    pub name: String,
    pub shape: Shape,
    bits: u32,
    parts: usize,
}

#[derive(Debug)]
pub enum Shape {
    /// The numbers below this one.
    Range(u32),
    /// The fields, from the low bits up.
    Record(Vec<FullType>),
    /// The number of the constructor is in the low bits, and above them what it holds.
    Union(Vec<Option<FullType>>),
}

/// With a sort, the word, or that in the optional, is of the declared type.
#[derive(Clone, Debug)]
pub struct FullType {
    pub ty: Type,
    pub sort: Option<Rc<Sort>>,
}

impl From<Type> for FullType {
    fn from(ty: Type) -> Self {
        Self { ty, sort: None }
    }
}

impl PartialEq for FullType {
    fn eq(&self, other: &Self) -> bool {
        self.ty == other.ty && self.sort.as_ref().map(Rc::as_ptr) == other.sort.as_ref().map(Rc::as_ptr)
    }
}

impl std::fmt::Display for FullType {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.sort {
            Some(sort) => write!(f, "{}{}", sort.name, if self.ty == Type::Optional { "?" } else { "" }),
            None => self.ty.fmt(f),
        }
    }
}

impl FullType {
    pub fn of(sort: &Rc<Sort>) -> Self {
        Self { ty: Type::Word, sort: Some(sort.clone()) }
    }

    /// A number of a range may stand wherever a word does.
    pub fn is_number(&self) -> bool {
        self.ty == Type::Word && self.sort.as_ref().is_none_or(|sort| matches!(sort.shape, Shape::Range(_)))
    }

    fn bits(&self) -> u32 {
        match (&self.sort, self.ty) {
            (Some(sort), _) => sort.bits,
            (None, Type::Bool) => 1,
            (None, _) => WORD_BITS,
        }
    }
}

/// How many bits number so many things.
fn bits_for(count: u32) -> u32 {
    (WORD_BITS - count.saturating_sub(1).leading_zeros()).max(1)
}

impl Sort {
    pub fn new(name: &str, shape: Shape, span: Span) -> Checked<Self> {
        let (bits, inner): (u32, Vec<_>) = match &shape {
            Shape::Range(count) => (bits_for(*count), Vec::new()),
            Shape::Record(fields) => {
                (fields.iter().map(FullType::bits).fold(0, u32::saturating_add), fields.iter().collect())
            }
            Shape::Union(held) => {
                let widest = held.iter().flatten().map(FullType::bits).max().unwrap_or(0);
                (bits_for(held.len() as u32) + widest, held.iter().flatten().collect())
            }
        };
        let parts = 1 + inner.iter().map(|it| it.sort.as_ref().map_or(1, |sort| sort.parts)).sum::<usize>();
        let complaint = if inner.iter().any(|it| it.ty == Type::Optional) {
            "cannot hold an optional; give it a constructor of its own".to_owned()
        } else if bits > WORD_BITS {
            format!("needs {bits} bits, and a type must fit in a word")
        } else if parts > MOST_PARTS {
            format!("has more than {MOST_PARTS} parts")
        } else {
            return Ok(Self { name: name.into(), shape, bits: bits.max(1), parts });
        };
        Err(SyntaxError::new(span, format!("`{name}` {complaint}")))
    }
}

/// Builds the arithmetic for one place in the text.
pub struct Packer<'l> {
    /// Of the routine. Each value that is used twice gets a new one.
    pub locals: &'l mut Vec<(String, FullType)>,
    pub span: Span,
}

impl Packer<'_> {
    fn expr(&self, kind: ExprKind, ty: Type) -> Expr {
        Expr { kind, ty, sort: None, span: self.span }
    }

    fn word(&self, value: u32) -> Expr {
        Expr::of(Value::Word(value), self.span)
    }

    fn binary(&self, sign: &str, left: Expr, right: Expr) -> Expr {
        let operator = OPERATORS.iter().find(|operator| operator.sign == sign).expect("the sign is an operator's");
        let ty = if matches!(sign, "==" | "!=" | "<") { Type::Bool } else { Type::Word };
        self.expr(ExprKind::Apply(Operation::Binary(operator), vec![left, right]), ty)
    }

    fn either(&self, condition: Expr, binds: Option<usize>, branches: [Expr; 2]) -> Expr {
        let ty = branches[0].ty;
        self.expr(ExprKind::If { condition: condition.into(), binds, branches: branches.into() }, ty)
    }

    fn some(&self, word: Expr) -> Expr {
        self.expr(ExprKind::Apply(Operation::Some, vec![word]), Type::Optional)
    }

    fn none(&self) -> Expr {
        Expr::of(Value::Optional(None), self.span)
    }

    fn new_local(&mut self) -> (usize, Expr) {
        self.locals.push(("packed".into(), Type::Word.into()));
        (self.locals.len() - 1, self.expr(ExprKind::Local(self.locals.len() - 1), Type::Word))
    }

    /// Evaluates a word once, for a body that uses it several times.
    fn with(&mut self, word: Expr, body: impl FnOnce(&mut Self, Expr) -> Expr) -> Expr {
        let (local, name) = self.new_local();
        let body = body(self, name);
        let ty = body.ty;
        self.expr(ExprKind::Block(vec![(Some(local), word)], body.into()), ty)
    }

    fn bits_of(&self, word: Expr, low: u32, count: u32) -> Expr {
        let shifted = self.binary(">>", word, self.word(low));
        self.binary("&", shifted, self.word(u32::MAX >> (WORD_BITS - count)))
    }

    fn placed(&self, value: Expr, low: u32) -> Expr {
        let word = if value.ty == Type::Bool { self.either(value, None, [self.word(1), self.word(0)]) } else { value };
        self.binary("<<", word, self.word(low))
    }

    fn unpacked(&self, bits: Expr, ty: &FullType) -> Expr {
        if ty.ty == Type::Bool { self.binary("!=", bits, self.word(0)) } else { bits.typed(ty) }
    }

    /// The value that bits from outside stand for.
    pub fn received(&mut self, value: Expr, ty: &FullType) -> Expr {
        let Some(sort) = &ty.sort else { return value };
        if ty.ty == Type::Word {
            return self.usual_form(value, sort).typed(ty);
        }
        let (local, name) = self.new_local();
        let inner = self.usual_form(name, sort);
        self.either(value, Some(local), [self.some(inner), self.none()]).typed(ty)
    }

    fn usual_part(&mut self, word: &Expr, low: u32, ty: &FullType) -> Expr {
        let bits = self.bits_of(word.clone(), low, ty.bits());
        let usual = match &ty.sort {
            Some(sort) => self.usual_form(bits, sort),
            None => bits,
        };
        self.placed(usual, low)
    }

    fn usual_form(&mut self, word: Expr, sort: &Sort) -> Expr {
        self.with(word, |this, word| match &sort.shape {
            Shape::Range(count) => {
                this.either(this.binary("<", word.clone(), this.word(*count)), None, [word, this.word(0)])
            }
            Shape::Record(fields) => {
                let mut whole = this.word(0);
                let mut low = 0;
                for field in fields {
                    let part = this.usual_part(&word, low, field);
                    whole = this.binary("|", whole, part);
                    low += field.bits();
                }
                whole
            }
            Shape::Union(held) => {
                let tag_bits = bits_for(held.len() as u32);
                let mut rest = this.word(0);
                for (tag, ty) in held.iter().enumerate().rev() {
                    let part = ty.as_ref().map(|ty| this.usual_part(&word, tag_bits, ty)).unwrap_or(this.word(0));
                    let value = this.binary("|", this.word(tag as u32), part);
                    rest = this.either(this.has_tag(&word, tag, tag_bits), None, [value, rest]);
                }
                rest
            }
        })
    }

    fn has_tag(&self, word: &Expr, tag: usize, tag_bits: u32) -> Expr {
        self.binary("==", self.bits_of(word.clone(), 0, tag_bits), self.word(tag as u32))
    }

    /// Of a record from all its fields.
    pub fn record(&self, sort: &Rc<Sort>, fields: Vec<Expr>, types: &[FullType]) -> Expr {
        let mut whole = self.word(0);
        let mut low = 0;
        for (field, ty) in fields.into_iter().zip(types) {
            whole = self.binary("|", whole, self.placed(field, low));
            low += ty.bits();
        }
        whole.typed(&FullType::of(sort))
    }

    pub fn field(&self, record: Expr, types: &[FullType], index: usize) -> Expr {
        let low = types[..index].iter().map(FullType::bits).sum();
        self.unpacked(self.bits_of(record, low, types[index].bits()), &types[index])
    }

    /// What one of `count` constructors makes.
    pub fn variant(&self, sort: &Rc<Sort>, tag: usize, count: usize, held: Option<Expr>) -> Expr {
        let part = held.map_or(self.word(0), |held| self.placed(held, bits_for(count as u32)));
        self.binary("|", self.word(tag as u32), part).typed(&FullType::of(sort))
    }

    /// The bits that the constructor holds, if it made the value.
    pub fn held_by(&mut self, value: Expr, tag: usize, count: usize, ty: &FullType) -> Expr {
        let tag_bits = bits_for(count as u32);
        self.with(value, |this, word| {
            let held = this.some(this.bits_of(word.clone(), tag_bits, ty.bits()));
            this.either(this.has_tag(&word, tag, tag_bits), None, [held, this.none()])
        })
    }

    /// A local that holds the bits of a part, as that part.
    pub fn local_as(&self, local: usize, ty: &FullType) -> Expr {
        self.unpacked(self.expr(ExprKind::Local(local), Type::Word), ty)
    }
}
