//! Outside provers must find each encoding to mean what the evaluator computes, and its wrong twin not to.

use std::io::Write;
use std::process::{Command, Stdio};

use lockstep_provers::export::{Format, Problem, encode};
use lockstep_provers::outside::{Reply, read_reply};
use lockstep_semantics::bits::{Bits, mask};
use lockstep_semantics::float::{FloatOp, Rounding};
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Term, Terms};

const Z3: (Format, &[&str]) = (Format::SmtLib, &["z3", "-in", "-T:120"]);
const PROVERS: [(Format, &[&str]); 4] = [
    Z3,
    (Format::SmtLib, &["cvc5", "--lang=smt2", "--tlimit=120000"]),
    (Format::Tptp, &["cvc5", "--lang=tptp", "--tlimit=120000"]),
    (Format::TptpTff, &["cvc5", "--lang=tptp", "--tlimit=120000"]),
];

fn ask((format, command): (Format, &[&str]), problem: Problem) -> Reply {
    let text = encode(problem, format, &["a test\nof two lines".into()]).unwrap().text;
    let mut child =
        Command::new(command[0]).args(&command[1..]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
    read_reply(&String::from_utf8_lossy(&child.wait_with_output().unwrap().stdout))
}

/// Claims about variables that premises pin to values.
struct Claims {
    terms: Terms,
    premises: Vec<Term>,
    claims: Vec<Term>,
}

impl Claims {
    fn new() -> Self {
        Self { terms: Terms::unrewritten(32), premises: Vec::new(), claims: Vec::new() }
    }

    fn pinned(&mut self, bits: Bits) -> Term {
        let variable = self.terms.fresh("x", bits.width());
        self.premises.push(self.terms.with_constant(Op::Eq, variable, bits.value() as i128));
        variable
    }

    fn operation(&mut self, op: Op, operands: &[Bits]) {
        let operands = &operands[..op.arity()];
        let variables: Vec<_> = operands.iter().map(|&bits| self.pinned(bits)).collect();
        let result = self.terms.op(op, &variables);
        self.claims.push(self.terms.with_constant(Op::Eq, result, op.eval(operands).value() as i128));
    }

    /// The negation has a model, which shows that the definitions do not contradict each other.
    fn confirm(mut self, provers: &[(Format, &[&str])], what: &str) {
        let goal = self.terms.all(self.claims);
        let wrong = self.terms.not(goal);
        for &prover in provers {
            let reply = |goal| ask(prover, Problem { terms: &self.terms, premises: &self.premises, goal });
            assert_eq!([reply(goal), reply(wrong)], [Reply::Valid, Reply::Model], "{what} under {prover:?}");
        }
    }
}

#[test]
#[ignore = "needs z3 and cvc5"]
fn integer_operations() {
    use Op::*;
    let unary = [Not, Neg, Clz, Popcount, ReverseBits, Extract { low: 2, width: 3 }, ZeroExtend(9), SignExtend(128)];
    let binary = [Concat, Add, Sub, Mul, UDiv, SDiv, URem, SRem, And, Or, Xor, Shl, LShr, AShr, Eq, Ult, Slt];
    let overflows = [SAddOverflows, SSubOverflows, SMulOverflows, UMulOverflows];
    for op in unary.into_iter().chain(binary).chain(overflows) {
        let mut claims = Claims::new();
        for (a, b) in [(0, 0), (13, 0), (-13, 0), (-32, -1), (31, 1), (-7, 2), (7, -2), (-7, -2), (21, 6), (5, 5)] {
            claims.operation(op, &[Bits::new(6, a as u128), Bits::new(6, b as u128)]);
        }
        if let Shl | LShr | AShr = op {
            let operands = [Bits::new(6, 0b101101), Bits::new(6, 2)];
            let word = claims.pinned(operands[0]);
            let shifted = claims.terms.with_constant(op, word, 2);
            claims.claims.push(claims.terms.with_constant(Eq, shifted, op.eval(&operands).value() as i128));
        }
        claims.confirm(&PROVERS, &format!("{op:?}"));
    }
}

#[test]
#[ignore = "needs z3 and cvc5"]
fn floating_point_operations() {
    use FloatOp::*;
    let values =
        [1.5, -2.5, -0.0, 0.0, 3e9, -3e9, 1e-40, f32::INFINITY, f32::NAN].map(|x| Bits::new(32, x.to_bits().into()));
    let to_int = |signed, rounding| ToInt { signed, to: 32, rounding };
    let conversions = [Convert(64), FromInt { signed: true, to: 32 }, FromInt { signed: false, to: 64 }];
    let roundings =
        [RoundToIntegral(Rounding::Up), to_int(true, Rounding::NearestAway), to_int(false, Rounding::TowardZero)];
    for op in [Equal, Less, Unordered, Add, Sub, Mul, Div, Sqrt].into_iter().chain(conversions).chain(roundings) {
        let mut claims = Claims::new();
        (0..values.len())
            .for_each(|index| claims.operation(Op::Float(op), &[values[index], values[(index + 1) % values.len()]]));
        let is_exact_everywhere = matches!(op, Equal | Less | Unordered);
        claims.confirm(if is_exact_everywhere { &PROVERS } else { &[Z3] }, &format!("{op:?}"));
    }
}

#[test]
#[ignore = "needs z3 and cvc5"]
fn memory_wraps_and_aliases() {
    let mut claims = Claims::new();
    let [near_end, zero, two, far] = [mask(32), 0, 2, 100].map(|value| claims.pinned(Bits::new(32, value)));
    let terms = &mut claims.terms;
    let (initial, table) = (terms.fresh("memory", MEMORY), terms.table(&[1, 2, 3, 4, 5]));
    let (value, byte, also_far) = (terms.constant(16, 0xbbaa), terms.constant(8, 0xcc), terms.offset(two, 98));
    let memory = terms.store(initial, near_end, value);
    let memory = terms.fill(memory, two, byte, two);
    let three = terms.offset(two, 1);
    let memory = terms.copy(memory, three, table, three, three);
    for (address, width, expected) in [(zero, 8, 0xbb), (near_end, 16, 0xbbaa), (two, 32, 0x0005_04cc)] {
        let loaded = terms.load(memory, address, width);
        claims.claims.push(terms.with_constant(Op::Eq, loaded, expected));
    }
    let (untouched, original) = (terms.load(memory, far, 16), terms.load(initial, also_far, 16));
    let (first, second) = (terms.apply("f", &[far], 8), terms.apply("f", &[also_far], 8));
    claims.claims.extend([terms.eq(untouched, original), terms.eq(first, second)]);
    claims.confirm(&PROVERS, "memory");
}

#[test]
#[ignore = "needs z3 and cvc5"]
fn a_memory_that_is_read_in_many_places_is_still_a_function() {
    let mut claims = Claims::new();
    let memory = claims.terms.fresh("memory", MEMORY);
    for place in 0..16 {
        let [here, before] = [place * 8 + 3, place * 8].map(|address| claims.pinned(Bits::new(32, address)));
        let also_here = claims.terms.offset(before, 3);
        let [one, other] = [here, also_here].map(|address| claims.terms.load(memory, address, 8));
        claims.claims.push(claims.terms.eq(one, other));
    }
    claims.confirm(&PROVERS, "many reads");
}

#[test]
fn what_is_left_uninterpreted_is_declared() {
    let mut terms = Terms::unrewritten(64);
    let (a, b) = (terms.fresh("a", 32), terms.fresh("b", 32));
    let [first, second] = [[a, b], [b, a]].map(|operands| terms.op(Op::Float(FloatOp::Add), &operands));
    let goal = terms.eq(first, second);
    let encoded = |format| encode(Problem { terms: &terms, premises: &[], goal }, format, &[]).unwrap();
    assert!(encoded(Format::SmtLib).uninterpreted.is_empty() && encoded(Format::SmtLib).text.contains("fp.add"));
    for format in [Format::Tptp, Format::TptpTff] {
        assert!(encoded(format).text.contains("uninterpreted, so that a model refutes nothing: float Add of 32 bits"));
    }
}
