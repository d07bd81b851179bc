//! `lockstep export`: the obligations or the facts of a stored run, as files for other tools.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use lockstep_checker::Evidence;
use lockstep_facts::{ColumnType, RELATIONS};
use lockstep_provers::export::{Format, encode};
use lockstep_reports::counted;
use lockstep_reports::terminal::{printable, title};
use lockstep_store::{JudgedFile, Obligation, Store, Validity};
use serde_json::{Value, json};

use super::stored::{self, Stored};
use super::write_file;
use crate::args::{Export, ExportFormat};
use crate::second_look::Origin;
use crate::{console, exit, provers, version};

pub fn run(args: &Export) -> Result<u8> {
    let rework = &args.rework;
    let store = Store::open(&rework.stored.database.db)?;
    let files = store.judged_files(store.run(rework.stored.run.as_deref())?.id)?;
    rework.require_selection(&files)?;
    let results = match args.format {
        ExportFormat::Smtlib => stored::each(rework, &files, |item| problems(args, item, Format::SmtLib))?,
        ExportFormat::Tptp => stored::each(rework, &files, |item| problems(args, item, Format::Tptp))?,
        ExportFormat::TptpTff => stored::each(rework, &files, |item| problems(args, item, Format::TptpTff))?,
        ExportFormat::Lrat => stored::each(rework, &files, |item| certificates(args, item))?,
        ExportFormat::Facts => vec![(0, Ok(facts(args, &store, &files)?))],
    };
    let (mut index, mut status) = (Vec::new(), exit::SUCCESS);
    let outcomes: Vec<_> =
        files.iter().flat_map(|file| file.outcomes.iter().map(move |outcome| (file, outcome))).collect();
    for (number, rows) in results {
        index.extend(rows.unwrap_or_else(|cause| {
            let (file, outcome) = outcomes[number];
            console::complain(&format!(
                "error: {}: {}\n",
                title(&file.pairing, outcome),
                printable(&format!("{cause:#}"))
            ));
            status = exit::BAD_INPUT;
            Vec::new()
        }));
    }
    let path = args.out.join("index.jsonl");
    write_file(&path, index.iter().map(|row| format!("{row}\n")).collect::<String>())?;
    console::complain(&format!("wrote {} and {}\n", path.display(), counted(index.len() as u64, "row")));
    Ok(status)
}

/// Safe as a part of a path on any system.
fn plain(name: &str) -> String {
    name.chars().take(80).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect()
}

fn folder(item: &Stored) -> String {
    format!("{}-{}", item.number + 1, plain(&item.outcome.subject.name))
}

fn index_row(item: &Stored, file: &str, obligation: &str, statement: &str, result: Validity) -> Value {
    json!({
        "file": file,
        "source": item.file.pairing.source,
        "object": item.file.pairing.object,
        "function": item.outcome.subject.name,
        "verdict": item.outcome.verdict,
        "obligation": obligation,
        "statement": statement,
        "result": result,
    })
}

fn problems(args: &Export, item: Stored, format: Format) -> Result<Vec<Value>> {
    let Some(look) = item.second_look(args.timeout) else { return Ok(Vec::new()) };
    let (rechecked, obligations) = look.formulas(&item.finding);
    if obligations.is_empty() && item.finding.claim.is_some() {
        bail!("the stored proof cannot be replayed; `lockstep recheck` says why");
    }
    let premises = match item.origin {
        Origin::Pair(..) => "the path to that point, the layout of memory, and that the source is defined so far",
        Origin::Verification(_) => "what the source lets the proof assume at that point",
    };
    let mut rows = Vec::new();
    for obligation in
        obligations.iter().filter(|obligation| args.result.is_empty() || args.result.contains(&obligation.result))
    {
        // Data has no formula, since it is compared byte by byte.
        let Some(problem) = provers::problem(&rechecked, &obligation.name) else { continue };
        let stem = format!("{}/{}", folder(&item), plain(&obligation.name));
        let header = [
            format!("Obligation {} of {}", obligation.name, title(&item.file.pairing, item.outcome)),
            format!("Claim: {}", obligation.statement),
            format!("Premises: {premises}."),
            format!(
                "Lockstep {} found it {}. The terms are those before its rewriting.",
                version::VERSION,
                obligation.result
            ),
        ];
        match encode(problem, format, &header) {
            Ok(encoded) => {
                let file = format!("{stem}.{}", format.extension());
                write_file(&args.out.join(&file), &encoded.text)?;
                let mut row = index_row(&item, &file, &obligation.name, &obligation.statement, obligation.result);
                (row["exact"], row["uninterpreted"]) =
                    (encoded.uninterpreted.is_empty().into(), json!(encoded.uninterpreted));
                rows.push(row);
            }
            Err(cause) => console::complain(&format!("warning: {} is left out: {cause}\n", header[0])),
        }
    }
    Ok(rows)
}

fn certificates(args: &Export, item: Stored) -> Result<Vec<Value>> {
    let is_wanted = item.finding.claim.is_some() && (args.result.is_empty() || args.result.contains(&Validity::Valid));
    let Some(look) = item.second_look(args.timeout).filter(|_| is_wanted) else { return Ok(Vec::new()) };
    let evidence = Evidence { certificates: true, ..Evidence::default() };
    let mut rows = Vec::new();
    for (number, certificate) in (1..).zip(look.recheck(evidence).certificates) {
        let [cnf, lrat] = ["cnf", "lrat"].map(|extension| format!("{}/query_{number}.{extension}", folder(&item)));
        write_file(&args.out.join(&cnf), certificate.dimacs())?;
        write_file(&args.out.join(&lrat), &certificate.lrat)?;
        let mut row =
            index_row(&item, &cnf, &format!("query.{number}"), "the clauses are unsatisfiable", Validity::Valid);
        (row["certificate"], row["accepted"]) = (lrat.into(), certificate.accepted.into());
        rows.push(row);
    }
    Ok(rows)
}

/// The columns and the lines of each relation. The first column numbers the function.
#[derive(Default)]
struct Relations(BTreeMap<String, (Vec<String>, String)>);

impl Relations {
    /// Columns are as Soufflé declares them.
    fn add(&mut self, name: &str, columns: &str, id: usize, values: &[&str]) {
        let declared = || ["id:number"].into_iter().chain(columns.split_whitespace()).map(str::to_owned).collect();
        let (_, lines) = self.0.entry(plain(name)).or_insert_with(|| (declared(), String::new()));
        *lines += &values.iter().fold(id.to_string(), |line, value| format!("{line}\t{}", printable(value)));
        lines.push('\n');
    }
}

fn facts(args: &Export, store: &Store, files: &[JudgedFile]) -> Result<Vec<Value>> {
    let mut relations = Relations::default();
    let outcomes = files.iter().flat_map(|file| file.outcomes.iter().map(move |outcome| (&file.pairing, outcome)));
    for (id, (pairing, outcome)) in
        (1..).zip(outcomes).filter(|(_, (_, outcome))| args.rework.selects(&outcome.subject.name))
    {
        let names = [&outcome.subject.name, outcome.subject.kind.word(), &pairing.source, &pairing.object];
        relations.add("function", "name:symbol kind:symbol source:symbol object:symbol", id, &names);
        relations.add("verdict", "verdict:symbol reason:symbol", id, &[outcome.verdict.word(), &outcome.reason]);
        let Some(token) = outcome.finding else { continue };
        let finding = store.finding(token)?;
        if let Some(claim) = finding.claim {
            let extent = if claim == lockstep_store::Claim::EveryInput { "every_input" } else { "bounded" };
            relations.add("claims", "extent:symbol", id, &[extent]);
        }
        finding.leans_on.iter().for_each(|name| relations.add("leans_on", "name:symbol", id, &[name]));
        for Obligation { name, result, method, opinions, .. } in &finding.obligations {
            if args.result.is_empty() || args.result.contains(result) {
                relations.add(
                    "obligation",
                    "name:symbol result:symbol method:symbol",
                    id,
                    &[name, result.word(), method],
                );
                for opinion in opinions {
                    let values = [name, &opinion.prover, opinion.result.word()];
                    relations.add("opinion", "obligation:symbol prover:symbol result:symbol", id, &values);
                }
            }
        }
        let detail = store.detail(token)?;
        for trace in &detail.traces {
            for (step, (place, event)) in trace.steps.iter().enumerate() {
                let values = [&trace.input.to_string(), trace.side.word(), &step.to_string(), place, event];
                relations.add("trace", "input:number side:symbol step:number place:symbol event:symbol", id, &values);
            }
        }
        for relation in detail.facts {
            let columns: String = relation.columns.iter().map(|column| format!("{}:number ", plain(column))).collect();
            for row in &relation.rows {
                let values: Vec<_> = row.iter().map(i64::to_string).collect();
                relations.add(&relation.name, &columns, id, &values.iter().map(String::as_str).collect::<Vec<_>>());
            }
        }
    }
    let (mut schema, mut index) = (String::new(), Vec::new());
    for (name, (columns, lines)) in relations.0 {
        let file = format!("{name}.facts");
        write_file(&args.out.join(&file), lines)?;
        schema += &format!(".decl {name}({})\n.input {name}\n", columns.join(", "));
        index.push(json!({ "file": file, "relation": name, "columns": columns, "function": null, "obligation": null, "result": null }));
    }
    write_file(&args.out.join("schema.dl"), schema)?;
    index.extend(program_facts(args, store, files)?);
    Ok(index)
}

/// The relations of `lockstep query`, in a folder of their own, since some share a name with those of the findings.
fn program_facts(args: &Export, store: &Store, files: &[JudgedFile]) -> Result<Vec<Value>> {
    let programs = crate::programs::of_run(store, files, crate::programs::Cuts::Wanted)?;
    let (mut schema, mut index) = (String::new(), Vec::new());
    for relation in RELATIONS.iter().filter(|_| !programs.is_empty()) {
        let function = relation.columns.iter().position(|(name, _)| matches!(*name, "function" | "caller"));
        let mut lines = String::new();
        for (name, program) in &programs {
            for row in program.table(relation).rows {
                let values: Vec<_> =
                    row.cells.iter().map(|cell| printable(&cell.shown(ColumnType::Number)).into_owned()).collect();
                if function.is_none_or(|column| args.rework.selects(&values[column])) {
                    lines += &format!("{}\t{}\n", printable(name), values.join("\t"));
                }
            }
        }
        let declared =
            |&(name, ty): &(&str, _)| format!("{name}:{}", if ty == ColumnType::Text { "symbol" } else { "number" });
        let columns: Vec<_> = [("program", ColumnType::Text)].iter().chain(relation.columns).map(declared).collect();
        let (name, file) = (relation.name, format!("program/{}.facts", relation.name));
        write_file(&args.out.join(&file), lines)?;
        schema += &format!("// {}\n.decl {name}({})\n.input {name}\n", relation.meaning, columns.join(", "));
        let name = format!("program/{name}");
        index.push(json!({ "file": file, "relation": name, "columns": columns, "function": null, "obligation": null, "result": null }));
    }
    if !index.is_empty() {
        write_file(&args.out.join("program/schema.dl"), schema)?;
    }
    Ok(index)
}
