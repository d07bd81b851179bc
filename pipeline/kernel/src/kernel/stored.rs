//! Proofs outside the kernel that made them. An unknown is named by the cut at which it was made.

use lockstep_semantics::bits::Width;
use lockstep_semantics::term::{StoredTerm, Term, Unknown};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::proof::{CutId, Location, Proof, Shape, Step};
use super::{Kernel, Refusal, StepId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Birth {
    /// The n-th unknown of the entry.
    Input(u32),
    /// The n-th unknown of the step that takes a cut.
    Step(CutId, u32),
    /// Of the head that is made from a cut.
    Rounds(CutId),
    Varying(CutId, Location, Shape, Width),
}

impl Birth {
    fn renumbered(self, number: impl Fn(CutId) -> Option<CutId>) -> Option<Self> {
        Some(match self {
            Birth::Input(_) => self,
            Birth::Step(cut, ordinal) => Birth::Step(number(cut)?, ordinal),
            Birth::Rounds(cut) => Birth::Rounds(number(cut)?),
            Birth::Varying(cut, location, shape, width) => Birth::Varying(number(cut)?, location, shape, width),
        })
    }
}

impl Kernel<'_> {
    /// An unknown that nothing has mentioned yet, and that a proof can refer to.
    pub(super) fn unknown(&mut self, shown: &str, width: Width) -> Term {
        let term = self.cx.terms.declare(Unknown { name: shown.into(), ..Unknown::default() }, width);
        self.adopt(term);
        term
    }

    pub(super) fn adopt(&mut self, term: Term) {
        let ordinal = self.draft.unknowns;
        let birth = self.draft.from.map_or(Birth::Input(ordinal), |from| Birth::Step(from, ordinal));
        self.draft.unknowns += 1;
        self.births.insert(term, birth);
        self.born.insert(birth, term);
    }

    /// Whether a stored proof can mention an unknown.
    pub fn has_name(&self, unknown: Term) -> bool {
        self.births.contains_key(&unknown) || self.cx.addresses.name_of(unknown).is_some()
    }

    /// `None` if a step takes a cut that no earlier one makes, or mentions an unknown without a name.
    pub fn store(&self, steps: &[StepId]) -> Option<Proof> {
        let mut numbers = FxHashMap::from_iter([(Self::ENTRY, Self::ENTRY)]);
        let mut stored = Vec::new();
        for taken in steps.iter().map(|&id| self.taken(id)) {
            let number = |cut: CutId| numbers.get(&cut).copied();
            let name = |unknown: Term| match self.births.get(&unknown) {
                Some(birth) => serde_json::to_string(&birth.renumbered(number)?).ok(),
                None => self.cx.addresses.name_of(unknown),
            };
            stored.push(taken.step.try_map(number, |&term| StoredTerm::new(&self.cx.terms, term, name))?);
            for &cut in &taken.outputs {
                numbers.insert(cut, CutId(numbers.len() as u32));
            }
        }
        Some(Proof { setup: self.pair.setup.clone(), bound: self.bound, slots: self.slots.clone(), steps: stored })
    }

    /// Takes the steps of a stored proof, in a kernel that has taken no other.
    pub fn follow(&mut self, steps: &[Step<StoredTerm>]) -> Result<Vec<StepId>, Refusal> {
        let mut taken = Vec::new();
        for step in steps {
            let step = step.try_map(Some, |term| self.rebuild(term));
            taken.push(self.take(step.ok_or(Refusal::Malformed("a term is malformed"))?)?);
        }
        Ok(taken)
    }

    fn rebuild(&mut self, stored: &StoredTerm) -> Option<Term> {
        let mut known = FxHashMap::default();
        for name in stored.names() {
            let term = match serde_json::from_str(name) {
                Ok(Birth::Rounds(cut)) => self.rounds_of(cut),
                Ok(Birth::Varying(cut, location, shape, width @ 0..=128)) => {
                    self.unknown_for(cut, location, shape, width)
                }
                Ok(birth) => *self.born.get(&birth)?,
                Err(_) => self.cx.addresses.named(&mut self.cx.terms, name)?,
            };
            known.insert(name, term);
        }
        stored.rebuild(&mut self.cx.terms, |_, name| known.get(name).copied())
    }
}
