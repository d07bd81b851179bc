//! The pure operations. A value of any width sits in the next of Cranelift's integer types, with zeros above it.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, Type, types};
use lockstep_semantics::bits::{Width, mask};
use lockstep_semantics::float::{FloatOp, Rounding};
use lockstep_semantics::ir::Value;
use lockstep_semantics::op::Op;

use crate::Reason;
use crate::function::Translator;

pub fn container(width: Width) -> Type {
    match width {
        ..=8 => types::I8,
        9..=16 => types::I16,
        17..=32 => types::I32,
        33..=64 => types::I64,
        _ => types::I128,
    }
}

fn float_type(width: Width) -> Result<Type, Reason> {
    match width {
        32 => Ok(types::F32),
        64 => Ok(types::F64),
        _ => Err(format!("{width}-bit floating point")),
    }
}

impl Translator<'_, '_> {
    fn type_of(&self, value: clif::Value) -> Type {
        self.out.func.dfg.value_type(value)
    }

    pub fn constant(&mut self, ty: Type, value: u128) -> clif::Value {
        if ty != types::I128 {
            return self.out.ins().iconst(ty, (value & mask(ty.bits())) as i64);
        }
        let [low, high] = [value, value >> 64].map(|half| self.constant(types::I64, half));
        self.out.ins().iconcat(low, high)
    }

    fn constant_like(&mut self, like: clif::Value, value: u128) -> clif::Value {
        self.constant(self.type_of(like), value)
    }

    pub fn reinterpret(&mut self, value: clif::Value, ty: Type) -> clif::Value {
        if self.type_of(value) == ty { value } else { self.out.ins().bitcast(ty, MemFlagsData::new(), value) }
    }

    /// Truncates, or extends with zeros.
    pub fn resize(&mut self, value: clif::Value, ty: Type) -> clif::Value {
        match self.type_of(value).bits().cmp(&ty.bits()) {
            std::cmp::Ordering::Less => self.out.ins().uextend(ty, value),
            std::cmp::Ordering::Equal => value,
            std::cmp::Ordering::Greater => self.out.ins().ireduce(ty, value),
        }
    }

    fn shift_count(&mut self, count: Width) -> clif::Value {
        self.constant(types::I32, count.into())
    }

    pub fn extract(&mut self, mut value: clif::Value, low: Width, width: Width) -> clif::Value {
        if low > 0 {
            let count = self.shift_count(low);
            value = self.out.ins().ushr(value, count);
        }
        let value = self.resize(value, container(width));
        if width == container(width).bits() {
            return value;
        }
        let kept = self.constant_like(value, mask(width));
        self.out.ins().band(value, kept)
    }

    /// Sets bits of `whole`, which are zero, from `low` up.
    pub fn with_part(&mut self, whole: clif::Value, part: clif::Value, low: Width) -> clif::Value {
        let mut part = self.resize(part, self.type_of(whole));
        if low > 0 {
            let count = self.shift_count(low);
            part = self.out.ins().ishl(part, count);
        }
        self.out.ins().bor(whole, part)
    }

    /// Copies the sign into the rest of a `ty`, which is no narrower than the value's own.
    fn signed(&mut self, mut value: clif::Value, width: Width, ty: Type) -> clif::Value {
        let own = self.type_of(value);
        if width < own.bits() {
            let spare = self.shift_count(own.bits() - width);
            value = self.out.ins().ishl(value, spare);
            value = self.out.ins().sshr(value, spare);
        }
        if own == ty { value } else { self.out.ins().sextend(ty, value) }
    }

    /// `guarded` says that a shift's count is in range, or that a division is defined.
    pub fn operation(
        &mut self,
        op: Op,
        inputs: [Value; 3],
        result: Width,
        guarded: bool,
    ) -> Result<clif::Value, Reason> {
        let (width, [a, b, c]) = (self.body.width(inputs[0]), inputs.map(|input| self.value(input)));
        let (ty, spare) = (container(width), container(width).bits() - width);
        let raw = match op {
            Op::Not => self.out.ins().bnot(a),
            Op::Neg => self.out.ins().ineg(a),
            Op::Clz => {
                let (zeros, spare) = (self.out.ins().clz(a), self.constant(ty, spare.into()));
                self.out.ins().isub(zeros, spare)
            }
            Op::Popcount => self.out.ins().popcnt(a),
            Op::ReverseBits => {
                let reversed = self.out.ins().bitrev(a);
                self.extract(reversed, spare, width)
            }
            Op::Extract { low, width } => return Ok(self.extract(a, low, width)),
            Op::ZeroExtend(to) => return Ok(self.resize(a, container(to))),
            Op::SignExtend(to) => self.signed(a, width, container(to)),
            Op::Concat => {
                let low = self.resize(b, container(result));
                return Ok(self.with_part(low, a, result - width));
            }
            Op::Add => self.out.ins().iadd(a, b),
            Op::Sub => self.out.ins().isub(a, b),
            Op::Mul => self.out.ins().imul(a, b),
            Op::And => return Ok(self.out.ins().band(a, b)),
            Op::Or => return Ok(self.out.ins().bor(a, b)),
            Op::Xor => return Ok(self.out.ins().bxor(a, b)),
            Op::UDiv | Op::SDiv | Op::URem | Op::SRem => self.divide(op, [a, b], width, guarded)?,
            Op::Shl | Op::LShr | Op::AShr => self.shift(op, [a, b], width, guarded),
            Op::Eq => return Ok(self.out.ins().icmp(IntCC::Equal, a, b)),
            Op::Ult => return Ok(self.out.ins().icmp(IntCC::UnsignedLessThan, a, b)),
            Op::Slt => {
                let [a, b] = [a, b].map(|operand| self.signed(operand, width, ty));
                return Ok(self.out.ins().icmp(IntCC::SignedLessThan, a, b));
            }
            Op::SMulOverflows | Op::UMulOverflows if width > 64 => return Err("a checked 128-bit product".into()),
            Op::SAddOverflows | Op::SSubOverflows | Op::SMulOverflows | Op::UMulOverflows if spare > 0 => {
                return Err(format!("checked arithmetic on {width} bits"));
            }
            Op::SAddOverflows => return Ok(self.out.ins().sadd_overflow(a, b).1),
            Op::SSubOverflows => return Ok(self.out.ins().ssub_overflow(a, b).1),
            Op::SMulOverflows => return Ok(self.out.ins().smul_overflow(a, b).1),
            Op::UMulOverflows => return Ok(self.out.ins().umul_overflow(a, b).1),
            Op::Select => return Ok(self.out.ins().select(a, b, c)),
            Op::Float(op) => self.float(op, [a, b, c], width)?,
        };
        Ok(self.extract(raw, 0, result))
    }

    fn shift(&mut self, op: Op, [value, count]: [clif::Value; 2], width: Width, guarded: bool) -> clif::Value {
        let (short, ty) = (self.resize(count, types::I32), container(width));
        let (shifted, emptied) = match op {
            Op::Shl => (self.out.ins().ishl(value, short), self.constant(ty, 0)),
            Op::LShr => (self.out.ins().ushr(value, short), self.constant(ty, 0)),
            _ => {
                let (value, most) = (self.signed(value, width, ty), self.shift_count(width - 1));
                (self.out.ins().sshr(value, short), self.out.ins().sshr(value, most))
            }
        };
        if guarded {
            return shifted;
        }
        let limit = self.constant(ty, width.into());
        let in_range = self.out.ins().icmp(IntCC::UnsignedLessThan, count, limit);
        self.out.ins().select(in_range, shifted, emptied)
    }

    /// Cranelift traps where the IR gives a result, so those divisors are replaced by 1 and the result put right.
    fn divide(
        &mut self,
        op: Op,
        operands: [clif::Value; 2],
        width: Width,
        guarded: bool,
    ) -> Result<clif::Value, Reason> {
        let (ty, is_signed) = (container(width), matches!(op, Op::SDiv | Op::SRem));
        let [a, b] = operands.map(|operand| if is_signed { self.signed(operand, width, ty) } else { operand });
        if guarded {
            return self.plain_division(op, a, b);
        }
        let [zero, one, minus_one] = [0, 1, u128::MAX].map(|value| self.constant(ty, value));
        let by_zero = self.out.ins().icmp(IntCC::Equal, b, zero);
        let mut divisor = self.out.ins().select(by_zero, one, b);
        let mut dividend = a;
        if is_signed {
            let (by_minus_one, negated) = (self.out.ins().icmp(IntCC::Equal, b, minus_one), self.out.ins().ineg(a));
            divisor = self.out.ins().select(by_minus_one, one, divisor);
            dividend = self.out.ins().select(by_minus_one, negated, a);
        }
        let result = self.plain_division(op, dividend, divisor)?;
        Ok(self.out.ins().select(by_zero, if matches!(op, Op::UDiv | Op::SDiv) { zero } else { a }, result))
    }

    fn plain_division(&mut self, op: Op, a: clif::Value, b: clif::Value) -> Result<clif::Value, Reason> {
        let is_wide = self.type_of(a) == types::I128;
        let helper = match op {
            Op::UDiv if !is_wide => return Ok(self.out.ins().udiv(a, b)),
            Op::SDiv if !is_wide => return Ok(self.out.ins().sdiv(a, b)),
            Op::URem if !is_wide => return Ok(self.out.ins().urem(a, b)),
            _ if !is_wide => return Ok(self.out.ins().srem(a, b)),
            Op::UDiv => "__udivti3",
            Op::SDiv => "__divti3",
            Op::URem => "__umodti3",
            _ => "__modti3",
        };
        let [a, b] = [a, b].map(|operand| self.out.ins().isplit(operand));
        let halves = self.call_library(helper, &[a.0, a.1, b.0, b.1], 2)?;
        Ok(self.out.ins().iconcat(halves[0], halves[1]))
    }

    fn float(&mut self, op: FloatOp, operands: [clif::Value; 3], width: Width) -> Result<clif::Value, Reason> {
        let result = if let FloatOp::FromInt { signed, to } = op {
            if width > 64 {
                return Err("the conversion of a 128-bit integer to floating point".into());
            }
            let (ty, whole) = (float_type(to)?, container(width.max(32)));
            let value = if signed { self.signed(operands[0], width, whole) } else { self.resize(operands[0], whole) };
            if signed { self.out.ins().fcvt_from_sint(ty, value) } else { self.out.ins().fcvt_from_uint(ty, value) }
        } else {
            let ty = float_type(width)?;
            let operands = operands.map(|operand| self.reinterpret(operand, ty));
            self.on_floats(op, operands, width)?
        };
        Ok(self.reinterpret(result, container(self.type_of(result).bits())))
    }

    fn on_floats(&mut self, op: FloatOp, [a, b, c]: [clif::Value; 3], width: Width) -> Result<clif::Value, Reason> {
        let out = self.out.ins();
        Ok(match op {
            FloatOp::Add => out.fadd(a, b),
            FloatOp::Sub => out.fsub(a, b),
            FloatOp::Mul => out.fmul(a, b),
            FloatOp::Div => out.fdiv(a, b),
            FloatOp::Sqrt => out.sqrt(a),
            FloatOp::Fma => out.fma(a, b, c),
            FloatOp::Equal => out.fcmp(FloatCC::Equal, a, b),
            FloatOp::Less => out.fcmp(FloatCC::LessThan, a, b),
            FloatOp::Unordered => out.fcmp(FloatCC::Unordered, a, b),
            FloatOp::RoundToIntegral(Rounding::NearestEven) => out.nearest(a),
            FloatOp::RoundToIntegral(Rounding::TowardZero) => out.trunc(a),
            FloatOp::RoundToIntegral(Rounding::Up) => out.ceil(a),
            FloatOp::RoundToIntegral(Rounding::Down) => out.floor(a),
            FloatOp::RoundToIntegral(Rounding::NearestAway) => return Err("rounding with ties away from zero".into()),
            FloatOp::Convert(to) if to > width => out.fpromote(float_type(to)?, a),
            FloatOp::Convert(to) if to < width => out.fdemote(float_type(to)?, a),
            FloatOp::Convert(_) | FloatOp::FromInt { .. } => a,
            FloatOp::ToInt { signed, to, rounding } => {
                let whole = match rounding {
                    Rounding::TowardZero => a,
                    _ => self.on_floats(FloatOp::RoundToIntegral(rounding), [a; 3], width)?,
                };
                match (to, signed) {
                    (8 | 16 | 32 | 64, true) => self.out.ins().fcvt_to_sint_sat(container(to), whole),
                    (8 | 16 | 32 | 64, false) => self.out.ins().fcvt_to_uint_sat(container(to), whole),
                    _ => return Err(format!("the conversion of floating point to a {to}-bit integer")),
                }
            }
        })
    }
}
