//! The generated C, built by the host's compiler, behaves as the interpreter does.

use std::fmt::Write;
use std::process::Command;

use fastrand::Rng;

use super::{HOLDING, flaws, generate, holding, linux, parse};
use crate::code::handler_symbol;
use crate::run::{Machine, System};
use crate::states::{NOWHERE, StateSet};
use crate::{Policy, Scheduler};

const NOBODY: usize = 32;
const STEPS: usize = 3000;

/// Reads lines of a handler's index, the target, the source, the time, and a value for the attributes of a newcomer.
/// After each it prints what [`dump`] does.
fn driver(policy: &Policy, handlers: &[&str]) -> String {
    let show = |value: String| format!("printf(\"%d \", (int)({value}));\n");
    let system = policy.attributes.iter().filter(|attribute| attribute.system);
    let set_up = String::from_iter(system.map(|attribute| format!("bossa_attribute_{}[t] = v;", attribute.name)));
    let states = Vec::from_iter(policy.states.live().iter().map(|id| format!("bossa_in_{}", policy.states[id].name)));
    let globals = policy.globals.iter().map(|global| format!("bossa_global_{}", global.name));
    let shared = String::from_iter(states.iter().cloned().chain(globals).chain(["bossa_running()".into()]).map(show));
    let attributes = policy.attributes.iter().map(|attribute| format!("bossa_attribute_{}[p]", attribute.name));
    let own = String::from_iter(attributes.map(show));
    let timers = String::from_iter(policy.timers.iter().map(|timer| show(format!("bossa_fire_{timer}(p)"))));
    let (live, table) =
        (states.join(" | "), Vec::from_iter(handlers.iter().map(|name| handler_symbol(name))).join(", "));
    format!(
        "#include <stdio.h>\n#include \"policy.c\"
        static void (*const handlers[])(bossa_word, bossa_word) = {{ {table} }};
        int main(void) {{
            bossa_word h, t, s, v;
            while (scanf(\"%u %u %u %u %u\", &h, &t, &s, &bossa_now, &v) == 5) {{
                if (t < 32 && !(({live}) >> t & 1)) {{ bossa_attach(t); {set_up} }}
                handlers[h](t, s);
                {shared}
                for (bossa_word p = 0; p < 32; p++) {{ if (({live}) >> p & 1) {{ {own} }} {timers} }}
                puts(\"\");
            }}
        }}"
    )
}

fn dump(policy: &Policy, machine: &mut Machine<'_>) -> String {
    let members = |state| machine.members(StateSet::of(state)).map(|number| 1 << number).fold(0, |all, bit| all | bit);
    let mut values = Vec::from_iter(policy.states.live().iter().map(members).chain(machine.globals.iter().copied()));
    values.push(machine.running().unwrap_or(NOBODY) as i32);
    for number in 0..NOBODY {
        let process = &machine.processes[number];
        values.extend(process.attributes.iter().filter(|_| process.state != NOWHERE));
        values.extend((0..policy.timers.len()).map(|timer| i32::from(machine.fire(number, timer))));
    }
    values.iter().map(|value| format!("{value} ")).collect()
}

/// The first event after which the two differ.
fn difference(policy: &Policy, c: &str, rng: &mut Rng) -> Option<String> {
    let kernel = linux();
    let scheduler = Scheduler::new(policy, &kernel).unwrap();
    let handlers = Vec::from_iter(scheduler.entries.iter().map(|entry| entry.handler.unwrap().1));
    let (mut system, mut script, mut expected) = (System::new(&scheduler, u64::MAX), String::new(), Vec::new());
    system.machine.now = i32::MAX - 500;
    for step in 0..STEPS {
        let Some(event) = generate::step(&scheduler, &mut system, 2 + step / 90, rng) else { continue };
        let (machine, value) = (&mut system.machine, generate::value(rng));
        machine.now = machine.now.wrapping_add(rng.i32(0..3));
        if let Some(number) = event.target.filter(|&number| machine.processes[number].state == NOWHERE) {
            machine.attach(number);
            let attributes = machine.processes[number].attributes.iter_mut().zip(&policy.attributes);
            attributes.filter(|(_, attribute)| attribute.system).for_each(|(slot, _)| *slot = value);
        }
        let index = scheduler.entries.iter().position(|entry| entry.name == event.entry.name).unwrap();
        let [target, source] = [event.target, event.source].map(|number| number.unwrap_or(NOBODY));
        writeln!(script, "{index} {target} {source} {} {}", machine.now as u32, value as u32).unwrap();
        system.notify(event.entry, event.target, event.source).unwrap();
        expected.push(dump(policy, &mut system.machine));
    }
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [("policy.c", c), ("driver.c", &driver(policy, &handlers)), ("script", &script)] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let flags = "-std=c99 -pedantic -O1 -Wall -Werror -fsanitize=undefined -fsanitize-undefined-trap-on-error driver.c";
    let built = Command::new("cc").args(flags.split(' ')).current_dir(&folder).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    let input = std::fs::File::open(folder.path().join("script")).unwrap();
    let output =
        String::from_utf8(Command::new(folder.path().join("a.out")).stdin(input).output().unwrap().stdout).unwrap();
    assert!(expected.len() > STEPS / 3);
    let mut lines = output.lines();
    let first = expected.iter().zip(script.lines()).find(|(expected, _)| lines.next() != Some(expected));
    first.map(|(expected, event)| format!("after `{event}` the interpreter has {expected}"))
}

#[test]
fn the_corpus_agrees() {
    for name in HOLDING {
        let policy = parse(&holding(name));
        assert_eq!(difference(&policy, &policy.to_c(), &mut Rng::with_seed(2)), None, "{name}");
    }
}

/// `LOCKSTEP_POLICIES` makes it a longer campaign.
#[test]
fn random_policies_agree() {
    let count = std::env::var("LOCKSTEP_POLICIES").map_or(10, |text| text.parse().unwrap());
    let (kernel, mut rng, mut compared) = (linux(), Rng::with_seed(3), 0);
    while compared < count {
        let text = generate::policy(&mut rng, 3);
        let policy = parse(&text);
        if flaws(&policy, &kernel).is_empty() {
            assert_eq!(difference(&policy, &policy.to_c(), &mut rng), None, "{text}");
            compared += 1;
        }
    }
}

#[test]
fn a_changed_tie_break_or_timer_is_noticed() {
    let policy = parse(&holding("rate_monotonic"));
    for (right, wrong) in [("[p] < bossa_arrival", "[p] > bossa_arrival"), ("[p], 0u)) return", "[p], 1u)) return")] {
        assert!(difference(&policy, &policy.to_c().replace(right, wrong), &mut Rng::with_seed(2)).is_some(), "{wrong}");
    }
}
