//! What is left of a run once the waivers are applied, and whether that is little enough.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use lockstep_store::{Class, ImageAccount, Judged, JudgedFile, Role, Verdict};

use crate::Waivers;
use crate::summary::{counted, percentage};
use crate::terminal::printable;

/// So many of the largest functions that are left are named.
const LISTED: usize = 10;

pub struct Gate<'a> {
    waivers: &'a Waivers,
    /// The verdicts of the rows that no waiver covers, by kind.
    standing: BTreeSet<(Role, Verdict)>,
    /// The lines of the waivers that have covered a row.
    used: BTreeSet<usize>,
    /// The code of relocatable objects: all of it, and what is neither proved nor waived.
    object_bytes: [u64; 2],
    /// The same for each image, by address, since several rows may share bytes.
    image_bytes: BTreeMap<String, [Vec<Range<u64>>; 2]>,
    /// The size of each row that is neither proved nor waived, and a waiver's line for it without the reason.
    left: Vec<(u64, String)>,
    unread_files: u64,
    unexplained_bytes: u64,
}

/// The start of a waiver that lapses when the subject's source or bytes change.
pub(crate) fn waiver_for(outcome: &Judged) -> String {
    let bond = outcome.footprint.hash.as_ref().map(|hash| format!("#{hash}")).unwrap_or_default();
    format!("{} {}{bond}", outcome.own, outcome.subject.name)
}

impl<'a> Gate<'a> {
    pub fn new(waivers: &'a Waivers) -> Self {
        let (standing, used, image_bytes, left) = Default::default();
        Self { waivers, standing, used, object_bytes: [0; 2], image_bytes, left, unread_files: 0, unexplained_bytes: 0 }
    }

    /// The gate of a stored run.
    pub fn of(waivers: &'a Waivers, files: &[JudgedFile], accounts: &[ImageAccount]) -> Self {
        let mut gate = Self::new(waivers);
        files.iter().for_each(|file| gate.add(file));
        accounts.iter().for_each(|account| gate.add_account(account));
        gate
    }

    pub fn add(&mut self, file: &JudgedFile) {
        for outcome in file.rows() {
            let footprint = &outcome.footprint;
            let waiver = self.waivers.line_for((&file.pairing, outcome));
            self.used.extend(waiver);
            if waiver.is_none() {
                self.standing.insert((outcome.role(), outcome.verdict));
            }
            let is_left = waiver.is_none() && outcome.own != Verdict::Proved;
            if outcome.role() == Role::File {
                self.unread_files += u64::from(is_left);
                continue;
            } else if is_left_to_account(file, outcome) {
                continue;
            } else if is_left {
                self.left.push((footprint.size, waiver_for(outcome)));
            }
            if outcome.role() == Role::Data {
                continue;
            }
            for which in 0..=usize::from(is_left) {
                if footprint.addresses.is_empty() {
                    self.object_bytes[which] += footprint.size;
                } else {
                    let ranges = self.image_bytes.entry(file.pairing.object.clone()).or_default();
                    ranges[which].extend(footprint.addresses.iter().cloned());
                }
            }
        }
    }

    pub fn add_account(&mut self, account: &ImageAccount) {
        self.unexplained_bytes += account.bytes(Class::Unexplained);
    }

    /// Whether some row that no waiver covers has this verdict.
    pub fn has(&self, verdict: Verdict) -> bool {
        self.standing.iter().any(|standing| standing.1 == verdict)
    }

    /// Whether each exported function and each global is proved or waived.
    pub fn is_strictly_met(&self) -> bool {
        self.standing.iter().all(|&(kind, verdict)| kind == Role::Static || verdict == Verdict::Proved)
    }

    /// The lines of the waivers that have covered nothing.
    pub fn unused_waivers(&self) -> Vec<usize> {
        self.waivers.lines().filter(|line| !self.used.contains(line)).collect()
    }

    /// The bytes of code that are proved or waived, and all of them.
    pub fn share(&self) -> (u64, u64) {
        let bytes = |which: usize| {
            self.object_bytes[which] + self.image_bytes.values().map(|ranges| covered(&ranges[which])).sum::<u64>()
        };
        (bytes(0) - bytes(1), bytes(0))
    }

    /// Why a run does not meet `--require`, a line for each cause. At 100, no function and no global may be left.
    pub fn failures(&self, required: f64) -> Vec<String> {
        let (good, all) = self.share();
        let mut failures = Vec::new();
        if all == 0 && required > 0.0 {
            failures.push("no code was checked".to_owned());
        } else if (good as f64) * 100.0 < required * all as f64 {
            failures.push(format!(
                "{} of the code is proved or waived, and {required}% is required",
                percentage(good, all)
            ));
        } else if required >= 100.0 && !self.left.is_empty() {
            failures.push(format!("neither proved nor waived: {}", counted(self.left.len() as u64, "row")));
        }
        if self.has(Verdict::Refuted) {
            failures.push("something is refuted".to_owned());
        }
        if self.unread_files > 0 {
            failures.push(format!("not read: {}", counted(self.unread_files, "file")));
        }
        if self.unexplained_bytes > 0 {
            failures.push(format!("unexplained: {}", counted(self.unexplained_bytes, "byte")));
        }
        failures
    }

    /// Whether the run passes, and if not, why, and how to waive what is left.
    pub fn describe(&self, required: f64) -> String {
        let (good, all) = self.share();
        let failures = self.failures(required);
        if failures.is_empty() {
            return format!(
                "gate passed: {} of the code is proved or waived, of {required}% required\n",
                percentage(good, all)
            );
        }
        let mut text: String = failures.iter().map(|failure| format!("gate failed: {failure}\n")).collect();
        let mut left: Vec<_> = self.left.iter().collect();
        left.sort_by_key(|(size, waiver)| (std::cmp::Reverse(*size), waiver));
        if !left.is_empty() {
            text += "  To accept a row after review, put its line in the waiver file, with ` -- ` and the reason:\n";
        }
        for (size, waiver) in left.iter().take(LISTED) {
            text += &format!("  {:>13}  {}\n", counted(*size, "byte"), printable(waiver));
        }
        if left.len() > LISTED {
            text += &format!("  and {} more, which `lockstep report --evidence DIR` lists\n", left.len() - LISTED);
        }
        text
    }
}

/// A function of an image that no source defines is a library's or is unexplained, and the account says which.
pub(crate) fn is_left_to_account(file: &JudgedFile, outcome: &Judged) -> bool {
    file.pairing.source.is_empty() && !outcome.footprint.addresses.is_empty()
}

/// How many addresses lie in at least one of the ranges.
fn covered(ranges: &[Range<u64>]) -> u64 {
    let mut sorted = ranges.to_vec();
    sorted.sort_by_key(|range| range.start);
    let (mut total, mut reached) = (0, 0);
    for range in sorted {
        total += range.end.saturating_sub(range.start.max(reached));
        reached = reached.max(range.end);
    }
    total
}
