//! Rewrites terms by what the premises say, where that would cost a SAT solver thousands of conflicts.
//!
//! A source indexes with `(long)(i + 1)` where its object steps a pointer, so extensions move into the sums that cannot
//! overflow. An object moves loads past stores, so a load skips a store that a premise keeps apart from it.

use lockstep_provers::embedded::ranges::{Range, bounded_sum};
use lockstep_semantics::bits::mask;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Node, Term, Terms};
use rustc_hash::FxHashMap;

/// Past so many terms, the rest stay as they are.
const REWRITTEN_TERMS: usize = 30_000;
/// A load is compared with so many of the stores before it.
const THINNED_STORES: u32 = 48;

#[derive(Default)]
pub struct Equalities {
    /// Each key equals its value wherever the premises hold.
    rules: FxHashMap<Term, Term>,
    done: FxHashMap<Term, Term>,
    /// By a sum without its constant: the ranges in which the premises say that it does not lie.
    denied: FxHashMap<Vec<(Term, u128)>, Vec<Range>>,
    /// By a memory, an address and a size: that memory without the stores that miss those bytes.
    thinned: FxHashMap<(Term, Term, u64), Term>,
    /// The premises that the rules come from.
    pub reasons: Vec<Term>,
}

impl Equalities {
    pub fn from_premises(terms: &mut Terms, premises: &[Term]) -> Self {
        let mut equalities = Self::default();
        for &premise in premises.iter().filter(|_| terms.pointer_width() == 64).collect::<Vec<_>>() {
            if let Some((from, to)) =
                rule(terms, premise).filter(|(from, to)| from != to && !equalities.rules.contains_key(from))
            {
                equalities.rules.insert(from, to);
                equalities.reasons.push(premise);
            }
        }
        for &premise in premises {
            let tests = shift_tests(terms, premise);
            equalities.reasons.extend(tests.first());
            equalities.rules.extend(tests.into_iter().map(|test| (test, Terms::TRUE)));
        }
        let denied = premises.iter().filter_map(|&premise| match terms[premise] {
            Node::Op(Op::Not, [test, ..]) if matches!(terms[test], Node::Op(Op::Ult | Op::Eq, _)) => Some(test),
            _ => None,
        });
        let is_of_addresses =
            |test: &Term| matches!(terms[*test], Node::Op(_, [a, ..]) if terms.width(a) == terms.pointer_width());
        let denied: Vec<Term> = denied.filter(is_of_addresses).collect();
        denied.iter().for_each(|&test| equalities.deny(terms, test));
        // Oldest first, since an address may itself be loaded past a store.
        for test in denied {
            let rewritten = equalities.apply(terms, test);
            if rewritten != test {
                equalities.deny(terms, rewritten);
            }
        }
        // What was worked out on the way has not seen them all.
        equalities.done.clear();
        equalities.thinned.clear();
        equalities
    }

    pub fn apply(&mut self, terms: &mut Terms, term: Term) -> Term {
        if let Some(&done) = self.done.get(&term).or((self.rules.is_empty() && self.denied.is_empty()).then_some(&term))
        {
            return done;
        }
        if self.done.len() > REWRITTEN_TERMS {
            return term;
        }
        // While a rule's result is being rewritten, its key stands for itself.
        self.done.insert(term, term);
        let result = match self.rules.get(&term) {
            Some(&replacement) if terms.unknown(term).is_some() => replacement,
            Some(&replacement) => self.apply(terms, replacement),
            None => {
                let skipped = self.skip_stores(terms, term);
                let mapped = terms.map_operands(skipped, |terms, operand| self.apply(terms, operand));
                let skipped = self.skip_stores(terms, mapped);
                if skipped == mapped || matches!(terms[skipped], Node::Load { .. }) {
                    skipped
                } else {
                    self.apply(terms, skipped)
                }
            }
        };
        self.done.insert(term, result);
        result
    }

    fn deny(&mut self, terms: &mut Terms, test: Term) {
        if let Some((sum, range)) = bounded_sum(terms, test) {
            self.denied.entry(sum).or_default().push(range);
        }
    }

    fn is_denied(&self, terms: &mut Terms, test: Term) -> bool {
        let Some((sum, range)) = bounded_sum(terms, test) else { return test == Terms::FALSE };
        self.denied
            .get(&sum)
            .is_some_and(|denied| denied.iter().any(|&other| other.width == range.width && range.is_within(other)))
    }

    fn skip_stores(&mut self, terms: &mut Terms, term: Term) -> Term {
        let Node::Load { memory, address } = terms[term] else { return term };
        let thinned = self.thin(terms, memory, address, (terms.width(term) / 8).into(), THINNED_STORES);
        if thinned == memory { term } else { terms.load(thinned, address, terms.width(term)) }
    }

    /// A memory that holds the same as this one in some bytes, without the stores that miss them.
    fn thin(&mut self, terms: &mut Terms, memory: Term, address: Term, size: u64, depth: u32) -> Term {
        if let Some(&known) = self.thinned.get(&(memory, address, size)) {
            return known;
        }
        let thinned = match terms[memory] {
            Node::Store { memory: older, address: start, value } if depth > 0 => {
                let stored = (terms.width(value) / 8).into();
                let below = self.thin(terms, older, address, size, depth - 1);
                let misses = terms.apart(address, size, start, stored) || {
                    let overlap = terms.overlap(address, size, start, stored);
                    self.is_denied(terms, overlap)
                };
                if misses { below } else { terms.store(below, start, value) }
            }
            Node::Op(Op::Select, [condition, then, otherwise]) if depth > 0 => {
                let [then, otherwise] = [then, otherwise].map(|arm| self.thin(terms, arm, address, size, depth / 2));
                terms.select(condition, then, otherwise)
            }
            _ => memory,
        };
        self.thinned.insert((memory, address, size), thinned);
        thinned
    }
}

/// If the premise puts the count of a shift in range: itself, and what it says of the count's low byte.
fn shift_tests(terms: &mut Terms, premise: Term) -> Vec<Term> {
    let Node::Op(Op::Ult, [count, limit, _]) = terms[premise] else { return Vec::new() };
    let Some(limit @ (32 | 64)) = terms.value(limit).filter(|_| terms.width(count) >= 8) else { return Vec::new() };
    let byte = terms.extract(count, 0, 8);
    vec![premise, terms.with_constant(Op::Ult, byte, limit as i128)]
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
    fn a_load_skips_a_store_only_if_all_their_bytes_are_apart() {
        let mut terms = Terms::new(32);
        let (memory, [p, q, value]) = (terms.fresh("memory", 0), ["p", "q", "value"].map(|name| terms.fresh(name, 32)));
        let stored = terms.store(memory, p, value);
        let [before, after] = [memory, stored].map(|memory| terms.load(memory, q, 32));
        for (bytes, expected) in [(4, before), (2, after)] {
            let overlap = terms.overlap(p, 4, q, bytes);
            let apart = terms.not(overlap);
            assert_eq!(Equalities::from_premises(&mut terms, &[apart]).apply(&mut terms, after), expected);
        }
    }

    #[test]
    fn shifts_by_a_count_and_by_its_low_byte_are_one_only_if_it_is_in_range() {
        let mut terms = Terms::new(32);
        let [x, count] = ["x", "count"].map(|name| terms.fresh(name, 32));
        let byte = terms.with_constant(Op::And, count, 0xff);
        let shifts = [count, byte].map(|count| terms.op(Op::Shl, &[x, count]));
        for (bounded, same) in [(count, true), (byte, false)] {
            let premise = terms.with_constant(Op::Ult, bounded, 32);
            let mut equalities = Equalities::from_premises(&mut terms, &[premise]);
            let [ours, theirs] = shifts.map(|shift| equalities.apply(&mut terms, shift));
            assert_eq!(ours == theirs, same);
        }
    }

    #[test]
    fn a_sum_is_widened_only_if_it_cannot_overflow() {
        let mut terms = Terms::new(64);
        let index = terms.fresh("i", 32);
        let (next, overflows) = (terms.offset(index, 1), terms.with_constant(Op::SAddOverflows, index, 1));
        let (extended, wide) = (terms.resize(next, 64, true), terms.resize(index, 64, true));
        let (fits, expected) = (terms.not(overflows), terms.offset(wide, 1));
        assert_eq!(Equalities::from_premises(&mut terms, &[fits]).apply(&mut terms, extended), expected);
        assert_eq!(Equalities::from_premises(&mut terms, &[overflows]).apply(&mut terms, extended), extended);
        let unsigned = terms.resize(next, 64, false);
        assert_eq!(Equalities::from_premises(&mut terms, &[fits]).apply(&mut terms, unsigned), unsigned);
    }
}
