//! A source and an object, both loaded.

pub mod assumed;
mod fingerprint;
mod item;
mod listing;
mod loader;
mod merge;
mod passages;
mod program;
mod record;
mod scope;
mod subjects;

use anyhow::Result;
pub use item::Item;
pub use loader::Loader;
use lockstep_checker::Unit;
use lockstep_semantics::abi::{Passing, Place};
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::lines::Lines;
use lockstep_semantics::linking::SymbolDirectives;
use lockstep_semantics::module::{Module, Signature};
use lockstep_semantics::types::{Type, TypeKind, Types};
use lockstep_store::UnitInputs;
pub use program::{bundle, parts};
pub use record::record;
pub use subjects::{UNNAMED_BYTES, exported_functions, select};

use crate::language::Language;
use crate::machine;

pub struct Loaded {
    pub module: Module,
    pub object: machine::Object,
    lines: Lines,
    digests: fingerprint::Digests,
    directives: SymbolDirectives,
}

pub enum Rejection {
    /// The text does not name the object.
    Object(String),
    /// With the functions that the object exports.
    Source(String, Vec<Item>),
}

impl From<Rejection> for anyhow::Error {
    fn from((Rejection::Object(cause) | Rejection::Source(cause, _)): Rejection) -> Self {
        Self::msg(cause)
    }
}

fn lower(inputs: &UnitInputs, object: &machine::Object) -> Result<(Module, SymbolDirectives)> {
    let emitted = scope::local_names(object, &inputs.path);
    let (_, flags) = crate::image::split_attributes(&inputs.flags);
    let source = (&*inputs.path, &*inputs.source, &*flags);
    Language::require(&inputs.path)?.lower_for_object(source, object, &|name| emitted.contains(name))
}

/// The source in the form that the object gives it, and of a linked image the part that the source has to do with.
fn pair(inputs: &UnitInputs, whole: &machine::Object) -> Result<Loaded> {
    let parts = program::parts(inputs)?;
    let flags = &parts.iter().flatten().next().unwrap_or(inputs).flags;
    let under_flags = |mut object: machine::Object| {
        object.assume(assumed::among(&inputs.flags));
        object.reserve_registers(flags);
        object.hold_to_processor(flags);
        object
    };
    let is_one_of_many = whole.is_linked() && parts.is_none();
    // Reading a source takes only the target and the source's own statics.
    let mut object = under_flags(if is_one_of_many { whole.excerpt(&inputs.path, &[], &[]) } else { whole.clone() });
    let (mut module, directives) = match &parts {
        Some(parts) => program::link(&inputs.path, parts, &mut object)?,
        None => lower(inputs, &object)?,
    };
    if is_one_of_many {
        object = under_flags(scope::narrow(whole, &module));
        scope::drop_replaced(&mut module, &object, &inputs.flags);
    }
    lockstep_checker::match_statics(&mut module, &object);
    object.transcribe_naked_functions(&module);
    object.learn_atomics(&module);
    Ok(Loaded { lines: Lines::new(&module.source), module, directives, object, digests: Default::default() })
}

impl Loaded {
    pub fn new(inputs: &UnitInputs) -> Result<Self, Rejection> {
        let object = machine::load_with(&inputs.object, &inputs.flags);
        Self::with_object(inputs, &object.map_err(|cause| Rejection::Object(format!("{cause:#}")))?)
    }

    fn with_object(inputs: &UnitInputs, whole: &machine::Object) -> Result<Self, Rejection> {
        pair(inputs, whole).map_err(|cause| Rejection::Source(format!("{cause:#}"), exported_functions(whole)))
    }

    pub fn unit(&self) -> Unit<'_> {
        Unit::with_directives(&self.module, &self.directives, &self.object)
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
}
