//! What one source has to do with a linked image, which holds the symbols of all.

use std::collections::HashSet;

use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::module::{Data, Function, Initial, Linkage, Module, Symbol, SymbolKind};

use crate::machine;

/// The names of the statics that the object has of this source. Compilers add to a name before or after a dot.
pub fn local_names<'a>(object: &'a machine::Object, source: &str) -> HashSet<&'a str> {
    object.local_symbols_of(source).flat_map(|symbol| symbol.name.split('.')).collect()
}

/// Of a linked image, the part that a source has to do with.
pub fn narrow(whole: &machine::Object, module: &Module) -> machine::Object {
    let (mut defines, mut declares) = (Vec::new(), Vec::new());
    for symbol in &module.symbols {
        match symbol.linkage {
            Linkage::External if is_definition(symbol) => defines.push(&*symbol.name),
            Linkage::External | Linkage::Weak | Linkage::Inline => declares.push(&*symbol.name),
            Linkage::Internal | Linkage::InFunction(_) | Linkage::Anonymous => {}
        }
    }
    whole.excerpt(&module.source.path, &defines, &declares)
}

pub fn is_definition(symbol: &Symbol) -> bool {
    match &symbol.kind {
        SymbolKind::Function(function) => function.definition.is_some(),
        SymbolKind::Data(data) => !matches!(data.initial, Initial::Elsewhere),
        SymbolKind::Alias(_) => true,
    }
}

/// Turns into declarations the definitions in whose place the linker took another source's.
pub fn drop_replaced(module: &mut Module, object: &machine::Object, flags: &[String]) {
    if !object.is_linked() {
        return;
    }
    let has_commons = flags
        .iter()
        .rfind(|flag| matches!(&***flag, "-fcommon" | "-fno-common"))
        .is_some_and(|flag| flag == "-fcommon");
    let image = object.image();
    for id in module.ids() {
        let symbol = &module[id];
        let is_tentative = matches!(&symbol.kind, SymbolKind::Data(data) if matches!(data.initial, Initial::Zero));
        let is_common = has_commons && is_tentative && symbol.linkage == Linkage::External;
        if symbol.linkage != Linkage::Weak && !is_common {
            continue;
        }
        let Some(taken) = image.symbol(&symbol.name) else { continue };
        let is_replaced = match &symbol.kind {
            SymbolKind::Data(data) if is_common => {
                !image[taken.region].bytes.is_empty() || data.size != Some(taken.size)
            }
            _ if taken.exported && !object.is_weak(&symbol.name) => true,
            _ => object.is_in_scope(taken) == Some(false),
        };
        if is_replaced {
            module.symbols[id.index()].kind = declaration_of(&module[module.resolve(id)].kind);
        }
    }
}

fn declaration_of(definition: &SymbolKind) -> SymbolKind {
    match definition {
        SymbolKind::Function(function) => SymbolKind::Function(Function { definition: None, ..function.clone() }),
        SymbolKind::Data(data) => SymbolKind::Data(Data { initial: Initial::Elsewhere, ..data.clone() }),
        SymbolKind::Alias(_) => definition.clone(),
    }
}
