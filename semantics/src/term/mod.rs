//! Hash-consed terms over bit-vectors and byte arrays, normalised as they are built.

mod bitwise;
mod compare;
mod floats;
mod linear;
mod memory;
mod model;
mod slices;
mod stored;
mod text;

use std::rc::Rc;

pub use model::Model;
use rustc_hash::{FxHashMap, FxHashSet};
pub use stored::StoredTerm;

use crate::bits::{Bits, Width, mask};
use crate::index_type;
use crate::op::Op;

index_type!(
    /// Operands are older than the terms built from them, so ascending order is a topological order.
    Term
);

/// The width of a term that is an array from pointer-wide addresses to bytes.
pub const MEMORY: Width = 0;

/// Addresses wrap, and values in memory are little-endian.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Const(u128),
    /// An index into the table of [`Unknown`]s.
    Var(u32),
    /// Operands past the arity repeat the first. `Select` may choose between memories.
    Op(Op, [Term; 3]),
    /// Terms with their coefficients, in ascending order, and a constant.
    Sum(Rc<[(Term, u128)]>, u128),
    Load {
        memory: Term,
        address: Term,
    },
    /// An uninterpreted function. An argument may be a memory.
    Apply(Rc<str>, Rc<[Term]>),
    /// A memory that holds these bytes from address zero, and zero beyond them.
    Table(Rc<[u8]>),
    Store {
        memory: Term,
        address: Term,
        value: Term,
    },
    Fill {
        memory: Term,
        to: Term,
        byte: Term,
        length: Term,
    },
    Copy {
        memory: Term,
        to: Term,
        source: Term,
        from: Term,
        length: Term,
    },
}

impl Node {
    pub fn each_operand(&self, mut visit: impl FnMut(Term)) {
        match *self {
            Node::Const(_) | Node::Var(_) | Node::Table(_) => {}
            Node::Op(op, operands) => operands[..op.arity()].iter().copied().for_each(visit),
            Node::Sum(ref parts, _) => parts.iter().for_each(|part| visit(part.0)),
            Node::Apply(_, ref args) => args.iter().copied().for_each(visit),
            Node::Load { memory, address } => [memory, address].into_iter().for_each(visit),
            Node::Store { memory, address, value } => [memory, address, value].into_iter().for_each(visit),
            Node::Fill { memory, to, byte, length } => [memory, to, byte, length].into_iter().for_each(visit),
            Node::Copy { memory, to, source, from, length } => {
                [memory, to, source, from, length].into_iter().for_each(visit)
            }
        }
    }
}

/// A free variable.
#[derive(Clone, Debug, Default)]
pub struct Unknown {
    /// For people. Two variables may share a name.
    pub name: String,
    /// Its low bits are zero: this many.
    pub aligned_bits: u32,
    /// If not zero, it is the address of so many bytes, which overlap no other variable's.
    pub extent: u64,
    /// It is an address on the stack, or may hold one.
    pub on_stack: bool,
}

#[derive(Clone, Debug)]
struct Entry {
    node: Node,
    width: Width,
    /// Bits that are zero in every model.
    zeros: u128,
    on_stack: bool,
    normal: Term,
}

#[derive(Clone, Debug)]
pub struct Terms {
    pointer_width: Width,
    entries: Vec<Entry>,
    unknowns: Vec<Unknown>,
    interned: FxHashMap<(Node, Width), Term>,
    applied: FxHashMap<(Op, [Term; 3]), Term>,
    loaded: FxHashMap<(Term, Term, Width), Term>,
    keep_raw: bool,
}

macro_rules! binary_operations {
    ($($name:ident => $op:ident),* $(,)?) => {
        $(pub fn $name(&mut self, a: Term, b: Term) -> Term {
            self.op(Op::$op, &[a, b])
        })*
    };
}

impl std::ops::Index<Term> for Terms {
    type Output = Node;

    fn index(&self, term: Term) -> &Node {
        &self.entries[term.index()].node
    }
}

impl Terms {
    pub const FALSE: Term = Term(0);
    pub const TRUE: Term = Term(1);
    /// The memory that is zero everywhere.
    pub const ZEROS: Term = Term(2);

    pub fn new(pointer_width: Width) -> Self {
        let mut terms = Self {
            pointer_width,
            entries: Vec::new(),
            unknowns: Vec::new(),
            interned: FxHashMap::default(),
            applied: FxHashMap::default(),
            loaded: FxHashMap::default(),
            keep_raw: false,
        };
        terms.constant(1, 0);
        terms.constant(1, 1);
        terms.table(&[]);
        terms
    }

    /// Terms stay as they are built, for provers that should not trust the rewriter. Each knows its normal form.
    pub fn unrewritten(pointer_width: Width) -> Self {
        Self { keep_raw: true, ..Self::new(pointer_width) }
    }

    pub fn pointer_width(&self) -> Width {
        self.pointer_width
    }

    pub fn count(&self) -> usize {
        self.entries.len()
    }

    pub fn width(&self, term: Term) -> Width {
        self.entries[term.index()].width
    }

    /// The term itself, unless the terms are [`unrewritten`](Self::unrewritten).
    pub fn normal(&self, term: Term) -> Term {
        self.entries[term.index()].normal
    }

    pub fn same(&self, a: Term, b: Term) -> bool {
        self.normal(a) == self.normal(b)
    }

    /// Whether the value may be computed from an address on the stack.
    pub fn on_stack(&self, term: Term) -> bool {
        self.entries[self.normal(term).index()].on_stack
    }

    pub fn known_zeros(&self, term: Term) -> u128 {
        self.entries[self.normal(term).index()].zeros
    }

    /// No model gives the term a greater unsigned value.
    pub fn upper_bound(&self, term: Term) -> u128 {
        !self.known_zeros(term) & mask(self.width(term))
    }

    pub fn value(&self, term: Term) -> Option<u128> {
        match self[self.normal(term)] {
            Node::Const(value) => Some(value),
            _ => None,
        }
    }

    pub fn signed_value(&self, term: Term) -> Option<i128> {
        self.value(term).map(|value| crate::bits::signed(value, self.width(term)))
    }

    pub fn unknown(&self, term: Term) -> Option<&Unknown> {
        match self[term] {
            Node::Var(index) => Some(&self.unknowns[index as usize]),
            _ => None,
        }
    }

    pub fn constant(&mut self, width: Width, value: u128) -> Term {
        self.intern(Node::Const(value & mask(width)), width)
    }

    pub fn pointer(&mut self, value: i128) -> Term {
        self.constant(self.pointer_width, value as u128)
    }

    pub fn truth(holds: bool) -> Term {
        if holds { Self::TRUE } else { Self::FALSE }
    }

    /// A variable that differs from all others.
    pub fn fresh(&mut self, name: impl Into<String>, width: Width) -> Term {
        self.declare(Unknown { name: name.into(), ..Unknown::default() }, width)
    }

    pub fn declare(&mut self, unknown: Unknown, width: Width) -> Term {
        self.unknowns.push(unknown);
        self.intern(Node::Var(self.unknowns.len() as u32 - 1), width)
    }

    pub fn table(&mut self, bytes: &[u8]) -> Term {
        let used = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        self.intern(Node::Table(bytes[..used].into()), MEMORY)
    }

    pub fn apply(&mut self, function: &str, args: &[Term], width: Width) -> Term {
        self.build(Node::Apply(function.into(), args.into()), width)
    }

    /// The operands must fit the operation, as they do in a verified body.
    pub fn op(&mut self, op: Op, operands: &[Term]) -> Term {
        let padded: [Term; 3] = std::array::from_fn(|index| *operands.get(index).unwrap_or(&operands[0]));
        if self.keep_raw {
            let width = self.result_width(op, padded);
            return self.build(Node::Op(op, padded), width);
        }
        if let [Some(a), Some(b), Some(c)] = padded.map(|term| self.bits(term)) {
            let result = op.eval(&[a, b, c][..operands.len()]);
            return self.constant(result.width(), result.value());
        }
        if let Some(&known) = self.applied.get(&(op, padded)) {
            return known;
        }
        let result = self.rewrite(op, padded);
        debug_assert_eq!(self.width(result), self.result_width(op, padded), "{op:?}");
        self.applied.insert((op, padded), result);
        result
    }

    binary_operations! {
        add => Add, sub => Sub, mul => Mul, and => And, or => Or, xor => Xor, eq => Eq, ult => Ult, slt => Slt,
        concat => Concat,
    }

    pub fn not(&mut self, a: Term) -> Term {
        self.op(Op::Not, &[a])
    }

    pub fn ule(&mut self, a: Term, b: Term) -> Term {
        let greater = self.ult(b, a);
        self.not(greater)
    }

    pub fn implies(&mut self, premise: Term, conclusion: Term) -> Term {
        if premise == Self::TRUE {
            return conclusion;
        }
        let fails = self.not(premise);
        self.or(fails, conclusion)
    }

    pub fn all(&mut self, conditions: impl IntoIterator<Item = Term>) -> Term {
        conditions.into_iter().reduce(|a, b| self.and(a, b)).unwrap_or(Self::TRUE)
    }

    pub fn any(&mut self, conditions: impl IntoIterator<Item = Term>) -> Term {
        conditions.into_iter().reduce(|a, b| self.or(a, b)).unwrap_or(Self::FALSE)
    }

    pub fn select(&mut self, condition: Term, then: Term, otherwise: Term) -> Term {
        if then == otherwise { then } else { self.op(Op::Select, &[condition, then, otherwise]) }
    }

    pub fn extract(&mut self, a: Term, low: Width, width: Width) -> Term {
        if width == self.width(a) { a } else { self.op(Op::Extract { low, width }, &[a]) }
    }

    /// Truncates or extends to `width`.
    pub fn resize(&mut self, a: Term, width: Width, signed: bool) -> Term {
        if width <= self.width(a) {
            return self.extract(a, 0, width);
        }
        self.op(if signed { Op::SignExtend(width) } else { Op::ZeroExtend(width) }, &[a])
    }

    /// Applies `op` to a term and a constant of its width.
    pub fn with_constant(&mut self, op: Op, a: Term, value: i128) -> Term {
        let constant = self.constant(self.width(a), value as u128);
        self.op(op, &[a, constant])
    }

    pub fn offset(&mut self, a: Term, addend: i128) -> Term {
        if addend == 0 { a } else { self.with_constant(Op::Add, a, addend) }
    }

    pub fn is_zero(&mut self, a: Term) -> Term {
        self.with_constant(Op::Eq, a, 0)
    }

    /// The terms that `roots` are built from, and the roots, in ascending order.
    pub fn cone(&self, roots: impl IntoIterator<Item = Term>) -> Vec<Term> {
        let (mut pending, mut seen): (Vec<Term>, FxHashSet<Term>) = (roots.into_iter().collect(), FxHashSet::default());
        while let Some(term) = pending.pop() {
            if seen.insert(term) {
                self[term].each_operand(|operand| pending.push(operand));
            }
        }
        let mut cone: Vec<Term> = seen.into_iter().collect();
        cone.sort_unstable();
        cone
    }

    /// Replaces the terms that `replacements` maps, and remembers in it what became of the others.
    pub fn substitute(&mut self, term: Term, replacements: &mut FxHashMap<Term, Term>) -> Term {
        self.substitute_from(Self::FALSE, term, replacements)
    }

    /// As [`substitute`](Self::substitute), where nothing that is replaced is older than `oldest`.
    pub fn substitute_from(&mut self, oldest: Term, term: Term, replacements: &mut FxHashMap<Term, Term>) -> Term {
        if term < oldest {
            return term;
        }
        if let Some(&replacement) = replacements.get(&term) {
            return replacement;
        }
        let result = self.map_operands(term, |terms, operand| terms.substitute_from(oldest, operand, replacements));
        replacements.insert(term, result);
        result
    }

    /// The part of a term's [`cone`](Self::cone) that is not older than `oldest`, in no order.
    pub fn cone_from(&self, oldest: Term, root: Term) -> Vec<Term> {
        let (mut pending, mut seen, mut cone) = (vec![root], FxHashSet::default(), Vec::new());
        while let Some(term) = pending.pop() {
            if term >= oldest && seen.insert(term) {
                cone.push(term);
                self[term].each_operand(|operand| pending.push(operand));
            }
        }
        cone
    }

    /// The same operation on other operands.
    pub fn map_operands(&mut self, term: Term, mut map: impl FnMut(&mut Self, Term) -> Term) -> Term {
        let (node, width) = (self[term].clone(), self.width(term));
        let mapped = Self::mapped(&node, |operand| map(self, operand));
        if mapped == node { term } else { self.build(mapped, width) }
    }

    fn mapped(node: &Node, mut map: impl FnMut(Term) -> Term) -> Node {
        match *node {
            Node::Const(_) | Node::Var(_) | Node::Table(_) => node.clone(),
            Node::Op(op, operands) => Node::Op(op, operands.map(map)),
            Node::Sum(ref parts, constant) => {
                Node::Sum(parts.iter().map(|&(term, factor)| (map(term), factor)).collect(), constant)
            }
            Node::Apply(ref name, ref args) => Node::Apply(name.clone(), args.iter().copied().map(map).collect()),
            Node::Load { memory, address } => Node::Load { memory: map(memory), address: map(address) },
            Node::Store { memory, address, value } => {
                Node::Store { memory: map(memory), address: map(address), value: map(value) }
            }
            Node::Fill { memory, to, byte, length } => {
                Node::Fill { memory: map(memory), to: map(to), byte: map(byte), length: map(length) }
            }
            Node::Copy { memory, to, source, from, length } => Node::Copy {
                memory: map(memory),
                to: map(to),
                source: map(source),
                from: map(from),
                length: map(length),
            },
        }
    }

    /// Runs `build` with rewriting on. It must be given only normal forms.
    pub fn rewriting<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> T {
        let keep_raw = std::mem::replace(&mut self.keep_raw, false);
        let result = build(self);
        self.keep_raw = keep_raw;
        result
    }

    fn build(&mut self, node: Node, width: Width) -> Term {
        if self.keep_raw {
            let normal = Self::mapped(&node, |operand| self.normal(operand));
            let normal = self.rewriting(|terms| terms.build(normal, width));
            // A copy of its own, so that a node that rewriting also builds keeps its place as a normal form.
            self.entries.push(Entry { node, width, zeros: 0, on_stack: false, normal });
            return Term::from_index(self.entries.len() - 1);
        }
        match node {
            Node::Op(op, operands) => self.op(op, &operands[..op.arity()]),
            Node::Sum(parts, constant) => self.linear(&parts, constant, width),
            Node::Load { memory, address } => self.read(memory, address, width),
            Node::Store { memory, address, value } => self.write(memory, address, value),
            Node::Fill { memory, length, .. } | Node::Copy { memory, length, .. } if self.value(length) == Some(0) => {
                memory
            }
            _ => self.intern(node, width),
        }
    }

    fn bits(&self, term: Term) -> Option<Bits> {
        self.value(term).map(|value| Bits::new(self.width(term), value))
    }

    fn result_width(&self, op: Op, operands: [Term; 3]) -> Width {
        let widths = operands.map(|term| self.width(term));
        let width = op.result_width(&widths[..op.arity()]);
        debug_assert!(width.is_some() || widths[1] == MEMORY, "{op:?} of {widths:?}");
        width.unwrap_or(MEMORY)
    }

    /// The operation as it stands.
    fn plain(&mut self, op: Op, operands: &[Term]) -> Term {
        let padded: [Term; 3] = std::array::from_fn(|index| *operands.get(index).unwrap_or(&operands[0]));
        self.intern(Node::Op(op, padded), self.result_width(op, padded))
    }

    fn commuted(&mut self, op: Op, a: Term, b: Term) -> Term {
        self.plain(op, &[a.min(b), a.max(b)])
    }

    fn rewrite(&mut self, op: Op, [a, b, c]: [Term; 3]) -> Term {
        let width = self.width(a);
        match op {
            Op::Not => self.complement(a),
            Op::Neg => self.linear(&[(a, u128::MAX)], 0, width),
            Op::Add => self.linear(&[(a, 1), (b, 1)], 0, width),
            Op::Sub => self.linear(&[(a, 1), (b, u128::MAX)], 0, width),
            Op::Mul => self.product(a, b),
            Op::UDiv | Op::SDiv => self.quotient(op, a, b),
            Op::URem | Op::SRem => self.remainder(op, a, b),
            Op::And | Op::Or | Op::Xor => self.bitwise(op, a, b),
            Op::Shl | Op::LShr | Op::AShr => self.shift(op, a, b),
            Op::Extract { low, width } => self.slice(a, low, width),
            Op::ZeroExtend(to) | Op::SignExtend(to) if to == width => a,
            Op::ZeroExtend(to) => {
                let zeros = self.constant(to - width, 0);
                self.concat(zeros, a)
            }
            Op::SignExtend(to) => self.sign_extend(a, to),
            Op::Concat => self.join(a, b),
            Op::Eq => self.equality(a, b),
            Op::Ult | Op::Slt => self.less(op, a, b),
            Op::Select => self.choice(a, b, c),
            Op::SAddOverflows | Op::SSubOverflows | Op::SMulOverflows | Op::UMulOverflows => self.overflows(op, a, b),
            Op::Float(op) => self.float(op, [a, b, c]),
            Op::Clz | Op::Popcount | Op::ReverseBits => self.plain(op, &[a]),
        }
    }

    fn intern(&mut self, node: Node, width: Width) -> Term {
        let key = (node, width);
        if let Some(&term) = self.interned.get(&key) {
            return term;
        }
        let zeros = self.zeros_of(&key.0, width) & mask(width);
        if width != MEMORY && zeros == mask(width) && key.0 != Node::Const(0) {
            return self.constant(width, 0);
        }
        let term = Term::from_index(self.entries.len());
        let on_stack = self.stack_reaches(&key.0, width);
        self.entries.push(Entry { node: key.0.clone(), width, zeros, on_stack, normal: term });
        self.interned.insert(key, term);
        term
    }

    fn zeros_of(&self, node: &Node, width: Width) -> u128 {
        let zeros = |term: Term| self.known_zeros(term);
        let above = |bound: u128| !mask(128 - bound.leading_zeros());
        match *node {
            Node::Const(value) => !value,
            Node::Var(index) => mask(self.unknowns[index as usize].aligned_bits),
            Node::Op(Op::And, [a, b, _]) => zeros(a) | zeros(b),
            Node::Op(Op::Or | Op::Xor, [a, b, _]) | Node::Op(Op::Select, [_, a, b]) => zeros(a) & zeros(b),
            Node::Op(Op::Concat, [a, b, _]) => zeros(a) << self.width(b) | zeros(b),
            Node::Op(Op::Extract { low, .. }, [a, ..]) => zeros(a) >> low,
            Node::Op(Op::SignExtend(_), [a, ..]) => zeros(a),
            Node::Op(Op::LShr | Op::UDiv, [a, ..]) => above(self.upper_bound(a)),
            Node::Op(Op::Clz | Op::Popcount, _) => above(width.into()),
            Node::Op(Op::Mul, [a, b, _]) => above(self.upper_bound(a).saturating_mul(self.upper_bound(b))),
            Node::Sum(ref parts, constant) => {
                let (mut aligned, mut bound) = (constant.trailing_zeros(), constant);
                for &(term, factor) in parts.iter() {
                    aligned = aligned.min(zeros(term).trailing_ones() + factor.trailing_zeros());
                    bound = bound.saturating_add(self.upper_bound(term).saturating_mul(factor));
                }
                mask(aligned) | above(bound)
            }
            _ => 0,
        }
    }

    /// An address reaches a value through data, but not by being compared or by choosing what is loaded.
    fn stack_reaches(&self, node: &Node, width: Width) -> bool {
        match *node {
            Node::Var(index) => self.unknowns[index as usize].on_stack,
            Node::Op(..) if width == 1 => false,
            Node::Load { memory, .. } => self.on_stack(memory),
            Node::Store { memory, value: other, .. }
            | Node::Fill { memory, byte: other, .. }
            | Node::Copy { memory, source: other, .. } => self.on_stack(memory) || self.on_stack(other),
            _ => {
                let mut reaches = false;
                node.each_operand(|operand| reaches |= self.on_stack(operand));
                reaches
            }
        }
    }
}
