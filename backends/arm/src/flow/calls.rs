//! Direct calls, tail calls and returns.

use std::sync::Arc;

use lockstep_semantics::image::{CallTreatment, ImageSymbol, RegionKind};
use lockstep_semantics::ir::{Fault, Inst, Terminator, Value};

use super::{Point, Walker};
use crate::cpu::{Destination, IndirectJump};
use crate::instruction::{self, Position};
use crate::program::{Isa, Location, Program};
use crate::registers::{FLAGS, general};
use crate::runtime::{self, Helper, Outcome};

/// Whether the linker made the code at a place, to reach a function that a branch cannot.
pub fn is_stub(program: &Program, at: Location) -> bool {
    let is_veneer = |name: &str| {
        name.starts_with("__")
            && (["_veneer", "_from_arm", "_from_thumb"].iter().any(|suffix| name.ends_with(suffix))
                || name.contains("Thunk_"))
    };
    program.linked
        && (matches!(&*program.image[at.region].name, ".plt" | ".iplt")
            || symbols_at(program, at).any(|symbol| is_veneer(&symbol.name)))
}

pub fn symbols_at(program: &Program, at: Location) -> impl Iterator<Item = &ImageSymbol> {
    program.functions.get(&at).into_iter().flatten().map(|&index| &program.image.symbols[index])
}

/// What stands for a call.
enum Callee {
    Helper(Helper),
    Inlined { size: u64 },
    Called { name: Option<Arc<str>> },
    Cut,
}

impl<'a> Walker<'a> {
    pub(super) fn jump(&mut self, from: Point, to: Destination) {
        self.pass_veneer(from, to);
        // The cold part of a function has a symbol of its own, and jumps back into the rest.
        let is_function = symbols_at(self.program, to.at).any(|symbol| !symbol.name.contains(".cold"));
        let is_loop = to.at == self.frames[from.frame].start;
        let leaves_stub = is_stub(self.program, to.at) && !self.frames[from.frame].is_stub;
        if is_function && !is_loop || leaves_stub || self.is_external(to.at) {
            self.transfer(from.frame, to, None);
        } else {
            self.go_to(Point { frame: from.frame, position: Position::new((to.at, to.isa)) });
        }
    }

    pub(super) fn call(&mut self, next: Point, to: Destination) {
        let is_label = !self.program.functions.contains_key(&to.at) && !is_stub(self.program, to.at);
        if let Some(register) = self.exchange_register(to).filter(|_| is_label || self.is_call_via(to)) {
            return self.call_indirect(next, self.ir.get(general(register)).value);
        }
        self.pass_veneer(next, to);
        self.link(next);
        if is_label && to.isa == Isa::Thumb && self.is_inside(next.frame, to.at) {
            // Thumb-1 has no other branch that reaches far.
            self.go_to(Point { frame: next.frame, position: Position::new((to.at, to.isa)) });
        } else {
            self.transfer(next.frame, to, Some(next));
        }
    }

    /// On the way to another section the linker may put a veneer, which is free to change these.
    fn pass_veneer(&self, from: Point, to: Destination) {
        if !self.program.linked && to.at.region != from.position.at.region {
            let scratch: &[u32] = if self.program.target.is_64() { &[16, 17] } else { &[12] };
            for var in scratch.iter().map(|&number| general(number)).chain(FLAGS) {
                self.ir.set(var, self.ir.arbitrary(self.convention.registers()[var.index()].width));
            }
        }
    }

    /// Without `blx`, Thumb calls through a register with a `bl` to a `bx`.
    fn exchange_register(&self, to: Destination) -> Option<u32> {
        if self.is_external(to.at) {
            let name = self.program.image[to.at.region].name.strip_prefix("_call_via_")?;
            let named = ["sl", "fp", "ip"].iter().position(|&alias| alias == name).map(|index| 10 + index as u32);
            let number = named.or_else(|| name.strip_prefix('r')?.parse().ok());
            return number.filter(|&number| number < 13 && !self.program.target.is_64());
        }
        let (word, _) = instruction::fetch(self.program, Position::new((to.at, to.isa)))?;
        Some(word >> 3 & 0xf).filter(|&number| to.isa == Isa::Thumb && word & !0x78 == 0x4700 && number < 13)
    }

    fn is_call_via(&self, to: Destination) -> bool {
        symbols_at(self.program, to.at).any(|symbol| symbol.name.starts_with("_call_via_"))
    }

    fn is_external(&self, at: Location) -> bool {
        self.program.image[at.region].kind == RegionKind::External
    }

    pub(super) fn link(&self, next: Point) {
        self.ir.set(self.convention.link_register(), self.ir.link(next.position.pointer()));
    }

    /// The names of what starts at a destination, the one that the code uses first.
    fn names(&self, to: Destination) -> Vec<&'a str> {
        let image = &self.program.image;
        if self.is_external(to.at) {
            return Vec::from_iter((to.at.offset == 0).then_some(&*image[to.at.region].name));
        }
        let named = to.symbol.map(|index| &image.symbols[index]).filter(|symbol| symbol.is_function);
        named.into_iter().chain(symbols_at(self.program, to.at)).map(|symbol| &*symbol.name).collect()
    }

    /// The known meaning of a function that the compiler's or the C library's run-time support provides.
    pub(super) fn helper(&self, to: Destination) -> Option<Helper> {
        let is_external = self.is_external(to.at);
        let names = self.names(to).into_iter().filter(|_| is_external || self.program.linked);
        let mut provided =
            names.filter(|name| is_external || name.starts_with("__") || (self.treat)(name, 0) == CallTreatment::Call);
        provided.find_map(|name| runtime::find(name, self.program.target))
    }

    fn callee(&self, caller: usize, to: Destination) -> Callee {
        let name = self.names(to).first().copied();
        let activations = std::iter::successors(Some(caller), |&frame| self.frames[frame].parent);
        let open = activations.filter(|&frame| self.frames[frame].start == to.at).count();
        // A helper's own code may not lean on what the helper is meant to do.
        if let Some(helper) = self.helper(to).filter(|_| open == 0) {
            return Callee::Helper(helper);
        }
        let treatment = match name {
            _ if self.is_external(to.at) || self.program.transcripts.contains_key(&to.at) => CallTreatment::Call,
            _ if is_stub(self.program, to.at) && open < 16 => CallTreatment::Inline,
            Some(name) => (self.treat)(name, open),
            None if open == 0 => CallTreatment::Inline,
            None => CallTreatment::Cut,
        };
        match treatment {
            CallTreatment::Inline => {
                Callee::Inlined { size: symbols_at(self.program, to.at).map(|symbol| symbol.size).max().unwrap_or(0) }
            }
            CallTreatment::Call => Callee::Called { name: name.map(Arc::from) },
            CallTreatment::Cut => Callee::Cut,
        }
    }

    /// Calls a function that returns to `next`, or without one to where the link register points.
    pub(super) fn transfer(&mut self, caller: usize, to: Destination, next: Option<Point>) {
        let position = Position::new((to.at, to.isa));
        if self.names(to).contains(&super::crossings::CALL_HELPER) && !self.program.target.is_64() {
            return self.call_non_secure(caller, next, self.ir.get(general(4)).value, true);
        }
        match self.callee(caller, to) {
            Callee::Cut => self.end(Terminator::Cut),
            Callee::Inlined { size } => {
                self.enter(position, size, Some(caller), next.or(self.frames[caller].returns_to))
            }
            Callee::Called { name } => {
                let pointer = if self.is_external(to.at) { to.at } else { position.pointer() };
                self.machine_call(caller, self.ir.link(pointer).value, name, next);
            }
            Callee::Helper(helper) => {
                let return_address = self.ir.get(self.convention.link_register()).value;
                match runtime::emit(self.ir, self.program, self.convention, &helper) {
                    Outcome::Returns => self.after_call(caller, return_address, next),
                    Outcome::Traps => self.end(Terminator::Fault(Fault::Trap)),
                    Outcome::Jumps(target) => self.jump_through_helper(caller, next, target),
                }
            }
        }
    }

    /// A helper that reads a table at its return address goes on in the function that called it, past any stub.
    fn jump_through_helper(&mut self, caller: usize, next: Option<Point>, target: Value) {
        let jump = IndirectJump { target, exchanges: false, is_return: false };
        match next.or(self.frames[caller].returns_to) {
            Some(next) => self.jump_through_table(next, jump),
            None => self.end(Terminator::Fault(Fault::StrayJump)),
        }
    }

    pub(super) fn machine_call(&mut self, caller: usize, target: Value, name: Option<Arc<str>>, next: Option<Point>) {
        let return_address = self.ir.get(self.convention.link_register()).value;
        self.ir.builder().push(Inst::MachineCall { target, name });
        self.after_call(caller, return_address, next);
    }

    pub(super) fn after_call(&mut self, caller: usize, return_address: Value, next: Option<Point>) {
        let Some(next) = next else { return self.return_from(caller, return_address) };
        if self.program.functions.contains_key(&next.position.at) {
            return self.end(Terminator::Fault(Fault::StrayJump));
        }
        // The callee may not return, and then what follows is unrelated code. Let other paths find that code first.
        let waiting = self.work.len();
        self.fall_through(next);
        self.work.rotate_left(self.work.len() - waiting);
    }

    pub(super) fn return_from(&mut self, frame: usize, target: Value) {
        let Some(next) = self.frames[frame].returns_to else { return self.end(Terminator::Return(Some(target))) };
        let expected = self.ir.wrap(target).equals(self.ir.link(next.position.pointer()));
        self.ir.builder().guard(expected.value, Fault::StrayJump);
        self.fall_through(next);
    }
}
