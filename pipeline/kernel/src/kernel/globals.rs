//! The addresses of globals as terms, and the contents of those that are constant.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_semantics::bits::mask;
use lockstep_semantics::image::{RegionId, RegionKind};
use lockstep_semantics::module::{Initial, Linkage, SymbolId};
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::{Addresses, ConstantData, Footprint};
use lockstep_semantics::term::{MEMORY, Term, Terms, Unknown};
use rustc_hash::FxHashMap;

use crate::unit::{Binding, Spot, initial_parts, is_read_only};

/// The stack is taken to have room for so many bytes each way from the stack pointer on entry.
pub const STACK_REACH: u64 = 1 << 24;
/// Only so many objects are stated to be disjoint, since that takes a premise for each two.
const DISJOINT_LIMIT: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    Region(RegionId),
    /// A global of the source that has no place in the object.
    Floating(SymbolId),
}

pub struct Globals<'a> {
    binding: &'a Binding<'a>,
    pub bases: BTreeMap<Term, Base>,
    regions: FxHashMap<RegionId, Term>,
    symbols: FxHashMap<SymbolId, Term>,
    tables: FxHashMap<(Option<RegionId>, Option<SymbolId>), Term>,
    /// The contents of constants that another unit defines.
    pub foreign_tables: Vec<(Term, SymbolId)>,
    disjoint: Vec<(Term, u64)>,
    sizes: FxHashMap<Term, u64>,
    /// The accesses of the step at hand: the source's and the object's.
    pub(super) footprints: [Vec<Footprint>; 2],
    /// What holds of every layout that a linker may choose.
    pub premises: Vec<Term>,
    /// The globals whose address the source has taken.
    pub used: BTreeSet<SymbolId>,
}

impl<'a> Globals<'a> {
    pub fn new(binding: &'a Binding<'a>) -> Self {
        Self {
            binding,
            bases: BTreeMap::new(),
            regions: FxHashMap::default(),
            symbols: FxHashMap::default(),
            tables: FxHashMap::default(),
            foreign_tables: Vec::new(),
            disjoint: Vec::new(),
            sizes: FxHashMap::default(),
            footprints: Default::default(),
            premises: Vec::new(),
            used: BTreeSet::new(),
        }
    }

    /// The address of an object that is not null, does not wrap, and overlaps no other.
    pub fn place(&mut self, terms: &mut Terms, mut unknown: Unknown) -> Term {
        let size = unknown.extent;
        let crowded = self.disjoint.len() >= DISJOINT_LIMIT || size >= 1 << 29;
        unknown.extent = if crowded { 0 } else { size };
        let base = terms.declare(unknown, terms.pointer_width());
        if size > 0 {
            self.sizes.insert(base, size);
            let (null, last) =
                (terms.is_zero(base), terms.pointer(mask(terms.pointer_width()) as i128 - i128::from(size)));
            self.premises.extend([terms.not(null), terms.ule(base, last)]);
        }
        if size > 0 && !crowded {
            for &(other, other_size) in &self.disjoint {
                let overlap = terms.overlap(base, size, other, other_size);
                self.premises.push(terms.not(overlap));
            }
            self.disjoint.push((base, size));
        }
        base
    }

    /// Of a global that the source has referred to.
    pub fn address_of(&self, id: SymbolId) -> Option<Term> {
        self.symbols.get(&id).copied()
    }

    /// What a proof calls a variable that stands for a global.
    pub fn name_of(&self, term: Term) -> Option<String> {
        let foreign =
            || self.foreign_tables.iter().find(|table| table.0 == term).map(|table| format!("contents {}", table.1.0));
        let base = self.bases.get(&term).map(|base| match base {
            Base::Region(region) => format!("region {}", region.0),
            Base::Floating(symbol) => format!("symbol {}", symbol.0),
        });
        base.or_else(foreign)
    }

    pub fn named(&mut self, terms: &mut Terms, name: &str) -> Option<Term> {
        let (kind, number) = name.split_once(' ')?;
        let number: usize = number.parse().ok()?;
        let symbol = (number < self.binding.module.symbols.len()).then(|| SymbolId::from_index(number));
        match kind {
            "region" if number < self.binding.object.image().regions.len() => {
                Some(self.region(terms, RegionId::from_index(number)))
            }
            "symbol" => self.symbol(terms, symbol?).ok(),
            "contents" => Some(self.foreign_table(terms, symbol?)),
            _ => None,
        }
    }

    /// Whether the address is computed from that of a read-only section.
    pub fn is_constant_address(&self, terms: &mut Terms, address: Term) -> bool {
        let (parts, constant) = terms.summands(address);
        let base = parts.iter().filter(|part| part.1 == 1).find_map(|part| self.bases.get(&part.0).copied());
        if parts.is_empty() && self.binding.is_set_at_start_up_at(constant as u64) {
            return true;
        }
        let base = base.or_else(|| self.region_at(constant as i128).map(Base::Region));
        matches!(base, Some(Base::Region(region)) if is_read_only(self.binding.object.image()[region].kind))
    }

    /// The start and size of the section or declared object that an address is computed from.
    fn object_around(&self, terms: &mut Terms, address: Term) -> Option<(Term, u64)> {
        let (parts, constant) = terms.summands(terms.normal(address));
        let placed = parts.iter().filter(|part| part.1 == 1).find_map(|part| Some((part.0, *self.sizes.get(&part.0)?)));
        placed.or_else(|| {
            let region = &self.binding.object.image()[self.region_at(constant as i128)?];
            Some((terms.pointer(region.address?.into()), region.size))
        })
    }

    /// That `length` bytes from an address lie in the section or declared object that it is computed from.
    pub(super) fn declares(&self, terms: &mut Terms, address: Term, length: Term) -> Term {
        let Some(((start, size), length)) = self.object_around(terms, address).zip(terms.value(length)) else {
            return Terms::FALSE;
        };
        terms.rewriting(|terms| {
            let offset = terms.sub(terms.normal(address), start);
            terms.with_constant(Op::Ult, offset, (i128::from(size) - length as i128 + 1).max(0))
        })
    }

    /// The address and size of each volatile global that lies in a region which either side has referred to.
    pub fn volatile_globals(&mut self, terms: &mut Terms) -> Vec<(Term, u64)> {
        let binding = self.binding;
        let mut found = Vec::new();
        for id in binding.module.ids().filter(|&id| binding.module.data(id).is_some_and(|data| data.volatile)) {
            let Some(spot) = binding.named_spot(id) else { continue };
            if self.regions.contains_key(&spot.region) || binding.object.image()[spot.region].address.is_some() {
                found.push((self.at(terms, spot), binding.size(id).unwrap_or(1).max(1)));
            }
        }
        found
    }

    fn at(&mut self, terms: &mut Terms, spot: Spot) -> Term {
        let base = self.region(terms, spot.region);
        terms.offset(base, spot.offset.into())
    }

    fn floating(&mut self, terms: &mut Terms, id: SymbolId) -> Term {
        let (symbol, data) = (&self.binding.module[id], self.binding.module.data(id));
        let extent = if symbol.linkage == Linkage::Weak { 0 } else { self.binding.size(id).unwrap_or(1).max(1) };
        let aligned_bits = data.map_or(0, |data| data.align.trailing_zeros());
        let base =
            self.place(terms, Unknown { name: format!("&{}", symbol.name), aligned_bits, extent, on_stack: false });
        self.bases.insert(base, Base::Floating(id));
        base
    }

    fn foreign_table(&mut self, terms: &mut Terms, id: SymbolId) -> Term {
        self.foreign_tables.iter().find(|table| table.1 == id).map(|table| table.0).unwrap_or_else(|| {
            let table = terms.fresh(&self.binding.module[id].name, MEMORY);
            self.foreign_tables.push((table, id));
            table
        })
    }

    fn own_table(&mut self, terms: &mut Terms, id: SymbolId) -> Term {
        if let Some(&table) = self.tables.get(&(None, Some(id))) {
            return table;
        }
        let (bytes, pointers) =
            self.binding.module.data(id).map_or((&[][..], &[][..]), |data| initial_parts(&data.initial));
        let mut table = terms.table(bytes);
        for pointer in pointers {
            let target = self.symbol(terms, self.binding.module.resolve(pointer.target));
            let target = target.unwrap_or_else(|_| terms.fresh("unknown address", terms.pointer_width()));
            let (at, value) = (terms.pointer(pointer.offset.into()), terms.offset(target, pointer.addend.into()));
            table = terms.store(table, at, value);
        }
        self.tables.insert((None, Some(id)), table);
        table
    }

    /// The bytes of a region, or of one symbol in it.
    fn object_table(
        &mut self,
        terms: &mut Terms,
        region: RegionId,
        symbol: Option<SymbolId>,
        start: u64,
        size: u64,
    ) -> Term {
        if let Some(&table) = self.tables.get(&(Some(region), symbol)) {
            return table;
        }
        let content = &self.binding.object.image()[region];
        let clamp = |offset: u64| content.bytes.len().min(offset as usize);
        let mut table = terms.table(&content.bytes[clamp(start)..clamp(start + size)]);
        for entry in
            content.relocations.iter().filter(|entry| entry.offset + entry.size > start && entry.offset < start + size)
        {
            let width = entry.size.clamp(1, 16) as u32 * 8;
            let value = match entry.target {
                Some(target) => {
                    let mut address = self.region(terms, target);
                    if let Some(origin) = entry.relative_to.map(|origin| self.region(terms, origin)) {
                        address = terms.sub(address, origin);
                    }
                    let address = terms.offset(address, entry.addend.into());
                    terms.resize(address, width, false)
                }
                None => terms.fresh("relocated", width),
            };
            let at = terms.pointer(i128::from(entry.offset) - i128::from(start));
            table = terms.store(table, at, value);
        }
        self.tables.insert((Some(region), symbol), table);
        table
    }

    fn constants_in(
        &mut self,
        terms: &mut Terms,
        region: RegionId,
        base: Option<Term>,
        offset: i128,
    ) -> Vec<ConstantData> {
        let (binding, content) = (self.binding, &self.binding.object.image()[region]);
        let origin = i128::from(content.address.unwrap_or(0));
        if is_read_only(content.kind) {
            let table = self.object_table(terms, region, None, 0, content.size);
            return vec![ConstantData { base, start: origin, size: Some(content.size), table }];
        }
        let mut found = Vec::new();
        for &id in binding.constants_in(region) {
            let (Some(spot), size) = (binding.named_spot(id), binding.size(id).filter(|&size| size > 0)) else {
                continue;
            };
            let start = origin + i128::from(spot.offset);
            if content.kind == RegionKind::External || binding.is_set_at_start_up(id) {
                found.push(ConstantData { base, start, size, table: self.foreign_table(terms, id) });
            } else if let Some(size) =
                size.filter(|&size| (start - 64..start + i128::from(size) + 64).contains(&offset))
            {
                let table = self.object_table(terms, region, Some(id), spot.offset, size);
                found.push(ConstantData { base, start, size: Some(size), table });
            }
        }
        found
    }

    /// The region that an address of a linked image lies in.
    fn region_at(&self, address: i128) -> Option<RegionId> {
        let image = self.binding.object.image();
        image.ids().find(|&id| {
            image[id].address.is_some_and(|start| (0..image[id].size.into()).contains(&(address - i128::from(start))))
        })
    }
}

impl Addresses for Globals<'_> {
    fn note_access(&mut self, side: usize, footprint: Footprint) {
        self.footprints[side].push(footprint);
    }

    fn symbol(&mut self, terms: &mut Terms, id: SymbolId) -> Result<Term, Arc<str>> {
        if let Some(&address) = self.symbols.get(&id) {
            return Ok(address);
        }
        let binding = self.binding;
        if let Some(Initial::Unsupported(what)) = binding.module.data(id).map(|data| &data.initial)
            && (binding.is_internal(id) || binding.is_constant(id))
        {
            return Err(what.as_str().into());
        }
        let spot = if binding.is_known_constant(id) {
            let spots = binding.spots_of_constant(id);
            let referred_to = |spot: &&Spot| {
                self.regions
                    .get(&spot.region)
                    .is_some_and(|&base| spot.offset == 0 || terms.has_built(base, spot.offset.into()))
            };
            let in_code = |spot: &&Spot| binding.object.image()[spot.region].kind == RegionKind::Code;
            let candidates = || spots.iter().filter(|spot| !in_code(spot) || terms.pointer_width() == 32);
            candidates().find(referred_to).or(spots.first()).copied()
        } else {
            binding.named_spot(id)
        };
        let address = if let Some(spot) = spot { self.at(terms, spot) } else { self.floating(terms, id) };
        self.symbols.insert(id, address);
        self.used.insert(id);
        Ok(address)
    }

    fn region(&mut self, terms: &mut Terms, id: RegionId) -> Term {
        let (binding, region) = (self.binding, &self.binding.object.image()[id]);
        if let Some(address) = region.address {
            return terms.pointer(address.into());
        }
        if let Some(&base) = self.regions.get(&id) {
            return base;
        }
        let (mut extent, mut align) = (region.size, region.align);
        if let (RegionKind::External, Some(&declared)) = (region.kind, binding.residents(id).first()) {
            extent = if binding.may_have_no_bytes(declared) { 0 } else { binding.size(declared).unwrap_or(1).max(1) };
            align = binding.module.data(declared).map_or(1, |data| data.align);
        } else if region.kind == RegionKind::External {
            extent = 1;
        }
        let name = format!("&{}", region.name);
        let base =
            self.place(terms, Unknown { name, aligned_bits: align.max(1).trailing_zeros(), extent, on_stack: false });
        self.regions.insert(id, base);
        self.bases.insert(base, Base::Region(id));
        base
    }

    fn constants(&mut self, terms: &mut Terms, base: Option<Term>, offset: i128) -> Vec<ConstantData> {
        let found = match base {
            Some(base) => self.bases.get(&base).copied(),
            None => self.region_at(offset).map(Base::Region),
        };
        match found {
            Some(Base::Region(region)) => self.constants_in(terms, region, base, offset),
            Some(Base::Floating(id)) if self.binding.is_known_constant(id) => {
                vec![ConstantData { base, start: 0, size: self.binding.size(id), table: self.own_table(terms, id) }]
            }
            _ => Vec::new(),
        }
    }

    fn is_hidden(&self, id: SymbolId) -> bool {
        self.binding.is_hidden(id)
    }

    fn never_read(&self, terms: &mut Terms, address: Term, length: Term) -> bool {
        let binding = self.binding;
        let (parts, constant) = terms.summands(address);
        let base = parts.iter().filter(|part| part.1 == 1).find_map(|part| self.bases.get(&part.0).copied());
        let region = match base.or_else(|| self.region_at(constant as i128).map(Base::Region)) {
            Some(Base::Floating(id)) => return binding.is_never_read(id),
            Some(Base::Region(region)) => region,
            None => return false,
        };
        let origin = self.regions.get(&region).copied();
        let origin =
            origin.unwrap_or_else(|| terms.pointer(binding.object.image()[region].address.unwrap_or(0).into()));
        binding.never_read_in(region).iter().any(|&id| {
            let offset = terms.sub(address, origin);
            let inside =
                terms.with_constant(Op::Sub, offset, binding.named_spot(id).map_or(0, |spot| spot.offset).into());
            terms.upper_bound(inside).saturating_add(terms.upper_bound(length)) <= binding.size(id).unwrap_or(0).into()
        })
    }
}
