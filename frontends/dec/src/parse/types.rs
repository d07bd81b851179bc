//! Parses types, their declarations, and the uses of the names that those introduce.

use std::rc::Rc;

use lockstep_syntax::{Span, SyntaxError};

use super::{Global, Parser};
use crate::ast::{Expr, ExprKind, Type};
use crate::sorts::{FullType, Packer, Shape, Sort};
use crate::typing::{self, Checked, expect};

impl<'s> Parser<'s> {
    pub(super) fn ty(&mut self) -> Checked<FullType> {
        let sort = match (self.globals.get(self.tokens.text_ahead(0)), self.tokens.text_ahead(0)) {
            (_, "word") => None,
            (_, "bool") => {
                self.tokens.bump();
                return Ok(Type::Bool.into());
            }
            (Some(Global::Sort(sort)), _) => Some(sort.clone()),
            _ => return Err(self.tokens.expected("`word`, `word?`, `bool` or a declared type")),
        };
        self.tokens.bump();
        Ok(FullType { ty: if self.tokens.accept("?") { Type::Optional } else { Type::Word }, sort })
    }

    /// What follows `type`.
    pub(super) fn type_declaration(&mut self) -> Checked<()> {
        let (name, span) = self.global_name()?;
        self.tokens.require("=")?;
        let mut members = Vec::new();
        let shape = if self.tokens.sees("(") {
            Shape::Record(self.parenthesised(|this| {
                members.push(this.global_name()?);
                this.tokens.require(":")?;
                this.ty()
            })?)
        } else if self.tokens.accept("0") {
            self.tokens.require("..")?;
            match self.constant()? {
                0 => return Err(SyntaxError::new(self.tokens.since(span), "a range cannot be empty")),
                count => Shape::Range(count),
            }
        } else {
            let mut held = Vec::new();
            while held.is_empty() || self.tokens.accept("|") {
                members.push(self.global_name()?);
                held.push(if self.tokens.accept("(") { Some(self.ty()?) } else { None });
                if held[held.len() - 1].is_some() {
                    self.tokens.require(")")?;
                }
            }
            Shape::Union(held)
        };
        self.tokens.require(";")?;
        let sort = Rc::new(Sort::new(name, shape, span)?);
        self.globals.insert(name, Global::Sort(sort.clone()));
        for (index, (member, span)) in members.into_iter().enumerate() {
            if self.globals.insert(member, Global::Member(sort.clone(), index)).is_some() {
                return Err(SyntaxError::new(span, format!("`{member}` is declared twice")));
            }
        }
        Ok(())
    }

    pub(super) fn packer(&mut self, span: Span) -> Packer<'_> {
        Packer { locals: &mut self.locals, span }
    }

    fn arguments_for(&mut self, params: &[FullType], start: Span) -> Checked<(Vec<Expr>, Span)> {
        let given = self.parenthesised(Self::expr)?;
        let span = self.tokens.since(start);
        Ok((typing::arguments(given, params, span)?, span))
    }

    /// The name of a type makes a number of a range from a word, or a record from its fields.
    pub(super) fn construction(&mut self, sort: &Rc<Sort>, start: Span) -> Checked<Expr> {
        match &sort.shape {
            Shape::Range(_) => {
                let (mut word, span) = self.arguments_for(&[Type::Word.into()], start)?;
                Ok(self.packer(span).received(word.remove(0), &FullType::of(sort)))
            }
            Shape::Record(types) => {
                let (fields, span) = self.arguments_for(types, start)?;
                Ok(self.packer(span).record(sort, fields, types))
            }
            Shape::Union(_) => {
                Err(SyntaxError::new(start, format!("a `{}` is made by one of its constructors", sort.name)))
            }
        }
    }

    /// A field, which is a function of its record, or a constructor.
    pub(super) fn member(&mut self, sort: &Rc<Sort>, index: usize, start: Span) -> Checked<Expr> {
        match &sort.shape {
            Shape::Record(types) => {
                let (mut record, span) = self.arguments_for(&[FullType::of(sort)], start)?;
                Ok(self.packer(span).field(record.remove(0), types, index))
            }
            Shape::Union(held) => {
                let (mut given, span) = match &held[index] {
                    Some(ty) => self.arguments_for(std::slice::from_ref(ty), start)?,
                    None => (Vec::new(), start),
                };
                Ok(self.packer(span).variant(sort, index, held.len(), given.pop()))
            }
            Shape::Range(_) => unreachable!("a range has no members"),
        }
    }

    /// What follows `if let`: `x = optional` or `Constructor(x) = value`, and the block. Gives an optional to test, the
    /// local that it binds, and the block.
    pub(super) fn binding_test(&mut self) -> Checked<(Expr, usize, Expr)> {
        let (name, span) = self.new_name()?;
        if !self.tokens.accept("(") {
            self.tokens.require("=")?;
            let optional = self.expr()?;
            let local = self.bind(name, FullType { ty: Type::Word, sort: optional.sort.clone() });
            return Ok((optional, local, self.block()?));
        }
        let no_pattern = || SyntaxError::new(span, format!("`{name}` is no constructor that holds a value"));
        let Some(Global::Member(sort, tag)) = self.globals.get(name).cloned() else { return Err(no_pattern()) };
        let Shape::Union(held) = &sort.shape else { return Err(no_pattern()) };
        let ty = held[tag].as_ref().ok_or_else(no_pattern)?;
        let (bound, _) = self.new_name()?;
        self.tokens.require(")")?;
        self.tokens.require("=")?;
        let value = expect(self.expr()?, FullType::of(&sort))?;
        let optional = self.packer(value.span).held_by(value, tag, held.len(), ty);
        let bits = self.locals.len();
        self.locals.push(("held".into(), Type::Word.into()));
        let part = self.packer(span).local_as(bits, ty);
        let local = self.bind(bound, ty.clone());
        let body = self.block()?;
        let (ty, span) = (body.full_type(), body.span);
        Ok((optional, bits, Expr::new(ExprKind::Block(vec![(Some(local), part)], body.into()), &ty, span)))
    }
}
