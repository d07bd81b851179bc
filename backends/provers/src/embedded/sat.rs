//! CaDiCaL, fed with just the gates that the asserted bits depend on.

use std::time::Instant;

use cadical_sys::{CaDiCal, Status, Terminator};
use rustc_hash::FxHashMap;

use super::Solver;
use super::certificate::Certificate;
use super::circuit::{Circuit, Gate, Lit};

/// CaDiCaL's count of memory accesses, which grows without conflicts in a circuit with large tables.
const TICKS_PER_EFFORT: u64 = 600;

struct Deadline(Instant);

impl Terminator for Deadline {
    fn terminated(&mut self) -> bool {
        Instant::now() >= self.0
    }
}

pub struct Sat {
    solver: CaDiCal,
    /// The solver's variable for each gate that it has been given.
    variables: FxHashMap<Lit, i32>,
    /// Kept only for certificates.
    clauses: Option<Vec<Vec<i32>>>,
    assumed: Vec<i32>,
}

impl Sat {
    /// With `inputs_first`, the search starts by choosing inputs and not the gates built on them.
    pub fn new(owner: &Solver, inputs_first: bool) -> Self {
        let mut solver = CaDiCal::new();
        // Most calls end within a few conflicts, and these passes would take longer than the search.
        for option in ["factor", "lucky", "preprocesslight", "inprocessing", "phase", "profile"] {
            solver.set(option, 0);
        }
        solver.set("ilb", 2);
        solver.set("reverse", inputs_first.into());
        solver.connect_terminator(Deadline(owner.deadline));
        Self {
            solver,
            variables: FxHashMap::default(),
            clauses: owner.certificates.is_some().then(Vec::new),
            assumed: Vec::new(),
        }
    }

    pub fn size(&self) -> usize {
        self.variables.len()
    }

    pub fn assert(&mut self, circuit: &Circuit, lit: Lit) {
        match circuit.gates[lit.unsigned_abs() as usize] {
            Gate::And(a, b) if lit > 0 && !self.variables.contains_key(&lit) => {
                self.assert(circuit, a);
                self.assert(circuit, b);
            }
            _ => {
                let lit = self.encode(circuit, lit);
                self.clause(&[lit]);
            }
        }
    }

    /// Asserts that two words are equal if the premise holds.
    pub fn assert_equal(&mut self, circuit: &Circuit, premise: Lit, a: &[Lit], b: &[Lit]) {
        let premise = self.encode(circuit, premise);
        for (&x, &y) in a.iter().zip(b).filter(|(x, y)| x != y) {
            let (x, y) = (self.encode(circuit, x), self.encode(circuit, y));
            self.clause(&[-premise, -x, y]);
            self.clause(&[-premise, x, -y]);
        }
    }

    pub fn assert_any(&mut self, circuit: &Circuit, lits: &[Lit]) {
        let clause: Vec<i32> = lits.iter().map(|&lit| self.encode(circuit, lit)).collect();
        self.clause(&clause);
    }

    /// Sets these bits for the next call.
    pub fn assume(&mut self, circuit: &Circuit, bits: &[Lit]) {
        self.assumed = bits.iter().map(|&lit| self.encode(circuit, lit)).collect();
    }

    /// Whether the clauses can hold. `None` if the effort ran out.
    pub fn solve(&mut self, owner: &mut Solver, effort: u64) -> Option<bool> {
        let assumed = std::mem::take(&mut self.assumed);
        assumed.iter().for_each(|&lit| self.solver.assume(lit));
        self.solver.limit("conflicts", effort.div_ceil(self.effort_per_conflict()).min(i32::MAX as u64) as i32);
        self.solver.limit("ticks", effort.saturating_mul(TICKS_PER_EFFORT).min(i32::MAX as u64) as i32);
        let before = self.work();
        let status = self.solver.solve();
        let after = self.work();
        let [conflicts, ticks] = [0, 1].map(|which| after[which].saturating_sub(before[which]));
        owner.spend(1 + (conflicts * self.effort_per_conflict()).max(ticks / TICKS_PER_EFFORT));
        owner.sat_calls += 1;
        if let (Status::UNSATISFIABLE, Some(certificates), Some(clauses)) =
            (&status, &mut owner.certificates, &self.clauses)
        {
            // Only the assumptions that are blamed, so that the certificate vouches for the blame too.
            let units = assumed.iter().filter(|&&lit| self.solver.failed(lit)).map(|&lit| vec![lit]);
            certificates.push(Certificate::of(clauses.iter().cloned().chain(units).collect()));
        }
        (status != Status::UNKNOWN).then_some(status == Status::SATISFIABLE)
    }

    fn work(&mut self) -> [u64; 2] {
        ["conflicts", "ticks"].map(|name| self.solver.get_statistic_value(name).max(0) as u64)
    }

    /// A conflict takes longer in a larger problem.
    fn effort_per_conflict(&self) -> u64 {
        1 + (self.size() as u64 / 2500).isqrt()
    }

    /// After an unsatisfiable call, whether an assumed bit was among the reasons.
    pub fn is_to_blame(&mut self, assumed: Lit) -> bool {
        self.solver.failed(self.variables[&assumed.abs()] * assumed.signum())
    }

    /// After a satisfiable call, a gate's value if the solver has been given it.
    pub fn bit(&mut self, gate: Lit) -> Option<bool> {
        self.variables.get(&gate).map(|&variable| self.solver.val(variable) > 0)
    }

    /// After a satisfiable call, a word's value and which of its bits the solver has set.
    pub fn value(&mut self, word: &[Lit]) -> (u128, u128) {
        let (mut value, mut known) = (0, 0);
        for (bit, &lit) in word.iter().enumerate() {
            if let Some(&variable) = self.variables.get(&lit.abs()) {
                known |= 1 << bit;
                value |= u128::from((self.solver.val(variable) > 0) == (lit > 0)) << bit;
            }
        }
        (value, known)
    }

    /// Steers the search for a model towards a value.
    pub fn prefer(&mut self, word: &[Lit], value: Option<u128>) {
        for (bit, lit) in word.iter().enumerate().filter(|(_, lit)| lit.abs() > 1) {
            match (self.variables.get(lit), value) {
                (Some(&variable), Some(value)) => {
                    self.solver.phase(if value >> bit & 1 == 1 { variable } else { -variable })
                }
                (Some(&variable), None) => self.solver.unphase(variable),
                (None, _) => {}
            }
        }
    }

    fn encode(&mut self, circuit: &Circuit, lit: Lit) -> i32 {
        if let Some(&variable) = self.variables.get(&lit.abs()) {
            return variable * lit.signum();
        }
        let gate = circuit.gates[lit.unsigned_abs() as usize];
        let [a, b, c] = match gate {
            Gate::True | Gate::Input => [0; 3],
            Gate::And(a, b) | Gate::Xor(a, b) => [self.encode(circuit, a), self.encode(circuit, b), 0],
            Gate::Mux(a, b, c) | Gate::Majority(a, b, c) => [a, b, c].map(|operand| self.encode(circuit, operand)),
        };
        let out = self.variables.len() as i32 + 1;
        self.variables.insert(lit.abs(), out);
        let clauses: &[&[i32]] = match gate {
            Gate::True => &[&[out]],
            Gate::Input => &[],
            Gate::And(..) => &[&[-out, a], &[-out, b], &[out, -a, -b]],
            Gate::Xor(..) => &[&[-out, a, b], &[-out, -a, -b], &[out, -a, b], &[out, a, -b]],
            Gate::Mux(..) => {
                &[&[-out, -a, b], &[-out, a, c], &[out, -a, -b], &[out, a, -c], &[-out, b, c], &[out, -b, -c]]
            }
            Gate::Majority(..) => {
                &[&[-out, a, b], &[-out, a, c], &[-out, b, c], &[out, -a, -b], &[out, -a, -c], &[out, -b, -c]]
            }
        };
        clauses.iter().for_each(|clause| self.clause(clause));
        out * lit.signum()
    }

    fn clause(&mut self, clause: &[i32]) {
        clause.iter().chain(&[0]).for_each(|&lit| self.solver.add(lit));
        if let Some(clauses) = &mut self.clauses {
            clauses.push(clause.to_vec());
        }
    }
}
