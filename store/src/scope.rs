//! What a run was asked to check, which decides what it can be joined and compared with.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, Run, Store};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Scope {
    /// As they were given.
    pub paths: Vec<String>,
    /// Those of `--function`; none means all.
    pub functions: Vec<String>,
    /// The promises of `--assume`. A run from before they were proved has no list.
    pub assumed: Option<Vec<String>>,
    /// All that the shards of one run must agree on, by a name that completes "different ...".
    pub aspects: BTreeMap<String, String>,
}

impl Scope {
    /// The aspects that both have and that differ, in words.
    pub fn difference(&self, other: &Scope) -> Option<String> {
        let differing = self.aspects.iter().filter_map(|(name, ours)| {
            let theirs = other.aspects.get(name).filter(|theirs| *theirs != ours)?;
            Some(format!("different {name} (`{ours}` against `{theirs}`)"))
        });
        Some(differing.collect::<Vec<_>>().join(" and ")).filter(|text| !text.is_empty())
    }
}

impl Store {
    pub fn scope(&self, run: i64) -> Result<Scope> {
        let stored =
            self.first("SELECT scope, command FROM main.runs WHERE id = ?", [run], |row| Ok(row.try_into()?))?;
        let (scope, command): (Option<String>, String) = stored.unwrap_or_default();
        let mut scope: Scope = match scope {
            Some(text) => serde_json::from_str(&text).map_err(|cause| Error::Damaged(cause.to_string()))?,
            None => Scope::default(),
        };
        // Older runs, and those of `verify`, tell it only by their command.
        if scope.functions.is_empty() {
            let named = command.split(" --function").skip(1).filter_map(|rest| rest.get(1..)?.split(' ').next());
            scope.functions.extend(named.map(str::to_owned));
        }
        Ok(scope)
    }

    /// The promises that a run's verdicts on object code take for granted.
    pub fn assumed(&self, run: i64) -> Result<Vec<String>> {
        const ONCE_ASSUMED: [&str; 6] = ["alignment", "instructions", "loads", "stores", "ordering", "stack"];
        let of_code = "SELECT id FROM main.runs WHERE id = ? AND command LIKE 'validate%'";
        let is_of_code = self.first(of_code, [run], |_| Ok(()))?.is_some();
        let once = || ONCE_ASSUMED.iter().filter(|_| is_of_code).map(|name| name.to_string()).collect();
        Ok(self.scope(run)?.assumed.unwrap_or_else(once))
    }

    /// Whether it finished, has all its shards, and was not narrowed by `--function`.
    pub fn is_whole(&self, run: &Run) -> Result<bool> {
        Ok(run.missing.is_empty() && self.scope(run.id)?.functions.is_empty())
    }

    /// As [`run`](Self::run), but a label names the newest whole run that has it, if there is one.
    pub fn baseline_named(&self, name: &str) -> Result<Run> {
        for run in self.runs()?.into_iter().rev().filter(|run| run.label.as_deref() == Some(name)) {
            if self.is_whole(&run)? {
                return Ok(run);
            }
        }
        self.run(Some(name))
    }

    /// The whole run before this one. One of other paths that has fewer files gives way to an earlier one of the same.
    pub fn baseline_for(&self, run: &Run) -> Result<Option<Run>> {
        let paths = self.scope(run.id)?.paths;
        let mut earlier = self.runs()?;
        earlier.truncate(earlier.iter().position(|other| other.id == run.id).unwrap_or(0));
        let mut newest: Option<Run> = None;
        while let Some(candidate) = earlier.pop() {
            if !self.is_whole(&candidate)? {
                continue;
            } else if self.scope(candidate.id)?.paths == paths {
                let files = |run: &Run| {
                    self.first("SELECT count(*) FROM files WHERE run = ?", [run.id], |row| Ok(row.get::<_, i64>(0)?))
                };
                return Ok(Some(match newest {
                    Some(newest) if files(&newest)? >= files(&candidate)? => newest,
                    _ => candidate,
                }));
            }
            newest.get_or_insert(candidate);
        }
        Ok(newest)
    }
}
