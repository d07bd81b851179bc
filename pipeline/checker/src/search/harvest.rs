//! Candidates for an invariant that come from the terms of one symbolic round.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::Path;
use lockstep_semantics::term::{MEMORY, Term};
use rustc_hash::FxHashMap;

use super::guesses::{Guess, Vocabulary};
use super::progress::{Progress, owner_of};
use crate::proof::{Location, Owner};
use crate::walk::{Head, Node, Round, Walk, conjuncts, stores};

const HARVESTED_TESTS: usize = 4;
const VECTOR_BITS: u32 = 128;

impl Progress {
    /// Takes candidates from what a round computes and tests, and says whether any are new.
    pub fn harvest(&mut self, walk: &mut Walk<'_>, head: &Head, round: &Round, back: &Node) -> bool {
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
        let stepping: BTreeSet<Location> = found
            .iter()
            .filter_map(|guess| if let Guess::Stride { location, .. } = *guess { Some(location) } else { None })
            .collect();
        let misled = self.drop_stepping_reductions(&stepping);
        let unexplained = ends.keys().copied().filter(|location| is_free(*location) && !stepping.contains(location));
        found.extend(self.sums_of_lanes(walk, &unexplained.collect::<Vec<_>>()));
        if misled {
            // The rest of the round is in terms of a definition that is gone.
            self.harvested.extend(found);
            self.needs_harvest = true;
            return true;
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
            found.extend(
                vocabulary.variants(shifted).into_iter().chain(vocabulary.avoided(literal, &ends)).map(Guess::Fact),
            );
        }
        for (&location, &end) in
            ends.iter().filter(|(location, _)| is_free(**location) && owner_of(**location).is_some())
        {
            found.insert(Guess::Defined(location, vocabulary.shifted(end, &ends, Some(location), &mut stale)));
        }
        for varying in
            round.invariant.varying.iter().filter(|varying| owner_of(varying.location) == Some(Owner::Source))
        {
            let end = ends.get(&varying.location);
            found.extend(end.and_then(|&end| vocabulary.few_values(varying, end)).map(Guess::Fact));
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

    /// In a short trace, pointers and counters pass for the lanes of a sum. Says whether any did.
    fn drop_stepping_reductions(&mut self, stepping: &BTreeSet<Location>) -> bool {
        let steps = |guess: &&Guess| matches!(guess, Guess::Reduction { lanes, .. } if lanes.iter().any(|lane| stepping.contains(lane)));
        let before = self.dead.len();
        self.dead.extend(self.candidates.iter().map(|candidate| &candidate.guess).filter(steps).cloned());
        self.dead.len() > before
    }

    /// A value of the source that nothing explains may be the sum of the object's that nothing does.
    fn sums_of_lanes(&self, walk: &Walk<'_>, unexplained: &[Location]) -> Vec<Guess> {
        let width = |location: &Location| walk.cx.terms.width(self.tracked[location].now);
        let of = |owner: Owner| unexplained.iter().copied().filter(move |&location| owner_of(location) == Some(owner));
        let sum = |source: Location| {
            let lanes: Vec<Location> = of(Owner::Object).filter(|lane| width(lane) % width(&source) == 0).collect();
            (lanes.len() > 1 && lanes.iter().map(width).sum::<u32>() >= VECTOR_BITS).then_some(Guess::Reduction {
                source,
                lanes,
                op: Op::Add,
            })
        };
        of(Owner::Source).filter(|source| width(source) >= 8).filter_map(sum).collect()
    }

    /// Whether a term has one value in all rounds.
    pub fn is_fixed(&self, walk: &Walk<'_>, term: Term, round: &Round) -> bool {
        let unknowns = walk.cx.terms.cone([term]).into_iter().filter(|&part| walk.cx.terms.unknown(part).is_some());
        let mut unknowns = unknowns.filter(|&part| walk.cx.addresses.name_of(part).is_none());
        unknowns.all(|part| {
            walk.names.is_older(part, round.first_name) && self.tracked.values().all(|tracked| tracked.now != part)
        })
    }

    /// A cell that the source reads in a round may keep its value, or be in a register before the round starts.
    pub fn mirrors(&self, walk: &mut Walk<'_>, head: &Head, round: &Round) -> Vec<Guess> {
        let Some(memory) = self.tracked.get(&Location::Memory) else { return Vec::new() };
        let written = round.back.as_ref().map_or(Vec::new(), |back| stores(&walk.cx.terms, &[back.0.source.memory]).0);
        let [ours, theirs] = [0, 1].map(|side| walk.cx.plain_accesses[side][round.accesses[side].clone()].to_vec());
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
            let stays = self.is_fixed(walk, address, round) && !walk.cx.terms.cone([address]).contains(&head.rounds);
            if !stays && theirs.iter().any(|other| other.1 == address) {
                continue;
            }
            let terms = &mut walk.cx.terms;
            let [now, first] = [memory.now, memory.first].map(|memory| terms.load(memory, address, width));
            guesses.extend(stays.then(|| Guess::Fact(terms.eq(now, first))));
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
