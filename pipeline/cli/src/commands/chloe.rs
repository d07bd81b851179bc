//! Running Chloe by its own semantics.

use std::path::Path;

use anyhow::{Result, bail};
use lockstep_chloe::{Program, Stopped};
use lockstep_store::UnitInputs;

use super::write_file;
use crate::args::Run;
use crate::{console, exit};

const HARNESS_STEPS: u64 = 200_000_000;

pub fn run(inputs: &UnitInputs, args: &Run) -> Result<u8> {
    if args.function.is_some() || !args.arguments.is_empty() {
        bail!("{}: a Chloe program starts at `main`, which takes no arguments", inputs.path);
    }
    let program = Program::parse(&inputs.path, &inputs.source)?;
    let mut print = |line: String| drop(console::print(line + "\n"));
    match program.run(args.steps, if args.trace { Some(&mut print) } else { None }) {
        Ok(state) => console::print(state.to_string()).map(|()| exit::SUCCESS),
        Err(stopped) => Ok(report(&stopped)),
    }
}

pub fn write_harness(inputs: &UnitInputs, output: &Path) -> Result<u8> {
    let program = Program::parse(&inputs.path, &inputs.source)?;
    match program.run(HARNESS_STEPS, None) {
        Ok(state) => write_file(output, program.harness(&state)).map(|()| exit::SUCCESS),
        Err(stopped) => Ok(report(&stopped)),
    }
}

fn report(stopped: &Stopped) -> u8 {
    let (diagnostic, status) = match stopped {
        Stopped::Erroneous(diagnostic) => (diagnostic, exit::FAILED),
        Stopped::Exhausted(diagnostic) => (diagnostic, exit::UNDECIDED),
    };
    console::diagnose(diagnostic);
    status
}
