//! System operations: both sides run the same one, and get the same from it.

use lockstep_semantics::ir::System;
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::symbolic::Halt;
use lockstep_semantics::term::MEMORY;

use super::proof::Owner;
use super::{Cut, Kernel, Outcome};

impl Kernel<'_> {
    pub(super) fn system_operation(&mut self, cut: &mut Cut, ours: &System, theirs: &System) -> Result<(), Halt> {
        let (pair, path) = (self.pair, cut.path().clone());
        let shape = |owner: Owner, system: &System| {
            let body = &pair.program(owner).body;
            (system.operand.map(|value| body.width(value)), system.result.map(|var| body.vars[var.index()].width))
        };
        let (_, result_width) = shape(Owner::Source, ours);
        if shape(Owner::Source, ours) != shape(Owner::Object, theirs) {
            return Err(Halt::Unsupported(format!("`{}` with operands of another width", ours.name).into()));
        }
        let place = format!("`{}` at {}", ours.name, pair.describe(pair.source.body.site(cut.source.point)));
        self.oblige_fences(cut);

        let mut operands = Vec::new();
        if let Some((given, passed)) = ours.operand.zip(theirs.operand) {
            let given = self.on(Owner::Source, &mut cut.source, |source| source.used(given))?;
            operands.push((given, self.on(Owner::Object, &mut cut.object, |object| object.operand(passed).bits)));
        }
        if ours.clobbers_memory {
            self.justify_accesses(cut, None);
            self.release_dead_locals(cut);
        }
        if ours.clobbers_memory || !operands.is_empty() {
            self.share_escaping(cut, &operands)?;
        }
        for (given, passed) in operands {
            let same = self.equal_in_slots(given, passed);
            self.oblige(&path, "value", format!("{place} is given the same value"), same);
        }

        // An interrupt may be taken here, and its handler may read and write whatever a callee may.
        let memory = ours.clobbers_memory.then(|| {
            let safe = self.slots_are_safe(cut, 0);
            self.oblige(&path, "stack", format!("the stack pointer is below all that is in use at {place}"), safe);
            self.oblige_same_memory(cut, &format!("at {place}"));
            let memory = self.unknown(&format!("memory after {}", ours.name), MEMORY);
            cut.source.replace_memory(memory);
            cut.object.replace_memory(memory);
            memory
        });
        let result = result_width.map(|width| self.unknown(&ours.name, width));
        // A replay takes its answers in whole bytes.
        let bytes =
            result.zip(result_width).map(|(it, width)| self.cx.terms.resize(it, width.next_multiple_of(8), false));
        self.draft.outcome = Some(Outcome { path, result: bytes.into_iter().collect(), memory });
        for (owner, system) in [(Owner::Source, ours), (Owner::Object, theirs)] {
            if let Some((var, value)) = system.result.zip(result) {
                self.on(owner, cut.state_mut(owner), |runner| {
                    let value = runner.defined(value);
                    runner.set(var, value);
                });
            }
        }
        Ok(())
    }
}
