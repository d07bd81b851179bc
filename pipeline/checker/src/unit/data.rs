//! Compares an initialiser with the bytes and relocations of the object.

use lockstep_semantics::bits::mask;
use lockstep_semantics::image::{RegionKind, Relocation};
use lockstep_semantics::module::{Initial, InitialPointer, SymbolId};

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
                    free = self.module.types.padding(data.ty);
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
        let expected: rustc_hash::FxHashSet<u64> =
            pointers.iter().map(|pointer| spot.offset + pointer.offset).collect();
        if let Some(stray) = relocations.iter().find(|entry| !expected.contains(&entry.offset)) {
            return Err(Mismatch::Pointer { offset: stray.offset.saturating_sub(spot.offset), certain: false });
        }
        pointers.iter().try_for_each(|pointer| self.compare_pointer(pointer, spot, depth))
    }

    fn compare_pointer(&self, pointer: &InitialPointer, holder: Spot, depth: u32) -> Result<(), Mismatch> {
        let (target, differs) =
            (self.module.resolve(pointer.target), |certain| Mismatch::Pointer { offset: pointer.offset, certain });
        let actual = self
            .pointee(Spot { offset: holder.offset + pointer.offset, ..holder }, pointer.addend)
            .ok_or(differs(false))?;
        let by_content = self.is_internal(target) && self.is_known_constant(target);
        if self.named_spot(target) == Some(actual) && !by_content {
            return Ok(());
        }
        match by_content
            && (self.named_spot(target) == Some(actual) || is_read_only(self.object.image()[actual.region].kind))
        {
            true if depth == 0 => {
                if self.named_spot(target) == Some(actual) {
                    Ok(())
                } else {
                    Err(differs(false))
                }
            }
            true => {
                self.compare(target, actual, depth - 1).map_err(|inner| differs(matches!(inner, Mismatch::Byte { .. })))
            }
            // Identical functions and constants may be merged.
            false => {
                Err(differs(self.named_spot(target).is_some() && !self.is_internal(target) && !self.has_body(target)))
            }
        }
    }

    /// What the pointer at a spot points to, less `addend`.
    fn pointee(&self, at: Spot, addend: i64) -> Option<Spot> {
        let (image, size) = (self.object.image(), self.module.model.pointer_bytes);
        let region = &image[at.region];
        let wrap = mask(size as u32 * 8) as u64;
        if let Ok(index) = region.relocations.binary_search_by_key(&at.offset, |entry| entry.offset) {
            let entry =
                Some(region.relocations[index]).filter(|entry| entry.size == size && entry.relative_to.is_none())?;
            return Some(Spot { region: entry.target?, offset: entry.addend.wrapping_sub(addend) as u64 & wrap });
        }
        let bytes = region.bytes.get(at.offset as usize..(at.offset + size) as usize)?;
        let address =
            bytes.iter().rev().fold(0, |address, &byte| address << 8 | u64::from(byte)).wrapping_sub(addend as u64)
                & wrap;
        image.ids().find_map(|region| {
            let offset = address.checked_sub(image[region].address?)?;
            (offset < image[region].size.max(1)).then_some(Spot { region, offset })
        })
    }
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
