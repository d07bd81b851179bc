//! The typing rules, as constructors of typed expressions.

use lockstep_semantics::op::Op;
use lockstep_syntax::{Span, SyntaxError};

use crate::ast::{COMPARISON, Expr, ExprKind, Operation, Operator, Type, Value};
use crate::step::combine;

pub type Checked<T> = Result<T, SyntaxError>;

pub fn expect(expr: Expr, ty: Type) -> Checked<Expr> {
    if expr.ty == ty {
        Ok(expr)
    } else {
        Err(SyntaxError::new(expr.span, format!("expected `{ty}`, found `{}`", expr.ty)))
    }
}

pub fn apply(operation: Operation, operands: Vec<Expr>, (params, ty): (&[Type], Type), span: Span) -> Checked<Expr> {
    if operands.len() != params.len() {
        let message = format!("wrong number of arguments: expected {}, found {}", params.len(), operands.len());
        return Err(SyntaxError::new(span, message));
    }
    let operands = operands.into_iter().zip(params).map(|(operand, &ty)| expect(operand, ty));
    Ok(Expr { kind: ExprKind::Apply(operation, operands.collect::<Checked<_>>()?), ty, span })
}

pub fn not(operand: Expr, span: Span) -> Checked<Expr> {
    apply(Operation::Not, vec![operand], (&[Type::Bool], Type::Bool), span)
}

/// Folds constants, which is how the sizes and the fuel in declarations get their values.
pub fn binary(operator: &'static Operator, left: Expr, right: Expr, span: Span) -> Checked<Expr> {
    let operand = if operator.op == Op::Eq { left.ty } else { Type::Word };
    let result = if operator.precedence == COMPARISON { Type::Bool } else { Type::Word };
    let (left, right) = (expect(left, operand)?, expect(right, operand)?);
    if let (&ExprKind::Value(a), &ExprKind::Value(b)) = (&left.kind, &right.kind) {
        return Ok(Expr::of(combine(operator, a, b), span));
    }
    Ok(Expr { kind: ExprKind::Apply(Operation::Binary(operator), vec![left, right]), ty: result, span })
}

pub fn conditional(condition: Expr, binds: Option<usize>, [then, otherwise]: [Expr; 2], span: Span) -> Checked<Expr> {
    let condition = expect(condition, if binds.is_some() { Type::Optional } else { Type::Bool })?.into();
    let ty = then.ty;
    Ok(Expr { kind: ExprKind::If { condition, binds, branches: [then, expect(otherwise, ty)?].into() }, ty, span })
}

/// `&&`, `||` or `==>`.
pub fn connective(sign: &str, left: Expr, right: Expr, span: Span) -> Checked<Expr> {
    let (right, shortcut) = (expect(right, Type::Bool)?, Expr::of(Value::Bool(sign != "&&"), span));
    conditional(left, None, if sign == "||" { [shortcut, right] } else { [right, shortcut] }, span)
}
