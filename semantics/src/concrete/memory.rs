//! Sparse byte memory whose untouched bytes come from outside when they are first read.

use rustc_hash::FxHashMap;

use crate::meaning::Origin;
use crate::types::TypeId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Byte {
    pub value: u8,
    pub undefined: u8,
    /// Of the pointer that the byte is part of.
    pub origin: Origin,
}

impl Byte {
    pub const INDETERMINATE: Byte = Byte { value: 0, undefined: 0xff, origin: Origin::UNKNOWN };

    pub fn exactly(value: u8) -> Self {
        Self { value, ..Self::default() }
    }
}

/// What lies outside a run.
pub trait World {
    /// The first contents of one to sixteen bytes, little-endian, with the type that the source reads there.
    fn initial(&mut self, address: u64, size: u64, ty: Option<TypeId>) -> u128;

    /// Bits on which nothing may depend.
    fn arbitrary(&mut self) -> u128;
}

const LINE: u64 = 32;

#[derive(Clone, Debug, Default)]
struct Line {
    present: u32,
    bytes: [Byte; LINE as usize],
}

#[derive(Clone, Debug, Default)]
pub struct Memory {
    lines: FxHashMap<u64, Box<Line>>,
}

impl Memory {
    pub fn get(&self, address: u64) -> Option<Byte> {
        let (line, index) = (self.lines.get(&(address / LINE))?, address % LINE);
        (line.present >> index & 1 == 1).then(|| line.bytes[index as usize])
    }

    pub fn set(&mut self, address: u64, byte: Byte) {
        let (line, index) = (self.lines.entry(address / LINE).or_default(), address % LINE);
        line.present |= 1 << index;
        line.bytes[index as usize] = byte;
    }

    pub fn set_all(&mut self, address: u64, bytes: impl IntoIterator<Item = Byte>) {
        bytes.into_iter().zip(0..).for_each(|(byte, index)| self.set(address.wrapping_add(index), byte));
    }

    /// Makes bytes untouched again.
    pub fn clear(&mut self, address: u64, size: u64) {
        for address in address..address + size {
            if let Some(line) = self.lines.get_mut(&(address / LINE)) {
                line.present &= !(1 << (address % LINE));
            }
        }
    }
}
