//! C with its annotations.

#![no_main]

use lockstep_c::{Options, Processor, Surroundings};
use lockstep_fuzz::{check_module, model, read_source};

libfuzzer_sys::fuzz_target!(|input: &[u8]| read_source(|| {
    let processor = Some(Processor { registers: lockstep_arm::aapcs64().registers(), state: &[] });
    let surroundings = Surroundings { processor, shared_names: &[] };
    check_module(&lockstep_c::lower_with("a.i", input, model(input), &Options::default(), &surroundings)?.0);
    Ok(())
}));
