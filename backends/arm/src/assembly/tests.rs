//! The search against the disassembler, which the other tests compare with LLVM.

use fastrand::Rng;

use super::search::{Scratch, encode, rows};
use super::spellings::alternatives;
use super::syntax::{Line, number};
use crate::program::{Isa, Target};

fn scratch(isa: Isa) -> Scratch {
    Scratch::new(if isa == Isa::A64 { Target::AARCH64 } else { Target::AARCH32 }, isa)
}

#[test]
fn spellings_of_one_instruction_are_found() {
    let cases = [
        (Isa::Thumb, "adds r1, #(1 << 4) | 3", "adds r1, #19"),
        (Isa::Thumb, "mov ip, #-1", "mvn r12, #0"),
        (Isa::Thumb, "and r9, r8, #0xffffff00", "bic r9, r8, #255"),
        (Isa::Thumb, "orr.w r1, r2, #0x00f00000", "orr r1, r2, #0xf00000"),
        (Isa::Thumb, "stmfd sp!, {r4-r11, r14}", "push {r4, r5, r6, r7, r8, r9, r10, r11, lr}"),
        (Isa::Thumb, "MSR APSR_nzcvq, r3", "msr apsr_nzcvq, r3"),
        (Isa::A32, "mov r0, r1, lsl #3", "lsl r0, r1, #3"),
        (Isa::A32, "ldrd r2, [r0, #-8]!", "ldrd r2, r3, [r0, #-8]!"),
        (Isa::A32, "mcr p14, 0, r1, cr0, cr5", "mcr p14, #0, r1, c0, c5, #0"),
        (Isa::A64, "mrs x3, S3_0_C12_C12_4", "mrs x3, icc_ctlr_el1"),
        (Isa::A64, "ldr w1, [x2, -4]", "ldur w1, [x2, #-4]"),
        (Isa::A64, "lsl w1, w2, 7", "lsl w1, w2, #7"),
        (Isa::A64, "tlbi vae1is, x9", "tlbi vae1is, x9"),
    ];
    for (isa, text, expected) in cases {
        let word = encode(&Line::parse(text, isa), isa);
        assert_eq!(word.and_then(|word| scratch(isa).text(word)).as_deref(), Some(expected), "{text}");
    }
    assert_eq!(encode(&Line::parse("add r0, r1, #0x12345", Isa::Thumb), Isa::Thumb), None);
    assert_eq!(number("1 + 2 | 4 << 1"), Some(11));
}

#[test]
#[ignore = "samples every row"]
fn nearly_every_disassembled_instruction_is_found_again() {
    for isa in [Isa::A64, Isa::A32, Isa::Thumb] {
        let (mut rng, mut scratch, mut tried, mut missed) = (Rng::with_seed(7), scratch(isa), 0, Vec::new());
        for row in rows(isa) {
            let sample = (0..50).find_map(|_| row.line(&mut scratch, row.random_bits(&mut rng)));
            // Templates give branches and literals by labels.
            let is_relative = |line: &Line| {
                matches!(&*line.mnemonic, "b" | "bl" | "blx" | "adr" | "adrp" | "le" | "wls")
                    || line.mnemonic.ends_with('z')
            };
            let Some(line) = sample.filter(|line| !is_relative(line) && !line.is_idle()) else { continue };
            tried += 1;
            match encode(&line, isa).and_then(|word| scratch.text(word)) {
                Some(text) => assert!(alternatives(&line, isa).contains(&Line::parse(&text, isa)), "{text}"),
                None => missed.push(format!("{} {:?}", line.mnemonic, line.operands)),
            }
        }
        println!("{}: {} of {tried} found; not {missed:#?}", isa.name(), tried - missed.len());
        assert!(missed.len() * 20 < tried);
    }
}
