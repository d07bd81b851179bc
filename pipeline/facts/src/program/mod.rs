//! The functions and variables of a linked image, or of the objects of one build, with their references resolved.

mod builder;
mod reader;

pub use builder::Builder;
use lockstep_arm::Listed;
use lockstep_rules::whole::touches::{Direction, Place};

use crate::schema::{Relation, Table};
use crate::source::Written;
use crate::survey::FrameKind;

/// What a run found of a function.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Checked {
    pub name: String,
    /// In a linked image, where names may repeat, an address within it.
    pub address: Option<u64>,
    pub file: String,
    pub line: u32,
    pub verdict: String,
    pub own: String,
    pub leans_on: Vec<String>,
    pub obligations: Vec<Obligation>,
    pub cuts: Vec<Cut>,
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Obligation {
    pub name: String,
    pub result: String,
    pub statement: String,
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Cut {
    pub kind: String,
    pub address: u64,
    pub file: String,
    pub line: u32,
}

/// Addresses are as users know them.
#[derive(Default)]
pub(crate) struct Function {
    /// No other function of the program has it.
    pub name: String,
    /// `None` if the program only refers to it.
    pub object: Option<usize>,
    pub address: u64,
    pub bytes: u64,
    pub checked: Option<Checked>,
    pub leans_on: Vec<usize>,
    pub written: Written,
    pub listing: Vec<(u64, Listed)>,
    pub blocks: Vec<Block>,
    pub frame_bytes: u64,
    pub frame_kind: FrameKind,
    pub accesses: Vec<Access>,
}

pub(crate) struct Block {
    pub address: u64,
    pub bytes: u64,
    pub successors: Vec<u64>,
}

pub(crate) struct Access {
    pub address: u64,
    pub place: Place,
    pub direction: Direction,
    pub bytes: u64,
}

pub(crate) struct CallSite {
    pub caller: usize,
    pub address: u64,
    pub stack_bytes: u64,
    pub callee: Callee,
    /// By register.
    pub arguments: Vec<(u8, Place)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Callee {
    Direct(usize),
    /// With the constant that the pointer is read from, if that is known.
    Pointer(Option<usize>),
}

#[derive(Default)]
pub(crate) struct Variable {
    pub name: String,
    pub object: Option<usize>,
    pub address: u64,
    pub bytes: u64,
    pub is_constant: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Holder {
    Function(usize),
    Variable(usize),
    /// Data without a symbol, in this object.
    Anonymous(usize),
    /// This object's list of constructors or destructors, with the function of the C library that runs it.
    Schedule(usize, &'static str),
}

pub(crate) const AT_START: &str = "__libc_init_array";
pub(crate) const AT_EXIT: &str = "__libc_fini_array";

#[derive(Default)]
pub struct Program {
    pub(crate) objects: Vec<String>,
    pub(crate) functions: Vec<Function>,
    pub(crate) variables: Vec<Variable>,
    pub(crate) calls: Vec<CallSite>,
    /// Functions, with what has their addresses.
    pub(crate) addresses_taken: Vec<(usize, Holder)>,
    /// The numbers of exceptions, with their functions.
    pub(crate) vectors: Vec<(u64, usize)>,
    pub(crate) graph: std::cell::OnceCell<crate::graph::Graph>,
}

impl Program {
    pub fn table(&self, relation: &Relation) -> Table {
        let rows = if relation.is_derived { self.derived_rows(relation.name) } else { self.base_rows(relation.name) };
        relation.table(rows)
    }

    pub(crate) fn name(&self, function: usize) -> &str {
        &self.functions[function].name
    }
}
