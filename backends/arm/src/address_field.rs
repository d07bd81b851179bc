//! The instructions that hold an address or a part of one, and the bits in which they hold it.

use lockstep_semantics::bits::signed;

use crate::program::Isa;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The distance from the instruction to where it jumps.
    Branch,
    /// The distance from the instruction to an address that it computes or loads from.
    Nearby,
    /// `movw`, into this register.
    LowHalf(u32),
    /// `movt`, into this register.
    HighHalf(u32),
    /// `adrp`: the distance from the instruction's page, into this register.
    Page(u32),
    /// What `add`, a load or a store adds to the page in this register.
    WithinPage(u32),
}

#[derive(Clone, Copy, Debug)]
pub struct AddressField {
    pub role: Role,
    pub value: i64,
    /// The bits that hold the value, in the four bytes as the file has them.
    pub mask: u32,
}

impl AddressField {
    /// What the field of an AArch32 instruction that is yet to be relocated adds to its symbol.
    pub fn implicit_addend(self, isa: Isa) -> Option<i64> {
        match self.role {
            Role::Branch => Some(self.value - pipeline_offset(isa)),
            Role::LowHalf(_) | Role::HighHalf(_) => Some((self.value as i16).into()),
            _ => None,
        }
    }
}

/// How far ahead of an instruction the program counter reads.
pub fn pipeline_offset(isa: Isa) -> i64 {
    match isa {
        Isa::A64 => 0,
        Isa::A32 => 8,
        Isa::Thumb => 4,
    }
}

/// The bytes of the instruction that starts with the low half of `word`.
pub fn length(isa: Isa, word: u32) -> u64 {
    if isa == Isa::Thumb && word & 0xffff < 0xe800 { 2 } else { 4 }
}

/// `word` is four bytes of the file, and `address` matters only for its alignment.
pub fn decode(isa: Isa, word: u32, address: u64) -> Option<AddressField> {
    match isa {
        Isa::A64 => a64(word),
        Isa::A32 => a32(word),
        Isa::Thumb => thumb(word, (address & 2) as i64),
    }
}

fn field(role: Role, value: i64, mask: u32) -> Option<AddressField> {
    Some(AddressField { role, value, mask })
}

fn extended(value: u32, width: u32) -> i64 {
    signed(u128::from(value) & ((1 << width) - 1), width) as i64
}

fn a64(word: u32) -> Option<AddressField> {
    let is = |mask: u32, bits: u32| word & mask == bits;
    let split = extended((word >> 5 & 0x7ffff) << 2 | word >> 29 & 3, 21);
    let twelve = i64::from(word >> 10 & 0xfff);
    let within_page = Role::WithinPage(word >> 5 & 31);
    if is(0x7c00_0000, 0x1400_0000) {
        field(Role::Branch, extended(word, 26) * 4, 0x03ff_ffff)
    } else if is(0xff00_0000, 0x5400_0000) || is(0x7e00_0000, 0x3400_0000) {
        field(Role::Branch, extended(word >> 5, 19) * 4, 0x00ff_ffe0)
    } else if is(0x7e00_0000, 0x3600_0000) {
        field(Role::Branch, extended(word >> 5, 14) * 4, 0x0007_ffe0)
    } else if is(0x3b00_0000, 0x1800_0000) {
        field(Role::Nearby, extended(word >> 5, 19) * 4, 0x00ff_ffe0)
    } else if is(0x9f00_0000, 0x1000_0000) {
        field(Role::Nearby, split, 0x60ff_ffe0)
    } else if is(0x9f00_0000, 0x9000_0000) {
        field(Role::Page(word & 31), split << 12, 0x60ff_ffe0)
    } else if is(0xffc0_0000, 0x9100_0000) {
        field(within_page, twelve, 0x003f_fc00)
    } else if is(0x3b00_0000, 0x3900_0000) {
        let scale = if is(0xc480_0000, 0x0480_0000) { 4 } else { word >> 30 };
        field(within_page, twelve << scale, 0x003f_fc00)
    } else {
        None
    }
}

fn a32(word: u32) -> Option<AddressField> {
    let is = |mask: u32, bits: u32| word & mask == bits;
    let half = i64::from(word >> 4 & 0xf000 | word & 0xfff);
    let rotated = i64::from((word & 0xff).rotate_right(word >> 7 & 0x1e));
    if is(0xfe00_0000, 0xfa00_0000) {
        field(Role::Branch, 8 + extended(word, 24) * 4 + i64::from(word >> 23 & 2), 0x01ff_ffff)
    } else if is(0x0e00_0000, 0x0a00_0000) {
        field(Role::Branch, 8 + extended(word, 24) * 4, 0x00ff_ffff)
    } else if is(0xf000_0000, 0xf000_0000) {
        None
    } else if is(0x0ff0_0000, 0x0300_0000) {
        field(Role::LowHalf(word >> 12 & 15), half, 0x000f_0fff)
    } else if is(0x0ff0_0000, 0x0340_0000) {
        field(Role::HighHalf(word >> 12 & 15), half, 0x000f_0fff)
    } else if is(0x0fff_0000, 0x028f_0000) {
        field(Role::Nearby, 8 + rotated, 0xfff)
    } else if is(0x0fff_0000, 0x024f_0000) {
        field(Role::Nearby, 8 - rotated, 0xfff)
    } else {
        None
    }
}

/// `misalignment` is what the instruction's address has over a multiple of four.
fn thumb(word: u32, misalignment: i64) -> Option<AddressField> {
    let is = |mask: u32, bits: u32| word & mask == bits;
    let (first, second) = (word & 0xffff, word >> 16);
    let sign = first >> 10 & 1;
    let (j1, j2) = (second >> 13 & 1, second >> 11 & 1);
    let top = sign << 2 | (1 ^ j1 ^ sign) << 1 | (1 ^ j2 ^ sign);
    let far = extended(top << 22 | (first & 0x3ff) << 12 | (second & 0x7ff) << 1, 25);
    let twelve = i64::from(sign << 11 | second >> 4 & 0x700 | second & 0xff);
    let half = i64::from(first & 15) << 12 | twelve;
    if is(0xf800, 0xe000) {
        field(Role::Branch, 4 + extended(first, 11) * 2, 0x7ff)
    } else if is(0xf000, 0xd000) && !is(0x0e00, 0x0e00) {
        field(Role::Branch, 4 + extended(first, 8) * 2, 0xff)
    } else if is(0xf500, 0xb100) {
        field(Role::Branch, 4 + i64::from(first >> 3 & 0x40 | first >> 2 & 0x3e), 0x2f8)
    } else if is(0xf800, 0xa000) {
        field(Role::Nearby, 4 - misalignment + i64::from(first & 0xff) * 4, 0xff)
    } else if is(0x9000_f800, 0x9000_f000) {
        field(Role::Branch, 4 + far, 0x2fff_07ff)
    } else if is(0xd001_f800, 0xc000_f000) {
        field(Role::Branch, 4 - misalignment + far, 0x2fff_07ff)
    } else if is(0xd000_f800, 0x8000_f000) && !is(0x0380, 0x0380) {
        let distance = sign << 20 | j2 << 19 | j1 << 18 | (first & 0x3f) << 12 | (second & 0x7ff) << 1;
        field(Role::Branch, 4 + extended(distance, 21), 0x2fff_043f)
    } else if is(0x8000_fbf0, 0xf240) {
        field(Role::LowHalf(second >> 8 & 15), half, 0x70ff_040f)
    } else if is(0x8000_fbf0, 0xf2c0) {
        field(Role::HighHalf(second >> 8 & 15), half, 0x70ff_040f)
    } else if is(0x8000_fbff, 0xf20f) {
        field(Role::Nearby, 4 - misalignment + twelve, 0x70ff_0400)
    } else if is(0x8000_fbff, 0xf2af) {
        field(Role::Nearby, 4 - misalignment - twelve, 0x70ff_0400)
    } else {
        None
    }
}
