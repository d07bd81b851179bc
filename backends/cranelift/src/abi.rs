//! From the convention's placement of arguments to a Cranelift signature that has the same effect.
//!
//! Cranelift knows neither aggregates nor variadic functions. It does fill the general registers, the vector registers
//! and then the stack in order, so a signature of plain words can reach any of them.

use cranelift_codegen::ir::{AbiParam, ArgumentPurpose, Signature, Type, types};
use cranelift_codegen::isa::CallConv;
use lockstep_semantics::abi::{Convention, Passing, Piece, Place, Placement};

use crate::Reason;

pub const ARGUMENT_REGISTERS: usize = 8;

/// Eight bytes that carry part of an argument or result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    General(usize),
    Vector(usize),
    Stack(usize),
    ResultAddress,
}

/// Bytes `offset..offset + size` of a value.
#[derive(Clone, Copy)]
pub struct Chunk {
    pub offset: u64,
    pub size: u64,
    pub slot: Slot,
}

pub enum Route {
    Direct(Vec<Chunk>),
    Indirect(Slot),
}

impl Route {
    fn slots(&self) -> Vec<Slot> {
        match self {
            Route::Direct(chunks) => chunks.iter().map(|chunk| chunk.slot).collect(),
            Route::Indirect(slot) => vec![*slot],
        }
    }
}

pub struct Routes {
    pub params: Vec<Route>,
    pub result: Option<Route>,
    /// What each of Cranelift's parameters and results stands for.
    pub inputs: Vec<Slot>,
    pub outputs: Vec<Slot>,
}

pub fn slot(convention: &dyn Convention, place: Place) -> Result<Slot, Reason> {
    let name = match place {
        Place::Stack(offset) => return Ok(Slot::Stack(offset as usize / 8)),
        Place::Register(register) => &convention.registers()[register.index()].name,
    };
    match (name.as_bytes().first(), name.get(1..).and_then(|number| number.parse().ok())) {
        (Some(b'x'), Some(ARGUMENT_REGISTERS)) => Ok(Slot::ResultAddress),
        (Some(b'x'), Some(number)) => Ok(Slot::General(number)),
        (Some(b'd'), Some(number)) => Ok(Slot::Vector(number)),
        _ => Err("`long double` as an argument or result".into()),
    }
}

fn route(convention: &dyn Convention, passing: &Passing) -> Result<Route, Reason> {
    let pieces = match passing {
        Passing::Indirect(place) => return slot(convention, *place).map(Route::Indirect),
        Passing::Direct(pieces) => pieces,
    };
    let mut chunks = Vec::new();
    for &Piece { offset, size, place } in pieces {
        for start in (0..size).step_by(8) {
            let place = if let Place::Stack(at) = place { Place::Stack(at + start) } else { place };
            chunks.push(Chunk { offset: offset + start, size: (size - start).min(8), slot: slot(convention, place)? });
        }
    }
    Ok(Route::Direct(chunks))
}

/// The slots in use, with those before them that Cranelift must be made to pass over.
fn filled(used: &[Slot], all_registers: bool) -> Vec<Slot> {
    let least = if all_registers { ARGUMENT_REGISTERS } else { 0 };
    let (mut general, mut vector, mut stack) = (least, least, 0);
    for &slot in used {
        match slot {
            Slot::General(number) => general = general.max(number + 1),
            Slot::Vector(number) => vector = vector.max(number + 1),
            Slot::Stack(number) => (general, stack) = (ARGUMENT_REGISTERS, stack.max(number + 1)),
            Slot::ResultAddress => {}
        }
    }
    let registers = (0..general).map(Slot::General).chain((0..vector).map(Slot::Vector));
    let address = used.iter().copied().find(|&slot| slot == Slot::ResultAddress);
    address.into_iter().chain(registers).chain((0..stack).map(Slot::Stack)).collect()
}

impl Routes {
    /// `all_registers` is for the definition of a variadic function, which must save them.
    pub fn new(convention: &dyn Convention, placement: &Placement, all_registers: bool) -> Result<Self, Reason> {
        let params: Vec<_> =
            placement.params.iter().map(|passing| route(convention, passing)).collect::<Result<_, _>>()?;
        let result = placement.result.as_ref().map(|passing| route(convention, passing)).transpose()?;
        let (mut inputs, mut outputs): (Vec<_>, Vec<_>) = (params.iter().flat_map(Route::slots).collect(), Vec::new());
        match &result {
            Some(Route::Indirect(slot)) => inputs.push(*slot),
            Some(direct) => outputs = direct.slots(),
            None => {}
        }
        Ok(Self { params, result, inputs: filled(&inputs, all_registers), outputs: filled(&outputs, false) })
    }

    /// `vector` is the type in which vector registers arrive.
    pub fn signature(&self, vector: Type) -> Signature {
        let param = |slot: Slot, vector: Type| match slot {
            Slot::Vector(_) => AbiParam::new(vector),
            Slot::ResultAddress => AbiParam::special(types::I64, ArgumentPurpose::StructReturn),
            Slot::General(_) | Slot::Stack(_) => AbiParam::new(types::I64),
        };
        Signature {
            params: self.inputs.iter().map(|&slot| param(slot, vector)).collect(),
            returns: self.outputs.iter().map(|&slot| param(slot, types::F64)).collect(),
            call_conv: CallConv::SystemV,
        }
    }
}
