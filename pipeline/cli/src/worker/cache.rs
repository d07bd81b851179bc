//! Finding that a function has been checked before: in this very unit, or unchanged in an earlier version of its file.

use anyhow::Result;
use lockstep_store::{Finding, Key, Obstacle, Store};

use crate::unit::Loaded;

/// Files in different folders may share a lineage, so a few ancestors are tried.
const ANCESTORS: usize = 3;

pub struct Cache {
    store: Store,
    /// The earlier units that were loaded last, if they could be.
    ancestors: Vec<(Key, Option<Loaded>)>,
}

impl Cache {
    pub fn new(store: Store) -> Self {
        Self { store, ancestors: Vec::new() }
    }

    pub fn find(&mut self, key: Key, lineage: Key, loaded: &Loaded, name: &str) -> Result<Option<Finding>> {
        if let Some(finding) = self.store.cached_finding(key)?.filter(would_repeat) {
            return Ok(Some(finding));
        }
        let mut fingerprint = None;
        for finding in
            self.store.ancestors(lineage, ANCESTORS)?.into_iter().filter(is_free_of_places).filter(would_repeat)
        {
            let Some(ours) = *fingerprint.get_or_insert_with(|| loaded.fingerprint(name)) else { break };
            let unit = self.store.unit_of(finding.token)?;
            if self.load(unit)?.and_then(|ancestor| ancestor.fingerprint(name)) == Some(ours) {
                return Ok(Some(finding));
            }
        }
        Ok(None)
    }

    pub fn inlined(&self, finding: &Finding) -> Result<Vec<String>> {
        Ok(self.store.inlined(finding.token)?)
    }

    fn load(&mut self, unit: Key) -> Result<Option<&Loaded>> {
        let entry = match self.ancestors.iter().position(|(key, _)| *key == unit) {
            Some(position) => self.ancestors.remove(position),
            None => (unit, Loaded::new(&self.store.unit(unit)?).ok()),
        };
        self.ancestors.truncate(ANCESTORS);
        self.ancestors.insert(0, entry);
        Ok(self.ancestors[0].1.as_ref())
    }
}

/// A counterexample or an unsupported construct comes with lines and addresses, which may have moved.
fn is_free_of_places(finding: &Finding) -> bool {
    finding.counterexample.is_none() && matches!(finding.obstacle, None | Some(Obstacle::Undecided(_)))
}

/// What the clock decided says more of the machine than of the function.
fn would_repeat(finding: &Finding) -> bool {
    !matches!(&finding.obstacle, Some(Obstacle::Undecided(why)) if why == lockstep_checker::CUT_SHORT)
}
