//! The proof object: all that the search hands to the kernel. None of it is trusted.

use std::collections::BTreeMap;

use lockstep_semantics::ir::{BlockId, Point};
use lockstep_semantics::term::StoredTerm;
use serde::{Deserialize, Serialize};

/// The entry is cut 0, and each step numbers the cuts that it leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CutId(pub u32);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Proof {
    pub setup: Setup,
    /// `Some` if runs that go round a loop more often than this may be left out.
    pub bound: Option<u32>,
    /// By local of the source: its offset from the stack pointer on entry.
    pub slots: BTreeMap<u32, i64>,
    pub steps: Vec<Step<StoredTerm>>,
}

/// How the two functions are made ready.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Setup {
    /// The choices of the source that take their second branch.
    pub second_choices: Vec<u32>,
    /// Functions that the object calls, and whose calls are compared. Any other function of the unit is inlined.
    pub mirrored: Vec<String>,
    /// Calls of those, by their offset in the source, that the compiler has inlined all the same.
    pub inlined_calls: Vec<u32>,
    /// Calls of functions that only read memory are compared as others are, and so may not be added or dropped.
    pub compares_pure_calls: bool,
    /// Recursion is inlined so deep and then cut. With zero, recursive calls are compared.
    pub recursion_depth: usize,
}

/// Each step takes cuts that no other step takes, and accounts for every run through them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Step<T> {
    /// One side or both run, without going round a loop. Leads to a cut for each pair of exits, the source's first.
    Segment {
        from: CutId,
        source: Option<Stops>,
        object: Option<Stops>,
        pairs: Vec<[At; 2]>,
    },
    /// Both sides make the same call, access or system operation.
    Event(CutId),
    Return(CutId),
    /// No defined run gets here.
    Exclude(CutId),
    /// The runs that get here are beyond the proof's bound.
    Truncate(CutId),
    /// Cuts at one pair of points become one.
    Join(Vec<CutId>),
    /// Leads to the runs in which the marker holds, and to the rest.
    Split {
        from: CutId,
        marker: Marker,
    },
    /// Moves these locals, and all that have escaped, into visible memory.
    Share {
        from: CutId,
        locals: Vec<u32>,
    },
    /// Gives the two sides one term for what is equal.
    Equate {
        from: CutId,
        values: Vec<Equal>,
        memory: bool,
    },
    /// Gives what these locations hold a name, which keeps later terms small.
    Abbreviate {
        from: CutId,
        locations: Vec<Location>,
    },
    /// The source has made every access that justifies one which the object has made.
    Justify(CutId),
    /// A source that will be undefined before its next event is undefined already.
    LookAhead(CutId),
    /// Leads to the head of a loop: a cut for every state that the invariant allows.
    Head {
        from: CutId,
        invariant: Invariant<T>,
    },
    /// The invariant of a head that this cut descends from holds again.
    Repeat {
        from: CutId,
        head: CutId,
    },
}

/// A block and an instruction in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct At(pub u32, pub usize);

impl From<Point> for At {
    fn from(point: Point) -> Self {
        Self(point.block.0, point.index)
    }
}

/// Where a side stops, besides its events, its returns and the heads of its loops.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Stops {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub blocks: Vec<u32>,
    /// Object code does not mark the accesses that stand for volatile ones.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub accesses: Vec<At>,
}

impl Stops {
    pub fn at(blocks: impl IntoIterator<Item = BlockId>) -> Self {
        let mut blocks: Vec<u32> = blocks.into_iter().map(|block| block.0).collect();
        blocks.sort_unstable();
        blocks.dedup();
        Self { blocks, accesses: Vec::new() }
    }
}

/// In their low 32 bits, a variable of the source exceeds one of the object by `offset`. It tells how many rounds of the
/// source an object has run ahead of an unrolled loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Marker {
    pub source: u32,
    pub object: u32,
    pub offset: u32,
}

/// A location of the object holds one of the source, shifted right by `skipped` bits and then cut or extended to fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Equal {
    pub object: Location,
    pub source: Location,
    pub skipped: u32,
    pub signed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Owner {
    Source,
    Object,
}

/// A part of a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Location {
    Var(Owner, u32),
    Cell {
        owner: Owner,
        area: usize,
        offset: i64,
        size: i64,
    },
    /// What lies beneath the cells of an area.
    Array {
        owner: Owner,
        area: usize,
    },
    /// Visible memory, which the sides then share.
    Memory,
    /// The source's visible memory, in a loop that the object does not have.
    SourceMemory,
    /// The source's value in one of the invariant's promoted cells.
    Promoted(usize),
}

impl Location {
    /// `None` for an array.
    pub fn owner(self) -> Option<Owner> {
        match self {
            Location::Var(owner, _) | Location::Cell { owner, .. } => Some(owner),
            Location::Promoted(_) => Some(Owner::Source),
            Location::Array { .. } | Location::Memory | Location::SourceMemory => None,
        }
    }
}

/// What the unknown that stands for a location may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shape {
    /// Its value, which holds no stack address.
    Plain,
    /// Its distance from the stack address that it held on entry to the loop.
    Offset,
    /// Its value, which may hold a stack address that then cannot be followed.
    Anything,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Varying<T> {
    pub location: Location,
    pub shape: Shape,
    /// Some of its bits may be indeterminate.
    pub partial: bool,
    /// It may point into something else than on entry.
    pub wanders: bool,
    /// In terms of the unknowns that have no definition.
    pub definition: Option<T>,
}

/// What holds each time both sides are at the head of a loop. What does not vary keeps its value from the entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Invariant<T> {
    /// The addresses and sizes of the cells in which the two memories may differ.
    pub promoted: Vec<(T, u64)>,
    pub varying: Vec<Varying<T>>,
    pub facts: Vec<T>,
}

impl<T> Default for Invariant<T> {
    fn default() -> Self {
        Self { promoted: Vec::new(), varying: Vec::new(), facts: Vec::new() }
    }
}

impl<T> Invariant<T> {
    pub fn try_map<U>(&self, mut map: impl FnMut(&T) -> Option<U>) -> Option<Invariant<U>> {
        let promoted =
            self.promoted.iter().map(|(address, size)| Some((map(address)?, *size))).collect::<Option<_>>()?;
        let facts = self.facts.iter().map(&mut map).collect::<Option<_>>()?;
        let varying = self.varying.iter().map(|&Varying { location, shape, partial, wanders, ref definition }| {
            let definition = definition.as_ref().map_or(Some(None), |term| map(term).map(Some))?;
            Some(Varying { location, shape, partial, wanders, definition })
        });
        Some(Invariant { promoted, facts, varying: varying.collect::<Option<_>>()? })
    }
}

impl<T> Step<T> {
    /// The cuts that it takes.
    pub fn inputs(&self) -> &[CutId] {
        match self {
            Step::Join(cuts) => cuts,
            Step::Event(from) | Step::Return(from) | Step::Exclude(from) | Step::Truncate(from) => {
                std::slice::from_ref(from)
            }
            Step::LookAhead(from)
            | Step::Justify(from)
            | Step::Segment { from, .. }
            | Step::Split { from, .. }
            | Step::Share { from, .. }
            | Step::Equate { from, .. }
            | Step::Abbreviate { from, .. }
            | Step::Head { from, .. }
            | Step::Repeat { from, .. } => std::slice::from_ref(from),
        }
    }

    /// The same step, with other numbers for its cuts and another form for its terms.
    pub fn try_map<U>(
        &self,
        cut: impl Fn(CutId) -> Option<CutId>,
        term: impl FnMut(&T) -> Option<U>,
    ) -> Option<Step<U>> {
        let from = cut(*self.inputs().first()?)?;
        Some(match self {
            Step::Segment { source, object, pairs, .. } => {
                Step::Segment { from, source: source.clone(), object: object.clone(), pairs: pairs.clone() }
            }
            Step::Event(_) => Step::Event(from),
            Step::Return(_) => Step::Return(from),
            Step::Exclude(_) => Step::Exclude(from),
            Step::Truncate(_) => Step::Truncate(from),
            Step::Join(cuts) => Step::Join(cuts.iter().map(|&each| cut(each)).collect::<Option<_>>()?),
            &Step::Split { marker, .. } => Step::Split { from, marker },
            Step::Share { locals, .. } => Step::Share { from, locals: locals.clone() },
            Step::Equate { values, memory, .. } => Step::Equate { from, values: values.clone(), memory: *memory },
            Step::Abbreviate { locations, .. } => Step::Abbreviate { from, locations: locations.clone() },
            Step::LookAhead(_) => Step::LookAhead(from),
            Step::Justify(_) => Step::Justify(from),
            Step::Head { invariant, .. } => Step::Head { from, invariant: invariant.try_map(term)? },
            &Step::Repeat { head, .. } => Step::Repeat { from, head: cut(head)? },
        })
    }
}
