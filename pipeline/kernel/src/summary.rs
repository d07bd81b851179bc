//! What a caller may take for granted of a function of its unit, once that function is proved.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use lockstep_semantics::image::CallTreatment;
use lockstep_semantics::ir::{BlockId, Body, CallResult, Callee, Expr, Inst, Sync, Terminator, Value, Var};
use lockstep_semantics::module::{Effects, Linkage, SymbolId};
use lockstep_semantics::program::{Conventions, Liveness};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ranges::{self, Range};
use crate::unit::Binding;

/// Read off the source. It holds of the object too, where that refines the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    pub returns: bool,
    pub writes_memory: bool,
    /// It may run code that the unit does not show.
    pub calls_outside: bool,
    /// Of a scalar result, unless it may be anything.
    pub result: Option<Range>,
    /// A bit for each of the first parameters whose value it never looks at.
    pub ignored: u64,
}

impl Summary {
    pub const UNKNOWN: Summary =
        Summary { returns: true, writes_memory: true, calls_outside: true, result: None, ignored: 0 };

    pub fn ignores(self, param: usize) -> bool {
        param < 64 && self.ignored >> param & 1 == 1
    }
}

/// `None` for all.
type Written = Option<Arc<FxHashSet<Var>>>;

pub struct Callees {
    /// By function: those that it calls by name.
    calls: FxHashMap<SymbolId, Vec<SymbolId>>,
    summaries: FxHashMap<SymbolId, Summary>,
    preconditions: OnceLock<FxHashMap<SymbolId, Vec<Range>>>,
    written: Mutex<FxHashMap<String, Written>>,
}

/// The body that a call of a function runs, whatever is linked with the unit.
pub fn final_body<'a>(binding: &Binding<'a>, id: SymbolId) -> Option<&'a Body> {
    let definition = binding.module.function(id)?.definition.as_ref()?;
    (binding.module[id].linkage != Linkage::Weak && !binding.is_undefined_in_object(id)).then_some(&definition.body)
}

fn direct_callee(binding: &Binding<'_>, inst: &Inst) -> Option<SymbolId> {
    let Inst::Call(call) = inst else { return None };
    let Callee::Direct(id) = call.form.callee else { return None };
    Some(if binding.module[id].linkage == Linkage::Weak { id } else { binding.module.resolve(id) })
}

impl Callees {
    pub fn new(binding: &Binding<'_>) -> Self {
        let mut calls: FxHashMap<SymbolId, Vec<SymbolId>> = FxHashMap::default();
        for id in binding.module.ids() {
            if let Some(definition) = binding.module.function(id).and_then(|function| function.definition.as_ref()) {
                let mut callees: Vec<_> =
                    definition.body.insts().filter_map(|inst| direct_callee(binding, inst)).collect();
                callees.sort_unstable();
                callees.dedup();
                calls.insert(id, callees);
            }
        }
        let mut callees =
            Self { calls, summaries: FxHashMap::default(), preconditions: OnceLock::new(), written: Mutex::default() };
        for id in binding.module.ids() {
            callees.summarise(binding, id);
        }
        callees
    }

    pub fn summary(&self, id: SymbolId) -> Summary {
        self.summaries.get(&id).copied().unwrap_or(Summary::UNKNOWN)
    }

    /// It has no call and no loop.
    pub fn is_straight_leaf(&self, binding: &Binding<'_>, id: SymbolId) -> bool {
        final_body(binding, id).is_some_and(|body| {
            let order = body.reverse_postorder();
            let goes_forward = |(at, &block): (usize, &BlockId)| {
                body[block].terminator.successors().iter().all(|next| !order[..=at].contains(next))
            };
            !body.insts().any(|inst| matches!(inst, Inst::Call(_)))
                && order.len() < 200
                && order.iter().enumerate().all(goes_forward)
        })
    }

    /// The functions that a chain of calls by name leads to.
    pub fn reached_from(&self, id: SymbolId) -> FxHashSet<SymbolId> {
        let (mut pending, mut reached) = (vec![id], FxHashSet::default());
        while let Some(caller) = pending.pop() {
            pending.extend(self.calls.get(&caller).into_iter().flatten().filter(|&&callee| reached.insert(callee)));
        }
        reached
    }

    fn summarise(&mut self, binding: &Binding<'_>, id: SymbolId) -> Summary {
        if let Some(&known) = self.summaries.get(&id) {
            return known;
        }
        let Some(function) = binding.module.function(id) else { return Summary::UNKNOWN };
        let declared = Summary { writes_memory: function.effects == Effects::Any, ..Summary::UNKNOWN };
        // A call that leads back here finds no more than the declaration.
        self.summaries.insert(id, declared);
        let Some(body) = final_body(binding, id) else { return declared };
        let own = own_pointers(body);
        let is_own = |address: &Value| matches!(address, Value::Var(var) if own.contains(var));
        let mut found = Summary { returns: false, writes_memory: false, calls_outside: false, ..Summary::UNKNOWN };
        let (mut pending, mut seen) = (vec![BlockId(0)], FxHashSet::from_iter([BlockId(0)]));
        'blocks: while let Some(block) = pending.pop() {
            for (inst, _) in &body[block].insts {
                // What another thread has written may become visible at an atomic access.
                found.writes_memory |=
                    inst.access().is_some_and(|(_, access)| matches!(access.sync, Sync::Atomic { .. }));
                match inst {
                    Inst::Assign(..) | Inst::Guard(..) | Inst::Begin(..) | Inst::End(_) | Inst::AssumeTerminates => {}
                    Inst::Store { address: to, .. }
                    | Inst::Copy { to, .. }
                    | Inst::Fill { to, .. }
                    | Inst::Forget { address: to, .. } => found.writes_memory |= !is_own(to),
                    _ => {
                        let callee =
                            direct_callee(binding, inst).map_or(Summary::UNKNOWN, |id| self.summarise(binding, id));
                        found.writes_memory |= callee.writes_memory;
                        found.calls_outside |= callee.calls_outside;
                        if !callee.returns {
                            continue 'blocks;
                        }
                    }
                }
            }
            match &body[block].terminator {
                Terminator::Return(_) => found.returns = true,
                Terminator::Unsupported(_) | Terminator::Cut => found = Summary::UNKNOWN,
                other => pending.extend(other.successors().into_iter().filter(|&next| seen.insert(next))),
            }
        }
        found.writes_memory &= declared.writes_memory;
        let is_whole =
            body.blocks.iter().all(|it| !matches!(it.terminator, Terminator::Unsupported(_) | Terminator::Cut));
        if is_whole && self.calls.values().any(|callees| callees.binary_search(&id).is_ok()) {
            let is_scalar = function.signature.result.is_some_and(|ty| !binding.module.types.is_aggregate(ty));
            found.result = self.result_range(binding, body).filter(|range| is_scalar && !range.is_full());
            found.ignored = self.ignored_params(binding, id, body);
        }
        self.summaries.insert(id, found);
        found
    }

    /// The hull of all that is ever assigned to what is returned.
    fn result_range(&self, binding: &Binding<'_>, body: &Body) -> Option<Range> {
        let unassigned = Liveness::new(body, Conventions::default()).at_start(BlockId(0)).to_vec();
        let mut assignments: FxHashMap<Var, Vec<&Inst>> = FxHashMap::default();
        body.insts()
            .for_each(|inst| inst.result().into_iter().for_each(|var| assignments.entry(var).or_default().push(inst)));
        assignments.retain(|var, _| !unassigned.contains(var));
        let mut hulls = Hulls { callees: self, binding, body, assignments, known: FxHashMap::default() };
        let mut hull: Option<Range> = None;
        for block in body.reverse_postorder() {
            if let Terminator::Return(value) = body[block].terminator {
                let range = hulls.of(value?);
                hull = Some(hull.filter(|hull| hull.width == range.width).map_or(range, |hull| hull.hull(range)));
            }
        }
        hull
    }

    /// A parameter is ignored if it is only copied, or passed to where it is ignored.
    fn ignored_params(&self, binding: &Binding<'_>, id: SymbolId, body: &Body) -> u64 {
        let (mut observed, mut copies) = (FxHashSet::default(), Vec::new());
        let mut observe = |value: &Value| observed.extend(if let Value::Var(var) = *value { Some(var) } else { None });
        for inst in body.insts() {
            match (inst, direct_callee(binding, inst)) {
                (&Inst::Assign(to, Expr::Copy(Value::Var(from))), _) => copies.push((to, from)),
                (Inst::Call(call), Some(callee))
                    if call.alternatives.is_empty() && is_called_as_defined(binding, callee, &call.form) =>
                {
                    let args = call.form.args.iter().enumerate();
                    args.filter(|(index, _)| !self.summary(callee).ignores(*index)).for_each(|(_, arg)| observe(arg));
                }
                _ => inst.each_operand(&mut observe),
            }
        }
        body.blocks.iter().for_each(|block| block.terminator.each_operand(&mut observe));
        while let Some(index) = copies.iter().rposition(|(to, _)| observed.contains(to)) {
            observed.insert(copies.swap_remove(index).1);
        }
        let Some(function) = binding.module.function(id).filter(|it| it.signature.variadic_after.is_none()) else {
            return 0;
        };
        let params = function.definition.iter().flat_map(|it| &it.params).zip(&function.signature.params).take(64);
        let is_ignored = |(param, &ty): (&lockstep_semantics::module::Param, _)| {
            !observed.contains(&param.var) && !binding.module.types.is_aggregate(ty)
        };
        params.map(is_ignored).enumerate().fold(0, |bits, (index, ignored)| bits | u64::from(ignored) << index)
    }

    /// For each parameter of a function that only the unit's own calls reach, a range that all their arguments lie in.
    pub fn preconditions(&self, binding: &Binding<'_>, id: SymbolId) -> &[Range] {
        if !relies_on_callers(binding, id) {
            return &[];
        }
        self.preconditions.get_or_init(|| self.find_preconditions(binding)).get(&id).map_or(&[], Vec::as_slice)
    }

    /// Callers first. A call that closes a cycle, or is not made as the definition has it, leaves its callee without any.
    fn find_preconditions(&self, binding: &Binding<'_>) -> FxHashMap<SymbolId, Vec<Range>> {
        let (module, mut order, mut seen) = (binding.module, Vec::new(), FxHashSet::default());
        module.ids().for_each(|id| self.postorder(id, &mut seen, &mut order));
        let mut found: FxHashMap<SymbolId, Vec<Range>> = FxHashMap::default();
        for &id in order.iter().rev() {
            let Some(definition) = module.function(id).and_then(|function| function.definition.as_ref()) else {
                continue;
            };
            let is_closed =
                binding.is_internal(id) && !binding.is_address_taken(id) && !self.reached_from(id).contains(&id);
            if !is_closed {
                found.insert(id, Vec::new());
            }
            let widths = definition.params.iter().map(|param| definition.body.width(Value::Var(param.var)));
            let own = found.entry(id).or_default();
            if !own.iter().map(|range| range.width).eq(widths) {
                own.clear();
            }
            let entry = definition.params.iter().map(|param| param.var).zip(own.iter().copied()).collect();
            if self.calls[&id].iter().any(|&callee| binding.is_internal(callee)) {
                ranges::at_calls(module, &definition.body, entry, |callee, args| {
                    let known = found.entry(callee).or_insert_with(|| args.clone());
                    if !known.iter().map(|range| range.width).eq(args.iter().map(|range| range.width)) {
                        known.clear();
                    }
                    known.iter_mut().zip(args).for_each(|(known, arg)| *known = known.hull(arg));
                });
            }
        }
        found
    }

    /// A function and all that it leads to, each after its callees but for cycles.
    pub fn callees_first(&self, id: SymbolId) -> Vec<SymbolId> {
        let mut order = Vec::new();
        self.postorder(id, &mut FxHashSet::default(), &mut order);
        order
    }

    fn postorder(&self, id: SymbolId, seen: &mut FxHashSet<SymbolId>, order: &mut Vec<SymbolId>) {
        if seen.insert(id) {
            self.calls.get(&id).into_iter().flatten().for_each(|&callee| self.postorder(callee, seen, order));
            order.push(id);
        }
    }

    /// The registers that the code of a function, or of one that it calls, has an instruction to write.
    pub fn written_registers(&self, binding: &Binding<'_>, name: &str) -> Written {
        self.written_below(binding, name, &mut Vec::new())
    }

    fn written_below(&self, binding: &Binding<'_>, name: &str, callers: &mut Vec<String>) -> Written {
        let known = || self.written.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(written) = known().get(name) {
            return written.clone();
        }
        if callers.iter().any(|caller| caller == name) {
            return None;
        }
        callers.push(name.into());
        let written = self.scan_code(binding, name, callers);
        callers.pop();
        known().insert(name.into(), written.clone());
        written
    }

    fn scan_code(&self, binding: &Binding<'_>, name: &str, callers: &mut Vec<String>) -> Written {
        let is_final = |name: &str| binding.symbol(name).and_then(|id| final_body(binding, id)).is_some();
        let symbol = binding.definition(binding.symbol(name).filter(|_| is_final(name))?)?;
        // What the source does not name is a clone, or outlined code.
        let treat = |name: &str, open: usize| match binding.symbol(name) {
            None if open == 0 && binding.object.image().symbol(name).is_some_and(|it| !it.exported) => {
                CallTreatment::Inline
            }
            _ => CallTreatment::Call,
        };
        let body = binding.object.lift(symbol, &treat);
        if body.blocks.iter().any(|block| matches!(block.terminator, Terminator::Unsupported(_) | Terminator::Cut)) {
            return None;
        }
        let registers = binding.object.convention().registers().len();
        let mut written: FxHashSet<Var> =
            body.insts().filter_map(Inst::result).filter(|var| var.index() < registers).collect();
        for inst in body.insts() {
            if let Inst::MachineCall { name, .. } = inst {
                written.extend(self.written_below(binding, name.as_deref()?, callers)?.iter());
            }
        }
        Some(Arc::new(written))
    }
}

/// Nothing but a call by name in the source can lead to it.
fn relies_on_callers(binding: &Binding<'_>, id: SymbolId) -> bool {
    binding.is_internal(id)
        && !binding.is_address_taken(id)
        && binding.definition(id).is_some_and(|it| !binding.is_entry_point(it))
}

/// A summary speaks only of calls that pass what the definition takes.
pub fn is_called_as_defined(binding: &Binding<'_>, id: SymbolId, form: &lockstep_semantics::ir::CallForm) -> bool {
    binding.module.function(id).is_some_and(|function| function.signature == form.signature)
}

/// The ranges of a body's variables, whatever the order of its instructions.
struct Hulls<'h> {
    callees: &'h Callees,
    binding: &'h Binding<'h>,
    body: &'h Body,
    assignments: FxHashMap<Var, Vec<&'h Inst>>,
    known: FxHashMap<Var, Range>,
}

impl Hulls<'_> {
    fn of(&mut self, value: Value) -> Range {
        let width = self.body.width(value);
        let var = match value {
            Value::Const(bits) => return Range { width, low: bits.value(), span: 0 },
            Value::Var(var) => var,
        };
        // A variable that is made from itself is met again without its assignments, and so may hold anything.
        let Some(assignments) = self.assignments.remove(&var) else {
            return self.known.get(&var).copied().unwrap_or(Range::full(width));
        };
        let ranges = assignments.into_iter().map(|inst| match inst {
            Inst::Assign(_, Expr::Copy(from)) => self.of(*from),
            Inst::Assign(_, Expr::Op(op, operands)) => Range::of_operation(*op, operands.map(|it| self.of(it)), width),
            Inst::Call(call) if matches!(call.result, CallResult::Scalar(_)) => {
                let callee =
                    direct_callee(self.binding, inst).filter(|&id| is_called_as_defined(self.binding, id, &call.form));
                callee
                    .and_then(|id| self.callees.summary(id).result)
                    .filter(|it| it.width == width)
                    .unwrap_or(Range::full(width))
            }
            _ => Range::full(width),
        });
        let hull = ranges.reduce(Range::hull).unwrap_or(Range::full(width));
        self.known.insert(var, hull);
        hull
    }
}

/// The variables that only ever point into the function's own locals.
fn own_pointers(body: &Body) -> FxHashSet<Var> {
    let mut own: FxHashSet<Var> = FxHashSet::default();
    let mut assignments: FxHashMap<Var, usize> = FxHashMap::default();
    body.insts().filter_map(Inst::result).for_each(|var| *assignments.entry(var).or_default() += 1);
    for inst in body.insts() {
        let Inst::Assign(var, expr) = inst else { continue };
        let is_own = match expr {
            Expr::Local(_) => true,
            Expr::Copy(Value::Var(from)) | Expr::PointerAdd(Value::Var(from), _) => own.contains(from),
            _ => false,
        };
        // A parameter has a name, and a value before its first assignment.
        if is_own && assignments[var] == 1 && body.vars[var.index()].name.is_none() {
            own.insert(*var);
        }
    }
    own
}
