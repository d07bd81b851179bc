//! Assertions as terms. A quantifier that is denied gets a fresh witness; one that is assumed gets instances.
//!
//! Both only ever weaken the premises, so a formula that is valid here is valid with its quantifiers.

mod matching;
mod memory;
mod products;

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use lockstep_checker::Obstacle;
use lockstep_semantics::contract::{Assertion, Quantifier};
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::State;
use lockstep_semantics::term::{Term, Terms};

pub use self::memory::{Grant, View, settled};
use self::products::{Opening, has_product};
use crate::places::Places;

/// A quantifier over so few values is written out.
const EXPANDED: i128 = 8;
/// ACSL's ranges are read as if they held their upper bound, so this covers an array of sixteen.
const EXPANDED_WITH_POINTERS: i128 = 17;
const MAX_INSTANCES: usize = 3000;
const MAX_NODES: u64 = 1_000_000;

/// What the names in an assertion stand for.
#[derive(Clone, Debug)]
pub struct Scene {
    pub params: Rc<[Term]>,
    pub variables: Rc<[Term]>,
    pub result: Option<Term>,
    pub old: View,
    pub now: View,
    pub bound: Vec<(u32, Term)>,
}

impl Scene {
    pub fn entering(params: Rc<[Term]>, state: &State) -> Self {
        Self {
            params,
            variables: [].into(),
            result: None,
            old: View::of(state),
            now: View::of(state),
            bound: Vec::new(),
        }
    }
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
    /// Values for this quantifier alone, besides the candidates.
    matches: BTreeSet<Term>,
}

#[derive(Clone)]
pub struct Logic {
    pub places: Places,
    pub grants: Vec<Grant>,
    /// `\valid` gives memory, and does not ask about it.
    pub is_granting: bool,
    /// Guesses at what a variable equals where a goal must hold.
    equalities: Vec<(Term, Term)>,
    opening: Option<Opening>,
    pub premises: Vec<Term>,
    /// The terms at which quantifiers are instantiated.
    pub candidates: BTreeSet<Term>,
    /// The indices at which the assertions so far read arrays, in a language without pointers.
    subscripts: Vec<Term>,
    goal_subscripts: Vec<Term>,
    universals: Vec<Universal>,
    instances: usize,
    nodes: u64,
}

type Memo = HashMap<(*const Assertion, Use), Term>;

impl Logic {
    pub fn new(places: Places, premises: Vec<Term>) -> Self {
        let (grants, equalities, candidates, universals) = Default::default();
        Self {
            places,
            grants,
            is_granting: false,
            equalities,
            opening: None,
            premises,
            candidates,
            subscripts: Vec::new(),
            goal_subscripts: Vec::new(),
            universals,
            instances: 0,
            nodes: 0,
        }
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
            Assertion::Variable(position) => scene.variables.get(*position).copied(),
            Assertion::Valid { bytes, writable } => {
                let span = self.span(terms, bytes, scene)?;
                Some(self.validity(terms, span, *writable, &scene.now))
            }
            Assertion::Bound(variable) => scene.bound.iter().rfind(|entry| entry.0 == *variable).map(|entry| entry.1),
            Assertion::Address(id) => self.places.global(*id).map(|global| global.start),
            Assertion::Load { address, width, old } => {
                let address = self.node(terms, address, scene, Use::Both, memo)?;
                Some(self.read(terms, if *old { &scene.old } else { &scene.now }, address, *width)?)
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
                if matches!(op, Op::ZeroExtend(_)) && !self.places.has_pointers {
                    self.subscripts.push(encoded[0]);
                }
                let widths: Vec<_> = encoded.iter().map(|&term| terms.width(term)).collect();
                let opens_sums = self.places.has_pointers && self.opening.is_none();
                match op {
                    _ if op.result_width(&widths).is_none() => None,
                    Op::ZeroExtend(_) | Op::SignExtend(_) if self.opening.is_some() => {
                        Some(self.extended(terms, *op, encoded[0]))
                    }
                    Op::Eq | Op::Ult | Op::Slt if opens_sums && operands.iter().any(|operand| has_product(operand)) => {
                        let plain = terms.op(*op, &encoded);
                        Some(self.with_sums_opened(terms, assertion, scene, plain, usage)?)
                    }
                    _ => Some(terms.op(*op, &encoded)),
                }
            }
            Assertion::ForAll(quantifier) => {
                let low = self.node(terms, &quantifier.low, scene, Use::Both, memo)?;
                let high = self.node(terms, &quantifier.high, scene, Use::Both, memo)?;
                Some(self.quantified(terms, quantifier, [low, high], scene, usage)?)
            }
        };
        let term = term.ok_or_else(|| Obstacle::Error("the contract is malformed".into()))?;
        let term = if matches!(assertion, Assertion::Op(..)) { term } else { self.substituted(terms, term) };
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
        let number =
            |term| if quantifier.signed { terms.signed_value(term) } else { terms.value(term)?.try_into().ok() };
        let (width, constant) = (terms.width(range[0]), number(range[0]).zip(number(range[1])));
        let most = if self.places.has_pointers { EXPANDED_WITH_POINTERS } else { EXPANDED };
        if let Some((low, high)) = constant.filter(|&(low, high)| high.saturating_sub(low) <= most) {
            let mut each = Vec::new();
            for value in low..high {
                let value = terms.constant(width, value as u128);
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
        self.universals.push(Universal {
            holds,
            quantifier,
            range,
            scene,
            instances: BTreeSet::new(),
            matches: BTreeSet::new(),
        });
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
        let less = if quantifier.signed { Op::Slt } else { Op::Ult };
        let below = terms.op(less, &[value, low]);
        let bounds = [terms.not(below), terms.op(less, &[value, high])];
        let (in_range, body) = (terms.all(bounds), self.encode(terms, &quantifier.body, &scene, usage)?);
        Ok(terms.implies(in_range, body))
    }

    /// Encodes a goal, and keeps the subscripts of that alone.
    pub fn deny(&mut self, terms: &mut Terms, goal: &Assertion, scene: &Scene) -> Result<Term, Obstacle> {
        self.subscripts.clear();
        let term = self.encode(terms, goal, scene, Use::Denied)?;
        self.goal_subscripts = std::mem::take(&mut self.subscripts);
        Ok(term)
    }

    /// Ranges that overlap share one of their ends, so quantifiers that contradict each other mostly show it there.
    pub fn add_ends_of_ranges(&mut self, terms: &mut Terms) {
        for Universal { range: [low, high], .. } in &self.universals {
            self.candidates.extend([*low, terms.offset(*high, -1)]);
        }
    }

    /// Instantiates each quantifier, nested ones too, at the candidates known now. Says whether any instance is new.
    pub fn instantiate(&mut self, terms: &mut Terms) -> Result<bool, Obstacle> {
        let (candidates, before) = (self.candidates.clone(), self.instances);
        let mut next = 0;
        while let Some(Universal { holds, quantifier, range, scene, matches, .. }) = self.universals.get(next).cloned()
        {
            for &value in candidates.iter().chain(&matches) {
                let value = if quantifier.signed { terms.resize(value, terms.width(range[0]), true) } else { value };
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
