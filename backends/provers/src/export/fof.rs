//! TPTP first-order form: a proposition for each bit and an axiom for each gate. A function with few uses is replaced
//! by the condition that equal arguments give equal results. That grows with the square of the uses, so a function with
//! more becomes a predicate for each bit of its result, over a term that spells its argument.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_semantics::op::Op;

use super::TooLarge;
use super::flat::{Flat, Id, Word};
use super::gates::Gates;
use crate::embedded::circuit::{FALSE, Lit, TRUE};
use crate::embedded::words::constant;

/// How deep the conjecture spells out its own logic, rather than leave it to gates, which fold what is obvious.
const SPELLED_DEPTH: u32 = 6;

const MOST_PAIRED_USES: usize = 24;

/// A use of a function, or a read of an initial memory at a base plus `offset`.
struct Use {
    argument: Vec<Lit>,
    offset: u128,
    result: Vec<Lit>,
}

struct Writer<'a> {
    flat: &'a Flat,
    gates: Gates,
    bits: Vec<Vec<Lit>>,
    uses: BTreeMap<&'a str, Vec<Use>>,
    comments: String,
}

pub(super) fn encode(flat: &Flat) -> Result<String, TooLarge> {
    let (gates, uses, comments) = Default::default();
    let mut writer = Writer { flat, gates, bits: vec![Vec::new(); flat.words.len()], uses, comments };
    for id in flat.needed() {
        writer.bits[id] = writer.word(id);
        writer.gates.within_limit()?;
    }
    let mut axioms = String::new();
    for (index, condition) in writer.consistency()?.into_iter().enumerate() {
        axioms += &format!("fof(function{index}, axiom, {}).\n", writer.gates.mention(condition));
    }
    axioms += &writer.predicates()?;
    for (index, &premise) in flat.premises.iter().enumerate() {
        axioms += &format!("fof(premise{index}, hypothesis, {}).\n", writer.gates.mention(writer.bits[premise][0]));
    }
    let goal = writer.spelled(flat.goal, SPELLED_DEPTH);
    let mut text = writer.comments;
    for (name, formula) in writer.gates.definitions() {
        text.extend(formula.map(|formula| format!("fof({name}_definition, axiom, {formula}).\n")));
    }
    Ok(format!("{text}{axioms}fof(goal, conjecture, {goal}).\n"))
}

impl<'a> Writer<'a> {
    fn inputs(&mut self, width: u32, zeros: u32) -> Vec<Lit> {
        (0..width).map(|bit| if bit < zeros { FALSE } else { self.gates.circuit.input() }).collect()
    }

    fn word(&mut self, id: Id) -> Vec<Lit> {
        let (word, width) = &self.flat.words[id];
        match word {
            Word::Const(value) => constant(*width as usize, *value),
            Word::Var(name, zeros) => {
                let first = self.gates.circuit.gates.len();
                self.comments += &format!("% Bit {zeros} of {name} is g{first}, and its higher bits follow.\n");
                self.inputs(*width, *zeros)
            }
            Word::Op(op, operands) => {
                let operands: Vec<_> = operands.iter().map(|&operand| self.bits[operand].as_slice()).collect();
                self.gates.circuit.operation(*op, &operands).expect("flattening removes what has no circuit")
            }
            Word::Apply(name, args) => {
                self.apply(name, args.iter().flat_map(|&arg| self.bits[arg].clone()).collect(), 0, *width)
            }
            Word::Initial(name, base, offset) => self.apply(name, self.bits[*base].clone(), *offset, *width),
        }
    }

    fn apply(&mut self, name: &'a str, argument: Vec<Lit>, offset: u128, width: u32) -> Vec<Lit> {
        let mut earlier = self.uses.get(name).into_iter().flatten();
        if let Some(same) = earlier.find(|earlier| earlier.offset == offset && earlier.argument == argument) {
            return same.result.clone();
        }
        let result = self.inputs(width, 0);
        self.uses.entry(name).or_default().push(Use { argument, offset, result: result.clone() });
        result
    }

    fn consistency(&mut self) -> Result<Vec<Lit>, TooLarge> {
        let mut conditions = Vec::new();
        for uses in self.uses.values().filter(|uses| uses.len() <= MOST_PAIRED_USES) {
            for (index, a) in uses.iter().enumerate() {
                for b in uses[..index].iter().filter(|b| a.argument != b.argument) {
                    let circuit = &mut self.gates.circuit;
                    let same_place = if a.offset == b.offset {
                        circuit.equal(&a.argument, &b.argument)
                    } else {
                        let distance = circuit.operation(Op::Sub, &[&a.argument, &b.argument]).unwrap_or_default();
                        circuit.equal(&distance, &constant(distance.len(), b.offset.wrapping_sub(a.offset)))
                    };
                    if same_place != FALSE {
                        let same_value = circuit.equal(&a.result, &b.result);
                        conditions.push(circuit.or(-same_place, same_value));
                    }
                }
                self.gates.within_limit()?;
            }
        }
        Ok(conditions)
    }

    fn predicates(&mut self) -> Result<String, TooLarge> {
        let mut axioms = String::new();
        let mut spelt_bits = BTreeSet::new();
        let mut arguments: BTreeMap<Vec<Lit>, usize> = BTreeMap::new();
        for (name, uses) in self.uses.iter().filter(|(_, uses)| uses.len() > MOST_PAIRED_USES) {
            for (index, Use { argument, offset, result }) in uses.iter().enumerate() {
                let offset = constant(argument.len(), *offset);
                let argument =
                    self.gates.circuit.operation(Op::Add, &[argument, &offset]).expect("a sum has a circuit");
                spelt_bits.extend(argument.iter().copied().filter(|&bit| bit != TRUE && bit != FALSE));
                let next = arguments.len();
                let number = *arguments.entry(argument).or_insert(next);
                let each = result
                    .iter()
                    .enumerate()
                    .map(|(bit, &gate)| format!("({} <=> {name}_{bit}(a{number}))", self.gates.mention(gate)));
                axioms += &format!("fof({name}_use{index}, axiom, {}).\n", each.collect::<Vec<_>>().join(" & "));
            }
            self.gates.within_limit()?;
        }
        let term = |bit: Lit| match bit {
            TRUE => "one".to_owned(),
            FALSE => "zero".to_owned(),
            ..FALSE => format!("n{}", -bit),
            _ => format!("b{bit}"),
        };
        for bit in spelt_bits {
            let (gate, term) = (self.gates.mention(bit), term(bit));
            axioms += &format!("fof({term}_definition, axiom, ({gate} => {term} = one) & ({gate} | {term} = zero)).\n");
        }
        for (argument, number) in arguments {
            let bits: Vec<_> = argument.iter().map(|&bit| term(bit)).collect();
            axioms +=
                &format!("fof(a{number}_definition, axiom, a{number} = word{}({})).\n", bits.len(), bits.join(","));
        }
        Ok(axioms)
    }

    fn spelled(&mut self, id: Id, depth: u32) -> String {
        match &self.flat.words[id].0 {
            Word::Op(Op::Not, args) if depth > 0 => format!("~ {}", self.spelled(args[0], depth - 1)),
            Word::Op(op @ (Op::And | Op::Or), args) if depth > 0 => {
                let connective = if *op == Op::And { '&' } else { '|' };
                format!("({} {connective} {})", self.spelled(args[0], depth - 1), self.spelled(args[1], depth - 1))
            }
            Word::Op(Op::Eq, args) => {
                let pairs = self.bits[args[0]].iter().zip(&self.bits[args[1]]);
                let same: Vec<_> = pairs
                    .map(|(&a, &b)| format!("({} <=> {})", self.gates.mention(a), self.gates.mention(b)))
                    .collect();
                format!("({})", same.join(" & "))
            }
            _ => self.gates.mention(self.bits[id][0]),
        }
    }
}
