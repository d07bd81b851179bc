//! A kernel file: the type of each event, and the orders in which events come.

mod automaton;
mod parse;
mod rule;

use lockstep_semantics::source::SourceText;
use lockstep_syntax::Span;
pub use rule::{Change, Input, Role, Rule};

use crate::states::Class;

const SHIPPED: [(&str, &str); 1] = [("linux-2.4.kernel", include_str!("../../kernels/linux-2.4.kernel"))];

#[derive(Default)]
pub struct Kernel {
    pub(crate) source: SourceText,
    pub(crate) name: (String, Span),
    pub(crate) events: Vec<Event>,
    /// The names of the automaton's points. It starts at the first, with no processes.
    pub(crate) points: Vec<String>,
    /// An interrupt is a step from each point where it may come back to that point.
    pub(crate) steps: Vec<Step>,
}

pub struct Event {
    pub name: String,
    pub span: Span,
    pub purpose: Option<Purpose>,
    /// A handler must keep one of them.
    pub rules: Vec<Rule>,
}

/// What a simulation uses an event for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Create,
    End,
    Block,
    Wake,
    Yield,
    Pause,
    Tick,
    /// The event comes once for each timer that a policy declares, with the timer's name after its own.
    Timer,
    Elect,
}

impl Purpose {
    const ALL: [Purpose; 9] = {
        use Purpose::*;
        [Create, End, Block, Wake, Yield, Pause, Tick, Timer, Elect]
    };

    pub fn name(self) -> &'static str {
        ["create", "end", "block", "wake", "yield", "pause", "tick", "timer", "elect"][self as usize]
    }
}

#[derive(Clone)]
pub struct Step {
    pub from: usize,
    pub to: usize,
    pub guard: Input,
    /// `None` where the scheduler is not told.
    pub event: Option<usize>,
    pub target: Option<Party>,
    pub source: Option<Party>,
    pub span: Span,
}

/// Who may be the source or the target of an event. They are never the same process.
#[derive(Clone, PartialEq, Eq)]
pub enum Party {
    /// The process that was last RUNNING, unless it has terminated. It is still on the processor.
    Current,
    New,
    Any(Vec<Class>),
}

impl Kernel {
    /// The text of a kernel file that comes with Lockstep.
    pub fn shipped(name: &str) -> Option<&'static str> {
        SHIPPED.iter().find(|(known, _)| *known == name).map(|&(_, text)| text)
    }

    pub fn source(&self) -> &SourceText {
        &self.source
    }

    pub(crate) fn steps_from(&self, point: usize) -> impl Iterator<Item = &Step> {
        self.steps.iter().filter(move |step| step.from == point)
    }

    /// Some text of the file, with its place.
    pub(crate) fn cite(&self, span: Span) -> String {
        let line = self.source.locate(span.start).line;
        format!("{} ({}:{line})", crate::lex::quote(&self.source, span), self.source.path)
    }
}
