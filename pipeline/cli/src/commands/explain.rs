//! `lockstep explain`.

use anyhow::{Result, bail};
use lockstep_reports::terminal::{self, Style};
use lockstep_store::{FileOutcomes, Store, Verdict};

use crate::args::Explain;
use crate::{console, exit};

/// The files that have the function: in the chosen run, or else in the newest run that has any.
fn find(store: &Store, args: &Explain) -> Result<Vec<FileOutcomes>> {
    let runs = match &args.stored.run {
        Some(name) => vec![store.run(Some(name))?],
        None => store.runs()?,
    };
    for run in runs.iter().rev() {
        let mut files = store.files_with(run.id, &args.function)?;
        files.retain(|file| args.object.as_ref().is_none_or(|part| file.pairing.object.contains(part)));
        if !files.is_empty() {
            return Ok(files);
        }
    }
    bail!("{}: no verdict on `{}`", args.stored.database.db.display(), args.function)
}

pub fn run(args: &Explain) -> Result<u8> {
    let store = Store::open(&args.stored.database.db)?;
    let files = find(&store, args)?;
    let mut found: Vec<_> =
        files.iter().flat_map(|file| file.outcomes.iter().map(move |outcome| (file, outcome))).collect();
    found.retain(|(_, outcome)| outcome.subject.name == args.function);
    found.sort_by_key(|(_, outcome)| outcome.verdict != Verdict::Refuted);
    let mut sections = Vec::new();
    for (file, outcome) in &found {
        let mut text = terminal::verdict(&file.pairing, outcome, Style::for_stream(&std::io::stdout()));
        if let Some(token) = outcome.finding {
            text += &terminal::explanation(&store.finding(token)?, &store.detail(token)?);
        }
        if let Some(command) = file.unit.map(|unit| store.unit(unit)).transpose()?.and_then(|unit| unit.preprocessor) {
            text += &format!("\nPreprocessed with {}\n", terminal::printable(&command));
        }
        sections.push(text);
    }
    console::print(sections.join("\n"))?;
    Ok(exit::SUCCESS)
}
