//! What the search knows of one loop so far: what varies in it, and which candidates are left.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_provers::embedded::Answer;
use lockstep_rules::align::View;
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::Symbolic;
use lockstep_semantics::term::{Model, Term, Terms};
use rustc_hash::FxHashMap;

use super::explorer::Stuck;
use super::guesses::{Candidate, Guess, Tracked, Vocabulary};
use super::induction::{Head, Round};
use super::judge::{Inquiry, Judge};
use crate::kernel::proof::{Invariant, Location, Owner, Shape, Varying};
use crate::kernel::{Cut, overlapping_cells, refines, stores};

const CANDIDATE_EFFORT: u64 = 3_000;
/// A candidate that defines a location gets so many times that, and so does any in a thorough search.
const PATIENCE: u64 = 6;
const PROMOTED_CELLS: usize = 8;

pub struct Progress {
    /// Whose loop it is.
    owner: Owner,
    thorough: bool,
    pub varying: Vec<Varying<Term>>,
    pub promoted: Vec<(Term, u64)>,
    /// The 64-bit locations of which a round writes only the low half.
    pub narrow: BTreeSet<Location>,
    pub proposed: BTreeSet<Guess>,
    pub harvested: BTreeSet<Guess>,
    pub needs_harvest: bool,
    pub dead: BTreeSet<Guess>,
    pub candidates: Vec<Candidate>,
    pub tracked: BTreeMap<Location, Tracked>,
    /// The conditions that have been seen to hold on entry.
    established: BTreeSet<Term>,
    /// The addresses that were looked at for promotion, on entry or not.
    examined: BTreeSet<(Term, bool)>,
}

impl Progress {
    pub fn new(owner: Owner, thorough: bool) -> Self {
        Self {
            owner,
            thorough,
            varying: Vec::new(),
            promoted: Vec::new(),
            narrow: BTreeSet::new(),
            proposed: BTreeSet::new(),
            harvested: BTreeSet::new(),
            needs_harvest: true,
            dead: BTreeSet::new(),
            candidates: Vec::new(),
            tracked: BTreeMap::new(),
            established: BTreeSet::new(),
            examined: BTreeSet::new(),
        }
    }

    /// The location that stands for visible memory.
    pub fn memory(&self) -> Location {
        if self.owner == Owner::Source { Location::SourceMemory } else { Location::Memory }
    }

    pub fn varies(&self, location: Location) -> bool {
        self.varying.iter().any(|varying| varying.location == location)
    }

    fn bare(&self) -> Invariant<Term> {
        Invariant { promoted: self.promoted.clone(), varying: self.varying.clone(), facts: Vec::new() }
    }

    /// The unknown of each varying location, with what it stands for at a cut.
    pub fn witnesses(&self, judge: &mut Judge<'_>, head: &Head, cut: &Cut) -> Vec<(Term, Symbolic)> {
        judge.kernel.witnesses(head.id, &self.bare(), cut).unwrap_or_default()
    }

    pub fn add(&mut self, judge: &mut Judge<'_>, head: &Head, location: Location) {
        let location = if location == Location::SourceMemory { self.memory() } else { location };
        if !self.varies(location) && judge.kernel.value_at(&head.entry, &self.promoted, location).is_some() {
            self.varying.push(Varying {
                location,
                shape: Shape::Plain,
                partial: false,
                wanders: false,
                definition: None,
            });
            if overlapping_cells(&self.varying) {
                self.varying.pop();
            }
            self.refit(judge, head, &head.entry);
        }
    }

    /// Loosens the shapes until they allow a cut's values.
    fn refit(&mut self, judge: &mut Judge<'_>, head: &Head, cut: &Cut) {
        for varying in &mut self.varying {
            let [Some(first), Some(now)] =
                [&head.entry, cut].map(|cut| judge.kernel.value_at(cut, &self.promoted, varying.location))
            else {
                continue;
            };
            let terms = judge.terms();
            let is_pointer = terms.width(first.bits) == terms.pointer_width() && terms.on_stack(first.bits);
            let distance = if is_pointer { terms.sub(now.bits, first.bits) } else { now.bits };
            let shape = match terms.on_stack(distance) && varying.location != Location::Memory {
                true => Shape::Anything,
                false if is_pointer => Shape::Offset,
                false => Shape::Plain,
            };
            varying.shape =
                if varying.shape == Shape::Offset && !is_pointer { Shape::Anything } else { varying.shape.max(shape) };
            varying.partial |= terms.value(now.undefined) != Some(0) && now.undefined != Terms::ZEROS;
            varying.wanders |= now.origin != first.origin;
        }
    }

    pub fn track(&mut self, judge: &mut Judge<'_>, head: &Head) {
        let witnesses = self.witnesses(judge, head, &head.entry);
        let tracked = |(varying, (now, first)): (&Varying<Term>, (Term, Symbolic))| {
            let narrow = self.narrow.contains(&varying.location);
            (varying.location, Tracked { now, first: first.bits, partial: varying.partial, narrow })
        };
        self.tracked = self.varying.iter().zip(witnesses).map(tracked).collect();
    }

    pub fn add_strides(
        &self,
        terms: &Terms,
        location: Location,
        whole_width: u32,
        width: u32,
        step: i128,
        guesses: &mut BTreeSet<Guess>,
    ) {
        let pointer = terms.pointer_width();
        guesses.insert(Guess::Stride { location, width, step, whole: false });
        guesses.extend((width < whole_width).then_some(Guess::Stride { location, width, step, whole: true }));
        if location.owner() != Some(Owner::Source) || step == 0 {
            return;
        }
        if width == 32 && pointer == 64 {
            guesses.extend([false, true].map(|signed| Guess::Exact { location, step, signed }));
        }
        // If a loop of the source alone cannot end without an overflow, a tight bound on its rounds shows that.
        let bits = width.min(pointer).saturating_sub(step.unsigned_abs().ilog2());
        let least = if self.owner == Owner::Source && pointer == 32 { 28 } else { bits.saturating_sub(1) };
        if width < pointer || self.owner == Owner::Source || self.thorough {
            guesses.extend((least..=bits).filter(|bits| (8..pointer).contains(bits)).map(Guess::RoundsBelow));
        }
    }

    /// Candidates that need no observation. `unrelated` are the locations that no observation explains.
    pub fn add_templates(&self, terms: &Terms, unrelated: &[Location], guesses: &mut BTreeSet<Guess>) {
        let widths: Vec<(Location, u32)> =
            self.tracked.iter().map(|(&location, it)| (location, terms.width(it.now))).collect();
        let of = |owner: Owner| widths.iter().copied().filter(move |entry| entry.0.owner() == Some(owner));
        for (object, _) in
            of(Owner::Object).filter(|entry| entry.1 == 64 && terms.pointer_width() == 64 && self.thorough)
        {
            guesses.extend([false, true].map(|signed| Guess::Extended { location: object, signed }));
        }
        for (source, width) in of(Owner::Source) {
            if self.thorough && width >= 16 {
                let orders = [Op::Ult, Op::Slt].into_iter().flat_map(|op| [(op, false), (op, true)]);
                guesses.extend(orders.map(|(op, rises)| Guess::Monotone { location: source, op, rises }));
            }
            let is_small = terms.upper_bound(self.tracked[&source].first) >> 31 == 0;
            if width == 32 && (self.thorough || is_small && terms.pointer_width() == 64) {
                guesses.insert(Guess::NotNegative(source));
            }
            let is_promoted = matches!(source, Location::Promoted(_));
            if is_promoted {
                guesses.insert(Guess::Stride { location: source, width, step: 0, whole: false });
                for (object, object_width) in of(Owner::Object) {
                    guesses.extend(View::all(object_width, width).into_iter().map(|view| Guess::Equal {
                        object,
                        source,
                        view,
                    }));
                }
            }
            let lanes = of(Owner::Object).filter(|entry| unrelated.contains(&entry.0) && entry.1 % width == 0);
            let (lanes, bits): (Vec<Location>, Vec<u32>) = lanes.unzip();
            let is_spread = bits.len() > 1 || !is_promoted && bits.iter().sum::<u32>() > width;
            if is_spread && (is_promoted || unrelated.contains(&source)) {
                guesses.extend([Op::Add, Op::Xor].map(|op| Guess::Reduction { source, lanes: lanes.clone(), op }));
            }
        }
    }

    /// Whether a term may stand in the invariant, and in a stored proof.
    pub fn can_state(&self, judge: &Judge<'_>, head: &Head, term: Term) -> bool {
        let own: Vec<Term> = self.tracked.values().map(|tracked| tracked.now).chain([head.rounds]).collect();
        judge.kernel.is_in_scope(&head.entry, term, &own) && has_names(judge, term)
    }

    /// The candidates that hold on entry: definitions for as many unknowns as there can be, and the rest as facts.
    pub fn invariant(&mut self, judge: &mut Judge<'_>, head: &Head) -> Invariant<Term> {
        self.track(judge, head);
        for _ in 0..2 {
            self.gather_candidates(judge, head);
            // What a round establishes may only hold once there has been one.
            let unstarted = judge.terms().is_zero(head.rounds);
            let dropped = self.prune(judge, head, &head.entry, true);
            for (candidate, _) in dropped.iter().filter(|(candidate, _)| matches!(candidate.guess, Guess::Fact(_))) {
                self.harvested.insert(Guess::Fact(judge.terms().or(unstarted, candidate.holds)));
            }
            if dropped.is_empty() {
                break;
            }
        }
        self.conjoined(judge.terms())
    }

    fn gather_candidates(&mut self, judge: &mut Judge<'_>, head: &Head) {
        let guesses = self.proposed.union(&self.harvested).filter(|guess| match **guess {
            _ if self.dead.contains(guess) => false,
            Guess::Exact { location, step, signed: false } => {
                self.dead.contains(&Guess::Exact { location, step, signed: true })
            }
            _ => true,
        });
        let mut vocabulary =
            Vocabulary { terms: judge.terms(), tracked: &self.tracked, rounds: head.rounds, memory: self.memory() };
        let mut candidates: Vec<Candidate> = guesses.filter_map(|guess| vocabulary.candidate(guess)).collect();
        candidates.retain(|it| self.can_state(judge, head, it.defines.map_or(it.holds, |defines| defines.2)));
        self.candidates = candidates;
    }

    /// Drops the candidates that can fail at a cut. Gives each with a model in which it does, if one was found.
    pub fn prune(
        &mut self,
        judge: &mut Judge<'_>,
        head: &Head,
        cut: &Cut,
        on_entry: bool,
    ) -> Vec<(Candidate, Option<Model>)> {
        let witnesses = self.witnesses(judge, head, cut);
        let mut instance = judge.kernel.instance(head.id, &witnesses, on_entry);
        let mut goals = Vec::new();
        for candidate in &self.candidates {
            let witness =
                |location: Location| witnesses.iter().find(|witness| witness.0 == self.tracked[&location].now);
            goals.push(match candidate.defines.and_then(|(_, location, value)| Some((witness(location)?.1, value))) {
                Some((witness, value)) => {
                    let value = judge.kernel.instantiate(head.id, value, &mut instance);
                    judge.kernel.holds_value(witness, value)
                }
                None => judge.kernel.instantiate(head.id, candidate.holds, &mut instance),
            });
        }
        let (mut inquiry, mut failed) = (Inquiry::new(&cut.moment()), BTreeMap::new());
        for (index, &goal) in goals.iter().enumerate() {
            if failed.contains_key(&index) || on_entry && self.established.contains(&goal) {
                continue;
            }
            let factors =
                [self.candidates[index].defines.is_some(), self.thorough].map(|more| if more { PATIENCE } else { 1 });
            match judge.can_fail(&mut inquiry, goal, CANDIDATE_EFFORT * (factors[0] + factors[1] - 1)) {
                Answer::Unsatisfiable => self.established.extend(on_entry.then_some(goal)),
                Answer::Unknown => _ = failed.insert(index, None),
                Answer::Satisfiable(mut model) => {
                    for (other, &goal) in
                        goals.iter().enumerate().skip(index + 1).filter(|_| !judge.solver.was_rough).collect::<Vec<_>>()
                    {
                        let goal = judge.simplify(&mut inquiry, goal);
                        if !model.holds(judge.arena(), goal) {
                            failed.entry(other).or_insert(None);
                        }
                    }
                    failed.insert(index, Some(judge.solver.last_model()));
                }
            }
        }
        let mut dropped = Vec::new();
        for (index, candidate) in std::mem::take(&mut self.candidates).into_iter().enumerate() {
            match failed.remove(&index) {
                Some(model) => {
                    self.dead.insert(candidate.guess.clone());
                    dropped.push((candidate, model));
                }
                None => self.candidates.push(candidate),
            }
        }
        dropped
    }

    fn conjoined(&self, terms: &mut Terms) -> Invariant<Term> {
        let mut ranked: Vec<(u8, Location, Term)> =
            self.candidates.iter().filter_map(|candidate| candidate.defines).collect();
        ranked.sort_by_key(|defines| defines.0);
        let mut definitions: Vec<(Location, Term, Term)> = Vec::new();
        let replacements = |definitions: &[(Location, Term, Term)]| {
            definitions.iter().map(|entry| (entry.1, entry.2)).collect::<FxHashMap<_, _>>()
        };
        for (_, location, value) in ranked {
            let (unknown, value) =
                (self.tracked[&location].now, terms.substitute(value, &mut replacements(&definitions)));
            if definitions.iter().all(|entry| entry.0 != location) && !terms.cone([value]).contains(&unknown) {
                let mut newest = replacements(&[(location, unknown, value)]);
                definitions.iter_mut().for_each(|entry| entry.2 = terms.substitute(entry.2, &mut newest));
                definitions.push((location, unknown, value));
            }
        }
        let (mut invariant, mut defined) = (self.bare(), replacements(&definitions));
        for varying in &mut invariant.varying {
            varying.definition = definitions.iter().find(|entry| entry.0 == varying.location).map(|entry| entry.2);
        }
        let certain = self.candidates.iter().filter(|candidate| {
            candidate.defines.is_none_or(|defines| !self.tracked[&defines.1].partial && defines.1 != self.memory())
        });
        invariant.facts = certain
            .map(|candidate| terms.substitute(candidate.holds, &mut defined))
            .filter(|&fact| fact != Terms::TRUE)
            .collect();
        invariant.facts.sort_unstable();
        invariant.facts.dedup();
        invariant
    }

    /// Adds what a round changed, and says whether there was anything.
    pub fn reshape(&mut self, judge: &mut Judge<'_>, head: &Head, round: &Round) -> Result<bool, Stuck> {
        let (changed, before) =
            (judge.kernel.unexplained(&round.invariant, &round.start, &round.back), self.varying.clone());
        changed.iter().for_each(|&location| self.add(judge, head, location));
        self.refit(judge, head, &round.back);
        let is_first = std::rc::Rc::ptr_eq(&round.start, &head.entry);
        if !changed.is_empty() && before == self.varying && !is_first {
            return Err(Stuck::Unsettled(head.id));
        }
        Ok(before != self.varying)
    }

    /// Whether a term has one value in all rounds.
    pub fn is_fixed(judge: &Judge<'_>, head: &Head, term: Term) -> bool {
        judge.kernel.is_in_scope(&head.entry, term, &[])
    }

    /// Where the memories may differ at a fixed address, the cell is taken to live in a register.
    pub fn promote(&mut self, judge: &mut Judge<'_>, head: &Head, round: &Round) -> bool {
        let before = self.promoted.len();
        if !self.bare().relates_memories() {
            return false;
        }
        for (cut, on_entry) in [(&head.entry, true), (&round.back, false)] {
            let memories = [judge.kernel.in_slots(cut.source.memory), cut.object.memory];
            if memories[0] == memories[1] {
                continue;
            }
            let [ours, theirs] = memories.map(|memory| stores(judge.arena(), &[memory]).0);
            let mut inquiry = Inquiry::new(&cut.moment());
            for &(address, width) in ours.iter().chain(&theirs) {
                let (terms, size) = (judge.terms(), u64::from(width / 8));
                let is_new = self.promoted.iter().all(|&(other, other_size)| {
                    terms.distance(address, other).is_none() || terms.apart(address, size, other, other_size)
                });
                let [bits, undefined, object] =
                    [memories[0], cut.source.undefined, memories[1]].map(|memory| terms.load(memory, address, width));
                let agree = refines(terms, Symbolic { bits, undefined, origin: Default::default() }, object);
                let is_lopsided = on_entry || ours.contains(&(address, width)) != theirs.contains(&(address, width));
                if is_new
                    && is_lopsided
                    && terms.value(undefined) == Some(0)
                    && self.promoted.len() < PROMOTED_CELLS
                    && Self::is_fixed(judge, head, address)
                    && has_names(judge, address)
                    && self.examined.insert((address, on_entry))
                    && matches!(judge.can_fail(&mut inquiry, agree, CANDIDATE_EFFORT), Answer::Satisfiable(_))
                {
                    self.promoted.push((address, size));
                    self.add(judge, head, Location::Promoted(self.promoted.len() - 1));
                }
            }
        }
        self.promoted.len() > before
    }
}

fn has_names(judge: &Judge<'_>, term: Term) -> bool {
    let terms = judge.arena();
    terms.cone([term]).into_iter().all(|part| terms.unknown(part).is_none() || judge.kernel.has_name(part))
}
