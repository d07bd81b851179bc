//! TPTP typed first-order form: a word is an integer from zero up to a power of two. What has no arithmetic form goes
//! through the word's bits.

use std::collections::BTreeSet;

use lockstep_semantics::bits::{Width, mask};
use lockstep_semantics::op::Op;
use rustc_hash::FxHashMap;

use super::TooLarge;
use super::flat::{Flat, Id, Word};
use super::gates::Gates;
use crate::embedded::circuit::Lit;
use crate::embedded::words::constant;

struct Writer<'a> {
    flat: &'a Flat,
    gates: Gates,
    bits: FxHashMap<Id, Vec<Lit>>,
    types: BTreeSet<(String, String)>,
    axioms: Vec<String>,
}

pub(super) fn encode(flat: &Flat) -> Result<String, TooLarge> {
    let (gates, bits, types, axioms) = Default::default();
    let mut writer = Writer { flat, gates, bits, types, axioms };
    for id in flat.needed() {
        writer.define(id);
        writer.gates.within_limit()?;
    }
    for (name, formula) in writer.gates.definitions() {
        writer.types.insert((name, "$o".into()));
        writer.axioms.extend(formula);
    }
    let mut text: String =
        writer.types.iter().map(|(name, ty)| format!("tff({name}_type, type, {name}: {ty}).\n")).collect();
    text.extend(
        writer.axioms.iter().enumerate().map(|(index, axiom)| format!("tff(definition{index}, axiom, {axiom}).\n")),
    );
    for (index, &premise) in flat.premises.iter().enumerate() {
        text += &format!("tff(premise{index}, hypothesis, {} = 1).\n", writer.name(premise));
    }
    Ok(format!("{text}tff(goal, conjecture, {} = 1).\n", writer.name(flat.goal)))
}

/// Two to the power of a number up to 128.
fn power(exponent: Width) -> String {
    1u128.checked_shl(exponent).map_or("340282366920938463463374607431768211456".into(), |power| power.to_string())
}

fn wrapped(value: String, width: Width) -> String {
    format!("$remainder_e({value}, {})", power(width))
}

fn either(result: &str, test: &str, then: &str, otherwise: &str) -> String {
    format!("(({test}) => ({result} = {then})) & (~ ({test}) => ({result} = {otherwise}))")
}

/// Wraps a sum of two words. Provers find two cases much easier than a remainder.
fn wrapped_sum(result: &str, a: &str, b: &str, width: Width) -> String {
    let (sum, limit) = (format!("$sum({a}, {b})"), power(width));
    either(result, &format!("$less({sum}, {limit})"), &sum, &format!("$difference({sum}, {limit})"))
}

/// Wraps a value that is at least minus two to the width, and less than plus that.
fn wrapped_negative(result: &str, value: &str, width: Width) -> String {
    either(result, &format!("$less({value}, 0)"), &format!("$sum({value}, {})", power(width)), value)
}

fn outside(value: String, least: String, limit: String) -> String {
    format!("($less({value}, {least}) | $greatereq({value}, {limit}))")
}

impl Writer<'_> {
    fn name(&self, id: Id) -> String {
        match &self.flat.words[id].0 {
            Word::Const(value) => value.to_string(),
            Word::Var(name, _) => name.clone(),
            _ => format!("w{id}"),
        }
    }

    fn function(&mut self, name: &str, args: Vec<String>) -> String {
        let (ty, call) = match args.len() {
            0 => ("$int".to_owned(), name.to_owned()),
            1 => ("$int > $int".to_owned(), format!("{name}({})", args[0])),
            count => (format!("({}) > $int", vec!["$int"; count].join(" * ")), format!("{name}({})", args.join(", "))),
        };
        self.types.insert((name.to_owned(), ty));
        call
    }

    fn define(&mut self, id: Id) {
        let ((word, width), name) = (&self.flat.words[id], self.name(id));
        let definition = match word {
            Word::Const(_) => return,
            Word::Var(_, 0) => None,
            Word::Var(_, zeros) => Some(format!("{} = 0", wrapped(name.clone(), *zeros))),
            Word::Apply(function, args) => {
                Some(format!("{name} = {}", self.function(function, args.iter().map(|&arg| self.name(arg)).collect())))
            }
            Word::Initial(memory, base, offset) => {
                let address = self.function(&format!("w{id}_address"), Vec::new());
                self.axioms.push(wrapped_sum(&address, &self.name(*base), &offset.to_string(), self.flat.width(*base)));
                Some(format!("{name} = {}", self.function(memory, vec![address])))
            }
            Word::Op(op, operands) => {
                Some(self.arithmetic(&name, *op, operands).unwrap_or_else(|| self.through_bits(id, *op, operands)))
            }
        };
        self.axioms.push(format!("$greatereq({name}, 0) & $lesseq({name}, {})", mask(*width)));
        self.axioms.extend(definition);
        self.types.insert((name, "$int".into()));
    }

    /// The formula that defines `result`, where arithmetic has one.
    fn arithmetic(&mut self, result: &str, op: Op, operands: &[Id]) -> Option<String> {
        let [a, b, c] = [0, 1, 2].map(|index| operands.get(index).map(|&id| self.name(id)).unwrap_or_default());
        let width = self.flat.width(operands[0]);
        let is_signed = matches!(
            op,
            Op::SignExtend(_)
                | Op::SDiv
                | Op::SRem
                | Op::AShr
                | Op::Slt
                | Op::SAddOverflows
                | Op::SSubOverflows
                | Op::SMulOverflows
        );
        let [signed_a, signed_b] = [0, 1]
            .map(|index| operands.get(index).filter(|_| is_signed).map(|&id| self.signed(id)).unwrap_or_default());
        let is = |value: String| format!("{result} = {value}");
        let either = |test: String, then: &str, otherwise: &str| either(result, &test, then, otherwise);
        let truth = |test: String| either(test, "1", "0");
        let overflows = |operation: &str| {
            truth(outside(
                format!("{operation}({signed_a}, {signed_b})"),
                format!("-{}", power(width - 1)),
                power(width - 1),
            ))
        };
        let shift = match self.flat.words[operands[operands.len() - 1]].0 {
            Word::Const(count) if count < width.into() => Some(power(count as Width)),
            _ => None,
        };
        Some(match op {
            Op::Not => is(format!("$difference({}, {a})", mask(width))),
            Op::Neg => wrapped_negative(result, &format!("$uminus({a})"), width),
            Op::Extract { low, width } => is(wrapped(format!("$quotient_e({a}, {})", power(low)), width)),
            Op::ZeroExtend(_) => is(a),
            Op::SignExtend(to) => wrapped_negative(result, &signed_a, to),
            Op::Concat => is(format!("$sum($product({}, {a}), {b})", power(self.flat.width(operands[1])))),
            Op::Add => wrapped_sum(result, &a, &b, width),
            Op::Sub => wrapped_negative(result, &format!("$difference({a}, {b})"), width),
            Op::Mul => is(wrapped(format!("$product({a}, {b})"), width)),
            Op::UDiv => either(format!("{b} = 0"), "0", &format!("$quotient_e({a}, {b})")),
            Op::URem => either(format!("{b} = 0"), &a, &format!("$remainder_e({a}, {b})")),
            Op::SDiv | Op::SRem => {
                // Euclidean division truncates where the dividend is not negative.
                let (operation, by_zero) =
                    if op == Op::SDiv { ("$quotient_e", "0") } else { ("$remainder_e", a.as_str()) };
                let plain = wrapped(format!("{operation}({a}, {signed_b})"), width);
                let mirrored = wrapped(format!("$uminus({operation}($uminus({signed_a}), {signed_b}))"), width);
                let divided = either(format!("$less({signed_a}, 0)"), &mirrored, &plain);
                format!("(({b} = 0) => ({result} = {by_zero})) & (({b} != 0) => ({divided}))")
            }
            Op::And if width == 1 => either(format!("{a} = 1"), &b, "0"),
            Op::Or if width == 1 => either(format!("{a} = 1"), "1", &b),
            Op::Xor if width == 1 => truth(format!("{a} != {b}")),
            Op::Shl => is(wrapped(format!("$product({a}, {})", shift?), width)),
            Op::LShr => is(format!("$quotient_e({a}, {})", shift?)),
            Op::AShr => wrapped_negative(result, &format!("$quotient_e({signed_a}, {})", shift?), width),
            Op::Eq => truth(format!("{a} = {b}")),
            Op::Ult => truth(format!("$less({a}, {b})")),
            Op::Slt => truth(format!("$less({signed_a}, {signed_b})")),
            Op::SAddOverflows => overflows("$sum"),
            Op::SSubOverflows => overflows("$difference"),
            Op::SMulOverflows => overflows("$product"),
            Op::UMulOverflows => truth(format!("$greatereq($product({a}, {b}), {})", power(width))),
            Op::Select => either(format!("{a} = 1"), &b, &c),
            Op::And | Op::Or | Op::Xor | Op::Clz | Op::Popcount | Op::ReverseBits | Op::Float(_) => return None,
        })
    }

    /// The word read as two's complement.
    fn signed(&mut self, id: Id) -> String {
        let (word, width, name) = (self.name(id), self.flat.width(id), format!("w{id}_signed"));
        if self.types.insert((name.clone(), "$int".into())) {
            let negative = format!("$difference({word}, {})", power(width));
            self.axioms.push(either(&name, &format!("$less({word}, {})", power(width - 1)), &word, &negative));
        }
        name
    }

    fn through_bits(&mut self, id: Id, op: Op, operands: &[Id]) -> String {
        let operands: Vec<_> = operands.iter().map(|&operand| self.bits_of(operand)).collect();
        let operands: Vec<_> = operands.iter().map(Vec::as_slice).collect();
        let bits = self.gates.circuit.operation(op, &operands).expect("flattening removes what has no circuit");
        self.tie(id, bits)
    }

    fn bits_of(&mut self, id: Id) -> Vec<Lit> {
        if let (Word::Const(value), width) = self.flat.words[id] {
            return constant(width as usize, value);
        }
        if !self.bits.contains_key(&id) {
            let bits = (0..self.flat.width(id)).map(|_| self.gates.circuit.input()).collect();
            let tie = self.tie(id, bits);
            self.axioms.push(tie);
        }
        self.bits[&id].clone()
    }

    /// Makes a word the sum of these bits, by taking them off from the top. Returns the formula that nothing is left.
    fn tie(&mut self, id: Id, bits: Vec<Lit>) -> String {
        let mut rest = self.name(id);
        for (index, &lit) in bits.iter().enumerate().rev() {
            let (below, bit) = (self.function(&format!("w{id}_below{index}"), Vec::new()), self.gates.mention(lit));
            let weight = power(index as Width);
            self.axioms.push(format!("{bit} <=> $greatereq({rest}, {weight})"));
            self.axioms.push(either(&below, &bit, &format!("$difference({rest}, {weight})"), &rest));
            rest = below;
        }
        self.bits.insert(id, bits);
        format!("{rest} = 0")
    }
}
