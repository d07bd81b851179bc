//! Logic on bits and on truth values, and selection.

use super::{MEMORY, Node, Term, Terms};
use crate::bits::{Width, mask};
use crate::op::Op;

/// Associative operations are reordered up to this many operands.
const LEAF_LIMIT: usize = 12;
/// A mask with more runs of equal bits is not split into them.
const RUN_LIMIT: u32 = 6;

impl Terms {
    pub(super) fn complement(&mut self, a: Term) -> Term {
        let width = self.width(a);
        match self[a] {
            Node::Op(Op::Not, [inner, ..]) => inner,
            Node::Sum(ref parts, _) if parts.len() <= LEAF_LIMIT => self.linear(&[(a, u128::MAX)], u128::MAX, width),
            Node::Op(Op::Concat, [high, low, _]) => {
                let [high, low] = [high, low].map(|term| self.not(term));
                self.concat(high, low)
            }
            _ => self.plain(Op::Not, &[a]),
        }
    }

    pub(super) fn negated(&self, term: Term) -> Option<Term> {
        match self[term] {
            Node::Op(Op::Not, [inner, ..]) => Some(inner),
            _ => None,
        }
    }

    /// The operands of nested uses of an associative operation.
    pub(super) fn leaves(&self, op: Op, a: Term, b: Term) -> Vec<Term> {
        let (mut pending, mut leaves) = (vec![a, b], Vec::new());
        while let Some(term) = pending.pop() {
            match self[term] {
                Node::Op(inner, [x, y, _]) if inner == op => pending.extend([x, y]),
                _ => leaves.push(term),
            }
            if leaves.len() + pending.len() > LEAF_LIMIT {
                return vec![a, b];
            }
        }
        leaves
    }

    pub(super) fn bitwise(&mut self, op: Op, a: Term, b: Term) -> Term {
        let width = self.width(a);
        for (constant, other) in [(a, b), (b, a)] {
            let possible = self.upper_bound(other);
            match (op, self.value(constant)) {
                (Op::And, Some(value)) if value & possible == possible => return other,
                (Op::And, Some(value)) if value & possible == 0 => return self.constant(width, 0),
                (Op::Or | Op::Xor, Some(0)) => return other,
                (Op::Or, Some(value)) if value & possible == possible => return constant,
                (Op::Xor, Some(value)) if value == mask(width) => return self.not(other),
                _ => {}
            }
        }
        if width == 1 && op == Op::Or {
            let [a, b] = [a, b].map(|term| self.not(term));
            let neither = self.and(a, b);
            return self.not(neither);
        }
        let simpler = if width > 1 {
            self.piecewise(op, a, b)
        } else if op == Op::And {
            self.conjunction(a, b).or_else(|| self.conjunction(b, a))
        } else {
            None
        };
        simpler.unwrap_or_else(|| self.reassociate(op, a, b))
    }

    /// Works on each piece of a concatenation or mask, if the pieces then need few operations.
    fn piecewise(&mut self, op: Op, a: Term, b: Term) -> Option<Term> {
        let width = self.width(a);
        let mut seams = vec![0, width];
        for (term, other) in [(a, b), (b, a)] {
            self.seams(term, &mut seams);
            // Setting bits that are known to be clear is an addition, as in `base | 4` for an aligned base.
            if let Some(value) = self.value(term) {
                if op != Op::And && value & self.upper_bound(other) == 0 && !self.is_sliced(other) {
                    return Some(self.add(other, term));
                }
                let edges = (value ^ value << 1) & mask(width) & !1;
                if op != Op::Xor && edges.count_ones() < RUN_LIMIT {
                    seams.extend((1..width).filter(|bit| edges >> bit & 1 == 1));
                }
            }
        }
        seams.sort_unstable();
        seams.dedup();
        if seams.len() == 2 {
            return None;
        }
        let pieces: Vec<[Term; 2]> = seams
            .windows(2)
            .map(|range| [a, b].map(|term| self.extract(term, range[0], range[1] - range[0])))
            .collect();
        let uniform = |term: &Term| self.value(*term).is_some_and(|bits| bits == 0 || bits == mask(self.width(*term)));
        let real = pieces.iter().filter(|pair| !pair.iter().any(uniform)).count();
        let lanes = seams.iter().all(|seam| seam % 8 == 0);
        if real > 0 && !(self.is_sliced(a) && self.is_sliced(b) && (real == 1 || lanes)) {
            return None;
        }
        let results: Vec<Term> = pieces.iter().map(|pair| self.op(op, pair)).collect();
        results.into_iter().rev().reduce(|high, low| self.concat(high, low))
    }

    fn reassociate(&mut self, op: Op, a: Term, b: Term) -> Term {
        let width = self.width(a);
        let identity = if op == Op::And { mask(width) } else { 0 };
        let mut constant = identity;
        let mut operands = [a, b];
        for operand in &mut operands {
            if let (Op::Xor, Some(inner)) = (op, self.negated(*operand)) {
                (*operand, constant) = (inner, constant ^ mask(width));
            }
        }
        let mut leaves = self.leaves(op, operands[0], operands[1]);
        leaves.retain(|&leaf| {
            match (op, self.value(leaf)) {
                (_, None) => return true,
                (Op::And, Some(value)) => constant &= value,
                (Op::Or, Some(value)) => constant |= value,
                (_, Some(value)) => constant ^= value,
            }
            false
        });
        leaves.sort_unstable();
        let mut kept: Vec<Term> = Vec::with_capacity(leaves.len());
        for leaf in leaves {
            if kept.last() != Some(&leaf) {
                kept.push(leaf);
            } else if op == Op::Xor {
                kept.pop();
            }
        }
        let opposed = kept.iter().any(|&leaf| self.negated(leaf).is_some_and(|inner| kept.contains(&inner)));
        if op != Op::Xor && (opposed || constant == !identity & mask(width)) {
            return self.constant(width, !identity);
        }
        let Some(result) = kept.into_iter().reduce(|chain, leaf| self.plain(op, &[chain, leaf])) else {
            return self.constant(width, constant);
        };
        match constant {
            _ if constant == identity => result,
            _ if constant == mask(width) => self.not(result),
            _ => {
                let constant = self.constant(width, constant);
                self.plain(op, &[result, constant])
            }
        }
    }

    /// Laws for `a && b` that are not about reordering.
    fn conjunction(&mut self, a: Term, b: Term) -> Option<Term> {
        if let Some(strict) = self.strict_comparison(a, b) {
            return Some(strict);
        }
        let Node::Op(Op::And, [x, y, _]) = self[self.negated(a)?] else { return None };
        for (shared, other) in [(x, y), (y, x)] {
            if shared == b {
                let rest = self.not(other);
                return Some(self.and(b, rest));
            }
            if self.negated(shared) == Some(b) || self.negated(b) == Some(shared) {
                return Some(b);
            }
            if let Some(inner) = self.negated(b)
                && let Node::Op(Op::And, [p, q, _]) = self[inner]
                && let Some(opposite) = [(p, q), (q, p)].iter().find(|pair| pair.0 == shared).map(|pair| pair.1)
                && (self.negated(opposite) == Some(other) || self.negated(other) == Some(opposite))
            {
                return Some(self.not(shared));
            }
        }
        None
    }

    pub(super) fn choice(&mut self, condition: Term, then: Term, otherwise: Term) -> Term {
        let width = self.width(then);
        if let Some(holds) = self.value(condition) {
            return if holds == 1 { then } else { otherwise };
        }
        if let Some(opposite) = self.negated(condition) {
            return self.select(opposite, otherwise, then);
        }
        let arms = [(then, true), (otherwise, false)].map(|(arm, holds)| self.given(arm, condition, holds, 3));
        match () {
            _ if then == otherwise => then,
            _ if arms != [then, otherwise] => self.select(condition, arms[0], arms[1]),
            _ if width == MEMORY => self.plain(Op::Select, &[condition, then, otherwise]),
            _ if width == 1 => {
                let opposite = self.not(condition);
                match (self.value(then), self.value(otherwise)) {
                    (Some(1), _) => self.or(condition, otherwise),
                    (Some(_), _) => self.and(opposite, otherwise),
                    (_, Some(1)) => self.or(opposite, then),
                    (_, Some(_)) => self.and(condition, then),
                    _ => self.plain(Op::Select, &[condition, then, otherwise]),
                }
            }
            _ => match self.narrowed_width(then, otherwise) {
                Some(narrow) => {
                    let [then, otherwise] = [then, otherwise].map(|term| self.extract(term, 0, narrow));
                    let chosen = self.select(condition, then, otherwise);
                    self.resize(chosen, width, false)
                }
                None => self.choice_of_sums(condition, then, otherwise),
            },
        }
    }

    /// A term that equals this one wherever the literal holds. It is the term itself if that changes nothing.
    pub fn assuming(&mut self, term: Term, literal: Term) -> Term {
        let (normal, literal) = (self.normal(term), self.normal(literal));
        let (condition, holds) = self.negated(literal).map_or((literal, true), |inner| (inner, false));
        let settled = self.rewriting(|terms| terms.given(normal, condition, holds, 4));
        if settled == normal { term } else { settled }
    }

    /// Settles the choices on one condition near the top of a term, as conditional instructions leave them.
    fn given(&mut self, term: Term, condition: Term, holds: bool, depth: u32) -> Term {
        match self[term] {
            Node::Op(Op::Select, [inner, then, otherwise]) if inner == condition => {
                if holds {
                    then
                } else {
                    otherwise
                }
            }
            Node::Op(..) | Node::Sum(..) if depth > 0 && self.chooses_on(term, condition, depth) => {
                self.map_operands(term, |terms, operand| terms.given(operand, condition, holds, depth - 1))
            }
            _ => term,
        }
    }

    fn chooses_on(&self, term: Term, condition: Term, depth: u32) -> bool {
        let mut found = matches!(self[term], Node::Op(Op::Select, [inner, ..]) if inner == condition);
        if term > condition && depth > 0 && matches!(self[term], Node::Op(..) | Node::Sum(..)) {
            self[term].each_operand(|operand| found = found || self.chooses_on(operand, condition, depth - 1));
        }
        found
    }

    /// What both arms add stands outside, so that a pointer keeps its base and a conditional add matches a branch.
    fn choice_of_sums(&mut self, condition: Term, then: Term, otherwise: Term) -> Term {
        let width = self.width(then);
        if [then, otherwise].iter().any(|&arm| matches!(self[arm], Node::Sum(..))) {
            let [mut left, mut right] = [then, otherwise].map(|arm| self.collect(&[(arm, 1)], 0, width));
            let mut shared: Vec<_> = left.parts.iter().copied().filter(|part| right.parts.contains(part)).collect();
            if !shared.is_empty() {
                let constant = if right.parts.len() <= left.parts.len() { right.constant } else { left.constant };
                for arm in [&mut left, &mut right] {
                    arm.parts.retain(|part| !shared.contains(part));
                    arm.constant = arm.constant.wrapping_sub(constant) & mask(width);
                }
                let (left, right) = (self.close(left, width), self.close(right, width));
                shared.push((self.select(condition, left, right), 1));
                return self.linear(&shared, constant, width);
            }
        }
        self.plain(Op::Select, &[condition, then, otherwise])
    }

    /// The width of a truth value, byte or word that both terms are zero extensions of.
    pub(super) fn narrowed_width(&self, a: Term, b: Term) -> Option<Width> {
        let possible = self.upper_bound(a) | self.upper_bound(b);
        let narrow = [1, 8, 16, 32, 64].into_iter().find(|&narrow| possible <= mask(narrow))?;
        (narrow < self.width(a) && self.is_sliced(a) && self.is_sliced(b)).then_some(narrow)
    }
}
