//! Finds an invariant for each loop: assumes every candidate, and drops those that a round does not keep.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_provers::embedded::Answer;
use lockstep_rules::align::{Observation, Observations, View, propose};
use lockstep_semantics::bits::Bits;
use lockstep_semantics::ir::BlockId;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{StoredTerm, Term};
use rustc_hash::FxHashMap;

use super::alignment::{Paired, paired_visits};
use super::guesses::{Candidate, Guess, Vocabulary};
use super::progress::{CANDIDATE_EFFORT, Progress, owner_of, stored_term};
use super::testing::Visits;
use crate::findings::Relation;
use crate::pair::Pair;
use crate::proof::{Alignment, Invariant, Location, Owner};
use crate::walk::{Guide, Head, Moment, Node, Round, Stuck, Walk, refines};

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
    /// For a candidate that defines nothing.
    pub candidate_effort: u64,
    /// Some candidate was dropped only because the solver gave no answer.
    pub lost_candidates: bool,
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
            candidate_effort: CANDIDATE_EFFORT,
            lost_candidates: false,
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
            let effort = if progress.candidates[index].defines.is_some() { 7 * CANDIDATE_EFFORT } else { 0 };
            let effort = effort + self.candidate_effort;
            let answer = walk.can_fail(&mut inquiry, goal, effort);
            match answer {
                Answer::Unsatisfiable => {}
                Answer::Unknown => self.lost_candidates |= failed.insert(index),
                Answer::Satisfiable(mut model) => {
                    failed.insert(index);
                    for &(other, goal) in open.iter().filter(|_| !walk.solver.was_rough).collect::<Vec<_>>() {
                        let goal = walk.simplify(&mut inquiry, goal);
                        failed.extend((!model.holds(&walk.cx.terms, goal)).then_some(other));
                    }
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
        if progress.equals.is_none() && head.owner == Owner::Object {
            progress.equals = Some(progress.find_equals(walk, head));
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
            // An address only looks fixed until all that varies is known, so cells come last.
            let reshaped = progress.drop_changed_equals(walk, head, round)
                || progress.reshape(walk, head, round, back)?
                || progress.promote(walk, head, round, back, moment);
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
