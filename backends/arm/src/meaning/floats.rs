//! Floating-point instructions in terms of IEEE 754 operations.

use lockstep_semantics::bits::{Width, mask};
use lockstep_semantics::float::{FloatOp, Rounding, default_nan, fraction_bits, infinity};

use super::Bv;
use super::integers::Flags;

fn sign_mask(a: Bv) -> u128 {
    1 << (a.width() - 1)
}

fn fraction(width: Width) -> Width {
    fraction_bits(width).unwrap_or(0)
}

pub fn negate(a: Bv<'_>) -> Bv<'_> {
    a ^ sign_mask(a)
}

pub fn negate_if(a: Bv<'_>, negative: bool) -> Bv<'_> {
    if negative { negate(a) } else { a }
}

pub fn absolute(a: Bv<'_>) -> Bv<'_> {
    a & !sign_mask(a)
}

pub fn add<'a>(a: Bv<'a>, b: Bv<'a>) -> Bv<'a> {
    a.float(FloatOp::Add, &[b])
}

pub fn subtract<'a>(a: Bv<'a>, b: Bv<'a>) -> Bv<'a> {
    a.float(FloatOp::Sub, &[b])
}

pub fn multiply<'a>(a: Bv<'a>, b: Bv<'a>) -> Bv<'a> {
    a.float(FloatOp::Mul, &[b])
}

pub fn divide<'a>(a: Bv<'a>, b: Bv<'a>) -> Bv<'a> {
    a.float(FloatOp::Div, &[b])
}

pub fn square_root(a: Bv<'_>) -> Bv<'_> {
    a.float(FloatOp::Sqrt, &[])
}

/// `a * b + addend`, rounded once.
pub fn fused<'a>(a: Bv<'a>, b: Bv<'a>, addend: Bv<'a>) -> Bv<'a> {
    a.float(FloatOp::Fma, &[b, addend])
}

pub fn equal<'a>(a: Bv<'a>, b: Bv<'a>) -> Bv<'a> {
    a.float(FloatOp::Equal, &[b])
}

pub fn less<'a>(a: Bv<'a>, b: Bv<'a>) -> Bv<'a> {
    a.float(FloatOp::Less, &[b])
}

pub fn at_most<'a>(a: Bv<'a>, b: Bv<'a>) -> Bv<'a> {
    less(a, b) | equal(a, b)
}

pub fn unordered<'a>(a: Bv<'a>, b: Bv<'a>) -> Bv<'a> {
    a.float(FloatOp::Unordered, &[b])
}

pub fn compare<'a>(a: Bv<'a>, b: Bv<'a>) -> Flags<'a> {
    let less = less(a, b);
    [less, equal(a, b), !less, unordered(a, b)]
}

/// The lesser or the greater operand, where -0 is less than +0, and a NaN if either is one.
pub fn extreme<'a>(a: Bv<'a>, b: Bv<'a>, minimum: bool) -> Bv<'a> {
    let (tie, second_wins) = if minimum { (a | b, less(b, a)) } else { (a & b, less(a, b)) };
    unordered(a, b).select(a.like(default_nan(a.width())), equal(a, b).select(tie, second_wins.select(b, a)))
}

/// As [`extreme`], but a number wins over a quiet NaN.
pub fn extreme_number<'a>(a: Bv<'a>, b: Bv<'a>, minimum: bool) -> Bv<'a> {
    let quiet = default_nan(a.width());
    let number = |this: Bv<'a>, other: Bv<'a>| (this & quiet).equals(quiet).select(other, this);
    extreme(number(a, b), number(b, a), minimum)
}

pub fn convert(a: Bv<'_>, to: Width) -> Bv<'_> {
    a.float(FloatOp::Convert(to), &[])
}

pub fn round(a: Bv<'_>, rounding: Rounding) -> Bv<'_> {
    a.float(FloatOp::RoundToIntegral(rounding), &[])
}

pub fn to_integer(a: Bv<'_>, to: Width, signed: bool, rounding: Rounding) -> Bv<'_> {
    a.float(FloatOp::ToInt { signed, to, rounding }, &[])
}

pub fn from_integer(a: Bv<'_>, to: Width, signed: bool) -> Bv<'_> {
    a.float(FloatOp::FromInt { signed, to }, &[])
}

/// To fixed point. Scaling by a power of two is exact unless it overflows, and then the result saturates anyway.
pub fn to_fixed(a: Bv<'_>, to: Width, signed: bool, fraction_bits: u32) -> Bv<'_> {
    to_integer(scale(a, fraction_bits as i32), to, signed, Rounding::TowardZero)
}

/// From fixed point, to single or double precision, in which no such number is subnormal.
pub fn from_fixed(a: Bv<'_>, to: Width, signed: bool, fraction_bits: u32) -> Bv<'_> {
    scale(from_integer(a, to, signed), -(fraction_bits as i32))
}

fn scale(a: Bv<'_>, exponent: i32) -> Bv<'_> {
    let fraction = fraction(a.width());
    let biased = mask(a.width() - fraction - 2).wrapping_add(exponent as u128);
    if exponent == 0 { a } else { multiply(a, a.like(biased << fraction)) }
}

/// A subnormal becomes a zero of the same sign.
pub fn flush(a: Bv<'_>) -> Bv<'_> {
    (a & infinity(a.width())).equals(0).select(a & sign_mask(a), a)
}

/// A single-precision product that is flushed if it is subnormal before rounding. It is exact in double precision.
pub fn flushed_product<'a>(a: Bv<'a>, b: Bv<'a>) -> Bv<'a> {
    let exact = multiply(convert(a, 64), convert(b, 64));
    let tiny = less(absolute(exact), exact.like(f64::from(f32::MIN_POSITIVE).to_bits()));
    let rounded = multiply(a, b);
    tiny.select(rounded & sign_mask(a), rounded)
}

/// A single-precision `a * b + addend` that is flushed if it is subnormal before rounding.
pub fn flushed_fused<'a>(a: Bv<'a>, b: Bv<'a>, addend: Bv<'a>) -> Bv<'a> {
    // The sum in double precision and its rounding error together are exact.
    let (product, wide) = (multiply(convert(a, 64), convert(b, 64)), convert(addend, 64));
    let sum = add(product, wide);
    let part = subtract(sum, product);
    let error = add(subtract(product, subtract(sum, part)), subtract(wide, part));
    let least = sum.like(f64::from(f32::MIN_POSITIVE).to_bits());
    let rounded_up = equal(absolute(sum), least) & less(multiply(error, sum), sum.like(0));
    let rounded = fused(a, b, addend);
    (less(absolute(sum), least) | rounded_up).select(rounded & sign_mask(a), rounded)
}

/// The float that the eight-bit immediate of a move stands for.
pub fn immediate(bits: u32, width: Width) -> u64 {
    let fraction = fraction(width);
    let exponent_bits = width - 1 - fraction;
    let top = if bits & 0x40 == 0 { 1 << (exponent_bits - 1) } else { (mask(exponent_bits - 3) as u64) << 2 };
    u64::from(bits >> 7) << (width - 1) | top << fraction | u64::from(bits & 0x3f) << (fraction - 4)
}

/// The same as a number, for assembly text.
pub fn immediate_value(bits: u32) -> f64 {
    f64::from_bits(immediate(bits, 64))
}
