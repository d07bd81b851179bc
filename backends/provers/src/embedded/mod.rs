//! The embedded solver: case splits over words, and bit-blasting to CaDiCaL for what is left of them.

mod bits;
mod blast;
mod cases;
mod certificate;
pub mod circuit;
mod conjunction;
mod inequalities;
mod integers;
mod lemmas;
mod merging;
mod narrowing;
mod paths;
#[doc(hidden)]
pub mod ranges;
mod repair;
mod sat;
mod session;
mod skeleton;
mod sweep;
pub mod words;

use std::time::Instant;

pub use certificate::Certificate;
use lockstep_semantics::term::{Model, Term, Terms};
pub use session::Session;

#[derive(Clone, Debug)]
pub enum Answer {
    Unsatisfiable,
    /// Unless the check was rough, the model has been checked against the terms themselves.
    Satisfiable(Model),
    /// A budget ran out.
    Unknown,
}

/// What the queries over one [`Terms`] share. They take normal forms only.
#[derive(Debug)]
pub struct Solver {
    blaster: blast::Blaster,
    splits: cases::Splits,
    ranges: ranges::Ranges,
    conflicts: conjunction::Conflicts,
    /// The last model, from which the search for the next one starts.
    candidate: repair::Candidate,
    deadline: Instant,
    /// Conflicts, and rounds of refinement by their size.
    pub effort_left: u64,
    /// If `Some`, one is added for each unsatisfiable answer of CaDiCaL.
    pub certificates: Option<Vec<Certificate>>,
    pub sat_calls: u64,
    /// The last model gives some operation a value that is not its own, so it says nothing of other terms that have it.
    pub was_rough: bool,
}

impl Solver {
    pub fn new(effort: u64, deadline: Instant) -> Self {
        Self {
            blaster: Default::default(),
            splits: Default::default(),
            ranges: Default::default(),
            conflicts: Default::default(),
            candidate: Default::default(),
            deadline,
            effort_left: effort,
            certificates: None,
            sat_calls: 0,
            was_rough: false,
        }
    }

    pub fn spend(&mut self, effort: u64) {
        self.effort_left = self.effort_left.saturating_sub(effort);
    }

    /// The search for the next model starts from this one.
    pub fn start_from(&mut self, model: Model) {
        self.candidate.release();
        self.candidate.model = model;
    }

    /// Where the last search for a model ended, with every operation at its own value.
    pub fn last_model(&mut self) -> Model {
        self.candidate.release();
        self.candidate.model.clone()
    }

    pub fn exhausted(&self) -> bool {
        self.effort_left == 0 || self.is_late()
    }

    pub fn is_late(&self) -> bool {
        Instant::now() >= self.deadline
    }

    /// Whether the goal can hold together with the premises.
    pub fn check(&mut self, terms: &mut Terms, premises: Vec<Term>, goal: Term, effort: u64) -> Answer {
        Session::new(premises).check(self, terms, goal, effort)
    }
}
