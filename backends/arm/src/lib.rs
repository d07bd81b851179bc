//! ELF reading, instruction lifting and calling conventions for ARM.
//!
//! [`read`] turns the bytes of an object or a linked image into [`ObjectCode`]. This crate knows no source language.

mod a64;
mod aarch32;
mod abi;
mod archive;
mod cpu;
mod elf;
mod encoding;
mod error;
mod flow;
mod instruction;
mod meaning;
mod origins;
mod program;
mod registers;
mod runtime;
mod system;
#[cfg(test)]
mod tests;

pub use archive::{Member, archive_members, is_archive};
pub use error::Error;
use lockstep_semantics::abi::Convention;
use lockstep_semantics::image::{CallTreatment, Image, ImageSymbol, ObjectCode};
use lockstep_semantics::ir::{Body, Site};
use lockstep_semantics::module::DataModel;

use crate::program::{Isa, Location, Program};

/// An AArch64 or AArch32 ELF file: a relocatable object or a linked image.
pub struct ArmObject {
    program: Program,
    convention: Box<dyn Convention>,
}

pub fn read(bytes: &[u8]) -> Result<ArmObject, Error> {
    elf::read(bytes).map(ArmObject::new)
}

/// The calling convention of every AArch64 object.
pub fn aapcs64() -> &'static dyn Convention {
    &abi::Aapcs64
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

    /// An executable or a shared library, which may hold the code of many sources.
    pub fn is_linked(&self) -> bool {
        self.program.linked
    }
}

impl ObjectCode for ArmObject {
    fn isa_name(&self, function: &str) -> &'static str {
        let symbols = &self.program.image.symbols;
        let named = self.program.image.symbol(function).filter(|symbol| symbol.is_function);
        match named.or_else(|| symbols.iter().find(|symbol| symbol.is_function)) {
            Some(symbol) => self.program.entry(symbol).1,
            None if self.program.target.is_64() => Isa::A64,
            None => Isa::A32,
        }
        .name()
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

    fn convention(&self) -> &dyn Convention {
        &*self.convention
    }

    fn lift(&self, function: &ImageSymbol, treat: &dyn Fn(&str, usize) -> CallTreatment) -> Body {
        flow::lift(&self.program, self.convention(), function, treat)
    }

    fn disassemble(&self, site: Site) -> String {
        let Site::Code { region, offset } = site else { return String::new() };
        let position = instruction::position_at(&self.program, Location { region, offset: offset.into() });
        instruction::disassemble(&self.program, self.convention(), position).0
    }
}
