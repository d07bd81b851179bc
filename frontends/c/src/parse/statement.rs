//! Statements.

use lockstep_semantics::bits::Bits;
use lockstep_syntax::Span;
use rustc_hash::FxHashMap;

use super::scope::Scoped;
use super::{Parser, Result, invalid};
use crate::ast::{Expr, ExprKind, GlobalId, LabelId, Loop, Stmt, Switch, VariableId};
use crate::lexer::Tok;
use crate::types::Ty;

pub struct FunctionContext<'s> {
    pub name: &'s str,
    /// `__PRETTY_FUNCTION__`, if it is known.
    pub pretty_name: Option<String>,
    /// The function and its parameters.
    pub owner: Option<(GlobalId, Vec<VariableId>)>,
    result: Ty,
    labels: Vec<Label>,
    named_labels: FxHashMap<&'s str, LabelId>,
    /// Declared with `__label__`.
    local_labels: Scoped<'s, LabelId>,
    switches: Vec<Cases>,
    loop_depth: u32,
    pub assembly_statements: u32,
    pub in_static_initializer: bool,
    pub address_labels: Vec<LabelId>,
    pub has_computed_goto: bool,
    pub mentions: Vec<GlobalId>,
}

#[derive(Default)]
struct Label {
    defined: bool,
    used_at: Option<Span>,
}

struct Cases {
    ty: Ty,
    ranges: Vec<(Bits, Bits, LabelId)>,
    default: Option<LabelId>,
}

impl<'s> FunctionContext<'s> {
    pub fn new(name: &'s str, result: Ty) -> Self {
        Self {
            name,
            pretty_name: None,
            owner: None,
            result,
            labels: Vec::new(),
            named_labels: FxHashMap::default(),
            local_labels: Scoped::default(),
            switches: Vec::new(),
            loop_depth: 0,
            assembly_statements: 0,
            in_static_initializer: false,
            address_labels: Vec::new(),
            has_computed_goto: false,
            mentions: Vec::new(),
        }
    }

    fn new_label(&mut self) -> LabelId {
        self.labels.push(Label::default());
        LabelId::from_index(self.labels.len() - 1)
    }

    fn label(&mut self, name: &'s str) -> LabelId {
        self.local_labels.get(name).or(self.named_labels.get(name).copied()).unwrap_or_else(|| {
            let id = self.new_label();
            self.named_labels.insert(name, id);
            id
        })
    }
}

impl<'s> Parser<'s> {
    pub(super) fn context(&mut self) -> Result<&mut FunctionContext<'s>> {
        match &mut self.function {
            Some(function) => Ok(function),
            None => invalid(self.cursor.span(), "this is allowed only inside a function"),
        }
    }

    pub(super) fn function_body(&mut self) -> Result<Vec<Stmt>> {
        let body = self.block()?;
        match self.context()?.labels.iter().filter(|label| !label.defined).find_map(|label| label.used_at) {
            Some(span) => invalid(span, format!("label `{}` is not defined", self.cursor.text(span))),
            None => Ok(body),
        }
    }

    pub(super) fn label_reference(&mut self) -> Result<LabelId> {
        let (span, name) = (self.cursor.span(), self.name()?);
        let context = self.context()?;
        let id = context.label(name);
        context.labels[id.index()].used_at.get_or_insert(span);
        Ok(id)
    }

    pub(super) fn block(&mut self) -> Result<Vec<Stmt>> {
        self.expect(Tok::LeftBrace)?;
        self.context()?.local_labels.open();
        let statements = self.scoped(|parser| {
            let mut statements = parser.assertions()?;
            while !parser.cursor.eat(Tok::RightBrace) {
                if parser.cursor.at(Tok::End) {
                    return Err(parser.cursor.expected("`}`").into());
                } else if let Some(label) = parser.label()? {
                    statements.push(label);
                } else if parser.cursor.eat(Tok::Label) {
                    for name in parser.comma_separated(Self::name)? {
                        let id = parser.context()?.new_label();
                        parser.context()?.local_labels.bind(name, id);
                    }
                    parser.expect(Tok::Semicolon)?;
                } else if parser.at_declaration()? {
                    parser.declaration(&mut statements)?;
                } else {
                    statements.push(parser.statement()?);
                }
                statements.extend(parser.assertions()?);
            }
            Ok(statements)
        });
        self.context()?.local_labels.close();
        statements
    }

    /// Attributes may start a statement as well as a declaration.
    fn at_declaration(&mut self) -> Result<bool> {
        let start = self.cursor.position();
        self.skip_attributes()?;
        let two_names = self.cursor.at(Tok::Name) && self.cursor.ahead(1).kind == Tok::Name;
        let found = self.starts_declaration() || two_names && self.names.get(self.spelling(0)).is_none();
        self.cursor.seek(start);
        Ok(found)
    }

    /// Takes a label of any kind, if one is next.
    fn label(&mut self) -> Result<Option<Stmt>> {
        let start = self.cursor.span();
        let id = match self.cursor.peek() {
            Tok::Name if self.cursor.ahead(1).kind == Tok::Colon => {
                let (name, context) = (self.name()?, self.context()?);
                let id = context.label(name);
                if std::mem::replace(&mut context.labels[id.index()].defined, true) {
                    return invalid(start, format!("label `{name}` is defined twice"));
                }
                id
            }
            Tok::Case | Tok::Default => {
                let mut range = None;
                if self.cursor.bump().kind == Tok::Case {
                    let first = self.integer_constant()?;
                    range =
                        Some([first, if self.cursor.eat(Tok::Ellipsis) { self.integer_constant()? } else { first }]);
                }
                let id = self.context()?.new_label();
                let Some(cases) = self.function.as_mut().and_then(|function| function.switches.last_mut()) else {
                    return invalid(start, "this label is outside any `switch`");
                };
                match range.map(|range| range.map(|end| Bits::new(self.unit.types.width(cases.ty), end as u128))) {
                    Some([first, last]) => cases.ranges.push((first, last, id)),
                    None => cases.default = Some(id),
                }
                id
            }
            _ => return Ok(None),
        };
        self.expect(Tok::Colon)?;
        Ok(Some(Stmt::Label(id)))
    }

    fn statement(&mut self) -> Result<Stmt> {
        self.scoped(|parser| {
            let mut labelled = parser.assertions()?;
            while let Some(label) = parser.label()? {
                labelled.push(label);
                labelled.extend(parser.assertions()?);
            }
            parser.statement_attributes()?;
            let statement = parser.unlabelled_statement()?;
            if labelled.is_empty() {
                return Ok(statement);
            }
            labelled.push(statement);
            Ok(Stmt::Block(labelled))
        })
    }

    fn unlabelled_statement(&mut self) -> Result<Stmt> {
        let start = self.cursor.span();
        let statement = match self.cursor.peek() {
            Tok::LeftBrace => return self.block().map(Stmt::Block),
            Tok::If => {
                self.cursor.bump();
                let (condition, then) = (self.parenthesised(Self::condition)?, self.statement()?);
                let otherwise = if self.cursor.eat(Tok::Else) { Some(Box::new(self.statement()?)) } else { None };
                return Ok(Stmt::If(condition, Box::new(then), otherwise));
            }
            Tok::While | Tok::Do | Tok::For => return self.iteration(),
            Tok::Switch => return self.switch(),
            Tok::Semicolon => Stmt::Block(Vec::new()),
            Tok::Asm => self.assembly()?,
            Tok::Goto => {
                self.cursor.bump();
                if self.cursor.eat(crate::lexer::STAR) {
                    self.context()?.has_computed_goto = true;
                    let (target, pointer) = (self.expression()?, self.unit.types.pointer_to(Ty::VOID));
                    Stmt::ComputedGoto(self.convert(target, pointer)?)
                } else {
                    Stmt::Goto(self.label_reference()?, self.cursor.since(start))
                }
            }
            Tok::Break | Tok::Continue => {
                let (breaks, context) = (self.cursor.bump().kind == Tok::Break, self.context()?);
                if context.loop_depth == 0 && (!breaks || context.switches.is_empty()) {
                    return invalid(start, format!("`{}` is outside any loop", self.cursor.text(start)));
                }
                if breaks { Stmt::Break(start) } else { Stmt::Continue(start) }
            }
            Tok::Return => {
                self.cursor.bump();
                let result = self.context()?.result;
                let value = if self.cursor.at(Tok::Semicolon) { None } else { Some(self.expression()?) };
                let value = value.map(|value| self.convert(value, result)).transpose()?;
                Stmt::Return(value, self.cursor.since(start))
            }
            _ => Stmt::Expr(self.full_value()?),
        };
        self.expect(Tok::Semicolon)?;
        Ok(statement)
    }

    fn full_value(&mut self) -> Result<Expr> {
        let value = self.expression()?;
        Ok(self.rvalue(value))
    }

    fn condition(&mut self) -> Result<Expr> {
        let value = self.expression()?;
        self.tested(value)
    }

    fn iteration(&mut self) -> Result<Stmt> {
        let (annotation, keyword) = (self.take_annotation(), self.cursor.bump());
        let (mut before, mut condition, mut step) = (Vec::new(), None, None);
        let assembly_before = self.context()?.assembly_statements;
        if keyword.kind == Tok::While {
            condition = Some(self.parenthesised(Self::condition)?);
        } else if keyword.kind == Tok::For {
            self.expect(Tok::LeftParen)?;
            if self.at_declaration()? {
                self.declaration(&mut before)?;
            } else if !self.cursor.eat(Tok::Semicolon) {
                before.push(Stmt::Expr(self.full_value()?));
                self.expect(Tok::Semicolon)?;
            }
            condition = if self.cursor.at(Tok::Semicolon) { None } else { Some(self.condition()?) };
            self.expect(Tok::Semicolon)?;
            step = if self.cursor.at(Tok::RightParen) { None } else { Some(self.full_value()?) };
            self.expect(Tok::RightParen)?;
        }
        let span = self.cursor.since(keyword.span);
        let claim = annotation.map(|tokens| self.loop_claim(tokens)).transpose()?;
        self.context()?.loop_depth += 1;
        let body = self.statement()?;
        self.context()?.loop_depth -= 1;
        if keyword.kind == Tok::Do {
            self.expect(Tok::While)?;
            condition = Some(self.parenthesised(Self::condition)?);
            self.expect(Tok::Semicolon)?;
        }
        // An `asm` statement is a side effect that leaves no trace in the IR.
        let must_progress = self.context()?.assembly_statements == assembly_before
            && condition.as_ref().is_some_and(|condition| self.unit.constant(condition).is_none());
        let tests_first = keyword.kind != Tok::Do;
        before.push(Stmt::Loop(Box::new(Loop { condition, step, body, tests_first, must_progress, claim, span })));
        Ok(Stmt::Block(before))
    }

    fn switch(&mut self) -> Result<Stmt> {
        let keyword = self.cursor.bump();
        let value = self.parenthesised(Self::expression)?;
        let value = self.integer_operand(value)?;
        self.context()?.switches.push(Cases { ty: value.ty, ranges: Vec::new(), default: None });
        let body = self.statement()?;
        let (mut cases, default) =
            self.context()?.switches.pop().map(|cases| (cases.ranges, cases.default)).unwrap_or_default();
        let signed = self.types().is_signed(value.ty);
        let rank = |bits: Bits| bits.value() ^ u128::from(signed) << (bits.width() - 1);
        cases.retain(|case| rank(case.0) <= rank(case.1));
        cases.sort_by_key(|case| rank(case.0));
        if let Some(pair) = cases.windows(2).find(|pair| rank(pair[0].1) >= rank(pair[1].0)) {
            return invalid(keyword.span, format!("this `switch` has two cases for {}", pair[1].0));
        }
        Ok(Stmt::Switch(Box::new(Switch { value, cases, default, body })))
    }

    /// `({ ... })`, after the opening parenthesis.
    pub(super) fn statement_expression(&mut self, start: Span) -> Result<Expr> {
        let mut statements = self.block()?;
        let result = match statements.pop_if(|last| matches!(last, Stmt::Expr(_))) {
            Some(Stmt::Expr(result)) => Some(Box::new(result)),
            _ => None,
        };
        let ty = result.as_ref().map_or(Ty::VOID, |result| result.ty);
        Ok(Expr::new(ExprKind::Statements(statements, result), ty, self.cursor.since(start)))
    }
}
