//! Moves extensions of 32-bit sums inwards where the premises rule out overflow.
//!
//! A source indexes with `(long)(i + 1)` where its object steps a pointer. Once both are sums of the same terms,
//! rewriting shows them equal, which costs a SAT solver thousands of conflicts.

use lockstep_semantics::bits::mask;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Node, Term, Terms};
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Widening {
    /// Each key equals its value wherever the premises hold.
    rules: FxHashMap<Term, Term>,
    done: FxHashMap<Term, Term>,
    /// The premises that the rules come from.
    pub reasons: Vec<Term>,
}

impl Widening {
    pub fn from_premises(terms: &mut Terms, premises: &[Term]) -> Self {
        let mut widening = Self::default();
        for &premise in premises.iter().filter(|_| terms.pointer_width() == 64).collect::<Vec<_>>() {
            if let Some((from, to)) =
                rule(terms, premise).filter(|(from, to)| from != to && !widening.rules.contains_key(from))
            {
                widening.rules.insert(from, to);
                widening.reasons.push(premise);
            }
        }
        widening
    }

    pub fn apply(&mut self, terms: &mut Terms, term: Term) -> Term {
        if let Some(&done) = self.done.get(&term).or((self.rules.is_empty()).then_some(&term)) {
            return done;
        }
        // While a rule's result is being rewritten, its key stands for itself.
        self.done.insert(term, term);
        let result = match self.rules.get(&term) {
            Some(&replacement) if terms.unknown(term).is_some() => replacement,
            Some(&replacement) => self.apply(terms, replacement),
            None => terms.map_operands(term, |terms, operand| self.apply(terms, operand)),
        };
        self.done.insert(term, result);
        result
    }
}

fn rule(terms: &mut Terms, premise: Term) -> Option<(Term, Term)> {
    match terms[premise] {
        Node::Op(Op::Ult, [counter, limit, _]) if terms.unknown(counter).is_some() && terms.width(counter) == 64 => {
            let bits =
                terms.value(limit).filter(|limit| limit.is_power_of_two() && *limit >= 1 << 16)?.trailing_zeros();
            let low = terms.extract(counter, 0, bits);
            (bits <= 32).then(|| (counter, terms.resize(low, 64, false)))
        }
        Node::Op(Op::Eq, [a, b, _]) if terms.width(a) == 64 => {
            let difference = terms.sub(a, b);
            let (parts, _) = terms.summands(difference);
            let extends = |term: Term| match terms[term] {
                Node::Op(Op::SignExtend(_), [inner, ..]) => terms.width(inner) == 32,
                Node::Op(Op::Concat, [high, low, _]) => terms.value(high) == Some(0) && terms.width(low) == 32,
                _ => false,
            };
            let (extension, factor) =
                parts.into_iter().rev().find(|&(part, factor)| extends(part) && (factor == 1 || factor == mask(64)))?;
            Some((extension, terms.op(if factor == 1 { Op::Sub } else { Op::Add }, &[extension, difference])))
        }
        Node::Op(Op::Not, [broken, ..]) => {
            let Node::Op(test @ (Op::SAddOverflows | Op::SSubOverflows), [a, b, _]) = terms[broken] else {
                return None;
            };
            let op =
                Some(if test == Op::SAddOverflows { Op::Add } else { Op::Sub }).filter(|_| terms.width(a) == 32)?;
            let (narrow, wide) = (terms.op(op, &[a, b]), [a, b].map(|operand| terms.resize(operand, 64, true)));
            let key = terms.resize(narrow, 64, true);
            matches!(terms[narrow], Node::Sum(..)).then(|| (key, terms.op(op, &wide)))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_is_widened_only_if_it_cannot_overflow() {
        let mut terms = Terms::new(64);
        let index = terms.fresh("i", 32);
        let (next, overflows) = (terms.offset(index, 1), terms.with_constant(Op::SAddOverflows, index, 1));
        let (extended, wide) = (terms.resize(next, 64, true), terms.resize(index, 64, true));
        let (fits, expected) = (terms.not(overflows), terms.offset(wide, 1));
        assert_eq!(Widening::from_premises(&mut terms, &[fits]).apply(&mut terms, extended), expected);
        assert_eq!(Widening::from_premises(&mut terms, &[overflows]).apply(&mut terms, extended), extended);
        let unsigned = terms.resize(next, 64, false);
        assert_eq!(Widening::from_premises(&mut terms, &[fits]).apply(&mut terms, unsigned), unsigned);
    }
}
