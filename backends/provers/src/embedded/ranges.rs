//! Tests that say that a sum lies in a range. Two tests of one sum often decide each other.

use lockstep_semantics::bits::{Width, mask, signed};
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Node, Term, Terms};
use rustc_hash::FxHashMap;

/// The values from `start` on, which may wrap. It is neither empty nor everything.
#[derive(Clone, Copy, Debug)]
pub struct Range {
    pub width: Width,
    pub start: u128,
    pub length: u128,
}

impl Range {
    /// Itself, or the values outside it.
    pub fn or_rest(self, inside: bool) -> Self {
        let (start, length) = (self.start.wrapping_add(self.length), self.length.wrapping_neg() & mask(self.width));
        if inside { self } else { Self { start, length, ..self } }
    }

    pub fn is_within(self, other: Self) -> bool {
        let offset = self.start.wrapping_sub(other.start) & mask(self.width);
        offset < other.length && self.length <= other.length - offset
    }
}

#[derive(Debug, Default)]
pub struct Ranges {
    sums: FxHashMap<(Vec<(Term, u128)>, Width), usize>,
    tests: FxHashMap<Term, Option<(usize, Range)>>,
}

impl Ranges {
    /// A number for the sum that the test is about, and where that sum lies just if the test holds.
    pub fn of(&mut self, terms: &mut Terms, test: Term) -> Option<(usize, Range)> {
        *self.tests.entry(test).or_insert_with(|| {
            let (sum, range) = bounded_sum(terms, test)?;
            let next = self.sums.len();
            Some((*self.sums.entry((sum, range.width)).or_insert(next), range))
        })
    }
}

/// A sum, of which only as many low bits count as the range has, and where it lies just if the test holds.
pub fn bounded_sum(terms: &mut Terms, test: Term) -> Option<(Vec<(Term, u128)>, Range)> {
    let Node::Op(op, [a, b, _]) = terms[test] else { return None };
    let width = terms.width(a);
    let least = 1 << (width - 1);
    let (value, start, length): (Term, u128, u128) = match op {
        Op::Not => return bounded_sum(terms, a).map(|(sum, range)| (sum, range.or_rest(false))),
        Op::Eq => (terms.sub(a, b), 0, 1),
        Op::Ult => (a, 0, terms.value(b)?),
        Op::Slt => (a, least, terms.value(b)? ^ least),
        Op::Extract { low, .. } if low + 1 == width => (a, least, least),
        _ => return None,
    };
    let (mut sum, constant) = terms.summands(value);
    let mut start = start.wrapping_sub(constant);
    if let [(low, 1)] = sum[..]
        && let Node::Op(Op::Extract { low: 0, .. }, [whole, ..]) = terms[low]
    {
        let (parts, constant) = terms.summands(whole);
        sum = parts.into_iter().map(|(part, factor)| (part, factor & mask(width))).filter(|part| part.1 != 0).collect();
        start = start.wrapping_sub(constant);
    }
    if signed(sum.first()?.1, width) < 0 {
        sum.iter_mut().for_each(|part| part.1 = part.1.wrapping_neg() & mask(width));
        start = start.wrapping_add(length).wrapping_sub(1).wrapping_neg();
    }
    (length != 0).then_some((sum, Range { width, start, length }))
}

#[cfg(test)]
mod tests {
    use lockstep_semantics::term::Model;

    use super::*;

    #[test]
    fn one_range_is_within_another_just_if_the_tests_imply_each_other() {
        let (mut terms, mut ranges) = (Terms::new(32), Ranges::default());
        let (x, mut tests) = (terms.fresh("x", 3), Vec::new());
        for (op, factor) in [Op::Eq, Op::Ult, Op::Slt].into_iter().flat_map(|op| [(op, 1), (op, -1)]) {
            for both in 0..64 {
                let scaled = terms.with_constant(Op::Mul, x, factor);
                let sum = terms.offset(scaled, both / 8);
                let test = terms.with_constant(op, sum, both % 8);
                let truths = (0..8).fold(0u8, |truths, value| {
                    let mut model = Model::default();
                    model.set(x, value);
                    truths << 1 | u8::from(model.holds(&terms, test))
                });
                if let Some((0, range)) = ranges.of(&mut terms, test) {
                    tests.extend([(range, truths), (range.or_rest(false), !truths)]);
                }
            }
        }
        assert!(tests.len() > 500);
        for (a, b) in tests.iter().flat_map(|a| tests.iter().map(move |b| (a, b))) {
            assert_eq!(a.0.is_within(b.0), a.1 & !b.1 == 0, "{a:?} {b:?}");
        }
    }
}
