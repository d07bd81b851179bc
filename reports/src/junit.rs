//! JUnit XML: a suite for each object and a case for each function. Only `proved` passes.

use lockstep_store::{Judged, JudgedFile, Kind, Verdict};

use crate::terminal::{self, Style};
use crate::{Dossier, Report};

fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        match c {
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '&' => escaped += "&amp;",
            '"' => escaped += "&quot;",
            '\n' => escaped += "&#10;",
            // XML has no way to write these.
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => escaped.push(char::REPLACEMENT_CHARACTER),
            _ => escaped.push(c),
        }
    }
    escaped
}

/// The element that marks a case as not passed.
fn element(report: &Dossier, file: &JudgedFile, outcome: &Judged) -> Option<&'static str> {
    match outcome.verdict {
        Verdict::Proved => None,
        _ if report.waivers.reason_for((&file.pairing, outcome)).is_some() => Some("skipped"),
        Verdict::Refuted => Some("failure"),
        Verdict::Error => Some("error"),
        Verdict::Bounded | Verdict::Unknown | Verdict::Unsupported => Some("skipped"),
    }
}

/// The attributes that every level has, and how many cases are skipped, which Jenkins's schema gives to suites alone.
fn totals(report: &Dossier, files: &[JudgedFile]) -> (String, usize) {
    let cases = || files.iter().flat_map(|file| file.rows().map(move |outcome| (file, outcome)));
    let count = |name| cases().filter(|(file, outcome)| element(report, file, outcome) == Some(name)).count();
    let seconds = cases().map(|(_, outcome)| outcome.microseconds).sum::<u64>() as f64 / 1e6;
    let (tests, [failures, errors, skipped]) = (cases().count(), ["failure", "error", "skipped"].map(count));
    (format!(r#"tests="{tests}" failures="{failures}" errors="{errors}" time="{seconds:.3}""#), skipped)
}

fn case(report: &Dossier, file: &JudgedFile, outcome: &Judged) -> String {
    let (pairing, subject) = (&file.pairing, &outcome.subject);
    let name = escape(if subject.kind == Kind::File { "(file)" } else { &subject.name });
    let (class, seconds) = (escape(&pairing.object), outcome.microseconds as f64 / 1e6);
    let opening = format!(r#"    <testcase name="{name}" classname="{class}" time="{seconds:.3}""#);
    let Some(element) = element(report, file, outcome) else { return opening + "/>\n" };
    let waived =
        report.waivers.reason_for((pairing, outcome)).map(|why| format!(" (waived: {why})")).unwrap_or_default();
    let message = escape(&format!("{}: {}{waived}", outcome.verdict, outcome.reason));
    let body = escape(&terminal::verdict(pairing, outcome, Style::PLAIN));
    format!("{opening}>\n      <{element} message=\"{message}\">{body}</{element}>\n    </testcase>\n")
}

pub fn render(report: &Report) -> String {
    report.as_dossier(render_dossier)
}

pub fn render_dossier(report: &Dossier) -> String {
    let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    xml +=
        &format!("<testsuites name=\"Lockstep {}\" {}>\n", escape(&report.run.name()), totals(report, report.files).0);
    for file in report.files.iter().filter(|file| file.rows().next().is_some()) {
        let name = if file.pairing.object.is_empty() { &file.pairing.source } else { &file.pairing.object };
        let (totals, skipped) = totals(report, std::slice::from_ref(file));
        let (name, source) = (escape(name), escape(&file.pairing.source));
        xml += &format!("  <testsuite name=\"{name}\" file=\"{source}\" {totals} skipped=\"{skipped}\">\n");
        xml.extend(file.rows().map(|outcome| case(report, file, outcome)));
        xml += "  </testsuite>\n";
    }
    xml + "</testsuites>\n"
}
