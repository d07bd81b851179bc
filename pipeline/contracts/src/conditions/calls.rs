//! The calls that a symbolic run answers itself: hooks, and functions that are known by their contracts.

use std::rc::Rc;

use lockstep_checker::Obstacle;
use lockstep_semantics::contract::{Annotation, Claim, Contract};
use lockstep_semantics::ir::{BlockId, Call, CallResult, Callee, Inst, Value};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::module::SymbolId;
use lockstep_semantics::symbolic::{Director, Halt, Repeat, State};
use lockstep_semantics::term::{MEMORY, Term};

use super::{COUNTED_ROUNDS, Collector, Runner};
use crate::hooks::{Hook, Probe};
use crate::logic::{Scene, View, settled};
use crate::places::Places;

/// What becomes of a path at a call.
pub(super) enum Answer {
    /// With the result.
    GoesOn(Option<Term>),
    Stops,
}

fn operands(runner: &mut Runner<'_, '_>, values: &[Value]) -> Vec<Term> {
    let each = values.iter().map(|&value| {
        let datum = runner.operand(value);
        settled(&mut runner.cx.terms, datum)
    });
    each.collect()
}

impl<'a> Collector<'a> {
    /// The scene at a marker. `None` where assembly passes the label of a routine that it has not called.
    pub(super) fn scene(&mut self, runner: &mut Runner<'_, '_>, args: &[Value]) -> Result<Option<Scene>, Obstacle> {
        let values = operands(runner, args);
        let activation = values.first().and_then(|&number| runner.cx.terms.value(number));
        let activation =
            activation.ok_or_else(|| Obstacle::Unsupported("a label that runs reach from several routines".into()))?;
        self.add_candidates(&runner.cx.terms, &values[1..]);
        let entry = self.activations.get(activation as usize);
        Ok(entry.map(|entry| Scene { variables: values[1..].into(), now: View::of(runner.state), ..entry.clone() }))
    }

    fn claim(
        &mut self,
        runner: &mut Runner<'_, '_>,
        annotation: &'a Annotation,
        args: &[Value],
    ) -> Result<Answer, Obstacle> {
        let (clauses, is_exit) = match &annotation.claim {
            Claim::Entry => {
                let params = operands(runner, args).into();
                let activation = self.enter(runner.cx, runner.state, annotation.function, params)?;
                return Ok(Answer::GoesOn(Some(runner.cx.terms.constant(32, activation as u128))));
            }
            Claim::Loop(claim) => return self.pass_loop(runner, claim, args),
            Claim::Assert(clauses) => (clauses, false),
            Claim::Exit(clauses) => (clauses, true),
        };
        // A callee's postconditions are checked when it is, and not with each caller.
        let counts = !is_exit || annotation.function == self.contract.function;
        if let Some(mut scene) = self.scene(runner, args)?.filter(|_| counts) {
            let terms = &mut runner.cx.terms;
            let path = runner.state.path.condition(terms);
            scene.result = scene.variables.last().copied().filter(|_| is_exit);
            self.assert(terms, path, clauses, &scene, if is_exit { ("ensures", "on return") } else { ("assert", "") })?;
            self.assume(terms, path, clauses, &scene)?;
        }
        Ok(Answer::GoesOn(None))
    }

    pub(super) fn arbitrary(&mut self, runner: &mut Runner<'_, '_>, name: &str, width: u32) -> Term {
        let value = runner.cx.terms.fresh(name, width);
        self.found.entry.unknowns.push((runner.state.path.clone(), value));
        value
    }

    fn probe(&mut self, runner: &mut Runner<'_, '_>, probe: &Probe, args: &[Value]) -> Result<Answer, Obstacle> {
        Ok(Answer::GoesOn(match *probe {
            Probe::Arbitrary(ref name, width) => {
                Some(self.arbitrary(runner, name.as_deref().unwrap_or("arbitrary"), width))
            }
            Probe::Choice(choice) => {
                Some(*self.found.entry.choices.entry(choice).or_insert_with(|| runner.cx.terms.fresh("choice", 1)))
            }
            Probe::Access { writes, volatile } => {
                let span = [0, 1].map(|index| runner.operand(args[index]).bits);
                self.access(runner, span, writes, volatile)?;
                None
            }
        }))
    }

    /// Replaces a call by its contract, and gives its result.
    fn apply(
        &mut self,
        runner: &mut Runner<'_, '_>,
        callee: &'a Contract,
        params: Rc<[Term]>,
    ) -> Result<Option<Term>, Obstacle> {
        self.demand_definedness(runner.cx);
        let (terms, name) = (&mut runner.cx.terms, self.name(callee.function));
        let path = runner.state.path.condition(terms);
        self.add_candidates(terms, &params);
        let mut scene = Scene::entering(params, runner.state);
        self.assert(terms, path, &callee.requires, &scene, ("requires", &format!("at the call of {name}")))?;
        if let Some(measure) = callee.measure.filter(|_| callee.function == self.contract.function) {
            let (name, before) = self.found.entry.params[measure].clone();
            let smaller = terms.ult(scene.params[measure], before);
            self.demand("measure", format!("`{name}` decreases"), terms.implies(path, smaller));
        }
        if self.spec.has_pointers {
            self.change_memory(runner, callee, &scene)?;
        } else if self.may_write(callee.function) {
            runner.state.replace_memory(terms.fresh("memory", MEMORY));
        }
        let (module, is_assumed) = (&self.spec.module, self.spec.defined(callee.function).is_none());
        let width =
            module.function(callee.function).and_then(|function| module.types.scalar_width(function.signature.result?));
        scene.now = View::of(runner.state);
        scene.result = width.map(|width| {
            if is_assumed { self.arbitrary(runner, name, width) } else { runner.cx.terms.fresh("result", width) }
        });
        self.add_candidates(&runner.cx.terms, scene.result.as_slice());
        if is_assumed {
            self.found.notes.insert(format!("the contract of {name} is assumed, since nothing defines it"));
            self.trust(&mut runner.cx.terms, path, &callee.ensures, &scene)?;
        } else {
            self.found.hypotheses.push(callee);
            self.assume(&mut runner.cx.terms, path, &callee.ensures, &scene)?;
        }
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

    /// A measure shows that a function's own recursion ends, so hypotheses may not use each other in a circle. They do
    /// not say what they read, so none can stand in where accesses are guarded.
    fn usable_contract(&self, call: &Call, callee: SymbolId) -> Option<&'a Contract> {
        let declared = &self.spec.module.function(callee)?.signature;
        let given = &call.form.signature;
        if !given.params.starts_with(&declared.params) || given.result != declared.result {
            return None;
        } else if self.spec.defined(callee).is_none() {
            return self.spec.contract(callee);
        }
        let is_founded = self.contract.measure.is_none() || callee <= self.contract.function;
        self.spec.hypothesis(callee).filter(|_| is_founded && self.contract.guarded.is_empty())
    }
}

impl<'s> Director<'s, Places> for Collector<'_> {
    fn awaits(&self, _: BlockId) -> u32 {
        0
    }

    fn is_event(&mut self, _: &mut Runner<'_, 's>, _: Term) -> bool {
        false
    }

    fn absorb_call(&mut self, runner: &mut Runner<'_, 's>, inst: &Inst) -> Result<bool, Halt> {
        let Inst::Call(call) = inst else { return Ok(false) };
        let Callee::Direct(callee) = call.form.callee else { return Ok(false) };
        let args = &call.form.args;
        let answer = match (self.spec.hooks.get(&callee), self.usable_contract(call, callee)) {
            (Some(Hook::Claim(annotation)), _) => self.claim(runner, annotation, args),
            (Some(Hook::Probe(probe)), _) => self.probe(runner, probe, args),
            (None, Some(contract)) if !matches!(call.result, CallResult::Aggregate(..)) => {
                let params = args.iter().map(|&arg| Ok(runner.used(arg)?.bits)).collect::<Result<_, Halt>>()?;
                self.apply(runner, contract, params).map(Answer::GoesOn)
            }
            (None, None) if let Some(allocator) = self.spec.allocator(callee) => {
                let declared = self.spec.module.function(callee).map(|function| &function.signature);
                if declared != Some(&call.form.signature) {
                    return Ok(false);
                }
                let args: Vec<_> = args.iter().map(|&arg| Ok(runner.used(arg)?.bits)).collect::<Result<_, Halt>>()?;
                self.call_allocator(runner, allocator, &args).map(Answer::GoesOn)
            }
            _ => return Ok(false),
        };
        match (answer, call.result) {
            (Ok(Answer::GoesOn(Some(result))), CallResult::Scalar(var)) => {
                let datum = runner.defined(result);
                runner.set(var, datum);
            }
            (Ok(Answer::GoesOn(_)), _) => {}
            (Ok(Answer::Stops), _) => return Ok(false),
            (Err(obstacle), _) => {
                self.obstacle.get_or_insert(obstacle);
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn repeat(&mut self, state: &State) -> Repeat {
        let rounds = state.rounds.last().copied().unwrap_or(0);
        let most = self.method.depth().map_or(COUNTED_ROUNDS, |depth| 8 * depth as u32);
        if rounds <= 1 || state.is_counted() && rounds <= most { Repeat::Yes } else { Repeat::Later }
    }
}
