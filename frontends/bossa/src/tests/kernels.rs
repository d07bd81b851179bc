//! What rules mean, and the check of kernel files.

use super::{TIME, assert_rejects, linux, linux_text};
use crate::kernel::{Change, Role};
use crate::states::{Class, State, States, Storage};
use crate::{Conclusion, Kernel};

fn with_rule(rule: &str) -> Result<Kernel, String> {
    let text = format!("kernel K = {{ event e {{ {rule} }} automaton {{ start a; a -> a : e; }} }}");
    Kernel::parse("k", text.as_bytes()).map_err(|error| error.message)
}

#[test]
fn a_rule_allows_what_it_says_and_no_more() {
    let mut states = States::of_classes();
    states.add(State { name: "expired".into(), class: Class::Ready, storage: Storage::Queue });
    let state = |name: &str| states.iter().find(|(_, state)| state.name == name).unwrap().0;
    let change = |text: &str| {
        let [who, from, to] = Vec::from_iter(text.split(' '))[..] else { panic!("{text}") };
        let role = [("tgt", Role::Target), ("src", Role::Source)].into_iter().find(|known| known.0 == who);
        Change { role: role.map_or(Role::Other, |known| known.1), from: state(from), to: state(to) }
    };
    for (rule, right, wrong) in [
        ("[[tgt] in BLOCKED] -> [[tgt] in READY]", "tgt BLOCKED expired", "tgt BLOCKED BLOCKED"),
        (
            "[[tgt] in BLOCKED] -> [[tgt] in READY]",
            "tgt BLOCKED READY,p READY READY",
            "tgt BLOCKED READY,p READY expired",
        ),
        ("[[tgt] in READY] -> []", "tgt READY READY", "tgt READY expired"),
        ("[] -> [READY!]", "p READY expired,p expired READY", "p RUNNING READY"),
        ("[[] = RUNNING] -> []", "p READY READY", "p RUNNING RUNNING"),
        ("[[p] in RUNNING] -> [[p] in READY]", "p RUNNING READY", "tgt RUNNING READY"),
        ("[[src] in RUNNING] -> [[src] in READY]", "src RUNNING READY", "p RUNNING READY"),
        ("[[p] in READY] -> [[p] in BLOCKED]", "p READY READY,p READY BLOCKED", "p READY BLOCKED,p READY BLOCKED"),
        ("[[p,q] in READY] -> [[q] in BLOCKED]", "p READY BLOCKED,p READY READY", "p READY BLOCKED"),
    ] {
        let kernel = with_rule(rule).unwrap();
        let admits = |run: &str| kernel.events[0].rules[0].admits(&states, &Vec::from_iter(run.split(',').map(change)));
        assert!(admits(right) && !admits(wrong), "{rule}");
    }
}

#[test]
fn a_malformed_rule_is_refused() {
    for (rule, message) in [
        ("[[p] in READY, [q] in READY] -> []", "READY is in this configuration twice"),
        ("[[p] in READY, [p] in BLOCKED] -> []", "`p` is in this configuration twice"),
        ("[[p] in READY] -> [[q] in READY]", "`q` is not in the input"),
        ("[[p,q] in READY] -> [[p,q] in RUNNING]", "only one process can be RUNNING"),
        ("[[tgt] in TERMINATED] -> []", "found `TERMINATED`"),
        ("[[tgt] in READY] -> [[tgt] in NOWHERE]", "found `NOWHERE`"),
        ("[[p] in NOWHERE] -> []", "only `tgt` can be NOWHERE"),
        ("[[a,b,c,d] in READY] -> []", "more than 3 processes"),
        ("", "expected `[`"),
    ] {
        let error = with_rule(rule).err().unwrap();
        assert!(error.contains(message), "{error}");
    }
}

fn edited(old: &str, new: &str) -> Result<Kernel, String> {
    assert!(linux_text().contains(old), "{old}");
    Kernel::parse("k", linux_text().replacen(old, new, 1).as_bytes()).map_err(|error| error.message)
}

#[test]
fn a_malformed_automaton_is_refused() {
    for (old, new, message) in [
        ("queued -> user;", "queued -> usr;", "no step leaves `usr`"),
        ("queued -> user;", "qeued -> user;", "no step leads from the start to `qeued`"),
        (": block(", ": blok(", "`blok` has no type"),
        ("call, queued;", "call;", "`queued` is not an interruptible point"),
        ("tgt = new);", "tgt = current);", "never the same process"),
        ("event block for block", "event block for end", "is for `end` already"),
    ] {
        let error = edited(old, new).err().unwrap();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn the_types_must_fit_the_automaton() {
    assert!(matches!(linux().check(TIME).conclusion, Conclusion::Holds(_)));
    let preempting = "[[p] in RUNNING, [tgt] in BLOCKED] -> [[p,tgt] in READY]\n";
    let racing = format!("{preempting}        [[tgt] in RUNNING] -> []");
    for (old, new, parts) in [
        // The naive type of the paper's section 2.2 misses the wake-up of a process that has not blocked yet.
        (&*racing, preempting, &["unblock.preemptive", "point = queued", "[tgt] in RUNNING", "has no rule"][..]),
        ("[[tgt] in READY] -> [[tgt] in BLOCKED]", "", &["event = block", "[tgt] in READY", "has no rule"]),
        ("[] -> [READY!]", "[[p] in READY] -> [[p] in RUNNING] [] -> []", &["two processes RUNNING"]),
        (" when [[] = RUNNING, [p] in READY];", ";", &["bossa.schedule", "after = the start", "has no rule"]),
        ("call -> queued;", "call -> queued; idle -> queued;", &["where there is none"]),
        ("call -> user : yield.user(tgt = current);", "", &["yield.user", "no sequence"]),
    ] {
        assert_rejects(&edited(old, new).unwrap().check(TIME), parts);
    }
}

#[test]
fn an_uninterruptible_sequence_needs_no_rule_for_a_preempted_caller() {
    let check = |points: &str| {
        let text = format!(
            "kernel K = {{
                event start {{ [[tgt] in NOWHERE, [] = RUNNING] -> [[tgt] in RUNNING] }}
                event stop {{ [[tgt] in RUNNING] -> [[tgt] in TERMINATED] }}
                event tick {{ [] -> [] [[p] in RUNNING] -> [[p] in READY] }}
                automaton {{ start a; interruptible {points}; a -> b : start(tgt = new); b -> a : stop(tgt = current); }}
                interrupts {{ tick; }} }}"
        );
        Kernel::parse("k", text.as_bytes()).unwrap().check(TIME)
    };
    assert!(matches!(check("a").conclusion, Conclusion::Holds(_)));
    assert_rejects(&check("a, b"), &["event = stop", "after = start, tick"]);
}

#[test]
fn a_flaw_that_comes_of_not_counting_is_not_refuted() {
    let text = "kernel K = {
        event add { [[tgt] in NOWHERE] -> [[tgt] in READY] }
        event pair { [[p,q] in READY] -> [[p,q] in TERMINATED] }
        automaton { start a; a -> b : add(tgt = new); b -> c : add(tgt = new); c -> a : pair; } }";
    assert!(matches!(Kernel::parse("k", text.as_bytes()).unwrap().check(TIME).conclusion, Conclusion::Suspected(_)));
}
