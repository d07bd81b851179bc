//! System operations in a concrete run.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::concrete::{Concrete, Pause};
use lockstep_semantics::ir::{Inst, Sync, System};
use lockstep_semantics::meaning::Domain;

use super::library::Knowledge;
use super::lockstep::{Ending, Lockstep, little_endian};
use crate::kernel::proof::Owner;

impl Lockstep<'_> {
    pub(super) fn describe_operation(&mut self, owner: Owner, system: &System) -> String {
        let operand = system.operand.map(|value| self.runner(owner).operand(value).bits.value());
        format!("runs `{}`{}", system.name, operand.map(|value| format!(" with {value:#x}")).unwrap_or_default())
    }

    /// Whether the object stands at an operation that the source spells elsewhere, and that it may have here for
    /// another reason: a barrier for an atomic access, or a register that only another statement passes.
    pub(super) fn may_be_unasked(&mut self) -> bool {
        let is_atomic = |inst: &Inst| {
            matches!(inst, Inst::Fence) || inst.access().is_some_and(|it| matches!(it.1.sync, Sync::Atomic { .. }))
        };

        let has_parts = |inst: &Inst| matches!(inst, Inst::System(system) if system.is_part());
        let Some(Inst::System(theirs)) = self.next_inst(Owner::Object) else { return false };
        let is_asked = matches!(self.next_inst(Owner::Source), Some(Inst::System(ours)) if ours.name == theirs.name);
        theirs.incidental && !is_asked && self.pair.source.body.insts().any(|inst| is_atomic(inst) || has_parts(inst))
    }

    pub(super) fn system_operation(&mut self, ours: &System) -> Result<(), Ending> {
        let theirs = match self.next_inst(Owner::Object) {
            Some(Inst::System(theirs)) if theirs.name == ours.name => theirs,
            _ => return Err(self.different_events(Pause::Event)),
        };
        if let Some((given, passed)) = ours.operand.zip(theirs.operand) {
            let given = self.runner(Owner::Source).used(given).map_err(|_| Ending::Undefined)?;
            let passed = self.runner(Owner::Object).operand(passed);
            let [given, passed] = [given, passed].map(|value| value.bytes().collect::<Vec<_>>());
            if self.first_difference(&given, &passed).is_some() {
                return Err(self.different_events(Pause::Event));
            }
        }
        if ours.clobbers_memory {
            // Clang moves accesses through a `restrict` pointer past any clobber.
            self.doubtful |= !self.pair.restricted.is_empty();
            self.compare_memory(&format!("when it runs `{}`", ours.name), true)?;
            let writes = self.response().writes.clone().unwrap_or_default();
            writes.into_iter().for_each(|(address, value)| self.callee_writes(address, value, Knowledge::None));
        }
        let result = ours.result.map(|var| {
            let width = self.pair.source.body.vars[var.index()].width;
            let size = width.div_ceil(8) as usize;
            let given = self.response().result.clone().filter(|bytes| bytes.len() == size);
            let bytes = given.unwrap_or_else(|| self.supply.rng.u128(..).to_le_bytes()[..size].to_vec());
            self.response().result = Some(bytes.clone());
            Concrete::exactly(Bits::new(width, little_endian(bytes.into_iter())))
        });
        for (owner, system) in [(Owner::Source, ours), (Owner::Object, &**theirs)] {
            let text = self.options.record_steps.then(|| self.describe_operation(owner, system));
            let frame = &mut self.half(owner).frame;
            system.result.zip(result).into_iter().for_each(|(var, value)| frame.assign(var, value));
            let site = frame.body.site(frame.point);
            self.note(owner, site, || text.unwrap_or_default());
            self.step(owner)?;
        }
        Ok(())
    }
}
