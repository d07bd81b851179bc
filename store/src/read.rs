//! Queries for the cache, the reports and the commands that work from the store alone.

use rusqlite::{Row, params};
use serde::de::DeserializeOwned;

use crate::{
    Detail, Error, FileOutcomes, Finding, Footprint, Judged, JudgedFile, Key, Manifest, Outcome, Pairing, Result, Role,
    Store, Subject, Tally, UnitInputs,
};

const FINDING: &str =
    "SELECT token, microseconds, claim, obstacle, counterexample, leans_on, obligations FROM findings";

/// A column that holds JSON, in which NULL stands for `null`.
fn json<T: DeserializeOwned>(row: &Row, column: usize) -> Result<T> {
    let text = row.get_ref(column)?.as_str_or_null().map_err(|cause| Error::Damaged(cause.to_string()))?;
    serde_json::from_str(text.unwrap_or("null")).map_err(|cause| Error::Damaged(cause.to_string()))
}

fn finding(row: &Row) -> Result<Finding> {
    Ok(Finding {
        token: row.get(0)?,
        microseconds: row.get(1)?,
        claim: json(row, 2)?,
        obstacle: json(row, 3)?,
        counterexample: json(row, 4)?,
        leans_on: json(row, 5)?,
        obligations: json(row, 6)?,
    })
}

fn present<T>(found: Option<T>, what: &str) -> Result<T> {
    found.ok_or_else(|| Error::Damaged(format!("{what} is missing")))
}

impl Store {
    /// The outcomes of the newest file with this key.
    pub fn cached_outcomes(&self, key: Key) -> Result<Option<Vec<Outcome>>> {
        Ok(self.cached_judged(key)?.map(|all| all.into_iter().map(|judged| judged.outcome).collect()))
    }

    pub fn cached_judged(&self, key: Key) -> Result<Option<Vec<Judged>>> {
        let outcomes = self.outcomes("(SELECT max(id) FROM files WHERE key = ?)", key)?;
        Ok((!outcomes.is_empty()).then_some(outcomes))
    }

    pub fn cached_finding(&self, key: Key) -> Result<Option<Finding>> {
        self.first(&format!("{FINDING} WHERE key = ? ORDER BY id DESC"), [key], finding)
    }

    /// The newest findings of a lineage.
    pub fn ancestors(&self, lineage: Key, count: usize) -> Result<Vec<Finding>> {
        self.all(&format!("{FINDING} WHERE lineage = ? ORDER BY id DESC LIMIT ?"), params![lineage, count], finding)
    }

    pub fn manifest(&self, key: Key) -> Result<Option<Manifest>> {
        let read = |row: &Row| Ok(Manifest { unit: row.get(0)?, headers: json(row, 1)? });
        self.first("SELECT unit, headers FROM manifests WHERE key = ?", [key], read)
    }

    pub fn has_findings(&self) -> Result<bool> {
        Ok(self.first("SELECT 1 FROM findings", [], |_| Ok(()))?.is_some())
    }

    /// `file` is an SQL expression with one parameter.
    fn outcomes(&self, file: &str, parameter: impl rusqlite::ToSql) -> Result<Vec<Judged>> {
        let sql = format!(
            "SELECT o.function, kind, isa, defined_in, line, verdict, reason, counterexample, o.microseconds, cached, token,
                    coalesce(own, verdict), coalesce(footprint, '{{}}')
             FROM outcomes o LEFT JOIN findings d ON d.id = o.finding WHERE file = {file} ORDER BY position"
        );
        self.all(&sql, [parameter], |row| {
            let outcome = Outcome {
                subject: Subject {
                    name: row.get(0)?,
                    kind: row.get::<_, Role>(1)?.kind(),
                    isa: row.get(2)?,
                    defined_in: row.get(3)?,
                    line: row.get(4)?,
                },
                verdict: row.get(5)?,
                reason: row.get(6)?,
                counterexample: json(row, 7)?,
                microseconds: row.get(8)?,
                cached: row.get(9)?,
                finding: row.get(10)?,
            };
            let footprint = Footprint { is_static: row.get::<_, Role>(1)? == Role::Static, ..json(row, 12)? };
            Ok(Judged::new(outcome, row.get(11)?, footprint))
        })
    }

    /// The files of a run, sorted by name.
    pub fn files(&self, run: i64) -> Result<Vec<FileOutcomes>> {
        Ok(self.judged_files(run)?.into_iter().map(FileOutcomes::from).collect())
    }

    pub fn judged_files(&self, run: i64) -> Result<Vec<JudgedFile>> {
        self.files_where("run = ?", [run])
    }

    /// The files of a run that have a function or datum of this name.
    pub fn files_with(&self, run: i64, name: &str) -> Result<Vec<FileOutcomes>> {
        Ok(self.judged_files_with(run, name)?.into_iter().map(FileOutcomes::from).collect())
    }

    pub fn judged_files_with(&self, run: i64, name: &str) -> Result<Vec<JudgedFile>> {
        let condition = "run = ? AND EXISTS (SELECT 1 FROM outcomes WHERE file = f.id AND function = ?)";
        self.files_where(condition, params![run, name])
    }

    pub(crate) fn files_where(&self, condition: &str, parameters: impl rusqlite::Params) -> Result<Vec<JudgedFile>> {
        let sql = format!(
            "SELECT f.id, f.source, f.object, configuration, u.key, f.key FROM files f LEFT JOIN units u ON u.id = f.unit
             WHERE {condition} ORDER BY f.source, f.object, configuration"
        );
        self.all(&sql, parameters, |row| {
            Ok(JudgedFile {
                pairing: Pairing { source: row.get(1)?, object: row.get(2)?, configuration: row.get(3)? },
                unit: row.get(4)?,
                key: row.get(5)?,
                outcomes: self.outcomes("?", row.get::<_, i64>(0)?)?,
            })
        })
    }

    /// The verdicts of a run, data aside.
    pub fn tally(&self, run: i64) -> Result<Tally> {
        let sql = "SELECT verdict, count(*) FROM files f JOIN outcomes ON file = f.id
                   WHERE run = ? AND kind IN ('function', 'file') GROUP BY verdict";
        let mut tally = Tally::default();
        for (verdict, count) in self.all(sql, [run], |row| Ok(row.try_into()?))? {
            tally.add(verdict, count);
        }
        Ok(tally)
    }

    pub fn finding(&self, token: Key) -> Result<Finding> {
        present(self.first(&format!("{FINDING} WHERE token = ?"), [token], finding)?, "a finding")
    }

    /// The local functions whose code a finding's proof goes through.
    pub fn inlined(&self, token: Key) -> Result<Vec<String>> {
        present(self.first("SELECT inlined FROM findings WHERE token = ?", [token], |row| json(row, 0))?, "a finding")
    }

    pub fn detail(&self, token: Key) -> Result<Detail> {
        let sql = "SELECT stages, outline, proof, traces, facts, witness FROM findings WHERE token = ?";
        let read = |row: &Row| {
            let (stages, outline, proof) = (json(row, 0)?, json(row, 1)?, row.get(2)?);
            Ok(Detail { stages, outline, proof, traces: json(row, 3)?, facts: json(row, 4)?, witness: row.get(5)? })
        };
        present(self.first(sql, [token], read)?, "a finding")
    }

    /// The unit in which a finding was made. A later version of the file may share the finding.
    pub fn unit_of(&self, token: Key) -> Result<Key> {
        let sql = "SELECT u.key FROM findings d JOIN units u ON u.id = d.unit WHERE token = ?";
        present(self.first(sql, [token], |row| Ok(row.get(0)?))?, "a unit")
    }

    pub fn unit(&self, key: Key) -> Result<UnitInputs> {
        let (inputs, object) = self.unit_without_object(key)?;
        Ok(UnitInputs { object: self.input(object)?, ..inputs })
    }

    /// With the hash under which [`input`](Self::input) gives the object.
    pub fn unit_without_object(&self, key: Key) -> Result<(UnitInputs, Key)> {
        let read = |row: &Row| {
            let (path, source, flags) = (row.get(0)?, self.input(row.get(1)?)?, json(row, 3)?);
            Ok((UnitInputs { path, source, object: Vec::new(), flags, preprocessor: row.get(4)? }, row.get(2)?))
        };
        let sql = "SELECT path, source, object, flags, preprocessor FROM units WHERE key = ?";
        present(self.first(sql, [key], read)?, "a unit")
    }

    pub fn input(&self, hash: Key) -> Result<Vec<u8>> {
        let stored = self.first("SELECT size, data FROM inputs WHERE hash = ?", [hash], |row| Ok(row.try_into()?))?;
        let (size, data): (usize, Vec<u8>) = present(stored, "an input")?;
        let bytes = miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(&data, size.saturating_add(1)).ok();
        let intact = bytes.filter(|bytes| Key::of(bytes) == hash);
        intact.ok_or_else(|| Error::Damaged(format!("input {hash:.12} does not match its hash")))
    }
}
