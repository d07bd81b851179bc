//! Puts questions about a kernel's moments to the solver.

use lockstep_provers::embedded::{Answer, Session, Solver};
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::Path;
use lockstep_semantics::term::{Model, Node, Term, Terms};
use rustc_hash::FxHashMap;

use super::equalities::Equalities;
use crate::kernel::{HistoryId, Kernel, Moment};

/// Gathering so many premises, or making so many terms for them, costs one unit of effort.
const TERMS_PER_EFFORT: usize = 16;
/// A first try sees only so many of the latest facts, and of the latest tests on the path.
const NEAR_FACTS: usize = 60;
const NEAR_TESTS: usize = 24;
const SAMPLE_EFFORT: u64 = 1_500;

/// A kernel with the solver for its terms.
pub struct Judge<'a> {
    pub kernel: Kernel<'a>,
    pub solver: Solver,
    /// The goals that have been shown, with the path on which each was and whether that took the SAT solver.
    shown: FxHashMap<(HistoryId, Term), Vec<(Path, bool)>>,
}

/// How much of what is known a query is given. Less is sound, and costs less.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Reach {
    Near,
    All,
    /// With abbreviations spelled out.
    Fused,
}

/// What is known at one moment, ready for queries.
pub struct Inquiry {
    pub moment: Moment,
    /// Whether terms may be replaced by others that equal them at this moment.
    simplifies: bool,
    /// A model must be a real one. For the search, one that may be will do.
    pub exact: bool,
    knowledge: [Option<Knowledge>; 3],
    /// Terms that have been shown equal to others at this moment, and what that makes of the terms built from them.
    learnt: FxHashMap<Term, Term>,
    relearnt: FxHashMap<Term, Term>,
}

struct Knowledge {
    premises: Vec<Term>,
    /// Nothing was left out.
    complete: bool,
    equalities: Equalities,
    /// The path's literals as replacements.
    known: FxHashMap<Term, Term>,
    spelled: FxHashMap<Term, Term>,
    session: Option<Session>,
}

impl Inquiry {
    pub fn new(moment: &Moment) -> Self {
        Self {
            moment: moment.clone(),
            simplifies: true,
            exact: false,
            knowledge: [None, None, None],
            learnt: FxHashMap::default(),
            relearnt: FxHashMap::default(),
        }
    }

    pub(super) fn learn(&mut self, term: Term, equal: Term) {
        self.learnt.insert(term, equal);
        // Only younger terms can have it in them.
        self.relearnt.retain(|&known, _| known < term);
        self.relearnt.extend(&self.learnt);
    }

    /// The last inquiry again if it is of this moment, so that obligations of one moment share their solver.
    pub fn shared<'i>(last: &'i mut Option<Inquiry>, moment: &Moment) -> &'i mut Inquiry {
        last.take_if(|inquiry| inquiry.moment != *moment);
        last.get_or_insert_with(|| Inquiry::new(moment))
    }

    /// Simplifies nothing, so that a model gives a value to all that the path speaks of.
    pub fn exactly(moment: &Moment) -> Self {
        Self { simplifies: false, exact: true, ..Self::new(moment) }
    }
}

impl<'a> Judge<'a> {
    pub fn new(kernel: Kernel<'a>, solver: Solver) -> Self {
        Self { kernel, solver, shown: FxHashMap::default() }
    }

    pub fn terms(&mut self) -> &mut Terms {
        self.kernel.terms()
    }

    pub fn arena(&self) -> &Terms {
        self.kernel.arena()
    }

    fn gather(&mut self, inquiry: &Inquiry, reach: Reach) -> Knowledge {
        let (kernel, literals) = (&mut self.kernel, inquiry.moment.path.literals());
        let before = kernel.arena().count();
        let (mut stated, mut complete) = match reach {
            Reach::Near => kernel.recent_facts(&inquiry.moment, NEAR_FACTS),
            _ => kernel.recent_facts(&inquiry.moment, usize::MAX),
        };
        let skipped = if reach == Reach::Near { literals.len().saturating_sub(NEAR_TESTS) } else { 0 };
        let layout = kernel.layout_premises();
        complete &= skipped == 0;
        if reach != Reach::Near || layout.len() <= NEAR_FACTS {
            stated.extend(layout);
        } else {
            complete = false;
        }
        let mut spelled = FxHashMap::default();
        let mut prepared = |term: Term| {
            let term = kernel.arena().normal(term);
            let term = if reach == Reach::Fused { spell_out(kernel, term, &mut spelled) } else { term };
            kernel.arena().normal(term)
        };
        let literals: Vec<Term> = literals[skipped..].iter().map(|&literal| prepared(literal)).collect();
        let stated: Vec<Term> = stated.into_iter().map(prepared).collect();
        let terms = kernel.terms();
        let mut premises = Vec::new();
        literals.iter().chain(&stated).for_each(|&premise| conjuncts(terms, premise, &mut premises));
        let (mut equalities, mut known) = (Equalities::default(), FxHashMap::default());
        if inquiry.simplifies {
            equalities = terms.rewriting(|terms| Equalities::from_premises(terms, &premises));
            for literal in literals {
                let literal = terms.rewriting(|terms| equalities.apply(terms, literal));
                note(terms, literal, true, &mut known);
            }
        }
        self.solver.spend(((premises.len() + terms.count() - before) / TERMS_PER_EFFORT) as u64);
        Knowledge { premises, complete, equalities, known, spelled, session: None }
    }

    fn knowledge<'i>(&mut self, inquiry: &'i mut Inquiry, reach: Reach) -> &'i mut Knowledge {
        let known = inquiry.knowledge[reach as usize].take().unwrap_or_else(|| self.gather(inquiry, reach));
        inquiry.knowledge[reach as usize].insert(known)
    }

    /// A term that equals this one at that moment, and is often simpler.
    pub fn simplify(&mut self, inquiry: &mut Inquiry, term: Term) -> Term {
        let reach = if inquiry.knowledge[Reach::All as usize].is_some() { Reach::All } else { Reach::Near };
        self.simplify_within(inquiry, reach, term)
    }

    fn simplify_within(&mut self, inquiry: &mut Inquiry, reach: Reach, term: Term) -> Term {
        let mut term = self.arena().normal(term);
        if self.arena().value(term).is_some() {
            return term;
        }
        if let Some(&oldest) = inquiry.learnt.keys().min() {
            term = self.terms().rewriting(|terms| terms.substitute_from(oldest, term, &mut inquiry.relearnt));
        }
        let Knowledge { equalities, known, spelled, .. } = self.knowledge(inquiry, reach);
        if reach == Reach::Fused {
            term = spell_out(&mut self.kernel, term, spelled);
            term = self.kernel.arena().normal(term);
        }
        self.terms().rewriting(|terms| {
            let widened = equalities.apply(terms, term);
            terms.substitute(widened, known)
        })
    }

    fn ask(&mut self, inquiry: &mut Inquiry, reach: Reach, condition: Term, effort: u64, exact: bool) -> Answer {
        if self.solver.is_late() || self.solver.effort_left == 0 && inquiry.knowledge[reach as usize].is_none() {
            return Answer::Unknown;
        }
        let condition = self.simplify_within(inquiry, reach, condition);
        if condition == Terms::FALSE {
            return Answer::Unsatisfiable;
        }
        let Knowledge { premises, equalities, session, .. } = self.knowledge(inquiry, reach);
        let solver = &mut self.solver;
        self.kernel.terms().rewriting(|terms| {
            let session = session.get_or_insert_with(|| {
                let widened: Vec<Term> = premises.iter().map(|&premise| equalities.apply(terms, premise)).collect();
                Session::new([&widened[..], &equalities.reasons].concat())
            });
            if exact {
                session.check(solver, terms, condition, effort)
            } else {
                session.check_roughly(solver, terms, condition, effort)
            }
        })
    }

    /// Whether the condition can hold at that moment.
    pub fn can_hold(&mut self, inquiry: &mut Inquiry, condition: Term, effort: u64) -> Answer {
        if self.arena().value(condition) == Some(0) {
            return Answer::Unsatisfiable;
        }
        let exact = inquiry.exact;
        let fuses = self.kernel.has_abbreviations();
        let mut answer = Answer::Unknown;
        if inquiry.simplifies {
            let is_all = self.knowledge(inquiry, Reach::Near).complete;
            answer = self.ask(
                inquiry,
                Reach::Near,
                condition,
                if is_all { effort } else { effort / 3 },
                exact && is_all && !fuses,
            );
            if !is_all && !matches!(answer, Answer::Unsatisfiable) {
                answer = self.ask(inquiry, Reach::All, condition, effort, exact && !fuses);
            }
        }
        if !inquiry.simplifies
            || fuses && matches!(answer, Answer::Satisfiable(_)) && (exact || self.is_abbreviated(condition))
        {
            answer = self.ask(inquiry, Reach::Fused, condition, effort, exact);
        }
        answer
    }

    fn is_abbreviated(&self, condition: Term) -> bool {
        self.arena().cone([condition]).into_iter().any(|term| self.kernel.spelled_out(term).is_some())
    }

    pub fn can_fail(&mut self, inquiry: &mut Inquiry, goal: Term, effort: u64) -> Answer {
        if self.arena().value(goal) == Some(1) || self.shown(&inquiry.moment, goal).is_some() {
            return Answer::Unsatisfiable;
        }
        let (fails, calls) = (self.terms().not(goal), self.solver.sat_calls);
        let answer = self.can_hold(inquiry, fails, effort);
        if matches!(answer, Answer::Unsatisfiable) {
            self.note_shown(&inquiry.moment, goal, self.solver.sat_calls > calls);
        }
        answer
    }

    pub fn holds(&mut self, inquiry: &mut Inquiry, goal: Term, effort: u64) -> bool {
        matches!(self.can_fail(inquiry, goal, effort), Answer::Unsatisfiable)
    }

    pub(super) fn note_shown(&mut self, moment: &Moment, goal: Term, needed_solver: bool) {
        self.shown.entry((moment.history, goal)).or_default().push((moment.path.clone(), needed_solver));
    }

    pub(super) fn shown(&self, moment: &Moment, goal: Term) -> Option<bool> {
        self.shown.get(&(moment.history, goal))?.iter().find(|shown| shown.0 == moment.path).map(|shown| shown.1)
    }

    pub fn needed_solver(&self, moment: &Moment, goal: Term) -> bool {
        self.shown(moment, goal) == Some(true)
    }

    /// Unrelated models that suit the latest premises, as far as that is easy. None if no run gets to the moment.
    pub fn samples(&mut self, moment: &Moment, count: u64) -> Vec<Model> {
        let mut inquiry = Inquiry::new(moment);
        let mut models = Vec::new();
        for seed in 1..=count {
            self.solver.start_from(Model::seeded(seed));
            match self.ask(&mut inquiry, Reach::Near, Terms::TRUE, SAMPLE_EFFORT, false) {
                Answer::Unsatisfiable => return Vec::new(),
                _ => models.push(self.solver.last_model()),
            }
        }
        models
    }
}

/// A term without its abbreviations.
pub fn spell_out(kernel: &mut Kernel<'_>, term: Term, done: &mut FxHashMap<Term, Term>) -> Term {
    if !kernel.has_abbreviations() {
        return term;
    }
    for part in kernel.arena().cone([term]) {
        if let Some(long) = kernel.spelled_out(part).filter(|_| !done.contains_key(&part)) {
            let long = spell_out(kernel, long, done);
            done.insert(part, long);
        }
    }
    kernel.terms().substitute(term, done)
}

pub fn conjuncts(terms: &Terms, condition: Term, found: &mut Vec<Term>) {
    match terms[condition] {
        Node::Op(Op::And, [a, b, _]) => [a, b].into_iter().for_each(|part| conjuncts(terms, part, found)),
        _ => found.push(condition),
    }
}

fn note(terms: &Terms, condition: Term, holds: bool, known: &mut FxHashMap<Term, Term>) {
    known.insert(condition, Terms::truth(holds));
    match terms[condition] {
        Node::Op(Op::Not, [inner, ..]) => note(terms, inner, !holds, known),
        Node::Op(Op::And, [a, b, _]) if holds => [a, b].into_iter().for_each(|part| note(terms, part, true, known)),
        Node::Op(Op::Eq, [a, b, _]) if holds && terms.value(b).is_some() => _ = known.insert(a, b),
        _ => {}
    }
}
