//! The part of the C library that `lockstep run` provides, with the interpreter's checks on every access.

mod printf;
mod strings;

use lockstep_semantics::bits::Bits;
use lockstep_semantics::concrete::{Byte, Concrete, Ending, Host, ObjectKind, Runner};
use lockstep_semantics::ir::{Fault, Site};

use crate::console;

/// A larger request gets a null pointer.
const MAX_ALLOCATION: u64 = 1 << 24;
/// What a shell reports of a program that aborts.
const ABORTED: i32 = 134;

#[derive(Default)]
pub struct Library {
    output: Vec<u8>,
}

/// The arguments of a call, and the memory that they point into.
struct Call<'c, 'r, 'a> {
    args: &'c [Concrete],
    runner: &'c mut Runner<'r, 'a>,
}

fn undefined(fault: Fault) -> Ending {
    Ending::Undefined(fault, Site::Nowhere)
}

fn int(value: i128) -> Concrete {
    Concrete::exactly(Bits::new(32, value as u128))
}

fn long(value: i128) -> Concrete {
    Concrete::exactly(Bits::new(64, value as u128))
}

impl Call<'_, '_, '_> {
    fn arg(&self, index: usize) -> Result<Concrete, Ending> {
        match self.args.get(index) {
            None => Err(undefined(Fault::BadCall)),
            Some(arg) if arg.undefined.value() != 0 => Err(undefined(Fault::Indeterminate)),
            Some(&arg) => Ok(arg),
        }
    }

    fn number(&self, index: usize) -> Result<u64, Ending> {
        self.arg(index).map(|arg| arg.address())
    }

    fn byte(&mut self, at: Concrete) -> Result<u8, Ending> {
        let byte = self.runner.read_bytes(at, 1).map_err(undefined)?[0];
        if byte.undefined == 0 { Ok(byte.value) } else { Err(undefined(Fault::Indeterminate)) }
    }

    /// The string at an argument, without its terminator, or its first `limit` bytes.
    fn string(&mut self, index: usize, limit: u64) -> Result<Vec<u8>, Ending> {
        let start = self.arg(index)?;
        (0..limit).map(|offset| self.byte(start.advanced(offset))).take_while(|byte| *byte != Ok(0)).collect()
    }

    fn write(&mut self, to: Concrete, bytes: impl IntoIterator<Item = u8>) -> Result<(), Ending> {
        let bytes: Vec<_> = bytes.into_iter().map(Byte::exactly).collect();
        self.runner.write_bytes(to, &bytes).map_err(undefined)
    }

    fn allocate(&mut self, size: u64, align: u64) -> Concrete {
        let granted = size <= MAX_ALLOCATION && align <= MAX_ALLOCATION;
        if granted { self.runner.machine.allocate(ObjectKind::Allocated, size, align) } else { long(0) }
    }

    /// The size of the block that a pointer from `malloc` starts.
    fn allocation(&self, pointer: Concrete) -> Result<u64, Ending> {
        match self.runner.machine.object_of(pointer.origin) {
            Some(object) if !object.live => Err(undefined(Fault::DeadObject)),
            Some(object) if object.kind == ObjectKind::Allocated && object.address == pointer.address() => {
                Ok(object.size)
            }
            _ => Err(undefined(Fault::BadArgument)),
        }
    }

    fn heap(&mut self, name: &str) -> Result<Option<Concrete>, Ending> {
        Ok(Some(match name {
            "malloc" => self.allocate(self.number(0)?, 16),
            "aligned_alloc" => self.allocate(self.number(1)?, self.number(0)?),
            "calloc" => {
                let size = self.number(0)?.saturating_mul(self.number(1)?);
                let block = self.allocate(size, 16);
                if block.address() != 0 {
                    self.write(block, std::iter::repeat_n(0, size as usize))?;
                }
                block
            }
            "realloc" => {
                let (old, size) = (self.arg(0)?, self.number(1)?);
                let new = self.allocate(size, 16);
                if old.address() != 0 && new.address() != 0 {
                    let kept = self.runner.read_bytes(old, self.allocation(old)?.min(size)).map_err(undefined)?;
                    self.runner.write_bytes(new, &kept).map_err(undefined)?;
                    self.runner.machine.kill(old.origin);
                }
                new
            }
            "free" => {
                let block = self.arg(0)?;
                if block.address() != 0 {
                    self.allocation(block)?;
                    self.runner.machine.kill(block.origin);
                }
                int(0)
            }
            _ => return Ok(None),
        }))
    }
}

/// The functions of `math.h` that are exact, or that the host computes as well as any library does.
fn mathematics(name: &str, call: &Call) -> Result<Option<Concrete>, Ending> {
    let single = call.args.first().is_some_and(|arg| arg.bits.width() == 32);
    let operand = |index| {
        call.number(index).map(|bits| if single { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) })
    };
    let value: f64 = match name.strip_suffix('f').filter(|_| single).unwrap_or(name) {
        "fabs" => operand(0)?.abs(),
        "sqrt" => operand(0)?.sqrt(),
        "floor" => operand(0)?.floor(),
        "ceil" => operand(0)?.ceil(),
        "trunc" => operand(0)?.trunc(),
        "round" => operand(0)?.round(),
        "sin" => operand(0)?.sin(),
        "cos" => operand(0)?.cos(),
        "tan" => operand(0)?.tan(),
        "atan" => operand(0)?.atan(),
        "exp" => operand(0)?.exp(),
        "log" => operand(0)?.ln(),
        "pow" => operand(0)?.powf(operand(1)?),
        "atan2" => operand(0)?.atan2(operand(1)?),
        "fmod" => operand(0)? % operand(1)?,
        "fmin" => operand(0)?.min(operand(1)?),
        "fmax" => operand(0)?.max(operand(1)?),
        _ => return Ok(None),
    };
    Ok(Some(if single { int((value as f32).to_bits().into()) } else { long(value.to_bits().into()) }))
}

impl Library {
    pub fn flush(&mut self) -> anyhow::Result<()> {
        console::print(std::mem::take(&mut self.output))
    }

    fn print(&mut self, bytes: &[u8]) -> Result<Concrete, Ending> {
        self.output.extend(bytes);
        if bytes.contains(&b'\n') {
            self.flush().map_err(|_| Ending::Exited(1))?;
        }
        Ok(int(bytes.len() as i128))
    }
}

impl Host for Library {
    fn call(&mut self, name: &str, args: &[Concrete], runner: &mut Runner<'_, '_>) -> Result<Option<Concrete>, Ending> {
        let mut call = Call { args, runner };
        let result = match name {
            "exit" | "_Exit" | "_exit" => return Err(Ending::Exited(call.number(0)? as i32)),
            "abort" => return Err(Ending::Exited(ABORTED)),
            "__assert_func" | "__assert_fail" => {
                let condition = call.string(if name == "__assert_func" { 3 } else { 0 }, u64::MAX)?;
                console::complain(&format!("assertion failed: {}\n", condition.escape_ascii()));
                return Err(Ending::Exited(ABORTED));
            }
            "putchar" => self.print(&[call.number(0)? as u8]).and(call.arg(0))?,
            "puts" => self.print(&[call.string(0, u64::MAX)?, b"\n".to_vec()].concat())?,
            "printf" => self.print(&printf::format(&mut call, 0)?)?,
            "sprintf" | "snprintf" => {
                let (room, first) = if name == "sprintf" { (u64::MAX, 1) } else { (call.number(1)?, 2) };
                let text = printf::format(&mut call, first)?;
                if room > 0 {
                    call.write(call.arg(0)?, text.iter().copied().take(room as usize - 1).chain([0]))?;
                }
                int(text.len() as i128)
            }
            "abs" | "labs" | "llabs" => long(call.arg(0)?.bits.signed().abs()),
            _ => {
                let known = call.heap(name)?.or(strings::call(name, &mut call)?).or(mathematics(name, &call)?);
                let missing = || format!("a call of `{name}`, which neither the program nor the interpreter defines");
                known.ok_or_else(|| Ending::Unsupported(missing(), Site::Nowhere))?
            }
        };
        Ok(Some(result))
    }
}
