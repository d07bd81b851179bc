//! Clang's `__PRETTY_FUNCTION__`, which glibc's `assert` passes on: the declaration without the parameters' names.
//!
//! Clang prints types as they were written but in its own layout. Only the plain forms are attempted, since a wrong
//! guess would show as a difference from the object.

use super::Parser;
use crate::lexer::{STAR, Tok};

type Word<'s> = (Tok, &'s str);

fn spell_type(words: &[Word]) -> Option<String> {
    let (base, pointers) = words.split_at(words.iter().position(|word| word.0 == STAR).unwrap_or(words.len()));
    let mut text = String::new();
    for (kind, spelling) in [(Tok::Const, "const "), (Tok::Volatile, "volatile ")] {
        text += if base.iter().any(|word| word.0 == kind) { spelling } else { "" };
    }
    let base: Vec<Word> = base.iter().copied().filter(|word| !matches!(word.0, Tok::Const | Tok::Volatile)).collect();
    let written = base.iter().map(|word| word.1).collect::<Vec<_>>().join(" ");
    let unsigned_or_not = written.trim_start_matches("unsigned ");
    text += match base[..] {
        [(Tok::Name | Tok::Void | Tok::Float | Tok::Double, _)] => &written,
        [(Tok::Struct | Tok::Union | Tok::Enum, _), (Tok::Name, _)] => &written,
        [(Tok::Unsigned, _)] => "unsigned int",
        _ if matches!(unsigned_or_not, "char" | "short" | "int" | "long" | "long long") => &written,
        _ if matches!(written.as_str(), "signed char" | "long double") => &written,
        _ => return None,
    };
    for word in pointers {
        text += match (word.0, text.ends_with('*')) {
            (STAR, true) => "*",
            (STAR, false) => " *",
            (Tok::Const, true) => "const",
            _ => return None,
        };
    }
    Some(text)
}

fn spell_parameter(words: &[Word]) -> Option<String> {
    match words {
        [] => Some(String::new()),
        [(Tok::Void | Tok::Ellipsis, spelling)] => Some((*spelling).into()),
        [ty @ .., (Tok::Name, _)] => spell_type(ty),
        _ => None,
    }
}

impl Parser<'_> {
    /// Of the function whose declaration runs from token `start` to the cursor.
    pub(super) fn pretty_name(&mut self, start: usize) -> Option<String> {
        let end = self.cursor.position();
        self.cursor.seek(start);
        let mut words: Vec<Word> = (0..end - start).map(|at| (self.cursor.ahead(at).kind, self.spelling(at))).collect();
        self.cursor.seek(end);
        words.retain(|word| !matches!(word.0, Tok::Static | Tok::Extern | Tok::Inline | Tok::Register));
        let (head, rest) = words.split_at(words.iter().position(|word| word.0 == Tok::LeftParen)?);
        let ([result @ .., (Tok::Name, name)], [_, params @ .., (Tok::RightParen, _)]) = (head, rest) else {
            return None;
        };
        let params: Vec<_> = params.split(|word| word.0 == Tok::Comma).map(spell_parameter).collect::<Option<_>>()?;
        let result = spell_type(result)?;
        Some(format!("{result}{}{name}({})", if result.ends_with('*') { "" } else { " " }, params.join(", ")))
    }
}
