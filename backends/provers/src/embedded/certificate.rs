//! LRAT certificates for unsatisfiable answers, accepted by a checker that shares no code with the solver.

use std::cell::RefCell;
use std::fmt::Write;
use std::rc::Rc;

use cadical_sys::{CaDiCal, ProofTracer, Status};
use rustc_hash::FxHashMap;

#[derive(Clone, Debug)]
pub struct Certificate {
    pub clauses: Vec<Vec<i32>>,
    pub lrat: String,
    /// The independent checker found that `lrat` refutes `clauses`.
    pub accepted: bool,
}

impl Certificate {
    /// Solves the clauses afresh, since a proof with assumptions and added clauses is no plain refutation.
    pub(super) fn of(clauses: Vec<Vec<i32>>) -> Self {
        let log = Rc::new(RefCell::new(Log { next_derived: clauses.len() as i64 + 1, ..Log::default() }));
        let mut solver = CaDiCal::new();
        // The checker knows unit propagation alone, and these passes need more or move clauses aside.
        for option in ["factor", "elim", "decompose", "sweep", "congruence", "fastelim"] {
            solver.set(option, 0);
        }
        solver.connect_proof_tracer1(Tracer(log.clone()), true, false);
        clauses.iter().for_each(|clause| clause.iter().chain(&[0]).for_each(|&lit| solver.add(lit)));
        let refuted = solver.solve() == Status::UNSATISFIABLE;
        solver.disconnect_proof_tracer1();
        let lrat = std::mem::take(&mut log.borrow_mut().text);
        let accepted = refuted && ordeal_lrat::check(&clauses, &lrat).is_ok();
        Self { clauses, lrat, accepted }
    }

    pub fn dimacs(&self) -> String {
        let variables = self.clauses.iter().flatten().map(|lit| lit.abs()).max().unwrap_or(0);
        let mut text = format!("p cnf {variables} {}\n", self.clauses.len());
        for clause in &self.clauses {
            clause.iter().for_each(|lit| _ = write!(text, "{lit} "));
            text += "0\n";
        }
        text
    }
}

/// CaDiCaL numbers added and derived clauses in one sequence. LRAT numbers the added ones first.
#[derive(Default)]
struct Log {
    numbers: FxHashMap<i64, i64>,
    originals: i64,
    next_derived: i64,
    text: String,
}

struct Tracer(Rc<RefCell<Log>>);

impl ProofTracer for Tracer {
    fn add_original_clause(&mut self, id: i64, _: bool, _: &[i32], restored: bool) {
        let log = &mut *self.0.borrow_mut();
        if !restored {
            log.originals += 1;
            log.numbers.insert(id, log.originals);
        }
    }

    fn add_derived_clause(&mut self, id: i64, _: bool, _: i32, clause: &[i32], antecedents: &[i64]) {
        let log = &mut *self.0.borrow_mut();
        let hints = antecedents.iter().map(|id| log.numbers.get(id).copied().unwrap_or(0));
        let literals = clause.iter().map(|&lit| i64::from(lit));
        for number in [log.next_derived].into_iter().chain(literals).chain([0]).chain(hints) {
            _ = write!(log.text, "{number} ");
        }
        log.text += "0\n";
        log.numbers.insert(id, log.next_derived);
        log.next_derived += 1;
    }

    fn delete_clause(&mut self, _: i64, _: bool, _: &[i32]) {}
    fn weaken_minus(&mut self, _: i64, _: &[i32]) {}
    fn strengthen(&mut self, _: i64) {}
    fn finalize_clause(&mut self, _: i64, _: &[i32]) {}
    fn add_assumption(&mut self, _: i32) {}
    fn add_constraint(&mut self, _: &[i32]) {}
    fn reset_assumptions(&mut self) {}
    fn add_assumption_clause(&mut self, _: i64, _: &[i32], _: &[i64]) {}
    fn conclude_sat(&mut self, _: i32, _: &[i32]) {}
    fn conclude_unsat(&mut self, _: i32, _: &[i64]) {}
    fn conclude_unknown(&mut self, _: &[i32]) {}
}
