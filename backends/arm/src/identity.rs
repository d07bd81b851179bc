//! The bytes of a symbol in a form that stays the same when other code moves.

use std::ops::Range;

use lockstep_semantics::image::{ImageSymbol, RegionKind};

use crate::program::{Location, Program};
use crate::{ArmObject, address_field};

/// So much of a constant without a symbol stands for it, or less if it is a shorter string.
const UNNAMED_BYTES: usize = 256;

pub fn start_of(symbol: &ImageSymbol) -> Location {
    Location { region: symbol.region, offset: (symbol.offset & !u64::from(symbol.is_function)) as i64 }
}

impl Program {
    /// A function without a size reaches to the next.
    pub fn extent_of(&self, symbol: &ImageSymbol) -> Range<Location> {
        let start = start_of(symbol);
        if symbol.size > 0 || !symbol.is_function {
            return start..start.moved(symbol.size.min(1 << 40) as i64);
        }
        let next = self.functions.range(start.moved(1)..).next().map(|(&next, _)| next);
        start..next.filter(|next| next.region == start.region).unwrap_or(Location { offset: i64::MAX, ..start })
    }

    /// The indices of the symbols that have bytes, by place, each with the furthest end of it and those before it.
    fn by_place(&self) -> &[(usize, Location)] {
        self.by_place.get_or_init(|| {
            let symbols = &self.image.symbols;
            let sized = (0..symbols.len()).filter(|&index| symbols[index].size > 0);
            let mut sorted: Vec<_> = sized.map(|index| (index, self.extent_of(&symbols[index]).end)).collect();
            sorted.sort_by_key(|&(index, _)| (start_of(&symbols[index]), symbols[index].exported));
            for position in 1..sorted.len() {
                sorted[position].1 = sorted[position].1.max(sorted[position - 1].1);
            }
            sorted
        })
    }

    /// The indices of the symbols that have a byte among these places, the last first.
    pub fn symbols_overlapping(&self, places: Range<Location>) -> impl Iterator<Item = usize> {
        let (sorted, symbols) = (self.by_place(), &self.image.symbols);
        let before = &sorted[..sorted.partition_point(|&(index, _)| start_of(&symbols[index]) < places.end)];
        let near = before.iter().rev().take_while(move |(_, reach)| *reach > places.start).map(|&(index, _)| index);
        near.filter(move |&index| self.extent_of(&symbols[index]).end > places.start)
    }

    fn symbol_around(&self, at: Location) -> Option<&ImageSymbol> {
        self.symbols_overlapping(at..at.moved(1)).next().map(|index| &self.image.symbols[index])
    }

    fn describe(&self, at: Location) -> Vec<u8> {
        let region = &self.image[at.region];
        if let Some(symbol) = self.symbol_around(at) {
            return format!("{}+{}", symbol.name, at.offset - start_of(symbol).offset).into();
        }
        if let Some(&[first, ..]) = self.functions.get(&at).map(Vec::as_slice) {
            return self.image.symbols[first].name.clone().into();
        }
        let rest = usize::try_from(at.offset).ok().and_then(|offset| region.bytes.get(offset..)).unwrap_or_default();
        let rest = &rest[..rest.len().min(UNNAMED_BYTES)];
        let text = rest.split(|&byte| byte == 0).next().filter(|text| !text.is_empty() && text.is_ascii());
        match (region.kind, text) {
            (RegionKind::Code | RegionKind::ReadOnly, Some(text)) if !self.is_code(at) => text.to_vec(),
            _ => format!("{}+{}", region.name, at.offset).into(),
        }
    }
}

impl ArmObject {
    /// Its bytes without the addresses of anything else, and then what each of those leads to.
    pub fn position_free_bytes(&self, symbol: &ImageSymbol) -> Vec<u8> {
        let program = &self.program;
        let start = start_of(symbol);
        let inside = program.extent_of(symbol);
        let all = program.image[symbol.region].bytes.get(start.offset as usize..).unwrap_or_default();
        let mut bytes = all[..all.len().min(inside.end.offset.abs_diff(start.offset) as usize)].to_vec();
        let mut targets = symbol.size.to_le_bytes().to_vec();
        for reference in program.references_from(inside.clone()) {
            let isa = program.content(reference.from).flatten().filter(|_| program.is_code(reference.from));
            let word = program.bytes(reference.from, 4).or(program.bytes(reference.from, 2)).unwrap_or(0) as u32;
            let mask = match isa {
                Some(isa) => address_field::decode(isa, word, 0).map_or(0, |field| field.mask.into()),
                None => u64::MAX >> (64 - program.target.pointer_width),
            };
            let offset = reference.from.offset - start.offset;
            let place = bytes.iter_mut().skip(offset as usize);
            place.zip(mask.to_le_bytes()).for_each(|(byte, mask)| *byte &= !mask);
            targets.extend(offset.to_le_bytes());
            match inside.contains(&reference.to) {
                true => targets.extend((reference.to.offset - start.offset).to_le_bytes()),
                false => targets.extend(program.describe(reference.to)),
            }
        }
        [bytes, targets].concat()
    }

    /// The symbols whose bytes refer to this one's.
    pub fn users_of(&self, symbol: &ImageSymbol) -> Vec<&ImageSymbol> {
        let references = self.program.references_to(start_of(symbol), symbol.size);
        let mut users: Vec<_> = references.iter().filter_map(|it| self.program.symbol_around(it.from)).collect();
        users.retain(|user| start_of(user) != start_of(symbol));
        users.sort_by_key(|user| start_of(user));
        users.dedup_by_key(|user| start_of(user));
        users
    }
}
