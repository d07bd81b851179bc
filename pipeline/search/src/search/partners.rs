//! What happens when the object gets to the head of a loop: where the source is to wait for it, and after how many rounds.

use std::rc::Rc;

use lockstep_semantics::ir::{BlockId, Point};
use lockstep_semantics::symbolic::Stop;
use lockstep_semantics::term::{Model, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::alignment::Alignment;
use super::explorer::{Explorer, Open, Region, Scope, Stuck};
use super::graph::Loop;
use super::judge::Inquiry;
use super::values::{memories_agree, words};
use crate::kernel::Cut;
use crate::kernel::proof::{CutId, Marker, Owner, Step, Stops};

/// The source is followed through so many blocks for the best place to wait.
const WALKED_BLOCKS: usize = 40;
const BRANCH_EFFORT: u64 = 3_000;
/// The object goes round so often while the source waits, or in a bounded check while the source has not.
const OBJECT_LAPS: u32 = 6;
/// A loop with events whose count is constant is unrolled so far.
const UNROLLED_CALLS: u32 = 33;
/// One head of the object is paired with at most so many places of the source at a time.
const PARTNERS: usize = 3;

/// How to deal with one loop of the object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tactic {
    /// With the source's loop that is this far down the list of those like it, at the place this far down that list.
    Ranked { likeness: usize, place: usize },
    /// At an event that every round passes.
    AtEvent,
    /// As concrete runs suggest.
    Traced,
    /// Round by round, for as long as constants keep it going.
    Unrolled,
}

impl Tactic {
    pub const FIRST: Tactic = Tactic::Ranked { likeness: 0, place: 0 };
}

#[derive(Clone, Debug)]
pub struct Tactics {
    pub by_head: FxHashMap<BlockId, Tactic>,
    /// For the other loops.
    pub usual: Tactic,
    pub alignment: Rc<Alignment>,
    /// How often the source goes round a loop while the object waits, before that loop needs an invariant.
    pub patience: u32,
    /// Candidates for invariants that are seldom needed are tried too, and all with more effort.
    pub thorough: bool,
    /// The source may leave its loop while the object goes round.
    pub strays: bool,
}

impl Default for Tactics {
    fn default() -> Self {
        Self {
            by_head: FxHashMap::default(),
            usual: Tactic::FIRST,
            alignment: Rc::default(),
            patience: 1,
            thorough: false,
            strays: false,
        }
    }
}

impl Tactics {
    pub fn of(&self, head: BlockId) -> Tactic {
        self.by_head.get(&head).copied().unwrap_or(self.usual)
    }

    pub fn traced_partners(&self) -> impl Iterator<Item = BlockId> {
        let traced = self.alignment.partners.iter().filter(|(head, _)| self.of(BlockId(**head)) == Tactic::Traced);
        traced.map(|(_, &partner)| BlockId(partner))
    }
}

/// The source is to arrive so often at a block, counted from the last event or head.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Errand {
    pub partner: BlockId,
    pub arrivals: u32,
    /// It stops at an earlier arrival if this holds there.
    pub until: Option<Marker>,
    /// The block is the head of a loop in which the place to wait has yet to be chosen.
    pub provisional: bool,
}

impl Errand {
    fn to(partner: BlockId, arrivals: u32) -> Self {
        Self { partner, arrivals, until: None, provisional: false }
    }
}

impl Explorer<'_> {
    pub fn meet_loop(&mut self, region: &mut Region, mut open: Open) -> Result<(), Stuck> {
        let cut = self.cut(open.cut);
        let head = cut.object.point.block;
        let is_first = cut.object.rounds.last() == Some(&0);
        if self.judge.kernel.bound().is_some() {
            return self.pass_head(region, open);
        }
        if cut.object.rounds.last() == Some(&1) && cut.object.is_counted() {
            self.counted.insert(head);
        }
        if self.has_strayed(&cut) {
            return self.exclude(&open);
        }
        if self.is_unrolled(head) && (is_first || self.keeps_count(&cut.object)) {
            return self.go_on(region, open);
        }
        if self.waits_at_event(head) && open.laps[1] < 2 {
            return self.go_on(region, open);
        }
        if *cut.stop(Owner::Source) != Stop::Arrived {
            return self.meet_waiting_source(region, open);
        }
        let Some(errand) = open.errand.or_else(|| self.errand_for(&open, &cut)) else {
            return self.pass_head(region, open);
        };
        open.errand = Some(errand);
        let arrivals = open.arrivals.get(&errand.partner).copied().unwrap_or(0);
        let is_there = cut.source.point == Point::start_of(errand.partner);
        if errand.provisional && (is_there || self.pair.source.loops.contains(errand.partner, cut.source.point.block)) {
            let place = self.place_to_wait(open.cut, errand.partner)?;
            let arrivals =
                open.arrivals.get(&place).copied().unwrap_or(0) + u32::from(cut.source.point != Point::start_of(place));
            return self.meet_loop(region, Open { errand: Some(Errand::to(place, arrivals)), ..open });
        }
        if is_there && arrivals >= errand.arrivals {
            return self.reach_head(region, open);
        }
        if let Some(marker) = errand.until.filter(|_| is_there && arrivals > 0) {
            let cuts = self.take(Step::Split { from: open.cut, marker })?;
            // The parts that stop early wait for the rest, so that the loop is entered once.
            self.postpone(region, open.at(cuts[0]));
            open.cut = cuts[1];
        }
        self.source_follows(region, open)
    }

    /// Whether the object has come round while the source has left its loop. That mostly shows a weak invariant, and
    /// following it would be wasted work.
    fn has_strayed(&mut self, cut: &Cut) -> bool {
        let (head, loops) = (cut.object.point.block, &self.pair.source.loops);
        let Some(scope) = self.scopes.iter().rev().find(|scope| scope.owner == Owner::Object && scope.around == head)
        else {
            return false;
        };
        let Some(&ours) = loops.around(scope.source.block).last() else { return false };
        if loops.contains(ours, cut.source.point.block) || self.straying.contains(&head) {
            return false;
        }
        // Under an invariant that has yet to settle, even a first round may only seem to stray.
        if self.scopes.iter().all(|scope| scope.is_first) && !self.is_unreachable(cut) {
            self.straying.insert(head);
            return false;
        }
        self.saw_straying = true;
        !self.tactics.strays
    }

    /// Whether a loop is followed round by round, for now.
    pub fn is_unrolled(&self, head: BlockId) -> bool {
        self.judge.kernel.bound().is_some()
            || self.tactics.of(head) == Tactic::Unrolled
                && self.scopes.iter().all(|scope| scope.owner == Owner::Source || scope.around != head)
    }

    /// Whether the sides wait for each other at an event of a loop, where nothing has to be guessed.
    pub fn waits_at_event(&self, head: BlockId) -> bool {
        match self.tactics.of(head) {
            Tactic::FIRST | Tactic::Unrolled => self.graphs.object.at_head(head).calls_every_round,
            tactic => tactic == Tactic::AtEvent,
        }
    }

    /// Both sides stand at events that may be the same. In a loop that has no invariant yet, this is a place for one.
    pub fn meet_event(&mut self, region: &mut Region, open: Open) -> Result<(), Stuck> {
        let cut = self.cut(open.cut);
        let Some(head) = self.loop_around(cut.object.point) else { return self.pass_event(region, &open) };
        let rounds = cut.object.rounds.last().copied().unwrap_or(0);
        let is_anchor = self
            .scopes
            .iter()
            .any(|scope| scope.object == cut.object.point && *self.cut(scope.head).stop(Owner::Object) == Stop::Event);
        let is_open = self.scopes.iter().any(|scope| scope.owner == Owner::Object && scope.around == head);
        let is_unrolled = self.is_unrolled(head)
            && (self.judge.kernel.bound().is_some() || self.counted.contains(&head) && rounds <= UNROLLED_CALLS);
        let is_place = !is_open
            && !is_unrolled
            && (rounds > 0
                || self.waits_at_event(head) && self.graphs.object.is_on_every_round(head, cut.object.point.block));
        if is_anchor || is_place { self.reach_head(region, open) } else { self.pass_event(region, &open) }
    }

    /// The object goes on from a head that gets no invariant.
    fn pass_head(&mut self, region: &mut Region, open: Open) -> Result<(), Stuck> {
        let cut = self.cut(open.cut);
        let is_doubtful = open.laps[1] > 0 && !self.keeps_count(&cut.object);
        if is_doubtful && (open.laps[1] > OBJECT_LAPS || self.is_unreachable(&cut)) {
            return self.exclude(&open);
        }
        self.go_on(region, open)
    }

    /// The source has run past the place to wait, or has left the loop that the object has not yet left.
    fn meet_waiting_source(&mut self, region: &mut Region, open: Open) -> Result<(), Stuck> {
        let cut = self.cut(open.cut);
        if open.laps[1] > 2 && !self.keeps_count(&cut.object) {
            return self.exclude(&open);
        }
        self.pass_head(region, open)
    }

    /// Both sides are where they are to wait.
    fn reach_head(&mut self, region: &mut Region, open: Open) -> Result<(), Stuck> {
        let cut = self.cut(open.cut);
        let is_here = |scope: &Scope| (scope.source, scope.object) == (cut.source.point, cut.object.point);
        match self.scopes.iter().rposition(is_here) {
            Some(index) if index + 1 == self.scopes.len() => region.back.push(open),
            Some(_) => region.leaving.push(open),
            None if !open.is_ready && *cut.stop(Owner::Object) == Stop::Arrived => self.postpone(region, open),
            None if self.scopes.iter().filter(|scope| scope.object == cut.object.point).count() >= PARTNERS => {
                self.exclude(&open)?
            }
            None => self.induct(region, open, Owner::Object)?,
        }
        Ok(())
    }

    /// Puts an entry to a loop behind all other work at its head, so that entries which line up later join it.
    fn postpone(&mut self, region: &mut Region, open: Open) {
        let errand = Some(Errand::to(self.cut(open.cut).source.point.block, 0));
        self.schedule(region, Open { errand, arrivals: Default::default(), is_ready: true, ..open });
    }

    /// `None` if the source has no loop within reach.
    fn errand_for(&mut self, open: &Open, cut: &Cut) -> Option<Errand> {
        let (head, pair) = (cut.object.point.block, self.pair);
        let (alignment, tactic) = (&self.tactics.alignment, self.tactics.of(head));
        let reach = self.graphs.source.within_reach(&pair.source, cut.source.point);
        if let (Tactic::Traced, Some(&partner)) = (tactic, alignment.partners.get(&head.0)) {
            let edge = alignment.edge_like(pair, open.from, head);
            let is_open = self.scopes.iter().any(|scope| scope.object == cut.object.point);
            let arrivals = edge.map_or(1, |edge| edge.arrivals).max(is_open.into());
            return Some(Errand { until: edge.and_then(|edge| edge.until), ..Errand::to(BlockId(partner), arrivals) });
        }
        let partners = self
            .scopes
            .iter()
            .rev()
            .filter(|scope| scope.owner == Owner::Object && scope.object == cut.object.point)
            .map(|scope| scope.source.block);
        let has_arrived =
            |block: BlockId| cut.source.point == Point::start_of(block) && open.arrivals.contains_key(&block);
        let partners: Vec<BlockId> = partners.collect();
        if let Some(&partner) =
            partners.iter().find(|&&it| has_arrived(it)).or(partners.iter().find(|it| reach.contains(it)))
        {
            return Some(Errand::to(partner, 1));
        }
        // A call that the source absorbs hides from `reach` what lies behind it.
        let mut heads: Vec<BlockId> = pair.source.loops.around(cut.source.point.block).iter().rev().copied().collect();
        for block in reach.into_iter().filter(|&block| self.graphs.source.is_head(block)) {
            if !heads.contains(&block) {
                heads.push(block);
            }
        }
        let is_taken = |ours: BlockId| {
            self.scopes.iter().any(|scope| pair.source.loops.around(scope.source.block).last() == Some(&ours))
        };
        let theirs = self.graphs.object.at_head(head);
        let mut ranked: Vec<(i64, BlockId)> = (heads.into_iter().zip(0..))
            .map(|(ours, distance)| {
                let is_spent = self.partnered.get(&ours).is_some_and(|&other| {
                    !pair.object.loops.contains(other, head) && !pair.object.loops.contains(head, other)
                });
                let penalty = 12 * i64::from(is_taken(ours)) + 8 * i64::from(is_spent) + 3 * distance;
                (unlikeness(self.graphs.source.at_head(ours), theirs) + penalty, ours)
            })
            .collect();
        ranked.sort_by_key(|entry| entry.0);
        let index = if let Tactic::Ranked { likeness, .. } = tactic { likeness } else { 0 };
        let ours = ranked.get(index).or(ranked.first())?.1;
        Some(Errand { provisional: true, ..Errand::to(ours, 1) })
    }

    /// Follows the source, inside its loop, for as long as the object's path leaves it no choice.
    fn place_to_wait(&mut self, from: CutId, our_head: BlockId) -> Result<BlockId, Stuck> {
        let entry = self.cut(from);
        let head = entry.object.point.block;
        let theirs = self.graphs.object.at_head(head);
        let tests_last =
            theirs.blocks.len() == 1 || self.graphs.object.successors(head).iter().all(|it| theirs.blocks.contains(it));
        let ours = self.graphs.source.at_head(our_head);
        let stops = Stops::at(ours.blocks.iter().chain(&ours.exits).copied());
        let mut models = self.judge.samples(&entry.moment(), 2);
        let (mut id, mut bonus) = (from, 0);
        let mut places: Vec<(i64, BlockId)> = Vec::new();
        for _ in 0..WALKED_BLOCKS {
            let cut = self.cut(id);
            let block = cut.source.point.block;
            if places.iter().any(|place| place.1 == block) || !self.pair.source.loops.contains(our_head, block) {
                break;
            }
            let is_own = self.pair.source.loops.around(block).last() == Some(&our_head);
            if cut.source.point.index == 0 && is_own && self.graphs.source.is_on_every_round(our_head, block) {
                places.push((self.fitness(&cut, our_head, &mut models) + bonus, block));
            }
            let run = self.kernel().run(id, Owner::Source, &stops)?;
            let is_possible = |exit: &&lockstep_semantics::symbolic::Exit| {
                let mut inquiry = Inquiry::new(&self.judge.kernel.moment_of(&run, exit));
                let is_seen = models
                    .iter_mut()
                    .any(|model| exit.state.path.literals().iter().all(|&it| model.holds(self.judge.arena(), it)));
                run.exits().len() == 1 || is_seen || !self.judge.holds(&mut inquiry, Terms::FALSE, BRANCH_EFFORT)
            };
            let possible: Vec<_> = run.exits().iter().filter(is_possible).take(2).collect();
            let [exit] = possible[..] else { break };
            if exit.stop != Stop::Arrived {
                break;
            }
            if self.graphs.source.successors(block).len() > 1 {
                // A test that the object has made is behind both sides. Constants do not show whether it has.
                let was_made = run.exits().len() > 1 || exit.state.path != *cut.path() || self.tests_variables(&cut);
                bonus += if was_made || tests_last && bonus == 0 { 8 } else { -3 };
            }
            let pairs = vec![[exit.state.point.into(), cut.object.point.into()]];
            let step = self.kernel().segment(id, [Some(run.clone()), None], pairs)?;
            id = self.judge.kernel.taken(step).outputs[0];
        }
        places.sort_by_key(|place| std::cmp::Reverse(place.0));
        places.dedup_by_key(|place| place.0);
        let index = if let Tactic::Ranked { place, .. } = self.tactics.of(head) { place } else { 0 };
        Ok(places.get(index).or(places.last()).map_or(our_head, |place| place.1))
    }

    /// Whether the branch that ends the source's block was decided by its path, and not by constants.
    fn tests_variables(&mut self, cut: &Cut) -> bool {
        let terms = self.judge.arena();
        let mut has_variable = false;
        for (inst, _) in &self.pair.source.body[cut.source.point.block].insts {
            inst.each_operand(|value| {
                if let lockstep_semantics::ir::Value::Var(var) = value {
                    has_variable |= cut.source.vars.get(var).is_some_and(|held| terms.value(held.bits).is_none());
                }
            });
        }
        has_variable
    }

    /// How well the source's state at a block goes with the object's at its head.
    fn fitness(&mut self, cut: &Cut, our_head: BlockId, models: &mut [Model]) -> i64 {
        let mut score = 100 * i64::from(memories_agree(&mut self.judge.kernel, models, &cut.source, &cut.object));
        let mut ours = Vec::new();
        for (&var, held) in &cut.source.vars {
            if self.graphs.source.at_head(our_head).assigned.contains(&var)
                && self.judge.arena().value(held.undefined) == Some(0)
            {
                ours.push((var, held.bits));
            }
        }
        ours.sort_unstable();
        let ours: Vec<_> = ours.into_iter().map(|(var, term)| (var, self.judge.kernel.in_slots(term))).collect();
        let terms = self.judge.arena();
        let mut low = |term| -> Vec<u32> { models.iter_mut().map(|model| model.eval(terms, term) as u32).collect() };
        let changing = &self.graphs.object.at_head(cut.object.point.block).assigned;
        let fixed: FxHashSet<_> =
            cut.object.vars.iter().filter(|held| !changing.contains(held.0)).map(|held| held.1.bits).collect();
        let mut theirs: Vec<Vec<u32>> =
            cut.object.vars.iter().filter(|held| changing.contains(held.0)).map(|held| low(held.1.bits)).collect();
        let cells = words(&cut.object).skip(cut.object.vars.len()).filter(|term| !fixed.contains(term));
        theirs.extend(cells.map(&mut low));
        for (var, term) in ours {
            let is_named = self.pair.source.body.vars[var.index()].name.is_some();
            let wanted = low(term);
            score += match theirs.iter().position(|held| *held == wanted) {
                Some(index) => {
                    theirs.swap_remove(index);
                    if terms.value(term).is_some() { 2 } else { 10 }
                }
                None if is_named => -2,
                None => -6,
            };
        }
        score
    }
}

/// Zero for loops that look the same.
fn unlikeness(ours: &Loop, theirs: &Loop) -> i64 {
    let named = |name: &&String| !name.starts_with("mem") && !name.starts_with("__");
    let strangers = ours.callees.symmetric_difference(&theirs.callees).filter(named).count().min(4) as i64;
    let gap = |a: u32, b: u32| i64::from((a + 1).ilog2().abs_diff((b + 1).ilog2()));
    10 * strangers
        + 6 * ours.height.abs_diff(theirs.height) as i64
        + 2 * gap(ours.loads, theirs.loads)
        + 2 * gap(ours.stores, theirs.stores)
}
