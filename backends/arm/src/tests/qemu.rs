//! Compares the meaning of every encoding with QEMU's: live, and against a recording.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use fastrand::Rng;
use tempfile::TempDir;

use super::cases::{Case, Execution, RECORD_ADDRESS, RECORD_BYTES, Record, SLOT_ADDRESS};
use super::words::{self, ISAS, Source};
use super::{crate_path, run, updating};
use crate::program::Isa;

/// Traps, and what depends on an address or a key that only the system knows. `it` runs before other instructions.
const NOT_COMPARED: [&str; 8] = ["brk", "udf", "mrs tpidr_el0", "mrc tpidruro", "paciasp", "retaa", "pacbti", "it"];

/// System operations are events that are known by name, so decoding is all that there is to compare.
fn is_system_operation(names: &str) -> bool {
    ["mrs", "msr", "cps", "//wfe", "mcr p15"].iter().any(|start| names.starts_with(start)) && !names.contains("nzcv")
}

const RECORDED_PER_ENCODING: usize = 12;

fn compared(isa: Isa) -> Vec<Source> {
    let first_name = |source: &Source| source.form.encoding.names.split('/').next().unwrap_or_default();
    let sources = words::sources(isa).into_iter().filter(|source| !is_system_operation(source.form.encoding.names));
    sources.filter(|source| !NOT_COMPARED.contains(&first_name(source))).collect()
}

fn random_case(source: Source, rng: &mut Rng) -> (Case, Execution) {
    let attempt = |_| {
        let case = Case { isa: source.isa, word: source.random_word(rng)?, seed: rng.u32(..) };
        Some((case, case.execute()?))
    };
    (0..100_000).find_map(attempt).unwrap_or_else(|| panic!("no {:?} case of {} runs", source.isa, source.describe()))
}

struct Qemu {
    isa: Isa,
    folder: TempDir,
}

impl Qemu {
    fn new(isa: Isa) -> Qemu {
        let (compiler, source) = match isa {
            Isa::A64 => ("aarch64-linux-gnu-gcc", "aarch64.S"),
            Isa::A32 => ("arm-linux-gnueabihf-gcc", "aarch32.S"),
            Isa::Thumb => ("arm-linux-gnueabihf-gcc -DTHUMB", "aarch32.S"),
        };
        let folder = TempDir::new().unwrap();
        fs::copy(crate_path("tests/conformance").join(source), folder.path().join(source)).unwrap();
        let places = format!("--section-start=.slot={SLOT_ADDRESS:#x},--section-start=.record={RECORD_ADDRESS:#x}");
        run(folder.path(), &format!("{compiler} -nostdlib -static -Wl,{places} {source} -o runner"));
        Qemu { isa, folder }
    }

    /// The state after each execution; `None` where the instruction raised a signal.
    fn run(&self, executions: &[(Case, Execution)]) -> Vec<Option<Record>> {
        let (input, mut results) = (self.folder.path().join("input"), Vec::new());
        while results.len() < executions.len() {
            let states: Vec<&[u8]> = executions[results.len()..].iter().map(|it| &it.1.before[..]).collect();
            fs::write(&input, states.concat()).unwrap();
            let mut qemu = Command::new(if self.isa == Isa::A64 { "qemu-aarch64" } else { "qemu-arm" });
            qemu.args(["-cpu", "max", "runner"]).current_dir(&self.folder).stderr(Stdio::null());
            let output = qemu.stdin(File::open(&input).unwrap()).output().unwrap();
            results.extend(output.stdout.chunks_exact(RECORD_BYTES).map(|record| Some(record.to_vec())));
            results.extend((results.len() < executions.len()).then_some(None));
        }
        results
    }
}

fn difference(case: Case, execution: &Execution, theirs: Option<&Record>) -> String {
    let mut text = format!("{case:x?} {}:", case.text());
    let Some(theirs) = theirs else { return text + " QEMU raises a signal" };
    let word = |record: &Record, offset: usize| super::evaluator::number(&record[offset..][..8]);
    for offset in (0..RECORD_BYTES).step_by(8).filter(|&offset| word(&execution.after, offset) != word(theirs, offset))
    {
        let [before, ours, theirs] = [&execution.before, &execution.after, theirs].map(|record| word(record, offset));
        write!(text, " [{offset}] was {before:#x}, is {ours:#x}, in QEMU {theirs:#x};").unwrap();
    }
    text
}

/// `LOCKSTEP_EXECUTIONS` sets the number of executions, and `LOCKSTEP_SEED` chooses others.
fn compare_live(isa: Isa) {
    let setting = |name: &str, default: u64| std::env::var(name).map_or(default, |text| text.parse().expect(name));
    let (wanted, mut rng) = (setting("LOCKSTEP_EXECUTIONS", 20_000), Rng::with_seed(setting("LOCKSTEP_SEED", 1)));
    let (qemu, sources) = (Qemu::new(isa), compared(isa));
    let (mut done, mut differences) = (0, BTreeMap::new());
    while done < wanted {
        let round: Vec<Source> = sources.iter().flat_map(|&source| [source; 16]).collect();
        let executions: Vec<_> = round.iter().map(|&source| random_case(source, &mut rng)).collect();
        for ((source, (case, execution)), theirs) in round.iter().zip(&executions).zip(qemu.run(&executions)) {
            if theirs.as_ref() != Some(&execution.after) {
                differences.entry(source.describe()).or_insert_with(|| difference(*case, execution, theirs.as_ref()));
            }
        }
        done += executions.len() as u64;
    }
    println!("{}: {done} executions of {} encodings, of which {} differ", isa.name(), sources.len(), differences.len());
    assert!(differences.is_empty(), "{}", differences.into_values().collect::<Vec<_>>().join("\n"));
    if updating() {
        record(&qemu, &sources);
    }
}

#[test]
#[ignore = "needs qemu-aarch64 and aarch64-linux-gnu-gcc"]
fn aarch64_agrees_with_qemu() {
    compare_live(Isa::A64);
}

#[test]
#[ignore = "needs qemu-arm and arm-linux-gnueabihf-gcc"]
fn a32_agrees_with_qemu() {
    compare_live(Isa::A32);
}

#[test]
#[ignore = "needs qemu-arm and arm-linux-gnueabihf-gcc"]
fn thumb_agrees_with_qemu() {
    compare_live(Isa::Thumb);
}

fn recording(isa: Isa) -> PathBuf {
    crate_path(&format!("tests/conformance/{}.txt", isa.name().to_lowercase()))
}

/// FNV-1a.
fn digest(record: &Record) -> u32 {
    record.iter().fold(0x811c_9dc5, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

/// A line for each encoding, of `word:seed:digest` with the digest of the state that QEMU left.
fn record(qemu: &Qemu, sources: &[Source]) {
    let mut rng = Rng::with_seed(0);
    let round = sources.iter().flat_map(|&source| [source; RECORDED_PER_ENCODING]);
    let executions: Vec<_> = round.map(|source| random_case(source, &mut rng)).collect();
    let entry = |((case, _), theirs): (&(Case, _), Option<Record>)| {
        format!("{:x}:{:x}:{:x}", case.word, case.seed, digest(&theirs.unwrap()))
    };
    let entries: Vec<String> = executions.iter().zip(qemu.run(&executions)).map(entry).collect();
    let lines: String = entries.chunks(RECORDED_PER_ENCODING).map(|line| line.join(" ") + "\n").collect();
    fs::write(recording(qemu.isa), lines).unwrap();
}

#[test]
fn every_encoding_agrees_with_the_recording_of_qemu() {
    for isa in ISAS {
        let text = fs::read_to_string(recording(isa)).unwrap();
        assert_eq!(
            text.lines().count(),
            compared(isa).len(),
            "record the {isa:?} encodings again, as docs/arm.md says"
        );
        for entry in text.split_whitespace() {
            let numbers: Vec<u32> = entry.split(':').map(|hex| u32::from_str_radix(hex, 16).unwrap()).collect();
            let case = Case { isa, word: numbers[0], seed: numbers[1] };
            let ours = case.execute().map(|execution| digest(&execution.after));
            assert_eq!(ours, Some(numbers[2]), "{case:x?} {}", case.text());
        }
    }
}
