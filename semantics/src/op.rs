//! The pure operations, and the one definition of what each computes.

use crate::bits::{Bits, MAX_WIDTH, Width, mask};
use crate::float::FloatOp;

/// A total function of one to three bit-vectors. Operands have one width unless noted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub enum Op {
    Not,
    Neg,
    /// Leading zeros; the width for zero.
    Clz,
    Popcount,
    ReverseBits,
    Extract {
        low: Width,
        width: Width,
    },
    ZeroExtend(Width),
    SignExtend(Width),
    /// The first operand supplies the high bits. Widths may differ.
    Concat,
    Add,
    Sub,
    Mul,
    /// Division by zero gives zero, as on ARM, so `a % b = a - a / b * b` holds for every `b`.
    UDiv,
    /// Truncates. Division by zero gives zero, and the least value divided by -1 wraps.
    SDiv,
    URem,
    SRem,
    And,
    Or,
    Xor,
    /// Shifts by the width or more move every bit out.
    Shl,
    LShr,
    AShr,
    Eq,
    Ult,
    Slt,
    SAddOverflows,
    SSubOverflows,
    SMulOverflows,
    UMulOverflows,
    /// `condition ? second : third`.
    Select,
    Float(FloatOp),
}

impl Op {
    pub fn arity(self) -> usize {
        use Op::*;
        match self {
            Not | Neg | Clz | Popcount | ReverseBits | Extract { .. } | ZeroExtend(_) | SignExtend(_) => 1,
            Select => 3,
            Float(op) => op.arity(),
            _ => 2,
        }
    }

    /// The width of the result, or `None` if the operands do not fit the operation.
    pub fn result_width(self, operands: &[Width]) -> Option<Width> {
        use Op::*;
        if operands.len() != self.arity() {
            return None;
        }
        let first = operands[0];
        let uniform = operands.iter().all(|&width| width == first);
        let width = match self {
            Extract { low, width } => (low.checked_add(width)? <= first).then_some(width),
            ZeroExtend(to) | SignExtend(to) => (to >= first).then_some(to),
            Concat => Some(first + operands[1]),
            Select => (first == 1 && operands[1] == operands[2]).then_some(operands[1]),
            Eq | Ult | Slt | SAddOverflows | SSubOverflows | SMulOverflows | UMulOverflows => uniform.then_some(1),
            Float(op) => uniform.then(|| op.result_width(first)).flatten(),
            _ => uniform.then_some(first),
        };
        width.filter(|width| (1..=MAX_WIDTH).contains(width))
    }

    /// Applies the operation to operands that [`Op::result_width`] accepts.
    pub fn eval(self, operands: &[Bits]) -> Bits {
        use Op::*;
        let first = operands[0];
        let second = operands.get(1).copied().unwrap_or(first);
        let (a, b, width) = (first.value(), second.value(), first.width());
        let word = |value: u128| Bits::new(width, value);
        let truth = |holds: bool| Bits::new(1, holds.into());
        let overflows = |exact: Option<i128>| truth(exact.is_none_or(|exact| word(exact as u128).signed() != exact));
        match self {
            Not => word(!a),
            Neg => word(a.wrapping_neg()),
            Clz => word((a.leading_zeros() - (128 - width)).into()),
            Popcount => word(a.count_ones().into()),
            ReverseBits => word(a.reverse_bits() >> (128 - width)),
            Extract { low, width } => Bits::new(width, a >> low),
            ZeroExtend(to) => Bits::new(to, a),
            SignExtend(to) => Bits::new(to, first.signed() as u128),
            Concat => Bits::new(width + second.width(), a << second.width() | b),
            Add => word(a.wrapping_add(b)),
            Sub => word(a.wrapping_sub(b)),
            Mul => word(a.wrapping_mul(b)),
            UDiv => word(a.checked_div(b).unwrap_or(0)),
            URem => word(a.checked_rem(b).unwrap_or(a)),
            SDiv if b == 0 => word(0),
            SDiv => word(first.signed().wrapping_div(second.signed()) as u128),
            SRem if b == 0 => first,
            SRem => word(first.signed().wrapping_rem(second.signed()) as u128),
            And => word(a & b),
            Or => word(a | b),
            Xor => word(a ^ b),
            Shl | LShr if b >= width.into() => word(0),
            Shl => word(a << b),
            LShr => word(a >> b),
            AShr => word((first.signed() >> b.min(127)) as u128),
            Eq => truth(a == b),
            Ult => truth(a < b),
            Slt => truth(first.signed() < second.signed()),
            SAddOverflows => overflows(first.signed().checked_add(second.signed())),
            SSubOverflows => overflows(first.signed().checked_sub(second.signed())),
            SMulOverflows => overflows(first.signed().checked_mul(second.signed())),
            UMulOverflows => truth(a.checked_mul(b).is_none_or(|product| product > mask(width))),
            Select => operands[if a == 1 { 1 } else { 2 }],
            Float(op) => op.eval(operands),
        }
    }
}
