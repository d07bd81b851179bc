//! Lockstep's proof kernel: turns the steps of a proof into obligations. It searches for nothing and calls no solver.
//!
//! This crate is internal, and any release may change it. Use `lockstep-checker`.

pub mod findings;
#[doc(hidden)]
pub mod kernel;
#[doc(hidden)]
pub mod pair;
#[doc(hidden)]
pub mod ranges;
#[doc(hidden)]
pub mod summary;
#[doc(hidden)]
pub mod unit;

use findings::Obstacle;
// Not hidden, since `lockstep-checker` exports them.
pub use pair::source_program;
pub use unit::match_statics;
