//! Rewriting keeps the meaning of terms: random terms against their unrewritten selves, and at small widths every input.

use fastrand::Rng;
use lockstep_semantics::bits::{Width, mask};
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Model, Term, Terms, Unknown};

const BINARY: [Op; 13] = [
    Op::Add,
    Op::Sub,
    Op::Mul,
    Op::UDiv,
    Op::SDiv,
    Op::URem,
    Op::SRem,
    Op::And,
    Op::Or,
    Op::Xor,
    Op::Shl,
    Op::LShr,
    Op::AShr,
];
const TESTS: [Op; 7] =
    [Op::Eq, Op::Ult, Op::Slt, Op::SAddOverflows, Op::SSubOverflows, Op::SMulOverflows, Op::UMulOverflows];

fn edgy(rng: &mut Rng, width: Width) -> u128 {
    let bit = rng.u32(..width);
    mask(width)
        & match rng.u8(..7) {
            0 => rng.u128(..4),
            1 => rng.u128(..4).wrapping_neg(),
            2 => 1 << bit,
            3 => mask(bit),
            4 => mask(bit) << rng.u32(..width),
            5 => bit.into(),
            _ => rng.u128(..),
        }
}

/// Builds terms from the terms built so far, so that operands repeat as the rules need them to.
struct Grower {
    terms: Terms,
    rng: Rng,
    pool: Vec<Term>,
    widths: &'static [Width],
}

impl Grower {
    fn pick(&mut self, width: Width) -> Term {
        if self.rng.u8(..4) == 0 {
            let value = edgy(&mut self.rng, width);
            return self.terms.constant(width, value);
        }
        let fitting: Vec<Term> = self.pool.iter().copied().filter(|&term| self.terms.width(term) == width).collect();
        if !fitting.is_empty() && self.rng.u8(..5) != 0 {
            return fitting[self.rng.usize(fitting.len().saturating_sub(5)..fitting.len())];
        }
        let other = self.pool[self.rng.usize(..self.pool.len())];
        match self.terms.width(other).checked_sub(width) {
            Some(spare) => self.terms.extract(other, if self.rng.bool() { 0 } else { self.rng.u32(..=spare) }, width),
            None => self.terms.resize(other, width, self.rng.bool()),
        }
    }

    fn grow(&mut self) {
        let width = self.widths[self.rng.usize(..self.widths.len())];
        let (a, b) = (self.pick(width), self.pick(width));
        let term = match self.rng.u8(..12) {
            0 => self.terms.op([Op::Not, Op::Neg, Op::Not, Op::Clz][self.rng.usize(..4)], &[a]),
            1 | 2 => self.terms.op(TESTS[self.rng.usize(..7).min(self.rng.usize(..7))], &[a, b]),
            3 => {
                let condition = self.pick(1);
                self.terms.select(condition, a, b)
            }
            4 | 5 if width > 1 => {
                let split = self.rng.u32(1..width);
                let (high, low) = (self.terms.extract(a, split, width - split), self.terms.extract(b, 0, split));
                self.terms.concat(high, low)
            }
            6 => {
                let parts = [self.terms.eq(a, b), self.terms.op(TESTS[self.rng.usize(1..3)], &[a, b])];
                self.terms.any(parts)
            }
            _ => self.terms.op(BINARY[self.rng.usize(..BINARY.len())], &[a, b]),
        };
        self.pool.push(term);
    }

    fn check(&self, mut model: Model, seed: u64) {
        for &term in &self.pool {
            let normal = self.terms.normal(term);
            let value = model.eval(&self.terms, term);
            let shown = || format!("seed {seed}: {} became {}", self.terms.show(term, 5), self.terms.show(normal, 5));
            assert_eq!(value, model.eval(&self.terms, normal), "{}", shown());
            assert_eq!(value & self.terms.known_zeros(term), 0, "{}", shown());
        }
    }
}

fn grower(seed: u64, widths: &'static [Width], variables: &[Width]) -> (Grower, Vec<Term>) {
    let mut terms = Terms::unrewritten(32);
    let pool: Vec<Term> =
        variables.iter().zip(["x", "y", "z"]).map(|(&width, name)| terms.fresh(name, width)).collect();
    (Grower { terms, rng: Rng::with_seed(seed), pool: pool.clone(), widths }, pool)
}

#[test]
fn small_widths_agree_on_every_input() {
    for seed in 0..3000 {
        let (mut grower, variables) = grower(seed, &[1, 2, 3, 3, 4, 4], &[3, 4]);
        (0..14).for_each(|_| grower.grow());
        for input in 0..128 {
            let mut model = Model::default();
            model.set(variables[0], input & 7);
            model.set(variables[1], input >> 3);
            grower.check(model, seed);
        }
    }
}

#[test]
fn machine_widths_agree_on_edge_values() {
    for seed in 0..8000 {
        let (mut grower, variables) = grower(seed, &[1, 8, 16, 32, 32, 64, 64, 128], &[32, 32, 64]);
        let aligned = grower.terms.declare(Unknown { aligned_bits: 4, ..Unknown::default() }, 32);
        grower.pool.push(aligned);
        (0..20).for_each(|_| grower.grow());
        for _ in 0..12 {
            let mut model = Model::default();
            model.set(aligned, edgy(&mut grower.rng, 28) << 4);
            for &variable in &variables {
                model.set(variable, edgy(&mut grower.rng, grower.terms.width(variable)));
            }
            grower.check(model, seed);
        }
    }
}

#[test]
fn loads_see_what_was_stored() {
    for seed in 0..4000 {
        let (mut grower, mut bases) = grower(seed, &[8, 16, 32, 64], &[32, 32]);
        let object = Unknown { extent: 24, aligned_bits: 2, ..Unknown::default() };
        bases.extend([0, 1].map(|_| grower.terms.declare(object.clone(), 32)));
        bases.push(grower.terms.pointer(0));
        let mut memories = vec![grower.terms.table(&[1, 2, 3, 4, 5, 6]), Terms::ZEROS, grower.terms.fresh("m", MEMORY)];
        let favourite = bases[grower.rng.usize(..bases.len())];
        for _ in 0..24 {
            let [to, from] = [0, 1].map(|_| {
                let base = if grower.rng.bool() { favourite } else { bases[grower.rng.usize(..bases.len())] };
                grower.terms.offset(base, grower.rng.i128(-2..20))
            });
            let (memory, other) = (memories[memories.len() - 1], memories[grower.rng.usize(..memories.len())]);
            let (width, length) = (8 << grower.rng.u32(..4), grower.terms.pointer(grower.rng.i128(0..9)));
            let (value, byte, condition) = (grower.pick(width), grower.pick(8), grower.pick(1));
            match grower.rng.u8(..12) {
                0 => memories.push(grower.terms.fill(memory, to, byte, length)),
                1 => memories.push(grower.terms.copy(memory, to, other, from, length)),
                2 => memories.push(grower.terms.select(condition, memory, other)),
                3..7 => memories.push(grower.terms.store(memory, to, value)),
                7 => grower.grow(),
                _ => grower.pool.push(grower.terms.load(memory, to, width)),
            }
        }
        for round in 1..8 {
            let mut model = Model::seeded(round);
            for (index, &base) in bases[..4].iter().enumerate() {
                model.set(base, if index < 2 { grower.rng.u128(..56) } else { 24 * (index as u128 - 2) + 4 });
            }
            grower.check(model, seed);
        }
    }
}

#[test]
fn float_identities_hold_bit_for_bit() {
    use lockstep_semantics::float::FloatOp::{Add, Convert, Div, Mul, Sub};
    let singles = [0.0f32, -0.0, 1.0, 2.0, -0.5, 3.0, 1e-45, 1.7014118e38, f32::MIN_POSITIVE, f32::INFINITY, -f32::NAN];
    for seed in 0..3000 {
        let (mut grower, variables) = grower(seed, &[32], &[32, 32]);
        for _ in 0..6 {
            let constant = grower.terms.constant(32, singles[grower.rng.usize(..singles.len())].to_bits().into());
            let (op, a) = (Op::Float([Add, Sub, Mul, Div][grower.rng.usize(..4)]), grower.pick(32));
            let b = if grower.rng.bool() { constant } else { grower.pick(32) };
            let wide = [a, b].map(|operand| grower.terms.op(Op::Float(Convert(64)), &[operand]));
            let through = grower.terms.op(op, &wide);
            grower.pool.extend([grower.terms.op(op, &[a, b]), grower.terms.op(Op::Float(Convert(32)), &[through])]);
        }
        for _ in 0..8 {
            let mut model = Model::default();
            model.set(variables[0], singles[grower.rng.usize(..singles.len())].to_bits().into());
            model.set(variables[1], edgy(&mut grower.rng, 32));
            grower.check(model, seed);
        }
    }
}

#[test]
fn conversions_and_long_products_keep_their_values() {
    use lockstep_semantics::float::FloatOp::{FromInt, ToInt};
    use lockstep_semantics::float::Rounding::{TowardZero, Up};
    for seed in 0..1000 {
        let (mut grower, variables) = grower(seed, &[64], &[64, 64]);
        let (signed, to, terms) = (seed % 2 == 0, 8 << (seed / 2 % 4), &mut grower.terms);
        let narrow = terms.extract(variables[0], 0, to);
        let extended = terms.resize(narrow, 64, seed % 3 == 0);
        let floats = [narrow, extended].map(|integer| terms.op(Op::Float(FromInt { signed, to: 64 }), &[integer]));
        for (float, rounding) in [(floats[0], Up), (floats[1], TowardZero), (variables[1], TowardZero)] {
            grower
                .pool
                .extend([8, 32].map(|to| terms.op(Op::Float(ToInt { signed: seed % 5 < 2, to, rounding }), &[float])));
        }
        grower.pool.push(terms.with_constant(Op::Mul, extended, grower.rng.u64(..).into()));
        grower.pool.extend(floats);
        for _ in 0..16 {
            let mut model = Model::default();
            variables.iter().for_each(|&variable| model.set(variable, edgy(&mut grower.rng, 64)));
            grower.check(model, seed);
        }
    }
}

#[test]
fn what_compilers_reorder_comes_out_the_same() {
    let mut terms = Terms::new(64);
    let [a, b, c] = ["a", "b", "c"].map(|name| terms.fresh(name, 32));
    let sum = terms.add(a, b);
    let (ac, cb) = (terms.mul(a, c), terms.mul(c, b));
    assert_eq!(terms.mul(c, sum), terms.add(cb, ac));
    assert_ne!(terms.mul(c, sum), terms.sub(cb, ac));

    let (equal, less) = (terms.eq(a, b), terms.slt(a, b));
    let at_most = terms.or(equal, less);
    assert_eq!(terms.not(at_most), terms.slt(b, a));
    assert_ne!(terms.not(at_most), terms.ult(b, a));
}

#[test]
fn only_the_top_bit_of_a_count_of_leading_zeros_tests_for_zero() {
    let mut terms = Terms::new(32);
    let x = terms.fresh("x", 32);
    let (count, is_zero) = (terms.op(Op::Clz, &[x]), terms.is_zero(x));
    assert_eq!(terms.extract(count, 5, 1), is_zero);
    assert_ne!(terms.extract(count, 4, 1), is_zero);
}

#[test]
fn the_high_half_of_a_long_sum_keeps_its_carry() {
    let mut terms = Terms::new(32);
    let [a, b] = ["a", "b"].map(|name| terms.fresh(name, 64));
    let sum = terms.add(a, b);
    let [high, a_high, b_high] = [sum, a, b].map(|long| terms.extract(long, 32, 32));
    let carryless = terms.add(a_high, b_high);
    let mut model = Model::default();
    model.set(a, 0x2_ffff_ffff);
    model.set(b, 0x3_0000_0001);
    assert_eq!([high, carryless].map(|half| model.eval(&terms, half)), [6, 5]);
}
