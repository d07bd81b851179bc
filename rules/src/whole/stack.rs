//! The most stack that a function uses, with all that it calls.
//!
//! Datalog has no maximum, so the callees of each function are numbered, and the rules go through them in turn.

use crepe::crepe;

use super::Function;

type Bytes = u64;

/// A function's own use of the stack.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Frame {
    pub bytes: Bytes,
    /// Each with the most bytes that are in use at a call of it.
    pub callees: Vec<(Function, Bytes)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deepest {
    /// Without the calls that close a cycle.
    pub bytes: Bytes,
    /// The callee on the deepest path.
    pub through: Option<Function>,
    /// A callee that leads back to the function.
    pub recurs_through: Option<Function>,
}

crepe! {
    // `.0` uses `.1` bytes itself, and has `.2` callees.
    @input
    struct Own(Function, Bytes, usize);
    // Callee number `.1` of `.0` is `.2`, and is called with `.3` bytes in use.
    @input
    struct Callee(Function, usize, Function, Bytes);

    // No cycle can be reached through the first `.1` callees of `.0`.
    struct EndsSoFar(Function, usize);
    // No cycle can be reached from `.0`.
    struct Ends(Function);
    // `.0` calls `.1`, from which a cycle can be reached.
    struct CallsEndless(Function, Function);
    // `.0` leads to `.1`, from which a cycle can be reached.
    struct Leads(Function, Function);
    // With its first `.1` callees, `.0` uses `.2` bytes, by way of `.3`.
    struct DepthSoFar(Function, usize, Bytes, Option<Function>);

    // `.0` calls `.1`, which leads back to it.
    @output
    struct Circular(Function, Function);
    // With all its callees, `.0` uses `.1` bytes, by way of `.2`.
    @output
    struct Depth(Function, Bytes, Option<Function>);

    EndsSoFar(f, 0) <- Own(f, _, _);
    EndsSoFar(f, n + 1) <- EndsSoFar(f, n), Callee(f, n, g, _), Ends(g);
    Ends(f) <- EndsSoFar(f, n), Own(f, _, n);

    CallsEndless(f, g) <- Callee(f, _, g, _), !Ends(g);
    Leads(f, g) <- CallsEndless(f, g);
    Leads(f, h) <- Leads(f, g), CallsEndless(g, h);
    Circular(f, g) <- CallsEndless(f, g), Leads(g, f);

    DepthSoFar(f, 0, bytes, None) <- Own(f, bytes, _);
    DepthSoFar(f, n + 1, most, way) <- DepthSoFar(f, n, most, way), Callee(f, n, g, _), Circular(f, g);
    DepthSoFar(f, n + 1, most.max(held + more), if held + more > most { Some(g) } else { way }) <-
        DepthSoFar(f, n, most, way), Callee(f, n, g, held), !Circular(f, g), Depth(g, more, _);
    Depth(f, bytes, way) <- DepthSoFar(f, n, bytes, way), Own(f, _, n);
}

/// One for each frame, whose position is the number of its function.
pub fn depths(frames: &[Frame]) -> Vec<Deepest> {
    let mut program = Crepe::new();
    for (f, frame) in frames.iter().enumerate() {
        program.extend([Own(f, frame.bytes, frame.callees.len())]);
        program.extend(frame.callees.iter().enumerate().map(|(n, &(g, held))| Callee(f, n, g, held)));
    }
    let (circular, depths) = program.run_with_hasher::<rustc_hash::FxBuildHasher>();
    let mut deepest = vec![Deepest::default(); frames.len()];
    for Depth(f, bytes, through) in depths {
        deepest[f] = Deepest { bytes, through, recurs_through: None };
    }
    for Circular(f, g) in circular {
        deepest[f].recurs_through = Some(deepest[f].recurs_through.map_or(g, |other| other.min(g)));
    }
    deepest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_deepest_path_counts_and_a_cycle_is_named() {
        let frame = |bytes, callees: &[(Function, Bytes)]| Frame { bytes, callees: callees.to_vec() };
        // 0 calls 1 and jumps to 2 with its frame gone. 3 calls 4, which calls 0, and itself through 5.
        let frames = [
            frame(8, &[(1, 8), (2, 0)]),
            frame(16, &[]),
            frame(20, &[]),
            frame(4, &[(4, 4)]),
            frame(8, &[(5, 8), (0, 8)]),
            frame(100, &[(4, 100)]),
        ];
        let found: Vec<_> = depths(&frames).iter().map(|it| (it.bytes, it.through, it.recurs_through)).collect();
        let expected = [
            (24, Some(1), None),
            (16, None, None),
            (20, None, None),
            (36, Some(4), None),
            (32, Some(0), Some(5)),
            (100, None, Some(4)),
        ];
        assert_eq!(found, expected);
    }
}
