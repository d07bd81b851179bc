//! Flags, conditions, shifts and saturation.
//!
//! Flags are written in terms of comparisons, so that a condition simplifies to the comparison in the source.

use std::fmt;

use lockstep_semantics::bits::{Width, mask};
use lockstep_semantics::op::Op;

use super::Bv;

/// N, Z, C and V.
pub type Flags<'a> = [Bv<'a>; 4];

/// `a + b`, or `a - b`, with the carry flag if it is given.
#[derive(Clone, Copy)]
pub struct Sum<'a> {
    pub a: Bv<'a>,
    pub b: Bv<'a>,
    pub subtract: bool,
    pub carry: Option<Bv<'a>>,
}

impl<'a> Sum<'a> {
    pub fn of(a: Bv<'a>, b: Bv<'a>, subtract: bool) -> Self {
        Sum { a, b, subtract, carry: None }
    }

    pub fn value(self) -> Bv<'a> {
        let Sum { a, b, .. } = self;
        match (self.subtract, self.carry) {
            (false, None) => a + b,
            (true, None) => a - b,
            (false, Some(carry)) => a + b + carry.zext(a.width()),
            (true, Some(carry)) => a - b - (!carry).zext(a.width()),
        }
    }

    /// `result` is [`Sum::value`].
    pub fn flags(self, result: Bv<'a>) -> Flags<'a> {
        let (Sum { a, b, .. }, negative) = (self, result.sign());
        match (self.subtract, self.carry) {
            (false, None) => [negative, result.equals(0), result.ult(a), a.binary(Op::SAddOverflows, b)],
            (true, None) => [negative, a.equals(b), !a.ult(b), negative ^ a.slt(b)],
            (false, Some(carry)) => {
                let overflow = (a.sign() ^ negative) & (b.sign() ^ negative);
                [negative, result.equals(0), carry.select(!a.ult(result), result.ult(a)), overflow]
            }
            (true, Some(carry)) => {
                let less = |signed| carry.select(a.less(b, signed), !b.less(a, signed));
                [negative, result.equals(0), !less(false), negative ^ less(true)]
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Condition(pub u32);

impl Condition {
    pub const ALWAYS: Condition = Condition(14);

    pub fn is_always(self) -> bool {
        self.0 >= 14
    }

    pub fn inverse(self) -> Condition {
        Condition(self.0 ^ 1)
    }

    /// `flag` reads N, Z, C or V by its index.
    pub fn holds<'a>(self, flag: impl Fn(usize) -> Bv<'a>) -> Bv<'a> {
        let (n, z, c, v) = (0, 1, 2, 3);
        let even = match self.0 >> 1 {
            0 => flag(z),
            1 => flag(c),
            2 => flag(n),
            3 => flag(v),
            4 => flag(c) & !flag(z),
            5 => !(flag(n) ^ flag(v)),
            6 => !(flag(n) ^ flag(v)) & !flag(z),
            _ => return flag(z).truth(true),
        };
        if self.0 & 1 == 0 { even } else { !even }
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = ["eq", "ne", "hs", "lo", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt", "le", "al", "nv"];
        f.write_str(names[self.0 as usize])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shift {
    Left,
    LogicalRight,
    ArithmeticRight,
    Rotate,
}

impl Shift {
    pub fn decode(bits: u32) -> Shift {
        [Shift::Left, Shift::LogicalRight, Shift::ArithmeticRight, Shift::Rotate][bits as usize & 3]
    }

    pub fn name(self) -> &'static str {
        ["lsl", "lsr", "asr", "ror"][self as usize]
    }

    pub fn by_constant(self, value: Bv<'_>, amount: u32) -> Bv<'_> {
        if self == Shift::Rotate { value.rotate_right(amount) } else { self.by(value, value.like(amount)) }
    }

    /// Only a rotation takes its amount modulo the width.
    pub fn by<'a>(self, value: Bv<'a>, amount: Bv<'a>) -> Bv<'a> {
        let modulo = |amount: Bv<'a>| amount & (value.width() - 1);
        match self {
            Shift::Left => value << amount,
            Shift::LogicalRight => value >> amount,
            Shift::ArithmeticRight => value.ashr(amount),
            Shift::Rotate => (value >> modulo(amount)) | (value << modulo(-amount)),
        }
    }
}

/// Reverses the order of the elements within each container.
pub fn reverse(value: Bv<'_>, element: Width, container: Width) -> Bv<'_> {
    let mut elements = value.split(element);
    elements.chunks_mut((container / element) as usize).for_each(<[Bv]>::reverse);
    Bv::join(&elements)
}

/// The bits after the sign bit that equal it.
pub fn leading_sign_bits(value: Bv<'_>) -> Bv<'_> {
    (value ^ value.ashr(value.width() - 1)).unary(Op::Clz) - 1
}

pub fn absolute(value: Bv<'_>) -> Bv<'_> {
    value.slt(0).select(-value, value)
}

/// The whole product, at twice the width.
pub fn long_product<'a>(a: Bv<'a>, b: Bv<'a>, signed: bool) -> Bv<'a> {
    a.resize(2 * a.width(), signed) * b.resize(2 * a.width(), signed)
}

pub fn divide<'a>(a: Bv<'a>, b: Bv<'a>, signed: bool) -> Bv<'a> {
    a.binary(if signed { Op::SDiv } else { Op::UDiv }, b)
}

/// The nearest value that a `bits`-bit integer can hold, at the width of `value`.
pub fn clamp(value: Bv<'_>, from_signed: bool, bits: Width, to_signed: bool) -> Bv<'_> {
    let greatest = value.like(mask(bits - u32::from(to_signed)));
    let capped = greatest.less(value, from_signed).select(greatest, value);
    let least = if to_signed { !greatest } else { value.like(0) };
    if from_signed { value.slt(least).select(least, capped) } else { capped }
}

/// `a + b` or `a - b`, or the nearest value that fits.
pub fn saturating_sum<'a>(a: Bv<'a>, b: Bv<'a>, subtract: bool, signed: bool) -> Bv<'a> {
    let width = a.width();
    let exact = Sum::of(a.resize(2 * width, signed), b.resize(2 * width, signed), subtract).value();
    clamp(exact, signed || subtract, width, signed).low(width)
}

/// Repeats the low `element` bits up to 64 bits.
pub fn replicate(value: u64, element: Width) -> u64 {
    (0..64 / element).fold(0, |all, index| all | value << (index * element))
}
