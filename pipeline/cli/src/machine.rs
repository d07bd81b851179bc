//! The back ends: reading objects, and the built-in compiler.

use anyhow::{Context, Result, bail};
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

/// An AArch64 object of the source.
pub fn compile(inputs: &UnitInputs) -> Result<Vec<u8>> {
    let compiled = lockstep_cranelift::compile(&lower_for_built_in(inputs)?, lockstep_arm::aapcs64())
        .with_context(|| inputs.path.clone())?;
    if !compiled.refused.is_empty() {
        let refusals: Vec<_> = compiled.refused.iter().map(ToString::to_string).collect();
        bail!("{}: {}", inputs.path, refusals.join("; "));
    }
    Ok(compiled.object)
}
