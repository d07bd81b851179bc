//! Finds an invariant for each loop: assumes every candidate, and drops those that a round does not keep.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_provers::embedded::Answer;
use lockstep_rules::align::{Observation, Observations, View, propose};
use lockstep_semantics::bits::Bits;
use lockstep_semantics::ir::BlockId;
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::{Path, Symbolic};
use lockstep_semantics::term::{MEMORY, StoredTerm, Term, Terms};
use rustc_hash::FxHashMap;

use super::alignment::{Paired, paired_visits};
use super::guesses::{Candidate, Guess, Tracked, Vocabulary};
use super::testing::Visits;
use crate::findings::Relation;
use crate::pair::Pair;
use crate::proof::{Alignment, Invariant, Location, Owner, Shape, Varying};
use crate::walk::{Guide, Head, Moment, Node, Round, Stuck, Walk, conjuncts, overlapping_cells, refines, stores};

const CANDIDATE_EFFORT: u64 = 3_000;
const HARVESTED_TESTS: usize = 4;
const TRIES: u32 = 14;
const OBSERVED_VISITS: usize = 24;
/// A failure after more rounds than this is too deep to replay.
const DEEPEST: u128 = 150_000;

pub struct Searcher<'t> {
    paired: Vec<Paired<'t>>,
    loops: FxHashMap<String, Progress>,
    /// The names of the loops in the order in which they were last tried.
    order: Vec<String>,
    pub stored: BTreeMap<String, Invariant<StoredTerm>>,
    pub outline: BTreeMap<String, Vec<String>>,
    pub facts: Vec<Relation>,
    /// The number of obligations at each entry to a loop, with its head.
    pub entered: Vec<(usize, BlockId)>,
    /// The greatest number of rounds after which a relation between the sides was seen to fail.
    pub depth: Option<u64>,
}

#[derive(Default)]
struct Progress {
    varying: Vec<Varying<Term>>,
    promoted: Vec<(Term, u64)>,
    narrow: BTreeSet<Location>,
    /// What has been harvested from rounds, for an entry with these values.
    harvested: BTreeSet<Guess>,
    entry: Vec<Term>,
    proposed: Option<BTreeSet<Guess>>,
    needs_harvest: bool,
    /// The loop is the source's alone. If it cannot end without an overflow, a tight bound on its rounds shows that.
    alone: bool,
    dead: BTreeSet<Guess>,
    candidates: Vec<Candidate>,
    tracked: BTreeMap<Location, Tracked>,
    /// The addresses that were looked at for promotion, on entry or not.
    examined: BTreeSet<(Term, bool)>,
    tries: u32,
}

fn owner_of(location: Location) -> Option<Owner> {
    match location {
        Location::Var(owner, _) | Location::Cell { owner, .. } => Some(owner),
        Location::Promoted(_) => Some(Owner::Source),
        Location::Array { .. } | Location::Memory => None,
    }
}

impl<'t> Searcher<'t> {
    pub fn new(pair: &Pair<'_>, traces: &'t [Visits], alignment: &Alignment) -> Self {
        let paired = if alignment.partners.is_empty() { Vec::new() } else { paired_visits(pair, traces, alignment) };
        let (stored, outline) = (BTreeMap::new(), BTreeMap::new());
        Self {
            paired,
            loops: FxHashMap::default(),
            order: Vec::new(),
            stored,
            outline,
            facts: Vec::new(),
            entered: Vec::new(),
            depth: None,
        }
    }

    /// What the traces show of some locations at a loop, and whether the object's memory changed in it.
    fn observe(&self, walk: &mut Walk<'_>, head: &Head, locations: &[Location]) -> (Observations, bool) {
        let mut observations = Observations::default();
        for &location in locations {
            let width = walk.value_at(&head.entry, &[], location).map_or(8, |value| walk.cx.terms.width(value.bits));
            observations.places.push((owner_of(location) == Some(Owner::Object), width));
        }
        let here: Vec<&Paired<'_>> = self
            .paired
            .iter()
            .filter(|paired| head.owner == Owner::Object && paired.object.block == head.block)
            .collect();
        let runs: Vec<_> =
            here.chunk_by(|a, b| (a.trace, a.object.activation) == (b.trace, b.object.activation)).collect();
        let mut visits: Vec<_> = runs
            .iter()
            .flat_map(|run| run.iter().enumerate().map(move |(round, &visit)| (round, visit, run[0])))
            .collect();
        let writes = visits.iter().any(|(_, visit, first)| visit.object.digest != first.object.digest);
        visits.sort_by_key(|&(round, ..)| if round == 0 { 2 } else { round.ilog2() as usize % 3 });
        let stride = visits.len().div_ceil(OBSERVED_VISITS).max(1);
        for (number, (round, visit, first)) in visits.into_iter().step_by(stride).enumerate() {
            observations.rounds.push(round as u64);
            for (&location, place) in locations.iter().zip(0..) {
                let [now, first] = [visit, first].map(|at| {
                    if owner_of(location) == Some(Owner::Object) { at.object } else { at.source }.value(location)
                });
                observations.values.extend(now.map(|now| Observation {
                    visit: number as u32,
                    place,
                    now,
                    first: first.unwrap_or(now),
                }));
            }
        }
        (observations, writes)
    }

    /// Candidates from the traces. Locations that vary there are added to those that are known to.
    fn propose(&mut self, walk: &mut Walk<'_>, head: &Head, progress: &mut Progress) -> BTreeSet<Guess> {
        let mut locations: Vec<Location> = walk.locations(&head.entry);
        locations.extend(progress.varying.iter().map(|varying| varying.location));
        locations.sort_unstable();
        locations.dedup();
        locations.retain(|&location| matches!(location, Location::Var(..) | Location::Cell { .. }));
        let (observations, writes) = self.observe(walk, head, &locations);
        let places = locations.iter().zip(0..);
        let assigned: Vec<u32> =
            places.filter(|(location, _)| progress.varies(**location)).map(|(_, place)| place).collect();
        let mut proposals = propose(&observations, &assigned);
        // Any two values are a step apart. A round's terms will show the real strides.
        if observations.rounds.iter().filter(|&&rounds| rounds > 0).count() < 3 {
            proposals.strides.clear();
            proposals.affine.clear();
        }
        let at = |place: u32| locations[place as usize];
        for location in proposals.varies.iter().map(|&place| at(place)).chain(writes.then_some(Location::Memory)) {
            progress.add(walk, head, location);
        }
        let mut guesses = BTreeSet::new();
        for &(place, width, step) in &proposals.strides {
            progress.add_strides(walk, at(place), observations.places[place as usize].1, width, step, &mut guesses);
        }
        let both_stride = |row: &&(u32, u32, View)| {
            (row.2.width > observations.places[row.1 as usize].1)
                && [row.0, row.1]
                    .iter()
                    .all(|&place| proposals.strides.iter().any(|stride| stride.0 == place && stride.2 != 0))
        };
        guesses.extend(
            proposals.equal.iter().filter(|row| !both_stride(row)).map(|&(object, source, view)| Guess::Equal {
                object: at(object),
                source: at(source),
                view,
            }),
        );
        let strides = |place: u32| proposals.strides.iter().any(|row| row.0 == place);
        let needed = |row: &&(u32, u32, View, i128)| {
            !strides(row.0) && proposals.equal.iter().all(|equal| (equal.0, equal.1) != (row.0, row.1))
        };
        for &(object, source, view, scale) in proposals.affine.iter().filter(needed) {
            let wholes =
                if view.width < observations.places[object as usize].1 { &[false, true][..] } else { &[false] };
            guesses.extend(wholes.iter().map(|&whole| Guess::Affine {
                object: at(object),
                source: at(source),
                view,
                scale,
                whole,
            }));
        }
        let related = |place: u32| {
            proposals.equal.iter().any(|row| row.0 == place || row.1 == place)
                || proposals.affine.iter().any(|row| row.0 == place || row.1 == place)
                || proposals.strides.iter().any(|row| row.0 == place)
        };
        let unrelated: Vec<Location> =
            proposals.varies.iter().filter(|&&place| !related(place)).map(|&place| at(place)).collect();
        progress.add_templates(
            walk,
            head,
            &unrelated,
            observations.rounds.iter().all(|&rounds| rounds == 0),
            &mut guesses,
        );
        let contradicted = |location: Location, holds: &dyn Fn(Bits, Bits) -> bool| {
            let seen = observations.values.iter().filter(|seen| at(seen.place) == location);
            !seen
                .map(|seen| {
                    [seen.now, seen.first].map(|value| Bits::new(observations.places[seen.place as usize].1, value))
                })
                .all(|[now, first]| holds(now, first))
        };
        let stepping: Vec<Location> = proposals.strides.iter().map(|row| at(row.0)).collect();
        guesses.retain(|guess| match *guess {
            Guess::Monotone { location, op, rises } => {
                // Bounds on a pointer are costly, and its loop's own tests give those that matter.
                let is_number = |first: Bits| {
                    first.width() < 32 || first.signed().unsigned_abs() < 1 << 24 || first.value() >> 31 != 0
                };
                !contradicted(location, &|now, first| {
                    is_number(first) && op.eval(&if rises { [now, first] } else { [first, now] }).value() == 0
                })
            }
            Guess::Reduction { source: Location::Promoted(_), op, .. } => op == Op::Add,
            Guess::Reduction { source, ref lanes, op } => is_reduction(&observations, &locations, source, lanes, op),
            Guess::NotNegative(location) => !contradicted(location, &|now, _| now.signed() >= 0),
            Guess::Extended { location, signed } => {
                let extension = if signed { Op::SignExtend(64) } else { Op::ZeroExtend(64) };
                !stepping.contains(&location)
                    && !contradicted(location, &|now, _| extension.eval(&[Bits::new(32, now.value())]) == now)
            }
            _ => true,
        });
        let rows = proposals
            .equal
            .iter()
            .map(|row| (row.0, row.1, 1, 0))
            .chain(proposals.affine.iter().map(|row| (row.0, row.1, row.3, 1)));
        let rows = rows.map(|(object, source, scale, relative)| {
            vec![head.block.0.into(), object.into(), source.into(), scale as i64, relative]
        });
        self.facts.retain(|relation| relation.rows.first().is_none_or(|row| row[0] != i64::from(head.block.0)));
        self.facts.push(Relation {
            name: "align.related",
            columns: &["object_head", "object_place", "source_place", "scale", "relative"],
            rows: rows.collect(),
        });
        guesses
    }

    /// Drops the candidates that can fail in a node, and returns them.
    fn prune(
        &mut self,
        walk: &mut Walk<'_>,
        head: &Head,
        progress: &mut Progress,
        node: &Node,
        moment: &Moment,
        on_entry: bool,
    ) -> Vec<Candidate> {
        let witnesses = walk.witnesses(head, &progress.bare(), node);
        let mut instance = walk.instance(head, &witnesses, on_entry);
        let mut inquiry = walk.inquire(moment);
        let mut open: Vec<(usize, Term)> = Vec::new();
        for (index, candidate) in progress.candidates.iter().enumerate() {
            let partial = candidate.defines.filter(|defines| progress.tracked[&defines.1].partial);
            let goal = match partial.and_then(|(_, location, value)| {
                Some((value, witnesses.iter().find(|witness| witness.0 == progress.tracked[&location].now)?.1))
            }) {
                Some((value, witness)) => {
                    let value = walk.cx.terms.substitute(value, &mut instance);
                    refines(&mut walk.cx.terms, witness, value)
                }
                None => walk.cx.terms.substitute(candidate.holds, &mut instance),
            };
            open.push((index, goal));
        }
        let mut failed = BTreeSet::new();
        for (index, goal) in open.clone() {
            if failed.contains(&index) {
                continue;
            }
            let effort =
                if progress.candidates[index].defines.is_some() { 10 * CANDIDATE_EFFORT } else { CANDIDATE_EFFORT };
            match walk.can_fail(&mut inquiry, goal, effort) {
                Answer::Unsatisfiable => {}
                Answer::Unknown => _ = failed.insert(index),
                Answer::Satisfiable(mut model) => {
                    failed.insert(index);
                    let simplified: Vec<Term> = open.iter().map(|entry| walk.simplify(&mut inquiry, entry.1)).collect();
                    failed.extend((0..open.len()).filter(|&other| !model.holds(&walk.cx.terms, simplified[other])));
                    if !on_entry
                        && matches!(progress.candidates[index].guess, Guess::Equal { .. } | Guess::Stride { .. })
                    {
                        let rounds = model.eval(&walk.cx.terms, head.rounds);
                        self.depth = self.depth.max((rounds > 100 && rounds <= DEEPEST).then_some(rounds as u64));
                    }
                }
            }
        }
        let (dropped, kept): (Vec<_>, Vec<_>) = std::mem::take(&mut progress.candidates)
            .into_iter()
            .enumerate()
            .partition(|(index, _)| failed.contains(index));
        progress.candidates = kept.into_iter().map(|entry| entry.1).collect();
        progress.dead.extend(dropped.iter().map(|entry| entry.1.guess.clone()));
        dropped.into_iter().map(|entry| entry.1).collect()
    }

    /// Inner loops were searched under less than is now known, so they start again.
    fn forget_inner_loops(&mut self, head: &Head) {
        let inner = self.order.iter().position(|name| *name == head.name).map_or(0, |index| index + 1);
        self.order.drain(inner..).for_each(|name| _ = self.loops.remove(&name));
    }

    fn store(&mut self, walk: &mut Walk<'_>, head: &Head, invariant: &Invariant<Term>) -> Result<(), Stuck> {
        let stored = invariant.try_map(|&term| stored_term(walk, term));
        self.stored.insert(
            head.name.clone(),
            stored.ok_or_else(|| Stuck::AtLoop(head.block, "the invariant cannot be written down".into()))?,
        );
        self.outline.insert(head.name.clone(), super::outline::of_loop(walk, head, invariant));
        Ok(())
    }
}

/// Whether, at each visit, a value has changed by as much as the lanes together, and it has changed at all.
fn is_reduction(
    observations: &Observations,
    locations: &[Location],
    source: Location,
    lanes: &[Location],
    op: Op,
) -> bool {
    let Some(place) = locations.iter().position(|&location| location == source) else { return false };
    let (width, mut balances, mut changed) = (observations.places[place].1, BTreeMap::<u32, u128>::new(), false);
    for seen in &observations.values {
        let (location, bits) = (locations[seen.place as usize], observations.places[seen.place as usize].1);
        let (added, taken) = if location == source { (seen.first, seen.now) } else { (seen.now, seen.first) };
        changed |= location == source && added != taken;
        for low in (0..bits).step_by(width as usize).filter(|_| location == source || lanes.contains(&location)) {
            let balance = balances.entry(seen.visit).or_default();
            *balance = if op == Op::Add {
                balance.wrapping_add(added >> low).wrapping_sub(taken >> low)
            } else {
                *balance ^ (added ^ taken) >> low
            };
        }
    }
    changed && balances.values().all(|&balance| Bits::new(width, balance).value() == 0)
}

fn stored_term(walk: &Walk<'_>, term: Term) -> Option<StoredTerm> {
    StoredTerm::new(&walk.cx.terms, term, |unknown| {
        walk.names.name_of(unknown).map(str::to_string).or_else(|| walk.cx.addresses.name_of(unknown))
    })
}

impl Guide for Searcher<'_> {
    fn guesses_slots(&self) -> bool {
        true
    }

    fn invariant(&mut self, walk: &mut Walk<'_>, head: &Head) -> Result<Invariant<Term>, Stuck> {
        self.entered.retain(|entry| entry.0 < walk.obligations.len());
        self.entered.push((walk.obligations.len(), head.block));
        self.order.extend((!self.order.contains(&head.name)).then(|| head.name.clone()));
        let mut progress = self.loops.remove(&head.name).unwrap_or_default();
        let entry: Vec<Term> = walk
            .locations(&head.entry)
            .into_iter()
            .filter_map(|location| walk.value_at(&head.entry, &[], location))
            .map(|value| value.bits)
            .collect();
        if progress.entry != entry {
            progress = Progress {
                entry,
                needs_harvest: true,
                dead: progress.dead,
                narrow: progress.narrow,
                varying: progress.varying,
                ..Progress::default()
            };
            progress.varying.retain(|varying| {
                !matches!(varying.location, Location::Promoted(_))
                    && walk.value_at(&head.entry, &[], varying.location).is_some()
            });
        }
        progress.refit(walk, head, &head.entry);
        progress.tries += 1;
        progress.alone = head.owner == Owner::Source;
        if progress.tries > TRIES {
            return Err(Stuck::AtLoop(head.block, "its invariant does not settle".into()));
        }
        if progress.proposed.is_none() {
            progress.proposed = Some(self.propose(walk, head, &mut progress));
        }
        progress.track(walk, head);
        for _ in 0..2 {
            let guesses = progress.proposed.iter().flatten().chain(&progress.harvested).filter(|guess| match **guess {
                _ if progress.dead.contains(guess) => false,
                Guess::Exact { location, step, signed: false } => {
                    progress.dead.contains(&Guess::Exact { location, step, signed: true })
                }
                Guess::Stride { location, whole: true, .. } => progress.narrow.contains(&location),
                _ => true,
            });
            let mut vocabulary =
                Vocabulary { terms: &mut walk.cx.terms, tracked: &progress.tracked, rounds: head.rounds };
            progress.candidates = guesses.filter_map(|guess| vocabulary.candidate(guess)).collect();
            progress.candidates.retain(|candidate| {
                stored_term(walk, candidate.defines.map_or(candidate.holds, |defines| defines.2)).is_some()
            });
            // What a round establishes may only hold once there has been one.
            let dropped = self.prune(walk, head, &mut progress, &head.entry, &head.moment, true);
            let later: Vec<Term> = dropped
                .iter()
                .filter(|candidate| matches!(candidate.guess, Guess::Fact(_)))
                .map(|candidate| candidate.holds)
                .collect();
            let unstarted = walk.cx.terms.is_zero(head.rounds);
            progress.harvested.extend(later.iter().map(|&holds| Guess::Fact(walk.cx.terms.or(unstarted, holds))));
            if later.is_empty() {
                break;
            }
        }
        let invariant = progress.invariant(&mut walk.cx.terms);
        self.loops.insert(head.name.clone(), progress);
        Ok(invariant)
    }

    fn accepts(&mut self, walk: &mut Walk<'_>, head: &Head, round: &Round) -> Result<bool, Stuck> {
        let mut progress = self.loops.remove(&head.name).unwrap_or_default();
        let mut settled = true;
        if let Some((back, moment)) = &round.back {
            let reshaped =
                progress.reshape(walk, head, round, back)? | progress.promote(walk, head, round, back, moment);
            let strengthened =
                !reshaped && std::mem::take(&mut progress.needs_harvest) && progress.harvest(walk, head, round, back);
            if reshaped {
                (progress.proposed, progress.needs_harvest) = (None, true);
            }
            if reshaped || strengthened {
                self.forget_inner_loops(head);
            }
            settled = !reshaped && !strengthened;
            if settled {
                let dropped = self.prune(walk, head, &mut progress, back, moment, false);
                // A location that has lost its definition may show its own in the next round.
                progress.needs_harvest |= progress.tries < TRIES / 2
                    && dropped.iter().any(|candidate| {
                        round.invariant.varying.iter().any(|varying| {
                            varying.definition.is_some()
                                && candidate.defines.is_some_and(|defines| defines.1 == varying.location)
                        })
                    });
                settled = dropped.is_empty();
            }
        }
        if settled {
            progress.tries = 0;
            self.store(walk, head, &round.invariant)?;
        }
        self.loops.insert(head.name.clone(), progress);
        Ok(settled)
    }
}

impl Progress {
    fn varies(&self, location: Location) -> bool {
        self.varying.iter().any(|varying| varying.location == location)
    }

    fn bare(&self) -> Invariant<Term> {
        Invariant { promoted: self.promoted.clone(), varying: self.varying.clone(), facts: Vec::new() }
    }

    fn add(&mut self, walk: &mut Walk<'_>, head: &Head, location: Location) {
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
    fn refit(&mut self, walk: &mut Walk<'_>, head: &Head, node: &Node) -> bool {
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

    fn track(&mut self, walk: &mut Walk<'_>, head: &Head) {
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

    fn add_strides(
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
    fn add_templates(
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
    fn invariant(&self, terms: &mut Terms) -> Invariant<Term> {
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
        invariant
    }

    /// Adds what a round changed, and says whether there was anything.
    fn reshape(&mut self, walk: &mut Walk<'_>, head: &Head, round: &Round, back: &Node) -> Result<bool, Stuck> {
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
    fn promote(&mut self, walk: &mut Walk<'_>, head: &Head, round: &Round, back: &Node, moment: &Moment) -> bool {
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

    /// Takes candidates from what a round computes and tests, and says whether any are new.
    fn harvest(&mut self, walk: &mut Walk<'_>, head: &Head, round: &Round, back: &Node) -> bool {
        let witnesses = walk.witnesses(head, &self.bare(), back);
        let ends: BTreeMap<Location, Term> =
            self.varying.iter().zip(&witnesses).map(|(varying, witness)| (varying.location, witness.1.bits)).collect();
        let (mut found, mut stale, narrow) = (BTreeSet::new(), FxHashMap::default(), self.narrow.len());
        let is_free = |location: Location| {
            round.invariant.varying.iter().any(|varying| varying.location == location && varying.definition.is_none())
        };
        for (&location, &end) in &ends {
            let (now, width) = (self.tracked[&location].now, walk.cx.terms.width(end));
            if width == 64 && walk.cx.terms.upper_bound(end) >> 32 == 0 && walk.cx.terms.value(end).is_none() {
                self.narrow.insert(location);
            }
            for part in [width, 32].into_iter().filter(|&part| width != MEMORY && part <= width) {
                let defined = round
                    .invariant
                    .varying
                    .iter()
                    .find(|varying| varying.location == location)
                    .and_then(|varying| varying.definition);
                let [end, now] = [end, defined.unwrap_or(now)].map(|whole| walk.cx.terms.extract(whole, 0, part));
                let step = walk.cx.terms.sub(end, now);
                match walk.cx.terms.signed_value(step) {
                    Some(step) => self.add_strides(walk, location, width, part, step, &mut found),
                    None if is_free(location)
                        && !walk.cx.terms.cone([step]).contains(&head.rounds)
                        && self.is_fixed(walk, step, round) =>
                    {
                        let terms = &mut walk.cx.terms;
                        let (first, rounds) = (
                            terms.extract(self.tracked[&location].first, 0, part),
                            terms.resize(head.rounds, part, false),
                        );
                        let growth = terms.mul(step, rounds);
                        let value = terms.add(first, growth);
                        found.insert(Guess::Defined(location, terms.resize(value, width, false)));
                    }
                    None => {}
                }
            }
        }
        // What follows may have more to say once these locations are known to step.
        self.needs_harvest = found.iter().any(|guess| {
            !self.dead.contains(guess) && !self.harvested.contains(guess) && matches!(guess, Guess::Stride { .. })
        }) && head.owner == Owner::Source;
        let mut literals = Vec::new();
        back.path().literals()[round.start.path().literals().len().min(back.path().literals().len())..]
            .iter()
            .for_each(|&literal| conjuncts(&walk.cx.terms, literal, &mut literals));
        // The object's tests come first and the source's last. Those between are of rounds that are long past.
        literals.drain(
            HARVESTED_TESTS.min(literals.len())
                ..literals.len().saturating_sub(HARVESTED_TESTS).max(HARVESTED_TESTS.min(literals.len())),
        );
        let mut vocabulary = Vocabulary { terms: &mut walk.cx.terms, tracked: &self.tracked, rounds: head.rounds };
        for literal in literals {
            let shifted = vocabulary.shifted(literal, &ends, None, &mut stale);
            found.extend(vocabulary.variants(shifted).into_iter().map(Guess::Fact));
        }
        for (&location, &end) in
            ends.iter().filter(|(location, _)| is_free(**location) && owner_of(**location).is_some())
        {
            found.insert(Guess::Defined(location, vocabulary.shifted(end, &ends, Some(location), &mut stale)));
            found.extend(
                vocabulary
                    .few_values(location, end)
                    .filter(|_| owner_of(location) == Some(Owner::Source))
                    .map(Guess::Fact),
            );
        }
        if let (Owner::Source, Some(&end)) = (head.owner, ends.get(&Location::Memory)) {
            found.extend(vocabulary.filled(end, !walk.pair.restricted.is_empty()).map(Guess::Filled));
        }
        found.extend(self.mirrors(walk, head, round));
        let nameable = |walk: &Walk<'_>, term: Term| {
            let unknowns = walk.cx.terms.cone([term]).into_iter().filter(|&part| walk.cx.terms.unknown(part).is_some());
            let mut outside = unknowns
                .filter(|part| *part != head.rounds && self.tracked.values().all(|tracked| tracked.now != *part));
            outside.all(|part| walk.names.is_older(part, round.first_name) || walk.cx.addresses.name_of(part).is_some())
        };
        found.retain(|guess| {
            if let Guess::Fact(term) | Guess::Defined(_, term) | Guess::Filled(term) = *guess {
                nameable(walk, term)
            } else {
                true
            }
        });
        found.retain(|guess| {
            !self.dead.contains(guess)
                && !self.harvested.contains(guess)
                && !self.proposed.as_ref().is_some_and(|known| known.contains(guess))
        });
        let any = !found.is_empty() || self.narrow.len() > narrow;
        self.harvested.extend(found);
        any
    }

    /// Whether a term has one value in all rounds.
    fn is_fixed(&self, walk: &Walk<'_>, term: Term, round: &Round) -> bool {
        let unknowns = walk.cx.terms.cone([term]).into_iter().filter(|&part| walk.cx.terms.unknown(part).is_some());
        let mut unknowns = unknowns.filter(|&part| walk.cx.addresses.name_of(part).is_none());
        unknowns.all(|part| {
            walk.names.is_older(part, round.first_name) && self.tracked.values().all(|tracked| tracked.now != part)
        })
    }

    /// A cell that the source reads each round may keep its value, or have a copy in a register.
    fn mirrors(&self, walk: &mut Walk<'_>, head: &Head, round: &Round) -> Vec<Guess> {
        let Some(memory) = self.tracked.get(&Location::Memory) else { return Vec::new() };
        let written = round.back.as_ref().map_or(Vec::new(), |back| stores(&walk.cx.terms, &[back.0.source.memory]).0);
        let [ours, theirs] = [0, 1].map(|side| &walk.cx.plain_accesses[side][round.accesses[side].clone()]);
        let hoisted = ours.iter().filter(|access| {
            theirs.iter().all(|other| other.1 != access.1) || written.iter().any(|store| store.0 == access.1)
        });
        let every_round = |path: &Path| {
            round.back.as_ref().is_some_and(|back| back.0.path().shared_with(path) == path.literals().len())
        };
        let accesses = hoisted.filter(|access| every_round(&access.0)).map(|access| (access.1, access.2 as u32 * 8));
        let cells: BTreeSet<(Term, u32)> = accesses.collect();
        let mut guesses = Vec::new();
        for (address, width) in cells {
            if !self.is_fixed(walk, address, round) || walk.cx.terms.cone([address]).contains(&head.rounds) {
                continue;
            }
            let terms = &mut walk.cx.terms;
            let [now, first] = [memory.now, memory.first].map(|memory| terms.load(memory, address, width));
            guesses.push(Guess::Fact(terms.eq(now, first)));
            for (&location, tracked) in
                self.tracked.iter().filter(|(location, _)| owner_of(**location) == Some(Owner::Object))
            {
                let copy = terms.resize(now, terms.width(tracked.now), false);
                guesses.extend((terms.width(tracked.now) >= width).then_some(Guess::Defined(location, copy)));
            }
        }
        guesses
    }
}
