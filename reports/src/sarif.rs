//! SARIF 2.1.0: a result for each function that is not proved.

use std::path::Path;

use lockstep_store::{Key, Verdict};
use serde_json::{Value, json};

use crate::terminal::{self, Style};
use crate::{Dossier, Line, Report, rows};

const RULES: [(Verdict, &str, &str); 5] = [
    (Verdict::Refuted, "error", "The object code behaves differently from its source."),
    (Verdict::Error, "error", "The input is bad, or Lockstep failed."),
    (Verdict::Unknown, "warning", "Neither a proof nor a counterexample was found."),
    (Verdict::Unsupported, "warning", "A construct or an instruction is not modelled."),
    (Verdict::Bounded, "note", "There is no difference within a number of loop iterations."),
];

/// GitHub rejects a run with more results, and a file of over 10 MB once compressed.
const MOST_RESULTS: usize = 25_000;
const LONGEST_MESSAGE: usize = 1000;

/// Relative to `root` where it lies within it, which is what code hosts expect.
fn uri(path: &str, root: &Path) -> String {
    let path = Path::new(path).strip_prefix(root).or(Path::new(path).strip_prefix(".")).unwrap_or(Path::new(path));
    let mut uri = String::from(if path.has_root() { "file://" } else { "" });
    for &byte in path.as_os_str().as_encoded_bytes() {
        match byte {
            _ if byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) => uri.push(byte.into()),
            _ => uri += &format!("%{byte:02X}"),
        }
    }
    uri
}

/// In a message, braces would be placeholders and `[…](…)` a link.
fn message(text: &str) -> String {
    let text = &text[..text.floor_char_boundary(LONGEST_MESSAGE)];
    text.trim_end().replace('{', "{{").replace('}', "}}").replace("](", "] (")
}

fn result(report: &Dossier, row @ (pairing, outcome): Line, root: &Path) -> Option<Value> {
    let rule = RULES.iter().position(|rule| rule.0 == outcome.verdict)?;
    let subject = &outcome.subject;
    let site = outcome.counterexample.as_ref().and_then(|found| found.source_site.as_ref());
    let (file, line) = site.map_or((&subject.defined_in, subject.line), |site| (&site.file, site.line));
    let file = [file, &pairing.source, &pairing.object].into_iter().find(|name| !name.is_empty())?;
    let mut location = json!({ "physicalLocation": { "artifactLocation": { "uri": uri(file, root) } } });
    if line > 0 {
        location["physicalLocation"]["region"] = json!({ "startLine": line });
    }
    if !subject.name.is_empty() {
        location["logicalLocations"] = json!([{ "name": subject.name }]);
    }
    let identity = Key::of_parts([&uri(&pairing.source, root), &pairing.configuration, &subject.name]);
    let mut result = json!({
        "ruleId": outcome.verdict,
        "ruleIndex": rule,
        "level": RULES[rule].1,
        "message": { "text": message(&terminal::verdict(pairing, outcome, Style::PLAIN)) },
        "locations": [location],
        "properties": { "kind": outcome.role(), "own": outcome.own, "size": outcome.footprint.size },
        "partialFingerprints": { "function/v1": format!("{identity:.32}") },
    });
    // Either every result of a run has this array or none has.
    let waiver = report.waivers.reason_for(row).map(|reason| json!({ "kind": "external", "justification": reason }));
    result["suppressions"] = Vec::from_iter(waiver).into();
    Some(result)
}

pub fn render(report: &Report, root: &Path) -> String {
    report.as_dossier(|dossier| render_dossier(dossier, root))
}

pub fn render_dossier(report: &Dossier, root: &Path) -> String {
    let rules = RULES.map(|(verdict, level, text)| {
        json!({ "id": verdict, "shortDescription": { "text": text }, "defaultConfiguration": { "level": level } })
    });
    let mut findings: Vec<_> = rows(report.files).filter(|(_, outcome)| outcome.verdict != Verdict::Proved).collect();
    let mut invocation = json!({ "executionSuccessful": report.run.missing.is_empty() });
    if findings.len() > MOST_RESULTS {
        let text =
            format!("{} results are left out, the mildest first: GitHub takes 25,000.", findings.len() - MOST_RESULTS);
        invocation["toolExecutionNotifications"] = json!([{ "level": "warning", "message": { "text": text } }]);
        let gravity = |row: Line| RULES.iter().position(|rule| rule.0 == row.1.verdict);
        findings.sort_by_cached_key(|&row| (report.waivers.reason_for(row).is_some(), gravity(row)));
        findings.truncate(MOST_RESULTS);
    }
    let results: Vec<_> = findings.into_iter().filter_map(|row| result(report, row, root)).collect();
    let log = json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": { "name": "Lockstep", "version": report.run.version, "rules": rules } },
            "invocations": [invocation],
            "results": results,
        }],
    });
    format!("{log:#}\n")
}
