//! CASM, a typed language of abstract state machines: concrete runs, symbolic traces, and equivalence of two models.
//!
//! Everything here recurses on the program. Call it on a stack like that of [`lockstep_syntax::with_deep_stack`].

mod ast;
mod builtin;
mod check;
mod parse;
mod run;
pub mod verify;

use lockstep_semantics::source::SourceText;
use lockstep_syntax::{Diagnostic, SyntaxError};
pub use run::{Options, Path, Tracing};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// As in Inführ's thesis of 2013.
    #[default]
    Paper,
    /// As in the rewritten interpreter of 2014, for which the public programs were written.
    Of2014,
}

/// Where an error was found. The number is the exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Lexer = 1,
    Parser = 2,
    Types = 3,
    Run = 4,
}

#[derive(Clone, Debug)]
pub struct Error {
    pub phase: Phase,
    pub diagnostic: Box<Diagnostic>,
    /// The other dialect, if the file is valid in that one.
    pub valid_in: Option<Dialect>,
}

impl Error {
    fn new(phase: Phase, diagnostic: Diagnostic) -> Self {
        Self { phase, diagnostic: Box::new(diagnostic), valid_in: None }
    }
}

/// A specification whose names are resolved and whose types are checked.
pub struct Program {
    source: SourceText,
    dialect: Dialect,
    spec: ast::Spec,
}

impl Program {
    pub fn load(path: &str, bytes: &[u8], dialect: Dialect) -> Result<Self, Error> {
        let source = lockstep_syntax::decode(path, bytes).map_err(|cause| Error::new(Phase::Lexer, cause))?;
        match analyse(&source.text, dialect) {
            Ok(spec) => Ok(Self { source, dialect, spec }),
            Err((phase, cause)) => {
                let other = if dialect == Dialect::Paper { Dialect::Of2014 } else { Dialect::Paper };
                let valid_in = analyse(&source.text, other).is_ok().then_some(other);
                Err(Error { valid_in, ..Error::new(phase, cause.locate(&source)) })
            }
        }
    }

    pub fn warnings(&self) -> impl Iterator<Item = Diagnostic> {
        self.spec.warnings.iter().map(|warning| warning.clone().locate(&self.source))
    }

    /// Whether a location that was never set holds an unknown value in symbolic mode, in place of `undef`.
    fn is_input(&self, function: usize) -> bool {
        function != ast::PROGRAM && (self.dialect == Dialect::Paper || self.spec.functions[function].symbolic)
    }
}

fn analyse(text: &str, dialect: Dialect) -> Result<ast::Spec, (Phase, SyntaxError)> {
    let tokens = parse::tokens(text).map_err(|cause| (Phase::Lexer, cause))?;
    let mut spec = parse::parse(text, tokens, dialect).map_err(|cause| (Phase::Parser, cause))?;
    check::check(&mut spec, dialect).map_err(|cause| (Phase::Types, cause))?;
    Ok(spec)
}
