//! Asking outside provers about obligations.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use lockstep_checker::Rechecked;
use lockstep_provers::export::{Problem, encode};
use lockstep_provers::outside::{Prover, Reply, read_reply};
use lockstep_store::{Obligation, Opinion, Validity};
use serde::{Deserialize, Serialize};

use crate::console;
use crate::input::{Tool, shown, split_arguments};

/// The provers of a command, with their limits for one obligation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Panel {
    /// Names or templates.
    commands: Vec<String>,
    time: Duration,
    megabytes: u64,
}

pub fn problem<'a>(rechecked: &'a Rechecked, name: &str) -> Option<Problem<'a>> {
    let obligation = rechecked.formulas.iter().find(|obligation| obligation.name == name)?;
    Some(Problem { terms: &rechecked.terms, premises: &obligation.premises, goal: obligation.goal })
}

fn prover(command: &str) -> Result<Prover> {
    let words = split_arguments(command)?;
    if words.is_empty() {
        bail!("--prover needs a name or a command");
    }
    Ok(Prover::new(words))
}

impl Panel {
    pub fn new(commands: &[String], time: Duration, megabytes: u64) -> Result<Self> {
        for command in commands {
            let prover = prover(command)?;
            if !Tool::exists(prover.program()) {
                bail!("--prover: there is no program `{}` on PATH", prover.program());
            }
        }
        Ok(Self { commands: commands.to_vec(), time, megabytes })
    }

    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    /// The longest that [`Panel::consult`] takes, apart from encoding.
    pub fn patience(&self) -> Duration {
        self.time * self.commands.len() as u32
    }

    /// Adds each prover's opinion to the obligation, in place of an earlier one unless that was decisive.
    pub fn consult(&self, rechecked: &Rechecked, obligation: &mut Obligation) -> Result<Vec<Opinion>> {
        let Some(problem) = problem(rechecked, &obligation.name) else { return Ok(Vec::new()) };
        let mut opinions = Vec::new();
        for command in &self.commands {
            let began = Instant::now();
            let result = self.ask(&prover(command)?, problem)?;
            let opinion = Opinion { prover: command.clone(), result, microseconds: began.elapsed().as_micros() as u64 };
            obligation
                .opinions
                .retain(|earlier| earlier.prover != *command || ![Validity::Open, result].contains(&earlier.result));
            obligation.opinions.push(opinion.clone());
            opinions.push(opinion);
        }
        Ok(opinions)
    }

    fn ask(&self, prover: &Prover, problem: Problem) -> Result<Validity> {
        let Ok(encoded) = encode(problem, prover.format, &[]) else { return Ok(Validity::Open) };
        let file = tempfile::Builder::new()
            .prefix("lockstep-")
            .suffix(&format!(".{}", prover.format.extension()))
            .tempfile()?;
        std::fs::write(&file, &encoded.text)?;
        let mut command = Command::new(prover.program());
        command.args(prover.arguments(&shown(file.path()), self.time.as_secs_f64().ceil() as u64));
        let output = Tool(command).run(self.time, Some(self.megabytes))?;
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        Ok(match read_reply(&text) {
            Reply::Valid => Validity::Valid,
            Reply::Model if encoded.uninterpreted.is_empty() => Validity::Invalid,
            Reply::Unintelligible if output.status.is_some() => {
                let said = lockstep_reports::terminal::printable(text.lines().next().unwrap_or("nothing"));
                console::complain(&format!("warning: {} gave no answer; it said: {said}\n", prover.program()));
                Validity::Open
            }
            _ => Validity::Open,
        })
    }
}
