//! The search for a proof or a counterexample. It may guess as it likes: only a walk or a replay decides.

mod alignment;
mod attempt;
mod equals;
mod guesses;
mod harvest;
mod invariants;
mod outline;
mod progress;
mod testing;

use std::time::Instant;

use attempt::Attempt;
use lockstep_semantics::image::ImageSymbol;
use lockstep_semantics::ir::BlockId;
use testing::{Tester, Visits};

use crate::findings::{Claim, Findings, ObligationRecord, Obstacle, Validity};
use crate::pair::Pair;
use crate::proof::{Proof, Setup};
use crate::{Budget, Unit};

/// The numbers of iterations that are tried, in turn, when there is no proof for all.
const BOUNDS: [u32; 3] = [1, 2, 4];
const RECURSION_DEPTH: usize = 2;
const ALIGNMENTS: usize = 4;
/// Shares of the budget: for a function without loops, a first and a last try at induction, the first bounded check and
/// each deeper one, and finding inputs that reach a loop.
const STRAIGHT_SHARE: f64 = 0.4;
const QUICK_SHARE: f64 = 0.07;
const LONG_SHARE: f64 = 0.45;
const BOUNDED_SHARE: f64 = 0.15;
const DEEPER_SHARE: f64 = 0.01;
const SCOUTING_SHARE: f64 = 0.02;
/// The source's choices are settled anew at most so often.
const RESETTLINGS: usize = 6;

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
    deadline: Instant,
    stages: Vec<(&'static str, u64)>,
    tried: Vec<Setup>,
    /// The first proof by induction that ran out of budget, for itself or for a candidate.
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
            if let Some(depth) = attempt.depth.filter(|_| round == 0 || self.budget.deadline(0.7) < self.deadline) {
                self.timed("trace", |_| tester.dive(depth))?;
            }
            banned.extend(attempt.blamed.and_then(|head| Some((head, BlockId(*alignment.partners.get(&head.0)?)))));
            if (attempt.out_of_budget || attempt.lost_candidates) && attempt.got_far && round < 2 {
                self.unfinished.get_or_insert_with(|| (proof, tester.traces.clone()));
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
