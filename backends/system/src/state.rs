//! What system operations do to one privileged processor, at which no interrupt arrives.

use lockstep_semantics::ir::{Access, Builder, Expr, Fault, Inst, System, Terminator, Value};
use lockstep_semantics::op::Op;

use crate::names::{COPROCESSOR_BARRIER, EXCLUSIVE_STATUS, MASKS, RESERVATION, STATUS_BYTES, field_of};
use crate::trap::TRAP;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    AArch64,
    /// AArch32 with CPSR: the A and R profiles, and what came before them.
    Application,
    Microcontroller,
}

/// A word of the processor's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StateRegister {
    pub name: &'static str,
    /// The bits that it has. No operation reads or changes the others.
    pub bits: u32,
    /// What it holds when a program is run.
    pub initial: u32,
}

const fn register(name: &'static str, bits: u32) -> StateRegister {
    StateRegister { name, bits, initial: 0 }
}

const MODE: u32 = 0x1f;
const THUMB: u32 = 1 << 5;
const BIG_ENDIAN: u32 = 1 << 9;
/// NZCVQ and GE, which belong to the code that runs and not to this state.
const FLAGS: u32 = 0xf80f_0000;

/// The masks A, I and F, and the mode, which is at first the supervisor's.
const CPSR: StateRegister = StateRegister { initial: 0x13, ..register("cpsr", 0x1c0 | MODE) };
const SPSR: StateRegister = register("spsr", u32::MAX);
const PRIMASK: StateRegister = register("primask", 1);
const FAULTMASK: StateRegister = register("faultmask", 1);
const BASEPRI: StateRegister = register("basepri", 0xff);
const IPSR: StateRegister = register("ipsr", 0x1ff);
const DAIF: StateRegister = register("daif", 0x3c0);
/// An exclusive load has been made since the last exclusive store or `clrex`.
const RESERVED: StateRegister = register("exclusive monitor", 1);
/// The last exclusive store failed for no reason, so the next does not.
const SPARED: StateRegister = register("exclusive failure", 1);

impl Profile {
    /// The registers that a claim may name.
    pub fn registers(self) -> &'static [StateRegister] {
        match self {
            Profile::AArch64 => &[DAIF],
            Profile::Application => &[CPSR, SPSR],
            Profile::Microcontroller => &[PRIMASK, FAULTMASK, BASEPRI, IPSR],
        }
    }
}

/// Turns system operations into loads and stores of words that stand for the state.
pub struct Processor<'p> {
    pub ir: &'p mut Builder,
    pub profile: Profile,
    /// Gives the expression for the address of a register's word.
    pub address: &'p mut dyn FnMut(StateRegister) -> Expr,
}

impl Processor<'_> {
    fn word(&self, value: u32) -> Value {
        self.ir.constant(32, value.into())
    }

    fn whole(&mut self, register: StateRegister) -> (Value, Value) {
        let address = self.ir.compute(self.ir.pointer_width(), (self.address)(register));
        (address, self.ir.load(address, 32, Access::PLAIN))
    }

    fn get(&mut self, register: StateRegister) -> Value {
        let (_, value) = self.whole(register);
        self.ir.and(value, self.word(register.bits))
    }

    /// Changes those of `bits` that the register has.
    fn set(&mut self, register: StateRegister, bits: u32, value: Value) {
        let ((address, old), bits) = (self.whole(register), bits & register.bits);
        let (kept, new) = (self.ir.and(old, self.word(!bits)), self.ir.and(value, self.word(bits)));
        let value = self.ir.or(kept, new);
        self.ir.store(address, value, Access::PLAIN);
    }

    fn set_all(&mut self, register: StateRegister, bits: u32, to: bool) {
        self.set(register, bits, self.word(if to { u32::MAX } else { 0 }));
    }

    fn named(&self, name: &str) -> Option<StateRegister> {
        self.profile.registers().iter().copied().find(|register| register.name == name)
    }

    /// `store` is the exclusive store whose status the operation gives, if it does. What is not modelled ends the path.
    pub fn perform(&mut self, system: &System, store: Option<Inst>) {
        if self.try_perform(system, store).is_none() {
            let what = format!("`{}`, whose effect on this processor is not modelled", system.name);
            self.ir.terminate(Terminator::Unsupported(what.into()));
        }
    }

    fn try_perform(&mut self, system: &System, store: Option<Inst>) -> Option<()> {
        match system.name.split_once(' ').unwrap_or((&system.name, "")) {
            _ if &*system.name == RESERVATION => self.set_all(RESERVED, 1, true),
            _ if &*system.name == COPROCESSOR_BARRIER => {}
            _ if &*system.name == EXCLUSIVE_STATUS => self.store_exclusive(system, store?)?,
            (TRAP, _) => self.ir.terminate(Terminator::Fault(Fault::Trap)),
            ("clrex", _) => self.set_all(RESERVED, 1, false),
            ("udf" | "brk", _) => {}
            ("dmb" | "dsb" | "isb" | "wfi" | "wfe" | "sev" | "sevl", _) => {}
            (mnemonic @ ("cpsid" | "cpsie"), letters) => self.mask(field_of(MASKS, letters)?, mnemonic == "cpsid")?,
            ("mrs", name) => {
                let value = self.read(system, name)?;
                self.ir.set(system.result?, value);
            }
            ("msr", name) => self.write(name, system.operand?)?,
            _ => return None,
        }
        Some(())
    }

    fn mask(&mut self, masks: u32, masked: bool) -> Option<()> {
        match self.profile {
            Profile::Application => self.set_all(CPSR, masks << 6, masked),
            Profile::Microcontroller if masks < 4 => {
                self.set_all(PRIMASK, masks >> 1, masked);
                self.set_all(FAULTMASK, masks & 1, masked);
            }
            _ => return None,
        }
        Some(())
    }

    fn read(&mut self, system: &System, name: &str) -> Option<Value> {
        if name != "cpsr" {
            return Some(self.get(self.named(if name == "basepri_max" { "basepri" } else { name })?));
        }
        // Lifted code has put the flags in the result already. In a source they are the compiler's.
        let flags = if system.incidental { Value::Var(system.result?) } else { self.ir.compute(32, Expr::Arbitrary) };
        let flags = self.ir.and(flags, self.word(FLAGS));
        let control = if self.profile == Profile::Application { self.get(CPSR) } else { self.word(0) };
        Some(self.ir.or(flags, control))
    }

    fn write(&mut self, name: &str, value: Value) -> Option<()> {
        match (name.split_once('_').unwrap_or((name, "")), value) {
            (("daifset" | "daifclr", _), Value::Const(masks)) => {
                self.set_all(self.named("daif")?, (masks.value() as u32) << 6, name == "daifset");
            }
            (("basepri", "max"), _) => {
                let (old, new) = (self.get(self.named("basepri")?), self.ir.and(value, self.word(BASEPRI.bits)));
                // Zero masks nothing, so it counts as the greatest.
                let [old_rank, new_rank] = [old, new].map(|priority| self.ir.add_constant(priority, -1));
                let masks_more = self.ir.ult(new_rank, old_rank);
                let value = self.ir.select(masks_more, new, old);
                self.set(BASEPRI, u32::MAX, value);
            }
            ((status @ ("cpsr" | "spsr"), bytes), _) => {
                let bytes = field_of(STATUS_BYTES, bytes)?;
                let bits = (0..4).filter(|byte| bytes >> byte & 1 == 1).fold(0, |bits, byte| bits | 0xff << (8 * byte));
                self.write_status(status, bits, value)?;
            }
            _ => self.set(self.named(name)?, u32::MAX, value),
        }
        Some(())
    }

    fn write_status(&mut self, name: &str, bits: u32, value: Value) -> Option<()> {
        if name == "spsr" {
            self.set(self.named(name)?, bits, value);
        } else if bits & 0xffff != 0 {
            let old = self.get(self.named(name)?);
            let changes = self.ir.xor(old, value);
            let forbidden = self.ir.and(changes, self.word(bits & (MODE | THUMB | BIG_ENDIAN)));
            let allowed = self.ir.is_zero(forbidden);
            self.ir.unsupported_unless(allowed, "an `msr` that changes the processor's mode");
            self.set(CPSR, bits & !MODE, value);
        }
        Some(())
    }

    /// It fails without a reservation. With one it may still fail, but not twice running.
    fn store_exclusive(&mut self, system: &System, store: Inst) -> Option<()> {
        let [reserved, spared] = [RESERVED, SPARED].map(|register| {
            let word = self.get(register);
            self.ir.extract(word, 0, 1)
        });
        let unlucky = self.ir.new_var(1, Some("a spurious failure of an exclusive store"));
        self.ir.push(Inst::Assign(unlucky, Expr::Arbitrary));
        let lucky = self.ir.not(Value::Var(unlucky));
        let goes_through = self.ir.or(spared, lucky);
        let succeeds = self.ir.and(reserved, goes_through);
        let (fails, [stores, after]) = (self.ir.not(succeeds), [(); 2].map(|()| self.ir.new_block()));
        let failed = self.ir.op(Op::ZeroExtend(32), &[fails]);
        self.set(SPARED, 1, failed);
        self.set_all(RESERVED, 1, false);
        self.ir.set(system.result?, fails);
        self.ir.branch(succeeds, stores, after);
        self.ir.switch_to(stores);
        self.ir.push(store);
        self.ir.jump(after);
        self.ir.switch_to(after);
        Some(())
    }
}
