//! C types for the driver that travel exactly as the source's do. Every pointer is a `void *`.

use std::collections::BTreeMap;

use lockstep_semantics::types::{TypeId, TypeKind, Types};

pub struct CTypes<'a> {
    types: &'a Types,
    definitions: BTreeMap<TypeId, String>,
}

impl<'a> CTypes<'a> {
    pub fn new(types: &'a Types) -> Self {
        Self { types, definitions: BTreeMap::new() }
    }

    pub fn definitions(&self) -> String {
        self.definitions.values().map(String::as_str).collect()
    }

    pub fn name(&mut self, id: Option<TypeId>) -> String {
        let Some(id) = id else { return "void".into() };
        let ty = &self.types[id];
        match ty.kind {
            TypeKind::Void | TypeKind::Function => "void".into(),
            TypeKind::Bool => "uint8_t".into(),
            TypeKind::Int { .. } if ty.size == 16 => "__int128".into(),
            TypeKind::Int { signed, .. } => format!("{}int{}_t", if signed { "" } else { "u" }, ty.size * 8),
            TypeKind::Float => float(ty.size).into(),
            TypeKind::Pointer(_) => "void *".into(),
            TypeKind::Array { .. } | TypeKind::Record { .. } => {
                // A convention looks only at size, alignment, and whether all members are floats of one size.
                let align = if let TypeKind::Record { member_align, .. } = ty.kind { member_align } else { ty.align };
                let member = match self.float_size(id) {
                    Some(size) => format!("{} parts[{}]", float(size), ty.size / size),
                    None => format!("_Alignas({}) unsigned char bytes[{}]", align.max(1), ty.size),
                };
                self.definitions.insert(id, format!("struct aggregate{} {{ {member}; }};\n", id.0));
                format!("struct aggregate{}", id.0)
            }
        }
    }

    /// The size of the floats that a type is made of, without padding, if it is.
    fn float_size(&self, id: TypeId) -> Option<u64> {
        match &self.types[id].kind {
            TypeKind::Float => Some(self.types[id].size),
            TypeKind::Array { element, .. } => self.float_size(*element),
            TypeKind::Record { fields, .. } => {
                let size = self.float_size(fields.first()?.ty)?;
                let is_dense = self.types.padding(id).iter().all(|&byte| byte == 0);
                (is_dense && fields.iter().all(|field| self.float_size(field.ty) == Some(size))).then_some(size)
            }
            _ => None,
        }
    }
}

fn float(size: u64) -> &'static str {
    match size {
        2 => "_Float16",
        4 => "float",
        8 => "double",
        _ => "long double",
    }
}
