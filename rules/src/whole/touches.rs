//! The variables and device registers that a function touches. What a callee does through a pointer that it is given
//! counts for the caller that chose the address, so one driver for two ports does not mix them up.

use crepe::crepe;

use super::{Function, Variable};

/// Recursion could otherwise move a pointer for ever.
const LARGEST_OFFSET: i64 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Base {
    Variable(Variable),
    /// The offset is the address.
    Device,
    /// What the argument register of this number held on entry.
    Argument(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub base: Base,
    pub offset: i64,
    /// Otherwise an index that is not known is added.
    pub is_exact: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Direction {
    Read,
    Write,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Touch {
    pub function: Function,
    pub place: Place,
    pub direction: Direction,
    /// The callee that is handed the pointer.
    pub through: Option<Function>,
}

/// `inner` is counted from the pointer `given`.
fn moved(given: Place, inner: Place) -> Place {
    let offset = given.offset.wrapping_add(inner.offset);
    match given.base {
        Base::Argument(_) if offset.unsigned_abs() > LARGEST_OFFSET as u64 => {
            Place { offset: 0, is_exact: false, ..given }
        }
        _ => Place { offset, is_exact: given.is_exact && inner.is_exact, ..given },
    }
}

crepe! {
    // An instruction of `.0` reads or writes `.1`.
    @input
    struct Accesses(Function, Place, Direction);
    // `.0` may call `.1` with `.3` in argument register `.2`.
    @input
    struct Passes(Function, Function, u8, Place);

    // `.0` reads or writes `.2`, which is counted from its argument `.1`.
    struct UsesArgument(Function, u8, Place, Direction);

    // `.0` reads or writes `.1`, itself or by handing a pointer to `.3`.
    @output
    struct Touches(Function, Place, Direction, Option<Function>);

    Touches(f, place, direction, None) <- Accesses(f, place, direction);
    Touches(f, moved(given, inner), direction, Some(g)) <- UsesArgument(g, n, inner, direction), Passes(f, g, n, given);
    UsesArgument(f, n, place, direction) <- Touches(f, place, direction, _), let Base::Argument(n) = place.base;
}

/// Of variables and devices, sorted. `passes` has the caller, the callee, the register and its value.
pub fn touches(accesses: &[(Function, Place, Direction)], passes: &[(Function, Function, u8, Place)]) -> Vec<Touch> {
    let mut program = Crepe::new();
    program.extend(accesses.iter().map(|&(f, place, direction)| Accesses(f, place, direction)));
    program.extend(passes.iter().map(|&(f, g, register, place)| Passes(f, g, register, place)));
    let (found,) = program.run_with_hasher::<rustc_hash::FxBuildHasher>();
    let touch = |Touches(function, place, direction, through)| Touch { function, place, direction, through };
    let mut found: Vec<_> =
        found.into_iter().map(touch).filter(|it| !matches!(it.place.base, Base::Argument(_))).collect();
    found.sort_unstable();
    found
}
