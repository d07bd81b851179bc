//! Atomic read-modify-write operations, as instructions and as run-time helpers have them.

use lockstep_semantics::ir::{Access, Sync};

use super::{Bv, Emitter};

#[derive(Clone, Copy)]
pub struct Ordering {
    pub acquire: bool,
    pub release: bool,
    /// A misaligned address faults.
    pub aligned: bool,
}

pub type Update = for<'a> fn(Bv<'a>, Bv<'a>) -> Bv<'a>;

/// What is stored, from the old value and the operand, in the order of the encodings: add, clear, exclusive or, set,
/// signed maximum and minimum, unsigned maximum and minimum, swap.
pub const UPDATES: [Update; 9] = [
    |old, value| old + value,
    |old, value| old & !value,
    |old, value| old ^ value,
    |old, value| old | value,
    |old, value| old.slt(value).select(value, old),
    |old, value| value.slt(old).select(value, old),
    |old, value| old.ult(value).select(value, old),
    |old, value| value.ult(old).select(value, old),
    |_, value| value,
];

fn exclusive(ordering: Ordering, value: Bv) -> [Access; 2] {
    let align = if ordering.aligned { value.width() / 8 } else { 1 };
    [ordering.acquire, ordering.release].map(|ordered| Access {
        sync: Sync::Atomic { ordered, exclusive: true },
        align,
        ty: None,
    })
}

/// Returns the old value.
pub fn modify<'a>(ir: &'a Emitter, address: Bv<'a>, value: Bv<'a>, update: Update, ordering: Ordering) -> Bv<'a> {
    let [load, store] = exclusive(ordering, value);
    let old = ir.load(address, value.width(), load);
    ir.store(address, update(old, value), store);
    old
}

/// Returns the old value.
pub fn compare_and_swap<'a>(ir: &'a Emitter, address: Bv, expected: Bv<'a>, new: Bv, ordering: Ordering) -> Bv<'a> {
    let [load, store] = exclusive(ordering, expected);
    let old = ir.load(address, expected.width(), load);
    ir.when(old.equals(expected), || ir.store(address, new, store));
    old
}
