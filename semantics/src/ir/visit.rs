//! The operands, results and successors of instructions.

use super::{BlockId, CallResult, Callee, Expr, Inst, Terminator, Value, Var};

/// Defines a visitor and its mutable twin from one text.
macro_rules! operand_visitor {
    ($name:ident, $iter:ident $(, $mut:tt)?) => {
        impl Inst {
            /// Visits each value that the instruction names. A machine call also reads registers.
            pub fn $name(&$($mut)? self, mut visit: impl FnMut(&$($mut)? Value)) {
                match self {
                    Inst::Assign(_, expr) => match expr {
                        Expr::Copy(a) | Expr::Load(a, _) | Expr::Expose(a) | Expr::Freeze(a) | Expr::Restrict(a, _) => visit(a),
                        Expr::Op(_, operands) => operands.$iter().for_each(visit),
                        Expr::PointerAdd(a, b) | Expr::SameObject(a, b) => [a, b].into_iter().for_each(visit),
                        Expr::Symbol(_)
                        | Expr::Local(_)
                        | Expr::Indeterminate
                        | Expr::VariadicArea(_)
                        | Expr::VariadicRegisterBytes(_)
                        | Expr::Region(_)
                        | Expr::Arbitrary => {}
                    },
                    Inst::Store { address, value, .. } => [address, value].into_iter().for_each(visit),
                    Inst::Copy { to, from: second, length, .. } | Inst::Fill { to, byte: second, length } => {
                        [to, second, length].into_iter().for_each(visit)
                    }
                    Inst::Forget { address: a, .. }
                    | Inst::Guard(a, _)
                    | Inst::Begin(_, Some(a))
                    | Inst::MachineCall { target: a, .. } => visit(a),
                    Inst::Begin(_, None) | Inst::End(_) | Inst::AssumeTerminates | Inst::Fence => {}
                    Inst::System(system) => system.operand.$iter().for_each(visit),
                    Inst::Call(call) => {
                        let call = &$($mut)? **call;
                        for form in std::iter::once(&$($mut)? call.form).chain(call.alternatives.$iter()) {
                            if let Callee::Indirect(target) = &$($mut)? form.callee {
                                visit(target);
                            }
                            form.args.$iter().for_each(&mut visit);
                        }
                    }
                }
            }
        }

        impl Terminator {
            pub fn $name(&$($mut)? self, mut visit: impl FnMut(&$($mut)? Value)) {
                if let Terminator::Branch { condition: value, .. }
                | Terminator::Switch { value, .. }
                | Terminator::Return(Some(value)) = self
                {
                    visit(value);
                }
            }
        }
    };
}

operand_visitor!(each_operand, iter);
operand_visitor!(each_operand_mut, iter_mut, mut);

impl Inst {
    /// The address and manner of a load or store.
    pub fn access(&self) -> Option<(Value, super::Access)> {
        match *self {
            Inst::Assign(_, Expr::Load(address, access)) | Inst::Store { address, access, .. } => {
                Some((address, access))
            }
            _ => None,
        }
    }

    /// The variable that the instruction names as its result. A machine call also writes registers.
    pub fn result(&self) -> Option<Var> {
        match self {
            Inst::Assign(var, _) => Some(*var),
            Inst::System(system) => system.result,
            Inst::Call(call) => match call.result {
                CallResult::Scalar(var) => Some(var),
                _ => None,
            },
            _ => None,
        }
    }
}

impl Terminator {
    pub fn successors(&self) -> Vec<BlockId> {
        match self {
            Terminator::Jump(to) => vec![*to],
            Terminator::Branch { then, otherwise, .. } => vec![*then, *otherwise],
            Terminator::Switch { cases, default, .. } => cases.iter().map(|case| case.1).chain([*default]).collect(),
            Terminator::Choose(_, blocks) => blocks.to_vec(),
            Terminator::Return(_) | Terminator::Fault(_) | Terminator::Unsupported(_) | Terminator::Cut => Vec::new(),
        }
    }

    pub fn each_successor_mut(&mut self, mut visit: impl FnMut(&mut BlockId)) {
        match self {
            Terminator::Jump(to) => visit(to),
            Terminator::Branch { then, otherwise, .. } => [then, otherwise].into_iter().for_each(visit),
            Terminator::Switch { cases, default, .. } => {
                cases.iter_mut().map(|case| &mut case.1).chain([default]).for_each(visit)
            }
            Terminator::Choose(_, blocks) => blocks.iter_mut().for_each(visit),
            Terminator::Return(_) | Terminator::Fault(_) | Terminator::Unsupported(_) | Terminator::Cut => {}
        }
    }
}
