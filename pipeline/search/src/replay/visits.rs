//! What a run leaves for aligning loops: the state at each block that may be a place to wait.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::concrete::{Concrete, Runner};
use lockstep_semantics::ir::{BlockId, LocalId, Point, Var};
use lockstep_semantics::program::Program;
use rustc_hash::{FxHashMap, FxHashSet};

use super::layout::STACK_POINTER;
use crate::kernel::proof::Location;

/// Larger frames and locals are recorded only in part.
const LARGEST_AREA: u64 = 320;

#[derive(Clone, Debug)]
pub enum Item {
    Visit(Visit),
    /// With the point after it.
    Event(Point),
}

#[derive(Clone, Debug)]
pub struct Visit {
    pub block: BlockId,
    /// Numbers the entries to the innermost loop around the block.
    pub activation: u32,
    /// The later visits to the block in that activation, once they have been counted.
    pub left: usize,
    /// The variables that are live and determinate.
    pub vars: Vec<(Var, u128)>,
    /// Area, first offset and bytes.
    pub areas: Vec<(usize, i64, Vec<u8>)>,
    /// Of all that has been written to visible memory.
    pub digest: u64,
    /// How many bytes of visible memory have been read.
    pub bytes_read: usize,
}

impl Visit {
    pub fn value(&self, location: Location) -> Option<u128> {
        match location {
            Location::Var(_, var) => self.vars.iter().find(|held| held.0 == Var(var)).map(|held| held.1),
            Location::Cell { area, offset, size, .. } => {
                self.areas.iter().filter(|held| held.0 == area).find_map(|(_, start, bytes)| {
                    let bytes = bytes.get(usize::try_from(offset - start).ok()?..)?.get(..size as usize)?;
                    Some(bytes.iter().rev().fold(0, |value, &byte| value << 8 | u128::from(byte)))
                })
            }
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct Recorder {
    pub items: Vec<Item>,
    written: FxHashMap<u64, u8>,
    read: FxHashSet<u64>,
    digest: u64,
    activations: FxHashMap<BlockId, u32>,
    entries: u32,
}

impl Recorder {
    pub fn note_read(&mut self, address: u64) {
        self.read.insert(address);
    }

    pub fn note_write(&mut self, address: u64, value: u8) {
        let hash = |value: u8| (address << 8 | u64::from(value)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
        self.digest ^= hash(value) ^ self.written.insert(address, value).map_or(0, hash);
    }

    /// `stack_pointer` is `Some` for object code, of which only loop heads are recorded.
    pub fn enter(&mut self, program: &Program, runner: &mut Runner<'_, '_>, from: BlockId, stack_pointer: Option<Var>) {
        let block = runner.frame.point.block;
        for &head in program.loops.around(block).iter().filter(|&&head| !program.loops.contains(head, from)) {
            self.entries += 1;
            self.activations.insert(head, self.entries);
        }
        let Some(innermost) =
            program.loops.around(block).last().filter(|&&head| stack_pointer.is_none() || head == block)
        else {
            return;
        };
        let held = |&var: &Var| {
            runner.frame.value(var).filter(|datum| datum.undefined.value() == 0).map(|datum| (var, datum.bits.value()))
        };
        let vars = program.liveness.at_start(block).iter().filter_map(held).collect();
        let bytes = |start: u64, size: u64| -> Vec<u8> {
            (start..start + size)
                .map(|address| runner.machine.memory.get(address).map_or(0, |byte| byte.value))
                .collect()
        };
        let areas = match stack_pointer {
            Some(var) => {
                let top =
                    runner.frame.value(var).unwrap_or(Concrete::exactly(Bits::new(64, STACK_POINTER.into()))).address();
                let size = (STACK_POINTER + 32).saturating_sub(top);
                let (low, high) = (size.min(LARGEST_AREA), size.saturating_sub(LARGEST_AREA).min(LARGEST_AREA));
                let parts = [(top, low), (top + size - high, high)].into_iter();
                parts.map(|(start, size)| (0, start as i64 - STACK_POINTER as i64, bytes(start, size))).collect()
            }
            None => {
                let locals = program.body.locals.iter().enumerate().filter(|(_, local)| local.size <= LARGEST_AREA);
                locals
                    .filter_map(|(index, local)| {
                        Some((index, 0, bytes(runner.live_local(LocalId::from_index(index))?.address(), local.size)))
                    })
                    .collect()
            }
        };
        let activation = self.activations.get(innermost).copied().unwrap_or(0);
        self.items.push(Item::Visit(Visit {
            block,
            activation,
            left: 0,
            vars,
            areas,
            digest: self.digest,
            bytes_read: self.read.len(),
        }));
    }
}
