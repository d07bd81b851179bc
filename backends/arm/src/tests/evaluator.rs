//! Runs a lifted body on concrete values, with no help from the checker's own interpreter.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::image::RegionId;
use lockstep_semantics::ir::{BlockId, Body, Expr, Inst, Terminator, Value};

/// What a body runs against. An error ends the run.
pub trait World {
    fn address(&self, region: RegionId) -> u64;
    fn read(&mut self, address: u64, bytes: usize) -> Result<Vec<u8>, String>;
    fn write(&mut self, address: u64, bytes: &[u8]) -> Result<(), String>;
    /// `registers` are the body's first variables.
    fn call(&mut self, target: u64, registers: &mut [Bits]) -> Result<(), String>;
}

pub fn number(bytes: &[u8]) -> u128 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u128::from(byte))
}

/// Gives the address to which the body returns, and leaves the final values in `registers`.
pub fn evaluate(body: &Body, registers: &mut [Bits], world: &mut dyn World) -> Result<u64, String> {
    let temporaries = body.vars[registers.len()..].iter().map(|var| Bits::new(var.width, 0));
    let mut vars: Vec<Bits> = registers.iter().copied().chain(temporaries).collect();
    let mut block = BlockId(0);
    for _ in 0..1_000_000 {
        for (inst, site) in &body[block].insts {
            step(inst, &mut vars, registers.len(), world).map_err(|error| format!("{error} at {site:?}"))?;
        }
        block = match &body[block].terminator {
            Terminator::Jump(to) => *to,
            Terminator::Branch { condition, then, otherwise } => {
                *if get(&vars, *condition).value() == 1 { then } else { otherwise }
            }
            Terminator::Switch { value, cases, default } => {
                cases.iter().find(|case| case.0 == get(&vars, *value).value()).map_or(*default, |case| case.1)
            }
            Terminator::Return(Some(target)) => {
                registers.copy_from_slice(&vars[..registers.len()]);
                return Ok(get(&vars, *target).value() as u64);
            }
            Terminator::Fault(fault) => return Err(format!("{} at {:?}", fault.describe(), body[block].site)),
            other => return Err(format!("{other} at {:?}", body[block].site)),
        };
    }
    Err("the run does not end".into())
}

fn get(vars: &[Bits], value: Value) -> Bits {
    match value {
        Value::Var(var) => vars[var.index()],
        Value::Const(bits) => bits,
    }
}

fn step(inst: &Inst, vars: &mut [Bits], registers: usize, world: &mut dyn World) -> Result<(), String> {
    let word = |value: &Value| get(vars, *value).value() as u64;
    match inst {
        Inst::Assign(var, expr) => {
            let width = vars[var.index()].width();
            vars[var.index()] = match expr {
                Expr::Copy(value) => get(vars, *value),
                Expr::Op(op, operands) => op.eval(&operands.map(|value| get(vars, value))[..op.arity()]),
                Expr::Load(address, _) => Bits::new(width, number(&world.read(word(address), width as usize / 8)?)),
                Expr::Region(region) => Bits::new(width, world.address(*region).into()),
                Expr::Arbitrary => Bits::new(width, 0xbad1_bad3_bad5_bad7),
                other => return Err(format!("{other:?} in object code")),
            };
        }
        Inst::Store { address, value, .. } => {
            let value = get(vars, *value);
            world.write(word(address), &value.value().to_le_bytes()[..value.width() as usize / 8])?;
        }
        Inst::Copy { to, from, length, .. } => {
            let bytes = world.read(word(from), word(length) as usize)?;
            world.write(word(to), &bytes)?;
        }
        Inst::Fill { to, byte, length } => world.write(word(to), &vec![word(byte) as u8; word(length) as usize])?,
        Inst::Guard(holds, fault) if word(holds) == 0 => return Err(fault.describe().into()),
        Inst::Guard(..) | Inst::Fence => {}
        Inst::System(system) if system.incidental => {}
        Inst::MachineCall { target, .. } => world.call(word(target), &mut vars[..registers])?,
        other => return Err(format!("{other} in object code")),
    }
    Ok(())
}
