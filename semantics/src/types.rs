//! Types of data, as far as the core needs them: to pass arguments, to judge aliasing, to generate inputs and to
//! show values.

use crate::bits::Width;
use crate::index_type;

index_type!(
    /// Equal ids mean compatible types. Qualifiers and typedef names are gone, and an enum is its integer type.
    TypeId
);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Type {
    /// As the source language spells it.
    pub name: String,
    /// In bytes; zero for `void`, functions and incomplete types.
    pub size: u64,
    pub align: u64,
    pub kind: TypeKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TypeKind {
    Void,
    /// One byte that holds 0 or 1.
    Bool,
    /// Types that differ only in sign, and so may alias, have the same `rank`.
    Int {
        signed: bool,
        rank: u8,
    },
    Float,
    Pointer(TypeId),
    Array {
        element: TypeId,
        length: u64,
    },
    /// A complex number is a record of two floats. `member_align` is the greatest alignment of a member, which
    /// calling conventions use in place of an alignment put on the whole record.
    Record {
        is_union: bool,
        fields: Vec<Field>,
        member_align: u64,
    },
    Function,
}

/// A named or anonymous member. Unnamed bit-fields are padding and are left out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: String,
    pub ty: TypeId,
    pub bit_offset: u64,
    /// `Some` for a bit-field.
    pub bit_width: Option<Width>,
}

/// The type through which memory is accessed, where the language lets compilers rely on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AccessType {
    /// For a bit-field, a member of a union or an element of a `char` member, the struct or union around it.
    pub scalar: TypeId,
    /// For `p->a.b[i].c`, the struct that `p` points to and the offset of `c` in it, taking each index as zero.
    pub member_of: Option<(TypeId, u64)>,
}

impl AccessType {
    /// For an access to the first byte of `record` that stands for a copy of all of it.
    pub fn whole(record: TypeId) -> AccessType {
        AccessType { scalar: record, member_of: Some((record, 0)) }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Types(Vec<Type>, Null);

/// What a pointer of all zeros stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Null {
    #[default]
    Nothing,
    Memory,
}

impl Types {
    /// Whether an object may lie at address zero, so that an access says nothing of its pointer.
    pub fn zero_is_memory(&self) -> bool {
        self.1 == Null::Memory
    }

    pub fn make_zero_memory(&mut self) {
        self.1 = Null::Memory;
    }
}

impl std::ops::Index<TypeId> for Types {
    type Output = Type;

    fn index(&self, id: TypeId) -> &Type {
        &self.0[id.index()]
    }
}

impl std::ops::IndexMut<TypeId> for Types {
    fn index_mut(&mut self, id: TypeId) -> &mut Type {
        &mut self.0[id.index()]
    }
}

impl Types {
    pub fn add(&mut self, ty: Type) -> TypeId {
        self.0.push(ty);
        TypeId::from_index(self.0.len() - 1)
    }

    /// The width of the IR value that holds a scalar of this type; `None` for other types.
    pub fn scalar_width(&self, id: TypeId) -> Option<Width> {
        let scalar =
            matches!(self[id].kind, TypeKind::Bool | TypeKind::Int { .. } | TypeKind::Float | TypeKind::Pointer(_));
        scalar.then(|| self[id].size as Width * 8)
    }

    pub fn is_aggregate(&self, id: TypeId) -> bool {
        matches!(self[id].kind, TypeKind::Array { .. } | TypeKind::Record { .. })
    }

    /// Only a concrete run holds such an access to its type.
    pub fn names_container(&self, access: AccessType) -> bool {
        self.is_aggregate(access.scalar)
    }

    /// Whether accesses through these two types may touch the same bytes of one object.
    pub fn may_alias(&self, a: AccessType, b: AccessType) -> bool {
        let within = |(inner, at): (TypeId, u64), (outer, offset): (TypeId, u64)| {
            offset >= at && self.holds_at(outer, offset - at, &|ty| ty == inner)
        };
        let members = a.member_of.zip(b.member_of);
        self.names_container(a)
            || self.names_container(b)
            || self.compatible(a.scalar, b.scalar) && members.is_none_or(|(a, b)| within(a, b) || within(b, a))
    }

    /// As [`may_alias`](Self::may_alias), and an access that names a container is held to that container.
    pub(crate) fn may_meet(&self, a: AccessType, b: AccessType) -> bool {
        let outer = |access: AccessType| access.member_of.map_or(access.scalar, |(record, _)| record);
        let reaches = |container: AccessType, other: AccessType| {
            let whole = outer(container);
            // A path that passes no union does not lead into one, but a bit-field's access covers its neighbours.
            let is_outside = other.member_of.is_some()
                && !self.names_container(other)
                && container.member_of.is_none()
                && !self.has_part(whole, &|ty| self.has_bit_fields(ty));
            let is_buffer =
                |ty: TypeId| matches!(self[ty].kind, TypeKind::Array { element, .. } if self[element].size == 1);
            if let (Some(_), Some((record, offset)), false) =
                (container.member_of, other.member_of, self.names_container(other))
            {
                return self.contains(whole, record) || self.encloses(record, offset, whole);
            }
            if is_outside {
                let hides = |ty: TypeId| self.is_union(ty) && self.contains(ty, outer(other));
                return self.has_part(whole, &hides);
            }
            self.has_part(whole, &|ty| {
                self.compatible(ty, outer(other)) || is_buffer(ty) && !self.is_aggregate(outer(other))
            }) || self.contains(outer(other), whole)
                || !self.is_aggregate(outer(other)) && self.has_part(whole, &|ty| self.has_bit_fields(ty))
        };
        match (self.names_container(a), self.names_container(b)) {
            (false, false) => self.may_alias(a, b),
            (true, _) => reaches(a, b),
            (_, true) => reaches(b, a),
        }
    }

    /// Whether the byte at an offset of `outer` lies in a part of the type `inner`, taking each index as zero.
    fn encloses(&self, outer: TypeId, offset: u64, inner: TypeId) -> bool {
        outer == inner
            || match &self[outer].kind {
                &TypeKind::Array { element, .. } => {
                    self.encloses(element, offset.checked_rem(self[element].size).unwrap_or(0), inner)
                }
                TypeKind::Record { fields, .. } => fields.iter().any(|field| {
                    let (start, size) = (field.bit_offset / 8, self[field.ty].size);
                    offset >= start
                        && (offset < start + size || size == 0)
                        && self.encloses(field.ty, offset - start, inner)
                }),
                _ => false,
            }
    }

    fn has_part(&self, outer: TypeId, wanted: &dyn Fn(TypeId) -> bool) -> bool {
        wanted(outer)
            || match &self[outer].kind {
                &TypeKind::Array { element, .. } => self.has_part(element, wanted),
                TypeKind::Record { fields, .. } => fields.iter().any(|field| self.has_part(field.ty, wanted)),
                _ => false,
            }
    }

    fn is_union(&self, ty: TypeId) -> bool {
        matches!(self[ty].kind, TypeKind::Record { is_union: true, .. })
    }

    fn has_bit_fields(&self, ty: TypeId) -> bool {
        matches!(&self[ty].kind, TypeKind::Record { fields, .. } if fields.iter().any(|field| field.bit_width.is_some()))
    }

    /// Types that differ in sign alone, and `void *` with any pointer, as compilers allow.
    pub fn compatible(&self, a: TypeId, b: TypeId) -> bool {
        match (&self[a].kind, &self[b].kind) {
            (TypeKind::Int { rank, .. }, TypeKind::Int { rank: other, .. }) => rank == other,
            (&TypeKind::Pointer(a), &TypeKind::Pointer(b)) => {
                [a, b].iter().any(|&target| self[target].kind == TypeKind::Void) || self.compatible(a, b)
            }
            // A length of zero is one that is left open, or is not constant.
            (&TypeKind::Array { element: a, length: m }, &TypeKind::Array { element: b, length: n }) => {
                (m == n || m == 0 || n == 0) && self.compatible(a, b)
            }
            _ => a == b,
        }
    }

    /// Whether `outer` is `inner`, or has one anywhere among its elements and members.
    pub fn contains(&self, outer: TypeId, inner: TypeId) -> bool {
        outer == inner
            || match &self[outer].kind {
                &TypeKind::Array { element, .. } => self.contains(element, inner),
                TypeKind::Record { fields, .. } => {
                    fields.iter().any(|field| field.bit_width.is_none() && self.contains(field.ty, inner))
                }
                _ => false,
            }
    }

    /// Whether an object of a type that is `wanted` starts at this offset of an `outer`.
    pub fn holds_at(&self, outer: TypeId, offset: u64, wanted: &dyn Fn(TypeId) -> bool) -> bool {
        offset == 0 && wanted(outer)
            || match &self[outer].kind {
                &TypeKind::Array { element, .. } => {
                    self.holds_at(element, offset.checked_rem(self[element].size).unwrap_or(0), wanted)
                }
                TypeKind::Record { fields, .. } => fields.iter().any(|field| {
                    let (start, size) = (field.bit_offset / 8, self[field.ty].size);
                    // Nothing can point to a bit-field.
                    field.bit_width.is_none()
                        && offset >= start
                        && (offset < start + size || size == 0)
                        && self.holds_at(field.ty, offset - start, wanted)
                }),
                _ => false,
            }
    }

    /// For each byte of the type, the bits that no member covers.
    pub fn padding(&self, id: TypeId) -> Vec<u8> {
        let ty = &self[id];
        match &ty.kind {
            TypeKind::Array { element, length } => self.padding(*element).repeat(*length as usize),
            TypeKind::Record { fields, .. } => {
                let mut padding = vec![0xff; ty.size as usize];
                for field in fields {
                    if let Some(width) = field.bit_width {
                        for bit in field.bit_offset..field.bit_offset + u64::from(width) {
                            if let Some(byte) = padding.get_mut((bit / 8) as usize) {
                                *byte &= !(1 << (bit % 8));
                            }
                        }
                    } else {
                        let covered = padding.iter_mut().skip((field.bit_offset / 8) as usize);
                        covered.zip(self.padding(field.ty)).for_each(|(byte, inner)| *byte &= inner);
                    }
                }
                padding
            }
            _ => vec![0; ty.size as usize],
        }
    }
}
