//! The registers that `-ffixed-REG` keeps from the compiler.

use lockstep_semantics::ir::Var;

use crate::ArmObject;
use crate::cpu::Cpu;
use crate::meaning::Bv;
use crate::registers::general;
use crate::system;

/// The number of a general register, by any of its names.
pub fn general_number(name: &str, is_64: bool) -> Option<u32> {
    let aliases: &[(&str, u32)] = match is_64 {
        true => &[("ip0", 16), ("ip1", 17), ("fp", 29), ("lr", 30), ("sp", 31)],
        false => &[("sb", 9), ("sl", 10), ("fp", 11), ("ip", 12), ("sp", 13), ("lr", 14), ("pc", 15)],
    };
    if let Some(alias) = aliases.iter().find(|alias| alias.0 == name) {
        return Some(alias.1);
    }
    let (prefix, digits) = name.split_at_checked(1)?;
    match (prefix, digits.parse().ok()?, is_64) {
        ("x" | "w" | "r", number @ 0..=30, true) | ("r", number @ 0..=15, false) => Some(number),
        ("a", number @ 1..=4, false) => Some(number - 1),
        ("v", number @ 1..=8, false) => Some(number + 3),
        _ => None,
    }
}

impl ArmObject {
    /// Holds the code to the compiler flags that reserve registers.
    pub fn reserve_registers(&mut self, flags: &[String]) {
        let (registers, is_64) = (self.convention.registers(), self.program.target.is_64());
        // Frames and calls use these whatever the flags say.
        let linkage: &[u32] = if is_64 { &[29, 30, 31] } else { &[13, 14, 15] };
        let keeps_frames = flags.iter().any(|flag| flag == "-fno-omit-frame-pointer" || flag == "-O0");
        for name in flags.iter().filter_map(|flag| flag.strip_prefix("-ffixed-")) {
            let names = match (general_number(name, is_64), name.split_at_checked(1)) {
                (Some(number), _) if linkage.contains(&number) => continue,
                (Some(7 | 11), _) if keeps_frames && !is_64 => continue,
                (Some(number), _) => vec![registers[general(number).index()].name.clone()],
                (_, Some(("v" | "q" | "d" | "s", n))) if is_64 => vec![format!("d{n}"), format!("v{n}.hi")],
                (_, Some(("d", n))) if let Ok(n @ ..16) = n.parse::<u32>() => {
                    vec![format!("s{}", 2 * n), format!("s{}", 2 * n + 1)]
                }
                _ => vec![name.to_owned(), format!("{name}.lo"), format!("{name}.hi")],
            };
            let named = registers.iter().enumerate().filter(|(_, register)| names.contains(&register.name));
            self.program
                .reserved
                .extend(named.map(|(index, register)| (Var::from_index(index), register.name.clone())));
        }
    }
}

/// An interrupt may look at a reserved register at any time, so a change is an event, which only assembly asks for.
pub fn before_write(c: &Cpu, var: Var, value: Bv) {
    if let Some((_, name)) = c.program.reserved.iter().find(|reserved| reserved.0 == var) {
        c.commit();
        let changes = !c.get(var).equals(c.ir.wrap(value.value));
        c.ir.when(changes, || system::write(c, &format!("a change of the reserved register {name}"), None));
    }
}
