//! Extensions, bit fields, reversals, saturation and arithmetic on the bytes or halves of a register.

use lockstep_semantics::op::Op;

use super::data::Operand;
use super::operands::Reg;
use crate::cpu::{Cpu, Lifted, asm, optional, unpredictable_if};
use crate::meaning::Bv;
use crate::meaning::integers::{Shift, Sum, clamp, reverse, saturating_sum};
use crate::registers::aarch32::GE;

/// `uxtb` and its kin, which add to register `n` if there is one.
pub fn extend(c: &Cpu) -> Lifted {
    let ([d, m], n, rotation) = (Reg::several(c, ['d', 'm'])?, Reg::optional(c, 'n')?, 8 * c.field('r'));
    let (addend, rotate) = (format_args!("{}, ", Reg::any(c, 'n')), format_args!(", ror #{rotation}"));
    asm!(c, "{d}, {}{m}{}", optional(n.is_some(), addend), optional(rotation > 0, rotate));
    let (lane, from) = (if c.name.ends_with("16") { 16 } else { 32 }, if c.name.ends_with('h') { 16 } else { 8 });
    let addends = n.map_or(c.constant(32, 0), Reg::get).split(lane);
    let parts = m.get().rotate_right(rotation).split(lane).into_iter().zip(addends);
    let sums: Vec<Bv> =
        parts.map(|(part, addend)| addend + part.low(from).resize(lane, c.name.starts_with('s'))).collect();
    d.set(Bv::join(&sums))
}

/// `rev`, `rev16`, `revsh`, `rbit` or `clz`. Wide Thumb names the source twice.
pub fn unary(c: &Cpu) -> Lifted {
    let [d, m] = Reg::several(c, ['d', 'm'])?;
    unpredictable_if(c.has('n') && c.field('n') != m.number)?;
    asm!(c, "{d}, {m}");
    d.set(match c.name {
        "rev" => reverse(m.get(), 8, 32),
        "rev16" => reverse(m.get(), 8, 16),
        "revsh" => reverse(m.get().low(16), 8, 16).sext(32),
        "rbit" => m.get().unary(Op::ReverseBits),
        _ => m.get().unary(Op::Clz),
    })
}

pub fn extract_field(c: &Cpu) -> Lifted {
    let ([d, n], low, bits) = (Reg::several(c, ['d', 'n'])?, c.field('i'), c.field('w') + 1);
    unpredictable_if(low + bits > 32)?;
    asm!(c, "{d}, {n}, #{low}, #{bits}");
    d.set(n.get().bits(low, bits).resize(32, c.name == "sbfx"))
}

/// `bfi`, or without a source `bfc`.
pub fn insert_field(c: &Cpu) -> Lifted {
    let (d, n, low) = (Reg::new(c, 'd')?, Reg::optional(c, 'n')?, c.field('i'));
    unpredictable_if(c.field('w') < low)?;
    let bits = c.field('w') + 1 - low;
    asm!(c, "{d}, {}#{low}, #{bits}", optional(n.is_some(), format_args!("{}, ", Reg::any(c, 'n'))));
    match n {
        Some(n) => d.set(d.get().insert(low, n.get().low(bits))),
        // As a mask, which is how a stack pointer is seen to be aligned.
        None => d.set(d.get() & !(u32::MAX >> (32 - bits) << low)),
    }
}

/// Register `m` shifted by field `i`: left, or right if `right`.
fn shifted_source<'a>(c: &'a Cpu, right: bool) -> Lifted<Operand<'a>> {
    Ok(Operand::shifted(Reg::new(c, 'm')?, if right { Shift::ArithmeticRight } else { Shift::Left }, c.field('i')))
}

/// `ssat`, `usat`, `ssat16` or `usat16`.
pub fn saturate(c: &Cpu) -> Lifted {
    let (d, source, signed) = (Reg::new(c, 'd')?, shifted_source(c, c.flag('h'))?, c.name.starts_with('s'));
    let bits = c.field('w') + u32::from(signed);
    asm!(c, "{d}, #{bits}, {source}");
    let lanes = source.value(c).split(if c.name.ends_with("16") { 16 } else { 32 });
    d.set(Bv::join(&lanes.into_iter().map(|lane| clamp(lane, true, bits, signed)).collect::<Vec<_>>()))
}

/// `qadd`, `qsub`, `qdadd` or `qdsub`.
pub fn saturating_arithmetic(c: &Cpu) -> Lifted {
    let [d, n, m] = Reg::several(c, ['d', 'n', 'm'])?;
    asm!(c, "{d}, {m}, {n}");
    let second = if c.name.starts_with("qd") { saturating_sum(n.get(), n.get(), false, true) } else { n.get() };
    d.set(saturating_sum(m.get(), second, c.name.ends_with("sub"), true))
}

pub fn pack(c: &Cpu) -> Lifted {
    let ([d, n], second) = (Reg::several(c, ['d', 'n'])?, shifted_source(c, c.flag('o'))?);
    asm!(c, "{d}, {n}, {second}");
    let (high, low) = if c.flag('o') { (n.get(), second.value(c)) } else { (second.value(c), n.get()) };
    d.set(high.high(16).above(low.low(16)))
}

pub fn select(c: &Cpu) -> Lifted {
    let [d, n, m] = Reg::several(c, ['d', 'n', 'm'])?;
    asm!(c, "{d}, {n}, {m}");
    let (flags, first, second) = (c.get(GE).split(1), n.get().split(8), m.get().split(8));
    d.set(Bv::join(&[0, 1, 2, 3].map(|index| flags[index].select(first[index], second[index]))))
}

/// `uadd8` and its kin. The name is `s`, `q`, `sh`, `u`, `uq` or `uh`, and then what happens to the lanes.
pub fn parallel(c: &Cpu) -> Lifted {
    let [d, n, m] = Reg::several(c, ['d', 'n', 'm'])?;
    asm!(c, "{d}, {n}, {m}");
    let (name, exchanges) = (c.name, c.name.ends_with('x'));
    let (width, signed) = (if name.ends_with('8') { 8 } else { 16 }, !name.starts_with('u'));
    let (first, second) = (n.get().split(width), m.get().rotate_right(if exchanges { 16 } else { 0 }).split(width));
    let (mut results, mut flags) = (Vec::new(), Vec::new());
    for (index, (a, b)) in first.into_iter().zip(second).enumerate() {
        let subtract = if exchanges { name.ends_with("asx") == (index == 0) } else { name.contains("sub") };
        let exact = Sum::of(a.resize(32, signed), b.resize(32, signed), subtract).value();
        if name.contains('q') {
            results.push(clamp(exact, true, width, signed).low(width));
        } else if name.contains('h') {
            results.push(exact.bits(1, width));
        } else {
            results.push(exact.low(width));
            flags.push(if signed || subtract { !exact.sign() } else { exact.bit(width) }.sext(width / 8));
        }
    }
    if !flags.is_empty() {
        c.set(GE, Bv::join(&flags));
    }
    d.set(Bv::join(&results))
}
