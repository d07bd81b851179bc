//! Puts the conditions of a contract to the solver, and each model to the replay.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_checker::{Claim, Counterexample, Findings, Formula, ObligationRecord, Obstacle, Rechecked, Validity};
use lockstep_provers::embedded::{Answer, Solver};
use lockstep_semantics::bits::Bits;
use lockstep_semantics::contract::Contract;
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::Context;
use lockstep_semantics::term::{Model, Node, Term, Terms};
use lockstep_semantics::types::TypeKind;

use crate::Specification;
use crate::conditions::{Condition, Entry, Method, collect};
use crate::logic::Logic;
use crate::places::{Places, contains};
use crate::replay::{CALLERS_MEMORY, Input, Replayed, replay, simplified};

/// How often a condition is tried, each time with more instances.
const ROUNDS: usize = 6;
/// How many array indices of a formula become candidates in one round.
const INDICES_PER_ROUND: usize = 6;
/// Effort for a question whose answer only improves a counterexample or a reason.
pub const SIDE_EFFORT: u64 = 5_000;

pub fn can_hold(terms: &mut Terms, solver: &mut Solver, premises: &[Term], condition: Term, effort: u64) -> Answer {
    let (premises, condition) =
        (premises.iter().map(|&premise| terms.normal(premise)).collect(), terms.normal(condition));
    terms.rewriting(|terms| solver.check(terms, premises, condition, effort))
}

/// The findings, and whether they are a proof or a counterexample.
pub fn attempt<'a>(
    spec: &'a Specification<'a>,
    contract: &'a Contract,
    method: Method,
    solver: &mut Solver,
    steps_left: u64,
    unrewritten: bool,
) -> (Rechecked, bool) {
    let width = spec.module.model.pointer_bytes as u32 * 8;
    let mut terms = if unrewritten { Terms::unrewritten(width) } else { Terms::new(width) };
    let cx = Context {
        pointer_parameters: Default::default(),
        entry_stack_pointer: terms.fresh("sp", width),
        terms,
        addresses: Places::default(),
        assumptions: Vec::new(),
        demands: Vec::new(),
        plain_accesses: Default::default(),
        steps_left,
        saved_registers: Vec::new(),
    };
    let mut prover = Prover { spec, contract, cx, solver, findings: Findings::default(), formulas: Vec::new() };
    let outcome = prover.prove(method);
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
    cx: Context<Places>,
    solver: &'s mut Solver,
    findings: Findings,
    formulas: Vec<Formula>,
}

impl<'a> Prover<'a, '_> {
    fn prove(&mut self, method: Method) -> Result<(), Obstacle> {
        let (mut contracts, mut next) = (vec![self.contract], 0);
        while let Some(&contract) = contracts.get(next) {
            let conditions = collect(self.spec, contract, method, &mut self.cx, self.solver)?;
            self.outline(contract, method);
            self.findings.outline.extend(conditions.notes);
            if next == 0 {
                self.require_admissible(conditions.admitted)?;
            }
            let count = conditions.list.len() as u64;
            for (mut condition, settled) in conditions.list.into_iter().zip(0..) {
                // Where only a counterexample can come of it, no one condition may starve the rest.
                let shares = if conditions.is_partial { (count - settled).min(4) } else { 1 };
                let fixes = (method == Method::Glance).then(|| self.wishes(&condition.logic, &conditions.entry, false));
                let fixed = self.cx.terms.all(fixes.into_iter().flatten().filter_map(|wish| wish.first().copied()));
                self.settle(&mut condition, &conditions.entry, fixed, self.solver.effort_left / shares)?;
                if self.findings.counterexample.is_some() {
                    return Ok(());
                }
            }
            if conditions.is_partial {
                return Err(Obstacle::Undecided("unrolling passed over some runs or claims".into()));
            }
            if let Some((logic, returns)) = conditions.returning.filter(|_| next == 0) {
                self.require_return(logic, returns)?;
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

    fn outline(&mut self, contract: &Contract, method: Method) {
        let unrolled = if self.spec.has_pointers { "loops and recursion" } else { "recursion" };
        let method = match (contract.measure, method) {
            (_, Method::Unroll(depth)) => format!("by symbolic execution, with {unrolled} unrolled {depth} deep"),
            (_, Method::Glance) => "by symbolic execution of a few rounds".into(),
            (Some(_), _) => "by induction: a recursive call is known by the contract alone".into(),
            (None, _) => "by symbolic execution".into(),
        };
        self.findings.outline.push(format!("{}: {method}", self.spec.module[contract.function].name));
    }

    fn can_hold(&mut self, premises: &[Term], condition: Term, effort: u64) -> Answer {
        can_hold(&mut self.cx.terms, self.solver, premises, condition, effort)
    }

    fn require_admissible(&mut self, mut logic: Logic) -> Result<(), Obstacle> {
        logic.add_ends_of_ranges(&mut self.cx.terms);
        logic.instantiate(&mut self.cx.terms)?;
        let all = self.cx.terms.all(logic.premises);
        match self.can_hold(&[], all, SIDE_EFFORT) {
            Answer::Unsatisfiable => Err(Obstacle::Undecided("no state satisfies the precondition".into())),
            _ => Ok(()),
        }
    }

    /// What is assumed on the way, such as the contract of a function with no body, may exclude every run.
    fn require_return(&mut self, mut logic: Logic, returns: Term) -> Result<(), Obstacle> {
        if self.findings.obligations.iter().any(|obligation| obligation.result != Validity::Valid) {
            return Ok(());
        }
        logic.add_ends_of_ranges(&mut self.cx.terms);
        logic.instantiate(&mut self.cx.terms)?;
        let all = self.cx.terms.all(logic.premises.into_iter().chain([returns]));
        match self.can_hold(&[], all, SIDE_EFFORT) {
            Answer::Unsatisfiable => Err(Obstacle::Undecided(
                "no run that the assumptions admit returns, so any postcondition would hold".into(),
            )),
            _ => Ok(()),
        }
    }

    /// Only states in which `fixed` holds are considered.
    fn settle(&mut self, condition: &mut Condition, entry: &Entry, fixed: Term, effort: u64) -> Result<(), Obstacle> {
        let (calls, floor) = (self.solver.sat_calls, self.solver.effort_left - effort);
        let mut goals = if condition.parts.is_empty() { vec![condition.goal] } else { condition.parts.clone() };
        goals.reverse();
        let mut result = Validity::Invalid;
        for round in 0..ROUNDS {
            if !condition.logic.instantiate(&mut self.cx.terms)? && round > 0 {
                break;
            }
            result = Validity::Valid;
            while let (Some(&goal), Validity::Valid) = (goals.last(), result) {
                let mut failure = self.cx.terms.not(goal);
                if fixed != Terms::TRUE {
                    failure = self.cx.terms.and(fixed, failure);
                }
                match self.can_hold(&condition.logic.premises, failure, self.solver.effort_left.saturating_sub(floor)) {
                    Answer::Satisfiable(model) => {
                        self.findings.counterexample = self.examine(condition, entry, failure, model);
                        result = Validity::Invalid;
                    }
                    Answer::Unsatisfiable => _ = goals.pop(),
                    Answer::Unknown => result = Validity::Open,
                }
            }
            if result != Validity::Invalid || self.findings.counterexample.is_some() {
                break;
            }
        }
        let Condition { topic, statement, logic, goal, obstacle, .. } = &*condition;
        if result == Validity::Invalid && self.findings.counterexample.is_none() {
            self.findings.obstacle = obstacle.clone().or(self.findings.obstacle.take());
        }
        if result == Validity::Open && self.findings.obstacle.is_none() {
            self.findings.obstacle =
                Some(Obstacle::Undecided(format!("the solver's budget ran out on whether, {statement}")));
        }
        let name = format!("{topic}.{}", self.formulas.len() + 1);
        let method = if self.solver.sat_calls > calls { "sat" } else { "rewriting" };
        let is_repeated = self.findings.obligations.iter().any(|earlier| earlier.statement == *statement);
        let statement = if is_repeated { format!("{statement} ({name})") } else { statement.clone() };
        let premises = logic.premises.iter().copied().chain((fixed != Terms::TRUE).then_some(fixed)).collect();
        self.formulas.push(Formula { name: name.clone(), premises, goal: *goal });
        self.findings.obligations.push(ObligationRecord { name, statement, result, method });
        Ok(())
    }

    /// Replays a model. If that shows nothing, adds the candidates that may rule the model out.
    fn examine(
        &mut self,
        condition: &mut Condition,
        entry: &Entry,
        failure: Term,
        model: Model,
    ) -> Option<Counterexample> {
        let mut model = self.shrink(condition, entry, failure, model);
        let terms = &mut self.cx.terms;
        let params = &self.spec.defined(self.contract.function)?.1.params;
        let mut argument = |name: &str| {
            let term = entry.params.iter().find(|param| param.0 == name).map(|param| param.1);
            term.map_or(0, |term| model.eval(terms, term))
        };
        let arguments = params.iter().map(|param| argument(&param.name)).collect();
        let roots = condition.logic.premises.iter().chain([&failure]).map(|&root| terms.normal(root));
        let mut bytes = bytes_read(terms, &mut model, roots, entry.memory);
        for [address, word] in entry.states.iter().map(|state| state.map(|term| model.eval(terms, term))) {
            bytes.extend((address as u64..).zip((word as u32).to_le_bytes()));
        }
        let mut input = Input::new(self.spec, arguments, bytes);
        input.place(
            condition.logic.places.globals.iter().map(|global| (global.id, model.eval(terms, global.start) as u64)),
        );
        for (path, unknown) in &entry.unknowns {
            if path.literals().iter().all(|&literal| model.holds(terms, literal)) {
                input.unknowns.push(model.eval(terms, *unknown));
            }
        }
        input.second_choices = entry.choices.iter().filter(|it| model.holds(terms, *it.1)).map(|it| *it.0).collect();
        input.devices.clone_from(&entry.devices);
        let mut missed: Vec<Bits> = Vec::new();
        for variant in input.variants() {
            match replay(self.spec, self.contract, &variant) {
                Replayed::Violates(counterexample) => {
                    return Some(simplified(self.spec, self.contract, variant, *counterexample));
                }
                Replayed::NotAdmitted(values) if missed.is_empty() => missed = values,
                _ => {}
            }
        }
        let logic = &mut condition.logic;
        if !self.spec.has_pointers {
            logic.match_subscripts(terms);
        }
        let cone = terms.cone([terms.normal(failure)]);
        let indices = cone.into_iter().filter_map(|term| match terms[term] {
            Node::Op(Op::ZeroExtend(_), [index, ..]) if terms.width(index) > 8 => Some(index),
            _ => None,
        });
        let mut indices: Vec<_> = indices.collect();
        if self.spec.has_pointers {
            indices = element_indices(terms, &logic.places, failure);
        }
        let indices: Vec<_> =
            indices.into_iter().filter(|index| !logic.candidates.contains(index)).take(INDICES_PER_ROUND).collect();
        logic.candidates.extend(indices);
        logic.candidates.extend(missed.into_iter().map(|value| terms.constant(value.width(), value.value())));
        None
    }

    /// What makes a model easy to replay and to read. Each wish has its alternatives, the best first.
    fn wishes(&mut self, logic: &Logic, entry: &Entry, also_small: bool) -> Vec<Vec<Term>> {
        let (spec, terms) = (self.spec, &mut self.cx.terms);
        let layouts = [false, true].into_iter().filter(|_| spec.has_pointers);
        let mut wishes = vec![Vec::from_iter(layouts.map(|may_alias| usual_layout(spec, terms, logic, may_alias)))];
        let types = spec.module.function(self.contract.function).map_or(&[][..], |function| &function.signature.params);
        for (index, &(_, param)) in entry.params.iter().enumerate() {
            if types.get(index).is_some_and(|&ty| matches!(spec.module.types[ty].kind, TypeKind::Pointer(_))) {
                let own = CALLERS_MEMORY.start + 0x1_0000 * (index as u64 + 1);
                wishes.push([own, 0].map(|address| terms.with_constant(Op::Eq, param, address.into())).into());
            } else if also_small {
                wishes.push([2, 16].map(|limit| terms.with_constant(Op::Ult, param, limit)).into());
            }
        }
        wishes
    }

    /// A model that grants the wishes, as far as there is one.
    fn shrink(&mut self, condition: &Condition, entry: &Entry, mut failure: Term, mut model: Model) -> Model {
        for alternatives in self.wishes(&condition.logic, entry, true) {
            for wish in alternatives {
                let narrowed = self.cx.terms.and(failure, wish);
                if let Answer::Satisfiable(better) = self.can_hold(&condition.logic.premises, narrowed, SIDE_EFFORT) {
                    (failure, model) = (narrowed, better);
                    break;
                }
            }
        }
        model
    }
}

/// That the globals lie where the layout has them, and other valid memory where a replay expects it, or with
/// `may_alias` also in the globals.
fn usual_layout(spec: &Specification<'_>, terms: &mut Terms, logic: &Logic, may_alias: bool) -> Term {
    let mut wishes = Vec::new();
    for global in logic.places.globals.iter() {
        let usual = spec.layout.global(global.id).map(|usual| usual.start);
        wishes.extend(usual.map(|start| terms.with_constant(Op::Eq, global.start, start.into())));
    }
    let mut rooms = logic.places.spans(terms);
    rooms.truncate(if may_alias { logic.places.globals.len() } else { 0 });
    rooms.push([CALLERS_MEMORY.start, CALLERS_MEMORY.end - CALLERS_MEMORY.start].map(|it| terms.pointer(it.into())));
    for grant in &logic.grants {
        let mut ways: Vec<_> = rooms.iter().map(|&room| contains(terms, room, grant.span)).collect();
        let base = logic.places.base_of(terms, grant.span[0]);
        ways.push(Terms::truth(base.is_some()));
        let is_usual = terms.any(ways);
        wishes.push(terms.implies(grant.was_given, is_usual));
    }
    terms.all(wishes)
}

/// For each access in a formula at `base + size * index`, the index.
fn element_indices(terms: &mut Terms, places: &Places, formula: Term) -> Vec<Term> {
    let mut indices = Vec::new();
    for term in terms.cone([terms.normal(formula)]).into_iter().rev() {
        let (address, width) = match terms[term] {
            Node::Load { address, .. } => (address, terms.width(term)),
            Node::Store { address, value, .. } => (address, terms.width(value)),
            _ => continue,
        };
        let (parts, constant) = terms.summands(address);
        let varying: Vec<_> =
            parts.into_iter().filter(|part| places.globals.iter().all(|it| it.start != part.0)).collect();
        let size = varying.iter().map(|part| part.1).max().filter(|&size| size > 1).unwrap_or((width / 8).into());
        let offset = lockstep_semantics::bits::signed(constant, terms.pointer_width()).checked_div_euclid(size as i128);
        let scaled = varying.iter().filter(|part| part.1 == size).map(|part| part.0);
        for index in scaled.chain([terms.pointer(0)]).collect::<Vec<_>>() {
            indices.extend(offset.map(|offset| terms.offset(index, offset)));
        }
    }
    let mut seen = BTreeSet::new();
    indices.retain(|&index| seen.insert(index));
    indices
}
