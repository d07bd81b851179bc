//! Lockstep's reports. They are made of the store's records and know no language or ISA.

mod compare;
mod dossier;
pub mod evidence;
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
pub use dossier::Dossier;
pub use gate::Gate;
use lockstep_store::{FileOutcomes, Judged, JudgedFile, Outcome, Pairing, Run};
pub use summary::{Summary, Totals, counted};
pub use waivers::{HASH_DIGITS, Waivers};

/// A verdict with the names of its file.
pub type Row<'a> = (&'a Pairing, &'a Outcome);

/// The same with what is known of its own bytes.
pub(crate) type Line<'a> = (&'a Pairing, &'a Judged);

pub(crate) fn rows(files: &[JudgedFile]) -> impl Iterator<Item = Line<'_>> {
    files.iter().flat_map(|file| file.rows().map(|outcome| (&file.pairing, outcome)))
}

/// A run as plain outcomes. A [`Dossier`] has more.
pub struct Report<'a> {
    pub run: &'a Run,
    pub files: &'a [FileOutcomes],
    /// With an earlier run.
    pub comparison: Option<Comparison<'a>>,
    pub waivers: &'a Waivers,
}
