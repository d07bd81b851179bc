//! Why a file cannot be read. Each message follows the file's name.

/// Why a file is not an ARM object that can be validated.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the file is empty")]
    Empty,
    #[error("not an ELF object")]
    NotElf,
    #[error("{0} is not supported; Lockstep reads ELF objects")]
    OtherFormat(&'static str),
    #[error("the object is for {0}, not for ARM or AArch64")]
    OtherMachine(String),
    #[error("big-endian objects are not supported")]
    BigEndian,
    #[error("AArch64 objects with 32-bit pointers (ILP32) are not supported")]
    Ilp32,
    #[error("the file holds LTO bitcode and no machine code; compile without -flto, or validate the linked image")]
    LinkTimeBitcode,
    #[error("the object is stripped: it has no symbol table")]
    Stripped,
    #[error("a thin archive holds no objects; give its members instead")]
    ThinArchive,
    #[error("the file is truncated or malformed: {0}")]
    Malformed(String),
}

impl From<object::Error> for Error {
    fn from(error: object::Error) -> Self {
        Error::Malformed(error.to_string())
    }
}
