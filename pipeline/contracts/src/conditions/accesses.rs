//! What each access must keep to: valid memory, the `assigns` clause, and the conditions that guard memory.

use lockstep_checker::Obstacle;
use lockstep_semantics::contract::{Clause, Contract};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::{Fact, Path};
use lockstep_semantics::term::{MEMORY, Term, Terms};

use super::{Collector, Runner};
use crate::layout::NULL_PAGE;
use crate::logic::{Scene, Use, View};
use crate::places::{Span, alternatives, contains, overlap};

/// A callee may be given so many bytes of a local to write.
const LONGEST_ON_STACK: u128 = 4096;

/// The contract's locations, and the goals about them that have yet to be demanded.
#[derive(Default)]
pub(super) struct Watch<'a> {
    assigns: Option<Vec<Span>>,
    writes: Vec<Term>,
    guarded: Vec<(Vec<Span>, &'a Clause, Vec<Term>)>,
}

/// `memory` with anything in these bytes.
pub(super) fn forgotten(terms: &mut Terms, memory: Term, [start, length]: Span) -> Term {
    if let Some(bytes @ 1..=16) = terms.value(length) {
        let value = terms.fresh("changed", bytes as u32 * 8);
        return terms.store(memory, start, value);
    }
    let anything = terms.fresh("changed", MEMORY);
    terms.copy(memory, start, anything, start, length)
}

pub(super) fn is_in_any(terms: &mut Terms, spans: &[Span], address: Term) -> Term {
    let one = terms.pointer(1);
    let each: Vec<_> = spans.iter().map(|&span| contains(terms, span, [address, one])).collect();
    terms.any(each)
}

impl<'a> Collector<'a> {
    pub(super) fn start_watching(&mut self, terms: &mut Terms, scene: &Scene) -> Result<(), Obstacle> {
        self.watch.assigns = self.contract.assigns.as_ref().map(|it| self.logic.spans(terms, it, scene)).transpose()?;
        for (locations, clause) in &self.contract.guarded {
            let spans = self.logic.spans(terms, locations, scene)?;
            self.watch.guarded.push((spans, clause, Vec::new()));
        }
        Ok(())
    }

    /// A new block needs no `assigns` clause.
    pub(super) fn let_write(&mut self, span: Span) {
        if let Some(assigns) = &mut self.watch.assigns {
            assigns.push(span);
        }
    }

    pub(super) fn demand_watched_accesses(&mut self, terms: &mut Terms) {
        let writes = std::mem::take(&mut self.watch.writes);
        if let Some(assigns) = self.contract.assigns.as_ref().filter(|_| !writes.is_empty()) {
            self.demand("assigns", format!("each write keeps to {}", self.spec.quote(assigns.site)), terms.all(writes));
        }
        for index in 0..self.watch.guarded.len() {
            let (_, clause, goals) = &mut self.watch.guarded[index];
            let (site, goals) = (clause.site, std::mem::take(goals));
            if !goals.is_empty() {
                self.demand("guarded", format!("each access keeps to {}", self.spec.quote(site)), terms.all(goals));
            }
        }
    }

    /// Whether a claim can name this part of the processor's state. The exclusive monitor is of the other kind.
    fn is_register(&self, local: usize) -> bool {
        self.logic.places.locals[local].name.chars().all(char::is_alphanumeric)
    }

    /// A register that `assigns` leaves out may change, but must be put back.
    pub(super) fn demand_same_state(&mut self, terms: &mut Terms, path: Term, scene: &Scene) {
        let Some(assigns) = &self.watch.assigns else { return };
        for local in self.logic.places.states() {
            let address = self.logic.places.locals[local].base;
            if self.is_register(local) && assigns.iter().all(|span| !terms.same(span[0], address)) {
                let [before, after] = [&scene.old, &scene.now].map(|view| view.areas[local].read(terms, 0, 4).bits);
                let same = terms.eq(before, after);
                self.watch.writes.push(terms.implies(path, same));
            }
        }
    }

    pub(super) fn access(
        &mut self,
        runner: &mut Runner<'_, '_>,
        [address, length]: Span,
        writes: bool,
        volatile: bool,
    ) -> Result<(), Obstacle> {
        for (condition, address) in alternatives(&mut runner.cx.terms, address) {
            let terms = &mut runner.cx.terms;
            let Some(path) = runner.state.path.and(terms, condition).filter(|_| !terms.on_stack(address)) else {
                continue;
            };
            let (span, size) = ([address, length], terms.value(length).filter(|size| (1..=16).contains(size)));
            let device = terms.value(address).filter(|&address| address >= NULL_PAGE.into() && size.is_some());
            let is_memory = if device.is_some() { Terms::FALSE } else { self.logic.is_valid(terms, span, writes) };
            if device.is_some_and(|device| self.found.entry.devices.insert(device as u64)) {
                for other in self.logic.places.spans(terms) {
                    let touches = overlap(terms, span, other);
                    self.logic.premises.push(terms.not(touches));
                }
            }
            let may_be_device = device.is_some() || volatile && self.logic.places.base_of(terms, address).is_none();
            let low = terms.with_constant(Op::Ult, address, NULL_PAGE.into());
            let holds = if may_be_device { terms.not(low) } else { is_memory };
            runner.cx.assumptions.push(Fact { path: path.clone(), holds });
            self.touch(
                runner,
                &path,
                span,
                if writes { if may_be_device { is_memory } else { Terms::TRUE } } else { Terms::FALSE },
            )?;
            if let Some(size) = size.filter(|_| may_be_device && !writes) {
                let (answer, width) = (runner.cx.terms.fresh("device", size as u32 * 8), size as u32 * 8);
                let terms = &mut runner.cx.terms;
                let is_device = terms.not(is_memory);
                self.found.entry.unknowns.extend(path.and(terms, is_device).map(|path| (path, answer)));
                let (held, answers) =
                    (terms.load(runner.state.memory, address, width), terms.and(condition, is_device));
                let value = terms.select(answers, answer, held);
                runner.state.memory = terms.store(runner.state.memory, address, value);
            }
        }
        Ok(())
    }

    /// `writes` is the condition under which the access counts as a write.
    fn touch(&mut self, runner: &mut Runner<'_, '_>, path: &Path, span: Span, writes: Term) -> Result<(), Obstacle> {
        let terms = &mut runner.cx.terms;
        let path = path.condition(terms);
        if let Some(assigns) = self.watch.assigns.as_ref().filter(|_| writes != Terms::FALSE) {
            let mut ways: Vec<_> = assigns.iter().map(|&allowed| contains(terms, allowed, span)).collect();
            // One write may cover several locations, so it is also enough if any one of its bytes is in some.
            let offset = terms.fresh("byte", terms.pointer_width());
            let (byte, is_written) = (terms.add(span[0], offset), terms.ult(offset, span[1]));
            let is_allowed = is_in_any(terms, assigns, byte);
            ways.push(terms.implies(is_written, is_allowed));
            let (happens, allowed) = (terms.and(path, writes), terms.any(ways));
            self.watch.writes.push(terms.implies(happens, allowed));
        }
        for (spans, clause, goals) in &mut self.watch.guarded {
            let touches: Vec<_> = spans.iter().map(|&guarded| overlap(terms, guarded, span)).collect();
            let touches = terms.any(touches);
            if let Some(entry) = self.activations.first().filter(|_| terms.value(touches) != Some(0)) {
                let scene = Scene { now: View::of(runner.state), ..entry.clone() };
                let (holds, happens) =
                    (self.logic.encode(terms, &clause.condition, &scene, Use::Denied)?, terms.and(path, touches));
                goals.push(terms.implies(happens, holds));
            }
        }
        Ok(())
    }

    /// Does to memory what a callee may, by its contract.
    pub(super) fn change_memory(
        &mut self,
        runner: &mut Runner<'_, '_>,
        callee: &Contract,
        scene: &Scene,
    ) -> Result<(), Obstacle> {
        let name = self.name(callee.function);
        let unsupported = |what: &str| Err(Obstacle::Unsupported(format!("a call of `{name}`, which {what}")));
        let (terms, path) = (&mut runner.cx.terms, runner.state.path.clone());
        let mut spans = callee.assigns.as_ref().map_or(Ok(Vec::new()), |it| self.logic.spans(terms, it, scene))?;
        if callee.assigns.is_none() {
            if scene.params.iter().chain([&runner.state.memory]).any(|&value| terms.on_stack(value)) {
                return unsupported("can reach a local and has no `assigns` clause");
            } else if self.watch.assigns.is_some() || !self.watch.guarded.is_empty() {
                return unsupported("has no `assigns` clause although its caller limits accesses");
            }
            let anything = terms.fresh("memory", MEMORY);
            runner.state.replace_memory(self.logic.places.initialised(&self.spec.module, terms, anything, false));
        }
        let states = self.logic.places.states().filter(|&local| callee.assigns.is_none() || !self.is_register(local));
        spans.extend(states.map(|local| [self.logic.places.locals[local].base, terms.pointer(4)]));
        for span in spans {
            let terms = &mut runner.cx.terms;
            if !terms.on_stack(span[0]) {
                self.touch(runner, &path, span, Terms::TRUE)?;
                runner.state.memory = forgotten(&mut runner.cx.terms, runner.state.memory, span);
                continue;
            }
            let Some(length) = terms.value(span[1]).filter(|&length| length <= LONGEST_ON_STACK) else {
                return unsupported("writes a part of a local whose length is not constant");
            };
            for offset in (0..length).step_by(4) {
                let terms = &mut runner.cx.terms;
                let (at, value) = (
                    terms.offset(span[0], offset as i128),
                    terms.fresh("changed", 8 * (length - offset).min(4) as u32),
                );
                let (at, value) = (runner.defined(at), runner.defined(value));
                if runner.store(at, value, lockstep_semantics::ir::Access::PLAIN).is_err() {
                    return unsupported("writes outside a live local");
                }
            }
        }
        Ok(())
    }
}
