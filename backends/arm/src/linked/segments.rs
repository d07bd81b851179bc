//! The program headers of an image, and its sections as they lie in them.

use std::ops::Range;

use object::LittleEndian as LE;
use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader};

use super::Piece;
use crate::Error;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Segment<'a> {
    /// At run time.
    pub address: u64,
    pub load_address: u64,
    pub bytes: &'a [u8],
    offset: u64,
}

impl Segment<'_> {
    pub fn addresses(&self) -> Range<u64> {
        self.address..self.address + self.bytes.len() as u64
    }
}

/// One that is loaded and has bytes in the file.
pub struct Section<'a> {
    pub name: String,
    pub sh_type: u32,
    pub address: u64,
    /// `None` if no segment holds it.
    pub load_address: Option<u64>,
    pub bytes: &'a [u8],
}

impl Section<'_> {
    pub fn addresses(&self) -> Range<u64> {
        self.address..self.address + self.bytes.len() as u64
    }
}

pub struct Layout<'a> {
    pub segments: Vec<Segment<'a>>,
    pub sections: Vec<Section<'a>>,
    /// Where the ELF header and the program headers lie, if a segment takes them in.
    pub headers: Option<Range<u64>>,
}

pub fn read(bytes: &[u8]) -> Result<Layout<'_>, Error> {
    if crate::elf::is_aarch64(bytes)? { read_as::<FileHeader64<LE>>(bytes) } else { read_as::<FileHeader32<LE>>(bytes) }
}

fn read_as<Elf: FileHeader<Endian = LE>>(bytes: &[u8]) -> Result<Layout<'_>, Error> {
    let header = Elf::parse(bytes)?;
    let fits = |address: u64, data: &[u8]| address.checked_add(data.len() as u64).is_some_and(|end| end < 1 << 63);
    let mut segments = Vec::new();
    for segment in header.program_headers(LE, bytes)?.iter().filter(|segment| segment.p_type(LE) == elf::PT_LOAD) {
        let (address, load_address) = (segment.p_vaddr(LE).into(), segment.p_paddr(LE).into());
        let data = segment.data(LE, bytes).ok().filter(|data| fits(address, data) && fits(load_address, data));
        let data = data.ok_or_else(|| Error::Malformed(format!("the segment at {address:#x} is too large")))?;
        if !data.is_empty() {
            segments.push(Segment { address, load_address, bytes: data, offset: segment.p_offset(LE).into() });
        }
    }
    let table = header.sections(LE, bytes)?;
    let mut sections = Vec::new();
    for section in table.iter().filter(|section| section.sh_flags(LE).into() & u64::from(elf::SHF_ALLOC) != 0) {
        let (address, data) = (section.sh_addr(LE).into(), section.data(LE, bytes)?);
        if !data.is_empty() && fits(address, data) {
            let home = segments.iter().find(|segment| segment.addresses().contains(&address));
            let load_address = home.map(|segment| segment.load_address + (address - segment.address));
            let name = String::from_utf8_lossy(table.section_name(LE, section)?).into();
            sections.push(Section { name, sh_type: section.sh_type(LE), address, load_address, bytes: data });
        }
    }
    let table_bytes = u64::from(header.e_phnum(LE)) * u64::from(header.e_phentsize(LE));
    let is_compact = header.e_phoff(LE).into() == size_of::<Elf>() as u64;
    let first = segments.iter().find(|segment| segment.offset == 0 && is_compact);
    let headers = first.map(|segment| segment.address..segment.address + size_of::<Elf>() as u64 + table_bytes);
    Ok(Layout { segments, sections, headers })
}

impl<'a> Layout<'a> {
    pub fn bytes(&self, addresses: Range<u64>) -> Option<&'a [u8]> {
        let segment = self.segments.iter().find(|segment| segment.addresses().contains(&addresses.start))?;
        segment
            .bytes
            .get((addresses.start - segment.address) as usize..addresses.end.checked_sub(segment.address)? as usize)
    }

    pub fn inconsistencies(&self) -> Vec<Piece> {
        let mut pieces = Vec::new();
        for section in self.sections.iter().filter(|section| self.bytes(section.addresses()) != Some(section.bytes)) {
            let name = format!("{}, which is not loaded as the section table says", section.name);
            pieces.push(Piece { addresses: section.addresses(), name });
        }
        let mut by_load: Vec<_> = self.segments.iter().collect();
        by_load.sort_by_key(|segment| segment.load_address);
        for pair in
            by_load.windows(2).filter(|pair| pair[0].load_address + pair[0].bytes.len() as u64 > pair[1].load_address)
        {
            pieces.push(Piece { addresses: pair[1].addresses(), name: "a segment that is stored over another".into() });
        }
        by_load.sort_by_key(|segment| segment.address);
        for pair in by_load.windows(2).filter(|pair| pair[0].addresses().end > pair[1].address) {
            pieces
                .push(Piece { addresses: pair[1].addresses(), name: "a segment that runs where another does".into() });
        }
        pieces
    }
}

/// How the compilers and the linker that made an object or an image name themselves in it.
pub fn comments(bytes: &[u8]) -> Vec<String> {
    let text = crate::elf::section_named(bytes, ".comment").unwrap_or_default();
    let mut comments: Vec<String> = Vec::new();
    for comment in text.split(|&byte| byte == 0).filter(|it| !it.is_empty()).map(String::from_utf8_lossy) {
        if !comments.iter().any(|known| *known == comment) {
            comments.push(comment.into());
        }
    }
    comments
}
