//! A trap that the source asks for, as an event that the object's trap instruction must match.

use lockstep_semantics::ir::{Builder, Fault, Inst, System, Terminator};

pub(crate) const TRAP: &str = "trap";
const HANDLER: &str = "handler of a trap";

/// Whether the handler of a trap may look at memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Memory {
    Ignored,
    Compared,
}

fn event(ir: &mut Builder, name: &str, clobbers_memory: bool, incidental: bool) {
    let system = System { name: name.into(), operand: None, result: None, clobbers_memory, incidental };
    ir.push(Inst::System(Box::new(system)));
}

/// Ends the path. Nothing is asked of the object once it has trapped.
pub fn trap_in_source(ir: &mut Builder, memory: Memory) {
    event(ir, TRAP, false, false);
    if memory == Memory::Compared {
        // Clang may drop the stores before a trap.
        ir.leave_to_compiler();
        event(ir, HANDLER, true, false);
    }
    ir.terminate(Terminator::Fault(Fault::Unreachable));
}

/// Ends the path, which a proof must rule out unless the source traps too.
pub fn trap_in_object(ir: &mut Builder) {
    event(ir, TRAP, false, true);
    event(ir, HANDLER, false, true);
    ir.terminate(Terminator::Fault(Fault::Trap));
}
