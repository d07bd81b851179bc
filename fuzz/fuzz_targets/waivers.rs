#![no_main]

use lockstep_reports::Waivers;
use lockstep_store::{Kind, Outcome, Pairing, Subject, Verdict};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(waivers) = Waivers::parse(text) else { return };
    let pairing = Pairing { source: "src/é.c".into(), object: "a.o".into(), configuration: "gcc -O2".into() };
    let outcome = Outcome::unchecked(Subject::named("fault", Kind::Function), Verdict::Unsupported, String::new());
    waivers.reason((&pairing, &outcome));
    for line in waivers.unused(&[]) {
        waivers.warning(line);
    }
});
