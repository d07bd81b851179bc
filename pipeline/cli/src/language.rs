//! The source languages, told apart by file extension. Nothing else in this crate names a front end.

use std::path::Path;

use anyhow::{Result, anyhow};
use lockstep_semantics::module::{DataModel, Module};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Language {
    /// Listed first, since an object pairs with the preprocessed form of a source if there is one.
    PreprocessedC,
    C,
}

pub const EXTENSIONS: &[(&str, Language)] = &[("i", Language::PreprocessedC), ("c", Language::C)];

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
        }
    }

    /// The program as C that needs no preprocessor.
    pub fn to_c(self, text: &[u8]) -> Vec<u8> {
        match self {
            Self::C | Self::PreprocessedC => text.to_vec(),
        }
    }
}

/// What lets the host's preprocessor stand in for a cross compiler's: headers by name, and the target's macros.
pub fn c_environment(model: DataModel, flags: &[String]) -> (&'static [(&'static str, &'static str)], String) {
    (lockstep_c::HEADERS, lockstep_c::predefined_macros(model, &lockstep_c::Options::from_flags(flags)))
}
