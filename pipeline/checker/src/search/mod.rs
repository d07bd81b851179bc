//! The search for a proof or a counterexample. It may guess as it likes: only a walk or a replay decides.

mod alignment;
mod guesses;
mod harvest;
mod invariants;
mod outline;
mod progress;
mod testing;

use std::time::{Duration, Instant};

use invariants::Searcher;
use lockstep_provers::embedded::Answer;
use lockstep_semantics::image::ImageSymbol;
use lockstep_semantics::ir::BlockId;
use lockstep_semantics::term::Terms;
use testing::{Tester, Verdict as Tested};

use crate::findings::{Claim, Findings, ObligationRecord, Obstacle, Validity};
use crate::pair::Pair;
use crate::proof::{Proof, Setup};
use crate::replay::{Input, realise};
use crate::walk::{Stuck, Walk};
use crate::{Budget, Unit, verdict};

/// The numbers of iterations that are tried, in turn, when there is no proof for all.
const BOUNDS: [u32; 3] = [1, 2, 4];
const RECURSION_DEPTH: usize = 2;
const ALIGNMENTS: usize = 3;
/// So many failed obligations of one walk are replayed.
const REPLAYS: u32 = 4;
/// The source's choices are settled anew at most so often.
const RESETTLINGS: usize = 6;

/// Why an attempt ends the search, or starts it again.
enum Interrupt {
    Refuted(Box<Findings>),
    /// The sides agree on some input only if the source chooses otherwise.
    Resettle(Vec<u32>),
}

struct Attempt {
    findings: Findings,
    /// The loop at or after which the proof failed.
    blamed: Option<BlockId>,
    /// Inputs that get to where the object's loops were cut.
    deeper: Vec<Input>,
    /// A number of rounds after which an invariant failed.
    depth: Option<u64>,
    out_of_budget: bool,
}

struct Search<'a> {
    unit: &'a Unit<'a>,
    symbol: &'a ImageSymbol,
    budget: Budget,
    deadline: Instant,
    stages: Vec<(&'static str, u64)>,
    /// The object's loops that had no partner, or at which the first proof failed.
    troubled: Vec<BlockId>,
}

pub fn search<'a>(unit: &'a Unit<'a>, symbol: &'a ImageSymbol, budget: Budget) -> Findings {
    let mut search =
        Search { unit, symbol, budget, deadline: budget.deadline(1.0), stages: Vec::new(), troubled: Vec::new() };
    let mut setup = Setup::default();
    let mut findings = Obstacle::Undecided("no one order of evaluation explains the object".into()).into();
    for _ in 0..RESETTLINGS {
        match search.climb(&setup) {
            Ok(found) => findings = found,
            Err(Interrupt::Refuted(found)) => findings = *found,
            Err(Interrupt::Resettle(second_choices)) => {
                setup.second_choices = second_choices;
                continue;
            }
        }
        break;
    }
    Findings { stages: search.stages, ..findings }
}

fn is_proof(findings: &Findings) -> bool {
    findings.claim == Some(Claim::EveryInput)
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
        self.timed("lift", |search| Pair::new(&search.unit.binding, search.symbol, setup))
    }

    /// Tests, then a proof with callees inlined, then one that leans on them, then bounded checks.
    fn climb(&mut self, setup: &Setup) -> Result<Findings, Interrupt> {
        let pair = match self.pair(setup.clone()) {
            Ok(pair) => pair,
            Err(obstacle) => return Ok(obstacle.into()),
        };
        let mut tester = Tester::new(&pair, self.unit, self.symbol);
        self.timed("trace", |_| tester.explore())?;
        let mut findings = self.prove(&pair, &mut tester)?;
        if is_proof(&findings) {
            return Ok(findings);
        }
        for other in alternatives(&pair, &std::mem::take(&mut self.troubled)) {
            // Some time is kept for a bounded check.
            if self.budget.deadline(0.3) >= self.deadline {
                break;
            }
            let Ok(other) = self.pair(other) else { continue };
            let mut tester = Tester::new(&other, self.unit, self.symbol);
            let proved = self.timed("trace", |_| tester.explore()).and_then(|()| self.prove(&other, &mut tester));
            match proved {
                Ok(proved) if is_proof(&proved) => return Ok(proved),
                Err(refuted @ Interrupt::Refuted(_)) => return Err(refuted),
                _ => {}
            }
        }
        let recursive = !pair.recursive_calls.is_empty();
        if pair.has_loops() || recursive {
            let unrolled = if recursive {
                self.pair(Setup { recursion_depth: RECURSION_DEPTH, ..setup.clone() }).ok()
            } else {
                None
            };
            let pair = unrolled.as_ref().unwrap_or(&pair);
            let mut tester = Tester::new(pair, self.unit, self.symbol);
            let bounded = self.unroll(pair, &mut tester)?;
            findings = match bounded.claim {
                Some(Claim::EveryInput) => bounded,
                Some(_) => {
                    let why = findings.obstacle.map(
                        |(Obstacle::Undecided(why) | Obstacle::Unsupported(why) | Obstacle::Error(why))| {
                            Obstacle::Undecided(why)
                        },
                    );
                    Findings {
                        obstacle: why,
                        outline: findings.outline,
                        facts: findings.facts,
                        traces: findings.traces,
                        ..bounded
                    }
                }
                None => {
                    Findings { outline: findings.outline, facts: findings.facts, traces: findings.traces, ..bounded }
                }
            };
        }
        if findings.claim.is_none() {
            self.timed("trace", |_| tester.stress())?;
        }
        Ok(findings)
    }

    /// Looks for a proof for every input.
    fn prove(&mut self, pair: &Pair<'_>, tester: &mut Tester<'_>) -> Result<Findings, Interrupt> {
        let proof = Proof { setup: pair.setup.clone(), slots: tester.slots.clone(), ..Proof::default() };
        if pair.object.loops.heads().is_empty() && !pair.has_loops() {
            return Ok(self.attempt("prove", pair, tester, proof, 0.7)?.findings);
        }
        if tester.loops_are_counted() {
            let unrolled = self.attempt("prove", pair, tester, Proof { bound: Some(1), ..proof.clone() }, 0.3)?;
            if is_proof(&unrolled.findings) {
                return Ok(unrolled.findings);
            }
        }
        for bound in [1, 3] {
            if !tester.unseen_heads().is_empty() {
                let deeper = self.attempt("trace", pair, tester, Proof { bound: Some(bound), ..proof.clone() }, 0.1)?;
                if is_proof(&deeper.findings) {
                    return Ok(deeper.findings);
                }
                deeper.deeper.into_iter().try_for_each(|input| tester.run(input).map(drop))?;
            }
        }
        let (mut banned, mut first, mut tried) = (Vec::new(), None, Vec::new());
        let stop_by = self.budget.deadline(0.5).min(self.deadline);
        for round in 0..ALIGNMENTS {
            let (alignment, facts) =
                self.timed("align", |_| alignment::align(pair, &tester.traces, &banned, round == 0));
            if tried.contains(&alignment) || Instant::now() >= stop_by {
                continue;
            }
            tried.push(alignment.clone());
            let share = if round == 0 { 0.5 } else { 0.05 };
            let mut attempt =
                self.attempt("induct", pair, tester, Proof { alignment: alignment.clone(), ..proof.clone() }, share)?;
            attempt.findings.facts.extend(facts);
            if is_proof(&attempt.findings) {
                return Ok(attempt.findings);
            }
            if let Some(depth) = attempt.depth {
                self.timed("trace", |_| tester.dive(depth))?;
            }
            if round == 0 {
                let unpartnered =
                    pair.object.loops.heads().into_iter().filter(|head| !alignment.partners.contains_key(&head.0));
                self.troubled = unpartnered.chain(attempt.blamed).collect();
            }
            banned.extend(attempt.blamed.and_then(|head| Some((head, BlockId(*alignment.partners.get(&head.0)?)))));
            let hopeless = attempt.out_of_budget || matches!(attempt.findings.obstacle, Some(Obstacle::Unsupported(_)));
            first.get_or_insert(attempt.findings);
            if hopeless {
                break;
            }
        }
        Ok(first.unwrap_or_else(|| Obstacle::Undecided("the time ran out before the loops were aligned".into()).into()))
    }

    /// The deepest bounded check that succeeds, or why there is none.
    fn unroll(&mut self, pair: &Pair<'_>, tester: &mut Tester<'_>) -> Result<Findings, Interrupt> {
        let mut best: Option<Findings> = None;
        let mut proof = Proof { setup: pair.setup.clone(), slots: tester.slots.clone(), ..Proof::default() };
        for bound in BOUNDS {
            proof.bound = Some(bound);
            let mut attempt =
                self.attempt("unroll", pair, tester, proof.clone(), if best.is_none() { 0.2 } else { 0.02 })?;
            if attempt.out_of_budget && attempt.findings.claim.is_none() && best.is_none() {
                proof.alignment.cuts_counted = true;
                attempt = self.attempt("unroll", pair, tester, proof.clone(), 0.4)?;
            }
            match attempt.findings.claim {
                Some(Claim::UpToIterations(_)) => best = Some(attempt.findings),
                Some(Claim::EveryInput) => return Ok(attempt.findings),
                None => return Ok(best.unwrap_or(attempt.findings)),
            }
        }
        Ok(best.unwrap_or_default())
    }

    /// One walk, with a share of the budget.
    fn attempt(
        &mut self,
        stage: &'static str,
        pair: &Pair<'_>,
        tester: &mut Tester<'_>,
        proof: Proof,
        share: f64,
    ) -> Result<Attempt, Interrupt> {
        self.timed(stage, |search| search.walk(pair, tester, proof, share, stage == "trace"))
    }

    fn walk(
        &self,
        pair: &Pair<'_>,
        tester: &mut Tester<'_>,
        mut proof: Proof,
        share: f64,
        scouts: bool,
    ) -> Result<Attempt, Interrupt> {
        let solver = self.budget.solver(
            share,
            self.budget.deadline(share * 1.25).min(
                self.deadline
                    - self
                        .budget
                        .timeout
                        .min(Duration::from_secs(3600))
                        .mul_f64(if proof.bound.is_none() && pair.has_loops() { 0.2 } else { 0.0 }),
            ),
        );
        let mut walk =
            Walk::new(pair, &proof, Terms::new(pair.source.body.pointer_width), solver, self.budget.steps(share));
        let traces = std::mem::take(&mut tester.traces);
        let mut guide = Searcher::new(pair, &traces, &proof.alignment);
        let walked = walk.run(&mut guide);
        let (invariants, outline, facts, entered, depth) =
            (guide.stored, guide.outline, guide.facts, guide.entered, guide.depth);
        tester.traces = traces;
        let mut attempt =
            Attempt { findings: Findings::default(), blamed: None, deeper: Vec::new(), depth, out_of_budget: false };
        match walked {
            Ok(()) if scouts && !walk.cuts.is_empty() => attempt.deeper = self.inputs_to_cuts(&mut walk, tester),
            Ok(()) => {
                let (mut interrupt, mut replays) = (None, 0..REPLAYS);
                let decision = verdict::decide(&mut walk, tester.ran_defined, |walk, index, fails| {
                    // Past a loop that was not unrolled, a model is no run.
                    let is_run = entered.first().is_none_or(|&(start, _)| index < start);
                    if fails && is_run && replays.next().is_some() {
                        interrupt = self.replay_failure(walk, tester, index).err();
                        return interrupt.is_none();
                    }
                    false
                });
                let blamed = decision
                    .failed
                    .and_then(|index| entered.iter().rev().find(|entry| entry.0 <= index).or(entered.first()));
                (attempt.blamed, attempt.findings) = (blamed.map(|entry| entry.1), decision.findings);
                if let Some(Interrupt::Refuted(refuted)) = &mut interrupt {
                    (proof.slots, proof.bound) = (walk.slots.clone(), proof.bound.or(Some(1)));
                    proof.alignment = Default::default();
                    refuted.proof = serde_json::to_string(&proof).ok();
                    refuted.obligations = attempt.findings.obligations;
                    refuted.obligations.retain(|record| record.result != Validity::Open);
                    return Err(interrupt.unwrap_or(Interrupt::Resettle(Vec::new())));
                }
                interrupt.map_or(Ok(()), Err)?;
            }
            Err(stuck) => {
                attempt.blamed =
                    if let Stuck::AtLoop(head, _) = stuck { Some(head) } else { entered.last().map(|entry| entry.1) };
                attempt.findings = Obstacle::Undecided(stuck.describe(pair)).into();
                attempt.out_of_budget = matches!(stuck, Stuck::OutOfBudget);
            }
        }
        attempt.out_of_budget |= walk.solver.exhausted();
        (proof.slots, proof.invariants) = (walk.slots.clone(), invariants);
        let findings = &mut attempt.findings;
        findings.proof = serde_json::to_string(&proof).ok();
        findings.outline = outline::outline(&walk, outline, findings);
        (findings.facts, findings.traces) =
            (outline::flow_facts(&walk).into_iter().chain(facts).collect(), tester.sample.clone());
        Ok(attempt)
    }

    fn replay_failure(&self, walk: &mut Walk<'_>, tester: &mut Tester<'_>, index: usize) -> Result<(), Interrupt> {
        let obligation = walk.obligations[index].clone();
        let fails = walk.cx.terms.not(obligation.goal);
        for apart in [true, false] {
            let input = realise(walk, &self.unit.layout, &obligation.moment, fails, apart, self.budget.effort(0.1));
            input.map_or(Ok(Tested::Undefined), |input| tester.run(input))?;
        }
        Ok(())
    }

    /// For each loop that no test has gone round, an input that does.
    fn inputs_to_cuts(&self, walk: &mut Walk<'_>, tester: &Tester<'_>) -> Vec<Input> {
        let (mut unseen, mut inputs) = (tester.unseen_heads(), Vec::new());
        for (head, moment) in walk.cuts.clone() {
            let mut inquiry = walk.inquire(&moment);
            if unseen.contains(&head)
                && !matches!(walk.can_hold(&mut inquiry, Terms::TRUE, self.budget.effort(0.02)), Answer::Unsatisfiable)
            {
                let input = [true, false].into_iter().find_map(|apart| {
                    realise(walk, &self.unit.layout, &moment, Terms::TRUE, apart, self.budget.effort(0.02))
                });
                unseen.retain(|&other| other != head || input.is_none());
                inputs.extend(input);
            }
        }
        inputs
    }
}

/// Other ways to make a pair ready, which may succeed where this one failed.
fn alternatives(pair: &Pair<'_>, troubled: &[BlockId]) -> Vec<Setup> {
    let mut setups = Vec::new();
    let leaves_at_once = |head: &BlockId| {
        let next = pair.object.body[*head].terminator.successors();
        !next.contains(head) && next.iter().any(|&next| !pair.object.loops.contains(*head, next))
    };
    let rotated = pair.object.loops.heads().into_iter().filter(|head| troubled.contains(head)).filter(leaves_at_once);
    let rotated: Vec<u32> = rotated.map(|head| head.0).collect();
    if !rotated.is_empty() {
        setups.push(Setup { rotated, ..pair.setup.clone() });
    }
    if !pair.called.is_empty() {
        setups.push(Setup { summarised: pair.called.clone(), ..pair.setup.clone() });
    }
    let mut all: Vec<u32> = pair.choices.iter().map(|choice| choice.1.0).collect();
    all.sort_unstable();
    all.dedup();
    if all != pair.setup.second_choices && !all.is_empty() {
        setups.push(Setup { second_choices: all, ..pair.setup.clone() });
    }
    setups
}

/// The findings for an input on which the sides differ.
fn refutation(setup: &Setup, found: (crate::Counterexample, Vec<crate::Trace>)) -> Interrupt {
    let statement = "the object behaves as the source on a test".into();
    let obligations =
        vec![ObligationRecord { name: "test".into(), statement, result: Validity::Invalid, method: "replay" }];
    let proof = serde_json::to_string(&Proof { setup: setup.clone(), bound: Some(BOUNDS[2]), ..Proof::default() }).ok();
    Interrupt::Refuted(Box::new(Findings {
        counterexample: Some(found.0),
        traces: found.1,
        obligations,
        proof,
        ..Findings::default()
    }))
}
