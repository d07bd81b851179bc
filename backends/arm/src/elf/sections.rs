//! Turns the sections that a program can refer to into regions.

use lockstep_semantics::image::{Region, RegionId, RegionKind};
use object::LittleEndian as LE;
use object::elf;
use object::read::elf::{FileHeader, SectionHeader};

use super::{Purpose, Reader, alignment, section_kinds, zeroed_region};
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
            if !has(elf::SHF_ALLOC) || is_for_tools(section.sh_type(LE), &name) && self.purpose != Purpose::Matching {
                self.placed.push(None);
                continue;
            }
            let (flags, entry_size) = (section.sh_flags(LE).into(), section.sh_entsize(LE).into());
            let described = section_kinds::describe(&name, flags, entry_size, self.program.linked);
            let kind = match () {
                // Nothing is known of what such a section holds.
                _ if described.unmodelled.is_some() && !described.executable => RegionKind::Writable,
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
            self.program.linking.sections.insert(start.region, described);
            self.placed.push(Some(start));
        }
        Ok(())
    }

    /// Finds what only the symbols show: data in execute-only code. And in an image, overlays.
    pub(super) fn check_sections(&mut self) {
        let program = &mut self.program;
        for (section, start) in self.sections.iter().zip(&self.placed) {
            let is_execute_only = section.sh_flags(LE).into() & section_kinds::SHF_PURECODE != 0;
            let Some(start) = start.filter(|_| is_execute_only) else { continue };
            let region = &program.image[start.region];
            let mut marks = program.contents.range(start..start.moved(region.size as i64));
            // The assembler marks as data the padding that it puts after a function, too.
            let is_in_function = |at: &Location| program.function_around(*at).is_some();
            if marks.any(|(at, content)| content.is_none() && is_in_function(at)) {
                let what = format!("data in the execute-only section {}", region.name);
                program.linking.sections.entry(start.region).or_default().unmodelled = Some(what);
            }
        }
        let regions = program.image.ids().filter(|&id| program.image[id].size > 0);
        let mut placed: Vec<_> = regions.filter_map(|id| Some((program.image[id].address?, id))).collect();
        placed.sort_unstable();
        // The end of the section that reaches furthest so far.
        let mut furthest: Option<(u64, RegionId)> = None;
        for (address, id) in placed {
            if let Some((_, other)) = furthest.filter(|&(end, _)| address < end) {
                let what =
                    format!("the overlapping sections {} and {}", program.image[other].name, program.image[id].name);
                for region in [id, other] {
                    program.linking.sections.entry(region).or_default().unmodelled = Some(what.clone());
                }
            }
            furthest = furthest.max(Some((address + program.image[id].size, id)));
        }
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
    !section_kinds::holds_program(sh_type)
        || [".eh_frame", ".ARM.extab", ".gcc_except_table", ".interp"].iter().any(|prefix| name.starts_with(prefix))
}

fn is_constant_after_loading(name: &str) -> bool {
    matches!(name, ".got" | ".got.plt" | ".data.rel.ro") || name.starts_with(".data.rel.ro.")
}
