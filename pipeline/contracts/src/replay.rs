//! Runs a function on one input with the concrete interpreter, and evaluates its contract with no approximation.

use std::collections::BTreeMap;

use lockstep_checker::Counterexample;
use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::concrete::{Concrete, Ending, Host, Interpreter, Runner};
use lockstep_semantics::contract::{Assertion, Contract};
use lockstep_semantics::ir::{Builder, Call, CallForm, CallResult, Callee, Inst, Site, Terminator, Value};
use lockstep_semantics::module::{
    Definition, Effects, Function, Initial, Linkage, Signature, Symbol, SymbolId, SymbolKind,
};
use lockstep_semantics::op::Op;

use crate::Specification;
use crate::layout::Layout;

const RUN_STEPS: u64 = 5_000_000;
const EVALUATION_STEPS: u64 = 30_000_000;

#[derive(Clone)]
pub struct Input {
    pub arguments: Vec<u128>,
    /// By address in the layout.
    pub bytes: BTreeMap<u64, u8>,
    /// Every other byte.
    pub filler: u8,
}

pub enum Replayed {
    Violates(Box<Counterexample>),
    /// With the values at which quantifiers of the precondition fail.
    NotAdmitted(Vec<Bits>),
    /// The contract holds, or the steps ran out.
    Nothing,
}

impl Input {
    /// This input and some like it. A model of an inductive step often starts from a state that is hard to admit,
    /// while a run from a zero argument passes through it.
    pub fn variants(&self) -> Vec<Input> {
        let mut variants = vec![self.clone()];
        for position in (0..self.arguments.len()).filter(|&position| self.arguments[position] != 0) {
            let mut variant = self.clone();
            variant.arguments[position] = 0;
            variants.push(variant);
        }
        let filled: Vec<_> = variants.iter().map(|variant| Input { filler: 1, ..variant.clone() }).collect();
        [variants, filled].concat()
    }
}

/// The bytes of each global of the layout.
type Memory = Vec<Vec<u8>>;

fn load(layout: &Layout, memory: &Memory, address: u64, width: Width) -> Bits {
    let size = width as usize / 8;
    let bytes = layout.locate(address).and_then(|(global, offset)| memory[global].get(offset..offset + size));
    Bits::new(width, bytes.unwrap_or(&[]).iter().rfold(0, |value, &byte| value << 8 | u128::from(byte)))
}

pub fn replay(spec: &Specification<'_>, contract: &Contract, input: &Input) -> Replayed {
    try_replay(spec, contract, input).unwrap_or(Replayed::Nothing)
}

fn try_replay(spec: &Specification<'_>, contract: &Contract, input: &Input) -> Option<Replayed> {
    let (layout, (_, definition)) = (&spec.layout, spec.defined(contract.function)?);
    let mut before: Memory = layout.globals.iter().map(|global| vec![input.filler; global.size as usize]).collect();
    for (&address, &byte) in &input.bytes {
        if let Some((global, offset)) = layout.locate(address) {
            before[global][offset] = byte;
        }
    }
    let widths = definition.params.iter().map(|param| definition.body.vars[param.var.index()].width);
    let arguments: Vec<_> = widths.zip(&input.arguments).map(|(width, &value)| Bits::new(width, value)).collect();
    let mut evaluator = Evaluator {
        spec,
        arguments: &arguments,
        result: None,
        memories: [&before, &before],
        bound: Vec::new(),
        failed_at: Vec::new(),
        steps_left: EVALUATION_STEPS,
    };
    for clause in &contract.requires {
        if !evaluator.holds(&clause.condition)? {
            return Some(Replayed::NotAdmitted(evaluator.failed_at.into_iter().map(|entry| entry.1).collect()));
        }
    }
    let violation = |source_does, source_site| {
        let inputs = bindings(spec, definition, input, &before);
        Some(Replayed::Violates(Box::new(Counterexample {
            inputs,
            source_does,
            source_site,
            ..Counterexample::default()
        })))
    };
    let (result, after) = match run(spec, contract.function, &arguments, &before)? {
        (Ending::Returned(result), after) => (result, after),
        (Ending::Undefined(fault, site), _) => return violation(format!("is undefined: {}", fault.describe()), site),
        _ => return None,
    };
    (evaluator.result, evaluator.memories[1]) = (result, &after);
    for clause in &contract.ensures {
        if !evaluator.holds(&clause.condition)? {
            let result = result.map(|result| format!(" {}", shown(result.value()))).unwrap_or_default();
            let places: Vec<_> =
                evaluator.failed_at.iter().rev().map(|(name, at)| format!("{name} = {}", at.value())).collect();
            let places = if places.is_empty() { String::new() } else { format!(" at {}", places.join(", ")) };
            return violation(format!("returns{result}, and the postcondition fails{places}"), clause.site);
        }
    }
    None
}

fn shown(value: u128) -> String {
    if value < 0x1_0000 { value.to_string() } else { format!("{value:#x}") }
}

fn bindings(
    spec: &Specification<'_>,
    definition: &Definition,
    input: &Input,
    memory: &Memory,
) -> Vec<(String, String)> {
    let arguments = definition.params.iter().zip(&input.arguments);
    let mut bindings: Vec<_> = arguments.map(|(param, &value)| (param.name.clone(), shown(value))).collect();
    let special = input.bytes.iter().filter(|entry| *entry.1 != input.filler);
    for (name, address, size) in special.filter_map(|(&address, _)| spec.layout.element(spec.module, address)) {
        bindings.push((name, shown(load(&spec.layout, memory, address, size.min(16) as Width * 8).value())));
    }
    bindings.dedup();
    bindings.extend((!memory.is_empty()).then(|| ("every other byte".into(), input.filler.to_string())));
    bindings
}

/// Takes a copy of the globals when the driver calls it.
struct Observer<'l> {
    layout: &'l Layout,
    memory: Memory,
}

const OBSERVE: &str = "<observe>";

impl Host for Observer<'_> {
    fn call(&mut self, name: &str, _: &[Concrete], runner: &mut Runner<'_, '_>) -> Result<Option<Concrete>, Ending> {
        if name != OBSERVE {
            return Err(Ending::Unsupported(format!("a call of `{name}`"), Site::Nowhere));
        }
        for global in &self.layout.globals {
            let bytes =
                runner.read_bytes(runner.machine.address_of(global.id), global.size).map_err(|_| Ending::Exhausted)?;
            self.memory.push(bytes.iter().map(|byte| byte.value).collect());
        }
        Ok(None)
    }
}

/// Runs a copy of the module that starts with `memory`, from a driver that calls the function and then the observer.
fn run(spec: &Specification<'_>, function: SymbolId, arguments: &[Bits], memory: &Memory) -> Option<(Ending, Memory)> {
    let mut module = spec.module.clone();
    for (global, bytes) in spec.layout.globals.iter().zip(memory) {
        if let SymbolKind::Data(data) = &mut module.symbols[global.id.index()].kind {
            data.initial = Initial::Bytes { bytes: bytes.clone(), pointers: Vec::new() };
        }
    }
    let signature = module.function(function)?.signature.clone();
    let nothing = Signature { params: Vec::new(), result: None, variadic_after: None };
    let [observer, driver] = [0, 1].map(|offset| SymbolId::from_index(module.symbols.len() + offset));
    let mut ir = Builder::new(module.model.pointer_bytes as Width * 8);
    let result = signature.result.and_then(|ty| module.types.scalar_width(ty)).map(|width| ir.new_var(width, None));
    let arguments = arguments.iter().map(|&argument| Value::Const(argument)).collect();
    for (callee, signature, args, result) in
        [(function, signature.clone(), arguments, result), (observer, nothing.clone(), Vec::new(), None)]
    {
        let (form, result) = (
            CallForm { callee: Callee::Direct(callee), signature, args },
            result.map_or(CallResult::Ignored, CallResult::Scalar),
        );
        ir.push(Inst::Call(Box::new(Call { form, alternatives: Vec::new(), result })));
    }
    ir.terminate(Terminator::Return(result.map(Value::Var)));
    let definition = Definition { params: Vec::new(), body: ir.finish() };
    for (name, result, definition) in [(OBSERVE, None, None), ("<driver>", signature.result, Some(definition))] {
        let kind = SymbolKind::Function(Function {
            signature: Signature { result, ..nothing.clone() },
            effects: Effects::Any,
            definition,
        });
        module.symbols.push(Symbol { name: name.into(), linkage: Linkage::External, site: Site::Nowhere, kind });
    }
    let mut observer = Observer { layout: &spec.layout, memory: Vec::new() };
    let ending = Interpreter::new(&module, spec.convention).run(driver, &[], RUN_STEPS, &mut observer);
    Some((ending, observer.memory))
}

struct Evaluator<'e> {
    spec: &'e Specification<'e>,
    arguments: &'e [Bits],
    result: Option<Bits>,
    /// On entry, and now.
    memories: [&'e Memory; 2],
    bound: Vec<(u32, Bits)>,
    /// The variables of the quantifiers that failed last, innermost first.
    failed_at: Vec<(String, Bits)>,
    steps_left: u64,
}

impl Evaluator<'_> {
    fn holds(&mut self, condition: &Assertion) -> Option<bool> {
        self.failed_at.clear();
        Some(self.eval(condition)?.value() == 1)
    }

    /// `None` when the steps run out.
    fn eval(&mut self, assertion: &Assertion) -> Option<Bits> {
        self.steps_left = self.steps_left.checked_sub(1)?;
        let layout = &self.spec.layout;
        Some(match assertion {
            Assertion::Const(bits) => *bits,
            Assertion::Parameter(position) => *self.arguments.get(*position)?,
            Assertion::Result => self.result?,
            Assertion::Variable(_) | Assertion::Valid { .. } => return None,
            Assertion::Bound(variable) => self.bound.iter().rfind(|entry| entry.0 == *variable)?.1,
            Assertion::Address(id) => {
                Bits::new(self.spec.module.model.pointer_bytes as Width * 8, layout.start(*id)?.into())
            }
            Assertion::Load { address, width, old } => {
                load(layout, self.memories[usize::from(!old)], self.eval(address)?.value() as u64, *width)
            }
            Assertion::Op(op, operands) => {
                let mut values = [self.eval(operands.first()?)?; 3];
                if matches!(op, Op::And | Op::Or) && values[0] == Bits::new(1, (*op == Op::Or).into()) {
                    return Some(values[0]);
                }
                for (value, operand) in values.iter_mut().zip(operands).skip(1) {
                    *value = self.eval(operand)?;
                }
                op.eval(&values[..op.arity()])
            }
            Assertion::ForAll(quantifier) => {
                let (low, high) = (self.eval(&quantifier.low)?, self.eval(&quantifier.high)?);
                for value in (low.value()..high.value()).map(|value| Bits::new(low.width(), value)) {
                    self.bound.push((quantifier.variable, value));
                    let holds = self.holds(&quantifier.body)?;
                    self.bound.pop();
                    if !holds {
                        self.failed_at.push((quantifier.name.clone(), value));
                        return Some(Bits::new(1, 0));
                    }
                }
                Bits::new(1, 1)
            }
        })
    }
}
