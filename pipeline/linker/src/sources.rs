//! What changes in every body once the whole program is known.

use lockstep_semantics::ir::{Body, Builder, Call, Callee, Expr, Fault, Inst, Sync, Terminator, Value};
use lockstep_semantics::module::{Function, SymbolId, SymbolKind};
use lockstep_semantics::program::{Conventions, tidy_object_code};
use lockstep_system::{EXCLUSIVE_STATUS, Processor};

use crate::symbols::Linker;

pub const UNKNOWN_TARGET: &str = "a call through a pointer to no function whose address the program takes";

/// With `targets`, each indirect call becomes a choice among direct ones.
pub fn rewrite(linker: &mut Linker<'_>, targets: Option<&[SymbolId]>) {
    for id in linker.module.ids() {
        let mut body = body_of(linker, id).map(std::mem::take).map(|body| rewritten(linker, targets, body));
        // A flag that nothing reads may come from indeterminate bits, and that is no use of them.
        body.iter_mut()
            .filter(|_| linker.is_provided(id))
            .for_each(|body| _ = tidy_object_code(body, Conventions::default()));
        body_of(linker, id).into_iter().zip(body).for_each(|(place, body)| *place = body);
    }
}

fn body_of<'b>(linker: &'b mut Linker<'_>, id: SymbolId) -> Option<&'b mut Body> {
    match &mut linker.module.symbols[id.index()].kind {
        SymbolKind::Function(Function { definition: Some(definition), .. }) => Some(&mut definition.body),
        _ => None,
    }
}

/// Whether the exclusive store before these instructions has a status, which then decides whether it happens.
fn has_status<'i>(mut rest: impl Iterator<Item = &'i Inst>) -> bool {
    let next = rest.find(|inst| !matches!(inst, Inst::Assign(_, Expr::Copy(_))));
    matches!(next, Some(Inst::System(system)) if &*system.name == EXCLUSIVE_STATUS)
}

fn rewritten(linker: &mut Linker<'_>, targets: Option<&[SymbolId]>, body: Body) -> Body {
    let (mut ir, blocks) = Builder::reopen(body);
    for (block, old) in blocks {
        ir.switch_to(block);
        let (mut insts, mut waiting) = (old.insts.into_iter(), None);
        while let Some((inst, site)) = insts.next() {
            ir.site = site;
            match inst {
                Inst::Assign(var, Expr::Symbol(id)) if linker.is_provided(id) => {
                    let address = linker.address(&mut ir, id);
                    ir.set(var, address);
                }
                Inst::Store { access, .. }
                    if matches!(access.sync, Sync::Atomic { exclusive: true, .. })
                        && has_status(insts.as_slice().iter().map(|it| &it.0)) =>
                {
                    waiting = Some(inst);
                }
                Inst::System(system) => {
                    let (profile, mut address) = (linker.profile, |register| Expr::Symbol(linker.state(register)));
                    Processor { ir: &mut ir, profile, address: &mut address }.perform(&system, waiting.take());
                }
                Inst::Call(call) if let (Callee::Indirect(target), Some(targets)) = (call.form.callee, targets) => {
                    call_through(linker, &mut ir, targets, &call, target);
                }
                inst => ir.push(inst),
            }
        }
        ir.site = old.site;
        ir.terminate(old.terminator);
    }
    ir.finish()
}

/// Compares the pointer with the address of each function that takes so many arguments.
fn call_through(linker: &mut Linker<'_>, ir: &mut Builder, targets: &[SymbolId], call: &Call, target: Value) {
    let is_null = ir.is_zero(target);
    let (is_set, after) = (ir.not(is_null), ir.new_block());
    ir.guard(is_set, Fault::NullPointer);
    for &id in targets {
        if linker.module.function(id).is_none_or(|function| function.signature.params.len() > call.form.args.len()) {
            continue;
        }
        let address = linker.address(ir, id);
        let (is_target, calls, next) = (ir.eq(target, address), ir.new_block(), ir.new_block());
        ir.branch(is_target, calls, next);
        ir.switch_to(calls);
        let mut direct = call.clone();
        direct.form.callee = Callee::Direct(id);
        ir.push(Inst::Call(Box::new(direct)));
        ir.jump(after);
        ir.switch_to(next);
    }
    ir.terminate(Terminator::Unsupported(UNKNOWN_TARGET.into()));
    ir.switch_to(after);
}
