//! Vector arithmetic. Field `z` marks the scalar form of an instruction, and the low bit of `o` the unsigned one.

use lockstep_semantics::bits::Width;
use lockstep_semantics::float::Rounding::{self, Down, NearestAway, NearestEven, TowardZero, Up};
use lockstep_semantics::op::Op;

use super::operands::{Element, Vector};
use crate::cpu::{Cpu, Lifted, asm, optional, reserved_if, unmodelled_if};
use crate::encoding::{Family, row};
use crate::meaning::lanes::*;
use crate::meaning::{Bv, floats, integers};

pub const INTEGERS: Family = Family {
    title: "Vector integer arithmetic",
    rows: &[
        row("and/bic/orr/orn/eor/bsl/bit/bif", "0qo01110 oo 1 m:5 00011 1 n:5 d:5", bitwise),
        row("add", "0q0z1110 ss 1 m:5 10000 1 n:5 d:5", |c| same(c, any(c)?, ADD)),
        row("sub", "0q1z1110 ss 1 m:5 10000 1 n:5 d:5", |c| same(c, any(c)?, SUBTRACT)),
        row("mul", "0q001110 ss 1 m:5 10011 1 n:5 d:5", |c| same(c, short(c)?, MULTIPLY)),
        row("mla", "0q001110 ss 1 m:5 10010 1 n:5 d:5", |c| same(c, short(c)?, MULTIPLY_ADD)),
        row("mls", "0q101110 ss 1 m:5 10010 1 n:5 d:5", |c| same(c, short(c)?, MULTIPLY_SUBTRACT)),
        row("shadd/uhadd", "0qo01110 ss 1 m:5 00000 1 n:5 d:5", |c| same(c, short(c)?, HALVING_ADD)),
        row("srhadd/urhadd", "0qo01110 ss 1 m:5 00010 1 n:5 d:5", |c| same(c, short(c)?, ROUNDING_HALVING_ADD)),
        row("shsub/uhsub", "0qo01110 ss 1 m:5 00100 1 n:5 d:5", |c| same(c, short(c)?, HALVING_SUBTRACT)),
        row("sqadd/uqadd", "0qoz1110 ss 1 m:5 00001 1 n:5 d:5", |c| same(c, size(c), SATURATING_ADD)),
        row("sqsub/uqsub", "0qoz1110 ss 1 m:5 00101 1 n:5 d:5", |c| same(c, size(c), SATURATING_SUBTRACT)),
        row("cmgt/cmhi", "0qoz1110 ss 1 m:5 00110 1 n:5 d:5", |c| same(c, any(c)?, GREATER)),
        row("cmge/cmhs", "0qoz1110 ss 1 m:5 00111 1 n:5 d:5", |c| same(c, any(c)?, AT_LEAST)),
        row("cmtst", "0q0z1110 ss 1 m:5 10001 1 n:5 d:5", |c| same(c, any(c)?, TEST)),
        row("cmeq", "0q1z1110 ss 1 m:5 10001 1 n:5 d:5", |c| same(c, any(c)?, EQUAL)),
        row("sshl/ushl", "0qoz1110 ss 1 m:5 01000 1 n:5 d:5", |c| same(c, any(c)?, SHIFT)),
        row("srshl/urshl", "0qoz1110 ss 1 m:5 01010 1 n:5 d:5", |c| same(c, any(c)?, ROUNDING_SHIFT)),
        row("smax/umax", "0qo01110 ss 1 m:5 01100 1 n:5 d:5", |c| same(c, short(c)?, MAXIMUM)),
        row("smin/umin", "0qo01110 ss 1 m:5 01101 1 n:5 d:5", |c| same(c, short(c)?, MINIMUM)),
        row("sabd/uabd", "0qo01110 ss 1 m:5 01110 1 n:5 d:5", |c| same(c, short(c)?, DIFFERENCE)),
        row("saba/uaba", "0qo01110 ss 1 m:5 01111 1 n:5 d:5", |c| same(c, short(c)?, ADD_DIFFERENCE)),
        row("sqdmulh", "0q0z1110 ss 1 m:5 10110 1 n:5 d:5", |c| same(c, middle(c)?, DOUBLING_HIGH_PRODUCT)),
        row("sqrdmulh", "0q1z1110 ss 1 m:5 10110 1 n:5 d:5", |c| same(c, middle(c)?, ROUNDING_DOUBLING_HIGH_PRODUCT)),
        row("smaxp/umaxp", "0qo01110 ss 1 m:5 10100 1 n:5 d:5", |c| pairs(c, short(c)?, MAXIMUM)),
        row("sminp/uminp", "0qo01110 ss 1 m:5 10101 1 n:5 d:5", |c| pairs(c, short(c)?, MINIMUM)),
        row("addp", "0q001110 ss 1 m:5 10111 1 n:5 d:5", |c| pairs(c, size(c), ADD)),
        row("addp", "01011110 11 11000 11011 10 n:5 d:5", |c| scalar_pair(c, 64, ADD)),
        row("saddl/uaddl", "0qo01110 ss 1 m:5 0000 00 n:5 d:5", |c| long(c, ADD)),
        row("ssubl/usubl", "0qo01110 ss 1 m:5 0010 00 n:5 d:5", |c| long(c, SUBTRACT)),
        row("sabal/uabal", "0qo01110 ss 1 m:5 0101 00 n:5 d:5", |c| long(c, ADD_DIFFERENCE)),
        row("sabdl/uabdl", "0qo01110 ss 1 m:5 0111 00 n:5 d:5", |c| long(c, DIFFERENCE)),
        row("smlal/umlal", "0qo01110 ss 1 m:5 1000 00 n:5 d:5", |c| long(c, MULTIPLY_ADD)),
        row("smlsl/umlsl", "0qo01110 ss 1 m:5 1010 00 n:5 d:5", |c| long(c, MULTIPLY_SUBTRACT)),
        row("smull/umull", "0qo01110 ss 1 m:5 1100 00 n:5 d:5", |c| long(c, MULTIPLY)),
        row("saddw/uaddw", "0qo01110 ss 1 m:5 0001 00 n:5 d:5", |c| wide(c, ADD)),
        row("ssubw/usubw", "0qo01110 ss 1 m:5 0011 00 n:5 d:5", |c| wide(c, SUBTRACT)),
        row("addhn/subhn/raddhn/rsubhn", "0qo01110 ss 1 m:5 01o0 00 n:5 d:5", narrow_high),
        row("sdot/udot", "0qo01110 10 0 m:5 1001 01 n:5 d:5", dot_product),
        row("mul", "0q001111 ss LM mmmm 1000 H0 n:5 d:5", |c| by_element(c, middle(c)?, MULTIPLY)),
        row("mla", "0q101111 ss LM mmmm 0000 H0 n:5 d:5", |c| by_element(c, middle(c)?, MULTIPLY_ADD)),
        row("mls", "0q101111 ss LM mmmm 0100 H0 n:5 d:5", |c| by_element(c, middle(c)?, MULTIPLY_SUBTRACT)),
        row("sqdmulh", "0q0z1111 ss LM mmmm 1100 H0 n:5 d:5", |c| by_element(c, middle(c)?, DOUBLING_HIGH_PRODUCT)),
        row("smull/umull", "0qo01111 ss LM mmmm 1010 H0 n:5 d:5", |c| long_by_element(c, MULTIPLY)),
        row("smlal/umlal", "0qo01111 ss LM mmmm 0010 H0 n:5 d:5", |c| long_by_element(c, MULTIPLY_ADD)),
        row("smlsl/umlsl", "0qo01111 ss LM mmmm 0110 H0 n:5 d:5", |c| long_by_element(c, MULTIPLY_SUBTRACT)),
        row("abs", "0q0z1110 ss 10000 01011 10 n:5 d:5", |c| unary(c, any(c)?, |l| integers::absolute(l.a))),
        row("neg", "0q1z1110 ss 10000 01011 10 n:5 d:5", |c| unary(c, any(c)?, |l| -l.a)),
        row("sqabs", "0q0z1110 ss 10000 00111 10 n:5 d:5", |c| unary(c, size(c), SATURATING_ABSOLUTE)),
        row("sqneg", "0q1z1110 ss 10000 00111 10 n:5 d:5", |c| unary(c, size(c), SATURATING_NEGATE)),
        row("cls", "0q001110 ss 10000 00100 10 n:5 d:5", |c| unary(c, short(c)?, |l| integers::leading_sign_bits(l.a))),
        row("clz", "0q101110 ss 10000 00100 10 n:5 d:5", |c| unary(c, short(c)?, |l| l.a.unary(Op::Clz))),
        row("cnt", "0q001110 00 10000 00101 10 n:5 d:5", |c| unary(c, 8, |l| l.a.unary(Op::Popcount))),
        row("mvn", "0q101110 00 10000 00101 10 n:5 d:5", invert),
        row("rbit", "0q101110 01 10000 00101 10 n:5 d:5", |c| unary(c, 8, |l| l.a.unary(Op::ReverseBits))),
        row("cmgt", "0q0z1110 ss 10000 01000 10 n:5 d:5", |c| with_zero(c, any(c)?, "#0", GREATER)),
        row("cmge", "0q1z1110 ss 10000 01000 10 n:5 d:5", |c| with_zero(c, any(c)?, "#0", AT_LEAST)),
        row("cmeq", "0q0z1110 ss 10000 01001 10 n:5 d:5", |c| with_zero(c, any(c)?, "#0", EQUAL)),
        row("cmle", "0q1z1110 ss 10000 01001 10 n:5 d:5", |c| with_zero(c, any(c)?, "#0", |l| AT_LEAST(l.swapped()))),
        row("cmlt", "0q0z1110 ss 10000 01010 10 n:5 d:5", |c| with_zero(c, any(c)?, "#0", |l| GREATER(l.swapped()))),
        row("saddlp/uaddlp", "0qo01110 ss 10000 00010 10 n:5 d:5", |c| long_pairs(c, |l| l.a)),
        row("sadalp/uadalp", "0qo01110 ss 10000 00110 10 n:5 d:5", |c| long_pairs(c, |l| l.old + l.a)),
        row("xtn/sqxtun", "0qo01110 ss 10000 10010 10 n:5 d:5", |c| narrow(c, PLAIN_NARROWINGS)),
        row("sqxtn/uqxtn", "0qo01110 ss 10000 10100 10 n:5 d:5", |c| narrow(c, SATURATING_NARROWINGS)),
        row("shll", "0q101110 ss 10000 10011 10 n:5 d:5", |c| shift_long(c, short(c)?, size(c))),
        row("addv", "0q001110 ss 11000 11011 10 n:5 d:5", |c| across(c, short(c)?, 1, ADD)),
        row("saddlv/uaddlv", "0qo01110 ss 11000 00011 10 n:5 d:5", |c| across(c, short(c)?, 2, ADD)),
        row("smaxv/umaxv", "0qo01110 ss 11000 01010 10 n:5 d:5", |c| across(c, short(c)?, 1, MAXIMUM)),
        row("sminv/uminv", "0qo01110 ss 11000 11010 10 n:5 d:5", |c| across(c, short(c)?, 1, MINIMUM)),
        row("sshr/ushr", "0qoz1111 0 i:7 00000 1 n:5 d:5", |c| shift(c, right(c)?, SHIFT_RIGHT)),
        row("ssra/usra", "0qoz1111 0 i:7 00010 1 n:5 d:5", |c| shift(c, right(c)?, ADD_SHIFTED_RIGHT)),
        row("srshr/urshr", "0qoz1111 0 i:7 00100 1 n:5 d:5", |c| shift(c, right(c)?, ROUNDING_SHIFT_RIGHT)),
        row("srsra/ursra", "0qoz1111 0 i:7 00110 1 n:5 d:5", |c| shift(c, right(c)?, ADD_ROUNDING_SHIFTED_RIGHT)),
        row("sri", "0q1z1111 0 i:7 01000 1 n:5 d:5", |c| shift(c, right(c)?, INSERT_RIGHT)),
        row("shl", "0q0z1111 0 i:7 01010 1 n:5 d:5", |c| shift(c, left(c)?, SHIFT_LEFT)),
        row("sli", "0q1z1111 0 i:7 01010 1 n:5 d:5", |c| shift(c, left(c)?, INSERT_LEFT)),
        row("sshll/ushll", "0qo01111 00 i:6 10100 1 n:5 d:5", |c| shift_long(c, left(c)?.0, left(c)?.1)),
        row("shrn/rshrn/sqshrun/sqrshrun", "0qo01111 00 i:6 1000o 1 n:5 d:5", |c| shift_narrow(c, PLAIN_NARROWINGS)),
        row("sqshrn/sqrshrn/uqshrn/uqrshrn", "0qo01111 00 i:6 1001o 1 n:5 d:5", |c| {
            shift_narrow(c, SATURATING_NARROWINGS)
        }),
    ],
};

pub const FLOATS: Family = Family {
    title: "Vector floating point",
    rows: &[
        row("fadd", "0q001110 0f 1 m:5 11010 1 n:5 d:5", |c| same(c, format(c), FLOAT_ADD)),
        row("fsub", "0q001110 1f 1 m:5 11010 1 n:5 d:5", |c| same(c, format(c), FLOAT_SUBTRACT)),
        row("fmul", "0q101110 0f 1 m:5 11011 1 n:5 d:5", |c| same(c, format(c), FLOAT_MULTIPLY)),
        row("fdiv", "0q101110 0f 1 m:5 11111 1 n:5 d:5", |c| same(c, format(c), FLOAT_DIVIDE)),
        row("fabd", "0q1z1110 1f 1 m:5 11010 1 n:5 d:5", |c| same(c, format(c), FLOAT_DIFFERENCE)),
        row("fmla", "0q001110 0f 1 m:5 11001 1 n:5 d:5", |c| same(c, format(c), FUSED_ADD)),
        row("fmls", "0q001110 1f 1 m:5 11001 1 n:5 d:5", |c| same(c, format(c), FUSED_SUBTRACT)),
        row("fmax/fmin", "0q001110 of 1 m:5 11110 1 n:5 d:5", |c| same(c, format(c), extreme(c))),
        row("fmaxnm/fminnm", "0q001110 of 1 m:5 11000 1 n:5 d:5", |c| same(c, format(c), extreme_number(c))),
        row("fcmeq", "0q0z1110 0f 1 m:5 11100 1 n:5 d:5", |c| same(c, format(c), FLOAT_EQUAL)),
        row("fcmge", "0q1z1110 0f 1 m:5 11100 1 n:5 d:5", |c| same(c, format(c), FLOAT_AT_LEAST)),
        row("fcmgt", "0q1z1110 1f 1 m:5 11100 1 n:5 d:5", |c| same(c, format(c), FLOAT_GREATER)),
        row("facge", "0q1z1110 0f 1 m:5 11101 1 n:5 d:5", |c| same(c, format(c), MAGNITUDE_AT_LEAST)),
        row("facgt", "0q1z1110 1f 1 m:5 11101 1 n:5 d:5", |c| same(c, format(c), MAGNITUDE_GREATER)),
        row("faddp", "0q101110 0f 1 m:5 11010 1 n:5 d:5", |c| pairs(c, format(c), FLOAT_ADD)),
        row("fmaxp/fminp", "0q101110 of 1 m:5 11110 1 n:5 d:5", |c| pairs(c, format(c), extreme(c))),
        row("fmaxnmp/fminnmp", "0q101110 of 1 m:5 11000 1 n:5 d:5", |c| pairs(c, format(c), extreme_number(c))),
        row("faddp", "01111110 0f 11000 01101 10 n:5 d:5", |c| scalar_pair(c, format(c), FLOAT_ADD)),
        row("fmaxp/fminp", "01111110 of 11000 01111 10 n:5 d:5", |c| scalar_pair(c, format(c), extreme(c))),
        row("fmaxnmp/fminnmp", "01111110 of 11000 01100 10 n:5 d:5", |c| scalar_pair(c, format(c), extreme_number(c))),
        row("fmaxv/fminv", "0q101110 o0 11000 01111 10 n:5 d:5", |c| across(c, 32, 1, extreme(c))),
        row("fmaxnmv/fminnmv", "0q101110 o0 11000 01100 10 n:5 d:5", |c| across(c, 32, 1, extreme_number(c))),
        row("fmul", "0q0z1111 1f LM mmmm 1001 H0 n:5 d:5", |c| by_element(c, format(c), FLOAT_MULTIPLY)),
        row("fmla", "0q0z1111 1f LM mmmm 0001 H0 n:5 d:5", |c| by_element(c, format(c), FUSED_ADD)),
        row("fmls", "0q0z1111 1f LM mmmm 0101 H0 n:5 d:5", |c| by_element(c, format(c), FUSED_SUBTRACT)),
        row("fabs", "0q001110 1f 10000 01111 10 n:5 d:5", |c| unary(c, format(c), |l| floats::absolute(l.a))),
        row("fneg", "0q101110 1f 10000 01111 10 n:5 d:5", |c| unary(c, format(c), |l| floats::negate(l.a))),
        row("fsqrt", "0q101110 1f 10000 11111 10 n:5 d:5", |c| unary(c, format(c), |l| floats::square_root(l.a))),
        row("fcmgt", "0q0z1110 1f 10000 01100 10 n:5 d:5", |c| with_float_zero(c, FLOAT_GREATER)),
        row("fcmge", "0q1z1110 1f 10000 01100 10 n:5 d:5", |c| with_float_zero(c, FLOAT_AT_LEAST)),
        row("fcmeq", "0q0z1110 1f 10000 01101 10 n:5 d:5", |c| with_float_zero(c, FLOAT_EQUAL)),
        row("fcmle", "0q1z1110 1f 10000 01101 10 n:5 d:5", |c| with_float_zero(c, |l| FLOAT_AT_LEAST(l.swapped()))),
        row("fcmlt", "0q0z1110 1f 10000 01110 10 n:5 d:5", |c| with_float_zero(c, |l| FLOAT_GREATER(l.swapped()))),
        row("frintn/frintm/frintp/frintz/frinta/frintx//frinti", "0qo01110 of 10000 1100o 10 n:5 d:5", round),
        row("fcvtns/fcvtnu", "0qoz1110 0f 10000 11010 10 n:5 d:5", |c| to_integer(c, NearestEven)),
        row("fcvtms/fcvtmu", "0qoz1110 0f 10000 11011 10 n:5 d:5", |c| to_integer(c, Down)),
        row("fcvtps/fcvtpu", "0qoz1110 1f 10000 11010 10 n:5 d:5", |c| to_integer(c, Up)),
        row("fcvtzs/fcvtzu", "0qoz1110 1f 10000 11011 10 n:5 d:5", |c| to_integer(c, TowardZero)),
        row("fcvtas/fcvtau", "0qoz1110 0f 10000 11100 10 n:5 d:5", |c| to_integer(c, NearestAway)),
        row("scvtf/ucvtf", "0qoz1110 0f 10000 11101 10 n:5 d:5", |c| {
            unary(c, format(c), |l| floats::from_integer(l.a, l.a.width(), l.signed))
        }),
        row("scvtf/ucvtf", "0qoz1111 0 i:7 11100 1 n:5 d:5", |c| fixed_point(c, floats::from_fixed)),
        row("fcvtzs/fcvtzu", "0qoz1111 0 i:7 11111 1 n:5 d:5", |c| fixed_point(c, floats::to_fixed)),
        row("fcvtn", "0q001110 0f 10000 10110 10 n:5 d:5", narrow_floats),
        row("fcvtl", "0q001110 0f 10000 10111 10 n:5 d:5", widen_floats),
    ],
};

const PLAIN_NARROWINGS: [Narrowing; 2] = [Narrowing::Truncate, Narrowing::SignedToUnsigned];
const SATURATING_NARROWINGS: [Narrowing; 2] = [Narrowing::Signed, Narrowing::Unsigned];

fn is_signed(c: &Cpu) -> bool {
    c.field('o') & 1 == 0
}

fn size(c: &Cpu) -> Width {
    8 << c.field('s')
}

/// Any size for a vector, and 64 bits for a scalar.
fn any(c: &Cpu) -> Lifted<Width> {
    reserved_if(c.flag('z') && size(c) != 64).map(|()| size(c))
}

fn short(c: &Cpu) -> Lifted<Width> {
    reserved_if(size(c) == 64).map(|()| size(c))
}

fn middle(c: &Cpu) -> Lifted<Width> {
    reserved_if(size(c) == 8).and(short(c))
}

fn format(c: &Cpu) -> Width {
    32 << c.field('f')
}

fn extreme(c: &Cpu) -> LaneOp {
    if c.flag('o') { FLOAT_MINIMUM } else { FLOAT_MAXIMUM }
}

fn extreme_number(c: &Cpu) -> LaneOp {
    if c.flag('o') { MINIMUM_NUMBER } else { MAXIMUM_NUMBER }
}

/// The size of the elements and the amount of a left shift, which share field `i`.
fn left(c: &Cpu) -> Lifted<(Width, u32)> {
    reserved_if(c.field('i') < 8)?;
    Ok(shift_left_amount(c.field('i')))
}

fn right(c: &Cpu) -> Lifted<(Width, u32)> {
    left(c).map(|(element, amount)| (element, element - amount))
}

/// The name of an instruction that reads or writes the high half of a register ends in 2.
fn half_name(c: &Cpu) -> String {
    format!("{}{}", c.name, optional(c.flag('q'), '2'))
}

/// Writes each lane of `d` from the same lane of `a` and `b`.
fn combine<'a>(c: &Cpu, d: Vector<'a>, a: &[Bv<'a>], b: &[Bv<'a>], op: impl Fn(Lane<'a>) -> Bv<'a>) -> Lifted {
    d.set_lanes(&each([a, b, &d.lanes()], is_signed(c), op))
}

fn same(c: &Cpu, element: Width, op: LaneOp) -> Lifted {
    let d = Vector::operand(c, 'd', element)?;
    asm!(c, "{d}, {}, {}", d.at('n'), d.at('m'));
    combine(c, d, &d.at('n').lanes(), &d.at('m').lanes(), op)
}

fn bitwise(c: &Cpu) -> Lifted {
    let (bytes, d) = (Vector::new(c, 'd', 8), Vector::new(c, 'd', 64));
    if c.name == "orr" && c.field('n') == c.field('m') {
        asm!(c, as "mov", "{bytes}, {}", bytes.at('n'));
        return d.set_lanes(&d.at('n').lanes());
    }
    asm!(c, "{bytes}, {}, {}", bytes.at('n'), bytes.at('m'));
    combine(c, d, &d.at('n').lanes(), &d.at('m').lanes(), BITWISE[c.field('o') as usize])
}

fn invert(c: &Cpu) -> Lifted {
    let (bytes, d) = (Vector::new(c, 'd', 8), Vector::new(c, 'd', 64));
    asm!(c, "{bytes}, {}", bytes.at('n'));
    with_constant(c, d, 0, |l| !l.a)
}

fn with_constant<'a>(c: &'a Cpu, d: Vector<'a>, second: u32, op: impl Fn(Lane<'a>) -> Bv<'a>) -> Lifted {
    combine(c, d, &d.at('n').lanes(), &vec![c.constant(d.element, second); d.count()], op)
}

fn unary(c: &Cpu, element: Width, op: impl Fn(Lane) -> Bv) -> Lifted {
    let d = Vector::operand(c, 'd', element)?;
    asm!(c, "{d}, {}", d.at('n'));
    with_constant(c, d, 0, op)
}

fn with_zero(c: &Cpu, element: Width, zero: &str, op: LaneOp) -> Lifted {
    let d = Vector::operand(c, 'd', element)?;
    asm!(c, "{d}, {}, {zero}", d.at('n'));
    with_constant(c, d, 0, op)
}

fn with_float_zero(c: &Cpu, op: LaneOp) -> Lifted {
    with_zero(c, format(c), "#0.0", op)
}

fn shift(c: &Cpu, (element, amount): (Width, u32), op: LaneOp) -> Lifted {
    reserved_if(c.flag('z') && element != 64)?;
    let d = Vector::operand(c, 'd', element)?;
    asm!(c, "{d}, {}, #{amount}", d.at('n'));
    with_constant(c, d, amount, op)
}

fn pairs(c: &Cpu, element: Width, op: LaneOp) -> Lifted {
    let d = Vector::operand(c, 'd', element)?;
    asm!(c, "{d}, {}, {}", d.at('n'), d.at('m'));
    d.set_lanes(&pairwise(&[d.at('n').lanes(), d.at('m').lanes()].concat(), is_signed(c), op))
}

fn scalar_pair(c: &Cpu, element: Width, op: LaneOp) -> Lifted {
    let (d, mut n) = (Vector::scalar(c, 'd', element), Vector::new(c, 'n', element));
    n.width = 2 * element;
    asm!(c, "{d}, {n}");
    d.set(reduce(n.lanes(), true, op))
}

/// The result is `growth` times as wide as an element.
fn across(c: &Cpu, element: Width, growth: u32, op: LaneOp) -> Lifted {
    let (d, n) = (Vector::scalar(c, 'd', growth * element), Vector::new(c, 'n', element));
    reserved_if(n.count() < 4)?;
    asm!(c, "{d}, {n}");
    d.set(reduce(resize(&n.lanes(), d.width, is_signed(c)), is_signed(c), op))
}

fn widened<'a>(c: &Cpu, source: Vector<'a>) -> Vec<Bv<'a>> {
    resize(&source.last_half(), 2 * source.element, is_signed(c))
}

fn long(c: &Cpu, op: LaneOp) -> Lifted {
    let (d, n) = (Vector::full(c, 'd', 2 * short(c)?), Vector::new(c, 'n', size(c)));
    asm!(c, as half_name(c), "{d}, {n}, {}", n.at('m'));
    combine(c, d, &widened(c, n), &widened(c, n.at('m')), op)
}

fn wide(c: &Cpu, op: LaneOp) -> Lifted {
    let (d, m) = (Vector::full(c, 'd', 2 * short(c)?), Vector::new(c, 'm', size(c)));
    asm!(c, as half_name(c), "{d}, {}, {m}", d.at('n'));
    combine(c, d, &d.at('n').lanes(), &widened(c, m), op)
}

fn long_pairs(c: &Cpu, op: LaneOp) -> Lifted {
    let (d, n) = (Vector::new(c, 'd', 2 * short(c)?), Vector::new(c, 'n', size(c)));
    asm!(c, "{d}, {n}");
    let sums = pairwise(&resize(&n.lanes(), d.element, is_signed(c)), true, ADD);
    combine(c, d, &sums, &sums, op)
}

fn dot_product(c: &Cpu) -> Lifted {
    let (d, n) = (Vector::new(c, 'd', 32), Vector::new(c, 'n', 8));
    asm!(c, "{d}, {n}, {}", n.at('m'));
    let [a, b] = [n, n.at('m')].map(|source| resize(&source.lanes(), 32, is_signed(c)));
    let sums = pairwise(&pairwise(&each([&a, &b, &a], true, MULTIPLY), true, ADD), true, ADD);
    combine(c, d, &sums, &sums, |l| l.old + l.a)
}

fn shift_long(c: &Cpu, element: Width, amount: u32) -> Lifted {
    let (d, n) = (Vector::full(c, 'd', 2 * element), Vector::new(c, 'n', element));
    asm!(c, as half_name(c), "{d}, {n}, #{amount}");
    let lanes = widened(c, n);
    combine(c, d, &lanes, &lanes, |l| l.a << amount)
}

fn indexed_element<'a>(c: &'a Cpu, element: Width) -> Lifted<Element<'a>> {
    reserved_if(element == 64 && c.flag('L'))?;
    let (register, index) = match element {
        16 => ("m", "HLM"),
        32 => ("Mm", "HL"),
        _ => ("Mm", "H"),
    };
    let mut m = Vector::full(c, 'm', element);
    m.number = c.fields(register);
    Ok(m.lane(c.fields(index)))
}

fn by_element(c: &Cpu, element: Width, op: LaneOp) -> Lifted {
    let (d, m) = (Vector::operand(c, 'd', element)?, indexed_element(c, element)?);
    asm!(c, "{d}, {}, {m}", d.at('n'));
    combine(c, d, &d.at('n').lanes(), &vec![m.get(); d.count()], op)
}

fn long_by_element(c: &Cpu, op: LaneOp) -> Lifted {
    let (d, n) = (Vector::full(c, 'd', 2 * middle(c)?), Vector::new(c, 'n', size(c)));
    let m = indexed_element(c, n.element)?;
    asm!(c, as half_name(c), "{d}, {n}, {m}");
    combine(c, d, &widened(c, n), &vec![m.get().resize(d.element, is_signed(c)); d.count()], op)
}

/// A destination of elements of this size, and a source of twice their size.
fn narrowing<'a>(c: &'a Cpu, element: Width) -> (Vector<'a>, Vector<'a>) {
    (Vector::new(c, 'd', element), Vector::full(c, 'n', 2 * element))
}

fn set_narrowed<'a>(d: Vector<'a>, n: Vector<'a>, op: impl Fn(Bv<'a>) -> Bv<'a>) -> Lifted {
    d.set_last_half(&n.lanes().into_iter().map(op).collect::<Vec<_>>())
}

fn narrow(c: &Cpu, narrowings: [Narrowing; 2]) -> Lifted {
    let (d, n) = narrowing(c, short(c)?);
    asm!(c, as half_name(c), "{d}, {n}");
    set_narrowed(d, n, |lane| narrowings[c.field('o') as usize].apply(lane))
}

fn shift_narrow(c: &Cpu, narrowings: [Narrowing; 2]) -> Lifted {
    let ((element, amount), kind) = (right(c)?, narrowings[c.field('o') as usize / 2]);
    let (d, n) = narrowing(c, element);
    asm!(c, as half_name(c), "{d}, {n}, #{amount}");
    set_narrowed(d, n, |lane| kind.after_shift(lane, amount, c.field('o') & 1 != 0))
}

fn narrow_high(c: &Cpu) -> Lifted {
    let (d, n) = narrowing(c, short(c)?);
    asm!(c, as half_name(c), "{d}, {n}, {}", n.at('m'));
    let (a, b) = (n.lanes(), n.at('m').lanes());
    d.set_last_half(&each([&a, &b, &a], false, |l| high_half(l.a, l.b, c.field('o') & 1 != 0, c.field('o') >= 2)))
}

fn round(c: &Cpu) -> Lifted {
    let rounding = [NearestEven, Down, Up, TowardZero, NearestAway].get(c.field('o') as usize).unwrap_or(&NearestEven);
    unary(c, format(c), |l| floats::round(l.a, *rounding))
}

fn to_integer(c: &Cpu, rounding: Rounding) -> Lifted {
    unary(c, format(c), |l| floats::to_integer(l.a, l.a.width(), l.signed, rounding))
}

fn fixed_point(c: &Cpu, convert: fn(Bv, Width, bool, u32) -> Bv) -> Lifted {
    let (element, fraction) = right(c)?;
    reserved_if(element == 8)?;
    unmodelled_if(element == 16)?;
    let d = Vector::operand(c, 'd', element)?;
    asm!(c, "{d}, {}, #{fraction}", d.at('n'));
    with_constant(c, d, 0, |l| convert(l.a, element, l.signed, fraction))
}

fn narrow_floats(c: &Cpu) -> Lifted {
    let (d, n) = narrowing(c, format(c) / 2);
    asm!(c, as half_name(c), "{d}, {n}");
    set_narrowed(d, n, |lane| floats::convert(lane, d.element))
}

fn widen_floats(c: &Cpu) -> Lifted {
    let (d, n) = (Vector::full(c, 'd', format(c)), Vector::new(c, 'n', format(c) / 2));
    asm!(c, as half_name(c), "{d}, {n}");
    d.set_lanes(&n.last_half().into_iter().map(|lane| floats::convert(lane, d.element)).collect::<Vec<_>>())
}
