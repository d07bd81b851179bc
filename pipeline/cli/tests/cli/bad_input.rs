//! Bad input names its file and cause, and the rest of the batch still runs.

use crate::sandbox::{ADD, Sandbox};

#[test]
fn each_bad_file_is_named_and_the_rest_runs() {
    let sandbox = Sandbox::new();
    sandbox.pair("good", ADD);
    let object = std::fs::read(sandbox.path("good.o")).unwrap();
    let mut x86 = object.clone();
    x86[18] = 62;
    for (stem, bytes) in [("truncated", &object[..100]), ("x86", &x86), ("empty", &[]), ("text", b"hello")] {
        sandbox.write(&format!("{stem}.i"), ADD).write(&format!("{stem}.o"), bytes);
    }
    sandbox.write("syntax.i", "unsigned add(unsigned a,\n unsigned b) { return a + ; }").write("syntax.o", &object);
    sandbox.write("other.i", "int other(void) { return 0; }").write("other.o", &object);
    sandbox.write("wide.c", b"\xff\xfei\0n\0t\0").write("wide.o", &object);
    sandbox
        .write("deep.i", format!("unsigned add(unsigned a) {{ return {}a; }}", "(".repeat(1_000_000)))
        .write("deep.o", &object);
    sandbox.write("orphan.o", &object).write("lone.c", ADD).write("broken.a", "!<arch>\nnonsense");
    sandbox.write("commands.json", "[{]").write("notes.txt", "hello");
    let ran = sandbox.run("validate . absent.c notes.txt --json").expect(2);
    let reasons = ran.fields("verdict reason");
    let causes = [
        ("truncated.o", ""),
        ("x86.o", "x86"),
        ("empty.o", ""),
        ("text.o", "ELF"),
        ("syntax.i:2", "expected"),
        ("other.i", "exports add"),
        ("other.i", "defines other"),
        ("wide.c", "UTF-16"),
        ("deep.i", "nest"),
        ("orphan.o", "no source"),
        ("lone.c", "no object"),
        ("broken.a", ""),
        ("absent.c", "No such file"),
        ("notes.txt", "not a source"),
    ];
    for (file, cause) in causes {
        let names_both = |line: &str| line.contains(file) && line.contains(cause);
        assert!(reasons.iter().any(|row| row.starts_with("error") && names_both(row)), "{file}: {reasons:#?}");
        assert!(ran.stderr.lines().any(names_both), "{file}: {}", ran.stderr);
    }
    assert_eq!(ran.verdicts().iter().filter(|row| !row.ends_with("error")).collect::<Vec<_>>(), ["add proved"]);
    sandbox.run("validate commands.json").expect(2).complains("commands.json: not a list of compile commands");
}

#[test]
fn bad_usage_exits_with_two() {
    let sandbox = Sandbox::new();
    sandbox.run("validate .").expect(2).complains("no source or object in .");
    sandbox.run("explain f").expect(2).complains("lockstep.db: no such database");
    assert!(!sandbox.path("lockstep.db").exists());
    sandbox.pair("add", ADD);
    for (options, complaint) in [
        ("--shard 0/2", "I/N"),
        ("--shard 3/2", "I/N"),
        ("--jobs 0", "--jobs"),
        ("--timeout 0", "positive"),
        ("--timeout nan", "positive"),
        ("--cc absent-compiler", "no program `absent-compiler`"),
        ("--cc ''", "needs a command"),
        ("--cflags=\"'\"", "unbalanced"),
        ("--db add.i", "add.i: not a Lockstep database"),
        ("--db absent/x.db", "absent/x.db"),
    ] {
        sandbox.run(&format!("validate . {options}")).expect(2).complains(complaint);
    }
    assert_eq!(sandbox.read("add.i"), ADD);
    sandbox.run("validate .").expect(0);
    sandbox.run("diff 1 9").expect(2).complains("no run has the label or number `9`");
    sandbox.run("merge lockstep.db").expect(2).complains("into itself");
    sandbox.run("report").expect(2).complains("--html");
}

#[test]
#[cfg(unix)]
fn a_cycle_of_links_ends() {
    let sandbox = Sandbox::new();
    sandbox.pair("a/b/add", ADD);
    std::os::unix::fs::symlink("..", sandbox.path("a/b/up")).unwrap();
    assert_eq!(sandbox.run("validate a --json").expect(0).verdicts(), ["add proved"]);
}

/// Their readers are part of the command, which `fuzz/` cannot link. `LOCKSTEP_MUTANTS` asks for more.
#[test]
fn damaged_settings_and_compile_commands_cause_no_fault() {
    const PIECES: [&str; 12] = ["", "\"", "\\", "'", "[", "}", ",", "\n", "@", " -", "é\0", "-1e999"];
    let sandbox = Sandbox::new();
    sandbox.pair("a", "int f(void) { return 1; }").write("w", "unknown f -- why\n");
    let commands = r#"[{"directory": ".", "file": "a.i", "command": "no-such-gcc -O2 -DA='b c' -c a.i -o a.o"},
        {"directory": ".", "file": "a.i", "arguments": ["ccache", "no-such-gcc", "-I", "x", "-c", "a.i"], "output": "a.o"}]"#;
    let settings = "paths = ['a.i', 'a.o']\ncflags = \"-O2 -DA\"\nassume = ['stack']\nwaivers = 'w'\nrequire = 99.5\n";
    let mutants = std::env::var("LOCKSTEP_MUTANTS").map_or(30, |count| count.parse().unwrap());
    let mut state = 1usize;
    let mut below = |limit: usize| {
        state = state.wrapping_mul(1_103_515_245).wrapping_add(12_345);
        (state >> 8) % limit
    };
    for (name, text, command) in
        [("compile_commands.json", commands, "validate compile_commands.json"), ("lockstep.toml", settings, "validate")]
    {
        for _ in 0..mutants {
            let (at, cut) = (below(text.len() - 4), below(4));
            let damaged = [&text[..at], PIECES[below(PIECES.len())], &text[at + cut..]].concat();
            let ran = sandbox.write(name, &damaged).command(crate::sandbox::LOCKSTEP, command).output().unwrap();
            let complaint = String::from_utf8_lossy(&ran.stderr);
            let is_fault = complaint.contains("panicked") || complaint.contains("internal");
            assert!(matches!(ran.status.code(), Some(0 | 2 | 3)) && !is_fault, "{damaged}\n{complaint}");
        }
    }
}
