//! Random policies, and random sequences of events that a kernel allows.

use fastrand::Rng;

use super::policy_with;
use crate::run::System;
use crate::scheduler::{Entry, Scheduler};

struct Writer<'r> {
    rng: &'r mut Rng,
    /// The process expressions that are likely to be defined here.
    processes: Vec<String>,
    names: usize,
    loops: usize,
}

const STATES: [&str; 6] = ["running", "ready", "expired", "spare", "blocked", "parked"];

impl Writer<'_> {
    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.rng.usize(..choices.len())]
    }

    fn place(&mut self) -> &'static str {
        if self.rng.u8(..4) == 0 { self.pick(&["READY", "BLOCKED"]) } else { self.pick(&STATES) }
    }

    fn process(&mut self) -> String {
        let known = self.rng.choice(&self.processes).filter(|_| self.rng.u8(..16) > 0).cloned();
        known.unwrap_or_else(|| self.pick(&["running", "spare", "select()", "e.source", "e.target"]).into())
    }

    fn number(&mut self, depth: u8) -> String {
        match self.rng.u8(..if depth == 0 { 4 } else { 8 }) {
            0 | 1 if !self.processes.is_empty() => format!("{}.{}", self.process(), self.pick(&["a", "b"])),
            0..4 => self.pick(&["g", "now()", "0", "1", "-1", "7", "33", "0x80000000"]).into(),
            4 => format!("({} ? {} : ~{})", self.truth(depth - 1), self.number(depth - 1), self.number(0)),
            _ => {
                let sign = self.pick(&["+", "-", "*", "/", "%", "&", "|", "^", "<<", ">>"]);
                format!("({} {sign} {})", self.number(depth - 1), self.number(depth - 1))
            }
        }
    }

    fn truth(&mut self, depth: u8) -> String {
        let sign = self.pick(&["<", "<=", ">", ">=", "==", "!="]);
        match self.rng.u8(..if depth == 0 { 5 } else { 8 }) {
            0 if !self.processes.is_empty() => format!("{} in {}", self.process(), self.place()),
            1 if !self.processes.is_empty() => format!("{} {sign} {}", self.process(), self.process()),
            0..3 => format!("empty({})", self.place()),
            3 => self.pick(&["flag", "e.has_source"]).into(),
            4 => format!("{} {sign} {}", self.number(depth), self.number(0)),
            5 => format!("!({})", self.truth(depth - 1)),
            _ => format!("({}) {} ({})", self.truth(depth - 1), self.pick(&["&&", "||", "=="]), self.truth(depth - 1)),
        }
    }

    fn knowing(&mut self, process: &str, depth: u8) -> String {
        self.processes.extend([process.to_owned(), process.to_owned()]);
        let block = self.block(depth);
        self.processes.truncate(self.processes.len() - 2);
        block
    }

    fn block(&mut self, depth: u8) -> String {
        format!("{{ {} }}", Vec::from_iter((0..self.rng.u8(1..3)).map(|_| self.statement(depth))).join(" "))
    }

    fn statement(&mut self, depth: u8) -> String {
        self.names += 1;
        let (name, inner) = (format!("v{}", self.names), depth.saturating_sub(1));
        match self.rng.u8(if depth == 0 { 0..7 } else { 3..14 }) {
            0 if self.loops > 0 => self.pick(&["break;", "break;", "return;"]).into(),
            1 if !self.processes.is_empty() => format!("{}.a += {};", self.process(), self.number(2)),
            2 if !self.processes.is_empty() => match self.rng.bool() {
                true => format!("start_timer({}.t, {} & 3);", self.process(), self.number(1)),
                false => format!("stop_timer({}.t);", self.process()),
            },
            3..6 if !self.processes.is_empty() => {
                let state = if self.rng.bool() { self.pick(&["ready", "expired"]) } else { self.pick(&STATES) };
                format!("{} => {state};", self.process())
            }
            0..6 => format!("g = {};", self.number(3)),
            6 => format!("flag = {};", self.truth(2)),
            7 | 8 => format!("if ({}) {} else {}", self.truth(1), self.block(inner), self.block(0)),
            9 => format!("bool {name} = {}; {} if ({name}) {}", self.truth(1), self.block(0), self.block(inner)),
            10 | 11 => {
                let (state, process) =
                    [("running", "running"), ("spare", "spare"), ("ready", "select()")][self.rng.usize(..3)];
                format!("if (!empty({state})) {{ process {name} = {process}; {} }}", self.knowing(&name, inner))
            }
            _ => {
                self.loops += 1;
                let text = format!("foreach ({name} in {}) {}", self.place(), self.knowing(&name, inner));
                self.loops -= 1;
                text
            }
        }
    }
}

/// Up to `handlers` of its handlers do something at random, before or after what their type asks for.
pub fn policy(rng: &mut Rng, handlers: usize) -> String {
    let mut events = [
        ("process.new", "tgt => ready;"),
        ("block", "tgt => parked;"),
        ("yield.user", "tgt => expired;"),
        ("yield.system.pause", "if (tgt in running) tgt => parked;"),
        ("unblock.preemptive", "if (tgt in BLOCKED) tgt => ready;"),
        ("unblock.timer", ""),
        ("system.clocktick", ""),
        ("bossa.schedule", "if (empty(running)) foreach (p in READY) { p => running; break; }"),
    ];
    rng.shuffle(&mut events);
    let bodies = Vec::from_iter(events[..handlers].iter().map(|&(event, duty)| {
        let has_target = !matches!(event, "system.clocktick" | "bossa.schedule");
        let processes = Vec::from_iter(has_target.then(|| "tgt".to_owned()));
        let random = Writer { rng, processes, names: 0, loops: 0 }.block(2);
        (event, if rng.bool() { format!("{random} {duty}") } else { format!("{duty} {random}") })
    }));
    let text = policy_with(&Vec::from_iter(bodies.iter().map(|(event, body)| (*event, body.as_str()))));
    if rng.bool() { text.replace("fifo", "lifo") } else { text }
}

pub struct Event<'a> {
    pub entry: &'a Entry<'a>,
    pub target: Option<usize>,
    pub source: Option<usize>,
}

/// Takes a step of the automaton, and gives its event for the caller to deliver. At most `crowd` processes live at once.
pub fn step<'a>(
    scheduler: &'a Scheduler<'a>,
    system: &mut System<'a>,
    crowd: usize,
    rng: &mut Rng,
) -> Option<Event<'a>> {
    let step = rng.choice(system.open_steps(system.point))?;
    let is_in_crowd = |number: &Option<usize>| number.is_none_or(|number| (number + 2) % 32 < crowd);
    let target = rng.choice(Vec::from_iter(system.candidates(step.target.as_ref()).into_iter().filter(is_in_crowd)))?;
    let source = rng.choice(system.candidates(step.source.as_ref())).filter(|it| it.is_none() || *it != target)?;
    system.point = step.to;
    let entry = rng.choice(Vec::from_iter(scheduler.entries.iter().filter(|entry| Some(entry.event) == step.event)))?;
    Some(Event { entry, target, source })
}

pub fn value(rng: &mut Rng) -> i32 {
    [rng.i32(-2..4), rng.i32(0..40), rng.i32(..), i32::MIN, i32::MAX][rng.usize(..8) % 5]
}
