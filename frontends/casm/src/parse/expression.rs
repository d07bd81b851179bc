//! Expressions, from the loosest operator to literals.

use lockstep_syntax::SyntaxError;

use super::{Kind, Parsed, Parser};
use crate::ast::{Expr, ExprKind, Operator};

const LOGIC: u8 = 0;
const COMPARISON: u8 = 1;
const SUM: u8 = 2;
const PRODUCT: u8 = 3;

const LONGEST_RANGE: u64 = 1 << 24;

fn binary(operator: Operator, left: Expr, right: Expr) -> ExprKind {
    ExprKind::Binary(operator, Box::new(left), Box::new(right))
}

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Parsed<Expr> {
        self.nested(|parser| parser.operators_from(LOGIC))
    }

    /// A piece of a message, in which `+` only separates.
    pub(super) fn piece(&mut self) -> Parsed<Expr> {
        self.operators_from(PRODUCT)
    }

    fn operator(&self) -> Option<(Operator, u8)> {
        Some(match self.ahead(0) {
            "and" => (Operator::And, LOGIC),
            "or" => (Operator::Or, LOGIC),
            "=" => (Operator::Equal, COMPARISON),
            "!=" => (Operator::Unequal, COMPARISON),
            "<" => (Operator::Less, COMPARISON),
            "<=" => (Operator::LessOrEqual, COMPARISON),
            ">" => (Operator::Greater, COMPARISON),
            ">=" => (Operator::GreaterOrEqual, COMPARISON),
            "+" => (Operator::Add, SUM),
            // Before a colon it is the sign of the next label of a `case`.
            "-" if self.ahead(2) != ":" => (Operator::Subtract, SUM),
            "xor" => (Operator::Xor, SUM),
            "*" => (Operator::Multiply, PRODUCT),
            "/" => (Operator::Divide, PRODUCT),
            "%" => (Operator::Remainder, PRODUCT),
            "div" if self.is_2014() => (Operator::Fraction, PRODUCT),
            _ => return None,
        })
    }

    fn operators_from(&mut self, loosest: u8) -> Parsed<Expr> {
        let start = self.cursor.span();
        let depth = self.cursor.enter()?;
        let mut left = self.atom()?;
        let mut previous = None;
        while let Some((operator, level)) = self.operator().filter(|found| found.1 >= loosest) {
            if previous
                .is_some_and(|(earlier, at)| at == level && (at == COMPARISON || at == LOGIC && earlier != operator))
            {
                return Err(SyntaxError::new(self.cursor.span(), "parentheses must say which operator comes first"));
            }
            previous = Some((operator, level));
            self.cursor.bump();
            self.cursor.enter()?;
            let right = self.operators_from(level + 1)?;
            left = Expr { kind: binary(operator, left, right), span: self.cursor.since(start) };
        }
        self.cursor.leave(depth);
        Ok(left)
    }

    pub(super) fn arguments(&mut self) -> Parsed<Vec<Expr>> {
        if self.eat("(") { self.list(")", Self::expression) } else { Ok(Vec::new()) }
    }

    pub(super) fn atom(&mut self) -> Parsed<Expr> {
        let start = self.cursor.span();
        let kind = if self.eat("(") {
            let inner = self.expression()?;
            self.expect(")")?;
            inner.kind
        } else if self.eat("not") {
            binary(Operator::Xor, Expr { kind: ExprKind::Boolean(true), span: start }, self.expression()?)
        } else if self.eat("[") {
            self.brackets()?
        } else if self.eat("@") {
            ExprKind::Rule(self.name()?, 0)
        } else if self.eat("undef") {
            ExprKind::Undef
        } else if self.eat("true") {
            ExprKind::Boolean(true)
        } else if self.eat("false") {
            ExprKind::Boolean(false)
        } else if self.cursor.eat(Kind::String) {
            ExprKind::String(unescape(self.cursor.text(start)))
        } else if self.at_name() {
            ExprKind::Named(self.name()?, self.arguments()?)
        } else {
            self.number()?
        };
        Ok(Expr { kind, span: self.cursor.since(start) })
    }

    fn brackets(&mut self) -> Parsed<ExprKind> {
        if self.ahead(1 + usize::from(self.at("-"))) != ".." {
            return Ok(ExprKind::Brackets(self.list("]", Self::expression)?));
        }
        let start = self.cursor.span();
        let first = self.integer()?;
        self.expect("..")?;
        let last = self.integer()?;
        if first.abs_diff(last) >= LONGEST_RANGE {
            return Err(SyntaxError::new(self.cursor.since(start), format!("more than {LONGEST_RANGE} elements")));
        }
        self.expect("]")?;
        Ok(ExprKind::Range(first, last))
    }

    fn number(&mut self) -> Parsed<ExprKind> {
        let start = self.cursor.span();
        let int = |value| Expr { kind: ExprKind::Int(value), span: start };
        let signs = usize::from(self.at("-"));
        let [digits, slash, below] = [0, 1, 2].map(|offset| self.cursor.ahead(signs + offset));
        let is_fraction = self.ahead(signs + 1) == "/"
            && below.kind == Kind::Integer
            && (digits.span.end, slash.span.end) == (slash.span.start, below.span.start);
        match digits.kind {
            Kind::Integer if self.is_2014() && is_fraction => {
                let numerator = self.integer()?;
                self.cursor.bump();
                Ok(binary(Operator::Fraction, int(numerator), int(self.integer()?)))
            }
            Kind::Integer => self.integer().map(ExprKind::Int),
            Kind::Float | Kind::Rational if self.is_2014() => {
                let text = format!("{}{}", if self.eat("-") { "-" } else { "" }, self.ahead(0));
                self.cursor.bump();
                let parsed = match text.strip_suffix('r') {
                    Some(whole) => whole.parse().ok().map(|whole| binary(Operator::Fraction, int(whole), int(1))),
                    None => text.parse().ok().map(ExprKind::Float),
                };
                parsed.ok_or_else(|| SyntaxError::new(digits.span, "the number does not fit in 64 bits"))
            }
            _ => Err(self.cursor.expected("an expression")),
        }
    }

    /// A hexadecimal number may use all 64 bits.
    pub(super) fn integer(&mut self) -> Parsed<i64> {
        let sign = if self.eat("-") { -1 } else { 1 };
        let span = self.cursor.expect(Kind::Integer, "an integer")?.span;
        let text = self.cursor.text(span);
        let value = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
            Some(digits) => u64::from_str_radix(digits, 16).ok().map(|bits| (bits as i64).wrapping_mul(sign)),
            None => text.parse::<i128>().ok().and_then(|value| (value * i128::from(sign)).try_into().ok()),
        };
        value.ok_or_else(|| SyntaxError::new(span, "the number does not fit in 64 bits"))
    }
}

fn unescape(quoted: &str) -> String {
    let mut characters = quoted[1..quoted.len() - 1].chars();
    let mut text = String::new();
    while let Some(character) = characters.next() {
        match (character == '\\').then(|| characters.next()).flatten() {
            None => text.push(character),
            Some('n') => text.push('\n'),
            Some('t') => text.push('\t'),
            Some(itself @ ('"' | '\'' | '\\')) => text.push(itself),
            Some(other) => text.extend(['\\', other]),
        }
    }
    text
}
