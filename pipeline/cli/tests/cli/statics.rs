//! Rows for static functions, and the verdict on a function's own bytes.

use crate::sandbox::Sandbox;

const CALLBACK: &str = "void sort_by(int (*order)(int, int));
    static int is_before(int a, int b) { return a < b; }
    void sort(void) { sort_by(is_before); }\n";

const HELPERS: &str = "static unsigned inner(unsigned x) { return x ^ 5; }
    static unsigned outer(unsigned x) { return inner(x) + 1; }
    unsigned first(unsigned x) { return outer(x); }
    unsigned second(unsigned x) { return outer(x) * 3; }\n";

fn sorted(mut rows: Vec<String>) -> Vec<String> {
    rows.sort();
    rows
}

#[test]
fn a_damaged_callback_is_refuted_and_fails_the_run() {
    let sandbox = Sandbox::new();
    sandbox.write("sort.i", CALLBACK).object("sort.o", &CALLBACK.replace('<', ">"));
    let rows = sandbox.run("validate sort.i --json").expect(1).fields("function kind verdict own");
    assert_eq!(sorted(rows), ["is_before static refuted refuted", "sort function unknown proved"]);
    assert_eq!(
        sandbox.query("lockstep.db", "SELECT functions, refuted, proved_bytes < code_bytes FROM summaries"),
        ["1|0|1"]
    );
    sandbox.run("explain sort").expect(0).prints("own      proved");
}

#[test]
fn a_static_that_is_only_called_is_proved_and_never_refuted_alone() {
    let sandbox = Sandbox::new();
    sandbox.pair("chain", HELPERS);
    sandbox.run("validate chain.i --strict").expect(0).prints("2 static functions: 2 proved").prints("100.0% of");
    sandbox.run("recheck").expect(0);
    assert_eq!(sandbox.run("validate chain.i --json --function inner").expect(0).verdicts(), ["inner proved"]);

    sandbox.object("chain.o", &HELPERS.replace("^ 5", "^ 4"));
    let rows = sandbox.run("validate chain.i --json").expect(1).fields("function own");
    assert_eq!(sorted(rows), ["first refuted", "inner unknown", "outer unknown", "second refuted"]);
}

#[test]
fn diff_sees_a_lost_proof_behind_an_unchanged_verdict() {
    let sandbox = Sandbox::new();
    sandbox.write("sort.i", CALLBACK).object("sort.o", &CALLBACK.replace('<', ">"));
    sandbox.run("validate sort.i").expect(1);
    sandbox.run("validate sort.i").expect(1);
    let store = rusqlite::Connection::open(sandbox.path("lockstep.db")).unwrap();
    let lose = "UPDATE outcomes SET own = verdict WHERE file IN (SELECT id FROM files WHERE run = 2)";
    store.execute(lose, []).unwrap();
    sandbox.run("diff 1 2").expect(1).prints("unknown (own proved) -> unknown");
}
