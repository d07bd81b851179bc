//! Proves inner terms equal, from the leaves up, so that rewriting can finish what a solver could not.

use lockstep_semantics::term::{MEMORY, Node, Term, Terms};
use rustc_hash::FxHashMap;

use super::bits::BitSession;
use super::lemmas::Lemma;
use super::{Answer, Solver};

/// Effort for one pair of terms.
const PAIR_EFFORT: u64 = 2000;
/// Sweeping ends after this many pairs that could not be decided.
const UNDECIDED_LIMIT: u32 = 4;
const SCATTERED_MODELS: usize = 3;

impl BitSession {
    /// A goal that is equivalent under the premises. Spends no effort below `floor`.
    pub(super) fn sweep(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, floor: u64) -> Term {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..SCATTERED_MODELS {
            let found = std::mem::take(&mut self.models);
            self.scatter(solver, Some(&mut rng));
            let answer = self.refine(solver, terms, Terms::TRUE, PAIR_EFFORT);
            self.scatter(solver, None);
            self.models.extend(found);
            match answer {
                Answer::Unsatisfiable => return Terms::FALSE,
                Answer::Unknown => break,
                Answer::Satisfiable(_) => {}
            }
        }
        if self.models.is_empty() {
            return goal;
        }
        let (mut merged, mut undecided) = (FxHashMap::<Term, Term>::default(), 0);
        let mut classes: FxHashMap<(u32, u128), Vec<Term>> = FxHashMap::default();
        // The premises that have mattered often hold the other side's version of a term.
        let mut cone = terms.cone(self.needed.iter().copied().chain([goal]));
        let own = terms.cone([goal]);
        if cone.len() > 4 * own.len() + 200 {
            cone.clone_from(&own);
        }
        for original in cone {
            let mut term = terms.map_operands(original, |_, operand| merged.get(&operand).copied().unwrap_or(operand));
            term = self.merged.get(&original).copied().unwrap_or(term);
            let width = terms.width(term);
            let affordable = solver.effort_left > floor
                && undecided < UNDECIDED_LIMIT
                && original != goal
                && !self.needed.contains(&original);
            if affordable && width != MEMORY && !matches!(terms[term], Node::Const(_)) {
                let value = self.models[0].eval(terms, term);
                let class = classes.entry((width, value)).or_insert_with(|| {
                    (width == 1 || value == 0).then(|| terms.constant(width, value)).into_iter().collect()
                });
                let mut distinct = !class.contains(&term);
                let matters = own.binary_search(&original).is_ok();
                for &older in class.iter().filter(|older| matters || own.binary_search(older).is_ok()) {
                    if !distinct
                        || self.models.iter_mut().any(|model| model.eval(terms, older) != model.eval(terms, term))
                    {
                        continue;
                    }
                    let equal = terms.eq(older, term);
                    let differ = terms.not(equal);
                    match self.refine(solver, terms, differ, PAIR_EFFORT) {
                        Answer::Unsatisfiable => {
                            self.learn(solver, terms, Lemma { premise: Terms::TRUE, left: older, right: term });
                            (term, distinct) = (older, false);
                        }
                        Answer::Unknown => undecided += 1,
                        Answer::Satisfiable(_) => {}
                    }
                }
                class.extend(distinct.then_some(term));
            }
            merged.insert(original, term);
            self.merged.extend((original != term).then_some((original, term)));
        }
        // A premise over the merged terms shares their gates with the goal.
        for premise in self.needed.clone() {
            let swept = merged.get(&premise).copied().filter(|&swept| swept != premise);
            swept.into_iter().for_each(|swept| self.assert(solver, terms, swept, premise));
        }
        merged[&goal]
    }
}
