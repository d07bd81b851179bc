//! Private memory: cells at constant offsets, over an array for everything else.

use std::collections::BTreeMap;

use super::Symbolic;
use crate::bits::Width;
use crate::meaning::Origin;
use crate::term::{Term, Terms};

/// Offsets of an area whose bytes are in visible memory, since their address has escaped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shared {
    pub start: i64,
    /// `i64::MAX` for the caller's stack.
    pub end: i64,
    /// Of `start`, as an offset from the stack pointer on entry.
    pub slot: i64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Area {
    pub live: bool,
    /// Of a local whose size is not constant.
    pub size: Option<Term>,
    /// They do not overlap, and hide the array beneath them.
    pub cells: BTreeMap<i64, Symbolic>,
    pub bytes: Term,
    pub undefined: Term,
    pub shared: Vec<Shared>,
}

pub(super) fn size_of(terms: &Terms, datum: &Symbolic) -> i64 {
    (terms.width(datum.bits) / 8).into()
}

pub(super) fn part(terms: &mut Terms, datum: Symbolic, offset: i64, size: i64) -> Symbolic {
    let [bits, undefined] =
        [datum.bits, datum.undefined].map(|word| terms.extract(word, offset as Width * 8, size as Width * 8));
    Symbolic { bits, undefined, origin: if size == size_of(terms, &datum) { datum.origin } else { Origin::UNKNOWN } }
}

pub(super) fn joined(terms: &mut Terms, low: Symbolic, high: Symbolic) -> Symbolic {
    let (bits, undefined) = (terms.concat(high.bits, low.bits), terms.concat(high.undefined, low.undefined));
    Symbolic { bits, undefined, origin: Origin::UNKNOWN }
}

/// Bits that are indeterminate on one side take the other side's value: nothing can tell.
pub(super) fn chosen(terms: &mut Terms, condition: Term, then: Symbolic, otherwise: Symbolic) -> Symbolic {
    let blank = |terms: &Terms, datum: Symbolic| terms.signed_value(datum.undefined) == Some(-1);
    let undefined = terms.select(condition, then.undefined, otherwise.undefined);
    match (blank(terms, then), blank(terms, otherwise)) {
        (true, _) => Symbolic { undefined, ..otherwise },
        (_, true) => Symbolic { undefined, ..then },
        _ => {
            let origin = if then.origin == otherwise.origin { then.origin } else { Origin::UNKNOWN };
            Symbolic { bits: terms.select(condition, then.bits, otherwise.bits), undefined, origin }
        }
    }
}

impl Area {
    /// With these contents, all determinate.
    pub fn holding(bytes: Term) -> Self {
        Self { live: true, size: None, cells: BTreeMap::new(), bytes, undefined: Terms::ZEROS, shared: Vec::new() }
    }

    pub fn blank(terms: &mut Terms, live: bool) -> Self {
        let (zero, ones, all) = (terms.pointer(0), terms.constant(8, 0xff), terms.pointer(1 << 29));
        Self { live, undefined: terms.fill(Terms::ZEROS, zero, ones, all), ..Self::holding(Terms::ZEROS) }
    }

    /// The cells that have a byte in `start..end`.
    pub fn cells_in(&self, terms: &Terms, start: i64, end: i64) -> Vec<(i64, Symbolic)> {
        let near = self.cells.range(start.saturating_sub(15)..end.max(start));
        near.filter(|(at, cell)| **at + size_of(terms, cell) > start).map(|(&at, &cell)| (at, cell)).collect()
    }

    pub fn read(&self, terms: &mut Terms, start: i64, size: i64) -> Symbolic {
        let (end, mut position, mut pieces) = (start + size, start, Vec::new());
        for (at, cell) in self.cells_in(terms, start, end) {
            if at > position {
                pieces.push(self.read_array(terms, position, at - position));
            }
            let from = at.max(position);
            position = end.min(at + size_of(terms, &cell));
            pieces.push(part(terms, cell, from - at, position - from));
        }
        if position < end {
            pieces.push(self.read_array(terms, position, end - position));
        }
        let first = pieces[0];
        pieces[1..].iter().fold(first, |low, &high| joined(terms, low, high))
    }

    fn read_array(&self, terms: &mut Terms, offset: i64, size: i64) -> Symbolic {
        let offset = terms.pointer(offset.into());
        let [bits, undefined] = [self.bytes, self.undefined].map(|array| terms.load(array, offset, size as Width * 8));
        Symbolic { bits, undefined, origin: Origin::UNKNOWN }
    }

    pub fn write(&mut self, terms: &mut Terms, start: i64, datum: Symbolic) {
        self.uncover(terms, start, start + size_of(terms, &datum));
        self.cells.insert(start, datum);
    }

    /// Drops the cells over a range, so that the array shows through.
    pub fn uncover(&mut self, terms: &mut Terms, start: i64, end: i64) {
        for (at, cell) in self.cells_in(terms, start, end) {
            let cell_end = at + size_of(terms, &cell);
            self.cells.remove(&at);
            if at < start {
                self.cells.insert(at, part(terms, cell, 0, start - at));
            }
            if cell_end > end {
                self.cells.insert(end, part(terms, cell, end - at, cell_end - end));
            }
        }
    }

    /// The bytes and their indeterminate bits as arrays, with these cells written into them.
    pub fn arrays(&self, terms: &mut Terms, cells: &[(i64, Symbolic)]) -> [Term; 2] {
        cells.iter().fold([self.bytes, self.undefined], |[bytes, undefined], &(at, cell)| {
            let at = terms.pointer(at.into());
            [terms.store(bytes, at, cell.bits), terms.store(undefined, at, cell.undefined)]
        })
    }

    /// Both have the same shared ranges.
    pub(super) fn merge(terms: &mut Terms, condition: Term, then: &Area, otherwise: &Area) -> Area {
        if then.live != otherwise.live {
            return if then.live { then.clone() } else { otherwise.clone() };
        }
        let size = then.size.zip(otherwise.size).map(|(a, b)| terms.select(condition, a, b));
        let (bytes, undefined) = (
            terms.select(condition, then.bytes, otherwise.bytes),
            terms.select(condition, then.undefined, otherwise.undefined),
        );
        let mut merged = Area { size, bytes, undefined, cells: BTreeMap::new(), ..then.clone() };
        let all = then.cells.iter().chain(&otherwise.cells);
        let mut seams: Vec<i64> = all.flat_map(|(&at, cell)| [at, at + size_of(terms, cell)]).collect();
        seams.sort_unstable();
        seams.dedup();
        for range in seams.windows(2) {
            if [then, otherwise].iter().any(|area| !area.cells_in(terms, range[0], range[1]).is_empty()) {
                let [a, b] = [then, otherwise].map(|area| area.read(terms, range[0], range[1] - range[0]));
                merged.cells.insert(range[0], chosen(terms, condition, a, b));
            }
        }
        merged
    }
}
