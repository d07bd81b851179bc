//! System registers, and the maintenance of caches and translation. Each is an event that is known by its name.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use super::operands::Reg;
use crate::cpu::{Cpu, Lifted, Refusal, asm, optional, unmodelled_if};
use crate::system;

/// A write to one of these moves the stack or the thread's variables, which the rest of the model takes for fixed.
const FIXED: [&str; 2] = ["spsel", "tpidr_el0"];

struct Names {
    by_name: FxHashMap<&'static str, u32>,
    /// With whether it takes a register.
    by_number: FxHashMap<u32, (&'static str, bool)>,
}

static NAMES: LazyLock<Names> = LazyLock::new(|| {
    let mut names = Names { by_name: FxHashMap::default(), by_number: FxHashMap::default() };
    let lines = include_str!("system_names.txt").lines().filter(|line| !line.starts_with('#'));
    for (marked, digits) in lines.flat_map(str::split_whitespace).filter_map(|entry| entry.split_once('=')) {
        let (name, number) = (marked.trim_end_matches('!'), u32::from_str_radix(digits, 16).unwrap_or(0));
        names.by_name.insert(name, number);
        names.by_number.entry(number).or_insert((name, name == marked));
    }
    names
});

/// The fields from op0 to op2, of a register, of `s3_0_c1_c0_0`, or of an operation such as `dc.cvac`.
pub fn system_number(name: &str) -> Option<u32> {
    NAMES.by_name.get(name).copied().or_else(|| {
        let fields = name.strip_prefix('s')?.split('_').map(|field| field.trim_start_matches('c').parse().ok());
        let [a @ 2..4, b @ ..8, n @ ..16, m @ ..16, c @ ..8]: [u32; 5] =
            fields.collect::<Option<Vec<_>>>()?.try_into().ok()?
        else {
            return None;
        };
        Some(a << 14 | b << 11 | n << 7 | m << 3 | c)
    })
}

/// From op1 to op2.
fn fields(number: u32) -> [u32; 4] {
    [number >> 11 & 7, number >> 7 & 15, number >> 3 & 15, number & 7]
}

pub fn move_register(c: &Cpu) -> Lifted {
    let (t, reads, number) = (Reg::sized(c, 't', 64), c.flag('o'), 1 << 15 | c.field('s'));
    let common = lockstep_system::Register::in_aarch64(number & 0x3fff).filter(|_| number >> 14 == 3);
    let [a, n, m, b] = fields(number);
    let known = common.map(|it| it.name).or(NAMES.by_number.get(&number).map(|it| it.0));
    let name = known.map_or_else(|| format!("s{}_{a}_c{n}_c{m}_{b}", number >> 14), String::from);
    let width = common.map_or(64, |it| it.width);
    if reads {
        asm!(c, as "mrs", "{t}, {name}");
        return t.set(system::read(c, &format!("mrs {name}"), width).zext(64));
    }
    asm!(c, as "msr", "{name}, {t}");
    unmodelled_if(FIXED.contains(&name.as_str()))?;
    system::write(c, &format!("msr {name}"), Some(t.get().low(width)));
    Ok(())
}

pub fn operate(c: &Cpu) -> Lifted {
    let (t, [a, n, m, b]) = (Reg::sized(c, 't', 64), fields(c.field('s')));
    let known = NAMES.by_number.get(&(1 << 14 | c.field('s'))).filter(|known| known.1 || t.is_zero());
    let (name, takes_register) = known
        .map_or_else(|| (format!("sys #{a}, c{n}, c{m}, #{b}"), !t.is_zero()), |it| (it.0.replace('.', " "), it.1));
    let (mnemonic, rest) = name.split_once(' ').unwrap_or_default();
    asm!(c, as mnemonic, "{rest}{}", optional(takes_register, format!(", {t}")));
    system::write(c, &name, Some(t.get()));
    Ok(())
}

pub fn set_state(c: &Cpu) -> Lifted {
    let name = match (c.field('a'), c.field('b')) {
        (0, 3) => "uao",
        (0, 4) => "pan",
        (3, 1) => "ssbs",
        (3, 2) => "dit",
        (3, 4) => "tco",
        _ => return Err(Refusal::NotModelled),
    };
    unmodelled_if(c.field('i') > 1)?;
    asm!(c, as "msr", "{name}, #{}", c.field('i'));
    system::write(c, &format!("msr {name}, #{}", c.field('i')), None);
    Ok(())
}

/// `gcsb dsync` or `clrbhb`. The others change registers, or have yet to be given a meaning.
pub fn hint(c: &Cpu) -> Lifted {
    unmodelled_if(!matches!(c.field('i'), 19 | 22))?;
    system::numbered_hint(c)
}
