//! Inputs, which are made up as the source asks for them and remembered so that a run can be repeated.

use fastrand::Rng;
use lockstep_semantics::bits::mask;
use lockstep_semantics::concrete::World;
use lockstep_semantics::ir::{Body, Expr, Inst, Terminator, Value, Var};
use lockstep_semantics::op::Op;
use lockstep_semantics::types::{TypeId, TypeKind, Types};
use rustc_hash::FxHashMap;

use super::layout::{HEAP, Layout};
use crate::unit::Binding;

/// The distance between buffers.
const BUFFER_SPACING: u64 = 0x2_0000;

/// What an external call or a volatile load gives.
#[derive(Clone, Debug, Default)]
pub struct Response {
    pub result: Option<Vec<u8>>,
    /// At the object's addresses.
    pub writes: Option<Vec<(u64, u8)>>,
}

#[derive(Clone, Debug, Default)]
pub struct Input {
    pub style: Style,
    pub arguments: Vec<Vec<u8>>,
    /// What registers hold outside the arguments, where that matters.
    pub registers: Vec<(Var, u128)>,
    pub memory: FxHashMap<u64, u8>,
    pub responses: Vec<Response>,
}

/// How to make up what is missing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Style {
    pub seed: u64,
    /// About how long strings, lists and counts are.
    pub length: u64,
    /// In 16: how often a number is any number, or one from the program, in place of a count.
    pub wild: u8,
    pub quoted: u8,
    /// In 16: how often a pointer is null, misaligned, or into an earlier buffer.
    pub odd_pointers: u8,
    /// Every buffer holds the same bytes for a while.
    pub twins: bool,
}

impl Style {
    /// The first few drive loops plainly. Later ones stray further.
    pub fn numbered(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let length = [5, 3, 19, 70, 9, 2, 40, 1][seed as usize % 8];
        let mut amount = |from: u64| if seed < from { 0 } else { [0, 2, 6, 13][rng.usize(..4)] };
        Self { seed, length, wild: amount(3), quoted: amount(2), odd_pointers: amount(4) / 2, twins: seed % 3 == 1 }
    }
}

/// The constants that a body compares with.
pub fn constants_of(body: &Body) -> Vec<u128> {
    let mut constants = Vec::new();
    for inst in body.insts() {
        if let Inst::Assign(_, Expr::Op(Op::Eq | Op::Ult | Op::Slt, operands)) = inst {
            constants.extend(
                operands.iter().filter_map(|value| {
                    if let Value::Const(bits) = value { Some(bits.signed() as u128) } else { None }
                }),
            );
        }
    }
    for block in &body.blocks {
        if let Terminator::Switch { cases, .. } = &block.terminator {
            constants.extend(cases.iter().map(|case| case.0));
        }
    }
    constants.extend([0, 1]);
    constants.sort_unstable();
    constants.dedup();
    constants
}

/// The world of one run.
pub struct Supply<'a> {
    pub input: Input,
    pub rng: Rng,
    /// Whose turn it is: the object also sees its own sections.
    pub for_object: bool,
    binding: &'a Binding<'a>,
    layout: &'a Layout,
    constants: &'a [u128],
    buffers: Vec<u64>,
}

impl<'a> Supply<'a> {
    pub fn new(input: Input, binding: &'a Binding<'a>, layout: &'a Layout, constants: &'a [u128]) -> Self {
        Self {
            rng: Rng::with_seed(input.style.seed),
            input,
            for_object: false,
            binding,
            layout,
            constants,
            buffers: Vec::new(),
        }
    }

    fn types(&self) -> &'a Types {
        &self.binding.module.types
    }

    fn chance(&mut self, in_sixteen: u8) -> bool {
        self.rng.u8(..16) < in_sixteen
    }

    /// The bytes of an argument, or of the result of a call.
    pub fn value(&mut self, ty: TypeId, is_argument: bool) -> Vec<u8> {
        let (types, size) = (self.types(), self.types()[ty].size as usize);
        let mut bytes = match &types[ty].kind {
            &TypeKind::Array { element, length } => {
                (0..length.min(4096)).flat_map(|_| self.value(element, is_argument)).collect()
            }
            TypeKind::Record { fields, .. } => {
                let mut bytes: Vec<u8> = (0..size).map(|_| self.rng.u8(..)).collect();
                for field in fields.iter().filter(|field| field.bit_width.is_none()) {
                    let member = self.value(field.ty, is_argument);
                    bytes
                        .iter_mut()
                        .skip(field.bit_offset as usize / 8)
                        .zip(member)
                        .for_each(|(byte, value)| *byte = value);
                }
                bytes
            }
            _ => self.scalar(ty, is_argument).to_le_bytes().to_vec(),
        };
        bytes.resize(size, 0);
        bytes
    }

    fn scalar(&mut self, ty: TypeId, is_argument: bool) -> u128 {
        let (style, ty) = (self.input.style, &self.types()[ty]);
        let ends = !is_argument && self.rng.u64(..=style.length) == 0;
        match ty.kind {
            TypeKind::Bool => self.rng.bool().into(),
            TypeKind::Pointer(_) if ends || self.chance(style.odd_pointers / 2) => 0,
            TypeKind::Pointer(target) => self.pointer(self.types()[target].align.max(1)).into(),
            TypeKind::Float if !self.chance(style.wild) => {
                let value = f64::from(self.rng.i32(-40..=160)) / 4.0;
                if ty.size == 4 {
                    (value as f32).to_bits().into()
                } else {
                    u128::from(value.to_bits()) << (8 * (ty.size.max(8) - 8))
                }
            }
            _ if self.chance(style.quoted) => {
                let constant = self.constants[self.rng.usize(..self.constants.len())];
                constant.wrapping_add([0, 0, 0, 1, u128::MAX][self.rng.usize(..5)])
            }
            _ if self.chance(style.wild) => match self.rng.u8(..4) {
                0 => self.rng.u128(..8).wrapping_neg(),
                1 => self.rng.u128(..) & mask(self.rng.u32(1..=ty.size.clamp(1, 16) as u32 * 8)),
                _ => self.rng.u128(..),
            },
            _ if ends => 0,
            _ if ty.size == 1 && !is_argument => self.letter().into(),
            // A count that is short of the strings gets to the loops that follow.
            _ if is_argument && style.seed >= 8 && self.chance(4) => self.rng.u128(..4),
            _ => self.rng.u64(style.length.div_ceil(2)..=style.length + style.length / 2).into(),
        }
    }

    fn letter(&mut self) -> u8 {
        let alphabet: &[u8] = [&b"abcdefghijklmnopqrstuvwxyz"[..], b"0123456789", b"ab", b"aB 1,-z0"]
            [self.input.style.seed as usize / 2 % 4];
        alphabet[self.rng.usize(..alphabet.len())]
    }

    fn pointer(&mut self, align: u64) -> u64 {
        let style = self.input.style;
        let address = match self.buffers.last().copied() {
            Some(earlier) if self.chance(style.odd_pointers) => {
                (earlier + self.rng.u64(..=style.length) * align).next_multiple_of(align)
            }
            _ => {
                let spacing = BUFFER_SPACING.max((style.length * 16).next_power_of_two());
                // Unevenly, or a list would pass for an array.
                let count = self.buffers.len() as u64 + 1;
                let start = HEAP.start + (count * 4 + count * count % 7 % 4) * spacing % (HEAP.end - HEAP.start);
                start + if self.chance(style.odd_pointers * 2) { self.rng.u64(..8) * align } else { 0 }
            }
        };
        self.buffers.push(address);
        address
    }

    /// A byte of text that depends on its place in its buffer, so that buffers can be alike.
    fn text(&mut self, address: u64) -> u8 {
        let style = self.input.style;
        let buffer = if style.twins { 0 } else { address / BUFFER_SPACING };
        let offset = address % BUFFER_SPACING.max((style.length * 16).next_power_of_two());
        let outer = std::mem::replace(&mut self.rng, Rng::with_seed(style.seed << 48 ^ buffer << 24 ^ offset));
        let byte = match () {
            _ if offset >= style.length / 2
                && self.rng.u64(..=(style.length / 2).min(64)) == 0
                && offset >= style.length.saturating_sub(64) =>
            {
                0
            }
            _ if self.chance(style.quoted / 2) => self.constants[self.rng.usize(..self.constants.len())] as u8,
            _ if self.chance(style.wild) => self.rng.u8(..),
            _ => self.letter(),
        };
        self.rng = outer;
        byte
    }
}

impl World for Supply<'_> {
    fn initial(&mut self, address: u64, size: u64, ty: Option<TypeId>) -> u128 {
        // Half of the styles fill whole words with text, for code that scans a word at a time.
        let is_text =
            |ty: &TypeId| matches!(self.types()[*ty].kind, TypeKind::Int { .. }) && self.input.style.seed % 2 == 1;
        let typed = ty.filter(|ty| !is_text(ty) && self.types()[*ty].size == size).map(|ty| self.scalar(ty, false));
        (0..size).fold(0, |value, index| {
            let at = address.wrapping_add(index);
            let own = if self.for_object { self.layout.object_byte(self.binding, at) } else { None };
            let byte = own.or_else(|| self.input.memory.get(&at).copied()).unwrap_or_else(|| {
                let byte = typed.map_or_else(|| self.text(at), |typed| (typed >> (8 * index)) as u8);
                self.input.memory.insert(at, byte);
                byte
            });
            value | u128::from(byte) << (8 * index)
        })
    }

    fn arbitrary(&mut self) -> u128 {
        self.rng.u128(..)
    }
}
