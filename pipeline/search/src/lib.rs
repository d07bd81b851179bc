//! Lockstep's search for proofs and counterexamples, and the judge that puts the kernel's obligations to the solver.
//!
//! This crate is internal, and any release may change it. Use `lockstep-checker`.

mod budget;
mod replay;
#[doc(hidden)]
pub mod search;
#[doc(hidden)]
pub mod verdict;

pub use budget::{Budget, CUT_SHORT};
use findings::{Counterexample, Findings, Trace};
use lockstep_kernel::{findings, kernel, pair, summary, unit};

/// What the searches for the functions of one source and object share.
#[doc(hidden)]
pub struct Unit<'a> {
    pub binding: unit::Binding<'a>,
    pub callees: summary::Callees,
    layout: replay::Layout,
    standings: search::Standings,
}

impl<'a> Unit<'a> {
    pub fn new(binding: unit::Binding<'a>) -> Self {
        Self {
            layout: replay::Layout::new(&binding),
            callees: summary::Callees::new(&binding),
            standings: Default::default(),
            binding,
        }
    }
}
