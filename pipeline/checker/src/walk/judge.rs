//! Obligations, and the queries that decide them.

use lockstep_provers::embedded::{Answer, Session};
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::Path;
use lockstep_semantics::term::{Node, Term, Terms};
use rustc_hash::FxHashMap;

use super::Walk;
use super::equalities::Equalities;

const REMEMBERED_GOALS: usize = 2000;
/// Gathering so many premises, or making so many terms for them, costs one unit of effort.
const TERMS_PER_EFFORT: usize = 16;

/// A point in a walk: a path, and how many assumptions had been made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Moment {
    pub path: Path,
    pub assumptions: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    Required,
    /// No run reaches what is not modelled.
    Unsupported(String),
    /// No run goes on where a loop was cut. Without it, what is left is a bounded check.
    Complete,
}

#[derive(Clone, Debug)]
pub struct Obligation {
    /// What it is about, in a word.
    pub topic: &'static str,
    pub statement: String,
    pub kind: Kind,
    pub moment: Moment,
    pub goal: Term,
}

/// What is known at one moment, ready for queries.
pub struct Inquiry {
    moment: Moment,
    /// Whether terms may be replaced by others that equal them at this moment.
    simplifies: bool,
    /// A model must be a real one. For the search, one that may be will do.
    exact: bool,
    knowledge: Option<Knowledge>,
}

struct Knowledge {
    premises: Vec<Term>,
    equalities: Equalities,
    /// The path's literals as replacements.
    known: FxHashMap<Term, Term>,
    session: Option<Session>,
}

impl Walk<'_> {
    pub fn moment(&self, path: &Path) -> Moment {
        Moment { path: path.clone(), assumptions: self.cx.assumptions.len() }
    }

    pub(super) fn oblige(&mut self, path: &Path, topic: &'static str, statement: String, goal: Term) {
        self.obligations.push(Obligation { topic, statement, kind: Kind::Required, moment: self.moment(path), goal });
    }

    /// Obliges that no defined run takes the path.
    pub(super) fn exclude(&mut self, path: &Path, kind: Kind, statement: String) {
        self.obligations.push(Obligation {
            topic: "unreachable",
            statement,
            kind,
            moment: self.moment(path),
            goal: Terms::FALSE,
        });
    }

    /// The path, the layout, the slots, and that the source is defined so far.
    pub fn premises(&mut self, moment: &Moment) -> Vec<Term> {
        let mut premises = [moment.path.literals(), &self.cx.addresses.premises].concat();
        let terms = &mut self.cx.terms;
        for (&local, &slot) in &self.slots {
            let address = terms.offset(self.cx.entry_stack_pointer, slot.into());
            premises.push(terms.eq(self.source.areas[local as usize].start, address));
        }
        let mut last: Option<(&Path, Option<Term>)> = None;
        for fact in &self.cx.assumptions[..moment.assumptions] {
            if last.is_none_or(|(path, _)| *path != fact.path) {
                let shared = fact.path.shared_with(&moment.path);
                let excluded = fact
                    .path
                    .literals()
                    .get(shared)
                    .is_some_and(|&next| moment.path.decides(terms, next) == Some(false));
                last = Some((&fact.path, (!excluded).then(|| fact.path.after(terms, shared))));
            }
            premises.extend(last.and_then(|(_, guard)| guard).map(|guard| terms.implies(guard, fact.holds)));
        }
        premises
    }

    pub fn inquire(&self, moment: &Moment) -> Inquiry {
        Inquiry { moment: moment.clone(), simplifies: true, exact: false, knowledge: None }
    }

    /// Simplifies nothing, so that a model gives a value to all that the path speaks of.
    pub fn inquire_exactly(&self, moment: &Moment) -> Inquiry {
        Inquiry { simplifies: false, exact: true, ..self.inquire(moment) }
    }

    fn knowledge<'i>(&mut self, inquiry: &'i mut Inquiry) -> &'i mut Knowledge {
        inquiry.knowledge.get_or_insert_with(|| {
            let before = self.cx.terms.count();
            let (mut premises, mut equalities, mut known) = (Vec::new(), Equalities::default(), FxHashMap::default());
            for premise in self.premises(&inquiry.moment) {
                conjuncts(&self.cx.terms, self.cx.terms.normal(premise), &mut premises);
            }
            let terms = &mut self.cx.terms;
            if inquiry.simplifies {
                equalities = terms.rewriting(|terms| Equalities::from_premises(terms, &premises));
                for &literal in inquiry.moment.path.literals() {
                    let literal = terms.rewriting(|terms| equalities.apply(terms, terms.normal(literal)));
                    note(terms, literal, true, &mut known);
                }
            }
            self.solver.spend(((premises.len() + terms.count() - before) / TERMS_PER_EFFORT) as u64);
            Knowledge { premises, equalities, known, session: None }
        })
    }

    /// A term that equals this one at that moment, and is often simpler.
    pub fn simplify(&mut self, inquiry: &mut Inquiry, term: Term) -> Term {
        let term = self.cx.terms.normal(term);
        if self.cx.terms.value(term).is_some() {
            return term;
        }
        let Knowledge { equalities, known, .. } = self.knowledge(inquiry);
        self.cx.terms.rewriting(|terms| {
            let widened = equalities.apply(terms, term);
            terms.substitute(widened, known)
        })
    }

    /// Whether the condition can hold at that moment.
    pub fn can_hold(&mut self, inquiry: &mut Inquiry, condition: Term, effort: u64) -> Answer {
        if self.solver.is_late() || self.solver.effort_left == 0 && inquiry.knowledge.is_none() {
            return Answer::Unknown;
        }
        let condition = self.simplify(inquiry, condition);
        if condition == Terms::FALSE {
            return Answer::Unsatisfiable;
        }
        let exact = inquiry.exact;
        let Knowledge { premises, equalities, session, .. } = self.knowledge(inquiry);
        let solver = &mut self.solver;
        self.cx.terms.rewriting(|terms| {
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

    pub fn can_fail(&mut self, inquiry: &mut Inquiry, goal: Term, effort: u64) -> Answer {
        if self.cx.terms.value(goal) == Some(1) || self.was_shown(&inquiry.moment, goal) {
            return Answer::Unsatisfiable;
        }
        let (fails, calls) = (self.cx.terms.not(goal), self.solver.sat_calls);
        let answer = self.can_hold(inquiry, fails, effort);
        if matches!(answer, Answer::Unsatisfiable)
            && self.solver.sat_calls > calls
            && self.shown.len() < REMEMBERED_GOALS
        {
            self.shown.push((inquiry.moment.clone(), goal));
        }
        answer
    }

    fn was_shown(&self, moment: &Moment, goal: Term) -> bool {
        self.shown.iter().any(|shown| shown.1 == goal && shown.0 == *moment)
    }

    pub fn needed_solver(&self, index: usize) -> bool {
        self.was_shown(&self.obligations[index].moment, self.obligations[index].goal)
    }

    /// Looks for a way in which an obligation fails. Obligations of one moment share their solver.
    pub fn decide(&mut self, index: usize, inquiry: &mut Option<Inquiry>, effort: u64) -> Answer {
        let Obligation { moment, goal, kind, .. } = self.obligations[index].clone();
        if self.cx.terms.value(goal) == Some(1) {
            return Answer::Unsatisfiable;
        }
        if inquiry.as_ref().is_some_and(|inquiry| inquiry.moment != moment) {
            *inquiry = None;
        }
        let inquiry = inquiry.get_or_insert_with(|| self.inquire(&moment));
        inquiry.exact = kind != Kind::Complete;
        self.can_fail(inquiry, goal, effort)
    }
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
