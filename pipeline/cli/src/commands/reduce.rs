//! `lockstep reduce`: C-Vise shrinks a source for as long as `validate` still refutes the function.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use lockstep_store::{JudgedFile, Store, UnitInputs, Verdict};

use super::{explain, write_file};
use crate::args::StoredRun;
use crate::image::split_attributes;
use crate::input::{Tool, read_source, split_arguments};
use crate::language::Language;
use crate::{console, exit, threads, unit};

const FILE: &str = "bug.i";
const TEST: &str = "refuted.sh";
const STEP_LIMIT: Duration = Duration::from_secs(600);
/// Without these, C-Vise ends in C that no maintainer would look at.
const STRICTNESS: &str = "-fsyntax-only -Werror=implicit-int -Werror=implicit-function-declaration -Werror=return-type \
                          -Werror=int-conversion -Werror=incompatible-pointer-types";

#[derive(Args)]
pub struct Reduce {
    function: String,
    /// The folder for the small source, its command and its reproducer
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    stored: StoredRun,
    /// Only in objects whose name contains this
    #[arg(long, value_name = "TEXT")]
    object: Option<String>,
    /// The compiler with all its flags [default: as the run recorded them]
    #[arg(long, value_name = "COMMAND")]
    cc: Option<String>,
    /// Stop after so long, with the smallest source found
    #[arg(long, value_name = "N", default_value_t = 30)]
    minutes: u32,
}

fn recorded_compiler(file: &JudgedFile, inputs: &UnitInputs) -> Option<Vec<String>> {
    let preprocessor = inputs.preprocessor.as_deref().and_then(|command| command.strip_suffix(" -E"));
    let configured = file.pairing.configuration.split(' ').next().filter(|program| Tool::exists(program));
    let flags =
        split_attributes(&inputs.flags).1.into_iter().filter(|flag| !flag.starts_with(lockstep_c::HARMLESS_FLAG));
    Some([preprocessor.or(configured)?.to_owned()].into_iter().chain(flags).collect())
}

/// The arguments with which `validate` checks [`FILE`] as the run did its source.
fn validation(args: &Reduce, compiler: &str, inputs: &UnitInputs) -> Vec<String> {
    let fixed = ["validate", FILE, "--cc", compiler, "--function", &args.function, "--jobs", "1", "--quiet"];
    let harmless = inputs.flags.iter().filter(|flag| flag.starts_with(lockstep_c::HARMLESS_FLAG)).cloned();
    let assumed = unit::assumed::among(&inputs.flags).iter().map(|promise| format!("--assume={}", promise.name()));
    fixed.map(str::to_owned).into_iter().chain(harmless).chain(assumed).collect()
}

fn quoted(words: &[String]) -> Result<String> {
    Ok(shlex::try_join(words.iter().map(String::as_str))?)
}

fn tool(program: impl AsRef<std::ffi::OsStr>, arguments: &[&str], folder: &Path) -> Tool {
    let mut command = Command::new(program);
    command.args(arguments).current_dir(folder);
    Tool(command)
}

pub fn run(args: &Reduce) -> Result<u8> {
    let (store, name) = (Store::open(&args.stored.database.db)?, &args.function);
    let (_, files) = explain::find(&store, &args.stored, name, args.object.as_deref())?;
    let is_refuted =
        |file: &&JudgedFile| file.rows().any(|row| row.subject.name == *name && row.verdict == Verdict::Refuted);
    let file = files
        .iter()
        .find(is_refuted)
        .with_context(|| format!("{name} is not refuted, so there is nothing to reduce"))?;
    let inputs = store.unit(file.unit.context("its source was not stored")?)?;
    let is_c = matches!(Language::of(&inputs.path), Some(Language::C | Language::PreprocessedC));
    ensure!(is_c && unit::parts(&inputs)?.is_none(), "only a single C source can be reduced");
    let mut compiler = match &args.cc {
        Some(command) => split_arguments(command)?,
        None => recorded_compiler(file, &inputs).context("the run did not record the compiler; name it with --cc")?,
    };
    // It is run from other folders.
    if let Some(program) = compiler.first_mut().filter(|program| program.contains('/')) {
        *program = std::path::absolute(&program)?.to_string_lossy().into_owned();
    }
    ensure!(Tool::exists("cvise"), "`reduce` needs C-Vise, and there is no program `cvise`");

    let (compiler, lockstep) = (quoted(&compiler)?, std::env::current_exe()?);
    let validation = validation(args, &compiler, &inputs);
    let check = quoted(&[&[lockstep.to_string_lossy().into_owned()], &validation[..]].concat())?;
    let scratch = tempfile::TempDir::with_prefix("lockstep-")?;
    let work = scratch.path();
    let lines = inputs.source.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.starts_with(b"# "));
    write_file(&work.join(FILE), lines.collect::<Vec<_>>().concat())?;
    let passes = |script: &str| tool("sh", &["-c", script], work).output(STEP_LIMIT, None).is_ok();
    let strict = Some(format!("{compiler} {STRICTNESS} {FILE}")).filter(|command| passes(command));
    let script = format!("#!/bin/sh\n{} || exit 1\n{check}\ntest $? = 1\n", strict.as_deref().unwrap_or("true"));
    ensure!(passes(&script), "{name} is not refuted when `{compiler}` compiles its source again; try --cc");
    write_file(&work.join(TEST), script)?;
    tool("chmod", &["+x", TEST], work).output(STEP_LIMIT, None)?;

    console::complain(&format!("reducing {} bytes, for at most {} minutes\n", inputs.source.len(), args.minutes));
    let mut cvise = tool("cvise", &["--tidy", "--n", &threads::cores().to_string(), TEST, FILE], work);
    // What it leaves behind when it is stopped goes with the folder.
    cvise.0.env("TMPDIR", work);
    let ended = cvise.run(Duration::from_secs(60 * u64::from(args.minutes)), None)?;
    if ended.status.is_some_and(|status| !status.success()) {
        bail!("cvise failed: {}", String::from_utf8_lossy(&ended.stderr).lines().last().unwrap_or_default());
    }

    let (reduced, out) = (read_source(&work.join(FILE))?, std::path::absolute(&args.out)?);
    let last =
        tool(&lockstep, &validation.iter().map(String::as_str).collect::<Vec<_>>(), work).run(STEP_LIMIT, None)?;
    ensure!(
        last.status.and_then(|status| status.code()) == Some(exit::FAILED.into()),
        "the reduced source is not refuted"
    );
    write_file(&out.join("bug.c"), &reduced)?;
    write_file(&out.join("command.txt"), format!("{compiler} -c bug.c\n"))?;
    let explained =
        tool(&lockstep, &["explain", name, "--reproducer", &out.to_string_lossy()], work).run(STEP_LIMIT, None)?;
    console::complain(&String::from_utf8_lossy(&explained.stderr));
    console::print(format!(
        "{}\n{}\nwrote {}, {} bytes\n",
        String::from_utf8_lossy(&last.stdout).split("\n\n").next().unwrap_or_default(),
        lockstep_reports::terminal::printable(&compiler),
        args.out.join("bug.c").display(),
        reduced.len()
    ))?;
    Ok(exit::SUCCESS)
}
