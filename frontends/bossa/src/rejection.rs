//! Saying what a handler did wrong.

use lockstep_syntax::Span;

use crate::kernel::{Change, Role};
use crate::lex::quote;
use crate::scheduler::{Entry, Scheduler};
use crate::states::{Class, StateId, States, Storage};

/// A longer path keeps its beginning and its end.
const MAX_SHOWN_STEPS: usize = 24;

#[derive(Clone, Debug)]
pub struct Rejection {
    /// The handler, the input configuration, the path and so on, each with its label.
    pub facts: Vec<(String, String)>,
    /// What is wrong, with the rule that is broken.
    pub complaint: String,
    pub span: Span,
}

impl std::fmt::Display for Rejection {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.facts.iter().try_for_each(|(label, fact)| write!(f, "{label} = {fact}; "))?;
        f.write_str(&self.complaint)
    }
}

/// What no handler may do, whatever its type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Moves a second process into a state that holds one.
    Occupied(StateId),
    /// Takes a process from a state that has none.
    Vacant(StateId),
    /// Uses a source or a target that the event does not have.
    Absent(Role),
    Unhandled,
}

/// A piece of the path through a handler.
#[derive(Clone, Copy)]
pub enum Turn {
    Test(Span, bool),
    /// With whether the state of the process changed.
    Move(Span, bool),
}

/// One run of a handler.
pub struct Outcome {
    pub changes: Vec<Change>,
    pub path: Vec<Turn>,
    pub fault: Option<(Fault, Span)>,
}

/// `tgt`, `src`, `p1` and so on, for each change.
pub fn process_names(changes: &[Change]) -> Vec<String> {
    let mut others = 0;
    let name = |change: &Change| match change.role {
        Role::Target => "tgt".into(),
        Role::Source => "src".into(),
        Role::Other => {
            others += 1;
            format!("p{others}")
        }
    };
    changes.iter().map(name).collect()
}

/// Where the processes were before the changes, in the notation of rules.
pub fn input_configuration(states: &States, changes: &[Change]) -> String {
    let names = process_names(changes);
    let components = states.iter().filter_map(|(id, state)| {
        let members = changes.iter().zip(&names).filter(|(change, _)| change.from == id);
        match Vec::from_iter(members.map(|(_, name)| name.as_str())).join(",") {
            members if !members.is_empty() => Some(format!("[{members}] in {}", state.name)),
            _ => (state.storage != Storage::None).then(|| format!("[] = {}", state.name)),
        }
    });
    format!("[{}]", Vec::from_iter(components).join(", "))
}

impl Scheduler<'_> {
    pub(crate) fn is_breach(&self, entry: &Entry<'_>, outcome: &Outcome) -> bool {
        outcome.fault.is_some() || !self.admits(entry, &outcome.changes)
    }

    /// `context` says how the input came about.
    pub(crate) fn reject(&self, entry: &Entry<'_>, outcome: &Outcome, context: Vec<(String, String)>) -> Rejection {
        let (source, states) = (&self.policy.source, &self.policy.states);
        let heading = entry.handler.map(|(handler, _)| handler.heading);
        let mut facts = Vec::from_iter(heading.map(|heading| ("handler".into(), quote(source, heading))));
        facts.push(("configuration".into(), input_configuration(states, &outcome.changes)));
        facts.extend(context);
        facts.extend(heading.map(|_| ("path".into(), self.path(&outcome.path))));
        let rules = self.kernel.events[entry.event].rules.iter();
        let applicable = rules.filter(|rule| rule.input.matches(states, &outcome.changes));
        let rules = match &Vec::from_iter(applicable.map(|rule| self.kernel.cite(rule.span)))[..] {
            [] => format!("the type of {}, which has no rule for this input", entry.name),
            [only] => format!("the rule {only}"),
            several => format!("each of the rules {}", several.join(" and ")),
        };
        let last_move = outcome.path.iter().rev().find_map(|&turn| match turn {
            Turn::Move(span, true) => Some(span),
            _ => None,
        });
        let (deed, span) = match outcome.fault {
            Some((fault, span)) => (self.fault(entry, fault), span),
            None => (moves(states, &outcome.changes), last_move.or(heading).unwrap_or_default()),
        };
        Rejection { facts, complaint: format!("{deed}, and so breaks {rules}"), span }
    }

    fn fault(&self, entry: &Entry<'_>, fault: Fault) -> String {
        let states = &self.policy.states;
        match fault {
            Fault::Occupied(state) => format!("moves a second process into {}, which holds one", states[state].name),
            Fault::Vacant(state) => format!("takes a process from {}, which is empty", states[state].name),
            Fault::Absent(Role::Source) => "uses the source of an event that has none".into(),
            Fault::Absent(_) => "uses the target of an event that has none".into(),
            Fault::Unhandled => format!("has no handler for {}", entry.name),
        }
    }

    fn path(&self, path: &[Turn]) -> String {
        let source = &self.policy.source;
        let line = |span: Span| source.locate(span.start).line;
        let describe = |&turn: &Turn| match turn {
            Turn::Test(span, holds) => format!("line {}: `{}` is {holds}", line(span), quote(source, span)),
            Turn::Move(span, _) => format!("line {}: `{}`", line(span), quote(source, span)),
        };
        if path.is_empty() {
            return "no test and no move".into();
        }
        abridged(path, describe).join(", ")
    }
}

pub fn abridged<T>(items: &[T], describe: impl Fn(&T) -> String) -> Vec<String> {
    let omitted = items.len().saturating_sub(MAX_SHOWN_STEPS);
    let (first, rest) = items.split_at(items.len().min(MAX_SHOWN_STEPS / 2));
    let gap = (omitted > 0).then(|| format!("{omitted} more"));
    first.iter().map(&describe).chain(gap).chain(rest[omitted..].iter().map(&describe)).collect()
}

fn moves(states: &States, changes: &[Change]) -> String {
    let place = |state: StateId| match &states[state] {
        state if state.class == Class::Nowhere => state.name.clone(),
        state => format!("{} ({})", state.name, state.class.name()),
    };
    let moved = changes.iter().zip(process_names(changes)).filter(|(change, _)| change.from != change.to);
    let moved = moved.map(|(change, name)| format!("{name} from {} to {}", place(change.from), place(change.to)));
    match Vec::from_iter(moved).join(" and ") {
        moved if moved.is_empty() => "moves no process".into(),
        moved => format!("moves {moved}"),
    }
}
