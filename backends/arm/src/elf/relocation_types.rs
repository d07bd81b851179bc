//! What each type of relocation computes, and where it puts the result.

use object::elf::*;

use crate::program::FixupKind;

/// The address that a relocation starts from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    Symbol,
    /// The start of the global offset table.
    Table,
    /// An entry of that table, which holds the symbol's address.
    Entry,
    /// An entry that holds the symbol's distance from the thread pointer.
    ThreadEntry,
    /// A pair of entries, of which the second holds that distance.
    Descriptor,
    /// A descriptor of the place from which local variables are counted, which is taken to be the thread pointer.
    ModuleDescriptor,
}

/// What is subtracted from that address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Zero,
    Place,
    Table,
    ThreadPointer,
}

#[derive(Clone, Copy, Debug)]
pub enum Field {
    /// This many bytes of data.
    Data(u64),
    Instruction(FixupKind),
}

#[derive(Clone, Copy, Debug)]
pub enum Meaning {
    Nothing,
    Computes(Subject, Origin, Field),
    Unknown,
}

fn data(subject: Subject, origin: Origin, size: u64) -> Meaning {
    Meaning::Computes(subject, origin, Field::Data(size))
}

fn code(subject: Subject, origin: Origin, kind: FixupKind) -> Meaning {
    Meaning::Computes(subject, origin, Field::Instruction(kind))
}

pub fn aarch64(r_type: u32) -> Meaning {
    use FixupKind::{Bits, DescriptorCall, FromPage, High12, Low12, Page, Relative};
    use Origin::{Place, ThreadPointer, Zero};
    use Subject::{Descriptor, Entry, Symbol, ThreadEntry};
    let absolute = |kind| code(Symbol, Zero, kind);
    let thread_local = |kind| code(Symbol, ThreadPointer, kind);
    match r_type {
        R_AARCH64_NONE => Meaning::Nothing,
        R_AARCH64_ABS64 | R_AARCH64_GLOB_DAT | R_AARCH64_JUMP_SLOT | R_AARCH64_RELATIVE => data(Symbol, Zero, 8),
        R_AARCH64_IRELATIVE => data(Symbol, Zero, 8),
        R_AARCH64_ABS32 => data(Symbol, Zero, 4),
        R_AARCH64_ABS16 => data(Symbol, Zero, 2),
        R_AARCH64_PREL64 => data(Symbol, Place, 8),
        R_AARCH64_PREL32 => data(Symbol, Place, 4),
        R_AARCH64_PREL16 => data(Symbol, Place, 2),
        R_AARCH64_TLS_TPREL => data(Symbol, ThreadPointer, 8),
        R_AARCH64_CALL26 | R_AARCH64_JUMP26 | R_AARCH64_CONDBR19 | R_AARCH64_TSTBR14 => absolute(Relative),
        R_AARCH64_LD_PREL_LO19 | R_AARCH64_ADR_PREL_LO21 => absolute(Relative),
        R_AARCH64_ADR_PREL_PG_HI21 | R_AARCH64_ADR_PREL_PG_HI21_NC => absolute(Page),
        R_AARCH64_ADD_ABS_LO12_NC | R_AARCH64_LDST8_ABS_LO12_NC => absolute(Low12 { scale: 0 }),
        R_AARCH64_LDST16_ABS_LO12_NC => absolute(Low12 { scale: 1 }),
        R_AARCH64_LDST32_ABS_LO12_NC => absolute(Low12 { scale: 2 }),
        R_AARCH64_LDST64_ABS_LO12_NC => absolute(Low12 { scale: 3 }),
        R_AARCH64_LDST128_ABS_LO12_NC => absolute(Low12 { scale: 4 }),
        R_AARCH64_MOVW_UABS_G0..=R_AARCH64_MOVW_UABS_G3 => {
            absolute(Bits { low: (r_type - R_AARCH64_MOVW_UABS_G0) / 2 * 16, width: 16 })
        }
        R_AARCH64_ADR_GOT_PAGE => code(Entry, Zero, Page),
        R_AARCH64_LD64_GOT_LO12_NC => code(Entry, Zero, Low12 { scale: 3 }),
        R_AARCH64_GOT_LD_PREL19 => code(Entry, Zero, Relative),
        R_AARCH64_LD64_GOTPAGE_LO15 => code(Entry, Origin::Table, FromPage),
        R_AARCH64_TLSLE_ADD_TPREL_HI12 => thread_local(High12),
        R_AARCH64_TLSLE_ADD_TPREL_LO12_NC => thread_local(Low12 { scale: 0 }),
        R_AARCH64_TLSIE_ADR_GOTTPREL_PAGE21 => code(ThreadEntry, Zero, Page),
        R_AARCH64_TLSIE_LD64_GOTTPREL_LO12_NC => code(ThreadEntry, Zero, Low12 { scale: 3 }),
        R_AARCH64_TLSIE_LD_GOTTPREL_PREL19 => code(ThreadEntry, Zero, Relative),
        R_AARCH64_TLSDESC_ADR_PAGE21 => code(Descriptor, Zero, Page),
        R_AARCH64_TLSDESC_LD64_LO12 => code(Descriptor, Zero, Low12 { scale: 3 }),
        R_AARCH64_TLSDESC_ADD_LO12 => code(Descriptor, Zero, Low12 { scale: 0 }),
        R_AARCH64_TLSDESC_CALL => code(Descriptor, Zero, DescriptorCall),
        _ => Meaning::Unknown,
    }
}

/// The relocations of `movs` and `adds` that build an address a byte at a time, from the lowest.
const THUMB_ADDRESS_BYTES: std::ops::RangeInclusive<u32> = 132..=135;

pub fn aarch32(r_type: u32) -> Meaning {
    use FixupKind::{Bits, Relative};
    use Origin::{Place, ThreadPointer, Zero};
    use Subject::{Descriptor, Entry, Symbol, ThreadEntry};
    let (low, high) = (Bits { low: 0, width: 16 }, Bits { low: 16, width: 16 });
    match r_type {
        R_ARM_NONE | R_ARM_V4BX => Meaning::Nothing,
        R_ARM_ABS32 | R_ARM_TARGET1 | R_ARM_GLOB_DAT | R_ARM_JUMP_SLOT | R_ARM_RELATIVE => data(Symbol, Zero, 4),
        R_ARM_IRELATIVE => data(Symbol, Zero, 4),
        R_ARM_ABS16 => data(Symbol, Zero, 2),
        R_ARM_ABS8 => data(Symbol, Zero, 1),
        R_ARM_REL32 => data(Symbol, Place, 4),
        R_ARM_GOTOFF => data(Symbol, Origin::Table, 4),
        R_ARM_GOTPC => data(Subject::Table, Place, 4),
        R_ARM_GOT32 => data(Entry, Origin::Table, 4),
        R_ARM_GOT_PREL => data(Entry, Place, 4),
        R_ARM_TLS_LE32 | R_ARM_TLS_TPOFF32 | R_ARM_TLS_LDO32 => data(Symbol, ThreadPointer, 4),
        R_ARM_TLS_IE32 => data(ThreadEntry, Place, 4),
        R_ARM_TLS_GD32 => data(Descriptor, Place, 4),
        R_ARM_TLS_LDM32 => data(Subject::ModuleDescriptor, Place, 4),
        R_ARM_PC24 | R_ARM_PLT32 | R_ARM_CALL | R_ARM_JUMP24 => code(Symbol, Zero, Relative),
        R_ARM_THM_PC22 | R_ARM_THM_JUMP24 | R_ARM_THM_JUMP19 => code(Symbol, Zero, Relative),
        R_ARM_THM_PC11 | R_ARM_THM_PC9 => code(Symbol, Zero, Relative),
        R_ARM_MOVW_ABS_NC | R_ARM_THM_MOVW_ABS_NC => code(Symbol, Zero, low),
        R_ARM_MOVT_ABS | R_ARM_THM_MOVT_ABS => code(Symbol, Zero, high),
        R_ARM_MOVW_PREL_NC | R_ARM_THM_MOVW_PREL_NC => code(Symbol, Place, low),
        R_ARM_MOVT_PREL | R_ARM_THM_MOVT_PREL => code(Symbol, Place, high),
        _ if THUMB_ADDRESS_BYTES.contains(&r_type) => {
            code(Symbol, Zero, Bits { low: (r_type - THUMB_ADDRESS_BYTES.start()) * 8, width: 8 })
        }
        _ => Meaning::Unknown,
    }
}

/// Whether a relocation is one for this instruction, where several share a [`FixupKind`]. A linker fills the field
/// that the type names, whatever is there, and may turn a call into another. `word` is four bytes of the file.
pub fn suits(is_64: bool, r_type: u32, word: u32) -> bool {
    let is = |mask: u32, bits: u32| word & mask == bits;
    if is_64 {
        let is_literal_load = is(0x3b00_0000, 0x1800_0000);
        return match r_type {
            R_AARCH64_CALL26 | R_AARCH64_JUMP26 => is(0x7c00_0000, 0x1400_0000),
            R_AARCH64_CONDBR19 => is(0xff00_0000, 0x5400_0000) || is(0x7e00_0000, 0x3400_0000),
            R_AARCH64_TSTBR14 => is(0x7e00_0000, 0x3600_0000),
            R_AARCH64_LD_PREL_LO19 | R_AARCH64_GOT_LD_PREL19 | R_AARCH64_TLSIE_LD_GOTTPREL_PREL19 => is_literal_load,
            R_AARCH64_ADR_PREL_LO21 => is(0x9f00_0000, 0x1000_0000),
            _ => true,
        };
    }
    let is_exchanging = is(0xfe00_0000, 0xfa00_0000);
    match r_type {
        R_ARM_CALL => is(0xff00_0000, 0xeb00_0000) || is_exchanging,
        R_ARM_JUMP24 => is(0x0e00_0000, 0x0a00_0000) && !is_exchanging,
        R_ARM_PC24 | R_ARM_PLT32 => is(0x0e00_0000, 0x0a00_0000),
        R_ARM_THM_PC22 => is(0xc000_f800, 0xc000_f000),
        R_ARM_THM_JUMP24 => is(0xd000_f800, 0x9000_f000),
        R_ARM_THM_JUMP19 => is(0xd000_f800, 0x8000_f000),
        R_ARM_THM_PC11 => is(0xf800, 0xe000),
        R_ARM_THM_PC9 => is(0xf000, 0xd000),
        R_ARM_MOVW_ABS_NC | R_ARM_MOVT_ABS | R_ARM_MOVW_PREL_NC | R_ARM_MOVT_PREL => is(0x0fb0_0000, 0x0300_0000),
        R_ARM_THM_MOVW_ABS_NC | R_ARM_THM_MOVT_ABS | R_ARM_THM_MOVW_PREL_NC | R_ARM_THM_MOVT_PREL => {
            is(0x8000_fb70, 0xf240)
        }
        _ => true,
    }
}
