//! C's operators and conversions on scalars, with their undefined behaviour.
//!
//! A builder folds constants, so this serves constant expressions as well as code.

use lockstep_semantics::bits::{Width, mask};
use lockstep_semantics::float::{FloatOp, Rounding};
use lockstep_semantics::ir::{Builder, Expr, Fault, Value};
use lockstep_semantics::op::Op;

use crate::ast::{BinaryOp, UnaryOp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    /// A byte.
    Bool,
    Int {
        width: Width,
        signed: bool,
    },
    Float(Width),
    Pointer(Width),
}

impl Scalar {
    pub fn width(self) -> Width {
        match self {
            Scalar::Bool => 8,
            Scalar::Int { width, .. } | Scalar::Float(width) | Scalar::Pointer(width) => width,
        }
    }

    pub fn is_signed(self) -> bool {
        matches!(self, Scalar::Int { signed: true, .. })
    }
}

pub fn guard_not(ir: &mut Builder, broken: Value, fault: Fault) {
    let holds = ir.not(broken);
    ir.guard(holds, fault);
}

pub fn guard_nonzero(ir: &mut Builder, value: Value, fault: Fault) {
    let zero = ir.is_zero(value);
    guard_not(ir, zero, fault);
}

/// One bit: whether the value compares unequal to zero.
pub fn truth(ir: &mut Builder, scalar: Scalar, value: Value) -> Value {
    compare(ir, BinaryOp::Ne, scalar, value, ir.constant_like(value, 0))
}

pub fn convert(ir: &mut Builder, from: Scalar, to: Scalar, value: Value) -> Value {
    match (from, to) {
        _ if from == to => value,
        (_, Scalar::Bool) => {
            let bit = truth(ir, from, value);
            ir.resize(bit, 8, false)
        }
        (Scalar::Float(_), Scalar::Float(to)) => ir.float(FloatOp::Convert(to), &[value]),
        (Scalar::Float(_), _) => float_to_int(ir, value, to.width(), to.is_signed()),
        (_, Scalar::Float(to)) => ir.float(FloatOp::FromInt { signed: from.is_signed(), to }, &[value]),
        (Scalar::Pointer(width), _) if matches!(value, Value::Var(_)) => {
            let address = ir.compute(width, Expr::Expose(value));
            ir.resize(address, to.width(), false)
        }
        _ => ir.resize(value, to.width(), from.is_signed()),
    }
}

fn float_to_int(ir: &mut Builder, value: Value, to: Width, signed: bool) -> Value {
    let format = FloatOp::FromInt { signed: false, to: ir.width(value) };
    let [one, half_range] = [1, 1 << (to - 1)].map(|whole| ir.float(format, &[ir.constant(128, whole)]));
    let (least, beyond) = if signed {
        (ir.float_negate(half_range), half_range)
    } else {
        (ir.constant_like(value, 0), ir.float(FloatOp::Add, &[half_range, half_range]))
    };
    // The fraction is discarded first, so values just below the least integer are in range, if there are any.
    let before = ir.float(FloatOp::Sub, &[least, one]);
    let before = if before == least { ir.add_constant(least, 1) } else { before };
    let (above, below) = (ir.float(FloatOp::Less, &[before, value]), ir.float(FloatOp::Less, &[value, beyond]));
    let in_range = ir.and(above, below);
    ir.guard(in_range, Fault::FloatToInt);
    if to >= 32 {
        return ir.float(FloatOp::ToInt { signed, to, rounding: Rounding::TowardZero }, &[value]);
    }
    // Machines convert to a word. That it then fits follows from the guard, but not in a way that a solver can see.
    let word = ir.float(FloatOp::ToInt { signed: true, to: 32, rounding: Rounding::TowardZero }, &[value]);
    let narrow = ir.resize(word, to, signed);
    let extended = ir.resize(narrow, 32, signed);
    let fits = ir.op(Op::Eq, &[extended, word]);
    ir.guard(fits, Fault::FloatToInt);
    narrow
}

/// Gives one bit.
pub fn compare(ir: &mut Builder, op: BinaryOp, scalar: Scalar, a: Value, b: Value) -> Value {
    let (a, b) = if matches!(op, BinaryOp::Gt | BinaryOp::Ge) { (b, a) } else { (a, b) };
    let is_float = matches!(scalar, Scalar::Float(_));
    let equal = if is_float { Op::Float(FloatOp::Equal) } else { Op::Eq };
    let less = match scalar {
        Scalar::Float(_) => Op::Float(FloatOp::Less),
        Scalar::Int { signed: true, .. } => Op::Slt,
        _ => Op::Ult,
    };
    match op {
        BinaryOp::Eq => ir.op(equal, &[a, b]),
        BinaryOp::Ne => {
            let same = ir.op(equal, &[a, b]);
            ir.not(same)
        }
        BinaryOp::Lt | BinaryOp::Gt => ir.op(less, &[a, b]),
        _ if is_float => {
            let (below, same) = (ir.op(less, &[a, b]), ir.op(equal, &[a, b]));
            ir.or(below, same)
        }
        _ => {
            let above = ir.op(less, &[b, a]);
            ir.not(above)
        }
    }
}

/// `wraps` makes signed overflow defined. A comparison gives an `int`.
pub fn binary(ir: &mut Builder, op: BinaryOp, scalar: Scalar, [a, b]: [Value; 2], wraps: bool) -> Value {
    let (is_float, signed) = (matches!(scalar, Scalar::Float(_)), scalar.is_signed());
    let mut checked = |plain: Op, overflows: Op, float: FloatOp| {
        if signed && !wraps {
            let overflow = ir.op(overflows, &[a, b]);
            guard_not(ir, overflow, Fault::SignedOverflow);
        }
        ir.op(if is_float { Op::Float(float) } else { plain }, &[a, b])
    };
    match op {
        BinaryOp::Add => checked(Op::Add, Op::SAddOverflows, FloatOp::Add),
        BinaryOp::Sub => checked(Op::Sub, Op::SSubOverflows, FloatOp::Sub),
        BinaryOp::Mul => checked(Op::Mul, Op::SMulOverflows, FloatOp::Mul),
        BinaryOp::Div if is_float => ir.float(FloatOp::Div, &[a, b]),
        BinaryOp::Div => divide(ir, if signed { Op::SDiv } else { Op::UDiv }, a, b),
        BinaryOp::Rem => divide(ir, if signed { Op::SRem } else { Op::URem }, a, b),
        // GCC and Clang both define a left shift into or past the sign bit.
        BinaryOp::Shl => shift(ir, Op::Shl, a, b),
        BinaryOp::Shr => shift(ir, if signed { Op::AShr } else { Op::LShr }, a, b),
        BinaryOp::And => ir.and(a, b),
        BinaryOp::Xor => ir.xor(a, b),
        BinaryOp::Or => ir.or(a, b),
        BinaryOp::Lt | BinaryOp::Gt | BinaryOp::Le | BinaryOp::Ge | BinaryOp::Eq | BinaryOp::Ne => {
            let holds = compare(ir, op, scalar, a, b);
            ir.resize(holds, 32, false)
        }
    }
}

fn divide(ir: &mut Builder, op: Op, a: Value, b: Value) -> Value {
    let width = ir.width(a);
    guard_nonzero(ir, b, Fault::Division);
    if matches!(op, Op::SDiv | Op::SRem) && !matches!(b, Value::Const(divisor) if divisor.value() != mask(width)) {
        let (least, minus_one) = (ir.eq(a, ir.constant(width, 1 << (width - 1))), ir.eq(b, ir.constant_like(b, -1)));
        let overflow = ir.and(least, minus_one);
        guard_not(ir, overflow, Fault::Division);
    }
    ir.op(op, &[a, b])
}

fn shift(ir: &mut Builder, op: Op, value: Value, count: Value) -> Value {
    let width = ir.width(value);
    let in_range = ir.ult(count, ir.constant_like(count, width.into()));
    ir.guard(in_range, Fault::Shift);
    let count = ir.resize(count, width, false);
    ir.op(op, &[value, count])
}

pub fn unary(ir: &mut Builder, op: UnaryOp, scalar: Scalar, value: Value, wraps: bool) -> Value {
    let zero = ir.constant_like(value, 0);
    match op {
        UnaryOp::Negate if matches!(scalar, Scalar::Float(_)) => ir.float_negate(value),
        UnaryOp::Negate => binary(ir, BinaryOp::Sub, scalar, [zero, value], wraps),
        UnaryOp::Complement => ir.not(value),
        UnaryOp::Not => binary(ir, BinaryOp::Eq, scalar, [value, zero], wraps),
    }
}

/// The wrapped result of an addition, subtraction or multiplication, and whether it differs from the exact one.
/// `None` if that would take more than 128 bits to tell.
pub fn overflowing(
    ir: &mut Builder,
    op: BinaryOp,
    [(a, a_type), (b, b_type)]: [(Value, Scalar); 2],
    to: Scalar,
) -> Option<(Value, Value)> {
    let (plain, signed_overflows) = match op {
        BinaryOp::Add => (Op::Add, Op::SAddOverflows),
        BinaryOp::Sub => (Op::Sub, Op::SSubOverflows),
        _ => (Op::Mul, Op::SMulOverflows),
    };
    let fits = |value: Value, from: Scalar| match value {
        Value::Const(bits) if bits.signed() >= 0 => bits.value() <= mask(to.width() - u32::from(to.is_signed())),
        _ if from.is_signed() == to.is_signed() => from.width() <= to.width(),
        _ => to.is_signed() && from.width() < to.width(),
    };
    let widen = |ir: &mut Builder, width| [(a, a_type), (b, b_type)].map(|(x, ty)| ir.resize(x, width, ty.is_signed()));
    if fits(a, a_type) && fits(b, b_type) {
        let [a, b] = widen(ir, to.width());
        let result = ir.op(plain, &[a, b]);
        let overflow = match op {
            _ if to.is_signed() => ir.op(signed_overflows, &[a, b]),
            BinaryOp::Add => ir.ult(result, a),
            BinaryOp::Sub => ir.ult(a, b),
            _ => ir.op(Op::UMulOverflows, &[a, b]),
        };
        return Some((result, overflow));
    }
    let needed =
        if plain == Op::Mul { a_type.width() + b_type.width() } else { a_type.width().max(b_type.width()) + 2 };
    let width = Some(needed.max(to.width())).filter(|&width| width <= 128)?;
    let operands = widen(ir, width);
    let exact = ir.op(plain, &operands);
    let result = ir.resize(exact, to.width(), false);
    let restored = ir.resize(result, width, to.is_signed());
    let mut overflow = ir.ne(restored, exact);
    if to.is_signed() != (a_type.is_signed() || b_type.is_signed() || plain == Op::Sub) {
        let top = ir.sign_bit(exact);
        overflow = ir.or(overflow, top);
    }
    Some((result, overflow))
}
