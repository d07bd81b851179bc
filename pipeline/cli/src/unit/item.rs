//! A subject with what the object says of its bytes.

use lockstep_store::{Footprint, Judged, Kind, Outcome, Subject, Verdict};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Item {
    pub subject: Subject,
    pub footprint: Footprint,
}

impl Item {
    /// One of which nothing but the name is known.
    pub fn named(name: &str, kind: Kind) -> Self {
        Subject::named(name, kind).into()
    }

    /// An outcome that no check stands behind.
    pub fn unchecked(self, verdict: Verdict, reason: String) -> Judged {
        Judged::new(Outcome::unchecked(self.subject, verdict, reason), verdict, self.footprint)
    }
}

impl From<Subject> for Item {
    fn from(subject: Subject) -> Self {
        Self { subject, footprint: Footprint::default() }
    }
}

impl std::ops::Deref for Item {
    type Target = Subject;

    fn deref(&self) -> &Subject {
        &self.subject
    }
}

impl std::ops::DerefMut for Item {
    fn deref_mut(&mut self) -> &mut Subject {
        &mut self.subject
    }
}
