//! C11 6.5p2: a store is undefined if it is unsequenced with another access to the same object.
//!
//! Only accesses that may meet through a pointer are followed. One that is made under a condition or before a sequence
//! point is forgotten, so that less is assumed than C allows.

use lockstep_semantics::ir::{Fault, Value};

use super::function::Lowerer;
use super::place::{Place, Reach};
use crate::arithmetic::guard_not;
use crate::ast::{Expr, ExprKind};
use crate::types::{Quals, Ty};

/// An expression with more accesses is rare, and each pair of them costs a condition.
const MAX_PENDING: usize = 16;

#[derive(Clone, Copy)]
pub struct Pending {
    address: Value,
    ty: Ty,
    reach: Reach,
    writes: bool,
}

/// Whether the accesses of its operands are all made, and no sequence point follows them.
pub fn leaves_accesses_pending(expr: &Expr) -> bool {
    use ExprKind::*;
    matches!(
        expr.kind,
        Load(_) | Address(_) | Convert(_) | Binary(..) | Offset { .. } | Difference(_) | Assign(_) | Update { .. }
    ) && !expr.ty.is_void()
}

impl Lowerer<'_, '_> {
    pub fn note_access(&mut self, place: &Place, address: Value, writes: bool) {
        let is_plain = !place.ty.is(Quals::VOLATILE | Quals::ATOMIC);
        if is_plain && place.reach != Reach::Local && self.pending.len() < MAX_PENDING {
            self.pending.push(Pending { address, ty: place.ty, reach: place.reach, writes });
        }
    }

    /// Evaluates operands in turn, each unsequenced with those before it.
    pub fn in_any_order<T>(&mut self, count: usize, mut evaluate: impl FnMut(&mut Self, usize) -> T) -> Vec<T> {
        let (first, mut results) = (self.pending.len(), Vec::new());
        for index in 0..count {
            let own = self.pending.len();
            results.push(evaluate(self, index));
            for later in own..self.pending.len() {
                for earlier in first..own {
                    if self.pending[earlier].writes || self.pending[later].writes {
                        self.assume_apart(self.pending[earlier], self.pending[later]);
                    }
                }
            }
        }
        results
    }

    /// An assignment follows the reads of its operands, which start at `first`, but not their stores.
    pub fn assume_target_untouched(&mut self, first: usize, target: &Place) {
        let is_followed = target.variable.is_none() && target.field.is_none() && target.reach != Reach::Local;
        let stores: Vec<Pending> = self.pending[first..].iter().copied().filter(|access| access.writes).collect();
        if is_followed && !stores.is_empty() && self.types.scalar(target.ty).is_some() {
            let own = Pending { address: target.address(self), ty: target.ty, reach: target.reach, writes: true };
            stores.into_iter().for_each(|store| self.assume_apart(store, own));
        }
    }

    fn assume_apart(&mut self, a: Pending, b: Pending) {
        let size = |access: Pending| self.types.size(access.ty).unwrap_or(1);
        let (small, large) = if size(a) <= size(b) { (a, b) } else { (b, a) };
        let (step, extent) = (size(small), size(large));
        let types_differ = step > 1 && self.types.scalar(a.ty).map(kind) != self.types.scalar(b.ty).map(kind);
        if a.reach != Reach::Pointer && b.reach != Reach::Pointer || types_differ && self.options.strict_aliasing {
            return;
        }
        // Equality is the one test on pointers that does not depend on where locals lie.
        for offset in (0..extent).step_by(step as usize) {
            let part = self.pointer_add(large.address, self.size(offset));
            let meets = self.ir.eq(small.address, part);
            guard_not(&mut self.ir, meets, Fault::Overlap);
        }
    }
}

/// Scalars of different kinds are kept apart by their types already.
fn kind(scalar: crate::arithmetic::Scalar) -> impl PartialEq {
    (std::mem::discriminant(&scalar), scalar.width())
}
