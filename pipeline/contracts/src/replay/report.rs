//! An input in the words of the source.

use std::ops::Range;
use std::sync::Arc;

use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::contract::{Contract, STATE_PREFIX};
use lockstep_semantics::module::Linkage;
use lockstep_semantics::types::{TypeId, TypeKind, Types};

use super::Input;
use crate::Specification;
use crate::layout::{Kind, Layout};

/// Memory is named after a pointer that is at most so far before it.
const REACH: u64 = 1 << 16;
const MOST_BINDINGS: usize = 40;

/// The scalar that holds some byte.
struct Element {
    name: String,
    address: u64,
    ty: TypeId,
}

impl Element {
    /// Narrows a whole to its part at an address, as far as a part of this type, if one is given.
    fn narrowed(mut self, types: &Types, address: u64, wanted: Option<TypeId>) -> Self {
        while wanted != Some(self.ty) || self.address != address {
            let offset = address - self.address;
            let (step, start, ty) = match &types[self.ty].kind {
                &TypeKind::Array { element, .. } if types[element].size > 0 => {
                    let index = offset / types[element].size;
                    (format!("[{index}]"), index * types[element].size, element)
                }
                TypeKind::Record { fields, .. } => {
                    let holds =
                        |start: u64, ty: TypeId| offset.checked_sub(start).is_some_and(|it| it < types[ty].size);
                    let Some(field) = fields.iter().find(|it| holds(it.bit_offset / 8, it.ty)) else { break };
                    let dot = if self.name.is_empty() || self.name.ends_with('>') || field.name.is_empty() {
                        ""
                    } else {
                        "."
                    };
                    (format!("{dot}{}", field.name), field.bit_offset / 8, field.ty)
                }
                _ => break,
            };
            self = Self { name: self.name + &step, address: self.address + start, ty };
        }
        self
    }
}

fn in_global(spec: &Specification<'_>, layout: &Layout, address: u64, wanted: Option<TypeId>) -> Option<Element> {
    let global = layout.holding(address)?;
    let (symbol, ty) = (&spec.module[global.id], spec.module.data(global.id)?.ty);
    // The members of a section are symbols, which need no more name than their own.
    let is_section = symbol.linkage == Linkage::Anonymous && spec.module.types[ty].name == symbol.name;
    let name = if is_section { "" } else { symbol.name.trim_start_matches(STATE_PREFIX) };
    let element =
        Element { name: name.into(), address: global.start, ty }.narrowed(&spec.module.types, address, wanted);
    (!element.name.is_empty()).then_some(element)
}

pub fn name_at(spec: &Specification<'_>, layout: &Layout, bytes: &Range<u64>) -> String {
    let count = bytes.end - bytes.start;
    let numbered = || format!("{count} byte{} at {:#x}", if count == 1 { "" } else { "s" }, bytes.start);
    in_global(spec, layout, bytes.start, None).map_or_else(numbered, |element| element.name)
}

fn number(value: u128) -> String {
    if value < 0x1_0000 { value.to_string() } else { format!("{value:#x}") }
}

pub fn shown(spec: &Specification<'_>, layout: &Layout, ty: TypeId, value: Bits) -> String {
    let address = value.value() as u64;
    match spec.module.types[ty].kind {
        TypeKind::Int { signed: true, .. } if spec.has_pointers => value.signed().to_string(),
        TypeKind::Pointer(to) => {
            let function = layout.holding(address).filter(|global| spec.module.function(global.id).is_some());
            let object =
                || in_global(spec, layout, address, Some(to)).filter(|it| it.address == address).map(|it| it.name);
            let name = function.map(|global| spec.module[global.id].name.clone()).or_else(object);
            name.map_or_else(|| number(value.value()), |name| format!("&{name}"))
        }
        _ => number(value.value()),
    }
}

/// The element at an address outside the globals, by way of the nearest pointer before it.
fn through_pointer(types: &Types, pointers: &[Element], address: u64) -> Option<Element> {
    let before = pointers.iter().filter(|it| address.wrapping_sub(it.address) < REACH && types[it.ty].size > 0);
    let Element { name, address: start, ty } = before.min_by_key(|it| address - it.address)?;
    let index = (address - start) / types[*ty].size;
    let is_record = matches!(types[*ty].kind, TypeKind::Record { .. });
    let name = if index == 0 && is_record { format!("{name}->") } else { format!("{name}[{index}]") };
    Some(Element { name, address: start + index * types[*ty].size, ty: *ty }.narrowed(types, address, None))
}

/// `read` has the address and size of each read of memory that the run had not written.
pub fn bindings(
    spec: &Specification<'_>,
    contract: &Contract,
    input: &Input,
    read: &[(u64, u64)],
    unknowns: &[(Option<Arc<str>>, Bits)],
) -> Vec<(String, String)> {
    let (types, layout, mut bindings, mut pointers) = (&spec.module.types, &input.layout, Vec::new(), Vec::new());
    let mut bind = |pointers: &mut Vec<Element>, name: String, ty: TypeId, value: u128| {
        if let TypeKind::Pointer(to) = types[ty].kind {
            pointers.push(Element { name: name.clone(), address: value as u64, ty: to });
        }
        let binding = (name, shown(spec, layout, ty, Bits::new(types[ty].size.clamp(1, 16) as Width * 8, value)));
        if !bindings.contains(&binding) && (bindings.len() < MOST_BINDINGS || !spec.has_pointers) {
            bindings.push(binding);
        }
    };
    if let Some((function, definition)) = spec.defined(contract.function) {
        for ((param, &ty), &value) in definition.params.iter().zip(&function.signature.params).zip(&input.arguments) {
            bind(&mut pointers, param.name.clone(), ty, value);
        }
    }
    let special = input.bytes.iter().filter(|entry| *entry.1 != input.filler).map(|entry| *entry.0);
    let is_special = |&address: &u64| input.number(address, 1) != input.filler.into();
    let touched = read.iter().flat_map(|&(start, size)| (0..size).map(move |offset| start.wrapping_add(offset)));
    let addresses: Vec<u64> = if spec.has_pointers { touched.filter(is_special).collect() } else { special.collect() };
    for address in addresses {
        let is_hidden =
            layout.holding(address).is_some_and(|it| it.kind == Kind::State && spec.module[it.id].name.contains(' '));
        let element = in_global(spec, layout, address, None).or_else(|| through_pointer(types, &pointers, address));
        if let Some(Element { name, address, ty }) = element.filter(|_| !is_hidden) {
            bind(&mut pointers, name, ty, input.number(address, types[ty].size));
        }
    }
    let named =
        unknowns.iter().filter(|it| it.1.value() != 0).filter_map(|(name, value)| Some((name.as_deref()?, value)));
    bindings.extend(named.take(MOST_BINDINGS).map(|(name, value)| (name.to_owned(), number(value.value()))));
    let has_memory = if spec.has_pointers { !read.is_empty() } else { !layout.globals.is_empty() };
    bindings.extend(has_memory.then(|| ("every other byte".into(), input.filler.to_string())));
    bindings
}
