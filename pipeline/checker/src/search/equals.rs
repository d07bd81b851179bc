//! Values that a loop leaves alone, and that the two sides have computed through different branches.
//!
//! Giving the object the source's term shows them equal once, on entry, and not in every query about the loop.

use lockstep_provers::embedded::Answer;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Model, Node as TermNode, Term, Terms};

use super::progress::{CANDIDATE_EFFORT, Progress, owner_of, stored_term};
use crate::proof::{Location, Owner, Shape, Varying};
use crate::walk::{Head, Inquiry, Round, Walk};

/// Values are compared a word at a time, since a 32-bit machine holds a long one in two places.
const WORD: u32 = 32;
/// A word is put to the solver with at most so many of the source's.
const TRIES: usize = 4;

struct Matcher {
    inquiry: Inquiry,
    /// The words that the source holds on entry.
    words: Vec<Term>,
    /// Models of the entry, which tell most words apart.
    models: Vec<Model>,
}

impl Matcher {
    fn equal_word(&mut self, walk: &mut Walk<'_>, word: Term) -> Option<Term> {
        if !has_choice(&walk.cx.terms, word) || self.words.contains(&word) {
            return None;
        }
        let mut refuted = Vec::new();
        for _ in 0..=TRIES {
            let (terms, models) = (&walk.cx.terms, &mut self.models);
            let mut agrees = |other: Term| models.iter_mut().all(|m| m.eval(terms, other) == m.eval(terms, word));
            let other = self.words.iter().copied().find(|&other| !refuted.contains(&other) && agrees(other))?;
            let equal = walk.cx.terms.eq(word, other);
            match walk.can_fail(&mut self.inquiry, equal, CANDIDATE_EFFORT) {
                Answer::Unsatisfiable => return Some(other),
                Answer::Satisfiable(model) => self.models.push(model),
                Answer::Unknown => return None,
            }
            refuted.push(other);
        }
        None
    }
}

fn has_choice(terms: &Terms, term: Term) -> bool {
    terms.cone([term]).iter().any(|&part| matches!(terms[part], TermNode::Op(Op::Select, _)))
}

fn words_of(terms: &mut Terms, value: Term) -> Vec<Term> {
    (0..terms.width(value) / WORD).map(|index| terms.extract(value, index * WORD, WORD)).collect()
}

impl Progress {
    /// The object's locations that are not known to vary, each defined by the source's terms for its value.
    pub fn find_equals(&self, walk: &mut Walk<'_>, head: &Head) -> Vec<Varying<Term>> {
        let (mut words, mut objects) = (Vec::new(), Vec::new());
        for location in walk.locations(&head.entry) {
            let (Some(owner), Some(value)) = (owner_of(location), walk.value_at(&head.entry, &[], location)) else {
                continue;
            };
            let terms = &mut walk.cx.terms;
            let width = terms.width(value.bits);
            if terms.value(value.undefined) != Some(0) || terms.on_stack(value.bits) || width > 2 * WORD {
                continue;
            }
            if owner == Owner::Source && width >= 8 && !self.varies(location) {
                let long = terms.resize(value.bits, 2 * WORD, width >= WORD);
                words.extend(words_of(terms, long));
            } else if owner == Owner::Object && width.is_multiple_of(WORD) && !self.varies(location) {
                objects.push((location, value.bits));
            }
        }
        words.retain(|&word| has_choice(&walk.cx.terms, word) && stored_term(walk, word).is_some());
        let mut matcher = Matcher { inquiry: walk.inquire(&head.moment), words, models: Vec::new() };
        let mut equals = Vec::new();
        for (location, value) in objects {
            let own = words_of(&mut walk.cx.terms, value);
            let matched: Vec<Term> = own.iter().map(|&word| matcher.equal_word(walk, word).unwrap_or(word)).collect();
            let definition = matched.iter().copied().rev().reduce(|high, low| walk.cx.terms.concat(high, low));
            if matched != own && definition.is_some_and(|term| stored_term(walk, term).is_some()) {
                equals.push(Varying { location, shape: Shape::Plain, partial: false, wanders: false, definition });
            }
        }
        equals
    }

    /// Takes the equals that a round has changed after all to vary, and says whether there were any.
    pub fn drop_changed_equals(&mut self, walk: &mut Walk<'_>, head: &Head, round: &Round) -> bool {
        let Some((back, _)) = &round.back else { return false };
        let mut changes = |equal: &mut Varying<Term>| {
            let [before, after] = [&round.start, back].map(|node| walk.value_at(node, &[], equal.location));
            before != after
        };
        let parted: Vec<Location> = self
            .equals
            .iter_mut()
            .flat_map(|equals| equals.extract_if(.., &mut changes).collect::<Vec<_>>())
            .map(|equal| equal.location)
            .collect();
        parted.iter().for_each(|&location| self.add(walk, head, location));
        !parted.is_empty()
    }
}
