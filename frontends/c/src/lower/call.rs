//! Calls.

use super::conventions::untrusted;
use lockstep_semantics::ir::{self, Call, CallForm, CallResult, Callee, Fault, Inst, LocalId, Terminator, Value};
use lockstep_semantics::module::{Effects, Linkage};
use lockstep_system::Crossing;

use super::choice::Evaluated;
use super::function::{Lowerer, Val, unpassable};
use super::place::Place;
use crate::arithmetic::guard_nonzero;
use crate::ast::{Convention, Expr, ExprKind, Promises};
use crate::library::LibraryFunction;
use crate::types::Ty;

#[derive(Clone, Copy, PartialEq)]
pub enum Destination {
    Value,
    Unused,
    Local(LocalId),
}

/// A call whose arguments have been evaluated.
pub struct Prepared<'e> {
    pub expr: &'e Expr,
    pub args: &'e [Expr],
    pub values: Vec<Val>,
    pub destination: Destination,
    /// Of an indirect call.
    target: Option<Value>,
}

impl Prepared<'_> {
    pub fn word(&self, index: usize) -> Value {
        self.values[index].word()
    }

    pub fn typed(&self, index: usize) -> (Value, Ty) {
        (self.word(index), self.args[index].ty)
    }
}

/// The callee, then the arguments.
fn operands(call: &Expr) -> &[Expr] {
    if let ExprKind::Call { operands, .. } = &call.kind { operands } else { std::slice::from_ref(call) }
}

fn is_address(pointer: &Expr) -> bool {
    match &pointer.kind {
        ExprKind::Convert(inner) => is_address(inner),
        kind => matches!(kind, ExprKind::Address(_)),
    }
}

impl Lowerer<'_, '_> {
    /// The library function that the compiler takes a call to be, and whether it may rely on all that it knows of it.
    fn library_function(&self, call: &Expr) -> Option<(LibraryFunction, bool)> {
        let ExprKind::Call { operands, builtin } = &call.kind else { return None };
        let global = &self.unit[operands[0].addressed_global()?];
        let is_foreign = !global.is_defined() && global.linkage == Linkage::External && global.link_name.is_none();
        let function = LibraryFunction::find(global.name).filter(|_| is_foreign || *builtin)?;
        let types: Vec<Ty> = operands[1..].iter().map(|arg| arg.ty).collect();
        function
            .accepts(call.ty, &types, self.types)
            .then(|| (function, *builtin || self.options.is_builtin(global.name)))
    }

    pub fn promises(&self, call: &Expr) -> Promises {
        let callee = &operands(call)[0];
        let mut promises = callee.addressed_global().map(|id| self.unit[id].promises.clone()).unwrap_or_default();
        let prototype = self.types.pointee(callee.ty).and_then(|ty| self.types.prototype(ty));
        promises.noreturn |= prototype.is_some_and(|prototype| prototype.noreturn);
        if let Some((function, true)) = self.library_function(call) {
            promises.merge(&function.promises);
            // A replay knows of the library's allocators by their names.
            promises.returns_fresh = false;
        }
        promises
    }

    pub fn call(&mut self, call: &Expr) -> Val {
        let prepared = self.prepare(call, Destination::Value);
        self.complete(&prepared)
    }

    pub fn call_unused(&mut self, call: &Expr) {
        let prepared = self.prepare(call, Destination::Unused);
        self.complete(&prepared);
    }

    pub fn call_into(&mut self, call: &Expr, local: LocalId) {
        let prepared = self.prepare(call, Destination::Local(local));
        self.complete(&prepared);
    }

    /// GCC finds the target of `x = f(g())` between the two calls, which is neither left to right nor the reverse.
    pub fn assignment_operands(&mut self, target: &Expr, source: &Expr) -> (Place, Val) {
        let is_nested_call = matches!(source.kind, ExprKind::Call { .. })
            && operands(source).iter().any(|operand| operand.eventful)
            && !target.eventful
            && operands(source).iter().any(|operand| self.footprint(operand).conflicts(self.footprint(target)));
        if !is_nested_call {
            return self.place_and_val(target, source);
        }
        let (choices, mut found) = ([self.module.new_choice(), self.module.new_choice()], None);
        let mut find_at = |this: &mut Self, moment: usize| {
            this.choose(&choices, Ty::VOID, |this, arm| {
                if arm == moment {
                    let place = this.place(target);
                    this.merge(&mut found, Evaluated::Place(place));
                }
                Val::Void
            });
        };
        find_at(self, 0);
        let prepared = self.prepare(source, Destination::Value);
        find_at(self, 2);
        let value = self.complete(&prepared);
        find_at(self, 1);
        match found {
            Some(Evaluated::Place(place)) => (place, value),
            _ => (self.place(target), value),
        }
    }

    fn prepare<'e>(&mut self, expr: &'e Expr, destination: Destination) -> Prepared<'e> {
        let operands = operands(expr);
        let is_direct = operands[0].addressed_global().is_some_and(|id| self.types.is_function(self.unit[id].ty));
        let mut values = self.values(&operands[usize::from(is_direct)..]);
        let target = (!is_direct).then(|| values.remove(0).word());
        Prepared { expr, args: &operands[1..], values, destination, target }
    }

    fn complete(&mut self, call: &Prepared) -> Val {
        let (ty, promises) = (call.expr.ty, self.promises(call.expr));
        let outer = std::mem::replace(&mut self.ir.site, call.expr.span.into());
        for (index, arg) in call.args.iter().enumerate() {
            if promises.nonnull >> index.min(63) & 1 == 1 && self.types.pointee(arg.ty).is_some() && !is_address(arg) {
                guard_nonzero(&mut self.ir, call.word(index), Fault::NullPointer);
            }
        }
        let known = self.library_function(call.expr);
        let special = known.and_then(|(function, is_builtin)| self.library_call(&function.stem, is_builtin, call));
        let mut value = special.unwrap_or_else(|| self.plain_call(call, Vec::new()));
        if promises.noreturn {
            self.ir.terminate(Terminator::Fault(Fault::Unreachable));
        }
        if self.types.pointee(ty).is_some() && call.destination == Destination::Value {
            if promises.returns_nonnull {
                guard_nonzero(&mut self.ir, value.word(), Fault::NullPointer);
            }
            value = self.as_returned_by(call, &promises, value.word());
        }
        self.ir.site = outer;
        value
    }

    /// The call as it is written.
    pub fn plain_call(&mut self, call: &Prepared, alternatives: Vec<CallForm>) -> Val {
        let (result, callee) = (call.expr.ty, &operands(call.expr)[0]);
        let global = callee.addressed_global().filter(|_| call.target.is_none());
        let mut types: Vec<Ty> = call.args.iter().map(|arg| arg.ty).collect();
        let obstacle = types.iter().chain([&result]).find_map(|&ty| unpassable(self.types, ty));
        if let Some(what) = global.and_then(|id| self.unit[id].unusable).or(obstacle) {
            return self.unsupported(what, result);
        }
        if self.types.size(result).is_none() {
            return self.unsupported("a call whose result has an incomplete type", result);
        }
        let prototype = self.types.pointee(callee.ty).and_then(|ty| self.types.prototype(ty));
        let is_non_secure = prototype.as_ref().is_some_and(|prototype| prototype.non_secure);
        let named = prototype.filter(|prototype| prototype.variadic).and_then(|it| it.params.as_ref().map(Vec::len));
        if global.is_some_and(|id| !self.is_callable(&self.unit[id])) {
            return self.unsupported("a call of an exception handler", result);
        }
        let callee = match global {
            // Its text may do anything, so it is never inlined.
            Some(id) if self.unit[id].naked && self.unit[id].is_defined() => {
                let address = ir::Expr::Symbol(self.module.symbol(id));
                Callee::Indirect(self.ir.compute(self.ir.pointer_width(), address))
            }
            None if is_non_secure => {
                let address = call.target.unwrap_or(self.size(0));
                Callee::Indirect(self.ir.and(address, self.ir.constant_like(address, -2)))
            }
            Some(id) => {
                let symbol = self.module.symbol(id);
                if !self.unit[id].is_defined() {
                    self.module.known_effects.push((symbol, self.promises(call.expr).effects));
                }
                Callee::Direct(symbol)
            }
            None => Callee::Indirect(call.target.unwrap_or(self.size(0))),
        };
        let mut args: Vec<Value> = call.values.iter().zip(&types).map(|(&value, &ty)| self.passed(value, ty)).collect();
        if global.is_some_and(|id| self.unit[id].convention == Convention::SecureEntry) {
            for (arg, ty) in args.iter_mut().zip(&mut types).filter(|(_, ty)| untrusted(self.types, **ty) != **ty) {
                (*arg, *ty) = (self.ir.resize(*arg, 32, self.types.is_signed(*ty)), Ty::UINT);
            }
        }
        let returned = if is_non_secure { untrusted(self.types, result) } else { result };
        let form = CallForm { callee, signature: self.module.types.signature(&types, returned, named), args };
        if is_non_secure {
            self.cross(Crossing::NonSecureCall, &form.signature);
        }
        match self.emit_call(form, alternatives, returned, call.destination) {
            Val::Scalar(word) if returned != result => Val::Scalar(self.narrowed(word, result)),
            value => value,
        }
    }

    pub fn library_form(&mut self, name: &str, args: &[(Value, Ty)], result: Ty, effects: Effects) -> CallForm {
        let (args, types): (Vec<Value>, Vec<Ty>) = args.iter().copied().unzip();
        let signature = self.module.types.signature(&types, result, None);
        CallForm { callee: Callee::Direct(self.module.helper(name, &signature, effects)), signature, args }
    }

    pub fn emit_call(&mut self, form: CallForm, alternatives: Vec<CallForm>, ty: Ty, destination: Destination) -> Val {
        let mut place = None;
        let result = match (self.placeholder(ty), destination) {
            (Val::Void, _) | (Val::Scalar(_), Destination::Unused) => CallResult::Ignored,
            (Val::Scalar(like), _) => CallResult::Scalar(self.ir.new_var(self.ir.width(like), None)),
            (_, Destination::Local(local)) => CallResult::Aggregate(local, self.module.types.id(ty)),
            _ => {
                let (local, temporary) = self.temporary(ty);
                place = Some(temporary);
                CallResult::Aggregate(local, self.module.types.id(ty))
            }
        };
        self.ir.push(Inst::Call(Box::new(Call { form, alternatives, result })));
        match (result, place) {
            (CallResult::Scalar(var), _) => Val::Scalar(Value::Var(var)),
            (_, Some(place)) => self.load(&place),
            _ => self.placeholder(ty),
        }
    }
}
