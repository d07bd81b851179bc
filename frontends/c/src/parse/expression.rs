//! The grammar of expressions.

use lockstep_semantics::module::Linkage;
use lockstep_syntax::Span;

use super::scope::Binding;
use super::{Parser, Result, invalid, unsupported};
use crate::ast::{BinaryOp, Content, Expr, ExprKind, Global, GlobalId, UnaryOp};
use crate::constant::{Image, STRING_NAME};
use crate::lexer::{STAR, Tok};
use crate::library::LibraryFunction;
use crate::literal;
use crate::types::{Length, Prototype, Ty};

fn precedence(token: Tok) -> Option<u8> {
    use BinaryOp::*;
    Some(match token {
        Tok::OrOr => 1,
        Tok::AndAnd => 2,
        Tok::Operator(Or) => 3,
        Tok::Operator(Xor) => 4,
        Tok::Operator(And) => 5,
        Tok::Operator(Eq | Ne) => 6,
        Tok::Operator(Lt | Gt | Le | Ge) => 7,
        Tok::Operator(Shl | Shr) => 8,
        Tok::Operator(Add | Sub) => 9,
        Tok::Operator(Mul | Div | Rem) => 10,
        _ => return None,
    })
}

impl<'s> Parser<'s> {
    pub(super) fn expression(&mut self) -> Result<Expr> {
        self.nested(|parser| {
            let mut left = parser.assignment()?;
            while parser.cursor.eat(Tok::Comma) {
                parser.cursor.enter()?;
                let right = parser.assignment()?;
                left = parser.comma(left, right);
            }
            Ok(left)
        })
    }

    pub(super) fn assignment(&mut self) -> Result<Expr> {
        let target = self.conditional_expression()?;
        let operator = self.cursor.peek();
        if !matches!(operator, Tok::Assign | Tok::Update(_)) {
            return Ok(target);
        }
        self.cursor.bump();
        let value = self.nested(Self::assignment)?;
        if let Tok::Update(op) = operator { self.update(op, target, value, false) } else { self.assign(target, value) }
    }

    pub(super) fn integer_constant(&mut self) -> Result<i128> {
        let value = self.conditional_expression()?;
        let value = self.integer_operand(value)?;
        match self.unit.constant_integer(&value) {
            Some(value) => Ok(value),
            None if value.is_modelled() => invalid(value.span, "expected an integer constant"),
            None => unsupported(value.span, "a constant that cannot be computed"),
        }
    }

    fn conditional_expression(&mut self) -> Result<Expr> {
        let condition = self.binary_expression(1)?;
        if !self.cursor.eat(Tok::Question) {
            return Ok(condition);
        }
        let then = if self.cursor.at(Tok::Colon) { None } else { Some(self.expression()?) };
        self.expect(Tok::Colon)?;
        let otherwise = self.nested(Self::conditional_expression)?;
        self.conditional(condition, then, otherwise)
    }

    fn binary_expression(&mut self, least: u8) -> Result<Expr> {
        self.nested(|parser| {
            let mut left = parser.unary_expression()?;
            while let Some(level) = precedence(parser.cursor.peek()).filter(|&level| level >= least) {
                parser.cursor.enter()?;
                let operator = parser.cursor.bump().kind;
                let right = parser.binary_expression(level + 1)?;
                left = match operator {
                    Tok::Operator(op) => parser.binary(op, left, right)?,
                    _ => parser.logical(operator == Tok::AndAnd, left, right)?,
                };
            }
            Ok(left)
        })
    }

    fn unary_expression(&mut self) -> Result<Expr> {
        use BinaryOp::{Add, And, Sub};
        let (start, operator) = (self.cursor.span(), self.cursor.peek());
        let mut result = match operator {
            Tok::LeftParen if self.starts_type(1) => self.nested(Self::cast_expression)?,
            Tok::Sizeof | Tok::Alignof => self.nested(Self::size_expression)?,
            Tok::AndAnd => {
                self.cursor.bump();
                let label = self.label_reference()?;
                self.context()?.address_labels.push(label);
                Expr::new(ExprKind::LabelAddress(label), self.unit.types.pointer_to(Ty::VOID), start)
            }
            Tok::Increment
            | Tok::Decrement
            | Tok::Tilde
            | Tok::Bang
            | Tok::Real
            | Tok::Imag
            | STAR
            | Tok::Operator(Add | Sub | And) => {
                self.cursor.bump();
                let mut operand = self.nested(Self::unary_expression)?;
                match operator {
                    Tok::Increment | Tok::Decrement => self.step(operand, operator == Tok::Increment, false)?,
                    Tok::Tilde => self.unary(UnaryOp::Complement, operand)?,
                    Tok::Bang => self.unary(UnaryOp::Not, operand)?,
                    Tok::Real | Tok::Imag => self.complex_part(operand, operator == Tok::Imag)?,
                    STAR => self.dereference(operand)?,
                    Tok::Operator(Add) => self.promote(operand)?,
                    Tok::Operator(Sub) => self.unary(UnaryOp::Negate, operand)?,
                    _ if !operand.designates() && operand.is_modelled() || self.bit_width(&operand).is_some() => {
                        return invalid(operand.span, "this has no address");
                    }
                    _ => {
                        operand.span = self.cursor.since(start);
                        self.address_of(operand)
                    }
                }
            }
            _ => {
                return self.nested(|parser| parser.primary_expression().and_then(|primary| parser.postfixes(primary)));
            }
        };
        result.span = self.cursor.since(start);
        Ok(result)
    }

    /// Makes `value` evaluate the array lengths that have been read since there were `outer` of them.
    pub(super) fn after_lengths(&mut self, outer: usize, value: Expr) -> Expr {
        self.pending_lengths.split_off(outer).into_iter().rfold(value, |value, length| self.comma(length, value))
    }

    fn cast_expression(&mut self) -> Result<Expr> {
        let (start, outer) = (self.cursor.span(), self.pending_lengths.len());
        let ty = self.parenthesised(Self::type_name)?;
        let value = if self.cursor.at(Tok::LeftBrace) {
            let literal = self.compound_literal(ty, start)?;
            self.postfixes(literal)?
        } else {
            let operand = self.unary_expression()?;
            self.cast(operand, ty)?
        };
        Ok(self.after_lengths(outer, value))
    }

    fn compound_literal(&mut self, ty: Ty, start: Span) -> Result<Expr> {
        let (initializer, ty) = self.initializer(ty)?;
        let span = self.cursor.since(start);
        if self.types().size(ty).is_none() {
            return invalid(span, "a compound literal must have a complete type of constant size");
        }
        if self.function.as_ref().is_some_and(|function| !function.in_static_initializer) {
            let id = self.new_variable("", ty);
            return Ok(Expr::new(ExprKind::CompoundLiteral(id, initializer), ty, span));
        }
        let mut global = Global::new("compound literal", ty, Linkage::Anonymous, span);
        global.content = Content::Data(self.unit.image(&initializer).map_err(super::Error::Unsupported)?);
        Ok(Expr::new(ExprKind::Global(self.new_global(global)), ty, span))
    }

    fn size_expression(&mut self) -> Result<Expr> {
        let (keyword, outer) = (self.cursor.bump(), self.pending_lengths.len());
        let (mut ty, mut operand) = (Ty::VOID, None);
        if self.cursor.at(Tok::LeftParen) && self.starts_type(1) {
            ty = self.parenthesised(Self::type_name)?;
            if self.cursor.at(Tok::LeftBrace) {
                let literal = self.compound_literal(ty, keyword.span)?;
                operand = Some(self.postfixes(literal)?);
            }
        } else {
            operand = Some(self.unary_expression()?);
        }
        ty = operand.as_ref().map_or(ty, |operand| operand.ty);
        let (span, size_t) = (self.cursor.since(keyword.span), self.types().size_t());
        if let Some(what) = self.types().opaque(ty) {
            return Ok(self.unsupported_expr(what, size_t, span));
        }
        if keyword.kind == Tok::Sizeof && self.types().has_variable_size(ty) {
            let mut size = Expr::new(ExprKind::SizeOf(ty), size_t, span);
            if let Some(operand) = operand.filter(Expr::has_side_effects) {
                size = self.comma(operand, size);
            }
            return Ok(self.after_lengths(outer, size));
        }
        self.pending_lengths.truncate(outer);
        let bytes = match keyword.kind {
            Tok::Sizeof => self.types().size(ty),
            _ => Some(operand.map_or(self.types().align(ty), |operand| self.alignment_of(&operand))),
        };
        match bytes {
            Some(bytes) => Ok(self.integer(bytes.into(), size_t, span)),
            None => invalid(span, format!("`{}` is incomplete and has no size", self.types().spell(ty))),
        }
    }

    fn alignment_of(&self, operand: &Expr) -> u64 {
        let declared = match &operand.kind {
            ExprKind::Variable(id) => self.unit[*id].align,
            ExprKind::Global(id) => self.unit[*id].align,
            ExprKind::Member(base, index) => Some(self.types().members(base.ty)[*index].align),
            _ => None,
        };
        declared.unwrap_or(self.types().align(operand.ty))
    }

    fn postfixes(&mut self, mut value: Expr) -> Result<Expr> {
        let start = value.span;
        loop {
            let operator = self.cursor.peek();
            value = match operator {
                Tok::LeftBracket => {
                    self.cursor.bump();
                    let index = self.expression()?;
                    self.expect(Tok::RightBracket)?;
                    self.subscript(value, index)?
                }
                Tok::LeftParen => {
                    let args = self.arguments()?;
                    self.call(value, args, false)?
                }
                Tok::Dot | Tok::Arrow => {
                    self.cursor.bump();
                    let whole = if operator == Tok::Arrow { self.dereference(value)? } else { value };
                    self.member(whole)?
                }
                Tok::Increment | Tok::Decrement => {
                    self.cursor.bump();
                    self.step(value, operator == Tok::Increment, true)?
                }
                _ => return Ok(value),
            };
            value.span = self.cursor.since(start);
            self.cursor.enter()?;
        }
    }

    pub(super) fn arguments(&mut self) -> Result<Vec<Expr>> {
        self.parenthesised(|parser| match parser.cursor.at(Tok::RightParen) {
            true => Ok(Vec::new()),
            false => parser.comma_separated(Self::assignment),
        })
    }

    pub(super) fn member_path(&mut self, ty: Ty) -> Result<Vec<usize>> {
        let (span, name) = (self.cursor.span(), self.name()?);
        match self.types().find_member(ty, name) {
            Some(path) => Ok(path),
            None => invalid(span, format!("`{}` has no member `{name}`", self.types().spell(ty))),
        }
    }

    /// Reads the name of a member of `whole`.
    pub(super) fn member(&mut self, mut whole: Expr) -> Result<Expr> {
        if let Some(unknown) = self.unmodelled(&[&whole]) {
            return self.name().map(|_| unknown);
        }
        for index in self.member_path(whole.ty)? {
            let ty = self.types().members(whole.ty)[index].ty.with(whole.ty.quals);
            let span = self.cursor.since(whole.span);
            whole = Expr::new(ExprKind::Member(Box::new(whole), index), ty, span);
        }
        Ok(whole)
    }

    fn primary_expression(&mut self) -> Result<Expr> {
        let (span, spelling) = (self.cursor.span(), self.spelling(0));
        let number = match self.cursor.peek() {
            Tok::Name => return self.name_expression(),
            Tok::String => return Ok(self.string_literal()),
            Tok::Generic => return self.generic_selection(),
            Tok::LeftParen => {
                let mut inner = self.parenthesised(|parser| match parser.cursor.at(Tok::LeftBrace) {
                    true => parser.statement_expression(span),
                    false => parser.expression(),
                })?;
                inner.span = self.cursor.since(span);
                return Ok(inner);
            }
            Tok::Character => Some(literal::character(spelling, self.types())),
            Tok::Number => literal::number(spelling, self.types(), &self.options),
            _ => return Err(self.cursor.expected("an expression").into()),
        };
        self.cursor.bump();
        let Some(number) = number else {
            let suffixes = ["df", "dd", "dl", "wb", "k", "r"];
            if suffixes.iter().any(|suffix| spelling.to_lowercase().ends_with(suffix)) {
                return Ok(self.unsupported_expr(format!("the constant `{spelling}`"), Ty::UNKNOWN, span));
            }
            return invalid(span, format!("`{spelling}` is not a number"));
        };
        let value = Expr::new(ExprKind::Const(number.bits), number.ty, span);
        Ok(if number.imaginary { self.make_complex(self.integer(0, number.ty, span), value) } else { value })
    }

    fn string_literal(&mut self) -> Expr {
        let (start, mut pieces) = (self.cursor.span(), Vec::new());
        while self.cursor.at(Tok::String) {
            pieces.push(self.spelling(0));
            self.cursor.bump();
        }
        let unit = pieces.iter().find_map(|piece| literal::wide_type(piece, self.types())).unwrap_or(Ty::CHAR);
        let size = self.types().size(unit).unwrap_or(1);
        let units = pieces.iter().flat_map(|piece| literal::code_units(piece, size));
        let bytes = units.flat_map(|unit| unit.to_le_bytes().into_iter().take(size as usize)).collect();
        self.string_object(bytes, unit, self.cursor.since(start))
    }

    /// Equal literals share an object, as they do under GCC and Clang.
    fn string_object(&mut self, mut bytes: Vec<u8>, unit: Ty, span: Span) -> Expr {
        let size = self.types().size(unit).unwrap_or(1);
        bytes.resize(bytes.len() + size as usize, 0);
        let ty = self.unit.types.array_of(unit, Length::Fixed(bytes.len() as u64 / size));
        let id = *self.strings.entry((bytes, ty)).or_insert_with_key(|(bytes, _)| {
            let mut global = Global::new(STRING_NAME, ty, Linkage::Anonymous, span);
            global.content = Content::Data(Image { bytes: bytes.clone(), pointers: Vec::new() });
            self.unit.globals.push(global);
            GlobalId::from_index(self.unit.globals.len() - 1)
        });
        Expr::new(ExprKind::Global(id), ty, span)
    }

    fn name_expression(&mut self) -> Result<Expr> {
        let (span, name) = (self.cursor.span(), self.name()?);
        let is_called = self.cursor.at(Tok::LeftParen);
        match self.names.get(name) {
            Some(Binding::Variable(id)) => Ok(Expr::new(ExprKind::Variable(id), self.unit[id].ty, span)),
            Some(Binding::Constant(value, ty)) => Ok(self.integer(value, ty, span)),
            Some(Binding::Typedef(_)) => invalid(span, format!("expected an expression, found the type `{name}`")),
            Some(Binding::Global(id)) if !is_called || !name.starts_with("__builtin_") => Ok(self.global(id, span)),
            _ if is_called && ["__builtin_", "__atomic_", "__c11_", "__sync_"].iter().any(|p| name.starts_with(p)) => {
                let mut value = self.builtin(name, span)?;
                value.span = self.cursor.since(span);
                Ok(value)
            }
            _ if is_called => {
                let known = LibraryFunction::find(name).filter(|_| self.options.is_builtin(name));
                let implicit =
                    Prototype { result: Ty::INT, params: None, variadic: false, noreturn: false, non_secure: false };
                let prototype = known.map_or(implicit, |known| known.prototype(&mut self.unit.types, self.va_list));
                let ty = self.unit.types.function(prototype);
                let id = self.linked_global(name, ty, span)?;
                self.names.bind(name, Binding::Global(id));
                Ok(self.global(id, span))
            }
            _ if matches!(name, "__func__" | "__FUNCTION__" | "__PRETTY_FUNCTION__") => {
                let text = match &self.function {
                    Some(function) if name == "__PRETTY_FUNCTION__" => function.pretty_name.clone(),
                    function => Some(function.as_ref().map_or("", |function| function.name).into()),
                };
                let pointer = self.unit.types.pointer_to(Ty::CHAR);
                Ok(match text {
                    Some(text) => self.string_object(text.into(), Ty::CHAR, span),
                    None => self.unsupported_expr("Clang's `__PRETTY_FUNCTION__` for this declaration", pointer, span),
                })
            }
            _ if name.starts_with("__builtin_") || self.pragmas.implicit_types => {
                Ok(self.unsupported_expr(format!("`{name}`"), Ty::UNKNOWN, span))
            }
            _ => invalid(span, format!("`{name}` is not declared")),
        }
    }

    pub(super) fn global(&mut self, id: GlobalId, span: Span) -> Expr {
        if let Some(function) = &mut self.function {
            function.mentions.push(id);
        }
        Expr::new(ExprKind::Global(id), self.unit[id].ty, span)
    }

    fn generic_selection(&mut self) -> Result<Expr> {
        let start = self.cursor.bump().span;
        self.parenthesised(|parser| {
            let control = parser.assignment()?;
            let control = parser.rvalue(control);
            let (mut chosen, mut fallback) = (None, None);
            while parser.cursor.eat(Tok::Comma) {
                let ty = if parser.cursor.eat(Tok::Default) { None } else { Some(parser.type_name()?) };
                parser.expect(Tok::Colon)?;
                let value = parser.assignment()?;
                match ty {
                    None => fallback = Some(value),
                    Some(ty) if ty == ty.bare() && parser.types().compatible(ty, control.ty) => {
                        chosen.get_or_insert(value);
                    }
                    Some(_) => {}
                }
            }
            let selected = parser.unmodelled(&[&control]).or(chosen).or(fallback);
            selected.map_or_else(|| invalid(start, "`_Generic` has no case for this type"), Ok)
        })
    }
}
