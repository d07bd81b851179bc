//! Files as people save them give the same results, in every language.

use crate::sandbox::{ADD, Sandbox, repository};

/// Each with the folder to put it in. `COMMENT` in the text is where bytes of a legacy code page go.
fn forms(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let legacy = |bytes: &[u8]| text.split("COMMENT").map(str::as_bytes).collect::<Vec<_>>().join(bytes);
    vec![
        ("bom", format!("\u{feff}{text}").into()),
        ("crlf", text.replace('\n', "\r\n").into()),
        ("latin1", legacy(b"caf\xe9")),
        ("shift-jis", legacy(b"\x95\x5c\x8e\xa6")),
        ("no final newline", text.trim_end().into()),
        ("déjà vu/$(x);y", text.into()),
    ]
}

fn utf16_forms(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let encode = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        ("utf16le", encode(&marked, u16::to_le_bytes)),
        ("utf16be", encode(&marked, u16::to_be_bytes)),
        ("utf16 unmarked", encode(text, u16::to_le_bytes)),
    ]
}

fn every_form(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    [forms(text), utf16_forms(text)].concat()
}

fn sample(path: &str) -> String {
    format!("// COMMENT\n{}", std::fs::read_to_string(repository().join("corpora").join(path)).unwrap())
}

#[test]
fn every_language_gets_the_same_verdicts() {
    let c = format!("// COMMENT\n{ADD}");
    let (chloe, dec) = (sample("chloe/global_scope.chloe"), sample("dec/holds/counter.dec"));
    for (name, text) in [("a.c", &c), ("a.i", &c), ("a.chloe", &chloe), ("a.dec", &dec)] {
        let sandbox = Sandbox::new();
        let results = |path: &str| {
            sandbox.run(&format!("validate '{path}' --cc cranelift --json")).expect(0).fields("function line verdict")
        };
        sandbox.write(name, text);
        let expected = results(name);
        assert!(expected.iter().any(|row| row.ends_with("proved")), "{name}");
        for (folder, bytes) in if name == "a.c" { forms(text) } else { every_form(text) } {
            let path = format!("{folder}/{name}");
            sandbox.write(&path, bytes);
            assert_eq!(results(&path), expected, "{path}");
        }
    }
}

#[test]
fn casm_and_bossa_run_the_same() {
    let sandbox = Sandbox::new();
    for (name, text) in [("a.casm", sample("casm/hello.casm")), ("a.bossa", sample("bossa/holds/round_robin.bossa"))] {
        let expected = sandbox.write(name, &text).run(&format!("run {name}")).expect(0).stdout;
        assert!(!expected.is_empty());
        for (folder, bytes) in every_form(&text) {
            let path = format!("{folder}/{name}");
            assert_eq!(sandbox.write(&path, bytes).run(&format!("run '{path}'")).expect(0).stdout, expected, "{path}");
        }
    }
}

#[test]
fn c_in_utf16_is_named_as_the_cause() {
    let sandbox = Sandbox::new();
    for (_, bytes) in utf16_forms(ADD) {
        sandbox.write("a.c", bytes).run("validate a.c --cc cranelift").expect(2).complains("a.c: the file is UTF-16");
    }
}

#[test]
fn both_forms_of_compile_commands_and_their_response_files_are_read() {
    let sandbox = Sandbox::new();
    sandbox.write("déjà vu.c", ADD.replace('+', "PLUS")).object("add.o", ADD);
    let command = r#""command": "absent-gcc @flags -DNOTE=COMMENT -c 'déjà vu.c' -o add.o""#;
    let arguments = r#""arguments": ["absent-gcc", "@flags", "-DNOTE=COMMENT", "-c", "déjà vu.c", "-o", "add.o"]"#;
    for how in [command, arguments] {
        let text = format!("[\n{{\"directory\": \".\", \"file\": \"déjà vu.c\",\n{how}}}\n]\n");
        for ((form, database), (_, flags)) in every_form(&text).into_iter().zip(every_form("-DPLUS=+\n-O2\n")) {
            sandbox.write("compile_commands.json", database).write("flags", flags);
            let ran = sandbox.run("validate compile_commands.json --json");
            match form {
                // Its second byte starts an escape in a JSON string.
                "shift-jis" => drop(ran.expect(2).complains("save it as UTF-8")),
                _ => assert_eq!(ran.verdicts(), ["add proved"], "{form}"),
            }
        }
    }
}
