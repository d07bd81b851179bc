//! Makes one module of a source and an object, so that whatever runs or checks a source does the same for both.
//!
//! `symbols` resolves names and turns sections into globals. `routine` gives each assembly routine a body whose
//! registers are variables and whose stack is a local, and `passing` moves its arguments. `sources` rewrites every body
//! for the addresses, indirect calls and system operations of the whole. It does no I/O.

mod passing;
mod routine;
mod sources;
mod symbols;

use lockstep_arm::ArmObject;
use lockstep_semantics::contract::Claims;
use lockstep_semantics::image::{ObjectCode, RegionKind};
use lockstep_semantics::ir::Site;
use lockstep_semantics::module::{Module, SymbolKind};
use lockstep_system::Profile;

use crate::symbols::Linker;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    /// In the source, if the cause has a place there.
    pub site: Site,
    pub message: String,
}

/// The names that a source must keep for an object.
pub fn shared_names(object: &ArmObject) -> Vec<&str> {
    let image = object.image();
    let shared = image.symbols.iter().filter(|it| it.exported || image[it.region].kind == RegionKind::External);
    shared.map(|symbol| symbol.name.as_str()).collect()
}

/// Gives whether the object defines anything that the source needs. One that does not is left out.
pub fn link(
    module: &mut Module,
    claims: &mut Claims,
    object: Option<&ArmObject>,
    profile: Profile,
) -> Result<bool, Error> {
    let mut linker = Linker::new(module, object, profile)?;
    let targets = linker.indirect_targets();
    for (id, symbol) in linker.routines() {
        let definition = routine::translate(&mut linker, claims, &targets, id, symbol)?;
        if let SymbolKind::Function(function) = &mut linker.module.symbols[id.index()].kind {
            function.definition = Some(definition);
        }
    }
    // An interpreter follows a pointer to a source function by itself.
    let resolves_pointers = linker.object.is_some() || !claims.routines.is_empty();
    sources::rewrite(&mut linker, resolves_pointers.then_some(&targets));
    linker.settle_addresses(claims);
    for routine in claims.routines.iter().filter(|it| !it.registers.is_empty() || !it.labels.is_empty()) {
        let symbol = &linker.module[routine.function];
        if !linker.is_provided(routine.function) {
            let message =
                format!("the contract of `{}` names registers or labels, but no object defines it", symbol.name);
            return Err(Error { site: symbol.site, message });
        }
    }
    Ok(linker.object.is_some())
}
