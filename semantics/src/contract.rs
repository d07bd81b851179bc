//! Preconditions and postconditions of functions, as any front end states them.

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
    /// The variable of an enclosing [`Assertion::ForAll`].
    Bound(u32),
    /// Of a global.
    Address(SymbolId),
    /// An `old` load reads the memory on entry, as every load in a precondition does. It must lie within a global,
    /// or have no bearing on the outcome.
    Load {
        address: Rc<Assertion>,
        width: Width,
        old: bool,
    },
    Op(Op, Vec<Rc<Assertion>>),
    ForAll(Rc<Quantifier>),
}

/// Holds if `body` does for each unsigned value of the variable from `low` up to, and without, `high`.
#[derive(Debug)]
pub struct Quantifier {
    pub variable: u32,
    pub name: String,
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
}
