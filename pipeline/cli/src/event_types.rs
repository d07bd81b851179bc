//! `lockstep verify` for a Bossa policy or a kernel file.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use lockstep_bossa::{Conclusion, Finding, Kernel, Policy, Scheduler};
use lockstep_checker::{Claim, Counterexample, Findings, ObligationRecord, Obstacle, Validity};
use lockstep_semantics::source::SourceText;
use lockstep_store::UnitInputs;

use crate::input::{read_source, shown};
use crate::language::Language;
use crate::verification::{Checked, Request};

pub fn is_kernel(path: &str) -> bool {
    Path::new(path).extension().is_some_and(|extension| extension == "kernel")
}

/// The path and the text of the kernel file that a policy names: one beside it, or else one that is built in.
pub fn find_kernel(policy: &Policy, policy_path: &str) -> Result<(String, Vec<u8>)> {
    let path = Path::new(policy_path).with_file_name("").join(policy.kernel());
    match Kernel::shipped(policy.kernel()) {
        Some(text) if path.symlink_metadata().is_err() => Ok((policy.kernel().into(), text.into())),
        _ => match read_source(&path) {
            Ok(bytes) => Ok((shown(&path), bytes)),
            Err(cause) => Err(policy.kernel_error(format!("cannot read the kernel file {cause:#}")).into()),
        },
    }
}

/// A second file that the command line names. The kernel that is built in needs no file.
pub fn read_second(path: &Path) -> Result<Vec<u8>> {
    match path.to_str().and_then(Kernel::shipped) {
        Some(text) if path.symlink_metadata().is_err() => Ok(text.into()),
        _ => read_source(path),
    }
}

/// Makes a policy's kernel file its second file, unless one was given, so that the store holds both.
pub fn with_kernel(mut inputs: UnitInputs) -> Result<UnitInputs> {
    if Language::of(&inputs.path) == Some(Language::Bossa) && inputs.flags.len() == 1 {
        let (path, text) = find_kernel(&Policy::parse(&inputs.path, &inputs.source)?, &inputs.path)?;
        inputs.flags.push(path);
        inputs.object = text;
    }
    Ok(inputs)
}

pub fn check_kernel(&Request { inputs, only, budget, .. }: &Request<'_>) -> Result<(SourceText, Vec<Checked>)> {
    if !inputs.object.is_empty() {
        bail!("{}: a kernel file is checked by itself; to check a policy, name that first", inputs.path);
    }
    let (kernel, began) = (Kernel::parse(&inputs.path, &inputs.source)?, Instant::now());
    Ok((kernel.source().clone(), rows(vec![kernel.check(budget.timeout)], only, began)))
}

pub fn check_policy(&Request { inputs, only, budget, .. }: &Request<'_>) -> Result<(SourceText, Vec<Checked>)> {
    let policy = Policy::parse_for_any_kernel(&inputs.path, &inputs.source)?;
    let kernel = Kernel::parse(inputs.flags.get(1).context("no kernel file was stored")?, &inputs.object)?;
    let (scheduler, began) = (Scheduler::new(&policy, &kernel)?, Instant::now());
    let of_kernel = kernel.check(budget.timeout);
    if !matches!(of_kernel.conclusion, Conclusion::Holds(_)) {
        return Ok((kernel.source().clone(), rows(vec![of_kernel], None, began)));
    }
    let mut findings = scheduler.verify(budget.timeout);
    findings.retain(|finding| only.is_some() || !matches!(finding.conclusion, Conclusion::HingesOn(_)));
    Ok((scheduler.source().clone(), rows(findings, only, began)))
}

fn rows(mut findings: Vec<Finding>, only: Option<&str>, began: Instant) -> Vec<Checked> {
    findings.retain(|finding| only.is_none_or(|name| name == finding.name));
    // One exploration decides them all.
    let took = began.elapsed() / findings.len().max(1) as u32;
    findings.into_iter().map(|finding| row(finding, took)).collect()
}

fn row(Finding { name, span, conclusion }: Finding, took: Duration) -> Checked {
    let undecided = |why| Findings::from(Obstacle::Undecided(why));
    let findings = match conclusion {
        Conclusion::Holds(statement) => {
            let kept =
                ObligationRecord { name: "types".into(), statement, result: Validity::Valid, method: "analysis" };
            Findings { claim: Some(Claim::EveryInput), obligations: vec![kept], ..Findings::default() }
        }
        Conclusion::Rejected(rejection) => {
            let (inputs, source_does, source_site) = (rejection.facts, rejection.complaint, rejection.span.into());
            let found = Counterexample { inputs, source_does, source_site, ..Counterexample::default() };
            Findings { counterexample: Some(found), ..Findings::default() }
        }
        Conclusion::Suspected(rejection) if rejection.facts.is_empty() => undecided(rejection.complaint),
        Conclusion::Suspected(rejection) => {
            undecided(format!("not accepted, but no run was found to show it: {rejection}"))
        }
        Conclusion::Unfinished => undecided("the budget of the analysis ran out".into()),
        Conclusion::HingesOn(event) => {
            undecided(format!("what can come before it hinges on {event}, which is not accepted"))
        }
    };
    Checked { name, site: span.into(), rechecked: findings.into(), took }
}
