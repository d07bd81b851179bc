//! Sharing work between lanes. Each takes whole files while there are any, and then helps with those still open.

use std::collections::HashSet;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use lockstep_store::{Judged, Key, Kind};

use super::binary::Inputs;
use crate::threads::lock;
use crate::unit::Item;
use crate::verdicts::Examined;

/// Helping means loading the unit a second time, which a unit that is soon done does not repay.
const HELP_AFTER: Duration = Duration::from_millis(30);

/// A unit whose functions are being checked.
pub struct OpenUnit {
    pub job: usize,
    pub key: Key,
    pub inputs: Inputs,
    /// The outcomes of what only one side has.
    pub mismatches: Vec<Judged>,
    opened: Instant,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    subjects: Vec<Item>,
    names: HashSet<String>,
    examined: Vec<Option<Examined>>,
    /// Subjects before this one have been handed out.
    next: usize,
    done: usize,
}

impl Progress {
    fn add(&mut self, subject: Item) {
        if self.names.insert(subject.name.clone()) {
            self.subjects.push(subject);
            self.examined.push(None);
        }
    }
}

impl OpenUnit {
    pub fn new(job: usize, key: Key, inputs: Inputs, subjects: Vec<Item>, mismatches: Vec<Judged>) -> Self {
        let mut progress = Progress::default();
        subjects.into_iter().for_each(|subject| progress.add(subject));
        Self { job, key, inputs, mismatches, opened: Instant::now(), progress: Mutex::new(progress) }
    }

    pub fn claim(&self) -> Option<(usize, Item)> {
        let mut progress = lock(&self.progress);
        let position = progress.next;
        let subject = progress.subjects.get(position)?.clone();
        progress.next += 1;
        Some((position, subject))
    }

    /// Files a result and queues what it leans on. Whoever brings the last result is given them all.
    pub fn complete(&self, position: usize, examined: Examined) -> Option<Vec<Examined>> {
        let mut progress = lock(&self.progress);
        for name in examined.finding.iter().flat_map(|finding| &finding.leans_on) {
            progress.add(Item::named(name, Kind::Internal));
        }
        progress.examined[position] = Some(examined);
        progress.done += 1;
        (progress.done == progress.subjects.len()).then(|| progress.examined.drain(..).flatten().collect())
    }

    fn unclaimed(&self) -> usize {
        let progress = lock(&self.progress);
        progress.subjects.len() - progress.next
    }
}

pub enum Task {
    Job(usize),
    Help(Arc<OpenUnit>),
}

pub struct Board {
    state: Mutex<State>,
    finished: Condvar,
}

struct State {
    waiting: std::ops::Range<usize>,
    unfinished: usize,
    open: Vec<Arc<OpenUnit>>,
    abandoned: bool,
}

impl Board {
    pub fn new(jobs: usize) -> Self {
        let state = State { waiting: 0..jobs, unfinished: jobs, open: Vec::new(), abandoned: false };
        Self { state: Mutex::new(state), finished: Condvar::new() }
    }

    /// Waits for something to do; `None` when every job is done.
    pub fn next(&self) -> Option<Task> {
        let mut state = lock(&self.state);
        while state.unfinished > 0 && !state.abandoned {
            if let Some(job) = state.waiting.next() {
                return Some(Task::Job(job));
            }
            let ripe = state.open.iter().filter(|unit| unit.opened.elapsed() > HELP_AFTER && unit.unclaimed() > 0);
            if let Some(unit) = ripe.max_by_key(|unit| unit.unclaimed()) {
                return Some(Task::Help(unit.clone()));
            }
            state = self.finished.wait_timeout(state, HELP_AFTER).unwrap_or_else(PoisonError::into_inner).0;
        }
        None
    }

    pub fn publish(&self, unit: Arc<OpenUnit>) {
        lock(&self.state).open.push(unit);
    }

    pub fn finish(&self, job: usize) {
        let mut state = lock(&self.state);
        state.open.retain(|unit| unit.job != job);
        state.unfinished -= 1;
        if state.unfinished == 0 {
            self.finished.notify_all();
        }
    }

    /// Releases the other lanes when one cannot go on.
    pub fn abandon(&self) {
        lock(&self.state).abandoned = true;
    }
}
