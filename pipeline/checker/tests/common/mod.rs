//! A source against the object that the built-in compiler makes of another program.

use std::time::Duration;

use lockstep_checker::{Budget, Claim, Findings, Unit};
use lockstep_semantics::module::{DataModel, Module};

pub const BUDGET: Budget = Budget { timeout: Duration::from_secs(60) };

fn lower(text: &str) -> Module {
    let model = DataModel { pointer_bytes: 8, short_enums: false, wchar_bytes: 4 };
    lockstep_c::lower("case.c", text.as_bytes(), model, &lockstep_c::Options::default()).unwrap()
}

pub fn with_unit<T: Send>(source: &str, compiled: &str, work: impl FnOnce(&Unit<'_>) -> T + Send) -> T {
    let run = || {
        let bytes = lockstep_cranelift::compile(&lower(compiled), lockstep_arm::aapcs64()).unwrap().object;
        let (mut module, object) = (lower(source), lockstep_arm::read(&bytes).unwrap());
        lockstep_checker::match_statics(&mut module, &object);
        work(&Unit::new(&module, &object))
    };
    std::thread::scope(|scope| {
        std::thread::Builder::new().stack_size(1 << 28).spawn_scoped(scope, run).unwrap().join().unwrap()
    })
}

pub fn is_proved(findings: &Findings) -> bool {
    findings.claim == Some(Claim::EveryInput) && findings.counterexample.is_none()
}
