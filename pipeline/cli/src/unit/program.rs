//! The sources of an image that was optimised at link time, as one unit.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::{Context, Result};
use lockstep_semantics::image::{ImageSymbol, ObjectCode};
use lockstep_semantics::ir::{Callee, Expr, Inst};
use lockstep_semantics::linking::SymbolDirectives;
use lockstep_semantics::module::{Initial, Linkage, Module, SymbolId};
use lockstep_store::UnitInputs;

use super::merge::{Merged, merge};
use super::scope;
use crate::machine;

/// Among a unit's flags, this says that its source is the inputs of several, without their objects.
const MARK: &str = "--link-time-program";

/// `parts` have no objects.
pub fn bundle(name: &str, parts: &[UnitInputs], image: Vec<u8>) -> Result<UnitInputs> {
    let source = postcard::to_stdvec(parts)?;
    Ok(UnitInputs { path: name.to_owned(), source, object: image, flags: vec![MARK.to_owned()], preprocessor: None })
}

/// The inputs of each source, if the unit is a program.
pub fn parts(inputs: &UnitInputs) -> Result<Option<Vec<UnitInputs>>> {
    let is_program = inputs.flags.iter().any(|flag| flag == MARK);
    is_program.then(|| postcard::from_bytes(&inputs.source).context("the stored sources cannot be read")).transpose()
}

pub fn link(name: &str, parts: &[UnitInputs], object: &mut machine::Object) -> Result<(Module, SymbolDirectives)> {
    let mut modules = Vec::new();
    for part in parts {
        // Here it is modelled, which for a source alone it is not.
        let mut part = part.clone();
        part.flags.retain(|flag| flag != "-flto" && !flag.starts_with("-flto="));
        modules.push(super::lower(&part, object)?);
    }
    object.scope_to_program(&parts.iter().map(|part| &*part.path).collect::<Vec<_>>());
    let mut merged = merge(name, modules).context("the sources are too large to link into one program")?;
    scope::drop_replaced(&mut merged.module, object, &[]);
    make_internal(&mut merged.module, object);
    rename_statics(&mut merged, object);
    Ok((merged.module, merged.directives))
}

/// The image says which definitions nothing outside the program can name, and that the others are final.
fn make_internal(module: &mut Module, object: &machine::Object) {
    let shared: HashSet<&str> =
        object.image().symbols.iter().filter(|it| object.was_global(it)).map(|it| &*it.name).collect();
    for symbol in &mut module.symbols {
        if scope::is_definition(symbol) && matches!(symbol.linkage, Linkage::External | Linkage::Weak) {
            symbol.linkage = if shared.contains(&*symbol.name) { Linkage::External } else { Linkage::Internal };
        }
    }
}

/// `limit` for `limit.lto_priv.0` and `limit.llvm.123`, as the compilers rename statics; and for `limit.5`.
fn original_name(name: &str) -> Option<&str> {
    let (rest, number) = name.rsplit_once('.')?;
    let stem = rest.strip_suffix(".lto_priv").or(rest.strip_suffix(".llvm")).unwrap_or(rest);
    (number.bytes().all(|byte| byte.is_ascii_digit()) && !stem.contains('.')).then_some(stem)
}

/// Gives each static the name of its symbol, and one of its own if it has none. Which of several namesakes a symbol
/// is, is a guess from who uses it: a wrong one proves nothing false, and the checker refutes nothing on it.
fn rename_statics(Merged { module, sources, .. }: &mut Merged, object: &machine::Object) {
    let mut groups: BTreeMap<String, Vec<SymbolId>> = BTreeMap::new();
    for id in module.ids().filter(|&id| !matches!(module[id].linkage, Linkage::InFunction(_) | Linkage::Anonymous)) {
        groups.entry(module[id].name.clone()).or_default().push(id);
    }
    let mut candidates: HashMap<&str, Vec<&ImageSymbol>> = HashMap::new();
    for symbol in object.image().symbols.iter().filter(|symbol| symbol.size > 0) {
        let plain = Some(&*symbol.name).filter(|_| !symbol.exported);
        if let Some(name) = original_name(&symbol.name).or(plain) {
            candidates.entry(name).or_default().push(symbol);
        }
    }
    let users = users(module);
    let mut renamed = Vec::new();
    for (name, ids) in &groups {
        let statics: Vec<SymbolId> =
            ids.iter().copied().filter(|&id| module[id].linkage == Linkage::Internal).collect();
        let mut symbols = candidates.remove(&**name).unwrap_or_default();
        // A function's static has such a name too.
        let has_plain_name = ids.len() == 1 && symbols.iter().any(|symbol| symbol.name == *name);
        symbols.retain(|it| it.name == *name || !has_plain_name && (ids.len() > 1 || it.name.matches('.').count() > 1));
        symbols.sort_by_key(|symbol| (symbol.name.len(), &symbol.name));
        let mut matches = Vec::new();
        for &id in statics.iter().filter(|_| !symbols.is_empty()) {
            let reaching = if ids.len() > 1 { reaching(module, &users, id) } else { HashSet::new() };
            for (position, symbol) in symbols.iter().enumerate().filter(|(_, it)| fits(module, id, it)) {
                let names = object.users_of(symbol).into_iter().map(|user| super::subjects::stem(&user.name));
                let score: i64 = names.map(|name| if reaching.contains(name) { 1 } else { -2 }).sum();
                matches.push((std::cmp::Reverse(score), id, position));
            }
        }
        matches.sort_unstable();
        let (mut left, mut taken) = (statics, HashSet::new());
        for (_, id, position) in matches {
            if left.contains(&id) && taken.insert(position) {
                left.retain(|&other| other != id);
                renamed.push((id, symbols[position].name.clone()));
            }
        }
        if ids.len() > 1 {
            renamed.extend(left.into_iter().map(|id| (id, format!("{name}.of_source_{}", sources[id.index()]))));
        }
    }
    for (id, name) in renamed {
        module.symbols[id.index()].name = name;
    }
}

fn fits(module: &Module, id: SymbolId, symbol: &ImageSymbol) -> bool {
    module.data(id).map_or(symbol.is_function, |data| !symbol.is_function && data.size == Some(symbol.size))
}

/// By symbol: those whose definitions name it.
fn users(module: &Module) -> Vec<Vec<SymbolId>> {
    let mut users = vec![Vec::new(); module.symbols.len()];
    for id in module.ids() {
        let body = module.function(id).and_then(|function| function.definition.as_ref()).map(|it| &it.body);
        for inst in body.into_iter().flat_map(|body| body.insts()) {
            match inst {
                Inst::Assign(_, Expr::Symbol(named)) => users[named.index()].push(id),
                Inst::Call(call) if let Callee::Direct(named) = call.form.callee => users[named.index()].push(id),
                _ => {}
            }
        }
        if let Some(Initial::Bytes { pointers, .. }) = module.data(id).map(|data| &data.initial) {
            pointers.iter().for_each(|pointer| users[pointer.target.index()].push(id));
        }
    }
    users
}

/// The names of all that a symbol's uses may have been inlined into.
fn reaching<'a>(module: &'a Module, users: &[Vec<SymbolId>], id: SymbolId) -> HashSet<&'a str> {
    let (mut pending, mut found) = (users[id.index()].clone(), HashSet::new());
    while let Some(user) = pending.pop() {
        if found.insert(user) {
            pending.extend(&users[user.index()]);
        }
    }
    found.into_iter().map(|user| &*module[user].name).collect()
}
