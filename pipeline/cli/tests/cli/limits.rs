//! Input past a limit is refused with the cause, in every language.

use crate::sandbox::{ADD, Sandbox};

/// For each language, a program that ends where an expression begins, and the rest of it.
const AROUND_AN_EXPRESSION: [(&str, &str, &str); 4] = [
    ("i", "int main(void) { return ", "; }"),
    ("chloe", "var x; fn main() { x = ", "; }"),
    ("dec", "fn main(): word { ", " }"),
    ("casm", "CASM deep init r function x : -> Int rule r = { program(self) := undef x := ", " }"),
];

#[test]
fn nesting_is_read_up_to_the_limit_and_refused_past_it() {
    let sandbox = Sandbox::new();
    for (extension, before, after) in AROUND_AN_EXPRESSION {
        let name = format!("deep.{extension}");
        for (open, close) in [("(", ")"), ("0 + ", "")] {
            let nested = |depth: usize| format!("{before}{}0{}{after}", open.repeat(depth), close.repeat(depth));
            sandbox.write(&name, nested(1000)).run(&format!("run {name}")).expect(0);
            let ran = sandbox.write(&name, nested(100_000)).run(&format!("run {name}")).expect(2);
            ran.complains(&name).complains("nested more than 4096 levels deep");
        }
    }
}

#[test]
fn too_many_tokens_are_refused() {
    let sandbox = Sandbox::new();
    for (extension, ..) in AROUND_AN_EXPRESSION {
        let name = format!("long.{extension}");
        let ran = sandbox.write(&name, "(".repeat(5_000_001)).run(&format!("run {name}"));
        assert_ne!(ran.complains(&name).complains("more than 5000000 tokens").status, 0);
    }
}

#[test]
fn large_files_are_refused_unread() {
    let sandbox = Sandbox::new();
    sandbox.pair("add", ADD);
    let sources = AROUND_AN_EXPRESSION.map(|(extension, ..)| ("run", extension, 64));
    let others = [("validate", "json", 64), ("validate add.i", "o", 256), ("validate add.i", "a", 1024)];
    for (command, extension, megabytes) in sources.into_iter().chain(others) {
        let name = format!("large.{extension}");
        std::fs::File::create(sandbox.path(&name)).unwrap().set_len((megabytes << 20) + 1).unwrap();
        let complaint = format!("{name}: larger than the limit of {megabytes} MB");
        sandbox.run(&format!("{command} {name}")).expect(2).complains(&complaint);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_small_source_that_needs_much_memory_is_stopped() {
    let sandbox = Sandbox::new();
    let arrays: String = (0..40).map(|n| format!("char a{n}[1 << 22] = {{[0 ... 999999] = 1}};")).collect();
    sandbox.write("arrays.i", arrays + ADD).object("add.o", ADD);
    for command in ["run arrays.i", "compile arrays.i -o arrays.o", "validate arrays.i add.o"] {
        let ran = sandbox.run(&format!("{command} --memory 50")).expect(2);
        ran.complains("arrays.i: the memory limit of 50 MB ran out");
    }
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs GCC as the host's preprocessor, and 1 GB"]
fn macros_that_expand_without_bound_are_stopped() {
    let sandbox = Sandbox::new();
    let source = format!("#define TWICE(x) x x\n{}1{}\n", "TWICE(".repeat(40), ")".repeat(40));
    sandbox.write("macros.c", source).run("run macros.c").expect(2).complains("the limit of 1000 MB of memory");
}
