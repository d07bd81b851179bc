//! Bit-vector constants.

use std::fmt;

/// A number of bits, from 1 to [`MAX_WIDTH`]. Truth values have width 1.
pub type Width = u32;

pub const MAX_WIDTH: Width = 128;

/// The low `width` bits set.
pub fn mask(width: Width) -> u128 {
    if width >= 128 { u128::MAX } else { (1 << width) - 1 }
}

/// The low `width` bits of `value`, read as two's complement.
pub fn signed(value: u128, width: Width) -> i128 {
    ((value << (128 - width)) as i128) >> (128 - width)
}

/// A constant. The bits above its width are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bits {
    value: u128,
    width: Width,
}

impl Bits {
    /// Keeps the low `width` bits of `value`.
    pub fn new(width: Width, value: u128) -> Self {
        Self { value: value & mask(width), width }
    }

    pub fn value(self) -> u128 {
        self.value
    }

    pub fn signed(self) -> i128 {
        signed(self.value, self.width)
    }

    pub fn width(self) -> Width {
        self.width
    }
}

impl fmt::Display for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.signed() {
            _ if self.value < 1024 => write!(f, "{}", self.value),
            small @ -1024..0 => write!(f, "{small}"),
            _ => write!(f, "{:#x}", self.value),
        }
    }
}
