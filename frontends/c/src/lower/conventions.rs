//! Functions that are not entered, left or called in the plain way: naked ones, handlers, and those of TrustZone.

use lockstep_semantics::ir::{Builder, Fault, Inst, System, Terminator, Value};
use lockstep_semantics::module::Signature;
use lockstep_system::{Assembler, Crossing, NAKED, OperandKind, Profile};

use super::function::Lowerer;
use crate::ast::{Convention, Expr, ExprKind, Function, Global, Stmt};
use crate::types::{Ty, TypeTable};

/// The type in which a value comes from non-secure code, which is not trusted to extend a narrow integer.
pub fn untrusted(types: &TypeTable, ty: Ty) -> Ty {
    if types.is_integer(ty) && types.size(ty) < Some(4) { Ty::UINT } else { ty }
}

/// What keeps a function from being defined.
pub fn obstacle(global: &Global, assembler: Option<&dyn Assembler>) -> Option<&'static str> {
    match global.convention {
        _ if assembler.is_some() => None,
        _ if global.naked => Some("a naked function"),
        Convention::Plain => None,
        Convention::Interrupt(_) => Some("an exception handler with its own calling convention"),
        Convention::SecureEntry => Some("a secure entry function"),
    }
}

/// Emits an operation for each line of a naked function.
pub fn naked(ir: &mut Builder, global: &Global, function: &Function, assembler: &dyn Assembler) {
    let mut lines = vec![NAKED.to_owned()];
    if let Err(what) = function.body.iter().try_for_each(|it| add_lines(it, global, assembler, &mut lines)) {
        return ir.terminate(Terminator::Unsupported(format!("a naked function with {what}").into()));
    }
    for name in lines {
        let system =
            System { name: name.into(), operand: None, result: None, clobbers_memory: false, incidental: false };
        ir.push(Inst::System(Box::new(system)));
    }
    ir.terminate(Terminator::Return(None));
}

fn add_lines(
    statement: &Stmt,
    global: &Global,
    assembler: &dyn Assembler,
    lines: &mut Vec<String>,
) -> Result<(), String> {
    match statement {
        Stmt::Block(statements) => statements.iter().try_for_each(|it| add_lines(it, global, assembler, lines)),
        Stmt::Expr(Expr { kind: ExprKind::Assembly(assembly), .. })
            if assembly.operands.iter().all(|operand| matches!(operand.0, OperandKind::Constant(_))) =>
        {
            assembler.lines(global.link_name(), &assembly.request).map(|more| lines.extend(more))
        }
        // As in `(void)argument;`.
        Stmt::Expr(expr) if !expr.has_side_effects() => Ok(()),
        _ => Err("more than assembly and its constants".into()),
    }
}

impl Lowerer<'_, '_> {
    pub fn cross(&mut self, crossing: Crossing, signature: &Signature) {
        match self.module.assembler {
            Some(assembler) => assembler.cross(&mut self.ir, crossing, signature, self.module.types.all()),
            None => drop(self.unsupported("a call of non-secure code", Ty::VOID)),
        }
    }

    pub fn leave_by_convention(&mut self) {
        let crossing = match &self.global.convention {
            Convention::Plain => return,
            Convention::Interrupt(kind) => Crossing::ExceptionReturn(kind),
            Convention::SecureEntry => Crossing::SecureReturn,
        };
        let result = self.types.prototype(self.global.ty).map_or(Ty::VOID, |prototype| prototype.result);
        let signature = self.module.types.signature(&[], result, None);
        self.cross(crossing, &signature);
    }

    /// Only on a microcontroller does a handler return as a function does.
    pub fn is_callable(&self, callee: &Global) -> bool {
        !matches!(callee.convention, Convention::Interrupt(_))
            || self.module.assembler.is_some_and(|it| it.profile() != Profile::Application)
    }

    /// The low bits of a word that non-secure code gave.
    pub fn narrowed(&mut self, word: Value, ty: Ty) -> Value {
        let value = self.ir.extract(word, 0, self.types.width(ty));
        if ty.bare() == Ty::BOOL {
            let valid = self.ir.ult(value, self.ir.constant(8, 2));
            self.ir.guard(valid, Fault::InvalidBool);
        }
        value
    }
}
