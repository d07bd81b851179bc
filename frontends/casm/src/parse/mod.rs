//! Tokens, and the declarations of both dialects.

mod expression;
mod statement;

use lockstep_syntax::{Cursor, SyntaxError, Token, tokenize};
use logos::Logos;

use crate::Dialect;
use crate::ast::{Derived, Enum, Expr, ExprKind, Function, Location, Name, Rule, Spec, Type};

type Parsed<T> = Result<T, SyntaxError>;

#[derive(Logos, Clone, Copy, Debug, PartialEq)]
#[logos(skip r"[ \t\r\n\f]+")]
#[logos(skip r"//[^\n]*")]
pub enum Kind {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Word,
    #[regex("[0-9]+|0[xX][0-9a-fA-F]+")]
    Integer,
    #[regex(r"[0-9]+\.[0-9]+")]
    Float,
    #[regex("[0-9]+r")]
    Rational,
    #[regex(r#""([^"\\\n]|\\[^\n])*""#)]
    String,
    #[regex(r"[-+*/%=<>(){}\[\],:@]|:=|->|!=|<=|>=|\.\.|\{\||\|\}")]
    Punctuation,
    /// It is closed if it is longer than its opening.
    #[token("/*", |lexer| lexer.bump(lexer.remainder().find("*/").map_or(0, |end| end + 2)))]
    Comment,
    End,
}

pub fn tokens(text: &str) -> Parsed<Vec<Token<Kind>>> {
    let mut tokens = tokenize::<Kind>(text)?;
    if let Some(open) = tokens.iter().find(|token| token.kind == Kind::Comment && token.span.range().len() == 2) {
        return Err(SyntaxError::new(open.span, "this comment is never closed"));
    }
    tokens.retain(|token| token.kind != Kind::Comment);
    Ok(tokens)
}

const RESERVED: &str = "CASM init function derived enum rule initially par endpar seqblock endseqblock skip let in if \
    then else case of default endcase forall do call push into pop from print debuginfo diedie assert undef true false \
    and or xor not";

struct Parser<'s> {
    cursor: Cursor<'s, Kind>,
    text: &'s str,
    dialect: Dialect,
    spec: Spec,
}

pub fn parse(text: &str, tokens: Vec<Token<Kind>>, dialect: Dialect) -> Parsed<Spec> {
    let mut parser = Parser { cursor: Cursor::new(text, tokens, Kind::End), text, dialect, spec: Spec::default() };
    parser.spec.functions.push(Function {
        name: Name { text: "program".into(), ..Name::default() },
        params: Vec::new(),
        result: Type::RuleRef,
        is_static: false,
        symbolic: false,
        initially: Vec::new(),
    });
    if parser.eat("CASM") {
        parser.cursor.expect(Kind::Word, "the name of the specification")?;
    }
    while !parser.cursor.at(Kind::End) {
        parser.declaration()?;
    }
    if parser.spec.rules.is_empty() {
        return Err(parser.cursor.expected("a rule"));
    }
    Ok(parser.spec)
}

impl<'s> Parser<'s> {
    fn is_2014(&self) -> bool {
        self.dialect == Dialect::Of2014
    }

    fn ahead(&self, count: usize) -> &'s str {
        self.cursor.text(self.cursor.ahead(count).span)
    }

    fn at(&self, text: &str) -> bool {
        self.ahead(0) == text
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.at(text);
        if found {
            self.cursor.bump();
        }
        found
    }

    fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) { Ok(()) } else { Err(self.cursor.expected(&format!("`{text}`"))) }
    }

    fn at_name(&self) -> bool {
        let word = self.ahead(0);
        self.cursor.at(Kind::Word) && !RESERVED.split(' ').any(|reserved| reserved == word)
    }

    fn name(&mut self) -> Parsed<Name> {
        if !self.at_name() {
            return Err(self.cursor.expected("a name"));
        }
        Ok(Name { text: self.ahead(0).into(), span: self.cursor.bump().span })
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.cursor.enter()?;
        let parsed = parse(self);
        self.cursor.leave(depth);
        parsed
    }

    /// Items with commas between them, up to and including `close`.
    fn list<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if !self.at(close) && !self.eat(",") {
                return Err(self.cursor.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    fn declaration(&mut self) -> Parsed<()> {
        if self.eat("init") {
            let name = self.name()?;
            if self.spec.init.as_ref().is_some_and(|earlier| earlier.text != name.text) {
                return Err(SyntaxError::new(name.span, "another `init` names a different rule"));
            }
            self.spec.init = Some(name);
        } else if self.eat("function") {
            let function = self.function()?;
            self.spec.functions.push(function);
        } else if self.eat("derived") {
            let (name, params, result) = (self.name()?, self.params()?, self.annotation()?);
            self.expect("=")?;
            let body = self.expression()?;
            self.spec.deriveds.push(Derived { name, params, result, body });
        } else if self.eat("enum") {
            let name = self.name()?;
            if self.is_2014() {
                self.expect("=")?;
            }
            self.expect("{")?;
            if self.at("}") {
                return Err(self.cursor.expected("a member"));
            }
            let members = self.list("}", Self::name)?;
            self.spec.enums.push(Enum { name, members });
        } else if self.eat("rule") {
            let (name, params, dumps) = (self.name()?, self.params()?, self.dumps()?);
            self.expect("=")?;
            let body = self.statement()?;
            self.spec.rules.push(Rule { name, params, dumps, body, signature: Vec::new(), variables: 0 });
        } else {
            return Err(self.cursor.expected("`function`, `derived`, `enum`, `rule` or `init`"));
        }
        Ok(())
    }

    fn dumps(&mut self) -> Parsed<Vec<(Location, String)>> {
        let mut dumps = Vec::new();
        let mut more = self.is_2014() && self.eat("dumps");
        while more {
            self.expect("(")?;
            let names = self.list(")", Self::name)?;
            self.expect("->")?;
            let channel = self.name()?.text;
            let entry = |name| (Location { name, args: Vec::new(), function: 0 }, channel.clone());
            dumps.extend(names.into_iter().map(entry));
            more = self.eat(",");
        }
        Ok(dumps)
    }

    fn attributes(&mut self) -> Parsed<Vec<Name>> {
        let attributes = if self.is_2014() && self.eat("(") {
            self.list(")", Self::name)?
        } else if !self.is_2014() && (self.at("static") || self.at("controlled")) && self.ahead(1) != ":" {
            vec![self.name()?]
        } else {
            Vec::new()
        };
        for (position, attribute) in attributes.iter().enumerate() {
            let is_symbolic = |name: &Name| name.text == "symbolic";
            if !["static", "controlled", "symbolic"].contains(&attribute.text.as_str()) {
                return Err(SyntaxError::new(attribute.span, "expected `static`, `controlled` or `symbolic`"));
            }
            if let Some(rival) =
                attributes[..position].iter().find(|rival| is_symbolic(rival) == is_symbolic(attribute))
            {
                return Err(SyntaxError::new(attribute.span, format!("the function is already `{}`", rival.text)));
            }
        }
        Ok(attributes)
    }

    fn function(&mut self) -> Parsed<Function> {
        let attributes = self.attributes()?;
        let has = |wanted: &str| attributes.iter().any(|attribute| attribute.text == wanted);
        let name = self.name()?;
        self.expect(":")?;
        let mut params = Vec::new();
        while !self.eat("->") {
            if !params.is_empty() && !self.eat("*") {
                return Err(self.cursor.expected("`*` or `->`"));
            }
            params.push(self.ty()?);
        }
        let result = self.ty()?;
        let mut initially = Vec::new();
        if self.eat("initially") {
            self.expect("{")?;
            initially = self.list("}", |parser| parser.initialiser(params.len()))?;
        }
        Ok(Function { name, params, result, is_static: has("static"), symbolic: has("symbolic"), initially })
    }

    fn initialiser(&mut self, arity: usize) -> Parsed<(Vec<Expr>, Expr)> {
        let first = self.expression()?;
        if !self.eat("->") {
            return Ok((Vec::new(), first));
        }
        let args = match first.kind {
            ExprKind::Brackets(items) if arity > 1 => items,
            _ => vec![first],
        };
        Ok((args, self.expression()?))
    }

    fn params(&mut self) -> Parsed<Vec<(Name, Option<Type>)>> {
        if self.eat("(") { self.list(")", |parser| Ok((parser.name()?, parser.annotation()?))) } else { Ok(Vec::new()) }
    }

    fn annotation(&mut self) -> Parsed<Option<Type>> {
        if self.eat(":") { self.ty().map(Some) } else { Ok(None) }
    }

    fn ty(&mut self) -> Parsed<Type> {
        let Name { text, span } = self.name().map_err(|_| self.cursor.expected("a type"))?;
        Ok(match text.as_str() {
            "Int" if self.is_2014() && self.eat("(") => {
                let low = self.integer()?;
                self.expect("..")?;
                let high = self.integer()?;
                self.expect(")")?;
                if low >= high {
                    return Err(SyntaxError::new(self.cursor.since(span), "a range must start below its end"));
                }
                Type::Range(low, high)
            }
            "Int" => Type::Int,
            "Boolean" => Type::Boolean,
            "String" => Type::String,
            "RuleRef" => Type::RuleRef,
            "Float" if self.is_2014() => Type::Float,
            "Rational" if self.is_2014() => Type::Rational,
            "List" | "Tuple" => {
                self.expect("(")?;
                let mut items = self.nested(|parser| parser.list(")", Self::ty))?;
                match (text.as_str(), items.len()) {
                    ("List", 1) => Type::List(Box::new(items.remove(0))),
                    ("Tuple", 2..) => Type::Tuple(items),
                    _ => {
                        let message = "`List` takes one type, and `Tuple` two or more";
                        return Err(SyntaxError::new(self.cursor.since(span), message));
                    }
                }
            }
            _ => Type::Named(text, span),
        })
    }
}
