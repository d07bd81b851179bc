//! Builds a proof forwards from the entry: takes the earliest open cut, and chooses the step for it.

use std::collections::BTreeMap;

use lockstep_semantics::ir::{BlockId, Point, Sync};
use lockstep_semantics::symbolic::{State, Stop};
use lockstep_semantics::term::{Term, Terms};
use rustc_hash::FxHashMap;

use super::graph::Graphs;
use super::induction::Remembered;
use super::judge::{Inquiry, Judge};
use super::partners::{Errand, Tactics};
use super::values::Values;
use crate::kernel::proof::{CutId, Owner, Step};
use crate::kernel::{Cut, Kernel, Refusal, StepId};
use crate::pair::Pair;

/// A loop whose count is constant is followed so far.
const COUNTED_ROUNDS: u32 = 600;
/// Or so far, if it may also end early, or if the check is bounded anyway.
const FEW_COUNTED_ROUNDS: u32 = 33;
/// Effort for the question whether a run goes round once more.
const ROUND_EFFORT: u64 = 10_000;
const TERM_LIMIT: usize = 3_000_000;

/// Why the search for steps ends early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stuck {
    OutOfBudget,
    /// The kernel does not take a step.
    Refused(&'static str),
    /// The candidates for the invariant of the loop that is entered at this cut keep changing.
    Unsettled(CutId),
}

impl From<Refusal> for Stuck {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::OutOfSteps => Stuck::OutOfBudget,
            Refusal::Malformed(why) => Stuck::Refused(why),
        }
    }
}

/// A cut that no step has taken yet.
#[derive(Clone, Debug)]
pub struct Open {
    pub cut: CutId,
    /// Where the object was after the last event or head.
    pub from: Point,
    /// How often the source has got to each partner of a loop since then.
    pub arrivals: BTreeMap<BlockId, u32>,
    /// How often the source and the object have gone round a loop since then.
    pub laps: [u32; 2],
    /// What the source must do while the object waits at the head of a loop.
    pub errand: Option<Errand>,
    /// The errand is done, and the loop is about to be entered.
    pub is_ready: bool,
}

impl Open {
    pub fn at(&self, cut: CutId) -> Self {
        Self { cut, ..self.clone() }
    }

    /// At a cut where both sides have just met.
    pub fn afresh(&self, cut: CutId, from: Point) -> Self {
        Self { cut, from, arrivals: BTreeMap::new(), laps: [0; 2], errand: None, is_ready: false }
    }
}

/// Open cuts are taken in this order, and joined if it does not tell them apart.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    object: Vec<u32>,
    object_waits: bool,
    is_ready: bool,
    source: Vec<u32>,
    source_waits: bool,
    arrivals: BTreeMap<BlockId, u32>,
    errand: Option<Errand>,
}

/// A loop that the search is inside.
#[derive(Clone, Copy, Debug)]
pub struct Scope {
    /// Whose loop it is. One of the source's is one that the object does not have.
    pub owner: Owner,
    /// The head of that loop.
    pub around: BlockId,
    pub head: CutId,
    /// The round starts from the very state in which the loop was entered.
    pub is_first: bool,
    pub source: Point,
    pub object: Point,
}

/// Work within one round of a loop, or within the whole function.
#[derive(Clone, Default)]
pub struct Region {
    pending: BTreeMap<Key, Vec<Open>>,
    /// What comes back to the head.
    pub back: Vec<Open>,
    /// What belongs to the region around it.
    pub leaving: Vec<Open>,
}

pub struct Explorer<'a> {
    pub pair: &'a Pair<'a>,
    pub judge: Judge<'a>,
    pub graphs: Graphs,
    /// The proof so far.
    pub steps: Vec<StepId>,
    /// Innermost last.
    pub scopes: Vec<Scope>,
    pub tactics: Tactics,
    /// For a join of the object, the join of the source that goes with it, if one does.
    pub joins: FxHashMap<BlockId, Option<BlockId>>,
    pub values: Values,
    pub remembered: FxHashMap<[Point; 2], Remembered>,
    /// For a loop of the source, the last loop of the object that went with it.
    pub partnered: FxHashMap<BlockId, BlockId>,
    /// The object's loops whose first round was seen to take the source out of its own loop.
    pub straying: std::collections::BTreeSet<BlockId>,
    /// What the `align` rules have proposed, by the object's head.
    pub related: BTreeMap<BlockId, Vec<Vec<i64>>>,
    /// The greatest number of rounds after which a relation between the sides was seen to fail.
    pub depth: Option<u64>,
    /// The object's loops that constants were seen to keep going.
    pub counted: std::collections::BTreeSet<BlockId>,
    /// A loop of the source went on for longer than the tactics allow, while the object waited.
    pub ran_out_of_patience: bool,
    pub saw_straying: bool,
}

impl<'a> Explorer<'a> {
    pub fn new(judge: Judge<'a>) -> Self {
        let pair = judge.kernel.pair();
        Self {
            pair,
            judge,
            graphs: Graphs::new(pair),
            steps: Vec::new(),
            scopes: Vec::new(),
            tactics: Tactics::default(),
            joins: FxHashMap::default(),
            values: Values::default(),
            remembered: FxHashMap::default(),
            partnered: FxHashMap::default(),
            straying: Default::default(),
            related: BTreeMap::new(),
            depth: None,
            counted: Default::default(),
            ran_out_of_patience: false,
            saw_straying: false,
        }
    }

    pub fn kernel(&mut self) -> &mut Kernel<'a> {
        &mut self.judge.kernel
    }

    pub fn cut(&self, id: CutId) -> std::rc::Rc<Cut> {
        self.judge.kernel.cut(id)
    }

    pub fn entry(&mut self) -> Region {
        let mut region = Region::default();
        let from = Point::start_of(BlockId(0));
        let entry =
            Open { cut: Kernel::ENTRY, from, arrivals: BTreeMap::new(), laps: [0; 2], errand: None, is_ready: false };
        self.schedule(&mut region, entry);
        region
    }

    /// Adds a step to the proof, and gives the cuts that it leads to.
    pub fn take(&mut self, step: Step<Term>) -> Result<Vec<CutId>, Stuck> {
        let id = self.kernel().take(step)?;
        Ok(self.adopt(id))
    }

    pub fn adopt(&mut self, id: StepId) -> Vec<CutId> {
        self.steps.push(id);
        self.judge.kernel.taken(id).outputs.clone()
    }

    /// Takes a step that is no part of the proof, to see where it leads.
    pub fn suppose(&mut self, step: Step<Term>) -> Result<Option<CutId>, Stuck> {
        let id = self.kernel().take(step)?;
        Ok(self.judge.kernel.taken(id).outputs.first().copied())
    }

    pub fn schedule(&mut self, region: &mut Region, mut open: Open) {
        let (cut, pair) = (self.cut(open.cut), self.pair);
        let is_inside = |scope: &Scope| match scope.owner {
            Owner::Object => pair.object.loops.contains(scope.around, cut.object.point.block),
            Owner::Source => pair.source.loops.contains(scope.around, cut.source.point.block),
        };
        if !self.scopes.last().is_none_or(is_inside) {
            return region.leaving.push(open);
        }
        let (loops, here) = (&pair.source.loops, cut.source.point.block);
        let waits = cut.stops.each_ref().map(|stop| *stop != Stop::Arrived);
        let may_come_again =
            |partner: BlockId| loops.around(partner).first().is_some_and(|&head| loops.contains(head, here));
        open.arrivals.retain(|&partner, _| !waits[0] && !waits[1] && may_come_again(partner));
        let key = Key {
            object: cut.object.progress(&pair.object.loops),
            object_waits: waits[1],
            is_ready: open.is_ready,
            source: if open.is_ready { vec![here.0] } else { cut.source.progress(loops) },
            source_waits: waits[0],
            arrivals: open.arrivals.clone(),
            errand: open.errand,
        };
        region.pending.entry(key).or_default().push(open);
    }

    pub fn explore(&mut self, region: &mut Region) -> Result<(), Stuck> {
        while self.advance(region)? {}
        Ok(())
    }

    /// Deals with the earliest open cut, and says whether there was one.
    pub fn advance(&mut self, region: &mut Region) -> Result<bool, Stuck> {
        if self.judge.solver.exhausted() || self.judge.arena().count() > TERM_LIMIT {
            return Err(Stuck::OutOfBudget);
        }
        let Some((_, opens)) = region.pending.pop_first() else { return Ok(false) };
        for open in self.join(opens)? {
            self.dispatch(region, open)?;
        }
        Ok(true)
    }

    /// Whether the earliest open cut has a side at a loop.
    pub fn is_at_loop(&self, region: &Region) -> bool {
        region.pending.first_key_value().is_some_and(|(_, opens)| {
            let cut = self.cut(opens[0].cut);
            self.is_at_head(&cut, Owner::Source) || self.loop_around(cut.object.point).is_some()
        })
    }

    /// Ends a proof that has failed, with the claim that no run gets to what is still open.
    pub fn abandon(&mut self) {
        let mut open = std::collections::BTreeSet::from([Kernel::ENTRY]);
        for taken in self.steps.iter().map(|&id| self.judge.kernel.taken(id)) {
            taken.step.inputs().iter().for_each(|cut| _ = open.remove(cut));
            open.extend(&taken.outputs);
        }
        open.into_iter().for_each(|cut| _ = self.take(Step::Exclude(cut)));
    }

    pub fn is_at_head(&self, cut: &Cut, owner: Owner) -> bool {
        let point = cut.state(owner).point;
        *cut.stop(owner) == Stop::Arrived && point.index == 0 && self.pair.program(owner).loops.is_head(point.block)
    }

    /// The locals that have escaped at a cut and are still alive.
    pub fn escaped(&self, cut: CutId) -> Vec<u32> {
        let cut = self.cut(cut);
        let areas = cut.source.areas.iter().zip(0..);
        areas.filter(|(area, _)| area.live && area.shared.iter().any(|range| range.start == 0)).map(|it| it.1).collect()
    }

    fn join(&mut self, mut opens: Vec<Open>) -> Result<Vec<Open>, Stuck> {
        let first = self.cut(opens[0].cut);
        let can_go_on = |cut: &Cut| cut.stops.iter().all(|stop| matches!(stop, Stop::Arrived | Stop::Event));
        if opens.len() == 1 || !opens.iter().all(|open| can_go_on(&self.cut(open.cut))) {
            return Ok(opens);
        }
        // Past a join, a compiler takes a local to have escaped if it has on any way there.
        if !opens.iter().all(|open| self.cut(open.cut).is_like(&first)) {
            let mut locals: Vec<u32> = opens.iter().flat_map(|open| self.escaped(open.cut)).collect();
            locals.sort_unstable();
            locals.dedup();
            for open in std::mem::take(&mut opens) {
                let shared = self.take(Step::Share { from: open.cut, locals: locals.clone() })?;
                opens.extend(shared.into_iter().map(|cut| open.at(cut)));
            }
        }
        let mut joined = Vec::new();
        while let Some(mut open) = opens.pop() {
            let cut = self.cut(open.cut);
            let alike: Vec<Open> =
                opens.extract_if(.., |other| self.judge.kernel.cut(other.cut).is_like(&cut)).collect();
            for other in &alike {
                open.laps = [0, 1].map(|side| open.laps[side].max(other.laps[side]));
            }
            if !alike.is_empty() {
                open.cut = self.take(Step::Join(alike.iter().chain([&open]).map(|open| open.cut).collect()))?[0];
            }
            joined.push(open);
        }
        Ok(joined)
    }

    fn dispatch(&mut self, region: &mut Region, open: Open) -> Result<(), Stuck> {
        let cut = self.cut(open.cut);
        if self.is_at_head(&cut, Owner::Source) {
            if self.scopes.last().is_some_and(|scope| scope.owner == Owner::Source && scope.source == cut.source.point)
            {
                region.back.push(open);
                return Ok(());
            }
            if self.is_beyond_bound(&cut.source) {
                return self.take(Step::Truncate(open.cut)).map(drop);
            }
        }
        let is_alone = self.scopes.last().is_some_and(|scope| scope.owner == Owner::Source);
        match (cut.stop(Owner::Source), cut.stop(Owner::Object)) {
            (Stop::Cut, _) if self.judge.kernel.bound().is_some() => self.take(Step::Truncate(open.cut)).map(drop),
            (Stop::Unsupported(_) | Stop::Cut | Stop::Fault(_), _) => self.exclude(&open),
            (Stop::Arrived, _) if is_alone => self.source_follows(region, open),
            _ if is_alone => self.exclude(&open),
            (_, Stop::Arrived) if self.is_at_head(&cut, Owner::Object) => self.meet_loop(region, open),
            (_, Stop::Arrived) => self.go_on(region, open),
            (Stop::Arrived, _) => self.source_follows(region, open),
            (Stop::Return, Stop::Return) => self.take(Step::Return(open.cut)).map(drop),
            (Stop::Event, Stop::Event) if self.may_match(&cut.source, &cut.object) => self.meet_event(region, open),
            // An access that was taken for a volatile one may be a plain one after all.
            (_, Stop::Event) if self.is_plain_access(&cut.object) && !self.is_unreachable(&cut) => {
                self.object_passes_access(region, open)
            }
            _ => self.exclude(&open),
        }
    }

    pub fn pass_event(&mut self, region: &mut Region, open: &Open) -> Result<(), Stuck> {
        for next in self.take(Step::Event(open.cut))? {
            let from = self.cut(next).object.point;
            self.schedule(region, open.afresh(next, from));
        }
        Ok(())
    }

    /// The head of the innermost loop of the object around a point.
    pub fn loop_around(&self, point: Point) -> Option<BlockId> {
        self.pair.object.loops.around(point.block).last().copied()
    }

    pub fn exclude(&mut self, open: &Open) -> Result<(), Stuck> {
        self.take(Step::Exclude(open.cut)).map(drop)
    }

    pub fn may_match(&mut self, source: &State, object: &State) -> bool {
        self.kernel().may_match(&mut source.clone(), &mut object.clone())
    }

    fn is_plain_access(&self, object: &State) -> bool {
        let access = self.pair.object.body.inst(object.point).and_then(|inst| inst.access());
        access.is_some_and(|(_, access)| access.sync == Sync::Plain)
    }

    pub fn is_unreachable(&mut self, cut: &Cut) -> bool {
        self.judge.holds(&mut Inquiry::new(&cut.moment()), Terms::FALSE, ROUND_EFFORT)
    }

    fn is_beyond_bound(&self, source: &State) -> bool {
        let rounds = source.rounds.last().copied().unwrap_or(0);
        self.judge.kernel.bound().is_some_and(|bound| rounds > bound) && !self.keeps_count(source)
    }

    /// At the head of a loop: whether constants have kept it going, and for few enough rounds.
    pub fn keeps_count(&self, state: &State) -> bool {
        let rounds = state.rounds.last().copied().unwrap_or(0);
        let is_plain = self.judge.kernel.bound().is_none() && state.path.literals().len() < rounds as usize;
        state.is_counted() && rounds <= if is_plain { COUNTED_ROUNDS } else { FEW_COUNTED_ROUNDS }
    }

    /// The source goes on while the object waits. A loop on its way is unrolled for a while, and then needs an invariant.
    pub fn source_follows(&mut self, region: &mut Region, open: Open) -> Result<(), Stuck> {
        let cut = self.cut(open.cut);
        let (head, loops) = (cut.source.point.block, &self.pair.source.loops);
        let came_round =
            self.is_at_head(&cut, Owner::Source) && cut.source.rounds.last() > Some(&0) && open.laps[0] > 0;
        let is_wanted = open.errand.is_some_and(|errand| {
            loops.around(errand.partner).last() == Some(&head)
                && open.laps[0] <= errand.arrivals + self.tactics.patience
        });
        if came_round && !is_wanted && self.judge.kernel.bound().is_none() && !self.keeps_count(&cut.source) {
            if self.is_unreachable(&cut) {
                return self.exclude(&open);
            }
            if open.laps[0] > self.tactics.patience {
                self.ran_out_of_patience = true;
                if !self.graphs.source.may_be_assumed_to_end(head) {
                    return self.exclude(&open);
                }
                return self.induct(region, open, Owner::Source);
            }
        }
        self.step_source(region, open)
    }
}
