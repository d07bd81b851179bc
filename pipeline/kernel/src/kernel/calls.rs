//! Calls: both sides make the same one, and get the same from it.

use lockstep_semantics::abi::{Passing, Placement};
use lockstep_semantics::ir::{Call, CallForm, CallResult, Callee, Inst, Value, Var};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::module::Effects;
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::{Addresses, Fact, Halt, State, Symbolic};
use lockstep_semantics::term::{MEMORY, Term, Terms};
use lockstep_semantics::types::{TypeId, TypeKind};

use super::globals::STACK_REACH;
use super::passing::{Bytes, Runner, both_nan, extend, object_pointer, object_value, side_by_side, source_value};
use super::proof::Owner;
use super::{Cut, Kernel, Outcome};
use crate::pair::Pair;
use crate::ranges::Range;
use crate::summary::{Summary, is_called_as_defined};

impl<'a> Kernel<'a> {
    fn callee(&mut self, source: &mut State, form: &CallForm) -> Result<Term, Halt> {
        match form.callee {
            Callee::Direct(id) => self
                .cx
                .addresses
                .symbol(&mut self.cx.terms, self.pair.binding.module.resolve(id))
                .map_err(Halt::Unsupported),
            Callee::Indirect(target) => {
                self.on(Owner::Source, source, |source| source.used(target)).map(|target| target.bits)
            }
        }
    }

    /// The form of the source's call that the object's may be, and the condition that it is.
    pub(super) fn matching_form(
        &mut self,
        source: &mut State,
        call: &'a Call,
        target: Term,
    ) -> Option<(&'a CallForm, Term)> {
        let mut forms = std::iter::once(&call.form).chain(&call.alternatives).filter_map(|form| {
            let callee = self.callee(source, form).ok()?;
            let same = self.cx.terms.eq(callee, target);
            (self.cx.terms.value(same) != Some(0)).then_some((form, same, self.cx.terms.value(same).is_some()))
        });
        let first = forms.next()?;
        let (form, same, _) = if first.2 { first } else { forms.find(|form| form.2).unwrap_or(first) };
        Some((form, same))
    }

    /// The pieces of a value on both sides.
    pub(super) fn pieces(
        &mut self,
        ours: &Bytes,
        theirs: &Bytes,
        ty: TypeId,
        passing: &Passing,
    ) -> Vec<(Symbolic, Term)> {
        let pieces = if let Passing::Direct(pieces) = passing { &pieces[..] } else { &[] };
        let ours = extend(&mut self.cx.terms, ours, &self.pair.binding.module.types[ty], pieces);
        side_by_side(&mut self.cx.terms, &ours, theirs)
    }

    pub(super) fn same_value(&mut self, pieces: &[(Symbolic, Term)], ty: TypeId) -> Term {
        let equal: Vec<Term> = pieces.iter().map(|&(ours, theirs)| self.equal_in_slots(ours, theirs)).collect();
        let equal = self.cx.terms.all(equal);
        match (&self.pair.binding.module.types[ty].kind, pieces) {
            (TypeKind::Float, &[(ours, theirs)]) => {
                let nans = both_nan(&mut self.cx.terms, ours.bits, theirs);
                self.cx.terms.or(equal, nans)
            }
            _ => equal,
        }
    }

    /// An allocator changes no member of a struct that the source has just used, since that struct is alive. Other
    /// scalars may be `errno`.
    fn keeping_members(&mut self, cut: &Cut, mut memory: Term) -> Term {
        let mut seen = Vec::new();
        for (access, is_recent) in self.source_footprints(cut.history, cut.history) {
            let terms = &mut self.cx.terms;
            let is_certain = access.path.literals().iter().all(|&it| cut.path().decides(terms, it) == Some(true));
            let is_member = is_recent && is_certain && access.plain && access.record.is_some();
            if let Some(size) = terms.value(access.length).filter(|_| is_member && !seen.contains(&access.address)) {
                seen.push(access.address);
                let kept = terms.load(cut.object.memory, access.address, size as u32 * 8);
                memory = terms.store(memory, access.address, kept);
            }
        }
        memory
    }

    pub(super) fn call(&mut self, cut: &mut Cut, call: &'a Call, target: Value) -> Result<(), Halt> {
        let (pair, path) = (self.pair, cut.path().clone());
        let (module, convention) = (pair.binding.module, pair.convention());
        let target = self.on(Owner::Object, &mut cut.object, |object| object.operand(target).bits);
        let (form, same) = self.matching_form(&mut cut.source, call, target).unwrap_or((&call.form, Terms::FALSE));
        let direct = if let Callee::Direct(id) = form.callee { Some(module.resolve(id)) } else { None };
        let name = direct.map_or("the function", |id| &module[id].name);
        let place = format!("the call of {name} at {}", pair.describe(pair.source.body.site(cut.source.point)));
        let placement = convention.place(&form.signature, &module.types);

        let known = direct.filter(|&id| is_called_as_defined(pair.binding, id, form));
        let summary = known.map_or(Summary::UNKNOWN, |id| pair.summary(id));
        let preconditions = direct.map_or(&[][..], |id| pair.callees.preconditions(pair.binding, id));
        if known.is_none() && !preconditions.is_empty() {
            return Err(Halt::Unsupported(lockstep_semantics::ir::Fault::BadCall.describe().into()));
        }
        for ((index, &value), &range) in form.args.iter().enumerate().zip(preconditions) {
            if !range.is_full() && !summary.ignores(index) {
                let ours = self.on(Owner::Source, &mut cut.source, |source| source.operand(value).bits);
                let ours = self.in_slots(ours);
                let within = lies_in(&mut self.cx.terms, ours, range);
                self.oblige(
                    &path,
                    "argument",
                    format!("argument {} of {place} is one that it expects", index + 1),
                    within,
                );
            }
        }

        let mut arguments = Vec::new();
        for ((&value, &ty), passing) in form.args.iter().zip(&form.signature.params).zip(&placement.params) {
            let ours =
                self.on(Owner::Source, &mut cut.source, |source| source_value(source, &module.types, value, ty))?;
            let theirs =
                self.on(Owner::Object, &mut cut.object, |object| object_value(object, passing, module.types[ty].size))?;
            let is_compared = !summary.ignores(arguments.len());
            arguments.push((if is_compared { self.pieces(&ours, &theirs, ty, passing) } else { Vec::new() }, ty));
        }
        self.release_dead_locals(cut);
        self.share_escaping(cut, &arguments.iter().flat_map(|argument| argument.0.clone()).collect::<Vec<_>>())?;
        self.oblige(&path, "callee", format!("{place} goes to the same function"), same);
        for (index, (pieces, ty)) in arguments.iter().enumerate() {
            let same = self.same_value(pieces, *ty);
            self.oblige(&path, "argument", format!("argument {} of {place} is the same", index + 1), same);
        }
        let top = self.on(Owner::Object, &mut cut.object, |object| object.get(convention.stack_pointer()).bits);
        let low = self.cx.terms.extract(top, 0, convention.stack_align().trailing_zeros());
        let safe = [self.cx.terms.is_zero(low), self.slots_are_safe(cut, placement.stack_bytes)];
        let safe = self.cx.terms.all(safe);
        self.oblige(&path, "stack", format!("the stack is aligned and below all that is in use at {place}"), safe);
        self.oblige_same_memory(cut, &format!("at {place}"));

        if !summary.returns {
            return Err(Halt::Undefined);
        }
        let changes_memory = summary.writes_memory;
        let memory = changes_memory.then(|| self.unknown(&format!("memory after {name}"), MEMORY));
        if let Some(mut memory) = memory {
            if direct.is_some_and(|id| pair.binding.is_allocator(id)) {
                memory = self.keeping_members(cut, memory);
            }
            [&mut cut.source, &mut cut.object].into_iter().for_each(|state| state.replace_memory(memory));
        }
        let result = form.signature.result.map(|ty| self.any_value(&format!("{name}()"), ty));
        if let (Some(range), Some([datum])) = (summary.result, result.as_ref().map(|result| &result.0[..])) {
            let holds = lies_in(&mut self.cx.terms, datum.bits, range);
            self.cx.assumptions.push(Fact { path: path.clone(), holds });
        }
        self.draft.outcome = Some(Outcome { path, result: result.as_ref().map_or(Vec::new(), Bytes::terms), memory });
        self.on(Owner::Source, &mut cut.source, |source| source_receives(source, call, result.as_ref()))?;
        self.on(Owner::Object, &mut cut.object, |object| {
            object_receives(object, pair, &placement, &form.signature, result.as_ref())
        })
    }
}

/// A range of another width says nothing.
pub(super) fn lies_in(terms: &mut Terms, value: Term, range: Range) -> Term {
    if terms.width(value) != range.width || range.is_full() {
        return Terms::TRUE;
    }
    let distance = terms.offset(value, (range.low as i128).wrapping_neg());
    if range.low == 1 && range.span == lockstep_semantics::bits::mask(range.width) - 1 {
        let is_zero = terms.is_zero(value);
        return terms.not(is_zero);
    }
    terms.with_constant(Op::Ult, distance, range.span.wrapping_add(1) as i128)
}

fn source_receives(source: &mut Runner<'_, '_>, call: &Call, result: Option<&Bytes>) -> Result<(), Halt> {
    match (call.result, result) {
        (CallResult::Scalar(var), result) => {
            let size = (source.variable_width(var) / 8).into();
            let datum = result.cloned().unwrap_or_default().slice(&mut source.cx.terms, 0, size);
            source.set(var, datum);
        }
        (CallResult::Aggregate(local, _), Some(result)) => result.put_in_area(source, local.index()),
        _ => {}
    }
    Ok(())
}

/// What a callee may do to its caller's registers and frame.
fn object_receives(
    object: &mut Runner<'_, '_>,
    pair: &Pair<'_>,
    placement: &Placement,
    signature: &lockstep_semantics::module::Signature,
    result: Option<&Bytes>,
) -> Result<(), Halt> {
    let (convention, types) = (pair.convention(), &pair.binding.module.types);
    let mut buffers = Vec::new();
    let passed = placement.params.iter().zip(&signature.params).map(|passed| (passed, None));
    for ((passing, &ty), value) in
        passed.chain(placement.result.iter().zip(&signature.result).map(|passed| (passed, result)))
    {
        if let Passing::Indirect(place) = *passing {
            buffers.push((object_pointer(object, place)?, types[ty].size, value));
        }
    }
    let top = object.get(convention.stack_pointer()).bits;
    let depth = object.cx.terms.sub(top, object.cx.entry_stack_pointer);
    let depth = object
        .cx
        .terms
        .signed_value(depth)
        .ok_or_else(|| Halt::Unsupported("a call from a frame whose size is not constant".into()))?;
    let end = depth as i64 + placement.stack_bytes as i64;
    let (frame, terms) = object.area_mut(0);
    frame.uncover(terms, i64::MIN, end);
    let (junk, bottom) = (terms.fresh("frame", MEMORY), terms.pointer(-i128::from(STACK_REACH)));
    let length = terms.pointer(i128::from(end) + i128::from(STACK_REACH));
    frame.bytes =
        if terms.unknown(frame.bytes).is_some() { junk } else { terms.copy(frame.bytes, bottom, junk, bottom, length) };

    let mut taken: Vec<(usize, i128, i128)> = vec![(0, i128::MIN, end.into())];
    for (address, size, value) in buffers {
        let place =
            object.area_of(address.bits).and_then(|(area, offset)| Some((area, object.cx.terms.signed_value(offset)?)));
        let private = place.is_some_and(|(area, start)| {
            let shared =
                object.state.areas[area].shared.iter().map(|range| (area, range.start.into(), range.end.into()));
            taken
                .iter()
                .copied()
                .chain(shared)
                .all(|(other, from, to)| other != area || start + i128::from(size) <= from || to <= start)
        });
        taken.extend(place.map(|(area, start)| (area, start, start + i128::from(size))));
        object.demand(Terms::truth(private), "a buffer that a callee may write is private to the call");
        let terms = &mut object.cx.terms;
        let junk: Vec<Term> =
            (0..size).step_by(4).map(|at| terms.fresh("overwritten", (size - at).min(4) as u32 * 8)).collect();
        value.cloned().unwrap_or_else(|| Bytes::of(terms, &junk)).store(object, address)?;
    }
    let clobbered = |var: &Var| convention.registers().get(var.index()).is_some_and(|register| !register.callee_saved);
    object.state.vars.retain(|var, _| !clobbered(var));
    if let (Some(Passing::Direct(pieces)), Some(result), Some(ty)) = (&placement.result, result, signature.result) {
        let result = extend(&mut object.cx.terms, result, &types[ty], pieces);
        pieces.iter().for_each(|&piece| result.put_at_entry(object, piece));
    }
    // Each has one arbitrary value from here on, whichever path reads it first.
    let point = object.state.point;
    pair.object
        .liveness
        .before(&pair.object.body, point.block, point.index + 1)
        .into_iter()
        .for_each(|var| _ = object.get(var));
    Ok(())
}

/// Treats a call without effects as a function of its arguments, and of memory if it may read it.
pub(super) fn absorb(runner: &mut Runner<'_, '_>, pair: &Pair<'_>, inst: &Inst) -> Result<bool, Halt> {
    let (binding, types) = (pair.binding, &pair.binding.module.types);
    let id = match inst {
        Inst::Call(call) => {
            if let Callee::Direct(id) = call.form.callee {
                Some(binding.module.resolve(id))
            } else {
                None
            }
        }
        Inst::MachineCall { name, .. } => name.as_deref().and_then(|name| binding.symbol(name)),
        _ => None,
    };
    let Some((id, function)) = id.and_then(|id| Some((id, pair.without_effects(id)?))) else { return Ok(false) };
    let (signature, placement) = (&function.signature, pair.convention().place(&function.signature, types));
    let mut args = Vec::new();
    for (index, (&ty, passing)) in signature.params.iter().zip(&placement.params).enumerate() {
        let value = match inst {
            Inst::Call(call) if call.form.signature != *signature => return Ok(false),
            Inst::Call(call) => {
                let value = Bytes::one(runner.used(call.form.args[index])?);
                extend(
                    &mut runner.cx.terms,
                    &value,
                    &types[ty],
                    if let Passing::Direct(pieces) = passing { pieces } else { &[] },
                )
            }
            _ => object_value(runner, passing, types[ty].size)?,
        };
        let size = value.0.iter().map(|piece| u64::from(runner.cx.terms.width(piece.bits) / 8)).sum();
        args.push(value.slice(&mut runner.cx.terms, 0, size).bits);
    }
    args.extend((function.effects == Effects::Pure).then_some(runner.state.memory));
    if args.iter().any(|&arg| runner.cx.terms.on_stack(arg)) {
        return Ok(false);
    }
    if !pair.callees.preconditions(binding, id).iter().all(|range| range.is_full()) {
        return Ok(false);
    }
    if let Inst::MachineCall { .. } = inst {
        let top = runner.get(pair.convention().stack_pointer()).bits;
        let low = runner.cx.terms.extract(top, 0, pair.convention().stack_align().trailing_zeros());
        let aligned = runner.cx.terms.is_zero(low);
        runner.demand(aligned, "the stack is aligned for the call");
    }
    runner.cx.addresses.symbol(&mut runner.cx.terms, id).map_err(Halt::Unsupported)?;
    let terms = &mut runner.cx.terms;
    let result = signature.result.map(|ty| {
        let width = types[ty].size as u32 * 8;
        let value = terms.apply(&binding.module[id].name, &args, width);
        let value = if types[ty].kind == TypeKind::Bool { terms.with_constant(Op::And, value, 1) } else { value };
        Bytes::of(terms, &[value])
    });
    match inst {
        Inst::Call(call) => source_receives(runner, call, result.as_ref())?,
        _ => object_receives(runner, pair, &placement, signature, result.as_ref())?,
    }
    Ok(true)
}
