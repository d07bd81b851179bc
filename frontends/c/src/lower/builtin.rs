//! The builtins that are not library functions.

use lockstep_semantics::ir::{self, Fault, Inst, Terminator, Value};

use super::function::{Lowerer, Val};
use crate::arithmetic;
use crate::ast::{BinaryOp, Builtin, Expr};
use crate::intrinsic::Intrinsic;
use crate::types::Ty;

impl Lowerer<'_, '_> {
    pub fn builtin(&mut self, builtin: Builtin, args: &[Expr], ty: Ty) -> Val {
        let words: Vec<Value> = self.values(args).into_iter().map(Val::word).collect();
        match builtin {
            Builtin::Intrinsic(intrinsic) => self.intrinsic(intrinsic, &words, ty),
            Builtin::Overflow(op) => self.checked(op, args, &words),
            Builtin::MakeComplex => Val::Complex([words[0], words[1]]),
            Builtin::MayBeConstant => {
                let choice = self.module.new_choice();
                self.choose(&[choice], ty, |this, arm| Val::Scalar(this.ir.constant(32, arm as u128)))
            }
            Builtin::Unreachable => {
                self.ir.terminate(Terminator::Fault(Fault::Unreachable));
                Val::Void
            }
            Builtin::Unspecified => Val::Scalar(self.ir.compute(self.types.width(ty), ir::Expr::Arbitrary)),
            Builtin::Trap => {
                lockstep_system::trap_in_source(&mut self.ir, lockstep_system::Memory::Compared);
                Val::Void
            }
            Builtin::AssumeAligned(align) => {
                self.assume_aligned(words[0], self.size(align), words[1]);
                Val::Scalar(words[0])
            }
            Builtin::Alloca(align) => self.alloca(words[0], align),
            Builtin::VaStart | Builtin::VaArg => match self.types.pointee(args[0].ty) {
                Some(list) if builtin == Builtin::VaStart => self.va_start(&self.place_at(words[0], list, 1)),
                Some(list) => self.va_arg(&self.place_at(words[0], list, 1), ty),
                None => self.placeholder(ty),
            },
            Builtin::Fence { releases } => {
                if !releases {
                    self.ir.new_var(1, Some(lockstep_system::ACQUIRE_FENCE));
                }
                self.ir.push(Inst::Fence);
                Val::Void
            }
            Builtin::WeakExchange => {
                self.ir.new_var(1, Some(lockstep_system::WEAK_EXCHANGE));
                Val::Void
            }
            Builtin::Atomic(op, order) => {
                let place = self.pointee_place(words[0], self.types.pointee(args[0].ty).unwrap_or(ty));
                self.atomic(op, order, &place, &words[1..])
            }
        }
    }

    pub fn intrinsic(&mut self, intrinsic: Intrinsic, args: &[Value], ty: Ty) -> Val {
        let result = intrinsic.apply(&mut self.ir, args, self.options.wraps());
        let result = self.ir.resize(result, self.types.width(ty), false);
        if intrinsic != Intrinsic::SignBit {
            return Val::Scalar(result);
        }
        // Any value but zero will do, and GCC may leave the bit at the top of the word.
        let choice = self.module.new_choice();
        self.choose(&[choice], ty, |this, arm| Val::Scalar(this.ir.shl(result, this.ir.constant(32, 31 * arm as u128))))
    }

    fn checked(&mut self, op: BinaryOp, args: &[Expr], words: &[Value]) -> Val {
        let stored = self.types.pointee(args[2].ty);
        let operands = [0, 1].map(|index| (words[index], self.scalar(args[index].ty)));
        let to = self.scalar(stored.unwrap_or(args[2].ty));
        let Some((result, overflow)) = arithmetic::overflowing(&mut self.ir, op, operands, to) else {
            return self.unsupported("checked arithmetic that mixes 128-bit types", Ty::BOOL);
        };
        if let Some(ty) = stored {
            self.store(&self.pointee_place(words[2], ty), Val::Scalar(result));
        }
        Val::Scalar(self.ir.resize(overflow, 8, false))
    }

    /// A local has one life at a time, so a second allocation at the same place cannot be followed.
    pub fn alloca(&mut self, size: Value, align: u64) -> Val {
        let (local, width) = (self.ir.new_local("alloca", 0, align), self.ir.pointer_width());
        if self.flow.may_repeat() {
            let (used, [again, first]) = (self.ir.new_var(1, None), self.new_blocks());
            self.cleared_on_entry.push(used);
            self.ir.branch(Value::Var(used), again, first);
            self.enter(again);
            self.unsupported("`alloca` in a loop", Ty::VOID);
            self.enter(first);
            self.ir.set(used, self.ir.constant(1, 1));
        }
        self.guard_object_size(size);
        self.ir.push(Inst::Begin(local, Some(size)));
        Val::Scalar(self.ir.compute(width, ir::Expr::Local(local)))
    }
}
