//! Loads and stores of vector structures.

use super::operands::{Reg, Vector};
use crate::cpu::{Cpu, Lifted, Refusal, asm, reserved_if};
use crate::encoding::{Family, row};
use crate::meaning::{Bv, lanes};

pub const FAMILY: Family = Family {
    title: "Vector loads and stores",
    rows: &[
        row("st4/ld4", "0q 001100 wo0 m:5 0000 ss n:5 t:5", |c| structures(c, 4)),
        row("st3/ld3", "0q 001100 wo0 m:5 0100 ss n:5 t:5", |c| structures(c, 3)),
        row("st2/ld2", "0q 001100 wo0 m:5 1000 ss n:5 t:5", |c| structures(c, 2)),
        row("st1/ld1", "0q 001100 wo0 m:5 0010 ss n:5 t:5", |c| whole_registers(c, 4)),
        row("st1/ld1", "0q 001100 wo0 m:5 0110 ss n:5 t:5", |c| whole_registers(c, 3)),
        row("st1/ld1", "0q 001100 wo0 m:5 1010 ss n:5 t:5", |c| whole_registers(c, 2)),
        row("st1/ld1", "0q 001100 wo0 m:5 0111 ss n:5 t:5", |c| whole_registers(c, 1)),
        row("ld1r/ld3r/ld2r/ld4r", "0q 001101 w1o m:5 11o0 ss n:5 t:5", replicate),
        row("st1/st3/st2/st4/ld1/ld3/ld2/ld4", "0q 001101 woo m:5 kko s ss n:5 t:5", one_lane),
    ],
};

/// Gives `access` the address, and then moves the base on if field `w` says so.
fn addressed<'a>(c: &'a Cpu, list: impl Fn() -> String, bytes: u32, access: impl FnOnce(Bv<'a>)) -> Lifted {
    let (n, m) = (Reg::base(c), Reg::sized(c, 'm', 64));
    reserved_if(!c.flag('w') && m.number != 0)?;
    match (c.flag('w'), m.is_zero()) {
        (false, _) => asm!(c, "{}, [{n}]", list()),
        (true, true) => asm!(c, "{}, [{n}], #{bytes}", list()),
        (true, false) => asm!(c, "{}, [{n}], {m}", list()),
    }
    let base = n.get();
    let updated = c.flag('w').then(|| if m.is_zero() { base + bytes } else { base + m.get() });
    c.with_writeback(n.var(), updated, false, || access(base));
    Ok(())
}

fn whole_registers(c: &Cpu, count: u32) -> Lifted {
    let t = Vector::new(c, 't', 8 << c.field('s'));
    addressed(
        c,
        || t.list(count, true),
        count * t.width / 8,
        |base| {
            c.demand_element_alignment(base, t.element);
            for index in 0..count {
                let (register, address) = (t.later(index), base + index * t.width / 8);
                if c.flag('o') {
                    register.put_lanes(&[c.load(address, t.width)])
                } else {
                    c.store(address, register.get())
                }
            }
        },
    )
}

fn structures(c: &Cpu, members: u32) -> Lifted {
    let t = Vector::operand(c, 't', 8 << c.field('s'))?;
    addressed(
        c,
        || t.list(members, true),
        members * t.width / 8,
        |base| {
            let address = |index: u32| base + index * t.element / 8;
            if c.flag('o') {
                let elements: Vec<Bv> =
                    (0..members * t.count() as u32).map(|index| c.load(address(index), t.element)).collect();
                (0..members)
                    .for_each(|member| t.later(member).put_lanes(&lanes::deinterleave(&elements, members, member)));
            } else {
                let vectors: Vec<_> = (0..members).map(|member| t.later(member).lanes()).collect();
                (0..).zip(lanes::interleave(&vectors)).for_each(|(index, element)| c.store(address(index), element));
            }
        },
    )
}

fn members(c: &Cpu) -> u32 {
    [1, 3, 2, 4][c.field('o') as usize % 4]
}

fn replicate(c: &Cpu) -> Lifted {
    let (t, members) = (Vector::new(c, 't', 8 << c.field('s')), members(c));
    addressed(
        c,
        || t.list(members, true),
        members * t.element / 8,
        |base| {
            for member in 0..members {
                t.later(member).put_lanes(&vec![c.load(base + member * t.element / 8, t.element); t.count()]);
            }
        },
    )
}

fn one_lane(c: &Cpu) -> Lifted {
    let position = c.fields("qs");
    let size = match c.field('k') {
        0 => 0,
        1 if position.is_multiple_of(2) => 1,
        2 if position.is_multiple_of(4) => 2,
        2 if position % 8 == 1 => 3,
        _ => return Err(Refusal::Reserved),
    };
    let (t, index, members) = (Vector::full(c, 't', 8 << size), position >> size, members(c));
    addressed(
        c,
        || format!("{}[{index}]", t.list(members, false)),
        members << size,
        |base| {
            for member in 0..members {
                let (lane, address) = (t.later(member).lane(index), base + (member << size));
                if c.field('o') >= 4 { lane.put(c.load(address, t.element)) } else { c.store(address, lane.get()) }
            }
        },
    )
}
