//! Finds an invariant for a loop: watches its first round, assumes every candidate, and drops those that a round breaks.

use std::collections::BTreeSet;
use std::rc::Rc;

use lockstep_semantics::symbolic::Stop;
use lockstep_semantics::term::{Node, Term};

use super::explorer::{Explorer, Open, Region, Scope, Stuck};
use super::guesses::Guess;
use super::progress::Progress;
use crate::kernel::proof::{CutId, Invariant, Location, Owner, Step};
use crate::kernel::{Cut, stores};

const TRIES: u32 = 14;
/// Facts are harvested from so many ways back to the head, besides their join.
const HARVESTED_WAYS: usize = 3;
/// A loop is entered anew at most so often, with more locals in visible memory.
const RESTARTS: usize = 4;

/// An entry to a loop.
pub struct Head {
    /// Whose loop it is.
    pub owner: Owner,
    pub id: CutId,
    pub entry: Rc<Cut>,
    /// The unknown for the number of times that the loop has gone round.
    pub rounds: Term,
}

/// One round from an invariant.
pub struct Round {
    pub invariant: Invariant<Term>,
    pub start: Rc<Cut>,
    /// All that comes back to the head, joined.
    pub back: Rc<Cut>,
}

/// What a loop showed when it was last entered, so that a loop around it does not multiply the work.
#[derive(Clone, Default)]
pub struct Remembered {
    varying: Vec<Location>,
    proposed: BTreeSet<Guess>,
}

enum Settled {
    /// With what leaves the loop.
    Yes(Vec<Open>),
    /// These locals must be in visible memory from the start.
    Sharing(Vec<u32>),
    /// The first round is unlike the others. It stays in the proof, with what comes back and what leaves.
    Peeled(Region),
}

impl Explorer<'_> {
    pub fn induct(&mut self, region: &mut Region, mut open: Open, owner: Owner) -> Result<(), Stuck> {
        if owner == Owner::Object {
            open.cut = self.relate_values(open.cut)?;
        }
        if *self.cut(open.cut).stop(Owner::Source) == Stop::Arrived {
            open.cut = self.take(Step::LookAhead(open.cut))?[0];
        }
        let (before, mut locals) = (self.steps.len(), Vec::new());
        for _ in 0..RESTARTS {
            self.steps.truncate(before);
            let Some(&entry) = self.take(Step::Share { from: open.cut, locals: locals.clone() })?.first() else {
                return Ok(());
            };
            let onwards = match self.settle(&open.at(entry), owner)? {
                Settled::Sharing(more) => {
                    locals.extend(more);
                    continue;
                }
                Settled::Yes(leaving) => leaving,
                Settled::Peeled(first) if self.cut(entry).state(owner).rounds.last() < Some(&2) => {
                    first.back.into_iter().chain(first.leaving).collect()
                }
                Settled::Peeled(_) => break,
            };
            onwards.into_iter().for_each(|open| self.schedule(region, open));
            return Ok(());
        }
        Err(Stuck::Unsettled(open.cut))
    }

    /// Explores a round from a cut at the head. What comes back is ready to repeat it.
    fn go_round(&mut self, open: &Open, owner: Owner, head: CutId) -> Result<Region, Stuck> {
        let cut = self.cut(head);
        let around = self.pair.program(owner).loops.around(cut.state(owner).point.block).last().copied();
        let around = around.ok_or(Stuck::Unsettled(head))?;
        self.scopes.push(Scope {
            owner,
            around,
            head,
            is_first: head == open.cut,
            source: cut.source.point,
            object: cut.object.point,
        });
        let mut region = Region::default();
        let first = match owner {
            Owner::Object if *cut.stop(owner) == Stop::Event => self.pass_event(&mut region, &open.at(head)),
            Owner::Object => self.go_on(&mut region, open.afresh(head, cut.object.point)),
            Owner::Source => self.step_source(&mut region, Open { laps: [0, open.laps[1]], ..open.at(head) }),
        };
        let explored = first.and_then(|()| self.explore(&mut region));
        self.scopes.pop();
        explored?;
        for mut back in std::mem::take(&mut region.back) {
            if self.cut(back.cut).source.memory != cut.source.memory || self.cut(back.cut).has_debts() {
                back.cut = self.take(Step::LookAhead(back.cut))?[0];
            }
            let shared = self.take(Step::Share { from: back.cut, locals: Vec::new() })?;
            region.back.extend(shared.into_iter().map(|cut| back.at(cut)));
        }
        if owner == Owner::Source {
            region.leaving.iter_mut().for_each(|open| open.laps[0] = 0);
        }
        Ok(region)
    }

    /// `Err` has the locals that are alive on entry, and have escaped only by the end of the round.
    fn joined_backs(&mut self, start: CutId, region: &Region) -> Result<Result<Rc<Cut>, Vec<u32>>, Stuck> {
        let (entry, ways): (_, Vec<CutId>) = (self.cut(start), region.back.iter().map(|open| open.cut).collect());
        let lives_on = |back: &Cut| entry.source.areas.iter().zip(&back.source.areas).any(|(a, b)| b.live && !a.live);
        if !ways.iter().all(|&way| self.cut(way).is_like(&entry) && !lives_on(&self.cut(way))) {
            let (known, mut locals) =
                (self.escaped(start), Vec::from_iter(ways.iter().flat_map(|&way| self.escaped(way))));
            locals.retain(|local| entry.source.areas[*local as usize].live && !known.contains(local));
            return Ok(Err(locals));
        }
        let joined = if let [only] = ways[..] { Some(only) } else { self.suppose(Step::Join(ways))? };
        Ok(Ok(self.cut(joined.ok_or(Stuck::Unsettled(start))?)))
    }

    fn settle(&mut self, open: &Open, owner: Owner) -> Result<Settled, Stuck> {
        let head = Head { owner, id: open.cut, entry: self.cut(open.cut), rounds: self.kernel().rounds_of(open.cut) };
        let (points, before) = ([head.entry.source.point, head.entry.object.point], self.steps.len());
        let mut progress = Progress::new(owner, self.tactics.thorough);
        self.assigned(&head).into_iter().for_each(|location| progress.add(&mut self.judge, &head, location));
        if let Some(known) = self.remembered.get(&points).cloned() {
            known.varying.into_iter().for_each(|location| progress.add(&mut self.judge, &head, location));
            progress.proposed = known.proposed;
        } else {
            let first = self.go_round(open, owner, head.id)?;
            if first.back.is_empty() {
                return Ok(Settled::Yes(first.leaving));
            }
            let back = match self.joined_backs(head.id, &first)? {
                Ok(back) => back,
                Err(locals) if locals.is_empty() => return Ok(Settled::Peeled(first)),
                Err(locals) => return Ok(Settled::Sharing(locals)),
            };
            let round = Round { invariant: Invariant::default(), start: head.entry.clone(), back };
            progress.reshape(&mut self.judge, &head, &round)?;
            self.observe(&head, &mut progress, &round, Vec::new());
            progress.harvest_first_round(&mut self.judge, &head, &round.back);
        }
        for _ in 0..TRIES {
            self.steps.truncate(before);
            let invariant = progress.invariant(&mut self.judge, &head);
            let start = self.take(Step::Head { from: head.id, invariant: invariant.clone() })?[0];
            let region = self.go_round(open, owner, start)?;
            if !region.back.is_empty() {
                let back = match self.joined_backs(start, &region)? {
                    Ok(back) => back,
                    Err(locals) if locals.is_empty() => break,
                    Err(locals) => return Ok(Settled::Sharing(locals)),
                };
                let round = Round { invariant, start: self.cut(start), back };
                let indexed = self.indexed_locals(&head, &round);
                if !indexed.is_empty() {
                    return Ok(Settled::Sharing(indexed));
                }
                if !self.keeps(&head, &mut progress, &round, &region.back)? {
                    continue;
                }
            }
            for back in &region.back {
                self.take(Step::Repeat { from: back.cut, head: start })?;
            }
            let varying = progress.varying.iter().map(|varying| varying.location);
            let varying = varying.filter(|location| !matches!(location, Location::Promoted(_))).collect();
            self.remembered.insert(points, Remembered { varying, proposed: progress.proposed });
            if let (Owner::Object, Some(&ours)) = (owner, self.pair.source.loops.around(points[0].block).last()) {
                self.partnered.extend(self.loop_around(points[1]).map(|theirs| (ours, theirs)));
            }
            return Ok(Settled::Yes(region.leaving));
        }
        Err(Stuck::Unsettled(head.id))
    }

    /// Whether a round keeps the invariant. If not, the candidates have changed.
    fn keeps(&mut self, head: &Head, progress: &mut Progress, round: &Round, ways: &[Open]) -> Result<bool, Stuck> {
        if progress.reshape(&mut self.judge, head, round)? {
            self.observe(head, progress, round, Vec::new());
            progress.needs_harvest = true;
            return Ok(false);
        }
        let ways: Vec<Rc<Cut>> = ways.iter().map(|way| self.cut(way.cut)).collect();
        if std::mem::take(&mut progress.needs_harvest) {
            let mut found = progress.harvest(&mut self.judge, head, round);
            for way in ways.iter().take(HARVESTED_WAYS).filter(|_| ways.len() > 1) {
                found |= progress.harvest_tests(&mut self.judge, head, &round.start, way);
            }
            if found && progress.invariant(&mut self.judge, head) != round.invariant {
                return Ok(false);
            }
        }
        // Memories may only seem to differ while other candidates are missing, so cells come last.
        if progress.promote(&mut self.judge, head, round) {
            self.observe(head, progress, round, Vec::new());
            progress.needs_harvest = true;
            return Ok(false);
        }
        let mut failures = Vec::new();
        for way in &ways {
            failures.extend(progress.prune(&mut self.judge, head, way, false));
        }
        if failures.is_empty() {
            return Ok(true);
        }
        let mut models = Vec::new();
        for (candidate, model) in failures {
            let Some((_, location, _)) = candidate.defines else { continue };
            // A location that has lost its definition may show its own in the next round.
            progress.needs_harvest |=
                round.invariant.varying.iter().any(|it| it.location == location && it.definition.is_some());
            if let Some(mut model) = model.filter(|_| models.len() < 3) {
                let rounds = model.eval(self.judge.arena(), head.rounds);
                self.depth = self.depth.max((101..=150_000).contains(&rounds).then_some(rounds as u64));
                models.push(model);
            }
        }
        if progress.needs_harvest {
            self.observe(head, progress, round, models);
        }
        Ok(progress.invariant(&mut self.judge, head) == round.invariant)
    }

    /// The live variables that the loops have an instruction to change.
    fn assigned(&self, head: &Head) -> Vec<Location> {
        let mut locations = Vec::new();
        for owner in
            [Owner::Source, Owner::Object].into_iter().filter(|&it| head.owner == Owner::Object || it == Owner::Source)
        {
            let (program, point) = (self.pair.program(owner), head.entry.state(owner).point);
            let Some(&around) = program.loops.around(point.block).last() else { continue };
            let assigned = &self.graphs.of(owner).at_head(around).assigned;
            let is_stack = |var| owner == Owner::Object && var == self.pair.convention().stack_pointer();
            let live = program.liveness.before(&program.body, point.block, point.index);
            let live = live.iter().filter(|&&var| assigned.contains(&var) && !is_stack(var));
            locations.extend(live.map(|var| Location::Var(owner, var.0)));
        }
        locations
    }

    /// The private locals that a round writes at a varying index. Each is given the slot that the object writes there.
    fn indexed_locals(&mut self, head: &Head, round: &Round) -> Vec<u32> {
        let (mut found, frame) = (Vec::new(), round.back.object.areas[0].bytes);
        let areas = round.start.source.areas.iter().zip(&round.back.source.areas).zip(0..);
        for ((before, after), local) in areas.filter(|_| head.owner == Owner::Object) {
            let terms = self.judge.arena();
            if before.bytes == after.bytes || !before.live || !before.shared.is_empty() || before.size.is_some() {
                continue;
            }
            let is_varying = |store: &(Term, u32)| !matches!(terms[store.0], Node::Const(_));
            let [ours, theirs] = [after.bytes, frame]
                .map(|array| Vec::from_iter(stores(terms, &[array]).0.into_iter().filter(is_varying)));
            let mut slots = Vec::new();
            for (&(ours, width), &(theirs, _)) in
                ours.iter().flat_map(|it| theirs.iter().filter(|other| other.1 == it.1).map(move |other| (it, other)))
            {
                let [value, stored] =
                    [(after.bytes, ours), (frame, theirs)].map(|(array, at)| self.judge.terms().load(array, at, width));
                let slot = self.values.distance(self.judge.kernel.arena(), theirs, ours);
                slots.extend(slot.map(|slot| (!self.values.agree(self.judge.kernel.arena(), [value, stored]), slot)));
            }
            if let Some(&(_, slot)) = slots.iter().min() {
                self.kernel().bind_slot(local as usize, slot);
            }
            found.extend(self.judge.kernel.slots().contains_key(&local).then_some(local));
        }
        found
    }
}
