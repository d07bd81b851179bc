//! `lockstep runs`, `merge` and `prune`.

use std::collections::BTreeSet;

use anyhow::Result;
use lockstep_reports::counted;
use lockstep_reports::terminal::{Style, counts, printable};
use lockstep_store::{Run, Store};

use crate::args::{Database, Merge, Prune};
use crate::{console, exit};

fn describe(store: &Store, run: &Run) -> Result<String> {
    let counts = counts(&store.tally(run.id)?, Style::for_stream(&std::io::stdout()));
    Ok(format!("{}  {}: {counts}\n", run.started, printable(&run.name())))
}

/// Warns if a run lacks a shard or did not finish, and says whether it does.
pub fn warn_of_gap(run: &Run) -> bool {
    run.gap().inspect(|gap| console::complain(&format!("warning: {}\n", printable(gap)))).is_some()
}

/// Says why an incomplete run was kept apart from an earlier one of its label.
fn warn_of_misfits(store: &Store, run: &Run) -> Result<()> {
    let is_candidate = |other: &Run| other.id < run.id && other.label == run.label && other.shards > 1;
    let Some(other) = store.runs()?.into_iter().rfind(is_candidate).filter(|other| !other.missing.is_empty()) else {
        return Ok(());
    };
    let counts = (other.shards != run.shards).then(|| "a different number of shards".to_owned());
    if let Some(difference) = counts.or(store.scope(run.id)?.difference(&store.scope(other.id)?)) {
        let warning = format!("{} is kept apart from {}: it has {difference}", run.name(), other.name());
        console::complain(&format!("warning: {}\n", printable(&warning)));
    }
    Ok(())
}

pub fn list(args: &Database) -> Result<u8> {
    let store = Store::open(&args.db)?;
    for run in store.runs()? {
        console::print(&describe(&store, &run)?)?;
        warn_of_gap(&run);
    }
    Ok(exit::SUCCESS)
}

pub fn merge(args: &Merge) -> Result<u8> {
    let store = Store::create(&args.database.db)?;
    let mut touched = BTreeSet::new();
    let mut status = exit::SUCCESS;
    for shard in &args.shards {
        match store.merge(shard) {
            Ok(runs) => touched.extend(runs),
            Err(cause) => {
                console::complain(&format!("error: {}\n", printable(&cause.to_string())));
                status = exit::BAD_INPUT;
            }
        }
    }
    for run in store.runs()?.iter().filter(|run| touched.contains(&run.id)) {
        console::print(&describe(&store, run)?)?;
        if warn_of_gap(run) {
            warn_of_misfits(&store, run)?;
            status = if status == exit::SUCCESS { exit::UNDECIDED } else { status };
        }
    }
    Ok(status)
}

pub fn prune(args: &Prune) -> Result<u8> {
    let deleted = Store::open(&args.database.db)?.prune(args.keep as usize)?;
    console::print(format!("deleted {}\n", counted(deleted as u64, "run"))).map(|()| exit::SUCCESS)
}
