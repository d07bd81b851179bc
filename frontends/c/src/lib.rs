//! Lockstep's C front end: preprocessed text in, a [`Module`] out. It does no I/O.
#![allow(dead_code)]

mod options;
mod target;

use lockstep_semantics::module::{DataModel, Module};
use lockstep_syntax::Diagnostic;
pub use options::Options;
pub use target::{HEADERS, predefined_macros};

/// Lowers the output of a C preprocessor.
pub fn lower(path: &str, bytes: &[u8], model: DataModel, options: &Options) -> Result<Module, Diagnostic> {
    let _ = (lockstep_syntax::decode(path, bytes)?, model, options);
    Err(Diagnostic::in_file(path, "C cannot be read yet"))
}
