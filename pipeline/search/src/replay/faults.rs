//! The ways in which the object stops on the processor, where the source goes on.

use lockstep_semantics::concrete::Pause;
use lockstep_semantics::ir::{Fault, Site};
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::promises::Promise;

use super::lockstep::{Ending, Lockstep};
use super::report::show_address;
use crate::kernel::proof::Owner;

/// A null pointer, with the offset of a member, stays below this.
const NULL_PAGE: u64 = 4096;
/// The object hangs if it runs so many more steps and touches no memory, where the source took a hundredth of them.
const PATIENCE: u64 = 400_000;

/// Whether a fault of the object is one of the processor. The others are limits of the model.
pub(super) fn stops_processor(fault: Fault) -> bool {
    matches!(fault, Fault::Trap | Fault::Misaligned | Fault::Division)
}

impl Lockstep<'_> {
    pub(super) fn describe_fault(&mut self, fault: Fault) -> String {
        match (fault, self.next_inst(Owner::Object).and_then(|inst| inst.access())) {
            (Fault::Misaligned, Some((address, access))) => {
                let (address, align) = (self.runner(Owner::Object).operand(address).address(), u64::from(access.align));
                let place = show_address(self.pair, self.options.layout, &self.supply.input, address);
                format!("faults: the address {place} is {} modulo {align}", address % align)
            }
            (Fault::Misaligned, None) => "faults on a misaligned address".into(),
            (Fault::Division, _) => "divides by zero".into(),
            _ => "traps".into(),
        }
    }

    /// An access of the object through a null pointer.
    pub(super) fn null_access(&mut self) -> Option<(String, Site)> {
        let layout = self.options.layout;
        let is_nothing = |address: u64| address < NULL_PAGE && !layout.reserved.iter().any(|it| it.contains(&address));
        let touches = self.object.machine.touches.iter().flatten();
        let touch = touches.into_iter().find(|touch| is_nothing(touch.address))?;
        let verb = if touch.write { "writes" } else { "reads" };
        let is_assumed =
            self.pair.binding.object.assumed().has(if touch.write { Promise::Stores } else { Promise::Loads });
        (!is_assumed && !self.pair.binding.module.types.zero_is_memory())
            .then(|| (format!("faults: it {verb} address {:#x}, through a null pointer", touch.address), touch.site))
    }

    /// The source has reached an event or its end, and the object is out of steps.
    pub(super) fn hang(&mut self) -> Ending {
        if (self.options.steps - self.source.machine.steps_left) * 100 > PATIENCE {
            return Ending::Unfinished;
        }
        self.object.machine.steps_left = PATIENCE;
        loop {
            match self.runner(Owner::Object).run(&|_| true) {
                Pause::Block => {}
                Pause::OutOfSteps => break,
                _ => return Ending::Unfinished,
            }
        }
        self.part_ways(Some(format!("is still in a loop after {PATIENCE} steps")), None)
    }
}
