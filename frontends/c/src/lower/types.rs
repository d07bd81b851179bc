//! C's types as the core sees them.

use std::sync::Arc;

use lockstep_semantics::module::Signature;
use lockstep_semantics::types::{Field, Type, TypeId, TypeKind, Types};
use rustc_hash::FxHashMap;

use crate::types::{Kind, Length, Ty, TypeTable};

/// Types with one key are the same to the core.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    Named(Ty),
    Pointer(TypeId),
    Array(TypeId, u64),
    Function,
}

/// A mask of this many bytes is written into the IR.
pub const MAX_MASK_BYTES: u64 = 1 << 20;

pub struct TypeMap<'u> {
    table: &'u TypeTable,
    types: Types,
    ids: FxHashMap<Key, TypeId>,
    /// Records that lack their fields. Filling them in a loop keeps long chains of pointers off the stack.
    unfilled: Vec<(Ty, TypeId)>,
    paddings: FxHashMap<TypeId, Option<Arc<[u8]>>>,
}

impl<'u> TypeMap<'u> {
    pub fn new(table: &'u TypeTable) -> Self {
        let (ids, paddings) = Default::default();
        Self { table, types: Types::default(), ids, unfilled: Vec::new(), paddings }
    }

    pub fn all(&self) -> &Types {
        &self.types
    }

    pub fn finish(self) -> Types {
        self.types
    }

    pub fn id(&mut self, ty: Ty) -> TypeId {
        let id = self.shallow(ty);
        while let Some((record, unfilled)) = self.unfilled.pop() {
            let members = self.table.members(record).iter().map(|member| Field {
                name: member.name.clone(),
                ty: self.shallow(member.ty),
                bit_offset: member.bit_offset,
                bit_width: member.bit_width,
            });
            let members = members.collect();
            if let TypeKind::Record { fields, .. } = &mut self.types[unfilled].kind {
                *fields = members;
            }
        }
        id
    }

    pub fn array(&mut self, element: Ty, length: u64) -> TypeId {
        let id = self.id(element);
        let (name, size) = (format!("{}[{length}]", self.types[id].name), self.types[id].size * length);
        let ty = Type { name, size, align: self.types[id].align, kind: TypeKind::Array { element: id, length } };
        *self.ids.entry(Key::Array(id, length)).or_insert_with(|| self.types.add(ty))
    }

    pub fn signature(&mut self, params: &[Ty], result: Ty, variadic_after: Option<usize>) -> Signature {
        let params = params.iter().map(|&ty| self.id(ty)).collect();
        Signature { params, result: (!result.is_void()).then(|| self.id(result)), variadic_after }
    }

    /// `None` if every bit belongs to a member.
    pub fn padding(&mut self, ty: Ty) -> Option<Arc<[u8]>> {
        let id = self.id(ty);
        let mask = || Some(self.types.padding(id)).filter(|mask| mask.iter().any(|&byte| byte != 0)).map(Arc::from);
        self.paddings.entry(id).or_insert_with(mask).clone()
    }

    fn shallow(&mut self, ty: Ty) -> TypeId {
        let (table, ty) = (self.table, self.table.underlying(ty));
        let key = match table.kind(ty) {
            Kind::Pointer(to) => Key::Pointer(self.shallow(to)),
            Kind::Array(element, Length::Fixed(length)) | Kind::Vector(element, length) => {
                Key::Array(self.shallow(element), length)
            }
            Kind::Array(element, _) => Key::Array(self.shallow(element), 0),
            Kind::Function(_) => Key::Function,
            _ => Key::Named(ty),
        };
        if let Some(&id) = self.ids.get(&key) {
            return id;
        }
        let record = |is_union, fields, member_align| TypeKind::Record { is_union, fields, member_align };
        let kind = match (key, table.kind(ty)) {
            (Key::Pointer(to), _) => TypeKind::Pointer(to),
            (Key::Array(element, length), _) => TypeKind::Array { element, length },
            (Key::Function, _) => TypeKind::Function,
            (_, Kind::Bool) => TypeKind::Bool,
            (_, Kind::Int { rank, signed }) => TypeKind::Int { signed, rank },
            (_, Kind::Float(_)) => TypeKind::Float,
            (_, Kind::Complex(part)) => {
                let (ty, width) = (self.shallow(part), u64::from(table.width(part)));
                let field = |name: &str, bit_offset| Field { name: name.into(), ty, bit_offset, bit_width: None };
                record(false, vec![field("real", 0), field("imag", width)], table.align(part))
            }
            (_, Kind::Record(id)) => {
                record(table.records[id.index()].is_union, Vec::new(), table.records[id.index()].member_align)
            }
            (_, Kind::Opaque(_)) => record(false, Vec::new(), 1),
            _ => TypeKind::Void,
        };
        let size = table.size(ty).filter(|_| !matches!(kind, TypeKind::Void | TypeKind::Function)).unwrap_or(0);
        let name = if key == Key::Function { "function".into() } else { table.spell(ty) };
        let id = self.types.add(Type { name, size, align: table.align(ty), kind });
        self.ids.insert(key, id);
        if table.record(ty).is_some_and(|record| record.size.is_some()) {
            self.unfilled.push((ty, id));
        }
        id
    }
}
