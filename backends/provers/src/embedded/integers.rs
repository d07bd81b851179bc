//! Reads words as integers, with a variable for how often each sum wraps. Orders and bounds then need no circuits.

use lockstep_semantics::bits::{Width, signed};
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Node, Term, Terms};
use rustc_hash::FxHashMap;

use super::inequalities::{Affine, CALLERS_REASONS, System};

const WIDEST: Width = 64;
const MOST_WORK: u64 = 12_000;

/// Some of the literals that cannot hold together, if their linear parts show it, and the work that it took.
pub fn conflict(terms: &Terms, literals: &[Term]) -> (Option<Vec<Term>>, u64) {
    let mut reading =
        Reading { terms, system: System::default(), values: Default::default(), cuts: Default::default() };
    let numbered = || literals.iter().take(CALLERS_REASONS).enumerate().map(|(index, &literal)| (1 << index, literal));
    // What cannot be read is left out, which only weakens the system.
    numbered().for_each(|(reason, literal)| _ = reading.assume(literal, true, reason));
    let blamed = |reasons: u128| numbered().filter(|entry| reasons & entry.0 != 0).map(|entry| entry.1).collect();
    (reading.system.contradiction(MOST_WORK).map(blamed), reading.system.work)
}

struct Reading<'a> {
    terms: &'a Terms,
    system: System,
    values: FxHashMap<Term, Affine>,
    /// A term's value, shifted right by so many bits.
    cuts: FxHashMap<(Term, Width), Affine>,
}

impl Reading<'_> {
    fn assume(&mut self, test: Term, holds: bool, reason: u128) -> Option<()> {
        let Node::Op(op, [a, b, _]) = self.terms[test] else { return None };
        let width = Some(self.terms.width(a)).filter(|&width| width <= WIDEST)?;
        let (most, half) = ((1 << width) - 1, 1 << (width - 1));
        match op {
            Op::Not => return self.assume(a, !holds, reason),
            Op::Eq => {
                let difference = self.congruent(a)?.plus(-1, &self.congruent(b)?)?;
                let difference = self.wrapped(&difference, width)?;
                self.system.between(&difference, (!holds).into(), if holds { 0 } else { most }, reason);
            }
            Op::Ult | Op::Slt => {
                let [a, b] = [a, b].map(|term| if op == Op::Ult { Some(self.value(term)) } else { self.signed(term) });
                let excess = if holds { b?.plus(-1, &a?) } else { a?.plus(-1, &b?) };
                self.system.at_least(&excess?, holds.into(), reason);
            }
            Op::SAddOverflows | Op::SSubOverflows => {
                let exact = self.signed(a)?.plus(if op == Op::SAddOverflows { 1 } else { -1 }, &self.signed(b)?)?;
                let biased = exact.plus(1, &Affine::constant(half))?;
                let (biased, least) = if holds { (self.wrapped(&biased, width + 1)?, most + 1) } else { (biased, 0) };
                self.system.between(&biased, least, least + most, reason);
            }
            _ => {
                let bit = self.value(test);
                self.system.between(&bit, holds.into(), holds.into(), reason);
            }
        }
        Some(())
    }

    /// As an unsigned number. The term is at most [`WIDEST`] bits wide.
    fn value(&mut self, term: Term) -> Affine {
        if let Some(known) = self.values.get(&term) {
            return known.clone();
        }
        let value = self.defined(term).unwrap_or_else(|| {
            let aligned = self.terms.known_zeros(term).trailing_ones().min(WIDEST);
            let multiple = self.system.variable(0, (self.terms.upper_bound(term) >> aligned) as i128);
            Affine(multiple.0.iter().map(|part| (part.0, 1 << aligned)).collect(), 0)
        });
        self.values.insert(term, value.clone());
        value
    }

    fn defined(&mut self, term: Term) -> Option<Affine> {
        let width = self.terms.width(term);
        let (op, a, b) = match self.terms[term] {
            Node::Const(value) => return Some(Affine::constant(value as i128)),
            Node::Sum(..) => return self.congruent(term).and_then(|sum| self.wrapped(&sum, width)),
            Node::Op(op, [a, b, _]) if self.terms.width(a) <= WIDEST => (op, a, b),
            _ => return None,
        };
        match op {
            Op::Not => Affine::constant((1 << width) - 1).plus(-1, &self.value(a)),
            Op::Concat => self.value(b).plus(1 << self.terms.width(b), &self.value(a)),
            Op::SignExtend(_) => {
                let narrow = self.terms.width(a);
                self.value(a).plus((1 << width) - (1 << narrow), &self.cut(a, narrow - 1)?)
            }
            Op::Extract { low, .. } => {
                let kept = self.cut(a, low)?.plus(-(1 << width), &self.cut(a, low + width)?)?;
                self.system.between(&kept, 0, (1 << width) - 1, 0);
                Some(kept)
            }
            Op::UDiv => {
                let (divisor, dividend) = (self.terms.value(b).filter(|&divisor| divisor > 0)?, self.value(a));
                self.quotient(&dividend, divisor as i128, self.terms.upper_bound(a))
            }
            _ => None,
        }
    }

    /// A number that has the term's bits as its low bits.
    fn congruent(&mut self, term: Term) -> Option<Affine> {
        let (terms, width) = (self.terms, self.terms.width(term));
        let Node::Sum(parts, constant) = &terms[term] else { return Some(self.value(term)) };
        let start = Affine::constant(signed(*constant, width));
        parts.iter().try_fold(start, |sum, &(part, factor)| sum.plus(signed(factor, width), &self.value(part)))
    }

    fn signed(&mut self, term: Term) -> Option<Affine> {
        let width = self.terms.width(term);
        self.value(term).plus(-(1 << width), &self.cut(term, width - 1)?)
    }

    fn cut(&mut self, term: Term, bits: Width) -> Option<Affine> {
        let value = self.value(term);
        if bits == 0 {
            return Some(value);
        }
        if !self.cuts.contains_key(&(term, bits)) {
            let high = match self.terms.value(term) {
                Some(value) => Affine::constant((value >> bits) as i128),
                None => self.quotient(&value, 1 << bits, self.terms.upper_bound(term))?,
            };
            self.cuts.insert((term, bits), high);
        }
        self.cuts.get(&(term, bits)).cloned()
    }

    fn quotient(&mut self, dividend: &Affine, divisor: i128, upper_bound: u128) -> Option<Affine> {
        let quotient = self.system.variable(0, upper_bound as i128 / divisor);
        self.system.between(&dividend.plus(-divisor, &quotient)?, 0, divisor - 1, 0);
        Some(quotient)
    }

    /// The sum modulo a power of two.
    fn wrapped(&mut self, sum: &Affine, bits: Width) -> Option<Affine> {
        let (least, most) = self.system.extremes(sum)?;
        let wraps = self.system.variable(least >> bits, most >> bits);
        let wrapped = sum.plus(-(1 << bits), &wraps)?;
        self.system.between(&wrapped, 0, (1 << bits) - 1, 0);
        Some(wrapped)
    }
}
