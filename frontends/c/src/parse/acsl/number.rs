//! ACSL's integers, which do not overflow, as bit-vectors that are just wide enough.

use std::rc::Rc;

use lockstep_semantics::bits::{Bits, MAX_WIDTH, Width};
use lockstep_semantics::contract::Assertion;
use lockstep_semantics::op::Op;

pub type Node = Rc<Assertion>;

pub fn node<const N: usize>(op: Op, operands: [Node; N]) -> Node {
    Rc::new(Assertion::Op(op, operands.into()))
}

pub fn bits(width: Width, value: i128) -> Node {
    Rc::new(Assertion::Const(Bits::new(width, value as u128)))
}

pub fn not(condition: Node) -> Node {
    node(Op::Not, [condition])
}

fn resized(value: Node, from: Width, to: Width, signed: bool) -> Node {
    match to.cmp(&from) {
        std::cmp::Ordering::Less => node(Op::Extract { low: 0, width: to }, [value]),
        std::cmp::Ordering::Equal => value,
        std::cmp::Ordering::Greater => node(if signed { Op::SignExtend(to) } else { Op::ZeroExtend(to) }, [value]),
    }
}

/// A bound that is the least or the greatest `i128` is no bound.
#[derive(Clone)]
pub struct Number {
    pub low: i128,
    pub high: i128,
    shape: Rc<Shape>,
    has_product: bool,
}

/// The low bits of each follow from low bits of its operands, so no more are computed than are asked for.
enum Shape {
    Constant,
    Exact { value: Node, width: Width, signed: bool },
    Modular(Op, [Number; 2]),
    ShiftedLeft(Number, Number),
    Halved(Number, Width),
    Select(Node, [Number; 2]),
}

/// How some numbers are held without loss.
#[derive(Clone, Copy)]
struct Format {
    width: Width,
    signed: bool,
}

impl Format {
    fn holding(low: i128, high: i128) -> Option<Self> {
        let length = |bound: i128| 128 - if bound < 0 { bound.leading_ones() } else { bound.leading_zeros() };
        let width = (length(low).max(length(high)) + Width::from(low < 0)).max(1);
        (low != i128::MIN && high != i128::MAX).then_some(Self { width, signed: low < 0 })
    }

    fn common(a: &Number, b: &Number) -> Option<Self> {
        let format = Self::holding(a.low.min(b.low), a.high.max(b.high))?;
        // Products are the same terms only at the same width. At 64 bits they may be split, which hides their algebra.
        let usual = [40, 72].into_iter().find(|&width| format.width <= width && (a.has_product || b.has_product));
        let width = usual.unwrap_or(format.width);
        Some(Self { width, ..format })
    }

    fn bounds(self) -> (i128, i128) {
        let high = i128::MAX >> (127 - (self.width - Width::from(self.signed)).min(127));
        (if self.signed { !high } else { 0 }, high)
    }
}

impl Number {
    fn new((low, high): (i128, i128), shape: Shape) -> Self {
        let has_product = match &shape {
            Shape::Modular(Op::Mul, operands) if operands.iter().all(|it| it.value().is_none()) => true,
            Shape::Modular(_, operands) | Shape::Select(_, operands) => operands.iter().any(|it| it.has_product),
            Shape::ShiftedLeft(operand, _) | Shape::Halved(operand, _) => operand.has_product,
            Shape::Constant | Shape::Exact { .. } => false,
        };
        let is_constant = low == high && Format::holding(low, high).is_some();
        Self { low, high, shape: Rc::new(if is_constant { Shape::Constant } else { shape }), has_product }
    }

    pub fn constant(value: i128) -> Self {
        Self::new((value, value), Shape::Constant)
    }

    pub fn exact(value: Node, width: Width, signed: bool) -> Self {
        Self::new(Format { width, signed }.bounds(), Shape::Exact { value, width, signed })
    }

    pub fn value(&self) -> Option<i128> {
        matches!(*self.shape, Shape::Constant).then_some(self.low)
    }

    /// The quantified variable that it is.
    pub fn variable(&self) -> Option<u32> {
        let Shape::Exact { value, .. } = &*self.shape else { return None };
        if let Assertion::Bound(variable) = **value { Some(variable) } else { None }
    }

    pub fn fits(&self, width: Width, signed: bool) -> bool {
        let (low, high) = Format { width, signed }.bounds();
        Format::holding(self.low, self.high).is_some() && low <= self.low && self.high <= high
    }

    /// As a signed bit-vector that holds it.
    pub fn signed_bits(&self) -> Option<Node> {
        Some(self.low_bits(Format::holding(self.low.min(-1), self.high)?.width))
    }

    /// Modulo two to the `width`.
    pub fn low_bits(&self, width: Width) -> Node {
        match &*self.shape {
            Shape::Constant => bits(width, self.low),
            Shape::Exact { value, width: own, signed } => resized(value.clone(), *own, width, *signed),
            Shape::Modular(op, operands) => node(*op, operands.each_ref().map(|operand| operand.low_bits(width))),
            Shape::ShiftedLeft(operand, count) => {
                // The count has at most 64 bits, and is not cut short.
                let wide = width.max(64);
                resized(node(Op::Shl, [operand.low_bits(wide), count.low_bits(wide)]), wide, width, false)
            }
            Shape::Halved(operand, times) => {
                let whole = (width + times).min(MAX_WIDTH);
                let kept = node(Op::Extract { low: *times, width: whole - times }, [operand.low_bits(whole)]);
                resized(kept, whole - times, width, true)
            }
            Shape::Select(condition, [then, otherwise]) => {
                node(Op::Select, [condition.clone(), then.low_bits(width), otherwise.low_bits(width)])
            }
        }
    }

    /// As a cast to an integer type does.
    pub fn wrapped(&self, width: Width, signed: bool) -> Self {
        match self.value() {
            _ if self.fits(width, signed) => self.clone(),
            Some(value) if width < 128 => {
                let kept = Bits::new(width, value as u128);
                Self::constant(if signed { kept.signed() } else { kept.value() as i128 })
            }
            _ => Self::exact(self.low_bits(width), width, signed),
        }
    }

    /// `Add`, `Sub`, `Mul`, `And`, `Or` or `Xor`.
    pub fn combine(&self, op: Op, other: &Self) -> Self {
        const ANY: (i128, i128) = (i128::MIN, i128::MAX);
        let corners = |apply: fn(i128, i128) -> Option<i128>| {
            let all = [self.low, self.high].map(|a| [other.low, other.high].map(|b| apply(a, b))).concat();
            let all: Vec<i128> = all.into_iter().collect::<Option<_>>()?;
            Some((*all.iter().min()?, *all.iter().max()?))
        };
        let hull = Format::holding(self.low.min(other.low), self.high.max(other.high));
        let mask = [self, other].into_iter().filter(|it| it.low >= 0).map(|it| it.high).min();
        let bounds = match (op, self.value().zip(other.value())) {
            (Op::And, Some((a, b))) => Some((a & b, a & b)),
            (Op::Or, Some((a, b))) => Some((a | b, a | b)),
            (Op::Xor, Some((a, b))) => Some((a ^ b, a ^ b)),
            (Op::And, _) if mask.is_some() => mask.map(|high| (0, high)),
            _ if hull.is_none() => None,
            (Op::Add, _) => corners(i128::checked_add),
            (Op::Sub, _) => corners(i128::checked_sub),
            (Op::Mul, _) => corners(i128::checked_mul),
            _ => hull.map(Format::bounds),
        };
        Self::new(bounds.unwrap_or(ANY), Shape::Modular(op, [self.clone(), other.clone()]))
    }

    pub fn plus(&self, addend: i128) -> Self {
        self.combine(Op::Add, &Self::constant(addend))
    }

    pub fn select(condition: Node, then: &Self, otherwise: &Self) -> Self {
        let bounds = (then.low.min(otherwise.low), then.high.max(otherwise.high));
        Self::new(bounds, Shape::Select(condition, [then.clone(), otherwise.clone()]))
    }

    // What follows gives `None` where it needs the whole of a number that has no bounds.

    pub fn equals(&self, other: &Self) -> Option<Node> {
        let Format { width, .. } = Format::common(self, other)?;
        Some(node(Op::Eq, [self.low_bits(width), other.low_bits(width)]))
    }

    pub fn less(&self, other: &Self) -> Option<Node> {
        let Format { width, signed } = Format::common(self, other)?;
        Some(node(if signed { Op::Slt } else { Op::Ult }, [self.low_bits(width), other.low_bits(width)]))
    }

    /// Truncates, as C does. A quotient by zero is zero, and the remainder then the dividend.
    pub fn divide(&self, divisor: &Self, gives_remainder: bool) -> Option<Self> {
        let format = Format::common(self, divisor)?;
        match (self.value(), divisor.value()) {
            (Some(a), Some(b)) if b != 0 => return Some(Self::constant(if gives_remainder { a % b } else { a / b })),
            (_, Some(b @ 1..)) if !gives_remainder && self.low >= 0 && b.count_ones() == 1 => {
                return self.shift_right(&Self::constant(b.trailing_zeros().into()));
            }
            _ => {}
        }
        // The least number divided by -1 needs a bit more.
        let (signed, width) = (format.signed, format.width + Width::from(format.signed && divisor.low < 0));
        let op = [[Op::UDiv, Op::URem], [Op::SDiv, Op::SRem]][usize::from(signed)][usize::from(gives_remainder)];
        let divided = || node(op, [self.low_bits(width), divisor.low_bits(width)]);
        (width <= MAX_WIDTH).then(|| Self::exact(divided(), width, signed))
    }

    /// A negative count is a very large one, in both directions.
    pub fn shift_left(&self, count: &Self) -> Option<Self> {
        if let Some(count @ 0..126) = count.value() {
            return Some(self.combine(Op::Mul, &Self::constant(1 << count)));
        }
        let greatest =
            (count.low >= 0 && count.high < 126).then(|| self.combine(Op::Mul, &Self::constant(1 << count.high)));
        let bounds = greatest.map_or((i128::MIN, i128::MAX), |it| (it.low.min(0), it.high.max(0)));
        (count.fits(64, true) || count.fits(64, false))
            .then(|| Self::new(bounds, Shape::ShiftedLeft(self.clone(), count.clone())))
    }

    pub fn shift_right(&self, count: &Self) -> Option<Self> {
        let Format { width, signed } = Format::holding(self.low, self.high)?;
        if let Some(count @ 0..127) = count.value() {
            return Some(Self::new(
                (self.low >> count, self.high >> count),
                Shape::Halved(self.clone(), count as Width),
            ));
        }
        let wide = width.max(Format::holding(count.low, count.high)?.width).max(16);
        let value = node(if signed { Op::AShr } else { Op::LShr }, [self.low_bits(wide), count.low_bits(wide)]);
        Some(Self::new((self.low.min(0), self.high.max(0)), Shape::Exact { value, width: wide, signed }))
    }
}
