//! Data processing with a flexible second operand, and moves of wide immediates.

use std::fmt;

use super::operands::{Reg, SP, aligned_pc};
use crate::cpu::{Cpu, Lifted, asm, immediate, optional, unpredictable_if};
use crate::meaning::Bv;
use crate::meaning::integers::{Shift, Sum};
use crate::program::{FixupKind, LinkValue};
use crate::registers::FLAGS;

#[derive(Clone, Copy)]
pub enum Operand<'a> {
    /// A rotated one sets the carry flag.
    Immediate {
        value: u32,
        rotated: bool,
    },
    /// A byte of an address, and its lowest bit.
    AddressByte(LinkValue, u32),
    Shifted(Reg<'a>, Shift, u32),
    /// Rotated right by one through the carry flag.
    Extended(Reg<'a>),
    ShiftedByRegister(Reg<'a>, Shift, Reg<'a>),
}

impl<'a> Operand<'a> {
    pub fn constant(value: u32) -> Self {
        Operand::Immediate { value, rotated: false }
    }

    pub fn shifted(m: Reg<'a>, shift: Shift, amount: u32) -> Self {
        match (shift, amount) {
            (Shift::Rotate, 0) => Operand::Extended(m),
            (Shift::LogicalRight | Shift::ArithmeticRight, 0) => Operand::Shifted(m, shift, 32),
            _ => Operand::Shifted(m, shift, amount),
        }
    }

    /// Register `m`, shifted as field `h` says by field `i`.
    pub fn register(c: &'a Cpu) -> Self {
        Self::shifted(Reg::any(c, 'm'), Shift::decode(c.field('h')), c.field('i'))
    }

    pub fn value(self, c: &'a Cpu) -> Bv<'a> {
        match self {
            Operand::Immediate { value, .. } => c.constant(32, value),
            Operand::AddressByte(address, low) => c.ir.link(address).bits(low, 8).zext(32),
            Operand::Shifted(m, shift, amount) => shift.by_constant(m.get(), amount),
            Operand::Extended(m) => c.carry().above(m.get().high(31)),
            Operand::ShiftedByRegister(m, Shift::Rotate, s) => Shift::Rotate.by(m.get(), s.get()),
            Operand::ShiftedByRegister(m, shift, s) => shift.by(m.get(), s.get() & 0xff),
        }
    }

    /// The last bit shifted out, if the operand changes the carry flag.
    fn carry(self, c: &'a Cpu, value: Bv<'a>) -> Option<Bv<'a>> {
        Some(match self {
            Operand::Immediate { rotated: false, .. } | Operand::AddressByte(..) | Operand::Shifted(_, _, 0) => {
                return None;
            }
            Operand::Immediate { .. } => value.sign(),
            Operand::Shifted(m, Shift::Left, amount) => m.get().bit(32 - amount),
            Operand::Shifted(m, _, amount) => m.get().bit(amount - 1),
            Operand::Extended(m) => m.get().bit(0),
            Operand::ShiftedByRegister(m, shift, s) => {
                let amount = s.get() & 0xff;
                let last = match shift {
                    Shift::Left => (m.get() << (amount - 1)).sign(),
                    Shift::Rotate => value.sign(),
                    _ => shift.by(m.get(), amount - 1).bit(0),
                };
                amount.equals(0).select(c.carry(), last)
            }
        })
    }
}

impl fmt::Display for Operand<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Operand::Immediate { value, .. } => immediate(value).fmt(f),
            Operand::AddressByte(_, low) => write!(f, "#<bits {low} to {} of an address>", low + 7),
            Operand::Shifted(m, _, 0) => m.fmt(f),
            Operand::Shifted(m, shift, amount) => write!(f, "{m}, {} #{amount}", shift.name()),
            Operand::Extended(m) => write!(f, "{m}, rrx"),
            Operand::ShiftedByRegister(m, shift, s) => write!(f, "{m}, {} {s}", shift.name()),
        }
    }
}

fn is_comparison(name: &str) -> bool {
    matches!(name, "tst" | "teq" | "cmp" | "cmn")
}

fn is_move(name: &str) -> bool {
    matches!(name, "mov" | "mvn")
}

/// A comparison ignores `d`, and a move `n`.
fn process<'a>(c: &'a Cpu, name: &str, [d, n]: [Reg<'a>; 2], operand: Operand<'a>, sets_flags: bool) -> Lifted {
    describe(c, name, [d, n], operand, sets_flags);
    let b = operand.value(c);
    let a = if is_move(name) { b } else { n.get() };
    let with_carry = |sum| Sum { carry: Some(c.carry()), ..sum };
    let sum = match name {
        "add" | "cmn" => Some(Sum::of(a, b, false)),
        "sub" | "cmp" => Some(Sum::of(a, b, true)),
        "rsb" => Some(Sum::of(b, a, true)),
        "adc" => Some(with_carry(Sum::of(a, b, false))),
        "sbc" => Some(with_carry(Sum::of(a, b, true))),
        "rsc" => Some(with_carry(Sum::of(b, a, true))),
        _ => None,
    };
    let result = match (sum, name) {
        (Some(sum), _) => sum.value(),
        (_, "and" | "tst") => a & b,
        (_, "eor" | "teq") => a ^ b,
        (_, "orr") => a | b,
        (_, "orn") => a | !b,
        (_, "bic") => a & !b,
        (_, "mvn") => !b,
        _ => b,
    };
    if sets_flags || is_comparison(name) {
        if let Some(sum) = sum {
            c.set_flags(sum.flags(result));
        } else {
            operand.carry(c, b).into_iter().for_each(|carry| c.set(FLAGS[2], carry));
            set_sign_and_zero(c, result);
        }
    }
    if is_comparison(name) { Ok(()) } else { d.set(result) }
}

pub fn set_sign_and_zero<'a>(c: &'a Cpu, result: Bv<'a>) {
    c.set(FLAGS[0], result.sign());
    c.set(FLAGS[1], result.equals(0));
}

fn describe(c: &Cpu, name: &str, [d, n]: [Reg; 2], operand: Operand, sets_flags: bool) {
    let s = optional(sets_flags, 's');
    match (name, operand) {
        _ if is_comparison(name) => asm!(c, as name, "{n}, {operand}"),
        ("mov", Operand::Shifted(m, shift, amount @ 1..)) => {
            asm!(c, as format!("{}{s}", shift.name()), "{d}, {m}, #{amount}")
        }
        ("mov", Operand::ShiftedByRegister(m, shift, by)) => {
            asm!(c, as format!("{}{s}", shift.name()), "{d}, {m}, {by}")
        }
        ("mov", Operand::Extended(m)) => asm!(c, as format!("rrx{s}"), "{d}, {m}"),
        ("add" | "sub", _) if c.has('D') => asm!(c, as format!("{name}{s}"), "{d}, {operand}"),
        ("mov" | "mvn", _) => asm!(c, as format!("{name}{s}"), "{d}, {operand}"),
        _ => asm!(c, as format!("{name}{s}"), "{d}, {n}, {operand}"),
    }
}

fn registers<'a>(c: &'a Cpu) -> [Reg<'a>; 2] {
    [Reg::any(c, 'd'), Reg::any(c, 'n')]
}

fn a32<'a>(c: &'a Cpu, operand: Operand<'a>) -> Lifted {
    process(c, c.name, registers(c), operand, c.flag('S'))?;
    if c.flag('S') && Reg::any(c, 'd').is_pc() { super::control::restore_status(c) } else { Ok(()) }
}

pub fn a32_immediate(c: &Cpu) -> Lifted {
    a32(c, Operand::Immediate { value: c.field('i').rotate_right(2 * c.field('r')), rotated: c.flag('r') })
}

pub fn a32_register(c: &Cpu) -> Lifted {
    a32(c, Operand::register(c))
}

pub fn a32_shift_by_register(c: &Cpu) -> Lifted {
    let [_, _, m, s] = Reg::several(c, ['d', 'n', 'm', 's'])?;
    a32(c, Operand::ShiftedByRegister(m, Shift::decode(c.field('h')), s))
}

/// Wide Thumb instructions take the stack pointer only in the few ways that make sense for it.
fn wide<'a>(c: &'a Cpu, name: &str, operand: Operand<'a>) -> Lifted {
    let [d, n] = registers(c);
    let adjusts_sp = n.is_sp() && matches!(name, "add" | "sub" | "cmp" | "cmn");
    let small_shift = matches!(operand, Operand::Immediate { .. } | Operand::Shifted(_, Shift::Left, ..=3));
    let copies = name == "mov" && !c.flag('S') && matches!(operand, Operand::Shifted(m, _, 0) if m != d);
    let misuses_sp = n.is_sp() && !adjusts_sp
        || d.is_sp() && !(adjusts_sp && small_shift || copies)
        || Reg::any(c, 'm').is_sp() && !copies;
    unpredictable_if(misuses_sp || d.is_pc() || n.is_pc() || Reg::any(c, 'm').is_pc())?;
    process(c, name, [d, n], operand, c.flag('S'))
}

pub fn wide_immediate(c: &Cpu) -> Lifted {
    let (bits, byte) = (c.field('i'), c.field('i') & 0xff);
    unpredictable_if((1..4).contains(&(bits >> 8)) && byte == 0)?;
    let operand = match [1, 0x0001_0001, 0x0100_0100, 0x0101_0101].get(bits as usize >> 8) {
        Some(copies) => Operand::constant(byte * copies),
        None => Operand::Immediate { value: (byte | 0x80).rotate_right(bits >> 7), rotated: true },
    };
    wide(c, c.name, operand)
}

pub fn wide_register(c: &Cpu) -> Lifted {
    wide(c, c.name, Operand::register(c))
}

/// `addw` or `subw`.
pub fn wide_plain_immediate(c: &Cpu) -> Lifted {
    wide(c, &c.name[..3], Operand::constant(c.field('i')))?;
    asm!(c, "{}, {}, #{}", Reg::any(c, 'd'), Reg::any(c, 'n'), c.field('i'));
    Ok(())
}

/// A wide instruction has field `S`; a narrow one sets flags unless it is in an IT block.
fn thumb_sets_flags(c: &Cpu) -> bool {
    if c.has('S') { c.flag('S') } else { !c.position.in_it_block() }
}

pub fn thumb_shift_by_register(c: &Cpu) -> Lifted {
    let [d, m, s] = Reg::several(c, ['d', 'm', 's'])?;
    let shift = match c.name {
        "lsl" => Shift::Left,
        "lsr" => Shift::LogicalRight,
        "asr" => Shift::ArithmeticRight,
        _ => Shift::Rotate,
    };
    process(c, "mov", [d, d], Operand::ShiftedByRegister(m, shift, s), thumb_sets_flags(c))
}

pub fn narrow_shift(c: &Cpu) -> Lifted {
    unpredictable_if(c.fields("oi") == 0 && c.position.in_it_block())?;
    let operand = Operand::shifted(Reg::any(c, 'm'), Shift::decode(c.field('o')), c.field('i'));
    process(c, "mov", registers(c), operand, thumb_sets_flags(c))
}

pub fn narrow_register(c: &Cpu) -> Lifted {
    process(c, c.name, registers(c), Operand::register(c), thumb_sets_flags(c))
}

pub fn narrow_immediate(c: &Cpu) -> Lifted {
    let bytes = (0..32).step_by(8).filter(|_| c.field_width('i') == 8);
    let relocated = bytes.filter_map(|low| Some((c.relocated(FixupKind::Bits { low, width: 8 })?, low))).next();
    let operand = relocated.map_or(Operand::constant(c.field('i')), |(fixup, low)| {
        Operand::AddressByte(fixup.value.moved(c.field('i').into()), low)
    });
    process(c, c.name, registers(c), operand, thumb_sets_flags(c))
}

/// `add`, `cmp` or `mov` of any registers.
pub fn narrow_high_registers(c: &Cpu) -> Lifted {
    let (d, m) = (Reg::any(c, 'D'), Reg::any(c, 'm'));
    unpredictable_if(match c.name {
        "add" => d.is_pc() && m.is_pc(),
        "cmp" => d.is_pc() || m.is_pc() || d.number < 8 && m.number < 8,
        _ => false,
    })?;
    process(c, c.name, [d, d], Operand::register(c), false)
}

pub fn narrow_from_sp(c: &Cpu) -> Lifted {
    let sp = Reg::numbered(c, SP);
    process(c, c.name, [if c.has('d') { Reg::any(c, 'd') } else { sp }, sp], Operand::constant(4 * c.field('i')), false)
}

pub fn thumb_address(c: &Cpu, distance: i64) -> Lifted {
    let (d, target) = (Reg::new(c, 'd')?, aligned_pc(c)?.moved(distance));
    asm!(c, "{d}, {}", c.label(target));
    d.set(c.ir.link(target))
}

/// `movw` or `movt`, of the immediate in fields `j` and `i`.
pub fn move_half(c: &Cpu) -> Lifted {
    let (d, low) = (Reg::new(c, 'd')?, 16 * c.field('o'));
    let half = match c.relocated(FixupKind::Bits { low, width: 16 }) {
        Some(fixup) => {
            let address = fixup.value.moved(c.signed_fields("ji"));
            asm!(c, "{d}, #:{}16:{}", if low == 0 { "lower" } else { "upper" }, c.label(address));
            c.ir.link(address).bits(low, 16)
        }
        None => {
            asm!(c, "{d}, {}", immediate(c.fields("ji")));
            c.constant(16, c.fields("ji"))
        }
    };
    d.set(if low == 0 { half.zext(32) } else { half.above(d.get().low(16)) })
}
