//! The contents of the evidence pack.

use std::collections::BTreeMap;

use lockstep_store::{Class, Demands, Judged, Role, Verdict};
use serde_json::{Value, json};

use super::{Build, Table, Traced};
use crate::gate::{Gate, is_left_to_account, waiver_for};
use crate::summary::{Totals, class_remark, percentage};
use crate::terminal::{Style, counts};
use crate::{Dossier, rows};

/// What every `proved` rests on. `docs/semantics.md` has each in full.
const ASSUMPTIONS: [(&str, &str); 8] = [
    ("defined source", "A proof covers the runs in which the source has no undefined behaviour."),
    (
        "one thread",
        "No other thread or handler changes memory that is neither volatile nor atomic while a function runs.",
    ),
    ("stack", "The stack has room, and holds no global."),
    ("floating point", "The floating-point environment is the default one."),
    (
        "callees",
        "Functions without a source keep the calling convention, and run-time helpers do what their names say.",
    ),
    ("start-up", "Start-up code copies and clears the variables, and constant memory does not change."),
    ("libraries", "Library bytes are those of the named file. What they do has not been checked."),
    ("tool", "Lockstep's front end, its models of the instructions and its solver are right."),
];

const PROMISE_ASSUMED: &str = "The run took this promise for granted.";
const TAKEN_AS_HARMLESS: &str =
    "The run was told that this flag, attribute or pragma does not change the source's meaning.";

fn address(number: u64) -> Value {
    format!("{number:#010x}").into()
}

fn place(outcome: &Judged) -> Value {
    let subject = &outcome.subject;
    (subject.line > 0).then(|| format!("{}:{}", subject.defined_in, subject.line)).into()
}

pub fn all(dossier: &Dossier, demands: &Demands, builds: &[Build]) -> Vec<Table> {
    vec![
        run(dossier, demands),
        account(dossier),
        review(dossier),
        waivers(dossier),
        assumptions(dossier),
        inputs(dossier),
        self::builds(builds),
        verdicts(dossier),
        ranges(dossier),
    ]
}

fn run(dossier: &Dossier, demands: &Demands) -> Table {
    let (run, totals) = (dossier.run, Totals::of(dossier.files));
    let gate = Gate::of(dossier.waivers, dossier.files, dossier.accounts);
    let (good, all) = gate.share();
    let ruling = |required: f64| match gate.failures(required).join("; ") {
        _ if run.gap().is_some() => "not decided, as the run is incomplete".to_owned(),
        failures if failures.is_empty() => format!("passed, with {required}% required"),
        failures => format!("failed: {failures}"),
    };
    let facts = [
        ("run", run.name()),
        ("started", format!("{} UTC", run.started)),
        ("Lockstep version", run.version.clone()),
        ("command", format!("lockstep {}", run.command)),
        ("complete", run.gap().map_or("yes".to_owned(), |gap| format!("no: {gap}"))),
        ("functions", counts(&totals.functions, Style::PLAIN)),
        ("static functions", counts(&totals.statics, Style::PLAIN)),
        ("globals", counts(&totals.data, Style::PLAIN)),
        ("code proved or waived", format!("{good} of {all} bytes, {}", percentage(good, all))),
        ("gate", demands.required.map_or("none was asked for".to_owned(), ruling)),
    ];
    let rows = facts.into_iter().map(|(fact, value)| vec![json!(fact), json!(value)]).collect();
    Table { name: "run", title: "The run", caption: "", columns: &["fact", "value"], rows }
}

fn account(dossier: &Dossier) -> Table {
    let mut rows = Vec::new();
    for account in dossier.accounts {
        let row = |&class| {
            vec![json!(account.object), json!(class), json!(account.bytes(class)), json!(class_remark(account, class))]
        };
        rows.extend(Class::ALL.iter().map(row));
    }
    let caption = "Each loadable byte of an image is in one class.";
    Table { name: "account", title: "Bytes", caption, columns: &["image", "class", "bytes", "remark"], rows }
}

fn review(dossier: &Dossier) -> Table {
    let mut left = Vec::new();
    for account in dossier.accounts {
        let mut libraries: BTreeMap<&str, u64> = BTreeMap::new();
        for range in &account.ranges {
            if range.class == Class::Library {
                *libraries.entry(range.origin.as_deref().unwrap_or_default()).or_default() += range.size;
            } else if range.class == Class::Unexplained {
                let (name, why) = (json!(range.symbol), json!("no source, library or linker accounts for these bytes"));
                left.push((
                    0,
                    vec![json!(range.class), name, address(range.address), json!(range.size), why, Value::Null],
                ));
            }
        }
        for (member, size) in libraries {
            let why = json!("the bytes are this file's; it has no source here");
            left.push((
                2,
                vec![json!(Class::Library), json!(member), json!(account.object), json!(size), why, Value::Null],
            ));
        }
    }
    for file in dossier.files {
        for outcome in
            file.rows().filter(|outcome| outcome.own != Verdict::Proved && !is_left_to_account(file, outcome))
        {
            if dossier.waivers.reason_for((&file.pairing, outcome)).is_none() {
                let (name, size) = (json!(outcome.subject.name), json!(outcome.footprint.size));
                let place = Some(place(outcome)).filter(Value::is_string).unwrap_or(json!(file.pairing.object));
                let waiver = json!((outcome.role() != Role::File).then(|| waiver_for(outcome)));
                let urgency = u8::from(outcome.own != Verdict::Refuted);
                left.push((urgency, vec![json!(outcome.own), name, place, size, json!(outcome.reason), waiver]));
            }
        }
    }
    left.sort_by_key(|(urgency, row)| (*urgency, std::cmp::Reverse(row[3].as_u64())));
    Table {
        name: "review",
        title: "Left for review",
        caption: "What is neither proved nor waived, the most urgent and the largest first.",
        columns: &["status", "name", "place", "bytes", "reason", "waiver"],
        rows: left.into_iter().map(|(_, row)| row).collect(),
    }
}

fn waivers(dossier: &Dossier) -> Table {
    let waived = rows(dossier.files).filter_map(|line @ (_, outcome)| {
        let reason = dossier.waivers.reason_for(line)?;
        let (name, size, hash) =
            (json!(outcome.subject.name), json!(outcome.footprint.size), json!(outcome.footprint.hash));
        Some(vec![
            name,
            place(outcome),
            json!(outcome.verdict),
            size,
            hash,
            json!(dossier.waivers.is_bound(line)),
            json!(reason),
        ])
    });
    Table {
        name: "waivers",
        title: "Waivers",
        caption: "Findings that a person has accepted. A bound waiver lapses when the source or the code changes.",
        columns: &["name", "place", "verdict", "bytes", "hash", "bound", "reason"],
        rows: waived.collect(),
    }
}

fn assumptions(dossier: &Dossier) -> Table {
    let mut rows: Vec<_> = ASSUMPTIONS.iter().map(|(name, text)| vec![json!(name), json!(text)]).collect();
    rows.extend(dossier.assumed.iter().map(|name| vec![json!(format!("{name} (--assume)")), json!(PROMISE_ASSUMED)]));
    let mut words = dossier.run.command.split([' ', '=']).map(|word| word.trim_matches(['\'', '"']));
    while words.any(|word| word == "--harmless") {
        rows.push(vec![json!(format!("{} (--harmless)", words.next().unwrap_or_default())), json!(TAKEN_AS_HARMLESS)]);
    }
    Table { name: "assumptions", title: "Assumptions", caption: "", columns: &["name", "assumption"], rows }
}

fn inputs(dossier: &Dossier) -> Table {
    let files = dossier.accounts.iter().flat_map(|account| &account.inputs);
    Table {
        name: "inputs",
        title: "Files",
        caption: "The files behind each image, as they were on disk.",
        columns: &["role", "path", "sha256"],
        rows: files.map(|file| vec![json!(file.role), json!(file.path), json!(file.sha256)]).collect(),
    }
}

fn builds(builds: &[Build]) -> Table {
    let row = |build: &Build| {
        let Build { source, object, source_sha256, object_sha256, compilers, flags, preprocessor } = build;
        let (compilers, flags) = (json!(compilers.join("; ")), json!(flags.join(" ")));
        vec![
            json!(source),
            json!(source_sha256),
            json!(object),
            json!(object_sha256),
            compilers,
            flags,
            json!(preprocessor),
        ]
    };
    Table {
        name: "builds",
        title: "Compilers and flags",
        caption: "The hash of a source is that of the text that was checked, with its headers.",
        columns: &["source", "source_sha256", "object", "object_sha256", "compilers", "flags", "preprocessor"],
        rows: builds.iter().map(row).collect(),
    }
}

fn verdicts(dossier: &Dossier) -> Table {
    let row = |(pairing, outcome): crate::Line| {
        let (name, size) = (json!(outcome.subject.name), json!(outcome.footprint.size));
        let (verdict, own) = (json!(outcome.verdict), json!(outcome.own));
        vec![
            name,
            json!(outcome.role()),
            place(outcome),
            json!(pairing.object),
            size,
            verdict,
            own,
            json!(outcome.reason),
        ]
    };
    Table {
        name: "verdicts",
        title: "Verdicts",
        caption: "`own` is the verdict on the bytes themselves, given that the functions they call match their source.",
        columns: &["name", "kind", "place", "object", "bytes", "verdict", "own", "reason"],
        rows: rows(dossier.files).map(row).collect(),
    }
}

fn ranges(dossier: &Dossier) -> Table {
    let mut rows = Vec::new();
    for account in dossier.accounts {
        for range in &account.ranges {
            let (size, symbol, origin) = (json!(range.size), json!(range.symbol), json!(range.origin));
            rows.push(vec![
                json!(account.object),
                address(range.address),
                size,
                json!(range.class),
                symbol,
                json!(range.verdict),
                origin,
            ]);
        }
    }
    Table {
        name: "ranges",
        title: "Every byte",
        caption: "At run-time addresses.",
        columns: &["image", "address", "bytes", "class", "symbol", "verdict", "origin"],
        rows,
    }
}

pub fn trace(traced: &[Traced]) -> Table {
    let mut rows = Vec::new();
    for (file, outcome, passages) in traced {
        for (number, passage) in (1..).zip(passages) {
            let mut row = |side: &str, place: &str, text: &str, added: Option<&str>| {
                let (object, name) = (json!(file.pairing.object), json!(outcome.subject.name));
                rows.push(vec![object, name, json!(number), json!(side), json!(place), json!(text), json!(added)]);
            };
            passage.lines.iter().for_each(|(place, text)| row("source", place, text, None));
            for (instruction, added) in &passage.instructions {
                let (address, text) = instruction.split_once("  ").unwrap_or(("", instruction));
                row("object", address, text, *added);
            }
        }
    }
    let columns = &["object", "function", "passage", "side", "place", "text", "added"];
    Table { name: "trace", title: "Trace", caption: "", columns, rows }
}
