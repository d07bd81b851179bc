//! Linked images: what their sources are checked with, and the account of their bytes once the verdicts are in.

mod account;
mod attributes;
mod canvas;
mod flash;
mod libraries;

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
pub use attributes::{Attributes, split_attributes};
pub use flash::is_flash_file;
use lockstep_arm::LinkedImage;
use lockstep_store::{Class, ImageAccount, InputFile, Judged, JudgedFile, Pairing, Verdict};
use sha2::{Digest, Sha256};

use crate::input::{Job, Object, Pair, read_object, read_source, shown};
use crate::unit;
use crate::unit::Item;

/// The files that go with the images of a run.
#[derive(Default)]
pub struct Companions {
    /// Archives and objects for which there is no source.
    pub libraries: Vec<PathBuf>,
    /// What a build has made of its C sources.
    pub own_objects: Vec<PathBuf>,
    /// `.bin` and `.hex` files.
    pub flash_files: Vec<PathBuf>,
}

/// Gathers the verdicts on each image of a run.
#[derive(Default)]
pub struct Images<'a>(BTreeMap<&'a Path, Gathered<'a>>);

#[derive(Default)]
struct Gathered<'a> {
    pairs: Vec<&'a Pair>,
    /// Each with the name of its source.
    outcomes: Vec<(&'a str, Judged)>,
}

/// What is known of an image beyond the verdicts of its sources.
pub struct Remainder {
    /// The rows of the functions that no source defines, and of the flash files.
    pub file: JudgedFile,
    /// `None` if only some functions were checked.
    pub account: Option<ImageAccount>,
}

pub fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn input_file(role: &str, path: &Path, bytes: &[u8]) -> InputFile {
    let mut file = InputFile::default();
    file.role = role.to_owned();
    file.path = shown(path);
    file.sha256 = sha256(bytes);
    file
}

impl<'a> Images<'a> {
    pub fn add(&mut self, job: &'a Job, file: &JudgedFile) {
        let Some(image) = job.image() else { return };
        let gathered = self.0.entry(image).or_default();
        gathered.pairs.extend(job.pairs());
        gathered.outcomes.extend(file.outcomes.iter().map(|outcome| (&*job.pairing.source, outcome.clone())));
    }

    /// `selected` are the names given to `--function`.
    pub fn finish(mut self, companions: &Companions, selected: &[String]) -> Vec<Remainder> {
        let all: Vec<&Path> = self.0.keys().copied().collect();
        let mut remainders = Vec::new();
        for (path, gathered) in &mut self.0 {
            // Lanes finish in any order.
            gathered.outcomes.sort_by_key(|(source, _)| *source);
            gathered.pairs.sort_by_key(|pair| &pair.source);
            let flash_files = companions.flash_files.iter().filter(|file| flash::image_of(file, &all) == Some(path));
            let job = Accounting { path, gathered, companions, flash_files: flash_files.collect() };
            let pairing = Pairing { object: shown(path), ..Pairing::default() };
            let (outcomes, account) = job.run(selected).unwrap_or_else(|cause| {
                let subject = Item::named("", lockstep_store::Kind::File);
                (vec![Item::unchecked(subject, Verdict::Error, format!("{cause:#}"))], None)
            });
            remainders.push(Remainder { file: JudgedFile::new(pairing, None, None, outcomes), account });
        }
        remainders
    }
}

struct Accounting<'a> {
    path: &'a Path,
    gathered: &'a Gathered<'a>,
    companions: &'a Companions,
    flash_files: Vec<&'a PathBuf>,
}

impl Accounting<'_> {
    fn run(&self, selected: &[String]) -> Result<(Vec<Judged>, Option<ImageAccount>)> {
        // An image that cannot be read has been reported with each of its sources.
        let Ok(bytes) = read_object(&Object::Image(self.path.to_owned())) else { return Ok(Default::default()) };
        let image = match LinkedImage::read(&bytes) {
            Err(_) if lockstep_arm::read(&bytes).is_err() => return Ok(Default::default()),
            image => image.with_context(|| shown(self.path))?,
        };
        let mut account = selected.is_empty().then(|| self.account(&image, &bytes)).transpose()?;
        let mut outcomes = self.without_source(&image, account.as_ref());
        outcomes.retain(|outcome| selected.is_empty() || selected.contains(&outcome.subject.name));
        if let Some(account) = &mut account {
            for path in &self.flash_files {
                let contents = read_object(&Object::File(path.to_path_buf()))?;
                outcomes.push(flash::compare(&image, path, &contents).with_context(|| shown(path))?.into());
                account.inputs.push(input_file("flash file", path, &contents));
            }
        }
        Ok((outcomes, account))
    }

    fn account(&self, image: &LinkedImage, bytes: &[u8]) -> Result<ImageAccount> {
        let mut account = ImageAccount::default();
        account.object = shown(self.path);
        account.inputs.push(input_file("image", self.path, bytes));
        for pair in &self.gathered.pairs {
            account.inputs.extend(read_source(&pair.source).ok().map(|text| input_file("source", &pair.source, &text)));
        }
        let mut painter = account::Painter::new(image, &self.gathered.outcomes);
        let mut offer = |path: &Path, contents: &[u8], painter: &mut account::Painter| -> Result<()> {
            if painter.add_library(path, contents).with_context(|| shown(path))? {
                account.inputs.push(input_file("library", path, contents));
            }
            Ok(())
        };
        for path in &self.companions.libraries {
            offer(path, &libraries::read(path)?, &mut painter)?;
        }
        if painter.has_open_symbols() {
            let paths = libraries::of_tool_chain(image, &self.gathered.pairs).into_iter();
            let mut candidates: Vec<_> = paths.filter_map(|path| Some((libraries::read(&path).ok()?, path))).collect();
            // Two builds of a library have some functions alike, and the one that was linked has all.
            candidates.sort_by_cached_key(|(contents, _)| std::cmp::Reverse(painter.try_library(contents)));
            for (contents, path) in candidates {
                // A tool chain may keep a linker script under the name of an archive.
                offer(&path, &contents, &mut painter).ok();
            }
        }
        if painter.has_open_code() {
            let beside = self.gathered.pairs.iter().map(|pair| pair.source.with_extension("o"));
            for path in self.companions.own_objects.iter().cloned().chain(beside) {
                libraries::read(&path).into_iter().for_each(|contents| painter.add_own_object(&path, &contents));
            }
        }
        account.ranges = painter.finish();
        Ok(account)
    }

    /// A row for each exported function that no source defines.
    fn without_source(&self, image: &LinkedImage, account: Option<&ImageAccount>) -> Vec<Judged> {
        let claimed: HashSet<&str> = self.gathered.outcomes.iter().map(|(_, outcome)| &*outcome.subject.name).collect();
        let ranges = account.map_or(&[][..], |account| &account.ranges);
        let mut outcomes = Vec::new();
        for mut subject in
            unit::exported_functions(image.object()).into_iter().filter(|it| !claimed.contains(&*it.name))
        {
            let start = subject.footprint.addresses.first().map(|addresses| addresses.start);
            let range = start.and_then(|start| ranges[..ranges.partition_point(|it| it.address <= start)].last());
            let reason = match range.filter(|range| range.class == Class::Library).and_then(|it| it.origin.as_ref()) {
                Some(origin) => format!("no source was given for it; its bytes are those of {origin}"),
                None => "no source was given for it".to_owned(),
            };
            // The account has its bytes, apart from the code that has a source.
            subject.footprint.size = 0;
            outcomes.push(Item::unchecked(subject, Verdict::Unsupported, reason));
        }
        outcomes
    }
}
