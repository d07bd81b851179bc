//! Runs a plan in SQLite. Rows are only ever added, so those past a row id are the ones that the last round found, and
//! each derived row keeps the rule and the rows that first gave it.

use std::collections::{BTreeSet, HashSet};

use lockstep_semantics::source::SourceText;
use lockstep_syntax::{Span, SyntaxError};
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, ErrorCode, ToSql, params_from_iter};

use super::Reasons;
use super::check::{Plan, Step};
use crate::schema::{Cell, ColumnType, Relation, Row, Table};

/// Arithmetic lets rules go on for ever.
const MOST_ROUNDS: usize = 100_000;
const MOST_MEGABYTES: usize = 1000;
const LONGEST_REASON: usize = 200;

impl ToSql for Cell {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(match self {
            Cell::Number(number) => (*number).into(),
            Cell::Text(text) => text.as_str().into(),
        })
    }
}

struct Engine<'a> {
    plan: &'a Plan,
    source: &'a SourceText,
    database: Connection,
    /// The rule at work, for messages.
    span: Span,
}

enum Failure {
    Sqlite(rusqlite::Error),
    Endless,
}

impl From<rusqlite::Error> for Failure {
    fn from(cause: rusqlite::Error) -> Self {
        Self::Sqlite(cause)
    }
}

type Ran<T> = Result<T, Failure>;

pub fn evaluate(
    plan: &Plan,
    source: &SourceText,
    facts: &dyn Fn(&Relation) -> Table,
    reasons: Reasons,
) -> Result<Vec<Table>, SyntaxError> {
    let database =
        Connection::open_in_memory().map_err(|cause| SyntaxError::new(Span::default(), cause.to_string()))?;
    let mut engine = Engine { plan, source, database, span: Span::default() };
    engine.run(facts, reasons).map_err(|failure| {
        let message = match failure {
            Failure::Endless => format!("the rule still gives new rows after {MOST_ROUNDS} rounds"),
            Failure::Sqlite(cause) if cause.sqlite_error_code() == Some(ErrorCode::DiskFull) => {
                format!("the rules give more than {MOST_MEGABYTES} MB of rows")
            }
            Failure::Sqlite(rusqlite::Error::SqlInputError { msg, .. }) => format!("the rule cannot be run: {msg}"),
            Failure::Sqlite(cause) => format!("the rule cannot be run: {cause}"),
        };
        SyntaxError::new(engine.span, message)
    })
}

fn columns(count: usize) -> String {
    (0..count).map(|number| format!("c{number}")).collect::<Vec<_>>().join(", ")
}

impl Engine<'_> {
    fn run(&mut self, facts: &dyn Fn(&Relation) -> Table, reasons: Reasons) -> Ran<Vec<Table>> {
        let pages = MOST_MEGABYTES << 8;
        self.database.execute_batch(&format!(
            "PRAGMA page_size = 4096; PRAGMA max_page_count = {pages}; PRAGMA journal_mode = OFF"
        ))?;
        self.database.set_prepared_statement_cache_capacity(256);
        self.database.execute_batch("BEGIN")?;
        self.make_tables(facts)?;
        for stratum in &self.plan.strata {
            self.database.execute_batch("ANALYZE")?;
            self.saturate(stratum)?;
        }
        self.plan.outputs.iter().map(|&relation| self.table(relation, reasons)).collect()
    }

    /// A shipped row has no `step`, and its `premises` are the lines of its own reason.
    fn make_tables(&self, facts: &dyn Fn(&Relation) -> Table) -> Ran<()> {
        for (number, entry) in self.plan.catalogue.entries.iter().enumerate() {
            let columns = columns(entry.types.len());
            self.database
                .execute_batch(&format!("CREATE TABLE r{number} ({columns}, step, premises, UNIQUE ({columns}))"))?;
            let Some(relation) = entry.shipped else { continue };
            let slots = "?, ".repeat(entry.types.len());
            let mut insert =
                self.database.prepare(&format!("INSERT OR IGNORE INTO r{number} VALUES ({slots}NULL, ?)"))?;
            for Row { mut cells, why } in facts(relation).rows {
                cells.push(Cell::Text(why.join("\n")));
                insert.execute(params_from_iter(cells))?;
            }
        }
        let lookups: BTreeSet<_> = self.plan.steps.iter().flat_map(|step| &step.select.lookups).collect();
        for (relation, column) in lookups.into_iter().filter(|(_, column)| *column > 0) {
            self.database.execute_batch(&format!("CREATE INDEX i{relation}_{column} ON r{relation} (c{column})"))?;
        }
        Ok(())
    }

    fn sizes(&self) -> Ran<Vec<i64>> {
        let size = |relation| {
            let mut query =
                self.database.prepare_cached(&format!("SELECT coalesce(max(rowid), 0) FROM r{relation}"))?;
            Ok(query.query_row([], |row| row.get(0))?)
        };
        (0..self.plan.catalogue.entries.len()).map(size).collect()
    }

    /// With `news`, only for the rows of one atom's table whose ids are past the first number and up to the second.
    fn apply(&mut self, number: usize, news: Option<(usize, [i64; 2])>) -> Ran<usize> {
        let Step { head, select, span } = &self.plan.steps[number];
        self.span = *span;
        let premises: String = select.atoms.iter().map(|(alias, _)| format!(" || {alias}.rowid || ' '")).collect();
        let mut source = select.source();
        if let Some((atom, _)) = news {
            // The new rows are few, so the join starts from them, by their ids.
            let (alias, relation) = &select.atoms[atom];
            let others = select.atoms.iter().filter(|(other, _)| other != alias);
            let others: Vec<_> = others.map(|(alias, relation)| format!("r{relation} {alias}")).collect();
            let joined = if others.is_empty() { String::new() } else { format!("CROSS JOIN {}", others.join(", ")) };
            let conditions = select.conditions.join(" AND ");
            source = format!(
                "FROM r{relation} {alias} NOT INDEXED {joined} WHERE {alias}.rowid > ? AND {alias}.rowid <= ? AND {conditions}"
            );
        }
        let sql = format!(
            "INSERT OR IGNORE INTO r{head} SELECT {}, {number}, ''{premises} {source}",
            select.columns.join(", ")
        );
        Ok(self.database.prepare_cached(&sql)?.execute(params_from_iter(news.into_iter().flat_map(|(_, ids)| ids)))?)
    }

    fn saturate(&mut self, steps: &[usize]) -> Ran<()> {
        let mut before = self.sizes()?;
        steps.iter().try_for_each(|&step| self.apply(step, None).map(drop))?;
        let mut last_fruitful = self.span;
        for _ in 0..MOST_ROUNDS {
            let now = self.sizes()?;
            if now == before {
                return Ok(());
            }
            for &step in steps {
                for (atom, &(_, relation)) in self.plan.steps[step].select.atoms.iter().enumerate() {
                    let ids = [before[relation], now[relation]];
                    if ids[0] < ids[1] && self.apply(step, Some((atom, ids)))? > 0 {
                        last_fruitful = self.span;
                    }
                }
            }
            before = now;
        }
        self.span = last_fruitful;
        Err(Failure::Endless)
    }

    fn cells(&self, row: &rusqlite::Row, relation: usize) -> rusqlite::Result<Vec<Cell>> {
        let cell = |column| match row.get_ref(column)? {
            ValueRef::Integer(number) => Ok(Cell::Number(number)),
            _ => row.get(column).map(Cell::Text),
        };
        (0..self.plan.catalogue.entries[relation].types.len()).map(cell).collect()
    }

    fn table(&self, relation: usize, reasons: Reasons) -> Ran<Table> {
        let entry = &self.plan.catalogue.entries[relation];
        let names = columns(entry.types.len());
        let mut query = self.database.prepare(&format!("SELECT {names}, rowid FROM r{relation} ORDER BY {names}"))?;
        let mut rows = Vec::new();
        for found in query.query_map([], |row| Ok((self.cells(row, relation)?, row.get(entry.types.len())?)))? {
            let (cells, id) = found?;
            let why = if reasons == Reasons::Wanted { self.reason(relation, id)? } else { Vec::new() };
            rows.push(Row { cells, why });
        }
        let types = entry.types.iter().map(|ty| ty.unwrap_or(ColumnType::Text));
        Ok(Table { name: entry.name.clone(), columns: entry.names.iter().cloned().zip(types).collect(), rows })
    }

    /// The tree of rows from which one follows. A row that has been explained is not explained again.
    fn reason(&self, relation: usize, id: i64) -> Ran<Vec<String>> {
        let mut lines = Vec::new();
        let mut explained = HashSet::new();
        let mut pending = vec![(relation, id, 0)];
        while let Some((relation, id, depth)) = pending.pop() {
            if lines.len() >= LONGEST_REASON {
                lines.push("and so on".to_owned());
                break;
            }
            let entry = &self.plan.catalogue.entries[relation];
            let mut query = self.database.prepare_cached(&format!("SELECT * FROM r{relation} WHERE rowid = ?"))?;
            let read = |row: &rusqlite::Row| Ok((self.cells(row, relation)?, row.get("step")?, row.get("premises")?));
            let (cells, step, premises): (_, Option<usize>, String) = query.query_row([id], read)?;
            let shown = cells.iter().zip(&entry.types).map(|(cell, ty)| match cell {
                Cell::Text(text) => format!("{text:?}"),
                number => number.shown(ty.unwrap_or(ColumnType::Number)),
            });
            let indent = "  ".repeat(depth);
            let step = step.map(|step| &self.plan.steps[step]);
            let origin =
                step.map(|step| format!(" by line {}", self.source.locate(step.span.start).line)).unwrap_or_default();
            lines.push(format!("{indent}{}({}){origin}", entry.name, shown.collect::<Vec<_>>().join(", ")));
            match step {
                _ if !explained.insert((relation, id)) => {}
                None => lines.extend(premises.lines().map(|line| format!("{indent}  {line}"))),
                Some(step) => {
                    let ids = premises.split_whitespace().filter_map(|id| id.parse().ok());
                    let rows: Vec<_> =
                        step.select.atoms.iter().zip(ids).map(|(atom, id)| (atom.1, id, depth + 1)).collect();
                    pending.extend(rows.into_iter().rev());
                }
            }
        }
        Ok(lines)
    }
}
