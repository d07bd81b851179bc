//! ELF reading, instruction lifting and calling conventions for ARM.
//!
//! [`read`] turns the bytes of an object or a linked image into [`ObjectCode`]. This crate knows no source language.

mod a64;
mod aarch32;
mod abi;
mod address_field;
mod archive;
mod assembly;
mod chip;
mod cpu;
mod elf;
mod encoding;
mod error;
mod excerpt;
mod flow;
mod identity;
mod instruction;
mod linked;
mod listing;
mod meaning;
mod origins;
mod program;
mod references;
mod registers;
mod reserved;
mod runtime;
mod system;
#[cfg(test)]
mod tests;

pub use archive::{Member, archive_members, is_archive};
pub use error::Error;
pub use linked::{ConstantUse, LibraryMatcher, LinkedImage, Piece, Segment, comments};
use lockstep_semantics::abi::Convention;
use lockstep_semantics::image::{CallTreatment, Image, ImageSymbol, ObjectCode};
use lockstep_semantics::ir::{Body, Site};
use lockstep_semantics::linking::Linking;
use lockstep_semantics::module::DataModel;

use lockstep_semantics::promises::Assumed;
use lockstep_system::Profile;

pub use crate::flow::{ENTRY_PROBE, LABEL_PROBE};
pub use crate::listing::Listed;
use crate::program::{Location, Program};

/// An AArch64 or AArch32 ELF file: a relocatable object or a linked image.
pub struct ArmObject {
    program: Program,
    convention: Box<dyn Convention>,
}

/// In a relocatable object, what refers to a weak definition is taken to refer to an undefined symbol of its name.
pub fn read(bytes: &[u8]) -> Result<ArmObject, Error> {
    elf::read(bytes, elf::Purpose::Validation, None).map(ArmObject::new)
}

/// As [`read`], for an object that is part of a whole program in which nothing else replaces its weak definitions.
pub fn read_as_final(bytes: &[u8]) -> Result<ArmObject, Error> {
    elf::read(bytes, elf::Purpose::WholeProgram, None).map(ArmObject::new)
}

/// The build attributes of an AArch32 object or image.
pub fn attributes_of(bytes: &[u8]) -> Option<&[u8]> {
    elf::section_named(bytes, ".ARM.attributes").filter(|_| elf::is_aarch64(bytes) == Ok(false))
}

/// As [`read`], for the part of an image that came from an object with these attributes.
pub fn read_with_attributes(bytes: &[u8], attributes: &[u8]) -> Result<ArmObject, Error> {
    elf::read(bytes, elf::Purpose::Validation, Some(attributes)).map(ArmObject::new)
}

/// The calling convention of every AArch64 object.
pub fn aapcs64() -> &'static dyn Convention {
    &abi::Aapcs64
}

/// That of AArch32 without floating-point registers.
pub fn aapcs32() -> &'static dyn Convention {
    static CONVENTION: std::sync::LazyLock<abi::Aapcs32> = std::sync::LazyLock::new(|| abi::Aapcs32::new(0, false));
    &*CONVENTION
}

impl Clone for ArmObject {
    fn clone(&self) -> Self {
        Self::new(self.program.clone())
    }
}

impl ArmObject {
    fn new(program: Program) -> Self {
        let target = program.target;
        let convention: Box<dyn Convention> = match target.is_64() {
            true => Box::new(abi::Aapcs64),
            false => Box::new(abi::Aapcs32::new(target.float_words, target.hard_float)),
        };
        Self { program, convention }
    }

    /// Takes these promises for granted, in place of those before.
    pub fn assume(&mut self, assumed: Assumed) {
        self.program.assumed = assumed;
    }

    /// An executable or a shared library, which may hold the code of many sources.
    pub fn is_linked(&self) -> bool {
        self.program.linked
    }

    pub fn profile(&self) -> Profile {
        self.program.target.profile
    }

    /// As [`isa_name`](ObjectCode::isa_name), for a symbol that is at hand.
    pub fn isa_of(&self, function: &ImageSymbol) -> &'static str {
        self.program.entry(function).1.name()
    }

    /// Whether a relocation puts the symbol's address into data or a register.
    pub fn takes_address_of(&self, symbol: &ImageSymbol) -> bool {
        let at = |offset: u64| Location { region: symbol.region, offset: offset as i64 };
        [symbol.offset, symbol.offset & !1].iter().any(|&offset| self.program.addresses_taken().contains(&at(offset)))
    }

    /// As [`lift`](ObjectCode::lift), with a system operation wherever a function is entered or one of these labels is
    /// passed. Its name is [`ENTRY_PROBE`] or [`LABEL_PROBE`], and then that of the symbol.
    pub fn lift_with_probes(
        &self,
        function: &ImageSymbol,
        treat: &dyn Fn(&str, usize) -> CallTreatment,
        labels: &[&ImageSymbol],
    ) -> Body {
        flow::lift(&self.program, self.convention(), function, treat, Some(labels))
    }
}

impl ObjectCode for ArmObject {
    fn assumed(&self) -> Assumed {
        self.program.assumed
    }

    fn isa_name(&self, function: &str) -> &'static str {
        self.isa_name_for(function)
    }

    fn data_model(&self) -> DataModel {
        let target = self.program.target;
        DataModel {
            pointer_bytes: target.pointer_bytes(),
            short_enums: target.short_enums,
            wchar_bytes: target.wchar_bytes,
        }
    }

    fn image(&self) -> &Image {
        &self.program.image
    }

    fn linking(&self) -> &Linking {
        &self.program.linking
    }

    fn convention(&self) -> &dyn Convention {
        &*self.convention
    }

    fn lift(&self, function: &ImageSymbol, treat: &dyn Fn(&str, usize) -> CallTreatment) -> Body {
        match self.program.transcripts.get(&self.program.entry(function).0) {
            Some(transcript) => transcript.body(self),
            None => flow::lift(&self.program, self.convention(), function, treat, None),
        }
    }

    fn callers(&self, function: &ImageSymbol) -> Option<Vec<&ImageSymbol>> {
        self.program.callers(function)
    }

    fn disassemble(&self, site: Site) -> String {
        let Site::Code { region, offset } = site else { return String::new() };
        let position = instruction::position_at(&self.program, Location { region, offset: offset.into() });
        instruction::disassemble(&self.program, self.convention(), position).0
    }
}
