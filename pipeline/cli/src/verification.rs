//! What `verify` checks in each language. A check is repeatable, so its stored inputs stand for its proof.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use lockstep_checker::{Budget, Evidence, Findings, Obstacle, Rechecked};
use lockstep_contracts::Specification;
use lockstep_semantics::ir::Site;
use lockstep_semantics::source::SourceText;
use lockstep_store::UnitInputs;

use crate::language::Language;
use crate::machine;

/// The first flag of a stored unit that is no pair of a source and its object.
pub const MARK: &str = "--verify";

pub struct Request<'a> {
    /// A second file stands in the place of the object.
    pub inputs: &'a UnitInputs,
    /// The one subject to check; `None` for all.
    pub only: Option<&'a str>,
    pub budget: Budget,
    pub evidence: &'a Evidence,
}

/// Something that gets a verdict.
pub struct Checked {
    pub name: String,
    pub site: Site,
    pub rechecked: Rechecked,
    pub took: Duration,
}

pub fn made(inputs: &UnitInputs) -> bool {
    inputs.flags.first().is_some_and(|flag| flag == MARK)
}

/// The text that the sites refer to, and what was found.
pub fn check(request: &Request<'_>) -> Result<(SourceText, Vec<Checked>)> {
    let path = &request.inputs.path;
    if crate::commands::casm::is_casm(path.as_ref()) {
        return crate::equivalence::check(request);
    }
    if crate::event_types::is_kernel(path) {
        return crate::event_types::check_kernel(request);
    }
    match Language::require(path)? {
        Language::Bossa => crate::event_types::check_policy(request),
        Language::Dec => triples(request),
        Language::C | Language::PreprocessedC => crate::mixed::check(request),
        _ => bail!("{path}: this language has no contracts; `lockstep validate` checks its objects"),
    }
}

/// Checks one subject of a stored unit again.
pub fn again(inputs: &UnitInputs, name: &str, budget: Budget, evidence: &Evidence) -> Rechecked {
    let failure = |cause| Findings::from(Obstacle::Error(cause)).into();
    match check(&Request { inputs, only: Some(name), budget, evidence }).map(|(_, mut checked)| checked.pop()) {
        Ok(Some(checked)) => checked.rechecked,
        Ok(None) => failure(format!("{} has nothing named `{name}`", inputs.path)),
        Err(cause) => failure(format!("{cause:#}")),
    }
}

fn triples(&Request { inputs, only, budget, evidence }: &Request<'_>) -> Result<(SourceText, Vec<Checked>)> {
    if !inputs.object.is_empty() {
        bail!("{}: triples are checked in the source alone; `lockstep validate` checks its objects", inputs.path);
    }
    let program = lockstep_dec::Program::parse(&inputs.path, &inputs.source)?;
    let (module, contracts) = program.contracts(machine::BUILT_IN_MODEL)?;
    let specification = Specification::new(&module, lockstep_arm::aapcs64(), &contracts);
    let mut checked = Vec::new();
    for contract in contracts.iter().filter(|contract| contract.measure.is_none()) {
        let (symbol, began) = (&module[contract.function], Instant::now());
        if module.function(contract.function).is_some_and(|function| function.definition.is_none()) {
            if only.is_none() {
                crate::console::complain(&format!("note: `{}` is imported, so its triple is assumed\n", symbol.name));
            }
        } else if only.is_none_or(|name| name == symbol.name) {
            let rechecked = specification.check(contract, budget, evidence);
            checked.push(Checked { name: symbol.name.clone(), site: symbol.site, rechecked, took: began.elapsed() });
        }
    }
    Ok((module.source, checked))
}
