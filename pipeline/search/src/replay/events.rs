//! Calls and volatile accesses in a concrete run.

use std::hash::BuildHasher;

use lockstep_semantics::abi::{Passing, Placement};
use lockstep_semantics::bits::Bits;
use lockstep_semantics::concrete::{Byte, Concrete, ObjectKind, Pause};
use lockstep_semantics::ir::{Call, CallForm, CallResult, Callee, Inst, Site, Value, Var};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::module::{Effects, Signature, SymbolId};
use lockstep_semantics::types::TypeKind;

use super::compare::{both_nan, extended, values};
use super::input::Response;
use super::layout::{HEAP, STACK_POINTER};
use super::library::{Knowledge, knowledge};
use super::lockstep::{Ending, Lockstep, PrivateAccess, little_endian};
use super::report::{show_address, show_value};
use super::sensible::STACK_GUARD;
use crate::findings::WitnessCall;
use crate::kernel::proof::Owner;
use crate::pair::without_effects;

/// A load or store that is about to happen: address, size, and the value if it stores.
type Touch = (Concrete, u64, Option<Concrete>);

impl<'a> Lockstep<'a> {
    pub(super) fn next_inst(&mut self, owner: Owner) -> Option<&'a Inst> {
        self.pair.program(owner).body.inst(self.half(owner).frame.point)
    }

    fn next_touch(&mut self, owner: Owner) -> Option<Touch> {
        let inst = self.next_inst(owner)?;
        let mut runner = self.runner(owner);
        let stored = if let Inst::Store { value, .. } = *inst { Some(runner.operand(value)) } else { None };
        let width = stored.map(|value| value.bits.width()).or_else(|| Some(runner.variable_width(inst.result()?)))?;
        Some((runner.operand(inst.access()?.0), (width / 8).into(), stored))
    }

    pub(super) fn step(&mut self, owner: Owner) -> Result<(), Ending> {
        let stepped = self.runner(owner).step();
        self.collect_touches(owner);
        stepped.map_err(|_| if owner == Owner::Source { Ending::Undefined } else { Ending::Inconclusive })
    }

    /// The function of the source that a side is about to call.
    fn callee(&mut self, owner: Owner) -> Option<SymbolId> {
        let target = match self.next_inst(owner)? {
            Inst::Call(call) => match call.form.callee {
                Callee::Direct(id) => return Some(self.pair.binding.module.resolve(id)),
                Callee::Indirect(target) => target,
            },
            Inst::MachineCall { name: Some(name), .. } => return self.pair.binding.symbol(name),
            Inst::MachineCall { target, .. } => *target,
            _ => return None,
        };
        let address = self.runner(owner).operand(target).address();
        if let ObjectKind::Symbol(id) = self.options.layout.object_at(address)?.kind { Some(id) } else { None }
    }

    fn callee_name(&mut self, owner: Owner) -> Option<String> {
        let named = if let Inst::MachineCall { name, .. } = self.next_inst(owner)? {
            name.as_deref().map(str::to_string)
        } else {
            None
        };
        named.or_else(|| self.callee(owner).map(|id| self.pair.binding.module[id].name.clone()))
    }

    /// A function of the unit, which the compiler has seen, counts as one that it knows.
    fn knowledge(&mut self, owner: Owner) -> Knowledge {
        let (binding, callee) = (self.pair.binding, self.callee(owner));
        let has_effects = |id| binding.module.function(id).is_some_and(|function| function.effects == Effects::Any);
        match self.callee_name(owner).map_or(Knowledge::None, |name| knowledge(&name)) {
            Knowledge::None if callee.is_some_and(|id| binding.has_body(id) || !has_effects(id)) => Knowledge::Computes,
            known => known,
        }
    }

    /// Carries out what is no event: a call without effects, or an access to a volatile local that has no slot.
    pub(super) fn absorb(&mut self, owner: Owner) -> Result<bool, Ending> {
        if let Some((at, size, stored)) = self.next_touch(owner) {
            let local = self.source.machine.object_of(at.origin).filter(|_| owner == Owner::Source);
            let (address, slot) = match local.map(|object| (object.kind, at.address() - object.address)) {
                Some((ObjectKind::Local(local), offset)) => {
                    let stored = stored.map(|value| value.bits.value());
                    self.source.private_accesses.push(PrivateAccess {
                        area: local.0,
                        offset: offset as i64,
                        size,
                        stored,
                    });
                    (offset, self.options.slots.get(&local.0).map(|&slot| STACK_POINTER.wrapping_add_signed(slot)))
                }
                _ => {
                    if owner == Owner::Source {
                        self.volatile_bytes.extend((0..size).map(|index| at.address().wrapping_add(index)));
                    }
                    (at.address(), Some(0))
                }
            };
            self.devices.extend(slot.map(|slot| slot + address));
            return if slot.is_none() { self.step(owner).map(|()| true) } else { Ok(false) };
        }
        let (binding, types) = (self.pair.binding, &self.pair.binding.module.types);
        let Some((id, function)) = self.callee(owner).and_then(|id| Some((id, without_effects(binding, id)?))) else {
            return Ok(false);
        };
        let (signature, placement) = (&function.signature, self.pair.convention().place(&function.signature, types));
        let mut arguments = Vec::new();
        for (index, (&ty, passing)) in signature.params.iter().zip(&placement.params).enumerate() {
            arguments.push(match self.next_inst(owner) {
                Some(Inst::Call(call)) if call.form.signature != *signature => return Ok(false),
                Some(Inst::Call(call)) => self.source_value(call.form.args[index], ty, passing)?,
                _ => self.object_value(passing, types[ty].size),
            });
        }
        let computed = self.compute(owner, id, &arguments)?;
        let arguments: Vec<Vec<u8>> = arguments.iter().map(|bytes| values(bytes)).collect();
        // Pointers to locals and literals differ between the sides, so they do not count.
        let kept =
            signature.params.iter().zip(&arguments).filter(|(ty, _)| !matches!(types[**ty].kind, TypeKind::Pointer(_)));
        let seed = rustc_hash::FxBuildHasher.hash_one((id, kept.collect::<Vec<_>>(), self.supply.input.style.seed));
        let result = signature.result.map(|ty| {
            let small = fastrand::Rng::with_seed(seed)
                .u64(..=if types[ty].kind == TypeKind::Bool { 1 } else { self.supply.input.style.length });
            let value = if matches!(types[ty].kind, TypeKind::Pointer(_)) {
                HEAP.end - 0x1_0000 * (1 + small % 64)
            } else {
                small
            };
            computed.unwrap_or(value.into()).to_le_bytes()[..types[ty].size as usize].to_vec()
        });
        self.doubtful |= computed.is_none();
        match self.next_inst(owner) {
            Some(Inst::Call(call)) => self.source_receives(call, result.as_deref())?,
            _ => self.object_receives(&placement, signature, result.as_deref())?,
        }
        Ok(true)
    }

    fn describe(&mut self, owner: Owner) -> String {
        match (self.next_touch(owner), self.next_inst(owner)) {
            (Some((at, size, stored)), _) => {
                let place = show_address(self.pair, self.options.layout, &self.supply.input, at.address());
                stored.map_or(format!("reads {size} volatile bytes at {place}"), |value| {
                    format!("writes {} to {size} volatile bytes at {place}", value.bits)
                })
            }
            (None, Some(Inst::System(system))) => self.describe_operation(owner, system),
            (None, Some(_)) => format!("calls {}", self.callee_name(owner).unwrap_or("through a pointer".into())),
            (None, None) => "returns".into(),
        }
    }

    /// The sides are about to do different things.
    pub(super) fn different_events(&mut self, theirs: Pause) -> Ending {
        let stops = if let Pause::Fault(fault) = theirs { Some(self.describe_fault(fault)) } else { None };
        self.part_ways(stops, None)
    }

    /// `stops` says how the object fails, if it reaches no event.
    pub(super) fn part_ways(&mut self, stops: Option<String>, site: Option<Site>) -> Ending {
        let is_event = stops.is_none();
        let does = [self.describe(Owner::Source), stops.unwrap_or_else(|| self.describe(Owner::Object))];
        let known = [Owner::Source, Owner::Object].map(|owner| self.knowledge(owner));

        let touches = [self.next_touch(Owner::Source), self.next_touch(Owner::Object).filter(|_| is_event)];
        // An access may be split, merged or done by a helper, and the address of a local is only a guess.
        let types = &self.pair.binding.module.types;
        // Compilers differ in how much of a bit-field's container they touch.
        let access = self.next_inst(Owner::Source).and_then(Inst::access).map(|(_, access)| access);
        let scalar = access.filter(|access| access.ty.is_some_and(|ty| !types.names_container(ty)));
        let align = scalar.map_or(1, |access| u64::from(access.align));
        let is_torn = |ours: Touch, theirs: Touch| {
            ours.0.bits == theirs.0.bits
                && theirs.1 < ours.1
                && ours.1 <= align.min(self.pair.binding.module.model.pointer_bytes)
        };
        let reshaped = touches[0]
            .zip(touches[1])
            .is_some_and(|(ours, theirs)| (ours.1 != theirs.1 || ours.1 > 4) && !is_torn(ours, theirs))
            || touches[0].is_some_and(|ours| {
                !ours.0.address().is_multiple_of(ours.1)
                    || self.source.machine.object_of(ours.0.origin).is_some_and(|object| object.floating)
            })
            || touches[1].is_some_and(|theirs| self.may_be_plain(theirs.0.address()));
        // Unsequenced operands may be interleaved, so a read can come at a time that neither order gives it.
        let reads = touches.iter().flatten().any(|touch| touch.2.is_none());
        self.doubtful |= reads && self.pair.choices.iter().any(|choice| self.entered.contains(&choice.0));
        let atomic = self
            .next_inst(Owner::Source)
            .and_then(Inst::access)
            .is_some_and(|(_, access)| access.sync != lockstep_semantics::ir::Sync::Volatile);
        self.doubtful |= self.may_be_unasked() || self.may_copy_otherwise(touches);
        self.doubtful |=
            reshaped || atomic || known.iter().any(|known| matches!(known, Knowledge::Prints | Knowledge::Computes));
        self.differ(does, [None, site])
    }

    /// Whether the source stands in a copy of a volatile aggregate, which the object may make in another shape.
    fn may_copy_otherwise(&mut self, [ours, theirs]: [Option<Touch>; 2]) -> bool {
        let types = &self.pair.binding.module.types;
        let ty = self.next_inst(Owner::Source).and_then(Inst::access).and_then(|(_, access)| access.ty);
        let is_word_of_copy = ty.is_some_and(|ty| types.names_container(ty) && ty.member_of.is_some());
        let is_touched = |byte: u64| self.object.read.contains(&byte) || self.object.written.contains_key(&byte);
        is_word_of_copy
            && (theirs.is_some()
                || ours.is_some_and(|(at, size, _)| (0..size).any(|index| is_touched(at.advanced(index).address()))))
    }

    /// Whether an access of the object at this address may stand for a plain one of the source.
    fn may_be_plain(&self, address: u64) -> bool {
        let module = self.pair.binding.module;
        let declared = self.options.layout.object_at(address).map(|object| object.kind);
        let is_plain =
            |id: SymbolId| module.data(id).is_some_and(|data| !data.volatile && !module.types.is_aggregate(data.ty));
        matches!(declared, Some(ObjectKind::Symbol(id)) if is_plain(id))
            || (STACK_POINTER - (1 << 24)..0x8000_0000).contains(&address)
            || self.source.read.contains(&address)
            || self.source.written.contains_key(&address)
    }

    pub(super) fn response(&mut self) -> &mut Response {
        let responses = &mut self.supply.input.responses;
        responses.resize(responses.len().max(self.events + 1), Response::default());
        &mut responses[self.events]
    }

    pub(super) fn event(&mut self) -> Result<(), Ending> {
        if let (Some(Inst::Call(call)), Some(&Inst::MachineCall { target, .. })) =
            (self.next_inst(Owner::Source), self.next_inst(Owner::Object))
        {
            return self.call(call, target);
        }
        if let Some(Inst::System(system)) = self.next_inst(Owner::Source) {
            return self.system_operation(system);
        }
        let touches = self.next_touch(Owner::Source).zip(self.next_touch(Owner::Object));
        let is_local = touches.is_some_and(|(ours, _)| {
            self.source.machine.object_of(ours.0.origin).is_some_and(|object| object.floating)
        });
        let alike = |(ours, theirs): &(Touch, Touch)| {
            (is_local || ours.0.bits == theirs.0.bits) && ours.1 == theirs.1 && ours.2.is_some() == theirs.2.is_some()
        };
        let Some((ours, theirs)) = touches.filter(alike) else { return Err(self.different_events(Pause::Event)) };
        self.doubtful |= is_local;
        if let Some((a, b)) = ours.2.zip(theirs.2)
            && self.first_difference(&a.bytes().collect::<Vec<_>>(), &b.bytes().collect::<Vec<_>>()).is_some()
        {
            return Err(self.different_events(Pause::Event));
        }
        // A device may answer anything, and a variable answers what it holds, unless the input says otherwise.
        let given = self.response().result.clone().filter(|bytes| bytes.len() as u64 == ours.1);
        let is_device = ours.2.is_none() && self.source.machine.object_of(ours.0.origin).is_none();
        let loaded =
            given.or_else(|| is_device.then(|| self.supply.rng.u128(..).to_le_bytes()[..ours.1 as usize].to_vec()));
        self.response().result.clone_from(&loaded);
        for owner in [Owner::Source, Owner::Object] {
            let (var, text, half) = (
                self.next_inst(owner).and_then(Inst::result),
                self.options.record_steps.then(|| self.describe(owner)),
                self.half(owner),
            );
            let (site, plain) = (
                half.frame.body.site(half.frame.point),
                (std::mem::take(&mut half.read), std::mem::take(&mut half.written)),
            );
            self.note(owner, site, || text.unwrap_or_default());
            self.step(owner)?;
            let half = self.half(owner);
            (half.read, half.written) = plain;
            if let Some((var, bytes)) = var.zip(loaded.as_ref()) {
                half.frame
                    .assign(var, Concrete::exactly(Bits::new(ours.1 as u32 * 8, little_endian(bytes.iter().copied()))));
            }
        }
        Ok(())
    }

    fn call(&mut self, call: &'a Call, target: Value) -> Result<(), Ending> {
        let (module, target) = (self.pair.binding.module, self.runner(Owner::Object).operand(target).bits);
        let mut goes_there = |form: &&CallForm| match form.callee {
            Callee::Direct(id) => self.source.machine.address_of(id).bits == target,
            Callee::Indirect(pointer) => {
                self.runner(Owner::Source).used(pointer).is_ok_and(|pointer| pointer.bits == target)
            }
        };
        let Some(form) = std::iter::once(&call.form).chain(&call.alternatives).find(&mut goes_there) else {
            return Err(self.different_events(Pause::Event));
        };
        if target.value() == 0 {
            return Err(Ending::Undefined);
        }
        let (known, name) =
            (self.knowledge(Owner::Object), self.callee_name(Owner::Object).unwrap_or("a pointer".into()));
        let is_allocation = name == "malloc" && form.args.len() == 1 && form.signature.result.is_some();
        self.doubtful |= known == Knowledge::Computes && !is_allocation;
        let placement = self.pair.convention().place(&form.signature, &module.types);
        let (mut arguments, mut wrong) = ([Vec::new(), Vec::new()], None);
        for ((&value, &ty), passing) in form.args.iter().zip(&form.signature.params).zip(&placement.params) {
            let (ours, theirs) =
                (self.source_value(value, ty, passing)?, self.object_value(passing, module.types[ty].size));
            if !module.types.is_aggregate(ty) && ours.iter().any(|byte| byte.undefined != 0) {
                return Err(Ending::Undefined);
            }
            if self.first_difference(&ours, &theirs).is_some() && !both_nan(&module.types[ty], &ours, &theirs) {
                wrong = wrong.or(Some(self.made_at(value, passing)));
            }
            arguments[0].push(ours);
            arguments[1].push(theirs);
        }
        if wrong.is_some() || self.options.record_steps {
            let does = [0, 1].map(|side| {
                self.describe_call([Owner::Source, Owner::Object][side], &name, &form.signature, &arguments[side])
            });
            if let Some(sites) = wrong {
                self.doubtful |= is_allocation;
                // A call that prints nothing may be gone, and this one of the object be the next.
                self.doubtful |= known == Knowledge::Prints && (does[0].contains("\"\"") || name.starts_with("fwrite"));
                return Err(self.differ(does, sites));
            }
            for (owner, text) in [Owner::Source, Owner::Object].into_iter().zip(does) {
                let frame = &self.half(owner).frame;
                let site = frame.body.site(frame.point);
                self.note(owner, site, || text);
            }
        }
        if known == Knowledge::None {
            self.compare_memory(&format!("when it calls {name}"), true)?;
        }
        if known == Knowledge::Ends {
            return Err(Ending::Agree);
        }
        self.doubtful |= is_allocation && !self.allocate(&arguments[0][0]);
        let Response { result, writes } = self.respond(&form.signature, known);
        // As the object passes them, since the writes are to its slots.
        let arguments = arguments[1].iter().map(|bytes| values(bytes)).collect();
        self.witness.calls.push(WitnessCall {
            callee: name,
            arguments,
            result: result.clone().unwrap_or_default(),
            writes: writes.clone().unwrap_or_default(),
        });
        writes.into_iter().flatten().for_each(|(address, value)| self.callee_writes(address, value, known));
        self.source_receives(call, result.as_deref())?;
        self.object_receives(&placement, &form.signature, result.as_deref())
    }

    fn describe_call(&mut self, owner: Owner, name: &str, signature: &Signature, arguments: &[Vec<Byte>]) -> String {
        let (binding, types) = (self.pair.binding, &self.pair.binding.module.types);
        let shown = signature.params.iter().zip(arguments).map(|(&ty, bytes)| {
            let is_text = matches!(types[ty].kind, TypeKind::Pointer(target) if types[target].size == 1);
            let pointer = Concrete::from_bytes(bytes.iter().copied().take(16));
            let is_literal = match owner {
                Owner::Source => self.source.machine.object_of(pointer.origin).is_some_and(|object| object.constant),
                Owner::Object => self.options.layout.spot_at(binding, pointer.address()).is_some(),
            };
            if !is_text || !is_literal {
                return show_value(types, ty, &values(bytes));
            }
            let text: Vec<u8> =
                values(&self.peek(owner, pointer, 60)).into_iter().take_while(|&byte| byte != 0).collect();
            format!("\"{}\"", text.escape_ascii())
        });
        format!("calls {name}({})", shown.collect::<Vec<_>>().join(", "))
    }

    /// Unless the input says otherwise, a callee fills the locals that it was given and leaves the rest.
    fn respond(&mut self, signature: &Signature, known: Knowledge) -> Response {
        let size = signature.result.map(|ty| self.pair.binding.module.types[ty].size as usize);
        if self.response().result.as_ref().map(Vec::len) != size {
            self.response().result = signature.result.map(|ty| self.supply.value(ty, false));
        }
        if self.response().writes.is_none() {
            let mut writes = Vec::new();
            for (local, address) in self.escaped.clone().into_iter().filter(|_| known != Knowledge::Prints) {
                let size = self.source.machine.object_of(local.origin).map_or(0, |object| object.size.min(256));
                let blank =
                    self.peek(Owner::Source, local, size).into_iter().zip(0..).filter(|(byte, _)| byte.undefined != 0);
                writes.extend(
                    blank.map(|(_, offset)| {
                        (address + offset, if offset % 4 == 0 { self.supply.rng.u8(..9) } else { 0 })
                    }),
                );
            }
            self.response().writes = Some(writes);
        }
        self.response().clone()
    }

    pub(super) fn callee_writes(&mut self, address: u64, value: u8, known: Knowledge) {
        let (machine, layout) = (&self.source.machine, self.options.layout);
        let in_local = self.escaped.iter().find_map(|&(local, start)| {
            let object = machine.object_of(local.origin)?;
            let constant =
                matches!(object.kind, ObjectKind::Local(id) if self.pair.source.body.locals[id.index()].constant);
            (address.wrapping_sub(start) < object.size && !constant).then(|| local.address() + address - start)
        });
        let free = !layout.reserved.iter().any(|range| range.contains(&address));
        let guard = self.pair.binding.symbol(STACK_GUARD).map(ObjectKind::Symbol);
        let global = layout.object_at(address).is_some_and(|object| {
            !object.constant && !object.initialised && !object.floating && Some(object.kind) != guard
        });
        if let Some(ours) = in_local.or((free || global).then_some(address)) {
            // A callee may not write what a `restrict` pointer of its caller reads, and library functions write little.
            self.doubtful |= known != Knowledge::None || in_local.is_none() && !self.pair.restricted.is_empty();
            self.source.machine.memory.set(ours, Byte::exactly(value));
            self.object.machine.memory.set(address, Byte::exactly(value));
        }
    }

    fn source_receives(&mut self, call: &Call, result: Option<&[u8]>) -> Result<(), Ending> {
        let (mut source, bytes) =
            (self.runner(Owner::Source), result.unwrap_or_default().iter().copied().map(Byte::exactly));
        match call.result {
            CallResult::Scalar(var) => {
                let size = source.variable_width(var) as usize / 8;
                let value = Concrete::from_bytes(bytes.chain(std::iter::repeat(Byte::INDETERMINATE)).take(size));
                call.form.signature.result.into_iter().for_each(|ty| source.machine.note_received(value, ty));
                source.set(var, value);
            }
            CallResult::Aggregate(local, _) => {
                let start = source.local(local).address();
                source.machine.memory.set_all(start, bytes);
            }
            CallResult::Ignored => {}
        }
        self.step(Owner::Source)
    }

    fn object_receives(
        &mut self,
        placement: &Placement,
        signature: &Signature,
        result: Option<&[u8]>,
    ) -> Result<(), Ending> {
        let (convention, types) = (self.pair.convention(), &self.pair.binding.module.types);
        let bytes: Vec<Byte> = result.unwrap_or_default().iter().copied().map(Byte::exactly).collect();
        if let Some(Passing::Indirect(place)) = placement.result {
            let start = self.object_pointer(place).address();
            self.object.machine.memory.set_all(start, bytes.iter().copied());
        }
        let clobbered = convention.registers().iter().enumerate().filter(|(_, register)| !register.callee_saved);
        clobbered.for_each(|(index, _)| self.object.frame.forget(Var::from_index(index)));
        if let (Some(passing @ Passing::Direct(pieces)), Some(ty)) = (&placement.result, signature.result) {
            self.put_pieces(pieces, &values(&extended(&bytes, &types[ty], passing)));
        }
        self.step(Owner::Object)
    }
}
