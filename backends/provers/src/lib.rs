//! Lockstep's embedded solver and its encodings for outside provers.

pub mod embedded;
pub mod export;
pub mod outside;
