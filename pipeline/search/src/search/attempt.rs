//! One proof for one pair: steps are decided as they are taken, and a loop is tried in another way when one fails.

use std::collections::VecDeque;
use std::rc::Rc;

use lockstep_provers::embedded::Answer;
use lockstep_semantics::ir::BlockId;

use super::explorer::{Explorer, Region, Stuck};
use super::judge::Inquiry;
use super::partners::{Tactic, Tactics};
use super::testing::Tester;
use super::{Interrupt, alignment};
use crate::kernel::proof::Step;
use crate::kernel::{Kind, Obligation, StepId};

/// Other tactics are tried so often for one failure.
const RETRIES: usize = 9;
/// Compilers unroll a loop completely if it cannot go round more often than this.
const LONG_PATIENCE: u32 = 17;

#[derive(Clone, Debug)]
pub enum Failure {
    Obligation { step: StepId, obligation: Box<Obligation>, is_invalid: bool },
    Stuck(Stuck),
}

/// The state of the search just before it dealt with a loop that lies in no other.
struct Checkpoint {
    region: Region,
    steps: usize,
    partnered: rustc_hash::FxHashMap<BlockId, BlockId>,
}

pub struct Attempt<'a> {
    pub explorer: Explorer<'a>,
    region: Region,
    /// So many steps have had their obligations decided.
    decided: usize,
    checkpoints: Vec<Checkpoint>,
    /// For one obligation.
    effort: u64,
}

impl<'a> Attempt<'a> {
    pub fn new(mut explorer: Explorer<'a>, effort: u64) -> Self {
        Self { region: explorer.entry(), explorer, decided: 0, checkpoints: Vec::new(), effort }
    }

    /// Goes on until no cut is open, or something fails.
    pub fn advance(&mut self) -> Result<(), Failure> {
        loop {
            if self.explorer.is_at_loop(&self.region) && self.explorer.judge.kernel.bound().is_none() {
                self.checkpoints.push(Checkpoint {
                    region: self.region.clone(),
                    steps: self.explorer.steps.len(),
                    partnered: self.explorer.partnered.clone(),
                });
            }
            let went_on = self.explorer.advance(&mut self.region).map_err(Failure::Stuck)?;
            self.decide_new_steps()?;
            if !went_on {
                return Ok(());
            }
        }
    }

    /// After a failure, takes the remaining steps without deciding them, so that an outside prover has a whole proof.
    pub fn complete(&mut self) {
        while let Ok(true) = self.explorer.advance(&mut self.region) {}
    }

    pub fn valid_steps(&self) -> &[StepId] {
        &self.explorer.steps[..self.decided.min(self.explorer.steps.len())]
    }

    fn decide_new_steps(&mut self) -> Result<(), Failure> {
        let judge = &mut self.explorer.judge;
        let mut inquiry: Option<Inquiry> = None;
        while let Some(&step) = self.explorer.steps.get(self.decided) {
            for obligation in judge.kernel.taken(step).obligations.iter().filter(|it| it.kind != Kind::Complete) {
                let inquiry = Inquiry::shared(&mut inquiry, &obligation.moment);
                inquiry.exact = true;
                let answer = judge.decide(inquiry, obligation, self.effort);
                if !matches!(answer, Answer::Unsatisfiable) {
                    let is_invalid = matches!(answer, Answer::Satisfiable(_));
                    return Err(Failure::Obligation { step, obligation: Box::new(obligation.clone()), is_invalid });
                }
            }
            self.decided += 1;
        }
        Ok(())
    }

    /// The object's heads that the proof has passed since a checkpoint, the latest first.
    fn heads_since(&self, checkpoint: &Checkpoint) -> Vec<BlockId> {
        let (kernel, mut heads) = (&self.explorer.judge.kernel, Vec::new());
        let failed = self.decided.max(checkpoint.steps).min(self.explorer.steps.len().saturating_sub(1));
        let (before, after) =
            self.explorer.steps[checkpoint.steps.min(failed)..].split_at(failed - checkpoint.steps.min(failed));
        for &step in before.iter().rev().chain(after) {
            let taken = kernel.taken(step);
            let cut = kernel.cut(taken.step.inputs()[0]);
            heads.extend(self.explorer.loop_around(cut.object.point).filter(|head| !heads.contains(head)));
        }
        heads
    }

    /// As [`advance`](Self::advance), but a failure at or after a loop makes it go back and try other tactics.
    pub fn persevere(&mut self, tester: &mut Tester<'_>) -> Result<Result<(), Failure>, Interrupt> {
        let Err(mut failure) = self.advance() else { return Ok(Ok(())) };
        'failures: while self.is_worth_retrying(&failure) {
            let (start, covered) = (self.blamed_checkpoint(), self.coverage());
            let heads = self.heads_since(&self.checkpoints[start]);
            let (standing, steps, decided) = (self.explorer.tactics.clone(), self.explorer.steps.clone(), self.decided);
            let region = self.region.clone();
            let mut others = self.other_tactics(&heads);
            for _ in 0..RETRIES {
                let Some(mut tactics) = others.pop_front() else { break };
                if heads.iter().any(|&head| tactics.of(head) == Tactic::Traced && standing.of(head) != Tactic::Traced)
                    && !self.trace(tester, &mut tactics, &heads)?
                {
                    continue;
                }
                self.go_back(start, tactics);
                match self.advance() {
                    Ok(()) => return Ok(Ok(())),
                    Err(later) if self.coverage() > covered => {
                        failure = later;
                        continue 'failures;
                    }
                    Err(_) if self.explorer.judge.solver.exhausted() => break,
                    Err(_) => {}
                }
            }
            (self.explorer.steps, self.decided, self.region) = (steps, decided, region);
            break;
        }
        Ok(Err(failure))
    }

    fn is_worth_retrying(&self, failure: &Failure) -> bool {
        let is_unsupported = matches!(failure, Failure::Obligation { obligation, .. } if matches!(obligation.kind, Kind::Unsupported(_)));
        !self.checkpoints.is_empty() && !is_unsupported && !self.explorer.judge.solver.exhausted()
    }

    /// The last loop before the failure, or the first of those that follow each other with no event between them.
    fn blamed_checkpoint(&self) -> usize {
        let (kernel, steps) = (&self.explorer.judge.kernel, &self.explorer.steps);
        let is_head = |&step: &StepId| matches!(kernel.taken(step).step, Step::Head { .. });
        let (mut start, mut heads) = (self.checkpoints.len() - 1, 0);
        while start > 0 {
            let between = &steps[self.checkpoints[start].steps.min(steps.len())..];
            heads = heads.max(between.iter().filter(|step| is_head(step)).count());
            let before = &steps
                [self.checkpoints[start - 1].steps.min(steps.len())..self.checkpoints[start].steps.min(steps.len())];
            let has_event = before.iter().any(|&step| matches!(kernel.taken(step).step, Step::Event(_)));
            if heads >= 3 || heads >= 1 && has_event {
                break;
            }
            start -= 1;
        }
        start
    }

    /// How far the valid steps get: the object's blocks that they pass, and the loops that they close.
    fn coverage(&self) -> usize {
        let (kernel, mut blocks, mut closed) = (&self.explorer.judge.kernel, Vec::new(), Vec::new());
        for taken in self.valid_steps().iter().map(|&step| kernel.taken(step)) {
            let point = kernel.cut(taken.step.inputs()[0]).object.point;
            match taken.step {
                Step::Event(_) | Step::Return(_) => blocks.push(point),
                Step::Repeat { .. } => closed.push(point),
                _ => {}
            }
        }
        for list in [&mut blocks, &mut closed] {
            list.sort_unstable();
            list.dedup();
        }
        blocks.len() + closed.len()
    }

    fn other_tactics(&self, heads: &[BlockId]) -> VecDeque<Tactics> {
        let standing = &self.explorer.tactics;
        let with = |heads: &[BlockId], tactic: Tactic| {
            let mut tactics = standing.clone();
            tactics.by_head.extend(heads.iter().map(|&head| (head, tactic)));
            heads.iter().any(|&head| standing.of(head) != tactic).then_some(tactics)
        };
        let thorough = |tactics: Tactics| Tactics { thorough: true, ..tactics };
        let counted: Vec<BlockId> = heads.iter().copied().filter(|head| self.explorer.counted.contains(head)).collect();
        let mut others = VecDeque::new();
        others.extend(counted.first().filter(|_| counted.len() > 1).and_then(|&head| with(&[head], Tactic::Unrolled)));
        others.extend(with(&counted, Tactic::Unrolled));
        others.extend((!standing.thorough).then(|| thorough(standing.clone())));
        if self.explorer.pair.has_volatile_accesses {
            others.extend(heads.first().and_then(|&head| with(&[head], Tactic::AtEvent)));
        }
        others.extend(with(heads, Tactic::Traced).map(thorough));
        if self.explorer.ran_out_of_patience && standing.patience < LONG_PATIENCE {
            others.push_back(Tactics { patience: LONG_PATIENCE, ..standing.clone() });
        }
        if self.explorer.saw_straying && !standing.strays {
            others.push_back(Tactics { strays: true, ..standing.clone() });
        }
        for tactic in [Tactic::Ranked { likeness: 0, place: 1 }, Tactic::Ranked { likeness: 1, place: 0 }] {
            others.extend(heads.iter().take(2).filter_map(|&head| with(&[head], tactic)).map(thorough));
        }
        others
    }

    /// Lets concrete runs align the loops, and says whether they did for any of these.
    fn trace(&mut self, tester: &mut Tester<'_>, tactics: &mut Tactics, heads: &[BlockId]) -> Result<bool, Interrupt> {
        if tactics.alignment.partners.is_empty() {
            tactics.alignment = Rc::new(alignment::align(self.explorer.pair, tester.traces()?));
        }
        tactics.patience = tactics.patience.max(tactics.alignment.patience);
        Ok(heads.iter().any(|head| tactics.alignment.partners.contains_key(&head.0)))
    }

    fn go_back(&mut self, checkpoint: usize, tactics: Tactics) {
        self.checkpoints.truncate(checkpoint + 1);
        let Checkpoint { region, steps, partnered } = &self.checkpoints[checkpoint];
        self.explorer.steps.truncate(*steps);
        self.explorer.remembered.clear();
        self.explorer.partnered.clone_from(partnered);
        (self.region, self.decided, self.explorer.tactics) = (region.clone(), *steps, tactics);
    }
}
