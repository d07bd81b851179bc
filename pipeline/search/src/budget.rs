//! What a search may cost.

use std::time::{Duration, Instant};

use lockstep_provers::embedded::Solver;

/// The solver's effort and the symbolic steps that a second of the timeout buys. Both take less on today's machines.
const EFFORT_PER_SECOND: f64 = 40_000.0;
const STEPS_PER_SECOND: f64 = 1_000_000.0;

/// What one function may cost. Step and conflict limits grow with `timeout`; the clock is a backstop.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub timeout: Duration,
}

/// The reason for a verdict that depends on the machine's speed, and so should not be kept.
pub const CUT_SHORT: &str = "the clock stopped the search before its budget did";

impl Budget {
    /// The clock stops the search for one function after so many times the timeout.
    pub const RUNAWAY_FACTOR: u32 = 6;

    #[doc(hidden)]
    pub fn effort(self, share: f64) -> u64 {
        (self.timeout.as_secs_f64() * EFFORT_PER_SECOND * share) as u64
    }

    pub fn steps(self, share: f64) -> u64 {
        (self.timeout.as_secs_f64() * STEPS_PER_SECOND * share) as u64
    }

    /// A solver with a share of the effort, which also stops at the deadline.
    pub fn solver(self, share: f64, deadline: Instant) -> Solver {
        Solver::new(self.effort(share), deadline)
    }

    /// When the clock stops a search that its budget should long have stopped.
    #[doc(hidden)]
    pub fn runaway(self) -> Instant {
        self.deadline(Self::RUNAWAY_FACTOR.into()) + Duration::from_secs(1)
    }

    pub fn deadline(self, share: f64) -> Instant {
        Instant::now() + self.timeout.min(Duration::from_secs(1 << 30)).mul_f64(share)
    }
}
