//! What the rounds of a loop change. It starts as nothing, and grows until a round changes no more.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use lockstep_checker::Obstacle;
use lockstep_semantics::ir::{Inst, Var};
use lockstep_semantics::meaning::{Domain, Origin};
use lockstep_semantics::module::SymbolId;
use lockstep_semantics::symbolic::{Area, State, Symbolic};
use lockstep_semantics::term::{MEMORY, Node, Term, Terms, Unknown};

use super::accesses::{forgotten, is_in_any};
use super::loops::Round;
use super::{Collector, Runner};
use crate::layout::Kind;
use crate::places::Span;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Changes {
    /// With whether it may come to point into other locals than at first.
    slots: BTreeMap<Slot, bool>,
    locals: BTreeSet<usize>,
    pieces: BTreeSet<Piece>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Slot {
    Variable(Var),
    /// Of a local: an offset and a size.
    Cell(usize, i64, i64),
}

/// Visible memory, in terms that outlast one symbolic run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Piece {
    Global(SymbolId, i128, u128),
    Granted(usize),
    Device(u128, u128),
    Everything,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Target {
    OffStack,
    Local(usize),
    Anywhere,
}

fn escape() -> Obstacle {
    Obstacle::Unsupported("the address of a local in memory that an annotated loop changes".into())
}

fn holds_stack_address(terms: &Terms, area: &Area) -> bool {
    terms.on_stack(area.bytes) || area.cells.values().any(|cell| terms.on_stack(cell.bits))
}

fn content(terms: &mut Terms, state: &State, slot: Slot) -> Option<Symbolic> {
    match slot {
        Slot::Variable(var) => state.vars.get(&var).copied(),
        Slot::Cell(local, offset, size) => Some(state.areas[local].read(terms, offset, size)),
    }
}

/// That every bit that is indeterminate in `later` is so in `general`.
fn is_as_determinate(terms: &mut Terms, general: Term, later: Term) -> Term {
    let determinate = terms.not(general);
    let lost = terms.and(later, determinate);
    terms.is_zero(lost)
}

/// The instructions of the innermost loop around the runner.
fn loop_instructions<'s>(runner: &Runner<'_, 's>) -> impl Iterator<Item = &'s Inst> + use<'s> {
    let program = runner.side.program;
    let head = program.loops.around(runner.state.point.block).last().copied();
    let blocks =
        program.body.block_ids().filter(move |&block| head.is_some_and(|head| program.loops.contains(head, block)));
    blocks.flat_map(|block| &program.body[block].insts).map(|inst| &inst.0)
}

impl Collector<'_> {
    fn target(&self, terms: &mut Terms, value: Term) -> Target {
        match terms.on_stack(value) {
            false => Target::OffStack,
            true if terms.width(value) != terms.pointer_width() => Target::Anywhere,
            true => self.logic.places.local_of(terms, value).map_or(Target::Anywhere, |found| Target::Local(found.0)),
        }
    }

    pub(super) fn forget_private_changes(&mut self, runner: &mut Runner<'_, '_>) -> Result<(), Obstacle> {
        let changes = self.changes.get(&runner.state.point).cloned().unwrap_or_default();
        for (&slot, &is_loose) in &changes.slots {
            let terms = &mut runner.cx.terms;
            let Some(old) = content(terms, runner.state, slot) else { continue };
            let name = match slot {
                Slot::Variable(var) => runner.side.program.body.vars[var.index()].name.as_deref().unwrap_or("value"),
                Slot::Cell(local, ..) => &runner.side.areas[local].name,
            };
            let target = if is_loose { Target::Anywhere } else { self.target(terms, old.bits) };
            let unknown = Unknown { name: name.into(), on_stack: target == Target::Anywhere, ..Unknown::default() };
            let mut bits = terms.declare(unknown, terms.width(old.bits));
            if let Target::Local(local) = target {
                bits = terms.add(self.logic.places.locals[local].base, bits);
            }
            let datum = Symbolic { bits, undefined: old.undefined, origin: Origin::UNKNOWN };
            match slot {
                Slot::Variable(var) => runner.set(var, datum),
                Slot::Cell(local, offset, _) => {
                    Rc::make_mut(&mut runner.state.areas[local]).write(terms, offset, datum)
                }
            }
        }
        for &local in &changes.locals {
            let (area, terms) = runner.area_mut(local);
            if holds_stack_address(terms, area) {
                return Err(escape());
            }
            area.undefined = area.arrays(terms, &area.cells_in(terms, i64::MIN, i64::MAX))[1];
            (area.bytes, area.cells) = (terms.fresh("changed", MEMORY), BTreeMap::new());
        }
        Ok(())
    }

    /// The visible memory that may change, besides what `loop assigns` has listed. `None` for all of it.
    fn changing_spans(&self, runner: &mut Runner<'_, '_>, listed: Option<Vec<Span>>) -> Option<Vec<Span>> {
        let (mut spans, terms) = (listed.unwrap_or_default(), &mut runner.cx.terms);
        for piece in self.changes.get(&runner.state.point).iter().flat_map(|changes| &changes.pieces) {
            spans.push(match *piece {
                Piece::Global(id, offset, size) => {
                    [terms.offset(self.logic.places.global(id)?.start, offset), terms.pointer(size as i128)]
                }
                Piece::Granted(index) => self.logic.grants.get(index)?.span,
                Piece::Device(address, size) => [address, size].map(|number| terms.pointer(number as i128)),
                Piece::Everything => return None,
            });
        }
        Some(spans)
    }

    pub(super) fn forget_visible_changes(
        &mut self,
        runner: &mut Runner<'_, '_>,
        listed: Option<Vec<Span>>,
    ) -> Result<(), Obstacle> {
        let spans = self.changing_spans(runner, listed);
        let (terms, before) = (&mut runner.cx.terms, runner.state.memory);
        runner.state.memory = match spans {
            Some(spans) => spans.into_iter().fold(before, |memory, span| forgotten(terms, memory, span)),
            None => {
                let anything = terms.fresh("changed", MEMORY);
                self.logic.places.initialised(&self.spec.module, terms, anything, false)
            }
        };
        if runner.state.memory != before && terms.on_stack(before) { Err(escape()) } else { Ok(()) }
    }

    /// The condition that the runner's state is a case of the round's. What plainly is not gets noted as changing.
    pub(super) fn covers(
        &mut self,
        runner: &mut Runner<'_, '_>,
        round: &Round,
        listed: Option<Vec<Span>>,
    ) -> Result<Term, Obstacle> {
        let (point, general) = (runner.state.point, &round.state);
        let known = self.changes.get(&point).cloned().unwrap_or_default();
        let (mut changes, mut goals) = (known.clone(), Vec::new());
        if runner.state.path.shared_with(&general.path) < general.path.literals().len() {
            goals.push(general.path.condition(&mut runner.cx.terms));
        }
        let program = runner.side.program;
        let assigned: BTreeSet<Var> = loop_instructions(runner).filter_map(Inst::result).collect();
        let live = program.liveness.before(&program.body, point.block, point.index);
        let mut slots: Vec<_> = live.into_iter().map(Slot::Variable).collect();
        slots.extend(self.compare_locals(runner, general, &mut changes, &mut goals)?);
        for slot in slots {
            let terms = &mut runner.cx.terms;
            // What is wholly indeterminate stands for anything.
            let Some(ours) = content(terms, general, slot).filter(|it| terms.signed_value(it.undefined) != Some(-1))
            else {
                continue;
            };
            let Some(theirs) = content(terms, runner.state, slot) else {
                goals.push(Terms::FALSE);
                continue;
            };
            goals.push(is_as_determinate(terms, ours.undefined, theirs.undefined));
            match (known.slots.get(&slot), slot) {
                _ if terms.same(ours.bits, theirs.bits) => {}
                (Some(&is_loose), _) => {
                    let [before, after] = [ours, theirs].map(|datum| self.target(terms, datum.bits));
                    if before != after && before != Target::Anywhere {
                        goals.extend(is_loose.then_some(Terms::FALSE));
                        changes.slots.insert(slot, true);
                    }
                }
                (None, Slot::Variable(var)) if !assigned.contains(&var) => goals.push(terms.eq(ours.bits, theirs.bits)),
                (None, _) => _ = changes.slots.insert(slot, false),
            }
        }
        self.note_visible_changes(runner, general.memory, listed.is_some(), &mut changes.pieces);
        goals.push(self.covers_visible_memory(runner, round, listed)?);
        self.has_widened |= changes != known;
        self.changes.insert(point, changes);
        Ok(runner.cx.terms.all(goals))
    }

    /// Gives the cells that are still to be compared.
    fn compare_locals(
        &self,
        runner: &mut Runner<'_, '_>,
        general: &State,
        changes: &mut Changes,
        goals: &mut Vec<Term>,
    ) -> Result<Vec<Slot>, Obstacle> {
        let (terms, mut slots) = (&mut runner.cx.terms, Vec::new());
        let pairs = general.areas.iter().zip(&runner.state.areas).enumerate();
        for (local, (ours, theirs)) in pairs.filter(|(_, (ours, theirs))| ours != theirs && (ours.live || theirs.live))
        {
            if ours.live != theirs.live || ours.size != theirs.size {
                return Err(Obstacle::Unsupported(
                    "a local whose life starts or ends between two rounds of a loop".into(),
                ));
            }
            if changes.locals.contains(&local)
                || !terms.same(ours.bytes, theirs.bytes)
                || !terms.same(ours.undefined, theirs.undefined)
            {
                if holds_stack_address(terms, theirs) {
                    return Err(escape());
                }
                changes.locals.insert(local);
                let offset = terms.fresh("offset", terms.pointer_width());
                let [before, after] = [ours, theirs].map(|area| {
                    let undefined = area.arrays(terms, &area.cells_in(terms, i64::MIN, i64::MAX))[1];
                    terms.load(undefined, offset, 8)
                });
                goals.push(is_as_determinate(terms, before, after));
            } else {
                let cells = ours.cells.iter().chain(&theirs.cells);
                slots.extend(
                    cells.map(|(&offset, cell)| Slot::Cell(local, offset, (terms.width(cell.bits) / 8).into())),
                );
            }
        }
        Ok(slots)
    }

    /// Follows the stores of a round back to its start. With `loop assigns`, only what that cannot list is noted.
    fn note_visible_changes(
        &self,
        runner: &mut Runner<'_, '_>,
        start: Term,
        is_listed: bool,
        pieces: &mut BTreeSet<Piece>,
    ) {
        let terms = &mut runner.cx.terms;
        let (mut pending, mut seen) = (vec![terms.normal(runner.state.memory)], BTreeSet::new());
        // Stores are kept in order of address, so those of the round may lie beneath older ones.
        let older: BTreeSet<Term> = terms.cone([terms.normal(start)]).into_iter().collect();
        let old_stores: BTreeSet<_> = older
            .iter()
            .filter_map(
                |&it| if let Node::Store { address, value, .. } = terms[it] { Some((address, value)) } else { None },
            )
            .collect();
        while let Some(memory) = pending.pop() {
            let (beneath, address, length) = match terms[memory] {
                _ if older.contains(&memory) || !seen.insert(memory) => continue,
                Node::Store { memory, address, value } if old_stores.contains(&(address, value)) => {
                    pending.push(memory);
                    let width = terms.width(value);
                    let [before, after] = [start, runner.state.memory].map(|memory| terms.load(memory, address, width));
                    if terms.same(before, value) || terms.same(before, after) {
                        continue;
                    }
                    (memory, address, Some((width / 8).into()))
                }
                Node::Store { memory, address, value } => (memory, address, Some((terms.width(value) / 8).into())),
                Node::Fill { memory, to, length, .. } | Node::Copy { memory, to, length, .. } => {
                    (memory, to, terms.value(length))
                }
                Node::Op(_, [_, then, otherwise]) => {
                    pending.extend([then, otherwise]);
                    continue;
                }
                _ => {
                    pieces.extend((!is_listed).then_some(Piece::Everything));
                    continue;
                }
            };
            pending.push(beneath);
            let piece = self.piece(terms, address, length);
            pieces.extend((!is_listed || matches!(piece, Piece::Device(..))).then_some(piece));
        }
    }

    fn piece(&self, terms: &mut Terms, address: Term, length: Option<u128>) -> Piece {
        if let Some(global) = self.logic.places.base_of(terms, address).filter(|base| base.kind != Kind::Opaque) {
            let (offset, size) = terms.distance(address, global.start).zip(length).unwrap_or((0, global.size.into()));
            return Piece::Global(global.id, offset, size);
        } else if let Some((address, size)) = terms.value(address).zip(length) {
            return Piece::Device(address, size);
        }
        let (parts, _) = terms.summands(address);
        let is_base = |start: Term| terms.summands(start).0.iter().any(|part| part.1 == 1 && parts.contains(part));
        let found: Vec<_> = self.logic.grants.iter().map(|grant| grant.span[0]).map(is_base).collect();
        match found.iter().filter(|&&is_base| is_base).count() {
            1 => found.iter().position(|&is_base| is_base).map_or(Piece::Everything, Piece::Granted),
            _ => Piece::Everything,
        }
    }

    fn covers_visible_memory(
        &self,
        runner: &mut Runner<'_, '_>,
        round: &Round,
        listed: Option<Vec<Span>>,
    ) -> Result<Term, Obstacle> {
        let spans = self.changing_spans(runner, listed);
        let (terms, state) = (&mut runner.cx.terms, &*runner.state);
        if terms.on_stack(state.memory) && !terms.same(state.memory, round.first_memory) {
            return Err(escape());
        }
        // Any address will do, and one that is counted from a span makes the bounds of that span simple.
        let mut address = terms.fresh("offset", terms.pointer_width());
        if let Some(span) = spans.iter().flatten().max_by_key(|span| terms.value(span[1]).unwrap_or(u128::MAX)) {
            address = terms.add(span[0], address);
        }
        let [before, after] = [round.state.undefined, state.undefined].map(|memory| terms.load(memory, address, 8));
        let is_determinate = is_as_determinate(terms, before, after);
        // Where everything may change, the constants still do not, since no valid write reaches them.
        let Some(spans) = spans else { return Ok(is_determinate) };
        let [before, after] = [round.first_memory, state.memory].map(|memory| terms.load(memory, address, 8));
        let excuses = [is_in_any(terms, &spans, address), terms.eq(before, after)];
        let is_kept = terms.any(excuses);
        Ok(terms.and(is_determinate, is_kept))
    }
}
