//! Tells each side's run where to stop and how far to unroll.

use lockstep_provers::embedded::Answer;
use lockstep_semantics::ir::{BlockId, Inst};
use lockstep_semantics::symbolic::{Director, Exit, Halt, Path, Repeat, Scheduler, State, Stop};
use lockstep_semantics::term::{Model, Term};

use super::events::next_touch;
use super::globals::Globals;
use super::passing::Runner;
use super::{Guide, Stuck, Walk, calls};
use crate::pair::Pair;
use crate::proof::{Alignment, Owner};

/// A loop whose count is constant is followed so far.
const COUNTED_ROUNDS: u32 = 600;
const EARLY_EXIT_ROUNDS: u32 = 33;
/// Without a bound, another loop of the object is followed so far while runs can go on.
const OPEN_ROUNDS: u32 = 17;
/// Effort for the question whether a run goes round once more.
const ROUND_EFFORT: u64 = 30_000;

#[derive(Clone, Copy)]
pub(super) enum Goal {
    /// The next event or return.
    Event,
    /// Also the next loop head that has a partner.
    AlignedHead,
    /// So many arrivals at a block.
    Block(BlockId, u32),
    /// The head of this loop, or any block outside it.
    Round(BlockId),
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
    /// A loop has gone on past the bound because its count is constant.
    passed_bound: bool,
}

impl<'a> Director<'a, Globals<'a>> for Steering<'_, 'a> {
    fn awaits(&self, block: BlockId) -> u32 {
        match self.goal {
            Goal::AlignedHead => self.alignment.partners.contains_key(&block.0).into(),
            Goal::Block(awaited, arrivals) if awaited == block => arrivals,
            Goal::Round(head) => (block == head || !self.pair.source.loops.contains(head, block)).into(),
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
            (Goal::Peek, _) if rounds > 1 && !(state.is_counted() && rounds <= OPEN_ROUNDS) => Repeat::Later,
            (Goal::Peek, _) => Repeat::Yes,
            // A loop that may also end early adds to the path each round.
            _ if state.is_counted()
                && !self.alignment.cuts_counted
                && rounds <= COUNTED_ROUNDS
                && (rounds <= EARLY_EXIT_ROUNDS || state.path.literals().len() < rounds as usize) =>
            {
                self.passed_bound |= self.bound.is_some_and(|bound| rounds > bound);
                Repeat::Yes
            }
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
    /// Runs one side. A path that comes round a loop is dropped if no run takes it, and is not followed for ever.
    pub(super) fn advance(
        &mut self,
        owner: Owner,
        start: State,
        goal: Goal,
        mut guide: Option<&mut dyn Guide>,
    ) -> Result<Vec<Exit>, Stuck> {
        let (side, pair, bound) = (self.side(owner), self.pair, self.bound);
        let watched: Vec<(Term, u64)> =
            self.watched.clone().into_iter().map(|(address, size)| (self.in_slots(address), size)).collect();
        let (alignment, samples, before) = (self.alignment.clone(), [1, 2].map(Model::seeded), start.path.clone());
        let mut steering = Steering {
            pair,
            owner,
            goal,
            bound,
            alignment: &alignment,
            watched: &watched,
            samples,
            passed_bound: false,
        };
        let patience = match goal {
            _ if owner == Owner::Object => OPEN_ROUNDS,
            Goal::Round(_) => 0,
            _ => alignment.patience,
        };
        let mut scheduler = Scheduler::new(start);
        loop {
            let paused = scheduler.run(&mut self.cx, &side, &mut steering);
            self.passed_bound |= steering.passed_bound;
            let Some(state) = paused? else { break };
            let (head, rounds) = (state.point.block, state.rounds.last().copied().unwrap_or(0));
            if matches!(goal, Goal::Peek) || bound.is_some() {
                scheduler.cut(state);
                continue;
            }
            let moment = self.moment(&before);
            let stops = state.path.after(&mut self.cx.terms, before.literals().len());
            let stops = self.cx.terms.not(stops);
            let ends = pair
                .source
                .body
                .blocks
                .get(head.index())
                .is_some_and(|block| block.insts.iter().any(|inst| matches!(inst.0, Inst::AssumeTerminates)));
            let in_step = matches!(goal, Goal::Block(awaited, _) if pair.source.loops.contains(head, awaited));
            // With 32-bit pointers, the object may leave a loop that the source could only go on with into an overflow.
            let has_partner = alignment.partners.values().any(|&block| {
                (block as usize) < pair.source.body.blocks.len()
                    && owner == Owner::Source
                    && pair.source.loops.around(BlockId(block)).last() == Some(&head)
            });
            let in_step = in_step || has_partner && self.cx.terms.pointer_width() > 32;
            match (self.can_fail(&mut self.inquire(&moment), stops, ROUND_EFFORT), guide.as_deref_mut()) {
                (Answer::Unsatisfiable, _) => {
                    let place = pair.describe_block(owner, head);
                    self.oblige(&before, "unreachable", format!("the loop at {place} does not go round again"), stops);
                }
                (Answer::Satisfiable(_), _) if rounds <= patience => scheduler.resume(state),
                (Answer::Satisfiable(_), Some(guide)) if owner == Owner::Source && ends && !in_step => {
                    for exit in self.induct_alone(state, guide)? {
                        if !matches!(goal, Goal::Round(_)) && self.rules_out(&before, &exit.state) {
                            continue;
                        }
                        let awaited = steering.awaits(exit.state.point.block);
                        scheduler.admit(exit, awaited, &pair.source.loops);
                    }
                }
                _ => scheduler.cut(state),
            }
            if self.solver.exhausted() {
                return Err(Stuck::OutOfBudget);
            }
        }
        Ok(scheduler.exits(&mut self.cx.terms, &side))
    }

    /// Whether no run gets from a path to a later state. If so, that becomes an obligation.
    fn rules_out(&mut self, before: &Path, state: &State) -> bool {
        let reached = state.path.after(&mut self.cx.terms, before.literals().len());
        let avoided = self.cx.terms.not(reached);
        let holds = matches!(
            self.can_fail(&mut self.inquire(&self.moment(before)), avoided, ROUND_EFFORT),
            Answer::Unsatisfiable
        );
        if holds {
            let place = self.pair.describe_block(Owner::Source, state.point.block);
            self.oblige(before, "unreachable", format!("no defined run leaves its loop for {place}"), avoided);
        }
        holds
    }

    /// A source that will be undefined before its next event is undefined already.
    pub(super) fn assume_defined_ahead(&mut self, source: &State) -> Result<(), Stuck> {
        let (mark, demands, mut start) = (self.mark(), self.cx.demands.len(), source.clone());
        start.rounds.fill(0);
        self.advance(Owner::Source, start, Goal::Peek, None)?;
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
        let mut exits = self.advance(Owner::Source, start, Goal::Peek, None)?;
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
