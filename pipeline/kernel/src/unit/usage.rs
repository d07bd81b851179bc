//! Whether a unit reads a global, writes it, or lets its address go where it cannot be followed.

use lockstep_semantics::ir::{Body, Expr, Inst, Terminator, Value, Var};
use lockstep_semantics::module::{Initial, Module, SymbolId, SymbolKind};
use lockstep_semantics::op::Op;
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub read: bool,
    pub written: bool,
    pub escapes: bool,
    /// The source names it other than to call it.
    pub address_taken: bool,
}

pub fn of(module: &Module) -> Vec<Usage> {
    let is_exposed = |id: SymbolId| module.data(id).is_some_and(|data| data.exposed);
    let mut usage: Vec<Usage> = module.ids().map(|id| Usage { escapes: is_exposed(id), ..Usage::default() }).collect();
    let mut opaque = false;
    for symbol in &module.symbols {
        match &symbol.kind {
            SymbolKind::Function(function) => {
                for body in function.definition.iter().map(|definition| &definition.body) {
                    scan(module, body, &mut usage);
                    opaque |= body.blocks.iter().any(|block| matches!(block.terminator, Terminator::Unsupported(_)));
                }
            }
            SymbolKind::Data(data) => match &data.initial {
                Initial::Bytes { pointers, .. } => {
                    for pointer in pointers {
                        let target = &mut usage[module.resolve(pointer.target).index()];
                        target.escapes = true;
                        target.address_taken = true;
                    }
                }
                Initial::Unsupported(_) => opaque = true,
                Initial::Elsewhere | Initial::Zero => {}
            },
            SymbolKind::Alias(target) => {
                usage[target.index()].escapes = true;
                usage[target.index()].address_taken = true;
            }
        }
    }
    // What was not lowered may do anything to any global.
    usage.iter_mut().for_each(|usage| usage.escapes |= opaque);
    usage
}

/// The globals that each variable may point into.
fn targets(module: &Module, body: &Body) -> FxHashMap<Var, Vec<SymbolId>> {
    let mut targets: FxHashMap<Var, Vec<SymbolId>> = FxHashMap::default();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for inst in body.insts() {
            let Inst::Assign(var, expr) = inst else { continue };
            let of = |value: &Value| {
                if let Value::Var(var) = value { targets.get(var).cloned().unwrap_or_default() } else { Vec::new() }
            };
            let reached = match expr {
                Expr::Symbol(symbol) => vec![module.resolve(*symbol)],
                Expr::Copy(from) | Expr::PointerAdd(from, _) | Expr::Restrict(from, _) => of(from),
                Expr::Op(Op::Select, [_, a, b]) => [of(a), of(b)].concat(),
                _ => continue,
            };
            for symbol in reached {
                let known = targets.entry(*var).or_default();
                if !known.contains(&symbol) {
                    known.push(symbol);
                    changed = true;
                }
            }
        }
    }
    targets
}

fn scan(module: &Module, body: &Body, usage: &mut [Usage]) {
    let targets = targets(module, body);
    targets.values().flatten().for_each(|symbol| usage[symbol.index()].address_taken = true);
    let mut mark = |value: &Value, how: fn(&mut Usage) -> &mut bool| {
        if let Value::Var(var) = value {
            targets.get(var).into_iter().flatten().for_each(|symbol| *how(&mut usage[symbol.index()]) = true);
        }
    };
    for inst in body.insts() {
        match inst {
            Inst::Assign(_, Expr::Load(address, _)) => mark(address, |usage| &mut usage.read),
            Inst::Assign(_, Expr::PointerAdd(_, offset)) => mark(offset, |usage| &mut usage.escapes),
            Inst::Assign(_, Expr::Copy(_) | Expr::Restrict(..) | Expr::SameObject(..)) => {}
            Inst::Assign(_, Expr::Op(Op::Select | Op::Eq | Op::Ult, _)) => {}
            Inst::Store { address, value, .. } => {
                mark(address, |usage| &mut usage.written);
                mark(value, |usage| &mut usage.escapes);
            }
            Inst::Copy { to, from, .. } => {
                mark(to, |usage| &mut usage.written);
                mark(from, |usage| &mut usage.read);
            }
            Inst::Fill { to, .. } | Inst::Forget { address: to, .. } => mark(to, |usage| &mut usage.written),
            _ => inst.each_operand(|value| mark(value, |usage| &mut usage.escapes)),
        }
    }
    for block in &body.blocks {
        block.terminator.each_operand(|value| mark(value, |usage| &mut usage.escapes));
    }
}
