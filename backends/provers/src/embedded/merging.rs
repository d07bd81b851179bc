//! Proves the inner terms of a goal equal by cases, from the leaves up.
//!
//! Two programs that join their branches in the same places then cancel join by join, and not path by path.

use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Model, Node, Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::skeleton::Skeleton;
use super::{Answer, Solver};

/// Effort for one pair of terms.
const PAIR_EFFORT: u64 = 1500;
/// Merging ends after this many pairs that could not be decided.
const UNDECIDED_LIMIT: u32 = 4;
/// A term is compared with at most so many others.
const PARTNERS: usize = 6;
/// Evaluating so many terms in a model costs one unit of effort.
const TERMS_PER_EFFORT: usize = 200;

/// What has been learnt under one set of premises.
#[derive(Default)]
pub struct Merger {
    /// For each term that has had its turn, one that equals it.
    merged: FxHashMap<Term, Term>,
    /// Models of the premises. They only suggest what may be equal.
    samples: Vec<Model>,
}

/// Terms, by a digest of their values in the samples.
#[derive(Default)]
struct Classes {
    digests: FxHashMap<Term, Digest>,
    leaders: Vec<Term>,
    by_digest: FxHashMap<(u32, u64), Term>,
}

#[derive(Clone, Copy, Default)]
struct Digest {
    hash: u64,
    /// A truth value that holds in the first sample counts as its opposite.
    flipped: Option<bool>,
}

impl Classes {
    fn observe(&mut self, solver: &mut Solver, terms: &Terms, model: &mut Model) {
        for (&term, digest) in &mut self.digests {
            let value = model.eval(terms, term);
            let value = value ^ u128::from(*digest.flipped.get_or_insert(terms.width(term) == 1 && value == 1));
            digest.hash =
                (digest.hash.rotate_left(23) ^ value as u64 ^ (value >> 64) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        }
        model.forget_derived();
        solver.spend((self.digests.len() / TERMS_PER_EFFORT) as u64);
        self.by_digest.clear();
        for &leader in &self.leaders {
            self.by_digest.entry((terms.width(leader), self.digests[&leader].hash)).or_insert(leader);
        }
    }

    fn lead(&mut self, terms: &Terms, term: Term) {
        self.leaders.push(term);
        self.by_digest.entry((terms.width(term), self.digests[&term].hash)).or_insert(term);
    }

    /// An earlier term that has agreed with this one so far, and whether it is the opposite.
    fn partner(&self, terms: &Terms, term: Term) -> Option<(Term, bool)> {
        let digest = self.digests[&term];
        let leader = *self.by_digest.get(&(terms.width(term), digest.hash))?;
        Some((leader, self.digests[&leader].flipped != digest.flipped))
    }
}

impl Merger {
    /// A goal that is equivalent under the premises, which are the skeleton's. Spends no effort below `floor`.
    pub fn simplify(
        &mut self,
        solver: &mut Solver,
        terms: &mut Terms,
        (skeleton, premises): (&mut Skeleton, &[Term]),
        goal: Term,
        floor: u64,
    ) -> Term {
        let own = terms.cone([goal]);
        let in_goal: FxHashSet<Term> = own.iter().copied().collect();
        // The premises often hold the other side's version of a term.
        let mut others = terms.cone(premises.iter().copied());
        others.retain(|term| !in_goal.contains(term) && is_worth_merging(terms, *term));
        let mut classes = Classes::default();
        let known = [Terms::FALSE].into_iter().chain(others);
        classes.leaders.extend(known);
        let words = own.iter().chain(&classes.leaders).filter(|&&term| terms.width(term) != MEMORY);
        classes.digests = words.map(|&term| (term, Digest::default())).collect();
        if self.samples.is_empty() {
            match skeleton.check(solver, terms, Terms::TRUE, false, floor) {
                Answer::Unsatisfiable => return Terms::FALSE,
                Answer::Unknown => return goal,
                Answer::Satisfiable(model) => self.samples.push(model),
            }
        }
        self.samples.iter_mut().for_each(|model| classes.observe(solver, terms, model));
        let (mut current, mut undecided) = (FxHashMap::<Term, Term>::default(), 0);
        for original in own {
            let rebuilt = terms.map_operands(original, |_, operand| current.get(&operand).copied().unwrap_or(operand));
            let affordable = solver.effort_left > floor && undecided < UNDECIDED_LIMIT;
            let mut term = self.merged.get(&original).copied().unwrap_or(rebuilt);
            let mut leads = term == rebuilt;
            let open = !self.merged.contains_key(&original) && original != goal && is_worth_merging(terms, term);
            for _ in (0..PARTNERS).take_while(|_| open && affordable) {
                let Some((leader, opposite)) = classes.partner(terms, original) else { break };
                let partner = current.get(&leader).copied().unwrap_or(leader);
                let partner = if opposite { terms.not(partner) } else { partner };
                let equal = terms.eq(partner, term);
                let (differ, floor) = (terms.not(equal), solver.effort_left.saturating_sub(PAIR_EFFORT).max(floor));
                solver.candidate.release();
                match if differ == Terms::FALSE {
                    Answer::Unsatisfiable
                } else {
                    skeleton.check(solver, terms, differ, false, floor)
                } {
                    Answer::Unsatisfiable => (term, leads) = (partner, false),
                    Answer::Unknown => undecided += 1,
                    Answer::Satisfiable(mut model) => {
                        classes.observe(solver, terms, &mut model);
                        self.samples.push(model);
                        continue;
                    }
                }
                break;
            }
            if leads && terms.width(original) != MEMORY {
                classes.lead(terms, original);
            } else if !leads {
                self.merged.insert(original, term);
            }
            current.insert(original, term);
        }
        current[&goal]
    }
}

/// Choices, what they rest on, and loads that may meet a store. The rest follows by rewriting once those are merged.
fn is_worth_merging(terms: &Terms, term: Term) -> bool {
    match terms[term] {
        _ if terms.width(term) == MEMORY => false,
        Node::Const(_) | Node::Var(_) | Node::Op(Op::Not, _) => false,
        Node::Op(Op::Select, _) => true,
        Node::Load { memory, .. } => terms.unknown(memory).is_none(),
        Node::Sum(ref parts, _) => parts.iter().any(|part| matches!(terms[part.0], Node::Op(Op::Select, _))),
        _ => terms.width(term) == 1,
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;

    #[test]
    fn choices_are_merged_only_if_the_premises_make_them_equal() {
        for (limit, merges) in [(200, true), (201, false)] {
            let mut terms = Terms::new(32);
            let [x, a, b, y] = ["x", "a", "b", "y"].map(|name| terms.fresh(name, 8));
            // The two tests differ at 200 and above.
            let (small, shifted) = (terms.with_constant(Op::Ult, x, 100), terms.offset(x, 56));
            let wrapped = terms.with_constant(Op::Ult, shifted, 156);
            let [ours, theirs] = [small, wrapped].map(|condition| {
                let chosen = terms.select(condition, a, b);
                terms.xor(chosen, y)
            });
            let (equal, premises) = (terms.eq(ours, theirs), [terms.with_constant(Op::Ult, x, limit)]);
            let (goal, mut solver) =
                (terms.not(equal), Solver::new(100_000, Instant::now() + Duration::from_secs(600)));
            let mut skeleton = Skeleton::new(&mut solver, &mut terms, &premises);
            let simpler = Merger::default().simplify(&mut solver, &mut terms, (&mut skeleton, &premises), goal, 0);
            assert_eq!(simpler == Terms::FALSE, merges);
        }
    }
}
