//! The checker: walks both programs in lockstep, as a guide suggests, and states what must hold for that to be a proof.
//!
//! Nothing that a guide says is taken on trust. A function is proved only if every obligation of a walk is valid.

mod calls;
mod directors;
mod entry;
mod equalities;
mod escape;
mod events;
pub mod globals;
mod induction;
mod judge;
mod memories;
mod names;
mod passing;
mod product;
mod returns;
mod system;

use std::collections::BTreeMap;
use std::rc::Rc;

pub use entry::Inputs;
use globals::Globals;
pub use induction::{Head, Round, overlapping_cells};
pub use judge::{Inquiry, Kind, Moment, Obligation, conjuncts};
use lockstep_provers::embedded::Solver;
use lockstep_semantics::ir::BlockId;
use lockstep_semantics::symbolic::{Context, Executor, Halt, OutOfSteps, Path, Side, State};
use lockstep_semantics::term::Term;
pub use memories::{any_address, stores};
use names::Names;
pub use passing::refines;

use crate::pair::Pair;
use crate::proof::{Alignment, Invariant, Owner};

/// Why a walk did not reach its end.
#[derive(Clone, Debug)]
pub enum Stuck {
    OutOfBudget,
    /// The guide's advice does not fit the programs.
    Rejected(String),
    /// The guide has found no invariant for the loop with this head.
    AtLoop(BlockId, String),
}

impl From<OutOfSteps> for Stuck {
    fn from(_: OutOfSteps) -> Self {
        Stuck::OutOfBudget
    }
}

impl Stuck {
    pub fn describe(&self, pair: &Pair<'_>) -> String {
        match self {
            Stuck::OutOfBudget => "the budget ran out in symbolic execution".into(),
            Stuck::Rejected(why) => format!("the proof is rejected: {why}"),
            Stuck::AtLoop(head, why) => {
                format!("no invariant for the loop at {}: {why}", pair.describe_block(Owner::Object, *head))
            }
        }
    }
}

/// Both sides at points that correspond, on one path.
#[derive(Clone, Debug)]
pub struct Node {
    pub source: State,
    pub object: State,
}

impl Node {
    pub fn path(&self) -> &Path {
        &self.source.path
    }

    pub fn state(&self, owner: Owner) -> &State {
        if owner == Owner::Source { &self.source } else { &self.object }
    }

    fn state_mut(&mut self, owner: Owner) -> &mut State {
        if owner == Owner::Source { &mut self.source } else { &mut self.object }
    }
}

/// The untrusted half: a search, or a stored proof.
pub trait Guide {
    /// Whether a local's slot may be guessed where the proof gives none.
    fn guesses_slots(&self) -> bool;

    /// The invariant to try for an entry to a loop.
    fn invariant(&mut self, walk: &mut Walk<'_>, head: &Head) -> Result<Invariant<Term>, Stuck>;

    /// Sees where one round from that invariant led, and says whether to keep it. If not, it is asked again.
    fn accepts(&mut self, walk: &mut Walk<'_>, head: &Head, round: &Round) -> Result<bool, Stuck>;
}

/// What an external call or a volatile load gave to both sides.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub path: Path,
    /// Little-endian pieces.
    pub result: Vec<Term>,
    pub memory: Option<Term>,
}

pub struct Walk<'a> {
    pub pair: &'a Pair<'a>,
    pub cx: Context<Globals<'a>>,
    pub solver: Solver,
    pub source: Rc<Side<'a>>,
    pub object: Rc<Side<'a>>,
    pub names: Names,
    pub inputs: Inputs,
    pub alignment: Alignment,
    /// See [`Proof::bound`](crate::proof::Proof::bound).
    pub bound: Option<u32>,
    pub slots: BTreeMap<u32, i64>,
    pub obligations: Vec<Obligation>,
    /// See [`Evidence::vouched`](crate::Evidence::vouched).
    pub vouched: Vec<String>,
    /// In the order of every run.
    pub outcomes: Vec<Outcome>,
    /// Where the source returned, called or went round a loop. If no defined run gets to any, it has no meaning.
    pub ends: Vec<Moment>,
    /// The object's loops that were cut, with the moment.
    pub cuts: Vec<(BlockId, Moment)>,
    /// The address and size of each volatile or atomic access of the source.
    watched: Vec<(Term, u64)>,
    guesses_slots: bool,
    /// Some loop with a constant count was followed further than the bound.
    pub passed_bound: bool,
    /// What the solver has shown to hold, and when.
    shown: Vec<(Moment, Term)>,
    /// The loops that the walk is inside.
    open: Vec<BlockId>,
}

/// The lengths of a walk's lists, to go back to.
pub struct Mark([usize; 11]);

impl<'a> Walk<'a> {
    pub fn side(&self, owner: Owner) -> Rc<Side<'a>> {
        if owner == Owner::Source { self.source.clone() } else { self.object.clone() }
    }

    /// Works on one side's state.
    pub fn on<T>(
        &mut self,
        owner: Owner,
        state: &mut State,
        work: impl FnOnce(&mut Executor<'_, 'a, Globals<'a>>) -> T,
    ) -> T {
        let side = self.side(owner);
        work(&mut Executor { cx: &mut self.cx, side: &side, state })
    }

    fn mark(&self) -> Mark {
        let [source, object] = self.cx.plain_accesses.each_ref().map(Vec::len);
        let (assumptions, demands, obligations) =
            (self.cx.assumptions.len(), self.cx.demands.len(), self.obligations.len());
        let (outcomes, ends, cuts) = (self.outcomes.len(), self.ends.len(), self.cuts.len());
        Mark([
            source,
            object,
            assumptions,
            demands,
            obligations,
            outcomes,
            ends,
            cuts,
            self.watched.len(),
            self.shown.len(),
            self.names.mark(),
        ])
    }

    fn rewind(&mut self, mark: &Mark) {
        let [source, object, assumptions, demands, obligations, outcomes, ends, cuts, watched, shown, names] = mark.0;
        self.cx.plain_accesses[0].truncate(source);
        self.cx.plain_accesses[1].truncate(object);
        self.cx.assumptions.truncate(assumptions);
        self.cx.demands.truncate(demands);
        self.obligations.truncate(obligations);
        self.outcomes.truncate(outcomes);
        self.ends.truncate(ends);
        self.cuts.truncate(cuts);
        self.watched.truncate(watched);
        self.shown.truncate(shown);
        self.names.rewind(names);
    }

    /// Ends a path on which something went wrong between the two sides' runs.
    fn abandon(&mut self, path: &Path, halt: Halt) {
        match halt {
            Halt::Undefined => {}
            Halt::Unsupported(what) => {
                self.exclude(path, Kind::Unsupported(what.to_string()), format!("no run reaches {what}"))
            }
        }
    }
}
