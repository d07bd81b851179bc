//! Markdown, short enough for a comment on a pull request.

use lockstep_store::{Tally, Verdict};

use crate::summary::{Totals, configuration_name, counted, top_reasons};
use crate::terminal::{self, Style, printable};
use crate::{Comparison, Dossier, Report, rows};

const MAX_ROWS: usize = 40;
const MAX_COUNTEREXAMPLES: usize = 15;

/// Text in which nothing is markup, a link or a mention.
fn text(raw: &str) -> String {
    let mut escaped = String::new();
    for c in printable(raw).chars() {
        match c {
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '&' => escaped += "&amp;",
            '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '#' | '!' | '~' | '$' | '@' | ':' => escaped.extend(['\\', c]),
            _ => escaped.push(c),
        }
    }
    escaped
}

/// A block with a fence longer than any inside it.
fn fenced(block: &str) -> String {
    let fence = "`".repeat(block.split(|c| c != '`').map(str::len).max().unwrap_or(0).max(2) + 1);
    format!("\n{fence}text\n{block}{fence}\n")
}

fn more(total: usize, shown: usize) -> String {
    if total > shown { format!("\nAnd {} more.\n", total - shown) } else { String::new() }
}

fn counts(name: &str, tally: &Tally) -> String {
    let cells: String = Verdict::ALL.iter().map(|&verdict| format!(" {} |", tally.of(verdict))).collect();
    format!("| {} |{cells}\n", text(name))
}

fn changes(comparison: &Comparison) -> String {
    let (regressions, since) = (counted(comparison.regressions(), "regression"), text(&comparison.baseline.name()));
    let mut page = format!("\n## {regressions} since {since}\n");
    if !comparison.changes.is_empty() {
        page += "\n| Change | Function | Verdict | Reason |\n|---|---|---|---|\n";
    }
    for changed in comparison.changes.iter().take(MAX_ROWS) {
        let (pairing, outcome) = changed.row;
        let reason = changed.waiver.map_or(outcome.reason.clone(), |why| format!("waived: {why}"));
        let cells = [changed.heading(), &terminal::title(pairing, outcome), &changed.transition(), &reason].map(text);
        page += &format!("| {} |\n", cells.join(" | "));
    }
    page + &more(comparison.changes.len(), MAX_ROWS)
}

pub fn render(report: &Report) -> String {
    report.as_dossier(render_dossier)
}

pub fn render_dossier(report: &Dossier) -> String {
    let summary = Totals::of(report.files);
    let mut page = format!("# Lockstep: {}\n\n", text(&report.run.name()));
    page.extend(report.run.gap().map(|gap| format!("**{}.**\n\n", text(&gap))));
    let heads: String = Verdict::ALL.iter().map(|verdict| format!(" {verdict} |")).collect();
    page +=
        &format!("| |{heads}\n|---|{}\n{}", "--:|".repeat(Verdict::ALL.len()), counts("Functions", &summary.functions));
    if summary.matrix.len() > 1 {
        page.extend(summary.matrix.iter().map(|(name, tally)| counts(configuration_name(name), tally)));
    }
    for (name, tally) in [("Static functions", &summary.statics), ("Globals", &summary.data)] {
        if tally.total() > 0 {
            page += &counts(name, tally);
        }
    }
    page.extend(summary.code_share().map(|share| format!("\n{share}.\n")));
    if !report.assumed.is_empty() {
        page += &format!("\nAssumed, not proved: {}.\n", text(&report.assumed.join(", ")));
    }
    page.extend(report.accounts.iter().map(|account| fenced(&terminal::account(account, Style::PLAIN))));
    page.extend(report.comparison.map(changes));
    let refuted: Vec<_> = rows(report.files).filter(|(_, outcome)| outcome.verdict == Verdict::Refuted).collect();
    if !refuted.is_empty() {
        page += "\n## Refuted\n";
    }
    for &row in refuted.iter().take(MAX_COUNTEREXAMPLES) {
        page += &fenced(&terminal::verdict(row.0, row.1, Style::PLAIN));
        page.extend(report.waivers.reason_for(row).map(|why| format!("\nWaived: {}\n", text(why))));
    }
    page += &more(refuted.len(), MAX_COUNTEREXAMPLES);
    let reasons = top_reasons(report.files);
    if !reasons.is_empty() {
        page += "\n## Not proved\n\n| Count | Verdict | Reason | For example |\n|--:|---|---|---|\n";
    }
    for (verdict, gist, rows) in reasons.iter().take(MAX_ROWS) {
        let example = text(&terminal::title(rows[0].0, rows[0].1));
        page += &format!("| {} | {verdict} | {} | {example} |\n", rows.len(), text(gist));
    }
    page + &more(reasons.len(), MAX_ROWS)
}
