//! The registers of both execution states, as variables of a lifted body.

use lockstep_semantics::abi::Register;
use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::Var;

/// The condition flags. Their order is that of the bits of NZCV, from the top.
pub const FLAGS: [Var; 4] = [Var(0), Var(1), Var(2), Var(3)];

/// `x0` to `x30` and `sp` on AArch64, `r0` to `r14` on AArch32.
pub const fn general(number: u32) -> Var {
    Var(4 + number)
}

fn register(name: impl Into<String>, width: Width, callee_saved: bool) -> Register {
    Register { name: name.into(), width, callee_saved }
}

fn flags(prefix: &str) -> [Register; 4] {
    ["n", "z", "c", "v"].map(|flag| register(format!("{prefix}{flag}"), 1, false))
}

pub mod aarch64 {
    use super::*;

    pub const LR: Var = general(30);
    pub const SP: Var = general(31);

    /// The low (0) or high (1) 64 bits of a vector register. A function preserves only the low half of `v8` to `v15`.
    pub const fn vector_half(number: u32, half: u32) -> Var {
        Var(SP.0 + 1 + 2 * number + half)
    }

    pub fn all() -> Vec<Register> {
        let mut all = Vec::from(flags(""));
        all.extend((0..31).map(|n| register(format!("x{n}"), 64, (19..=29).contains(&n))));
        all.push(register("sp", 64, true));
        for n in 0..32 {
            all.push(register(format!("d{n}"), 64, (8..16).contains(&n)));
            all.push(register(format!("v{n}.hi"), 64, false));
        }
        all
    }
}

pub mod aarch32 {
    use super::*;

    pub const SP: Var = general(13);
    pub const LR: Var = general(14);
    /// The four flags that parallel additions set.
    pub const GE: Var = Var(LR.0 + 1);
    /// NZCV of the floating-point status register.
    pub const FLOAT_FLAGS: [Var; 4] = [Var(GE.0 + 1), Var(GE.0 + 2), Var(GE.0 + 3), Var(GE.0 + 4)];

    /// A word of the floating-point register file: `s0` to `s31`, then the halves of `d16` to `d31`.
    pub const fn float_word(number: u32) -> Var {
        Var(GE.0 + 5 + number)
    }

    /// The registers of a processor with 0, 32 or 64 words of floating-point registers.
    pub fn all(float_words: u32) -> Vec<Register> {
        let mut all = Vec::from(flags(""));
        all.extend((0..13).map(|n| register(format!("r{n}"), 32, (4..=11).contains(&n))));
        all.extend([register("sp", 32, true), register("lr", 32, false), register("ge", 4, false)]);
        if float_words > 0 {
            all.extend(flags("fpscr."));
        }
        all.extend((0..float_words).map(|n| match n {
            0..32 => register(format!("s{n}"), 32, n >= 16),
            _ => register(format!("d{}.{}", n / 2, ["lo", "hi"][n as usize % 2]), 32, false),
        }));
        all
    }
}
