//! No defined program gives a parameter or a global of type `_Bool` another value than 0 or 1.

use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Term, Terms};
use lockstep_semantics::types::{TypeId, TypeKind};

use super::Entry;
use crate::Specification;
use crate::logic::Logic;

/// So many `_Bool`s of one global are taken to be valid on entry.
const MOST_BOOLS: usize = 256;

pub(super) fn assume_valid(
    spec: &Specification<'_>,
    terms: &mut Terms,
    logic: &mut Logic,
    params: &[TypeId],
    entry: &Entry,
) {
    fn offsets(spec: &Specification<'_>, ty: TypeId) -> Vec<u64> {
        match &spec.module.types[ty].kind {
            TypeKind::Bool => vec![0],
            &TypeKind::Array { element, length } => {
                let (inner, size) = (offsets(spec, element), spec.module.types[element].size);
                let indices = 0..if inner.is_empty() { 0 } else { length };
                indices
                    .flat_map(|index| inner.iter().map(move |offset| index * size + offset))
                    .take(MOST_BOOLS)
                    .collect()
            }
            TypeKind::Record { is_union: false, fields, .. } => {
                let whole = fields.iter().filter(|field| field.bit_width.is_none());
                whole
                    .flat_map(|field| offsets(spec, field.ty).into_iter().map(|it| it + field.bit_offset / 8))
                    .take(MOST_BOOLS)
                    .collect()
            }
            _ => Vec::new(),
        }
    }
    let is_bool = |ty: &TypeId| spec.module.types[*ty].kind == TypeKind::Bool;
    let mut bytes: Vec<Term> = params.iter().zip(&entry.params).filter(|it| is_bool(it.0)).map(|it| it.1.1).collect();
    for global in logic.places.globals.iter() {
        for offset in spec.module.data(global.id).map_or(Vec::new(), |data| offsets(spec, data.ty)) {
            let address = terms.offset(global.start, offset.into());
            bytes.push(terms.load(entry.memory, address, 8));
        }
    }
    logic.premises.extend(bytes.into_iter().map(|byte| terms.with_constant(Op::Ult, byte, 2)));
}
