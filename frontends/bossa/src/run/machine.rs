//! The interpreter of handlers, which defines what a policy means.

use lockstep_syntax::Span;

use crate::kernel::{Change, Role};
use crate::policy::{Expr, ExprKind, Handler, MAX_LOCALS, Place, Policy, Statement, StatementKind, apply};
use crate::rejection::{Fault, Outcome, Turn};
use crate::states::{MAX_PROCESSES, NOWHERE, StateId, StateSet, Storage};

/// Of one run of a handler, which keeps its path in memory.
const MAX_STEPS_OF_HANDLER: u64 = 20_000_000;

#[derive(Clone, Default)]
pub struct Process {
    pub state: StateId,
    pub attributes: Vec<i32>,
    /// When each runs out, if it is started.
    pub timers: Vec<Option<i32>>,
}

pub struct Machine<'p> {
    policy: &'p Policy,
    /// By number.
    pub processes: Vec<Process>,
    pub globals: Vec<i32>,
    pub now: i32,
    /// How many are left.
    pub steps: u64,
    /// The processes of the `select` state, in the order in which they came.
    queue: Vec<usize>,
}

enum Exit {
    Break,
    Return,
    Fault(Fault, Span),
    Exhausted,
}

struct Frame {
    target: Option<usize>,
    source: Option<usize>,
    locals: [i32; MAX_LOCALS],
    path: Vec<Turn>,
}

impl Frame {
    fn new(target: Option<usize>, source: Option<usize>) -> Self {
        Self { target, source, locals: [0; MAX_LOCALS], path: Vec::new() }
    }
}

impl<'p> Machine<'p> {
    pub fn new(policy: &'p Policy, steps: u64) -> Self {
        let globals = policy.globals.iter().map(|global| global.initial).collect();
        let (attributes, timers) = (vec![0; policy.attributes.len()], vec![None; policy.timers.len()]);
        let processes = vec![Process { state: NOWHERE, attributes, timers }; MAX_PROCESSES];
        Self { policy, processes, globals, now: 0, steps, queue: Vec::new() }
    }

    /// Prepares a number for a new process.
    pub fn attach(&mut self, number: usize) {
        self.processes[number].attributes = self.policy.attributes.iter().map(|attribute| attribute.initial).collect();
        self.processes[number].timers.fill(None);
    }

    pub fn place(&mut self, number: usize, state: StateId) {
        self.processes[number].state = state;
        self.queue.retain(|&other| other != number);
        self.queue.extend((state == self.policy.selected).then_some(number));
    }

    pub fn members(&self, states: StateSet) -> impl Iterator<Item = usize> {
        (0..MAX_PROCESSES).filter(move |&number| states.contains(self.processes[number].state))
    }

    pub fn running(&self) -> Option<usize> {
        self.members(StateSet::of(self.policy.running)).next()
    }

    /// Whether the timer of a live process has run out. It stops if so.
    pub fn fire(&mut self, number: usize, timer: usize) -> bool {
        let (process, now) = (&mut self.processes[number], self.now);
        process.state != NOWHERE && process.timers[timer].take_if(|expiry| now.wrapping_sub(*expiry) >= 0).is_some()
    }

    /// `None` if the steps ran out. A process that has terminated is nowhere afterwards.
    pub fn handle(
        &mut self,
        handler: Option<&Handler>,
        target: Option<usize>,
        source: Option<usize>,
    ) -> Option<Outcome> {
        let before = Vec::from_iter(self.processes.iter().map(|process| process.state));
        let mut frame = Frame::new(target, source);
        let spare = self.steps.saturating_sub(MAX_STEPS_OF_HANDLER);
        self.steps -= spare;
        let unhandled = Err(Exit::Fault(Fault::Unhandled, self.policy.kernel.1));
        let exit = handler.map_or(unhandled, |handler| self.execute(&handler.body, &mut frame));
        self.steps += spare;
        let fault = match exit {
            Ok(()) | Err(Exit::Break | Exit::Return) => None,
            Err(Exit::Fault(fault, span)) => Some((fault, span)),
            Err(Exit::Exhausted) => return None,
        };
        let mut changes = Vec::new();
        for (number, (process, from)) in self.processes.iter_mut().zip(before).enumerate() {
            let role = match Some(number) {
                this if this == target => Role::Target,
                this if this == source => Role::Source,
                _ if from == NOWHERE => continue,
                _ => Role::Other,
            };
            changes.push(Change { role, from, to: process.state });
            if self.policy.states[process.state].storage == Storage::None {
                process.state = NOWHERE;
            }
        }
        Some(Outcome { changes, path: frame.path, fault })
    }

    fn step(&mut self) -> Result<(), Exit> {
        self.steps = self.steps.checked_sub(1).ok_or(Exit::Exhausted)?;
        Ok(())
    }

    fn execute(&mut self, statement: &Statement, frame: &mut Frame) -> Result<(), Exit> {
        self.step()?;
        match &statement.kind {
            StatementKind::Block { body, .. } => {
                body.iter().try_for_each(|statement| self.execute(statement, frame))?
            }
            StatementKind::If { condition, then, otherwise } => {
                let holds = self.evaluate(condition, frame)? != 0;
                frame.path.push(Turn::Test(condition.span, holds));
                if let Some(branch) = if holds { Some(then) } else { otherwise.as_ref() } {
                    self.execute(branch, frame)?;
                }
            }
            StatementKind::Foreach { local, states, body, .. } => {
                for number in Vec::from_iter(self.members(*states)) {
                    frame.locals[*local] = number as i32;
                    match self.execute(body, frame) {
                        Err(Exit::Break) => break,
                        round => round?,
                    }
                }
            }
            StatementKind::Declare { local, value, .. } => frame.locals[*local] = self.evaluate(value, frame)?,
            StatementKind::Assign(place, value) => {
                let value = self.evaluate(value, frame)?;
                *self.locate(place, frame)? = value;
            }
            StatementKind::Move(process, state) => {
                let number = self.process(process, frame)?;
                let changes = self.processes[number].state != *state;
                frame.path.push(Turn::Move(statement.span, changes));
                let is_taken = self.members(StateSet::of(*state)).next().is_some();
                if changes && is_taken && self.policy.states[*state].storage == Storage::Process {
                    return Err(Exit::Fault(Fault::Occupied(*state), statement.span));
                }
                self.place(number, *state);
            }
            StatementKind::SetTimer { process, timer, delay } => {
                let number = self.process(process, frame)?;
                let delay = delay.as_ref().map(|delay| self.evaluate(delay, frame)).transpose()?;
                self.processes[number].timers[*timer] = delay.map(|delay| self.now.wrapping_add(delay));
            }
            StatementKind::Break => return Err(Exit::Break),
            StatementKind::Return => return Err(Exit::Return),
        }
        Ok(())
    }

    fn locate<'a>(&'a mut self, place: &Place, frame: &'a mut Frame) -> Result<&'a mut i32, Exit> {
        Ok(match place {
            Place::Local(local) => &mut frame.locals[*local],
            Place::Global(global) => &mut self.globals[*global],
            Place::Attribute(owner, attribute) => {
                let number = self.process(owner, frame)?;
                &mut self.processes[number].attributes[*attribute]
            }
        })
    }

    fn process(&mut self, expr: &Expr, frame: &mut Frame) -> Result<usize, Exit> {
        self.evaluate(expr, frame).map(|number| number as usize)
    }

    fn evaluate(&mut self, expr: &Expr, frame: &mut Frame) -> Result<i32, Exit> {
        self.step()?;
        let required = |found: Option<usize>, fault| found.map(|it| it as i32).ok_or(Exit::Fault(fault, expr.span));
        Ok(match &expr.kind {
            ExprKind::Literal(value) => *value,
            ExprKind::Read(place) => *self.locate(place, frame)?,
            ExprKind::Now => self.now,
            ExprKind::Target => required(frame.target, Fault::Absent(Role::Target))?,
            ExprKind::Source => required(frame.source, Fault::Absent(Role::Source))?,
            ExprKind::HasSource => frame.source.is_some().into(),
            ExprKind::Holder(state) => required(self.members(StateSet::of(*state)).next(), Fault::Vacant(*state))?,
            ExprKind::Select => required(self.select()?, Fault::Vacant(self.policy.selected))?,
            ExprKind::Empty(states) => self.members(*states).next().is_none().into(),
            ExprKind::In(process, states) => {
                let number = self.process(process, frame)?;
                states.contains(self.processes[number].state).into()
            }
            ExprKind::Not(operand) => (self.evaluate(operand, frame)? == 0).into(),
            ExprKind::Binary(op, operands) => {
                apply(*op, [self.evaluate(&operands[0], frame)?, self.evaluate(&operands[1], frame)?])
            }
            ExprKind::Outranks(operands) => {
                let [first, second] = [self.process(&operands[0], frame)?, self.process(&operands[1], frame)?];
                (self.rank(first)? > self.rank(second)?).into()
            }
            ExprKind::Choose(operands) => {
                let branch = if self.evaluate(&operands[0], frame)? != 0 { 1 } else { 2 };
                self.evaluate(&operands[branch], frame)?
            }
        })
    }

    /// Greater for the process that the criteria prefer.
    fn rank(&mut self, number: usize) -> Result<Vec<i64>, Exit> {
        let mut frame = Frame::new(None, None);
        frame.locals[0] = number as i32;
        let keys = self.policy.criteria.iter().map(|criterion| {
            let key = i64::from(self.evaluate(&criterion.key, &mut frame)?);
            Ok(if criterion.highest { key } else { -key })
        });
        keys.collect()
    }

    fn select(&mut self) -> Result<Option<usize>, Exit> {
        let mut ranked = Vec::new();
        for (position, number) in (0_i32..).zip(self.queue.clone()) {
            ranked.push((self.rank(number)?, if self.policy.lifo { position } else { -position }, number));
        }
        Ok(ranked.into_iter().max().map(|(.., number)| number))
    }
}
