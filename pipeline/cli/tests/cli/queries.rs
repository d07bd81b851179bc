//! `lockstep query` and `lockstep facts`.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::images::Firmware;
use crate::sandbox::{Sandbox, repository};

const CALLS: &str = "int outside(int);
int leaf(int x) { return x + 1; }
int middle(int x) { return leaf(x) + leaf(x + 1); }
int again(int n) { return n ? again(n - 1) + outside(n) : 0; }";

#[test]
fn shipped_questions_and_own_rules_are_answered_in_each_format() {
    let sandbox = Sandbox::new();
    sandbox.pair("calls", CALLS).run("validate . --timeout 2").expect(0);
    sandbox.run("query").expect(0).prints("stack");
    sandbox.run("query call --format csv").expect(0).prints("caller,callee,kind\n").prints("middle,leaf,direct\n");
    sandbox.run("query stack --why").expect(0).prints("middle > leaf").prints("when it calls leaf");
    sandbox.run("query depth").expect(0).prints("recursion");
    sandbox.write("q.dl", "leaf(F) :- function(F, _, _, _, _, _), !call(F, _, _).");
    assert_eq!(sandbox.run("query q.dl --format json --fail-on-rows").expect(1).stdout.lines().count(), 1);
    sandbox.write("q.dl", "q(F) :- frame(F, B, _), B > 1000.").run("query q.dl --fail-on-rows").expect(0);
    sandbox.write("q.dl", "\nq(F) :- frme(F).").run("query q.dl").expect(2).complains("q.dl:2:");
    sandbox.run("query stak").expect(2).complains("no relation is named `stak`");
    sandbox.run("facts").expect(0);
    assert_eq!(sandbox.query("lockstep.db", "SELECT caller FROM calls WHERE callee = 'leaf'"), ["middle"]);
}

fn validated_example(flags: &str) -> Sandbox {
    let firmware = Firmware::sources().build(&format!("'EXTRA={flags}'"));
    firmware.validate("").expect(0);
    firmware.0
}

fn sizes(sandbox: &Sandbox, relation: &str) -> BTreeMap<String, u64> {
    let rows = sandbox.run(&format!("query {relation} --format json")).expect(0).stdout;
    let rows = rows.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    rows.map(|row| (row["function"].as_str().unwrap().to_owned(), row["bytes"].as_u64().unwrap())).collect()
}

/// The last line of each block is a row of its answer.
#[test]
#[ignore = "needs cross compilers and Bear"]
fn the_documented_questions_get_their_answers() {
    let sandbox = validated_example("");
    let page = std::fs::read_to_string(repository().join("docs/store.md")).unwrap();
    let blocks: Vec<_> = page.split("### Five questions").nth(1).unwrap().split("```").skip(1).step_by(2).collect();
    assert_eq!(blocks.len(), 5);
    for block in blocks {
        let (question, row) = block.split_once('\n').unwrap().1.trim_end().rsplit_once('\n').unwrap();
        sandbox.write("question.dl", question);
        let command = question.strip_prefix("$ lockstep ").unwrap_or("query question.dl --format csv");
        sandbox.run(command).expect(0).prints(&format!("{}\n", row.trim_start_matches("// ").replace(", ", ",")));
    }
}

#[test]
#[ignore = "needs cross compilers and Bear"]
fn frames_are_those_that_gcc_reports() {
    for level in ["-O0", "-Os", "-O2"] {
        let sandbox = validated_example(&format!("{level} -fstack-usage"));
        let frames = sizes(&sandbox, "frame");
        let reported = sandbox.tool("sh", "-c 'cat build/*.su'").stdout;
        // The linker drops the weak `tick`.
        for line in reported.lines().filter(|line| !(line.contains("startup.c") && line.contains(":tick"))) {
            let words: Vec<_> = line.rsplit(':').next().unwrap().split('\t').collect();
            assert_eq!(frames[words[0]].to_string(), words[1], "{level}: {line}");
        }
    }
}

#[test]
#[ignore = "needs cross compilers, Bear and QEMU"]
fn no_stack_under_qemu_is_deeper_than_its_bound() {
    const SYSTICK: u64 = 15;
    let sandbox = validated_example("");
    let board = "-M netduinoplus2 -display none -serial null -monitor none -nic none -icount shift=4,sleep=off";
    let options = format!("{board} -singlestep -d cpu,nochain -D /dev/stdout -kernel build/thermostat.elf");
    let mut qemu = sandbox.command("qemu-system-arm", &options).stdout(Stdio::piped()).spawn().unwrap();
    let register = |line: &str, name: &str| u64::from_str_radix(line.split_once(name)?.1.get(..8)?, 16).ok();
    // For each exception, the stack pointer at its first instruction and the lowest since.
    let (mut extents, mut sp) = (BTreeMap::new(), 0);
    for line in BufReader::new(qemu.stdout.take().unwrap()).lines().take(200_000).map(Result::unwrap) {
        sp = register(&line, "R13=").unwrap_or(sp);
        if let Some(status) = register(&line, "XPSR=") {
            let (_, lowest) = extents.entry(status & 0x1ff).or_insert((sp, sp));
            *lowest = sp.min(*lowest);
        }
    }
    qemu.kill().and_then(|()| qemu.wait()).unwrap();
    let bounds = sizes(&sandbox, "stack");
    for (exception, entry) in [(0, "reset"), (SYSTICK, "tick")] {
        let (first, lowest) = extents[&exception];
        assert!((1..=bounds[entry]).contains(&(first - lowest)), "{entry} uses {}", first - lowest);
    }
}

#[test]
fn a_pointer_reaches_the_functions_of_its_type() {
    let source = "struct a { int x; }; struct b { int y; }; void keep(void *);
        void on_a(struct a *p) {} void on_b(struct b *p) {} void never_named(struct a *p) {}
        void set_up(void) { keep(on_a); keep(on_b); }
        void fire_a(void (*f)(struct a *), struct a *p) { f(p); }
        void fire_any(void (*f)(void *), void *p) { f(p); }";
    let sandbox = Sandbox::new();
    sandbox.pair("p", source).run("validate .").expect(0);
    let mut calls = sandbox.run("query call --format json").expect(0).fields("caller callee");
    calls.sort();
    assert_eq!(calls, ["fire_a on_a", "fire_any on_a", "fire_any on_b", "set_up keep"]);
}

#[test]
fn cuts_and_traces_name_their_places() {
    let source =
        "volatile int port;\nvoid count(int n) {\n  for (int i = 0; i < 100; i++)\n    port = i;\n  port = n;\n}";
    let sandbox = Sandbox::new();
    sandbox.pair("a", source).run("validate .").expect(0);
    let cuts = sandbox.run("query cut --format json").expect(0).fields("function kind line");
    assert!(cuts[0].starts_with("count entry") && cuts.len() > 1, "{cuts:?}");
    sandbox.object("a.o", &source.replace("= n", "= n + 1")).run("validate .").expect(1);
    sandbox.run("explain count").expect(0).prints("is given n = ").prints(" steps left out)");
}
