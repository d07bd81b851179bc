//! Checks contracts over the IR. It knows no language, and does no I/O.
//!
//! `conditions` runs a function symbolically and collects what must hold, `logic` turns that into formulas without
//! quantifiers, `decide` asks the solver, and `replay` runs each model for real before it counts as a counterexample.
//! For code with pointers, `hooks` first makes a call of all that both kinds of run must see.

mod conditions;
mod decide;
mod heap;
mod hooks;
mod layout;
mod logic;
mod places;
mod replay;

use std::borrow::Cow;
use std::collections::BTreeMap;

use lockstep_checker::{Budget, Evidence, Rechecked};
use lockstep_semantics::abi::Convention;
use lockstep_semantics::contract::{Annotation, Claim, Claims, Contract};
use lockstep_semantics::ir::Site;
use lockstep_semantics::module::{Definition, Function, Module, SymbolId};

use crate::conditions::Method;
use crate::heap::Allocator;
use crate::hooks::Hook;
use crate::layout::Layout;

/// The depths to which recursion and loops are unrolled when induction settles nothing.
const UNROLLINGS: [usize; 2] = [4, 34];

/// A module with the contracts of its functions.
pub struct Specification<'a> {
    module: Cow<'a, Module>,
    convention: &'a dyn Convention,
    contracts: &'a [Contract],
    layout: Layout,
    /// The code computes with addresses, so a proof must hold wherever its globals lie.
    has_pointers: bool,
    hooks: BTreeMap<SymbolId, Hook<'a>>,
}

impl<'a> Specification<'a> {
    /// For a language without pointers, whose every access is plainly within a global.
    pub fn new(module: &'a Module, convention: &'a dyn Convention, contracts: &'a [Contract]) -> Self {
        let (layout, hooks) = (Layout::new(module, false), BTreeMap::new());
        Self { module: Cow::Borrowed(module), convention, contracts, layout, has_pointers: false, hooks }
    }

    /// For a language with pointers, whose bodies call the markers of their annotations.
    pub fn annotated(mut module: Module, convention: &'a dyn Convention, claims: &'a Claims) -> Self {
        let hooks = hooks::install(&mut module, claims);
        let (layout, contracts) = (Layout::new(&module, true), &claims.contracts);
        Self { module: Cow::Owned(module), convention, contracts, layout, has_pointers: true, hooks }
    }

    /// The findings cover each hypothesis that the proof uses, so they lean on nothing. Recurses on terms, and wants
    /// a deep stack.
    pub fn check(&self, contract: &Contract, budget: Budget, evidence: &Evidence) -> Rechecked {
        let attempt = |method, share| {
            let mut solver = budget.solver(share, budget.deadline(share));
            solver.certificates = evidence.certificates.then(Vec::new);
            decide::attempt(self, contract, method, &mut solver, budget.steps(share), evidence.formulas)
        };
        // A false claim often fails within a few rounds, while its induction may take the whole budget.
        let is_loop = |hook: &Hook<'_>| matches!(hook, Hook::Claim(Annotation { claim: Claim::Loop(_), .. }));
        let glance = self.hooks.values().any(is_loop).then(|| attempt(Method::Glance, 0.05).0);
        if let Some(refuted) = glance.filter(|glance| glance.findings.counterexample.is_some()) {
            return refuted;
        }
        let (by_induction, settled) = attempt(Method::Induction, 0.7);
        if settled {
            return by_induction;
        }
        let mut unrolled = UNROLLINGS.into_iter().map(|depth| attempt(Method::Unroll(depth), 0.15));
        unrolled.find(|(_, settled)| *settled).map_or(by_induction, |(rechecked, _)| rechecked)
    }

    fn hypothesis(&self, function: SymbolId) -> Option<&'a Contract> {
        self.contracts.iter().find(|contract| contract.function == function && contract.measure.is_some())
    }

    fn contract(&self, function: SymbolId) -> Option<&'a Contract> {
        self.contracts.iter().find(|contract| contract.function == self.module.resolve(function))
    }

    fn allocator(&self, function: SymbolId) -> Option<Allocator> {
        Allocator::named(&self.module, function).filter(|_| self.has_pointers && self.contract(function).is_none())
    }

    fn defined(&self, id: SymbolId) -> Option<(&Function, &Definition)> {
        let function = self.module.function(id)?;
        Some((function, function.definition.as_ref()?))
    }

    /// The source text at a site, on one line, with the line's number.
    fn quote(&self, site: Site) -> String {
        let Site::Source { start, end } = site else { return "its clause".into() };
        let source = &self.module.source;
        let words =
            source.text[start as usize..end as usize].split_whitespace().filter(|word| !matches!(*word, "@" | "//@"));
        format!("`{}` (line {})", words.collect::<Vec<_>>().join(" "), source.locate(start).line)
    }

    /// As in `at line 7`.
    fn place(&self, site: Site) -> String {
        match site {
            Site::Source { start, .. } => format!("at line {}", self.module.source.locate(start).line),
            Site::Code { offset, .. } => format!("at {offset:#x} in the object"),
            Site::Nowhere => "on entry".into(),
        }
    }
}
