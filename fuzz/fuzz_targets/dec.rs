#![no_main]

use lockstep_fuzz::{STEPS, check_generated, check_module, model, read_source};

libfuzzer_sys::fuzz_target!(|input: &[u8]| read_source(|| {
    let program = lockstep_dec::Program::parse("a.dec", input)?;
    check_module(&program.lower(model(input)));
    check_generated(&program.to_c(), model(input));
    let _ = program.run("main", &[], STEPS, None);
    check_module(&program.contracts(model(input))?.0);
    Ok(())
}));
