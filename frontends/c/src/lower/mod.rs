//! From the typed tree to a module's symbols.

mod assembly;
mod atomic;
mod builtin;
mod call;
mod choice;
mod claims;
mod complex;
mod conventions;
mod expression;
mod function;
mod library;
mod object;
mod place;
mod promises;
mod sequence;
mod statement;
mod stdio;
mod tidy;
mod types;
mod variadic;
mod volatile;

use lockstep_semantics::contract::Claims;
use lockstep_semantics::ir::{ChoiceId, Site};
use lockstep_semantics::linking::{Directives, SymbolDirectives};
use lockstep_semantics::module::{
    Data, Effects, Function, Initial, InitialPointer, Linkage, Signature, Symbol, SymbolId, SymbolKind,
};
use lockstep_semantics::types::Types;
use lockstep_syntax::SyntaxError;
use lockstep_system::Assembler;
use rustc_hash::FxHashMap;

use self::types::TypeMap;
use crate::ast::{Content, Global, GlobalId, Unit};
use crate::types::{Kind, Length, Quals, Ty};

struct ModuleBuilder<'u> {
    unit: &'u Unit<'u>,
    assembler: Option<&'u dyn Assembler>,
    types: TypeMap<'u>,
    /// `None` while it waits in `pending`.
    symbols: Vec<Option<Symbol>>,
    pending: Vec<(GlobalId, SymbolId)>,
    of_global: FxHashMap<GlobalId, SymbolId>,
    /// The global that each name stands for to the linker. Declarations can share a name through `asm` labels.
    by_link_name: FxHashMap<&'u str, GlobalId>,
    /// Library functions that are called but not declared.
    helpers: FxHashMap<String, SymbolId>,
    /// What the compiler knows of the library functions that are called.
    known_effects: Vec<(SymbolId, Effects)>,
    choices: u32,
    /// Choices that a compiler makes the same way wherever they arise.
    habits: FxHashMap<String, ChoiceId>,
}

pub struct Lowered {
    pub types: Types,
    pub symbols: Vec<Symbol>,
    pub claims: Claims,
    pub directives: SymbolDirectives,
}

/// `is_emitted` says of a static's name whether to lower it even if nothing refers to it.
pub fn unit(
    unit: &Unit,
    shared_names: &[&str],
    is_emitted: &dyn Fn(&str) -> bool,
    assembler: Option<&dyn Assembler>,
) -> Result<Lowered, SyntaxError> {
    let mut module = ModuleBuilder {
        unit,
        assembler,
        types: TypeMap::new(&unit.types),
        symbols: Vec::new(),
        pending: Vec::new(),
        of_global: FxHashMap::default(),
        by_link_name: FxHashMap::default(),
        helpers: FxHashMap::default(),
        known_effects: Vec::new(),
        choices: 0,
        habits: FxHashMap::default(),
    };
    let ids = (0..unit.globals.len()).map(GlobalId::from_index);
    for id in ids.clone().filter(|&id| has_link_name(&unit[id])) {
        let named = module.by_link_name.entry(unit[id].link_name()).or_insert(id);
        if unit[id].is_defined() && (!unit[*named].is_defined() || linkage(&unit[*named]) == Linkage::Inline) {
            *named = id;
        }
    }
    for id in ids.filter(|&id| unit[id].is_defined()) {
        if matches!(linkage(&unit[id]), Linkage::External | Linkage::Weak) || unit[id].kept {
            module.symbol(id);
        }
    }
    let statics = (0..unit.globals.len()).map(GlobalId::from_index).filter(|&id| unit[id].is_defined());
    for id in statics.filter(|&id| matches!(unit[id].linkage, Linkage::Internal | Linkage::InFunction(_))) {
        if is_emitted(unit[id].link_name()) {
            module.symbol(id);
        }
    }
    for name in shared_names {
        let named = module.by_link_name.get(name).copied().filter(|&id| unit[id].linkage != Linkage::Internal);
        named.into_iter().for_each(|id| _ = module.symbol(id));
    }
    let (mut claims, mut next) = (module.claims(), 0);
    while let Some(&(global, symbol)) = module.pending.get(next) {
        module.symbols[symbol.index()] = Some(module.define(global)?);
        next += 1;
    }
    claims.contracts.extend(module.library_contracts());
    let mut symbols: Vec<Symbol> = module.symbols.into_iter().flatten().collect();
    for (id, effects) in module.known_effects {
        if let SymbolKind::Function(function) = &mut symbols[id.index()].kind
            && function.effects == Effects::Any
        {
            function.effects = effects;
        }
    }
    let directives = module.of_global.iter().map(|(&global, &symbol)| (symbol, directives(unit, &unit[global])));
    let directives = directives.filter(|(_, directives)| *directives != Directives::default()).collect();
    let mut types = module.types.finish();
    if unit.globals.iter().any(|global| matches!(&global.content, Content::Function(it) if it.options.zero_is_memory)) {
        types.make_zero_memory();
    }
    Ok(Lowered { types, symbols, claims, directives })
}

fn directives(unit: &Unit, global: &Global) -> Directives {
    let mut directives = Directives::default();
    directives.used = global.kept;
    // GCC passes the text to the assembler, and some sources put flags after the name.
    directives.section = global.section.as_ref().and_then(|text| text.split([',', ' ', '\n']).next()).map(String::from);
    directives.schedules = global.schedules.clone();
    directives.schedules.sort_unstable();
    directives.schedules.dedup();
    directives.align = global.align.filter(|_| unit.types.is_function(global.ty));
    let is_builtin =
        |other: &Global| !matches!(&other.content, Content::Function(it) if !it.options.is_builtin(global.name));
    directives.is_allocator = matches!(global.name, "malloc" | "calloc")
        && !global.is_defined()
        && global.link_name.is_none()
        && unit.globals.iter().all(is_builtin);
    directives
}

/// Start-up code declares the bounds of sections as integers, and uses only their addresses.
fn is_linker_mark(unit: &Unit, global: &Global) -> bool {
    let name = global.name.to_ascii_lowercase();
    let words = ["start", "end", "begin", "base", "limit", "top", "bottom", "load", "loadaddr"];
    let is_bound = name.split(['_', '$']).any(|word| words.contains(&word));
    let section = ["_s", "_e", "_si"].iter().filter_map(|prefix| name.strip_prefix(prefix));
    let is_short = section.into_iter().any(|rest| ["bss", "data", "text", "rodata", "stack", "heap"].contains(&rest));
    matches!(unit.types.kind(global.ty), Kind::Int { .. })
        && (is_short || is_bound && (name.starts_with('_') || name.contains('$')))
}

/// Start-up code leaves these sections as they are, so a variable there may hold anything.
fn survives_reset(global: &Global) -> bool {
    let section = global.section.as_deref().unwrap_or_default().to_ascii_lowercase().replace('_', "");
    ["noinit", "persistent", "uninit"].iter().any(|word| section.contains(word))
}

fn has_link_name(global: &Global) -> bool {
    !matches!(global.linkage, Linkage::InFunction(_) | Linkage::Anonymous)
}

fn linkage(global: &Global) -> Linkage {
    let has_body = matches!(global.content, Content::Function(_) | Content::Unsupported(..));
    if global.linkage == Linkage::External && has_body && global.inline.is_not_emitted() {
        Linkage::Inline
    } else {
        global.linkage.clone()
    }
}

impl ModuleBuilder<'_> {
    /// The global that defines what this one names, if another does.
    fn canonical(&self, id: GlobalId) -> GlobalId {
        let global = &self.unit[id];
        let named = self.by_link_name.get(global.link_name()).filter(|_| has_link_name(global)).copied();
        // An inline wrapper may call the function that it wraps through another declaration.
        named.filter(|&named| linkage(&self.unit[named]) != Linkage::Inline).unwrap_or(id)
    }

    /// Asking for a symbol is what gets it lowered.
    fn symbol(&mut self, id: GlobalId) -> SymbolId {
        let id = self.canonical(id);
        *self.of_global.entry(id).or_insert_with(|| {
            let symbol = SymbolId::from_index(self.symbols.len());
            self.symbols.push(None);
            self.pending.push((id, symbol));
            symbol
        })
    }

    fn add(&mut self, name: &str, linkage: Linkage, kind: SymbolKind) -> SymbolId {
        self.symbols.push(Some(Symbol { name: name.into(), linkage, site: Site::Nowhere, kind }));
        SymbolId::from_index(self.symbols.len() - 1)
    }

    /// A library function that the compiler may call of its own accord.
    fn helper(&mut self, name: &str, signature: &Signature, effects: Effects) -> SymbolId {
        let declared = self.by_link_name.get(name).copied().filter(|&id| linkage(&self.unit[id]) != Linkage::Inline);
        let id = match (declared, self.helpers.get(name)) {
            (Some(id), _) => self.symbol(id),
            (None, Some(&id)) => id,
            (None, None) => {
                let function = Function { signature: signature.clone(), effects, definition: None };
                self.add(name, Linkage::External, SymbolKind::Function(function))
            }
        };
        self.helpers.insert(name.into(), id);
        self.known_effects.push((id, effects));
        id
    }

    /// A string literal that the source does not spell.
    fn string(&mut self, text: &[u8]) -> SymbolId {
        let size = text.len() as u64 + 1;
        let data = Data {
            ty: self.types.array(Ty::CHAR, size),
            size: Some(size),
            align: 1,
            constant: true,
            volatile: false,
            thread_local: false,
            exposed: false,
            initial: Initial::Bytes { bytes: text.into(), pointers: Vec::new() },
        };
        self.add(crate::constant::STRING_NAME, Linkage::Anonymous, SymbolKind::Data(data))
    }

    fn new_choice(&mut self) -> ChoiceId {
        self.choices += 1;
        ChoiceId(self.choices - 1)
    }

    fn habit(&mut self, name: &str) -> ChoiceId {
        let choice = self.habits.get(name).copied().unwrap_or_else(|| self.new_choice());
        self.habits.insert(name.into(), choice);
        choice
    }

    fn define(&mut self, id: GlobalId) -> Result<Symbol, SyntaxError> {
        let global = &self.unit[id];
        let kind = match self.unit.types.prototype(global.ty) {
            _ if matches!(global.content, Content::Alias(_)) => {
                let target = self.alias_target(id)?;
                SymbolKind::Alias(self.symbol(target))
            }
            Some(prototype) => SymbolKind::Function(function::lower(self, global, &prototype)),
            None => SymbolKind::Data(self.data(id)),
        };
        Ok(Symbol { name: global.link_name().into(), linkage: linkage(global), site: global.span.into(), kind })
    }

    fn alias_target(&self, alias: GlobalId) -> Result<GlobalId, SyntaxError> {
        let mut id = alias;
        for _ in 0..self.unit.globals.len() {
            let Content::Alias(target) = &self.unit[id].content else { return Ok(id) };
            match self.by_link_name.get(target.as_str()) {
                Some(&next) => id = next,
                None => break,
            }
        }
        let global = &self.unit[alias];
        Err(SyntaxError::new(global.span, format!("`{}` is an alias of nothing that the file defines", global.name)))
    }

    fn data(&mut self, id: GlobalId) -> Data {
        let (global, table) = (&self.unit[id], &self.unit.types);
        let mut size = table.size(global.ty).filter(|_| !global.ty.is_void());
        let ends_open = |ty| matches!(table.kind(ty), Kind::Array(_, Length::Unknown | Length::Fixed(0)));
        let is_flexible = table.members(global.ty).last().is_some_and(|member| ends_open(member.ty));
        let initial = match (&global.content, table.opaque(global.ty).or(global.unusable)) {
            (Content::Declared, _) => {
                // `extern char end[0]` and its kin mark places that a linker script gives.
                size = size.filter(|&size| size > 0 && !is_flexible && !is_linker_mark(self.unit, global));
                Initial::Elsewhere
            }
            (Content::Unsupported(error, mentions), _) => {
                mentions.iter().for_each(|&mentioned| _ = self.symbol(mentioned));
                Initial::Unsupported(error.message.clone())
            }
            (_, Some(what)) => Initial::Unsupported(what.into()),
            (Content::Data(image), _) => {
                let declared = size.unwrap_or(0);
                size = Some(declared.max(image.bytes.len() as u64));
                let pointer =
                    |&(offset, target, addend)| InitialPointer { offset, target: self.symbol(target), addend };
                let pointers = image.pointers.iter().map(pointer).collect();
                Initial::Bytes { bytes: image.bytes.clone(), pointers }
            }
            _ => {
                // A tentative definition that never says its length has one element.
                size = size.or_else(|| table.size(table.element(global.ty)?));
                Initial::Zero
            }
        };
        Data {
            ty: self.types.id(global.ty),
            size,
            align: global.align.unwrap_or(table.align(global.ty)),
            constant: self.unit.is_read_only(id),
            volatile: global.ty.is(Quals::VOLATILE),
            thread_local: global.thread_local,
            exposed: global.kept || survives_reset(global),
            initial,
        }
    }
}
