use std::path::Path;
use std::process::Command;

use lockstep_cranelift::Compiled;
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::module::DataModel;

fn compile(text: &[u8]) -> Compiled {
    let model = DataModel { pointer_bytes: 8, short_enums: false, wchar_bytes: 4 };
    let module = lockstep_c::lower("case.c", text, model, &Default::default()).unwrap();
    lockstep_cranelift::compile(&module, lockstep_arm::aapcs64()).unwrap()
}

fn exported(compiled: &Compiled) -> Vec<String> {
    let object = lockstep_arm::read(&compiled.object).unwrap();
    let symbols = object.image().symbols.iter().filter(|symbol| symbol.exported && symbol.size > 0);
    let mut names: Vec<String> = symbols.map(|symbol| symbol.name.clone()).collect();
    names.sort();
    names
}

#[test]
fn linkage_decides_what_is_exported() {
    let compiled = compile(
        b"static int hidden(void) { static int n; return n++; }
          inline int for_inlining(void) { return 1; }
          int data = 3;
          int shown(void) { return hidden() + for_inlining(); }
          int other_name(void) __attribute__((alias(\"shown\")));",
    );
    assert_eq!(compiled.refused, []);
    assert_eq!(exported(&compiled), ["data", "other_name", "shown"]);
}

#[test]
fn a_refusal_costs_only_what_depends_on_it() {
    let compiled = compile(
        b"static long double half(long double x) { return x / 2; }
          int caller(void) { return half(3); }
          void idle(void) { __asm__(\"wfi\"); }
          int bystander(void) { return 0; }",
    );
    let messages: Vec<_> = compiled.refused.iter().map(ToString::to_string).collect();
    assert_eq!(
        messages,
        [
            "cannot compile `caller`: `long double` as an argument or result",
            "cannot compile `idle`: inline assembly (`wfi`)",
            "cannot compile `half`: `long double` as an argument or result",
        ]
    );
    assert_eq!(exported(&compiled), ["bystander"]);

    let compiled = compile(b"static void idle(void) { __asm__(\"wfi\"); } void (*hook)(void) = idle;");
    assert_eq!(compiled.refused[0].reason, "it refers to `idle`, which cannot be compiled");
}

#[test]
fn the_whole_demo_compiles() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../corpora/demo");
    let mut definitions = 0;
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if path.extension().is_some_and(|extension| extension == "i") {
            let compiled = compile(&std::fs::read(path).unwrap());
            assert_eq!(compiled.refused, []);
            definitions += exported(&compiled).len();
        }
    }
    assert!(definitions >= 60);
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc and qemu-aarch64"]
fn calls_agree_with_gcc_in_both_directions() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/calls.c");
    let gcc = || Command::new("aarch64-linux-gnu-gcc");
    let compiled = compile(&gcc().args(["-E", "-DOURS"]).arg(&source).output().unwrap().stdout);
    assert_eq!(compiled.refused, []);
    let folder = tempfile::tempdir().unwrap();
    let (object, program) = (folder.path().join("ours.o"), folder.path().join("program"));
    std::fs::write(&object, compiled.object).unwrap();
    assert!(gcc().args(["-O1", "-static", "-o"]).args([&program, &source, &object]).status().unwrap().success());
    assert_eq!(Command::new("qemu-aarch64").arg(&program).status().unwrap().code(), Some(0));
}
