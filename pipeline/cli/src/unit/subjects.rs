//! What gets a row: the functions and data of a unit, each with its bytes.

use std::collections::{HashMap, HashSet};

use lockstep_checker::Unit;
use lockstep_reports::HASH_DIGITS;
use lockstep_semantics::image::{ImageSymbol, ObjectCode, RegionKind};
use lockstep_semantics::ir::Site;
use lockstep_semantics::module::{Initial, Linkage, SymbolId};
use lockstep_store::{Footprint, Key, Kind};

use super::Loaded;
use crate::machine;
use crate::unit::Item;

/// In a linked image, the hidden subject whose bytes are those that a source accounts for without a symbol.
pub const UNNAMED_BYTES: &str = "<literals>";

/// A subject, with the reason why source and object do not match on it, if they do not.
pub type Listed = (Item, Option<String>);

/// The functions that an object defines, in the order of their addresses. Of several names, the plainest is first.
fn function_symbols(object: &machine::Object) -> Vec<&ImageSymbol> {
    let image = object.image();
    let is_defined = |symbol: &ImageSymbol| image[symbol.region].kind != RegionKind::External;
    let mut symbols: Vec<_> = image.symbols.iter().filter(|symbol| symbol.is_function && is_defined(symbol)).collect();
    // The second name of a secure entry function tells the linker to make a gateway under the first.
    let is_gateway_target = |symbol: &ImageSymbol| {
        let entry = symbol.name.strip_prefix("__acle_se_").and_then(|name| image.symbol(name));
        entry.is_some_and(|entry| object.is_linked() || (entry.region, entry.offset) == (symbol.region, symbol.offset))
    };
    symbols.retain(|symbol| !is_gateway_target(symbol));
    symbols.sort_by_key(|symbol| (symbol.region, symbol.offset, object.is_weak(&symbol.name), !symbol.exported));
    symbols
}

fn footprint(object: &machine::Object, symbol: &ImageSymbol) -> Footprint {
    let mut footprint = Footprint::default();
    footprint.size = symbol.size;
    if let Some(base) = object.image()[symbol.region].address {
        let start = base.wrapping_add(symbol.offset) & !u64::from(symbol.is_function);
        footprint.addresses.push(start..start.saturating_add(symbol.size));
    }
    footprint
}

fn functions(object: &machine::Object, symbols: &[&ImageSymbol]) -> Vec<Item> {
    let mut counted = HashSet::new();
    let mut subjects = Vec::new();
    for &symbol in symbols {
        let mut subject = Item::named(&symbol.name, if symbol.exported { Kind::Function } else { Kind::Internal });
        subject.isa = object.isa_of(symbol).to_owned();
        subject.footprint = footprint(object, symbol);
        if !counted.insert((symbol.region, symbol.offset, symbol.size)) {
            subject.footprint.size = 0;
        }
        if !symbol.exported {
            subject.footprint.is_static = true;
            let callers = object.callers(symbol);
            subject.footprint.callers = callers.map(|callers| callers.iter().map(|it| it.name.clone()).collect());
        }
        subjects.push(subject);
    }
    subjects
}

/// The functions that an object defines for others, in the order of their addresses.
pub fn exported_functions(object: &machine::Object) -> Vec<Item> {
    let mut symbols = function_symbols(object);
    symbols.retain(|symbol| symbol.exported);
    functions(object, &symbols)
}

/// What `--function` names. The callers that may answer for a static among it are checked too, without rows.
pub fn select(mut subjects: Vec<Listed>, is_selected: impl Fn(&Item) -> bool) -> Vec<Listed> {
    let by_name: HashMap<&str, &Item> = subjects.iter().map(|(subject, _)| (&*subject.name, subject)).collect();
    let mut pending: Vec<&Item> = by_name.values().copied().filter(|subject| is_selected(subject)).collect();
    let mut needed = HashSet::new();
    while let Some(subject) = pending.pop() {
        if needed.insert(subject.name.clone()) {
            let callers = subject.footprint.callers.iter().flatten();
            pending.extend(callers.filter_map(|name| by_name.get(name.as_str())));
        }
    }
    subjects.retain(|(subject, _)| needed.contains(&subject.name));
    for (subject, _) in subjects.iter_mut().filter(|(subject, _)| !is_selected(subject)) {
        subject.kind = Kind::Internal;
        subject.footprint.is_static = false;
    }
    subjects
}

/// `f` for `f.constprop.0`.
pub(super) fn stem(name: &str) -> &str {
    name.split('.').next().unwrap_or(name)
}

impl Loaded {
    /// In a linked image this is only what the source contributes and the linker kept.
    pub fn subjects(&self, unit: &Unit, linked: bool) -> Vec<Listed> {
        let module = &self.module;
        let at_file_scope = |id: &SymbolId| !matches!(module[*id].linkage, Linkage::InFunction(_) | Linkage::Anonymous);
        let by_name: HashMap<_, _> =
            module.ids().filter(at_file_scope).map(|id| (module[id].name.as_str(), id)).collect();
        let is_defined = |id: SymbolId| module.function(id).is_some_and(|function| function.definition.is_some());
        let is_exported = |id: SymbolId| matches!(module[id].linkage, Linkage::External | Linkage::Weak);
        let definition = |name: &str| by_name.get(name).copied().filter(|&id| is_defined(id));
        let by_stem: HashMap<_, _> =
            module.ids().filter(|&id| is_defined(id)).map(|id| (stem(&module[id].name), id)).collect();
        let original = |name: &str| definition(name).or(definition(stem(name))).or(by_stem.get(stem(name)).copied());
        let is_ours = |symbol: &&ImageSymbol| match definition(&symbol.name) {
            _ if !linked => true,
            // At link time a compiler may export a static, under a name of its own.
            Some(id) if symbol.exported => is_exported(id) || symbol.name.contains('.'),
            None if symbol.exported && symbol.name.contains(".lto_priv.") => original(&symbol.name).is_some(),
            _ if symbol.exported || symbol.name.contains('@') || self.object.is_veneer(symbol) => false,
            // LLD lists the symbols of an object that names no source with those of the one before it.
            _ if original(&symbol.name).is_none() && !symbol.name.starts_with("OUTLINED_FUNCTION_") => false,
            id => self.object.is_in_scope(symbol).unwrap_or(id.is_some()),
        };
        let symbols: Vec<_> = function_symbols(&self.object).into_iter().filter(is_ours).collect();
        let mut subjects = Vec::new();
        for (mut subject, symbol) in functions(&self.object, &symbols).into_iter().zip(&symbols) {
            let id = original(&subject.name);
            subject.footprint.hash = Some(self.hash(id, symbol));
            subjects.push(match (definition(&subject.name), subject.kind) {
                (None, Kind::Function) if !linked => {
                    let path = &module.source.path;
                    let mismatch = format!("the object exports {}, which {path} does not define", subject.name);
                    (subject, Some(mismatch))
                }
                _ => (self.locate(subject, id), None),
            });
        }
        let in_object: HashSet<_> = symbols.iter().filter(|it| it.exported).map(|it| it.name.as_str()).collect();
        let is_absent = |id: &SymbolId| is_defined(*id) && is_exported(*id) && !in_object.contains(&*module[*id].name);
        for id in module.ids().filter(|id| !linked && is_absent(id)) {
            let mismatch =
                format!("{} defines {}, which the object does not export", module.source.path, module[id].name);
            subjects.retain(|(subject, _)| subject.name != module[id].name);
            subjects.push((self.locate(Item::named(&module[id].name, Kind::Function), Some(id)), Some(mismatch)));
        }
        for global in unit.globals() {
            let mut subject = Item::named(&global.name, Kind::Data);
            subject.footprint = global.symbol.map(|symbol| footprint(&self.object, symbol)).unwrap_or_default();
            subject.footprint.hash = global.symbol.map(|symbol| self.hash(Some(global.id), symbol));
            // A symbol's size may leave out the elements of a flexible array member.
            let size = module.data(global.id).and_then(|data| data.size).unwrap_or(0);
            subject
                .footprint
                .addresses
                .iter_mut()
                .for_each(|range| range.end = range.end.max(range.start.saturating_add(size)));
            subjects.push((self.locate(subject, Some(global.id)), None));
        }
        let mut unnamed = Item::named(UNNAMED_BYTES, Kind::Internal);
        if linked {
            unnamed.footprint.addresses = unit.unnamed_bytes();
        }
        if !unnamed.footprint.addresses.is_empty() {
            subjects.push((unnamed, None));
        }
        subjects
    }

    /// Of a definition's words and of its bytes. It stays the same when only other code changes or moves.
    fn hash(&self, id: Option<SymbolId>, symbol: &ImageSymbol) -> String {
        let lines = id.and_then(|id| self.text_of(id)).unwrap_or_default().lines();
        let words: Vec<&str> = lines.filter(|line| !line.starts_with('#')).flat_map(str::split_whitespace).collect();
        let initial = match id.and_then(|id| self.module.data(id)).map(|data| &data.initial) {
            Some(Initial::Bytes { bytes, .. }) => bytes.clone(),
            _ => Vec::new(),
        };
        let hash = Key::of_parts([words.join(" ").into_bytes(), initial, self.object.position_free_bytes(symbol)]);
        format!("{hash:.HASH_DIGITS$}")
    }

    /// From the name of a definition to the last of its text that has a meaning.
    fn text_of(&self, id: SymbolId) -> Option<&str> {
        let Site::Source { start, end } = self.module[id].site else { return None };
        let body = self.module.function(id).and_then(|function| function.definition.as_ref()).map(|it| &it.body);
        let ends = body.into_iter().flat_map(super::listing::sites).filter_map(|site| match site {
            Site::Source { end, .. } => Some(end),
            _ => None,
        });
        self.module.source.text.get(start as usize..ends.fold(end, u32::max) as usize)
    }

    fn locate(&self, mut subject: Item, id: Option<SymbolId>) -> Item {
        let Some(Site::Source { start, .. }) = id.map(|id| self.module[id].site) else { return subject };
        let (file, line) = self.lines.place(&self.module.source, start);
        subject.defined_in = file.to_owned();
        subject.line = line;
        subject
    }
}
