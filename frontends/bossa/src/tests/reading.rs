//! Files as people save them, and files that are wrong.

use fastrand::Rng;
use lockstep_semantics::module::DataModel;

use super::{HOLDING, corpus_file, holding, linux_text, parse, policy_with};
use crate::{Kernel, Policy, Workload};

/// Each reader with a file that it takes. A reader gives its error.
type Reader = fn(&[u8]) -> Option<String>;

fn readers() -> [(Reader, String); 3] {
    [
        (|bytes| Policy::parse("f", bytes).err().map(|error| error.to_string()), holding("linux")),
        (|bytes| Kernel::parse("f", bytes).err().map(|error| error.to_string()), linux_text().into()),
        (
            |bytes| Workload::parse("f", bytes).err().map(|error| error.to_string()),
            corpus_file("workloads/tight.workload"),
        ),
    ]
}

#[test]
fn marks_line_ends_and_legacy_comments_make_no_difference() {
    let saved = |text: &str| {
        let body = text.trim_end().replace('\n', "\r\n");
        [b"\xef\xbb\xbf/* caf\xe9 */ // \xfcber\r\n", body.as_bytes(), b" // no newline \xe9"].concat()
    };
    for (read, text) in readers() {
        assert_eq!(read(&saved(&text)), None);
        assert_eq!(read(text.trim_end().as_bytes()), None);
        assert_eq!(read(format!("//{0}\n/*{0}*/{text}", "é".repeat(200_000)).as_bytes()), None);
    }
    assert_eq!(Policy::parse("f", &saved(&holding("linux"))).unwrap().to_c(), parse(&holding("linux")).to_c());
}

#[test]
fn absurd_files_are_refused() {
    for (read, text) in readers() {
        for (bytes, message) in [
            (vec![b' '; 2 << 20], "larger than 1 MiB"),
            (Vec::new(), "found the end of the file"),
            (b"\x7fELF\x02\x01\x01\0".to_vec(), "binary"),
            (format!("{text} /* open").into_bytes(), "never closed"),
            ("{".repeat(500_000).into_bytes(), "found `{`"),
            ("x".repeat(500_000).into_bytes(), "found `xxx"),
        ] {
            assert!(read(&bytes).unwrap().contains(message), "{message}");
        }
    }
}

#[test]
fn nesting_is_limited_to_what_every_pass_can_take() {
    for (before, open, middle, close, after) in [
        ("g = ", "(", "g", ")", ";"),
        ("g = ", "~", "g", "", ";"),
        ("g = ", "g + ", "g", "", ";"),
        ("g = ", "(", "g", " * g + g + g)", ";"),
        ("g = ", "flag ? 1 : ", "g", "", ";"),
        ("flag = ", "flag || ", "flag", "", ";"),
        ("", "{", "", "}", ""),
        ("", "if (flag) g++; else ", "g--;", "", ""),
    ] {
        let nest = |depth: usize| {
            let body = format!("{before}{}{middle}{}{after}", open.repeat(depth), close.repeat(depth));
            Policy::parse("f", policy_with(&[("system.clocktick", &body)]).as_bytes())
        };
        assert!(nest(40_000).err().unwrap().message.starts_with("nested more than"), "{open}");
        let deepest = (20..=100).rev().find_map(|depth| nest(depth).ok()).unwrap();
        assert!(super::flaws(&deepest, &super::linux()).is_empty() && deepest.to_c().contains("bossa_on_system"));
        deepest.lower(DataModel { pointer_bytes: 4, short_enums: false, wchar_bytes: 4 });
    }
}

#[test]
fn damaged_files_give_errors_and_no_panics() {
    let mut rng = Rng::with_seed(4);
    for (read, text) in readers() {
        let (words, mut refused) = (Vec::from_iter(text.split_inclusive([' ', '.', ';', '(', '['])), 0);
        for _ in 0..1000 {
            let mut damaged = words.clone();
            damaged[rng.usize(..words.len())] = words[rng.usize(..words.len())];
            damaged.truncate(rng.usize(..words.len() * 8));
            refused += usize::from(
                read(damaged.concat().as_bytes()).inspect(|error| assert!(error.starts_with("f:"))).is_some(),
            );
        }
        assert!(refused > 100);
    }
}

#[test]
fn a_wrong_policy_is_told_why() {
    for (body, message) in [
        ("g = running;", "expected a number, found a process"),
        ("if (g) { }", "expected a truth value"),
        ("ready => running;", "`ready` is not one process"),
        ("tgt => READY;", "no state `READY`"),
        ("tgt.b = 1;", "only the kernel sets it"),
        ("g = tgt.t;", "a timer has no value"),
        ("stop_timer(tgt.a);", "not a timer"),
        ("running = tgt;", "`=>` moves a process"),
        ("foreach (p) p = tgt;", "cannot be assigned"),
        ("foreach (p) foreach (q) foreach (r) foreach (s) { }", "more than 3 loops"),
        ("{ int x = 1; } g = x;", "`x` is not declared"),
        ("int g = 1;", "`g` is declared already"),
        ("break;", "outside a `foreach`"),
        ("flag = empty(dead);", "keeps no processes"),
        ("g = 4294967296;", "fits in 32 bits"),
    ] {
        let error = Policy::parse("f", policy_with(&[("block", body)]).as_bytes()).err().unwrap();
        assert!(error.message.contains(message), "{error}");
    }
    for (old, new, message) in [
        ("kernel \"linux-2.4.kernel\";", "", "names no kernel file"),
        ("running : process", "running : queue", "one process runs at a time"),
        ("select fifo queue", "queue", "no READY state is a `select queue`"),
        ("blocked : queue", "blocked : select queue", "just one state is the `select queue`"),
        ("highest b", "highest running.b", "a criterion may use only"),
        ("On block", "On process_end", "would be one function in C"),
        ("On block", "On yield", "has a handler already"),
        ("int g = 2", "int g = now()", "not a constant"),
    ] {
        let error = Policy::parse("f", policy_with(&[]).replace(old, new).as_bytes()).err().unwrap();
        assert!(error.message.contains(message), "{error}");
    }
}

#[test]
fn a_wrong_workload_is_told_why() {
    let crowd = String::from_iter((0..33).map(|number| format!("process p{number} {{ }}")));
    for (text, message) in [
        ("process a { repeat { yield; } }", "a loop needs a `run`"),
        ("process a { every 0 { run 1; } }", "from 1 to 100000 ticks"),
        ("process a { repeat { run 1; } run 1; }", "nothing can follow a loop"),
        ("process a { repeat { repeat { run 1; } } }", "found `repeat`"),
        ("ticks 99999999999; process a { }", "from 1 to 100000 ticks"),
        ("process a { } process a { }", "declared already"),
        (&crowd, "more than 32 processes"),
    ] {
        let error = Workload::parse("f", text.as_bytes()).err().unwrap();
        assert!(error.message.contains(message), "{error}");
    }
}

#[test]
fn the_ir_is_well_formed() {
    let mut rng = Rng::with_seed(5);
    for text in HOLDING.map(holding).into_iter().chain((0..50).map(|_| super::generate::policy(&mut rng, 8))) {
        for pointer_bytes in [4, 8] {
            let module = parse(&text).lower(DataModel { pointer_bytes, short_enums: false, wchar_bytes: 4 });
            for definition in module.ids().filter_map(|id| module.function(id)?.definition.as_ref()) {
                lockstep_semantics::ir::verify(&definition.body).unwrap();
            }
        }
    }
}
