//! System operations: both sides run the same one, and get the same from it.

use lockstep_semantics::ir::System;
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::symbolic::Halt;
use lockstep_semantics::term::MEMORY;

use super::{Node, Outcome, Walk};
use crate::proof::Owner;

impl Walk<'_> {
    pub(super) fn system_operation(&mut self, node: &mut Node, ours: &System, theirs: &System) -> Result<(), Halt> {
        let (pair, path, label) = (self.pair, node.path().clone(), self.label(node));
        let shape = |owner: Owner, system: &System| {
            let body = &pair.program(owner).body;
            (system.operand.map(|value| body.width(value)), system.result.map(|var| body.vars[var.index()].width))
        };
        let (_, result_width) = shape(Owner::Source, ours);
        if shape(Owner::Source, ours) != shape(Owner::Object, theirs) {
            return Err(Halt::Unsupported(format!("`{}` with operands of another width", ours.name).into()));
        }
        let place = format!("`{}` at {}", ours.name, pair.describe(pair.source.body.site(node.source.point)));
        self.oblige_fences(node);

        let mut operands = Vec::new();
        if let Some((given, passed)) = ours.operand.zip(theirs.operand) {
            let given = self.on(Owner::Source, &mut node.source, |source| source.used(given))?;
            operands.push((given, self.on(Owner::Object, &mut node.object, |object| object.operand(passed).bits)));
        }
        if ours.clobbers_memory {
            self.release_dead_locals(node);
        }
        if ours.clobbers_memory || !operands.is_empty() {
            self.share_escaping(node, &operands)?;
        }
        for (given, passed) in operands {
            let same = self.equal_in_slots(given, passed);
            self.oblige(&path, "value", format!("{place} is given the same value"), same);
        }

        // An interrupt may be taken here, and its handler may read and write whatever a callee may.
        let memory = ours.clobbers_memory.then(|| {
            let safe = self.slots_are_safe(node, 0);
            self.oblige(&path, "stack", format!("the stack pointer is below all that is in use at {place}"), safe);
            self.oblige_same_memory(node, &format!("at {place}"));
            let memory = self.unknown(&format!("memory after {label}"), &format!("memory after {}", ours.name), MEMORY);
            node.source.replace_memory(memory);
            node.object.replace_memory(memory);
            memory
        });
        let result = result_width.map(|width| self.unknown(&format!("result {label}"), &ours.name, width));
        // A replay takes its answers in whole bytes.
        let bytes =
            result.zip(result_width).map(|(it, width)| self.cx.terms.resize(it, width.next_multiple_of(8), false));
        self.outcomes.push(Outcome { path, result: bytes.into_iter().collect(), memory });
        for (owner, system) in [(Owner::Source, ours), (Owner::Object, theirs)] {
            if let Some((var, value)) = system.result.zip(result) {
                self.on(owner, node.state_mut(owner), |runner| {
                    let value = runner.defined(value);
                    runner.set(var, value);
                });
            }
        }
        Ok(())
    }
}
