//! Extraction, concatenation and extension. A concatenation nests to the left, and zero extension is one.

use super::{Node, Term, Terms};
use crate::bits::{Width, mask};
use crate::op::Op;

impl Terms {
    pub(super) fn slice(&mut self, a: Term, low: Width, width: Width) -> Term {
        if width == self.width(a) {
            return a;
        }
        if self.upper_bound(a) >> low & mask(width) == 0 {
            return self.constant(width, 0);
        }
        // Only whole lanes move into operations. Other slices would multiply the terms and cancel nothing.
        let lane = matches!(width, 8 | 16 | 32 | 64) && low.is_multiple_of(width);
        match self[a].clone() {
            Node::Op(Op::Extract { low: inner, .. }, [whole, ..]) => self.extract(whole, inner + low, width),
            Node::Op(Op::Concat, [high, rest, _]) => match self.width(rest) {
                split if low >= split => self.extract(high, low - split, width),
                split if low + width <= split => self.extract(rest, low, width),
                split => {
                    let parts = (self.extract(high, 0, low + width - split), self.extract(rest, low, split - low));
                    self.concat(parts.0, parts.1)
                }
            },
            Node::Op(Op::SignExtend(_), [inner, ..]) => {
                let from = low.min(self.width(inner) - 1);
                let kept = self.extract(inner, from, width.min(self.width(inner) - from));
                self.resize(kept, width, true)
            }
            // Only zero has as many leading zeros as bits, which is how 32-bit code tests for it without a branch.
            Node::Op(Op::Clz, [inner, ..]) if Some(self.width(inner)) == 1u32.checked_shl(low) => {
                let is_zero = self.is_zero(inner);
                self.resize(is_zero, width, false)
            }
            Node::Op(Op::Not, [inner, ..]) => {
                let kept = self.extract(inner, low, width);
                self.not(kept)
            }
            Node::Op(op @ (Op::And | Op::Or | Op::Xor | Op::Mul), [x, y, _])
                if if op == Op::Mul { lane && low == 0 } else { lane || self.is_sliced(x) && self.is_sliced(y) } =>
            {
                let operands = [x, y].map(|term| self.extract(term, low, width));
                self.op(op, &operands)
            }
            Node::Op(Op::Select, [condition, x, y]) if lane || self.is_sliced(x) && self.is_sliced(y) => {
                let [x, y] = [x, y].map(|term| self.extract(term, low, width));
                self.select(condition, x, y)
            }
            Node::Sum(parts, constant) if low == 0 && (lane || self.is_aligned_sum(&parts, width)) => {
                let parts: Vec<_> =
                    parts.iter().map(|&(term, factor)| (self.extract(term, 0, width), factor)).collect();
                self.linear(&parts, constant, width)
            }
            // What is added above the cut carries nothing into it.
            Node::Sum(parts, constant) if lane && parts.iter().any(|part| part.1.trailing_zeros() >= low) => {
                let (above, below): (Vec<_>, Vec<_>) = parts.iter().partition(|part| part.1.trailing_zeros() >= low);
                let rest = self.linear(&below, constant, self.width(a));
                let mut parts = vec![(self.extract(rest, low, width), 1)];
                parts.extend(above.iter().map(|&(term, factor)| (self.extract(term, 0, width), factor >> low)));
                self.linear(&parts, 0, width)
            }
            Node::Sum(parts, constant)
                if (self.pointer_width, self.width(a), low, width) == (32, 64, 32, 32)
                    && parts
                        .iter()
                        .any(|part| self.upper_bound(part.0) >> 32 != 0 && [1, mask(64)].contains(&part.1)) =>
            {
                self.high_half_of_sum(&parts, constant)
            }
            Node::Load { memory, address } if (low + width).div_ceil(8) - low / 8 < self.width(a) / 8 => {
                self.bits_in_memory(memory, address, low, width)
            }
            _ => self.plain(Op::Extract { low, width }, &[a]),
        }
    }

    /// As a 32-bit machine adds: the high halves, and what the low halves carry into them.
    fn high_half_of_sum(&mut self, parts: &[(Term, u128)], constant: u128) -> Term {
        let (mut highs, mut lows) = (Vec::new(), Vec::new());
        for &(term, factor) in parts {
            let low = self.extract(term, 0, 32);
            highs.push((self.extract(term, 32, 32), factor));
            lows.push((self.resize(low, 64, false), factor));
        }
        let lows = self.linear(&lows, constant & mask(32), 64);
        let carry = match self[lows] {
            Node::Sum(..) => self.plain(Op::Extract { low: 32, width: 32 }, &[lows]),
            _ => self.extract(lows, 32, 32),
        };
        highs.push((carry, 1));
        self.linear(&highs, constant >> 32, 32)
    }

    fn is_aligned_sum(&self, parts: &[(Term, u128)], width: Width) -> bool {
        width == 12 && parts.len() == 1 && self.unknown(parts[0].0).is_some_and(|base| base.aligned_bits > 0)
            || parts.iter().all(|part| self.known_zeros(part.0).trailing_ones() >= width)
    }

    pub(super) fn is_sliced(&self, term: Term) -> bool {
        matches!(self[term], Node::Const(_) | Node::Op(Op::Concat, _))
    }

    /// Bits of memory, as a slice of the narrowest load that holds them.
    fn bits_in_memory(&mut self, memory: Term, address: Term, low: Width, width: Width) -> Term {
        let address = self.offset(address, (low / 8).into());
        let loaded = self.read(memory, address, (low % 8 + width).next_multiple_of(8));
        self.extract(loaded, low % 8, width)
    }

    fn as_slice(&self, term: Term) -> (Term, Width) {
        match self[term] {
            Node::Op(Op::Extract { low, .. }, [whole, ..]) => (whole, low),
            _ => (term, 0),
        }
    }

    pub(super) fn join(&mut self, high: Term, low: Term) -> Term {
        if let Node::Op(Op::Concat, [middle, last, _]) = self[low] {
            let front = self.concat(high, middle);
            return self.concat(front, last);
        }
        if let Some(fused) = self.fuse(high, low) {
            return fused;
        }
        if let Node::Op(Op::Concat, [front, middle, _]) = self[high]
            && let Some(fused) = self.fuse(middle, low)
        {
            return self.concat(front, fused);
        }
        self.plain(Op::Concat, &[high, low])
    }

    /// One term, not a concatenation, for two neighbouring pieces.
    fn fuse(&mut self, high: Term, low: Term) -> Option<Term> {
        let (low_width, width) = (self.width(low), self.width(high) + self.width(low));
        if let (Some(a), Some(b)) = (self.value(high), self.value(low)) {
            return Some(self.constant(width, a << low_width | b));
        }
        if self.is_sliced(high) || self.is_sliced(low) {
            return None;
        }
        let ((upper, upper_from), (lower, lower_from)) = (self.as_slice(high), self.as_slice(low));
        let fused = match (self[upper].clone(), self[lower].clone()) {
            (Node::Load { memory, address: above }, Node::Load { memory: other, address })
                if memory == other
                    && self.distance(above, address).map(|bytes| bytes * 8 + i128::from(upper_from))
                        == Some((lower_from + low_width).into())
                    && lower_from + width <= 128
                    && self.reads_directly(memory, address, (lower_from + width).div_ceil(8)) =>
            {
                self.bits_in_memory(memory, address, lower_from, width)
            }
            _ if upper_from >= low_width && self.extract(upper, upper_from - low_width, low_width) == low => {
                self.extract(upper, upper_from - low_width, width)
            }
            _ => {
                let copied = match self[high] {
                    Node::Op(Op::SignExtend(_), [bit, ..]) => bit,
                    _ => high,
                };
                if self.width(copied) != 1 || self.extract(low, low_width - 1, 1) != copied {
                    return None;
                }
                self.resize(low, width, true)
            }
        };
        (!matches!(self[fused], Node::Op(Op::Concat, _))).then_some(fused)
    }

    pub(super) fn sign_extend(&mut self, a: Term, to: Width) -> Term {
        match self[a] {
            _ if self.upper_bound(a) >> (self.width(a) - 1) == 0 => self.resize(a, to, false),
            Node::Op(Op::SignExtend(_), [inner, ..]) => self.resize(inner, to, true),
            Node::Op(Op::Concat, [high, low, _]) if self.value(low).is_some() => {
                let extended = self.resize(high, to - self.width(low), true);
                self.concat(extended, low)
            }
            _ => self.plain(Op::SignExtend(to), &[a]),
        }
    }

    /// The offsets at which a concatenation's pieces start, other than zero.
    pub(super) fn seams(&self, mut term: Term, seams: &mut Vec<Width>) {
        let mut offset = 0;
        while let Node::Op(Op::Concat, [high, low, _]) = self[term] {
            offset += self.width(low);
            seams.push(offset);
            term = high;
        }
    }
}
