//! What a run says before it starts: the files that it leaves out or doubts, and the programs that it will run.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use super::{Job, Object, Work, shown};
use crate::language::Language;

const NAMES_SHOWN: usize = 20;

/// A checkout or a copy writes its files in any order.
const SAME_AGE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum LeftOut {
    Hidden,
    LinkUpwards,
    OddName,
    NotC,
    NotInBuild,
    Linked,
}

impl LeftOut {
    fn why(self) -> &'static str {
        match self {
            Self::Hidden => "hidden objects, which are checked only if they are named",
            Self::LinkUpwards => "links to a folder above",
            Self::OddName => "ARM code with an unknown extension, which is checked only if it is named",
            Self::NotC => "sources that are not C",
            Self::NotInBuild => "files that no compile_commands.json accounts for",
            Self::Linked => "what a build linked or archived, which is checked only if it is named",
        }
    }
}

#[derive(Default)]
pub struct Notes {
    remarks: BTreeSet<String>,
    left_out: BTreeMap<LeftOut, BTreeSet<String>>,
}

impl Notes {
    pub fn remark(&mut self, line: String) {
        self.remarks.insert(line);
    }

    pub fn leave_out(&mut self, why: LeftOut, path: &Path) {
        self.left_out.entry(why).or_default().insert(shown(path));
    }

    /// An `X.i` stands for the `X.c` beside it, which may have been edited since.
    pub fn warn_of_stale_forms(&mut self, jobs: &[Job]) {
        let modified = |path: &Path| path.metadata().and_then(|metadata| metadata.modified()).ok();
        for job in jobs {
            let Work::Validate(pair) = &job.work else { continue };
            if pair.object == Object::Compiled || Language::of(&pair.source) != Some(Language::PreprocessedC) {
                continue;
            }
            let form = &pair.source;
            for original in [form.with_extension("c"), form.with_extension("").with_extension("c")] {
                if modified(&original).zip(modified(form)).is_some_and(|(edited, made)| edited > made + SAME_AGE) {
                    let (form, original) = (shown(form), shown(&original));
                    self.remark(format!("warning: {form} is checked, but is older than {original} and may be stale"));
                }
            }
        }
    }

    pub fn lines(self) -> Vec<String> {
        let mut lines: Vec<_> = self.remarks.into_iter().collect();
        for (why, paths) in self.left_out {
            let mut names: Vec<_> = paths.iter().take(NAMES_SHOWN).cloned().collect();
            if paths.len() > NAMES_SHOWN {
                names.push(format!("and {} more", paths.len() - NAMES_SHOWN));
            }
            lines.push(format!("warning: left out {}: {}", why.why(), names.join(", ")));
        }
        lines
    }
}
