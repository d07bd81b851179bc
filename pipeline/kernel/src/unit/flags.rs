//! Statics that only ever hold their initial value or one other, which Clang keeps as a flag in one byte.

use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::image::{ImageSymbol, ObjectCode};
use lockstep_semantics::ir::{Access, Body, Expr, Fault, Inst, Sync, Value, Var, Variable};
use lockstep_semantics::module::{Initial, Linkage, Module, SymbolId, SymbolKind};
use lockstep_semantics::op::Op;
use lockstep_semantics::types::{AccessType, Type, TypeKind};
use rustc_hash::FxHashSet;

use super::usage;

/// What a static holds while its flag is clear, and while it is set.
type Meanings = [Bits; 2];

pub fn shrink_to_flags(module: &mut Module, object: &dyn ObjectCode) {
    let symbols = &object.image().symbols;
    let bytes: Vec<&ImageSymbol> =
        symbols.iter().filter(|symbol| symbol.size == 1 && !symbol.is_function && !symbol.exported).collect();
    if bytes.is_empty() {
        return;
    }
    let is_shrunk = |&id: &SymbolId| {
        let name = match &module[id].linkage {
            Linkage::Internal => module[id].name.clone(),
            Linkage::InFunction(function) => format!("{function}.{}", module[id].name),
            _ => return false,
        };
        let is_namesake = |other: &SymbolId| module[*other].name == module[id].name;
        bytes.iter().any(|symbol| symbol.name == name)
            && symbols.iter().filter(|symbol| symbol.name == name).count() == 1
            && module.ids().filter(is_namesake).filter(|&other| module[other].linkage == module[id].linkage).count()
                == 1
    };
    let shrunk: Vec<(SymbolId, Bits)> =
        module.ids().filter(is_shrunk).filter_map(|id| Some((id, initial_number(module, id)?))).collect();
    if shrunk.is_empty() {
        return;
    }
    let usage = usage::of(module);
    for (id, initial) in shrunk.into_iter().filter(|(id, _)| !usage[id.index()].escapes) {
        if let Some(other) = other_value(module, id, initial) {
            make_flag(module, id, [initial, other]);
        }
    }
}

/// `None` unless the static is a plain integer that is wider than a byte.
fn initial_number(module: &Module, id: SymbolId) -> Option<Bits> {
    let data = module.data(id).filter(|data| !data.volatile && !data.constant)?;
    let is_integer = matches!(module.types[data.ty].kind, TypeKind::Int { .. });
    let width = module.types.scalar_width(data.ty).filter(|&width| is_integer && width > 8)?;
    let bytes = match &data.initial {
        Initial::Zero => &[][..],
        Initial::Bytes { bytes, pointers } if pointers.is_empty() => bytes,
        _ => return None,
    };
    Some(Bits::new(width, bytes.iter().rev().fold(0, |value, &byte| value << 8 | u128::from(byte))))
}

/// The variables that are given the static's address.
fn addresses(body: &Body, id: SymbolId) -> FxHashSet<Var> {
    let taken = |inst: &Inst| match *inst {
        Inst::Assign(var, Expr::Symbol(symbol)) if symbol == id => Some(var),
        _ => None,
    };
    body.insts().filter_map(taken).collect()
}

/// The one other constant that is stored. `None` if anything is done with the static but whole loads and such stores.
fn other_value(module: &Module, id: SymbolId, initial: Bits) -> Option<Bits> {
    let mut other = None;
    for definition in module.ids().filter_map(|id| module.function(id)?.definition.as_ref()) {
        let (body, addresses) = (&definition.body, addresses(&definition.body, id));
        let is_address = |value: &Value| matches!(value, Value::Var(var) if addresses.contains(var));
        let is_plain = |address: &Value, access: &Access| is_address(address) && access.sync == Sync::Plain;
        let mut understood = definition.params.iter().all(|param| !addresses.contains(&param.var));
        for inst in body.insts() {
            match inst {
                Inst::Assign(_, Expr::Symbol(symbol)) if *symbol == id => {}
                _ if inst.result().is_some_and(|var| addresses.contains(&var)) => return None,
                Inst::Assign(var, Expr::Load(address, access)) if is_plain(address, access) => {
                    understood &= body.vars[var.index()].width == initial.width();
                }
                Inst::Store { address, value: Value::Const(value), access } if is_plain(address, access) => {
                    understood &= value.width() == initial.width();
                    understood &= *value == initial || *other.get_or_insert(*value) == *value;
                }
                _ => inst.each_operand(|value| understood &= !is_address(value)),
            }
        }
        if !understood {
            return None;
        }
    }
    other
}

fn make_flag(module: &mut Module, id: SymbolId, meanings: Meanings) {
    let ty = module.types.add(Type { name: "_Bool".into(), size: 1, align: 1, kind: TypeKind::Bool });
    for (index, symbol) in module.symbols.iter_mut().enumerate() {
        match &mut symbol.kind {
            SymbolKind::Data(data) if index == id.index() => {
                (data.ty, data.size, data.align, data.initial) = (ty, Some(1), 1, Initial::Zero);
            }
            SymbolKind::Function(function) => {
                if let Some(definition) = &mut function.definition {
                    use_flag(&mut definition.body, id, meanings, AccessType { scalar: ty, member_of: None });
                }
            }
            _ => {}
        }
    }
}

fn use_flag(body: &mut Body, id: SymbolId, [clear, set]: Meanings, ty: AccessType) {
    let addresses = addresses(body, id);
    let is_address = |value: Value| matches!(value, Value::Var(var) if addresses.contains(&var));
    let byte = |value: u128| Value::Const(Bits::new(8, value));
    let narrow = |access: Access| Access { align: 1, ty: access.ty.and(Some(ty)), ..access };
    let mut new_var = |width: Width| {
        body.vars.push(Variable { width, name: None });
        Var::from_index(body.vars.len() - 1)
    };
    for block in body.blocks.iter_mut().filter(|_| !addresses.is_empty()) {
        for (inst, site) in std::mem::take(&mut block.insts) {
            let insts = match inst {
                Inst::Assign(result, Expr::Load(address, access)) if is_address(address) => {
                    let [flag, is_valid, is_clear] = [8, 1, 1].map(&mut new_var);
                    let test = |op: Op, against: u128| Expr::Op(op, [Value::Var(flag), byte(against), byte(0)]);
                    let arms = [Value::Var(is_clear), Value::Const(clear), Value::Const(set)];
                    vec![
                        Inst::Assign(flag, Expr::Load(address, narrow(access))),
                        // The flag starts clear, and every store leaves it clear or set.
                        Inst::Assign(is_valid, test(Op::Ult, 2)),
                        Inst::Guard(Value::Var(is_valid), Fault::InvalidBool),
                        Inst::Assign(is_clear, test(Op::Eq, 0)),
                        Inst::Assign(result, Expr::Op(Op::Select, arms)),
                    ]
                }
                Inst::Store { address, value, access } if is_address(address) => {
                    vec![Inst::Store {
                        address,
                        value: byte((value == Value::Const(set)).into()),
                        access: narrow(access),
                    }]
                }
                other => vec![other],
            };
            block.insts.extend(insts.into_iter().map(|inst| (inst, site)));
        }
    }
}
