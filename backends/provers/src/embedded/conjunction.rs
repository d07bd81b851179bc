//! Decides a conjunction of tests that have no choices in them. Only those that resist repair are turned into bits.

use std::collections::BTreeSet;

use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Node, Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::bits::BitSession;
use super::integers;
use super::lemmas::without_quotients;
use super::narrowing::{narrow, unchanged};
use super::{Answer, Solver};

/// So many inequalities cost one unit of effort.
const WORK_PER_EFFORT: u64 = 40;
/// So does evaluating so many terms after a change to the model.
const TERMS_PER_EFFORT: u64 = 600;

pub enum Outcome {
    /// In the solver's candidate model.
    Holds,
    /// Each lists literals that cannot hold together.
    Conflicts(Vec<Vec<Term>>),
    /// What the loads in these literals read has to be split into cases.
    Split(Vec<Term>),
    Unknown,
}

/// The conflicts found so far, by their youngest literal. They hold whatever the premises.
#[derive(Debug, Default)]
pub struct Conflicts(FxHashMap<Term, Vec<Vec<Term>>>);

impl Conflicts {
    /// `literals` are sorted.
    fn among(&self, literals: &[Term]) -> Vec<Vec<Term>> {
        let known = literals.iter().filter_map(|literal| self.0.get(literal)).flatten();
        known.filter(|conflict| conflict.iter().all(|part| literals.binary_search(part).is_ok())).cloned().collect()
    }

    fn add(&mut self, conflict: Vec<Term>) -> Outcome {
        let Some(&youngest) = conflict.iter().max() else { return Outcome::Unknown };
        self.0.entry(youngest).or_default().push(conflict.clone());
        Outcome::Conflicts(vec![conflict])
    }
}

/// `literals` are sorted. Spends no effort below `floor`.
pub fn decide(solver: &mut Solver, terms: &mut Terms, literals: &[Term], exact: bool, floor: u64) -> Outcome {
    let known = solver.conflicts.among(literals);
    if !known.is_empty() {
        return Outcome::Conflicts(known);
    }
    solver.candidate.release();
    let (mut hard, mut narrows, mut narrowed, cone) = (Vec::new(), true, false, terms.cone(literals.iter().copied()));
    loop {
        let mut fighting = solver.candidate.repair(terms, literals);
        let changes = std::mem::take(&mut solver.candidate.changes);
        solver.spend((changes + 4) * cone.len() as u64 / TERMS_PER_EFFORT);
        let all_hold = fighting.is_empty();
        // A product or quotient with a made-up value must agree with the others, which only the circuit sees to.
        if all_hold && solver.candidate.is_rough() {
            let nonlinear = nonlinear(terms, &cone);
            fighting.extend(literals.iter().filter(|literal| nonlinear.contains(literal)));
        }
        fighting.retain(|literal| !hard.contains(literal));
        match (fighting.is_empty(), all_hold) {
            (true, true) if !(narrowed && solver.candidate.is_rough()) => return Outcome::Holds,
            // A rough model of narrowed literals may not be one of the literals themselves.
            (true, _) if narrowed => narrows = false,
            (false, _) if !solver.exhausted() => {}
            _ => return Outcome::Unknown,
        }
        hard.extend(&fighting);
        let (linear, work) = integers::conflict(terms, &hard);
        solver.spend(1 + work / WORK_PER_EFFORT);
        // Where certificates are wanted, the circuit gets its turn first.
        if let (Some(conflict), None) = (&linear, &solver.certificates) {
            return solver.conflicts.add(conflict.clone());
        }
        let derived = if narrows {
            let spelled = without_quotients(terms, &hard);
            narrow(terms, &spelled)
        } else {
            unchanged(&hard)
        };
        solver.spend(hard.len() as u64);
        let unsplit: Vec<Term> = hard
            .iter()
            .copied()
            .filter(|&literal| {
                let test = if let Node::Op(Op::Not, [test, ..]) = terms[literal] { test } else { literal };
                solver.splits.condition(terms, test, true).is_some()
            })
            .collect();
        let premises: Vec<Term> = derived.iter().map(|literal| literal.holds).collect();
        narrowed = premises.iter().any(|premise| !hard.contains(premise));
        let (answer, core) = BitSession::check_all(
            solver,
            terms,
            &premises,
            (unsplit.is_empty() && linear.is_none()).then_some(exact),
            floor,
        );
        match answer {
            Answer::Unsatisfiable => {
                let blamed = derived.iter().filter(|literal| core.contains(&literal.holds));
                let blamed: BTreeSet<Term> =
                    blamed.flat_map(|literal| &literal.reasons).map(|&index| hard[index]).collect();
                return solver.conflicts.add(blamed.into_iter().collect());
            }
            _ if linear.is_some() => return solver.conflicts.add(linear.unwrap_or_default()),
            _ if !unsplit.is_empty() => return Outcome::Split(unsplit),
            Answer::Satisfiable(mut model) => {
                solver.candidate.adopt(terms, &[&hard[..], &premises].concat(), &mut model)
            }
            Answer::Unknown => return Outcome::Unknown,
        }
    }
}

/// The terms of a cone that have a product or a quotient in them.
fn nonlinear(terms: &Terms, cone: &[Term]) -> FxHashSet<Term> {
    let mut found = FxHashSet::default();
    for &term in cone {
        let mut is_nonlinear = matches!(terms[term], Node::Op(Op::Mul | Op::UDiv | Op::SDiv, _));
        terms[term].each_operand(|operand| is_nonlinear |= found.contains(&operand));
        found.extend(is_nonlinear.then_some(term));
    }
    found
}
