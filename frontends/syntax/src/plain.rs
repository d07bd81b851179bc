//! Words, numbers and signs: the tokens of the small languages, which their parsers tell apart by text.

use logos::Logos;

use crate::{Cursor, Span, SyntaxError, tokenize};

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[ \t\r\n\f]+")]
#[logos(skip r"//[^\n]*")]
pub enum Plain {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Word,
    #[regex("[0-9][A-Za-z0-9_]*")]
    Number,
    #[regex(r"==>|==|!=|<=|>=|<<|>>|&&|\|\||\.\.|[-+*/%<>=!&|^?:;,(){}\[\]]")]
    Sign,
    End,
}

/// Keywords of C, macros that compilers predefine, and functions that generated code or its compiler may call.
const TAKEN_IN_C: &str = "alignas alignof asm auto bool break case char const constexpr continue default do double \
    else enum extern false float for goto if inline int long nullptr register restrict return short signed sizeof \
    static static_assert struct switch thread_local true typedef typeof typeof_unqual union unsigned void volatile \
    while linux unix abort exit free malloc calloc memcpy memmove memset printf putchar puts";

/// Whether a name cannot stand for itself in generated C.
pub fn is_taken_in_c(name: &str) -> bool {
    name.starts_with('_') || TAKEN_IN_C.split(' ').any(|taken| taken == name)
}

/// `main`, and the library's functions over integers, whose calls compilers replace whatever the unit defines.
const KNOWN_TO_COMPILERS: &str = "main abs labs llabs imaxabs uabs ulabs ullabs umaxabs ffs ffsl ffsll ffsimax fls flsl \
    flsll isalnum isalpha isascii isblank iscntrl isdigit isgraph islower isprint ispunct isspace isupper isxdigit \
    toascii tolower toupper iswalnum iswalpha iswblank iswcntrl iswdigit iswgraph iswlower iswprint iswpunct iswspace \
    iswupper iswxdigit towlower towupper htonl htons ntohl ntohs isinf isnan isfinite signbit fork vfork alloca";

/// The name of a function in generated C, which gets the language's prefix if C has a meaning for it.
pub fn c_function_name(prefix: &str, name: &str) -> String {
    let is_known = KNOWN_TO_COMPILERS.split(' ').any(|known| known == name);
    format!("{}{name}", if is_known { prefix } else { "" })
}

impl<'s> Cursor<'s, Plain> {
    pub fn plain(text: &'s str) -> Result<Self, SyntaxError> {
        Ok(Self::new(text, tokenize(text)?, Plain::End))
    }

    /// The text of the token `count` places after the next.
    pub fn text_ahead(&self, count: usize) -> &'s str {
        self.text(self.ahead(count).span)
    }

    pub fn sees(&self, text: &str) -> bool {
        self.text_ahead(0) == text
    }

    pub fn accept(&mut self, text: &str) -> bool {
        self.sees(text) && self.eat(self.peek())
    }

    pub fn require(&mut self, text: &str) -> Result<(), SyntaxError> {
        if self.accept(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    pub fn word(&mut self) -> Result<(&'s str, Span), SyntaxError> {
        let span = self.expect(Plain::Word, "a name")?.span;
        Ok((self.text(span), span))
    }

    /// Decimal, or hexadecimal after `0x`.
    pub fn number(&mut self) -> Result<u64, SyntaxError> {
        let span = self.expect(Plain::Number, "a number")?.span;
        let digits = self.text(span).replace('_', "");
        let parsed = digits.strip_prefix("0x").map_or_else(|| digits.parse(), |hex| u64::from_str_radix(hex, 16));
        parsed.map_err(|_| SyntaxError::new(span, "not a number that fits in 64 bits"))
    }
}
