//! The must and may analysis of a policy against its kernel's types, and the check of those types themselves.

mod consistency;
mod environment;
mod explore;
mod foreach;
mod handler;
mod replay;

use std::time::Duration;

use environment::{Description, Environment};
use explore::{Extent, Occasion, explore};
use handler::Analyser;
use lockstep_syntax::Span;

use crate::kernel::Event;
use crate::rejection::{Outcome, Rejection};
use crate::scheduler::{Entry, Scheduler};

const WORK_PER_SECOND: f64 = 2e6;
/// Whatever the time allowed, since work that is kept takes memory.
const MAX_WORK: u64 = 200_000_000;
/// How many suspect paths of one event are tried on the interpreter.
const MAX_REPLAYS: usize = 40;

/// The verdict on one event of a policy, or on a kernel file.
#[derive(Clone, Debug)]
pub struct Finding {
    pub name: String,
    pub span: Span,
    pub conclusion: Conclusion,
}

#[derive(Clone, Debug)]
pub enum Conclusion {
    /// Says what was shown.
    Holds(String),
    /// A concrete run shows it.
    Rejected(Rejection),
    /// The analysis rejects it, but no concrete run was found.
    Suspected(Rejection),
    /// The budget ran out.
    Unfinished,
    /// Nothing is wrong here so far, but what follows the named event, which is not accepted, was not explored.
    HingesOn(String),
}

#[derive(Debug)]
pub struct Exhausted;

/// Counts work, so that a verdict does not depend on the machine.
pub struct Budget(u64);

impl Budget {
    fn new(time: Duration) -> Self {
        Self(MAX_WORK.min((time.as_secs_f64() * WORK_PER_SECOND) as u64))
    }

    fn spend(&mut self, work: usize) -> Result<(), Exhausted> {
        self.0 = self.0.checked_sub(work as u64).ok_or(Exhausted)?;
        Ok(())
    }

    fn spend_on(&mut self, environment: &Environment) -> Result<(), Exhausted> {
        self.spend(4 + environment.must.len() + environment.may.len())
    }
}

/// The most processes, besides the source and the target, that a rule of the event names.
fn widest(event: &Event) -> usize {
    event.rules.iter().map(|rule| rule.input.others()).max().unwrap_or(0)
}

#[derive(Clone)]
struct Progress {
    inputs: usize,
    /// How many are left.
    replays: usize,
    flaw: Option<Conclusion>,
}

impl Scheduler<'_> {
    /// One finding for each event. They presume that the kernel file passes [`crate::Kernel::check`].
    pub fn verify(&self, time: Duration) -> Vec<Finding> {
        // Joining is enough for most policies, and its cost is not exponential in the number of queues.
        let rough = self.survey(Extent::Joined, 0, time);
        if rough.iter().all(|finding| matches!(finding.conclusion, Conclusion::Holds(_))) {
            return rough;
        }
        self.survey(Extent::Unbounded, MAX_REPLAYS, time)
    }

    fn survey(&self, extent: Extent, replays: usize, time: Duration) -> Vec<Finding> {
        let mut progress = vec![Progress { inputs: 0, replays, flaw: None }; self.entries.len()];
        let react = |occasion: Occasion<'_>, budget: &mut Budget| {
            let mut ends = Vec::new();
            for (entry, progress) in self.entries.iter().zip(&mut progress) {
                if let Some(input) = occasion.input.filter(|_| entry.event == occasion.event) {
                    ends.extend(self.analyse(entry, input, occasion.history, extent, progress, budget)?);
                }
            }
            Ok(ends)
        };
        let explored = explore(self.kernel, &self.policy.states, extent, &mut Budget::new(time), react);
        let flawed = progress.iter().position(|progress| progress.flaw.is_some());
        let finding = |(entry, progress): (&Entry<'_>, Progress)| {
            let span = entry.handler.map_or(self.policy.kernel.1, |(handler, _)| handler.heading);
            let conclusion = progress.flaw.unwrap_or_else(|| match (flawed, &explored) {
                (Some(other), _) => Conclusion::HingesOn(self.entries[other].name.clone()),
                (None, Err(Exhausted)) => Conclusion::Unfinished,
                (None, Ok(())) if progress.inputs == 0 => Conclusion::Suspected(Rejection {
                    facts: Vec::new(),
                    complaint: "the event never comes under this policy, so any handler would keep its type".into(),
                    span,
                }),
                (None, Ok(())) => Conclusion::Holds(format!(
                    "every path keeps a rule of the type in {}, from each of the {} abstract input configurations that arise",
                    self.kernel.source.path, progress.inputs
                )),
            });
            Finding { name: entry.name.clone(), span, conclusion }
        };
        self.entries.iter().zip(progress).map(finding).collect()
    }

    /// Gives the environments in which the handler ends with its type kept.
    fn analyse(
        &self,
        entry: &Entry<'_>,
        input: &Environment,
        history: &dyn Fn() -> String,
        extent: Extent,
        progress: &mut Progress,
        budget: &mut Budget,
    ) -> Result<Vec<Environment>, Exhausted> {
        progress.inputs += 1;
        let (event, states) = (&self.kernel.events[entry.event], &self.policy.states);
        let analysed = Analyser::run(
            self.policy,
            entry.handler.map(|(handler, _)| handler),
            input,
            extent == Extent::Joined,
            budget,
        )?;
        let mut suspect = |outcome: &dyn Fn() -> Outcome| {
            match progress.flaw {
                Some(Conclusion::Rejected(_)) => return,
                Some(_) if progress.replays == 0 => return,
                _ => {}
            }
            let (outcome, after) = (outcome(), ("after".to_owned(), history()));
            let replayed = progress.replays.checked_sub(1).and_then(|left| {
                progress.replays = left;
                replay::find(self, entry, &outcome.changes, input)
            });
            if let Some((outcome, data)) = replayed {
                let context = [after].into_iter().chain(data).collect();
                progress.flaw = Some(Conclusion::Rejected(self.reject(entry, &outcome, context)));
            } else if progress.flaw.is_none() {
                progress.flaw = Some(Conclusion::Suspected(self.reject(entry, &outcome, vec![after])));
            }
        };
        for (flow, fault, span) in &analysed.faults {
            suspect(&|| {
                let changes = flow.environment.must.iter().map(Description::change).collect();
                Outcome { changes, path: analysed.path(flow), fault: Some((*fault, *span)) }
            });
        }
        let (mut kept, mut work) = (Vec::new(), 0);
        for flow in &analysed.ends {
            let exception = flow.environment.exception(states, widest(event), |changes| {
                work += changes.len() * event.rules.len();
                self.admits(entry, changes)
            });
            match exception {
                None => kept.push(flow.environment.clone()),
                Some(changes) => {
                    suspect(&|| Outcome { changes: changes.clone(), path: analysed.path(flow), fault: None })
                }
            }
            if work as u64 > MAX_WORK {
                break;
            }
        }
        budget.spend(work).map(|()| kept)
    }
}
