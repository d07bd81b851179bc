//! What a linker makes by itself. Each table counts only as far as its entries are well formed and lead where they
//! should. What an unwind table says about frames is not compared with the code.

use std::ops::Range;

use object::elf;

use super::segments::Section;
use super::{LinkedImage, Piece};

const CANNOT_UNWIND: u64 = 1;

impl LinkedImage<'_> {
    pub fn linker_made(&self) -> Vec<Piece> {
        let mut pieces = self.veneers();
        pieces.extend(self.layout.headers.clone().map(|addresses| Piece { addresses, name: "ELF headers".into() }));
        for section in &self.layout.sections {
            let checked = match (section.sh_type, &*section.name) {
                (elf::SHT_ARM_EXIDX, _) => self.unwind_index(section),
                (elf::SHT_NOTE, _) => self.notes(section),
                (_, ".eh_frame") => self.frame_records(section),
                (_, ".eh_frame_hdr") => self.frame_index(section).into_iter().collect(),
                (_, ".got" | ".got.plt") => self.offset_table(section),
                _ => Vec::new(),
            };
            let name = |addresses: &Range<u64>| self.section_at(addresses.start).unwrap_or(&section.name).to_owned();
            pieces.extend(checked.into_iter().map(|addresses| Piece { name: name(&addresses), addresses }));
        }
        pieces
    }

    pub fn is_in_code(&self, address: u64) -> bool {
        let program = &self.object.program;
        program.region_at(address).is_some_and(|at| program.linking.section(at.region).executable)
    }

    /// Where the 31-bit distance at an address leads, if its top bit is clear.
    fn near_pointer(&self, at: u64) -> Option<u64> {
        let word = self.number(at, 4).filter(|word| word >> 31 == 0)? as u32;
        Some(self.wrapped(at.wrapping_add_signed(((word << 1) as i32 >> 1).into())))
    }

    /// Its entries are sorted, each starts at a function or at the end of some code, and each has a known form.
    fn unwind_index(&self, section: &Section) -> Vec<Range<u64>> {
        let program = &self.object.program;
        let is_boundary = |address: u64| {
            let inside = program.region_at(address).and_then(|at| Some((at, program.function_around(at)?)));
            let is_sized = |start| program.functions[&start].iter().any(|&index| program.image.symbols[index].size > 0);
            // Assembly may describe a function in parts, and has a mapping symbol or a label for few of them.
            inside.is_none_or(|(at, start)| at == start || !is_sized(start) || program.is_code(at))
                && (self.is_in_code(address) || self.is_in_code(address.wrapping_sub(1)))
        };
        let (mut checked, mut last) = (Vec::new(), 0);
        for at in section.addresses().step_by(8) {
            let Some(function) = self.near_pointer(at).map(|it| it & !1).filter(|&it| it >= last && is_boundary(it))
            else {
                continue;
            };
            last = function;
            if self.number(at + 4, 4).is_some_and(|word| word == CANNOT_UNWIND || word >> 24 == 0x80) {
                checked.push(at..at + 8);
            } else if let Some(entry) = self.near_pointer(at + 4).and_then(|start| self.unwind_entry(start)) {
                checked.extend([at..at + 8, entry]);
            }
        }
        checked
    }

    /// The personality and the unwinding instructions of an entry of `.ARM.extab`.
    fn unwind_entry(&self, start: u64) -> Option<Range<u64>> {
        let first = self.number(start, 4)?;
        let words = match first >> 24 {
            0x80 => 1,
            0x81 | 0x82 => 1 + (first >> 16 & 0xff),
            _ if self.is_in_code(self.near_pointer(start)?) => 2 + (self.number(start + 4, 4)? >> 24),
            _ => return None,
        };
        Some(start..start + 4 * words).filter(|entry| self.bytes(entry.clone()).is_some())
    }

    fn notes(&self, section: &Section) -> Vec<Range<u64>> {
        let (mut checked, mut at) = (Vec::new(), section.address);
        while let (Some(4), Some(size), Some(b"GNU\0")) =
            (self.number(at, 4), self.number(at + 4, 4), self.bytes(at + 12..at + 16))
        {
            let end = at + 16 + size.next_multiple_of(4);
            if end > section.addresses().end {
                break;
            }
            checked.push(at..end);
            at = end;
        }
        checked
    }

    /// Each record is a common entry, or refers to one and starts in code.
    fn frame_records(&self, section: &Section) -> Vec<Range<u64>> {
        let (mut checked, mut common, mut at) = (Vec::new(), Vec::new(), section.address);
        while let (Some(length @ 8..), Some(back)) = (self.number(at, 4), self.number(at + 4, 4)) {
            let end = at + 4 + length;
            if end > section.addresses().end {
                break;
            }
            let starts_in_code = || self.distant_pointer(at + 8, at + 8).is_some_and(|start| self.is_in_code(start));
            if back == 0 && matches!(self.number(at + 8, 1), Some(1 | 3)) {
                common.push(at);
                checked.push(at..end);
            } else if common.contains(&(at + 4).wrapping_sub(back)) && starts_in_code() {
                checked.push(at..end);
            }
            at = end;
        }
        checked
    }

    /// Where the signed word at an address leads from `base`.
    fn distant_pointer(&self, at: u64, base: u64) -> Option<u64> {
        Some(self.wrapped(base.wrapping_add_signed((self.number(at, 4)? as i32).into())))
    }

    /// A sorted table of functions and their records, in the one encoding that linkers use.
    fn frame_index(&self, section: &Section) -> Option<Range<u64>> {
        let start = section.address;
        let end = start + 12 + 8 * self.number(start + 8, 4)?;
        if !section.bytes.starts_with(&[1, 0x1b, 0x03, 0x3b]) || end > section.addresses().end {
            return None;
        }
        let mut last = 0;
        for at in (start + 12..end).step_by(8) {
            let function = self.distant_pointer(at, start).filter(|&function| function >= last)?;
            let record = self.distant_pointer(at + 4, start)?;
            last = self.distant_pointer(record + 8, record + 8).filter(|&described| described == function)?;
        }
        Some(start..end)
    }

    /// Each entry is the address of a symbol or of a constant. The proofs of the functions that use one say which.
    fn offset_table(&self, section: &Section) -> Vec<Range<u64>> {
        let program = &self.object.program;
        let size = program.target.pointer_bytes();
        let values: rustc_hash::FxHashSet<u64> =
            program.image.symbols.iter().filter_map(|it| self.value_of(it)).collect();
        let is_address =
            |&at: &u64| self.number(at, size).is_some_and(|it| values.contains(&it) || self.is_constant(it));
        section.addresses().step_by(size as usize).filter(is_address).map(|at| at..at + size).collect()
    }
}
