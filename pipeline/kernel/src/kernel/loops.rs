//! Loops by induction: an invariant holds on entry, and each way back to the head leads to a state that it allows.

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::Inst;
use lockstep_semantics::meaning::Origin;
use lockstep_semantics::symbolic::{Fact, Stop, Symbolic};
use lockstep_semantics::term::{MEMORY, Term, Terms, Unknown};
use rustc_hash::FxHashMap;

use super::cut::Since;
use super::passing::refines;
use super::proof::{CutId, Invariant, Location, Owner, Shape, Step, Varying};
use super::stored::Birth;
use super::{Cut, Kernel, Memories, Refusal};

impl Kernel<'_> {
    /// The unknown for the number of times that the loop entered at a cut has gone round.
    pub fn rounds_of(&mut self, entry: CutId) -> Term {
        let unknown = Unknown { name: "rounds".into(), ..Unknown::default() };
        self.unknown_of_head(Birth::Rounds(entry), unknown, self.cx.terms.pointer_width())
    }

    /// The unknown that stands for a location in any round of the loop entered at a cut.
    pub fn unknown_for(&mut self, entry: CutId, location: Location, shape: Shape, width: Width) -> Term {
        let birth = Birth::Varying(entry, location, shape, width);
        if let Some(&known) = self.born.get(&birth) {
            return known;
        }
        let name =
            format!("{}{}", if shape == Shape::Offset { "offset of " } else { "" }, self.describe_location(location));
        self.unknown_of_head(birth, Unknown { name, on_stack: shape == Shape::Anything, ..Unknown::default() }, width)
    }

    fn unknown_of_head(&mut self, birth: Birth, unknown: Unknown, width: Width) -> Term {
        let term = *self.born.entry(birth).or_insert_with(|| self.cx.terms.declare(unknown, width));
        self.births.insert(term, birth);
        term
    }

    /// The unknown of each varying location, with what it stands for at a cut. `None` if one is dead on entry.
    pub fn witnesses(&mut self, entry: CutId, invariant: &Invariant<Term>, cut: &Cut) -> Option<Vec<(Term, Symbolic)>> {
        let start = self.cut(entry);
        let mut witnesses = Vec::new();
        for varying in &invariant.varying {
            let first = self.value_at(&start, &invariant.promoted, varying.location)?;
            let width = self.cx.terms.width(first.bits);
            let mut now = self.value_at(cut, &invariant.promoted, varying.location).unwrap_or_else(|| {
                let bits = self.cx.terms.fresh("arbitrary", width);
                Symbolic { bits, undefined: self.cx.terms.constant(width, 0), origin: Origin::UNKNOWN }
            });
            if varying.shape == Shape::Offset && width != MEMORY {
                now.bits = self.cx.terms.sub(now.bits, first.bits);
            }
            witnesses.push((self.unknown_for(entry, varying.location, varying.shape, width), now));
        }
        Some(witnesses)
    }

    /// What replaces the unknowns to say that the invariant holds on entry, or after a round.
    pub fn instance(&mut self, entry: CutId, witnesses: &[(Term, Symbolic)], on_entry: bool) -> FxHashMap<Term, Term> {
        let rounds = self.rounds_of(entry);
        let count = if on_entry { self.cx.terms.pointer(0) } else { self.cx.terms.offset(rounds, 1) };
        witnesses.iter().map(|(unknown, value)| (*unknown, value.bits)).chain([(rounds, count)]).collect()
    }

    /// A term of an invariant, in an instance. What is older than the entry has none of the head's unknowns in it.
    pub fn instantiate(&mut self, entry: CutId, term: Term, instance: &mut FxHashMap<Term, Term>) -> Term {
        let oldest = Term::from_index(self.cuts[entry.0 as usize].terms_before);
        self.cx.terms.substitute_from(oldest, term, instance)
    }

    pub(super) fn head(
        &mut self,
        entry: CutId,
        mut cut: Cut,
        invariant: &Invariant<Term>,
    ) -> Result<Vec<Cut>, Refusal> {
        self.check_settled(&cut)?;
        self.pay_debts(&mut cut);
        self.justify_accesses(&mut cut, Some(entry));
        let witnesses = self.check_form(entry, &cut, invariant)?;
        self.oblige_invariant(entry, invariant, &cut, &witnesses, true)?;

        let (first, mut promoted) = (cut.clone(), Vec::new());
        for (varying, &(unknown, _)) in invariant.varying.iter().zip(&witnesses) {
            let Some(first) = self.value_at(&first, &invariant.promoted, varying.location) else { continue };
            let terms = &mut self.cx.terms;
            let width = terms.width(first.bits);
            let value = varying.definition.unwrap_or(unknown);
            let bits =
                if varying.shape == Shape::Offset && width != MEMORY { terms.add(first.bits, value) } else { value };
            let undefined = match (width, varying.partial) {
                (MEMORY, false) => Terms::ZEROS,
                (_, false) => terms.constant(width, 0),
                (_, true) => terms.fresh("indeterminate", width),
            };
            let origin = if varying.wanders { Origin::UNKNOWN } else { first.origin };
            if let Location::Promoted(index) = varying.location {
                promoted.push((invariant.promoted[index].0, bits));
            }
            self.put(&mut cut, varying.location, Symbolic { bits, undefined, origin });
        }
        // What the source remembers of earlier accesses says nothing of a later round.
        let (memory, undefined) = (cut.source.memory, cut.source.undefined);
        if invariant.relates_memories() {
            let store = |memory, (address, value)| self.cx.terms.store(memory, address, value);
            cut.source.replace_memory(promoted.into_iter().fold(cut.object.memory, store));
        } else {
            cut.source.replace_memory(memory);
            cut.source.undefined = undefined;
        }
        let path = cut.path();
        self.cx.assumptions.extend(invariant.facts.iter().map(|&holds| Fact { path: path.clone(), holds }));
        let head = CutId(self.cuts.len() as u32);
        cut.heads.push(Since { head, source_moved: false, object_moved: false, alone: true });
        Ok(vec![cut])
    }

    pub(super) fn repeat(&mut self, mut cut: Cut, head: CutId) -> Result<Vec<Cut>, Refusal> {
        let since = cut.heads.iter().find(|since| since.head == head).copied();
        let since = since.ok_or(Refusal::Malformed("a cut repeats a head that it does not descend from"))?;
        let made = self.steps.iter().rev().find(|taken| taken.outputs == [head]).cloned();
        let Some(Step::Head { from: entry, invariant }) = made.as_ref().map(|taken| &taken.step) else {
            return Err(Refusal::Malformed("a cut repeats what is no head"));
        };
        let start = self.cut(head);
        if !cut.is_like(&start) {
            return Err(Refusal::Malformed("a cut repeats a head that is elsewhere"));
        }
        self.check_progress(since, &start)?;
        self.check_settled(&cut)?;
        self.pay_debts(&mut cut);
        self.justify_accesses(&mut cut, self.draft.from);
        let witnesses =
            self.witnesses(*entry, invariant, &cut).ok_or(Refusal::Malformed("a varying location is dead"))?;
        self.oblige_invariant(*entry, invariant, &cut, &witnesses, false)?;
        if !self.unexplained(invariant, &start, &cut).is_empty() {
            return Err(Refusal::Malformed("a loop changes what its invariant keeps fixed"));
        }
        let place = self.pair.describe_block(Owner::Source, start.source.point.block);
        self.oblige(
            cut.path(),
            "round",
            format!("a round of the loop at {place} changes only what varies"),
            Terms::TRUE,
        );
        Ok(Vec::new())
    }

    /// If one side could stand still while the other goes round, one could hang where the other ends.
    fn check_progress(&self, since: Since, start: &Cut) -> Result<(), Refusal> {
        let block = start.source.point.block;
        let may_be_assumed_to_end = self.pair.source.loops.is_head(block)
            && self.pair.source.body[block].insts.iter().any(|inst| matches!(inst.0, Inst::AssumeTerminates));
        if since.source_moved && (since.object_moved || since.alone && may_be_assumed_to_end) {
            return Ok(());
        }
        Err(Refusal::Malformed("a side stands still while the other goes round a loop"))
    }

    /// An invariant does not speak of barriers, and memory that it leaves open must lead to no private local.
    fn check_settled(&self, cut: &Cut) -> Result<(), Refusal> {
        let can_go_on = cut.stops.iter().all(|stop| matches!(stop, Stop::Arrived | Stop::Event | Stop::Return));
        if can_go_on && cut.settled {
            return Ok(());
        }
        Err(Refusal::Malformed("a loop's head does not follow the step that shares escaped locals"))
    }

    /// Gives the witnesses on entry.
    fn check_form(
        &mut self,
        entry: CutId,
        cut: &Cut,
        invariant: &Invariant<Term>,
    ) -> Result<Vec<(Term, Symbolic)>, Refusal> {
        let malformed = Refusal::Malformed("an invariant is malformed");
        let pointer = self.cx.terms.pointer_width();
        let is_cell =
            |&(address, size): &(Term, u64)| self.cx.terms.width(address) == pointer && (1..=16).contains(&size);
        if !invariant.promoted.iter().all(is_cell) {
            return Err(malformed);
        }
        let witnesses = self.witnesses(entry, invariant, cut).ok_or(malformed)?;
        let mut locations: Vec<Location> = invariant.varying.iter().map(|varying| varying.location).collect();
        locations.sort_unstable();
        locations.dedup();
        let rounds = self.rounds_of(entry);
        let are_new = witnesses.iter().map(|witness| witness.0).chain([rounds]).all(|unknown| !cut.is_older(unknown));
        let well_listed = are_new
            && locations.len() == invariant.varying.len()
            && !overlapping_cells(&invariant.varying)
            && (0..invariant.promoted.len()).all(|index| locations.contains(&Location::Promoted(index)))
            && !(invariant.relates_memories() && locations.contains(&Location::SourceMemory));

        // The bits of a partial value may be chosen to suit its definition, so only free unknowns may be spoken of.
        let mut free = vec![rounds];
        let mut definitions = Vec::new();
        for (varying, &(unknown, _)) in invariant.varying.iter().zip(&witnesses) {
            match (varying.definition, varying.location) {
                (None, _) => free.push(unknown),
                (Some(_), Location::Array { .. }) => return Err(malformed),
                (Some(term), _) => definitions.push((term, self.cx.terms.width(unknown))),
            }
        }
        let mut typed = definitions.into_iter().chain(invariant.facts.iter().map(|&fact| (fact, 1)));
        let well_formed = typed
            .all(|(term, width)| self.cx.terms.width(term) == width && self.is_in_scope(cut, term, &free))
            && invariant.promoted.iter().all(|cell| self.is_in_scope(cut, cell.0, &[]));
        if well_listed && well_formed { Ok(witnesses) } else { Err(malformed) }
    }

    /// Whether each unknown of a term is one of these, or has one value in all rounds of a loop entered at the cut.
    pub fn is_in_scope(&self, entry: &Cut, term: Term, own: &[Term]) -> bool {
        let terms = &self.cx.terms;
        let younger = terms.cone_from(Term::from_index(entry.terms_before), term);
        let is_fixed = |part: Term| own.contains(&part) || self.cx.addresses.name_of(part).is_some();
        younger.into_iter().all(|part| terms.unknown(part).is_none() || is_fixed(part))
    }

    fn oblige_invariant(
        &mut self,
        entry: CutId,
        invariant: &Invariant<Term>,
        cut: &Cut,
        witnesses: &[(Term, Symbolic)],
        on_entry: bool,
    ) -> Result<(), Refusal> {
        let start = self.cut(entry);
        let place = self.pair.describe_block(Owner::Source, start.source.point.block);
        let (topic, when) = if on_entry {
            ("entry", format!("on entering the loop at {place}"))
        } else {
            ("round", format!("after a round of the loop at {place}"))
        };
        let mut instance = self.instance(entry, witnesses, on_entry);
        for (varying, &(unknown, value)) in invariant.varying.iter().zip(witnesses) {
            let first = self.value_at(&start, &invariant.promoted, varying.location);
            if !first.is_some_and(|first| fits(&self.cx.terms, varying, first, value)) {
                return Err(Refusal::Malformed("a location does not have the shape that the invariant gives it"));
            }
            if let Some(definition) = varying.definition {
                let expected = self.instantiate(entry, definition, &mut instance);
                let goal = self.holds_value(value, expected);
                let (name, shown) = (self.cx.terms.show(unknown, 1), self.cx.terms.show(definition, 4));
                self.oblige(cut.path(), topic, format!("{name} = {shown} {when}"), goal);
            }
        }
        for &fact in &invariant.facts {
            let goal = self.instantiate(entry, fact, &mut instance);
            self.oblige(cut.path(), topic, format!("{} {when}", self.cx.terms.show(fact, 4)), goal);
        }
        if invariant.relates_memories() {
            let mut memories = self.memories(cut);
            for &(address, size) in &invariant.promoted {
                let value = self.cx.terms.load(memories.source, address, size as Width * 8);
                memories.object = self.cx.terms.store(memories.object, address, value);
            }
            self.oblige_agreement(cut, topic, format!("memory is the same {when}"), memories);
        }
        Ok(())
    }

    /// The condition that a word or a memory is as expected, where it is determinate.
    pub fn holds_value(&mut self, value: Symbolic, expected: Term) -> Term {
        match self.cx.terms.width(expected) {
            MEMORY => self.same_memory(Memories { source: value.bits, undefined: value.undefined, object: expected }),
            _ => refines(&mut self.cx.terms, value, expected),
        }
    }

    /// The locations that differ between the start and the end of a round, and that the invariant does not let vary.
    pub fn unexplained(&mut self, invariant: &Invariant<Term>, start: &Cut, back: &Cut) -> Vec<Location> {
        let mut fixed = start.locations(&self.cx.terms);
        fixed.extend(back.locations(&self.cx.terms));
        fixed.push(Location::Memory);
        fixed.extend((!invariant.relates_memories()).then_some(Location::SourceMemory));
        fixed.sort_unstable();
        fixed.dedup();
        let mut changed = Vec::new();
        for location in fixed.into_iter().flat_map(|location| uncovered(location, &invariant.varying)) {
            let [before, after] = [start, back].map(|cut| self.value_at(cut, &[], location));
            let terms = &self.cx.terms;
            let same = before.zip(after).is_some_and(|(a, b)| {
                terms.same(a.bits, b.bits) && terms.same(a.undefined, b.undefined) && a.origin == b.origin
            });
            changed.extend((!same && before.is_some()).then_some(location));
        }
        for (area, (before, after)) in start.source.areas.iter().zip(&back.source.areas).enumerate() {
            let same = (before.live || !after.live) && before.size == after.size;
            changed.extend((!same).then_some(Location::Cell { owner: Owner::Source, area, offset: 0, size: 0 }));
        }
        changed
    }
}

impl<T> Invariant<T> {
    pub fn relates_memories(&self) -> bool {
        !self.promoted.is_empty() || self.varying.iter().any(|varying| varying.location == Location::Memory)
    }
}

/// Whether a witness is one that the location's unknown can stand for.
fn fits(terms: &Terms, varying: &Varying<Term>, first: Symbolic, witness: Symbolic) -> bool {
    let determinate = terms.value(witness.undefined) == Some(0) || terms.normal(witness.undefined) == Terms::ZEROS;
    // Any local whose address is in memory has been moved there.
    (varying.shape == Shape::Anything || varying.location == Location::Memory || !terms.on_stack(witness.bits))
        && (varying.partial || determinate)
        && (varying.wanders || witness.origin == first.origin)
        && !(varying.partial && matches!(varying.location, Location::Promoted(_)))
        && !(varying.partial && varying.location.owner() == Some(Owner::Object))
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
