//! The invariants of a body. Execution relies on them:
//!
//! - there is an entry block, and every variable, local and block that is named exists;
//! - every width is from 1 to 128, and operands fit their operation and its result;
//! - addresses and lengths are as wide as a pointer, and conditions are one bit;
//! - loads and stores move whole bytes, at an alignment that is a power of two;
//! - the cases of a switch are distinct and fit its value.

use super::{BlockId, Body, CallResult, Callee, Expr, Inst, LocalId, Site, Terminator, Value};
use crate::bits::{MAX_WIDTH, Width, mask};

#[derive(Clone, Debug, thiserror::Error)]
#[error("malformed IR in b{}: {what}", block.0)]
pub struct Malformed {
    pub block: BlockId,
    pub site: Site,
    pub what: String,
}

pub fn verify(body: &Body) -> Result<(), Malformed> {
    let malformed = |block: BlockId, site: Site, what: String| Err(Malformed { block, site, what });
    if body.blocks.is_empty() || body.vars.iter().any(|var| !(1..=MAX_WIDTH).contains(&var.width)) {
        return malformed(BlockId(0), Site::Nowhere, "no entry block, or a width out of range".into());
    }
    let exists = |value: &Value| !matches!(value, Value::Var(var) if var.index() >= body.vars.len());
    for id in body.block_ids() {
        let block = &body[id];
        for (inst, site) in &block.insts {
            let mut named = inst.result().is_none_or(|var| exists(&Value::Var(var)));
            inst.each_operand(|value| named &= exists(value));
            if !named || !inst_fits(body, inst) {
                return malformed(id, *site, inst.to_string());
            }
        }
        let mut named = block.terminator.successors().iter().all(|to| to.index() < body.blocks.len());
        block.terminator.each_operand(|value| named &= exists(value));
        if !named || !terminator_fits(body, &block.terminator) {
            return malformed(id, block.site, block.terminator.to_string());
        }
    }
    Ok(())
}

fn inst_fits(body: &Body, inst: &Inst) -> bool {
    let pointer = |value: &Value| body.width(*value) == body.pointer_width;
    let local = |id: &LocalId| id.index() < body.locals.len();
    let bytes = |width: Width, align: u32| width.is_multiple_of(8) && align.is_power_of_two();
    match inst {
        Inst::Assign(var, expr) => {
            let width = body.width(Value::Var(*var));
            let gives_pointer = width == body.pointer_width;
            match expr {
                Expr::Copy(value) | Expr::Expose(value) | Expr::Freeze(value) => body.width(*value) == width,
                Expr::Op(op, operands) => {
                    op.result_width(&operands.map(|value| body.width(value))[..op.arity()]) == Some(width)
                }
                Expr::Load(address, access) => pointer(address) && bytes(width, access.align),
                Expr::Local(id) => gives_pointer && local(id),
                Expr::PointerAdd(a, b) => gives_pointer && pointer(a) && pointer(b),
                Expr::SameObject(a, b) => width == 1 && pointer(a) && pointer(b),
                Expr::Restrict(a, id) => gives_pointer && pointer(a) && local(id),
                Expr::Symbol(_) | Expr::Region(_) | Expr::VariadicArea(_) | Expr::VariadicRegisterBytes(_) => {
                    gives_pointer
                }
                Expr::Indeterminate | Expr::Arbitrary => true,
            }
        }
        Inst::Store { address, value, access } => pointer(address) && bytes(body.width(*value), access.align),
        Inst::Copy { to, from, length, .. } => pointer(to) && pointer(from) && pointer(length),
        Inst::Fill { to, byte, length } => pointer(to) && body.width(*byte) == 8 && pointer(length),
        Inst::Forget { address, .. } | Inst::MachineCall { target: address, .. } => pointer(address),
        Inst::Guard(holds, _) => body.width(*holds) == 1,
        Inst::Begin(id, size) => local(id) && size.as_ref().is_none_or(pointer),
        Inst::End(id) => local(id),
        Inst::AssumeTerminates | Inst::Fence | Inst::System(_) => true,
        Inst::Call(call) => {
            let mut forms = std::iter::once(&call.form).chain(&call.alternatives);
            !matches!(&call.result, CallResult::Aggregate(id, _) if !local(id))
                && forms.all(|form| {
                    form.args.len() == form.signature.params.len()
                        && !matches!(&form.callee, Callee::Indirect(target) if !pointer(target))
                })
        }
    }
}

fn terminator_fits(body: &Body, terminator: &Terminator) -> bool {
    match terminator {
        Terminator::Branch { condition, .. } => body.width(*condition) == 1,
        Terminator::Switch { value, cases, .. } => {
            let mut values: Vec<u128> = cases.iter().map(|case| case.0).collect();
            values.sort_unstable();
            values.is_sorted_by(|a, b| a < b) && values.last().is_none_or(|&last| last <= mask(body.width(*value)))
        }
        _ => true,
    }
}
