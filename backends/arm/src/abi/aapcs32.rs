//! AAPCS, with floats in core registers or in VFP registers.

use lockstep_semantics::abi::{Convention, Passing, Piece, Place, Placement, Register, VariadicArea};
use lockstep_semantics::ir::Var;
use lockstep_semantics::module::Signature;
use lockstep_semantics::types::{TypeId, TypeKind, Types};

use super::{Floats, floats_in_registers, homogeneous_floats, in_registers, natural_align};
use crate::registers::aarch32::{self, float_word};
use crate::registers::general;

const ARGUMENT_REGISTERS: u32 = 4;

pub struct Aapcs32 {
    registers: Vec<Register>,
    hard_float: bool,
}

impl Aapcs32 {
    pub fn new(float_words: u32, hard_float: bool) -> Self {
        Self { registers: aarch32::all(float_words), hard_float }
    }
}

impl Convention for Aapcs32 {
    fn registers(&self) -> &[Register] {
        &self.registers
    }

    fn stack_pointer(&self) -> Var {
        aarch32::SP
    }

    fn link_register(&self) -> Var {
        aarch32::LR
    }

    fn stack_align(&self) -> u64 {
        8
    }

    fn place(&self, signature: &Signature, types: &Types) -> Placement {
        // A variadic function takes even its named floats, and gives its result, in core registers.
        let hard_float = self.hard_float && signature.variadic_after.is_none();
        let start = Next { hard_float, core: 0, free_floats: 0xffff, stack: 0 };
        let mut next = start;
        let result = signature.result.map(|ty| {
            if types.is_aggregate(ty) && types[ty].size > 4 && start.floats(types, ty).is_none() {
                next.core = 1;
                Passing::Indirect(Place::Register(general(0)))
            } else {
                { start }.pass(types, ty)
            }
        });
        let named_count = signature.variadic_after.unwrap_or(usize::MAX).min(signature.params.len());
        let (named, unnamed) = signature.params.split_at(named_count);
        let mut params: Vec<Passing> = named.iter().map(|&ty| next.pass(types, ty)).collect();
        let variadic_areas = signature.variadic_after.map(|_| next.variadic_area()).into_iter().collect();
        params.extend(unnamed.iter().map(|&ty| next.pass(types, ty)));
        Placement { params, result, stack_bytes: next.stack, variadic_areas }
    }
}

/// The first free core register and stack offset.
#[derive(Clone, Copy)]
struct Next {
    hard_float: bool,
    core: u32,
    /// A bit for each of `s0` to `s15`, since a later argument may fill a gap.
    free_floats: u32,
    stack: u64,
}

impl Next {
    fn floats(&self, types: &Types, ty: TypeId) -> Option<Floats> {
        homogeneous_floats(types, ty).filter(|floats| self.hard_float && floats.size <= 8)
    }

    fn pass(&mut self, types: &Types, ty: TypeId) -> Passing {
        let extended = matches!(types[ty].kind, TypeKind::Bool | TypeKind::Int { .. });
        let size = if extended { types[ty].size.max(4) } else { types[ty].size };
        let align = natural_align(types, ty).clamp(4, 8);
        Passing::Direct(match self.floats(types, ty) {
            Some(floats) => self.in_float_registers(floats).unwrap_or_else(|| vec![self.on_stack(0, size, align)]),
            None => self.in_core_registers(size, align),
        })
    }

    fn in_float_registers(&mut self, floats: Floats) -> Option<Vec<Piece>> {
        let words = floats.size.div_ceil(4) as u32;
        let run = (1 << (words * floats.count as u32)) - 1;
        let first = (0..16).step_by(words as usize).find(|first| self.free_floats >> first & run == run);
        self.free_floats = first.map_or(0, |first| self.free_floats & !(run << first));
        first.map(|first| floats_in_registers(floats, 4, |member, word| float_word(first + member * words + word)))
    }

    fn in_core_registers(&mut self, size: u64, align: u64) -> Vec<Piece> {
        let first = self.core.next_multiple_of(align as u32 / 4);
        let room = u64::from(ARGUMENT_REGISTERS - first) * 4;
        if size <= room {
            self.core = first + size.div_ceil(4) as u32;
            return in_registers(size, 4, |n| general(first + n));
        }
        // Only the first argument on the stack may start in registers.
        let split = if self.stack == 0 { room } else { 0 };
        self.core = ARGUMENT_REGISTERS;
        let mut pieces = in_registers(split, 4, |n| general(first + n));
        pieces.push(self.on_stack(split, size - split, align));
        pieces
    }

    fn on_stack(&mut self, offset: u64, size: u64, align: u64) -> Piece {
        let start = self.stack.next_multiple_of(align);
        self.stack = start + size.next_multiple_of(4);
        Piece { offset, size, place: Place::Stack(start) }
    }

    fn variadic_area(&self) -> VariadicArea {
        let registers = in_registers(u64::from(ARGUMENT_REGISTERS - self.core) * 4, 4, |n| general(self.core + n));
        VariadicArea { registers, stack: Some(self.stack) }
    }
}
