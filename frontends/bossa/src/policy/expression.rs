//! Parsing and typing expressions.

use lockstep_semantics::op::Op;
use lockstep_syntax::Span;
use lockstep_syntax::plain::Plain;

use super::declaration::{Meaning, Member, Parser};
use super::{Expr, ExprKind, Place, Type, apply};
use crate::lex::{Parsed, error, integer};
use crate::states::{Class, StateSet, Storage};

/// Keeps every pass within a small stack, and the generated C within what compilers take.
const MAX_DEPTH: usize = 100;

/// C's binary operators, loosest first, and `in`.
const LEVELS: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", "<=", ">", ">=", "in"],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

pub fn literal(ty: Type, value: i32, span: Span) -> Expr {
    Expr { kind: ExprKind::Literal(value), ty, span }
}

pub fn require(expr: Expr, ty: Type) -> Parsed<Expr> {
    let name = |ty| match ty {
        Type::Int => "a number",
        Type::Bool => "a truth value",
        Type::Process => "a process",
    };
    if expr.ty == ty { Ok(expr) } else { error(expr.span, format!("expected {}, found {}", name(ty), name(expr.ty))) }
}

fn height(expr: &Expr) -> usize {
    let operands = match &expr.kind {
        ExprKind::Read(Place::Attribute(operand, _)) | ExprKind::In(operand, _) | ExprKind::Not(operand) => {
            std::slice::from_ref(&**operand)
        }
        ExprKind::Binary(_, operands) | ExprKind::Outranks(operands) => &operands[..],
        ExprKind::Choose(operands) => &operands[..],
        _ => &[],
    };
    1 + operands.iter().map(height).max().unwrap_or(0)
}

fn too_deep<T>(span: Span) -> Parsed<T> {
    error(span, format!("nested more than {MAX_DEPTH} levels deep"))
}

fn not(operand: Expr, span: Span) -> Expr {
    match operand.kind {
        ExprKind::Literal(value) => literal(Type::Bool, (value == 0).into(), span),
        _ => Expr { kind: ExprKind::Not(operand.into()), ty: Type::Bool, span },
    }
}

fn operation(op: Op, operands: [Expr; 2], span: Span) -> Expr {
    let ty = if matches!(op, Op::Eq | Op::Slt) { Type::Bool } else { Type::Int };
    match [&operands[0].kind, &operands[1].kind] {
        [&ExprKind::Literal(left), &ExprKind::Literal(right)] => literal(ty, apply(op, [left, right]), span),
        _ => Expr { kind: ExprKind::Binary(op, operands.into()), ty, span },
    }
}

fn choose(condition: Expr, then: Expr, otherwise: Expr, span: Span) -> Parsed<Expr> {
    let (condition, otherwise) = (require(condition, Type::Bool)?, require(otherwise, then.ty)?);
    Ok(match condition.kind {
        ExprKind::Literal(0) => Expr { span, ..otherwise },
        ExprKind::Literal(_) => Expr { span, ..then },
        _ => Expr { ty: then.ty, kind: ExprKind::Choose([condition, then, otherwise].into()), span },
    })
}

/// `None` if the sign is no arithmetic operator.
pub fn arithmetic_operator(sign: &str) -> Option<Op> {
    Some(match sign {
        "+" => Op::Add,
        "-" => Op::Sub,
        "*" => Op::Mul,
        "/" => Op::SDiv,
        "%" => Op::SRem,
        "&" => Op::And,
        "|" => Op::Or,
        "^" => Op::Xor,
        "<<" => Op::Shl,
        ">>" => Op::AShr,
        _ => return None,
    })
}

pub fn arithmetic(op: Op, left: Expr, right: Expr, span: Span) -> Parsed<Expr> {
    let (left, mut right) = (require(left, Type::Int)?, require(right, Type::Int)?);
    if matches!(op, Op::Shl | Op::AShr) {
        right = operation(Op::And, [right, literal(Type::Int, 31, span)], span);
    }
    Ok(operation(op, [left, right], span))
}

impl<'s> Parser<'_, 's> {
    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == MAX_DEPTH {
            return too_deep(self.tokens.span());
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    pub fn typed(&mut self, ty: Type) -> Parsed<Expr> {
        require(self.expression()?, ty)
    }

    pub fn expression(&mut self) -> Parsed<Expr> {
        let start = self.tokens.span();
        let first = self.nested(|this| this.operators(0))?;
        if !self.tokens.accept("?") {
            return Ok(first);
        }
        let then = self.nested(Self::expression)?;
        self.tokens.require(":")?;
        let otherwise = self.nested(Self::expression)?;
        choose(first, then, otherwise, self.tokens.since(start))
    }

    /// Takes the operators from this level up.
    fn operators(&mut self, loosest: usize) -> Parsed<Expr> {
        let start = self.tokens.span();
        let mut left = self.unary()?;
        loop {
            let sign = self.tokens.text_ahead(0);
            let Some(level) = LEVELS.iter().position(|signs| signs.contains(&sign)).filter(|&level| level >= loosest)
            else {
                return Ok(left);
            };
            self.tokens.bump();
            left = if sign == "in" {
                let kind = ExprKind::In(require(left, Type::Process)?.into(), self.state_set()?);
                Expr { kind, ty: Type::Bool, span: self.tokens.since(start) }
            } else {
                let right = self.nested(|this| this.operators(level + 1))?;
                self.binary(sign, left, right, self.tokens.since(start))?
            };
            if self.depth + height(&left) > MAX_DEPTH {
                return too_deep(left.span);
            }
        }
    }

    fn binary(&self, sign: &str, left: Expr, right: Expr, span: Span) -> Parsed<Expr> {
        if let Some(op) = arithmetic_operator(sign) {
            return arithmetic(op, left, right, span);
        }
        let right = require(right, if matches!(sign, "&&" | "||") { Type::Bool } else { left.ty })?;
        let test = match sign {
            "&&" => return choose(left, right, literal(Type::Bool, 0, span), span),
            "||" => return choose(left, literal(Type::Bool, 1, span), right, span),
            "==" | "!=" => operation(Op::Eq, [left, right], span),
            "<" | ">=" => self.less(left, right, span)?,
            _ => self.less(right, left, span)?,
        };
        Ok(if matches!(sign, "!=" | ">=" | "<=") { not(test, span) } else { test })
    }

    fn less(&self, lower: Expr, higher: Expr, span: Span) -> Parsed<Expr> {
        if lower.ty != Type::Process {
            return Ok(operation(Op::Slt, [require(lower, Type::Int)?, higher], span));
        }
        if self.policy.criteria.is_empty() {
            return error(span, "processes are compared by `ordering_criteria`, and none are declared");
        }
        Ok(Expr { kind: ExprKind::Outranks([higher, lower].into()), ty: Type::Bool, span })
    }

    fn unary(&mut self) -> Parsed<Expr> {
        let (sign, start) = (self.tokens.text_ahead(0), self.tokens.span());
        if !matches!(sign, "!" | "-" | "~") {
            return self.access();
        }
        self.tokens.bump();
        let (operand, span) = (self.nested(Self::unary)?, self.tokens.since(start));
        match sign {
            "!" => Ok(not(require(operand, Type::Bool)?, span)),
            "-" => arithmetic(Op::Sub, literal(Type::Int, 0, span), operand, span),
            _ => arithmetic(Op::Xor, operand, literal(Type::Int, -1, span), span),
        }
    }

    fn access(&mut self) -> Parsed<Expr> {
        let owner = self.primary()?;
        if !self.tokens.sees(".") {
            return Ok(owner);
        }
        let owner = require(owner, Type::Process)?;
        let (member, span) = self.member()?;
        self.attribute(owner, member, span)
    }

    fn attribute(&self, owner: Expr, member: Member, name: Span) -> Parsed<Expr> {
        let Member::Attribute(index) = member else {
            return error(name, "a timer has no value; use `start_timer` or `stop_timer`");
        };
        let (ty, span) = (self.policy.attributes[index].ty, owner.span.to(name));
        Ok(Expr { kind: ExprKind::Read(Place::Attribute(owner.into(), index)), ty, span })
    }

    /// A dot and a name.
    pub fn member(&mut self) -> Parsed<(Member, Span)> {
        self.tokens.require(".")?;
        let (name, span) = self.tokens.word()?;
        self.members.get(name).map_or_else(|| error(span, format!("no attribute `{name}`")), |&found| Ok((found, span)))
    }

    /// A state or a class that can be looked into.
    pub fn state_set(&mut self) -> Parsed<StateSet> {
        let (name, span) = self.tokens.word()?;
        match (self.names.get(name), Class::named(name)) {
            (Some(&Meaning::State(state)), _) if self.policy.states[state].storage != Storage::None => {
                Ok(StateSet::of(state))
            }
            (_, Some(class)) if Class::LIVE.contains(&class) => Ok(self.policy.states.in_classes(&[class])),
            (Some(Meaning::State(_)), _) | (_, Some(_)) => error(span, format!("`{name}` keeps no processes")),
            _ => error(span, format!("no state or class `{name}`")),
        }
    }

    pub fn primary(&mut self) -> Parsed<Expr> {
        let start = self.tokens.span();
        if self.tokens.at(Plain::Number) {
            let value = integer(self.tokens)?;
            self.policy.literals.push(value);
            return Ok(literal(Type::Int, value, start));
        }
        if self.tokens.accept("(") {
            let inner = self.expression()?;
            self.tokens.require(")")?;
            return Ok(Expr { span: self.tokens.since(start), ..inner });
        }
        self.tokens.expect(Plain::Word, "an expression")?;
        let name = self.tokens.text(start);
        if let Some(&member) = self.members.get(name).filter(|_| self.ranking) {
            let ranked = Expr { kind: ExprKind::Read(Place::Local(0)), ty: Type::Process, span: start };
            return self.attribute(ranked, member, start);
        }
        let (kind, ty) = self.named(name, start)?;
        let span = self.tokens.since(start);
        if self.ranking && !matches!(kind, ExprKind::Literal(_) | ExprKind::Read(_) | ExprKind::Now) {
            return error(span, "a criterion may use only attributes, constants, global variables and `now()`");
        }
        Ok(Expr { kind, ty, span })
    }

    fn named(&mut self, name: &str, span: Span) -> Parsed<(ExprKind, Type)> {
        if let Some(local) = self.locals.iter().position(|local| local.name == name) {
            return Ok((ExprKind::Read(Place::Local(local)), self.locals[local].ty));
        }
        Ok(match (name, self.names.get(name).copied()) {
            ("true" | "false", _) => (ExprKind::Literal((name == "true").into()), Type::Bool),
            ("tgt", _) => (ExprKind::Target, Type::Process),
            ("src", _) => (ExprKind::Source, Type::Process),
            ("now" | "select" | "empty", _) => self.built_in(name)?,
            (_, Some(Meaning::Constant(ty, value))) => {
                self.policy.literals.push(value);
                (ExprKind::Literal(value), ty)
            }
            (_, Some(Meaning::Global(index))) => (ExprKind::Read(Place::Global(index)), self.policy.globals[index].ty),
            (_, Some(Meaning::State(state))) if self.policy.states[state].storage == Storage::Process => {
                (ExprKind::Holder(state), Type::Process)
            }
            (_, Some(Meaning::State(_))) => {
                return error(span, format!("`{name}` is not one process; use `select()` or `foreach`"));
            }
            (_, Some(Meaning::Event)) => self.event_field()?,
            (_, None) => return error(span, format!("`{name}` is not declared")),
        })
    }

    fn built_in(&mut self, name: &str) -> Parsed<(ExprKind, Type)> {
        self.tokens.require("(")?;
        let call = match name {
            "now" => (ExprKind::Now, Type::Int),
            "select" => (ExprKind::Select, Type::Process),
            _ => (ExprKind::Empty(self.state_set()?), Type::Bool),
        };
        self.tokens.require(")").map(|()| call)
    }

    fn event_field(&mut self) -> Parsed<(ExprKind, Type)> {
        self.tokens.require(".")?;
        let field = match self.tokens.text_ahead(0) {
            "target" => (ExprKind::Target, Type::Process),
            "source" => (ExprKind::Source, Type::Process),
            "has_source" => (ExprKind::HasSource, Type::Bool),
            _ => return Err(self.tokens.expected("`target`, `source` or `has_source`")),
        };
        self.tokens.bump();
        Ok(field)
    }
}
