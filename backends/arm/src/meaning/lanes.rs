//! What vector instructions do to one lane, and how they move lanes about.

use lockstep_semantics::bits::Width;

use super::integers::{self, clamp, long_product, replicate, saturating_sum};
use super::{Bv, floats};

/// One lane of the two sources and of the destination, before it is written.
#[derive(Clone, Copy)]
pub struct Lane<'a> {
    pub a: Bv<'a>,
    pub b: Bv<'a>,
    pub old: Bv<'a>,
    pub signed: bool,
}

pub type LaneOp = for<'a> fn(Lane<'a>) -> Bv<'a>;

/// Applies `op` to each lane of `[a, b, old]`.
pub fn each<'a>([a, b, old]: [&[Bv<'a>]; 3], signed: bool, op: impl Fn(Lane<'a>) -> Bv<'a>) -> Vec<Bv<'a>> {
    (0..old.len()).map(|index| op(Lane { a: a[index], b: b[index], old: old[index], signed })).collect()
}

/// Applies `op` to neighbours, which halves the number of lanes.
pub fn pairwise<'a>(lanes: &[Bv<'a>], signed: bool, op: impl Fn(Lane<'a>) -> Bv<'a>) -> Vec<Bv<'a>> {
    lanes.chunks(2).map(|pair| op(Lane { a: pair[0], b: pair[1], old: pair[0], signed })).collect()
}

/// Combines all lanes as a balanced tree.
pub fn reduce<'a>(lanes: Vec<Bv<'a>>, signed: bool, op: LaneOp) -> Bv<'a> {
    if let [last] = lanes[..] { last } else { reduce(pairwise(&lanes, signed, op), signed, op) }
}

pub fn resize<'a>(lanes: &[Bv<'a>], width: Width, signed: bool) -> Vec<Bv<'a>> {
    lanes.iter().map(|lane| lane.resize(width, signed)).collect()
}

impl<'a> Lane<'a> {
    /// All ones or all zeros.
    pub fn mask(self, holds: Bv<'a>) -> Bv<'a> {
        holds.sext(self.a.width())
    }

    pub fn swapped(self) -> Self {
        Lane { a: self.b, b: self.a, ..self }
    }

    /// Computes at twice the width, so that nothing overflows.
    fn exactly(self, op: impl Fn(Bv<'a>, Bv<'a>) -> Bv<'a>) -> Bv<'a> {
        let width = self.a.width();
        op(self.a.resize(2 * width, self.signed), self.b.resize(2 * width, self.signed)).low(width)
    }
}

pub const ADD: LaneOp = |l| l.a + l.b;
pub const SUBTRACT: LaneOp = |l| l.a - l.b;
pub const MULTIPLY: LaneOp = |l| l.a * l.b;
pub const MULTIPLY_ADD: LaneOp = |l| l.old + l.a * l.b;
pub const MULTIPLY_SUBTRACT: LaneOp = |l| l.old - l.a * l.b;
pub const HALVING_ADD: LaneOp = |l| l.exactly(|a, b| (a + b).ashr(1));
pub const ROUNDING_HALVING_ADD: LaneOp = |l| l.exactly(|a, b| (a + b + 1).ashr(1));
pub const HALVING_SUBTRACT: LaneOp = |l| l.exactly(|a, b| (a - b).ashr(1));
pub const SATURATING_ADD: LaneOp = |l| saturating_sum(l.a, l.b, false, l.signed);
pub const SATURATING_SUBTRACT: LaneOp = |l| saturating_sum(l.a, l.b, true, l.signed);
pub const MAXIMUM: LaneOp = |l| l.a.less(l.b, l.signed).select(l.b, l.a);
pub const MINIMUM: LaneOp = |l| l.b.less(l.a, l.signed).select(l.b, l.a);
pub const DIFFERENCE: LaneOp = |l| l.a.less(l.b, l.signed).select(l.b - l.a, l.a - l.b);
pub const ADD_DIFFERENCE: LaneOp = |l| l.old + DIFFERENCE(l);
pub const EQUAL: LaneOp = |l| l.mask(l.a.equals(l.b));
pub const GREATER: LaneOp = |l| l.mask(l.b.less(l.a, l.signed));
pub const AT_LEAST: LaneOp = |l| l.mask(!l.a.less(l.b, l.signed));
pub const TEST: LaneOp = |l| l.mask(!(l.a & l.b).equals(0));
pub const SATURATING_NEGATE: LaneOp = |l| saturating_sum(l.a.like(0), l.a, true, true);
pub const SATURATING_ABSOLUTE: LaneOp = |l| l.a.slt(0).select(SATURATING_NEGATE(l), l.a);
pub const DOUBLING_HIGH_PRODUCT: LaneOp = |l| doubled_high_half(l, false);
pub const ROUNDING_DOUBLING_HIGH_PRODUCT: LaneOp = |l| doubled_high_half(l, true);

fn doubled_high_half(l: Lane<'_>, rounding: bool) -> Bv<'_> {
    let width = l.a.width();
    let product = long_product(l.a, l.b, true) + (u64::from(rounding) << (width - 2));
    clamp(product.ashr(width - 1), true, width, true).low(width)
}

/// In the order of their encodings: and, bit clear, or, or not, exclusive or, select, insert if true and if false.
pub const BITWISE: [LaneOp; 8] = [
    |l| l.a & l.b,
    |l| l.a & !l.b,
    |l| l.a | l.b,
    |l| l.a | !l.b,
    |l| l.a ^ l.b,
    |l| (l.a & l.old) | (l.b & !l.old),
    |l| (l.a & l.b) | (l.old & !l.b),
    |l| (l.old & l.b) | (l.a & !l.b),
];

/// Shifts by the signed low byte of `b`: left if it is positive, else right.
pub const SHIFT: LaneOp = |l| {
    let amount = l.b.low(8).sext(l.a.width());
    amount.slt(0).select(l.a.shift_right(-amount, l.signed), l.a << amount)
};

pub const ROUNDING_SHIFT: LaneOp = |l| {
    let amount = l.b.low(8).sext(l.a.width());
    amount.slt(0).select(rounding_shift_right(l.a, -amount, l.signed), l.a << amount)
};

/// The size of the elements and the amount of a left shift, from the field of at least 8 that they share.
pub fn shift_left_amount(field: u32) -> (Width, u32) {
    let element = 1 << field.ilog2();
    (element, field - element)
}

// In these `b` is the amount of an immediate shift.
pub const SHIFT_LEFT: LaneOp = |l| l.a << l.b;
pub const SHIFT_RIGHT: LaneOp = |l| l.a.shift_right(l.b, l.signed);
pub const ADD_SHIFTED_RIGHT: LaneOp = |l| l.old + SHIFT_RIGHT(l);
pub const ROUNDING_SHIFT_RIGHT: LaneOp = |l| rounding_shift_right(l.a, l.b, l.signed);
pub const ADD_ROUNDING_SHIFTED_RIGHT: LaneOp = |l| l.old + ROUNDING_SHIFT_RIGHT(l);
pub const INSERT_LEFT: LaneOp = |l| (l.a << l.b) | (l.old & !(l.a.like(-1) << l.b));
pub const INSERT_RIGHT: LaneOp = |l| (l.a >> l.b) | (l.old & !(l.a.like(-1) >> l.b));

fn rounding_shift_right<'a>(a: Bv<'a>, amount: Bv<'a>, signed: bool) -> Bv<'a> {
    a.shift_right(amount, signed) + (a.shift_right(amount - 1, signed) & 1)
}

/// How a lane becomes one of half its width.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Narrowing {
    Truncate,
    Signed,
    Unsigned,
    SignedToUnsigned,
}

impl Narrowing {
    fn source_is_signed(self) -> bool {
        matches!(self, Narrowing::Signed | Narrowing::SignedToUnsigned)
    }

    pub fn after_shift(self, wide: Bv<'_>, amount: u32, rounding: bool) -> Bv<'_> {
        let lane = Lane { a: wide, b: wide.like(amount), old: wide, signed: self.source_is_signed() };
        self.apply(if rounding { ROUNDING_SHIFT_RIGHT(lane) } else { SHIFT_RIGHT(lane) })
    }

    pub fn apply(self, wide: Bv<'_>) -> Bv<'_> {
        let width = wide.width() / 2;
        match self {
            Narrowing::Truncate => wide.low(width),
            _ => clamp(wide, self.source_is_signed(), width, self == Narrowing::Signed).low(width),
        }
    }
}

/// The high half of a sum or difference.
pub fn high_half<'a>(a: Bv<'a>, b: Bv<'a>, subtract: bool, rounding: bool) -> Bv<'a> {
    let width = a.width() / 2;
    (integers::Sum::of(a, b, subtract).value() + (u64::from(rounding) << (width - 1))).high(width)
}

pub const FLOAT_ADD: LaneOp = |l| floats::add(l.a, l.b);
pub const FLOAT_SUBTRACT: LaneOp = |l| floats::subtract(l.a, l.b);
pub const FLOAT_MULTIPLY: LaneOp = |l| floats::multiply(l.a, l.b);
pub const FLOAT_DIVIDE: LaneOp = |l| floats::divide(l.a, l.b);
pub const FLOAT_DIFFERENCE: LaneOp = |l| floats::absolute(floats::subtract(l.a, l.b));
pub const FUSED_ADD: LaneOp = |l| floats::fused(l.a, l.b, l.old);
pub const FUSED_SUBTRACT: LaneOp = |l| floats::fused(floats::negate(l.a), l.b, l.old);
pub const FLOAT_MAXIMUM: LaneOp = |l| floats::extreme(l.a, l.b, false);
pub const FLOAT_MINIMUM: LaneOp = |l| floats::extreme(l.a, l.b, true);
pub const MAXIMUM_NUMBER: LaneOp = |l| floats::extreme_number(l.a, l.b, false);
pub const MINIMUM_NUMBER: LaneOp = |l| floats::extreme_number(l.a, l.b, true);
pub const FLOAT_EQUAL: LaneOp = |l| l.mask(floats::equal(l.a, l.b));
pub const FLOAT_GREATER: LaneOp = |l| l.mask(floats::less(l.b, l.a));
pub const FLOAT_AT_LEAST: LaneOp = |l| l.mask(floats::at_most(l.b, l.a));
pub const MAGNITUDE_GREATER: LaneOp = |l| l.mask(floats::less(floats::absolute(l.b), floats::absolute(l.a)));
pub const MAGNITUDE_AT_LEAST: LaneOp = |l| l.mask(floats::at_most(floats::absolute(l.b), floats::absolute(l.a)));

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Permutation {
    Transpose,
    Unzip,
    Zip,
}

impl Permutation {
    /// The first (0) or second (1) vector of the result.
    pub fn apply<'a>(self, a: &[Bv<'a>], b: &[Bv<'a>], part: usize) -> Vec<Bv<'a>> {
        let (count, both) = (a.len(), [a, b].concat());
        let source = |index: usize| match self {
            Permutation::Transpose => index % 2 * count + index / 2 * 2 + part,
            Permutation::Unzip => 2 * index + part,
            Permutation::Zip => index % 2 * count + index / 2 + part * count / 2,
        };
        (0..count).map(|index| both[source(index)]).collect()
    }
}

/// The byte of the table at `index`, or `outside` if there is none.
pub fn look_up<'a>(table: &[Bv<'a>], index: Bv<'a>, outside: Bv<'a>) -> Bv<'a> {
    (0u32..).zip(table).fold(outside, |others, (position, &byte)| index.equals(position).select(byte, others))
}

/// The elements of `vectors` in the order in which a structure store writes them.
pub fn interleave<'a>(vectors: &[Vec<Bv<'a>>]) -> Vec<Bv<'a>> {
    (0..vectors[0].len()).flat_map(|index| vectors.iter().map(move |lanes| lanes[index])).collect()
}

/// Member `member` of each structure of `members` elements.
pub fn deinterleave<'a>(elements: &[Bv<'a>], members: u32, member: u32) -> Vec<Bv<'a>> {
    elements.iter().copied().skip(member as usize).step_by(members as usize).collect()
}

/// What a vector instruction with a modified immediate does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ImmediateUse {
    Move,
    MoveNot,
    Or,
    Clear,
}

#[derive(Clone, Copy)]
pub struct ModifiedImmediate {
    pub usage: ImmediateUse,
    pub element: Width,
    pub value: u64,
    pub is_float: bool,
}

impl ModifiedImmediate {
    pub fn decode(op: bool, mode: u32, byte: u32) -> Self {
        let bits = u64::from(byte);
        let (element, value) = match (mode, op) {
            (0..=7, _) => (32, bits << (mode / 2 * 8)),
            (8..=11, _) => (16, bits << (mode / 2 % 2 * 8)),
            (12, _) => (32, bits << 8 | 0xff),
            (13, _) => (32, bits << 16 | 0xffff),
            (14, false) => (8, bits),
            (14, true) => (64, (0..8).map(|index| ((bits >> index & 1) * 0xff) << (8 * index)).sum()),
            (_, false) => (32, floats::immediate(byte, 32)),
            (_, true) => (64, floats::immediate(byte, 64)),
        };
        let usage = match (mode < 12 && mode % 2 == 1, op && mode < 14) {
            (false, false) => ImmediateUse::Move,
            (false, true) => ImmediateUse::MoveNot,
            (true, false) => ImmediateUse::Or,
            (true, true) => ImmediateUse::Clear,
        };
        Self { usage, element, value, is_float: mode == 15 }
    }

    /// The new value of 64 bits of the destination.
    pub fn apply(self, old: Bv<'_>) -> Bv<'_> {
        let all = replicate(self.value, self.element);
        match self.usage {
            ImmediateUse::Move => old.like(all),
            ImmediateUse::MoveNot => old.like(!all),
            ImmediateUse::Or => old | all,
            ImmediateUse::Clear => old & !all,
        }
    }
}
