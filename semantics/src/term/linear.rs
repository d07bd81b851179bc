//! Arithmetic: sums with constant coefficients, products, quotients and shifts.

use super::{Node, Term, Terms};
use crate::bits::{Width, mask, signed};
use crate::op::Op;

/// A product of sums is multiplied out up to this many terms.
const EXPANSION_LIMIT: usize = 6;
/// A longer sum inside a sum stays one term, so that a chain of additions is not quadratic.
const FLATTENING_LIMIT: usize = 96;

#[derive(Default)]
pub(super) struct Linear {
    pub parts: Vec<(Term, u128)>,
    pub constant: u128,
}

impl Terms {
    /// A term as a sum of terms with coefficients, and a constant.
    pub fn summands(&mut self, term: Term) -> (Vec<(Term, u128)>, u128) {
        let (term, width) = (self.normal(term), self.width(term));
        let sum = self.rewriting(|terms| terms.collect(&[(term, 1)], 0, width));
        (sum.parts, sum.constant)
    }

    /// `a - b`, if that is a constant.
    pub fn distance(&self, a: Term, b: Term) -> Option<i128> {
        let (a, b) = (self.normal(a), self.normal(b));
        let (alone_a, alone_b) = ([(a, 1)], [(b, 1)]);
        let ((parts_a, constant_a), (parts_b, constant_b)) = (self.view(&alone_a), self.view(&alone_b));
        (parts_a == parts_b).then(|| signed(constant_a.wrapping_sub(constant_b), self.width(a)))
    }

    /// The term as one other term plus a constant.
    pub fn base_and_offset(&self, term: Term) -> (Term, i128) {
        match self[self.normal(term)] {
            Node::Sum(ref parts, constant) if parts.len() == 1 && parts[0].1 == 1 => {
                (parts[0].0, signed(constant, self.width(term)))
            }
            _ => (self.normal(term), 0),
        }
    }

    /// Whether `base + offset` was ever built.
    pub fn has_built(&self, base: Term, offset: u128) -> bool {
        self.interned.contains_key(&(Node::Sum([(base, 1)].into(), offset), self.width(base)))
    }

    fn view<'a>(&'a self, alone: &'a [(Term, u128); 1]) -> (&'a [(Term, u128)], u128) {
        match self[alone[0].0] {
            Node::Const(value) => (&[], value),
            Node::Sum(ref parts, constant) => (parts, constant),
            _ => (alone, 0),
        }
    }

    pub(super) fn linear(&mut self, parts: &[(Term, u128)], constant: u128, width: Width) -> Term {
        let sum = self.collect(parts, constant, width);
        self.close(sum, width)
    }

    pub(super) fn collect(&mut self, parts: &[(Term, u128)], constant: u128, width: Width) -> Linear {
        let mut sum = Linear { parts: Vec::new(), constant };
        for &(term, factor) in parts {
            self.gather(term, factor, &mut sum);
        }
        sum.parts.sort_unstable_by_key(|part| part.0);
        sum.parts.dedup_by(|next, kept| {
            let same = next.0 == kept.0;
            if same {
                kept.1 = kept.1.wrapping_add(next.1);
            }
            same
        });
        sum.parts.retain_mut(|part| {
            part.1 &= mask(width);
            part.1 != 0
        });
        sum.constant &= mask(width);
        sum
    }

    fn gather(&mut self, term: Term, factor: u128, sum: &mut Linear) {
        let width = self.width(term);
        let mut add = |value: u128| sum.constant = sum.constant.wrapping_add(value.wrapping_mul(factor));
        match self[term] {
            Node::Const(value) => return add(value),
            Node::Sum(ref parts, constant) if parts.len() <= FLATTENING_LIMIT => {
                add(constant);
                return sum.parts.extend(parts.iter().map(|&(part, own)| (part, own.wrapping_mul(factor))));
            }
            Node::Op(Op::Not, [inner, ..]) => {
                add(u128::MAX);
                return self.gather(inner, factor.wrapping_neg(), sum);
            }
            Node::Op(Op::SignExtend(_), [bit, ..]) if self.width(bit) == 1 => {
                let unsigned = self.resize(bit, width, false);
                return sum.parts.push((unsigned, factor.wrapping_neg()));
            }
            Node::Op(Op::Concat, [high, low, _]) => {
                // Constant low bits: the rest is shifted left.
                if let Some(value) = self.value(low) {
                    add(value);
                    let unshifted = self.widen_freely(high, width);
                    return self.gather(unshifted, factor << self.width(low), sum);
                }
                // An offset within the alignment of its base cannot carry.
                if self.value(high) == Some(0)
                    && let (base, offset @ 1..) = self.base_and_offset(low)
                    && offset as u128 <= mask(self.known_zeros(base).trailing_ones())
                {
                    add(offset as u128);
                    let extended = self.concat(high, base);
                    return self.gather(extended, factor, sum);
                }
            }
            _ => {}
        }
        sum.parts.push((term, factor));
    }

    /// Some term of this width whose low bits are `term`.
    fn widen_freely(&mut self, term: Term, width: Width) -> Term {
        match self[term] {
            Node::Op(Op::Extract { low: 0, .. }, [whole, ..]) => self.resize(whole, width, false),
            Node::Op(Op::SignExtend(_), [inner, ..]) => self.resize(inner, width, true),
            _ => self.resize(term, width, false),
        }
    }

    pub(super) fn close(&mut self, sum: Linear, width: Width) -> Term {
        match (&sum.parts[..], sum.constant) {
            ([], constant) => self.constant(width, constant),
            (&[(term, 1)], 0) => term,
            (parts, constant) if width == 1 => {
                parts.iter().fold(Self::truth(constant == 1), |parity, part| self.xor(parity, part.0))
            }
            (&[(term, factor)], constant) if factor == mask(width) && constant == factor => self.not(term),
            (&[(term, factor)], 0) if factor.is_power_of_two() => self.shifted_left(term, factor.trailing_zeros()),
            (&[(term, factor)], 0) if factor == mask(width) && self.upper_bound(term) == 1 => {
                let bit = self.extract(term, 0, 1);
                self.resize(bit, width, true)
            }
            (parts, constant) => self.intern(Node::Sum(parts.into(), constant), width),
        }
    }

    fn shifted_left(&mut self, term: Term, count: Width) -> Term {
        let (kept, zeros) = (self.extract(term, 0, self.width(term) - count), self.constant(count, 0));
        self.concat(kept, zeros)
    }

    pub(super) fn product(&mut self, a: Term, b: Term) -> Term {
        let width = self.width(a);
        let is_long = width == 64 && self.pointer_width == 32;
        let is_dense =
            |factor: u128| ![0, mask(32)].contains(&(factor >> 32)) && (8..56).contains(&factor.count_ones());
        match (self.value(a), self.value(b)) {
            (Some(factor), _) | (_, Some(factor)) if is_long && is_dense(factor) => {
                return self.product_by_halves(a, b);
            }
            (Some(factor), _) => return self.linear(&[(b, factor)], 0, width),
            (_, Some(factor)) => return self.linear(&[(a, factor)], 0, width),
            _ if width == 1 => return self.and(a, b),
            _ => {}
        }
        if is_long && (self.upper_bound(a) | self.upper_bound(b)) >> 32 != 0 {
            return self.product_by_halves(a, b);
        }
        let (left, right) = (self.collect(&[(a, 1)], 0, width), self.collect(&[(b, 1)], 0, width));
        let size = |sum: &Linear| sum.parts.len() + usize::from(sum.constant != 0);
        // Remainders of remainders would otherwise grow without end.
        let nonlinear = |sum: &Linear| {
            sum.parts.len() > 1 && sum.parts.iter().any(|part| matches!(self[part.0], Node::Op(Op::Mul, _)))
        };
        if size(&left) * size(&right) > EXPANSION_LIMIT || nonlinear(&left) || nonlinear(&right) {
            return self.commuted(Op::Mul, a, b);
        }
        let mut parts = Vec::new();
        for &(x, p) in &left.parts {
            parts.push((x, p.wrapping_mul(right.constant)));
            for &(y, q) in &right.parts {
                parts.push((self.monomial(x, y), p.wrapping_mul(q)));
            }
        }
        parts.extend(right.parts.iter().map(|&(y, q)| (y, q.wrapping_mul(left.constant))));
        self.linear(&parts, left.constant.wrapping_mul(right.constant), width)
    }

    /// As a 32-bit machine computes it, so that both sides end with the same products.
    fn product_by_halves(&mut self, a: Term, b: Term) -> Term {
        let [a_low, b_low] = [a, b].map(|term| self.extract(term, 0, 32));
        let [a_high, b_high] = [a, b].map(|term| self.extract(term, 32, 32));
        let [a_wide, b_wide] = [a_low, b_low].map(|term| self.resize(term, 64, false));
        let wide = self.mul(a_wide, b_wide);
        let parts = [self.extract(wide, 32, 32), self.mul(a_high, b_low), self.mul(a_low, b_high)];
        let (high, low) = (self.linear(&parts.map(|part| (part, 1)), 0, 32), self.mul(a_low, b_low));
        self.concat(high, low)
    }

    fn monomial(&mut self, a: Term, b: Term) -> Term {
        for (bit, other) in [(a, b), (b, a)] {
            if self.upper_bound(bit) == 1 {
                let (set, zero) = (self.extract(bit, 0, 1), self.constant(self.width(a), 0));
                return self.select(set, other, zero);
            }
        }
        let mut factors = self.leaves(Op::Mul, a, b);
        factors.sort_unstable();
        factors.into_iter().reduce(|product, factor| self.commuted(Op::Mul, product, factor)).unwrap_or(a)
    }

    pub(super) fn quotient(&mut self, op: Op, a: Term, b: Term) -> Term {
        let width = self.width(a);
        let both = self.upper_bound(a) | self.upper_bound(b);
        match self.value(b) {
            Some(0) => b,
            Some(1) => a,
            _ if op == Op::SDiv && both >> (width - 1) == 0 => self.op(Op::UDiv, &[a, b]),
            Some(divisor) if op == Op::UDiv && divisor.is_power_of_two() => {
                self.with_constant(Op::LShr, a, divisor.trailing_zeros().into())
            }
            Some(divisor) if op == Op::SDiv && divisor.is_power_of_two() && divisor >> (width - 1) == 0 => {
                let (negative, biased) = (self.with_constant(Op::Slt, a, 0), self.offset(a, divisor as i128 - 1));
                let rounded = self.select(negative, biased, a);
                self.with_constant(Op::AShr, rounded, divisor.trailing_zeros().into())
            }
            _ if op == Op::UDiv && width == 64 && both >> 32 == 0 => {
                let halves = [a, b].map(|term| self.extract(term, 0, 32));
                let narrow = self.op(op, &halves);
                self.resize(narrow, width, false)
            }
            _ => self.plain(op, &[a, b]),
        }
    }

    pub(super) fn remainder(&mut self, op: Op, a: Term, b: Term) -> Term {
        if let (Op::URem, Some(divisor)) = (op, self.value(b))
            && divisor.is_power_of_two()
        {
            return self.with_constant(Op::And, a, (divisor - 1) as i128);
        }
        let quotient = self.op(if op == Op::URem { Op::UDiv } else { Op::SDiv }, &[a, b]);
        let multiple = self.mul(quotient, b);
        self.sub(a, multiple)
    }

    pub(super) fn shift(&mut self, op: Op, a: Term, count: Term) -> Term {
        let width = self.width(a);
        let Some(count) = self.value(count) else {
            return if self.value(a) == Some(0) { a } else { self.variable_shift(op, a, count) };
        };
        let count = count.min((width - Width::from(op == Op::AShr)).into()) as Width;
        match op {
            _ if count == 0 => a,
            _ if count == width => self.constant(width, 0),
            Op::Shl => self.linear(&[(a, 1 << count)], 0, width),
            _ => {
                let kept = self.extract(a, count, width - count);
                self.resize(kept, width, op == Op::AShr)
            }
        }
    }

    /// C takes the whole count, A32 its low byte and AArch64 its low bits. In range, all become the same shift.
    fn variable_shift(&mut self, op: Op, a: Term, count: Term) -> Term {
        let width = self.width(a);
        if !width.is_power_of_two() || width < 4 {
            return self.plain(op, &[a, count]);
        }
        let mut low = self.extract(count, 0, width.ilog2());
        if let Node::Op(Op::Extract { low: 0, width: bits }, [whole, ..]) = self[low]
            && self.width(whole) > 8
        {
            let byte = self.extract(whole, 0, 8);
            low = self.extract(byte, 0, bits);
        }
        let low = self.resize(low, width, false);
        let shifted = if self.value(low).is_some() { self.op(op, &[a, low]) } else { self.plain(op, &[a, low]) };
        let in_range = self.with_constant(Op::Ult, count, width.into());
        if in_range == Self::TRUE {
            return shifted;
        }
        let beyond = self.with_constant(op, a, width.into());
        self.select(in_range, shifted, beyond)
    }

    pub(super) fn overflows(&mut self, op: Op, a: Term, b: Term) -> Term {
        let width = self.width(a);
        let (x, y) = (self.upper_bound(a), self.upper_bound(b));
        let fits = match op {
            Op::SAddOverflows => x.saturating_add(y) <= mask(width - 1) || x == 0 || y == 0,
            Op::SSubOverflows => x | y <= mask(width - 1) || y == 0,
            Op::SMulOverflows => x.saturating_mul(y) <= mask(width - 1),
            _ => x.checked_mul(y).is_some_and(|product| product <= mask(width)),
        };
        match op {
            _ if fits => Self::FALSE,
            Op::SSubOverflows => self.plain(op, &[a, b]),
            // Compilers test the high half of the full product.
            Op::SMulOverflows | Op::UMulOverflows if width <= 64 => {
                let is_signed = op == Op::SMulOverflows;
                let [a_wide, b_wide] = [a, b].map(|term| self.resize(term, 2 * width, is_signed));
                let product = self.mul(a_wide, b_wide);
                let low = self.extract(product, 0, width);
                let extended = self.resize(low, 2 * width, is_signed);
                let [high, expected] = [product, extended].map(|term| self.extract(term, width, width));
                let exact = self.eq(high, expected);
                self.not(exact)
            }
            _ => self.commuted(op, a, b),
        }
    }
}
