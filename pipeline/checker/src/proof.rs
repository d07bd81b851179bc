//! The proof object: all that the search hands to the checker. None of it is trusted.

use std::collections::BTreeMap;

use lockstep_semantics::term::StoredTerm;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Proof {
    pub setup: Setup,
    /// `Some` if loops are unrolled so often and then cut, with no invariants.
    pub bound: Option<u32>,
    pub alignment: Alignment,
    /// By local of the source: its offset from the stack pointer on entry.
    pub slots: BTreeMap<u32, i64>,
    /// By the name of each entry to a loop.
    pub invariants: BTreeMap<String, Invariant<StoredTerm>>,
}

/// How the two functions are made ready.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setup {
    /// The choices of the source that take their second branch.
    pub second_choices: Vec<u32>,
    /// Functions of the unit whose calls are compared, and not inlined. The proof leans on them.
    pub summarised: Vec<String>,
    /// Recursion is inlined so deep and then cut. With zero, recursive calls are compared.
    pub recursion_depth: usize,
    /// Loop heads of the object that are copied for the way in, so that a later block becomes the head.
    pub rotated: Vec<u32>,
}

/// Where the two sides wait for each other in loops.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Alignment {
    /// For a loop head of the object, the block of the source that corresponds.
    pub partners: BTreeMap<u32, u32>,
    pub edges: Vec<Edge>,
    /// How often the source may go round a loop while the object waits, before that loop needs an invariant.
    pub patience: u32,
    /// Loops with a constant count are treated like any other.
    pub cuts_counted: bool,
}

/// While the object goes from a point to a loop head, the source arrives `arrivals` times at the partner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Edge {
    /// Block and instruction.
    pub from: (u32, usize),
    pub head: u32,
    pub arrivals: u32,
    /// The source stops at an earlier arrival if this holds there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<Marker>,
}

/// In their low 32 bits, a variable of the source exceeds one of the object by `offset`. It tells how many rounds of the
/// source an object has run ahead of an unrolled loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Marker {
    pub source: u32,
    pub object: u32,
    pub offset: u32,
}

impl Alignment {
    pub fn edge(&self, from: (u32, usize), head: u32) -> Option<Edge> {
        self.edges.iter().copied().find(|edge| (edge.from, edge.head) == (from, head))
    }

    /// How many rounds of the source make one of the object's loop.
    pub fn factor(&self, head: u32) -> Option<u32> {
        self.edge((head, 0), head).map(|edge| edge.arrivals)
    }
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
    /// The source's value in one of the invariant's promoted cells.
    Promoted(usize),
}

/// What the unknown that stands for a location may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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
