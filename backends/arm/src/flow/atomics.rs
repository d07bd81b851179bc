//! Checks and completes the sequences that compilers make of atomic operations.
//!
//! An exclusive store is lifted as one that succeeds. That is right only if a failure leads back to the load, with
//! nothing changed.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::ir::{Access, BlockId, Body, Callee, Expr, Inst, Point, Sync, Terminator, Value, Var};
use lockstep_semantics::module::{Module, SymbolId};
use lockstep_semantics::op::Op;
use lockstep_system::{ACQUIRE_FENCE, EXCLUSIVE_STATUS, WEAK_EXCHANGE};
use rustc_hash::{FxHashMap, FxHashSet};

/// The name of a variable that marks an atomic update whose old value goes nowhere. No barrier for loads orders it.
pub const UNREAD_UPDATE: &str = "an update into the zero register";

/// What a function of the source, with all that it may inline, asks for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demands {
    /// It has a weak exchange, or an exclusive store of its own.
    handles_failure: bool,
    has_full_fence: bool,
    releases: bool,
}

impl Demands {
    pub fn of_functions(module: &Module) -> FxHashMap<String, Demands> {
        let body_of = |id: SymbolId| module.function(id).and_then(|function| function.definition.as_ref());
        let mut all: FxHashMap<SymbolId, (Demands, Vec<SymbolId>)> = FxHashMap::default();
        for (id, definition) in module.ids().filter_map(|id| Some((id, body_of(id)?))) {
            let named = definition.body.insts().filter_map(|inst| match inst {
                Inst::Call(call) if let Callee::Direct(callee) = call.form.callee => Some(callee),
                &Inst::Assign(_, Expr::Symbol(symbol)) => Some(symbol),
                _ => None,
            });
            all.insert(id, (Demands::of_body(&definition.body), named.collect()));
        }
        let reached = |start: SymbolId| {
            let (mut sum, mut seen, mut open) = (Demands::default(), FxHashSet::default(), vec![start]);
            while let Some(id) = open.pop() {
                let Some((own, callees)) = all.get(&id).filter(|_| seen.insert(id)) else { continue };
                sum.handles_failure |= own.handles_failure;
                sum.has_full_fence |= own.has_full_fence;
                sum.releases |= own.releases;
                open.extend(callees);
            }
            sum
        };
        let asks_anything = all.values().any(|(own, _)| own.handles_failure || own.has_full_fence || own.releases);
        let demands = |id| if asks_anything { reached(id) } else { Demands::default() };
        all.keys().map(|&id| (module[id].name.to_string(), demands(id))).collect()
    }

    fn of_body(body: &Body) -> Demands {
        Demands {
            handles_failure: marks(body, WEAK_EXCHANGE) > 0 || body.insts().any(|inst| status_of(inst).is_some()),
            has_full_fence: body.insts().filter(|inst| matches!(inst, Inst::Fence)).count()
                > marks(body, ACQUIRE_FENCE),
            releases: body.insts().any(releases),
        }
    }
}

fn marks(body: &Body, name: &str) -> usize {
    body.vars.iter().filter(|var| var.name.as_deref() == Some(name)).count()
}

fn releases(inst: &Inst) -> bool {
    matches!(inst, Inst::Store { access: Access { sync: Sync::Atomic { ordered: true, .. }, .. }, .. })
}

fn status_of(inst: &Inst) -> Option<Var> {
    if let Inst::System(system) = inst { system.result.filter(|_| &*system.name == EXCLUSIVE_STATUS) } else { None }
}

fn is_exclusive(inst: &Inst) -> bool {
    inst.access().is_some_and(|(_, access)| matches!(access.sync, Sync::Atomic { exclusive: true, .. }))
}

fn is_exclusive_load(inst: &Inst) -> bool {
    is_exclusive(inst) && inst.result().is_some()
}

fn touches_memory(inst: &Inst) -> bool {
    inst.access().is_some() || matches!(inst, Inst::Copy { .. } | Inst::Fill { .. } | Inst::MachineCall { .. })
}

fn points(body: &Body, wanted: impl Fn(&Inst) -> bool) -> Vec<Point> {
    let all = body.block_ids().flat_map(|block| (0..body[block].insts.len()).map(move |index| Point { block, index }));
    all.filter(|&point| body.inst(point).is_some_and(&wanted)).collect()
}

/// Without `demands` there is no source to hold the code to.
pub fn settle(body: &mut Body, demands: Option<Demands>) {
    let Some(demands) = demands else { return };
    order_by_barriers(body);
    let needs_more = demands.has_full_fence || demands.releases && !body.insts().any(releases);
    if !needs_more && marks(body, UNREAD_UPDATE) == 0 {
        let orders_loads = |inst: &Inst| {
            let Inst::System(system) = inst else { return false };
            matches!(system.name.split_once(' '), Some(("dmb" | "dsb", "ld" | "ishld" | "oshld")))
        };
        for point in points(body, orders_loads).into_iter().rev() {
            let site = body.site(point);
            body.blocks[point.block.index()].insts.insert(point.index, (Inst::Fence, site));
        }
    }
    if !demands.handles_failure {
        let statuses = points(body, |inst| status_of(inst).is_some());
        let flawed: Vec<_> = statuses.into_iter().filter_map(|point| Some((point, flaw(body, point)?))).collect();
        for (point, flaw) in flawed {
            let site = body.site(point);
            let block = &mut body.blocks[point.block.index()];
            block.insts.truncate(point.index);
            (block.terminator, block.site) = (Terminator::Unsupported(flaw.into()), site);
        }
    }
}

enum Step {
    On,
    Arrived,
    Blocked,
}

/// Whether every path from after `start` arrives. Each exclusive store succeeds, but for one at `start` if `fails`.
fn all_paths(body: &Body, start: Point, fails: bool, mut visit: impl FnMut(Point, &Inst) -> Step) -> bool {
    let status = body.inst(start).and_then(status_of).map(|var| (var, Bits::new(1, fails.into())));
    let mut open = vec![(Point { index: start.index + 1, ..start }, FxHashMap::from_iter(status), Vec::new())];
    let mut budget = 200;
    'paths: while let Some((from, mut known, mut passed)) = open.pop() {
        budget -= 1;
        let value = |known: &FxHashMap<Var, Bits>, value: Value| match value {
            Value::Const(bits) => Some(bits),
            Value::Var(var) => known.get(&var).copied(),
        };
        for (index, (inst, _)) in body[from.block].insts.iter().enumerate().skip(from.index) {
            match visit(Point { index, ..from }, inst) {
                Step::On => {}
                Step::Arrived => continue 'paths,
                Step::Blocked => return false,
            }
            let result = match inst {
                Inst::Assign(_, Expr::Copy(operand)) => value(&known, *operand),
                Inst::Assign(_, Expr::Op(op, operands)) => {
                    let operands: Option<Vec<Bits>> =
                        operands[..op.arity()].iter().map(|&it| value(&known, it)).collect();
                    operands.map(|operands| op.eval(&operands))
                }
                _ => status_of(inst).map(|_| Bits::new(1, 0)),
            };
            if let Some(var) = inst.result() {
                _ = match result {
                    Some(bits) => known.insert(var, bits),
                    None => known.remove(&var),
                };
            }
        }
        let next: Vec<BlockId> = match body[from.block].terminator {
            _ if budget == 0 => return false,
            Terminator::Branch { condition, then, otherwise } if let Some(bit) = value(&known, condition) => {
                vec![if bit.value() == 1 { then } else { otherwise }]
            }
            Terminator::Return(_) => return false,
            ref other => other.successors(),
        };
        passed.extend((from.index == 0).then_some(from.block));
        let fresh = next.into_iter().filter(|block| !passed.contains(block));
        open.extend(fresh.map(|block| (Point::start_of(block), known.clone(), passed.clone())));
    }
    true
}

/// What is wrong with the loop around the exclusive store whose status is at a point.
fn flaw(body: &Body, status: Point) -> Option<&'static str> {
    let (mut loads, mut changed) = (Vec::new(), FxHashSet::from_iter(body.inst(status)?.result()));
    let retries = all_paths(body, status, true, |point, inst| match inst {
        _ if is_exclusive_load(inst) => {
            loads.push(point);
            Step::Arrived
        }
        // Without optimisation, the address is loaded from the stack again.
        Inst::Assign(var, _) => {
            changed.insert(*var);
            Step::On
        }
        _ if touches_memory(inst) => Step::Blocked,
        _ => Step::On,
    });
    if !retries {
        return Some("an exclusive store that is not tried again when it fails");
    }
    // Another access may clear the reservation, and then the loop never ends.
    let is_undisturbed = all_ways_back(body, status, |_, inst| match inst {
        _ if is_exclusive_load(inst) => Step::Arrived,
        _ if touches_memory(inst) && !is_exclusive(inst) => Step::Blocked,
        _ => Step::On,
    });
    if !is_undisturbed {
        return Some("an access to memory between an exclusive load and its store");
    }
    let loses = loads.into_iter().any(|load| loses_operand(body, load, status, &changed));
    loses.then_some("a loop around an exclusive store that overwrites one of its own operands")
}

/// Whether a loop of one block reads a register before it writes it. `changed` is what follows the store.
fn loses_operand(body: &Body, load: Point, status: Point, changed: &FxHashSet<Var>) -> bool {
    if load.block != status.block || load.index > status.index {
        return false;
    }
    // The address is computed just before the load, from the same instruction.
    let round = body[load.block].insts[..status.index].iter().skip_while(|(_, site)| *site != body.site(load));
    let (mut inputs, mut written) = (Vec::new(), FxHashSet::default());
    for (inst, _) in round {
        // A conditional instruction that keeps its destination does not use it.
        let is_choice = matches!(inst, Inst::Assign(_, Expr::Op(Op::Select, _)));
        inst.each_operand(|operand| match *operand {
            Value::Var(var) if !written.contains(&var) && !is_choice => inputs.push(var),
            _ => {}
        });
        written.extend(inst.result());
    }
    let is_register = |var: &Var| body.vars[var.index()].name.is_some() && body.vars[var.index()].width > 1;
    inputs.iter().any(|var| is_register(var) && (written.contains(var) || changed.contains(var)))
}

/// Whether every way back from before `start` arrives.
fn all_ways_back(body: &Body, start: Point, mut visit: impl FnMut(Point, &Inst) -> Step) -> bool {
    let predecessors = super::tidy::predecessors(body);
    let (mut open, mut seen) = (vec![start], FxHashSet::default());
    'ways: while let Some(end) = open.pop() {
        for (index, (inst, _)) in body[end.block].insts[..end.index].iter().enumerate().rev() {
            match visit(Point { index, ..end }, inst) {
                Step::On => {}
                Step::Arrived => continue 'ways,
                Step::Blocked => return false,
            }
        }
        if end.block == BlockId(0) {
            return false;
        }
        let fresh = predecessors[end.block.index()].iter().filter(|&&block| seen.insert(block));
        open.extend(fresh.map(|&block| Point { block, index: body[block].insts.len() }));
    }
    true
}

/// As in `dmb; ldrex; strex; dmb`: the barrier before a pair releases for its store, and the one after it acquires for
/// its load.
fn order_by_barriers(body: &mut Body) {
    for start in points(body, is_exclusive) {
        let is_load = body.inst(start).is_some_and(is_exclusive_load);
        let visit = |point: Point, inst: &Inst| match inst {
            Inst::Fence => Step::Arrived,
            _ if point == start || is_exclusive(inst) && is_exclusive_load(inst) != is_load => Step::On,
            _ if touches_memory(inst) => Step::Blocked,
            _ => Step::On,
        };
        let is_ordered = if is_load { all_paths(body, start, false, visit) } else { all_ways_back(body, start, visit) };
        let inst = &mut body.blocks[start.block.index()].insts[start.index].0;
        if let (true, Inst::Store { access, .. } | Inst::Assign(_, Expr::Load(_, access))) = (is_ordered, inst) {
            access.sync = Sync::Atomic { ordered: true, exclusive: true };
        }
    }
}
