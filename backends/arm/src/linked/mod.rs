//! A linked image as the bytes that are loaded, and what can be said of those that no source gives.

mod constants;
mod libraries;
mod linker_made;
mod segments;
mod veneers;

use std::ops::Range;

pub use constants::ConstantUse;
pub use libraries::LibraryMatcher;
use lockstep_semantics::image::{ImageSymbol, RegionKind};
pub use segments::{Segment, comments};

use crate::program::Location;
use crate::{ArmObject, Error};

/// Some bytes at their run-time addresses, and what they are.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Piece {
    pub addresses: Range<u64>,
    pub name: String,
}

pub struct LinkedImage<'a> {
    object: ArmObject,
    layout: segments::Layout<'a>,
}

/// What assemblers and linkers fill gaps with, besides zeros and erased flash: LLD's trap, and each kind of `nop`.
const FILLERS: [&[u8]; 7] = [
    &[0xd4, 0xd4],
    &[0x00, 0xbf],
    &[0xc0, 0x46],
    &[0xaf, 0xf3, 0x00, 0x80],
    &[0x00, 0xf0, 0x20, 0xe3],
    &[0x00, 0x00, 0xa0, 0xe1],
    &[0x1f, 0x20, 0x03, 0xd5],
];

impl<'a> LinkedImage<'a> {
    pub fn read(bytes: &'a [u8]) -> Result<Self, Error> {
        Ok(Self { object: crate::read(bytes)?, layout: segments::read(bytes)? })
    }

    pub fn object(&self) -> &ArmObject {
        &self.object
    }

    /// The loadable segments that have bytes in the file.
    pub fn segments(&self) -> &[Segment<'a>] {
        &self.layout.segments
    }

    /// What a programmer writes to the chip: the bytes of each section, at its load address.
    pub fn load_image(&self) -> impl Iterator<Item = (u64, &'a [u8])> {
        self.layout.sections.iter().filter_map(|section| Some((section.load_address?, section.bytes)))
    }

    /// Where the segments do not hold what the sections do, or two of them meet. Proofs read the sections.
    pub fn inconsistencies(&self) -> Vec<Piece> {
        self.layout.inconsistencies()
    }

    /// The bytes at some addresses, if one segment has them all.
    pub fn bytes(&self, addresses: Range<u64>) -> Option<&'a [u8]> {
        self.layout.bytes(addresses)
    }

    /// The name of the section at an address.
    pub fn section_at(&self, address: u64) -> Option<&str> {
        self.layout.sections.iter().find(|section| section.addresses().contains(&address)).map(|it| &*it.name)
    }

    /// Whether an address lies in a table of constructors or destructors.
    pub fn is_in_function_table(&self, address: u64) -> bool {
        let program = &self.object.program;
        program.region_at(address).is_some_and(|at| program.linking.section(at.region).schedule.is_some())
    }

    /// Whether these bytes are what tools fill a gap with.
    pub fn is_padding(&self, addresses: Range<u64>) -> bool {
        let Some(mut rest) = self.bytes(addresses.clone()) else { return false };
        let program = &self.object.program;
        let is_code =
            program.region_at(addresses.start).is_some_and(|at| program.linking.section(at.region).executable);
        if rest.iter().all(|&byte| byte == 0xff) {
            return true;
        }
        while let [first, after @ ..] = rest {
            let filler = FILLERS.iter().find_map(|filler| rest.strip_prefix(*filler));
            rest = match filler {
                Some(after) if is_code || *first == 0xd4 => after,
                _ if matches!(first, 0 | 0xd4) => after,
                _ => return false,
            };
        }
        true
    }

    /// The symbols that have bytes, by address.
    pub fn symbols(&self) -> Vec<Piece> {
        let image = &self.object.program.image;
        let mut symbols: Vec<_> = image.symbols.iter().filter(|symbol| symbol.size > 0).collect();
        symbols.sort_by_key(|symbol| (self.start_of(symbol), self.object.is_weak(&symbol.name), !symbol.exported));
        symbols.into_iter().filter_map(|symbol| self.piece_of(symbol)).collect()
    }

    fn piece_of(&self, symbol: &ImageSymbol) -> Option<Piece> {
        let start = self.start_of(symbol)?;
        Some(Piece { addresses: start..start.saturating_add(symbol.size), name: symbol.name.clone() })
    }

    /// Without the bit that marks Thumb code.
    fn start_of(&self, symbol: &ImageSymbol) -> Option<u64> {
        Some(self.value_of(symbol)? & !u64::from(symbol.is_function))
    }

    /// What a pointer to the symbol holds.
    fn value_of(&self, symbol: &ImageSymbol) -> Option<u64> {
        self.address_of(Location { region: symbol.region, offset: symbol.offset as i64 })
    }

    fn address_of(&self, at: Location) -> Option<u64> {
        Some(self.wrapped(self.object.program.image[at.region].address?.wrapping_add(at.offset as u64)))
    }

    fn wrapped(&self, address: u64) -> u64 {
        address & (u64::MAX >> (64 - self.object.program.target.pointer_width))
    }

    fn number(&self, address: u64, size: u64) -> Option<u64> {
        let bytes = self.bytes(address..address.checked_add(size)?)?;
        Some(bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn is_constant(&self, address: u64) -> bool {
        let program = &self.object.program;
        let kind = program.region_at(address).map(|at| program.image[at.region].kind);
        matches!(kind, Some(RegionKind::Code | RegionKind::ReadOnly))
    }
}
