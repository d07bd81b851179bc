//! From the findings of a unit to its verdicts, through the `certify` rules.

use std::collections::HashMap;

use lockstep_rules::certify::{Answers, Evidence, Extent, Reach, Ruling, Rulings, certify_with_reach};
use lockstep_store::{Claim, Finding, Judged, Obligation, Obstacle, Outcome, Validity, Verdict};

use crate::unit::Item;

/// A subject with what checking it found.
#[derive(Clone)]
pub struct Examined {
    pub subject: Item,
    /// An obstacle alone where no check finished.
    pub finding: Result<Finding, Obstacle>,
    /// The local functions whose code the proof goes through.
    pub inlined: Vec<String>,
    pub cached: bool,
}

impl Examined {
    fn obstacle(&self) -> Option<&Obstacle> {
        self.finding.as_ref().map_or_else(Some, |finding| finding.obstacle.as_ref())
    }
}

fn says(obligation: &Obligation, result: Validity) -> Option<&str> {
    let outside = || obligation.opinions.iter().find(|opinion| opinion.result == result);
    (obligation.result == result).then_some("Lockstep").or_else(|| outside().map(|opinion| opinion.prover.as_str()))
}

fn evidence(examined: &Examined, positions: &HashMap<&str, usize>) -> Evidence {
    let unsupported = matches!(examined.obstacle(), Some(Obstacle::Unsupported(_)));
    let faulty = matches!(examined.obstacle(), Some(Obstacle::Error(_)));
    let Ok(finding) = &examined.finding else { return Evidence { unsupported, faulty, ..Evidence::default() } };
    let answers = |obligation| Answers {
        valid: says(obligation, Validity::Valid).is_some(),
        invalid: says(obligation, Validity::Invalid).is_some(),
    };
    Evidence {
        claim: finding.claim.map(|claim| if claim == Claim::EveryInput { Extent::EveryInput } else { Extent::Bounded }),
        obligations: finding.obligations.iter().map(answers).collect(),
        has_counterexample: finding.counterexample.is_some(),
        unsupported,
        faulty,
        leans_on: numbered(&finding.leans_on, positions),
    }
}

/// What was not checked has a position outside the unit.
fn numbered(names: &[String], positions: &HashMap<&str, usize>) -> Vec<usize> {
    names.iter().map(|name| positions.get(name.as_str()).copied().unwrap_or(usize::MAX)).collect()
}

fn reach(examined: &Examined, positions: &HashMap<&str, usize>) -> Reach {
    let mut reach = Reach::default();
    reach.callers = examined.subject.footprint.callers.as_ref().map(|callers| numbered(callers, positions));
    reach.inlines = numbered(&examined.inlined, positions);
    reach
}

fn verdict(ruling: Ruling) -> Verdict {
    match ruling {
        Ruling::Disputed(_) | Ruling::Contradictory | Ruling::Faulty => Verdict::Error,
        Ruling::Refuted => Verdict::Refuted,
        Ruling::Unsupported => Verdict::Unsupported,
        Ruling::Open(_) | Ruling::Unclaimed | Ruling::LeansOnDoubted(_) => Verdict::Unknown,
        Ruling::Bounded | Ruling::LeansOnBounded(_) => Verdict::Bounded,
        Ruling::Proved => Verdict::Proved,
    }
}

fn reason(position: usize, unit: &[Examined], rulings: &[Rulings]) -> String {
    let Rulings { whole, covered_by, .. } = &rulings[position];
    if !covered_by.is_empty() {
        let names: Vec<_> = covered_by.iter().map(|&caller| unit[caller].subject.name.as_str()).collect();
        let covered = format!("all calls of it are proved through its code, in {}", names.join(", "));
        return match *whole {
            Ruling::LeansOnDoubted(caller) | Ruling::LeansOnBounded(caller) => {
                format!("{covered}; {} is {}", unit[caller].subject.name, verdict(rulings[caller].whole))
            }
            _ => covered,
        };
    }
    let obstacle = unit[position].obstacle().map(|obstacle| match obstacle {
        Obstacle::Unsupported(why) | Obstacle::Undecided(why) | Obstacle::Error(why) => why.clone(),
    });
    let Ok(finding) = &unit[position].finding else { return obstacle.unwrap_or_default() };
    match (*whole, &finding.counterexample, finding.claim) {
        (Ruling::Disputed(index), ..) => {
            let obligation = &finding.obligations[index];
            let [valid, invalid] =
                [Validity::Valid, Validity::Invalid].map(|result| says(obligation, result).unwrap_or(""));
            format!("PROVERS DISAGREE: {valid} finds `{}` valid and {invalid} finds it invalid", obligation.name)
        }
        (Ruling::Contradictory, ..) => "a fault inside Lockstep: it found both a proof and a counterexample".into(),
        (Ruling::Refuted, Some(found), _) if found.object.is_empty() => format!("source {}", found.source),
        (Ruling::Refuted, Some(found), _) => format!("source {}, object {}", found.source, found.object),
        (Ruling::Open(index), ..) => {
            let open = &finding.obligations[index];
            obstacle.unwrap_or_else(|| format!("could not show `{}`: {}", open.name, open.statement))
        }
        (Ruling::LeansOnDoubted(other) | Ruling::LeansOnBounded(other), ..) => match unit.get(other) {
            Some(callee) => format!("leans on {}, which is {}", callee.subject.name, verdict(rulings[other].whole)),
            None => "leans on something that was not checked".into(),
        },
        (Ruling::Bounded, _, Some(Claim::UpToIterations(bound))) => {
            let beyond = obstacle.map(|why| format!("; {why}")).unwrap_or_default();
            format!("no difference within {}{beyond}", lockstep_reports::counted(bound.into(), "iteration"))
        }
        (Ruling::Proved, ..) => {
            format!("{} valid", lockstep_reports::counted(finding.obligations.len() as u64, "obligation"))
        }
        _ => obstacle.unwrap_or_else(|| "no proof was found".into()),
    }
}

/// One outcome for each element, in order.
pub fn decide(unit: &[Examined]) -> Vec<Judged> {
    let positions =
        unit.iter().enumerate().map(|(position, examined)| (examined.subject.name.as_str(), position)).collect();
    let evidence: Vec<_> = unit.iter().map(|examined| evidence(examined, &positions)).collect();
    let reach: Vec<_> = unit.iter().map(|examined| reach(examined, &positions)).collect();
    let rulings = certify_with_reach(&evidence, &reach);
    let outcome = |(position, examined): (usize, &Examined)| {
        let finding = examined.finding.as_ref().ok();
        let Item { subject, footprint } = examined.subject.clone();
        let outcome = Outcome {
            subject,
            verdict: verdict(rulings[position].whole),
            reason: reason(position, unit, &rulings),
            counterexample: finding.and_then(|finding| finding.counterexample.clone()),
            microseconds: finding.map_or(0, |finding| finding.microseconds),
            cached: examined.cached,
            finding: finding.map(|finding| finding.token),
        };
        Judged::new(outcome, verdict(rulings[position].own), footprint)
    };
    unit.iter().enumerate().map(outcome).collect()
}
