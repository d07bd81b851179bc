//! Complex arithmetic.

use lockstep_semantics::float::FloatOp;
use lockstep_semantics::ir::Value;
use lockstep_semantics::module::Effects;
use lockstep_semantics::op::Op;

use super::function::{Lowerer, Val};
use crate::ast::{BinaryOp, UnaryOp};
use crate::types::Ty;

impl Lowerer<'_, '_> {
    pub fn parts(&self, value: Val) -> [Value; 2] {
        match value {
            Val::Complex(parts) => parts,
            _ => [value.word(), self.ir.constant_like(value.word(), 0)],
        }
    }

    /// A real operand stays real, which matters to signed zeros and infinities.
    pub fn complex_binary(&mut self, op: BinaryOp, operands: [Val; 2], ty: Ty) -> Val {
        use BinaryOp::{Add, Div, Mul, Sub};
        let [[a, b], [c, d]] = operands.map(|operand| self.parts(operand));
        let is_real = operands.map(|operand| matches!(operand, Val::Scalar(_)));
        let part = self.types.element(ty).unwrap_or(ty);
        let mut each = |pairs: [[Value; 2]; 2]| Val::Complex(pairs.map(|pair| self.binary(op, pair, ty)));
        match (op, is_real) {
            (Add | Sub, [false, false]) => each([[a, c], [b, d]]),
            (Mul | Div, [_, true]) => each([[a, c], [b, c]]),
            (Mul, [true, _]) => each([[a, c], [a, d]]),
            (Add | Sub, [_, true]) => Val::Complex([self.binary(op, [a, c], ty), b]),
            (Add, _) => Val::Complex([self.binary(op, [a, c], ty), d]),
            (Sub, _) => Val::Complex([self.binary(op, [a, c], ty), self.unary(UnaryOp::Negate, d, ty)]),
            (Mul, _) if !self.types.is_float(part) => Val::Complex(self.textbook_product([a, b, c, d], ty)),
            (Mul, _) => self.float_product([a, b, c, d], ty),
            _ if self.types.is_float(part) => self.run_time_support("div", [a, b, c, d], ty),
            _ => self.unsupported("the division of complex integers", ty),
        }
    }

    fn textbook_product(&mut self, [a, b, c, d]: [Value; 4], ty: Ty) -> [Value; 2] {
        let [ac, bd, ad, bc] = [[a, c], [b, d], [a, d], [b, c]].map(|pair| self.binary(BinaryOp::Mul, pair, ty));
        [self.binary(BinaryOp::Sub, [ac, bd], ty), self.binary(BinaryOp::Add, [ad, bc], ty)]
    }

    /// The library recovers infinities. GCC calls it if either part of the product is a NaN, or always when it does
    /// not optimise, and Clang if both are.
    fn float_product(&mut self, factors: [Value; 4], ty: Ty) -> Val {
        let choices = ["either part", "both parts"].map(|test| self.module.habit(&format!("complex product: {test}")));
        let product = self.textbook_product(factors, ty);
        self.choose(&choices, ty, |this, arm| {
            let Some(&combine) = [Op::Or, Op::And].get(arm) else { return this.run_time_support("mul", factors, ty) };

            let lost = product.map(|part| this.ir.float(FloatOp::Unordered, &[part, part]));
            let lost = this.ir.op(combine, &lost);
            this.either(
                lost,
                ty,
                |this, lost| {
                    if lost { this.run_time_support("mul", factors, ty) } else { Val::Complex(product) }
                },
            )
        })
    }

    fn run_time_support(&mut self, operation: &str, operands: [Value; 4], ty: Ty) -> Val {
        let part = self.types.element(ty).unwrap_or(ty);
        let mode = match self.types.width(part) {
            16 => 'h',
            32 => 's',
            64 => 'd',
            _ => 't',
        };
        let form =
            self.library_form(&format!("__{operation}{mode}c3"), &operands.map(|x| (x, part)), ty, Effects::Const);
        self.emit_call(form, Vec::new(), ty, super::call::Destination::Value)
    }
}
