//! Loads, stores, copies and the frame.

use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, StackSlot, StackSlotData, StackSlotKind, types};
use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{Overlap, Sync, Value};

use crate::Reason;
use crate::function::Translator;
use crate::operation::container;

/// Longer copies and fills call the library.
const MAX_INLINE_BYTES: u128 = 64;
const MAX_SLOT_BYTES: u64 = 1 << 24;

/// The offsets and sizes of machine accesses that cover `size` bytes exactly.
fn accesses(size: u64) -> impl Iterator<Item = (u64, u64)> {
    let at = move |offset: u64| (offset < size).then(|| (offset, (1 << (size - offset).ilog2()).min(8)));
    std::iter::successors(at(0), move |&(offset, taken)| at(offset + taken))
}

/// Cranelift keeps an access that may trap, even if its result is unused.
fn flags(sync: Sync) -> MemFlagsData {
    if sync == Sync::Plain { MemFlagsData::new().with_notrap() } else { MemFlagsData::new() }
}

/// Whether the access needs an ordering instruction.
fn is_ordered(sync: Sync, size: u64) -> Result<bool, Reason> {
    match sync {
        Sync::Atomic { exclusive: true, .. } => Err("an atomic read-modify-write".into()),
        Sync::Atomic { .. } if size > 8 => Err("an atomic access of more than 64 bits".into()),
        Sync::Atomic { ordered, .. } => Ok(ordered),
        Sync::Plain | Sync::Volatile => Ok(false),
    }
}

impl Translator<'_, '_> {
    pub fn stack_slot(&mut self, size: u64, align: u64) -> Result<StackSlot, Reason> {
        if size > MAX_SLOT_BYTES || align > self.convention.stack_align() {
            return Err("a local of more than 16 MiB, or more aligned than the stack".into());
        }
        let slot = StackSlotData::new(StackSlotKind::ExplicitSlot, size.max(1) as u32, align.ilog2() as u8);
        Ok(self.out.create_sized_stack_slot(slot))
    }

    pub fn scratch(&mut self, size: u64, align: u64) -> Result<clif::Value, Reason> {
        let slot = self.stack_slot(size, align)?;
        Ok(self.out.ins().stack_addr(types::I64, slot, 0))
    }

    /// Cranelift knows no `volatile`, and merges accesses to one address unless a barrier stands between them.
    fn keep_apart(&mut self, sync: Sync) {
        if sync != Sync::Plain {
            self.out.ins().fence();
        }
    }

    pub fn load(&mut self, address: clif::Value, size: u64, sync: Sync) -> Result<clif::Value, Reason> {
        self.keep_apart(sync);
        Ok(match is_ordered(sync, size)? {
            true => self.out.ins().atomic_load(container(size as Width * 8), flags(sync), address),
            false => self.load_bytes(address, 0, size, sync),
        })
    }

    pub fn store(&mut self, address: clif::Value, value: clif::Value, size: u64, sync: Sync) -> Result<(), Reason> {
        self.keep_apart(sync);
        match is_ordered(sync, size)? {
            true => drop(self.out.ins().atomic_store(flags(sync), value, address)),
            false => self.store_bytes(address, 0, value, size, sync),
        }
        Ok(())
    }

    /// One to sixteen bytes.
    pub fn load_bytes(&mut self, address: clif::Value, start: u64, size: u64, sync: Sync) -> clif::Value {
        let ty = container(size as Width * 8);
        let mut whole = self.constant(ty, 0);
        for (offset, taken) in accesses(size) {
            let part =
                self.out.ins().load(container(taken as Width * 8), flags(sync), address, (start + offset) as i32);
            whole = self.with_part(whole, part, offset as Width * 8);
        }
        whole
    }

    pub fn store_bytes(&mut self, address: clif::Value, start: u64, value: clif::Value, size: u64, sync: Sync) {
        for (offset, taken) in accesses(size) {
            let part = self.extract(value, offset as Width * 8, taken as Width * 8);
            self.out.ins().store(flags(sync), part, address, (start + offset) as i32);
        }
    }

    pub fn copy(&mut self, to: clif::Value, from: clif::Value, length: Value, overlap: Overlap) -> Result<(), Reason> {
        match length {
            Value::Const(size) if size.value() <= MAX_INLINE_BYTES => {
                let parts = accesses(size.value() as u64);
                let parts: Vec<_> = parts
                    .map(|(offset, size)| (offset, size, self.load_bytes(from, offset, size, Sync::Plain)))
                    .collect();
                for (offset, size, part) in parts {
                    self.store_bytes(to, offset, part, size, Sync::Plain);
                }
                Ok(())
            }
            _ => {
                let (name, length) = (if overlap == Overlap::Any { "memmove" } else { "memcpy" }, self.value(length));
                self.call_library(name, &[to, from, length], 0).map(drop)
            }
        }
    }

    pub fn fill(&mut self, to: Value, byte: Value, length: Value) -> Result<(), Reason> {
        let (to, byte) = (self.value(to), self.value(byte));
        let byte = self.resize(byte, types::I64);
        match length {
            Value::Const(size) if size.value() <= MAX_INLINE_BYTES => {
                let ones = self.constant(types::I64, 0x0101_0101_0101_0101);
                let pattern = self.out.ins().imul(byte, ones);
                for (offset, size) in accesses(size.value() as u64) {
                    self.store_bytes(to, offset, pattern, size, Sync::Plain);
                }
                Ok(())
            }
            _ => {
                let length = self.value(length);
                self.call_library("memset", &[to, byte, length], 0).map(drop)
            }
        }
    }
}
