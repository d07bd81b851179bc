//! Reads the frame, the calls and the accesses of one function from its lifted code, by following what registers and
//! stack slots hold until nothing changes. A pointer that is read from a variable is not followed.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_rules::whole::touches::Direction;
use lockstep_semantics::abi::Convention;
use lockstep_semantics::ir::{self, BlockId, Body, Expr, Fault, Inst, Site, Terminator, Var};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::memory::Memory;
use crate::value::{Base, Place, Value};

/// A block whose input has changed so often is given up on, and its values are forgotten.
const MOST_VISITS: u32 = 40;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum FrameKind {
    #[default]
    Static,
    /// The stack pointer moves by an amount that is computed.
    Dynamic,
    /// Some of the code cannot be read.
    Unknown,
}

pub struct Call {
    pub site: Site,
    pub target: Value,
    pub stack_bytes: u64,
    pub arguments: Vec<Value>,
}

pub struct Access {
    pub site: Site,
    pub place: Place,
    pub direction: Direction,
    /// Zero if it varies.
    pub bytes: u64,
}

#[derive(Default)]
pub struct Survey {
    pub frame_bytes: u64,
    pub frame_kind: FrameKind,
    pub calls: Vec<Call>,
    pub accesses: Vec<Access>,
    /// The numbers that it puts into registers or memory, which may be addresses of functions.
    pub numbers: BTreeSet<u64>,
    /// The most stack that is in use at each instruction that the body shows.
    pub stack_at: FxHashMap<Site, u64>,
    /// The instructions after which control goes somewhere that the lifter did not follow.
    pub strays: Vec<Site>,
}

/// What is absent is unknown.
#[derive(Clone, Default, PartialEq)]
struct State {
    vars: BTreeMap<Var, Value>,
    /// Pointers on the stack, by their offset from the stack pointer on entry.
    slots: BTreeMap<i64, Value>,
}

fn joined<K: Ord + Copy>(known: &BTreeMap<K, Value>, more: &BTreeMap<K, Value>) -> BTreeMap<K, Value> {
    let each = known.iter().filter_map(|(key, value)| Some((*key, value.joined(more.get(key)?))));
    each.filter(|(_, value)| *value != Value::Unknown).collect()
}

struct Surveyor<'a> {
    body: &'a Body,
    convention: &'a dyn Convention,
    memory: &'a Memory<'a>,
    state: State,
    found: Survey,
}

pub fn survey(body: &Body, convention: &dyn Convention, memory: &Memory) -> Survey {
    let mut surveyor = Surveyor { body, convention, memory, state: State::default(), found: Survey::default() };
    let inputs = surveyor.inputs_of_blocks();
    // What was noted on the way came from values that were not yet final.
    surveyor.found = Survey::default();
    for (block, input) in body.block_ids().zip(inputs) {
        if let Some(input) = input {
            surveyor.run(block, input);
        }
    }
    surveyor.found
}

/// The registers, and the temporaries that a block reads before it sets them.
fn lasting_vars(body: &Body, registers: usize) -> FxHashSet<Var> {
    let mut lasting: FxHashSet<_> = (0..registers).map(Var::from_index).collect();
    for block in &body.blocks {
        let mut set = FxHashSet::default();
        for (inst, _) in &block.insts {
            inst.each_operand(|operand| match operand {
                ir::Value::Var(var) if !set.contains(var) => _ = lasting.insert(*var),
                _ => {}
            });
            set.extend(inst.result());
        }
    }
    lasting
}

impl Surveyor<'_> {
    fn argument_registers(&self) -> u8 {
        self.memory.pointer_bytes as u8
    }

    fn inputs_of_blocks(&mut self) -> Vec<Option<State>> {
        let order = self.body.reverse_postorder();
        let rank: FxHashMap<_, _> = order.iter().copied().zip(0..).collect();
        let lasting = lasting_vars(self.body, self.convention.registers().len());
        let mut entry = State::default();
        entry.vars.insert(self.convention.stack_pointer(), Value::at(Base::Stack, 0));
        entry.vars.extend((0..self.argument_registers()).map(|n| (Var(n.into()), Value::at(Base::Argument(n), 0))));
        let mut inputs = vec![None; self.body.blocks.len()];
        let mut visits = vec![0; self.body.blocks.len()];
        inputs[0] = Some(entry);
        let mut pending = BTreeSet::from([0usize]);
        while let Some(next) = pending.pop_first() {
            let block = order[next];
            self.run(block, inputs[block.index()].clone().unwrap_or_default());
            self.found = Survey::default();
            self.state.vars.retain(|var, _| lasting.contains(var));
            for successor in self.body[block].terminator.successors() {
                let input = &mut inputs[successor.index()];
                let mut new = input.as_ref().map_or_else(
                    || self.state.clone(),
                    |known: &State| State {
                        vars: joined(&known.vars, &self.state.vars),
                        slots: joined(&known.slots, &self.state.slots),
                    },
                );
                if let Some(known) = input.as_ref().filter(|_| visits[successor.index()] > MOST_VISITS) {
                    new.vars.retain(|var, value| known.vars.get(var) == Some(value));
                    new.slots.retain(|offset, value| known.slots.get(offset) == Some(value));
                }
                if input.as_ref() != Some(&new) {
                    *input = Some(new);
                    visits[successor.index()] += 1;
                    pending.insert(rank[&successor]);
                }
            }
        }
        inputs
    }

    fn value(&self, operand: ir::Value) -> Value {
        match operand {
            ir::Value::Var(var) => self.state.vars.get(&var).cloned().unwrap_or_default(),
            ir::Value::Const(bits) if bits.width() <= 64 => Value::number(bits.value() as u64),
            ir::Value::Const(_) => Value::Unknown,
        }
    }

    fn run(&mut self, block: BlockId, input: State) {
        self.state = input;
        let block = &self.body[block];
        for (inst, site) in &block.insts {
            self.note_stack(*site);
            self.step(inst, *site);
        }
        self.note_stack(block.site);
        match block.terminator {
            Terminator::Unsupported(_) | Terminator::Cut => self.found.frame_kind = FrameKind::Unknown,
            Terminator::Fault(Fault::StrayJump) => self.found.strays.push(block.site),
            _ => {}
        }
    }

    /// Gives the bytes in use.
    fn note_stack(&mut self, site: Site) -> u64 {
        let pointer = self.state.vars.get(&self.convention.stack_pointer());
        let places = pointer.map_or(&[][..], Value::places);
        if places.is_empty() || places.iter().any(|place| !place.is_exact || place.base != Base::Stack) {
            self.found.frame_kind = self.found.frame_kind.max(FrameKind::Dynamic);
        }
        let lowest = places.iter().filter(|place| place.base == Base::Stack).map(|place| place.offset).min();
        let bytes = lowest.map_or(self.found.frame_bytes, |offset| offset.min(0).unsigned_abs());
        self.found.frame_bytes = self.found.frame_bytes.max(bytes);
        let known = self.found.stack_at.entry(site).or_default();
        *known = bytes.max(*known);
        bytes
    }

    fn step(&mut self, inst: &Inst, site: Site) {
        match *inst {
            Inst::Assign(var, ref expr) => {
                let value = self.evaluate(var, expr, site);
                self.assign(var, value);
            }
            Inst::Store { address, value, .. } => {
                let bytes = u64::from(self.body.width(value) / 8);
                let (address, value) = (self.value(address), self.value(value));
                self.note_numbers(&value);
                self.write(&address, bytes, site);
                if let Some(slot) =
                    address.exactly().filter(|it| it.base == Base::Stack && bytes == self.memory.pointer_bytes)
                {
                    self.state.slots.insert(slot.offset, value);
                }
            }
            Inst::Copy { to, from, .. } => {
                self.note_access(&self.value(from), Direction::Read, 0, site);
                self.write(&self.value(to), 0, site);
            }
            Inst::Fill { to, .. } => self.write(&self.value(to), 0, site),
            Inst::MachineCall { target, .. } => self.call(target, site),
            _ => inst.result().into_iter().for_each(|var| self.assign(var, Value::Unknown)),
        }
    }

    fn assign(&mut self, var: Var, mut value: Value) {
        let is_register = var.index() < self.convention.registers().len();
        if var == self.convention.stack_pointer() && value.exactly().is_some_and(|place| place.base == Base::Zero) {
            // Start-up code sets up a new stack.
            value = Value::at(Base::Stack, 0);
        } else if is_register && var != self.convention.link_register() {
            self.note_numbers(&value);
        }
        if value == Value::Unknown {
            self.state.vars.remove(&var);
        } else {
            self.state.vars.insert(var, value);
        }
    }

    fn note_numbers(&mut self, value: &Value) {
        let numbers = value.places().iter().filter(|place| place.base == Base::Zero && place.is_exact);
        self.found.numbers.extend(numbers.map(|place| place.offset as u64));
    }

    fn evaluate(&mut self, var: Var, expr: &Expr, site: Site) -> Value {
        let width = self.body.vars[var.index()].width;
        match *expr {
            Expr::Copy(operand) => self.value(operand),
            Expr::Region(region) => Value::number(self.memory.start(region)),
            Expr::Op(op, operands) => {
                let operands: Vec<_> =
                    operands[..op.arity()].iter().map(|&it| (self.value(it), self.body.width(it))).collect();
                Value::computed(op, &operands, width)
            }
            Expr::Load(address, _) => {
                let (address, bytes) = (self.value(address), u64::from(width / 8));
                self.note_access(&address, Direction::Read, bytes, site);
                let each = address.places().iter().map(|&place| self.load(place, bytes));
                each.reduce(|one, other| one.joined(&other)).unwrap_or_default()
            }
            _ => Value::Unknown,
        }
    }

    fn load(&self, place: Place, bytes: u64) -> Value {
        let address = place.offset as u64;
        match place.base {
            Base::Stack if place.is_exact && bytes == self.memory.pointer_bytes => {
                self.state.slots.get(&place.offset).cloned().unwrap_or_default()
            }
            Base::Zero if self.memory.is_constant(address) && place.is_exact => {
                self.memory.initial(address, bytes).map_or(Value::Unknown, Value::number)
            }
            Base::Zero if self.memory.is_constant(address) => Value::ElementOf(address),
            _ => Value::Unknown,
        }
    }

    fn note_access(&mut self, address: &Value, direction: Direction, bytes: u64, site: Site) {
        for &place in address.places().iter().filter(|place| place.base != Base::Stack) {
            let place = Place { is_exact: place.is_exact && bytes > 0, ..place };
            self.found.accesses.push(Access { site, place, direction, bytes });
        }
    }

    fn write(&mut self, address: &Value, bytes: u64, site: Site) {
        self.note_access(address, Direction::Write, bytes, site);
        for place in address.places().iter().filter(|place| place.base == Base::Stack) {
            let end = if place.is_exact && bytes > 0 { place.offset.saturating_add_unsigned(bytes) } else { i64::MAX };
            let start = place.offset.saturating_sub_unsigned(self.memory.pointer_bytes - 1);
            self.state.slots.retain(|offset, _| !(start..end).contains(offset));
        }
    }

    fn call(&mut self, target: ir::Value, site: Site) {
        let arguments: Vec<_> =
            (0..self.argument_registers()).map(|n| self.value(ir::Value::Var(Var(n.into())))).collect();
        // The callee may write the locals whose addresses it is given.
        for place in arguments.iter().flat_map(Value::places).filter(|place| place.base == Base::Stack) {
            self.state.slots.retain(|&offset, _| offset < place.offset);
        }
        let call = Call { site, target: self.value(target), stack_bytes: self.note_stack(site), arguments };
        self.found.calls.push(call);
        let registers = self.convention.registers();
        self.state.vars.retain(|var, _| registers.get(var.index()).is_none_or(|register| register.callee_saved));
    }
}
