//! The gates of a circuit as TPTP formulas.

use super::TooLarge;
use crate::embedded::circuit::{Circuit, FALSE, Gate, Lit, TRUE};

const MAX_GATES: usize = 2_000_000;

#[derive(Default)]
pub struct Gates {
    pub circuit: Circuit,
    /// Those that a formula has mentioned.
    mentioned: Vec<Lit>,
}

fn literal(lit: Lit) -> String {
    match lit {
        TRUE => "$true".into(),
        FALSE => "$false".into(),
        ..FALSE => format!("~ g{}", -lit),
        _ => format!("g{lit}"),
    }
}

impl Gates {
    pub fn mention(&mut self, lit: Lit) -> String {
        self.mentioned.push(lit);
        literal(lit)
    }

    pub fn within_limit(&self) -> Result<(), TooLarge> {
        if self.circuit.gates.len() > MAX_GATES { Err(TooLarge) } else { Ok(()) }
    }

    /// The name of each gate that the mentioned ones depend on, with its defining formula unless it is an input.
    pub fn definitions(&self) -> Vec<(String, Option<String>)> {
        let mut needed = vec![false; self.circuit.gates.len()];
        self.mentioned.iter().for_each(|lit| needed[lit.unsigned_abs() as usize] = true);
        let mut definitions = Vec::new();
        for (number, &gate) in self.circuit.gates.iter().enumerate().rev() {
            if !needed[number] {
                continue;
            }
            let mut operand = |lit: Lit| {
                needed[lit.unsigned_abs() as usize] = true;
                literal(lit)
            };
            let formula = match gate {
                Gate::True => continue,
                Gate::Input => None,
                Gate::And(a, b) => Some(format!("{} & {}", operand(a), operand(b))),
                Gate::Xor(a, b) => Some(format!("{} <~> {}", operand(a), operand(b))),
                Gate::Mux(c, a, b) => {
                    Some(format!("({} | {}) & ({} | {})", operand(-c), operand(a), operand(c), operand(b)))
                }
                Gate::Majority(a, b, c) => {
                    let [a, b, c] = [a, b, c].map(operand);
                    Some(format!("({a} | {b}) & ({a} | {c}) & ({b} | {c})"))
                }
            };
            definitions.push((format!("g{number}"), formula.map(|formula| format!("g{number} <=> ({formula})"))));
        }
        definitions.reverse();
        definitions
    }
}
