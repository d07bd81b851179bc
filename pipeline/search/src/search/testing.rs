//! Concrete runs: they refute most wrong code, settle the source's choices, and leave the traces that align loops.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_semantics::float::FloatOp;
use lockstep_semantics::image::ImageSymbol;
use lockstep_semantics::ir::{BlockId, Expr, Inst};
use lockstep_semantics::op::Op;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Interrupt, refutation};
use crate::Unit;
use crate::findings::Trace;
use crate::kernel::proof::Setup;
use crate::pair::Pair;
use crate::replay::{self, Ending, Input, Item, Options, Replay, Style, constants_of, replay};

const FIRST_RUNS: u64 = 3;
const LOOP_RUNS: u64 = 8;
/// While some loop has not been seen to go round, and in a last look for a difference.
const MORE_RUNS: u64 = 160;
const LEAST_TRACED_RUNS: u64 = 24;
const STEPS: u64 = 6_000;
/// For a run that a solver or a failed invariant suggests.
const LONG_STEPS: u64 = 4_000_000;
/// All orders are tried for at most so many choices of one run.
const CHOICE_LIMIT: usize = 6;

/// The visits of the source and of the object in one run.
#[derive(Clone)]
pub struct Visits {
    pub source: Vec<Item>,
    pub object: Vec<Item>,
    /// Both ran to their end.
    pub complete: bool,
}

pub struct Tester<'a> {
    pair: &'a Pair<'a>,
    unit: &'a Unit<'a>,
    symbol: &'a ImageSymbol,
    constants: Vec<u128>,
    traces: Vec<Visits>,
    /// Runs leave traces.
    is_tracing: bool,
    /// The steps of one run, to show.
    pub sample: Vec<Trace>,
    /// Of volatile locals.
    pub slots: BTreeMap<u32, i64>,
    /// Some run of the source was defined to its end.
    pub ran_defined: bool,
    /// Each pair of loop heads or events that has been seen in turn, with how often.
    coverage: FxHashMap<(u64, BlockId), u32>,
    /// For each of the object's loops, how often its head was reached on each entry.
    counts: FxHashMap<BlockId, FxHashSet<usize>>,
}

impl<'a> Tester<'a> {
    pub fn new(pair: &'a Pair<'a>, unit: &'a Unit<'a>, symbol: &'a ImageSymbol) -> Self {
        let (constants, coverage, counts) =
            (constants_of(&pair.source.body), FxHashMap::default(), FxHashMap::default());
        Self {
            pair,
            unit,
            symbol,
            constants,
            traces: Vec::new(),
            is_tracing: false,
            sample: Vec::new(),
            slots: BTreeMap::new(),
            ran_defined: false,
            coverage,
            counts,
        }
    }

    fn options(&self, steps: u64) -> Options<'_> {
        let record_visits = steps <= STEPS && self.is_tracing;
        Options {
            layout: &self.unit.layout,
            constants: &self.constants,
            steps,
            record_visits,
            record_steps: false,
            slots: &self.slots,
        }
    }

    fn generated(seed: u64) -> Input {
        Input { style: Style::numbered(seed), ..Input::default() }
    }

    pub(super) fn explore(&mut self) -> Result<(), Interrupt> {
        if self.pair.has_volatile_accesses && !self.pair.source.body.locals.is_empty() {
            self.guess_volatile_slots();
        }
        (0..FIRST_RUNS).try_for_each(|seed| self.test(Self::generated(seed), STEPS))
    }

    /// Runs that go round the loops, for those that could not be aligned without.
    pub(super) fn traces(&mut self) -> Result<&[Visits], Interrupt> {
        if !std::mem::replace(&mut self.is_tracing, true) {
            for seed in 0..MORE_RUNS {
                if seed >= LEAST_TRACED_RUNS && self.unseen_heads().is_empty() {
                    break;
                }
                self.test(Self::generated(seed), STEPS)?;
            }
        }
        Ok(&self.traces)
    }

    /// A last look for a difference, when there is no proof.
    pub(super) fn stress(&mut self) -> Result<(), Interrupt> {
        self.explore()?;
        (FIRST_RUNS..MORE_RUNS).try_for_each(|seed| self.test(Self::generated(seed), STEPS))
    }

    /// Runs that go round about so often.
    pub(super) fn dive(&mut self, rounds: u64) -> Result<(), Interrupt> {
        let styles = (0..2).map(|seed| Style { length: rounds * 2 + 70, ..Style::numbered(seed) });
        styles.into_iter().try_for_each(|style| self.test(Input { style, ..Input::default() }, LONG_STEPS))
    }

    pub(super) fn run(&mut self, input: Input) -> Result<(), Interrupt> {
        self.test(input, STEPS * 20)
    }

    fn test(&mut self, input: Input, steps: u64) -> Result<(), Interrupt> {
        let run = replay(self.pair, input, Options { record_steps: self.sample.is_empty(), ..self.options(steps) });
        let mut given = run.input.arguments.iter().zip(self.pair.preconditions());
        if !given.all(|(bytes, range)| {
            range.contains(bytes.iter().take(16).rev().fold(0, |value, &byte| value << 8 | u128::from(byte)))
        }) {
            return Ok(());
        }
        let complete = matches!(run.ending, Ending::Agree);
        if complete && self.sample.is_empty() {
            self.sample = replay::traces(&run, 0);
        }
        self.ran_defined |= complete;
        match run.ending {
            Ending::Undefined => return Ok(()),
            Ending::Differ(_) => self.confirm(&run, steps)?,
            _ => {}
        }
        let [source, object] = run.visits.map(with_visits_left);
        self.keep(Visits { source, object, complete });
        Ok(())
    }

    /// A difference counts only if it stays whatever the source chooses.
    fn confirm(&self, run: &Replay, steps: u64) -> Result<(), Interrupt> {
        let (pair, options) = (self.pair, Options { record_visits: false, ..self.options(steps) });
        let met_by = |pair: &Pair<'_>, run: &Replay| -> BTreeSet<u32> {
            pair.choices.iter().filter(|(block, _)| run.entered.contains(block)).map(|choice| choice.1.0).collect()
        };
        let is_fused = |inst: &Inst| matches!(inst, Inst::Assign(_, Expr::Op(Op::Float(FloatOp::Fma), _)));
        let (mut met, mut others, mut tried) = (met_by(pair, run), Vec::new(), vec![BTreeSet::new()]);
        // A run that gets past the first difference may meet more choices, and those are tried too.
        while let Some(flipped) = subsets(&met).into_iter().find(|flipped| !tried.contains(flipped)) {
            let second_choices =
                flipped.symmetric_difference(&pair.setup.second_choices.iter().copied().collect()).copied().collect();
            let Ok(other) =
                Pair::new(pair.binding, pair.callees, self.symbol, Setup { second_choices, ..pair.setup.clone() })
            else {
                return Ok(());
            };
            let again = replay(&other, run.input.clone(), options);
            match again.ending {
                Ending::Differ(_) => met.extend(met_by(&other, &again)),
                Ending::Undefined => return Ok(()),
                _ => return Err(Interrupt::Resettle(other.setup.second_choices)),
            }
            others.push(other);
            tried.push(flipped);
        }
        // Compilers contract across statements, which the source's choices do not cover.
        if met.len() > CHOICE_LIMIT || pair.object.body.insts().any(is_fused) {
            return Ok(());
        }
        let differs = |input: &Input| {
            let differ = |pair: &Pair<'_>, run: &Replay| {
                matches!(run.ending, Ending::Differ(_)) && met_by(pair, run).is_subset(&met)
            };
            let again = replay(pair, input.clone(), options);
            differ(pair, &again)
                && others.iter().all(|other| differ(other, &replay(other, again.input.clone(), options)))
        };
        let input =
            if steps < LONG_STEPS { replay::shrink(pair, run.input.clone(), differs) } else { run.input.clone() };
        replay::counterexample(pair, input, options).map_or(Ok(()), |found| Err(refutation(&pair.setup, found)))
    }

    /// Keeps a trace that shows something new.
    fn keep(&mut self, visits: Visits) {
        let (mut from, mut seen, mut counts) = (u64::MAX, FxHashSet::default(), FxHashMap::default());
        for item in &visits.object {
            from = match item {
                Item::Event(point) => u64::from(point.block.0) << 32 | point.index as u64,
                Item::Visit(visit) => {
                    seen.insert((from, visit.block));
                    *counts.entry((visit.block, visit.activation)).or_insert(0) += 1;
                    u64::from(visit.block.0) << 32
                }
            };
        }
        let mut is_new = false;
        for ((head, _), count) in counts {
            let known = self.counts.entry(head).or_default();
            is_new |= known.iter().all(|&other| other < count.min(4))
                || visits.complete && count <= 8 && !known.contains(&count);
            known.insert(if visits.complete { count } else { count + 1000 * (self.traces.len() + 1) });
        }
        for edge in seen {
            let count = self.coverage.entry(edge).or_insert(0);
            *count += 1;
            is_new |= *count <= 5;
        }
        if is_new {
            self.traces.push(visits);
        }
    }

    /// The object's loops that no run has gone round twice.
    fn unseen_heads(&self) -> Vec<BlockId> {
        let seen = |head: &BlockId| self.counts.get(head).is_some_and(|counts| counts.iter().any(|&count| count > 1));
        self.pair.object.loops.heads().into_iter().filter(|head| !seen(head)).collect()
    }

    /// A volatile local is where the object makes the same accesses as the source, in every run.
    fn guess_volatile_slots(&mut self) {
        let options = Options { record_visits: true, ..self.options(STEPS) };
        let runs: Vec<Replay> = (0..LOOP_RUNS).map(|seed| replay(self.pair, Self::generated(seed), options)).collect();
        let mut slots: BTreeMap<u32, i64> = BTreeMap::new();
        for (run, first) in runs.iter().flat_map(|run| run.private_accesses[0].iter().map(move |access| (run, access)))
        {
            if slots.contains_key(&first.area) {
                continue;
            }
            let size = |area: u32| self.pair.source.body.locals[area as usize].size as i64;
            let similar = run.private_accesses[1]
                .iter()
                .filter(|theirs| (theirs.size, theirs.stored.is_some()) == (first.size, first.stored.is_some()));
            let mut candidates: Vec<i64> = similar.map(|theirs| theirs.offset - first.offset).take(64).collect();
            candidates.retain(|&slot| {
                slots.iter().all(|(&other, &at)| slot + size(first.area) <= at || at + size(other) <= slot)
            });
            let agreement = |slot: &i64| -> i64 {
                let each = runs.iter().map(|run| {
                    let ours = run.private_accesses[0]
                        .iter()
                        .filter(|access| access.area == first.area)
                        .map(|access| (access.offset, access.size, access.stored));
                    let inside = run.private_accesses[1]
                        .iter()
                        .filter(|access| (0..size(first.area)).contains(&(access.offset - slot)));
                    let (ours, theirs): (Vec<_>, Vec<_>) = (
                        ours.collect(),
                        inside.map(|access| (access.offset - slot, access.size, access.stored)).collect(),
                    );
                    4 * ours.iter().zip(&theirs).take_while(|(a, b)| a == b).count() as i64
                        - i64::from(ours.len() != theirs.len())
                });
                each.sum()
            };
            slots.extend(candidates.into_iter().rev().max_by_key(agreement).map(|slot| (first.area, slot)));
        }
        self.slots = slots;
    }
}

/// The largest first. Of too many choices, only the whole.
fn subsets(choices: &BTreeSet<u32>) -> Vec<BTreeSet<u32>> {
    let masks = if choices.len() <= CHOICE_LIMIT { 1..=(1 << choices.len()) - 1 } else { u64::MAX..=u64::MAX };
    let subset = |mask: u64| {
        choices
            .iter()
            .enumerate()
            .filter(|(index, _)| mask >> (index % 64) & 1 == 1)
            .map(|(_, &choice)| choice)
            .collect()
    };
    masks.rev().map(subset).collect()
}

fn with_visits_left(mut items: Vec<Item>) -> Vec<Item> {
    let mut counts: FxHashMap<(BlockId, u32), usize> = FxHashMap::default();
    for item in items.iter_mut().rev() {
        if let Item::Visit(visit) = item {
            let count = counts.entry((visit.block, visit.activation)).or_default();
            visit.left = std::mem::replace(count, *count + 1);
        }
    }
    items
}
