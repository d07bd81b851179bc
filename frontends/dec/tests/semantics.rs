//! The typing rules and the interpreter.

use lockstep_dec::{Program, Stopped};

fn run(text: &str) -> String {
    Program::parse("a.dec", text.as_bytes()).unwrap().run("main", &[], 100_000, None).unwrap().to_string()
}

#[test]
fn every_operation_is_total() {
    for (expr, value) in [
        ("0 - one()", "4294967295"),
        ("7 / (one() - 1)", "0"),
        ("7 % (one() - 1)", "7"),
        ("one() << 32", "0"),
        ("one() + 2 * 3 & 6", "6"),
        ("poke(2)", "0"),
        ("if let x = some(one()) { x + 1 } else { 0 }", "2"),
        ("if false ==> false ==> false { 1 } else { 0 }", "1"),
    ] {
        let text = format!(
            "state s[2]; action poke(i: word): word {{ s[i] = 9; s[i] }} fn one(): word {{ 1 }} fn main(): word {{ {expr} }}"
        );
        assert_eq!(run(&text), format!("result = {value}\n"), "{expr}");
    }
}

#[test]
fn effects_happen_from_left_to_right_and_connectives_skip_them() {
    let text = "state n; action next(): word { n = n + 1; n }
                fn main(): bool { next() < next() || next() == 0 }";
    assert_eq!(run(text), "result = true\nn = 2\n");
}

#[test]
fn each_recursive_call_costs_one_unit_of_fuel() {
    let text = "fn depth(): word fuel 5 { 1 + depth() } empty { 100 } fn main(): word { depth() + depth() }";
    assert_eq!(run(text), "result = 210\n");
}

#[test]
fn one_unit_of_fuel_too_few_leaves_the_last_entry() {
    for (text, written) in [
        (include_str!("../../../corpora/dec/holds/init_vaddr_table.dec"), 1024),
        (include_str!("../../../corpora/dec/fails/init_short_of_fuel.dec"), 1023),
    ] {
        let program = Program::parse("a.dec", text.as_bytes()).unwrap();
        let state = program.run("initVAddrTable", &[3, 0], 1_000_000, None).unwrap().to_string();
        assert_eq!(state.matches("tag[3][").count(), written);
        assert_eq!(program.run("initVAddrTable", &[3, 0], 100, None).unwrap_err(), Stopped::Exhausted);
        assert!(matches!(program.run("initVAddrTable", &[3], 100, None), Err(Stopped::BadCall(_))));
    }
}

#[test]
fn ill_typed_programs_are_rejected() {
    for (text, message) in [
        ("fn f(): word { true }", "expected `word`, found `bool`"),
        ("fn f(x: word?): word { x + 1 }", "expected `word`, found `word?`"),
        ("fn f(x: word): word { if x { 1 } else { 2 } }", "expected `bool`"),
        ("fn f(x: bool): word { if x { 1 } }", "found `unit`"),
        ("fn f(x: word) { if let y = x {} }", "expected `word?`"),
        ("fn f(x: word) {} fn g() { f() }", "wrong number of arguments"),
        ("fn f(): word { { let x = 1; } }", "found `unit`"),
        ("fn f(): word { { let x = 1; }; x }", "not declared"),
        ("fn f() { g() } fn g() {}", "not declared"),
        ("fn f() { f() }", "needs fuel"),
        ("predicate p() { p() }", "needs fuel"),
        ("fn f() fuel 1 {} empty { f() }", "needs fuel"),
        ("fn f(): word fuel 1 { 1 }", "expected `empty`"),
        ("fn f(n: word) fuel n {}", "must be a constant"),
        ("state s; fn f(): word { s }", "only an action"),
        ("state s; fn f() requires { s = 1; true } {}", "only an action"),
        ("state s[2]; action a(): word { s }", "wrong number of indices"),
        ("state s[65536][65536];", "at most"),
        ("fn f() {} action a() { f() }", "only actions"),
        ("fn f(): bool { true } fn g() requires f() {}", "call predicates"),
        ("fn f(): bool requires result { true }", "belongs in `ensures`"),
        ("fn f() fuel 1 requires fuel > 0 {}", "belongs in `invariant`"),
        ("fn f() invariant true {}", "only a function with fuel"),
        ("fn f(): bool { forall i in 0 .. 2: true }", "belongs in a triple"),
        ("const a = 1; state a;", "declared twice"),
        ("fn int() {}", "reserved"),
        ("const a = 4294967296;", "32 bits"),
    ] {
        let error = Program::parse("a.dec", text.as_bytes()).unwrap_err();
        assert!(error.message.contains(message) && error.line() == Some(1), "{text}: {error}");
    }
}

const TYPES: &str =
    "type small = 0 .. 5; type pair = (low: small, flag: bool); type cell = Empty | Pair(pair) | Flag(bool);";

#[test]
fn declared_types_keep_their_parts() {
    for (expr, value) in [
        ("small(4) + small(5)", 4),
        ("low(pair(small(3), true))", 3),
        ("if flag(pair(small(4), false)) { 1 } else { 2 }", 2),
        ("if let Pair(p) = Pair(pair(small(2), true)) { low(p) } else { 9 }", 2),
        ("if let Pair(p) = Flag(true) { low(p) } else { 9 }", 9),
        ("if let Flag(f) = Flag(true) { if f { 1 } else { 2 } } else { 9 }", 1),
        ("if Empty == Flag(false) { 1 } else { 0 }", 0),
    ] {
        assert_eq!(run(&format!("{TYPES} fn main(): word {{ {expr} }}")), format!("result = {value}\n"), "{expr}");
    }
    let text = format!("{TYPES} fn same(a: cell, b: cell): bool {{ a == b }}");
    let program = Program::parse("a.dec", text.as_bytes()).unwrap();
    // Bits that stand for nothing: an unused tag, a number out of its range, and bits above a flag.
    for (arguments, is_same) in [([3, 0], true), ([1 | 7 << 2, 1], true), ([2 | 3 << 2, 6], true), ([2, 6], false)] {
        let result = program.run("same", &arguments, 10_000, None).unwrap().to_string();
        assert_eq!(result, format!("result = {is_same}\n"), "{arguments:?}");
    }
}

#[test]
fn declared_types_are_kept_apart() {
    for (text, message) in [
        ("fn f(): small { 1 }", "expected `small`, found `word`"),
        ("fn f(p: pair): word { p + 1 }", "expected `word`, found `pair`"),
        ("fn f(s: small): word? { some(s) }", "expected `word?`, found `small?`"),
        ("fn f(p: pair): bool { p == Empty }", "expected `pair`, found `cell`"),
        ("fn f(c: cell) { if let Empty(x) = c {} }", "no constructor that holds"),
        ("type big = (a: word, b: bool);", "needs 33 bits"),
        ("type twice = A | A;", "declared twice"),
        ("type maybe = (a: small?);", "cannot hold an optional"),
        ("import action a() {}", "expected `;`"),
    ] {
        let error = Program::parse("a.dec", format!("{TYPES} {text}").as_bytes()).unwrap_err();
        assert!(error.message.contains(message), "{text}: {error}");
    }
    let program = Program::parse("a.dec", b"import action a(); fn main() { a() }").unwrap();
    assert!(matches!(program.run("main", &[], 100, None), Err(Stopped::BadCall(why)) if why.contains("imported")));
}
