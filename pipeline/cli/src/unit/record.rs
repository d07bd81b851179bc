//! The checker's findings as the store's records, with sites turned into lines and instructions.

use std::time::Duration;

use lockstep_checker as checker;
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::ir::Site;
use lockstep_semantics::source::SourceText;
use lockstep_store::{
    Binding, Claim, Counterexample, Detail, Excerpt, Finding, Key, Obligation, Obstacle, Relation, Side, Trace,
    Validity,
};

use super::Loaded;

pub fn validity(result: checker::Validity) -> Validity {
    match result {
        checker::Validity::Valid => Validity::Valid,
        checker::Validity::Invalid => Validity::Invalid,
        checker::Validity::Open => Validity::Open,
    }
}

/// Leaves out what only an object can explain: the traces and the instruction of a counterexample.
pub fn record(source: &SourceText, findings: checker::Findings, took: Duration) -> (Finding, Detail) {
    let witness =
        findings.counterexample.as_ref().and_then(|found| serde_json::to_string(found.witness.as_ref()?).ok());
    let obligation = |record: checker::ObligationRecord| Obligation {
        name: record.name,
        statement: record.statement,
        result: validity(record.result),
        method: record.method.to_owned(),
        opinions: Vec::new(),
    };
    let finding = Finding {
        token: Key::unique(),
        microseconds: took.as_micros() as u64,
        claim: findings.claim.map(|claim| match claim {
            checker::Claim::EveryInput => Claim::EveryInput,
            checker::Claim::UpToIterations(bound) => Claim::UpToIterations(bound),
        }),
        obstacle: findings.obstacle.map(|obstacle| match obstacle {
            checker::Obstacle::Unsupported(why) => Obstacle::Unsupported(why),
            checker::Obstacle::Undecided(why) => Obstacle::Undecided(why),
            checker::Obstacle::Error(why) => Obstacle::Error(why),
        }),
        counterexample: findings.counterexample.map(|found| counterexample(source, found)),
        leans_on: findings.leans_on,
        obligations: findings.obligations.into_iter().map(obligation).collect(),
    };
    let relation = |relation: checker::Relation| Relation {
        name: relation.name.to_owned(),
        columns: relation.columns.iter().map(|&column| column.to_owned()).collect(),
        rows: relation.rows,
    };
    let detail = Detail {
        stages: findings.stages.into_iter().map(|(stage, time)| (stage.to_owned(), time)).collect(),
        outline: findings.outline,
        proof: findings.proof,
        witness,
        traces: Vec::new(),
        facts: findings.facts.into_iter().map(relation).collect(),
    };
    (finding, detail)
}

fn counterexample(source: &SourceText, found: checker::Counterexample) -> Counterexample {
    Counterexample {
        inputs: found.inputs.into_iter().map(|(name, value)| Binding { name, value }).collect(),
        source: found.source_does,
        object: found.object_does,
        source_site: excerpt(source, found.source_site),
        instruction: None,
    }
}

fn excerpt(source: &SourceText, site: Site) -> Option<Excerpt> {
    let Site::Source { start, end } = site else { return None };
    let position = source.locate(start);
    let text = position.line_text;
    let column = (position.column as usize).min(text.len());
    let end = (column + end.saturating_sub(start) as usize).min(text.len());
    Some(Excerpt { file: position.file.to_owned(), line: position.line, text: text.to_owned(), start: column, end })
}

impl Loaded {
    pub fn record(&self, mut findings: checker::Findings, took: Duration) -> (Finding, Detail) {
        let (traces, site) =
            (std::mem::take(&mut findings.traces), findings.counterexample.as_ref().map(|found| found.object_site));
        let (mut finding, mut detail) = record(&self.module.source, findings, took);
        if let (Some(found), Some(site @ Site::Code { .. })) = (&mut finding.counterexample, site) {
            found.instruction = Some(self.place(site, true));
        }
        detail.traces = traces.into_iter().map(|trace| self.trace(trace, site.is_some())).collect();
        (finding, detail)
    }

    /// `line 7`, in a header `util.h:7`, or `0x04` and with `disassembled` the instruction there.
    pub(super) fn place(&self, site: Site, disassembled: bool) -> String {
        match site {
            Site::Nowhere => String::new(),
            Site::Source { start, .. } => {
                let source = &self.module.source;
                let (file, line) = self.lines.place(source, start);
                let is_main = file == source.path || source.markers.first().is_some_and(|first| first.file == file);
                if is_main {
                    format!("line {line}")
                } else {
                    format!("{}:{line}", file.rsplit('/').next().unwrap_or(file))
                }
            }
            Site::Code { region, offset } => {
                let address = self.object.image()[region].address.unwrap_or(0).wrapping_add(offset.into());
                match disassembled {
                    true => format!("{address:#04x}  {}", self.object.text_at(site)),
                    false => format!("{address:#04x}"),
                }
            }
        }
    }

    fn trace(&self, trace: checker::Trace, disassembled: bool) -> Trace {
        let step = |step: &checker::TraceStep| (self.place(step.site, disassembled), step.text.clone());
        Trace {
            input: trace.input,
            side: if trace.side == checker::Side::Source { Side::Source } else { Side::Object },
            steps: trace.steps.iter().map(step).collect(),
        }
    }
}
