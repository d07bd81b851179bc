//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use lockstep_store::{JudgedFile, Shard, Validity};

use crate::memory::DEFAULT_MEGABYTES;

/// Checks that ARM object code behaves as its source does.
#[derive(Parser)]
#[command(name = "lockstep", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Give a verdict on each function of some objects
    #[command(after_help = "Exit status: 0 nothing refuted; 1 something refuted; 2 bad usage or input; \
                            3 --strict or --require is not met.")]
    Validate(Validate),
    /// Show why a function got its verdict
    Explain(Explain),
    /// Shrink the source of a refuted function with C-Vise, for a bug report
    Reduce(crate::commands::reduce::Reduce),
    /// Write the obligations or the facts of a run for other tools
    Export(Export),
    /// Check the stored proofs again, without searching
    #[command(after_help = "Exit status: 0 every proof stands; 1 one fails or is contradicted; 2 bad usage or input; \
                            3 one could not be decided in time.")]
    Recheck(Recheck),
    /// Ask about the programs of a run: stack depth, calls, devices, shared data, or your own Datalog
    #[command(after_help = "Exit status: 0 answered; 1 with --fail-on-rows, there is a row; 2 bad usage or input; \
                            3 with --fail-on-rows, no row, but the run is incomplete.")]
    Query(crate::commands::query::Question),
    /// Write what `query` knows of a run into the database, as SQL views
    Facts(StoredRun),
    /// Show what changed between two runs
    #[command(after_help = "Exit status: 0 no regression; 1 a regression; 2 bad usage or input; \
                            3 no regression, but a run is incomplete, or the old one was narrowed by --function.")]
    Diff(Diff),
    /// Write a run as a site, as an evidence pack, or as JUnit, SARIF or Markdown
    Report(Report),
    /// List the runs in a database
    Runs(Database),
    /// Copy the runs of other databases into one; shards with one label become one run
    #[command(after_help = "Exit status: 0 merged; 2 bad input; 3 merged, but a shard is missing.")]
    Merge(Merge),
    /// Delete old runs
    Prune(Prune),
    /// Interpret a program, and stop at its first undefined behaviour
    #[command(after_help = "Exit status: the program's own; or 1 undefined behaviour; 2 bad input; \
                            3 something unsupported, or the steps ran out.\n\
                            For CASM, the phase that failed: 1 lexer; 2 parser; 3 types; 4 the run.")]
    Run(Run),
    /// Check the contracts of a source, the event types of a Bossa policy, or that two CASM models end in the same state
    #[command(after_help = "Exit status: 0 everything holds; 1 something fails; 2 bad input; 3 undecided.")]
    Verify(Verify),
    /// Compile a source to an AArch64 object with the built-in compiler
    Compile(Compile),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    #[command(hide = true)]
    Worker,
}

#[derive(Args)]
pub struct Database {
    /// The SQLite file that holds the runs
    #[arg(long, value_name = "FILE", default_value = "lockstep.db")]
    pub db: PathBuf,
}

#[derive(Args)]
pub struct StoredRun {
    #[command(flatten)]
    pub database: Database,
    /// The run, by label or number [default: the newest]
    #[arg(long)]
    pub run: Option<String>,
}

#[derive(Args)]
pub struct Validate {
    /// Sources, objects, archives, linked images with their .bin or .hex, folders or a compile_commands.json
    /// [default: those of lockstep.toml]
    #[arg(value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// Take paths and options from this file [default: lockstep.toml, if no path is given]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// An archive or an object without source that was linked into an image; may be repeated
    #[arg(long, value_name = "FILE")]
    pub library: Vec<PathBuf>,
    /// Exit with 3 if a smaller share of the code is proved or waived, or if a byte of an image is unexplained
    #[arg(long, value_name = "PERCENT", value_parser = percentage, conflicts_with = "function")]
    pub require: Option<f64>,
    /// Accepted findings, one a line: VERDICT FUNCTION[#HASH] [WHERE] -- REASON
    #[arg(long, value_name = "FILE")]
    pub waivers: Option<PathBuf>,
    #[command(flatten)]
    pub database: Database,
    /// A name for the run
    #[arg(long, value_name = "TEXT")]
    pub label: Option<String>,
    /// Print one JSON object a verdict
    #[arg(long)]
    pub json: bool,
    /// Print only what is not proved
    #[arg(long, short, conflicts_with = "json")]
    pub quiet: bool,
    /// Exit with 3 unless everything is proved
    #[arg(long)]
    pub strict: bool,
    /// Check only this function or global; may be repeated
    #[arg(long, value_name = "NAME")]
    pub function: Vec<String>,
    /// Compile each source with this command first; `cranelift` is built in; may be repeated
    #[arg(long, value_name = "COMMAND")]
    pub cc: Vec<String>,
    /// The flags that the objects were built with, or that each --cc gets too
    #[arg(long, value_name = "FLAGS", allow_hyphen_values = true)]
    pub cflags: Vec<String>,
    /// Let a compile_commands.json that is found in a folder run this program, which is no known compiler
    #[arg(long, value_name = "PROGRAM")]
    pub allow_program: Vec<String>,
    /// Take this flag, attribute or pragma to change nothing; a final * matches any rest; may be repeated
    #[arg(long, value_name = "NAME", allow_hyphen_values = true)]
    pub harmless: Vec<String>,
    /// Take this for granted: alignment, instructions, loads, stores, ordering or stack; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub assume: Vec<lockstep_semantics::promises::Promise>,
    /// The budget of each function
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub timeout: Duration,
    /// The memory that each worker may use
    #[arg(long, value_name = "MB", default_value_t = DEFAULT_MEGABYTES)]
    pub memory: u64,
    /// The number of workers [default: one a core]
    #[arg(long, short, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    /// Do part I of N, counted from 1
    #[arg(long, value_name = "I/N", default_value = "1/1")]
    pub shard: Shard,
    /// Try this prover on what the embedded solver leaves open; see `recheck --help`
    #[arg(long, value_name = "PROVER")]
    pub prover: Vec<String>,
    /// Accept a SAT answer only with an LRAT certificate that an independent checker accepts
    #[arg(long)]
    pub certify: bool,
    /// Check everything again
    #[arg(long)]
    pub no_cache: bool,
    /// Run the workers as threads, for debuggers and profilers
    #[arg(long, hide = true)]
    pub in_process: bool,
    /// Make the check of a function panic, abort or hang, for testing the isolation
    #[arg(long, hide = true, value_name = "KIND:FUNCTION")]
    pub inject_fault: Option<String>,
}

#[derive(Args)]
pub struct Explain {
    pub function: String,
    #[command(flatten)]
    pub stored: StoredRun,
    /// Only in objects whose name contains this
    #[arg(long, value_name = "TEXT")]
    pub object: Option<String>,
    /// Write a driver and a script that show the refutation under QEMU
    #[arg(long, value_name = "DIR")]
    pub reproducer: Option<PathBuf>,
}

/// Which stored findings a command works through.
#[derive(Args)]
pub struct Rework {
    #[command(flatten)]
    pub stored: StoredRun,
    /// Only this function; may be repeated
    #[arg(long, value_name = "NAME")]
    pub function: Vec<String>,
    /// The number of threads [default: one a core]
    #[arg(long, short, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
}

impl Rework {
    pub fn selects(&self, name: &str) -> bool {
        self.function.is_empty() || self.function.iter().any(|selected| selected == name)
    }

    pub fn require_selection(&self, files: &[JudgedFile]) -> anyhow::Result<()> {
        let is_known =
            |name: &String| files.iter().flat_map(|file| &file.outcomes).any(|outcome| outcome.subject.name == *name);
        match self.function.iter().find(|name| !is_known(name)) {
            Some(name) => anyhow::bail!("{}: no verdict on `{name}` in this run", self.stored.database.db.display()),
            None => Ok(()),
        }
    }
}

#[derive(Args)]
pub struct Export {
    #[command(flatten)]
    pub rework: Rework,
    #[arg(long, value_enum)]
    pub format: ExportFormat,
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Only obligations that are valid, invalid or open; may be repeated
    #[arg(long)]
    pub result: Vec<Validity>,
    /// The budget for deriving the obligations of each function again
    #[arg(long, value_name = "SECONDS", default_value = "20", value_parser = seconds)]
    pub timeout: Duration,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ExportFormat {
    /// SMT-LIB 2.6
    Smtlib,
    /// TPTP first-order form, at the level of bits
    Tptp,
    /// TPTP typed form, with words as integers
    TptpTff,
    /// The CNF and the LRAT certificate of each SAT answer
    #[value(alias = "cnf")]
    Lrat,
    /// Tab-separated relations, as Soufflé reads them
    Facts,
}

#[derive(Args)]
pub struct Recheck {
    #[command(flatten)]
    pub rework: Rework,
    /// Ask z3, cvc5, bitwuzla, eprover or vampire about each obligation; may be repeated
    ///
    /// Or give a command, in which {smtlib}, {tptp} or {tptp-tff} stands for the problem's file and {seconds} for the
    /// time limit.
    #[arg(long, value_name = "PROVER")]
    pub prover: Vec<String>,
    /// Accept a SAT answer only with an LRAT certificate that an independent checker accepts
    #[arg(long)]
    pub certify: bool,
    /// The time that a prover has for each obligation
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub timeout: Duration,
    /// The memory that a prover may use
    #[arg(long, value_name = "MB", default_value_t = DEFAULT_MEGABYTES)]
    pub memory: u64,
}

#[derive(Args)]
pub struct Diff {
    #[command(flatten)]
    pub database: Database,
    /// A label or a number
    pub old: String,
    /// A label or a number
    pub new: String,
    /// Known findings, one a line: VERDICT FUNCTION [WHERE] -- REASON
    #[arg(long, value_name = "FILE")]
    pub waivers: Option<PathBuf>,
    /// List every change, not only every regression
    #[arg(long)]
    pub all: bool,
    /// Print one JSON object a change
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Report {
    #[command(flatten)]
    pub stored: StoredRun,
    #[command(flatten)]
    pub formats: ReportFormats,
    /// The run to compare with [default: the complete run before]
    #[arg(long, value_name = "RUN")]
    pub baseline: Option<String>,
    /// Known findings, one a line: VERDICT FUNCTION [WHERE] -- REASON
    #[arg(long, value_name = "FILE")]
    pub waivers: Option<PathBuf>,
}

#[derive(Args)]
#[group(required = true, multiple = true)]
pub struct ReportFormats {
    /// A static site
    #[arg(long, value_name = "DIR")]
    pub html: Option<PathBuf>,
    /// An evidence pack for an assessor, as pages that print, CSV and JSON
    #[arg(long, value_name = "DIR")]
    pub evidence: Option<PathBuf>,
    /// JUnit XML; `-` is standard output
    #[arg(long, value_name = "FILE")]
    pub junit: Option<PathBuf>,
    /// SARIF 2.1.0; `-` is standard output
    #[arg(long, value_name = "FILE")]
    pub sarif: Option<PathBuf>,
    /// Markdown for a pull request; `-` is standard output
    #[arg(long, value_name = "FILE")]
    pub markdown: Option<PathBuf>,
}

#[derive(Args)]
pub struct Merge {
    #[command(flatten)]
    pub database: Database,
    #[arg(required = true, value_name = "SHARD_DB")]
    pub shards: Vec<PathBuf>,
}

#[derive(Args)]
pub struct Prune {
    #[command(flatten)]
    pub database: Database,
    /// How many of the newest runs stay
    #[arg(long, value_name = "N")]
    pub keep: u32,
}

#[derive(Args)]
pub struct Program {
    pub file: PathBuf,
    /// Macros, include paths and the flags that change meaning
    #[arg(long, value_name = "FLAGS", allow_hyphen_values = true)]
    pub cflags: Vec<String>,
    /// The memory that the command may use
    #[arg(long, value_name = "MB", default_value_t = DEFAULT_MEGABYTES)]
    pub memory: u64,
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub program: Program,
    /// Call this function in place of `main`, and print its result
    #[arg(long, value_name = "NAME")]
    pub function: Option<String>,
    /// Integer arguments for the function, more CASM files, or the workload and the kernel of a Bossa policy
    #[arg(allow_negative_numbers = true)]
    pub arguments: Vec<String>,
    /// Stop after this many steps
    #[arg(long, value_name = "N", default_value = "2000000000")]
    pub steps: u64,
    /// Print each step of a Chloe or DEC program, or each event of a Bossa policy
    #[arg(long)]
    pub trace: bool,
    #[command(flatten)]
    pub casm: crate::commands::casm::Flags,
    #[command(flatten)]
    pub mixed: crate::mixed::RunFlags,
}

#[derive(Args)]
pub struct Verify {
    pub file: PathBuf,
    /// For C, the object with its assembly, in place of those beside it; for CASM, the other model; for Bossa, a kernel
    pub other: Option<PathBuf>,
    #[command(flatten)]
    pub database: Database,
    /// A name for the run
    #[arg(long, value_name = "TEXT")]
    pub label: Option<String>,
    /// Print one JSON object a verdict
    #[arg(long)]
    pub json: bool,
    /// Check only this function
    #[arg(long, value_name = "NAME")]
    pub function: Option<String>,
    /// The budget of each contract
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    pub timeout: Duration,
    /// The memory that the command may use
    #[arg(long, value_name = "MB", default_value_t = DEFAULT_MEGABYTES)]
    pub memory: u64,
    #[command(flatten)]
    pub casm: crate::equivalence::Flags,
    #[command(flatten)]
    pub mixed: crate::mixed::VerifyFlags,
}

#[derive(Args)]
pub struct Compile {
    #[command(flatten)]
    pub program: Program,
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    #[arg(long, value_enum, default_value = "object")]
    pub emit: Emit,
    /// For Chloe: make the C a whole program that compares its final state with the interpreter's
    #[arg(long)]
    pub harness: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Emit {
    Object,
    /// C that needs no headers
    C,
}

pub fn percentage(text: &str) -> Result<f64, String> {
    let share = text.strip_suffix('%').unwrap_or(text).parse().ok().filter(|share| (0.0..=100.0).contains(share));
    share.ok_or_else(|| "expected a percentage from 0 to 100".to_owned())
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|&seconds: &f64| seconds > 0.0 && seconds <= 1e7);
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| "expected a positive number of seconds, up to 10000000".to_owned())
}
