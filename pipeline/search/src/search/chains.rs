//! Shows two memories equal a few stores at a time, oldest first, so that no query has to look through them all.

use std::collections::BTreeMap;

use lockstep_provers::embedded::Answer;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Model, Node, Term, Terms};

use super::judge::{Inquiry, Judge};
use crate::kernel::{Memories, Moment, Obligation};

/// Effort for a first try at the whole, and for each group of stores.
const FIRST_EFFORT: u64 = 600;
const GROUP_EFFORT: u64 = 3_000;
/// The paths through so many choices of memory are followed one by one.
const SPLITS: u32 = 10;
/// A block that is filled or copied counts with so many of its bytes.
const SAMPLED_BYTES: u128 = 4;

/// A memory as it was after each change, oldest first, starting with one that is no change.
fn history(terms: &Terms, mut memory: Term) -> Vec<Term> {
    let mut versions = vec![memory];
    while let Node::Store { memory: older, .. } | Node::Fill { memory: older, .. } | Node::Copy { memory: older, .. } =
        terms[memory]
    {
        versions.push(older);
        memory = older;
    }
    versions.reverse();
    versions
}

/// Adds the bytes that the last change to a memory writes in a model.
fn note_change(terms: &Terms, model: &mut Model, memory: Term, written: &mut BTreeMap<u128, u8>) {
    let (start, length) = match terms[memory] {
        Node::Store { address, value, .. } => (address, (terms.width(value) / 8).into()),
        Node::Fill { to, length, .. } | Node::Copy { to, length, .. } => {
            (to, model.eval(terms, length).min(SAMPLED_BYTES))
        }
        _ => return,
    };
    let start = model.eval(terms, start);
    written.extend((start..start + length).map(|address| (address, model.byte(terms, memory, address))));
}

/// The pairs of versions at which the two sides seem to have written the same, but for the last.
fn meeting_points(terms: &Terms, ours: &[Term], theirs: &[Term]) -> Vec<[Term; 2]> {
    let (mut model, mut points) = (Model::seeded(7), Vec::new());
    let (mut at, mut written) = ([0, 0], [BTreeMap::new(), BTreeMap::new()]);
    let versions = [ours, theirs];
    loop {
        let is_ahead = |side: usize| written[side].keys().any(|address| !written[1 - side].contains_key(address));
        let side = usize::from(is_ahead(0) || at[0] + 1 == ours.len());
        let side = if at[side] + 1 < versions[side].len() { side } else { 1 - side };
        if at[side] + 1 == versions[side].len() {
            return points;
        }
        at[side] += 1;
        note_change(terms, &mut model, versions[side][at[side]], &mut written[side]);
        if written[0] == written[1] && !written[0].is_empty() && (at[0] + 1 < ours.len() || at[1] + 1 < theirs.len()) {
            points.push([ours[at[0]], theirs[at[1]]]);
            written = Default::default();
        }
    }
}

impl Judge<'_> {
    /// Looks for a way in which an obligation fails.
    pub fn decide(&mut self, inquiry: &mut Inquiry, obligation: &Obligation, effort: u64) -> Answer {
        let may_help = self.shown(&inquiry.moment, obligation.goal).is_none();
        let (exact, calls) = (std::mem::replace(&mut inquiry.exact, false), self.solver.sat_calls);
        let helps = may_help && obligation.shortcuts.iter().any(|&shortcut| self.holds(inquiry, shortcut, effort / 4));
        inquiry.exact = exact;
        if helps {
            self.note_shown(&inquiry.moment, obligation.goal, self.solver.sat_calls > calls);
        }
        match obligation.memories {
            Some(memories) => self.can_differ(inquiry, memories, obligation.goal, effort),
            None => self.can_fail(inquiry, obligation.goal, effort),
        }
    }

    /// As [`can_fail`](Self::can_fail), for the goal that says that the memories agree.
    pub fn can_differ(&mut self, inquiry: &mut Inquiry, memories: Memories, goal: Term, effort: u64) -> Answer {
        let answer = self.can_fail(inquiry, goal, FIRST_EFFORT.min(effort));
        if !matches!(answer, Answer::Unknown) || effort <= FIRST_EFFORT {
            return answer;
        }
        let floor = self.solver.effort_left.saturating_sub(effort);
        if self.agree(&mut Inquiry::new(&inquiry.moment), memories, floor, SPLITS) {
            self.note_shown(&inquiry.moment, goal, true);
            return Answer::Unsatisfiable;
        }
        self.can_fail(inquiry, goal, self.solver.effort_left.saturating_sub(floor).min(effort / 2))
    }

    fn agree(&mut self, inquiry: &mut Inquiry, memories: Memories, floor: u64, splits: u32) -> bool {
        let [source, object] = [memories.source, memories.object].map(|memory| self.simplify(inquiry, memory));
        if source == object {
            return true;
        }
        let (mut ours, mut theirs) = (history(self.arena(), source), history(self.arena(), object));
        let shared = ours.iter().zip(&theirs).take_while(|(a, b)| a == b).count();
        if shared == 0 {
            let choice = |memory: Term| {
                if let Node::Op(Op::Select, [condition, ..]) = self.arena()[memory] { Some(condition) } else { None }
            };
            if let Some(condition) = choice(ours[0]).or(choice(theirs[0])).filter(|_| splits > 0) {
                let memories = Memories { source, object, ..memories };
                let cases = [condition, self.terms().not(condition)];
                return cases
                    .into_iter()
                    .all(|case| self.agree_where(&inquiry.moment, case, memories, floor, splits - 1));
            }
        } else {
            ours.drain(..shared - 1);
            theirs.drain(..shared - 1);
            for [source, object] in meeting_points(self.arena(), &ours, &theirs) {
                self.unify(inquiry, source, object, floor);
            }
        }
        self.unify_operands(inquiry, source, object, floor);
        self.plainly_agree(
            inquiry,
            Memories { source, object, ..memories },
            self.solver.effort_left.saturating_sub(floor),
        )
    }

    fn agree_where(&mut self, moment: &Moment, case: Term, memories: Memories, floor: u64, splits: u32) -> bool {
        let Some(path) = moment.path.and(self.arena(), case) else { return true };
        let mut inquiry = Inquiry::new(&Moment { path, ..*moment });
        self.solver.effort_left > floor
            && (self.holds(&mut inquiry, Terms::FALSE, FIRST_EFFORT)
                || self.agree(&mut inquiry, memories, floor, splits))
    }

    fn plainly_agree(&mut self, inquiry: &mut Inquiry, memories: Memories, effort: u64) -> bool {
        let [source, object] = [memories.source, memories.object].map(|memory| self.simplify(inquiry, memory));
        let goals = self.kernel.agreement(Memories { source, object, ..memories });
        goals.into_iter().all(|goal| self.holds(inquiry, goal, effort))
    }

    /// Gives the object's version the source's term, if they are equal.
    fn unify(&mut self, inquiry: &mut Inquiry, source: Term, object: Term, floor: u64) {
        self.unify_operands(inquiry, source, object, floor);
        let [ours, theirs] = [source, object].map(|memory| self.simplify(inquiry, memory));
        let effort = GROUP_EFFORT.min(self.solver.effort_left.saturating_sub(floor));
        if ours != theirs && self.plainly_agree(inquiry, Memories { source, undefined: Terms::ZEROS, object }, effort) {
            inquiry.learn(object, ours);
        }
    }

    /// Does the same for the addresses, values and lengths of the changes since the versions were last one.
    fn unify_operands(&mut self, inquiry: &mut Inquiry, source: Term, object: Term, floor: u64) {
        let mut versions = [source, object].map(|memory| history(self.arena(), memory));
        let known = versions.each_ref().map(|list| Vec::from_iter(list.iter().map(|&it| self.simplify(inquiry, it))));
        let is_shared = |side: usize, index: usize| known[1 - side].contains(&known[side][index]);
        for side in [0, 1] {
            let first = (0..versions[side].len()).rev().find(|&index| is_shared(side, index)).unwrap_or(0);
            versions[side].drain(..=first);
        }
        let [ours, theirs] = versions.map(|list| {
            let mut operands = Vec::new();
            list.iter().for_each(|&memory| self.arena()[memory].each_operand(|operand| operands.push(operand)));
            operands.retain(|&it| {
                self.arena().width(it) != lockstep_semantics::term::MEMORY && self.arena().value(it).is_none()
            });
            operands
        });
        let mut models = [7, 8].map(Model::seeded);
        for operand in theirs.into_iter().filter(|operand| !ours.contains(operand)) {
            let terms = self.arena();
            let mut is_alike = |other: Term| {
                terms.width(other) == terms.width(operand)
                    && models.iter_mut().all(|it| it.eval(terms, other) == it.eval(terms, operand))
            };
            let Some(other) = ours.iter().copied().find(|&other| is_alike(other)) else { continue };
            let [old, new] = [operand, other].map(|term| self.simplify(inquiry, term));
            let (equal, effort) =
                (self.terms().eq(old, new), GROUP_EFFORT.min(self.solver.effort_left.saturating_sub(floor)));
            if old != new && self.holds(inquiry, equal, effort) {
                inquiry.learn(operand, new);
            }
        }
    }
}
