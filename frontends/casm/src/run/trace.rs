//! The trace of one path, and its form in the paper.

use super::feasibility::PathCondition;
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// Exactly as the paper prints it, which provers reject, and with a fork at every symbolic condition.
    Paper,
    /// The paper's facts, with the types and quantifiers that provers ask for.
    Typed,
    Complete,
}

/// What became of a symbolic condition.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Turn {
    /// Both sides can be taken, and this path takes the one given.
    Forked(bool),
    Settled(bool),
}

pub struct Tracer<'a> {
    pub settings: &'a Tracing,
    pub form: Form,
    pub on: bool,
    pub text: String,
    pub output: String,
    /// It starts with those that are prescribed.
    pub turns: Vec<Turn>,
    pub turns_passed: usize,
    pub forks_passed: usize,
    pub condition: PathCondition,
    pub last_symbol: i64,
    facts: usize,
    /// By slot. `None` until the location has a value.
    pub versions: Vec<Option<u32>>,
    /// The names that have been declared.
    pub declared: rustc_hash::FxHashSet<String>,
}

impl<'a> Tracer<'a> {
    pub fn new(settings: &'a Tracing, form: Form, turns: Vec<Turn>) -> Self {
        Self {
            settings,
            form,
            on: settings.from_start,
            text: String::new(),
            output: String::new(),
            turns,
            turns_passed: 0,
            forks_passed: 0,
            condition: PathCondition::default(),
            last_symbol: 1,
            facts: 0,
            versions: Vec::new(),
            declared: Default::default(),
        }
    }

    pub fn is_writing(&self) -> bool {
        self.on || self.form == Form::Complete
    }

    pub fn language(&self) -> &'static str {
        if self.form == Form::Paper { "fof" } else { "tff" }
    }

    pub fn line(&mut self, line: &str) {
        if self.is_writing() {
            self.text.extend([line, "\n"]);
        }
    }

    /// `comment` is empty or starts with ` %`.
    pub fn fact(&mut self, formula: &str, comment: &str) {
        if self.is_writing() {
            let language = self.language();
            self.line(&format!("{language}(id{}{},hypothesis,{formula}).{comment}", self.settings.prefix, self.facts));
            self.facts += 1;
        }
    }

    pub fn print(&mut self, printed: &str) {
        if self.settings.separate_output {
            self.output += printed;
        } else if self.form == Form::Paper {
            self.text += printed;
        } else {
            printed.lines().for_each(|line| self.text.extend(["% ", line, "\n"]));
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

/// Any text as a name of TPTP, which takes printable ASCII between its quotes.
pub fn quoted_name(text: &str) -> String {
    let mut name = String::from("'");
    for character in text.chars() {
        match character {
            '\'' | '\\' => name.extend(['\\', character]),
            ' '..='~' => name.push(character),
            _ => name += &format!("\\{}", character.escape_unicode()),
        }
    }
    name + "'"
}
