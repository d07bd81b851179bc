//! Vector instructions that move, permute or make constants.

use lockstep_semantics::bits::Width;

use super::operands::{Vector, list};
use crate::cpu::{Cpu, Lifted, asm, reserved_if, unpredictable_if};
use crate::encoding::{Family, row};
use crate::meaning::lanes::{self, ImmediateUse, ModifiedImmediate, Permutation};
use crate::meaning::{Bv, floats};

pub const FAMILY: Family = Family {
    title: "Vector moves and permutations",
    rows: &[
        row("vmov/vmvn", "1111 001i 1D00 0iii dddd kkkk 0qo1 iiii", modified_immediate),
        row("vdup", "1111 0011 1D11 iiii dddd 1100 0qM0 mmmm", duplicate),
        row("vext", "1111 0010 1D11 nnnn dddd iiii NqM0 mmmm", extract),
        row("vtbl/vtbx", "1111 0011 1D11 nnnn dddd 10ll NoM0 mmmm", table),
        row("vrev64/vrev32/vrev16", "1111 0011 1D11 ss00 dddd 000o oqM0 mmmm", reverse),
        row("vswp", "1111 0011 1D11 0010 dddd 0000 0qM0 mmmm", swap),
        row("/vtrn/vuzp/vzip", "1111 0011 1D11 ss10 dddd 000o oqM0 mmmm", permute),
    ],
};

/// The row's name with the size of an element after it.
pub fn sized_name(c: &Cpu, element: Width) -> String {
    format!("{}{}{element}", c.name, if c.name.contains('.') { "" } else { "." })
}

fn modified_immediate(c: &Cpu) -> Lifted {
    let (mode, byte) = (c.field('k'), c.field('i'));
    reserved_if(mode == 15 && c.flag('o'))?;
    unpredictable_if(byte == 0 && !matches!(mode / 2, 0 | 4 | 7))?;
    let (d, constant) = (Vector::new(c, 'd', 64)?, ModifiedImmediate::decode(c.flag('o'), mode, byte));
    let name = match constant.usage {
        ImmediateUse::Move => "vmov",
        ImmediateUse::MoveNot => "vmvn",
        ImmediateUse::Or => "vorr",
        ImmediateUse::Clear => "vbic",
    };
    match constant.is_float {
        true => asm!(c, as "vmov.f32", "{d}, #{:?}", floats::immediate_value(byte)),
        false => asm!(c, as format!("{name}.i{}", constant.element), "{d}, #{:#x}", constant.value),
    }
    d.set_lanes(&d.lanes().into_iter().map(|old| constant.apply(old)).collect::<Vec<_>>())
}

fn duplicate(c: &Cpu) -> Lifted {
    let size = c.field('i').trailing_zeros();
    reserved_if(size > 2)?;
    let (d, m) = (Vector::new(c, 'd', 8 << size)?, Vector::sized(c, 'm', 64, 8 << size)?);
    let index = c.field('i') >> (size + 1);
    asm!(c, as sized_name(c, d.element), "{d}, {m}[{index}]");
    d.set_lanes(&vec![m.lane(index); d.count()])
}

fn extract(c: &Cpu) -> Lifted {
    // The widest lanes that the position allows keep the terms small.
    let (start, bytes) = (c.field('i'), 1 << (c.field('i') | 4).trailing_zeros());
    let d = Vector::new(c, 'd', 8 * bytes)?;
    reserved_if(8 * start >= d.width)?;
    let (n, m) = (d.at('n')?, d.at('m')?);
    asm!(c, as "vext.8", "{d}, {n}, {m}, #{start}");
    d.set_lanes(&[n.lanes(), m.lanes()].concat()[(start / bytes) as usize..][..d.count()])
}

fn table(c: &Cpu) -> Lifted {
    let d = Vector::new(c, 'd', 8)?;
    let (registers, m) = (d.at('n')?.sequence(c.field('l') + 1, 1)?, d.at('m')?);
    asm!(c, as sized_name(c, 8), "{d}, {}, {m}", list(&registers));
    let (table, indices) = (registers.iter().flat_map(|register| register.lanes()).collect::<Vec<_>>(), m.lanes());
    d.set_lanes(&lanes::each([&indices, &indices, &d.lanes()], false, |l| {
        lanes::look_up(&table, l.a, if c.flag('o') { l.old } else { l.old.like(0) })
    }))
}

fn two_registers<'a>(c: &'a Cpu, element: Width) -> Lifted<(Vector<'a>, Vector<'a>)> {
    let (d, m) = (Vector::new(c, 'd', element)?, Vector::new(c, 'm', element)?);
    asm!(c, as sized_name(c, element), "{d}, {m}");
    Ok((d, m))
}

fn reverse(c: &Cpu) -> Lifted {
    let (container, element): (Width, Width) = (64 >> c.field('o'), 8 << c.field('s'));
    reserved_if(element >= container)?;
    let (d, m) = two_registers(c, element)?;
    let mut lanes = m.lanes();
    lanes.chunks_mut((container / element) as usize).for_each(<[Bv]>::reverse);
    d.set_lanes(&lanes)
}

/// These write both their registers, so with one register the result is unknown.
fn distinct(c: &Cpu) -> Lifted {
    unpredictable_if(c.fields("Dd") == c.fields("Mm"))
}

fn swap(c: &Cpu) -> Lifted {
    distinct(c)?;
    let (d, m) = two_registers(c, 32)?;
    asm!(c, "{d}, {m}");
    let (first, second) = (d.lanes(), m.lanes());
    d.put_lanes(&second);
    m.set_lanes(&first)
}

fn permute(c: &Cpu) -> Lifted {
    let permutation = [Permutation::Transpose, Permutation::Unzip, Permutation::Zip][c.field('o') as usize - 1];
    reserved_if(c.field('s') == 3 || c.field('s') == 2 && !c.flag('q') && permutation != Permutation::Transpose)?;
    distinct(c)?;
    let (d, m) = two_registers(c, 8 << c.field('s'))?;
    let (first, second) = (d.lanes(), m.lanes());
    d.put_lanes(&permutation.apply(&first, &second, 0));
    m.set_lanes(&permutation.apply(&first, &second, 1))
}
