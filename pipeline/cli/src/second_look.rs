//! Deciding a stored proof again: with certificates, and with outside provers for what the embedded solver leaves open.

use std::time::Duration;

use lockstep_checker::{Budget, Evidence, Rechecked, Unit};
use lockstep_semantics::source::SourceText;
use lockstep_store::{Finding, Obligation, UnitInputs, Validity};

use crate::unit::{Loaded, record};
use crate::verification;

/// What a finding is about.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    Pair(&'a Loaded, &'a Unit<'a>),
    /// A source that `verify` checked.
    Verification(&'a UnitInputs),
}

pub struct SecondLook<'a> {
    pub origin: Origin<'a>,
    pub name: &'a str,
    pub proof: &'a str,
    pub budget: Budget,
}

impl SecondLook<'_> {
    pub fn recheck(&self, evidence: Evidence) -> Rechecked {
        match self.origin {
            Origin::Pair(_, unit) => unit.recheck_with(self.name, self.proof, self.budget, evidence),
            Origin::Verification(inputs) => verification::again(inputs, self.name, self.budget, &evidence),
        }
    }

    /// The obligations as they stand before rewriting, and their records, with the opinions that `earlier` has of them.
    pub fn formulas(&self, earlier: &Finding) -> (Rechecked, Vec<Obligation>) {
        let evidence = Evidence { formulas: true, ..Evidence::default() };
        let mut rechecked = self.recheck(evidence);
        let obligations = self.adopt(&mut rechecked, earlier).obligations;
        (rechecked, obligations)
    }

    /// What the proof supports now. What only outside provers found valid is left to their opinions.
    pub fn decide(&self, earlier: &Finding, certificates: bool) -> Finding {
        let is_vouched = |obligation: &&Obligation| {
            obligation.result == Validity::Open
                && obligation.opinions.iter().any(|opinion| opinion.result == Validity::Valid)
        };
        let vouched =
            earlier.obligations.iter().filter(is_vouched).map(|obligation| obligation.statement.clone()).collect();
        let evidence = Evidence { certificates, vouched, ..Evidence::default() };
        let mut finding = self.adopt(&mut self.recheck(evidence), earlier);
        for obligation in &mut finding.obligations {
            if certificates && obligation.method == "sat" && obligation.result == Validity::Valid {
                obligation.method += ", certified";
            }
        }
        finding
    }

    fn adopt(&self, rechecked: &mut Rechecked, earlier: &Finding) -> Finding {
        let findings = std::mem::take(&mut rechecked.findings);
        let (mut finding, _) = match self.origin {
            Origin::Pair(loaded, _) => loaded.record(findings, Duration::ZERO),
            Origin::Verification(_) => record(&SourceText::default(), findings, Duration::ZERO),
        };
        for obligation in &mut finding.obligations {
            let same = earlier.obligations.iter().find(|old| old.statement == obligation.statement);
            obligation.opinions = same.map(|old| old.opinions.clone()).unwrap_or_default();
        }
        Finding { token: earlier.token, microseconds: earlier.microseconds, ..finding }
    }
}
