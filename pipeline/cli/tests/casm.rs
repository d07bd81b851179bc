//! `run` and `verify` on CASM, as users call them.

use std::path::Path;
use std::process::Command;

/// The exit status, and both streams.
fn lockstep(folder: &Path, arguments: &str) -> (i32, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lockstep"));
    let output = command.current_dir(folder).args(arguments.split(' ')).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn casm_models_run_and_are_compared() {
    let folder = tempfile::tempdir().unwrap();
    let pipelined = include_str!("../../../corpora/casm/pipelined.casm");
    let files = [
        ("hello.casm", include_str!("../../../corpora/casm/hello.casm")),
        ("plain.casm", include_str!("../../../corpora/casm/plain.casm")),
        ("pipelined.casm", pipelined),
        ("broken.casm", &pipelined.replace("forwarding = true", "forwarding = false")),
        ("later.casm", "init main function p : -> Boolean rule main = {| program(self) := undef |}"),
        ("fork.casm", "function p : -> Boolean rule main = { if p then skip program(self) := undef }"),
    ];
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    for (arguments, status, shown) in [
        ("run hello.casm hello.casm", 0, "1 step later...\nHello World!"),
        ("run later.casm hello.casm", 2, "add `--dialect 2014`"),
        ("run fork.casm", 4, "the condition is undef"),
        ("run fork.casm -s", 0, "forklog: E"),
        ("run fork.casm -s -x --complete", 0, ""),
        ("verify plain.casm", 2, "a second one"),
        ("verify later.casm later.casm --dialect 2014", 0, "proved"),
        ("verify plain.casm pipelined.casm --steps 2", 3, "goes on after 2 steps"),
        ("verify plain.casm broken.casm", 1, "ends with"),
        ("verify plain.casm pipelined.casm", 0, "proved"),
        ("recheck", 0, ""),
        ("export --format smtlib --out out", 0, ""),
    ] {
        let found = lockstep(folder.path(), arguments);
        assert!(found.0 == status && found.1.contains(shown), "{arguments}: {found:?}");
    }
    assert!(folder.path().join("fork_I.trace").exists());
    assert!(std::fs::read_to_string(folder.path().join("out/index.jsonl")).unwrap().contains("final.register"));
}
