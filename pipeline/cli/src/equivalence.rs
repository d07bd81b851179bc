//! `lockstep verify` for two CASM models.

use std::time::Instant;

use anyhow::{Context, Result, bail};
use lockstep_casm::verify::{Comparison, Conclusion, Limits, Obligation, compare};
use lockstep_casm::{Dialect, Program};
use lockstep_checker::{Claim, Counterexample, Findings, Formula, ObligationRecord, Obstacle, Rechecked, Validity};
use lockstep_semantics::ir::Site;
use lockstep_semantics::source::SourceText;

use crate::commands::casm::{self, DialectName};
use crate::verification::{Checked, Request};

/// The one thing that gets a verdict.
const SUBJECT: &str = "final_state";
const LATER_DIALECT: &str = "--dialect=2014";
const STEPS: &str = "--steps=";

#[derive(clap::Args)]
#[command(next_help_heading = "CASM")]
pub struct Flags {
    /// The language of the thesis, or that of the public programs
    #[arg(long, value_enum, default_value = "paper")]
    dialect: DialectName,
    /// Follow each model for this many steps
    #[arg(long, value_name = "N", default_value = "100")]
    steps: u64,
}

impl Flags {
    /// As they are stored, after the name of the second file.
    pub fn words(&self) -> Vec<String> {
        let dialect = (self.dialect == DialectName::Of2014).then(|| LATER_DIALECT.to_owned());
        dialect.into_iter().chain([format!("{STEPS}{}", self.steps)]).collect()
    }
}

fn load(path: &str, bytes: &[u8], dialect: Dialect) -> Result<Program> {
    Program::load(path, bytes, dialect).map_err(|error| {
        let mut diagnostic = *error.diagnostic;
        diagnostic.message.extend(error.valid_in.map(|dialect| format!(" ({})", casm::hint(dialect))));
        diagnostic.into()
    })
}

pub fn check(&Request { inputs, only, budget, evidence }: &Request<'_>) -> Result<(SourceText, Vec<Checked>)> {
    let [_, other, flags @ ..] = &inputs.flags[..] else {
        bail!("{}: a CASM model is verified against a second one", inputs.path);
    };
    let dialect = if flags.iter().any(|flag| flag == LATER_DIALECT) { Dialect::Of2014 } else { Dialect::Paper };
    let steps = flags.iter().find_map(|flag| flag.strip_prefix(STEPS)?.parse().ok()).context("no limit on steps")?;
    let (first, second) = (load(&inputs.path, &inputs.source, dialect)?, load(other, &inputs.object, dialect)?);
    let source = lockstep_syntax::decode(&inputs.path, &inputs.source)?;
    if only.is_some_and(|name| name != SUBJECT) {
        return Ok((source, Vec::new()));
    }
    let began = Instant::now();
    let limits = Limits { steps, deadline: began + budget.timeout, certificates: evidence.certificates };
    let Comparison { conclusion, terms, obligations, certificates } = compare([&first, &second], limits);
    let mut findings = Findings { obligations: obligations.iter().map(record).collect(), ..Findings::default() };
    match conclusion {
        Conclusion::Equal if certificates.iter().all(|certificate| certificate.accepted) => {
            findings.claim = Some(Claim::EveryInput);
        }
        Conclusion::Equal => findings.obstacle = Some(Obstacle::Error("a certificate was rejected".into())),
        Conclusion::Different(difference) => {
            let ([source_does, object_does], inputs) = (difference.outcomes, difference.inputs);
            findings.counterexample = Some(Counterexample { inputs, source_does, object_does, ..Default::default() });
        }
        Conclusion::Unsupported(what) => findings.obstacle = Some(Obstacle::Unsupported(what)),
        Conclusion::Undecided(why) => findings.obstacle = Some(Obstacle::Undecided(why)),
        Conclusion::Incomparable(why) => bail!("{} and {other}: {why}", inputs.path),
    }
    let formula = |Obligation { name, premises, goal, .. }| Formula { name, premises, goal };
    let formulas = obligations.into_iter().map(formula).collect();
    let rechecked = Rechecked { findings, terms, formulas, certificates };
    Ok((source, vec![Checked { name: SUBJECT.into(), site: Site::Nowhere, rechecked, took: began.elapsed() }]))
}

fn record(obligation: &Obligation) -> ObligationRecord {
    ObligationRecord {
        name: obligation.name.clone(),
        statement: obligation.statement.clone(),
        result: match obligation.is_valid {
            Some(true) => Validity::Valid,
            Some(false) => Validity::Invalid,
            None => Validity::Open,
        },
        method: if obligation.needed_solver { "sat" } else { "rewriting" },
    }
}
