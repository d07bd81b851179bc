//! Splits a test on its outermost choice: a selection, a test used as a number, or a load that may meet a store.
//!
//! The youngest choice goes first, so that what both sides of an equation share cancels before it is looked into.

use std::collections::BinaryHeap;

use lockstep_semantics::bits::Width;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Node, Term, Terms};
use rustc_hash::FxHashMap;

use super::lemmas::unfolded_load;

#[derive(Clone, Copy, Debug)]
struct Split {
    choice: Term,
    condition: Term,
    /// The test where the condition fails and where it holds, once asked for.
    cases: [Option<Term>; 2],
}

#[derive(Debug, Default)]
pub struct Splits {
    known: FxHashMap<Term, Option<Split>>,
    /// The terms that have been looked at.
    pub work: u64,
}

impl Splits {
    /// `None` if the test has no choice in it. Loads are split last, and only with `of_loads`.
    pub fn condition(&mut self, terms: &mut Terms, test: Term, of_loads: bool) -> Option<Term> {
        let split = (*self.known.entry(test).or_insert_with(|| {
            let choice = youngest_choice(terms, test, &mut self.work)?;
            Some(Split { choice, condition: condition_of(terms, choice)?, cases: [None; 2] })
        }))?;
        (of_loads || !matches!(terms[split.choice], Node::Load { .. })).then_some(split.condition)
    }

    /// What the test equals wherever its condition has this value.
    pub fn case(&mut self, terms: &mut Terms, test: Term, holds: bool) -> Term {
        let Some(Some(Split { choice, cases, .. })) = self.known.get_mut(&test) else { return test };
        *cases[usize::from(holds)].get_or_insert_with(|| {
            let chosen = chosen(terms, *choice, holds).unwrap_or(*choice);
            replace(terms, test, *choice, &mut [(*choice, chosen)].into_iter().collect())
        })
    }
}

/// Whether a bit comes from a comparison, and is not merely part of a word.
fn is_test(terms: &Terms, bit: Term) -> bool {
    let mut bit = bit;
    loop {
        match terms[bit] {
            Node::Op(Op::Not | Op::And | Op::Xor, [a, b, _]) => bit = a.max(b),
            Node::Op(op, _) => return !matches!(op, Op::Extract { .. }),
            _ => return false,
        }
    }
}

fn youngest_choice(terms: &Terms, test: Term, work: &mut u64) -> Option<Term> {
    let (mut pending, mut last, mut load) = (BinaryHeap::from([test]), None, None);
    let mut in_sum = false;
    while let Some(term) = pending.pop() {
        *work += 1;
        if last.replace(term) == Some(term) || terms.width(term) == MEMORY {
            continue;
        }
        match terms[term] {
            Node::Op(Op::Select, _) => return Some(term),
            Node::Load { memory, address } if !matches!(terms[memory], Node::Var(_) | Node::Table(_)) => {
                load = load.or(Some(term));
                pending.push(address);
            }
            Node::Op(Op::Concat, [high, bit, _]) if terms.width(bit) == 1 && terms.value(high) == Some(0) && in_sum => {
                return Some(bit);
            }
            _ if term != test && terms.width(term) == 1 && is_test(terms, term) => return Some(term),
            ref node => {
                in_sum |= matches!(node, Node::Sum(..));
                node.each_operand(|operand| pending.push(operand))
            }
        }
    }
    load
}

fn condition_of(terms: &mut Terms, choice: Term) -> Option<Term> {
    match terms[choice] {
        Node::Op(Op::Select, [condition, ..]) => Some(condition),
        Node::Load { memory, address } => Some(unfolded_load(terms, memory, address, terms.width(choice))?[0]),
        _ => Some(choice),
    }
}

fn chosen(terms: &mut Terms, choice: Term, holds: bool) -> Option<Term> {
    let width = terms.width(choice);
    match terms[choice] {
        Node::Op(Op::Select, [_, then, otherwise]) => Some(if holds { then } else { otherwise }),
        Node::Load { memory, address } => match terms[memory] {
            Node::Store { memory, .. } if !holds => Some(terms.load(memory, address, width)),
            Node::Store { address: start, value, .. } => {
                Some(overlapping_load(terms, memory, [address, start], [width, terms.width(value)]))
            }
            _ => Some(unfolded_load(terms, memory, address, width)?[if holds { 1 } else { 2 }]),
        },
        _ => Some(Terms::truth(holds)),
    }
}

/// A load that overlaps the last store starts at one of a few distances from it, and rewriting knows each. If both are
/// aligned, there are fewer.
fn overlapping_load(terms: &mut Terms, memory: Term, addresses: [Term; 2], widths: [Width; 2]) -> Term {
    let [loaded, stored] = widths.map(|width| i128::from(width / 8));
    let at_multiples = |terms: &mut Terms, step: i128| {
        let at = |terms: &mut Terms, distance: i128| {
            let place = terms.offset(addresses[1], distance);
            (terms.eq(addresses[0], place), terms.load(memory, place, widths[0]))
        };
        let first = at(terms, 0).1;
        (1 - loaded..stored).filter(|distance| *distance != 0 && distance % step == 0).fold(
            first,
            |others, distance| {
                let (here, value) = at(terms, distance);
                terms.select(here, value, others)
            },
        )
    };
    let anywhere = at_multiples(terms, 1);
    if loaded.min(stored) == 1 || !widths.iter().all(|width| width.is_power_of_two()) {
        return anywhere;
    }
    let aligned = [0, 1].map(|which| {
        let low = terms.extract(addresses[which], 0, (widths[which] / 8).ilog2());
        terms.is_zero(low)
    });
    let (aligned, nearby) = (terms.all(aligned), at_multiples(terms, loaded.min(stored)));
    terms.select(aligned, nearby, anywhere)
}

fn replace(terms: &mut Terms, term: Term, choice: Term, done: &mut FxHashMap<Term, Term>) -> Term {
    if term < choice || terms.width(term) == MEMORY {
        return term;
    }
    if let Some(&replaced) = done.get(&term) {
        return replaced;
    }
    let replaced = terms.map_operands(term, |terms, operand| replace(terms, operand, choice, done));
    done.insert(term, replaced);
    replaced
}
