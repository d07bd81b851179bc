//! Unknowns whose names do not depend on the search, so that a stored invariant can refer to them.

use lockstep_semantics::bits::Width;
use lockstep_semantics::term::{Term, Terms, Unknown};
use rustc_hash::FxHashMap;

#[derive(Debug, Default)]
pub struct Names {
    /// Every one that was ever made, so that a second try at a loop meets the same terms.
    made: FxHashMap<(String, Width, bool), Term>,
    names: FxHashMap<Term, String>,
    in_scope: FxHashMap<String, Term>,
    order: Vec<String>,
}

impl Names {
    /// An unknown that nothing in scope mentions.
    pub fn declare(&mut self, terms: &mut Terms, name: &str, unknown: Unknown, width: Width) -> Term {
        let mut unique = name.to_string();
        while self.in_scope.contains_key(&unique) {
            unique.push('\'');
        }
        let term = self.reserve(terms, &unique, unknown, width);
        self.in_scope.insert(unique.clone(), term);
        self.order.push(unique);
        term
    }

    /// The unknown that declaring this name will give, if it is not in scope.
    pub fn reserve(&mut self, terms: &mut Terms, name: &str, unknown: Unknown, width: Width) -> Term {
        let term =
            *self.made.entry((name.into(), width, unknown.on_stack)).or_insert_with(|| terms.declare(unknown, width));
        self.names.insert(term, name.into());
        term
    }

    /// Gives a name to an unknown that is made once.
    pub fn adopt(&mut self, name: &str, term: Term) {
        self.names.insert(term, name.into());
        self.in_scope.insert(name.into(), term);
    }

    pub fn find(&self, name: &str) -> Option<Term> {
        self.in_scope.get(name).copied()
    }

    /// `None` unless the unknown is in scope.
    pub fn name_of(&self, term: Term) -> Option<&str> {
        self.names.get(&term).map(String::as_str).filter(|name| self.find(name) == Some(term))
    }

    /// Whether the unknown was in scope at a mark.
    pub fn is_older(&self, term: Term, mark: usize) -> bool {
        self.name_of(term).is_some_and(|name| !self.order[mark..].iter().any(|younger| younger == name))
    }

    pub fn mark(&self) -> usize {
        self.order.len()
    }

    pub fn rewind(&mut self, mark: usize) {
        self.order.drain(mark..).for_each(|name| _ = self.in_scope.remove(&name));
    }
}
