//! The A32 and Thumb instruction sets.

use crate::instruction::{Instruction, Position};

pub fn decode_a32(_word: u32) -> Option<Instruction> {
    None
}

pub fn decode_thumb(_word: u32, _size: u32, _position: Position) -> Option<Instruction> {
    None
}
