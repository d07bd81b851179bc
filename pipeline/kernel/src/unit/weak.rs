//! Weak symbols, which mean what the linker makes of them and not what one source says.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::image::{ObjectCode, RegionKind};
use lockstep_semantics::ir::{Callee, Expr, Fault, Inst, Value};
use lockstep_semantics::linking::Stage;
use lockstep_semantics::module::{Data, Initial, Linkage, Module, SymbolId, SymbolKind};
use rustc_hash::FxHashSet;

pub fn settle(module: &mut Module, object: &dyn ObjectCode) {
    separate_weak_aliases(module);
    if object.linking().stage == Stage::Static {
        make_null(module, &left_undefined(module, object));
    }
}

/// Another unit may replace a weak alias and leave its target, so it is a symbol of its own.
fn separate_weak_aliases(module: &mut Module) {
    for id in module.ids() {
        let (&SymbolKind::Alias(target), Linkage::Weak) = (&module[id].kind, &module[id].linkage) else { continue };
        module.symbols[id.index()].kind = match &mut module.symbols[target.index()].kind {
            SymbolKind::Data(data) => {
                // Unless it is replaced, the alias still reaches these bytes.
                data.exposed = true;
                SymbolKind::Data(Data { initial: Initial::Elsewhere, ..data.clone() })
            }
            function => function.clone(),
        };
    }
}

fn left_undefined(module: &Module, object: &dyn ObjectCode) -> FxHashSet<SymbolId> {
    let is_declared = |id: SymbolId| match &module[id].kind {
        SymbolKind::Function(function) => function.definition.is_none(),
        SymbolKind::Data(data) => matches!(data.initial, Initial::Elsewhere),
        SymbolKind::Alias(_) => false,
    };
    let image = object.image();
    let is_defined = |id: SymbolId| {
        let region = image.symbol(&module[id].name).map(|symbol| &image[symbol.region]);
        region.is_some_and(|region| region.address.is_some() || region.kind != RegionKind::External)
    };
    module.ids().filter(|&id| module[id].linkage == Linkage::Weak && is_declared(id) && !is_defined(id)).collect()
}

fn make_null(module: &mut Module, symbols: &FxHashSet<SymbolId>) {
    if symbols.is_empty() {
        return;
    }
    let pointer_bytes = module.model.pointer_bytes as usize;
    for symbol in &mut module.symbols {
        match &mut symbol.kind {
            SymbolKind::Function(function) => {
                let blocks = function.definition.iter_mut().flat_map(|definition| &mut definition.body.blocks);
                for block in blocks {
                    for (inst, site) in std::mem::take(&mut block.insts) {
                        let inst = match inst {
                            Inst::Assign(var, Expr::Symbol(id)) if symbols.contains(&id) => {
                                Inst::Assign(var, Expr::Copy(Value::Const(Bits::new(8 * pointer_bytes as u32, 0))))
                            }
                            Inst::Call(call) if matches!(call.form.callee, Callee::Direct(id) if symbols.contains(&id)) =>
                            {
                                block
                                    .insts
                                    .push((Inst::Guard(Value::Const(Bits::new(1, 0)), Fault::NullPointer), site));
                                Inst::Call(call)
                            }
                            other => other,
                        };
                        block.insts.push((inst, site));
                    }
                }
            }
            SymbolKind::Data(Data { initial: Initial::Bytes { bytes, pointers }, .. }) => {
                for pointer in pointers.extract_if(.., |pointer| symbols.contains(&pointer.target)) {
                    let place = pointer.offset as usize..pointer.offset as usize + pointer_bytes;
                    bytes.resize(bytes.len().max(place.end), 0);
                    bytes[place].copy_from_slice(&pointer.addend.to_le_bytes()[..pointer_bytes]);
                }
            }
            _ => {}
        }
    }
}
