//! The call graph, with the functions that a call through a pointer may reach.

use crepe::crepe;

use super::{CallSite, Function, Variable};

/// The type of a function, by number.
pub type Type = usize;

/// Why a call may reach a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Way {
    Direct,
    /// The pointer is read from this constant, which holds the function's address.
    Table(Variable),
    /// Its address is taken, and the caller's source calls through a pointer of its type.
    SameType(Type),
    /// Its address is taken, and a type is not known.
    AddressTaken,
}

#[derive(Default)]
#[non_exhaustive]
pub struct Calls {
    /// With the caller and the callee.
    pub direct: Vec<(CallSite, Function, Function)>,
    /// With the caller.
    pub through_pointer: Vec<(CallSite, Function)>,
    pub reads_table: Vec<(CallSite, Variable)>,
    pub holds: Vec<(Variable, Function)>,
    /// A function, and one whose code takes its address.
    pub taken_by: Vec<(Function, Function)>,
    pub in_data: Vec<Function>,
    /// The type of a call, and one that it may reach.
    pub fits: Vec<(Type, Type)>,
    pub calls_type: Vec<(Function, Type)>,
    pub has_type: Vec<(Function, Type)>,
}

crepe! {
    // The call `.0` in `.1` names `.2`.
    @input
    struct Direct(CallSite, Function, Function);
    // The call `.0` in `.1` goes through a pointer.
    @input
    struct ThroughPointer(CallSite, Function);
    // The pointer of the call `.0` is read from the constant `.1`.
    @input
    struct ReadsTable(CallSite, Variable);
    // The initial value of `.0` has the address of `.1`.
    @input
    struct Holds(Variable, Function);
    // The code of `.1` takes the address of `.0`.
    @input
    struct TakenBy(Function, Function);
    // Data other than a vector table has the address of `.0`.
    @input
    struct InData(Function);
    // A call of type `.0` may reach a function of type `.1`.
    @input
    struct Fits(Type, Type);
    // The source of `.0`, or of what may be inlined into it, calls through a pointer of type `.1`.
    @input
    struct CallsType(Function, Type);
    // The source gives `.0` the type `.1`.
    @input
    struct HasType(Function, Type);

    // The call `.0` takes its pointer from a table of functions.
    struct Tabled(CallSite);
    // Nothing is known of the pointer that `.1` calls at `.0`.
    struct Loose(CallSite, Function);
    struct AddressTaken(Function);
    // `.0` has no source, and calls through a pointer, itself or in other code without one.
    struct Dispatches(Function);
    // Code with a source may get the address of `.0`.
    struct KnownToSources(Function);
    // Code without a source may get it.
    struct KnownToLibraries(Function);

    // The call `.0` may reach `.1`, because of `.2`.
    @output
    struct Target(CallSite, Function, Way);
    // The program has no function that the call `.0` could reach.
    @output
    struct Aimless(CallSite);

    Tabled(site) <- ReadsTable(site, table), Holds(table, _);
    Loose(site, caller) <- ThroughPointer(site, caller), !Tabled(site);
    AddressTaken(f) <- TakenBy(f, _);
    AddressTaken(f) <- InData(f);
    Dispatches(f) <- ThroughPointer(_, f), !HasType(f, _);
    Dispatches(f) <- Dispatches(callee), Direct(_, f, callee), !HasType(f, _);
    KnownToSources(f) <- InData(f);
    KnownToSources(f) <- TakenBy(f, taker), HasType(taker, _);
    KnownToLibraries(f) <- InData(f);
    KnownToLibraries(f) <- TakenBy(f, taker), !HasType(taker, _);
    KnownToLibraries(f) <- TakenBy(f, taker), Direct(_, taker, callee), Dispatches(callee);

    Target(site, f, Way::Direct) <- Direct(site, _, f);
    Target(site, f, Way::Table(table)) <- ReadsTable(site, table), Holds(table, f);
    Target(site, f, Way::SameType(ty)) <-
        Loose(site, caller), CallsType(caller, ty), Fits(ty, own), HasType(f, own), AddressTaken(f);
    Target(site, f, Way::AddressTaken) <- Loose(site, _), KnownToSources(f), !HasType(f, _);
    Target(site, f, Way::AddressTaken) <- Loose(site, caller), !HasType(caller, _), KnownToLibraries(f);
    Target(site, f, Way::AddressTaken) <- Loose(site, caller), HasType(caller, _), !CallsType(caller, _), AddressTaken(f);

    Aimless(site) <- ThroughPointer(site, _), !Target(site, _, _);
}

/// The targets of each call, and the calls that have none, both sorted.
pub fn resolve(calls: &Calls) -> (Vec<(CallSite, Function, Way)>, Vec<CallSite>) {
    let mut program = Crepe::new();
    program.extend(calls.direct.iter().map(|&(site, caller, f)| Direct(site, caller, f)));
    program.extend(calls.through_pointer.iter().map(|&(site, f)| ThroughPointer(site, f)));
    program.extend(calls.reads_table.iter().map(|&(site, table)| ReadsTable(site, table)));
    program.extend(calls.holds.iter().map(|&(table, f)| Holds(table, f)));
    program.extend(calls.taken_by.iter().map(|&(f, taker)| TakenBy(f, taker)));
    program.extend(calls.in_data.iter().map(|&f| InData(f)));
    program.extend(calls.fits.iter().map(|&(call, target)| Fits(call, target)));
    program.extend(calls.calls_type.iter().map(|&(f, ty)| CallsType(f, ty)));
    program.extend(calls.has_type.iter().map(|&(f, ty)| HasType(f, ty)));
    let (targets, aimless) = program.run_with_hasher::<rustc_hash::FxBuildHasher>();
    let mut targets: Vec<_> = targets.into_iter().map(|Target(site, f, way)| (site, f, way)).collect();
    let mut aimless: Vec<_> = aimless.into_iter().map(|Aimless(site)| site).collect();
    targets.sort_unstable();
    aimless.sort_unstable();
    (targets, aimless)
}
