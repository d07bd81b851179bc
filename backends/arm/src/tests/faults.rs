//! Wrong code must stay wrong when it is lifted. Each test has a right twin.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::image::{CallTreatment, ImageSymbol, ObjectCode, RegionId};
use lockstep_semantics::ir::{self, Site};

use super::evaluator::{World, evaluate};
use super::words::{bytes_of, image_of};
use crate::ArmObject;
use crate::program::{Interworking, Isa};
use crate::registers::general;

const START: u64 = 0x8000;
const CALLER: u64 = 0x4000;

/// The code, which is all the memory that there is.
struct Code(Vec<u8>);

impl World for Code {
    fn address(&self, region: RegionId) -> u64 {
        [0x111_0000, 0x222_0000, START][region.index()]
    }

    fn read(&mut self, address: u64, bytes: usize) -> Result<Vec<u8>, String> {
        Ok(self.0[(address - START) as usize..][..bytes].to_vec())
    }

    fn write(&mut self, _: u64, _: &[u8]) -> Result<(), String> {
        Err("a store".into())
    }

    fn call(&mut self, target: u64, _: &mut [Bits]) -> Result<(), String> {
        Err(format!("a call to {target:#x}"))
    }
}

/// `functions` are the names and offsets of symbols.
fn assemble(isa: Isa, words: &[u32], functions: &[(&str, i64)]) -> ArmObject {
    let (mut object, start) = image_of(isa, START, words.iter().flat_map(|&word| bytes_of(isa, word)).collect());
    for (index, &(name, offset)) in functions.iter().enumerate() {
        let (name, region, pointer) = (name.into(), start.at.region, start.pointer().moved(offset).offset as u64);
        object.program.image.symbols.push(ImageSymbol {
            name,
            region,
            offset: pointer,
            size: 0,
            is_function: true,
            exported: true,
        });
        object.program.functions.insert(start.at.moved(offset), vec![index]);
    }
    object
}

/// Runs the first function, and gives the address that it returns to with its result.
fn call(object: &ArmObject, argument: u128) -> Result<(u64, u128), String> {
    let body = object.lift(&object.image().symbols[0], &|_, _| CallTreatment::Inline);
    ir::verify(&body).unwrap();
    let mut registers: Vec<Bits> =
        object.convention().registers().iter().map(|it| Bits::new(it.width, argument)).collect();
    registers[object.convention().link_register().index()] = Bits::new(body.pointer_width, CALLER.into());
    let target = evaluate(&body, &mut registers, &mut Code(object.image().regions[2].bytes.clone()))?;
    Ok((target, registers[general(0).index()].value()))
}

fn run(isa: Isa, words: &[u32], argument: u128) -> Result<(u64, u128), String> {
    call(&assemble(isa, words, &[("f", 0)]), argument)
}

#[track_caller]
fn assert_ends_with(outcome: Result<(u64, u128), String>, text: &str) {
    assert!(outcome.as_ref().is_err_and(|error| error.contains(text)), "{outcome:x?}");
}

const RET: u32 = 0xd65f_03c0;

#[test]
fn a_table_has_no_more_cases_than_its_guard_lets_through() {
    // cmp r0, #1; b<cond> 1f; tbb [pc, r0]; .byte 1, 3; movs r0, #5; bx lr; movs r0, #6; 1: bx lr
    let table = |branch: u32| [0x2801, branch, 0xe8df_f000, 0x0301, 0x2005, 0x4770, 0x2006, 0x4770];
    let (unsigned, signed) = (table(0xd805), table(0xdc05));
    assert_eq!([0, 1, 2].map(|index| run(Isa::Thumb, &unsigned, index).unwrap().1), [5, 6, 2]);
    assert_eq!(run(Isa::Thumb, &unsigned, 0xffff_ffff), Ok((CALLER, 0xffff_ffff)));
    assert_ends_with(run(Isa::Thumb, &signed, 0xffff_ffff), "unknown address");
}

#[test]
fn a_table_that_is_entered_with_another_base_is_not_followed() {
    // adr x1, 2f; cbz x2, 1f; add x1, x1, #<moved>; 1: and x0, x0, #1; ldrb w0, [x1, x0]; adr x1, 3f;
    // add x0, x1, x0, lsl #2; br x0; 3: mov x0, #7; ret; 2: .byte 0, 0, 1, 1
    let table = |moved: u32| {
        let add = 0x9100_0021 | moved << 10;
        [
            0x1000_0141,
            0xb400_0042,
            add,
            0x9240_0000,
            0x3860_6820,
            0x1000_0061,
            0x8b00_0820,
            0xd61f_0000,
            0xd280_00e0,
            RET,
            0x0101_0000,
        ]
    };
    assert_eq!(run(Isa::A64, &table(0), 1), Ok((CALLER, 7)));
    assert_eq!(run(Isa::A64, &table(2), 0), Ok((CALLER, 7)));
    assert_ends_with(run(Isa::A64, &table(2), 1), "unknown address");
}

#[test]
fn the_link_register_may_hold_a_table_or_make_a_jump_a_call() {
    // mov r1, lr; and r0, r0, #1; mov lr, pc; ldr pc, [lr, r0, lsl #2]; .word 1f, 2f; 1: mov r0, #5; 2: bx r1
    let table = [0xe1a0_100e, 0xe200_0001, 0xe1a0_e00f, 0xe79e_f100, 0x8018, 0x801c, 0xe3a0_0005, 0xe12f_ff11];
    assert_eq!([0, 1].map(|index| run(Isa::A32, &table, index)), [Ok((CALLER, 5)), Ok((CALLER, 1))]);
    // mov lr, pc; bx r0; bx r4
    assert_ends_with(run(Isa::A32, &[0xe1a0_e00f, 0xe12f_ff10, 0xe12f_ff14], 0x500), "a call to 0x500");
}

#[test]
fn an_inlined_callee_must_return_to_its_caller() {
    // mov x9, x30; bl g; ret x9; g: add x30, x30, #<moved>; ret
    let code = |moved: u32| [0xaa1e_03e9, 0x9400_0002, 0xd65f_0120, 0x9100_03de | moved << 10, RET];
    let outcome = |moved| call(&assemble(Isa::A64, &code(moved), &[("f", 0), ("g", 12)]), 3);
    assert_eq!(outcome(0), Ok((CALLER, 3)));
    assert_ends_with(outcome(4), "unknown address");
}

#[test]
fn a_signed_return_address_needs_the_same_key_and_stack_pointer() {
    let (paciasp, autiasp, autibsp, push) = (0xd503_233f, 0xd503_23bf, 0xd503_23ff, 0xd100_43ff);
    let returns = |words: &[u32]| run(Isa::A64, words, 64).unwrap().0 == CALLER;
    assert!(returns(&[paciasp, autiasp, RET]));
    assert!(
        !returns(&[paciasp, RET]) && !returns(&[paciasp, autibsp, RET]) && !returns(&[paciasp, push, autiasp, RET])
    );
}

#[test]
fn a_return_that_does_not_exchange_misses_a_caller_in_the_other_state() {
    let returns = |word: u32, interworking| {
        let mut object = assemble(Isa::Thumb, &[word], &[("f", 0)]);
        object.program.target.interworking = interworking;
        call(&object, 0).unwrap().0 == CALLER
    };
    let (bx_lr, mov_pc_lr) = (0x4770, 0x46f7);
    assert!(returns(bx_lr, Interworking::Arithmetic) && returns(mov_pc_lr, Interworking::Needless));
    assert!(!returns(mov_pc_lr, Interworking::Arithmetic));
}

#[test]
fn a_helper_keeps_no_scratch_register_and_does_not_divide_by_zero() {
    // mov r4, lr; bl __aeabi_uidiv; mov r0, r<source>; bx r4; __aeabi_uidiv: bx lr
    let code = |source: u32| [0xe1a0_400e, 0xeb00_0001, 0xe1a0_0000 | source, 0xe12f_ff14, 0xe12f_ff1e];
    let outcome =
        |source, argument| call(&assemble(Isa::A32, &code(source), &[("f", 0), ("__aeabi_uidiv", 16)]), argument);
    assert_eq!((outcome(0, 8), outcome(5, 8)), (Ok((CALLER, 1)), Ok((CALLER, 8))));
    assert_ne!(outcome(2, 8), Ok((CALLER, 8)));
    assert_ends_with(outcome(0, 0), "division");
}

#[test]
fn what_is_not_modelled_is_named_with_its_address() {
    assert_ends_with(run(Isa::A64, &[0xd503_201f, 0xd503_2c7f], 0), "instruction `hint` (0xd5032c7f) at 0x8004");
    assert_ends_with(run(Isa::A64, &[0xf840_8400], 0), "UNPREDICTABLE form of `ldr` (0xf8408400) at 0x8000");
    assert_ends_with(run(Isa::A64, &[0xffff_ffff], 0), "unknown or reserved AArch64 instruction 0xffffffff at 0x8000");
    assert_ends_with(run(Isa::A32, &[0xf10e_01d3], 0), "`cps`");
    assert_ends_with(run(Isa::Thumb, &[0xf3ef_80ff], 0), "`mrs (special register)`");
    assert_ends_with(run(Isa::Thumb, &[0xb658], 0), "`setend`");
    // itt eq; bx lr
    assert_ends_with(run(Isa::Thumb, &[0xbf04, 0x4770, 0xbf00], 1), "UNPREDICTABLE form of `bx`");
}

#[test]
fn an_it_block_gives_each_instruction_its_condition() {
    // cmp r0, #1; itet eq; moveq r0, #5; movne r0, #6; addeq r0, #2; bx lr
    let object = assemble(Isa::Thumb, &[0x2801, 0xbf0a, 0x2005, 0x2006, 0x3002, 0x4770], &[("f", 0)]);
    assert_eq!([1, 2].map(|argument| call(&object, argument).unwrap().1), [7, 6]);
    let text = [2, 4, 6, 8, 10].map(|offset| object.disassemble(Site::Code { region: RegionId(2), offset }));
    assert_eq!(text, ["itet eq", "moveq r0, #5", "movne r0, #6", "addeq r0, #2", "bx lr"]);
    assert_eq!(object.lift(&object.image().symbols[0], &|_, _| CallTreatment::Call).blocks.len(), 1);
}
