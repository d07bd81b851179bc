//! Finds, for each loop of the object, the block of the source that keeps step with it in the traces.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_rules::align::points_in_step;
use lockstep_semantics::ir::{BlockId, Point, Var};

use super::testing::Visits;
use crate::kernel::proof::{Location, Marker, Owner};
use crate::pair::Pair;
use crate::replay::{Item, Visit};

/// How many rounds of the source one round of the object may stand for.
const FACTORS: [u32; 9] = [1, 2, 3, 4, 6, 8, 16, 32, 64];
/// An edge is judged on so many of the times that it was taken, each followed for so many rounds.
const OCCURRENCES: usize = 12;
const ROLLOUT: usize = 5;
/// The source must keep up for so many.
const FOLLOWED: usize = 12;
/// Besides a remainder, at most so many rounds are taken to be peeled off.
const PEELED: u32 = 9;

/// Where the two sides wait for each other in loops.
#[derive(Clone, Debug, Default)]
pub struct Alignment {
    /// For a loop head of the object, the block of the source that corresponds.
    pub partners: BTreeMap<u32, u32>,
    edges: Vec<Edge>,
    /// How often the source may go round a loop while the object waits.
    pub patience: u32,
    /// The heads and blocks that every trace reaches equally often.
    pub in_step: Vec<(u32, u32)>,
}

/// While the object goes from a point to a loop head, the source arrives `arrivals` times at the partner.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    /// Block and instruction.
    from: (u32, usize),
    head: u32,
    pub arrivals: u32,
    /// The source stops at an earlier arrival if this holds there.
    pub until: Option<Marker>,
}

impl Alignment {
    fn edge(&self, from: (u32, usize), head: u32) -> Option<Edge> {
        self.edges.iter().copied().find(|edge| (edge.from, edge.head) == (from, head))
    }

    /// An edge that no trace took is taken to be like another way in.
    pub fn edge_like(&self, pair: &Pair<'_>, from: Point, head: BlockId) -> Option<Edge> {
        let is_inside = |block: BlockId| pair.object.loops.contains(head, block);
        let alike = |edge: &Edge| edge.head == head.0 && is_inside(BlockId(edge.from.0)) == is_inside(from.block);
        self.edge((from.block.0, from.index), head.0)
            .or_else(|| self.edges.iter().copied().filter(alike).min_by_key(|edge| edge.arrivals))
    }

    /// How many rounds of the source make one of the object's loop.
    fn factor(&self, head: u32) -> Option<u32> {
        self.edge((head, 0), head).map(|edge| edge.arrivals)
    }
}

/// The object arrives at a loop head.
#[derive(Clone, Copy)]
struct Occurrence<'t> {
    trace: &'t Visits,
    /// Of the visit, in the object's items.
    index: usize,
    /// The source's items before this one are behind it.
    cursor: usize,
    /// The source stands at the start of the block of the item just before the cursor.
    at_visit: bool,
}

fn visit(items: &[Item], index: usize) -> Option<&Visit> {
    if let Item::Visit(visit) = items.get(index)? { Some(visit) } else { None }
}

impl Occurrence<'_> {
    /// The index of the source's item at which it has arrived so often at a block, or earlier at the marker, with no event on the way.
    fn arrival(&self, block: BlockId, arrivals: u32, until: Option<Marker>) -> Option<usize> {
        let source = &self.trace.source;
        if arrivals == 0 {
            return self
                .cursor
                .checked_sub(1)
                .filter(|&index| self.at_visit && visit(source, index).is_some_and(|visit| visit.block == block));
        }
        let is_marked = |ours: &Visit| {
            until.zip(visit(&self.trace.object, self.index)).is_some_and(|(marker, theirs)| {
                let (ours, theirs) = (
                    ours.value(Location::Var(Owner::Source, marker.source)),
                    theirs.value(Location::Var(Owner::Object, marker.object)),
                );
                ours.zip(theirs).is_some_and(|(ours, theirs)| ours.wrapping_sub(theirs) as u32 == marker.offset)
            })
        };
        let visits = (self.cursor..).map_while(|index| Some((index, visit(source, index)?)));
        let mut there = visits.filter(|(_, visit)| visit.block == block).zip(1..);
        there.find(|&((_, visit), count)| count == arrivals || is_marked(visit)).map(|found| found.0.0)
    }
}

/// Follows an alignment through the traces. `open` sees each arrival that it does not cover.
fn follow<'t>(
    traces: &'t [Visits],
    alignment: &Alignment,
    skipped: &BTreeSet<BlockId>,
    mut open: impl FnMut(Point, BlockId, Occurrence<'t>),
) {
    for trace in traces {
        let mut events = trace
            .source
            .iter()
            .enumerate()
            .filter(|(_, item)| matches!(item, Item::Event(_)))
            .map(|(index, _)| index + 1);
        let (mut from, mut cursor, mut at_visit) = (Point::start_of(BlockId(0)), Some(0), false);
        for (index, item) in trace.object.iter().enumerate() {
            match (item, cursor) {
                (&Item::Event(point), _) => (from, cursor, at_visit) = (point, events.next(), false),
                (Item::Visit(object), Some(start)) if !skipped.contains(&object.block) => {
                    let known = alignment
                        .partners
                        .get(&object.block.0)
                        .zip(alignment.edge((from.block.0, from.index), object.block.0));
                    let occurrence = Occurrence { trace, index, cursor: start, at_visit };
                    if known.is_none() {
                        open(from, object.block, occurrence);
                    }
                    let found = known
                        .and_then(|(&partner, edge)| occurrence.arrival(BlockId(partner), edge.arrivals, edge.until));
                    (from, cursor, at_visit) = (Point::start_of(object.block), found.map(|found| found + 1), true);
                }
                _ => {}
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Hypothesis {
    partner: BlockId,
    arrivals: u32,
    until: Option<Marker>,
    /// Arrivals for each further round.
    factor: u32,
}

pub fn align(pair: &Pair<'_>, traces: &[Visits]) -> Alignment {
    let in_step =
        points_in_step(&visit_counts(traces, |trace| &trace.object), &visit_counts(traces, |trace| &trace.source));
    let mut alignment = Alignment::default();
    let mut skipped = BTreeSet::new();
    loop {
        let mut open: BTreeMap<(u32, BlockId, Point), Vec<Occurrence<'_>>> = BTreeMap::new();
        follow(traces, &alignment, &skipped, |from, head, occurrence| {
            open.entry((pair.object.loops.rank(head), head, from)).or_default().push(occurrence);
        });
        let Some(((_, head, from), mut occurrences)) = open.pop_first() else { break };
        let stride = occurrences.len().div_ceil(OCCURRENCES);
        occurrences = occurrences.into_iter().step_by(stride).collect();
        let known = alignment.partners.get(&head.0).map(|&block| BlockId(block));
        let nearby = |occurrence: &Occurrence<'_>| -> BTreeSet<BlockId> {
            let start = occurrence.cursor - usize::from(occurrence.at_visit);
            (start..start + 400)
                .map_while(|index| visit(&occurrence.trace.source, index))
                .map(|visit| visit.block)
                .collect()
        };
        let partners = known.map_or_else(|| nearby(&occurrences[0]), |known| [known].into());
        let comes_back = pair.object.loops.contains(head, from.block);
        let owed = if from.index == 0 && !comes_back { alignment.factor(from.block.0).unwrap_or(0) } else { 0 };
        let judge = Judge { pair, head, occurrences: &occurrences, skipped: &skipped, comes_back, owed };
        let scored = partners.into_iter().filter_map(|partner| {
            let (score, hypothesis) = judge.best(partner, alignment.factor(head.0))?;
            Some((
                score + if in_step.contains(&(head.0, partner.0)) { 40 } else { 0 },
                std::cmp::Reverse(pair.source.loops.rank(partner)),
                hypothesis,
            ))
        });
        match (scored.max_by_key(|scored| (scored.0, scored.1)), known) {
            (Some((_, _, best)), _) => {
                alignment.partners.insert(head.0, best.partner.0);
                alignment.edges.push(Edge {
                    from: (from.block.0, from.index),
                    head: head.0,
                    arrivals: best.arrivals,
                    until: best.until,
                });
                if best.factor > 1 && alignment.factor(head.0).is_none() {
                    alignment.edges.push(Edge { from: (head.0, 0), head: head.0, arrivals: best.factor, until: None });
                }
            }
            (None, Some(_)) => {
                alignment.edges.push(Edge { from: (from.block.0, from.index), head: head.0, arrivals: 1, until: None })
            }
            (None, None) => _ = skipped.insert(head),
        }
    }
    let factor = alignment.edges.iter().map(|edge| edge.arrivals).max().unwrap_or(1);
    alignment.patience = (2 * factor.max(1) - 1).max(short_loop_rounds(pair, traces, &alignment));
    Alignment { in_step: in_step.into_iter().collect(), ..alignment }
}

/// The most rounds of a source loop that has no partner and never runs long. The object has likely unrolled it.
fn short_loop_rounds(pair: &Pair<'_>, traces: &[Visits], alignment: &Alignment) -> u32 {
    let loops = &pair.source.loops;
    let is_alone =
        |head: &BlockId| alignment.partners.values().all(|&partner| !loops.contains(*head, BlockId(partner)));
    let most = |head: BlockId| round_counts(traces, |trace| &trace.source, head).into_iter().max();
    let short = loops.heads().into_iter().filter(is_alone).filter_map(most).filter(|&rounds| (3..=8).contains(&rounds));
    short.max().map_or(0, usize::next_power_of_two) as u32
}

/// How often a loop's head was reached, for each time that the loop was entered in a complete run.
fn round_counts(traces: &[Visits], side: impl Fn(&Visits) -> &[Item], head: BlockId) -> Vec<usize> {
    let mut counts: BTreeMap<(usize, u32), usize> = BTreeMap::new();
    for (number, items) in traces.iter().filter(|trace| trace.complete).map(side).enumerate() {
        let visits = (0..items.len()).filter_map(|index| visit(items, index)).filter(|visit| visit.block == head);
        visits.for_each(|visit| *counts.entry((number, visit.activation)).or_default() += 1);
    }
    counts.into_values().collect()
}

fn visit_counts(traces: &[Visits], side: impl Fn(&Visits) -> &[Item]) -> Vec<(u32, u32, u32)> {
    let mut counts: BTreeMap<(u32, u32), u32> = BTreeMap::new();
    for (trace, number) in traces.iter().zip(0..).filter(|(trace, _)| trace.complete) {
        let items = side(trace);
        (0..items.len())
            .filter_map(|index| visit(items, index))
            .for_each(|visit| *counts.entry((number, visit.block.0)).or_default() += 1);
    }
    counts.into_iter().map(|((trace, block), count)| (trace, block, count)).collect()
}

/// How closely two loops end together, as a score.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fit {
    Apart = 0,
    WithinRound = 22,
    Exact = 30,
}

struct Judge<'j, 't> {
    pair: &'j Pair<'j>,
    head: BlockId,
    occurrences: &'j [Occurrence<'t>],
    skipped: &'j BTreeSet<BlockId>,
    comes_back: bool,
    /// The source's rounds that the last round of an unrolled loop before this one stands for.
    owed: u32,
}

impl<'t> Judge<'_, 't> {
    fn best(&self, partner: BlockId, factor: Option<u32>) -> Option<(i64, Hypothesis)> {
        let factors = factor.as_ref().map_or(&FACTORS[..], std::slice::from_ref);
        let mut best: Option<(i64, Hypothesis)> = None;
        for arrivals in u32::from(self.comes_back)..=FACTORS[FACTORS.len() - 1] + 1 {
            let reached = |occurrence: &Occurrence<'_>| occurrence.arrival(partner, arrivals, None).is_some();
            if !self.occurrences.iter().all(|occurrence| reached(occurrence) || !occurrence.trace.complete)
                || !self.occurrences.iter().any(reached)
            {
                if arrivals == 0 { continue } else { break }
            }
            for hypothesis in factors
                .iter()
                .filter(|&&factor| arrivals <= factor + PEELED + self.owed)
                .map(|&factor| Hypothesis { partner, arrivals, until: None, factor })
            {
                let Some((score, repeated)) = self.score(hypothesis) else { break };
                best = best.filter(|best| best.0 >= score).or(Some((score, hypothesis)));
                if !repeated {
                    break;
                }
            }
        }
        let ahead =
            factors.iter().filter(|&&factor| (2..=8).contains(&factor) && !self.comes_back).filter_map(|&factor| {
                let hypothesis = [false, true]
                    .into_iter()
                    .find_map(|tests_first| self.with_remainder_first(partner, factor, tests_first))?;
                Some((self.score(hypothesis)?.0 - 8, hypothesis))
            });
        ahead.chain(best).max_by_key(|scored| scored.0)
    }

    /// That the object runs the remainder of an unrolled loop first, if the number of those rounds varies and a marker tells it.
    /// A loop that `tests_first` visits its head once more than it goes round.
    fn with_remainder_first(&self, partner: BlockId, factor: u32, tests_first: bool) -> Option<Hypothesis> {
        let plain = |arrivals: u32| Hypothesis { partner, arrivals, until: None, factor };
        let ends_together = |occurrence: &Occurrence<'t>, arrivals: u32| {
            self.roll_out(occurrence, plain(arrivals)).is_some_and(|(pairs, fit)| {
                pairs.first().is_some_and(|(ours, theirs)| {
                    if tests_first { ours.left == theirs.left * factor as usize } else { fit == Fit::Exact }
                })
            })
        };
        let complete = self.occurrences.iter().filter(|occurrence| occurrence.trace.complete);
        let needed: Vec<(&Occurrence<'t>, u32)> = complete
            .filter_map(|occurrence| {
                Some((occurrence, (1..=factor).find(|&arrivals| ends_together(occurrence, arrivals))?))
            })
            .collect();
        let &(first, arrivals) = needed.first().filter(|first| needed.iter().any(|other| other.1 != first.1))?;
        let (ours, theirs) = (
            visit(&first.trace.source, first.arrival(partner, arrivals, None)?)?,
            visit(&first.trace.object, first.index)?,
        );
        let marker = |ours: &(Var, u128), theirs: &(Var, u128)| Marker {
            source: ours.0.0,
            object: theirs.0.0,
            offset: ours.1.wrapping_sub(theirs.1) as u32,
        };
        let markers = ours.vars.iter().flat_map(|ours| theirs.vars.iter().map(move |theirs| marker(ours, theirs)));
        let tells = |marker: &Marker| {
            needed.iter().all(|&(occurrence, arrivals)| {
                occurrence.arrival(partner, factor + 1, Some(*marker)) == occurrence.arrival(partner, arrivals, None)
            })
        };
        let until = markers.filter(tells).min_by_key(|marker| (marker.offset as i32).unsigned_abs())?;
        Some(Hypothesis { until: Some(until), ..plain(factor) })
    }

    /// The pairs of visits that a hypothesis gives, and whether the two loops then end together.
    fn roll_out(
        &self,
        occurrence: &Occurrence<'t>,
        hypothesis: Hypothesis,
    ) -> Option<(Vec<(&'t Visit, &'t Visit)>, Fit)> {
        let Visits { source, object, complete } = occurrence.trace;
        let Some(mut at) = occurrence.arrival(hypothesis.partner, hypothesis.arrivals, hypothesis.until) else {
            return Some((Vec::new(), Fit::Exact));
        };
        let first = (visit(source, at)?, visit(object, occurrence.index)?);
        let (ours, theirs) = (first.0.left, first.1.left);
        if *complete && hypothesis.factor > 1 && ours < theirs * hypothesis.factor as usize {
            return None;
        }
        let together = match ((theirs + 1) * hypothesis.factor as usize).abs_diff(ours + 1) {
            gap if gap == 0 || !complete => Fit::Exact,
            gap if gap < hypothesis.factor as usize => Fit::WithinRound,
            _ => Fit::Apart,
        };
        let mut pairs = vec![first];
        let following = (occurrence.index + 1..)
            .map_while(|index| visit(object, index))
            .filter(|visit| !self.skipped.contains(&visit.block));
        for next in
            following.take_while(|next| next.block == self.head && next.activation == first.1.activation).take(FOLLOWED)
        {
            let found = Occurrence { cursor: at + 1, at_visit: true, ..*occurrence }.arrival(
                hypothesis.partner,
                hypothesis.factor,
                None,
            );
            match found.filter(|&found| {
                hypothesis.factor == 1
                    || visit(source, found).is_some_and(|visit| visit.activation == first.0.activation)
            }) {
                Some(found) => at = found,
                None if *complete => return None,
                None => break,
            }
            pairs.extend((pairs.len() < ROLLOUT).then_some((visit(source, at)?, next)));
        }
        Some((pairs, together))
    }

    /// How well the sides agree, and whether any run went round. `None` if the source cannot keep up.
    fn score(&self, hypothesis: Hypothesis) -> Option<(i64, bool)> {
        let runs: Vec<_> =
            self.occurrences.iter().map(|occurrence| self.roll_out(occurrence, hypothesis)).collect::<Option<_>>()?;
        let pairs: Vec<(&Visit, &Visit)> = runs.iter().flat_map(|run| run.0.iter().copied()).collect();
        let (first, repeated) = (*pairs.first()?, runs.iter().any(|run| run.0.len() > 1));
        let all = |holds: &dyn Fn(&Visit, &Visit) -> bool| {
            i64::from(pairs.iter().all(|&(source, object)| holds(source, object)))
        };
        let mut score = 100 * all(&|source, object| source.digest == object.digest)
            + 12 * all(&|source, object| source.bytes_read == object.bytes_read);
        score += runs.iter().map(|run| run.1 as i64).min()? - 3 * i64::from(hypothesis.arrivals.abs_diff(1).min(4));
        score += i64::from(hypothesis.factor.ilog2()) * 2;
        let values = |visit: &Visit| -> Vec<u32> {
            let words = visit
                .areas
                .iter()
                .flat_map(|area| area.2.chunks_exact(4))
                .map(|word| u32::from_le_bytes([word[0], word[1], word[2], word[3]]));
            visit.vars.iter().map(|held| held.1 as u32).chain(words.take(96)).collect()
        };
        let table: Vec<(Vec<u32>, Vec<u32>)> =
            pairs.iter().map(|&(source, object)| (values(source), values(object))).collect();
        for index in 0..first.0.vars.len() {
            let ours = |row: &(Vec<u32>, Vec<u32>)| row.0.get(index).copied();
            let varies = table.iter().any(|row| ours(row) != ours(&table[0]));
            let mirrored =
                (0..table[0].1.len()).any(|other| table.iter().all(|row| ours(row) == row.1.get(other).copied()));
            let is_named = self.pair.source.body.vars[first.0.vars[index].0.index()].name.is_some();
            score += match (varies, mirrored) {
                (true, true) => 10,
                (true, false) if !is_named => -6,
                (true, false) => -2,
                (false, _) => 0,
            };
        }
        Some((score, repeated))
    }
}
