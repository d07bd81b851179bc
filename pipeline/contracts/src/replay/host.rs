//! Answers the hooks of a concrete run, and stops it at the first claim that fails.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::concrete::{Byte, Concrete, Ending, Host, Machine, Runner, World};
use lockstep_semantics::contract::{Annotation, Claim, Clause, Contract, STATE_PREFIX};
use lockstep_semantics::ir::Site;
use lockstep_semantics::module::SymbolId;

use super::evaluate::{Activation, Evaluator, Lasting, bytes_at, touches};
use super::report::{name_at, shown};
use super::{CALLERS_MEMORY, Input, LOCALS, Stop};
use crate::Specification;
use crate::heap::{Allocator, block_alignment};
use crate::hooks::{Hook, Probe};
use crate::layout::{Kind, NULL_PAGE};

const EVALUATION_STEPS: u64 = 30_000_000;
/// Each holds a copy of memory.
const MOST_ACTIVATIONS: usize = 4000;
const LARGEST_BLOCK: u64 = 1 << 20;

pub struct Observer<'o> {
    spec: &'o Specification<'o>,
    contract: &'o Contract,
    pub input: &'o Input,
    /// The functions that have no body.
    by_name: HashMap<&'o str, SymbolId>,
    pub activations: Vec<Activation>,
    lasting: Lasting,
    assigns: Option<Vec<Range<u64>>>,
    /// What the run has allocated, and whether each still lives.
    blocks: Vec<(Range<u64>, bool)>,
    guarded: Vec<Vec<Range<u64>>>,
    /// The arbitrary values that the run has taken, with the names of those that have one.
    pub unknowns_met: Vec<(Option<Arc<str>>, Bits)>,
    pub stop: Option<Stop>,
}

type Checked<T = ()> = Result<T, Stop>;

fn determinate(args: &[Concrete]) -> Vec<Option<Bits>> {
    args.iter().map(|arg| (arg.undefined.value() == 0).then_some(arg.bits)).collect()
}

fn activation(machine: &Machine<'_>, params: Vec<Option<Bits>>) -> Activation {
    Activation { params, memory: Rc::new(RefCell::new(machine.memory.clone())) }
}

/// `describe` is told where quantifiers fail. `at` is the place in the code.
fn check(
    evaluator: &mut Evaluator<'_, '_>,
    clauses: &[Clause],
    at: Site,
    describe: impl Fn(&str) -> String,
) -> Checked {
    for clause in clauses {
        if !evaluator.holds(&clause.condition).ok_or(Stop::CannotTell)? {
            let value = |at: &Bits| if at.width() > 32 { at.signed().to_string() } else { at.value().to_string() };
            let places: Vec<_> =
                evaluator.failed_at.iter().rev().map(|(name, at)| format!("{name} = {}", value(at))).collect();
            let places = if places.is_empty() { String::new() } else { format!(" at {}", places.join(", ")) };
            return Err(Stop::Violation(describe(&places), [clause.site, at]));
        }
    }
    Ok(())
}

impl<'o> Observer<'o> {
    pub fn new(spec: &'o Specification<'o>, contract: &'o Contract, input: &'o Input) -> Self {
        let declared = spec.module.ids().filter(|&id| spec.module.function(id).is_some() && spec.defined(id).is_none());
        Self {
            spec,
            contract,
            input,
            by_name: declared.map(|id| (spec.module[id].name.as_str(), id)).collect(),
            activations: Vec::new(),
            lasting: Lasting { grants: Vec::new(), steps_left: EVALUATION_STEPS },
            assigns: None,
            blocks: Vec::new(),
            guarded: Vec::new(),
            unknowns_met: Vec::new(),
            stop: None,
        }
    }

    fn evaluator<'e, 'm>(
        &'e mut self,
        machine: &'e mut Machine<'m>,
        world: &'e mut dyn World,
        activation: Activation,
    ) -> Evaluator<'e, 'm> {
        let (layout, pointer_width) = (&self.input.layout, self.spec.module.model.pointer_bytes as Width * 8);
        let ((variables, bound, failed_at), lasting) = (Default::default(), &mut self.lasting);
        Evaluator {
            layout,
            pointer_width,
            machine,
            world,
            lasting,
            activation,
            variables,
            result: None,
            is_granting: false,
            bound,
            failed_at,
        }
    }

    /// A body without markers is entered from here.
    pub fn start(&mut self, machine: &mut Machine<'_>, world: &mut dyn World) -> Checked {
        let Some((_, definition)) = self.spec.defined(self.contract.function).filter(|_| !self.spec.has_pointers)
        else {
            return Ok(());
        };
        let widths = definition.params.iter().map(|param| definition.body.vars[param.var.index()].width);
        let params = widths.zip(&self.input.arguments).map(|(width, &value)| Some(Bits::new(width, value))).collect();
        self.admit(machine, world, params)
    }

    fn admit(&mut self, machine: &mut Machine<'_>, world: &mut dyn World, params: Vec<Option<Bits>>) -> Checked {
        let (contract, entry) = (self.contract, activation(machine, params));
        let mut evaluator = Evaluator { is_granting: true, ..self.evaluator(machine, world, entry.clone()) };
        for clause in &contract.requires {
            if !evaluator.holds(&clause.condition).ok_or(Stop::CannotTell)? {
                return Err(Stop::NotAdmitted(evaluator.failed_at.into_iter().map(|entry| entry.1).collect()));
            }
        }
        let assigns = contract.assigns.as_ref().map(|it| evaluator.ranges(it).ok_or(Stop::CannotTell)).transpose()?;
        let guarded = contract.guarded.iter().map(|it| evaluator.ranges(&it.0)).collect::<Option<_>>();
        (self.assigns, self.guarded) = (assigns, guarded.ok_or(Stop::CannotTell)?);
        self.activations.push(entry);
        Ok(())
    }

    fn returns(&self, result: Option<Bits>) -> String {
        let ty = self.spec.module.function(self.contract.function).and_then(|function| function.signature.result);
        let result =
            result.zip(ty).map(|(result, ty)| format!(" {}", shown(self.spec, &self.input.layout, ty, result)));
        format!("returns{}", result.unwrap_or_default())
    }

    pub fn finish(&mut self, machine: &mut Machine<'_>, world: &mut dyn World, result: Option<Bits>) -> Checked {
        let (spec, contract, returns) = (self.spec, self.contract, self.returns(result));
        let entry = self.activations.first().cloned().ok_or(Stop::CannotTell)?;
        let is_unlisted = |start: u64| self.assigns.as_ref().is_some_and(|all| all.iter().all(|it| it.start != start));
        let kept: Vec<_> =
            self.input.layout.globals.iter().filter(|it| it.kind == Kind::State && is_unlisted(it.start)).collect();
        let mut evaluator = Evaluator { result, ..self.evaluator(machine, world, entry) };
        check(&mut evaluator, &contract.ensures, Site::Nowhere, |places| {
            format!("{returns}, and the postcondition fails{places}")
        })?;
        for (state, assigns) in kept.into_iter().zip(contract.assigns.iter().cycle()) {
            let (name, address) = (
                spec.module[state.id].name.trim_start_matches(STATE_PREFIX),
                Bits::new(evaluator.pointer_width, state.start.into()),
            );
            if name.chars().all(char::is_alphanumeric)
                && evaluator.load(address, 32, true) != evaluator.load(address, 32, false)
            {
                return Err(Stop::Violation(
                    format!("{returns} with {name} changed, which `assigns` does not list"),
                    [assigns.site; 2],
                ));
            }
        }
        Ok(())
    }

    fn claim(
        &mut self,
        annotation: &Annotation,
        args: &[Concrete],
        runner: &mut Runner<'_, '_>,
    ) -> Checked<Option<Bits>> {
        let (values, at) = (determinate(args), runner.frame.body.site(runner.frame.point));
        let (clauses, what) = match &annotation.claim {
            Claim::Entry if self.activations.is_empty() => {
                return self.admit(runner.machine, runner.world, values).map(|()| Some(Bits::new(32, 0)));
            }
            Claim::Entry if self.activations.len() == MOST_ACTIVATIONS => return Err(Stop::CannotTell),
            Claim::Entry => {
                let entry = self.call_with(annotation.function, values, runner)?;
                self.activations.push(entry);
                return Ok(Some(Bits::new(32, self.activations.len() as u128 - 1)));
            }
            Claim::Assert(clauses) => (clauses, "reaches an assertion that fails".into()),
            Claim::Loop(claim) => (&claim.invariants, "reaches a loop invariant that fails".into()),
            Claim::Exit(_) if annotation.function != self.contract.function => return Ok(None),
            Claim::Exit(clauses) => {
                (clauses, format!("{}, and the postcondition fails", self.returns(values.last().copied().flatten())))
            }
        };
        let number = values.first().copied().flatten().ok_or(Stop::CannotTell)?;
        let Some(entry) = self.activations.get(number.value() as usize).cloned() else { return Ok(None) };
        let (variables, result) = (values[1..].to_vec(), values.last().copied().flatten());
        let mut evaluator = Evaluator { variables, result, ..self.evaluator(runner.machine, runner.world, entry) };
        check(&mut evaluator, clauses, at, |places| format!("{what}{places}")).map(|()| None)
    }

    /// Checks a callee's precondition.
    fn call_with(
        &mut self,
        callee: SymbolId,
        params: Vec<Option<Bits>>,
        runner: &mut Runner<'_, '_>,
    ) -> Checked<Activation> {
        let (spec, entry) = (self.spec, activation(runner.machine, params));
        let requires = spec.contract(callee).map_or(&[][..], |contract| &contract.requires);
        let describe = |places: &str| format!("calls {}, whose precondition fails{places}", spec.module[callee].name);
        check(&mut self.evaluator(runner.machine, runner.world, entry.clone()), requires, Site::Nowhere, describe)?;
        Ok(entry)
    }

    /// A function that has only a contract changes nothing here, if its contract allows that.
    fn external(&mut self, callee: SymbolId, args: &[Concrete], runner: &mut Runner<'_, '_>) -> Checked<Option<Bits>> {
        let (module, contract) = (&self.spec.module, self.spec.contract(callee).ok_or(Stop::CannotTell)?);
        let entry = self.call_with(callee, determinate(args), runner)?;
        let width = module.function(callee).and_then(|function| module.types.scalar_width(function.signature.result?));
        let result = width.map(|width| self.arbitrary(Some(format!("{}()", module[callee].name).into()), width));
        let writes = contract.assigns.as_ref().is_none_or(|assigns| !assigns.extents.is_empty());
        // It may have been meant to fill a local.
        if writes && args.iter().any(|arg| LOCALS.contains(&arg.address())) {
            return Err(Stop::CannotTell);
        }
        let mut evaluator =
            Evaluator { result, is_granting: true, ..self.evaluator(runner.machine, runner.world, entry) };
        check(&mut evaluator, &contract.ensures, Site::Nowhere, |_| String::new())
            .map_or(Err(Stop::CannotTell), |()| Ok(result))
    }

    /// The input chooses the address of a block. One that no allocator could give ends the replay.
    fn call_allocator(
        &mut self,
        allocator: Allocator,
        args: &[Concrete],
        runner: &mut Runner<'_, '_>,
    ) -> Checked<Option<Bits>> {
        let args = determinate(args).into_iter().collect::<Option<Vec<_>>>().ok_or(Stop::CannotTell)?;
        let first = args.first().ok_or(Stop::CannotTell)?;
        if allocator == Allocator::Free {
            return self.free(first.value() as u64, runner.frame.body.site(runner.frame.point)).map(|()| None);
        }
        let name = if allocator == Allocator::Malloc { "malloc()" } else { "calloc()" };
        let start = self.arbitrary(Some(name.into()), first.width());
        if start.value() == 0 {
            return Ok(Some(start));
        }
        let length = args.iter().fold(1u64, |product, factor| product.saturating_mul(factor.value() as u64));
        let block = bytes_at(start.value() as u64, length);
        let globals = self.input.layout.globals.iter().map(|global| bytes_at(global.start, global.size));
        let mut taken = globals.chain(self.lasting.grants.iter().map(|(granted, _)| granted.clone()));
        let is_possible = length <= LARGEST_BLOCK
            && CALLERS_MEMORY.contains(&block.start)
            && block.start.is_multiple_of(block_alignment(&self.spec.module))
            && !taken.any(|other| other.start == block.start || touches(&other, &block));
        if !is_possible {
            return Err(Stop::CannotTell);
        }
        let byte = if allocator == Allocator::Malloc { Byte::INDETERMINATE } else { Byte::exactly(0) };
        runner.machine.memory.set_all(block.start, std::iter::repeat_n(byte, length as usize));
        self.lasting.grants.push((block.clone(), true));
        if let Some(assigns) = &mut self.assigns {
            assigns.push(block.clone());
        }
        self.blocks.push((block, true));
        Ok(Some(start))
    }

    fn free(&mut self, address: u64, site: Site) -> Checked {
        match self.blocks.iter_mut().rfind(|(block, _)| block.start == address) {
            _ if address == 0 => Ok(()),
            Some((block, lives @ true)) => {
                *lives = false;
                self.lasting.grants.retain(|(granted, _)| granted != block);
                Ok(())
            }
            Some((_, false)) => Err(Stop::Violation("frees a block that it has freed before".into(), [site; 2])),
            // It may be a block of the caller's.
            None => Err(Stop::CannotTell),
        }
    }

    fn arbitrary(&mut self, name: Option<Arc<str>>, width: Width) -> Bits {
        let value = Bits::new(width, self.input.unknowns.get(self.unknowns_met.len()).copied().unwrap_or(0));
        self.unknowns_met.push((name, value));
        value
    }

    fn access(
        &mut self,
        [at, length]: [Concrete; 2],
        writes: bool,
        volatile: bool,
        runner: &mut Runner<'_, '_>,
    ) -> Checked {
        let (spec, contract, layout) = (self.spec, self.contract, &self.input.layout);
        let (bytes, site) = (bytes_at(at.address(), length.address()), runner.frame.body.site(runner.frame.point));
        let (global, object) = (layout.holding(bytes.start), runner.machine.object_of(at.origin));
        let is_indeterminate = at.undefined.value() | length.undefined.value() != 0;
        if is_indeterminate
            || bytes.is_empty()
            || LOCALS.contains(&bytes.start)
            || object.is_some() && global.is_some_and(|it| it.kind == Kind::State)
        {
            return Ok(());
        }
        let does = || format!("{} {}", if writes { "writes" } else { "reads" }, name_at(spec, layout, &bytes));
        let is_device = self.input.devices.contains(&bytes.start)
            || volatile
                && object.is_none()
                && global.is_none()
                && bytes.start >= NULL_PAGE
                && !self.lasting.is_valid(layout, &bytes, false);
        if !is_device && !self.lasting.is_valid(layout, &bytes, writes) {
            // The interpreter has a better name for what is wrong with these.
            let is_plain =
                bytes.start < NULL_PAGE || object.is_some() && global.is_none_or(|it| it.kind != Kind::Opaque);
            let stop = Stop::Violation(format!("{}, which is not valid for that", does()), [site; 2]);
            return if is_plain { Ok(()) } else { Err(stop) };
        }
        if let Some((allowed, assigns)) =
            self.assigns.as_ref().zip(contract.assigns.as_ref()).filter(|_| writes && !is_device)
            && bytes.clone().take(1 << 16).any(|byte| allowed.iter().all(|range| !range.contains(&byte)))
        {
            let source_site = if matches!(site, Site::Source { .. }) { site } else { assigns.site };
            return Err(Stop::Violation(format!("{}, which `assigns` does not list", does()), [source_site, site]));
        }
        for (index, (_, clause)) in contract.guarded.iter().enumerate() {
            if self.guarded.get(index).is_some_and(|ranges| ranges.iter().any(|range| touches(range, &bytes))) {
                let mut evaluator = self.evaluator(runner.machine, runner.world, self.activations[0].clone());
                let describe = |_: &str| format!("{} {}, while its guard does not hold", does(), spec.place(site));
                check(&mut evaluator, std::slice::from_ref(clause), site, describe)?;
            }
        }
        if is_device && !writes && length.address() <= 16 {
            let answer =
                self.arbitrary(Some(format!("the device at {:#x}", bytes.start).into()), 8 * length.address() as Width);
            runner.machine.memory.set_all(bytes.start, Concrete::exactly(answer).bytes());
        }
        Ok(())
    }

    fn answer(&mut self, id: SymbolId, args: &[Concrete], runner: &mut Runner<'_, '_>) -> Checked<Option<Bits>> {
        match self.spec.hooks.get(&id) {
            None if let Some(allocator) = self.spec.allocator(id) => self.call_allocator(allocator, args, runner),
            None => self.external(id, args, runner),
            Some(Hook::Claim(annotation)) => self.claim(annotation, args, runner),
            Some(Hook::Probe(Probe::Arbitrary(name, width))) => Ok(Some(self.arbitrary(name.clone(), *width))),
            Some(Hook::Probe(Probe::Choice(choice))) => {
                Ok(Some(Bits::new(1, self.input.second_choices.contains(choice).into())))
            }
            Some(&Hook::Probe(Probe::Access { writes, volatile })) => {
                self.access([args[0], args[1]], writes, volatile, runner).map(|()| None)
            }
        }
    }
}

impl Host for Observer<'_> {
    fn call(&mut self, name: &str, args: &[Concrete], runner: &mut Runner<'_, '_>) -> Result<Option<Concrete>, Ending> {
        let answer =
            self.by_name.get(name).copied().ok_or(Stop::CannotTell).and_then(|id| self.answer(id, args, runner));
        answer.map(|result| result.map(Concrete::exactly)).map_err(|stop| {
            self.stop = Some(stop);
            Ending::Exhausted
        })
    }
}
