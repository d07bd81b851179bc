//! A source and an object, both loaded.

mod fingerprint;

mod listing;
mod record;

use std::collections::{HashMap, HashSet};

use lockstep_checker::Unit;
use lockstep_semantics::abi::{Passing, Place};
use lockstep_semantics::image::{ImageSymbol, ObjectCode, RegionKind};
use lockstep_semantics::ir::Site;
use lockstep_semantics::lines::Lines;
use lockstep_semantics::module::{Linkage, Module, Signature, SymbolId};
use lockstep_semantics::types::{Type, TypeKind, Types};
use lockstep_store::{Kind, Subject, UnitInputs};
pub use record::record;

use crate::language::Language;
use crate::machine;

pub struct Loaded {
    pub module: Module,
    pub object: machine::Object,
    lines: Lines,
    digests: fingerprint::Digests,
    /// The source's weak definitions that a linked image took from elsewhere.
    replaced: HashSet<String>,
}

pub enum Rejection {
    /// The text does not name the object.
    Object(String),
    /// With the functions that the object exports.
    Source(String, Vec<Subject>),
}

impl From<Rejection> for anyhow::Error {
    fn from((Rejection::Object(cause) | Rejection::Source(cause, _)): Rejection) -> Self {
        Self::msg(cause)
    }
}

/// The functions that an object defines for others, in the order of their addresses.
pub fn exported_functions(object: &dyn ObjectCode) -> Vec<Subject> {
    let image = object.image();
    let is_defined = |symbol: &ImageSymbol| image[symbol.region].kind != RegionKind::External;
    let mut symbols: Vec<_> = image.symbols.iter().filter(|s| s.exported && s.is_function && is_defined(s)).collect();
    symbols.sort_by_key(|symbol| (symbol.region, symbol.offset));
    let subject = |symbol: &&ImageSymbol| Subject {
        isa: object.isa_name(&symbol.name).to_owned(),
        ..Subject::named(&symbol.name, Kind::Function)
    };
    symbols.iter().map(subject).collect()
}

impl Loaded {
    pub fn new(inputs: &UnitInputs) -> Result<Self, Rejection> {
        let object =
            machine::load(&inputs.object, &inputs.path).map_err(|cause| Rejection::Object(format!("{cause:#}")))?;
        let lower =
            |language: Language| language.lower(&inputs.path, &inputs.source, object.data_model(), &inputs.flags);
        let mut module = match Language::require(&inputs.path).and_then(lower) {
            Ok(module) => module,
            Err(cause) => return Err(Rejection::Source(format!("{cause:#}"), exported_functions(&object))),
        };
        lockstep_checker::match_statics(&mut module, &object);
        let weak = module.symbols.iter().filter(|symbol| symbol.linkage == Linkage::Weak);
        let replaced = weak.map(|symbol| symbol.name.clone()).filter(|name| !object.is_weak(name)).collect();
        Ok(Self { lines: Lines::new(&module.source), module, object, replaced, digests: Default::default() })
    }

    pub fn unit(&self) -> Unit<'_> {
        Unit::new(&self.module, &self.object)
    }

    /// What gets a row, each with the reason why source and object do not match on it, if they do not. In a linked
    /// image that is only what this source contributes and the linker kept.
    pub fn subjects(&self, unit: &Unit, linked: bool) -> Vec<(Subject, Option<String>)> {
        let module = &self.module;
        let at_file_scope = |id: &SymbolId| !matches!(module[*id].linkage, Linkage::InFunction(_) | Linkage::Anonymous);
        let by_name: HashMap<_, _> =
            module.ids().filter(at_file_scope).map(|id| (module[id].name.as_str(), id)).collect();
        let is_defined = |id: SymbolId| module.function(id).is_some_and(|function| function.definition.is_some());
        let is_exported = |id: SymbolId| matches!(module[id].linkage, Linkage::External | Linkage::Weak);
        let exported = exported_functions(&self.object);
        let in_object: HashSet<_> = exported.iter().map(|subject| subject.name.clone()).collect();
        let mut subjects = Vec::new();
        for subject in exported {
            match by_name.get(subject.name.as_str()).copied().filter(|&id| is_defined(id)) {
                Some(id) if linked && (!is_exported(id) || self.replaced.contains(&subject.name)) => {}
                Some(id) => subjects.push((self.locate(subject, id), None)),
                None if linked => {}
                None => {
                    let mismatch =
                        format!("the object exports {}, which {} does not define", subject.name, module.source.path);
                    subjects.push((subject, Some(mismatch)));
                }
            }
        }
        let is_absent = |id: &SymbolId| is_defined(*id) && is_exported(*id) && !in_object.contains(&module[*id].name);
        for id in module.ids().filter(|id| !linked && is_absent(id)) {
            let mismatch =
                format!("{} defines {}, which the object does not export", module.source.path, module[id].name);
            subjects.push((self.locate(Subject::named(&module[id].name, Kind::Function), id), Some(mismatch)));
        }
        for name in unit.initialised_data() {
            if linked && (self.replaced.contains(&name) || self.object.image().symbol(&name).is_none()) {
                continue;
            }
            let subject = Subject::named(&name, Kind::Data);
            subjects.push((by_name.get(name.as_str()).map_or(subject.clone(), |&id| self.locate(subject, id)), None));
        }
        subjects
    }

    /// Whether the object follows the base variant of the 32-bit convention.
    pub fn passes_floats_as_integers(&self) -> bool {
        let mut types = Types::default();
        let float = types.add(Type { name: String::new(), size: 4, align: 4, kind: TypeKind::Float });
        let convention = self.object.convention();
        let placement =
            convention.place(&Signature { params: vec![float], result: None, variadic_after: None }, &types);
        let is_core = |place| matches!(place, Place::Register(var) if convention.registers()[var.index()].name == "r0");
        matches!(&placement.params[0], Passing::Direct(pieces) if is_core(pieces[0].place))
    }

    fn locate(&self, subject: Subject, id: SymbolId) -> Subject {
        let Site::Source { start, .. } = self.module[id].site else { return subject };
        let (file, line) = self.lines.place(&self.module.source, start);
        Subject { defined_in: file.to_owned(), line, ..subject }
    }
}
