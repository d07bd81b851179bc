//! Value numbering: finds what the two sides both hold, gives it one term, and names it once it has grown deep.

use lockstep_semantics::symbolic::{State, Stop};
use lockstep_semantics::term::{MEMORY, Model, Node, Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::explorer::{Explorer, Stuck};
use super::judge::Inquiry;
use crate::kernel::proof::{CutId, Equal, Location, Owner, Step};
use crate::kernel::{Cut, stores};

const JUSTIFYING_EFFORT: u64 = 2_000;
const SAMPLES: usize = 5;
const EQUATION_EFFORT: u64 = 2_000;
/// A term with more choices and stores than this on top of each other gets a name.
const DEEPEST: u32 = 24;

type Signature = [u128; SAMPLES];

/// Arbitrary models. Terms that agree in all of them are taken to be equal, until the solver is asked.
pub struct Values {
    models: [Model; SAMPLES],
    /// The addresses of the source's volatile accesses.
    watched: FxHashSet<Signature>,
    /// The object's terms for which no equal was found.
    unequalled: FxHashSet<Term>,
    depths: FxHashMap<Term, u32>,
}

impl Default for Values {
    fn default() -> Self {
        let models = std::array::from_fn(|index| Model::seeded(index as u64 + 1));
        Self { models, watched: Default::default(), unequalled: Default::default(), depths: Default::default() }
    }
}

impl Values {
    fn signature(&mut self, terms: &Terms, term: Term) -> Signature {
        self.models.each_mut().map(|model| model.eval(terms, term))
    }

    pub fn agree(&mut self, terms: &Terms, [a, b]: [Term; 2]) -> bool {
        a == b || self.signature(terms, a) == self.signature(terms, b)
    }

    /// `a - b`, if that is the same in every model.
    pub fn distance(&mut self, terms: &Terms, a: Term, b: Term) -> Option<i64> {
        let [first, second] = [a, b].map(|term| self.signature(terms, term));
        let gap =
            |index: usize| lockstep_semantics::bits::signed(first[index].wrapping_sub(second[index]), terms.width(a));
        (1..SAMPLES).all(|index| gap(index) == gap(0)).then(|| gap(0) as i64)
    }

    pub fn is_watched(&mut self, terms: &Terms, address: Term) -> bool {
        if self.watched.is_empty() {
            return false;
        }
        let signature = self.signature(terms, address);
        self.watched.contains(&signature)
    }

    fn depth(&mut self, terms: &Terms, term: Term) -> u32 {
        if let Some(&depth) = self.depths.get(&term) {
            return depth;
        }
        let mut depth = 0;
        terms[term].each_operand(|operand| depth = depth.max(self.depth(terms, operand)));
        depth += u32::from(matches!(terms[term], Node::Op(lockstep_semantics::op::Op::Select, _)));
        self.depths.insert(term, depth);
        depth
    }
}

/// How well two states go together.
pub struct Likeness {
    pub same_memory: bool,
    /// Of the values that the object has computed: those that the source holds too, and the others.
    pub matched: i64,
    pub unmatched: i64,
}

impl Likeness {
    pub fn score(&self) -> i64 {
        100 * i64::from(self.same_memory) + 10 * self.matched
    }
}

/// The variables and cells of a state.
pub fn words(state: &State) -> impl Iterator<Item = Term> {
    let cells = state.areas.iter().flat_map(|area| area.cells.values());
    state.vars.values().chain(cells).map(|datum| datum.bits)
}

impl Explorer<'_> {
    pub fn watch(&mut self, source: &State) {
        if let Some(touch) = self.kernel().touch(Owner::Source, source) {
            let address = self.kernel().in_slots(touch.address.bits);
            let signature = self.values.signature(self.judge.kernel.arena(), address);
            self.values.watched.insert(signature);
        }
    }

    /// Compares the states at which the two sides have arrived from a cut.
    pub fn likeness(&mut self, from: &Cut, source: &State, object: &State) -> Likeness {
        let same_memory = memories_agree(&mut self.judge.kernel, &mut self.values.models, source, object);
        let terms = self.judge.kernel.arena();
        let mut low = |term: Term| self.values.signature(terms, term).map(|value| value as u32);
        let ours: FxHashSet<_> = words(source).map(&mut low).collect();
        let computed =
            words(object).filter(|&term| !from.is_older(term) && terms.value(term).is_none() && !terms.on_stack(term));
        let (matched, unmatched): (Vec<Term>, Vec<Term>) = computed.partition(|&term| ours.contains(&low(term)));
        Likeness { same_memory, matched: matched.len() as i64, unmatched: unmatched.len() as i64 }
    }

    /// A cut that says the same in fewer terms.
    pub fn relate_values(&mut self, mut id: CutId) -> Result<CutId, Stuck> {
        let cut = self.cut(id);
        if cut.stops != [Stop::Arrived, Stop::Arrived] {
            return Ok(id);
        }
        let mut inquiry = Inquiry::new(&cut.moment());
        let values = self.equal_values(&cut, &mut inquiry);
        let memory = self.has_equal_memories(&cut, &mut inquiry);
        if memory || !values.is_empty() {
            id = self.take(Step::Equate { from: id, values, memory })?[0];
        }
        if self.cut(id).has_unjustified_accesses() && (memory || cut.source.memory == cut.object.memory) {
            id = self.justify_early(id)?;
        }
        let locations = self.deep_locations(&self.cut(id));
        if !locations.is_empty() {
            id = self.take(Step::Abbreviate { from: id, locations })?[0];
        }
        Ok(id)
    }

    /// Where the sides are in step, accesses are justified while the premises that it takes are still few.
    fn justify_early(&mut self, id: CutId) -> Result<CutId, Stuck> {
        let step = self.kernel().take(Step::Justify(id))?;
        let mut inquiry = None;
        let holds = self.judge.kernel.taken(step).obligations.iter().all(|obligation| {
            let answer =
                self.judge.decide(Inquiry::shared(&mut inquiry, &obligation.moment), obligation, JUSTIFYING_EFFORT);
            matches!(answer, lockstep_provers::embedded::Answer::Unsatisfiable)
        });
        Ok(if holds { self.adopt(step)[0] } else { id })
    }

    /// What a loop leaves alone must keep its term until the round ends.
    fn may_restate(&self, term: Term) -> bool {
        let terms = self.judge.arena();
        !terms.on_stack(term) && self.scopes.last().is_none_or(|scope| !self.cut(scope.head).is_older(term))
    }

    fn equal_values(&mut self, cut: &Cut, inquiry: &mut Inquiry) -> Vec<Equal> {
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        for location in cut.locations(self.judge.arena()) {
            let (Some(owner), Some(value)) = (location.owner(), self.kernel().value_at(cut, &[], location)) else {
                continue;
            };
            let terms = self.judge.arena();
            if owner == Owner::Source && !terms.on_stack(value.bits) && terms.value(value.bits).is_none() {
                ours.push((location, value.bits));
            } else if owner == Owner::Object
                && !matches!(terms[value.bits], Node::Const(_) | Node::Var(_))
                && terms.width(value.bits) >= 8
                && !self.values.unequalled.contains(&value.bits)
                && self.may_restate(value.bits)
            {
                theirs.push((location, value.bits));
            }
        }
        let mut found = Vec::new();
        for (object, term) in theirs {
            let equal = self.equal_of(cut, inquiry, (object, term), &ours);
            found.extend(equal);
            if equal.is_none() {
                self.values.unequalled.insert(term);
            }
        }
        found
    }

    fn equal_of(
        &mut self,
        cut: &Cut,
        inquiry: &mut Inquiry,
        (object, term): (Location, Term),
        ours: &[(Location, Term)],
    ) -> Option<Equal> {
        let terms = self.judge.kernel.arena();
        let (width, wanted) = (terms.width(term), self.values.signature(terms, term));
        let mut candidates = Vec::new();
        for &(source, value) in ours {
            let (whole, held) = (terms.width(value), self.values.signature(terms, value));
            for skipped in (0..whole).step_by(width as usize) {
                let low = lockstep_semantics::bits::mask(width.min(whole - skipped));
                if held.iter().zip(wanted).all(|(held, wanted)| (held >> skipped ^ wanted) & low == 0) {
                    let signs = if whole - skipped < width { &[false, true][..] } else { &[false] };
                    candidates.extend(signs.iter().map(|&signed| Equal { object, source, skipped, signed }));
                }
            }
        }
        let sides: Vec<(Equal, [Term; 2])> =
            candidates.into_iter().filter_map(|equal| Some((equal, self.kernel().sides_of(cut, equal)?))).collect();
        if sides.iter().any(|(_, [old, new])| old == new) {
            return None;
        }
        let alike: Vec<_> =
            sides.into_iter().filter(|side| self.values.agree(self.judge.kernel.arena(), side.1)).collect();
        alike.into_iter().take(2).find_map(|(equal, [old, new])| {
            let goal = self.judge.terms().eq(old, new);
            self.judge.holds(inquiry, goal, EQUATION_EFFORT).then_some(equal)
        })
    }

    fn has_equal_memories(&mut self, cut: &Cut, inquiry: &mut Inquiry) -> bool {
        let (ours, theirs) = (cut.source.memory, cut.object.memory);
        if ours == theirs
            || !self.may_restate(ours)
            || !self.may_restate(theirs)
            || self.values.unequalled.contains(&theirs)
        {
            return false;
        }
        let equal = memories_agree(&mut self.judge.kernel, &mut self.values.models, &cut.source, &cut.object) && {
            let memories = self.kernel().memories(cut);
            let goal = self.kernel().same_memory(memories);
            matches!(
                self.judge.can_differ(inquiry, memories, goal, 4 * EQUATION_EFFORT),
                lockstep_provers::embedded::Answer::Unsatisfiable
            )
        };
        if !equal {
            self.values.unequalled.insert(theirs);
        }
        equal
    }

    /// Those whose term is deep, and is on both sides.
    fn deep_locations(&mut self, cut: &Cut) -> Vec<Location> {
        let terms = self.judge.kernel.arena();
        let is_deep = |term: Term| self.values.depth(terms, term) > DEEPEST;
        if !words(&cut.source).chain([cut.source.memory]).any(is_deep) {
            return Vec::new();
        }
        let mut held = Vec::new();
        for location in cut.locations(terms).into_iter().chain([Location::Memory, Location::SourceMemory]) {
            let Some(value) = self.kernel().value_at(cut, &[], location) else { continue };
            let terms = self.judge.kernel.arena();
            let core = match terms[value.bits] {
                Node::Op(lockstep_semantics::op::Op::Concat, [high, low, _]) if terms.value(high) == Some(0) => low,
                _ => value.bits,
            };
            let is_array = matches!(location, Location::Array { .. });
            if !is_array
                && self.values.depth(terms, core) > DEEPEST / 2
                && self.may_restate(core)
                && (terms.width(core) == MEMORY || terms.width(core) > 1)
            {
                held.push((
                    location,
                    core,
                    location.owner() == Some(Owner::Source) || location == Location::SourceMemory,
                ));
            }
        }
        let on_both_sides =
            |term: Term| [false, true].iter().all(|&side| held.iter().any(|it| (it.1, it.2) == (term, side)));
        held.iter().filter(|it| on_both_sides(it.1)).map(|it| it.0).collect()
    }
}

/// Whether the bytes that either side has stored are the same in some models.
pub fn memories_agree(
    kernel: &mut crate::kernel::Kernel<'_>,
    models: &mut [Model],
    source: &State,
    object: &State,
) -> bool {
    let ours = kernel.in_slots(source.memory);
    if ours == object.memory {
        return true;
    }
    let terms = kernel.arena();
    let written = stores(terms, &[ours, object.memory]).0;
    models.iter_mut().all(|model| {
        written.iter().rev().take(48).all(|&(address, width)| {
            let start = model.eval(terms, address);
            (start..start + u128::from(width / 8)).all(|at| {
                let [ours, undefined, theirs] =
                    [ours, source.undefined, object.memory].map(|it| model.byte(terms, it, at));
                (ours ^ theirs) & !undefined == 0
            })
        })
    })
}
