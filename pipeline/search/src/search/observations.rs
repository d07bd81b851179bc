//! Candidates for an invariant that come from the values of a round in a few models, through the `align` rules.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_rules::align::{Observation, Observations, View, propose};
use lockstep_semantics::bits::Bits;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Model, Term};

use super::explorer::Explorer;
use super::guesses::Guess;
use super::induction::{Head, Round};
use super::progress::Progress;
use crate::kernel::proof::{Location, Owner, Shape};

const SAMPLES: u64 = 3;

impl Explorer<'_> {
    /// Adds what the entry and a round suggest. `models` are of that round, and have broken other candidates.
    pub fn observe(&mut self, head: &Head, progress: &mut Progress, round: &Round, mut models: Vec<Model>) {
        models.extend(self.judge.samples(&round.back.moment(), SAMPLES));
        progress.track(&mut self.judge, head);
        let locations: Vec<Location> = progress.tracked.keys().copied().filter(|it| it.owner().is_some()).collect();
        let mut observations = Observations::default();
        for (&location, place) in locations.iter().zip(0..) {
            let width = self.judge.arena().width(progress.tracked[&location].now);
            observations.places.push((location.owner() == Some(Owner::Object), width));
            let is_offset = progress.varying.iter().any(|it| it.location == location && it.shape == Shape::Offset);
            let values = [&head.entry, &round.start, &round.back]
                .map(|cut| self.judge.kernel.value_at(cut, &progress.promoted, location));
            let [Some(entry), Some(start), Some(back)] = values else { continue };
            let terms = self.judge.arena();
            for (model, number) in models.iter_mut().zip(0..) {
                let mut value = |term: Term| model.eval(terms, term);
                let is_defined = [entry, start, back].map(|datum| value(datum.undefined) == 0);
                let origin = if is_offset { value(entry.bits) } else { 0 };
                let [entry, start, back] =
                    [entry, start, back].map(|it| Bits::new(width, value(it.bits).wrapping_sub(origin)).value());
                let seen = [
                    is_defined[0].then_some(Observation { visit: 2 * number, place, now: entry, first: entry }),
                    is_defined[2].then_some(Observation { visit: 2 * number + 1, place, now: back, first: start }),
                ];
                observations.values.extend(seen.into_iter().flatten());
            }
        }
        observations.rounds = models.iter().flat_map(|_| [0, 1]).collect();
        let related = progress.propose(&mut self.judge, &locations, &observations);
        let block = head.entry.object.point.block;
        self.related.insert(block, related.into_iter().map(|row| [&[block.0.into()][..], &row].concat()).collect());
    }
}

impl Progress {
    /// Gives the rows of `align.related`.
    fn propose(
        &mut self,
        judge: &mut super::judge::Judge<'_>,
        locations: &[Location],
        observations: &Observations,
    ) -> Vec<[i64; 4]> {
        let proposals = propose(observations, &Vec::from_iter(0..locations.len() as u32));
        let at = |place: u32| locations[place as usize];
        let width_of = |place: u32| observations.places[place as usize].1;
        let mut guesses = BTreeSet::new();
        let mut strides = proposals.strides.clone();
        strides.retain(|&(place, width, step)| {
            !self.dead.contains(&Guess::Stride { location: at(place), width, step, whole: false })
        });
        for &(place, width, step) in &strides {
            self.add_strides(judge.arena(), at(place), width_of(place), width, step, &mut guesses);
        }
        let steps = |place: u32| strides.iter().any(|row| row.0 == place && row.2 != 0);
        // Two strides say more simply that a wide counter follows a narrow one.
        let equal =
            proposals.equal.iter().filter(|row| !(row.2.width > width_of(row.1) && steps(row.0) && steps(row.1)));
        guesses.extend(equal.map(|&(object, source, view)| Guess::Equal {
            object: at(object),
            source: at(source),
            view,
        }));
        let is_needed = |row: &&(u32, u32, View, i128)| {
            !steps(row.0) && proposals.equal.iter().all(|it| (it.0, it.1) != (row.0, row.1))
        };
        for &(object, source, view, scale) in proposals.affine.iter().filter(is_needed) {
            let wholes = if view.width < width_of(object) { &[false, true][..] } else { &[false] };
            guesses.extend(wholes.iter().map(|&whole| Guess::Affine {
                object: at(object),
                source: at(source),
                view,
                scale,
                whole,
            }));
        }
        let is_related = |place: u32| {
            let pairs = proposals
                .equal
                .iter()
                .map(|row| [row.0, row.1])
                .chain(proposals.affine.iter().map(|row| [row.0, row.1]));
            pairs.flatten().any(|other| other == place) || steps(place)
        };
        let unrelated: Vec<Location> =
            (0..locations.len() as u32).filter(|&place| !is_related(place)).map(at).collect();
        self.add_templates(judge.arena(), &unrelated, &mut guesses);

        let always = |location: Location, holds: &dyn Fn(Bits, Bits) -> bool| {
            let mut seen = observations.values.iter().filter(|seen| at(seen.place) == location);
            seen.all(|seen| {
                holds(Bits::new(width_of(seen.place), seen.now), Bits::new(width_of(seen.place), seen.first))
            })
        };
        guesses.retain(|guess| match *guess {
            Guess::Monotone { location, op, rises } => {
                always(location, &|now, first| op.eval(&if rises { [now, first] } else { [first, now] }).value() == 0)
            }
            Guess::Reduction { source: Location::Promoted(_), op, .. } => op == Op::Add,
            Guess::Reduction { source, ref lanes, op } => is_reduction(observations, locations, source, lanes, op),
            Guess::NotNegative(location) => always(location, &|now, _| now.signed() >= 0),
            Guess::Extended { location, signed } => {
                let extension = if signed { Op::SignExtend(64) } else { Op::ZeroExtend(64) };
                strides.iter().all(|row| at(row.0) != location)
                    && always(location, &|now, _| extension.eval(&[Bits::new(32, now.value())]) == now)
            }
            _ => true,
        });
        self.proposed.extend(guesses);
        let equal = proposals.equal.iter().map(|row| [row.0.into(), row.1.into(), 1, 0]);
        equal.chain(proposals.affine.iter().map(|row| [row.0.into(), row.1.into(), row.3 as i64, 1])).collect()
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
