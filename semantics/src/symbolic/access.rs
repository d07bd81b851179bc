//! Finds what an address refers to (a private area, a constant, or visible memory) and reads or writes it.

use super::area::{chosen, joined, part, size_of};
use super::{Addresses, Executor, Footprint, Halt, Root, Shared, SideKind, Symbolic};
use crate::bits::{Width, signed};
use crate::ir::{Access, Fault, Sync};
use crate::meaning::{Domain, Origin};
use crate::op::Op;
use crate::term::{Node, Term, Terms};
use crate::types::{AccessType, TypeKind};

/// An array with the array of its indeterminate bits, and an index into both.
pub(super) struct Window {
    pub arrays: [Term; 2],
    pub index: Term,
}

impl<A: Addresses> Executor<'_, '_, A> {
    /// The area that an address is computed from, and the offset in it.
    pub fn area_of(&mut self, address: Term) -> Option<(usize, Term)> {
        if !self.cx.terms.on_stack(address) {
            return None;
        }
        let (parts, _) = self.cx.terms.summands(address);
        let base = parts.iter().find(|part| self.cx.terms.on_stack(part.0))?.0;
        let area = self.side.areas.iter().position(|area| area.base == base)?;
        let offset = self.cx.terms.sub(address, self.side.areas[area].start);
        (!self.cx.terms.on_stack(offset)).then_some((area, offset))
    }

    pub fn slot_address(&mut self, slot: i64) -> Term {
        self.cx.terms.offset(self.cx.entry_stack_pointer, slot.into())
    }

    /// The address and size of each local that has escaped.
    pub(super) fn shared_locals(&mut self) -> Vec<(Term, u64)> {
        let ranges = self.state.areas.iter().flat_map(|area| &area.shared).filter(|range| range.end != i64::MAX);
        let ranges: Vec<Shared> = ranges.copied().collect();
        ranges.into_iter().map(|range| (self.slot_address(range.slot), (range.end - range.start) as u64)).collect()
    }

    /// An address that chooses between bases, as the condition and the two addresses.
    fn alternatives(&mut self, address: Term) -> Option<[Term; 3]> {
        let (parts, _) = self.cx.terms.summands(address);
        let (whole, [condition, then, otherwise]) = parts.into_iter().find_map(|(part, factor)| {
            let Node::Op(Op::Select, operands) = self.cx.terms[part] else { return None };
            (factor == 1 && (self.cx.terms.on_stack(part) || self.may_be_constant(part, 4))).then_some((part, operands))
        })?;
        let terms = &mut self.cx.terms;
        let rest = terms.sub(address, whole);
        Some([condition, terms.add(rest, then), terms.add(rest, otherwise)])
    }

    fn may_be_constant(&mut self, address: Term, depth: u32) -> bool {
        match self.cx.terms[address] {
            Node::Op(Op::Select, [_, then, otherwise]) => {
                depth > 0 && (self.may_be_constant(then, depth - 1) || self.may_be_constant(otherwise, depth - 1))
            }
            _ => !self.constants_near(address).is_empty(),
        }
    }

    /// Runs `action` on the part of the path on which the condition holds. `None` if that is empty or undefined.
    fn provided<T>(
        &mut self,
        condition: Term,
        action: impl FnOnce(&mut Self) -> Result<T, Halt>,
    ) -> Result<Option<T>, Halt> {
        let Some(narrower) = self.state.path.and(&self.cx.terms, condition) else { return Ok(None) };
        let wider = std::mem::replace(&mut self.state.path, narrower);
        let result = action(self);
        self.state.path = wider;
        match result {
            Err(Halt::Undefined) => self.assume_not(condition).map(|()| None),
            result => result.map(Some),
        }
    }

    pub(super) fn read(&mut self, at: Symbolic, size: u64, access: Access) -> Result<Symbolic, Halt> {
        if let Some([condition, then, otherwise]) = self.alternatives(at.bits) {
            let opposite = self.cx.terms.not(condition);
            let a = self.provided(condition, |this| this.read(Symbolic { bits: then, ..at }, size, access))?;
            let b = self.provided(opposite, |this| this.read(Symbolic { bits: otherwise, ..at }, size, access))?;
            return a
                .zip(b)
                .map(|(a, b)| chosen(&mut self.cx.terms, condition, a, b))
                .or(a)
                .or(b)
                .ok_or(Halt::Undefined);
        }
        if !self.cx.terms.on_stack(at.bits) {
            self.visit(at, size, false, access)?;
            let is_pointer = |ty: AccessType| matches!(self.side.kind, SideKind::Source(module) if matches!(module.types[ty.scalar].kind, TypeKind::Pointer(_)));
            let root = if access.ty.is_some_and(is_pointer) { Root::Loaded } else { Root::Unknown };
            return Ok(Symbolic { origin: root.into(), ..self.read_visible(at.bits, size) });
        }
        let (area, offset) = self.private(at.bits)?;
        let length = self.cx.terms.pointer(size.into());
        self.bound(area, offset, length, false)?;
        self.visit_escaped(area, offset, size, false, access)?;
        if let Some(offset) = self.cx.terms.signed_value(offset) {
            return Ok(self.read_area(area, offset as i64, size as i64));
        }
        let window = self.window(area, offset, length, false);
        let private = self.read_window(&window, size);
        // Unnamed arguments go on from the saved registers into the caller's stack.
        let Some(&beyond) = self.state.areas[area].shared.iter().find(|range| range.end == i64::MAX) else {
            return Ok(private);
        };
        let (address, inside) =
            (self.shared_address(beyond, offset), self.cx.terms.with_constant(Op::Slt, offset, beyond.start.into()));
        let callers = self.read_visible(address, size);
        Ok(chosen(&mut self.cx.terms, inside, private, callers))
    }

    /// Stores only where `condition` holds.
    pub(super) fn write(&mut self, at: Symbolic, datum: Symbolic, access: Access, condition: Term) -> Result<(), Halt> {
        let size = size_of(&self.cx.terms, &datum) as u64;
        if self.cx.terms.on_stack(at.bits)
            && let Some([choice, then, otherwise]) = self.alternatives(at.bits)
        {
            for (holds, address) in [(choice, then), (self.cx.terms.not(choice), otherwise)] {
                let both = self.cx.terms.and(condition, holds);
                self.provided(holds, |this| this.write(Symbolic { bits: address, ..at }, datum, access, both))?;
            }
            return Ok(());
        }
        let mut datum = datum;
        if condition != Terms::TRUE {
            let old = self.read(at, size, Access::PLAIN)?;
            datum = chosen(&mut self.cx.terms, condition, datum, old);
        }
        if !self.cx.terms.on_stack(at.bits) {
            self.visit(at, size, true, access)?;
            self.write_visible(at.bits, datum);
            return Ok(());
        }
        let (area, offset) = self.private(at.bits)?;
        let length = self.cx.terms.pointer(size.into());
        self.bound(area, offset, length, true)?;
        self.visit_escaped(area, offset, size, true, access)?;
        match self.cx.terms.signed_value(offset) {
            Some(offset) => self.write_area(area, offset as i64, datum),
            None => self.update(area, offset, length, |terms, [bytes, undefined], index| {
                [terms.store(bytes, index, datum.bits), terms.store(undefined, index, datum.undefined)]
            }),
        }
        Ok(())
    }

    pub(super) fn private(&mut self, address: Term) -> Result<(usize, Term), Halt> {
        self.area_of(address)
            .ok_or_else(|| Halt::Unsupported("an access through a stack address that cannot be traced".into()))
    }

    fn visit(&mut self, at: Symbolic, size: u64, write: bool, access: Access) -> Result<(), Halt> {
        let record = match (self.side.kind, access.ty.and_then(|ty| ty.member_of)) {
            (SideKind::Source(module), Some((record, offset))) => Some((offset, module.types[record].size)),
            _ => None,
        };
        let length = self.cx.terms.pointer(size.into());
        self.leave(Footprint { plain: access.sync == Sync::Plain, record, ..self.footprint(at.bits, length, write) });
        self.assume_valid(at, size, write, access)
    }

    pub(super) fn footprint(&self, address: Term, length: Term, write: bool) -> Footprint {
        let (path, point) = (self.state.path.clone(), self.state.point);
        Footprint { path, address, length, write, plain: false, record: None, point }
    }

    pub(super) fn leave(&mut self, footprint: Footprint) {
        let side = usize::from(!self.is_source());
        if let Some(size) = self.cx.terms.value(footprint.length).filter(|_| footprint.plain) {
            self.cx.plain_accesses[side].push((footprint.path.clone(), footprint.address, size as u64));
        }
        self.cx.addresses.note_access(side, footprint);
    }

    fn visit_escaped(&mut self, area: usize, offset: Term, size: u64, write: bool, access: Access) -> Result<(), Halt> {
        match self.state.areas[area].shared[..] {
            [range] if self.is_source() && range.end != i64::MAX && access.ty.is_some() => {
                let address = self.shared_address(range, offset);
                self.assume_typed(address, size, write, access)
            }
            _ => Ok(()),
        }
    }

    /// A source stays inside its local. Object code must stay above its stack pointer, and store inside a buffer.
    pub(super) fn bound(&mut self, area: usize, offset: Term, length: Term, write: bool) -> Result<(), Halt> {
        let content = &self.state.areas[area];
        let open_ended = content.shared.iter().any(|range| range.end == i64::MAX);
        let size = content.size.or_else(|| self.side.areas[area].size.map(|size| self.cx.terms.pointer(size.into())));
        match (size, self.side.kind) {
            _ if !content.live => Err(Halt::Undefined),
            (None, SideKind::Object { stack_pointer }) => {
                let top = self.get(stack_pointer).bits;
                let lowest = self.cx.terms.sub(top, self.side.areas[area].start);
                let below = self.cx.terms.slt(offset, lowest);
                let above = self.cx.terms.not(below);
                self.demand(above, "the frame is not used below the stack pointer");
                Ok(())
            }
            (Some(size), _) if !open_ended && (write || self.is_source()) => {
                let terms = &mut self.cx.terms;
                let room = terms.sub(size, length);
                let fits = [terms.ule(length, size), terms.ule(offset, room)];
                let fits = terms.all(fits);
                self.require(fits, Fault::OutOfBounds)
            }
            _ => Ok(()),
        }
    }

    /// Reads up to sixteen bytes at a constant offset, without any check.
    pub fn read_area(&mut self, area: usize, offset: i64, size: i64) -> Symbolic {
        if let Some(split) = self.seam_within(area, offset, size) {
            let (low, high) = (self.read_area(area, offset, split), self.read_area(area, offset + split, size - split));
            return joined(&mut self.cx.terms, low, high);
        }
        match self.shared_at(area, offset) {
            Some(range) => {
                let address = self.slot_address(range.slot + offset - range.start);
                self.read_visible(address, size as u64)
            }
            None => self.state.areas[area].read(&mut self.cx.terms, offset, size),
        }
    }

    pub fn write_area(&mut self, area: usize, offset: i64, datum: Symbolic) {
        let size = size_of(&self.cx.terms, &datum);
        if let Some(split) = self.seam_within(area, offset, size) {
            for (from, length) in [(0, split), (split, size - split)] {
                let piece = part(&mut self.cx.terms, datum, from, length);
                self.write_area(area, offset + from, piece);
            }
        } else if let Some(range) = self.shared_at(area, offset) {
            let address = self.slot_address(range.slot + offset - range.start);
            self.forget_accesses();
            self.write_visible(address, datum);
        } else {
            let (area, terms) = self.area_mut(area);
            area.write(terms, offset, datum);
        }
    }

    fn shared_at(&self, area: usize, offset: i64) -> Option<Shared> {
        self.state.areas[area].shared.iter().find(|range| (range.start..range.end).contains(&offset)).copied()
    }

    fn seam_within(&self, area: usize, offset: i64, size: i64) -> Option<i64> {
        let seams = self.state.areas[area].shared.iter().flat_map(|range| [range.start, range.end]);
        seams.map(|seam| seam.saturating_sub(offset)).find(|split| (1..size).contains(split))
    }

    fn shared_address(&mut self, range: Shared, offset: Term) -> Term {
        let start = self.slot_address(range.slot - range.start);
        self.cx.terms.add(start, offset)
    }

    /// The escaped local that an access is taken to be in, by the constant part of its offset. It must then stay
    /// inside that one, or else outside them all.
    fn escaped_target(&mut self, area: usize, offset: Term, length: Term, write: bool) -> Option<Shared> {
        let anchor = signed(self.cx.terms.summands(offset).1, self.cx.terms.pointer_width()) as i64;
        let ranges = self.state.areas[area].shared.clone();
        let finite = |range: &&Shared| range.end != i64::MAX;
        if self.is_source() && ranges.iter().all(|range| finite(&range)) {
            return ranges.first().copied();
        }
        let target = ranges.iter().filter(finite).find(|range| (range.start..range.end).contains(&anchor)).copied();
        let end = self.cx.terms.add(offset, length);
        for range in ranges.iter().filter(|range| finite(range) || write) {
            let terms = &mut self.cx.terms;
            let [start, limit] = [range.start, range.end.min(1 << 30)].map(|bound| terms.pointer(bound.into()));
            let broken = if target == Some(*range) {
                [terms.slt(offset, start), terms.slt(limit, end), terms.slt(end, offset)].to_vec()
            } else {
                let overlap = [terms.slt(offset, limit), terms.slt(start, end)];
                [terms.all(overlap), terms.slt(end, offset)].to_vec()
            };
            let broken = terms.any(broken);
            let holds = terms.not(broken);
            self.demand(holds, "an indexed access stays in its part of the frame");
        }
        target
    }

    /// The cells that an access at a varying offset may touch. It must miss saved registers and stack addresses.
    fn cells_in_reach(&mut self, area: usize, offset: Term, length: Term) -> Vec<(i64, Symbolic)> {
        let is_frame = !self.is_source() && area == 0;
        let terms = &mut self.cx.terms;
        let anchor = signed(terms.summands(offset).1, terms.pointer_width());
        let varying = terms.offset(offset, -anchor);
        let reach = terms.upper_bound(varying).saturating_add(terms.upper_bound(length));
        let (start, end) =
            if reach < 1 << 24 { (anchor as i64, anchor as i64 + reach as i64) } else { (i64::MIN, i64::MAX) };
        let mut cells = self.state.areas[area].cells_in(terms, start, end);
        if !is_frame || terms.value(offset).and(terms.value(length)).is_some() {
            return cells;
        }
        let mut misses = Vec::new();
        cells.retain(|&(at, cell)| {
            let kept_out = terms.on_stack(cell.bits) || self.cx.saved_registers.contains(&terms.normal(cell.bits));
            if kept_out {
                let (start, size) = (terms.pointer(at.into()), size_of(terms, &cell));
                let (ahead, behind) = (terms.sub(start, offset), terms.sub(offset, start));
                let overlap = [terms.ult(ahead, length), terms.with_constant(Op::Ult, behind, size.into())];
                let overlap = terms.any(overlap);
                misses.push(terms.not(overlap));
            }
            !kept_out
        });
        let misses = terms.all(misses);
        self.demand(misses, "an indexed access misses the saved registers");
        cells
    }

    pub(super) fn window(&mut self, area: usize, offset: Term, length: Term, write: bool) -> Window {
        if let Some(range) = self.escaped_target(area, offset, length, write) {
            return Window {
                arrays: [self.state.memory, self.state.undefined],
                index: self.shared_address(range, offset),
            };
        }
        let cells = self.cells_in_reach(area, offset, length);
        let [bytes, undefined] = self.state.areas[area].arrays(&mut self.cx.terms, &cells);
        // A defined source stays inside its local, so a table with a value in every byte gives nothing indeterminate.
        let terms = &self.cx.terms;
        let determinate = cells
            .iter()
            .filter(|cell| terms.value(cell.1.undefined) == Some(0))
            .map(|cell| size_of(terms, &cell.1) as u64);
        let is_full = self.is_source()
            && self.state.areas[area].size.is_none()
            && self.state.areas[area].shared.is_empty()
            && self.side.areas[area].size == Some(determinate.sum());
        Window { arrays: [bytes, if is_full { Terms::ZEROS } else { undefined }], index: offset }
    }

    fn read_window(&mut self, window: &Window, size: u64) -> Symbolic {
        let [bits, undefined] = window.arrays.map(|array| self.cx.terms.load(array, window.index, size as Width * 8));
        Symbolic { bits, undefined, origin: Origin::UNKNOWN }
    }

    pub(super) fn update(
        &mut self,
        area: usize,
        offset: Term,
        length: Term,
        change: impl Fn(&mut Terms, [Term; 2], Term) -> [Term; 2],
    ) {
        if let Some(range) = self.escaped_target(area, offset, length, true) {
            let address = self.shared_address(range, offset);
            self.forget_accesses();
            [self.state.memory, self.state.undefined] =
                change(&mut self.cx.terms, [self.state.memory, self.state.undefined], address);
            return;
        }
        let cells = self.cells_in_reach(area, offset, length);
        let (area, terms) = self.area_mut(area);
        let arrays = area.arrays(terms, &cells);
        [area.bytes, area.undefined] = change(terms, arrays, offset);
        area.cells.retain(|at, _| cells.binary_search_by_key(at, |cell| cell.0).is_err());
    }

    /// Each constant that the address may lie in, as a window on its table and its size.
    pub(super) fn constants_near(&mut self, address: Term) -> Vec<(Window, Option<u64>)> {
        let terms = &mut self.cx.terms;
        let (parts, constant) = terms.summands(address);
        let bases = parts.iter().filter(|part| part.1 == 1 && terms.unknown(part.0).is_some()).map(|part| Some(part.0));
        let mut found = Vec::new();
        for base in bases.chain([None]).collect::<Vec<_>>() {
            let offset = if base.is_some() { signed(constant, terms.pointer_width()) } else { constant as i128 };
            for data in self.cx.addresses.constants(terms, base, offset) {
                let relative = data.base.map_or(address, |base| terms.sub(address, base));
                found.push((
                    Window { arrays: [data.table, Terms::ZEROS], index: terms.offset(relative, -data.start) },
                    data.size,
                ));
            }
        }
        found
    }

    pub fn read_visible(&mut self, address: Term, size: u64) -> Symbolic {
        // Stores there are not followed, so object code that reads it after all may find anything.
        let length = self.cx.terms.pointer(size.into());
        if self.cx.addresses.never_read(&mut self.cx.terms, address, length) {
            let anything = self.cx.terms.fresh("arbitrary", size as Width * 8);
            return self.defined(anything);
        }
        let mut datum =
            self.read_window(&Window { arrays: [self.state.memory, self.state.undefined], index: address }, size);
        for (window, whole) in self.constants_near(address) {
            let room = whole.map(|whole| (i128::from(whole) - i128::from(size) + 1).max(0));
            let inside = room.map_or(Terms::TRUE, |room| self.cx.terms.with_constant(Op::Ult, window.index, room));
            let constant = self.read_window(&window, size);
            datum = chosen(&mut self.cx.terms, inside, constant, datum);
        }
        datum
    }

    pub fn write_visible(&mut self, address: Term, datum: Symbolic) {
        let length = self.cx.terms.pointer(size_of(&self.cx.terms, &datum).into());
        if !self.cx.addresses.never_read(&mut self.cx.terms, address, length) {
            self.state.memory = self.cx.terms.store(self.state.memory, address, datum.bits);
            self.state.undefined = self.cx.terms.store(self.state.undefined, address, datum.undefined);
        }
    }
}
