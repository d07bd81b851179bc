//! Tells each side's run where to stop and how far to unroll.

use lockstep_provers::embedded::Answer;
use lockstep_semantics::ir::{BlockId, Inst};
use lockstep_semantics::symbolic::{Director, Exit, Halt, Repeat, Scheduler, State, Stop};
use lockstep_semantics::term::{Model, Term, Terms};

use super::events::next_touch;
use super::globals::Globals;
use super::passing::Runner;
use super::{Stuck, Walk, calls};
use crate::pair::Pair;
use crate::proof::{Alignment, Owner};

/// A loop whose count is constant is followed so far.
const COUNTED_ROUNDS: u32 = 600;
/// Without a bound, another loop is followed so far while runs can go on.
const OPEN_ROUNDS: u32 = 66;
/// Effort for the question whether a run goes round once more.
const ROUND_EFFORT: u64 = 5_000;

pub(super) enum Goal {
    /// The next event or return.
    Event,
    /// Also the next loop head that has a partner.
    AlignedHead,
    /// So many arrivals at a block.
    Block(BlockId, u32),
    /// The next events that are in reach without going round a loop twice.
    Peek,
}

struct Steering<'s, 'a> {
    pair: &'a Pair<'a>,
    owner: Owner,
    goal: Goal,
    bound: Option<u32>,
    alignment: &'s Alignment,
    /// Addresses at which the object's accesses are events.
    watched: &'s [(Term, u64)],
    /// Two arbitrary models: addresses that agree in both are taken to be the same.
    samples: [Model; 2],
}

impl<'a> Director<'a, Globals<'a>> for Steering<'_, 'a> {
    fn awaits(&self, block: BlockId) -> u32 {
        match self.goal {
            Goal::AlignedHead => self.alignment.partners.contains_key(&block.0).into(),
            Goal::Block(awaited, arrivals) if awaited == block => arrivals,
            _ => 0,
        }
    }

    fn is_event(&mut self, executor: &mut Runner<'_, 'a>, address: Term) -> bool {
        let terms = &executor.cx.terms;
        let mut alike = |device: Term| {
            self.samples
                .iter_mut()
                .all(|model| model.eval(terms, terms.normal(device)) == model.eval(terms, terms.normal(address)))
        };
        self.owner == Owner::Object && self.watched.iter().any(|&(device, _)| alike(device))
    }

    fn absorb_call(&mut self, executor: &mut Runner<'_, 'a>, call: &Inst) -> Result<bool, Halt> {
        calls::absorb(executor, self.pair, call)
    }

    fn repeat(&mut self, state: &State) -> Repeat {
        let (rounds, head) = (state.rounds.last().copied().unwrap_or(0), state.point.block);
        let loops = &self.pair.program(self.owner).loops;
        match (&self.goal, self.bound) {
            (Goal::Peek, _) if rounds > 1 && !(state.counted && rounds <= OPEN_ROUNDS) => Repeat::Later,
            (Goal::Peek, _) => Repeat::Yes,
            _ if state.counted && rounds <= COUNTED_ROUNDS => Repeat::Yes,
            (_, Some(bound)) if rounds <= bound => Repeat::Yes,
            (&Goal::Block(awaited, arrivals), None)
                if loops.around(awaited).last() == Some(&head) && rounds <= arrivals =>
            {
                Repeat::Yes
            }
            _ => Repeat::Later,
        }
    }
}

impl Walk<'_> {
    /// Runs one side. A path that would go round a loop too often is dropped if no run takes it, and else cut.
    pub(super) fn advance(&mut self, owner: Owner, start: State, goal: Goal) -> Result<Vec<Exit>, Stuck> {
        let (side, pair, bound) = (self.side(owner), self.pair, self.bound);
        let watched: Vec<(Term, u64)> =
            self.watched.clone().into_iter().map(|(address, size)| (self.in_slots(address), size)).collect();
        let alignment = self.alignment.clone();
        let peeks = matches!(goal, Goal::Peek);
        let mut steering = Steering {
            pair,
            owner,
            goal,
            bound,
            alignment: &alignment,
            watched: &watched,
            samples: [1, 2].map(Model::seeded),
        };
        let mut scheduler = Scheduler::new(start);
        while let Some(state) = scheduler.run(&mut self.cx, &side, &mut steering)? {
            let rounds = state.rounds.last().copied().unwrap_or(0);
            let mut inquiry = self.inquire(&self.moment(&state.path));
            if peeks || bound.is_some() || rounds > OPEN_ROUNDS {
                scheduler.cut(state);
            } else if matches!(self.can_hold(&mut inquiry, Terms::TRUE, ROUND_EFFORT), Answer::Unsatisfiable) {
                let place = pair.describe_block(owner, state.point.block);
                self.exclude(
                    &state.path,
                    super::Kind::Required,
                    format!("the loop at {place} does not go round again"),
                );
            } else {
                scheduler.resume(state);
            }
            if self.solver.exhausted() {
                return Err(Stuck::OutOfBudget);
            }
        }
        Ok(scheduler.exits(&mut self.cx.terms, &side))
    }

    /// A source that will be undefined before its next event is undefined already.
    pub(super) fn assume_defined_ahead(&mut self, source: &State) -> Result<(), Stuck> {
        let (mark, demands, mut start) = (self.mark(), self.cx.demands.len(), source.clone());
        start.rounds.fill(0);
        self.advance(Owner::Source, start, Goal::Peek)?;
        // What was assumed under a demand may not hold without it.
        if self.cx.demands.len() > demands {
            self.rewind(&mark);
        }
        Ok(())
    }

    /// Learns the addresses of the source's next volatile accesses, which object code does not mark.
    pub(super) fn watch_next_accesses(&mut self, source: &State) -> Result<(), Stuck> {
        let (mark, mut start) = (self.mark(), source.clone());
        start.rounds.fill(0);
        let mut exits = self.advance(Owner::Source, start, Goal::Peek)?;
        self.rewind(&mark);
        for exit in exits.iter_mut().filter(|exit| exit.stop == Stop::Event) {
            let touch = self
                .on(Owner::Source, &mut exit.state, next_touch)
                .map(|touch| (self.cx.terms.normal(touch.address.bits), touch.size));
            self.watched.extend(touch.filter(|touch| !self.watched.contains(touch)));
        }
        Ok(())
    }
}
