//! The embedded solver against evaluation, and on the laws that compilers use, each with a wrong twin.

use std::time::{Duration, Instant};

use lockstep_provers::embedded::circuit::{Circuit, TRUE};
use lockstep_provers::embedded::words::constant;
use lockstep_provers::embedded::{Answer, Solver};
use lockstep_semantics::bits::{Bits, mask};
use lockstep_semantics::float::FloatOp;
use lockstep_semantics::op::Op::{self, *};
use lockstep_semantics::term::{MEMORY, Term, Terms};

fn solver() -> Solver {
    let mut solver = Solver::new(1_000_000, Instant::now() + Duration::from_secs(3600));
    solver.certificates = Some(Vec::new());
    solver
}

fn always_equal(terms: &mut Terms, premises: &[Term], a: Term, b: Term) -> bool {
    let (mut solver, equal) = (solver(), terms.eq(a, b));
    let differ = terms.not(equal);
    let answer = solver.check(terms, premises.to_vec(), differ, 1_000_000);
    assert!(solver.certificates.unwrap().iter().all(|certificate| certificate.accepted));
    match answer {
        Answer::Unsatisfiable => true,
        Answer::Satisfiable(mut model) => model.eval(terms, a) == model.eval(terms, b),
        Answer::Unknown => panic!("undecided: {}", terms.show(equal, 6)),
    }
}

fn assert_circuit_computes(op: Op, width: u32, values: [u128; 2]) {
    let words = values.map(|value| constant(width as usize, value));
    let word = Circuit::default().operation(op, &[&words[0][..], &words[1]][..op.arity()]).unwrap();
    let value = word.iter().rev().fold(0, |value, &bit| value << 1 | u128::from(bit == TRUE));
    assert_eq!(value, op.eval(&values.map(|value| Bits::new(width, value))[..op.arity()]).value(), "{op:?} {values:?}");
}

#[test]
fn circuits_compute_what_operations_mean() {
    let unary = [Not, Neg, Clz, Popcount, ReverseBits, SignExtend(9), ZeroExtend(9), Extract { low: 0, width: 1 }];
    let binary = [Concat, Add, Sub, Mul, UDiv, SDiv, URem, SRem, And, Or, Xor, Shl, LShr, AShr, Eq, Ult, Slt];
    for op in unary.into_iter().chain(binary).chain([SAddOverflows, SSubOverflows, SMulOverflows, UMulOverflows]) {
        for width in 1..=5 {
            (0..1 << (2 * width))
                .for_each(|both| assert_circuit_computes(op, width, [both >> width, both & mask(width)]));
        }
    }
    let halves = [0, 1, 0x3c00, 0x3c01, 0x7bff, 0x7c00, 0x7c01, 0x7e00].map(|bits| [bits, bits | 0x8000]).concat();
    for op in [FloatOp::Equal, FloatOp::Less, FloatOp::Unordered] {
        halves.iter().for_each(|&a| halves.iter().for_each(|&b| assert_circuit_computes(Float(op), 16, [a, b])));
    }
}

#[test]
fn division_by_a_constant_needs_the_right_multiplier() {
    for (multiplier, right) in [(0xcccc_cccd, true), (0xcccc_ccce, false)] {
        let mut terms = Terms::new(64);
        let x = terms.fresh("x", 32);
        let (wide, quotient) = (terms.resize(x, 64, false), terms.with_constant(UDiv, x, 10));
        let product = terms.with_constant(Mul, wide, multiplier);
        let high = terms.extract(product, 35, 29);
        let compiled = terms.resize(high, 32, false);
        assert_eq!(always_equal(&mut terms, &[], quotient, compiled), right);
    }
}

#[test]
fn a_load_passes_a_store_only_if_they_are_apart() {
    for (first, second) in [(8, 32), (32, 32), (64, 16)] {
        let mut terms = Terms::new(32);
        let (memory, p, q) = (terms.fresh("memory", MEMORY), terms.fresh("p", 32), terms.fresh("q", 32));
        let value = terms.fresh("value", first);
        let stored = terms.store(memory, p, value);
        let (after, before) = (terms.load(stored, q, second), terms.load(memory, q, second));
        let overlap = terms.overlap(p, (first / 8).into(), q, (second / 8).into());
        let (apart, same) = (terms.not(overlap), terms.eq(p, q));
        assert!(always_equal(&mut terms, &[apart], after, before));
        assert!(!always_equal(&mut terms, &[], after, before));
        let [loaded, written] = [after, value].map(|word| terms.extract(word, 0, 8));
        assert!(always_equal(&mut terms, &[same], loaded, written));
        assert!(!always_equal(&mut terms, &[overlap], loaded, written));
    }
}

#[test]
fn products_of_equal_factors_are_equal_without_multiplying() {
    let mut terms = Terms::new(64);
    let [a, b, c] = ["a", "b", "c"].map(|name| terms.fresh(name, 64));
    let (left, right, same) = (terms.mul(a, b), terms.mul(b, c), terms.eq(a, c));
    assert!(always_equal(&mut terms, &[same], left, right));
    assert!(!always_equal(&mut terms, &[], left, right));
}
