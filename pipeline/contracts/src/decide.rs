//! Puts the conditions of a contract to the solver, and each model to the replay.

use std::collections::BTreeMap;

use lockstep_checker::{Claim, Counterexample, Findings, Formula, ObligationRecord, Obstacle, Rechecked, Validity};
use lockstep_provers::embedded::{Answer, Solver};
use lockstep_semantics::bits::Bits;
use lockstep_semantics::contract::Contract;
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::Context;
use lockstep_semantics::term::{Model, Node, Term, Terms};

use crate::Specification;
use crate::conditions::{Condition, Recursion, collect};
use crate::logic::Logic;
use crate::replay::{Input, Replayed, replay};

/// How often a condition is tried, each time with more instances.
const ROUNDS: usize = 6;
/// How many array indices of a formula become candidates in one round.
const INDICES_PER_ROUND: usize = 6;
/// Effort for a question whose answer only improves a counterexample or a reason.
const SIDE_EFFORT: u64 = 5_000;

/// The findings, and whether they are a proof or a counterexample.
pub fn attempt<'a>(
    spec: &'a Specification<'a>,
    contract: &'a Contract,
    recursion: Recursion,
    solver: &mut Solver,
    steps_left: u64,
    unrewritten: bool,
) -> (Rechecked, bool) {
    let width = spec.module.model.pointer_bytes as u32 * 8;
    let mut terms = if unrewritten { Terms::unrewritten(width) } else { Terms::new(width) };
    let cx = Context {
        entry_stack_pointer: terms.fresh("sp", width),
        terms,
        addresses: &spec.layout,
        assumptions: Vec::new(),
        demands: Vec::new(),
        plain_accesses: Default::default(),
        steps_left,
        saved_registers: Vec::new(),
    };
    let mut prover = Prover { spec, contract, cx, solver, findings: Findings::default(), formulas: Vec::new() };
    let outcome = prover.prove(recursion);
    let Prover { cx, mut findings, formulas, .. } = prover;
    let certificates = solver.certificates.take().unwrap_or_default();
    match outcome {
        _ if certificates.iter().any(|certificate| !certificate.accepted) => {
            findings.obstacle = Some(Obstacle::Error("the LRAT checker rejected a certificate".into()));
        }
        Ok(()) if findings.counterexample.is_none() => findings.claim = Some(Claim::EveryInput),
        Ok(()) => {}
        Err(obstacle) => findings.obstacle = Some(obstacle),
    }
    let all_valid = findings.obligations.iter().all(|obligation| obligation.result == Validity::Valid);
    let settled = findings.counterexample.is_some() || findings.claim.is_some() && all_valid;
    (Rechecked { findings, terms: cx.terms, formulas, certificates }, settled)
}

/// The bytes of a memory variable that the terms read, those that the model leaves to its defaults included.
fn bytes_read(
    terms: &Terms,
    model: &mut Model,
    roots: impl Iterator<Item = Term>,
    variable: Term,
) -> BTreeMap<u64, u8> {
    let mut bytes = BTreeMap::new();
    for load in terms.cone(roots) {
        let Node::Load { memory, address } = terms[load] else { continue };
        let start = model.eval(terms, address);
        for address in (0..terms.width(load) / 8).map(|index| start + u128::from(index)) {
            if let Some((_, at)) = model.origin_of_byte(terms, memory, address).filter(|origin| origin.0 == variable) {
                bytes.insert(at, model.byte(terms, variable, at.into()));
            }
        }
    }
    bytes
}

struct Prover<'a, 's> {
    spec: &'a Specification<'a>,
    contract: &'a Contract,
    cx: Context<&'a crate::layout::Layout>,
    solver: &'s mut Solver,
    findings: Findings,
    formulas: Vec<Formula>,
}

impl<'a> Prover<'a, '_> {
    fn prove(&mut self, recursion: Recursion) -> Result<(), Obstacle> {
        let (mut contracts, mut next) = (vec![self.contract], 0);
        while let Some(&contract) = contracts.get(next) {
            let conditions = collect(self.spec, contract, recursion, &mut self.cx)?;
            self.outline(contract, recursion);
            if next == 0 {
                self.require_admissible(conditions.admitted)?;
            }
            for condition in conditions.list {
                self.settle(condition)?;
                if self.findings.counterexample.is_some() {
                    return Ok(());
                }
            }
            for hypothesis in conditions.hypotheses {
                if !contracts.iter().any(|known| std::ptr::eq(*known, hypothesis)) {
                    contracts.push(hypothesis);
                }
            }
            next += 1;
        }
        Ok(())
    }

    fn outline(&mut self, contract: &Contract, recursion: Recursion) {
        let method = match (contract.measure, recursion) {
            (_, Recursion::Unroll(depth)) => format!("by symbolic execution, with recursion unrolled {depth} deep"),
            (Some(_), _) => "by induction: a recursive call is known by the contract alone".into(),
            (None, _) => "by symbolic execution".into(),
        };
        self.findings.outline.push(format!("{}: {method}", self.spec.module[contract.function].name));
    }

    fn can_hold(&mut self, premises: &[Term], condition: Term, effort: u64) -> Answer {
        let terms = &mut self.cx.terms;
        let (premises, condition) =
            (premises.iter().map(|&premise| terms.normal(premise)).collect(), terms.normal(condition));
        terms.rewriting(|terms| self.solver.check(terms, premises, condition, effort))
    }

    fn require_admissible(&mut self, mut logic: Logic<'a>) -> Result<(), Obstacle> {
        logic.instantiate(&mut self.cx.terms)?;
        let all = self.cx.terms.all(logic.premises);
        match self.can_hold(&[], all, SIDE_EFFORT) {
            Answer::Unsatisfiable => Err(Obstacle::Undecided("no state satisfies the precondition".into())),
            _ => Ok(()),
        }
    }

    fn settle(&mut self, mut condition: Condition<'a>) -> Result<(), Obstacle> {
        let (calls, failure) = (self.solver.sat_calls, self.cx.terms.not(condition.goal));
        let mut result = Validity::Invalid;
        for round in 0..ROUNDS {
            if !condition.logic.instantiate(&mut self.cx.terms)? && round > 0 {
                break;
            }
            match self.can_hold(&condition.logic.premises, failure, self.solver.effort_left) {
                Answer::Satisfiable(model) => {
                    self.findings.counterexample = self.examine(&mut condition, failure, model)
                }
                Answer::Unsatisfiable => result = Validity::Valid,
                Answer::Unknown => result = Validity::Open,
            }
            if result != Validity::Invalid || self.findings.counterexample.is_some() {
                break;
            }
        }
        let Condition { topic, statement, logic, goal, .. } = condition;
        if result == Validity::Open && self.findings.obstacle.is_none() {
            self.findings.obstacle =
                Some(Obstacle::Undecided(format!("the solver's budget ran out on whether, {statement}")));
        }
        let name = format!("{topic}.{}", self.formulas.len() + 1);
        let method = if self.solver.sat_calls > calls { "sat" } else { "rewriting" };
        let is_repeated = self.findings.obligations.iter().any(|earlier| earlier.statement == statement);
        let statement = if is_repeated { format!("{statement} ({name})") } else { statement };
        self.formulas.push(Formula { name: name.clone(), premises: logic.premises, goal });
        self.findings.obligations.push(ObligationRecord { name, statement, result, method });
        Ok(())
    }

    /// Replays a model. If that shows nothing, adds the candidates that may rule the model out.
    fn examine(&mut self, condition: &mut Condition<'a>, failure: Term, model: Model) -> Option<Counterexample> {
        let mut model = self.shrink(condition, failure, model);
        let terms = &mut self.cx.terms;
        let params = &self.spec.defined(self.contract.function)?.1.params;
        let mut argument = |name: &str| {
            let term = condition.entry.params.iter().find(|param| param.0 == name).map(|param| param.1);
            term.map_or(0, |term| model.eval(terms, term))
        };
        let arguments = params.iter().map(|param| argument(&param.name)).collect();
        let roots = condition.logic.premises.iter().chain([&failure]).map(|&root| terms.normal(root));
        let input = Input { arguments, bytes: bytes_read(terms, &mut model, roots, condition.entry.memory), filler: 0 };
        let mut missed: Vec<Bits> = Vec::new();
        for variant in input.variants() {
            match replay(self.spec, self.contract, &variant) {
                Replayed::Violates(counterexample) => return Some(*counterexample),
                Replayed::NotAdmitted(values) if missed.is_empty() => missed = values,
                _ => {}
            }
        }
        let logic = &mut condition.logic;
        let cone = terms.cone([terms.normal(failure)]);
        let indices = cone.into_iter().filter_map(|term| match terms[term] {
            Node::Op(Op::ZeroExtend(_), [index, ..]) if terms.width(index) > 8 => Some(index),
            _ => None,
        });
        let indices: Vec<_> =
            indices.filter(|index| !logic.candidates.contains(index)).take(INDICES_PER_ROUND).collect();
        logic.candidates.extend(indices);
        logic.candidates.extend(missed.into_iter().map(|value| terms.constant(value.width(), value.value())));
        None
    }

    /// A model with small arguments, as far as there is one.
    fn shrink(&mut self, condition: &Condition<'a>, mut failure: Term, mut model: Model) -> Model {
        for &(_, param) in &condition.entry.params {
            for limit in [2, 16] {
                let small = self.cx.terms.with_constant(Op::Ult, param, limit);
                let narrowed = self.cx.terms.and(failure, small);
                if let Answer::Satisfiable(smaller) = self.can_hold(&condition.logic.premises, narrowed, SIDE_EFFORT) {
                    (failure, model) = (narrowed, smaller);
                    break;
                }
            }
        }
        model
    }
}
