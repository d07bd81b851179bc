//! What the type and the flags of a section mean. Any that is not listed here is not modelled.

use lockstep_semantics::linking::{Phase, Pieces, Schedule, Section};
use object::elf::*;

/// Execute-only code, on both architectures.
pub const SHF_PURECODE: u64 = 0x2000_0000;

/// Those that [`describe`] reads, then those that only steer the linker's choice of what to keep and in what order.
const KNOWN_FLAGS: u64 = (SHF_ALLOC | SHF_WRITE | SHF_EXECINSTR | SHF_TLS | SHF_MERGE | SHF_STRINGS) as u64
    | SHF_PURECODE
    | (SHF_INFO_LINK | SHF_LINK_ORDER | SHF_GNU_RETAIN) as u64;

/// LLVM's notes for linkers and profilers: ODR table, options, significant addresses, dependent libraries, block
/// maps, call graph profile, embedded bitcode and jump table sizes.
const LLVM_NOTES: [u32; 9] = [
    0x6fff_4c00,
    0x6fff_4c01,
    0x6fff_4c03,
    0x6fff_4c04,
    0x6fff_4c08,
    0x6fff_4c09,
    0x6fff_4c0a,
    0x6fff_4c0c,
    0x6fff_4c0d,
];
const SHT_GNU_SFRAME: u32 = 0x6fff_fff4;

/// A section of another type may hold relocations, which could change any byte.
pub fn is_known_type(sh_type: u32) -> bool {
    let is_read = matches!(sh_type, SHT_SYMTAB | SHT_SYMTAB_SHNDX | SHT_DYNSYM | SHT_STRTAB | SHT_ARM_ATTRIBUTES)
        || matches!(sh_type, SHT_REL | SHT_RELA | SHT_CREL);
    // Relative relocations change nothing in an image that is loaded where it was linked.
    let is_harmless = matches!(sh_type, SHT_NULL | SHT_NOTE | SHT_GROUP | SHT_RELR | SHT_ARM_EXIDX | SHT_GNU_SFRAME)
        || matches!(sh_type, SHT_DYNAMIC | SHT_HASH | SHT_GNU_HASH | SHT_GNU_ATTRIBUTES)
        || matches!(sh_type, SHT_GNU_VERDEF | SHT_GNU_VERNEED | SHT_GNU_VERSYM)
        || LLVM_NOTES.contains(&sh_type);
    holds_program(sh_type) || is_read || is_harmless
}

pub fn holds_program(sh_type: u32) -> bool {
    matches!(sh_type, SHT_PROGBITS | SHT_NOBITS | SHT_INIT_ARRAY | SHT_FINI_ARRAY | SHT_PREINIT_ARRAY)
}

pub fn describe(name: &str, flags: u64, entry_size: u64, linked: bool) -> Section {
    let has = |flag: u32| flags & u64::from(flag) != 0;
    let mut section = Section::default();
    section.writable = has(SHF_WRITE);
    section.executable = has(SHF_EXECINSTR);
    section.thread_local = has(SHF_TLS);
    section.schedule = schedule(name);
    if has(SHF_MERGE) && !linked {
        let size = entry_size.max(1);
        section.pieces = Some(if has(SHF_STRINGS) { Pieces::Strings(size) } else { Pieces::Constants(size) });
    }
    section.unmodelled = match flags & !KNOWN_FLAGS {
        0 if section.pieces.is_some() && (section.writable || section.executable) => {
            Some(format!("section {name}, whose code or variables the linker may merge"))
        }
        0 => None,
        _ if has(SHF_GROUP) => Some(format!("section {name}, which another object's group may replace")),
        unknown => Some(format!("flag {unknown:#x} of section {name}")),
    };
    section
}

/// Linker scripts gather the tables by name, whatever their type.
fn schedule(name: &str) -> Option<Schedule> {
    let (table, number) = match name.strip_prefix('.')?.split_once('.') {
        Some((table, number)) => (table, Some(number.parse::<u32>().ok()?)),
        None => (&name[1..], None),
    };
    // The older tables run backwards.
    let reversed = number.map(|number| 65535_u32.saturating_sub(number));
    let (phase, priority) = match table {
        "init_array" | "preinit_array" => (Phase::BeforeMain, number),
        "fini_array" => (Phase::AfterMain, number),
        "ctors" => (Phase::BeforeMain, reversed),
        "dtors" => (Phase::AfterMain, reversed),
        _ => return None,
    };
    Some(Schedule { phase, priority })
}
