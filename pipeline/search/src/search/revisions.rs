//! Which calls are compared and which are inlined, at first and after a proof has failed.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use lockstep_semantics::ir::{Callee, Inst, Site};
use lockstep_semantics::module::SymbolId;
use lockstep_semantics::symbolic::Stop;
use rustc_hash::FxHashMap;

use super::attempt::Failure;
use super::explorer::Explorer;
use super::{Search, search_anew};
use crate::kernel::Cut;
use crate::kernel::proof::{Owner, Setup, Step};
use crate::summary::final_body;
use crate::{Budget, Findings, Unit};

/// A compiler knows all about a callee that calls nothing outside, and one of at most so many bytes is cheap to inline.
const SMALL_LEAF: u64 = 48;
/// A callee that is hard to prove alone is inlined only if it has at most so many bytes.
const SMALL_CALLEE: u64 = 256;
/// The callees and choices of so many steps before a failure are suspected.
const SUSPECTED_STEPS: usize = 12;

/// How the search for a function's own proof has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Proved,
    /// The budget ran out.
    Hard,
    /// An obligation fails, as it does where a function relies on its callers.
    Doubtful,
    Refuted,
}

/// By name and timeout. The findings of a search that a caller asked for are kept until they are asked for too.
#[derive(Default)]
pub struct Standings(Mutex<Known>);

type Known = FxHashMap<(String, Duration), (Standing, Option<Findings>)>;

impl Standings {
    fn known(&self) -> MutexGuard<'_, Known> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn take_findings(&self, name: &str, budget: Budget) -> Option<Findings> {
        self.known().get_mut(&(name.into(), budget.timeout))?.1.take()
    }

    pub(super) fn note(&self, name: &str, budget: Budget, standing: Standing, findings: Option<Findings>) {
        self.known().insert((name.into(), budget.timeout), (standing, findings));
    }
}

/// Searches the functions that one leads to, callees first.
pub fn prepare(unit: &Unit<'_>, name: &str, budget: Budget, before_each: &mut dyn FnMut()) {
    let Some(own) = unit.binding.symbol(name) else { return };
    for id in
        unit.callees.callees_first(own).into_iter().filter(|&id| id != own && final_body(&unit.binding, id).is_some())
    {
        if let Some(symbol) = unit.binding.definition(id) {
            before_each();
            standing_of(unit, symbol, budget);
        }
    }
}

fn standing_of<'a>(unit: &'a Unit<'a>, symbol: &'a lockstep_semantics::image::ImageSymbol, budget: Budget) -> Standing {
    if let Some(known) = unit.standings.known().get(&(symbol.name.clone(), budget.timeout)) {
        return known.0;
    }
    let (findings, standing) = search_anew(unit, symbol, budget);
    unit.standings.note(&symbol.name, budget, standing, Some(findings));
    standing
}

impl Search<'_> {
    fn id_of(&self, name: &str) -> Option<SymbolId> {
        self.unit.binding.symbol(name)
    }

    /// Whether a function leads back to the one at hand.
    pub(super) fn is_in_cycle(&self, name: &str) -> bool {
        let ids = self.id_of(name).zip(self.id_of(&self.symbol.name));
        ids.is_some_and(|(callee, own)| self.unit.callees.reached_from(callee).contains(&own))
    }

    /// A function in a cycle with this one is taken to be proved, so that no answer depends on which was asked first.
    fn standing(&self, name: &str) -> Standing {
        let symbol = self.id_of(name).and_then(|id| self.unit.binding.definition(id));
        symbol
            .filter(|_| !self.is_in_cycle(name))
            .map_or(Standing::Proved, |symbol| standing_of(self.unit, symbol, self.budget))
    }

    /// The functions of the unit that both sides call, where those that `is_mirrored` rejects are inlined.
    fn called(&self, is_mirrored: &dyn Fn(&str) -> bool) -> Vec<String> {
        let (binding, found) = (&self.unit.binding, std::cell::RefCell::new(Vec::new()));
        let reached = self.id_of(&self.symbol.name).map(|id| self.unit.callees.reached_from(id)).unwrap_or_default();
        if reached.iter().all(|&id| final_body(binding, id).is_none()) {
            return Vec::new();
        }
        crate::pair::lift(binding, self.symbol, 0, &|id| {
            let name = &binding.module[id].name;
            let mirrors = reached.contains(&id) && is_mirrored(name);
            found.borrow_mut().extend(mirrors.then(|| name.clone()));
            mirrors
        });
        let mut found = found.into_inner();
        found.sort_unstable();
        found.dedup();
        found
    }

    fn size_of(&self, name: &str) -> u64 {
        self.id_of(name).and_then(|id| self.unit.binding.definition(id)).map_or(0, |symbol| symbol.size)
    }

    fn is_transparent(&self, name: &str) -> bool {
        self.id_of(name).is_some_and(|id| !self.unit.callees.summary(id).calls_outside)
    }

    fn is_mirrored_at_first(&self, name: &str) -> bool {
        let is_leaf = self.id_of(name).is_some_and(|id| self.unit.callees.is_straight_leaf(&self.unit.binding, id));
        if is_leaf && self.size_of(name) <= SMALL_LEAF {
            return false;
        }
        match self.standing(name) {
            Standing::Proved | Standing::Hard => true,
            Standing::Doubtful => self.id_of(name).is_some_and(|id| !self.unit.binding.is_internal(id)),
            Standing::Refuted => false,
        }
    }

    /// Where the source may expand a call of the library, and the object has such a call, the choices that leave it a call.
    pub(super) fn with_library_calls(&self, pair: &crate::pair::Pair<'_>) -> Option<Setup> {
        let (module, mut second_choices) = (pair.binding.module, pair.setup.second_choices.clone());
        let called: Vec<&str> = pair
            .object
            .body
            .insts()
            .filter_map(|inst| if let Inst::MachineCall { name, .. } = inst { name.as_deref() } else { None })
            .collect();
        let bodies =
            module.ids().filter_map(|id| module.function(id)?.definition.as_ref()).map(|definition| &definition.body);
        for (body, block) in bodies
            .filter(|_| !pair.choices.is_empty())
            .flat_map(|body| body.blocks.iter().map(move |block| (body, block)))
        {
            let (mut block, mut chain) = (block, Vec::new());
            while let lockstep_semantics::ir::Terminator::Choose(choice, [_, second]) = block.terminator
                && chain.len() < 4
            {
                chain.push(choice);
                block = &body[second];
            }
            let is_called = |inst: &Inst| matches!(inst, Inst::Call(call) if matches!(call.form.callee, Callee::Direct(id) if pair.without_effects(id).is_some() && called.contains(&&*module[id].name)));
            if chain.first().is_some_and(|first| pair.choices.iter().any(|choice| choice.1 == *first))
                && block.insts.iter().any(|inst| is_called(&inst.0))
            {
                second_choices.extend(chain.iter().map(|choice| choice.0));
            }
        }
        second_choices.sort_unstable();
        second_choices.dedup();
        (second_choices != pair.setup.second_choices).then(|| Setup { second_choices, ..pair.setup.clone() })
    }

    pub(super) fn first_setup(&self) -> Setup {
        Setup { mirrored: self.called(&|name| self.is_mirrored_at_first(name)), ..Setup::default() }
    }

    fn inlining(&self, setup: &Setup, is_inlined: &dyn Fn(&str) -> bool) -> Option<Setup> {
        let is_kept = |name: &str| setup.mirrored.iter().any(|it| it == name) || self.is_mirrored_at_first(name);
        let mirrored = self.called(&|name| (!is_inlined(name) || self.is_in_cycle(name)) && is_kept(name));
        (mirrored != setup.mirrored).then(|| Setup { mirrored, ..setup.clone() })
    }

    pub(super) fn without_unproved_callees(&self, setup: &Setup) -> Option<Setup> {
        let is_unproved = |name: &str| self.standing(name) != Standing::Proved;
        let is_small = |name: &String| !is_unproved(name) || self.size_of(name) <= SMALL_CALLEE;
        let is_hopeful = setup.mirrored.iter().any(|name| is_unproved(name)) && setup.mirrored.iter().all(is_small);
        self.inlining(setup, &is_unproved).filter(|_| is_hopeful)
    }

    pub(super) fn with_all_mirrored(&self, setup: &Setup) -> Option<Setup> {
        let mirrored = self.called(&|name| self.standing(name) != Standing::Refuted);
        (mirrored != setup.mirrored).then(|| Setup { mirrored, ..setup.clone() })
    }

    /// The likeliest first.
    pub(super) fn revisions(&self, explorer: &Explorer<'_>, failure: &Failure) -> Vec<Setup> {
        let (pair, kernel) = (explorer.pair, &explorer.judge.kernel);
        let (setup, mut revisions) = (&pair.setup, Vec::new());
        let Failure::Obligation { step, is_invalid: true, .. } = failure else {
            return Vec::from_iter(self.with_all_mirrored(setup));
        };
        revisions.extend(self.with_library_calls(pair).filter(|_| setup.second_choices.is_empty()));
        let callee = |cut: &Cut, owner: Owner| {
            let inst =
                pair.program(owner).body.inst(cut.state(owner).point).filter(|_| *cut.stop(owner) == Stop::Event)?;
            let id = match inst {
                Inst::Call(call) => {
                    if let Callee::Direct(id) = call.form.callee {
                        Some(pair.binding.module.resolve(id))
                    } else {
                        None
                    }
                }
                Inst::MachineCall { name, .. } => self.id_of(name.as_deref()?),
                _ => None,
            };
            Some(pair.binding.module[id?].name.as_str()).filter(|name| setup.mirrored.iter().any(|it| it == name))
        };
        let cut = kernel.cut(kernel.taken(*step).step.inputs()[0]);
        if let (Some(_), Site::Source { start, .. }) =
            (callee(&cut, Owner::Source), pair.source.body.site(cut.source.point))
        {
            let mut inlined_calls = [&setup.inlined_calls[..], &[start]].concat();
            inlined_calls.sort_unstable();
            revisions.push(Setup { inlined_calls, ..setup.clone() });
        }
        let mut suspects: Vec<&str> =
            [Owner::Source, Owner::Object].into_iter().filter_map(|it| callee(&cut, it)).collect();
        let mut choices = Vec::new();
        let mut wanted = vec![kernel.taken(*step).step.inputs()[0]];
        let mut lineage = explorer.steps.iter().rev().map(|&id| kernel.taken(id)).filter(|taken| {
            let leads_here = taken.outputs.iter().any(|cut| wanted.contains(cut));
            wanted.extend(taken.step.inputs().iter().filter(|_| leads_here));
            leads_here
        });
        for taken in std::iter::once(kernel.taken(*step)).chain(lineage.by_ref().take(SUSPECTED_STEPS)) {
            if let Step::Event(cut) = taken.step {
                suspects.extend(callee(&kernel.cut(cut), Owner::Source).filter(|name| !suspects.contains(name)));
            }
            for run in taken.runs.iter().filter(|run| run.owner() == Owner::Source) {
                let was_passed =
                    |block| run.entered().contains(&block) || kernel.cut(run.from()).source.point.block == block;
                choices.extend(pair.choices.iter().filter(|choice| was_passed(choice.0)).map(|choice| choice.1.0));
            }
        }
        let flipped = |choices: &[u32]| {
            let mut second_choices: Vec<u32> = pair.choices.iter().map(|choice| choice.1.0).collect();
            second_choices.retain(|choice| choices.contains(choice) != setup.second_choices.contains(choice));
            second_choices.sort_unstable();
            second_choices.dedup();
            Setup { second_choices, ..setup.clone() }
        };
        revisions.extend(suspects.first().and_then(|suspect| self.inlining(setup, &|name| name == *suspect)));
        let is_pure = |inst: &Inst| matches!(inst, Inst::MachineCall { name: Some(name), .. } if self.id_of(name).and_then(|id| pair.without_effects(id)).is_some_and(|it| it.effects == lockstep_semantics::module::Effects::Pure));
        if pair.object.body.insts().any(is_pure) {
            revisions.push(Setup { compares_pure_calls: true, ..setup.clone() });
        }
        revisions.extend(choices.first().map(|&choice| flipped(&[choice])));
        revisions.extend(self.inlining(setup, &|name| self.is_transparent(name)));
        revisions.extend(suspects.get(1).and_then(|suspect| self.inlining(setup, &|name| name == *suspect)));
        if !choices.is_empty() {
            revisions.push(flipped(&choices));
            revisions.push(flipped(&Vec::from_iter(pair.choices.iter().map(|choice| choice.1.0))));
        }
        revisions.extend(self.with_all_mirrored(setup));
        revisions
    }
}
