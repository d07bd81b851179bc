//! Recording what a run finds. The costly encoding happens before a transaction opens, on the workers' threads.

use rusqlite::params;
use serde::{Deserialize, Serialize};

use crate::{ActiveRun, Detail, FileOutcomes, Finding, JudgedFile, Key, Manifest, Result, Store, UnitInputs, Verdict};

pub enum Entry {
    Unit(PackedUnit),
    /// Its unit must have been written.
    Finding {
        unit: Key,
        function: String,
        key: Key,
        /// Shared by the findings of this function in other versions of its file.
        lineage: Key,
        finding: Box<Finding>,
        detail: PackedDetail,
    },
    /// Its unit and findings must have been written.
    File(FileOutcomes),
    Manifest(Key, Manifest),
}

/// A unit with its inputs compressed.
pub struct PackedUnit {
    key: Key,
    path: String,
    flags: String,
    preprocessor: Option<String>,
    /// The source and the object.
    inputs: [PackedInput; 2],
}

/// A source or an object, compressed. The units of one image share theirs.
#[derive(Clone)]
pub struct PackedInput {
    hash: Key,
    size: usize,
    data: std::sync::Arc<[u8]>,
}

impl PackedInput {
    pub fn of(bytes: &[u8]) -> Self {
        Self {
            hash: Key::of(bytes),
            size: bytes.len(),
            data: miniz_oxide::deflate::compress_to_vec_zlib(bytes, 1).into(),
        }
    }
}

impl UnitInputs {
    pub fn key(&self) -> Key {
        let contents = [self.path.as_bytes(), &self.source, &self.object];
        Key::of_parts(contents.into_iter().chain(self.flags.iter().map(String::as_bytes)))
    }

    /// `key` is that of [`UnitInputs::key`], which callers have at hand.
    pub fn pack(&self, key: Key) -> PackedUnit {
        self.pack_with(key, PackedInput::of(&self.object))
    }

    /// As [`pack`](Self::pack), with this object in place of its own.
    pub fn pack_with(&self, key: Key, object: PackedInput) -> PackedUnit {
        PackedUnit {
            key,
            path: self.path.clone(),
            flags: json(&self.flags),
            preprocessor: self.preprocessor.clone(),
            inputs: [PackedInput::of(&self.source), object],
        }
    }
}

/// A [`Detail`] as its columns.
#[derive(Serialize, Deserialize)]
pub struct PackedDetail {
    stages: String,
    outline: String,
    proof: Option<String>,
    traces: String,
    facts: String,
    witness: Option<String>,
    inlined: String,
}

impl PackedDetail {
    /// With the local functions whose code the proof goes through.
    pub fn with_inlined(self, names: &[String]) -> Self {
        Self { inlined: json(&names), ..self }
    }
}

impl Detail {
    pub fn pack(self) -> PackedDetail {
        PackedDetail {
            stages: json(&self.stages),
            outline: json(&self.outline),
            proof: self.proof,
            traces: json(&self.traces),
            facts: json(&self.facts),
            witness: self.witness,
            inlined: "[]".to_owned(),
        }
    }
}

fn json(record: &impl Serialize) -> String {
    serde_json::to_string(record).expect("records hold only strings, integers and lists")
}

impl Store {
    /// Commits the entries together.
    pub fn write(&self, run: &ActiveRun, entries: &[Entry]) -> Result<()> {
        self.write_with_files(run, entries, &[])
    }

    /// Commits the entries, and then the files whose units and findings those or earlier ones hold.
    pub fn write_with_files(&self, run: &ActiveRun, entries: &[Entry], files: &[JudgedFile]) -> Result<()> {
        self.atomically(|| {
            entries.iter().try_for_each(|entry| self.write_entry(run, entry))?;
            files.iter().try_for_each(|file| self.write_file(run.id, run.shard, file))
        })
    }

    fn write_entry(&self, run: &ActiveRun, entry: &Entry) -> Result<()> {
        match entry {
            Entry::Unit(unit) => {
                for PackedInput { hash, size, data } in &unit.inputs {
                    if self.first("SELECT 1 FROM inputs WHERE hash = ?", [hash], |_| Ok(()))?.is_none() {
                        self.execute("INSERT INTO inputs VALUES (?, ?, ?)", params![hash, size, &data[..]])?;
                    }
                }
                self.execute(
                    "INSERT OR IGNORE INTO units VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                    params![
                        unit.key,
                        unit.path,
                        unit.inputs[0].hash,
                        unit.inputs[1].hash,
                        unit.flags,
                        unit.preprocessor
                    ],
                )?;
            }
            Entry::Finding { unit, function, key, lineage, finding, detail } => {
                self.execute(
                    "INSERT INTO findings
                     VALUES (NULL, ?, ?, (SELECT id FROM units WHERE key = ?), ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    params![
                        finding.token,
                        key,
                        unit,
                        function,
                        finding.microseconds,
                        finding.claim.as_ref().map(json),
                        finding.obstacle.as_ref().map(json),
                        finding.counterexample.as_ref().map(json),
                        json(&finding.leans_on),
                        json(&finding.obligations),
                        detail.stages,
                        detail.outline,
                        detail.proof,
                        detail.traces,
                        detail.facts,
                        detail.witness,
                        lineage,
                        detail.inlined,
                    ],
                )?;
            }
            Entry::File(file) => self.write_file(run.id, run.shard, &file.into())?,
            Entry::Manifest(key, manifest) => {
                let row = params![key, manifest.unit, json(&manifest.headers)];
                self.execute("INSERT OR REPLACE INTO manifests VALUES (?, ?, ?)", row)?;
            }
        }
        Ok(())
    }

    pub(crate) fn write_file(&self, run: i64, shard: u32, file: &JudgedFile) -> Result<()> {
        let names = &file.pairing;
        self.execute(
            "INSERT OR REPLACE INTO files VALUES (NULL, ?, ?, ?, ?, ?, (SELECT id FROM units WHERE key = ?), ?)",
            params![run, shard, names.source, names.object, names.configuration, file.unit, file.key],
        )?;
        let id = self.connection.last_insert_rowid();
        for (position, outcome) in file.outcomes.iter().enumerate() {
            let subject = &outcome.subject;
            self.execute(
                "INSERT INTO outcomes
                 VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, (SELECT id FROM findings WHERE token = ?), ?, ?, ?)",
                params![
                    id,
                    position,
                    subject.name,
                    outcome.role(),
                    subject.isa,
                    subject.defined_in,
                    subject.line,
                    outcome.verdict,
                    outcome.reason,
                    outcome.microseconds,
                    outcome.cached,
                    outcome.finding,
                    outcome.own,
                    outcome.footprint.size,
                    json(&outcome.footprint),
                ],
            )?;
        }
        Ok(())
    }

    /// Stores what a second look at a file of a run gave: its findings' obligations, and the verdicts that follow.
    /// Outcomes that earlier runs derived from the same findings are no longer reused.
    pub fn revise(&self, run: i64, file: &FileOutcomes, findings: &[Finding]) -> Result<()> {
        self.revise_judged(run, &file.into(), findings)
    }

    /// As [`revise`](Self::revise), with the verdicts on own bytes.
    pub fn revise_judged(&self, run: i64, file: &JudgedFile, findings: &[Finding]) -> Result<()> {
        self.atomically(|| {
            for finding in findings {
                let row = params![json(&finding.obligations), finding.token];
                self.execute("UPDATE findings SET obligations = ? WHERE token = ?", row)?;
                self.forget_files_with(finding.token)?;
            }
            let names = &file.pairing;
            for (position, outcome) in file.outcomes.iter().enumerate() {
                for addresses in outcome.footprint.addresses.iter().filter(|_| outcome.own == Verdict::Error) {
                    let sql = "UPDATE image_ranges SET verdict = 'error'
                               WHERE image = (SELECT id FROM images WHERE run = ? AND object = ?) AND address = ?";
                    self.execute(sql, params![run, names.object, addresses.start.cast_signed()])?;
                }
                self.execute(
                    "UPDATE outcomes SET verdict = ?, own = ?, reason = ? WHERE position = ? AND file =
                     (SELECT id FROM files WHERE run = ? AND source = ? AND object = ? AND configuration = ?)",
                    params![
                        outcome.verdict,
                        outcome.own,
                        outcome.reason,
                        position,
                        run,
                        names.source,
                        names.object,
                        names.configuration
                    ],
                )?;
            }
            Ok(())
        })
    }

    /// Keeps a finding from being reused, as when its proof no longer checks.
    pub fn retract(&self, token: Key) -> Result<()> {
        self.execute("UPDATE findings SET key = NULL, lineage = NULL WHERE token = ?", [token])?;
        self.forget_files_with(token)
    }

    fn forget_files_with(&self, token: Key) -> Result<()> {
        let sql = "UPDATE files SET key = NULL WHERE id IN
                   (SELECT file FROM outcomes WHERE finding = (SELECT id FROM findings WHERE token = ?))";
        self.execute(sql, [token]).map(drop)
    }
}
