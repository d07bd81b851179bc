//! What the store holds, as plain data.

use serde::{Deserialize, Serialize};

use crate::Key;

/// Declares an enum that is stored and shown as one word.
macro_rules! worded {
    ($(#[$doc:meta])* $name:ident { $($(#[$note:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub enum $name {
            $($(#[$note])* #[serde(rename = $word)] $variant,)*
        }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn word(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(word: &str) -> std::result::Result<Self, String> {
                let known = Self::ALL.iter().copied().find(|known| known.word() == word);
                known.ok_or_else(|| format!("`{word}` is not one of {}", [$($word),*].join(", ")))
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.word())
            }
        }

        impl rusqlite::ToSql for $name {
            fn to_sql(&self) -> rusqlite::Result<rusqlite::types::ToSqlOutput<'_>> {
                Ok(self.word().into())
            }
        }

        impl rusqlite::types::FromSql for $name {
            fn column_result(value: rusqlite::types::ValueRef<'_>) -> rusqlite::types::FromSqlResult<Self> {
                value.as_str()?.parse().map_err(|why: String| rusqlite::types::FromSqlError::Other(why.into()))
            }
        }
    };
}
pub(crate) use worded;

worded!(Verdict {
    Proved = "proved",
    Bounded = "bounded",
    Refuted = "refuted",
    Unknown = "unknown",
    Unsupported = "unsupported",
    Error = "error",
});

worded!(
    /// What a verdict is about.
    Kind {
        Function = "function",
        Data = "data",
        /// A whole file that could not be read.
        File = "file",
        /// A static function, or what is checked only because another verdict needs it. [`Role`](crate::Role) tells which.
        Internal = "internal",
    }
);

worded!(Validity {
    Valid = "valid",
    Invalid = "invalid",
    Open = "open",
});

worded!(Side {
    Source = "source",
    Object = "object",
});

/// Everything that a front end and a back end need to rebuild a unit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UnitInputs {
    /// Its extension gives the language.
    pub path: String,
    /// After preprocessing.
    pub source: Vec<u8>,
    pub object: Vec<u8>,
    pub flags: Vec<String>,
    /// The command that produced `source`, if Lockstep ran one.
    pub preprocessor: Option<String>,
}

/// The part of a function's findings from which its verdict follows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    /// Names this finding across databases.
    pub token: Key,
    pub microseconds: u64,
    pub claim: Option<Claim>,
    pub obstacle: Option<Obstacle>,
    pub counterexample: Option<Counterexample>,
    pub leans_on: Vec<String>,
    pub obligations: Vec<Obligation>,
}

/// The rest of a function's findings.
#[derive(Clone, Debug, Default)]
pub struct Detail {
    /// Microseconds in each stage.
    pub stages: Vec<(String, u64)>,
    pub outline: Vec<String>,
    pub proof: Option<String>,
    pub traces: Vec<Trace>,
    pub facts: Vec<Relation>,
    /// The counterexample in raw form, as JSON.
    pub witness: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Claim {
    EveryInput,
    UpToIterations(u32),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Obstacle {
    Unsupported(String),
    Undecided(String),
    Error(String),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Obligation {
    pub name: String,
    pub statement: String,
    pub result: Validity,
    pub method: String,
    pub opinions: Vec<Opinion>,
}

/// The answer of an outside prover.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Opinion {
    pub prover: String,
    pub result: Validity,
    pub microseconds: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Counterexample {
    pub inputs: Vec<Binding>,
    /// What the source does where the two differ.
    pub source: String,
    /// What the object does there.
    pub object: String,
    pub source_site: Option<Excerpt>,
    /// With its address.
    pub instruction: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Binding {
    pub name: String,
    pub value: String,
}

/// A line of source, of which bytes `start..end` are meant.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Excerpt {
    pub file: String,
    pub line: u32,
    pub text: String,
    pub start: usize,
    pub end: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trace {
    pub input: u32,
    pub side: Side,
    /// A line or an address, and what happened there.
    pub steps: Vec<(String, String)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Relation {
    pub name: String,
    pub columns: Vec<String>,
    pub rows: Vec<Vec<i64>>,
}

/// A function or datum of a unit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Subject {
    pub name: String,
    pub kind: Kind,
    pub isa: String,
    /// The file that a person wrote it in; empty if the source lacks it.
    pub defined_in: String,
    pub line: u32,
}

impl Subject {
    /// One of which nothing but the name is known.
    pub fn named(name: &str, kind: Kind) -> Self {
        Self { name: name.to_owned(), kind, isa: String::new(), defined_in: String::new(), line: 0 }
    }
}

#[derive(Clone, Debug)]
pub struct Outcome {
    pub subject: Subject,
    pub verdict: Verdict,
    pub reason: String,
    pub counterexample: Option<Counterexample>,
    /// What the check took when it was made, which for a cached outcome was in an earlier run.
    pub microseconds: u64,
    pub cached: bool,
    /// The token of the finding behind it.
    pub finding: Option<Key>,
}

impl Outcome {
    /// An outcome that no check stands behind.
    pub fn unchecked(subject: Subject, verdict: Verdict, reason: String) -> Self {
        Self { subject, verdict, reason, counterexample: None, microseconds: 0, cached: false, finding: None }
    }
}

/// How a source and an object are named in a run.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pairing {
    pub source: String,
    pub object: String,
    /// The compiler command or the object's tag; a column of the matrix.
    pub configuration: String,
}

#[derive(Clone, Debug)]
pub struct FileOutcomes {
    pub pairing: Pairing,
    pub unit: Option<Key>,
    /// Under which a later run may find these outcomes.
    pub key: Option<Key>,
    pub outcomes: Vec<Outcome>,
}

impl FileOutcomes {
    /// The outcomes that users see.
    pub fn rows(&self) -> impl Iterator<Item = &Outcome> {
        self.outcomes.iter().filter(|outcome| outcome.subject.kind != Kind::Internal)
    }
}

/// The files that a preprocessor read, with their hashes, and the unit that came of them.
#[derive(Clone, Debug)]
pub struct Manifest {
    pub unit: Key,
    pub headers: Vec<(String, String)>,
}

#[derive(Clone, Debug)]
pub struct Run {
    pub id: i64,
    pub label: Option<String>,
    /// In UTC, as `2025-01-31 23:59`.
    pub started: String,
    pub version: String,
    pub command: String,
    pub shards: u32,
    /// The shards, from 1, that are absent or did not finish.
    pub missing: Vec<u32>,
}

impl Run {
    pub fn name(&self) -> String {
        self.label.as_ref().map_or_else(|| format!("run {}", self.id), |label| format!("{label} (run {})", self.id))
    }

    /// Says what is missing, if anything is.
    pub fn gap(&self) -> Option<String> {
        let missing: Vec<_> = self.missing.iter().map(|shard| format!("{shard}/{}", self.shards)).collect();
        match missing.len() {
            0 => None,
            _ if self.shards == 1 => Some(format!("{} did not finish", self.name())),
            1 => Some(format!("{} is missing shard {}", self.name(), missing[0])),
            _ => Some(format!("{} is missing shards {}", self.name(), missing.join(", "))),
        }
    }
}

/// How many rows have each verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Tally([u64; 6]);

impl Tally {
    pub fn add(&mut self, verdict: Verdict, count: u64) {
        self.0[verdict as usize] += count;
    }

    pub fn of(&self, verdict: Verdict) -> u64 {
        self.0[verdict as usize]
    }

    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }
}
