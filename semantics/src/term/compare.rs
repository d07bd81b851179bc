//! Equality and order.

use super::linear::Linear;
use super::{Node, Term, Terms};
use crate::bits::{mask, signed};
use crate::op::Op;

impl Terms {
    pub(super) fn equality(&mut self, a: Term, b: Term) -> Term {
        let width = self.width(a);
        if a == b {
            return Self::TRUE;
        }
        if width == 1 {
            let differ = self.xor(a, b);
            return self.not(differ);
        }
        if let Some(simpler) = self.structural_equality(a, b).or_else(|| self.structural_equality(b, a)) {
            return simpler;
        }
        if self.apart(a, 1, b, 1) {
            return Self::FALSE;
        }
        // Of `a - b` and `b - a`, take the one whose oldest term counts positively, and move the rest across.
        let mut difference = self.collect(&[(a, 1), (b, u128::MAX)], 0, width);
        let Some(&(_, leading)) = difference.parts.first() else { return Self::truth(difference.constant == 0) };
        let negate = |value: u128| value.wrapping_neg() & mask(width);
        if signed(leading, width) < 0 {
            difference.parts.iter_mut().for_each(|part| part.1 = negate(part.1));
            difference.constant = negate(difference.constant);
        }
        let (mut left, mut right) =
            (Linear::default(), Linear { parts: Vec::new(), constant: negate(difference.constant) });
        for (term, factor) in difference.parts {
            if signed(factor, width) > 0 || left.parts.is_empty() {
                left.parts.push((term, factor));
            } else {
                right.parts.push((term, negate(factor)));
            }
        }
        let (left, right) = (self.close(left, width), self.close(right, width));
        let changed = (left, right) != (a, b) && (left, right) != (b, a);
        let simpler = if changed { self.structural_equality(left, right) } else { None };
        simpler.unwrap_or_else(|| self.plain(Op::Eq, &[left, right]))
    }

    fn structural_equality(&mut self, a: Term, b: Term) -> Option<Term> {
        let constant = self.value(b);
        if constant.is_some_and(|value| value & self.known_zeros(a) != 0) {
            return Some(Self::FALSE);
        }
        match (&self[a], &self[b]) {
            (&Node::Const(x), &Node::Const(y)) => Some(Self::truth(x == y)),
            (&Node::Op(Op::Concat, [high, low, _]), _) if self.is_sliced(b) => {
                let split = self.width(low);
                let (b_high, b_low) = (self.extract(b, split, self.width(high)), self.extract(b, 0, split));
                let aligned = constant.is_some()
                    || matches!(self[b], Node::Op(Op::Concat, [_, other, _]) if self.width(other) == split);
                if !aligned {
                    return None;
                }
                let halves = [self.eq(high, b_high), self.eq(low, b_low)];
                Some(self.all(halves))
            }
            (&Node::Op(Op::SignExtend(_), [x, ..]), _) => {
                let narrow = self.narrow_signed(b, x)?;
                Some(self.eq(x, narrow))
            }
            (&Node::Op(Op::Xor, [x, y, _]), &Node::Const(value)) if value == 0 || self.value(y).is_some() => {
                let moved = self.xor(y, b);
                Some(self.eq(x, moved))
            }
            (&Node::Op(Op::UDiv, [x, y, _]), &Node::Const(0)) => {
                let (smaller, by_zero) = (self.ult(x, y), self.is_zero(y));
                Some(self.or(smaller, by_zero))
            }
            (&Node::Op(Op::Select, [condition, x, y]), &Node::Const(_))
                if self.value(x).is_some() || self.value(y).is_some() =>
            {
                let [x, y] = [x, y].map(|term| self.eq(term, b));
                Some(self.select(condition, x, y))
            }
            _ => None,
        }
    }

    /// The term, as wide as `like`, whose sign extension `term` is.
    fn narrow_signed(&mut self, term: Term, like: Term) -> Option<Term> {
        let width = self.width(like);
        match self[term] {
            Node::Op(Op::SignExtend(_), [inner, ..]) if self.width(inner) <= width => {
                Some(self.resize(inner, width, true))
            }
            Node::Const(value) if signed(value, width) == signed(value, self.width(term)) => {
                Some(self.constant(width, value))
            }
            _ => None,
        }
    }

    pub(super) fn less(&mut self, op: Op, a: Term, b: Term) -> Term {
        let width = self.width(a);
        let greatest = if op == Op::Ult { mask(width) } else { mask(width - 1) };
        if a == b {
            return Self::FALSE;
        }
        if op == Op::Slt && (self.upper_bound(a) | self.upper_bound(b)) <= greatest {
            return self.ult(a, b);
        }
        // A constant stands on the right.
        if let Some(value) = self.value(a) {
            if value == greatest {
                return Self::FALSE;
            }
            let at_most = self.with_constant(op, b, value.wrapping_add(1) as i128);
            return self.not(at_most);
        }
        match (op, self.value(b)) {
            (_, Some(value)) if value == greatest.wrapping_add(1) & mask(width) => return Self::FALSE,
            (Op::Ult, Some(value)) if self.upper_bound(a) < value => return Self::TRUE,
            (Op::Ult, Some(1)) => return self.is_zero(a),
            (Op::Slt, Some(0)) => return self.extract(a, width - 1, 1),
            _ => {}
        }
        if let (Op::Ult, Some(limit)) = (op, self.value(b))
            && let Some(narrow) = self.range_of_extension(a, limit)
        {
            return narrow;
        }
        if let (Op::Ult, Some(narrow)) = (op, self.narrowed_width(a, b)) {
            let [a, b] = [a, b].map(|term| self.extract(term, 0, narrow));
            return self.ult(a, b);
        }
        if let Node::Op(Op::SignExtend(_), [inner, ..]) = self[a]
            && let Some(other) = self.narrow_signed(b, inner)
        {
            return self.op(op, &[inner, other]);
        }
        if let (Op::Slt, &Node::Op(Op::SignExtend(_), _), Some(limit)) = (op, &self[a], self.value(b)) {
            // The limit is beyond all that the narrower operand can be.
            return Self::truth(signed(limit, width) > 0);
        }
        self.plain(op, &[a, b])
    }

    /// `(unsigned)c - first < limit` for a narrow `c`, as the same test on `c` itself, if the range fits in it.
    fn range_of_extension(&mut self, shifted: Term, limit: u128) -> Option<Term> {
        let Node::Sum(ref parts, constant) = self[shifted] else { return None };
        let &[(part, 1)] = &parts[..] else { return None };
        let Node::Op(Op::Concat, [high, low, _]) = self[part] else { return None };
        let first = constant.wrapping_neg() & mask(self.width(shifted));
        if self.value(high) != Some(0) || first.checked_add(limit)? > mask(self.width(low)) {
            return None;
        }
        let distance = self.offset(low, -(first as i128));
        Some(self.with_constant(Op::Ult, distance, limit as i128))
    }

    /// `x != y && !(x < y)` is `y < x`: how flags say "greater".
    pub(super) fn strict_comparison(&mut self, unequal: Term, not_less: Term) -> Option<Term> {
        let (equal, less) = (self.negated(unequal)?, self.negated(not_less)?);
        if !matches!(self[equal], Node::Op(Op::Eq, _)) {
            return None;
        }
        let (op, x, y) = match self[less] {
            Node::Op(op @ (Op::Ult | Op::Slt), [x, y, _]) => (op, x, y),
            Node::Op(Op::Extract { low, .. }, [x, ..]) if low + 1 == self.width(x) => {
                (Op::Slt, x, self.constant(low + 1, 0))
            }
            _ => return None,
        };
        (self.eq(x, y) == equal).then(|| self.op(op, &[y, x]))
    }
}
