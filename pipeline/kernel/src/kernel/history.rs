//! What is known at a cut: its path, and what the steps that lead to it have assumed or shown.

use std::collections::BinaryHeap;

use lockstep_semantics::symbolic::{Fact, Footprint, Path};
use lockstep_semantics::term::Term;

use super::Kernel;
use super::proof::Owner;

/// So many earlier accesses of the source may justify one of the object.
const OLDER_FOOTPRINTS: usize = 100;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HistoryId(u32);

/// Each fact is guarded by its path, so the histories of cuts that join are simply put together.
#[derive(Default)]
pub(super) struct History {
    earlier: Vec<HistoryId>,
    facts: Vec<Fact>,
    /// Of the source and of the object.
    accesses: [Vec<Footprint>; 2],
    outcome: Option<Outcome>,
}

/// A plain access to visible memory: its path, address and size.
pub type Touched = (Path, Term, u64);

/// What an external call or a volatile load gave to both sides.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub path: Path,
    /// Little-endian pieces.
    pub result: Vec<Term>,
    pub memory: Option<Term>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Moment {
    pub path: Path,
    pub history: HistoryId,
}

impl Kernel<'_> {
    /// Adds what has been assumed since the last call to the history of the step at hand.
    pub(super) fn seal(&mut self) -> HistoryId {
        let history = History {
            earlier: Vec::new(),
            facts: std::mem::take(&mut self.cx.assumptions),
            accesses: std::mem::take(&mut self.cx.addresses.footprints),
            outcome: self.draft.outcome.take(),
        };
        if !history.facts.is_empty() || history.outcome.is_some() || history.accesses.iter().any(|it| !it.is_empty()) {
            self.histories.push(History { earlier: vec![self.draft.history], ..history });
            self.draft.history = HistoryId(self.histories.len() as u32 - 1);
        }
        self.draft.history
    }

    pub(super) fn united(&mut self, mut earlier: Vec<HistoryId>) -> HistoryId {
        earlier.sort_unstable();
        earlier.dedup();
        if let [only] = earlier[..] {
            return only;
        }
        self.histories.push(History { earlier, ..History::default() });
        HistoryId(self.histories.len() as u32 - 1)
    }

    /// Youngest first.
    fn ancestry(&self, history: HistoryId) -> impl Iterator<Item = (HistoryId, &History)> {
        let mut pending = BinaryHeap::from([history]);
        std::iter::from_fn(move || {
            let next = pending.pop()?;
            while pending.peek() == Some(&next) {
                pending.pop();
            }
            let history = &self.histories[next.0 as usize];
            pending.extend(&history.earlier);
            Some((next, history))
        })
    }

    /// All that may be assumed at a moment.
    pub fn premises(&mut self, moment: &Moment) -> Vec<Term> {
        let mut premises = [moment.path.literals(), &self.layout_premises()].concat();
        premises.extend(self.recent_facts(moment, usize::MAX).0);
        premises
    }

    /// What holds of the globals' addresses and of the slots.
    pub fn layout_premises(&mut self) -> Vec<Term> {
        let mut premises = self.cx.addresses.premises.clone();
        for (&local, &slot) in &self.slots {
            let address = self.cx.terms.offset(self.cx.entry_stack_pointer, slot.into());
            premises.push(self.cx.terms.eq(self.source.areas[local as usize].start, address));
        }
        premises
    }

    /// The facts of the latest steps, until there are so many, and whether those are all.
    pub fn recent_facts(&mut self, moment: &Moment, wanted: usize) -> (Vec<Term>, bool) {
        let mut histories = Vec::new();
        let mut count = 0;
        let mut complete = true;
        for (id, history) in self.ancestry(moment.history).filter(|(_, history)| !history.facts.is_empty()) {
            if count >= wanted {
                complete = false;
                break;
            }
            count += history.facts.len();
            histories.push(id);
        }
        let terms = &mut self.cx.terms;
        let mut premises = Vec::new();
        for id in histories.into_iter().rev() {
            for facts in self.histories[id.0 as usize].facts.chunk_by(|a, b| a.path == b.path) {
                let path = &facts[0].path;
                let shared = path.shared_with(&moment.path);
                let undecided = &path.literals()[shared..];
                if undecided.iter().any(|&literal| moment.path.decides(terms, literal) == Some(false)) {
                    continue;
                }
                let open: Vec<Term> = undecided
                    .iter()
                    .copied()
                    .filter(|&literal| moment.path.decides(terms, literal).is_none())
                    .collect();
                let guard = terms.all(open);
                premises.extend(facts.iter().map(|fact| terms.implies(guard, fact.holds)));
            }
        }
        (premises, complete)
    }

    /// One side's plain accesses that come after `since`, oldest first.
    pub fn accesses(&self, owner: Owner, history: HistoryId, since: HistoryId) -> Vec<Touched> {
        let later: Vec<_> = self.ancestry(history).take_while(|(id, _)| *id > since).collect();
        let all = later.into_iter().rev().flat_map(|(_, history)| &history.accesses[owner as usize]);
        let plain = all.filter(|access| access.plain);
        plain.filter_map(|it| Some((it.path.clone(), it.address, self.cx.terms.value(it.length)? as u64))).collect()
    }

    /// Those of one step alone.
    pub(super) fn footprints(&self, owner: Owner, history: HistoryId) -> &[Footprint] {
        &self.histories[history.0 as usize].accesses[owner as usize]
    }

    /// The source's from `oldest` on and some more, youngest first, each with whether no call or clobber came after it.
    pub(super) fn source_footprints(&self, history: HistoryId, oldest: HistoryId) -> Vec<(Footprint, bool)> {
        let (mut found, mut older, mut recent) = (Vec::new(), 0, rustc_hash::FxHashSet::from_iter([history]));
        for (id, history) in self.ancestry(history) {
            if older > OLDER_FOOTPRINTS {
                break;
            }
            let is_recent = recent.contains(&id) && history.outcome.as_ref().is_none_or(|it| it.memory.is_none());
            recent.extend(history.earlier.iter().filter(|_| is_recent));
            let own = &history.accesses[Owner::Source as usize];
            found.extend(own.iter().rev().map(|footprint| (footprint.clone(), is_recent)));
            older += if id < oldest { own.len() + 1 } else { 0 };
        }
        found
    }

    /// In the order of every run.
    pub fn outcomes(&self, history: HistoryId) -> Vec<Outcome> {
        let mut outcomes: Vec<_> = self.ancestry(history).filter_map(|(_, history)| history.outcome.clone()).collect();
        outcomes.reverse();
        outcomes
    }
}
