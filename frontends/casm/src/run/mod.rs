//! The machine that runs compiled rules, on concrete values or on symbols.

mod complete;
mod expression;
mod feasibility;
mod operators;
mod state;
mod statement;
mod symbolic;
mod trace;
pub mod value;

use std::io::Write;

pub use expression::range;
use lockstep_syntax::{Span, SyntaxError};
use rustc_hash::FxHashSet;
use state::{Conflict, State};
pub use statement::counted;
use trace::Tracer;
pub use trace::{Path, Tracing};
use value::{Heap, Kind, Printer, Value};

use crate::ast::{PROGRAM, Type};
use crate::{Error, Phase, Program};

/// What calls may take of the stack. The rest is for the nesting within one rule.
const STACK_BYTES: usize = 192 << 20;
const MOST_OBJECTS: usize = 1 << 25;
const OUTPUT_CHUNK: usize = 1 << 13;

#[derive(Clone, Debug)]
pub struct Options {
    /// The channels of `debuginfo` to show. `all` and `*` stand for every one.
    pub channels: Vec<String>,
    /// A run fails after so many steps, and an `iterate` after so many rounds.
    pub steps: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self { channels: Vec::new(), steps: u64::MAX }
    }
}

impl Options {
    fn shows(&self, channel: &str) -> bool {
        self.channels.iter().any(|shown| [channel, "all", "*"].contains(&shown.as_str()))
    }
}

/// The run is over. The cause is in the machine, which keeps results small enough for registers.
pub struct Stopped;

type Outcome<T> = Result<T, Stopped>;
type Compute = Box<dyn Fn(&mut Machine) -> Outcome<Value>>;
type Action = Box<dyn Fn(&mut Machine) -> Outcome<()>>;

struct Compiler<'a> {
    program: &'a Program,
    options: &'a Options,
    symbolic: bool,
    /// Some rule shows updates on an open channel.
    dumping: bool,
    constants: Heap,
}

pub struct Code {
    rules: Vec<Action>,
    deriveds: Vec<Compute>,
    /// In the order in which they run.
    initialisers: Vec<(usize, Vec<Compute>, Compute, Span)>,
    constants: Heap,
}

impl Code {
    pub fn new(program: &Program, options: &Options, symbolic: bool) -> Self {
        let spec = &program.spec;
        let dumping = spec.rules.iter().flat_map(|rule| &rule.dumps).any(|dump| options.shows(&dump.1));
        let mut compiler = Compiler { program, options, symbolic, dumping, constants: Heap::default() };
        let mut initialisers = Vec::new();
        for &function in &spec.initial_order {
            for (args, value) in &spec.functions[function].initially {
                initialisers.push((function, compiler.expressions(args), compiler.expression(value), value.span));
            }
        }
        Self {
            rules: spec.rules.iter().map(|rule| compiler.rule(rule)).collect(),
            deriveds: spec.deriveds.iter().map(|derived| compiler.expression(&derived.body)).collect(),
            initialisers,
            constants: compiler.constants,
        }
    }
}

pub struct Machine<'a> {
    program: &'a Program,
    code: &'a Code,
    state: State,
    pub heap: Heap,
    /// The variables of all open calls, then operands that wait for their operation.
    stack: Vec<Value>,
    frame: usize,
    stack_top: usize,
    /// Printed, but not yet written to `output`.
    printed: String,
    output: &'a mut dyn Write,
    /// The functions whose updates are being shown, with their channels.
    dumps: Vec<(usize, String)>,
    tracer: Option<Tracer<'a>>,
    /// `None` after a stop means that the path was dropped, or that nobody reads the output.
    failure: Option<SyntaxError>,
}

impl Program {
    /// Runs until `program(self)` is `undef`, and prints how many steps that took.
    pub fn run(&self, options: &Options, output: &mut dyn Write) -> Result<(), Error> {
        let code = Code::new(self, options, false);
        let mut machine = Machine::new(self, &code, output);
        if let Ok(steps) = machine.run(options.steps) {
            machine.printed += &format!("{steps} step{} later...\n", if steps == 1 { "" } else { "s" });
        }
        // A failure to write is recorded like any other.
        let _ = machine.flush();
        machine.error().map_or(Ok(()), Err)
    }
}

/// Roughly where the stack of this thread has got to.
#[inline(always)]
pub fn stack_position() -> usize {
    let marker = 0u8;
    std::ptr::from_ref(&marker).addr()
}

impl<'a> Machine<'a> {
    pub fn new(program: &'a Program, code: &'a Code, output: &'a mut dyn Write) -> Self {
        Self {
            program,
            code,
            state: State::new(program.spec.functions.len()),
            heap: code.constants.clone(),
            stack: Vec::new(),
            frame: 0,
            stack_top: stack_position(),
            printed: String::new(),
            output,
            dumps: Vec::new(),
            tracer: None,
            failure: None,
        }
    }

    pub fn error(&self) -> Option<Error> {
        self.failure.clone().map(|failure| Error::new(Phase::Run, failure.locate(&self.program.source)))
    }

    /// Gives a location a value before the initialisers run.
    pub fn preset(&mut self, function: usize, args: &[Value], value: Value) {
        let slot = match args {
            [] => function,
            [only] => self.state.locate(function, *only),
            _ => self.state.locate(function, self.heap.list(args)),
        };
        self.state.slots[slot].value = value;
    }

    /// The locations of these functions that are not `undef`, with their values.
    pub fn locations(&self, functions: &[usize]) -> impl Iterator<Item = (String, String)> {
        let values = self.state.slots.iter().map(|slot| slot.value).enumerate();
        let wanted =
            values.filter(|&(slot, value)| value != Value::UNDEF && functions.contains(&self.state.owners[slot].0));
        wanted.map(|(slot, value)| (self.slot_name(slot), self.printer().quoted(value)))
    }

    pub fn run(&mut self, most_steps: u64) -> Outcome<u64> {
        self.initialise()?;
        let rules = &self.program.spec.rules;
        let mut steps = 0;
        loop {
            let next = self.state.slots[PROGRAM].value;
            if next.kind != Kind::Rule {
                let span = rules[self.program.spec.start].name.span;
                return if next == Value::UNDEF { Ok(steps) } else { self.fail(span, "`program(self)` is symbolic") };
            }
            let rule = &rules[next.index()];
            if !rule.params.is_empty() {
                return self.fail(rule.name.span, "a rule with parameters cannot be `program(self)`");
            }
            if steps == most_steps {
                return self.fail(rule.name.span, format!("still running after {steps} steps"));
            }
            if self.stack.len() != rule.variables {
                self.stack.resize(rule.variables, Value::UNDEF);
            }
            self.code.rules[next.index()](self)?;
            self.state.fire();
            steps += 1;
        }
    }

    fn initialise(&mut self) -> Outcome<()> {
        let start = Value::numbered(Kind::Rule, self.program.spec.start);
        self.state.slots[PROGRAM].value = start;
        self.trace_initial(PROGRAM, start);
        let mut initialised = FxHashSet::default();
        for (function, args, value, span) in &self.code.initialisers {
            let (key, value) = (self.key(*function, args, *span)?, value(self)?);
            self.check_range(&self.program.spec.functions[*function].result, value, *span)?;
            let slot = self.find_slot(*function, key, *span)?;
            if !initialised.insert(slot) {
                return self.fail(*span, format!("`{}` is initialised twice", self.slot_name(slot)));
            }
            self.state.slots[slot].value = value;
            self.trace_initial(slot, value);
        }
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn fail<T>(&mut self, span: Span, message: impl Into<String>) -> Outcome<T> {
        self.failure.get_or_insert(SyntaxError::new(span, message));
        Err(Stopped)
    }

    #[cold]
    #[inline(never)]
    fn conflict(&mut self, Conflict { slot, span }: Conflict) -> Outcome<()> {
        self.fail(span, format!("`{}` is updated twice in parallel", self.slot_name(slot)))
    }

    pub fn printer(&self) -> Printer<'_> {
        let symbol_prefix = self.tracer.as_ref().map_or("", |tracer| &tracer.settings.prefix);
        Printer { heap: &self.heap, spec: &self.program.spec, symbol_prefix }
    }

    fn slot_arguments(&self, slot: usize) -> Vec<Value> {
        let (function, key) = self.state.owners[slot];
        if self.program.spec.functions[function].params.len() == 1 { vec![key] } else { self.heap.items(key).collect() }
    }

    fn slot_name(&self, slot: usize) -> String {
        self.printer().location(self.state.owners[slot].0, &self.slot_arguments(slot))
    }

    fn flush(&mut self) -> Outcome<()> {
        let written = self.output.write_all(self.printed.as_bytes());
        self.printed.clear();
        match written {
            Ok(()) => Ok(()),
            Err(cause) if cause.kind() == std::io::ErrorKind::BrokenPipe => Err(Stopped),
            Err(cause) => self.fail(Span::default(), format!("cannot write the output: {cause}")),
        }
    }

    fn end_line(&mut self) -> Outcome<()> {
        self.printed.push('\n');
        if let Some(tracer) = &mut self.tracer {
            tracer.print(&std::mem::take(&mut self.printed));
        }
        if self.printed.len() < OUTPUT_CHUNK { Ok(()) } else { self.flush() }
    }

    fn check_memory(&mut self, span: Span) -> Outcome<()> {
        if self.heap.size() + self.state.slots.len() > MOST_OBJECTS {
            return self.fail(span, format!("the run has made more than {MOST_OBJECTS} locations and list cells"));
        }
        Ok(())
    }

    fn check_range(&mut self, ty: &Type, value: Value, span: Span) -> Outcome<()> {
        match *ty {
            Type::Range(low, high) if value.kind == Kind::Int && !(low..=high).contains(&value.bits) => {
                self.fail(span, format!("{} is outside the range {low}..{high}", value.bits))
            }
            _ => Ok(()),
        }
    }

    /// Pushes the values, and gives the height at which they begin.
    #[inline(always)]
    fn push_all(&mut self, operands: &[Compute]) -> Outcome<usize> {
        let base = self.stack.len();
        for operand in operands {
            let value = operand(self)?;
            self.stack.push(value);
        }
        Ok(base)
    }

    fn key(&mut self, function: usize, args: &[Compute], span: Span) -> Outcome<Value> {
        let base = self.push_all(args)?;
        for (position, ty) in self.program.spec.functions[function].params.iter().enumerate() {
            self.check_range(ty, self.stack[base + position], span)?;
        }
        let key = if args.len() == 1 { self.stack[base] } else { self.heap.list(&self.stack[base..]) };
        self.stack.truncate(base);
        self.check_memory(span).map(|()| key)
    }

    /// Runs `body` with the values from `base` on as its first variables.
    #[inline(always)]
    fn in_frame<T>(&mut self, base: usize, span: Span, body: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        if self.stack_top.abs_diff(stack_position()) > STACK_BYTES {
            return self.fail(span, "calls are nested too deeply");
        }
        let outer = std::mem::replace(&mut self.frame, base);
        let result = body(self);
        self.frame = outer;
        self.stack.truncate(base);
        result
    }

    #[inline(always)]
    fn holds(&mut self, condition: Value, span: Span) -> Outcome<bool> {
        if condition.kind == Kind::Boolean { Ok(condition.bits != 0) } else { self.decide(condition, span) }
    }

    #[inline(always)]
    fn update(&mut self, slot: usize, value: Value, span: Span) -> Outcome<()> {
        self.state.update(slot, value, span).or_else(|conflict| self.conflict(conflict))
    }

    /// An update with all that may watch it: a range, a trace, a channel.
    fn watched_update(&mut self, slot: usize, value: Value, span: Span) -> Outcome<()> {
        let function = self.state.owners[slot].0;
        self.check_range(&self.program.spec.functions[function].result, value, span)?;
        self.update(slot, value, span)?;
        self.trace_update(slot, value, span)?;
        if let Some((_, channel)) = self.dumps.iter().rev().find(|dump| dump.0 == function) {
            let mut line = format!("{channel}: {} = ", self.slot_name(slot));
            self.printer().write(&mut line, value);
            self.printed += &line;
            self.end_line()?;
        }
        Ok(())
    }
}
