//! Turns what a check must see or choose into calls, which the symbolic run and the replay both answer.

use std::collections::BTreeMap;
use std::sync::Arc;

use lockstep_semantics::bits::Width;
use lockstep_semantics::contract::{Annotation, Claims};
use lockstep_semantics::ir::{Access, Body, Builder, ChoiceId, Expr, Inst, Site, Sync, Terminator, Value};
use lockstep_semantics::module::{Effects, Function, Linkage, Module, Signature, Symbol, SymbolId, SymbolKind};

#[derive(Clone, Debug)]
pub enum Hook<'a> {
    Claim(&'a Annotation),
    Probe(Probe),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Probe {
    /// Returns bits on which nothing may depend, for the register or the like of this name.
    Arbitrary(Option<Arc<str>>, Width),
    /// Returns the compiler's choice, which is the same each time.
    Choice(ChoiceId),
    /// Is given the address and the length of the access that follows.
    Access { writes: bool, volatile: bool },
}

struct Installer {
    first: usize,
    probes: BTreeMap<Probe, SymbolId>,
}

/// Accesses also lose their types and `restrict`, so no proof rests on those.
pub fn install<'a>(module: &mut Module, claims: &'a Claims) -> BTreeMap<SymbolId, Hook<'a>> {
    let mut installer = Installer { first: module.symbols.len(), probes: BTreeMap::new() };
    for symbol in &mut module.symbols {
        if let SymbolKind::Function(Function { definition: Some(definition), .. }) = &mut symbol.kind {
            definition.body = installer.rewritten(std::mem::take(&mut definition.body));
        }
    }
    for number in 0..installer.probes.len() {
        let signature = Signature { params: Vec::new(), result: None, variadic_after: None };
        let kind = SymbolKind::Function(Function { signature, effects: Effects::Any, definition: None });
        module.symbols.push(Symbol {
            name: format!("<probe {number}>"),
            linkage: Linkage::Internal,
            site: Site::Nowhere,
            kind,
        });
    }
    let probes = installer.probes.into_iter().map(|(probe, id)| (id, Hook::Probe(probe)));
    probes.chain(claims.annotations.iter().map(|annotation| (annotation.marker, Hook::Claim(annotation)))).collect()
}

impl Installer {
    fn symbol(&mut self, probe: Probe) -> SymbolId {
        let next = SymbolId::from_index(self.first + self.probes.len());
        *self.probes.entry(probe).or_insert(next)
    }

    fn announce(&mut self, ir: &mut Builder, address: Value, length: Value, writes: bool, volatile: bool) {
        ir.call_marker(self.symbol(Probe::Access { writes, volatile }), vec![address, length], None);
    }

    /// Gives the access as a plain one.
    fn announce_one(&mut self, ir: &mut Builder, address: Value, like: Value, writes: bool, access: Access) -> Access {
        let length = ir.constant_like(address, (ir.width(like) / 8).into());
        self.announce(ir, address, length, writes, access.sync == Sync::Volatile);
        Access { align: access.align, ..Access::PLAIN }
    }

    fn rewritten(&mut self, body: Body) -> Body {
        let (mut ir, blocks) = Builder::reopen(body);
        for (block, old) in blocks {
            ir.switch_to(block);
            for (inst, site) in old.insts {
                ir.site = site;
                self.instruction(&mut ir, inst);
            }
            ir.site = old.site;
            if let Terminator::Choose(choice, [first, second]) = old.terminator {
                let takes_second = ir.new_var(1, None);
                ir.call_marker(self.symbol(Probe::Choice(choice)), Vec::new(), Some(takes_second));
                ir.branch(Value::Var(takes_second), second, first);
            } else {
                ir.terminate(old.terminator);
            }
        }
        ir.finish()
    }

    fn instruction(&mut self, ir: &mut Builder, mut inst: Inst) {
        match &mut inst {
            &mut Inst::Assign(var, Expr::Arbitrary) => {
                let variable = &ir.body().vars[var.index()];
                let probe = self.symbol(Probe::Arbitrary(variable.name.clone(), variable.width));
                return ir.call_marker(probe, Vec::new(), Some(var));
            }
            &mut Inst::Assign(var, Expr::Restrict(pointer, _)) => return ir.set(var, pointer),
            Inst::Assign(var, Expr::Load(address, access)) => {
                *access = self.announce_one(ir, *address, Value::Var(*var), false, *access);
            }
            Inst::Store { address, value, access } => *access = self.announce_one(ir, *address, *value, true, *access),
            &mut Inst::Copy { to, from, length, .. } => {
                self.announce(ir, from, length, false, false);
                self.announce(ir, to, length, true, false);
            }
            &mut Inst::Fill { to, length, .. } => self.announce(ir, to, length, true, false),
            _ => {}
        }
        ir.push(inst);
    }
}
