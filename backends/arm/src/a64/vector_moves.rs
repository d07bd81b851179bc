//! Vector instructions that move, permute or make constants.

use lockstep_semantics::bits::Width;

use super::operands::{Reg, Vector};
use crate::cpu::{Cpu, Lifted, asm, optional, reserved_if};
use crate::encoding::{Family, row};
use crate::meaning::lanes::{self, ImmediateUse, ModifiedImmediate, Permutation};
use crate::meaning::{Bv, floats};

pub const FAMILY: Family = Family {
    title: "Vector moves and permutations",
    rows: &[
        row("dup", "0q0z1110 000 i:5 0 0000 1 n:5 d:5", duplicate_element),
        row("dup", "0q001110 000 i:5 0 0001 1 n:5 d:5", duplicate_general),
        row("ins", "01001110 000 i:5 0 0011 1 n:5 d:5", insert_general),
        row("ins", "01101110 000 i:5 0 jjjj 1 n:5 d:5", insert_element),
        row("smov/umov", "0x001110 000 i:5 0 01o1 1 n:5 d:5", to_general),
        row("movi/mvni", "0qo01111 00000 iii kkkk 01 iiiii d:5", modified_immediate),
        row("/uzp1/trn1/zip1//uzp2/trn2/zip2", "0q001110 ss 0 m:5 0ooo 10 n:5 d:5", permute),
        row("ext", "0q101110 000 m:5 0 iiii 0 n:5 d:5", extract),
        row("tbl/tbx", "0q001110 000 m:5 0 ll o 00 n:5 d:5", table),
        row("rev64", "0q001110 ss 10000 00000 10 n:5 d:5", |c| reverse(c, 64)),
        row("rev32", "0q101110 ss 10000 00000 10 n:5 d:5", |c| reverse(c, 32)),
        row("rev16", "0q001110 ss 10000 00001 10 n:5 d:5", |c| reverse(c, 16)),
    ],
};

/// The width of an element and an index, which share field `i`.
fn element_and_index(c: &Cpu) -> Lifted<(Width, u32)> {
    let size = c.field('i').trailing_zeros();
    reserved_if(size > 3)?;
    Ok((8 << size, c.field('i') >> (size + 1)))
}

fn duplicate_element(c: &Cpu) -> Lifted {
    let (element, index) = element_and_index(c)?;
    let (d, source) = (Vector::operand(c, 'd', element)?, Vector::full(c, 'n', element).lane(index));
    asm!(c, as if d.is_scalar { "mov" } else { "dup" }, "{d}, {source}");
    d.set_lanes(&vec![source.get(); d.count()])
}

fn duplicate_general(c: &Cpu) -> Lifted {
    let (element, _) = element_and_index(c)?;
    let (d, n) = (Vector::operand(c, 'd', element)?, Reg::sized(c, 'n', element.max(32)));
    asm!(c, "{d}, {n}");
    d.set_lanes(&vec![n.get().low(element); d.count()])
}

fn insert_general(c: &Cpu) -> Lifted {
    let (element, index) = element_and_index(c)?;
    let (d, n) = (Vector::full(c, 'd', element).lane(index), Reg::sized(c, 'n', element.max(32)));
    asm!(c, as "mov", "{d}, {n}");
    d.put(n.get().low(element));
    Ok(())
}

fn insert_element(c: &Cpu) -> Lifted {
    let (element, index) = element_and_index(c)?;
    let d = Vector::full(c, 'd', element).lane(index);
    let n = Vector::full(c, 'n', element).lane(c.field('j') / (element / 8));
    asm!(c, as "mov", "{d}, {n}");
    d.put(n.get());
    Ok(())
}

fn to_general(c: &Cpu) -> Lifted {
    let ((element, index), d, signed) = (element_and_index(c)?, Reg::new(c, 'd'), !c.flag('o'));
    reserved_if(if signed { element >= d.width } else { element.max(32) != d.width })?;
    let n = Vector::full(c, 'n', element).lane(index);
    asm!(c, "{d}, {n}");
    d.set(n.get().resize(d.width, signed))
}

fn modified_immediate(c: &Cpu) -> Lifted {
    let (mode, byte) = (c.field('k'), c.field('i'));
    let constant = ModifiedImmediate::decode(c.flag('o'), mode, byte);
    let is_scalar = constant.element == 64 && !c.flag('q');
    reserved_if(is_scalar && constant.is_float)?;
    let d = if is_scalar { Vector::scalar(c, 'd', 64) } else { Vector::new(c, 'd', constant.element) };
    let name = match constant.usage {
        ImmediateUse::Move => "movi",
        ImmediateUse::MoveNot => "mvni",
        ImmediateUse::Or => "orr",
        ImmediateUse::Clear => "bic",
    };
    let shift = mode / 2 * 8 % constant.element;
    match mode {
        15 => asm!(c, as "fmov", "{d}, #{:?}", floats::immediate_value(byte)),
        14 => asm!(c, as name, "{d}, #{:#x}", constant.value),
        12 | 13 => asm!(c, as name, "{d}, #{byte}, msl #{}", 8 * (mode - 11)),
        _ => asm!(c, as name, "{d}, #{byte}{}", optional(shift > 0, format_args!(", lsl #{shift}"))),
    }
    let halves: Vec<Bv> = Vector::new(c, 'd', 64).lanes().into_iter().map(|old| constant.apply(old)).collect();
    d.set_lanes(&halves)
}

fn permute(c: &Cpu) -> Lifted {
    let d = Vector::operand(c, 'd', 8 << c.field('s'))?;
    let (n, m, choice) = (d.at('n'), d.at('m'), c.field('o') as usize);
    asm!(c, "{d}, {n}, {m}");
    let permutation = [Permutation::Unzip, Permutation::Transpose, Permutation::Zip][choice % 4 - 1];
    d.set_lanes(&permutation.apply(&n.lanes(), &m.lanes(), choice / 4))
}

fn extract(c: &Cpu) -> Lifted {
    let (d, start) = (Vector::new(c, 'd', 8), c.field('i') as usize);
    reserved_if(start >= d.count())?;
    asm!(c, "{d}, {}, {}, #{start}", d.at('n'), d.at('m'));
    // The widest lanes that the position allows keep the terms small.
    let bytes = 1 << (start | 8).trailing_zeros();
    let wide = Vector::new(c, 'd', 8 * bytes as Width);
    d.set_lanes(&[wide.at('n').lanes(), wide.at('m').lanes()].concat()[start / bytes..][..wide.count()])
}

fn table(c: &Cpu) -> Lifted {
    let (d, n, registers) = (Vector::new(c, 'd', 8), Vector::full(c, 'n', 8), c.field('l') + 1);
    asm!(c, "{d}, {}, {}", n.list(registers, true), d.at('m'));
    let table: Vec<Bv> = (0..registers).flat_map(|index| n.later(index).lanes()).collect();
    let indices = d.at('m').lanes();
    d.set_lanes(&lanes::each([&indices, &indices, &d.lanes()], false, |l| {
        lanes::look_up(&table, l.a, if c.flag('o') { l.old } else { l.old.like(0) })
    }))
}

fn reverse(c: &Cpu, container: Width) -> Lifted {
    let d = Vector::new(c, 'd', 8 << c.field('s'));
    reserved_if(d.element >= container)?;
    asm!(c, "{d}, {}", d.at('n'));
    let mut lanes = d.at('n').lanes();
    lanes.chunks_mut((container / d.element) as usize).for_each(<[Bv]>::reverse);
    d.set_lanes(&lanes)
}
