//! The counts of a run.

use std::collections::BTreeMap;

use lockstep_store::{Class, FileOutcomes, ImageAccount, JudgedFile, Kind, Outcome, Role, Tally, Verdict};

use crate::{Line, rows};

#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// With the files that could not be read, which count as errors.
    pub functions: Tally,
    pub data: Tally,
    /// The functions of each configuration, in the order of first appearance.
    pub matrix: Vec<(String, Tally)>,
    pub cached: u64,
}

/// A [`Summary`] with the static functions and the bytes of code.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Totals {
    pub summary: Summary,
    pub statics: Tally,
    /// The bytes of all functions, by their own verdicts.
    pub code_bytes: Tally,
}

impl Totals {
    pub fn of(files: &[JudgedFile]) -> Self {
        let mut totals = Self::default();
        files.iter().for_each(|file| totals.add(file));
        totals
    }

    pub fn add(&mut self, file: &JudgedFile) {
        for outcome in file.rows() {
            if outcome.role() != Role::Data {
                self.code_bytes.add(outcome.own, outcome.footprint.size);
            }
            match outcome.role() {
                Role::Static => self.statics.add(outcome.verdict, 1),
                _ => self.summary.add_row(&file.pairing.configuration, outcome),
            }
        }
    }

    /// `93.1% of 1200 bytes of code proved`, unless no sizes are known.
    pub(crate) fn code_share(&self) -> Option<String> {
        let total = self.code_bytes.total();
        let share = percentage(self.code_bytes.of(Verdict::Proved), total);
        (total > 0).then(|| format!("{share} of {} of code proved", counted(total, "byte")))
    }
}

impl std::ops::Deref for Totals {
    type Target = Summary;

    fn deref(&self) -> &Summary {
        &self.summary
    }
}

impl Summary {
    pub fn of(files: &[FileOutcomes]) -> Self {
        let mut summary = Self::default();
        files.iter().for_each(|file| summary.add(file));
        summary
    }

    pub fn add(&mut self, file: &FileOutcomes) {
        file.rows().for_each(|outcome| self.add_row(&file.pairing.configuration, outcome));
    }

    fn add_row(&mut self, configuration: &str, outcome: &Outcome) {
        if outcome.subject.kind == Kind::Data {
            return self.data.add(outcome.verdict, 1);
        }
        self.functions.add(outcome.verdict, 1);
        self.cached += u64::from(outcome.cached);
        let column = self.matrix.iter().position(|(name, _)| name == configuration).unwrap_or_else(|| {
            self.matrix.push((configuration.to_owned(), Tally::default()));
            self.matrix.len() - 1
        });
        self.matrix[column].1.add(outcome.verdict, 1);
    }

    /// Exported functions and data together.
    pub fn count(&self, verdict: Verdict) -> u64 {
        self.functions.of(verdict) + self.data.of(verdict)
    }

    pub fn total(&self) -> u64 {
        self.functions.total() + self.data.total()
    }
}

/// The share that is proved of an image's code or data, or what its library and linker bytes are.
pub(crate) fn class_remark(account: &ImageAccount, class: Class) -> String {
    const NAMED: usize = 5;
    let ranges = || account.ranges.iter().filter(|range| range.class == class);
    if matches!(class, Class::Code | Class::Data) && ranges().next().is_some() {
        let proved = ranges().filter(|range| range.verdict == Some(Verdict::Proved)).map(|range| range.size).sum();
        return format!("{} proved", percentage(proved, account.bytes(class)));
    }
    let mut sizes: BTreeMap<&str, u64> = BTreeMap::new();
    for range in ranges() {
        let name = match (class, range.symbol.as_deref()) {
            (Class::Library, _) => range.origin.as_deref().and_then(|origin| origin.split('(').next()),
            (Class::Linker, Some(symbol)) if symbol.starts_with("__") => Some("veneers"),
            (Class::Linker, symbol) => symbol,
            _ => None,
        };
        name.into_iter().for_each(|name| *sizes.entry(name).or_default() += range.size);
    }
    let mut sizes: Vec<_> = sizes.into_iter().collect();
    sizes.sort_by_key(|&(_, size)| std::cmp::Reverse(size));
    let more = (sizes.len() > NAMED).then(|| format!("and {} more", sizes.len() - NAMED));
    sizes.iter().take(NAMED).map(|(name, _)| name.to_string()).chain(more).collect::<Vec<_>>().join(", ")
}

/// How to head the column of a configuration.
pub(crate) fn configuration_name(configuration: &str) -> &str {
    if configuration.is_empty() { "(as built)" } else { configuration }
}

/// Rounded down, so that 100% means all.
pub(crate) fn percentage(part: u64, whole: u64) -> String {
    format!("{:.1}%", (u128::from(part) * 1000 / u128::from(whole.max(1))) as f64 / 10.0)
}

/// `1 function`, `2 functions`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(crate) fn duration(microseconds: u64) -> String {
    match microseconds {
        ..1_000_000 => format!("{:.1} ms", microseconds as f64 / 1e3),
        _ => format!("{:.1} s", microseconds as f64 / 1e6),
    }
}

/// Why functions are neither proved nor refuted, the most common reason first, each with the rows that have it.
pub(crate) fn top_reasons(files: &[JudgedFile]) -> Vec<(Verdict, String, Vec<Line<'_>>)> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for row in rows(files).filter(|(_, outcome)| !matches!(outcome.verdict, Verdict::Proved | Verdict::Refuted)) {
        groups.entry((row.1.verdict, gist(&row.1.reason))).or_default().push(row);
    }
    let mut groups: Vec<_> = groups.into_iter().map(|((verdict, gist), rows)| (verdict, gist, rows)).collect();
    groups.sort_by_key(|(_, _, rows)| std::cmp::Reverse(rows.len()));
    groups
}

/// A reason without its places, registers and numbers.
fn gist(reason: &str) -> String {
    let is_particular = |word: &str| word.contains(|c: char| c.is_ascii_digit()) || word.contains('/');
    let mut words: Vec<_> =
        reason.split_whitespace().map(|word| if is_particular(word) { "…" } else { word }).collect();
    words.dedup_by(|a, b| a == b && *a == "…");
    words.join(" ")
}
