//! Data processing in general registers.

use std::fmt::Display;

use lockstep_semantics::bits::{Width, mask, signed};
use lockstep_semantics::op::Op;

use super::operands::{Extend, Reg};
use crate::cpu::{Cpu, Lifted, asm, immediate, optional, reserved_if};
use crate::encoding::{Family, row, unmodelled};
use crate::meaning::Bv;
use crate::meaning::integers::{self, Condition, Flags, Shift, Sum};
use crate::program::{FixupKind, LinkValue};

pub const FAMILY: Family = Family {
    title: "Integer",
    rows: &[
        row("add/adds/sub/subs", "x oo 100010 h i:12 n:5 d:5", add_immediate),
        row("add/adds/sub/subs", "x oo 01011 hh 0 m:5 i:6 n:5 d:5", add_shifted),
        row("add/adds/sub/subs", "x oo 01011 001 m:5 eee iii n:5 d:5", add_extended),
        row("adc/adcs/sbc/sbcs", "x oo 11010000 m:5 000000 n:5 d:5", add_with_carry),
        row("and/orr/eor/ands", "x oo 100100 N r:6 s:6 n:5 d:5", logical_immediate),
        row("and/bic/orr/orn/eor/eon/ands/bics", "x oo 01010 hh o m:5 i:6 n:5 d:5", logical_shifted),
        row("movn//movz/movk", "x oo 100101 hh i:16 d:5", move_wide),
        row("adr", "0 ll 10000 h:19 d:5", address),
        row("adrp", "1 ll 10000 h:19 d:5", page_address),
        row("sbfm/bfm/ubfm/", "x oo 100110 N r:6 s:6 n:5 d:5", bit_field),
        row("extr", "x 00 100111 N 0 m:5 s:6 n:5 d:5", extract),
        row("csel/csinc/csinv/csneg", "x o 0 11010100 m:5 cccc 0o n:5 d:5", conditional_select),
        row("ccmn/ccmp", "x o 1 11010010 m:5 cccc I0 n:5 0 ffff", conditional_compare),
        row("udiv/sdiv", "x 00 11010110 m:5 00001o n:5 d:5", divide),
        row("lsl/lsr/asr/ror", "x 00 11010110 m:5 0010oo n:5 d:5", shift_by_register),
        row("rbit", "x 10 11010110 00000 000000 n:5 d:5", |c| unary(c, |a| a.unary(Op::ReverseBits))),
        row("rev16", "x 10 11010110 00000 000001 n:5 d:5", |c| unary(c, |a| integers::reverse(a, 8, 16))),
        row("rev/rev32", "o 10 11010110 00000 000010 n:5 d:5", |c| reverse_bytes(c, 32 << c.field('o'), 32)),
        row("rev", "1 10 11010110 00000 000011 n:5 d:5", |c| reverse_bytes(c, 64, 64)),
        row("clz", "x 10 11010110 00000 000100 n:5 d:5", |c| unary(c, |a| a.unary(Op::Clz))),
        row("cls", "x 10 11010110 00000 000101 n:5 d:5", |c| unary(c, integers::leading_sign_bits)),
        row("madd/msub", "x 00 11011 000 m:5 o a:5 n:5 d:5", multiply_add),
        row("smaddl/smsubl/umaddl/umsubl", "1 00 11011 o01 m:5 o a:5 n:5 d:5", multiply_add_long),
        row("smulh/umulh", "1 00 11011 o10 m:5 0 11111 n:5 d:5", multiply_high),
        unmodelled("crc32", "- 00 11010110 -:5 010 -:13"),
    ],
};

/// Field `o` says whether to subtract, and whether to set flags.
fn add_or_subtract<'a>(c: &'a Cpu, d: Reg<'a>, n: Reg<'a>, operand: Bv<'a>, text: impl Display) -> Lifted {
    let (subtract, sets_flags) = (c.field('o') & 2 != 0, c.field('o') & 1 != 0);
    match () {
        _ if sets_flags && d.is_zero() => asm!(c, as if subtract { "cmp" } else { "cmn" }, "{n}, {text}"),
        _ if subtract && n.is_zero() => asm!(c, as if sets_flags { "negs" } else { "neg" }, "{d}, {text}"),
        _ => asm!(c, "{d}, {n}, {text}"),
    }
    set_sum(c, d, Sum::of(n.get(), operand, subtract))
}

fn set_sum<'a>(c: &'a Cpu, d: Reg<'a>, sum: Sum<'a>) -> Lifted {
    let result = sum.value();
    if c.field('o') & 1 != 0 {
        c.set_flags(sum.flags(result));
    }
    d.set(result)
}

/// The destination, which may be the stack pointer unless flags are set.
fn destination<'a>(c: &'a Cpu, sets_flags: bool) -> Reg<'a> {
    if sets_flags { Reg::new(c, 'd') } else { Reg::new(c, 'd').or_sp() }
}

/// An address without its low 12 bits, in a form that cancels against [`page_offset`].
pub fn page(address: Bv<'_>) -> Bv<'_> {
    address - page_offset(address)
}

pub fn page_offset(address: Bv<'_>) -> Bv<'_> {
    address & 0xfff
}

fn add_immediate(c: &Cpu) -> Lifted {
    let (d, n) = (destination(c, c.field('o') & 1 != 0), Reg::new(c, 'n').or_sp());
    let (kind, prefix) =
        if c.flag('h') { (FixupKind::High12, "hi12") } else { (FixupKind::Low12 { scale: 0 }, "lo12") };
    if let Some(fixup) = c.relocated(kind) {
        let part = if c.flag('h') { page } else { page_offset }(c.ir.link(fixup.value));
        return add_or_subtract(c, d, n, part.low(d.width), format_args!(":{prefix}:{}", c.label(fixup.value)));
    }
    let value = c.field('i') << (12 * c.field('h'));
    let text = format_args!("#{}{}", c.field('i'), optional(c.flag('h'), ", lsl #12"));
    add_or_subtract(c, d, n, c.constant(d.width, value), text)?;
    if c.fields("hi") == 0 && c.field('o') == 0 && (d.is_sp() || n.is_sp()) {
        asm!(c, as "mov", "{d}, {n}");
    }
    Ok(())
}

fn shifted_register<'a>(c: &'a Cpu) -> Lifted<(Bv<'a>, impl Display)> {
    let (m, shift, amount) = (Reg::new(c, 'm'), Shift::decode(c.field('h')), c.field('i'));
    reserved_if(amount >= m.width)?;
    let text = std::fmt::from_fn(move |f| {
        write!(f, "{m}{}", optional(amount > 0 || shift != Shift::Left, format_args!(", {} #{amount}", shift.name())))
    });
    Ok((shift.by_constant(m.get(), amount), text))
}

fn add_shifted(c: &Cpu) -> Lifted {
    reserved_if(c.field('h') == 3)?;
    let (operand, text) = shifted_register(c)?;
    add_or_subtract(c, Reg::new(c, 'd'), Reg::new(c, 'n'), operand, text)
}

fn add_extended(c: &Cpu) -> Lifted {
    let (d, extend, amount) = (destination(c, c.field('o') & 1 != 0), Extend(c.field('e')), c.field('i'));
    reserved_if(amount > 4)?;
    let m = Reg::sized(c, 'm', extend.source_width().clamp(32, d.width));
    let operand = extend.apply(m.get(), d.width) << amount;
    let shift = format_args!(" #{amount}");
    add_or_subtract(
        c,
        d,
        Reg::new(c, 'n').or_sp(),
        operand,
        format_args!("{m}, {extend}{}", optional(amount > 0, shift)),
    )
}

fn add_with_carry(c: &Cpu) -> Lifted {
    let [d, n, m] = ['d', 'n', 'm'].map(|field| Reg::new(c, field));
    asm!(c, "{d}, {n}, {m}");
    set_sum(c, d, Sum { carry: Some(c.carry()), ..Sum::of(n.get(), m.get(), c.field('o') & 2 != 0) })
}

fn logical<'a>(c: &'a Cpu, operation: u32, d: Reg<'a>, operand: Bv<'a>, text: impl Display) -> Lifted {
    let n = Reg::new(c, 'n');
    match c.name {
        "ands" if d.is_zero() => asm!(c, as "tst", "{n}, {text}"),
        "orr" if n.is_zero() && !c.flag('i') && !c.flag('h') => asm!(c, as "mov", "{d}, {text}"),
        "orn" if n.is_zero() => asm!(c, as "mvn", "{d}, {text}"),
        _ => asm!(c, "{d}, {n}, {text}"),
    }
    let result = n.get().binary([Op::And, Op::Or, Op::Xor, Op::And][operation as usize], operand);
    if operation == 3 {
        c.set_flags([result.sign(), result.equals(0), result.truth(false), result.truth(false)]);
    }
    d.set(result)
}

/// A rotated run of ones, repeated.
fn bit_mask(c: &Cpu, width: Width) -> Lifted<u64> {
    let size_bits = c.field('N') << 6 | !c.field('s') & 0x3f;
    reserved_if(size_bits < 2 || c.flag('N') && width == 32)?;
    let element = 1 << size_bits.ilog2();
    let (ones, rotation) = (c.field('s') % element + 1, c.field('r') % element);
    reserved_if(ones == element)?;
    Ok(integers::replicate(mask(ones) as u64, element).rotate_right(rotation) & mask(width) as u64)
}

fn logical_immediate(c: &Cpu) -> Lifted {
    let d = destination(c, c.field('o') == 3);
    let value = bit_mask(c, d.width)?;
    logical(c, c.field('o'), d, c.constant(d.width, value), format_args!("#{value:#x}"))
}

fn logical_shifted(c: &Cpu) -> Lifted {
    let (operand, text) = shifted_register(c)?;
    logical(c, c.field('o') / 2, Reg::new(c, 'd'), if c.field('o') & 1 == 0 { operand } else { !operand }, text)
}

fn move_wide(c: &Cpu) -> Lifted {
    let (d, low) = (Reg::new(c, 'd'), 16 * c.field('h'));
    reserved_if(low >= d.width)?;
    let part = match c.relocated(FixupKind::Bits { low, width: 16 }) {
        Some(fixup) => {
            asm!(c, "{d}, #:abs_g{}:{}", c.field('h'), c.label(fixup.value));
            c.ir.link(fixup.value).bits(low, 16)
        }
        None => {
            let shifted = u128::from(c.field('i')) << low;
            match c.name {
                "movz" => asm!(c, as "mov", "{d}, {}", immediate(shifted as u64)),
                "movn" => asm!(c, as "mov", "{d}, {}", immediate(signed(!shifted, d.width))),
                _ => asm!(c, "{d}, {}, lsl #{low}", immediate(c.field('i'))),
            }
            c.constant(16, c.field('i'))
        }
    };
    d.set(match c.name {
        "movz" => part.zext(d.width) << low,
        "movn" => !(part.zext(d.width) << low),
        _ => d.get().insert(low, part),
    })
}

fn address(c: &Cpu) -> Lifted {
    let (d, target) = (Reg::sized(c, 'd', 64), c.relative(c.signed_fields("hl"))?);
    asm!(c, "{d}, {}", c.label(target));
    d.set(c.ir.link(target))
}

fn page_address(c: &Cpu) -> Lifted {
    let (d, here) = (Reg::sized(c, 'd', 64), c.position.at);
    let target = match (c.relocated(FixupKind::Page), c.program.image[here.region].address) {
        (Some(fixup), _) => fixup.value,
        (None, Some(start)) => LinkValue::constant(start as i64).moved(here.offset).moved(c.signed_fields("hl") << 12),
        (None, None) => here.moved(c.signed_fields("hl") << 12).into(),
    };
    let shown = if target.plus.is_some() { target } else { LinkValue::constant(target.addend & !0xfff) };
    asm!(c, "{d}, {}", c.label(shown));
    d.set(page(c.ir.link(target)))
}

fn bit_field(c: &Cpu) -> Lifted {
    let (d, n, rotation, top) = (Reg::new(c, 'd'), Reg::new(c, 'n'), c.field('r'), c.field('s'));
    reserved_if(c.field('N') != c.field('x') || rotation.max(top) >= d.width)?;
    let (signed, merges, value) = (c.name == "sbfm", c.name == "bfm", n.get());
    let prefix = if signed { 's' } else { 'u' };
    if top < rotation {
        let (low, bits) = (d.width - rotation, top + 1);
        if c.name == "ubfm" && bits == rotation {
            asm!(c, as "lsl", "{d}, {n}, #{low}");
            return d.set(value << low);
        }
        asm!(c, as if merges { "bfi".into() } else { format!("{prefix}bfiz") }, "{d}, {n}, #{low}, #{bits}");
        let field = value.low(bits);
        return d.set(if merges { d.get().insert(low, field) } else { field.resize(d.width, signed) << low });
    }
    let bits = top + 1 - rotation;
    if merges {
        asm!(c, as "bfxil", "{d}, {n}, #{rotation}, #{bits}");
        return d.set(d.get().insert(0, value.bits(rotation, bits)));
    } else if top + 1 == d.width {
        asm!(c, as if signed { "asr" } else { "lsr" }, "{d}, {n}, #{rotation}");
        return d.set(value.shift_right(rotation, signed));
    } else if rotation == 0 && matches!(bits, 8 | 16 | 32) && (signed || d.width == 32) {
        asm!(c, as format!("{prefix}xt{}", ['b', 'h', 'w'][bits as usize / 16]), "{d}, {}", n.with_width(32));
    } else {
        asm!(c, as format!("{prefix}bfx"), "{d}, {n}, #{rotation}, #{bits}");
    }
    d.set(value.bits(rotation, bits).resize(d.width, signed))
}

fn extract(c: &Cpu) -> Lifted {
    let ([d, n, m], low) = (['d', 'n', 'm'].map(|field| Reg::new(c, field)), c.field('s'));
    reserved_if(c.field('N') != c.field('x') || low >= d.width)?;
    match n.overlaps(m) {
        true => asm!(c, as "ror", "{d}, {n}, #{low}"),
        false => asm!(c, "{d}, {n}, {m}, #{low}"),
    }
    d.set(n.get().above(m.get()).bits(low, d.width))
}

fn conditional_select(c: &Cpu) -> Lifted {
    let ([d, n, m], condition) = (['d', 'n', 'm'].map(|field| Reg::new(c, field)), Condition(c.field('c')));
    let (operation, inverse) = (c.field('o') as usize, condition.inverse());
    match operation {
        _ if !n.overlaps(m) || condition.is_always() || operation == 0 => asm!(c, "{d}, {n}, {m}, {condition}"),
        1 | 2 if n.is_zero() => asm!(c, as ["cset", "csetm"][operation - 1], "{d}, {inverse}"),
        _ => asm!(c, as ["cinc", "cinv", "cneg"][operation - 1], "{d}, {n}, {inverse}"),
    }
    let otherwise = match operation {
        0 => m.get(),
        1 => m.get() + 1,
        2 => !m.get(),
        _ => -m.get(),
    };
    d.set(c.holds(condition).select(n.get(), otherwise))
}

/// Sets the flags to `compared` if the condition in field `c` holds, and else to field `f`.
pub fn set_flags_conditionally<'a>(c: &'a Cpu, compared: Flags<'a>) -> Lifted {
    let holds = c.holds(Condition(c.field('c')));
    c.set_flags(std::array::from_fn(|index| holds.select(compared[index], c.field('f') >> (3 - index) & 1)));
    Ok(())
}

fn conditional_compare(c: &Cpu) -> Lifted {
    let (n, m) = (Reg::new(c, 'n'), Reg::new(c, 'm'));
    let (operand, text): (_, &dyn Display) =
        if c.flag('I') { (c.constant(n.width, m.number), &immediate(m.number)) } else { (m.get(), &m) };
    asm!(c, "{n}, {text}, #{}, {}", c.field('f'), Condition(c.field('c')));
    let sum = Sum::of(n.get(), operand, c.flag('o'));
    set_flags_conditionally(c, sum.flags(sum.value()))
}

fn divide(c: &Cpu) -> Lifted {
    let [d, n, m] = ['d', 'n', 'm'].map(|field| Reg::new(c, field));
    asm!(c, "{d}, {n}, {m}");
    d.set(integers::divide(n.get(), m.get(), c.flag('o')))
}

fn shift_by_register(c: &Cpu) -> Lifted {
    let ([d, n, m], shift) = (['d', 'n', 'm'].map(|field| Reg::new(c, field)), Shift::decode(c.field('o')));
    asm!(c, "{d}, {n}, {m}");
    d.set(shift.by(n.get(), if shift == Shift::Rotate { m.get() } else { m.get() & (d.width - 1) }))
}

fn unary(c: &Cpu, operation: fn(Bv) -> Bv) -> Lifted {
    let (d, n) = (Reg::new(c, 'd'), Reg::new(c, 'n'));
    asm!(c, "{d}, {n}");
    d.set(operation(n.get()))
}

fn reverse_bytes(c: &Cpu, width: Width, container: Width) -> Lifted {
    let (d, n) = (Reg::sized(c, 'd', width), Reg::sized(c, 'n', width));
    asm!(c, "{d}, {n}");
    d.set(integers::reverse(n.get(), 8, container))
}

/// `aliases` are the names of the forms that add and subtract, where the addend is zero.
fn accumulate<'a>(c: &'a Cpu, [n, m]: [Reg; 2], product: Bv<'a>, aliases: [&str; 2]) -> Lifted {
    let ([d, a], subtract) = (['d', 'a'].map(|field| Reg::sized(c, field, product.width())), c.field('o') & 1 != 0);
    match a.is_zero() {
        true => asm!(c, as aliases[usize::from(subtract)], "{d}, {n}, {m}"),
        false => asm!(c, "{d}, {n}, {m}, {a}"),
    }
    d.set(Sum::of(a.get(), product, subtract).value())
}

fn multiply_add(c: &Cpu) -> Lifted {
    let (n, m) = (Reg::new(c, 'n'), Reg::new(c, 'm'));
    accumulate(c, [n, m], n.get() * m.get(), ["mul", "mneg"])
}

fn multiply_add_long(c: &Cpu) -> Lifted {
    let (n, m, signed) = (Reg::sized(c, 'n', 32), Reg::sized(c, 'm', 32), c.field('o') < 2);
    let aliases = if signed { ["smull", "smnegl"] } else { ["umull", "umnegl"] };
    accumulate(c, [n, m], integers::long_product(n.get(), m.get(), signed), aliases)
}

fn multiply_high(c: &Cpu) -> Lifted {
    let [d, n, m] = ['d', 'n', 'm'].map(|field| Reg::sized(c, field, 64));
    asm!(c, "{d}, {n}, {m}");
    d.set(integers::long_product(n.get(), m.get(), !c.flag('o')).high(64))
}
