//! The stack protector's secret, where the program defines it. It is set once at start-up, so to a function that does
//! not name it, it is a constant whose value is not known.

use lockstep_semantics::image::{ObjectCode, RegionKind};
use lockstep_semantics::ir::Site;
use lockstep_semantics::module::{Data, Initial, Linkage, Module, Symbol, SymbolId, SymbolKind};
use lockstep_semantics::types::{Type, TypeKind};

use super::{Binding, usage};

const NAME: &str = "__stack_chk_guard";

pub fn settle(module: &mut Module, object: &dyn ObjectCode) {
    let image = object.image();
    if image.symbol(NAME).is_none_or(|symbol| image[symbol.region].kind != RegionKind::Writable) {
        return;
    }
    let id = module.find(NAME).unwrap_or_else(|| declare(module));
    let is_named = usage::of(module)[id.index()].address_taken;
    if let SymbolKind::Data(data) = &mut module.symbols[id.index()].kind {
        data.constant |= !is_named;
    }
}

fn declare(module: &mut Module) -> SymbolId {
    let size = module.model.pointer_bytes;
    let pointee = module.types.add(Type { name: "void".into(), size: 0, align: 1, kind: TypeKind::Void });
    let ty = module.types.add(Type { name: "void *".into(), size, align: size, kind: TypeKind::Pointer(pointee) });
    let data = Data {
        ty,
        size: Some(size),
        align: size,
        constant: false,
        volatile: false,
        thread_local: false,
        exposed: false,
        initial: Initial::Elsewhere,
    };
    let kind = SymbolKind::Data(data);
    module.symbols.push(Symbol { name: NAME.into(), linkage: Linkage::External, site: Site::Nowhere, kind });
    SymbolId::from_index(module.symbols.len() - 1)
}

impl Binding<'_> {
    /// Whether an address of a linked image is that of the secret, and the unit leaves it alone.
    pub fn is_set_at_start_up_at(&self, address: u64) -> bool {
        let secret = self.symbol(NAME).filter(|&id| self.is_constant(id));
        secret.and_then(|id| self.address_of(self.named_spot(id)?)) == Some(address)
    }

    /// Its initialiser is not what it holds once the program runs, even if it is constant from then on.
    pub fn is_set_at_start_up(&self, id: SymbolId) -> bool {
        let is_writable = |spot: super::Spot| self.object.image()[spot.region].kind == RegionKind::Writable;
        self.module[id].name == NAME && self.named_spot(id).is_some_and(is_writable)
    }
}
