//! The steps that restate a cut and lose nothing: joining, splitting, equating and abbreviating.

use lockstep_semantics::ir::Var;
use lockstep_semantics::symbolic::{State, Stop, Symbolic};
use lockstep_semantics::term::{MEMORY, Node, Term, Terms};
use rustc_hash::FxHashMap;

use super::cut::Since;
use super::proof::{Equal, Location, Marker, Owner};
use super::{Cut, Kernel, Refusal};

impl Cut {
    /// Whether two cuts can be joined.
    pub fn is_like(&self, other: &Cut) -> bool {
        let alike = |a: &State, b: &State| {
            a.point == b.point && a.areas.iter().zip(&b.areas).all(|(a, b)| a.shared == b.shared)
        };
        self.stops == other.stops && alike(&self.source, &other.source) && alike(&self.object, &other.object)
    }
}

impl Kernel<'_> {
    pub(super) fn join(&mut self, mut cuts: Vec<Cut>) -> Result<Cut, Refusal> {
        let can_go_on =
            |cut: &Cut| cut.stops.iter().all(|stop| matches!(stop, Stop::Arrived | Stop::Event | Stop::Return));
        if !cuts.iter().all(|cut| cut.is_like(&cuts[0]) && can_go_on(cut)) {
            return Err(Refusal::Malformed("cuts at different points are joined"));
        }
        self.draft.history = self.united(cuts.iter().map(|cut| cut.history).collect());
        for cut in &mut cuts {
            self.forget_dead_variables(cut);
        }
        let unjustified = super::footprints::unjustified_of(&self.cx.terms, &cuts);
        let (source, object) = (&self.source, &self.object);
        let merge = |terms: &mut Terms, mut a: Cut, b: Cut| {
            let rounds = a.source.rounds.iter().zip(&b.source.rounds).map(|(&x, &y)| x.min(y)).collect();
            a.source = a.source.merge(terms, source, b.source);
            a.source.rounds = rounds;
            a.object = a.object.merge(terms, object, b.object);
            for demand in b.owed {
                if !a
                    .owed
                    .iter()
                    .any(|known| known.fact.holds == demand.fact.holds && known.fact.path == demand.fact.path)
                {
                    a.owed.push(demand);
                }
            }
            let common = a.heads.iter().zip(&b.heads).take_while(|(x, y)| x.head == y.head);
            let both = |(x, y): (&Since, &Since)| Since {
                head: x.head,
                source_moved: x.source_moved && y.source_moved,
                object_moved: x.object_moved && y.object_moved,
                alone: x.alone && y.alone,
            };
            a.heads = common.map(both).collect();
            a
        };
        let joined = State::merge_all(&mut self.cx.terms, cuts, &Cut::path, &merge);
        joined.map(|cut| Cut { unjustified, ..cut }).ok_or(Refusal::Malformed("nothing is joined"))
    }

    pub(super) fn forget_dead_variables(&self, cut: &mut Cut) {
        cut.source.forget_dead_variables(&self.source);
        cut.object.forget_dead_variables(&self.object);
    }

    pub(super) fn split(&mut self, cut: Cut, marker: Marker) -> Result<Vec<Cut>, Refusal> {
        let terms = &mut self.cx.terms;
        let [Some(ours), Some(theirs)] = [(&cut.source, marker.source), (&cut.object, marker.object)]
            .map(|(state, var)| Some(terms.resize(state.vars.get(&Var(var))?.bits, 32, false)))
        else {
            return Err(Refusal::Malformed("a marker speaks of what is dead"));
        };
        let expected = terms.offset(theirs, marker.offset.into());
        let holds = terms.eq(ours, expected);
        let fails = terms.not(holds);
        let narrowed = |condition: Term| {
            let mut cut = cut.clone();
            cut.set_path(cut.path().and(terms, condition).unwrap_or_else(|| cut.path().impossible()));
            cut
        };
        Ok(Vec::from([holds, fails].map(narrowed)))
    }

    /// What the object's location holds, and what it would be given. Neither is an array or an address on the stack.
    pub fn sides_of(&mut self, cut: &Cut, equal: Equal) -> Option<[Term; 2]> {
        if (equal.source.owner(), equal.object.owner()) != (Some(Owner::Source), Some(Owner::Object)) {
            return None;
        }
        let theirs = self.value_at(cut, &[], equal.object)?.bits;
        let ours = self.value_at(cut, &[], equal.source)?.bits;
        let terms = &mut self.cx.terms;
        if terms.on_stack(ours) || terms.on_stack(theirs) || equal.skipped >= terms.width(ours) {
            return None;
        }
        let kept = terms.extract(ours, equal.skipped, terms.width(ours) - equal.skipped);
        Some([theirs, terms.resize(kept, terms.width(theirs), equal.signed)])
    }

    pub(super) fn equate(&mut self, mut cut: Cut, values: &[Equal], memory: bool) -> Result<Cut, Refusal> {
        let place = self.pair.describe(self.pair.object.body.site(cut.object.point));
        for &equal in values {
            let [old, new] = self.sides_of(&cut, equal).ok_or(Refusal::Malformed("an equation is malformed"))?;
            let [theirs, ours] = [equal.object, equal.source].map(|location| self.describe_location(location));
            let goal = self.cx.terms.eq(old, new);
            self.oblige(cut.path(), "relation", format!("{theirs} holds {ours} at {place}"), goal);
            let datum = self
                .on(Owner::Object, &mut cut.object, |object| lockstep_semantics::meaning::Domain::defined(object, new));
            self.put(&mut cut, equal.object, datum);
        }
        if memory {
            // An address of the source's must stay one until its local has been moved into visible memory.
            if self.cx.terms.on_stack(cut.source.memory) {
                return Err(Refusal::Malformed("memories are equated that hold the address of a local"));
            }
            self.oblige_same_memory(&cut, &format!("at {place}"));
            if self.cx.terms.normal(cut.source.undefined) == Terms::ZEROS {
                cut.object.memory = cut.source.memory;
            } else {
                // Indeterminate bytes may be anything, so also what the object has there.
                cut.source.memory = cut.object.memory;
            }
        }
        Ok(cut)
    }

    pub(super) fn abbreviate(&mut self, mut cut: Cut, locations: &[Location]) -> Result<Cut, Refusal> {
        let mut names: FxHashMap<Term, Term> = FxHashMap::default();
        for &location in locations {
            let value = self.value_at(&cut, &[], location).filter(|value| !self.cx.terms.on_stack(value.bits));
            let value = value.ok_or(Refusal::Malformed("an abbreviation is malformed"))?;
            let width = self.cx.terms.width(value.bits);
            // A zero extension stays one.
            let long = match self.cx.terms[self.cx.terms.normal(value.bits)] {
                Node::Op(lockstep_semantics::op::Op::Concat, [high, low, _])
                    if self.cx.terms.value(high) == Some(0) =>
                {
                    let used = self.cx.terms.width(low);
                    self.cx.terms.extract(value.bits, 0, used)
                }
                _ => value.bits,
            };
            let shown = self.describe_location(location);
            let name = self.unknown(&shown, self.cx.terms.width(long));
            let name = *names.entry(self.cx.terms.normal(long)).or_insert(name);
            self.abbreviations.entry(name).or_insert(long);
            let bits = if width == MEMORY { name } else { self.cx.terms.resize(name, width, false) };
            match location {
                Location::Memory => cut.object.memory = bits,
                Location::SourceMemory => cut.source.memory = bits,
                _ => self.put(&mut cut, location, Symbolic { bits, ..value }),
            }
        }
        Ok(cut)
    }

    /// What an abbreviation stands for. A term means the same with either.
    pub fn spelled_out(&self, term: Term) -> Option<Term> {
        self.abbreviations.get(&term).copied()
    }

    pub fn has_abbreviations(&self) -> bool {
        !self.abbreviations.is_empty()
    }
}
