//! Runs the source to its next event, then the object, and compares them.

use std::collections::BTreeMap;

use lockstep_semantics::abi::{Passing, Place};
use lockstep_semantics::bits::Bits;
use lockstep_semantics::concrete::{Byte, Concrete, Frame, Machine, Pause, Runner};
use lockstep_semantics::ir::{BlockId, Inst, Site, Var};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::program::Parameter;
use lockstep_semantics::types::TypeKind;
use rustc_hash::FxHashSet;

use super::compare::{Difference, extended};
use super::input::{Input, Supply};
use super::layout::{BUFFERS, Layout, RETURN_ADDRESS, SOURCE_LOCALS, STACK_POINTER};
use super::report::show_value;
use super::visits::{Item, Recorder};
use crate::findings::{TraceStep, Witness};
use crate::kernel::proof::Owner;
use crate::pair::Pair;

/// A trace keeps so many steps, from its beginning and its end.
const LONGEST_TRACE: usize = 60;
/// Each buffer of the object's caller has so much room.
pub(super) const BUFFER_ROOM: u64 = 1 << 16;

#[derive(Clone, Copy)]
pub struct Options<'a> {
    pub layout: &'a Layout,
    pub constants: &'a [u128],
    /// For the source. The object gets more.
    pub steps: u64,
    pub record_visits: bool,
    pub record_steps: bool,
    /// The slots of volatile locals. Accesses to one that has none are no events.
    pub slots: &'a BTreeMap<u32, i64>,
}

#[derive(Clone, Debug)]
pub enum Ending {
    Agree,
    /// The source is.
    Undefined,
    /// The steps ran out, with no difference so far.
    Unfinished,
    /// The sides differ in a way that may be allowed, or one of them cannot be followed.
    Inconclusive,
    Differ(Box<Difference>),
}

pub struct Replay {
    pub ending: Ending,
    /// With all that was made up.
    pub input: Input,
    /// Of the source and of the object.
    pub visits: [Vec<Item>; 2],
    pub steps: [Vec<TraceStep>; 2],
    /// Each load and store of the source's volatile locals and of the object's frame, if visits are recorded.
    pub private_accesses: [Vec<PrivateAccess>; 2],
    /// The blocks of the source that were entered.
    pub entered: FxHashSet<BlockId>,
    pub witness: Witness,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PrivateAccess {
    pub area: u32,
    pub offset: i64,
    pub size: u64,
    pub stored: Option<u128>,
}

pub(super) struct Half<'a> {
    pub machine: Machine<'a>,
    pub frame: Frame<'a>,
    pub recorder: Recorder,
    pub steps: Vec<TraceStep>,
    omitted_steps: usize,
    pub private_accesses: Vec<PrivateAccess>,
    /// The bytes of visible memory that it has written, with where, and those that it has read.
    pub written: BTreeMap<u64, Site>,
    pub read: FxHashSet<u64>,
}

pub(super) struct Lockstep<'a> {
    pub pair: &'a Pair<'a>,
    pub options: Options<'a>,
    pub supply: Supply<'a>,
    pub source: Half<'a>,
    pub object: Half<'a>,
    /// Locals whose address has escaped, with their address in the object.
    pub escaped: Vec<(Concrete, u64)>,
    pub devices: FxHashSet<u64>,
    /// What the source has reached by volatile accesses, outside its locals.
    pub volatile_bytes: FxHashSet<u64>,
    pub events: usize,
    /// Bytes of memory, summed over the comparisons so far.
    pub compared: usize,
    /// The run has made up something that the compiler may have known better.
    pub doubtful: bool,
    pub computed: super::computed::Computed,
    pub initial_registers: Vec<(Var, u128)>,
    pub witness: Witness,
    pub entered: FxHashSet<BlockId>,
}

pub fn replay<'a>(pair: &'a Pair<'a>, input: Input, options: Options<'a>) -> Replay {
    let (binding, layout) = (pair.binding, options.layout);
    let half = |mut machine: Machine<'a>, owner: Owner, steps: u64| {
        (machine.steps_left, machine.touches, machine.cautious, machine.reserved) =
            (steps, Some(Vec::new()), true, &layout.reserved);
        let (frame, recorder) = (Frame::new(&pair.program(owner).body), Recorder::default());
        Half {
            machine,
            frame,
            recorder,
            steps: Vec::new(),
            omitted_steps: 0,
            private_accesses: Vec::new(),
            written: BTreeMap::new(),
            read: FxHashSet::default(),
        }
    };
    let mut run = Lockstep {
        pair,
        options,
        supply: Supply::new(input, binding, layout, options.constants),
        source: half(
            Machine::for_source(binding.module, layout.objects.clone(), SOURCE_LOCALS),
            Owner::Source,
            options.steps,
        ),
        object: half(Machine::for_object_code(&layout.regions), Owner::Object, options.steps * 4),
        escaped: Vec::new(),
        devices: FxHashSet::default(),
        volatile_bytes: FxHashSet::default(),
        events: 0,
        compared: 0,
        // So large a frame may reach below the addresses that are kept for it.
        doubtful: pair.source.body.locals.iter().fold(0, |sum, local| local.size.saturating_add(sum))
            > (STACK_POINTER - RETURN_ADDRESS) / 2,
        computed: Default::default(),
        initial_registers: Vec::new(),
        witness: Witness::default(),
        entered: FxHashSet::default(),
    };
    let mut ending = run.enter().and_then(|()| run.finish()).err().unwrap_or(Ending::Agree);
    if matches!(ending, Ending::Differ(_)) {
        run.complete_witness();
        if run.doubtful
            || run.source.machine.depends_on_layout
            || run.source.machine.made_nan
            || run.object.machine.made_nan
            || run.source.machine.was_left_to_compiler()
            || !run.computed_alike()
            || !run.is_sensible()
        {
            ending = Ending::Inconclusive;
        }
    }
    let Lockstep { source, object, supply, entered, witness, .. } = run;
    let (visits, steps) = ([source.recorder.items, object.recorder.items], [source.steps, object.steps]);
    let private_accesses = [source.private_accesses, object.private_accesses];
    Replay { ending, input: supply.input, visits, steps, private_accesses, entered, witness }
}

pub(super) fn little_endian(bytes: impl DoubleEndedIterator<Item = u8>) -> u128 {
    bytes.rev().fold(0, |value, byte| value << 8 | u128::from(byte))
}

impl<'a> Lockstep<'a> {
    pub fn half(&mut self, owner: Owner) -> &mut Half<'a> {
        if owner == Owner::Source { &mut self.source } else { &mut self.object }
    }

    pub fn runner(&mut self, owner: Owner) -> Runner<'_, 'a> {
        self.supply.for_object = owner == Owner::Object;
        let half = if owner == Owner::Source { &mut self.source } else { &mut self.object };
        Runner { machine: &mut half.machine, frame: &mut half.frame, world: &mut self.supply }
    }

    pub fn pointer(&self, address: u64) -> Concrete {
        Concrete::exactly(Bits::new(self.pair.source.body.pointer_width, address.into()))
    }

    pub fn peek(&mut self, owner: Owner, at: Concrete, size: u64) -> Vec<Byte> {
        let runner = self.runner(owner);
        (0..size).flat_map(|index| runner.machine.peek(runner.world, at.advanced(index), 1, None).bytes()).collect()
    }

    pub fn register(&mut self, var: Var) -> Concrete {
        self.runner(Owner::Object).get(var)
    }

    /// Puts bytes in the low end of a register, or on the stack.
    pub fn put(&mut self, place: Place, bytes: &[u8]) {
        match place {
            Place::Register(var) => {
                let old = self.register(var);
                let kept = old.bytes().map(|byte| byte.value).skip(bytes.len());
                let value = little_endian(bytes.iter().copied().chain(kept).collect::<Vec<_>>().into_iter());
                self.object.frame.assign(var, Concrete::exactly(Bits::new(old.bits.width(), value)));
            }
            Place::Stack(offset) => {
                self.object.machine.memory.set_all(STACK_POINTER + offset, bytes.iter().copied().map(Byte::exactly));
            }
        }
    }

    pub fn put_pieces(&mut self, pieces: &[lockstep_semantics::abi::Piece], bytes: &[u8]) {
        for piece in pieces {
            let end = bytes.len().min((piece.offset + piece.size) as usize);
            self.put(piece.place, &bytes[end.min(piece.offset as usize)..end]);
        }
    }

    pub fn note(&mut self, owner: Owner, site: Site, text: impl FnOnce() -> String) {
        if self.options.record_steps {
            let Half { steps, omitted_steps, .. } = self.half(owner);
            if steps.len() == LONGEST_TRACE {
                steps.remove(LONGEST_TRACE / 2 + 1);
                // The mark takes the place of one more.
                *omitted_steps = (*omitted_steps).max(1) + 1;
                steps[LONGEST_TRACE / 2] =
                    TraceStep { site: Site::Nowhere, text: format!("({omitted_steps} steps left out)") };
            }
            steps.push(TraceStep { site, text: text() });
        }
    }

    fn enter(&mut self) -> Result<(), Ending> {
        let (pair, convention, types) = (self.pair, self.pair.convention(), &self.pair.binding.module.types);
        let fixed =
            [(convention.stack_pointer(), STACK_POINTER.into()), (convention.link_register(), RETURN_ADDRESS.into())];
        for (var, value) in self.supply.input.registers.clone().into_iter().chain(fixed) {
            self.object
                .frame
                .assign(var, Concrete::exactly(Bits::new(convention.registers()[var.index()].width, value)));
        }
        let pointer_bytes = pair.binding.module.model.pointer_bytes as usize;
        for (index, (&ty, passing)) in pair.signature().params.iter().zip(&pair.placement.params).enumerate() {
            if self.supply.input.arguments.len() <= index {
                let value = self.supply.value(ty, true);
                self.supply.input.arguments.push(value);
            }
            let bytes = self.supply.input.arguments[index].clone();
            let exact: Vec<Byte> = bytes.iter().copied().map(Byte::exactly).collect();
            // Converting to a misaligned pointer is undefined, so no caller can pass one.
            if matches!(types[ty].kind, TypeKind::Pointer(target) if little_endian(bytes.iter().copied()) % u128::from(types[target].align.max(1)) != 0)
            {
                return Err(Ending::Undefined);
            }
            for owner in [Owner::Source, Owner::Object] {
                let given = || format!("is given {} = {}", pair.param_name(index), show_value(types, ty, &bytes));
                self.note(owner, Site::Nowhere, given);
            }
            let mut source = self.runner(Owner::Source);
            match pair.params[index] {
                Parameter::Scalar(var) => {
                    let value = Concrete::from_bytes(exact.iter().copied());
                    source.machine.note_received(value, ty);
                    source.set(var, value);
                }
                Parameter::Aggregate(local) => {
                    let at = source.local(local);
                    source
                        .begin(local, None)
                        .and_then(|()| source.write_bytes(at, &exact))
                        .map_err(|_| Ending::Inconclusive)?;
                }
            }
            match *passing {
                Passing::Direct(ref pieces) => {
                    let wide: Vec<u8> = extended(&exact, &types[ty], passing).iter().map(|byte| byte.value).collect();
                    self.put_pieces(pieces, &wide);
                }
                Passing::Indirect(place) => {
                    let buffer = BUFFERS + (index as u64 + 1) * BUFFER_ROOM;
                    self.object.machine.memory.set_all(buffer, exact);
                    self.put(place, &buffer.to_le_bytes()[..pointer_bytes]);
                }
            }
        }
        if let Some(Passing::Indirect(place)) = pair.placement.result {
            self.put(place, &BUFFERS.to_le_bytes()[..pointer_bytes]);
        }
        // Unnamed arguments have no types to make values from.
        if !pair.variadic.is_empty() {
            self.pass_unnamed()?;
        }
        let live =
            pair.object.liveness.at_start(BlockId(0)).iter().filter(|var| var.index() < convention.registers().len());
        self.initial_registers = live
            .copied()
            .chain(pair.registers_to_restore())
            .map(|var| (var, self.register(var).bits.value()))
            .collect();
        self.supply.input.registers.clone_from(&self.initial_registers);
        Ok(())
    }

    /// Only those in registers: a source that reads on into the stack counts as undefined.
    fn pass_unnamed(&mut self) -> Result<(), Ending> {
        for (area, &local) in self.pair.placement.variadic_areas.iter().zip(&self.pair.variadic) {
            let mut source = self.runner(Owner::Source);
            let start = source.local(local);
            source.begin(local, None).map_err(|_| Ending::Inconclusive)?;
            for piece in &area.registers {
                if let Place::Register(var) = piece.place {
                    let bytes = self.register(var).bytes().take(piece.size as usize);
                    self.source.machine.memory.set_all(start.address() + piece.offset, bytes);
                }
            }
        }
        self.doubtful |= self.pair.source.body.pointer_width == 32;
        Ok(())
    }

    fn finish(&mut self) -> Result<(), Ending> {
        loop {
            let ours = self.advance(Owner::Source)?;
            let theirs = self.advance(Owner::Object)?;
            match (ours, theirs) {
                (Pause::OutOfSteps, _) => return Err(Ending::Unfinished),
                (_, Pause::OutOfSteps) => return Err(self.hang()),
                (Pause::End, Pause::End) => return self.compare_returns(),
                (Pause::Event, Pause::Event) => self.event()?,
                _ => return Err(self.different_events(theirs)),
            }
            self.events += 1;
            for owner in [Owner::Source, Owner::Object] {
                let half = self.half(owner);
                half.recorder.items.push(Item::Event(half.frame.point));
            }
        }
    }

    /// Runs one side to an event, its return, a trap, or the end of its steps.
    fn advance(&mut self, owner: Owner) -> Result<Pause, Ending> {
        let program = self.pair.program(owner);
        loop {
            let (from, devices) = (self.half(owner).frame.point, std::mem::take(&mut self.devices));
            let pause = if self.options.record_steps {
                self.run_noting(owner, &devices)
            } else {
                self.runner(owner).run(&|address| owner == Owner::Object && devices.contains(&address))
            };
            self.devices = devices;
            if let Some((fault, site)) = self.null_access() {
                // A source that is out of steps may yet do the same.
                self.doubtful |= self.source.machine.steps_left == 0;
                self.collect_touches(owner);
                return Err(self.part_ways(Some(fault), Some(site)));
            }
            self.collect_touches(owner);
            let point = self.half(owner).frame.point;
            match pause {
                Pause::Block => {
                    self.entered.extend((owner == Owner::Source).then_some(point.block));
                    if self.options.record_visits {
                        let stack_pointer = (owner == Owner::Object).then(|| self.pair.convention().stack_pointer());
                        let mut recorder = std::mem::take(&mut self.half(owner).recorder);
                        recorder.enter(program, &mut self.runner(owner), from.block, stack_pointer);
                        self.half(owner).recorder = recorder;
                    }
                }
                Pause::Event if self.absorb(owner)? => {}
                Pause::Fault(_) if owner == Owner::Source => return Err(Ending::Undefined),
                Pause::Fault(fault) if !super::faults::stops_processor(fault) => return Err(Ending::Inconclusive),
                Pause::End
                    if !matches!(
                        program.body[point.block].terminator,
                        lockstep_semantics::ir::Terminator::Return(_)
                    ) =>
                {
                    return Err(Ending::Inconclusive);
                }
                pause => return Ok(pause),
            }
        }
    }

    /// Runs to the end of a block, and then notes the named variables that it assigned.
    fn run_noting(&mut self, owner: Owner, devices: &FxHashSet<u64>) -> Pause {
        let (body, start) = (&self.pair.program(owner).body, self.half(owner).frame.point);
        let mut assigned = Vec::new();
        let is_event = |address| owner == Owner::Object && devices.contains(&address);
        let pause = self.runner(owner).run_watching(&is_event, |frame| {
            let var = body
                .inst(lockstep_semantics::ir::Point { index: frame.point.index - 1, ..start })
                .and_then(Inst::result);
            assigned.extend(
                var.and_then(|var| Some((var, frame.value(var)?, body[start.block].insts[frame.point.index - 1].1))),
            );
        });
        for (var, value, site) in assigned {
            if let Some(name) =
                body.vars[var.index()].name.as_ref().filter(|_| value.bits.width() > 1 && value.undefined.value() == 0)
            {
                self.note(owner, site, || format!("{name} = {}", value.bits));
            }
        }
        pause
    }

    pub fn collect_touches(&mut self, owner: Owner) {
        let (frame_end, record) = (STACK_POINTER + self.pair.placement.stack_bytes, self.options.record_visits);
        let half = self.half(owner);
        let mut touches = half.machine.touches.take().unwrap_or_default();
        for touch in touches.drain(..) {
            let in_frame = (RETURN_ADDRESS..frame_end).contains(&touch.address);
            if in_frame && record && half.private_accesses.len() < 1000 {
                let (offset, stored) = (touch.address as i64 - STACK_POINTER as i64, touch.stored);
                half.private_accesses.push(PrivateAccess { area: 0, offset, size: touch.size, stored });
            }
            let visible = |address: &u64| {
                !(RETURN_ADDRESS..frame_end).contains(address) && !(BUFFERS..0x8000_0000).contains(address)
            };
            for address in (0..touch.size).map(|index| touch.address.wrapping_add(index)).filter(visible) {
                if touch.write {
                    half.written.insert(address, touch.site);
                    half.recorder.note_write(address, half.machine.memory.get(address).map_or(0, |byte| byte.value));
                } else if half.read.insert(address) && (address >= super::layout::HEAP.start) {
                    half.recorder.note_read(address);
                }
            }
        }
        half.machine.touches = Some(touches);
    }
}
