//! A problem without memories, for the TPTP encodings. Each load becomes a choice among the bytes that were written,
//! ending in a function for the initial memory. An address is kept as a base and a constant; nothing else is simplified.

use std::collections::BTreeSet;

use lockstep_semantics::bits::{Width, mask};
use lockstep_semantics::float::FloatOp;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Node, Term, Terms};
use rustc_hash::FxHashMap;

use super::{Problem, TooLarge, identifier, specialise};

const MAX_STEPS: usize = 2_000_000;

/// An index into [`Flat::words`].
pub type Id = usize;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Word {
    Const(u128),
    /// With the number of its low bits that are zero.
    Var(String, u32),
    /// Never floating-point arithmetic.
    Op(Op, Vec<Id>),
    Apply(String, Vec<Id>),
    /// The byte of the named initial memory at a base plus an offset.
    Initial(String, Id, u128),
}

#[derive(Default)]
pub struct Flat {
    /// Operands come before their users.
    pub words: Vec<(Word, Width)>,
    pub premises: Vec<Id>,
    pub goal: Id,
}

impl Flat {
    pub fn width(&self, id: Id) -> Width {
        self.words[id].1
    }

    /// The words that the premises and the goal need, in order.
    pub fn needed(&self) -> Vec<Id> {
        let mut needed = vec![false; self.words.len()];
        self.premises.iter().chain([&self.goal]).for_each(|&id| needed[id] = true);
        for id in (0..needed.len()).rev() {
            match &self.words[id].0 {
                Word::Op(_, args) | Word::Apply(_, args) if needed[id] => {
                    args.iter().for_each(|&arg| needed[arg] = true)
                }
                Word::Initial(_, base, _) if needed[id] => needed[*base] = true,
                _ => {}
            }
        }
        (0..needed.len()).filter(|&id| needed[id]).collect()
    }
}

type Address = (Id, u128);

struct Flattener<'a> {
    terms: &'a Terms,
    flat: Flat,
    shared: FxHashMap<(Word, Width), Id>,
    translated: FxHashMap<Term, Id>,
    bytes: FxHashMap<(Term, Address), Id>,
    functions: FxHashMap<String, String>,
    uninterpreted: &'a mut BTreeSet<String>,
}

pub fn flatten(problem: Problem, uninterpreted: &mut BTreeSet<String>) -> Result<Flat, TooLarge> {
    let (flat, shared, translated, bytes, functions) = Default::default();
    let mut flattener = Flattener { terms: problem.terms, flat, shared, translated, bytes, functions, uninterpreted };
    for term in problem.terms.cone(problem.premises.iter().copied().chain([problem.goal])) {
        if problem.terms.width(term) != MEMORY {
            let id = flattener.word(term)?;
            flattener.translated.insert(term, id);
        }
    }
    let premises = problem.premises.iter().map(|premise| flattener.translated[premise]).collect();
    Ok(Flat { premises, goal: flattener.translated[&problem.goal], ..flattener.flat })
}

impl Flattener<'_> {
    fn add(&mut self, word: Word, width: Width) -> Id {
        *self.shared.entry((word, width)).or_insert_with_key(|entry| {
            self.flat.words.push(entry.clone());
            self.flat.words.len() - 1
        })
    }

    fn constant(&mut self, width: Width, value: u128) -> Id {
        self.add(Word::Const(value & mask(width)), width)
    }

    fn op(&mut self, op: Op, operands: &[Id]) -> Id {
        let widths: Vec<_> = operands.iter().map(|&id| self.flat.width(id)).collect();
        self.add(Word::Op(op, operands.to_vec()), op.result_width(&widths).expect("terms are well formed"))
    }

    fn apply(&mut self, label: String, args: Vec<Id>, width: Width) -> Id {
        let count = self.functions.len();
        let name = self.functions.entry(label).or_insert_with_key(|label| identifier("f", count, label)).clone();
        self.add(Word::Apply(name, args), width)
    }

    fn variable_name(&self, term: Term) -> String {
        identifier("v", term.index(), self.terms.unknown(term).map_or("", |unknown| &unknown.name))
    }

    fn word(&mut self, term: Term) -> Result<Id, TooLarge> {
        let (terms, width) = (self.terms, self.terms.width(term));
        Ok(match terms[term] {
            Node::Const(value) => self.constant(width, value),
            Node::Op(op, operands) => {
                let operands = &operands.map(|operand| self.translated[&operand])[..op.arity()];
                match op {
                    Op::Float(op) if !matches!(op, FloatOp::Equal | FloatOp::Less | FloatOp::Unordered) => {
                        self.float(op, operands, width)
                    }
                    _ => self.op(op, operands),
                }
            }
            Node::Sum(ref parts, addend) => {
                let start = self.constant(width, addend);
                parts.iter().fold(start, |sum, &(part, factor)| {
                    let factor = self.constant(width, factor);
                    let multiple = self.op(Op::Mul, &[self.translated[&part], factor]);
                    self.op(Op::Add, &[multiple, sum])
                })
            }
            Node::Load { memory, address } => {
                let start = self.address(self.translated[&address]);
                let bytes: Vec<_> = (0..width / 8)
                    .map(|index| self.byte(memory, self.moved(start, index.into())))
                    .collect::<Result<_, _>>()?;
                bytes[1..].iter().fold(bytes[0], |low, &high| self.op(Op::Concat, &[high, low]))
            }
            Node::Apply(ref name, ref args) => {
                let (label, args) = specialise(terms, name, args, width, self.uninterpreted);
                self.apply(label, args.iter().map(|arg| self.translated[arg]).collect(), width)
            }
            _ => self.add(
                Word::Var(self.variable_name(term), terms.unknown(term).map_or(0, |unknown| unknown.aligned_bits)),
                width,
            ),
        })
    }

    /// An arbitrary function, but for the operands that commute, which it gets in ascending order.
    fn float(&mut self, op: FloatOp, operands: &[Id], width: Width) -> Id {
        let label = format!("float {op:?} of {} bits", self.flat.width(operands[0]));
        self.uninterpreted.insert(label.clone());
        let mut args = operands.to_vec();
        if let (FloatOp::Add | FloatOp::Mul | FloatOp::Fma, &[a, b, ..]) = (op, operands) {
            let ascending = self.op(Op::Ult, &[a, b]);
            (args[0], args[1]) = (self.op(Op::Select, &[ascending, a, b]), self.op(Op::Select, &[ascending, b, a]));
        }
        self.apply(label, args, width)
    }

    fn moved(&self, (base, offset): Address, by: u128) -> Address {
        (base, offset.wrapping_add(by) & mask(self.terms.pointer_width()))
    }

    fn address(&mut self, id: Id) -> Address {
        let step = match &self.flat.words[id].0 {
            &Word::Const(value) => return (self.constant(self.flat.width(id), 0), value),
            Word::Op(op @ (Op::Add | Op::Sub), args) => match self.flat.words[args[1]].0 {
                Word::Const(value) => Some((args[0], if *op == Op::Add { value } else { value.wrapping_neg() })),
                _ => None,
            },
            _ => None,
        };
        let Some((inner, by)) = step else { return (id, 0) };
        let inner = self.address(inner);
        self.moved(inner, by)
    }

    fn joined(&mut self, (base, offset): Address) -> Id {
        let offset = self.constant(self.terms.pointer_width(), offset);
        self.op(Op::Add, &[base, offset])
    }

    fn byte(&mut self, memory: Term, at: Address) -> Result<Id, TooLarge> {
        if let Some(&known) = self.bytes.get(&(memory, at)) {
            return Ok(known);
        }
        if self.bytes.len() + self.flat.words.len() > MAX_STEPS {
            return Err(TooLarge);
        }
        let byte = match self.terms[memory] {
            Node::Table(ref table) => {
                let address = self.joined(at);
                let inside = self.below(address, table.len());
                let index = self.op(Op::Extract { low: 0, width: table.len().max(1).ilog2() + 1 }, &[address]);
                let choices = [inside, self.lookup(table, 0, index), self.constant(8, 0)];
                self.op(Op::Select, &choices)
            }
            Node::Op(_, [condition, then, otherwise]) => {
                let choices = [self.translated[&condition], self.byte(then, at)?, self.byte(otherwise, at)?];
                self.op(Op::Select, &choices)
            }
            Node::Store { memory, address, value } => {
                self.stored(memory, at, self.translated[&address], self.translated[&value])?
            }
            Node::Fill { memory, to, byte, length } => {
                let choices = [self.within(at, to, length).0, self.translated[&byte], self.byte(memory, at)?];
                self.op(Op::Select, &choices)
            }
            Node::Copy { memory, to, source, from, length } => {
                let (inside, index) = self.within(at, to, length);
                let (base, offset) = self.address(index);
                let base = self.op(Op::Add, &[self.translated[&from], base]);
                let origin = self.address(base);
                let choices = [inside, self.byte(source, self.moved(origin, offset))?, self.byte(memory, at)?];
                self.op(Op::Select, &choices)
            }
            _ => self.add(Word::Initial(self.variable_name(memory), at.0, at.1), 8),
        };
        self.bytes.insert((memory, at), byte);
        Ok(byte)
    }

    /// Whether an address lies in a block, and how far into it.
    fn within(&mut self, (base, offset): Address, start: Term, length: Term) -> (Id, Id) {
        let distance = self.op(Op::Sub, &[base, self.translated[&start]]);
        let index = self.joined((distance, offset));
        let length = self.op(Op::ZeroExtend(self.terms.pointer_width()), &[self.translated[&length]]);
        (self.op(Op::Ult, &[index, length]), index)
    }

    fn stored(&mut self, before: Term, at: Address, address: Id, value: Id) -> Result<Id, TooLarge> {
        let (start, size) = (self.address(address), self.flat.width(value) / 8);
        let part = |this: &mut Self, index: Width| this.op(Op::Extract { low: 8 * index, width: 8 }, &[value]);
        let (_, into) = self.moved(at, start.1.wrapping_neg());
        if at.0 == start.0 {
            return if into < size.into() { Ok(part(self, into as Width)) } else { self.byte(before, at) };
        }
        let (distance, elsewhere) = (self.op(Op::Sub, &[at.0, start.0]), self.byte(before, at)?);
        Ok((0..size).fold(elsewhere, |elsewhere, index| {
            let needed = self.constant(self.terms.pointer_width(), u128::from(index).wrapping_sub(into));
            let choices = [self.op(Op::Eq, &[distance, needed]), part(self, index), elsewhere];
            self.op(Op::Select, &choices)
        }))
    }

    fn below(&mut self, word: Id, limit: usize) -> Id {
        let limit = self.constant(self.flat.width(word), limit as u128);
        self.op(Op::Ult, &[word, limit])
    }

    /// The byte at an index that lies in `start..start + table.len()`.
    fn lookup(&mut self, table: &[u8], start: usize, index: Id) -> Id {
        if table.iter().all(|&byte| byte == table[0]) {
            return self.constant(8, table.first().copied().unwrap_or(0).into());
        }
        let (low, high) = table.split_at(table.len() / 2);
        let middle = start + low.len();
        let choices = [self.below(index, middle), self.lookup(low, start, index), self.lookup(high, middle, index)];
        self.op(Op::Select, &choices)
    }
}
