//! Checks contracts over the IR. It knows no language, and does no I/O.
//!
//! `conditions` runs a function symbolically and collects what must hold, `logic` turns that into formulas without
//! quantifiers, `decide` asks the solver, and `replay` runs each model for real before it counts as a counterexample.

mod conditions;
mod decide;
mod layout;
mod logic;
mod replay;

use lockstep_checker::{Budget, Evidence, Rechecked};
use lockstep_semantics::abi::Convention;
use lockstep_semantics::contract::Contract;
use lockstep_semantics::ir::Site;
use lockstep_semantics::module::{Definition, Function, Module, SymbolId};

use crate::conditions::Recursion;
use crate::layout::Layout;

/// The depths to which recursion is unrolled when induction settles nothing.
const UNROLLINGS: [usize; 2] = [4, 34];

/// A module with the contracts of its functions.
pub struct Specification<'a> {
    module: &'a Module,
    convention: &'a dyn Convention,
    contracts: &'a [Contract],
    layout: Layout,
}

impl<'a> Specification<'a> {
    pub fn new(module: &'a Module, convention: &'a dyn Convention, contracts: &'a [Contract]) -> Self {
        Self { module, convention, contracts, layout: Layout::new(module) }
    }

    /// The findings cover each hypothesis that the proof uses, so they lean on nothing. Recurses on terms, and wants
    /// a deep stack.
    pub fn check(&self, contract: &Contract, budget: Budget, evidence: &Evidence) -> Rechecked {
        let attempt = |recursion| {
            let share = if recursion == Recursion::Hypothesis { 0.7 } else { 0.15 };
            let mut solver = budget.solver(share, budget.deadline(share));
            solver.certificates = evidence.certificates.then(Vec::new);
            decide::attempt(self, contract, recursion, &mut solver, budget.steps(share), evidence.formulas)
        };
        let (by_induction, settled) = attempt(Recursion::Hypothesis);
        if settled {
            return by_induction;
        }
        let mut unrolled = UNROLLINGS.into_iter().map(|depth| attempt(Recursion::Unroll(depth)));
        unrolled.find(|(_, settled)| *settled).map_or(by_induction, |(rechecked, _)| rechecked)
    }

    fn hypothesis(&self, function: SymbolId) -> Option<&'a Contract> {
        self.contracts.iter().find(|contract| contract.function == function && contract.measure.is_some())
    }

    fn defined(&self, id: SymbolId) -> Option<(&'a Function, &'a Definition)> {
        let function = self.module.function(id)?;
        Some((function, function.definition.as_ref()?))
    }

    /// The source text at a site, on one line, with the line's number.
    fn quote(&self, site: Site) -> String {
        let Site::Source { start, end } = site else { return "its clause".into() };
        let source = &self.module.source;
        let words: Vec<_> = source.text[start as usize..end as usize].split_whitespace().collect();
        format!("`{}` (line {})", words.join(" "), source.locate(start).line)
    }
}
