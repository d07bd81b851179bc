//! The C files of `corpora/cases`, which state their own verdicts.
//!
//! Each `// cc:` line is a compiler command, and each `// expect: NAME [not] VERDICT` line must hold for every one. The
//! object comes from `NAME.S` where that lies beside `NAME.c`, and otherwise from the file with `-DOBJECT`. An
//! `// options:` line adds to the command that validates. `CASES=TEXT` keeps the files whose path holds that text.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::sandbox::{Sandbox, repository};

const VERDICTS: [&str; 5] = ["proved", "bounded", "refuted", "unknown", "unsupported"];

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

fn lines<'t>(text: &'t str, key: &str) -> Vec<&'t str> {
    text.lines().filter_map(|line| line.strip_prefix("// ")?.strip_prefix(key)).map(str::trim).collect()
}

/// What does not hold.
fn check(case: &Path, text: &str, command: &str) -> Vec<String> {
    let (sandbox, assembly) = (Sandbox::new(), case.with_extension("S"));
    let (compiler, flags) = command.split_once(' ').unwrap();
    let built = if assembly.exists() { &assembly } else { case };
    sandbox.tool(compiler, &format!("{flags} -w -E '{}' -o case.i", case.display())).expect(0);
    sandbox.tool(compiler, &format!("{flags} -w -DOBJECT -c '{}' -o case.o", built.display())).expect(0);
    let options = lines(text, "options:").join(" ");
    let ran = sandbox.run(&format!("validate case.i case.o '--cflags={flags}' --json --jobs 1 {options}"));
    let rows = ran.fields("function verdict reason");
    let unmet = lines(text, "expect:").into_iter().filter_map(|expectation| {
        let (name, wanted) = expectation.split_once(' ').unwrap();
        assert!(VERDICTS.contains(&wanted.trim_start_matches("not ")), "{}: {expectation}", case.display());
        let row = rows.iter().find_map(|row| row.strip_prefix(name)?.strip_prefix(' ')).unwrap_or("missing");
        let verdict = row.split(' ').next().unwrap();
        let holds = wanted.strip_prefix("not ").map_or(verdict == wanted, |unwanted| verdict != unwanted);
        let complaint = format!("{}: expected {expectation}, found {row} [{command}] {}", case.display(), ran.stderr);
        (!holds || !VERDICTS.contains(&verdict)).then_some(complaint)
    });
    unmet.collect()
}

#[test]
#[ignore = "needs cross compilers"]
fn every_case_gets_the_verdicts_that_it_states() {
    let wanted = std::env::var("CASES").unwrap_or_default();
    let mut cases = files_under(&repository().join("corpora/cases"));
    cases.retain(|path| path.extension().is_some_and(|it| it == "c") && path.to_string_lossy().contains(&wanted));
    let texts: Vec<String> = cases.iter().map(|case| std::fs::read_to_string(case).unwrap()).collect();
    let mut work = Vec::new();
    for (case, text) in cases.iter().zip(&texts) {
        let commands = lines(text, "cc:");
        assert!(!commands.is_empty() && !lines(text, "expect:").is_empty(), "{} states nothing", case.display());
        work.extend(commands.into_iter().map(|command| (case, text, command)));
    }
    assert!(!work.is_empty());
    let (work, unmet) = (Mutex::new(work), Mutex::new(Vec::new()));
    let take = || work.lock().unwrap().pop();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while let Some((case, text, command)) = take() {
                    let found = check(case, text, command);
                    unmet.lock().unwrap().extend(found);
                }
            });
        }
    });
    let unmet = unmet.into_inner().unwrap();
    assert!(unmet.is_empty(), "\n{}", unmet.join("\n"));
}
