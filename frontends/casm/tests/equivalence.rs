//! Pairs of models, each equal pair beside a twin that is not.

use std::time::{Duration, Instant};

use lockstep_casm::verify::{Conclusion, Limits, compare};
use lockstep_casm::{Dialect, Program};

const PLAIN: &str = include_str!("../../../corpora/casm/plain.casm");
const PIPELINED: &str = include_str!("../../../corpora/casm/pipelined.casm");

fn conclusion(models: [&str; 2], dialect: Dialect) -> Conclusion {
    let work = || {
        let [first, second] = models.map(|text| Program::load("m.casm", text.as_bytes(), dialect).unwrap());
        let limits = Limits { steps: 20, deadline: Instant::now() + Duration::from_secs(600), certificates: false };
        compare([&first, &second], limits).conclusion
    };
    lockstep_syntax::with_deep_stack(work).unwrap()
}

fn of_bodies(bodies: [&str; 2], dialect: Dialect) -> Conclusion {
    let (attribute, equals) = if dialect == Dialect::Paper { ("", "") } else { ("(symbolic)", "=") };
    let models = bodies.map(|body| {
        format!(
            "init main enum E {equals} {{ red, green, blue }}
             function {attribute} x : -> Int function {attribute} y : -> Int function {attribute} e : -> E
             function {attribute} f : Int -> Int function {attribute} t : -> Tuple(Int, String)
             function l : -> List(Int) initially {{ [] }} function r : -> RuleRef initially {{ @one }}
             rule one = y := 1 rule two = y := 2
             rule down(k : Int) = if k > 0 then call down(k - 1) else y := k
             rule main = seqblock {body} program(self) := undef endseqblock"
        )
    });
    conclusion([&models[0], &models[1]], dialect)
}

fn check(dialect: Dialect, cases: &[[&str; 3]]) {
    for &[first, equal, different] in cases {
        let found = of_bodies([first, equal], dialect);
        assert!(matches!(found, Conclusion::Equal), "{first} against {equal}: {found:?}");
        let found = of_bodies([first, different], dialect);
        assert!(matches!(found, Conclusion::Different(_)), "{first} against {different}: {found:?}");
    }
}

#[test]
fn equal_models_are_proved_and_their_twins_refuted() {
    check(
        Dialect::Paper,
        &[
            ["{ x := y y := x }", "x := x + y y := x - y x := x - y", "x := y y := x"],
            ["f(x) := 1 f(y) := 2", "f(y) := 2 if x != y then f(x) := 1", "f(y) := 2 f(x) := 1"],
            ["{ f(x) := 1 f(y) := 1 }", "assert x != y f(x) := 1 f(y) := 1", "f(x) := 1 f(y) := 1"],
            ["y := f(x)", "let z = x + 0 in y := f(z)", "y := f(x + 1)"],
            ["x := undef", "x := y + undef", "x := 0"],
            ["f(undef) := 1", "f(x * undef) := 1", "f(0) := 1"],
            ["if x / y > 0 then skip", "assert y != 0", "skip"],
            ["if x <= y then x := 0", "if not y < x then x := 0", "if y > x then x := 0"],
            ["if x >= y then x := 0", "if x > y or x = y then x := 0", "if x > y then x := 0"],
            ["if x = 1 then if x < undef then skip", "if x = 1 then diedie \"one\"", "skip"],
            ["assure x = 3 y := x", "y := 3", "y := 4"],
            ["skip", "assure x = x", "assure x = 3"],
            ["if x = 1 then impossible", "assert x != 1", "if x = 2 then impossible"],
            ["case e of red: x := 0 green: x := 1 default: x := 2 endcase", "x := e", "x := e % 2"],
            ["forall i in 2 do f(i) := i", "f(1) := 1 f(2) := 2", "f(0) := 0 f(1) := 1"],
            ["if x > 0 then push y into l", "if x > 0 then l := [y]", "l := [y]"],
            ["push x into l push y into l pop z from l y := z", "l := [x]", "l := [y]"],
            ["if x > 0 then l := [1] pop z from l", "assert x > 0", "skip"],
            [
                "if x > 0 then l := [1, 2] forall i in l do f(i) := 0 l := []",
                "if x > 0 then { f(1) := 0 f(2) := 0 }",
                "f(1) := 0",
            ],
            ["y := nth(x, [5, 6])", "y := undef if x = 1 or x = 2 then y := x + 4", "y := x + 4"],
            [
                "if x = 0 then r := @two call (r) r := undef",
                "y := 1 if x = 0 then y := 2 r := undef",
                "y := 1 r := undef",
            ],
            [
                "if nth(2, t) = \"a\" then x := 1",
                "if t = [nth(1, t), \"a\"] then x := 1",
                "if nth(2, t) = \"b\" then x := 1",
            ],
            ["assure x >= 0 and x < 20 call down(x)", "y := 0", "y := x / 19"],
            ["x := BVse(8, 32, x)", "x := BVashr(32, BVshl(32, x, 24), 24)", "x := BVze(8, 32, x)"],
        ],
    );
}

#[test]
fn the_later_dialect_is_compared_by_its_own_rules() {
    check(
        Dialect::Of2014,
        &[
            ["forall i in 2 do f(i) := i", "f(0) := 0 f(1) := 1", "f(1) := 1 f(2) := 2"],
            ["assure x > -4 iterate if x < 0 then x := x + 1", "if x < 0 then x := 0", "x := 0"],
            ["pop y from l", "y := undef", "skip"],
            ["if x > 0 then l := [1] l := app(l, y)", "l := [y] if x > 0 then push 1 into l", "l := [1, y]"],
            ["e := Int2Enum(x)", "e := nth([red, green, blue], x + 1)", "e := Int2Enum(x % 3)"],
            ["y := pow(2, x)", "y := BVshl(64, 1, x)", "y := pow(x, 2)"],
        ],
    );
}

#[test]
fn nothing_is_proved_of_runs_that_were_not_followed() {
    let same = |body| of_bodies([body, body], Dialect::Of2014);
    assert!(matches!(same("iterate if x < 0 then x := x + 1"), Conclusion::Undecided(_)));
    assert!(matches!(same("assure false"), Conclusion::Undecided(_)));
    assert!(matches!(same("assert false"), Conclusion::Undecided(_)));
    assert!(matches!(same("assure asInt(asFloat(x)) = 1"), Conclusion::Unsupported(_)));
    assert!(matches!(same("forall i in x do skip"), Conclusion::Unsupported(_)));
    let models = ["function a : -> Int rule main = skip", "function a : -> Boolean rule main = skip"];
    assert!(matches!(conclusion(models, Dialect::Paper), Conclusion::Incomparable(_)));
}

#[test]
fn a_proof_that_says_nothing_is_no_proof() {
    let model = |declarations: &str, body: &str| {
        format!("init main {declarations} rule main = {{ {body} program(self) := undef }}")
    };
    let judged = |declarations: [&str; 2], bodies: [&str; 2], dialect| match conclusion(
        [&model(declarations[0], bodies[0]), &model(declarations[1], bodies[1])],
        dialect,
    ) {
        Conclusion::Undecided(why) => why,
        other => format!("{other:?}"),
    };
    let unmarked = |bodies| judged(["function x : -> Int function y : -> Int"; 2], bodies, Dialect::Of2014);
    for bodies in [["y := 3 * x", "y := 3 * x + 1"], ["x := 3 * x", "x := 3 * x + 1"], ["y := x", "y := y"]] {
        assert!(unmarked(bodies).contains("`x`"), "{bodies:?}");
    }
    assert_eq!(unmarked(["y := 3 * x", "y := x + x + x"]), "Equal");
    assert_eq!(unmarked(["if x = undef then y := 1", "y := 1"]), "Equal");

    let apart = ["function x : -> Int function a : -> Int", "function x : -> Int function b : -> Int"];
    for bodies in [["a := x", "b := x + 1"], ["a := x if x != x then x := 0", "b := 1"], ["print x", "print 1"]] {
        assert!(judged(apart, bodies, Dialect::Paper).contains("share no output"), "{bodies:?}");
    }
    assert_eq!(judged(apart, ["a := x x := 1", "b := 2 x := 1"], Dialect::Paper), "Equal");
}

#[test]
fn the_pipeline_equals_the_plain_processor() {
    let found = conclusion([PLAIN, PIPELINED], Dialect::Paper);
    assert!(matches!(found, Conclusion::Equal), "{found:?}");
}

#[test]
fn the_pipeline_needs_each_forwarding_path() {
    let removals = [
        ("forwarding = true", "forwarding = false"),
        ("newest(rn(word), register(rn(word)))", "register(rn(word))"),
        ("newest(rm(instruction), second)", "second"),
    ];
    for (present, absent) in removals {
        let found = conclusion([PLAIN, &PIPELINED.replace(present, absent)], Dialect::Paper);
        assert!(matches!(found, Conclusion::Different(_)), "without {present}: {found:?}");
    }
}
