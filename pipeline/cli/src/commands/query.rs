//! `lockstep query` and `lockstep facts`.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use lockstep_facts::datalog::{Query, Reasons};
use lockstep_facts::{Cell, ColumnType, Program, RELATIONS, Relation, Row, Table};
use lockstep_reports::counted;
use lockstep_reports::terminal::printable;
use lockstep_store::{Run, Store};
use serde_json::Value;

use super::database::warn_of_gap;
use crate::args::StoredRun;
use crate::input::read_source;
use crate::programs::Cuts;
use crate::{console, exit, programs};

type Ask = Box<dyn Fn(&Program) -> Result<Vec<Table>>>;

#[derive(Args)]
pub struct Question {
    /// A shipped relation, such as `stack`, or a file of Datalog rules [default: list the relations]
    #[arg(value_name = "NAME|FILE")]
    question: Option<String>,
    #[command(flatten)]
    stored: StoredRun,
    /// Only in the images or configurations whose name contains this
    #[arg(long, value_name = "TEXT")]
    program: Option<String>,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    /// Show why each row holds
    #[arg(long)]
    why: bool,
    /// Exit with 1 if there is any row
    #[arg(long)]
    fail_on_rows: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Csv,
    /// One object a line
    Json,
}

/// The rows of one relation in all programs.
struct Answer<'a> {
    name: String,
    columns: Vec<(String, ColumnType)>,
    rows: Vec<(&'a str, Row)>,
}

fn programs_of(
    store: &Store,
    run: &Run,
    part: Option<&str>,
    database: &Path,
    cuts: Cuts,
) -> Result<BTreeMap<String, Program>> {
    let mut programs = programs::of_run(store, &store.judged_files(run.id)?, cuts)?;
    programs.retain(|name, _| part.is_none_or(|part| name.contains(part)));
    if programs.is_empty() {
        let which = part.map(|part| format!(" whose name contains `{part}`")).unwrap_or_default();
        bail!("{}: {} has no object or image{which}", database.display(), run.name());
    }
    Ok(programs)
}

pub fn query(args: &Question) -> Result<u8> {
    let Some(question) = &args.question else { return console::print(catalogue()).map(|()| exit::SUCCESS) };
    let reasons = if args.why { Reasons::Wanted } else { Reasons::Unwanted };
    let mut names_cuts = question.starts_with("cut");
    let ask: Ask = match Relation::named(question) {
        Some(relation) => Box::new(move |program| Ok(vec![program.table(relation)])),
        None if !question.contains(['.', '/']) && !Path::new(question).is_file() => {
            bail!("no relation is named `{question}`; `lockstep query` lists them")
        }
        None => {
            let text = read_source(question.as_ref())?;
            names_cuts = text.windows(3).any(|word| word == b"cut");
            let rules = Query::parse(question, &text)?;
            Box::new(move |program| Ok(rules.answer(&|relation| program.table(relation), reasons)?))
        }
    };
    let store = Store::open(&args.stored.database.db)?;
    let run = store.run(args.stored.run.as_deref())?;
    let is_incomplete = warn_of_gap(&run);
    let programs = programs_of(
        &store,
        &run,
        args.program.as_deref(),
        &args.stored.database.db,
        if names_cuts { Cuts::Wanted } else { Cuts::Unwanted },
    )?;
    let mut answers: Vec<Answer> = Vec::new();
    for (program_name, program) in &programs {
        for (position, Table { name, columns, rows, .. }) in ask(program)?.into_iter().enumerate() {
            if position == answers.len() {
                answers.push(Answer { name, columns, rows: Vec::new() });
            }
            answers[position].rows.extend(rows.into_iter().map(|row| (program_name.as_str(), row)));
        }
    }
    let texts = answers.iter().map(|answer| match args.format {
        Format::Table if answers.len() > 1 => {
            format!("{}:\n{}", answer.name, as_table(answer, programs.len() > 1, reasons))
        }
        Format::Table => as_table(answer, programs.len() > 1, reasons),
        Format::Csv => as_csv(answer, reasons),
        Format::Json => as_json(answer, reasons),
    });
    console::print(texts.collect::<Vec<_>>().join(if matches!(args.format, Format::Json) { "" } else { "\n" }))?;
    Ok(match answers.iter().any(|answer| !answer.rows.is_empty()) {
        true if args.fail_on_rows => exit::FAILED,
        false if args.fail_on_rows && is_incomplete => exit::UNDECIDED,
        _ => exit::SUCCESS,
    })
}

fn catalogue() -> String {
    let entry = |relation: &Relation| {
        let columns: Vec<_> = relation.columns.iter().map(|(name, _)| *name).collect();
        format!("  {}({})\n      {}\n", relation.name, columns.join(", "), relation.meaning)
    };
    let entries = |is_derived| RELATIONS.iter().filter(|it| it.is_derived == is_derived).map(entry).collect::<String>();
    format!("Derived by the shipped rules:\n{}\nRead from the run:\n{}", entries(true), entries(false))
}

fn cells(answer: &Answer, row: &Row) -> Vec<String> {
    row.cells.iter().zip(&answer.columns).map(|(cell, (_, ty))| cell.shown(*ty)).collect()
}

fn as_table(answer: &Answer, names_programs: bool, reasons: Reasons) -> String {
    let first = |text: &str| names_programs.then(|| text.to_owned());
    let mut lines =
        vec![first("program").into_iter().chain(answer.columns.iter().map(|(name, _)| name.clone())).collect()];
    for (program, row) in &answer.rows {
        lines.push(first(program).into_iter().chain(cells(answer, row)).map(|cell| printable(&cell).into()).collect());
    }
    let lines: Vec<Vec<String>> = lines;
    let types: Vec<_> =
        first("").map(|_| ColumnType::Text).into_iter().chain(answer.columns.iter().map(|column| column.1)).collect();
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0).min(60);
    let widths: Vec<_> = (0..types.len()).map(width).collect();
    let mut text = String::new();
    for (line, row) in lines.iter().zip([None].into_iter().chain(answer.rows.iter().map(|(_, row)| Some(row)))) {
        let padded = line.iter().zip(&widths).zip(&types).map(|((cell, &width), &ty)| match ty {
            ColumnType::Text => format!("{cell:width$}"),
            _ => format!("{cell:>width$}"),
        });
        text += padded.collect::<Vec<_>>().join("  ").trim_end();
        text.push('\n');
        if let (Some(row), Reasons::Wanted) = (row, reasons) {
            text.extend(row.why.iter().map(|step| format!("    {}\n", printable(step))));
        }
    }
    format!("{text}{}\n", counted(answer.rows.len() as u64, "row"))
}

fn as_csv(answer: &Answer, reasons: Reasons) -> String {
    let line = |program: &str, cells: Vec<String>, why: String| {
        let fields = [program.to_owned()].into_iter().chain(cells).chain((reasons == Reasons::Wanted).then_some(why));
        let quoted = fields.map(|it| {
            if it.contains([',', '"', '\n', '\r']) { format!("\"{}\"", it.replace('"', "\"\"")) } else { it }
        });
        quoted.collect::<Vec<_>>().join(",") + "\n"
    };
    let heading = line("program", answer.columns.iter().map(|(name, _)| name.clone()).collect(), "why".into());
    heading
        + &answer
            .rows
            .iter()
            .map(|(program, row)| line(program, cells(answer, row), row.why.join("\n")))
            .collect::<String>()
}

fn as_json(answer: &Answer, reasons: Reasons) -> String {
    let line = |(program, row): &(&str, Row)| {
        let mut object = serde_json::json!({ "relation": answer.name, "program": program });
        for (cell, (name, _)) in row.cells.iter().zip(&answer.columns) {
            // A user's column may have the name of one that is there.
            let name = std::iter::successors(Some(name.clone()), |name| Some(format!("{name}_")));
            let name = name.into_iter().find(|name| object.get(name).is_none() && name != "why").unwrap_or_default();
            object[name] = match cell {
                Cell::Number(number) => Value::from(*number),
                Cell::Text(text) => Value::from(text.as_str()),
            };
        }
        if reasons == Reasons::Wanted {
            object["why"] = row.why.clone().into();
        }
        format!("{object}\n")
    };
    answer.rows.iter().map(line).collect()
}

/// Writes every relation of a run into its database, as views.
pub fn facts(args: &StoredRun) -> Result<u8> {
    let store = Store::open(&args.database.db)?;
    let run = store.run(args.run.as_deref())?;
    warn_of_gap(&run);
    let programs = programs_of(&store, &run, None, &args.database.db, Cuts::Wanted)?;
    let mut rows = 0;
    store.replace_facts(run.id, |writer| -> Result<()> {
        for relation in RELATIONS {
            writer.declare(
                relation.name,
                relation.view,
                &relation.columns.iter().map(|column| column.0).collect::<Vec<_>>(),
            )?;
            for (name, program) in &programs {
                for row in program.table(relation).rows {
                    writer.add(relation.name, name, &row.cells)?;
                    rows += 1;
                }
            }
        }
        Ok(())
    })?;
    let name = printable(&run.name()).into_owned();
    console::print(format!("{name}: {} in {} views\n", counted(rows, "row"), RELATIONS.len())).map(|()| exit::SUCCESS)
}
