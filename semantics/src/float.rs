//! IEEE 754 operations on bit patterns. The width of an operand names its format: 16, 32, 64 or 128.
//!
//! Arithmetic rounds to nearest, ties to even, keeps subnormals and sets no flags. Every NaN that it produces is the
//! default quiet NaN, since payloads are no difference. Negation and absolute value are bit operations.

use rustc_apfloat::ieee::{Double, Half, Quad, Single};
use rustc_apfloat::{Float, FloatConvert, Round};

use crate::bits::{Bits, Width, mask};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub enum Rounding {
    NearestEven,
    NearestAway,
    TowardZero,
    Up,
    Down,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub enum FloatOp {
    Add,
    Sub,
    Mul,
    Div,
    /// Not defined for 128 bits.
    Sqrt,
    /// `first * second + third`, rounded once.
    Fma,
    /// False if either operand is a NaN, like `Less`.
    Equal,
    Less,
    /// Either operand is a NaN.
    Unordered,
    RoundToIntegral(Rounding),
    /// To the format of this width.
    Convert(Width),
    /// From an integer of any width to the format of width `to`.
    FromInt {
        signed: bool,
        to: Width,
    },
    /// Saturates, and gives zero for a NaN, as on ARM.
    ToInt {
        signed: bool,
        to: Width,
        rounding: Rounding,
    },
}

/// The number of stored fraction bits in the format of this width.
pub fn fraction_bits(width: Width) -> Option<Width> {
    match width {
        16 => Some(10),
        32 => Some(23),
        64 => Some(52),
        128 => Some(112),
        _ => None,
    }
}

/// The bits of positive infinity. A greater magnitude is a NaN.
pub fn infinity(width: Width) -> u128 {
    mask(width - 1) & !mask(fraction_bits(width).unwrap_or(0))
}

pub fn default_nan(width: Width) -> u128 {
    infinity(width) | infinity(width) >> 1
}

pub fn is_nan(value: Bits) -> bool {
    value.value() & mask(value.width() - 1) > infinity(value.width())
}

macro_rules! in_format {
    ($width:expr, $format:ident => $body:expr) => {
        match $width {
            16 => in_format!(@ Half, $format, $body),
            32 => in_format!(@ Single, $format, $body),
            64 => in_format!(@ Double, $format, $body),
            _ => in_format!(@ Quad, $format, $body),
        }
    };
    (@ $actual:ty, $format:ident, $body:expr) => {{
        type $format = $actual;
        $body
    }};
}

impl FloatOp {
    pub fn arity(self) -> usize {
        use FloatOp::*;
        match self {
            Add | Sub | Mul | Div | Equal | Less | Unordered => 2,
            Fma => 3,
            Sqrt | RoundToIntegral(_) | Convert(_) | FromInt { .. } | ToInt { .. } => 1,
        }
    }

    /// The result is a float, and not an integer or a truth value.
    pub fn makes_float(self) -> bool {
        !matches!(self, FloatOp::Equal | FloatOp::Less | FloatOp::Unordered | FloatOp::ToInt { .. })
    }

    pub(crate) fn result_width(self, operand: Width) -> Option<Width> {
        use FloatOp::*;
        let format = |width: Width| fraction_bits(width).map(|_| width);
        match self {
            FromInt { to, .. } => format(to),
            Convert(to) => format(operand).and(format(to)),
            ToInt { to, .. } => format(operand).map(|_| to),
            Equal | Less | Unordered => format(operand).map(|_| 1),
            Sqrt => format(operand).filter(|&width| width < 128),
            _ => format(operand),
        }
    }

    pub(crate) fn eval(self, operands: &[Bits]) -> Bits {
        let first = operands[0];
        match self {
            FloatOp::Convert(to) => convert(first, to),
            FloatOp::FromInt { signed: true, to } => in_format!(to, F => pack(F::from_i128(first.signed()).value)),
            FloatOp::FromInt { signed: false, to } => in_format!(to, F => pack(F::from_u128(first.value()).value)),
            // Rounding twice is harmless for a square root when the wider format has over twice the precision.
            FloatOp::Sqrt => {
                let root = f64::from_bits(convert(first, 64).value() as u64).sqrt();
                convert(Bits::new(64, root.to_bits().into()), first.width())
            }
            _ => in_format!(first.width(), F => self.eval_in::<F>(operands)),
        }
    }

    fn eval_in<F: Float>(self, operands: &[Bits]) -> Bits {
        let operand = |index: usize| F::from_bits(operands[index.min(operands.len() - 1)].value());
        let (a, b) = (operand(0), operand(1));
        match self {
            FloatOp::Add => pack((a + b).value),
            FloatOp::Sub => pack((a - b).value),
            FloatOp::Mul => pack((a * b).value),
            FloatOp::Div => pack((a / b).value),
            FloatOp::Fma => pack(a.mul_add(b, operand(2)).value),
            FloatOp::Equal => Bits::new(1, (a == b).into()),
            FloatOp::Less => Bits::new(1, (a < b).into()),
            FloatOp::Unordered => Bits::new(1, (a.is_nan() || b.is_nan()).into()),
            FloatOp::RoundToIntegral(rounding) => pack(a.round_to_integral(rounding.into()).value),
            FloatOp::ToInt { signed, to, rounding } => {
                let whole = a.round_to_integral(rounding.into()).value;
                let magnitude = if whole.is_nan() { 0 } else { whole.abs().to_u128(128).value };
                let value = match (signed, whole.is_negative()) {
                    (true, true) => magnitude.min(1 << (to - 1)).wrapping_neg(),
                    (true, false) => magnitude.min(mask(to - 1)),
                    (false, true) => 0,
                    (false, false) => magnitude.min(mask(to)),
                };
                Bits::new(to, value)
            }
            FloatOp::Sqrt | FloatOp::Convert(_) | FloatOp::FromInt { .. } => self.eval(operands),
        }
    }
}

fn convert(value: Bits, to: Width) -> Bits {
    in_format!(value.width(), From => in_format!(to, To => {
        pack(FloatConvert::<To>::convert(From::from_bits(value.value()), &mut false).value)
    }))
}

fn pack<F: Float>(value: F) -> Bits {
    let width = F::BITS as Width;
    Bits::new(width, if value.is_nan() { default_nan(width) } else { value.to_bits() })
}

impl From<Rounding> for Round {
    fn from(rounding: Rounding) -> Round {
        match rounding {
            Rounding::NearestEven => Round::NearestTiesToEven,
            Rounding::NearestAway => Round::NearestTiesToAway,
            Rounding::TowardZero => Round::TowardZero,
            Rounding::Up => Round::TowardPositive,
            Rounding::Down => Round::TowardNegative,
        }
    }
}
