//! What the search knows of one loop so far: what varies in it, and which candidates are left.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_provers::embedded::Answer;
use lockstep_rules::align::View;
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::Symbolic;
use lockstep_semantics::term::{StoredTerm, Term, Terms};
use rustc_hash::FxHashMap;

use super::guesses::{Candidate, Guess, Tracked};
use crate::proof::{Invariant, Location, Owner, Shape, Varying};
use crate::walk::{Head, Moment, Node, Round, Stuck, Walk, overlapping_cells, refines, stores};

pub const CANDIDATE_EFFORT: u64 = 3_000;

#[derive(Default)]
pub struct Progress {
    pub varying: Vec<Varying<Term>>,
    pub promoted: Vec<(Term, u64)>,
    pub narrow: BTreeSet<Location>,
    /// What has been harvested from rounds, for an entry with these values.
    pub harvested: BTreeSet<Guess>,
    pub entry: Vec<Term>,
    pub proposed: Option<BTreeSet<Guess>>,
    pub needs_harvest: bool,
    /// The loop is the source's alone. If it cannot end without an overflow, a tight bound on its rounds shows that.
    pub alone: bool,
    pub dead: BTreeSet<Guess>,
    pub candidates: Vec<Candidate>,
    pub tracked: BTreeMap<Location, Tracked>,
    /// The addresses that were looked at for promotion, on entry or not.
    pub examined: BTreeSet<(Term, bool)>,
    pub tries: u32,
    /// Locations that do not vary, and are listed only to be given the source's terms. `None` until they are looked for.
    pub equals: Option<Vec<Varying<Term>>>,
}

pub fn owner_of(location: Location) -> Option<Owner> {
    match location {
        Location::Var(owner, _) | Location::Cell { owner, .. } => Some(owner),
        Location::Promoted(_) => Some(Owner::Source),
        Location::Array { .. } | Location::Memory => None,
    }
}

pub fn stored_term(walk: &Walk<'_>, term: Term) -> Option<StoredTerm> {
    StoredTerm::new(&walk.cx.terms, term, |unknown| {
        walk.names.name_of(unknown).map(str::to_string).or_else(|| walk.cx.addresses.name_of(unknown))
    })
}

impl Progress {
    pub fn varies(&self, location: Location) -> bool {
        self.varying.iter().any(|varying| varying.location == location)
    }

    pub fn bare(&self) -> Invariant<Term> {
        Invariant { promoted: self.promoted.clone(), varying: self.varying.clone(), facts: Vec::new() }
    }

    pub fn add(&mut self, walk: &mut Walk<'_>, head: &Head, location: Location) {
        if !self.varies(location) && walk.value_at(&head.entry, &self.promoted, location).is_some() {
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
            self.refit(walk, head, &head.entry);
        }
    }

    /// Loosens the shapes until they allow a node's values. Returns whether any changed.
    pub fn refit(&mut self, walk: &mut Walk<'_>, head: &Head, node: &Node) -> bool {
        let before = self.varying.clone();
        for varying in &mut self.varying {
            let [Some(first), Some(now)] =
                [&head.entry, node].map(|node| walk.value_at(node, &self.promoted, varying.location))
            else {
                continue;
            };
            let terms = &mut walk.cx.terms;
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
        before != self.varying
    }

    pub fn track(&mut self, walk: &mut Walk<'_>, head: &Head) {
        let witnesses = walk.witnesses(head, &self.bare(), &head.entry);
        let tracked = |(varying, (now, first)): (&Varying<Term>, (Term, Symbolic))| {
            (
                varying.location,
                Tracked {
                    now,
                    first: first.bits,
                    partial: varying.partial,
                    narrow: self.narrow.contains(&varying.location),
                },
            )
        };
        self.tracked = self.varying.iter().zip(witnesses).map(tracked).collect();
    }

    pub fn add_strides(
        &self,
        walk: &Walk<'_>,
        location: Location,
        whole_width: u32,
        width: u32,
        step: i128,
        guesses: &mut BTreeSet<Guess>,
    ) {
        let pointer = walk.cx.terms.pointer_width();
        guesses.insert(Guess::Stride { location, width, step, whole: false });
        guesses.extend((width < whole_width).then_some(Guess::Stride { location, width, step, whole: true }));
        if owner_of(location) == Some(Owner::Source) && step != 0 {
            guesses.extend(
                [false, true].into_iter().filter(|_| width == 32 && pointer == 64).map(|signed| Guess::Exact {
                    location,
                    step,
                    signed,
                }),
            );
            let bits = width.min(pointer).saturating_sub(step.unsigned_abs().ilog2());
            guesses.extend(
                (if self.alone && pointer == 32 { 28 } else { bits.saturating_sub(1) }..=bits)
                    .filter(|bits| (8..pointer).contains(bits))
                    .map(Guess::RoundsBelow),
            );
        }
    }

    /// Candidates that need no observation. `unrelated` are the locations that no observation explains.
    pub fn add_templates(
        &mut self,
        walk: &mut Walk<'_>,
        head: &Head,
        unrelated: &[Location],
        blind: bool,
        guesses: &mut BTreeSet<Guess>,
    ) {
        self.track(walk, head);
        let widths: Vec<(Location, u32)> =
            self.tracked.iter().map(|(&location, tracked)| (location, walk.cx.terms.width(tracked.now))).collect();
        let of = |owner: Owner| widths.iter().copied().filter(move |entry| owner_of(entry.0) == Some(owner));
        for (object, _) in of(Owner::Object).filter(|entry| entry.1 == 64 && walk.cx.terms.pointer_width() == 64) {
            guesses.extend([false, true].map(|signed| Guess::Extended { location: object, signed }));
        }
        for (source, width) in of(Owner::Source) {
            let is_promoted = matches!(source, Location::Promoted(_));
            for (op, rises) in
                [Op::Ult, Op::Slt].into_iter().flat_map(|op| [(op, false), (op, true)]).filter(|_| width >= 16)
            {
                guesses.extend((blind || !unrelated.contains(&source)).then_some(Guess::Monotone {
                    location: source,
                    op,
                    rises,
                }));
            }
            guesses.extend((width == 32).then_some(Guess::NotNegative(source)));
            guesses.extend(is_promoted.then_some(Guess::Stride { location: source, width, step: 0, whole: false }));
            for (object, object_width) in of(Owner::Object).filter(|_| is_promoted || blind) {
                guesses.extend(View::all(object_width, width).into_iter().map(|view| Guess::Equal {
                    object,
                    source,
                    view,
                }));
            }
            let lanes = of(Owner::Object).filter(|entry| unrelated.contains(&entry.0) && entry.1 % width == 0);
            let (lanes, bits): (Vec<Location>, Vec<u32>) = lanes.unzip();
            if (is_promoted || unrelated.contains(&source))
                && (bits.len() > 1 || !is_promoted && bits.iter().sum::<u32>() > width)
            {
                guesses.extend([Op::Add, Op::Xor].map(|op| Guess::Reduction { source, lanes: lanes.clone(), op }));
            }
        }
    }

    /// Definitions for as many unknowns as there can be, and the rest as facts.
    pub fn invariant(&self, terms: &mut Terms) -> Invariant<Term> {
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
        let certain = self
            .candidates
            .iter()
            .filter(|candidate| candidate.defines.is_none_or(|defines| !self.tracked[&defines.1].partial));
        invariant.facts = certain
            .map(|candidate| terms.substitute(candidate.holds, &mut defined))
            .filter(|&fact| fact != Terms::TRUE)
            .collect();
        invariant.facts.sort_unstable();
        invariant.facts.dedup();
        for equal in self.equals.iter().flatten().filter(|equal| !self.varies(equal.location)) {
            invariant.varying.push(equal.clone());
            if overlapping_cells(&invariant.varying) {
                invariant.varying.pop();
            }
        }
        invariant
    }

    /// Adds what a round changed, and says whether there was anything.
    pub fn reshape(&mut self, walk: &mut Walk<'_>, head: &Head, round: &Round, back: &Node) -> Result<bool, Stuck> {
        let (changed, before) = (walk.unexplained(head, &round.invariant, &round.start, back), self.varying.clone());
        changed.iter().for_each(|&location| self.add(walk, head, location));
        self.refit(walk, head, back);
        match changed.first() {
            Some(&location) if before == self.varying => Err(Stuck::AtLoop(
                head.block,
                format!("{} changes in a way that no invariant describes", walk.describe_location(location)),
            )),
            _ => Ok(before != self.varying),
        }
    }

    /// Where the memories may differ at a fixed address, the cell is taken to live in a register.
    pub fn promote(&mut self, walk: &mut Walk<'_>, head: &Head, round: &Round, back: &Node, moment: &Moment) -> bool {
        let before = self.promoted.len();
        let relates = head.owner == Owner::Object && (self.varies(Location::Memory) || !self.promoted.is_empty());
        for (node, moment) in [(&head.entry, &head.moment), (back, moment)].into_iter().filter(|_| relates) {
            let memories = [walk.in_slots(node.source.memory), node.object.memory];
            let [ours, theirs] = memories.map(|memory| stores(&walk.cx.terms, &[memory]).0);
            let mut inquiry = walk.inquire(moment);
            for &(address, width) in ours.iter().chain(&theirs).filter(|_| memories[0] != memories[1]) {
                let terms = &mut walk.cx.terms;
                let size = u64::from(width / 8);
                let fresh = self.promoted.iter().all(|&(other, other_size)| {
                    terms.distance(address, other).is_none() || terms.apart(address, size, other, other_size)
                });
                let [bits, undefined, object] =
                    [memories[0], node.source.undefined, memories[1]].map(|memory| terms.load(memory, address, width));
                let agree = refines(terms, Symbolic { bits, undefined, origin: Default::default() }, object);
                let fixed = !terms.cone([address]).contains(&head.rounds) && self.is_fixed(walk, address, round);
                let lopsided = ours.contains(&(address, width)) != theirs.contains(&(address, width))
                    || node.source.memory != back.source.memory;
                if fresh
                    && fixed
                    && lopsided
                    && walk.cx.terms.value(undefined) == Some(0)
                    && self.examined.insert((address, node.path() == head.entry.path()))
                    && self.promoted.len() < 8
                    && stored_term(walk, address).is_some()
                    && matches!(walk.can_fail(&mut inquiry, agree, CANDIDATE_EFFORT), Answer::Satisfiable(_))
                {
                    self.promoted.push((address, size));
                    self.add(walk, head, Location::Promoted(self.promoted.len() - 1));
                }
            }
        }
        self.promoted.len() > before
    }
}
