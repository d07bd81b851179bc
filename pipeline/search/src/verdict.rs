//! Decides the obligations of a finished proof.

use lockstep_provers::embedded::Answer;
use lockstep_semantics::term::Terms;
use rustc_hash::FxHashMap;

use crate::findings::{Claim, Findings, ObligationRecord, Obstacle, Validity};
use crate::kernel::proof::Step;
use crate::kernel::{Kind, Obligation, Refusal, StepId};
use crate::search::{Inquiry, Judge};

/// Effort for a question whose answer only improves a verdict or its reason.
const SIDE_EFFORT: u64 = 10_000;

/// Obligations with one statement, such as those of an unrolled loop, are recorded as one.
pub struct Group {
    pub record: ObligationRecord,
    pub members: Vec<Obligation>,
}

pub struct Decision {
    pub findings: Findings,
    /// As many as the findings have obligations.
    pub groups: Vec<Group>,
}

pub struct Allowance<'v> {
    /// For one obligation.
    pub effort: u64,
    /// For one obligation, once another has failed.
    pub effort_after_failure: u64,
    /// Some run of the source is known to be defined.
    pub is_defined: bool,
    /// The statements of obligations that an outside prover found valid.
    pub vouched: &'v [String],
}

pub fn decide(judge: &mut Judge<'_>, steps: &[StepId], how: &Allowance<'_>) -> Result<Decision, Refusal> {
    let mut obligations = judge.kernel.conclude(steps)?;
    obligations.sort_by_key(|obligation| obligation.kind == Kind::Complete);
    let (mut groups, mut numbers) = (Vec::<Group>::new(), FxHashMap::<String, usize>::default());
    let (mut inquiry, mut obstacle, mut complete) = (None, None, true);
    for obligation in obligations {
        let is_optional = obligation.kind == Kind::Complete;
        let is_vouched = how.vouched.contains(&obligation.statement);
        let effort = match () {
            _ if is_vouched || is_optional && !complete => 0,
            _ if obstacle.is_some() => how.effort_after_failure,
            _ if is_optional => SIDE_EFFORT,
            _ => how.effort,
        };
        let inquiry = Inquiry::shared(&mut inquiry, &obligation.moment);
        inquiry.exact = !is_optional;
        let result = match judge.decide(inquiry, &obligation, effort) {
            Answer::Unsatisfiable => Validity::Valid,
            Answer::Satisfiable(_) => Validity::Invalid,
            Answer::Unknown => Validity::Open,
        };
        if is_optional && result != Validity::Valid {
            complete = false;
            continue;
        }
        if result != Validity::Valid && !is_vouched {
            obstacle.get_or_insert_with(|| match (&obligation.kind, result) {
                (Kind::Unsupported(what), _) => Obstacle::Unsupported(what.clone()),
                (_, Validity::Invalid) => Obstacle::Undecided(format!("no proof that {}", obligation.statement)),
                _ => Obstacle::Undecided(format!("the solver's budget ran out on whether {}", obligation.statement)),
            });
        }
        let number = *numbers.entry(obligation.statement.clone()).or_insert(groups.len());
        if number == groups.len() {
            let (name, statement) = (format!("{}.{}", obligation.topic, number + 1), obligation.statement.clone());
            let record = ObligationRecord { name, statement, result: Validity::Valid, method: "rewriting" };
            groups.push(Group { record, members: Vec::new() });
        }
        let group = &mut groups[number];
        if result != Validity::Valid && group.record.result != Validity::Invalid {
            group.record.result = result;
        }
        if result != Validity::Valid || judge.needed_solver(&obligation.moment, obligation.goal) {
            group.record.method = "sat";
        }
        group.members.push(obligation);
    }
    let (pair, used) = (judge.kernel.pair(), judge.kernel.globals().used.clone());
    obstacle = obstacle.or_else(|| pair.binding.why_unusable(used.iter().copied()));
    if obstacle.is_none() && !how.is_defined && !has_defined_run(judge, steps) {
        obstacle = Some(Obstacle::Undecided("the source is undefined on every input".into()));
    }
    let claim = match judge.kernel.bound() {
        _ if obstacle.is_some() => None,
        Some(bound) if !complete => Some(Claim::UpToIterations(bound)),
        _ => Some(Claim::EveryInput),
    };
    let leans_on = pair.binding.leans_on(used, &pair.compared);
    let obligations = groups.iter().map(|group| group.record.clone()).collect();

    Ok(Decision { findings: Findings { claim, obligations, obstacle, leans_on, ..Findings::default() }, groups })
}

/// If no defined run gets to an event, a return or the end of a round, the source has no meaning.
fn has_defined_run(judge: &mut Judge<'_>, steps: &[StepId]) -> bool {
    steps.iter().any(|&step| match judge.kernel.taken(step).step {
        Step::Event(cut) | Step::Return(cut) | Step::Truncate(cut) | Step::Repeat { from: cut, .. } => {
            let mut inquiry = Inquiry::new(&judge.kernel.cut(cut).moment());
            !judge.holds(&mut inquiry, Terms::FALSE, SIDE_EFFORT)
        }
        _ => false,
    })
}
