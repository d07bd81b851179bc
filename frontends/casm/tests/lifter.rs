//! The plain processor against the A32 lifter, on random instructions and states.

#[path = "../../../backends/arm/src/tests/evaluator.rs"]
mod evaluator;

use std::collections::BTreeMap;

use fastrand::Rng;
use lockstep_casm::{Dialect, Options, Program};
use lockstep_semantics::bits::Bits;
use lockstep_semantics::image::{CallTreatment, ObjectCode, RegionId};

const PLAIN: &str = include_str!("../../../corpora/casm/plain.casm");
/// Assembled from `slot.s`.
const SLOT: &[u8] = include_bytes!("programs/slot.o");
const PLACEHOLDER: u32 = 0xe3a0_c0a5;
const FLAGS: [&str; 4] = ["n", "z", "c", "v"];
const REGISTERS: [&str; 15] =
    ["r0", "r1", "r2", "r3", "r4", "r5", "r6", "r7", "r8", "r9", "r10", "r11", "r12", "sp", "lr"];

#[derive(Clone)]
struct State {
    registers: [u32; 15],
    flags: [bool; 4],
    /// The one word that the instruction may touch.
    memory: BTreeMap<u64, u32>,
}

impl evaluator::World for State {
    fn address(&self, _: RegionId) -> u64 {
        0x1000
    }

    fn read(&mut self, address: u64, bytes: usize) -> Result<Vec<u8>, String> {
        Ok(self.memory[&address].to_le_bytes()[..bytes].to_vec())
    }

    fn write(&mut self, address: u64, bytes: &[u8]) -> Result<(), String> {
        assert_eq!(bytes.len(), 4);
        self.memory.insert(address, evaluator::number(bytes) as u32);
        Ok(())
    }

    fn call(&mut self, _: u64, _: &mut [Bits]) -> Result<(), String> {
        Err("a call".into())
    }
}

impl State {
    fn locations(&self) -> Vec<(String, String)> {
        let registers =
            self.registers.iter().enumerate().map(|(at, value)| (format!("register({at})"), value.to_string()));
        let flags = FLAGS.iter().zip(self.flags).map(|(name, value)| (name.to_string(), value.to_string()));
        let memory = self.memory.iter().map(|(at, value)| (format!("memory({at})"), value.to_string()));
        registers.chain(flags).chain(memory).collect()
    }
}

fn random_case(rng: &mut Rng) -> (u32, State) {
    let edges = [0, 1, u32::MAX, 1 << 31, u32::MAX >> 1];
    let registers = std::array::from_fn(|_| if rng.bool() { rng.u32(..) } else { edges[rng.usize(..edges.len())] });
    let mut state = State { registers, flags: std::array::from_fn(|_| rng.bool()), memory: BTreeMap::new() };
    // The slot returns through lr, so that is no destination.
    let (condition, rn, rd, low) = (rng.u32(..15) << 28, rng.u32(..15), rng.u32(..14), rng.u32(..1 << 12));
    if rng.u32(..4) == 0 {
        let (adds, address) = (rng.bool(), rng.u32(..) & !3);
        state.registers[rn as usize] = if adds { address.wrapping_sub(low) } else { address.wrapping_add(low) };
        state.memory.insert(address.into(), rng.u32(..));
        return (
            condition | 0x0500_0000 | u32::from(adds) << 23 | rng.u32(..2) << 20 | rn << 16 | rd << 12 | low,
            state,
        );
    }
    let opcode = [0, 1, 2, 3, 4, 10, 12, 13, 14, 15][rng.usize(..10)];
    let fields = match opcode {
        10 => 1 << 20 | rn << 16,
        13 | 15 => rd << 12,
        _ => rn << 16 | rd << 12,
    };
    (condition | opcode << 21 | fields | if rng.bool() { 1 << 25 | low } else { rng.u32(..15) }, state)
}

fn lifted(word: u32, mut state: State) -> State {
    let mut bytes = SLOT.to_vec();
    let at = bytes.windows(4).position(|window| window == PLACEHOLDER.to_le_bytes()).unwrap();
    bytes[at..at + 4].copy_from_slice(&word.to_le_bytes());
    let object = lockstep_arm::read(&bytes).unwrap();
    let body = object.lift(object.image().symbol("one").unwrap(), &|_, _| CallTreatment::Call);
    let known = object.convention().registers();
    let index = |name: &str| known.iter().position(|register| register.name == name).unwrap();
    let mut values: Vec<_> = body.vars[..known.len()].iter().map(|var| Bits::new(var.width, 0)).collect();
    REGISTERS.iter().zip(state.registers).for_each(|(name, value)| values[index(name)] = Bits::new(32, value.into()));
    FLAGS.iter().zip(state.flags).for_each(|(name, value)| values[index(name)] = Bits::new(1, value.into()));
    evaluator::evaluate(&body, &mut values, &mut state).unwrap_or_else(|cause| panic!("{word:#x}: {cause}"));
    let (registers, flags) =
        (REGISTERS.map(|name| values[index(name)].value() as u32), FLAGS.map(|name| values[index(name)].value() == 1));
    State { registers, flags, ..state }
}

/// Whether a step of the model leads from one state to the other.
fn model_steps(model: &str, word: u32, before: &State, after: &State) -> Result<(), String> {
    let set: String = before.locations().iter().map(|(at, value)| format!("{at} := {value}\n")).collect();
    let check: String = after.locations().iter().map(|(at, value)| format!("assert {at} = {value}\n")).collect();
    let model = model
        .replace("init step", "")
        .replace("code : Int -> Int", &format!("code : Int -> Int initially {{ 0 -> {word} }}"));
    let text = format!("{model} rule main = seqblock {set} call step {check} program(self) := undef endseqblock");
    let program = Program::load("plain.casm", text.as_bytes(), Dialect::Paper).unwrap();
    program
        .run(&Options::default(), &mut std::io::sink())
        .map_err(|error| format!("{word:#x}: {}", error.diagnostic.render(false)))
}

fn first_disagreement(model: &str) -> Result<(), String> {
    let mut rng = Rng::with_seed(1);
    (0..2000).try_for_each(|_| {
        let (word, before) = random_case(&mut rng);
        model_steps(model, word, &before, &lifted(word, before.clone()))
    })
}

#[test]
fn the_plain_processor_agrees_with_the_lifter() {
    assert_eq!(first_disagreement(PLAIN), Ok(()));
}

#[test]
fn a_wrong_processor_does_not() {
    for (right, wrong) in [("BVsub(32, b, a)", "BVsub(32, a, b)"), ("BVult", "BVslt"), ("c and (not z)", "c")] {
        assert!(first_disagreement(&PLAIN.replace(right, wrong)).is_err(), "{wrong} went unnoticed");
    }
}
