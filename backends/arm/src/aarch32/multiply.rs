//! Multiplication and division. Field `a` is an addend, and `l` and `h` are the halves of a long result.

use std::fmt::Display;

use super::data::set_sign_and_zero;
use super::operands::Reg;
use crate::cpu::{Cpu, Lifted, asm, optional, unpredictable_if};
use crate::meaning::Bv;
use crate::meaning::integers::{self, Sum, long_product};
use crate::meaning::lanes;
use crate::program::Interworking;
use crate::registers::FLAGS;

fn sources<'a>(c: &'a Cpu) -> Lifted<[Bv<'a>; 2]> {
    Ok(Reg::several(c, ['n', 'm'])?.map(Reg::get))
}

/// Zero if there is none.
fn addend<'a>(c: &'a Cpu) -> Lifted<Bv<'a>> {
    Ok(Reg::optional(c, 'a')?.map_or(c.constant(32, 0), Reg::get))
}

fn set_word<'a>(c: &'a Cpu, suffix: impl Display, result: Bv<'a>) -> Lifted {
    let ([d, n, m], a) = (Reg::several(c, ['d', 'n', 'm'])?, Reg::any(c, 'a'));
    asm!(c, as format!("{}{suffix}", c.name), "{d}, {n}, {m}{}", optional(c.has('a'), format_args!(", {a}")));
    d.set(result)
}

fn long_addend<'a>(c: &'a Cpu) -> Lifted<Bv<'a>> {
    Ok(Bv::join(&Reg::several(c, ['l', 'h'])?.map(Reg::get)))
}

fn set_long<'a>(c: &'a Cpu, suffix: impl Display, result: Bv<'a>) -> Lifted {
    let [low, high, n, m] = Reg::several(c, ['l', 'h', 'n', 'm'])?;
    unpredictable_if(low == high)?;
    asm!(c, as format!("{}{suffix}", c.name), "{low}, {high}, {n}, {m}");
    low.put(result.low(32));
    high.set(result.high(32))
}

fn set_flags<'a>(c: &'a Cpu, result: Bv<'a>) {
    set_sign_and_zero(c, result);
    // ARMv4T leaves no meaning in C, nor after a long multiplication in V.
    if c.program.target.interworking == Interworking::Exchange {
        FLAGS[2..][..result.width() as usize / 32].iter().for_each(|&flag| c.set(flag, c.ir.arbitrary(1)));
    }
}

/// `mul`, `mla` or `mls`.
pub fn multiply(c: &Cpu) -> Lifted {
    let [a, b] = sources(c)?;
    let result = Sum::of(addend(c)?, a * b, c.name == "mls").value();
    let sets_flags = c.flag('S') || c.instruction.size == 2 && !c.position.in_it_block();
    if sets_flags {
        set_flags(c, result);
    }
    set_word(c, optional(sets_flags, 's'), result)
}

pub fn multiply_long(c: &Cpu) -> Lifted {
    let [a, b] = sources(c)?;
    let product = long_product(a, b, c.name.starts_with('s'));
    let result = match c.name {
        "umaal" => product + long_addend(c)?.low(32).zext(64) + long_addend(c)?.high(32).zext(64),
        "umlal" | "smlal" => long_addend(c)? + product,
        _ => product,
    };
    if c.flag('S') {
        set_flags(c, result);
    }
    set_long(c, optional(c.flag('S'), 's'), result)
}

/// The signed half that a one-bit field chooses, and its letter.
fn half<'a>(c: &Cpu, value: Bv<'a>, field: char) -> (Bv<'a>, char) {
    (value.bits(16 * c.field(field), 16), if c.flag(field) { 't' } else { 'b' })
}

/// Adds signed terms to the addend, whether that is long, a word or absent.
fn accumulate<'a>(c: &'a Cpu, suffix: impl Display, terms: impl Fn(u32) -> Bv<'a>) -> Lifted {
    if c.has('h') {
        set_long(c, suffix, long_addend(c)? + terms(64))
    } else {
        set_word(c, suffix, addend(c)? + terms(32))
    }
}

/// `smulbb` and its kin.
pub fn multiply_halves(c: &Cpu) -> Lifted {
    let [a, b] = sources(c)?;
    let ((a, x), (b, y)) = (half(c, a, 'x'), half(c, b, 'y'));
    accumulate(c, format_args!("{x}{y}"), |width| long_product(a, b, true).sext(width))
}

/// `smulwb` and its kin.
pub fn multiply_word_by_half(c: &Cpu) -> Lifted {
    let [a, b] = sources(c)?;
    let (b, y) = half(c, b, 'y');
    accumulate(c, y, |_| (a.sext(64) * b.sext(64)).bits(16, 32))
}

/// `smuad` and its kin.
pub fn multiply_dual(c: &Cpu) -> Lifted {
    let [a, b] = sources(c)?;
    let b = b.rotate_right(16 * c.field('x'));
    let [low, high] = [0, 16].map(|low| long_product(a.bits(low, 16), b.bits(low, 16), true));
    accumulate(c, optional(c.flag('x'), 'x'), |width| {
        Sum::of(low.sext(width), high.sext(width), matches!(c.name, "smusd" | "smlsd" | "smlsld")).value()
    })
}

/// `smmul`, `smmla` or `smmls`.
pub fn multiply_high(c: &Cpu) -> Lifted {
    let [a, b] = sources(c)?;
    let sum = Sum::of(addend(c)?.above(c.constant(32, 0)), long_product(a, b, true), c.name == "smmls");
    set_word(c, optional(c.flag('r'), 'r'), (sum.value() + (c.field('r') << 31)).high(32))
}

/// `usad8` or `usada8`.
pub fn sum_of_differences(c: &Cpu) -> Lifted {
    let [a, b] = sources(c)?.map(|source| lanes::resize(&source.split(8), 32, false));
    let differences = lanes::each([&a, &b, &a], false, lanes::DIFFERENCE);
    set_word(c, "", addend(c)? + lanes::reduce(differences, false, lanes::ADD))
}

pub fn divide(c: &Cpu) -> Lifted {
    let [a, b] = sources(c)?;
    set_word(c, "", integers::divide(a, b, c.name == "sdiv"))
}
