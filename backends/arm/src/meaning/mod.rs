//! What the instruction sets have in common, written once over bit-vectors.

pub mod atomics;
mod bv;
pub mod floats;
pub mod integers;
pub mod lanes;

pub use bv::{Bv, Emitter};
