#![no_main]

use lockstep_fuzz::{STEPS, check_module, model, read_source};

libfuzzer_sys::fuzz_target!(|input: &[u8]| read_source(|| {
    let program = lockstep_chloe::Program::parse("a.chloe", input)?;
    check_module(&program.lower(model(input)));
    program.to_c();
    let _ = program.run(STEPS, None);
    Ok(())
}));
