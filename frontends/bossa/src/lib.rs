//! Bossa, a language of process schedulers that are checked against a kernel's event types: see `docs/bossa.md`.

mod analysis;
mod code;
mod kernel;
mod lex;
mod policy;
mod rejection;
mod run;
mod scheduler;
mod states;
#[cfg(test)]
mod tests;

pub use analysis::{Conclusion, Finding};
pub use kernel::Kernel;
pub use policy::Policy;
pub use rejection::Rejection;
pub use run::{Simulation, Stopped, Workload};
pub use scheduler::Scheduler;
