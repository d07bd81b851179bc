//! Reading, preprocessing and compiling the two sides of a pair, or finding that an earlier run has done it.

use anyhow::{Context, Result};
use lockstep_store::{Entry, Judged, Key, Manifest, UnitInputs, Verdict};

use super::binary::{Binary, Inputs};
use super::lane::Lane;
use super::{Event, Shared};
use crate::input::{Job, Object, Pair, Work, read_object, read_source, shown};
use crate::language::Language;
use crate::unit::Item;
use crate::{machine, unit};

pub enum Ingested {
    /// With what the built-in compiler refused, and why.
    Fresh(Key, Inputs, Vec<(String, String)>),
    /// The key of a unit, and its outcomes in an earlier run.
    Known(Key, Vec<Judged>),
}

/// An `unsupported` row for each function of an object that has no source.
pub fn without_source(object: &Object, selected: &[String]) -> Result<Vec<Judged>> {
    let mut subjects = unit::exported_functions(&machine::load(&read_object(object)?)?);
    subjects.retain(|subject| selected.is_empty() || selected.contains(&subject.name));
    let row = |subject| Item::unchecked(subject, Verdict::Unsupported, "no source was given for it".to_owned());
    Ok(subjects.into_iter().map(row).collect())
}

impl Lane<'_> {
    /// Under which the outcomes of a whole unit are reused.
    pub fn file_key(&self, unit: Key) -> Key {
        let selected = self.shared.selected.iter().map(String::as_bytes);
        Key::of_parts([self.shared.settings.key.as_ref(), unit.as_ref()].into_iter().chain(selected))
    }

    fn known(&self, unit: Key) -> Result<Option<Ingested>> {
        let Some(store) = &self.cache else { return Ok(None) };
        Ok(store.cached_judged(self.file_key(unit))?.map(|outcomes| Ingested::Known(unit, outcomes)))
    }

    pub fn ingest(&mut self, job: &Job) -> Result<Ingested> {
        match &job.work {
            Work::Validate(pair) => self.ingest_pair(pair, &job.pairing.object),
            _ => self.ingest_program(job),
        }
    }

    fn ingest_program(&self, job: &Job) -> Result<Ingested> {
        let Shared { toolchain, attributes, .. } = self.shared;
        let first = job.pairs().first().context("a program has no source")?;
        let image = self.shared.binaries.read(&first.object)?;
        let own_attributes = attributes.flag_for(first, &image.bytes, toolchain);
        let model = image.data_model(own_attributes.as_slice()).context(job.pairing.object.clone())?;
        let mut parts = Vec::new();
        for pair in job.pairs() {
            let (path, flags) = (shown(&pair.source), [&pair.flags[..], &self.shared.own_flags].concat());
            let mut part =
                UnitInputs { path, source: read_source(&pair.source)?, object: Vec::new(), flags, preprocessor: None };
            if Language::require(&pair.source)?.needs_preprocessor() {
                let preprocessed =
                    toolchain.preprocess(&pair.source, pair.compiler.as_deref(), &pair.flags, || Ok(model))?;
                (part.source, part.preprocessor) = (preprocessed.text, Some(preprocessed.command));
            }
            parts.push(part);
        }
        let mut inputs = Inputs { source: unit::bundle(&job.pairing.source, &parts, Vec::new())?, object: image };
        inputs.source.flags.extend(own_attributes.into_iter().chain(self.shared.own_flags.iter().cloned()));
        let unit = inputs.key();
        Ok(self.known(unit)?.unwrap_or(Ingested::Fresh(unit, inputs, Vec::new())))
    }

    /// `object_name` is for messages.
    fn ingest_pair(&mut self, pair: &Pair, object_name: &str) -> Result<Ingested> {
        let toolchain = &self.shared.toolchain;
        let mut source = UnitInputs {
            path: shown(&pair.source),
            source: read_source(&pair.source)?,
            object: Vec::new(),
            flags: [&pair.flags[..], &self.shared.own_flags].concat(),
            preprocessor: None,
        };
        let built_in = pair.object == Object::Compiled && pair.compiler.is_none();
        let object = match (&pair.object, &pair.compiler) {
            (Object::Compiled, Some(compiler)) => Binary::new(toolchain.compile(compiler, &pair.source)?),
            (Object::Compiled, None) => Binary::new(Vec::new()),
            (object, _) => self.shared.binaries.read(object)?,
        };
        if matches!(pair.object, Object::Image(_)) {
            source.flags.extend(self.shared.attributes.flag_for(pair, &object.bytes, toolchain));
        }
        let mut inputs = Inputs { source, object };
        let mut manifest = None;
        if Language::require(&pair.source)?.needs_preprocessor() {
            // A compiler under test may change behind an unchanged command, so only an existing object skips this.
            let recipe = (pair.object != Object::Compiled).then(|| self.recipe(pair, &inputs));
            if let Some(known) = recipe.map(|recipe| self.known_by_recipe(recipe)).transpose()?.flatten() {
                return Ok(known);
            }
            let model = || match built_in {
                true => Ok(machine::BUILT_IN_MODEL),
                false => inputs.object.data_model(&inputs.source.flags).context(object_name.to_owned()),
            };
            let preprocessed = toolchain.preprocess(&pair.source, pair.compiler.as_deref(), &pair.flags, model)?;
            manifest = recipe.and_then(|recipe| Some((recipe, self.shared.headers.record(pair, &preprocessed)?)));
            (inputs.source.source, inputs.source.preprocessor) = (preprocessed.text, Some(preprocessed.command));
        }
        let mut refused = Vec::new();
        if built_in {
            let compiled = self.worker.compile(&inputs.source)?;
            (inputs.object, refused) = (Binary::new(compiled.object), compiled.refused);
        }
        let unit = inputs.key();
        if let Some((recipe, headers)) = manifest {
            self.send(Event::Store(Entry::Manifest(recipe, Manifest { unit, headers })))?;
        }
        Ok(self.known(unit)?.unwrap_or(Ingested::Fresh(unit, inputs, refused)))
    }

    /// Stands for all that preprocessing depends on but the headers.
    fn recipe(&self, pair: &Pair, unprocessed: &Inputs) -> Key {
        let command = self.shared.headers.surroundings(pair);
        Key::of_parts([self.shared.settings.key, unprocessed.key(), command])
    }

    fn known_by_recipe(&self, recipe: Key) -> Result<Option<Ingested>> {
        let manifest = self.cache.as_ref().map(|store| store.manifest(recipe)).transpose()?.flatten();
        match manifest {
            Some(manifest) if self.shared.headers.are_unchanged(&manifest.headers) => self.known(manifest.unit),
            _ => Ok(None),
        }
    }
}
