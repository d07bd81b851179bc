//! An outcome with what is known of its subject's own bytes. Readers of plain outcomes see no static functions.

use serde::{Deserialize, Serialize};

use crate::records::worded;
use crate::{FileOutcomes, Key, Kind, Outcome, Pairing, Verdict};

worded!(
    /// What a row is about: its [`Kind`], with static functions apart.
    #[non_exhaustive]
    Role {
        Function = "function",
        /// A local function symbol.
        Static = "static",
        Data = "data",
        File = "file",
        /// It is checked because another verdict needs it, and gets no row in any report.
        Internal = "internal",
    }
);

/// What the object says of a subject's bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Footprint {
    /// It is a local function that gets a row. Its kind is [`Kind::Internal`].
    pub is_static: bool,
    /// Bytes that have several names count under the first, and the others have none.
    pub size: u64,
    /// For a local function that only direct calls reach, the functions that make them.
    pub callers: Option<Vec<String>>,
    /// In a linked image, the run-time addresses of its bytes.
    pub addresses: Vec<std::ops::Range<u64>>,
    /// A hash of its source and its bytes, to which a waiver can be bound.
    pub hash: Option<String>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Judged {
    pub outcome: Outcome,
    /// The verdict on its own bytes, given that the functions it calls match their source.
    pub own: Verdict,
    pub footprint: Footprint,
}

impl Judged {
    pub fn new(outcome: Outcome, own: Verdict, footprint: Footprint) -> Self {
        Self { outcome, own, footprint }
    }

    pub fn role(&self) -> Role {
        match self.subject.kind {
            Kind::Function => Role::Function,
            Kind::Data => Role::Data,
            Kind::File => Role::File,
            Kind::Internal if self.footprint.is_static => Role::Static,
            Kind::Internal => Role::Internal,
        }
    }
}

impl Role {
    pub(crate) fn kind(self) -> Kind {
        match self {
            Role::Function => Kind::Function,
            Role::Data => Kind::Data,
            Role::File => Kind::File,
            Role::Static | Role::Internal => Kind::Internal,
        }
    }
}

/// A verdict is never stronger than that on the subject's own bytes.
impl From<Outcome> for Judged {
    fn from(outcome: Outcome) -> Self {
        Self { own: outcome.verdict, outcome, footprint: Footprint::default() }
    }
}

impl std::ops::Deref for Judged {
    type Target = Outcome;

    fn deref(&self) -> &Outcome {
        &self.outcome
    }
}

impl std::ops::DerefMut for Judged {
    fn deref_mut(&mut self) -> &mut Outcome {
        &mut self.outcome
    }
}

/// As [`FileOutcomes`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct JudgedFile {
    pub pairing: Pairing,
    pub unit: Option<Key>,
    /// Under which a later run may find these outcomes.
    pub key: Option<Key>,
    pub outcomes: Vec<Judged>,
}

impl JudgedFile {
    pub fn new(pairing: Pairing, unit: Option<Key>, key: Option<Key>, outcomes: Vec<Judged>) -> Self {
        Self { pairing, unit, key, outcomes }
    }

    /// The outcomes that users see.
    pub fn rows(&self) -> impl Iterator<Item = &Judged> {
        self.outcomes.iter().filter(|outcome| outcome.role() != Role::Internal)
    }
}

impl From<&FileOutcomes> for JudgedFile {
    fn from(file: &FileOutcomes) -> Self {
        Self::new(file.pairing.clone(), file.unit, file.key, file.outcomes.iter().cloned().map(Judged::from).collect())
    }
}

impl From<JudgedFile> for FileOutcomes {
    fn from(JudgedFile { pairing, unit, key, outcomes }: JudgedFile) -> Self {
        Self { pairing, unit, key, outcomes: outcomes.into_iter().map(|judged| judged.outcome).collect() }
    }
}
