//! Symbolic mode: the traces of the paper, and complete ones as a prover reads them.

use std::io::Write;
use std::process::{Command, Stdio};

use lockstep_casm::{Dialect, Options, Path, Program, Tracing};

fn paths(body: &str, tracing: &Tracing) -> Vec<Path> {
    let source = format!(
        "function a : -> Int function b : -> Int function p : -> Boolean function k : -> Int initially {{ 0 }}
         function l : -> List(String) function g : Int * Int -> Boolean function f : Int -> Int
         rule main = seqblock {body} program(self) := undef endseqblock"
    );
    let program = Program::load("t.casm", source.as_bytes(), Dialect::Paper).unwrap();
    let paths: Vec<_> = program.paths(&Options::default(), tracing).collect();
    assert!(paths.iter().all(|path| path.error.is_none()), "{paths:?}");
    paths
}

fn traced() -> Tracing {
    Tracing { from_start: true, separate_output: true, ..Tracing::default() }
}

fn facts(path: &Path) -> Vec<&str> {
    path.trace
        .lines()
        .filter(|line| line.starts_with("fof(") && !line.contains("final") && !line.contains("program"))
        .collect()
}

#[test]
fn reading_an_unset_function_creates_a_symbol() {
    let run = |tracing: &Tracing| {
        let source = b"function a : -> Int rule main = { print \"a = \" + a program(self) := undef }";
        Program::load("t.casm", source, Dialect::Paper).unwrap().paths(&Options::default(), tracing).next().unwrap()
    };
    let events = "tff(symbolNext, type, sym2: $int).\n\
                  fof(id0,hypothesis,fa(0,sym2)). %CREATE: a\n\
                  fof(id1,hypothesis,fprogram(1,0,undef)). %UPDATE: program self\n";
    let end = "fof(final0, hypothesis, fa(0,X) <=> fa(666,X) ).\n\
               fof(final1, hypothesis, fprogram(1,0,X) <=> fprogram(666,0,X) ).\n";
    let whole = run(&traced());
    assert_eq!((whole.trace.as_str(), whole.output.as_str()), (format!("{events}{end}").as_str(), "a = sym2\n"));
    assert_eq!(run(&Tracing { from_start: false, ..traced() }).trace, end);
    let prefixed = whole.trace.replace("sym2", "symPRE2").replace("(id", "(idPRE");
    assert_eq!(run(&Tracing { prefix: "PRE".into(), ..traced() }).trace, prefixed);
    let prefixed = prefixed.replace("fa(", "fPREa(").replace("fprogram", "fPREprogram");
    assert_eq!(run(&Tracing { prefix: "PRE".into(), prefix_functions: true, ..traced() }).trace, prefixed);
}

#[test]
fn a_location_is_created_before_its_first_update() {
    let expected =
        ["fof(id0,hypothesis,fg(0,1,2,sym2)). %CREATE: g 1 2", "fof(id1,hypothesis,fg(1,1,2,1)). %UPDATE: g 1 2"];
    assert_eq!(facts(&paths("g(1, 2) := true straceoff k := 1", &traced())[0]), expected);
}

#[test]
fn operators_make_new_symbols_unless_the_answer_is_plain() {
    let body = r#"print a + b + (a + b) + (a + undef) + (a + 2)
                  print (a = a) + (a < a) + (a = b) + (a = undef) + (a < undef) + symbolic(a) + symbolic(k)"#;
    assert_eq!(paths(body, &traced())[0].output, "sym2sym3sym4undefsym5\ntruefalsesym6falseundeftruefalse\n");
}

#[test]
fn push_and_pop_relate_symbols() {
    let [pushed, popped] = ["push \"a\" into l", "pop x from l"].map(|body| paths(body, &traced()).remove(0));
    assert_eq!(
        facts(&pushed)[1..],
        ["fof(id1,hypothesis,fpush(sym2,e\"a\",sym3)).", "fof(id2,hypothesis,fl(1,sym3)). %UPDATE: l"]
    );
    assert_eq!(
        facts(&popped)[1..],
        ["fof(id1,hypothesis,fpop(sym2,sym3,sym4)).", "fof(id2,hypothesis,fl(1,sym4)). %UPDATE: l"]
    );
}

#[test]
fn a_symbolic_condition_forks() {
    let found = paths("if p then k := 1 else k := 2", &traced());
    assert_eq!(found.iter().map(|path| path.forks.as_str()).collect::<Vec<_>>(), ["I", "E"]);
    assert_eq!(
        facts(&found[0])[1..],
        ["fof('idt.casm:3',hypothesis,sym2=1).", "fof(id1,hypothesis,fk(1,1)). %UPDATE: k"]
    );
    assert_eq!(
        facts(&found[1])[1..],
        ["fof('idt.casm:3',hypothesis,sym2=0).", "fof(id1,hypothesis,fk(1,2)). %UPDATE: k"]
    );
    let found = paths("case a of 1: impossible 2: skip endcase if p then skip", &traced());
    assert_eq!(found.iter().map(|path| path.forks.as_str()).collect::<Vec<_>>(), ["EII", "EIE", "EEI", "EEE"]);
}

#[test]
fn a_complete_trace_forks_where_locations_may_be_one() {
    let found = paths("f(a) := 1 f(b) := 2 print f(a)", &Tracing { complete: true, ..traced() });
    assert_eq!(found.iter().map(|path| path.output.as_str()).collect::<Vec<_>>(), ["2\n", "1\n"]);
}

/// Whether cvc5, which must be able to read the trace, shows that `k` ends with this value.
fn cvc5_proves(body: &str, value: &str) -> bool {
    let trace = paths(body, &Tracing { complete: true, ..traced() }).remove(0).trace;
    let mut prover = Command::new("cvc5");
    prover.args(["--lang=tptp", "--rlimit=1000000"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut prover = prover.spawn().unwrap();
    writeln!(prover.stdin.take().unwrap(), "{trace}tff(goal,conjecture,fk(666,{value})).").unwrap();
    let answer = String::from_utf8(prover.wait_with_output().unwrap().stdout).unwrap();
    assert!(answer.contains("SZS status"), "{answer}\n{trace}");
    answer.contains("Theorem") || answer.contains("Unsatisfiable")
}

#[test]
#[ignore = "needs cvc5"]
fn cvc5_computes_what_the_interpreter_does() {
    let binary = "add sub mul udiv urem sdiv srem and or xor shl lshr ashr eq ult slt".split(' ');
    let mut expressions: Vec<_> = binary.map(|name| format!("BV{name}(8, a, b)")).collect();
    let others = "a + b;a - b;a * b;a / b;a % b;a * 0x4000000000000001;Boolean2Int(a < b xor a != b);BVneg(8, a);\
                  BVnot(64, a);BVse(8, 16, a);BVze(4, 8, a);BVextract(9, 2, a)";
    expressions.extend(others.replace("a < b xor a != b", "(a < b) xor (a >= b)").split(';').map(String::from));
    for expression in expressions {
        let concrete = paths(&format!("a := -23 b := 3 print ({expression})"), &traced()).remove(0).output;
        let body = format!("assure a = -23 and b = 3 k := {expression}");
        assert!(cvc5_proves(&body, concrete.trim()), "{expression} is not {concrete}");
        assert!(!cvc5_proves(&body, "12345"), "{expression} is anything");
    }
}

#[test]
#[ignore = "needs cvc5"]
fn cvc5_follows_lists_and_strings() {
    let body = "push \"é\" into l pop x from l k := Boolean2Int(x = \"é\")";
    assert!(cvc5_proves(body, "1"));
    assert!(!cvc5_proves(body, "0"));
}

fn feasible(body: &str, dialect: Dialect, tracing: &Tracing) -> Vec<Path> {
    let marked = if dialect == Dialect::Paper { "" } else { "(symbolic)" };
    let float = if dialect == Dialect::Paper { "" } else { "function (symbolic) x : -> Float" };
    let source = format!(
        "init main function {marked} a : -> Int function {marked} b : -> Int function {marked} p : -> Boolean {float}
         function {marked} l : -> List(String) function {marked} s : -> String function k : -> Int
         rule main = seqblock {body} program(self) := undef endseqblock"
    );
    let program = Program::load("é't.casm", source.as_bytes(), dialect).unwrap();
    program.feasible_paths(&Options::default(), tracing).collect()
}

#[test]
fn only_paths_that_a_run_can_take_are_followed() {
    let cases = [
        ("if p then skip if p then skip", "I E"),
        ("if a < 10 then if a > 20 then skip", "I E"),
        ("if a < 10 then if a > 8 then skip", "II IE E"),
        ("if a <= b then if a >= b then if a != b then skip", "II IE E"),
        ("if a + 1 > a then skip", "I E"),
        ("if BVand(8, a, 1) = 2 then skip", ""),
        ("if p then skip else assure p", "I"),
        ("assure a > 32 assure a < 34 if a = 33 then skip", ""),
        ("if s = \"a\" then if s = \"b\" then skip", "I E"),
        ("push \"a\" into l if peek(l) = \"a\" then skip", ""),
        ("if x < 1.0 then if x > 0.0 then skip", "II IE E"),
        ("forall i in 300 do if p then skip", "I E"),
    ];
    for (body, expected) in cases {
        let found = feasible(body, Dialect::Of2014, &traced());
        assert!(!found.is_empty() && found.iter().all(|path| path.error.is_none()), "{body}: {found:?}");
        assert_eq!(found.iter().map(|path| path.forks.as_str()).collect::<Vec<_>>().join(" "), expected, "{body}");
    }
    assert!(feasible("assure a > 32 assure a < 8", Dialect::Paper, &traced()).is_empty());
    let divided = feasible("if b = 0 then k := a / b", Dialect::Paper, &Tracing { complete: true, ..traced() });
    assert!(divided[0].error.as_ref().is_some_and(|error| error.diagnostic.message == "division by zero"));
}

#[test]
#[ignore = "needs cvc5 and eprover"]
fn provers_read_the_default_trace() {
    let body = r#"b := a straceon s := "é'" push "a" into l pop z from l l := ["b", s] print "text"
                  if a < 0 then b := undef k := -3"#;
    let provers = [("cvc5", ["--lang=tptp", "--rlimit=1000000"]), ("eprover", ["--auto", "--cpu-limit=20"])];
    for path in feasible(body, Dialect::Paper, &Tracing::default()) {
        for (program, options) in provers {
            for (value, follows) in [(-3, true), (4, false)] {
                let mut command = Command::new(program);
                let mut prover = command.args(options).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
                writeln!(prover.stdin.take().unwrap(), "{}tff(goal,conjecture,fk(666,{value})).", path.trace).unwrap();
                let answer = String::from_utf8(prover.wait_with_output().unwrap().stdout).unwrap();
                let status = answer.split_once("SZS status ").unwrap_or_else(|| panic!("{answer}\n{}", path.trace)).1;
                assert_eq!(
                    status.starts_with("Theorem") || status.starts_with("Unsat"),
                    follows,
                    "{program}: {answer}"
                );
            }
        }
    }
}
