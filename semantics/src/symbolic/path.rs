//! The branch conditions that lead to a state.

use std::rc::Rc;

use crate::op::Op;
use crate::term::{Node, Term, Terms};

/// A conjunction, in the order in which it was met.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Path(Rc<[Term]>);

impl Path {
    pub fn literals(&self) -> &[Term] {
        &self.0
    }

    pub fn condition(&self, terms: &mut Terms) -> Term {
        terms.all(self.0.iter().copied())
    }

    /// What the path plainly says of a condition.
    pub fn decides(&self, terms: &Terms, condition: Term) -> Option<bool> {
        let signed = |term: Term| match terms[terms.normal(term)] {
            Node::Op(Op::Not, [inner, ..]) => (inner, false),
            _ => (terms.normal(term), true),
        };
        let (atom, sign) = signed(condition);
        let known = self.0.iter().map(|&literal| signed(literal)).find(|known| known.0 == atom);
        // One case of a `switch` rules out the others.
        let pin = |test: Term| match terms[test] {
            Node::Op(Op::Eq, [value, constant, _]) => terms.value(constant).map(|constant| (value, constant)),
            _ => None,
        };
        let is_excluded = || {
            let (value, constant) = pin(atom)?;
            let mut pins = self.0.iter().filter_map(|&literal| pin(terms.normal(literal)));
            pins.any(|other| other.0 == value && other.1 != constant).then_some(!sign)
        };
        terms.value(condition).map(|value| value == 1).or(known.map(|known| known.1 == sign)).or_else(is_excluded)
    }

    /// `None` if the path plainly rules the condition out.
    pub fn and(&self, terms: &Terms, condition: Term) -> Option<Path> {
        match self.decides(terms, condition) {
            Some(holds) => holds.then(|| self.clone()),
            None => Some(self.extended(condition)),
        }
    }

    /// The part of this path that no run takes.
    pub fn impossible(&self) -> Path {
        self.extended(Terms::FALSE)
    }

    fn extended(&self, literal: Term) -> Path {
        Path(self.0.iter().copied().chain([literal]).collect())
    }

    pub fn and_path(&self, terms: &Terms, other: &Path) -> Option<Path> {
        other.0[self.shared_with(other)..].iter().try_fold(self.clone(), |path, &literal| path.and(terms, literal))
    }

    /// The length of the common prefix.
    pub fn shared_with(&self, other: &Path) -> usize {
        self.0.iter().zip(other.0.iter()).take_while(|(a, b)| a == b).count()
    }

    /// The condition past the first `skipped` literals.
    pub fn after(&self, terms: &mut Terms, skipped: usize) -> Term {
        terms.all(self.0[skipped..].iter().copied())
    }

    /// For two paths that exclude each other: their union, and a condition that tells the first from the second.
    pub fn join(&self, terms: &mut Terms, other: &Path) -> (Path, Term) {
        let shared = self.shared_with(other);
        let (mine, theirs) = (self.after(terms, shared), other.after(terms, shared));
        let forked = self.0.get(shared).zip(other.0.get(shared));
        let selector =
            forked.filter(|&(&a, &b)| Path([a].into()).decides(terms, b) == Some(false)).map_or(mine, |fork| *fork.0);
        let (prefix, either) = (Path(self.0[..shared].into()), terms.or(mine, theirs));
        (prefix.and(terms, either).unwrap_or_else(|| prefix.extended(either)), selector)
    }
}
