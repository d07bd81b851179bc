//! The names of system operations. Two spellings of one encoding get one name.

use lockstep_semantics::bits::Width;

/// The name of a variable that a source has for each compare-and-exchange that may fail for no reason.
pub const WEAK_EXCHANGE: &str = "a weak exchange";
/// The same for each fence that only acquires.
pub const ACQUIRE_FENCE: &str = "an acquiring fence";
/// Follows an exclusive load.
pub const RESERVATION: &str = "reservation of an exclusive load";
/// Follows an exclusive store, and gives one bit that is set if it failed.
pub const EXCLUSIVE_STATUS: &str = "status of an exclusive store";
/// The data memory barrier of ARMv6, which ignores its register.
pub const COPROCESSOR_BARRIER: &str = "mcr p15, 0, c7, c10, 5";

/// A register that `mrs` and `msr` name.
#[derive(Clone, Copy, Debug)]
pub struct Register {
    pub name: &'static str,
    /// The low bits that count.
    pub width: Width,
    pub writable: bool,
}

/// With the field SYSm, and whether it can be written.
const SPECIAL: &[(&str, u32, bool)] = &[
    ("iapsr", 1, false),
    ("eapsr", 2, false),
    ("xpsr", 3, false),
    ("ipsr", 5, false),
    ("epsr", 6, false),
    ("iepsr", 7, false),
    ("msp", 8, true),
    ("psp", 9, true),
    ("msplim", 10, true),
    ("psplim", 11, true),
    ("primask", 16, true),
    ("basepri", 17, true),
    ("basepri_max", 18, true),
    ("faultmask", 19, true),
    ("control", 20, true),
    ("msp_ns", 0x88, true),
    ("psp_ns", 0x89, true),
    ("msplim_ns", 0x8a, true),
    ("psplim_ns", 0x8b, true),
    ("primask_ns", 0x90, true),
    ("basepri_ns", 0x91, true),
    ("faultmask_ns", 0x93, true),
    ("control_ns", 0x94, true),
    ("sp_ns", 0x98, true),
    ("pac_key_p_0", 0x20, true),
    ("pac_key_p_1", 0x21, true),
    ("pac_key_p_2", 0x22, true),
    ("pac_key_p_3", 0x23, true),
    ("pac_key_u_0", 0x24, true),
    ("pac_key_u_1", 0x25, true),
    ("pac_key_u_2", 0x26, true),
    ("pac_key_u_3", 0x27, true),
    ("pac_key_p_0_ns", 0xa0, true),
    ("pac_key_p_1_ns", 0xa1, true),
    ("pac_key_p_2_ns", 0xa2, true),
    ("pac_key_p_3_ns", 0xa3, true),
    ("pac_key_u_0_ns", 0xa4, true),
    ("pac_key_u_1_ns", 0xa5, true),
    ("pac_key_u_2_ns", 0xa6, true),
    ("pac_key_u_3_ns", 0xa7, true),
];

/// With op1, CRn, CRm and op2, and whether it can be written. Those that the rest of the model takes for fixed, such as
/// FPCR, SPSel and the thread pointer, are left out.
const AARCH64: &[(&str, [u32; 4], bool)] = &[
    ("midr_el1", [0, 0, 0, 0], false),
    ("mpidr_el1", [0, 0, 0, 5], false),
    ("revidr_el1", [0, 0, 0, 6], false),
    ("id_aa64pfr0_el1", [0, 0, 4, 0], false),
    ("id_aa64isar0_el1", [0, 0, 6, 0], false),
    ("id_aa64mmfr0_el1", [0, 0, 7, 0], false),
    ("sctlr_el1", [0, 1, 0, 0], true),
    ("actlr_el1", [0, 1, 0, 1], true),
    ("cpacr_el1", [0, 1, 0, 2], true),
    ("ttbr0_el1", [0, 2, 0, 0], true),
    ("ttbr1_el1", [0, 2, 0, 1], true),
    ("tcr_el1", [0, 2, 0, 2], true),
    ("spsr_el1", [0, 4, 0, 0], true),
    ("elr_el1", [0, 4, 0, 1], true),
    ("sp_el0", [0, 4, 1, 0], true),
    ("currentel", [0, 4, 2, 2], false),
    ("icc_pmr_el1", [0, 4, 6, 0], true),
    ("esr_el1", [0, 5, 2, 0], true),
    ("far_el1", [0, 6, 0, 0], true),
    ("par_el1", [0, 7, 4, 0], true),
    ("mair_el1", [0, 10, 2, 0], true),
    ("vbar_el1", [0, 12, 0, 0], true),
    ("isr_el1", [0, 12, 1, 0], false),
    ("icc_iar1_el1", [0, 12, 12, 0], false),
    ("icc_ctlr_el1", [0, 12, 12, 4], true),
    ("icc_sre_el1", [0, 12, 12, 5], true),
    ("icc_igrpen1_el1", [0, 12, 12, 7], true),
    ("contextidr_el1", [0, 13, 0, 1], true),
    ("tpidr_el1", [0, 13, 0, 4], true),
    ("cntkctl_el1", [0, 14, 1, 0], true),
    ("ccsidr_el1", [1, 0, 0, 0], false),
    ("clidr_el1", [1, 0, 0, 1], false),
    ("csselr_el1", [2, 0, 0, 0], true),
    ("ctr_el0", [3, 0, 0, 1], false),
    ("dczid_el0", [3, 0, 0, 7], false),
    ("daif", [3, 4, 2, 1], true),
    ("pmcr_el0", [3, 9, 12, 0], true),
    ("pmccntr_el0", [3, 9, 13, 0], true),
    ("tpidrro_el0", [3, 13, 0, 3], true),
    ("cntfrq_el0", [3, 14, 0, 0], true),
    ("cntpct_el0", [3, 14, 0, 1], false),
    ("cntvct_el0", [3, 14, 0, 2], false),
    ("cntp_tval_el0", [3, 14, 2, 0], true),
    ("cntp_ctl_el0", [3, 14, 2, 1], true),
    ("cntp_cval_el0", [3, 14, 2, 2], true),
    ("cntv_tval_el0", [3, 14, 3, 0], true),
    ("cntv_ctl_el0", [3, 14, 3, 1], true),
    ("cntv_cval_el0", [3, 14, 3, 2], true),
    ("sctlr_el2", [4, 1, 0, 0], true),
    ("hcr_el2", [4, 1, 1, 0], true),
    ("spsr_el2", [4, 4, 0, 0], true),
    ("elr_el2", [4, 4, 0, 1], true),
    ("esr_el2", [4, 5, 2, 0], true),
    ("far_el2", [4, 6, 0, 0], true),
    ("vbar_el2", [4, 12, 0, 0], true),
    ("tpidr_el2", [4, 13, 0, 2], true),
    ("sctlr_el3", [6, 1, 0, 0], true),
    ("scr_el3", [6, 1, 1, 0], true),
    ("spsr_el3", [6, 4, 0, 0], true),
    ("elr_el3", [6, 4, 0, 1], true),
    ("vbar_el3", [6, 12, 0, 0], true),
];

impl Register {
    /// By the fields from op1 to op2 as one number.
    pub fn in_aarch64(number: u32) -> Option<Self> {
        let found = AARCH64.iter().find(|(_, [op1, n, m, op2], _)| op1 << 11 | n << 7 | m << 3 | op2 == number);
        Self::named(found?.0, 64)
    }

    /// By the field SYSm.
    pub fn in_microcontroller(number: u32) -> Option<Self> {
        Self::named(SPECIAL.iter().find(|entry| entry.1 == number)?.0, 32)
    }

    pub(crate) fn named(name: &str, pointer_width: Width) -> Option<Self> {
        let (name, writable) = match pointer_width {
            64 => AARCH64.iter().find(|entry| entry.0 == name).map(|entry| (entry.0, entry.2))?,
            _ => SPECIAL.iter().find(|entry| entry.0 == name).map(|entry| (entry.0, entry.2))?,
        };
        Some(Self { name, width: if name == "daif" { 32 } else { pointer_width }, writable })
    }

    pub fn reader(self) -> String {
        format!("mrs {}", self.name)
    }

    pub fn writer(self) -> String {
        format!("msr {}", self.name)
    }
}

/// `letters` names the bits of a field, the highest first.
fn spelled(letters: &str, field: u32) -> String {
    let is_set = |&(index, _): &(usize, char)| field >> (letters.len() - 1 - index) & 1 == 1;
    letters.char_indices().filter(is_set).map(|(_, letter)| letter).collect()
}

/// The field that has the bits of these letters, in any order.
pub(crate) fn field_of(letters: &str, given: &str) -> Option<u32> {
    let bits = given.chars().map(|letter| Some(1 << (letters.len() - 1 - letters.find(letter)?)));
    bits.into_iter().try_fold(0, |field, bit| Some(field | bit?)).filter(|&field| field != 0)
}

pub(crate) const MASKS: &str = "aif";
pub(crate) const STATUS_BYTES: &str = "fsxc";

/// The operand of `cpsid` or `cpsie`.
pub fn mask_letters(field: u32) -> String {
    spelled(MASKS, field)
}

/// The write of these bytes of CPSR, or of SPSR.
pub fn status_writer(is_saved: bool, bytes: u32) -> String {
    format!("msr {}_{}", if is_saved { "spsr" } else { "cpsr" }, spelled(STATUS_BYTES, bytes))
}

/// The operand of `dmb` or `dsb`. The other values are reserved or stop speculation, and order no memory.
pub fn barrier_option(field: u32) -> Option<String> {
    let domain = *["osh", "nsh", "ish", ""].get(field as usize / 4)?;
    let accesses = [None, Some("ld"), Some("st"), Some("")][field as usize % 4]?;
    Some(if field == 15 { "sy".into() } else { format!("{domain}{accesses}") })
}

/// `mrc` or `mcr` on coprocessor 15, by opc1, CRn, CRm and opc2. `None` for the thread pointer, which is taken for fixed.
pub fn coprocessor_operation(reads: bool, [first, n, m, second]: [u32; 4]) -> Option<String> {
    let name = format!("{} p15, {first}, c{n}, c{m}, {second}", if reads { "mrc" } else { "mcr" });
    ([first, n, m, second] != [0, 13, 0, 3]).then_some(name)
}
