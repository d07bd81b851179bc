//! Runs a function symbolically from its precondition, and collects what must hold on the way and at its returns.

use std::rc::Rc;

use lockstep_checker::{Obstacle, source_program};
use lockstep_semantics::contract::{Clause, Contract};
use lockstep_semantics::image::CallTreatment;
use lockstep_semantics::ir::{BlockId, CallResult, Callee, Inst, Terminator, verify};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::module::SymbolId;
use lockstep_semantics::program::{Inlining, Parameter, flatten};
use lockstep_semantics::symbolic::{
    Context, Director, Executor, Exit, Halt, Repeat, Scheduler, Side, SideKind, State, Stop,
};
use lockstep_semantics::term::{MEMORY, Term, Terms};

use crate::Specification;
use crate::layout::Layout;
use crate::logic::{Logic, Scene, Use};

/// Loops have no invariants, and are followed for so many rounds.
const LOOP_ROUNDS: u32 = 34;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Recursion {
    /// A function with a measure stands for its contract.
    Hypothesis,
    /// Every call is inlined, up to this many activations of one function.
    Unroll(usize),
}

/// The state in which a function starts, as variables.
#[derive(Clone)]
pub struct Entry {
    pub params: Vec<(String, Term)>,
    pub memory: Term,
}

pub struct Condition<'a> {
    pub topic: &'static str,
    pub statement: String,
    /// What is known where the goal must hold.
    pub logic: Logic<'a>,
    pub goal: Term,
    pub entry: Entry,
}

pub struct Conditions<'a> {
    pub list: Vec<Condition<'a>>,
    /// What the precondition alone gives.
    pub admitted: Logic<'a>,
    /// The hypotheses that were used, and are still to be proved.
    pub hypotheses: Vec<&'a Contract>,
}

struct Collector<'a> {
    spec: &'a Specification<'a>,
    contract: &'a Contract,
    entry: Entry,
    logic: Logic<'a>,
    list: Vec<Condition<'a>>,
    hypotheses: Vec<&'a Contract>,
    /// Why a call could not be replaced by its contract.
    obstacle: Option<Obstacle>,
}

type Cx<'a> = Context<&'a Layout>;

pub fn collect<'a>(
    spec: &'a Specification<'a>,
    contract: &'a Contract,
    recursion: Recursion,
    cx: &mut Cx<'a>,
) -> Result<Conditions<'a>, Obstacle> {
    let unsupported = |what: &str| Obstacle::Unsupported(format!("{what} under a contract"));
    let (function, definition) =
        spec.defined(contract.function).ok_or_else(|| unsupported("a function with no body"))?;
    let treat = |callee, open| match recursion {
        Recursion::Hypothesis if spec.hypothesis(callee).is_some() => CallTreatment::Call,
        Recursion::Hypothesis if open > 0 => CallTreatment::Cut,
        Recursion::Unroll(depth) if open >= depth => CallTreatment::Cut,
        _ => CallTreatment::Inline,
    };
    let how = Inlining { module: spec.module, convention: spec.convention, treat: &treat, choose: &|_| false };
    let flat = flatten(&how, contract.function, function, definition)
        .map_err(|cause| Obstacle::Undecided(cause.to_string()))?;
    verify(&flat.body).map_err(|flaw| Obstacle::Error(format!("the IR is malformed: {}", flaw.what)))?;
    if !flat.body.locals.is_empty() || !flat.choices.is_empty() {
        return Err(unsupported("a local in memory, or a choice that is left to the compiler,"));
    }
    let program = source_program(flat.body);
    let side = Side { program: &program, areas: Vec::new(), kind: SideKind::Source(spec.module) };
    let mut entry = Entry { params: Vec::new(), memory: cx.terms.fresh("memory", MEMORY) };
    let mut state = State::entering(entry.memory, Vec::new(), &program.loops);
    for (param, declared) in flat.params.iter().zip(&definition.params) {
        let Parameter::Scalar(var) = *param else { return Err(unsupported("an aggregate parameter")) };
        let term = cx.terms.fresh(&declared.name, program.body.vars[var.index()].width);
        let mut executor = Executor { cx, side: &side, state: &mut state };
        let datum = executor.defined(term);
        executor.set(var, datum);
        entry.params.push((declared.name.clone(), term));
    }
    let params: Rc<[Term]> = entry.params.iter().map(|param| param.1).collect();
    let logic = Logic::new(&spec.layout, params.iter().copied());
    let scene = Scene { params, result: None, old_memory: entry.memory, memory: entry.memory, bound: Vec::new() };
    let mut collector =
        Collector { spec, contract, entry, logic, list: Vec::new(), hypotheses: Vec::new(), obstacle: None };
    collector.assume(&mut cx.terms, Terms::TRUE, &contract.requires, &scene)?;
    let admitted = collector.logic.clone();
    let mut scheduler = Scheduler::new(state);
    let out_of_steps = |_| Obstacle::Undecided("the symbolic steps ran out".into());
    while let Some(state) = scheduler.run(cx, &side, &mut collector).map_err(out_of_steps)? {
        scheduler.cut(state);
    }
    collector.obstacle.take().map_or(Ok(()), Err)?;
    let exits = scheduler.exits(&mut cx.terms, &side);
    collector.finish(cx, &side, exits, scene)?;
    Ok(Conditions { list: collector.list, admitted, hypotheses: collector.hypotheses })
}

impl<'a> Collector<'a> {
    fn name(&self, function: SymbolId) -> &'a str {
        &self.spec.module[function].name
    }

    fn demand(&mut self, topic: &'static str, what: String, logic: Logic<'a>, goal: Term) {
        let statement = format!("in {}, {what}", self.name(self.contract.function));
        self.list.push(Condition { topic, statement, logic, goal, entry: self.entry.clone() });
    }

    fn assume(&mut self, terms: &mut Terms, path: Term, clauses: &[Clause], scene: &Scene) -> Result<(), Obstacle> {
        for clause in clauses {
            let holds = self.logic.encode(terms, &clause.condition, scene, Use::Assumed)?;
            self.logic.premises.push(terms.implies(path, holds));
        }
        Ok(())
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
            let holds = logic.encode(terms, &clause.condition, scene, Use::Denied)?;
            self.demand(
                topic,
                format!("{} holds {place}", self.spec.quote(clause.site)),
                logic,
                terms.implies(path, holds),
            );
        }
        Ok(())
    }

    /// The symbolic run takes the absence of undefined behaviour for granted, which a contract must not.
    fn demand_definedness(&mut self, cx: &mut Cx<'a>) {
        let facts = cx.assumptions.drain(..).chain(cx.demands.drain(..).map(|demand| demand.fact));
        let each: Vec<_> = facts
            .map(|fact| {
                let path = fact.path.condition(&mut cx.terms);
                cx.terms.implies(path, fact.holds)
            })
            .collect();
        self.demand("defined", "no operation is undefined".into(), self.logic.clone(), cx.terms.all(each));
    }

    fn finish(&mut self, cx: &mut Cx<'a>, side: &Side<'_>, exits: Vec<Exit>, entry: Scene) -> Result<(), Obstacle> {
        let mut unfinished = Vec::new();
        for Exit { stop, mut state } in exits {
            let path = state.path.condition(&mut cx.terms);
            match (stop, &side.program.body[state.point.block].terminator) {
                (Stop::Return, &Terminator::Return(value)) => {
                    let mut executor = Executor { cx, side, state: &mut state };
                    let Ok(result) = value.map(|value| executor.used(value)).transpose() else {
                        unfinished.push(path);
                        continue;
                    };
                    let scene = Scene { result: result.map(|datum| datum.bits), memory: state.memory, ..entry.clone() };
                    self.logic.candidates.extend(scene.result);
                    self.assert(&mut cx.terms, path, &self.contract.ensures, &scene, ("ensures", "on return"))?;
                }
                (Stop::Unsupported(what), _) => return Err(Obstacle::Unsupported(what.to_string())),
                (Stop::Event, _) => return Err(Obstacle::Unsupported("an external call or a volatile access".into())),
                _ => unfinished.push(path),
            }
        }
        self.demand_definedness(cx);
        if !unfinished.is_empty() {
            let (what, any) = ("every run returns within the recursion that was followed", cx.terms.any(unfinished));
            self.demand("complete", what.into(), self.logic.clone(), cx.terms.not(any));
        }
        Ok(())
    }

    /// Replaces a call by its contract, and gives its result.
    fn apply(
        &mut self,
        cx: &mut Cx<'a>,
        state: &mut State,
        callee: &'a Contract,
        params: Rc<[Term]>,
    ) -> Result<Option<Term>, Obstacle> {
        self.demand_definedness(cx);
        let (terms, memory) = (&mut cx.terms, state.memory);
        let path = state.path.condition(terms);
        self.logic.candidates.extend(params.iter());
        let mut scene = Scene { params, result: None, old_memory: memory, memory, bound: Vec::new() };
        self.assert(
            terms,
            path,
            &callee.requires,
            &scene,
            ("requires", &format!("at the call of {}", self.name(callee.function))),
        )?;
        if let Some(measure) = callee.measure.filter(|_| callee.function == self.contract.function) {
            let (name, before) = self.entry.params[measure].clone();
            let smaller = terms.ult(scene.params[measure], before);
            self.demand("measure", format!("`{name}` decreases"), self.logic.clone(), terms.implies(path, smaller));
        }
        if self.may_write(callee.function) {
            state.replace_memory(terms.fresh("memory", MEMORY));
        }
        let module = self.spec.module;
        let width =
            module.function(callee.function).and_then(|function| module.types.scalar_width(function.signature.result?));
        (scene.memory, scene.result) = (state.memory, width.map(|width| terms.fresh("result", width)));
        self.logic.candidates.extend(scene.result);
        self.assume(terms, path, &callee.ensures, &scene)?;
        self.hypotheses.push(callee);
        Ok(scene.result)
    }

    fn may_write(&self, function: SymbolId) -> bool {
        let (mut reached, mut next) = (vec![function], 0);
        while let Some(&function) = reached.get(next) {
            let Some((_, definition)) = self.spec.defined(function) else { return true };
            for inst in definition.body.insts() {
                match inst {
                    Inst::Assign(..) | Inst::Guard(..) => {}
                    Inst::Call(call) => match call.form.callee {
                        Callee::Direct(callee) if reached.contains(&callee) => {}
                        Callee::Direct(callee) => reached.push(callee),
                        Callee::Indirect(_) => return true,
                    },
                    _ => return true,
                }
            }
            next += 1;
        }
        false
    }

    /// A measure shows that a function's own recursion ends, so hypotheses may not use each other in a circle.
    fn usable_hypothesis(&self, callee: Callee) -> Option<&'a Contract> {
        let Callee::Direct(callee) = callee else { return None };
        self.spec.hypothesis(callee).filter(|_| self.contract.measure.is_none() || callee <= self.contract.function)
    }
}

impl<'a, 's> Director<'s, &'a Layout> for Collector<'a> {
    fn awaits(&self, _: BlockId) -> u32 {
        0
    }

    fn is_event(&mut self, _: &mut Executor<'_, 's, &'a Layout>, _: Term) -> bool {
        false
    }

    fn absorb_call(&mut self, executor: &mut Executor<'_, 's, &'a Layout>, inst: &Inst) -> Result<bool, Halt> {
        let Inst::Call(call) = inst else { return Ok(false) };
        let Some(callee) = self.usable_hypothesis(call.form.callee) else { return Ok(false) };
        let arguments =
            call.form.args.iter().map(|&argument| Ok(executor.used(argument)?.bits)).collect::<Result<_, Halt>>()?;
        match (self.apply(executor.cx, executor.state, callee, arguments), call.result) {
            (Ok(Some(result)), CallResult::Scalar(var)) => {
                let datum = executor.defined(result);
                executor.set(var, datum);
            }
            (Ok(_), CallResult::Ignored) => {}
            (Ok(_), _) => return Ok(false),
            (Err(obstacle), _) => self.obstacle = Some(obstacle),
        }
        Ok(true)
    }

    fn repeat(&mut self, state: &State) -> Repeat {
        if state.rounds.iter().all(|&rounds| rounds < LOOP_ROUNDS) { Repeat::Yes } else { Repeat::Later }
    }
}
