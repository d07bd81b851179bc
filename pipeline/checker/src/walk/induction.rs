//! Loops by induction: an invariant holds on entry, and one round from any state that it allows leads to such a state.

use std::rc::Rc;

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{BlockId, Var};
use lockstep_semantics::meaning::Origin;
use lockstep_semantics::symbolic::{Exit, Fact, State, Stop, Symbolic};
use lockstep_semantics::term::{MEMORY, Term, Terms, Unknown};
use rustc_hash::FxHashMap;

use super::directors::Goal;
use super::passing::refines;
use super::product::Region;
use super::{Guide, Moment, Node, Stuck, Walk};
use crate::proof::{Invariant, Location, Owner, Shape, Varying};

/// An entry to a loop.
pub struct Head {
    /// Unique in the walk.
    pub name: String,
    /// Whose block it is. A loop of the source is one that the object does not have.
    pub owner: Owner,
    pub block: BlockId,
    pub entry: Node,
    pub moment: Moment,
    /// The unknown for the number of times that the loop has gone round.
    pub rounds: Term,
}

/// One round from an invariant.
pub struct Round {
    pub invariant: Invariant<Term>,
    pub start: Node,
    /// All that comes back to the head, merged.
    pub back: Option<(Node, Moment)>,
    /// The plain accesses of the source and of the object that belong to the round.
    pub accesses: [std::ops::Range<usize>; 2],
    /// The names from this mark on belong to it.
    pub first_name: usize,
}

fn rejected<T>(why: &str) -> Result<T, Stuck> {
    Err(Stuck::Rejected(why.into()))
}

/// Takes one round from a node. Gives what comes back to the head, and what does not.
type GoRound<'g, 'a, T> = &'g dyn Fn(&mut Walk<'a>, &mut dyn Guide, Node) -> Result<(Option<Node>, T), Stuck>;

impl<'a> Walk<'a> {
    /// A loop that both sides go round.
    pub(super) fn induct(&mut self, entry: Node, guide: &mut dyn Guide) -> Result<Region, Stuck> {
        self.open.push(entry.object.point.block);
        let region = self.induction(Owner::Object, entry, guide, &|walk, guide, start| {
            let mut region = Region::of_loop(&start);
            walk.step(&mut region, start, guide)?;
            walk.explore(&mut region, guide)?;
            Ok((walk.merge_nodes(std::mem::take(&mut region.back)), region))
        });
        self.open.pop();
        region
    }

    /// A loop of the source that the object has done away with, and that may be assumed to end. Gives its exits.
    pub(super) fn induct_alone(&mut self, source: State, guide: &mut dyn Guide) -> Result<Vec<Exit>, Stuck> {
        // In place of the object stands a state that only mirrors the source's memory.
        let mirrored = |walk: &Self, source: State| {
            if walk.cx.terms.on_stack(source.memory) || source.fenced != Terms::FALSE {
                return rejected("a loop of the source alone lets a local escape, or passes a barrier");
            }
            let object =
                State::entering(source.memory, Vec::new(), &walk.pair.object.loops).on_path(source.path.clone());
            Ok(Node { source, object })
        };
        let (head, entry) = (source.point.block, mirrored(self, source)?);
        self.induction(Owner::Source, entry, guide, &|walk, guide, start| {
            let mut exits = walk.advance(Owner::Source, start.source, Goal::Round(head), Some(guide))?;
            let back = exits.iter().position(|exit| exit.stop == Stop::Arrived && exit.state.point.block == head);
            Ok((back.map(|index| mirrored(walk, exits.remove(index).state)).transpose()?, exits))
        })
    }

    fn induction<T>(
        &mut self,
        owner: Owner,
        entry: Node,
        guide: &mut dyn Guide,
        go_round: GoRound<'_, 'a, T>,
    ) -> Result<T, Stuck> {
        let shown =
            format!("rounds{}", "'".repeat(self.open.len().saturating_sub(usize::from(owner == Owner::Object))));
        let rounds = self.unknown(&format!("loop {}", self.label(&entry)), &shown, self.cx.terms.pointer_width());
        let name = self.names.name_of(rounds).unwrap_or_default().to_string();
        let (block, moment) = (entry.state(owner).point.block, self.moment(entry.path()));
        let (head, mark) = (Head { name, owner, block, moment, entry, rounds }, self.mark());
        loop {
            let invariant = guide.invariant(self, &head)?;
            let start = self.generalise(&head, &invariant)?;
            self.oblige_invariant(&head, &invariant, &head.entry, true);
            for &holds in &invariant.facts {
                self.cx.assumptions.push(Fact { path: start.path().clone(), holds });
            }
            let (first_name, first_access) = (self.names.mark(), self.cx.plain_accesses.each_ref().map(Vec::len));
            let (back, rest) = go_round(self, guide, start.clone())?;
            let accesses = [0, 1].map(|side| first_access[side]..self.cx.plain_accesses[side].len());
            if let Some(back) =
                back.as_ref().filter(|back| !self.cx.terms.same(back.source.memory, start.source.memory))
            {
                self.assume_defined_ahead(&back.source)?;
            }
            let back = back.map(|back| (self.moment(back.path()), back)).map(|(moment, back)| (back, moment));
            let round = Round { invariant, start, back, first_name, accesses };
            if guide.accepts(self, &head, &round)? {
                if let Some((back, moment)) = &round.back {
                    if !self.unexplained(&head, &round.invariant, &round.start, back).is_empty() {
                        return rejected("a loop changes what its invariant keeps fixed");
                    }
                    self.oblige_invariant(&head, &round.invariant, back, false);
                    self.ends.extend((owner == Owner::Object).then(|| moment.clone()));
                }
                return Ok(rest);
            }
            self.rewind(&mark);
        }
    }

    /// `None` for a location that the node does not have.
    pub fn value_at(&mut self, node: &Node, promoted: &[(Term, u64)], location: Location) -> Option<Symbolic> {
        let terms = &mut self.cx.terms;
        let array = |bits: Term, undefined: Term| Symbolic { bits, undefined, origin: Origin::UNKNOWN };
        Some(match location {
            Location::Var(owner, var) => {
                let width = self.pair.program(owner).body.vars.get(var as usize)?.width;
                let held = node.state(owner).vars.get(&Var(var)).copied();
                let blank = array(terms.constant(width, 0), terms.constant(width, u128::MAX));
                held.or((owner == Owner::Source).then_some(blank))?
            }
            Location::Cell { owner, area, offset, size } => {
                let sound = (1..=16).contains(&size) && offset.unsigned_abs() < 1 << 30;
                node.state(owner).areas.get(area).filter(|_| sound)?.read(terms, offset, size)
            }
            Location::Array { owner, area } => {
                node.state(owner).areas.get(area).map(|area| array(area.bytes, area.undefined))?
            }
            Location::Memory => array(node.object.memory, Terms::ZEROS),
            Location::Promoted(index) => {
                let (address, size) = *promoted.get(index)?;
                let [bits, undefined] = [node.source.memory, node.source.undefined]
                    .map(|memory| terms.load(memory, address, size as Width * 8));
                array(bits, undefined)
            }
        })
    }

    pub fn describe_location(&self, location: Location) -> String {
        match location {
            Location::Var(owner, var) => {
                let name =
                    self.pair.program(owner).body.vars.get(var as usize).and_then(|variable| variable.name.as_deref());
                name.map_or(format!("t{var}"), str::to_string)
            }
            Location::Cell { owner, area, offset, .. } => {
                format!("[{}{offset:+}]", self.side(owner).areas.get(area).map_or("?", |area| &area.name))
            }
            Location::Array { owner, area } => {
                format!("{}[]", self.side(owner).areas.get(area).map_or("?", |area| &area.name))
            }
            Location::Memory => "memory".into(),
            Location::Promoted(index) => format!("cell{index}"),
        }
    }

    /// The unknown that stands for a location at the head of a loop.
    pub fn unknown_for(&mut self, head: &Head, location: Location, shape: Shape, width: Width) -> Term {
        let shown =
            format!("{}{}", if shape == Shape::Offset { "offset of " } else { "" }, self.describe_location(location));
        let (name, unknown) = (
            format!("{} {location:?}", head.name),
            Unknown { name: shown, on_stack: shape == Shape::Anything, ..Unknown::default() },
        );
        match self.names.find(&name) {
            Some(term) if self.cx.terms.width(term) == width && self.cx.terms.on_stack(term) == unknown.on_stack => {
                term
            }
            Some(_) => self.names.reserve(&mut self.cx.terms, &name, unknown, width),
            None => self.names.declare(&mut self.cx.terms, &name, unknown, width),
        }
    }

    /// The unknown of each varying location, with what it stands for in a node.
    pub fn witnesses(&mut self, head: &Head, invariant: &Invariant<Term>, node: &Node) -> Vec<(Term, Symbolic)> {
        let mut witnesses = Vec::new();
        for varying in &invariant.varying {
            let [first, now] =
                [&head.entry, node].map(|node| self.value_at(node, &invariant.promoted, varying.location));
            let Some(width) = first.or(now).map(|datum| self.cx.terms.width(datum.bits)) else { continue };
            let mut now = now.unwrap_or_else(|| {
                let bits = self.cx.terms.fresh("arbitrary", width);
                Symbolic { bits, undefined: self.cx.terms.constant(width, 0), origin: Origin::UNKNOWN }
            });
            if let (Shape::Offset, Some(first), 1..) = (varying.shape, first, width) {
                now.bits = self.cx.terms.sub(now.bits, first.bits);
            }
            witnesses.push((self.unknown_for(head, varying.location, varying.shape, width), now));
        }
        witnesses
    }

    /// What replaces the unknowns to say that the invariant holds of a node.
    pub fn instance(&mut self, head: &Head, witnesses: &[(Term, Symbolic)], on_entry: bool) -> FxHashMap<Term, Term> {
        let rounds = if on_entry { self.cx.terms.pointer(0) } else { self.cx.terms.offset(head.rounds, 1) };
        witnesses.iter().map(|(unknown, value)| (*unknown, value.bits)).chain([(head.rounds, rounds)]).collect()
    }

    /// The state at the head in any round.
    fn generalise(&mut self, head: &Head, invariant: &Invariant<Term>) -> Result<Node, Stuck> {
        let witnesses = self.witnesses(head, invariant, &head.entry);
        let unknowns: Vec<Term> = witnesses.iter().map(|witness| witness.0).chain([head.rounds]).collect();
        self.check_form(invariant, &unknowns)?;
        let (mut node, mut promoted) = (head.entry.clone(), Vec::new());
        for (varying, &(unknown, witness)) in invariant.varying.iter().zip(&witnesses) {
            let Some(first) = self.value_at(&head.entry, &invariant.promoted, varying.location) else {
                return rejected("a varying location is dead");
            };
            if !fits(&self.cx.terms, varying, first, witness) {
                return rejected("a location does not have the shape that the invariant gives it");
            }
            let (width, terms) = (self.cx.terms.width(first.bits), &mut self.cx.terms);
            let value = varying.definition.unwrap_or(unknown);
            let bits =
                if varying.shape == Shape::Offset && width != MEMORY { terms.add(first.bits, value) } else { value };
            let undefined = match (width, varying.partial) {
                (MEMORY, false) => Terms::ZEROS,
                (_, false) => terms.constant(width, 0),
                (_, true) => terms.fresh("indeterminate", width),
            };
            let datum =
                Symbolic { bits, undefined, origin: if varying.wanders { Origin::UNKNOWN } else { first.origin } };
            match varying.location {
                Location::Var(owner, var) => _ = node.state_mut(owner).vars.insert(Var(var), datum),
                Location::Cell { owner, area, offset, .. } => {
                    Rc::make_mut(&mut node.state_mut(owner).areas[area]).write(terms, offset, datum)
                }
                Location::Array { owner, area } => {
                    let area = Rc::make_mut(&mut node.state_mut(owner).areas[area]);
                    (area.bytes, area.undefined) = (bits, undefined);
                }
                Location::Memory => node.object.replace_memory(bits),
                Location::Promoted(index) => promoted.push((invariant.promoted[index].0, bits)),
            }
        }
        let memory = if relates_memories(invariant) { node.object.memory } else { node.source.memory };
        let undefined = node.source.undefined;
        node.source.replace_memory(
            promoted.into_iter().fold(memory, |memory, (address, value)| self.cx.terms.store(memory, address, value)),
        );
        if !relates_memories(invariant) {
            node.source.undefined = undefined;
        }
        Ok(node)
    }

    /// `unknowns` has one for each varying location, and then the number of rounds.
    fn check_form(&self, invariant: &Invariant<Term>, unknowns: &[Term]) -> Result<(), Stuck> {
        let terms = &self.cx.terms;
        let mut distinct = unknowns.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        let listed = (0..invariant.promoted.len())
            .all(|index| invariant.varying.iter().any(|varying| varying.location == Location::Promoted(index)));
        if distinct.len() != invariant.varying.len() + 1 || !listed || overlapping_cells(&invariant.varying) {
            return rejected("the varying locations of an invariant are not distinct and live");
        }
        let mentions = |term: Term, banned: &[Term]| terms.cone([term]).iter().any(|part| banned.contains(part));
        let with = |keep: fn(&Varying<Term>) -> bool| -> Vec<Term> {
            invariant
                .varying
                .iter()
                .zip(unknowns)
                .filter(|(varying, _)| keep(varying))
                .map(|(_, &unknown)| unknown)
                .collect()
        };
        // The bits of a partial value may be chosen to suit its definition, so nothing else may speak of them.
        let defined = with(|varying| varying.definition.is_some());
        let definitions = invariant
            .varying
            .iter()
            .zip(unknowns)
            .filter_map(|(varying, &unknown)| Some((varying.definition?, unknown)));
        let arrays_are_free = |varying: &Varying<Term>| {
            varying.definition.is_none() || !matches!(varying.location, Location::Array { .. })
        };
        let sound = invariant.varying.iter().all(arrays_are_free)
            && invariant.facts.iter().all(|&fact| terms.width(fact) == 1 && !mentions(fact, &defined))
            && definitions
                .into_iter()
                .all(|(term, unknown)| terms.width(term) == terms.width(unknown) && !mentions(term, &defined))
            && invariant.promoted.iter().all(|&(address, size)| {
                terms.width(address) == terms.pointer_width()
                    && (1..=16).contains(&size)
                    && !mentions(address, unknowns)
            });
        if sound { Ok(()) } else { rejected("an invariant is malformed") }
    }

    fn oblige_invariant(&mut self, head: &Head, invariant: &Invariant<Term>, node: &Node, on_entry: bool) {
        let place = self.pair.describe_block(head.owner, head.block);
        let (topic, when) = if on_entry {
            ("entry", format!("on entering the loop at {place}"))
        } else {
            ("round", format!("after a round of the loop at {place}"))
        };
        let witnesses = self.witnesses(head, invariant, node);
        let mut instance = self.instance(head, &witnesses, on_entry);
        for (varying, &(unknown, value)) in invariant.varying.iter().zip(&witnesses) {
            if let Some(definition) = varying.definition {
                let expected = self.cx.terms.substitute(definition, &mut instance);
                let goals = match self.cx.terms.width(expected) {
                    MEMORY => self.same_memory(value.bits, Terms::ZEROS, expected),
                    _ => vec![refines(&mut self.cx.terms, value, expected)],
                };
                let goal = self.cx.terms.all(goals);
                let (name, shown) = (self.cx.terms.show(unknown, 1), self.cx.terms.show(definition, 4));
                self.oblige(node.path(), topic, format!("{name} = {shown} {when}"), goal);
            }
        }
        for &fact in &invariant.facts {
            let goal = self.cx.terms.substitute(fact, &mut instance);
            self.oblige(node.path(), topic, format!("{} {when}", self.cx.terms.show(fact, 4)), goal);
        }
        if relates_memories(invariant) {
            for goal in self.memories_related(&invariant.promoted, node) {
                self.oblige(node.path(), topic, format!("memory is the same {when}"), goal);
            }
        }
    }

    /// Conditions that say that the memories agree outside the promoted cells.
    pub fn memories_related(&mut self, promoted: &[(Term, u64)], node: &Node) -> Vec<Term> {
        let patched = promoted.iter().fold(node.object.memory, |memory, &(address, size)| {
            let value = self.cx.terms.load(node.source.memory, address, size as Width * 8);
            self.cx.terms.store(memory, address, value)
        });
        self.same_memory(node.source.memory, node.source.undefined, patched)
    }

    /// The locations that differ between the start and the end of a round in a way that the invariant does not allow.
    pub fn unexplained(
        &mut self,
        head: &Head,
        invariant: &Invariant<Term>,
        start: &Node,
        back: &Node,
    ) -> Vec<Location> {
        let mut changed = Vec::new();
        let witnesses = self.witnesses(head, invariant, back);
        for (varying, &(_, value)) in invariant.varying.iter().zip(&witnesses) {
            let first = self.value_at(&head.entry, &invariant.promoted, varying.location);
            changed.extend(
                first.is_none_or(|first| !fits(&self.cx.terms, varying, first, value)).then_some(varying.location),
            );
        }
        let mut fixed = self.locations(start);
        fixed.extend(self.locations(back));
        for location in fixed.into_iter().flat_map(|location| uncovered(location, &invariant.varying)) {
            let [before, after] = [start, back].map(|node| self.value_at(node, &[], location));
            let terms = &self.cx.terms;
            let same = before.zip(after).is_some_and(|(a, b)| {
                terms.same(a.bits, b.bits) && terms.same(a.undefined, b.undefined) && a.origin == b.origin
            });
            changed.extend((!same && before.is_some()).then_some(location));
        }
        let terms = &self.cx.terms;
        let same_source = terms.same(start.source.memory, back.source.memory)
            && terms.same(start.source.undefined, back.source.undefined);
        changed.extend((!relates_memories(invariant) && !same_source).then_some(Location::Memory));
        for (area, (before, after)) in start.source.areas.iter().zip(&back.source.areas).enumerate() {
            let same = (before.live || !after.live) && before.size == after.size && before.shared == after.shared;
            changed.extend((!same).then_some(Location::Cell { owner: Owner::Source, area, offset: 0, size: 0 }));
        }
        changed.sort_unstable();
        changed.dedup();
        changed
    }

    pub fn locations(&self, node: &Node) -> Vec<Location> {
        let mut locations = vec![Location::Memory];
        for owner in [Owner::Source, Owner::Object] {
            let state = node.state(owner);
            locations.extend(state.vars.keys().map(|var| Location::Var(owner, var.0)));
            for (area, content) in state.areas.iter().enumerate().filter(|(_, content)| content.live) {
                locations.push(Location::Array { owner, area });
                let size = |cell: &Symbolic| i64::from(self.cx.terms.width(cell.bits) / 8);
                locations.extend(content.cells.iter().map(|(&offset, cell)| Location::Cell {
                    owner,
                    area,
                    offset,
                    size: size(cell),
                }));
            }
        }
        locations.sort_unstable();
        locations
    }
}

fn relates_memories(invariant: &Invariant<Term>) -> bool {
    !invariant.promoted.is_empty() || invariant.varying.iter().any(|varying| varying.location == Location::Memory)
}

/// Whether a witness is one that the location's unknown can stand for.
fn fits(terms: &Terms, varying: &Varying<Term>, first: Symbolic, witness: Symbolic) -> bool {
    let determinate = terms.value(witness.undefined) == Some(0) || terms.normal(witness.undefined) == Terms::ZEROS;
    // Any local whose address is in memory has been moved there.
    (varying.shape == Shape::Anything || varying.location == Location::Memory || !terms.on_stack(witness.bits))
        && (varying.partial || determinate)
        && (varying.wanders || witness.origin == first.origin)
        && !(varying.partial && matches!(varying.location, Location::Promoted(_)))
}

fn span(location: Location) -> Option<((Owner, usize), std::ops::Range<i64>)> {
    let Location::Cell { owner, area, offset, size } = location else { return None };
    Some(((owner, area), offset..offset.saturating_add(size)))
}

pub fn overlapping_cells(varying: &[Varying<Term>]) -> bool {
    let mut spans: Vec<_> = varying.iter().filter_map(|varying| span(varying.location)).collect();
    spans.sort_by_key(|(area, range)| (*area, range.start));
    spans.windows(2).any(|pair| pair[0].0 == pair[1].0 && pair[0].1.end > pair[1].1.start)
}

/// The parts of a location that do not vary.
fn uncovered(location: Location, varying: &[Varying<Term>]) -> Vec<Location> {
    let Some(((owner, area), range)) = span(location) else {
        return if varying.iter().any(|varying| varying.location == location) { Vec::new() } else { vec![location] };
    };
    let spans: Vec<_> =
        varying.iter().filter_map(|varying| span(varying.location)).filter(|span| span.0 == (owner, area)).collect();
    let bytes: Vec<i64> = range.filter(|byte| spans.iter().all(|span| !span.1.contains(byte))).collect();
    bytes
        .chunk_by(|a, b| a + 1 == *b)
        .map(|run| Location::Cell { owner, area, offset: run[0], size: run.len() as i64 })
        .collect()
}
