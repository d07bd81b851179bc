//! Expressions.

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{self, BlockId, Fault, Value};
use lockstep_semantics::op::Op;
use lockstep_system::Memory;

use super::function::{Lowerer, Val};
use super::sequence::leaves_accesses_pending;
use crate::arithmetic::{self, Scalar};
use crate::ast::{BinaryOp, Expr, ExprKind, UnaryOp};
use crate::constant::label_number;
use crate::options::Overflow;
use crate::types::{Kind, Quals, Ty};

fn is_assignment(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Convert(inner) => is_assignment(inner),
        kind => matches!(kind, ExprKind::Assign(_)),
    }
}

impl Lowerer<'_, '_> {
    /// Evaluates an expression whose value is not used.
    pub fn discard(&mut self, expr: &Expr) {
        let pending = self.pending.len();
        match &expr.kind {
            ExprKind::Convert(operand) if expr.ty.is_void() => self.discard(operand),
            ExprKind::Comma(parts) => parts.iter().for_each(|part| self.discard(part)),
            ExprKind::Call { .. } => self.at(expr, |this| this.call_unused(expr)),
            // Compilers drop the read, and with it whatever could be wrong with it.
            ExprKind::Load(_) if !expr.has_side_effects() => {}
            // GCC may drop even that of a volatile struct.
            ExprKind::Load(_) if self.types.scalar(expr.ty).is_none() => {
                self.ir.leave_to_compiler();
                self.value(expr);
            }
            _ => drop(self.value(expr)),
        }
        self.pending.truncate(pending);
    }

    fn at<T>(&mut self, expr: &Expr, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.ir.site, expr.span.into());
        let result = lower(self);
        self.ir.site = outer;
        result
    }

    pub fn value(&mut self, expr: &Expr) -> Val {
        let pending = self.pending.len();
        if self.options.liberties.any() && matches!(self.scalar(expr.ty), Scalar::Float(_)) {
            self.ir.leave_to_compiler();
        }
        let value = self.at(expr, |this| this.evaluate(expr));
        if !leaves_accesses_pending(expr) {
            self.pending.truncate(pending);
        }
        value
    }

    fn evaluate(&mut self, expr: &Expr) -> Val {
        let ty = expr.ty;
        match &expr.kind {
            ExprKind::Const(bits) => Val::Scalar(Value::Const(*bits)),
            ExprKind::LabelAddress(label) if self.function.has_computed_goto => {
                Val::Scalar(self.ir.constant(self.ir.pointer_width(), label_number(*label)))
            }
            ExprKind::LabelAddress(_) => self.unsupported("the address of a label, other than for `goto`", ty),
            ExprKind::SizeOf(sized) => Val::Scalar(self.size_of(*sized)),
            // A call that was given the address cannot have changed it, and the compiler may or may not use that.
            ExprKind::Load(place)
                if let ExprKind::Variable(id) = place.kind
                    && let Some(bits) = self.unit[id].constant
                    && self.unit[id].address_taken =>
            {
                let (choice, place) = (self.module.habit("reading a const local"), self.place(place));
                self.choose(
                    &[choice],
                    ty,
                    |this, arm| if arm == 0 { Val::Scalar(Value::Const(bits)) } else { this.load(&place) },
                )
            }
            ExprKind::Load(designator) => {
                let place = self.place(designator);
                let value = self.load(&place);
                self.as_read_from(designator, value)
            }
            ExprKind::Address(place) => Val::Scalar(self.place_for(place, true).address(self)),
            ExprKind::Convert(operand) if ty.is_void() => {
                self.discard(operand);
                Val::Void
            }
            ExprKind::Convert(operand) => {
                let value = self.value(operand);
                self.convert(value, operand.ty, ty)
            }
            ExprKind::Unary(UnaryOp::Not, _) | ExprKind::And(_) | ExprKind::Or(_) => self.truth_value(expr),
            ExprKind::Binary(op, _) if op.compares() => self.truth_value(expr),
            ExprKind::Unary(op, operand) => match self.value(operand) {
                Val::Complex([real, imaginary]) => {
                    let real = if *op == UnaryOp::Negate { self.unary(*op, real, ty) } else { real };
                    Val::Complex([real, self.unary(UnaryOp::Negate, imaginary, ty)])
                }
                value => Val::Scalar(self.unary(*op, value.word(), ty)),
            },
            ExprKind::Binary(op, operands) => match self.values(&operands[..])[..] {
                [Val::Scalar(a), Val::Scalar(b)] => Val::Scalar(self.binary(*op, [a, b], ty)),
                ref values => self.complex_binary(*op, [values[0], values[1]], ty),
            },
            ExprKind::Offset { operands, subtract } => {
                let values = self.values(&operands[..]);
                let bytes = self.scaled(values[1].word(), operands[1].ty, self.types.pointee(ty).unwrap_or(Ty::CHAR));
                let bytes = if *subtract { self.ir.neg(bytes) } else { bytes };
                Val::Scalar(match self.options.wrapping_pointers {
                    true => self.ir.add(values[0].word(), bytes),
                    false => self.pointer_add(values[0].word(), bytes),
                })
            }
            ExprKind::Difference(operands) => Val::Scalar(self.difference(operands)),
            ExprKind::FieldPrecision(operand, width) => self.in_field_precision(operand, *width),
            ExprKind::Conditional(parts) => self.conditional(parts, ty),
            ExprKind::Comma(parts) => {
                self.discard(&parts[0]);
                self.value(&parts[1])
            }
            ExprKind::Assign(parts) => {
                let first = self.pending.len();
                let (place, value) = self.assignment_operands(&parts[0], &parts[1]);
                // `*p = *q = 0` is common where both may be one object, and means the same in any order.
                if !is_assignment(&parts[1]) {
                    self.assume_target_untouched(first, &place);
                }
                self.store(&place, value)
            }
            ExprKind::Update { parts, gives_old } => self.update(parts, *gives_old),
            ExprKind::Lanes(operands, each) => self.lanes(operands, each, ty),
            ExprKind::Operand(index) => self.operands[*index],
            ExprKind::Call { .. } => self.call(expr),
            ExprKind::Builtin(builtin, args) => self.builtin(*builtin, args, ty),
            ExprKind::Statements(statements, result) => self.statement_expression(statements, result.as_deref()),
            ExprKind::Assembly(assembly) => self.assembly(assembly),
            ExprKind::Unsupported(what) => self.unsupported(what, ty),
            ExprKind::Variable(_)
            | ExprKind::Global(_)
            | ExprKind::Deref(_)
            | ExprKind::Member(..)
            | ExprKind::Index(_)
            | ExprKind::Part(..)
            | ExprKind::CompoundLiteral(..) => {
                let place = self.place(expr);
                self.load(&place)
            }
        }
    }

    /// Under `-ftrapv`. Compilers drop the test where the result is unused, and move it freely.
    fn trap_on_overflow(&mut self, op: BinaryOp, scalar: Scalar, operands: [Value; 2]) {
        let overflows = match op {
            BinaryOp::Add => Op::SAddOverflows,
            BinaryOp::Sub => Op::SSubOverflows,
            BinaryOp::Mul => Op::SMulOverflows,
            _ => return,
        };
        if self.options.overflow == Overflow::Traps && scalar.is_signed() {
            let (overflow, [traps, goes_on]) = (self.ir.op(overflows, &operands), self.new_blocks());
            self.ir.branch(overflow, traps, goes_on);
            self.ir.switch_to(traps);
            self.ir.leave_to_compiler();
            lockstep_system::trap_in_source(&mut self.ir, Memory::Ignored);
            self.ir.switch_to(goes_on);
        }
    }

    pub fn unary(&mut self, op: UnaryOp, value: Value, ty: Ty) -> Value {
        match self.scalar(ty) {
            Scalar::Float(_) => self.float_negate(value),
            _ if op == UnaryOp::Negate => self.binary(BinaryOp::Sub, [self.ir.constant_like(value, 0), value], ty),
            scalar => arithmetic::unary(&mut self.ir, op, scalar, value, self.options.wraps()),
        }
    }

    /// `ty` is that of the left operand, or the complex type of which it is a part.
    pub fn binary(&mut self, op: BinaryOp, [a, b]: [Value; 2], ty: Ty) -> Value {
        let scalar = self.scalar(ty);
        self.trap_on_overflow(op, scalar, [a, b]);
        match (scalar, op) {
            (Scalar::Float(_), BinaryOp::Mul) => self.float_multiply(a, b),
            (Scalar::Float(_), BinaryOp::Add | BinaryOp::Sub) => {
                self.float_add([a, b], op == BinaryOp::Sub, self.types.element(ty).unwrap_or(ty))
            }
            _ => arithmetic::binary(&mut self.ir, op, scalar, [a, b], self.options.wraps()),
        }
    }

    pub fn convert(&mut self, value: Val, from: Ty, to: Ty) -> Val {
        if self.types.is_vector(from) || self.types.is_vector(to) {
            let place =
                if let Val::Aggregate(at) = value { self.place_at(at, from, 1) } else { self.spill(value, from) };
            return self.load(&place.part(to, 0));
        }
        let (source, target) = (self.scalar(from), self.scalar(to));
        if source == Scalar::Float(16) && matches!(target, Scalar::Float(32..)) {
            // Compilers differ in where they round what is computed from half precision.
            self.ir.leave_to_compiler();
        }
        if target == Scalar::Bool && source != target {
            let holds = self.is_nonzero(value, from);
            return Val::Scalar(self.ir.resize(holds, 8, false));
        }
        let first = arithmetic::convert(&mut self.ir, source, target, value.word());
        match (value, source) {
            (Val::Complex([_, imaginary]), _) if self.types.is_complex(to) => {
                Val::Complex([first, arithmetic::convert(&mut self.ir, source, target, imaginary)])
            }
            _ if self.types.is_complex(to) => Val::Complex([first, self.ir.constant_like(first, 0)]),
            (_, Scalar::Pointer(width)) if target.width() > width => {
                let choice = self.module.habit("GCC extends a pointer by its sign, and Clang with zeros");
                let address = self.ir.extract(first, 0, width);
                self.choose(&[choice], to, |this, arm| Val::Scalar(this.ir.resize(address, target.width(), arm == 0)))
            }
            _ => Val::Scalar(first),
        }
    }

    fn in_field_precision(&mut self, operand: &Expr, width: Width) -> Val {
        let value = self.value(operand);
        if matches!(operand.kind, ExprKind::Operand(_)) {
            return value;
        }
        let (full, choice) = (value.word(), self.module.habit("the precision of arithmetic on wide bit-fields"));
        self.choose(&[choice], operand.ty, |this, arm| {
            let kept = this.ir.extract(full, 0, if arm == 0 { width } else { this.ir.width(full) });
            Val::Scalar(this.ir.resize(kept, this.ir.width(full), this.types.is_signed(operand.ty)))
        })
    }

    fn is_nonzero(&mut self, value: Val, ty: Ty) -> Value {
        let scalar = self.scalar(ty);
        let first = arithmetic::truth(&mut self.ir, scalar, value.word());
        let Val::Complex([_, imaginary]) = value else { return first };
        let second = arithmetic::truth(&mut self.ir, scalar, imaginary);
        self.ir.or(first, second)
    }

    fn truth_value(&mut self, expr: &Expr) -> Val {
        let holds = self.truth(expr);
        Val::Scalar(self.ir.resize(holds, 32, false))
    }

    /// One bit.
    fn truth(&mut self, expr: &Expr) -> Value {
        self.at(expr, |this| match &expr.kind {
            ExprKind::Unary(UnaryOp::Not, operand) => {
                let holds = this.truth(operand);
                this.ir.not(holds)
            }
            ExprKind::Binary(op, operands) if op.compares() => this.compare(*op, operands),
            ExprKind::And(_) | ExprKind::Or(_) => {
                if let Some(bits) = this.unit.constant_bits(expr).filter(|_| !expr.eventful) {
                    return this.ir.constant(1, bits.value());
                }
                let blocks = this.new_blocks();
                this.branch(expr, blocks);
                let joined =
                    this.join(&blocks, Ty::BOOL, |this, arm| Val::Scalar(this.ir.constant(8, (arm == 0).into())));
                this.ir.extract(joined.word(), 0, 1)
            }
            _ => {
                let value = this.value(expr);
                this.is_nonzero(value, expr.ty)
            }
        })
    }

    /// Goes to the first block if the expression is true, and to the second if not.
    pub fn branch(&mut self, expr: &Expr, [then, otherwise]: [BlockId; 2]) {
        match &expr.kind {
            ExprKind::Unary(UnaryOp::Not, operand) => self.branch(operand, [otherwise, then]),
            ExprKind::And(operands) | ExprKind::Or(operands) => {
                let (second, is_and) = (self.ir.new_block(), matches!(expr.kind, ExprKind::And(_)));
                self.branch(&operands[0], if is_and { [second, otherwise] } else { [then, second] });
                self.enter(second);
                self.branch(&operands[1], [then, otherwise]);
            }
            _ => {
                let pending = self.pending.len();
                let holds = self.truth(expr);
                self.pending.truncate(pending);
                self.at(expr, |this| this.ir.branch(holds, then, otherwise));
            }
        }
    }

    fn guard_related(&mut self, a: Value, b: Value) {
        if let (Value::Var(_), Value::Var(_)) = (a, b) {
            let related = self.ir.compute(1, ir::Expr::SameObject(a, b));
            self.ir.guard(related, Fault::UnrelatedPointers);
        }
    }

    fn compare(&mut self, op: BinaryOp, operands: &[Expr; 2]) -> Value {
        let (scalar, values) = (self.scalar(operands[0].ty), self.values(operands));
        let (a, b) = (values[0].word(), values[1].word());

        if matches!(scalar, Scalar::Pointer(_)) && !matches!(op, BinaryOp::Eq | BinaryOp::Ne) {
            self.guard_related(a, b);
        }
        let holds = arithmetic::compare(&mut self.ir, op, scalar, a, b);
        if let [Val::Scalar(_), Val::Scalar(_)] = values[..] {
            return holds;
        }
        let [a, b] = [values[0], values[1]].map(|value| self.parts(value)[1]);
        let also = arithmetic::compare(&mut self.ir, op, scalar, a, b);
        self.ir.op(if op == BinaryOp::Eq { Op::And } else { Op::Or }, &[holds, also])
    }

    fn difference(&mut self, operands: &[Expr; 2]) -> Value {
        let values = self.values(operands);
        let size = self.size_of(self.types.pointee(operands[0].ty).unwrap_or(Ty::CHAR));
        self.guard_related(values[0].word(), values[1].word());
        let bytes = self.ir.sub(values[0].word(), values[1].word());
        if size == self.size(1) {
            return bytes;
        }
        let remainder = match size {
            Value::Const(size) if size.value().is_power_of_two() => self.ir.extract(bytes, 0, size.value().ilog2()),
            _ => self.ir.op(Op::SRem, &[bytes, size]),
        };
        let exact = self.ir.is_zero(remainder);
        self.ir.guard(exact, Fault::UnrelatedPointers);
        match size {
            // An exact division is a shift and a product with the inverse, which is how compilers compute it.
            Value::Const(size) if size.value() > 0 => {
                let twos = size.value().trailing_zeros();
                let odd = (size.value() >> twos) as u64;
                let inverse =
                    (0..5).fold(odd, |guess, _| guess.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(guess))));
                let shifted = self.ir.ashr(bytes, self.size(twos.into()));
                if odd == 1 { shifted } else { self.ir.mul(shifted, self.size(inverse)) }
            }
            _ => self.ir.op(Op::SDiv, &[bytes, size]),
        }
    }

    fn conditional(&mut self, parts: &[Expr; 3], ty: Ty) -> Val {
        fn is_operand(expr: &Expr) -> bool {
            match &expr.kind {
                ExprKind::Convert(inner) | ExprKind::FieldPrecision(inner, _) => is_operand(inner),
                kind => matches!(kind, ExprKind::Operand(_)),
            }
        }
        let [condition, then, otherwise] = parts;
        if is_operand(then) {
            let value = self.value(condition);
            let holds = self.is_nonzero(value, condition.ty);
            return self
                .either(holds, ty, |this, holds| this.value_with(if holds { then } else { otherwise }, [value; 2]));
        }
        let blocks = self.new_blocks();
        self.branch(condition, blocks);
        self.join(&blocks, ty, |this, arm| this.value(&parts[1 + arm]))
    }

    pub fn value_with(&mut self, expr: &Expr, operands: [Val; 2]) -> Val {
        let outer = std::mem::replace(&mut self.operands, operands);
        let value = self.value(expr);
        self.operands = outer;
        value
    }

    /// The old value is read after both operands are evaluated, as C11 requires of calls among them.
    fn update(&mut self, [target, operand, new]: &[Expr; 3], gives_old: bool) -> Val {
        let first = self.pending.len();
        let (place, operand) = self.place_and_val(target, operand);
        self.assume_target_untouched(first, &place);
        let (old, new) = if target.ty.is(Quals::ATOMIC) {
            self.atomic_update(&place, operand, new)
        } else {
            let old = self.load(&place);
            let kept = match old {
                Val::Aggregate(_) if gives_old => Val::Aggregate(self.spill(old, target.ty).base),
                _ => old,
            };
            let new = self.value_with(new, [old, operand]);
            (kept, self.store(&place, new))
        };
        if gives_old { old } else { new }
    }

    fn lanes(&mut self, operands: &[Expr], each: &Expr, ty: Ty) -> Val {
        let Kind::Vector(lane, count) = self.types.kind(ty) else { return self.placeholder(ty) };
        let (values, size) = (self.values(operands), self.types.size(lane).unwrap_or(1));
        let result = self.temporary(ty).1;
        for offset in (0..count).map(|index| index * size) {
            let inputs = [values[0], values[values.len() - 1]].map(|value| match value {
                Val::Aggregate(vector) => self.load(&self.place_at(vector, ty, 1).part(lane, offset)),
                scalar => scalar,
            });
            let output = self.value_with(each, inputs);
            self.store(&result.part(lane, offset), output);
        }
        Val::Aggregate(result.base)
    }
}
