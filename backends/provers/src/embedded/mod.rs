//! The embedded solver: bit-blasting to CaDiCaL, with premises, loads and costly arithmetic brought in on demand.

mod blast;
mod certificate;
pub mod circuit;
mod lemmas;
mod paths;
mod sat;
mod session;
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
    deadline: Instant,
    /// Conflicts, and rounds of refinement by their size.
    pub effort_left: u64,
    /// If `Some`, one is added for each unsatisfiable answer of CaDiCaL.
    pub certificates: Option<Vec<Certificate>>,
    pub sat_calls: u64,
}

impl Solver {
    pub fn new(effort: u64, deadline: Instant) -> Self {
        Self { blaster: blast::Blaster::default(), deadline, effort_left: effort, certificates: None, sat_calls: 0 }
    }

    pub fn exhausted(&self) -> bool {
        self.effort_left == 0 || Instant::now() >= self.deadline
    }

    /// Whether the goal can hold together with the premises.
    pub fn check(&mut self, terms: &mut Terms, premises: Vec<Term>, goal: Term, effort: u64) -> Answer {
        Session::new(premises).check(self, terms, goal, effort)
    }
}
