//! The search for a proof or a counterexample. It may guess as it likes: only the kernel or a replay decides.

mod alignment;
mod attempt;
mod chains;
mod equalities;
mod explorer;
mod graph;
mod guesses;
mod harvest;
mod induction;
mod judge;
mod observations;
mod outline;
mod partners;
mod progress;
mod revisions;
mod segments;
mod testing;
mod values;

use std::time::Instant;

use attempt::{Attempt, Failure};
use explorer::Explorer;
pub use judge::{Inquiry, Judge, spell_out};
use lockstep_provers::embedded::Solver;
use lockstep_semantics::image::ImageSymbol;
use lockstep_semantics::term::Terms;
pub use outline::sites;
use revisions::Standing;
pub use revisions::{Standings, prepare};
use testing::Tester;

use crate::findings::{Claim, Findings, ObligationRecord, Obstacle, Validity};
use crate::kernel::Kernel;
use crate::kernel::proof::{Proof, Setup};
use crate::pair::Pair;
use crate::replay::realise;
use crate::verdict::{self, Allowance};
use crate::{Budget, Unit};

/// The numbers of iterations that are tried, in turn, when there is no proof for all.
const BOUNDS: [u32; 3] = [1, 2, 4];
const RECURSION_DEPTH: usize = 2;
/// Shares of the budget: for a function of no size, and for each kilobyte on top.
const BASE_SHARE: f64 = 0.1;
const SHARE_PER_KILOBYTE: f64 = 0.12;
/// A function of so few bytes and no loop is one formula, whose arithmetic may be hard. It gets this share for it.
const FORMULA_BYTES: u64 = 96;
const FORMULA_SHARE: f64 = 0.7;
/// For one obligation, for one after another has failed, and for turning a failure into an input.
const OBLIGATION_SHARE: f64 = 0.15;
const LEFTOVER_SHARE: f64 = 0.0005;
const INPUT_SHARE: f64 = 0.02;
/// For the first bounded check, and for each deeper one.
const BOUNDED_SHARE: f64 = 0.03;
const DEEPER_SHARE: f64 = 0.01;
/// So many symbolic steps cost one unit of the solver's effort.
const STEPS_PER_EFFORT: u64 = 40;
/// The two functions are made ready in at most so many ways.
const SETUPS: usize = 24;

/// Why an attempt ends the search, or starts it again.
enum Interrupt {
    Refuted(Box<Findings>),
    /// The sides agree on some input only if the source chooses otherwise.
    Resettle(Vec<u32>),
}

struct Search<'a> {
    unit: &'a Unit<'a>,
    symbol: &'a ImageSymbol,
    budget: Budget,
    /// Of the solver's effort.
    left: u64,
    /// For code without loops, where effort goes to obligations that must hold and not to guesses.
    reserve: u64,
    deadline: Instant,
    stages: Vec<(&'static str, u64)>,
}

/// How one attempt ended.
struct Ending {
    findings: Findings,
    /// An obligation was seen to fail, so more effort would not help.
    is_invalid: bool,
    /// The share of the object's instructions that valid steps pass.
    coverage: f64,
    /// Other ways to make the pair ready, which may succeed where this one failed.
    revisions: Vec<Setup>,
}

impl Ending {
    fn is_proof(&self) -> bool {
        self.findings.claim == Some(Claim::EveryInput)
    }
}

/// Each function of a unit is searched once, whether for itself or for a caller.
pub fn search<'a>(unit: &'a Unit<'a>, symbol: &'a ImageSymbol, budget: Budget) -> Findings {
    if let Some(findings) = unit.standings.take_findings(&symbol.name, budget) {
        return findings;
    }
    let (findings, standing) = search_anew(unit, symbol, budget);
    unit.standings.note(&symbol.name, budget, standing, None);
    findings
}

fn search_anew<'a>(unit: &'a Unit<'a>, symbol: &'a ImageSymbol, budget: Budget) -> (Findings, Standing) {
    let left = budget.effort(BASE_SHARE + SHARE_PER_KILOBYTE * symbol.size.min(1 << 15) as f64 / 1024.0);
    let reserve = if symbol.size <= FORMULA_BYTES { budget.effort(FORMULA_SHARE) } else { 2 * left };
    let mut search = Search { unit, symbol, budget, left, reserve, deadline: Instant::now(), stages: Vec::new() };
    let setup = search.first_setup();
    search.deadline = budget.runaway();
    let (mut findings, mut standing) = match search.climb(setup) {
        Ok(ending) if ending.is_proof() => (ending.findings, Standing::Proved),
        Ok(ending) if ending.is_invalid => (ending.findings, Standing::Doubtful),
        Ok(ending) => (ending.findings, Standing::Hard),
        Err(refuted) => (*refuted, Standing::Refuted),
    };
    if findings.claim != Some(Claim::EveryInput)
        && findings.counterexample.is_none()
        && Instant::now() >= search.deadline
    {
        (findings.obstacle, standing) = (Some(Obstacle::Undecided(crate::CUT_SHORT.into())), Standing::Hard);
    }
    // A function that may rely on its callers can be proved for every input, but no input of its own refutes it.
    if findings.counterexample.is_some() && !unit.binding.is_entry_point(symbol) {
        findings =
            Obstacle::Undecided("it relies on its callers, and not all of them are proved through its code".into())
                .into();
    }
    (Findings { stages: search.stages, ..findings }, standing)
}

/// The steps that unroll every loop, for the obligations behind a refutation.
pub fn unrolled_proof<'a>(unit: &'a Unit<'a>, symbol: &'a ImageSymbol, setup: &Setup, budget: Budget) -> Option<Proof> {
    let pair = Pair::new(&unit.binding, &unit.callees, symbol, setup.clone()).ok()?;
    let bound = pair.has_loops().then_some(BOUNDS[0]);
    let kernel =
        Kernel::new(&pair, bound, &Default::default(), Terms::new(pair.source.body.pointer_width), budget.steps(1.0));
    let mut attempt = Attempt::new(Explorer::new(Judge::new(kernel, budget.solver(1.0, budget.runaway()))), 0);
    attempt.complete();
    attempt.explorer.abandon();
    attempt.explorer.judge.kernel.store(&attempt.explorer.steps)
}

impl<'a> Search<'a> {
    fn timed<T>(&mut self, stage: &'static str, work: impl FnOnce(&mut Self) -> T) -> T {
        let (start, result) = (Instant::now(), work(self));
        let spent = start.elapsed().as_micros() as u64;
        match self.stages.iter_mut().find(|entry| entry.0 == stage) {
            Some(entry) => entry.1 += spent,
            None => self.stages.push((stage, spent)),
        }
        result
    }

    fn pair(&mut self, setup: Setup) -> Result<Pair<'a>, Obstacle> {
        let pair =
            self.timed("lift", |search| Pair::new(&search.unit.binding, &search.unit.callees, search.symbol, setup))?;
        let size = pair.source.body.insts().count() + pair.object.body.insts().count();
        self.left = self.left.saturating_sub(size as u64 / 8);
        Ok(pair)
    }

    /// Tries one way after another to make the pair ready. With no proof, looks for a difference and for a bound.
    fn climb(&mut self, first: Setup) -> Result<Ending, Box<Findings>> {
        let (mut pending, mut tried) = (vec![first], Vec::new());
        let mut best: Option<(Setup, Ending)> = None;
        while let Some(setup) = pending.pop().filter(|_| tried.is_empty() || tried.len() < SETUPS && self.left > 0) {
            if tried.contains(&setup) {
                continue;
            }
            tried.push(setup.clone());
            let mut ending = match self.prove(&setup) {
                Ok(ending) => ending,
                Err(Interrupt::Refuted(findings)) => return Err(findings),
                Err(Interrupt::Resettle(second_choices)) => {
                    pending = vec![Setup { second_choices, ..setup }];
                    continue;
                }
            };
            if ending.is_proof() {
                return self.with_fewer_doubts(setup, ending);
            }
            if best.as_ref().is_none_or(|best| ending.coverage > best.1.coverage) {
                pending.extend(std::mem::take(&mut ending.revisions).into_iter().rev());
                best = Some((setup, ending));
            }
        }
        let Some((setup, mut ending)) = best else {
            return Ok(Obstacle::Undecided("no one order of evaluation explains the object".into()).into());
        };
        match self.fall_back(setup, &mut ending) {
            Err(Interrupt::Refuted(findings)) => Err(findings),
            _ => Ok(ending),
        }
    }

    /// A proof that leans on a function without one may do better to go through its code.
    fn with_fewer_doubts(&mut self, setup: Setup, proved: Ending) -> Result<Ending, Box<Findings>> {
        let Some(setup) = self.without_unproved_callees(&setup) else { return Ok(proved) };
        self.left = self.left.min(self.budget.effort(BOUNDED_SHARE));
        match self.prove(&setup) {
            Ok(ending) if ending.is_proof() => Ok(ending),
            Err(Interrupt::Refuted(findings)) => Err(findings),
            _ => Ok(proved),
        }
    }

    fn prove(&mut self, setup: &Setup) -> Result<Ending, Interrupt> {
        let pair = match self.pair(setup.clone()) {
            Ok(pair) => pair,
            Err(obstacle) => {
                return Ok(Ending { revisions: Vec::from_iter(self.with_all_mirrored(setup)), ..obstacle.into() });
            }
        };
        if !pair.has_loops() {
            self.left += std::mem::take(&mut self.reserve);
        }
        let mut tester = Tester::new(&pair, self.unit, self.symbol);
        self.timed("trace", |_| tester.explore())?;
        let stage = if pair.has_loops() { "induct" } else { "prove" };
        self.timed(stage, |search| search.attempt(&pair, &mut tester, None, search.left))
    }

    fn fall_back(&mut self, setup: Setup, ending: &mut Ending) -> Result<(), Interrupt> {
        // A run that passes a call of the unit refutes nothing, so the tests go through the callees.
        if let Ok(pair) = self.pair(Setup { mirrored: Vec::new(), inlined_calls: Vec::new(), ..setup.clone() }) {
            let mut tester = Tester::new(&pair, self.unit, self.symbol);
            self.timed("trace", |_| tester.stress())?;
        }
        let Ok(mut pair) = self.pair(setup.clone()) else { return Ok(()) };
        if pair.is_recursive {
            let mirrored = setup.mirrored.iter().filter(|name| !self.is_in_cycle(name)).cloned().collect();
            pair = self.pair(Setup { recursion_depth: RECURSION_DEPTH, mirrored, ..setup }).unwrap_or(pair);
        }
        if !pair.has_loops() && !pair.is_recursive || matches!(ending.findings.obstacle, Some(Obstacle::Error(_))) {
            return Ok(());
        }
        let mut tester = Tester::new(&pair, self.unit, self.symbol);
        self.timed("trace", |_| tester.explore())?;
        let mut deepest: Option<Findings> = None;
        for bound in BOUNDS {
            let effort = self.budget.effort(if deepest.is_none() { BOUNDED_SHARE } else { DEEPER_SHARE });
            let bounded = self.timed("unroll", |search| search.attempt(&pair, &mut tester, Some(bound), effort))?;
            if bounded.is_proof() {
                *ending = bounded;
                return Ok(());
            }
            if bounded.findings.claim.is_none() {
                break;
            }
            deepest = Some(bounded.findings);
        }
        if let Some(bounded) = deepest {
            let Findings { obstacle, outline, facts, traces, .. } = std::mem::take(&mut ending.findings);
            let why = |(Obstacle::Undecided(why) | Obstacle::Unsupported(why) | Obstacle::Error(why))| {
                Obstacle::Undecided(why)
            };
            ending.findings = Findings { obstacle: obstacle.map(why), outline, facts, traces, ..bounded };
        }
        Ok(())
    }

    fn attempt(
        &mut self,
        pair: &Pair<'_>,
        tester: &mut Tester<'_>,
        bound: Option<u32>,
        effort: u64,
    ) -> Result<Ending, Interrupt> {
        let steps = effort.max(1000) * STEPS_PER_EFFORT;
        let kernel = Kernel::new(pair, bound, &tester.slots, Terms::new(pair.source.body.pointer_width), steps);
        let judge = Judge::new(kernel, Solver::new(effort.max(1000), self.deadline));
        let is_formula = self.symbol.size <= FORMULA_BYTES && !pair.has_loops();
        let share = if is_formula { FORMULA_SHARE } else { OBLIGATION_SHARE };
        let mut attempt = Attempt::new(Explorer::new(judge), self.budget.effort(share));
        let failure = attempt.persevere(tester)?.err();
        let reach = outline::Reach::of(&attempt, failure.as_ref());
        let revisions = failure.as_ref().map_or(Vec::new(), |failure| self.revisions(&attempt.explorer, failure));
        let is_invalid = matches!(failure, Some(Failure::Obligation { is_invalid: true, .. }));
        let kernel = &attempt.explorer.judge.kernel;
        let spent = effort.saturating_sub(attempt.explorer.judge.solver.effort_left)
            + (steps - kernel.steps_left()) / STEPS_PER_EFFORT;
        self.left = self.left.saturating_sub(spent);

        attempt.explorer.judge.solver.effort_left += self.budget.effort(INPUT_SHARE);
        let replayed = failure.as_ref().map_or(Ok(()), |failure| self.replay(&mut attempt.explorer, tester, failure));
        if matches!(failure, Some(Failure::Obligation { is_invalid: false, .. })) {
            attempt.complete();
        }
        attempt.explorer.abandon();
        let Explorer { judge, steps, .. } = &mut attempt.explorer;
        let leftover = self.budget.effort(LEFTOVER_SHARE);
        let effort = if failure.is_some() { leftover } else { self.budget.effort(OBLIGATION_SHARE) };
        let allowance =
            Allowance { effort, effort_after_failure: leftover, is_defined: tester.ran_defined, vouched: &[] };
        let mut findings = match verdict::decide(judge, steps, &allowance) {
            Ok(decision) => decision.findings,
            Err(refusal) => Obstacle::Undecided(refusal.to_string()).into(),
        };
        findings.proof = judge.kernel.store(steps).and_then(|proof| serde_json::to_string(&proof).ok());
        if let Err(mut interrupt) = replayed {
            if let Interrupt::Refuted(refuted) = &mut interrupt {
                findings.obligations.retain(|record| record.result != Validity::Open);
                (refuted.proof, refuted.obligations) = (findings.proof, findings.obligations);
            }
            return Err(interrupt);
        }
        if let Some(failure) = &failure {
            (findings.claim, findings.obstacle) = (None, Some(outline::obstacle(&attempt.explorer, failure)));
        }
        findings.outline = outline::outline(&mut attempt.explorer, &findings, &reach);
        (findings.facts, findings.traces) = (outline::facts(&attempt.explorer), tester.sample.clone());
        Ok(Ending { findings, is_invalid, coverage: reach.share(), revisions })
    }

    /// Turns a failure into inputs, and runs them.
    fn replay(&self, explorer: &mut Explorer<'_>, tester: &mut Tester<'_>, failure: &Failure) -> Result<(), Interrupt> {
        // Long runs are dear, and seldom get far past a second loop.
        if let Some(rounds) = explorer.depth.filter(|_| explorer.pair.source.loops.heads().len() == 1) {
            tester.dive(rounds)?;
        }
        let Failure::Obligation { step, obligation, is_invalid: true } = failure else { return Ok(()) };
        let judge = &mut explorer.judge;
        // Past a loop that was not unrolled, a model is no run.
        if !judge.kernel.cut(judge.kernel.taken(*step).step.inputs()[0]).is_exact() {
            return Ok(());
        }
        let fails = judge.terms().not(obligation.goal);
        for apart in [true, false] {
            let effort = self.budget.effort(INPUT_SHARE);
            judge.solver.effort_left = judge.solver.effort_left.max(effort);
            if let Some(input) = realise(judge, &self.unit.layout, &obligation.moment, fails, apart, effort) {
                tester.run(input)?;
            }
        }
        Ok(())
    }
}

impl From<Obstacle> for Ending {
    fn from(obstacle: Obstacle) -> Self {
        Self { findings: obstacle.into(), is_invalid: true, coverage: 0.0, revisions: Vec::new() }
    }
}

/// The findings for an input on which the sides differ.
fn refutation(setup: &Setup, found: (crate::Counterexample, Vec<crate::Trace>)) -> Interrupt {
    let statement = "the object behaves as the source on a test".into();
    let obligations =
        vec![ObligationRecord { name: "test".into(), statement, result: Validity::Invalid, method: "replay" }];
    let proof = serde_json::to_string(&Proof { setup: setup.clone(), ..Proof::default() }).ok();
    Interrupt::Refuted(Box::new(Findings {
        counterexample: Some(found.0),
        traces: found.1,
        obligations,
        proof,
        ..Findings::default()
    }))
}
