//! Inline assembly: its operands go into registers, its template runs, and its outputs are stored.

use lockstep_semantics::ir::{self, Inst, Value};
use lockstep_system::{Argument, OperandKind, Template};

use super::function::{Lowerer, Val};
use super::place::Place;
use crate::arithmetic::Scalar;
use crate::ast::Assembly;
use crate::types::Ty;

impl Lowerer<'_, '_> {
    pub fn assembly(&mut self, assembly: &Assembly) -> Val {
        // Compilers differ in the order in which they evaluate operands.
        if assembly.operands.iter().filter(|(_, value)| value.eventful).count() > 1 {
            self.ir.leave_to_compiler();
        }
        let (mut given, mut places) = (Vec::new(), Vec::new());
        for (kind, operand) in &assembly.operands {
            let place = matches!(kind, OperandKind::Output { .. }).then(|| self.place(operand));
            given.push(match (kind, place) {
                (OperandKind::Constant(_) | OperandKind::Output { read: false, .. }, _) => None,
                (_, Some(place)) => Some(self.load(&place).word()),
                _ => Some(self.value(operand).word()),
            });
            places.push(place);
        }
        if let Some(idiom) = &assembly.idiom {
            let results = self.run_idiom(idiom, assembly, &given);
            self.store_outputs(&places, &results);
            return Val::Void;
        }
        let routine = self.module.assembler.map(|it| it.assemble(self.global.link_name(), &assembly.request));
        let routine = match routine {
            Some(Ok(routine)) => routine,
            Some(Err(what)) => return self.unsupported(&format!("inline assembly with {what}"), Ty::VOID),
            None => {
                let first = assembly.request.text.split_whitespace().next().unwrap_or_default();
                return self.unsupported(&format!("inline assembly (`{first}`)"), Ty::VOID);
            }
        };
        for (value, (_, operand)) in given.iter_mut().zip(&assembly.operands) {
            *value = value.map(|it| self.ir.resize(it, self.ir.width(it).max(32), self.types.is_signed(operand.ty)));
        }
        let (exit, results) = routine.emit(&mut self.ir, &given);
        self.store_outputs(&places, &results);
        for (&label, way) in assembly.labels.iter().zip(1..) {
            let (is_taken, jumps, rest) =
                (self.ir.eq(exit, self.ir.constant(32, way)), self.block_towards(label), self.ir.new_block());
            self.ir.branch(is_taken, jumps, rest);
            self.enter(rest);
        }
        Val::Void
    }

    fn run_idiom(&mut self, idiom: &Template, assembly: &Assembly, given: &[Option<Value>]) -> Vec<Option<Value>> {
        let (width, mut arguments) = (self.ir.pointer_width(), Vec::new());
        for ((kind, _), given) in assembly.operands.iter().zip(given) {
            let var = match (kind, *given) {
                (OperandKind::Constant(_) | OperandKind::Memory, address) => {
                    arguments.push(address.map_or(Argument::Nothing, Argument::Address));
                    continue;
                }
                (&OperandKind::Tied(output), _) if let Argument::Register(var) = arguments[output] => var,
                _ => self.ir.new_var(width, None),
            };
            let given = given.map(|given| self.ir.resize(given, width, false));
            self.ir.push(Inst::Assign(var, given.map_or(ir::Expr::Indeterminate, ir::Expr::Copy)));
            arguments.push(Argument::Register(var));
        }
        idiom.emit(&mut self.ir, &arguments);
        arguments
            .into_iter()
            .map(|it| if let Argument::Register(var) = it { Some(Value::Var(var)) } else { None })
            .collect()
    }

    fn store_outputs(&mut self, places: &[Option<Place>], results: &[Option<Value>]) {
        for (place, whole) in places.iter().zip(results).filter_map(|(place, result)| place.zip(*result)) {
            let whole = self.ir.compute(self.ir.width(whole), ir::Expr::Copy(whole));
            let value = self.ir.extract(whole, 0, self.types.width(place.ty));
            if self.scalar(place.ty) == Scalar::Bool {
                let valid = self.ir.ult(value, self.ir.constant(8, 2));
                self.ir.guard(valid, ir::Fault::InvalidBool);
            }
            self.store(&place, Val::Scalar(value));
        }
    }
}
