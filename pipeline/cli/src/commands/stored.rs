//! Going through the findings of a stored run in parallel, each with its unit rebuilt from the store alone.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow};
use indicatif::ProgressBar;
use lockstep_checker::Budget;
use lockstep_store::{Finding, Judged, JudgedFile, Key, Store, UnitInputs};

use crate::args::Rework;
use crate::second_look::{Origin, SecondLook};
use crate::unit::Loader;
use crate::{threads, verification};

/// Few enough that a large unit is shared out.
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
        let store = Store::open(database)?;
        let mut loader = Loader::default();
        let mut results = Vec::new();
        let mut claimed = std::iter::from_fn(|| tasks.get(next.fetch_add(1, Ordering::Relaxed))).peekable();
        while let Some(unit) = claimed.peek().map(|task| task[0].origin) {
            with_origin(&store, &mut loader, unit, |origin| {
                while let Some(task) = claimed.next_if(|task| task[0].origin == unit) {
                    results.extend(task.iter().map(|item| (item.number, perform(&store, item, &origin, &work))));
                    bar.inc(task.len() as u64);
                }
            });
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

/// Loads a unit once for all that `work` does with it.
fn with_origin(store: &Store, loader: &mut Loader, key: Key, work: impl FnOnce(Result<Origin>)) {
    let inputs = match loader.fetch(store, key) {
        Ok(inputs) => inputs,
        Err(cause) => return work(Err(cause)),
    };
    if verification::made(&inputs) {
        return work(Ok(Origin::Verification(&UnitInputs { object: loader.object().to_vec(), ..inputs })));
    }
    let loaded = threads::guarded(|| Ok(loader.load(&inputs)?));
    match loaded.and_then(|loaded| threads::guarded(|| Ok((loaded, loaded.unit())))) {
        Ok((loaded, unit)) => work(Ok(Origin::Pair(loaded, &unit))),
        Err(cause) => work(Err(cause)),
    }
}

fn perform<T>(store: &Store, item: &Item, origin: &Result<Origin>, work: &impl Fn(Stored) -> Result<T>) -> Result<T> {
    let &Item { file, outcome, number, token, .. } = item;
    let origin = *origin.as_ref().map_err(|cause| anyhow!("{cause:#}"))?;
    let (finding, proof) = (store.finding(token)?, store.detail(token)?.proof);
    threads::guarded(|| work(Stored { file, outcome, number, finding, proof, origin }))
}
