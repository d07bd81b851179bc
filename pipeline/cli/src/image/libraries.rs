//! Finds the libraries and start-up files that a compiler links in unasked.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use lockstep_arm::LinkedImage;
use lockstep_semantics::image::ObjectCode;

use crate::input::{Pair, Tool, read_archive, shown};

const NAMES: [&str; 19] = [
    "crt0.o",
    "crt1.o",
    "Scrt1.o",
    "rdimon-crt0.o",
    "crti.o",
    "crtn.o",
    "crtbegin.o",
    "crtbeginS.o",
    "crtbeginT.o",
    "crtend.o",
    "crtendS.o",
    "libgcc.a",
    "libgcc_eh.a",
    "libc_nano.a",
    "libc.a",
    "libm.a",
    "libnosys.a",
    "librdimon_nano.a",
    "librdimon.a",
];

pub fn read(path: &Path) -> Result<Vec<u8>> {
    read_archive(path).with_context(|| format!("the library {}", shown(path)))
}

/// GCC for an image whose compiler is not known, or whose compiler borrows GCC's libraries.
pub fn usual_compilers(pointer_bytes: u64, is_for_linux: bool) -> &'static [&'static str] {
    match (pointer_bytes, is_for_linux) {
        (8, _) => &["aarch64-none-elf-gcc", "aarch64-linux-gnu-gcc"],
        (_, true) => &["arm-linux-gnueabihf-gcc"],
        (_, false) => &["arm-none-eabi-gcc"],
    }
}

/// The flags that choose among a tool chain's builds of its libraries.
pub fn target_flags(flags: &[String]) -> Vec<String> {
    let chooses = |flag: &&String| {
        ["-mcpu=", "-march=", "-mfpu=", "-mfloat-abi=", "-mbranch-protection="].iter().any(|it| flag.starts_with(it))
            || ["-mthumb", "-marm"].contains(&flag.as_str())
    };
    let own: Vec<String> = flags.iter().filter(chooses).cloned().collect();
    let mut implied: Vec<String> = flags.iter().filter_map(|flag| triple_of(flag)).flat_map(flags_for_triple).collect();
    implied.retain(|flag| !flag.starts_with("-march=") || !own.iter().any(|it| it.starts_with("-mcpu=")));
    [implied, own].concat()
}

/// Clang takes its target after `--target=` or `-target`.
fn triple_of(flag: &str) -> Option<&str> {
    Some(flag.strip_prefix("--target=").unwrap_or(flag))
        .filter(|triple| triple.contains("-eabi") && !triple.starts_with('-'))
}

/// GCC's flags for a triple of Clang's, as far as it names a Cortex-M.
fn flags_for_triple(triple: &str) -> Vec<String> {
    const ARCHITECTURES: [(&str, &str); 6] = [
        ("v6m", "6s-m"),
        ("v7m", "7-m"),
        ("v7em", "7e-m"),
        ("v8m.base", "8-m.base"),
        ("v8m.main", "8-m.main"),
        ("v8.1m.main", "8.1-m.main"),
    ];
    let named = triple.split('-').next().unwrap_or_default();
    let Some((_, architecture)) = ARCHITECTURES.iter().find(|(known, _)| named.ends_with(known)) else {
        return Vec::new();
    };
    let (extension, floats) = if triple.ends_with("hf") { ("+fp", "hard") } else { ("", "soft") };
    vec!["-mthumb".into(), format!("-march=armv{architecture}{extension}"), format!("-mfloat-abi={floats}")]
}

pub fn of_tool_chain(image: &LinkedImage, pairs: &[&Pair]) -> Vec<PathBuf> {
    let Some(pair) = pairs.first() else { return Vec::new() };
    let mut paths = Vec::new();
    let mut flags = target_flags(&pair.flags);
    let object = image.object();
    let is_for_linux = object.image().symbol("__libc_start_main").is_some();
    let usual = usual_compilers(object.data_model().pointer_bytes, is_for_linux).iter().filter_map(|it| Tool::find(it));
    let usual: Vec<_> = usual.map(|program| (program, flags.clone())).collect();
    flags.extend(
        pair.flags.iter().filter(|flag| flag.starts_with("--target=") || flag.starts_with("--sysroot=")).cloned(),
    );
    let own = pair.compiler.as_ref().and_then(|compiler| Some((compiler.location()?, flags)));
    let mut compilers: Vec<_> = own.into_iter().chain(usual).collect();
    compilers.dedup();
    for (program, flags) in compilers {
        let ask = |question: &str| {
            let mut command = Command::new(&program);
            command.args(&flags).arg(question).env("LANGUAGE", "C");
            String::from_utf8(Tool(command).output(Duration::from_secs(60), None).unwrap_or_default())
                .unwrap_or_default()
        };
        let answer = ask("-print-search-dirs");
        let folders = answer.lines().find_map(|line| line.strip_prefix("libraries: =")).unwrap_or_default();
        let find = |name: &&str| std::env::split_paths(folders).map(|it| it.join(name)).find(|path| path.is_file());
        let found = NAMES.iter().filter_map(find).chain([ask("-print-libgcc-file-name").trim().into()]);
        for path in found.filter_map(|path| path.canonicalize().ok()) {
            if !paths.contains(&path) {
                paths.push(path);
            }
        }
    }
    paths
}
