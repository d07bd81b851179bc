//! No accepted policy breaks a type when it runs.

use fastrand::Rng;

use super::{HOLDING, corpus_file, flaws, generate, holding, linux, parse};
use crate::policy::Type;
use crate::run::System;
use crate::{Conclusion, Kernel, Policy, Scheduler, Stopped};

/// Runs random events on random data, and counts them.
fn exercise(policy: &Policy, kernel: &Kernel, runs: usize, rng: &mut Rng) -> Result<usize, Stopped> {
    let (scheduler, mut events) = (Scheduler::new(policy, kernel).unwrap(), 0);
    for run in 0..runs {
        let mut system = System::new(&scheduler, u64::MAX);
        for _ in 0..400 {
            let Some(event) = generate::step(&scheduler, &mut system, [1, 2, 3, 5, 32][run % 5], rng) else { continue };
            let machine = &mut system.machine;
            machine.now = generate::value(rng);
            let attributes =
                machine.processes.iter_mut().flat_map(|it| it.attributes.iter_mut().zip(&policy.attributes));
            for (value, variable) in attributes.chain(machine.globals.iter_mut().zip(&policy.globals)) {
                if rng.u8(..4) == 0 {
                    *value = if variable.ty == Type::Bool { rng.bool().into() } else { generate::value(rng) };
                }
            }
            system.notify(event.entry, event.target, event.source)?;
            events += 1;
        }
    }
    Ok(events)
}

#[test]
fn the_policies_of_the_corpus_run_as_their_verdicts_say() {
    let (kernel, mut rng) = (linux(), Rng::with_seed(1));
    for name in HOLDING {
        assert!(exercise(&parse(&holding(name)), &kernel, 50, &mut rng).unwrap() > 5000, "{name}");
    }
    for name in [
        "unblock_assumes_blocked",
        "block_assumes_running",
        "forgets_expired",
        "yield_never_emptied",
        "wakes_the_starved",
    ] {
        let policy = parse(&corpus_file(&format!("fails/{name}.bossa")));
        assert!(matches!(exercise(&policy, &kernel, 50, &mut rng), Err(Stopped::Breach(..))), "{name}");
    }
}

/// `LOCKSTEP_POLICIES` and `LOCKSTEP_SEED` make it a longer campaign.
#[test]
fn no_accepted_random_policy_breaks_a_type() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().unwrap());
    let (count, mut rng) = (setting("LOCKSTEP_POLICIES", 200), Rng::with_seed(setting("LOCKSTEP_SEED", 1)));
    let (kernel, [mut accepted, mut events, mut refuted, mut caught, mut undecided]) = (linux(), [0; 5]);
    for index in 0..count {
        let text = generate::policy(&mut rng, 1 + index as usize % 2);
        let policy = parse(&text);
        let (flaws, ran) = (flaws(&policy, &kernel), exercise(&policy, &kernel, 10, &mut rng));
        if flaws.is_empty() {
            accepted += 1;
            events += ran.unwrap_or_else(|stopped| panic!("{stopped:?}\n{text}")) as u64;
        } else if flaws.iter().any(|flaw| matches!(flaw.conclusion, Conclusion::Rejected(_))) {
            refuted += 1;
            caught += u64::from(ran.is_err());
        } else {
            undecided += 1;
        }
    }
    println!(
        "{accepted} accepted, run for {events} events; {refuted} refuted, {caught} also by runs; {undecided} undecided"
    );
    // Otherwise the policies, or the runs, would be too tame to show anything.
    assert!(accepted > count / 5 && refuted > count / 5 && caught > refuted / 2 && undecided < count / 10);
}
