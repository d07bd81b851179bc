//! General and vector registers as operands.

use std::fmt;

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::Var;

use crate::cpu::{Cpu, Lifted, reserved_if};
use crate::meaning::Bv;
use crate::registers::aarch64::vector_half;
use crate::registers::general;

#[derive(Clone, Copy)]
pub struct Reg<'a> {
    cpu: &'a Cpu<'a>,
    pub number: u32,
    pub width: Width,
    /// Number 31 is the stack pointer, and not the zero register.
    may_be_sp: bool,
}

impl<'a> Reg<'a> {
    /// As wide as field `x` says.
    pub fn new(cpu: &'a Cpu, field: char) -> Self {
        Self::sized(cpu, field, 32 << cpu.field('x'))
    }

    pub fn sized(cpu: &'a Cpu, field: char, width: Width) -> Self {
        Self { cpu, number: cpu.field(field), width, may_be_sp: false }
    }

    /// The base of an address.
    pub fn base(cpu: &'a Cpu) -> Self {
        Self::sized(cpu, 'n', 64).or_sp()
    }

    pub fn or_sp(self) -> Self {
        Self { may_be_sp: true, ..self }
    }

    pub fn with_width(self, width: Width) -> Self {
        Self { width, ..self }
    }

    pub fn successor(self) -> Self {
        Self { number: self.number + 1, ..self }
    }

    pub fn is_zero(self) -> bool {
        self.number == 31 && !self.may_be_sp
    }

    pub fn is_sp(self) -> bool {
        self.number == 31 && self.may_be_sp
    }

    pub fn overlaps(self, other: Reg) -> bool {
        self.number == other.number && self.is_sp() == other.is_sp()
    }

    pub fn var(self) -> Var {
        general(self.number)
    }

    pub fn get(self) -> Bv<'a> {
        if self.is_zero() { self.cpu.constant(self.width, 0) } else { self.cpu.get(self.var()).low(self.width) }
    }

    pub fn set(self, value: Bv<'a>) -> Lifted {
        self.put(value);
        Ok(())
    }

    /// [`Reg::set`], where it is not an instruction's last word.
    pub fn put(self, value: Bv<'a>) {
        if !self.is_zero() {
            self.cpu.set(self.var(), value.zext(64));
        }
    }
}

impl fmt::Display for Reg<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let prefix = if self.width == 64 { 'x' } else { 'w' };
        match self.number {
            31 if self.may_be_sp => f.write_str(if self.width == 64 { "sp" } else { "wsp" }),
            31 => write!(f, "{prefix}zr"),
            number => write!(f, "{prefix}{number}"),
        }
    }
}

/// The extension of a register operand: `uxtb` to `sxtx`.
#[derive(Clone, Copy)]
pub struct Extend(pub u32);

impl Extend {
    pub fn source_width(self) -> Width {
        8 << (self.0 & 3)
    }

    pub fn apply(self, value: Bv<'_>, width: Width) -> Bv<'_> {
        value.low(self.source_width().min(width)).resize(width, self.0 >= 4)
    }
}

impl fmt::Display for Extend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["uxtb", "uxth", "uxtw", "uxtx", "sxtb", "sxth", "sxtw", "sxtx"][self.0 as usize])
    }
}

/// The letter of a scalar or an element of this width.
pub fn letter(width: Width) -> char {
    ['b', 'h', 's', 'd', 'q'][(width / 8).trailing_zeros() as usize]
}

/// A vector register, seen as lanes or as a scalar.
#[derive(Clone, Copy)]
pub struct Vector<'a> {
    cpu: &'a Cpu<'a>,
    pub number: u32,
    pub element: Width,
    /// The bits that are used.
    pub width: Width,
    pub is_scalar: bool,
}

impl<'a> Vector<'a> {
    pub fn scalar(cpu: &'a Cpu, field: char, width: Width) -> Self {
        Self { cpu, number: cpu.field(field), element: width, width, is_scalar: true }
    }

    /// Of 64 or 128 bits, as field `q` says.
    pub fn new(cpu: &'a Cpu, field: char, element: Width) -> Self {
        Self { cpu, number: cpu.field(field), element, width: 64 << cpu.field('q'), is_scalar: false }
    }

    pub fn full(cpu: &'a Cpu, field: char, element: Width) -> Self {
        Self { width: 128, ..Self::new(cpu, field, element) }
    }

    /// A vector of at least two lanes, or a scalar if field `z` is set.
    pub fn operand(cpu: &'a Cpu, field: char, element: Width) -> Lifted<Self> {
        reserved_if((cpu.flag('z') || element == 64) && !cpu.flag('q'))?;
        Ok(if cpu.flag('z') { Self::scalar(cpu, field, element) } else { Self::new(cpu, field, element) })
    }

    /// Another register of the same shape.
    pub fn at(self, field: char) -> Self {
        Self { number: self.cpu.field(field), ..self }
    }

    /// The register `count` further on.
    pub fn later(self, count: u32) -> Self {
        Self { number: (self.number + count) % 32, ..self }
    }

    pub fn count(self) -> usize {
        (self.width / self.element) as usize
    }

    fn half(self, half: u32) -> Bv<'a> {
        self.cpu.get(vector_half(self.number, half))
    }

    /// All the bits that are used.
    pub fn get(self) -> Bv<'a> {
        if self.width == 128 { self.half(1).above(self.half(0)) } else { self.half(0).low(self.width) }
    }

    pub fn lanes(self) -> Vec<Bv<'a>> {
        match self.width {
            128 => Bv::regroup(&[self.half(0), self.half(1)], self.element),
            _ => self.get().split(self.element),
        }
    }

    /// The lanes of the low half, or of the high half if all 128 bits are used.
    pub fn last_half(self) -> Vec<Bv<'a>> {
        self.half(self.width / 128).split(self.element)
    }

    /// Clears the bits that are not written.
    pub fn put_lanes(self, lanes: &[Bv<'a>]) {
        let halves = Bv::regroup(lanes, 64);
        self.cpu.set(vector_half(self.number, 0), halves[0].zext(64));
        self.cpu.set(vector_half(self.number, 1), halves.get(1).copied().unwrap_or(self.cpu.constant(64, 0)));
    }

    pub fn set_lanes(self, lanes: &[Bv<'a>]) -> Lifted {
        self.put_lanes(lanes);
        Ok(())
    }

    pub fn set(self, value: Bv<'a>) -> Lifted {
        self.set_lanes(&[value])
    }

    /// Writes the result of a narrowing: to the high half alone if all 128 bits are used.
    pub fn set_last_half(self, lanes: &[Bv<'a>]) -> Lifted {
        if self.width == 128 { self.set_lanes(&[self.half(0), Bv::join(lanes)]) } else { self.set_lanes(lanes) }
    }

    pub fn lane(self, index: u32) -> Element<'a> {
        Element { vector: self, index }
    }

    /// As in `{v0.4s, v1.4s}`, or `{v0.s, v1.s}` without the number of lanes.
    pub fn list(self, count: u32, with_lanes: bool) -> String {
        let text = |v: Vector| if with_lanes { v.to_string() } else { format!("v{}.{}", v.number, letter(v.element)) };
        format!("{{{}}}", (0..count).map(|index| text(self.later(index))).collect::<Vec<_>>().join(", "))
    }
}

impl fmt::Display for Vector<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_scalar {
            true => write!(f, "{}{}", letter(self.element), self.number),
            false => write!(f, "v{}.{}{}", self.number, self.count(), letter(self.element)),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Element<'a> {
    vector: Vector<'a>,
    index: u32,
}

impl<'a> Element<'a> {
    fn half_and_bit(self) -> (u32, Width) {
        let low = self.index * self.vector.element;
        (low / 64, low % 64)
    }

    pub fn get(self) -> Bv<'a> {
        let (half, low) = self.half_and_bit();
        self.vector.half(half).bits(low, self.vector.element)
    }

    /// Keeps the other lanes.
    pub fn put(self, value: Bv<'a>) {
        let (half, low) = self.half_and_bit();
        self.vector.cpu.set(vector_half(self.vector.number, half), self.vector.half(half).insert(low, value));
    }
}

impl fmt::Display for Element<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}.{}[{}]", self.vector.number, letter(self.vector.element), self.index)
    }
}
