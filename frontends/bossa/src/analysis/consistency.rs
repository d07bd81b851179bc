//! Checking a kernel file by itself: its automaton is followed with a scheduler that takes every rule.

use std::time::Duration;

use lockstep_syntax::Span;

use super::environment::{Description, Environment};
use super::explore::{Extent, Occasion, explore};
use super::{Budget, Conclusion, Exhausted, Finding, widest};
use crate::kernel::{Change, Kernel};
use crate::rejection::{Rejection, input_configuration};
use crate::states::{Class, States};

/// A flaw counts as shown if it needs no more processes than this.
const REAL_PROCESSES: usize = 12;

struct Survey<'k> {
    kernel: &'k Kernel,
    states: &'k States,
    /// By event.
    occurs: Vec<bool>,
    flaw: Option<Rejection>,
}

impl Kernel {
    /// Whether each event occurs, always has a rule for its input, and never leaves two processes running.
    pub fn check(&self, time: Duration) -> Finding {
        let conclusion = self.conclude(&mut Budget::new(time)).unwrap_or(Conclusion::Unfinished);
        Finding { name: self.name.0.clone(), span: self.name.1, conclusion }
    }

    fn conclude(&self, budget: &mut Budget) -> Result<Conclusion, Exhausted> {
        let states = States::of_classes();
        let mut survey = |extent| {
            let mut survey =
                Survey { kernel: self, states: &states, occurs: vec![false; self.events.len()], flaw: None };
            explore(self, &states, extent, budget, |occasion, budget| survey.react(&occasion, budget)).map(|()| survey)
        };
        let Survey { occurs, flaw, .. } = survey(Extent::Unbounded)?;
        if let Some(flaw) = flaw {
            return Ok(survey(Extent::UpTo(REAL_PROCESSES))?
                .flaw
                .map_or(Conclusion::Suspected(flaw), Conclusion::Rejected));
        }
        Ok(match self.events.iter().zip(occurs).find(|(_, occurs)| !occurs) {
            Some((event, _)) => Conclusion::Rejected(Rejection {
                facts: vec![("event".into(), event.name.clone())],
                complaint: "gives a type to an event that no sequence of steps and interrupts reaches".into(),
                span: event.span,
            }),
            None => Conclusion::Holds(
                "each event occurs, has a rule for every input that arises, and leaves at most one process running"
                    .into(),
            ),
        })
    }
}

impl Survey<'_> {
    fn react(&mut self, occasion: &Occasion<'_>, budget: &mut Budget) -> Result<Vec<Environment>, Exhausted> {
        let (event, states, mut ends) = (&self.kernel.events[occasion.event], self.states, Vec::new());
        self.occurs[occasion.event] = true;
        let Some(input) = occasion.input else {
            self.note(occasion, None, "names the current process where there is none", occasion.step.span);
            return Ok(ends);
        };
        let is_covered = |changes: &[Change]| event.rules.iter().any(|rule| rule.input.matches(states, changes));
        if let Some(changes) = input.exception(states, widest(event), is_covered) {
            self.note(occasion, Some(&changes), "has no rule for this input of the event", event.span);
        }
        for rule in &event.rules {
            for (mut end, named) in input.assume(&rule.input, states) {
                budget.spend_on(&end)?;
                for (index, class) in named.into_iter().zip(&rule.outputs) {
                    let state = states.in_classes(class.as_slice()).iter().next();
                    end.must[index].state = state.unwrap_or(end.must[index].state);
                }
                if end.must.iter().filter(|process| states[process.state].class == Class::Running).count() > 1 {
                    let changes = Vec::from_iter(end.must.iter().map(Description::change));
                    self.note(occasion, Some(&changes), "has a rule that leaves two processes RUNNING", rule.span);
                } else {
                    end.must.sort_unstable();
                    ends.extend((!ends.contains(&end)).then_some(end));
                }
            }
        }
        Ok(ends)
    }

    fn note(&mut self, occasion: &Occasion<'_>, changes: Option<&[Change]>, complaint: &str, span: Span) {
        self.flaw.get_or_insert_with(|| {
            let mut facts = vec![
                ("event".into(), self.kernel.events[occasion.event].name.clone()),
                ("point".into(), self.kernel.points[occasion.step.from].clone()),
                ("step".into(), self.kernel.cite(occasion.step.span)),
            ];
            facts.extend(changes.map(|changes| ("configuration".into(), input_configuration(self.states, changes))));
            facts.push(("after".into(), (occasion.history)()));
            Rejection { facts, complaint: complaint.into(), span }
        });
    }
}
