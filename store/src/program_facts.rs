//! Facts about whole programs, kept so that SQL can ask about them.

use rusqlite::ToSql;

use crate::{Result, Store};

const COLUMNS: usize = 8;

/// Takes the rows of one run.
pub struct FactWriter<'a> {
    store: &'a Store,
    run: i64,
}

impl Store {
    /// Replaces the facts of a run by those that `fill` gives, or on an error changes nothing.
    pub fn replace_facts<E: From<crate::Error>>(
        &self,
        run: i64,
        fill: impl FnOnce(&FactWriter) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let transaction = self.transaction()?;
        self.execute("DELETE FROM program_facts WHERE run = ?", [run])?;
        fill(&FactWriter { store: self, run })?;
        Ok(transaction.commit().map_err(crate::Error::from)?)
    }
}

impl FactWriter<'_> {
    /// The names must be plain words, and there are at most eight columns.
    pub fn declare(&self, relation: &str, view: &str, columns: &[&str]) -> Result<()> {
        let named: String =
            columns.iter().enumerate().map(|(number, name)| format!(", c{number} AS \"{name}\"")).collect();
        Ok(self.store.connection.execute_batch(&format!(
            "DROP VIEW IF EXISTS {view};
             CREATE VIEW {view} AS SELECT run, program{named} FROM program_facts WHERE relation = '{relation}'"
        ))?)
    }

    pub fn add(&self, relation: &str, program: &str, cells: &[impl ToSql]) -> Result<()> {
        let mut row: Vec<&dyn ToSql> = vec![&self.run, &relation, &program];
        row.extend(cells.iter().map(|cell| cell as &dyn ToSql));
        row.resize(3 + COLUMNS, &rusqlite::types::Null);
        self.store.execute("INSERT INTO program_facts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", &row[..]).map(drop)
    }
}
