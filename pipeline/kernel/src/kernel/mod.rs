//! The kernel: turns the steps of a proof into obligations. It searches for nothing and calls no solver.
//!
//! A [`Cut`] stands for some pairs of states of the two sides. Only a step makes one, and it states what must hold for
//! the runs through its inputs to go on, in lockstep, through its outputs. The search may take any number of steps.
//! Those that it hands to [`Kernel::conclude`] must take every cut that they make exactly once.

mod barriers;
mod calls;
mod cut;
mod devices;
mod entry;
mod escape;
mod events;
mod footprints;
pub mod globals;
mod history;
mod loops;
mod memories;
mod passing;
pub mod proof;
mod relations;
mod returns;
mod segment;
mod stored;
mod system;

use std::collections::BTreeMap;
use std::rc::Rc;

pub use barriers::beside_compiler_barriers;
pub use cut::Cut;
pub use entry::Inputs;
use globals::Globals;
use history::History;
pub use history::{HistoryId, Moment, Outcome};
use lockstep_semantics::symbolic::{Context, Executor, Halt, OutOfSteps, Path, Side, State};
use lockstep_semantics::term::{Term, Terms};
pub use loops::overlapping_cells;
pub use memories::{Memories, any_address, stores};
pub use passing::refines;
use proof::{CutId, Owner, Step};
use rustc_hash::{FxHashMap, FxHashSet};
pub use segment::Run;
use stored::Birth;

use crate::pair::Pair;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StepId(u32);

/// Why a step was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    OutOfSteps,
    Malformed(&'static str),
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Refusal::OutOfSteps => write!(out, "the budget ran out in symbolic execution"),
            Refusal::Malformed(why) => write!(out, "the proof is rejected: {why}"),
        }
    }
}

impl From<OutOfSteps> for Refusal {
    fn from(_: OutOfSteps) -> Self {
        Refusal::OutOfSteps
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    Required,
    /// No run reaches what is not modelled.
    Unsupported(String),
    /// No run goes on where a loop was truncated. Without it, what is left is a bounded check.
    Complete,
}

/// It is valid if its goal follows from the [premises](Kernel::premises) of its moment.
#[derive(Clone, Debug)]
pub struct Obligation {
    /// What it is about, in a word.
    pub topic: &'static str,
    pub statement: String,
    pub kind: Kind,
    pub moment: Moment,
    pub goal: Term,
    /// The goal says that these agree, which can often be shown a store at a time.
    pub memories: Option<Memories>,
    /// Each of these implies the goal, and is easier to show if it holds.
    pub shortcuts: Vec<Term>,
}

/// A step that the kernel has taken.
pub struct Taken {
    pub step: Step<Term>,
    pub outputs: Vec<CutId>,
    pub obligations: Vec<Obligation>,
    /// The runs of a segment.
    pub runs: Vec<Rc<Run>>,
    /// The volatile or atomic access of an event.
    device: Option<(Term, u64)>,
}

pub struct Kernel<'a> {
    pair: &'a Pair<'a>,
    cx: Context<Globals<'a>>,
    source: Rc<Side<'a>>,
    object: Rc<Side<'a>>,
    inputs: Inputs,
    bound: Option<u32>,
    slots: BTreeMap<u32, i64>,
    cuts: Vec<Rc<Cut>>,
    steps: Vec<Rc<Taken>>,
    histories: Vec<History>,
    /// What each abbreviation stands for.
    abbreviations: FxHashMap<Term, Term>,
    /// The unknowns that a stored proof can name.
    births: FxHashMap<Term, Birth>,
    born: FxHashMap<Birth, Term>,
    draft: Draft,
}

/// What the step at hand has come to so far.
#[derive(Default)]
struct Draft {
    from: Option<CutId>,
    history: HistoryId,
    unknowns: u32,
    obligations: Vec<Obligation>,
    outcome: Option<Outcome>,
    runs: Vec<Rc<Run>>,
    device: Option<(Term, u64)>,
}

impl<'a> Kernel<'a> {
    pub const ENTRY: CutId = CutId(0);

    /// The obligations which, if all are valid, show that the object refines the source.
    pub fn conclude(&mut self, steps: &[StepId]) -> Result<Vec<Obligation>, Refusal> {
        let mut open = FxHashSet::from_iter([Self::ENTRY]);
        let mut obligations = Vec::new();
        if steps.iter().collect::<FxHashSet<_>>().len() < steps.len() {
            return Err(Refusal::Malformed("a step is taken twice"));
        }
        for &id in steps {
            let taken = self.taken(id);
            if !taken.step.inputs().iter().all(|cut| open.remove(cut)) {
                return Err(Refusal::Malformed("a step takes a cut that is not open"));
            }
            open.extend(&taken.outputs);
            obligations.extend_from_slice(&taken.obligations);
        }
        if !open.is_empty() {
            return Err(Refusal::Malformed("no step takes a cut"));
        }
        obligations.extend(self.devices_are_left_alone(steps));
        Ok(obligations)
    }

    pub fn take(&mut self, step: Step<Term>) -> Result<StepId, Refusal> {
        let inputs: Option<Vec<Cut>> =
            step.inputs().iter().map(|id| self.cuts.get(id.0 as usize).map(|cut| Cut::clone(cut))).collect();
        let mut inputs = inputs.ok_or(Refusal::Malformed("a step takes a cut that does not exist"))?;
        let mut cut = inputs.pop().ok_or(Refusal::Malformed("a step takes no cut"))?;
        self.begin(step.inputs()[inputs.len()]);
        let outputs = match &step {
            Step::Segment { from, source, object, pairs } => {
                let object = object.as_ref().map(|stops| self.run(*from, Owner::Object, stops)).transpose()?;
                let source = source.as_ref().map(|stops| self.run(*from, Owner::Source, stops)).transpose()?;
                return self.segment(*from, [source, object], pairs.clone());
            }
            Step::Event(_) => self.event(cut)?,
            Step::Return(_) => self.finish(cut)?,
            Step::Exclude(_) => self.exclude_cut(&cut),
            Step::Truncate(_) => self.truncate(cut)?,
            Step::Join(_) => {
                inputs.push(cut);
                vec![self.join(inputs)?]
            }
            &Step::Split { marker, .. } => self.split(cut, marker)?,
            Step::Share { locals, .. } => {
                let shared = self.share_locals(&mut cut, locals);
                self.unless_halted(cut, shared)
            }
            Step::Equate { values, memory, .. } => vec![self.equate(cut, values, *memory)?],
            Step::Abbreviate { locations, .. } => vec![self.abbreviate(cut, locations)?],
            Step::Justify(_) => {
                self.justify_accesses(&mut cut, None);
                vec![cut]
            }
            &Step::LookAhead(from) => vec![self.look_ahead(from)?],
            Step::Head { from, invariant } => self.head(*from, cut, invariant)?,
            &Step::Repeat { head, .. } => self.repeat(cut, head)?,
        };
        Ok(self.record(step, outputs))
    }

    pub fn pair(&self) -> &'a Pair<'a> {
        self.pair
    }

    pub fn cut(&self, id: CutId) -> Rc<Cut> {
        self.cuts[id.0 as usize].clone()
    }

    pub fn taken(&self, id: StepId) -> Rc<Taken> {
        self.steps[id.0 as usize].clone()
    }

    /// Building a term changes no other.
    pub fn terms(&mut self) -> &mut Terms {
        &mut self.cx.terms
    }

    pub fn arena(&self) -> &Terms {
        &self.cx.terms
    }

    pub fn into_terms(self) -> Terms {
        self.cx.terms
    }

    pub fn globals(&self) -> &Globals<'a> {
        &self.cx.addresses
    }

    pub fn inputs(&self) -> &Inputs {
        &self.inputs
    }

    pub fn bound(&self) -> Option<u32> {
        self.bound
    }

    pub fn steps_left(&self) -> u64 {
        self.cx.steps_left
    }

    pub fn side(&self, owner: Owner) -> Rc<Side<'a>> {
        if owner == Owner::Source { self.source.clone() } else { self.object.clone() }
    }

    /// Forgets what was done since the last step, so that a question from the search leaves no premise behind.
    fn begin(&mut self, from: CutId) {
        self.cx.assumptions.clear();
        self.cx.demands.clear();
        self.cx.plain_accesses.iter_mut().for_each(Vec::clear);
        self.cx.addresses.footprints.iter_mut().for_each(Vec::clear);
        self.draft = Draft { from: Some(from), history: self.cuts[from.0 as usize].history, ..Draft::default() };
    }

    /// What a step demands outside a segment is due at once.
    fn record(&mut self, step: Step<Term>, outputs: Vec<Cut>) -> StepId {
        for demand in std::mem::take(&mut self.cx.demands) {
            self.oblige_demand(&demand.fact.path, &demand);
        }
        self.seal();
        let settled = matches!(step, Step::Share { .. });
        let outputs = outputs.into_iter().map(|cut| self.add_cut(Cut { settled, ..cut })).collect();
        let Draft { obligations, runs, device, .. } = std::mem::take(&mut self.draft);
        self.steps.push(Rc::new(Taken { step, outputs, obligations, runs, device }));
        StepId(self.steps.len() as u32 - 1)
    }

    fn add_cut(&mut self, mut cut: Cut) -> CutId {
        cut.history = self.draft.history;
        cut.terms_before = self.cx.terms.count();
        self.cuts.push(Rc::new(cut));
        CutId(self.cuts.len() as u32 - 1)
    }

    /// Works on one side's state.
    fn on<T>(
        &mut self,
        owner: Owner,
        state: &mut State,
        work: impl FnOnce(&mut Executor<'_, 'a, Globals<'a>>) -> T,
    ) -> T {
        let side = self.side(owner);
        work(&mut Executor { cx: &mut self.cx, side: &side, state })
    }

    fn oblige(&mut self, path: &Path, topic: &'static str, statement: String, goal: Term) {
        let moment = Moment { path: path.clone(), history: self.seal() };
        self.draft.obligations.push(Obligation {
            topic,
            statement,
            kind: Kind::Required,
            moment,
            goal,
            memories: None,
            shortcuts: Vec::new(),
        });
    }

    /// Obliges that no defined run takes the path.
    fn exclude(&mut self, path: &Path, kind: Kind, statement: String) {
        let moment = Moment { path: path.clone(), history: self.seal() };
        self.draft.obligations.push(Obligation {
            topic: "unreachable",
            statement,
            kind,
            moment,
            goal: Terms::FALSE,
            memories: None,
            shortcuts: Vec::new(),
        });
    }

    /// A path ends where the source is undefined, and must not get to what is not modelled.
    fn unless_halted(&mut self, cut: Cut, result: Result<(), Halt>) -> Vec<Cut> {
        match result {
            Ok(()) => return vec![cut],
            Err(Halt::Undefined) => {}
            Err(Halt::Unsupported(what)) => {
                self.exclude(cut.path(), Kind::Unsupported(what.to_string()), format!("no run reaches {what}"))
            }
        }
        Vec::new()
    }
}
