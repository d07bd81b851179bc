//! The back ends: reading objects, and the built-in compiler.

use anyhow::{Context, Result};
use lockstep_semantics::module::{DataModel, Module};
use lockstep_store::UnitInputs;
use serde::{Deserialize, Serialize};

use crate::language::Language;

pub type Object = lockstep_arm::ArmObject;

pub const BUILT_IN_MODEL: DataModel = DataModel { pointer_bytes: 8, short_enums: false, wchar_bytes: 4 };

/// An error does not name the file.
pub fn load(bytes: &[u8]) -> Result<Object> {
    Ok(lockstep_arm::read(bytes)?)
}

/// As [`load`], with the build attributes that a unit's flags may carry.
pub fn load_with(bytes: &[u8], flags: &[String]) -> Result<Object> {
    match crate::image::split_attributes(flags).0 {
        Some(attributes) => Ok(lockstep_arm::read_with_attributes(bytes, &attributes)?),
        None => load(bytes),
    }
}

pub fn lower_for_built_in(inputs: &UnitInputs) -> Result<Module> {
    let (_, flags) = crate::image::split_attributes(&inputs.flags);
    Language::require(&inputs.path)?.lower(&inputs.path, &inputs.source, BUILT_IN_MODEL, &flags)
}

/// What the built-in compiler made of a source.
#[derive(Default, Serialize, Deserialize)]
pub struct Compiled {
    pub object: Vec<u8>,
    /// Each definition that it could not compile, with the reason.
    pub refused: Vec<(String, String)>,
}

pub fn compile(inputs: &UnitInputs) -> Result<Compiled> {
    let compiled = lockstep_cranelift::compile(&lower_for_built_in(inputs)?, lockstep_arm::aapcs64());
    let compiled = compiled.with_context(|| inputs.path.clone())?;
    let refused = compiled.refused.iter().map(|refusal| (refusal.name.clone(), refusal.to_string())).collect();
    Ok(Compiled { object: compiled.object, refused })
}
