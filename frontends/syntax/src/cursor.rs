//! A cursor over tokens for recursive-descent parsers.

use logos::Logos;

use crate::{Span, SyntaxError};

/// How deep a parser may nest. Work on a tree this deep fits the stack of [`with_deep_stack`].
pub const MAX_NESTING: u32 = 4096;

/// A front end needs up to 300 bytes for each.
const MAX_TOKENS: usize = 5_000_000;

const DEEP_STACK_BYTES: usize = 256 << 20;

/// Runs `work` on a thread of its own, whatever stack the caller has. Only the pages that it touches cost memory.
pub fn with_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> std::io::Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(DEEP_STACK_BYTES).spawn_scoped(scope, work)?;
        Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token<K> {
    pub kind: K,
    pub span: Span,
}

/// Splits the whole text, or names the first character that starts no token.
pub fn tokenize<'s, K>(text: &'s str) -> Result<Vec<Token<K>>, SyntaxError>
where
    K: Logos<'s, Source = str, Extras: Default>,
{
    let token = |(kind, range): (Result<K, _>, std::ops::Range<usize>)| match kind {
        Ok(kind) => Ok(Token { kind, span: range.into() }),
        Err(_) => {
            let message = match text[range.start..].chars().next().unwrap_or(' ') {
                '"' | '\'' => "this quote is never closed".into(),
                stray if crate::original_bytes(stray).count() < stray.len_utf8() => {
                    "a byte that is not UTF-8, outside a comment or string".into()
                }
                other => format!("unexpected character `{}`", other.escape_debug()),
            };
            Err(SyntaxError::new(range.into(), message))
        }
    };
    let mut lexer = K::lexer(text).spanned();
    let tokens = lexer.by_ref().take(MAX_TOKENS).map(token).collect::<Result<_, _>>()?;
    match lexer.next() {
        Some((_, range)) => Err(SyntaxError::new(range.into(), format!("the file has more than {MAX_TOKENS} tokens"))),
        None => Ok(tokens),
    }
}

#[derive(Clone, Debug)]
pub struct Cursor<'s, K> {
    text: &'s str,
    /// The last one is the end of the text, which the cursor never passes.
    tokens: Vec<Token<K>>,
    position: usize,
    depth: u32,
}

impl<'s, K: Copy + PartialEq> Cursor<'s, K> {
    /// `end` is the kind that the cursor reports once the tokens have run out.
    pub fn new(text: &'s str, mut tokens: Vec<Token<K>>, end: K) -> Self {
        let last = tokens.last().map_or(0, |token| token.span.end);
        tokens.push(Token { kind: end, span: Span { start: last, end: last } });
        Self { text, tokens, position: 0, depth: 0 }
    }

    /// The token `count` places after the next.
    pub fn ahead(&self, count: usize) -> Token<K> {
        self.tokens[(self.position + count).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self) -> K {
        self.ahead(0).kind
    }

    pub fn at(&self, kind: K) -> bool {
        self.peek() == kind
    }

    /// Of the next token.
    pub fn span(&self) -> Span {
        self.ahead(0).span
    }

    /// From `start` to the end of the last token taken.
    pub fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.position.saturating_sub(1)].span)
    }

    pub fn text(&self, span: Span) -> &'s str {
        &self.text[span.range()]
    }

    pub fn bump(&mut self) -> Token<K> {
        let token = self.ahead(0);
        self.position = (self.position + 1).min(self.tokens.len() - 1);
        token
    }

    pub fn eat(&mut self, kind: K) -> bool {
        let found = self.at(kind);
        if found {
            self.bump();
        }
        found
    }

    /// `what` describes the token to a person.
    pub fn expect(&mut self, kind: K, what: &str) -> Result<Token<K>, SyntaxError> {
        if self.at(kind) { Ok(self.bump()) } else { Err(self.expected(what)) }
    }

    /// The error for finding the next token in place of `what`.
    pub fn expected(&self, what: &str) -> SyntaxError {
        let message = match self.text(self.span()) {
            "" => format!("expected {what}, found the end of the file"),
            found => format!("expected {what}, found `{}`", &found[..found.floor_char_boundary(40)]),
        };
        SyntaxError::new(self.span(), message)
    }

    pub fn position(&self) -> usize {
        self.position
    }

    /// Goes to a place that [`Cursor::position`] gave.
    pub fn seek(&mut self, position: usize) {
        self.position = position.min(self.tokens.len() - 1);
    }

    /// Counts a level of recursion, or of a tree that a loop builds. Gives the depth to [`Cursor::leave`] to.
    pub fn enter(&mut self) -> Result<u32, SyntaxError> {
        if self.depth == MAX_NESTING {
            return Err(SyntaxError::new(self.span(), format!("nested more than {MAX_NESTING} levels deep")));
        }
        self.depth += 1;
        Ok(self.depth - 1)
    }

    pub fn leave(&mut self, depth: u32) {
        self.depth = depth;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Logos, Clone, Copy, Debug, PartialEq)]
    #[logos(skip " +")]
    enum Kind {
        #[token("(")]
        Open,
        #[token(")")]
        Close,
        End,
    }

    fn brackets(cursor: &mut Cursor<Kind>) -> Result<(), SyntaxError> {
        if cursor.eat(Kind::Open) {
            let depth = cursor.enter()?;
            brackets(cursor)?;
            cursor.leave(depth);
            cursor.expect(Kind::Close, "`)`")?;
        }
        Ok(())
    }

    fn parse(text: &str) -> Result<(), String> {
        let parsed = with_deep_stack(|| brackets(&mut Cursor::new(text, tokenize(text)?, Kind::End)));
        parsed.unwrap().map_err(|error| error.message)
    }

    #[test]
    fn errors_say_what_was_found() {
        assert_eq!(parse("( ( ) )"), Ok(()));
        assert_eq!(parse("(()").unwrap_err(), "expected `)`, found the end of the file");
        assert_eq!(parse("(?)").unwrap_err(), "unexpected character `?`");
    }

    #[test]
    fn nesting_is_limited() {
        assert!(parse(&"(".repeat(100_000)).unwrap_err().starts_with("nested more than"));
    }
}
