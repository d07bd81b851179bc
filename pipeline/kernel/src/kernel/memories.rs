//! The conditions under which the two sides' visible memories are the same.

use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::Symbolic;
use lockstep_semantics::term::{Model, Node as TermNode, Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::passing::refines;
use super::{Cut, Kernel, Kind, Moment, Obligation};

/// With more stores than this that rewriting does not match up, memories are compared at one unknown address.
const SEPARATE_STORES: usize = 6;
/// So many pairs of memories are taken apart for one comparison.
const PEELED_PAIRS: usize = 400;

/// The two sides' memories, with the bits of the source's that are indeterminate.
#[derive(Clone, Copy, Debug)]
pub struct Memories {
    pub source: Term,
    pub undefined: Term,
    pub object: Term,
}

impl Kernel<'_> {
    /// At a cut, with the source's locals at their slots.
    pub fn memories(&mut self, cut: &Cut) -> Memories {
        Memories {
            source: self.in_slots(cut.source.memory),
            undefined: cut.source.undefined,
            object: cut.object.memory,
        }
    }

    /// The condition that the memories agree wherever the source's is determinate.
    pub fn same_memory(&mut self, memories: Memories) -> Term {
        let parts = self.agreement(memories);
        self.cx.terms.all(parts)
    }

    /// That condition, in parts.
    pub fn agreement(&mut self, Memories { source, undefined, object }: Memories) -> Vec<Term> {
        let terms = &mut self.cx.terms;
        let agree_at = |terms: &mut Terms, address: Term, width: u32| {
            let [bits, undefined, theirs] =
                [source, undefined, object].map(|memory| terms.load(memory, address, width));
            refines(terms, Symbolic { bits, undefined, origin: Default::default() }, theirs)
        };
        if !terms.same(source, object)
            && let (written, true) = stores(terms, &[source, object])
        {
            // Addresses that are close for arbitrary values are most likely a constant apart.
            let one_base = [1, 2].map(Model::seeded).iter_mut().all(|model| {
                let addresses: Vec<u128> = written.iter().map(|store| model.eval(terms, store.0)).collect();
                addresses.iter().all(|address| address.abs_diff(addresses[0]) < 300)
            });
            let conditions: Vec<Term> =
                written.into_iter().map(|(address, width)| agree_at(terms, address, width)).collect();
            let (plain, hard): (Vec<Term>, Vec<Term>) =
                conditions.into_iter().partition(|&condition| terms.value(condition) == Some(1));
            let independent = hard.iter().all(|&condition| !reads_through_store(terms, condition));
            if hard.len() <= SEPARATE_STORES || independent || one_base {
                return hard.into_iter().chain([terms.all(plain)]).collect();
            }
        }
        let address = any_address(terms, &[source, object]);
        let mut peeler = Peeler { address, undefined: terms.load(undefined, address, 8), done: FxHashMap::default() };
        vec![peeler.agree(terms, [source, object])]
    }

    pub(super) fn oblige_same_memory(&mut self, cut: &Cut, when: &str) {
        let memories = self.memories(cut);
        self.oblige_agreement(cut, "memory", format!("memory is the same {when}"), memories);
    }

    pub(super) fn oblige_agreement(&mut self, cut: &Cut, topic: &'static str, statement: String, memories: Memories) {
        let (goal, moment) = (self.same_memory(memories), Moment { path: cut.path().clone(), history: self.seal() });
        self.draft.obligations.push(Obligation {
            topic,
            statement,
            kind: Kind::Required,
            moment,
            goal,
            memories: Some(memories),
            shortcuts: Vec::new(),
        });
    }
}

/// Says that two memories agree at one byte, in a form that lets stores which are the same on both sides cancel.
///
/// Left to itself the solver asks of each store, on each side, whether and where it covers the byte.
struct Peeler {
    address: Term,
    /// The indeterminate bits of that byte in the source.
    undefined: Term,
    done: FxHashMap<[Term; 2], Term>,
}

impl Peeler {
    fn agree(&mut self, terms: &mut Terms, memories: [Term; 2]) -> Term {
        if memories[0] == memories[1] {
            return Terms::TRUE;
        }
        if let Some(&known) = self.done.get(&memories) {
            return known;
        }
        let peeled = if self.done.len() < PEELED_PAIRS { self.peel(terms, memories) } else { None };
        let holds = peeled.unwrap_or_else(|| self.byte_agrees(terms, memories));
        self.done.insert(memories, holds);
        holds
    }

    fn byte_agrees(&self, terms: &mut Terms, memories: [Term; 2]) -> Term {
        let [bits, theirs] = memories.map(|memory| terms.load(memory, self.address, 8));
        refines(terms, Symbolic { bits, undefined: self.undefined, origin: Default::default() }, theirs)
    }

    fn peel(&mut self, terms: &mut Terms, memories: [Term; 2]) -> Option<Term> {
        let choice =
            |memory: Term| if let TermNode::Op(Op::Select, parts) = terms[memory] { Some(parts) } else { None };
        let choices = memories.map(choice);
        if let Some(condition) = choices.iter().flatten().map(|parts| parts[0]).max() {
            let [then, otherwise] = [1, 2].map(|arm| {
                let taken = |side: usize| choices[side].filter(|parts| parts[0] == condition).map(|parts| parts[arm]);
                self.agree(terms, [0, 1].map(|side| taken(side).unwrap_or(memories[side])))
            });
            return Some(terms.select(condition, then, otherwise));
        }
        let [
            TermNode::Store { memory: ours, address, value },
            TermNode::Store { memory: theirs, address: to, value: stored },
        ] = memories.map(|memory| terms[memory].clone())
        else {
            return None;
        };
        let width = Some(terms.width(value)).filter(|&width| width == terms.width(stored))?;
        let same = [terms.eq(address, to), terms.eq(value, stored)];
        let same = Some(terms.all(same)).filter(|&same| same != Terms::FALSE)?;
        let (covers, below) =
            (terms.overlap(self.address, 1, address, (width / 8).into()), self.agree(terms, [ours, theirs]));
        let cancelled = terms.or(covers, below);
        let plainly = if same == Terms::TRUE { Terms::TRUE } else { self.byte_agrees(terms, memories) };
        Some(terms.select(same, cancelled, plainly))
    }
}

/// An unknown address, counted from the start of a block that was filled or copied, which makes bounds simple.
pub fn any_address(terms: &mut Terms, memories: &[Term]) -> Term {
    let start =
        terms.cone(memories.iter().map(|&memory| terms.normal(memory))).into_iter().rev().find_map(|term| match terms
            [term]
        {
            TermNode::Fill { to, .. } | TermNode::Copy { to, .. } => Some(to),
            _ => None,
        });
    let offset = terms.fresh("offset", terms.pointer_width());
    start.map_or(offset, |start| terms.add(start, offset))
}

fn reads_through_store(terms: &Terms, condition: Term) -> bool {
    let through =
        |term: &Term| matches!(terms[*term], TermNode::Load { memory, .. } if terms.unknown(memory).is_none());
    terms.cone([terms.normal(condition)]).iter().any(through)
}

/// The address and width of each store in some memories, and whether they are one memory but for those.
pub fn stores(terms: &Terms, memories: &[Term]) -> (Vec<(Term, u32)>, bool) {
    let mut pending: Vec<Term> = memories.iter().map(|&memory| terms.normal(memory)).collect();
    let (mut seen, mut written, mut roots) = (FxHashSet::default(), Vec::new(), 0);
    while let Some(memory) = pending.pop() {
        match terms[memory] {
            _ if !seen.insert(memory) => {}
            TermNode::Store { memory, address, value } => {
                written.push((address, terms.width(value)));
                pending.push(memory);
            }
            TermNode::Op(_, [_, then, otherwise]) => pending.extend([then, otherwise]),
            _ => roots += 1,
        }
    }
    written.sort_unstable();
    written.dedup();
    (written, roots == 1)
}
