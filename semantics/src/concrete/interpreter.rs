//! Runs a whole source program, with real calls.

use std::cell::OnceCell;

use super::{Concrete, Frame, Machine, Object, ObjectKind, Pause, Runner, World};
use crate::abi::Convention;
use crate::bits::Bits;
use crate::image::CallTreatment;
use crate::ir::{Call, CallResult, Callee, Fault, Inst, Site, Terminator};
use crate::meaning::Domain;
use crate::module::{Initial, Module, SymbolId};
use crate::program::{Flat, Inlining, Parameter, flatten};
use crate::types::TypeId;

const DEEPEST_CALL: usize = 20_000;
const FIRST_ADDRESS: u64 = 0x1_0000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    /// With the result, if it is a determinate scalar.
    Returned(Option<Bits>),
    /// The host ended the program with this status.
    Exited(i32),
    Undefined(Fault, Site),
    Unsupported(String, Site),
    /// The steps or the call depth ran out.
    Exhausted,
}

/// The functions that a program calls and does not define.
pub trait Host {
    /// `runner` reads and writes the program's memory. An aggregate argument is its address.
    fn call(&mut self, name: &str, args: &[Concrete], runner: &mut Runner<'_, '_>) -> Result<Option<Concrete>, Ending>;
}

pub struct Interpreter<'a> {
    module: &'a Module,
    convention: &'a dyn Convention,
    bodies: Vec<OnceCell<Option<Flat>>>,
}

/// Memory outside the program's objects is refused before it is read.
struct Nothing;

impl World for Nothing {
    fn initial(&mut self, _: u64, _: u64, _: Option<TypeId>) -> u128 {
        0
    }

    fn arbitrary(&mut self) -> u128 {
        0
    }
}

impl<'a> Interpreter<'a> {
    pub fn new(module: &'a Module, convention: &'a dyn Convention) -> Self {
        Self { module, convention, bodies: vec![OnceCell::new(); module.symbols.len()] }
    }

    /// Calls a function with scalar arguments. Those left out are zero.
    pub fn run(&self, function: SymbolId, args: &[u128], steps: u64, host: &mut dyn Host) -> Ending {
        let mut machine = self.load();
        machine.steps_left = steps;
        self.run_on(&mut machine, &mut Nothing, function, args, host)
    }

    /// The same on a machine whose objects and memory the caller has laid out.
    pub fn run_on<'f>(
        &'f self,
        machine: &mut Machine<'f>,
        world: &mut dyn World,
        function: SymbolId,
        args: &[u128],
        host: &mut dyn Host,
    ) -> Ending {
        let Some(flat) = self.body(function) else {
            return Ending::Unsupported(format!("`{}`, which has no body", self.module[function].name), Site::Nowhere);
        };
        let mut frame = Frame::new(&flat.body);
        for (index, param) in flat.params.iter().enumerate() {
            if let Parameter::Scalar(var) = *param {
                let bits = Bits::new(flat.body.vars[var.index()].width, args.get(index).copied().unwrap_or(0));
                frame.assign(var, Concrete::exactly(bits));
            }
        }
        let mut callers = Vec::new();
        loop {
            if let Err(ending) = self.advance(machine, world, &mut frame, &mut callers, host) {
                return match ending {
                    Ending::Undefined(fault, Site::Nowhere) => Ending::Undefined(fault, frame.body.site(frame.point)),
                    Ending::Unsupported(what, Site::Nowhere) => Ending::Unsupported(what, frame.body.site(frame.point)),
                    ending => ending,
                };
            }
        }
    }

    fn load(&self) -> Machine<'a> {
        const EVERYTHING: &[std::ops::Range<u64>] = &[0..FIRST_ADDRESS, FIRST_ADDRESS..u64::MAX];
        let mut free = FIRST_ADDRESS;
        let objects = self.module.ids().map(|id| {
            let data = self.module.data(id);
            let address = free.next_multiple_of(data.map_or(1, |data| data.align).max(16));
            let size = data.and_then(|data| data.size).unwrap_or(1);
            free = address + size + 16;
            let constant = data.is_none_or(|data| data.constant);
            let initialised = data.is_some_and(|data| !matches!(data.initial, Initial::Elsewhere));
            let kind = ObjectKind::Symbol(id);
            Object { kind, address, size, constant, live: true, floating: false, initialised, hidden: false }
        });
        let mut machine = Machine::for_source(self.module, objects.collect(), free);
        machine.reserved = EVERYTHING;
        machine
    }

    /// Variadic callees are inlined, which lays out their arguments.
    fn body(&self, id: SymbolId) -> Option<&Flat> {
        let id = self.module.resolve(id);
        let flat = self.bodies[id.index()].get_or_init(|| {
            let treat = |callee: SymbolId, open: usize| match self.module.function(callee) {
                Some(function) if function.signature.variadic_after.is_some() && open == 0 => CallTreatment::Inline,
                _ => CallTreatment::Call,
            };
            let how = Inlining { module: self.module, convention: self.convention, treat: &treat, choose: &|_| false };
            let function = self.module.function(id)?;
            flatten(&how, id, function, function.definition.as_ref()?).ok()
        });
        flat.as_ref()
    }

    fn advance<'f>(
        &'f self,
        machine: &mut Machine<'f>,
        world: &mut dyn World,
        frame: &mut Frame<'f>,
        callers: &mut Vec<Frame<'f>>,
        host: &mut dyn Host,
    ) -> Result<(), Ending> {
        let body = frame.body;
        let mut runner = Runner { machine, frame, world };
        match runner.run(&|_| false) {
            Pause::Block => Ok(()),
            Pause::Fault(fault) => Err(undefined(fault)),
            Pause::OutOfSteps => Err(Ending::Exhausted),
            Pause::Event => match body.inst(runner.frame.point) {
                Some(Inst::Call(_)) if callers.len() >= DEEPEST_CALL => Err(Ending::Exhausted),
                Some(Inst::Call(call)) => {
                    let callee = self.call(call, &mut runner, host)?;
                    callers.extend(callee.map(|callee| std::mem::replace(frame, callee)));
                    Ok(())
                }
                Some(Inst::System(system)) => Err(Ending::Unsupported(format!("`{}`", system.name), Site::Nowhere)),
                _ => runner.step().map_err(undefined),
            },
            Pause::End => match body[runner.frame.point.block].terminator {
                Terminator::Return(value) => {
                    let value = value.map(|value| runner.operand(value));
                    let Some(caller) = callers.pop() else {
                        return Err(Ending::Returned(
                            value.filter(|value| value.undefined.value() == 0).map(|value| value.bits),
                        ));
                    };
                    let mut finished = std::mem::replace(frame, caller);
                    self.deliver(value, &mut Runner { machine, frame, world }).map_err(undefined)?;
                    Runner { machine, frame: &mut finished, world }.end_all();
                    Ok(())
                }
                Terminator::Unsupported(ref what) => Err(Ending::Unsupported(what.to_string(), Site::Nowhere)),
                _ => Err(Ending::Exhausted),
            },
        }
    }

    /// The callee's frame, or `None` if the host has made the call.
    fn call<'f>(
        &'f self,
        call: &Call,
        runner: &mut Runner<'_, 'f>,
        host: &mut dyn Host,
    ) -> Result<Option<Frame<'f>>, Ending> {
        let id = match call.form.callee {
            Callee::Direct(id) => id,
            Callee::Indirect(target) => {
                let target = runner.used(target).map_err(undefined)?;
                match runner.machine.object_at(target.address()).map(|object| object.kind) {
                    Some(ObjectKind::Symbol(id)) => id,
                    _ => return Err(undefined(Fault::BadCall)),
                }
            }
        };
        let args: Vec<Concrete> = call.form.args.iter().map(|&arg| runner.operand(arg)).collect();
        let Some(flat) = self.body(id) else {
            let result = host.call(&self.module[id].name, &args, runner)?;
            return self.deliver(result, runner).map(|()| None).map_err(undefined);
        };
        if !flat.variadic.is_empty() {
            return Err(Ending::Unsupported(
                "an indirect or recursive call of a variadic function".into(),
                Site::Nowhere,
            ));
        }
        if args.len() < flat.params.len() {
            return Err(undefined(Fault::BadCall));
        }
        let mut frame = Frame::new(&flat.body);
        let mut callee = Runner { machine: runner.machine, frame: &mut frame, world: runner.world };
        for (param, arg) in flat.params.iter().zip(args) {
            match *param {
                Parameter::Scalar(var) => callee.set(var, fitted(arg, callee.variable_width(var))),
                Parameter::Aggregate(local) => {
                    let bytes = callee.read_bytes(arg, flat.body.locals[local.index()].size).map_err(undefined)?;
                    let to = callee.local(local);
                    callee.begin(local, None).and_then(|()| callee.write_bytes(to, &bytes)).map_err(undefined)?;
                }
            }
        }
        Ok(Some(frame))
    }

    /// Completes the call at which the runner stands.
    fn deliver(&self, value: Option<Concrete>, runner: &mut Runner<'_, '_>) -> Result<(), Fault> {
        if let Some(Inst::Call(call)) = runner.frame.body.inst(runner.frame.point) {
            match (call.result, value) {
                (CallResult::Scalar(var), value) => {
                    let width = runner.variable_width(var);
                    let value = value.map_or_else(|| runner.indeterminate(width), |value| fitted(value, width));
                    runner.set(var, value);
                }
                (CallResult::Aggregate(local, ty), Some(from)) => {
                    let (to, bytes) = (runner.local(local), runner.read_bytes(from, self.module.types[ty].size)?);
                    runner.write_bytes(to, &bytes)?;
                }
                _ => {}
            }
        }
        runner.step()
    }
}

fn undefined(fault: Fault) -> Ending {
    Ending::Undefined(fault, Site::Nowhere)
}

/// Calls without a prototype may pass another width than the definition takes.
fn fitted(datum: Concrete, width: u32) -> Concrete {
    Concrete {
        bits: Bits::new(width, datum.bits.value()),
        undefined: Bits::new(width, datum.undefined.value()),
        ..datum
    }
}
