//! Contracts of functions and claims about points within them, as any front end states them.

use std::collections::HashMap;
use std::rc::Rc;

use crate::bits::{Bits, Width};
use crate::ir::Site;
use crate::module::SymbolId;
use crate::op::Op;

/// A total expression over a function's parameters, its result, and the globals. A condition is one bit wide.
#[derive(Debug)]
pub enum Assertion {
    Const(Bits),
    /// By position: its value on entry.
    Parameter(usize),
    Result,
    /// By position: what the marker of an [`Annotation`] is given.
    Variable(usize),
    /// The variable of an enclosing [`Assertion::ForAll`].
    Bound(u32),
    /// Of a global.
    Address(SymbolId),
    /// An `old` load reads the memory on entry, as every load in a precondition does.
    Load {
        address: Rc<Assertion>,
        width: Width,
        old: bool,
    },
    Op(Op, Vec<Rc<Assertion>>),
    ForAll(Rc<Quantifier>),
    /// The bytes may be read, or also written. It stands under no negation.
    Valid {
        bytes: Extent,
        writable: bool,
    },
}

/// A run of bytes. Both parts are as wide as a pointer.
#[derive(Clone, Debug)]
pub struct Extent {
    pub start: Rc<Assertion>,
    pub length: Rc<Assertion>,
}

/// The memory that a clause lists.
#[derive(Clone, Debug)]
pub struct Locations {
    pub extents: Vec<Extent>,
    pub site: Site,
}

/// Holds if `body` does for each value of the variable from `low` up to, and without, `high`.
#[derive(Debug)]
pub struct Quantifier {
    pub variable: u32,
    pub name: String,
    pub signed: bool,
    pub low: Rc<Assertion>,
    pub high: Rc<Assertion>,
    pub body: Rc<Assertion>,
}

#[derive(Clone, Debug)]
pub struct Clause {
    pub condition: Rc<Assertion>,
    pub site: Site,
}

/// From any state that `requires` admits, the function returns, and `ensures` holds then.
#[derive(Clone, Debug)]
pub struct Contract {
    pub function: SymbolId,
    pub requires: Vec<Clause>,
    pub ensures: Vec<Clause>,
    /// An unsigned parameter that is smaller in each recursive call. With one, the contract is a hypothesis for an
    /// induction: it stands for the function wherever that is called, and is proved with each contract that uses it.
    pub measure: Option<usize>,
    /// All that the function may write besides its locals, as it lies on entry.
    pub assigns: Option<Locations>,
    /// Memory, as it lies on entry, that is read or written only while the clause holds.
    pub guarded: Vec<(Locations, Clause)>,
    /// The globals hold their initial values on entry.
    pub starts_program: bool,
}

impl Contract {
    /// One that asks only for a defined run.
    pub fn of(function: SymbolId) -> Self {
        let (requires, ensures, guarded) = Default::default();
        Self { function, requires, ensures, measure: None, assigns: None, guarded, starts_program: false }
    }
}

/// A claim about a point of a function. Its body calls `marker` there, which has no body and no effect.
///
/// The marker of [`Claim::Entry`] is given the parameters, and returns 32 bits that name the activation. Every other
/// marker is given those, and then its variables.
#[derive(Clone, Debug)]
pub struct Annotation {
    pub marker: SymbolId,
    pub function: SymbolId,
    pub claim: Claim,
}

#[derive(Clone, Debug)]
pub enum Claim {
    /// The function's precondition.
    Entry,
    Assert(Vec<Clause>),
    /// Postconditions that name variables. Any result follows those.
    Exit(Vec<Clause>),
    Loop(LoopClaim),
}

#[derive(Clone, Debug, Default)]
pub struct LoopClaim {
    pub invariants: Vec<Clause>,
    /// A signed number that is not negative before a round, and smaller after it.
    pub variant: Option<Clause>,
    /// All that the rounds so far may have changed in memory.
    pub assigns: Option<Locations>,
}

/// Where the markers of a function go if object code defines it.
#[derive(Clone, Debug)]
pub struct Routine {
    pub function: SymbolId,
    /// What the contract calls the parameters.
    pub params: Vec<String>,
    /// The variables of each marker. For that of the entry, they follow the parameters.
    pub registers: Vec<String>,
    pub entry: SymbolId,
    pub exit: Option<SymbolId>,
    /// The name of each label, where it is named, and its marker.
    pub labels: Vec<(String, Site, SymbolId)>,
}

/// All that a unit claims of itself.
#[derive(Clone, Debug, Default)]
pub struct Claims {
    pub contracts: Vec<Contract>,
    pub annotations: Vec<Annotation>,
    pub routines: Vec<Routine>,
}

/// The name of a global starts so if it stands for state of the processor, which no pointer reaches.
pub const STATE_PREFIX: &str = "%";

/// Defines a visitor of the roots of a unit's assertions and its mutable twin from one text.
macro_rules! root_visitor {
    ($name:ident, $iter:ident $(, $mut:tt)?) => {
        pub fn $name(&$($mut)? self, mut visit: impl FnMut(&$($mut)? Rc<Assertion>)) {
            let (mut clauses, mut locations) = (Vec::new(), Vec::new());
            for Contract { requires, ensures, assigns, guarded, .. } in self.contracts.$iter() {
                clauses.extend(requires.$iter().chain(ensures));
                locations.extend(assigns);
                for (memory, clause) in guarded {
                    locations.push(memory);
                    clauses.push(clause);
                }
            }
            for Annotation { claim, .. } in self.annotations.$iter() {
                match claim {
                    Claim::Entry => {}
                    Claim::Assert(asserted) | Claim::Exit(asserted) => clauses.extend(asserted),
                    Claim::Loop(LoopClaim { invariants, variant, assigns }) => {
                        clauses.extend(invariants.$iter().chain(variant));
                        locations.extend(assigns);
                    }
                }
            }
            clauses.into_iter().for_each(|Clause { condition, .. }| visit(condition));
            for Extent { start, length } in locations.into_iter().flat_map(|Locations { extents, .. }| extents) {
                visit(start);
                visit(length);
            }
        }
    };
}

impl Claims {
    root_visitor!(each_assertion, iter);
    root_visitor!(each_assertion_mut, iter_mut, mut);
}

impl Assertion {
    /// A copy with other addresses for globals, where `replace` gives one. It is asked about each that is named.
    pub fn with_addresses(self: &Rc<Self>, replace: &mut dyn FnMut(SymbolId) -> Option<Rc<Self>>) -> Rc<Self> {
        self.rewritten(replace, &mut HashMap::new())
    }

    /// Parts may be shared, so each is rewritten once.
    fn rewritten(
        self: &Rc<Self>,
        replace: &mut dyn FnMut(SymbolId) -> Option<Rc<Self>>,
        done: &mut HashMap<*const Self, Rc<Self>>,
    ) -> Rc<Self> {
        if let Some(known) = done.get(&Rc::as_ptr(self)) {
            return known.clone();
        }
        let mut part = |part: &Rc<Self>| part.rewritten(replace, done);
        let new = match &**self {
            &Self::Address(id) => replace(id).unwrap_or_else(|| self.clone()),
            &Self::Load { ref address, width, old } => Rc::new(Self::Load { address: part(address), width, old }),
            Self::Op(op, operands) => Rc::new(Self::Op(*op, operands.iter().map(part).collect())),
            Self::ForAll(old) => {
                let [low, high, body] = [&old.low, &old.high, &old.body].map(part);
                Rc::new(Self::ForAll(Rc::new(Quantifier { name: old.name.clone(), low, high, body, ..**old })))
            }
            &Self::Valid { ref bytes, writable } => {
                let bytes = Extent { start: part(&bytes.start), length: part(&bytes.length) };
                Rc::new(Self::Valid { bytes, writable })
            }
            Self::Const(_) | Self::Parameter(_) | Self::Result | Self::Variable(_) | Self::Bound(_) => self.clone(),
        };
        done.insert(Rc::as_ptr(self), new.clone());
        new
    }
}
