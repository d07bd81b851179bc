//! Loads and stores of one register or a pair, and atomic accesses.

use std::fmt::Display;

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::Sync;
use lockstep_semantics::promises::Promise;

use super::integer::{page, page_offset};
use super::operands::{Extend, Reg, Vector};
use crate::cpu::{Cpu, Lifted, asm, optional, reserved_if, unpredictable_if};
use crate::encoding::{Family, row, unmodelled};
use crate::meaning::Bv;
use crate::meaning::atomics::{self, Ordering};
use crate::program::{FixupKind, LinkValue};
use crate::system;

const GENERAL: &str = "strb/ldrb/ldrsb/ldrsb/strh/ldrh/ldrsh/ldrsh/str/ldr/ldrsw//str/ldr//";
const UNSCALED: &str = "sturb/ldurb/ldursb/ldursb/sturh/ldurh/ldursh/ldursh/stur/ldur/ldursw//stur/ldur//";
const VECTOR: &str = "str/ldr/str/ldr/str/ldr///str/ldr///str/ldr//";
const UNSCALED_VECTOR: &str = "stur/ldur/stur/ldur/stur/ldur///stur/ldur///stur/ldur//";

pub const FAMILY: Family = Family {
    title: "Loads and stores",
    rows: &[
        row("prfm", "11 111001 10 -:22", prefetch),
        row("prfm", "11 111000 10 1 -:5 -1-- 10 -:10", prefetch),
        row("prfum", "11 111000 10 0 -:9 00 -:10", prefetch),
        row(GENERAL, "oo 111001 oo i:12 n:5 t:5", |c| scaled_offset(c, general(c))),
        row(VECTOR, "oo 111101 oo i:12 n:5 t:5", |c| scaled_offset(c, vector(c))),
        row(UNSCALED, "oo 111000 oo 0 i:9 00 n:5 t:5", |c| small_offset(c, general(c))),
        row(UNSCALED_VECTOR, "oo 111100 oo 0 i:9 00 n:5 t:5", |c| small_offset(c, vector(c))),
        row(GENERAL, "oo 111000 oo 0 i:9 p1 n:5 t:5", |c| small_offset(c, general(c))),
        row(VECTOR, "oo 111100 oo 0 i:9 p1 n:5 t:5", |c| small_offset(c, vector(c))),
        row(GENERAL, "oo 111000 oo 1 m:5 eee S 10 n:5 t:5", |c| register_offset(c, general(c))),
        row(VECTOR, "oo 111100 oo 1 m:5 eee S 10 n:5 t:5", |c| register_offset(c, vector(c))),
        row("ldr/ldr/ldr/ldr/ldrsw/ldr//", "oo 011 o 00 i:19 t:5", literal),
        row("stnp/ldnp/stnp/ldnp///stnp/ldnp/stnp/ldnp/stnp/ldnp", "oo 101 o 000 o i:7 u:5 n:5 t:5", pair),
        row("stp/ldp/stp/ldp//ldpsw/stp/ldp/stp/ldp/stp/ldp", "oo 101 o 0 pw o i:7 u:5 n:5 t:5", pair),
        unmodelled("memory tagging", "11011001 --1 -:21"),
    ],
};

/// A register, and how it goes to or comes from memory.
#[derive(Clone, Copy)]
struct Transfer<'a> {
    register: Register<'a>,
    bits: Width,
    loads: bool,
    signed: bool,
}

#[derive(Clone, Copy)]
enum Register<'a> {
    General(Reg<'a>),
    Vector(Vector<'a>),
}

impl Display for Transfer<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.register {
            Register::General(register) => register.fmt(f),
            Register::Vector(register) => register.fmt(f),
        }
    }
}

impl<'a> Transfer<'a> {
    fn scale(self) -> u32 {
        (self.bits / 8).trailing_zeros()
    }

    fn put(self, value: Bv<'a>) {
        match self.register {
            Register::General(register) => register.put(value.resize(register.width, self.signed)),
            Register::Vector(register) => register.put_lanes(&[value]),
        }
    }

    fn run(self, c: &'a Cpu, address: Bv<'a>) {
        match self.register {
            _ if self.loads => self.put(c.load(address, self.bits)),
            Register::General(register) => c.store(address, register.get().low(self.bits)),
            Register::Vector(register) => c.store(address, register.get()),
        }
    }

    fn overlaps(self, other: Reg) -> bool {
        matches!(self.register, Register::General(register) if register.overlaps(other))
    }
}

fn general<'a>(c: &'a Cpu) -> Transfer<'a> {
    let (bits, operation) = (8 << (c.field('o') / 4), c.field('o') % 4);
    let register = Reg::sized(c, 't', if operation == 2 || bits == 64 { 64 } else { 32 });
    Transfer { register: Register::General(register), bits, loads: operation != 0, signed: operation >= 2 }
}

fn vector<'a>(c: &'a Cpu) -> Transfer<'a> {
    let bits = if c.field('o') & 2 != 0 { 128 } else { 8 << (c.field('o') / 4) };
    Transfer {
        register: Register::Vector(Vector::scalar(c, 't', bits)),
        bits,
        loads: c.field('o') & 1 != 0,
        signed: false,
    }
}

fn prefetch(c: &Cpu) -> Lifted {
    c.relocated(FixupKind::Low12 { scale: 3 });
    Ok(())
}

fn scaled_offset<'a>(c: &'a Cpu, t: Transfer<'a>) -> Lifted {
    let n = Reg::base(c);
    let offset = if let Some(fixup) = c.relocated(FixupKind::Low12 { scale: t.scale() }) {
        asm!(c, "{t}, [{n}, :lo12:{}]", c.label(fixup.value));
        page_offset(c.ir.link(fixup.value))
    } else if let Some(fixup) = (t.bits == 64).then(|| c.relocated(FixupKind::FromPage)).flatten() {
        let entry = LinkValue { minus: None, ..fixup.value };
        asm!(c, "{t}, [{n}, :gotpage_lo15:{}]", c.label(entry));
        c.ir.link(entry) - page(c.ir.link(LinkValue { plus: fixup.value.minus, minus: None, addend: 0 }))
    } else {
        return indexed(c, &[t], i64::from(c.field('i')) << t.scale(), Indexing::Offset);
    };
    t.run(c, n.get() + offset);
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Indexing {
    Offset,
    Before,
    After,
}

fn small_offset<'a>(c: &'a Cpu, t: Transfer<'a>) -> Lifted {
    let indexing =
        if !c.has('p') { Indexing::Offset } else { [Indexing::After, Indexing::Before][c.field('p') as usize] };
    indexed(c, &[t], c.signed_fields("i"), indexing)
}

fn indexed<'a>(c: &'a Cpu, transfers: &[Transfer<'a>], offset: i64, indexing: Indexing) -> Lifted {
    let n = Reg::base(c);
    unpredictable_if(indexing != Indexing::Offset && transfers.iter().any(|t| t.overlaps(n)))?;
    let list = std::fmt::from_fn(|f| transfers.iter().try_for_each(|t| write!(f, "{t}, ")));
    match indexing {
        Indexing::Offset => asm!(c, "{list}[{n}{}]", optional(offset != 0, format_args!(", #{offset}"))),
        Indexing::Before => asm!(c, "{list}[{n}, #{offset}]!"),
        Indexing::After => asm!(c, "{list}[{n}], #{offset}"),
    }
    let base = n.get();
    let moved = base + offset;
    let address = if indexing == Indexing::After { base } else { moved };
    c.with_writeback(n.var(), (indexing != Indexing::Offset).then_some(moved), offset < 0, || {
        (0..).zip(transfers).for_each(|(index, t)| t.run(c, address + index * t.bits / 8));
    });
    Ok(())
}

fn register_offset<'a>(c: &'a Cpu, t: Transfer<'a>) -> Lifted {
    let (n, extend, amount) = (Reg::base(c), Extend(c.field('e')), c.field('S') * t.scale());
    reserved_if(extend.source_width() < 32)?;
    let m = Reg::sized(c, 'm', extend.source_width());
    match extend {
        Extend(3) => asm!(c, "{t}, [{n}, {m}{}]", optional(c.flag('S'), format_args!(", lsl #{amount}"))),
        _ => asm!(c, "{t}, [{n}, {m}, {extend}{}]", optional(c.flag('S'), format_args!(" #{amount}"))),
    }
    t.run(c, n.get() + (extend.apply(m.get(), 64) << amount));
    Ok(())
}

/// The register in `field` of a literal load or a pair. `size` is 0 to 2, and `signed_word` the size of `ldrsw`.
fn sized<'a>(c: &'a Cpu, field: char, size: u32, is_vector: bool, signed_word: u32) -> Transfer<'a> {
    let signed = !is_vector && size == signed_word;
    let (register, bits) = match is_vector {
        true => (Register::Vector(Vector::scalar(c, field, 32 << size)), 32 << size),
        false => {
            let register = Reg::sized(c, field, if size == 0 { 32 } else { 64 });
            (Register::General(register), if signed { 32 } else { register.width })
        }
    };
    Transfer { register, bits, loads: true, signed }
}

fn literal(c: &Cpu) -> Lifted {
    let (t, at) = (sized(c, 't', c.field('o') / 2, c.field('o') & 1 != 0, 2), c.relative(4 * c.signed_fields("i"))?);
    asm!(c, "{t}, {}", c.label(at));
    t.put(c.literal(at, t.bits)?);
    Ok(())
}

fn pair(c: &Cpu) -> Lifted {
    let (size, is_vector, loads) = (c.field('o') / 4, c.field('o') & 2 != 0, c.field('o') & 1 != 0);
    unpredictable_if(loads && c.field('t') == c.field('u'))?;
    let transfers = ['t', 'u'].map(|field| Transfer { loads, ..sized(c, field, size, is_vector, 1) });
    let indexing = [Indexing::Offset, Indexing::After, Indexing::Offset, Indexing::Before][c.fields("pw") as usize];
    indexed(c, &transfers, c.signed_fields("i") << transfers[0].scale(), indexing)
}

pub const ATOMICS: Family = Family {
    title: "Atomics (with their `a`, `l`, `b` and `h` forms)",
    rows: &[
        row("ldxr/ldaxr", "ss 001000 010 11111 o 11111 n:5 t:5", |c| load_atomic(c, c.flag('o'), true)),
        row("stxr/stlxr", "ss 001000 000 m:5 o 11111 n:5 t:5", store_exclusive),
        row("ldxp/ldaxp", "1x 001000 011 11111 o u:5 n:5 t:5", load_exclusive_pair),
        row("stxp/stlxp", "1x 001000 001 m:5 o u:5 n:5 t:5", store_exclusive_pair),
        row("ldar", "ss 001000 110 11111 1 11111 n:5 t:5", |c| load_atomic(c, true, false)),
        row("ldapr", "ss 111000 101 11111 110000 n:5 t:5", |c| load_atomic(c, true, false)),
        row("stlr", "ss 001000 100 11111 1 11111 n:5 t:5", store_release),
        row("cas", "ss 001000 1A1 m:5 L 11111 n:5 t:5", compare_and_swap),
        row("casp", "0x 001000 0A1 m:5 L 11111 n:5 t:5", compare_and_swap_pair),
        row("ldadd/ldclr/ldeor/ldset/ldsmax/ldsmin/ldumax/ldumin/swp", "ss 111000 AL1 m:5 oooo 00 n:5 t:5", modify),
    ],
};

/// The width of the access, and the register in `field`.
fn atomic_operand<'a>(c: &'a Cpu, field: char) -> (Width, Reg<'a>) {
    let bits = 8 << c.field('s');
    (bits, Reg::sized(c, field, bits.max(32)))
}

fn atomic_name(c: &Cpu) -> String {
    let size = if c.has('s') { ["b", "h", "", ""][c.field('s') as usize] } else { "" };
    format!("{}{}{}{size}", c.name, optional(c.flag('A'), 'a'), optional(c.flag('L'), 'l'))
}

fn ordering(c: &Cpu) -> Ordering {
    Ordering { acquire: c.flag('A'), release: c.flag('L'), aligned: c.program.checks(Promise::Alignment) }
}

fn load_atomic(c: &Cpu, ordered: bool, exclusive: bool) -> Lifted {
    let ((bits, t), n) = (atomic_operand(c, 't'), Reg::base(c));
    asm!(c, as atomic_name(c), "{t}, [{n}]");
    let value = c.load_with(n.get(), bits, Sync::Atomic { ordered, exclusive });
    if exclusive {
        system::reserve(c);
    }
    t.set(value)
}

fn store_release(c: &Cpu) -> Lifted {
    let ((bits, t), n) = (atomic_operand(c, 't'), Reg::base(c));
    asm!(c, as atomic_name(c), "{t}, [{n}]");
    c.store_with(n.get(), t.get().low(bits), Sync::Atomic { ordered: true, exclusive: false });
    Ok(())
}

fn store_with_status<'a>(c: &'a Cpu, sources: &[Reg], value: Bv<'a>) -> Lifted {
    let (status, n) = (Reg::sized(c, 'm', 32), Reg::base(c));
    unpredictable_if(status.overlaps(n) || sources.iter().any(|source| source.overlaps(status)))?;
    c.store_with(n.get(), value, Sync::Atomic { ordered: c.flag('o'), exclusive: true });
    status.set(system::exclusive_status(c))
}

fn store_exclusive(c: &Cpu) -> Lifted {
    let (bits, t) = atomic_operand(c, 't');
    asm!(c, as atomic_name(c), "{}, {t}, [{}]", Reg::sized(c, 'm', 32), Reg::base(c));
    store_with_status(c, &[t], t.get().low(bits))
}

fn load_exclusive_pair(c: &Cpu) -> Lifted {
    let (t, u, n) = (Reg::new(c, 't'), Reg::new(c, 'u'), Reg::base(c));
    unpredictable_if(t.overlaps(u))?;
    asm!(c, "{t}, {u}, [{n}]");
    let both = c.load_with(n.get(), 2 * t.width, Sync::Atomic { ordered: c.flag('o'), exclusive: true });
    system::reserve(c);
    t.put(both.low(t.width));
    u.set(both.high(t.width))
}

fn store_exclusive_pair(c: &Cpu) -> Lifted {
    let (t, u) = (Reg::new(c, 't'), Reg::new(c, 'u'));
    asm!(c, "{}, {t}, {u}, [{}]", Reg::sized(c, 'm', 32), Reg::base(c));
    store_with_status(c, &[t, u], u.get().above(t.get()))
}

fn compare_and_swap(c: &Cpu) -> Lifted {
    let ((bits, m), (_, t), n) = (atomic_operand(c, 'm'), atomic_operand(c, 't'), Reg::base(c));
    asm!(c, as atomic_name(c), "{m}, {t}, [{n}]");
    m.set(atomics::compare_and_swap(c.ir, n.get(), m.get().low(bits), t.get().low(bits), ordering(c)))
}

fn compare_and_swap_pair(c: &Cpu) -> Lifted {
    let (m, t, n) = (Reg::new(c, 'm'), Reg::new(c, 't'), Reg::base(c));
    reserved_if((m.number | t.number) & 1 != 0)?;
    asm!(c, as atomic_name(c), "{m}, {}, {t}, {}, [{n}]", m.successor(), t.successor());
    let [expected, new] = [m, t].map(|first| first.successor().get().above(first.get()));
    let old = atomics::compare_and_swap(c.ir, n.get(), expected, new, ordering(c));
    m.put(old.low(m.width));
    m.successor().set(old.high(m.width))
}

fn modify(c: &Cpu) -> Lifted {
    let ((bits, m), (_, t), n) = (atomic_operand(c, 'm'), atomic_operand(c, 't'), Reg::base(c));
    asm!(c, as atomic_name(c), "{m}, {t}, [{n}]");
    if t.is_zero() {
        c.ir.builder().new_var(1, Some(crate::flow::UNREAD_UPDATE));
    }
    // A load into the zero register does not acquire.
    let ordering = Ordering { acquire: c.flag('A') && !t.is_zero(), ..ordering(c) };
    t.set(atomics::modify(c.ir, n.get(), m.get().low(bits), atomics::UPDATES[c.field('o') as usize], ordering))
}
