//! System operations as both execution states have them. Their names are those that inline assembly gets.

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{Inst, System};
use lockstep_system::{EXCLUSIVE_STATUS, RESERVATION, barrier_option};

use crate::cpu::{Cpu, Lifted, Refusal, asm, immediate};
use crate::meaning::Bv;
use crate::registers::{FLAGS, general};

/// With the name of a register, the parts of a call to the system.
pub const TAKES: &str = "takes ";
pub const GIVES: &str = "gives ";

fn operation(name: &str, operand: Option<Bv>) -> System {
    let operand = operand.map(|operand| operand.value);
    System { name: name.into(), operand, result: None, clobbers_memory: false, incidental: false }
}

fn emit(c: &Cpu, system: System) {
    c.commit();
    c.ir.builder().push(Inst::System(Box::new(system)));
}

pub fn write(c: &Cpu, name: &str, operand: Option<Bv>) {
    emit(c, operation(name, operand));
}

pub fn read<'a>(c: &'a Cpu, name: &str, width: Width) -> Bv<'a> {
    let result = c.ir.builder().new_var(width, None);
    emit(c, System { result: Some(result), ..operation(name, None) });
    c.get(result)
}

pub fn write_incidentally(c: &Cpu, name: &str, operand: Option<Bv>) {
    emit(c, System { incidental: true, ..operation(name, operand) });
}

/// Gives `expected` where the operation is no event.
pub fn read_incidentally<'a>(c: &'a Cpu, name: &str, expected: Bv) -> Bv<'a> {
    let width = expected.width();
    let result = c.ir.builder().new_var(width, None);
    c.ir.set(result, expected);
    emit(c, System { result: Some(result), incidental: true, ..operation(name, None) });
    c.get(result)
}

/// Waiting for an interrupt or an event, or sending one.
pub fn plain_operation(c: &Cpu) -> Lifted {
    write(c, c.name, None);
    Ok(())
}

/// `isb` or `clrex`.
pub fn incidental_operation(c: &Cpu) -> Lifted {
    write_incidentally(c, c.name, None);
    Ok(())
}

pub fn fence(c: &Cpu, name: &str) {
    c.commit();
    c.ir.builder().push(Inst::Fence);
    write_incidentally(c, name, None);
}

pub fn barrier(c: &Cpu) -> Lifted {
    let option = barrier_option(c.field('b')).ok_or(Refusal::NotModelled)?;
    asm!(c, "{option}");
    let name = format!("{} {option}", c.name);
    // The others order only some accesses, or only for this processor.
    if matches!(&*option, "sy" | "ish" | "osh") {
        fence(c, &name)
    } else {
        write_incidentally(c, &name, None)
    }
    Ok(())
}

/// Follows an exclusive load.
pub fn reserve(c: &Cpu) {
    write_incidentally(c, RESERVATION, None);
}

/// Follows an exclusive store. One that a compiler made for an atomic access is taken to succeed.
pub fn exclusive_status<'a>(c: &'a Cpu) -> Bv<'a> {
    read_incidentally(c, EXCLUSIVE_STATUS, c.constant(1, 0)).zext(32)
}

/// NZCV as four bits.
pub fn flags<'a>(c: &'a Cpu) -> Bv<'a> {
    let [n, z, carry, v] = FLAGS.map(|flag| c.get(flag));
    n.above(z).above(carry).above(v)
}

/// From their place in a status register.
pub fn set_flags<'a>(c: &'a Cpu, status: Bv<'a>) {
    c.set_flags([31, 30, 29, 28].map(|bit| status.bit(bit)));
}

/// `svc`, `hvc`, `smc`, `bkpt` or `hlt`. Only the statement that asks for it knows which registers its handler takes
/// and gives, so each is a part that is an event only where the source spells it. The others are kept.
pub fn call_handler(c: &Cpu) -> Lifted {
    asm!(c, "{}", immediate(c.field('i')));
    let name = format!("{} #{}", c.name, c.field('i'));
    let (prefix, count) = if c.program.target.is_64() { ('x', 18) } else { ('r', 13) };
    let part = |verb: &str, number: u32| format!("{name}{}{verb}{prefix}{number}", System::PART);
    if c.wants_text() {
        return Ok(());
    }
    c.commit();
    (0..count).for_each(|number| write_incidentally(c, &part(TAKES, number), Some(c.get(general(number)))));
    write(c, &name, None);
    for number in 0..count {
        emit(c, System { result: Some(general(number)), incidental: true, ..operation(&part(GIVES, number), None) });
    }
    Ok(())
}

/// A hint that has no name of its own here, and changes no register.
pub fn numbered_hint(c: &Cpu) -> Lifted {
    asm!(c, "#{}", c.field('i'));
    write(c, &format!("{} #{}", c.name, c.field('i')), None);
    Ok(())
}
