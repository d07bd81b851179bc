//! A static site that opens from disk: a dashboard, and a page for each function.

mod charts;
mod dashboard;
mod function;

use std::collections::HashMap;

pub use function::{Listing, Particulars};
use lockstep_store::{FileOutcomes, Judged, JudgedFile, Outcome, Pairing, Run, Tally, Verdict};
use maud::{DOCTYPE, Markup, html};

use crate::summary::configuration_name;
use crate::{Dossier, Report, rows};

/// Pages share files, of which the style sheet shows only the target, so that a large run is not a file a function.
const PAGES_PER_FILE: usize = 50;

/// Numbers the rows of a report, and so gives each page its address.
struct Links<'a>(HashMap<(&'a Pairing, &'a str), usize>);

impl Links<'_> {
    fn address(number: usize) -> String {
        format!("functions/{}.html#f{number}", number / PAGES_PER_FILE)
    }

    /// A link from the dashboard; plain text for a row of another run.
    fn to(&self, pairing: &Pairing, outcome: &Outcome) -> Markup {
        match self.0.get(&(pairing, &*outcome.subject.name)) {
            Some(&number) => html! { a.name href=(Self::address(number)) { (name(outcome)) } },
            None => html! { span.name { (name(outcome)) } },
        }
    }
}

fn name(outcome: &Outcome) -> &str {
    if outcome.subject.name.is_empty() { "(file)" } else { &outcome.subject.name }
}

fn badge(verdict: Verdict) -> Markup {
    html! { span.badge.(verdict) { (verdict) } }
}

/// `root` leads from the page to the top of the site.
fn document(title: &str, root: &str, body: Markup) -> Vec<u8> {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Lockstep" }
                link rel="stylesheet" href={ (root) "style.css" };
                script src={ (root) "site.js" } {}
            }
            body { (body) }
        }
    };
    page.into_string().into_bytes()
}

/// The rows as a script, since a page on disk may not fetch. Repeated text is given once.
fn search_data(files: &[JudgedFile]) -> Vec<u8> {
    let mut reasons: HashMap<&str, usize> = HashMap::new();
    let mut functions = Vec::new();
    for (index, file) in files.iter().enumerate() {
        for outcome in file.rows() {
            let next = reasons.len();
            let reason =
                *reasons.entry(if outcome.verdict == Verdict::Proved { "" } else { &outcome.reason }).or_insert(next);
            functions.push((name(outcome), index, outcome.verdict as u8, reason, outcome.microseconds));
        }
    }
    let mut reasons: Vec<_> = reasons.into_iter().collect();
    reasons.sort_by_key(|&(_, index)| index);
    let pairings = files.iter().map(|file| &file.pairing);
    let data = serde_json::json!({
        "pagesPerFile": PAGES_PER_FILE,
        "verdicts": Verdict::ALL,
        "files": pairings.map(|p| [&p.source, &p.object, configuration_name(&p.configuration)]).collect::<Vec<_>>(),
        "reasons": reasons.into_iter().map(|(reason, _)| reason).collect::<Vec<_>>(),
        "functions": functions,
    });
    // Parsing JSON from a string is several times as fast as reading a literal.
    format!(
        "showFunctions(JSON.parse({}));\n",
        serde_json::Value::from(data.to_string()).to_string().replace('<', "\\u003c")
    )
    .into()
}

/// Gives `write` each file of the site by its relative path. `history` ends with the report's run, and `particulars`
/// is asked about the rows in order.
pub fn render<E>(
    report: &Report,
    history: &[(Run, Tally)],
    mut particulars: impl FnMut(&FileOutcomes, &Outcome) -> Result<Particulars, E>,
    write: impl FnMut(&str, &[u8]) -> Result<(), E>,
) -> Result<(), E> {
    let mut originals = report.files.iter().flat_map(|file| file.rows().map(move |outcome| (file, outcome)));
    let mut next = || originals.next().map_or(Ok(Particulars::default()), |(file, outcome)| particulars(file, outcome));
    report.as_dossier(|dossier| render_dossier(dossier, history, |_, _| next(), write))
}

/// As [`render`].
pub fn render_dossier<E>(
    report: &Dossier,
    history: &[(Run, Tally)],
    mut particulars: impl FnMut(&JudgedFile, &Judged) -> Result<Particulars, E>,
    mut write: impl FnMut(&str, &[u8]) -> Result<(), E>,
) -> Result<(), E> {
    let links =
        Links(rows(report.files).enumerate().map(|(number, row)| ((row.0, &*row.1.subject.name), number)).collect());
    write("style.css", include_bytes!("style.css"))?;
    write("site.js", include_bytes!("site.js"))?;
    write("functions.js", &search_data(report.files))?;
    write("index.html", &document(&report.run.name(), "", dashboard::render(report, history, &links)))?;
    let all: Vec<_> = report.files.iter().flat_map(|file| file.rows().map(move |outcome| (file, outcome))).collect();
    for (index, chunk) in all.chunks(PAGES_PER_FILE).enumerate() {
        let mut pages = Vec::new();
        for (number, &(file, outcome)) in (index * PAGES_PER_FILE..).zip(chunk) {
            pages.push(function::render(
                report,
                (&file.pairing, outcome),
                &particulars(file, outcome)?,
                number,
                all.len(),
            ));
        }
        let body = html! { main.pages { @for page in pages { (page) } } };
        write(&format!("functions/{index}.html"), &document(&report.run.name(), "../", body))?;
    }
    Ok(())
}
