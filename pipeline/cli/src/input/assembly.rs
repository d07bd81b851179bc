//! Assembly as text, which an installed assembler turns into an object.

use std::path::Path;

use anyhow::{Result, bail};

use super::{Compiler, Tool, Toolchain, shown};
use crate::mixed::Processor;

/// The drivers that can assemble for a processor, with the flags that choose it. A file's own `.cpu` or `.arch` wins.
fn drivers(processor: Processor) -> &'static [(&'static str, &'static [&'static str])] {
    match processor {
        Processor::Aarch64 => {
            &[("aarch64-none-elf-gcc", &[]), ("aarch64-linux-gnu-gcc", &[]), ("clang", &["--target=aarch64-none-elf"])]
        }
        Processor::Arm => &[
            ("arm-none-eabi-gcc", &["-march=armv7-a", "-marm"]),
            ("arm-linux-gnueabihf-gcc", &["-march=armv7-a+fp", "-marm"]),
            ("clang", &["--target=armv7a-none-eabi"]),
        ],
        Processor::CortexM => {
            &[("arm-none-eabi-gcc", &["-mcpu=cortex-m4", "-mthumb"]), ("clang", &["--target=thumbv7em-none-eabi"])]
        }
    }
}

pub fn is_assembly(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("s"))
}

/// Debian installs Clang as `clang-19`.
fn installed(program: &str) -> Option<String> {
    let versions = (11..40).rev().map(|version| format!("{program}-{version}"));
    [program.to_owned()].into_iter().chain(versions).find(|name| Tool::exists(name))
}

/// Without a processor, the object is for the first whose assembler accepts the text.
pub fn assemble(path: &Path, processor: Option<Processor>, flags: &[String]) -> Result<Vec<u8>> {
    super::read_source(path)?;
    let processors = processor.map_or(vec![Processor::Aarch64, Processor::Arm, Processor::CortexM], |one| vec![one]);
    let mut complaints = Vec::new();
    for processor in processors {
        let driver = drivers(processor).iter().find_map(|(program, own)| Some((installed(program)?, own)));
        let Some((program, own)) = driver else { continue };
        let own = own.iter().map(|&flag| flag.to_owned());
        let arguments = own.chain(super::toolchain::preprocessor_flags(flags, None)).collect();
        let compiler = Compiler { program, arguments, directory: None, spelling: None };
        match Toolchain::default().compile_file(&compiler, path) {
            Ok(object) => return Ok(object),
            Err(cause) => complaints.push(format!("{cause:#}")),
        }
    }
    if complaints.is_empty() {
        bail!("{}: no GCC or Clang for this processor is installed to assemble it; give its object", shown(path));
    }
    bail!("{}: cannot be assembled: {}", shown(path), complaints.join("; "))
}
