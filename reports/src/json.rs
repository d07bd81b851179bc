//! One JSON object a verdict.

use lockstep_store::{Counterexample, Judged, Outcome, Pairing, Role, Verdict};
use serde::Serialize;

use crate::Changed;

#[derive(Serialize)]
struct Row<'a> {
    source: &'a str,
    object: &'a str,
    function: &'a str,
    kind: Role,
    verdict: Verdict,
    own: Verdict,
    reason: &'a str,
    counterexample: &'a Option<Counterexample>,
    milliseconds: f64,
    cached: bool,
    configuration: &'a str,
    isa: &'a str,
    defined_in: &'a str,
    line: u32,
    size: u64,
    hash: &'a Option<String>,
}

/// The object, with a newline.
pub fn row(pairing: &Pairing, outcome: &Outcome) -> String {
    judged(pairing, &outcome.clone().into())
}

/// As [`row`], with what is known of the subject's own bytes.
pub fn judged(pairing: &Pairing, outcome: &Judged) -> String {
    let subject = &outcome.subject;
    let row = Row {
        source: &pairing.source,
        object: &pairing.object,
        function: &subject.name,
        kind: outcome.role(),
        verdict: outcome.verdict,
        own: outcome.own,
        reason: &outcome.reason,
        counterexample: &outcome.counterexample,
        milliseconds: outcome.microseconds as f64 / 1000.0,
        cached: outcome.cached,
        configuration: &pairing.configuration,
        isa: &subject.isa,
        defined_in: &subject.defined_in,
        line: subject.line,
        size: outcome.footprint.size,
        hash: &outcome.footprint.hash,
    };
    serde_json::to_string(&row).expect("a row holds only strings and numbers") + "\n"
}

/// One change between two runs, with a newline.
pub fn change(changed: &Changed) -> String {
    let (pairing, outcome) = changed.row;
    let row = serde_json::json!({
        "change": changed.heading(),
        "regression": changed.is_regression,
        "source": pairing.source,
        "object": pairing.object,
        "function": outcome.subject.name,
        "before": changed.before.map(|(_, outcome)| outcome.verdict),
        "after": changed.after.map(|(_, outcome)| outcome.verdict),
        "own_before": changed.own[0],
        "own_after": changed.own[1],
        "kind": changed.role,
        "reason": outcome.reason,
        "waiver": changed.waiver,
    });
    format!("{row}\n")
}
