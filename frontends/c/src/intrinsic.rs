//! The built-in functions that compute a scalar from scalars.

use lockstep_semantics::float::{FloatOp, fraction_bits, infinity};
use lockstep_semantics::ir::{Builder, Fault, Value};
use lockstep_semantics::op::Op;

use crate::arithmetic::{self, Scalar, guard_nonzero};
use crate::ast::{BinaryOp, UnaryOp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intrinsic {
    LeadingZeros,
    TrailingZeros,
    RedundantSignBits,
    FirstSet,
    Popcount,
    Parity,
    SwapBytes,
    ReverseBits,
    Rotate {
        left: bool,
    },
    Abs,
    FloatAbs,
    CopySign,
    IsNan,
    IsInfinite,
    /// -1, 0 or 1.
    InfinitySign,
    IsFinite,
    IsNormal,
    SignBit,
    /// The results for NaN, infinite, normal, subnormal and zero, then the number.
    Classify,
    Unordered,
    LessOrGreater,
}

impl Intrinsic {
    /// The result is to be zero-extended or truncated to its type.
    pub fn apply(self, ir: &mut Builder, args: &[Value], wraps: bool) -> Value {
        use Intrinsic::*;
        let (x, last) = (args[0], args[args.len() - 1]);
        let width = ir.width(x);
        match self {
            LeadingZeros | TrailingZeros => {
                guard_nonzero(ir, x, Fault::BadArgument);
                if self == LeadingZeros { ir.op(Op::Clz, &[x]) } else { trailing_zeros(ir, x) }
            }
            RedundantSignBits => {
                let sign = ir.ashr(x, ir.constant(width, (width - 1).into()));
                let magnitude = ir.xor(x, sign);
                let zeros = ir.op(Op::Clz, &[magnitude]);
                ir.add_constant(zeros, -1)
            }
            FirstSet => {
                let (none, zeros) = (ir.is_zero(x), trailing_zeros(ir, x));
                let position = ir.add_constant(zeros, 1);
                ir.select(none, ir.constant(width, 0), position)
            }
            Popcount => ir.op(Op::Popcount, &[x]),
            Parity => {
                let count = ir.op(Op::Popcount, &[x]);
                ir.extract(count, 0, 1)
            }
            SwapBytes => ir.swap_bytes(x),
            ReverseBits => ir.op(Op::ReverseBits, &[x]),
            Rotate { left } => {
                let count = ir.and(last, ir.constant(width, (width - 1).into()));
                let rest = ir.sub(ir.constant(width, width.into()), count);
                let (up, down) = if left { (count, rest) } else { (rest, count) };
                let (high, low) = (ir.shl(x, up), ir.lshr(x, down));
                ir.or(high, low)
            }
            Abs => {
                let negated = arithmetic::unary(ir, UnaryOp::Negate, Scalar::Int { width, signed: true }, x, wraps);
                let negative = ir.slt(x, ir.constant(width, 0));
                ir.select(negative, negated, x)
            }
            FloatAbs => ir.float_abs(x),
            CopySign => {
                let sign = ir.sign_bit(last);
                ir.insert(x, width - 1, sign)
            }
            IsNan | Unordered => ir.float(FloatOp::Unordered, &[x, last]),
            IsInfinite | IsFinite => {
                let op = if self == IsFinite { FloatOp::Less } else { FloatOp::Equal };
                let magnitude = ir.float_abs(x);
                ir.float(op, &[magnitude, ir.constant(width, infinity(width))])
            }
            InfinitySign => {
                let (infinite, negative) = (IsInfinite.apply(ir, args, wraps), ir.sign_bit(x));
                let sign = ir.select(negative, ir.constant(32, u128::MAX), ir.constant(32, 1));
                ir.select(infinite, sign, ir.constant(32, 0))
            }
            IsNormal => {
                let (finite, magnitude) = (IsFinite.apply(ir, args, wraps), ir.float_abs(x));
                let least = ir.constant(width, 1 << fraction_bits(width).unwrap_or(0));
                let large = arithmetic::compare(ir, BinaryOp::Ge, Scalar::Float(width), magnitude, least);
                ir.and(finite, large)
            }
            SignBit => ir.sign_bit(x),
            Classify => {
                let zero = ir.float(FloatOp::Equal, &[last, ir.constant_like(last, 0)]);
                let mut class = ir.select(zero, args[4], args[3]);
                for (test, result) in [(IsNormal, args[2]), (IsInfinite, args[1]), (IsNan, args[0])] {
                    let holds = test.apply(ir, &[last], wraps);
                    class = ir.select(holds, result, class);
                }
                class
            }
            LessOrGreater => {
                let (less, greater) = (ir.float(FloatOp::Less, &[x, last]), ir.float(FloatOp::Less, &[last, x]));
                ir.or(less, greater)
            }
        }
    }
}

fn trailing_zeros(ir: &mut Builder, value: Value) -> Value {
    let reversed = ir.op(Op::ReverseBits, &[value]);
    ir.op(Op::Clz, &[reversed])
}
