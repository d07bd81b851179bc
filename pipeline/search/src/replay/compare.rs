//! Compares values and memory, and allows for what the compiler may choose.

use lockstep_semantics::abi::{Passing, Place};
use lockstep_semantics::concrete::{Byte, Concrete, ObjectKind};
use lockstep_semantics::ir::{Callee, Inst, Site, Terminator, Value};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::types::{Type, TypeId, TypeKind};

use super::layout::{BUFFERS, RETURN_ADDRESS, STACK_POINTER};
use super::lockstep::{Ending, Lockstep, little_endian};
use super::report::{show_address, show_value};
use crate::findings::WitnessCall;
use crate::kernel::proof::Owner;
use crate::pair::registers_of;
use crate::unit::is_read_only;

#[derive(Clone, Debug)]
pub struct Difference {
    pub source_does: String,
    pub object_does: String,
    pub source_site: Site,
    pub object_site: Site,
}

/// A narrow integer as wide as its piece.
pub fn extended(bytes: &[Byte], ty: &Type, passing: &Passing) -> Vec<Byte> {
    let mut bytes = bytes.to_vec();
    if let (TypeKind::Int { .. } | TypeKind::Bool, Passing::Direct(pieces), Some(&top)) =
        (&ty.kind, passing, bytes.last())
    {
        let negative = matches!(ty.kind, TypeKind::Int { signed: true, .. }) && top.value >= 0x80;
        let fill = Byte {
            value: if negative { 0xff } else { 0 },
            undefined: if top.undefined == 0 { 0 } else { 0xff },
            ..top
        };
        bytes.resize(bytes.len().max(pieces.iter().map(|piece| piece.size as usize).sum()), fill);
    }
    bytes
}

/// Each call compares all the bytes written so far, so a run with many calls ends after so many in all.
const MOST_COMPARED: usize = 4_000_000;
const COMPARISON_OVERHEAD: usize = 20;

pub fn values(bytes: &[Byte]) -> Vec<u8> {
    bytes.iter().map(|byte| byte.value).collect()
}

impl Lockstep<'_> {
    pub(super) fn differ(&mut self, does: [String; 2], sites: [Option<Site>; 2]) -> Ending {
        let [source_site, object_site] = [0, 1].map(|index| {
            let half = self.half([Owner::Source, Owner::Object][index]);
            sites[index].filter(|site| *site != Site::Nowhere).unwrap_or(half.frame.body.site(half.frame.point))
        });
        let [source_does, object_does] = does;
        self.note(Owner::Source, source_site, || source_does.clone());
        self.note(Owner::Object, object_site, || object_does.clone());
        Ending::Differ(Box::new(Difference { source_does, object_does, source_site, object_site }))
    }

    pub(super) fn source_value(&mut self, value: Value, ty: TypeId, passing: &Passing) -> Result<Vec<Byte>, Ending> {
        let (types, datum) = (&self.pair.binding.module.types, self.runner(Owner::Source).operand(value));
        if !types.is_aggregate(ty) {
            return Ok(extended(&datum.bytes().collect::<Vec<_>>(), &types[ty], passing));
        }
        let mut bytes = self.runner(Owner::Source).read_bytes(datum, types[ty].size).map_err(|_| Ending::Undefined)?;
        bytes.iter_mut().zip(types.padding(ty)).for_each(|(byte, padding)| byte.undefined |= padding);
        Ok(bytes)
    }

    pub(super) fn object_piece(&mut self, place: Place, size: u64) -> Vec<Byte> {
        match place {
            Place::Register(var) => self.register(var).bytes().take(size as usize).collect(),
            Place::Stack(offset) => {
                let top = self.register(self.pair.convention().stack_pointer());
                self.peek(Owner::Object, top.advanced(offset), size)
            }
        }
    }

    pub(super) fn object_pointer(&mut self, place: Place) -> Concrete {
        Concrete::from_bytes(self.object_piece(place, self.pair.binding.module.model.pointer_bytes))
    }

    pub(super) fn object_value(&mut self, passing: &Passing, size: u64) -> Vec<Byte> {
        match *passing {
            Passing::Direct(ref pieces) => {
                pieces.iter().flat_map(|piece| self.object_piece(piece.place, piece.size)).collect()
            }
            Passing::Indirect(place) => {
                let at = self.object_pointer(place);
                self.peek(Owner::Object, at, size)
            }
        }
    }

    /// Where each side computed a value that it passes or returns.
    pub(super) fn made_at(&self, value: Value, passing: &Passing) -> [Option<Site>; 2] {
        let ours = if let Value::Var(var) = value { Some(self.source.frame.made_at(var)) } else { None };
        [ours, registers_of([passing]).first().map(|&var| self.object.frame.made_at(var))]
    }

    /// The offset of the first byte that differs.
    pub(super) fn first_difference(&mut self, ours: &[Byte], theirs: &[Byte]) -> Option<usize> {
        let (size, mut index) = (self.pair.binding.module.model.pointer_bytes as usize, 0);
        while index < ours.len().min(theirs.len()) {
            let floating = self.source.machine.object_of(ours[index].origin).is_some_and(|object| object.floating);
            let whole = ours.get(index..index + size).zip(theirs.get(index..index + size));
            match whole.filter(|(ours, _)| floating && ours.iter().all(|byte| byte.origin == ours[0].origin)) {
                Some((ours, theirs)) => {
                    if !self.may_correspond(
                        Concrete::from_bytes(ours.iter().copied()),
                        little_endian(values(theirs).into_iter()) as u64,
                    ) {
                        return Some(index);
                    }
                    index += size;
                }
                None if !floating && (ours[index].value ^ theirs[index].value) & !ours[index].undefined != 0 => {
                    return Some(index);
                }
                None => index += 1,
            }
        }
        None
    }

    /// Whether an address of the object may stand for a pointer to something that the compiler places.
    fn may_correspond(&mut self, pointer: Concrete, address: u64) -> bool {
        let binding = self.pair.binding;
        let Some(object) = self.source.machine.object_of(pointer.origin).cloned() else { return true };
        let offset = pointer.address() - object.address;
        match object.kind {
            ObjectKind::Symbol(id) if binding.is_known_constant(id) => {
                let read_only = |spot: crate::unit::Spot| is_read_only(binding.object.image()[spot.region].kind);
                if !self.options.layout.spot_at(binding, address).is_some_and(read_only) {
                    return true;
                }
                let ours = self.peek(Owner::Source, pointer, (object.size - offset).min(4096));
                let theirs = self.peek(Owner::Object, self.pointer(address), ours.len() as u64);
                let padding = binding.module.data(id).map_or(Vec::new(), |data| binding.module.types.padding(data.ty));
                let free = |index: usize| padding.get(index + offset as usize).copied().unwrap_or(0);
                let mut bytes = ours.iter().zip(theirs).enumerate();
                bytes.all(|(index, (ours, theirs))| {
                    ours.origin != Default::default() || (ours.value ^ theirs.value) & !free(index) == 0
                })
            }
            ObjectKind::Local(_) if object.live => {
                let start = Concrete { origin: pointer.origin, ..self.pointer(object.address) };
                let known = self.escaped.iter().any(|(local, _)| local.address() == object.address);
                if (RETURN_ADDRESS..0x8000_0000).contains(&address) && !known {
                    self.escaped.push((start, address - offset));
                }
                true
            }
            _ => true,
        }
    }

    /// Compares what either side has written, and at a call the locals that have escaped.
    pub(super) fn compare_memory(&mut self, when: &str, at_call: bool) -> Result<(), Ending> {
        let mut addresses: Vec<u64> = self.source.written.keys().chain(self.object.written.keys()).copied().collect();
        self.compared += addresses.len() + COMPARISON_OVERHEAD;
        if at_call && self.compared > MOST_COMPARED {
            return Err(Ending::Unfinished);
        }
        addresses.sort_unstable();
        addresses.dedup();
        addresses.retain(|&address| self.is_observable(address, at_call));
        for run in addresses.chunk_by(|a, b| a + 1 == *b) {
            let [ours, theirs] =
                [Owner::Source, Owner::Object].map(|owner| self.peek(owner, self.pointer(run[0]), run.len() as u64));
            if let Some(index) = self.first_difference(&ours, &theirs) {
                let place = show_address(self.pair, self.options.layout, &self.supply.input, run[index]);
                let does = [ours[index], theirs[index]]
                    .map(|byte| format!("leaves {:#04x} in the byte at {place} {when}", byte.value));
                return Err(
                    self.differ(does, [&self.source, &self.object].map(|half| half.written.get(&run[index]).copied()))
                );
            }
        }
        let is_live = |local: &Concrete| self.source.machine.object_of(local.origin).is_some_and(|object| object.live);
        self.escaped = self.escaped.iter().copied().filter(|(local, _)| at_call && is_live(local)).collect();
        for (local, address) in self.escaped.clone() {
            let Some(object) = self.source.machine.object_of(local.origin).cloned() else { continue };
            let (ours, theirs) = (
                self.peek(Owner::Source, local, object.size),
                self.peek(Owner::Object, self.pointer(address), object.size),
            );
            if let (Some(index), ObjectKind::Local(id)) = (self.first_difference(&ours, &theirs), object.kind) {
                let name = &self.pair.source.body.locals[id.index()].name;
                let does = [ours[index], theirs[index]]
                    .map(|byte| format!("leaves {:#04x} in byte {index} of {name} {when}", byte.value));
                return Err(self.differ(does, [None, None]));
            }
        }
        Ok(())
    }

    /// Compilers keep statics in other forms, drop the stores that no load sees, and know what a callee can reach.
    fn is_observable(&self, address: u64, at_call: bool) -> bool {
        let layout = self.options.layout;
        if !layout.reserved.iter().any(|range| range.contains(&address)) || (STACK_POINTER..BUFFERS).contains(&address)
        {
            return true;
        }
        layout.object_at(address).is_some_and(|object| {
            let kept = self.object.written.contains_key(&address) && self.object.read.contains(&address);
            !object.floating && (!object.hidden || !at_call && kept)
        })
    }

    pub(super) fn compare_returns(&mut self) -> Result<(), Ending> {
        let (pair, convention, types) = (self.pair, self.pair.convention(), &self.pair.binding.module.types);
        let [value, target] = [&self.source.frame, &self.object.frame].map(|frame| {
            if let Terminator::Return(value) = frame.body[frame.point.block].terminator { value } else { None }
        });
        if let (Some(value), Some(ty), Some(passing)) = (value, pair.signature().result, &pair.placement.result) {
            let ours = self.source_value(value, ty, passing)?;
            let theirs = match passing {
                Passing::Indirect(_) => self.peek(Owner::Object, self.pointer(BUFFERS), types[ty].size),
                direct => self.object_value(direct, types[ty].size),
            };
            self.witness.result = Some(
                ours.iter()
                    .take(types[ty].size as usize)
                    .map(|byte| (byte.undefined == 0).then_some(byte.value))
                    .collect(),
            );
            let shown = [&ours, &theirs].map(|bytes| format!("returns {}", show_value(types, ty, &values(bytes))));
            if self.first_difference(&ours, &theirs).is_some() && !both_nan(&types[ty], &ours, &theirs) {
                return Err(self.differ(shown, self.made_at(value, passing)));
            }
            [Owner::Source, Owner::Object].into_iter().zip(shown).for_each(|(owner, text)| {
                let frame = &self.half(owner).frame;
                let site = frame.body.site(frame.point);
                self.note(owner, site, || text);
            });
        }
        self.compare_memory("on return", false)?;
        let saved = pair.registers_to_restore();
        for (var, initial) in self.initial_registers.clone() {
            let register = &convention.registers()[var.index()];
            if saved.contains(&var) && self.register(var).bits.value() != initial {
                let does =
                    [format!("leaves {} as it was", register.name), format!("returns with {} changed", register.name)];
                return Err(self.differ(does, [None, Some(self.object.frame.made_at(var))]));
            }
        }
        match target.map(|target| self.runner(Owner::Object).operand(target).address()) {
            Some(RETURN_ADDRESS) => Ok(()),
            _ => Err(self.differ(["returns to its caller".into(), "goes elsewhere".into()], [None, None])),
        }
    }

    /// The call that the source is about to make.
    fn pending_call(&mut self) -> Option<WitnessCall> {
        let Inst::Call(call) = self.source.frame.body.inst(self.source.frame.point)? else { return None };
        let (Callee::Direct(id), module) = (call.form.callee, self.pair.binding.module) else { return None };
        let arguments = call.form.args.iter().zip(&call.form.signature.params).map(|(&value, &ty)| {
            let bytes = self.runner(Owner::Source).operand(value).bytes().map(|byte| byte.value);
            if module.types.is_aggregate(ty) { Vec::new() } else { bytes.collect() }
        });
        Some(WitnessCall { arguments: arguments.collect(), callee: module[id].name.clone(), ..WitnessCall::default() })
    }

    pub(super) fn complete_witness(&mut self) {
        let pending = self.pending_call();
        self.witness.ends_in_call = pending.is_some();
        self.witness.calls.extend(pending);
        let (input, layout, convention) = (&self.supply.input, self.options.layout, self.pair.convention());
        self.witness.arguments.clone_from(&input.arguments);
        let passed = registers_of(&self.pair.placement.params);
        let registers = self.initial_registers.iter().filter(|(var, _)| passed.contains(var));
        self.witness.loose_bits =
            registers.map(|&(var, value)| (convention.registers()[var.index()].name.clone(), value)).collect();
        let touched = |address: &u64| {
            [&self.source, &self.object]
                .iter()
                .any(|half| half.read.contains(address) || half.written.contains_key(address))
        };
        self.witness.memory =
            input.memory.iter().map(|(&address, &byte)| (address, byte)).filter(|entry| touched(&entry.0)).collect();
        self.witness.memory.sort_unstable();
        let module = self.pair.binding.module;
        let globals = module.ids().filter(|&id| module.data(id).is_some() && !layout.objects[id.index()].floating);
        self.witness.objects = globals
            .map(|id| (module[id].name.clone(), layout.objects[id.index()].address, layout.objects[id.index()].size))
            .collect();
        let written: std::collections::BTreeSet<u64> =
            self.source.written.keys().chain(self.object.written.keys()).copied().collect();
        for address in written {
            let byte = self.peek(Owner::Source, self.pointer(address), 1)[0];
            self.witness.final_memory.extend((byte.undefined == 0).then_some((address, byte.value)));
        }
    }
}

pub fn both_nan(ty: &Type, ours: &[Byte], theirs: &[Byte]) -> bool {
    let is_nan = |bytes: &[Byte]| {
        lockstep_semantics::float::is_nan(Concrete::from_bytes(bytes.iter().copied().take(ty.size as usize)).bits)
    };
    ty.kind == TypeKind::Float && is_nan(ours) && is_nan(theirs)
}
