//! The translation to C.

use lockstep_semantics::op::Op;

use super::{Datum, data, fire_symbol, handler_symbol};
use crate::policy::{Expr, ExprKind, MAX_LOCALS, Place, Policy, Statement, StatementKind};
use crate::states::{NOWHERE, StateId, StateSet, Storage};

impl Policy {
    /// A unit that needs no headers and no library.
    pub fn to_c(&self) -> String {
        let text = format!("/* Generated from the Bossa policy {}. */\n{}\n", self.name, include_str!("prelude.c"));
        let mut emitter = Emitter { policy: self, text, depth: 0, locals: vec![String::new(); MAX_LOCALS] };
        emitter.data();
        self.states.iter().filter(|&(id, _)| id != NOWHERE).for_each(|(state, _)| emitter.mover(state));
        emitter.outranks();
        emitter.select();
        emitter.services();
        for handler in &self.handlers {
            for (event, _) in &handler.events {
                emitter.function(&format!("void {}(bossa_word target, bossa_word source)", handler_symbol(event)));
                emitter.line("(void)target;");
                emitter.line("(void)source;");
                emitter.inside(&handler.body);
                emitter.line("}");
            }
        }
        emitter.text
    }
}

struct Emitter<'p> {
    policy: &'p Policy,
    text: String,
    depth: usize,
    locals: Vec<String>,
}

impl Emitter<'_> {
    /// Indents by the braces at the line's ends.
    fn line(&mut self, line: impl AsRef<str>) {
        let line = line.as_ref();
        self.depth -= usize::from(line.starts_with('}'));
        self.text.extend([&"    ".repeat(self.depth), line, "\n"]);
        self.depth += usize::from(line.ends_with('{'));
    }

    fn function(&mut self, heading: &str) {
        self.line(format!("\n{heading}"));
        self.line("{");
    }

    fn name(&self, datum: Datum) -> String {
        datum.symbol(self.policy)
    }

    fn members(&self, states: StateSet) -> String {
        match &Vec::from_iter(states.iter().map(|state| self.name(Datum::Members(state))))[..] {
            [] => "0u".into(),
            [only] => only.clone(),
            several => format!("({})", several.join(" | ")),
        }
    }

    fn data(&mut self) {
        for datum in data(self.policy) {
            let ty = if datum.is_wide() { "unsigned long long" } else { "bossa_word" };
            let suffix = match datum.initial(self.policy) {
                _ if datum.is_per_process() => "[BOSSA_PROCESSES]".into(),
                0 => String::new(),
                value => format!(" = {value}u"),
            };
            self.line(format!("{ty} {}{suffix};", self.name(datum)));
        }
    }

    fn mover(&mut self, to: StateId) {
        let states = &self.policy.states;
        self.function(&format!("static BOSSA_SHARED void bossa_move_{}(bossa_word p)", states[to].name));
        for state in states.live().iter() {
            let change = if state == to { "|= 1u << p" } else { "&= ~(1u << p)" };
            self.line(format!("{} {change};", self.name(Datum::Members(state))));
        }
        if states[to].storage == Storage::Process {
            self.line(format!("{} = p;", self.name(Datum::Holder(to))));
        }
        if to == self.policy.selected {
            self.line("bossa_arrival[p] = bossa_arrivals++;");
        }
        self.line("}");
    }

    /// Returns from the function unless the criteria tie on `p` and `q`.
    fn compare_keys(&mut self) {
        for criterion in &self.policy.criteria {
            let [first, second] = ["p", "q"].map(|process| {
                self.locals[0] = process.into();
                self.value(&criterion.key)
            });
            let [lower, higher] = if criterion.highest { [second, first] } else { [first, second] };
            self.line(format!("if (!bossa_equal({lower}, {higher})) return bossa_less({lower}, {higher});"));
        }
    }

    fn outranks(&mut self) {
        self.function("BOSSA_HELPER bossa_word bossa_outranks(bossa_word p, bossa_word q)");
        self.line("(void)p;");
        self.line("(void)q;");
        self.compare_keys();
        self.line("return 0u;");
        self.line("}");
        self.function("BOSSA_HELPER bossa_word bossa_precedes(bossa_word p, bossa_word q)");
        self.compare_keys();
        self.line(format!("return bossa_arrival[p] {} bossa_arrival[q];", if self.policy.lifo { ">" } else { "<" }));
        self.line("}");
    }

    fn open_loop(&mut self, process: &str, rest: &str, states: StateSet) {
        let members = self.members(states);
        self.line(format!("for (bossa_word {process} = 0u, {rest} = {members}; {rest}; {process}++, {rest} >>= 1) {{"));
        self.line(format!("if (!({rest} & 1u)) continue;"));
    }

    fn select(&mut self) {
        self.function("BOSSA_SHARED bossa_word bossa_select(void)");
        self.line("bossa_word best = BOSSA_NOBODY;");
        self.open_loop("p", "rest", StateSet::of(self.policy.selected));
        self.line("if (best == BOSSA_NOBODY || bossa_precedes(p, best)) best = p;");
        self.line("}");
        self.line("return best;");
        self.line("}");
    }

    /// What the kernel calls besides the handlers.
    fn services(&mut self) {
        let policy = self.policy;
        self.function("void bossa_attach(bossa_word p)");
        self.line("(void)(p %= BOSSA_PROCESSES);");
        for (index, attribute) in policy.attributes.iter().enumerate() {
            self.line(format!("{}[p] = {}u;", self.name(Datum::Attribute(index)), attribute.initial.cast_unsigned()));
        }
        for timer in 0..policy.timers.len() {
            self.line(format!("{} &= ~(1u << p);", self.name(Datum::Started(timer))));
        }
        self.line("}");
        self.function("bossa_word bossa_running(void)");
        let [members, holder] = [Datum::Members, Datum::Holder].map(|datum| self.name(datum(policy.running)));
        self.line(format!("return {members} ? {holder} : BOSSA_NOBODY;"));
        self.line("}");
        for (timer, name) in policy.timers.iter().enumerate() {
            let [started, expiry] = [Datum::Started, Datum::Expiry].map(|datum| self.name(datum(timer)));
            self.function(&format!("bossa_word {}(bossa_word p)", fire_symbol(name)));
            self.line("p %= BOSSA_PROCESSES;");
            self.line(format!("if (!(({started} & {}) >> p & 1u)) return 0u;", self.members(policy.states.live())));
            self.line(format!("if (bossa_less(bossa_now - {expiry}[p], 0u)) return 0u;"));
            self.line(format!("{started} &= ~(1u << p);"));
            self.line("return 1u;");
            self.line("}");
        }
    }

    /// Between braces that the caller writes.
    fn inside(&mut self, statement: &Statement) {
        match &statement.kind {
            StatementKind::Block { body, .. } => body.iter().for_each(|statement| self.statement(statement)),
            _ => self.statement(statement),
        }
    }

    fn statement(&mut self, statement: &Statement) {
        match &statement.kind {
            StatementKind::Block { .. } => {
                self.line("{");
                self.inside(statement);
                self.line("}");
            }
            StatementKind::If { condition, then, otherwise } => {
                self.line(format!("if ({}) {{", self.value(condition)));
                self.inside(then);
                if let Some(otherwise) = otherwise {
                    self.line("} else {");
                    self.inside(otherwise);
                }
                self.line("}");
            }
            StatementKind::Foreach { local, name, states, body } => {
                self.locals[*local] = format!("local_{name}");
                self.open_loop(&format!("local_{name}"), &format!("rest_{name}"), *states);
                self.inside(body);
                self.line("}");
            }
            StatementKind::Declare { local, name, value } => {
                self.locals[*local] = format!("local_{name}");
                self.line(format!("bossa_word local_{name} = {};", self.value(value)));
                self.line(format!("(void)local_{name};"));
            }
            StatementKind::Assign(place, value) => self.line(format!("{} = {};", self.place(place), self.value(value))),
            StatementKind::Move(process, state) => {
                self.line(format!("bossa_move_{}({});", self.policy.states[*state].name, self.value(process)));
            }
            StatementKind::SetTimer { process, timer, delay } => {
                let [started, expiry] = [Datum::Started, Datum::Expiry].map(|datum| self.name(datum(*timer)));
                let process = self.value(process);
                if let Some(delay) = delay {
                    self.line(format!("{expiry}[{process}] = bossa_now + {};", self.value(delay)));
                    self.line(format!("{started} |= 1u << {process};"));
                } else {
                    self.line(format!("{started} &= ~(1u << {process});"));
                }
            }
            StatementKind::Break => self.line("break;"),
            StatementKind::Return => self.line("return;"),
        }
    }

    fn place(&self, place: &Place) -> String {
        match place {
            Place::Local(local) => self.locals[*local].clone(),
            Place::Global(index) => self.name(Datum::Global(*index)),
            Place::Attribute(owner, index) => format!("{}[{}]", self.name(Datum::Attribute(*index)), self.value(owner)),
        }
    }

    /// Binds as tightly as a name does.
    fn value(&self, expr: &Expr) -> String {
        let number = |text: &str| format!("({text} % BOSSA_PROCESSES)");
        match &expr.kind {
            ExprKind::Literal(value) => format!("{}u", value.cast_unsigned()),
            ExprKind::Read(place) => self.place(place),
            ExprKind::Now => self.name(Datum::Now),
            ExprKind::Target => number("target"),
            ExprKind::Source => number("source"),
            ExprKind::HasSource => "(source < BOSSA_PROCESSES)".into(),
            ExprKind::Holder(state) => number(&self.name(Datum::Holder(*state))),
            ExprKind::Select => number("bossa_select()"),
            ExprKind::Empty(states) => format!("(!{})", self.members(*states)),
            ExprKind::In(process, states) => format!("({} >> {} & 1u)", self.members(*states), self.value(process)),
            ExprKind::Not(operand) => format!("(!{})", self.value(operand)),
            ExprKind::Binary(op, operands) => binary(*op, operands.each_ref().map(|operand| self.value(operand))),
            ExprKind::Outranks(pair) => format!("bossa_outranks({}, {})", self.value(&pair[0]), self.value(&pair[1])),
            ExprKind::Choose(operands) => {
                let [condition, then, otherwise] = operands.each_ref().map(|operand| self.value(operand));
                format!("({condition} ? {then} : {otherwise})")
            }
        }
    }
}

fn binary(op: Op, [left, right]: [String; 2]) -> String {
    let infix = |sign| format!("({left} {sign} {right})");
    let call = |name| format!("bossa_{name}({left}, {right})");
    match op {
        Op::Add => infix("+"),
        Op::Sub => infix("-"),
        Op::Mul => infix("*"),
        Op::And => infix("&"),
        Op::Or => infix("|"),
        Op::Xor => infix("^"),
        Op::Shl => infix("<<"),
        Op::AShr => format!("(bossa_word)((int){left} >> {right})"),
        Op::SDiv => call("divide"),
        Op::SRem => call("remainder"),
        Op::Eq => call("equal"),
        Op::Slt => call("less"),
        _ => unreachable!("the parser makes no other operation"),
    }
}
