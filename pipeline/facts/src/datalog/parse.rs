//! From text to rules.

use lockstep_syntax::{Cursor, Span, SyntaxError, tokenize};
use logos::Logos;

use super::ast::{Atom, Declaration, File, Literal, Rule, Term, TermKind};
use crate::schema::ColumnType;

type Parsed<T> = Result<T, SyntaxError>;

/// From the loosest to the tightest.
const OPERATORS: [&[(&str, &str)]; 4] =
    [&[("bor", "|")], &[("band", "&")], &[("+", "+"), ("-", "-")], &[("*", "*"), ("/", "/"), ("%", "%")]];
const COMPARISONS: [&str; 6] = ["=", "!=", "<", "<=", ">", ">="];
const AGGREGATES: [&str; 4] = ["count", "sum", "min", "max"];

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[ \t\r\n\f]+")]
#[logos(skip r"//[^\n]*")]
#[logos(skip r"/\*([^*]|\*+[^*/])*\*+/")]
enum Token {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Word,
    #[regex("[0-9][A-Za-z0-9_]*")]
    Number,
    #[regex(r#""([^"\\\n]|\\["\\])*""#)]
    Text,
    #[regex(r":-|!=|<=|>=|[-+*/%<>=!:;,.(){}]")]
    Sign,
    End,
}

struct Parser<'s>(Cursor<'s, Token>);

pub fn parse(text: &str) -> Parsed<File> {
    let mut parser = Parser(Cursor::new(text, tokenize(text)?, Token::End));
    let mut file = File::default();
    while !parser.0.at(Token::End) {
        if parser.accept(".") {
            parser.directive(&mut file)?;
        } else {
            file.rules.push(parser.rule()?);
        }
    }
    Ok(file)
}

impl<'s> Parser<'s> {
    fn ahead(&self, count: usize) -> &'s str {
        self.0.text(self.0.ahead(count).span)
    }

    fn accept(&mut self, text: &str) -> bool {
        self.ahead(0) == text && self.0.eat(self.0.peek())
    }

    fn require(&mut self, text: &str) -> Parsed<()> {
        if self.accept(text) { Ok(()) } else { Err(self.0.expected(&format!("`{text}`"))) }
    }

    fn name(&mut self) -> Parsed<(String, Span)> {
        let span = self.0.expect(Token::Word, "a name")?.span;
        Ok((self.0.text(span).to_owned(), span))
    }

    fn list<T>(&mut self, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.accept(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn arguments<T>(&mut self, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        self.require("(")?;
        let items = self.list(item)?;
        if !self.accept(")") {
            return Err(self.0.expected("`,` or `)`"));
        }
        Ok(items)
    }

    fn directive(&mut self, file: &mut File) -> Parsed<()> {
        let (directive, span) = self.name()?;
        match directive.as_str() {
            "decl" => {
                let (name, span) = self.name()?;
                file.declarations.push(Declaration { name, span, columns: self.arguments(Self::column)? });
            }
            "output" => file.outputs.extend(self.list(Self::name)?),
            // The shipped relations are always there.
            "input" => drop(self.list(Self::name)?),
            _ => return Err(SyntaxError::new(span, "expected `decl`, `input` or `output`")),
        }
        Ok(())
    }

    fn column(&mut self) -> Parsed<(String, ColumnType)> {
        let (name, _) = self.name()?;
        self.require(":")?;
        let types = [("symbol", ColumnType::Text), ("number", ColumnType::Number), ("address", ColumnType::Address)];
        let found = types.into_iter().find(|(word, _)| self.accept(word));
        Ok((name, found.ok_or_else(|| self.0.expected("`symbol`, `number` or `address`"))?.1))
    }

    fn rule(&mut self) -> Parsed<Rule> {
        let head = self.atom()?;
        let body = if self.accept(":-") { self.list(Self::literal)? } else { Vec::new() };
        if self.ahead(0) == ";" {
            return Err(SyntaxError::new(self.0.span(), "write a rule for each alternative in place of `;`"));
        }
        if !self.accept(".") {
            return Err(self.0.expected(if body.is_empty() { "`:-` or `.`" } else { "`,` or `.`" }));
        }
        Ok(Rule { head, body })
    }

    fn atom(&mut self) -> Parsed<Atom> {
        let (relation, start) = self.name()?;
        let terms = self.arguments(Self::term)?;
        Ok(Atom { relation, terms, span: self.0.since(start) })
    }

    fn literal(&mut self) -> Parsed<Literal> {
        let is_negated = self.accept("!");
        let is_atom = self.0.at(Token::Word) && self.ahead(1) == "(" && self.ahead(0) != "cat";
        if !is_negated && !is_atom {
            let left = self.term()?;
            let sign = COMPARISONS.into_iter().find(|sign| self.accept(sign));
            return Ok(Literal::Compares(sign.ok_or_else(|| self.0.expected("a comparison"))?, left, self.term()?));
        }
        let atom = self.atom()?;
        if atom.relation != "glob" {
            return Ok(if is_negated { Literal::Fails(atom) } else { Literal::Holds(atom) });
        }
        let two = <[Term; 2]>::try_from(atom.terms);
        let [pattern, text] = two.map_err(|_| SyntaxError::new(atom.span, "`glob` takes a pattern and a text"))?;
        Ok(Literal::Matches { pattern, text, is_negated })
    }

    fn term(&mut self) -> Parsed<Term> {
        self.operations(0)
    }

    fn operations(&mut self, level: usize) -> Parsed<Term> {
        let Some(operators) = OPERATORS.get(level) else { return self.operand() };
        let (depth, start) = (self.0.enter()?, self.0.span());
        let mut left = self.operations(level + 1)?;
        while let Some((_, sign)) = operators.iter().find(|(written, _)| self.accept(written)) {
            self.0.enter()?;
            let parts = [left, self.operations(level + 1)?];
            left = Term { kind: TermKind::Arithmetic(sign, parts.into()), span: self.0.since(start) };
        }
        self.0.leave(depth);
        Ok(left)
    }

    fn operand(&mut self) -> Parsed<Term> {
        let (start, text) = (self.0.span(), self.ahead(0));
        let kind = if self.accept("(") {
            let inner = self.term()?;
            self.require(")")?;
            inner.kind
        } else if self.accept("-") {
            TermKind::Number(self.number()?.wrapping_neg())
        } else if self.0.at(Token::Number) {
            TermKind::Number(self.number()?)
        } else if self.0.eat(Token::Text) {
            let mut characters = text[1..text.len() - 1].chars();
            let unescaped = std::iter::from_fn(|| {
                characters.next().and_then(|c| if c == '\\' { characters.next() } else { Some(c) })
            });
            TermKind::Text(unescaped.collect())
        } else if let Some(function) = AGGREGATES.into_iter().find(|name| self.accept(name)) {
            self.aggregate(function)?
        } else if self.accept("cat") {
            TermKind::Concatenation(self.arguments(Self::term)?)
        } else if self.0.eat(Token::Word) {
            if text == "_" { TermKind::Anything } else { TermKind::Variable(text.to_owned()) }
        } else {
            return Err(self.0.expected("a variable, a number or a text in quotes"));
        };
        Ok(Term { kind, span: self.0.since(start) })
    }

    fn number(&mut self) -> Parsed<i64> {
        let span = self.0.expect(Token::Number, "a number")?.span;
        let digits = self.0.text(span).replace('_', "");
        let parsed = digits.strip_prefix("0x").map_or_else(|| digits.parse(), |hex| u64::from_str_radix(hex, 16));
        parsed.map(u64::cast_signed).map_err(|_| SyntaxError::new(span, "not a number that fits in 64 bits"))
    }

    fn aggregate(&mut self, function: &'static str) -> Parsed<TermKind> {
        let value = if function == "count" { None } else { Some(self.term()?.into()) };
        self.require(":")?;
        if !self.accept("{") {
            return Ok(TermKind::Aggregate(function, value, vec![Literal::Holds(self.atom()?)]));
        }
        let body = self.list(Self::literal)?;
        self.require("}")?;
        Ok(TermKind::Aggregate(function, value, body))
    }
}
