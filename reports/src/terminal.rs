//! Verdicts, counterexamples and summaries as text.

use std::borrow::Cow;
use std::io::IsTerminal;

use lockstep_store::{
    Class, Counterexample, Detail, Excerpt, Finding, ImageAccount, Judged, Kind, Outcome, Pairing, Side, Tally, Trace,
    Verdict,
};

use crate::Comparison;
use crate::summary::{Summary, Totals, class_remark, configuration_name, counted};

/// The longest stretch of a source line that is shown; macros expand to lines of any length.
const EXCERPT_WIDTH: usize = 100;
const LISTED_RANGES: usize = 10;

#[derive(Clone, Copy, Debug)]
pub struct Style {
    colour: bool,
}

impl Style {
    pub const PLAIN: Style = Style { colour: false };

    /// Colour on a terminal, unless `NO_COLOR` is set.
    pub fn for_stream(stream: &impl IsTerminal) -> Self {
        let declined = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        Self { colour: stream.is_terminal() && !declined && std::env::var_os("TERM").is_none_or(|term| term != "dumb") }
    }

    pub fn has_colour(self) -> bool {
        self.colour
    }

    pub(crate) fn paint(self, verdict: Verdict, text: &str) -> String {
        let code = match verdict {
            Verdict::Proved => "32",
            Verdict::Bounded => "36",
            Verdict::Refuted => "1;31",
            Verdict::Unknown | Verdict::Unsupported => "33",
            Verdict::Error => "1;35",
        };
        if self.colour { format!("\x1b[{code}m{text}\x1b[0m") } else { text.to_owned() }
    }
}

/// Names and source text come from outside, and must not steer the terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    let harmless = |c: char| match c {
        '\t' | '\n' | '\r' => ' ',
        _ if c.is_control() => char::REPLACEMENT_CHARACTER,
        _ => c,
    };
    text.chars().map(harmless).collect()
}

/// `rank_gap (rank.c:3, rank.o, AArch64)`.
pub fn title(pairing: &Pairing, outcome: &Outcome) -> String {
    let subject = &outcome.subject;
    let source = match subject.line {
        0 => pairing.source.clone(),
        line => format!("{}:{line}", subject.defined_in),
    };
    let last = if subject.kind == Kind::Data { "data" } else { &subject.isa };
    let scope = if subject.kind == Kind::Internal { "static" } else { "" };
    let places: Vec<&str> =
        [&source, &pairing.object, last, scope].into_iter().filter(|place| !place.is_empty()).collect();
    printable(format!("{} ({})", subject.name, places.join(", ")).trim_start()).into_owned()
}

/// The verdict's line, and under it the counterexample or the reason.
pub fn verdict(pairing: &Pairing, outcome: &Outcome, style: Style) -> String {
    let word = style.paint(outcome.verdict, outcome.verdict.word());
    if outcome.subject.kind == Kind::File {
        return format!("{word}: {}\n", printable(&outcome.reason));
    }
    let heading = format!("{word}: {}\n", title(pairing, outcome));
    match (outcome.verdict, &outcome.counterexample) {
        (Verdict::Proved, _) => heading,
        (Verdict::Refuted, Some(found)) => heading + &counterexample(found, style),
        _ => format!("{heading}  {}\n", printable(&outcome.reason)),
    }
}

/// As [`verdict`], and with that on the subject's own bytes where it is another.
pub fn judged(pairing: &Pairing, outcome: &Judged, style: Style) -> String {
    let text = verdict(pairing, outcome, style);
    if outcome.own == outcome.verdict {
        text
    } else {
        format!("{}; its own bytes are {}\n", text.trim_end(), outcome.own)
    }
}

pub(crate) fn counterexample(found: &Counterexample, style: Style) -> String {
    let mut text = String::new();
    let mut inputs: Vec<String> = Vec::new();
    for input in &found.inputs {
        let binding = format!("{} = {}", input.name, input.value);
        match inputs.last_mut() {
            Some(line) if line.len() + binding.len() < EXCERPT_WIDTH => *line += &format!(", {binding}"),
            _ => inputs.push(binding),
        }
    }
    for (index, line) in inputs.iter().enumerate() {
        text += &format!("  {:8} {}\n", if index == 0 { "input" } else { "" }, printable(line));
    }
    text += &format!("  source   {}\n", printable(&found.source));
    if !found.object.is_empty() {
        text += &format!("  object   {}\n", printable(&found.object));
    }
    let instruction = found.instruction.as_deref().map(printable);
    match (&found.source_site, instruction) {
        (Some(site), instruction) => {
            let (line, indent, width) = window(site);
            let marks = style.paint(Verdict::Refuted, &"^".repeat(width));
            let versus = instruction.map(|instruction| format!(" differs from  {instruction}")).unwrap_or_default();
            let number = site.line.to_string();
            text += &format!("  {number} | {line}\n  {:1$} | {2:indent$}{marks}{versus}\n", "", number.len(), "");
        }
        (None, Some(instruction)) => text += &format!("  at       {instruction}\n"),
        (None, None) => {}
    }
    text
}

/// The part of a line around its marked span, with the column and width of the span in it.
fn window(site: &Excerpt) -> (String, usize, usize) {
    let start = site.text.floor_char_boundary(site.start);
    let end = site.text.floor_char_boundary(site.end).max(start);
    let (column, width) = (site.text[..start].chars().count(), site.text[start..end].chars().count());
    let skipped = if column + width > EXCERPT_WIDTH { column.saturating_sub(EXCERPT_WIDTH / 4) } else { 0 };
    let line: String = printable(&site.text).chars().skip(skipped).take(EXCERPT_WIDTH).collect();
    (line, column - skipped, width.clamp(1, EXCERPT_WIDTH.saturating_sub(column - skipped).max(1)))
}

/// The size of a subject and the verdict on those bytes, for `explain`.
pub fn own_bytes(outcome: &Judged) -> String {
    let size = outcome.footprint.size;
    if size == 0 {
        return String::new();
    }
    let why =
        if outcome.verdict == Verdict::Proved { format!(": {}", printable(&outcome.reason)) } else { String::new() };
    let mut text = format!("  own      {}, {}{why}\n", outcome.own, counted(size, "byte"));
    if outcome.own != Verdict::Proved {
        text += &format!("  waiver   {} -- REASON\n", printable(&crate::gate::waiver_for(outcome)));
    }
    text
}

/// What `explain` adds to a verdict: the outline, the obligations and both traces of one input.
pub fn explanation(finding: &Finding, detail: &Detail) -> String {
    let mut text = String::new();
    if !detail.outline.is_empty() {
        text += "\nOutline\n";
        detail.outline.iter().for_each(|line| text += &format!("  {}\n", printable(line)));
    }
    if !finding.leans_on.is_empty() {
        text += &format!("\nLeans on\n  {}\n", printable(&finding.leans_on.join(", ")));
    }
    if !finding.obligations.is_empty() {
        text += "\nObligations\n";
    }
    for obligation in &finding.obligations {
        let (name, statement) = (printable(&obligation.name), printable(&obligation.statement));
        text += &format!("  {:8}{name}: {statement} ({})\n", obligation.result, obligation.method);
        for opinion in &obligation.opinions {
            text += &format!("  {:8}{} says {}\n", "", printable(&opinion.prover), opinion.result);
        }
    }
    let first_input = detail.traces.first().map(|trace| trace.input);
    for shown in detail.traces.iter().filter(|trace| Some(trace.input) == first_input) {
        let side = if shown.side == Side::Source { "Source" } else { "Object" };
        let which = if finding.counterexample.is_some() { "" } else { " of a sample input" };
        text += &format!("\n{side} trace{which}\n{}", trace(shown));
    }
    text
}

pub(crate) fn trace(trace: &Trace) -> String {
    let width = trace.steps.iter().map(|(place, _)| place.chars().count()).max().unwrap_or(0).min(48);
    trace.steps.iter().map(|(place, event)| format!("  {:width$}  {}\n", printable(place), printable(event))).collect()
}

/// `3 proved, 0 bounded, …`, with every verdict.
pub fn counts(tally: &Tally, style: Style) -> String {
    let count = |&verdict: &Verdict| match tally.of(verdict) {
        0 => format!("0 {verdict}"),
        count => style.paint(verdict, &format!("{count} {verdict}")),
    };
    Verdict::ALL.iter().map(count).collect::<Vec<_>>().join(", ")
}

/// The matrix, if there are several configurations, and the counts.
pub fn summary(summary: &Summary, style: Style) -> String {
    let mut text = String::new();
    if summary.matrix.len() > 1 {
        Verdict::ALL.iter().for_each(|verdict| text += &format!("{verdict:>7}  "));
        for (configuration, tally) in &summary.matrix {
            text += "\n";
            for &verdict in Verdict::ALL {
                text += &format!("{:>1$}  ", tally.of(verdict), verdict.word().len().max(7));
            }
            text += &printable(configuration_name(configuration));
        }
        text += "\n\n";
    }
    text += &format!("{}: {}\n", counted(summary.functions.total(), "function"), counts(&summary.functions, style));
    if summary.data.total() > 0 {
        text += &format!("{}: {}\n", counted(summary.data.total(), "global"), counts(&summary.data, style));
    }
    text
}

/// As [`summary`], with the static functions and the share of code.
pub fn totals(totals: &Totals, style: Style) -> String {
    let mut text = summary(totals, style);
    if totals.statics.total() > 0 {
        text +=
            &format!("{}: {}\n", counted(totals.statics.total(), "static function"), counts(&totals.statics, style));
    }
    text.extend(totals.code_share().map(|share| share + "\n"));
    text
}

/// The bytes of an image by class, and those that are unexplained one by one.
pub fn account(account: &ImageAccount, style: Style) -> String {
    let total: u64 = account.ranges.iter().map(|range| range.size).sum();
    let mut text = format!("{}: {}\n", printable(&account.object), counted(total, "byte"));
    for &class in Class::ALL {
        let line = format!("  {class:12}{:>8}  {}", account.bytes(class), printable(&class_remark(account, class)));
        let is_bad = class == Class::Unexplained && account.bytes(class) > 0;
        text += &if is_bad { style.paint(Verdict::Refuted, line.trim_end()) } else { line.trim_end().to_owned() };
        text += "\n";
    }
    let unexplained: Vec<_> = account.ranges.iter().filter(|range| range.class == Class::Unexplained).collect();
    for range in unexplained.iter().take(LISTED_RANGES) {
        let names: Vec<_> = range.symbol.iter().chain(&range.origin).map(|name| printable(name)).collect();
        text += &format!("    {:#010x}{:>8}  {}\n", range.address, range.size, names.join(" in "));
    }
    if unexplained.len() > LISTED_RANGES {
        text += &format!("    and {} more in the view `ranges`\n", unexplained.len() - LISTED_RANGES);
    }
    if !unexplained.is_empty() {
        text += "    Name their sources, or give the objects and archives that they came from with --library.\n";
    }
    text
}

/// The changes between two runs, worst first. Of the kinds that are not regressions only the first `limit` are listed.
pub fn comparison(comparison: &Comparison, limit: usize, style: Style) -> String {
    let mut text = String::new();
    let mut totals = Vec::new();
    for group in comparison.groups() {
        let is_bad = group.iter().any(|changed| changed.is_regression);
        let heading =
            if is_bad { style.paint(Verdict::Refuted, group[0].heading()) } else { group[0].heading().into() };
        let shown = if is_bad { group.len() } else { limit.min(group.len()) };
        for changed in &group[..shown] {
            let (pairing, outcome) = changed.row;
            text += &format!("{heading}: {}, {}\n", title(pairing, outcome), changed.transition());
            match changed.waiver {
                Some(reason) => text += &format!("  waived: {}\n", printable(reason)),
                None if changed.is_regression => text += &format!("  {}\n", printable(&outcome.reason)),
                None => {}
            }
        }
        if shown < group.len() {
            text += &format!("{heading}: {} more, which --all lists\n", group.len() - shown);
        }
        totals.push(format!("{} {}", group.len(), group[0].heading()));
    }
    let totals = if totals.is_empty() { "no change".to_owned() } else { totals.join(", ") };
    let since = printable(&comparison.baseline.name()).into_owned();
    format!("{text}{} since {since}: {totals}\n", counted(comparison.regressions(), "regression"))
}

/// A line that names the promises that were taken for granted, if any were.
pub fn assumed(promises: &[String]) -> String {
    if promises.is_empty() {
        String::new()
    } else {
        format!("Assumed, not proved: {}\n", printable(&promises.join(", ")))
    }
}
