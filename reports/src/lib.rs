//! Lockstep's reports. They are made of the store's records and know no language or ISA.

mod compare;
mod gate;
pub mod html;
pub mod json;
pub mod junit;
pub mod markdown;
pub mod sarif;
mod summary;
pub mod terminal;
mod waivers;

pub use compare::{Changed, Comparison};
pub use gate::Gate;
use lockstep_store::{FileOutcomes, Outcome, Pairing, Run};
pub use summary::{Summary, counted};
pub use waivers::{HASH_DIGITS, Waivers};

/// A verdict with the names of its file.
pub type Row<'a> = (&'a Pairing, &'a Outcome);

pub(crate) fn rows(files: &[FileOutcomes]) -> impl Iterator<Item = Row<'_>> {
    files.iter().flat_map(|file| file.rows().map(|outcome| (&file.pairing, outcome)))
}

/// What every format is made from.
pub struct Report<'a> {
    pub run: &'a Run,
    pub files: &'a [FileOutcomes],
    /// With an earlier run.
    pub comparison: Option<Comparison<'a>>,
    pub waivers: &'a Waivers,
}
