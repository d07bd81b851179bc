//! The corpus ends as its comments expect, and each kind of error is reported at its place.

use lockstep_chloe::{Program, Stopped};
use lockstep_semantics::ir::verify;
use lockstep_semantics::module::DataModel;

#[test]
fn the_corpus_ends_as_expected_and_lowers_to_well_formed_ir() {
    let files: Vec<_> =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../corpora/chloe")).unwrap().collect();
    assert!(files.len() >= 20);
    for path in files.into_iter().map(|entry| entry.unwrap().path()) {
        let text = std::fs::read_to_string(&path).unwrap();
        let program = Program::parse(&path.to_string_lossy(), text.as_bytes()).unwrap();
        let state = program.run(100_000, None).unwrap().to_string();
        let expected: Vec<_> = text.lines().filter_map(|line| line.strip_prefix("// expect: ")).collect();
        assert!(!expected.is_empty(), "{path:?}");
        for line in expected {
            assert!(state.lines().any(|found| found == line), "{path:?}: no `{line}` in\n{state}");
        }
        for pointer_bytes in [4, 8] {
            let module = program.lower(DataModel { pointer_bytes, short_enums: false, wchar_bytes: 4 });
            for definition in module.ids().filter_map(|id| module.function(id)?.definition.as_ref()) {
                verify(&definition.body).unwrap();
            }
        }
    }
}

#[test]
fn each_erroneous_state_is_located() {
    for (statement, message) in [
        ("x = 9223372036854775807 + 1;", "overflow"),
        ("x = -9223372036854775808 - 1;", "overflow"),
        ("x = 4294967296 * 4294967296;", "overflow"),
        ("x = -9223372036854775808 / -1;", "overflow"),
        ("x = -(-9223372036854775808);", "overflow"),
        ("x = p + 9223372036854775807 + 1;", "overflow"),
        ("x = 1 / 0;", "division by zero"),
        ("x = 1 % 0;", "division by zero"),
        ("x = x;", "`x` is uninitialised"),
        ("x = g;", "`g` is uninitialised"),
        ("x = p[1];", "`block0[1]` is uninitialised"),
        ("x = p[2];", "out of the bounds"),
        ("p[-1] = 0;", "out of the bounds"),
        ("free(p[2]);", "out of the bounds"),
        ("free(p[1]); *p = 0;", "has been freed"),
        ("free(*p); free(*p);", "has been freed"),
        ("x = *null;", "null is not an address"),
        ("free(*null);", "null is not an address"),
        ("x = &*3;", "3 is not an address"),
        ("x = new(0);", "above zero"),
        ("x = new(p);", "needs an integer"),
        ("x = 1 + p;", "`+` does not apply"),
        ("x = p - p;", "`-` does not apply"),
        ("x = p < p;", "`<` does not apply"),
        ("x = null == null;", "`==` does not apply"),
        ("x = p == 0;", "`==` does not apply"),
        ("x = !p;", "needs an integer"),
        ("x = 1 && null;", "needs an integer"),
        ("x = maybe(0);", "`maybe` returned no value"),
    ] {
        let text = format!(
            "var g; fn maybe(c) {{ if c {{ return 1; }} }} fn main() {{ var x, p; p = new(2);\n{statement}\n}}"
        );
        match Program::parse("a.chloe", text.as_bytes()).unwrap().run(100, None) {
            Err(Stopped::Erroneous(error)) if error.message.contains(message) => assert_eq!(error.line(), Some(2)),
            other => panic!("{statement}: {other:?}"),
        }
    }
}

#[test]
fn ill_formed_programs_are_rejected() {
    for (text, message) in [
        ("", "no function `main`"),
        ("fn main(x) {}", "takes no parameters"),
        ("var x, x; fn main() {}", "declared twice"),
        ("fn f(x) { var x; } fn main() {}", "declared twice"),
        ("fn main() {} fn main() {}", "declared twice"),
        ("fn f(int) {} fn main() {}", "reserved"),
        ("var chloe_new; fn main() {}", "reserved"),
        ("var main; fn main() {}", "name of a function"),
        ("fn f() { var x; } fn main() { x = 1; }", "`x` is not declared"),
        ("fn main() { f(); }", "no function `f`"),
        ("fn main() { main(1); }", "wrong number of arguments"),
        ("var x; fn main() { x = main(); }", "never returns a value"),
        ("var x; fn main() { x = &x; }", "takes a cell"),
        ("var x; fn main() { free(x); }", "takes a cell"),
        ("var x; fn main() { x = 9223372036854775808; }", "fits in 64 bits"),
        ("fn main() {", "the end of the file"),
    ] {
        let error = Program::parse("a.chloe", text.as_bytes()).unwrap_err();
        assert!(error.message.contains(message), "{text}: {error}");
    }
}

#[test]
fn endless_runs_and_huge_blocks_exhaust_the_interpreter() {
    for text in ["fn main() { while 1 {} }", "var x; fn main() { x = new(9223372036854775807); }"] {
        let program = Program::parse("a.chloe", text.as_bytes()).unwrap();
        assert!(matches!(program.run(1000, None), Err(Stopped::Exhausted(_))), "{text}");
    }
}

#[test]
fn the_trace_shows_each_step() {
    let program = Program::parse("a.chloe", "\u{feff}var x;\r\nfn main() { x = 1;\r\nif x { x = x + 1; } }".as_bytes());
    let mut effects = Vec::new();
    program.unwrap().run(10, Some(&mut |line| effects.push(line.rsplit("| ").next().unwrap().to_owned()))).unwrap();
    assert_eq!(effects, ["x = 1", "true", "x = 2", "ends"]);
}
