//! Where the members of structs and unions go, as the ARM procedure call standards say.

use lockstep_semantics::bits::Width;

use crate::types::{Kind, Length, Ty, TypeTable};

#[derive(Clone, Debug, Default)]
pub struct Record {
    /// As C spells the type.
    pub name: String,
    pub is_union: bool,
    /// Without unnamed bit-fields.
    pub members: Vec<Member>,
    /// `None` until it is defined.
    pub size: Option<u64>,
    pub align: u64,
    pub member_align: u64,
    pub may_alias: bool,
    pub holds_vector: bool,
    pub holds_volatile: bool,
    /// It is a union, or has one among its members.
    pub holds_union: bool,
    pub opaque: Option<&'static str>,
    pub depth: u32,
}

#[derive(Clone, Debug)]
pub struct Member {
    /// Empty for an anonymous struct or union.
    pub name: String,
    pub ty: Ty,
    pub bit_offset: u64,
    pub bit_width: Option<Width>,
    pub align: u64,
}

/// A member as it is declared.
pub struct Declared<'s> {
    pub name: &'s str,
    pub ty: Ty,
    pub bit_width: Option<Width>,
    pub packed: bool,
    pub aligned: Option<u64>,
}

/// What attributes and `#pragma pack` ask of a whole record.
#[derive(Clone, Copy, Default)]
pub struct Packing {
    pub packed: bool,
    pub aligned: Option<u64>,
    pub limit: Option<u64>,
}

/// Offsets in bits must fit 64 bits.
const MAX_RECORD_BYTES: u64 = 1 << 60;

impl Record {
    pub fn new(is_union: bool, tag: &str) -> Self {
        let name = format!("{} {tag}", if is_union { "union" } else { "struct" });
        Self { name, is_union, holds_union: is_union, align: 1, member_align: 1, ..Self::default() }
    }

    pub fn lay_out(&mut self, declared: &[Declared], packing: Packing, types: &TypeTable) {
        let limited = |align: u64| packing.limit.map_or(align, |limit| align.min(limit));
        let mut end = 0u64;
        for member in declared {
            let flexible = matches!(types.kind(member.ty), Kind::Array(_, Length::Unknown));
            let size = if flexible { Some(0) } else { types.size(member.ty) };
            self.opaque = self.opaque.or(types.opaque(member.ty));
            let Some(size) = size.filter(|&size| size < MAX_RECORD_BYTES - end / 8) else {
                self.opaque = self.opaque.or(Some("a struct of variable or enormous size"));
                return;
            };
            let (natural, packed) = (types.align(member.ty), packing.packed || member.packed);
            let asked = member.aligned.unwrap_or(1);
            let mut align = limited(if packed { asked } else { natural.max(asked) });
            let mut offset = if self.is_union { 0 } else { end };
            match member.bit_width.map(u64::from) {
                None => offset = offset.next_multiple_of(align * 8),
                Some(0) => {
                    align = natural.max(asked);
                    offset = offset.next_multiple_of(align * 8);
                }
                Some(width) => {
                    if member.aligned.is_some() {
                        offset = offset.next_multiple_of(limited(asked) * 8);
                    }
                    if packing.limit.is_some() {
                        align = limited(natural.max(asked));
                    } else if !packed && offset % (natural * 8) + width > size * 8 {
                        offset = offset.next_multiple_of(natural * 8);
                    }
                }
            }
            end = end.max(offset + member.bit_width.map_or(size * 8, u64::from));
            self.member_align = self.member_align.max(align);
            self.holds_vector |= types.holds_vector(member.ty);
            self.holds_volatile |= types.holds_volatile(member.ty);
            let innermost = std::iter::successors(Some(member.ty), |&ty| types.element(ty)).last();
            self.holds_union |= innermost.and_then(|ty| types.record(ty)).is_some_and(|inner| inner.holds_union);
            self.depth = self.depth.max(types.depth(member.ty) + 1);
            if member.bit_width.is_none() || !member.name.is_empty() {
                let (name, bit_width) = (member.name.into(), member.bit_width);
                self.members.push(Member { name, ty: member.ty, bit_offset: offset, bit_width, align });
            }
        }
        self.align = self.member_align.max(packing.aligned.unwrap_or(1));
        self.size = self.opaque.is_none().then(|| end.div_ceil(8).next_multiple_of(self.align));
    }
}

impl TypeTable {
    /// The indices that lead to a member, through any anonymous structs and unions.
    pub fn find_member(&self, ty: Ty, name: &str) -> Option<Vec<usize>> {
        self.members(ty).iter().enumerate().find_map(|(index, member)| {
            let mut path = match member.name.as_str() {
                "" => self.find_member(member.ty, name)?,
                own => (own == name).then(Vec::new)?,
            };
            path.insert(0, index);
            Some(path)
        })
    }
}
