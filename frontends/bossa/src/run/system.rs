//! A kernel at work: it takes the steps of its automaton, and holds the policy to the type of each event.

use super::machine::Machine;
use crate::kernel::{Change, Party, Role, Step};
use crate::rejection::Rejection;
use crate::scheduler::{Entry, Scheduler};
use crate::states::{Class, NOWHERE, StateSet};

#[derive(Clone, Debug)]
pub enum Stopped {
    /// The handler of the named event broke its type.
    Breach(String, Rejection),
    /// The kernel file does not allow what the workload asks for.
    Impossible(String),
    Exhausted,
}

pub struct System<'a> {
    scheduler: &'a Scheduler<'a>,
    pub machine: Machine<'a>,
    pub point: usize,
    current: Option<usize>,
}

impl<'a> System<'a> {
    pub fn new(scheduler: &'a Scheduler<'a>, steps: u64) -> Self {
        Self { scheduler, machine: Machine::new(scheduler.policy, steps), point: 0, current: None }
    }

    pub fn class(&self, number: usize) -> Class {
        self.scheduler.policy.states[self.machine.processes[number].state].class
    }

    /// The steps from a point whose guards hold.
    pub fn open_steps(&self, point: usize) -> Vec<&'a Step> {
        let still = |state| Change { role: Role::Other, from: state, to: state };
        let present = Vec::from_iter(self.machine.processes.iter().map(|process| still(process.state)));
        let steps = self.scheduler.kernel.steps_from(point);
        steps.filter(|step| step.guard.matches(&self.scheduler.policy.states, &present)).collect()
    }

    /// Who may be a step's source or target.
    pub fn candidates(&self, party: Option<&Party>) -> Vec<Option<usize>> {
        let states = match party {
            None => return vec![None],
            Some(Party::Current) => return self.current.into_iter().map(Some).collect(),
            Some(Party::New) => StateSet::of(NOWHERE),
            Some(Party::Any(classes)) => self.scheduler.policy.states.in_classes(classes),
        };
        self.machine.members(states).map(Some).collect()
    }

    /// Finds the nearest step with this event and target, past steps with no event. Gives its end and its source.
    pub fn route(&self, event: usize, target: Option<usize>) -> Option<(usize, Option<usize>)> {
        let (mut points, mut next) = (vec![self.point], 0);
        while let Some(&point) = points.get(next) {
            for step in self.open_steps(point) {
                if step.event.is_none() && !points.contains(&step.to) {
                    points.push(step.to);
                } else if step.event == Some(event) && self.candidates(step.target.as_ref()).contains(&target) {
                    let mut sources = self.candidates(step.source.as_ref()).into_iter();
                    if let Some(source) = sources.find(|&source| source.is_none() || source != target) {
                        return Some((step.to, source));
                    }
                }
            }
            next += 1;
        }
        None
    }

    pub fn notify(&mut self, entry: &Entry<'_>, target: Option<usize>, source: Option<usize>) -> Result<(), Stopped> {
        let handler = entry.handler.map(|(handler, _)| handler);
        let outcome = self.machine.handle(handler, target, source).ok_or(Stopped::Exhausted)?;
        if self.scheduler.is_breach(entry, &outcome) {
            let time = vec![("now()".into(), self.machine.now.to_string())];
            return Err(Stopped::Breach(entry.name.clone(), self.scheduler.reject(entry, &outcome, time)));
        }
        self.current = self.machine.running().or(self.current).filter(|&number| self.class(number) != Class::Nowhere);
        Ok(())
    }
}
