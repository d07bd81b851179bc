//! The status registers, and the special registers of microcontrollers.

use lockstep_system::{Register, mask_letters, status_writer};

use super::operands::Reg;
use crate::cpu::{Cpu, Lifted, Refusal, asm, immediate, unpredictable_if};
use crate::registers::aarch32::GE;
use crate::system;

pub fn change_masks(c: &Cpu) -> Lifted {
    unpredictable_if(c.field('a') == 0 || c.position.in_it_block())?;
    let letters = mask_letters(c.field('a'));
    asm!(c, "{letters}");
    system::write(c, &format!("{} {letters}", c.name), None);
    Ok(())
}

/// Compilers read CPSR for its flags alone.
pub fn read(c: &Cpu) -> Lifted {
    let d = Reg::new(c, 'd')?;
    asm!(c, as "mrs", "{d}, {}", if c.flag('o') { "spsr" } else { "apsr" });
    if c.flag('o') {
        return d.set(system::read(c, c.name, 32));
    }
    let known = system::flags(c).above(c.ir.arbitrary(8)).above(c.get(GE)).above(c.ir.arbitrary(16));
    d.set(system::read_incidentally(c, c.name, known))
}

pub fn write(c: &Cpu) -> Lifted {
    let (fields, is_saved) = (c.field('f'), c.flag('o'));
    unpredictable_if(fields == 0)?;
    let name = status_writer(is_saved, fields);
    let spelling = match &name[4..] {
        "cpsr_f" => "apsr_nzcvq",
        "cpsr_s" => "apsr_g",
        "cpsr_fs" => "apsr_nzcvqg",
        spelling => spelling,
    };
    let value = if c.has('n') {
        let n = Reg::new(c, 'n')?;
        asm!(c, as "msr", "{spelling}, {n}");
        n.get()
    } else {
        let value = c.field('i').rotate_right(2 * c.field('r'));
        asm!(c, as "msr", "{spelling}, {}", immediate(value));
        c.constant(32, value)
    };
    if !is_saved && fields & 0b1000 != 0 {
        system::set_flags(c, value);
    }
    if !is_saved && fields & 0b0100 != 0 {
        c.set(GE, value.bits(16, 4));
    }
    let only_flags = !is_saved && fields & 0b0011 == 0;
    (if only_flags { system::write_incidentally } else { system::write })(c, &name, Some(value));
    Ok(())
}

pub fn read_special(c: &Cpu) -> Lifted {
    let (d, register) = (Reg::new(c, 'd')?, Register::in_microcontroller(c.field('s')).ok_or(Refusal::NotModelled)?);
    asm!(c, as "mrs", "{d}, {}", register.name);
    d.set(system::read(c, &register.reader(), 32))
}

pub fn write_special(c: &Cpu) -> Lifted {
    let register = Register::in_microcontroller(c.field('s')).filter(|register| register.writable);
    let (n, register) = (Reg::new(c, 'n')?, register.ok_or(Refusal::NotModelled)?);
    asm!(c, as "msr", "{}, {n}", register.name);
    system::write(c, &register.writer(), Some(n.get()));
    Ok(())
}
