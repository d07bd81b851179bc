//! Copies of whole volatile aggregates, as accesses to each word in rising order.
//!
//! That is the usual shape, but C leaves it to the compiler. A replay therefore refutes no other, and knows such a
//! word by an access type that names the aggregate and the offset.

use lockstep_semantics::ir::{Access, Sync, Value};
use lockstep_semantics::types::AccessType;

use super::function::Lowerer;
use super::place::Place;
use crate::types::{Quals, Ty};

const MAX_WORDS: u64 = 1024;

impl Lowerer<'_, '_> {
    /// Gives the address of a plain copy.
    pub fn read_volatile(&mut self, place: &Place) -> Value {
        let copy = self.temporary(place.ty).1.base;
        for (offset, size, access) in self.volatile_words(place) {
            let from = place.part(Ty::CHAR, offset).address(self);
            let word = self.ir.load(from, 8 * size, access);
            let to = self.pointer_add(copy, self.size(offset));
            self.ir.store(to, word, Access::PLAIN);
        }
        self.forget_padding(copy, place.ty);
        copy
    }

    pub fn write_volatile(&mut self, place: &Place, from: Value) {
        for (offset, size, access) in self.volatile_words(place) {
            let source = self.pointer_add(from, self.size(offset));
            let word = self.ir.load(source, 8 * size, Access::PLAIN);
            let to = place.part(Ty::CHAR, offset).address(self);
            self.ir.store(to, word, access);
        }
    }

    /// The offset, size and manner of each access.
    fn volatile_words(&mut self, place: &Place) -> Vec<(u64, u32, Access)> {
        let word = self.types.model.pointer_bytes;
        let Some(total) = self.types.size(place.ty).filter(|&size| size <= MAX_WORDS * word) else {
            self.unsupported("a copy of a volatile object of this size", Ty::VOID);
            return Vec::new();
        };
        // Compilers may skip padding, and GCC takes a struct with some volatile members for a plain one.
        if !place.ty.is(Quals::VOLATILE) || self.module.types.padding(place.ty).is_some() {
            self.ir.leave_to_compiler();
        }
        let (whole, mut offset, mut words) = (self.module.types.id(place.ty), 0, Vec::new());
        while offset < total {
            let size = 1 << (total - offset).min(word).ilog2();
            let ty = Some(AccessType { scalar: whole, member_of: Some((whole, offset)) });
            let align = if offset == 0 { place.align.min(2 * word) as u32 } else { 1 };
            words.push((offset, size, Access { align, ty, sync: Sync::Volatile }));
            offset += u64::from(size);
        }
        words
    }
}
