//! What a program promises of its pointers, beyond `restrict` on parameters.
//!
//! Proofs make no use of the promises about aliasing. A replay that breaks one refutes nothing.

use lockstep_semantics::ir::{self, Body, Fault, Inst, LocalId, Value, Var};
use rustc_hash::FxHashMap;

use super::call::Prepared;
use super::function::{Lowerer, Val};
use crate::ast::{Expr, ExprKind, Promises};
use crate::types::Quals;

/// The pointers that alone may reach what they point to, each with a scope as long as the function.
#[derive(Default)]
pub struct Promised {
    /// By the way in which the source names each.
    named: FxHashMap<String, LocalId>,
    scopes: Vec<(LocalId, Var)>,
}

impl Promised {
    pub fn open_on_entry(&self, body: &mut Body) {
        let site = body.blocks[0].site;
        let opened = self.scopes.iter().flat_map(|&(scope, var)| {
            let unknown = Inst::Assign(var, ir::Expr::Indeterminate);
            [Inst::Begin(scope, None), unknown, Inst::Assign(var, ir::Expr::Restrict(Value::Var(var), scope))]
        });
        body.blocks[0].insts.splice(0..0, opened.map(|inst| (inst, site)));
    }
}

/// The same text for places that are spelled alike. `None` where that says nothing, as with an index.
fn spelling(place: &Expr) -> Option<String> {
    match &place.kind {
        ExprKind::Variable(id) => Some(format!("local {}", id.index())),
        ExprKind::Global(id) => Some(format!("global {}", id.index())),
        ExprKind::Member(whole, index) => Some(format!("{}.{index}", spelling(whole)?)),
        ExprKind::Deref(inner) | ExprKind::Load(inner) => Some(format!("{}*", spelling(inner)?)),
        _ => None,
    }
}

impl Lowerer<'_, '_> {
    fn sole_pointer(&mut self, pointer: Value, name: Option<String>) -> Val {
        let width = self.ir.pointer_width();
        let known = name.as_ref().and_then(|name| self.promised.named.get(name)).copied();
        let scope = known.unwrap_or_else(|| {
            let scope = self.ir.new_local("restrict", 0, 1);
            self.promised.scopes.push((scope, self.ir.new_var(width, None)));
            self.promised.named.extend(name.map(|name| (name, scope)));
            scope
        });
        Val::Scalar(self.ir.compute(width, ir::Expr::Restrict(pointer, scope)))
    }

    /// The value that was read from a place, which may be a `restrict` member, global or local.
    pub fn as_read_from(&mut self, place: &Expr, value: Val) -> Val {
        let is_parameter =
            matches!(place.kind, ExprKind::Variable(id) if self.function.params.iter().any(|param| param.0 == id));
        if !place.ty.is(Quals::RESTRICT) || self.types.pointee(place.ty).is_none() || is_parameter {
            return value;
        }
        self.sole_pointer(value.word(), spelling(place))
    }

    /// The pointer that a call gave, with what the callee's attributes say of it.
    pub fn as_returned_by(&mut self, call: &Prepared, promises: &Promises, pointer: Value) -> Val {
        if let Some((align, offset)) = promises.result_alignment {
            self.assume_aligned(pointer, self.size(align), self.size(offset as u64));
        }
        if let Some(index) = promises.alignment_argument.filter(|&index| index < call.args.len()) {
            let align = self.ir.resize(call.word(index), self.ir.pointer_width(), false);
            let below = self.ir.add_constant(align, -1);
            let shared = self.ir.and(align, below);
            let (is_power, is_nonzero) = (self.ir.is_zero(shared), self.ir.ne(align, self.size(0)));
            let counts = self.ir.and(is_power, is_nonzero);
            let align = self.ir.select(counts, align, self.size(1));
            self.assume_aligned(pointer, align, self.size(0));
        }
        if promises.returns_fresh { self.sole_pointer(pointer, None) } else { Val::Scalar(pointer) }
    }

    pub fn assume_aligned(&mut self, pointer: Value, align: Value, offset: Value) {
        let (start, low_bits) = (self.ir.sub(pointer, offset), self.ir.add_constant(align, -1));
        let excess = self.ir.and(start, low_bits);
        let aligned = self.ir.is_zero(excess);
        self.ir.guard(aligned, Fault::Misaligned);
    }
}
