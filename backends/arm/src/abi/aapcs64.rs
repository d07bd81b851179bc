//! AAPCS64, as on Linux and bare metal.

use std::sync::LazyLock;

use lockstep_semantics::abi::{Convention, Passing, Piece, Place, Placement, Register, VariadicArea};
use lockstep_semantics::ir::Var;
use lockstep_semantics::module::Signature;
use lockstep_semantics::types::{TypeId, Types};

use super::{floats_in_registers, homogeneous_floats, in_registers, natural_align};
use crate::registers::aarch64::{self, vector_half};
use crate::registers::general;

const ARGUMENT_REGISTERS: u32 = 8;
const RESULT_ADDRESS: Var = general(8);

pub struct Aapcs64;

impl Convention for Aapcs64 {
    fn registers(&self) -> &[Register] {
        static REGISTERS: LazyLock<Vec<Register>> = LazyLock::new(aarch64::all);
        &REGISTERS
    }

    fn stack_pointer(&self) -> Var {
        aarch64::SP
    }

    fn link_register(&self) -> Var {
        aarch64::LR
    }

    fn stack_align(&self) -> u64 {
        16
    }

    fn place(&self, signature: &Signature, types: &Types) -> Placement {
        let result = signature.result.map(|ty| match Next::default().pass(types, ty) {
            Passing::Indirect(_) => Passing::Indirect(Place::Register(RESULT_ADDRESS)),
            direct => direct,
        });
        let named_count = signature.variadic_after.unwrap_or(usize::MAX).min(signature.params.len());
        let (named, unnamed) = signature.params.split_at(named_count);
        let mut next = Next::default();
        let mut params: Vec<Passing> = named.iter().map(|&ty| next.pass(types, ty)).collect();
        let variadic_areas = signature.variadic_after.map_or_else(Vec::new, |_| next.variadic_areas());
        params.extend(unnamed.iter().map(|&ty| next.pass(types, ty)));
        Placement { params, result, stack_bytes: next.stack, variadic_areas }
    }
}

/// The first free general register, vector register and stack offset.
#[derive(Default)]
struct Next {
    general: u32,
    vector: u32,
    stack: u64,
}

impl Next {
    fn pass(&mut self, types: &Types, ty: TypeId) -> Passing {
        let (size, align) = (types[ty].size, natural_align(types, ty));
        Passing::Direct(match homogeneous_floats(types, ty) {
            Some(floats) if self.vector + floats.count as u32 <= ARGUMENT_REGISTERS => {
                let first = self.vector;
                self.vector += floats.count as u32;
                floats_in_registers(floats, 8, |member, half| vector_half(first + member, half))
            }
            Some(_) => {
                self.vector = ARGUMENT_REGISTERS;
                self.on_stack(size, align)
            }
            None if size > 16 => return Passing::Indirect(self.integer(8, 8)[0].place),
            None => self.integer(size, align),
        })
    }

    fn integer(&mut self, size: u64, align: u64) -> Vec<Piece> {
        let count = size.div_ceil(8) as u32;
        let first = if align >= 16 && count == 2 { self.general.next_multiple_of(2) } else { self.general };
        self.general = (first + count).min(ARGUMENT_REGISTERS);
        if first + count > ARGUMENT_REGISTERS {
            return self.on_stack(size, align);
        }
        in_registers(size, 8, |n| general(first + n))
    }

    fn on_stack(&mut self, size: u64, align: u64) -> Vec<Piece> {
        let start = self.stack.next_multiple_of(align.clamp(8, 16));
        self.stack = start + size.next_multiple_of(8);
        vec![Piece { offset: 0, size, place: Place::Stack(start) }]
    }

    fn variadic_areas(&self) -> Vec<VariadicArea> {
        let left = |next: u32| u64::from(ARGUMENT_REGISTERS - next);
        let generals = in_registers(left(self.general) * 8, 8, |n| general(self.general + n));
        let vectors = in_registers(left(self.vector) * 16, 8, |n| vector_half(self.vector + n / 2, n % 2));
        vec![
            VariadicArea { registers: generals, stack: None },
            VariadicArea { registers: vectors, stack: None },
            VariadicArea { registers: Vec::new(), stack: Some(self.stack) },
        ]
    }
}
