//! From observations of both sides at a loop: the points that correspond, and the relations that none contradicts.

use std::collections::HashSet;

use rustc_hash::FxBuildHasher;

pub type Place = u32;

/// How a value of the source is made as wide as a value of the object, or how both are cut to one width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct View {
    /// The source's value is shifted right by so many bits first.
    pub skipped: u32,
    pub signed: bool,
    pub width: u32,
}

/// What a variable or cell held at one visit to a loop.
#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub visit: u32,
    pub place: Place,
    pub now: u128,
    /// When the loop was entered.
    pub first: u128,
}

#[derive(Clone, Debug, Default)]
pub struct Observations {
    /// By place: whether it is the object's, and its width.
    pub places: Vec<(bool, u32)>,
    /// By visit: how often the loop had gone round.
    pub rounds: Vec<u64>,
    pub values: Vec<Observation>,
}

/// Each relation is sorted.
#[derive(Clone, Debug, Default)]
pub struct Proposals {
    pub varies: Vec<Place>,
    /// In its low `.1` bits, place `.0` grows by `.2` each time round.
    pub strides: Vec<(Place, u32, i128)>,
    /// The object's place `.0` equals the source's place `.1`.
    pub equal: Vec<(Place, Place, View)>,
    /// Since the loop was entered, the object's place `.0` has grown `.3` times as much as the source's place `.1`.
    pub affine: Vec<(Place, Place, View, i128)>,
}

fn signed(value: u128, width: u32) -> i128 {
    ((value << (128 - width)) as i128) >> (128 - width)
}

impl View {
    /// Those that fit values of these widths.
    pub fn all(object: u32, source: u32) -> Vec<View> {
        let mut widths = vec![object, source.min(object), 32.min(object).max(source.min(object))];
        widths.sort_unstable();
        widths.dedup();
        let extensions =
            widths.into_iter().flat_map(|width| [false, true].map(|signed| View { skipped: 0, signed, width }));
        let upper =
            (object..source).step_by(object as usize).map(|skipped| View { skipped, signed: false, width: object });
        extensions.filter(|view| !view.signed || view.width > source).chain(upper).collect()
    }

    fn of(self, value: u128, width: u32) -> i128 {
        signed(if self.signed { signed(value, width) as u128 } else { value >> self.skipped }, self.width)
    }

    fn growth(self, (now, first): (u128, u128), width: u32) -> i128 {
        signed(self.of(now, width).wrapping_sub(self.of(first, width)) as u128, self.width)
    }
}

fn growth((now, first): (u128, u128), width: u32) -> i128 {
    signed(now.wrapping_sub(first), width)
}

fn is_multiple(product: i128, factor: i128, other: i128, width: u32) -> bool {
    product == signed(factor.wrapping_mul(other) as u128, width)
}

mod relations {
    use super::{Place, View, growth, is_multiple, signed};

    crepe::crepe! {
        @input
        /// Place `.0` of the source has `.1` bits.
        pub struct InSource(pub Place, pub u32);

        @input
        /// Place `.0` of the object has `.1` bits.
        pub struct InObject(pub Place, pub u32);

        @input
        /// At visit `.0`, place `.1` held the first value of `.2`, and on entering the loop the second.
        pub struct Held(pub u32, pub Place, pub (u128, u128));

        @input
        /// At visit `.0` the loop had gone round `.1` times.
        pub struct Round(pub u32, pub u64);

        @input
        /// Relations are proposed from visit `.0`, and tested on all.
        pub struct Sample(pub u32);

        @input
        /// Place `.0` is known to change, whether or not that was seen.
        pub struct Assigned(pub Place);

        @output
        pub struct Varies(pub Place);
        @output
        pub struct Stride(pub Place, pub u32, pub i128);
        @output
        pub struct Equal(pub Place, pub Place, pub View);
        @output
        pub struct Affine(pub Place, pub Place, pub View, pub i128);

        struct Width(Place, u32);
        struct Comparable(Place, Place, u32, View);
        struct StrideOnce(Place, u32, i128);
        struct StrideBroken(Place, u32, i128);
        struct EqualOnce(Place, Place, u32, View);
        struct EqualBroken(Place, Place, View);
        struct AffineOnce(Place, Place, u32, View, i128);
        struct AffineBroken(Place, Place, View, i128);

        Varies(p) <- Assigned(p);
        Varies(p) <- Held(_, p, values), (values.0 != values.1);

        Width(p, w) <- InSource(p, w), Varies(p);
        Width(p, w) <- InObject(p, w), Varies(p);
        Width(p, 32) <- InObject(p, 64), Varies(p);

        StrideOnce(p, w, growth(values, w)) <- Round(v, 1), Width(p, w), Held(v, p, values);
        StrideBroken(p, w, step) <- StrideOnce(p, w, step), Held(v, p, values), Round(v, rounds),
            (!is_multiple(growth(values, w), step, rounds.into(), w));
        Stride(p, w, step) <- StrideOnce(p, w, step), !StrideBroken(p, w, step);

        Comparable(o, s, ws, view) <- InObject(o, wo), Varies(o), InSource(s, ws), Varies(s), for view in View::all(wo, ws);

        EqualOnce(o, s, ws, view) <- Comparable(o, s, ws, view), Sample(v), Held(v, o, a), Held(v, s, b),
            (signed(a.0, view.width) == view.of(b.0, ws));
        EqualBroken(o, s, view) <- EqualOnce(o, s, ws, view), Held(v, o, a), Held(v, s, b),
            (signed(a.0, view.width) != view.of(b.0, ws));
        Equal(o, s, view) <- EqualOnce(o, s, _, view), !EqualBroken(o, s, view);

        AffineOnce(o, s, ws, view, scale) <- Comparable(o, s, ws, view), Sample(v), Held(v, o, a), Held(v, s, b),
            let Some(scale) = growth(a, view.width).checked_div(view.growth(b, ws)), (scale != 0 && scale.abs() <= 4096),
            (is_multiple(growth(a, view.width), scale, view.growth(b, ws), view.width));
        AffineBroken(o, s, view, scale) <- AffineOnce(o, s, ws, view, scale), Held(v, o, a), Held(v, s, b),
            (!is_multiple(growth(a, view.width), scale, view.growth(b, ws), view.width));
        Affine(o, s, view, scale) <- AffineOnce(o, s, _, view, scale), !AffineBroken(o, s, view, scale);
    }

    pub(super) fn derive(observations: &super::Observations, assigned: &[Place], samples: &[u32]) -> super::Proposals {
        let mut program = Crepe::new();
        let places = || observations.places.iter().zip(0..);
        program.extend(places().filter(|(place, _)| !place.0).map(|(place, index)| InSource(index, place.1)));
        program.extend(places().filter(|(place, _)| place.0).map(|(place, index)| InObject(index, place.1)));
        program.extend(observations.values.iter().map(|seen| Held(seen.visit, seen.place, (seen.now, seen.first))));
        program.extend(observations.rounds.iter().zip(0..).map(|(&rounds, visit)| Round(visit, rounds)));
        program.extend(samples.iter().copied().map(Sample));
        program.extend(assigned.iter().copied().map(Assigned));
        let (varies, strides, equal, affine) = program.run_with_hasher::<super::FxBuildHasher>();
        super::Proposals {
            varies: super::sorted(varies, |Varies(place)| place),
            strides: super::sorted(strides, |Stride(place, width, step)| (place, width, step)),
            equal: super::sorted(equal, |Equal(object, source, view)| (object, source, view)),
            affine: super::sorted(affine, |Affine(object, source, view, scale)| (object, source, view, scale)),
        }
    }
}

mod points {
    crepe::crepe! {
        @input
        /// In trace `.0` the object reached its loop head `.1` `.2` times.
        pub struct HeadVisits(pub u32, pub u32, pub u32);

        @input
        /// In trace `.0` the source reached its block `.1` `.2` times.
        pub struct BlockVisits(pub u32, pub u32, pub u32);

        @output
        /// Loop head `.0` and block `.1` are reached equally often in every trace that reaches the head.
        pub struct InStep(pub u32, pub u32);

        struct InStepOnce(u32, u32);
        struct OutOfStep(u32, u32);

        InStepOnce(head, block) <- HeadVisits(trace, head, count), BlockVisits(trace, block, count);
        OutOfStep(head, block) <- InStepOnce(head, block), HeadVisits(trace, head, count), !BlockVisits(trace, block, count);
        InStep(head, block) <- InStepOnce(head, block), !OutOfStep(head, block);
    }

    pub(super) fn derive(heads: &[(u32, u32, u32)], blocks: &[(u32, u32, u32)]) -> Vec<(u32, u32)> {
        let mut program = Crepe::new();
        program.extend(heads.iter().map(|&(trace, head, count)| HeadVisits(trace, head, count)));
        program.extend(blocks.iter().map(|&(trace, block, count)| BlockVisits(trace, block, count)));
        super::sorted(program.run_with_hasher::<super::FxBuildHasher>().0, |InStep(head, block)| (head, block))
    }
}

fn sorted<T, U: Ord>(relation: HashSet<T, FxBuildHasher>, row: impl Fn(T) -> U) -> Vec<U> {
    let mut rows: Vec<U> = relation.into_iter().map(row).collect();
    rows.sort_unstable();
    rows
}

/// `assigned` are places that count as varying even if no observation shows it.
pub fn propose(observations: &Observations, assigned: &[Place]) -> Proposals {
    // Late visits have the fewest values that are equal by chance.
    let mut visits: Vec<u32> = (0..observations.rounds.len() as u32).collect();
    visits.sort_by_key(|&visit| std::cmp::Reverse(observations.rounds[visit as usize]));
    visits.truncate(3);
    relations::derive(observations, assigned, &visits)
}

/// The object's loop heads and the source's blocks that are reached equally often. Rows are trace, block and count.
pub fn points_in_step(heads: &[(u32, u32, u32)], blocks: &[(u32, u32, u32)]) -> Vec<(u32, u32)> {
    points::derive(heads, blocks)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pointer_follows_an_index_until_a_visit_says_otherwise() {
        let mut observations = Observations { places: vec![(false, 32), (true, 64)], ..Observations::default() };
        let mut visit = |index: u128, pointer: u128| {
            let visit = observations.rounds.len() as u32;
            observations.rounds.push(index as u64);
            observations.values.push(Observation { visit, place: 0, now: index, first: 0 });
            observations.values.push(Observation { visit, place: 1, now: pointer, first: 1000 });
            propose(&observations, &[])
        };
        visit(1, 1004);
        let proposals = visit(3, 1012);
        assert!(proposals.strides.contains(&(1, 64, 4)));
        assert!(proposals.affine.contains(&(1, 0, View { skipped: 0, signed: true, width: 64 }, 4)));
        assert!(proposals.equal.is_empty());
        let proposals = visit(4, 1020);
        assert_eq!((proposals.strides, proposals.affine), (vec![(0, 32, 1)], Vec::new()));
    }

    #[test]
    fn points_must_keep_step_in_every_trace() {
        let blocks = [(0, 5, 3), (0, 6, 3), (1, 5, 2), (1, 6, 1)];
        assert_eq!(points_in_step(&[(0, 9, 3), (1, 9, 1)], &blocks), [(9, 6)]);
    }
}
