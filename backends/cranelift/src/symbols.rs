//! The object's symbols, and the contents of its data.

use std::collections::{BTreeMap, BTreeSet};

use cranelift_module::{DataDescription, DataId, FuncId, Linkage as Visibility, Module as _};
use cranelift_object::ObjectModule;
use lockstep_semantics::abi::Convention;
use lockstep_semantics::module::{Data, Initial, Linkage, Module, Symbol, SymbolId, SymbolKind};

use crate::{Error, Reason, failure, function};

/// Initialised data is written out whole.
const MAX_INITIALISED_BYTES: u64 = 256 << 20;

#[derive(Clone, Copy)]
pub enum Declared {
    Function(FuncId),
    Data(DataId),
}

pub struct Symbols<'m> {
    pub module: &'m Module,
    pub object: ObjectModule,
    /// `None` for aliases and for what is refused.
    declared: Vec<Option<Declared>>,
}

/// An inline definition is left to the unit that has the external one.
fn is_emitted(symbol: &Symbol) -> bool {
    match &symbol.kind {
        SymbolKind::Function(function) => function.definition.is_some() && symbol.linkage != Linkage::Inline,
        SymbolKind::Data(data) => !matches!(data.initial, Initial::Elsewhere),
        SymbolKind::Alias(_) => false,
    }
}

impl<'m> Symbols<'m> {
    pub fn declare(
        module: &'m Module,
        mut object: ObjectModule,
        refused: &BTreeMap<SymbolId, Reason>,
    ) -> Result<Self, Error> {
        let (mut declared, mut static_names) = (Vec::new(), BTreeSet::new());
        for (id, symbol) in module.ids().zip(&module.symbols) {
            let visibility = match symbol.linkage {
                _ if !is_emitted(symbol) => Visibility::Import,
                Linkage::External => Visibility::Export,
                Linkage::Weak => Visibility::Preemptible,
                _ => Visibility::Local,
            };
            let mut name = symbol.name.replace('\0', "");
            if let Linkage::InFunction(function) = &symbol.linkage {
                name = format!("{function}.{name}");
                if !static_names.insert(name.clone()) {
                    name = format!("{name}.{}", id.0);
                }
            }
            let declaration = match &symbol.kind {
                _ if refused.contains_key(&id) => None,
                SymbolKind::Alias(_) => None,
                // Each call and definition brings its own signature.
                SymbolKind::Function(_) => {
                    Some(object.declare_function(&name, visibility, &object.make_signature()).map(Declared::Function))
                }
                SymbolKind::Data(data) if symbol.linkage == Linkage::Anonymous => {
                    Some(object.declare_anonymous_data(!data.constant, data.thread_local).map(Declared::Data))
                }
                SymbolKind::Data(data) => {
                    Some(object.declare_data(&name, visibility, !data.constant, data.thread_local).map(Declared::Data))
                }
            };
            declared.push(declaration.transpose().map_err(failure)?);
        }
        Ok(Self { module, object, declared })
    }

    pub fn get(&self, id: SymbolId) -> Result<Declared, Reason> {
        let declared = self.declared[self.module.resolve(id).index()];
        declared.ok_or_else(|| format!("it refers to `{}`, which cannot be compiled", self.module[id].name))
    }

    /// A function of the C library or of the compiler's.
    pub fn library_function(&mut self, name: &str) -> Result<FuncId, Reason> {
        let signature = self.object.make_signature();
        self.object.declare_function(name, Visibility::Import, &signature).map_err(|error| error.to_string())
    }

    pub fn define(&mut self, id: SymbolId, convention: &dyn Convention) -> Result<(), Reason> {
        let symbol = &self.module[id];
        match (&symbol.kind, self.declared[id.index()].filter(|_| is_emitted(symbol))) {
            (SymbolKind::Function(function), Some(Declared::Function(declared))) => {
                let mut context = self.object.make_context();
                function::translate(self, convention, function, &mut context.func)?;
                self.object.define_function(declared, &mut context).map_err(|error| format!("Cranelift says: {error}"))
            }
            (SymbolKind::Data(data), Some(Declared::Data(declared))) => {
                let description = self.describe(data)?;
                self.object.define_data(declared, &description).map_err(|error| error.to_string())
            }
            _ => Ok(()),
        }
    }

    fn describe(&self, data: &Data) -> Result<DataDescription, Reason> {
        let (mut description, size) = (DataDescription::new(), data.size.unwrap_or(0));
        description.set_align(data.align);
        let (mut bytes, pointers) = match &data.initial {
            Initial::Unsupported(what) => return Err(what.clone()),
            Initial::Bytes { bytes, pointers } => (bytes.clone(), &pointers[..]),
            _ if data.constant => (Vec::new(), &[][..]),
            _ => {
                description.define_zeroinit(size as usize);
                return Ok(description);
            }
        };
        if size > MAX_INITIALISED_BYTES {
            return Err("more than 256 MiB of initialised data".into());
        }
        bytes.resize(size as usize, 0);
        description.define(bytes.into());
        for pointer in pointers {
            match self.get(pointer.target)? {
                Declared::Function(_) if pointer.addend != 0 => return Err("an address inside a function".into()),
                Declared::Function(target) => {
                    let target = self.object.declare_func_in_data(target, &mut description);
                    description.write_function_addr(pointer.offset as u32, target);
                }
                Declared::Data(target) => {
                    let target = self.object.declare_data_in_data(target, &mut description);
                    description.write_data_addr(pointer.offset as u32, target, pointer.addend);
                }
            }
        }
        Ok(description)
    }

    /// Adds what Cranelift cannot declare: aliases, and weak references.
    pub fn finish(self) -> Result<Vec<u8>, Error> {
        use cranelift_object::object::write::{Symbol as ElfSymbol, SymbolFlags, SymbolScope};
        let mut product = self.object.finish();
        for (id, symbol) in self.module.ids().zip(&self.module.symbols) {
            let target = match self.declared[self.module.resolve(id).index()] {
                Some(Declared::Function(function)) => product.function_symbol(function),
                Some(Declared::Data(data)) => product.data_symbol(data),
                None => continue,
            };
            let weak = symbol.linkage == Linkage::Weak;
            if let SymbolKind::Alias(_) = symbol.kind {
                let &ElfSymbol { value, size, kind, section, .. } = product.object.symbol(target);
                let is_local = symbol.linkage == Linkage::Internal;
                let scope = if is_local { SymbolScope::Compilation } else { SymbolScope::Dynamic };
                let (name, flags) = (symbol.name.replace('\0', "").into(), SymbolFlags::None);
                product.object.add_symbol(ElfSymbol { name, value, size, kind, scope, weak, section, flags });
            } else {
                product.object.symbol_mut(target).weak = weak;
            }
        }
        product.emit().map_err(failure)
    }
}
