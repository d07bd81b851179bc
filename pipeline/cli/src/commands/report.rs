//! `lockstep report` and `lockstep diff`.

use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, Result, anyhow};
use lockstep_reports::evidence::Build;
use lockstep_reports::html::{self, Background, History};
use lockstep_reports::terminal::{self, Style};
use lockstep_reports::{Comparison, Dossier, Waivers, json, junit, markdown, sarif};
use lockstep_store::{Judged, JudgedFile, Key, Run, Store};

use super::database::warn_of_gap;
use super::write_file;
use crate::input::{read_text, shown};
use crate::unit::Loader;
use crate::{args, console, exit, threads};

const RUNS_IN_TRENDS: usize = 40;
const LISTED_CHANGES: usize = 20;

fn read_waivers(path: Option<&Path>, files: &[JudgedFile]) -> Result<Waivers> {
    let Some(path) = path else { return Ok(Waivers::default()) };
    let waivers =
        Waivers::parse(&read_text(path)?).map_err(|(line, cause)| anyhow!("{}:{line}: {cause}", path.display()))?;
    for line in waivers.unused_among(files) {
        console::complain(&format!("warning: {}:{line}: {}\n", path.display(), waivers.warning(line)));
    }
    Ok(waivers)
}

/// Says whether a baseline may lack something that the newer run has lost.
fn warn_of_partial(store: &Store, baseline: &Run, run: &Run) -> Result<bool> {
    let [before, now] = [store.scope(baseline.id)?.functions, store.scope(run.id)?.functions];
    for (run, _) in
        [(baseline, &before), (run, &now)].into_iter().filter(|(_, names)| !names.is_empty() && before != now)
    {
        console::complain(&format!("warning: {} was narrowed by --function\n", terminal::printable(&run.name())));
    }
    let is_narrower = !before.is_empty() && (now.is_empty() || now.iter().any(|name| !before.contains(name)));
    Ok(warn_of_gap(baseline) || is_narrower)
}

pub fn diff(args: &args::Diff) -> Result<u8> {
    let store = Store::open(&args.database.db)?;
    let (old, new) = (store.baseline_named(&args.old)?, store.run(Some(&args.new))?);
    let (old_files, new_files) = (store.judged_files(old.id)?, store.judged_files(new.id)?);
    let waivers = read_waivers(args.waivers.as_deref(), &new_files)?;
    let comparison = Comparison::of_judged(&old, &old_files, &new_files, &waivers);
    let limit = if args.all { usize::MAX } else { LISTED_CHANGES };
    console::print(&match args.json {
        true => comparison.changes.iter().map(json::change).collect(),
        false => terminal::comparison(&comparison, limit, Style::for_stream(&std::io::stdout())),
    })?;
    let is_partial = warn_of_partial(&store, &old, &new)?;
    Ok(match (comparison.regressions(), warn_of_gap(&new) || is_partial) {
        (0, false) => exit::SUCCESS,
        (0, true) => exit::UNDECIDED,
        _ => exit::FAILED,
    })
}

pub fn report(args: &args::Report) -> Result<u8> {
    let store = Store::open(&args.stored.database.db)?;
    let run = store.run(args.stored.run.as_deref())?;
    warn_of_gap(&run);
    let baseline = match &args.baseline {
        Some(name) => Some(store.baseline_named(name)?),
        None => store.baseline_for(&run)?,
    };
    if let Some(baseline) = &baseline {
        warn_of_partial(&store, baseline, &run)?;
    }
    let baseline = baseline.map(|run| store.judged_files(run.id).map(|files| (run, files))).transpose()?;
    let files = store.judged_files(run.id)?;
    let demands = store.demands(run.id)?;
    let waivers = match demands.waivers.as_deref().filter(|_| args.waivers.is_none()) {
        Some(text) => {
            Waivers::parse(text).map_err(|(line, cause)| anyhow!("the run's waivers, line {line}: {cause}"))?
        }
        None => read_waivers(args.waivers.as_deref(), &files)?,
    };
    let comparison = baseline.as_ref().map(|(run, old)| Comparison::of_judged(run, old, &files, &waivers));
    let accounts = store.accounts(run.id)?;
    let assumed = store.assumed(run.id)?;
    let mut report = Dossier::new(&run, &files, &waivers);
    report.assumed = &assumed;
    report.comparison = comparison.as_ref();
    report.accounts = &accounts;
    let formats = &args.formats;
    let emit = |path: &Path, text: String| if path == "-" { console::print(&text) } else { write_file(path, text) };
    if let Some(path) = &formats.junit {
        emit(path, junit::render_dossier(&report))?;
    }
    if let Some(path) = &formats.sarif {
        emit(path, sarif::render_dossier(&report, &std::env::current_dir()?))?;
    }
    if let Some(path) = &formats.markdown {
        emit(path, markdown::render_dossier(&report))?;
    }
    if let Some(folder) = &formats.evidence {
        super::evidence::write(&store, &report, &demands, folder)?;
    }
    if let Some(folder) = &formats.html {
        write_site(&store, &report, folder)?;
    }
    Ok(exit::SUCCESS)
}

fn write_site(store: &Store, report: &Dossier, folder: &Path) -> Result<()> {
    let recent = store.runs()?.into_iter().rev().skip_while(|run| run.id != report.run.id).take(RUNS_IN_TRENDS);
    let mut history = History::new(report.files);
    for run in recent.collect::<Vec<_>>().into_iter().rev() {
        let earlier = (run.id != report.run.id).then(|| store.judged_files(run.id)).transpose()?;
        let tally = store.tally(run.id)?;
        history.add(run, tally, earlier.as_deref().unwrap_or(report.files));
    }
    // The pages of an earlier, larger report would otherwise linger.
    let pages = (0..).map(|index| folder.join(format!("functions/{index}.html"))).take_while(|page| page.exists());
    for page in pages {
        std::fs::remove_file(&page).with_context(|| shown(&page))?;
    }
    let mut loader = Loader::default();
    let mut built: (Option<Key>, Rc<[Build]>) = Default::default();
    let background = |file: &JudgedFile, outcome: &Judged| {
        let mut background = Background::default();
        let Some(unit) = file.unit else { return Ok(background) };
        if built.0 != Some(unit) {
            let inputs = loader.fetch(store, unit)?;
            built = (Some(unit), super::evidence::builds(file, inputs, loader.object())?.into());
        }
        background.builds = built.1.clone();
        let Some(token) = outcome.finding else { return Ok(background) };
        // A listing that cannot be made is left out; the verdict already says what went wrong.
        let listed = threads::guarded(|| {
            let (loaded, name) = (loader.load_stored(store, unit)?, &outcome.subject.name);
            Ok((loaded.listing(name), loaded.static_callees(name)))
        });
        (background.particulars.listing, background.callees) = listed.unwrap_or_default();
        background.particulars.findings = Some((store.finding(token)?, store.detail(token)?));
        Ok(background)
    };
    html::render_dossier(report, &history, background, |name, bytes| write_file(&folder.join(name), bytes))?;
    console::complain(&format!("wrote {}\n", folder.join("index.html").display()));
    Ok(())
}
