//! Copying the runs of another database into this one.

use std::path::Path;

use rusqlite::params;

use crate::{Error, Key, Result, Shard, Store};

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
    /// that the other database has a share in.
    pub fn merge(&self, path: &Path) -> Result<Vec<i64>> {
        let other = Store::open(path)?;
        let file = path.canonicalize().map_err(|cause| Error::Unusable(path.to_owned(), cause.to_string()))?;
        if self.path.canonicalize().is_ok_and(|own| own == file) {
            return Err(Error::Unusable(path.to_owned(), "a database cannot be merged into itself".to_owned()));
        }
        // Reading in one transaction keeps the files consistent with the findings, even if a run is writing there.
        let _snapshot = other.connection.unchecked_transaction()?;
        let parts = other.parts()?;
        self.connection.execute("ATTACH ? AS other", [file.to_string_lossy()])?;
        let merged = self.atomically(|| {
            self.connection.execute_batch(COPY_FINDINGS)?;
            parts.iter().map(|part| self.merge_part(&other, part)).collect()
        });
        self.connection.execute_batch("DETACH other")?;
        merged
    }

    fn parts(&self) -> Result<Vec<Part>> {
        let sql = "SELECT run, label, shard, shards, token, signature, p.started, finished
                   FROM parts p JOIN runs r ON r.id = p.run ORDER BY run, shard";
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
            None => self.run_to_join(part)?,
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

    fn run_to_join(&self, part: &Part) -> Result<i64> {
        // A shard that was run again takes the place of an attempt that did not finish.
        let abandoned = "SELECT run FROM main.parts WHERE shard = ?3 AND finished IS NULL
                         AND run = (SELECT max(id) FROM main.runs WHERE label IS ?1 AND shards = ?2 AND shards > 1)";
        let place = params![part.label, part.shard.count, part.shard.index];
        let abandoned = self.first(abandoned, place, |row| Ok(row.get(0)?))?;
        if let Some(run) = abandoned.or(self.run_awaiting(part.label.as_deref(), part.shard)?) {
            return Ok(run);
        }
        let copy =
            "INSERT INTO main.runs SELECT NULL, label, started, version, command, shards FROM other.runs WHERE id = ?";
        self.execute(copy, [part.run])?;
        Ok(self.connection.last_insert_rowid())
    }
}
