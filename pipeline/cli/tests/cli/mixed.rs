//! C with assembly: `run` and `verify` across both, and inline assembly in `validate`.

use std::path::PathBuf;

use crate::sandbox::{Ran, Sandbox, repository};

fn corpus(name: &str) -> PathBuf {
    repository().join("corpora/mixed").join(name)
}

fn on(sandbox: &Sandbox, command: &str, name: &str, flags: &str) -> Ran {
    sandbox.run(&format!("{command} '{}' {flags}", corpus(name).display()))
}

#[test]
fn what_holds_is_proved_and_what_fails_is_refuted() {
    let sandbox = Sandbox::new();
    for (folder, status) in [("holds", 0), ("fails", 1)] {
        let names =
            std::fs::read_dir(corpus(folder)).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let sources: Vec<_> = names.filter(|name| name.ends_with(".c")).collect();
        assert!(sources.len() >= 3);
        for name in sources {
            let ran = on(&sandbox, "verify", &format!("{folder}/{name}"), "").expect(status);
            ran.prints(match name.as_str() {
                "sum_as_printed.c" => "ensures \\result == (unsigned)(n * (n + 1) / 2)",
                "schedule_leaves_early.c" => "ensures ENABLED",
                "schedule_peeks.c" => "reads ready_count at line 5, while its guard does not hold",
                "clobbers_r7.c" => "is not restored\n  object   is at 0x00  mrs r7",
                "calls.c" => "6 proved",
                _ => "0 unknown, 0 unsupported",
            });
        }
    }
}

#[test]
fn each_case_gets_the_verdict_that_its_name_says() {
    let sandbox = Sandbox::new();
    let narrow = "--processor cortex-m";
    for (name, flags) in [
        ("terms.c", ""),
        ("terms.c", narrow),
        ("loops.c", narrow),
        ("scratch.c", "--processor arm"),
        ("blocks.c", ""),
        ("blocks.c", narrow),
        ("routines.c", ""),
        ("status.c", ""),
    ] {
        let rows = on(&sandbox, "verify", &format!("cases/{name}"), &format!("{flags} --json")).expect(1).verdicts();
        let text = std::fs::read_to_string(corpus("cases").join(name)).unwrap();
        for word in text.split(|letter: char| !letter.is_alphanumeric() && letter != '_') {
            let allowed: &[&str] = match word.split_once('_') {
                Some(("holds", _)) => &["proved"],
                Some(("fails", _)) => &["refuted"],
                Some(("open", _)) => &["unknown", "unsupported"],
                _ => continue,
            };
            assert!(
                allowed.iter().any(|verdict| rows.contains(&format!("{word} {verdict}"))),
                "{word} {flags}: {rows:#?}"
            );
        }
    }
}

#[test]
fn one_run_goes_through_both_languages() {
    let sandbox = Sandbox::new();
    on(&sandbox, "run", "holds/sum.c", "").expect(55);
    on(&sandbox, "run", "fails/sum_as_printed.c", "").expect(10);
    on(&sandbox, "run", "holds/sum.c", "--function loop 100").expect(0).prints("5050");
    for tag in ["a64", "m4"] {
        on(
            &sandbox,
            "run",
            "holds/calls.c",
            &format!("--object '{}'", corpus(&format!("holds/calls.{tag}.o")).display()),
        )
        .expect(42);
    }
    on(&sandbox, "run", "cases/routines.c", "--function holds_aggregates").expect(0).prints("231");
    on(&sandbox, "run", "cases/routines.c", "--function fails_stack_pointer")
        .expect(1)
        .complains("not restored, in the object at");
    on(&sandbox, "run", "cases/started.c", "").expect(3).prints("1 2 3 4 5 from assembly\n");
}

/// The linker must take any code that keeps the convention, and compilers make the most varied.
#[test]
#[ignore = "needs arm-none-eabi-gcc, arm-linux-gnueabihf-gcc, aarch64-linux-gnu-gcc and clang-19"]
fn half_a_program_does_the_same_once_it_is_compiled() {
    let sandbox = Sandbox::new();
    let expected = on(&sandbox, "run", "halves/main.c", "--cflags=-DWHOLE").expect(0).prints(" 1099511627779 ").stdout;
    for compiler in [
        "arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=hard -O2",
        "arm-none-eabi-gcc -mcpu=cortex-m0 -Os",
        "arm-none-eabi-gcc -marm -O0",
        "arm-linux-gnueabihf-gcc -O2 -fPIC",
        "aarch64-linux-gnu-gcc -O2 -fPIC -fstack-protector-strong -mbranch-protection=standard",
        "clang-19 --target=aarch64-none-elf -O2",
        "clang-19 --target=thumbv7em-none-eabi -O2",
    ] {
        let (program, flags) = compiler.split_once(' ').unwrap();
        sandbox.tool(program, &format!("{flags} -c '{}' -o half.o", corpus("halves/library.c").display())).expect(0);
        assert_eq!(on(&sandbox, "run", "halves/main.c", "--object half.o").expect(0).stdout, expected, "{compiler}");
    }
}

#[test]
fn system_state_changes_as_on_qemu() {
    let (sandbox, answers) = (Sandbox::new(), std::fs::read_to_string(corpus("oracle/answers.txt")).unwrap());
    assert_eq!(answers.lines().count(), 3);
    for line in answers.lines() {
        let [processor, name, answer] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let inline = format!("--function exercise --processor {processor} --cflags=-D{name}");
        let lifted =
            format!("--function exercise --object '{}'", corpus(&format!("oracle/lifted.{processor}.o")).display());
        for (source, flags) in [("oracle/exercise.c", inline), ("oracle/lifted.c", lifted)] {
            assert_eq!(on(&sandbox, "run", source, &flags).expect(0).stdout.trim(), answer, "{flags}");
        }
    }
}

#[test]
fn idioms_and_routines_by_hand_are_proved_and_no_twin_is() {
    let sandbox = Sandbox::new();
    on(&sandbox, "validate", "idioms", "--strict").expect(0);
    on(&sandbox, "validate", "reference", "--strict").expect(0).prints("2 proved");
    sandbox.run("recheck").expect(0);
    let rows = on(&sandbox, "validate", "twins", "--json").expect(1).fields("kind function verdict");
    let rows: Vec<_> = rows.iter().filter_map(|row| row.strip_prefix("function ")).collect();
    assert!(
        rows.len() >= 60 && rows.iter().all(|row| row.ends_with(" refuted") || *row == "status_ignored unknown"),
        "{rows:#?}"
    );
}

#[test]
fn a_template_that_the_object_lacks_is_never_proved() {
    let sandbox = Sandbox::new();
    sandbox.object("a.o", "long f(long x) { return x; }");
    for statement in [
        r#"volatile("svc 0")"#,
        r#"("adc %0, %0, %0" : "+r"(x))"#,
        r#"volatile("mrs x0, daif")"#,
        r#"volatile("mrs %0, fpcr" : "=r"(x))"#,
        r#"volatile("msr tpidr_el0, %0" : : "r"(x))"#,
        // It is not volatile, so the compiler may drop it.
        r#"("mrs %0, daif" : "=r"(x))"#,
        // The output may share its register with the input.
        r#"volatile("mrs %0, daif; msr daif, %1" : "=r"(x) : "r"(x))"#,
        // The upper half of the register is unspecified.
        r#"volatile("msr ttbr0_el1, %0" : : "r"((int)x))"#,
        r#"volatile("mrs %0, daif" : : "r"(x))"#,
        r#"volatile("1: mrs %0, daif; cmp %0, 0; bne 1b" : "=r"(x))"#,
        r#"volatile("wfi; b 9f")"#,
    ] {
        sandbox.write("a.i", format!("long f(long x) {{ asm {statement}; return x; }}"));
        let verdicts = sandbox.run("validate a.i a.o --json").verdicts();
        assert!(
            verdicts == ["f refuted"] || verdicts == ["f unknown"] || verdicts == ["f unsupported"],
            "{statement}: {verdicts:?}"
        );
    }
}

#[test]
fn obligations_are_stored_checked_again_and_exported() {
    let sandbox = Sandbox::new();
    on(&sandbox, "verify", "holds/critical_section.c", "").expect(0);
    sandbox.run("explain exchange").expect(0).prints("holds again after a round").prints("is not shown to end");
    sandbox.run("recheck").expect(0).prints("3 proofs checked again, 0 failed");
    sandbox.run("export --format smtlib --out out").expect(0);
    assert!(sandbox.read("out/index.jsonl").contains("guarded."));
}

#[test]
#[ignore = "needs z3"]
fn z3_agrees_with_the_exported_obligations() {
    let sandbox = Sandbox::new();
    on(&sandbox, "verify", "holds/critical_section.c", "").expect(0);
    sandbox.run("export --format smtlib --out out").expect(0);
    let files = crate::sandbox::fields(&sandbox.read("out/index.jsonl"), "file");
    assert!(files.len() > 8);
    for file in files {
        assert_eq!(sandbox.tool("z3", &format!("'out/{file}'")).stdout.trim(), "unsat", "{file}");
    }
}

#[test]
fn no_annotation_is_dropped_in_silence() {
    let sandbox = Sandbox::new();
    for (text, complaint) in [
        ("/*@ ensures x; */ int x;", "must stand before a function"),
        ("int f(void) { return 1 + /*@ assert 0; */ 1; }", "must stand before"),
        ("void f(void) { /*@ loop invariant 0; */ return; }", "before a loop"),
        ("void f(void) {}\n/*@ ensures 0; */", "must stand before"),
        ("/*@ ensurse 0; */ void f(void) {}", "expected `requires`"),
        ("/*@ ensures y; */ void f(void) {}", "`y` is neither declared nor a register"),
        ("/*@ ensures primask; */ void f(void) {}", "a register of this processor"),
        ("/*@ requires \\result; */ int f(void) { return 0; }", "only in `ensures`"),
        ("/*@ requires !\\valid(p); */ void f(int *p) {}", "cannot be denied"),
        ("/*@ ensures \\forall integer k; k > 0; */ void f(void) {}", "needs both bounds"),
        ("/*@ ensures a * a * a > 0; */ void f(long a) {}", "more than 127 bits"),
        ("/*@ guarded p by 0; */ void f(int *p) {}", "lists objects in memory"),
        ("/*@ requires x0 == 0; */ void f(void) {}", "but C defines it"),
        ("/*@ requires x0 == 0; */ void f(void);", "no object defines it"),
        ("/*@} a group of Doxygen */ void f(void) {}", "nothing to verify"),
    ] {
        sandbox.write("a.c", text).run("verify a.c").expect(2).complains(complaint);
    }
    let doubling = format!("/*@ ensures {}x{}; */ void f(int x) {{}}", "\\abs(".repeat(60), ")".repeat(60));
    sandbox.write("a.c", doubling).run("verify a.c").expect(2).complains("too large");
}

#[test]
fn a_source_and_an_object_that_do_not_fit_are_errors() {
    let sandbox = Sandbox::new();
    sandbox.write("a.o", std::fs::read(corpus("holds/calls.m4.o")).unwrap());
    for (text, complaint) in [
        ("/*@ at nowhere: assert 1; */ void relay(void);", "no label `nowhere`"),
        ("/*@ ensures 1; */ void relay(void); int bias = 1;", "`bias` is defined both"),
        ("int relay(); /*@ ensures 1; */ int f(void) { return relay(1); }", "needs a prototype"),
        ("/*@ ensures 1; */ void bias(void);", "is no code"),
    ] {
        sandbox.write("a.c", text).run("verify a.c").expect(2).complains(complaint);
    }
    sandbox.write("a.o", "not an object").run("verify a.c").expect(2).complains("a.o");
}

#[test]
#[ignore = "needs the cross compilers"]
fn assembly_may_come_as_text() {
    let sandbox = Sandbox::new();
    let named = |name: &str| format!("'{}'", corpus(name).display());
    for (source, text, status) in
        [("holds/fill.c", "holds/fill.a64.s", 0), ("fails/fill_overruns.c", "fails/fill_overruns.a64.s", 1)]
    {
        on(&sandbox, "verify", source, &named(text)).expect(status);
    }
    on(&sandbox, "run", "holds/sum.c", &format!("--object {} --function loop 4", named("holds/sum.a32.s")))
        .prints("10");
    sandbox.write("add.c", crate::sandbox::ADD).write("bad.s", "nonsense r0\n");
    for (operation, status) in [("add", 0), ("sub", 1)] {
        sandbox.write(
            "add.S",
            format!("#define OP {operation}\n.global add\n.type add, %function\nadd: OP r0, r0, r1\nbx lr\n"),
        );
        sandbox.run("validate add.c add.S --strict").expect(status);
    }
    sandbox.run("verify add.c bad.s --processor arm").expect(2).complains("bad.s:1: Error");
}
