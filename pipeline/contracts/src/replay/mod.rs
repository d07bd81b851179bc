//! Runs a function on one input with the concrete interpreter, and evaluates its claims with no approximation.

mod evaluate;
mod host;
mod report;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use lockstep_checker::Counterexample;
use lockstep_semantics::bits::Bits;
use lockstep_semantics::concrete::{Ending, Interpreter, Machine, Object, ObjectKind, World};
use lockstep_semantics::contract::Contract;
use lockstep_semantics::ir::{ChoiceId, Fault, Site};
use lockstep_semantics::module::{Initial, SymbolId};
use lockstep_semantics::types::TypeId;

use self::host::Observer;
use crate::Specification;
use crate::layout::{Kind, Layout};

const RUN_STEPS: u64 = 5_000_000;
/// How many simpler inputs are tried for a counterexample.
const SIMPLIFICATIONS: usize = 80;
/// Where valid memory that is no global is wished to lie.
pub const CALLERS_MEMORY: Range<u64> = 0x6000_0000..0x7000_0000;
const LOCALS: Range<u64> = 0x7800_0000..0x8000_0000;

#[derive(Clone)]
pub struct Input {
    arguments: Vec<u128>,
    layout: Layout,
    /// The globals lie apart, so a pointer's value tells which it belongs to.
    is_spacious: bool,
    bytes: BTreeMap<u64, u8>,
    /// Every other byte.
    filler: u8,
    /// Each arbitrary value in turn. Any further ones are zero.
    pub unknowns: Vec<u128>,
    pub second_choices: BTreeSet<ChoiceId>,
    pub devices: BTreeSet<u64>,
}

pub enum Replayed {
    Violates(Box<Counterexample>),
    /// With the values at which quantifiers of the precondition fail.
    NotAdmitted(Vec<Bits>),
    /// The contract holds, or the run cannot tell.
    Nothing,
}

/// Why a run stops before its end.
enum Stop {
    /// What happens, the clause or operation of the source, and the instruction.
    Violation(String, [Site; 2]),
    NotAdmitted(Vec<Bits>),
    CannotTell,
}

impl Input {
    pub fn new(spec: &Specification<'_>, arguments: Vec<u128>, bytes: BTreeMap<u64, u8>) -> Self {
        let (layout, (unknowns, second_choices, devices)) = (spec.layout.clone(), Default::default());
        Self { arguments, layout, is_spacious: true, bytes, filler: 0, unknowns, second_choices, devices }
    }

    /// Puts the globals that a run can reach at these addresses.
    pub fn place(&mut self, starts: impl Iterator<Item = (SymbolId, u64)>) {
        let starts: BTreeMap<_, _> = starts.collect();
        self.layout.globals.retain(|global| starts.contains_key(&global.id));
        for global in &mut self.layout.globals {
            self.is_spacious &= std::mem::replace(&mut global.start, starts[&global.id]) == global.start;
        }
    }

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

/// Supplies memory from the input, and notes where it is read.
struct Supply<'i> {
    input: &'i Input,
    read: Vec<(u64, u64)>,
}

impl World for Supply<'_> {
    fn initial(&mut self, address: u64, size: u64, _: Option<TypeId>) -> u128 {
        if self.read.len() < 4096 {
            self.read.push((address, size));
        }
        self.input.number(address, size)
    }

    fn arbitrary(&mut self) -> u128 {
        0
    }
}

impl Input {
    fn number(&self, address: u64, size: u64) -> u128 {
        let byte = |index: u64| self.bytes.get(&address.wrapping_add(index)).copied().unwrap_or(self.filler);
        (0..size.min(16)).rfold(0, |value, index| value << 8 | u128::from(byte(index)))
    }
}

/// The same failure with values that are zero, one or lack some bits, as far as that can be.
pub fn simplified(
    spec: &Specification<'_>,
    contract: &Contract,
    mut input: Input,
    mut found: Counterexample,
) -> Counterexample {
    let mut trials_left = if spec.has_pointers { SIMPLIFICATIONS } else { 0 };
    let mut keeps = |input: &mut Input, change: &dyn Fn(&mut Input)| {
        let mut simpler = input.clone();
        change(&mut simpler);
        trials_left = trials_left.saturating_sub(1);
        match (trials_left > 0).then(|| replay(spec, contract, &simpler)) {
            Some(Replayed::Violates(other))
                if (other.source_site, other.object_site) == (found.source_site, found.object_site) =>
            {
                (*input, found) = (simpler, *other);
                true
            }
            _ => false,
        }
    };
    for index in 0..input.unknowns.len() {
        _ = input.unknowns[index] == 0
            || [0, 1].iter().any(|&value| keeps(&mut input, &|it| it.unknowns[index] = value));
    }
    let words: BTreeSet<u64> = input.bytes.iter().filter(|byte| *byte.1 != 0).map(|byte| byte.0 & !3).collect();
    for word in words {
        let mut becomes = |input: &mut Input, value: u32| {
            keeps(input, &|it| it.bytes.extend((word..=word + 3).zip(value.to_le_bytes())))
        };
        let is_state = input.layout.holding(word).is_some_and(|global| global.kind == Kind::State);
        if !becomes(&mut input, 0) && !becomes(&mut input, 1) && is_state {
            for bit in (0..32).rev() {
                let value = input.number(word, 4) as u32;
                _ = value >> bit & 1 == 1 && becomes(&mut input, value & !(1 << bit));
            }
        }
    }
    found
}

pub fn replay(spec: &Specification<'_>, contract: &Contract, input: &Input) -> Replayed {
    let reserved: Vec<_> = input.layout.globals.iter().map(|it| it.start..it.start.saturating_add(it.size)).collect();
    let has_unknown_contents = input.layout.globals.iter().any(|global| {
        let is_relied_on = global.kind == Kind::Constant || contract.starts_program;
        is_relied_on && spec.module.data(global.id).is_some_and(|data| matches!(data.initial, Initial::Unsupported(_)))
    });
    if has_unknown_contents || reserved.iter().any(|range| range.start < LOCALS.end && LOCALS.start < range.end) {
        return Replayed::Nothing;
    }
    let interpreter = Interpreter::new(&spec.module, spec.convention);
    let mut machine = Machine::for_source(&spec.module, objects(spec, contract, &input.layout), LOCALS.start);
    (machine.reserved, machine.steps_left) = (&reserved, if spec.has_pointers { RUN_STEPS / 5 } else { RUN_STEPS });
    let (mut supply, mut observer) = (Supply { input, read: Vec::new() }, Observer::new(spec, contract, input));
    let ran = observer.start(&mut machine, &mut supply).and_then(|()| {
        let ending = interpreter.run_on(&mut machine, &mut supply, contract.function, &input.arguments, &mut observer);
        match (observer.stop.take(), ending) {
            (Some(stop), _) => Err(stop),
            (_, Ending::Returned(result)) => observer.finish(&mut machine, &mut supply, result),
            (_, Ending::Undefined(fault, site)) if observer.is_certain(fault) => {
                use Fault::{Extension, ReturnAddress, SavedRegister, StackAlignment};
                let is_convention = matches!(fault, SavedRegister | ReturnAddress | StackAlignment | Extension);
                let what = if is_convention { "breaks the calling convention" } else { "is undefined" };
                Err(Stop::Violation(format!("{what}: {}", fault.describe()), [site; 2]))
            }
            _ => Err(Stop::CannotTell),
        }
    });
    match ran {
        Err(Stop::Violation(source_does, [source_site, object_site])) => Replayed::Violates(Box::new(Counterexample {
            inputs: report::bindings(spec, contract, input, &supply.read, &observer.unknowns_met),
            source_does,
            source_site,
            object_site,
            ..Counterexample::default()
        })),
        Err(Stop::NotAdmitted(values)) => Replayed::NotAdmitted(values),
        Ok(()) | Err(Stop::CannotTell) => Replayed::Nothing,
    }
}

/// One for each symbol. Those that no run can reach have no bytes.
fn objects(spec: &Specification<'_>, contract: &Contract, layout: &Layout) -> Vec<Object> {
    let object = |id: SymbolId| {
        let (address, size, kind) = layout.global(id).map_or((0, 0, Kind::Opaque), |it| (it.start, it.size, it.kind));
        let is_given = spec.module.data(id).is_some_and(|data| !matches!(data.initial, Initial::Elsewhere));
        let initialised = is_given && (kind == Kind::Constant || kind == Kind::Writable && contract.starts_program);
        let constant = kind == Kind::Constant;
        Object {
            kind: ObjectKind::Symbol(id),
            address,
            size,
            constant,
            live: true,
            floating: false,
            initialised,
            hidden: false,
        }
    };
    spec.module.ids().map(object).collect()
}

impl Observer<'_> {
    /// The interpreter finds the object of a pointer from its value, which may mislead it where objects touch or their
    /// sizes are not known.
    fn is_certain(&self, fault: Fault) -> bool {
        let depends_on_objects =
            matches!(fault, Fault::OutOfBounds | Fault::PointerArithmetic | Fault::UnrelatedPointers);
        let is_open = |global: &crate::layout::Global| global.kind == Kind::Opaque && global.size > 1;
        let is_admitted = !self.activations.is_empty();
        is_admitted && (!depends_on_objects || self.input.is_spacious && !self.input.layout.globals.iter().any(is_open))
    }
}
