//! Checks a stored proof, with no search.

use std::collections::BTreeMap;

use lockstep_provers::embedded::Certificate;
use lockstep_semantics::image::ImageSymbol;
use lockstep_semantics::term::{StoredTerm, Term, Terms};

use crate::findings::{Findings, Obstacle, Validity};
use crate::pair::Pair;
use crate::proof::{Invariant, Proof};
use crate::unit::Binding;
use crate::walk::{Guide, Head, Round, Stuck, Walk};
use crate::{Budget, verdict};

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

struct Stored<'p>(&'p BTreeMap<String, Invariant<StoredTerm>>);

impl Guide for Stored<'_> {
    fn guesses_slots(&self) -> bool {
        false
    }

    fn invariant(&mut self, walk: &mut Walk<'_>, head: &Head) -> Result<Invariant<Term>, Stuck> {
        let rejected = |why: &str| Stuck::Rejected(format!("{why} for {}", head.name));
        let stored = self.0.get(&head.name).ok_or_else(|| rejected("there is no invariant"))?;
        let rebuild = |walk: &mut Walk<'_>, term: &StoredTerm| {
            let (names, globals) = (&walk.names, &mut walk.cx.addresses);
            term.rebuild(&mut walk.cx.terms, |terms, name| names.find(name).or_else(|| globals.named(terms, name)))
        };
        // The unknowns come into scope first, since the rest speaks of them.
        let varying = stored
            .varying
            .iter()
            .map(|varying| crate::proof::Varying { definition: None, ..varying.clone() })
            .collect();
        let bare = Invariant { promoted: stored.promoted.clone(), varying, facts: Vec::new() };
        let pointer = walk.cx.terms.pointer_width();
        let bare = bare.try_map(|term| rebuild(walk, term).filter(|&address| walk.cx.terms.width(address) == pointer));
        let bare = bare.filter(|bare| bare.promoted.iter().all(|cell| (1..=16).contains(&cell.1)));
        walk.witnesses(head, &bare.ok_or_else(|| rejected("a promoted cell is malformed"))?, &head.entry);
        stored
            .try_map(|term| rebuild(walk, term))
            .ok_or_else(|| rejected("a term is malformed or out of scope in the invariant"))
    }

    fn accepts(&mut self, _: &mut Walk<'_>, _: &Head, _: &Round) -> Result<bool, Stuck> {
        Ok(true)
    }
}

pub fn recheck(
    binding: &Binding<'_>,
    symbol: &ImageSymbol,
    text: &str,
    budget: Budget,
    evidence: Evidence,
) -> Rechecked {
    let proof: Proof = match serde_json::from_str(text) {
        Ok(proof) => proof,
        Err(cause) => {
            return Findings::from(Obstacle::Error(format!("the stored proof cannot be read: {cause}"))).into();
        }
    };
    let pair = match Pair::new(binding, symbol, proof.setup.clone()) {
        Ok(pair) => pair,
        Err(obstacle) => return Findings::from(obstacle).into(),
    };
    let width = pair.source.body.pointer_width;
    let terms = if evidence.formulas { Terms::unrewritten(width) } else { Terms::new(width) };
    let mut solver = budget.solver(1.0, budget.deadline(1.0));
    solver.certificates = evidence.certificates.then(Vec::new);
    let mut walk = Walk::new(&pair, &proof, terms, solver, budget.steps(1.0));
    if let Err(stuck) = walk.run(&mut Stored(&proof.invariants)) {
        return Findings::from(Obstacle::Undecided(stuck.describe(&pair))).into();
    }
    walk.vouched = evidence.vouched;
    let decision = verdict::decide(&mut walk, false, |_, _, _| true);
    let mut findings = Findings { proof: Some(text.into()), ..decision.findings };
    let mut formulas = Vec::new();
    for group in decision.groups.iter().filter(|_| evidence.formulas) {
        let mut parts: Vec<(Vec<Term>, Term)> = Vec::new();
        for obligation in group.members.iter().map(|&index| walk.obligations[index].clone()).collect::<Vec<_>>() {
            parts.push((walk.premises(&obligation.moment), obligation.goal));
        }
        let terms = &mut walk.cx.terms;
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
    let certificates = walk.solver.certificates.take().unwrap_or_default();
    if certificates.iter().any(|certificate| !certificate.accepted) {
        findings
            .obligations
            .iter_mut()
            .filter(|record| record.method == "sat")
            .for_each(|record| record.result = Validity::Open);
        (findings.claim, findings.obstacle) =
            (None, Some(Obstacle::Error("the LRAT checker rejected a certificate".into())));
    }
    Rechecked { findings, terms: walk.cx.terms, formulas, certificates }
}
