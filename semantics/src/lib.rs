//! Lockstep's IR, its terms, and its concrete and symbolic meaning.
//!
//! This crate knows no source language and no instruction set, and does no I/O.

pub mod abi;
pub mod bits;
pub mod concrete;
pub mod contract;
pub mod float;
pub mod image;
pub mod ir;
pub mod lines;
pub mod linking;
pub mod meaning;
pub mod module;
pub mod op;
pub mod program;
pub mod promises;
pub mod source;
pub mod symbolic;
pub mod term;
pub mod types;

/// Declares a typed index into an arena.
#[macro_export]
macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            pub fn from_index(index: usize) -> Self {
                Self(index as u32)
            }

            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}
