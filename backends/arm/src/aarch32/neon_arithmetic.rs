//! Vector arithmetic. A name ends in the letter of its data type, to which the size of an element is added.
//!
//! Unlike VFP, these instructions take subnormal floats as zero, in operands and in results.

use lockstep_semantics::bits::Width;
use lockstep_semantics::float::Rounding::{self, Down, NearestAway, NearestEven, TowardZero, Up};
use lockstep_semantics::op::Op;

use super::neon_moves::sized_name;
use super::operands::Vector;
use super::vfp::{directed, outside_it, sign_letter};
use crate::cpu::{Cpu, Lifted, asm, optional, reserved_if};
use crate::encoding::{Family, row};
use crate::meaning::floats::{self, flush, flushed_fused, flushed_product};
use crate::meaning::lanes::*;
use crate::meaning::{Bv, integers};

pub const INTEGERS: Family = Family {
    title: "Vector integer arithmetic",
    rows: &[
        row("vand/vbic/vorr/vorn/veor/vbsl/vbit/vbif", "1111001o 0Doo n:4 d:4 0001 NqM1 m:4", bitwise),
        row("vadd.i", "11110010 0Dss n:4 d:4 1000 NqM0 m:4", |c| same(c, size(c), ADD)),
        row("vsub.i", "11110011 0Dss n:4 d:4 1000 NqM0 m:4", |c| same(c, size(c), SUBTRACT)),
        row("vmul.i", "11110010 0Dss n:4 d:4 1001 NqM1 m:4", |c| same(c, short(c)?, MULTIPLY)),
        row("vmla.i", "11110010 0Dss n:4 d:4 1001 NqM0 m:4", |c| same(c, short(c)?, MULTIPLY_ADD)),
        row("vmls.i", "11110011 0Dss n:4 d:4 1001 NqM0 m:4", |c| same(c, short(c)?, MULTIPLY_SUBTRACT)),
        row("vhadd.s/vhadd.u", "1111001o 0Dss n:4 d:4 0000 NqM0 m:4", |c| same(c, short(c)?, HALVING_ADD)),
        row("vrhadd.s/vrhadd.u", "1111001o 0Dss n:4 d:4 0001 NqM0 m:4", |c| same(c, short(c)?, ROUNDING_HALVING_ADD)),
        row("vhsub.s/vhsub.u", "1111001o 0Dss n:4 d:4 0010 NqM0 m:4", |c| same(c, short(c)?, HALVING_SUBTRACT)),
        row("vqadd.s/vqadd.u", "1111001o 0Dss n:4 d:4 0000 NqM1 m:4", |c| same(c, size(c), SATURATING_ADD)),
        row("vqsub.s/vqsub.u", "1111001o 0Dss n:4 d:4 0010 NqM1 m:4", |c| same(c, size(c), SATURATING_SUBTRACT)),
        row("vcgt.s/vcgt.u", "1111001o 0Dss n:4 d:4 0011 NqM0 m:4", |c| same(c, short(c)?, GREATER)),
        row("vcge.s/vcge.u", "1111001o 0Dss n:4 d:4 0011 NqM1 m:4", |c| same(c, short(c)?, AT_LEAST)),
        row("vtst", "11110010 0Dss n:4 d:4 1000 NqM1 m:4", |c| same(c, short(c)?, TEST)),
        row("vceq.i", "11110011 0Dss n:4 d:4 1000 NqM1 m:4", |c| same(c, short(c)?, EQUAL)),
        row("vshl.s/vshl.u", "1111001o 0Dss m:4 d:4 0100 MqN0 n:4", |c| same(c, size(c), SHIFT)),
        row("vrshl.s/vrshl.u", "1111001o 0Dss m:4 d:4 0101 MqN0 n:4", |c| same(c, size(c), ROUNDING_SHIFT)),
        row("vmax.s/vmax.u", "1111001o 0Dss n:4 d:4 0110 NqM0 m:4", |c| same(c, short(c)?, MAXIMUM)),
        row("vmin.s/vmin.u", "1111001o 0Dss n:4 d:4 0110 NqM1 m:4", |c| same(c, short(c)?, MINIMUM)),
        row("vabd.s/vabd.u", "1111001o 0Dss n:4 d:4 0111 NqM0 m:4", |c| same(c, short(c)?, DIFFERENCE)),
        row("vaba.s/vaba.u", "1111001o 0Dss n:4 d:4 0111 NqM1 m:4", |c| same(c, short(c)?, ADD_DIFFERENCE)),
        row("vqdmulh.s", "11110010 0Dss n:4 d:4 1011 NqM0 m:4", |c| same(c, middle(c)?, DOUBLING_HIGH_PRODUCT)),
        row("vqrdmulh.s", "11110011 0Dss n:4 d:4 1011 NqM0 m:4", |c| {
            same(c, middle(c)?, ROUNDING_DOUBLING_HIGH_PRODUCT)
        }),
        row("vpmax.s/vpmax.u", "1111001o 0Dss n:4 d:4 1010 N0M0 m:4", |c| pairs(c, short(c)?, MAXIMUM)),
        row("vpmin.s/vpmin.u", "1111001o 0Dss n:4 d:4 1010 N0M1 m:4", |c| pairs(c, short(c)?, MINIMUM)),
        row("vpadd.i", "11110010 0Dss n:4 d:4 1011 N0M1 m:4", |c| pairs(c, short(c)?, ADD)),
        row("vpaddl.s/vpaddl.u", "11110011 1D11 ss00 d:4 0010 oqM0 m:4", |c| long_pairs(c, |l| l.a)),
        row("vpadal.s/vpadal.u", "11110011 1D11 ss00 d:4 0110 oqM0 m:4", |c| long_pairs(c, |l| l.old + l.a)),
        row("vcls.s", "11110011 1D11 ss00 d:4 0100 0qM0 m:4", |c| {
            unary(c, short(c)?, |l| integers::leading_sign_bits(l.a))
        }),
        row("vclz.i", "11110011 1D11 ss00 d:4 0100 1qM0 m:4", |c| unary(c, short(c)?, |l| l.a.unary(Op::Clz))),
        row("vcnt", "11110011 1D11 0000 d:4 0101 0qM0 m:4", |c| unary(c, 8, |l| l.a.unary(Op::Popcount))),
        row("vmvn", "11110011 1D11 0000 d:4 0101 1qM0 m:4", |c| unary(c, 32, |l| !l.a)),
        row("vqabs.s", "11110011 1D11 ss00 d:4 0111 0qM0 m:4", |c| unary(c, short(c)?, SATURATING_ABSOLUTE)),
        row("vqneg.s", "11110011 1D11 ss00 d:4 0111 1qM0 m:4", |c| unary(c, short(c)?, SATURATING_NEGATE)),
        row("vabs.s", "11110011 1D11 ss01 d:4 0011 0qM0 m:4", |c| unary(c, short(c)?, |l| integers::absolute(l.a))),
        row("vneg.s", "11110011 1D11 ss01 d:4 0011 1qM0 m:4", |c| unary(c, short(c)?, |l| -l.a)),
        row("vcgt.s/vcge.s/vceq.i/vcle.s/vclt.s", "11110011 1D11 ss01 d:4 00oo oqM0 m:4", |c| {
            compare_with_zero(c, [GREATER, AT_LEAST, EQUAL])
        }),
        row("vmovn.i/vqmovun.s/vqmovn.s/vqmovn.u", "11110011 1D11 ss10 d:4 0010 ooM0 m:4", narrow),
        row("vshll.i", "11110011 1D11 ss10 d:4 0011 00M0 m:4", |c| shift_long(c, (short(c)?, size(c)))),
        row("vshr.s/vshr.u", "1111001o 1D i:6 d:4 0000 LqM1 m:4", |c| shift(c, right(c)?, SHIFT_RIGHT)),
        row("vsra.s/vsra.u", "1111001o 1D i:6 d:4 0001 LqM1 m:4", |c| shift(c, right(c)?, ADD_SHIFTED_RIGHT)),
        row("vrshr.s/vrshr.u", "1111001o 1D i:6 d:4 0010 LqM1 m:4", |c| shift(c, right(c)?, ROUNDING_SHIFT_RIGHT)),
        row("vrsra.s/vrsra.u", "1111001o 1D i:6 d:4 0011 LqM1 m:4", |c| {
            shift(c, right(c)?, ADD_ROUNDING_SHIFTED_RIGHT)
        }),
        row("vsri", "11110011 1D i:6 d:4 0100 LqM1 m:4", |c| shift(c, right(c)?, INSERT_RIGHT)),
        row("vshl.i", "11110010 1D i:6 d:4 0101 LqM1 m:4", |c| shift(c, left(c)?, SHIFT_LEFT)),
        row("vsli", "11110011 1D i:6 d:4 0101 LqM1 m:4", |c| shift(c, left(c)?, INSERT_LEFT)),
        row("vshll.s/vshll.u", "1111001o 1D i:6 d:4 1010 00M1 m:4", |c| shift_long(c, left(c)?)),
        row(
            "vshrn.i/vrshrn.i/vqshrn.s/vqrshrn.s/vqshrun.s/vqrshrun.s/vqshrn.u/vqrshrn.u",
            "1111001o 1D i:6 d:4 100o 0oM1 m:4",
            shift_narrow,
        ),
    ],
};

/// A size of 3 marks other instructions, so these come after all others.
pub const TWO_SIZES: Family = Family {
    title: "Vector arithmetic that widens, narrows or takes a scalar",
    rows: &[
        row("vaddl.s/vaddl.u", "1111001o 1Dss n:4 d:4 0000 N0M0 m:4", |c| long(c, 64, ADD)),
        row("vaddw.s/vaddw.u", "1111001o 1Dss n:4 d:4 0001 N0M0 m:4", |c| long(c, 128, ADD)),
        row("vsubl.s/vsubl.u", "1111001o 1Dss n:4 d:4 0010 N0M0 m:4", |c| long(c, 64, SUBTRACT)),
        row("vsubw.s/vsubw.u", "1111001o 1Dss n:4 d:4 0011 N0M0 m:4", |c| long(c, 128, SUBTRACT)),
        row("vabal.s/vabal.u", "1111001o 1Dss n:4 d:4 0101 N0M0 m:4", |c| long(c, 64, ADD_DIFFERENCE)),
        row("vabdl.s/vabdl.u", "1111001o 1Dss n:4 d:4 0111 N0M0 m:4", |c| long(c, 64, DIFFERENCE)),
        row("vmlal.s/vmlal.u", "1111001o 1Dss n:4 d:4 1000 N0M0 m:4", |c| long(c, 64, MULTIPLY_ADD)),
        row("vmlsl.s/vmlsl.u", "1111001o 1Dss n:4 d:4 1010 N0M0 m:4", |c| long(c, 64, MULTIPLY_SUBTRACT)),
        row("vmull.s/vmull.u", "1111001o 1Dss n:4 d:4 1100 N0M0 m:4", |c| long(c, 64, MULTIPLY)),
        row("vaddhn.i/vsubhn.i/vraddhn.i/vrsubhn.i", "1111001o 1Dss n:4 d:4 01o0 N0M0 m:4", narrow_high),
        row("vmla.i", "1111001q 1Dss n:4 d:4 0000 N1M0 m:4", |c| by_scalar(c, middle(c)?, MULTIPLY_ADD)),
        row("vmls.i", "1111001q 1Dss n:4 d:4 0100 N1M0 m:4", |c| by_scalar(c, middle(c)?, MULTIPLY_SUBTRACT)),
        row("vmul.i", "1111001q 1Dss n:4 d:4 1000 N1M0 m:4", |c| by_scalar(c, middle(c)?, MULTIPLY)),
        row("vqdmulh.s", "1111001q 1Dss n:4 d:4 1100 N1M0 m:4", |c| by_scalar(c, middle(c)?, DOUBLING_HIGH_PRODUCT)),
        row("vmlal.s/vmlal.u", "1111001o 1Dss n:4 d:4 0010 N1M0 m:4", |c| long_by_scalar(c, MULTIPLY_ADD)),
        row("vmlsl.s/vmlsl.u", "1111001o 1Dss n:4 d:4 0110 N1M0 m:4", |c| long_by_scalar(c, MULTIPLY_SUBTRACT)),
        row("vmull.s/vmull.u", "1111001o 1Dss n:4 d:4 1010 N1M0 m:4", |c| long_by_scalar(c, MULTIPLY)),
    ],
};

pub const FLOATS: Family = Family {
    title: "Vector floating point",
    rows: &[
        row("vadd.f", "11110010 0D00 n:4 d:4 1101 NqM0 m:4", |c| same(c, 32, FLUSHED_ADD)),
        row("vsub.f", "11110010 0D10 n:4 d:4 1101 NqM0 m:4", |c| same(c, 32, |l| flush(FLOAT_SUBTRACT(l)))),
        row("vabd.f", "11110011 0D10 n:4 d:4 1101 NqM0 m:4", |c| same(c, 32, |l| flush(FLOAT_DIFFERENCE(l)))),
        row("vmul.f", "11110011 0D00 n:4 d:4 1101 NqM1 m:4", |c| same(c, 32, FLUSHED_MULTIPLY)),
        row("vmla.f", "11110010 0D00 n:4 d:4 1101 NqM1 m:4", |c| same(c, 32, FLUSHED_MULTIPLY_ADD)),
        row("vmls.f", "11110010 0D10 n:4 d:4 1101 NqM1 m:4", |c| same(c, 32, FLUSHED_MULTIPLY_SUBTRACT)),
        row("vfma.f/vfms.f", "11110010 0Do0 n:4 d:4 1100 NqM1 m:4", |c| {
            same(c, 32, |l| flushed_fused(floats::negate_if(l.a, c.flag('o')), l.b, flush(l.old)))
        }),
        row("vceq.f", "11110010 0D00 n:4 d:4 1110 NqM0 m:4", |c| same(c, 32, FLOAT_EQUAL)),
        row("vcge.f", "11110011 0D00 n:4 d:4 1110 NqM0 m:4", |c| same(c, 32, FLOAT_AT_LEAST)),
        row("vcgt.f", "11110011 0D10 n:4 d:4 1110 NqM0 m:4", |c| same(c, 32, FLOAT_GREATER)),
        row("vacge.f", "11110011 0D00 n:4 d:4 1110 NqM1 m:4", |c| same(c, 32, MAGNITUDE_AT_LEAST)),
        row("vacgt.f", "11110011 0D10 n:4 d:4 1110 NqM1 m:4", |c| same(c, 32, MAGNITUDE_GREATER)),
        row("vmax.f", "11110010 0D00 n:4 d:4 1111 NqM0 m:4", |c| same(c, 32, FLOAT_MAXIMUM)),
        row("vmin.f", "11110010 0D10 n:4 d:4 1111 NqM0 m:4", |c| same(c, 32, FLOAT_MINIMUM)),
        row("vmaxnm.f", "11110011 0D00 n:4 d:4 1111 NqM1 m:4", |c| outside_it(c).and(same(c, 32, MAXIMUM_NUMBER))),
        row("vminnm.f", "11110011 0D10 n:4 d:4 1111 NqM1 m:4", |c| outside_it(c).and(same(c, 32, MINIMUM_NUMBER))),
        row("vpadd.f", "11110011 0D00 n:4 d:4 1101 N0M0 m:4", |c| pairs(c, 32, FLUSHED_ADD)),
        row("vpmax.f", "11110011 0D00 n:4 d:4 1111 N0M0 m:4", |c| pairs(c, 32, FLOAT_MAXIMUM)),
        row("vpmin.f", "11110011 0D10 n:4 d:4 1111 N0M0 m:4", |c| pairs(c, 32, FLOAT_MINIMUM)),
        row("vmla.f", "1111001q 1D10 n:4 d:4 0001 N1M0 m:4", |c| by_scalar(c, 32, FLUSHED_MULTIPLY_ADD)),
        row("vmls.f", "1111001q 1D10 n:4 d:4 0101 N1M0 m:4", |c| by_scalar(c, 32, FLUSHED_MULTIPLY_SUBTRACT)),
        row("vmul.f", "1111001q 1D10 n:4 d:4 1001 N1M0 m:4", |c| by_scalar(c, 32, FLUSHED_MULTIPLY)),
        row("vabs.f", "11110011 1D11 1001 d:4 0111 0qM0 m:4", |c| unary(c, 32, |l| floats::absolute(l.a))),
        row("vneg.f", "11110011 1D11 1001 d:4 0111 1qM0 m:4", |c| unary(c, 32, |l| floats::negate(l.a))),
        row("vcgt.f/vcge.f/vceq.f/vcle.f/vclt.f", "11110011 1D11 ss01 d:4 01oo oqM0 m:4", |c| {
            reserved_if(size(c) != 32)?;
            compare_with_zero(c, [FLOAT_GREATER, FLOAT_AT_LEAST, FLOAT_EQUAL])
        }),
        row("vrintn.f/vrintx.f/vrinta.f/vrintz.f//vrintm.f//vrintp.f", "11110011 1D11 1010 d:4 01oo oqM0 m:4", round),
        row("vcvt", "11110011 1D11 1011 d:4 011t uqM0 m:4", |c| convert(c, c.flag('t').then_some(TowardZero))),
        row("vcvta/vcvtn/vcvtp/vcvtm", "11110011 1D11 1011 d:4 00oo uqM0 m:4", |c| convert(c, Some(directed(c)?))),
        row("vcvt", "1111001u 1D1 i:5 d:4 111t 0qM1 m:4", |c| convert(c, c.flag('t').then_some(TowardZero))),
    ],
};

const FLUSHED_ADD: LaneOp = |l| flush(FLOAT_ADD(l));
const FLUSHED_MULTIPLY: LaneOp = |l| flushed_product(l.a, l.b);
const FLUSHED_MULTIPLY_ADD: LaneOp = |l| flush(floats::add(flush(l.old), FLUSHED_MULTIPLY(l)));
const FLUSHED_MULTIPLY_SUBTRACT: LaneOp = |l| flush(floats::subtract(flush(l.old), FLUSHED_MULTIPLY(l)));

fn is_signed(c: &Cpu) -> bool {
    !c.name.ends_with(".u")
}

/// Operands as arithmetic sees them.
fn flushed<'a>(c: &Cpu, lanes: Vec<Bv<'a>>) -> Vec<Bv<'a>> {
    if c.name.ends_with(".f") { lanes.into_iter().map(flush).collect() } else { lanes }
}

fn size(c: &Cpu) -> Width {
    8 << c.field('s')
}

fn short(c: &Cpu) -> Lifted<Width> {
    reserved_if(size(c) == 64).map(|()| size(c))
}

fn middle(c: &Cpu) -> Lifted<Width> {
    reserved_if(size(c) == 8).and(short(c))
}

fn left(c: &Cpu) -> Lifted<(Width, u32)> {
    reserved_if(c.fields("Li") < 8).map(|()| shift_left_amount(c.fields("Li")))
}

fn right(c: &Cpu) -> Lifted<(Width, u32)> {
    left(c).map(|(element, amount)| (element, element - amount))
}

/// Writes each lane of `d` from the same lane of `a` and `b`.
fn combine<'a>(c: &Cpu, d: Vector<'a>, a: &[Bv<'a>], b: &[Bv<'a>], op: impl Fn(Lane<'a>) -> Bv<'a>) -> Lifted {
    d.set_lanes(&each([a, b, &d.lanes()], is_signed(c), op))
}

fn three_registers<'a>(c: &'a Cpu, element: Width) -> Lifted<[Vector<'a>; 3]> {
    let d = Vector::new(c, 'd', element)?;
    let (n, m) = (d.at('n')?, d.at('m')?);
    asm!(c, as sized_name(c, element), "{d}, {n}, {m}");
    Ok([d, n, m])
}

fn same(c: &Cpu, element: Width, op: impl Fn(Lane) -> Bv) -> Lifted {
    let [d, n, m] = three_registers(c, element)?;
    combine(c, d, &flushed(c, n.lanes()), &flushed(c, m.lanes()), op)
}

fn bitwise(c: &Cpu) -> Lifted {
    let [d, n, m] = three_registers(c, 32)?;
    if c.name == "vorr" && c.fields("Nn") == c.fields("Mm") {
        asm!(c, as "vmov", "{d}, {m}");
        return d.set_lanes(&m.lanes());
    }
    asm!(c, "{d}, {n}, {m}");
    combine(c, d, &n.lanes(), &m.lanes(), BITWISE[c.field('o') as usize])
}

fn pairs(c: &Cpu, element: Width, op: LaneOp) -> Lifted {
    let [d, n, m] = three_registers(c, element)?;
    d.set_lanes(&pairwise(&flushed(c, [n.lanes(), m.lanes()].concat()), is_signed(c), op))
}

fn unary(c: &Cpu, element: Width, op: impl Fn(Lane) -> Bv) -> Lifted {
    let (d, m) = (Vector::new(c, 'd', element)?, Vector::new(c, 'm', element)?);
    asm!(c, as sized_name(c, element), "{d}, {m}");
    let lanes = m.lanes();
    combine(c, d, &lanes, &lanes, op)
}

fn shift(c: &Cpu, (element, amount): (Width, u32), op: impl Fn(Lane) -> Bv) -> Lifted {
    let (d, m) = (Vector::new(c, 'd', element)?, Vector::new(c, 'm', element)?);
    asm!(c, as sized_name(c, element), "{d}, {m}, #{amount}");
    combine(c, d, &flushed(c, m.lanes()), &vec![c.constant(element, amount); d.count()], op)
}

fn compare_with_zero(c: &Cpu, [greater, at_least, equal]: [LaneOp; 3]) -> Lifted {
    shift(c, (short(c)?, 0), |l| match c.field('o') {
        0 => greater(l),
        1 => at_least(l),
        2 => equal(l),
        3 => at_least(l.swapped()),
        _ => greater(l.swapped()),
    })
}

fn long_pairs(c: &Cpu, op: LaneOp) -> Lifted {
    let (d, m) = (Vector::new(c, 'd', 2 * short(c)?)?, Vector::new(c, 'm', size(c))?);
    asm!(c, as sized_name(c, m.element), "{d}, {m}");
    let sums = pairwise(&resize(&m.lanes(), d.element, is_signed(c)), true, ADD);
    combine(c, d, &sums, &sums, op)
}

/// Lanes of `element` bits in a `d` register, or of twice as many bits in a `q` register.
fn either<'a>(c: &'a Cpu, field: char, width: Width, element: Width) -> Lifted<Vector<'a>> {
    Vector::sized(c, field, width, element * width / 64)
}

fn widened<'a>(c: &Cpu, source: Vector<'a>) -> Vec<Bv<'a>> {
    resize(&source.lanes(), source.element * 128 / source.width, is_signed(c))
}

/// The first source has `first_width` bits.
fn long(c: &Cpu, first_width: Width, op: LaneOp) -> Lifted {
    let element = short(c)?;
    let (d, n, m) =
        (either(c, 'd', 128, element)?, either(c, 'n', first_width, element)?, either(c, 'm', 64, element)?);
    asm!(c, as sized_name(c, element), "{d}, {n}, {m}");
    combine(c, d, &widened(c, n), &widened(c, m), op)
}

fn shift_long(c: &Cpu, (element, amount): (Width, u32)) -> Lifted {
    let (d, m) = (either(c, 'd', 128, element)?, either(c, 'm', 64, element)?);
    match amount {
        0 => asm!(c, as format!("vmovl.{}{element}", sign_letter(is_signed(c))), "{d}, {m}"),
        _ => asm!(c, as sized_name(c, element), "{d}, {m}, #{amount}"),
    }
    let lanes = widened(c, m);
    combine(c, d, &lanes, &lanes, |l| l.a << amount)
}

/// The register and the index share field `m`.
fn scalar<'a>(c: &'a Cpu, element: Width) -> Lifted<(Vector<'a>, u32)> {
    let register_bits = if element == 16 { 3 } else { 4 };
    Ok((Vector::double(c, c.field('m') % (1 << register_bits), element)?, c.fields("Mm") >> register_bits))
}

fn by_scalar(c: &Cpu, element: Width, op: LaneOp) -> Lifted {
    let (d, n, (m, index)) = (Vector::new(c, 'd', element)?, Vector::new(c, 'n', element)?, scalar(c, element)?);
    asm!(c, as sized_name(c, element), "{d}, {n}, {m}[{index}]");
    combine(c, d, &flushed(c, n.lanes()), &flushed(c, vec![m.lane(index)]).repeat(d.count()), op)
}

fn long_by_scalar(c: &Cpu, op: LaneOp) -> Lifted {
    let element = middle(c)?;
    let (d, n, (m, index)) = (either(c, 'd', 128, element)?, either(c, 'n', 64, element)?, scalar(c, element)?);
    asm!(c, as sized_name(c, element), "{d}, {n}, {m}[{index}]");
    combine(c, d, &widened(c, n), &vec![m.lane(index).resize(d.element, is_signed(c)); d.count()], op)
}

fn narrow(c: &Cpu) -> Lifted {
    use Narrowing::{Signed, SignedToUnsigned, Truncate, Unsigned};
    let (d, m) = (either(c, 'd', 64, short(c)?)?, either(c, 'm', 128, size(c))?);
    asm!(c, as sized_name(c, m.element), "{d}, {m}");
    let (lanes, kind) = (m.lanes(), [Truncate, SignedToUnsigned, Signed, Unsigned][c.field('o') as usize]);
    combine(c, d, &lanes, &lanes, |l| kind.apply(l.a))
}

fn shift_narrow(c: &Cpu) -> Lifted {
    use Narrowing::{Signed, SignedToUnsigned, Truncate, Unsigned};
    let (element, amount) = right(c)?;
    let (d, m) = (either(c, 'd', 64, element)?, either(c, 'm', 128, element)?);
    asm!(c, as sized_name(c, m.element), "{d}, {m}, #{amount}");
    let (lanes, kind) = (m.lanes(), [Truncate, Signed, SignedToUnsigned, Unsigned][c.field('o') as usize / 2]);
    combine(c, d, &lanes, &lanes, |l| kind.after_shift(l.a, amount, c.field('o') & 1 != 0))
}

fn narrow_high(c: &Cpu) -> Lifted {
    let (d, n) = (either(c, 'd', 64, short(c)?)?, either(c, 'n', 128, size(c))?);
    let m = n.at('m')?;
    asm!(c, as sized_name(c, n.element), "{d}, {n}, {m}");
    combine(c, d, &n.lanes(), &m.lanes(), |l| high_half(l.a, l.b, c.field('o') & 1 != 0, c.field('o') >= 2))
}

fn round(c: &Cpu) -> Lifted {
    outside_it(c)?;
    let rounding = [NearestEven, NearestEven, NearestAway, TowardZero, Down, Down, Up, Up][c.field('o') as usize];
    unary(c, 32, |l| floats::round(flush(l.a), rounding))
}

/// To integers if there is a rounding, else from them. With field `i` the integers are fixed-point numbers.
fn convert(c: &Cpu, rounding: Option<Rounding>) -> Lifted {
    let (d, m, signed) = (Vector::new(c, 'd', 32)?, Vector::new(c, 'm', 32)?, !c.flag('u'));
    let (fraction, letter) = (if c.has('i') { 32 - c.field('i') } else { 0 }, sign_letter(signed));
    let types = || if rounding.is_some() { format!("{letter}32.f32") } else { format!("f32.{letter}32") };
    asm!(c, as format!("{}.{}", c.name, types()), "{d}, {m}{}", optional(fraction > 0, format_args!(", #{fraction}")));
    let lanes = m.lanes();
    combine(c, d, &lanes, &lanes, |l| match rounding {
        None => floats::from_fixed(l.a, 32, signed, fraction),
        Some(TowardZero) => floats::to_fixed(l.a, 32, signed, fraction),
        Some(rounding) => floats::to_integer(flush(l.a), 32, signed, rounding),
    })
}
