//! The build attributes of an AArch32 object: architecture, floating point, and the sizes of enums and `wchar_t`.

use lockstep_system::Profile;
use object::LittleEndian;
use object::elf::Tag_File;
use object::read::elf::{AttributesSection, FileHeader};

use crate::Error;
use crate::chip::Extensions;
use crate::program::{Interworking, Target};

const CPU_RAW_NAME: u64 = 4;
const CPU_NAME: u64 = 5;
const CPU_ARCH: u64 = 6;
const CPU_ARCH_PROFILE: u64 = 7;
const FP_ARCH: u64 = 10;
const WCHAR_T: u64 = 18;
const ENUM_SIZE: u64 = 26;
const HARD_FP_USE: u64 = 27;
const VFP_ARGS: u64 = 28;
const COMPATIBILITY: u64 = 32;
const DIV_USE: u64 = 44;
const DSP_EXTENSION: u64 = 46;

pub fn read<Elf: FileHeader<Endian = LittleEndian>>(section: AttributesSection<Elf>) -> Result<Target, Error> {
    let mut numbers = [0; 64];
    each_attribute(section, |is_for_file, tag, number| {
        if let Some(known) = numbers.get_mut(tag as usize).filter(|_| is_for_file) {
            *known = number;
        }
    })?;
    Ok(target(|tag| numbers[tag as usize]))
}

fn target(number: impl Fn(u64) -> u64) -> Target {
    let hard_float = number(VFP_ARGS) == 1;
    let is_microcontroller = number(CPU_ARCH_PROFILE) == u64::from(b'M');
    let interworking = match number(CPU_ARCH) {
        _ if is_microcontroller => Interworking::Needless,
        0 | 1 => Interworking::Needless,
        2 => Interworking::Exchange,
        3..=9 => Interworking::Loads,
        _ => Interworking::Arithmetic,
    };
    let float_words = match number(FP_ARCH) {
        0 if !hard_float => 0,
        0 | 1 | 2 | 4 | 6 | 8 => 32,
        _ => 64,
    };
    Target {
        profile: if is_microcontroller { Profile::Microcontroller } else { Profile::Application },
        interworking,
        architecture: number(CPU_ARCH),
        extensions: Extensions {
            float_version: number(FP_ARCH),
            single_precision_only: number(HARD_FP_USE) == 1,
            division: number(DIV_USE) == 2,
            signal_processing: number(DSP_EXTENSION) == 1,
        },
        float_words,
        hard_float,
        short_enums: number(ENUM_SIZE) == 1,
        wchar_bytes: if number(WCHAR_T) == 2 { 2 } else { 4 },
        ..Target::AARCH32
    }
}

/// The greatest value of each tag that is modelled, or that only says what the instructions show anyway. A tag that
/// lets the compiler relax floating point is harmless, as the object is held to the source's flags.
const GREATEST_KNOWN: &[(u64, u64)] = &[
    (CPU_ARCH, 22),
    (CPU_ARCH_PROFILE, b'S' as u64),
    (8, 1), // ARM_ISA_use
    (9, 3), // THUMB_ISA_use
    (FP_ARCH, 8),
    (11, 2), // WMMX_arch
    (12, 4), // Advanced_SIMD_arch
    (13, 4), // PCS_config: bare metal, Linux or Palm OS
    (R9_USE, 3),
    (RW_DATA, 3),
    (16, 2), // ABI_PCS_RO_data
    (17, 2), // ABI_PCS_GOT_use
    (WCHAR_T, 4),
    (19, 1),  // ABI_FP_rounding
    (20, 2),  // ABI_FP_denormal
    (21, 1),  // ABI_FP_exceptions
    (22, 1),  // ABI_FP_user_exceptions
    (23, 3),  // ABI_FP_number_model
    (24, 12), // ABI_align_needed
    (25, 12), // ABI_align_preserved
    (ENUM_SIZE, 3),
    (27, 3), // ABI_HardFP_use
    (VFP_ARGS, 3),
    (29, 0), // ABI_WMMX_args
    (30, 6), // ABI_optimization_goals
    (31, 6), // ABI_FP_optimization_goals
    (COMPATIBILITY, 1),
    (34, 1), // CPU_unaligned_access
    (36, 1), // FP_HP_extension
    (38, 1), // ABI_FP_16bit_format: not Arm's alternative to IEEE's
    (42, 1), // MPextension_use
    (44, 2), // DIV_use
    (46, 1), // DSP_extension
    (48, 2), // MVE_arch
    (50, 2), // PAC_extension
    (52, 2), // BTI_extension
];
const R9_USE: u64 = 14;
const RW_DATA: u64 = 15;

/// Names an attribute that may change what the code means. The ABI lets a reader pass over other vendors' attributes,
/// and over tags from 64 to 127, modulo 128.
pub fn unmodelled<Elf: FileHeader<Endian = LittleEndian>>(
    section: AttributesSection<Elf>,
) -> Result<Option<String>, Error> {
    let mut found = None;
    each_attribute(section, |is_for_file, tag, number| {
        let is_known = match (tag, number) {
            (CPU_RAW_NAME | CPU_NAME, _) => true,
            _ if tag % 128 >= 64 => true,
            // r9 as the base of the variables or of the thread's, and a convention that is private to a tool chain.
            (R9_USE, 1 | 2) | (RW_DATA | VFP_ARGS, 2) => false,
            (CPU_ARCH_PROFILE | WCHAR_T | ENUM_SIZE | VFP_ARGS, _) if !is_for_file => false,
            _ => GREATEST_KNOWN.iter().any(|&(known, greatest)| known == tag && number <= greatest),
        };
        if !is_known {
            found.get_or_insert(format!("the build attribute {tag} with the value {number}"));
        }
    })?;
    Ok(found)
}

/// Gives whether each attribute is for the whole file, its tag, and its number, which for a text is zero.
fn each_attribute<Elf: FileHeader<Endian = LittleEndian>>(
    section: AttributesSection<Elf>,
    mut visit: impl FnMut(bool, u64, u64),
) -> Result<(), Error> {
    for vendor in section.subsections()? {
        let vendor = vendor?;
        for scope in vendor.subsubsections().filter(|_| vendor.vendor() == b"aeabi") {
            let scope = scope?;
            let mut attributes = scope.attributes();
            while let Some(tag) = attributes.read_tag()? {
                let is_text = matches!(tag, CPU_RAW_NAME | CPU_NAME) || tag > COMPATIBILITY && tag % 2 == 1;
                visit(scope.tag() == Tag_File, tag, if is_text { 0 } else { attributes.read_integer()? });
                if is_text || tag == COMPATIBILITY {
                    attributes.read_string()?;
                }
            }
        }
    }
    Ok(())
}
