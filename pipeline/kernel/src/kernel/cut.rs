//! A point of each side, with the two states there as terms over shared unknowns.

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::Var;
use lockstep_semantics::meaning::Origin;
use lockstep_semantics::symbolic::{Demand, Path, State, Stop, Symbolic};
use lockstep_semantics::term::{Term, Terms};

use super::footprints::Unjustified;
use super::proof::{CutId, Location, Owner};
use super::{HistoryId, Kernel, Moment};

/// Both states have the same path. The paths of the cuts that are open at one time exclude each other.
#[derive(Clone, Debug)]
pub struct Cut {
    pub source: State,
    pub object: State,
    /// Of the source and of the object. A side that is free to go on has `Arrived`.
    pub stops: [Stop; 2],
    pub(super) history: HistoryId,
    /// What the object's model needs, put off until the source has caught up and told what it assumes.
    pub(super) owed: Vec<Demand>,
    pub(super) unjustified: Vec<Unjustified>,
    /// The heads that every run to here has passed, oldest first.
    pub(super) heads: Vec<Since>,
    /// The last step has shared all that has escaped, and left no barrier pending.
    pub(super) settled: bool,
    /// Unknowns from this number on are younger than the cut.
    pub(super) terms_before: usize,
}

/// What has happened, on every path, since the head that was made from a cut.
#[derive(Clone, Copy, Debug)]
pub(super) struct Since {
    pub head: CutId,
    pub source_moved: bool,
    pub object_moved: bool,
    /// The source has stayed inside its loop, and the object where it was.
    pub alone: bool,
}

impl Cut {
    pub(super) fn entering(source: State, object: State) -> Self {
        let stops = [Stop::Arrived, Stop::Arrived];
        Self {
            source,
            object,
            stops,
            history: HistoryId::default(),
            owed: Vec::new(),
            unjustified: Vec::new(),
            heads: Vec::new(),
            settled: false,
            terms_before: 0,
        }
    }

    pub fn path(&self) -> &Path {
        &self.source.path
    }

    pub fn moment(&self) -> Moment {
        Moment { path: self.path().clone(), history: self.history }
    }

    pub fn state(&self, owner: Owner) -> &State {
        if owner == Owner::Source { &self.source } else { &self.object }
    }

    pub fn stop(&self, owner: Owner) -> &Stop {
        &self.stops[owner as usize]
    }

    /// Whether a model of the cut's premises is a run from the entry.
    pub fn is_exact(&self) -> bool {
        self.heads.is_empty()
    }

    pub fn has_unjustified_accesses(&self) -> bool {
        !self.unjustified.is_empty()
    }

    pub fn has_debts(&self) -> bool {
        !self.owed.is_empty()
    }

    /// Whether a term was there when the cut was made.
    pub fn is_older(&self, term: Term) -> bool {
        term.index() < self.terms_before
    }

    pub(super) fn state_mut(&mut self, owner: Owner) -> &mut State {
        if owner == Owner::Source { &mut self.source } else { &mut self.object }
    }

    pub(super) fn set_path(&mut self, path: Path) {
        self.object.path = path.clone();
        self.source.path = path;
    }

    /// The variables, cells and arrays of both sides.
    pub fn locations(&self, terms: &Terms) -> Vec<Location> {
        let mut locations = Vec::new();
        for owner in [Owner::Source, Owner::Object] {
            let state = self.state(owner);
            locations.extend(state.vars.keys().map(|var| Location::Var(owner, var.0)));
            for (area, content) in state.areas.iter().enumerate().filter(|(_, content)| content.live) {
                locations.push(Location::Array { owner, area });
                for (&offset, cell) in &content.cells {
                    locations.push(Location::Cell { owner, area, offset, size: (terms.width(cell.bits) / 8).into() });
                }
            }
        }
        locations.sort_unstable();
        locations
    }
}

impl Kernel<'_> {
    /// `None` for a location that the cut does not have.
    pub fn value_at(&mut self, cut: &Cut, promoted: &[(Term, u64)], location: Location) -> Option<Symbolic> {
        let terms = &mut self.cx.terms;
        let array = |bits: Term, undefined: Term| Symbolic { bits, undefined, origin: Origin::UNKNOWN };
        Some(match location {
            Location::Var(owner, var) => match cut.state(owner).vars.get(&Var(var)) {
                Some(&held) => held,
                None if owner == Owner::Object => return None,
                None => {
                    let width = self.pair.source.body.vars.get(var as usize)?.width;
                    array(terms.constant(width, 0), terms.constant(width, u128::MAX))
                }
            },
            Location::Cell { owner, area, offset, size } => {
                let sound = (1..=16).contains(&size) && offset.unsigned_abs() < 1 << 30;
                cut.state(owner).areas.get(area).filter(|_| sound)?.read(terms, offset, size)
            }
            Location::Array { owner, area } => {
                cut.state(owner).areas.get(area).map(|area| array(area.bytes, area.undefined))?
            }
            Location::Memory => array(cut.object.memory, Terms::ZEROS),
            Location::SourceMemory => array(cut.source.memory, cut.source.undefined),
            Location::Promoted(index) => {
                let (address, size) = *promoted.get(index)?;
                let [bits, undefined] = [cut.source.memory, cut.source.undefined]
                    .map(|memory| terms.load(memory, address, size as Width * 8));
                array(bits, undefined)
            }
        })
    }

    /// The location must be one that [`value_at`](Self::value_at) finds, and no promoted cell.
    pub(super) fn put(&mut self, cut: &mut Cut, location: Location, datum: Symbolic) {
        match location {
            Location::Var(owner, var) => _ = cut.state_mut(owner).vars.insert(Var(var), datum),
            Location::Cell { owner, area, offset, .. } => {
                std::rc::Rc::make_mut(&mut cut.state_mut(owner).areas[area]).write(&mut self.cx.terms, offset, datum)
            }
            Location::Array { owner, area } => {
                let area = std::rc::Rc::make_mut(&mut cut.state_mut(owner).areas[area]);
                (area.bytes, area.undefined) = (datum.bits, datum.undefined);
            }
            Location::Memory => cut.object.replace_memory(datum.bits),
            Location::SourceMemory => {
                cut.source.replace_memory(datum.bits);
                cut.source.undefined = datum.undefined;
            }
            Location::Promoted(_) => {}
        }
    }

    pub fn describe_location(&self, location: Location) -> String {
        let area_name =
            |owner: Owner, area: usize| self.side(owner).areas.get(area).map_or("?".into(), |it| it.name.clone());
        match location {
            Location::Var(owner, var) => {
                let name =
                    self.pair.program(owner).body.vars.get(var as usize).and_then(|variable| variable.name.as_deref());
                name.map_or(format!("t{var}"), str::to_string)
            }
            Location::Cell { owner, area, offset, .. } => format!("[{}{offset:+}]", area_name(owner, area)),
            Location::Array { owner, area } => format!("{}[]", area_name(owner, area)),
            Location::Memory | Location::SourceMemory => "memory".into(),
            Location::Promoted(index) => format!("cell{index}"),
        }
    }
}
