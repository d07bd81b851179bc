//! What version 0.1.0 gave its users, which no later one may lose.

use std::collections::BTreeMap;

use crate::sandbox::{Sandbox, repository};

/// By object and function.
type Verdicts = BTreeMap<(String, String), String>;

fn strength(verdict: &str) -> usize {
    ["unknown", "bounded", "proved"].iter().position(|known| *known == verdict).map_or(0, |rank| rank + 1)
}

fn parse<'a>(lines: impl Iterator<Item = &'a str>) -> Verdicts {
    let row = |line: &str| match line.split(' ').collect::<Vec<_>>()[..] {
        [object, function, verdict] => ((object.rsplit('/').next().unwrap().into(), function.into()), verdict.into()),
        _ => panic!("not OBJECT FUNCTION VERDICT: {line}"),
    };
    lines.map(row).collect()
}

/// `LOCKSTEP_REFRESH=1` records the verdicts that have got stronger, and new rows.
#[test]
fn no_function_of_the_demo_gets_a_weaker_verdict() {
    let demo = repository().join("corpora/demo");
    let pins = demo.join("verdicts.txt");
    let pinned = parse(std::fs::read_to_string(&pins).unwrap().lines());
    let sandbox = Sandbox::new();
    let validate = |path: &str, options: &str| {
        let ran = sandbox.run(&format!("validate '{}' --json {options}", demo.join(path).display())).expect(0);
        parse(ran.fields("object function verdict").iter().map(String::as_str))
    };
    let mut found = validate("", "");
    let mut weaker = Vec::new();
    for (row @ (object, function), verdict) in &pinned {
        let is_kept = |found: &Verdicts| found.get(row).is_some_and(|now| strength(now) >= strength(verdict));
        if !is_kept(&found) {
            // On a busy machine the clock may end a check that the budget allows.
            found.extend(validate(object, &format!("--function {function} --timeout 60")));
        }
        if !is_kept(&found) {
            weaker.push(format!("{object} {function}: {verdict}, now {:?}", found.get(row)));
        }
    }
    assert!(weaker.is_empty(), "{weaker:#?}");
    if std::env::var_os("LOCKSTEP_REFRESH").is_some() {
        let lines = found.iter().map(|((object, function), verdict)| format!("{object} {function} {verdict}\n"));
        std::fs::write(pins, lines.collect::<String>()).unwrap();
    }
}

const ROWS: [&str; 7] = [
    "add|function|proved",
    "collatz|function|bounded",
    "limit|data|proved",
    "minimum|function|refuted",
    "scaled|function|proved",
    "sum|function|proved",
    "table|data|refuted",
];

fn with_old_database() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("lockstep.db", include_bytes!("../released/schema-3.db"));
    assert_eq!(sandbox.query("lockstep.db", "PRAGMA user_version"), ["3"]);
    sandbox
}

fn rows(sandbox: &Sandbox, database: &str) -> Vec<String> {
    sandbox.query(database, "SELECT function, kind, verdict FROM latest ORDER BY 1")
}

#[test]
fn an_old_database_opens_whole() {
    let sandbox = with_old_database();
    let views = [
        (
            "verdicts",
            "run, label, source, object, function, verdict, reason, kind, configuration, isa, defined_in, line",
        ),
        ("verdicts", "milliseconds, cached, counterexample, preprocessor, finding"),
        ("summaries", "run, label, functions, proved, bounded, refuted, unknown, unsupported, error, milliseconds"),
        ("matrix", "run, label, configuration, functions, proved"),
        ("obligations", "run, source, object, function, obligation, statement, result, method"),
        ("traces", "run, source, object, function, input, side, step, place, event"),
        ("facts", "run, source, object, function, relation, columns, tuple"),
        ("stages", "run, source, object, function, stage, milliseconds"),
    ];
    let contents = || {
        views.map(|(view, columns)| {
            let mut rows = sandbox.query("lockstep.db", &format!("SELECT {columns} FROM {view}"));
            assert!(!rows.is_empty(), "{view}");
            rows.sort();
            rows
        })
    };
    let before = contents();
    sandbox.run("runs").expect(0).prints("old (run 1)").prints("new (run 2)");
    assert_eq!(contents(), before);
    assert_eq!(rows(&sandbox, "lockstep.db"), ROWS);
    sandbox.run("merge lockstep.db --db merged.db").expect(0);
    assert_eq!(rows(&sandbox, "merged.db"), ROWS);
}

#[test]
fn an_old_database_is_explained_and_reported() {
    let sandbox = with_old_database();
    sandbox
        .run("explain sum")
        .expect(0)
        .prints("proved: sum")
        .prints("Assumed, not proved: alignment, instructions, loads")
        .prints("Obligations\n  valid");
    sandbox.run("explain collatz").expect(0).prints("no difference within");
    sandbox.run("explain minimum --reproducer bug").expect(0).prints("  input ").prints("Object trace");
    sandbox.run("explain table").expect(0).prints("refuted: table");
    sandbox.run("diff old new").expect(1).prints("minimum");
    sandbox.run("report --html site --junit junit.xml --sarif sarif.json --markdown summary.md").expect(0);
    for report in ["site/index.html", "junit.xml", "sarif.json", "summary.md"] {
        assert!(sandbox.read(report).contains("minimum"), "{report}");
    }
}

#[test]
fn the_proofs_of_an_old_database_stand_and_are_exported() {
    let sandbox = with_old_database();
    sandbox.run("recheck").expect(0).prints("5 proofs checked again, 0 failed, 0 undecided");
    assert_eq!(rows(&sandbox, "lockstep.db"), ROWS);
    for format in ["smtlib", "tptp-tff"] {
        sandbox.run(&format!("export --format {format} --out {format}")).expect(0);
        let index = sandbox.read(&format!("{format}/index.jsonl"));
        for function in ["add", "collatz", "scaled", "sum"] {
            assert!(index.contains(&format!("\"function\":\"{function}\"")), "{function} as {format}");
        }
    }
    sandbox.run("export --format facts --out facts").expect(0);
    assert!(sandbox.read("facts/verdict.facts").contains("bounded"));
}

#[test]
#[cfg(unix)]
fn a_database_that_cannot_be_written_is_read_and_left_alone() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    use std::os::unix::process::CommandExt;

    let sandbox = with_old_database();
    sandbox.run("merge lockstep.db --db current.db").expect(0);
    let old = include_bytes!("../released/schema-3.db");
    sandbox.write("shelf/old.db", old).write("shelf/new.db", std::fs::read(sandbox.path("current.db")).unwrap());
    // Permissions do not bind root, and another user may not reach the build's folder.
    let program = sandbox.path("out/lockstep");
    sandbox.write("out/.keep", "").tool("cp", &format!("'{}' out/lockstep", crate::sandbox::LOCKSTEP)).expect(0);
    let set_mode =
        |name: &str, mode| std::fs::set_permissions(sandbox.path(name), PermissionsExt::from_mode(mode)).unwrap();
    for (name, mode) in
        [("", 0o755), ("out", 0o777), ("shelf/old.db", 0o444), ("shelf/new.db", 0o444), ("shelf", 0o555)]
    {
        set_mode(name, mode);
    }
    let is_root = sandbox.path("").metadata().unwrap().uid() == 0;
    for name in ["old", "new"] {
        let database = format!("shelf/{name}.db");
        let reads = ["explain sum", "recheck", "query stack", "report --html out/site"]
            .map(|it| (format!("{it} --db {database}"), 0));
        let others =
            [(format!("merge {database} --db out/{name}.db"), 0), (format!("prune --keep 0 --db {database}"), 2)];
        for (arguments, status) in reads.into_iter().chain(others) {
            let mut command = sandbox.command(program.to_str().unwrap(), &arguments);
            if is_root {
                command.uid(65534).gid(65534);
            }
            crate::sandbox::Ran::from(command.env("TMPDIR", sandbox.path("out"))).expect(status);
        }
    }
    assert_eq!(std::fs::read(sandbox.path("shelf/old.db")).unwrap(), old);
    set_mode("shelf", 0o755);
}
