//! Takes a goal one path at a time. With its choices settled, rewriting often finishes it.

use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Model, Node, Term, Terms};
use rustc_hash::FxHashMap;

use super::bits::{BitSession, FIRST_TRY};
use super::{Answer, Solver};

const PATH_LIMIT: usize = 200;
/// A goal with more choices on one path has too many paths.
const CHOICE_LIMIT: usize = 24;
const MODEL_EFFORT: u64 = 5_000;

impl BitSession {
    /// Without an answer, also gives the goal on the paths that are left. Spends no effort below `floor`.
    pub(super) fn path_by_path(
        &mut self,
        solver: &mut Solver,
        terms: &mut Terms,
        goal: Term,
        floor: u64,
    ) -> (Answer, Term) {
        let chooses = terms.cone([goal]).iter().any(|&term| matches!(terms[term], Node::Op(Op::Select, _)));
        let mut left = Terms::TRUE;
        for _ in (0..PATH_LIMIT).take_while(|_| chooses) {
            let mut model =
                match self.refine(solver, terms, left, MODEL_EFFORT.min(solver.effort_left.saturating_sub(floor))) {
                    Answer::Satisfiable(model) => model,
                    Answer::Unsatisfiable => return (Answer::Unsatisfiable, goal),
                    Answer::Unknown => break,
                };
            if model.holds(terms, goal) {
                return (Answer::Satisfiable(model), goal);
            }
            let mut choices = Vec::new();
            let settled = settle(terms, goal, &mut model, &mut choices, &mut FxHashMap::default());
            if choices.len() > CHOICE_LIMIT {
                break;
            }
            let mut on_path = BitSession::new([&self.waiting[..], &choices].concat());
            (on_path.exact, on_path.merged) = (self.exact, self.merged.clone());
            on_path.models.push(model);
            let answer = match on_path.refine(solver, terms, settled, FIRST_TRY) {
                Answer::Unknown => on_path.sweep_and_refine(solver, terms, settled, floor),
                answer => answer,
            };
            self.has_rough_models |= on_path.has_rough_models;
            match answer {
                Answer::Unsatisfiable => {}
                Answer::Unknown => break,
                satisfiable => return (satisfiable, goal),
            }
            let taken = terms.all(choices);
            let elsewhere = terms.not(taken);
            left = terms.and(left, elsewhere);
        }
        (Answer::Unknown, terms.and(goal, left))
    }
}

/// The term with each choice made as the model makes it. It equals the term wherever `choices` all hold.
fn settle(
    terms: &mut Terms,
    term: Term,
    model: &mut Model,
    choices: &mut Vec<Term>,
    done: &mut FxHashMap<Term, Term>,
) -> Term {
    if let Some(&settled) = done.get(&term) {
        return settled;
    }
    let settled = if let Node::Op(Op::Select, [condition, then, otherwise]) = terms[term] {
        let (holds, condition) = (model.holds(terms, condition), settle(terms, condition, model, choices, done));
        let choice = if holds { condition } else { terms.not(condition) };
        choices.extend((!choices.contains(&choice)).then_some(choice));
        settle(terms, if holds { then } else { otherwise }, model, choices, done)
    } else {
        terms.map_operands(term, |terms, operand| settle(terms, operand, model, choices, done))
    };
    done.insert(term, settled);
    settled
}
