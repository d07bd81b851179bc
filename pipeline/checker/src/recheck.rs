//! Checks a stored proof, with no search.

use lockstep_provers::embedded::Certificate;
use lockstep_search::{Budget, Unit};
use lockstep_semantics::image::ImageSymbol;
use lockstep_semantics::term::{Term, Terms};

use crate::findings::{Findings, Obstacle, Validity};
use crate::kernel::Kernel;
use crate::kernel::proof::{Proof, Setup};
use crate::pair::Pair;
use crate::search::{self, Judge};
use crate::verdict::{self, Allowance};

#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// Each obligation as it stands before rewriting.
    pub formulas: bool,
    /// An LRAT certificate for each answer of the SAT solver that the proof rests on.
    pub certificates: bool,
    /// The statements of obligations that an outside prover found valid. They stay open, and do not block the claim.
    pub vouched: Vec<String>,
}

/// An obligation is valid if its goal follows from its premises.
#[derive(Clone, Debug)]
pub struct Formula {
    /// As in the findings.
    pub name: String,
    pub premises: Vec<Term>,
    pub goal: Term,
}

#[derive(Clone, Debug)]
pub struct Rechecked {
    pub findings: Findings,
    pub terms: Terms,
    /// None for data, whose bytes are compared directly.
    pub formulas: Vec<Formula>,
    pub certificates: Vec<Certificate>,
}

impl From<Findings> for Rechecked {
    fn from(findings: Findings) -> Self {
        Self { findings, terms: Terms::new(64), formulas: Vec::new(), certificates: Vec::new() }
    }
}

/// What the proofs of format 3 databases have in common with today's.
#[derive(serde::Deserialize)]
struct Released {
    setup: Setup,
    #[serde(rename = "alignment")]
    _alignment: serde::de::IgnoredAny,
}

/// A released proof has no steps, so one is found again. So is one for a function that a test has refuted.
fn read<'a>(unit: &'a Unit<'a>, symbol: &'a ImageSymbol, text: &str, budget: Budget) -> Result<Proof, Obstacle> {
    let parse = |text: &str| serde_json::from_str::<Proof>(text);
    let proof = match serde_json::from_str::<Released>(text) {
        Ok(released) => {
            let found = search::search(unit, symbol, budget).proof.and_then(|text| parse(&text).ok());
            found.unwrap_or(Proof { setup: released.setup, ..Proof::default() })
        }
        Err(_) => parse(text).map_err(|cause| Obstacle::Error(format!("the stored proof cannot be read: {cause}")))?,
    };
    let unrolled = proof.steps.is_empty().then(|| search::unrolled_proof(unit, symbol, &proof.setup, budget));
    Ok(unrolled.flatten().unwrap_or(proof))
}

pub fn recheck<'a>(
    unit: &'a Unit<'a>,
    symbol: &'a ImageSymbol,
    text: &str,
    budget: Budget,
    evidence: Evidence,
) -> Rechecked {
    let prepare = |proof: Proof| Ok((Pair::new(&unit.binding, &unit.callees, symbol, proof.setup.clone())?, proof));
    let (pair, proof) = match read(unit, symbol, text, budget).and_then(prepare) {
        Ok(prepared) => prepared,
        Err(obstacle) => return Findings::from(obstacle).into(),
    };
    let width = pair.source.body.pointer_width;
    let terms = if evidence.formulas { Terms::unrewritten(width) } else { Terms::new(width) };
    let share = 1.0 + symbol.size as f64 / 1024.0;
    let mut solver = budget.solver(share, budget.runaway());
    solver.certificates = evidence.certificates.then(Vec::new);
    let mut judge = Judge::new(Kernel::new(&pair, proof.bound, &proof.slots, terms, budget.steps(share)), solver);
    let effort = budget.effort(1.0);
    let allowance =
        Allowance { effort, effort_after_failure: effort / 8, is_defined: false, vouched: &evidence.vouched };
    let decision =
        match judge.kernel.follow(&proof.steps).and_then(|steps| verdict::decide(&mut judge, &steps, &allowance)) {
            Ok(decision) => decision,
            Err(refusal) => return Findings::from(Obstacle::Undecided(refusal.to_string())).into(),
        };
    let mut findings = Findings { proof: Some(text.into()), ..decision.findings };
    let (mut formulas, mut spelled) = (Vec::new(), Default::default());
    for group in decision.groups.iter().filter(|_| evidence.formulas) {
        let mut parts: Vec<(Vec<Term>, Term)> = Vec::new();
        for obligation in &group.members {
            let premises = judge.kernel.premises(&obligation.moment);
            let mut spell = |term: Term| search::spell_out(&mut judge.kernel, term, &mut spelled);
            parts.push((premises.into_iter().map(&mut spell).collect(), spell(obligation.goal)));
        }
        let terms = judge.terms();
        let (premises, goal) = if parts.len() == 1 {
            parts.swap_remove(0)
        } else {
            let each: Vec<Term> = parts
                .into_iter()
                .map(|(premises, goal)| {
                    let premise = terms.all(premises);
                    terms.implies(premise, goal)
                })
                .collect();
            (Vec::new(), terms.all(each))
        };
        formulas.push(Formula { name: group.record.name.clone(), premises, goal });
    }
    let certificates = judge.solver.certificates.take().unwrap_or_default();
    if certificates.iter().any(|certificate| !certificate.accepted) {
        findings
            .obligations
            .iter_mut()
            .filter(|record| record.method == "sat")
            .for_each(|record| record.result = Validity::Open);
        (findings.claim, findings.obstacle) =
            (None, Some(Obstacle::Error("the LRAT checker rejected a certificate".into())));
    }
    Rechecked { findings, terms: judge.kernel.into_terms(), formulas, certificates }
}
