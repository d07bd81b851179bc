//! The addresses of one object. A relocatable one is laid out here, so that its addresses are numbers too.

use std::ops::Range;

use lockstep_semantics::image::{Image, ImageSymbol, RegionId, RegionKind};
use lockstep_semantics::ir::Site;

/// Where sections without an address go: below a Cortex-M's devices, and above the memories that parts have.
const LAYOUT_START: u64 = 0x2b00_0000;
/// Keeps an index or a field of an undefined symbol from reaching the next.
const GAP: u64 = 1 << 14;

pub struct Memory<'a> {
    pub image: &'a Image,
    pub pointer_bytes: u64,
    starts: Vec<u64>,
    /// Sorted by address.
    regions: Vec<(Range<u64>, RegionId)>,
    /// Of the symbols of data that have a size, sorted by address.
    variables: Vec<(Range<u64>, &'a ImageSymbol)>,
}

fn holding<T: Copy>(sorted: &[(Range<u64>, T)], address: u64) -> Option<(u64, T)> {
    let (range, found) = sorted[..sorted.partition_point(|(range, _)| range.start <= address)].last()?;
    range.contains(&address).then_some((range.start, *found))
}

impl<'a> Memory<'a> {
    pub fn new(image: &'a Image, pointer_bytes: u64) -> Self {
        let mut free = LAYOUT_START;
        let mut starts = Vec::new();
        let mut regions = Vec::new();
        for (id, region) in image.ids().zip(&image.regions) {
            let start = region.address.unwrap_or(free);
            let size = if region.kind == RegionKind::External { GAP } else { region.size };
            if region.address.is_none() {
                free = free.saturating_add(size).saturating_add(2 * GAP - 1) / GAP * GAP;
            }
            starts.push(start);
            regions.push((start..start.saturating_add(size), id));
        }
        regions.retain(|(range, _)| !range.is_empty());
        // A linker's symbol that lies in a section must not hide the rest of it.
        let is_external = |id: RegionId| image[id].kind == RegionKind::External;
        let mut sections: Vec<_> = regions.iter().filter(|(_, id)| !is_external(*id)).cloned().collect();
        sections.sort_by_key(|(range, _)| range.start);
        regions.retain(|(range, id)| !is_external(*id) || holding(&sections, range.start).is_none());
        regions.sort_by_key(|(range, _)| range.start);
        let mut memory = Self { image, pointer_bytes, starts, regions, variables: Vec::new() };
        let data = image.symbols.iter().filter(|it| !it.is_function && it.size > 0 && !memory.is_external(it.region));
        let mut variables: Vec<_> = data.map(|it| (memory.pointer_to(it), it)).collect();
        variables.sort_by_key(|&(start, symbol)| (start, !symbol.exported));
        variables.dedup_by_key(|(start, _)| *start);
        memory.variables =
            variables.into_iter().map(|(start, it)| (start..start.saturating_add(it.size), it)).collect();
        memory
    }

    pub fn is_external(&self, region: RegionId) -> bool {
        self.image[region].kind == RegionKind::External
    }

    pub fn start(&self, region: RegionId) -> u64 {
        self.starts[region.index()]
    }

    pub fn pointer_to(&self, symbol: &ImageSymbol) -> u64 {
        self.start(symbol.region).wrapping_add(symbol.offset)
    }

    pub fn address(&self, site: Site) -> Option<u64> {
        let Site::Code { region, offset } = site else { return None };
        Some(self.start(region).wrapping_add(offset.into()))
    }

    /// As users know it: the address in a linked image, and else the offset in the section.
    pub fn shown(&self, address: u64) -> u64 {
        match self.region_at(address) {
            Some((start, region)) if self.image[region].address.is_none() => address - start,
            _ => address,
        }
    }

    /// With its start.
    pub fn region_at(&self, address: u64) -> Option<(u64, RegionId)> {
        holding(&self.regions, address)
    }

    /// With its start.
    pub fn variable_at(&self, address: u64) -> Option<(u64, &'a ImageSymbol)> {
        holding(&self.variables, address)
    }

    pub fn variables(&self) -> impl Iterator<Item = (u64, &'a ImageSymbol)> {
        self.variables.iter().map(|(range, symbol)| (range.start, *symbol))
    }

    pub fn is_constant(&self, address: u64) -> bool {
        let kind = self.region_at(address).map(|(_, region)| self.image[region].kind);
        matches!(kind, Some(RegionKind::Code | RegionKind::ReadOnly))
    }

    /// What up to eight bytes hold when the program starts.
    pub fn initial(&self, address: u64, size: u64) -> Option<u64> {
        let (start, id) = self.region_at(address).filter(|_| size <= 8)?;
        let (region, offset) = (&self.image[id], address - start);
        let first = region.relocations.partition_point(|relocation| relocation.offset + relocation.size <= offset);
        match region.relocations.get(first).filter(|relocation| relocation.offset < offset + size) {
            None => {
                let bytes = region.bytes.get(offset as usize..(offset + size) as usize)?;
                Some(bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)))
            }
            Some(found) if (found.offset, found.size) == (offset, size) => {
                let base = found.relative_to.map_or(0, |base| self.start(base));
                let value = self.start(found.target?).wrapping_sub(base).wrapping_add_signed(found.addend);
                Some(value & (u64::MAX >> (64 - 8 * size)))
            }
            Some(_) => None,
        }
    }
}
