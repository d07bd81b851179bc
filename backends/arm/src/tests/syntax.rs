//! Compares decoding with LLVM's: whatever lifts must be the same instruction to `llvm-objdump`.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;
use std::fs;
use std::process::Command;

use fastrand::Rng;
use lockstep_semantics::image::ObjectCode;
use tempfile::TempDir;

use super::run;
use super::words::{self, ISAS, bytes_of, image_of, size_of};
use crate::instruction;
use crate::program::Isa;

/// Room for an instruction and for the rest of an IT block.
const STRIDE: usize = 16;

/// Far enough from zero that no branch wraps around.
const START: u64 = 0x1000_0000;

/// The operands of a prefetch are not shown, and LLVM shows those of Thumb's `adr` as a distance.
const BY_NAME_ALONE: [&str; 7] = ["prfm", "prfum", "rprfm", "pld", "pldw", "pli", "adr"];

const MICROCONTROLLER: &str = "--triple=thumbv8.1m.main --mattr=+mve.fp,+8msecext,+pacbti";

fn application(isa: Isa) -> &'static str {
    match isa {
        Isa::A64 => "--triple=aarch64 --mattr=+v8.5a,+fullfp16,+dotprod",
        Isa::A32 => "--triple=armv8a --mattr=+neon,+fp-armv8,+mp,+trustzone,+virtualization",
        Isa::Thumb => "--triple=thumbv8a --mattr=+neon,+fp-armv8,+mp,+trustzone,+virtualization",
    }
}

fn our_text(isa: Isa, word: u32, index: usize) -> Option<String> {
    let (object, position) = image_of(isa, START + (index * STRIDE) as u64, bytes_of(isa, word));
    let (text, lifts, _) = instruction::disassemble(&object.program, object.convention(), position);
    lifts.then_some(text)
}

/// The text of each word, by its index.
fn objdump(isa: Isa, target: &str, words: &[u32], folder: &TempDir) -> HashMap<usize, String> {
    let mut source = String::new();
    for &word in words {
        let suffix = if isa == Isa::Thumb { [".n", ".w"][size_of(isa, word) as usize / 4] } else { "" };
        writeln!(source, ".inst{suffix} {word:#x}\n.balign {STRIDE}").unwrap();
    }
    fs::write(folder.path().join("words.s"), source).unwrap();
    run(folder.path(), &format!("llvm-mc-19 {target} --filetype=obj words.s -o words.o"));
    let listing =
        run(folder.path(), &format!("llvm-objdump-19 -dz --no-show-raw-insn --adjust-vma={START} {target} words.o"));
    let parse = |line: &str| {
        let (address, text) = line.trim().split_once(": ")?;
        let offset = (u64::from_str_radix(address, 16).ok()? - START) as usize;
        offset.is_multiple_of(STRIDE).then(|| (offset / STRIDE, text.trim().to_owned()))
    };
    listing.lines().filter_map(parse).collect()
}

/// Each line as LLVM writes it after parsing it, if it parses.
fn respell(target: &str, lines: &[&str], folder: &TempDir) -> Vec<String> {
    let source: String = lines.iter().map(|line| format!(".byte 0\n{line}\n")).collect();
    fs::write(folder.path().join("lines.s"), source).unwrap();
    let mut assembler = Command::new("llvm-mc-19");
    let output =
        assembler.args(target.split(' ')).args(["--show-encoding", "lines.s"]).current_dir(folder).output().unwrap();
    String::from_utf8_lossy(&output.stdout).split(".byte\t0").skip(1).map(|text| text.trim().to_owned()).collect()
}

/// Words and numbers, without comments, symbols and the marks of width.
fn tokens(text: &str) -> Vec<String> {
    let text = text.split(['@', '<']).next().unwrap().split("//").next().unwrap().replace(".w", "").to_lowercase();
    let number = |token: &str| {
        let digits = token.trim_start_matches('-');
        let integer = digits.strip_prefix("0x").map_or(digits.parse().ok(), |hex| u64::from_str_radix(hex, 16).ok());
        let magnitude = integer.map(|it| it.to_string()).or(digits.parse::<f64>().ok().map(|it| it.to_string()))?;
        Some(format!("{}{magnitude}", &token[..token.len() - digits.len()]))
    };
    let parts = text.split([' ', '\t', ',', '#', '[', ']', '{', '}']).filter(|token| !token.is_empty());
    parts.map(|token| number(token).unwrap_or(token.to_owned())).collect()
}

fn same(ours: &str, theirs: &str) -> bool {
    let (ours, theirs) = (tokens(ours), tokens(theirs));
    let by_name = |tokens: &[String]| {
        tokens.first().is_some_and(|name| BY_NAME_ALONE.contains(&&**name) || name == "subw" && tokens[2] == "pc")
    };
    !ours.is_empty() && ours == theirs || by_name(&ours) && by_name(&theirs)
}

/// Whether a line of the assembler's listing shows these bytes.
fn encodes(listed: &str, bytes: &[u8]) -> bool {
    listed.contains(&format!("[{}]", bytes.iter().map(|byte| format!("{byte:#04x}")).collect::<Vec<_>>().join(",")))
}

/// LLVM shows an A32 immediate as a byte and a rotation if a smaller rotation would give the same.
fn with_rotation_applied(text: &str) -> Option<String> {
    let (rest, rotation) = text.rsplit_once(", #")?;
    let (rest, byte) = rest.rsplit_once(", #")?;
    Some(format!("{rest}, #{}", byte.parse::<u32>().ok()?.rotate_right(rotation.parse().ok()?)))
}

#[test]
#[ignore = "needs llvm-mc-19 and llvm-objdump-19"]
fn decoding_agrees_with_llvm() {
    let mut differences = BTreeMap::new();
    let suites = ISAS.map(|isa| (isa, application(isa), words::sources(isa)));
    for (isa, target, sources) in
        suites.into_iter().chain([(Isa::Thumb, MICROCONTROLLER, words::microcontroller_sources())])
    {
        let (mut rng, folder) = (Rng::with_seed(1), TempDir::new().unwrap());
        let mut samples = Vec::new();
        // LLVM knows these only in another profile, or spells them in ways of its own. The cases in `corpora` compare them
        // with assemblers.
        let is_apart = |names: &str| {
            [
                "special register",
                "bxns",
                "system register",
                "(state)",
                "sys",
                "hint",
                "csync",
                "mcr/",
                "mcrr",
                "vmsr",
                "vscclrm",
                "vlstm",
            ]
            .iter()
            .any(|it| names.contains(it))
        };
        let sources = sources.into_iter().filter(|it| !is_apart(it.form.encoding.names));
        for source in sources.flat_map(|source| [source; 100]) {
            let sample =
                source.random_word(&mut rng).and_then(|word| Some((source, word, our_text(isa, word, samples.len())?)));
            samples.extend(sample);
        }
        let listing = objdump(isa, target, &samples.iter().map(|sample| sample.1).collect::<Vec<_>>(), &folder);
        let theirs = |index: usize| listing.get(&index).map_or("", String::as_str);
        // An instruction may have several spellings, of which LLVM's assembler chooses one.
        let unlike: Vec<usize> = (0..samples.len()).filter(|&index| !same(&samples[index].2, theirs(index))).collect();
        let ours = respell(target, &unlike.iter().map(|&index| &*samples[index].2).collect::<Vec<_>>(), &folder);
        let respelled = respell(target, &unlike.iter().map(|&index| theirs(index)).collect::<Vec<_>>(), &folder);
        assert_eq!((ours.len(), respelled.len()), (unlike.len(), unlike.len()));
        for ((&index, ours), respelled) in unlike.iter().zip(ours).zip(respelled) {
            let (source, word, text) = &samples[index];
            let rotated = with_rotation_applied(theirs(index)).filter(|_| isa == Isa::A32);
            let alike =
                same(&ours, theirs(index)) || same(&ours, &respelled) || rotated.is_some_and(|it| same(text, &it));
            if !alike && !encodes(&ours, &bytes_of(isa, *word)) {
                differences.insert(
                    (isa.name(), source.describe()),
                    format!("{isa:?} {word:#x}: `{text}`, to LLVM `{}`", theirs(index)),
                );
            }
        }
        println!("{}: {} instructions", isa.name(), samples.len());
    }
    assert!(differences.is_empty(), "{}", differences.into_values().collect::<Vec<_>>().join("\n"));
}

#[test]
fn no_word_makes_the_lifter_panic_or_gives_malformed_ir() {
    let mut rng = Rng::with_seed(2);
    for isa in ISAS {
        let (object, start) = image_of(isa, START, (0..400_000).map(|_| rng.u8(..)).collect());
        let mut position = start;
        while instruction::fetch(&object.program, position).is_some() {
            let ir = instruction::emitter(&object.program, object.convention());
            let step = instruction::lift(&ir, &object.program, position);
            lockstep_semantics::ir::verify(&ir.finish()).unwrap_or_else(|error| panic!("{position:x?}: {error}"));
            position = step.next;
        }
    }
}
