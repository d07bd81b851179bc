//! Parses declarations. A name is declared before it is used, so types are checked in the same pass.

mod expression;
mod types;

use std::collections::HashMap;
use std::rc::Rc;

use lockstep_syntax::plain::{Plain, is_taken_in_c};
use lockstep_syntax::{Cursor, Diagnostic, Span, SyntaxError, decode};

use crate::ast::{Expr, ExprKind, Program, Role, Routine, StateVariable, Type, Value};
use crate::sorts::{FullType, Sort};
use crate::typing::{Checked, expect};

const KEYWORDS: &str = "action const else empty ensures exists false fn forall fuel if in invariant let none old \
    predicate requires result some state true";

const MAX_STATE_WORDS: usize = 1 << 22;

#[derive(Clone)]
enum Global {
    Constant(Value),
    /// With the type of its elements.
    State(usize, FullType),
    /// With the types of its parameters and its result.
    Routine(usize, Vec<FullType>, FullType),
    Sort(Rc<Sort>),
    /// A field or a constructor, by its position.
    Member(Rc<Sort>, usize),
}

/// What the expression being read is part of, which decides what it may mention.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Within {
    Constant,
    Body(Role),
    Empty,
    Requires,
    Invariant,
    Ensures,
}

struct Parser<'s> {
    tokens: Cursor<'s, Plain>,
    program: Program,
    globals: HashMap<&'s str, Global>,
    locals: Vec<(String, FullType)>,
    /// Of the routine being read.
    params: usize,
    result: FullType,
    /// The locals in scope, innermost last.
    scope: Vec<usize>,
    within: Within,
}

impl Program {
    pub fn parse(path: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let source = decode(path, bytes)?;
        let parsed = Cursor::plain(&source.text).and_then(|tokens| {
            let (program, globals, locals, scope) = Default::default();
            Parser {
                tokens,
                program,
                globals,
                locals,
                params: 0,
                result: Type::Unit.into(),
                scope,
                within: Within::Constant,
            }
            .declarations()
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
                self.routine(role, false)?;
            } else if self.tokens.accept("import") {
                self.tokens.require("action")?;
                self.routine(Role::Action, true)?;
            } else if self.tokens.accept("type") {
                self.type_declaration()?;
            } else if self.tokens.accept("const") {
                let (name, _) = self.global_name()?;
                self.tokens.require("=")?;
                let word = self.constant()?;
                self.tokens.require(";")?;
                self.globals.insert(name, Global::Constant(Value::Word(word)));
            } else if self.tokens.accept("state") {
                self.state_variable()?;
            } else {
                return Err(self.tokens.expected("`const`, `type`, `state`, `import`, `action`, `predicate` or `fn`"));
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

    fn bind(&mut self, name: &str, ty: FullType) -> usize {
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
        let ty = if self.tokens.accept(":") { self.ty()? } else { Type::Word.into() };
        if ty.ty != Type::Word {
            return Err(SyntaxError::new(self.tokens.since(span), "the state holds words and declared types"));
        }
        self.tokens.require(";")?;
        let room = MAX_STATE_WORDS - self.program.state.iter().map(StateVariable::words).sum::<usize>();
        if !(1..=room).contains(&variable.words()) {
            let message = format!("an array cannot be empty, and the state holds at most {MAX_STATE_WORDS} words");
            return Err(SyntaxError::new(span, message));
        }
        self.globals.insert(name, Global::State(self.program.state.len(), ty));
        self.program.state.push(variable);
        Ok(())
    }

    fn parenthesised<T>(&mut self, mut item: impl FnMut(&mut Self) -> Checked<T>) -> Checked<Vec<T>> {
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
        let (name, span) = self.new_name()?;
        self.tokens.require(":")?;
        let ty = self.ty()?;
        if self.locals.iter().any(|local| local.0 == name) {
            return Err(SyntaxError::new(span, format!("`{name}` is declared twice")));
        }
        Ok(self.bind(name, ty))
    }

    /// As code represents them.
    fn plain_locals(&self) -> Vec<(String, Type)> {
        self.locals.iter().map(|(name, ty)| (name.clone(), ty.ty)).collect()
    }

    fn routine(&mut self, role: Role, is_imported: bool) -> Checked<()> {
        let (name, span) = self.global_name()?;
        self.locals.clear();
        self.params = self.parenthesised(Self::parameter)?.len();
        let result = match role {
            Role::Predicate => Type::Bool.into(),
            _ if self.tokens.accept(":") => self.ty()?,
            _ => Type::Unit.into(),
        };
        self.result = result.clone();
        let params = self.locals.iter().map(|(_, ty)| ty.clone()).collect();
        let fuel = if role == Role::Function && self.tokens.accept("fuel") { Some(self.constant()?) } else { None };
        let [requires, invariants, ensures] = self.triple(role, fuel.is_some())?;
        let index = self.program.routines.len();
        self.globals.insert(name, Global::Routine(index, params, result.clone()));
        self.program.routines.push(Routine {
            name: name.to_owned(),
            span,
            role,
            is_imported,
            locals: Vec::new(),
            params: self.params,
            result: result.ty,
            requires,
            ensures,
            invariants,
            fuel,
            body: Expr::of(Value::Unit, span),
            empty: Expr::of(Value::Unit, span),
        });
        self.within = Within::Body(role);
        if is_imported {
            self.tokens.require(";")?;
        } else {
            self.program.routines[index].body = expect(self.block()?, result.clone())?;
        }
        if fuel.is_some() && (result.ty != Type::Unit || self.tokens.sees("empty")) {
            self.tokens.require("empty")?;
            self.within = Within::Empty;
            self.program.routines[index].empty = expect(self.block()?, result)?;
        }
        self.program.routines[index].locals = self.plain_locals();
        self.scope.clear();
        Ok(())
    }

    fn triple(&mut self, role: Role, has_fuel: bool) -> Checked<[Vec<Expr>; 3]> {
        let kinds = [("requires", Within::Requires), ("invariant", Within::Invariant), ("ensures", Within::Ensures)];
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
