//! `lockstep report --evidence`.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use lockstep_reports::Dossier;
use lockstep_reports::evidence::{self, Build};
use lockstep_store::{Demands, Judged, JudgedFile, Store, UnitInputs, Verdict};

use super::write_file;
use crate::image::{sha256, split_attributes};
use crate::unit::{self, Loader};
use crate::{console, threads};

pub fn write(store: &Store, dossier: &Dossier, demands: &Demands, folder: &Path) -> Result<()> {
    let builds = all_builds(store, dossier)?;
    let mut loader = Loader::default();
    let passages = |file: &JudgedFile| {
        let functions: Vec<&Judged> = evidence::traced_rows(file).collect();
        let Some(key) = file.unit.filter(|_| !functions.is_empty()) else { return Ok(Vec::new()) };
        let mut proofs = Vec::new();
        for outcome in &functions {
            // A proof that was found for an earlier version of the file is followed as far as it fits this one.
            let token = outcome.finding.filter(|_| outcome.own == Verdict::Proved);
            proofs.push(token.map(|token| store.detail(token)).transpose()?.and_then(|detail| detail.proof));
        }
        let list = || {
            let loaded = loader.load_stored(store, key).ok()?;
            let unit = loaded.unit();
            let each = functions.iter().zip(&proofs);
            Some(each.map(|(outcome, proof)| loaded.passages(&unit, &outcome.subject.name, proof.as_deref())).collect())
        };
        // What cannot be listed is left out; its verdict says what went wrong.
        Ok(threads::catch(list).ok().flatten().unwrap_or_default())
    };
    evidence::render(dossier, (demands, &builds), passages, |name, bytes| write_file(&folder.join(name), bytes))?;
    console::complain(&format!("wrote {}\n", folder.join("index.html").display()));
    Ok(())
}

/// The sources of an image share its hash.
fn all_builds(store: &Store, dossier: &Dossier) -> Result<Vec<Build>> {
    let mut loader = Loader::default();
    let mut hashes: HashMap<&str, String> = HashMap::new();
    let mut all = Vec::new();
    for file in dossier.files {
        let Some(inputs) = file.unit.map(|unit| loader.fetch(store, unit)).transpose()? else { continue };
        let hash = hashes.entry(&file.pairing.object).or_insert_with(|| sha256(loader.object()));
        for mut build in builds(file, inputs, loader.object())? {
            build.object_sha256.clone_from(hash);
            all.push(build);
        }
    }
    Ok(all)
}

/// One for each source of a unit, without the object's hash.
pub(super) fn builds(file: &JudgedFile, inputs: UnitInputs, object: &[u8]) -> Result<Vec<Build>> {
    let mut common = Build::default();
    common.object = file.pairing.object.clone();
    common.compilers = lockstep_arm::comments(object);
    let mut builds = Vec::new();
    for part in unit::parts(&inputs)?.unwrap_or(vec![inputs]) {
        let mut build = common.clone();
        build.source = part.path;
        build.source_sha256 = sha256(&part.source);
        build.flags = split_attributes(&part.flags).1;
        build.preprocessor = part.preprocessor;
        builds.push(build);
    }
    Ok(builds)
}
