//! The values of numbers, characters and strings.

use lockstep_semantics::bits::{Bits, mask};
use lockstep_syntax::original_bytes;
use rustc_apfloat::ieee::{Double, Half, Quad, Single};
use rustc_apfloat::{Float, Round};

use crate::Options;
use crate::types::{Ty, TypeTable};

pub struct Number {
    pub bits: Bits,
    pub ty: Ty,
    pub imaginary: bool,
}

/// `None` if the spelling is no integer or binary floating constant.
pub fn number(spelling: &str, types: &TypeTable, options: &Options) -> Option<Number> {
    let mut text = spelling.to_ascii_lowercase();
    let imaginary = text.find(['i', 'j']).map(|at| text.remove(at)).is_some();
    let is_float = text.contains(['.', if text.starts_with("0x") { 'p' } else { 'e' }]);
    let (value, ty) = if is_float { float(&text, types, options)? } else { integer(&text, types, options)? };
    Some(Number { bits: Bits::new(types.width(ty), value), ty, imaginary })
}

fn integer(text: &str, types: &TypeTable, options: &Options) -> Option<(u128, Ty)> {
    let digits = text.trim_end_matches(['u', 'l']);
    let (unsigned, longs) = match &text[digits.len()..] {
        "" => (false, 0),
        "u" => (true, 0),
        "l" => (false, 1),
        "ul" | "lu" => (true, 1),
        "ll" => (false, 2),
        "ull" | "llu" => (true, 2),
        _ => return None,
    };
    let (radix, digits) = match digits.as_bytes() {
        [b'0', b'x', ..] => (16, &digits[2..]),
        [b'0', b'b', ..] => (2, &digits[2..]),
        [b'0', ..] => (8, digits),
        _ => (10, digits),
    };
    let value = u128::from_str_radix(digits, radix).ok()? & mask(64);
    let fits = |&ty: &Ty| {
        let signed = types.is_signed(ty);
        let allowed = if signed { !unsigned } else { unsigned || radix != 10 };
        (allowed || ty == Ty::ULONG && options.standard == 1989) && value <= mask(types.width(ty) - u32::from(signed))
    };
    let candidates = [Ty::INT, Ty::UINT, Ty::LONG, Ty::ULONG, Ty::LONG_LONG, Ty::ULONG_LONG];
    Some((value, candidates.into_iter().skip(2 * longs).find(fits).unwrap_or(Ty::ULONG_LONG)))
}

fn float(text: &str, types: &TypeTable, options: &Options) -> Option<(u128, Ty)> {
    fn parse<F: Float>(digits: &str) -> Option<u128> {
        Some(F::from_str_r(digits, Round::NearestTiesToEven).ok()?.value.to_bits())
    }
    let suffixes = [
        ("f16", Ty::HALF),
        ("f32", Ty::FLOAT),
        ("f64", Ty::DOUBLE),
        ("f32x", Ty::DOUBLE),
        ("f64x", Ty::LONG_DOUBLE),
        ("f128", Ty::LONG_DOUBLE),
        ("q", Ty::LONG_DOUBLE),
        ("l", Ty::LONG_DOUBLE),
        ("f", Ty::FLOAT),
        ("d", Ty::DOUBLE),
        ("", if options.has_single_precision_constants() { Ty::FLOAT } else { Ty::DOUBLE }),
    ];
    let (digits, ty) = suffixes.into_iter().find_map(|(suffix, ty)| Some((text.strip_suffix(suffix)?, ty)))?;
    let bits = match types.width(ty) {
        16 => parse::<Half>(digits),
        32 => parse::<Single>(digits),
        64 => parse::<Double>(digits),
        _ => parse::<Quad>(digits),
    };
    Some((bits?, ty))
}

/// The type of the characters of a literal with a prefix that makes it wide.
pub fn wide_type(spelling: &str, types: &TypeTable) -> Option<Ty> {
    match spelling.as_bytes() {
        [b'L', ..] => Some(if types.model.wchar_bytes == 2 { Ty::USHORT } else { Ty::UINT }),
        [b'u', b'"' | b'\'', ..] => Some(Ty::USHORT),
        [b'U', ..] => Some(Ty::UINT),
        _ => None,
    }
}

/// The code units, of `unit_bytes` each, between the quotes of a literal.
pub fn code_units(spelling: &str, unit_bytes: u64) -> Vec<u32> {
    let opening = spelling.find(['"', '\'']).unwrap_or(0);
    let mut characters = spelling[opening + 1..spelling.len() - 1].chars().peekable();
    let mut units = Vec::new();
    let encode = |units: &mut Vec<u32>, character: char| match unit_bytes {
        1 => units.extend(original_bytes(character).map(u32::from)),
        2 => units.extend(character.encode_utf16(&mut [0; 2]).iter().map(|&unit| u32::from(unit))),
        _ => units.push(character.into()),
    };
    while let Some(character) = characters.next() {
        if character != '\\' {
            encode(&mut units, character);
            continue;
        }
        let escape = characters.next().unwrap_or('\\');
        let mut digits = |radix: u32, most: usize, first: u32| {
            let next = || characters.next_if(|digit| digit.is_digit(radix))?.to_digit(radix);
            std::iter::from_fn(next).take(most).fold(first, |value, digit| value.wrapping_mul(radix) | digit)
        };
        match escape {
            '0'..='7' => units.push(digits(8, 2, u32::from(escape) - u32::from('0'))),
            'x' => units.push(digits(16, usize::MAX, 0)),
            'u' | 'U' => {
                let code = digits(16, if escape == 'u' { 4 } else { 8 }, 0);
                encode(&mut units, char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER));
            }
            'a' => units.push(7),
            'b' => units.push(8),
            't' => units.push(9),
            'n' => units.push(10),
            'v' => units.push(11),
            'f' => units.push(12),
            'r' => units.push(13),
            'e' | 'E' => units.push(27),
            '\n' => {}
            other => encode(&mut units, other),
        }
    }
    units
}

/// What a narrow string literal says.
pub fn text(spelling: &str) -> String {
    let bytes: Vec<u8> = code_units(spelling, 1).into_iter().map(|unit| unit as u8).collect();
    String::from_utf8_lossy(&bytes).into_owned()
}

pub fn character(spelling: &str, types: &TypeTable) -> Number {
    let (value, ty) = match wide_type(spelling, types) {
        Some(ty) => (code_units(spelling, types.size(ty).unwrap_or(4)).last().copied().unwrap_or(0), ty),
        None => match code_units(spelling, 1)[..] {
            [unit] if types.is_signed(Ty::CHAR) => (unit as i8 as u32, Ty::INT),
            ref units => (units.iter().fold(0, |value, unit| value << 8 | unit & 0xff), Ty::INT),
        },
    };
    Number { bits: Bits::new(types.width(ty), value.into()), ty, imaginary: false }
}
