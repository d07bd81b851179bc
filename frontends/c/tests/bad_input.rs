//! What is not C gets a message with its place, and nothing makes the front end panic or overflow its stack.

use lockstep_c::Options;
use lockstep_semantics::ir::verify;
use lockstep_semantics::module::{DataModel, Initial, Module};
use lockstep_syntax::Diagnostic;

fn lower(bytes: &[u8]) -> Result<Module, Diagnostic> {
    let model = DataModel { pointer_bytes: 8, short_enums: false, wchar_bytes: 4 };
    lockstep_c::lower("a.c", bytes, model, &Options::default())
}

#[test]
fn errors_name_the_place_and_the_cause() {
    for (text, message) in [
        ("int f(void) { return 1 }", "a.c:1:24: expected `;`, found `}`"),
        ("int f(void) {\n", "a.c:1:14: expected `}`, found the end of the file"),
        ("# 7 \"b.h\"\n\nint x = @;", "b.h:8:9: unexpected character `@`"),
        ("char *s = \"open;\n", "a.c:1:11: this quote is never closed"),
        ("int x; /* open", "a.c:1:8: this comment is never closed"),
        ("#include <stdio.h>", "a.c:1:1: `#include` needs the preprocessor to be run"),
        ("uint32_t x;", "a.c:1:1: unknown type `uint32_t`"),
        ("int f(void) { return y; }", "a.c:1:22: `y` is not declared"),
        ("struct s { int a; } v; int f(void) { return v.b; }", "a.c:1:47: `struct s` has no member `b`"),
        ("struct s { int a; } int x;", "a.c:1:1: two types in one declaration; is a `;` missing?"),
        ("void f(void) { goto out; }", "a.c:1:21: label `out` is not defined"),
        ("void f(int x) { switch (x) { case 1: case 1:; } }", "a.c:1:17: this `switch` has two cases for 1"),
        ("int g(int); int f(void) { return g(); }", "a.c:1:34: the function takes 1 arguments, not 0"),
        ("int f(void) { return 0; } int f(void) { return 1; }", "a.c:1:31: `f` is defined twice"),
        ("_Static_assert(sizeof(long) == 4, \"narrow\");", "a.c:1:1: static assertion failed: narrow"),
        ("int a[1L << 62];", "a.c:1:5: this array is larger than the address space allows"),
        ("int a __attribute__((alias(\"a\")));", "a.c:1:5: `a` is an alias of nothing that the file defines"),
    ] {
        assert_eq!(lower(text.as_bytes()).unwrap_err().to_string(), message);
    }
}

#[test]
fn legacy_bytes_are_ignored_in_comments_and_kept_in_strings() {
    let module = lower(b"\xef\xbb\xbf/* \x93\xfa */\r\nchar s[] = \"\xe9\"; // \xff").unwrap();
    let initial = &module.data(module.find("s").unwrap()).unwrap().initial;
    assert!(matches!(initial, Initial::Bytes { bytes, .. } if bytes == b"\xe9\0"));
}

#[test]
fn deep_nesting_is_refused() {
    let deep = |text: &str| text.repeat(20_000);
    let chain: String = (0..20_000).map(|n| format!("typedef t{n} *t{};", n + 1)).collect();
    for text in [
        format!("int x = {}1;", deep("(")),
        format!("int x = {}1;", deep("- ")),
        format!("int x = {}1;", deep("1 + ")),
        format!("int x = {}1;", deep("(int)")),
        format!("int x = {}1;", deep("1 ? 1 : ")),
        format!("int x = {}1;", deep("{")),
        format!("int {}x;", deep("*")),
        format!("int {}x;", deep("(")),
        format!("void f(void) {}", deep("{")),
        format!("void f(int x) {{ {} }}", deep("if (x) ; else ")),
        format!("struct n {{ struct n *n; }} *p; void f(void) {{ p{}; }}", deep("->n")),
        deep("struct {"),
        format!("typedef int t0; {chain}"),
    ] {
        assert!(lower(text.as_bytes()).unwrap_err().message.contains("nested more than"), "{}", &text[..40]);
    }
}

#[test]
fn unsequenced_calls_do_not_multiply_the_code() {
    let text = format!("int g(int); int f(void) {{ return {}0{}; }}", "g(1) ^ g(".repeat(200), ")".repeat(200));
    let module = lower(text.as_bytes()).unwrap();
    let body = &module.function(module.find("f").unwrap()).unwrap().definition.as_ref().unwrap().body;
    assert!(body.insts().count() < 2000);
}

/// Swaps one word of a function of the test programs for another, over and over.
#[test]
fn mangled_programs_are_refused_or_lower_to_well_formed_ir() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/programs");
    let rounds = std::env::var("MANGLE_ROUNDS").map_or(300, |rounds| rounds.parse().unwrap());
    let mut accepted = 0;
    for entry in folder.read_dir().unwrap() {
        let (text, mut random) = (std::fs::read_to_string(entry.unwrap().path()).unwrap(), fastrand::Rng::with_seed(1));
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
        let words: Vec<&[u8]> = text.as_bytes().chunk_by(|a, b| is_word(a) && is_word(b)).collect();
        for _ in 0..rounds {
            let (mut mangled, at) = (words.clone(), random.usize(..words.len()));
            let alike = std::iter::repeat_with(|| words[random.usize(..words.len())]).take(4);
            mangled[at] = alike.max_by_key(|word| is_word(&word[0]) == is_word(&words[at][0])).unwrap();
            let Ok(module) = lower(&mangled.concat()) else { continue };
            for definition in module.ids().filter_map(|id| module.function(id)?.definition.as_ref()) {
                if let Err(error) = verify(&definition.body) {
                    let lockstep_semantics::ir::Site::Source { start, .. } = error.site else { panic!("{error}") };
                    panic!("{error} in {}", module.source.locate(start).line_text);
                }
            }
            accepted += 1;
        }
    }
    assert!(accepted > rounds);
}
