//! The concrete machine: a source with its objects and checks, or object code with flat memory.

use rustc_hash::FxHashMap;

use super::checks::{Provenance, RestrictScope};
use super::{Byte, Concrete, Memory, World};
use crate::bits::{Bits, Width};
use crate::ir::{Access, BlockId, Body, Expr, Fault, Inst, LocalId, Overlap, Point, Site, Sync, Terminator, Var};
use crate::meaning::{Domain, Origin, execute};
use crate::module::{Initial, Module, SymbolId};
use crate::op::Op;
use crate::types::{AccessType, TypeId};

/// No single copy or fill is longer.
const LONGEST_BLOCK: u64 = 1 << 24;
/// Left between objects, so that one past the end of one is not the start of the next.
const GAP: u64 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    Symbol(SymbolId),
    Local(LocalId),
    Allocated,
}

#[derive(Clone, Debug)]
pub struct Object {
    pub kind: ObjectKind,
    pub address: u64,
    pub size: u64,
    pub constant: bool,
    pub live: bool,
    /// The compiler chooses its address, so a run that depends on the address says nothing about the compiler.
    pub floating: bool,
    /// It starts with its initialiser, and not with what the world supplies.
    pub initialised: bool,
    /// No pointer from outside the run can reach it.
    pub hidden: bool,
}

/// A load or store.
#[derive(Clone, Copy, Debug)]
pub struct Touch {
    pub address: u64,
    pub size: u64,
    pub write: bool,
    /// The value of a single store.
    pub stored: Option<u128>,
    pub site: Site,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// Control has just entered a block.
    Block,
    /// The next instruction is a call, a system operation, or an access that is volatile or atomic.
    Event,
    /// The terminator returns, is unsupported, or is a cut.
    End,
    Fault(Fault),
    OutOfSteps,
}

#[derive(Clone, Debug, Default)]
pub struct Machine<'a> {
    /// `None` for object code, which nothing is checked against.
    pub(super) module: Option<&'a Module>,
    pub memory: Memory,
    pub objects: Vec<Object>,
    /// By symbol: the origin of its address.
    pub(super) symbols: Vec<Origin>,
    /// By region.
    pub(super) regions: &'a [u64],
    pub(super) origins: Vec<Provenance>,
    pub(super) restricted: Vec<RestrictScope>,
    /// The first typed access to each byte, and where it started. The key also says whether it names a container.
    pub(super) typed: FxHashMap<(u64, bool), (AccessType, u64)>,
    pub(super) records: super::records::Records,
    /// See [`Machine::was_left_to_compiler`].
    pub(super) left_to_compiler: bool,
    /// Addresses that belong to the compiler: no pointer from outside leads there but into an object.
    pub reserved: &'a [std::ops::Range<u64>],
    /// Counts as undefined some things that C allows, where compilers are known to disagree.
    pub cautious: bool,
    /// The run depended on where the compiler put something.
    pub depends_on_layout: bool,
    /// A floating-point operation made a NaN, whose payload is not defined.
    pub made_nan: bool,
    /// Loads and stores, if `Some`.
    pub touches: Option<Vec<Touch>>,
    pub steps_left: u64,
    pub next_address: u64,
}

#[derive(Clone, Debug)]
pub struct Frame<'a> {
    pub body: &'a Body,
    pub point: Point,
    vars: Vec<Option<(Concrete, Site)>>,
    /// The origin of each local's address, once it has one.
    locals: Vec<Origin>,
}

impl<'a> Frame<'a> {
    pub fn new(body: &'a Body) -> Self {
        let (vars, locals) = (vec![None; body.vars.len()], vec![Origin::UNKNOWN; body.locals.len()]);
        Self { body, point: Point::start_of(BlockId(0)), vars, locals }
    }

    pub fn value(&self, var: Var) -> Option<Concrete> {
        self.vars[var.index()].map(|(datum, _)| datum)
    }

    /// Where the variable's value was computed.
    pub fn made_at(&self, var: Var) -> Site {
        self.vars[var.index()].map_or(Site::Nowhere, |(_, site)| site)
    }

    pub fn forget(&mut self, var: Var) {
        self.vars[var.index()] = None;
    }

    pub fn assign(&mut self, var: Var, datum: Concrete) {
        self.vars[var.index()] = Some((datum, self.body.site(self.point)));
    }
}

impl<'a> Machine<'a> {
    pub fn for_object_code(regions: &'a [u64]) -> Self {
        Self { regions, ..Self::default() }
    }

    /// `objects` has one for each symbol. Locals and allocations go from `free` upwards.
    pub fn for_source(module: &'a Module, objects: Vec<Object>, free: u64) -> Self {
        let mut machine = Self { module: Some(module), next_address: free, ..Self::default() };
        machine.origins.push(Provenance::default());
        machine.symbols = objects.into_iter().map(|object| machine.add_object(object)).collect();
        machine
    }

    /// The source has met bits that the compiler chooses, or broken a promise that only a replay heeds.
    pub fn was_left_to_compiler(&self) -> bool {
        self.left_to_compiler
    }

    fn add_object(&mut self, object: Object) -> Origin {
        self.origins.push(Provenance { object: Some(self.objects.len()), ..Provenance::default() });
        self.objects.push(object);
        Origin(self.origins.len() as u32 - 1)
    }

    /// A new live object with indeterminate contents.
    pub fn allocate(&mut self, kind: ObjectKind, size: u64, align: u64) -> Concrete {
        let address = self.next_address.next_multiple_of(align.max(16));
        self.next_address = address + size + GAP;
        let (constant, initialised) = (false, false);
        let origin = self.add_object(Object {
            kind,
            address,
            size,
            constant,
            live: true,
            floating: true,
            initialised,
            hidden: true,
        });
        self.pointer_to(origin)
    }

    pub fn object_of(&self, origin: Origin) -> Option<&Object> {
        Some(&self.objects[self.origins.get(origin.0 as usize)?.object?])
    }

    pub fn kill(&mut self, origin: Origin) {
        if let Some(index) = self.origins[origin.0 as usize].object {
            let object = &mut self.objects[index];
            object.live = false;
            self.memory.clear(object.address, object.size);
            self.restricted.retain(|scope| scope.owner != origin);
        }
    }

    pub fn address_of(&self, symbol: SymbolId) -> Concrete {
        let symbol = self.module.map_or(symbol, |module| module.resolve(symbol));
        self.pointer_to(self.symbols[symbol.index()])
    }

    fn pointer_to(&self, origin: Origin) -> Concrete {
        let width = self.module.map_or(64, |module| module.model.pointer_bytes as Width * 8);
        let address = self.object_of(origin).map_or(0, |object| object.address);
        Concrete { origin, ..Concrete::exactly(Bits::new(width, address.into())) }
    }

    /// Reads up to sixteen bytes without any check.
    pub fn peek(&mut self, world: &mut dyn World, at: Concrete, size: u64, ty: Option<TypeId>) -> Concrete {
        let wrap = crate::bits::mask(at.bits.width()) as u64;
        let mut supplied = None;
        Concrete::from_bytes((0..size).map(|index| {
            let address = at.address().wrapping_add(index) & wrap;
            self.memory.get(address).or_else(|| self.own_initial(at.origin, address)).unwrap_or_else(|| {
                Byte::exactly(
                    (*supplied.get_or_insert_with(|| world.initial(at.address(), size, ty)) >> (8 * index)) as u8,
                )
            })
        }))
    }

    fn own_initial(&self, origin: Origin, address: u64) -> Option<Byte> {
        let object = self.object_of(origin).or_else(|| self.object_at(address))?;
        let ObjectKind::Symbol(symbol) = object.kind else { return Some(Byte::INDETERMINATE) };
        let (module, offset) = (self.module?, address.wrapping_sub(object.address));
        match &module.data(symbol).filter(|_| object.initialised)?.initial {
            Initial::Bytes { bytes, pointers } => {
                let before =
                    pointers.iter().find(|pointer| offset.wrapping_sub(pointer.offset) < module.model.pointer_bytes);
                Some(before.map_or(Byte::exactly(bytes.get(offset as usize).copied().unwrap_or(0)), |pointer| {
                    let target = self.address_of(pointer.target).advanced(pointer.addend as u64);
                    target.bytes().nth((offset - pointer.offset) as usize).unwrap_or_default()
                }))
            }
            Initial::Zero => Some(Byte::exactly(0)),
            Initial::Elsewhere | Initial::Unsupported(_) => Some(Byte::INDETERMINATE),
        }
    }

    /// The global that holds this address.
    pub fn object_at(&self, address: u64) -> Option<&Object> {
        self.reserved.iter().find(|range| range.contains(&address))?;
        self.objects[..self.symbols.len()].iter().find(|object| address.wrapping_sub(object.address) < object.size)
    }
}

/// A machine at work in one frame.
pub struct Runner<'r, 'a> {
    pub machine: &'r mut Machine<'a>,
    pub frame: &'r mut Frame<'a>,
    pub world: &'r mut dyn World,
}

impl Runner<'_, '_> {
    /// Runs to the next block or event. `is_event` may claim a plain access of object code, given its address.
    pub fn run(&mut self, is_event: &dyn Fn(u64) -> bool) -> Pause {
        self.run_watching(is_event, |_| {})
    }

    /// Shows the frame to `watch` after each instruction.
    pub fn run_watching(&mut self, is_event: &dyn Fn(u64) -> bool, mut watch: impl FnMut(&Frame<'_>)) -> Pause {
        let body = self.frame.body;
        while let Some(inst) = body.inst(self.frame.point) {
            let event = match inst.access() {
                Some((address, access)) => access.sync != Sync::Plain || is_event(self.operand(address).address()),
                None => matches!(inst, Inst::Call(_) | Inst::MachineCall { .. } | Inst::System(_)),
            };
            if event {
                return Pause::Event;
            }
            if let Err(fault) = self.step() {
                return Pause::Fault(fault);
            }
            watch(self.frame);
        }
        let cost = self.frame.point.index as u64 + 1;
        let Some(left) = self.machine.steps_left.checked_sub(cost) else { return Pause::OutOfSteps };
        self.machine.steps_left = left;
        let next = match body[self.frame.point.block].terminator {
            Terminator::Jump(next) | Terminator::Choose(_, [next, _]) => Ok(next),
            Terminator::Branch { condition, then, otherwise } => {
                self.used(condition).map(|holds| if holds.bits.value() == 1 { then } else { otherwise })
            }
            Terminator::Switch { value, ref cases, default } => self
                .used(value)
                .map(|value| cases.iter().find(|case| case.0 == value.bits.value()).map_or(default, |case| case.1)),
            Terminator::Fault(fault) => Err(fault),
            Terminator::Return(_) | Terminator::Unsupported(_) | Terminator::Cut => return Pause::End,
        };
        next.map_or_else(Pause::Fault, |next| {
            self.frame.point = Point::start_of(next);
            Pause::Block
        })
    }

    /// Executes the next instruction as an ordinary one. A call is skipped.
    pub fn step(&mut self) -> Result<(), Fault> {
        if let Some(inst) = self.frame.body.inst(self.frame.point) {
            execute(self, inst)?;
            if let Inst::Assign(var, Expr::Copy(crate::ir::Value::Var(from))) = *inst
                && let (site @ (Site::Source { .. } | Site::Code { .. }), Some(assigned)) =
                    (self.frame.made_at(from), &mut self.frame.vars[var.index()])
            {
                assigned.1 = site;
            }
            self.frame.point.index += 1;
        }
        Ok(())
    }

    /// The address of a local, which need not be live.
    pub fn local(&mut self, local: LocalId) -> Concrete {
        if self.frame.locals[local.index()] == Origin::UNKNOWN {
            let declared = &self.frame.body.locals[local.index()];
            let origin = self.machine.allocate(ObjectKind::Local(local), declared.size, declared.align).origin;
            self.machine.kill(origin);
            self.frame.locals[local.index()] = origin;
        }
        self.machine.pointer_to(self.frame.locals[local.index()])
    }

    /// The address of a local that is live.
    pub fn live_local(&self, local: LocalId) -> Option<Concrete> {
        let origin = self.frame.locals[local.index()];
        self.machine.object_of(origin).filter(|object| object.live).map(|_| self.machine.pointer_to(origin))
    }

    pub fn end_all(&mut self) {
        (0..self.frame.locals.len()).for_each(|index| self.end(LocalId::from_index(index)));
    }

    pub fn read_bytes(&mut self, from: Concrete, length: u64) -> Result<Vec<Byte>, Fault> {
        self.touch(from, length, false, Access::PLAIN)?;
        Ok((0..length).flat_map(|index| self.machine.peek(self.world, from.advanced(index), 1, None).bytes()).collect())
    }

    pub fn write_bytes(&mut self, to: Concrete, bytes: &[Byte]) -> Result<(), Fault> {
        self.touch(to, bytes.len() as u64, true, Access::PLAIN)?;
        self.machine.memory.set_all(to.address(), bytes.iter().copied());
        Ok(())
    }

    fn touch(&mut self, at: Concrete, size: u64, write: bool, access: Access) -> Result<(), Fault> {
        if size > LONGEST_BLOCK.min(self.machine.steps_left.saturating_mul(8).max(16)) {
            return Err(Fault::OutOfBounds);
        }
        self.machine.steps_left = self.machine.steps_left.saturating_sub(size / 8);
        self.machine.check_access(at, size, write, access)?;
        if let Some(touches) = &mut self.machine.touches {
            touches.push(Touch {
                address: at.address(),
                size,
                write,
                stored: None,
                site: self.frame.body.site(self.frame.point),
            });
        }
        Ok(())
    }
}

impl Domain for Runner<'_, '_> {
    type Word = Bits;
    type Halt = Fault;

    fn constant(&mut self, bits: Bits) -> Bits {
        bits
    }

    fn apply(&mut self, op: Op, operands: &[Bits]) -> Bits {
        let result = op.eval(operands);
        self.machine.made_nan |= matches!(op, Op::Float(float) if float.makes_float()) && crate::float::is_nan(result);
        result
    }

    fn width_of(&self, word: Bits) -> Width {
        word.width()
    }

    fn is_plainly_zero(&self, word: Bits) -> bool {
        word.value() == 0
    }

    fn require(&mut self, holds: Bits, otherwise: Fault) -> Result<(), Fault> {
        if holds.value() == 1 { Ok(()) } else { Err(otherwise) }
    }

    fn get(&mut self, var: Var) -> Concrete {
        self.frame.value(var).unwrap_or_else(|| {
            let width = self.variable_width(var);
            if self.machine.module.is_some() {
                return self.indeterminate(width);
            }
            let junk = Concrete::exactly(Bits::new(width, self.world.arbitrary()));
            self.frame.vars[var.index()] = Some((junk, Site::Nowhere));
            junk
        })
    }

    fn set(&mut self, var: Var, datum: Concrete) {
        self.frame.assign(var, datum);
    }

    fn variable_width(&self, var: Var) -> Width {
        self.frame.body.vars[var.index()].width
    }

    fn leaf(&mut self, expr: &Expr, width: Width) -> Result<Concrete, Fault> {
        Ok(match *expr {
            Expr::Symbol(symbol) => self.machine.address_of(symbol),
            Expr::Local(local) => self.local(local),
            Expr::Region(region) => Concrete::exactly(Bits::new(width, self.machine.regions[region.index()].into())),
            Expr::Arbitrary => {
                self.machine.left_to_compiler = true;
                Concrete::exactly(Bits::new(width, self.world.arbitrary()))
            }
            _ => return Err(Fault::BadCall),
        })
    }

    fn moved(&mut self, from: Concrete, by: Bits, to: Bits) -> Result<(), Fault> {
        self.machine.check_move(from, by.signed(), to.value() as u64)
    }

    fn same_object(&mut self, a: Concrete, b: Concrete) -> Bits {
        Bits::new(1, self.machine.related(a, b).into())
    }

    fn restrict(&mut self, pointer: Concrete, scope: LocalId) -> Origin {
        let owner = self.local(scope).origin;
        self.machine.open_restrict(pointer, owner)
    }

    fn on_pointers(&mut self, op: Option<Op>, a: Concrete, b: Concrete) -> Option<Bits> {
        self.machine.depends_on_layout |= self.machine.reveals_layout(op, a, b);
        None
    }

    fn either(&mut self, condition: Bits, then: Origin, otherwise: Origin) -> Origin {
        if condition.value() == 1 { then } else { otherwise }
    }

    fn load(&mut self, at: Concrete, width: Width, access: Access) -> Result<Concrete, Fault> {
        self.touch(at, (width / 8).into(), false, access)?;
        let value = self.machine.peek(self.world, at, (width / 8).into(), access.ty.map(|ty| ty.scalar));
        access.ty.into_iter().for_each(|ty| self.machine.note_received(value, ty.scalar));
        Ok(value)
    }

    fn store(&mut self, at: Concrete, datum: Concrete, access: Access) -> Result<(), Fault> {
        self.touch(at, (datum.bits.width() / 8).into(), true, access)?;
        self.machine.memory.set_all(at.address(), datum.bytes());
        if let Some(touch) = self.machine.touches.as_mut().and_then(|touches| touches.last_mut()) {
            touch.stored = Some(datum.bits.value());
        }
        Ok(())
    }

    fn copy(&mut self, [to, from]: [Concrete; 2], length: Bits, overlap: Overlap) -> Result<(), Fault> {
        let length = length.value() as u64;
        if overlap == Overlap::Exact && (1..length).contains(&to.address().abs_diff(from.address())) {
            return Err(Fault::Overlap);
        }
        let bytes = self.read_bytes(from, length)?;
        self.write_bytes(to, &bytes)
    }

    fn fill(&mut self, to: Concrete, byte: Bits, length: Bits) -> Result<(), Fault> {
        self.touch(to, length.value() as u64, true, Access::PLAIN)?;
        let bytes = std::iter::repeat_n(Byte::exactly(byte.value() as u8), length.value() as usize);
        self.machine.memory.set_all(to.address(), bytes);
        Ok(())
    }

    fn begin(&mut self, local: LocalId, size: Option<Bits>) -> Result<(), Fault> {
        if let Some(size) = size {
            if size.value() > LONGEST_BLOCK.into() {
                return Err(Fault::OutOfBounds);
            }
            let align = self.frame.body.locals[local.index()].align;
            self.frame.locals[local.index()] =
                self.machine.allocate(ObjectKind::Local(local), size.value() as u64, align).origin;
        }
        let origin = self.local(local).origin;
        if let Some(index) = self.machine.origins[origin.0 as usize].object {
            self.machine.objects[index].live = true;
        }
        Ok(())
    }

    fn end(&mut self, local: LocalId) {
        self.machine.kill(self.frame.locals[local.index()]);
    }

    fn fence(&mut self) {}
}
