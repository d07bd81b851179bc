//! One lane of a run: a thread that feeds one worker.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use anyhow::{Result, anyhow};
use lockstep_store::{Entry, Judged, JudgedFile, Key, Kind, Obstacle, Store, Verdict};

use super::binary::Inputs;
use super::board::{OpenUnit, Task};
use super::ingest::{Ingested, without_source};
use super::{Event, Shared};
use crate::input::Work;
use crate::unit::Item;
use crate::verdicts::{Examined, decide};
use crate::worker::{Loss, Opened, Worker};

pub struct Lane<'a> {
    pub shared: &'a Shared<'a>,
    pub worker: Worker<'a>,
    pub cache: Option<Store>,
    events: SyncSender<Event>,
}

fn file_error(cause: String) -> Vec<Judged> {
    vec![Item::unchecked(Item::named("", Kind::File), Verdict::Error, cause)]
}

impl<'a> Lane<'a> {
    /// An error here ends the run; trouble with an input becomes a row.
    pub fn run(shared: &'a Shared<'a>, events: SyncSender<Event>) -> Result<()> {
        let work = || {
            let cache = shared.settings.cache.as_deref().map(Store::open).transpose()?;
            let mut lane = Self { shared, worker: Worker::new(&shared.settings), cache, events };
            while let Some(task) = shared.board.next() {
                match task {
                    Task::Job(job) => lane.start(job)?,
                    Task::Help(unit) => lane.drain(&unit)?,
                }
            }
            Ok(())
        };
        crate::threads::guarded(work).inspect_err(|_| shared.board.abandon())
    }

    pub fn send(&self, event: Event) -> Result<()> {
        self.events.send(event).map_err(|_| anyhow!("the run was stopped"))
    }

    fn finish(&self, job: usize, unit: Option<Key>, reusable: bool, outcomes: Vec<Judged>) -> Result<()> {
        let key = unit.filter(|_| reusable).map(|unit| self.file_key(unit));
        let pairing = self.shared.jobs[job].pairing.clone();
        self.send(Event::Done(job, JudgedFile::new(pairing, unit, key, outcomes)))?;
        self.shared.board.finish(job);
        Ok(())
    }

    fn start(&mut self, job: usize) -> Result<()> {
        let Shared { jobs, selected, .. } = self.shared;
        let object_name = &jobs[job].pairing.object;
        let outcomes = match &jobs[job].work {
            Work::Reject(cause) => file_error(cause.clone()),
            Work::WithoutSource(object) => {
                without_source(object, selected).unwrap_or_else(|cause| file_error(format!("{object_name}: {cause:#}")))
            }
            Work::Validate(_) | Work::Program(_) => match self.ingest(&jobs[job]) {
                Ok(Ingested::Fresh(key, inputs, refused)) => return self.open(job, key, inputs, &refused),
                Ok(Ingested::Known(key, mut outcomes)) => {
                    outcomes.iter_mut().for_each(|outcome| outcome.cached = true);
                    return self.finish(job, Some(key), true, outcomes);
                }
                Err(cause) if cause.is::<Loss>() => file_error(format!("{}: {cause}", jobs[job].pairing.source)),
                Err(cause) => file_error(format!("{cause:#}")),
            },
        };
        self.finish(job, None, false, outcomes)
    }

    fn open(&mut self, job: usize, key: Key, inputs: Inputs, refused: &[(String, String)]) -> Result<()> {
        let Shared { jobs, selected, .. } = self.shared;
        let is_selected = |subject: &Item| selected.is_empty() || selected.contains(&subject.name);
        let (linked, object_name) = (jobs[job].image().is_some(), &jobs[job].pairing.object);
        let error = |subject, cause: String| Item::unchecked(subject, Verdict::Error, cause);
        let outcomes = match self.open_in_worker(key, &inputs, linked) {
            Ok(Opened::Subjects(subjects)) => {
                let subjects = crate::unit::select(subjects, is_selected);
                let mut mismatches = Vec::new();
                let mut checkable = Vec::new();
                for (subject, mismatch) in subjects {
                    match (refused.iter().find(|(name, _)| *name == subject.name), mismatch) {
                        (Some((_, why)), _) => {
                            mismatches.push(Item::unchecked(subject, Verdict::Unsupported, why.clone()))
                        }
                        (None, Some(cause)) => {
                            mismatches.push(error(subject, format!("{object_name} does not match its source: {cause}")))
                        }
                        (None, None) => checkable.push(subject),
                    }
                }
                if !checkable.is_empty() {
                    self.send(Event::Store(Entry::Unit(inputs.pack(key))))?;
                    let unit = Arc::new(OpenUnit::new(job, key, inputs, checkable, mismatches));
                    self.shared.board.publish(unit.clone());
                    return self.drain(&unit);
                }
                mismatches
            }
            Ok(Opened::BadSource(cause, exported)) if !linked && exported.iter().any(is_selected) => {
                exported.into_iter().filter(is_selected).map(|subject| error(subject, cause.clone())).collect()
            }
            Ok(Opened::BadSource(cause, _)) => file_error(cause),
            Ok(Opened::BadObject(cause)) => file_error(format!("{object_name}: {cause}")),
            Err(cause) => file_error(format!("{}: {}", inputs.source.path, cause.downcast::<Loss>()?)),
        };
        self.finish(job, None, false, outcomes)
    }

    fn open_in_worker(&mut self, key: Key, Inputs { source, object }: &Inputs, linked: bool) -> Result<Opened> {
        self.worker.open(key, source, (object.hash, &object.bytes), linked)
    }

    fn drain(&mut self, unit: &OpenUnit) -> Result<()> {
        while let Some((position, subject)) = unit.claim() {
            let examined = match self.examine(unit, &subject) {
                Ok(examined) => examined,
                Err(cause) => {
                    let obstacle = match cause.downcast::<Loss>()? {
                        Loss::Exhausted(why) => Obstacle::Undecided(why),
                        crash => Obstacle::Error(crash.to_string()),
                    };
                    Examined { subject, finding: Err(obstacle), inlined: Vec::new(), cached: false }
                }
            };
            if let Some(all) = unit.complete(position, examined) {
                // A lost worker may have been the machine's doing, so the next run tries again.
                let reusable = unit.mismatches.is_empty() && all.iter().all(|examined| examined.finding.is_ok());
                self.finish(unit.job, Some(unit.key), reusable, [decide(&all), unit.mismatches.clone()].concat())?;
            }
        }
        Ok(())
    }

    fn examine(&mut self, unit: &OpenUnit, subject: &Item) -> Result<Examined> {
        if !self.worker.has_open(unit.key) {
            self.open_in_worker(unit.key, &unit.inputs, self.shared.jobs[unit.job].image().is_some())?;
        }
        let (settings, name) = (self.shared.settings.key, subject.name.as_bytes());
        let key = Key::of_parts([settings.as_ref(), unit.key.as_ref(), name]);
        let pairing = &self.shared.jobs[unit.job].pairing;
        let file_name = Path::new(&pairing.source).file_name().unwrap_or_default().as_encoded_bytes();
        let lineage = Key::of_parts([settings.as_ref(), file_name, pairing.configuration.as_bytes(), name]);
        let checked = self.worker.check(&subject.name, key, lineage)?;
        let cached = checked.detail.is_none();
        if let Some(detail) = checked.detail {
            let (function, finding) = (subject.name.clone(), Box::new(checked.finding.clone()));
            self.send(Event::Store(Entry::Finding { unit: unit.key, function, key, lineage, finding, detail }))?;
        }
        Ok(Examined { subject: subject.clone(), finding: Ok(checked.finding), inlined: checked.inlined, cached })
    }
}
