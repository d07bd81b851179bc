//! A function made ready to run: one body with its callees inlined, and the variables that are live in each block.

mod inline;
mod liveness;
mod loops;
mod padding;
mod tidy;

pub use inline::{Flat, Inlining, Parameter, TooLarge, flatten, flatten_sparing};
pub use liveness::{Conventions, Liveness};
pub use loops::Loops;
pub use padding::define_padding;
pub use tidy::tidy_object_code;

use crate::ir::Body;

#[derive(Clone, Debug)]
pub struct Program {
    pub body: Body,
    pub liveness: Liveness,
    pub loops: Loops,
}
