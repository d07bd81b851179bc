//! Lockstep's built-in compiler: a module in, an AArch64 ELF object out, through Cranelift.
//!
//! Nothing trusts it. Its objects are validated from their bytes like any others.

mod abi;
mod call;
mod function;
mod memory;
mod operation;
mod symbols;

use std::collections::BTreeMap;

use cranelift_codegen::isa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_module::default_libcall_names;
use cranelift_object::{ObjectBuilder, ObjectModule};
use lockstep_semantics::abi::Convention;
use lockstep_semantics::module::{Module, SymbolId};

use crate::symbols::Symbols;

#[derive(Clone, Debug)]
pub struct Compiled {
    pub object: Vec<u8>,
    /// What the object lacks. Whatever refers to a refused definition is refused too.
    pub refused: Vec<Refusal>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot compile `{name}`: {reason}")]
pub struct Refusal {
    pub name: String,
    pub reason: String,
}

#[derive(Debug, thiserror::Error)]
#[error("the built-in compiler failed: {0}")]
pub struct Error(String);

fn failure(error: impl std::fmt::Display) -> Error {
    Error(error.to_string())
}

/// Why one definition cannot be compiled.
type Reason = String;

/// `convention` must be AArch64's, with registers named `x0` and `d0` onwards.
pub fn compile(module: &Module, convention: &dyn Convention) -> Result<Compiled, Error> {
    if module.model.pointer_bytes != 8 {
        return Err(failure("it makes 64-bit code only"));
    }
    let mut refused: BTreeMap<SymbolId, Reason> = BTreeMap::new();
    // An object cannot take a declaration back, so each refusal means starting again without it.
    loop {
        let mut symbols = Symbols::declare(module, new_object(module)?, &refused)?;
        let failed: Vec<_> = module.ids().filter_map(|id| Some((id, symbols.define(id, convention).err()?))).collect();
        if failed.is_empty() {
            let refusal = |(id, reason)| Refusal { name: module[id].name.clone(), reason };
            return Ok(Compiled { object: symbols.finish()?, refused: refused.into_iter().map(refusal).collect() });
        }
        refused.extend(failed);
    }
}

fn new_object(module: &Module) -> Result<ObjectModule, Error> {
    let mut flags = settings::builder();
    for (name, value) in [
        ("opt_level", "speed"),
        ("is_pic", "true"),
        ("tls_model", "elf_gd"),
        // A variadic function finds its arguments on the stack through the frame pointer.
        ("preserve_frame_pointers", "true"),
    ] {
        flags.set(name, value).map_err(failure)?;
    }
    let isa = isa::lookup_by_name("aarch64-unknown-linux-gnu").map_err(failure)?;
    let isa = isa.finish(settings::Flags::new(flags)).map_err(failure)?;
    let file = module.source.path.rsplit(['/', '\\']).next().unwrap_or_default().replace('\0', "");
    ObjectBuilder::new(isa, file, default_libcall_names()).map(ObjectModule::new).map_err(failure)
}
