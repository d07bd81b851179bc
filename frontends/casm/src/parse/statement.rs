//! Statements.

use lockstep_syntax::SyntaxError;

use super::{Kind, Parsed, Parser};
use crate::ast::{Expr, ExprKind, Location, Stmt, StmtKind, Variable};

impl Parser<'_> {
    pub(super) fn statement(&mut self) -> Parsed<Stmt> {
        let start = self.cursor.span();
        let kind = self.nested(Self::statement_kind)?;
        Ok(Stmt { kind, span: self.cursor.since(start) })
    }

    fn body_after(&mut self, keyword: &str) -> Parsed<Box<Stmt>> {
        self.expect(keyword)?;
        self.statement().map(Box::new)
    }

    fn statement_kind(&mut self) -> Parsed<StmtKind> {
        let (position, word) = (self.cursor.position(), self.ahead(0));
        // The words that are not reserved may also name functions.
        let is_updated = self.ahead(1) == ":=";
        self.cursor.bump();
        Ok(match word {
            "skip" => StmtKind::Skip,
            "{" => StmtKind::Parallel(self.block("}")?),
            "par" => StmtKind::Parallel(self.block("endpar")?),
            "seqblock" => StmtKind::Sequence(self.block("endseqblock")?),
            "{|" if self.is_2014() => StmtKind::Sequence(self.block("|}")?),
            "iterate" if self.is_2014() => StmtKind::Iterate(Box::new(self.statement()?)),
            "let" => {
                let (variable, declared) = (self.variable()?, self.annotation()?);
                self.expect("=")?;
                StmtKind::Let(variable, declared, self.expression()?, self.body_after("in")?)
            }
            "if" => {
                let (condition, then) = (self.expression()?, self.body_after("then")?);
                StmtKind::If(condition, then, if self.at("else") { Some(self.body_after("else")?) } else { None })
            }
            "case" => self.case()?,
            "forall" => {
                let variable = self.variable()?;
                self.expect("in")?;
                StmtKind::Forall(variable, self.expression()?, self.body_after("do")?, 0)
            }
            "call" if self.at("(") => StmtKind::Call(self.atom()?, self.arguments()?, 0),
            "call" => {
                let name = self.name()?;
                StmtKind::Call(Expr { span: name.span, kind: ExprKind::Rule(name, 0) }, self.arguments()?, 0)
            }
            "push" => {
                let value = self.expression()?;
                self.expect("into")?;
                StmtKind::Push(value, self.location()?)
            }
            "pop" => {
                let variable = self.variable()?;
                self.expect("from")?;
                StmtKind::Pop(variable, None, self.location()?)
            }
            "print" => StmtKind::Print(None, self.pieces()?),
            "debuginfo" => StmtKind::Print(Some(self.name()?.text), self.pieces()?),
            "diedie" if self.at_message(position) => StmtKind::Die(self.pieces()?),
            "diedie" => StmtKind::Die(Vec::new()),
            "assert" => StmtKind::Assert(self.expression()?),
            "assure" if !is_updated => StmtKind::Assure(self.expression()?),
            "impossible" if !is_updated => StmtKind::Impossible,
            "straceon" | "straceoff" if !self.is_2014() => StmtKind::Trace(word == "straceon"),
            _ => {
                self.cursor.seek(position);
                if !self.at_name() {
                    return Err(self.cursor.expected("a statement"));
                }
                let location = self.location()?;
                self.expect(":=")?;
                StmtKind::Update(location, self.expression()?)
            }
        })
    }

    /// Whether the `diedie` at `keyword` has a message. A name on a later line starts the next statement.
    fn at_message(&mut self, keyword: usize) -> bool {
        self.cursor.seek(keyword);
        let end = self.cursor.bump().span.end as usize;
        let same_line = !self.text[end..self.cursor.span().start as usize].contains('\n');
        let starts_value = self.at_name() || self.at("(") || self.cursor.at(Kind::Integer);
        self.ahead(1) != ":" && (self.cursor.at(Kind::String) || same_line && starts_value)
    }

    fn block(&mut self, close: &str) -> Parsed<Vec<Stmt>> {
        let mut statements = vec![self.statement()?];
        while !self.eat(close) {
            if self.cursor.at(Kind::End) || self.at("rule") {
                return Err(self.cursor.expected(&format!("`{close}`")));
            }
            statements.push(self.statement()?);
        }
        Ok(statements)
    }

    fn case(&mut self) -> Parsed<StmtKind> {
        let subject = self.expression()?;
        self.expect("of")?;
        let (mut arms, mut default) = (Vec::new(), None);
        while !self.eat("endcase") {
            let span = self.cursor.span();
            if !self.eat("default") {
                arms.push((self.atom()?, *self.body_after(":")?));
            } else if default.replace(self.body_after(":")?).is_some() {
                return Err(SyntaxError::new(span, "this `case` already has a default"));
            }
        }
        Ok(StmtKind::Case(subject, arms, default))
    }

    fn pieces(&mut self) -> Parsed<Vec<Expr>> {
        let mut pieces = vec![self.piece()?];
        while self.eat("+") {
            pieces.push(self.piece()?);
        }
        Ok(pieces)
    }

    fn variable(&mut self) -> Parsed<Variable> {
        Ok(Variable { name: self.name()?, index: 0 })
    }

    fn location(&mut self) -> Parsed<Location> {
        Ok(Location { name: self.name()?, args: self.arguments()?, function: 0 })
    }
}
