//! Each thing that the analysis must see, with a twin that it must reject.

use std::time::Duration;

use super::{TIME, assert_rejects, corpus_file, flaws, holding, linux, linux_text, parse, policy_with};
use crate::{Conclusion, Kernel, Scheduler};

#[test]
fn the_handler_of_section_4_is_rejected_and_its_correction_accepted() {
    let faulty = parse(&corpus_file("fails/unblock_assumes_blocked.bossa"));
    let [flaw] = &flaws(&faulty, &linux())[..] else { panic!("one handler is faulty") };
    assert_eq!(flaw.name, "unblock.preemptive");
    let path = "`empty(running)` is false, line 27: `running => ready`, line 28: `e.target => ready`";
    let input = "[[p1] in running, [tgt] in ready";
    assert_rejects(flaw, &["On unblock.preemptive", input, path, "moves p1 from running", "[[tgt] in READY] -> []"]);
    // It is as wrong about a target that has not left the processor.
    let race_alone = linux_text().replace("unblock.preemptive(tgt = any READY);", "");
    let flaw = &flaws(&faulty, &Kernel::parse("k", race_alone.as_bytes()).unwrap())[0];
    assert_rejects(flaw, &["[tgt] in running", "[[tgt] in RUNNING] -> []"]);
    assert!(flaws(&parse(&holding("unblock_corrected")), &linux()).is_empty());
}

#[test]
fn each_construct_has_a_wrong_twin() {
    let (tick, elect) = ("system.clocktick", "bossa.schedule");
    for (event, body, right, wrong, complaint) in [
        ("process.new", "@", "tgt => expired;", "", "moves no process"),
        ("process.new", "if (@) g = e.source.a; tgt => ready;", "e.has_source", "flag", "the source of an event"),
        ("process.new", "if (e.has_source) src => @; tgt => ready;", "ready", "blocked", "to blocked (BLOCKED)"),
        ("process.end", "tgt => @;", "dead", "parked", "[[tgt] in TERMINATED]"),
        ("block", "foreach (p in @) p => parked; tgt => blocked;", "parked", "blocked", "to parked"),
        ("block", "process p = tgt; @ p => blocked;", "", "if (!empty(ready)) p = select();", "moves p"),
        ("block", "foreach (p) if (p @ tgt) p => blocked;", "==", "!=", "breaks the rule"),
        ("yield.user", "@ tgt => spare;", "if (!empty(spare)) spare => ready;", "", "a second process into spare"),
        ("unblock.timer", "start_timer(@.t, 1);", "tgt", "running", "from running, which is empty"),
        (tick, "g = @;", "now()", "tgt.a", "the target of an event"),
        (tick, "if (!empty(running) @ running.a > 0) g++;", "&&", "||", "from running, which is empty"),
        (tick, "g = empty(@) ? 0 : select().a;", "ready", "running", "from ready, which is empty"),
        (tick, "bool idle = empty(running); @ if (!idle) running => ready;", "", "idle = flag;", "which is empty"),
        (tick, "if (empty(running)) @ running => expired;", "return;", "{ }", "which is empty"),
        (tick, "foreach (p in @) p => expired;", "READY, running", "READY, blocked", "from blocked"),
        (tick, "foreach (p in ready) if (empty(spare)) { p => spare; @ }", "", "p => parked;", "to parked"),
        (tick, "if (empty(spare)) foreach (p in ready) { p => spare; @ }", "break;", "", "a second process"),
        (tick, "if (empty(spare)) foreach (p in ready) { foreach (q) break; p => spare; @ }", "break;", "", "a second"),
        (tick, "foreach (p in ready) foreach (q in ready) if (@) q => dead;", "false", "p != q", "to dead"),
        (tick, "if (g == 12345 && !empty(running)) running => @;", "ready", "blocked", "g = 12345"),
        (elect, "foreach (p in READY) { p => running; @ }", "break;", "", "a second process into running"),
        (elect, "foreach (p in READY) if (@) { p => running; return; }", "true", "p.a > 0", "moves no process"),
    ] {
        let check = |hole| flaws(&parse(&policy_with(&[(event, &body.replace('@', hole))])), &linux());
        assert!(check(right).is_empty(), "{body}: {:?}", check(right));
        println!("{body}");
        assert_rejects(check(wrong).first().expect("the twin is rejected"), &[complaint]);
    }
}

#[test]
fn what_one_handler_leaves_is_what_the_next_meets() {
    let simple_election = ("bossa.schedule", "select() => running;");
    assert!(flaws(&parse(&policy_with(&[simple_election])), &linux()).is_empty());
    let flaw = &flaws(&parse(&policy_with(&[simple_election, ("yield.user", "tgt => expired;")])), &linux())[0];
    assert_eq!(flaw.name, "bossa.schedule");
    assert_rejects(flaw, &["[] = ready, [p1] in expired", "after = process.new, bossa.schedule, yield.user"]);
}

#[test]
fn an_event_without_a_handler_is_rejected_and_a_handler_without_an_event_refused() {
    let text = holding("round_robin");
    let lacking = parse(&text.replace("On block { e.target => blocked; }", ""));
    assert_rejects(&flaws(&lacking, &linux())[0], &["has no handler for block"]);
    let misspelt = parse(&text.replace("On block", "On blok"));
    assert!(Scheduler::new(&misspelt, &linux()).err().unwrap().to_string().ends_with("has no event `blok`"));
}

#[test]
fn a_path_that_no_data_takes_is_neither_accepted_nor_refuted() {
    let policy = parse(&policy_with(&[("block", "if (g > 0) tgt => blocked; if (g <= 0) tgt => parked;")]));
    assert!(matches!(flaws(&policy, &linux())[0].conclusion, Conclusion::Suspected(_)));
}

#[test]
fn nothing_holds_unless_the_exploration_is_complete() {
    let (kernel, right, wrong) = (linux(), parse(&policy_with(&[])), parse(&policy_with(&[("process.new", "")])));
    for (policy, time) in [(&right, Duration::from_micros(100)), (&wrong, TIME)] {
        let findings = Scheduler::new(policy, &kernel).unwrap().verify(time);
        assert!(findings.iter().all(|finding| !matches!(finding.conclusion, Conclusion::Holds(_))));
    }
}

#[test]
fn a_proof_may_rest_on_how_two_queues_go_together() {
    let check = |test: &str| {
        let create = format!("if ({test}) tgt => parked; else tgt => blocked;");
        let kernel = "kernel K = {
            event add { [[tgt] in NOWHERE] -> [[tgt] in BLOCKED] }
            event look { [] -> [] }
            automaton { start a; a -> a : add(tgt = new); a -> a : look; } }";
        let policy = format!(
            "scheduler S = {{ kernel \"k\"; bool flag;
            states = {{ RUNNING r : process; READY q : select queue; BLOCKED blocked : queue; BLOCKED parked : queue; }}
            handler (event e) {{ On add {{ {create} }} On look {{ if (empty(blocked)) foreach (p in parked) p => q; }} }} }}"
        );
        flaws(&parse(&policy), &Kernel::parse("k", kernel.as_bytes()).unwrap())
    };
    assert!(check("!empty(blocked) && flag").is_empty());
    assert_rejects(&check("flag")[0], &["from parked"]);
}

#[test]
fn many_queues_are_no_obstacle() {
    let check = |drained: usize| {
        let levels = |count, line: &str| String::from_iter((0..count).map(|it| line.replace('@', &format!("{it}"))));
        let tick = levels(12, "if (!empty(running) && running.a == @) running => level@;");
        let election = levels(drained, "if (empty(ready)) foreach (p in level@) p => ready;") + "select() => running;";
        let boost = "if (flag) foreach (p in READY) { p.a = 0; p => ready; }";
        let text = policy_with(&[("system.clocktick", &(tick + boost)), ("bossa.schedule", &election)]);
        let policy = parse(&text.replace("TERMINATED", &(levels(12, "READY level@ : queue;") + "TERMINATED")));
        Scheduler::new(&policy, &linux()).unwrap().verify(Duration::from_secs(15)).pop().unwrap()
    };
    assert!(matches!(check(12).conclusion, Conclusion::Holds(_)));
    assert_rejects(&check(11), &["[p1] in level11"]);
}
