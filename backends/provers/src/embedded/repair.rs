//! Finds models without a solver, by changing one variable or memory cell at a time to suit a test that fails.
//!
//! Nothing here is trusted: a model counts only when the terms evaluate as they should.

use lockstep_semantics::bits::{Width, mask};
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Model, Node, Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::blast::is_abstract;

/// Passes over the tests, and those of them after which a failing test counts as being in a fight.
const SWEEPS: usize = 7;
const SETTLING_SWEEPS: usize = 3;
/// Terms that one change may look at.
const REACH: u32 = 48;

#[derive(Debug)]
pub struct Candidate {
    pub model: Model,
    /// Operations that have been given a value that is not their own.
    rough: Vec<Term>,
    /// What a solver has chosen stays as it is.
    fixed: FxHashSet<Term>,
    fixed_bytes: FxHashSet<(Term, u64)>,
    rng: fastrand::Rng,
    reach: u32,
    pub changes: u64,
}

impl Default for Candidate {
    fn default() -> Self {
        let (fixed, fixed_bytes, rng) = (FxHashSet::default(), FxHashSet::default(), fastrand::Rng::with_seed(1));
        Self { model: Model::seeded(1), rough: Vec::new(), fixed, fixed_bytes, rng, reach: 0, changes: 0 }
    }
}

impl Candidate {
    pub fn is_rough(&self) -> bool {
        !self.rough.is_empty()
    }

    /// Makes the model a real one in which everything may change.
    pub fn release(&mut self) {
        self.fixed.clear();
        self.fixed_bytes.clear();
        self.rough.drain(..).for_each(|term| self.model.revise(term, None));
    }

    /// The model, with just the bytes that these terms read, each spelled out.
    pub fn pinned(&mut self, terms: &Terms, roots: impl IntoIterator<Item = Term>) -> Model {
        let mut bytes = FxHashMap::default();
        for load in terms.cone(roots) {
            let Node::Load { memory, address } = terms[load] else { continue };
            let start = self.model.eval(terms, address);
            for at in (0..terms.width(load) / 8).map(|index| start + u128::from(index)) {
                bytes.extend(
                    self.model.origin_of_byte(terms, memory, at).map(|key| (key, self.model.byte(terms, memory, at))),
                );
            }
        }
        let mut model = self.model.clone();
        model.bytes = bytes;
        model
    }

    /// Takes over, and keeps, all that another model says of some tests.
    pub fn adopt(&mut self, terms: &Terms, tests: &[Term], other: &mut Model) {
        self.release();
        for term in terms.cone(tests.iter().copied()).into_iter().filter(|&term| terms.width(term) != MEMORY) {
            let value = other.eval(terms, term);
            self.fixed.insert(term);
            match terms[term] {
                Node::Var(_) => self.model.revise(term, Some(value)),
                Node::Load { memory, address } if terms.unknown(memory).is_some() => {
                    let start = other.eval(terms, address);
                    for (index, key) in cells(terms, memory, start, terms.width(term)).enumerate() {
                        self.model.bytes.insert(key, (value >> (8 * index)) as u8);
                        self.fixed_bytes.insert(key);
                    }
                }
                Node::Apply(ref name, ref args) => {
                    self.model.results.insert((name.clone(), other.arguments(terms, args)), value);
                }
                ref node if is_abstract(node) && other.compute(terms, term) != value => {
                    self.model.revise(term, Some(value));
                    self.rough.push(term);
                }
                _ => {}
            }
        }
        self.model.forget_derived();
    }

    /// Tries to make every literal hold. Gives those that stand in each other's way, or none if it has succeeded.
    pub fn repair(&mut self, terms: &Terms, literals: &[Term]) -> Vec<Term> {
        let mut fighting = Vec::new();
        for sweep in 0..SWEEPS {
            let mut all_hold = true;
            for &literal in literals {
                if self.model.holds(terms, literal) {
                    continue;
                }
                (all_hold, self.reach) = (false, REACH);
                self.changes += 1;
                self.steer(terms, literal, 1, 1);
                if sweep >= SETTLING_SWEEPS && !fighting.contains(&literal) {
                    fighting.push(literal);
                }
            }
            if all_hold {
                return Vec::new();
            }
        }
        fighting
    }

    /// Changes something so that the bits `cared` of a term are likely to be as in `target`.
    fn steer(&mut self, terms: &Terms, term: Term, target: u128, cared: u128) -> bool {
        let (width, now) = (terms.width(term), self.model.eval(terms, term));
        let wanted = (now & !cared | target & cared) & mask(width);
        if wanted == now {
            return true;
        }
        if self.reach == 0 || wanted & terms.known_zeros(term) != 0 || self.fixed.contains(&term) {
            return false;
        }
        self.reach -= 1;
        match terms[term] {
            Node::Var(_) => self.model.revise(term, Some(wanted)),
            Node::Load { memory, address } => return self.steer_load(terms, [term, memory, address], wanted, cared),
            Node::Apply(ref name, ref args) => {
                let key = (name.clone(), self.model.arguments(terms, args));
                self.model.results.insert(key, wanted);
                self.model.forget_derived();
            }
            Node::Sum(ref parts, _) => return self.steer_sum(terms, parts, wanted.wrapping_sub(now), cared),
            Node::Op(op, [a, b, _]) => return self.steer_operation(terms, op, [a, b], wanted, cared),
            _ => return false,
        }
        true
    }

    fn steer_load(&mut self, terms: &Terms, [load, memory, address]: [Term; 3], wanted: u128, cared: u128) -> bool {
        if let Node::Table(table) = &terms[memory] {
            let (size, first) = (terms.width(load) as usize / 8, self.rng.usize(..=table.len()));
            let entry = |at: usize| {
                (at..at + size).rev().fold(0, |value, at| value << 8 | u128::from(*table.get(at).unwrap_or(&0)))
            };
            let mut places = (first..table.len()).chain(0..first).filter(|at| at % size == 0).take(512);
            let place = places.find(|&at| (entry(at) ^ wanted) & cared == 0);
            return place.is_some_and(|at| self.steer(terms, address, at as u128, u128::MAX));
        }
        let start = self.model.eval(terms, address);
        let origins =
            (0..u128::from(terms.width(load) / 8)).map(|index| self.model.origin_of_byte(terms, memory, start + index));
        let origins = origins.map(|origin| origin.filter(|key| !self.fixed_bytes.contains(key)));
        let Some(origins) = origins.collect::<Option<Vec<_>>>() else { return self.scramble(terms, address) };
        self.model.bytes.extend(origins.into_iter().zip(wanted.to_le_bytes()));
        self.model.forget_derived();
        true
    }

    fn steer_sum(&mut self, terms: &Terms, parts: &[(Term, u128)], change: u128, cared: u128) -> bool {
        let (width, first) = (terms.width(parts[0].0), self.rng.usize(..parts.len()));
        let below = mask(128 - cared.leading_zeros()) & mask(width);
        parts.iter().cycle().skip(first).take(parts.len()).any(|&(part, factor)| {
            let shift = factor.trailing_zeros();
            let odd = factor >> shift;
            let inverse = (0..7).fold(odd, |x, _| x.wrapping_mul(2u128.wrapping_sub(odd.wrapping_mul(x))));
            let step = ((change & below) >> shift).wrapping_mul(inverse);
            let wanted = self.model.eval(terms, part).wrapping_add(step);
            change.trailing_zeros() >= shift && self.steer(terms, part, wanted, below >> shift)
        })
    }

    fn steer_operation(&mut self, terms: &Terms, op: Op, [a, b]: [Term; 2], wanted: u128, cared: u128) -> bool {
        let width = terms.width(a);
        let [one, other] = if self.rng.bool() { [a, b] } else { [b, a] };
        let mut either = |step: &dyn Fn(&mut Self, Term, u128) -> bool| {
            [(one, other), (other, one)].into_iter().any(|(moved, kept)| {
                let kept = self.model.eval(terms, kept);
                step(self, moved, kept)
            })
        };
        match op {
            Op::Eq if wanted == 1 => either(&|this, moved, kept| this.steer(terms, moved, kept, u128::MAX)),
            Op::Ult | Op::Slt => either(&|this, moved, kept| {
                let bias = if op == Op::Slt { 1 << (width - 1) } else { 0 };
                let (kept, strict) = (kept ^ bias, wanted);
                let range = match (moved == a) == (wanted == 1) {
                    true => kept.checked_sub(strict).map(|most| (0, most)),
                    false => (kept < mask(width) || strict == 0).then(|| (kept + strict, mask(width))),
                };
                range.is_some_and(|range| (0..3).any(|_| this.steer_between(terms, moved, range, bias)))
            }),
            Op::Xor => either(&|this, moved, kept| this.steer(terms, moved, wanted ^ kept, cared)),
            Op::And | Op::Or => {
                // Bits that only both operands together can give, and those that either can.
                let both = cared & if op == Op::And { wanted } else { !wanted };
                let needed = |kept: u128| cared & !both & (kept ^ wanted);
                either(&|this, moved, kept| this.steer(terms, moved, wanted, needed(kept)))
                    && [a, b].into_iter().all(|operand| self.steer(terms, operand, wanted, both))
            }
            Op::Not => self.steer(terms, a, !wanted, cared),
            Op::Extract { low, width } => self.steer(terms, a, wanted << low, (cared & mask(width)) << low),
            Op::Concat => {
                let split = terms.width(b);
                self.steer(terms, a, wanted >> split, cared >> split) && self.steer(terms, b, wanted, cared)
            }
            Op::SignExtend(to) => {
                let copies = cared & mask(to) & !mask(width - 1);
                let sign = u128::from(wanted & copies != 0) << (width - 1);
                let cared = cared & mask(width - 1) | u128::from(copies != 0) << (width - 1);
                [0, copies].contains(&(wanted & copies)) && self.steer(terms, a, wanted & mask(width - 1) | sign, cared)
            }
            _ => either(&|this, moved, _| this.scramble(terms, moved)),
        }
    }

    /// `range` is inclusive, in the order that `bias` gives.
    fn steer_between(&mut self, terms: &Terms, term: Term, (least, most): (u128, u128), bias: u128) -> bool {
        let near = self.number(terms.width(term)).min(self.rng.u128(..=most - least));
        let value = match self.rng.u8(..4) {
            0 => most - near,
            1 | 2 if (least..=most).contains(&(bias ^ near)) => bias ^ near,
            _ => least + near,
        };
        self.steer(terms, term, (value ^ bias) & !terms.known_zeros(term), u128::MAX)
    }

    /// Gives a term any other value.
    fn scramble(&mut self, terms: &Terms, term: Term) -> bool {
        let now = self.model.eval(terms, term);
        (0..3).any(|attempt| {
            let number = self.number(terms.width(term));
            let value = if attempt == 0 { number } else { now.wrapping_add(number << 4) } & terms.upper_bound(term);
            value != now && self.steer(terms, term, value, u128::MAX)
        })
    }

    /// Small more often than large.
    fn number(&mut self, width: Width) -> u128 {
        self.rng.u128(..) & mask(self.rng.u32(1..=width).min(self.rng.u32(1..=width + 16)))
    }
}

fn cells(terms: &Terms, memory: Term, start: u128, width: Width) -> impl Iterator<Item = (Term, u64)> + use<> {
    let wrap = mask(terms.pointer_width());
    (0..u128::from(width / 8)).map(move |index| (memory, ((start + index) & wrap) as u64))
}
