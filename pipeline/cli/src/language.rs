//! The source languages, told apart by file extension.

use std::path::Path;

use anyhow::{Result, anyhow};
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::linking::SymbolDirectives;
use lockstep_semantics::module::{DataModel, Module};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Language {
    /// Listed first, since an object pairs with the preprocessed form of a source if there is one.
    PreprocessedC,
    C,
    Chloe,
    Dec,
    Bossa,
}

pub const EXTENSIONS: &[(&str, Language)] = &[
    ("i", Language::PreprocessedC),
    ("c", Language::C),
    ("chloe", Language::Chloe),
    ("dec", Language::Dec),
    ("bossa", Language::Bossa),
];

impl Language {
    pub fn of(path: impl AsRef<Path>) -> Option<Self> {
        let extension = path.as_ref().extension()?;
        EXTENSIONS.iter().find(|(known, _)| extension == *known).map(|&(_, language)| language)
    }

    /// As [`Language::of`], for a path that must be a source.
    pub fn require(path: impl AsRef<Path>) -> Result<Self> {
        Self::of(&path).ok_or_else(|| {
            let known: Vec<_> = EXTENSIONS.iter().map(|(extension, _)| format!(".{extension}")).collect();
            anyhow!("{}: not a source; the known extensions are {}", path.as_ref().display(), known.join(", "))
        })
    }

    pub fn needs_preprocessor(self) -> bool {
        self == Self::C
    }

    /// `text` has been through the preprocessor if the language needs one.
    pub fn lower(self, path: &str, text: &[u8], model: DataModel, flags: &[String]) -> Result<Module> {
        match self {
            Self::C | Self::PreprocessedC => {
                Ok(lockstep_c::lower(path, text, model, &lockstep_c::Options::from_flags(flags))?)
            }
            Self::Chloe => Ok(lockstep_chloe::Program::parse(path, text)?.lower(model)),
            Self::Dec => Ok(lockstep_dec::Program::parse(path, text)?.lower(model)),
            Self::Bossa => Ok(lockstep_bossa::Policy::parse_for_any_kernel(path, text)?.lower(model)),
        }
    }

    /// As [`lower`](Self::lower), with what the source asks of the linker, and with the statics that `is_emitted`.
    pub fn lower_for_object(
        self,
        (path, text, flags): (&str, &[u8], &[String]),
        object: &crate::machine::Object,
        is_emitted: &(dyn Fn(&str) -> bool + Sync),
    ) -> Result<(Module, SymbolDirectives)> {
        let model = object.data_model();
        if !matches!(self, Self::C | Self::PreprocessedC) {
            return Ok((self.lower(path, text, model, flags)?, SymbolDirectives::new()));
        }
        Ok(lockstep_c::lower_for_object(
            path,
            text,
            model,
            &lockstep_c::Options::from_flags(flags),
            is_emitted,
            Some(object),
        )?)
    }

    /// The C that a compiler is given in place of the source; `None` if the source is C.
    pub fn generated_c(self, path: &str, text: &[u8]) -> Result<Option<String>> {
        Ok(match self {
            Self::C | Self::PreprocessedC => None,
            Self::Chloe => Some(lockstep_chloe::Program::parse(path, text)?.to_c()),
            Self::Dec => Some(lockstep_dec::Program::parse(path, text)?.to_c()),
            Self::Bossa => Some(lockstep_bossa::Policy::parse_for_any_kernel(path, text)?.to_c()),
        })
    }
}

/// What lets the host's preprocessor stand in for a cross compiler's: headers by name, and the target's macros.
pub fn c_environment(model: DataModel, flags: &[String]) -> (&'static [(&'static str, &'static str)], String) {
    (lockstep_c::HEADERS, lockstep_c::predefined_macros(model, &lockstep_c::Options::from_flags(flags)))
}
