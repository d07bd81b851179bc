//! What is reused, and what must never be.

use crate::sandbox::{ADD, Sandbox, WRONG_ADD};

#[test]
fn a_file_is_reused_until_anything_that_it_depends_on_changes() {
    let sandbox = Sandbox::new();
    sandbox
        .write("unit.c", "#include \"value.h\"\nint f(char c) { return c + VALUE; }")
        .write("value.h", "#define VALUE 1");
    sandbox.object("unit.o", "int f(unsigned char c) { return c + 1; }");
    let row = |options: &str| sandbox.run(&format!("validate . --json {options}")).fields("verdict cached").concat();
    assert_eq!([row(""), row("")], ["proved false", "proved true"]);
    assert_eq!(
        [row("--no-cache"), row("--timeout 9"), row("--cflags=-fsigned-char")],
        ["proved false", "proved false", "refuted false"]
    );
    sandbox.write("value.h", "#define VALUE 2");
    assert_eq!([row(""), row("")], ["refuted false", "refuted true"]);
    sandbox.object("unit.o", "int f(unsigned char c) { return c + 2; }");
    assert_eq!(row(""), "proved false");
}

const UNIT: &str = "
    struct point { int x, y; };
    static const int table[] = {3, 5, 7, 9};
    static int knob = 4;
    int outside(int);
    int first(int x) { return x; }
    static int helper(int x) { return x ^ 21; }
    int calls(int x) { return outside(helper(x)); }
    int reads(unsigned i) { return table[i & 3]; }
    int field(struct point *p) { return p->y; }
    int setting(void) { return knob; }
";

#[test]
fn a_function_is_reused_when_only_its_neighbours_change() {
    let sandbox = Sandbox::new();
    sandbox.pair("old/unit", UNIT).run("validate old --strict").expect(0);
    sandbox.pair("new/unit", &UNIT.replace("return x; }", "return x * x + outside(x); }\n\n"));
    let rows = sandbox.run("validate new --json --strict").expect(0).fields("function cached line");
    assert_eq!(rows[..5], ["first false 6", "calls true 10", "reads true 11", "field true 12", "setting true 13"]);
}

#[test]
fn a_change_to_a_callee_or_to_data_on_either_side_is_never_missed() {
    let sandbox = Sandbox::new();
    sandbox.pair("unit", UNIT).run("validate . --strict").expect(0);
    let edits = [
        ("21", "22", "calls"),
        ("outside", "another", "calls"),
        ("7,", "8,", "reads"),
        ("x, y", "y, x", "field"),
        ("= 4", "= 5", "setting"),
    ];
    for (old, new, victim) in edits {
        let edited = UNIT.replace(old, new);
        for (source, built) in [(UNIT, edited.as_str()), (&edited, UNIT)] {
            let ran = sandbox.write("unit.i", source).object("unit.o", built).run("validate . --json");
            assert!(!ran.verdicts().contains(&format!("{victim} proved")), "{old} to {new}: {}", ran.stdout);
        }
    }
}

#[test]
fn a_static_stops_being_a_constant_when_another_function_writes_it() {
    let sandbox = Sandbox::new();
    let folded = "int setting(void) { return 4; } void turn(void) {}";
    let source = "static int knob = 4; int setting(void) { return knob; } void turn(void) {}";
    sandbox.write("unit.i", source).object("unit.o", folded).run("validate . --function setting --strict").expect(0);
    let ran = sandbox.write("unit.i", source.replace("{}", "{ knob++; }")).run("validate . --json --function setting");
    assert_ne!(ran.verdicts(), ["setting proved"]);
}

#[test]
fn pruning_keeps_what_the_remaining_runs_need() {
    let sandbox = Sandbox::new();
    sandbox.pair("gone", WRONG_ADD).pair("kept", ADD).run("validate .").expect(0);
    sandbox.run("validate ./kept.o").expect(0);
    sandbox.run("prune --keep 1").expect(0).prints("deleted 1 run");
    assert_eq!(
        sandbox.query("lockstep.db", "SELECT (SELECT count(*) FROM inputs), run, function FROM verdicts"),
        ["2|2|add"]
    );
    sandbox.run("explain add").expect(0).prints("Obligations");
    sandbox.run("prune --keep 0").expect(0);
    assert_eq!(sandbox.query("lockstep.db", "SELECT count(*) FROM inputs"), ["0"]);
}

#[test]
fn what_a_run_assumes_is_kept_with_it_and_shares_no_cache() {
    let sandbox = Sandbox::new();
    sandbox.pair("a", "int f(int *p) { return *p; }");
    let is_cached =
        |options: &str| sandbox.run(&format!("validate . {options}")).expect(0).stdout.contains("from the cache");
    assert_eq!(["--assume stack,loads", "", "--assume loads --assume stack"].map(is_cached), [false, false, true]);
    for command in ["explain f", "report --markdown -", "validate --config lockstep.toml"] {
        sandbox.write("lockstep.toml", "paths = ['.']\nassume = ['stack', 'loads']");
        sandbox.run(command).expect(0).prints("Assumed, not proved: loads, stack");
    }
    assert!(!sandbox.run("explain f --run 2").stdout.contains("Assumed"));
    sandbox.run("validate . --assume luck").expect(2).complains("`luck` is none of alignment");
}
