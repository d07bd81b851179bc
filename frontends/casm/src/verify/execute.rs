//! Runs a model on all inputs at once. Nothing forks: an update carries the condition under which it is made.

use std::collections::BTreeSet;
use std::time::Instant;

use lockstep_provers::embedded::{Answer, Solver};
use lockstep_semantics::term::{Term, Terms};
use lockstep_syntax::Span;
use rustc_hash::FxHashMap;

use super::value::{self, Formal, all_equal, choose, equal};
use crate::ast::{Expr, ExprKind, Location, PROGRAM, Stmt, StmtKind, Type};
use crate::run::counted;
use crate::run::value::Interner;
use crate::{Dialect, Program};

const MOST_TERMS: usize = 4_000_000;
const DEEPEST_CALL: usize = 256;
/// From this depth on, a call is made only if some input gets there.
const DOUBTFUL_CALL: usize = 16;
const MOST_PASSES: u64 = 4096;
const PRUNING_EFFORT: u64 = 20_000;

/// A read of a location that neither an initialiser nor an update has set.
pub struct Input {
    pub name: String,
    pub args: Vec<Formal>,
    pub value: Formal,
    pub guard: Term,
}

/// Runs that were not followed to their end. A proof must show that there are none.
pub struct Gap {
    pub condition: Term,
    pub reason: String,
    pub is_unsupported: bool,
}

/// What the executions of both models have in common.
pub struct Shared {
    pub terms: Terms,
    pub solver: Solver,
    pub deadline: Instant,
    pub texts: Interner<String>,
    pub variables: FxHashMap<String, Term>,
    pub inputs: Vec<Input>,
    pub gaps: Vec<Gap>,
    /// What the first model takes for granted.
    pub assumed: Vec<Term>,
    /// Functions whose unset locations hold unknown values, though the dialect gives them `undef`.
    pub as_inputs: BTreeSet<String>,
    pub uses: Uses,
}

/// What the rules of both models do, from which it shows whether a proof says anything.
#[derive(Default)]
pub struct Uses {
    /// Each function that is updated, with the condition.
    pub updates: Vec<(String, Term)>,
    /// The conditions under which something is printed.
    pub prints: Vec<Term>,
    /// The functions that are read where an unset location gives `undef`.
    pub read_unset: BTreeSet<String>,
    /// The functions that are compared with `undef`, for which it is a value like any other.
    pub tested_for_undef: BTreeSet<String>,
}

impl Shared {
    pub fn satisfy(&mut self, premises: &[Term], goal: Term, effort: u64) -> Answer {
        let goal = self.terms.normal(goal);
        if goal == Terms::FALSE {
            return Answer::Unsatisfiable;
        }
        let premises = premises.iter().map(|&premise| self.terms.normal(premise)).collect();
        self.terms.rewriting(|terms| self.solver.check(terms, premises, goal, effort))
    }
}

#[derive(Clone)]
pub struct Write {
    pub function: usize,
    pub args: Vec<Formal>,
    pub value: Formal,
    pub guard: Term,
}

pub struct Execution<'a> {
    pub program: &'a Program,
    pub shared: &'a mut Shared,
    /// Its `assure` and `impossible` narrow the inputs. Otherwise they must be shown to hold.
    may_assume: bool,
    most_steps: u64,
    /// The writes to each function, from oldest to newest.
    pub state: Vec<Vec<Write>>,
    pub variables: Vec<Formal>,
    depth: usize,
    /// The run has ended in an error.
    pub failed: Term,
    /// The run has neither failed nor met a gap.
    alive: Term,
}

impl<'a> Execution<'a> {
    pub fn new(program: &'a Program, shared: &'a mut Shared, may_assume: bool, most_steps: u64) -> Self {
        let (state, variables) = (vec![Vec::new(); program.spec.functions.len()], Vec::new());
        let (failed, alive) = (Terms::FALSE, Terms::TRUE);
        Self { program, shared, may_assume, most_steps, state, variables, depth: 0, failed, alive }
    }

    pub fn run(&mut self) {
        let spec = &self.program.spec;
        let start = &spec.rules[spec.start].name;
        let value = self.text(&start.text);
        self.apply(vec![Write { function: PROGRAM, args: Vec::new(), value, guard: Terms::TRUE }]);
        for &function in &spec.initial_order {
            let mut writes = Vec::new();
            for (args, value) in &spec.functions[function].initially {
                let (args, value) = (self.arguments(function, args, Terms::TRUE), self.value(value, Terms::TRUE));
                let write = self.write(function, args, value, Terms::TRUE);
                self.merge(&mut writes, write);
            }
            self.apply(writes);
        }
        for step in 0.. {
            let next = self.read(PROGRAM, &[], Terms::TRUE, start.span);
            if !self.goes_on(next.defined, step, start.span) {
                break;
            }
            let writes = self.call(&next, &[], &[], next.defined, start.span);
            for write in writes.iter().filter(|write| write.function != PROGRAM) {
                self.shared.uses.updates.push((spec.functions[write.function].name.text.clone(), write.guard));
            }
            self.apply(writes);
        }
    }

    fn stop(&mut self, condition: Term) -> Term {
        let (now, not) = (self.shared.terms.and(self.alive, condition), self.shared.terms.not(condition));
        self.alive = self.shared.terms.and(self.alive, not);
        now
    }

    pub fn fail(&mut self, condition: Term) {
        let now = self.stop(condition);
        self.failed = self.shared.terms.or(self.failed, now);
    }

    pub fn require(&mut self, holds: Term, guard: Term) {
        let broken = self.without(guard, holds);
        self.fail(broken);
    }

    fn without(&mut self, guard: Term, condition: Term) -> Term {
        let not = self.shared.terms.not(condition);
        self.shared.terms.and(guard, not)
    }

    fn gap(&mut self, guard: Term, reason: &str, span: Span, is_unsupported: bool) {
        let (condition, place) = (self.stop(guard), self.program.source.locate(span.start));
        let reason = format!("{reason} at {}:{}", place.file, place.line);
        self.shared.gaps.push(Gap { condition, reason, is_unsupported });
    }

    pub fn unsupported(&mut self, guard: Term, what: &str, span: Span) -> Formal {
        self.gap(guard, what, span, true);
        Formal::undef(&mut self.shared.terms)
    }

    fn is_reachable(&mut self, guard: Term) -> bool {
        let (reached, assumed) = (self.shared.terms.and(self.alive, guard), self.shared.assumed.clone());
        let terms = &self.shared.terms;
        terms.value(guard) == Some(1) && terms.value(self.alive) != Some(0)
            || !matches!(self.shared.satisfy(&assumed, reached, PRUNING_EFFORT), Answer::Unsatisfiable)
    }

    fn has_room(&self) -> bool {
        self.shared.terms.count() < MOST_TERMS && Instant::now() < self.shared.deadline
    }

    /// Whether to follow one more step or round.
    fn goes_on(&mut self, guard: Term, done: u64, span: Span) -> bool {
        let goes_on = done < self.most_steps && self.has_room() && self.is_reachable(guard);
        if !goes_on {
            self.gap(guard, &format!("a run goes on after {done} steps"), span, false);
        }
        goes_on
    }

    pub fn in_frame<T>(
        &mut self,
        variables: Vec<Formal>,
        guard: Term,
        span: Span,
        body: impl FnOnce(&mut Self) -> T,
    ) -> Option<T> {
        if self.depth == DEEPEST_CALL || !self.has_room() || self.depth >= DOUBTFUL_CALL && !self.is_reachable(guard) {
            self.gap(guard, "the time or the room for calls ran out", span, false);
            return None;
        }
        let outer = std::mem::replace(&mut self.variables, variables);
        self.depth += 1;
        let result = body(self);
        (self.variables, self.depth) = (outer, self.depth - 1);
        Some(result)
    }

    fn apply(&mut self, writes: Vec<Write>) {
        let terms = &mut self.shared.terms;
        for write in writes {
            let history = &mut self.state[write.function];
            let is_same = |terms: &mut Terms, last: &Write| {
                let same = all_equal(terms, &last.args, &write.args);
                terms.value(same) == Some(1)
            };
            match history.last_mut() {
                Some(last) if is_same(terms, last) => {
                    last.value = choose(terms, write.guard, &write.value, &last.value);
                    last.guard = terms.or(last.guard, write.guard);
                }
                _ => history.push(write),
            }
        }
    }

    /// Joins update sets in parallel.
    fn merge(&mut self, writes: &mut Vec<Write>, more: Vec<Write>) {
        for new in &more {
            for old in writes.iter().filter(|old| old.function == new.function) {
                let same = all_equal(&mut self.shared.terms, &old.args, &new.args);
                let conflict = self.shared.terms.all([old.guard, new.guard, same]);
                self.fail(conflict);
            }
        }
        writes.extend(more);
    }

    fn write(&mut self, function: usize, args: Vec<Formal>, value: Formal, guard: Term) -> Vec<Write> {
        self.check_range(&self.program.spec.functions[function].result, &value, guard);
        vec![Write { function, args, value, guard }]
    }

    /// The update set of a statement. Of two writes to one location, the later counts.
    fn statement(&mut self, statement: &Stmt, guard: Term) -> Vec<Write> {
        let (span, mut writes) = (statement.span, Vec::new());
        if self.shared.terms.value(guard) == Some(0) {
            return writes;
        }
        match &statement.kind {
            StmtKind::Skip | StmtKind::Trace(_) | StmtKind::Print(Some(_), _) => {}
            StmtKind::Print(None, pieces) => {
                self.values(pieces, guard);
                self.shared.uses.prints.push(guard);
            }
            StmtKind::Die(_) => self.fail(guard),
            StmtKind::Parallel(parts) => {
                for part in parts {
                    let more = self.statement(part, guard);
                    self.merge(&mut writes, more);
                }
            }
            StmtKind::Sequence(parts) => {
                let before = self.state.clone();
                for part in parts {
                    let more = self.statement(part, guard);
                    writes.extend_from_slice(&more);
                    self.apply(more);
                }
                self.state = before;
            }
            StmtKind::Iterate(body) => {
                let (before, mut guard, mut rounds) = (self.state.clone(), guard, 0);
                while self.goes_on(guard, rounds, span) {
                    let more = self.statement(body, guard);
                    (guard, rounds) = (self.shared.terms.any(more.iter().map(|write| write.guard)), rounds + 1);
                    writes.extend_from_slice(&more);
                    self.apply(more);
                }
                self.state = before;
            }
            StmtKind::Update(location, value) => {
                let (args, value) =
                    (self.arguments(location.function, &location.args, guard), self.value(value, guard));
                return self.write(location.function, args, value, guard);
            }
            StmtKind::Let(variable, _, value, body) => {
                self.variables[variable.index] = self.value(value, guard);
                return self.statement(body, guard);
            }
            StmtKind::If(condition, then, otherwise) => {
                let condition = self.value(condition, guard);
                self.require(condition.defined, guard);
                let holds = condition.truth(&mut self.shared.terms);
                let (taken, skipped) = (self.shared.terms.and(guard, holds), self.without(guard, holds));
                writes = self.statement(then, taken);
                writes.extend(otherwise.iter().flat_map(|otherwise| self.statement(otherwise, skipped)));
            }
            StmtKind::Case(subject, arms, default) => {
                arms.iter().for_each(|(label, _)| self.note_test_for_undef(subject, label));
                let (subject, mut rest) = (self.value(subject, guard), guard);
                for (label, body) in arms {
                    let label = self.value(label, rest);
                    let matches = equal(&mut self.shared.terms, &subject, &label);
                    let taken = self.shared.terms.and(rest, matches);
                    writes.extend(self.statement(body, taken));
                    rest = self.without(rest, matches);
                }
                writes.extend(default.iter().flat_map(|default| self.statement(default, rest)));
            }
            StmtKind::Forall(variable, domain, body, domain_type) => {
                let domain = self.domain(domain, &self.program.spec.inferred[*domain_type], guard);
                for (index, item) in domain.items.iter().enumerate() {
                    let present = domain.reaches(&mut self.shared.terms, index);
                    let reached = self.shared.terms.and(guard, present);
                    if !self.has_room() {
                        self.gap(reached, "the time or the room for terms ran out", span, false);
                        break;
                    }
                    self.variables[variable.index] = item.clone();
                    let more = self.statement(body, reached);
                    self.merge(&mut writes, more);
                }
            }
            StmtKind::Call(target, args, given) => {
                let (callee, args) = (self.value(target, guard), self.values(args, guard));
                return match (&target.kind, self.program.spec.inferred.get(*given)) {
                    (ExprKind::Rule(_, rule), _) => self.enter(*rule, args, guard, span),
                    (_, Some(Type::Tuple(given))) => self.call(&callee, &args, given, guard, span),
                    _ => unreachable!("an indirect call has the types of its arguments"),
                };
            }
            StmtKind::Push(value, location) => {
                let (value, (args, list)) = (self.value(value, guard), self.stack(location, guard));
                let longer = value::cons(&mut self.shared.terms, &value, &list);
                return self.write(location.function, args, longer, guard);
            }
            StmtKind::Pop(variable, receiver, location) => {
                let (args, list) = self.stack(location, guard);
                let terms = &mut self.shared.terms;
                let (head, tail, has_head) =
                    (value::peek(terms, &list), value::tail(terms, &list), list.reaches(terms, 0));
                if self.program.dialect == Dialect::Paper {
                    self.require(has_head, guard);
                }
                writes = self.write(location.function, args, tail, guard);
                match receiver {
                    Some(receiver) => writes.extend(self.write(*receiver, Vec::new(), head, guard)),
                    None => self.variables[variable.index] = head,
                }
            }
            StmtKind::Assert(condition) | StmtKind::Assure(condition) => {
                let condition = self.value(condition, guard);
                self.require(condition.defined, guard);
                let holds = condition.truth(&mut self.shared.terms);
                match statement.kind {
                    StmtKind::Assure(_) => self.assume(holds, guard),
                    _ => self.require(holds, guard),
                }
            }
            StmtKind::Impossible => self.assume(Terms::FALSE, guard),
        }
        writes
    }

    fn assume(&mut self, holds: Term, guard: Term) {
        if !self.may_assume {
            return self.require(holds, guard);
        }
        let reached = self.shared.terms.and(self.alive, guard);
        let premise = self.shared.terms.implies(reached, holds);
        self.shared.assumed.push(premise);
    }

    /// The arguments and the value of the list that `push` or `pop` works on.
    fn stack(&mut self, location: &Location, guard: Term) -> (Vec<Formal>, Formal) {
        let args = self.arguments(location.function, &location.args, guard);
        let list = self.read(location.function, &args, guard, location.name.span);
        if self.program.dialect == Dialect::Paper {
            self.require(list.defined, guard);
        }
        (args, list)
    }

    /// What `forall` runs over, as a list.
    fn domain(&mut self, expr: &Expr, ty: &Type, guard: Term) -> Formal {
        let domain = self.value(expr, guard);
        self.require(domain.defined, guard);
        if *ty != Type::Int {
            return domain;
        }
        let terms = &mut self.shared.terms;
        let Some(count) = domain.known(terms).filter(|count| count.unsigned_abs() <= MOST_PASSES) else {
            return self.unsupported(guard, "`forall` over a large or unknown number", expr.span);
        };
        let items = counted(count, self.program.dialect).map(|item| Formal::int(terms, item)).collect();
        Formal::list(terms, items)
    }

    fn enter(&mut self, rule: usize, mut args: Vec<Formal>, guard: Term, span: Span) -> Vec<Write> {
        let rule = &self.program.spec.rules[rule];
        args.resize(rule.variables, Formal::undef(&mut self.shared.terms));
        self.in_frame(args, guard, span, |this| this.statement(&rule.body, guard)).unwrap_or_default()
    }

    fn call(&mut self, callee: &Formal, args: &[Formal], given: &[Type], guard: Term, span: Span) -> Vec<Write> {
        let (mut writes, mut rest) = (Vec::new(), guard);
        for (index, rule) in self.program.spec.rules.iter().enumerate() {
            if Type::all_fit(given, &rule.signature) {
                let name = self.text(&rule.name.text);
                let is_meant = equal(&mut self.shared.terms, callee, &name);
                let taken = self.shared.terms.and(guard, is_meant);
                writes.extend(self.enter(index, args.to_vec(), taken, span));
                rest = self.without(rest, is_meant);
            }
        }
        self.fail(rest);
        writes
    }
}
