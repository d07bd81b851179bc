//! Loads and stores. Accesses that are a constant apart, or inside different objects, need no solver.

use super::{MEMORY, Node, Term, Terms};
use crate::bits::Width;
use crate::op::Op;

/// A new store sinks past at most this many others to its place in address order.
const SINK_LIMIT: usize = 48;

/// Runs of bytes shorter than this cannot wrap round the address space to meet each other.
const LONGEST: u128 = 1 << 30;

impl Terms {
    pub fn load(&mut self, memory: Term, address: Term, width: Width) -> Term {
        self.build(Node::Load { memory, address }, width)
    }

    pub fn store(&mut self, memory: Term, address: Term, value: Term) -> Term {
        self.build(Node::Store { memory, address, value }, MEMORY)
    }

    pub fn fill(&mut self, memory: Term, to: Term, byte: Term, length: Term) -> Term {
        self.build(Node::Fill { memory, to, byte, length }, MEMORY)
    }

    /// `memory` with `length` bytes of `source` put in.
    pub fn copy(&mut self, memory: Term, to: Term, source: Term, from: Term, length: Term) -> Term {
        self.build(Node::Copy { memory, to, source, from, length }, MEMORY)
    }

    /// The condition that two runs of bytes, neither empty, have a byte in common.
    pub fn overlap(&mut self, a: Term, a_bytes: u64, b: Term, b_bytes: u64) -> Term {
        // One order, so that the same question is always the same term.
        if self.base_and_offset(a).0 > self.base_and_offset(b).0 {
            return self.overlap(b, b_bytes, a, a_bytes);
        }
        let distance = self.sub(a, b);
        let shifted = self.offset(distance, i128::from(a_bytes) - 1);
        self.with_constant(Op::Ult, shifted, i128::from(a_bytes) + i128::from(b_bytes) - 1)
    }

    /// Whether two runs of bytes are plainly disjoint.
    pub fn apart(&self, a: Term, a_bytes: u64, b: Term, b_bytes: u64) -> bool {
        if let Some(distance) = self.distance(a, b) {
            return distance >= b_bytes.into() || distance <= -i128::from(a_bytes);
        }
        matches!((self.object_of(a, a_bytes), self.object_of(b, b_bytes)), (Some(x), Some(y)) if x != y)
    }

    /// The variable within whose extent the bytes lie.
    fn object_of(&self, address: Term, bytes: u64) -> Option<Term> {
        let address = self.normal(address);
        let extent = |term: Term| self.unknown(term).map_or(0, |unknown| u128::from(unknown.extent));
        let (base, reach) = match self[address] {
            Node::Sum(ref parts, constant) => {
                let base = parts.iter().find(|part| part.1 == 1 && extent(part.0) > 0)?.0;
                let others = parts.iter().filter(|part| part.0 != base);
                let spans = others.map(|&(term, factor)| self.upper_bound(term).saturating_mul(factor));
                (base, spans.fold(constant, u128::saturating_add))
            }
            _ => (address, 0),
        };
        (reach.saturating_add(bytes.into()) <= extent(base)).then_some(base)
    }

    /// Where the last change to a memory starts, how long it is if that is constant, and what it changed.
    fn last_change(&self, memory: Term) -> Option<(Term, Option<u64>, Term)> {
        match self[memory] {
            Node::Store { memory, address, value } => Some((address, Some((self.width(value) / 8).into()), memory)),
            Node::Fill { memory, to, length, .. } | Node::Copy { memory, to, length, .. } => {
                Some((to, self.value(length).filter(|&length| length < LONGEST).map(|length| length as u64), memory))
            }
            _ => None,
        }
    }

    /// Whether a load of these bytes would stay one load of this memory.
    pub(super) fn reads_directly(&self, memory: Term, address: Term, bytes: u32) -> bool {
        match self.last_change(memory) {
            Some((start, Some(length), _)) => {
                self.distance(address, start).is_none() && !self.apart(address, bytes.into(), start, length)
            }
            _ => true,
        }
    }

    pub(super) fn read(&mut self, mut memory: Term, address: Term, width: Width) -> Term {
        while let Some((start, Some(length), older)) = self.last_change(memory)
            && self.apart(address, (width / 8).into(), start, length)
        {
            memory = older;
        }
        if let Some(&known) = self.loaded.get(&(memory, address, width)) {
            return known;
        }
        let result = self.resolve(memory, address, width);
        let result = result.unwrap_or_else(|| self.intern(Node::Load { memory, address }, width));
        self.loaded.insert((memory, address, width), result);
        result
    }

    fn resolve(&mut self, memory: Term, address: Term, width: Width) -> Option<Term> {
        let bytes = i128::from(width / 8);
        match self[memory].clone() {
            Node::Table(table) => {
                let start = if table.is_empty() { 0 } else { self.value(address)? };
                let wrap = crate::bits::mask(self.pointer_width);
                let byte = |index: u128| table.get(((start + index) & wrap) as usize).copied().unwrap_or(0);
                let value = (0..bytes as u128).rev().fold(0, |value, index| value << 8 | u128::from(byte(index)));
                return Some(self.constant(width, value));
            }
            Node::Op(Op::Select, [condition, then, otherwise]) => {
                let [x, y] = [then, otherwise].map(|side| self.read(side, address, width));
                return Some(self.select(condition, x, y));
            }
            _ => {}
        }
        let (start, length, _) = self.last_change(memory)?;
        let (distance, length) = (self.distance(address, start)?, i128::from(length?));
        // A load that straddles an end of the change is two loads.
        if let Some(split) = [-distance, length - distance].into_iter().find(|&split| 0 < split && split < bytes) {
            let above = self.offset(address, split);
            let (low, high) = (
                self.read(memory, address, split as Width * 8),
                self.read(memory, above, (bytes - split) as Width * 8),
            );
            return Some(self.concat(high, low));
        }
        match self[memory] {
            Node::Store { value, .. } => Some(self.extract(value, distance as Width * 8, width)),
            Node::Fill { byte, .. } => Some((1..bytes).fold(byte, |value, _| self.concat(value, byte))),
            Node::Copy { source, from, .. } => {
                let from = self.offset(from, distance);
                Some(self.read(source, from, width))
            }
            _ => None,
        }
    }

    /// Stores of such values may change places even where they overlap.
    fn are_all_zeros(&self, values: [Term; 2]) -> bool {
        values.iter().all(|&value| self.value(value) == Some(0))
    }

    /// The terms that an address adds up, without its constant.
    fn base_of(&self, address: Term) -> Vec<Term> {
        match self[address] {
            Node::Sum(ref parts, _) => parts.iter().map(|part| part.0).collect(),
            _ => vec![address],
        }
    }

    /// Keeps independent stores in address order and drops those overwritten, so that schedules do not matter.
    pub(super) fn write(&mut self, mut memory: Term, address: Term, value: Term) -> Term {
        let bytes = u64::from(self.width(value) / 8);
        let (mut passed, mut place) = (Vec::new(), (memory, 0));
        while let Node::Store { memory: older, address: other, value: stored } = self[memory]
            && passed.len() < SINK_LIMIT
        {
            let other_bytes = u64::from(self.width(stored) / 8);
            let distance = self.distance(other, address);
            if distance.is_some_and(|distance| distance >= 0 && distance + i128::from(other_bytes) <= bytes.into()) {
                place = (older, passed.len());
            } else if self.apart(address, bytes, other, other_bytes) || self.are_all_zeros([value, stored]) {
                passed.push((other, stored));
                let rank = |start: Term, bytes: u64| (self.object_of(start, bytes), self.base_of(start));
                let later = || rank(other, other_bytes) > rank(address, bytes);
                if distance.map_or_else(later, |distance| distance > 0) {
                    place = (older, passed.len());
                }
            } else {
                break;
            }
            memory = older;
        }
        let unchanged = matches!(self[value], Node::Load { .. }) || place.0 == Self::ZEROS;
        let mut memory = place.0;
        if !(unchanged && self.read(memory, address, self.width(value)) == value) {
            memory = self.intern(Node::Store { memory, address, value }, MEMORY);
        }
        for &(address, value) in passed[..place.1].iter().rev() {
            memory = self.intern(Node::Store { memory, address, value }, MEMORY);
        }
        memory
    }
}
