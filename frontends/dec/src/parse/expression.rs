//! Parses expressions, and checks that each is allowed where it stands.

use lockstep_syntax::plain::Plain;
use lockstep_syntax::{Span, SyntaxError};

use super::{Global, Parser, Within};
use crate::ast::{Expr, ExprKind, Logical, OPERATORS, Operation, Role, Type, Value};
use crate::sorts::FullType;
use crate::typing::{self, Checked, expect};

/// Each with its precedence and that above which its right operand binds, so `==>` groups to the right.
const CONNECTIVES: [(&str, u8, u8); 3] = [("==>", 1, 0), ("||", 2, 2), ("&&", 3, 3)];

fn allow(allowed: bool, span: Span, otherwise: &str) -> Checked<()> {
    if allowed { Ok(()) } else { Err(SyntaxError::new(span, otherwise)) }
}

impl Parser<'_> {
    fn in_triple(&self) -> bool {
        matches!(self.within, Within::Requires | Within::Invariant | Within::Ensures | Within::Body(Role::Predicate))
    }

    pub(super) fn expr(&mut self) -> Checked<Expr> {
        self.binary(0)
    }

    fn binary(&mut self, above: u8) -> Checked<Expr> {
        let (depth, start) = (self.tokens.enter()?, self.tokens.span());
        let mut left = self.operand()?;
        loop {
            left = if let Some(operator) =
                OPERATORS.iter().find(|op| op.precedence > above && self.tokens.accept(op.sign))
            {
                typing::binary(operator, left, self.binary(operator.precedence)?, self.tokens.since(start))?
            } else if let Some((sign, _, right)) =
                CONNECTIVES.into_iter().find(|op| op.1 > above && self.tokens.accept(op.0))
            {
                typing::connective(sign, left, self.binary(right)?, self.tokens.since(start))?
            } else {
                self.tokens.leave(depth);
                return Ok(left);
            };
            self.tokens.enter()?;
        }
    }

    pub(super) fn block(&mut self) -> Checked<Expr> {
        let (depth, start, outer) = (self.tokens.enter()?, self.tokens.span(), self.scope.len());
        self.tokens.require("{")?;
        let (mut steps, mut last) = (Vec::new(), None);
        while !self.tokens.sees("}") {
            if self.tokens.accept("let") {
                let (name, _) = self.new_name()?;
                self.tokens.require("=")?;
                let value = self.expr()?;
                self.tokens.require(";")?;
                steps.push((Some(self.bind(name, value.full_type())), value));
                continue;
            }
            let is_conditional = self.tokens.sees("if");
            let expr = if is_conditional { self.conditional()? } else { self.expr()? };
            if self.tokens.sees("}") {
                last = Some(expr);
            } else if self.tokens.accept(";") || is_conditional {
                steps.push((None, expr));
            } else {
                return Err(self.tokens.expected("`;` or `}`"));
            }
        }
        self.tokens.bump();
        self.tokens.leave(depth);
        self.scope.truncate(outer);
        let span = self.tokens.since(start);
        // A last statement of type unit gives the value, which makes `f(x);` a tail call.
        let last =
            last.or_else(|| steps.pop_if(|(binds, expr)| binds.is_none() && expr.ty == Type::Unit).map(|step| step.1));
        let last = last.unwrap_or(Expr::of(Value::Unit, span));
        let ty = last.full_type();
        Ok(if steps.is_empty() { last } else { Expr::new(ExprKind::Block(steps, last.into()), &ty, span) })
    }

    fn conditional(&mut self) -> Checked<Expr> {
        let (depth, start, outer) = (self.tokens.enter()?, self.tokens.bump().span, self.scope.len());
        let (condition, binds, then) = if self.tokens.accept("let") {
            let (optional, local, then) = self.binding_test()?;
            (optional, Some(local), then)
        } else {
            (self.expr()?, None, self.block()?)
        };
        self.scope.truncate(outer);
        let otherwise = match self.tokens.accept("else") {
            true if self.tokens.sees("if") => self.conditional()?,
            true => self.block()?,
            false => Expr::of(Value::Unit, self.tokens.since(start)),
        };
        self.tokens.leave(depth);
        typing::conditional(condition, binds, [then, otherwise], self.tokens.since(start))
    }

    fn operand(&mut self) -> Checked<Expr> {
        let start = self.tokens.span();
        if self.tokens.at(Plain::Number) {
            let word =
                u32::try_from(self.tokens.number()?).map_err(|_| SyntaxError::new(start, "a word has 32 bits"))?;
            return Ok(Expr::of(Value::Word(word), start));
        }
        match self.tokens.text_ahead(0) {
            "{" => self.block(),
            "if" => self.conditional(),
            "forall" | "exists" => self.quantifier(),
            "(" => self.bracketed(),
            "!" => {
                self.tokens.bump();
                typing::not(self.binary(u8::MAX)?, self.tokens.since(start))
            }
            _ if self.tokens.at(Plain::Word) => self.named(),
            _ => Err(self.tokens.expected("an expression")),
        }
    }

    fn bracketed(&mut self) -> Checked<Expr> {
        let start = self.tokens.span();
        self.tokens.require("(")?;
        let inner = if self.tokens.sees(")") { Expr::of(Value::Unit, start) } else { self.expr()? };
        self.tokens.require(")")?;
        Ok(Expr { span: self.tokens.since(start), ..inner })
    }

    fn quantifier(&mut self) -> Checked<Expr> {
        let (keyword, start) = self.tokens.word()?;
        allow(self.in_triple(), start, "a quantifier belongs in a triple or a predicate")?;
        let (name, _) = self.new_name()?;
        self.tokens.require("in")?;
        let low = expect(self.expr()?, Type::Word)?;
        self.tokens.require("..")?;
        let high = expect(self.expr()?, Type::Word)?;
        self.tokens.require(":")?;
        let local = self.bind(name, Type::Word.into());
        let (body, span) = (expect(self.expr()?, Type::Bool)?, self.tokens.since(start));
        self.scope.pop();
        let for_all = |body| Expr {
            kind: ExprKind::Logical(Logical::ForAll(local, [low, high, body].into())),
            ty: Type::Bool,
            sort: None,
            span,
        };
        if keyword == "forall" { Ok(for_all(body)) } else { typing::not(for_all(typing::not(body, span)?), span) }
    }

    fn named(&mut self) -> Checked<Expr> {
        let (name, span) = self.tokens.word()?;
        let logical = |logical, ty: &FullType, span| Expr::new(ExprKind::Logical(logical), ty, span);
        match (name, self.within) {
            ("true" | "false", _) => Ok(Expr::of(Value::Bool(name == "true"), span)),
            ("none", _) => Ok(Expr::of(Value::Optional(None), span)),
            ("some", _) => {
                let (operand, span) = (self.bracketed()?, self.tokens.since(span));
                typing::some(operand, span)
            }
            ("result", Within::Ensures) => {
                let ty = self.result.clone();
                Ok(self.packer(span).received(logical(Logical::Result, &ty, span), &ty))
            }
            ("old", Within::Ensures) => {
                let inner = self.bracketed()?;
                let ty = inner.full_type();
                Ok(logical(Logical::Old(inner.into()), &ty, self.tokens.since(span)))
            }
            ("fuel", Within::Invariant) => Ok(logical(Logical::Fuel, &Type::Word.into(), span)),
            ("result" | "old", _) => Err(SyntaxError::new(span, format!("`{name}` belongs in `ensures`"))),
            ("fuel", _) => Err(SyntaxError::new(span, "`fuel` belongs in `invariant`")),
            _ => {
                match (self.scope.iter().rfind(|&&local| self.locals[local].0 == name), self.globals.get(name).cloned())
                {
                    (Some(&local), _) => Ok(self.local(local, span)),
                    (_, Some(Global::Constant(value))) => Ok(Expr::of(value, span)),
                    (_, Some(Global::State(variable, ty))) => self.access(variable, &ty, span),
                    (_, Some(Global::Routine(callee, params, result))) => self.call(callee, &params, &result, span),
                    (_, Some(Global::Sort(sort))) => self.construction(&sort, span),
                    (_, Some(Global::Member(sort, index))) => self.member(&sort, index, span),
                    (None, None) => Err(SyntaxError::new(span, format!("`{name}` is not declared before this point"))),
                }
            }
        }
    }

    fn local(&mut self, local: usize, span: Span) -> Expr {
        let ty = self.locals[local].1.clone();
        let value = Expr::new(ExprKind::Local(local), &ty, span);
        if local < self.params { self.packer(span).received(value, &ty) } else { value }
    }

    fn access(&mut self, variable: usize, ty: &FullType, start: Span) -> Checked<Expr> {
        let in_action = self.within == Within::Body(Role::Action);
        allow(in_action || self.in_triple(), start, "only an action touches the state")?;
        let mut operands = Vec::new();
        while self.tokens.accept("[") {
            operands.push(expect(self.expr()?, Type::Word)?);
            self.tokens.require("]")?;
        }
        let (rank, span) = (self.program.state[variable].dimensions.len(), self.tokens.since(start));
        allow(
            operands.len() == rank,
            span,
            &format!("wrong number of indices: expected {rank}, found {}", operands.len()),
        )?;
        if !self.tokens.accept("=") {
            let word = Expr::new(ExprKind::Apply(Operation::Read(variable), operands), ty, span);
            return Ok(self.packer(span).received(word, ty));
        }
        allow(in_action, span, "only an action changes the state")?;
        operands.push(expect(self.expr()?, ty.clone())?);
        Ok(Expr {
            kind: ExprKind::Apply(Operation::Write(variable), operands),
            ty: Type::Unit,
            sort: None,
            span: self.tokens.since(start),
        })
    }

    fn call(&mut self, callee: usize, params: &[FullType], result: &FullType, start: Span) -> Checked<Expr> {
        let (arguments, span) = (self.parenthesised(Self::expr)?, self.tokens.since(start));
        let routine = &self.program.routines[callee];
        allow(
            self.in_triple() == (routine.role == Role::Predicate),
            start,
            "triples and predicates call predicates, and nothing else does",
        )?;
        allow(
            self.within != Within::Body(Role::Action) || routine.role == Role::Action,
            start,
            "an action calls only actions",
        )?;
        let is_own =
            matches!(self.within, Within::Body(_) | Within::Empty) && callee + 1 == self.program.routines.len();
        allow(!is_own || routine.fuel.is_some() && self.within != Within::Empty, start, "a recursive call needs fuel")?;
        let is_imported = routine.is_imported;
        let arguments = typing::arguments(arguments, params, span)?;
        let value = Expr::new(ExprKind::Apply(Operation::Call(callee), arguments), result, span);
        Ok(if is_imported { self.packer(span).received(value, result) } else { value })
    }
}
