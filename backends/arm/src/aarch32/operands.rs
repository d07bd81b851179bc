//! Core and floating-point registers as operands.

use std::fmt;

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::Var;

use crate::cpu::{Cpu, Flow, IndirectJump, Lifted, Refusal, reserved_if, unmodelled_if, unpredictable_if};
use crate::meaning::Bv;
use crate::program::{Interworking, Location};
use crate::registers::aarch32::float_word;
use crate::registers::general;

pub const SP: u32 = 13;
pub const LR: u32 = 14;
pub const PC: u32 = 15;

/// What an instruction reads as the program counter.
pub fn pc(c: &Cpu) -> Location {
    c.position.at.moved(pc_bias(c))
}

pub fn pc_bias(c: &Cpu) -> i64 {
    if c.is_thumb() { 4 } else { 8 }
}

/// The program counter rounded down to a word, which literals are counted from.
pub fn aligned_pc(c: &Cpu) -> Lifted<Location> {
    let region = &c.program.image[c.position.at.region];
    unmodelled_if(c.is_thumb() && region.address.is_none() && region.align < 4)?;
    Ok(pc(c).moved(-((region.address.unwrap_or(0) as i64).wrapping_add(pc(c).offset) & 3)))
}

#[derive(Clone, Copy)]
pub struct Reg<'a> {
    cpu: &'a Cpu<'a>,
    pub number: u32,
}

impl<'a> Reg<'a> {
    pub fn numbered(cpu: &'a Cpu, number: u32) -> Self {
        Self { cpu, number }
    }

    /// Field `D` of a narrow instruction stands for whichever of its registers have no field of their own.
    pub fn any(cpu: &'a Cpu, field: char) -> Self {
        Self { cpu, number: cpu.field(if cpu.has(field) { field } else { 'D' }) }
    }

    pub fn not_pc(cpu: &'a Cpu, field: char) -> Lifted<Self> {
        let register = Self::any(cpu, field);
        unpredictable_if(register.is_pc()).map(|()| register)
    }

    /// Not the program counter, nor in Thumb the stack pointer.
    pub fn new(cpu: &'a Cpu, field: char) -> Lifted<Self> {
        let register = Self::not_pc(cpu, field)?;
        unpredictable_if(cpu.is_thumb() && register.is_sp()).map(|()| register)
    }

    pub fn several<const N: usize>(cpu: &'a Cpu, fields: [char; N]) -> Lifted<[Self; N]> {
        fields.iter().try_for_each(|&field| Self::new(cpu, field).map(drop))?;
        Ok(fields.map(|field| Self::any(cpu, field)))
    }

    /// `None` if the pattern has no such field.
    pub fn optional(cpu: &'a Cpu, field: char) -> Lifted<Option<Self>> {
        cpu.has(field).then(|| Self::new(cpu, field)).transpose()
    }

    pub fn is_sp(self) -> bool {
        self.number == SP
    }

    pub fn is_pc(self) -> bool {
        self.number == PC
    }

    /// Not for the program counter.
    pub fn var(self) -> Var {
        general(self.number)
    }

    pub fn get(self) -> Bv<'a> {
        if self.is_pc() { self.cpu.ir.link(pc(self.cpu)) } else { self.cpu.get(self.var()) }
    }

    /// Writing the program counter jumps, as the result of data processing does.
    pub fn put(self, value: Bv<'a>) {
        let exchanges = !self.cpu.is_thumb() && self.cpu.program.target.interworking >= Interworking::Arithmetic;
        self.write(IndirectJump { target: value.value, exchanges, is_return: false });
    }

    /// Writing the program counter jumps, as a load does.
    pub fn put_loaded(self, value: Bv<'a>, is_pop: bool) {
        let exchanges = self.cpu.program.target.interworking >= Interworking::Loads;
        self.write(IndirectJump { target: value.value, exchanges, is_return: is_pop });
    }

    fn write(self, jump: IndirectJump) {
        match self.number {
            PC => self.cpu.flow.set(Flow::JumpIndirect(jump)),
            _ => self.cpu.set(self.var(), self.cpu.ir.wrap(jump.target)),
        }
    }

    pub fn set(self, value: Bv<'a>) -> Lifted {
        self.put(value);
        Ok(())
    }
}

impl PartialEq for Reg<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

impl fmt::Display for Reg<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.number {
            SP => f.write_str("sp"),
            LR => f.write_str("lr"),
            PC => f.write_str("pc"),
            number => write!(f, "r{number}"),
        }
    }
}

/// As in `{r4, r5, lr}`.
pub fn list<T: fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    format!("{{{}}}", items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", "))
}

/// An `s`, `d` or `q` register, seen as lanes.
#[derive(Clone, Copy)]
pub struct Vector<'a> {
    cpu: &'a Cpu<'a>,
    first_word: u32,
    pub width: Width,
    pub element: Width,
}

impl<'a> Vector<'a> {
    fn starting_at(cpu: &'a Cpu, first_word: u32, width: Width, element: Width) -> Lifted<Self> {
        reserved_if(!first_word.is_multiple_of(width / 32))?;
        let end = first_word + width / 32;
        unpredictable_if(end > if width == 32 { 32 } else { 64 })?;
        if end > cpu.program.target.float_words {
            return Err(Refusal::NoSuchRegister);
        }
        Ok(Self { cpu, first_word, width, element })
    }

    pub fn double(cpu: &'a Cpu, number: u32, element: Width) -> Lifted<Self> {
        Self::starting_at(cpu, 2 * number, 64, element)
    }

    /// The register in a field and the one-bit field of the same capital letter.
    pub fn sized(cpu: &'a Cpu, field: char, width: Width, element: Width) -> Lifted<Self> {
        let (four, one) = (cpu.field(field), cpu.field(field.to_ascii_uppercase()));
        Self::starting_at(cpu, if width == 32 { four << 1 | one } else { (one << 4 | four) * 2 }, width, element)
    }

    pub fn scalar(cpu: &'a Cpu, field: char, width: Width) -> Lifted<Self> {
        Self::sized(cpu, field, width, width)
    }

    /// Of 64 or 128 bits, as field `q` says.
    pub fn new(cpu: &'a Cpu, field: char, element: Width) -> Lifted<Self> {
        Self::sized(cpu, field, 64 << cpu.field('q'), element)
    }

    /// Another register of the same shape.
    pub fn at(self, field: char) -> Lifted<Self> {
        Self::sized(self.cpu, field, self.width, self.element)
    }

    /// `count` registers from this one on, each `step` after the last.
    pub fn sequence(self, count: u32, step: u32) -> Lifted<Vec<Self>> {
        let nth =
            |n| Self::starting_at(self.cpu, self.first_word + n * step * self.width / 32, self.width, self.element);
        (0..count).map(nth).collect()
    }

    pub fn count(self) -> usize {
        (self.width / self.element) as usize
    }

    fn words(self) -> Vec<Bv<'a>> {
        (0..self.width / 32).map(|index| self.cpu.get(float_word(self.first_word + index))).collect()
    }

    pub fn get(self) -> Bv<'a> {
        Bv::join(&self.words())
    }

    pub fn lanes(self) -> Vec<Bv<'a>> {
        Bv::regroup(&self.words(), self.element)
    }

    pub fn put_lanes(self, lanes: &[Bv<'a>]) {
        (self.first_word..).zip(Bv::regroup(lanes, 32)).for_each(|(word, value)| self.cpu.set(float_word(word), value));
    }

    pub fn set_lanes(self, lanes: &[Bv<'a>]) -> Lifted {
        self.put_lanes(lanes);
        Ok(())
    }

    pub fn set(self, value: Bv<'a>) -> Lifted {
        self.set_lanes(&[value])
    }

    /// The word that holds a lane of up to 32 bits, and the lane's lowest bit in it.
    fn lane_place(self, index: u32) -> (Var, Width) {
        (float_word(self.first_word + index * self.element / 32), index * self.element % 32)
    }

    pub fn lane(self, index: u32) -> Bv<'a> {
        let (word, low) = self.lane_place(index);
        self.cpu.get(word).bits(low, self.element)
    }

    pub fn put_lane(self, index: u32, value: Bv<'a>) {
        let (word, low) = self.lane_place(index);
        self.cpu.set(word, self.cpu.get(word).insert(low, value));
    }
}

impl fmt::Display for Vector<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", ['s', 'd', 'q'][self.width as usize / 64], self.first_word * 32 / self.width)
    }
}
