//! A policy together with its kernel.

use lockstep_syntax::{Diagnostic, SyntaxError};

use crate::kernel::{Change, Kernel, Purpose};
use crate::policy::{Handler, Policy};

pub struct Scheduler<'a> {
    pub(crate) policy: &'a Policy,
    pub(crate) kernel: &'a Kernel,
    pub(crate) entries: Vec<Entry<'a>>,
}

/// One way in which the kernel calls the policy.
pub struct Entry<'a> {
    /// That of the event, and then that of the timer.
    pub name: String,
    pub event: usize,
    pub timer: Option<usize>,
    /// With the name in its heading that fits.
    pub handler: Option<(&'a Handler, &'a str)>,
}

fn covers(pattern: &str, event: &str) -> bool {
    event.strip_prefix(pattern).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

impl<'a> Scheduler<'a> {
    /// Gives each event the handler whose name is closest to its own. A name that gets no event is an error.
    pub fn new(policy: &'a Policy, kernel: &'a Kernel) -> Result<Self, Diagnostic> {
        let patterns = || policy.handlers.iter().flat_map(|handler| handler.events.iter().map(move |it| (handler, it)));
        let entry = |name: String, event, timer| {
            let fitting = patterns().map(|(handler, (pattern, _))| (handler, pattern.as_str()));
            let handler =
                fitting.filter(|(_, pattern)| covers(pattern, &name)).max_by_key(|(_, pattern)| pattern.len());
            Entry { name, event, timer, handler }
        };
        let mut entries = Vec::new();
        for (index, event) in kernel.events.iter().enumerate() {
            if event.purpose == Some(Purpose::Timer) {
                let timers = policy.timers.iter().enumerate();
                entries.extend(timers.map(|(timer, name)| entry(format!("{}.{name}", event.name), index, Some(timer))));
            } else {
                entries.push(entry(event.name.clone(), index, None));
            }
        }
        for (_, (pattern, span)) in patterns() {
            let names = || entries.iter().map(|entry| &entry.name).chain(kernel.events.iter().map(|event| &event.name));
            if !names().any(|name| covers(pattern, name)) {
                let message = format!("{} has no event `{pattern}`", kernel.source.path);
                return Err(SyntaxError::new(*span, message).locate(&policy.source));
            }
        }
        Ok(Self { policy, kernel, entries })
    }

    pub fn source(&self) -> &lockstep_semantics::source::SourceText {
        &self.policy.source
    }

    /// Whether the changes keep the type of the event.
    pub(crate) fn admits(&self, entry: &Entry<'_>, changes: &[Change]) -> bool {
        self.kernel.events[entry.event].rules.iter().any(|rule| rule.admits(&self.policy.states, changes))
    }
}
