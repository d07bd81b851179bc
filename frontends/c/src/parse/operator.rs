//! The typing of unary, binary and conditional operators.

use lockstep_semantics::bits::Width;

use super::{Parser, Result, invalid};
use crate::ast::{BinaryOp, Expr, ExprKind, UnaryOp};
use crate::types::{Kind, Ty};

fn needs_integers(op: BinaryOp) -> bool {
    use BinaryOp::*;
    matches!(op, Rem | Shl | Shr | And | Xor | Or)
}

impl Parser<'_> {
    pub(super) fn unary(&mut self, op: UnaryOp, operand: Expr) -> Result<Expr> {
        let span = operand.span;
        if op == UnaryOp::Not {
            return Ok(Expr::new(ExprKind::Unary(op, Box::new(self.tested(operand)?)), Ty::INT, span));
        }
        let operand = self.promote(operand)?;
        let (ty, types) = (operand.ty, self.types());
        if let Kind::Vector(lane, _) = types.kind(ty) {
            let each = Box::new(Expr::new(ExprKind::Operand(0), self.wrapping(lane), span));
            let each = Expr::new(ExprKind::Unary(op, each), self.wrapping(lane), span);
            return Ok(Expr::new(ExprKind::Lanes(vec![operand], Box::new(each)), ty, span));
        }
        if !types.is_arithmetic(ty) || op == UnaryOp::Complement && types.is_float(ty) {
            return self.mistyped(operand, if op == UnaryOp::Negate { "a number" } else { "an integer" });
        }
        let precision = self.precision(&operand);
        Ok(self.in_precision(Expr::new(ExprKind::Unary(op, Box::new(operand)), ty, span), precision))
    }

    /// Clang lets signed lanes wrap.
    fn wrapping(&self, lane: Ty) -> Ty {
        if let Kind::Int { rank, .. } = self.types().kind(lane) { Ty::integer(rank, false) } else { lane }
    }

    /// The number of bits in which GCC computes with a promoted operand.
    fn precision(&self, operand: &Expr) -> Width {
        self.bit_width(operand).unwrap_or(self.types().width(operand.ty))
    }

    fn in_precision(&self, value: Expr, precision: Width) -> Expr {
        let (ty, span) = (value.ty, value.span);
        if precision > 32 && precision < self.types().width(ty) && self.types().is_integer(ty) {
            return Expr::new(ExprKind::FieldPrecision(Box::new(value), precision), ty, span);
        }
        value
    }

    pub(super) fn logical(&mut self, is_and: bool, left: Expr, right: Expr) -> Result<Expr> {
        let span = left.span.to(right.span);
        let operands = Box::new([self.tested(left)?, self.tested(right)?]);
        Ok(Expr::new(if is_and { ExprKind::And(operands) } else { ExprKind::Or(operands) }, Ty::INT, span))
    }

    pub(super) fn binary(&mut self, op: BinaryOp, left: Expr, right: Expr) -> Result<Expr> {
        let (left, right) = (self.promote(left)?, self.promote(right)?);
        if let Some(unknown) = self.unmodelled(&[&left, &right]) {
            return Ok(unknown);
        }
        let (span, types, operands) = (left.span.to(right.span), self.types(), [left.ty, right.ty]);
        let pointers = operands.map(|ty| types.pointee(ty).is_some());
        let integers = operands.map(|ty| types.is_integer(ty));
        if operands.iter().any(|&ty| types.is_vector(ty)) {
            return self.vector_binary(op, left, right);
        }
        if operands.iter().all(|&ty| types.is_arithmetic(ty)) && (integers == [true; 2] || !needs_integers(op)) {
            return self.arithmetic(op, left, right);
        }
        let (kind, ty) = match (op, pointers) {
            (BinaryOp::Add | BinaryOp::Sub, [true, false]) if integers[1] => {
                (ExprKind::Offset { operands: [left, right].into(), subtract: op == BinaryOp::Sub }, operands[0])
            }
            (BinaryOp::Add, [false, true]) if integers[0] => {
                (ExprKind::Offset { operands: [right, left].into(), subtract: false }, operands[1])
            }
            (BinaryOp::Sub, [true, true]) => (ExprKind::Difference([left, right].into()), types.ptrdiff_t()),
            _ if op.compares() && pointers != [false; 2] => {
                let ty = operands[usize::from(pointers[1])];
                (ExprKind::Binary(op, [self.convert(left, ty)?, self.convert(right, ty)?].into()), Ty::INT)
            }
            _ => {
                let [a, b] = operands.map(|ty| types.spell(ty));
                return invalid(span, format!("this operator cannot take `{a}` and `{b}`"));
            }
        };
        Ok(Expr::new(kind, ty, span))
    }

    /// The usual arithmetic conversions: the type of the parts, and that of the result.
    fn common_type(&mut self, a: Ty, b: Ty) -> (Ty, Ty) {
        let types = &mut self.unit.types;
        let real = types.common(types.element(a).unwrap_or(a), types.element(b).unwrap_or(b));
        (real, if types.is_complex(a) || types.is_complex(b) { types.intern(Kind::Complex(real)) } else { real })
    }

    fn arithmetic(&mut self, op: BinaryOp, left: Expr, right: Expr) -> Result<Expr> {
        let span = left.span.to(right.span);
        if matches!(op, BinaryOp::Shl | BinaryOp::Shr) {
            let (ty, precision) = (left.ty, self.precision(&left));
            return Ok(self.in_precision(Expr::new(ExprKind::Binary(op, [left, right].into()), ty, span), precision));
        }
        let (real, ty) = self.common_type(left.ty, right.ty);
        if ty != real && op.compares() && !matches!(op, BinaryOp::Eq | BinaryOp::Ne) {
            return invalid(span, "complex numbers have no order");
        }
        let precision = self.precision(&left).max(self.precision(&right));
        let mut converted = |operand: Expr| {
            let changes_sign = self.types().is_signed(operand.ty) && !self.types().is_signed(real);
            let to = if self.types().is_complex(operand.ty) { ty } else { real };
            self.convert(operand, to)
                .map(|value| if changes_sign { self.in_precision(value, precision) } else { value })
        };
        let kind = ExprKind::Binary(op, [converted(left)?, converted(right)?].into());
        Ok(if op.compares() {
            Expr::new(kind, Ty::INT, span)
        } else {
            self.in_precision(Expr::new(kind, ty, span), precision)
        })
    }

    fn vector_binary(&mut self, op: BinaryOp, left: Expr, right: Expr) -> Result<Expr> {
        let (span, types) = (left.span.to(right.span), self.types());
        let mut ty = if types.is_vector(left.ty) { left.ty } else { right.ty };
        let Kind::Vector(lane, count) = types.kind(ty) else { return self.mistyped(left, "a vector") };
        if needs_integers(op) && types.is_float(lane) {
            return invalid(span, "this operator needs a vector of integers");
        }
        let computed =
            if matches!(op, BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul) { self.wrapping(lane) } else { lane };
        let pair = Box::new([0, 1].map(|index| Expr::new(ExprKind::Operand(index), computed, span)));
        let mut each = Expr::new(ExprKind::Binary(op, pair), if op.compares() { Ty::INT } else { computed }, span);
        let mut operands = Vec::new();
        for operand in [left, right] {
            let to = if self.types().is_vector(operand.ty) { ty } else { lane };
            operands.push(self.convert(operand, to)?);
        }
        if op.compares() {
            let types = self.types();
            let mask = types.size(lane).and_then(|size| types.integer_of_size(size, true)).unwrap_or(Ty::INT);
            let negated = self.unary(UnaryOp::Negate, each)?;
            each = self.convert(negated, mask)?;
            ty = self.unit.types.intern(Kind::Vector(mask, count));
        }
        Ok(Expr::new(ExprKind::Lanes(operands, Box::new(each)), ty, span))
    }

    fn is_null_constant(&self, value: &Expr) -> bool {
        self.types().pointee(value.ty) == Some(Ty::VOID)
            && self.unit.constant_bits(value).is_some_and(|bits| bits.value() == 0)
    }

    /// Without `then`, it is the GNU form that yields the condition.
    pub(super) fn conditional(&mut self, condition: Expr, then: Option<Expr>, otherwise: Expr) -> Result<Expr> {
        let (span, condition) = (condition.span.to(otherwise.span), self.tested(condition)?);
        let then = then.unwrap_or_else(|| self.stand_in(0, &condition, condition.span));
        let (then, otherwise) = (self.promote(then)?, self.promote(otherwise)?);
        let (a, b, types) = (then.ty, otherwise.ty, self.types());
        let ty = match (types.pointee(a), types.pointee(b)) {
            _ if a.is_void() || b.is_void() => Ty::VOID,
            _ if types.opaque(a).or(types.opaque(b)).is_some() => Ty::UNKNOWN,
            _ if types.is_arithmetic(a) && types.is_arithmetic(b) => self.common_type(a, b).1,
            (Some(_), Some(_)) if self.is_null_constant(&then) => b,
            (Some(_), Some(_)) if self.is_null_constant(&otherwise) => a,
            (Some(x), Some(y)) => {
                let complete = if types.size(x).is_some() { x } else { y };
                let pointee = if types.compatible(x, y) { complete } else { Ty::VOID };
                self.unit.types.pointer_to(pointee.with(x.quals | y.quals))
            }
            (None, Some(_)) => b,
            _ => a,
        };
        let parts = [condition, self.convert(then, ty)?, self.convert(otherwise, ty)?];
        Ok(Expr::new(ExprKind::Conditional(parts.into()), ty, span))
    }
}
