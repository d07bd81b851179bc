//! A proof as a person would write it, and the facts behind it as relations.

use std::collections::BTreeMap;

use lockstep_semantics::ir::BlockId;
use lockstep_semantics::term::Term;

use crate::findings::{Claim, Findings, Obstacle, Relation};
use crate::proof::{Invariant, Location, Owner};
use crate::walk::{Head, Walk};

/// A loop's outline lists so many facts.
const SHOWN_FACTS: usize = 8;

pub fn of_loop(walk: &mut Walk<'_>, head: &Head, invariant: &Invariant<Term>) -> Vec<String> {
    let (pair, partner) = (walk.pair, head.entry.source.point.block);
    let (ours, theirs) = (pair.describe_block(Owner::Source, partner), pair.describe_block(head.owner, head.block));
    let factor = walk.alignment.factor(head.block.0).filter(|&factor| factor > 1);
    let factor = factor.map_or(String::new(), |factor| format!(", {factor} rounds to one"));
    let mut lines = vec![match head.owner {
        Owner::Object => format!("{ours} corresponds to {theirs}{factor}, where"),
        Owner::Source => format!("{ours} goes round while the object waits, where"),
    }];
    for (varying, (unknown, _)) in invariant.varying.iter().zip(walk.witnesses(head, invariant, &head.entry)) {
        let terms = &walk.cx.terms;
        lines
            .extend(varying.definition.map(|value| format!("  {} = {}", terms.show(unknown, 1), terms.show(value, 5))));
        lines.extend(
            (varying.location == Location::Memory && head.owner == Owner::Object)
                .then(|| "  memory is the same on both sides".to_string()),
        );
    }
    let terms = &walk.cx.terms;
    let cells = invariant.promoted.iter().enumerate();
    lines.extend(cells.map(|(index, &(address, size))| {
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

pub fn outline(walk: &Walk<'_>, loops: BTreeMap<String, Vec<String>>, findings: &Findings) -> Vec<String> {
    let pair = walk.pair;
    let slots = walk.slots.iter().map(|(&local, slot)| {
        format!("{} lives at sp{slot:+} of the entry", pair.source.body.locals[local as usize].name)
    });
    let mut lines: Vec<String> = slots.collect();
    lines.extend(
        pair.setup.summarised.iter().map(|name| format!("calls of {name} are compared, and its own verdict counts")),
    );
    lines.extend(
        (!pair.setup.second_choices.is_empty())
            .then(|| "the source evaluates right to left, or contracts, where C allows it".to_string()),
    );
    lines.extend(loops.into_values().flatten());
    let by_solver = findings.obligations.iter().filter(|record| record.method == "sat").count();
    match (&findings.claim, &findings.obstacle) {
        (Some(Claim::EveryInput), _) => {
            lines.extend(
                (walk.bound.is_some() && pair.has_loops()).then(|| "every loop is unrolled completely".to_string()),
            );
            lines.push(format!(
                "{} obligations hold by rewriting and {by_solver} by SAT",
                findings.obligations.len() - by_solver
            ));
        }
        (_, Some(Obstacle::Undecided(why))) => lines.push(format!("the proof stops here: {why}")),
        _ => {}
    }
    lines
}

/// Side 0 is the source and side 1 the object.
pub fn flow_facts(walk: &Walk<'_>) -> Vec<Relation> {
    let pair = walk.pair;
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
    let mut relations = vec![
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
            rows: walk.slots.iter().map(|(&local, &slot)| vec![local.into(), slot]).collect(),
        },
    ];
    relations.retain(|relation| !relation.rows.is_empty());
    relations
}
