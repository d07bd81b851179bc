//! Locals whose address escapes: their slots in the object's frame, and their move into visible memory.

use lockstep_semantics::meaning::Domain;
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::{Halt, Shared, Symbolic};
use lockstep_semantics::term::{Node as TermNode, Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::globals::STACK_REACH;
use super::memories::stores;
use super::passing::refines;
use super::proof::Owner;
use super::{Cut, Kernel};

impl Kernel<'_> {
    /// C leaves the address of a local open, so any aligned one may be chosen.
    pub fn bind_slot(&mut self, local: usize, slot: i64) {
        let aligned = |align: u64| align <= self.pair.convention().stack_align() && slot % align.max(1) as i64 == 0;
        if self.pair.source.body.locals.get(local).is_some_and(|local| aligned(local.align))
            && slot.unsigned_abs() < STACK_REACH / 2
        {
            self.slots.entry(local as u32).or_insert(slot);
        }
    }

    pub fn slots(&self) -> &std::collections::BTreeMap<u32, i64> {
        &self.slots
    }

    /// Makes a cut ready to be the head of a loop, to repeat one, or to join one at which more has escaped.
    pub(super) fn share_locals(&mut self, cut: &mut Cut, locals: &[u32]) -> Result<(), Halt> {
        self.oblige_fences(cut);
        self.forget_dead_variables(cut);
        self.release_dead_locals(cut);
        let exists = |local: &usize| *local < self.source.areas.len();
        self.share_reached(cut, locals.iter().map(|&local| local as usize).filter(exists).collect())
    }

    /// A term of the source, with its locals at their slots.
    pub fn in_slots(&mut self, term: Term) -> Term {
        if !self.cx.terms.on_stack(term) || self.slots.is_empty() {
            return term;
        }
        let (terms, top) = (&mut self.cx.terms, self.cx.entry_stack_pointer);
        let places = self
            .slots
            .iter()
            .map(|(&local, &slot)| (self.source.areas[local as usize].base, terms.offset(top, slot.into())));
        let mut places: FxHashMap<Term, Term> = places.collect();
        terms.substitute(term, &mut places)
    }

    /// Chooses a slot that makes two values equal, if one plainly does.
    pub fn guess_slot(&mut self, source: Term, object: Term) {
        let terms = &mut self.cx.terms;
        let (source, object) = (terms.normal(source), terms.normal(object));
        if !terms.on_stack(source) || !terms.on_stack(object) || terms.width(source) != terms.width(object) {
            return;
        }
        if let (TermNode::Op(op, ours), TermNode::Op(other, theirs)) = (terms[source].clone(), terms[object].clone())
            && op == other
            && matches!(op, Op::Select | Op::Concat)
        {
            return ours.into_iter().zip(theirs).for_each(|(ours, theirs)| self.guess_slot(ours, theirs));
        }
        if terms.width(source) == terms.pointer_width() {
            let shifted = terms.sub(source, object);
            let start = terms.add(shifted, self.cx.entry_stack_pointer);
            let (base, offset) = terms.base_and_offset(start);
            if let Some(local) = self.source.areas.iter().position(|area| area.base == base) {
                self.bind_slot(local, -offset as i64);
            }
        }
    }

    pub(super) fn equal_in_slots(&mut self, source: Symbolic, object: Term) -> Term {
        let bits = self.in_slots(source.bits);
        refines(&mut self.cx.terms, Symbolic { bits, ..source }, object)
    }

    /// The locals that a value may point into.
    fn locals_reached(&self, root: Term, found: &mut Vec<usize>) -> Result<(), Halt> {
        let (terms, mut pending, mut seen) = (&self.cx.terms, vec![self.cx.terms.normal(root)], FxHashSet::default());
        while let Some(term) = pending.pop() {
            if !terms.on_stack(term) || !seen.insert(term) {
                continue;
            }
            match terms[term] {
                TermNode::Var(_) if term == self.object.areas[0].base => {}
                TermNode::Var(_) => match self.source.areas.iter().position(|area| area.base == term) {
                    Some(local) => found.extend((!found.contains(&local)).then_some(local)),
                    None => {
                        return Err(Halt::Unsupported("the escape of a stack address that cannot be traced".into()));
                    }
                },
                TermNode::Load { memory, .. } => pending.push(memory),
                TermNode::Store { memory, value, .. } => pending.extend([memory, value]),
                ref node => node.each_operand(|operand| pending.push(operand)),
            }
        }
        Ok(())
    }

    /// Takes back the slots of locals whose life has ended. Their bytes are indeterminate in the source's memory.
    pub(super) fn release_dead_locals(&mut self, cut: &mut Cut) {
        for local in 0..cut.source.areas.len() {
            let area = cut.source.areas[local].clone();
            for &range in area.shared.iter().filter(|range| !area.live && range.end != i64::MAX) {
                self.on(Owner::Source, &mut cut.source, |source| source.unshare(local, range));
                self.on(Owner::Object, &mut cut.object, |object| object.unshare(0, in_frame(range)));
            }
        }
    }

    /// Moves into visible memory each live local that the values or that memory lead to.
    pub(super) fn share_escaping(&mut self, cut: &mut Cut, values: &[(Symbolic, Term)]) -> Result<(), Halt> {
        let mut reached = Vec::new();
        for &(source, object) in values {
            self.guess_slot(source.bits, object);
            self.locals_reached(source.bits, &mut reached)?;
        }
        self.share_reached(cut, reached)
    }

    fn share_reached(&mut self, cut: &mut Cut, mut reached: Vec<usize>) -> Result<(), Halt> {
        let mut next = 0;
        while self.cx.terms.on_stack(cut.source.memory) || next < reached.len() {
            self.guess_slots_from_memory(cut);
            self.locals_reached(cut.source.memory, &mut reached)?;
            let Some(&local) = reached.get(next) else { break };
            next += 1;
            let (info, area) = (&self.source.areas[local], &cut.source.areas[local]);
            let size = info.size.unwrap_or(0) as i64;
            if area.size.is_some() {
                return Err(Halt::Unsupported(
                    format!("the escape of `{}`, whose size is not constant", info.name).into(),
                ));
            }
            if !area.live || size == 0 || area.shared.iter().any(|range| range.start == 0) {
                continue;
            }
            let free = |&slot: &i64| {
                cut.object.areas[0].shared.iter().all(|other| slot + size <= other.start || other.end <= slot)
            };
            let Some(slot) = self.slots.get(&(local as u32)).copied().filter(free) else {
                let statement = format!("`{}` has a slot of its own in the frame when its address escapes", info.name);
                self.oblige(cut.path(), "slot", statement, Terms::FALSE);
                continue;
            };
            let range = Shared { start: 0, end: size, slot };
            self.on(Owner::Source, &mut cut.source, |source| source.share(local, range));
            self.on(Owner::Object, &mut cut.object, |object| object.share(0, in_frame(range)));
        }
        Ok(())
    }

    pub(super) fn guess_slots_from_memory(&mut self, cut: &Cut) {
        if self.cx.terms.on_stack(cut.source.memory) {
            for (address, width) in stores(&self.cx.terms, &[cut.source.memory]).0 {
                let values =
                    [cut.source.memory, cut.object.memory].map(|memory| self.cx.terms.load(memory, address, width));
                self.guess_slot(values[0], values[1]);
            }
        }
    }

    /// Each escaped local lies above the stack pointer and the arguments that a callee may overwrite.
    pub(super) fn slots_are_safe(&mut self, cut: &mut Cut, argument_bytes: u64) -> Term {
        let Some(lowest) = cut.object.areas[0].shared.first().map(|range| range.start) else { return Terms::TRUE };
        let stack_pointer = self.pair.convention().stack_pointer();
        let top = self.on(Owner::Object, &mut cut.object, |object| object.get(stack_pointer).bits);
        let terms = &mut self.cx.terms;
        let depth = terms.sub(top, self.cx.entry_stack_pointer);
        terms.with_constant(Op::Slt, depth, i128::from(lowest) - i128::from(argument_bytes) + 1)
    }
}

fn in_frame(range: Shared) -> Shared {
    Shared { start: range.slot, end: range.slot + range.end - range.start, slot: range.slot }
}
