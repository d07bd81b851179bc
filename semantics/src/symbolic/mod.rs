//! Runs the IR on terms, merging paths where they join.

mod access;
mod aliasing;
mod area;
mod blocks;
mod executor;
mod path;
mod run;
mod state;

use std::sync::Arc;

pub use aliasing::Root;
pub use area::{Area, Shared};
pub use executor::Executor;
pub use path::Path;
pub use run::{Director, Exit, OutOfSteps, Repeat, Scheduler, Stop};
use rustc_hash::FxHashMap;
pub use state::State;

use crate::image::RegionId;
use crate::ir::{Point, Var};
use crate::meaning::Datum;
use crate::module::{Module, SymbolId};
use crate::program::Program;
use crate::term::{Term, Terms};

pub type Symbolic = Datum<Term>;

/// A condition on the runs that take a path.
#[derive(Clone, Debug)]
pub struct Fact {
    pub path: Path,
    pub holds: Term,
}

/// What must hold for the model of object code to be right.
#[derive(Clone, Debug)]
pub struct Demand {
    pub fact: Fact,
    pub statement: &'static str,
    pub of_source: bool,
    pub point: Point,
}

/// An access to visible memory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Footprint {
    pub path: Path,
    pub address: Term,
    pub length: Term,
    pub write: bool,
    /// It is neither volatile, nor atomic, nor a long copy or fill.
    pub plain: bool,
    /// Its offset in the struct that the source reaches it through, and the size of that.
    pub record: Option<(u64, u64)>,
    pub point: Point,
}

/// Memory that never changes: `size` bytes from `base + start`, which are those of `table` from zero.
#[derive(Clone, Copy, Debug)]
pub struct ConstantData {
    /// `None` in a linked image, where addresses are numbers.
    pub base: Option<Term>,
    pub start: i128,
    /// `None` where a declaration leaves it open.
    pub size: Option<u64>,
    pub table: Term,
}

/// Where the globals of both sides lie.
pub trait Addresses {
    /// Fails with what is not modelled.
    fn symbol(&mut self, terms: &mut Terms, symbol: SymbolId) -> Result<Term, Arc<str>>;
    fn region(&mut self, terms: &mut Terms, region: RegionId) -> Term;
    /// The constants that an address may lie in, given a term or the constant that it is a sum of.
    fn constants(&mut self, terms: &mut Terms, base: Option<Term>, offset: i128) -> Vec<ConstantData>;
    /// Whether a global's address is never stored, passed or returned, nor known to any other unit.
    fn is_hidden(&self, symbol: SymbolId) -> bool;
    /// Whether nothing ever reads the bytes at this address.
    fn never_read(&self, terms: &mut Terms, address: Term, length: Term) -> bool;
    /// Is told of each access to visible memory. Side 0 is the source.
    fn note_access(&mut self, _side: usize, _footprint: Footprint) {}
}

/// What the runs of both sides share.
pub struct Context<A> {
    pub terms: Terms,
    pub addresses: A,
    /// What holds if the source is defined so far. It only grows, but for a caller that goes back in time.
    pub assumptions: Vec<Fact>,
    pub demands: Vec<Demand>,
    /// The plain accesses to visible memory with their sizes, of the source and then of the object.
    pub plain_accesses: [Vec<(Path, Term, u64)>; 2],
    pub steps_left: u64,
    pub entry_stack_pointer: Term,
    /// What the callee-saved registers and the link register held on entry.
    pub saved_registers: Vec<Term>,
    /// What each [`Root::Parameter`] held on entry, by its index.
    pub pointer_parameters: FxHashMap<u32, Term>,
}

/// A private part of memory: a local of a source, or the frame of object code, or a buffer that its caller passes.
#[derive(Clone, Debug)]
pub struct AreaInfo {
    pub name: String,
    /// The variable that marks an address as one in this area.
    pub base: Term,
    /// The address of offset zero.
    pub start: Term,
    /// `None` for the frame, which reaches down to the stack pointer.
    pub size: Option<u64>,
}

/// One of the two programs.
pub struct Side<'a> {
    pub program: &'a Program,
    /// For a source, one for each local. For object code the frame comes first.
    pub areas: Vec<AreaInfo>,
    pub kind: SideKind<'a>,
}

#[derive(Clone, Copy)]
pub enum SideKind<'a> {
    Source(&'a Module),
    Object { stack_pointer: Var },
}

/// Why a path ends before its block does.
#[derive(Clone, Debug)]
pub enum Halt {
    /// No defined run takes it.
    Undefined,
    Unsupported(Arc<str>),
}
