//! Branches, IT blocks, pointer authentication and the coprocessor instructions that programs use.

use lockstep_semantics::ir::Fault;
use lockstep_system::{COPROCESSOR_BARRIER, coprocessor_operation};

use super::operands::{LR, Reg, SP, aligned_pc, pc, pc_bias};
use crate::cpu::{Cpu, Destination, Flow, IndirectJump, Leaving, Lifted, Refusal, asm, reserved_if, unpredictable_if};
use crate::encoding::{Family, row, unmodelled};
use crate::meaning::Bv;
use crate::meaning::integers::Condition;
use crate::program::{Isa, Location};
use crate::registers::aarch32::FLOAT_FLAGS;
use crate::system;

pub const COPROCESSOR: Family = Family {
    title: "Coprocessor",
    rows: &[
        row("mrc tpidruro", "---- 1110 0001 1101 tttt 1111 0111 0000", read_thread_pointer),
        row("mcr cp15dmb", "---- 1110 0000 0111 tttt 1111 1011 1010", coprocessor_barrier),
        unmodelled("", "---- 11-- -:12 10-- -:8"),
        row("mcr/mrc", "---- 1110 aaao nnnn tttt pppp bbb1 mmmm", move_control_register),
        row("mcrr/mrrc", "---- 1100 010o uuuu tttt pppp aaaa mmmm", move_two_control_registers),
    ],
};

/// `distance` is from the program counter.
pub fn target(c: &Cpu, distance: i64) -> Lifted<Destination> {
    c.destination(pc_bias(c) + distance, c.position.isa)
}

fn jump_or_call(c: &Cpu, to: Destination) -> Lifted {
    asm!(c, "{}", c.label(to.at));
    c.go(if c.name == "b" { Flow::Jump(to) } else { Flow::Call(to) })
}

/// `b` or `bl`.
pub fn branch(c: &Cpu, distance: i64) -> Lifted {
    jump_or_call(c, target(c, distance)?)
}

/// The distance of a wide Thumb branch, in which the two `J` bits are relative to the sign.
pub fn far_distance(c: &Cpu) -> i64 {
    let flipped = if c.flag('S') { 0 } else { 3 << c.field_width('i') };
    (c.signed_fields("SJi") ^ flipped) << (24 - 2 - c.field_width('i'))
}

/// `blx` to a label, which is in the other instruction set.
pub fn call_and_exchange(c: &Cpu, distance: i64) -> Lifted {
    let rounding = if c.fixup.get().is_some() { 0 } else { aligned_pc(c)?.offset - pc(c).offset };
    jump_or_call(c, c.destination(pc_bias(c) + rounding + distance, if c.is_thumb() { Isa::A32 } else { Isa::Thumb })?)
}

pub fn conditional_branch(c: &Cpu, distance: i64) -> Lifted {
    let (to, condition) = (target(c, distance)?, Condition(c.field('c')));
    reserved_if(condition.is_always())?;
    unpredictable_if(c.position.in_it_block())?;
    asm!(c, as format!("b{condition}"), "{}", c.label(to.at));
    c.go(Flow::Branch(c.holds(condition).value, to))
}

pub fn compare_and_branch(c: &Cpu) -> Lifted {
    let (to, n) = (target(c, 2 * i64::from(c.field('i')))?, Reg::any(c, 'n'));
    unpredictable_if(c.position.in_it_block())?;
    asm!(c, "{n}, {}", c.label(to.at));
    let zero = n.get().equals(0);
    c.go(Flow::Branch(if c.flag('o') { !zero } else { zero }.value, to))
}

pub fn branch_and_exchange(c: &Cpu) -> Lifted {
    let m = Reg::any(c, 'm');
    unpredictable_if(m.is_pc() && aligned_pc(c)? != pc(c))?;
    asm!(c, "{m}");
    if m.is_pc() {
        return c.go(Flow::Jump(Destination { at: pc(c), isa: Isa::A32, symbol: None }));
    }
    c.go(Flow::JumpIndirect(IndirectJump { target: m.get().value, exchanges: true, is_return: m.number == LR }))
}

pub fn call_register(c: &Cpu) -> Lifted {
    let m = Reg::not_pc(c, 'm')?;
    asm!(c, "{m}");
    c.go(Flow::CallIndirect(m.get().value))
}

pub fn table_branch(c: &Cpu) -> Lifted {
    let (n, m, size) = (Reg::any(c, 'n'), Reg::new(c, 'm')?, c.field('o'));
    unpredictable_if(n.is_sp())?;
    asm!(c, "[{n}, {m}{}]", ["", ", lsl #1"][size as usize]);
    let entry = c.load(n.get() + (m.get() << size), 8 << size);
    let target = (c.ir.link(pc(c)) + (entry.zext(32) << 1)).value;
    c.go(Flow::JumpIndirect(IndirectJump { target, exchanges: false, is_return: false }))
}

pub fn if_then(c: &Cpu) -> Lifted {
    let (first, mask) = (c.field('c'), c.field('m'));
    unpredictable_if(c.position.in_it_block() || first == 15 || first == 14 && mask.count_ones() != 1)?;
    let letter = |bit: u32| if mask >> bit & 1 == first & 1 { 't' } else { 'e' };
    asm!(c, as format!("it{}", (mask.trailing_zeros() + 1..4).rev().map(letter).collect::<String>()), "{}", Condition(first));
    c.go(Flow::IfThen(c.fields("cm") as u8))
}

/// `pac`, `pacbti` or `aut`. The sum stands for a code that depends on the key and on both registers.
pub fn authenticate(c: &Cpu) -> Lifted {
    let [code, lr, sp] = [12, LR, SP].map(|number| Reg::numbered(c, number));
    asm!(c, "{code}, {lr}, {sp}");
    if c.name == "aut" { check_code(c, code, [lr, sp]) } else { code.set(authentication_code(c, [lr, sp])) }
}

pub fn authentication_code<'a>(c: &'a Cpu, [pointer, modifier]: [Reg<'a>; 2]) -> Bv<'a> {
    c.ir.link(Location { region: c.program.authentication_key, offset: 0 }) + pointer.get() + modifier.get()
}

pub fn check_code<'a>(c: &'a Cpu, code: Reg<'a>, signed: [Reg<'a>; 2]) -> Lifted {
    c.commit();
    let matches = code.get().equals(authentication_code(c, signed));
    c.ir.builder().guard(matches.value, Fault::Trap);
    Ok(())
}

fn read_thread_pointer(c: &Cpu) -> Lifted {
    let t = Reg::new(c, 't')?;
    asm!(c, as "mrc", "p15, #0, {t}, c13, c0, #3");
    t.set(c.ir.link(c.program.thread_pointer))
}

/// The barrier of ARMv6.
fn coprocessor_barrier(c: &Cpu) -> Lifted {
    let t = Reg::new(c, 't')?;
    asm!(c, as "mcr", "p15, #0, {t}, c7, c10, #5");
    system::fence(c, COPROCESSOR_BARRIER);
    Ok(())
}

fn move_control_register(c: &Cpu) -> Lifted {
    let (t, reads, numbers @ [a, n, m, b]) =
        (Reg::new(c, 't')?, c.flag('o'), ['a', 'n', 'm', 'b'].map(|it| c.field(it)));
    let coprocessor = c.field('p');
    asm!(c, "p{coprocessor}, #{a}, {t}, c{n}, c{m}, #{b}");
    let name = match coprocessor {
        15 => coprocessor_operation(reads, numbers).ok_or(Refusal::NotModelled)?,
        _ => format!("{} p{coprocessor}, {a}, c{n}, c{m}, {b}", c.name),
    };
    if reads {
        return t.set(system::read(c, &name, 32));
    }
    system::write(c, &name, Some(t.get()));
    Ok(())
}

fn move_two_control_registers(c: &Cpu) -> Lifted {
    let ([t, u], [coprocessor, a, m]) = (Reg::several(c, ['t', 'u'])?, ['p', 'a', 'm'].map(|it| c.field(it)));
    unpredictable_if(c.flag('o') && t == u)?;
    asm!(c, "p{coprocessor}, #{a}, {t}, {u}, c{m}");
    let name = format!("{} p{coprocessor}, {a}, c{m}", c.name);
    if !c.flag('o') {
        system::write(c, &name, Some(u.get().above(t.get())));
        return Ok(());
    }
    let both = system::read(c, &name, 64);
    t.put(both.low(32));
    u.set(both.high(32))
}

/// `vmrs` or `vmsr`, but for the move of the flags alone.
pub fn move_float_register(c: &Cpu) -> Lifted {
    let names = ["fpsid", "fpscr", "", "", "", "mvfr2", "mvfr1", "mvfr0", "fpexc"];
    let name = names.get(c.field('s') as usize).filter(|name| !name.is_empty()).ok_or(Refusal::NotModelled)?;
    let (t, operation) = (Reg::new(c, 't')?, format!("{} {name}", c.name));
    if c.flag('o') {
        asm!(c, "{t}, {name}");
        return t.set(system::read(c, &operation, 32));
    }
    asm!(c, "{name}, {t}");
    system::write(c, &operation, Some(t.get()));
    if *name == "fpscr" && c.program.target.float_words > 0 {
        FLOAT_FLAGS.into_iter().zip([31, 30, 29, 28]).for_each(|(flag, bit)| c.set(flag, t.get().bit(bit)));
    }
    Ok(())
}

/// Makes the jump that an instruction has just made a return from an exception.
pub fn restore_status(c: &Cpu) -> Lifted {
    let Flow::JumpIndirect(jump) = c.flow.get() else { return Err(Refusal::NotModelled) };
    c.go(Flow::Leave(Leaving::Exception, jump.target))
}

pub fn return_from_exception(c: &Cpu) -> Lifted {
    asm!(c, as "subs", "pc, lr, #{}", c.field('i'));
    c.go(Flow::Leave(Leaving::Exception, (Reg::numbered(c, LR).get() - c.field('i')).value))
}
