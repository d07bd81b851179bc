//! The runs up to the reported one, with the verdict that each gave each function.

use std::collections::{BTreeMap, HashMap};

use lockstep_store::{JudgedFile, Pairing, Role, Run, Tally, Verdict};

use crate::compare::successors;
use crate::rows;

/// A verdict for each run, or none where the function was absent.
pub(super) type Trail = Vec<Option<Verdict>>;

pub struct History<'a> {
    files: &'a [JudgedFile],
    numbers: HashMap<(&'a Pairing, &'a str), usize>,
    pub(super) runs: Vec<(Run, Tally)>,
    /// For each row of the report.
    pub(super) trails: Vec<Trail>,
    /// The rows that only earlier runs have.
    pub(super) gone: BTreeMap<(Pairing, String, Role), Trail>,
}

impl<'a> History<'a> {
    /// `files` are those of the reported run.
    pub fn new(files: &'a [JudgedFile]) -> Self {
        let numbers = rows(files).enumerate().map(|(number, row)| ((row.0, &*row.1.subject.name), number)).collect();
        Self { files, numbers, runs: Vec::new(), trails: vec![Vec::new(); rows(files).count()], gone: BTreeMap::new() }
    }

    /// Adds a run that is newer than those before. The reported one comes last.
    pub fn add(&mut self, run: Run, tally: Tally, files: &[JudgedFile]) {
        fn pairings(files: &[JudgedFile]) -> Vec<&Pairing> {
            files.iter().map(|file| &file.pairing).collect()
        }
        let column = self.runs.len();
        self.runs.push((run, tally));
        self.trails.iter_mut().chain(self.gone.values_mut()).for_each(|trail| trail.push(None));
        let successors = successors(&pairings(files), &pairings(self.files));
        for (pairing, outcome) in rows(files) {
            let (now, name) = (successors.get(pairing).copied().unwrap_or(pairing), &outcome.subject.name);
            let trail = match self.numbers.get(&(now, &**name)) {
                Some(&number) => &mut self.trails[number],
                None => self
                    .gone
                    .entry((now.clone(), name.clone(), outcome.role()))
                    .or_insert_with(|| vec![None; column + 1]),
            };
            trail[column] = Some(outcome.verdict);
        }
    }

    /// Its place among the rows of the report.
    pub(super) fn number(&self, pairing: &Pairing, name: &str) -> Option<usize> {
        self.numbers.get(&(pairing, name)).copied()
    }
}
