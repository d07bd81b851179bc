//! The `lockstep` command.

mod args;
mod commands;
mod console;
mod equivalence;
mod event_types;
mod image;
mod input;
mod language;
mod machine;
mod memory;
mod mixed;
mod programs;
mod provers;
mod reproducer;
mod runtime;
mod second_look;
mod settings_file;
mod threads;
mod unit;
mod validate;
mod verdicts;
mod verification;
mod version;
mod worker;

use std::process::ExitCode;

use anyhow::Result;
use args::{Cli, Command};
use clap::{CommandFactory, Parser};
use lockstep_reports::terminal::printable;

mod exit {
    pub const SUCCESS: u8 = 0;
    /// Something is refuted, got worse or does not hold.
    pub const FAILED: u8 = 1;
    pub const BAD_INPUT: u8 = 2;
    pub const UNDECIDED: u8 = 3;
}

fn dispatch(command: Command) -> Result<u8> {
    match &command {
        Command::Run(args::Run { program, .. }) | Command::Compile(args::Compile { program, .. }) => {
            memory::confine(&program.file, program.memory)?;
        }
        Command::Verify(args) => memory::confine(&args.file, args.memory)?,
        _ => {}
    }
    match command {
        Command::Validate(mut args) => settings_file::apply(&mut args).and_then(|()| validate::run(&args)),
        Command::Explain(args) => commands::explain::run(&args),
        Command::Export(args) => commands::export::run(&args),
        Command::Recheck(args) => commands::recheck::run(&args),
        Command::Reduce(args) => commands::reduce::run(&args),
        Command::Query(args) => commands::query::query(&args),
        Command::Facts(args) => commands::query::facts(&args),
        Command::Diff(args) => commands::report::diff(&args),
        Command::Report(args) => commands::report::report(&args),
        Command::Run(args) => commands::program::run(&args),
        Command::Verify(args) => commands::verify::run(&args),
        Command::Compile(args) => commands::program::compile(&args),
        Command::Runs(args) => commands::database::list(&args),
        Command::Merge(args) => commands::database::merge(&args),
        Command::Prune(args) => commands::database::prune(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "lockstep", &mut script);
            console::print(script).map(|()| exit::SUCCESS)
        }
        Command::Worker => worker::run_as_child(),
    }
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    ExitCode::from(threads::run_deep(|| dispatch(command)).unwrap_or_else(|cause| {
        match cause.downcast_ref() {
            Some(diagnostic) => console::diagnose(diagnostic),
            None => console::complain(&format!("error: {}\n", printable(&format!("{cause:#}")))),
        }
        exit::BAD_INPUT
    }))
}
