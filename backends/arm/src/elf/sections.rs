//! Turns the sections that a program can refer to into regions.

use lockstep_semantics::image::{Region, RegionKind};
use object::LittleEndian as LE;
use object::elf;
use object::read::elf::{FileHeader, SectionHeader};

use super::{Reader, alignment, zeroed_region};
use crate::Error;
use crate::program::Location;

/// Offsets in code are 32 bits wide, and no address space has room for more data.
const MAX_CODE_BYTES: u64 = u32::MAX as u64;
const MAX_DATA_BYTES: u64 = 1 << 48;

impl<Elf: FileHeader<Endian = LE>> Reader<'_, Elf> {
    pub(super) fn load_sections(&mut self) -> Result<(), Error> {
        let mut thread_block = None;
        let mut bytes_left = self.bytes.len();
        for section in self.sections.iter() {
            let name = String::from_utf8_lossy(self.sections.section_name(LE, section)?);
            let has = |flag: u32| section.sh_flags(LE).into() & u64::from(flag) != 0;
            if !has(elf::SHF_ALLOC) || is_for_tools(section.sh_type(LE), &name) {
                self.placed.push(None);
                continue;
            }
            let kind = match () {
                _ if has(elf::SHF_EXECINSTR) && !has(elf::SHF_WRITE) => RegionKind::Code,
                _ if has(elf::SHF_EXECINSTR) && !name.starts_with(".data") => RegionKind::Code,
                _ if !has(elf::SHF_WRITE) || is_constant_after_loading(&name) => RegionKind::ReadOnly,
                _ => RegionKind::Writable,
            };
            let (size, address) = (section.sh_size(LE).into(), section.sh_addr(LE).into());
            let data = section.data(LE, self.bytes)?;
            // Sections do not share bytes, so a file cannot ask for more memory than its own size.
            let limit = if kind == RegionKind::Code { MAX_CODE_BYTES } else { MAX_DATA_BYTES };
            let fits = size <= limit && address.checked_add(size).is_some();
            bytes_left = (bytes_left.checked_sub(data.len()).filter(|_| fits))
                .ok_or_else(|| Error::Malformed(format!("section {name} is too large")))?;
            let align = alignment(section.sh_addralign(LE).into(), &name)?;
            let mut region = Region { bytes: data.to_vec(), ..zeroed_region(&name, kind, size, align) };
            let start = if self.program.linked && has(elf::SHF_TLS) {
                self.add_to_thread_block(&mut thread_block, region, address)?
            } else {
                region.address = self.program.linked.then_some(address);
                Location { region: self.program.add_region(region), offset: 0 }
            };
            self.placed.push(Some(start));
        }
        Ok(())
    }

    /// The thread-local sections of a linked image are the pattern of one block, at an address that is not known,
    /// just after the thread's control block. `first` is the address of the pattern.
    fn add_to_thread_block(&mut self, first: &mut Option<u64>, part: Region, address: u64) -> Result<Location, Error> {
        if first.is_none() {
            self.program.thread_pointer.region =
                self.program.add_region(zeroed_region("<thread-local block>", RegionKind::Writable, 0, 1));
        }
        let region = self.program.thread_pointer.region;
        let block = &mut self.program.image.regions[region.index()];
        let offset = address.wrapping_sub(*first.get_or_insert(address));
        if offset < block.size || offset > if part.bytes.is_empty() { MAX_DATA_BYTES } else { self.bytes.len() as u64 }
        {
            return Err(Error::Malformed("the thread-local sections are not adjacent".into()));
        }
        if !part.bytes.is_empty() {
            block.bytes.resize(offset as usize, 0);
            block.bytes.extend(part.bytes);
        }
        (block.size, block.align) = (offset + part.size, block.align.max(part.align));
        let control_block = 2 * self.program.target.pointer_bytes();
        self.program.thread_pointer.offset = -(control_block.next_multiple_of(block.align) as i64);
        Ok(Location { region, offset: offset as i64 })
    }
}

/// Tables for the loader and the unwinder.
fn is_for_tools(sh_type: u32, name: &str) -> bool {
    use elf::{SHT_FINI_ARRAY, SHT_INIT_ARRAY, SHT_NOBITS, SHT_PREINIT_ARRAY, SHT_PROGBITS};
    !matches!(sh_type, SHT_PROGBITS | SHT_NOBITS | SHT_INIT_ARRAY | SHT_FINI_ARRAY | SHT_PREINIT_ARRAY)
        || [".eh_frame", ".ARM.extab", ".gcc_except_table", ".interp"].iter().any(|prefix| name.starts_with(prefix))
}

fn is_constant_after_loading(name: &str) -> bool {
    matches!(name, ".got" | ".got.plt" | ".data.rel.ro") || name.starts_with(".data.rel.ro.")
}
