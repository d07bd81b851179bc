//! Going through the findings of a stored run in parallel, each with its unit rebuilt from the store alone.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow};
use indicatif::ProgressBar;
use lockstep_checker::Budget;
use lockstep_store::{Finding, Judged, JudgedFile, Key, Store};

use crate::args::Rework;
use crate::second_look::{Origin, SecondLook};
use crate::unit::Loaded;
use crate::{threads, verification};

/// Enough to repay loading a unit, and few enough that a large unit is shared out.
const FINDINGS_PER_TASK: usize = 8;

pub struct Stored<'a> {
    pub file: &'a JudgedFile,
    pub outcome: &'a Judged,
    /// Counts the outcomes of the run, from zero.
    pub number: usize,
    pub finding: Finding,
    pub proof: Option<String>,
    pub origin: Origin<'a>,
}

impl Stored<'_> {
    pub fn second_look(&self, timeout: Duration) -> Option<SecondLook<'_>> {
        let (proof, budget) = (self.proof.as_deref()?, Budget { timeout });
        Some(SecondLook { origin: self.origin, name: &self.outcome.subject.name, proof, budget })
    }
}

/// An outcome with a finding, and the unit in which that was made.
struct Item<'a> {
    file: &'a JudgedFile,
    outcome: &'a Judged,
    number: usize,
    token: Key,
    origin: Key,
}

/// The results of `work` by the number of the outcome, in order. An error in one costs only that one.
pub fn each<T: Send>(
    args: &Rework,
    files: &[JudgedFile],
    work: impl Fn(Stored) -> Result<T> + Sync,
) -> Result<Vec<(usize, Result<T>)>> {
    let database = &args.stored.database.db;
    let store = Store::open(database)?;
    let mut items = Vec::new();
    let outcomes = files.iter().flat_map(|file| file.outcomes.iter().map(move |outcome| (file, outcome)));
    for (number, (file, outcome)) in outcomes.enumerate() {
        if let Some(token) = outcome.finding.filter(|_| args.selects(&outcome.subject.name)) {
            items.push(Item { file, outcome, number, token, origin: store.unit_of(token)? });
        }
    }
    let tasks: Vec<_> =
        items.chunk_by(|a, b| a.origin == b.origin).flat_map(|unit| unit.chunks(FINDINGS_PER_TASK)).collect();
    let (next, bar) = (AtomicUsize::new(0), ProgressBar::new(items.len() as u64));
    let lane = || -> Result<Vec<_>> {
        let (store, mut results) = (Store::open(database)?, Vec::new());
        while let Some(task) = tasks.get(next.fetch_add(1, Ordering::Relaxed)) {
            results.extend(perform(&store, task, &work));
            bar.inc(task.len() as u64);
        }
        Ok(results)
    };
    let mut results = Vec::new();
    std::thread::scope(|scope| {
        let count = args.jobs.map_or_else(threads::cores, usize::from).min(tasks.len());
        let lanes: Vec<_> = (0..count).map(|_| threads::deep().spawn_scoped(scope, lane)).collect::<Result<_, _>>()?;
        lanes.into_iter().try_for_each(|lane| threads::join(lane).map(|more| results.extend(more)))
    })?;
    bar.finish_and_clear();
    results.sort_by_key(|(number, _)| *number);
    Ok(results)
}

fn perform<T>(store: &Store, task: &[Item], work: &impl Fn(Stored) -> Result<T>) -> Vec<(usize, Result<T>)> {
    let loaded = threads::guarded(|| {
        let inputs = store.unit(task[0].origin)?;
        Ok(((!verification::made(&inputs)).then(|| Loaded::new(&inputs)).transpose()?, inputs))
    });
    let unit = loaded.as_ref().map(|(loaded, inputs)| (loaded.as_ref().map(|loaded| (loaded, loaded.unit())), inputs));
    let one = |&Item { file, outcome, number, token, .. }: &Item| {
        let origin = match unit.as_ref().map_err(|cause| anyhow!("{cause:#}"))? {
            (Some((loaded, unit)), _) => Origin::Pair(loaded, unit),
            (None, inputs) => Origin::Verification(inputs),
        };
        let (finding, proof) = (store.finding(token)?, store.detail(token)?.proof);
        work(Stored { file, outcome, number, finding, proof, origin })
    };
    task.iter().map(|item| (item.number, threads::guarded(|| one(item)))).collect()
}
