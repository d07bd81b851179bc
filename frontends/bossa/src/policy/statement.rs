//! Parsing the statements of handlers.

use super::declaration::{Local, Meaning, Member, Parser};
use super::expression::{arithmetic, arithmetic_operator, literal, require};
use super::{Expr, ExprKind, MAX_LOCALS, Place, Statement, StatementKind, Type};
use crate::lex::{Parsed, error, room};

const MAX_LOOP_DEPTH: usize = 3;

impl<'s> Parser<'_, 's> {
    pub fn block(&mut self) -> Parsed<Statement> {
        let (start, first_local) = (self.tokens.span(), self.locals.len());
        self.tokens.require("{")?;
        let mut body = Vec::new();
        while !self.tokens.accept("}") {
            body.push(if self.at_declaration() { self.spanned(Self::local)? } else { self.statement()? });
        }
        self.locals.truncate(first_local);
        Ok(Statement { kind: StatementKind::Block { first_local, body }, span: self.tokens.since(start) })
    }

    fn at_declaration(&self) -> bool {
        matches!(self.tokens.text_ahead(0), "int" | "time" | "bool" | "process")
    }

    fn spanned(&mut self, parse: fn(&mut Self) -> Parsed<StatementKind>) -> Parsed<Statement> {
        let start = self.tokens.span();
        let kind = self.nested(parse)?;
        let span = self.tokens.since(start);
        if !matches!(kind, StatementKind::If { .. } | StatementKind::Foreach { .. }) {
            self.tokens.require(";")?;
        }
        Ok(Statement { kind, span })
    }

    fn statement(&mut self) -> Parsed<Statement> {
        match self.tokens.text_ahead(0) {
            "{" => self.nested(Self::block),
            "if" => self.spanned(Self::conditional),
            "foreach" => self.spanned(Self::foreach),
            "break" | "return" => self.spanned(Self::jump),
            "start_timer" | "stop_timer" => self.spanned(Self::timer),
            _ if self.at_declaration() => error(self.tokens.span(), "a declaration belongs in a block"),
            "On" | "" => Err(self.tokens.expected("a statement or `}`")),
            _ => self.spanned(Self::move_or_assignment),
        }
    }

    fn declare(&mut self, local: Local<'s>) -> Parsed<usize> {
        room(self.locals.len(), MAX_LOCALS, "local variables at once", self.tokens.span())?;
        self.locals.push(local);
        Ok(self.locals.len() - 1)
    }

    fn local(&mut self) -> Parsed<StatementKind> {
        let ty = if self.tokens.accept("process") { Type::Process } else { self.data_type()? };
        let (name, _) = self.new_name()?;
        self.tokens.require("=")?;
        let value = self.typed(ty)?;
        let local = self.declare(Local { name, ty, is_loop_variable: false })?;
        Ok(StatementKind::Declare { local, name: name.into(), value })
    }

    fn conditional(&mut self) -> Parsed<StatementKind> {
        self.tokens.bump();
        self.tokens.require("(")?;
        let condition = self.typed(Type::Bool)?;
        self.tokens.require(")")?;
        let then = self.statement()?.into();
        let otherwise = if self.tokens.accept("else") { Some(self.statement()?.into()) } else { None };
        Ok(StatementKind::If { condition, then, otherwise })
    }

    fn loops(&self) -> usize {
        self.locals.iter().filter(|local| local.is_loop_variable).count()
    }

    fn foreach(&mut self) -> Parsed<StatementKind> {
        room(self.loops(), MAX_LOOP_DEPTH, "loops inside each other", self.tokens.bump().span)?;
        self.tokens.require("(")?;
        let (name, _) = self.new_name()?;
        let mut states = if self.tokens.accept("in") { self.state_set()? } else { self.policy.states.live() };
        while self.tokens.accept(",") {
            states = states.union(self.state_set()?);
        }
        self.tokens.require(")")?;
        let local = self.declare(Local { name, ty: Type::Process, is_loop_variable: true })?;
        let body = self.statement()?.into();
        self.locals.pop();
        Ok(StatementKind::Foreach { local, name: name.into(), states, body })
    }

    fn jump(&mut self) -> Parsed<StatementKind> {
        match self.tokens.word()? {
            ("return", _) => Ok(StatementKind::Return),
            (_, span) if self.loops() == 0 => error(span, "`break` outside a `foreach`"),
            _ => Ok(StatementKind::Break),
        }
    }

    fn timer(&mut self) -> Parsed<StatementKind> {
        let starts = self.tokens.word()?.0 == "start_timer";
        self.tokens.require("(")?;
        let process = require(self.primary()?, Type::Process)?;
        let timer = match self.member()? {
            (Member::Timer(timer), _) => timer,
            (Member::Attribute(_), span) => return error(span, "not a timer"),
        };
        let delay = if starts { Some(self.tokens.require(",").and_then(|()| self.typed(Type::Int))?) } else { None };
        self.tokens.require(")")?;
        Ok(StatementKind::SetTimer { process, timer, delay })
    }

    fn move_or_assignment(&mut self) -> Parsed<StatementKind> {
        let left = self.expression()?;
        if self.tokens.accept("=>") {
            let (process, (name, span)) = (require(left, Type::Process)?, self.tokens.word()?);
            return match self.names.get(name) {
                Some(&Meaning::State(state)) => Ok(StatementKind::Move(process, state)),
                _ => error(span, format!("no state `{name}`")),
            };
        }
        let (sign, at) = (self.tokens.text_ahead(0), self.tokens.span());
        let is_step = matches!(sign, "++" | "--");
        let op = if is_step {
            arithmetic_operator(&sign[1..])
        } else {
            sign.strip_suffix('=').and_then(arithmetic_operator)
        };
        if op.is_none() && sign != "=" {
            return Err(self.tokens.expected("`=>` or an assignment"));
        }
        let place = self.assignable(&left)?;
        self.tokens.bump();
        let right = if is_step { literal(Type::Int, 1, at) } else { self.typed(left.ty)? };
        let span = left.span.to(right.span);
        Ok(StatementKind::Assign(place, if let Some(op) = op { arithmetic(op, left, right, span)? } else { right }))
    }

    fn assignable(&self, expr: &Expr) -> Parsed<Place> {
        let ExprKind::Read(place) = &expr.kind else {
            return error(expr.span, "only a variable or an attribute can be assigned; `=>` moves a process");
        };
        let variable = match *place {
            Place::Local(local) if self.locals[local].is_loop_variable => {
                return error(expr.span, "the variable of a `foreach` cannot be assigned");
            }
            Place::Local(_) => return Ok(place.clone()),
            Place::Global(index) => &self.policy.globals[index],
            Place::Attribute(_, index) => &self.policy.attributes[index],
        };
        if variable.system {
            return error(expr.span, format!("`{}` is declared `system`, so only the kernel sets it", variable.name));
        }
        Ok(place.clone())
    }
}
