//! Facts about a whole program, with names, addresses and lines. It does no I/O, and no verdict depends on it.
//!
//! `survey` reads one function's lifted code, `program` joins the functions of all objects, `base` and `derived` turn
//! that and the shipped rules into tables, and `datalog` answers a user's own rules over those.

mod base;
pub mod datalog;
mod derived;
mod graph;
mod memory;
mod program;
mod schema;
mod source;
mod survey;
mod value;

pub use program::{Builder, Checked, Cut, Obligation, Program};
pub use schema::{Cell, ColumnType, RELATIONS, Relation, Row, Table};
pub use source::Sources;
