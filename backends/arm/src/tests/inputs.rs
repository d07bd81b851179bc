//! What reading makes of good, foreign and broken files.

use fastrand::Rng;
use lockstep_semantics::image::{CallTreatment, ObjectCode};
use lockstep_semantics::ir::{self, Site};

use super::programs::{build, recorded};
use crate::{Error, archive_members, is_archive, read};

fn changed(name: &str, offset: usize, bytes: &[u8]) -> Option<Error> {
    let mut file = recorded(name);
    file[offset..][..bytes.len()].copy_from_slice(bytes);
    read(&file).err()
}

#[test]
fn foreign_files_are_refused_with_the_cause() {
    assert_eq!(read(b"").err(), Some(Error::Empty));
    assert_eq!(read(b"int main(void);").err(), Some(Error::NotElf));
    assert_eq!(read(b"BC\xc0\xde\x35\x14").err(), Some(Error::LinkTimeBitcode));
    assert_eq!(read(b"\xcf\xfa\xed\xfe\x0c").err(), Some(Error::OtherFormat("Mach-O")));
    assert_eq!(changed("aarch64-gcc.o", 18, &[62, 0]), Some(Error::OtherMachine("x86-64".into())));
    assert_eq!(changed("arm7tdmi-gcc.o", 18, &[183, 0]), Some(Error::Ilp32));
}

#[test]
#[ignore = "needs arm-none-eabi-gcc and clang-19"]
fn builds_that_cannot_be_validated_are_refused_with_the_cause() {
    for (command, error) in [
        ("arm-none-eabi-gcc -mbig-endian -c outside.c", Error::BigEndian),
        ("clang-19 --target=aarch64_be-none-elf -c program.c", Error::BigEndian),
        ("arm-none-eabi-gcc -flto -c outside.c", Error::LinkTimeBitcode),
        ("clang-19 --target=aarch64-none-elf -flto -c program.c", Error::LinkTimeBitcode),
        ("arm-none-eabi-gcc -nostdlib -s outside.c", Error::Stripped),
    ] {
        assert_eq!(read(&build(command)).err(), Some(error), "{command}");
    }
}

#[test]
fn build_attributes_give_the_data_model() {
    let summary = |name: &str| {
        let object = read(&recorded(name)).unwrap();
        let model = object.data_model();
        (
            object.isa_name("calls"),
            model.pointer_bytes,
            model.short_enums,
            model.wchar_bytes,
            object.program.target.hard_float,
        )
    };
    assert_eq!(summary("aarch64-gcc.o"), ("AArch64", 8, false, 4, false));
    assert_eq!(summary("armv7a-clang.o"), ("A32", 4, false, 4, true));
    assert_eq!(summary("cortex-m0-gcc.o"), ("Thumb", 4, true, 2, false));
    assert_eq!(summary("cortex-m4f-gcc.o"), ("Thumb", 4, true, 4, true));
}

#[test]
fn a_truncated_object_is_an_error() {
    let file = recorded("cortex-m0-gcc.o");
    for length in 4..file.len() {
        assert!(matches!(read(&file[..length]), Err(Error::Malformed(_))), "{length}");
    }
}

#[test]
fn a_damaged_object_is_an_error_or_lifts_to_valid_ir() {
    let (mut rng, mut accepted) = (Rng::with_seed(3), 0);
    for name in ["aarch64-gcc.o", "armv7a-clang.o", "cortex-m0-gcc.o", "cortex-m4f-gcc.o"].repeat(40) {
        let mut file = recorded(name);
        for _ in 0..rng.usize(1..60) {
            let offset = rng.usize(..file.len());
            file[offset] = [0, 0x80, 0xff, rng.u8(..)][rng.usize(..4)];
        }
        let Ok(object) = read(&file) else { continue };
        accepted += 1;
        for function in object.image().symbols.iter().filter(|symbol| symbol.is_function) {
            let body = object.lift(function, &|_, _| CallTreatment::Call);
            ir::verify(&body).unwrap();
            body.blocks.iter().take(3).for_each(|block| drop(object.disassemble(block.site)));
        }
        assert_eq!(object.disassemble(Site::Nowhere), "");
    }
    assert!(accepted > 0);
}

/// The linker would make another instruction of each of these.
#[test]
fn a_relocation_is_refused_on_an_instruction_that_it_is_not_for() {
    let refusals = |file: &[u8]| {
        let object = read(file).unwrap();
        let functions = object.image().symbols.iter().filter(|symbol| symbol.is_function);
        let bodies = functions.map(|function| object.lift(function, &|_, _| CallTreatment::Call));
        bodies.filter(|body| format!("{body:?}").contains("relocation of type")).count()
    };
    for (name, call, other) in [
        ("armv7a-clang.o", 0xebff_fffe_u32, 0x2bff_fffe_u32), // bl, blcs
        ("cortex-m4f-gcc.o", 0xfffe_f7ff, 0xbffe_f7ff),       // bl, b.w
        ("aarch64-gcc.o", 0x9400_0000, 0x5400_0000),          // bl, b.eq
    ] {
        let mut file = recorded(name);
        assert_eq!(refusals(&file), 0, "{name}");
        for at in 0..file.len() - 4 {
            if file[at..at + 4] == call.to_le_bytes() {
                file[at..at + 4].copy_from_slice(&other.to_le_bytes());
            }
        }
        assert!(refusals(&file) > 0, "{name}");
    }
}

#[test]
fn an_archive_gives_its_members() {
    let member =
        |name: &str, text: &str| format!("{name:16}{:12}{:6}{:6}{:8}{:<10}`\n{text}", "0", "0", "0", "644", text.len());
    let archive = format!("!<arch>\n{}{}", member("a.o/", "12"), member("b.o/", "3456"));
    assert!(is_archive(archive.as_bytes()) && !is_archive(&recorded("aarch64-gcc.o")));
    let members = archive_members(archive.as_bytes()).unwrap();
    let found: Vec<_> = members.iter().map(|member| (&*member.name, member.bytes)).collect();
    assert_eq!(found, [("a.o", &b"12"[..]), ("b.o", b"3456")]);
    assert!(matches!(archive_members(&archive.as_bytes()[..archive.len() - 1]), Err(Error::Malformed(_))));
    assert_eq!(archive_members(b"!<thin>\n").err(), Some(Error::ThinArchive));
}
