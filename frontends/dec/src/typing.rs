//! The typing rules, as constructors of typed expressions.

use lockstep_semantics::op::Op;
use lockstep_syntax::{Span, SyntaxError};

use crate::ast::{COMPARISON, Expr, ExprKind, Operation, Operator, Type, Value};
use crate::sorts::FullType;
use crate::step::combine;

pub type Checked<T> = Result<T, SyntaxError>;

/// Whether it can only be `none`, which is of every optional type.
fn is_none(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Value(value) => *value == Value::Optional(None),
        ExprKind::Block(_, last) => is_none(last),
        ExprKind::If { branches, .. } => branches.iter().all(is_none),
        _ => false,
    }
}

fn fits(expr: &Expr, ty: &FullType) -> bool {
    let found = expr.full_type();
    found == *ty || *ty == Type::Word.into() && found.is_number() || ty.ty == Type::Optional && is_none(expr)
}

pub fn expect(expr: Expr, ty: impl Into<FullType>) -> Checked<Expr> {
    let ty = ty.into();
    if fits(&expr, &ty) {
        Ok(expr.typed(&ty))
    } else {
        Err(SyntaxError::new(expr.span, format!("expected `{ty}`, found `{}`", expr.full_type())))
    }
}

/// The type that both can have, or else that of the first.
fn common(first: &Expr, second: &Expr) -> FullType {
    let (one, other) = (first.full_type(), second.full_type());
    match () {
        _ if one != other && one.is_number() && other.is_number() => Type::Word.into(),
        _ if fits(first, &other) => other,
        _ => one,
    }
}

pub fn arguments(operands: Vec<Expr>, params: &[FullType], span: Span) -> Checked<Vec<Expr>> {
    if operands.len() != params.len() {
        let message = format!("wrong number of arguments: expected {}, found {}", params.len(), operands.len());
        return Err(SyntaxError::new(span, message));
    }
    operands.into_iter().zip(params).map(|(operand, ty)| expect(operand, ty.clone())).collect()
}

pub fn not(operand: Expr, span: Span) -> Checked<Expr> {
    Ok(Expr::new(ExprKind::Apply(Operation::Not, vec![expect(operand, Type::Bool)?]), &Type::Bool.into(), span))
}

pub fn some(operand: Expr, span: Span) -> Checked<Expr> {
    let sort = operand.sort.clone();
    let operand = expect(operand, FullType { ty: Type::Word, sort: sort.clone() })?;
    Ok(Expr { kind: ExprKind::Apply(Operation::Some, vec![operand]), ty: Type::Optional, sort, span })
}

/// Folds constants, which is how the sizes and the fuel in declarations get their values.
pub fn binary(operator: &'static Operator, left: Expr, right: Expr, span: Span) -> Checked<Expr> {
    let operand = if operator.op == Op::Eq { common(&left, &right) } else { Type::Word.into() };
    let result = if operator.precedence == COMPARISON { Type::Bool } else { Type::Word };
    let (left, right) = (expect(left, operand.clone())?, expect(right, operand)?);
    if let (&ExprKind::Value(a), &ExprKind::Value(b)) = (&left.kind, &right.kind) {
        return Ok(Expr::of(combine(operator, a, b), span));
    }
    Ok(Expr::new(ExprKind::Apply(Operation::Binary(operator), vec![left, right]), &result.into(), span))
}

pub fn conditional(condition: Expr, binds: Option<usize>, [then, otherwise]: [Expr; 2], span: Span) -> Checked<Expr> {
    let tested = match binds {
        Some(_) => FullType { ty: Type::Optional, sort: condition.sort.clone() },
        None => Type::Bool.into(),
    };
    let condition = expect(condition, tested)?.into();
    let ty = common(&then, &otherwise);
    let branches = [expect(then, ty.clone())?, expect(otherwise, ty.clone())?].into();
    Ok(Expr::new(ExprKind::If { condition, binds, branches }, &ty, span))
}

/// `&&`, `||` or `==>`.
pub fn connective(sign: &str, left: Expr, right: Expr, span: Span) -> Checked<Expr> {
    let (right, shortcut) = (expect(right, Type::Bool)?, Expr::of(Value::Bool(sign != "&&"), span));
    conditional(left, None, if sign == "||" { [shortcut, right] } else { [right, shortcut] }, span)
}
