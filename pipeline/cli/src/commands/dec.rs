//! Running DEC by its own semantics.

use anyhow::{Result, bail};
use lockstep_dec::{Program, Stopped};
use lockstep_store::UnitInputs;
use lockstep_syntax::Diagnostic;

use crate::args::Run;
use crate::{console, exit};

pub fn run(inputs: &UnitInputs, args: &Run) -> Result<u8> {
    let program = Program::parse(&inputs.path, &inputs.source)?;
    let name = args.function.as_deref().unwrap_or("main");
    let mut print = |line: String| drop(console::print(line + "\n"));
    match program.run(
        name,
        &super::program::integers(args)?,
        args.steps,
        if args.trace { Some(&mut print) } else { None },
    ) {
        Ok(finished) => console::print(finished.to_string()).map(|()| exit::SUCCESS),
        Err(Stopped::BadCall(why)) => bail!("{}: {why}", inputs.path),
        Err(Stopped::Exhausted) => {
            console::diagnose(&Diagnostic::in_file(&inputs.path, "the steps or the call depth ran out"));
            Ok(exit::UNDECIDED)
        }
    }
}
