//! What must hold when both sides return.

use lockstep_semantics::abi::Passing;
use lockstep_semantics::ir::{LocalId, Terminator, Value};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::symbolic::{Halt, Stop};
use lockstep_semantics::term::{Term, Terms};

use super::passing::{Bytes, object_value, source_value};
use super::proof::Owner;
use super::{Cut, Kernel, Refusal};

impl Kernel<'_> {
    pub(super) fn finish(&mut self, mut cut: Cut) -> Result<Vec<Cut>, Refusal> {
        if cut.stops != [Stop::Return, Stop::Return] {
            return Err(Refusal::Malformed("the sides do not both return"));
        }
        self.pay_debts(&mut cut);
        self.justify_accesses(&mut cut, None);
        let compared = self.compare_returns(&mut cut);
        self.unless_halted(cut, compared);
        Ok(Vec::new())
    }

    fn compare_returns(&mut self, cut: &mut Cut) -> Result<(), Halt> {
        let (pair, path) = (self.pair, cut.path().clone());
        let returned = |owner: Owner| match pair.program(owner).body[cut.state(owner).point.block].terminator {
            Terminator::Return(value) => value,
            _ => None,
        };
        let (value, target) = (returned(Owner::Source), returned(Owner::Object));
        let place = format!("on the return at {}", pair.describe(pair.object.body.site(cut.object.point)));
        self.oblige_fences(cut);

        if let (Some(value), Some(ty), Some(passing)) = (value, pair.signature().result, &pair.placement.result) {
            let (types, buffer) = (&pair.binding.module.types, self.inputs.result_area);
            let ours = self.on(Owner::Source, &mut cut.source, |source| source_value(source, types, value, ty))?;
            let theirs = self.on(Owner::Object, &mut cut.object, |object| match (passing, buffer) {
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

        self.guess_slots_from_memory(cut);
        self.on(Owner::Source, &mut cut.source, |source| {
            let escaped = |local: &usize| !source.state.areas[*local].shared.is_empty();
            let escaped: Vec<usize> = (0..source.state.areas.len()).filter(escaped).collect();
            escaped.into_iter().for_each(|local| source.end(LocalId::from_index(local)));
        });
        self.oblige_same_memory(cut, &place);

        let mut restored: Vec<Term> = Vec::new();
        let saved = pair.registers_to_restore().into_iter().map(|var| (var, Some(Value::Var(var))));
        for (var, now) in saved.chain([(pair.convention().link_register(), target)]) {
            let initial = self.inputs.registers.iter().find(|register| register.0 == var).map(|register| register.1);
            let now = now.map(|now| self.on(Owner::Object, &mut cut.object, |object| object.operand(now).bits));
            restored.push(now.zip(initial).map_or(Terms::FALSE, |(now, initial)| self.cx.terms.eq(now, initial)));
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
