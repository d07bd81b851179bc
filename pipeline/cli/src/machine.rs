//! The back ends: reading objects, and the built-in compiler.

use anyhow::{Context, Result, bail};
use lockstep_cranelift::{Compiled, Refusal};
use lockstep_semantics::module::{DataModel, Module};
use lockstep_store::UnitInputs;

use crate::language::Language;

pub type Object = lockstep_arm::ArmObject;

pub const BUILT_IN_MODEL: DataModel = DataModel { pointer_bytes: 8, short_enums: false, wchar_bytes: 4 };

/// An object, or a linked image as one of its sources sees it. An error does not name the file.
pub fn load(bytes: &[u8], source: &str) -> Result<Object> {
    let mut object = lockstep_arm::read(bytes)?;
    object.scope_to_source(source);
    Ok(object)
}

pub fn lower_for_built_in(inputs: &UnitInputs) -> Result<Module> {
    Language::require(&inputs.path)?.lower(&inputs.path, &inputs.source, BUILT_IN_MODEL, &inputs.flags)
}

/// An AArch64 object of as much of the source as the built-in compiler can handle.
pub fn compile(inputs: &UnitInputs) -> Result<Compiled> {
    let compiled = lockstep_cranelift::compile(&lower_for_built_in(inputs)?, lockstep_arm::aapcs64());
    compiled.with_context(|| inputs.path.clone())
}

/// An AArch64 object of the whole source.
pub fn compile_whole(inputs: &UnitInputs) -> Result<Vec<u8>> {
    let Compiled { object, refused } = compile(inputs)?;
    if !refused.is_empty() {
        bail!("{}: {}", inputs.path, refused.iter().map(Refusal::to_string).collect::<Vec<_>>().join("; "));
    }
    Ok(object)
}

/// What the built-in compiler left out of this object, if it made it.
pub fn refusals(module: &Module, object: &[u8]) -> Vec<Refusal> {
    let compiled = lockstep_cranelift::compile(module, lockstep_arm::aapcs64()).ok();
    compiled.filter(|compiled| compiled.object == object).map(|compiled| compiled.refused).unwrap_or_default()
}
