//! Inline assembly: its operands go into registers, its template runs, and its outputs are stored.

use lockstep_semantics::ir::{self, Inst};
use lockstep_system::{Argument, OperandKind};

use super::function::{Lowerer, Val};
use crate::arithmetic::Scalar;
use crate::ast::Assembly;

impl Lowerer<'_, '_> {
    pub fn assembly(&mut self, assembly: &Assembly) -> Val {
        let (width, mut arguments, mut outputs) = (self.ir.pointer_width(), Vec::new(), Vec::new());
        for (kind, operand) in &assembly.operands {
            let given = match kind {
                OperandKind::Constant(_) => {
                    arguments.push(Argument::Nothing);
                    continue;
                }
                OperandKind::Memory => {
                    arguments.push(Argument::Address(self.value(operand).word()));
                    continue;
                }
                OperandKind::Output { read, .. } => {
                    let place = self.place(operand);
                    outputs.push((arguments.len(), place));
                    read.then(|| self.load(&place))
                }
                OperandKind::Input | OperandKind::Tied(_) => Some(self.value(operand)),
            };
            let tied = if let OperandKind::Tied(output) = kind { arguments.get(*output) } else { None };
            let var = if let Some(&Argument::Register(var)) = tied { var } else { self.ir.new_var(width, None) };
            let given = given.map(|given| self.ir.resize(given.word(), width, false));
            self.ir.push(Inst::Assign(var, given.map_or(ir::Expr::Indeterminate, ir::Expr::Copy)));
            arguments.push(Argument::Register(var));
        }
        assembly.template.emit(&mut self.ir, &arguments);
        for (index, place) in outputs {
            let Argument::Register(var) = arguments[index] else { continue };
            let whole = self.ir.get(var);
            let value = self.ir.extract(whole, 0, self.types.width(place.ty));
            if self.scalar(place.ty) == Scalar::Bool {
                let valid = self.ir.ult(value, self.ir.constant(8, 2));
                self.ir.guard(valid, ir::Fault::InvalidBool);
            }
            self.store(&place, Val::Scalar(value));
        }
        Val::Void
    }
}
