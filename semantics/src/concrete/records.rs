//! The structs that a run has met through pointers from outside, which must be able to exist side by side.

use rustc_hash::FxHashSet;

use super::{Concrete, Machine, ObjectKind};
use crate::meaning::Origin;
use crate::types::{AccessType, TypeId, TypeKind, Types};

/// Each with its address.
pub(super) type Records = FxHashSet<(u64, TypeId)>;

/// Whether the member at this offset is reached without an index, so that its address tells that of the struct.
fn is_fixed_member(types: &Types, ty: TypeId, offset: u64) -> bool {
    match &types[ty].kind {
        TypeKind::Array { .. } => false,
        TypeKind::Record { fields, .. } => fields
            .iter()
            .rfind(|field| field.bit_offset / 8 <= offset)
            .is_some_and(|field| is_fixed_member(types, field.ty, offset - field.bit_offset / 8)),
        _ => true,
    }
}

impl Machine<'_> {
    /// Takes note of a value of this type that came from outside the run.
    pub fn note_received(&mut self, value: Concrete, ty: TypeId) {
        let Some(types) = self.module.map(|module| &module.types).filter(|_| self.cautious) else { return };
        if let TypeKind::Pointer(target) = types[ty].kind
            && matches!(types[target].kind, TypeKind::Record { .. })
            && value.origin == Origin::UNKNOWN
            && value.undefined.value() == 0
            && value.address() != 0
        {
            self.records.insert((value.address(), target));
        }
    }

    pub(super) fn note_member(&mut self, types: &Types, address: u64, access: AccessType) {
        if let Some((record, offset)) = access.member_of
            && (access == AccessType::whole(record) || is_fixed_member(types, record, offset))
        {
            self.records.insert((address.wrapping_sub(offset), record));
        }
    }

    /// Whether any two are apart, or one is a member of the other. Compilers rely on that even where the bytes that
    /// are accessed could have both types.
    pub fn records_fit_together(&self) -> bool {
        let Some(module) = self.module else { return true };
        let (types, top) = (&module.types, crate::bits::mask(module.model.pointer_bytes as u32 * 8));
        let holds = |outer: TypeId, offset: u64, inner: TypeId| types.holds_at(outer, offset, &|ty| ty == inner);
        let mut records: Vec<(u64, TypeId)> = self.records.iter().copied().collect();
        records.sort_unstable();
        records.iter().enumerate().all(|(index, &(start, ty))| {
            let fits_global = self.object_at(start).is_none_or(|global| match global.kind {
                ObjectKind::Symbol(id) => module.data(id).is_some_and(|it| holds(it.ty, start - global.address, ty)),
                _ => true,
            });
            let mut overlapping = records[index + 1..].iter().take_while(|other| other.0 - start < types[ty].size);
            fits_global
                && u128::from(start) + u128::from(types[ty].size) <= top
                && overlapping.all(|&(at, other)| holds(ty, at - start, other) || at == start && holds(other, 0, ty))
        })
    }
}
