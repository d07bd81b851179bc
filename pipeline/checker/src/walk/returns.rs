//! What must hold when both sides return.

use lockstep_semantics::abi::Passing;
use lockstep_semantics::ir::{LocalId, Terminator};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::symbolic::Halt;
use lockstep_semantics::term::Term;

use super::passing::{Bytes, object_value, source_value};
use super::{Node, Walk};
use crate::proof::Owner;

impl Walk<'_> {
    pub(super) fn finish(&mut self, node: &mut Node) -> Result<(), Halt> {
        let (pair, path) = (self.pair, node.path().clone());
        let returned = |owner: Owner| match pair.program(owner).body[node.state(owner).point.block].terminator {
            Terminator::Return(value) => value,
            _ => None,
        };
        let (value, target) = (returned(Owner::Source), returned(Owner::Object));
        let place = format!("on the return at {}", pair.describe(pair.object.body.site(node.object.point)));
        self.oblige_fences(node);

        if let (Some(value), Some(ty), Some(passing)) = (value, pair.signature().result, &pair.placement.result) {
            let (types, buffer) = (&pair.binding.module.types, self.inputs.result_area);
            let ours = self.on(Owner::Source, &mut node.source, |source| source_value(source, types, value, ty))?;
            let theirs = self.on(Owner::Object, &mut node.object, |object| match (passing, buffer) {
                (Passing::Indirect(_), Some(area)) => {
                    let address = object.defined(object.side.areas[area].start);
                    Bytes::load(object, address, types[ty].size)
                }
                _ => object_value(object, passing, types[ty].size),
            })?;
            let pieces = self.pieces(&ours, &theirs, ty, passing);
            pieces.iter().for_each(|&(ours, theirs)| self.guess_slot(ours.bits, theirs));
            let same = self.same_value(&pieces, ty);
            self.oblige(&path, "result", format!("the result is the same {place}"), same);
        }

        self.guess_slots_from_memory(node);
        self.on(Owner::Source, &mut node.source, |source| {
            let escaped = |local: &usize| !source.state.areas[*local].shared.is_empty();
            let escaped: Vec<usize> = (0..source.state.areas.len()).filter(escaped).collect();
            escaped.into_iter().for_each(|local| source.end(LocalId::from_index(local)));
        });
        self.oblige_same_memory(node, &place);

        let convention = pair.convention();
        let mut restored: Vec<Term> = Vec::new();
        for (var, initial) in self.inputs.registers.clone() {
            let written = pair.object.liveness.is_read_by_return(var) || var == convention.stack_pointer();
            let now = match target {
                _ if convention.registers()[var.index()].callee_saved && written => {
                    Some(lockstep_semantics::ir::Value::Var(var))
                }
                target if var == convention.link_register() => target,
                _ => None,
            };
            if let Some(now) = now {
                let now = self.on(Owner::Object, &mut node.object, |object| object.operand(now).bits);
                restored.push(self.cx.terms.eq(now, initial));
            }
        }
        let goal = self.cx.terms.all(restored);
        self.oblige(
            &path,
            "convention",
            format!("saved registers are restored and control goes to the caller {place}"),
            goal,
        );
        Ok(())
    }
}
