//! What a function may do, itself or through what it calls.

use crepe::crepe;

use super::Function;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Property {
    ReadsData,
    WritesData,
    TouchesDevice,
    CallsPointer,
    /// These leave the use of the stack without a bound.
    Recursion,
    UnknownTarget,
    OutsideCode,
    DynamicFrame,
    UnknownFrame,
}

crepe! {
    // `.0` may call `.1`.
    @input
    struct Calls(Function, Function);
    // The code of `.0` itself has the property `.1`.
    @input
    struct Itself(Function, Property);

    // A call of `.0` may run code that has the property `.1`.
    @output
    struct Has(Function, Property);

    Has(f, property) <- Itself(f, property);
    Has(f, property) <- Has(g, property), Calls(f, g);
}

/// Sorted.
pub fn summarise(calls: &[(Function, Function)], own: &[(Function, Property)]) -> Vec<(Function, Property)> {
    let mut program = Crepe::new();
    program.extend(calls.iter().map(|&(f, g)| Calls(f, g)));
    program.extend(own.iter().map(|&(f, property)| Itself(f, property)));
    let (has,) = program.run_with_hasher::<rustc_hash::FxBuildHasher>();
    let mut has: Vec<_> = has.into_iter().map(|Has(f, property)| (f, property)).collect();
    has.sort_unstable();
    has
}
