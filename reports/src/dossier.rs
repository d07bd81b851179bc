//! What every format is made from.

use lockstep_store::{ImageAccount, JudgedFile, Run};

use crate::{Comparison, Report, Waivers};

/// A [`Report`] with the static functions, the verdicts on own bytes and the accounts of images.
#[non_exhaustive]
pub struct Dossier<'a> {
    pub run: &'a Run,
    pub files: &'a [JudgedFile],
    /// With an earlier run.
    pub comparison: Option<&'a Comparison<'a>>,
    pub waivers: &'a Waivers,
    pub accounts: &'a [ImageAccount],
    /// The promises that the run took for granted.
    pub assumed: &'a [String],
}

impl<'a> Dossier<'a> {
    pub fn new(run: &'a Run, files: &'a [JudgedFile], waivers: &'a Waivers) -> Self {
        Self { run, files, comparison: None, waivers, accounts: &[], assumed: &[] }
    }
}

impl Report<'_> {
    pub(crate) fn as_dossier<T>(&self, work: impl FnOnce(&Dossier) -> T) -> T {
        let files: Vec<JudgedFile> = self.files.iter().map(JudgedFile::from).collect();
        work(&Dossier { comparison: self.comparison.as_ref(), ..Dossier::new(self.run, &files, self.waivers) })
    }
}
