//! Parsing, and the checks that make a program well formed.

use std::collections::HashMap;

use lockstep_syntax::plain::{Plain, is_taken_in_c};
use lockstep_syntax::{Cursor, Diagnostic, Span, SyntaxError, decode};

use crate::ast::{
    Binary, Expr, ExprKind, Function, Name, OPERATORS, Program, RENAMED_IN_C, Statement, StatementKind, Target,
    Variable,
};

type Parsed<T> = Result<T, SyntaxError>;

const KEYWORDS: [&str; 5] = ["fn", "in", "new", "null", "var"];

/// Checked at the end, since a function may be called before it is defined.
struct CallSite {
    callee: usize,
    arguments: usize,
    wants_value: bool,
    span: Span,
}

#[derive(Default)]
struct Scope {
    names: Vec<Name>,
    indices: HashMap<String, usize>,
}

impl Scope {
    fn declare(&mut self, name: Name) -> Parsed<()> {
        if self.indices.insert(name.text.clone(), self.names.len()).is_some() {
            return Err(SyntaxError::new(name.span, format!("`{}` is declared twice", name.text)));
        }
        self.names.push(name);
        Ok(())
    }
}

struct Parser<'s> {
    tokens: Cursor<'s, Plain>,
    globals: Scope,
    functions: Scope,
    locals: Scope,
    calls: Vec<CallSite>,
    gives_value: bool,
}

impl Program {
    pub fn parse(path: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let source = decode(path, bytes)?;
        let parsed = Cursor::plain(&source.text).and_then(|tokens| {
            let (globals, functions, locals) = Default::default();
            Parser { tokens, globals, functions, locals, calls: Vec::new(), gives_value: false }.program()
        });
        let (globals, functions) = parsed.map_err(|error| error.locate(&source))?;
        let main = functions.iter().position(|function| function.name.text == "main");
        let main = main.ok_or_else(|| Diagnostic::in_file(path, "there is no function `main`"))?;
        Ok(Self { source, globals, functions, main })
    }
}

impl Parser<'_> {
    fn program(mut self) -> Parsed<(Vec<Name>, Vec<Function>)> {
        while !self.tokens.at(Plain::End) {
            if self.tokens.accept("fn") {
                let name = self.new_name()?;
                self.functions.declare(name)?;
            } else {
                self.tokens.bump();
            }
        }
        self.tokens.seek(0);
        let mut functions = Vec::new();
        while !self.tokens.at(Plain::End) {
            if self.tokens.accept("var") {
                self.list(";", Self::new_name)?.into_iter().try_for_each(|name| self.globals.declare(name))?;
            } else if self.tokens.accept("fn") {
                functions.push(self.function()?);
            } else {
                return Err(self.tokens.expected("`var` or `fn`"));
            }
        }
        for CallSite { callee, arguments, wants_value, span } in self.calls {
            let Function { name: Name { text, .. }, params, gives_value, .. } = &functions[callee];
            if arguments != *params {
                let message = format!("wrong number of arguments: `{text}` takes {params}, and gets {arguments}");
                return Err(SyntaxError::new(span, message));
            }
            if wants_value && !gives_value {
                return Err(SyntaxError::new(span, format!("`{text}` never returns a value")));
            }
        }
        let all_locals = functions.iter().flat_map(|function| &function.locals);
        let mut variables = self.globals.names.iter().chain(all_locals);
        if let Some(name) = variables.find(|name| self.functions.indices.contains_key(&name.text)) {
            return Err(SyntaxError::new(name.span, format!("`{}` is the name of a function", name.text)));
        }
        Ok((self.globals.names, functions))
    }

    fn list<T>(&mut self, end: &str, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.tokens.accept(end) {
            items.push(item(self)?);
            if !self.tokens.sees(end) && !self.tokens.accept(",") {
                return Err(self.tokens.expected(&format!("`,` or `{end}`")));
            }
        }
        Ok(items)
    }

    fn new_name(&mut self) -> Parsed<Name> {
        let (text, span) = self.tokens.word()?;
        if KEYWORDS.contains(&text)
            || is_taken_in_c(text) && !RENAMED_IN_C.contains(&text)
            || text.starts_with("chloe_")
        {
            return Err(SyntaxError::new(span, format!("`{text}` is a reserved name")));
        }
        Ok(Name { text: text.into(), span })
    }

    fn function(&mut self) -> Parsed<Function> {
        let name = self.new_name()?;
        self.tokens.require("(")?;
        let mut locals = self.list(")", Self::new_name)?;
        let params = locals.len();
        if name.text == "main" && params > 0 {
            return Err(SyntaxError::new(name.span, "`main` takes no parameters"));
        }
        self.tokens.require("{")?;
        while self.tokens.accept("var") {
            locals.extend(self.list(";", Self::new_name)?);
        }
        locals.into_iter().try_for_each(|local| self.locals.declare(local))?;
        let body = self.statements()?;
        let (locals, gives_value) = (std::mem::take(&mut self.locals).names, std::mem::take(&mut self.gives_value));
        Ok(Function { name, locals, params, gives_value, body })
    }

    fn block(&mut self) -> Parsed<Vec<Statement>> {
        self.tokens.require("{")?;
        self.statements()
    }

    /// Up to and with the closing brace.
    fn statements(&mut self) -> Parsed<Vec<Statement>> {
        let mut statements = Vec::new();
        while !self.tokens.accept("}") {
            statements.extend(self.statement()?);
        }
        Ok(statements)
    }

    fn statement(&mut self) -> Parsed<Vec<Statement>> {
        let (depth, start) = (self.tokens.enter()?, self.tokens.span());
        let statements = if self.tokens.accept("if") {
            let (condition, span) = (self.expr()?, self.tokens.since(start));
            let then = self.block()?;
            let otherwise = match self.tokens.accept("else") {
                true if self.tokens.sees("if") => self.statement()?,
                true => self.block()?,
                false => Vec::new(),
            };
            vec![Statement { kind: StatementKind::If(condition, then, otherwise), span }]
        } else if self.tokens.accept("while") {
            let (condition, span) = (self.expr()?, self.tokens.since(start));
            vec![Statement { kind: StatementKind::While(condition, self.block()?), span }]
        } else if self.tokens.accept("for") {
            self.counted_loop(start)?
        } else {
            let (kind, span) = (self.simple_statement()?, self.tokens.since(start));
            self.tokens.require(";")?;
            vec![Statement { kind, span }]
        };
        self.tokens.leave(depth);
        Ok(statements)
    }

    /// `for i in a .. b { s }` is `i = a; while i < b { s; i = i + 1; }`.
    fn counted_loop(&mut self, start: Span) -> Parsed<Vec<Statement>> {
        let counter = self.variable()?;
        self.tokens.require("in")?;
        let first = self.expr()?;
        self.tokens.require("..")?;
        let (limit, span) = (self.expr()?, self.tokens.since(start));
        let expr = |kind| Expr { kind, span };
        let with_counter =
            |op, right| expr(ExprKind::Binary(op, expr(ExprKind::Variable(counter)).into(), Box::new(right)));
        let assign = |value| Statement { kind: StatementKind::Assign(Target::Variable(counter), value), span };
        let mut body = self.block()?;
        body.push(assign(with_counter(Binary::Add, expr(ExprKind::Integer(1)))));
        Ok(vec![assign(first), Statement { kind: StatementKind::While(with_counter(Binary::Less, limit), body), span }])
    }

    fn simple_statement(&mut self) -> Parsed<StatementKind> {
        if self.tokens.accept("return") {
            let value = if self.tokens.sees(";") { None } else { Some(self.expr()?) };
            self.gives_value |= value.is_some();
            return Ok(StatementKind::Return(value));
        }
        if self.tokens.accept("free") {
            return Ok(StatementKind::Free(self.cell("`free`")?));
        }
        if self.tokens.sees("var") {
            return Err(SyntaxError::new(self.tokens.span(), "locals are declared before the first statement"));
        }
        if self.sees_call() {
            return self.call(None);
        }
        let place = self.unary()?;
        let target = match place.kind {
            ExprKind::Variable(variable) => Target::Variable(variable),
            ExprKind::Cell(address) => Target::Cell(*address),
            _ => return Err(SyntaxError::new(place.span, "only a variable or a cell can be assigned")),
        };
        self.tokens.require("=")?;
        if self.sees_call() { self.call(Some(target)) } else { Ok(StatementKind::Assign(target, self.expr()?)) }
    }

    fn sees_call(&self) -> bool {
        self.tokens.at(Plain::Word) && !self.tokens.sees("new") && self.tokens.text_ahead(1) == "("
    }

    fn call(&mut self, target: Option<Target>) -> Parsed<StatementKind> {
        let (name, span) = self.tokens.word()?;
        let callee = self.functions.indices.get(name).copied();
        let callee = callee.ok_or_else(|| SyntaxError::new(span, format!("there is no function `{name}`")))?;
        self.tokens.require("(")?;
        let arguments = self.list(")", Self::expr)?;
        self.calls.push(CallSite { callee, arguments: arguments.len(), wants_value: target.is_some(), span });
        Ok(StatementKind::Call(target, callee, arguments))
    }

    fn variable(&mut self) -> Parsed<Variable> {
        let (name, span) = self.tokens.word()?;
        let local = self.locals.indices.get(name).map(|&index| Variable::Local(index));
        let found = local.or(self.globals.indices.get(name).map(|&index| Variable::Global(index)));
        found.ok_or_else(|| SyntaxError::new(span, format!("`{name}` is not declared")))
    }

    /// The address of the cell that comes next.
    fn cell(&mut self, user: &str) -> Parsed<Expr> {
        match self.unary()? {
            Expr { kind: ExprKind::Cell(address), .. } => Ok(*address),
            Expr { span, .. } => Err(SyntaxError::new(span, format!("{user} takes a cell, such as `*p` or `p[0]`"))),
        }
    }

    fn expr(&mut self) -> Parsed<Expr> {
        self.binary(0)
    }

    fn binary(&mut self, above: u8) -> Parsed<Expr> {
        let (depth, start) = (self.tokens.enter()?, self.tokens.span());
        let mut left = self.unary()?;
        while let Some((_, op, level)) = OPERATORS.into_iter().find(|op| op.2 > above && self.tokens.accept(op.0)) {
            self.tokens.enter()?;
            let kind = ExprKind::Binary(op, left.into(), self.binary(level)?.into());
            left = Expr { kind, span: self.tokens.since(start) };
        }
        self.tokens.leave(depth);
        Ok(left)
    }

    fn unary(&mut self) -> Parsed<Expr> {
        let (depth, start) = (self.tokens.enter()?, self.tokens.span());
        let kind = if self.tokens.accept("-") {
            if self.tokens.at(Plain::Number) { self.integer(-1)? } else { ExprKind::Negate(self.unary()?.into()) }
        } else if self.tokens.accept("!") {
            ExprKind::Not(self.unary()?.into())
        } else if self.tokens.accept("*") {
            ExprKind::Cell(self.unary()?.into())
        } else if self.tokens.accept("&") {
            ExprKind::Address(self.cell("`&`")?.into())
        } else {
            self.primary()?
        };
        let mut expr = Expr { kind, span: self.tokens.since(start) };
        while self.tokens.accept("[") {
            self.tokens.enter()?;
            let sum = ExprKind::Binary(Binary::Add, expr.into(), self.expr()?.into());
            self.tokens.require("]")?;
            let span = self.tokens.since(start);
            expr = Expr { kind: ExprKind::Cell(Expr { kind: sum, span }.into()), span };
        }
        self.tokens.leave(depth);
        Ok(expr)
    }

    fn integer(&mut self, sign: i128) -> Parsed<ExprKind> {
        let span = self.tokens.span();
        let value = i64::try_from(sign * i128::from(self.tokens.number()?));
        value.map(ExprKind::Integer).map_err(|_| SyntaxError::new(span, "not a number that fits in 64 bits"))
    }

    fn primary(&mut self) -> Parsed<ExprKind> {
        if self.tokens.at(Plain::Number) {
            self.integer(1)
        } else if self.tokens.accept("null") {
            Ok(ExprKind::Null)
        } else if self.tokens.accept("new") {
            Ok(ExprKind::New(self.parenthesised()?.into()))
        } else if self.tokens.sees("(") {
            Ok(self.parenthesised()?.kind)
        } else if self.sees_call() {
            Err(SyntaxError::new(self.tokens.span(), "a call is a statement: assign its result to a variable first"))
        } else if self.tokens.at(Plain::Word) {
            Ok(ExprKind::Variable(self.variable()?))
        } else {
            Err(self.tokens.expected("an expression"))
        }
    }

    fn parenthesised(&mut self) -> Parsed<Expr> {
        self.tokens.require("(")?;
        let inner = self.expr()?;
        self.tokens.require(")")?;
        Ok(inner)
    }
}
