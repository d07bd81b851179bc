//! Which functions are proved but for one that they lean on.

use crepe::crepe;

use super::Function;

crepe! {
    // The proof of `.0` takes for granted that `.1` matches its source.
    @input
    struct LeansOn(Function, Function);
    // The bytes of `.0` itself are not proved.
    @input
    struct Unproved(Function);

    // `.1` cannot be proved until `.0` is.
    @output
    struct HoldsUp(Function, Function);

    HoldsUp(f, f) <- Unproved(f);
    HoldsUp(blocker, f) <- HoldsUp(blocker, g), LeansOn(f, g);
}

/// Each unproved function with each that it holds up, itself included, sorted.
pub fn held_up(leans_on: &[(Function, Function)], unproved: &[Function]) -> Vec<(Function, Function)> {
    let mut program = Crepe::new();
    program.extend(leans_on.iter().map(|&(f, g)| LeansOn(f, g)));
    program.extend(unproved.iter().map(|&f| Unproved(f)));
    let (held,) = program.run_with_hasher::<rustc_hash::FxBuildHasher>();
    let mut held: Vec<_> = held.into_iter().map(|HoldsUp(blocker, f)| (blocker, f)).collect();
    held.sort_unstable();
    held
}
