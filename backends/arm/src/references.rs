//! Every jump to a place of the object, and every instruction or word that holds the address of one.
//!
//! They are found by a sweep that follows no control flow, so code that cannot be lifted is searched too. In a linked
//! image any aligned word that looks like an address counts as one.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use lockstep_semantics::image::{ImageSymbol, RegionId};

use crate::address_field::{self, AddressField, Role};
use crate::flow::is_stub;
use crate::program::{Isa, Location, Program};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Jump,
    Address,
}

#[derive(Clone, Copy, Debug)]
pub struct Reference {
    pub from: Location,
    pub to: Location,
    pub usage: Use,
}

#[derive(Debug)]
pub struct References {
    /// Sorted by where they lead.
    pub by_target: Vec<Reference>,
    /// Sorted by where they stand.
    by_holder: Vec<Reference>,
}

fn find(program: &Program) -> References {
    let mut sweep = Sweep { program, found: Vec::new(), halves: BTreeMap::new() };
    for region in program.image.ids() {
        for (stretch, isa) in stretches(program, region) {
            match isa {
                Some(isa) => sweep.code(region, stretch, isa),
                None if program.linked => sweep.words(region, stretch),
                None => {}
            }
        }
        for relocation in &program.image[region].relocations {
            let Some(target) = relocation.target else { continue };
            let from = Location { region, offset: relocation.offset as i64 };
            // An entry of a table of distances leads near the place that it names.
            let back = if relocation.relative_to == Some(region) { from.offset } else { 0 };
            sweep.add(from, Location { region: target, offset: relocation.addend.wrapping_add(back) }, Use::Address);
        }
    }
    sweep.found.sort_by_key(|reference| (reference.to, reference.from));
    let mut by_holder = sweep.found.clone();
    by_holder.sort_by_key(|reference| reference.from);
    References { by_target: sweep.found, by_holder }
}

/// The parts of a region, each with its instruction set unless it is data.
fn stretches(program: &Program, region: RegionId) -> Vec<(Range<i64>, Option<Isa>)> {
    let size = program.image[region].bytes.len() as i64;
    if !program.linking.section(region).executable {
        return vec![(0..size, None)];
    }
    let whole = Location { region, offset: 0 }..Location { region, offset: size };
    let mut starts: BTreeMap<i64, Option<Isa>> = BTreeMap::from([(0, None)]);
    for (at, symbols) in program.functions.range(whole.clone()) {
        starts.insert(at.offset, Some(program.entry(&program.image.symbols[symbols[0]]).1));
    }
    starts.extend(program.contents.range(whole).map(|(at, content)| (at.offset, *content)));
    let ends = starts.keys().skip(1).copied().chain([size]);
    starts.iter().zip(ends).map(|((&start, &isa), end)| (start..end, isa)).collect()
}

struct Sweep<'a> {
    program: &'a Program,
    found: Vec<Reference>,
    /// By register: the page or the low half that was last put there, and where.
    halves: BTreeMap<u32, (Location, u64)>,
}

impl Sweep<'_> {
    fn add(&mut self, from: Location, to: Location, usage: Use) {
        self.found.push(Reference { from, to: self.program.rebase(to), usage });
    }

    fn add_address(&mut self, from: Location, address: u64) {
        if let Some(to) = self.program.region_at(address) {
            self.add(from, to, Use::Address);
        }
    }

    fn words(&mut self, region: RegionId, stretch: Range<i64>) {
        let size = self.program.target.pointer_bytes();
        let base = self.program.image[region].address.unwrap_or(0);
        let skipped = base.wrapping_add(stretch.start as u64).wrapping_neg() % size;
        for offset in (stretch.start + skipped as i64..stretch.end).step_by(size as usize) {
            let at = Location { region, offset };
            if let Some(address) = self.program.bytes(at, size).filter(|&address| address != 0) {
                self.add_address(at, address as u64);
            }
        }
    }

    fn code(&mut self, region: RegionId, stretch: Range<i64>, isa: Isa) {
        let base = self.program.image[region].address.unwrap_or(0);
        let mut at = Location { region, offset: stretch.start };
        while at.offset < stretch.end {
            let word = self.program.bytes(at, 4).or(self.program.bytes(at, 2)).unwrap_or(0) as u32;
            let address = base.wrapping_add(at.offset as u64);
            let field = address_field::decode(isa, word, address);
            if self.program.fixups.contains_key(&at) {
                self.relocated(at, field, isa);
            } else if let Some(field) = field {
                self.resolved(at, address, field);
            }
            at = at.moved(address_field::length(isa, word) as i64);
        }
    }

    fn relocated(&mut self, at: Location, field: Option<AddressField>, isa: Isa) {
        let value = self.program.fixups[&at].value;
        let Some(region) = value.plus else { return };
        let named = Location { region, offset: value.addend };
        let role = field.map(|field| field.role);
        let addend = match field {
            _ if isa == Isa::A64 => 0,
            Some(AddressField { role: Role::LowHalf(_) | Role::HighHalf(_), value, .. }) => i64::from(value as i16),
            Some(field) => field.value,
            None => 0,
        };
        match role {
            Some(Role::Branch) => self.add(at, named.moved(addend), Use::Jump),
            _ if value.minus == Some(at.region) => self.add(at, named.moved(at.offset), Use::Address),
            _ => self.add(at, named.moved(addend), Use::Address),
        }
    }

    fn resolved(&mut self, at: Location, address: u64, field: AddressField) {
        let value = field.value as u64;
        match field.role {
            Role::Branch => self.add(at, at.moved(field.value), Use::Jump),
            Role::Nearby => self.add(at, at.moved(field.value), Use::Address),
            _ if !self.program.linked => {}
            Role::LowHalf(register) => _ = self.halves.insert(register, (at, value)),
            Role::Page(register) => _ = self.halves.insert(register, (at, (address & !0xfff).wrapping_add(value))),
            Role::HighHalf(register) => self.complete(at, register, value << 16),
            Role::WithinPage(register) => self.complete(at, register, value),
        }
    }

    fn complete(&mut self, at: Location, register: u32, rest: u64) {
        let Some(&(first, part)) = self.halves.get(&register) else { return };
        if first.region == at.region && self.program.function_around(first) == self.program.function_around(at) {
            self.add_address(first, part.wrapping_add(rest));
            self.add_address(at, part.wrapping_add(rest));
        }
    }
}

impl Program {
    /// Where the function starts whose code holds a place.
    pub fn function_around(&self, at: Location) -> Option<Location> {
        let (&start, symbols) = self.functions.range(..=at).next_back()?;
        let size = symbols.iter().map(|&index| self.image.symbols[index].size).max()?;
        (start.region == at.region && (size == 0 || ((at.offset - start.offset) as u64) < size)).then_some(start)
    }

    pub fn references(&self) -> &Arc<References> {
        self.references.get_or_init(|| Arc::new(find(self)))
    }

    pub fn references_from(&self, places: Range<Location>) -> &[Reference] {
        let all = &self.references().by_holder;
        let rest = &all[all.partition_point(|reference| reference.from < places.start)..];
        &rest[..rest.partition_point(|reference| reference.from < places.end)]
    }

    /// Those that lead to `size` bytes from a place.
    pub fn references_to(&self, start: Location, size: u64) -> &[Reference] {
        let all = &self.references().by_target;
        let rest = &all[all.partition_point(|reference| reference.to < start)..];
        &rest[..rest.partition_point(|reference| reference.to < start.moved(size.max(1) as i64))]
    }

    /// The other functions that jump into this one, past any veneer. `None` if it can be reached in another way.
    pub fn callers(&self, function: &ImageSymbol) -> Option<Vec<&ImageSymbol>> {
        let start = self.entry(function).0;
        let mut callers = Vec::new();
        let mut entered = vec![start];
        let mut next = 0;
        while let Some(&callee) = entered.get(next) {
            let symbols = self.functions.get(&callee)?.iter().map(|&index| &self.image.symbols[index]);
            if symbols.clone().any(|symbol| symbol.exported) || self.entry_point == Some(callee) {
                return None;
            }
            for reference in self.references_to(callee, symbols.map(|symbol| symbol.size).max()?) {
                let holder = self.function_around(reference.from);
                let is_entry = reference.to.offset - callee.offset < 2;
                match (holder, reference.usage) {
                    (Some(stub), _) if is_stub(self, stub) && entered.contains(&stub) => {}
                    (Some(stub), _) if is_stub(self, stub) => entered.push(stub),
                    (Some(holder), Use::Jump) if holder == start => {}
                    (Some(holder), Use::Jump) => callers.push(holder),
                    // The labels of a jump table, and numbers that happen to look like them.
                    (_, Use::Address) if !is_entry => {}
                    _ => return None,
                }
            }
            next += 1;
        }
        callers.sort_unstable();
        callers.dedup();
        Some(callers.iter().map(|at| &self.image.symbols[self.functions[at][0]]).collect())
    }
}
