//! Parses declarations. A name is declared before it is used, so types are checked in the same pass.

mod expression;

use std::collections::HashMap;

use lockstep_syntax::plain::{Plain, is_taken_in_c};
use lockstep_syntax::{Cursor, Diagnostic, Span, SyntaxError, decode};

use crate::ast::{Expr, ExprKind, Program, Role, Routine, StateVariable, Type, Value};
use crate::typing::{Checked, expect};

const KEYWORDS: &str = "action const else empty ensures exists false fn forall fuel if in invariant let none old \
    predicate requires result some state true";

const MAX_STATE_WORDS: usize = 1 << 22;

#[derive(Clone, Copy)]
enum Global {
    Constant(Value),
    State(usize),
    Routine(usize),
}

/// What the expression being read is part of, which decides what it may mention.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Within {
    Constant,
    Body(Role),
    Empty,
    Requires,
    Invariant,
    Ensures(Type),
}

struct Parser<'s> {
    tokens: Cursor<'s, Plain>,
    program: Program,
    globals: HashMap<&'s str, Global>,
    locals: Vec<(String, Type)>,
    /// The locals in scope, innermost last.
    scope: Vec<usize>,
    within: Within,
}

impl Program {
    pub fn parse(path: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let source = decode(path, bytes)?;
        let parsed = Cursor::plain(&source.text).and_then(|tokens| {
            let (program, globals, locals, scope) = Default::default();
            Parser { tokens, program, globals, locals, scope, within: Within::Constant }.declarations()
        });
        let program = parsed.map_err(|error| error.locate(&source))?;
        Ok(Self { source, ..program })
    }
}

impl<'s> Parser<'s> {
    fn declarations(mut self) -> Checked<Program> {
        while !self.tokens.at(Plain::End) {
            self.within = Within::Constant;
            let roles = [("fn", Role::Function), ("action", Role::Action), ("predicate", Role::Predicate)];
            if let Some((_, role)) = roles.into_iter().find(|role| self.tokens.accept(role.0)) {
                self.routine(role)?;
            } else if self.tokens.accept("const") {
                let (name, _) = self.global_name()?;
                self.tokens.require("=")?;
                let word = self.constant()?;
                self.tokens.require(";")?;
                self.globals.insert(name, Global::Constant(Value::Word(word)));
            } else if self.tokens.accept("state") {
                self.state_variable()?;
            } else {
                return Err(self.tokens.expected("`const`, `state`, `action`, `predicate` or `fn`"));
            }
        }
        Ok(self.program)
    }

    fn new_name(&mut self) -> Checked<(&'s str, Span)> {
        let (name, span) = self.tokens.word()?;
        if KEYWORDS.split(' ').any(|keyword| keyword == name) || name.contains("__") || name.starts_with('_') {
            return Err(SyntaxError::new(span, format!("`{name}` is a reserved name")));
        }
        Ok((name, span))
    }

    fn global_name(&mut self) -> Checked<(&'s str, Span)> {
        match self.new_name()? {
            (name, span) if is_taken_in_c(name) || name.starts_with("dec_") => {
                Err(SyntaxError::new(span, format!("`{name}` is a reserved name")))
            }
            (name, span) if self.globals.contains_key(name) => {
                Err(SyntaxError::new(span, format!("`{name}` is declared twice")))
            }
            named => Ok(named),
        }
    }

    fn bind(&mut self, name: &str, ty: Type) -> usize {
        self.scope.push(self.locals.len());
        self.locals.push((name.to_owned(), ty));
        self.locals.len() - 1
    }

    fn constant(&mut self) -> Checked<u32> {
        let expr = expect(self.expr()?, Type::Word)?;
        let ExprKind::Value(Value::Word(word)) = expr.kind else {
            return Err(SyntaxError::new(expr.span, "this must be a constant"));
        };
        Ok(word)
    }

    fn state_variable(&mut self) -> Checked<()> {
        let (name, span) = self.global_name()?;
        if name == "main" {
            return Err(SyntaxError::new(span, "`main` is a reserved name"));
        }
        let mut variable = StateVariable { name: name.into(), span, dimensions: Vec::new() };
        while self.tokens.accept("[") {
            variable.dimensions.push(self.constant()?);
            self.tokens.require("]")?;
        }
        self.tokens.require(";")?;
        let room = MAX_STATE_WORDS - self.program.state.iter().map(StateVariable::words).sum::<usize>();
        if !(1..=room).contains(&variable.words()) {
            let message = format!("an array cannot be empty, and the state holds at most {MAX_STATE_WORDS} words");
            return Err(SyntaxError::new(span, message));
        }
        self.globals.insert(name, Global::State(self.program.state.len()));
        self.program.state.push(variable);
        Ok(())
    }

    fn ty(&mut self) -> Checked<Type> {
        self.tokens.require(":")?;
        if self.tokens.accept("word") {
            Ok(if self.tokens.accept("?") { Type::Optional } else { Type::Word })
        } else if self.tokens.accept("bool") {
            Ok(Type::Bool)
        } else {
            Err(self.tokens.expected("`word`, `word?` or `bool`"))
        }
    }

    fn parenthesised<T>(&mut self, item: fn(&mut Self) -> Checked<T>) -> Checked<Vec<T>> {
        self.tokens.require("(")?;
        let mut items = Vec::new();
        while !self.tokens.accept(")") {
            items.push(item(self)?);
            if !self.tokens.sees(")") && !self.tokens.accept(",") {
                return Err(self.tokens.expected("`,` or `)`"));
            }
        }
        Ok(items)
    }

    fn parameter(&mut self) -> Checked<usize> {
        let ((name, span), ty) = (self.new_name()?, self.ty()?);
        if self.locals.iter().any(|local| local.0 == name) {
            return Err(SyntaxError::new(span, format!("`{name}` is declared twice")));
        }
        Ok(self.bind(name, ty))
    }

    fn routine(&mut self, role: Role) -> Checked<()> {
        let (name, span) = self.global_name()?;
        let params = self.parenthesised(Self::parameter)?.len();
        let result = match role {
            Role::Predicate => Type::Bool,
            _ if self.tokens.sees(":") => self.ty()?,
            _ => Type::Unit,
        };
        let fuel = if role == Role::Function && self.tokens.accept("fuel") { Some(self.constant()?) } else { None };
        let [requires, invariants, ensures] = self.triple(role, result, fuel.is_some())?;
        let (index, locals, unit) = (self.program.routines.len(), self.locals.clone(), Expr::of(Value::Unit, span));
        let (body, empty) = (unit.clone(), unit);
        self.globals.insert(name, Global::Routine(index));
        let name = name.to_owned();
        self.program.routines.push(Routine {
            name,
            span,
            role,
            locals,
            params,
            result,
            requires,
            ensures,
            invariants,
            fuel,
            body,
            empty,
        });
        self.within = Within::Body(role);
        self.program.routines[index].body = expect(self.block()?, result)?;
        if fuel.is_some() && (result != Type::Unit || self.tokens.sees("empty")) {
            self.tokens.require("empty")?;
            self.within = Within::Empty;
            self.program.routines[index].empty = expect(self.block()?, result)?;
        }
        self.program.routines[index].locals = std::mem::take(&mut self.locals);
        self.scope.clear();
        Ok(())
    }

    fn triple(&mut self, role: Role, result: Type, has_fuel: bool) -> Checked<[Vec<Expr>; 3]> {
        let kinds =
            [("requires", Within::Requires), ("invariant", Within::Invariant), ("ensures", Within::Ensures(result))];
        let mut clauses: [Vec<Expr>; 3] = Default::default();
        while let Some(kind) = kinds.iter().position(|kind| role != Role::Predicate && self.tokens.sees(kind.0)) {
            let keyword = self.tokens.bump().span;
            self.within = kinds[kind].1;
            if self.within == Within::Invariant && !has_fuel {
                return Err(SyntaxError::new(keyword, "only a function with fuel has an invariant"));
            }
            clauses[kind].push(expect(self.expr()?, Type::Bool)?);
        }
        Ok(clauses)
    }
}
