//! Starting, resuming, finding and pruning runs.

use std::fs::File;
use std::path::PathBuf;

use rusqlite::params;

use crate::{Error, Key, Result, Run, Scope, Store};

/// Part `index` of `count`, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    pub index: u32,
    pub count: u32,
}

impl std::str::FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let numbers = text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
        match numbers {
            Some((index, count)) if (1..=count).contains(&index) && count <= 100_000 => Ok(Self { index, count }),
            _ => Err("expected I/N with I from 1 to N, as in 2/8".to_owned()),
        }
    }
}

pub struct NewRun<'a> {
    pub label: Option<&'a str>,
    pub version: &'a str,
    pub command: &'a str,
    pub shard: Shard,
    /// An unfinished run with the same signature is resumed.
    pub signature: Key,
}

/// A run that this process is writing.
pub struct ActiveRun {
    pub id: i64,
    pub resumed: bool,
    pub(crate) shard: u32,
    /// Files up to this one were written before the run was resumed.
    inherited: i64,
    /// Held while the process lives, which tells a killed run from one that is still going.
    lock: Option<(File, PathBuf)>,
}

/// The position of a run that is to be the newest.
pub(crate) const NEXT_POSITION: &str = "(SELECT coalesce(max(position), 0) + 1 FROM main.runs)";

impl Store {
    pub fn begin(&self, new: &NewRun) -> Result<ActiveRun> {
        self.begin_with(new, &Scope::default())
    }

    /// A shard joins a run of its label only if their scopes agree.
    pub fn begin_with(&self, new: &NewRun, scope: &Scope) -> Result<ActiveRun> {
        // Keys are hashes, so a commit touches pages all over each index. 32 MB of cache and of log hold them.
        self.connection.execute_batch("PRAGMA cache_size = -32768; PRAGMA wal_autocheckpoint = 8192")?;
        self.atomically(|| {
            let shard = new.shard.index;
            let inherited =
                self.first("SELECT coalesce(max(id), 0) FROM files", [], |row| Ok(row.get(0)?))?.unwrap_or(0);
            let unfinished = "SELECT run FROM parts WHERE signature = ? AND finished IS NULL ORDER BY run DESC";
            for id in self.all(unfinished, [new.signature], |row| Ok(row.get(0)?))? {
                if self.scope(id)?.difference(scope).is_some() && new.shard.count > 1 {
                    continue;
                }
                if let lock @ Some(_) = self.lock(id, shard) {
                    self.execute(&format!("UPDATE runs SET position = {NEXT_POSITION} WHERE id = ?"), [id])?;
                    return Ok(ActiveRun { id, resumed: true, shard, inherited, lock });
                }
            }
            let id = match self.run_awaiting(new.label, new.shard)? {
                Some(id) if self.scope(id)?.difference(scope).is_none() => id,
                _ => {
                    let scope = serde_json::to_string(scope).map_err(|cause| Error::Damaged(cause.to_string()))?;
                    let row = params![new.label, new.version, new.command, new.shard.count, scope];
                    self.execute(
                        &format!("INSERT INTO runs VALUES (NULL, ?, unixepoch(), ?, ?, ?, ?, {NEXT_POSITION})"),
                        row,
                    )?;
                    self.connection.last_insert_rowid()
                }
            };
            let part = params![id, shard, Key::unique().to_string(), new.signature];
            self.execute("INSERT INTO parts VALUES (?, ?, ?, ?, unixepoch(), NULL)", part)?;
            Ok(ActiveRun { id, resumed: false, shard, inherited, lock: self.lock(id, shard) })
        })
    }

    /// The newest run with this label and number of shards, if it lacks this shard.
    pub(crate) fn run_awaiting(&self, label: Option<&str>, shard: Shard) -> Result<Option<i64>> {
        let sql = "SELECT id FROM (SELECT max(id) AS id FROM runs WHERE label IS ? AND shards = ?)
                   WHERE id IS NOT NULL AND NOT EXISTS (SELECT 1 FROM parts WHERE run = id AND shard = ?)";
        self.first(sql, params![label, shard.count, shard.index], |row| Ok(row.get(0)?))
    }

    fn lock(&self, run: i64, shard: u32) -> Option<(File, PathBuf)> {
        // Every link to the database must lead to the same lock.
        let mut path = self.path.canonicalize().unwrap_or_else(|_| self.path.clone()).into_os_string();
        path.push(format!("-run{run}.{shard}.lock"));
        let file = File::create(&path).ok()?;
        file.try_lock().ok().map(|()| (file, path.into()))
    }

    pub fn finish(&self, run: ActiveRun) -> Result<()> {
        self.atomically(|| {
            if run.resumed {
                let vanished = params![run.id, run.shard, run.inherited];
                self.execute("DELETE FROM files WHERE run = ? AND shard = ? AND id <= ?", vanished)?;
            }
            self.execute(
                "UPDATE parts SET finished = unixepoch() WHERE run = ? AND shard = ?",
                params![run.id, run.shard],
            )
        })?;
        if let Some((_, path)) = run.lock {
            // A lock file that stays behind does no harm.
            let _ = std::fs::remove_file(path);
        }
        Ok(())
    }

    /// From oldest to newest.
    pub fn runs(&self) -> Result<Vec<Run>> {
        let sql = "SELECT id, label, strftime('%Y-%m-%d %H:%M', started, 'unixepoch'), version, command, shards
                   FROM runs ORDER BY position";
        self.all(sql, [], |row| {
            let (id, label, started, version, command, shards) = row.try_into()?;
            let done = "SELECT shard FROM parts WHERE run = ? AND finished IS NOT NULL ORDER BY shard";
            let done: Vec<u32> = self.all(done, [id], |row| Ok(row.get(0)?))?;
            let missing = (1..=shards).filter(|shard| done.binary_search(shard).is_err()).collect();
            Ok(Run { id, label, started, version, command, shards, missing })
        })
    }

    /// The newest run with this label, else the run with this number. Without a name, the newest run.
    pub fn run(&self, name: Option<&str>) -> Result<Run> {
        let mut runs = self.runs()?;
        let position = match name {
            None => runs.len().checked_sub(1),
            Some(name) => (runs.iter().rposition(|run| run.label.as_deref() == Some(name)))
                .or_else(|| runs.iter().position(|run| name.parse() == Ok(run.id))),
        };
        let missing = || match name {
            None => "it holds no run".to_owned(),
            Some(name) => format!("no run has the label or number `{name}`; `lockstep runs` lists them"),
        };
        position.map(|position| runs.swap_remove(position)).ok_or_else(|| Error::Unusable(self.path.clone(), missing()))
    }

    /// Deletes all but the newest runs, and whatever only they needed. Returns how many went.
    pub fn prune(&self, keep: usize) -> Result<usize> {
        let deleted = self.atomically(|| {
            let unfinished = "SELECT run, shard FROM parts WHERE finished IS NULL";
            for (run, shard) in self.all(unfinished, [], |row| Ok(row.try_into()?))? {
                let busy = || Error::Refused(format!("run {run} is still writing to {}", self.path.display()));
                let (_, path) = self.lock(run, shard).ok_or_else(busy)?;
                let _ = std::fs::remove_file(path);
            }
            let old = "DELETE FROM runs WHERE id NOT IN (SELECT id FROM runs ORDER BY position DESC LIMIT ?)";
            let deleted = self.execute(old, [keep])?;
            self.connection.execute_batch(
                "DELETE FROM findings WHERE NOT EXISTS (SELECT 1 FROM outcomes WHERE finding = findings.id);
                 DELETE FROM units WHERE NOT EXISTS (SELECT 1 FROM findings WHERE unit = units.id)
                                     AND NOT EXISTS (SELECT 1 FROM files WHERE unit = units.id);
                 DELETE FROM inputs WHERE hash NOT IN (SELECT source FROM units UNION SELECT object FROM units);
                 DELETE FROM manifests WHERE unit NOT IN (SELECT key FROM units)",
            )?;
            Ok(deleted)
        })?;
        self.connection.execute_batch("VACUUM")?;
        Ok(deleted)
    }
}
