//! One walk with one set of guesses, and what its failure suggests.

use std::time::Duration;

use lockstep_provers::embedded::Answer;
use lockstep_semantics::ir::BlockId;
use lockstep_semantics::term::Terms;

use super::invariants::Searcher;
use super::testing::{Tester, Verdict as Tested};
use super::{BOUNDED_SHARE, Interrupt, LONG_SHARE, QUICK_SHARE, SCOUTING_SHARE, Search, outline};
use crate::findings::{Claim, Findings, Obstacle, Validity};
use crate::pair::Pair;
use crate::proof::Proof;
use crate::replay::{Input, realise};
use crate::verdict;
use crate::walk::{Stuck, Walk};

/// So many failed obligations of one walk are replayed.
const REPLAYS: u32 = 4;
/// The last try at induction spends so many times the usual effort on a candidate.
const LONG_PATIENCE: u64 = 6;
/// A first try that has stated all its obligations gets this share of the budget on top.
const FINISHING_SHARE: f64 = 0.3;

#[derive(Default)]
pub struct Attempt {
    pub findings: Findings,
    /// The loops of the object that had no partner.
    pub unpartnered: Vec<BlockId>,
    /// The loop at or after which the proof failed.
    pub blamed: Option<BlockId>,
    /// Inputs that get to where the object's loops were cut.
    pub deeper: Vec<Input>,
    /// A number of rounds after which an invariant failed.
    pub depth: Option<u64>,
    pub out_of_budget: bool,
    /// A candidate for an invariant was dropped undecided.
    pub lost_candidates: bool,
    pub passed_bound: bool,
    /// At least half of the loops that have a partner got an invariant, or there is just one.
    pub got_far: bool,
}

impl Attempt {
    pub fn is_proof(&self) -> bool {
        self.findings.claim == Some(Claim::EveryInput)
    }
}

impl Search<'_> {
    /// One walk, with a share of the budget.
    pub(super) fn attempt(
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
        let solver = self.budget.solver(share, self.budget.deadline(share * 8.0).min(self.deadline - reserve));
        let mut walk =
            Walk::new(pair, &proof, Terms::new(pair.source.body.pointer_width), solver, self.budget.steps(share * 1.5));
        let traces = std::mem::take(&mut tester.traces);
        let mut guide = Searcher::new(pair, &traces, &proof.alignment);
        guide.candidate_effort *= if share == LONG_SHARE { LONG_PATIENCE } else { 1 };
        let walked = walk.run(&mut guide);
        let Searcher { stored: invariants, outline, facts, entered, depth, lost_candidates, .. } = guide;
        tester.traces = traces;
        let mut attempt =
            Attempt { depth, lost_candidates, unpartnered: pair.object.loops.heads(), ..Attempt::default() };
        attempt.unpartnered.retain(|head| !proof.alignment.partners.contains_key(&head.0));
        match walked {
            Ok(()) if scouts && !walk.cuts.is_empty() => attempt.deeper = self.inputs_to_cuts(&mut walk, tester),
            Ok(()) => {
                // A walk that gets to its end is likely to be a proof, and would be costly to repeat.
                if share == QUICK_SHARE || share == BOUNDED_SHARE {
                    walk.solver.effort_left += self.budget.effort(FINISHING_SHARE);
                }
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
