#![no_main]

use lockstep_fuzz::{check_module, model};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    match lockstep_c::lower("a.i", input, model(input), &lockstep_c::Options::default()) {
        Ok(module) => check_module(&module),
        Err(diagnostic) => drop(diagnostic.render(false)),
    }
});
