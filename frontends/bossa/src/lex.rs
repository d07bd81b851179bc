//! The tokens that policies, kernel files and workloads share, and the limits on all three.

use lockstep_semantics::source::SourceText;
use lockstep_syntax::plain::Plain;
use lockstep_syntax::{Cursor, Diagnostic, Span, SyntaxError, Token, decode, tokenize};
use logos::{Lexer, Logos};

const MAX_BYTES: usize = 1 << 20;

pub type Tokens<'s> = Cursor<'s, Plain>;
pub type Parsed<T> = Result<T, SyntaxError>;

#[derive(Logos, Clone, Copy, PartialEq)]
#[logos(skip r"[ \t\r\n\f]+")]
enum Lexeme {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Word,
    #[regex("[0-9][A-Za-z0-9_]*")]
    Number,
    #[regex(r"=>|->|\+\+|--|&&|\|\||(<<|>>|[-+*/%<>=!&|^])=?|[~?:;,.(){}\[\]]")]
    #[token("\"", string)]
    Sign,
    /// With whether it is closed.
    #[token("//", line_comment)]
    #[token("/*", block_comment)]
    Comment(bool),
}

fn string(lexer: &mut Lexer<Lexeme>) -> bool {
    let rest = lexer.remainder();
    let end = rest.find(['"', '\n']).filter(|&end| rest[end..].starts_with('"'));
    end.map(|end| lexer.bump(end + 1)).is_some()
}

fn line_comment(lexer: &mut Lexer<Lexeme>) -> Option<bool> {
    lexer.bump(lexer.remainder().find('\n').unwrap_or(lexer.remainder().len()));
    Some(true)
}

fn block_comment(lexer: &mut Lexer<Lexeme>) -> Option<bool> {
    let end = lexer.remainder().find("*/");
    lexer.bump(end.map_or(lexer.remainder().len(), |end| end + 2));
    Some(end.is_some())
}

fn tokens(text: &str) -> Parsed<Tokens<'_>> {
    let mut tokens = Vec::new();
    for Token { kind, span } in tokenize(text)? {
        let kind = match kind {
            Lexeme::Word => Plain::Word,
            Lexeme::Number => Plain::Number,
            Lexeme::Sign => Plain::Sign,
            Lexeme::Comment(true) => continue,
            Lexeme::Comment(false) => return error(span, "this comment is never closed"),
        };
        tokens.push(Token { kind, span });
    }
    Ok(Cursor::new(text, tokens, Plain::End))
}

/// Decodes a file and gives its tokens to `parse`, which must take them all.
pub fn read<T>(
    path: &str,
    bytes: &[u8],
    parse: impl FnOnce(&mut Tokens<'_>) -> Parsed<T>,
) -> Result<(T, SourceText), Diagnostic> {
    if bytes.len() > MAX_BYTES {
        return Err(Diagnostic::in_file(path, "the file is larger than 1 MiB"));
    }
    let source = decode(path, bytes)?;
    let whole = tokens(&source.text).and_then(|mut tokens| {
        let parsed = parse(&mut tokens)?;
        tokens.expect(Plain::End, "the end of the file").map(|_| parsed)
    });
    Ok((whole.map_err(|error| error.locate(&source))?, source))
}

pub fn error<T>(span: Span, message: impl Into<String>) -> Parsed<T> {
    Err(SyntaxError::new(span, message))
}

/// Refuses one more of something of which there are `count`.
pub fn room(count: usize, limit: usize, what: &str, span: Span) -> Parsed<()> {
    if count < limit { Ok(()) } else { error(span, format!("more than {limit} {what}")) }
}

/// One item or more, between commas.
pub fn list<'s, T>(tokens: &mut Tokens<'s>, mut item: impl FnMut(&mut Tokens<'s>) -> Parsed<T>) -> Parsed<Vec<T>> {
    let mut items = vec![item(tokens)?];
    while tokens.accept(",") {
        items.push(item(tokens)?);
    }
    Ok(items)
}

/// Words between dots. A final `.*` is left for the caller.
pub fn event_name(tokens: &mut Tokens<'_>) -> Parsed<(String, Span)> {
    let (first, start) = tokens.word()?;
    let mut name = first.to_owned();
    while tokens.text_ahead(1) != "*" && tokens.accept(".") {
        name.extend([".", tokens.word()?.0]);
    }
    Ok((name, tokens.since(start)))
}

/// A number of 32 bits. Those from 2^31 up are negative.
pub fn integer(tokens: &mut Tokens<'_>) -> Parsed<i32> {
    let span = tokens.span();
    u32::try_from(tokens.number()?).map(u32::cast_signed).or_else(|_| error(span, "not a number that fits in 32 bits"))
}

/// The text of a span on one line, cut short if it is long.
pub fn quote(source: &SourceText, span: Span) -> String {
    const LONGEST: usize = 120;
    let text = Vec::from_iter(source.text[span.range()].split_whitespace()).join(" ");
    if text.len() <= LONGEST { text } else { format!("{} ...", &text[..text.floor_char_boundary(LONGEST)]) }
}
