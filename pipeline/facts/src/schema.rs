//! The relations, and tables of their rows.

use ColumnType::{Address, Number, Text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    Text,
    Number,
    /// A number that is shown in hexadecimal.
    Address,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Cell {
    Number(i64),
    Text(String),
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    pub cells: Vec<Cell>,
    /// How a derived row follows, a step a line.
    pub why: Vec<String>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Table {
    pub name: String,
    pub columns: Vec<(String, ColumnType)>,
    pub rows: Vec<Row>,
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Relation {
    pub name: &'static str,
    /// Its name in SQL.
    pub view: &'static str,
    /// What one row says.
    pub meaning: &'static str,
    pub columns: &'static [(&'static str, ColumnType)],
    /// Rules derive it from the others.
    pub is_derived: bool,
}

const fn base(
    name: &'static str,
    view: &'static str,
    meaning: &'static str,
    columns: &'static [(&'static str, ColumnType)],
) -> Relation {
    Relation { name, view, meaning, columns, is_derived: false }
}

const fn derived(
    name: &'static str,
    view: &'static str,
    meaning: &'static str,
    columns: &'static [(&'static str, ColumnType)],
) -> Relation {
    Relation { name, view, meaning, columns, is_derived: true }
}

const FUNCTION: (&str, ColumnType) = ("function", Text);
const ADDRESS: (&str, ColumnType) = ("address", Address);
const BYTES: (&str, ColumnType) = ("bytes", Number);
const KIND: (&str, ColumnType) = ("kind", Text);
const FILE: (&str, ColumnType) = ("file", Text);
const LINE: (&str, ColumnType) = ("line", Number);
const VARIABLE: (&str, ColumnType) = ("variable", Text);
const EXACT: (&str, ColumnType) = ("exact", Number);

#[rustfmt::skip]
pub static RELATIONS: &[Relation] = &[
    base("function", "functions", "A function that the program defines",
        &[FUNCTION, ("object", Text), ADDRESS, BYTES, FILE, LINE]),
    base("verdict", "function_verdicts", "Its verdict, and that on its own bytes",
        &[FUNCTION, ("verdict", Text), ("own", Text)]),
    base("leans_on", "leanings", "Its proof takes for granted that something else matches its source",
        &[FUNCTION, ("other", Text)]),
    base("obligation", "function_obligations", "An obligation of its proof",
        &[FUNCTION, ("obligation", Text), ("result", Text), ("statement", Text)]),
    base("cut", "cuts", "Where a segment of its proof starts on both sides: the `entry`, or a later `segment`",
        &[FUNCTION, ("cut", Number), KIND, ADDRESS, FILE, LINE]),
    base("block", "blocks", "A run of instructions that is entered only at its start",
        &[FUNCTION, ADDRESS, BYTES]),
    base("edge", "edges", "One block may follow another",
        &[FUNCTION, ("source", Address), ("target", Address)]),
    base("instruction", "instructions", "An instruction, or data among the code",
        &[FUNCTION, ADDRESS, BYTES, ("text", Text)]),
    base("frame", "frames", "The stack that it uses itself: `static`, or at least so much if `dynamic` or `unknown`",
        &[FUNCTION, BYTES, KIND]),
    base("call_site", "call_sites", "A call or a jump to another function, with the stack in use; no callee for a pointer",
        &[FUNCTION, ADDRESS, ("callee", Text), BYTES]),
    base("access", "accesses", "A `read` or `write` of a variable, or with no variable of the device at `offset`",
        &[FUNCTION, ADDRESS, KIND, VARIABLE, ("offset", Address), BYTES, EXACT]),
    base("mention", "mentions", "Its source names a function or a global",
        &[FUNCTION, ("name", Text), FILE, LINE]),
    base("variable", "variables", "A variable that the program defines: `constant` or `writable`",
        &[VARIABLE, ("object", Text), ADDRESS, BYTES, KIND]),
    base("address_taken", "addresses_taken", "A function or a variable has the function's address",
        &[FUNCTION, ("holder", Text)]),
    base("vector", "vectors", "An entry of a Cortex-M vector table, where 1 is reset",
        &[("number", Number), FUNCTION]),
    derived("call", "calls", "A function may call another: `direct`, or by `pointer`",
        &[("caller", Text), ("callee", Text), KIND]),
    derived("summary", "function_summaries", "What a function may do, itself or through its callees",
        &[FUNCTION, ("property", Text)]),
    derived("blocker", "blockers", "An unproved function, with the bytes and functions that wait for it, its own included",
        &[FUNCTION, ("own", Text), BYTES, ("functions", Number)]),
    derived("depth", "depths", "The most stack that a call of it uses; only a lower bound unless `doubt` is empty",
        &[FUNCTION, BYTES, ("doubt", Text)]),
    derived("stack", "stacks", "The same for each `reset`, `handler`, `pointer` target and `uncalled` function, with the path",
        &[FUNCTION, KIND, BYTES, ("doubt", Text), ("path", Text)]),
    derived("device", "devices", "A function reads or writes a device register, itself or by handing on its address",
        &[FUNCTION, KIND, ADDRESS, EXACT]),
    derived("touches", "touches", "The same for a variable",
        &[FUNCTION, KIND, VARIABLE]),
    derived("runs_in", "runs_in", "A function may run in a handler",
        &[FUNCTION, ("handler", Text)]),
    derived("shared", "shared", "A variable is written in a handler, and in another or, if that is empty, outside all",
        &[VARIABLE, ("handler", Text), ("writer", Text), ("other_handler", Text), ("other_writer", Text)]),
];

impl Relation {
    /// By its name, or that of its view.
    pub fn named(name: &str) -> Option<&'static Self> {
        RELATIONS.iter().find(|relation| relation.name == name || relation.view == name)
    }

    pub(crate) fn table(&self, rows: Vec<Row>) -> Table {
        let columns = self.columns.iter().map(|&(name, ty)| (name.to_owned(), ty)).collect();
        Table { name: self.name.to_owned(), columns, rows }
    }
}

impl Cell {
    pub fn shown(&self, ty: ColumnType) -> String {
        match self {
            Cell::Number(number) if ty == Address => format!("{number:#x}"),
            Cell::Number(number) => number.to_string(),
            Cell::Text(text) => text.clone(),
        }
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Cell::Text(text.to_owned())
    }
}

impl From<u64> for Cell {
    /// SQLite's integers are signed, so an address in the upper half of 64 bits is negative.
    fn from(number: u64) -> Self {
        Cell::Number(number.cast_signed())
    }
}

impl Row {
    pub(crate) fn because(self, why: Vec<String>) -> Self {
        Self { why, ..self }
    }
}

/// A row from values that are `&str` or `u64`.
macro_rules! row {
    ($($value:expr),+) => {
        $crate::schema::Row { cells: vec![$($crate::schema::Cell::from($value)),+], why: Vec::new() }
    };
}
pub(crate) use row;
