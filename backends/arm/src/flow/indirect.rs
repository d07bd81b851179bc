//! Decides what an indirect branch is: a return, a call, a jump through a table, or a computed `goto`.
//!
//! The decision is a guess from one path. Whatever it is, the IR does what the machine does, or faults.

use std::collections::BTreeSet;

use lockstep_semantics::ir::{BlockId, Fault, Terminator, Value};

use super::path::Path;
use super::{Frame, Point, Walker, tables};
use crate::cpu::{Destination, IndirectJump};
use crate::instruction::Position;
use crate::program::{Interworking, Isa, Location};

impl<'a> Walker<'a> {
    /// Runs the IR from the entry to the current block. Ends the block if that is no longer affordable.
    fn path(&mut self, frame: usize) -> Option<Path<'a>> {
        let ir = self.ir.builder();
        let (block, cost) = (ir.current_block()?, ir.body().blocks.len());
        let path = (cost <= self.path_budget)
            .then(|| Path::to(self.program, self.convention, ir.body(), block, self.frames[frame].entry));
        drop(ir);
        self.path_budget = self.path_budget.saturating_sub(cost);
        if path.is_none() {
            self.unsupported("too many indirect branches".into());
        }
        path
    }

    pub(super) fn call_indirect(&mut self, next: Point, target: Value) {
        let Some(path) = self.path(next.frame) else { return };
        self.link(next);
        self.transfer_indirect(&path, next.frame, target, Some(next));
    }

    /// Where the pointer seems to be a run-time helper or a long call, that case is a direct call.
    fn transfer_indirect(&mut self, path: &Path, frame: usize, target: Value, next: Option<Point>) {
        let known = path.location(target).map(|pointer| (pointer, self.destination(pointer)));
        let is_function = |to: Destination| self.program.functions.contains_key(&to.at);
        let direct = known.filter(|&(_, to)| path.is_immediate(target) && is_function(to) || self.helper(to).is_some());
        if let Some((pointer, to)) = direct {
            let otherwise = self.ir.fork(self.ir.wrap(target).equals(self.ir.link(pointer)));
            self.transfer(frame, to, next);
            self.ir.builder().switch_to(otherwise);
        }
        self.machine_call(frame, target, None, next);
    }

    fn destination(&self, pointer: Location) -> Destination {
        let (at, isa) = self.program.code_at(pointer);
        Destination { at, isa, symbol: None }
    }

    /// The target as an interworking branch would have to give it.
    fn pointer(&self, isa: Isa, jump: IndirectJump) -> Value {
        let target = self.ir.wrap(jump.target);
        match isa {
            _ if jump.exchanges || self.program.target.interworking == Interworking::Needless => target,
            Isa::Thumb => target | 1,
            _ => target & !3,
        }
        .value
    }

    pub(super) fn jump_indirect(&mut self, point: Point, next: Point, jump: IndirectJump) {
        let pointer = self.pointer(point.position.isa, jump);
        // The link register is an ordinary one too, so it may hold the target of a `goto`.
        if jump.is_return && self.labels(point.frame).next().is_none() {
            return self.return_from(point.frame, pointer);
        }
        let Some(path) = self.path(point.frame) else { return };
        let is_stub = self.frames[point.frame].is_stub;
        if path.is_return_address(jump.target) {
            self.return_from(point.frame, pointer);
        } else if let Some(known) = path.location(jump.target).filter(|_| is_stub) {
            let holds = self.ir.wrap(jump.target).equals(self.ir.link(known));
            self.ir.builder().guard(holds.value, Fault::StrayJump);
            let (at, isa) = tables::landing(self.program, known, point.position.isa, jump);
            self.jump(point, Destination { at, isa, symbol: None });
        } else if !self.switch_by_table(&path, point, jump) {
            self.jump_without_table(&path, point, next, jump);
        }
    }

    fn jump_without_table(&mut self, path: &Path, point: Point, next: Point, jump: IndirectJump) {
        let link = Value::Var(self.convention.link_register());
        if path.location(link) == Some(next.position.pointer()) && path.is_immediate(link) {
            // `mov lr, pc` and a jump are the call of a processor without `blx`.
            let links = self.ir.get(self.convention.link_register()).equals(self.ir.link(next.position.pointer()));
            self.ir.builder().guard(links.value, Fault::StrayJump);
            self.transfer_indirect(path, point.frame, self.pointer(point.position.isa, jump), Some(next));
        } else {
            self.undecided.extend(self.ir.builder().current_block().map(|block| (block, point, jump)));
        }
    }

    pub(super) fn jump_through_table(&mut self, point: Point, jump: IndirectJump) {
        if self.path(point.frame).is_some_and(|path| !self.switch_by_table(&path, point, jump)) {
            self.unsupported("a jump table that could not be read".into());
        }
    }

    fn switch_by_table(&mut self, path: &Path, point: Point, jump: IndirectJump) -> bool {
        let (program, isa) = (self.program, point.position.isa);
        let accepts = |pointer| {
            let (at, landing_isa) = tables::landing(program, pointer, isa, jump);
            self.is_inside(point.frame, at) && landing_isa == isa
        };
        let Some((shape, pointers)) = tables::find(program, path, jump, &accepts) else { return false };
        let Some(block) = self.ir.builder().current_block() else { return false };
        let default = self.stray_block();
        let cases = pointers.iter().map(|&(index, pointer)| (index, self.case_block(point, jump, pointer))).collect();
        self.switch_on_target(point, jump, pointers.iter().map(|case| case.1).collect(), default);
        let landings = pointers.iter().map(|case| tables::landing(program, case.1, isa, jump).0);
        self.table_targets.extend(landings);
        self.tables.push(tables::Table { block, site: point.position.site(), shape, cases, default });
        true
    }

    fn stray_block(&self) -> BlockId {
        let mut ir = self.ir.builder();
        let (current, stray) = (ir.current_block(), ir.new_block());
        ir.switch_to(stray);
        ir.terminate(Terminator::Fault(Fault::StrayJump));
        current.into_iter().for_each(|block| ir.switch_to(block));
        stray
    }

    fn case_block(&mut self, from: Point, jump: IndirectJump, pointer: Location) -> BlockId {
        let position = Position::new(tables::landing(self.program, pointer, from.position.isa, jump));
        self.block(Point { position, ..from })
    }

    /// `pointers` are in the region of the frame's function.
    fn switch_on_target(&mut self, from: Point, jump: IndirectJump, pointers: BTreeSet<Location>, default: BlockId) {
        let start = Location { offset: 0, ..self.frames[from.frame].start };
        let value = (self.ir.wrap(jump.target) - self.ir.link(start)).value;
        let case = |pointer: Location| (pointer.offset as u128, self.case_block(from, jump, pointer));
        let cases = pointers.into_iter().map(case).collect();
        self.end(Terminator::Switch { value, cases, default });
    }

    pub(super) fn goto_or_tail_call(&mut self, point: Point, jump: IndirectJump) {
        let Some(path) = self.path(point.frame) else { return };
        let isa = point.position.isa;
        let mut labels: BTreeSet<Location> = self.labels(point.frame).collect();
        let is_label = |pointer| self.is_inside(point.frame, self.program.code_at(pointer).0);
        let mut computed = path.possible_locations(jump.target);
        computed.retain(|&pointer| is_label(pointer));
        computed.extend(tables::initial_pointers(self.program, &path, jump, &is_label));
        if jump.is_return && computed.is_empty() {
            return self.return_from(point.frame, self.pointer(isa, jump));
        }
        let is_goto = !computed.is_empty()
            || !path.frame_is_gone() && !labels.is_empty()
            || labels.iter().any(|label| !self.table_targets.contains(label));
        if is_goto {
            labels.extend(computed.into_iter().map(|pointer| self.program.code_at(pointer).0));
            // A linked image has no relocations that would show the labels in other tables.
            labels.extend(
                self.table_targets.iter().filter(|&&at| self.program.linked && self.is_inside(point.frame, at)),
            );
            let thumb = isa == Isa::Thumb;
            let low_bits = if thumb && jump.exchanges { 1..=1 } else { 0..=i64::from(thumb) };
            let pointers = labels.iter().flat_map(|label| low_bits.clone().map(|bit| label.moved(bit))).collect();
            let default = self.stray_block();
            self.switch_on_target(point, jump, pointers, default);
            if !path.frame_is_gone() {
                return;
            }
            self.ir.builder().switch_to(default);
        }
        self.transfer_indirect(&path, point.frame, self.pointer(isa, jump), None);
    }

    /// The places inside a function whose addresses relocations take.
    fn labels(&self, frame: usize) -> impl Iterator<Item = Location> {
        let (program, Frame { start, end, .. }) = (self.program, self.frames[frame]);
        let end = Location { offset: end.unwrap_or(i64::MAX).max(start.offset), ..start };
        let places = program.addresses_taken().range(start..end).map(|&pointer| program.code_at(pointer).0);
        places.filter(move |&at| self.is_inside(frame, at))
    }
}
