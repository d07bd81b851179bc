//! Questions about a whole program. Functions, variables, calls and types are numbered by the caller.

pub mod blockers;
pub mod calls;
pub mod contexts;
pub mod stack;
pub mod summaries;
pub mod touches;

pub type Function = usize;
pub type Variable = usize;
/// An instruction that calls or jumps to another function.
pub type CallSite = usize;
