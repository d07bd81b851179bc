//! Conversions, and the typing of what designates, assigns or calls.

use lockstep_semantics::bits::{Bits, Width};
use lockstep_syntax::Span;

use super::attribute::OVERLOADED;
use super::{Parser, Result, invalid, unsupported};
use crate::ast::{BinaryOp, Builtin, Expr, ExprKind, Initializer, Item};
use crate::types::{Kind, Ty};

impl Parser<'_> {
    pub(super) fn integer(&self, value: i128, ty: Ty, span: Span) -> Expr {
        Expr::new(ExprKind::Const(Bits::new(self.types().width(ty), value as u128)), ty, span)
    }

    pub(super) fn unsupported_expr(&self, what: impl Into<String>, ty: Ty, span: Span) -> Expr {
        Expr::new(ExprKind::Unsupported(what.into()), ty, span)
    }

    /// What stands for an operation on these, if the type of one is not modelled.
    pub(super) fn unmodelled(&self, operands: &[&Expr]) -> Option<Expr> {
        operands.iter().find_map(|operand| {
            let what = self.types().opaque(operand.ty)?;
            let what = if let ExprKind::Unsupported(cause) = &operand.kind { cause } else { what };
            Some(self.unsupported_expr(what, Ty::UNKNOWN, operand.span))
        })
    }

    pub(super) fn make_complex(&mut self, real: Expr, imaginary: Expr) -> Expr {
        let (ty, span) = (self.unit.types.intern(Kind::Complex(real.ty)), real.span.to(imaginary.span));
        Expr::new(ExprKind::Builtin(Builtin::MakeComplex, vec![real, imaginary]), ty, span)
    }

    /// Reads an object, or lets an array or function decay.
    pub(super) fn rvalue(&mut self, value: Expr) -> Expr {
        let (ty, span) = (value.ty, value.span);
        if let Some(unknown) = self.unmodelled(&[&value]) {
            return unknown;
        }
        match self.types().kind(ty) {
            _ if !value.designates() => value,
            Kind::Array(element, _) => {
                let (first, address) = (self.unit.types.pointer_to(element.with(ty.quals)), self.address_of(value));
                match address.kind {
                    ExprKind::Address(_) => Expr { ty: first, ..address },
                    _ => Expr::new(ExprKind::Convert(Box::new(address)), first, span),
                }
            }
            Kind::Function(_) => self.address_of(value),
            _ => Expr::new(ExprKind::Load(Box::new(value)), ty.bare(), span),
        }
    }

    pub(super) fn address_of(&mut self, place: Expr) -> Expr {
        let (ty, span) = (self.unit.types.pointer_to(place.ty), place.span);
        if let ExprKind::Variable(id) | ExprKind::CompoundLiteral(id, _) = place.whole().kind {
            self.unit[id].address_taken = true;
        }
        match place.kind {
            ExprKind::Deref(pointer) => Expr { ty, span, ..*pointer },
            ExprKind::Unsupported(_) => place,
            _ => Expr::new(ExprKind::Address(Box::new(place)), ty, span),
        }
    }

    pub(super) fn dereference(&mut self, pointer: Expr) -> Result<Expr> {
        let pointer = self.rvalue(pointer);
        let span = pointer.span;
        match self.types().pointee(pointer.ty) {
            Some(ty) => Ok(Expr::new(ExprKind::Deref(Box::new(pointer)), ty, span)),
            None => self.mistyped(pointer, "a pointer"),
        }
    }

    /// The error for an operand that is not `wanted`, unless its type is one that is not modelled.
    pub(super) fn mistyped(&self, operand: Expr, wanted: &str) -> Result<Expr> {
        let found = self.types().spell(operand.ty);
        self.unmodelled(&[&operand]).map_or(invalid(operand.span, format!("expected {wanted}, found `{found}`")), Ok)
    }

    pub(super) fn subscript(&mut self, a: Expr, b: Expr) -> Result<Expr> {
        let (base, index) = if self.types().is_integer(a.ty) { (b, a) } else { (a, b) };
        if let Some(unknown) = self.unmodelled(&[&base, &index]) {
            return Ok(unknown);
        }
        match self.types().kind(base.ty) {
            Kind::Array(element, _) | Kind::Vector(element, _) => {
                let (ty, span) = (element.with(base.ty.quals), base.span.to(index.span));
                Ok(Expr::new(ExprKind::Index([base, self.integer_operand(index)?].into()), ty, span))
            }
            _ => {
                let pointer = self.binary(BinaryOp::Add, base, index)?;
                self.dereference(pointer)
            }
        }
    }

    pub(super) fn complex_part(&mut self, whole: Expr, imaginary: bool) -> Result<Expr> {
        let (ty, span) = (whole.ty, whole.span);
        match self.types().kind(ty) {
            Kind::Complex(part) => {
                Ok(Expr::new(ExprKind::Part(Box::new(whole), imaginary.into()), part.with(ty.quals), span))
            }
            _ if !self.types().is_arithmetic(ty) => self.mistyped(whole, "a number"),
            _ if imaginary => Ok(self.comma(whole, self.integer(0, ty.bare(), span))),
            _ => Ok(whole),
        }
    }

    /// The width of the bit-field that an expression designates, or whose value it has.
    pub(super) fn bit_width(&self, value: &Expr) -> Option<Width> {
        match &value.kind {
            ExprKind::Member(base, index) => self.types().members(base.ty)[*index].bit_width,
            ExprKind::FieldPrecision(_, width) => Some(*width),
            ExprKind::Comma(parts) => self.bit_width(&parts[1]),
            _ => self.bit_width(value.accessed()?),
        }
    }

    pub(super) fn promoted_type(&self, value: &Expr) -> Ty {
        match self.bit_width(value) {
            Some(..32) => Ty::INT,
            Some(32) if self.types().width(value.ty) > 32 => Ty::integer(3, self.types().is_signed(value.ty)),
            _ => self.types().promoted(value.ty),
        }
    }

    pub(super) fn promote(&mut self, value: Expr) -> Result<Expr> {
        let value = self.rvalue(value);
        let ty = self.promoted_type(&value);
        self.convert(value, ty)
    }

    /// A promoted integer.
    pub(super) fn integer_operand(&mut self, value: Expr) -> Result<Expr> {
        let value = self.promote(value)?;
        if self.types().is_integer(value.ty) {
            return Ok(value);
        }
        let unknown = self.mistyped(value, "an integer")?;
        self.convert(unknown, Ty::INT)
    }

    /// A value that is compared with zero.
    pub(super) fn tested(&mut self, value: Expr) -> Result<Expr> {
        let value = self.rvalue(value);
        if self.types().scalar(value.ty).is_some() || self.types().is_complex(value.ty) {
            return Ok(value);
        }
        let unknown = self.mistyped(value, "a number or a pointer")?;
        self.convert(unknown, Ty::INT)
    }

    /// Allows what a cast allows, since compilers only warn of most of it.
    pub(super) fn convert(&mut self, value: Expr, to: Ty) -> Result<Expr> {
        let (value, to) = (self.rvalue(value), to.bare());
        let (from, span, types) = (value.ty, value.span, self.types());
        if from == to {
            return Ok(value);
        }
        if matches!(value.kind, ExprKind::Unsupported(_)) {
            return Ok(Expr { ty: to, ..value });
        }
        if let Some(what) = types.opaque(to) {
            return Ok(self.unsupported_expr(what, to, span));
        }
        let either = |test: &dyn Fn(Ty) -> bool| test(from) || test(to);
        let both = |test: &dyn Fn(Ty) -> bool| test(from) && test(to);
        let allowed = to.is_void()
            || both(&|ty| types.is_arithmetic(ty))
            || both(&|ty| types.is_integer(ty) || types.pointee(ty).is_some())
            || either(&|ty| types.is_vector(ty))
                && both(&|ty| types.is_vector(ty) || types.scalar(ty).is_some())
                && types.size(from) == types.size(to);
        if !allowed {
            return invalid(span, format!("`{}` cannot be converted to `{}`", types.spell(from), types.spell(to)));
        }
        Ok(Expr::new(ExprKind::Convert(Box::new(value)), to, span))
    }

    pub(super) fn cast(&mut self, value: Expr, to: Ty) -> Result<Expr> {
        let value = self.rvalue(value);
        let (span, types) = (value.span, self.types());
        let is_member = types.members(to).iter().any(|member| types.compatible(member.ty, value.ty));
        if is_member && types.record(to).is_some_and(|record| record.is_union) {
            return self.union_of(value, to);
        }
        // The result is no longer a bit-field, whatever its type.
        if self.bit_width(&value).is_some() && value.ty == to.bare() {
            return Ok(Expr::new(ExprKind::Convert(Box::new(value)), to.bare(), span));
        }
        self.convert(value, to)
    }

    /// A union whose first bytes are the value.
    fn union_of(&mut self, value: Expr, union: Ty) -> Result<Expr> {
        let (Some(used), Some(size)) = (self.types().size(value.ty), self.types().size(union)) else {
            return unsupported(value.span, "a cast to a union of unknown size");
        };
        let (span, id) = (value.span, self.new_variable("", union));
        let items = vec![Item { bit_offset: 0, bits: used * 8, is_bit_field: false, value }];
        let initializer = Initializer { items, slack: Some(used..size).into_iter().collect() };
        Ok(self.rvalue(Expr::new(ExprKind::CompoundLiteral(id, initializer), union, span)))
    }

    pub(super) fn comma(&mut self, first: Expr, second: Expr) -> Expr {
        let (first, second) = (self.rvalue(first), self.rvalue(second));
        let (ty, span) = (second.ty, first.span.to(second.span));
        Expr::new(ExprKind::Comma([first, second].into()), ty, span)
    }

    pub(super) fn note_assignment(&mut self, target: &Expr) -> Result<()> {
        let types = self.types();
        if !target.designates() || types.is_array(target.ty) || types.is_function(target.ty) || target.ty.is_void() {
            return invalid(target.span, "this cannot be assigned to");
        }
        if let ExprKind::Variable(id) = target.kind {
            self.unit[id].assignments += 1;
        }
        Ok(())
    }

    pub(super) fn assign(&mut self, target: Expr, value: Expr) -> Result<Expr> {
        if let Some(unknown) = self.unmodelled(&[&target]) {
            return Ok(unknown);
        }
        self.note_assignment(&target)?;
        let (ty, span) = (target.ty.bare(), target.span.to(value.span));
        Ok(Expr::new(ExprKind::Assign([target, self.convert(value, ty)?].into()), ty, span))
    }

    pub(super) fn update(&mut self, op: BinaryOp, target: Expr, operand: Expr, gives_old: bool) -> Result<Expr> {
        if let Some(unknown) = self.unmodelled(&[&target, &operand]) {
            return Ok(unknown);
        }
        self.note_assignment(&target)?;
        let (ty, span) = (target.ty.bare(), target.span.to(operand.span));
        let operand = self.rvalue(operand);
        let new = self.binary(op, self.stand_in(0, &target, span), self.stand_in(1, &operand, span))?;
        let parts = [target, operand, self.convert(new, ty)?].into();
        Ok(Expr::new(ExprKind::Update { parts, gives_old }, ty, span))
    }

    /// An operand that has the value of `like`, and promotes as it does.
    pub(super) fn stand_in(&self, index: usize, like: &Expr, span: Span) -> Expr {
        let operand = Expr::new(ExprKind::Operand(index), like.ty.bare(), span);
        match self.bit_width(like) {
            Some(width) => Expr::new(ExprKind::FieldPrecision(Box::new(operand), width), like.ty.bare(), span),
            None => operand,
        }
    }

    /// `++` or `--`.
    pub(super) fn step(&mut self, target: Expr, up: bool, gives_old: bool) -> Result<Expr> {
        let one = self.integer(1, Ty::INT, self.cursor.since(target.span));
        self.update(if up { BinaryOp::Add } else { BinaryOp::Sub }, target, one, gives_old)
    }

    pub(super) fn call(&mut self, callee: Expr, args: Vec<Expr>, builtin: bool) -> Result<Expr> {
        let (span, callee) = (self.cursor.since(callee.span), self.rvalue(callee));
        let Some(prototype) = self.types().pointee(callee.ty).and_then(|ty| self.types().prototype(ty)) else {
            return self.mistyped(callee, "a function");
        };
        if callee.addressed_global().is_some_and(|id| self.unit[id].unusable == Some(OVERLOADED)) {
            return Ok(self.unsupported_expr(OVERLOADED, Ty::UNKNOWN, span));
        }
        let params = prototype.params.as_deref().unwrap_or(&[]);
        if args.len() < params.len() || args.len() > params.len() && prototype.params.is_some() && !prototype.variadic {
            return invalid(span, format!("the function takes {} arguments, not {}", params.len(), args.len()));
        }
        let mut operands = vec![callee];
        for (index, arg) in args.into_iter().enumerate() {
            let (arg, types) = (self.rvalue(arg), &self.unit.types);
            let ty = match params.get(index) {
                // Only a transparent union takes a scalar, and it is passed as its first member.
                Some(&param) if types.scalar(arg.ty).is_some() && types.record(param).is_some_and(|r| r.is_union) => {
                    types.members(param).first().map_or(param, |member| member.ty)
                }
                Some(&param) => param,
                None => types.promoted_argument(self.promoted_type(&arg)),
            };
            if ty.is_void() || types.size(ty).is_none() && types.opaque(ty).is_none() {
                return invalid(arg.span, "this argument has an incomplete type");
            }
            operands.push(self.convert(arg, ty)?);
        }
        Ok(Expr::new(ExprKind::Call { operands, builtin }, prototype.result, span))
    }
}
