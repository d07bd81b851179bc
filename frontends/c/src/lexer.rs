//! Tokens, and the directives that a preprocessor leaves among them.

use std::collections::BTreeMap;

use lockstep_semantics::source::LineMarker;
use lockstep_syntax::{SyntaxError, Token, tokenize};
use logos::{Lexer, Logos};

use crate::annotation::Annotations;
use crate::ast::BinaryOp;

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[ \t\n\x0b\x0c\x1a\u{feff}]+|\\\n")]
#[rustfmt::skip]
pub enum Tok {
    #[regex(r"([A-Za-z_$\u{c0}-\u{fefe}\u{ff00}-\u{effff}]|\\[uU])([A-Za-z0-9_$\u{c0}-\u{effff}]|\\[uU])*")] Name,
    #[regex(r"\.?[0-9]([0-9A-Za-z_.]|[eEpP][+-])*")] Number,
    #[regex(r"(L|u|U|u8)?'", |lexer| quoted(lexer, b'\''))] Character,
    #[regex(r#"(L|u|U|u8)?""#, |lexer| quoted(lexer, b'"'))] String,
    #[token("#", rest_of_line)] Directive,
    #[token("//", rest_of_line)] #[token("/*", block_comment)] Comment,

    #[token("(")] LeftParen,
    #[token(")")] RightParen,
    #[token("[")] #[token("<:")] LeftBracket,
    #[token("]")] #[token(":>")] RightBracket,
    #[token("{")] #[token("<%")] LeftBrace,
    #[token("}")] #[token("%>")] RightBrace,
    #[token(";")] Semicolon,
    #[token(",")] Comma,
    #[token(":")] Colon,
    #[token("?")] Question,
    #[token(".")] Dot,
    #[token("->")] Arrow,
    #[token("...")] Ellipsis,
    #[token("++")] Increment,
    #[token("--")] Decrement,
    #[token("~")] Tilde,
    #[token("!")] Bang,
    #[token("&&")] AndAnd,
    #[token("||")] OrOr,
    #[token("=")] Assign,

    #[token("*", |_| BinaryOp::Mul)] #[token("/", |_| BinaryOp::Div)] #[token("%", |_| BinaryOp::Rem)]
    #[token("+", |_| BinaryOp::Add)] #[token("-", |_| BinaryOp::Sub)]
    #[token("<<", |_| BinaryOp::Shl)] #[token(">>", |_| BinaryOp::Shr)]
    #[token("<", |_| BinaryOp::Lt)] #[token(">", |_| BinaryOp::Gt)]
    #[token("<=", |_| BinaryOp::Le)] #[token(">=", |_| BinaryOp::Ge)]
    #[token("==", |_| BinaryOp::Eq)] #[token("!=", |_| BinaryOp::Ne)]
    #[token("&", |_| BinaryOp::And)] #[token("^", |_| BinaryOp::Xor)] #[token("|", |_| BinaryOp::Or)]
    Operator(BinaryOp),

    #[token("*=", |_| BinaryOp::Mul)] #[token("/=", |_| BinaryOp::Div)] #[token("%=", |_| BinaryOp::Rem)]
    #[token("+=", |_| BinaryOp::Add)] #[token("-=", |_| BinaryOp::Sub)]
    #[token("<<=", |_| BinaryOp::Shl)] #[token(">>=", |_| BinaryOp::Shr)]
    #[token("&=", |_| BinaryOp::And)] #[token("^=", |_| BinaryOp::Xor)] #[token("|=", |_| BinaryOp::Or)]
    Update(BinaryOp),

    Alignas, Alignof, Asm, Atomic, Attribute, Auto, AutoType, Bool, Break, Case, Char, Complex, Const, Continue,
    Default, Do, Double, Else, Enum, Extern, Float, For, Generic, Goto, If, Imag, Inline, Int, Int128, Label, Long,
    Noreturn, Real, Register, Restrict, Return, Short, Signed, Sizeof, Static, StaticAssert, Struct, Switch,
    ThreadLocal, Typedef, Typeof, Union, Unsigned, Void, Volatile, While,
    /// A word that changes no meaning, such as `__extension__`.
    Noise,
    /// Only annotations have these.
    Implies, Iff, Range,
    End,
}

pub const STAR: Tok = Tok::Operator(BinaryOp::Mul);

fn quoted(lexer: &mut Lexer<Tok>, quote: u8) -> bool {
    let rest = lexer.remainder().as_bytes();
    let mut at = 0;
    while at < rest.len() && rest[at] != b'\n' {
        if rest[at] == quote {
            lexer.bump(at + 1);
            return true;
        }
        at += if rest[at] == b'\\' { 2 } else { 1 };
    }
    false
}

fn rest_of_line(lexer: &mut Lexer<Tok>) {
    lexer.bump(lexer.remainder().find('\n').unwrap_or(lexer.remainder().len()));
}

fn block_comment(lexer: &mut Lexer<Tok>) {
    lexer.bump(lexer.remainder().find("*/").map_or(lexer.remainder().len(), |end| end + 2));
}

pub fn keyword(word: &str, options: &crate::Options) -> Tok {
    let c23 = options.standard >= 2023;
    match word {
        "_Alignas" => Tok::Alignas,
        "_Alignof" | "__alignof" | "__alignof__" => Tok::Alignof,
        "__asm" | "__asm__" => Tok::Asm,
        "_Atomic" => Tok::Atomic,
        "__attribute" | "__attribute__" => Tok::Attribute,
        "auto" => Tok::Auto,
        "__auto_type" => Tok::AutoType,
        "_Bool" => Tok::Bool,
        "break" => Tok::Break,
        "case" => Tok::Case,
        "char" => Tok::Char,
        "_Complex" | "__complex" | "__complex__" => Tok::Complex,
        "const" | "__const" | "__const__" => Tok::Const,
        "continue" => Tok::Continue,
        "default" => Tok::Default,
        "do" => Tok::Do,
        "double" => Tok::Double,
        "else" => Tok::Else,
        "enum" => Tok::Enum,
        "extern" => Tok::Extern,
        "float" => Tok::Float,
        "for" => Tok::For,
        "_Generic" => Tok::Generic,
        "goto" => Tok::Goto,
        "if" => Tok::If,
        "__imag" | "__imag__" => Tok::Imag,
        "__inline" | "__inline__" => Tok::Inline,
        "int" => Tok::Int,
        "__int128" => Tok::Int128,
        "__label__" => Tok::Label,
        "long" => Tok::Long,
        "_Noreturn" => Tok::Noreturn,
        "__real" | "__real__" => Tok::Real,
        "register" => Tok::Register,
        "__restrict" | "__restrict__" => Tok::Restrict,
        "return" => Tok::Return,
        "short" => Tok::Short,
        "signed" | "__signed" | "__signed__" => Tok::Signed,
        "sizeof" => Tok::Sizeof,
        "static" => Tok::Static,
        "_Static_assert" => Tok::StaticAssert,
        "struct" => Tok::Struct,
        "switch" => Tok::Switch,
        "_Thread_local" | "__thread" => Tok::ThreadLocal,
        "typedef" => Tok::Typedef,
        "__typeof" | "__typeof__" | "__typeof_unqual__" => Tok::Typeof,
        "union" => Tok::Union,
        "unsigned" => Tok::Unsigned,
        "void" => Tok::Void,
        "volatile" | "__volatile" | "__volatile__" => Tok::Volatile,
        "while" => Tok::While,
        "__extension__" | "_Nonnull" | "_Nullable" | "_Null_unspecified" => Tok::Noise,
        "asm" if options.gnu => Tok::Asm,
        "typeof" if options.gnu || c23 => Tok::Typeof,
        "inline" if options.gnu || options.standard >= 1999 => Tok::Inline,
        "restrict" if options.standard >= 1999 => Tok::Restrict,
        "alignas" if c23 => Tok::Alignas,
        "alignof" if c23 => Tok::Alignof,
        "bool" if c23 => Tok::Bool,
        "static_assert" if c23 => Tok::StaticAssert,
        "thread_local" if c23 => Tok::ThreadLocal,
        "typeof_unqual" if c23 => Tok::Typeof,
        _ => Tok::Name,
    }
}

#[derive(Default)]
pub struct Lexed<'s> {
    pub tokens: Vec<Token<Tok>>,
    /// What follows each `#pragma`, with the number of tokens before it.
    pub pragmas: Vec<(usize, &'s str)>,
    /// The tokens of ACSL comments, by the number of tokens before them.
    pub annotations: BTreeMap<usize, Vec<Token<Tok>>>,
    /// Clang's preprocessor wrote the line markers.
    pub from_clang: bool,
}

/// Adds line markers as it meets them, so that an error can be placed.
pub fn lex<'s>(
    text: &'s str,
    options: &crate::Options,
    markers: &mut Vec<LineMarker>,
    reads_annotations: bool,
) -> Result<Lexed<'s>, SyntaxError> {
    let (tokens, error) = match tokenize(text) {
        Ok(tokens) => (tokens, None),
        Err(error) => (tokenize(&text[..error.span.start as usize])?, Some(error)),
    };
    let mut lexed = Lexed { tokens: Vec::with_capacity(tokens.len()), ..Lexed::default() };
    let mut annotations = Annotations::new(text, options);
    for Token { kind, span } in tokens {
        let spelling = &text[span.range()];
        match if kind == Tok::Name { keyword(spelling, options) } else { kind } {
            Tok::Comment if spelling.starts_with("/*") && !spelling[2..].ends_with("*/") => {
                return Err(SyntaxError::new(span, "this comment is never closed"));
            }
            Tok::Comment if reads_annotations => annotations.note_comment(span, lexed.tokens.len())?,
            Tok::Comment | Tok::Noise => {}
            Tok::Directive => {
                let directive = spelling[1..].trim();
                let (word, rest) = directive.split_once([' ', '\t']).unwrap_or((directive, ""));
                let offset = (span.end + 1).min(text.len() as u32);
                match word {
                    "pragma" => lexed.pragmas.push((lexed.tokens.len(), rest.trim())),
                    // `-g3` and `-dD` keep definitions in the output, after expanding their uses.
                    "define" | "undef" if reads_annotations && !markers.is_empty() => {
                        annotations.note_directive(word, span)
                    }
                    "define" | "undef" if !markers.is_empty() => {}
                    "" | "ident" | "sccs" => {}
                    _ => match line_marker(if word == "line" { rest } else { directive }, offset, markers.last()) {
                        Some(marker) => markers.push(marker),
                        None => {
                            return Err(SyntaxError::new(span, format!("`#{word}` needs the preprocessor to be run")));
                        }
                    },
                }
            }
            kind => lexed.tokens.push(Token { kind, span }),
        }
    }
    lexed.annotations = annotations.found;
    lexed.from_clang = markers.iter().take(8).any(|marker| marker.file == "<command line>");
    error.map_or(Ok(lexed), Err)
}

fn line_marker(text: &str, offset: u32, previous: Option<&LineMarker>) -> Option<LineMarker> {
    let (line, rest) = text.split_once(' ').unwrap_or((text, ""));
    let file = match rest.trim().strip_prefix('"').and_then(|rest| rest.rsplit_once('"')) {
        Some((file, _)) => file.replace("\\\\", "\\"),
        None => previous.map(|marker| marker.file.clone()).unwrap_or_default(),
    };
    Some(LineMarker { offset, file, line: line.parse().ok()? })
}
