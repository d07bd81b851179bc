//! Loads and stores of vector structures.

use lockstep_semantics::bits::Width;

use super::operands::{Reg, Vector, list};
use crate::cpu::{Cpu, Lifted, Refusal, asm, optional, reserved_if};
use crate::encoding::{Family, row};
use crate::meaning::{Bv, lanes};

pub const FAMILY: Family = Family {
    title: "Vector loads and stores",
    rows: &[
        row("vst1/vld1", "1111 0100 0Do0 nnnn dddd 0111 ss0a mmmm", |c| whole_registers(c, 1)),
        row("vst1/vld1", "1111 0100 0Do0 nnnn dddd 1010 ssaa mmmm", |c| whole_registers(c, 2)),
        row("vst1/vld1", "1111 0100 0Do0 nnnn dddd 0110 ss0a mmmm", |c| whole_registers(c, 3)),
        row("vst1/vld1", "1111 0100 0Do0 nnnn dddd 0010 ssaa mmmm", |c| whole_registers(c, 4)),
        row("vst2/vld2", "1111 0100 0Do0 nnnn dddd 100g ssaa mmmm", |c| structures(c, 2, 1)),
        row("vst2/vld2", "1111 0100 0Do0 nnnn dddd 0011 ssaa mmmm", |c| structures(c, 2, 2)),
        row("vst3/vld3", "1111 0100 0Do0 nnnn dddd 010g ss0a mmmm", |c| structures(c, 3, 1)),
        row("vst4/vld4", "1111 0100 0Do0 nnnn dddd 000g ssaa mmmm", |c| structures(c, 4, 1)),
        row("vld1/vld2/vld3/vld4", "1111 0100 1D10 nnnn dddd 11oo ssga mmmm", all_lanes),
        row("vst1/vst2/vst3/vst4/vld1/vld2/vld3/vld4", "1111 0100 1Do0 nnnn dddd ssoo iiii mmmm", one_lane),
    ],
};

struct Transfer<'a> {
    registers: Vec<Vector<'a>>,
    /// What follows each register in the text.
    lane: String,
    bytes: u32,
    /// The alignment that the instruction demands, in bits; zero for none.
    alignment: Width,
}

impl<'a> Transfer<'a> {
    /// Gives `access` the address, and then moves the base on as register `m` says.
    fn run(&self, c: &'a Cpu, access: impl FnOnce(Bv<'a>)) -> Lifted {
        let (n, m) = (Reg::not_pc(c, 'n')?, Reg::any(c, 'm'));
        asm!(
            c,
            as format!("{}.{}", c.name, self.registers[0].element),
            "{}, [{n}{}]{}{}",
            list(self.registers.iter().map(|register| format!("{register}{}", self.lane))),
            optional(self.alignment > 0, format_args!(":{}", self.alignment)),
            optional(m.is_sp(), '!'),
            optional(!m.is_sp() && !m.is_pc(), format_args!(", {m}")),
        );
        c.commit();
        let base = n.get();
        // A source states no greater alignment than this.
        c.demand_alignment(base, (self.alignment / 8).min(8));
        let updated = (!m.is_pc()).then(|| if m.is_sp() { base + self.bytes } else { base + m.get() });
        c.with_writeback(n.var(), updated, false, || access(base));
        Ok(())
    }
}

fn loads(c: &Cpu) -> bool {
    c.name.starts_with("vld")
}

/// Field `g` leaves a gap between the registers.
fn multiple<'a>(c: &'a Cpu, count: u32) -> Lifted<Transfer<'a>> {
    let registers = Vector::sized(c, 'd', 64, 8 << c.field('s'))?.sequence(count, 1 + c.field('g'))?;
    let alignment = if c.flag('a') { 32 << c.field('a') } else { 0 };
    reserved_if(alignment > 64 * count)?;
    Ok(Transfer { registers, lane: String::new(), bytes: 8 * count, alignment })
}

fn whole_registers(c: &Cpu, count: u32) -> Lifted {
    let transfer = multiple(c, count)?;
    transfer.run(c, |base| {
        c.demand_element_alignment(base, transfer.registers[0].element);
        for (index, d) in (0..).zip(&transfer.registers) {
            if loads(c) { d.put_lanes(&[c.load(base + 8 * index, 64)]) } else { c.store(base + 8 * index, d.get()) }
        }
    })
}

/// Each member takes `length` registers.
fn structures(c: &Cpu, members: u32, length: u32) -> Lifted {
    reserved_if(c.field('s') == 3)?;
    let (transfer, size) = (multiple(c, members * length)?, 1 << c.field('s'));
    let groups = transfer.registers.chunks(length as usize);
    transfer.run(c, |base| {
        if loads(c) {
            let elements: Vec<Bv> =
                (0..transfer.bytes / size).map(|index| c.load(base + index * size, 8 * size)).collect();
            for (member, group) in (0..).zip(groups) {
                let lanes = lanes::deinterleave(&elements, members, member);
                group.iter().zip(lanes.chunks(group[0].count())).for_each(|(d, lanes)| d.put_lanes(lanes));
            }
        } else {
            let vectors: Vec<Vec<Bv>> = groups.map(|group| group.iter().flat_map(|d| d.lanes()).collect()).collect();
            (0..).zip(lanes::interleave(&vectors)).for_each(|(index, element)| c.store(base + index * size, element));
        }
    })
}

fn all_lanes(c: &Cpu) -> Lifted {
    let (members, size, aligned) = (c.field('o') + 1, c.field('s'), c.flag('a'));
    reserved_if(size == 3 && !(members == 4 && aligned) || aligned && (members == 3 || members == 1 && size == 0))?;
    let element = 8 << size.min(2);
    let (count, step) = if members == 1 { (1 + c.field('g'), 1) } else { (members, 1 + c.field('g')) };
    let registers = Vector::sized(c, 'd', 64, element)?.sequence(count, step)?;
    let alignment = u32::from(aligned) * if size == 3 { 128 } else { (members * element).min(64) };
    let transfer = Transfer { registers, lane: "[]".into(), bytes: members * element / 8, alignment };
    transfer.run(c, |base| {
        let elements: Vec<Bv> = (0..members).map(|member| c.load(base + member * element / 8, element)).collect();
        transfer
            .registers
            .iter()
            .zip(elements.iter().cycle())
            .for_each(|(d, &value)| d.put_lanes(&vec![value; d.count()]));
    })
}

/// Field `i` holds the index, then for wider elements the gap, and then the alignment.
fn one_lane(c: &Cpu) -> Lifted {
    let (members, size, bits) = (c.field('o') % 4 + 1, c.field('s'), c.field('i'));
    reserved_if(size == 3)?;
    let (index, gap) = (bits >> (size + 1), if size == 0 { 0 } else { bits >> size & 1 });
    let (element, demand) = (8 << size, bits & if size == 2 { 3 } else { 1 });
    reserved_if(members == 1 && gap != 0)?;
    let alignment = match (members, size, demand) {
        (_, _, 0) => 0,
        (1, 1, 1) | (1, 2, 3) | (2, _, 1) | (4, 0 | 1, 1) => members * element,
        (4, 2, 1 | 2) => 32 << demand,
        _ => return Err(Refusal::Reserved),
    };
    let registers = Vector::sized(c, 'd', 64, element)?.sequence(members, 1 + gap)?;
    let transfer = Transfer { registers, lane: format!("[{index}]"), bytes: members << size, alignment };
    transfer.run(c, |base| {
        for (member, d) in (0..).zip(&transfer.registers) {
            let address = base + (member << size);
            if loads(c) { d.put_lane(index, c.load(address, element)) } else { c.store(address, d.lane(index)) }
        }
    })
}
