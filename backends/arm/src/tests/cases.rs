//! One execution of one instruction: its state before, and the state after as the lifter has it.
//!
//! A state is a record that the programs in `tests/conformance` read, run and write back. The instruction runs in a
//! slot of 64 bytes: 12 for itself and what must come before it, 12 for three pads that note where control arrived,
//! and the rest for literals. The last pad is in the other instruction set of AArch32.

use std::ops::Range;

use fastrand::Rng;
use lockstep_semantics::bits::Bits;
use lockstep_semantics::image::{ObjectCode, RegionId, Relocation};
use lockstep_semantics::ir::{self, Body, Terminator};

use super::evaluator::{World, evaluate, number};
use super::words::{bytes_of, image_of, size_of};
use crate::ArmObject;
use crate::cpu::Flow;
use crate::instruction::{self, Position};
use crate::program::Isa;

/// Both lie in the memory of the emulated board.
pub const SLOT_ADDRESS: u64 = 0x108_0000;
pub const RECORD_ADDRESS: u64 = 0x110_0000;
pub const RECORD_BYTES: usize = 1344;

const FLAGS: usize = 256;
const FLOAT_FLAGS: usize = 260;
const PAD: usize = 264;
const VECTORS: Range<usize> = 512..1024;
const MEMORY: Range<usize> = 1024..1280;
const CODE: usize = 1280;

pub type Record = Vec<u8>;

/// The seed decides all the rest.
#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub isa: Isa,
    pub word: u32,
    pub seed: u32,
}

pub struct Execution {
    pub before: Record,
    pub after: Record,
}

/// The instruction, lifted where it stands in the slot.
struct Slot {
    object: ArmObject,
    position: Position,
    body: Body,
}

impl Case {
    /// `None` if the instruction does not lift, or would leave the record's memory or the slot.
    pub fn execute(self) -> Option<Execution> {
        let mut rng = Rng::with_seed(self.seed.into());
        let (code, start) = self.code(&mut rng);
        let slot = self.lift(code.clone(), start)?;
        let mut before = self.random_state(&mut rng);
        before[CODE..].copy_from_slice(&code);
        let instruction = instruction::decode(slot.position, self.word, size_of(self.isa, self.word))?;
        let name = instruction.form.name(instruction.word).ok()?;
        let misalignment = if self.may_be_misaligned(name) { rng.u64(..32) } else { 0 };
        let wanted = RECORD_ADDRESS + MEMORY.start as u64 + 32 + misalignment;
        if let Some(address) = self.run(&slot, &before).1.first() {
            let has_base = instruction.form.field_mask('n') != 0;
            let base = if has_base { instruction.form.field('n', instruction.word) as usize } else { 13 };
            let moved = (number(&before[8 * base..][..8]) as u64).wrapping_add(wanted.wrapping_sub(*address));
            put(&mut before, 8 * base, moved, self.word_bytes());
        }
        let (after, addresses) = self.run(&slot, &before);
        let is_reserved = exclusive_load(self.isa, self.word).is_none() || addresses.iter().all(|&it| it == wanted);
        (addresses.first().is_none_or(|&first| first == wanted) && is_reserved)
            .then_some(Execution { before, after: after? })
    }

    pub fn text(self) -> String {
        let (code, start) = self.code(&mut Rng::with_seed(self.seed.into()));
        let disassemble =
            |slot: Slot| instruction::disassemble(&slot.object.program, slot.object.convention(), slot.position).0;
        self.lift(code, start).map(disassemble).unwrap_or_default()
    }

    fn word_bytes(self) -> usize {
        if self.isa == Isa::A64 { 8 } else { 4 }
    }

    fn may_be_misaligned(self, name: &str) -> bool {
        let loads_pc = self.isa != Isa::A64 && self.word >> 12 & 0xf == 15;
        let plain =
            ["ldr", "str", "ldur", "stur", "ldp", "stp", "ld1", "st1"].iter().any(|stem| name.starts_with(stem));
        plain && !name.contains("ex") && !name.ends_with('d') && !loads_pc
    }

    /// The slot's bytes, and the offset of the instruction.
    fn code(self, rng: &mut Rng) -> (Vec<u8>, i64) {
        let nop = match self.isa {
            Isa::A64 => 0xd503_201f,
            Isa::A32 => 0xe320_f000,
            Isa::Thumb => 0xbf00,
        };
        let prefix = match (exclusive_load(self.isa, self.word), self.isa, rng.u32(..4)) {
            (Some(load), ..) => vec![load],
            (None, Isa::Thumb, 0) => vec![0xbf08 | rng.u32(..15) << 4],
            (None, Isa::Thumb, 1) => vec![nop],
            _ => Vec::new(),
        };
        let encode = |words: &[u32]| words.iter().flat_map(|&word| bytes_of(self.isa, word)).collect::<Vec<u8>>();
        let mut code = encode(&[&prefix[..], &[self.word], &[nop; 6]].concat())[..12].to_vec();
        code.resize(24, 0);
        code.extend((24..64).map(|_| rng.u8(..)));
        (code, encode(&prefix).len() as i64)
    }

    /// The body returns the address at which control goes on.
    fn lift(self, code: Vec<u8>, start: i64) -> Option<Slot> {
        let (mut object, mut position) = image_of(self.isa, SLOT_ADDRESS, code);
        let pads = Relocation { offset: 12, size: 12, target: None, relative_to: None, addend: 0 };
        object.program.image.regions[position.at.region.index()].relocations.push(pads);
        let (program, convention) = (&object.program, object.convention());
        let ir = instruction::emitter(program, convention);
        while position.at.offset < start {
            let prefix = instruction::lift(&ir, program, position);
            position = prefix.flow.ok().map(|_| prefix.next)?;
        }
        let step = instruction::lift(&ir, program, position);
        let pointer = |at, isa| ir.link(Position::new((at, isa)).pointer());
        let first_pad = || pointer(position.at.moved(12 - start), self.isa);
        let flow = step.flow.ok()?;
        let target = match flow {
            Flow::Next => first_pad(),
            Flow::Jump(to) | Flow::Call(to) => pointer(to.at, to.isa),
            Flow::Branch(condition, to) => ir.wrap(condition).select(pointer(to.at, to.isa), first_pad()),
            Flow::CallIndirect(target) => ir.wrap(target),
            Flow::JumpIndirect(jump) => ir.wrap(jump.target) | u32::from(!jump.exchanges && self.isa == Isa::Thumb),
            Flow::IfThen(_) | Flow::Trap | Flow::Leave(..) | Flow::CallNonSecure(_) => return None,
        };
        if let Flow::Call(_) | Flow::CallIndirect(_) = flow {
            ir.set(convention.link_register(), ir.link(step.next.pointer()));
        }
        ir.builder().terminate(Terminator::Return(Some(target.value)));
        if let Some(skipped) = step.skipped {
            ir.builder().switch_to(skipped);
            let target = first_pad().value;
            ir.builder().terminate(Terminator::Return(Some(target)));
        }
        let body = ir.finish();
        ir::verify(&body).unwrap_or_else(|error| panic!("{self:x?}: {error}"));
        let is_code = |region: &RegionId| *region == position.at.region;
        let names_unknown =
            body.insts().any(|inst| matches!(inst, ir::Inst::Assign(_, ir::Expr::Region(region)) if !is_code(region)));
        (!names_unknown).then_some(Slot { object, position, body })
    }

    /// The addresses of the pads, as a jump gives them.
    fn pads(self) -> Vec<u64> {
        let thumb = u64::from(self.isa == Isa::Thumb);
        if self.isa == Isa::Thumb && crate::aarch32::MICROCONTROLLER.decode(self.word).is_some() {
            // A microcontroller has no A32, and a pad before the slot for the end of a loop.
            return vec![SLOT_ADDRESS - 3, SLOT_ADDRESS + 13, SLOT_ADDRESS + 17];
        }
        let offsets = [12 + thumb, 16 + thumb, 21 - thumb];
        offsets[..if self.isa == Isa::A64 { 2 } else { 3 }].iter().map(|offset| SLOT_ADDRESS + offset).collect()
    }

    fn random_state(self, rng: &mut Rng) -> Record {
        let (mut record, bytes, pads) = (vec![0; RECORD_BYTES], self.word_bytes(), self.pads());
        // Equal operands are an edge too.
        let common = edge_integer(rng, 8 * bytes as u32);
        for register in 0..if self.isa == Isa::A64 { 32 } else { 15 } {
            let width = if rng.bool() { 8 * bytes as u32 } else { 32 };
            let value = match rng.u32(..12) {
                0 => pads[rng.usize(..pads.len())],
                1 | 2 => common,
                3 => edge_integer(rng, 16) << 16 | edge_integer(rng, 16),
                _ => edge_integer(rng, width) | if width == 32 && rng.bool() { rng.u64(..) << 32 } else { 0 },
            };
            put(&mut record, 8 * register, value, bytes);
        }
        put(&mut record, FLAGS, rng.u64(..) & if self.isa == Isa::A64 { 0xf000_0000 } else { 0xf00f_0000 }, 4);
        put(&mut record, FLOAT_FLAGS, rng.u64(..) & if self.isa == Isa::A64 { 0 } else { 0xf000_0000 }, 4);
        let (width, is_float) =
            [(8, false), (16, false), (32, false), (64, false), (16, true), (32, true), (32, true), (64, true)]
                [rng.usize(..8)];
        for offset in VECTORS.step_by(width as usize / 8) {
            put(
                &mut record,
                offset,
                if is_float { edge_float(rng, width) } else { edge_integer(rng, width) },
                width as usize / 8,
            );
        }
        let filling = rng.u32(..8);
        for offset in MEMORY.step_by(bytes) {
            let value = match filling {
                0 => pads[rng.usize(..pads.len())],
                1 => 0x0001_0001 * rng.u64(3..7),
                2 => common,
                _ => rng.u64(..),
            };
            put(&mut record, offset, value, bytes);
        }
        record
    }

    /// The bit of the record at which a register of the convention starts.
    fn first_bit(self, name: &str) -> usize {
        let flag = |letter: &str| 31 - "nzcv".find(letter).unwrap();
        let number = || name[1..].split('.').next().unwrap().parse::<usize>().unwrap();
        let high_half = usize::from(name.ends_with(".hi"));
        match (name, self.isa, &name[..1]) {
            ("n" | "z" | "c" | "v", ..) => 8 * FLAGS + flag(name),
            ("ge", ..) => 8 * FLAGS + 16,
            ("sp", Isa::A64, _) => 64 * 31,
            ("sp", ..) => 64 * 13,
            ("lr", ..) => 64 * 14,
            (.., "f") => 8 * FLOAT_FLAGS + flag(&name[6..]),
            (.., "x" | "r") => 64 * number(),
            (.., "s") => 8 * VECTORS.start + 32 * number(),
            (_, Isa::A64, _) => 8 * VECTORS.start + 128 * number() + 64 * high_half,
            _ => 8 * VECTORS.start + 64 * number() + 32 * high_half,
        }
    }

    /// The state after, and the addresses that were accessed.
    fn run(self, slot: &Slot, before: &Record) -> (Option<Record>, Vec<u64>) {
        let registers = slot.object.convention().registers();
        let places: Vec<_> =
            registers.iter().map(|register| (self.first_bit(&register.name), register.width)).collect();
        let window = |record: &Record, bit: usize| number(&record[bit / 8..][..8]);
        let mut values: Vec<Bits> =
            places.iter().map(|&(bit, width)| Bits::new(width, window(before, bit) >> (bit % 8))).collect();
        let mut memory = Memory { record: before.clone(), addresses: Vec::new() };
        let target = evaluate(&slot.body, &mut values, &mut memory).ok();
        let Memory { mut record, addresses } = memory;
        let Some(pad) = self.pads().into_iter().find(|&pad| Some(pad) == target) else { return (None, addresses) };
        for (&(bit, width), value) in places.iter().zip(values) {
            let others = window(&record, bit) & !(lockstep_semantics::bits::mask(width) << (bit % 8));
            put(&mut record, bit / 8, (others | value.value() << (bit % 8)) as u64, 8);
        }
        put(&mut record, PAD, pad.wrapping_sub(SLOT_ADDRESS) & !1, 4);
        (Some(record), addresses)
    }
}

fn put(record: &mut [u8], offset: usize, value: u64, bytes: usize) {
    record[offset..][..bytes].copy_from_slice(&value.to_le_bytes()[..bytes]);
}

/// For an exclusive store, a load from the same address, without which the store fails.
fn exclusive_load(isa: Isa, word: u32) -> Option<u32> {
    let matches = |mask: u32, value: u32| word & mask == value;
    match isa {
        Isa::A64 if matches(0x3fc0_0000, 0x0800_0000) && !matches(0x8020_0000, 0x0020_0000) => {
            Some(word & !0x1f | word >> 16 & 0x1f | 0x005f_7c00)
        }
        Isa::A32 if matches(0x0f90_0ef0, 0x0180_0e90) && word >> 28 < 15 => Some(word & 0x0fff_ffff | 0xe010_000f),
        Isa::Thumb if matches(0xfff0_0000, 0xe840_0000) => Some(word | 0x0010_0f00),
        Isa::Thumb if matches(0xfff0_0040, 0xe8c0_0040) => Some(word | 0x0010_000f),
        _ => None,
    }
}

fn edge_integer(rng: &mut Rng, width: u32) -> u64 {
    let value = match rng.u32(..8) {
        0 => rng.i64(-2..3) as u64,
        1 => (1u64 << (width - 1)).wrapping_add_signed(rng.i64(-2..2)),
        2 => (1u64 << rng.u32(..width)).wrapping_add_signed(rng.i64(-1..2)),
        3 => rng.i64(-70..70) as u64,
        4 => (rng.i64(..) >> rng.u32(..64)) as u64,
        _ => rng.u64(..),
    };
    value & u64::MAX >> (64 - width)
}

fn edge_float(rng: &mut Rng, width: u32) -> u64 {
    let fraction_bits = lockstep_semantics::float::fraction_bits(width).unwrap();
    let greatest = (1u64 << (width - 1 - fraction_bits)) - 1;
    let exponent = match rng.u32(..10) {
        0 => 0,
        1 => greatest,
        2 => [1, 2, greatest - 1][rng.usize(..3)],
        3 => greatest / 2 + [15, 16, 30, 31, 32, 52, 62, 63, 64][rng.usize(..9)],
        4 => rng.u64(..greatest),
        _ => greatest / 2 - 2 + rng.u64(..6),
    };
    let fraction = match rng.u32(..6) {
        0 | 1 => 0,
        2 => u64::MAX,
        3 => rng.u64(..8) << (fraction_bits - 3),
        _ => rng.u64(..),
    };
    u64::from(rng.bool()) << (width - 1)
        | exponent.min(greatest) << fraction_bits
        | fraction & ((1 << fraction_bits) - 1)
}

struct Memory {
    record: Record,
    addresses: Vec<u64>,
}

impl Memory {
    fn bytes(&mut self, address: u64, count: usize) -> Result<&mut [u8], String> {
        self.addresses.push(address);
        let offset = address.wrapping_sub(RECORD_ADDRESS + MEMORY.start as u64) as usize;
        self.record[MEMORY].get_mut(offset..offset.saturating_add(count)).ok_or_else(|| "outside the record".into())
    }
}

impl World for Memory {
    fn address(&self, _: RegionId) -> u64 {
        SLOT_ADDRESS
    }

    fn read(&mut self, address: u64, bytes: usize) -> Result<Vec<u8>, String> {
        Ok(self.bytes(address, bytes)?.to_vec())
    }

    fn write(&mut self, address: u64, bytes: &[u8]) -> Result<(), String> {
        self.bytes(address, bytes.len()).map(|place| place.copy_from_slice(bytes))
    }

    fn call(&mut self, _: u64, _: &mut [Bits]) -> Result<(), String> {
        Err("a call".into())
    }
}
