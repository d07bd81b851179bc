//! A proof as a person would write it, how far a failed one got, and the facts behind either as relations.

use std::collections::BTreeSet;

use lockstep_semantics::ir::{BlockId, Point, Site};
use lockstep_semantics::term::Term;

use super::attempt::{Attempt, Failure};
use super::explorer::{Explorer, Stuck};
use crate::findings::{Claim, Findings, Obstacle, Relation};
use crate::kernel::proof::{CutId, Invariant, Location, Owner, Step};
use crate::kernel::{Kernel, Kind, Run, StepId};

/// A loop's outline lists so many facts.
const SHOWN_FACTS: usize = 8;

/// What the valid steps of a proof pass through, and where the first other one lies.
pub struct Reach {
    segments: usize,
    instructions: usize,
    all_instructions: usize,
    /// In the words of the outline.
    open: Option<String>,
    next: &'static str,
}

/// The sites of the instructions that a run passes.
pub fn sites(kernel: &Kernel<'_>, run: &Run) -> Vec<Site> {
    let (body, start) = (&kernel.pair().program(run.owner()).body, kernel.cut(run.from()).state(run.owner()).point);
    let mut sites = Vec::new();
    for from in run.entered().iter().map(|&block| Point::start_of(block)).chain([start]) {
        let mut exits = run.exits().iter().map(|exit| exit.state.point);
        let end = exits.find(|exit| {
            exit.block == from.block && (exit.index > from.index || exit.index == from.index && run.exits().len() == 1)
        });
        let last = end.map_or(body[from.block].insts.len(), |end| end.index);
        sites.extend((from.index..=last).map(|index| body.site(Point { index, ..from })));
    }
    sites.retain(|site| *site != Site::Nowhere);
    sites
}

impl Reach {
    pub fn of(attempt: &Attempt<'_>, failure: Option<&Failure>) -> Self {
        let (kernel, pair) = (&attempt.explorer.judge.kernel, attempt.explorer.pair);
        let offset = |site: Site| if let Site::Code { region, offset } = site { Some((region, offset)) } else { None };
        let blocks = pair.object.body.blocks.iter();
        let all: BTreeSet<_> =
            blocks.flat_map(|it| it.insts.iter().map(|inst| inst.1).chain([it.site])).filter_map(offset).collect();
        let (mut passed, mut segments) = (BTreeSet::new(), 0);
        for taken in attempt.valid_steps().iter().map(|&step| kernel.taken(step)) {
            segments += usize::from(!taken.runs.is_empty());
            let runs = taken.runs.iter().filter(|run| run.owner() == Owner::Object);
            passed.extend(runs.flat_map(|run| sites(kernel, run)).filter_map(offset));
        }
        let (open, next) = match failure {
            None => (None, ""),
            Some(Failure::Obligation { step, is_invalid, .. }) => (
                Some(describe_segment(&attempt.explorer, *step)),
                if *is_invalid {
                    "the sides were not related here, and no input shows a difference; review these lines, or split the function"
                } else {
                    "the budget ran out here; try a longer --timeout, or --prover z3"
                },
            ),
            Some(Failure::Stuck(Stuck::OutOfBudget)) => (None, "the budget ran out; try a longer --timeout"),
            Some(Failure::Stuck(_)) => {
                (None, "no invariant was found; review the loop, or move it into a function of its own")
            }
        };
        Self { segments, instructions: passed.len(), all_instructions: all.len(), open, next }
    }

    pub fn share(&self) -> f64 {
        self.instructions as f64 / self.all_instructions.max(1) as f64
    }
}

/// The lines and addresses of the last runs up to a step.
fn describe_segment(explorer: &Explorer<'_>, step: StepId) -> String {
    let (kernel, pair) = (&explorer.judge.kernel, explorer.pair);
    let spans = [Owner::Source, Owner::Object].map(|owner| {
        let mut taken = kernel.taken(step);
        let end = pair.program(owner).body.site(kernel.cut(taken.step.inputs()[0]).state(owner).point);
        let mut passed = loop {
            if let Some(run) = taken.runs.iter().find(|run| run.owner() == owner) {
                break sites(kernel, run);
            }
            let makes = |earlier: &std::rc::Rc<crate::kernel::Taken>| earlier.outputs.contains(&taken.step.inputs()[0]);
            match explorer.steps.iter().rev().map(|&id| kernel.taken(id)).find(makes) {
                Some(earlier) => taken = earlier,
                None => break Vec::new(),
            }
        };
        passed.push(end);
        pair.describe_span(&passed)
    });
    format!("{} against {}", spans[0], spans[1])
}

pub fn obstacle(explorer: &Explorer<'_>, failure: &Failure) -> Obstacle {
    Obstacle::Undecided(match failure {
        Failure::Obligation { obligation, is_invalid, .. } => match &obligation.kind {
            Kind::Unsupported(what) => return Obstacle::Unsupported(what.clone()),
            _ if *is_invalid => format!("no proof that {}", obligation.statement),
            _ => format!("the solver's budget ran out on whether {}", obligation.statement),
        },
        Failure::Stuck(Stuck::OutOfBudget) => "the budget ran out in the search for a proof".into(),
        Failure::Stuck(Stuck::Refused(why)) => format!("the proof is rejected: {why}"),
        &Failure::Stuck(Stuck::Unsettled(cut)) => {
            let place = explorer.pair.describe_block(Owner::Source, explorer.cut(cut).source.point.block);
            format!("no invariant for the loop at {place}")
        }
    })
}

fn of_loop(kernel: &mut Kernel<'_>, entry: CutId, invariant: &Invariant<Term>) -> Vec<String> {
    let (pair, cut) = (kernel.pair(), kernel.cut(entry));
    let [ours, theirs] = [Owner::Source, Owner::Object].map(|it| pair.describe_block(it, cut.state(it).point.block));
    let is_alone = invariant
        .varying
        .iter()
        .all(|it| it.location.owner() != Some(Owner::Object) && it.location != Location::Memory)
        && !pair.object.loops.is_head(cut.object.point.block);
    let mut lines = vec![match is_alone {
        false => format!("{ours} corresponds to {theirs}, where"),
        true => format!("{ours} goes round while the object waits, where"),
    }];
    for (varying, (unknown, _)) in
        invariant.varying.iter().zip(kernel.witnesses(entry, invariant, &cut).unwrap_or_default())
    {
        let terms = kernel.arena();
        lines
            .extend(varying.definition.map(|value| format!("  {} = {}", terms.show(unknown, 1), terms.show(value, 5))));
        lines.extend((varying.location == Location::Memory).then(|| "  memory is the same on both sides".to_string()));
    }
    let terms = kernel.arena();
    lines.extend(invariant.promoted.iter().enumerate().map(|(index, &(address, size))| {
        format!(
            "  cell{index} is the source's {size} bytes at {}, which the object holds elsewhere",
            terms.show(address, 4)
        )
    }));
    lines.extend(invariant.facts.iter().take(SHOWN_FACTS).map(|&fact| format!("  {}", terms.show(fact, 4))));
    lines.extend(
        invariant.facts.len().checked_sub(SHOWN_FACTS + 1).map(|more| format!("  and {} more facts", more + 1)),
    );
    lines
}

pub fn outline(explorer: &mut Explorer<'_>, findings: &Findings, reach: &Reach) -> Vec<String> {
    let (pair, kernel) = (explorer.pair, &mut explorer.judge.kernel);
    let mut lines = Vec::new();
    if findings.claim.is_none() {
        lines.push(format!(
            "proved   {} segments, {} of {} instructions",
            reach.segments, reach.instructions, reach.all_instructions
        ));
        lines.extend(reach.open.as_ref().map(|open| format!("open     {open}")));
        lines.extend((!reach.next.is_empty()).then(|| format!("next     {}", reach.next)));
    }
    for (&local, slot) in kernel.slots() {
        lines.push(format!("{} lives at sp{slot:+} of the entry", pair.source.body.locals[local as usize].name));
    }
    lines.extend(pair.compared.iter().map(|name| format!("calls of {name} are compared, and its own verdict counts")));
    if !pair.setup.second_choices.is_empty() {
        lines.push("the source evaluates right to left, or contracts, where C allows it".into());
    }
    let mut has_heads = false;
    for taken in explorer.steps.iter().map(|&step| kernel.taken(step)).collect::<Vec<_>>() {
        if let Step::Head { from, invariant } = &taken.step {
            has_heads = true;
            lines.extend(of_loop(kernel, *from, invariant));
        }
    }
    if findings.claim == Some(Claim::EveryInput) {
        lines.extend((pair.has_loops() && !has_heads).then(|| "every loop is unrolled completely".to_string()));
        let by_solver = findings.obligations.iter().filter(|record| record.method == "sat").count();
        lines.push(format!(
            "{} obligations hold by rewriting and {by_solver} by SAT",
            findings.obligations.len() - by_solver
        ));
    }
    lines
}

/// Side 0 is the source and side 1 the object.
pub fn facts(explorer: &Explorer<'_>) -> Vec<Relation> {
    let (pair, kernel) = (explorer.pair, &explorer.judge.kernel);
    let both = |rows: fn(&lockstep_rules::flow::Flow) -> &Vec<(u32, u32)>| -> Vec<Vec<i64>> {
        pair.flow
            .iter()
            .zip(0..)
            .flat_map(|(flow, side)| rows(flow).iter().map(move |&(a, b)| vec![side, a.into(), b.into()]))
            .collect()
    };
    let live = [&pair.source, &pair.object].into_iter().zip(0..).flat_map(|(program, side)| {
        let at = move |head: BlockId| {
            program.liveness.at_start(head).iter().map(move |var| vec![side, head.0.into(), var.0.into()])
        };
        program.loops.heads().into_iter().flat_map(at)
    });
    let mut corresponds = Vec::new();
    for taken in explorer.steps.iter().map(|&step| kernel.taken(step)) {
        if let Step::Head { from, .. } = taken.step {
            corresponds
                .push(vec![kernel.cut(from).object.point.block.0.into(), kernel.cut(from).source.point.block.0.into()]);
        }
    }
    let in_step = explorer.tactics.alignment.in_step.iter().map(|&(head, block)| vec![head.into(), block.into()]);
    let mut relations = vec![
        Relation { name: "align.in_step", columns: &["object_head", "source_block"], rows: in_step.collect() },
        Relation { name: "align.corresponds", columns: &["object_head", "source_block"], rows: corresponds },
        Relation {
            name: "align.related",
            columns: &["object_head", "object_place", "source_place", "scale", "relative"],
            rows: explorer.related.values().flatten().cloned().collect(),
        },
        Relation { name: "flow.edge", columns: &["side", "from_block", "to_block"], rows: both(|flow| &flow.edges) },
        Relation {
            name: "flow.back_edge",
            columns: &["side", "from_block", "head"],
            rows: both(|flow| &flow.back_edges),
        },
        Relation { name: "flow.in_loop", columns: &["side", "head", "block"], rows: both(|flow| &flow.in_loop) },
        Relation { name: "flow.nested", columns: &["side", "outer", "inner"], rows: both(|flow| &flow.nested) },
        Relation { name: "flow.live_at_head", columns: &["side", "head", "variable"], rows: live.collect() },
        Relation {
            name: "flow.slot",
            columns: &["local", "offset"],
            rows: kernel.slots().iter().map(|(&local, &slot)| vec![local.into(), slot]).collect(),
        },
    ];
    relations.retain(|relation| !relation.rows.is_empty());
    relations
}
