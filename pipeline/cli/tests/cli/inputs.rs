//! Pairing, preprocessing and the forms in which builds leave their output.

use crate::sandbox::{ADD, LOCKSTEP, Sandbox, WRONG_ADD, repository};

#[test]
fn objects_pair_with_sources_by_name() {
    let sandbox = Sandbox::new();
    sandbox.pair("a/util", ADD).write("a/util.c", "not what the compiler saw").object("a/util.gcc.O2.o", ADD);
    sandbox.write("src/b/util.i", WRONG_ADD).object("build/b/util.o", WRONG_ADD);
    let rows = sandbox.run("validate a src build --json").expect(0).fields("source object configuration verdict");
    let expected =
        ["a/util.i a/util.gcc.O2.o gcc.O2 proved", "a/util.i a/util.o  proved", "src/b/util.i build/b/util.o  proved"];
    assert_eq!(rows, expected);
    assert_eq!(sandbox.run("validate a/util.c --json").fields("source verdict"), ["a/util.i proved"; 2]);
    assert_eq!(sandbox.run("validate src/b/util.i a/util.gcc.O2.o --json").verdicts(), ["add refuted"]);
    sandbox.write("other.i", ADD).run("validate other.i a/util.o --json").expect(0).prints("other.i");
}

#[test]
fn the_host_preprocesses_for_the_target_and_flags_are_honoured() {
    let sandbox = Sandbox::new();
    sandbox.write("include/bias.h", "#include <stdint.h>\n#define BIAS (sizeof(uintptr_t) + EXTRA)\n");
    sandbox.write("unit.c", "#include \"bias.h\"\nunsigned biased(char c) { return c + BIAS; }\n");
    sandbox.object("unit.o", "unsigned biased(unsigned char c) { return c + 9; }");
    sandbox.run("validate unit.c unit.o --cflags='-O2 -I include -DEXTRA=1' --strict").expect(0);
    sandbox.run("explain biased").prints("(the host's)");
    sandbox.run("validate unit.c unit.o --cflags='-Iinclude -DEXTRA=2'").expect(1);
    sandbox.run("validate unit.c unit.o --cflags='-Iinclude -DEXTRA=1 -fsigned-char'").expect(1);
    sandbox.run("validate unit.c unit.o").expect(2).complains("bias.h");
}

#[test]
fn sources_as_people_save_them_give_the_same_verdict() {
    let sandbox = Sandbox::new();
    let forms: [(&str, Vec<u8>); 5] = [
        ("bom", format!("\u{feff}{ADD}").into()),
        ("crlf", ADD.replace('\n', "\r\n").into()),
        ("latin1", [b"/* caf\xe9 \x95\x5c */\n", ADD.as_bytes()].concat()),
        ("-no newline", ADD.trim_end().into()),
        ("déjà vu/$(x);y", ADD.into()),
    ];
    for (name, text) in &forms {
        sandbox.write(&format!("{name}.c"), text).object(&format!("./{name}.o"), ADD);
    }
    assert_eq!(sandbox.run("validate . --json").expect(0).verdicts(), ["add proved"; 5]);
    sandbox.run("validate --strict -- '-no newline.c'").expect(0);
}

#[test]
fn the_members_of_an_archive_pair_like_objects() {
    let sandbox = Sandbox::new();
    sandbox.pair("add", ADD).object("extra.o", "int extra(void) { return 1; }");
    let mut archive = b"!<arch>\n".to_vec();
    for name in ["add.o", "extra.o"] {
        let bytes = std::fs::read(sandbox.path(name)).unwrap();
        archive.extend(
            format!("{:16}{:<12}{:<6}{:<6}{:<8}{:<10}`\n", format!("{name}/"), 0, 0, 0, 644, bytes.len()).bytes(),
        );
        archive.extend(bytes.iter().chain(&b"\n"[..bytes.len() % 2]));
    }
    let rows = sandbox.write("lib/libm.a", archive).run("validate add.i lib --json").expect(0).fields("object verdict");
    assert_eq!(rows, ["lib/libm.a(add.o) proved", "lib/libm.a(extra.o) unsupported"]);
}

#[test]
fn compile_commands_are_read_in_both_forms_and_never_by_a_shell() {
    let sandbox = Sandbox::new();
    for name in ["one", "two words"] {
        sandbox.write(&format!("src/{name}.c"), "#include <limit.h>\nint f(void) { return VALUE + LIMIT; }");
        sandbox.object(&format!("build/{name}.obj"), "int f(void) { return 13; }");
    }
    let entries = serde_json::json!([
        { "directory": ".", "file": "../src/one.c",
          "command": "absent-cross-gcc @flags.rsp '-DVALUE=(1 + 2)' -c ../src/one.c -o one.obj ; touch hacked" },
        { "directory": sandbox.path("build"), "file": "../src/two words.c", "output": "two words.obj",
          "arguments": ["absent-cross-gcc", "-I", "../include", "-DVALUE=4", "-c", "../src/two words.c"] },
        { "directory": ".", "file": "start.S", "command": "as start.S" },
    ]);
    sandbox.write("include/limit.h", "#define LIMIT 10").write("build/flags.rsp", "-I../include\r\n");
    sandbox.write("build/compile_commands.json", format!("\u{feff}{entries:#}").replace('\n', "\r\n"));
    for path in ["build/compile_commands.json", "."] {
        assert_eq!(sandbox.run(&format!("validate {path} --json")).verdicts(), ["f proved", "f refuted"]);
    }
    assert!(!sandbox.path("build/hacked").exists());
}

#[test]
fn the_built_in_compiler_needs_no_object() {
    let sandbox = Sandbox::new();
    sandbox
        .write("add.c", ADD)
        .run("validate add.c")
        .expect(2)
        .complains("add.c: no object for it; name one, or give --cc");
    let rows = sandbox.run("validate add.c --cc cranelift --json").expect(0).fields("configuration verdict");
    assert_eq!(rows, ["cranelift proved"]);
    sandbox.write("add.c", format!("{ADD}void hint(void) {{ __asm__(\"hint #99\"); }}"));
    assert_eq!(
        sandbox.run("validate add.c --cc cranelift --json").expect(0).verdicts(),
        ["add proved", "hint unsupported"]
    );
    sandbox.run("compile add.c -o add.o").expect(2).complains("cannot compile `hint`");
}

#[test]
#[ignore = "needs the cross compilers"]
fn several_compilers_make_a_matrix() {
    let sandbox = Sandbox::new();
    sandbox.write("add.c", format!("#include <stdlib.h>\n{ADD}")).write("broken.c", "int f(void) { return }");
    let compilers = "--cc 'aarch64-linux-gnu-gcc -O2' --cc 'arm-none-eabi-gcc -mcpu=cortex-m0 -Os'";
    let ran = sandbox.run(&format!("validate . {compilers}")).expect(2).complains("broken.c:1:22: error");
    ran.prints("1  aarch64-linux-gnu-gcc -O2\n").prints("Thumb)").prints("4 functions: 2 proved");
    assert_eq!(sandbox.query("lockstep.db", "SELECT proved, error FROM matrix"), ["1|1"; 2]);
}

#[test]
#[ignore = "needs cmake and arm-none-eabi-gcc"]
fn the_firmware_example_holds_as_objects_and_as_an_image() {
    let sandbox = Sandbox::new();
    let example = repository().join("examples/firmware");
    sandbox.tool("cmake", &format!("-S '{}' -B build '-DLOCKSTEP={LOCKSTEP}'", example.display())).expect(0);
    sandbox.tool("cmake", "--build build --target validate").expect(0);
    for image in ["", "build/thermostat.elf"] {
        let verdicts =
            sandbox.run(&format!("validate build/compile_commands.json {image} --json")).expect(0).verdicts();
        for name in ["heater_wanted", "filter_sample", "tick", "main", "uart_start", "uart_put_hex", "settings"] {
            assert!(verdicts.contains(&format!("{name} proved")), "{name} in {image}: {verdicts:?}");
        }
        let ticks = verdicts.iter().filter(|row| row.starts_with("tick ")).count();
        assert_eq!(ticks, if image.is_empty() { 2 } else { 1 }, "the linker drops the weak definition");
    }
    // A fault that only the image has, as a faulty linker would leave it.
    let mut image = std::fs::read(sandbox.path("build/thermostat.elf")).unwrap();
    let digits = image.windows(16).position(|window| window == b"0123456789abcdef").unwrap();
    image[digits + 10] = b'A';
    sandbox
        .write("patched.elf", image)
        .run("validate build/compile_commands.json patched.elf")
        .expect(1)
        .prints("refuted: uart_put_hex");
}
