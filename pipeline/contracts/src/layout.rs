//! Where the globals lie while a contract is checked, and what their words are called.

use std::sync::Arc;

use lockstep_semantics::image::RegionId;
use lockstep_semantics::module::{Module, SymbolId};
use lockstep_semantics::symbolic::{Addresses, ConstantData};
use lockstep_semantics::term::{Term, Terms};
use lockstep_semantics::types::TypeKind;

#[derive(Clone, Copy, Debug)]
pub struct Global {
    pub id: SymbolId,
    pub start: u64,
    pub size: u64,
}

#[derive(Debug)]
pub struct Layout {
    pub globals: Vec<Global>,
}

impl Layout {
    /// Each global is aligned to its size rounded up to a power of two, so that an offset into it never carries.
    pub fn new(module: &Module) -> Self {
        let mut free = 0x1000_u64;
        let place = |id| {
            let size = module.data(id)?.size?;
            let start = free.next_multiple_of(size.next_power_of_two().max(16));
            free = start + size;
            Some(Global { id, start, size })
        };
        Self { globals: module.ids().filter_map(place).collect() }
    }

    pub fn start(&self, id: SymbolId) -> Option<u64> {
        self.globals.iter().find(|global| global.id == id).map(|global| global.start)
    }

    /// The position of the global that holds this address, and the offset in it.
    pub fn locate(&self, address: u64) -> Option<(usize, usize)> {
        let position = self.globals.partition_point(|global| global.start <= address).checked_sub(1)?;
        let Global { start, size, .. } = self.globals[position];
        (address - start < size).then(|| (position, (address - start) as usize))
    }

    /// The array element or the global that holds this address: its name, its address and its size.
    pub fn element(&self, module: &Module, address: u64) -> Option<(String, u64, u64)> {
        let (position, offset) = self.locate(address)?;
        let (id, mut offset) = (self.globals[position].id, offset as u64);
        let (mut name, mut ty) = (module[id].name.clone(), module.data(id)?.ty);
        while let TypeKind::Array { element, .. } = module.types[ty].kind {
            let size = module.types[element].size;
            name += &format!("[{}]", offset.checked_div(size)?);
            (offset, ty) = (offset % size, element);
        }
        Some((name, address - offset, module.types[ty].size))
    }
}

impl Addresses for &Layout {
    fn symbol(&mut self, terms: &mut Terms, symbol: SymbolId) -> Result<Term, Arc<str>> {
        let start = self.start(symbol).ok_or("the address of a function, or of data of unknown size")?;
        Ok(terms.pointer(start.into()))
    }

    fn region(&mut self, terms: &mut Terms, _: RegionId) -> Term {
        terms.fresh("region", terms.pointer_width())
    }

    fn constants(&mut self, _: &mut Terms, _: Option<Term>, _: i128) -> Vec<ConstantData> {
        Vec::new()
    }

    fn never_read(&self, _: &mut Terms, _: Term, _: Term) -> bool {
        false
    }
}
