//! Lockstep's C front end: preprocessed text in, a [`Module`] out. It does no I/O.
//!
//! [`parse`] turns tokens into a typed tree, and [`lower`](mod@lower) turns what the unit exports, and all that this
//! refers to, into IR.

mod annotation;
mod arithmetic;
mod ast;
mod constant;
mod harmless;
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

use lockstep_semantics::abi::Register;
use lockstep_semantics::contract::Claims;
use lockstep_semantics::linking::SymbolDirectives;
use lockstep_semantics::module::{DataModel, Module};
use lockstep_syntax::{Diagnostic, decode, with_deep_stack};
use lockstep_system::{Assembler, StateRegister};
pub use options::{HARMLESS_FLAG, Options};
pub use target::{HEADERS, predefined_macros};

use crate::lower::Lowered;

/// Lowers the output of a C preprocessor.
///
/// An error means that the text is not C. What is C and is not modelled ends its own path as unsupported.
pub fn lower(path: &str, bytes: &[u8], model: DataModel, options: &Options) -> Result<Module, Diagnostic> {
    lower_for_object(path, bytes, model, options, &|_| false, None).map(|(module, _)| module)
}

/// As [`lower()`], with what the source asks of the linker. A static that nothing refers to is kept if `is_emitted`
/// says of its name that the object has it. Without an assembler, only the common idioms of inline assembly are read.
pub fn lower_for_object(
    path: &str,
    bytes: &[u8],
    model: DataModel,
    options: &Options,
    is_emitted: &(dyn Fn(&str) -> bool + Sync),
    assembler: Option<&dyn Assembler>,
) -> Result<(Module, SymbolDirectives), Diagnostic> {
    let mut source = decode(path, bytes)?;
    let model = options.model(model);
    let lowered = with_deep_stack(|| {
        let lexed = lexer::lex(&source.text, options, &mut source.markers, false)?;
        lower::unit(&parse::parse(&source.text, lexed, model, options, None)?, &[], is_emitted, assembler)
            .map(|Lowered { types, symbols, directives, .. }| (types, symbols, directives))
    });
    match lowered.map_err(|error| Diagnostic::in_file(path, format!("cannot start a thread to read it: {error}")))? {
        Ok((types, symbols, directives)) => Ok((Module { source, model, types, symbols }, directives)),
        Err(error) => Err(error.locate(&source)),
    }
}

/// What a unit runs with.
pub struct Surroundings<'a> {
    /// What annotations may name besides C's own. Without it they are comments like any other.
    pub processor: Option<Processor<'a>>,
    /// The symbols that other code names. They are kept even if the unit only declares them.
    pub shared_names: &'a [&'a str],
}

#[derive(Clone, Copy)]
pub struct Processor<'a> {
    pub registers: &'a [Register],
    pub state: &'a [StateRegister],
}

/// As [`lower()`], for a unit that is run or verified with other code, and with the claims of its ACSL comments. Those
/// need text that was preprocessed with `-C -dD`. It recurses on the text, and wants a deep stack.
pub fn lower_with(
    path: &str,
    bytes: &[u8],
    model: DataModel,
    options: &Options,
    surroundings: &Surroundings<'_>,
) -> Result<(Module, Claims), Diagnostic> {
    let (mut source, model) = (decode(path, bytes)?, options.model(model));
    let lowered = lexer::lex(&source.text, options, &mut source.markers, surroundings.processor.is_some())
        .and_then(|lexed| parse::parse(&source.text, lexed, model, options, surroundings.processor))
        .and_then(|unit| lower::unit(&unit, surroundings.shared_names, &|_| false, None));
    match lowered {
        Ok(Lowered { types, symbols, claims, .. }) => Ok((Module { source, model, types, symbols }, claims)),
        Err(error) => Err(error.locate(&source)),
    }
}
