//! The page of one function.

use std::rc::Rc;

use lockstep_store::{Counterexample, Detail, Finding, Side, Validity, Verdict};
use maud::{Markup, html};

use super::{History, badge, identity, name};
use crate::evidence::Build;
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

/// A function that is shown on the page of another.
#[derive(Default)]
#[non_exhaustive]
pub struct Piece {
    pub name: String,
    /// The file that a person wrote it in.
    pub file: String,
    pub listing: Listing,
}

/// [`Particulars`], with how the function was built and the static functions that it calls.
#[derive(Default)]
#[non_exhaustive]
pub struct Background {
    pub particulars: Particulars,
    pub callees: Vec<Piece>,
    /// One for each source of its unit.
    pub builds: Rc<[Build]>,
}

impl From<Particulars> for Background {
    fn from(particulars: Particulars) -> Self {
        Self { particulars, ..Self::default() }
    }
}

pub(super) struct Page<'a> {
    pub report: &'a Dossier<'a>,
    pub history: &'a History<'a>,
    pub row: Line<'a>,
    pub number: usize,
    /// The addresses of the pages before and after.
    pub neighbours: [Option<String>; 2],
}

impl Page<'_> {
    pub fn render(&self, background: &Background) -> Markup {
        let (pairing, outcome) = self.row;
        let (subject, found) = (&outcome.subject, outcome.counterexample.as_ref());
        let Particulars { listing: own, findings } = &background.particulars;
        let id = identity(pairing, &subject.name);
        html! {
            article id=(id) {
                header.bar {
                    a.brand href="../index.html" { "Lockstep" }
                    nav aria-label="Functions" {
                        a href="../index.html" { (self.report.run.name()) }
                        @if let Some(address) = &self.neighbours[0] { a rel="prev" href=(address) { "Previous" } }
                        @if let Some(address) = &self.neighbours[1] { a rel="next" href=(address) { "Next" } }
                        a rel="bookmark" href={ "../index.html#" (id) } { "Lasting link" }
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
                    @if let Some(reason) = self.report.waivers.reason_for(self.row) { p.alert { "Waived: " (reason) } }
                    @match (found, outcome.verdict) {
                        (Some(found), Verdict::Refuted) => section {
                            h2 { "Counterexample" } pre tabindex="0" { (terminal::counterexample(found, Style::PLAIN)) }
                        },
                        _ => p { (outcome.reason) },
                    }
                    @if matches!(outcome.own, Verdict::Unknown | Verdict::Bounded) {
                        (self.next_step(findings.as_ref()))
                    }
                    (listing(["Source", "Object"], &subject.defined_in, own, found))
                    (self.grounds(background))
                    @for Piece { name, file, listing: lines } in &background.callees {
                        (listing([&format!("Source of {name}"), &format!("Object code of {name}")], file, lines, found))
                    }
                    @if let Some((finding, detail)) = findings { (evidence(finding, detail)) }
                }
            }
        }
    }

    fn next_step(&self, findings: Option<&(Finding, Detail)>) -> Markup {
        let outline = findings.map_or(&[][..], |(_, detail)| &detail.outline);
        let told = |word: &str| outline.iter().find_map(|line| line.strip_prefix(word)?.strip_prefix("  "));
        let terms = [("proved", "Proved"), ("open", "Open"), ("next", "Next step")];
        html! {
            section.next { h2 { "What is left" } dl {
                @for (word, term) in terms { @if let Some(text) = told(word) { dt { (term) } dd { (text.trim()) } } }
                @if told("next").is_none() {
                    dt { "Next step" }
                    dd { "validate it again with a longer " code { "--timeout" } " or with a " code { "--prover" } }
                }
                dt { "To waive it" }
                dd { code { (crate::gate::waiver_for(self.row.1)) " -- REASON" } }
            } }
        }
    }

    /// What the verdict rests on, and what it was before.
    fn grounds(&self, background: &Background) -> Markup {
        let pairing = self.row.0;
        let leans_on = background.particulars.findings.as_ref().map_or(&[][..], |(finding, _)| &finding.leans_on);
        let builds = &background.builds;
        let build = builds.iter().find(|build| build.source == self.row.1.subject.defined_in).or(builds.first());
        let runs: Vec<_> = self.history.runs.iter().zip(&self.history.trails[self.number]).collect();
        html! {
            section { h2 { "Grounds" } dl {
                dt { "History" }
                dd.history { @for stretch in runs.chunk_by(|a, b| a.1 == b.1) {
                    span {
                        @match stretch[0].1 { Some(verdict) => (badge(*verdict)), None => "absent" }
                        " in " (stretch[0].0.0.name())
                        @if let [_, .., ((last, _), _)] = stretch { " to " (last.name()) }
                    }
                } }
                dt { "Assumes" }
                dd.assumes {
                    "The source has no undefined behaviour"
                    @for promise in self.report.assumed { "; " code { (promise) } }
                }
                @if !leans_on.is_empty() {
                    dt { "Leans on" }
                    dd.leans { @for callee in leans_on {
                        @match self.history.page(pairing, callee) {
                            Some(address) => a.name href=(address) { (callee) },
                            None => span.name { (callee) },
                        }
                    } }
                }
                @if let Some(build) = build {
                    @let facts = [
                        ("Compiler", build.compilers.join("; ")),
                        ("Configuration", pairing.configuration.clone()),
                        ("Flags", build.flags.join(" ")),
                        ("Preprocessed with", build.preprocessor.clone().unwrap_or_default()),
                    ];
                    @for (term, text) in facts.iter().filter(|fact| !fact.1.is_empty()) { dt { (term) } dd { code { (text) } } }
                }
            } }
        }
    }
}

fn listing(headings: [&str; 2], file: &str, listing: &Listing, found: Option<&Counterexample>) -> Markup {
    let line =
        found.and_then(|found| found.source_site.as_ref()).filter(|site| site.file == file).map(|site| site.line);
    let instruction = found.and_then(|found| found.instruction.as_ref());
    html! {
        div.columns {
            @if !listing.source.is_empty() { section {
                h2 { (headings[0]) }
                p.path { (file) }
                pre tabindex="0" { @for (number, text) in &listing.source {
                    @if line == Some(*number) { mark { i { (number) } (text) } } @else { i { (number) } (text) }
                    "\n"
                } }
            } }
            @if !listing.instructions.is_empty() { section {
                h2 { (headings[1]) }
                pre tabindex="0" { @for text in &listing.instructions {
                    @if instruction == Some(text) { mark { (text) } } @else { (text) }
                    "\n"
                } }
            } }
        }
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
