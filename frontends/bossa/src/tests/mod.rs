//! Tests that reach across the crate.

mod analysis;
mod compiled;
mod generate;
mod kernels;
mod reading;
mod schedules;
mod soundness;

use std::time::Duration;

use crate::{Conclusion, Finding, Kernel, Policy, Scheduler};

const TIME: Duration = Duration::from_secs(60);

fn linux_text() -> &'static str {
    Kernel::shipped("linux-2.4.kernel").unwrap()
}

fn linux() -> Kernel {
    Kernel::parse("linux-2.4.kernel", linux_text().as_bytes()).unwrap()
}

fn parse(text: &str) -> Policy {
    Policy::parse("test.bossa", text.as_bytes()).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn corpus_file(path: &str) -> String {
    std::fs::read_to_string(format!("{}/../../corpora/bossa/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

const HOLDING: [&str; 6] =
    ["round_robin", "linux", "rate_monotonic", "earliest_deadline_first", "lottery", "unblock_corrected"];

fn holding(name: &str) -> String {
    corpus_file(&format!("holds/{name}.bossa"))
}

/// A policy that is accepted, with some handlers replaced or added.
fn policy_with(handlers: &[(&str, &str)]) -> String {
    let usual = [
        ("process.new", "e.target => ready;"),
        ("process.end", "e.target => dead;"),
        ("block", "e.target => blocked;"),
        ("yield.*", "e.target => ready;"),
        ("unblock.*", "if (e.target in BLOCKED) e.target => ready;"),
        ("unblock.timer", ""),
        ("system.clocktick", "if (!empty(running) && running.a > 0) running => ready;"),
        (
            "bossa.schedule",
            "if (empty(ready)) foreach (p in expired, spare) p => ready;
             select() => running;",
        ),
    ];
    let kept = usual.iter().filter(|(event, _)| handlers.iter().all(|(other, _)| other != event));
    let handlers = String::from_iter(kept.chain(handlers).map(|(event, body)| format!("On {event} {{ {body} }}\n")));
    format!(
        "scheduler Test = {{ kernel \"linux-2.4.kernel\"; int g = 2; bool flag;
        process = {{ int a; system int b = 1; timer t; }}
        states = {{ RUNNING running : process; READY ready : select fifo queue; READY expired : queue;
            READY spare : process; BLOCKED blocked : queue; BLOCKED parked : queue; TERMINATED dead; }}
        ordering_criteria = {{ highest b, lowest a & 3 }}
        handler (event e) {{\n{handlers}}} }}"
    )
}

/// The findings that are not acceptances and do not follow from another.
fn flaws(policy: &Policy, kernel: &Kernel) -> Vec<Finding> {
    let mut findings = Scheduler::new(policy, kernel).unwrap().verify(TIME);
    findings.retain(|finding| !matches!(finding.conclusion, Conclusion::Holds(_) | Conclusion::HingesOn(_)));
    findings
}

#[track_caller]
fn assert_rejects(finding: &Finding, parts: &[&str]) {
    let Conclusion::Rejected(rejection) = &finding.conclusion else { panic!("{finding:?}") };
    for part in parts {
        assert!(rejection.to_string().contains(part), "no `{part}` in: {rejection}");
    }
}
