//! Copies and fills, and the move of a local between its private area and visible memory.

use super::access::Window;
use super::{Addresses, Executor, Halt, Shared, Symbolic};
use crate::ir::{Access, Expr, Inst, Point};
use crate::meaning::Domain;
use crate::term::{Term, Terms};
use crate::types::AccessType;

/// A copy or fill of at most so many bytes is done a word at a time, as compilers do it.
const LONGEST_UNROLLED: u128 = 160;

impl<A: Addresses> Executor<'_, '_, A> {
    /// The offsets and sizes of the words of a short block.
    fn words(&self, length: Term) -> Option<Vec<(i128, u64)>> {
        let length = self.cx.terms.value(length).filter(|&length| length <= LONGEST_UNROLLED)? as u64;
        let word = u64::from(self.cx.terms.pointer_width() / 8);
        Some((0..length).step_by(word as usize).map(|offset| (offset.into(), word.min(length - offset))).collect())
    }

    fn advanced(&mut self, pointer: Symbolic, offset: i128) -> Symbolic {
        Symbolic { bits: self.cx.terms.offset(pointer.bits, offset), ..pointer }
    }

    /// An assignment of a whole struct is a copy, and then a load of the same place that names the struct's type.
    fn type_of_copy(&self) -> Option<AccessType> {
        let (body, point) = (&self.side.program.body, self.state.point);
        let Some(Inst::Copy { to, .. }) = body.inst(point) else { return None };
        let next = body.inst(Point { index: point.index + 1, ..point })?;
        let &Inst::Assign(_, Expr::Load(address, Access { ty: Some(ty), .. })) = next else { return None };
        (address == *to && ty == AccessType::whole(ty.scalar)).then_some(ty)
    }

    pub(super) fn copy_block(&mut self, to: Symbolic, from: Symbolic, length: Term) -> Result<(), Halt> {
        if let Some(words) = self.words(length) {
            let (access, mut data) = (Access { ty: self.type_of_copy(), ..Access::PLAIN }, Vec::new());
            for &(offset, size) in &words {
                let at = self.advanced(from, offset);
                data.push(self.read(at, size, access)?);
            }
            return words.iter().zip(data).try_for_each(|(&(offset, _), datum)| {
                let at = self.advanced(to, offset);
                self.write(at, datum, access, Terms::TRUE)
            });
        }
        let source = self.block(from.bits, length)?;
        self.change_block(to.bits, length, |terms, arrays, index| {
            [0, 1].map(|which| match (arrays[which], source.arrays[which]) {
                (Terms::ZEROS, Terms::ZEROS) => Terms::ZEROS,
                (array, from) => terms.copy(array, index, from, source.index, length),
            })
        })
    }

    fn block(&mut self, address: Term, length: Term) -> Result<Window, Halt> {
        if self.cx.terms.on_stack(address) {
            let (area, offset) = self.private(address)?;
            self.bound(area, offset, length, false)?;
            // As for a store, the block must end before the caller's stack.
            return Ok(self.window(area, offset, length, true));
        }
        self.leave(self.footprint(address, length, false));
        let terms = &self.cx.terms;
        let bytes = terms.upper_bound(length);
        let constant = self.constants_near(address).into_iter().find(|(window, size)| {
            size.is_none_or(|size| self.cx.terms.upper_bound(window.index).saturating_add(bytes) <= size.into())
        });
        Ok(constant
            .map_or(Window { arrays: [self.state.memory, self.state.undefined], index: address }, |found| found.0))
    }

    pub(super) fn fill_block(&mut self, to: Symbolic, byte: Term, length: Term) -> Result<(), Halt> {
        if let Some(words) = self.words(length) {
            return words.into_iter().try_for_each(|(offset, size)| {
                let word = (1..size).fold(byte, |word, _| self.cx.terms.concat(word, byte));
                let (at, word) = (self.advanced(to, offset), self.defined(word));
                self.write(at, word, Access::PLAIN, Terms::TRUE)
            });
        }
        self.change_block(to.bits, length, |terms, [bytes, undefined], index| {
            let none = terms.constant(8, 0);
            let undefined =
                if undefined == Terms::ZEROS { undefined } else { terms.fill(undefined, index, none, length) };
            [terms.fill(bytes, index, byte, length), undefined]
        })
    }

    fn change_block(
        &mut self,
        address: Term,
        length: Term,
        change: impl Fn(&mut Terms, [Term; 2], Term) -> [Term; 2],
    ) -> Result<(), Halt> {
        if self.cx.terms.on_stack(address) {
            let (area, offset) = self.private(address)?;
            self.bound(area, offset, length, true)?;
            self.update(area, offset, length, change);
        } else if !self.cx.addresses.never_read(&mut self.cx.terms, address, length) {
            self.leave(self.footprint(address, length, true));
            self.forget_accesses();
            [self.state.memory, self.state.undefined] =
                change(&mut self.cx.terms, [self.state.memory, self.state.undefined], address);
        }
        Ok(())
    }

    /// Moves `start..end` of a private area into visible memory, at this offset from the entry stack pointer.
    pub fn share(&mut self, area: usize, range: Shared) {
        let (address, length) =
            (self.slot_address(range.slot), self.cx.terms.pointer((range.end - range.start).into()));
        match self.words(length) {
            Some(words) => {
                for (offset, size) in words {
                    let datum = self.read_area(area, range.start + offset as i64, size as i64);
                    let address = self.cx.terms.offset(address, offset);
                    self.write_visible(address, datum);
                }
            }
            None => {
                let (content, terms) = (&self.state.areas[area], &mut self.cx.terms);
                let (cells, from) =
                    (content.cells_in(terms, range.start, range.end), terms.pointer(range.start.into()));
                let [bytes, undefined] = content.arrays(terms, &cells);
                self.state.memory = terms.copy(self.state.memory, address, bytes, from, length);
                self.state.undefined = terms.copy(self.state.undefined, address, undefined, from, length);
            }
        }
        self.forget_accesses();
        let (content, terms) = self.area_mut(area);
        content.uncover(terms, range.start, range.end);
        content.shared.push(range);
        content.shared.sort_unstable();
    }

    /// Takes a range back from visible memory.
    pub fn unshare(&mut self, area: usize, range: Shared) {
        let (address, length) =
            (self.slot_address(range.slot), self.cx.terms.pointer((range.end - range.start).into()));
        let words = self.words(length).filter(|_| !self.is_source());
        let data: Option<Vec<_>> = words.map(|words| {
            let offsets = words.into_iter().map(|(offset, size)| (range.start + offset as i64, size as i64));
            offsets.map(|(offset, size)| (offset, self.read_area(area, offset, size))).collect()
        });
        let (memory, is_source) = (self.state.memory, self.is_source());
        let (content, terms) = self.area_mut(area);
        content.shared.retain(|other| *other != range);
        match data {
            Some(data) => data.into_iter().for_each(|(offset, datum)| content.write(terms, offset, datum)),
            None if is_source => {}
            None => {
                let to = terms.pointer(range.start.into());
                content.bytes = terms.copy(content.bytes, to, memory, address, length);
            }
        }
    }
}
