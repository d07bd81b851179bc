//! Values for the variables of terms, and the meaning of terms under them.

use rustc_hash::FxHashMap;

use super::{MEMORY, Node, Term, Terms};
use crate::bits::{Bits, mask};
use crate::op::Op;

/// What is not given is zero, or with a seed, a small number that depends on the seed.
#[derive(Clone, Debug, Default)]
pub struct Model {
    given: FxHashMap<Term, u128>,
    /// Of the terms evaluated so far.
    values: FxHashMap<Term, u128>,
    /// By memory variable and address.
    pub bytes: FxHashMap<(Term, u64), u8>,
    /// By function and arguments. A memory counts by its term.
    pub results: FxHashMap<(std::rc::Rc<str>, Vec<u128>), u128>,
    seed: u64,
}

impl Model {
    pub fn seeded(seed: u64) -> Self {
        Self { seed, ..Self::default() }
    }

    /// Must come before any evaluation that depends on the term.
    pub fn set(&mut self, term: Term, value: u128) {
        self.values.insert(term, value);
        self.given.insert(term, value);
    }

    /// Gives a term another value at any time, or with `None` the value of its operation.
    pub fn revise(&mut self, term: Term, value: Option<u128>) {
        self.given.remove(&term);
        self.given.extend(value.map(|value| (term, value)));
        self.forget_derived();
    }

    /// Must follow a change to `bytes` or `results` that an earlier evaluation may have depended on.
    pub fn forget_derived(&mut self) {
        self.values.clear();
    }

    pub fn holds(&mut self, terms: &Terms, condition: Term) -> bool {
        self.eval(terms, condition) == 1
    }

    /// The value of a term that is not a memory.
    pub fn eval(&mut self, terms: &Terms, term: Term) -> u128 {
        if let Node::Const(value) = terms[term] {
            return value;
        }
        if let Some(&value) = self.values.get(&term) {
            return value;
        }
        let value = self.given.get(&term).copied().unwrap_or_else(|| self.compute(terms, term));
        self.values.insert(term, value);
        value
    }

    /// The value that the term's operation gives to its operands' values.
    pub fn compute(&mut self, terms: &Terms, term: Term) -> u128 {
        let width = terms.width(term);
        let value = match terms[term] {
            Node::Const(value) => value,
            Node::Var(_) => {
                let aligned = terms.known_zeros(term).trailing_ones();
                u128::from(self.noise(term.0.into()) & 0x3fff).checked_shl(aligned).unwrap_or(0)
            }
            Node::Op(Op::Select, [condition, then, otherwise]) => {
                let chosen = if self.holds(terms, condition) { then } else { otherwise };
                self.eval(terms, chosen)
            }
            Node::Op(op, operands) => {
                let operands = operands.map(|operand| Bits::new(terms.width(operand), self.eval(terms, operand)));
                op.eval(&operands[..op.arity()]).value()
            }
            Node::Sum(ref parts, constant) => parts
                .iter()
                .fold(constant, |sum, &(part, factor)| sum.wrapping_add(self.eval(terms, part).wrapping_mul(factor))),
            Node::Load { memory, address } => {
                let start = self.eval(terms, address);
                (0..u128::from(width / 8))
                    .rev()
                    .fold(0, |value, index| value << 8 | u128::from(self.byte(terms, memory, start + index)))
            }
            Node::Apply(ref name, ref args) => {
                let key = (name.clone(), self.arguments(terms, args));
                self.results.get(&key).copied().unwrap_or(0)
            }
            Node::Table(_) | Node::Store { .. } | Node::Fill { .. } | Node::Copy { .. } => 0,
        };
        value & mask(width)
    }

    pub fn arguments(&mut self, terms: &Terms, args: &[Term]) -> Vec<u128> {
        args.iter().map(|&arg| if terms.width(arg) == MEMORY { arg.0.into() } else { self.eval(terms, arg) }).collect()
    }

    pub fn byte(&mut self, terms: &Terms, memory: Term, address: u128) -> u8 {
        self.trace_byte(terms, memory, address).unwrap_or_else(|key @ (memory, address)| {
            self.bytes.get(&key).copied().unwrap_or_else(|| self.noise(address ^ u64::from(memory.0) << 40) as u8)
        })
    }

    /// The memory variable and address that a byte comes from, unless a term gives it.
    pub fn origin_of_byte(&mut self, terms: &Terms, memory: Term, address: u128) -> Option<(Term, u64)> {
        self.trace_byte(terms, memory, address).err()
    }

    fn trace_byte(&mut self, terms: &Terms, mut memory: Term, address: u128) -> Result<u8, (Term, u64)> {
        let wrap = mask(terms.pointer_width());
        let mut address = address & wrap;
        loop {
            let here = address;
            let into = |model: &mut Self, start: Term| here.wrapping_sub(model.eval(terms, start)) & wrap;
            memory = match terms[memory] {
                Node::Table(ref table) => return Ok(table.get(address as usize).copied().unwrap_or(0)),
                Node::Op(_, [condition, then, otherwise]) => {
                    if self.holds(terms, condition) {
                        then
                    } else {
                        otherwise
                    }
                }
                Node::Store { memory, address, value } => match into(self, address) {
                    index if index < (terms.width(value) / 8).into() => {
                        return Ok((self.eval(terms, value) >> (8 * index)) as u8);
                    }
                    _ => memory,
                },
                Node::Fill { memory, to, byte, length } => {
                    if into(self, to) < self.eval(terms, length) {
                        return Ok(self.eval(terms, byte) as u8);
                    }
                    memory
                }
                Node::Copy { memory, to, source, from, length } => match into(self, to) {
                    index if index < self.eval(terms, length) => {
                        address = (self.eval(terms, from) + index) & wrap;
                        source
                    }
                    _ => memory,
                },
                _ => return Err((memory, address as u64)),
            };
        }
    }

    fn noise(&self, key: u64) -> u64 {
        if self.seed == 0 { 0 } else { fastrand::Rng::with_seed(self.seed.rotate_left(32) ^ key).u64(..) }
    }
}
