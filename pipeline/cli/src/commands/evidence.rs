//! `lockstep report --evidence`.

use std::path::Path;

use anyhow::Result;
use lockstep_reports::Dossier;
use lockstep_reports::evidence::{self, Build};
use lockstep_store::{Demands, Judged, JudgedFile, Key, Store, UnitInputs};

use super::write_file;
use crate::image::{sha256, split_attributes};
use crate::unit::{self, Loaded};
use crate::{console, threads};

pub fn write(store: &Store, dossier: &Dossier, demands: &Demands, folder: &Path) -> Result<()> {
    let mut builds = Vec::new();
    for file in dossier.files {
        builds.extend(file.unit.map(|unit| builds_of(store, file, unit)).transpose()?.into_iter().flatten());
    }
    let mut open: Option<(Key, Option<Loaded>)> = None;
    let passages = |file: &JudgedFile, outcome: &Judged| {
        let Some(token) = outcome.finding else { return Ok(Vec::new()) };
        // A proof speaks of the version of the file for which it was found.
        let key = file.unit.unwrap_or(store.unit_of(token)?);
        let proof = store.detail(token)?.proof.filter(|_| store.unit_of(token).is_ok_and(|origin| origin == key));
        if open.as_ref().is_none_or(|(known, _)| *known != key) {
            let inputs = store.unit(key)?;
            open = Some((key, threads::catch(|| Loaded::new(&inputs).ok()).ok().flatten()));
        }
        // What cannot be listed is left out; its verdict says what went wrong.
        let loaded = open.as_ref().and_then(|(_, loaded)| loaded.as_ref());
        let list = |loaded: &Loaded| threads::catch(|| loaded.passages(&outcome.subject.name, proof.as_deref())).ok();
        Ok(loaded.and_then(list).unwrap_or_default())
    };
    evidence::render(dossier, (demands, &builds), passages, |name, bytes| write_file(&folder.join(name), bytes))?;
    console::complain(&format!("wrote {}\n", folder.join("index.html").display()));
    Ok(())
}

fn builds_of(store: &Store, file: &JudgedFile, key: Key) -> Result<Vec<Build>> {
    let mut inputs = store.unit(key)?;
    let object = std::mem::take(&mut inputs.object);
    let (mut builds, hash) = (builds(file, inputs, &object)?, sha256(&object));
    builds.iter_mut().for_each(|build| build.object_sha256.clone_from(&hash));
    Ok(builds)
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
