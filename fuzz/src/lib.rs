//! What must hold of whatever a parser or a decoder accepts.

use lockstep_semantics::image::{CallTreatment, ObjectCode};
use lockstep_semantics::ir::verify;
use lockstep_semantics::module::{DataModel, Module};
use lockstep_syntax::Diagnostic;

/// Steps for the interpreters.
pub const STEPS: u64 = 200;

/// Both sizes of pointer get their turn.
pub fn model(input: &[u8]) -> DataModel {
    DataModel { pointer_bytes: if input.len().is_multiple_of(2) { 8 } else { 4 }, short_enums: false, wchar_bytes: 4 }
}

/// Runs `work` on the stack that the front ends expect, and shows its error as a user would see it.
pub fn read_source(work: impl FnOnce() -> Result<(), Diagnostic> + Send) {
    if let Err(diagnostic) = lockstep_syntax::with_deep_stack(work).unwrap() {
        diagnostic.render(false);
    }
}

pub fn check_module(module: &Module) {
    for definition in module.ids().filter_map(|id| module.function(id)?.definition.as_ref()) {
        verify(&definition.body).unwrap();
    }
}

/// For generated C that needs no preprocessor.
pub fn check_generated(text: &str, model: DataModel) {
    match lockstep_c::lower("generated.c", text.as_bytes(), model, &lockstep_c::Options::default()) {
        Err(diagnostic) if !diagnostic.message.contains("nested more than") => panic!("{diagnostic}"),
        _ => {}
    }
}

pub fn check_object(bytes: &[u8]) {
    let Ok(object) = lockstep_arm::read(bytes) else { return };
    for function in object.image().symbols.iter().filter(|symbol| symbol.is_function).take(4) {
        let body =
            object.lift(function, &|_, depth| if depth < 2 { CallTreatment::Inline } else { CallTreatment::Call });
        verify(&body).unwrap();
        body.blocks.iter().take(16).for_each(|block| drop(object.disassemble(block.site)));
    }
}
