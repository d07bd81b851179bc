//! Padding, and the bytes of a union beyond the member that was stored, are unspecified, and a program may read them.

use crate::ir::{Body, Expr, Inst, Terminator, Value, Var, Variable};
use crate::op::Op;
use crate::types::Types;

/// In a source that holds such bytes, gives arbitrary bits to what may have been read from them, where it is used. A
/// proof would otherwise take the use for undefined.
pub fn define_padding(body: &mut Body, types: &Types) {
    if !body.insts().any(|inst| matches!(inst, Inst::Forget { mask, .. } if mask.iter().any(|&bits| bits != 0))) {
        return;
    }
    let suspect = suspects(body, types);
    let vars = &mut body.vars;
    let mut freeze = |value: &mut Value, before: &mut Vec<Inst>| {
        if let Value::Var(var) = *value
            && suspect[var.index()]
        {
            vars.push(Variable { width: vars[var.index()].width, name: None });
            let frozen = Var::from_index(vars.len() - 1);
            before.push(Inst::Assign(frozen, Expr::Freeze(*value)));
            *value = Value::Var(frozen);
        }
    };
    for block in &mut body.blocks {
        let mut before = Vec::new();
        for (mut inst, site) in std::mem::take(&mut block.insts) {
            match &mut inst {
                Inst::Assign(_, Expr::Op(Op::Select, [used, ..])) | Inst::Store { address: used, .. } => {
                    freeze(used, &mut before)
                }
                Inst::Assign(_, expr) if moves_bits(expr) => {}
                other => other.each_operand_mut(|value| freeze(value, &mut before)),
            }
            block.insts.extend(before.drain(..).chain([inst]).map(|inst| (inst, site)));
        }
        if !matches!(block.terminator, Terminator::Return(_)) {
            block.terminator.each_operand_mut(|value| freeze(value, &mut before));
            block.insts.extend(before.into_iter().map(|inst| (inst, block.site)));
        }
    }
}

fn moves_bits(expr: &Expr) -> bool {
    matches!(
        expr,
        Expr::Copy(_)
            | Expr::Op(Op::Extract { .. } | Op::ZeroExtend(_) | Op::SignExtend(_) | Op::Concat | Op::Select, _)
    )
}

/// By variable: whether it may hold bits from a load that has no one type, or from a local that such bits were put in.
fn suspects(body: &Body, types: &Types) -> Vec<bool> {
    let local_of = local_addresses(body);
    let local = |address: Value| if let Value::Var(var) = address { local_of[var.index()] } else { None };
    let (mut suspect, mut filled) = (vec![false; body.vars.len()], vec![false; body.locals.len()]);
    loop {
        let mut changed = false;
        for inst in body.insts() {
            let mut is_fed = false;
            inst.each_operand(|value| is_fed |= matches!(value, Value::Var(var) if suspect[var.index()]));
            let marked = match *inst {
                Inst::Assign(var, Expr::Load(address, access)) => {
                    let is_raw = access.ty.is_none_or(|ty| types.names_container(ty));
                    (is_raw || local(address).is_some_and(|local| filled[local])).then(|| &mut suspect[var.index()])
                }
                Inst::Assign(var, ref expr) if is_fed && moves_bits(expr) => Some(&mut suspect[var.index()]),
                Inst::Store { address, .. } if is_fed => local(address).map(|local| &mut filled[local]),
                Inst::Copy { to, .. } => local(to).map(|local| &mut filled[local]),
                _ => None,
            };
            changed |= marked.is_some_and(|mark| !std::mem::replace(mark, true));
        }
        if !changed {
            return suspect;
        }
    }
}

/// By variable: the local that it plainly points into.
fn local_addresses(body: &Body) -> Vec<Option<usize>> {
    let mut local_of = vec![None; body.vars.len()];
    for block in body.reverse_postorder() {
        for (inst, _) in &body[block].insts {
            match *inst {
                Inst::Assign(var, Expr::Local(local)) => local_of[var.index()] = Some(local.index()),
                Inst::Assign(var, Expr::Copy(Value::Var(from)) | Expr::PointerAdd(Value::Var(from), _)) => {
                    local_of[var.index()] = local_of[from.index()].or(local_of[var.index()]);
                }
                _ => {}
            }
        }
    }
    local_of
}
