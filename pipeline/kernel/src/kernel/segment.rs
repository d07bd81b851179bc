//! Segments: each side runs through a region without loops or events, and their exits are paired.

use std::cell::RefCell;
use std::rc::Rc;

use lockstep_semantics::ir::{BlockId, Inst, Point, Sync};
use lockstep_semantics::symbolic::{Demand, Director, Exit, Fact, Halt, Path, Repeat, Scheduler, State, Stop};
use lockstep_semantics::term::{Term, Terms};

use super::footprints::Unjustified;
use super::globals::Globals;
use super::passing::Runner;
use super::proof::{At, CutId, Owner, Step, Stops};
use super::{Cut, HistoryId, Kernel, Kind, Moment, Refusal, StepId, calls};
use crate::pair::Pair;

/// Where one side can get to from a cut. The exits' paths exclude each other, and cover every defined run.
pub struct Run {
    from: CutId,
    owner: Owner,
    stops: Stops,
    exits: Vec<Exit>,
    history: HistoryId,
    demands: Vec<Demand>,
    entered: Vec<BlockId>,
}

impl Run {
    pub fn from(&self) -> CutId {
        self.from
    }

    pub fn owner(&self) -> Owner {
        self.owner
    }

    pub fn exits(&self) -> &[Exit] {
        &self.exits
    }

    pub fn history(&self) -> HistoryId {
        self.history
    }

    pub(super) fn demands_nothing(&self) -> bool {
        self.demands.is_empty()
    }

    /// The blocks whose start it passed.
    pub fn entered(&self) -> &[BlockId] {
        &self.entered
    }
}

/// Says whether a plain access of the object, to this address, is to be an event.
pub type Watch<'w> = &'w mut dyn FnMut(&Terms, Term) -> bool;

struct Steering<'s, 'a> {
    pair: &'a Pair<'a>,
    owner: Owner,
    stops: Stops,
    watch: Watch<'s>,
    stops_at_fences: bool,
    entered: RefCell<Vec<BlockId>>,
}

impl<'a> Director<'a, Globals<'a>> for Steering<'_, 'a> {
    fn awaits(&self, block: BlockId) -> u32 {
        let stops =
            self.pair.program(self.owner).loops.is_head(block) || self.stops.blocks.binary_search(&block.0).is_ok();
        if !stops {
            self.entered.borrow_mut().push(block);
        }
        stops.into()
    }

    fn is_event(&mut self, executor: &mut Runner<'_, 'a>, address: Term) -> bool {
        let at = At::from(executor.state.point);
        if !self.stops.accesses.contains(&at) && (self.watch)(&executor.cx.terms, address) {
            self.stops.accesses.push(at);
        }
        self.owner == Owner::Object && self.stops.accesses.contains(&at)
    }

    fn stops_at_fences(&self) -> bool {
        self.stops_at_fences
    }

    fn absorb_call(&mut self, executor: &mut Runner<'_, 'a>, call: &Inst) -> Result<bool, Halt> {
        calls::absorb(executor, self.pair, call)
    }

    /// Never asked, since every head is awaited.
    fn repeat(&mut self, _: &State) -> Repeat {
        Repeat::Yes
    }
}

impl Kernel<'_> {
    pub fn run(&mut self, from: CutId, owner: Owner, stops: &Stops) -> Result<Rc<Run>, Refusal> {
        self.run_watching(from, owner, stops, &mut |_, _| false)
    }

    /// As [`run`](Self::run), and the accesses that `watch` picks are added to the stops.
    pub fn run_watching(
        &mut self,
        from: CutId,
        owner: Owner,
        stops: &Stops,
        watch: Watch<'_>,
    ) -> Result<Rc<Run>, Refusal> {
        let cut = self.cut(from);
        if !matches!(cut.stop(owner), Stop::Arrived | Stop::Event) {
            return Err(Refusal::Malformed("a side goes on that has come to its end"));
        }
        self.begin(from);
        let (side, start) = (self.side(owner), cut.state(owner));
        // The object has fences of its own around atomic accesses, which pair with nothing.
        let stops_at_fences = self.pair.pairs_fences
            && (owner == Owner::Source || super::barriers::reaches_fence(&self.pair.source.body, cut.source.point));
        let mut steering = Steering {
            pair: self.pair,
            owner,
            stops: stops.clone(),
            watch,
            stops_at_fences,
            entered: RefCell::default(),
        };
        let mut scheduler = Scheduler::new(start.clone().uncounted(&side.program.loops));
        if scheduler.run(&mut self.cx, &side, &mut steering)?.is_some() {
            return Err(Refusal::Malformed("a segment goes round a loop"));
        }
        let mut exits = scheduler.exits(&mut self.cx.terms, &side);
        for Exit { stop, state } in &mut exits {
            let (loops, block) = (&side.program.loops, state.point.block);
            let came_round = *stop == Stop::Arrived && loops.is_head(block) && loops.contains(block, start.point.block);
            if let (true, Some(rounds)) = (came_round, state.rounds.last_mut()) {
                *rounds += 1;
            }
        }
        exits.sort_by_key(|exit| exit.state.point);
        // The object tests the alignment of an atomic access before it gets there, so the source must tell now.
        for exit in exits.iter().filter(|exit| owner == Owner::Source && exit.stop == Stop::Event) {
            let aligned = self.touch(owner, &exit.state).map(|touch| touch.is_aligned(&mut self.cx.terms));
            if let Some(holds) = aligned.filter(|&holds| holds != Terms::TRUE) {
                self.cx.assumptions.push(Fact { path: exit.state.path.clone(), holds });
            }
        }
        let was_reached =
            |block: &u32| exits.iter().any(|exit| exit.stop == Stop::Arrived && exit.state.point.block.0 == *block);
        steering.stops.blocks.retain(was_reached);
        let mut entered = steering.entered.into_inner();
        entered.sort_unstable();
        entered.dedup();
        let demands = std::mem::take(&mut self.cx.demands);
        Ok(Rc::new(Run { from, owner, stops: steering.stops, exits, history: self.seal(), demands, entered }))
    }

    /// Takes a [`Step::Segment`] with runs that have been made already, the source's first.
    pub fn segment(&mut self, from: CutId, runs: [Option<Rc<Run>>; 2], pairs: Vec<[At; 2]>) -> Result<StepId, Refusal> {
        let owners = [Owner::Source, Owner::Object];
        if runs
            .iter()
            .zip(owners)
            .any(|(run, owner)| run.as_ref().is_some_and(|it| (it.from, it.owner) != (from, owner)))
        {
            return Err(Refusal::Malformed("a run starts at another cut"));
        }
        let cut = self.cut(from);
        self.begin(from);
        self.draft.runs = runs.iter().flatten().cloned().collect();
        let stays = owners.map(|owner| [Exit { stop: cut.stop(owner).clone(), state: cut.state(owner).clone() }]);
        let [ours, theirs] = [0, 1].map(|side| runs[side].as_ref().map_or(&stays[side][..], |run| &run.exits));

        // What the object's run has seen proves nothing, so it is added only after the exits are paired.
        self.draft.history = runs[0].as_ref().map_or(cut.history, |run| run.history);
        let mut owed = cut.owed.clone();
        owed.extend(runs.iter().flatten().flat_map(|run| run.demands.iter().cloned()));
        if runs[0].is_some() && ours.iter().all(|exit| exit.stop != Stop::Arrived) {
            owed.drain(..).for_each(|demand| self.oblige_demand(&demand.fact.path, &demand));
        }
        let (mut outputs, mut shown) = (Vec::new(), Vec::new());
        for source in ours {
            let at = At::from(source.state.point);
            let listed: Vec<At> = pairs.iter().filter(|pair| pair[0] == at).map(|pair| pair[1]).collect();
            let partners: Vec<&Exit> = theirs.iter().filter(|exit| listed.contains(&exit.state.point.into())).collect();
            let path = &source.state.path;
            let goal = self.takes_one_of(&cut, &partners);
            if partners.len() < theirs.len() {
                let statement = self.describe_pairing(source, partners.is_empty());
                self.oblige(path, "paths", statement, goal);
            }
            if let [only] = partners[..] {
                shown.extend(
                    (!path.literals().starts_with(only.state.path.literals()))
                        .then(|| Fact { path: path.clone(), holds: goal }),
                );
                outputs.push(self.arrive(&cut, [source, only], path.clone(), &owed));
                continue;
            }
            for object in partners {
                if let Some(path) = path.and_path(&self.cx.terms, &object.state.path) {
                    outputs.push(self.arrive(&cut, [source, object], path, &owed));
                }
            }
        }
        let histories = runs.iter().flatten().map(|run| run.history).filter(|&history| history != cut.history);
        self.draft.history = self.united(histories.chain([self.draft.history]).collect());
        self.cx.assumptions.extend(shown);
        let touches =
            |run: &&Rc<Run>| run.history != cut.history && !self.footprints(Owner::Object, run.history).is_empty();
        let unjustified =
            runs[1].as_ref().filter(touches).map(|run| Unjustified { run: run.history, path: cut.path().clone() });
        for output in &mut outputs {
            output.unjustified.extend(unjustified.clone());
            self.note_progress(output, &cut, runs.each_ref().map(Option::is_some));
        }
        let [source, object] = runs.map(|run| run.map(|run| run.stops.clone()));
        Ok(self.record(Step::Segment { from, source, object, pairs }, outputs))
    }

    /// The condition that a side leaves a cut by one of these exits.
    pub fn takes_one_of(&mut self, cut: &Cut, exits: &[&Exit]) -> Term {
        let terms = &mut self.cx.terms;
        let each: Vec<Term> =
            exits.iter().map(|exit| exit.state.path.after(terms, cut.path().literals().len())).collect();
        terms.any(each)
    }

    fn arrive(&mut self, from: &Cut, [source, object]: [&Exit; 2], path: Path, owed: &[Demand]) -> Cut {
        let may_apply = |demand: &&Demand| path.and_path(&self.cx.terms, &demand.fact.path).is_some();
        Cut {
            source: source.state.on_path(path.clone()),
            object: object.state.on_path(path.clone()),
            stops: [source.stop.clone(), object.stop.clone()],
            owed: owed.iter().filter(may_apply).cloned().collect(),
            unjustified: from.unjustified.clone(),
            heads: from.heads.clone(),
            history: from.history,
            settled: false,
            terms_before: 0,
        }
    }

    fn note_progress(&self, cut: &mut Cut, from: &Cut, ran: [bool; 2]) {
        let [source_moved, object_moved] = [Owner::Source, Owner::Object].map(|owner| {
            ran[owner as usize]
                && (*cut.stop(owner) == Stop::Arrived || cut.state(owner).point != from.state(owner).point)
        });
        for since in &mut cut.heads {
            since.source_moved |= source_moved;
            since.object_moved |= object_moved;
            if since.alone {
                let head = self.cuts[since.head.0 as usize].source.point.block;
                since.alone = !object_moved && self.pair.source.loops.contains(head, cut.source.point.block);
            }
        }
    }

    fn describe_pairing(&self, source: &Exit, never: bool) -> String {
        let what = self.describe_stop(Owner::Source, &source.stop, source.state.point);
        if never {
            format!("the source never {what}")
        } else {
            format!("when the source {what}, the object does so next")
        }
    }

    /// As in "makes a call at line 3".
    pub fn describe_stop(&self, owner: Owner, stop: &Stop, point: Point) -> String {
        let body = &self.pair.program(owner).body;
        let what = match (stop, body.inst(point)) {
            (Stop::Return, _) => "returns",
            (Stop::Fault(_), _) => "traps or jumps astray",
            (Stop::Event, Some(Inst::Fence)) => "passes a barrier",
            (Stop::Event, Some(Inst::System(_))) => "runs a system instruction",
            (Stop::Event, Some(inst)) => match inst.access() {
                Some((_, access)) if matches!(access.sync, Sync::Atomic { .. }) => "makes an atomic access",
                Some(_) => "makes a volatile access",
                None => "makes a call",
            },
            _ => return format!("gets to {}", self.pair.describe_block(owner, point.block)),
        };
        format!("{what} at {}", self.pair.describe(body.site(point)))
    }

    pub(super) fn oblige_demand(&mut self, path: &Path, demand: &Demand) {
        let owner = if demand.of_source { Owner::Source } else { Owner::Object };
        let place = self.pair.describe(self.pair.program(owner).body.site(demand.point));
        self.oblige(path, "model", format!("{} at {place}", demand.statement), demand.fact.holds);
    }

    pub(super) fn pay_debts(&mut self, cut: &mut Cut) {
        for demand in std::mem::take(&mut cut.owed) {
            if let Some(path) = cut.path().and_path(&self.cx.terms, &demand.fact.path) {
                self.oblige_demand(&path, &demand);
            }
        }
    }

    pub(super) fn exclude_cut(&mut self, cut: &Cut) -> Vec<Cut> {
        for owner in [Owner::Source, Owner::Object] {
            if let Stop::Unsupported(what) = cut.stop(owner) {
                let place = self.pair.describe(self.pair.program(owner).body.site(cut.state(owner).point));
                let what = if what.contains("0x") { what.to_string() } else { format!("{what} at {place}") };
                self.exclude(cut.path(), Kind::Unsupported(what.clone()), format!("no run reaches {what}"));
                return Vec::new();
            }
        }
        let [ours, theirs] = [Owner::Source, Owner::Object]
            .map(|owner| self.describe_stop(owner, cut.stop(owner), cut.state(owner).point));
        self.exclude(cut.path(), Kind::Required, format!("the source never {ours} while the object {theirs}"));
        Vec::new()
    }

    /// Only the source's rounds count, so an object that hangs where the source ends is never bounded.
    pub(super) fn truncate(&mut self, mut cut: Cut) -> Result<Vec<Cut>, Refusal> {
        let beyond = |bound: u32| cut.stops[0] == Stop::Cut || cut.source.rounds.iter().any(|&rounds| rounds > bound);
        if !self.bound.is_some_and(beyond) {
            return Err(Refusal::Malformed("runs within the bound are left out"));
        }
        self.pay_debts(&mut cut);
        let place = self.pair.describe_block(Owner::Source, cut.source.point.block);
        self.exclude(cut.path(), Kind::Complete, format!("no run goes on at {place}, where unrolling ends"));
        Ok(Vec::new())
    }

    pub(super) fn look_ahead(&mut self, from: CutId) -> Result<Cut, Refusal> {
        let run = self.run(from, Owner::Source, &Stops::default())?;
        // What was assumed under a demand may not hold without it.
        if !run.demands.is_empty() {
            self.begin(from);
        }
        Ok(Cut::clone(&self.cut(from)))
    }

    /// When a side has taken an exit.
    pub fn moment_of(&self, run: &Run, exit: &Exit) -> Moment {
        Moment { path: exit.state.path.clone(), history: run.history }
    }
}
