//! What the sources of one object say of its functions: their types, and the names in them with their lines.

use std::collections::{BTreeSet, HashMap};

use lockstep_semantics::ir::{Callee, Expr, Inst, Site};
use lockstep_semantics::lines::Lines;
use lockstep_semantics::module::{Linkage, Module, Signature, SymbolId};
use lockstep_semantics::types::{TypeId, TypeKind};

#[derive(Clone, Debug, Default)]
pub(crate) struct Written {
    /// Several statics of one image may share a name.
    pub types: BTreeSet<FunctionType>,
    /// Of the pointers that it calls through, and that the functions of its file which it calls do.
    pub called_types: BTreeSet<FunctionType>,
    /// Names, files and lines.
    pub mentions: BTreeSet<(String, String, u32)>,
}

/// By the name of the function.
#[derive(Default)]
pub struct Sources(HashMap<String, Written>);

/// The result and the parameters. A pointer to a record goes by that record's name, another is `*`, and the rest by size.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FunctionType(Vec<String>);

impl FunctionType {
    fn of(module: &Module, signature: &Signature) -> Self {
        let part = |&ty: &TypeId| match module.types[ty].kind {
            TypeKind::Pointer(to) if matches!(module.types[to].kind, TypeKind::Record { .. }) => {
                let words = module.types[to].name.split(' ').filter(|word| !["const", "volatile"].contains(word));
                format!("{} *", words.collect::<Vec<_>>().join(" "))
            }
            TypeKind::Pointer(_) => "*".to_owned(),
            _ => module.types[ty].size.to_string(),
        };
        let named = signature.params.iter().take(signature.variadic_after.unwrap_or(usize::MAX));
        Self([signature.result.as_ref().map_or("void".to_owned(), part)].into_iter().chain(named.map(part)).collect())
    }

    /// Callbacks are often cast to take `void *`, so that stands for any pointer.
    pub fn may_call(&self, target: &Self) -> bool {
        let fits = |(ours, theirs): (&String, &String)| ours == theirs || ours == "*" && theirs.ends_with('*');
        self.0.len() == target.0.len() && self.0.iter().zip(&target.0).all(fits)
    }
}

/// As in `4(struct uart *, 4)`.
impl std::fmt::Display for FunctionType {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}({})", self.0[0], self.0[1..].join(", "))
    }
}

impl Sources {
    pub fn add(&mut self, module: &Module) {
        let lines = Lines::new(&module.source);
        let mut called_types = vec![BTreeSet::new(); module.symbols.len()];
        let mut callers: Vec<Vec<SymbolId>> = vec![Vec::new(); module.symbols.len()];
        for id in module.ids() {
            let Some(function) = module.function(id) else { continue };
            let Some(definition) = &function.definition else { continue };
            let written = self.0.entry(module[id].name.clone()).or_default();
            written.types.insert(FunctionType::of(module, &function.signature));
            for (inst, site) in definition.body.blocks.iter().flat_map(|block| &block.insts) {
                let named = match inst {
                    Inst::Assign(_, Expr::Symbol(named)) => *named,
                    Inst::Call(call) if let Callee::Direct(named) = call.form.callee => named,
                    Inst::Call(call) => {
                        called_types[id.index()].insert(FunctionType::of(module, &call.form.signature));
                        continue;
                    }
                    _ => continue,
                };
                callers[named.index()].push(id);
                if let (&Site::Source { start, .. }, false) = (site, module[named].linkage == Linkage::Anonymous) {
                    let (file, line) = lines.place(&module.source, start);
                    written.mentions.insert((module[named].name.clone(), file.to_owned(), line));
                }
            }
        }
        // A callee may have been inlined, with its calls through pointers.
        let mut pending: Vec<_> = module.ids().filter(|id| !called_types[id.index()].is_empty()).collect();
        while let Some(callee) = pending.pop() {
            for &caller in &callers[callee.index()] {
                let more: Vec<_> =
                    called_types[callee.index()].difference(&called_types[caller.index()]).cloned().collect();
                pending.extend((!more.is_empty()).then_some(caller));
                called_types[caller.index()].extend(more);
            }
        }
        for (symbol, types) in module.symbols.iter().zip(called_types) {
            if let Some(written) = self.0.get_mut(&symbol.name) {
                written.called_types.extend(types);
            }
        }
    }

    /// A clone such as `f.constprop.0` has the source of `f`.
    pub(crate) fn of(&self, symbol: &str) -> Option<&Written> {
        self.0.get(symbol).or_else(|| self.0.get(symbol.split('.').next()?))
    }
}
