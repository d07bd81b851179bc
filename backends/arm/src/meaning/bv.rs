//! IR values with operators, so that an instruction's meaning reads as an expression.

use std::cell::{RefCell, RefMut};
use std::ops;

use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::float::FloatOp;
use lockstep_semantics::ir::{Access, BlockId, Body, Builder, Expr, Value, Var};
use lockstep_semantics::op::Op;

use crate::program::LinkValue;

/// A builder that the values it makes can share.
pub struct Emitter(RefCell<Builder>);

impl Emitter {
    pub fn new(builder: Builder) -> Self {
        Self(RefCell::new(builder))
    }

    pub fn finish(self) -> Body {
        self.0.into_inner().finish()
    }

    pub fn builder(&self) -> RefMut<'_, Builder> {
        self.0.borrow_mut()
    }

    pub fn wrap(&self, value: Value) -> Bv<'_> {
        Bv { ir: self, value }
    }

    fn build(&self, make: impl FnOnce(&mut Builder) -> Value) -> Bv<'_> {
        self.wrap(make(&mut self.builder()))
    }

    pub fn constant(&self, width: Width, value: impl Into<i128>) -> Bv<'_> {
        self.wrap(Value::Const(Bits::new(width, value.into() as u128)))
    }

    pub fn get(&self, var: Var) -> Bv<'_> {
        self.build(|ir| ir.get(var))
    }

    pub fn set(&self, var: Var, value: Bv) {
        self.builder().set(var, value.value);
    }

    pub fn arbitrary(&self, width: Width) -> Bv<'_> {
        self.build(|ir| ir.compute(width, Expr::Arbitrary))
    }

    pub fn load(&self, address: Bv, width: Width, access: Access) -> Bv<'_> {
        self.build(|ir| ir.load(address.value, width, access))
    }

    pub fn store(&self, address: Bv, value: Bv, access: Access) {
        self.builder().store(address.value, value.value, access);
    }

    /// An address, or a distance between addresses, as wide as a pointer.
    pub fn link(&self, value: impl Into<LinkValue>) -> Bv<'_> {
        let LinkValue { plus, minus, addend } = value.into();
        let width = self.builder().pointer_width();
        let address = |region| self.build(|ir| ir.compute(width, Expr::Region(region)));
        match (plus, minus) {
            _ if plus == minus => self.constant(width, addend),
            (Some(plus), Some(minus)) => address(plus) - address(minus) + addend,
            (Some(plus), None) => address(plus) + addend,
            (None, minus) => minus.into_iter().fold(self.constant(width, addend), |sum, minus| sum - address(minus)),
        }
    }

    /// Goes on in a block that runs if the condition holds, and returns the block that runs otherwise.
    pub fn fork(&self, condition: Bv) -> BlockId {
        let mut ir = self.builder();
        let (then, otherwise) = (ir.new_block(), ir.new_block());
        ir.branch(condition.value, then, otherwise);
        ir.switch_to(then);
        otherwise
    }

    /// What `effect` emits happens only if the condition holds.
    pub fn when(&self, condition: Bv, effect: impl FnOnce()) {
        let after = self.fork(condition);
        effect();
        self.builder().jump(after);
        self.builder().switch_to(after);
    }
}

/// A bit-vector that an instruction computes. `>>` is the logical shift.
#[derive(Clone, Copy)]
pub struct Bv<'a> {
    ir: &'a Emitter,
    pub value: Value,
}

/// A second operand: a bit-vector, or a number that takes the width of the first.
pub trait Operand<'a> {
    fn beside(self, first: Bv<'a>) -> Bv<'a>;
}

impl<'a> Operand<'a> for Bv<'a> {
    fn beside(self, _: Bv<'a>) -> Bv<'a> {
        self
    }
}

macro_rules! number_operands {
    ($($number:ty),*) => {$(
        impl<'a> Operand<'a> for $number {
            fn beside(self, first: Bv<'a>) -> Bv<'a> {
                first.ir.constant(first.width(), self as i128)
            }
        }
    )*};
}

number_operands!(i32, u32, i64, u64, u128);

macro_rules! operators {
    ($($trait:ident $method:ident $op:ident),*) => {$(
        impl<'a, T: Operand<'a>> ops::$trait<T> for Bv<'a> {
            type Output = Bv<'a>;

            fn $method(self, other: T) -> Bv<'a> {
                self.binary(Op::$op, other)
            }
        }
    )*};
}

operators!(Add add Add, Sub sub Sub, Mul mul Mul, BitAnd bitand And, BitOr bitor Or, BitXor bitxor Xor);
operators!(Shl shl Shl, Shr shr LShr);

impl ops::Not for Bv<'_> {
    type Output = Self;

    fn not(self) -> Self {
        self.unary(Op::Not)
    }
}

impl ops::Neg for Bv<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.unary(Op::Neg)
    }
}

impl<'a> Bv<'a> {
    pub fn width(self) -> Width {
        self.ir.builder().width(self.value)
    }

    /// A constant of the same width.
    pub fn like(self, number: impl Operand<'a>) -> Self {
        number.beside(self)
    }

    pub fn truth(self, holds: bool) -> Self {
        self.ir.constant(1, holds)
    }

    pub fn unary(self, op: Op) -> Self {
        self.ir.build(|ir| ir.op(op, &[self.value]))
    }

    pub fn binary(self, op: Op, other: impl Operand<'a>) -> Self {
        let other = other.beside(self).value;
        let is_zero = |value: Value| matches!(value, Value::Const(bits) if bits.value() == 0);
        match op {
            Op::Add | Op::Sub | Op::Or | Op::Xor | Op::Shl | Op::LShr | Op::AShr if is_zero(other) => self,
            Op::Add | Op::Or if is_zero(self.value) => self.ir.wrap(other),
            _ => self.ir.build(|ir| ir.op(op, &[self.value, other])),
        }
    }

    pub fn float(self, op: FloatOp, others: &[Self]) -> Self {
        let operands = [0, 1].map(|index| others.get(index).unwrap_or(&self).value);
        self.ir.build(|ir| ir.float(op, &[self.value, operands[0], operands[1]][..=others.len()]))
    }

    pub fn ashr(self, amount: impl Operand<'a>) -> Self {
        self.binary(Op::AShr, amount)
    }

    pub fn shift_right(self, amount: impl Operand<'a>, signed: bool) -> Self {
        self.binary(if signed { Op::AShr } else { Op::LShr }, amount)
    }

    pub fn equals(self, other: impl Operand<'a>) -> Self {
        self.binary(Op::Eq, other)
    }

    pub fn less(self, other: impl Operand<'a>, signed: bool) -> Self {
        self.binary(if signed { Op::Slt } else { Op::Ult }, other)
    }

    pub fn ult(self, other: impl Operand<'a>) -> Self {
        self.less(other, false)
    }

    pub fn slt(self, other: impl Operand<'a>) -> Self {
        self.less(other, true)
    }

    /// `self` is the condition.
    pub fn select(self, then: Self, otherwise: impl Operand<'a>) -> Self {
        let otherwise = otherwise.beside(then);
        self.ir.build(|ir| ir.select(self.value, then.value, otherwise.value))
    }

    pub fn bits(self, low: Width, width: Width) -> Self {
        self.ir.build(|ir| ir.extract(self.value, low, width))
    }

    pub fn low(self, width: Width) -> Self {
        self.bits(0, width)
    }

    pub fn high(self, width: Width) -> Self {
        self.bits(self.width() - width, width)
    }

    pub fn bit(self, index: Width) -> Self {
        self.bits(index, 1)
    }

    pub fn sign(self) -> Self {
        self.high(1)
    }

    /// Truncates or extends.
    pub fn resize(self, width: Width, signed: bool) -> Self {
        self.ir.build(|ir| ir.resize(self.value, width, signed))
    }

    pub fn zext(self, width: Width) -> Self {
        self.resize(width, false)
    }

    pub fn sext(self, width: Width) -> Self {
        self.resize(width, true)
    }

    /// Concatenates, with `self` in the high bits.
    pub fn above(self, low: Self) -> Self {
        self.binary(Op::Concat, low)
    }

    /// With `part` in place of the bits from `low` up.
    pub fn insert(self, low: Width, part: Self) -> Self {
        self.ir.build(|ir| ir.insert(self.value, low, part.value))
    }

    pub fn rotate_right(self, amount: Width) -> Self {
        if amount == 0 { self } else { self.low(amount).above(self.high(self.width() - amount)) }
    }

    /// The parts of a value, from the lowest.
    pub fn split(self, width: Width) -> Vec<Self> {
        (0..self.width() / width).map(|index| self.bits(index * width, width)).collect()
    }

    /// The inverse of [`Bv::split`], for at least one part.
    pub fn join(parts: &[Self]) -> Self {
        parts[1..].iter().fold(parts[0], |low, part| part.above(low))
    }

    /// The same bits in parts of another width.
    pub fn regroup(parts: &[Self], width: Width) -> Vec<Self> {
        match width / parts[0].width() {
            0 => parts.iter().flat_map(|part| part.split(width)).collect(),
            count => parts.chunks(count as usize).map(Bv::join).collect(),
        }
    }
}
