//! Random queries over narrow words, decided by the embedded solver and by trying every value.

use std::time::{Duration, Instant};

use fastrand::Rng;
use lockstep_provers::embedded::{Answer, Solver};
use lockstep_semantics::op::Op::*;
use lockstep_semantics::term::{Model, Term, Terms};

const WIDTH: u32 = 4;

struct Maker {
    terms: Terms,
    rng: Rng,
    variables: [Term; 3],
    /// With selections, products and memory, and not just sums and slices.
    rich: bool,
}

impl Maker {
    fn word(&mut self, depth: u32) -> Term {
        let kind = if depth == 0 { self.rng.u8(..3) } else { self.rng.u8(..if self.rich { 15 } else { 10 }) };
        let (constant, cut) = (self.rng.i128(-3..6), self.rng.u32(1..WIDTH));
        match kind {
            0 | 1 => return self.variables[self.rng.usize(..3)],
            2 => return self.terms.constant(WIDTH, constant as u128),
            _ => {}
        }
        let a = self.word(depth - 1);
        match kind {
            3 | 4 => self.terms.offset(a, constant),
            5 | 6 | 10 => {
                let (b, op) =
                    (self.word(depth - 1), [Add, Sub, Mul, And][self.rng.usize(..2) + usize::from(kind / 10) * 2]);
                self.terms.op(op, &[a, b])
            }
            7 => self.terms.with_constant([Mul, UDiv, Xor][self.rng.usize(..3)], a, constant),
            8 | 9 => {
                let part = self.terms.extract(a, self.rng.u32(..=WIDTH - cut), cut);
                self.terms.resize(part, WIDTH, self.rng.bool())
            }
            11 | 12 => {
                let (test, b) = (self.test(depth - 1), self.word(depth - 1));
                self.terms.select(test, a, b)
            }
            _ => self.load(a, depth),
        }
    }

    fn load(&mut self, address: Term, depth: u32) -> Term {
        let (mut memory, address) = (self.terms.table(&[7, 200, 3, 9, 41]), self.terms.resize(address, 8, true));
        for _ in 0..self.rng.u8(1..3) {
            let (at, value) = (self.word(depth - 1), self.word(0));
            let value = self.terms.resize(value, 32, true);
            let value = self.terms.with_constant(Xor, value, 0x0403_0201);
            let value = self.terms.extract(value, 0, 8 << self.rng.u8(..3));
            let [byte, length] = [self.terms.extract(value, 0, 8), self.word(0)];
            let (at, length) = (self.terms.resize(at, 8, true), self.terms.resize(length, 8, false));
            memory = match self.rng.u8(..6) {
                0 => self.terms.fill(memory, at, byte, length),
                1 => self.terms.copy(memory, at, memory, address, length),
                _ => self.terms.store(memory, at, value),
            };
        }
        // A sum of its bytes, so that rewriting leaves the load wide.
        let loaded = self.terms.load(memory, address, 8 << self.rng.u8(..3));
        let mixed = self.terms.with_constant(URem, loaded, 13);
        self.terms.extract(mixed, 0, WIDTH)
    }

    fn test(&mut self, depth: u32) -> Term {
        let (a, b) = (self.word(depth), self.word(depth));
        let test = self.terms.op([Eq, Eq, Ult, Ult, Slt, SAddOverflows, SSubOverflows][self.rng.usize(..7)], &[a, b]);
        if self.rng.bool() { test } else { self.terms.not(test) }
    }
}

fn agrees(seed: u64) -> bool {
    let mut terms = Terms::new(8);
    let variables = ["x", "y", "z"].map(|name| terms.fresh(name, WIDTH));
    let mut maker = Maker { terms, rng: Rng::with_seed(seed), variables, rich: seed.is_multiple_of(3) };
    let tests: Vec<Term> = (0..4 + seed % 4).map(|_| maker.test(2)).collect();
    let all_hold = |model: &mut Model, terms: &Terms| tests.iter().all(|&test| model.holds(terms, test));
    let possible = (0..1 << (3 * WIDTH)).any(|values: u128| {
        let mut model = Model::default();
        (0..3).for_each(|index| model.set(variables[index], values >> (index as u32 * WIDTH) & 15));
        all_hold(&mut model, &maker.terms)
    });
    let mut solver = Solver::new(1_000_000, Instant::now() + Duration::from_secs(3600));
    match solver.check(&mut maker.terms, tests[1..].to_vec(), tests[0], 1_000_000) {
        Answer::Satisfiable(mut model) => assert!(all_hold(&mut model, &maker.terms), "seed {seed}"),
        Answer::Unsatisfiable => assert!(!possible, "seed {seed}"),
        Answer::Unknown => panic!("seed {seed} is undecided"),
    }
    possible
}

#[test]
fn the_solver_agrees_with_trying_every_value() {
    let count = std::env::var("LOCKSTEP_QUERIES").map_or(3_000, |count| count.parse().unwrap());
    let possible = (0..count).filter(|&seed| agrees(seed)).count() as u64;
    assert!((count / 10..count - count / 10).contains(&possible), "{possible}");
}
