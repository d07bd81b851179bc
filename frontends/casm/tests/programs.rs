//! Runs the programs in `programs/*.txt`. Each follows a line `=== title`, and a line `--- ...` says what it must do.
//! `END` is short for the update that ends a run.

use lockstep_casm::{Dialect, Options, Program};

fn outcome(source: &str, dialect: Dialect) -> Result<String, lockstep_casm::Error> {
    let source = source.replace("END", "program(self) := undef");
    let (options, mut output) = (Options { channels: vec!["shown".into()], steps: 100 }, Vec::new());
    Program::load("test.casm", source.as_bytes(), dialect)?.run(&options, &mut output)?;
    Ok(String::from_utf8(output).unwrap())
}

fn check_all(cases: &str, dialect: Dialect) {
    let mut failures = Vec::new();
    for case in cases.split("=== ").skip(1) {
        let (title, rest) = case.split_once('\n').unwrap();
        let (source, expected) = rest.split_once("--- ").unwrap();
        let found = lockstep_syntax::with_deep_stack(|| outcome(source, dialect)).unwrap();
        let holds = match (&found, expected.trim_end().split_once(": ")) {
            (Ok(output), _) => expected == "checks\n" || expected.strip_prefix("prints\n") == Some(output),
            (Err(error), Some((place, message))) => {
                place == format!("fails {} at {}", error.phase as u8, error.diagnostic.line().unwrap())
                    && error.diagnostic.message.contains(message)
            }
            (Err(_), None) => false,
        };
        failures.extend((!holds).then(|| format!("{title}: {found:?}")));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn the_language_of_the_paper() {
    check_all(include_str!("programs/paper.txt"), Dialect::Paper);
}

#[test]
fn the_dialect_of_2014() {
    check_all(include_str!("programs/2014.txt"), Dialect::Of2014);
}

#[test]
fn a_file_in_the_other_dialect_is_recognised() {
    let valid_in = |source, dialect| outcome(source, dialect).unwrap_err().valid_in;
    assert_eq!(valid_in("init main rule main = {| END |}", Dialect::Paper), Some(Dialect::Of2014));
    assert_eq!(valid_in("init main enum e { one } rule main = END", Dialect::Of2014), Some(Dialect::Paper));
    assert_eq!(valid_in("rule main = {|", Dialect::Paper), None);
}

#[test]
fn a_parameter_without_a_type_is_an_int_with_a_warning() {
    let program =
        Program::load("test.casm", b"\xef\xbb\xbfderived twice(k) = k * 2 // \xff\r\nrule main = skip", Dialect::Paper);
    let warnings: Vec<_> = program.unwrap().warnings().map(|warning| warning.to_string()).collect();
    assert_eq!(warnings, ["test.casm:1:15: the parameter `k` has no type, so it is an Int"]);
}

#[test]
fn huge_nesting_and_huge_types_are_errors() {
    let doubling = format!("rule main = let a = 1 in {} skip", "let a = [a, a] in ".repeat(60));
    let chain = format!("rule main = print (1{})", " + 1".repeat(100_000));
    for source in [format!("rule main = {}", "{".repeat(100_000)), chain, doubling] {
        assert!(lockstep_syntax::with_deep_stack(|| outcome(&source, Dialect::Paper)).unwrap().is_err());
    }
}
