//! Compares an initialiser with the bytes and relocations of the object.

use std::ops::Range;

use lockstep_semantics::bits::mask;
use lockstep_semantics::image::{RegionKind, Relocation};
use lockstep_semantics::linking::Pieces;
use lockstep_semantics::module::{Data, Initial, InitialPointer, SymbolId};
use lockstep_semantics::types::TypeKind;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Binding, Spot};

/// Constants that point to constants are followed so deep.
const POINTER_DEPTH: u32 = 6;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mismatch {
    Byte {
        offset: u64,
        source: u8,
        object: u8,
    },
    Size {
        source: u64,
        object: u64,
    },
    /// A pointer that leads elsewhere, or that cannot be followed.
    Pointer {
        offset: u64,
        certain: bool,
    },
    Unsupported(String),
}

impl Binding<'_> {
    /// Where a constant may be, best guess first. One without a name is found by its contents.
    pub fn spots_of_constant(&self, id: SymbolId) -> Vec<Spot> {
        if let Some(spot) = self.named_spot(id).filter(|&spot| self.compare(id, spot, POINTER_DEPTH).is_ok()) {
            return vec![spot];
        }
        let (image, Some(data)) = (self.object.image(), self.module.data(id)) else { return Vec::new() };
        let (bytes, pointers) = initial_parts(&data.initial);
        let plain =
            &bytes[..pointers.first().map_or(bytes.len(), |first| bytes.len().min(first.offset as usize)).min(8)];
        let mut spots = Vec::new();
        for region in image.ids().filter(|&region| self.is_internal(id) && is_read_only(image[region].kind)) {
            let content = &image[region].bytes;
            let starts = (0..content.len()).filter(|&at| plain.first().is_none_or(|&first| content[at] == first));
            let starts =
                starts.filter(|&at| content[at..].starts_with(plain)).map(|at| Spot { region, offset: at as u64 });
            spots.extend(starts.filter(|&spot| self.compare(id, spot, POINTER_DEPTH).is_ok()).take(2000));
        }
        let starts_string = |spot: &Spot| spot.offset == 0 || image[spot.region].bytes[spot.offset as usize - 1] == 0;
        spots.sort_by_key(|spot| {
            (image[spot.region].kind == RegionKind::Code, !starts_string(spot), spot.offset % 4 != 0)
        });
        spots
    }

    pub fn check_initial(&self, id: SymbolId, spot: Spot) -> Result<(), Mismatch> {
        self.compare(id, spot, POINTER_DEPTH)
    }

    fn compare(&self, id: SymbolId, spot: Spot, depth: u32) -> Result<(), Mismatch> {
        let region = &self.object.image()[spot.region];
        let data = self.module.data(id).ok_or_else(|| Mismatch::Unsupported("a function as data".into()))?;
        if let Initial::Unsupported(what) = &data.initial {
            return Err(Mismatch::Unsupported(what.clone()));
        }
        let (size, (bytes, pointers)) = (data.size.unwrap_or(0), initial_parts(&data.initial));
        if spot.offset.saturating_add(size) > region.size {
            return Err(Mismatch::Size { source: size, object: region.size.saturating_sub(spot.offset) });
        }
        if data.size.is_some()
            && self.named_spot(id) != Some(spot)
            && self.defined_spot(id) != Some(spot)
            && !self.is_aligned(spot, data.align)
        {
            return Err(Mismatch::Unsupported("a constant without its alignment".into()));
        }
        if !self.is_one_piece(spot, size) {
            return Err(Mismatch::Unsupported("a constant whose parts the linker may move apart".into()));
        }
        let first = region.relocations.partition_point(|entry| entry.offset + entry.size <= spot.offset);
        let relocations: Vec<&Relocation> =
            region.relocations[first..].iter().take_while(|entry| entry.offset < spot.offset + size).collect();
        let given = size.min((bytes.len() as u64).max((region.bytes.len() as u64).saturating_sub(spot.offset)));
        let mut free = Vec::new();
        for offset in 0..given {
            let source = bytes.get(offset as usize).copied().unwrap_or(0);
            let object = region.bytes.get((spot.offset + offset) as usize).copied().unwrap_or(0);
            if source != object {
                if free.is_empty() {
                    free = self.padding(data);
                    free.resize(size as usize, 0);
                    for pointer in pointers {
                        free.iter_mut()
                            .skip(pointer.offset as usize)
                            .take(self.module.model.pointer_bytes as usize)
                            .for_each(|byte| *byte = 0xff);
                    }
                }
                if (source ^ object) & !free[offset as usize] != 0 {
                    return Err(Mismatch::Byte { offset, source, object });
                }
            }
        }
        let expected: FxHashSet<u64> = pointers.iter().map(|pointer| spot.offset + pointer.offset).collect();
        if let Some(stray) = relocations.iter().find(|entry| !expected.contains(&entry.offset)) {
            return Err(Mismatch::Pointer { offset: stray.offset.saturating_sub(spot.offset), certain: false });
        }
        let mut homes = FxHashMap::default();
        for pointer in pointers {
            let home = self.compare_pointer(pointer, spot, depth)?;
            // Pointers into one constant may be compared and subtracted, so equal contents are not enough.
            if *homes.entry(self.module.resolve(pointer.target)).or_insert(home) != home {
                return Err(Mismatch::Pointer { offset: pointer.offset, certain: false });
            }
        }
        Ok(())
    }

    /// The bits of a global that may hold anything.
    fn padding(&self, data: &Data) -> Vec<u8> {
        let types = &self.module.types;
        if matches!(data.initial, Initial::Zero) {
            return Vec::new();
        }
        let mut padding = types.padding(data.ty);
        // The elements of a flexible array member may start in the padding at the end of its struct.
        if let TypeKind::Record { fields, .. } = &types[data.ty].kind
            && let Some(last) = fields.last().filter(|last| last.bit_width.is_none() && types[last.ty].size == 0)
        {
            padding.truncate((last.bit_offset / 8) as usize);
        }
        padding
    }

    fn is_one_piece(&self, spot: Spot, size: u64) -> bool {
        match self.object.linking().section(spot.region).pieces {
            None => true,
            Some(Pieces::Constants(piece)) => spot.offset % piece + size <= piece,
            Some(Pieces::Strings(character)) => {
                let all =
                    self.object.image()[spot.region].bytes.get(spot.offset as usize..(spot.offset + size) as usize);
                let mut but_last = all.unwrap_or_default().chunks(character as usize).rev().skip(1);
                spot.offset.is_multiple_of(character) && but_last.all(|bytes| bytes.iter().any(|&byte| byte != 0))
            }
        }
    }

    /// Gives where the object has what the pointer leads into.
    fn compare_pointer(&self, pointer: &InitialPointer, holder: Spot, depth: u32) -> Result<Spot, Mismatch> {
        let target = self.module.resolve(pointer.target);
        let differs = |certain| Mismatch::Pointer { offset: pointer.offset, certain };
        let at = Spot { offset: holder.offset + pointer.offset, ..holder };
        let named = self.named_spot(target);
        let by_content = self.is_internal(target) && self.is_known_constant(target);
        // A symbol that a linker script gives may lie outside its section, so addresses count.
        let is_at_named = |named: &Spot| match self.address_of(*named).zip(self.stored_address(at, pointer.addend)) {
            Some((expected, stored)) => expected == stored,
            None => self.pointee(at, pointer.addend) == Some(*named),
        };
        let actual = match named.filter(is_at_named) {
            Some(named) if !by_content || depth == 0 => return Ok(named),
            Some(named) => named,
            // Identical functions may be merged, and then one of them has no symbol.
            None if !by_content => {
                return Err(differs(named.is_some() && !self.is_guessed(target) && self.is_modelled(at)));
            }
            None => self.pointee(at, pointer.addend).ok_or(differs(self.stored_address(at, 0).is_some()))?,
        };
        if depth == 0 || named != Some(actual) && !is_read_only(self.object.image()[actual.region].kind) {
            return Err(differs(false));
        }
        self.compare(target, actual, depth - 1).map_err(|inner| differs(matches!(inner, Mismatch::Byte { .. })))?;
        // Code takes a constant that has a symbol from there, and may compare the two addresses.
        if named.is_some_and(|named| named != actual && !self.is_guessed(target)) {
            return Err(differs(false));
        }
        Ok(actual)
    }

    fn relocation_at(&self, at: Spot) -> Option<Relocation> {
        let relocations = &self.object.image()[at.region].relocations;
        Some(relocations[relocations.binary_search_by_key(&at.offset, |entry| entry.offset).ok()?])
    }

    fn is_modelled(&self, at: Spot) -> bool {
        self.relocation_at(at).is_none_or(|entry| entry.target.is_some())
    }

    pub fn address_of(&self, spot: Spot) -> Option<u64> {
        let wrap = mask(self.module.model.pointer_bytes as u32 * 8) as u64;
        Some(self.object.image()[spot.region].address?.wrapping_add(spot.offset) & wrap)
    }

    /// The pointer at a spot, less `addend`, if no relocation is left to change it.
    fn stored_address(&self, at: Spot, addend: i64) -> Option<u64> {
        if self.relocation_at(at).is_some() {
            return None;
        }
        let size = self.module.model.pointer_bytes;
        let bytes = self.object.image()[at.region].bytes.get(at.offset as usize..)?.get(..size as usize)?;
        let stored = bytes.iter().rev().fold(0, |address, &byte| address << 8 | u64::from(byte));
        Some(stored.wrapping_sub(addend as u64) & mask(size as u32 * 8) as u64)
    }

    /// What the pointer at a spot points to, less `addend`.
    pub(super) fn pointee(&self, at: Spot, addend: i64) -> Option<Spot> {
        let (image, size) = (self.object.image(), self.module.model.pointer_bytes);
        if let Some(entry) = self.relocation_at(at) {
            let region = entry.target.filter(|_| entry.size == size && entry.relative_to.is_none())?;
            return Some(Spot {
                region,
                offset: entry.addend.wrapping_sub(addend) as u64 & mask(size as u32 * 8) as u64,
            });
        }
        let address = self.stored_address(at, addend)?;
        image.ids().find_map(|region| {
            let offset = address.checked_sub(image[region].address?)?;
            (offset < image[region].size).then_some(Spot { region, offset })
        })
    }

    /// In a linked image, the addresses of the source's constants that have no symbol. Those that nothing refers to
    /// are found too, as a linker keeps them with their section.
    pub fn unnamed_constants(&self) -> Vec<Range<u64>> {
        let gaps = self.read_only_gaps();
        let mut found = Vec::new();
        for id in self.module.ids().filter(|&id| self.is_known_constant(id) && self.named_spot(id).is_none()) {
            let Some(data) = self.module.data(id) else { continue };
            let (size, (bytes, pointers)) = (data.size.unwrap_or(0), initial_parts(&data.initial));
            // Zeros are found anywhere, and pass as padding.
            if pointers.is_empty() && bytes.iter().all(|&byte| byte == 0) {
                continue;
            }
            let prefix = &bytes[..pointers.first().map_or(bytes.len(), |first| bytes.len().min(first.offset as usize))];
            let finder = memchr::memmem::Finder::new(prefix);
            for &(start, content) in &gaps {
                let fitting = finder.find_iter(content).filter(|&at| at as u64 + size <= content.len() as u64);
                let spots = fitting.map(|at| Spot { offset: start.offset + at as u64, ..start });
                let addresses =
                    spots.filter(|&spot| self.check_initial(id, spot).is_ok()).filter_map(|it| self.address_of(it));
                found.extend(addresses.map(|address| address..address + size));
            }
        }
        found
    }

    /// The stretches of constant memory that lie in no symbol.
    fn read_only_gaps(&self) -> Vec<(Spot, &[u8])> {
        let image = self.object.image();
        let mut gaps = Vec::new();
        for region in image.ids().filter(|&region| is_read_only(image[region].kind)) {
            let bytes = &image[region].bytes;
            let symbols = self.by_place.iter().filter(|(it, _)| it.region == region && !is_function_name(&it.name));
            let bounds = symbols.map(|(symbol, reach)| (symbol.offset & !u64::from(symbol.is_function), *reach));
            let mut free = 0;
            for (start, reach) in bounds.chain([(bytes.len() as u64, 0)]) {
                let content = bytes.get(free as usize..start as usize).filter(|it| it.iter().any(|&byte| byte != 0));
                gaps.extend(content.map(|content| (Spot { region, offset: free }, content)));
                free = reach;
            }
        }
        gaps
    }
}

/// GCC gives a symbol to the text of `__func__` and its kin, which a source has as a literal.
fn is_function_name(symbol: &str) -> bool {
    ["__func__.", "__FUNCTION__.", "__PRETTY_FUNCTION__."].iter().any(|name| symbol.starts_with(name))
}

pub fn is_read_only(kind: RegionKind) -> bool {
    matches!(kind, RegionKind::ReadOnly | RegionKind::Code)
}

pub fn initial_parts(initial: &Initial) -> (&[u8], &[InitialPointer]) {
    match initial {
        Initial::Bytes { bytes, pointers } => (bytes, pointers),
        _ => (&[], &[]),
    }
}
