//! A user's rules, over a call graph that is written here.

use lockstep_facts::datalog::{Query, Reasons};
use lockstep_facts::{Builder, Table};

const GRAPH: &str = r#"step("a", "b"). step("b", "c"). step("c", "b"). step("d", "e").
size("a", 8). size("b", 16). size("c", 4). size("d", 0x20). size("e", 1).
reach(X, Y) :- step(X, Y).
reach(X, Z) :- reach(X, Y), step(Y, Z).
"#;

fn answer(rules: &str) -> Result<Table, String> {
    let text = format!("{GRAPH}{rules}");
    let work = || {
        let program = Builder::default().finish();
        Query::parse("q.dl", text.as_bytes())?.answer(&|relation| program.table(relation), Reasons::Wanted)
    };
    lockstep_syntax::with_deep_stack(work)
        .unwrap()
        .map(|mut tables| tables.remove(0))
        .map_err(|error| error.to_string())
}

fn rows(rules: &str) -> String {
    let table = answer(rules).unwrap();
    let cells = |row: &lockstep_facts::Row| {
        row.cells.iter().zip(&table.columns).map(|(cell, column)| cell.shown(column.1)).collect::<Vec<_>>().join(" ")
    };
    table.rows.iter().map(cells).collect::<Vec<_>>().join(", ")
}

#[test]
fn recursion_negation_and_aggregates_give_their_rows() {
    for (rules, expected) in [
        ("q(X) :- reach(X, X).", "b, c"),
        ("q(X) :- size(X, _), !reach(_, X).", "a, d"),
        ("far(X) :- reach(\"a\", X). q(X) :- size(X, _), !far(X), X != \"a\".", "d, e"),
        ("both(X, Y) :- step(X, Y). both(X, Z) :- both(X, Y), both(Y, Z). q(Y) :- both(\"a\", Y).", "b, c"),
        ("even(0). odd(N + 1) :- even(N), N < 5. even(N + 1) :- odd(N). .output odd", "1, 3, 5"),
        ("q(X, N) :- size(X, _), N = sum S : { reach(X, Y), size(Y, S) }, N > 1.", "a 20, b 20, c 20"),
        ("q(X, N) :- size(X, 1), N = count : step(X, _).", "e 0"),
        ("q(X) :- size(X, M), M = max S : size(_, S).", "d"),
        ("q(X) :- size(X, _), M = min S : { step(X, Y), size(Y, S) }, M <= 4.", "b, d"),
        ("q(B) :- B = A * 2 band 0xf0, A = S + 1, size(\"b\", S).", "32"),
        ("q(S / (S - 1)) :- size(\"e\", S).", ""),
        ("q(cat(X, \"'\", S)) :- size(X, S), glob(\"[ab]\", X), !glob(\"b*\", X).", "a'8"),
        (".decl q(at: address) q(S) :- size(\"d\", S).", "0x20"),
        (".decl call(a: symbol, b: symbol, c: symbol) .input call q(X) :- size(X, 1), !call(X, _, _).", "e"),
        ("call(X) :- size(X, 1).", "e"),
    ] {
        assert_eq!(rows(rules), expected, "{rules}");
    }
}

#[test]
fn a_row_shows_why_it_holds() {
    let expected = [
        r#"q("c") by line 5"#,
        r#"  reach("a", "c") by line 4"#,
        r#"    reach("a", "b") by line 3"#,
        r#"      step("a", "b") by line 1"#,
        r#"    step("b", "c") by line 1"#,
    ];
    assert_eq!(answer("q(X) :- reach(\"a\", X), X > \"b\".").unwrap().rows[0].why, expected);
}

#[test]
fn a_bad_rule_gets_an_error_with_its_line() {
    for (rules, message) in [
        ("q(X) :- step(X, Y)", "expected `,` or `.`"),
        ("q(X) :- stpe(X, _).", "no rule defines `stpe`"),
        ("q(X) :- calls(X, _, _).", "the shipped one is `call`"),
        ("q(X) :- frame(X, _).", "(function, bytes, kind), and is given 2"),
        ("q(Z) :- step(X, _).", "nothing gives `Z` a value"),
        ("q(X) :- size(X, _), !step(X, Y).", "nothing gives `Y` a value"),
        ("q(X) :- size(X, \"8\").", "expected a number, found a text"),
        ("q(X) :- frame(X, B, _), step(B, _).", "expected a text, found a number"),
        ("q(X) :- size(X, _), !p(X). p(X) :- q(X).", "`p` depends on `q`"),
        ("q(N) :- N = count : q(_).", "`q` depends on `q`"),
        ("q(_) :- step(_, _).", "`_` has no value here"),
        ("q(X) :- step(X, _); size(X, _).", "a rule for each alternative"),
        (".decl lonely(a: symbol)", "no rule defines `lonely`"),
        ("n(0). n(N + 1) :- n(N).", "still gives new rows"),
    ] {
        let error = answer(rules).unwrap_err();
        assert!(error.starts_with("q.dl:5:") && error.contains(message), "{rules}: {error}");
    }
    assert!(answer(&format!("q({}1).", "(".repeat(100_000))).is_err());
}
