//! `lockstep verify`: checks a source by itself, and records the result as a run like any other.

use std::path::Path;

use anyhow::{Result, bail};
use lockstep_checker::{Budget, Evidence};
use lockstep_reports::terminal::{self, Style};
use lockstep_reports::{Summary, json};
use lockstep_semantics::ir::Site;
use lockstep_store::{Entry, FileOutcomes, Key, Kind, NewRun, Pairing, Shard, Store, Subject, UnitInputs};

use crate::args::Verify;
use crate::input::{read_source, shown};
use crate::validate::{command_line, exit_status};
use crate::verdicts::{Examined, decide};
use crate::verification::{self, Checked, Request};
use crate::{console, unit, version};

pub fn run(args: &Verify) -> Result<u8> {
    let units = match crate::mixed::units_to_verify(args)? {
        Some(units) => units,
        None if args.other.is_none() => vec![(read(args, None)?, String::new())],
        None => {
            let others = args.other.iter().chain(&args.mixed.more);
            others.map(|other| Ok((read(args, Some(other))?, shown(other)))).collect::<Result<_>>()?
        }
    };
    let (mut entries, mut summary) = (Vec::new(), Summary::default());
    for (inputs, object) in units {
        let file = check(args, inputs, object, &mut entries)?;
        summary.add(&file);
        show(&file, args.json)?;
        entries.push(Entry::File(file));
    }
    if !args.json {
        console::print(format!("\n{}", terminal::summary(&summary, Style::for_stream(&std::io::stdout()))))?;
    }
    save(args, &entries)?;
    Ok(exit_status(&summary, true))
}

fn read(args: &Verify, other: Option<&Path>) -> Result<UnitInputs> {
    let second = other.iter().flat_map(|other| [shown(other)].into_iter().chain(args.casm.words()));
    let inputs = UnitInputs {
        path: shown(&args.file),
        source: read_source(&args.file)?,
        object: other.map(crate::event_types::read_second).transpose()?.unwrap_or_default(),
        flags: [verification::MARK.to_owned()].into_iter().chain(second).collect(),
        preprocessor: None,
    };
    crate::event_types::with_kernel(inputs)
}

fn check(args: &Verify, inputs: UnitInputs, object: String, entries: &mut Vec<Entry>) -> Result<FileOutcomes> {
    let (only, budget) = (args.function.as_deref(), Budget { timeout: args.timeout });
    let (source, checked) =
        verification::check(&Request { inputs: &inputs, only, budget, evidence: &Evidence::default() })?;
    if checked.is_empty() {
        bail!("{}: nothing to verify{}", inputs.path, only.map(|name| format!(" for `{name}`")).unwrap_or_default());
    }
    let key = inputs.key();
    entries.push(Entry::Unit(inputs.pack(key)));
    let mut examined = Vec::new();
    for Checked { name, site, rechecked, took } in checked {
        let position = if let Site::Source { start, .. } = site { Some(source.locate(start)) } else { None };
        let (defined_in, line) = position.map_or((inputs.path.clone(), 0), |it| (it.file.to_owned(), it.line));
        let subject = Subject { defined_in, line, ..Subject::named(&name, Kind::Function) };
        let (finding, mut detail) = unit::record(&source, rechecked.findings, took);
        detail.proof = Some("{}".into());
        examined.push(Examined {
            subject: subject.into(),
            finding: Ok(finding.clone()),
            inlined: Vec::new(),
            cached: false,
        });
        let (unique, finding) = (finding.token, Box::new(finding));
        entries.push(Entry::Finding {
            unit: key,
            function: name,
            key: unique,
            lineage: unique,
            finding,
            detail: detail.pack(),
        });
    }
    let pairing = Pairing { source: inputs.path, object, configuration: "verify".into() };
    Ok(FileOutcomes {
        pairing,
        unit: Some(key),
        key: None,
        outcomes: decide(&examined).into_iter().map(|judged| judged.outcome).collect(),
    })
}

fn show(file: &FileOutcomes, as_json: bool) -> Result<()> {
    let style = Style::for_stream(&std::io::stdout());
    for outcome in file.rows() {
        console::print(if as_json {
            json::row(&file.pairing, outcome)
        } else {
            terminal::verdict(&file.pairing, outcome, style)
        })?;
    }
    Ok(())
}

fn save(args: &Verify, entries: &[Entry]) -> Result<()> {
    let store = Store::create(&args.database.db)?;
    let run = store.begin(&NewRun {
        label: args.label.as_deref(),
        version: version::VERSION,
        command: &command_line()?,
        shard: Shard { index: 1, count: 1 },
        signature: Key::unique(),
    })?;
    store.write(&run, entries)?;
    Ok(store.finish(run)?)
}
