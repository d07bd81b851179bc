//! Records relocations: those in data with their region, those in instructions for the lifter.

use lockstep_semantics::bits::signed;
use lockstep_semantics::image::{Region, RegionKind, Relocation};
use object::LittleEndian as LE;
use object::read::elf::{FileHeader, Rel, Rela, SectionHeader};
use object::{SymbolIndex, elf};

use super::relocation_types::{self, Field, Meaning, Origin, Subject};
use super::symbols::Resolved;
use super::{Purpose, Reader, zeroed_region};
use crate::program::{Fixup, FixupKind, LinkValue, Location};
use crate::{Error, address_field};

struct Entry {
    offset: u64,
    r_type: u32,
    symbol: usize,
    /// `None` if it is in the bytes that are relocated.
    addend: Option<i64>,
}

impl<Elf: FileHeader<Endian = LE>> Reader<'_, Elf> {
    pub(super) fn load_relocations(&mut self, symbols: &[Resolved]) -> Result<(), Error> {
        for section in self.sections.iter() {
            let Some(&Some(start)) = self.placed.get(section.sh_info(LE) as usize) else { continue };
            for entry in self.entries_of(section)? {
                let Some(&symbol) = symbols.get(entry.symbol) else {
                    return Err(Error::Malformed("a relocation names a symbol that does not exist".into()));
                };
                self.relocate(start.moved(entry.offset as i64), &entry, symbol)?;
            }
        }
        Ok(())
    }

    /// What the loader does to an image that it puts at the address it was linked for.
    pub(super) fn load_dynamic_relocations(&mut self) -> Result<(), Error> {
        let table = self.sections.symbols(LE, self.bytes, elf::SHT_DYNSYM)?;
        for section in self.sections.iter().filter(|section| super::has_contents::<Elf>(section)) {
            for mut entry in self.entries_of(section)? {
                let Some(place) = self.program.region_at(entry.offset) else { continue };
                let index = SymbolIndex(entry.symbol);
                let pointer = match entry.r_type {
                    elf::R_ARM_RELATIVE | elf::R_ARM_COPY | elf::R_AARCH64_COPY => continue,
                    elf::R_AARCH64_RELATIVE => {
                        let address = entry.addend.replace(0).unwrap_or(0) as u64;
                        // A pointer just past an array may be just past its section.
                        let past_end = || Some(self.program.region_at(address.wrapping_sub(1))?.moved(1));
                        self.program.region_at(address).or_else(past_end)
                    }
                    elf::R_ARM_IRELATIVE | elf::R_AARCH64_IRELATIVE => {
                        let resolver = entry.addend.replace(0).map(|it| it as u128).or(self.program.bytes(place, 4));
                        let name = resolver.and_then(|address| self.resolvers.get(&(address as u64)).cloned());
                        name.map(|name| Location { region: self.external(&name), offset: 0 })
                    }
                    elf::R_ARM_TLS_TPOFF32 | elf::R_AARCH64_TLS_TPREL if entry.symbol == 0 => {
                        Some(Location { offset: 0, ..self.program.thread_pointer })
                    }
                    _ => match table.symbol(index) {
                        Ok(symbol) => {
                            let name = String::from_utf8_lossy(table.symbol_name(LE, symbol)?);
                            self.symbol_pointer(&table, index, &name)?
                        }
                        _ => None,
                    },
                };
                if matches!(entry.r_type, elf::R_ARM_JUMP_SLOT | elf::R_ARM_GLOB_DAT) {
                    entry.addend = Some(0);
                }
                self.relocate(place, &entry, Resolved { pointer, symbol: None })?;
            }
        }
        Ok(())
    }

    fn entries_of(&self, section: &Elf::SectionHeader) -> Result<Vec<Entry>, Error> {
        let implicit = section.rel(LE, self.bytes)?.into_iter().flat_map(|(entries, _)| entries).map(|rel| Entry {
            offset: rel.r_offset(LE).into(),
            r_type: rel.r_type(LE),
            symbol: rel.r_sym(LE) as usize,
            addend: None,
        });
        let explicit = section.rela(LE, self.bytes)?.into_iter().flat_map(|(entries, _)| entries).map(|rela| Entry {
            offset: rela.r_offset(LE).into(),
            r_type: rela.r_type(LE, false),
            symbol: rela.r_sym(LE, false) as usize,
            addend: Some(rela.r_addend(LE).into()),
        });
        let mut entries: Vec<Entry> = implicit.chain(explicit).collect();
        if let Some((compact, _)) = section.crel(LE, self.bytes)? {
            let has_addends = compact.is_rela();
            let is_64 = self.program.target.is_64();
            for crel in compact {
                let crel = crel?;
                // The format adds up differences in the width of an address.
                let offset = if is_64 { crel.r_offset } else { u64::from(crel.r_offset as u32) };
                let addend = if is_64 { crel.r_addend } else { i64::from(crel.r_addend as i32) };
                let addend = has_addends.then_some(addend);
                entries.push(Entry { offset, r_type: crel.r_type, symbol: crel.r_sym as usize, addend });
            }
        }
        Ok(entries)
    }

    fn relocate(&mut self, place: Location, entry: &Entry, symbol: Resolved) -> Result<(), Error> {
        let is_64 = self.program.target.is_64();
        let meaning = if is_64 { relocation_types::aarch64 } else { relocation_types::aarch32 }(entry.r_type);
        // Only unwind tables have these, and the matcher knows that their top bit is apart.
        let meaning = match entry.r_type {
            elf::R_ARM_PREL31 if !is_64 && self.purpose == Purpose::Matching => {
                relocation_types::aarch32(elf::R_ARM_REL32)
            }
            _ => meaning,
        };
        if !matches!(meaning, Meaning::Nothing) && self.program.bytes(place, 1).is_none() {
            return Err(self.outside(place));
        }
        match (meaning, symbol.pointer) {
            (Meaning::Nothing, _) => {}
            (Meaning::Computes(subject, origin, Field::Data(size)), Some(pointer)) => {
                let stored = self.program.bytes(place, size).ok_or_else(|| self.outside(place))?;
                let addend = entry.addend.unwrap_or(signed(stored, size as u32 * 8) as i64);
                let value = self.compute(subject, origin, pointer, place).moved(addend);
                self.add_data_relocation(place, size, value);
            }
            (Meaning::Computes(subject, origin, Field::Instruction(kind)), Some(pointer))
                if let Some(addend) = self.addend_for_lifter(place, entry)
                    && !self.program.fixups.contains_key(&place)
                    && self.suits_instruction(place, entry.r_type) =>
            {
                let value = self.compute(subject, origin, pointer.moved(addend), place);
                self.program.fixups.insert(place, Fixup { kind, value, symbol: symbol.symbol });
            }
            _ if self.program.is_code(place) => {
                let fixup = Fixup { kind: FixupKind::Unknown(entry.r_type), value: LinkValue::default(), symbol: None };
                self.program.fixups.insert(place, fixup);
            }
            _ => {
                let room = self.program.image[place.region].size - place.offset as u64;
                let word = self.program.target.pointer_bytes();
                let size = if (place.offset as u64).is_multiple_of(word) { word } else { 4 };
                self.add_data_relocation(place, size.min(room), LinkValue::default());
            }
        }
        Ok(())
    }

    /// The lifter takes addends from AArch32 instructions, and from the relocations of AArch64. This is what it lacks.
    fn addend_for_lifter(&self, place: Location, entry: &Entry) -> Option<i64> {
        if self.program.target.is_64() {
            return entry.addend;
        }
        let Some(addend) = entry.addend else { return Some(0) };
        let isa = self.program.content(place)??;
        let word = self.program.bytes(place, 4).or(self.program.bytes(place, 2))?;
        let field = address_field::decode(isa, word as u32, 0)?;
        Some(addend.wrapping_sub(field.implicit_addend(isa)?))
    }

    fn suits_instruction(&self, place: Location, r_type: u32) -> bool {
        let word = self.program.bytes(place, 4).or(self.program.bytes(place, 2)).unwrap_or(0);
        relocation_types::suits(self.program.target.is_64(), r_type, word as u32)
    }

    fn outside(&self, place: Location) -> Error {
        Error::Malformed(format!("a relocation lies outside {}", self.program.image[place.region].name))
    }

    fn add_data_relocation(&mut self, place: Location, size: u64, value: LinkValue) {
        let LinkValue { plus: target, minus: relative_to, addend } = value;
        let relocation = Relocation { offset: place.offset as u64, size, target, relative_to, addend };
        self.program.image.regions[place.region.index()].relocations.push(relocation);
    }

    fn compute(&mut self, subject: Subject, origin: Origin, pointer: Location, place: Location) -> LinkValue {
        let to = match subject {
            Subject::Symbol => pointer,
            Subject::Table => self.offset_table(),
            Subject::ModuleDescriptor => self.table_entry(Subject::Descriptor, self.program.thread_pointer),
            _ => self.table_entry(subject, pointer),
        };
        match origin {
            Origin::Zero => to.into(),
            Origin::Place => LinkValue::between(to, place),
            Origin::Table => LinkValue::between(to, self.offset_table()),
            Origin::ThreadPointer => LinkValue::between(to, self.program.thread_pointer),
        }
    }

    fn offset_table(&mut self) -> Location {
        Location { region: self.external("_GLOBAL_OFFSET_TABLE_"), offset: 0 }
    }

    /// The linker puts each entry where it likes, so each is a region.
    fn table_entry(&mut self, subject: Subject, pointer: Location) -> Location {
        if let Some(&region) = self.entries.get(&(subject, pointer)) {
            return Location { region, offset: 0 };
        }
        let word = self.program.target.pointer_bytes();
        let size = if subject == Subject::Descriptor { 2 * word } else { word };
        let name = format!("<GOT entry of {}{:+}>", self.program.image[pointer.region].name, pointer.offset);
        let region = Region { bytes: vec![0; size as usize], ..zeroed_region(&name, RegionKind::ReadOnly, size, word) };
        let start = Location { region: self.program.add_region(region), offset: 0 };
        let value = match subject {
            Subject::Entry => pointer.into(),
            _ => LinkValue::between(pointer, self.program.thread_pointer),
        };
        self.add_data_relocation(start.moved((size - word) as i64), word, value);
        self.entries.insert((subject, pointer), start.region);
        start
    }
}
