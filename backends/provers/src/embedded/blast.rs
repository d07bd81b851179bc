//! Terms as words of a circuit. What is costly to wire up starts as free bits, to be refined by lemmas.

use std::rc::Rc;

use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Node, Term, Terms};
use rustc_hash::FxHashMap;

use super::circuit::{Circuit, FALSE, Lit};
use super::words::{Word, constant};

#[derive(Debug, Default)]
pub struct Blaster {
    pub circuit: Circuit,
    words: FxHashMap<Term, Rc<[Lit]>>,
}

/// Whether the term's bits start free.
pub fn is_abstract(node: &Node) -> bool {
    match node {
        Node::Op(Op::Float(op), _) => op.makes_float() || op.arity() == 1,
        Node::Op(Op::Mul | Op::UDiv | Op::SDiv | Op::SMulOverflows | Op::UMulOverflows, _) => true,
        Node::Load { .. } | Node::Apply(..) => true,
        _ => false,
    }
}

/// About how many gates a term's own operation takes.
pub fn rough_gates(terms: &Terms, term: Term) -> usize {
    let per_bit = match &terms[term] {
        Node::Sum(parts, _) => 3 * parts.len(),
        Node::Op(Op::Extract { .. } | Op::Concat | Op::Not | Op::SignExtend(_), _) | Node::Const(_) => 0,
        _ => 1,
    };
    per_bit * terms.width(term) as usize
}

impl Blaster {
    pub fn existing(&self, term: Term) -> Option<&[Lit]> {
        self.words.get(&term).map(|word| &**word)
    }

    pub fn word(&mut self, terms: &Terms, term: Term) -> Rc<[Lit]> {
        if let Some(word) = self.words.get(&term) {
            return word.clone();
        }
        let wired = if is_abstract(&terms[term]) { None } else { self.definition(terms, term) };
        let word: Rc<[Lit]> = wired.map(Into::into).unwrap_or_else(|| {
            let zeros = terms.known_zeros(term);
            (0..terms.width(term)).map(|bit| if zeros >> bit & 1 == 1 { FALSE } else { self.circuit.input() }).collect()
        });
        self.words.insert(term, word.clone());
        word
    }

    /// The term's operation as a circuit over its operands, if it has one.
    pub fn definition(&mut self, terms: &Terms, term: Term) -> Option<Word> {
        let width = terms.width(term) as usize;
        match terms[term] {
            Node::Const(value) => Some(constant(width, value)),
            Node::Op(op, operands) => {
                let words = operands.map(|operand| self.word(terms, operand));
                self.circuit.operation(op, &[&*words[0], &words[1], &words[2]][..op.arity()])
            }
            // The constant goes last, so that sums which differ only in it share the rest.
            Node::Sum(ref parts, addend) => {
                let mut parts = parts.to_vec();
                parts.sort_by_key(|part| part.1 >> (width - 1));
                let sum = parts.iter().fold(constant(width, 0), |sum, &(part, factor)| {
                    let word = self.word(terms, part);
                    // A real product is wired on its own, so that it is the same wherever it is added.
                    if ((factor ^ factor << 1) << (128 - width)).count_ones() <= 4 {
                        return self.circuit.add_multiple(&sum, &word, factor);
                    }
                    let product = self.circuit.add_multiple(&constant(width, 0), &word, factor);
                    self.circuit.add(&sum, &product, FALSE)
                });
                Some(self.circuit.add(&sum, &constant(width, addend), FALSE))
            }
            Node::Load { memory, address } => {
                let Node::Table(table) = &terms[memory] else { return None };
                let address = self.word(terms, address);
                let bytes = (0..width as u128 / 8).flat_map(|index| {
                    let address = self.circuit.add(&address, &constant(address.len(), index), FALSE);
                    self.circuit.lookup(table, &address)
                });
                Some(bytes.collect())
            }
            _ => None,
        }
    }
}
