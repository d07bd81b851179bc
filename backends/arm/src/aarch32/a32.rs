//! The encodings of A32, but for floating point and vectors.

use super::media::parallel;
use super::status;
use super::{control, data, media, memory, multiply};
use crate::cpu::{no_operation, trap};
use crate::encoding::{Family, row, unmodelled};
use crate::system::{barrier, call_handler, incidental_operation, numbered_hint, plain_operation};

pub const UNCONDITIONAL: Family = Family {
    title: "Unconditional",
    rows: &[
        row("blx", "1111 101 H i:24", |c| control::call_and_exchange(c, 2 * c.signed_fields("iH"))),
        row("dsb/dmb", "1111 0101 0111 1111 1111 0000 010o bbbb", barrier),
        row("isb", "1111 0101 0111 1111 1111 0000 0110 1111", incidental_operation),
        row("clrex", "1111 0101 0111 1111 1111 0000 0001 1111", incidental_operation),
        unmodelled("", "1111 01-1 -001 1111 1111 -:12"),
        row("/pli/pldw/pld", "1111 010o -o01 ---- 1111 -:12", no_operation),
        row("/pli/pldw/pld", "1111 011o -o01 ---- 1111 -:7 0 ----", no_operation),
        row("cpsie/cpsid", "1111 0001 0000 1o00 0000 000a aa00 0000", status::change_masks),
        row("cps", "1111 0001 0000 0010 0000 0000 000i iiii", numbered_hint),
        unmodelled("cps", "1111 0001 0000 ---0 -:16"),
        unmodelled("setend", "1111 0001 0000 0001 -:16"),
        unmodelled("/rfe/srs/", "1111 100- -o-o -:20"),
        unmodelled("", "1111 -:28"),
    ],
};

pub const CONTROL: Family = Family {
    title: "Control and system",
    rows: &[
        row("b/bl", "---- 101o i:24", |c| control::branch(c, 4 * c.signed_fields("i"))),
        row("bx", "---- 0001 0010 1111 1111 1111 0001 mmmm", control::branch_and_exchange),
        row("blx", "---- 0001 0010 1111 1111 1111 0011 mmmm", control::call_register),
        row("nop/yield", "---- 0011 0010 0000 1111 0000 0000 000o", no_operation),
        row("csdb", "1110 0011 0010 0000 1111 0000 0001 0100", no_operation),
        row("udf", "1110 0111 1111 i:12 1111 iiii", trap),
        row("//wfe/wfi/sev/sevl", "---- 0011 0010 0000 1111 0000 0000 0ooo", plain_operation),
        row("dbg", "---- 0011 0010 0000 1111 0000 1111 iiii", numbered_hint),
        unmodelled("hint", "---- 0011 0010 0000 1111 -:12"),
        row("mrs cpsr/mrs spsr", "---- 0001 0o00 1111 dddd 0000 0000 0000", status::read),
        row("msr cpsr/msr spsr", "---- 0001 0o10 ffff 1111 0000 0000 nnnn", status::write),
        row("msr cpsr/msr spsr", "---- 0011 0o10 ffff 1111 rrrr i:8", status::write),
        row("smc", "---- 0001 0110 0:12 0111 iiii", call_handler),
        row("hlt/bkpt/hvc", "1110 0001 0oo0 i:12 0111 iiii", call_handler),
        unmodelled("hlt/bkpt/hvc/smc", "---- 0001 0oo0 -:12 0111 ----"),
        row("svc", "---- 1111 i:24", call_handler),
    ],
};

const ARITHMETIC: &str = "and/eor/sub/rsb/add/adc/sbc/rsc";
const COMPARISONS: &str = "tst/teq/cmp/cmn";

pub const DATA: Family = Family {
    title: "Data processing",
    rows: &[
        row(ARITHMETIC, "---- 001 0ooo S nnnn dddd rrrr i:8", data::a32_immediate),
        row(COMPARISONS, "---- 001 10oo 1 nnnn 0000 rrrr i:8", data::a32_immediate),
        row("orr/bic", "---- 001 11o0 S nnnn dddd rrrr i:8", data::a32_immediate),
        row("mov/mvn", "---- 001 11o1 S 0000 dddd rrrr i:8", data::a32_immediate),
        row(ARITHMETIC, "---- 000 0ooo S nnnn dddd i:5 hh 0 mmmm", data::a32_register),
        row(COMPARISONS, "---- 000 10oo 1 nnnn 0000 i:5 hh 0 mmmm", data::a32_register),
        row("orr/bic", "---- 000 11o0 S nnnn dddd i:5 hh 0 mmmm", data::a32_register),
        row("mov/mvn", "---- 000 11o1 S 0000 dddd i:5 hh 0 mmmm", data::a32_register),
        row(ARITHMETIC, "---- 000 0ooo S nnnn dddd ssss 0 hh 1 mmmm", data::a32_shift_by_register),
        row(COMPARISONS, "---- 000 10oo 1 nnnn 0000 ssss 0 hh 1 mmmm", data::a32_shift_by_register),
        row("orr/bic", "---- 000 11o0 S nnnn dddd ssss 0 hh 1 mmmm", data::a32_shift_by_register),
        row("mov/mvn", "---- 000 11o1 S 0000 dddd ssss 0 hh 1 mmmm", data::a32_shift_by_register),
        row("movw/movt", "---- 0011 0o00 jjjj dddd i:12", data::move_half),
    ],
};

pub const MULTIPLY: Family = Family {
    title: "Multiplication and division",
    rows: &[
        row("mul", "---- 0000 000S dddd 0000 mmmm 1001 nnnn", multiply::multiply),
        row("mla", "---- 0000 001S dddd aaaa mmmm 1001 nnnn", multiply::multiply),
        row("mls", "---- 0000 0110 dddd aaaa mmmm 1001 nnnn", multiply::multiply),
        row("umaal", "---- 0000 0100 hhhh llll mmmm 1001 nnnn", multiply::multiply_long),
        row("umull/umlal/smull/smlal", "---- 0000 1ooS hhhh llll mmmm 1001 nnnn", multiply::multiply_long),
        row("smla", "---- 0001 0000 dddd aaaa mmmm 1yx0 nnnn", multiply::multiply_halves),
        row("smlal", "---- 0001 0100 hhhh llll mmmm 1yx0 nnnn", multiply::multiply_halves),
        row("smul", "---- 0001 0110 dddd 0000 mmmm 1yx0 nnnn", multiply::multiply_halves),
        row("smlaw", "---- 0001 0010 dddd aaaa mmmm 1y00 nnnn", multiply::multiply_word_by_half),
        row("smulw", "---- 0001 0010 dddd 0000 mmmm 1y10 nnnn", multiply::multiply_word_by_half),
        row("smuad/smusd", "---- 0111 0000 dddd 1111 mmmm 0ox1 nnnn", multiply::multiply_dual),
        row("smlad/smlsd", "---- 0111 0000 dddd aaaa mmmm 0ox1 nnnn", multiply::multiply_dual),
        row("smlald/smlsld", "---- 0111 0100 hhhh llll mmmm 0ox1 nnnn", multiply::multiply_dual),
        row("smmul", "---- 0111 0101 dddd 1111 mmmm 00r1 nnnn", multiply::multiply_high),
        row("smmla///smmls", "---- 0111 0101 dddd aaaa mmmm oor1 nnnn", multiply::multiply_high),
        row("usad8", "---- 0111 1000 dddd 1111 mmmm 0001 nnnn", multiply::sum_of_differences),
        row("usada8", "---- 0111 1000 dddd aaaa mmmm 0001 nnnn", multiply::sum_of_differences),
        row("sdiv/udiv", "---- 0111 00o1 dddd 1111 mmmm 0001 nnnn", multiply::divide),
    ],
};

pub const MEDIA: Family = Family {
    title: "Bit fields, saturation and parallel arithmetic",
    rows: &[
        row("sxtb16//sxtb/sxth/uxtb16//uxtb/uxth", "---- 0110 1ooo 1111 dddd rr00 0111 mmmm", media::extend),
        row("sxtab16//sxtab/sxtah/uxtab16//uxtab/uxtah", "---- 0110 1ooo nnnn dddd rr00 0111 mmmm", media::extend),
        row("rev/rev16/rbit/revsh", "---- 0110 1o11 1111 dddd 1111 o011 mmmm", media::unary),
        row("clz", "---- 0001 0110 1111 dddd 1111 0001 mmmm", media::unary),
        row("sbfx/ubfx", "---- 0111 1o1 w:5 dddd i:5 101 nnnn", media::extract_field),
        row("bfc", "---- 0111 110 w:5 dddd i:5 001 1111", media::insert_field),
        row("bfi", "---- 0111 110 w:5 dddd i:5 001 nnnn", media::insert_field),
        row("ssat/usat", "---- 0110 1o1 w:5 dddd i:5 h01 mmmm", media::saturate),
        row("ssat16/usat16", "---- 0110 1o10 wwww dddd 1111 0011 mmmm", media::saturate),
        row("qadd/qsub/qdadd/qdsub", "---- 0001 0oo0 nnnn dddd 0000 0101 mmmm", media::saturating_arithmetic),
        row("pkhbt/pkhtb", "---- 0110 1000 nnnn dddd i:5 o01 mmmm", media::pack),
        row("sel", "---- 0110 1000 nnnn dddd 1111 1011 mmmm", media::select),
        row("/sadd16/qadd16/shadd16//uadd16/uqadd16/uhadd16", "---- 0110 0ooo nnnn dddd 1111 0001 mmmm", parallel),
        row("/sasx/qasx/shasx//uasx/uqasx/uhasx", "---- 0110 0ooo nnnn dddd 1111 0011 mmmm", parallel),
        row("/ssax/qsax/shsax//usax/uqsax/uhsax", "---- 0110 0ooo nnnn dddd 1111 0101 mmmm", parallel),
        row("/ssub16/qsub16/shsub16//usub16/uqsub16/uhsub16", "---- 0110 0ooo nnnn dddd 1111 0111 mmmm", parallel),
        row("/sadd8/qadd8/shadd8//uadd8/uqadd8/uhadd8", "---- 0110 0ooo nnnn dddd 1111 1001 mmmm", parallel),
        row("/ssub8/qsub8/shsub8//usub8/uqsub8/uhsub8", "---- 0110 0ooo nnnn dddd 1111 1111 mmmm", parallel),
    ],
};

const WORDS_AND_BYTES: &str = "str/ldr/strb/ldrb";
const OTHER_SIZES: &str = "/strh/ldrd/strd//ldrh/ldrsb/ldrsh";

pub const MEMORY: Family = Family {
    title: "Loads, stores and atomics",
    rows: &[
        row("ldrex/ldrexd/ldrexb/ldrexh", "---- 0001 1oo1 nnnn tttt 1111 1001 1111", memory::atomic),
        row("strex/strexd/strexb/strexh", "---- 0001 1oo0 nnnn dddd 1111 1001 tttt", memory::atomic),
        row("ldaex/ldaexd/ldaexb/ldaexh", "---- 0001 1oo1 nnnn tttt 1110 1001 1111", memory::atomic),
        row("stlex/stlexd/stlexb/stlexh", "---- 0001 1oo0 nnnn dddd 1110 1001 tttt", memory::atomic),
        row("lda//ldab/ldah", "---- 0001 1oo1 nnnn tttt 1100 1001 1111", memory::atomic),
        row("stl//stlb/stlh", "---- 0001 1oo0 nnnn 1111 1100 1001 tttt", memory::atomic),
        unmodelled("swp/swpb", "---- 0001 0o00 -:8 0000 1001 ----"),
        row(WORDS_AND_BYTES, "---- 010P UoWo nnnn tttt i:12", |c| memory::immediate_offset(c, 1)),
        row(WORDS_AND_BYTES, "---- 011P UoWo nnnn tttt i:5 hh 0 mmmm", memory::register_offset),
        row(OTHER_SIZES, "---- 000P U1Wo nnnn tttt iiii 1oo1 iiii", |c| memory::immediate_offset(c, 1)),
        row(OTHER_SIZES, "---- 000P U0Wo nnnn tttt 0000 1oo1 mmmm", memory::register_offset),
        row("stm/ldm", "---- 100P U0Wo nnnn r:16", |c| memory::block(c, c.flag('P'), c.flag('U'))),
        row("ldm (exception return)", "---- 100P U1W1 nnnn 1 r:15", memory::return_from_exception),
        unmodelled("stm (user registers)/ldm (user registers)", "---- 100- -1-o -:20"),
    ],
};
