//! DEC, a typed language of total functions over a declared state: see `docs/dec.md`.
//!
//! Every function here recurses on expressions, and wants the stack of [`lockstep_syntax::with_deep_stack`].

mod ast;
mod emit;
mod lower;
mod parse;
mod sorts;
mod step;
mod triples;
mod typing;

pub use ast::Program;
pub use step::{Finished, Stopped};
