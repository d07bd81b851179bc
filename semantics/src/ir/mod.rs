//! The IR that both sides become: a control-flow graph over mutable bit-vector variables.

mod builder;
mod text;
mod verify;
mod visit;

use std::sync::Arc;

pub use builder::Builder;
pub use verify::{Malformed, verify};

use crate::bits::{Bits, Width};
use crate::image::RegionId;
use crate::index_type;
use crate::module::{Signature, SymbolId};
use crate::op::Op;
use crate::types::{AccessType, TypeId};

index_type!(Var);
index_type!(BlockId);
index_type!(LocalId);
index_type!(
    /// A place where the language lets the compiler choose. Unique within a module.
    ChoiceId
);

/// Where an instruction came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Site {
    #[default]
    Nowhere,
    /// Byte offsets into the module's source text.
    Source {
        start: u32,
        end: u32,
    },
    Code {
        region: RegionId,
        offset: u32,
    },
}

/// Just before an instruction of a block, or before its terminator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Point {
    pub block: BlockId,
    pub index: usize,
}

impl Point {
    pub fn start_of(block: BlockId) -> Self {
        Self { block, index: 0 }
    }
}

/// Execution starts at block 0. A variable that was never assigned is indeterminate.
#[derive(Clone, Debug, Default)]
pub struct Body {
    pub pointer_width: Width,
    pub vars: Vec<Variable>,
    pub locals: Vec<Local>,
    pub blocks: Vec<Block>,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub width: Width,
    /// Of a source variable or a register. Temporaries have none.
    pub name: Option<Arc<str>>,
}

/// An automatic object in memory: an aggregate, or a scalar that is volatile or has its address taken.
#[derive(Clone, Debug)]
pub struct Local {
    pub name: String,
    /// In bytes, unless [`Inst::Begin`] gives it.
    pub size: u64,
    pub align: u64,
    /// No callee may write it.
    pub constant: bool,
}

#[derive(Clone, Debug)]
pub struct Block {
    pub insts: Vec<(Inst, Site)>,
    pub terminator: Terminator,
    /// Of the terminator.
    pub site: Site,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Var(Var),
    Const(Bits),
}

/// Indeterminate bits may be copied, stored, extracted, extended, concatenated and selected. Any other use of them
/// is undefined.
#[derive(Clone, Debug)]
pub enum Expr {
    Copy(Value),
    /// Operands past the operation's arity repeat the first.
    Op(Op, [Value; 3]),
    Load(Value, Access),
    /// In a source, the address of a symbol of the module.
    Symbol(SymbolId),
    /// In a source, the address of a local.
    Local(LocalId),
    /// In a source, bits that the compiler may choose.
    Indeterminate,
    /// In a source, a pointer moved by a signed number of bytes. It must stay within its object or one past the end,
    /// and keeps its provenance, which every [`Op`] loses.
    PointerAdd(Value, Value),
    /// In a source, the same bits without provenance: a pointer converted to an integer.
    Expose(Value),
    /// In a source, the same bits with arbitrary ones for those that are indeterminate, as assembly finds them.
    Freeze(Value),
    /// In a source, whether two pointers may be subtracted or ordered. Replay decides it; proofs take it as true.
    SameObject(Value, Value),
    /// In a source, the same pointer under the rules of `restrict`, for as long as the local is live. On an
    /// indeterminate pointer it opens a scope that only a replay heeds, whose pointers are all those that follow.
    Restrict(Value, LocalId),
    /// In a variadic source function, the address of one of the convention's
    /// [variadic areas](crate::abi::Placement::variadic_areas).
    VariadicArea(u8),
    /// The bytes of saved registers in that area, as wide as a pointer.
    VariadicRegisterBytes(u8),
    /// In object code, the address of a region.
    Region(RegionId),
    /// In object code, bits on which nothing may depend. In a source, bits that the compiler chooses: a run that
    /// computes them refutes nothing, even if they go unused.
    Arbitrary,
}

/// How a load or store reaches memory. Its size is the width of the value, in whole bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    /// In a source, an address that is null or not a multiple of this is undefined. In object code, one that is
    /// no multiple of it faults.
    pub align: u32,
    /// `None` may alias anything.
    pub ty: Option<AccessType>,
    pub sync: Sync,
}

impl Access {
    pub const PLAIN: Access = Access { align: 1, ty: None, sync: Sync::Plain };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sync {
    Plain,
    /// Only a source knows that an access is volatile.
    Volatile,
    /// What a source demands or an instruction provides. A read-modify-write is an `exclusive` load and then an
    /// `exclusive` store, which a failed compare-and-swap leaves out. Loads acquire and stores release if `ordered`.
    Atomic {
        ordered: bool,
        exclusive: bool,
    },
}

#[derive(Clone, Debug)]
pub enum Inst {
    Assign(Var, Expr),
    Store {
        address: Value,
        value: Value,
        access: Access,
    },
    /// Copies as if through a buffer. In a source, an overlap that `overlap` does not allow is undefined.
    Copy {
        to: Value,
        from: Value,
        length: Value,
        overlap: Overlap,
    },
    Fill {
        to: Value,
        byte: Value,
        length: Value,
    },
    /// In a source, makes the masked bits at an address indeterminate: padding, after a whole struct is assigned.
    Forget {
        address: Value,
        mask: Arc<[u8]>,
    },
    /// In a source, behaviour is undefined unless the condition holds. In object code it is not modelled unless it
    /// holds, so a proof must show that it does.
    Guard(Value, Fault),
    /// Starts the life of a local, with indeterminate contents, and with this size if it is not constant. It does
    /// nothing to a local of constant size that is live. A local must be live when it is accessed.
    Begin(LocalId, Option<Value>),
    /// Ends the life of a local, if it is live. Returning ends them all.
    End(LocalId),
    /// In a source, marks the head of a loop that may be assumed to end unless it has side effects.
    AssumeTerminates,
    /// A barrier that orders memory accesses.
    Fence,
    Call(Box<Call>),
    /// In object code, a call that returns to the next instruction. It reads the argument registers and the stack,
    /// and leaves the caller-saved registers arbitrary but for the result. `name` is known for a direct call.
    MachineCall {
        target: Value,
        name: Option<Arc<str>>,
    },
    System(Box<System>),
}

/// An operation on the processor's own state, such as masking interrupts. It is an event, known by its name alone.
#[derive(Clone, Debug)]
pub struct System {
    pub name: Arc<str>,
    pub operand: Option<Value>,
    pub result: Option<Var>,
    /// In a source, it may read and change visible memory, as a call may.
    pub clobbers_memory: bool,
    /// In object code, it is an event only if the source spells it too: compilers also emit it unasked, and the code
    /// means what they expect without it. In a source, it belongs to the function's convention, and is left out where
    /// the function is inlined.
    pub incidental: bool,
}

impl System {
    /// Joins the name of an operation to that of one of its parts, such as a register that it takes or gives.
    pub const PART: &str = ": ";

    pub fn is_part(&self) -> bool {
        self.name.contains(Self::PART)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overlap {
    /// None, or complete, as in an assignment.
    Exact,
    Any,
}

/// A call in a source.
#[derive(Clone, Debug)]
pub struct Call {
    pub form: CallForm,
    /// Other calls that mean the same here, as `puts(s)` does for `printf("%s\n", s)` when the result is unused.
    pub alternatives: Vec<CallForm>,
    pub result: CallResult,
}

#[derive(Clone, Debug)]
pub struct CallForm {
    pub callee: Callee,
    pub signature: Signature,
    /// An aggregate is given by its address, and the call makes the copy.
    pub args: Vec<Value>,
}

#[derive(Clone, Copy, Debug)]
pub enum Callee {
    Direct(SymbolId),
    Indirect(Value),
}

#[derive(Clone, Copy, Debug)]
pub enum CallResult {
    Ignored,
    Scalar(Var),
    /// Written to a live local that nothing else refers to yet.
    Aggregate(LocalId, TypeId),
}

#[derive(Clone, Debug)]
pub enum Terminator {
    Jump(BlockId),
    Branch {
        condition: Value,
        then: BlockId,
        otherwise: BlockId,
    },
    /// Case values are distinct.
    Switch {
        value: Value,
        cases: Vec<(u128, BlockId)>,
        default: BlockId,
    },
    /// In a source, either block may follow, the same one each time: an order of evaluation, or a contraction.
    Choose(ChoiceId, [BlockId; 2]),
    /// In a source: a scalar, the address of an aggregate, or nothing, which leaves any result indeterminate.
    /// In object code: the address to which control goes.
    Return(Option<Value>),
    /// As a failed [`Inst::Guard`].
    Fault(Fault),
    /// Names the construct or instruction that is not modelled.
    Unsupported(Arc<str>),
    /// Recursion was not followed any deeper.
    Cut,
}

/// Why behaviour is undefined in a source, or not modelled in object code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fault {
    SignedOverflow,
    Shift,
    Division,
    NullPointer,
    Misaligned,
    OutOfBounds,
    PointerArithmetic,
    UnrelatedPointers,
    DeadObject,
    EffectiveType,
    Restrict,
    Overlap,
    Indeterminate,
    InvalidBool,
    WriteToConstant,
    FloatToInt,
    /// A built-in or library function was given what it does not accept.
    BadArgument,
    /// A call through a type that does not fit the definition.
    BadCall,
    Unreachable,
    /// In object code, a trap instruction.
    Trap,
    /// In object code, a jump to an address that the lifter did not follow.
    StrayJump,
    /// These four are the ways in which assembly that runs with a source can break the calling convention.
    SavedRegister,
    ReturnAddress,
    StackAlignment,
    Extension,
}

impl Fault {
    pub fn describe(self) -> &'static str {
        match self {
            Fault::SignedOverflow => "signed overflow",
            Fault::Shift => "shift out of range",
            Fault::Division => "division by zero or with overflow",
            Fault::NullPointer => "null pointer",
            Fault::Misaligned => "misaligned access",
            Fault::OutOfBounds => "access out of bounds",
            Fault::PointerArithmetic => "pointer moved outside its object",
            Fault::UnrelatedPointers => "pointers to different objects compared or subtracted",
            Fault::DeadObject => "access to an object whose life has ended",
            Fault::EffectiveType => "access through an incompatible type",
            Fault::Restrict => "aliasing that `restrict` forbids",
            Fault::Overlap => "overlapping copy",
            Fault::Indeterminate => "use of an uninitialised value",
            Fault::InvalidBool => "a _Bool that is neither 0 nor 1",
            Fault::WriteToConstant => "write to a constant",
            Fault::FloatToInt => "float out of range of the integer type",
            Fault::BadArgument => "invalid argument",
            Fault::BadCall => "call that does not match the definition",
            Fault::Unreachable => "unreachable code reached",
            Fault::Trap => "trap instruction",
            Fault::StrayJump => "jump to an unknown address",
            Fault::SavedRegister => "a callee-saved register or the stack pointer is not restored",
            Fault::ReturnAddress => "a return that does not go to the caller",
            Fault::StackAlignment => "a call with a misaligned stack pointer",
            Fault::Extension => "a narrow argument or result that is not extended to its register",
        }
    }
}

impl Body {
    pub fn width(&self, value: Value) -> Width {
        match value {
            Value::Var(var) => self.vars[var.index()].width,
            Value::Const(bits) => bits.width(),
        }
    }

    /// `None` at the terminator.
    pub fn inst(&self, point: Point) -> Option<&Inst> {
        self[point.block].insts.get(point.index).map(|(inst, _)| inst)
    }

    pub fn site(&self, point: Point) -> Site {
        self[point.block].insts.get(point.index).map_or(self[point.block].site, |(_, site)| *site)
    }

    pub fn block_ids(&self) -> impl DoubleEndedIterator<Item = BlockId> + use<> {
        (0..self.blocks.len()).map(BlockId::from_index)
    }

    /// The blocks that can be reached, each before its successors but for those that close a cycle.
    pub fn reverse_postorder(&self) -> Vec<BlockId> {
        let (mut order, mut seen) = (Vec::new(), vec![false; self.blocks.len()]);
        let mut stack = vec![(BlockId(0), self[BlockId(0)].terminator.successors())];
        seen[0] = true;
        while let Some((block, rest)) = stack.last_mut() {
            match rest.pop() {
                Some(next) if std::mem::replace(&mut seen[next.index()], true) => {}
                Some(next) => stack.push((next, self[next].terminator.successors())),
                None => {
                    order.push(*block);
                    stack.pop();
                }
            }
        }
        order.reverse();
        order
    }

    pub fn insts(&self) -> impl Iterator<Item = &Inst> {
        self.blocks.iter().flat_map(|block| &block.insts).map(|(inst, _)| inst)
    }
}

impl std::ops::Index<BlockId> for Body {
    type Output = Block;

    fn index(&self, id: BlockId) -> &Block {
        &self.blocks[id.index()]
    }
}
