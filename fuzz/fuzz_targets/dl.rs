#![no_main]

use lockstep_facts::Builder;
use lockstep_facts::datalog::{Query, Reasons};
use lockstep_fuzz::read_source;

libfuzzer_sys::fuzz_target!(|input: &[u8]| read_source(|| {
    let program = Builder::default().finish();
    Query::parse("a.dl", input)?.answer(&|relation| program.table(relation), Reasons::Wanted)?;
    Ok(())
}));
