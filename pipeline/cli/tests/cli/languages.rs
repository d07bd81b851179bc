//! Chloe and DEC, from the source to the object, and DEC's triples.

use std::path::PathBuf;

use crate::sandbox::{Sandbox, fields, repository};

const CHLOE: &str =
    "var r;\nfn second(p) { return *(p + 1); }\nfn main() { var a; a = new(2); a[1] = 7; r = second(a); }\n";
const DEC: &str = "state t[4];\naction put(i: word, v: word) { t[i] = v; }\nfn main(): word? { put(2, 9); some(1) }\n";

fn corpus(folder: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(repository().join("corpora").join(folder)).unwrap();
    let files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() >= 3);
    files
}

#[test]
fn run_prints_the_final_state_or_the_error() {
    let sandbox = Sandbox::new();
    sandbox
        .write("a.chloe", CHLOE)
        .run("run a.chloe --trace")
        .expect(0)
        .prints("enters second")
        .prints("block0 = [?, 7]");
    sandbox.write("b.chloe", CHLOE.replace("p + 1", "p + 2")).run("run b.chloe").expect(1).complains("b.chloe:2:");
    sandbox.run("run a.chloe --steps 2").expect(3);
    sandbox
        .write("a.dec", DEC)
        .run("run a.dec --trace")
        .expect(0)
        .prints("put(2, 9)")
        .prints("result = some(1)\nt[2] = 9");
    for name in ["deep.chloe", "deep.dec"] {
        let text = format!("fn main() {{ if {}", "(".repeat(100_000));
        sandbox.write(name, text).run(&format!("run {name}")).expect(2).complains("nested more than");
    }
}

#[test]
fn the_interpreter_the_c_and_the_lowering_of_dec_agree() {
    let text = "state t[2][3];
        action swap(i: word, j: word, v: word): word { let was = t[i][j]; t[i][j] = v; was }
        fn mix(a: word, b: word): word { a / b + a % b * 3 + (a << b ^ a >> b) + (a - b | 8) + (a & b) }
        fn order(a: word, b: word): bool { a <= b && !(a > b) ==> a != b || a >= b + 1 }
        fn pick(o: word?, c: bool): word { if let x = o { x } else if c { 5 } else { 6 } }
        fn rotate(a: word, b: word): word fuel 3 { rotate(b, a + 1) } empty { a * 16 + b }
        fn all(a: word, b: word): word {
            swap(a, b, 11) + swap(a, b, 13) * 7 + mix(a, b) + pick(none, order(a, b)) + pick(some(a), true) + rotate(a, b)
        }";
    let sandbox = Sandbox::new();
    sandbox.write("a.dec", text).run("compile a.dec --emit c -o generated.i").expect(0);
    for arguments in ["1 2", "1 1", "9 0", "1 3", "4294967295 32"] {
        let in_c = sandbox.run(&format!("run generated.i --function all {arguments}")).expect(0).stdout;
        sandbox.run(&format!("run a.dec --function all {arguments}")).expect(0).prints(&format!("result = {in_c}"));
    }
    sandbox.run("compile generated.i -o generated.o").expect(0);
    sandbox.run("validate a.dec generated.o --strict").expect(0);
}

/// The object is made from the generated C, and checked against the source's own lowering.
#[test]
fn a_fault_in_the_generated_c_is_refuted() {
    for (name, text, right, wrong) in [("a.chloe", CHLOE, "p + 1LL", "p + 8LL"), ("a.dec", DEC, " < 4)", " < 3)")] {
        let sandbox = Sandbox::new();
        sandbox.write(name, text).run(&format!("compile {name} --emit c -o good.c")).expect(0);
        sandbox.write("bad.c", sandbox.read("good.c").replace(right, wrong));
        for (stem, status) in [("good", 0), ("bad", 1)] {
            sandbox.run(&format!("compile {stem}.c -o {stem}.o")).expect(0);
            sandbox.run(&format!("validate {name} {stem}.o --strict")).expect(status);
        }
        sandbox.run(&format!("validate {name} --cc cranelift --strict")).expect(0);
    }
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc and qemu-aarch64"]
fn each_harness_passes_and_notices_a_changed_program() {
    let sandbox = Sandbox::new();
    let execute = || {
        sandbox.tool("aarch64-linux-gnu-gcc", "-O2 -Wall -Werror -static harness.c -o harness").expect(0);
        sandbox.tool("qemu-aarch64", "./harness")
    };
    for file in corpus("chloe") {
        sandbox.run(&format!("compile '{}' --emit c --harness -o harness.c", file.display())).expect(0);
        execute().expect(0).prints("passed");
    }
    let ring = repository().join("corpora/chloe/cyclic_list.chloe");
    sandbox.run(&format!("compile '{}' --emit c --harness -o ring.c", ring.display())).expect(0);
    sandbox.write("harness.c", sandbox.read("ring.c").replace("singleton(1LL)", "singleton(4LL)"));
    execute().expect(1).prints("failed: block0[0] is 4, not 1");
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc"]
fn functions_may_have_the_names_of_a_compilers_built_ins() {
    let sandbox = Sandbox::new();
    sandbox.write("a.chloe", "var g; fn labs(x) { return x + 2; } fn main() { g = labs(-9); }");
    sandbox.write("b.dec", "fn isdigit(x: word): word { x + 2 } fn f(x: word): word { isdigit(x) }");
    sandbox.run("validate a.chloe b.dec --cc 'aarch64-linux-gnu-gcc -O2' --strict").expect(0).prints("dec_isdigit");
}

#[test]
fn the_triples_of_the_corpus_hold_and_their_twins_fail() {
    let sandbox = Sandbox::new();
    for (folder, status) in [("dec/holds", 0), ("dec/fails", 1)] {
        for file in corpus(folder) {
            let ran = sandbox.run(&format!("verify '{}'", file.display())).expect(status);
            if file.ends_with("init_short_of_fuel.dec") {
                ran.prints("i = 0").prints("the postcondition fails at j = 1023");
            }
        }
    }
}

#[test]
fn each_rule_of_the_contract_checker_has_a_wrong_twin() {
    let sandbox = Sandbox::new();
    let prelude = "state t[100]; state n; action get(i: word): word { t[i] } action bump() { n = n + 1; }\n";
    for (text, right, wrong) in [
        (
            "fn f(i: word): word requires i < 100 && (forall j in 0 .. @: t[j] > 0) ensures result > 0 { get(i) }",
            "100",
            "99",
        ),
        ("fn f(i: word): word requires i < @ ensures exists j in 0 .. 50: t[j] == result { get(i) }", "50", "51"),
        ("fn f() requires exists j in 0 .. @: t[j] == 1 ensures !(forall j in 0 .. 50: t[j] == 0) {}", "50", "51"),
        ("fn f() ensures (forall j in 0 .. 50: t[j] == 0) == (forall k in 0 .. @: t[k] < 1) {}", "50", "51"),
        ("fn f() ensures n == @ + 1 { bump() }", "old(n)", "n"),
        ("fn f() fuel 6 ensures n == old(n) + @ { bump(); f() }", "6", "5"),
        ("fn f(): word fuel 50 ensures result == 1 { f() } empty { @ }", "1", "2"),
        ("fn g() fuel 2 ensures true { bump(); g() } fn f() ensures n == old(n) + @ { g() }", "2", "0"),
        (
            "fn g(): word fuel 2 ensures result == @ { 1 } empty { 1 } fn f(): word ensures result == @ { g() }",
            "1",
            "2",
        ),
        (
            "fn f(x: word?, b: bool): bool ensures result == (x != @ && b) { if let y = x { b } else { false } }",
            "none",
            "some(0)",
        ),
    ] {
        for (hole, status) in [(right, 0), (wrong, 1)] {
            println!("{text} with {hole}");
            sandbox
                .write("a.dec", format!("{prelude}{}", text.replace('@', hole)))
                .run("verify a.dec --function f")
                .expect(status);
        }
    }
}

#[test]
fn what_is_neither_proved_nor_replayed_is_undecided() {
    let sandbox = Sandbox::new();
    let weak = "fn f(i: word): word fuel 100 requires i <= 100 && i > 0 ensures result == 1 { if i < 100 { f(i + 1) } else { 1 } } empty { 0 }";
    sandbox.write("a.dec", weak).run("verify a.dec").expect(3).prints("could not show");
    sandbox
        .write("a.dec", "fn f(i: word) requires i < i ensures false {}")
        .run("verify a.dec")
        .expect(3)
        .prints("no state satisfies");
    sandbox.write("a.dec", DEC).run("verify a.dec").expect(2).complains("nothing to verify");
}

#[test]
fn the_obligations_of_triples_are_stored_exported_and_checked_again() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("verify '{}'", repository().join("corpora/dec/holds/counter.dec").display())).expect(0);
    sandbox.run("explain advance").expect(0).prints("by induction").prints("`fuel` decreases");
    sandbox.run("recheck --certify").expect(0).prints("2 proofs checked again");
    sandbox.run("export --format smtlib --out out").expect(0);
    let results = fields(&sandbox.read("out/index.jsonl"), "result");
    assert!(results.len() > 5 && results.iter().all(|result| result == "valid"));
}

#[test]
fn chloe_takes_true_and_false_for_names() {
    let sandbox = Sandbox::new();
    let text = "var true; fn false(x) { return x - 7; } fn main() { true = false(2); }";
    sandbox.write("a.chloe", text).run("run a.chloe").expect(0).prints("true = -5");
    sandbox.run("validate a.chloe --cc cranelift --strict").expect(0).prints("proved: chloe_false");
    sandbox.run("compile a.chloe --emit c -o a.i").expect(0);
    assert!(sandbox.read("a.i").contains("chloe_true = chloe_false(2LL)"));
}

#[test]
fn a_contract_whose_assumptions_admit_no_run_is_not_proved() {
    let sandbox = Sandbox::new();
    let c = "/*@ assigns \\nothing; ensures \\result > 0 && \\result < LIMIT; */ int outside(void);
             /*@ ensures \\result == 1; */ int f(void) { return outside(); }";
    for (limit, verdict) in [("1", "f unknown"), ("2", "f proved")] {
        assert_eq!(sandbox.write("a.c", c.replace("LIMIT", limit)).run("verify a.c --json").verdicts(), [verdict]);
    }
    let dec = "state t[100]; fn f() requires (forall i in 0 .. 100: t[i] == 1) && (forall j in 0 .. 100: t[j] > LEAST)
               ensures forall k in 0 .. 100: t[k] == 1 {}";
    for (least, verdict) in [("1", "f unknown"), ("0", "f proved")] {
        let ran = sandbox.write("a.dec", dec.replace("LEAST", least)).run("verify a.dec --json");
        assert_eq!(ran.verdicts(), [verdict]);
    }
}
