//! Runs the IR on values, and stops a source at its first undefined behaviour.

mod checks;
mod interpreter;
mod machine;
mod memory;
mod records;

pub use interpreter::{Ending, Host, Interpreter};
pub use machine::{Frame, Machine, Object, ObjectKind, Pause, Runner, Touch};
pub use memory::{Byte, Memory, World};

use crate::bits::Bits;
use crate::meaning::{Datum, Origin};

pub type Concrete = Datum<Bits>;

impl Concrete {
    pub fn exactly(bits: Bits) -> Self {
        Self { bits, undefined: Bits::new(bits.width(), 0), origin: Origin::UNKNOWN }
    }

    pub fn address(&self) -> u64 {
        self.bits.value() as u64
    }

    /// The same pointer, further on.
    pub fn advanced(self, bytes: u64) -> Self {
        Self { bits: Bits::new(self.bits.width(), self.bits.value() + u128::from(bytes)), ..self }
    }

    /// Little-endian.
    pub fn bytes(self) -> impl Iterator<Item = Byte> {
        (0..self.bits.width() / 8).map(move |index| Byte {
            value: (self.bits.value() >> (8 * index)) as u8,
            undefined: (self.undefined.value() >> (8 * index)) as u8,
            origin: self.origin,
        })
    }

    /// Of one to sixteen bytes.
    pub fn from_bytes(bytes: impl IntoIterator<Item = Byte>) -> Self {
        let (mut width, mut bits, mut undefined, mut origin) = (0, 0, 0, Origin::UNKNOWN);
        for byte in bytes {
            bits |= u128::from(byte.value) << width;
            undefined |= u128::from(byte.undefined) << width;
            origin = if byte.origin == Origin::UNKNOWN { origin } else { byte.origin };
            width += 8;
        }
        Self { bits: Bits::new(width, bits), undefined: Bits::new(width, undefined), origin }
    }
}
