//! Rows, exit codes and explanations.

use crate::sandbox::{ADD, Sandbox, WRONG_ADD};

const ASSEMBLY: &str = "void barrier(void) { __asm__ volatile(\"hint #99\"); }\n";

#[test]
fn exit_codes_rank_refuted_over_bad_input_over_unproved() {
    let sandbox = Sandbox::new();
    sandbox.pair("right", ADD).write("wrong.i", ADD).object("wrong.o", WRONG_ADD);
    sandbox.write("open.i", ASSEMBLY).object("open.o", "void barrier(void) {}");
    sandbox
        .run("validate right.o --strict")
        .expect(0)
        .prints("1 proved, 0 bounded, 0 refuted, 0 unknown, 0 unsupported, 0 error");
    sandbox.run("validate open.o").expect(0).prints("unsupported: barrier");
    sandbox.run("validate open.o --strict").expect(3);
    sandbox.run("validate open.o absent.o --strict").expect(2);
    sandbox.run("validate . absent.o --strict").expect(1);
}

#[test]
fn json_has_a_row_for_each_exported_function_and_initialised_global() {
    let sandbox = Sandbox::new();
    let source = "int limit = 7;\nstatic int twice(int x) { return x * 2; }\nint scaled(int x) { return twice(x); }\n";
    sandbox.write("unit.i", source).object("unit.o", &source.replace('7', "8"));
    let ran = sandbox.run("validate unit.i unit.o --json --label first").expect(1).complains("1 global: 0 proved");
    let rows = ran.fields("source object function kind verdict line");
    assert_eq!(
        rows,
        [
            "unit.i unit.o scaled function proved 3",
            "unit.i unit.o twice static proved 2",
            "unit.i unit.o limit data refuted 1"
        ]
    );
    let stored = sandbox.query("lockstep.db", "SELECT run, label, source, object, function, verdict FROM verdicts");
    assert_eq!(
        stored,
        [
            "1|first|unit.i|unit.o|scaled|proved",
            "1|first|unit.i|unit.o|twice|proved",
            "1|first|unit.i|unit.o|limit|refuted"
        ]
    );
    assert_eq!(sandbox.run("validate . --json --function scaled").expect(0).verdicts(), ["scaled proved"]);
    sandbox.run("validate . --function absent").expect(2).complains("no object exports absent");
}

#[test]
fn a_proof_falls_with_the_static_that_it_leans_on() {
    let sandbox = Sandbox::new();
    let source = "static int step(int x) { return x + 1; }\nint (*stepper(void))(int) { return step; }\n";
    sandbox.pair("right", source).write("wrong.i", source).object("wrong.o", &source.replace('1', "2"));
    assert_eq!(sandbox.run("validate right.o --json").verdicts(), ["stepper proved", "step proved"]);
    assert_eq!(
        sandbox.run("validate wrong.o --json --function stepper").expect(0).fields("verdict reason"),
        ["unknown leans on step, which is refuted"]
    );
    sandbox.run("explain step").expect(0).prints("refuted: step");
}

#[test]
fn explain_shows_the_counterexample_or_the_proof() {
    let sandbox = Sandbox::new();
    sandbox.write("add.i", ADD).object("add.bad.o", WRONG_ADD).object("add.good.o", ADD).run("validate .").expect(1);
    let refuted =
        sandbox.run("explain add --object bad").expect(0).prints("refuted: add (./add.i:1, ./add.bad.o, AArch64)");
    let refuted = refuted.prints("  input    a = ").prints("  source   returns ").prints("2 |     return a + b;");
    refuted.prints("differs from  0x").prints("Source trace").prints("Object trace");
    sandbox.run("explain add --object good").expect(0).prints("proved: add").prints("Obligations\n  valid");
    sandbox.run("explain absent").expect(2).complains("no verdict on `absent`");
}

#[test]
fn a_crash_or_a_runaway_costs_only_its_function() {
    let sandbox = Sandbox::new();
    sandbox.pair("unit", "int a(void) { return 1; } int b(void) { return 2; } int c(void) { return 3; }");
    for (fault, verdict, status) in [("panic", "error", 2), ("abort", "error", 2), ("hang", "unknown", 0)] {
        let ran =
            sandbox.run(&format!("validate . --json --jobs 1 --timeout 1 --inject-fault {fault}:b")).expect(status);
        assert_eq!(ran.verdicts(), ["a proved".into(), format!("b {verdict}"), "c proved".into()]);
    }
    let ran = sandbox.run("validate . --json --memory 1 --inject-fault hang:b --function b");
    // The limit may strike while the unit is still being read, and the reason then names the file first.
    let reasons = ran.fields("reason");
    assert!(matches!(&reasons[..], [reason] if reason.ends_with("the memory limit of 1 MB ran out")), "{reasons:?}");
    let healed = sandbox.run("validate . --json --timeout 1").fields("verdict cached");
    assert_eq!(healed, ["proved true", "proved false", "proved true"]);
}

#[test]
fn piped_output_has_no_colour_and_completions_name_the_commands() {
    let sandbox = Sandbox::new();
    let ran = sandbox.pair("add", ADD).run("validate .");
    assert!(!ran.stdout.contains('\x1b') && ran.stderr.is_empty(), "{ran:?}");
    for shell in ["bash", "zsh", "fish"] {
        sandbox.run(&format!("completions {shell}")).expect(0).prints("validate");
    }
}

#[test]
#[ignore = "needs script, from util-linux"]
fn a_terminal_gets_colour_unless_it_declines() {
    let sandbox = Sandbox::new();
    sandbox.pair("add", ADD);
    for (no_color, coloured) in [("", true), ("1", false)] {
        let mut command =
            sandbox.command("script", &format!("-qec '{} validate .' /dev/null", crate::sandbox::LOCKSTEP));
        let ran = crate::sandbox::Ran::from(command.env("NO_COLOR", no_color).env("TERM", "xterm"))
            .expect(0)
            .prints("/1 files");
        assert_eq!(ran.stdout.contains("\x1b[32mproved"), coloured);
    }
}
