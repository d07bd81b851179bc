//! An assembly routine as the body of a source function. Its guards say that it keeps the calling convention.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_arm::{ArmObject, ENTRY_PROBE, LABEL_PROBE};
use lockstep_semantics::abi::{Convention, Passing};
use lockstep_semantics::contract::{Claims, Routine};
use lockstep_semantics::image::{CallTreatment, ImageSymbol, ObjectCode, RegionKind};
use lockstep_semantics::ir::{
    BlockId, Body, Builder, Call, CallForm, CallResult, Callee, Expr, Fault, Inst, Site, Terminator, Value, Var,
};
use lockstep_semantics::module::{Definition, Param, Signature, SymbolId};
use lockstep_semantics::op::Op;

use crate::Error;
use crate::passing::Mover;
use crate::symbols::Linker;

/// Room on the stack beyond all that the routine's instructions take from the stack pointer by constants.
const SPARE_STACK: u64 = 512;
const LARGEST_STEP: u64 = 1 << 16;

struct Translator<'t, 'l> {
    linker: &'t mut Linker<'l>,
    object: &'l ArmObject,
    claims: &'t Claims,
    targets: &'t [SymbolId],
    ir: Builder,
    /// The address and size of the local that is the stack.
    stack: (Value, u64),
    makes_calls: bool,
    /// What the marker of each routine's entry returned.
    activations: BTreeMap<SymbolId, Var>,
    probed: BTreeSet<SymbolId>,
}

/// What the return compares the registers with.
struct OnEntry {
    /// With the first instruction that writes each.
    saved: Vec<(Var, Value, Site)>,
    return_address: Value,
    result_buffer: Option<Value>,
}

pub fn translate(
    linker: &mut Linker<'_>,
    claims: &Claims,
    targets: &[SymbolId],
    id: SymbolId,
    symbol: &ImageSymbol,
) -> Result<Definition, Error> {
    let fail = |site, message| Error { site, message };
    let (Some(object), Some(function)) = (linker.object, linker.module.function(id)) else {
        return Err(fail(Site::Nowhere, format!("`{}` is no routine", symbol.name)));
    };
    let signature = function.signature.clone();
    check_calls(linker, id, &signature)?;
    let body = lift(linker, object, claims, symbol)?;
    let is_whole = body.blocks.iter().all(|block| !matches!(block.terminator, Terminator::Unsupported(_)));
    let writes =
        body.blocks.iter().flat_map(|block| &block.insts).filter_map(|(inst, site)| Some((inst.result()?, *site)));
    let (below, written) = (stack_needed(&body), writes.rev().collect());
    let makes_calls = body.insts().any(|inst| matches!(inst, Inst::MachineCall { .. }));
    let (mut ir, blocks) = Builder::reopen(body);

    ir.switch_to(BlockId(0));
    ir.site = blocks[0].1.site;
    let size = below + object.convention().place(&signature, &linker.module.types).stack_bytes;
    let local = ir.new_local("stack", size, object.convention().stack_align());
    ir.push(Inst::Begin(local, None));
    let stack = (ir.compute(ir.pointer_width(), Expr::Local(local)), size);
    let (activations, probed) = Default::default();
    let mut translator = Translator { linker, object, claims, targets, ir, stack, makes_calls, activations, probed };
    let (params, on_entry) = translator.prologue(&signature, below, symbol, &written);
    for (block, old) in blocks {
        if block != BlockId(0) {
            translator.ir.switch_to(block);
        }
        for (inst, site) in old.insts {
            translator.ir.site = site;
            translator.instruction(inst);
        }
        translator.ir.site = old.site;
        match old.terminator {
            Terminator::Return(Some(target)) => translator.epilogue(id, &signature, &on_entry, target),
            Terminator::Cut => translator.unsupported("recursion through a routine that the source does not declare"),
            Terminator::Fault(Fault::StrayJump) => translator.unsupported(Fault::StrayJump.describe()),
            terminator => translator.ir.terminate(terminator),
        }
    }
    let labels = claims.routines.iter().filter(|routine| routine.function == id).flat_map(|routine| &routine.labels);
    if let Some((name, site, _)) = labels.into_iter().find(|label| is_whole && !translator.probed.contains(&label.2)) {
        return Err(fail(*site, format!("`{}` never reaches the label `{name}`", symbol.name)));
    }
    Ok(Definition { params, body: translator.ir.finish() })
}

/// The prototype says where a routine finds its arguments, so it must have them all.
fn check_calls(linker: &Linker<'_>, id: SymbolId, signature: &Signature) -> Result<(), Error> {
    let module = &*linker.module;
    let bodies = module.ids().filter_map(|id| module.function(id)?.definition.as_ref());
    let passes_more = |inst: &Inst| {
        matches!(inst, Inst::Call(call) if matches!(call.form.callee, Callee::Direct(callee) if callee == id)
            && call.form.args.len() > signature.params.len())
    };
    if bodies.flat_map(|definition| definition.body.insts()).any(passes_more) {
        let message = format!("the assembly routine `{}` needs a prototype that names every argument", module[id].name);
        return Err(Error { site: module[id].site, message });
    }
    Ok(())
}

/// Calls within the object are inlined, since they need keep no convention.
fn lift(linker: &Linker<'_>, object: &ArmObject, claims: &Claims, symbol: &ImageSymbol) -> Result<Body, Error> {
    let (image, mut labels) = (object.image(), Vec::new());
    for (name, site, _) in claims.routines.iter().filter(|it| linker.is_provided(it.function)).flat_map(|it| &it.labels)
    {
        let found = image.symbol(name).filter(|label| image[label.region].kind == RegionKind::Code);
        let message =
            format!("the object has no label `{name}` in its code; those that start with `.L` or a digit are lost");
        labels.push(found.ok_or(Error { site: *site, message })?);
    }
    let treat = |name: &str, open: usize| match linker.shared(name) {
        Some(id) if open > 0 || !linker.is_provided(id) && object.is_weak(name) => CallTreatment::Call,
        _ if open > 0 => CallTreatment::Cut,
        _ => CallTreatment::Inline,
    };
    Ok(object.lift_with_probes(symbol, &treat, &labels))
}

fn stack_needed(body: &Body) -> u64 {
    let taken = body.insts().filter_map(|inst| match *inst {
        Inst::Assign(_, Expr::Op(Op::Sub, [_, Value::Const(step), _])) => u64::try_from(step.signed()).ok(),
        Inst::Assign(_, Expr::Op(Op::Add, [_, Value::Const(step), _])) => {
            u64::try_from(step.signed().checked_neg()?).ok()
        }
        _ => None,
    });
    (SPARE_STACK + taken.filter(|&step| step <= LARGEST_STEP).sum::<u64>().min(16 * LARGEST_STEP)).next_multiple_of(16)
}

impl<'t, 'l> Translator<'t, 'l> {
    fn convention(&self) -> &'l dyn Convention {
        self.object.convention()
    }

    fn mover(&mut self) -> Mover<'_> {
        let stack_pointer = self.convention().stack_pointer();
        Mover { ir: &mut self.ir, types: &self.linker.module.types, stack_pointer }
    }

    fn unsupported(&mut self, what: &str) {
        self.ir.terminate(Terminator::Unsupported(what.into()));
    }

    fn forget_registers(&mut self, also_saved: bool) {
        for (index, _) in self.convention().registers().iter().enumerate().filter(|it| also_saved || !it.1.callee_saved)
        {
            self.ir.push(Inst::Assign(Var::from_index(index), Expr::Arbitrary));
        }
    }

    fn prologue(
        &mut self,
        signature: &Signature,
        below: u64,
        symbol: &ImageSymbol,
        written: &BTreeMap<Var, Site>,
    ) -> (Vec<Param>, OnEntry) {
        let (convention, width) = (self.convention(), self.ir.pointer_width());
        self.forget_registers(true);
        let top = self.ir.add_constant(self.stack.0, below.into());
        self.ir.set(convention.stack_pointer(), top);
        // The caller is taken to be in the routine's own instruction set.
        let (is_thumb, anywhere) = (symbol.offset & 1 == 1, self.ir.compute(width, Expr::Arbitrary));
        let low_bits = if is_thumb { self.ir.constant(1, 1) } else { self.ir.constant(2, 0) };
        let return_address = self.ir.insert(anywhere, 0, low_bits);
        self.ir.set(convention.link_register(), return_address);
        for routine in &self.claims.routines {
            let none = self.ir.new_var(32, None);
            self.ir.set(none, self.ir.constant(32, u128::MAX));
            self.activations.insert(routine.function, none);
        }

        let (placement, mut params) = (convention.place(signature, &self.linker.module.types), Vec::new());
        for (index, (&ty, passing)) in signature.params.iter().zip(&placement.params).enumerate() {
            let declared = self.claims.routines.iter().find(|it| self.linker.module[it.function].name == symbol.name);
            let name = declared.and_then(|routine| routine.params.get(index)).filter(|name| !name.is_empty());
            let name = name.cloned().unwrap_or_else(|| format!("argument{}", index + 1));
            let var = self.ir.new_var(self.linker.module.types.scalar_width(ty).unwrap_or(width), Some(&name));
            self.mover().put(Value::Var(var), ty, passing);
            params.push(Param { name, var });
        }
        let mut result_buffer = None;
        if let (Some(Passing::Indirect(place)), Some(ty)) = (placement.result, signature.result) {
            let buffer = *result_buffer.insert(self.mover().buffer(ty).1);
            self.mover().write(place, buffer);
        }
        let changed =
            written.iter().filter(|(var, _)| convention.registers().get(var.index()).is_some_and(|it| it.callee_saved));
        let saved = changed.map(|(&var, &site)| (var, self.ir.get(var), site)).collect();
        (params, OnEntry { saved, return_address, result_buffer })
    }

    fn epilogue(&mut self, id: SymbolId, signature: &Signature, on_entry: &OnEntry, target: Value) {
        let returns = self.ir.eq(target, on_entry.return_address);
        self.ir.guard(returns, Fault::ReturnAddress);
        let at_return = self.ir.site;
        for &(var, before, first_write) in &on_entry.saved {
            self.ir.site = if var == self.convention().stack_pointer() { at_return } else { first_write };
            let restored = self.ir.eq(Value::Var(var), before);
            self.ir.guard(restored, Fault::SavedRegister);
        }
        self.ir.site = at_return;
        let passing = self.convention().place(signature, &self.linker.module.types).result;
        let taken = || signature.result.zip(passing).map(|(ty, passing)| self.mover().take(ty, &passing));
        let result = on_entry.result_buffer.or_else(taken);
        if let Some((routine, marker)) = self.routine(id).and_then(|routine| Some((routine, routine.exit?))) {
            let args = self.marker_arguments(routine).into_iter().chain(result).collect();
            self.ir.call_marker(marker, args, None);
        }
        self.ir.terminate(Terminator::Return(result));
    }

    fn routine(&self, id: SymbolId) -> Option<&'t Routine> {
        self.claims.routines.iter().find(|routine| routine.function == id && self.linker.is_provided(id))
    }

    /// The activation, and then the registers themselves, so that a checker can change them there.
    fn marker_arguments(&self, routine: &Routine) -> Vec<Value> {
        let all = self.convention().registers();
        let registers = routine.registers.iter().filter_map(|name| all.iter().position(|it| it.name == *name));
        [self.activations[&routine.function]]
            .into_iter()
            .chain(registers.map(Var::from_index))
            .map(Value::Var)
            .collect()
    }

    fn enter(&mut self, name: &str) -> Option<()> {
        let routine = self.routine(self.linker.shared(name)?)?;
        let signature = self.linker.module.function(routine.function)?.signature.clone();
        let placement = self.convention().place(&signature, &self.linker.module.types);
        let passed = signature.params.iter().zip(&placement.params);
        let mut args: Vec<Value> = passed.map(|(&ty, passing)| self.mover().take(ty, passing)).collect();
        args.extend(&self.marker_arguments(routine)[1..]);
        self.ir.call_marker(routine.entry, args, Some(self.activations[&routine.function]));
        Some(())
    }

    fn pass_label(&mut self, name: &str) {
        for routine in &self.claims.routines {
            for &(_, _, marker) in routine.labels.iter().filter(|label| label.0 == name) {
                self.ir.call_marker(marker, self.marker_arguments(routine), None);
                self.probed.insert(marker);
            }
        }
    }

    fn instruction(&mut self, inst: Inst) {
        let stack_pointer = self.convention().stack_pointer();
        match inst {
            Inst::System(ref probe) if let Some(name) = probe.name.strip_prefix(ENTRY_PROBE) => _ = self.enter(name),
            Inst::System(ref probe) if let Some(name) = probe.name.strip_prefix(LABEL_PROBE) => self.pass_label(name),
            Inst::Assign(var, Expr::Region(region)) => match self.linker.region_address(self.object.image(), region) {
                Ok(address) => self.ir.push(Inst::Assign(var, address)),
                Err(what) => self.unsupported(&what),
            },
            Inst::Assign(var, Expr::Load(address, _)) => {
                self.avoid_unknown_literals(address, (self.ir.width(Value::Var(var)) / 8).into());
                self.ir.push(inst);
                self.ir.push(Inst::Assign(var, Expr::Freeze(Value::Var(var))));
            }
            Inst::Assign(var, _) if var == stack_pointer => {
                self.ir.push(inst);
                let height = self.ir.sub(Value::Var(var), self.stack.0);
                let inside = self.ir.ule(height, self.ir.constant_like(height, self.stack.1.into()));
                self.ir.unsupported_unless(inside, "a stack pointer that leaves the routine's frame");
            }
            // A callee would overwrite it.
            Inst::Store { address, .. } if self.makes_calls => {
                let [height, top] = [address, Value::Var(stack_pointer)].map(|it| self.ir.sub(it, self.stack.0));
                let is_safe = self.ir.ule(top, height);
                self.ir.unsupported_unless(is_safe, "a store below the stack pointer");
                self.ir.push(inst);
            }
            Inst::Guard(holds, Fault::StrayJump) => self.ir.unsupported_unless(holds, Fault::StrayJump.describe()),
            Inst::MachineCall { name: Some(name), .. } => match self.linker.shared(&name) {
                Some(id) => self.call(id),
                None => self.unsupported(&format!("a call of `{name}`, which the source neither declares nor exports")),
            },
            Inst::MachineCall { target, name: None } => self.call_through(target),
            inst => self.ir.push(inst),
        }
    }

    /// The lifter knows a literal that is relative to the program counter, but the bytes of its section do not hold it.
    fn avoid_unknown_literals(&mut self, address: Value, size: u64) {
        let image = self.object.image();
        for region in image.ids().filter(|&region| image[region].kind == RegionKind::Code) {
            let relocations = image[region].relocations.iter();
            for entry in relocations
                .filter(|entry| entry.relative_to.is_some_and(|it| Some(it) != entry.target) || entry.target.is_none())
            {
                let Ok(start) = self.linker.region_address(image, region) else { continue };
                let start = self.ir.compute(self.ir.pointer_width(), start);
                let offset = self.ir.sub(address, start);
                let shifted = self.ir.add_constant(offset, i128::from(size) - 1 - i128::from(entry.offset));
                let misses = self.ir.ule(self.ir.constant_like(shifted, (size + entry.size - 1).into()), shifted);
                self.ir.unsupported_unless(misses, "a load of a relative literal through a pointer");
            }
        }
    }

    fn call_through(&mut self, target: Value) {
        let after = self.ir.new_block();
        for &id in self.targets {
            let address = self.linker.address(&mut self.ir, id);
            let (is_target, calls, next) = (self.ir.eq(target, address), self.ir.new_block(), self.ir.new_block());
            self.ir.branch(is_target, calls, next);
            self.ir.switch_to(calls);
            self.call(id);
            self.ir.jump(after);
            self.ir.switch_to(next);
        }
        self.unsupported(crate::sources::UNKNOWN_TARGET);
        self.ir.switch_to(after);
    }

    fn call(&mut self, id: SymbolId) {
        let (convention, module) = (self.convention(), &*self.linker.module);
        let Some(signature) =
            module.function(id).map(|it| it.signature.clone()).filter(|it| it.variadic_after.is_none())
        else {
            return self
                .unsupported(&format!("a call from assembly of `{}`, which has no fixed parameters", module[id].name));
        };
        let (placement, first_buffer) = (convention.place(&signature, &module.types), self.ir.body().locals.len());
        let top = self.ir.get(convention.stack_pointer());
        let height = self.ir.sub(top, self.stack.0);
        let excess = self.ir.extract(height, 0, convention.stack_align().trailing_zeros());
        let is_aligned = self.ir.is_zero(excess);
        self.ir.guard(is_aligned, Fault::StackAlignment);

        let passed = signature.params.iter().zip(&placement.params);
        let args = passed.map(|(&ty, passing)| self.mover().take(ty, passing)).collect();
        let (result, value) = match signature.result.map(|ty| (ty, self.linker.module.types.scalar_width(ty))) {
            None => (CallResult::Ignored, None),
            Some((_, Some(width))) => {
                let var = self.ir.new_var(width, None);
                (CallResult::Scalar(var), Some(Value::Var(var)))
            }
            Some((ty, None)) => {
                let (local, address) = self.mover().buffer(ty);
                (CallResult::Aggregate(local, ty), Some(address))
            }
        };
        let destination = if let Some(Passing::Indirect(place)) = placement.result {
            Some(self.mover().pointer(place))
        } else {
            None
        };
        let (result_type, form) = (signature.result, CallForm { callee: Callee::Direct(id), signature, args });
        self.ir.push(Inst::Call(Box::new(Call { form, alternatives: Vec::new(), result })));

        self.forget_registers(false);
        self.ir.push(Inst::Forget { address: top, mask: vec![0xff; placement.stack_bytes as usize].into() });
        if let (Some(value), Some(ty), Some(passing)) = (value, result_type, &placement.result) {
            let size = self.linker.module.types[ty].size;
            match destination {
                Some(to) => self.mover().copy(to, value, size),
                None => self.mover().put(value, ty, passing),
            }
        }
        let buffers = (first_buffer..self.ir.body().locals.len()).map(lockstep_semantics::ir::LocalId::from_index);
        buffers.for_each(|local| self.ir.push(Inst::End(local)));
    }
}
