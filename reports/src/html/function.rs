//! The page of one function.

use lockstep_store::{Counterexample, Detail, Finding, Side, Validity, Verdict};
use maud::{Markup, html};

use super::{Links, badge, name};
use crate::summary::{counted, duration};
use crate::terminal::{self, Style};
use crate::{Dossier, Line};

/// The two sides of a function, as text.
#[derive(Default)]
pub struct Listing {
    /// Line numbers and lines.
    pub source: Vec<(u32, String)>,
    /// Each with its address, as a counterexample gives them.
    pub instructions: Vec<String>,
}

#[derive(Default)]
pub struct Particulars {
    pub listing: Listing,
    pub findings: Option<(Finding, Detail)>,
}

pub(super) fn render(
    report: &Dossier,
    row @ (pairing, outcome): Line,
    particulars: &Particulars,
    number: usize,
    total: usize,
) -> Markup {
    let subject = &outcome.subject;
    let neighbour = |number: usize| format!("../{}", Links::address(number));
    html! {
        article #{ "f" (number) } {
            header.bar {
                a.brand href="../index.html" { "Lockstep" }
                nav aria-label="Functions" {
                    a href="../index.html" { (report.run.name()) }
                    @if number > 0 { a rel="prev" href=(neighbour(number - 1)) { "Previous" } }
                    @if number + 1 < total { a rel="next" href=(neighbour(number + 1)) { "Next" } }
                }
                button.theme type="button" { "Light or dark" }
            }
            div.page {
                h1 { span.name { (name(outcome)) } " " (badge(outcome.verdict)) }
                p.quiet {
                    @if subject.line > 0 { (subject.defined_in) ":" (subject.line) } @else { (pairing.source) }
                    @for part in [&pairing.object, &subject.isa, &duration(outcome.microseconds)] {
                        @if !part.is_empty() { " · " (part) }
                    }
                }
                @if outcome.footprint.size > 0 {
                    p { "Its own " (counted(outcome.footprint.size, "byte")) ": " (badge(outcome.own)) }
                }
                @if let Some(reason) = report.waivers.reason_for(row) { p.alert { "Waived: " (reason) } }
                @match (&outcome.counterexample, outcome.verdict) {
                    (Some(found), Verdict::Refuted) => section {
                        h2 { "Counterexample" } pre tabindex="0" { (terminal::counterexample(found, Style::PLAIN)) }
                    },
                    _ => p { (outcome.reason) },
                }
                (listing(&particulars.listing, outcome.counterexample.as_ref()))
                @if let Some((finding, detail)) = &particulars.findings { (evidence(finding, detail)) }
            }
        }
    }
}

fn listing(listing: &Listing, found: Option<&Counterexample>) -> Markup {
    let line = found.and_then(|found| found.source_site.as_ref()).map(|site| site.line);
    let instruction = found.and_then(|found| found.instruction.as_ref());
    html! {
        @if !listing.source.is_empty() || !listing.instructions.is_empty() { div.columns {
            section { h2 { "Source" } pre tabindex="0" { @for (number, text) in &listing.source {
                @if line == Some(*number) { mark { i { (number) } (text) } } @else { i { (number) } (text) }
                "\n"
            } } }
            section { h2 { "Object" } pre tabindex="0" { @for text in &listing.instructions {
                @if instruction == Some(text) { mark { (text) } } @else { (text) }
                "\n"
            } } }
        } }
    }
}

fn evidence(finding: &Finding, detail: &Detail) -> Markup {
    let colour = |result| match result {
        Validity::Valid => Verdict::Proved,
        Validity::Invalid => Verdict::Refuted,
        Validity::Open => Verdict::Unknown,
    };
    html! {
        @if finding.counterexample.is_some() && !detail.traces.is_empty() { div.columns {
            @for trace in detail.traces.iter().take(2) { section {
                h2 { @if trace.side == Side::Source { "Source trace" } @else { "Object trace" } }
                pre tabindex="0" { (terminal::trace(trace)) }
            } }
        } }
        @if !detail.outline.is_empty() { section { h2 { "Outline" } pre.prose { (detail.outline.join("\n")) } } }
        @if !finding.obligations.is_empty() { section {
            h2 { "Obligations" }
            div.scroll { table { @for obligation in &finding.obligations { tr {
                th.name scope="row" { (obligation.name) }
                td { (obligation.statement) }
                td { span.badge.(colour(obligation.result)) { (obligation.result) } }
                td.quiet {
                    (obligation.method)
                    @for opinion in &obligation.opinions { "; " (opinion.prover) " says " (opinion.result) }
                }
            } } } }
        } }
    }
}
