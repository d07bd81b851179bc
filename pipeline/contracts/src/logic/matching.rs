//! Instances for a quantifier whose variable is not the subscript itself, as in `a[base + 2 * j]`. Solving that for each
//! subscript of the goal gives the value at which the quantifier speaks of the same element. Any instance is sound, so
//! a solution need not be exact.

use std::collections::BTreeSet;

use lockstep_semantics::bits::signed;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Term, Terms};

use super::{Logic, Universal, Use};

/// `factor * variable + rest`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Pattern {
    factor: i128,
    rest: Term,
}

impl Pattern {
    fn of(terms: &mut Terms, subscript: Term, variable: Term) -> Option<Self> {
        let width = terms.width(variable);
        if terms.width(subscript) != width {
            return None;
        }
        let (parts, _) = terms.summands(subscript);
        let factor = parts.iter().find(|part| part.0 == variable)?.1;
        let multiple = terms.with_constant(Op::Mul, variable, factor as i128);
        let rest = terms.sub(subscript, multiple);
        let rest = terms.normal(rest);
        let is_plain = factor == 1 && terms.value(rest) == Some(0);
        (!is_plain && !terms.cone([rest]).contains(&variable)).then_some(Self { factor: signed(factor, width), rest })
    }

    fn solved(self, terms: &mut Terms, subscript: Term) -> Term {
        let distance = if self.factor < 0 { terms.sub(self.rest, subscript) } else { terms.sub(subscript, self.rest) };
        match self.factor.unsigned_abs() {
            1 => distance,
            step if step.is_power_of_two() => terms.with_constant(Op::LShr, distance, step.ilog2().into()),
            step => terms.with_constant(Op::UDiv, distance, step as i128),
        }
    }
}

impl Logic {
    /// Adds the values at which each quantifier reads the elements that the goal does.
    pub fn match_subscripts(&mut self, terms: &mut Terms) {
        let wanted: BTreeSet<_> = self.goal_subscripts.iter().copied().collect();
        self.candidates.extend(&wanted);
        // Code that takes a default for an index out of range mostly takes one of these.
        self.add_ends_of_ranges(terms);
        for index in 0..self.universals.len() {
            let universal = self.universals[index].clone();
            for pattern in self.patterns(terms, &universal) {
                for &subscript in &wanted {
                    if terms.width(subscript) == terms.width(pattern.rest) {
                        self.universals[index].matches.insert(pattern.solved(terms, subscript));
                    }
                }
            }
        }
    }

    fn patterns(&self, terms: &mut Terms, universal: &Universal) -> BTreeSet<Pattern> {
        let variable = terms.fresh("any", terms.width(universal.range[0]));
        let mut scratch = Logic::new(self.places.clone(), Vec::new());
        let Universal { quantifier, range, scene, .. } = universal;
        // A body that cannot be encoded is reported when it is instantiated.
        let _ = scratch.instance(terms, quantifier, *range, scene, variable, Use::Assumed);
        scratch.subscripts.into_iter().filter_map(|subscript| Pattern::of(terms, subscript, variable)).collect()
    }
}
