//! Reads relocatable objects and linked images.

mod attributes;
mod identify;
mod relocation_types;
mod relocations;
mod section_kinds;
mod sections;
mod symbols;

use std::collections::BTreeMap;

use lockstep_semantics::image::{Image, Region, RegionId, RegionKind};
use lockstep_semantics::linking::Stage;
use object::LittleEndian as LE;
use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::{AttributesSection, FileHeader, SectionHeader, SectionTable};
use rustc_hash::FxHashMap;

pub use self::identify::is_aarch64;
use self::relocation_types::Subject;
use crate::Error;
use crate::program::{Location, Program, Target};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Another object may replace a weak definition.
    Validation,
    /// None does.
    WholeProgram,
    /// As for validation, with the unwinder's tables too, to find the object's bytes in an image.
    Matching,
}

/// `attributes` take the place of the file's own.
pub fn read(bytes: &[u8], purpose: Purpose, attributes: Option<&[u8]>) -> Result<Program, Error> {
    match is_aarch64(bytes)? {
        true => read_as::<FileHeader64<LE>>(bytes, purpose, None),
        false => read_as::<FileHeader32<LE>>(bytes, purpose, attributes),
    }
}

pub fn read_for_matching(bytes: &[u8]) -> Result<Program, Error> {
    read(bytes, Purpose::Matching, None)
}

pub fn section_named<'a>(bytes: &'a [u8], name: &str) -> Option<&'a [u8]> {
    fn find<'a, Elf: FileHeader<Endian = LE>>(bytes: &'a [u8], name: &str) -> Option<&'a [u8]> {
        let sections = Elf::parse(bytes).ok()?.sections(LE, bytes).ok()?;
        sections.section_by_name(LE, name.as_bytes())?.1.data(LE, bytes).ok()
    }
    if is_aarch64(bytes).ok()? { find::<FileHeader64<LE>>(bytes, name) } else { find::<FileHeader32<LE>>(bytes, name) }
}

struct Reader<'a, Elf: FileHeader> {
    bytes: &'a [u8],
    purpose: Purpose,
    sections: SectionTable<'a, Elf>,
    program: Program,
    /// Where each section that is loaded starts.
    placed: Vec<Option<Location>>,
    /// The region that stands for each undefined symbol.
    externals: FxHashMap<String, RegionId>,
    /// For the address of each resolver, the name of the function that it chooses when the program is loaded.
    resolvers: FxHashMap<u64, String>,
    /// The indices of the symbols without a type that were taken for functions, in order.
    untyped_entries: Vec<usize>,
    /// The entries of the global offset table that relocations have asked for.
    entries: FxHashMap<(Subject, Location), RegionId>,
}

fn read_as<Elf: FileHeader<Endian = LE>>(
    bytes: &[u8],
    purpose: Purpose,
    attributes: Option<&[u8]>,
) -> Result<Program, Error> {
    let header = Elf::parse(bytes)?;
    let linked = match header.e_type(LE) {
        elf::ET_REL => false,
        elf::ET_EXEC | elf::ET_DYN => true,
        _ => return Err(Error::OtherFormat("an ELF file that is neither an object nor a linked image")),
    };
    let sections = header.sections(LE, bytes)?;
    let own = sections.iter().find(|section| section.sh_type(LE) == elf::SHT_ARM_ATTRIBUTES && !header.is_type_64());
    let attributes = attributes.or(own.map(|section| section.data(LE, bytes)).transpose()?);
    let attributes = attributes.map(|data| AttributesSection::<Elf>::new(LE, data)).transpose()?;
    let target = match attributes.clone() {
        _ if header.is_type_64() => Target::AARCH64,
        Some(section) => attributes::read(section)?,
        None => Target { hard_float: header.e_flags(LE) & elf::EF_ARM_ABI_FLOAT_HARD != 0, ..Target::AARCH32 },
    };
    let table = sections.symbols(LE, bytes, elf::SHT_SYMTAB)?;
    if table.is_empty() && (linked || sections.iter().any(|section| has_contents::<Elf>(section))) {
        return Err(Error::Stripped);
    }
    let mut program = Program::new(target, linked);
    let has_type = |wanted: u32| sections.iter().any(|section| section.sh_type(LE) == wanted);
    if linked {
        program.linking.stage = if has_type(elf::SHT_DYNAMIC) { Stage::Dynamic } else { Stage::Static };
    }
    program.linking.unmodelled = unmodelled(header, &sections, attributes)?;
    let (externals, resolvers, untyped_entries, entries) = Default::default();
    let mut reader = Reader {
        bytes,
        purpose,
        sections,
        program,
        placed: Vec::new(),
        externals,
        resolvers,
        untyped_entries,
        entries,
    };
    reader.load_sections()?;
    let symbols = reader.load_symbols(&table)?;
    reader.check_sections();
    if linked {
        reader.load_dynamic_relocations()?;
        reader.tell_marks_from_functions();
        reader.program.entry_point = reader.program.region_at(header.e_entry(LE).into() & !1);
    } else {
        reader.load_relocations(&symbols)?;
    }
    reader.finish()
}

/// What the headers or the attributes say that may change the meaning of anything in the file.
fn unmodelled<Elf: FileHeader<Endian = LE>>(
    header: &Elf,
    sections: &SectionTable<Elf>,
    attributes: Option<AttributesSection<Elf>>,
) -> Result<Option<String>, Error> {
    let flags = header.e_flags(LE);
    // Versions 4 and 5 differ only in the flags for floating point. GNU tools still write the one for an entry point.
    let known = elf::EF_ARM_ABI_FLOAT_HARD | elf::EF_ARM_ABI_FLOAT_SOFT | elf::EF_ARM_HASENTRY;
    let are_known = match header.is_type_64() {
        true => flags == 0,
        false => matches!(flags & !known, elf::EF_ARM_EABI_VER4 | elf::EF_ARM_EABI_VER5),
    };
    if !are_known {
        return Ok(Some(format!("an ABI with the ELF flags {flags:#x}")));
    }
    for section in sections.iter() {
        let sh_type = section.sh_type(LE);
        if !section_kinds::is_known_type(sh_type) {
            let name = String::from_utf8_lossy(sections.section_name(LE, section)?);
            return Ok(Some(format!("section {name}, of type {sh_type:#x}")));
        }
    }
    attributes.map_or(Ok(None), attributes::unmodelled)
}

fn has_contents<Elf: FileHeader<Endian = LE>>(section: &Elf::SectionHeader) -> bool {
    section.sh_flags(LE).into() & u64::from(elf::SHF_ALLOC) != 0 && section.sh_size(LE).into() > 0
}

impl<Elf: FileHeader<Endian = LE>> Reader<'_, Elf> {
    fn finish(mut self) -> Result<Program, Error> {
        for region in &mut self.program.image.regions {
            region.relocations.sort_by_key(|relocation| relocation.offset);
            if region.relocations.windows(2).any(|pair| pair[0].offset + pair[0].size > pair[1].offset) {
                return Err(Error::Malformed(format!("relocations overlap in {}", region.name)));
            }
        }
        Ok(self.program)
    }
}

impl Program {
    /// A program with no sections yet.
    pub fn new(target: Target, linked: bool) -> Program {
        let regions = ["<thread pointer>", "<pointer authentication key>"].map(external_region).into();
        Program {
            image: Image { regions, symbols: Vec::new() },
            target,
            linked,
            linking: Default::default(),
            fixups: FxHashMap::default(),
            contents: Default::default(),
            functions: BTreeMap::new(),
            origins: Default::default(),
            thread_pointer: Location { region: RegionId(0), offset: 0 },
            authentication_key: RegionId(1),
            assumed: Default::default(),
            reserved: Vec::new(),
            chip: Default::default(),
            transcripts: FxHashMap::default(),
            addresses_taken: Default::default(),
            references: Default::default(),
            by_name: Default::default(),
            by_place: Default::default(),
            entry_point: None,
        }
    }

    pub fn add_region(&mut self, region: Region) -> RegionId {
        self.image.regions.push(region);
        RegionId::from_index(self.image.regions.len() - 1)
    }
}

fn external_region(name: &str) -> Region {
    zeroed_region(name, RegionKind::External, 0, 1)
}

fn zeroed_region(name: &str, kind: RegionKind, size: u64, align: u64) -> Region {
    Region { name: name.into(), kind, size, align, address: None, bytes: Vec::new(), relocations: Vec::new() }
}

fn alignment(claimed: u64, name: &str) -> Result<u64, Error> {
    match claimed.max(1) {
        align if align.is_power_of_two() && align <= 1 << 31 => Ok(align),
        _ => Err(Error::Malformed(format!("{name} has an alignment of {claimed}"))),
    }
}
