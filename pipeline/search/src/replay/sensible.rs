//! Whether a run that shows a difference is one that a real program could make.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::concrete::{Concrete, Pause};
use lockstep_semantics::ir::{Body, Expr, Inst, Sync, Value};
use lockstep_semantics::meaning::Domain;

use super::lockstep::Lockstep;
use crate::kernel::proof::Owner;

pub(super) const STACK_GUARD: &str = "__stack_chk_guard";

/// The registers of one device lie this close to the address that the source spells.
const DEVICE_EXTENT: u64 = 1 << 16;
/// After a difference, the source runs on in so many stretches of so many steps.
const STRETCHES: u32 = 100;
const STRETCH_STEPS: u64 = 2_000;

/// The numbers that a body uses as pointers.
fn spelled_addresses(body: &Body) -> impl Iterator<Item = u64> {
    body.insts().filter_map(|inst| match (inst, inst.access()) {
        (Inst::Assign(_, Expr::PointerAdd(Value::Const(base), _) | Expr::Copy(Value::Const(base))), _) => {
            (base.width() == body.pointer_width).then_some(base.value() as u64)
        }
        (_, Some((Value::Const(address), access))) if access.sync != Sync::Plain => Some(address.value() as u64),
        _ => None,
    })
}

impl Lockstep<'_> {
    /// This ends the run.
    pub(super) fn is_sensible(&mut self) -> bool {
        self.stays_defined()
            && self.source.machine.records_fit_together()
            && !self.has_data_on_a_device()
            && !self.changes_stack_guard()
    }

    /// A compiler may rely on the source being defined past a volatile access, up to a call that may never return.
    fn stays_defined(&mut self) -> bool {
        for _ in 0..STRETCHES {
            let touched = |run: &Self| run.source.read.len() + run.source.written.len();
            let before = touched(self);
            self.source.machine.steps_left = STRETCH_STEPS;
            match self.run_source_alone() {
                Pause::Fault(_) => return false,
                // It goes through memory, and may yet run off its end.
                Pause::OutOfSteps if touched(self) > before => {}
                _ => return true,
            }
        }
        false
    }

    fn run_source_alone(&mut self) -> Pause {
        loop {
            let pause = self.runner(Owner::Source).run(&|_| false);
            self.collect_touches(Owner::Source);
            let inst = match (pause, self.next_inst(Owner::Source)) {
                (Pause::Block, _) => continue,
                (Pause::Event, Some(inst)) if inst.access().is_some() => inst,
                _ => return pause,
            };
            let answer = self.supply.rng.u128(..);
            let mut source = self.runner(Owner::Source);
            let at = inst.access().map(|(address, _)| source.operand(address));
            if let Err(fault) = source.step() {
                return Pause::Fault(fault);
            }
            source.machine.touches.iter_mut().for_each(Vec::clear);
            if let Some(var) =
                inst.result().filter(|_| at.is_some_and(|at| source.machine.object_of(at.origin).is_none()))
            {
                source.set(var, Concrete::exactly(Bits::new(source.variable_width(var), answer)));
            }
        }
    }

    /// A plain access has met a register that the source reaches by its number.
    fn has_data_on_a_device(&self) -> bool {
        let is_plain = |byte: &&u64| self.source.read.contains(byte) || self.source.written.contains_key(byte);
        let is_spelled = |&byte: &u64| {
            spelled_addresses(&self.pair.source.body).any(|start| byte.wrapping_sub(start) < DEVICE_EXTENT)
        };
        self.volatile_bytes.iter().filter(is_plain).any(is_spelled)
    }

    /// The stack protector then traps, as it should.
    fn changes_stack_guard(&self) -> bool {
        let guard = self.pair.binding.symbol(STACK_GUARD).map(|id| &self.options.layout.objects[id.index()]);
        guard.is_some_and(|guard| {
            let bytes = guard.address..guard.address + guard.size;
            self.source.written.range(bytes.clone()).next().is_some()
                && bytes.into_iter().any(|byte| self.object.read.contains(&byte))
        })
    }
}
