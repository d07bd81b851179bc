//! Running a handler on an abstract environment. Branches are never merged, and data decides nothing.

use lockstep_semantics::op::Op;
use lockstep_syntax::Span;
use rustc_hash::FxHashSet;

use super::environment::{Description, Environment, Names, SOURCE, TARGET, local_name, within};
use super::{Budget, Exhausted};
use crate::kernel::Role;
use crate::policy::{Expr, ExprKind, Handler, Place, Policy, Statement, StatementKind, Type};
use crate::rejection::{Fault, Turn};
use crate::states::{StateId, Storage};

/// An environment, and the first path that led to it.
#[derive(Clone)]
pub struct Flow {
    pub environment: Environment,
    /// The index of the last turn.
    path: Option<usize>,
}

impl Flow {
    pub fn case(&self, environment: Environment) -> Self {
        Self { environment, path: self.path }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Value {
    Number,
    Truth(bool),
    /// An index into `must`.
    Process(usize),
}

type Cases = Vec<(Flow, Value)>;

pub struct Analyser<'a> {
    pub policy: &'a Policy,
    pub budget: &'a mut Budget,
    /// Whether the rounds of a loop are joined.
    pub joins: bool,
    /// Each with the turn before it.
    turns: Vec<(Turn, Option<usize>)>,
    pub loops: u8,
    pub broken: Vec<Flow>,
    pub ends: Vec<Flow>,
    pub faults: Vec<(Flow, Fault, Span)>,
}

/// The names of the locals from this one up.
fn locals_from(first: usize) -> Names {
    !(local_name(first) - 1)
}

impl<'a> Analyser<'a> {
    pub fn run(
        policy: &'a Policy,
        handler: Option<&Handler>,
        input: &Environment,
        joins: bool,
        budget: &'a mut Budget,
    ) -> Result<Self, Exhausted> {
        let (turns, broken, ends, faults) = Default::default();
        let mut this = Self { policy, budget, joins, turns, loops: 0, broken, ends, faults };
        let start = Flow { environment: input.clone(), path: None };
        let Some(handler) = handler else {
            this.faults.push((start, Fault::Unhandled, policy.kernel.1));
            return Ok(this);
        };
        let mut ends = this.execute(&handler.body, vec![start])?;
        ends.append(&mut this.ends);
        this.ends = this.leave_scope(ends, 0)?;
        Ok(this)
    }

    pub fn path(&self, flow: &Flow) -> Vec<Turn> {
        let indices = std::iter::successors(flow.path, |&index| self.turns[index].1);
        let mut path = Vec::from_iter(indices.map(|index| self.turns[index].0));
        path.reverse();
        path
    }

    fn record(&mut self, flow: &mut Flow, turn: Turn) {
        self.turns.push((turn, flow.path));
        flow.path = Some(self.turns.len() - 1);
    }

    fn distinct(&mut self, mut flows: Vec<Flow>) -> Result<Vec<Flow>, Exhausted> {
        for flow in &mut flows {
            self.budget.spend_on(&flow.environment)?;
            flow.environment.tidy();
        }
        if flows.len() > 1 {
            let mut seen = FxHashSet::default();
            flows.retain(|flow| seen.insert(flow.environment.clone()));
        }
        Ok(flows)
    }

    pub fn leave_scope(&mut self, mut flows: Vec<Flow>, first_local: usize) -> Result<Vec<Flow>, Exhausted> {
        flows.iter_mut().for_each(|flow| flow.environment.forget(locals_from(first_local)));
        self.distinct(flows)
    }

    /// Gives the flows that go on to the next statement.
    pub fn execute(&mut self, statement: &Statement, mut flows: Vec<Flow>) -> Result<Vec<Flow>, Exhausted> {
        self.budget.spend(1)?;
        let after = match &statement.kind {
            StatementKind::Block { first_local, body } => {
                for statement in body {
                    flows = self.execute(statement, flows)?;
                }
                return self.leave_scope(flows, *first_local);
            }
            StatementKind::If { condition, then, otherwise } => {
                let [mut failing, mut holding] = self.split(condition, flows)?;
                holding.iter_mut().for_each(|flow| self.record(flow, Turn::Test(condition.span, true)));
                failing.iter_mut().for_each(|flow| self.record(flow, Turn::Test(condition.span, false)));
                if let Some(otherwise) = otherwise {
                    failing = self.execute(otherwise, failing)?;
                }
                failing.extend(self.execute(then, holding)?);
                failing
            }
            StatementKind::Foreach { local, states, body, .. } => self.foreach(*local, *states, body, flows)?,
            StatementKind::Declare { local, value, .. } | StatementKind::Assign(Place::Local(local), value) => {
                self.assign(local_name(*local), value, flows)?
            }
            StatementKind::Assign(Place::Global(_), value) => self.discard([value], flows)?,
            StatementKind::Assign(Place::Attribute(owner, _), value) => self.discard([&**owner, value], flows)?,
            StatementKind::SetTimer { process, delay, .. } => {
                self.discard([process].into_iter().chain(delay), flows)?
            }
            StatementKind::Move(process, state) => {
                let cases = self.evaluate(process, flows)?;
                cases
                    .into_iter()
                    .filter_map(|(flow, moved)| self.relocate(flow, moved, *state, statement.span))
                    .collect()
            }
            StatementKind::Break => {
                self.broken.append(&mut flows);
                flows
            }
            StatementKind::Return => {
                self.ends.append(&mut flows);
                flows
            }
        };
        self.distinct(after)
    }

    fn assign(&mut self, name: Names, value: &Expr, flows: Vec<Flow>) -> Result<Vec<Flow>, Exhausted> {
        let assigned = |(mut flow, value): (Flow, Value)| {
            match value {
                Value::Process(index) => flow.environment.name(index, name),
                Value::Truth(true) => flow.environment.truths |= name,
                Value::Truth(false) | Value::Number => flow.environment.forget(name),
            }
            flow
        };
        Ok(self.evaluate(value, flows)?.into_iter().map(assigned).collect())
    }

    fn relocate(&mut self, mut flow: Flow, process: Value, state: StateId, span: Span) -> Option<Flow> {
        let Value::Process(index) = process else { unreachable!("the parser lets only processes move") };
        let changes = flow.environment.must[index].state != state;
        self.record(&mut flow, Turn::Move(span, changes));
        let is_taken = flow.environment.must.iter().any(|other| other.state == state);
        if changes && is_taken && self.policy.states[state].storage == Storage::Process {
            self.faults.push((flow, Fault::Occupied(state), span));
            return None;
        }
        flow.environment.must[index].state = state;
        Some(flow)
    }

    /// Evaluates for the faults alone. A flow without any stays as it is, since the value could not be used.
    fn discard<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        mut flows: Vec<Flow>,
    ) -> Result<Vec<Flow>, Exhausted> {
        for expr in exprs {
            let mut kept = Vec::new();
            for flow in flows {
                let faults = self.faults.len();
                let cases = self.evaluate(expr, vec![flow.clone()])?;
                if self.faults.len() == faults {
                    kept.push(flow);
                } else {
                    kept.extend(cases.into_iter().map(|(flow, _)| flow));
                }
            }
            flows = kept;
        }
        Ok(flows)
    }

    /// The flows in which the condition is false, and those in which it is true.
    fn split(&mut self, condition: &Expr, flows: Vec<Flow>) -> Result<[Vec<Flow>; 2], Exhausted> {
        let mut sides = [Vec::new(), Vec::new()];
        for (flow, value) in self.evaluate(condition, flows)? {
            sides[usize::from(value == Value::Truth(true))].push(flow);
        }
        Ok(sides)
    }

    fn evaluate(&mut self, expr: &Expr, flows: Vec<Flow>) -> Result<Cases, Exhausted> {
        let mut cases = match &expr.kind {
            _ if flows.is_empty() => return Ok(Vec::new()),
            ExprKind::Choose(operands) => {
                let [failing, holding] = self.split(&operands[0], flows)?;
                let mut cases = self.evaluate(&operands[1], holding)?;
                cases.extend(self.evaluate(&operands[2], failing)?);
                cases
            }
            ExprKind::Not(operand) => {
                let cases = self.evaluate(operand, flows)?.into_iter();
                cases.map(|(flow, value)| (flow, Value::Truth(value == Value::Truth(false)))).collect()
            }
            ExprKind::In(process, states) => {
                let test = |(flow, process): (Flow, Value)| {
                    let holds =
                        matches!(process, Value::Process(at) if states.contains(flow.environment.must[at].state));
                    (flow, Value::Truth(holds))
                };
                self.evaluate(process, flows)?.into_iter().map(test).collect()
            }
            ExprKind::Binary(Op::Eq, operands) if operands[0].ty != Type::Int => {
                let mut cases = Vec::new();
                for (flow, left) in self.evaluate(&operands[0], flows)? {
                    let rights = self.evaluate(&operands[1], vec![flow])?.into_iter();
                    cases.extend(rights.map(|(flow, right)| (flow, Value::Truth(left == right))));
                }
                cases
            }
            ExprKind::Binary(_, operands) | ExprKind::Outranks(operands) => {
                anything(expr.ty, self.discard(operands.iter(), flows)?)
            }
            ExprKind::Read(Place::Attribute(owner, _)) => anything(expr.ty, self.discard([&**owner], flows)?),
            _ => flows.into_iter().flat_map(|flow| self.leaf(expr, flow)).collect(),
        };
        cases.iter().try_for_each(|(flow, _)| self.budget.spend_on(&flow.environment))?;
        if cases.len() > 2 {
            let mut seen = FxHashSet::default();
            cases.retain(|(flow, value)| seen.insert((flow.environment.clone(), *value)));
        }
        Ok(cases)
    }

    fn leaf(&mut self, expr: &Expr, flow: Flow) -> Cases {
        let environment = &flow.environment;
        let value = match expr.kind {
            ExprKind::Literal(value) if expr.ty == Type::Bool => Value::Truth(value != 0),
            ExprKind::HasSource => Value::Truth(environment.named(SOURCE).is_some()),
            ExprKind::Read(Place::Local(local)) if expr.ty != Type::Int => {
                let name = local_name(local);
                environment.named(name).map_or(Value::Truth(environment.truths & name != 0), Value::Process)
            }
            ExprKind::Target => {
                return self.one_of(flow, |it| it.names & TARGET != 0, Fault::Absent(Role::Target), expr);
            }
            ExprKind::Source => {
                return self.one_of(flow, |it| it.names & SOURCE != 0, Fault::Absent(Role::Source), expr);
            }
            ExprKind::Holder(state) => return self.one_of(flow, |it| it.state == state, Fault::Vacant(state), expr),
            ExprKind::Select => {
                let state = self.policy.selected;
                return self.one_of(flow, |it| it.state == state, Fault::Vacant(state), expr);
            }
            ExprKind::Empty(states) => {
                let empty = environment.with_none(within(states)).map(|case| (case, true));
                let cases = environment.with_some(within(states)).into_iter().map(|case| (case, false)).chain(empty);
                return cases.map(|(case, is_empty)| (flow.case(case), Value::Truth(is_empty))).collect();
            }
            _ => return anything(expr.ty, vec![flow]),
        };
        vec![(flow, value)]
    }

    /// Each process that fits. It is a fault that there may be none.
    fn one_of(&mut self, flow: Flow, fits: impl Fn(&Description) -> bool, fault: Fault, expr: &Expr) -> Cases {
        self.faults.extend(flow.environment.with_none(&fits).map(|case| (flow.case(case), fault, expr.span)));
        flow.environment.pick(fits).into_iter().map(|(case, index)| (flow.case(case), Value::Process(index))).collect()
    }
}

/// The values of data.
fn anything(ty: Type, flows: Vec<Flow>) -> Cases {
    let values: &[_] = if ty == Type::Bool { &[Value::Truth(false), Value::Truth(true)] } else { &[Value::Number] };
    flows.iter().flat_map(|flow| values.iter().map(|&value| (flow.clone(), value))).collect()
}
