//! Decides the obligations of a finished walk.

use lockstep_provers::embedded::Answer;
use lockstep_semantics::term::Terms;
use rustc_hash::FxHashMap;

use crate::findings::{Claim, Findings, ObligationRecord, Obstacle, Validity};
use crate::walk::{Kind, Walk};

/// Effort for a question whose answer only improves a verdict or its reason.
const SIDE_EFFORT: u64 = 10_000;

/// Obligations with one statement, such as those of an unrolled loop, are recorded as one.
pub struct Group {
    pub record: ObligationRecord,
    pub members: Vec<usize>,
}

pub struct Decision {
    pub findings: Findings,
    /// As many as the findings have obligations.
    pub groups: Vec<Group>,
    /// The first obligation that is not valid.
    pub failed: Option<usize>,
}

/// `on_failure` sees each obligation that is not valid, with whether it is known to fail, and says whether to go on.
pub fn decide(
    walk: &mut Walk<'_>,
    known_defined: bool,
    mut on_failure: impl FnMut(&mut Walk<'_>, usize, bool) -> bool,
) -> Decision {
    let (mut groups, mut numbers) = (Vec::<Group>::new(), FxHashMap::<String, usize>::default());
    let (mut inquiry, mut failed, mut obstacle, mut complete, mut going) = (None, None, None, true, true);
    let mut order: Vec<usize> = (0..walk.obligations.len()).collect();
    order.sort_by_key(|&index| walk.obligations[index].kind == Kind::Complete);
    for index in order {
        let (obligation, calls) = (walk.obligations[index].clone(), walk.solver.sat_calls);
        let optional = obligation.kind == Kind::Complete && walk.bound.is_some();
        let effort = if optional { SIDE_EFFORT } else { walk.solver.effort_left };
        let vouched = walk.vouched.contains(&obligation.statement);
        let answer = if going && !vouched && (complete || !optional) {
            walk.decide(index, &mut inquiry, effort)
        } else {
            Answer::Unknown
        };
        let result = match answer {
            Answer::Unsatisfiable => Validity::Valid,
            Answer::Satisfiable(_) => Validity::Invalid,
            Answer::Unknown => Validity::Open,
        };
        if optional && result != Validity::Valid {
            complete = false;
            continue;
        }
        if result != Validity::Valid && going && !vouched {
            let reason = match (obligation.kind, result) {
                (Kind::Unsupported(what), _) => Obstacle::Unsupported(what),
                (_, Validity::Invalid) => Obstacle::Undecided(format!("no proof that {}", obligation.statement)),
                _ => Obstacle::Undecided(format!("the solver's budget ran out on whether {}", obligation.statement)),
            };
            going = matches!(reason, Obstacle::Unsupported(_)) || on_failure(walk, index, result == Validity::Invalid);
            if obstacle.is_none()
                || matches!(reason, Obstacle::Unsupported(_)) && !matches!(obstacle, Some(Obstacle::Unsupported(_)))
            {
                obstacle = Some(reason);
            }
            failed = failed.or(Some(index));
        }
        let number = *numbers.entry(obligation.statement.clone()).or_insert(groups.len());
        if number == groups.len() {
            let name = format!("{}.{}", obligation.topic, number + 1);
            let record = ObligationRecord {
                name,
                statement: obligation.statement,
                result: Validity::Valid,
                method: "rewriting",
            };
            groups.push(Group { record, members: Vec::new() });
        }
        let group = &mut groups[number];
        group.members.push(index);
        if result != Validity::Valid && group.record.result != Validity::Invalid {
            group.record.result = result;
        }
        if walk.solver.sat_calls > calls || walk.needed_solver(index) {
            group.record.method = "sat";
        }
    }
    let binding = walk.pair.binding;
    obstacle = obstacle.or_else(|| binding.why_unusable(walk.cx.addresses.used.iter().copied()));
    if obstacle.is_none() && !known_defined && !has_defined_run(walk) {
        obstacle = Some(Obstacle::Undecided("the source is undefined on every input".into()));
    }
    let claim = match walk.bound {
        _ if obstacle.is_some() => None,
        Some(bound) if !complete => Some(Claim::UpToIterations(bound)),
        _ => Some(Claim::EveryInput),
    };
    let mut summarised = walk.pair.setup.summarised.clone();
    summarised.extend(walk.pair.recursive_calls.iter().cloned());
    let leans_on = binding.leans_on(walk.cx.addresses.used.iter().copied(), &summarised);
    let obligations = groups.iter().map(|group| group.record.clone()).collect();
    let inlined = binding.local_functions_in(&walk.pair.object.body);
    let findings = Findings { claim, obligations, obstacle, leans_on, inlined, ..Findings::default() };
    Decision { findings, groups, failed }
}

fn has_defined_run(walk: &mut Walk<'_>) -> bool {
    walk.ends.clone().iter().any(|moment| {
        let mut inquiry = walk.inquire(moment);
        !matches!(walk.can_hold(&mut inquiry, Terms::TRUE, SIDE_EFFORT), Answer::Unsatisfiable)
    })
}
