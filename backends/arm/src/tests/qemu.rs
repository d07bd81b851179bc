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

/// Traps, and what depends on an address, a key or a state that only the system has. `it` runs before other instructions.
const NOT_COMPARED: &str = "brk, udf, mrs tpidr_el0, mrc tpidruro, paciasp, retaa, pacbti, it, bxns, eret, subs pc, \
    ldm (exception return), vscclrm, vlstm, vstr fpcxt, sg, pacg, autg";

/// System operations are events that are known by name, so decoding is all that there is to compare.
fn is_system_operation(names: &str) -> bool {
    let starts = "mrs,msr,cps,//wfe,mcr/,mcrr,vmsr,svc,/svc,hvc,smc,hlt,bkpt,dbg,hint,esb,ssbb,sys,tt/,strbt";
    names == "sb" || starts.split(',').any(|start| names.starts_with(start)) && !names.contains("nzcv")
}

/// The encodings that one emulated processor runs.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Suite {
    Application(Isa),
    Microcontroller,
}

impl Suite {
    fn isa(self) -> Isa {
        if let Suite::Application(isa) = self { isa } else { Isa::Thumb }
    }

    fn emulator(self) -> &'static str {
        match self {
            Suite::Application(Isa::A64) => "qemu-aarch64 -cpu max",
            Suite::Application(_) => "qemu-arm -cpu max",
            Suite::Microcontroller => {
                "qemu-system-arm -M mps3-an547 -display none -serial none -monitor none -semihosting -kernel"
            }
        }
    }

    fn name(self) -> &'static str {
        if let Suite::Application(isa) = self { isa.name() } else { "ARMv8.1-M" }
    }
}

const RECORDED_PER_ENCODING: usize = 12;

fn compared(suite: Suite) -> Vec<Source> {
    let first_name = |source: &Source| source.form.encoding.names.split('/').next().unwrap_or_default();
    let sources =
        if let Suite::Application(isa) = suite { words::sources(isa) } else { words::microcontroller_sources() };
    let sources = sources.into_iter().filter(|source| !is_system_operation(source.form.encoding.names));
    sources.filter(|source| NOT_COMPARED.split(", ").all(|name| name != first_name(source))).collect()
}

fn random_case(source: Source, rng: &mut Rng) -> (Case, Execution) {
    let attempt = |_| {
        let case = Case { isa: source.isa, word: source.random_word(rng)?, seed: rng.u32(..) };
        Some((case, case.execute()?))
    };
    (0..100_000).find_map(attempt).unwrap_or_else(|| panic!("no {:?} case of {} runs", source.isa, source.describe()))
}

struct Qemu {
    suite: Suite,
    folder: TempDir,
}

impl Qemu {
    fn new(suite: Suite) -> Qemu {
        let (compiler, source) = match suite {
            Suite::Application(Isa::A64) => ("aarch64-linux-gnu-gcc -Wl,-Ttext=0x1000000", "aarch64.S"),
            Suite::Application(Isa::A32) => ("arm-linux-gnueabihf-gcc", "aarch32.S"),
            Suite::Application(Isa::Thumb) => ("arm-linux-gnueabihf-gcc -DTHUMB", "aarch32.S"),
            Suite::Microcontroller => ("arm-none-eabi-gcc -mcpu=cortex-m55 -Wl,-Ttext=0", "microcontroller.S"),
        };
        let folder = TempDir::new().unwrap();
        fs::copy(crate_path("tests/conformance").join(source), folder.path().join(source)).unwrap();
        let start = SLOT_ADDRESS - if suite == Suite::Microcontroller { 4 } else { 0 };
        let places = format!("--section-start=.slot={start:#x},--section-start=.record={RECORD_ADDRESS:#x}");
        run(folder.path(), &format!("{compiler} -nostdlib -static -Wl,{places} {source} -o runner"));
        Qemu { suite, folder }
    }

    /// The state after each execution; `None` where the instruction raised a signal.
    fn run(&self, executions: &[(Case, Execution)]) -> Vec<Option<Record>> {
        let (input, mut results) = (self.folder.path().join("input"), Vec::new());
        while results.len() < executions.len() {
            let states: Vec<&[u8]> = executions[results.len()..].iter().map(|it| &it.1.before[..]).collect();
            fs::write(&input, states.concat()).unwrap();
            let mut words = self.suite.emulator().split(' ');
            let mut qemu = Command::new(words.next().unwrap());
            qemu.args(words).arg("runner").current_dir(&self.folder).stderr(Stdio::null());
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
fn compare_live(suite: Suite) {
    let setting = |name: &str, default: u64| std::env::var(name).map_or(default, |text| text.parse().expect(name));
    let (wanted, mut rng) = (
        setting("LOCKSTEP_EXECUTIONS", if suite == Suite::Microcontroller { 1_000 } else { 20_000 }),
        Rng::with_seed(setting("LOCKSTEP_SEED", 1)),
    );
    let (qemu, sources) = (Qemu::new(suite), compared(suite));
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
    println!(
        "{}: {done} executions of {} encodings, of which {} differ",
        suite.name(),
        sources.len(),
        differences.len()
    );
    assert!(differences.is_empty(), "{}", differences.into_values().collect::<Vec<_>>().join("\n"));
    if updating() {
        record(&qemu, &sources);
    }
}

#[test]
#[ignore = "needs qemu-aarch64 and aarch64-linux-gnu-gcc"]
fn aarch64_agrees_with_qemu() {
    compare_live(Suite::Application(Isa::A64));
}

#[test]
#[ignore = "needs qemu-arm and arm-linux-gnueabihf-gcc"]
fn a32_agrees_with_qemu() {
    compare_live(Suite::Application(Isa::A32));
}

#[test]
#[ignore = "needs qemu-arm and arm-linux-gnueabihf-gcc"]
fn thumb_agrees_with_qemu() {
    compare_live(Suite::Application(Isa::Thumb));
}

#[test]
#[ignore = "needs qemu-system-arm and arm-none-eabi-gcc"]
fn microcontroller_agrees_with_qemu() {
    compare_live(Suite::Microcontroller);
}

fn recording(suite: Suite) -> PathBuf {
    crate_path(&format!("tests/conformance/{}.txt", suite.name().to_lowercase()))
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
    fs::write(recording(qemu.suite), lines).unwrap();
}

#[test]
fn every_encoding_agrees_with_the_recording_of_qemu() {
    for suite in ISAS.map(Suite::Application).into_iter().chain([Suite::Microcontroller]) {
        let (isa, text) = (suite.isa(), fs::read_to_string(recording(suite)).unwrap());
        assert_eq!(
            text.lines().count(),
            compared(suite).len(),
            "record the {suite:?} encodings again, as docs/arm.md says"
        );
        for entry in text.split_whitespace() {
            let numbers: Vec<u32> = entry.split(':').map(|hex| u32::from_str_radix(hex, 16).unwrap()).collect();
            let case = Case { isa, word: numbers[0], seed: numbers[1] };
            let ours = case.execute().map(|execution| digest(&execution.after));
            assert_eq!(ours, Some(numbers[2]), "{case:x?} {}", case.text());
        }
    }
}
