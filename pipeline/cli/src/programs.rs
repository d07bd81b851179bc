//! The programs of a stored run, rebuilt for their facts: each linked image, and the objects of each configuration.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result};
use lockstep_checker::Budget;
use lockstep_facts::{Builder, Checked, Obligation, Program, Sources};
use lockstep_reports::terminal::printable;
use lockstep_store::{Judged, JudgedFile, Role, Store};

use crate::unit::Loader;
use crate::{console, machine, verification};

/// The name of the program that the objects without a configuration make.
const OBJECTS: &str = "(as built)";

/// Cuts are found by following each proof again, which takes longer than all the other facts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cuts {
    Wanted,
    Unwanted,
}

/// By name.
pub fn of_run(store: &Store, files: &[JudgedFile], cuts: Cuts) -> Result<BTreeMap<String, Program>> {
    let mut by_object: BTreeMap<&str, Vec<&JudgedFile>> = BTreeMap::new();
    files.iter().for_each(|file| by_object.entry(&file.pairing.object).or_default().push(file));
    let mut builders: BTreeMap<String, Builder> = BTreeMap::new();
    let mut loader = Loader::default();
    for (name, files) in by_object {
        let Some(first) = files.iter().find_map(|file| file.unit) else { continue };
        let inputs = loader.fetch(store, first)?;
        if verification::made(&inputs) {
            continue;
        }
        let object = machine::load_with(loader.object(), &inputs.flags).context(name.to_owned())?;
        let mut sources = Sources::default();
        let mut checked = Vec::new();
        for file in &files {
            let loaded = file.unit.map(|unit| loader.load_stored(store, unit)).transpose().unwrap_or_else(|cause| {
                console::complain(&format!("warning: {}\n", printable(&format!("{cause:#}"))));
                None
            });
            loaded.into_iter().for_each(|loaded| sources.add(&loaded.module));
            let unit = loaded.filter(|_| cuts == Cuts::Wanted).map(|loaded| (loaded, loaded.unit()));
            for outcome in file.rows().filter(|outcome| matches!(outcome.role(), Role::Function | Role::Static)) {
                let mut function = found(store, outcome)?;
                if let Some(((loaded, unit), token)) = unit.as_ref().zip(outcome.finding)
                    && let Some(proof) = store.detail(token)?.proof
                {
                    let segments = unit.segments(&function.name, &proof, Budget { timeout: Duration::from_secs(10) });
                    function.cuts = loaded.cuts(&segments);
                }
                checked.push(function);
            }
        }
        let program = match files[0].pairing.configuration.as_str() {
            _ if object.is_linked() => name,
            "" => OBJECTS,
            configuration => configuration,
        };
        builders.entry(program.to_owned()).or_default().add(name, &object, &sources, checked);
    }
    Ok(builders.into_iter().map(|(name, builder)| (name, builder.finish())).collect())
}

fn found(store: &Store, outcome: &Judged) -> Result<Checked> {
    let mut checked = Checked::default();
    checked.name.clone_from(&outcome.subject.name);
    checked.address = outcome.footprint.addresses.first().map(|addresses| addresses.start);
    (checked.file, checked.line) = (outcome.subject.defined_in.clone(), outcome.subject.line);
    (checked.verdict, checked.own) = (outcome.verdict.to_string(), outcome.own.to_string());
    let Some(finding) = outcome.finding.map(|token| store.finding(token)).transpose()? else { return Ok(checked) };
    checked.leans_on = finding.leans_on;
    for stored in finding.obligations {
        let mut obligation = Obligation::default();
        (obligation.name, obligation.result, obligation.statement) =
            (stored.name, stored.result.to_string(), stored.statement);
        checked.obligations.push(obligation);
    }
    Ok(checked)
}
