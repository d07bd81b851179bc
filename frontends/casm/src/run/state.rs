//! Locations and update sets.
//!
//! All open update sets lie on one stack. A sequential block writes straight into the state and logs what it replaces.
//! At its end it puts the old values back and hands the new ones to the enclosing set, so no state is ever copied.

use lockstep_syntax::Span;
use rustc_hash::FxHashMap;

use super::value::{Kind, Value};

/// Integer keys below this are looked up in an array.
const DENSE_KEYS: u64 = 1 << 16;
const ABSENT: u32 = u32::MAX;

pub struct Slot {
    pub value: Value,
    /// The height of the stack of updates just after the latest one to this slot, or zero.
    updated_at: usize,
    /// The same for the log.
    logged_at: usize,
}

#[derive(Clone, Copy)]
struct Entry {
    slot: usize,
    value: Value,
    /// What the slot's mark was before this entry.
    shadowed: usize,
    span: Span,
}

/// A second update of a slot in one set.
pub struct Conflict {
    pub slot: usize,
    pub span: Span,
}

/// The heights of the stacks when a sequential block began.
#[derive(Clone, Copy)]
pub struct Sequence {
    outer_set: usize,
    log: usize,
}

#[derive(Default)]
pub struct State {
    /// Slot `n` belongs to function `n`, which uses it if it has no parameters.
    pub slots: Vec<Slot>,
    /// The function and key of each slot. A key is the only argument, or else the list of the arguments.
    pub owners: Vec<(usize, Value)>,
    dense: Vec<Vec<u32>>,
    sparse: FxHashMap<(usize, Value), usize>,
    updates: Vec<Entry>,
    /// Where the innermost update set begins.
    set: usize,
    log: Vec<Entry>,
}

impl State {
    pub fn new(functions: usize) -> Self {
        let mut state = Self { dense: vec![Vec::new(); functions], ..Self::default() };
        for function in 0..functions {
            state.add_slot(function, Value::EMPTY);
        }
        state
    }

    fn add_slot(&mut self, function: usize, key: Value) -> usize {
        self.slots.push(Slot { value: Value::UNDEF, updated_at: 0, logged_at: 0 });
        self.owners.push((function, key));
        self.slots.len() - 1
    }

    fn is_dense(key: Value) -> bool {
        key.kind == Kind::Int && (key.bits as u64) < DENSE_KEYS
    }

    #[inline(always)]
    pub fn find(&self, function: usize, key: Value) -> Option<usize> {
        if Self::is_dense(key) {
            return self.dense[function].get(key.index()).filter(|&&slot| slot != ABSENT).map(|&slot| slot as usize);
        }
        self.find_sparse(function, key)
    }

    #[inline(never)]
    fn find_sparse(&self, function: usize, key: Value) -> Option<usize> {
        self.sparse.get(&(function, key)).copied()
    }

    #[inline(always)]
    pub fn read(&self, function: usize, key: Value) -> Value {
        self.find(function, key).map_or(Value::UNDEF, |slot| self.slots[slot].value)
    }

    #[inline(always)]
    pub fn locate(&mut self, function: usize, key: Value) -> usize {
        self.find(function, key).unwrap_or_else(|| self.create(function, key))
    }

    #[cold]
    fn create(&mut self, function: usize, key: Value) -> usize {
        let slot = self.add_slot(function, key);
        if Self::is_dense(key) {
            let table = &mut self.dense[function];
            table.resize(table.len().max(key.index() + 1), ABSENT);
            table[key.index()] = slot as u32;
        } else {
            self.sparse.insert((function, key), slot);
        }
        slot
    }

    #[inline(always)]
    pub fn update(&mut self, slot: usize, value: Value, span: Span) -> Result<(), Conflict> {
        let mark = &mut self.slots[slot].updated_at;
        let shadowed = *mark;
        if shadowed > self.set {
            return Err(Conflict { slot, span });
        }
        *mark = self.updates.len() + 1;
        self.updates.push(Entry { slot, value, shadowed, span });
        Ok(())
    }

    /// Applies the updates of a whole step.
    #[inline(always)]
    pub fn fire(&mut self) {
        for update in &self.updates {
            let slot = &mut self.slots[update.slot];
            (slot.value, slot.updated_at) = (update.value, 0);
        }
        self.updates.clear();
    }

    pub fn begin_sequence(&mut self) -> Sequence {
        Sequence { outer_set: std::mem::replace(&mut self.set, self.updates.len()), log: self.log.len() }
    }

    /// Shows the updates so far to the rest of the block, and says whether there were any.
    #[inline(always)]
    pub fn advance(&mut self, sequence: Sequence) -> bool {
        if self.updates.len() == self.set {
            return false;
        }
        for update in &self.updates[self.set..] {
            let slot = &mut self.slots[update.slot];
            if slot.logged_at <= sequence.log {
                self.log.push(Entry { value: slot.value, shadowed: slot.logged_at, ..*update });
                slot.logged_at = self.log.len();
            }
            (slot.value, slot.updated_at) = (update.value, update.shadowed);
        }
        self.updates.truncate(self.set);
        true
    }

    pub fn end_sequence(&mut self, sequence: Sequence) -> Result<(), Conflict> {
        self.set = sequence.outer_set;
        for index in sequence.log..self.log.len() {
            let logged = self.log[index];
            let slot = &mut self.slots[logged.slot];
            slot.logged_at = logged.shadowed;
            let newest = std::mem::replace(&mut slot.value, logged.value);
            self.update(logged.slot, newest, logged.span)?;
        }
        self.log.truncate(sequence.log);
        Ok(())
    }
}
