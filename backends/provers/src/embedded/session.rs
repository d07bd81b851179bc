//! Queries under one set of premises. Each goes by cases first, and as one circuit if it has too many.

use lockstep_semantics::term::{Term, Terms};

use super::bits::BitSession;
use super::merging::Merger;
use super::skeleton::Skeleton;
use super::{Answer, Solver};

/// Effort for the first try by cases. Each later turn gets more.
const FIRST_TURN: u64 = 4_000;

pub struct Session {
    premises: Vec<Term>,
    skeleton: Option<Skeleton>,
    bits: Option<BitSession>,
    merger: Merger,
}

impl Session {
    pub fn new(mut premises: Vec<Term>) -> Self {
        premises.retain(|&premise| premise != Terms::TRUE);
        premises.sort_unstable();
        premises.dedup();
        Self { premises, skeleton: None, bits: None, merger: Merger::default() }
    }

    /// Whether the goal can hold together with the premises.
    pub fn check(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, effort: u64) -> Answer {
        self.decide(solver, terms, goal, effort, true)
    }

    /// As [`check`](Self::check), but a model may give products, quotients and floats values that they do not have.
    pub fn check_roughly(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, effort: u64) -> Answer {
        self.decide(solver, terms, goal, effort, false)
    }

    fn decide(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, effort: u64, exact: bool) -> Answer {
        if goal == Terms::FALSE || self.premises.binary_search(&terms.not(goal)).is_ok() {
            return Answer::Unsatisfiable;
        }
        let effort = effort.min(solver.effort_left);
        let floor = solver.effort_left - effort;
        solver.candidate.release();
        if self.is_model(solver, terms, goal) {
            return self.model(solver, terms, goal, exact);
        }
        let mut turn = FIRST_TURN;
        // Neither way is always the faster, and each keeps what it has learnt.
        while solver.effort_left > floor && !solver.exhausted() {
            let answer = self.by_cases(solver, terms, goal, exact, solver.effort_left.saturating_sub(turn).max(floor));
            if !matches!(answer, Answer::Unknown) || solver.effort_left <= floor {
                return answer;
            }
            let answer = self.as_circuit(solver, terms, goal, exact, (turn / 3).min(solver.effort_left - floor));
            if !matches!(answer, Answer::Unknown) {
                return answer;
            }
            turn = turn.saturating_mul(3);
            if self.is_refuted_by_merging(solver, terms, goal, solver.effort_left.saturating_sub(turn / 6).max(floor)) {
                return Answer::Unsatisfiable;
            }
        }
        Answer::Unknown
    }

    fn is_refuted_by_merging(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, floor: u64) -> bool {
        let Some(skeleton) = &mut self.skeleton else { return false };
        let simpler = self.merger.simplify(solver, terms, (skeleton, &self.premises), goal, floor);
        solver.candidate.release();
        let floor = solver.effort_left.saturating_sub(FIRST_TURN / 4).max(floor);
        simpler == Terms::FALSE
            || simpler != goal && matches!(skeleton.check(solver, terms, simpler, false, floor), Answer::Unsatisfiable)
    }

    fn as_circuit(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, exact: bool, effort: u64) -> Answer {
        let bits = self.bits.get_or_insert_with(|| BitSession::new(self.premises.clone()));
        solver.spend(1);
        let answer = if exact {
            bits.check(solver, terms, goal, effort)
        } else {
            bits.check_roughly(solver, terms, goal, effort)
        };
        solver.was_rough = bits.has_rough_models;
        answer
    }

    fn by_cases(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, exact: bool, floor: u64) -> Answer {
        let skeleton = self.skeleton.get_or_insert_with(|| Skeleton::new(solver, terms, &self.premises));
        let mut answer = skeleton.check(solver, terms, goal, false, floor);
        if exact && solver.candidate.is_rough() && matches!(answer, Answer::Satisfiable(_)) {
            answer = skeleton.check(solver, terms, goal, true, floor);
        }
        match answer {
            Answer::Satisfiable(_) if exact && (solver.candidate.is_rough() || !self.is_model(solver, terms, goal)) => {
                Answer::Unknown
            }
            Answer::Satisfiable(_) => self.model(solver, terms, goal, exact),
            answer => answer,
        }
    }

    fn model(&self, solver: &mut Solver, terms: &Terms, goal: Term, exact: bool) -> Answer {
        solver.was_rough = solver.candidate.is_rough();
        let roots = self.premises.iter().copied().chain([goal]);
        Answer::Satisfiable(if exact { solver.candidate.pinned(terms, roots) } else { solver.candidate.model.clone() })
    }

    fn is_model(&self, solver: &mut Solver, terms: &Terms, goal: Term) -> bool {
        [goal].iter().chain(&self.premises).all(|&term| solver.candidate.model.holds(terms, term))
    }
}
