//! Text files with the expectation beside the code. `UPDATE_EXPECT=1 cargo test -p lockstep-c` rewrites them.
//!
//! In `programs/`, the function after each `// expect:` line is interpreted for both data models under every
//! combination of its choices. In `lowering/`, the IR follows the source. A first line `// flags:` gives options.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::{Path, PathBuf};

use lockstep_semantics::abi::Convention;
use lockstep_semantics::concrete::{Concrete, Ending, Host, Interpreter, Runner};
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::ir::{ChoiceId, Terminator, verify};
use lockstep_semantics::module::{DataModel, Module, SymbolKind};

const EXPECT: &str = "// expect: ";
const IR: &str = "/* lowers to\n";

fn lower(text: &str, pointer_bytes: u64) -> Module {
    let flags = text.lines().next().and_then(|line| line.strip_prefix("// flags:")).unwrap_or("");
    let options = lockstep_c::Options::from_flags(&flags.split_whitespace().map(String::from).collect::<Vec<_>>());
    let model = DataModel { pointer_bytes, short_enums: false, wchar_bytes: 4 };
    let module = lockstep_c::lower("case.c", text.as_bytes(), model, &options).unwrap_or_else(|e| panic!("{e}"));
    for definition in module.ids().filter_map(|id| module.function(id)?.definition.as_ref()) {
        verify(&definition.body).unwrap();
    }
    module
}

fn check_folder(name: &str, regenerate: impl Fn(&str) -> String) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(name);
    let paths: BTreeSet<PathBuf> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!paths.is_empty());
    let mut stale = String::new();
    for path in paths {
        let old = std::fs::read_to_string(&path).unwrap().replace('\r', "");
        let new = regenerate(&old);
        if std::env::var_os("UPDATE_EXPECT").is_some() {
            std::fs::write(&path, new).unwrap();
        } else if old != new {
            let same = old.lines().zip(new.lines()).take_while(|(old, new)| old == new).count();
            writeln!(stale, "{}:{}: now {:?}", path.display(), same + 1, new.lines().nth(same)).unwrap();
        }
    }
    assert!(stale.is_empty(), "{stale}");
}

/// A call to a function that the file does not define ends the run, and names it.
struct NoLibrary;

impl Host for NoLibrary {
    fn call(&mut self, name: &str, _: &[Concrete], _: &mut Runner<'_, '_>) -> Result<Option<Concrete>, Ending> {
        Err(Ending::Unsupported(format!("a call to {name}"), Default::default()))
    }
}

fn with_second_blocks(module: &Module, flipped: &[ChoiceId]) -> Module {
    let mut module = module.clone();
    for symbol in &mut module.symbols {
        let SymbolKind::Function(function) = &mut symbol.kind else { continue };
        for block in function.definition.iter_mut().flat_map(|definition| &mut definition.body.blocks) {
            match &mut block.terminator {
                Terminator::Choose(choice, blocks) if flipped.contains(choice) => blocks.reverse(),
                _ => {}
            }
        }
    }
    module
}

fn outcomes(module: &Module, convention: &dyn Convention, name: &str) -> String {
    let id = module.find(name).unwrap_or_else(|| panic!("no function {name}"));
    let blocks = &module.function(id).unwrap().definition.as_ref().unwrap().body.blocks;
    let choice = |end: &Terminator| if let Terminator::Choose(choice, _) = end { Some(*choice) } else { None };
    let choices: BTreeSet<ChoiceId> = blocks.iter().filter_map(|block| choice(&block.terminator)).collect();
    assert!(choices.len() <= 8, "{name} has too many choices to try");
    let run = |subset: u32| {
        let flipped: Vec<_> = (0..).zip(&choices).filter(|(bit, _)| subset >> bit & 1 == 1).map(|it| *it.1).collect();
        let module = with_second_blocks(module, &flipped);
        match Interpreter::new(&module, convention).run(id, &[], 1_000_000, &mut NoLibrary) {
            Ending::Returned(Some(bits)) => bits.signed().to_string(),
            Ending::Returned(None) => "indeterminate".into(),
            Ending::Undefined(fault, _) => format!("undefined ({})", fault.describe()),
            Ending::Unsupported(what, _) => format!("stops at {what}"),
            other => format!("{other:?}"),
        }
    };
    let distinct: BTreeSet<String> = (0..1 << choices.len()).map(run).collect();
    Vec::from_iter(distinct).join(" or ")
}

#[test]
fn programs_end_as_expected() {
    let cortex_m = lockstep_arm::read(include_bytes!("../../../corpora/demo/ring.gcc-m0.o")).unwrap();
    check_folder("programs", |text| {
        let (modules, lines) = ([8, 4].map(|bytes| lower(text, bytes)), text.lines().collect::<Vec<_>>());
        let refreshed = lines.iter().enumerate().map(|(number, line)| {
            if !line.starts_with(EXPECT.trim_end()) {
                return format!("{line}\n");
            }
            let name = lines[number + 1].split("(void)").next().unwrap().rsplit(' ').next().unwrap();
            let wide = outcomes(&modules[0], lockstep_arm::aapcs64(), name);
            let narrow = outcomes(&modules[1], cortex_m.convention(), name);
            if wide == narrow { format!("{EXPECT}{wide}\n") } else { format!("{EXPECT}{wide}; 32-bit: {narrow}\n") }
        });
        refreshed.collect()
    });
}

#[test]
fn ir_is_as_expected() {
    check_folder("lowering", |text| {
        let source = text.split(IR).next().unwrap();
        let mut out = format!("{source}{IR}");
        for (index, symbol) in lower(source, 8).symbols.iter().enumerate() {
            write!(out, "symbol{index}: {}, {:?}, ", symbol.name, symbol.linkage).unwrap();
            match &symbol.kind {
                SymbolKind::Alias(target) => writeln!(out, "alias of symbol{}", target.0),
                SymbolKind::Data(data) => {
                    let marks =
                        [(data.constant, "constant "), (data.volatile, "volatile "), (data.thread_local, "TLS ")];
                    let marks: String = marks.iter().filter(|mark| mark.0).map(|mark| mark.1).collect();
                    writeln!(out, "{marks}{:?} bytes, align {}, {:?}", data.size, data.align, data.initial)
                }
                SymbolKind::Function(function) => {
                    let body = function.definition.as_ref().map(|definition| definition.body.to_string());
                    write!(out, "effects {:?}\n{}", function.effects, body.unwrap_or_default())
                }
            }
            .unwrap();
        }
        out + "*/\n"
    });
}
