#![no_main]

use lockstep_casm::{Dialect, Program};
use lockstep_fuzz::read_source;

// A run is left out, since one step may rightly take for ever.
libfuzzer_sys::fuzz_target!(|input: &[u8]| read_source(|| {
    let dialect = if input.len().is_multiple_of(2) { Dialect::Paper } else { Dialect::Of2014 };
    let program = Program::load("a.casm", input, dialect).map_err(|error| *error.diagnostic)?;
    program.warnings().for_each(drop);
    Ok(())
}));
