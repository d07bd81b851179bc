//! Runs one side from a state to every place where it next must wait for the other.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Addresses, Context, Executor, Fact, Halt, Side, State, Symbolic};
use crate::ir::{BlockId, Fault, Inst, Point, Sync, Terminator};
use crate::meaning::{Domain, execute};
use crate::op::Op;
use crate::program::Loops;
use crate::term::{Term, Terms};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The next instruction is a call, a system operation, or an access that is volatile or atomic.
    Event,
    Return,
    /// At the start of a block that the director waited for.
    Arrived,
    /// Only object code stops so. A source's faults become assumptions.
    Fault(Fault),
    Unsupported(Arc<str>),
    /// A loop or a recursion was not followed any further.
    Cut,
}

#[derive(Clone, Debug)]
pub struct Exit {
    pub stop: Stop,
    pub state: State,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    Yes,
    /// The run pauses, and its caller decides.
    Later,
}

#[derive(Clone, Copy, Debug)]
pub struct OutOfSteps;

pub trait Director<'a, A> {
    /// How many arrivals at blocks with this answer end the run. Zero for the other blocks.
    fn awaits(&self, block: BlockId) -> u32;
    /// Whether a plain access of object code, to visible memory or not, stands for a volatile one.
    fn is_event(&mut self, executor: &mut Executor<'_, 'a, A>, address: Term) -> bool;
    /// Whether a barrier is an event.
    fn stops_at_fences(&self) -> bool {
        false
    }
    /// Carries out a call that is no event, and says whether it was one of those.
    fn absorb_call(&mut self, executor: &mut Executor<'_, 'a, A>, call: &Inst) -> Result<bool, Halt>;
    /// Whether the state, which has just come round to the head of a loop, goes on.
    fn repeat(&mut self, state: &State) -> Repeat;
}

/// The states of one run. Its exits' paths exclude each other, and with the assumptions made they cover the start's.
pub struct Scheduler {
    /// By the number of awaited arrivals so far, and then by progress.
    pending: BTreeMap<(u32, Vec<u32>), Vec<State>>,
    /// States that came round a loop, and wait for the caller.
    doubtful: BTreeMap<(u32, Vec<u32>), Vec<State>>,
    paused_at: (u32, Vec<u32>),
    arrived: BTreeMap<BlockId, Vec<State>>,
    exits: Vec<Exit>,
}

struct Run<'s, 'a, A, D> {
    cx: &'s mut Context<A>,
    side: &'s Side<'a>,
    director: &'s mut D,
    work: &'s mut Scheduler,
}

impl Scheduler {
    pub fn new(start: State) -> Self {
        let (pending, paused_at) = ([((0, Vec::new()), vec![start])].into(), (0, Vec::new()));
        Self { pending, doubtful: BTreeMap::new(), paused_at, arrived: BTreeMap::new(), exits: Vec::new() }
    }

    /// Runs to the end, or to a state that the director put off. The caller resumes that, cuts it, or rules it out.
    pub fn run<'a, A: Addresses>(
        &mut self,
        cx: &mut Context<A>,
        side: &Side<'a>,
        director: &mut impl Director<'a, A>,
    ) -> Result<Option<State>, OutOfSteps> {
        loop {
            let next = self.pending.first_key_value().map(|entry| entry.0);
            if let Some(first) = self.doubtful.first_entry().filter(|first| next.is_none_or(|next| first.key() <= next))
            {
                let (key, states) = first.remove_entry();
                self.paused_at = key;
                return Ok(merged(&mut cx.terms, side, states));
            }
            let Some(((arrivals, _), states)) = self.pending.pop_first() else { return Ok(None) };
            if let Some(state) = merged(&mut cx.terms, side, states) {
                let cost =
                    side.program.body[state.point.block].insts.len() + state.vars.len() + state.path.literals().len();
                cx.steps_left =
                    cx.steps_left.checked_sub(cost as u64 + 1).filter(|&left| left > 1000).ok_or(OutOfSteps)?;
                Run { cx, side, director, work: self }.advance(state, arrivals);
            }
        }
    }

    pub fn resume(&mut self, state: State) {
        self.pending.entry(self.paused_at.clone()).or_default().push(state);
    }

    /// Takes in an exit of the loop at which the run paused. `awaited` is the director's answer for its block.
    pub fn admit(&mut self, exit: Exit, awaited: u32, loops: &Loops) {
        let arrivals = self.paused_at.0 + u32::from(awaited > 0);
        match exit.stop {
            Stop::Arrived if awaited > 0 && arrivals >= awaited => {
                self.arrived.entry(exit.state.point.block).or_default().push(exit.state)
            }
            Stop::Arrived => self.pending.entry((arrivals, exit.state.progress(loops))).or_default().push(exit.state),
            _ => self.exits.push(exit),
        }
    }

    pub fn cut(&mut self, state: State) {
        self.exits.push(Exit { stop: Stop::Cut, state });
    }

    pub fn exits(mut self, terms: &mut Terms, side: &Side<'_>) -> Vec<Exit> {
        let arrivals = self.arrived.into_values().filter_map(|states| merged(terms, side, states));
        self.exits.extend(arrivals.map(|state| Exit { stop: Stop::Arrived, state }));
        self.exits
    }
}

fn merged(terms: &mut Terms, side: &Side<'_>, states: Vec<State>) -> Option<State> {
    State::merge_all(terms, states, &|state| &state.path, &|terms, a, b| a.merge(terms, side, b))
}

enum Outcome {
    Stop(Stop),
    /// The successors with their conditions.
    Branch(Vec<(BlockId, Term)>),
}

impl<'a, A: Addresses, D: Director<'a, A>> Run<'_, 'a, A, D> {
    fn advance(&mut self, mut state: State, arrivals: u32) {
        match self.finish_block(&mut state) {
            Ok(Outcome::Stop(stop)) => self.work.exits.push(Exit { stop, state }),
            Err(Halt::Unsupported(what)) => self.work.exits.push(Exit { stop: Stop::Unsupported(what), state }),
            Err(Halt::Undefined) => self.cx.assumptions.push(Fact { path: state.path, holds: Terms::FALSE }),
            Ok(Outcome::Branch(successors)) => {
                let loops = &self.side.program.loops;
                let innermost = loops.around(state.point.block).last();
                let leaves = innermost.is_some_and(|&head| successors.iter().any(|next| !loops.contains(head, next.0)));
                let decided = leaves && successors.iter().all(|next| self.cx.terms.value(next.1).is_some());
                state.decided |= u64::from(decided) << (state.rounds.len() % 64);
                for (next, condition) in successors {
                    if let Some(path) = state.path.and(&self.cx.terms, condition) {
                        let live = self.side.program.liveness.at_start(next);
                        let vars = live.iter().filter_map(|var| {
                            // Conditional instructions before the branch have chosen by the same condition.
                            let datum = *state.vars.get(var)?;
                            Some((*var, Symbolic { bits: self.cx.terms.assuming(datum.bits, condition), ..datum }))
                        });
                        let vars = vars.collect();
                        let all = std::mem::take(&mut state.vars);
                        self.enter(State { path, vars, ..state.clone() }, next, arrivals);
                        state.vars = all;
                    }
                }
            }
        }
    }

    fn finish_block(&mut self, state: &mut State) -> Result<Outcome, Halt> {
        let body = &self.side.program.body;
        let mut executor = Executor { cx: self.cx, side: self.side, state };
        while let Some(inst) = body.inst(executor.state.point) {
            let is_event = match inst.access() {
                Some((_, access)) if access.sync != Sync::Plain => true,
                Some((address, _)) => {
                    let address = executor.operand(address).bits;
                    self.director.is_event(&mut executor, address)
                }
                None if matches!(inst, Inst::System(_)) => true,
                None if matches!(inst, Inst::Fence) => self.director.stops_at_fences(),
                None => {
                    matches!(inst, Inst::Call(_) | Inst::MachineCall { .. })
                        && !self.director.absorb_call(&mut executor, inst)?
                }
            };
            if is_event {
                return Ok(Outcome::Stop(Stop::Event));
            }
            execute(&mut executor, inst)?;
            executor.state.point.index += 1;
        }
        Ok(match body[executor.state.point.block].terminator {
            Terminator::Jump(next) => Outcome::Branch(vec![(next, Terms::TRUE)]),
            Terminator::Branch { condition, then, otherwise } => {
                let holds = executor.used(condition)?.bits;
                Outcome::Branch(vec![(then, holds), (otherwise, executor.cx.terms.not(holds))])
            }
            Terminator::Switch { value, ref cases, default } => {
                let value = executor.used(value)?.bits;
                Outcome::Branch(switch_targets(&mut executor.cx.terms, value, cases, default))
            }
            Terminator::Choose(..) => Outcome::Stop(Stop::Unsupported("a choice that was not settled".into())),
            Terminator::Return(_) => Outcome::Stop(Stop::Return),
            Terminator::Fault(_) if executor.is_source() => return Err(Halt::Undefined),
            Terminator::Fault(fault) => Outcome::Stop(Stop::Fault(fault)),
            Terminator::Unsupported(ref what) => Outcome::Stop(Stop::Unsupported(what.clone())),
            Terminator::Cut => Outcome::Stop(Stop::Cut),
        })
    }

    fn enter(&mut self, mut state: State, next: BlockId, arrivals: u32) {
        let loops = &self.side.program.loops;
        let (from, to) = (loops.around(state.point.block), loops.around(next));
        let kept = from.iter().zip(to).take_while(|(a, b)| a == b).count();
        let comes_round = kept == to.len() && loops.is_head(next);
        state.rounds.truncate(kept);
        state.rounds.resize(to.len(), 0);
        state.point = Point::start_of(next);
        let awaited = self.director.awaits(next);
        let arrivals = arrivals + u32::from(awaited > 0);
        if awaited > 0 && arrivals >= awaited {
            return self.work.arrived.entry(next).or_default().push(state);
        }
        if comes_round {
            state.rounds[kept - 1] += 1;
        }
        let doubtful = comes_round && self.director.repeat(&state) == Repeat::Later;
        state.decided &= !(u64::from(loops.is_head(next)) << (to.len() % 64));
        let queue = if doubtful { &mut self.work.doubtful } else { &mut self.work.pending };
        queue.entry((arrivals, state.progress(loops))).or_default().push(state);
    }
}

/// Each target once.
fn switch_targets(terms: &mut Terms, value: Term, cases: &[(u128, BlockId)], default: BlockId) -> Vec<(BlockId, Term)> {
    let mut targets: BTreeMap<BlockId, Term> = BTreeMap::new();
    for &(case, target) in cases.iter().filter(|case| case.1 != default) {
        let matches = terms.with_constant(Op::Eq, value, case as i128);
        targets.entry(target).and_modify(|any| *any = terms.or(*any, matches)).or_insert(matches);
    }
    let any = terms.any(targets.values().copied());
    targets.into_iter().chain([(default, terms.not(any))]).collect()
}
