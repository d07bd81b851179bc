//! The floating-point identities that compilers use without being asked. Each holds bit for bit.

use super::{Node, Term, Terms};
use crate::bits::Bits;
use crate::float::{FloatOp, default_nan, fraction_bits, infinity};
use crate::op::Op;

impl Terms {
    pub(super) fn float(&mut self, op: FloatOp, [a, b, c]: [Term; 3]) -> Term {
        let width = self.width(a);
        let (sign, fraction) = (1u128 << (width - 1), fraction_bits(width).unwrap_or(0));
        let one = infinity(width) >> 1 & infinity(width);
        let is_power_of_two =
            |value: u128| value & crate::bits::mask(fraction) == 0 && (1..2 * one).contains(&(value & !sign));
        // Widening changes no order.
        if let (FloatOp::Less | FloatOp::Equal | FloatOp::Unordered, 64) = (op, width)
            && let (Some(a), Some(b)) = (self.narrowed(a), self.narrowed(b))
        {
            return self.op(Op::Float(op), &[a, b]);
        }
        match (op, self.value(b)) {
            (FloatOp::Sub, _) => {
                let opposite = self.with_constant(Op::Xor, b, sign as i128);
                self.op(Op::Float(FloatOp::Add), &[a, opposite])
            }
            (FloatOp::Add, _) if a == b => {
                self.with_constant(Op::Float(FloatOp::Mul), a, (one + (1 << fraction)) as i128)
            }
            (FloatOp::Div, Some(divisor)) if is_power_of_two(divisor) => {
                let reciprocal = op.eval(&[Bits::new(width, one), Bits::new(width, divisor)]).value();
                self.with_constant(Op::Float(FloatOp::Mul), a, reciprocal as i128)
            }
            (FloatOp::Mul, _) if [a, b].iter().any(|&factor| self.value(factor) == Some(one)) => {
                let other = if self.value(a) == Some(one) { b } else { a };
                self.quieted(other)
            }
            (FloatOp::Add | FloatOp::Mul | FloatOp::Equal | FloatOp::Unordered, _) => {
                self.commuted(Op::Float(op), a, b)
            }
            (FloatOp::FromInt { signed, to }, _) => self.of_integer(a, signed, to),
            (FloatOp::ToInt { signed, to: to @ ..64, rounding }, _) => {
                let wide = self.op(Op::Float(FloatOp::ToInt { signed: true, to: 64, rounding }), &[a]);
                self.saturated(wide, signed, to)
            }
            (FloatOp::Fma, _) => self.plain(Op::Float(op), &[a.min(b), a.max(b), c]),
            (FloatOp::Convert(to), _) => self.converted(a, to).unwrap_or_else(|| self.plain(Op::Float(op), &[a])),
            _ => self.plain(Op::Float(op), &[a, b, c]),
        }
    }

    /// Only the number counts, so every integer up to 63 bits is converted as a signed one of 64.
    fn of_integer(&mut self, integer: Term, signed: bool, to: u32) -> Term {
        let width = self.width(integer).max(64);
        let wide = self.resize(integer, width, signed);
        let signed = signed || self.upper_bound(wide) >> (width - 1) == 0;
        self.plain(Op::Float(FloatOp::FromInt { signed, to }), &[wide])
    }

    /// A signed number of 64 bits as the nearest that a narrower integer holds.
    fn saturated(&mut self, wide: Term, signed: bool, to: u32) -> Term {
        let least = if signed { -1 << (to - 1) } else { 0 };
        let [least, most] = [least, least + (1i128 << to) - 1].map(|bound| self.constant(64, bound as u128));
        let (below, above) = (self.slt(wide, least), self.slt(most, wide));
        let [least, most, value] = [least, most, wide].map(|word| self.extract(word, 0, to));
        let capped = self.select(above, most, value);
        self.select(below, least, capped)
    }

    /// The value as arithmetic leaves it: any NaN becomes the default one.
    fn quieted(&mut self, value: Term) -> Term {
        if matches!(self[value], Node::Op(Op::Float(op), _) if op.makes_float()) {
            return value;
        }
        let (is_nan, width) = (self.op(Op::Float(FloatOp::Unordered), &[value, value]), self.width(value));
        let nan = self.constant(width, default_nan(width));
        self.select(is_nan, nan, value)
    }

    /// A float, if this double holds one exactly.
    fn narrowed(&mut self, double: Term) -> Option<Term> {
        match self[double] {
            Node::Op(Op::Float(FloatOp::Convert(64)), [single, ..]) if self.width(single) == 32 => Some(single),
            Node::Const(value) => {
                let single = FloatOp::Convert(32).eval(&[Bits::new(64, value)]);
                (FloatOp::Convert(64).eval(&[single]).value() == value).then(|| self.constant(32, single.value()))
            }
            _ => None,
        }
    }

    /// A double has more than twice a float's precision, so one operation on floats rounds the same through it.
    fn converted(&mut self, value: Term, to: u32) -> Option<Term> {
        if (self.width(value), to) != (64, 32) {
            return None;
        }
        if let Node::Op(op @ Op::Float(FloatOp::Add | FloatOp::Mul | FloatOp::Div), [a, b, _]) = self[value] {
            let operands = [self.narrowed(a)?, self.narrowed(b)?];
            return Some(self.op(op, &operands));
        }
        self.narrowed(value).map(|single| self.quieted(single))
    }
}
