//! The steps of a template as IR.

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{Access, Builder, Inst, Sync, System, Value};
use lockstep_semantics::op::Op;

use super::{Argument, Input, Step, Template, Unary, View};
use crate::names::{EXCLUSIVE_STATUS, RESERVATION};

struct Emitter<'e> {
    ir: &'e mut Builder,
    arguments: &'e [Argument],
    clobbers_memory: bool,
}

impl Template {
    /// `arguments` has one for each operand. Outputs are left in their variables.
    pub fn emit(&self, ir: &mut Builder, arguments: &[Argument]) {
        let scratch = (0..self.scratch).map(|_| Argument::Register(ir.new_var(ir.pointer_width(), None)));
        let arguments = &arguments.iter().copied().chain(scratch).collect::<Vec<_>>();
        let labels: Vec<_> =
            self.steps.iter().map(|step| matches!(step, Step::Label(_)).then(|| ir.new_block())).collect();
        let zero_flag = ir.new_var(1, None);
        if self.clobbers_memory && self.steps.is_empty() {
            let (barrier, passed) =
                (ir.new_var(1, Some(lockstep_semantics::promises::COMPILER_BARRIER)), ir.constant(1, 1));
            ir.set(barrier, passed);
        }
        let mut emitter = Emitter { ir, arguments, clobbers_memory: self.clobbers_memory };
        for (step, label) in self.steps.iter().zip(&labels) {
            if let Some(block) = *label {
                emitter.ir.jump(block);
                emitter.ir.switch_to(block);
            }
            match *step {
                Step::Compare(operands) => {
                    let [first, second] = operands.map(|operand| emitter.get(operand));
                    let equal = emitter.ir.eq(first, second);
                    emitter.ir.set(zero_flag, equal);
                }
                Step::Branch { tested, if_zero, to } => {
                    let (tested, ir) = (tested.map(|tested| emitter.get(tested)), &mut *emitter.ir);
                    let is_zero = tested.map_or(Value::Var(zero_flag), |tested| ir.is_zero(tested));
                    let next = ir.new_block();
                    let target = labels[to].unwrap_or(next);
                    match if_zero {
                        Some(true) => ir.branch(is_zero, target, next),
                        Some(false) => ir.branch(is_zero, next, target),
                        None => ir.jump(target),
                    }
                    ir.switch_to(next);
                }
                _ => emitter.step(step),
            }
        }
    }
}

impl Emitter<'_> {
    fn whole(&mut self, operand: usize) -> Value {
        match self.arguments[operand] {
            Argument::Register(var) => self.ir.get(var),
            Argument::Address(address) => address,
            Argument::Nothing => self.ir.constant(self.ir.pointer_width(), 0),
        }
    }

    fn get(&mut self, input: Input) -> Value {
        match input {
            Input::Constant(value) => value,
            Input::Register(View { operand, width }) => {
                let whole = self.whole(operand);
                self.ir.extract(whole, 0, width)
            }
        }
    }

    fn set(&mut self, to: View, value: Value) {
        if let Argument::Register(var) = self.arguments[to.operand] {
            let value = self.ir.resize(value, self.ir.pointer_width(), false);
            self.ir.set(var, value);
        }
    }

    fn system(&mut self, name: &str, operand: Option<Value>, result: Option<(View, Width)>) {
        let (var, clobbers_memory) = (result.map(|(_, width)| self.ir.new_var(width, None)), self.clobbers_memory);
        let system = System { name: name.into(), operand, result: var, clobbers_memory, incidental: false };
        self.ir.push(Inst::System(Box::new(system)));
        if let Some(((to, _), var)) = result.zip(var) {
            self.set(to, Value::Var(var));
        }
    }

    fn step(&mut self, step: &Step) {
        let atomic = |ordered, exclusive, width: u32| Access {
            sync: Sync::Atomic { ordered, exclusive },
            align: width / 8,
            ty: None,
        };
        match *step {
            Step::System { ref name, operand, result } => {
                let operand = operand.map(|operand| self.get(operand));
                self.system(name, operand, result);
            }
            Step::Load { to, base, width, ordered, exclusive } => {
                let address = self.whole(base);
                let value = self.ir.load(address, width, atomic(ordered, exclusive, width));
                if exclusive {
                    self.system(RESERVATION, None, None);
                }
                self.set(to, value);
            }
            Step::Store { status, from, base, ordered } => {
                let (address, value) = (self.whole(base), self.get(from));
                self.ir.store(address, value, atomic(ordered, status.is_some(), self.ir.width(value)));
                if let Some(status) = status {
                    self.system(EXCLUSIVE_STATUS, None, Some((status, 1)));
                }
            }
            Step::Unary(op, to, from) => {
                let from = self.get(from);
                let value = self.unary(op, from, to.width);
                self.set(to, value);
            }
            Step::Binary { op, inverts_second, to, from } => {
                let [first, second] = from.map(|input| self.get(input));
                let second = if inverts_second { self.ir.not(second) } else { second };
                let value = self.ir.op(op, &[first, second]);
                self.set(to, value);
            }
            Step::Compare(_) | Step::Label(_) | Step::Branch { .. } => {}
        }
    }

    fn unary(&mut self, op: Unary, from: Value, width: Width) -> Value {
        match op {
            Unary::Move => from,
            Unary::Swap(part) => (0..width).step_by(part as usize).fold(from, |whole, low| {
                let bytes = self.ir.extract(from, low, part);
                let swapped = self.ir.swap_bytes(bytes);
                self.ir.insert(whole, low, swapped)
            }),
            Unary::SwapSigned => {
                let swapped = self.ir.swap_bytes(from);
                self.ir.resize(swapped, width, true)
            }
            Unary::ReverseBits => self.ir.op(Op::ReverseBits, &[from]),
            Unary::LeadingZeros => self.ir.op(Op::Clz, &[from]),
        }
    }
}
