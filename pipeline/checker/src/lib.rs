//! Lockstep's proof search and proof checking. It knows no language and no instruction set, and does no I/O.

mod data;
mod findings;
mod pair;
mod proof;
mod recheck;
mod replay;
mod search;
mod unit;
mod verdict;
mod walk;

use std::time::{Duration, Instant};

pub use findings::*;
use lockstep_provers::embedded::Solver;
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::module::{Initial, Module};
pub use pair::source_program;
pub use recheck::{Evidence, Formula, Rechecked};
use replay::Layout;
use unit::Binding;
pub use unit::match_statics;

/// The solver's effort and the symbolic steps that a second of the timeout buys. Both take less on today's machines.
const EFFORT_PER_SECOND: f64 = 40_000.0;
const STEPS_PER_SECOND: f64 = 1_000_000.0;

/// What one function may cost. Step and conflict limits grow with `timeout`; the clock is a backstop.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub timeout: Duration,
}

impl Budget {
    fn effort(self, share: f64) -> u64 {
        (self.timeout.as_secs_f64() * EFFORT_PER_SECOND * share) as u64
    }

    pub fn steps(self, share: f64) -> u64 {
        (self.timeout.as_secs_f64() * STEPS_PER_SECOND * share) as u64
    }

    /// A solver with a share of the effort, which also stops at the deadline.
    pub fn solver(self, share: f64, deadline: Instant) -> Solver {
        Solver::new(self.effort(share), deadline)
    }

    pub fn deadline(self, share: f64) -> Instant {
        Instant::now() + self.timeout.min(Duration::from_secs(1 << 30)).mul_f64(share)
    }
}

/// A source and the object that was compiled from it.
pub struct Unit<'a> {
    binding: Binding<'a>,
    layout: Layout,
}

impl<'a> Unit<'a> {
    pub fn new(source: &'a Module, object: &'a dyn ObjectCode) -> Self {
        let binding = Binding::new(source, object);
        Self { layout: Layout::new(&binding), binding }
    }

    /// The globals that get a verdict of their own.
    pub fn initialised_data(&self) -> Vec<String> {
        let (binding, module) = (&self.binding, self.binding.module);
        let initialised = |id| {
            module.data(id).is_some_and(|data| matches!(data.initial, Initial::Bytes { .. } | Initial::Unsupported(_)))
        };
        let own = module.ids().filter(|&id| module.resolve(id) == id && !binding.is_internal(id) && initialised(id));
        own.map(|id| module[id].name.clone()).collect()
    }

    /// Searches for a proof or a counterexample for a function or global, by its name in the object.
    pub fn check(&self, name: &str, budget: Budget) -> Findings {
        match self.subject(name) {
            Subject::Data(id) => data::check(&self.binding, id),
            Subject::Function(symbol) if !self.binding.is_entry_point(symbol) => self.try_alone(symbol, budget),
            Subject::Function(symbol) => search::search(self, symbol, budget),
            Subject::Absent(findings) => *findings,
        }
    }

    /// A function that may rely on its callers can be proved for every input, but no input of its own refutes it.
    fn try_alone(&self, symbol: &'a lockstep_semantics::image::ImageSymbol, budget: Budget) -> Findings {
        let findings = search::search(self, symbol, Budget { timeout: budget.timeout / 4 });
        if findings.claim.is_some() && findings.counterexample.is_none() {
            return findings;
        }
        Obstacle::Undecided("it may rely on its callers, and not all of them are proved through its code".into()).into()
    }

    /// Derives the obligations of a stored proof and decides them, without searching.
    pub fn recheck(&self, name: &str, proof: &str, budget: Budget) -> Findings {
        self.recheck_with(name, proof, budget, Evidence::default()).findings
    }

    /// As [`recheck`](Self::recheck), and keeps what others can check.
    pub fn recheck_with(&self, name: &str, proof: &str, budget: Budget, evidence: Evidence) -> Rechecked {
        match self.subject(name) {
            Subject::Data(id) => data::check(&self.binding, id).into(),
            Subject::Function(symbol) => recheck::recheck(&self.binding, symbol, proof, budget, evidence),
            Subject::Absent(findings) => (*findings).into(),
        }
    }

    fn subject(&self, name: &str) -> Subject<'a> {
        let in_object = self.binding.object.image().symbol(name).filter(|symbol| symbol.is_function);
        match (self.binding.symbol(name).filter(|&id| self.binding.module.data(id).is_some()), in_object) {
            (_, Some(symbol)) => Subject::Function(symbol),
            (Some(id), None) => Subject::Data(id),
            (None, None) => {
                Subject::Absent(Box::new(Obstacle::Undecided(format!("the object has no function `{name}`")).into()))
            }
        }
    }
}

enum Subject<'a> {
    Data(lockstep_semantics::module::SymbolId),
    Function(&'a lockstep_semantics::image::ImageSymbol),
    Absent(Box<Findings>),
}
