//! The tokens of ACSL comments. A preprocessor leaves comments alone, so their macros are expanded here.

use std::collections::BTreeMap;

use lockstep_syntax::{Span, SyntaxError, Token};
use logos::Logos;
use rustc_hash::FxHashMap;

use crate::Options;
use crate::lexer::{Tok, keyword};

const MAX_TOKENS: usize = 100_000;
const MAX_DEPTH: usize = 200;

type Tokens = Vec<Token<Tok>>;

struct Macro<'s> {
    /// `None` for one without parentheses.
    params: Option<Vec<&'s str>>,
    body: Tokens,
}

pub struct Annotations<'s> {
    text: &'s str,
    options: &'s Options,
    /// What follows the name in each definition that is in force.
    macros: FxHashMap<&'s str, Span>,
    /// By the number of C tokens before them.
    pub found: BTreeMap<usize, Tokens>,
}

/// Doxygen and Splint also start comments with `@`, but put no space after it.
fn is_annotation(body: &str) -> bool {
    const CLAUSES: [&str; 7] = ["requires", "ensures", "assigns", "assert", "loop", "guarded", "decreases"];
    let word = body.split(|letter: char| !letter.is_ascii_alphabetic()).next().unwrap_or("");
    CLAUSES.contains(&word) || body.starts_with(char::is_whitespace) && !body.trim_start().starts_with(['{', '}'])
}

impl<'s> Annotations<'s> {
    pub fn new(text: &'s str, options: &'s Options) -> Self {
        Self { text, options, macros: FxHashMap::default(), found: BTreeMap::new() }
    }

    /// Takes a whole `#define` or `#undef` line.
    pub fn note_directive(&mut self, word: &str, line: Span) {
        let rest = self.text[line.range()].split_once(word).map_or("", |parts| parts.1.trim_start());
        let length = rest.find(|letter: char| !letter.is_alphanumeric() && letter != '_').unwrap_or(rest.len());
        let after_name = Span { start: line.end - (rest.len() - length) as u32, ..line };
        match word {
            "define" => self.macros.insert(&rest[..length], after_name),
            _ => self.macros.remove(&rest[..length]),
        };
    }

    pub fn note_comment(&mut self, comment: Span, position: usize) -> Result<(), SyntaxError> {
        let spelling = &self.text[comment.range()];
        let closing = if spelling.starts_with("/*") { 2 } else { 0 };
        if spelling[2..].strip_prefix('@').is_some_and(is_annotation) {
            let tokens = self.tokens(Span { start: comment.start + 3, end: comment.end - closing })?;
            let expanded = self.expand(&tokens, &mut Vec::new(), 0)?;
            if !expanded.is_empty() {
                self.found.entry(position).or_default().extend(expanded);
            }
        }
        Ok(())
    }

    fn tokens(&self, within: Span) -> Result<Tokens, SyntaxError> {
        let (mut at, end, mut tokens) = (within.start as usize, within.end as usize, Vec::new());
        loop {
            let rest = self.text[at..end].trim_start_matches(|letter: char| letter.is_whitespace() || letter == '@');
            at = end - rest.len();
            let fixed = [("<==>", Tok::Iff), ("==>", Tok::Implies), ("..", Tok::Range)];
            let (kind, length) = if rest.is_empty() {
                return Ok(tokens);
            } else if let Some(&(spelling, kind)) = fixed.iter().find(|(spelling, _)| rest.starts_with(spelling)) {
                (kind, spelling.len())
            } else if let Some(word) = rest.strip_prefix('\\') {
                (Tok::Name, 1 + word.find(|it: char| !it.is_ascii_alphanumeric() && it != '_').unwrap_or(word.len()))
            } else {
                let mut lexer = Tok::lexer(rest);
                match (lexer.next(), lexer.slice()) {
                    (Some(Ok(Tok::Name)), word) => (keyword(word, self.options), lexer.span().end),
                    (Some(Ok(Tok::Number)), digits) => (Tok::Number, digits.find("..").unwrap_or(lexer.span().end)),
                    (Some(Ok(kind)), _) if kind != Tok::Directive => (kind, lexer.span().end),
                    _ => {
                        let stray = rest.chars().next().unwrap_or(' ');
                        let message = format!("an annotation cannot hold `{}`", stray.escape_debug());
                        return Err(SyntaxError::new((at..at + stray.len_utf8()).into(), message));
                    }
                }
            };
            if !matches!(kind, Tok::Comment | Tok::Noise) {
                tokens.push(Token { kind, span: (at..at + length).into() });
            }
            at += length;
        }
    }

    fn spelling(&self, token: &Token<Tok>) -> &'s str {
        &self.text[token.span.range()]
    }

    fn definition(&self, after_name: Span) -> Result<Macro<'s>, SyntaxError> {
        let mut body = self.tokens(after_name)?;
        let close = body.iter().position(|token| token.kind == Tok::RightParen);
        let params = close.filter(|_| self.text[after_name.range()].starts_with('(')).map(|close| {
            let names =
                body.drain(..=close).filter(|it| !matches!(it.kind, Tok::LeftParen | Tok::Comma | Tok::RightParen));
            names.map(|token| self.spelling(&token)).collect()
        });
        Ok(Macro { params, body })
    }

    /// `open` has the macros whose bodies these tokens are in.
    fn expand(&self, mut tokens: &[Token<Tok>], open: &mut Vec<&'s str>, depth: usize) -> Result<Tokens, SyntaxError> {
        let mut out = Vec::new();
        while let Some((token, rest)) = tokens.split_first() {
            let name = self.spelling(token);
            tokens = rest;
            if depth > MAX_DEPTH || out.len() > MAX_TOKENS {
                return Err(SyntaxError::new(token.span, "the annotation is too large with its macros expanded"));
            }
            let is_called = rest.first().is_some_and(|next| next.kind == Tok::LeftParen);
            // `assert` is a macro of the C library too.
            let defined = self.macros.get(name).filter(|_| name != "assert" && !open.contains(&name));
            let definition = defined.map(|&after_name| self.definition(after_name)).transpose()?;
            let Some(Macro { params, mut body }) = definition.filter(|it| it.params.is_none() || is_called) else {
                out.push(*token);
                continue;
            };
            if let Some(params) = params {
                let given = take_arguments(&mut tokens).filter(|given| given.len() == params.len().max(1));
                let given =
                    given.ok_or_else(|| SyntaxError::new(token.span, format!("wrong arguments for `{name}`")))?;
                let given = given.iter().map(|it| self.expand(it, open, depth + 1)).collect::<Result<Vec<_>, _>>()?;
                let replace = |token: Token<Tok>| {
                    let position = params.iter().position(|&param| param == self.spelling(&token));
                    position.map_or(vec![token], |position| given[position].clone())
                };
                body = body.into_iter().flat_map(replace).take(2 * MAX_TOKENS).collect();
            }
            open.push(name);
            out.extend(self.expand(&body, open, depth + 1)?);
            open.pop();
        }
        Ok(out)
    }
}

/// Takes a parenthesis and what it encloses, and splits that at its own commas.
fn take_arguments<'t>(tokens: &mut &'t [Token<Tok>]) -> Option<Vec<&'t [Token<Tok>]>> {
    let (all, mut depth, mut start, mut arguments) = (*tokens, 0, 1, Vec::new());
    for (index, token) in all.iter().enumerate() {
        depth += i32::from(token.kind == Tok::LeftParen) - i32::from(token.kind == Tok::RightParen);
        if depth == 0 || depth == 1 && token.kind == Tok::Comma {
            arguments.push(&all[start..index]);
            start = index + 1;
        }
        if depth == 0 {
            *tokens = &all[start..];
            return Some(arguments);
        }
    }
    None
}
