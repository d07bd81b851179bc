//! ARM's system operations, on which lifted code and inline assembly must agree.
//!
//! `names` gives each operation its one name, `template` reads the inline assembly that means the same in every
//! instruction set, `assembler` asks a back end about the rest, and `state` says what an operation
//! does to a processor that is run, as opposed to compared.

mod assembler;
mod names;
mod state;
mod template;
mod trap;

pub use assembler::{Assembler, Constrained, Crossing, NAKED, Request, Routine};
pub use names::{
    ACQUIRE_FENCE, COPROCESSOR_BARRIER, EXCLUSIVE_STATUS, RESERVATION, Register, WEAK_EXCHANGE, barrier_option,
    coprocessor_operation, mask_letters, status_writer,
};
pub use state::{Processor, Profile, StateRegister};
pub use template::{Argument, Operand, OperandKind, Statement, Template};
pub use trap::{Memory, trap_in_object, trap_in_source};
