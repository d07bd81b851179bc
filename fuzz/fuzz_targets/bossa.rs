//! The input is tried as each of Bossa's three kinds of file.

#![no_main]

use lockstep_bossa::{Kernel, Policy, Scheduler, Workload};
use lockstep_fuzz::{STEPS, check_module, model, read_source};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    read_source(|| Kernel::parse("a.kernel", input).map(drop));
    read_source(|| Workload::parse("a.workload", input).map(drop));
    read_source(|| {
        let policy = Policy::parse("a.bossa", input)?;
        check_module(&policy.lower(model(input)));
        policy.to_c();
        let Some(shipped) = Kernel::shipped(policy.kernel()) else { return Ok(()) };
        let kernel = Kernel::parse(policy.kernel(), shipped.as_bytes())?;
        Scheduler::new(&policy, &kernel)?.simulate(&Workload::default(), STEPS, None);
        Ok(())
    });
});
