//! Tables of bit patterns. One row serves decoding, lifting, disassembly, random testing and the documentation.

use crate::cpu::{Cpu, Lifted, Refusal};

pub struct Encoding {
    /// The mnemonic, or several with slashes between, of which field `o` chooses. An empty one is reserved.
    pub names: &'static str,
    /// From the top bit: `0` and `1` are fixed, `-` is anything, and a letter belongs to the field of that name.
    /// `n:5` stands for `nnnnn`.
    pub pattern: &'static str,
    /// `None` for an instruction that is known by name alone.
    pub lift: Option<fn(&Cpu) -> Lifted>,
}

pub const fn row(names: &'static str, pattern: &'static str, lift: fn(&Cpu) -> Lifted) -> Encoding {
    Encoding { names, pattern, lift: Some(lift) }
}

pub const fn unmodelled(names: &'static str, pattern: &'static str) -> Encoding {
    Encoding { names, pattern, lift: None }
}

/// Related instructions. Where patterns overlap, the earlier row counts.
pub struct Family {
    #[cfg_attr(not(test), expect(dead_code, reason = "a test writes the documentation from it"))]
    pub title: &'static str,
    pub rows: &'static [Encoding],
}

/// An encoding with its pattern worked out.
pub struct Form {
    pub encoding: &'static Encoding,
    pub mask: u32,
    pub value: u32,
    /// The bits of each field, indexed from `A`.
    fields: [u32; 58],
}

impl Form {
    /// `bits` is the length that the pattern must have.
    fn new(encoding: &'static Encoding, bits: u32) -> Form {
        let mut form = Form { encoding, mask: 0, value: 0, fields: [0; 58] };
        let mut left = bits;
        for group in encoding.pattern.split(' ') {
            let (symbols, times) = group.split_once(':').unwrap_or((group, "1"));
            for symbol in (0..times.parse().unwrap_or(0)).flat_map(|_| symbols.bytes()) {
                left = left.wrapping_sub(1);
                let bit = 1u32.checked_shl(left).unwrap_or(0);
                match symbol {
                    b'0' => form.mask |= bit,
                    b'1' => (form.mask, form.value) = (form.mask | bit, form.value | bit),
                    b'-' => {}
                    letter => form.fields[usize::from(letter - b'A')] |= bit,
                }
            }
        }
        debug_assert_eq!(left, 0, "the pattern of {} is not {bits} bits long: {}", encoding.names, encoding.pattern);
        form
    }

    /// The bits that belong to a field; none if the pattern lacks it.
    pub fn field_mask(&self, letter: char) -> u32 {
        self.fields[letter as usize - 'A' as usize]
    }

    /// The bits of a field, joined in the order in which they stand.
    pub fn field(&self, letter: char, word: u32) -> u32 {
        let (mut mask, mut value, mut filled) = (self.field_mask(letter), 0, 0);
        while mask != 0 {
            let low = mask.trailing_zeros();
            let length = (mask >> low).trailing_ones();
            let run = u32::MAX >> (32 - length);
            value |= (word >> low & run) << filled;
            (mask, filled) = (mask & !(run << low), filled + length);
        }
        value
    }

    pub fn name(&self, word: u32) -> Result<&'static str, Refusal> {
        let names = self.encoding.names;
        let name = if names.contains('/') { names.split('/').nth(self.field('o', word) as usize) } else { Some(names) };
        name.filter(|name| !name.is_empty()).ok_or(Refusal::Reserved)
    }
}

pub struct Decoder {
    pub forms: Vec<Form>,
    /// For each value of the top byte, the forms that may match.
    by_top_byte: Vec<Vec<u16>>,
    shift: u32,
}

impl Decoder {
    /// For instructions of 16 or 32 bits.
    pub fn new(families: &[&'static Family], bits: u32) -> Decoder {
        let forms: Vec<Form> = families.iter().flat_map(|family| family.rows).map(|row| Form::new(row, bits)).collect();
        let shift = bits - 8;
        let candidates = |top: u32| {
            let may_match = |form: &Form| top & form.mask >> shift == form.value >> shift;
            (0..forms.len() as u16).filter(|&index| may_match(&forms[usize::from(index)])).collect()
        };
        Decoder { by_top_byte: (0..256).map(candidates).collect(), forms, shift }
    }

    pub fn decode(&self, word: u32) -> Option<&Form> {
        let candidates = self.by_top_byte[(word >> self.shift) as usize].iter();
        candidates.map(|&index| &self.forms[usize::from(index)]).find(|form| word & form.mask == form.value)
    }
}
