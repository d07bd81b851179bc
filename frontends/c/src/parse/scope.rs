//! Nested scopes of names.

use rustc_hash::FxHashMap;

use super::{Parser, Result};
use crate::ast::{GlobalId, VariableId};
use crate::types::Ty;

#[derive(Clone, Copy)]
pub enum Binding {
    Typedef(Ty),
    Variable(VariableId),
    Global(GlobalId),
    Constant(i128, Ty),
}

pub struct Scoped<'s, T> {
    /// With the depth of the scope that binds each.
    visible: FxHashMap<&'s str, (T, usize)>,
    /// What each binding in an inner scope hides.
    hidden: Vec<(&'s str, Option<(T, usize)>)>,
    /// Where each inner scope starts in `hidden`.
    starts: Vec<usize>,
}

impl<T> Default for Scoped<'_, T> {
    fn default() -> Self {
        Self { visible: FxHashMap::default(), hidden: Vec::new(), starts: Vec::new() }
    }
}

impl<'s, T: Copy> Scoped<'s, T> {
    pub fn get(&self, name: &str) -> Option<T> {
        self.visible.get(name).map(|entry| entry.0)
    }

    pub fn get_innermost(&self, name: &str) -> Option<T> {
        self.visible.get(name).filter(|entry| entry.1 == self.starts.len()).map(|entry| entry.0)
    }

    pub fn bind(&mut self, name: &'s str, meaning: T) {
        let previous = self.visible.insert(name, (meaning, self.starts.len()));
        if !self.starts.is_empty() {
            self.hidden.push((name, previous));
        }
    }

    pub fn open(&mut self) {
        self.starts.push(self.hidden.len());
    }

    pub fn close(&mut self) {
        let start = self.starts.pop().unwrap_or(0);
        for (name, previous) in self.hidden.drain(start..).rev() {
            match previous {
                Some(entry) => self.visible.insert(name, entry),
                None => self.visible.remove(name),
            };
        }
    }

    pub fn innermost(&self) -> Vec<(&'s str, T)> {
        let bound = &self.hidden[self.starts.last().copied().unwrap_or(0)..];
        bound.iter().filter_map(|&(name, _)| Some((name, self.get(name)?))).collect()
    }
}

impl Parser<'_> {
    pub(super) fn scoped<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.names.open();
        self.tags.open();
        let parsed = self.nested(parse);
        self.tags.close();
        self.names.close();
        parsed
    }
}
