//! The functions that compilers call in place of instructions, with their meanings.

mod arithmetic;
mod memory;
mod special;

use std::cell::{Cell, RefCell};

use lockstep_semantics::abi::Convention;
use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{Fault, Value, Var};
use lockstep_semantics::promises::Promise;

use crate::meaning::{Bv, Emitter};
use crate::program::{Program, Target};
use crate::registers::aarch64::vector_half;
use crate::registers::general;

pub type Helper = Box<dyn Fn(&Call)>;

fn helper(meaning: impl Fn(&Call) + 'static) -> Option<Helper> {
    Some(Box::new(meaning))
}

pub fn find(name: &str, target: Target) -> Option<Helper> {
    arithmetic::find(name, target).or_else(|| memory::find(name, target)).or_else(|| special::find(name, target))
}

#[derive(Clone, Copy)]
pub enum Outcome {
    Returns,
    Traps,
    /// To this address in the caller.
    Jumps(Value),
}

/// Emits what a helper does, and then makes every other register that it may change arbitrary.
pub fn emit(ir: &Emitter, program: &Program, convention: &dyn Convention, helper: &Helper) -> Outcome {
    let clobbered = convention.registers().iter().map(|register| !register.callee_saved).collect();
    let (arguments, results) = Default::default();
    let call = Call {
        ir,
        program,
        arguments,
        results,
        clobbered: RefCell::new(clobbered),
        outcome: Cell::new(Outcome::Returns),
        is_standard: Cell::new(true),
    };
    let stack_pointer = ir.get(convention.stack_pointer());
    helper(&call);
    if call.is_standard.get() && !program.assumed.has(Promise::Stack) {
        let aligned = stack_pointer.low(convention.stack_align().trailing_zeros()).equals(0);
        ir.builder().guard(aligned.value, Fault::StackAlignment);
    }
    for (index, register) in convention.registers().iter().enumerate() {
        if call.clobbered.borrow()[index] {
            ir.set(Var::from_index(index), ir.arbitrary(register.width));
        }
    }
    call.outcome.get()
}

/// The next general and vector register.
type Cursor = [Cell<u32>; 2];

/// A call to a helper, whose arguments are taken in order. On AArch32 floats travel in core registers.
pub struct Call<'a> {
    ir: &'a Emitter,
    program: &'a Program,
    arguments: Cursor,
    results: Cursor,
    clobbered: RefCell<Vec<bool>>,
    outcome: Cell<Outcome>,
    /// It follows the procedure call standard.
    is_standard: Cell<bool>,
}

impl<'a> Call<'a> {
    fn word(&self) -> Width {
        self.program.target.pointer_width
    }

    fn registers(&self, cursor: &Cursor, width: Width, is_float: bool) -> Vec<Var> {
        let count = width.div_ceil(self.word());
        if is_float && self.program.target.is_64() {
            let number = cursor[1].replace(cursor[1].get() + 1);
            return (0..count).map(|half| vector_half(number, half)).collect();
        }
        let first = cursor[0].get().next_multiple_of(count);
        cursor[0].set(first + count);
        (first..first + count).map(general).collect()
    }

    fn take(&self, width: Width, is_float: bool) -> Bv<'a> {
        let parts: Vec<Bv> =
            self.registers(&self.arguments, width, is_float).into_iter().map(|var| self.ir.get(var)).collect();
        Bv::join(&parts).low(width)
    }

    fn integer(&self, width: Width) -> Bv<'a> {
        self.take(width, false)
    }

    fn float(&self, width: Width) -> Bv<'a> {
        self.take(width, true)
    }

    fn pointer(&self) -> Bv<'a> {
        self.integer(self.word())
    }

    fn give(&self, value: Bv<'a>, is_float: bool) {
        let (width, word) = (value.width(), self.word());
        let padded = if width < word { self.ir.arbitrary(word - width).above(value) } else { value };
        for (var, part) in self.registers(&self.results, width, is_float).into_iter().zip(padded.split(word)) {
            self.set(var, part);
        }
    }

    fn give_integer(&self, value: Bv<'a>) {
        self.give(value, false);
    }

    fn give_float(&self, value: Bv<'a>) {
        self.give(value, true);
    }

    fn set(&self, var: Var, value: Bv<'a>) {
        self.ir.set(var, value);
        self.preserve(var);
    }

    fn preserve(&self, var: Var) {
        self.clobbered.borrow_mut()[var.index()] = false;
    }

    /// For a helper with a convention of its own.
    fn clobber_only(&self, vars: impl IntoIterator<Item = Var>) {
        let mut clobbered = self.clobbered.borrow_mut();
        clobbered.fill(false);
        self.is_standard.set(false);
        vars.into_iter().for_each(|var| clobbered[var.index()] = true);
    }
}
