//! What the lifting function of an encoding works with: the fields of one instruction, and the machine's state.

use std::cell::{Cell, RefCell};
use std::fmt;

use lockstep_semantics::bits::{Width, signed};
use lockstep_semantics::image::RegionKind;
use lockstep_semantics::ir::{Access, BlockId, Sync, Value, Var};

use crate::instruction::{Instruction, Position};
use crate::meaning::integers::{Condition, Flags};
use crate::meaning::{Bv, Emitter};
use crate::program::{Fixup, FixupKind, Isa, LinkValue, Location, Program};
use crate::registers::FLAGS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Reserved,
    Unpredictable,
    NotModelled,
    /// The instruction has a relocation that it has no use for.
    Relocation,
    /// It loads bytes that are outside the code, or have a relocation that is not modelled.
    UnknownLiteral,
    /// The build attributes rule out the register.
    NoSuchRegister,
}

pub type Lifted<T = ()> = Result<T, Refusal>;

pub fn reserved_if(condition: bool) -> Lifted {
    if condition { Err(Refusal::Reserved) } else { Ok(()) }
}

pub fn unpredictable_if(condition: bool) -> Lifted {
    if condition { Err(Refusal::Unpredictable) } else { Ok(()) }
}

pub fn unmodelled_if(condition: bool) -> Lifted {
    if condition { Err(Refusal::NotModelled) } else { Ok(()) }
}

/// The target of a direct branch.
#[derive(Clone, Copy, Debug)]
pub struct Destination {
    pub at: Location,
    pub isa: Isa,
    /// The symbol that a relocation names.
    pub symbol: Option<usize>,
}

/// Where control goes after an instruction. A call has yet to set the link register.
#[derive(Clone, Copy, Debug)]
pub enum Flow {
    Next,
    /// Starts an IT block with this state.
    IfThen(u8),
    Jump(Destination),
    Branch(Value, Destination),
    Call(Destination),
    CallIndirect(Value),
    JumpIndirect(IndirectJump),
    /// To this address.
    Leave(Leaving, Value),
    CallNonSecure(Value),
    Trap,
}

/// A return that is more than a jump.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leaving {
    Exception,
    SecureState,
}

#[derive(Clone, Copy, Debug)]
pub struct IndirectJump {
    pub target: Value,
    /// The low bit of the target chooses the instruction set. Otherwise AArch32 ignores it.
    pub exchanges: bool,
    /// The instruction is one of those that compilers return with.
    pub is_return: bool,
}

/// Gives the assembly text of the instruction: its operands, after another mnemonic than the row's if `as` names one.
macro_rules! asm {
    ($cpu:expr, as $name:expr, $($operands:tt)*) => {
        if $cpu.wants_text() {
            $cpu.set_text(&$name.to_string(), format!($($operands)*));
        }
    };
    ($cpu:expr, $($operands:tt)*) => {
        asm!($cpu, as $cpu.name, $($operands)*)
    };
}
pub(crate) use asm;

pub struct Cpu<'a> {
    pub ir: &'a Emitter,
    pub program: &'a Program,
    pub position: Position,
    pub instruction: Instruction,
    pub name: &'static str,
    /// Until the lifting function takes it.
    pub fixup: Cell<Option<Fixup>>,
    /// While this is set, writes to registers are selections.
    pub predicate: Cell<Option<Value>>,
    /// The block that runs instead of the instruction, once the predicate has become a branch.
    pub skipped: Cell<Option<BlockId>>,
    pub flow: Cell<Flow>,
    /// `Some` when disassembling.
    pub text: Option<&'a RefCell<String>>,
}

impl<'a> Cpu<'a> {
    /// Zero if the pattern has no such field.
    pub fn field(&self, letter: char) -> u32 {
        self.instruction.form.field(letter, self.instruction.word)
    }

    pub fn field_width(&self, letter: char) -> Width {
        self.instruction.form.field_mask(letter).count_ones()
    }

    pub fn has(&self, letter: char) -> bool {
        self.field_width(letter) > 0
    }

    pub fn flag(&self, letter: char) -> bool {
        self.field(letter) != 0
    }

    /// Joins fields, the highest first.
    pub fn fields(&self, letters: &str) -> u32 {
        letters.chars().fold(0, |high, letter| high << self.field_width(letter) | self.field(letter))
    }

    pub fn signed_fields(&self, letters: &str) -> i64 {
        signed(self.fields(letters).into(), letters.chars().map(|letter| self.field_width(letter)).sum()) as i64
    }

    pub fn is_thumb(&self) -> bool {
        self.position.isa == Isa::Thumb
    }

    pub fn wants_text(&self) -> bool {
        self.text.is_some()
    }

    /// The condition goes between the mnemonic and its data types.
    pub fn set_text(&self, name: &str, operands: String) {
        let (stem, types) = name.split_at(name.find('.').unwrap_or(name.len()));
        let condition = self.instruction.condition;
        let condition = if condition.is_always() { String::new() } else { condition.to_string() };
        if let Some(text) = self.text {
            text.replace(format!("{stem}{condition}{types} {operands}").trim_end().into());
        }
    }

    pub fn constant(&self, width: Width, value: impl Into<i128>) -> Bv<'a> {
        self.ir.constant(width, value)
    }

    pub fn get(&self, var: Var) -> Bv<'a> {
        self.ir.get(var)
    }

    pub fn set(&self, var: Var, value: Bv<'a>) {
        crate::reserved::before_write(self, var, value);
        match self.predicate.get() {
            Some(predicate) => self.ir.set(var, self.ir.wrap(predicate).select(value, self.get(var))),
            None => self.ir.set(var, value),
        }
    }

    pub fn set_flags(&self, flags: Flags<'a>) {
        FLAGS.into_iter().zip(flags).for_each(|(var, value)| self.set(var, value));
    }

    pub fn carry(&self) -> Bv<'a> {
        self.get(FLAGS[2])
    }

    pub fn holds(&self, condition: Condition) -> Bv<'a> {
        condition.holds(|index| self.get(FLAGS[index]))
    }

    /// Branches on the predicate, before an effect that a selection cannot express.
    pub fn commit(&self) {
        if let Some(predicate) = self.predicate.take() {
            self.skipped.set(Some(self.ir.fork(self.ir.wrap(predicate))));
        }
    }

    pub fn load(&self, address: Bv<'a>, width: Width) -> Bv<'a> {
        self.load_with(address, width, Sync::Plain)
    }

    pub fn store(&self, address: Bv<'a>, value: Bv<'a>) {
        self.store_with(address, value, Sync::Plain);
    }

    pub fn load_with(&self, address: Bv<'a>, width: Width, sync: Sync) -> Bv<'a> {
        self.commit();
        self.ir.load(address, width, self.access(width, sync))
    }

    pub fn store_with(&self, address: Bv<'a>, value: Bv<'a>, sync: Sync) {
        self.commit();
        self.ir.store(address, value, self.access(value.width(), sync));
    }

    fn access(&self, width: Width, sync: Sync) -> Access {
        Access { sync, align: crate::chip::alignment(self, width, sync), ty: None }
    }

    pub fn demand_alignment(&self, address: Bv, bytes: u32) {
        self.commit();
        crate::chip::demand_alignment(self.ir, self.program, address, bytes, None);
    }

    pub fn demand_element_alignment(&self, address: Bv, element: Width) {
        self.demand_alignment(address, if self.program.chip.strict_alignment { element / 8 } else { 1 });
    }

    /// Loads from a known place, which is a constant if it is in a literal pool.
    pub fn literal(&self, at: Location, width: Width) -> Lifted<Bv<'a>> {
        if width > self.program.target.pointer_width {
            let low = self.literal(at, width / 2)?;
            return Ok(self.literal(at.moved((width / 16).into()), width / 2)?.above(low));
        }
        match self.program.constant(at, (width / 8).into()) {
            Some(value) => Ok(self.ir.link(value).low(width)),
            None if self.program.image[at.region].kind == RegionKind::Code => Err(Refusal::UnknownLiteral),
            None => Ok(self.load(self.ir.link(at), width)),
        }
    }

    /// Runs `access` and writes the base register back. Nothing below the stack pointer is ever accessed, since a
    /// base that goes down is written first, and one that goes up last.
    pub fn with_writeback(&self, base: Var, updated: Option<Bv<'a>>, goes_down: bool, access: impl FnOnce()) {
        self.commit();
        updated.filter(|_| goes_down).into_iter().for_each(|updated| self.set(base, updated));
        access();
        updated.filter(|_| !goes_down).into_iter().for_each(|updated| self.set(base, updated));
    }

    pub fn go(&self, flow: Flow) -> Lifted {
        self.flow.set(flow);
        Ok(())
    }

    /// The instruction's relocation, if it is of this kind.
    pub fn relocated(&self, kind: FixupKind) -> Option<Fixup> {
        let fixup = self.fixup.get().filter(|fixup| fixup.kind == kind)?;
        self.fixup.set(None);
        Some(fixup)
    }

    /// The place `distance` bytes from the instruction, or the one that its relocation names.
    pub fn relative(&self, distance: i64) -> Lifted<Location> {
        let Some(fixup) = self.relocated(FixupKind::Relative) else {
            return Ok(self.program.rebase(self.position.at.moved(distance)));
        };
        let addend = if self.position.isa == Isa::A64 { 0 } else { distance };
        self.program.locate(fixup.value.moved(addend)).ok_or(Refusal::Relocation)
    }

    /// The target of a branch that goes on in `isa`. Where a relocation names a function, the linker sees to it that
    /// the function is entered in its own instruction set.
    pub fn destination(&self, distance: i64, isa: Isa) -> Lifted<Destination> {
        let symbol = self.fixup.get().and_then(|fixup| fixup.symbol);
        let at = self.relative(distance)?;
        let named = symbol.map(|index| &self.program.image.symbols[index]);
        let (at, isa) = match named {
            // A Thumb label without a type has no low bit as far as the linker knows.
            Some(symbol) if symbol.is_function && (symbol.offset as i64 ^ at.offset) & 1 == 0 => {
                self.program.code_at(at)
            }
            _ => (at, isa),
        };
        let names_start = named.is_some_and(|symbol| self.program.entry(symbol).0 == at);
        Ok(Destination { at, isa, symbol: symbol.filter(|_| names_start) })
    }

    /// A place as assembly text: a symbol, or an address as a disassembler shows it.
    pub fn label(&self, value: impl Into<LinkValue>) -> impl fmt::Display {
        let (program, value, here) = (self.program, value.into(), self.position.at.region);
        fmt::from_fn(move |f| {
            let Some(region) = value.plus else { return write!(f, "{:#x}", value.addend) };
            let at = Location { region, offset: value.addend };
            let mut symbols = program.image.symbols.iter().filter(|symbol| symbol.region == region);
            let starts_here = |offset: u64, is_function: bool| {
                offset as i64 == at.offset || is_function && offset as i64 - 1 == at.offset
            };
            let region = &program.image[region];
            match symbols.find(|symbol| starts_here(symbol.offset, symbol.is_function)) {
                Some(symbol) => f.write_str(&symbol.name),
                None if at.region == here || region.address.is_some() && region.kind != RegionKind::External => {
                    write!(f, "{:#x}", region.address.unwrap_or(0).wrapping_add(at.offset as u64))
                }
                None if at.offset == 0 => f.write_str(&region.name),
                None => write!(f, "{}{:+}", region.name, at.offset),
            }
        })
    }
}

/// An immediate operand, in hexadecimal if it is large.
pub fn immediate(value: impl Into<i128>) -> impl fmt::Display {
    let value = value.into();
    fmt::from_fn(move |f| if value < 4096 { write!(f, "#{value}") } else { write!(f, "#{value:#x}") })
}

/// `text` if the condition holds, else nothing.
pub fn optional(condition: bool, text: impl fmt::Display) -> impl fmt::Display {
    fmt::from_fn(move |f| if condition { text.fmt(f) } else { Ok(()) })
}

pub fn no_operation(_: &Cpu) -> Lifted {
    Ok(())
}

pub fn trap(c: &Cpu) -> Lifted {
    asm!(c, "{}", immediate(c.field('i')));
    crate::system::write_incidentally(c, &format!("{} #{}", c.name, c.field('i')), None);
    c.go(Flow::Trap)
}
