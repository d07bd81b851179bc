//! What the front ends share: decoding source files, walking their tokens, and reporting what is wrong with them.

mod cursor;
mod decode;
mod diagnostic;
pub mod plain;

pub use cursor::{Cursor, MAX_NESTING, Token, tokenize, with_deep_stack};
pub use decode::{decode, original_bytes};
pub use diagnostic::{Diagnostic, Span, SyntaxError};
