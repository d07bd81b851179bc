//! `lockstep run` for CASM.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use lockstep_casm::{Dialect, Error, Options, Program, Tracing};

use super::write_file;
use crate::args::Run;
use crate::input::{read_source, shown};
use crate::{console, exit};

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum DialectName {
    #[default]
    Paper,
    #[value(name = "2014")]
    Of2014,
}

impl From<DialectName> for Dialect {
    fn from(name: DialectName) -> Self {
        if name == DialectName::Paper { Dialect::Paper } else { Dialect::Of2014 }
    }
}

#[derive(Args, Default, PartialEq, Eq)]
#[command(next_help_heading = "CASM")]
pub struct Flags {
    /// The language of the thesis, or that of the public programs
    #[arg(long, value_enum, default_value = "paper")]
    dialect: DialectName,
    /// Show these channels of `debuginfo`; `all` shows every one
    #[arg(short = 'd', long = "debuginfo", value_name = "CHANNELS", value_delimiter = ',')]
    channels: Vec<String>,
    /// Give unset locations symbols, fork on them, and write TPTP traces
    #[arg(short, long, group = "symbolic_mode")]
    symbolic: bool,
    /// As --symbolic, with the prefix in the names of functions too
    #[arg(long = "symbolic_f", group = "symbolic_mode")]
    symbolic_f: bool,
    /// Trace from the start
    #[arg(long)]
    straceon: bool,
    /// Put this into the names of symbols and facts
    #[arg(long, value_name = "WORD", value_parser = word, requires = "symbolic_mode")]
    prefix: Option<String>,
    /// Write each path to FILE_PATH.trace beside the source
    #[arg(short = 'x', long, requires = "symbolic_mode")]
    fileout: bool,
    /// Write a typed trace that defines every computed symbol
    #[arg(long, requires = "symbolic_mode")]
    complete: bool,
    /// Write the trace exactly as the paper does, which provers reject, and fork on every symbolic condition
    #[arg(long, requires = "symbolic_mode", conflicts_with = "complete")]
    paper_trace: bool,
}

impl Flags {
    /// What goes before a line that is no part of a trace.
    fn comment(&self) -> &'static str {
        if (self.symbolic || self.symbolic_f) && !self.paper_trace { "% " } else { "" }
    }
}

fn word(text: &str) -> Result<String, &'static str> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if is_plain { Ok(text.into()) } else { Err("only letters, digits and `_` can be part of a name") }
}

pub fn is_casm(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "casm")
}

/// What to do about a file that is valid only in this dialect.
pub fn hint(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::Of2014 => "the file is in the dialect of 2014; add `--dialect 2014`",
        Dialect::Paper => "the file is in the paper's dialect; drop `--dialect 2014`",
    }
}

/// Shows the error, and gives its exit status.
pub fn report(error: &Error) -> u8 {
    console::diagnose(&error.diagnostic);
    error.valid_in.iter().for_each(|&dialect| console::complain(&format!("hint: {}\n", hint(dialect))));
    error.phase as u8
}

/// Runs every file, and gives the status of the first that fails.
pub fn run(args: &Run) -> Result<u8> {
    let files: Vec<_> =
        [args.program.file.clone()].into_iter().chain(args.arguments.iter().map(PathBuf::from)).collect();
    if let Some(other) = files.iter().find(|file| !is_casm(file)) {
        bail!("{}: only more .casm files can follow a .casm file", other.display());
    }
    if args.function.is_some() || args.trace || !args.program.cflags.is_empty() {
        bail!("--function, --trace and --cflags do not apply to CASM");
    }
    let options = Options { channels: args.casm.channels.clone(), steps: args.steps };
    let mut status = exit::SUCCESS;
    for file in &files {
        let outcome = run_file(file, &args.casm, &options)?;
        status = if status == exit::SUCCESS { outcome } else { status };
    }
    Ok(status)
}

fn run_file(file: &Path, flags: &Flags, options: &Options) -> Result<u8> {
    let program = match Program::load(&shown(file), &read_source(file)?, flags.dialect.into()) {
        Ok(program) => program,
        Err(error) => return Ok(report(&error)),
    };
    let comment = flags.comment();
    program.warnings().try_for_each(|warning| console::print(format!("{comment}warning: {warning}\n")))?;
    if flags.symbolic || flags.symbolic_f {
        return trace(&program, file, flags, options);
    }
    Ok(program.run(options, &mut std::io::stdout().lock()).map_or_else(|error| report(&error), |()| exit::SUCCESS))
}

fn trace(program: &Program, file: &Path, flags: &Flags, options: &Options) -> Result<u8> {
    let tracing = Tracing {
        from_start: flags.straceon,
        prefix: flags.prefix.clone().unwrap_or_default(),
        prefix_functions: flags.symbolic_f,
        complete: flags.complete,
        separate_output: flags.fileout,
    };
    let mut status = exit::SUCCESS;
    let paths: Box<dyn Iterator<Item = lockstep_casm::Path>> = match flags.paper_trace {
        true => Box::new(program.paths(options, &tracing)),
        false => Box::new(program.feasible_paths(options, &tracing)),
    };
    let mut paths = paths.peekable();
    if paths.peek().is_none() {
        console::complain(&format!("warning: {}: its assumptions leave no path, so there is no trace\n", shown(file)));
    }
    for (number, path) in paths.enumerate() {
        if flags.fileout {
            let mut name = file.with_extension("").into_os_string();
            name.push(format!("_{}.trace", path.forks));
            write_file(Path::new(&name), &path.trace)?;
            console::print(&path.output)?;
        } else if path.forks.is_empty() {
            console::print(&path.trace)?;
        } else {
            let (gap, comment) = (if number == 0 { "" } else { "\n" }, flags.comment());
            console::print(format!("{gap}{comment}forklog: {}\n{}", path.forks, path.trace))?;
        }
        status = path.error.as_ref().map_or(status, report);
    }
    Ok(status)
}
