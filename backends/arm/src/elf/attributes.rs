//! The build attributes of an AArch32 object: architecture, floating point, and the sizes of enums and `wchar_t`.

use lockstep_system::Profile;
use object::LittleEndian;
use object::elf::Tag_File;
use object::read::elf::{AttributesSection, FileHeader};

use crate::Error;
use crate::program::{Interworking, Target};

const CPU_RAW_NAME: u64 = 4;
const CPU_NAME: u64 = 5;
const CPU_ARCH: u64 = 6;
const CPU_ARCH_PROFILE: u64 = 7;
const FP_ARCH: u64 = 10;
const WCHAR_T: u64 = 18;
const ENUM_SIZE: u64 = 26;
const VFP_ARGS: u64 = 28;
const COMPATIBILITY: u64 = 32;

pub fn read<Elf: FileHeader<Endian = LittleEndian>>(section: AttributesSection<Elf>) -> Result<Target, Error> {
    let mut numbers = [0; COMPATIBILITY as usize];
    for vendor in section.subsections()? {
        let vendor = vendor?;
        for scope in vendor.subsubsections().filter(|_| vendor.vendor() == b"aeabi") {
            let scope = scope?;
            let mut attributes = scope.attributes();
            while let Some(tag) = attributes.read_tag()? {
                let is_text = matches!(tag, CPU_RAW_NAME | CPU_NAME) || tag > COMPATIBILITY && tag % 2 == 1;
                if !is_text {
                    let number = attributes.read_integer()?;
                    if tag < COMPATIBILITY && scope.tag() == Tag_File {
                        numbers[tag as usize] = number;
                    }
                }
                if is_text || tag == COMPATIBILITY {
                    attributes.read_string()?;
                }
            }
        }
    }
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
        float_words,
        hard_float,
        short_enums: number(ENUM_SIZE) == 1,
        wchar_bytes: if number(WCHAR_T) == 2 { 2 } else { 4 },
        ..Target::AARCH32
    }
}
