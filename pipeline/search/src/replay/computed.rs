//! Library calls that get their true results, so that a run through them can still refute.

use lockstep_semantics::concrete::{Byte, Concrete};
use lockstep_semantics::ir::Terminator;
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::module::SymbolId;

use super::layout::HEAP;
use super::lockstep::{Ending, Lockstep, little_endian};
use crate::kernel::proof::Owner;

const LONGEST_STRING: u64 = 4096;
/// The block from `malloc` has so much room, of which the first half may be used.
const BLOCK_ROOM: u64 = 1 << 13;

#[derive(Default)]
pub(super) struct Computed {
    /// The calls of the source and of the object, with their results.
    calls: [Vec<(SymbolId, u128)>; 2],
    /// The start and the size of the one block from `malloc` that is followed.
    block: Option<(u64, u64)>,
}

impl Lockstep<'_> {
    /// `None` for a function whose meaning is not known here.
    pub(super) fn compute(
        &mut self,
        owner: Owner,
        id: SymbolId,
        arguments: &[Vec<Byte>],
    ) -> Result<Option<u128>, Ending> {
        let word = |index: usize| Concrete::from_bytes(arguments[index].iter().copied());
        let limit = match (&*self.pair.binding.module[id].name, arguments.len()) {
            _ if self.pair.binding.has_body(id) => return Ok(None),
            ("strlen", 1) | ("strcmp", 2) => u64::MAX,
            ("strncmp", 3) => word(2).address(),
            _ => return Ok(None),
        };
        let mut result = None;
        for index in 0..limit.min(LONGEST_STRING) {
            let first = self.string_byte(owner, word(0).advanced(index))?;
            let second = if arguments.len() == 1 { first } else { self.string_byte(owner, word(1).advanced(index))? };
            if first != second || first == 0 {
                result = Some(if arguments.len() == 1 { index.into() } else { i128::from(first) - i128::from(second) });
                break;
            }
        }
        let result = result.or((limit <= LONGEST_STRING).then_some(0)).map(|result| result as u128);
        self.computed.calls[usize::from(owner == Owner::Object)].extend(result.map(|result| (id, result)));
        Ok(result)
    }

    fn string_byte(&mut self, owner: Owner, at: Concrete) -> Result<u8, Ending> {
        let ending = if owner == Owner::Source { Ending::Undefined } else { Ending::Inconclusive };
        match self.runner(owner).read_bytes(at, 1).as_deref() {
            Ok([byte]) if byte.undefined == 0 => Ok(byte.value),
            _ => Err(ending),
        }
    }

    /// Unless the input has `malloc` fail, makes its result a fresh block. False if it is too large, or not the first.
    pub(super) fn allocate(&mut self, size: &[Byte]) -> bool {
        let (bytes, size) = (size.len(), little_endian(size.iter().map(|byte| byte.value)) as u64);
        if size > BLOCK_ROOM / 2 || self.computed.block.is_some() {
            return false;
        }
        let start = HEAP.end - 0x80_0000;
        if self.response().result.as_ref().is_none_or(|result| result.iter().any(|&byte| byte != 0)) {
            self.response().result = Some(start.to_le_bytes()[..bytes].to_vec());
            self.source.machine.memory.set_all(start, (0..size).map(|_| Byte::INDETERMINATE));
        }
        self.computed.block = Some((start, size));
        true
    }

    /// Whether the compiler can have known no better: it kept the calls, and the caller gets the block.
    pub(super) fn computed_alike(&mut self) -> bool {
        let point = self.source.frame.point;
        let returned = match (self.next_inst(Owner::Source), &self.pair.source.body[point.block].terminator) {
            (None, &Terminator::Return(Some(value))) => Some(self.runner(Owner::Source).operand(value).address()),
            _ => None,
        };
        let is_touched =
            |address: u64| self.source.written.contains_key(&address) || self.source.read.contains(&address);
        let is_handed_over = |&(start, size): &(u64, u64)| {
            returned == Some(start)
                && !(start - BLOCK_ROOM..start).chain(start + size..start + BLOCK_ROOM).any(is_touched)
        };
        self.computed.calls[0] == self.computed.calls[1] && self.computed.block.as_ref().is_none_or(is_handed_over)
    }
}
