//! A static site that opens from disk: a dashboard, and a page for each function.

mod charts;
mod dashboard;
mod function;
mod history;
mod map;

use std::collections::HashMap;

pub use function::{Background, Listing, Particulars, Piece};
pub use history::History;
use lockstep_store::{FileOutcomes, Judged, JudgedFile, Outcome, Pairing, Role, Run, Tally, Verdict};
use maud::{DOCTYPE, Markup, html};

use crate::summary::configuration_name;
use crate::{Dossier, Report, rows};

/// Pages share files, of which the style sheet shows only the target, so that a large run is not a file a function.
const PAGES_PER_FILE: usize = 50;
const NAMELESS: &str = "(file)";
/// A file that could not be read counts as the first.
const KINDS: [(Role, &str); 3] =
    [(Role::Function, "exported functions"), (Role::Static, "static functions"), (Role::Data, "globals")];

/// Names and values, in the form that follows `#` in an address.
type Fields = String;

/// Encodes as `encodeURIComponent` does, but for slashes. Empty values are left out.
fn filtered(fields: &[(&str, &str)]) -> Fields {
    let encoded = |byte: u8| match byte.is_ascii_alphanumeric() || b"-_.!~*'()/".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    let given = fields.iter().filter(|(_, value)| !value.is_empty());
    given
        .map(|(name, value)| format!("{name}={}", value.bytes().map(encoded).collect::<String>()))
        .collect::<Vec<_>>()
        .join("&")
}

/// Names a row in any run. It is the id of its page, and the dashboard opens the row that fits it best.
fn identity(pairing: &Pairing, name: &str) -> Fields {
    let name = if name.is_empty() { NAMELESS } else { name };
    let (source, object, built) = (&pairing.source, &pairing.object, &pairing.configuration);
    filtered(&[("function", name), ("source", source), ("object", object), ("built", built)])
}

impl History<'_> {
    /// The address of a row's page, from another such page.
    fn page(&self, pairing: &Pairing, name: &str) -> Option<String> {
        Some(format!("{}.html#{}", self.number(pairing, name)? / PAGES_PER_FILE, identity(pairing, name)))
    }

    /// A link from the dashboard; plain text for a row of another run.
    fn to(&self, pairing: &Pairing, outcome: &Outcome) -> Markup {
        match self.number(pairing, &outcome.subject.name) {
            Some(_) => html! { a.name href={ "#" (identity(pairing, &outcome.subject.name)) } { (name(outcome)) } },
            None => html! { span.name { (name(outcome)) } },
        }
    }
}

fn name(outcome: &Outcome) -> &str {
    if outcome.subject.name.is_empty() { NAMELESS } else { &outcome.subject.name }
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

/// Numbers values in the order in which they are met.
struct Table<T>(HashMap<T, usize>);

impl<T: std::hash::Hash + Eq> Table<T> {
    fn number(&mut self, value: T) -> usize {
        let next = self.0.len();
        *self.0.entry(value).or_insert(next)
    }

    fn values(self) -> Vec<T> {
        let mut values: Vec<_> = self.0.into_iter().collect();
        values.sort_by_key(|&(_, number)| number);
        values.into_iter().map(|(value, _)| value).collect()
    }
}

/// The rows as a script, since a page on disk may not fetch. Repeated text is given once. The rows that only earlier
/// runs have come last, without a verdict.
fn search_data(files: &[JudgedFile], history: &History) -> Vec<u8> {
    let (mut pairings, mut reasons, mut trails) = (Table(HashMap::new()), Table(HashMap::new()), Table(HashMap::new()));
    let present = rows(files)
        .zip(&history.trails)
        .map(|((pairing, outcome), trail)| (pairing, name(outcome), outcome.role(), trail, Some(outcome)));
    let gone = history.gone.iter().map(|((pairing, name, role), trail)| (pairing, &**name, *role, trail, None));
    let mut functions = Vec::new();
    for (pairing, name, role, trail, outcome) in present.chain(gone) {
        let reason = outcome.filter(|outcome| outcome.verdict != Verdict::Proved).map_or("", |outcome| &outcome.reason);
        let kind = KINDS.iter().position(|(kind, _)| *kind == role).unwrap_or(0);
        let (verdict, time) = outcome.map(|outcome| (outcome.verdict as u8, outcome.microseconds)).unzip();
        functions.push((
            name,
            pairings.number(pairing),
            verdict,
            reasons.number(reason),
            time,
            kind,
            trails.number(trail),
        ));
    }
    let file = |p: &'_ Pairing| {
        [&p.source, &p.object, &p.configuration, configuration_name(&p.configuration)].map(str::to_owned)
    };
    let data = serde_json::json!({
        "pagesPerFile": PAGES_PER_FILE,
        "verdicts": Verdict::ALL,
        "kinds": KINDS.map(|(kind, _)| kind),
        "runs": history.runs.iter().map(|(run, _)| run.id.to_string()).collect::<Vec<_>>(),
        "files": pairings.values().into_iter().map(file).collect::<Vec<_>>(),
        "reasons": reasons.values(),
        "trails": trails.values(),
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
    report.as_dossier(|dossier| {
        let mut runs = History::new(dossier.files);
        for (run, tally) in history {
            runs.add(run.clone(), *tally, if run.id == report.run.id { dossier.files } else { &[] });
        }
        render_dossier(dossier, &runs, |_, _| next().map(Background::from), write)
    })
}

/// As [`render`].
pub fn render_dossier<E>(
    report: &Dossier,
    history: &History,
    mut background: impl FnMut(&JudgedFile, &Judged) -> Result<Background, E>,
    mut write: impl FnMut(&str, &[u8]) -> Result<(), E>,
) -> Result<(), E> {
    write("style.css", include_bytes!("style.css"))?;
    write("site.js", include_bytes!("site.js"))?;
    write("functions.js", &search_data(report.files, history))?;
    write("index.html", &document(&report.run.name(), "", dashboard::render(report, history)))?;
    let all: Vec<_> = report.files.iter().flat_map(|file| file.rows().map(move |outcome| (file, outcome))).collect();
    let address =
        |number: usize| all.get(number).and_then(|(file, outcome)| history.page(&file.pairing, &outcome.subject.name));
    for (index, chunk) in all.chunks(PAGES_PER_FILE).enumerate() {
        let mut pages = Vec::new();
        for (number, &(file, outcome)) in (index * PAGES_PER_FILE..).zip(chunk) {
            let neighbours = [number.checked_sub(1).and_then(address), address(number + 1)];
            let page = function::Page { report, history, row: (&file.pairing, outcome), number, neighbours };
            pages.push(page.render(&background(file, outcome)?));
        }
        let body = html! { main.pages { @for page in pages { (page) } } };
        write(&format!("functions/{index}.html"), &document(&report.run.name(), "../", body))?;
    }
    Ok(())
}
