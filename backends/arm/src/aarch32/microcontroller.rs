//! What ARMv8-M and ARMv8.1-M add to Thumb, but for vectors: TrustZone, loops, selections and long shifts.

use super::control::{authentication_code, check_code, target};
use super::operands::{LR, PC, Reg, list};
use crate::cpu::{
    Cpu, Flow, IndirectJump, Leaving, Lifted, asm, no_operation, optional, reserved_if, unpredictable_if,
};
use crate::encoding::{Family, row, unmodelled};
use crate::meaning::Bv;
use crate::meaning::integers::Condition;
use crate::registers::aarch32::{FLOAT_FLAGS, GE, float_word};
use crate::registers::general;
use crate::system;

/// They take encodings that other processors leave unpredictable, so they are tried first.
pub const FAMILY: Family = Family {
    title: "ARMv8-M and ARMv8.1-M",
    rows: &[
        row("dls", "1111 0000 0100 nnnn 1110 0000 0000 0001", start_loop),
        row("wls", "1111 0000 0100 nnnn 1100 l h:10 1", start_loop),
        row("le", "1111 0000 00F0 1111 1100 l h:10 1", end_loop),
        unmodelled("tail-predicated loop", "1111 0000 00-- ---- 11-0 -:11 1"),
        unmodelled("saturating shift", "1110 1010 0101 ---- ---- 1111 ---- 11-1"),
        row("lsll/lsrl/asrl", "1110 1010 0101 lll0 0 iii hhh1 ii oo 1111", long_shift),
        row("lsll/asrl", "1110 1010 0101 lll0 mmmm hhh1 00o0 1101", long_shift),
        row("csel/csinc/csinv/csneg", "1110 1010 0101 nnnn 10oo dddd cccc mmmm", select),
        row("clrm", "1110 1000 1001 1111 A R0 r:13", clear),
        row("vscclrm", "1110 1100 1D01 1111 dddd 101z i:8", clear_floats),
        row("vlstm/vlldm", "1110 1100 001o nnnn 0000 1010 -000 0000", move_float_state),
        row("vstr fpcxt/vldr fpcxt", "1110 110P U1Wo nnnn 11s0 1111 1 i:7", move_float_context),
        row("sg", "1110 1001 0111 1111 1110 1001 0111 1111", no_operation),
        row("tt/ttt/tta/ttat", "1110 1000 0100 nnnn 1111 dddd oo00 0000", test_target),
        row("pacg", "1111 1011 0110 nnnn 1111 dddd 0000 mmmm", authenticate),
        row("autg/bxaut", "1111 1011 0101 nnnn dddd 1111 000o mmmm", authenticate),
    ],
};

/// Where `vlstm` puts FPSCR, and `s16`.
const FLOAT_STATUS: u32 = 64;
const UPPER_FLOATS: u32 = 72;

fn distance(c: &Cpu) -> i64 {
    2 * i64::from(c.fields("hl"))
}

/// The count is in `lr`. `wls` skips a loop that has no rounds.
fn start_loop(c: &Cpu) -> Lifted {
    let (n, counter) = (Reg::new(c, 'n')?, Reg::numbered(c, LR));
    unpredictable_if(c.position.in_it_block())?;
    if c.name == "dls" {
        asm!(c, "lr, {n}");
        return counter.set(n.get());
    }
    let (to, is_empty) = (target(c, distance(c))?, n.get().equals(0));
    asm!(c, "lr, {n}, {}", c.label(to.at));
    counter.put(is_empty.select(counter.get(), n.get()));
    c.go(Flow::Branch(is_empty.value, to))
}

fn end_loop(c: &Cpu) -> Lifted {
    let (to, counter) = (target(c, -distance(c))?, Reg::numbered(c, LR));
    unpredictable_if(c.position.in_it_block())?;
    asm!(c, "{}{}", optional(!c.flag('F'), "lr, "), c.label(to.at));
    if c.flag('F') {
        return c.go(Flow::Jump(to));
    }
    let goes_on = !counter.get().ult(2);
    counter.put(goes_on.select(counter.get() - 1, counter.get()));
    c.go(Flow::Branch(goes_on.value, to))
}

/// A count in a register is a signed byte, and a negative one shifts the other way.
fn long_shift(c: &Cpu) -> Lifted {
    let (low, high) = (Reg::numbered(c, 2 * c.field('l')), Reg::numbered(c, 2 * c.field('h') + 1));
    unpredictable_if(high.is_sp() || high.is_pc())?;
    let value = high.get().above(low.get());
    let shifted = match Reg::optional(c, 'm')? {
        Some(m) => {
            unpredictable_if(m == low || m == high)?;
            asm!(c, "{low}, {high}, {m}");
            let count = m.get().low(8).sext(64);
            let opposite = count.like(0) - count;
            match c.name {
                "lsll" => count.sign().select(value >> opposite, value << count),
                _ => count.sign().select(value << opposite, value.ashr(count)),
            }
        }
        None => {
            let count = if c.flag('i') { c.field('i') } else { 32 };
            asm!(c, "{low}, {high}, #{count}");
            if c.name == "lsll" { value << count } else { value.shift_right(count, c.name == "asrl") }
        }
    };
    low.put(shifted.low(32));
    high.set(shifted.high(32))
}

/// Register 15 reads as zero.
fn select(c: &Cpu) -> Lifted {
    let (d, sources, condition) = (Reg::new(c, 'd')?, ['n', 'm'].map(|it| Reg::any(c, it)), Condition(c.field('c')));
    reserved_if(condition.is_always())?;
    unpredictable_if(c.position.in_it_block() || sources.iter().any(|it| it.is_sp()))?;
    let [n, m] = sources.map(|it| if it.is_pc() { "zr".into() } else { it.to_string() });
    asm!(c, "{d}, {n}, {m}, {condition}");
    let [n, m] = sources.map(|it| if it.is_pc() { c.constant(32, 0) } else { it.get() });
    let otherwise = match c.name {
        "csinc" => m + 1,
        "csinv" => !m,
        "csneg" => m.like(0) - m,
        _ => m,
    };
    d.set(c.holds(condition).select(n, otherwise))
}

fn clear(c: &Cpu) -> Lifted {
    let mask = c.field('r') | c.field('R') << LR;
    unpredictable_if(mask == 0 && !c.flag('A'))?;
    let registers = || (0..PC).filter(|n| mask >> n & 1 != 0).map(|n| Reg::numbered(c, n));
    asm!(c, "{}", list(registers().map(|it| it.to_string()).chain(c.flag('A').then(|| "apsr".into()))));
    registers().for_each(|register| register.put(c.constant(32, 0)));
    if c.flag('A') {
        system::set_flags(c, c.constant(32, 0));
        c.set(GE, c.constant(4, 0));
    }
    Ok(())
}

fn clear_floats(c: &Cpu) -> Lifted {
    let first = if c.flag('z') { 2 * c.fields("Dd") } else { c.fields("dD") };
    let words = first..first + (c.field('i') & !c.field('z'));
    unpredictable_if(words.end > 32)?;
    asm!(c, "{}", list(words.clone().map(|word| format!("s{word}")).chain(["vpr".into()])));
    words
        .filter(|&word| word < c.program.target.float_words)
        .for_each(|word| c.set(float_word(word), c.constant(32, 0)));
    Ok(())
}

fn float_flags<'a>(c: &'a Cpu) -> Bv<'a> {
    let [n, z, carry, v] = FLOAT_FLAGS.map(|flag| c.get(flag));
    n.above(z).above(carry).above(v).above(c.ir.arbitrary(28))
}

fn set_float_flags<'a>(c: &'a Cpu, status: Bv<'a>) {
    FLOAT_FLAGS.into_iter().zip([31, 30, 29, 28]).for_each(|(flag, bit)| c.set(flag, status.bit(bit)));
}

/// Saves and clears the floating-point registers, or restores them. The processor may put that off until they are used.
fn move_float_state(c: &Cpu) -> Lifted {
    let n = Reg::not_pc(c, 'n')?;
    asm!(c, "{n}");
    c.commit();
    if !c.flag('o') && c.program.target.float_words > 0 {
        c.store(n.get() + FLOAT_STATUS, system::read(c, "vmrs fpscr", 32));
    }
    for word in 0..c.program.target.float_words.min(32) {
        let address = n.get() + if word < 16 { 4 * word } else { UPPER_FLOATS + 4 * (word - 16) };
        if c.flag('o') {
            c.set(float_word(word), c.load(address, 32));
        } else {
            c.store(address, c.get(float_word(word)));
            c.set(float_word(word), c.constant(32, 0));
        }
    }
    Ok(())
}

/// Of the context, only the flags are kept.
fn move_float_context(c: &Cpu) -> Lifted {
    let (n, before, adds) = (Reg::not_pc(c, 'n')?, c.flag('P'), c.flag('U'));
    reserved_if(!before && !c.flag('W'))?;
    let offset = if adds { 1 } else { -1 } * 4 * i64::from(c.field('i'));
    let (sign, bytes) = (optional(!adds, '-'), offset.abs());
    let context = if c.flag('s') { "fpcxts" } else { "fpcxtns" };
    match before {
        true => asm!(c, as c.name[..4], "{context}, [{n}, #{sign}{bytes}]{}", optional(c.flag('W'), '!')),
        false => asm!(c, as c.name[..4], "{context}, [{n}], #{sign}{bytes}"),
    }
    c.commit();
    let (moved, has_floats) = (n.get() + c.constant(32, offset), c.program.target.float_words > 0);
    let address = if before { moved } else { n.get() };
    c.with_writeback(n.var(), c.flag('W').then_some(moved), !adds && before, || match (c.flag('o'), has_floats) {
        (true, true) => set_float_flags(c, c.load(address, 32)),
        (true, false) => {}
        (false, _) => c.store(address, if has_floats { float_flags(c) } else { c.ir.arbitrary(32) }),
    });
    Ok(())
}

fn test_target(c: &Cpu) -> Lifted {
    let (d, n) = (Reg::new(c, 'd')?, Reg::not_pc(c, 'n')?);
    asm!(c, "{d}, {n}");
    system::write(c, c.name, Some(n.get()));
    d.set(system::read(c, &format!("result of {}", c.name), 32))
}

fn authenticate(c: &Cpu) -> Lifted {
    let (code, signed) = (Reg::new(c, 'd')?, [Reg::not_pc(c, 'n')?, Reg::not_pc(c, 'm')?]);
    asm!(c, "{code}, {}, {}", signed[0], signed[1]);
    if c.name == "pacg" {
        return code.set(authentication_code(c, signed));
    }
    check_code(c, code, signed)?;
    let jump =
        IndirectJump { target: signed[0].get().value, exchanges: true, is_return: signed[0].var() == general(LR) };
    c.go(if c.name == "bxaut" { Flow::JumpIndirect(jump) } else { Flow::Next })
}

pub fn branch_non_secure(c: &Cpu) -> Lifted {
    let m = Reg::new(c, 'm')?;
    asm!(c, "{m}");
    let target = m.get().value;
    c.go(if c.flag('o') { Flow::CallNonSecure(target) } else { Flow::Leave(Leaving::SecureState, target) })
}
