//! Bossa, from the policy to the object.

use std::path::PathBuf;

use crate::sandbox::{Sandbox, repository};

const CORTEX_M4: &str = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -O2";

fn corpus(path: &str) -> PathBuf {
    repository().join("corpora/bossa").join(path)
}

fn policies(folder: &str) -> Vec<PathBuf> {
    let files: Vec<_> = std::fs::read_dir(corpus(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() >= 5);
    files
}

/// With the policy as `a.bossa`.
fn sandbox_with(policy: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a.bossa", std::fs::read(corpus(policy)).unwrap());
    sandbox
}

fn linux() -> &'static str {
    lockstep_bossa::Kernel::shipped("linux-2.4.kernel").unwrap()
}

#[test]
fn the_corpus_holds_and_fails_and_runs() {
    let sandbox = Sandbox::new();
    for file in policies("holds") {
        sandbox.run(&format!("verify '{}'", file.display())).expect(0).prints("proved: bossa.schedule");
        assert_eq!(sandbox.run(&format!("run '{}'", file.display())).expect(0).prints("control  #").stderr, "");
    }
    for file in policies("fails") {
        let ran = sandbox.run(&format!("verify '{}'", file.display())).expect(1);
        ran.prints("handler = On ").prints("configuration = [").prints("path = ").prints("breaks the rule [");
    }
}

#[test]
fn a_kernel_file_beside_the_policy_or_after_it_is_used_and_stored() {
    let sandbox = sandbox_with("holds/round_robin.bossa");
    let no_preemption = linux().replace("[[p] in RUNNING] -> [[p] in READY!]", "");
    sandbox.write("strict.kernel", &no_preemption).run("verify strict.kernel").expect(0).prints("proved: Linux24");
    sandbox.run("verify a.bossa strict.kernel").expect(1).prints("refuted: system.clocktick").prints("(strict.kernel:");
    sandbox.run("verify a.bossa strict.kernel --function block").expect(3).prints("hinges on system.clocktick");
    sandbox.write("linux-2.4.kernel", &no_preemption).run("verify a.bossa").expect(1);
    sandbox.run("run a.bossa").expect(1).prints("tick").complains("on system.clocktick, the policy moves p");

    sandbox.write("deep/b.bossa", sandbox.read("a.bossa").replace("linux-2.4", "../own"));
    sandbox.run("verify deep/b.bossa").expect(2).complains("cannot read the kernel file deep/../own.kernel");
    sandbox.write("own.kernel", linux().replace("[[tgt] in READY] -> [[tgt] in BLOCKED]", ""));
    sandbox.run("verify deep/b.bossa").expect(1).prints("refuted: Linux24").prints("has no rule");
    sandbox.write("own.kernel", linux()).run("verify deep/b.bossa").expect(0);
    std::fs::remove_file(sandbox.path("own.kernel")).unwrap();
    sandbox.run("recheck").expect(0).prints("10 proofs checked again");
    sandbox.run("explain block").expect(0).prints("input configurations");
}

#[test]
fn run_takes_a_workload() {
    let sandbox = sandbox_with("holds/round_robin.bossa");
    sandbox.write("w", "ticks 6; process a { nice = 1; run 4; } process b { run 1; }");
    let ran = sandbox.run("run a.bossa w --trace").expect(0).complains("does not declare: nice");
    ran.prints("   3  system.clocktick  a => ready\n").prints("a        ###-#\nb        ---#\n");
    sandbox.run("run a.bossa w --steps 20").expect(3).complains("the steps ran out");
    sandbox.write("w", "process a { walk 1; }").run("run a.bossa w").expect(2).complains("w:1:13");
    sandbox.write("linux-2.4.kernel", linux().replace(" for block", ""));
    sandbox.run("run a.bossa").expect(2).complains("has no event `for block`");
}

/// The object is made from the generated C, and checked against the policy's own lowering.
#[test]
fn a_fault_in_the_generated_c_is_refuted() {
    let sandbox = sandbox_with("holds/round_robin.bossa");
    sandbox.run("compile a.bossa --emit c -o good.c").expect(0);
    sandbox.write("bad.c", sandbox.read("good.c").replace("bossa_arrivals++", "++bossa_arrivals"));
    for (stem, status) in [("good", 0), ("bad", 1)] {
        sandbox.run(&format!("compile {stem}.c -o {stem}.o")).expect(0);
        sandbox.run(&format!("validate a.bossa {stem}.o --strict --function bossa_on_yield")).expect(status);
    }
    sandbox.run("validate a.bossa --cc cranelift").expect(0).prints("proved: bossa_on_block");
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn no_function_of_a_policy_or_of_its_c_is_refuted_on_cortex_m4() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("compile '{}' --emit c -o a.c", corpus("holds/rate_monotonic.bossa").display())).expect(0);
    sandbox.tool("arm-none-eabi-gcc", "-ffreestanding -nostdlib -mcpu=cortex-m4 -Wall -Wextra -Werror a.c").expect(0);
    let ran = sandbox.run(&format!("validate '{}' a.c --cc '{CORTEX_M4}' --json", corpus("holds").display())).expect(0);
    let verdicts = ran.fields("verdict");
    assert!(verdicts.iter().filter(|verdict| *verdict == "proved").count() > 75, "{verdicts:?}");
}

#[test]
fn the_c_and_the_lowering_agree_on_what_the_corpus_does_not_use() {
    let text = r#"scheduler S = { kernel "linux-2.4.kernel"; int g = -5; bool flag = true;
        process = { int a = 3; bool b; timer t; }
        states = { RUNNING running : process; READY ready : select lifo queue; BLOCKED blocked : queue; }
        ordering_criteria = { highest b, lowest a ^ g }
        handler (event e) {
            On process.new { tgt.a = g / src.a + (g << tgt.a | ~g >> src.a); }
            On process.end { g %= tgt.a; flag = flag == tgt.b || tgt != src && tgt <= src; }
            On block { process p = tgt; if (e.has_source) p = src; stop_timer(p.t); p => blocked; }
            On yield { foreach (p in READY, blocked) { if (p.b) break; g -= p.a; } }
        } }"#;
    let sandbox = Sandbox::new();
    sandbox.write("a.bossa", text).run("compile a.bossa --emit c -o a.c").expect(0);
    sandbox.run("compile a.c -o a.o").expect(0);
    sandbox.run("validate a.bossa a.o --strict").expect(0);
}

const EAGER: &str = "scheduler Eager = {
    states = { RUNNING one : process; READY waiting : select queue; BLOCKED asleep : queue; TERMINATED gone; }
    handler (event e) {
        On start { e.target => waiting; }
        On stop { e.target => gone; }
        On sleep { e.target => asleep; }
        On elect { select() => one; }
        On wake { if (!empty(one)) one => waiting; e.target => waiting; }
    }
}";

const COOPERATIVE: &str = "kernel Small = {
    event start for create { [[tgt] in NOWHERE] -> [[tgt] in READY] }
    event stop for end { [[tgt] in RUNNING] -> [[tgt] in TERMINATED] }
    event sleep for block { [[tgt] in RUNNING] -> [[tgt] in BLOCKED] /* sleep */ }
    event elect for elect { [[] = RUNNING, [p] in READY] -> [[p] in RUNNING] }
    event wake for wake { [[tgt] in BLOCKED] -> [[tgt] in READY] /* wake */ }
    automaton {
        start idle;
        interruptible idle, busy;
        idle -> busy : elect when [[] = RUNNING, [p] in READY];
        busy -> idle when [[] = RUNNING];
        busy -> call when [[p] in RUNNING];
        call -> idle : stop(tgt = current);
        call -> idle : sleep(tgt = current);
    }
    interrupts { start(tgt = new); wake(tgt = any BLOCKED); }
}";

#[test]
fn one_policy_meets_several_kernels() {
    let sandbox = Sandbox::new();
    let preemptive = COOPERATIVE.replace("/* wake */", "[[tgt] in BLOCKED, [p] in RUNNING] -> [[tgt,p] in READY]");
    sandbox.write("a.bossa", EAGER).write("c.kernel", COOPERATIVE).write("p.kernel", preemptive);
    sandbox.run("verify a.bossa").expect(2).complains("the policy names no kernel file");
    let rows = sandbox.run("verify a.bossa p.kernel c.kernel --json").expect(1).fields("object function verdict");
    assert!(
        rows.contains(&"p.kernel wake proved".into()) && rows.contains(&"c.kernel wake refuted".into()),
        "{rows:?}"
    );
    sandbox.write("w", "ticks 9; process a { run 1; sleep 2; run 1; } process b { run 8; }");
    sandbox.run("run a.bossa p.kernel w").expect(0);
    sandbox.run("run a.bossa w c.kernel").expect(1).complains("on wake");
}

#[test]
fn a_handler_whose_event_never_comes_is_not_proved() {
    let sandbox = Sandbox::new();
    sandbox.write("k.kernel", COOPERATIVE.replace("/* sleep */", "[[tgt] in RUNNING] -> [[tgt] in READY]"));
    sandbox.write("a.bossa", EAGER.replace("e.target => asleep", "e.target => waiting"));
    let ran = sandbox.run("verify a.bossa k.kernel").expect(3);
    ran.prints("proved: sleep").prints("unknown: wake").prints("the event never comes");
}
