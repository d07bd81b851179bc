//! Lockstep's C front end: preprocessed text in, a [`Module`] out. It does no I/O.
//!
//! [`parse`] turns tokens into a typed tree, and [`lower`](mod@lower) turns what the unit exports, and all that this
//! refers to, into IR.

mod arithmetic;
mod ast;
mod constant;
mod intrinsic;
mod layout;
mod lexer;
mod library;
mod literal;
mod lower;
mod options;
mod parse;
mod target;
mod types;

use lockstep_semantics::module::{DataModel, Module};
use lockstep_syntax::{Diagnostic, decode, with_deep_stack};
pub use options::Options;
pub use target::{HEADERS, predefined_macros};

/// Lowers the output of a C preprocessor.
///
/// An error means that the text is not C. What is C and is not modelled ends its own path as unsupported.
pub fn lower(path: &str, bytes: &[u8], model: DataModel, options: &Options) -> Result<Module, Diagnostic> {
    let mut source = decode(path, bytes)?;
    let model = options.model(model);
    let lowered = with_deep_stack(|| {
        let lexed = lexer::lex(&source.text, options, &mut source.markers)?;
        lower::unit(&parse::parse(&source.text, lexed, model, options)?)
    });
    match lowered.map_err(|error| Diagnostic::in_file(path, format!("cannot start a thread to read it: {error}")))? {
        Ok((types, symbols)) => Ok(Module { source, model, types, symbols }),
        Err(error) => Err(error.locate(&source)),
    }
}
