//! Returns from exceptions and from secure code, and calls to non-secure code.
//!
//! Their rules become operations, which the source of such a function spells too. Each register that must be kept or
//! cleared is a part, whose operand is zero if it is.

use lockstep_semantics::abi::{Passing, Place};
use lockstep_semantics::bits::Width;
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::ir::{BlockId, Body, Builder, Expr, Fault, Inst, System, Terminator, Value, Var};
use lockstep_semantics::module::Signature;
use lockstep_semantics::types::Types;
use lockstep_system::{Crossing, Profile};

use super::{Point, Walker};
use crate::ArmObject;
use crate::cpu::Leaving;
use crate::meaning::Bv;
use crate::registers::aarch32::{FLOAT_FLAGS, LR, float_word};
use crate::registers::{FLAGS, general};

const EXCEPTION_RETURN: &str = "return from an exception";
const SECURE_RETURN: &str = "return to non-secure code";
const NON_SECURE_CALL: &str = "call of non-secure code";
const FLAGS_NAME: &str = "the flags";

/// GCC's helper, which takes its target in `r4` and clears the registers from `r5` and from `s16`.
pub const CALL_HELPER: &str = "__gnu_cmse_nonsecure_call";

/// GCC clears floating-point registers with 1.0, in single or double precision.
const ONES: [u32; 2] = [0x3f80_0000, 0x3ff0_0000];
/// The bits of FPSCR that choose how arithmetic is done.
const FLOAT_MODES: u128 = 0x07c0_0000;
/// The bit of CONTROL that is set once secure code has used a floating-point register.
const SECURE_FLOATS_ACTIVE: u128 = 8;

fn operation(ir: &mut Builder, name: &str, operand: Option<Value>, incidental: bool) {
    ir.push(Inst::System(Box::new(System {
        name: name.into(),
        operand,
        result: None,
        clobbers_memory: false,
        incidental,
    })));
}

fn part_name(crossing: &str, what: &str) -> String {
    let subject = if crossing == EXCEPTION_RETURN { "change of" } else { "secret in" };
    format!("{crossing}{}{subject} {what}", System::PART)
}

/// The registers that the calling convention does not already cover.
fn watched(crossing: &str, float_words: u32) -> Vec<Var> {
    let (core, floats): (&[u32], u32) = match crossing {
        EXCEPTION_RETURN => (&[0, 1, 2, 3, 12], 0),
        SECURE_RETURN => (&[0, 1, 2, 3, 12, 14], 16),
        _ => (&[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], 32),
    };
    core.iter().copied().map(general).chain((0..floats.min(float_words)).map(float_word)).collect()
}

/// Emits the source's side.
pub fn expect_crossing(object: &ArmObject, ir: &mut Builder, crossing: Crossing, signature: &Signature, types: &Types) {
    let (target, placement) = (object.program.target, object.convention().place(signature, types));
    let (name, passed, distance) = match crossing {
        // The processor saves the registers and returns, so a handler is a function like any other.
        Crossing::ExceptionReturn(_) if target.profile == Profile::Microcontroller => return,
        _ if target.is_64() => return,
        Crossing::ExceptionReturn(kind) => {
            let kind = kind.to_uppercase();
            if kind == "FIQ" {
                // It has registers of its own, which the convention takes for its caller's.
                ir.leave_to_compiler();
            }
            (EXCEPTION_RETURN, Vec::new(), Some(if matches!(kind.as_str(), "SWI" | "UNDEF") { 0 } else { 4 }))
        }
        Crossing::SecureReturn => (SECURE_RETURN, Vec::from_iter(placement.result), None),
        _ => (NON_SECURE_CALL, placement.params, None),
    };
    let is_passed = |var: &Var| {
        let holds = |passing: &Passing| matches!(passing, Passing::Direct(pieces) if pieces.iter().any(|it| it.place == Place::Register(*var)));
        passed.iter().any(holds) || crossing == Crossing::ExceptionReturn("FIQ") && *var == general(12)
    };
    let is_return = name != NON_SECURE_CALL;
    operation(ir, name, distance.map(|distance| ir.constant(32, distance)), is_return);
    let registers = watched(name, target.float_words).into_iter().filter(|var| !is_passed(var));
    let names = registers.map(|var| &*object.convention().registers()[var.index()].name);
    for what in names.chain((name != EXCEPTION_RETURN).then_some(FLAGS_NAME)) {
        operation(ir, &part_name(name, what), Some(ir.constant(32, 0)), is_return);
    }
}

impl<'a> Walker<'a> {
    /// What a register held when the function was entered.
    fn on_entry(&mut self, register: Var) -> Bv<'a> {
        let copy = *self.entry_values.entry(register).or_insert_with(|| {
            let mut ir = self.ir.builder();
            let (width, current) = (ir.width(Value::Var(register)), ir.current_block());
            let copy = ir.new_var(width, None);
            ir.switch_to(BlockId(0));
            ir.set(copy, Value::Var(register));
            current.into_iter().for_each(|block| ir.switch_to(block));
            copy
        });
        self.ir.get(copy)
    }

    fn part(&self, crossing: &str, what: &str, operand: Bv) {
        let operand = operand.zext(32).value;
        operation(&mut self.ir.builder(), &part_name(crossing, what), Some(operand), true);
    }

    fn name_of(&self, register: Var) -> &'a str {
        &self.convention.registers()[register.index()].name
    }

    /// Zero if the value is one that non-secure code knows anyway, and otherwise itself.
    fn secret(&self, value: Bv<'a>, public: &[Bv<'a>]) -> Bv<'a> {
        let is_public = public.iter().fold(value.equals(0), |any, &known| any | value.equals(known));
        is_public.select(value.like(0), value)
    }

    fn four_flags(&mut self, flags: [Var; 4], read: fn(&mut Self, Var) -> Bv<'a>) -> Bv<'a> {
        let [n, z, c, v] = flags.map(|flag| read(self, flag));
        n.above(z).above(c).above(v)
    }

    pub(super) fn leave(&mut self, frame: usize, leaving: Leaving, target: Value) {
        if self.ir.builder().current_block().is_none() {
            return;
        }
        match (leaving, self.frames[frame].returns_to) {
            // Secure code may call an entry function too.
            (Leaving::SecureState, Some(_)) => self.return_from(frame, target),
            (Leaving::Exception, Some(_)) => self.unsupported("a return from an exception in a callee".into()),
            (Leaving::SecureState, None) => self.return_to_non_secure(self.ir.wrap(target)),
            (Leaving::Exception, None) => {
                let link = self.on_entry(LR);
                let distance = (link - self.ir.wrap(target)).value;
                operation(&mut self.ir.builder(), EXCEPTION_RETURN, Some(distance), false);
                for register in watched(EXCEPTION_RETURN, 0) {
                    let change = self.ir.get(register) ^ self.on_entry(register);
                    self.part(EXCEPTION_RETURN, self.name_of(register), change);
                }
                self.end(Terminator::Return(Some(link.value)));
            }
        }
    }

    fn return_to_non_secure(&mut self, target: Bv<'a>) {
        self.is_secure = true;
        operation(&mut self.ir.builder(), SECURE_RETURN, None, false);
        // Whatever `r0` holds is the result, or has its own part.
        let first = self.ir.get(general(0));
        for register in watched(SECURE_RETURN, self.program.target.float_words) {
            let mut public = vec![target, self.on_entry(register), target.like(ONES[0]), target.like(ONES[1])];
            public.extend((register != general(0)).then_some(first));
            self.part(SECURE_RETURN, self.name_of(register), self.secret(self.ir.get(register), &public));
        }
        let mut secret = self.ir.constant(4, 0);
        for flags in [FLAGS, FLOAT_FLAGS].into_iter().take(if self.program.target.float_words > 0 { 2 } else { 1 }) {
            let public = [target.high(4), first.high(4), self.four_flags(flags, Self::on_entry)];
            let now = self.four_flags(flags, |this, flag| this.ir.get(flag));
            secret = secret | self.secret(now, &public);
        }
        self.part(SECURE_RETURN, FLAGS_NAME, secret);
        self.end(Terminator::Return(Some(target.value)));
    }

    pub(super) fn call_non_secure(&mut self, caller: usize, next: Option<Point>, target: Value, by_helper: bool) {
        self.is_secure = true;
        let (target, registers) = (self.ir.wrap(target), watched(NON_SECURE_CALL, self.program.target.float_words));
        operation(&mut self.ir.builder(), NON_SECURE_CALL, None, false);
        let is_saved = |register: Var| self.convention.registers()[register.index()].callee_saved;
        for &register in &registers {
            let mut public = vec![target, target.like(ONES[0]), target.like(ONES[1])];
            if register < float_word(0) {
                // It may have carried a floating-point argument, which has a part of its own if it is none.
                public.extend((0..16.min(self.program.target.float_words)).map(|word| self.ir.get(float_word(word))));
            }
            let is_cleared = by_helper && (is_saved(register) || register == general(12));
            let secret = if is_cleared { target.like(0) } else { self.secret(self.ir.get(register), &public) };
            self.part(NON_SECURE_CALL, self.name_of(register), secret);
        }
        let flags = self.four_flags(FLAGS, |this, flag| this.ir.get(flag));
        self.part(
            NON_SECURE_CALL,
            FLAGS_NAME,
            if by_helper { flags.like(0) } else { self.secret(flags, &[target.high(4)]) },
        );
        let return_address = self.ir.get(LR).value;
        self.ir.builder().push(Inst::MachineCall { target: target.value, name: None });
        // Non-secure code is not trusted to keep the convention.
        for register in registers {
            if self.convention.registers()[register.index()].callee_saved && (!by_helper || register == general(4)) {
                self.ir.set(register, self.ir.arbitrary(32));
            }
        }
        self.after_call(caller, return_address, next);
    }
}

/// Around a crossing, compilers ask whether the floating-point registers are in use, and clear the flags in FPSCR.
pub fn allow_clearing(body: Body) -> Body {
    let (mut ir, blocks) = Builder::reopen(body);
    let modes = ir.new_var(32, None);
    for (id, block) in blocks {
        ir.switch_to(id);
        for (mut inst, site) in block.insts {
            ir.site = site;
            if let Inst::System(system) = &mut inst {
                system.incidental |= prepare_clearing(&mut ir, system, modes);
            }
            ir.push(inst);
        }
        ir.site = block.site;
        ir.terminate(block.terminator);
    }
    ir.finish()
}

/// Gives the operation the meaning that it has where it is no event, if it is one of those.
fn prepare_clearing(ir: &mut Builder, system: &System, modes: Var) -> bool {
    const WORD: Width = 32;
    match (&*system.name, system.result, system.operand) {
        ("mrs control", Some(result), _) => {
            let anything = ir.compute(WORD, Expr::Arbitrary);
            let control = ir.or(anything, ir.constant(WORD, SECURE_FLOATS_ACTIVE));
            ir.set(result, control);
        }
        ("vmrs fpscr", Some(result), _) => {
            ir.push(Inst::Assign(result, Expr::Arbitrary));
            ir.set(modes, Value::Var(result));
        }
        ("vmsr fpscr", _, Some(value)) => {
            let changes = ir.xor(value, Value::Var(modes));
            let changed_modes = ir.and(changes, ir.constant(WORD, FLOAT_MODES));
            let keeps_modes = ir.is_zero(changed_modes);
            ir.guard(keeps_modes, Fault::SavedRegister);
        }
        _ => return false,
    }
    true
}
