//! Loads and stores of core registers.
//!
//! Fields `P`, `U` and `W` say whether the offset comes before the access, is added, and is written back. A pattern
//! without them has a plain positive offset.

use std::fmt;

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::Sync;

use super::data::Operand;
use super::operands::{LR, PC, Reg, SP, aligned_pc, list};
use crate::cpu::{Cpu, Lifted, asm, optional, reserved_if, unmodelled_if, unpredictable_if};
use crate::meaning::Bv;
use crate::meaning::integers::Sum;

#[derive(Clone, Copy)]
struct Address<'a> {
    base: Reg<'a>,
    offset: Operand<'a>,
    before: bool,
    adds: bool,
    writes_back: bool,
}

impl<'a> Address<'a> {
    fn new(c: &'a Cpu, base: Reg<'a>, offset: Operand<'a>) -> Self {
        let (before, adds) = (!c.has('P') || c.flag('P'), !c.has('U') || c.flag('U'));
        Address { base, offset, before, adds, writes_back: c.flag('W') || !before }
    }
}

impl fmt::Display for Address<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (base, sign) = (self.base, optional(!self.adds, '-'));
        let offset = match self.offset {
            Operand::Immediate { value: 0, .. } if self.adds && !self.writes_back && !base.is_pc() => {
                return write!(f, "[{base}]");
            }
            Operand::Immediate { value, .. } => format!("#{sign}{value}"),
            register => format!("{sign}{register}"),
        };
        match self.before {
            true => write!(f, "[{base}, {offset}]{}", optional(self.writes_back, '!')),
            false => write!(f, "[{base}], {offset}"),
        }
    }
}

fn loads(c: &Cpu) -> bool {
    c.name.starts_with("ld")
}

/// The width of each register's part, by the end of the name.
fn width(c: &Cpu) -> Width {
    match c.name.as_bytes().last() {
        Some(b'b') => 8,
        Some(b'h') => 16,
        _ => 32,
    }
}

/// The register in field `t`, and for a doubleword the second, which A32 leaves implicit.
fn transferred<'a>(c: &'a Cpu) -> Lifted<Vec<Reg<'a>>> {
    if !c.name.ends_with('d') {
        return Ok(vec![if matches!(c.name, "ldr" | "str") { Reg::any(c, 't') } else { Reg::new(c, 't')? }]);
    }
    let t = Reg::new(c, 't')?;
    let u = Reg::optional(c, 'u')?.unwrap_or(Reg::numbered(c, t.number + 1));
    unpredictable_if(u.is_pc() || !c.has('u') && t.number % 2 == 1 || loads(c) && t == u)?;
    Ok(vec![t, u])
}

fn operands(registers: &[Reg]) -> String {
    registers.iter().map(|register| format!("{register}, ")).collect()
}

pub fn immediate_offset(c: &Cpu, scale: u32) -> Lifted {
    from_base(c, c.field('n'), scale)
}

/// A narrow instruction, whose offset counts in units of what it moves.
pub fn scaled_offset(c: &Cpu) -> Lifted {
    immediate_offset(c, width(c) / 8)
}

pub fn from_base(c: &Cpu, base: u32, scale: u32) -> Lifted {
    transfer(c, Address::new(c, Reg::numbered(c, base), Operand::constant(c.field('i') * scale)))
}

pub fn register_offset(c: &Cpu) -> Lifted {
    let (n, m) = (Reg::any(c, 'n'), Reg::new(c, 'm')?);
    unpredictable_if(c.is_thumb() && n.is_pc() || c.name == "ldrd" && transferred(c)?.contains(&m))?;
    transfer(c, Address::new(c, n, Operand::register(c)))
}

fn transfer<'a>(c: &'a Cpu, address: Address<'a>) -> Lifted {
    let (registers, base, bits) = (transferred(c)?, address.base, width(c));
    // In A32 this is an unprivileged access, and in Thumb the only way to say "after".
    if c.is_thumb() {
        reserved_if(!address.before && !c.flag('W') || base.is_pc() && !loads(c))?;
    } else {
        unmodelled_if(!address.before && c.flag('W'))?;
    }
    unpredictable_if(address.writes_back && (base.is_pc() || registers.contains(&base)))?;
    // What a store of the program counter writes depends on the processor.
    unmodelled_if(!loads(c) && registers[0].is_pc())?;
    asm!(c, "{}{address}", operands(&registers));
    let extend = |value: Bv<'a>| value.resize(32, c.name.starts_with("ldrs"));
    if let (true, Operand::Immediate { value, .. }) = (base.is_pc() && loads(c), address.offset) {
        let at = aligned_pc(c)?.moved(if address.adds { value.into() } else { -i64::from(value) });
        if let ("ldr", Some(value)) = (c.name, c.program.constant(at, 4)) {
            asm!(c, "{}{address} @ {}", operands(&registers), c.label(value));
        }
        for (index, t) in (0..).zip(registers) {
            t.put_loaded(extend(c.literal(at.moved(4 * index), bits)?), false);
        }
        return Ok(());
    }
    c.commit();
    let start = base.get();
    let moved = Sum::of(start, address.offset.value(c), !address.adds).value();
    let first = if address.before { moved } else { start };
    if registers.len() == 2 {
        c.demand_alignment(first, crate::chip::doubleword_alignment(c.program.target));
    }
    c.with_writeback(base.var(), address.writes_back.then_some(moved), !address.adds && address.before, || {
        for (index, t) in (0..).zip(registers) {
            match loads(c) {
                true => t.put_loaded(extend(c.load(first + 4 * index, bits)), base.is_sp() && !address.before),
                false => c.store(first + 4 * index, t.get().low(bits)),
            }
        }
    });
    Ok(())
}

/// The access is a plain one, after an event that tells it from one with the privileges of the code.
pub fn unprivileged(c: &Cpu) -> Lifted {
    let (t, n, offset) = (Reg::new(c, 't')?, Reg::not_pc(c, 'n')?, Operand::constant(c.field('i')));
    asm!(c, "{t}, {}", Address::new(c, n, offset));
    let (address, bits) = (n.get() + offset.value(c), 8 << (c.field('o') >> 1 & 3));
    crate::system::write(c, c.name, Some(address));
    if loads(c) {
        return t.set(c.load(address, bits).resize(32, c.name.starts_with("ldrs")));
    }
    c.store(address, t.get().low(bits));
    Ok(())
}

/// A block of registers in memory, as `ldm`, `stm`, `vldm` and `vstm` address it.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub base: Reg<'a>,
    pub before: bool,
    pub adds: bool,
    pub writes_back: bool,
}

impl<'a> Block<'a> {
    /// Gives `access` the lowest address.
    pub fn access(self, c: &'a Cpu, bytes: u32, access: impl FnOnce(Bv<'a>)) {
        c.commit();
        let start = self.base.get();
        let moved = if self.adds { start + bytes } else { start - bytes };
        let lowest = if self.adds { start } else { moved } + if self.before == self.adds { 4 } else { 0 };
        c.with_writeback(self.base.var(), self.writes_back.then_some(moved), !self.adds, || access(lowest));
    }

    /// `prefix` is `v` for floating-point registers.
    pub fn describe(self, c: &Cpu, prefix: &str, loads: bool, registers: impl Fn() -> String) {
        let mode = [["da", "db"], ["", "ib"]][usize::from(self.adds)][usize::from(self.before)];
        let (name, base) = (if loads { "ldm" } else { "stm" }, self.base);
        match (base.is_sp() && self.writes_back, name, mode) {
            (true, "ldm", "") => asm!(c, as format!("{prefix}pop"), "{}", registers()),
            (true, "stm", "db") => asm!(c, as format!("{prefix}push"), "{}", registers()),
            _ => {
                asm!(c, as format!("{prefix}{name}{mode}"), "{base}{}, {}", optional(self.writes_back, '!'), registers())
            }
        }
    }
}

fn multiple<'a>(c: &'a Cpu, block: Block<'a>, mask: u32, loads: bool) -> Lifted {
    let registers: Vec<Reg> = (0..16).filter(|n| mask >> n & 1 != 0).map(|n| Reg::numbered(c, n)).collect();
    let stores_old_base =
        !loads && registers.first() == Some(&block.base) && (!c.is_thumb() || c.instruction.size == 2);
    unpredictable_if(mask == 0 || block.writes_back && registers.contains(&block.base) && !stores_old_base)?;
    unmodelled_if(!loads && mask >> PC != 0)?;
    block.describe(c, "", loads, || list(&registers));
    c.commit();
    let mut values: Vec<Bv> = registers.iter().filter(|_| !loads).map(|register| register.get()).collect();
    let count = mask.count_ones();
    block.access(c, 4 * count, |lowest| match loads {
        true => values = (0..count).map(|index| c.load(lowest + 4 * index, 32)).collect(),
        false => (0..).zip(&values).for_each(|(index, &value)| c.store(lowest + 4 * index, value)),
    });
    registers.iter().filter(|_| loads).zip(values).for_each(|(t, value)| t.put_loaded(value, block.base.is_sp()));
    Ok(())
}

/// Field `r` is the set of registers.
pub fn block(c: &Cpu, before: bool, adds: bool) -> Lifted {
    let mask = c.field('r');
    unpredictable_if(c.is_thumb() && (mask.count_ones() < 2 || mask >> SP & 1 != 0 || mask >> LR == 3))?;
    multiple(c, Block { base: Reg::not_pc(c, 'n')?, before, adds, writes_back: c.flag('W') }, mask, loads(c))
}

/// A load of the program counter that also restores the status.
pub fn return_from_exception(c: &Cpu) -> Lifted {
    let block = Block { base: Reg::not_pc(c, 'n')?, before: c.flag('P'), adds: c.flag('U'), writes_back: c.flag('W') };
    let mask = c.field('r') | 1 << PC;
    multiple(c, block, mask, true)?;
    let mode = [["da", "db"], ["", "ib"]][usize::from(block.adds)][usize::from(block.before)];
    let registers = || list((0..16).filter(|n| mask >> n & 1 != 0).map(|n| Reg::numbered(c, n)));
    asm!(c, as format!("ldm{mode}"), "{}{}, {} ^", block.base, optional(block.writes_back, '!'), registers());
    super::control::restore_status(c)
}

pub fn narrow_block(c: &Cpu) -> Lifted {
    let writes_back = !loads(c) || c.field('r') >> c.field('n') & 1 == 0;
    multiple(c, Block { base: Reg::any(c, 'n'), before: false, adds: true, writes_back }, c.field('r'), loads(c))
}

pub fn push_or_pop(c: &Cpu) -> Lifted {
    let pops = c.flag('o');
    let block = Block { base: Reg::numbered(c, SP), before: !pops, adds: pops, writes_back: true };
    multiple(c, block, c.field('r') | c.field('R') << if pops { PC } else { LR }, pops)
}

/// Exclusive, acquiring and releasing accesses.
pub fn atomic(c: &Cpu) -> Lifted {
    let (registers, n, status) = (transferred(c)?, Reg::not_pc(c, 'n')?, Reg::optional(c, 'd')?);
    unpredictable_if(status.is_some_and(|status| status == n || registers.contains(&status)))?;
    let offset = Operand::constant(4 * c.field('i'));
    asm!(c, "{}{}{}", operands(status.as_slice()), operands(&registers), Address::new(c, n, offset));
    let sync = Sync::Atomic { ordered: !c.name[2..].starts_with('r'), exclusive: c.name.contains("ex") };
    let (address, bits) = (n.get() + offset.value(c), width(c));
    if loads(c) {
        let parts = c.load_with(address, bits * registers.len() as u32, sync).split(bits);
        if c.name.contains("ex") {
            crate::system::reserve(c);
        }
        registers.iter().zip(parts).for_each(|(t, part)| t.put(part.zext(32)));
    } else {
        c.store_with(address, Bv::join(&registers.iter().map(|t| t.get().low(bits)).collect::<Vec<_>>()), sync);
    }
    status.map_or(Ok(()), |status| status.set(crate::system::exclusive_status(c)))
}
