//! Scalar floating point.

use lockstep_semantics::bits::Width;
use lockstep_semantics::float::Rounding::{self, Down, NearestAway, NearestEven, TowardZero, Up};

use super::integer::set_flags_conditionally;
use super::operands::{Reg, Vector};
use crate::cpu::{Cpu, Lifted, Refusal, asm, reserved_if};
use crate::encoding::{Family, row};
use crate::meaning::integers::Condition;
use crate::meaning::lanes::{self, Lane, LaneOp};
use crate::meaning::{Bv, floats};

pub const FAMILY: Family = Family {
    title: "Scalar floating point",
    rows: &[
        row("fmov", "00011110 ff 1 000000 10000 n:5 d:5", |c| unary(c, any_format(c, 'f')?, |a| a)),
        row("fabs", "00011110 ff 1 000001 10000 n:5 d:5", |c| unary(c, any_format(c, 'f')?, floats::absolute)),
        row("fneg", "00011110 ff 1 000010 10000 n:5 d:5", |c| unary(c, any_format(c, 'f')?, floats::negate)),
        row("fsqrt", "00011110 ff 1 000011 10000 n:5 d:5", |c| unary(c, any_format(c, 'f')?, floats::square_root)),
        row("fcvt", "00011110 ff 1 0001 tt 10000 n:5 d:5", convert),
        row("frintn/frintp/frintm/frintz/frinta//frintx/frinti", "00011110 ff 1 001 ooo 10000 n:5 d:5", round),
        row("fmul/fdiv/fadd/fsub/fmax/fmin/fmaxnm/fminnm/fnmul", "00011110 ff 1 m:5 oooo 10 n:5 d:5", binary),
        row("fmadd/fmsub/fnmadd/fnmsub", "00011111 ff o m:5 o a:5 n:5 d:5", fused),
        row("fcmp/fcmpe", "00011110 ff 1 m:5 001000 n:5 o0000", compare),
        row("fcmp/fcmpe", "00011110 ff 1 00000 001000 n:5 o1000", compare),
        row("fccmp/fccmpe", "00011110 tt 1 m:5 cccc 01 n:5 o ffff", conditional_compare),
        row("fcsel", "00011110 ff 1 m:5 cccc 11 n:5 d:5", select),
        row("fmov", "00011110 ff 1 i:8 100 00000 d:5", move_immediate),
        row("fmov", "x0011110 ff 1 00 11L 000000 n:5 d:5", move_general),
        row("fmov", "10011110 10 1 01 11L 000000 n:5 d:5", move_high_half),
        row("fcvtns/fcvtnu/fcvtps/fcvtpu/fcvtms/fcvtmu/fcvtzs/fcvtzu", "x0011110 ff 1 oo 00o 000000 n:5 d:5", |c| {
            to_integer(c, ROUNDINGS[c.field('o') as usize / 2])
        }),
        row("fcvtas/fcvtau", "x0011110 ff 1 00 10o 000000 n:5 d:5", |c| to_integer(c, NearestAway)),
        row("scvtf/ucvtf", "x0011110 ff 1 00 01o 000000 n:5 d:5", from_integer),
        row("fcvtzs/fcvtzu", "x0011110 0f 0 11 00o s:6 n:5 d:5", to_fixed),
        row("scvtf/ucvtf", "x0011110 0f 0 00 01o s:6 n:5 d:5", from_fixed),
    ],
};

/// In the order of `frintn` to `frinti`. The last two use the current mode, which is taken to be the default.
const ROUNDINGS: [Rounding; 8] =
    [NearestEven, Up, Down, TowardZero, NearestAway, NearestEven, NearestEven, NearestEven];

fn any_format(c: &Cpu, field: char) -> Lifted<Width> {
    match c.field(field) {
        0 => Ok(32),
        1 => Ok(64),
        3 => Ok(16),
        _ => Err(Refusal::Reserved),
    }
}

fn scalars<'a, const N: usize>(c: &'a Cpu, fields: [char; N]) -> Lifted<[Vector<'a>; N]> {
    let width = any_format(c, 'f')?;
    Ok(fields.map(|field| Vector::scalar(c, field, width)))
}

fn unary(c: &Cpu, to: Width, operation: impl Fn(Bv) -> Bv) -> Lifted {
    let (d, [n]) = (Vector::scalar(c, 'd', to), scalars(c, ['n'])?);
    asm!(c, "{d}, {n}");
    d.set(operation(n.get()))
}

fn convert(c: &Cpu) -> Lifted {
    reserved_if(c.field('f') == c.field('t'))?;
    let to = any_format(c, 't')?;
    unary(c, to, |a| floats::convert(a, to))
}

fn round(c: &Cpu) -> Lifted {
    unary(c, any_format(c, 'f')?, |a| floats::round(a, ROUNDINGS[c.field('o') as usize]))
}

fn binary(c: &Cpu) -> Lifted {
    const OPERATIONS: [LaneOp; 9] = [
        lanes::FLOAT_MULTIPLY,
        lanes::FLOAT_DIVIDE,
        lanes::FLOAT_ADD,
        lanes::FLOAT_SUBTRACT,
        lanes::FLOAT_MAXIMUM,
        lanes::FLOAT_MINIMUM,
        lanes::MAXIMUM_NUMBER,
        lanes::MINIMUM_NUMBER,
        |l| floats::negate(floats::multiply(l.a, l.b)),
    ];
    let [d, n, m] = scalars(c, ['d', 'n', 'm'])?;
    asm!(c, "{d}, {n}, {m}");
    let (a, b) = (n.get(), m.get());
    d.set(OPERATIONS[c.field('o') as usize](Lane { a, b, old: a, signed: true }))
}

fn fused(c: &Cpu) -> Lifted {
    let [d, n, m, a] = scalars(c, ['d', 'n', 'm', 'a'])?;
    asm!(c, "{d}, {n}, {m}, {a}");
    let factor = floats::negate_if(n.get(), matches!(c.name, "fmsub" | "fnmadd"));
    d.set(floats::fused(factor, m.get(), floats::negate_if(a.get(), c.field('o') >= 2)))
}

fn compare(c: &Cpu) -> Lifted {
    let [n, m] = scalars(c, ['n', 'm'])?;
    asm!(c, "{n}, {}", if c.has('m') { m.to_string() } else { "#0.0".into() });
    c.set_flags(floats::compare(n.get(), if c.has('m') { m.get() } else { c.constant(n.width, 0) }));
    Ok(())
}

fn conditional_compare(c: &Cpu) -> Lifted {
    let n = Vector::scalar(c, 'n', any_format(c, 't')?);
    asm!(c, "{n}, {}, #{}, {}", n.at('m'), c.field('f'), Condition(c.field('c')));
    set_flags_conditionally(c, floats::compare(n.get(), n.at('m').get()))
}

fn select(c: &Cpu) -> Lifted {
    let ([d, n, m], condition) = (scalars(c, ['d', 'n', 'm'])?, Condition(c.field('c')));
    asm!(c, "{d}, {n}, {m}, {condition}");
    d.set(c.holds(condition).select(n.get(), m.get()))
}

fn move_immediate(c: &Cpu) -> Lifted {
    let [d] = scalars(c, ['d'])?;
    asm!(c, "{d}, #{:?}", floats::immediate_value(c.field('i')));
    d.set(c.constant(d.width, floats::immediate(c.field('i'), d.width)))
}

fn move_general(c: &Cpu) -> Lifted {
    let [d, n] = scalars(c, ['d', 'n'])?;
    reserved_if(d.width != 16 && d.width != 32 << c.field('x'))?;
    if c.flag('L') {
        asm!(c, "{d}, {}", Reg::new(c, 'n'));
        return d.set(Reg::new(c, 'n').get().low(d.width));
    }
    asm!(c, "{}, {n}", Reg::new(c, 'd'));
    Reg::new(c, 'd').set(n.get())
}

fn move_high_half(c: &Cpu) -> Lifted {
    let (vector, general) = if c.flag('L') { ('d', 'n') } else { ('n', 'd') };
    let (half, general) = (Vector::full(c, vector, 64).lane(1), Reg::sized(c, general, 64));
    if c.flag('L') {
        asm!(c, "{half}, {general}");
        half.put(general.get());
        return Ok(());
    }
    asm!(c, "{general}, {half}");
    general.set(half.get())
}

fn is_signed(c: &Cpu) -> bool {
    c.field('o') & 1 == 0
}

fn to_integer(c: &Cpu, rounding: Rounding) -> Lifted {
    let (d, [n]) = (Reg::new(c, 'd'), scalars(c, ['n'])?);
    asm!(c, "{d}, {n}");
    d.set(floats::to_integer(n.get(), d.width, is_signed(c), rounding))
}

fn from_integer(c: &Cpu) -> Lifted {
    let ([d], n) = (scalars(c, ['d'])?, Reg::new(c, 'n'));
    asm!(c, "{d}, {n}");
    d.set(floats::from_integer(n.get(), d.width, is_signed(c)))
}

fn fraction_bits(c: &Cpu) -> Lifted<u32> {
    reserved_if(!c.flag('x') && c.field('s') < 32)?;
    Ok(64 - c.field('s'))
}

fn to_fixed(c: &Cpu) -> Lifted {
    let (d, [n], fraction) = (Reg::new(c, 'd'), scalars(c, ['n'])?, fraction_bits(c)?);
    asm!(c, "{d}, {n}, #{fraction}");
    d.set(floats::to_fixed(n.get(), d.width, is_signed(c), fraction))
}

fn from_fixed(c: &Cpu) -> Lifted {
    let ([d], n, fraction) = (scalars(c, ['d'])?, Reg::new(c, 'n'), fraction_bits(c)?);
    asm!(c, "{d}, {n}, #{fraction}");
    d.set(floats::from_fixed(n.get(), d.width, is_signed(c), fraction))
}
