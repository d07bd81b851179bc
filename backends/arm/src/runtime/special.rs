//! Helpers for control flow and threads, most with conventions of their own.

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::Access;

use super::{Call, Helper, Outcome, helper};
use crate::program::Target;
use crate::registers::aarch32::LR;
use crate::registers::{FLAGS, general};

pub fn find(name: &str, target: Target) -> Option<Helper> {
    match name {
        "__stack_chk_fail" | "__stack_chk_fail_local" => helper(|call| call.outcome.set(Outcome::Traps)),
        _ if target.is_64() => None,
        "__aeabi_read_tp" => helper(|call| {
            call.clobber_only(FLAGS.into_iter().chain([general(12), LR]));
            call.give_integer(call.ir.link(call.program.thread_pointer));
        }),
        "__tls_get_addr" => helper(|call| {
            let offset = call.ir.load(call.pointer() + 4, 32, Access::PLAIN);
            call.give_integer(call.ir.link(call.program.thread_pointer) + offset);
        }),
        "__gnu_thumb1_case_uqi" => helper(|call| short_case(call, 8, false)),
        "__gnu_thumb1_case_sqi" => helper(|call| short_case(call, 8, true)),
        "__gnu_thumb1_case_uhi" => helper(|call| short_case(call, 16, false)),
        "__gnu_thumb1_case_shi" => helper(|call| short_case(call, 16, true)),
        "__gnu_thumb1_case_si" => helper(word_case),
        _ => None,
    }
}

fn jump_to_case(call: &Call, target: crate::meaning::Bv) {
    call.clobber_only(FLAGS.into_iter().chain([general(12), LR]));
    call.outcome.set(Outcome::Jumps(target.value));
}

/// The table follows the call, and holds distances from its own start in halfwords. The index is in `r0`.
fn short_case(call: &Call, width: Width, signed: bool) {
    let table = call.ir.get(LR) - 1;
    let entry = call.ir.load(table + (call.integer(32) << (width / 16)), width, Access::PLAIN);
    jump_to_case(call, table + (entry.resize(32, signed) << 1));
}

/// The table starts at the next multiple of four, and holds distances in bytes.
fn word_case(call: &Call) {
    let table = (call.ir.get(LR) + 2) & !3;
    jump_to_case(call, table + call.ir.load(table + (call.integer(32) << 2), 32, Access::PLAIN));
}
