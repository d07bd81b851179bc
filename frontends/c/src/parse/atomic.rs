//! The `__atomic_`, `__c11_atomic_` and `__sync_` builtins.

use lockstep_syntax::Span;

use super::{Parser, Result};
use crate::ast::{Atomic, BinaryOp, Builtin, Expr, ExprKind, Order};
use crate::types::Ty;

/// The operation of a name such as `fetch_add`, `add_fetch` or `add_and_fetch`.
fn modification(name: &str) -> Option<Atomic> {
    let before = name.strip_prefix("fetch_and_").or(name.strip_prefix("fetch_"));
    let word = before.or(name.strip_suffix("_and_fetch")).or(name.strip_suffix("_fetch"))?;
    let op = match word {
        "add" => BinaryOp::Add,
        "sub" => BinaryOp::Sub,
        "and" | "nand" => BinaryOp::And,
        "or" => BinaryOp::Or,
        "xor" => BinaryOp::Xor,
        _ => return None,
    };
    Some(Atomic::Modify { op, invert: word == "nand", gives_old: before.is_some() })
}

const SEQUENTIAL: Order = Order { acquire: true, release: true };

impl Parser<'_> {
    pub(super) fn atomic_builtin(&mut self, full_name: &str, start: Span) -> Result<Expr> {
        let args: Vec<Expr> = self.arguments()?.into_iter().map(|arg| self.rvalue(arg)).collect();
        let span = self.cursor.since(start);
        let known = match (full_name.strip_prefix("__sync_"), full_name.split_once("atomic_")) {
            (Some(name), _) => self.sync_call(name, args, span)?,
            (_, Some((prefix, name))) => self.atomic_call(name, prefix == "__c11_", args, span)?,
            _ => None,
        };
        Ok(known.unwrap_or_else(|| self.unsupported_expr(format!("`{full_name}`"), Ty::UNKNOWN, span)))
    }

    /// Compilers take an order that is not constant as the strongest.
    fn order(&self, order: &Expr) -> Order {
        let order = self.unit.constant_integer(order).unwrap_or(5);
        Order { acquire: !matches!(order, 0 | 3), release: !matches!(order, 0..=2) }
    }

    /// The scalar type that the first argument points to.
    fn atomic_type(&self, args: &[Expr]) -> Option<Ty> {
        Some(self.types().pointee(args.first()?.ty)?.bare()).filter(|&ty| self.types().scalar(ty).is_some())
    }

    fn atomic(&mut self, op: Atomic, order: Order, args: Vec<Expr>, ty: Ty, span: Span) -> Result<Expr> {
        let pointer = self.unit.types.pointer_to(ty);
        let (params, result) = match op {
            Atomic::Load => (vec![pointer], ty),
            Atomic::Store => (vec![pointer, ty], Ty::VOID),
            Atomic::Exchange | Atomic::Modify { .. } => (vec![pointer, ty], ty),
            Atomic::CompareExchange => (vec![pointer, pointer, ty], Ty::BOOL),
            Atomic::CompareSwap { gives_old } => (vec![pointer, ty, ty], if gives_old { ty } else { Ty::BOOL }),
        };
        self.applied(Builtin::Atomic(op, order), args, &params, result, span)
    }

    fn sync_call(&mut self, name: &str, mut args: Vec<Expr>, span: Span) -> Result<Option<Expr>> {
        if name == "synchronize" {
            return self.applied(Builtin::Fence { releases: true }, args, &[], Ty::VOID, span).map(Some);
        }
        let Some(ty) = self.atomic_type(&args) else { return Ok(None) };
        let (op, order) = match name {
            "bool_compare_and_swap" => (Atomic::CompareSwap { gives_old: false }, SEQUENTIAL),
            "val_compare_and_swap" => (Atomic::CompareSwap { gives_old: true }, SEQUENTIAL),
            "lock_test_and_set" => (Atomic::Exchange, Order { acquire: true, release: false }),
            "lock_release" => {
                args.push(self.integer(0, Ty::INT, span));
                (Atomic::Store, Order { acquire: false, release: true })
            }
            _ => match modification(name) {
                Some(op) => (op, SEQUENTIAL),
                None => return Ok(None),
            },
        };
        self.atomic(op, order, args, ty, span).map(Some)
    }

    /// `c11` is for Clang's family, which passes values as the `_n` forms do and scales what is added to a pointer.
    fn atomic_call(&mut self, name: &str, c11: bool, mut args: Vec<Expr>, span: Span) -> Result<Option<Expr>> {
        if let ("init", Some(ty)) = (name, self.atomic_type(&args)) {
            return self.atomic(Atomic::Store, Order { acquire: false, release: false }, args, ty, span).map(Some);
        }
        let trailing = match name {
            "compare_exchange" | "compare_exchange_n" => 3,
            "compare_exchange_strong" | "compare_exchange_weak" => 2,
            _ => 1,
        };
        let Some(operands) = args.len().checked_sub(trailing) else { return Ok(None) };
        let mut orders = args.split_off(operands);
        let mut order = self.order(&orders[trailing.saturating_sub(2)]);
        order.acquire |= self.order(&orders[trailing - 1]).acquire;
        if name.ends_with("_weak") || trailing == 3 && self.unit.constant_integer(&orders[0]) != Some(0) {
            orders.push(self.applied(Builtin::WeakExchange, Vec::new(), &[], Ty::VOID, span)?);
        }
        let value = match name {
            "thread_fence" if order.acquire || order.release => {
                self.applied(Builtin::Fence { releases: order.release }, args, &[], Ty::VOID, span)?
            }
            "thread_fence" | "signal_fence" => self.nothing(span)?,
            "test_and_set" | "clear" => {
                args.push(self.integer((name != "clear").into(), Ty::BOOL, span));
                self.atomic(
                    if name == "clear" { Atomic::Store } else { Atomic::Exchange },
                    order,
                    args,
                    Ty::BOOL,
                    span,
                )?
            }
            _ => match self.atomic_type(&args) {
                Some(ty) => match self.atomic_access(name, c11, order, args, ty, span)? {
                    Some(value) => value,
                    None => return Ok(None),
                },
                None => return Ok(None),
            },
        };
        Ok(Some(self.after(orders, value)))
    }

    fn atomic_access(
        &mut self,
        name: &str,
        c11: bool,
        order: Order,
        mut args: Vec<Expr>,
        ty: Ty,
        span: Span,
    ) -> Result<Option<Expr>> {
        let op = match name.strip_suffix("_n").unwrap_or(name) {
            "load" => Atomic::Load,
            "store" => Atomic::Store,
            "exchange" => Atomic::Exchange,
            "compare_exchange" | "compare_exchange_strong" | "compare_exchange_weak" => Atomic::CompareExchange,
            _ => match modification(name) {
                Some(op) if !self.types().is_float(ty) => op,
                _ => return Ok(None),
            },
        };
        let is_modification = matches!(op, Atomic::Modify { .. });
        if let Some(size) = self.types().pointee(ty).and_then(|pointee| self.types().size(pointee))
            && c11
            && is_modification
            && let Some(count) = args.pop()
        {
            args.push(self.binary(BinaryOp::Mul, count, self.integer(size.into(), self.types().size_t(), span))?);
        }
        if c11 || is_modification || name.ends_with("_n") {
            return self.atomic(op, order, args, ty, span).map(Some);
        }
        // The generic forms take the new value, and give the old one, through pointers.
        let pointer = self.unit.types.pointer_to(ty);
        let mut pointee = |parser: &mut Self| {
            let address = args.pop().map(|arg| parser.convert(arg, pointer)).transpose()?;
            Ok::<_, super::Error>(address.map(|address| Expr::new(ExprKind::Deref(Box::new(address)), ty, span)))
        };
        let result = if matches!(op, Atomic::Load | Atomic::Exchange) { pointee(self)? } else { None };
        let new = if op == Atomic::Load { None } else { pointee(self)? };
        args.extend(new);
        let value = self.atomic(op, order, args, ty, span)?;
        let Some(result) = result else { return Ok(Some(value)) };
        let stored = self.assign(result, value)?;
        self.convert(stored, Ty::VOID).map(Some)
    }
}
