//! Branches, hints, barriers and system instructions.

use super::operands::Reg;
use super::system_instructions;
use crate::cpu::{Cpu, Destination, Flow, IndirectJump, Lifted, asm, no_operation, optional, trap};
use crate::encoding::{Family, row, unmodelled};
use crate::meaning::Bv;
use crate::meaning::integers::Condition;
use crate::program::{FixupKind, Isa, Location};
use crate::registers::aarch64::{LR, SP};
use crate::registers::{FLAGS, general};
use crate::system::{self, barrier, call_handler, incidental_operation, plain_operation};

pub const FAMILY: Family = Family {
    title: "Control and system",
    rows: &[
        row("b/bl", "o 00101 i:26", branch),
        row("b.cond", "01010100 i:19 0 cccc", conditional_branch),
        row("cbz/cbnz", "x 011010 o i:19 t:5", compare_and_branch),
        row("tbz/tbnz", "x 011011 o b:5 i:14 t:5", test_and_branch),
        row("br/blr/ret/", "1101011 00oo 11111 000000 n:5 00000", branch_to_register),
        row("retaa/retab", "1101011 0010 11111 00001o 11111 11111", authenticated_return),
        row("nop/yield", "11010101 00000011 0010 0000 00o 11111", no_operation),
        row("csdb", "11010101 00000011 0010 0010 100 11111", no_operation),
        row("bti", "11010101 00000011 0010 0100 tt0 11111", branch_target),
        row("paciasp/pacibsp/autiasp/autibsp", "11010101 00000011 0010 0011 oo1 11111", sign_return_address),
        row("ssbb/pssbb", "11010101 00000011 0011 0o00 100 11111", plain_operation),
        row("dsb/dmb", "11010101 00000011 0011 bbbb 10o 11111", barrier),
        row("isb", "11010101 00000011 0011 1111 110 11111", incidental_operation),
        row("clrex", "11010101 00000011 0011 1111 010 11111", incidental_operation),
        row("mrs tpidr_el0", "11010101 00111011 1101 0000 010 t:5", read_thread_pointer),
        row("brk", "11010100 001 i:16 00000", trap),
        row("udf", "0:16 i:16", trap),
        unmodelled("dgh/xpaclri", "11010101 00000011 0010 0000 11o 11111"),
        row("//wfe/wfi/sev/sevl", "11010101 00000011 0010 0000 ooo 11111", plain_operation),
        row("esb/psb csync/tsb csync", "11010101 00000011 0010 0010 0oo 11111", plain_operation),
        row("hint", "11010101 00000011 0010 i:7 11111", system_instructions::hint),
        row("sb", "11010101 00000011 0011 0000 111 11111", plain_operation),
        row("msr daifset/msr daifclr", "11010101 00000011 0100 iiii 11o 11111", change_masks),
        row("msr nzcv/mrs nzcv", "11010101 00o11011 0100 0010 000 t:5", move_flags),
        row(
            "msr (system register)/mrs (system register)",
            "11010101 00o1 s:15 t:5",
            system_instructions::move_register,
        ),
        row("msr (state)", "11010101 00000 aaa 0100 iiii bbb 11111", system_instructions::set_state),
        row("sys", "11010101 00001 s:14 t:5", system_instructions::operate),
        unmodelled("/sys/msr/msr//sysl/mrs/mrs", "11010101 00ooo -:19"),
        row("/svc/hvc/smc", "11010100 000 i:16 000oo", call_handler),
        row("hlt", "11010100 010 i:16 00000", call_handler),
        row("eret", "1101011 0100 11111 000000 11111 00000", |c| plain_operation(c).and_then(|()| c.go(Flow::Trap))),
        unmodelled("SVE", "--- 0010 -:25"),
    ],
};

fn target(c: &Cpu) -> Lifted<Destination> {
    c.destination(4 * c.signed_fields("i"), Isa::A64)
}

fn branch(c: &Cpu) -> Lifted {
    let to = target(c)?;
    asm!(c, "{}", c.label(to.at));
    c.go(if c.flag('o') { Flow::Call(to) } else { Flow::Jump(to) })
}

fn conditional_branch(c: &Cpu) -> Lifted {
    let (to, condition) = (target(c)?, Condition(c.field('c')));
    asm!(c, as format!("b.{condition}"), "{}", c.label(to.at));
    c.go(Flow::Branch(c.holds(condition).value, to))
}

fn compare_and_branch(c: &Cpu) -> Lifted {
    let (to, t) = (target(c)?, Reg::new(c, 't'));
    asm!(c, "{t}, {}", c.label(to.at));
    let zero = t.get().equals(0);
    c.go(Flow::Branch(if c.flag('o') { !zero } else { zero }.value, to))
}

fn test_and_branch(c: &Cpu) -> Lifted {
    let (to, t, index) = (target(c)?, Reg::new(c, 't'), c.fields("xb"));
    asm!(c, "{t}, #{index}, {}", c.label(to.at));
    let bit = t.get().bit(index);
    c.go(Flow::Branch(if c.flag('o') { bit } else { !bit }.value, to))
}

fn branch_to_register(c: &Cpu) -> Lifted {
    let (n, is_return) = (Reg::sized(c, 'n', 64), c.name == "ret");
    asm!(c, "{}", optional(!is_return || n.var() != LR, n));
    let target = n.get().value;
    match c.name {
        "blr" if c.relocated(FixupKind::DescriptorCall).is_some() => resolve_thread_local(c),
        "blr" => c.go(Flow::CallIndirect(target)),
        _ => c.go(Flow::JumpIndirect(IndirectJump { target, exchanges: true, is_return })),
    }
}

/// A descriptor's function gives the variable's distance from the thread pointer, and preserves other registers.
fn resolve_thread_local(c: &Cpu) -> Lifted {
    c.set(general(0), c.load(c.get(general(0)) + 8, 64));
    c.set(LR, c.ir.arbitrary(64));
    FLAGS.into_iter().for_each(|flag| c.set(flag, c.ir.arbitrary(1)));
    Ok(())
}

fn branch_target(c: &Cpu) -> Lifted {
    asm!(c, "{}", ["", "c", "j", "jc"][c.field('t') as usize]);
    Ok(())
}

/// Stands for the code that signing adds to a return address. It depends on the key and the stack pointer, so only
/// an authentication with the same two takes it away again.
fn authentication_code<'a>(c: &'a Cpu) -> Bv<'a> {
    let key = c.ir.link(Location { region: c.program.authentication_key, offset: 0 });
    c.get(SP) + if c.field('o') & 1 == 0 { key } else { key + key }
}

fn sign_return_address(c: &Cpu) -> Lifted {
    let code = authentication_code(c);
    c.set(LR, if c.field('o') < 2 { c.get(LR) + code } else { c.get(LR) - code });
    Ok(())
}

fn authenticated_return(c: &Cpu) -> Lifted {
    let target = (c.get(LR) - authentication_code(c)).value;
    c.go(Flow::JumpIndirect(IndirectJump { target, exchanges: true, is_return: true }))
}

fn read_thread_pointer(c: &Cpu) -> Lifted {
    let t = Reg::sized(c, 't', 64);
    asm!(c, as "mrs", "{t}, tpidr_el0");
    t.set(c.ir.link(c.program.thread_pointer))
}

fn change_masks(c: &Cpu) -> Lifted {
    asm!(c, as "msr", "{}, #{}", &c.name[4..], c.field('i'));
    system::write(c, c.name, Some(c.constant(32, c.field('i'))));
    Ok(())
}

fn move_flags(c: &Cpu) -> Lifted {
    let t = Reg::sized(c, 't', 64);
    if c.flag('o') {
        asm!(c, as "mrs", "{t}, NZCV");
        return t.set(system::flags(c).zext(64) << 28);
    }
    asm!(c, as "msr", "NZCV, {t}");
    system::set_flags(c, t.get());
    Ok(())
}
