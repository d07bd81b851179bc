//! Rewrites literals by those that pin a sum to a few values, so that wide additions cancel before they become gates.

use lockstep_semantics::bits::mask;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Node, Term, Terms};

use super::ranges::{Range, bounded_sum};

/// A literal, and the positions of the given ones that it follows from.
pub struct Derived {
    pub holds: Term,
    pub reasons: Vec<usize>,
}

pub fn unchanged(literals: &[Term]) -> Vec<Derived> {
    literals.iter().enumerate().map(|(index, &holds)| Derived { holds, reasons: vec![index] }).collect()
}

/// Literals that hold together just if the given ones do.
pub fn narrow(terms: &mut Terms, literals: &[Term]) -> Vec<Derived> {
    let mut open = unchanged(literals);
    let mut used = Vec::new();
    let extended =
        |term: Term| if let Node::Op(Op::SignExtend(_), [inner, ..]) = terms[term] { Some(inner) } else { None };
    let signed: Vec<Term> = terms.cone(literals.iter().copied()).into_iter().filter_map(extended).collect();
    while open.iter().all(|literal| literal.holds != Terms::FALSE) {
        let pins =
            open.iter().enumerate().filter_map(|(index, literal)| Some((index, pin(terms, literal.holds, &signed)?)));
        let Some((index, pin)) = pins.min_by_key(|(_, pin)| pin.range.length) else { break };
        let (pivot, mut replacements) = (open.remove(index), [(pin.part, pin.value(terms))].into_iter().collect());
        for literal in &mut open {
            let rewritten = terms.substitute(literal.holds, &mut replacements);
            if std::mem::replace(&mut literal.holds, rewritten) != rewritten {
                literal.reasons.extend(&pivot.reasons);
                literal.reasons.sort_unstable();
                literal.reasons.dedup();
            }
        }
        used.push(pivot);
    }
    used.extend(open);
    used
}

/// `sum` lies in a short range, and has `part` in it once, with a sign.
struct Pin {
    sum: Vec<(Term, u128)>,
    range: Range,
    part: Term,
    subtracted: bool,
}

/// A term among `signed` is also pinned by not being negative, which makes its two extensions the same.
fn pin(terms: &mut Terms, literal: Term, signed: &[Term]) -> Option<Pin> {
    let (sum, range) = bounded_sum(terms, literal)?;
    let positive = Range { start: 0, length: 1 << (range.width - 1), ..range };
    let has_sign =
        matches!(sum[..], [(part, 1)] if signed.contains(&part)) && range.length > 1 && range.is_within(positive);
    let range = if has_sign { positive } else { range };
    let &(part, factor) = sum.iter().rev().find(|part| part.1 == 1 || part.1 == mask(range.width))?;
    let short = has_sign || range.length == 1 || sum.len() > 1 && range.length <= 1 << (range.width / 4);
    (short && sum.iter().all(|part| terms.width(part.0) == range.width)).then_some(Pin {
        sum,
        range,
        part,
        subtracted: factor != 1,
    })
}

impl Pin {
    /// What the part equals: the sum's distance from the start of its range is its own low bits.
    fn value(&self, terms: &mut Terms) -> Term {
        let Range { width, start, length } = self.range;
        let distance = self.sum.iter().fold(terms.constant(width, start.wrapping_neg()), |sum, &(part, factor)| {
            let factor = terms.constant(width, factor);
            let scaled = terms.mul(part, factor);
            terms.add(sum, scaled)
        });
        let zero = match length.next_power_of_two().trailing_zeros() {
            0 => distance,
            bits => {
                let low = terms.extract(distance, 0, bits);
                let low = terms.resize(low, width, false);
                terms.sub(distance, low)
            }
        };
        if self.subtracted { terms.add(self.part, zero) } else { terms.sub(self.part, zero) }
    }
}
