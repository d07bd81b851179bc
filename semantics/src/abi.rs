//! Calling conventions as data, so that the core needs to know no instruction set.

use crate::bits::Width;
use crate::ir::Var;
use crate::module::Signature;
use crate::types::Types;

#[derive(Clone, Debug)]
pub struct Register {
    pub name: String,
    pub width: Width,
    /// A function leaves it as it found it. Any other register holds an arbitrary value after a call.
    pub callee_saved: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// The low bits of a register.
    Register(Var),
    /// Bytes above the stack pointer at the moment of the call.
    Stack(u64),
}

/// Bytes `offset..offset + size` of a value are at `place`. A piece in a register is at most as wide as the register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    pub offset: u64,
    pub size: u64,
    pub place: Place,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Passing {
    /// The pieces cover the value in order. Where the convention has a narrow integer extended by its signedness,
    /// the one piece is larger than the type. Bits outside the pieces are arbitrary.
    Direct(Vec<Piece>),
    /// The place holds the address of a copy that the callee may change, or of the space for a result.
    Indirect(Place),
}

/// Memory in which a variadic function finds unnamed arguments, starting at the first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct VariadicArea {
    /// The registers that the function must save there, at their offsets in the area.
    pub registers: Vec<Piece>,
    /// If the area goes on into the caller's stack after the registers, the stack offset at which it does.
    pub stack: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    pub params: Vec<Passing>,
    /// `None` for `void`.
    pub result: Option<Passing>,
    /// The size of the arguments on the stack, which the callee may overwrite.
    pub stack_bytes: u64,
    /// Empty unless the signature is variadic. AAPCS64 has three (general registers, vector registers, stack) and
    /// AAPCS one. They depend on the named parameters alone.
    pub variadic_areas: Vec<VariadicArea>,
}

pub trait Convention: Send + Sync {
    /// Register `n` is `Var(n)` of every lifted body. Flags are registers of width 1.
    fn registers(&self) -> &[Register];

    /// It is callee-saved.
    fn stack_pointer(&self) -> Var;

    /// Holds the return address on entry.
    fn link_register(&self) -> Var;

    /// The alignment of the stack pointer at a call, in bytes.
    fn stack_align(&self) -> u64;

    fn place(&self, signature: &Signature, types: &Types) -> Placement;
}
