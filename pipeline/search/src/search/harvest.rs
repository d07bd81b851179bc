//! Candidates for an invariant that come from the terms of one symbolic round.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Term, Terms};
use rustc_hash::FxHashMap;

use super::guesses::{Guess, Vocabulary};
use super::induction::{Head, Round};
use super::judge::{Judge, conjuncts};
use super::progress::Progress;
use crate::kernel::proof::{Location, Owner};
use crate::kernel::{Cut, stores};

/// So many of a round's first tests are harvested, and so many of its last.
const HARVESTED_TESTS: usize = 4;
const VECTOR_BITS: u32 = 128;

impl Progress {
    /// What each varying location holds at the end of a round.
    fn ends(&self, judge: &mut Judge<'_>, head: &Head, back: &Cut) -> BTreeMap<Location, Term> {
        let witnesses = self.witnesses(judge, head, back);
        self.varying.iter().zip(&witnesses).map(|(varying, witness)| (varying.location, witness.1.bits)).collect()
    }

    /// Takes candidates from what a round computes and tests, and says whether any are new.
    pub fn harvest(&mut self, judge: &mut Judge<'_>, head: &Head, round: &Round) -> bool {
        let (ends, narrow) = (self.ends(judge, head, &round.back), self.narrow.len());
        let is_free = |location: Location| {
            round.invariant.varying.iter().any(|varying| varying.location == location && varying.definition.is_none())
        };
        let mut found = self.harvest_steps(judge, head, round, &ends);
        let stepping: BTreeSet<Location> = found
            .iter()
            .filter_map(|guess| if let Guess::Stride { location, .. } = *guess { Some(location) } else { None })
            .collect();
        let misled = self.drop_stepping_reductions(&stepping);
        let unexplained = ends.keys().copied().filter(|location| is_free(*location) && !stepping.contains(location));
        found.extend(self.sums_of_lanes(judge.arena(), &unexplained.collect::<Vec<_>>()));
        if misled {
            // The rest of the round is in terms of a definition that is gone.
            self.harvested.extend(found);
            self.needs_harvest = true;
            return true;
        }
        // What follows may have more to say once these locations are known to step.
        self.needs_harvest = found
            .iter()
            .any(|guess| matches!(*guess, Guess::Stride { location, .. } if is_free(location)) && self.is_new(guess));
        let tests = self.harvest_tests(judge, head, &round.start, &round.back);

        let may_copy = !judge.kernel.pair().restricted.is_empty();
        let mut vocabulary =
            Vocabulary { terms: judge.terms(), tracked: &self.tracked, rounds: head.rounds, memory: self.memory() };
        let mut stale = FxHashMap::default();
        for (&location, &end) in ends.iter().filter(|(location, _)| is_free(**location) && location.owner().is_some()) {
            found.insert(Guess::Defined(location, vocabulary.shifted(end, &ends, Some(location), &mut stale)));
        }
        for varying in round.invariant.varying.iter().filter(|varying| varying.location.owner() == Some(Owner::Source))
        {
            let end = ends.get(&varying.location);
            found.extend(end.and_then(|&end| vocabulary.few_values(varying, end)).map(Guess::Fact));
        }
        if let Some(&end) = ends.get(&Location::SourceMemory) {
            found.extend(vocabulary.filled(end, may_copy).map(Guess::Filled));
        }
        found.extend(self.mirrors(judge, head, round));
        self.keep(judge, head, found) || tests || self.narrow.len() > narrow
    }

    /// What each location holds after the first round, said in terms of what the others then hold.
    pub fn harvest_first_round(&mut self, judge: &mut Judge<'_>, head: &Head, back: &Cut) {
        let (ends, mut stale) = (self.ends(judge, head, back), FxHashMap::default());
        let is_related = |location: Location| {
            self.proposed.iter().any(|guess| match *guess {
                Guess::Equal { object, source, .. } | Guess::Affine { object, source, .. } => {
                    location == object || location == source
                }
                Guess::Stride { location: stepping, step, .. } => stepping == location && step != 0,
                _ => false,
            })
        };
        let mut vocabulary =
            Vocabulary { terms: judge.terms(), tracked: &self.tracked, rounds: head.rounds, memory: self.memory() };
        let mut found = BTreeSet::new();
        for (&location, &end) in ends.iter().filter(|end| end.0.owner().is_some() && !is_related(*end.0)) {
            let value = vocabulary.shifted(end, &ends, Some(location), &mut stale);
            found.extend((value != end).then_some(Guess::Defined(location, value)));
        }
        self.keep(judge, head, found);
    }

    /// That the tests which led back to the head have held, in terms of the next round.
    pub fn harvest_tests(&mut self, judge: &mut Judge<'_>, head: &Head, start: &Cut, back: &Cut) -> bool {
        let (ends, mut literals) = (self.ends(judge, head, back), Vec::new());
        for &literal in &back.path().literals()[back.path().shared_with(start.path())..] {
            conjuncts(judge.arena(), literal, &mut literals);
        }
        if literals.len() > 2 * HARVESTED_TESTS {
            literals.drain(HARVESTED_TESTS..literals.len() - HARVESTED_TESTS);
        }
        let mut vocabulary =
            Vocabulary { terms: judge.terms(), tracked: &self.tracked, rounds: head.rounds, memory: self.memory() };
        let (mut found, mut stale) = (BTreeSet::new(), FxHashMap::default());
        for literal in literals {
            let shifted = vocabulary.shifted(literal, &ends, None, &mut stale);
            found.extend(
                vocabulary.variants(shifted).into_iter().chain(vocabulary.avoided(literal, &ends)).map(Guess::Fact),
            );
        }
        self.keep(judge, head, found)
    }

    fn is_new(&self, guess: &Guess) -> bool {
        !self.dead.contains(guess) && !self.harvested.contains(guess) && !self.proposed.contains(guess)
    }

    fn keep(&mut self, judge: &Judge<'_>, head: &Head, mut found: BTreeSet<Guess>) -> bool {
        found.retain(|guess| match *guess {
            _ if !self.is_new(guess) => false,
            Guess::Fact(term) | Guess::Defined(_, term) | Guess::Filled(term) => self.can_state(judge, head, term),
            _ => true,
        });
        let any = !found.is_empty();
        self.harvested.extend(found);
        any
    }

    /// Locations that grow by a constant, or by a value that the loop leaves alone.
    fn harvest_steps(
        &mut self,
        judge: &mut Judge<'_>,
        head: &Head,
        round: &Round,
        ends: &BTreeMap<Location, Term>,
    ) -> BTreeSet<Guess> {
        let mut found = BTreeSet::new();
        for varying in &round.invariant.varying {
            let (location, terms) = (varying.location, judge.arena());
            let (end, tracked) = (ends[&location], self.tracked[&location]);
            let width = terms.width(end);
            if width == 64 && terms.upper_bound(end) >> 32 == 0 && terms.value(end).is_none() {
                self.narrow.insert(location);
            }
            for part in [width, 32].into_iter().filter(|&part| width != MEMORY && part <= width) {
                let terms = judge.terms();
                let [end, now] =
                    [end, varying.definition.unwrap_or(tracked.now)].map(|whole| terms.extract(whole, 0, part));
                let step = terms.sub(end, now);
                if let Some(step) = terms.signed_value(step) {
                    self.add_strides(terms, location, width, part, step, &mut found);
                } else if let Some(op) = shift_of(terms, now, end).filter(|_| varying.definition.is_none()) {
                    let [first, rounds] = [tracked.first, head.rounds].map(|term| terms.resize(term, part, false));
                    let shifted = terms.op(op, &[first, rounds]);
                    if terms.value(first).is_some() {
                        found.insert(Guess::Defined(location, terms.resize(shifted, width, false)));
                        found.insert(Guess::Fact(terms.with_constant(Op::Ult, head.rounds, i128::from(part) + 1)));
                    }
                } else if varying.definition.is_none() && Self::is_fixed(judge, head, step) {
                    let terms = judge.terms();
                    let (first, rounds) =
                        (terms.extract(tracked.first, 0, part), terms.resize(head.rounds, part, false));
                    let growth = terms.mul(step, rounds);
                    let value = terms.add(first, growth);
                    found.insert(Guess::Defined(location, terms.resize(value, width, false)));
                }
            }
        }
        found
    }

    /// In one round, pointers and counters pass for the lanes of a sum. Says whether any did.
    fn drop_stepping_reductions(&mut self, stepping: &BTreeSet<Location>) -> bool {
        let steps = |guess: &&Guess| matches!(guess, Guess::Reduction { lanes, .. } if lanes.iter().any(|lane| stepping.contains(lane)));
        let before = self.dead.len();
        self.dead.extend(self.candidates.iter().map(|candidate| &candidate.guess).filter(steps).cloned());
        self.dead.len() > before
    }

    /// A value of the source that nothing explains may be the sum of the object's that nothing does.
    fn sums_of_lanes(&self, terms: &Terms, unexplained: &[Location]) -> Vec<Guess> {
        let width = |location: &Location| terms.width(self.tracked[location].now);
        let of = |owner: Owner| unexplained.iter().copied().filter(move |&location| location.owner() == Some(owner));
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

    /// A cell that the source reads in a round may keep its value, or be in a register before the round starts.
    fn mirrors(&self, judge: &mut Judge<'_>, head: &Head, round: &Round) -> Vec<Guess> {
        let Some(memory) = self.tracked.get(&self.memory()) else { return Vec::new() };
        let written = stores(judge.arena(), &[round.back.source.memory]).0;
        let [since, until] = [&round.start, &round.back].map(|cut| cut.moment().history);
        let [ours, theirs] = [Owner::Source, Owner::Object].map(|owner| judge.kernel.accesses(owner, until, since));
        let object_has = |address: Term| theirs.iter().any(|other| other.1 == address);
        let hoisted =
            ours.iter().filter(|access| !object_has(access.1) || written.iter().any(|store| store.0 == access.1));
        let cells: BTreeSet<(Term, u32)> = hoisted.map(|access| (access.1, access.2 as u32 * 8)).collect();
        let mut guesses = Vec::new();
        for (address, width) in cells {
            let stays = Self::is_fixed(judge, head, address);
            if !stays && object_has(address) {
                continue;
            }
            let terms = judge.terms();
            let [now, first] = [memory.now, memory.first].map(|memory| terms.load(memory, address, width));
            guesses.extend(stays.then(|| Guess::Fact(terms.eq(now, first))));
            for (&location, tracked) in
                self.tracked.iter().filter(|(location, _)| location.owner() == Some(Owner::Object))
            {
                let copy = terms.resize(now, terms.width(tracked.now), false);
                guesses.extend((terms.width(tracked.now) >= width).then_some(Guess::Defined(location, copy)));
            }
        }
        guesses
    }
}

/// The shift by one bit that makes one term of another.
fn shift_of(terms: &mut Terms, from: Term, to: Term) -> Option<Op> {
    [Op::Shl, Op::LShr].into_iter().find(|&op| terms.with_constant(op, from, 1) == to)
}
