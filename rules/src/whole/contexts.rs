//! Which code runs in an interrupt handler, and which data it shares with other code.

use crepe::crepe;

use super::{Function, Variable};

/// A variable that two contexts write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Sharing {
    pub variable: Variable,
    pub handler: Function,
    /// What writes it in the handler.
    pub writer: Function,
    /// `None` for code outside all handlers.
    pub other_handler: Option<Function>,
    pub other_writer: Function,
}

crepe! {
    // The program has the function `.0`.
    @input
    struct Exists(Function);
    // `.0` may call `.1`.
    @input
    struct Calls(Function, Function);
    // The processor enters `.0` on an exception other than reset.
    @input
    struct Handler(Function);
    // `.0` writes `.1`.
    @input
    struct Writes(Function, Variable);

    // `.0` may run outside all handlers.
    struct Outside(Function);
    // `.1` writes `.2` in the handler `.0`, or with `None` outside all.
    struct WritesIn(Option<Function>, Function, Variable);

    // `.1` may run in the handler `.0`.
    @output
    struct RunsIn(Function, Function);
    // Two contexts write one variable, and one is a handler. Two handlers are given in one order only.
    @output
    struct Shared(Sharing);

    RunsIn(h, h) <- Handler(h);
    RunsIn(h, g) <- RunsIn(h, f), Calls(f, g);
    Outside(f) <- Exists(f), !RunsIn(_, f);
    Outside(g) <- Outside(f), Calls(f, g);

    WritesIn(Some(h), f, v) <- RunsIn(h, f), Writes(f, v);
    WritesIn(None, f, v) <- Outside(f), Writes(f, v);
    Shared(Sharing { variable, handler, writer, other_handler, other_writer }) <-
        WritesIn(context, writer, variable), let Some(handler) = context,
        WritesIn(other_handler, other_writer, variable), (other_handler < context);
}

/// Each handler with each function that may run in it, and what is shared, both sorted.
pub fn contexts(
    functions: usize,
    calls: &[(Function, Function)],
    handlers: &[Function],
    writes: &[(Function, Variable)],
) -> (Vec<(Function, Function)>, Vec<Sharing>) {
    let mut program = Crepe::new();
    program.extend((0..functions).map(Exists));
    program.extend(calls.iter().map(|&(f, g)| Calls(f, g)));
    program.extend(handlers.iter().map(|&h| Handler(h)));
    program.extend(writes.iter().map(|&(f, v)| Writes(f, v)));
    let (runs_in, shared) = program.run_with_hasher::<rustc_hash::FxBuildHasher>();
    let mut runs_in: Vec<_> = runs_in.into_iter().map(|RunsIn(h, f)| (h, f)).collect();
    let mut shared: Vec<_> = shared.into_iter().map(|Shared(sharing)| sharing).collect();
    runs_in.sort_unstable();
    shared.sort_unstable();
    (runs_in, shared)
}
