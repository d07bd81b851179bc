//! Runs a function symbolically from its precondition, and collects what must hold on the way and at its returns.

mod accesses;
mod blocks;
mod bools;
mod calls;
mod changes;
mod loops;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use lockstep_checker::{Obstacle, source_program};
use lockstep_provers::embedded::{Answer, Solver};
use lockstep_semantics::contract::{Assertion, Clause, Contract};
use lockstep_semantics::image::CallTreatment;
use lockstep_semantics::ir::{Callee, ChoiceId, Inst, Point, Terminator, verify};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::module::SymbolId;
use lockstep_semantics::program::{Inlining, Parameter, flatten};
use lockstep_semantics::symbolic::{Area, Context, Executor, Exit, Path, Scheduler, Side, SideKind, State, Stop};
use lockstep_semantics::term::{MEMORY, Term, Terms};

use self::accesses::Watch;
use self::changes::Changes;
use self::loops::Round;
use crate::Specification;
use crate::decide::{SIDE_EFFORT, can_hold};
use crate::logic::{Logic, Scene, Use, View};
use crate::places::Places;

/// A loop without an invariant is followed for so many rounds, or for more while constants decide that it goes on.
const LOOP_ROUNDS: usize = 34;
const COUNTED_ROUNDS: u32 = 600;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// A function with a measure stands for its contract, and a loop with annotations for its invariants.
    Induction,
    /// Every call is inlined, up to this many activations of one function, and loops go round as often.
    Unroll(usize),
    /// A shallow unrolling with all addresses fixed, which is quick and can only refute.
    Glance,
}

impl Method {
    pub fn depth(self) -> Option<usize> {
        match self {
            Method::Induction => None,
            Method::Unroll(depth) => Some(depth),
            Method::Glance => Some(3),
        }
    }
}

/// All that a run depends on, as variables.
#[derive(Clone)]
pub struct Entry {
    pub params: Vec<(String, Term)>,
    pub memory: Term,
    /// The address and the value of each word of the processor's state.
    pub states: Vec<[Term; 2]>,
    /// Arbitrary values, in the order in which the runs that take their paths meet them.
    pub unknowns: Vec<(Path, Term)>,
    pub choices: BTreeMap<ChoiceId, Term>,
    /// The constant addresses that are accessed.
    pub devices: BTreeSet<u64>,
}

pub struct Condition {
    pub topic: &'static str,
    pub statement: String,
    /// What is known where the goal must hold.
    pub logic: Logic,
    pub goal: Term,
    /// Goals that together are the goal, if it is easier to decide so.
    pub parts: Vec<Term>,
    /// Why there is no proof if the goal can fail.
    pub obstacle: Option<Obstacle>,
}

pub struct Conditions<'a> {
    pub entry: Entry,
    pub list: Vec<Condition>,
    /// What the precondition alone gives.
    pub admitted: Logic,
    /// What is known in the end, and the condition that a run returns. `None` if the function is not meant to.
    pub returning: Option<(Logic, Term)>,
    /// The hypotheses that were used, and are still to be proved.
    pub hypotheses: Vec<&'a Contract>,
    /// What a proof assumes or leaves open.
    pub notes: BTreeSet<String>,
    /// Some runs or claims were passed over, so the conditions can refute but not prove.
    pub is_partial: bool,
}

struct Collector<'a> {
    spec: &'a Specification<'a>,
    contract: &'a Contract,
    method: Method,
    found: Conditions<'a>,
    logic: Logic,
    /// The scene on entry to each function with annotations, that of the contract's own first.
    activations: Vec<Scene>,
    watch: Watch<'a>,
    /// What the rounds of each annotated loop are known to change.
    changes: BTreeMap<Point, Changes>,
    /// They change more than was thought, so the run must start again.
    has_widened: bool,
    rounds: Vec<Round>,
    /// Why the run cannot go on.
    obstacle: Option<Obstacle>,
}

type Cx = Context<Places>;
type Runner<'e, 's> = Executor<'e, 's, Places>;

pub fn collect<'a>(
    spec: &'a Specification<'a>,
    contract: &'a Contract,
    method: Method,
    cx: &mut Cx,
    solver: &mut Solver,
) -> Result<Conditions<'a>, Obstacle> {
    let unsupported = |what: &str| Obstacle::Unsupported(format!("{what} under a contract"));
    let (function, definition) =
        spec.defined(contract.function).ok_or_else(|| unsupported("a function with no body"))?;
    let treat = |callee, open| match method {
        Method::Induction if spec.hypothesis(callee).is_some() => CallTreatment::Call,
        Method::Induction if open > 0 => CallTreatment::Cut,
        _ if method.depth().is_some_and(|depth| open >= depth) => CallTreatment::Cut,
        _ => CallTreatment::Inline,
    };
    let how = Inlining { module: &spec.module, convention: spec.convention, treat: &treat, choose: &|_| false };
    let flat = flatten(&how, contract.function, function, definition)
        .map_err(|cause| Obstacle::Undecided(cause.to_string()))?;
    verify(&flat.body).map_err(|flaw| Obstacle::Error(format!("the IR is malformed: {}", flaw.what)))?;
    if !flat.variadic.is_empty() || !flat.choices.is_empty() {
        return Err(unsupported("a variadic function, or a choice that is left to the compiler,"));
    }
    let program = source_program(flat.body);
    let (places, premises) = Places::new(spec, &program.body, &mut cx.terms);
    cx.addresses = places.clone();
    let side = Side { program: &program, areas: places.locals.to_vec(), kind: SideKind::Source(&spec.module) };
    let (memory, (unknowns, choices, devices)) = (cx.terms.fresh("memory", MEMORY), Default::default());
    let (mut entry, mut logic) = (
        Entry { params: Vec::new(), memory, states: Vec::new(), unknowns, choices, devices },
        Logic::new(places, premises),
    );
    let memory = logic.places.initialised(&spec.module, &mut cx.terms, memory, contract.starts_program);
    let blank = Rc::new(Area::blank(&mut cx.terms, false));
    let mut state = State::entering(memory, vec![blank; side.areas.len()], &program.loops);
    for local in logic.places.states() {
        let (word, mut area) = (cx.terms.fresh(&side.areas[local].name, 32), Area::holding(Terms::ZEROS));
        let datum = Executor { cx, side: &side, state: &mut state }.defined(word);
        area.write(&mut cx.terms, 0, datum);
        state.areas[local] = Rc::new(area);
        entry.states.push([side.areas[local].base, word]);
    }
    for (param, declared) in flat.params.iter().zip(&definition.params) {
        let Parameter::Scalar(var) = *param else { return Err(unsupported("an aggregate parameter")) };
        let term = cx.terms.fresh(&declared.name, program.body.vars[var.index()].width);
        let mut executor = Executor { cx, side: &side, state: &mut state };
        let datum = executor.defined(term);
        executor.set(var, datum);
        entry.params.push((declared.name.clone(), term));
    }
    if spec.has_pointers {
        bools::assume_valid(spec, &mut cx.terms, &mut logic, &function.signature.params, &entry);
    }

    let mut changes = BTreeMap::new();
    loop {
        let (list, hypotheses, notes, activations, watch, rounds) = Default::default();
        let found = Conditions {
            entry: entry.clone(),
            list,
            admitted: logic.clone(),
            returning: None,
            hypotheses,
            notes,
            is_partial: method == Method::Glance,
        };
        let (logic, has_widened, obstacle) = (logic.clone(), false, None);
        let mut collector = Collector {
            spec,
            contract,
            method,
            found,
            logic,
            activations,
            watch,
            changes,
            has_widened,
            rounds,
            obstacle,
        };
        cx.assumptions.clear();
        cx.demands.clear();
        let ran = collector.run(cx, &side, state.clone(), solver);
        if !collector.has_widened || cx.steps_left <= 1000 {
            return ran.and_then(|()| if collector.has_widened { Err(out_of_steps()) } else { Ok(collector.found) });
        }
        changes = collector.changes;
    }
}

fn out_of_steps() -> Obstacle {
    Obstacle::Undecided("the symbolic steps ran out".into())
}

impl<'a> Collector<'a> {
    fn run(&mut self, cx: &mut Cx, side: &Side<'_>, state: State, solver: &mut Solver) -> Result<(), Obstacle> {
        if !self.spec.has_pointers {
            self.enter(
                cx,
                &state,
                self.contract.function,
                self.found.entry.params.iter().map(|param| param.1).collect(),
            )?;
        }
        let mut scheduler = Scheduler::new(state);
        while let Some(state) = scheduler.run(cx, side, self).map_err(|_| out_of_steps())? {
            // A path that no run takes is left to the obligation that all runs return.
            let path = state.path.condition(&mut cx.terms);
            let goes_on = !self.has_widened
                && !matches!(
                    can_hold(&mut cx.terms, solver, &self.logic.premises, path, SIDE_EFFORT),
                    Answer::Unsatisfiable
                );
            let rounds = state.rounds.last().copied().unwrap_or(0);
            match self.method.depth() {
                _ if !goes_on => scheduler.cut(state),
                depth if (rounds as usize) < depth.unwrap_or(LOOP_ROUNDS) => scheduler.resume(state),
                Some(_) => self.found.is_partial = true,
                None => {
                    let place = self.spec.place(side.program.body.site(state.point));
                    return Err(Obstacle::Undecided(format!("the loop {place} needs an invariant")));
                }
            }
        }
        self.obstacle.take().map_or(Ok(()), Err)?;
        let exits = scheduler.exits(&mut cx.terms, side);
        self.finish(cx, side, exits)
    }

    fn name(&self, function: SymbolId) -> &'a str {
        &self.spec.module[function].name
    }

    fn demand_with(&mut self, topic: &'static str, what: String, logic: Logic, goal: Term) -> &mut Condition {
        let statement = format!("in {}, {what}", self.name(self.contract.function));
        self.found.list.push_mut(Condition { topic, statement, logic, goal, parts: Vec::new(), obstacle: None })
    }

    fn demand(&mut self, topic: &'static str, what: String, goal: Term) -> &mut Condition {
        self.demand_with(topic, what, self.logic.clone(), goal)
    }

    fn assume(&mut self, terms: &mut Terms, path: Term, clauses: &[Clause], scene: &Scene) -> Result<(), Obstacle> {
        for clause in clauses {
            let holds = self.logic.encode(terms, &clause.condition, scene, Use::Assumed)?;
            self.logic.premises.push(terms.implies(path, holds));
        }
        Ok(())
    }

    /// Assumes what code outside the proof promises, which may make more memory valid.
    fn trust(&mut self, terms: &mut Terms, path: Term, clauses: &[Clause], scene: &Scene) -> Result<(), Obstacle> {
        self.logic.is_granting = true;
        let assumed = self.assume(terms, path, clauses, scene);
        self.logic.is_granting = false;
        assumed
    }

    fn assert(
        &mut self,
        terms: &mut Terms,
        path: Term,
        clauses: &[Clause],
        scene: &Scene,
        (topic, place): (&'static str, &str),
    ) -> Result<(), Obstacle> {
        for clause in clauses {
            let mut logic = self.logic.clone();
            if topic != "invariant" {
                logic.guess_equalities(terms, path);
            }
            let holds = logic.deny(terms, &clause.condition, scene)?;
            let what = format!("{} holds {place}", self.spec.quote(clause.site));
            self.demand_with(topic, what.trim_end().into(), logic, terms.implies(path, holds));
        }
        Ok(())
    }

    /// The symbolic run takes the absence of undefined behaviour for granted, which a contract must not.
    fn demand_definedness(&mut self, cx: &mut Cx) {
        let facts = cx.assumptions.drain(..).chain(cx.demands.drain(..).map(|demand| demand.fact));
        let each: Vec<_> = facts
            .map(|fact| {
                let path = fact.path.condition(&mut cx.terms);
                cx.terms.implies(path, fact.holds)
            })
            .collect();
        let (goal, mut parts) = (cx.terms.all(each.iter().copied()), each);
        parts.retain(|&part| self.spec.has_pointers && cx.terms.value(part) != Some(1));
        self.demand("defined", "no operation is undefined".into(), goal).parts.clone_from(&parts);
        // What has been demanded may be relied on from here.
        self.logic.premises.extend(parts);
        self.demand_watched_accesses(&mut cx.terms);
    }

    fn demand_definedness_so_far(&mut self, cx: &mut Cx) {
        if self.spec.has_pointers && !cx.assumptions.is_empty() {
            self.demand_definedness(cx);
        }
    }

    /// Starts an activation, and gives its number.
    fn enter(&mut self, cx: &mut Cx, state: &State, function: SymbolId, params: Rc<[Term]>) -> Result<usize, Obstacle> {
        let (scene, path) = (Scene::entering(params, state), state.path.condition(&mut cx.terms));
        self.add_candidates(&cx.terms, &scene.params);
        if self.activations.is_empty() {
            self.trust(&mut cx.terms, path, &self.contract.requires, &scene)?;
            self.found.admitted = self.logic.clone();
            self.start_watching(&mut cx.terms, &scene)?;
        } else if let Some(callee) = self.spec.contract(function) {
            let place = format!("at the call of {}", self.name(function));
            self.assert(&mut cx.terms, path, &callee.requires, &scene, ("requires", &place))?;
        }
        self.activations.push(scene);
        Ok(self.activations.len() - 1)
    }

    fn add_candidates(&mut self, terms: &Terms, values: &[Term]) {
        self.logic.candidates.extend(values.iter().filter(|&&value| !terms.on_stack(value)));
    }

    fn finish(&mut self, cx: &mut Cx, side: &Side<'_>, exits: Vec<Exit>) -> Result<(), Obstacle> {
        let (mut unfinished, mut gaps, body) = (Vec::new(), BTreeMap::<String, Vec<Term>>::new(), &side.program.body);
        self.demand_definedness_so_far(cx);
        let mut returns = Vec::new();
        for Exit { stop, mut state } in exits {
            let (path, place) = (state.path.condition(&mut cx.terms), self.spec.place(body.site(state.point)));
            match (stop, &body[state.point.block].terminator, body.inst(state.point)) {
                (Stop::Return, &Terminator::Return(value), _) => {
                    let mut executor = Executor { cx, side, state: &mut state };
                    let Ok(result) = value.map(|value| executor.used(value)).transpose() else {
                        unfinished.push(path);
                        continue;
                    };
                    let entry =
                        self.activations.first().ok_or_else(|| Obstacle::Error("a body lacks its marker".into()))?;
                    let scene =
                        Scene { result: result.map(|datum| datum.bits), now: View::of(&state), ..entry.clone() };
                    self.add_candidates(&cx.terms, scene.result.as_slice());
                    self.assert(&mut cx.terms, path, &self.contract.ensures, &scene, ("ensures", "on return"))?;
                    self.demand_same_state(&mut cx.terms, path, &scene);
                    returns.push(path);
                }
                // The lifter has said where an instruction is.
                (Stop::Unsupported(what), ..) if what.contains(" at ") => {
                    gaps.entry(what.to_string()).or_default().push(path)
                }
                (Stop::Unsupported(what), ..) => gaps.entry(format!("{what} {place}")).or_default().push(path),
                (Stop::Event, _, Some(Inst::Call(call))) if let Callee::Direct(id) = call.form.callee => {
                    // A marker stops a run only where a round of its loop has been accounted for.
                    if !self.spec.hooks.contains_key(&id) {
                        let what = format!(
                            "a call of `{}` {place}, for which there is no body and no contract that can be used",
                            self.name(id)
                        );
                        gaps.entry(what).or_default().push(path);
                    }
                }
                (Stop::Event, ..) => {
                    gaps.entry(format!("an external call or a volatile access {place}")).or_default().push(path)
                }
                _ => unfinished.push(path),
            }
        }
        let is_false = |clause: &Clause| matches!(*clause.condition, Assertion::Const(bits) if bits.value() == 0);
        let ensures = &self.contract.ensures;
        let must_return = !ensures.is_empty() || !returns.is_empty();
        if must_return && !ensures.iter().any(is_false) {
            self.found.returning = Some((self.logic.clone(), cx.terms.any(returns)));
        }
        self.demand_definedness(cx);
        for (what, paths) in gaps {
            let reached = cx.terms.any(paths);
            let condition = self.demand("modelled", format!("no run reaches {what}"), cx.terms.not(reached));
            condition.obstacle = Some(Obstacle::Unsupported(what));
        }
        if !unfinished.is_empty() {
            let (what, any) =
                ("every run returns within the recursion and the rounds that were followed", cx.terms.any(unfinished));
            self.demand("complete", what.into(), cx.terms.not(any));
        }
        Ok(())
    }
}
