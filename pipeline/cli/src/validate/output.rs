//! What a run prints. Files appear in the order of the plan, however the lanes finish.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use lockstep_reports::terminal::{self, Style, printable};
use lockstep_reports::{Totals, counted, json};
use lockstep_store::{ImageAccount, JudgedFile, Verdict};

use crate::args::Validate;
use crate::console;

pub struct Output {
    json: bool,
    quiet: bool,
    style: Style,
    bar: ProgressBar,
    began: Instant,
    summary: Totals,
    /// The account of each image.
    accounts: String,
    /// The names given to `--function` that have not come up.
    unmatched: Vec<String>,
    /// The rows and the complaints of each finished job that has not been printed.
    waiting: BTreeMap<usize, (String, String)>,
    next: usize,
}

impl Output {
    pub fn new(args: &Validate, jobs: usize) -> Self {
        let bar = ProgressBar::new(jobs as u64);
        let template = ProgressStyle::with_template("{bar:30} {pos}/{len} files, {elapsed}  {wide_msg}");
        bar.set_style(template.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> "));
        Self {
            json: args.json,
            quiet: args.quiet,
            style: Style::for_stream(&std::io::stdout()),
            bar,
            began: Instant::now(),
            summary: Totals::default(),
            accounts: String::new(),
            unmatched: args.function.clone(),
            waiting: BTreeMap::new(),
            next: 0,
        }
    }

    /// Globals count only where there is no function.
    pub fn has_checked_something(&self) -> bool {
        let Totals { summary, statics, .. } = &self.summary;
        let has_data_alone = summary.functions.total() + statics.total() == 0;
        let tallies = if has_data_alone { vec![&summary.data] } else { vec![&summary.functions, statics] };
        tallies.iter().any(|tally| tally.total() > tally.of(Verdict::Unsupported) + tally.of(Verdict::Error))
    }

    pub fn note(&self, note: &str) {
        self.bar.suspend(|| console::complain(&format!("{note}\n")));
    }

    pub fn add(&mut self, position: usize, file: &JudgedFile) {
        self.summary.add(file);
        self.unmatched.retain(|name| file.rows().all(|outcome| outcome.subject.name != *name));
        self.waiting.insert(position, (self.rows(file), complaints(file)));
    }

    pub fn add_account(&mut self, account: &ImageAccount) {
        let style = if self.json { Style::for_stream(&std::io::stderr()) } else { self.style };
        self.accounts += &format!("\n{}", terminal::account(account, style));
    }

    fn rows(&self, file: &JudgedFile) -> String {
        if self.json {
            return file.rows().map(|outcome| json::judged(&file.pairing, outcome)).collect();
        }
        let unsourced = file.rows().filter(|outcome| outcome.verdict == Verdict::Unsupported).count() as u64;
        let is_brief = file.pairing.source.is_empty() && unsourced > 3;
        let mut text = String::new();
        if is_brief {
            let (functions, object) = (counted(unsourced, "function"), printable(&file.pairing.object));
            text = format!("unsupported: {functions} of {object}\n  no source was given for them\n");
        }
        let is_shown = |verdict| match verdict {
            Verdict::Error => false,
            Verdict::Proved => !self.quiet,
            Verdict::Unsupported => !is_brief,
            _ => true,
        };
        let shown = file.rows().filter(|outcome| is_shown(outcome.verdict));
        text.extend(shown.map(|outcome| terminal::judged(&file.pairing, outcome, self.style)));
        text
    }

    pub fn flush(&mut self) -> Result<()> {
        let (mut rows, mut complaints) = (String::new(), String::new());
        while let Some((more_rows, more_complaints)) = self.waiting.remove(&self.next) {
            rows += &more_rows;
            complaints += &more_complaints;
            self.next += 1;
        }
        if !self.bar.is_hidden() {
            self.bar.set_message(terminal::counts(&self.summary.functions, Style::PLAIN));
            self.bar.set_position((self.next + self.waiting.len()) as u64);
        }
        self.bar.suspend(|| console::print(&rows).map(|()| console::complain(&complaints)))
    }

    /// Prints the summary and the gate's `ruling`, and returns the names given to `--function` that no object has.
    pub fn finish(mut self, run: i64, database: &Path, ruling: &str) -> Result<Vec<String>> {
        self.flush()?;
        self.bar.finish_and_clear();
        let cached =
            if self.summary.cached > 0 { format!(", {} from the cache", self.summary.cached) } else { String::new() };
        let closing =
            format!("run {run} in {}, {:.2} s{cached}\n", database.display(), self.began.elapsed().as_secs_f64());
        let gap = if self.accounts.is_empty() { "" } else { "\n" };
        let closing = format!("{}{gap}{ruling}{closing}", self.accounts);
        if self.json {
            console::complain(&(terminal::totals(&self.summary, Style::for_stream(&std::io::stderr())) + &closing));
        } else {
            console::print(format!("\n{}{closing}", terminal::totals(&self.summary, self.style)))?;
        }
        Ok(self.unmatched)
    }
}

/// The errors of a file, for standard error. A cause that several functions share is given once.
fn complaints(file: &JudgedFile) -> String {
    let errors: Vec<_> = file.rows().filter(|outcome| outcome.verdict == Verdict::Error).collect();
    let complaint = |group: &[&lockstep_store::Judged]| {
        let first = terminal::verdict(&file.pairing, group[0], Style::for_stream(&std::io::stderr()));
        match group.len() as u64 - 1 {
            0 => first,
            others => format!("{first}  and the same for {}\n", counted(others, "more function")),
        }
    };
    errors.chunk_by(|a, b| a.reason == b.reason).map(complaint).collect()
}
