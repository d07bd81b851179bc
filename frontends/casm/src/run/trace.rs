//! The trace of one path, and its form in the paper.

use super::value::{Kind, Printer, Value};
use crate::Error;

/// The version under which a trace restates the last value of each location.
pub const FINAL_VERSION: u32 = 666;

#[derive(Clone, Debug, Default)]
pub struct Tracing {
    /// Trace from the start, without waiting for `straceon`.
    pub from_start: bool,
    /// Goes into the names of symbols and facts.
    pub prefix: String,
    /// The prefix goes into the names of functions too.
    pub prefix_functions: bool,
    /// Write everything, in typed form, and define each computed symbol.
    pub complete: bool,
    /// Keep what the program prints out of the trace.
    pub separate_output: bool,
}

/// One way through a program.
#[derive(Clone, Debug)]
pub struct Path {
    /// A letter for each fork: `I` where the condition held, `E` where it did not.
    pub forks: String,
    pub trace: String,
    /// Empty without [`Tracing::separate_output`].
    pub output: String,
    pub error: Option<Error>,
}

pub struct Tracer<'a> {
    pub settings: &'a Tracing,
    pub on: bool,
    pub text: String,
    pub output: String,
    /// The way to go at each fork. It starts with those that are prescribed.
    pub forks: Vec<bool>,
    pub forks_passed: usize,
    pub last_symbol: i64,
    facts: usize,
    /// By slot. `None` until the location has a value.
    pub versions: Vec<Option<u32>>,
    /// The names that a complete trace has declared.
    pub declared: rustc_hash::FxHashSet<String>,
}

impl<'a> Tracer<'a> {
    pub fn new(settings: &'a Tracing, forks: Vec<bool>) -> Self {
        let (text, output, versions, declared) = Default::default();
        let on = settings.from_start;
        Self { settings, on, text, output, forks, forks_passed: 0, last_symbol: 1, facts: 0, versions, declared }
    }

    pub fn line(&mut self, line: &str) {
        if self.on || self.settings.complete {
            self.text.extend([line, "\n"]);
        }
    }

    /// `comment` is empty or starts with ` %`.
    pub fn fact(&mut self, formula: &str, comment: &str) {
        if self.on || self.settings.complete {
            let language = if self.settings.complete { "tff" } else { "fof" };
            self.line(&format!("{language}(id{}{},hypothesis,{formula}).{comment}", self.settings.prefix, self.facts));
            self.facts += 1;
        }
    }

    pub fn print(&mut self, printed: &str) {
        if self.settings.separate_output {
            self.output += printed;
        } else if self.settings.complete {
            printed.lines().for_each(|line| self.line(&format!("% {line}")));
        } else {
            self.text += printed;
        }
    }

    pub fn predicate(&self, function: &str) -> String {
        format!("f{}{function}", if self.settings.prefix_functions { &self.settings.prefix } else { "" })
    }
}

/// A value as the paper's traces write it.
pub fn encode(printer: Printer, value: Value) -> String {
    match value.kind {
        Kind::Boolean => value.bits.to_string(),
        Kind::Member => value.position().to_string(),
        Kind::String => format!("e{:?}", printer.heap.strings.items[value.index()]),
        Kind::Rule => format!("e{}", printer.spec.rules[value.index()].name.text),
        Kind::List => {
            let items: Vec<_> = printer.heap.items(value).map(|item| encode(printer, item)).collect();
            format!("[{}]", items.join(","))
        }
        _ => printer.quoted(value),
    }
}
