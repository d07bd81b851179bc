//! The product of the two programs: each runs to where it must wait, and their exits are paired and merged.

use std::collections::BTreeMap;

use lockstep_provers::embedded::Answer;
use lockstep_semantics::ir::{BlockId, Inst, Point, Sync, Var};
use lockstep_semantics::symbolic::{Demand, Exit, Path, Shared, State, Stop};
use lockstep_semantics::term::{Term, Terms};

use super::directors::Goal;
use super::{Guide, Kind, Node, Stuck, Walk};
use crate::proof::{Edge, Marker, Owner};

/// Effort for the question which exit of the object goes with one of the source.
const PAIRING_EFFORT: u64 = 20_000;
/// With so many exits, as of a large `switch`, trying each with each of the source's costs more than a query.
const MANY_EXITS: usize = 12;
/// A walk with more terms than this gives up.
const TERM_LIMIT: usize = 3_000_000;

/// The object has run, and the source has yet to catch up.
pub(super) struct Ahead {
    source: State,
    from: Point,
    exits: Vec<Exit>,
    /// The exits are all that the object can do on the source's path.
    complete: bool,
    demands: Vec<Demand>,
}

/// Work within one loop, or within the whole function.
#[derive(Default)]
pub(super) struct Region {
    /// The head of the loop, and the locals that have escaped there.
    head: Option<(BlockId, Vec<Shared>)>,
    pending: BTreeMap<Key, Vec<Node>>,
    /// What comes back to the head.
    pub back: Vec<Node>,
    /// What leaves the loop, for the region around it.
    pub leaving: Vec<Ahead>,
    /// What comes back to the head with other locals escaped, and so enters the loop anew.
    pub reentering: Vec<Node>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    object: Vec<u32>,
    source: Vec<u32>,
    at_head: bool,
    shared: Vec<(usize, Shared)>,
}

impl Region {
    pub fn of_loop(node: &Node) -> Self {
        Self { head: Some((node.object.point.block, node.object.areas[0].shared.clone())), ..Self::default() }
    }
}

impl Walk<'_> {
    /// States every obligation of the function.
    pub fn run(&mut self, guide: &mut dyn Guide) -> Result<(), Stuck> {
        self.guesses_slots = guide.guesses_slots();
        let (mut region, entry) = (Region::default(), self.enter());
        self.schedule(&mut region, entry, false);
        self.explore(&mut region, guide)?;
        self.oblige_quiet_devices();
        Ok(())
    }

    pub(super) fn explore(&mut self, region: &mut Region, guide: &mut dyn Guide) -> Result<(), Stuck> {
        while let Some((key, nodes)) = region.pending.pop_first() {
            if self.solver.exhausted() || self.cx.terms.count() > TERM_LIMIT {
                return Err(Stuck::OutOfBudget);
            }
            let Some(node) = self.merge_nodes(nodes) else { continue };
            if key.at_head {
                let mut entries = vec![node];
                for entered in 0.. {
                    let Some(entry) = entries.pop() else { break };
                    if entered > 4 {
                        return Err(Stuck::AtLoop(entry.object.point.block, "locals keep escaping and ending".into()));
                    }
                    let inner = self.induct(entry, guide)?;
                    entries.extend(inner.reentering);
                    inner.leaving.into_iter().try_for_each(|ahead| self.catch_up(region, ahead, guide))?;
                }
            } else {
                self.step(region, node, guide)?;
            }
        }
        Ok(())
    }

    pub(super) fn merge_nodes(&mut self, nodes: Vec<Node>) -> Option<Node> {
        let (source, object) = (&self.source, &self.object);
        let merge = |terms: &mut Terms, a: Node, b: Node| Node {
            source: a.source.merge(terms, source, b.source),
            object: a.object.merge(terms, object, b.object),
        };
        State::merge_all(&mut self.cx.terms, nodes, &Node::path, &merge)
    }

    fn schedule(&mut self, region: &mut Region, mut node: Node, at_head: bool) {
        if at_head {
            self.oblige_fences(&mut node);
            if let Err(halt) = self.share_escaping(&mut node, &[]) {
                return self.abandon(node.path(), halt);
            }
        }
        node.source.forget_dead_variables(&self.source);
        node.object.forget_dead_variables(&self.object);
        match &region.head {
            Some((head, shared)) if at_head && *head == node.object.point.block => {
                if *shared == node.object.areas[0].shared { &mut region.back } else { &mut region.reentering }
                    .push(node);
            }
            _ => {
                let (object, source) =
                    (node.object.progress(&self.pair.object.loops), node.source.progress(&self.pair.source.loops));
                let shared = node
                    .source
                    .areas
                    .iter()
                    .enumerate()
                    .flat_map(|(local, area)| area.shared.iter().map(move |&range| (local, range)));
                let key = Key { object, source, at_head, shared: shared.collect() };
                region.pending.entry(key).or_default().push(node);
            }
        }
    }

    /// Runs the object, and then the source.
    pub(super) fn step(
        &mut self,
        region: &mut Region,
        Node { source, object }: Node,
        guide: &mut dyn Guide,
    ) -> Result<(), Stuck> {
        if self.pair.has_volatile_accesses {
            self.watch_next_accesses(&source)?;
        }
        let (from, before) = (object.point, self.cx.demands.len());
        let exits = self.advance(Owner::Object, object, Goal::AlignedHead, None)?;
        let demands = self.cx.demands.split_off(before);
        self.catch_up(region, Ahead { source, from, exits, complete: true, demands }, guide)
    }

    fn catch_up(
        &mut self,
        region: &mut Region,
        Ahead { source, from, exits, complete, demands }: Ahead,
        guide: &mut dyn Guide,
    ) -> Result<(), Stuck> {
        let loops = &self.pair.object.loops;
        let inside = |point: Point| region.head.as_ref().is_none_or(|(head, _)| loops.contains(*head, point.block));
        let (exits, outside): (Vec<Exit>, Vec<Exit>) = exits.into_iter().partition(|exit| inside(exit.state.point));
        // Each demand is proved with what the source assumes on its way, so in two parts if some ways leave the loop.
        let (mut demands, mut later, terms) = (demands, Vec::new(), &mut self.cx.terms);
        if !outside.is_empty() && !demands.is_empty() {
            let conditions: Vec<Term> =
                outside.iter().map(|exit| exit.state.path.after(terms, source.path.literals().len())).collect();
            let leaves = terms.any(conditions);
            later = demands.clone();
            later.iter_mut().for_each(|demand| demand.fact.holds = terms.implies(leaves, demand.fact.holds));
            demands.iter_mut().for_each(|demand| demand.fact.holds = terms.or(leaves, demand.fact.holds));
        }
        let (arrivals, waiting): (Vec<Exit>, Vec<Exit>) =
            exits.into_iter().partition(|exit| exit.stop == Stop::Arrived);
        let (complete, before) = (complete && outside.is_empty() && arrivals.is_empty(), self.cx.demands.len());
        for arrival in arrivals {
            self.arrive(region, &source, from, arrival.state, guide)?;
        }
        if !waiting.is_empty() {
            let shared = source.path.literals().len();
            let terms = &mut self.cx.terms;
            let conditions: Vec<Term> = waiting.iter().map(|exit| exit.state.path.after(terms, shared)).collect();
            let any = terms.any(conditions.iter().copied());
            let path = match &waiting[..] {
                _ if complete => Some(source.path.clone()),
                [only] => Some(only.state.path.clone()),
                _ => source.path.and(terms, any),
            };
            if let Some(path) = path {
                let mut start = source.on_path(path);
                if self.bound.is_none() {
                    start.rounds.fill(0);
                }
                for exit in self.advance(Owner::Source, start, Goal::Event, Some(guide))? {
                    if self.solver.exhausted() {
                        return Err(Stuck::OutOfBudget);
                    }
                    let sole = self.sole_partner(&exit, &waiting, &conditions);
                    self.pair_up(region, exit, sole.map_or(&waiting[..], |index| &waiting[index..=index]), shared);
                }
            }
        }
        for demand in demands.into_iter().chain(self.cx.demands.split_off(before)) {
            let owner = if demand.of_source { Owner::Source } else { Owner::Object };
            let place = self.pair.describe(self.pair.program(owner).body.site(demand.point));
            self.oblige(&demand.fact.path, "model", format!("{} at {place}", demand.statement), demand.fact.holds);
        }
        if !outside.is_empty() {
            region.leaving.push(Ahead { source, from, exits: outside, complete: false, demands: later });
        }
        Ok(())
    }

    /// The object is at a loop head, so the source must get to its partner without an event.
    fn arrive(
        &mut self,
        region: &mut Region,
        source: &State,
        from: Point,
        mut object: State,
        guide: &mut dyn Guide,
    ) -> Result<(), Stuck> {
        let head = object.point.block;
        let partner = self.alignment.partners.get(&head.0).map(|&block| BlockId(block));
        let partner = partner.filter(|block| block.index() < self.pair.source.body.blocks.len());
        let partner = partner.ok_or_else(|| Stuck::Rejected("a loop's partner is not a block of the source".into()))?;
        let edge = self.alignment.edge((from.block.0, from.index), head.0).or_else(|| {
            // An edge that no trace took is taken to be like another way in.
            let loops = &self.pair.object.loops;
            let alike = |edge: &Edge| {
                edge.head == head.0
                    && (edge.from.0 as usize) < self.pair.object.body.blocks.len()
                    && loops.contains(head, BlockId(edge.from.0)) == loops.contains(head, from.block)
            };
            self.alignment.edges.iter().copied().filter(alike).min_by_key(|edge| edge.arrivals)
        });
        let (arrivals, until) = edge.map_or((1, None), |edge| (edge.arrivals, edge.until));
        let start = source.on_path(object.path.clone());
        // If the source could stand still while the object goes round, the object could hang.
        if arrivals == 0 && start.point == Point::start_of(partner) && !self.open.contains(&head) {
            self.schedule(region, Node { source: start, object }, true);
            return Ok(());
        }
        let (legs, each) = if until.is_some() { (arrivals.max(1), 1) } else { (1, arrivals.max(1)) };
        let mut going = Some(start);
        for legs_left in (0..legs).rev() {
            let Some(mut start) = going.take() else { break };
            start.rounds.fill(0);
            for exit in self.advance(Owner::Source, start, Goal::Block(partner, each), Some(guide))? {
                if exit.stop == Stop::Arrived {
                    let stops = until
                        .filter(|_| legs_left > 0)
                        .and_then(|marker| self.is_marked(marker, [&exit.state, &object]))
                        .unwrap_or(Terms::TRUE);
                    let goes_on = self.cx.terms.not(stops);
                    going = exit.state.path.and(&self.cx.terms, goes_on).map(|path| exit.state.on_path(path));
                    if let Some(path) = exit.state.path.and(&self.cx.terms, stops) {
                        object.path = path.clone();
                        self.schedule(region, Node { source: exit.state.on_path(path), object: object.clone() }, true);
                    }
                } else if !self.gap(Owner::Source, &exit.stop, &exit.state, &exit.state.path) {
                    let (ours, theirs) = (
                        self.pair.describe_block(Owner::Source, partner),
                        self.pair.describe_block(Owner::Object, head),
                    );
                    self.exclude(
                        &exit.state.path,
                        Kind::Required,
                        format!("the source gets to {ours} whenever the object gets to {theirs}"),
                    );
                }
            }
        }
        Ok(())
    }

    fn is_marked(&mut self, marker: Marker, [source, object]: [&State; 2]) -> Option<Term> {
        let terms = &mut self.cx.terms;
        let [ours, theirs] = [(source, marker.source), (object, marker.object)]
            .map(|(state, var)| Some(terms.resize(state.vars.get(&Var(var))?.bits, 32, false)));
        let expected = terms.offset(theirs?, marker.offset.into());
        Some(terms.eq(ours?, expected))
    }

    /// Deals with an exit past which nothing is known, and says whether it is one.
    fn gap(&mut self, owner: Owner, stop: &Stop, state: &State, path: &Path) -> bool {
        let place = self.pair.describe(self.pair.program(owner).body.site(state.point));
        match stop {
            Stop::Unsupported(what) => {
                let what = if what.contains("0x") { what.to_string() } else { format!("{what} at {place}") };
                self.exclude(path, Kind::Unsupported(what.clone()), format!("no run reaches {what}"));
            }
            Stop::Cut => {
                self.cuts.extend((owner == Owner::Object).then(|| (state.point.block, self.moment(path))));
                self.exclude(path, Kind::Complete, format!("no run goes on at {place}, where unrolling ends"));
            }
            _ => return false,
        }
        true
    }

    /// Among many exits of the object, the one that it takes whenever the source takes this one, if a run suggests it.
    fn sole_partner(&mut self, exit: &Exit, waiting: &[Exit], conditions: &[Term]) -> Option<usize> {
        if waiting.len() < MANY_EXITS || exit.stop != Stop::Event {
            return None;
        }
        let path = &exit.state.path;
        if let Some(same) = waiting.iter().position(|other| other.state.path == *path) {
            return Some(same);
        }
        let mut inquiry = self.inquire(&self.moment(path));
        let Answer::Satisfiable(mut model) = self.can_hold(&mut inquiry, Terms::TRUE, PAIRING_EFFORT) else {
            return None;
        };
        let terms = &self.cx.terms;
        let taken = conditions.iter().position(|&condition| model.holds(terms, terms.normal(condition)))?;
        matches!(self.can_fail(&mut inquiry, conditions[taken], PAIRING_EFFORT), Answer::Unsatisfiable).then_some(taken)
    }

    fn pair_up(
        &mut self,
        region: &mut Region,
        Exit { stop, state: mut source }: Exit,
        waiting: &[Exit],
        shared: usize,
    ) {
        let path = source.path.clone();
        if self.gap(Owner::Source, &stop, &source, &path) {
            return self.ends.extend((stop == Stop::Cut).then(|| self.moment(&path)));
        }
        self.ends.push(self.moment(&path));
        let (mut candidates, mut covered) = (Vec::new(), Vec::new());
        for exit in waiting {
            let Some(joint) = path.and_path(&self.cx.terms, &exit.state.path) else { continue };
            let condition = exit.state.path.after(&mut self.cx.terms, shared);
            let mut object = exit.state.clone();
            if self.gap(Owner::Object, &exit.stop, &object, &joint) {
                covered.push(condition);
            } else if exit.stop == stop && self.may_match(&mut source, &mut object) {
                candidates.push((condition, joint, object));
            }
        }
        if let Some(certain) = candidates.iter().position(|candidate| candidate.1 == path) {
            candidates = vec![candidates.swap_remove(certain)];
        } else if candidates.len() > 1 && stop == Stop::Event {
            let conditions: Vec<Term> = candidates.iter().map(|candidate| candidate.0).collect();
            let mut possible = self.possible(&path, &conditions).into_iter();
            candidates.retain(|_| possible.next().unwrap_or(true));
        }
        let alone = candidates.len() == 1 && covered.is_empty();
        let goal = self.cx.terms.any(covered.into_iter().chain(candidates.iter().map(|candidate| candidate.0)));
        let what = if stop == Stop::Return { "returns" } else { self.describe_event(&source) };
        let place = self.pair.describe(self.pair.source.body.site(source.point));
        self.oblige(&path, "paths", format!("when the source {what} at {place}, the object does so next"), goal);
        for (_, joint, mut object) in candidates {
            object.path = if alone && stop == Stop::Event { path.clone() } else { joint };
            let mut node = Node { source: source.on_path(object.path.clone()), object };
            match if stop == Stop::Return { self.finish(&mut node) } else { self.event(&mut node) } {
                Ok(()) if stop == Stop::Event => self.schedule(region, node, false),
                Ok(()) => {}
                Err(halt) => self.abandon(node.path(), halt),
            }
        }
    }

    fn describe_event(&self, source: &State) -> &'static str {
        match self.pair.source.body.inst(source.point).and_then(|inst| inst.access()) {
            Some((_, access)) if access.sync == Sync::Volatile => "makes a volatile access",
            Some(_) => "makes an atomic access",
            None if matches!(self.pair.source.body.inst(source.point), Some(Inst::System(_))) => {
                "runs a system instruction"
            }
            None => "makes a call",
        }
    }

    /// Which of some conditions, which exclude each other, may hold on a path.
    fn possible(&mut self, path: &Path, conditions: &[Term]) -> Vec<bool> {
        let (mut inquiry, mut possible) = (self.inquire(&self.moment(path)), vec![false; conditions.len()]);
        loop {
            let rest = self
                .cx
                .terms
                .any(conditions.iter().zip(&possible).filter(|(_, seen)| !**seen).map(|(&condition, _)| condition));
            let Answer::Satisfiable(mut model) = (match self.can_hold(&mut inquiry, rest, PAIRING_EFFORT) {
                Answer::Unsatisfiable => return possible,
                answer => answer,
            }) else {
                return vec![true; conditions.len()];
            };
            let terms = &self.cx.terms;
            match (0..conditions.len())
                .find(|&index| !possible[index] && model.holds(terms, terms.normal(conditions[index])))
            {
                Some(index) => possible[index] = true,
                None => return vec![true; conditions.len()],
            }
        }
    }
}
