//! Symbolic mode. A fork is taken by running the program again with the earlier choices prescribed.

use lockstep_semantics::bits::Width;
use lockstep_semantics::op::Op;
use lockstep_syntax::Span;

use super::feasibility::{Fact, PathCondition};
use super::trace::{FINAL_VERSION, Form, Path, Tracer, Tracing, Turn, encode, quoted_name};
use super::value::{Kind, Value};
use super::{Code, Machine, Options, Outcome, Stopped};
use crate::Program;
use crate::ast::{Operator, PROGRAM};
use crate::builtin::Builtin;

/// The letters of a path must fit in a file name.
const MOST_FORKS: usize = 200;
const LONGEST_TRACE: usize = 256 << 20;

/// What a symbol was computed with.
#[derive(Clone, Copy)]
pub enum Origin {
    Operator(Operator),
    Builtin(Builtin),
    Bits(Width, Op),
}

impl Program {
    /// The paths through the program that a run can take, with the `I` side of each fork first, and traces that provers
    /// read. They end after one that forks endlessly.
    pub fn feasible_paths<'a>(&'a self, options: &'a Options, tracing: &'a Tracing) -> impl Iterator<Item = Path> + 'a {
        self.paths_in(if tracing.complete { Form::Complete } else { Form::Typed }, options, tracing)
    }

    /// Unless they are complete, the paths and traces are exactly the paper's, which fork on every symbolic condition.
    pub fn paths<'a>(&'a self, options: &'a Options, tracing: &'a Tracing) -> impl Iterator<Item = Path> + 'a {
        self.paths_in(if tracing.complete { Form::Complete } else { Form::Paper }, options, tracing)
    }

    fn paths_in<'a>(
        &'a self,
        form: Form,
        options: &'a Options,
        tracing: &'a Tracing,
    ) -> impl Iterator<Item = Path> + 'a {
        let code = Code::new(self, options, true);
        let mut next = Some(Vec::new());
        std::iter::from_fn(move || {
            loop {
                let mut unused = std::io::sink();
                let mut machine = Machine::new(self, &code, &mut unused);
                machine.tracer = Some(Tracer::new(tracing, form, next.take()?));
                let ended = machine.run(options.steps).is_ok();
                if ended {
                    machine.trace_final_state();
                }
                let error = machine.error();
                let Tracer { turns, forks_passed, text: trace, output, .. } = machine.tracer.take()?;
                let last_open = turns.iter().rposition(|&turn| turn == Turn::Forked(true));
                let last_open = last_open.filter(|_| forks_passed < MOST_FORKS);
                next = last_open.map(|fork| turns[..fork].iter().copied().chain([Turn::Forked(false)]).collect());
                if ended || error.is_some() {
                    let letter = |turn: &Turn| match turn {
                        Turn::Forked(held) => Some(if *held { 'I' } else { 'E' }),
                        Turn::Settled(_) => None,
                    };
                    let forks = turns.iter().filter_map(letter).collect();
                    return Some(Path { forks, trace, output, error });
                }
            }
        })
    }
}

impl<'a> Machine<'a> {
    pub(super) fn tracer(&mut self) -> &mut Tracer<'a> {
        self.tracer.as_mut().expect("symbols exist only in symbolic mode")
    }

    pub(super) fn is_complete(&self) -> bool {
        self.tracer.as_ref().is_some_and(|tracer| tracer.form == Form::Complete)
    }

    fn term(&mut self, value: Value) -> String {
        let form = self.tracer().form;
        if form == Form::Complete {
            return self.integer_term(value);
        }
        let text = encode(self.printer(), value);
        match value.kind {
            _ if form == Form::Paper => text,
            Kind::Int | Kind::Boolean | Kind::Member => text,
            Kind::Symbol => {
                // It may have been made while tracing was off.
                self.declare_symbol(&text);
                text
            }
            Kind::Undef | Kind::Rule => {
                self.declare(&text, 0, "$int");
                text
            }
            Kind::String | Kind::List | Kind::Float | Kind::Rational => {
                let name = quoted_name(&text);
                self.declare(&name, 0, "$int");
                name
            }
        }
    }

    fn declare_symbol(&mut self, name: &str) {
        let tracer = self.tracer();
        if tracer.is_writing() && tracer.declared.insert(name.into()) {
            tracer.line(&format!("tff(symbolNext, type, {name}: $int)."));
        }
    }

    fn new_symbol(&mut self) -> Value {
        self.tracer().last_symbol += 1;
        let symbol = Value { kind: Kind::Symbol, bits: self.tracer().last_symbol };
        let name = self.printer().quoted(symbol);
        if self.is_complete() {
            self.declare(&name, 0, "$int");
        } else {
            self.declare_symbol(&name);
        }
        symbol
    }

    pub(super) fn computed_symbol(&mut self, origin: Origin, operands: &[Value], span: Span) -> Outcome<Value> {
        // The definition of a quotient says that its divisor is not zero.
        if self.is_complete() && matches!(origin, Origin::Operator(Operator::Divide | Operator::Remainder)) {
            if !self.may_be_nonzero(operands[1]) {
                return self.fail(span, "division by zero");
            }
            self.tracer().condition.add(Fact::NotZero(operands[1]));
        }
        let symbol = self.new_symbol();
        self.tracer().condition.add(Fact::Computed(symbol, origin, operands.to_vec()));
        if self.is_complete() {
            self.define(symbol, origin, operands, span)?;
        }
        Ok(symbol)
    }

    fn relate(&mut self, predicate: &str, values: [Value; 3]) {
        let [a, b, c] = values.map(|value| self.term(value));
        self.declare_predicate(predicate, 3);
        self.tracer().fact(&format!("{predicate}({a},{b},{c})"), "");
    }

    fn declare_predicate(&mut self, name: &str, arity: usize) {
        if self.tracer().form != Form::Paper {
            self.declare(name, arity, "$o");
        }
    }

    pub(super) fn push_onto_symbol(&mut self, list: Value, value: Value) -> Value {
        let longer = self.new_symbol();
        self.tracer().condition.add(Fact::Cell([longer, value, list]));
        if self.is_complete() {
            self.define_cell(longer, value, list)
        } else {
            self.relate("fpush", [list, value, longer])
        }
        longer
    }

    pub(super) fn pop_from_symbol(&mut self, list: Value) -> (Value, Value) {
        let (head, tail) = (self.new_symbol(), self.new_symbol());
        self.tracer().condition.add(Fact::Cell([list, head, tail]));
        if self.is_complete() {
            self.define_cell(list, head, tail)
        } else {
            self.relate("fpop", [list, head, tail])
        }
        (head, tail)
    }

    /// Takes a side of a condition that is not a Boolean.
    #[cold]
    pub(super) fn decide(&mut self, condition: Value, span: Span) -> Outcome<bool> {
        if condition.kind != Kind::Symbol {
            return self.fail(span, "the condition is undef");
        }
        let always_forks = self.tracer().form == Form::Paper;
        let turn = self.next_turn(|path| {
            let may_hold = always_forks || path.admits(condition, true);
            let forks = always_forks || may_hold && path.admits(condition, false);
            if forks { Turn::Forked(true) } else { Turn::Settled(may_hold) }
        });
        let (Turn::Forked(held) | Turn::Settled(held)) = turn;
        let tracer = self.tracer();
        if matches!(turn, Turn::Forked(_)) {
            if tracer.forks_passed == MOST_FORKS {
                tracer.turns.truncate(tracer.turns_passed - 1);
                return self.fail(span, format!("a path forks more than {MOST_FORKS} times"));
            }
            tracer.forks_passed += 1;
        }
        self.state_condition(condition, held, span);
        Ok(held)
    }

    /// The turn that is prescribed, or else the one that `choose` finds.
    fn next_turn(&mut self, choose: impl FnOnce(&mut PathCondition) -> Turn) -> Turn {
        let tracer = self.tracer();
        if tracer.turns_passed == tracer.turns.len() {
            tracer.turns.push(choose(&mut tracer.condition));
        }
        tracer.turns_passed += 1;
        tracer.turns[tracer.turns_passed - 1]
    }

    fn may_be_nonzero(&mut self, value: Value) -> bool {
        self.tracer().form == Form::Paper
            || self.next_turn(|path| Turn::Settled(path.admits(value, true))) == Turn::Settled(true)
    }

    /// A path whose assumptions exclude each other is dropped, since anything would follow from its trace.
    pub(super) fn assure(&mut self, condition: Value, span: Span) -> Outcome<()> {
        if !self.may_be_nonzero(condition) {
            return Err(Stopped);
        }
        self.state_condition(condition, true, span);
        Ok(())
    }

    fn state_condition(&mut self, condition: Value, held: bool, span: Span) {
        let position = self.program.source.locate(span.start);
        let place = format!("{}:{}", position.file, position.line);
        let formula = format!("{}={}", self.term(condition), u8::from(held));
        let tracer = self.tracer();
        tracer.condition.add(Fact::Condition(condition, held));
        match tracer.form {
            Form::Complete => tracer.fact(&formula, &format!(" %BRANCH: {}", place.escape_default())),
            Form::Typed => tracer.line(&format!("tff({},hypothesis,{formula}).", quoted_name(&format!("id{place}")))),
            Form::Paper => tracer.line(&format!("fof('id{}',hypothesis,{formula}).", place.escape_default())),
        }
    }

    /// The slot of a location. A complete trace forks on whether symbolic arguments name one that is already in use.
    pub(super) fn find_slot(&mut self, function: usize, key: Value, span: Span) -> Outcome<usize> {
        let functions = &self.program.spec.functions;
        if functions[function].params.is_empty() {
            return Ok(function);
        }
        if self.is_complete() && self.state.find(function, key).is_none() {
            for slot in functions.len()..self.state.owners.len() {
                let (owner, other) = self.state.owners[slot];
                if owner == function {
                    let same = self.binary(Operator::Equal, key, other, span)?;
                    if self.holds(same, span)? {
                        return Ok(slot);
                    }
                }
            }
        }
        Ok(self.state.locate(function, key))
    }

    /// As `find_slot`, and in symbolic mode a location that has no value yet gets a symbol.
    pub(super) fn slot(&mut self, function: usize, key: Value, span: Span) -> Outcome<usize> {
        let slot = self.find_slot(function, key, span)?;
        if self.tracer.is_some() && self.program.is_input(function) && self.version(slot).is_none() {
            let symbol = self.new_symbol();
            self.state.slots[slot].value = symbol;
            *self.version(slot) = Some(0);
            self.bound(symbol, &self.program.spec.functions[function].result);
            self.state_fact(slot, 0, symbol, "CREATE");
        }
        Ok(slot)
    }

    fn version(&mut self, slot: usize) -> &mut Option<u32> {
        let versions = &mut self.tracer().versions;
        versions.resize(versions.len().max(slot + 1), None);
        &mut versions[slot]
    }

    pub(super) fn trace_initial(&mut self, slot: usize, value: Value) {
        if self.tracer.is_some() {
            *self.version(slot) = Some(0);
            if self.is_complete() {
                self.state_fact(slot, 0, value, "INITIAL");
            }
        }
    }

    pub(super) fn trace_update(&mut self, slot: usize, value: Value, span: Span) -> Outcome<()> {
        let Some(tracer) = &self.tracer else { return Ok(()) };
        if tracer.text.len() + tracer.output.len() > LONGEST_TRACE {
            return self.fail(span, format!("the trace is longer than {} MiB", LONGEST_TRACE >> 20));
        }
        let next = self.version(slot).unwrap_or(0).saturating_add(1);
        let next = next + u32::from(next == FINAL_VERSION);
        *self.version(slot) = Some(next);
        self.state_fact(slot, next, value, "UPDATE");
        Ok(())
    }

    /// The atom that says what a version of a location holds.
    fn atom(&mut self, slot: usize, version: u32, value: &str) -> String {
        let function = self.state.owners[slot].0;
        let args = if function == PROGRAM { vec![Value::int(0)] } else { self.slot_arguments(slot) };
        let name = &self.program.spec.functions[function].name.text;
        let predicate = self.tracer().predicate(name);
        self.declare_predicate(&predicate, args.len() + 2);
        let args: String = args.into_iter().map(|arg| self.term(arg) + ",").collect();
        format!("{predicate}({version},{args}{value})")
    }

    fn state_fact(&mut self, slot: usize, version: u32, value: Value, event: &str) {
        let value = self.term(value);
        let atom = self.atom(slot, version, &value);
        let function = self.state.owners[slot].0;
        let mut comment = format!(" %{event}: {}", self.program.spec.functions[function].name.text);
        if function == PROGRAM {
            comment += " self";
        }
        comment.extend(self.slot_arguments(slot).into_iter().map(|arg| format!(" {}", encode(self.printer(), arg))));
        self.tracer().fact(&atom, &comment);
    }

    fn trace_final_state(&mut self) {
        let versions = std::mem::take(&mut self.tracer().versions);
        let mut used: Vec<_> =
            versions.iter().enumerate().filter_map(|(slot, version)| Some((slot, (*version)?))).collect();
        used.sort_by_key(|&(slot, _)| (slot == PROGRAM, self.state.owners[slot].0));
        self.tracer().on = true;
        for (number, (slot, version)) in used.into_iter().enumerate() {
            if self.is_complete() {
                self.state_fact(slot, FINAL_VERSION, self.state.slots[slot].value, "FINAL");
            } else {
                let (last, restated) = (self.atom(slot, version, "X"), self.atom(slot, FINAL_VERSION, "X"));
                let line = match self.tracer().form {
                    Form::Paper => format!("fof(final{number}, hypothesis, {last} <=> {restated} )."),
                    _ => format!("tff(final{number}, hypothesis, ![X: $int]: ({last} <=> {restated}) )."),
                };
                self.tracer().line(&line);
            }
        }
    }
}
