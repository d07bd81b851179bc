//! Copying the runs of another database into this one.

use std::path::Path;

use rusqlite::params;

use crate::runs::NEXT_POSITION;
use crate::{Error, Key, Result, Scope, Shard, Store, named};

/// One shard of a run in the other database.
struct Part {
    run: i64,
    label: Option<String>,
    shard: Shard,
    token: String,
    signature: Key,
    started: i64,
    finished: Option<i64>,
}

const COPY_FINDINGS: &str = "
    INSERT OR IGNORE INTO inputs SELECT * FROM other.inputs;
    INSERT OR IGNORE INTO manifests SELECT * FROM other.manifests;
    INSERT OR IGNORE INTO units SELECT NULL, key, path, source, object, flags, preprocessor FROM other.units;
    INSERT OR IGNORE INTO findings
    SELECT NULL, token, d.key, ours.id, function, microseconds, claim, obstacle, counterexample, leans_on, obligations,
           stages, outline, proof, traces, facts, witness, lineage, inlined
    FROM other.findings d JOIN other.units theirs ON theirs.id = d.unit JOIN main.units ours ON ours.key = theirs.key";

impl Store {
    /// Shards with one label become one run, and merging the same shard again changes nothing. Returns the runs here
    /// that the other database has a share in. A shard that does not belong with those that this store has just merged
    /// is refused, and nothing of its database is copied.
    pub fn merge(&self, path: &Path) -> Result<Vec<i64>> {
        let runs = self.copy_from(path).map_err(|error| named(error, path))?;
        self.merged.borrow_mut().extend(&runs);
        Ok(runs)
    }

    fn copy_from(&self, path: &Path) -> Result<Vec<i64>> {
        let other = Store::open(path)?;
        let file = path.canonicalize().map_err(|cause| Error::Unusable(path.to_owned(), cause.to_string()))?;
        if self.path.canonicalize().is_ok_and(|own| own == file) {
            return Err(Error::Unusable(path.to_owned(), "a database cannot be merged into itself".to_owned()));
        }
        // Reading in one transaction keeps the files consistent with the findings, even if a run is writing there.
        let _snapshot = other.connection.unchecked_transaction()?;
        let parts = other.parts()?;
        if parts.is_empty() {
            return Err(Error::Unusable(path.to_owned(), "it holds no run; was its `-wal` file left behind?".into()));
        }
        self.connection.execute("ATTACH ? AS other", [&other.address])?;
        let merged = self.atomically(|| {
            self.connection.execute_batch(COPY_FINDINGS)?;
            parts.iter().map(|part| self.merge_part(&other, part)).collect()
        });
        self.connection.execute_batch("DETACH other")?;
        merged
    }

    fn parts(&self) -> Result<Vec<Part>> {
        let sql = "SELECT run, label, shard, shards, token, signature, p.started, finished
                   FROM parts p JOIN runs r ON r.id = p.run ORDER BY position, shard";
        self.all(sql, [], |row| {
            let (run, label, index, count, token, signature, started, finished) = row.try_into()?;
            Ok(Part { run, label, shard: Shard { index, count }, token, signature, started, finished })
        })
    }

    fn merge_part(&self, other: &Store, part: &Part) -> Result<i64> {
        let known = "SELECT run, finished FROM main.parts WHERE token = ?";
        let known: Option<(i64, Option<i64>)> = self.first(known, [&part.token], |row| Ok(row.try_into()?))?;
        let run = match known {
            Some((run, Some(_))) => return Ok(run),
            Some((run, None)) => run,
            None => self.run_to_join(part, &other.scope(part.run)?, &other.path)?,
        };
        let shard = part.shard.index;
        self.execute("DELETE FROM main.files WHERE run = ? AND shard = ?", params![run, shard])?;
        self.execute(
            "INSERT OR REPLACE INTO main.parts VALUES (?, ?, ?, ?, ?, ?)",
            params![run, shard, part.token, part.signature, part.started, part.finished],
        )?;
        for file in other.files_where("run = ? AND shard = ?", params![part.run, shard])? {
            self.write_file(run, shard, &file)?;
        }
        for account in other.accounts_where("run = ? AND shard = ?", params![part.run, shard])? {
            self.insert_account(run, shard, &account)?;
        }
        let demands =
            "INSERT OR REPLACE INTO main.demands SELECT ?, required, waivers FROM other.demands WHERE run = ?";
        self.execute(demands, [run, part.run])?;
        Ok(run)
    }

    /// Whether a run has no finished part for this shard. A shard that was run again takes the place of an attempt that
    /// did not finish.
    fn lacks(&self, run: i64, shard: u32) -> Result<bool> {
        let finished = "SELECT 1 FROM main.parts WHERE run = ? AND shard = ? AND finished IS NOT NULL";
        Ok(self.first(finished, params![run, shard], |_| Ok(()))?.is_none())
    }

    fn run_to_join(&self, part: &Part, scope: &Scope, path: &Path) -> Result<i64> {
        let Shard { index, count } = part.shard;
        let mut namesakes = self.runs()?;
        namesakes.retain(|run| run.label == part.label && run.shards > 1 && count > 1);
        let newest = namesakes.iter().rfind(|run| run.shards == count).map(|run| run.id);
        let mut misfit = None;
        for run in namesakes.iter().filter(|run| !run.missing.is_empty()) {
            let is_fresh = self.merged.borrow().contains(&run.id);
            let difference = if run.shards != count {
                Some(format!("a different number of shards ({count} against {})", run.shards))
            } else if self.lacks(run.id, index)? {
                scope.difference(&self.scope(run.id)?)
            } else {
                continue;
            };
            match difference {
                None if is_fresh || Some(run.id) == newest => return Ok(run.id),
                Some(difference) if is_fresh => misfit = Some(format!("{}: it has {difference}", run.name())),
                _ => {}
            }
        }
        if let Some(misfit) = misfit {
            return Err(Error::Unusable(path.to_owned(), format!("shard {index}/{count} does not belong to {misfit}")));
        }
        let columns = format!("NULL, label, started, version, command, shards, scope, {NEXT_POSITION}");
        self.execute(&format!("INSERT INTO main.runs SELECT {columns} FROM other.runs WHERE id = ?"), [part.run])?;
        Ok(self.connection.last_insert_rowid())
    }
}
