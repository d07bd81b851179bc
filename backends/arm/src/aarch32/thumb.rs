//! The encodings of Thumb, but for floating point and vectors.

use super::media::parallel;
use super::operands::{PC, SP};
use super::status;
use super::{control, data, media, memory, microcontroller, multiply};
use crate::cpu::{no_operation, trap};
use crate::encoding::{Family, row, unmodelled};
use crate::system::{barrier, call_handler, incidental_operation, numbered_hint, plain_operation};

pub const NARROW: Family = Family {
    title: "Narrow",
    rows: &[
        row("add/sub", "000110 o mmm nnn ddd", data::narrow_register),
        row("add/sub", "000111 o iii nnn ddd", data::narrow_immediate),
        row("lsl/lsr/asr", "000 oo i:5 mmm ddd", data::narrow_shift),
        row("mov/cmp/add/sub", "001 oo DDD i:8", data::narrow_immediate),
        row("lsl/lsr", "010000 001o sss DDD", data::thumb_shift_by_register),
        row("asr", "010000 0100 sss DDD", data::thumb_shift_by_register),
        row("ror", "010000 0111 sss DDD", data::thumb_shift_by_register),
        row("rsb", "010000 1001 nnn ddd", data::narrow_immediate),
        row("mul", "010000 1101 nnn DDD", multiply::multiply),
        row("and/eor////adc/sbc//tst//cmp/cmn/orr//bic/mvn", "010000 oooo mmm DDD", data::narrow_register),
        row("bx", "010001 110 mmmm 000", control::branch_and_exchange),
        row("blx", "010001 111 mmmm 000", control::call_register),
        row("bxns/blxns", "010001 11o mmmm 100", microcontroller::branch_non_secure),
        row("add/cmp/mov", "010001 oo D mmmm DDD", data::narrow_high_registers),
        row("ldr", "01001 ttt i:8", |c| memory::from_base(c, PC, 4)),
        row("str/strh/strb/ldrsb/ldr/ldrh/ldrb/ldrsh", "0101 ooo mmm nnn ttt", memory::register_offset),
        row("str/ldr/strb/ldrb", "011 oo i:5 nnn ttt", memory::scaled_offset),
        row("strh/ldrh", "1000 o i:5 nnn ttt", memory::scaled_offset),
        row("str/ldr", "1001 o ttt i:8", |c| memory::from_base(c, SP, 4)),
        row("adr", "10100 ddd i:8", |c| data::thumb_address(c, 4 * i64::from(c.field('i')))),
        row("add", "10101 ddd i:8", data::narrow_from_sp),
        row("add/sub", "1011 0000 o i:7", data::narrow_from_sp),
        row("cbz/cbnz", "1011 o0i1 i:5 nnn", control::compare_and_branch),
        row("sxth/sxtb/uxth/uxtb", "1011 0010 oo mmm ddd", media::extend),
        row("push/pop", "1011 o10R r:8", memory::push_or_pop),
        row("hlt", "1011 1010 10 i:6", call_handler),
        row("rev/rev16//revsh", "1011 1010 oo mmm ddd", media::unary),
        row("nop/yield", "1011 1111 000o 0000", no_operation),
        row("//wfe/wfi/sev/sevl", "1011 1111 oooo 0000", plain_operation),
        row("it", "1011 1111 cccc mmmm", control::if_then),
        row("cpsie/cpsid", "1011 0110 011o 0aaa", status::change_masks),
        unmodelled("setend", "1011 0110 0101 -000"),
        row("bkpt", "1011 1110 i:8", call_handler),
        row("stm/ldm", "1100 o nnn r:8", memory::narrow_block),
        row("udf", "1101 1110 i:8", trap),
        row("svc", "1101 1111 i:8", call_handler),
        row("b<cond>", "1101 cccc i:8", |c| control::conditional_branch(c, 2 * c.signed_fields("i"))),
        row("b", "11100 i:11", |c| control::branch(c, 2 * c.signed_fields("i"))),
    ],
};

pub const CONTROL: Family = Family {
    title: "Control and system",
    rows: &[
        row("b/bl", "11110 S i:10 1o J1J i:11", |c| control::branch(c, control::far_distance(c))),
        row("blx", "11110 S i:10 11 J0J i:10 0", |c| control::call_and_exchange(c, control::far_distance(c))),
        row("tbb/tbh", "1110 1000 1101 nnnn 1111 0000 000o mmmm", control::table_branch),
        row("nop/yield", "1111 0011 1010 1111 1000 0000 0000 000o", no_operation),
        row("csdb", "1111 0011 1010 1111 1000 0000 0001 0100", no_operation),
        row("bti", "1111 0011 1010 1111 1000 0000 0000 1111", no_operation),
        row("pacbti/pac/aut", "1111 0011 1010 1111 1000 0000 00oo 1101", control::authenticate),
        row("dsb/dmb", "1111 0011 1011 1111 1000 1111 010o bbbb", barrier),
        row("isb", "1111 0011 1011 1111 1000 1111 0110 1111", incidental_operation),
        row("clrex", "1111 0011 1011 1111 1000 1111 0010 1111", incidental_operation),
        row("udf", "1111 0111 1111 iiii 1010 i:12", trap),
        row("//wfe/wfi/sev/sevl", "1111 0011 1010 1111 1000 0000 0000 0ooo", plain_operation),
        row("dbg", "1111 0011 1010 1111 1000 0000 1111 iiii", numbered_hint),
        row("hvc", "1111 0111 1110 iiii 1000 i:12", call_handler),
        row("smc", "1111 0111 1111 iiii 1000 0:12", call_handler),
        row("subs pc", "1111 0011 1101 1110 1000 1111 i:8", control::return_from_exception),
        unmodelled("hint", "1111 0011 1010 1111 1000 0000 -:8"),
        row("cpsie/cpsid", "1111 0011 1010 1111 1000 01o0 aaa0 0000", status::change_masks),
        row("cps", "1111 0011 1010 1111 1000 0001 000i iiii", numbered_hint),
        unmodelled("cps", "1111 0011 1010 1111 1000 0--- -:8"),
        row("mrs cpsr/mrs spsr", "1111 0011 111o 1111 1000 dddd 0000 0000", status::read),
        row("msr cpsr/msr spsr", "1111 0011 100o nnnn 1000 ffff 0000 0000", status::write),
        row("mrs (special register)", "1111 0011 1110 1111 1000 dddd s:8", status::read_special),
        row("msr (special register)", "1111 0011 1000 nnnn 1000 1000 s:8", status::write_special),
        unmodelled("mrs/mrs spsr", "1111 0011 111o ---- 10-0 -:12"),
        unmodelled("msr/msr spsr", "1111 0011 100o ---- 10-0 -:12"),
        row("b<cond>", "11110 S cccc i:6 10 J0K i:11", |c| control::conditional_branch(c, 2 * c.signed_fields("SKJi"))),
    ],
};

const OPERATIONS: &str = "and/bic/orr/orn/eor////add//adc/sbc//sub/rsb";

pub const DATA: Family = Family {
    title: "Data processing",
    rows: &[
        row("tst////teq////cmn/////cmp", "11110 i0 oooo 1 nnnn 0 iii 1111 i:8", data::wide_immediate),
        row("mov/mvn", "11110 i0 001o S 1111 0 iii dddd i:8", data::wide_immediate),
        row(OPERATIONS, "11110 i0 oooo S nnnn 0 iii dddd i:8", data::wide_immediate),
        row("pkhbt/pkhtb", "1110101 0110 0 nnnn 0 iii dddd ii o0 mmmm", media::pack),
        row("tst////teq////cmn/////cmp", "1110101 oooo 1 nnnn 0 iii 1111 ii hh mmmm", data::wide_register),
        row("mov/mvn", "1110101 001o S 1111 0 iii dddd ii hh mmmm", data::wide_register),
        row(OPERATIONS, "1110101 oooo S nnnn 0 iii dddd ii hh mmmm", data::wide_register),
        row("lsl/lsr/asr/ror", "1111 1010 0ooS mmmm 1111 dddd 0000 ssss", data::thumb_shift_by_register),
        row("adr", "11110 i1 00000 1111 0 iii dddd i:8", |c| data::thumb_address(c, c.field('i').into())),
        row("adr", "11110 i1 01010 1111 0 iii dddd i:8", |c| data::thumb_address(c, -i64::from(c.field('i')))),
        row("addw///subw", "11110 i1 0o0o0 nnnn 0 iii dddd i:8", data::wide_plain_immediate),
        row("movw/movt", "11110 i1 0o100 jjjj 0 iii dddd i:8", data::move_half),
    ],
};

pub const MULTIPLY: Family = Family {
    title: "Multiplication and division",
    rows: &[
        row("mul", "1111 1011 0000 nnnn 1111 dddd 0000 mmmm", multiply::multiply),
        row("mla/mls", "1111 1011 0000 nnnn aaaa dddd 000o mmmm", multiply::multiply),
        row("smul", "1111 1011 0001 nnnn 1111 dddd 00xy mmmm", multiply::multiply_halves),
        row("smla", "1111 1011 0001 nnnn aaaa dddd 00xy mmmm", multiply::multiply_halves),
        row("smuad", "1111 1011 0010 nnnn 1111 dddd 000x mmmm", multiply::multiply_dual),
        row("smlad", "1111 1011 0010 nnnn aaaa dddd 000x mmmm", multiply::multiply_dual),
        row("smulw", "1111 1011 0011 nnnn 1111 dddd 000y mmmm", multiply::multiply_word_by_half),
        row("smlaw", "1111 1011 0011 nnnn aaaa dddd 000y mmmm", multiply::multiply_word_by_half),
        row("smusd", "1111 1011 0100 nnnn 1111 dddd 000x mmmm", multiply::multiply_dual),
        row("smlsd", "1111 1011 0100 nnnn aaaa dddd 000x mmmm", multiply::multiply_dual),
        row("smmul", "1111 1011 0101 nnnn 1111 dddd 000r mmmm", multiply::multiply_high),
        row("smmla", "1111 1011 0101 nnnn aaaa dddd 000r mmmm", multiply::multiply_high),
        row("smmls", "1111 1011 0110 nnnn aaaa dddd 000r mmmm", multiply::multiply_high),
        row("usad8", "1111 1011 0111 nnnn 1111 dddd 0000 mmmm", multiply::sum_of_differences),
        row("usada8", "1111 1011 0111 nnnn aaaa dddd 0000 mmmm", multiply::sum_of_differences),
        row("smull/umull/smlal/umlal", "1111 1011 1oo0 nnnn llll hhhh 0000 mmmm", multiply::multiply_long),
        row("umaal", "1111 1011 1110 nnnn llll hhhh 0110 mmmm", multiply::multiply_long),
        row("smlal", "1111 1011 1100 nnnn llll hhhh 10xy mmmm", multiply::multiply_halves),
        row("smlald/smlsld", "1111 1011 110o nnnn llll hhhh 110x mmmm", multiply::multiply_dual),
        row("sdiv/udiv", "1111 1011 10o1 nnnn 1111 dddd 1111 mmmm", multiply::divide),
    ],
};

pub const MEDIA: Family = Family {
    title: "Bit fields, saturation and parallel arithmetic",
    rows: &[
        row("sxth/uxth/sxtb16/uxtb16/sxtb/uxtb", "1111 1010 0ooo 1111 1111 dddd 10rr mmmm", media::extend),
        row("sxtah/uxtah/sxtab16/uxtab16/sxtab/uxtab", "1111 1010 0ooo nnnn 1111 dddd 10rr mmmm", media::extend),
        row("rev/rev16/rbit/revsh", "1111 1010 1001 nnnn 1111 dddd 10oo mmmm", media::unary),
        row("clz", "1111 1010 1011 nnnn 1111 dddd 1000 mmmm", media::unary),
        row("sbfx/ubfx", "1111 0011 o100 nnnn 0 iii dddd ii 0 w:5", media::extract_field),
        row("bfc", "1111 0011 0110 1111 0 iii dddd ii 0 w:5", media::insert_field),
        row("bfi", "1111 0011 0110 nnnn 0 iii dddd ii 0 w:5", media::insert_field),
        row("ssat16/usat16", "1111 0011 o010 mmmm 0000 dddd 0000 wwww", media::saturate),
        unmodelled("", "1111 0011 -010 ---- 0000 ---- 00-- ----"),
        row("ssat/usat", "1111 0011 o0h0 mmmm 0 iii dddd ii 0 w:5", media::saturate),
        row("qadd/qdadd/qsub/qdsub", "1111 1010 1000 nnnn 1111 dddd 10oo mmmm", media::saturating_arithmetic),
        row("sel", "1111 1010 1010 nnnn 1111 dddd 1000 mmmm", media::select),
        row("sadd16/qadd16/shadd16//uadd16/uqadd16/uhadd16", "1111 1010 1001 nnnn 1111 dddd 0ooo mmmm", parallel),
        row("sasx/qasx/shasx//uasx/uqasx/uhasx", "1111 1010 1010 nnnn 1111 dddd 0ooo mmmm", parallel),
        row("ssax/qsax/shsax//usax/uqsax/uhsax", "1111 1010 1110 nnnn 1111 dddd 0ooo mmmm", parallel),
        row("ssub16/qsub16/shsub16//usub16/uqsub16/uhsub16", "1111 1010 1101 nnnn 1111 dddd 0ooo mmmm", parallel),
        row("sadd8/qadd8/shadd8//uadd8/uqadd8/uhadd8", "1111 1010 1000 nnnn 1111 dddd 0ooo mmmm", parallel),
        row("ssub8/qsub8/shsub8//usub8/uqsub8/uhsub8", "1111 1010 1100 nnnn 1111 dddd 0ooo mmmm", parallel),
    ],
};

const SINGLE: &str = "strb/ldrb/strh/ldrh/str/ldr////ldrsb//ldrsh";
const PRELOADS: &str = "pld/pldw/pli";

pub const MEMORY: Family = Family {
    title: "Loads, stores and atomics",
    rows: &[
        row("ldrex", "1110 1000 0101 nnnn tttt 1111 i:8", memory::atomic),
        row("strex", "1110 1000 0100 nnnn tttt dddd i:8", memory::atomic),
        row("ldrexd/ldaexd", "1110 1000 1101 nnnn tttt uuuu o111 1111", memory::atomic),
        row("strexd/stlexd", "1110 1000 1100 nnnn tttt uuuu o111 dddd", memory::atomic),
        row("ldrexb/ldrexh///ldaexb/ldaexh/ldaex", "1110 1000 1101 nnnn tttt 1111 o1oo 1111", memory::atomic),
        row("strexb/strexh///stlexb/stlexh/stlex", "1110 1000 1100 nnnn tttt 1111 o1oo dddd", memory::atomic),
        row("ldab/ldah/lda", "1110 1000 1101 nnnn tttt 1111 10oo 1111", memory::atomic),
        row("stlb/stlh/stl", "1110 1000 1100 nnnn tttt 1111 10oo 1111", memory::atomic),
        row("strd/ldrd", "1110 100P U1Wo nnnn tttt uuuu i:8", |c| memory::immediate_offset(c, 4)),
        row("stm/ldm", "1110 1000 10Wo nnnn r:16", |c| memory::block(c, false, true)),
        row("stmdb/ldmdb", "1110 1001 00Wo nnnn r:16", |c| memory::block(c, true, false)),
        unmodelled("", "1111 100- -011 1111 1111 -:12"),
        row(PRELOADS, "1111 100o 10o1 ---- 1111 -:12", no_operation),
        row(PRELOADS, "1111 100o 00o1 ---- 1111 1100 -:8", no_operation),
        row(PRELOADS, "1111 100o 00o1 ---- 1111 0000 00-- ----", no_operation),
        row(SINGLE, "1111 100o Uooo 1111 tttt i:12", |c| memory::from_base(c, PC, 1)),
        row(SINGLE, "1111 100o 1ooo nnnn tttt i:12", |c| memory::immediate_offset(c, 1)),
        row(
            "strbt/ldrbt/strht/ldrht/strt/ldrt////ldrsbt//ldrsht",
            "1111 100o 0ooo nnnn tttt 1110 i:8",
            memory::unprivileged,
        ),
        row(SINGLE, "1111 100o 0ooo nnnn tttt 1PUW i:8", |c| memory::immediate_offset(c, 1)),
        row(SINGLE, "1111 100o 0ooo nnnn tttt 0000 00ii mmmm", memory::register_offset),
    ],
};
