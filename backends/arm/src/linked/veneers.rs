//! The stubs that linkers add where a branch cannot reach. One counts only if it has a known form and leads to the
//! function in its name.

use lockstep_semantics::image::ImageSymbol;

use super::{LinkedImage, Piece};
use crate::address_field::{self, Role};
use crate::program::Isa;

/// A part of a stub.
#[derive(Clone, Copy)]
enum Part {
    /// These bytes.
    Fixed(&'static [u8]),
    /// An instruction with these bits, apart from those that hold a part of the destination.
    Field(Isa, u32),
    /// The destination, in this many bytes.
    Address(u64),
    /// The destination less the address of this word and so many bytes more.
    Distance(u64, i64),
}

use Part::{Address, Distance, Field, Fixed};

/// `bx pc` and what stands after it, which is not run.
const TO_A32: [Part; 2] = [Fixed(&[0x78, 0x47, 0xc0, 0x46]), Fixed(&[0x78, 0x47, 0xfd, 0xe7])];
const A32_LOAD_PC: Part = Fixed(&[0x04, 0xf0, 0x1f, 0xe5]);
const A32_LOAD_IP: Part = Fixed(&[0x00, 0xc0, 0x9f, 0xe5]);
const A32_BX_IP: Part = Fixed(&[0x1c, 0xff, 0x2f, 0xe1]);
const A32_B: Part = Field(Isa::A32, 0xea00_0000);
const BR_X16: Part = Fixed(&[0x00, 0x02, 0x1f, 0xd6]);

const FORMS: &[&[Part]] = &[
    // ldr.w pc, [pc]
    &[Fixed(&[0x5f, 0xf8, 0x00, 0xf0]), Address(4)],
    &[Fixed(&[0xdf, 0xf8, 0x00, 0xf0]), Address(4)],
    // movw ip; movt ip; bx ip
    &[Field(Isa::Thumb, 0x0c00_f240), Field(Isa::Thumb, 0x0c00_f2c0), Fixed(&[0x60, 0x47])],
    &[Field(Isa::A32, 0xe300_c000), Field(Isa::A32, 0xe340_c000), A32_BX_IP],
    // push {r0}; ldr r0, [pc, #8]; mov ip, r0; pop {r0}; bx ip; nop
    &[Fixed(&[0x01, 0xb4, 0x02, 0x48, 0x84, 0x46, 0x01, 0xbc, 0x60, 0x47, 0x00, 0xbf]), Address(4)],
    // push {r0, r1}; ldr r0, [pc, #4]; str r0, [sp, #4]; pop {r0, pc}
    &[Fixed(&[0x03, 0xb4, 0x01, 0x48, 0x01, 0x90, 0x01, 0xbd]), Address(4)],
    // b.w, and sg before it
    &[Field(Isa::Thumb, 0x9000_f000)],
    &[Fixed(&[0x7f, 0xe9, 0x7f, 0xe9]), Field(Isa::Thumb, 0x9000_f000)],
    &[A32_B],
    &[A32_LOAD_PC, Address(4)],
    &[A32_LOAD_IP, A32_BX_IP, Address(4)],
    // ldr ip, [pc]; add pc, pc, ip
    &[A32_LOAD_IP, Fixed(&[0x0c, 0xf0, 0x8f, 0xe0]), Distance(4, 4)],
    &[TO_A32[0], A32_B],
    &[TO_A32[1], A32_B],
    &[TO_A32[0], A32_LOAD_PC, Address(4)],
    &[TO_A32[1], A32_LOAD_PC, Address(4)],
    &[TO_A32[0], A32_LOAD_IP, A32_BX_IP, Address(4)],
    &[TO_A32[1], A32_LOAD_IP, A32_BX_IP, Address(4)],
    &[Field(Isa::A64, 0x1400_0000)],
    // adrp x16; add x16, x16
    &[Field(Isa::A64, 0x9000_0010), Field(Isa::A64, 0x9100_0210), BR_X16],
    // ldr x16, 8
    &[Fixed(&[0x50, 0x00, 0x00, 0x58]), BR_X16, Address(8)],
    // ldr x16, 16; adr x17, 0; add x16, x16, x17
    &[Fixed(&[0x90, 0, 0, 0x58, 0x11, 0, 0, 0x10, 0x10, 0x02, 0x11, 0x8b]), BR_X16, Distance(8, -12)],
];

/// The function that a stub of this name is for.
fn named_destination(stub: &str) -> Option<&str> {
    let rest = stub.strip_prefix("__")?;
    let of_gnu = ["_veneer", "_from_arm", "_from_thumb"].iter().find_map(|suffix| rest.strip_suffix(suffix));
    of_gnu.or_else(|| Some(rest.split_once("Thunk_")?.1))
}

impl LinkedImage<'_> {
    pub(super) fn veneers(&self) -> Vec<Piece> {
        let symbols = &self.object.program.image.symbols;
        let check = |stub: &ImageSymbol| {
            let name = named_destination(&stub.name)?;
            let start = self.start_of(stub)?;
            let (destination, end) = self.through_veneer(start)?;
            let is_named = |symbol: &ImageSymbol| symbol.name == name && self.value_of(symbol) == Some(destination);
            symbols.iter().any(is_named).then(|| Piece { addresses: start..end, name: stub.name.clone() })
        };
        symbols.iter().filter(|symbol| symbol.is_function).filter_map(check).collect()
    }

    /// If a stub starts at an address, a pointer to where it leads, and the address after it.
    pub(super) fn through_veneer(&self, start: u64) -> Option<(u64, u64)> {
        let program = &self.object.program;
        let at = program.region_at(start).filter(|&at| crate::flow::is_stub(program, at))?;
        let isa = program.entry(&program.image.symbols[*program.functions.get(&at)?.first()?]).1;
        FORMS.iter().find_map(|form| self.follow(form, start, isa))
    }

    fn follow(&self, form: &[Part], start: u64, entered_in: Isa) -> Option<(u64, u64)> {
        let (mut at, mut destination) = (start, 0_u64);
        for &part in form {
            at += match part {
                Fixed(bytes) => (self.bytes(at..at + bytes.len() as u64)? == bytes).then_some(bytes.len() as u64)?,
                Address(size) => {
                    destination = self.number(at, size)?;
                    size
                }
                Distance(size, bias) => {
                    destination = self.number(at, size)?.wrapping_add(at).wrapping_add_signed(bias);
                    size
                }
                Field(isa, _) if at == start && isa != entered_in => return None,
                Field(isa, bits) => {
                    let word = self.number(at, 4)? as u32;
                    let field = address_field::decode(isa, word, at).filter(|field| word & !field.mask == bits)?;
                    let value = field.value as u64;
                    destination = match field.role {
                        Role::Branch => at.wrapping_add(value) | u64::from(isa == Isa::Thumb),
                        Role::Page(_) => (at & !0xfff).wrapping_add(value),
                        Role::HighHalf(_) => destination | value << 16,
                        _ => destination.wrapping_add(value),
                    };
                    4
                }
            };
        }
        Some((self.wrapped(destination), at))
    }
}
