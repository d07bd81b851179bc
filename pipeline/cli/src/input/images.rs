//! What changes in a plan that has a linked image: files without a source are its libraries, and sources that were
//! optimised together at link time are one job.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use lockstep_store::Pairing;

use super::files::{Binary, sniff};
use super::{Job, Object, Pair, Work, read_object, shown};
use crate::image::Companions;

/// Stands in the rows where the name of one source would.
const PROGRAM: &str = "(link-time program)";

/// `unsourced` are the objects and archives that were given or found.
pub fn settle(jobs: &mut Vec<Job>, unsourced: &[PathBuf], companions: &mut Companions) {
    if jobs.iter().all(|job| job.image().is_none()) {
        let alone = |path: &Path| format!("{}: name the ELF image that it was made from, and its sources", shown(path));
        jobs.extend(companions.flash_files.iter().map(|path| Job::reject(None, Some(path), alone(path))));
        return;
    }
    let by_name: BTreeMap<String, &PathBuf> = unsourced.iter().map(|path| (shown(path), path)).collect();
    jobs.retain(|job| {
        let library = match &job.work {
            Work::WithoutSource(Object::Member(path, _)) => Some(path),
            Work::Reject(_) if job.pairing.source.is_empty() => by_name.get(&job.pairing.object).copied(),
            _ => None,
        };
        let library = library.filter(|path| matches!(sniff(path), Some(Binary::Relocatable | Binary::Archive)));
        companions.libraries.extend(library.filter(|path| !companions.libraries.contains(path)).cloned());
        library.is_none()
    });
    join_programs(jobs);
}

fn asks_for_link_time_optimisation(pair: &Pair) -> bool {
    let last = pair.flags.iter().rfind(|flag| ["-flto", "-fno-lto"].contains(&&***flag) || flag.starts_with("-flto="));
    last.is_some_and(|flag| flag != "-fno-lto")
}

fn is_optimised_at_link_time(image: &Path) -> bool {
    let object = read_object(&Object::Image(image.to_owned())).and_then(|bytes| crate::machine::load(&bytes));
    object.is_ok_and(|object| object.is_optimised_at_link_time())
}

/// Where no source's flags say so, the image does, and then all are taken to be part of the program.
fn join_programs(jobs: &mut Vec<Job>) {
    let mut is_asked: BTreeMap<PathBuf, bool> = BTreeMap::new();
    for job in jobs.iter() {
        if let Some(image) = job.image() {
            *is_asked.entry(image.to_owned()).or_default() |= job.pairs().iter().any(asks_for_link_time_optimisation);
        }
    }
    for (image, is_asked) in
        is_asked.into_iter().filter(|(image, is_asked)| *is_asked || is_optimised_at_link_time(image))
    {
        let is_part = |job: &mut Job| {
            job.image() == Some(&image) && (!is_asked || job.pairs().iter().any(asks_for_link_time_optimisation))
        };
        let parts = jobs.extract_if(.., is_part);
        let pairs =
            parts.filter_map(|job| if let Work::Validate(pair) = job.work { Some(pair) } else { None }).collect();
        let pairing = Pairing { source: PROGRAM.to_owned(), object: shown(&image), configuration: String::new() };
        // It is the longest job, so it starts first.
        jobs.insert(0, Job { pairing, work: Work::Program(pairs) });
    }
}
