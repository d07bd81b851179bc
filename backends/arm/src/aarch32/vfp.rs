//! Scalar floating point. Field `z` chooses double precision.

use lockstep_semantics::bits::Width;
use lockstep_semantics::float::Rounding::{self, Down, NearestAway, NearestEven, TowardZero, Up};

use super::memory::Block;
use super::operands::{Reg, Vector, aligned_pc, list};
use crate::cpu::{Cpu, Lifted, asm, optional, reserved_if, unmodelled_if, unpredictable_if};
use crate::encoding::{Family, row};
use crate::meaning::Bv;
use crate::meaning::floats::{self, negate};
use crate::meaning::integers::Condition;
use crate::meaning::lanes::{self, Lane, LaneOp};
use crate::registers::aarch32::FLOAT_FLAGS;

pub const UNCONDITIONAL: Family = Family {
    title: "Scalar floating point of ARMv8",
    rows: &[
        row("vseleq/vselvs/vselge/vselgt", "1111 1110 0Doo nnnn dddd 101z N0M0 mmmm", select),
        row("vmaxnm", "1111 1110 1D00 nnnn dddd 101z N0M0 mmmm", |c| {
            outside_it(c).and(binary(c, lanes::MAXIMUM_NUMBER))
        }),
        row("vminnm", "1111 1110 1D00 nnnn dddd 101z N1M0 mmmm", |c| {
            outside_it(c).and(binary(c, lanes::MINIMUM_NUMBER))
        }),
        row("vrinta/vrintn/vrintp/vrintm", "1111 1110 1D11 10oo dddd 101z 01M0 mmmm", |c| round(c, directed(c)?)),
        row("vcvta/vcvtn/vcvtp/vcvtm", "1111 1110 1D11 11oo dddd 101z s1M0 mmmm", |c| to_integer(c, directed(c)?)),
    ],
};

pub const FAMILY: Family = Family {
    title: "Scalar floating point",
    rows: &[
        row("vmla", "---- 1110 0D00 nnnn dddd 101z N0M0 mmmm", |c| binary(c, |l| floats::add(l.old, product(l)))),
        row("vmls", "---- 1110 0D00 nnnn dddd 101z N1M0 mmmm", |c| binary(c, |l| floats::subtract(l.old, product(l)))),
        row("vnmls", "---- 1110 0D01 nnnn dddd 101z N0M0 mmmm", |c| binary(c, |l| floats::subtract(product(l), l.old))),
        row("vnmla", "---- 1110 0D01 nnnn dddd 101z N1M0 mmmm", |c| {
            binary(c, |l| floats::subtract(negate(l.old), product(l)))
        }),
        row("vmul", "---- 1110 0D10 nnnn dddd 101z N0M0 mmmm", |c| binary(c, lanes::FLOAT_MULTIPLY)),
        row("vnmul", "---- 1110 0D10 nnnn dddd 101z N1M0 mmmm", |c| binary(c, |l| negate(product(l)))),
        row("vadd", "---- 1110 0D11 nnnn dddd 101z N0M0 mmmm", |c| binary(c, lanes::FLOAT_ADD)),
        row("vsub", "---- 1110 0D11 nnnn dddd 101z N1M0 mmmm", |c| binary(c, lanes::FLOAT_SUBTRACT)),
        row("vdiv", "---- 1110 1D00 nnnn dddd 101z N0M0 mmmm", |c| binary(c, lanes::FLOAT_DIVIDE)),
        row("vfnms", "---- 1110 1D01 nnnn dddd 101z N0M0 mmmm", |c| {
            binary(c, |l| floats::fused(l.a, l.b, negate(l.old)))
        }),
        row("vfnma", "---- 1110 1D01 nnnn dddd 101z N1M0 mmmm", |c| {
            binary(c, |l| floats::fused(negate(l.a), l.b, negate(l.old)))
        }),
        row("vfma", "---- 1110 1D10 nnnn dddd 101z N0M0 mmmm", |c| binary(c, lanes::FUSED_ADD)),
        row("vfms", "---- 1110 1D10 nnnn dddd 101z N1M0 mmmm", |c| binary(c, lanes::FUSED_SUBTRACT)),
        row("vmov", "---- 1110 1D11 iiii dddd 101z 0000 iiii", move_immediate),
        row("vmov", "---- 1110 1D11 0000 dddd 101z 01M0 mmmm", move_register),
        row("vabs", "---- 1110 1D11 0000 dddd 101z 11M0 mmmm", |c| unary(c, floats::absolute)),
        row("vneg", "---- 1110 1D11 0001 dddd 101z 01M0 mmmm", |c| unary(c, negate)),
        row("vsqrt", "---- 1110 1D11 0001 dddd 101z 11M0 mmmm", |c| unary(c, floats::square_root)),
        row("vcvtb/vcvtt", "---- 1110 1D11 0010 dddd 101z o1M0 mmmm", from_half),
        row("vcvtb/vcvtt", "---- 1110 1D11 0011 dddd 101z o1M0 mmmm", to_half),
        row("vcmp/vcmpe", "---- 1110 1D11 0100 dddd 101z o1M0 mmmm", compare),
        row("vcmp/vcmpe", "---- 1110 1D11 0101 dddd 101z o100 0000", compare),
        row("vrintr/vrintz", "---- 1110 1D11 0110 dddd 101z o1M0 mmmm", |c| round(c, current_or_zero(c))),
        row("vrintx", "---- 1110 1D11 0111 dddd 101z 01M0 mmmm", |c| round(c, NearestEven)),
        row("vcvt", "---- 1110 1D11 0111 dddd 101z 11M0 mmmm", change_precision),
        row("vcvt", "---- 1110 1D11 1000 dddd 101z s1M0 mmmm", from_integer),
        row("vcvtr/vcvt", "---- 1110 1D11 110s dddd 101z o1M0 mmmm", |c| to_integer(c, current_or_zero(c))),
        row("vcvt", "---- 1110 1D11 1t1u dddd 101z x1j0 iiii", fixed_point),
        row("vmov", "---- 1110 000L nnnn tttt 1010 N001 0000", move_word),
        row("vmov", "---- 1100 010L uuuu tttt 101z 00M1 mmmm", move_two_words),
        row("vmov", "---- 1110 uiiL nnnn tttt 1011 Nii1 0000", move_lane_or_duplicate),
        row("vmrs", "---- 1110 1111 0001 1111 1010 0001 0000", copy_flags),
        row("vmsr/vmrs", "---- 1110 111o ssss tttt 1010 0001 0000", super::control::move_float_register),
        row("vstr/vldr", "---- 1101 UD0o nnnn dddd 101z i:8", transfer),
        row("vstm/vldm", "---- 110P UDWo nnnn dddd 101z i:8", transfer_block),
    ],
};

/// Instructions that A32 cannot make conditional are not for IT blocks either.
pub fn outside_it(c: &Cpu) -> Lifted {
    unpredictable_if(c.position.in_it_block())
}

pub fn directed(c: &Cpu) -> Lifted<Rounding> {
    outside_it(c).map(|()| [NearestAway, NearestEven, Up, Down][c.field('o') as usize])
}

/// The current mode is taken to be the default.
fn current_or_zero(c: &Cpu) -> Rounding {
    if c.flag('o') { TowardZero } else { NearestEven }
}

fn precision(c: &Cpu) -> Width {
    32 << c.field('z')
}

fn register<'a>(c: &'a Cpu, field: char) -> Lifted<Vector<'a>> {
    Vector::scalar(c, field, precision(c))
}

fn typed_name(c: &Cpu) -> String {
    format!("{}.f{}", c.name, precision(c))
}

fn product(lane: Lane) -> Bv {
    floats::multiply(lane.a, lane.b)
}

fn binary(c: &Cpu, op: LaneOp) -> Lifted {
    let (d, n, m) = (register(c, 'd')?, register(c, 'n')?, register(c, 'm')?);
    asm!(c, as typed_name(c), "{d}, {n}, {m}");
    d.set(op(Lane { a: n.get(), b: m.get(), old: d.get(), signed: true }))
}

fn select(c: &Cpu) -> Lifted {
    outside_it(c)?;
    let (d, n, m) = (register(c, 'd')?, register(c, 'n')?, register(c, 'm')?);
    asm!(c, as typed_name(c), "{d}, {n}, {m}");
    d.set(c.holds(Condition([0, 6, 10, 12][c.field('o') as usize])).select(n.get(), m.get()))
}

fn unary(c: &Cpu, op: impl Fn(Bv) -> Bv) -> Lifted {
    let (d, m) = (register(c, 'd')?, register(c, 'm')?);
    asm!(c, as typed_name(c), "{d}, {m}");
    d.set(op(m.get()))
}

fn round(c: &Cpu, rounding: Rounding) -> Lifted {
    unary(c, |a| floats::round(a, rounding))
}

fn move_immediate(c: &Cpu) -> Lifted {
    let d = register(c, 'd')?;
    asm!(c, as typed_name(c), "{d}, #{:?}", floats::immediate_value(c.field('i')));
    d.set(c.constant(d.width, floats::immediate(c.field('i'), d.width)))
}

fn compare(c: &Cpu) -> Lifted {
    let (d, m) = (register(c, 'd')?, register(c, 'm')?);
    asm!(c, as typed_name(c), "{d}, {}", if c.has('m') { m.to_string() } else { "#0".into() });
    let flags = floats::compare(d.get(), if c.has('m') { m.get() } else { c.constant(d.width, 0) });
    FLOAT_FLAGS.into_iter().zip(flags).for_each(|(var, flag)| c.set(var, flag));
    Ok(())
}

fn move_register(c: &Cpu) -> Lifted {
    // Clang touches `s0` after a non-secure call even in code without floating point, if the processor has used it.
    if c.program.target.float_words == 0 && c.fields("DdMmz") == 0 {
        asm!(c, as "vmov.f32", "s0, s0");
        return Ok(());
    }
    unary(c, |a| a)
}

fn copy_flags(c: &Cpu) -> Lifted {
    // Only a processor with floating-point registers has their flags.
    Vector::double(c, 0, 64)?;
    asm!(c, "APSR_nzcv, fpscr");
    c.set_flags(FLOAT_FLAGS.map(|var| c.get(var)));
    Ok(())
}

fn change_precision(c: &Cpu) -> Lifted {
    let (d, m) = (Vector::scalar(c, 'd', 64 >> c.field('z'))?, register(c, 'm')?);
    asm!(c, as format!("vcvt.f{}.f{}", d.width, m.width), "{d}, {m}");
    d.set(floats::convert(m.get(), d.width))
}

fn from_half(c: &Cpu) -> Lifted {
    let (d, m) = (register(c, 'd')?, Vector::sized(c, 'm', 32, 16)?);
    asm!(c, as format!("{}.f16", typed_name(c)), "{d}, {m}");
    d.set(floats::convert(m.lane(c.field('o')), d.width))
}

fn to_half(c: &Cpu) -> Lifted {
    let (d, m) = (Vector::sized(c, 'd', 32, 16)?, register(c, 'm')?);
    asm!(c, as format!("{}.f16.f{}", c.name, m.width), "{d}, {m}");
    d.put_lane(c.field('o'), floats::convert(m.get(), 16));
    Ok(())
}

pub fn sign_letter(signed: bool) -> char {
    if signed { 's' } else { 'u' }
}

fn from_integer(c: &Cpu) -> Lifted {
    let (d, m) = (register(c, 'd')?, Vector::scalar(c, 'm', 32)?);
    asm!(c, as format!("{}.{}32", typed_name(c), sign_letter(c.flag('s'))), "{d}, {m}");
    d.set(floats::from_integer(m.get(), d.width, c.flag('s')))
}

fn to_integer(c: &Cpu, rounding: Rounding) -> Lifted {
    let (d, m) = (Vector::scalar(c, 'd', 32)?, register(c, 'm')?);
    asm!(c, as format!("{}.{}32.f{}", c.name, sign_letter(c.flag('s')), m.width), "{d}, {m}");
    d.set(floats::to_integer(m.get(), 32, c.flag('s'), rounding))
}

fn fixed_point(c: &Cpu) -> Lifted {
    let (d, size, signed) = (register(c, 'd')?, 16 << c.field('x'), !c.flag('u'));
    unpredictable_if(c.fields("ij") > size)?;
    let (fraction, letter) = (size - c.fields("ij"), sign_letter(signed));
    if c.flag('t') {
        asm!(c, as format!("vcvt.{letter}{size}.f{}", d.width), "{d}, {d}, #{fraction}");
        return d.set(floats::to_fixed(d.get(), size, signed, fraction).resize(d.width, signed));
    }
    asm!(c, as format!("vcvt.f{}.{letter}{size}", d.width), "{d}, {d}, #{fraction}");
    d.set(floats::from_fixed(d.get().low(size), d.width, signed, fraction))
}

fn move_word(c: &Cpu) -> Lifted {
    let (t, n) = (Reg::new(c, 't')?, Vector::scalar(c, 'n', 32)?);
    if c.flag('L') {
        asm!(c, "{t}, {n}");
        return t.set(n.get());
    }
    asm!(c, "{n}, {t}");
    n.set(t.get())
}

fn move_two_words(c: &Cpu) -> Lifted {
    let ([t, u], registers) = (Reg::several(c, ['t', 'u'])?, register(c, 'm')?.sequence(2 - c.field('z'), 1)?);
    let text = || registers.iter().map(Vector::to_string).collect::<Vec<_>>().join(", ");
    if c.flag('L') {
        unpredictable_if(t == u)?;
        asm!(c, "{t}, {u}, {}", text());
        let words = Bv::regroup(&registers.iter().map(|register| register.get()).collect::<Vec<_>>(), 32);
        t.put(words[0]);
        return u.set(words[1]);
    }
    asm!(c, "{}, {t}, {u}", text());
    let words = [t.get(), u.get()];
    registers.iter().zip(words.chunks(2 / registers.len())).for_each(|(register, words)| register.put_lanes(words));
    Ok(())
}

/// Field `i` holds the size of a lane and its index, or for `vdup` the sizes of a lane and of the vector.
fn move_lane_or_duplicate(c: &Cpu) -> Lifted {
    let (t, bits) = (Reg::new(c, 't')?, c.field('i'));
    if c.flag('u') && !c.flag('L') {
        reserved_if(bits & 2 != 0 || bits & 9 == 9)?;
        let n = Vector::sized(c, 'n', 64 << (bits >> 2 & 1), 32 >> (bits >> 2 & 2 | bits & 1))?;
        asm!(c, as format!("vdup.{}", n.element), "{n}, {t}");
        return n.set_lanes(&vec![t.get().low(n.element); n.count()]);
    }
    let (element, index) = match bits {
        8.. => (8, bits & 7),
        _ if bits & 1 != 0 => (16, bits >> 1),
        _ => reserved_if(bits & 2 != 0 || c.flag('u')).map(|()| (32, bits >> 2))?,
    };
    let n = Vector::sized(c, 'n', 64, element)?;
    if c.flag('L') {
        asm!(c, as format!("vmov.{}{element}", optional(element < 32, sign_letter(!c.flag('u')))), "{t}, {n}[{index}]");
        return t.set(n.lane(index).resize(32, !c.flag('u')));
    }
    asm!(c, as format!("vmov.{element}"), "{n}[{index}], {t}");
    n.put_lane(index, t.get().low(element));
    Ok(())
}

fn transfer(c: &Cpu) -> Lifted {
    let (d, n, distance) = (register(c, 'd')?, Reg::any(c, 'n'), 4 * i64::from(c.field('i')));
    let offset = if c.flag('U') { distance } else { -distance };
    let text = format_args!(", #{}{distance}", optional(!c.flag('U'), '-'));
    asm!(c, "{d}, [{n}{}]", optional(distance != 0 || !c.flag('U'), text));
    match (c.flag('o'), n.is_pc()) {
        (true, true) => d.set(c.literal(aligned_pc(c)?.moved(offset), d.width)?),
        (true, false) => d.set(c.load(n.get() + offset, d.width)),
        (false, from_pc) => unmodelled_if(from_pc).map(|()| c.store(n.get() + offset, d.get())),
    }
}

fn transfer_block(c: &Cpu) -> Lifted {
    reserved_if(c.flag('P') == c.flag('U'))?;
    let (words, count) = (c.field('i'), c.field('i') >> c.field('z'));
    // An odd number of words for doubles is the obsolete `fldmx`.
    unmodelled_if(count << c.field('z') != words)?;
    unpredictable_if(!(1..=32).contains(&words))?;
    let registers = register(c, 'd')?.sequence(count, 1)?;
    let block = Block { base: Reg::not_pc(c, 'n')?, before: c.flag('P'), adds: c.flag('U'), writes_back: c.flag('W') };
    block.describe(c, "v", c.flag('o'), || list(&registers));
    block.access(c, 4 * words, |lowest| {
        for (index, d) in (0..).zip(registers) {
            let address = lowest + index * d.width / 8;
            if c.flag('o') { d.put_lanes(&[c.load(address, d.width)]) } else { c.store(address, d.get()) }
        }
    });
    Ok(())
}
