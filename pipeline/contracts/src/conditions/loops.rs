//! Annotated loops. A run that first meets the marker is made general, and one that comes round to it must be a case
//! of that general state, in which the invariants hold.

use lockstep_checker::Obstacle;
use lockstep_semantics::contract::LoopClaim;
use lockstep_semantics::ir::Value;
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::State;
use lockstep_semantics::term::Term;

use super::calls::Answer;
use super::{Collector, Method, Runner};
use crate::logic::{Scene, Use};
use crate::places::Span;

/// The general state at the start of a round.
#[derive(Clone)]
pub(super) struct Round {
    pub state: State,
    /// Visible memory before the first round.
    pub first_memory: Term,
    variant: Option<Term>,
}

impl Round {
    /// Whether a state has come here from this one. That is a guess, which what is then demanded makes safe.
    fn leads_to(&self, later: &State) -> bool {
        let (ours, theirs) = (self.state.rounds.split_last(), later.rounds.split_last());
        self.state.point == later.point && ours.zip(theirs).is_some_and(|(a, b)| a.1 == b.1 && a.0 < b.0)
    }
}

impl<'a> Collector<'a> {
    pub(super) fn pass_loop(
        &mut self,
        runner: &mut Runner<'_, '_>,
        claim: &'a LoopClaim,
        args: &[Value],
    ) -> Result<Answer, Obstacle> {
        let Some(scene) = self.scene(runner, args)? else { return Ok(Answer::GoesOn(None)) };
        if self.method == Method::Induction {
            self.demand_definedness_so_far(runner.cx);
        }
        let path = runner.state.path.condition(&mut runner.cx.terms);
        let place = self.spec.place(runner.side.program.body.site(runner.state.point));
        let earlier = self.rounds.iter().rfind(|round| round.leads_to(runner.state)).cloned();
        let when = match self.method {
            Method::Unroll(_) | Method::Glance => "in each round",
            Method::Induction if earlier.is_some() => "again after a round",
            Method::Induction => "when the loop is entered",
        };
        self.assert(&mut runner.cx.terms, path, &claim.invariants, &scene, ("invariant", when))?;
        if self.method != Method::Induction {
            self.found.is_partial |= claim.variant.is_some() || claim.assigns.is_some();
            return Ok(Answer::GoesOn(None));
        }
        let Some(round) = earlier else {
            self.generalise(runner, claim, args, &place)?;
            return Ok(Answer::GoesOn(None));
        };
        if let Some((before, variant)) = round.variant.zip(claim.variant.as_ref()) {
            let terms = &mut runner.cx.terms;
            let after = self.logic.encode(terms, &variant.condition, &scene, Use::Both)?;
            let negative = terms.with_constant(Op::Slt, before, 0);
            let both = [terms.not(negative), terms.slt(after, before)];
            let (what, both) =
                (format!("{} is not negative, and falls", self.spec.quote(variant.site)), terms.all(both));
            self.demand("variant", what, terms.implies(path, both));
        }
        let listed = self.listed_spans(runner, claim, scene, round.first_memory)?;
        let covered = self.covers(runner, &round, listed)?;
        let what = match &claim.assigns {
            Some(assigns) => format!("the loop keeps to {}", self.spec.quote(assigns.site)),
            None => format!("a round of the loop {place} changes only what was taken to change"),
        };
        self.demand("frame", what, runner.cx.terms.implies(path, covered));
        Ok(Answer::Stops)
    }

    /// What `loop assigns` lists off the stack, with visible memory read as it was before the loop.
    fn listed_spans(
        &mut self,
        runner: &mut Runner<'_, '_>,
        claim: &LoopClaim,
        mut scene: Scene,
        memory: Term,
    ) -> Result<Option<Vec<Span>>, Obstacle> {
        let Some(assigns) = &claim.assigns else { return Ok(None) };
        scene.now.memory = memory;
        let spans = self.logic.spans(&mut runner.cx.terms, assigns, &scene)?;
        Ok(Some(spans.into_iter().filter(|span| !runner.cx.terms.on_stack(span[0])).collect()))
    }

    fn generalise(
        &mut self,
        runner: &mut Runner<'_, '_>,
        claim: &'a LoopClaim,
        args: &[Value],
        place: &str,
    ) -> Result<(), Obstacle> {
        let lost = || Obstacle::Error("a loop lost its activation".into());
        let first_memory = runner.state.memory;
        self.forget_private_changes(runner)?;
        let scene = self.scene(runner, args)?.ok_or_else(lost)?;
        let listed = self.listed_spans(runner, claim, scene, first_memory)?;
        self.forget_visible_changes(runner, listed)?;
        let (scene, terms) = (self.scene(runner, args)?.ok_or_else(lost)?, &mut runner.cx.terms);
        let path = runner.state.path.condition(terms);
        self.assume(terms, path, &claim.invariants, &scene)?;
        let variant =
            claim.variant.as_ref().map(|it| self.logic.encode(terms, &it.condition, &scene, Use::Both)).transpose()?;
        if variant.is_none() {
            self.found.notes.insert(format!("the loop {place} has no variant, so it is not shown to end"));
        }
        self.rounds.push(Round { state: runner.state.clone(), first_memory, variant });
        Ok(())
    }
}
