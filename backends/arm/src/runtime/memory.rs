//! Copies, fills, unaligned accesses and atomic operations.

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{Access, Inst, Overlap, Sync};

use super::{Call, Helper, helper};
use crate::meaning::Bv;
use crate::meaning::atomics::{self, Ordering, UPDATES, Update};
use crate::program::Target;

pub fn find(name: &str, target: Target) -> Option<Helper> {
    match name {
        "memcpy" => helper(|call| call.give_integer(copy(call, Overlap::Exact, 1))),
        "memmove" => helper(|call| call.give_integer(copy(call, Overlap::Any, 1))),
        "memset" => helper(|call| {
            let (to, byte, length) = (call.pointer(), call.integer(8), call.pointer());
            fill(call, to, byte, length, 1);
            call.give_integer(to);
        }),
        _ if target.is_64() => outlined_atomic(name.strip_prefix("__aarch64_")?),
        _ if let Some(name) = name.strip_prefix("__aeabi_") => run_time_abi(name),
        _ if let Some(name) = name.strip_prefix("__sync_") => legacy_atomic(name),
        _ => library_atomic(name.strip_prefix("__atomic_")?),
    }
}

/// Returns the destination.
fn copy<'a>(call: &Call<'a>, overlap: Overlap, align: u32) -> Bv<'a> {
    let (to, from, length) = (call.pointer(), call.pointer(), call.pointer());
    [to, from].into_iter().for_each(|end| demand_alignment(call, end, length, align));
    call.ir.builder().push(Inst::Copy { to: to.value, from: from.value, length: length.value, overlap });
    to
}

fn demand_alignment(call: &Call, address: Bv, length: Bv, align: u32) {
    if align > 1 {
        crate::chip::demand_alignment(call.ir, call.program, address, align, Some(length.equals(0)));
    }
}

fn fill(call: &Call, to: Bv, byte: Bv, length: Bv, align: u32) {
    demand_alignment(call, to, length, align);
    call.ir.builder().push(Inst::Fill { to: to.value, byte: byte.value, length: length.value });
}

fn run_time_abi(name: &str) -> Option<Helper> {
    let width = if name.ends_with('8') { 64 } else { 32 };
    let align = name.bytes().last().filter(u8::is_ascii_digit).map_or(1, |digit| (digit - b'0').into());
    match name.strip_suffix(['4', '8']).unwrap_or(name) {
        "memcpy" => helper(move |call| _ = copy(call, Overlap::Exact, align)),
        "memmove" => helper(move |call| _ = copy(call, Overlap::Any, align)),
        "memset" => helper(move |call| {
            let (to, length, byte) = (call.pointer(), call.pointer(), call.integer(8));
            fill(call, to, byte, length, align);
        }),
        "memclr" => helper(move |call| fill(call, call.pointer(), call.ir.constant(8, 0), call.pointer(), align)),
        "uread" => helper(move |call| call.give_integer(call.ir.load(call.pointer(), width, Access::PLAIN))),
        "uwrite" => helper(move |call| {
            let (value, address) = (call.integer(width), call.pointer());
            call.ir.store(address, value, Access::PLAIN);
            call.give_integer(value);
        }),
        _ => None,
    }
}

/// Splits the size in bytes from the end of a name, and gives it in bits.
fn split_size(name: &str) -> Option<(&str, Width)> {
    let (stem, digits) = name.split_at(name.trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let bytes: Width = digits.parse().ok().filter(|bytes| [1, 2, 4, 8, 16].contains(bytes))?;
    Some((stem.trim_end_matches('_'), 8 * bytes))
}

/// A narrow result is zero-extended.
fn give_old<'a>(call: &Call<'a>, old: Bv<'a>) {
    call.give_integer(old.zext(old.width().max(call.word())));
}

/// As in `ldadd4_acq_rel`. The address is the last argument.
fn outlined_atomic(name: &str) -> Option<Helper> {
    let (operation, order) = name.split_once('_')?;
    let (operation, width) = split_size(operation)?;
    let ordering = match order {
        "relax" | "acq" | "rel" => Ordering { acquire: order == "acq", release: order == "rel", ..STRONGEST },
        "acq_rel" | "sync" => STRONGEST,
        _ => return None,
    };
    if operation == "cas" {
        return helper(move |call| {
            let (expected, new, address) = (call.integer(width), call.integer(width), call.pointer());
            give_old(call, atomics::compare_and_swap(call.ir, address, expected, new, ordering));
        });
    }
    let (_, index) = [("ldadd", 0), ("ldclr", 1), ("ldeor", 2), ("ldset", 3), ("swp", 8)]
        .into_iter()
        .find(|it| it.0 == operation)?;
    helper(move |call| {
        let (value, address) = (call.integer(width), call.pointer());
        give_old(call, atomics::modify(call.ir, address, value, UPDATES[index], ordering));
    })
}

/// The libraries of processors without atomic instructions order every access, whatever is asked of them.
const STRONGEST: Ordering = Ordering { acquire: true, release: true, aligned: false };

fn update(operation: &str) -> Option<Update> {
    Some(match operation {
        "add" => |old, value| old + value,
        "sub" => |old, value| old - value,
        "and" => |old, value| old & value,
        "or" => |old, value| old | value,
        "xor" => |old, value| old ^ value,
        "nand" => |old, value| !(old & value),
        "exchange" | "lock_test_and_set" => |_, value| value,
        _ => return None,
    })
}

/// `link` stands between `fetch` and the operation, whichever comes first.
fn read_modify_write(name: &str, link: &str, width: Width) -> Option<Helper> {
    let fetch_last = name.strip_suffix("fetch").and_then(|name| name.strip_suffix(link));
    let fetch_first = name.strip_prefix("fetch").and_then(|name| name.strip_prefix(link));
    let (update, gives_new) = (update(fetch_last.or(fetch_first).unwrap_or(name))?, fetch_last.is_some());
    helper(move |call| {
        let (address, value) = (call.pointer(), call.integer(width));
        let old = atomics::modify(call.ir, address, value, update, STRONGEST);
        give_old(call, if gives_new { update(old, value) } else { old });
    })
}

fn legacy_atomic(name: &str) -> Option<Helper> {
    if name == "synchronize" {
        return helper(|call| call.ir.builder().push(Inst::Fence));
    }
    let (name, width) = split_size(name).filter(|(_, width)| *width <= 32)?;
    let Some(result @ ("val" | "bool")) = name.strip_suffix("_compare_and_swap") else {
        return read_modify_write(name, "_and_", width);
    };
    let gives_old = result == "val";
    helper(move |call| {
        let (address, expected, new) = (call.pointer(), call.integer(width), call.integer(width));
        let old = atomics::compare_and_swap(call.ir, address, expected, new, STRONGEST);
        give_old(call, if gives_old { old } else { old.equals(expected) });
    })
}

fn library_atomic(name: &str) -> Option<Helper> {
    const ORDERED: Access = Access { sync: Sync::Atomic { ordered: true, exclusive: false }, ..Access::PLAIN };
    let (name, width) = split_size(name).filter(|(_, width)| *width <= 64)?;
    match name {
        "load" => helper(move |call| give_old(call, call.ir.load(call.pointer(), width, ORDERED))),
        "store" => helper(move |call| call.ir.store(call.pointer(), call.integer(width), ORDERED)),
        "compare_exchange" => helper(move |call| {
            let (address, place, new) = (call.pointer(), call.pointer(), call.integer(width));
            let expected = call.ir.load(place, width, Access::PLAIN);
            let old = atomics::compare_and_swap(call.ir, address, expected, new, STRONGEST);
            call.ir.when(!old.equals(expected), || call.ir.store(place, old, Access::PLAIN));
            give_old(call, old.equals(expected));
        }),
        _ => read_modify_write(name, "_", width),
    }
}
