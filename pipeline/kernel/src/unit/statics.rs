//! The local functions of an object: which of them anyone may call, and which a body goes through.

use lockstep_semantics::image::ImageSymbol;
use lockstep_semantics::ir::{Body, Callee, Expr, Inst, Site};
use rustc_hash::FxHashSet;

use super::Binding;

impl Binding<'_> {
    /// Whether a function must keep the calling convention for any caller. A compiler may fit any other to the calls
    /// that it sees, so no input of its own refutes it.
    pub fn is_entry_point(&self, symbol: &ImageSymbol) -> bool {
        if symbol.exported {
            return true;
        }
        let Some(id) = self.symbol(&symbol.name).filter(|&id| self.has_body(id)) else { return false };
        // A linker makes hidden symbols local.
        if !self.is_internal(id) || self.directives(id).is_some_and(|directives| directives.used) {
            return true;
        }
        // A compiler that finds every call through the pointer need not give the address away.
        let is_only_called = || self.object.callers(symbol).is_some_and(|callers| !callers.is_empty());
        self.usage[id.index()].address_taken && !is_only_called()
    }

    /// In a linked image, a static that a function may reach and whose symbol is only guessed. A difference may then
    /// come of a wrong guess.
    pub fn guess_behind(&self, function: &ImageSymbol) -> Option<&str> {
        let mut pending = Vec::from_iter(self.symbol(&function.name).filter(|_| self.object.linking().is_linked()));
        let mut seen = FxHashSet::default();
        while let Some(id) = pending.pop() {
            if !seen.insert(id) {
                continue;
            } else if self.is_guessed(id) {
                return Some(&self.module[id].name);
            }
            let body = self.module.function(id).and_then(|function| function.definition.as_ref()).map(|it| &it.body);
            for inst in body.into_iter().flat_map(Body::insts) {
                match inst {
                    Inst::Assign(_, Expr::Symbol(named)) => pending.push(*named),
                    Inst::Call(call) if let Callee::Direct(named) = call.form.callee => pending.push(named),
                    _ => {}
                }
            }
            pending.extend(self.reachable([id]));
        }
        None
    }

    pub fn is_address_taken(&self, id: lockstep_semantics::module::SymbolId) -> bool {
        self.usage[id.index()].address_taken
    }

    /// The names of the local functions that have an instruction in a lifted body.
    pub fn local_functions_in(&self, body: &Body) -> Vec<String> {
        let sites = body.blocks.iter().flat_map(|block| block.insts.iter().map(|inst| inst.1).chain([block.site]));
        let mut starts = FxHashSet::default();
        for site in sites {
            let Site::Code { region, offset } = site else { continue };
            let below =
                self.local_functions.partition_point(|it| (it.region, it.offset & !1) <= (region, offset.into()));
            let holds = |it: &&&ImageSymbol| it.region == region && u64::from(offset) - (it.offset & !1) < it.size;
            starts.extend(self.local_functions[..below].last().filter(holds).map(|it| (it.region, it.offset)));
        }
        let entered = self.local_functions.iter().filter(|it| starts.contains(&(it.region, it.offset)));
        entered.map(|it| it.name.clone()).collect()
    }
}
