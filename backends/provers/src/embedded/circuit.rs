//! Gates over bits. Equal gates are shared, so words that are wired alike come out the same.

use rustc_hash::FxHashMap;

/// A gate's number, negated for its complement.
pub type Lit = i32;

pub const TRUE: Lit = 1;
pub const FALSE: Lit = -1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Gate {
    True,
    Input,
    And(Lit, Lit),
    Xor(Lit, Lit),
    /// Condition, then, otherwise.
    Mux(Lit, Lit, Lit),
    Majority(Lit, Lit, Lit),
}

impl Gate {
    /// Given the values of its operands. An input counts as set.
    pub(super) fn eval(self, mut value: impl FnMut(Lit) -> bool) -> bool {
        match self {
            Gate::True | Gate::Input => true,
            Gate::And(a, b) => value(a) && value(b),
            Gate::Xor(a, b) => value(a) != value(b),
            Gate::Mux(condition, then, otherwise) => {
                let chosen = if value(condition) { then } else { otherwise };
                value(chosen)
            }
            Gate::Majority(a, b, c) => [a, b, c].into_iter().filter(|&lit| value(lit)).count() > 1,
        }
    }
}

#[derive(Debug)]
pub struct Circuit {
    /// By number. Operands have lower numbers, and number zero is not used.
    pub gates: Vec<Gate>,
    shared: FxHashMap<Gate, Lit>,
}

impl Default for Circuit {
    fn default() -> Self {
        Self { gates: vec![Gate::True; 2], shared: FxHashMap::default() }
    }
}

impl Circuit {
    pub fn input(&mut self) -> Lit {
        self.gates.push(Gate::Input);
        self.gates.len() as Lit - 1
    }

    fn gate(&mut self, gate: Gate) -> Lit {
        *self.shared.entry(gate).or_insert_with(|| {
            self.gates.push(gate);
            self.gates.len() as Lit - 1
        })
    }

    pub fn and(&mut self, a: Lit, b: Lit) -> Lit {
        match (a, b) {
            (TRUE, other) | (other, TRUE) => other,
            _ if a == FALSE || b == FALSE || a == -b => FALSE,
            _ if a == b => a,
            _ => self.gate(Gate::And(a.min(b), a.max(b))),
        }
    }

    pub fn or(&mut self, a: Lit, b: Lit) -> Lit {
        -self.and(-a, -b)
    }

    pub fn xor(&mut self, a: Lit, b: Lit) -> Lit {
        let (sign, low, high) = (a.signum() * b.signum(), a.abs().min(b.abs()), a.abs().max(b.abs()));
        sign * match low {
            _ if low == high => FALSE,
            TRUE => -high,
            _ => self.gate(Gate::Xor(low, high)),
        }
    }

    pub fn mux(&mut self, condition: Lit, then: Lit, otherwise: Lit) -> Lit {
        match condition {
            ..0 => self.mux(-condition, otherwise, then),
            _ if condition == TRUE || then == otherwise => then,
            _ if then == -otherwise => self.xor(condition, otherwise),
            _ if then == TRUE || then == condition => self.or(condition, otherwise),
            _ if then == FALSE || then == -condition => self.and(-condition, otherwise),
            _ if otherwise == TRUE || otherwise == -condition => self.or(-condition, then),
            _ if otherwise == FALSE || otherwise == condition => self.and(condition, then),
            _ if then < 0 => -self.gate(Gate::Mux(condition, -then, -otherwise)),
            _ => self.gate(Gate::Mux(condition, then, otherwise)),
        }
    }

    pub fn majority(&mut self, a: Lit, b: Lit, c: Lit) -> Lit {
        let mut sorted = [a, b, c];
        sorted.sort_unstable_by_key(|lit| lit.abs());
        match sorted {
            [a, b, c] if a.abs() == b.abs() => {
                if a == b {
                    a
                } else {
                    c
                }
            }
            [a, b, c] if b.abs() == c.abs() => {
                if b == c {
                    b
                } else {
                    a
                }
            }
            [TRUE, b, c] => self.or(b, c),
            [FALSE, b, c] => self.and(b, c),
            [a, b, c] if a < 0 => -self.gate(Gate::Majority(-a, -b, -c)),
            [a, b, c] => self.gate(Gate::Majority(a, b, c)),
        }
    }

    /// As a balanced tree.
    pub fn all(&mut self, lits: &[Lit]) -> Lit {
        match *lits {
            [] => TRUE,
            [only] => only,
            _ => {
                let (left, right) = lits.split_at(lits.len() / 2);
                let (left, right) = (self.all(left), self.all(right));
                self.and(left, right)
            }
        }
    }
}
