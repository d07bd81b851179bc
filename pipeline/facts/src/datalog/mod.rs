//! A user's own rules, in the core of Soufflé's syntax: recursion, stratified negation and aggregates. They are checked,
//! and then run in a database that lives in memory.

mod ast;
mod check;
mod evaluate;
mod parse;
mod sql;

use lockstep_semantics::source::SourceText;
use lockstep_syntax::Diagnostic;

use crate::schema::{Relation, Table};

/// Whether each row of an answer comes with the rules and facts from which it follows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reasons {
    Wanted,
    Unwanted,
}

/// Rules that are known to be safe, typed and stratified.
pub struct Query {
    source: SourceText,
    plan: check::Plan,
}

impl Query {
    /// Recurses on expressions, and wants the stack of [`lockstep_syntax::with_deep_stack`].
    pub fn parse(path: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let source = lockstep_syntax::decode(path, bytes)?;
        let plan = parse::parse(&source.text).and_then(check::plan).map_err(|error| error.locate(&source))?;
        Ok(Self { source, plan })
    }

    /// A table for each output. `facts` is asked once for each shipped relation that the rules use.
    pub fn answer(&self, facts: &dyn Fn(&Relation) -> Table, reasons: Reasons) -> Result<Vec<Table>, Diagnostic> {
        evaluate::evaluate(&self.plan, &self.source, facts, reasons).map_err(|error| error.locate(&self.source))
    }
}
