//! The procedure call standards, and how both classify types.

mod aapcs32;
mod aapcs64;

pub use aapcs32::Aapcs32;
pub use aapcs64::Aapcs64;
use lockstep_semantics::abi::{Piece, Place};
use lockstep_semantics::ir::Var;
use lockstep_semantics::types::{TypeId, TypeKind, Types};

/// A float, or an aggregate of up to four floats of one size without padding.
#[derive(Clone, Copy)]
struct Floats {
    size: u64,
    count: u64,
}

fn homogeneous_floats(types: &Types, id: TypeId) -> Option<Floats> {
    let mut size = None;
    let count = count_floats(types, id, &mut size)?;
    size.filter(|_| (1..=4).contains(&count)).map(|size| Floats { size, count })
}

fn count_floats(types: &Types, id: TypeId, size: &mut Option<u64>) -> Option<u64> {
    let ty = &types[id];
    let count = match &ty.kind {
        TypeKind::Float if *size.get_or_insert(ty.size) == ty.size => 1,
        TypeKind::Array { element, length: length @ 1.. } => {
            count_floats(types, *element, size)?.checked_mul(*length)?
        }
        TypeKind::Record { is_union, fields, .. } => fields.iter().try_fold(0, |total: u64, field| {
            let count = count_floats(types, field.ty, size)?;
            if *is_union { Some(total.max(count)) } else { total.checked_add(count) }
        })?,
        _ => return None,
    };
    (count.checked_mul(size.unwrap_or(0))? == ty.size).then_some(count)
}

/// The alignment that decides where an argument goes. One put on a whole record does not count.
fn natural_align(types: &Types, id: TypeId) -> u64 {
    match types[id].kind {
        TypeKind::Record { member_align, .. } => member_align,
        _ => types[id].align,
    }
}

/// Spreads `size` bytes over registers of `step` bytes each.
fn in_registers(size: u64, step: u64, register: impl Fn(u32) -> Var) -> Vec<Piece> {
    let piece = |n: u64| Piece {
        offset: n * step,
        size: step.min(size - n * step),
        place: Place::Register(register(n as u32)),
    };
    (0..size.div_ceil(step)).map(piece).collect()
}

/// Spreads each member over registers of `step` bytes; `register` is given the member and the part of it.
fn floats_in_registers(floats: Floats, step: u64, register: impl Fn(u32, u32) -> Var) -> Vec<Piece> {
    let member = |n: u64| {
        let pieces = in_registers(floats.size, step, |part| register(n as u32, part));
        pieces.into_iter().map(move |piece| Piece { offset: piece.offset + n * floats.size, ..piece })
    };
    (0..floats.count).flat_map(member).collect()
}
