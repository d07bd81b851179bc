//! `lockstep validate`: lanes work through the jobs, and this thread records and prints what they find.

mod binary;
mod board;
mod gate;
mod ingest;
mod lane;
mod output;
mod scope;

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use board::Board;
use lane::Lane;
use lockstep_reports::terminal::{self, printable};
use lockstep_reports::{Gate, Summary};
use lockstep_store::{ActiveRun, Entry, JudgedFile, Key, NewRun, Scope, Store, Verdict};
use output::Output;

use crate::args::Validate;
use crate::image::{Attributes, Companions, Images, Remainder};
use crate::input::{self, Job, Toolchain};
use crate::provers::Panel;
use crate::worker::Settings;
use crate::{console, exit, threads, version};

/// A killed run loses what it has found since the last commit.
const COMMIT_INTERVAL: Duration = Duration::from_millis(250);
/// In a large store each commit rewrites many pages of the indexes, so they are spaced to take about this share of the time.
const COMMIT_SHARE: f64 = 0.05;
const LONGEST_COMMIT_INTERVAL: Duration = Duration::from_secs(2);
const COMMIT_ENTRIES: usize = 4000;
/// With so many entries waiting, results come fast, and waking for each would cost more than recording it.
const BUSY_ENTRIES: usize = 100;
const NAP: Duration = Duration::from_millis(10);

/// What the lanes share.
struct Shared<'a> {
    jobs: &'a [Job],
    settings: Settings,
    /// The names given to `--function`; none means all.
    selected: &'a [String],
    /// Kept with the flags of each unit, and given to no compiler.
    own_flags: Vec<String>,
    board: Board,
    toolchain: Toolchain,
    headers: input::Headers,
    attributes: Attributes,
    binaries: binary::Binaries,
}

enum Event {
    Store(Entry),
    /// The job at this position is done.
    Done(usize, JudgedFile),
}

pub fn run(args: &Validate) -> Result<u8> {
    let flags = input::split_flags(&args.cflags)?;
    let request = input::Request {
        paths: &args.paths,
        compilers: &args.cc,
        flags: &flags,
        allowed_programs: &args.allow_program,
    };
    let (waivers, demands) = gate::read_demands(args)?;
    let mut plan = input::plan(&request)?;
    plan.companions.libraries.extend(args.library.iter().cloned());
    plan.notes.iter().for_each(|note| console::complain(&format!("{}\n", printable(note))));
    let scope = scope::of(args, &flags, &plan.jobs);
    let jobs = input::deal(plan.jobs, args.shard);
    let panel = Panel::new(&args.prover, args.timeout, args.memory)?;
    let store = Store::create(&args.database.db)?;
    let run = begin(&store, args, &scope)?;
    store.write_demands(&run, &demands)?;
    let may_reuse = !args.no_cache && store.has_findings()?;
    let settings = Settings {
        timeout: args.timeout,
        memory_megabytes: args.memory,
        key: Key::of_parts([
            version::identity().as_ref(),
            format!("{:?}", (args.timeout, args.certify, &args.prover)).as_bytes(),
        ]),
        certify: args.certify,
        panel,
        cache: may_reuse.then(|| args.database.db.clone()),
        in_process: args.in_process,
        injected_fault: args.inject_fault.clone(),
    };
    let shared = Shared {
        jobs: &jobs,
        settings,
        selected: &args.function,
        own_flags: own_flags(args),
        board: Board::new(jobs.len()),
        toolchain: Toolchain::default(),
        headers: input::Headers::default(),
        attributes: Attributes::default(),
        binaries: binary::Binaries::default(),
    };
    let output = Output::new(args, jobs.len());
    let mut recorder =
        Recorder { store: &store, run: &run, output, images: Images::default(), gate: Gate::new(&waivers) };
    if run.resumed {
        recorder.output.note(&format!("resuming run {}, which did not finish", run.id));
    }
    std::thread::scope(|scope| {
        let (events, inbox) = mpsc::sync_channel(COMMIT_ENTRIES);
        let mut lanes = Vec::new();
        for _ in 0..args.jobs.map_or_else(threads::cores, usize::from) {
            let (events, shared) = (events.clone(), &shared);
            lanes.push(scope.spawn(move || Lane::run(shared, events)));
        }
        drop(events);
        let recorded = recorder.record(&jobs, inbox);
        recorded.and(lanes.into_iter().try_for_each(threads::join))
    })?;
    recorder.account_for_images(jobs.len(), &plan.companions, &args.function)?;
    let (mut status, ruling) = gate::judge(&recorder.gate, &waivers, args);
    // With more shards than sources, some have nothing to do.
    if !jobs.is_empty() && !recorder.output.has_checked_something() {
        recorder.output.note("warning: nothing was checked: no function is proved, bounded, refuted or unknown");
        if status == exit::SUCCESS && (args.strict || args.require.is_some()) && args.shard.count == 1 {
            status = exit::UNDECIDED;
        }
    }
    let ruling = terminal::assumed(&store.assumed(run.id)?) + &ruling;
    let unmatched = recorder.output.finish(run.id, &args.database.db, &ruling)?;
    store.finish(run)?;
    if !unmatched.is_empty() && args.shard.count == 1 && status != exit::FAILED {
        bail!("no object exports {}", unmatched.join(" or "));
    }
    Ok(status)
}

fn own_flags(args: &Validate) -> Vec<String> {
    let harmless = args.harmless.iter().map(|name| format!("{}{name}", lockstep_c::HARMLESS_FLAG));
    harmless.chain([crate::unit::assumed::flag(args.assume.iter().copied().collect())]).collect()
}

/// As a run records it.
pub fn command_line() -> Result<String> {
    let words: Vec<_> = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    Ok(shlex::try_join(words.iter().map(String::as_str))?)
}

fn begin(store: &Store, args: &Validate, scope: &Scope) -> Result<ActiveRun> {
    let command = command_line()?;
    let Validate { paths, label, cc, cflags, harmless, assume, function, timeout, shard, .. } = args;
    let signature = format!(
        "{:?}",
        (std::env::current_dir().ok(), paths, label, cc, cflags, harmless, assume, function, timeout, shard)
    );
    let signature = Key::of(signature.as_bytes());
    let run =
        NewRun { label: label.as_deref(), version: version::VERSION, command: &command, shard: *shard, signature };
    Ok(store.begin_with(&run, scope)?)
}

pub fn exit_status(summary: &Summary, strict: bool) -> u8 {
    let has = |verdict| summary.count(verdict) > 0;
    match () {
        _ if has(Verdict::Refuted) => exit::FAILED,
        _ if has(Verdict::Error) => exit::BAD_INPUT,
        _ if strict && summary.count(Verdict::Proved) < summary.total() => exit::UNDECIDED,
        _ => exit::SUCCESS,
    }
}

struct Recorder<'a> {
    store: &'a Store,
    run: &'a ActiveRun,
    output: Output,
    images: Images<'a>,
    gate: Gate<'a>,
}

impl<'a> Recorder<'a> {
    fn record(&mut self, jobs: &'a [Job], inbox: Receiver<Event>) -> Result<()> {
        let (mut batch, mut files) = (Vec::new(), Vec::new());
        let mut due = Instant::now() + COMMIT_INTERVAL;
        loop {
            let event = inbox.try_recv().or_else(|_| {
                if batch.len() + files.len() >= BUSY_ENTRIES {
                    std::thread::sleep(NAP);
                }
                inbox.recv_timeout(due.saturating_duration_since(Instant::now()))
            });
            let last = matches!(event, Err(RecvTimeoutError::Disconnected));
            match event {
                Ok(Event::Store(entry)) => batch.push(entry),
                Ok(Event::Done(position, file)) => {
                    self.images.add(&jobs[position], &file);
                    self.gate.add(&file);
                    self.output.add(position, &file);
                    files.push(file);
                }
                Err(_) => {}
            }
            if last || batch.len() + files.len() >= COMMIT_ENTRIES || Instant::now() >= due {
                let began = Instant::now();
                if !batch.is_empty() || !files.is_empty() {
                    self.store.write_with_files(self.run, &std::mem::take(&mut batch), &std::mem::take(&mut files))?;
                }
                self.output.flush()?;
                let spacing = began.elapsed().div_f64(COMMIT_SHARE);
                due = Instant::now() + spacing.clamp(COMMIT_INTERVAL, LONGEST_COMMIT_INTERVAL);
            }
            if last {
                return Ok(());
            }
        }
    }

    /// Gives a row to each function of an image that no source defines, and accounts for its bytes.
    fn account_for_images(&mut self, position: usize, companions: &Companions, selected: &[String]) -> Result<()> {
        let remainders = std::mem::take(&mut self.images).finish(companions, selected);
        for (position, Remainder { file, account }) in (position..).zip(remainders) {
            self.output.add(position, &file);
            self.gate.add(&file);
            self.store.write_with_files(self.run, &[], &[file])?;
            if let Some(account) = account {
                self.output.add_account(&account);
                self.gate.add_account(&account);
                self.store.write_account(self.run, &account)?;
            }
        }
        Ok(())
    }
}
