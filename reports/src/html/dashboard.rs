//! The first page: what got worse, then how the run stands.

use lockstep_store::{ImageAccount, Run, Tally, Verdict};
use maud::{Markup, html};

use super::{History, KINDS, badge, charts, filtered, map};
use crate::summary::{Totals, configuration_name, counted, duration, percentage, top_reasons};
use crate::terminal::{self, Style};
use crate::{Changed, Comparison, Dossier, rows};

const MAX_CHANGES: usize = 200;
const MAX_RANKED: usize = 8;

fn proved_share(tally: &Tally) -> String {
    percentage(tally.of(Verdict::Proved), tally.total())
}

pub(super) fn render(report: &Dossier, history: &History) -> Markup {
    let (run, summary) = (report.run, Totals::of(report.files));
    html! {
        a.skip href="#search" { "Skip to the search" }
        header.bar {
            span.brand { "Lockstep" }
            nav aria-label="Sections" {
                a href="#changes" { "Changes" } a href="#trends" { "Trends" } a href="#matrix" { "Matrix" }
                a href="#reasons" { "Reasons" } a href="#functions" { "Functions" }
            }
            button.theme type="button" { "Light or dark" }
        }
        main {
            h1 { (run.name()) }
            p.quiet {
                (counted(report.files.len() as u64, "file")) " · " (run.started) " UTC · Lockstep " (run.version)
            }
            @if let Some(gap) = run.gap() { p.alert role="alert" { (gap) "." } }
            @if !report.assumed.is_empty() { p.alert { "Assumed, not proved: " (report.assumed.join(", ")) "." } }
            (map::render(report))
            div.tiles {
                @for &verdict in Verdict::ALL {
                    a.tile.(verdict) href={ "#verdict=" (verdict) } {
                        strong { (summary.count(verdict) + summary.statics.of(verdict)) } span { (verdict) }
                    }
                }
            }
            p.quiet {
                (counted(summary.functions.total(), "exported function")) ", " (counted(summary.statics.total(), "static function"))
                " and " (counted(summary.data.total(), "global")) ". "
                @if let Some(share) = summary.code_share() { (share) "." }
            }
            section #changes { (changes(report.comparison, history)) }
            (trends(&history.runs))
            (matrix(&summary))
            div.columns { (reasons(report, history)) (slowest(report, history)) }
            @for account in report.accounts { (image(account)) }
            (search(&summary, &history.runs))
        }
        script src="functions.js" defer {}
    }
}

fn image(account: &ImageAccount) -> Markup {
    html! { section { h2 { "Bytes of the image" } pre tabindex="0" { (terminal::account(account, Style::PLAIN)) } } }
}

fn changes(comparison: Option<&Comparison>, links: &History) -> Markup {
    let Some(comparison) = comparison else {
        return html! { h2 { "Changes" } p.quiet { "There is no earlier run to compare with." } };
    };
    let (worse, others): (Vec<_>, Vec<_>) = comparison.changes.iter().partition(|changed| changed.is_regression);
    html! {
        h2 { (counted(worse.len() as u64, "regression")) " since " (comparison.baseline.name()) }
        @if !worse.is_empty() { (change_table(&worse, links)) }
        @for group in others.chunk_by(|a, b| a.change == b.change) {
            details { summary { (group.len()) " " (group[0].heading()) } (change_table(group, links)) }
        }
        @if comparison.changes.is_empty() { p.quiet { "Nothing changed." } }
    }
}

fn change_table(changes: &[&Changed], links: &History) -> Markup {
    html! {
        div.scroll { table {
            thead { tr { th { "Function" } th { "Object" } th { "Was" } th { "Now" } th { "Reason" } } }
            tbody { @for changed in changes.iter().take(MAX_CHANGES) {
                tr {
                    td { (links.to(changed.row.0, changed.row.1)) }
                    td.path { (changed.row.0.object) }
                    @for side in [changed.before, changed.after] {
                        td { @if let Some((_, outcome)) = side { (badge(outcome.verdict)) } @else { "–" } }
                    }
                    td {
                        @if let Some(reason) = changed.waiver { "Waived: " (reason) }
                        @else if changed.change == crate::compare::Turn::Other(lockstep_rules::regress::Change::MuchSlower) { (changed.transition()) }
                        @else { (changed.row.1.reason) }
                    }
                }
            } }
        } }
        @if changes.len() > MAX_CHANGES {
            p.quiet { "And " (changes.len() - MAX_CHANGES) " more, which " code { "lockstep diff --all" } " lists." }
        }
    }
}

/// Each row has a name, and a value for the search's `field`.
fn tally_table<'a>(first: &str, field: &str, rows: impl Iterator<Item = (String, String, &'a Tally)>) -> Markup {
    html! {
        div.scroll { table {
            thead { tr {
                th { (first) } th.wide { "Verdicts" } th.number { "Share proved" }
                @for verdict in Verdict::ALL { th.number { (verdict) } }
            } }
            tbody { @for (name, value, tally) in rows {
                @let link = |verdict| format!("#{}", filtered(&[(field, &value), ("verdict", verdict), ("kind", "function")]));
                tr {
                    th.name scope="row" { a href=(link("")) { (name) } }
                    td { (charts::shares(tally)) } td.number { (proved_share(tally)) }
                    @for &verdict in Verdict::ALL {
                        @match tally.of(verdict) {
                            0 => td.number.quiet { "0" },
                            count => td.number { a href=(link(verdict.word())) { (count) } },
                        }
                    }
                }
            } }
        } }
    }
}

fn trends(history: &[(Run, Tally)]) -> Markup {
    html! {
        section #trends {
            h2 { "Trends" }
            div.columns {
                figure { figcaption { "Exported functions" } (charts::trend(history, Verdict::ALL, "Verdicts in each run")) }
                figure {
                    figcaption { "Not proved" }
                    (charts::trend(history, &Verdict::ALL[1..], "Verdicts other than proved in each run"))
                }
            }
            details {
                summary { "The same as a table" }
                (tally_table("Run", "run", history.iter().rev().map(|(run, tally)| (run.name(), run.id.to_string(), tally))))
            }
        }
    }
}

fn matrix(summary: &Totals) -> Markup {
    let rows = summary.matrix.iter().map(|(name, tally)| (configuration_name(name), tally));
    let rows = rows.map(|(name, tally)| (name.to_owned(), name.to_owned(), tally));
    html! { section #matrix { h2 { "Compilers and flags" } (tally_table("Configuration", "configuration", rows)) } }
}

fn reasons(report: &Dossier, links: &History) -> Markup {
    let reasons = top_reasons(report.files);
    html! {
        section #reasons {
            h2 { "Top reasons for not proving" }
            @if reasons.is_empty() { p.quiet { "Every function is decided." } } @else {
                div.scroll { table {
                    thead { tr { th.number { "Count" } th { "Verdict" } th { "Reason" } th { "Example" } } }
                    tbody { @for (verdict, gist, rows) in reasons.iter().take(MAX_RANKED) {
                        @let all = filtered(&[("verdict", verdict.word()), ("text", &gist.replace('…', ""))]);
                        tr {
                            td.number { a href={ "#" (all) } { (rows.len()) } }
                            td { (badge(*verdict)) } td { (gist) } td { (links.to(rows[0].0, rows[0].1)) }
                        }
                    } }
                } }
            }
        }
    }
}

fn slowest(report: &Dossier, links: &History) -> Markup {
    let mut slowest: Vec<_> = rows(report.files).collect();
    slowest.sort_by_key(|(_, outcome)| std::cmp::Reverse(outcome.microseconds));
    html! {
        section #slowest {
            h2 { "Slowest functions" }
            div.scroll { table {
                thead { tr { th.number { "Time" } th { "Function" } th { "Object" } th { "Verdict" } } }
                tbody { @for &row in slowest.iter().take(MAX_RANKED) {
                    tr {
                        td.number { (duration(row.1.microseconds)) } td { (links.to(row.0, row.1)) } td.path { (row.0.object) }
                        td { (badge(row.1.verdict)) }
                    }
                } }
            } }
        }
    }
}

fn search(summary: &Totals, runs: &[(Run, Tally)]) -> Markup {
    html! {
        section #functions {
            h2 { "Functions" }
            form #filters role="search" {
                label.grow { "Search " kbd { "/" } input #search name="text" type="search" placeholder="Name, file or reason"; }
                label { "Verdict" select name="verdict" {
                    option value="" { "any" } option value="unproved" { "not proved" }
                    @for verdict in Verdict::ALL { option { (verdict) } }
                } }
                label { "Configuration" select name="configuration" {
                    option value="" { "any" }
                    @for (name, _) in &summary.matrix {
                        option value=(configuration_name(name)) { (configuration_name(name)) }
                    }
                } }
                label { "Kind" select name="kind" {
                    option value="" { "any" } @for (kind, words) in KINDS { option value=(kind) { (words) } }
                } }
                label { "Run" select name="run" {
                    option value="" { "this one" } @for (run, _) in runs.iter().rev() { option value=(run.id) { (run.name()) } }
                } }
                label { "Order" select name="order" {
                    option value="" { "worst first" } option value="time" { "slowest first" } option value="file" { "by file" }
                } }
            }
            div.scroll { table {
                thead { tr { th { "Function" } th { "Verdict" } th { "Object" } th { "Reason" } th.number { "Time" } } }
                tbody #rows {}
            } }
            div.pager {
                button #previous type="button" { "Previous" }
                span #count role="status" { noscript { a href="functions/0.html" { "Browse the functions" } } }
                button #next type="button" { "Next" }
            }
        }
    }
}
