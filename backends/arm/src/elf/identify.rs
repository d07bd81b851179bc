//! Tells an ARM ELF file from the other things that builds leave behind.

use object::elf;

use crate::Error;

/// Whether the file is for AArch64 rather than AArch32.
pub fn is_aarch64(bytes: &[u8]) -> Result<bool, Error> {
    match bytes {
        [] => Err(Error::Empty),
        [0x7f, b'E', b'L', b'F', ..] => elf_is_aarch64(bytes),
        [b'B', b'C', 0xc0, 0xde, ..] | [0xde, 0xc0, 0x17, 0x0b, ..] => Err(Error::LinkTimeBitcode),
        [0xce | 0xcf, 0xfa, 0xed, 0xfe, ..] => Err(Error::OtherFormat("Mach-O")),
        [b'M', b'Z', ..] | [0x64, 0xaa | 0x86, ..] | [0xc4, 0x01, ..] => Err(Error::OtherFormat("PE/COFF")),
        [0, b'a', b's', b'm', ..] => Err(Error::OtherFormat("WebAssembly")),
        _ => Err(Error::NotElf),
    }
}

fn elf_is_aarch64(bytes: &[u8]) -> Result<bool, Error> {
    let Some(&[_, _, _, _, class, order, .., first, second]) = bytes.first_chunk::<20>() else {
        return Err(Error::Malformed("the ELF header is incomplete".into()));
    };
    let big_endian = order == elf::ELFDATA2MSB;
    match if big_endian { u16::from_be_bytes([first, second]) } else { u16::from_le_bytes([first, second]) } {
        elf::EM_ARM | elf::EM_AARCH64 if big_endian => Err(Error::BigEndian),
        elf::EM_AARCH64 if class == elf::ELFCLASS32 => Err(Error::Ilp32),
        elf::EM_AARCH64 => Ok(true),
        elf::EM_ARM => Ok(false),
        elf::EM_X86_64 => Err(Error::OtherMachine("x86-64".into())),
        elf::EM_386 => Err(Error::OtherMachine("x86".into())),
        elf::EM_RISCV => Err(Error::OtherMachine("RISC-V".into())),
        elf::EM_MIPS => Err(Error::OtherMachine("MIPS".into())),
        elf::EM_PPC | elf::EM_PPC64 => Err(Error::OtherMachine("PowerPC".into())),
        other => Err(Error::OtherMachine(format!("ELF machine {other}"))),
    }
}
