//! Lockstep's proof search and proof checking. It knows no language and no instruction set, and does no I/O.

mod findings;

use std::time::Duration;

pub use findings::*;
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::module::Module;

/// What one function may cost. Step and conflict limits grow with `timeout`; the clock is a backstop.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub timeout: Duration,
}

/// A source and the object that was compiled from it.
pub struct Unit<'a> {
    source: &'a Module,
    object: &'a dyn ObjectCode,
}

impl<'a> Unit<'a> {
    pub fn new(source: &'a Module, object: &'a dyn ObjectCode) -> Self {
        Self { source, object }
    }

    /// The globals that get a verdict of their own.
    pub fn initialised_data(&self) -> Vec<String> {
        Vec::new()
    }

    /// Searches for a proof or a counterexample for a function or global, by its name in the object.
    pub fn check(&self, name: &str, _budget: Budget) -> Findings {
        let what = format!("{name} of {} in {}", self.source.source.path, self.object.isa_name(name));
        Findings { obstacle: Some(Obstacle::Unsupported(what)), ..Findings::default() }
    }

    /// Derives the obligations of a stored proof and decides them, without searching.
    pub fn recheck(&self, name: &str, _proof: &str, budget: Budget) -> Findings {
        self.check(name, budget)
    }
}
