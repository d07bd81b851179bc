//! The exit status of a run, from what the waivers leave of its verdicts.

use anyhow::{Result, anyhow};
use lockstep_reports::{Gate, Waivers};
use lockstep_store::{Demands, Verdict};

use crate::args::Validate;
use crate::input::{read_text, shown};
use crate::{console, exit};

pub fn read_demands(args: &Validate) -> Result<(Waivers, Demands)> {
    let mut demands = Demands::default();
    demands.required = args.require;
    let Some(path) = &args.waivers else { return Ok((Waivers::default(), demands)) };
    let text = demands.waivers.insert(read_text(path)?);
    let waivers = Waivers::parse(text).map_err(|(line, cause)| anyhow!("{}:{line}: {cause}", shown(path)))?;
    Ok((waivers, demands))
}

/// The status, and what to print of `--require`.
pub fn judge(gate: &Gate, waivers: &Waivers, args: &Validate) -> (u8, String) {
    let is_whole = args.function.is_empty() && args.shard.count == 1;
    if let Some(path) = args.waivers.as_ref().filter(|_| is_whole) {
        for line in gate.unused_waivers() {
            console::complain(&format!("warning: {}:{line}: {}\n", shown(path), waivers.warning(line)));
        }
    }
    let status = if gate.has(Verdict::Refuted) {
        exit::FAILED
    } else if gate.has(Verdict::Error) {
        exit::BAD_INPUT
    } else if args.strict && !gate.is_strictly_met() || args.require.is_some_and(|it| !gate.failures(it).is_empty()) {
        exit::UNDECIDED
    } else {
        exit::SUCCESS
    };
    (status, args.require.map(|required| gate.describe(required)).unwrap_or_default())
}
