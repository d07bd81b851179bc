//! Facts about loads and arithmetic that hold in every model, to be asserted when a model breaks them.

use lockstep_semantics::bits::{Width, mask, signed};
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Node, Term, Terms};
use rustc_hash::FxHashMap;

/// If `premise` holds, the two terms are equal.
#[derive(Clone, Copy, Debug)]
pub struct Lemma {
    pub premise: Term,
    pub left: Term,
    pub right: Term,
}

impl Lemma {
    fn fact(holds: Term) -> Self {
        Self { premise: Terms::TRUE, left: holds, right: Terms::TRUE }
    }
}

/// Two loads of one memory agree where they overlap, if the second starts `distance` bytes after the first.
pub fn overlapping_loads(
    terms: &mut Terms,
    loads: [Term; 2],
    addresses: [Term; 2],
    distance: i128,
) -> (Term, [Width; 3]) {
    let moved = terms.offset(addresses[0], distance);
    let skipped = [distance.max(0) as Width * 8, (-distance).max(0) as Width * 8];
    let shared = (terms.width(loads[0]) - skipped[0]).min(terms.width(loads[1]) - skipped[1]);
    (terms.eq(moved, addresses[1]), [skipped[0], skipped[1], shared])
}

/// What a load gives, in terms of the memory before its last change.
pub fn unfolded_load(terms: &mut Terms, memory: Term, address: Term, width: Width) -> Option<[Term; 3]> {
    let (older, start, length) = match terms[memory] {
        Node::Store { memory, address, value } => (memory, address, terms.pointer((terms.width(value) / 8).into())),
        Node::Fill { memory, to, length, .. } | Node::Copy { memory, to, length, .. } => (memory, to, length),
        _ => return None,
    };
    let (before, distance) = (terms.load(older, address, width), terms.sub(address, start));
    let (changed, hit) = match terms[memory] {
        Node::Store { value, .. } => {
            (value, terms.overlap(address, (width / 8).into(), start, (terms.width(value) / 8).into()))
        }
        Node::Fill { byte, .. } => (byte, Terms::TRUE),
        Node::Copy { source, from, .. } => {
            let from = terms.add(from, distance);
            (terms.load(source, from, width), Terms::TRUE)
        }
        _ => return None,
    };
    let mut bytes = Vec::new();
    for index in 0..width / 8 {
        let old = terms.extract(before, 8 * index, 8);
        let position = terms.offset(distance, index.into());
        bytes.push(if matches!(terms[memory], Node::Store { .. }) {
            // The accesses overlap, so the low bits of the distance are all of it.
            let position = terms.extract(position, 0, 8);
            (0..terms.width(changed) / 8).fold(old, |byte, offset| {
                let (here, stored) =
                    (terms.with_constant(Op::Eq, position, offset.into()), terms.extract(changed, 8 * offset, 8));
                terms.select(here, stored, byte)
            })
        } else {
            let (inside, new) =
                (terms.ult(position, length), terms.extract(changed, (8 * index) % terms.width(changed), 8));
            terms.select(inside, new, old)
        });
    }
    let merged = bytes.into_iter().rev().reduce(|high, low| terms.concat(high, low))?;
    Some([hit, merged, before])
}

/// Facts about a quotient or product that are cheaper than its circuit. `context` is what else the query holds.
pub fn arithmetic(terms: &mut Terms, term: Term, context: &[Term]) -> Vec<Lemma> {
    let Node::Op(op, [a, b, _]) = terms[term] else { return Vec::new() };
    let mut lemmas = Vec::new();
    if op == Op::Mul {
        let (width, zero) = (terms.width(a), terms.constant(terms.width(a), 0));
        for (factor, other) in [(a, b), (b, a)] {
            lemmas.push(Lemma { premise: terms.is_zero(factor), left: term, right: zero });
            lemmas.push(Lemma { premise: terms.with_constant(Op::Eq, factor, 1), left: term, right: other });
        }
        // Checks for overflow skip the product when both factors are small.
        if width >= 8 {
            let small = [a, b].map(|factor| terms.with_constant(Op::Ult, factor, 1 << (width / 4)));
            lemmas.push(Lemma {
                premise: terms.all(small),
                left: terms.with_constant(Op::Ult, term, 1 << (width / 2)),
                right: Terms::TRUE,
            });
        }
    }
    if op == Op::UDiv {
        let (remainder, by_zero) = (terms.op(Op::URem, &[a, b]), terms.is_zero(b));
        let small = terms.ult(remainder, b);
        let mut facts = vec![terms.ule(term, a), terms.ule(remainder, a), terms.or(by_zero, small)];
        if let Some(divisor @ 1..) = terms.value(b) {
            let greatest = terms.constant(terms.width(a), mask(terms.width(a)) / divisor);
            facts.push(terms.ule(term, greatest));
        }
        lemmas.extend(facts.into_iter().map(Lemma::fact));
        lemmas.extend(overflow_tests(terms, term, context));
    }
    if op == Op::SDiv {
        // The remainder is smaller than the divisor, and is zero or has the sign of the dividend.
        let (remainder, by_zero) = (terms.op(Op::SRem, &[a, b]), terms.is_zero(b));
        let [size, divisor, dividend, quotient] = [remainder, b, a, term].map(|value| {
            let (negative, opposite) = (terms.with_constant(Op::Slt, value, 0), terms.op(Op::Neg, &[value]));
            terms.select(negative, opposite, value)
        });
        let signs = terms.xor(remainder, a);
        let (opposed, exact, small) =
            (terms.with_constant(Op::Slt, signs, 0), terms.is_zero(remainder), terms.ult(size, divisor));
        let facts = [terms.implies(opposed, exact), terms.or(by_zero, small), terms.ule(quotient, dividend)];
        lemmas.extend(facts.map(Lemma::fact));
        let either = terms.or(a, b);
        let negative = terms.with_constant(Op::Slt, either, 0);
        lemmas.push(Lemma { premise: terms.not(negative), left: term, right: terms.op(Op::UDiv, &[a, b]) });
    }
    lemmas.extend(reciprocals(terms, term, context));
    lemmas
}

/// C asks whether `a * b` overflows by `MAX / a < b`, and compilers by multiplying.
fn overflow_tests(terms: &mut Terms, quotient: Term, context: &[Term]) -> Vec<Lemma> {
    let (Node::Op(_, [dividend, a, _]), width) = (terms[quotient].clone(), terms.width(quotient)) else {
        return Vec::new();
    };
    let mut lemmas = Vec::new();
    for &test in context.iter().filter(|_| width <= 64) {
        if let Node::Op(Op::Ult, [limit, b, _]) = terms[test]
            && limit == quotient
            && terms.value(dividend) == Some(mask(width))
        {
            let (by_zero, overflows) = (terms.is_zero(a), terms.op(Op::UMulOverflows, &[a, b]));
            if context.binary_search(&terms.not(overflows)).is_ok() {
                lemmas.push(Lemma { premise: terms.not(by_zero), left: test, right: overflows });
            }
        }
    }
    lemmas
}

/// The same tests, with each quotient by a constant spelled as the product that they have for it.
pub fn without_quotients(terms: &mut Terms, tests: &[Term]) -> Vec<Term> {
    let (cone, mut replacements) = (terms.cone(tests.iter().copied()), FxHashMap::default());
    for &term in &cone {
        for lemma in reciprocals(terms, term, &cone).into_iter().filter(|lemma| lemma.premise == Terms::TRUE) {
            replacements.entry(lemma.left).or_insert(lemma.right);
        }
    }
    if replacements.is_empty() {
        return tests.to_vec();
    }
    tests.iter().map(|&test| terms.substitute(test, &mut replacements)).collect()
}

/// What the products in `context` say of a quotient by a constant.
pub fn reciprocals(terms: &mut Terms, term: Term, context: &[Term]) -> Vec<Lemma> {
    let Node::Op(op, [a, b, _]) = terms[term] else { return Vec::new() };
    let mut lemmas = Vec::new();
    if let (Op::UDiv | Op::SDiv, Some(divisor)) = (op, terms.value(b)) {
        for &sum in context {
            let Node::Sum(parts, _) = terms[sum].clone() else { continue };
            for &(factor, multiplier) in parts.iter().filter(|part| part.1 > divisor.min(8)) {
                let division = Division { quotient: term, dividend: a, divisor, signed: op == Op::SDiv };
                lemmas.extend(division.by_multiplying(terms, factor, multiplier));
            }
        }
    }
    lemmas
}

struct Division {
    quotient: Term,
    dividend: Term,
    divisor: u128,
    signed: bool,
}

impl Division {
    /// Let `m * d = 2^s + e`. Then `x * m >> s` is `x / d` whenever `0 <= x * e < 2^s`, and for a negative `x` with
    /// `0 < -x * e <= 2^s` it is one less. Compilers may shift `x` first, or keep the top bit of `m` out of the product.
    fn by_multiplying(&self, terms: &mut Terms, factor: Term, multiplier: u128) -> Vec<Lemma> {
        let (width, wide) = (terms.width(self.dividend), terms.width(factor));
        if wide < width || self.signed && signed(self.divisor, width) <= 0 {
            return Vec::new();
        }
        let mut lemmas = Vec::new();
        let most_shifted = if self.signed { 0 } else { self.divisor.trailing_zeros().min(width - 1) };
        let given = if self.signed { signed(multiplier, wide) } else { multiplier as i128 };
        for (early, kept_out) in
            (0..=most_shifted).flat_map(|early| [None, Some(8), Some(16), Some(32), Some(64)].map(|bit| (early, bit)))
        {
            let whole = given.checked_add(kept_out.map_or(0, |bit: Width| 1 << bit)).filter(|&whole| whole > 0);
            let Some(product) = whole.and_then(|whole| (whole as u128).checked_mul(self.divisor >> early)) else {
                continue;
            };
            let shift = product.checked_ilog2().unwrap_or(0);
            let excess = product.saturating_sub(1 << shift);
            // Neither the product, nor its high part with the factor added, may overflow.
            let exact = mask(wide - Width::from(self.signed)) / given.unsigned_abs().max(2);
            let bound = mask(shift).checked_div(excess).unwrap_or(0).min(exact);
            if bound < 127 || kept_out.is_some_and(|bit| bit > shift || bit >= wide) {
                continue;
            }
            let right = if self.signed { Op::AShr } else { Op::LShr };
            let mut value = terms.with_constant(Op::Mul, factor, multiplier as i128);
            if let Some(bit) = kept_out {
                let high = terms.with_constant(right, value, bit.into());
                value = terms.add(high, factor);
            }
            let shifted = terms.with_constant(right, value, (shift - kept_out.unwrap_or(0)).into());
            let mut result = terms.extract(shifted, 0, width);
            let dividend = terms.with_constant(Op::LShr, self.dividend, early.into());
            let dividend = terms.resize(dividend, wide, self.signed);
            let mut premises = vec![terms.eq(dividend, factor)];
            let limit = terms.constant(wide, bound);
            if self.signed {
                // `-x * e` may equal `2^s`, which the least dividend often needs.
                let lowest = terms.constant(wide, ((1 << shift) / excess).min(exact).wrapping_neg());
                let outside = [terms.slt(limit, factor), terms.slt(factor, lowest)];
                premises.extend(outside.map(|beyond| terms.not(beyond)));
                let negative = terms.with_constant(Op::Slt, self.dividend, 0);
                let correction = terms.resize(negative, width, false);
                result = terms.add(result, correction);
                let (premise, left) = (terms.all(premises.clone()), terms.with_constant(Op::Slt, value, 0));
                lemmas.push(Lemma { premise, left, right: negative });
            } else {
                premises.push(terms.ule(factor, limit));
            }
            lemmas.push(Lemma { premise: terms.all(premises), left: self.quotient, right: result });
        }
        lemmas
    }
}

#[cfg(test)]
mod tests {
    use lockstep_semantics::term::Model;

    use super::*;

    #[test]
    fn facts_about_products_and_quotients_hold_for_all_bytes() {
        for op in [Op::Mul, Op::UDiv, Op::SDiv, Op::UMulOverflows] {
            let mut terms = Terms::new(32);
            let (a, b) = (terms.fresh("a", 8), terms.fresh("b", 8));
            let (term, most) = (terms.op(op, &[a, b]), terms.constant(8, 0xff));
            let limit = terms.op(Op::UDiv, &[most, a]);
            let roots = [term, terms.ult(limit, b)];
            let context = terms.cone(roots);
            let lemmas = if op == Op::UMulOverflows {
                overflow_tests(&mut terms, limit, &context)
            } else {
                arithmetic(&mut terms, term, &[])
            };
            assert!(!lemmas.is_empty());
            for both in 0..1 << 16 {
                let mut model = Model::default();
                model.set(a, both >> 8);
                model.set(b, both & 0xff);
                for lemma in &lemmas {
                    let equal = model.eval(&terms, lemma.left) == model.eval(&terms, lemma.right);
                    assert!(equal || !model.holds(&terms, lemma.premise), "{op:?} {both:#x}");
                }
            }
        }
    }

    #[test]
    fn every_reciprocal_lemma_holds_for_every_byte() {
        let mut useful = 0;
        for (op, divisor, multiplier) in [Op::UDiv, Op::SDiv].into_iter().flat_map(|op| {
            (3..40).flat_map(move |divisor| (-128..256).map(move |multiplier| (op, divisor, multiplier)))
        }) {
            let mut terms = Terms::new(32);
            let (x, factor) = (terms.fresh("x", 8), terms.fresh("factor", 16));
            let (quotient, product) =
                (terms.with_constant(op, x, divisor), terms.with_constant(Op::Mul, factor, multiplier));
            let lemmas = arithmetic(&mut terms, quotient, &[product]);
            let guarded: Vec<_> = lemmas.iter().filter(|lemma| terms.cone([lemma.premise]).contains(&factor)).collect();
            for (lemma, value, early) in guarded
                .iter()
                .flat_map(|lemma| (0..256).flat_map(move |value| (0..3).map(move |early| (lemma, value, early))))
            {
                let mut model = Model::default();
                model.set(x, value);
                model.set(factor, if op == Op::SDiv { signed(value, 8) as u128 & 0xffff } else { value >> early });
                if model.holds(&terms, lemma.premise) {
                    useful += 1;
                    assert_eq!(
                        model.eval(&terms, lemma.left),
                        model.eval(&terms, lemma.right),
                        "{op:?} {value} {divisor} {multiplier}"
                    );
                }
            }
        }
        assert!(useful > 10_000);
    }
}
