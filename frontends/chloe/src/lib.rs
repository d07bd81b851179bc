//! Chloe, an untyped imperative language with a heap of blocks: see `docs/chloe.md`.
//!
//! Every function here recurses on expressions, and wants the stack of [`lockstep_syntax::with_deep_stack`].

mod ast;
mod emit;
mod harness;
mod lower;
mod parse;
mod state;
mod step;

pub use ast::Program;
pub use state::State;
pub use step::Stopped;
