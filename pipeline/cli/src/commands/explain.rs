//! `lockstep explain`.

use std::path::Path;

use anyhow::{Context, Result, bail};
use lockstep_reports::terminal::{self, Style};
use lockstep_store::{Judged, JudgedFile, Store, Verdict};

use super::write_file;
use crate::args::{Explain, StoredRun};
use crate::{console, exit, reproducer};

/// The files that have the function, with their run: the chosen one, or else the newest that has any.
pub(super) fn find(
    store: &Store,
    stored: &StoredRun,
    function: &str,
    object: Option<&str>,
) -> Result<(i64, Vec<JudgedFile>)> {
    let runs = match &stored.run {
        Some(name) => vec![store.run(Some(name))?],
        None => store.runs()?,
    };
    for run in runs.iter().rev() {
        let mut files = store.judged_files_with(run.id, function)?;
        files.retain(|file| object.is_none_or(|part| file.pairing.object.contains(part)));
        if !files.is_empty() {
            return Ok((run.id, files));
        }
    }
    bail!("{}: no verdict on `{function}`", stored.database.db.display())
}

pub fn run(args: &Explain) -> Result<u8> {
    let store = Store::open(&args.stored.database.db)?;
    let (run, files) = find(&store, &args.stored, &args.function, args.object.as_deref())?;
    let assumed = terminal::assumed(&store.assumed(run)?);
    let mut found: Vec<_> =
        files.iter().flat_map(|file| file.outcomes.iter().map(move |outcome| (file, outcome))).collect();
    found.retain(|(_, outcome)| outcome.subject.name == args.function);
    found.sort_by_key(|(_, outcome)| outcome.verdict != Verdict::Refuted);
    let mut sections = Vec::new();
    for (file, outcome) in &found {
        let mut text = terminal::verdict(&file.pairing, outcome, Style::for_stream(&std::io::stdout()));
        text += &terminal::own_bytes(outcome);
        if matches!(outcome.verdict, Verdict::Proved | Verdict::Bounded) {
            text += &assumed;
        }
        if let Some(token) = outcome.finding {
            text += &terminal::explanation(&store.finding(token)?, &store.detail(token)?);
            if Some(store.unit_of(token)?) != file.unit {
                text += "\nThis was found for an earlier version of the file, in which the function was the same.\n";
            }
        }
        if let Some(command) = file.unit.map(|unit| store.unit(unit)).transpose()?.and_then(|unit| unit.preprocessor) {
            text += &format!("\nPreprocessed with {}\n", terminal::printable(&command));
        }
        sections.push(text);
    }
    console::print(sections.join("\n"))?;
    if let (Some(folder), Some(&(file, outcome))) = (&args.reproducer, found.first()) {
        write_reproducer(&store, file, outcome, folder)?;
    }
    Ok(exit::SUCCESS)
}

fn write_reproducer(store: &Store, file: &JudgedFile, outcome: &Judged, folder: &Path) -> Result<()> {
    let name = &outcome.subject.name;
    let Some(token) = outcome.finding.filter(|_| outcome.verdict == Verdict::Refuted) else {
        bail!("{name} is {}, so there is nothing to reproduce", outcome.verdict);
    };
    let witness = store
        .detail(token)?
        .witness
        .with_context(|| format!("{name} differs without running, so it needs no driver"))?;
    for (name, contents) in reproducer::files(&file.pairing, outcome, store.unit(store.unit_of(token)?)?, &witness)? {
        write_file(&folder.join(name), contents)?;
    }
    console::print(format!("\nTo see it under QEMU: sh {}\n", folder.join("run.sh").display()))
}
