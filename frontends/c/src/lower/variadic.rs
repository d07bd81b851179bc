//! `va_start` and `va_arg`, on the `va_list` that each procedure call standard defines.

use lockstep_semantics::ir::{self, Value};

use super::function::{Lowerer, Val, unpassable};
use super::place::Place;
use crate::types::{Kind, Length, Ty};

// The members of AArch64's list. That of 32-bit ARM has only the first.
const STACK: usize = 0;
const GENERAL_TOP: usize = 1;
const VECTOR_TOP: usize = 2;
const GENERAL_OFFSET: usize = 3;
const VECTOR_OFFSET: usize = 4;

impl Lowerer<'_, '_> {
    fn is_64_bit(&self) -> bool {
        self.types.model.pointer_bytes == 8
    }

    fn get(&mut self, list: &Place, member: usize) -> Value {
        self.load(&self.member_place(list, member)).word()
    }

    fn put(&mut self, list: &Place, member: usize, value: Value) {
        self.store(&self.member_place(list, member), Val::Scalar(value));
    }

    pub fn va_start(&mut self, list: &Place) -> Val {
        if !self.types.prototype(self.global.ty).is_some_and(|prototype| prototype.variadic) {
            return self.unsupported("`va_start` in a function that is not variadic", Ty::VOID);
        }
        let width = self.ir.pointer_width();
        let stack = self.ir.compute(width, ir::Expr::VariadicArea(if self.is_64_bit() { 2 } else { 0 }));
        self.put(list, STACK, stack);
        if self.is_64_bit() {
            for (area, top, offset) in [(0, GENERAL_TOP, GENERAL_OFFSET), (1, VECTOR_TOP, VECTOR_OFFSET)] {
                if top == VECTOR_TOP && self.options.general_registers_only {
                    let anything = self.ir.compute(width, ir::Expr::Indeterminate);
                    self.put(list, top, anything);
                    self.put(list, offset, self.ir.constant(32, 0));
                    continue;
                }
                let start = self.ir.compute(width, ir::Expr::VariadicArea(area));
                let bytes = self.ir.compute(width, ir::Expr::VariadicRegisterBytes(area));
                let (end, count) = (self.pointer_add(start, bytes), self.ir.extract(bytes, 0, 32));
                let negated = self.ir.neg(count);
                self.put(list, top, end);
                self.put(list, offset, negated);
            }
        }
        Val::Void
    }

    pub fn va_arg(&mut self, list: &Place, ty: Ty) -> Val {
        if let Some(what) = unpassable(self.types, ty) {
            return self.unsupported(what, ty);
        }
        let size = self.types.size(ty).unwrap_or(0);
        let align = self.types.record(ty).map_or(self.types.align(ty), |record| record.member_align);
        let floats = self.floats(ty).filter(|&(part, count)| (1..=4).contains(&count) && part * count == size);
        let address = match floats {
            _ if !self.is_64_bit() => self.next_on_stack(list, size, align),
            None if size > 16 => {
                let slot = self.next_argument(list, 8, 8, None);
                self.ir.load(slot, 64, ir::Access::PLAIN)
            }
            _ => self.next_argument(list, size, align, floats),
        };
        self.load(&self.place_at(address, ty, 1))
    }

    /// The size and number of the members, if all are floats of one size.
    fn floats(&self, ty: Ty) -> Option<(u64, u64)> {
        match self.types.kind(ty) {
            Kind::Float(_) => Some((self.types.size(ty)?, 1)),
            Kind::Complex(part) => self.floats(part).map(|(size, _)| (size, 2)),
            Kind::Array(element, Length::Fixed(length)) => {
                self.floats(element).map(|(size, count)| (size, count * length))
            }
            Kind::Record(id) => {
                let record = &self.types.records[id.index()];
                let occupied = record.members.iter().filter(|member| self.types.size(member.ty) != Some(0));
                let members = occupied.take(16).map(|member| self.floats(member.ty));
                members.reduce(|a, b| {
                    let ((size, m), (other, n)) = (a?, b?);
                    (size == other).then_some((size, if record.is_union { m.max(n) } else { m + n }))
                })?
            }
            _ => None,
        }
    }

    fn next_on_stack(&mut self, list: &Place, size: u64, align: u64) -> Value {
        let (word, mut address) = (self.types.model.pointer_bytes, self.get(list, STACK));
        // A valid list points at a whole slot, which compilers rely on when they round it up.
        let within_slot = self.ir.and(address, self.size(word - 1));
        let aligned = self.ir.is_zero(within_slot);
        self.ir.guard(aligned, lockstep_semantics::ir::Fault::Misaligned);
        if align > word {
            let excess = self.ir.and(address, self.size(word));
            address = self.pointer_add(address, excess);
        }
        let next = self.pointer_add(address, self.size(size.next_multiple_of(word)));
        self.put(list, STACK, next);
        address
    }

    /// From the saved registers while they last, and then from the stack.
    fn next_argument(&mut self, list: &Place, size: u64, align: u64, floats: Option<(u64, u64)>) -> Value {
        let (top, member, taken) = match floats {
            Some((_, count)) => (VECTOR_TOP, VECTOR_OFFSET, 16 * count),
            None => (GENERAL_TOP, GENERAL_OFFSET, size.next_multiple_of(8)),
        };
        let [some_left, in_registers, on_stack] = self.new_blocks();
        let (mut offset, zero) = (self.get(list, member), self.ir.constant(32, 0));
        let any = self.ir.slt(offset, zero);
        self.ir.branch(any, some_left, on_stack);
        self.enter(some_left);
        if floats.is_none() && align > 8 {
            let raised = self.ir.add_constant(offset, 15);
            offset = self.ir.and(raised, self.ir.constant_like(raised, -16));
        }
        let next = self.ir.add_constant(offset, taken.into());
        self.put(list, member, next);
        let fits = self.ir.sle(next, zero);
        self.ir.branch(fits, in_registers, on_stack);
        let address = self.join(&[in_registers, on_stack], self.types.size_t(), |this, arm| {
            if arm == 1 {
                return Val::Scalar(this.next_on_stack(list, size, align));
            }
            let (end, back) = (this.get(list, top), this.ir.resize(offset, 64, true));
            let first = this.pointer_add(end, back);
            Val::Scalar(match floats {
                Some((part, count @ 2..)) => this.gathered(first, part, count),
                _ => first,
            })
        });
        address.word()
    }

    /// Each float of an aggregate was saved from a register of its own.
    fn gathered(&mut self, first: Value, part: u64, count: u64) -> Value {
        let to = self.temporary_bytes(part * count, part).1;
        for index in 0..count {
            let (from, at) =
                (self.pointer_add(first, self.size(16 * index)), self.pointer_add(to, self.size(part * index)));
            self.copy(at, from, self.size(part));
        }
        to
    }
}
