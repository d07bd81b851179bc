//! The evidence pack: what was checked, against what, on which assumptions, and what is left to review. Each table is
//! made once, and written as a page that prints, as CSV and as JSON.

mod pages;
mod tables;

use lockstep_store::{Demands, Judged, JudgedFile, Role};
use serde_json::{Value, json};

use crate::Dossier;

/// How one source was built.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Build {
    pub source: String,
    pub object: String,
    /// Of the text that was checked, which for C is preprocessed.
    pub source_sha256: String,
    pub object_sha256: String,
    /// As they name themselves in the object.
    pub compilers: Vec<String>,
    pub flags: Vec<String>,
    pub preprocessor: Option<String>,
}

/// Some source lines, and the instructions that were shown to do what they say.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Passage {
    /// Each with its place, as `file.c:12`.
    pub lines: Vec<(String, String)>,
    /// Each with its address, and what it is for if the compiler added it.
    pub instructions: Vec<(String, Option<&'static str>)>,
}

struct Table {
    /// Of its CSV file, and of its field in the JSON.
    name: &'static str,
    title: &'static str,
    /// What a row is.
    caption: &'static str,
    columns: &'static [&'static str],
    rows: Vec<Vec<Value>>,
}

/// A function with its passages.
type Traced<'a> = (&'a JudgedFile, &'a Judged, Vec<Passage>);

/// The rows of a file that the pack shows source and instructions for.
pub fn traced_rows(file: &JudgedFile) -> impl Iterator<Item = &Judged> {
    file.rows().filter(|outcome| matches!(outcome.role(), Role::Function | Role::Static) && outcome.footprint.size > 0)
}

/// Gives `write` each file of the pack by its name. `passages` gives those of each of a file's [`traced_rows`].
pub fn render<E>(
    dossier: &Dossier,
    (demands, builds): (&Demands, &[Build]),
    mut passages: impl FnMut(&JudgedFile) -> Result<Vec<Vec<Passage>>, E>,
    mut write: impl FnMut(&str, &[u8]) -> Result<(), E>,
) -> Result<(), E> {
    let mut traced: Vec<Traced> = Vec::new();
    for file in dossier.files {
        let mut each = passages(file)?.into_iter();
        traced.extend(traced_rows(file).map(|outcome| (file, outcome, each.next().unwrap_or_default())));
    }
    let mut all = tables::all(dossier, demands, builds);
    write("index.html", pages::summary(dossier, &all).as_bytes())?;
    write("trace.html", pages::trace(dossier, &traced).as_bytes())?;
    all.push(tables::trace(&traced));
    for table in &all {
        write(&format!("{}.csv", table.name), csv(table).as_bytes())?;
    }
    let record =
        |table: &Table, row: &Vec<Value>| table.columns.iter().map(|&it| it.to_owned()).zip(row.clone()).collect();
    let records = |table: &Table| table.rows.iter().map(|row| Value::Object(record(table, row))).collect::<Value>();
    let whole: serde_json::Map<_, _> = all.iter().map(|table| (table.name.to_owned(), records(table))).collect();
    write("evidence.json", format!("{:#}\n", json!(whole)).as_bytes())
}

fn plain(cell: &Value) -> String {
    match cell {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// As RFC 4180 has it. A text that a spreadsheet would take for a formula gets an apostrophe before it.
fn csv(table: &Table) -> String {
    let field = |cell: &Value| {
        let text = plain(cell);
        let guard = if cell.is_string() && text.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
        match text.contains(['"', ',', '\n', '\r']) {
            true => format!("\"{guard}{}\"", text.replace('"', "\"\"")),
            false => format!("{guard}{text}"),
        }
    };
    let rows = table.rows.iter().map(|row| row.iter().map(field).collect::<Vec<_>>().join(","));
    std::iter::once(table.columns.join(",")).chain(rows).map(|line| line + "\r\n").collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_can_neither_break_its_row_nor_become_a_formula() {
        let rows = vec![vec![json!("a,\"b\"\nc"), json!("=1+1"), json!(-3), Value::Null]];
        let table = Table { name: "", title: "", caption: "", columns: &["w", "x", "y", "z"], rows };
        assert_eq!(csv(&table), "w,x,y,z\r\n\"a,\"\"b\"\"\nc\",'=1+1,-3,\r\n");
    }
}
