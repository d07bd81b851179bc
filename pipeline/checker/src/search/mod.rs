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
use testing::{Tester, Verdict as Tested, Visits};

use crate::findings::{Claim, Findings, ObligationRecord, Obstacle, Validity};
use crate::pair::Pair;
use crate::proof::{Proof, Setup};
use crate::replay::{Input, realise};
use crate::walk::{Stuck, Walk};
use crate::{Budget, Unit, verdict};

/// The numbers of iterations that are tried, in turn, when there is no proof for all.
const BOUNDS: [u32; 3] = [1, 2, 4];
const RECURSION_DEPTH: usize = 2;
const ALIGNMENTS: usize = 4;
/// Shares of the budget: for a function without loops, a first and a last try at induction, the first bounded check and
/// each deeper one, and finding inputs that reach a loop.
const STRAIGHT_SHARE: f64 = 0.4;
const QUICK_SHARE: f64 = 0.07;
const LONG_SHARE: f64 = 0.22;
const BOUNDED_SHARE: f64 = 0.15;
const DEEPER_SHARE: f64 = 0.01;
const SCOUTING_SHARE: f64 = 0.02;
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

#[derive(Default)]
struct Attempt {
    findings: Findings,
    /// The loops of the object that had no partner.
    unpartnered: Vec<BlockId>,
    /// The loop at or after which the proof failed.
    blamed: Option<BlockId>,
    /// Inputs that get to where the object's loops were cut.
    deeper: Vec<Input>,
    /// A number of rounds after which an invariant failed.
    depth: Option<u64>,
    out_of_budget: bool,
    passed_bound: bool,
    /// At least half of the loops that have a partner got an invariant, or there is just one.
    got_far: bool,
}

struct Search<'a> {
    unit: &'a Unit<'a>,
    symbol: &'a ImageSymbol,
    budget: Budget,
    deadline: Instant,
    stages: Vec<(&'static str, u64)>,
    tried: Vec<Setup>,
    /// The first proof by induction that ran out of budget.
    unfinished: Option<(Proof, Vec<Visits>)>,
}

pub fn search<'a>(unit: &'a Unit<'a>, symbol: &'a ImageSymbol, budget: Budget) -> Findings {
    let mut search = Search {
        unit,
        symbol,
        budget,
        deadline: budget.deadline(1.0),
        stages: Vec::new(),
        tried: Vec::new(),
        unfinished: None,
    };
    let mut setup = Setup::default();
    let mut findings = Obstacle::Undecided("no one order of evaluation explains the object".into()).into();
    for _ in 0..RESETTLINGS {
        match search.climb(&setup) {
            Ok(found) => findings = found,
            Err(Interrupt::Refuted(found)) => findings = *found,
            Err(Interrupt::Resettle(second_choices)) => {
                (setup.second_choices, search.unfinished) = (second_choices, None);
                continue;
            }
        }
        break;
    }
    Findings { stages: search.stages, ..findings }
}

impl Attempt {
    fn is_proof(&self) -> bool {
        self.findings.claim == Some(Claim::EveryInput)
    }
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

    /// Tests, a quick look for a proof, a bounded check, and a longer look unless that check was too much.
    fn climb(&mut self, setup: &Setup) -> Result<Findings, Interrupt> {
        let pair = match self.pair(setup.clone()) {
            Ok(pair) => pair,
            Err(obstacle) => return Ok(obstacle.into()),
        };
        let mut tester = Tester::new(&pair, self.unit, self.symbol);
        self.timed("trace", |_| tester.explore())?;
        let unrolled = self.prove_by_unrolling(&pair, &mut tester)?;
        let mut failed = match unrolled {
            Some(attempt) if attempt.is_proof() => return Ok(attempt.findings),
            Some(attempt) if !pair.has_loops() => attempt,
            _ => {
                // An exported callee gets a verdict of its own, so its loops need not be proved again.
                let exported =
                    |name: &&String| pair.binding.symbol(name).is_some_and(|id| !pair.binding.is_internal(id));
                let summarised: Vec<String> = pair.called.iter().filter(exported).cloned().collect();
                if !summarised.is_empty()
                    && let Some(proved) = self.prove_otherwise(Setup { summarised, ..setup.clone() })?
                {
                    return Ok(proved);
                }
                self.prove_by_induction(&pair, &mut tester)?
            }
        };
        if failed.is_proof() {
            return Ok(failed.findings);
        }
        for other in alternatives(&pair, &failed) {
            if let Some(proved) = self.prove_otherwise(other)? {
                return Ok(proved);
            }
        }
        if pair.has_loops() || !pair.recursive_calls.is_empty() {
            let bounded = self.check_bounded(&pair, &mut tester)?;
            if bounded.claim == Some(Claim::EveryInput) {
                return Ok(bounded);
            }
            if bounded.claim.is_some()
                && let Some(proved) = self.finish_proof()?
            {
                return Ok(proved);
            }
            let Findings { obstacle, outline, facts, traces, .. } = failed.findings;
            let why = obstacle.map(|(Obstacle::Undecided(why) | Obstacle::Unsupported(why) | Obstacle::Error(why))| {
                Obstacle::Undecided(why)
            });
            let obstacle = if bounded.claim.is_some() { why } else { bounded.obstacle.clone() };
            failed.findings = Findings { obstacle, outline, facts, traces, ..bounded };
        }
        if failed.findings.claim.is_none() {
            self.timed("trace", |_| tester.stress())?;
        }
        Ok(failed.findings)
    }

    /// A proof with the pair made ready in another way.
    fn prove_otherwise(&mut self, setup: Setup) -> Result<Option<Findings>, Interrupt> {
        // Some time is kept for a bounded check.
        if self.budget.deadline(0.3) >= self.deadline || self.tried.contains(&setup) {
            return Ok(None);
        }
        self.tried.push(setup.clone());
        let Ok(pair) = self.pair(setup) else { return Ok(None) };
        let mut tester = Tester::new(&pair, self.unit, self.symbol);
        let attempt = self.timed("trace", |_| tester.explore()).and_then(|()| {
            match self.prove_by_unrolling(&pair, &mut tester)? {
                Some(attempt) if attempt.is_proof() || !pair.has_loops() => Ok(attempt),
                _ => self.prove_by_induction(&pair, &mut tester),
            }
        });
        match attempt {
            Ok(attempt) => Ok(attempt.is_proof().then_some(attempt.findings)),
            Err(Interrupt::Resettle(_)) => Ok(None),
            Err(refuted) => Err(refuted),
        }
    }

    /// `None` unless every loop that the tests met had a constant count.
    fn prove_by_unrolling(&mut self, pair: &Pair<'_>, tester: &mut Tester<'_>) -> Result<Option<Attempt>, Interrupt> {
        let proof = Proof { bound: pair.has_loops().then_some(1), ..tester.blank_proof() };
        let share = match () {
            _ if !pair.has_loops() => STRAIGHT_SHARE,
            _ if tester.unseen_heads().is_empty() => BOUNDED_SHARE,
            _ => SCOUTING_SHARE,
        };
        tester.loops_are_counted().then(|| self.attempt("prove", pair, tester, proof, share)).transpose()
    }

    /// The proof, or the first attempt at one.
    fn prove_by_induction(&mut self, pair: &Pair<'_>, tester: &mut Tester<'_>) -> Result<Attempt, Interrupt> {
        for bound in [1, 3] {
            if !tester.unseen_heads().is_empty() {
                let scouted = self.attempt(
                    "trace",
                    pair,
                    tester,
                    Proof { bound: Some(bound), ..tester.blank_proof() },
                    SCOUTING_SHARE,
                )?;
                if scouted.is_proof() {
                    return Ok(scouted);
                }
                scouted.deeper.into_iter().try_for_each(|input| tester.run(input).map(drop))?;
                if scouted.out_of_budget {
                    break;
                }
            }
        }
        let (mut banned, mut first, mut tried) = (Vec::new(), None, Vec::new());
        for round in 0..ALIGNMENTS {
            if round == 1 {
                self.timed("trace", |_| tester.explore_further())?;
            }
            // The second round has more traces, and later ones avoid the partners that failed.
            let (alignment, facts) = self.timed("align", |_| {
                alignment::align(pair, &tester.traces, if round < 2 { &[] } else { &banned }, round < 2)
            });
            if tried.contains(&alignment) || round > 0 && self.budget.deadline(0.3) >= self.deadline {
                continue;
            }
            tried.push(alignment.clone());
            let proof = Proof { alignment: alignment.clone(), ..tester.blank_proof() };
            let mut attempt = self.attempt(
                "induct",
                pair,
                tester,
                proof.clone(),
                if round < 2 { QUICK_SHARE } else { SCOUTING_SHARE },
            )?;
            attempt.findings.facts.extend(facts);
            if attempt.is_proof() {
                return Ok(attempt);
            }
            if let Some(depth) = attempt.depth {
                self.timed("trace", |_| tester.dive(depth))?;
            }
            banned.extend(attempt.blamed.and_then(|head| Some((head, BlockId(*alignment.partners.get(&head.0)?)))));
            if attempt.out_of_budget && attempt.got_far && round < 2 {
                self.unfinished.get_or_insert((proof, std::mem::take(&mut tester.traces)));
            }
            let hopeless = attempt.out_of_budget || matches!(attempt.findings.obstacle, Some(Obstacle::Unsupported(_)));
            first.get_or_insert(attempt);
            if hopeless {
                break;
            }
        }
        Ok(first.unwrap_or_default())
    }

    /// Tries the proof that ran out of budget again, with more.
    fn finish_proof(&mut self) -> Result<Option<Findings>, Interrupt> {
        let Some((proof, traces)) = self.unfinished.take() else { return Ok(None) };
        let Ok(pair) = self.pair(proof.setup.clone()) else { return Ok(None) };
        let mut tester = Tester::new(&pair, self.unit, self.symbol);
        self.timed("trace", |_| tester.explore())?;
        tester.traces = traces;
        let attempt = self.attempt("induct", &pair, &mut tester, proof, LONG_SHARE)?;
        Ok(attempt.is_proof().then_some(attempt.findings))
    }

    fn check_bounded(&mut self, pair: &Pair<'_>, tester: &mut Tester<'_>) -> Result<Findings, Interrupt> {
        let setup = Setup { recursion_depth: RECURSION_DEPTH, ..pair.setup.clone() };
        match Some(setup).filter(|_| !pair.recursive_calls.is_empty()).and_then(|setup| self.pair(setup).ok()) {
            Some(deeper) => self.unroll(&deeper, &mut Tester::new(&deeper, self.unit, self.symbol)),
            None => self.unroll(pair, tester),
        }
    }

    /// The deepest bounded check that succeeds, or why there is none.
    fn unroll(&mut self, pair: &Pair<'_>, tester: &mut Tester<'_>) -> Result<Findings, Interrupt> {
        let mut best: Option<Findings> = None;
        let mut proof = tester.blank_proof();
        for bound in BOUNDS {
            proof.bound = Some(bound);
            let mut attempt = self.attempt(
                "unroll",
                pair,
                tester,
                proof.clone(),
                if best.is_none() { BOUNDED_SHARE } else { DEEPER_SHARE },
            )?;
            if attempt.out_of_budget && attempt.findings.claim.is_none() && best.is_none() && attempt.passed_bound {
                proof.alignment.cuts_counted = true;
                attempt = self.attempt("unroll", pair, tester, proof.clone(), BOUNDED_SHARE)?;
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
        // The clock is a backstop, and leaves time for a bounded check.
        let is_last = proof.bound.is_some() || !pair.has_loops() || share == LONG_SHARE;
        let reserve = self.budget.timeout.min(Duration::from_secs(3600)).mul_f64(if is_last { 0.0 } else { 0.3 });
        let solver = self.budget.solver(share, self.budget.deadline(share * 4.0).min(self.deadline - reserve));
        let mut walk =
            Walk::new(pair, &proof, Terms::new(pair.source.body.pointer_width), solver, self.budget.steps(share * 1.5));
        let traces = std::mem::take(&mut tester.traces);
        let mut guide = Searcher::new(pair, &traces, &proof.alignment);
        let walked = walk.run(&mut guide);
        let (invariants, outline, facts, entered, depth) =
            (guide.stored, guide.outline, guide.facts, guide.entered, guide.depth);
        tester.traces = traces;
        let mut attempt = Attempt { depth, unpartnered: pair.object.loops.heads(), ..Attempt::default() };
        attempt.unpartnered.retain(|head| !proof.alignment.partners.contains_key(&head.0));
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
        (attempt.passed_bound, attempt.got_far) =
            (walk.passed_bound, 2 * invariants.len() + 1 >= proof.alignment.partners.len());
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
            let input =
                realise(walk, &self.unit.layout, &obligation.moment, fails, apart, self.budget.effort(SCOUTING_SHARE));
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
fn alternatives(pair: &Pair<'_>, failed: &Attempt) -> Vec<Setup> {
    let mut setups = Vec::new();
    let leaves_at_once = |head: &BlockId| {
        let next = pair.object.body[*head].terminator.successors();
        !next.contains(head) && next.iter().any(|&next| !pair.object.loops.contains(*head, next))
    };
    let troubled = |head: &BlockId| failed.unpartnered.contains(head) || failed.blamed == Some(*head);
    let rotated = pair.object.loops.heads().into_iter().filter(troubled).filter(leaves_at_once);
    let rotated: Vec<u32> = rotated.map(|head| head.0).collect();
    if !rotated.is_empty() && !failed.out_of_budget {
        setups.push(Setup { rotated, ..pair.setup.clone() });
    }
    if !pair.called.is_empty() {
        setups.push(Setup { summarised: pair.called.clone(), ..pair.setup.clone() });
    }
    let mut all: Vec<u32> = pair.choices.iter().map(|choice| choice.1.0).collect();
    all.sort_unstable();
    all.dedup();
    if all != pair.setup.second_choices && !all.is_empty() && !(failed.out_of_budget && pair.has_loops()) {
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
