//! Lowers preprocessed files and reports what is refused, malformed or unsupported.
//!
//! `cargo run --release -p lockstep-c --example survey -- [-m32] [--print] [COMPILER FLAGS] FILE.i...`

use std::time::{Duration, Instant};

use lockstep_semantics::ir::{Terminator, verify};
use lockstep_semantics::module::{DataModel, Initial, SymbolKind};

fn main() -> std::io::Result<()> {
    let (flags, paths): (Vec<String>, Vec<String>) = std::env::args().skip(1).partition(|arg| arg.starts_with('-'));
    let has = |flag: &str| flags.iter().any(|given| given == flag);
    let model = DataModel { pointer_bytes: if has("-m32") { 4 } else { 8 }, short_enums: false, wchar_bytes: 4 };
    let options = lockstep_c::Options::from_flags(&flags);
    let (mut read, mut functions, mut whole, mut time) = (0, 0, 0, Duration::ZERO);
    for path in &paths {
        let (bytes, start) = (std::fs::read(path)?, Instant::now());
        let lowered = lockstep_c::lower(path, &bytes, model, &options);
        time += start.elapsed();
        let Ok(module) = lowered.inspect_err(|error| println!("refused: {error}")) else { continue };
        read += 1;
        for symbol in &module.symbols {
            if let SymbolKind::Data(data) = &symbol.kind
                && let Initial::Unsupported(what) = &data.initial
            {
                println!("unsupported: {what}: {path}: {}", symbol.name);
            }
            let SymbolKind::Function(function) = &symbol.kind else { continue };
            let Some(body) = function.definition.as_ref().map(|definition| &definition.body) else { continue };
            if has("--print") {
                println!("{}:\n{body}", symbol.name);
            }
            if let Err(error) = verify(body) {
                println!("malformed: {path}: {}: {error}", symbol.name);
            }
            functions += 1;
            let mut ends = body.blocks.iter().map(|block| &block.terminator);
            match ends.find(|end| matches!(end, Terminator::Unsupported(_))) {
                Some(Terminator::Unsupported(what)) => println!("unsupported: {what}: {path}: {}", symbol.name),
                _ => whole += 1,
            }
        }
    }
    let each = time / paths.len().max(1) as u32;
    println!("{read} of {} files read, {each:.1?} each; {whole} of {functions} functions lowered whole", paths.len());
    Ok(())
}
