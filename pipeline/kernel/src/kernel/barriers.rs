//! Which events lie next to a barrier. A compiler barrier leaves no instruction, so it is held to at the volatile accesses on either side of it.

use std::collections::BTreeSet;

use lockstep_semantics::ir::{BlockId, Body, Inst, Point, Sync};
use lockstep_semantics::promises::COMPILER_BARRIER;

fn is_barrier(body: &Body, inst: &Inst) -> bool {
    inst.result().is_some_and(|var| body.vars[var.index()].name.as_deref() == Some(COMPILER_BARRIER))
}

fn is_volatile(inst: &Inst) -> bool {
    inst.access().is_some_and(|(_, access)| access.sync != Sync::Plain)
}

/// Whether a fence can be the next event from a point.
pub(super) fn reaches_fence(body: &Body, from: Point) -> bool {
    let is_event = |inst: &Inst| is_volatile(inst) || matches!(inst, Inst::Fence | Inst::System(_));
    first_from(body, from, &is_event).iter().any(|stop| matches!(stop.1, Inst::Fence))
}

/// The barriers, calls and volatile accesses that can be the first after a point.
fn next_stops(body: &Body, after: Point) -> Vec<(Point, &Inst)> {
    let is_stop = |inst: &Inst| is_barrier(body, inst) || is_volatile(inst) || matches!(inst, Inst::Call(_));
    first_from(body, Point { index: after.index + 1, ..after }, &is_stop)
}

fn first_from<'b>(body: &'b Body, from: Point, is_stop: &dyn Fn(&Inst) -> bool) -> Vec<(Point, &'b Inst)> {
    let (mut stops, mut seen) = (Vec::new(), BTreeSet::new());
    let mut pending = vec![from];
    while let Some(point) = pending.pop() {
        match body.inst(point) {
            Some(inst) if is_stop(inst) => stops.push((point, inst)),
            Some(_) => pending.push(Point { index: point.index + 1, ..point }),
            None => pending.extend(
                body[point.block]
                    .terminator
                    .successors()
                    .into_iter()
                    .filter(|&next| seen.insert(next))
                    .map(Point::start_of),
            ),
        }
    }
    stops
}

/// The volatile accesses that have no other, and no call, between them and a compiler barrier.
pub fn beside_compiler_barriers(body: &Body) -> BTreeSet<Point> {
    let mut beside = BTreeSet::new();
    if !body.insts().any(|inst| is_barrier(body, inst)) {
        return beside;
    }
    for (block, content) in body.blocks.iter().enumerate() {
        for (index, (inst, _)) in content.insts.iter().enumerate() {
            let point = Point { block: BlockId::from_index(block), index };
            if is_barrier(body, inst) {
                beside
                    .extend(next_stops(body, point).into_iter().filter(|stop| is_volatile(stop.1)).map(|stop| stop.0));
            } else if is_volatile(inst) && next_stops(body, point).iter().any(|stop| is_barrier(body, stop.1)) {
                beside.insert(point);
            }
        }
    }
    beside
}
