//! The A32 and Thumb instruction sets.
//!
//! Their tables name fields alike, so one function gives the meaning of an instruction in all its encodings.

mod a32;
mod control;
mod data;
mod media;
mod memory;
mod microcontroller;
mod multiply;
mod neon_arithmetic;
mod neon_memory;
mod neon_moves;
mod operands;
mod status;
mod thumb;
mod vfp;

use std::sync::LazyLock;

use crate::encoding::{Decoder, Family};
use crate::instruction::{Instruction, Position};
use crate::meaning::integers::Condition;

/// Those without a condition come first, since the others' patterns leave the condition open.
pub const A32_FAMILIES: &[&Family] = &[
    &neon_memory::FAMILY,
    &neon_moves::FAMILY,
    &neon_arithmetic::INTEGERS,
    &neon_arithmetic::FLOATS,
    &neon_arithmetic::TWO_SIZES,
    &vfp::UNCONDITIONAL,
    &a32::UNCONDITIONAL,
    &a32::CONTROL,
    &a32::DATA,
    &a32::MULTIPLY,
    &a32::MEDIA,
    &a32::MEMORY,
    &vfp::FAMILY,
    &control::COPROCESSOR,
];
pub const NARROW_FAMILIES: &[&Family] = &[&thumb::NARROW];
pub const WIDE_FAMILIES: &[&Family] = &[&thumb::CONTROL, &thumb::DATA, &thumb::MULTIPLY, &thumb::MEDIA, &thumb::MEMORY];

pub const MICROCONTROLLER_FAMILIES: &[&Family] = &[&microcontroller::FAMILY];

pub static MICROCONTROLLER: LazyLock<Decoder> = LazyLock::new(|| Decoder::new(MICROCONTROLLER_FAMILIES, 32));
pub static A32: LazyLock<Decoder> = LazyLock::new(|| Decoder::new(A32_FAMILIES, 32));
pub static NARROW: LazyLock<Decoder> = LazyLock::new(|| Decoder::new(NARROW_FAMILIES, 16));
pub static WIDE: LazyLock<Decoder> = LazyLock::new(|| Decoder::new(WIDE_FAMILIES, 32));

pub fn decode_a32(word: u32) -> Option<Instruction> {
    Some(Instruction { form: A32.decode(word)?, word, size: 4, condition: Condition(word >> 28) })
}

pub fn decode_thumb(word: u32, size: u32, position: Position) -> Option<Instruction> {
    let (decoder, word) = match a32_twin(word) {
        _ if size == 2 => (&NARROW, word),
        _ if MICROCONTROLLER.decode(word).is_some() => (&MICROCONTROLLER, word),
        Some(twin) => (&A32, twin),
        None => (&WIDE, word),
    };
    let condition = if position.in_it_block() { Condition((position.it_state >> 4).into()) } else { Condition::ALWAYS };
    Some(Instruction { form: decoder.decode(word)?, word, size, condition })
}

/// Floating-point, vector and coprocessor instructions differ from those of A32 in their first byte at most.
pub fn a32_twin(word: u32) -> Option<u32> {
    let first = match word >> 24 {
        0xef => 0xf2,
        0xff => 0xf3,
        0xf9 if word & 1 << 20 == 0 => 0xf4,
        first @ (0xec..=0xee | 0xfc..=0xfe) => first,
        _ => return None,
    };
    Some(first << 24 | word & 0x00ff_ffff)
}
