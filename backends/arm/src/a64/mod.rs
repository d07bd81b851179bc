//! The A64 instruction set.

mod control;
mod float;
mod integer;
mod memory;
mod operands;
mod system_instructions;
mod vector_arithmetic;
mod vector_memory;
mod vector_moves;

use std::sync::LazyLock;

use crate::encoding::{Decoder, Family};

pub use system_instructions::system_number;

pub const FAMILIES: &[&Family] = &[
    &integer::FAMILY,
    &control::FAMILY,
    &memory::FAMILY,
    &memory::ATOMICS,
    &float::FAMILY,
    &vector_memory::FAMILY,
    &vector_moves::FAMILY,
    &vector_arithmetic::INTEGERS,
    &vector_arithmetic::FLOATS,
];

pub static DECODER: LazyLock<Decoder> = LazyLock::new(|| Decoder::new(FAMILIES, 32));
