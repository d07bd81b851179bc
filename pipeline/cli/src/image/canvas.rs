//! The addresses of an image, of which each goes to the first range that claims it.

use std::collections::BTreeMap;
use std::ops::Range;

use lockstep_store::ByteRange;

#[derive(Default)]
pub struct Canvas {
    /// The start and the end of each stretch that nothing has claimed.
    open: BTreeMap<u64, u64>,
    claimed: Vec<ByteRange>,
}

impl Canvas {
    /// Addresses that several segments have are there once.
    pub fn new(segments: impl Iterator<Item = Range<u64>>) -> Self {
        let mut sorted: Vec<_> = segments.collect();
        sorted.sort_by_key(|segment| segment.start);
        let (mut canvas, mut reached) = (Self::default(), 0);
        for segment in sorted {
            if segment.end > reached {
                canvas.open.insert(segment.start.max(reached), segment.end);
                reached = segment.end;
            }
        }
        canvas
    }

    /// The open stretch around an address.
    pub fn gap_at(&self, address: u64) -> Option<Range<u64>> {
        self.open.range(..=address).next_back().map(|(&start, &end)| start..end).filter(|gap| address < gap.end)
    }

    pub fn gaps(&self) -> Vec<Range<u64>> {
        self.open.iter().map(|(&start, &end)| start..end).collect()
    }

    /// Gives to a range those of its addresses that are open, and says whether there were any.
    pub fn claim(&mut self, range: ByteRange) -> bool {
        let (start, end) = (range.address, range.address.saturating_add(range.size));
        let first = self.gap_at(start).map_or(start, |gap| gap.start);
        let gaps: Vec<_> =
            self.open.range(first..end).map(|(&start, &end)| start..end).filter(|_| start < end).collect();
        for gap in &gaps {
            let taken = gap.start.max(start)..gap.end.min(end);
            self.open.remove(&gap.start);
            let rest = [gap.start..taken.start, taken.end..gap.end].into_iter().filter(|rest| !rest.is_empty());
            self.open.extend(rest.map(|rest| (rest.start, rest.end)));
            let mut part = range.clone();
            part.address = taken.start;
            part.size = taken.end - taken.start;
            self.claimed.push(part);
        }
        !gaps.is_empty()
    }

    /// The ranges by address, with neighbours that say the same joined.
    pub fn finish(mut self) -> Vec<ByteRange> {
        self.claimed.sort_by_key(|range| range.address);
        self.claimed.dedup_by(|next, last| {
            let says_same = (&next.symbol, next.class, next.verdict, &next.origin)
                == (&last.symbol, last.class, last.verdict, &last.origin);
            let joins = says_same && last.address + last.size == next.address;
            last.size += if joins { next.size } else { 0 };
            joins
        });
        self.claimed
    }
}

#[cfg(test)]
mod tests {
    use lockstep_store::Class;

    use super::*;

    #[test]
    fn each_address_goes_to_the_first_claim_alone() {
        let mut canvas = Canvas::new([10..20, 15..30, 40..50].into_iter());
        assert!(canvas.claim(ByteRange::new(12..14, Class::Code)));
        assert!(
            !canvas.claim(ByteRange::new(12..14, Class::Data)) && !canvas.claim(ByteRange::new(16..16, Class::Data))
        );
        assert!(canvas.claim(ByteRange::new(0..45, Class::Padding)));
        assert_eq!(canvas.gaps(), vec![Range { start: 45, end: 50 }]);
        let ranges: Vec<_> = canvas.finish().iter().map(|range| (range.address, range.size, range.class)).collect();
        assert_eq!(
            ranges,
            [(10, 2, Class::Padding), (12, 2, Class::Code), (14, 16, Class::Padding), (40, 5, Class::Padding)]
        );
    }
}
