//! What a proof shows about the object beyond its results, and which of it a run takes for granted instead.

use std::fmt;
use std::str::FromStr;

/// The name of a variable that a source assigns where it forbids the compiler to move accesses, and asks for no instruction.
pub const COMPILER_BARRIER: &str = "a compiler barrier";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Promise {
    /// No access faults for its alignment.
    Alignment,
    /// The core has every instruction that is run.
    Instructions,
    /// No load can fault where the source's run does not.
    Loads,
    /// No visible byte is written that the source may not write.
    Stores,
    /// No visible access crosses a barrier in the forbidden direction.
    Ordering,
    /// Nothing is kept below the stack pointer, which is aligned at every call.
    Stack,
}

impl Promise {
    pub const ALL: &[Self] =
        &[Self::Alignment, Self::Instructions, Self::Loads, Self::Stores, Self::Ordering, Self::Stack];

    pub fn name(self) -> &'static str {
        match self {
            Self::Alignment => "alignment",
            Self::Instructions => "instructions",
            Self::Loads => "loads",
            Self::Stores => "stores",
            Self::Ordering => "ordering",
            Self::Stack => "stack",
        }
    }
}

impl FromStr for Promise {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let known = Self::ALL.iter().copied().find(|promise| promise.name() == name);
        known.ok_or_else(|| format!("`{name}` is none of {}", Assumed::all()))
    }
}

/// The promises that are taken for granted. The default is none, so that all are proved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Assumed(u8);

impl Assumed {
    pub fn all() -> Self {
        Promise::ALL.iter().copied().collect()
    }

    pub fn has(self, promise: Promise) -> bool {
        self.0 & 1 << promise as u8 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Promise> {
        Promise::ALL.iter().copied().filter(move |&promise| self.has(promise))
    }
}

impl FromIterator<Promise> for Assumed {
    fn from_iter<I: IntoIterator<Item = Promise>>(promises: I) -> Self {
        Self(promises.into_iter().fold(0, |set, promise| set | 1 << promise as u8))
    }
}

/// The names, with commas between them.
impl fmt::Display for Assumed {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.iter().map(Promise::name).collect::<Vec<_>>().join(", "))
    }
}
