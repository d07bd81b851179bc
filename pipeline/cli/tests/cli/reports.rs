//! `diff` and the reports.

use serde_json::Value;

use crate::sandbox::{Sandbox, repository};

/// Markup of every format, in a path.
pub const HOSTILE: &str = "<img src=x onerror=alert(1)>&\"|[a](b)`";

/// Two runs of a checkout that moved, with one change of each kind.
pub fn two_nights() -> Sandbox {
    let sandbox = Sandbox::new();
    let unit = |names: &[&str], wrong: &str| -> String {
        let function = |name: &&str| {
            format!("int {name}(int x) {{ return x < {}; /* </pre>]]> */ }}\n", 5 + u8::from(*name == wrong))
        };
        names.iter().map(function).collect()
    };
    let (old, new) = (["steady", "breaks", "heals", "leaves"], ["steady", "breaks", "heals", "arrives"]);
    for (night, names, wrong) in [("monday", old, "heals"), ("tuesday", new, "breaks")] {
        let stem = format!("{night}/src/{HOSTILE}");
        sandbox.write(&format!("{stem}.i"), unit(&names, "")).object(&format!("{stem}.o"), &unit(&names, wrong));
        sandbox.pair(&format!("{night}/fades"), "void fades(void) {}");
    }
    sandbox.write("tuesday/fades.i", "void fades(void) { __asm__(\"hint #99\"); }");
    for night in ["monday", "tuesday"] {
        sandbox.run(&format!("validate {night} --label {night}")).expect(1);
    }
    sandbox
}

#[test]
fn diff_names_each_change_though_the_checkout_moved() {
    let sandbox = two_nights();
    let changes = sandbox.run("diff monday tuesday --json").expect(1).fields("change function");
    assert_eq!(
        changes,
        ["newly refuted breaks", "no longer proved fades", "fixed heals", "new arrives", "gone leaves"]
    );
    sandbox.run("diff 1 2").expect(1).prints("proved -> refuted").prints("2 regressions since monday");
    sandbox.run("diff 2 tuesday").expect(0).prints("no change");
    sandbox.write("known", "refuted breaks -- reported upstream\nrefuted heals -- old\n");
    sandbox
        .run("diff 1 2 --waivers known")
        .expect(1)
        .prints("waived: reported upstream")
        .complains("known:2: this waiver covers");
    sandbox.write("known", "refuted breaks -- reported upstream\n* * fades.i -- uses assembly\n");
    sandbox.run("diff 1 2 --waivers known").expect(0);
    sandbox
        .write("known", "refuted breaks\n")
        .run("diff 1 2 --waivers known")
        .expect(2)
        .complains("known:1: a waiver needs a reason");
}

#[test]
fn names_stay_text_in_every_format() {
    let sandbox = two_nights();
    sandbox.run("report --junit out/junit.xml --sarif out/log.sarif --markdown out/page.md --html out/site").expect(0);
    let junit = sandbox.read("out/junit.xml");
    assert!(
        junit.contains(r#"tests="5" failures="1" errors="0" time="#) && junit.contains(r#"skipped="1">"#),
        "{junit}"
    );
    assert!(junit.contains("&lt;img src=x onerror=alert(1)&gt;&amp;&quot;") && !junit.contains("]]>"));
    let sarif: Value = serde_json::from_str(&sandbox.read("out/log.sarif")).unwrap();
    let results = sarif["runs"][0]["results"].as_array().unwrap();
    assert_eq!(
        results.iter().map(|result| result["ruleId"].as_str().unwrap()).collect::<Vec<_>>(),
        ["unsupported", "refuted"]
    );
    let place = &results[1]["locations"][0]["physicalLocation"];
    assert!(place["artifactLocation"]["uri"].as_str().unwrap().starts_with("tuesday/src/%3Cimg%20src"));
    assert_eq!(place["region"]["startLine"], 2);
    let markdown = sandbox.read("out/page.md");
    assert!(
        markdown.contains("## 2 regressions since monday") && markdown.contains(r#"&amp;"\|\[a\](b)\`"#),
        "{markdown}"
    );
    for file in ["index.html", "functions/0.html", "functions.js"] {
        let text = sandbox.read(&format!("out/site/{file}"));
        assert!(text.contains("breaks") && !text.contains("<img") && !text.contains("http"), "{file}");
    }
}

#[test]
fn the_documented_queries_run() {
    let sandbox = two_nights();
    let page = std::fs::read_to_string(repository().join("docs/store.md")).unwrap();
    let queries: Vec<_> = page.split("```sql\n").skip(1).filter_map(|block| block.split("```").next()).collect();
    assert!(queries.len() > 3);
    for query in queries {
        // These runs have no image.
        assert_eq!(sandbox.query("lockstep.db", query).is_empty(), query.contains("FROM ranges"), "{query}");
    }
}

const HINT: &str = "int f(int x) { __asm__(\"hint #99\"); return x; }";

#[test]
fn a_refutation_that_turns_undecided_is_reported() {
    let sandbox = Sandbox::new();
    sandbox.write("a.i", "int f(int x) { return x; }").object("a.o", "int f(int x) { return 1; }");
    sandbox.run("validate .").expect(1);
    sandbox.write("a.i", HINT).run("validate .").expect(0).complains("nothing was checked");
    sandbox.run("diff 1 2").expect(0).prints("refutation lost: f").prints("refuted -> unsupported");
}

#[test]
fn a_run_without_a_verdict_warns_and_fails_where_proofs_are_demanded() {
    let sandbox = Sandbox::new();
    sandbox.pair("a", "typedef int nothing;");
    for (options, status) in [("", 0), ("--strict", 3), ("--require 0", 3)] {
        sandbox.run(&format!("validate . {options}")).expect(status).complains("warning: nothing was checked");
    }
}

#[test]
fn a_narrowed_run_is_no_baseline() {
    let sandbox = Sandbox::new();
    sandbox.pair("tree/a", "int f(int x) { return x; }").pair("tree/b", "int g(void) { return 1; }");
    for narrowing in ["tree --label old", "tree --label old --function g", "tree/b.o"] {
        sandbox.run(&format!("validate {narrowing}")).expect(0);
    }
    sandbox.write("tree/a.i", HINT).run("validate tree --label new").expect(0);
    sandbox.run("diff old new").expect(1).prints("since old (run 1)");
    sandbox.run("diff 2 new").expect(3).complains("narrowed by --function");
    sandbox.run("report --markdown -").prints("1 regression since old");
}

#[test]
fn sarif_keeps_to_what_github_takes() {
    let sandbox = Sandbox::new();
    sandbox.write("z.i", "int f(int x) { return x; }").object("z.o", "int f(int x) { return 1; }").run("validate .");
    let copies = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 25010)
                  INSERT INTO outcomes (file, position, function, kind, isa, defined_in, line, verdict, reason, microseconds, cached)
                  SELECT 1, -i, 'g' || i, 'function', '', '', 0, 'unsupported', 'no source', 0, 0 FROM n";
    sandbox.query("lockstep.db", copies);
    let ran = sandbox.write("known", "unsupported g7 -- known\n").run("report --sarif - --waivers known").expect(0);
    let run = &serde_json::from_str::<Value>(&ran.stdout).unwrap()["runs"][0];
    let results = run["results"].as_array().unwrap();
    assert_eq!((results.len(), &results[0]["ruleId"]), (25_000, &Value::from("refuted")));
    assert!(results.iter().all(|result| result["suppressions"].is_array()));
    assert!(run["invocations"][0].to_string().contains("11 results are left out"));
}
