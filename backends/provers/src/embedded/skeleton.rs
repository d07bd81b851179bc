//! Queries by cases. The SAT solver sees only how tests are combined, and learns what the tests mean as it needs to.

use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Node, Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::circuit::{Circuit, FALSE, Gate, Lit, TRUE};
use super::conjunction::{self, Outcome};
use super::ranges::Range;
use super::sat::Sat;
use super::{Answer, Solver};

/// A test is compared with so many earlier ones of the same sum.
const RELATED_TESTS: usize = 48;
/// A call of the SAT solver costs one unit of effort for so many variables.
const VARIABLES_PER_EFFORT: usize = 200;
/// So does looking through so many terms for a choice.
const SPLIT_WORK_PER_EFFORT: u64 = 80;

pub struct Skeleton {
    circuit: Circuit,
    sat: Sat,
    lits: FxHashMap<Term, Lit>,
    /// The test that each input stands for, and those of its two cases that the solver has been told.
    tests: FxHashMap<Lit, (Term, [Option<Lit>; 2])>,
    /// The tests whose loads are split too.
    opened: FxHashSet<Lit>,
    ranges: FxHashMap<usize, Vec<(Lit, Range)>>,
    /// Held back while the solver's last assignment is being read.
    clauses: Vec<Vec<Lit>>,
    /// Premises that no model has broken yet, so that their tests have not been looked into.
    dormant: Vec<Term>,
    active: Vec<Term>,
    /// The variables and loads of each premise that has been broken.
    leaves: FxHashMap<Term, Vec<Term>>,
}

/// Why the goal and the active premises hold in one assignment.
#[derive(Default)]
struct Reasons {
    values: FxHashMap<Lit, bool>,
    visited: FxHashSet<Lit>,
    literals: Vec<Term>,
    /// Values for the gates that the solver has not seen, and whether any case is new to it.
    guessed: Vec<Lit>,
    incomplete: bool,
}

impl Skeleton {
    pub fn new(solver: &mut Solver, terms: &mut Terms, premises: &[Term]) -> Self {
        let mut skeleton = Self {
            circuit: Circuit::default(),
            sat: Sat::new(solver, true),
            lits: FxHashMap::default(),
            tests: FxHashMap::default(),
            ranges: FxHashMap::default(),
            opened: FxHashSet::default(),
            clauses: Vec::new(),
            dormant: premises.to_vec(),
            active: Vec::new(),
            leaves: FxHashMap::default(),
        };
        for &premise in premises {
            let lit = skeleton.lit(solver, terms, premise);
            skeleton.sat.assert_any(&skeleton.circuit, &[lit]);
        }
        solver.spend(4 + (skeleton.sat.size() / 8) as u64);
        skeleton
    }

    /// Whether the goal can hold. A model is the solver's candidate. Spends no effort below `floor`.
    pub fn check(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, exact: bool, floor: u64) -> Answer {
        let goal_lit = self.lit(solver, terms, goal);
        let mut guessed: Vec<Lit> = Vec::new();
        while solver.effort_left > floor && !solver.exhausted() {
            let added = self.clauses.len();
            self.clauses.drain(..).for_each(|clause| self.sat.assert_any(&self.circuit, &clause));
            guessed.iter().for_each(|&lit| self.sat.prefer(&[lit.abs()], Some((lit > 0).into())));
            self.sat.assume(&self.circuit, &[goal_lit]);
            let answer = self.sat.solve(solver, solver.effort_left - floor);
            solver.spend((added / 4 + self.sat.size() / VARIABLES_PER_EFFORT) as u64);
            match answer {
                None => break,
                Some(false) => return Answer::Unsatisfiable,
                Some(true) => {}
            }
            let mut reasons = Reasons::default();
            for lit in self.active.iter().map(|premise| self.lits[premise]).chain([goal_lit]).collect::<Vec<_>>() {
                self.justify(solver, terms, lit, &mut reasons);
            }
            solver.spend(reasons.visited.len() as u64 / 64);
            guessed.iter().for_each(|&lit| self.sat.prefer(&[lit.abs()], None));
            guessed = reasons.guessed;
            if reasons.incomplete {
                continue;
            }
            reasons.literals.sort_unstable();
            match conjunction::decide(solver, terms, &reasons.literals, exact, floor) {
                Outcome::Unknown => break,
                Outcome::Split(literals) => self.opened.extend(
                    literals
                        .iter()
                        .filter_map(|literal| self.lits.get(&terms.not(*literal)).or(self.lits.get(literal)))
                        .map(|lit| lit.abs()),
                ),
                Outcome::Conflicts(conflicts) => {
                    for conflict in conflicts {
                        let clause = conflict.iter().map(|&literal| -self.lit(solver, terms, literal)).collect();
                        self.clauses.push(clause);
                    }
                }
                Outcome::Holds => {
                    let model = &mut solver.candidate.model;
                    let mut broken: Vec<Term> =
                        self.dormant.iter().copied().filter(|&premise| !model.holds(terms, premise)).collect();
                    if broken.is_empty() {
                        return Answer::Satisfiable(model.clone());
                    }
                    self.keep_nearest(terms, goal, &mut broken);
                    self.dormant.retain(|premise| !broken.contains(premise));
                    self.active.extend(broken);
                }
            }
        }
        Answer::Unknown
    }

    /// Of some premises, those that speak of what the goal does, if any do. They are the likelier to refute it.
    fn keep_nearest(&mut self, terms: &Terms, goal: Term, premises: &mut Vec<Term>) {
        for &term in premises.iter().chain([&goal]) {
            self.leaves.entry(term).or_insert_with(|| {
                let mut cone = terms.cone([term]);
                cone.retain(|&part| {
                    terms.width(part) != MEMORY && matches!(terms[part], Node::Var(_) | Node::Load { .. })
                });
                cone
            });
        }
        let strangers = |premise: &Term| {
            let leaves = &self.leaves[premise];
            let strangers = leaves.iter().filter(|leaf| self.leaves[&goal].binary_search(leaf).is_err()).count();
            if strangers == leaves.len() { 2 } else { strangers.min(1) }
        };
        let fewest = premises.iter().map(strangers).min();
        premises.retain(|premise| Some(strangers(premise)) == fewest);
    }

    fn lit(&mut self, solver: &mut Solver, terms: &mut Terms, term: Term) -> Lit {
        if let Some(&lit) = self.lits.get(&term) {
            return lit;
        }
        let lit = match terms[term] {
            Node::Const(value) => [FALSE, TRUE][value as usize],
            Node::Op(op @ (Op::Not | Op::And | Op::Or | Op::Xor | Op::Select), operands) => {
                let [a, b, c] = operands.map(|operand| self.lit(solver, terms, operand));
                match op {
                    Op::Not => -a,
                    Op::And => self.circuit.and(a, b),
                    Op::Or => self.circuit.or(a, b),
                    Op::Xor => self.circuit.xor(a, b),
                    _ => self.circuit.mux(a, b, c),
                }
            }
            _ => self.add_test(solver, terms, term),
        };
        self.lits.insert(term, lit);
        lit
    }

    fn add_test(&mut self, solver: &mut Solver, terms: &mut Terms, test: Term) -> Lit {
        let lit = self.circuit.input();
        self.tests.insert(lit, (test, [None; 2]));
        if let Some((sum, range)) = solver.ranges.of(terms, test) {
            let related = self.ranges.entry(sum).or_default();
            for &(other, other_range) in related.iter().rev().take(RELATED_TESTS) {
                for (ours, theirs) in [(false, false), (false, true), (true, false), (true, true)] {
                    if range.or_rest(ours).is_within(other_range.or_rest(theirs)) {
                        self.clauses.push(vec![signed(lit, !ours), signed(other, theirs)]);
                    }
                }
            }
            related.push((lit, range));
        }
        lit
    }

    /// As the SAT solver has it, or else as the candidate model does.
    fn value(&mut self, solver: &mut Solver, terms: &Terms, lit: Lit, reasons: &mut Reasons) -> bool {
        let gate = lit.abs();
        let known = self.sat.bit(gate).or_else(|| reasons.values.get(&gate).copied());
        let holds = known.unwrap_or_else(|| {
            let holds = match self.circuit.gates[gate as usize] {
                Gate::Input => solver.candidate.model.holds(terms, self.tests[&gate].0),
                other => other.eval(|lit| self.value(solver, terms, lit, reasons)),
            };
            reasons.values.insert(gate, holds);
            reasons.guessed.push(signed(gate, holds));
            holds
        });
        holds == (lit > 0)
    }

    /// Finds tests without choices that give a gate its value, and opens the cases on the way to them.
    fn justify(&mut self, solver: &mut Solver, terms: &mut Terms, lit: Lit, reasons: &mut Reasons) {
        let mut pending = vec![lit];
        while let Some(gate) = pending.pop().map(Lit::abs) {
            if !reasons.visited.insert(gate) {
                continue;
            }
            if solver.splits.work > SPLIT_WORK_PER_EFFORT {
                let work = std::mem::take(&mut solver.splits.work);
                solver.spend(work / SPLIT_WORK_PER_EFFORT);
                if solver.exhausted() {
                    return reasons.incomplete = true;
                }
            }
            let holds = self.value(solver, terms, gate, reasons);
            match self.circuit.gates[gate as usize] {
                Gate::True => {}
                Gate::And(a, b) if !holds => {
                    let order = if reasons.visited.contains(&b.abs()) { [b, a] } else { [a, b] };
                    pending.extend(order.into_iter().find(|&lit| !self.value(solver, terms, lit, reasons)));
                }
                Gate::And(a, b) | Gate::Xor(a, b) => pending.extend([a, b]),
                Gate::Majority(a, b, c) => pending.extend([a, b, c]),
                Gate::Mux(condition, then, otherwise) => pending
                    .extend([if self.value(solver, terms, condition, reasons) { then } else { otherwise }, condition]),
                Gate::Input => {
                    let (test, mut cases) = self.tests[&gate];
                    let Some(condition) = solver.splits.condition(terms, test, self.opened.contains(&gate)) else {
                        reasons.literals.push(if holds { test } else { terms.not(test) });
                        continue;
                    };
                    let condition = self.lit(solver, terms, condition);
                    let taken = self.value(solver, terms, condition, reasons);
                    let case = *cases[usize::from(taken)].get_or_insert_with(|| {
                        let case = solver.splits.case(terms, test, taken);
                        let (case, elsewhere) = (self.lit(solver, terms, case), signed(condition, !taken));
                        self.clauses.extend([vec![elsewhere, -gate, case], vec![elsewhere, gate, -case]]);
                        reasons.incomplete = true;
                        case
                    });
                    self.tests.insert(gate, (test, cases));
                    if self.opened.contains(&gate) {
                        self.opened.insert(case.abs());
                    }
                    pending.extend([case, condition]);
                }
            }
        }
    }
}

fn signed(lit: Lit, holds: bool) -> Lit {
    if holds { lit } else { -lit }
}
