//! Simulating a Bossa policy on a workload.

use anyhow::{Result, bail};
use lockstep_bossa::{Kernel, Policy, Scheduler, Stopped, Workload};
use lockstep_reports::terminal::printable;
use lockstep_store::UnitInputs;
use lockstep_syntax::{Diagnostic, SyntaxError};

use crate::args::Run;
use crate::event_types::{find_kernel, is_kernel, read_second};
use crate::input::read_source;
use crate::{console, exit};

pub fn run(inputs: &UnitInputs, args: &Run) -> Result<u8> {
    let (kernels, workloads): (Vec<_>, Vec<_>) = args.arguments.iter().partition(|path| is_kernel(path));
    let workload = match (&args.function, &workloads[..]) {
        (None, []) => Workload::default(),
        (None, [path]) => Workload::parse(path, &read_source(path.as_ref())?)?,
        _ => bail!("{}: a policy runs on one workload file, and takes no --function", inputs.path),
    };
    let policy = Policy::parse_for_any_kernel(&inputs.path, &inputs.source)?;
    let (path, text) = match kernels[..] {
        [] => find_kernel(&Policy::parse(&inputs.path, &inputs.source)?, &inputs.path)?,
        [path] => (path.clone(), read_second(path.as_ref())?),
        _ => bail!("{}: a policy runs on one kernel", inputs.path),
    };
    let kernel = Kernel::parse(&path, &text)?;
    let scheduler = Scheduler::new(&policy, &kernel)?;
    let mut print = |line: String| drop(console::print(line + "\n"));
    let simulation = scheduler.simulate(&workload, args.steps, if args.trace { Some(&mut print) } else { None });
    if !simulation.ignored.is_empty() {
        let names = simulation.ignored.join(", ");
        console::complain(&format!("note: the workload sets what the policy does not declare: {names}\n"));
    }
    console::print(format!("{}{simulation}", if args.trace { "\n" } else { "" }))?;
    match simulation.stopped {
        None => Ok(exit::SUCCESS),
        Some(Stopped::Breach(event, rejection)) => {
            let message = printable(&format!("on {event}, the policy {}", rejection.complaint)).into_owned();
            console::diagnose(&SyntaxError::new(rejection.span, message).locate(scheduler.source()));
            for (label, fact) in &rejection.facts {
                console::complain(&format!("  {label} = {}\n", printable(fact)));
            }
            Ok(exit::FAILED)
        }
        Some(Stopped::Impossible(why)) => bail!("{why}"),
        Some(Stopped::Exhausted) => {
            console::diagnose(&Diagnostic::in_file(&inputs.path, "the steps ran out"));
            Ok(exit::UNDECIDED)
        }
    }
}
