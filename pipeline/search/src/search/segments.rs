//! Chooses where a segment ends, and which exits of the two sides go together.

use std::rc::Rc;

use lockstep_provers::embedded::Answer;
use lockstep_semantics::ir::BlockId;
use lockstep_semantics::symbolic::{Exit, Stop};

use super::explorer::{Explorer, Open, Region, Stuck};
use super::judge::Inquiry;
use crate::kernel::proof::{At, CutId, Owner, Stops};
use crate::kernel::{Cut, Moment, Run};

/// Effort for the question which exit of the object goes with one of the source.
const PAIRING_EFFORT: u64 = 12_000;
/// A segment that would pass more branches of the object than this ends at a join.
const BRANCHES: usize = 3;
/// The source's joins are looked for within so many of its branches.
const SOURCE_BRANCHES: usize = 30;
const JOINS_TRIED: usize = 16;
/// With more exits than this, running the source once for each would cost too much.
const MANY_EXITS: usize = 8;
/// Volatile accesses are looked for so many segments ahead, and in so many segments.
const SCOUTED_DEPTH: usize = 3;
const SCOUTED_SEGMENTS: usize = 8;

type Runs = [Option<Rc<Run>>; 2];

impl Explorer<'_> {
    /// The object goes on, and the source too if it is clear how far.
    pub fn go_on(&mut self, region: &mut Region, mut open: Open) -> Result<(), Stuck> {
        open.errand = None;
        open.cut = self.relate_values(open.cut)?;
        let cut = self.cut(open.cut);
        let source_is_free = *cut.stop(Owner::Source) == Stop::Arrived;
        self.scout(open.cut)?;
        if source_is_free {
            self.find_join(open.cut)?;
        }
        let object = self.run_object(open.cut)?;
        // The source must not pass the place where it will have to wait for a loop.
        let is_at_loop = |exit: &Exit| {
            let block = exit.state.point.block;
            let is_passed =
                self.graphs.object.is_head(block) && (self.is_unrolled(block) || self.waits_at_event(block));
            exit.stop == Stop::Arrived && !is_passed && self.joins.get(&block).is_none_or(Option::is_none)
        };
        let has_arrived = cut.source.point.index == 0 && open.arrivals.contains_key(&cut.source.point.block);
        let source_waits = (has_arrived || object.exits().len() <= MANY_EXITS) && object.exits().iter().any(is_at_loop);
        if !source_is_free || source_waits {
            return self.pair_up(region, &open, [None, Some(object)]);
        }
        let arrivals = object.exits().iter().filter(|exit| exit.stop == Stop::Arrived);
        let mut stops: Vec<BlockId> = arrivals.filter_map(|exit| *self.joins.get(&exit.state.point.block)?).collect();
        stops.extend(self.source_stops());
        let source = self.kernel().run(open.cut, Owner::Source, &Stops::at(stops))?;
        self.pair_up(region, &open, [Some(source), Some(object)])
    }

    pub fn step_source(&mut self, region: &mut Region, open: Open) -> Result<(), Stuck> {
        let mut stops = self.source_stops();
        stops.extend(open.errand.map(|errand| errand.partner));
        let source = self.kernel().run(open.cut, Owner::Source, &Stops::at(stops))?;
        self.pair_up(region, &open, [Some(source), None])
    }

    pub fn object_passes_access(&mut self, region: &mut Region, open: Open) -> Result<(), Stuck> {
        let (stops, mut is_first) = (self.object_stops(), true);
        let Self { judge, values, .. } = self;
        let watch = &mut |terms: &_, address| !std::mem::take(&mut is_first) && values.is_watched(terms, address);
        let object = judge.kernel.run_watching(open.cut, Owner::Object, &stops, watch)?;
        self.pair_up(region, &open, [None, Some(object)])
    }

    fn run_object(&mut self, cut: CutId) -> Result<Rc<Run>, Stuck> {
        let stops = self.object_stops();
        let Self { judge, values, .. } = self;
        Ok(judge
            .kernel
            .run_watching(cut, Owner::Object, &stops, &mut |terms, address| values.is_watched(terms, address))?)
    }

    /// Work that leaves a loop waits until its invariant has settled.
    fn object_stops(&self) -> Stops {
        let mut stops: Vec<BlockId> = self.joins.iter().filter(|join| join.1.is_some()).map(|join| *join.0).collect();
        if let Some(scope) = self.scopes.last().filter(|scope| scope.owner == Owner::Object) {
            stops.extend(&self.graphs.object.at_head(scope.around).exits);
        }
        Stops::at(stops)
    }

    fn source_stops(&self) -> Vec<BlockId> {
        let waits = self.scopes.iter().filter(|scope| *self.cut(scope.head).stop(Owner::Source) == Stop::Arrived);
        let mut stops: Vec<BlockId> = waits.map(|scope| scope.source.block).collect();
        stops.extend(self.tactics.traced_partners());
        if let Some(&head) =
            self.scopes.last().and_then(|scope| self.pair.source.loops.around(scope.source.block).last())
        {
            stops.extend(&self.graphs.source.at_head(head).exits);
        }
        stops
    }

    /// Learns the addresses of the source's next volatile accesses, which object code does not mark.
    fn scout(&mut self, from: CutId) -> Result<(), Stuck> {
        if !self.pair.has_volatile_accesses {
            return Ok(());
        }
        let mut pending = std::collections::VecDeque::from([(from, 0)]);
        for _ in 0..SCOUTED_SEGMENTS {
            let Some((id, depth)) = pending.pop_front() else { break };
            let cut = self.cut(id);
            if *cut.stop(Owner::Source) == Stop::Event {
                self.watch(&cut.source);
            }
            if *cut.stop(Owner::Source) != Stop::Arrived {
                continue;
            }
            let horizon = self.graphs.source.look(cut.source.point, &|_| false, SOURCE_BRANCHES).horizon;
            let run = self.kernel().run(id, Owner::Source, &Stops::at(horizon))?;
            run.exits().iter().filter(|exit| exit.stop == Stop::Event).for_each(|exit| self.watch(&exit.state));
            let at_heads = run
                .exits()
                .iter()
                .filter(|exit| exit.stop == Stop::Arrived && self.graphs.source.is_head(exit.state.point.block));
            let pairs: Vec<[At; 2]> = at_heads.map(|exit| [exit.state.point.into(), cut.object.point.into()]).collect();
            if depth < SCOUTED_DEPTH && !pairs.is_empty() {
                let step = self.kernel().segment(id, [Some(run), None], pairs)?;
                pending.extend(self.judge.kernel.taken(step).outputs.iter().map(|&next| (next, depth + 1)));
            }
        }
        Ok(())
    }

    /// Where the object has many branches ahead, looks for a join that both sides have.
    fn find_join(&mut self, from: CutId) -> Result<(), Stuck> {
        let cut = self.cut(from);
        let (graph, start) = (&self.graphs.object, cut.object.point);
        let is_stop = |block: BlockId| self.joins.get(&block).is_some_and(Option::is_some);
        let outlook = graph.look(start, &is_stop, BRANCHES);
        if outlook.horizon.is_empty() {
            return Ok(());
        }
        let narrows =
            |join: BlockId| graph.look(start, &|block| block == join || is_stop(block), BRANCHES).horizon.is_empty();
        let mut untried: Vec<_> = outlook.joins.into_iter().filter(|join| !self.joins.contains_key(&join.0)).collect();
        untried.sort_by_cached_key(|join| !narrows(join.0));
        for (join, others) in untried.into_iter().take(3) {
            let stops = Stops::at(others.into_iter().chain([join]));
            let Self { judge, values, .. } = self;
            let run = judge
                .kernel
                .run_watching(from, Owner::Object, &stops, &mut |terms, at| values.is_watched(terms, at))?;
            let Some(theirs) = arrival(&run, join) else { continue };
            let partner = self.partner_of_join(from, &cut, theirs)?;
            self.joins.insert(join, partner);
            if partner.is_some() {
                break;
            }
        }
        Ok(())
    }

    fn partner_of_join(&mut self, from: CutId, cut: &Cut, theirs: &Exit) -> Result<Option<BlockId>, Stuck> {
        let mut best: Option<(i64, BlockId)> = None;
        let joins = self.graphs.source.look(cut.source.point, &|_| false, SOURCE_BRANCHES).joins;
        for (join, others) in joins.into_iter().take(JOINS_TRIED) {
            let run = self.kernel().run(from, Owner::Source, &Stops::at(others.into_iter().chain([join])))?;
            let Some(ours) = arrival(&run, join) else { continue };
            let conditions = [ours, theirs].map(|exit| self.kernel().takes_one_of(cut, &[exit]));
            if !self.values.agree(self.judge.kernel.arena(), conditions) {
                continue;
            }
            let likeness = self.likeness(cut, &ours.state, &theirs.state);
            let is_plain = conditions[0] == conditions[1];
            let score = likeness.score() + 5 * i64::from(is_plain);
            if (likeness.same_memory || likeness.matched > 0) && best.is_none_or(|best| score > best.0) {
                best = Some((score, join));
            }
            if is_plain && likeness.same_memory && likeness.unmatched == 0 {
                break;
            }
        }
        Ok(best.map(|best| best.1))
    }

    fn pair_up(&mut self, region: &mut Region, open: &Open, runs: Runs) -> Result<(), Stuck> {
        let cut = self.cut(open.cut);
        let stays = [Owner::Source, Owner::Object]
            .map(|it| [Exit { stop: cut.stop(it).clone(), state: cut.state(it).clone() }]);
        let [ours, theirs] = [0, 1].map(|side| runs[side].as_ref().map_or(&stays[side][..], |run| run.exits()));
        let history = runs[0].as_ref().map_or(cut.moment().history, |run| run.history());
        let mut pairs = Vec::new();
        for source in ours {
            let moment = Moment { path: source.state.path.clone(), history };
            let partners = match &runs {
                [None, _] => self.possible_exits(&cut, source, theirs, &moment),
                [_, None] if self.may_lead_to(open, source, &theirs[0]) => vec![&theirs[0]],
                _ => self.partners(&cut, source, theirs, &moment),
            };
            pairs.extend(partners.into_iter().map(|object| [source.state.point.into(), object.state.point.into()]));
        }
        let step = self.kernel().segment(open.cut, runs.clone(), pairs)?;
        for id in self.adopt(step) {
            let (next, mut open) = (self.cut(id), open.at(id));
            for owner in [Owner::Source, Owner::Object].into_iter().filter(|&owner| runs[owner as usize].is_some()) {
                let (loops, block) = (&self.pair.program(owner).loops, next.state(owner).point.block);
                if self.is_at_head(&next, owner) {
                    let came_round = loops.contains(block, cut.state(owner).point.block);
                    open.laps[owner as usize] = if came_round { open.laps[owner as usize] + 1 } else { 0 };
                }
                let is_partner = self.is_partner(block) || open.errand.is_some_and(|errand| errand.partner == block);
                if owner == Owner::Source && *next.stop(owner) == Stop::Arrived && is_partner {
                    *open.arrivals.entry(block).or_default() += 1;
                }
            }
            self.schedule(region, open);
        }
        Ok(())
    }

    fn is_partner(&self, block: BlockId) -> bool {
        self.scopes.iter().any(|scope| scope.source.block == block)
            || self.tactics.traced_partners().any(|it| it == block)
    }

    /// While the source waits at an event, the object should only get to one like it.
    fn possible_exits<'e>(&mut self, cut: &Cut, source: &Exit, theirs: &'e [Exit], moment: &Moment) -> Vec<&'e Exit> {
        if source.stop == Stop::Arrived || theirs.len() == 1 {
            theirs.iter().collect()
        } else {
            self.partners(cut, source, theirs, moment)
        }
    }

    /// Whether the source may well get from an exit to where the object waits.
    fn may_lead_to(&mut self, open: &Open, source: &Exit, object: &Exit) -> bool {
        let (loops, block) = (&self.pair.source.loops, source.state.point.block);
        match (open.errand, &source.stop) {
            (Some(errand), Stop::Arrived) => {
                loops.around(errand.partner).last().is_some_and(|&head| loops.contains(head, block))
            }
            (Some(_), _) => false,
            (None, Stop::Arrived) => true,
            (None, _) => self.is_likely(source, object),
        }
    }

    fn is_likely(&mut self, source: &Exit, object: &Exit) -> bool {
        let (ours, theirs) = (source.state.point.block, object.state.point.block);
        match (&source.stop, &object.stop) {
            (Stop::Event, Stop::Event) => self.may_match(&source.state, &object.state),
            (Stop::Return, Stop::Return) => true,
            (Stop::Arrived, Stop::Arrived) => {
                self.joins.get(&theirs) == Some(&Some(ours))
                    || self.scopes.iter().any(|scope| (scope.source.block, scope.object.block) == (ours, theirs))
                    || self.scopes.last().is_some_and(|scope| {
                        let our_head = self.pair.source.loops.around(scope.source.block).last();
                        !self.pair.object.loops.contains(scope.around, theirs)
                            && our_head.is_some_and(|&head| !self.pair.source.loops.contains(head, ours))
                    })
            }
            _ => false,
        }
    }

    /// The exits that the object may take where the source takes this one. The last query is the kernel's obligation.
    fn partners<'e>(&mut self, cut: &Cut, source: &Exit, theirs: &'e [Exit], moment: &Moment) -> Vec<&'e Exit> {
        let (path, mut possible) = (&source.state.path, Vec::new());
        for exit in theirs {
            match path.and_path(self.judge.arena(), &exit.state.path) {
                Some(joint) if joint == *path && theirs.len() > 1 => return vec![exit],
                Some(_) => possible.push(exit),
                None => {}
            }
        }
        let likely: Vec<&Exit> = possible.iter().copied().filter(|exit| self.is_likely(source, exit)).collect();
        let mut chosen = if likely.len() == 1 { likely.clone() } else { Vec::new() };
        let mut is_guess = !chosen.is_empty();
        let mut inquiry = Inquiry::new(moment);
        while chosen.len() < theirs.len() {
            let goal = self.kernel().takes_one_of(cut, &chosen);
            let mut model = match self.judge.can_fail(&mut inquiry, goal, PAIRING_EFFORT) {
                Answer::Unsatisfiable => break,
                Answer::Satisfiable(model) => model,
                Answer::Unknown if is_guess => break,
                Answer::Unknown => return if likely.is_empty() { possible } else { likely },
            };
            let mut is_taken = |exit: &&Exit| {
                let condition = self.judge.kernel.takes_one_of(cut, &[exit]);
                let condition = self.judge.simplify(&mut inquiry, condition);
                chosen.iter().all(|known| !std::ptr::eq(*known, *exit)) && model.holds(self.judge.arena(), condition)
            };
            let Some(taken) = possible.iter().copied().find(&mut is_taken) else { return possible };
            if std::mem::take(&mut is_guess) {
                chosen.clear();
            }
            chosen.push(taken);
            chosen.sort_by_key(|exit| exit.state.point);
        }
        chosen
    }
}

pub fn arrival(run: &Run, block: BlockId) -> Option<&Exit> {
    run.exits().iter().find(|exit| exit.stop == Stop::Arrived && exit.state.point.block == block)
}
