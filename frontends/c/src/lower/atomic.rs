//! Atomic accesses.

use lockstep_semantics::ir::{Access, Sync, Value};

use super::function::{Lowerer, Val};
use super::place::Place;
use crate::arithmetic::{self, Scalar};
use crate::ast::{Atomic, Expr, ExprKind, Order};
use crate::types::Ty;

impl Lowerer<'_, '_> {
    fn atomic_load(&mut self, place: &Place, ordered: bool, exclusive: bool) -> Value {
        let (address, access) = (place.address(self), self.access(place));
        let access = Access { sync: Sync::Atomic { ordered, exclusive }, ty: None, ..access };
        self.ir.load(address, self.types.width(place.ty), access)
    }

    fn atomic_store(&mut self, place: &Place, value: Value, ordered: bool, exclusive: bool) {
        let (address, access) = (place.address(self), self.access(place));
        self.ir.store(address, value, Access { sync: Sync::Atomic { ordered, exclusive }, ty: None, ..access });
    }

    /// A compound assignment to an `_Atomic` object, in which signed arithmetic wraps. Gives the old and new values.
    pub fn atomic_update(&mut self, place: &Place, operand: Val, new: &Expr) -> (Val, Val) {
        if self.types.scalar(place.ty).is_none() {
            let lost = self.unsupported("an update of an atomic complex number or vector", place.ty);
            return (lost, lost);
        }
        let old = Val::Scalar(self.atomic_load(place, true, true));
        let new = match &new.kind {
            ExprKind::Binary(op, parts) if self.types.is_integer(new.ty) => {
                let words = [0, 1].map(|index| self.value_with(&parts[index], [old, operand]).word());
                let scalar = self.scalar(new.ty);
                Val::Scalar(arithmetic::binary(&mut self.ir, *op, scalar, words, true))
            }
            _ => self.value_with(new, [old, operand]),
        };
        self.atomic_store(place, new.word(), true, true);
        (old, new)
    }

    pub fn atomic(&mut self, op: Atomic, order: Order, place: &Place, args: &[Value]) -> Val {
        match op {
            Atomic::Load => Val::Scalar(self.atomic_load(place, order.acquire, false)),
            Atomic::Store => {
                self.atomic_store(place, args[0], order.release, false);
                Val::Void
            }
            Atomic::Exchange => {
                let old = self.atomic_load(place, order.acquire, true);
                self.atomic_store(place, args[0], order.release, true);
                Val::Scalar(old)
            }
            Atomic::Modify { op, invert, gives_old } => {
                let old = self.atomic_load(place, order.acquire, true);
                let bits = Scalar::Int { width: self.ir.width(old), signed: false };
                let new = arithmetic::binary(&mut self.ir, op, bits, [old, args[0]], true);
                let new = if invert { self.ir.not(new) } else { new };
                self.atomic_store(place, new, order.release, true);
                Val::Scalar(if gives_old { old } else { new })
            }
            Atomic::CompareExchange | Atomic::CompareSwap { .. } => {
                let kept = (op == Atomic::CompareExchange).then(|| self.place_at(args[0], place.ty, 1));
                let expected = kept.map_or(args[0], |kept| self.load(&kept).word());
                let old = self.atomic_load(place, order.acquire, true);
                let same = self.ir.eq(old, expected);
                self.either(same, Ty::VOID, |this, same| {
                    if same {
                        this.atomic_store(place, args[1], order.release, true);
                    } else if let Some(kept) = &kept {
                        this.store(kept, Val::Scalar(old));
                    }
                    Val::Void
                });
                Val::Scalar(if op == (Atomic::CompareSwap { gives_old: true }) {
                    old
                } else {
                    self.ir.resize(same, 8, false)
                })
            }
        }
    }
}
