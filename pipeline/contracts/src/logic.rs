//! Assertions as terms. A quantifier that is denied gets a fresh witness; one that is assumed gets instances.
//!
//! Both only ever weaken the premises, so a formula that is valid here is valid with its quantifiers.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use lockstep_checker::Obstacle;
use lockstep_semantics::bits::Width;
use lockstep_semantics::contract::{Assertion, Quantifier};
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Node, Term, Terms};

use crate::layout::Layout;

/// A quantifier over so few values is written out.
const EXPANDED: u128 = 8;
const MAX_INSTANCES: usize = 3000;
const MAX_NODES: u64 = 1_000_000;

/// What the names in an assertion stand for.
#[derive(Clone, Debug)]
pub struct Scene {
    pub params: Rc<[Term]>,
    pub result: Option<Term>,
    pub old_memory: Term,
    pub memory: Term,
    pub bound: Vec<(u32, Term)>,
}

/// What a query does with an assertion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Use {
    Assumed,
    Denied,
    Both,
}

/// A quantifier that holds if `holds` does.
#[derive(Clone)]
struct Universal {
    holds: Term,
    quantifier: Rc<Quantifier>,
    range: [Term; 2],
    scene: Scene,
    instances: BTreeSet<Term>,
}

#[derive(Clone)]
pub struct Logic<'a> {
    layout: &'a Layout,
    pub premises: Vec<Term>,
    /// The terms at which quantifiers are instantiated.
    pub candidates: BTreeSet<Term>,
    universals: Vec<Universal>,
    instances: usize,
    nodes: u64,
}

/// Aligned accesses of one size either coincide or are apart, which spares the solver the cases in between.
fn load(terms: &mut Terms, memory: Term, address: Term, width: Width, known: &mut HashMap<Term, Term>) -> Term {
    if let Some(&value) = known.get(&memory) {
        return value;
    }
    let low_bits = u128::from(width / 8).wrapping_sub(1);
    let is_aligned =
        |address| width.is_power_of_two() && terms.known_zeros(terms.normal(address)) & low_bits == low_bits;
    let value = match terms[memory] {
        Node::Store { memory, address: written, value }
            if terms.width(value) == width && is_aligned(address) && is_aligned(written) =>
        {
            let (same, older) = (terms.eq(address, written), load(terms, memory, address, width, known));
            terms.select(same, value, older)
        }
        Node::Op(Op::Select, [condition, then, otherwise]) => {
            let [then, otherwise] = [then, otherwise].map(|memory| load(terms, memory, address, width, known));
            terms.select(condition, then, otherwise)
        }
        _ => terms.load(memory, address, width),
    };
    known.insert(memory, value);
    value
}

type Memo = HashMap<(*const Assertion, Use), Term>;

impl<'a> Logic<'a> {
    pub fn new(layout: &'a Layout, candidates: impl IntoIterator<Item = Term>) -> Self {
        let candidates = candidates.into_iter().collect();
        Self { layout, premises: Vec::new(), candidates, universals: Vec::new(), instances: 0, nodes: 0 }
    }

    pub fn encode(
        &mut self,
        terms: &mut Terms,
        assertion: &Assertion,
        scene: &Scene,
        usage: Use,
    ) -> Result<Term, Obstacle> {
        self.node(terms, assertion, scene, usage, &mut Memo::new())
    }

    fn node(
        &mut self,
        terms: &mut Terms,
        assertion: &Assertion,
        scene: &Scene,
        usage: Use,
        memo: &mut Memo,
    ) -> Result<Term, Obstacle> {
        if let Some(&term) = memo.get(&(assertion, usage)) {
            return Ok(term);
        }
        self.nodes += 1;
        if self.nodes > MAX_NODES {
            return Err(Obstacle::Undecided("the contract is too large with its quantifiers instantiated".into()));
        }
        let term = match assertion {
            Assertion::Const(bits) => Some(terms.constant(bits.width(), bits.value())),
            Assertion::Parameter(position) => scene.params.get(*position).copied(),
            Assertion::Result => scene.result,
            Assertion::Variable(_) | Assertion::Valid { .. } => None,
            Assertion::Bound(variable) => scene.bound.iter().rfind(|entry| entry.0 == *variable).map(|entry| entry.1),
            Assertion::Address(id) => self.layout.start(*id).map(|start| terms.pointer(start.into())),
            Assertion::Load { address, width, old } => {
                let address = self.node(terms, address, scene, Use::Both, memo)?;
                Some(load(
                    terms,
                    if *old { scene.old_memory } else { scene.memory },
                    address,
                    *width,
                    &mut HashMap::new(),
                ))
            }
            Assertion::Op(op, operands) => {
                let mut encoded = Vec::new();
                for (position, operand) in operands.iter().enumerate() {
                    let usage = match (op, usage) {
                        (Op::Not, Use::Assumed) => Use::Denied,
                        (Op::Not, Use::Denied) => Use::Assumed,
                        (Op::And | Op::Or, _) => usage,
                        (Op::Select, _) if position > 0 => usage,
                        _ => Use::Both,
                    };
                    encoded.push(self.node(terms, operand, scene, usage, memo)?);
                }
                let widths: Vec<_> = encoded.iter().map(|&term| terms.width(term)).collect();
                op.result_width(&widths).map(|_| terms.op(*op, &encoded))
            }
            Assertion::ForAll(quantifier) => {
                let low = self.node(terms, &quantifier.low, scene, Use::Both, memo)?;
                let high = self.node(terms, &quantifier.high, scene, Use::Both, memo)?;
                Some(self.quantified(terms, quantifier, [low, high], scene, usage)?)
            }
        };
        let term = term.ok_or_else(|| Obstacle::Error("the contract is malformed".into()))?;
        memo.insert((assertion, usage), term);
        Ok(term)
    }

    fn quantified(
        &mut self,
        terms: &mut Terms,
        quantifier: &Rc<Quantifier>,
        range: [Term; 2],
        scene: &Scene,
        usage: Use,
    ) -> Result<Term, Obstacle> {
        let (width, constant) = (terms.width(range[0]), terms.value(range[0]).zip(terms.value(range[1])));
        if let Some((low, high)) = constant.filter(|&(low, high)| high.saturating_sub(low) <= EXPANDED) {
            let mut each = Vec::new();
            for value in low..high {
                let value = terms.constant(width, value);
                each.push(self.instance(terms, quantifier, range, scene, value, usage)?);
            }
            return Ok(terms.all(each));
        }
        let mut at_witness = Terms::FALSE;
        if usage != Use::Assumed {
            let witness = terms.fresh(&quantifier.name, width);
            self.candidates.insert(witness);
            at_witness = self.instance(terms, quantifier, range, scene, witness, Use::Denied)?;
        }
        if usage == Use::Denied {
            return Ok(at_witness);
        }
        let holds = terms.fresh(format!("for_all_{}", quantifier.name), 1);
        self.premises.push(terms.implies(at_witness, holds));
        let (quantifier, scene) = (quantifier.clone(), scene.clone());
        self.universals.push(Universal { holds, quantifier, range, scene, instances: BTreeSet::new() });
        Ok(holds)
    }

    /// That the body holds at `value`, if that is in range.
    fn instance(
        &mut self,
        terms: &mut Terms,
        quantifier: &Quantifier,
        [low, high]: [Term; 2],
        scene: &Scene,
        value: Term,
        usage: Use,
    ) -> Result<Term, Obstacle> {
        let mut scene = scene.clone();
        scene.bound.push((quantifier.variable, value));
        let bounds = [terms.ule(low, value), terms.ult(value, high)];
        let (in_range, body) = (terms.all(bounds), self.encode(terms, &quantifier.body, &scene, usage)?);
        Ok(terms.implies(in_range, body))
    }

    /// Instantiates each quantifier, nested ones too, at the candidates known now. Says whether any instance is new.
    pub fn instantiate(&mut self, terms: &mut Terms) -> Result<bool, Obstacle> {
        let (candidates, before) = (self.candidates.clone(), self.instances);
        let mut next = 0;
        while let Some(Universal { holds, quantifier, range, scene, .. }) = self.universals.get(next).cloned() {
            for &value in &candidates {
                let fits = terms.width(value) == terms.width(range[0]) && self.instances < MAX_INSTANCES;
                if fits && self.universals[next].instances.insert(terms.normal(value)) {
                    self.instances += 1;
                    let instance = self.instance(terms, &quantifier, range, &scene, value, Use::Assumed)?;
                    self.premises.push(terms.implies(holds, instance));
                }
            }
            next += 1;
        }
        Ok(self.instances > before)
    }
}
