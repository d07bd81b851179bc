//! Where the globals lie in a replay, and in the proofs of a language that cannot tell.

use lockstep_semantics::contract::STATE_PREFIX;
use lockstep_semantics::module::{Module, SymbolId, SymbolKind};

/// No access is defined below this address.
pub const NULL_PAGE: u64 = 0x1000;
/// The room that an array gets whose declaration has no size.
const OPEN_SIZE: u64 = 1 << 16;
const LARGEST_SIZE: u64 = 1 << 28;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Writable,
    Constant,
    /// A register of the processor.
    State,
    /// A function, or data of unknown size.
    Opaque,
}

#[derive(Clone, Copy, Debug)]
pub struct Global {
    pub id: SymbolId,
    pub kind: Kind,
    pub start: u64,
    pub size: u64,
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub globals: Vec<Global>,
}

impl Kind {
    /// Whether a pointer may be used to read, or also to write, a global of this kind.
    pub fn admits(self, writes: bool) -> bool {
        self == Kind::Writable || self == Kind::Constant && !writes
    }
}

impl Layout {
    /// Each global is aligned to its size rounded up to a power of two, so that an offset into it never carries. With
    /// pointers, they keep clear of each other and of the addresses at which devices usually are.
    pub fn new(module: &Module, has_pointers: bool) -> Self {
        let (mut free, gap) = if has_pointers { (0x3000_0000, 64) } else { (NULL_PAGE, 0) };
        let place = |id: SymbolId| {
            let (kind, size) = match &module[id].kind {
                SymbolKind::Data(data) => match data.size {
                    Some(size) if module[id].name.starts_with(STATE_PREFIX) => (Kind::State, size),
                    Some(size) if data.constant && has_pointers => (Kind::Constant, size),
                    Some(size) => (Kind::Writable, size),
                    None => (Kind::Opaque, OPEN_SIZE),
                },
                SymbolKind::Function(_) if has_pointers => (Kind::Opaque, 1),
                _ => return None,
            };
            let (room, align) = (size.min(LARGEST_SIZE), module.data(id).map_or(1, |data| data.align));
            let start = free.next_multiple_of(room.next_power_of_two().max(align).max(16));
            free = start + room + gap;
            Some(Global { id, kind, start, size })
        };
        Self { globals: module.ids().filter_map(place).collect() }
    }

    pub fn global(&self, id: SymbolId) -> Option<&Global> {
        self.globals.binary_search_by_key(&id, |global| global.id).ok().map(|index| &self.globals[index])
    }

    pub fn holding(&self, address: u64) -> Option<&Global> {
        self.globals.iter().find(|global| address.wrapping_sub(global.start) < global.size)
    }
}
