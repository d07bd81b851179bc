//! Finds the sections of libraries and other objects in an image. A section is there if each of its bytes is, with its
//! relocations applied, and if the sections that those lead to are there too.

use std::collections::BTreeMap;
use std::ops::Range;

use lockstep_semantics::bits::mask;
use lockstep_semantics::image::{ImageSymbol, Region, RegionId, RegionKind, Relocation};
use lockstep_semantics::linking::Pieces;
use rustc_hash::FxHashMap;

use super::{LinkedImage, Piece};
use crate::address_field::{self, AddressField, Role};
use crate::program::{Fixup, FixupKind, Isa, Location, Program};
use crate::{Error, archive};

/// How far into a gap a section without symbols is looked for, since padding may come first.
const GREATEST_ALIGNMENT: u64 = 64;

/// What a linker puts in place of a call to a weak function that nothing defines.
const SKIPPED_CALLS: [u32; 6] = [0x8000_f3af, 0xbf00_e000, 0x46c0_e000, 0xe320_f000, 0xe1a0_0000, 0xd503_201f];

/// An object that may have been linked in.
struct Member {
    name: String,
    program: Program,
    /// The address of each section that has been found.
    placed: FxHashMap<RegionId, u64>,
    /// The functions that it may account for, if not all of its bytes.
    only: Option<Vec<ImageSymbol>>,
}

pub struct LibraryMatcher<'a> {
    image: &'a LinkedImage<'a>,
    /// What a pointer to each symbol of a name holds, and whether it is exported.
    values: FxHashMap<&'a str, Vec<(u64, bool)>>,
    members: Vec<Member>,
}

impl<'a> LibraryMatcher<'a> {
    pub fn new(image: &'a LinkedImage<'a>) -> Self {
        let mut values: FxHashMap<&str, Vec<_>> = FxHashMap::default();
        for symbol in &image.object.program.image.symbols {
            if let Some(value) = image.value_of(symbol) {
                values.entry(&symbol.name).or_default().push((value, symbol.exported));
            }
        }
        Self { image, values, members: Vec::new() }
    }

    /// The sections of an archive or an object that its symbols lead to. `is_open` says whether an address is yet to be explained.
    pub fn find_by_symbols(
        &mut self,
        name: &str,
        bytes: &[u8],
        is_open: &dyn Fn(u64) -> bool,
    ) -> Result<Vec<Piece>, Error> {
        let starts = |name: &str| self.values.get(name).into_iter().flatten().map(|&(value, _)| value);
        let mut members = Vec::new();
        if archive::is_archive(bytes) {
            for member in archive::members_defining(bytes, &|name| starts(name).any(is_open))? {
                // An archive may hold anything beside objects.
                let program = crate::elf::read_for_matching(member.bytes).ok();
                members.extend(program.map(|program| (format!("{}({})", name, member.name), program)));
            }
        } else {
            members.push((name.to_owned(), crate::elf::read_for_matching(bytes)?));
        }
        let mut pieces = Vec::new();
        for (name, program) in members.into_iter().filter(|(_, program)| !program.linked) {
            let mut member = Member { name, program, placed: FxHashMap::default(), only: None };
            pieces.extend(self.place_by_symbols(&mut member, is_open));
            if !member.placed.is_empty() || !archive::is_archive(bytes) {
                self.members.push(member);
            }
        }
        Ok(pieces)
    }

    /// Takes the object of a source, for its weak functions alone. One that the linker has replaced stays in the image
    /// unless its section is dropped, and has no symbol there.
    pub fn find_replaced(&mut self, name: &str, bytes: &[u8]) -> Result<Vec<Piece>, Error> {
        let program = crate::elf::read_for_matching(bytes)?;
        let is_weak = |symbol: &&ImageSymbol| symbol.is_function && program.linking.weak.contains(&symbol.name);
        let weak: Vec<ImageSymbol> = program.image.symbols.iter().filter(is_weak).cloned().collect();
        if weak.is_empty() || program.linked {
            return Ok(Vec::new());
        }
        let mut member = Member { name: name.to_owned(), program, placed: FxHashMap::default(), only: Some(weak) };
        let pieces = self.place_by_symbols(&mut member, &|_| true);
        self.members.push(member);
        Ok(pieces)
    }

    fn place_by_symbols(&self, member: &mut Member, is_open: &dyn Fn(u64) -> bool) -> Vec<Piece> {
        let mut pieces = Vec::new();
        for symbol in member.program.image.symbols.clone() {
            for &(value, _) in self.values.get(&*symbol.name).into_iter().flatten().filter(|it| is_open(it.0)) {
                pieces.extend(member.place(self, symbol.region, section_start(&symbol, value)));
            }
        }
        pieces
    }

    /// What starts a gap, of the sections and strings that no symbol leads to in the objects that have been met.
    pub fn find_in_gap(&mut self, gap: Range<u64>) -> Vec<Piece> {
        let mut members = std::mem::take(&mut self.members);
        let starts = gap.start..gap.end.min(gap.start + GREATEST_ALIGNMENT);
        let after_padding = starts.filter(|&start| start == gap.start || self.image.is_padding(gap.start..start));
        let mut found = after_padding.flat_map(|start| {
            members.iter_mut().map(|it| it.place_any(self, start..gap.end)).find(|it| !it.is_empty())
        });
        let pieces = found.next().unwrap_or_default();
        self.members = members;
        pieces
    }

    /// What a pointer to a symbol that an object leaves undefined holds.
    fn value_of(&self, name: &str) -> Option<u64> {
        match self.values.get(name)?.as_slice() {
            [(only, _)] => Some(*only),
            several => several.iter().find(|(_, exported)| *exported).map(|&(value, _)| value),
        }
    }
}

impl Member {
    fn place(&mut self, matcher: &LibraryMatcher, region: RegionId, address: u64) -> Vec<Piece> {
        if self.placed.contains_key(&region) || self.program.image[region].bytes.is_empty() {
            return Vec::new();
        }
        let mut trial = Trial {
            matcher,
            program: &self.program,
            placed: self.placed.clone(),
            pending: Vec::new(),
            found: Vec::new(),
        };
        if trial.run(region, address).is_none() {
            return Vec::new();
        }
        let Trial { placed, mut found, .. } = trial;
        if let Some(functions) = &self.only {
            let new = functions.iter().filter(|function| !self.placed.contains_key(&function.region));
            let start = |function: &ImageSymbol| Some(placed.get(&function.region)?.wrapping_add(function.offset & !1));
            found = new.filter_map(|it| start(it).map(|start| start..start.saturating_add(it.size))).collect();
        }
        self.placed = placed;
        found.into_iter().map(|addresses| Piece { addresses, name: self.name.clone() }).collect()
    }

    fn place_any(&mut self, matcher: &LibraryMatcher, room: Range<u64>) -> Vec<Piece> {
        let Some(there) = matcher.image.bytes(room.clone()) else { return Vec::new() };
        for id in self.program.image.ids() {
            let region = &self.program.image[id];
            if self.only.as_ref().is_some_and(|functions| functions.iter().all(|it| it.region != id)) {
                continue;
            }
            if let Some(pieces) = self.program.linking.section(id).pieces {
                let mut offset = 0;
                while let Some(piece) = piece_at(region, pieces, offset) {
                    if there.starts_with(piece) && piece.iter().any(|&byte| byte != 0) {
                        return vec![Piece {
                            addresses: room.start..room.start + piece.len() as u64,
                            name: self.name.clone(),
                        }];
                    }
                    offset += piece.len() as u64;
                }
            } else if region.size <= room.end - room.start && room.start.is_multiple_of(region.align) {
                let is_blank = region.relocations.is_empty() && region.bytes.iter().all(|&byte| byte == 0);
                let pieces = if is_blank { Vec::new() } else { self.place(matcher, id, room.start) };
                if !pieces.is_empty() {
                    return pieces;
                }
            }
        }
        Vec::new()
    }
}

/// Where a symbol's section lies, if the image gives the symbol this value. One without a type may be taken for a
/// Thumb function in its object and for a mark in the image, so that bit does not count.
fn section_start(symbol: &ImageSymbol, value: u64) -> u64 {
    let address_bits = !u64::from(symbol.is_function);
    (value & address_bits).wrapping_sub(symbol.offset & address_bits)
}

/// The bytes of a mergeable section from an offset to the end of the piece there.
fn piece_at(region: &Region, pieces: Pieces, offset: u64) -> Option<&[u8]> {
    let rest = region.bytes.get(usize::try_from(offset).ok()?..).filter(|rest| !rest.is_empty())?;
    let length = match pieces {
        Pieces::Constants(size) => (size - offset % size) as usize,
        Pieces::Strings(size) => {
            (1 + rest.chunks(size as usize).position(|it| it.iter().all(|&byte| byte == 0))?) * size as usize
        }
    };
    rest.get(..length)
}

/// An attempt to place a section and all that it leads to. Each step gives `None` where the image differs.
struct Trial<'a> {
    matcher: &'a LibraryMatcher<'a>,
    program: &'a Program,
    placed: FxHashMap<RegionId, u64>,
    pending: Vec<RegionId>,
    found: Vec<Range<u64>>,
}

/// The parts of addresses that instructions hold, by the place that each address is of.
type Halves = BTreeMap<(Location, Option<RegionId>), [Option<u64>; 2]>;

impl Trial<'_> {
    fn run(&mut self, region: RegionId, address: u64) -> Option<()> {
        self.leads_to(Location { region, offset: 0 }, address)?;
        while let Some(region) = self.pending.pop() {
            self.compare(region)?;
        }
        Some(())
    }

    fn is_undefined_weak(&self, region: RegionId) -> bool {
        let region = &self.program.image[region];
        region.kind == RegionKind::External
            && self.program.linking.weak.contains(&region.name)
            && self.matcher.value_of(&region.name).is_none()
    }

    /// Takes it that a place of the object has this address.
    fn leads_to(&mut self, target: Location, address: u64) -> Option<()> {
        let image = self.matcher.image;
        let region = &self.program.image[target.region];
        let start = image.wrapped(address.wrapping_sub(target.offset as u64));
        if region.kind == RegionKind::External {
            let undefined = self.is_undefined_weak(target.region).then_some(0);
            return (region.address.or(self.matcher.value_of(&region.name)).or(undefined)? == start).then_some(());
        }
        if let Some(pieces) = self.program.linking.section(target.region).pieces {
            let piece = piece_at(region, pieces, target.offset as u64)?;
            let addresses = address..address.checked_add(piece.len() as u64)?;
            return (image.bytes(addresses.clone())? == piece).then(|| self.found.push(addresses));
        }
        if let Some(&known) = self.placed.get(&target.region) {
            return (known == start).then_some(());
        }
        // The section's own symbols must agree, as far as the image has kept them. A weak one may have been replaced.
        for symbol in self.program.image.symbols.iter().filter(|symbol| symbol.region == target.region) {
            let values =
                self.matcher.values.get(&*symbol.name).filter(|_| !self.program.linking.weak.contains(&symbol.name));
            values
                .is_none_or(|values| values.iter().any(|&(value, _)| section_start(symbol, value) == start))
                .then_some(())?;
        }
        let is_in_memory = region.size == 0 || image.object.program.region_at(start).is_some();
        (is_in_memory && start.is_multiple_of(region.align)).then_some(())?;
        self.placed.insert(target.region, start);
        self.pending.push(target.region);
        Some(())
    }

    fn compare(&mut self, id: RegionId) -> Option<()> {
        let (region, start) = (&self.program.image[id], self.placed[&id]);
        // A linker rewrites the tables of the unwinder, which are checked apart.
        if region.bytes.is_empty() || region.name == ".eh_frame" || region.name.starts_with(".ARM.exidx") {
            return Some(());
        }
        let addresses = start..start.checked_add(region.bytes.len() as u64)?;
        let actual = self.matcher.image.bytes(addresses.clone())?;
        let mut expected = region.bytes.clone();
        let mut halves = Halves::new();
        let mut take = |offset: u64, size: u64| {
            let place = offset as usize..(offset + size) as usize;
            expected.get_mut(place.clone())?.copy_from_slice(actual.get(place)?);
            Some(())
        };
        for relocation in &region.relocations {
            self.check_word(id, relocation)?;
            take(relocation.offset, relocation.size)?;
        }
        for (&at, fixup) in self.program.fixups.iter().filter(|(at, _)| at.region == id) {
            take(at.offset as u64, self.check_instruction(at, fixup, &mut halves)?)?;
        }
        (expected == actual).then_some(())?;
        for ((target, relative_to), [low, high]) in halves {
            let base = relative_to.map_or(Some(0), |region| self.placed.get(&region).copied())?;
            self.leads_to(target, self.matcher.image.wrapped(high?.wrapping_add(low?).wrapping_add(base)))?;
        }
        self.found.push(addresses);
        Some(())
    }

    fn check_word(&mut self, holder: RegionId, relocation: &Relocation) -> Option<()> {
        let image = self.matcher.image;
        let mut stored = image.number(self.placed[&holder] + relocation.offset, relocation.size)?;
        let mut target = Location { region: relocation.target?, offset: relocation.addend };
        if let Some(origin) = relocation.relative_to {
            // In an unwind table a distance has 31 bits.
            let width = relocation.size as u32 * 8 - u32::from(self.program.image[holder].name.starts_with(".ARM.ex"));
            (u128::from(stored) <= mask(width)).then_some(())?;
            let place = if origin == holder { relocation.offset } else { 0 };
            let base = self.placed.get(&origin).copied().or(self.matcher.value_of(&self.program.image[origin].name))?;
            stored = (base + place).wrapping_add(lockstep_semantics::bits::signed(stored.into(), width) as u64);
            target = target.moved(place as i64);
        }
        self.leads_to(target, image.wrapped(stored))
    }

    /// Gives the instruction's length.
    fn check_instruction(&mut self, at: Location, fixup: &Fixup, halves: &mut Halves) -> Option<u64> {
        let image = self.matcher.image;
        let isa = if self.program.target.is_64() { Isa::A64 } else { self.program.content(at)?? };
        let ours = self.program.bytes(at, 4).or(self.program.bytes(at, 2))? as u32;
        let length = address_field::length(isa, ours);
        let ours = ours & mask(length as u32 * 8) as u32;
        let address = self.placed[&at.region] + at.offset as u64;
        let theirs = image.number(address, length)? as u32;
        let before = address_field::decode(isa, ours, 0)?;
        let addend = if isa == Isa::A64 { 0 } else { before.implicit_addend(isa)? };
        let target = Location { region: fixup.value.plus?, offset: fixup.value.addend.wrapping_add(addend) };
        if before.role == Role::Branch && self.is_undefined_weak(target.region) && SKIPPED_CALLS.contains(&theirs) {
            return Some(length);
        }
        let after = address_field::decode(isa, theirs, address).filter(|after| after.role == before.role)?;
        let is_same = ours & !before.mask == theirs & !after.mask;
        (is_same || is_call(isa, ours) && is_call(isa, theirs)).then_some(())?;
        let mut half = |index: usize, part: u64| {
            let known = &mut halves.entry((target, fixup.value.minus)).or_default()[index];
            (*known.get_or_insert(part) == part).then_some(())
        };
        let value = after.value as u64;
        match (fixup.kind, after.role) {
            (FixupKind::Relative, Role::Branch) => self.check_branch(target, address, (isa, theirs, after))?,
            (FixupKind::Relative, Role::Nearby) => self.leads_to(target, address.wrapping_add(value))?,
            (FixupKind::Page, Role::Page(_)) => half(1, (address & !0xfff).wrapping_add(value))?,
            (FixupKind::Bits { low: 16, width: 16 }, Role::HighHalf(_)) => half(1, value << 16)?,
            (FixupKind::Bits { low: 0, width: 16 }, Role::LowHalf(_))
            | (FixupKind::Low12 { .. }, Role::WithinPage(_)) => half(0, value)?,
            _ => return None,
        }
        Some(length)
    }

    fn check_branch(
        &mut self,
        target: Location,
        address: u64,
        (isa, word, field): (Isa, u32, AddressField),
    ) -> Option<()> {
        let image = self.matcher.image;
        let destination = image.wrapped(address.wrapping_add_signed(field.value));
        if self.is_undefined_weak(target.region) {
            return [address, address + 4].contains(&destination).then_some(());
        }
        let in_thumb = (isa == Isa::Thumb) != is_exchanging_call(isa, word);
        let pointer =
            image.through_veneer(destination).map_or(destination | u64::from(in_thumb), |(pointer, _)| pointer);
        let target = target.moved(address_field::pipeline_offset(isa));
        // A label has no bit that tells its instruction set, and is entered in the one at hand.
        let is_label = match self.program.image[target.region].kind {
            RegionKind::External => self
                .matcher
                .value_of(&self.program.image[target.region].name)
                .and_then(|value| image.object.program.region_at(value))
                .is_some_and(|at| at.offset & 1 == 0 && image.object.program.content(at) == Some(Some(Isa::Thumb))),
            _ => target.offset & 1 == 0 && self.program.content(target) == Some(Some(Isa::Thumb)),
        };
        self.leads_to(target, pointer ^ u64::from(is_label))
    }
}

/// `bl` or `blx`, of which a linker takes the one that suits the callee.
fn is_call(isa: Isa, word: u32) -> bool {
    match isa {
        Isa::Thumb => word & 0xc000_f800 == 0xc000_f000,
        Isa::A32 => word >> 24 == 0xeb || is_exchanging_call(isa, word),
        Isa::A64 => false,
    }
}

fn is_exchanging_call(isa: Isa, word: u32) -> bool {
    match isa {
        Isa::Thumb => word & 0xd000_f800 == 0xc000_f000,
        Isa::A32 => word >> 25 == 0x7d,
        Isa::A64 => false,
    }
}
