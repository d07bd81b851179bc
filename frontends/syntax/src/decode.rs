//! From the bytes of a file to text.

use lockstep_semantics::source::SourceText;

use crate::Diagnostic;

/// Spans are 32 bits, and decoding can make text four times as long.
const MAX_BYTES: usize = 256 << 20;

/// A byte `b` that is not UTF-8 becomes the private-use character `STRAY_BYTES + b`.
const STRAY_BYTES: u32 = 0x10_fe00;

/// Reads UTF-8, or UTF-16 with or without its mark. Lines end in `\n` afterwards.
///
/// No legacy code page is guessed. Bytes that are not UTF-8 are harmless in comments, and in a string literal
/// [`original_bytes`] gives them back, as a compiler would store them.
pub fn decode(path: &str, bytes: &[u8]) -> Result<SourceText, Diagnostic> {
    let refuse = |why: &str| Diagnostic::in_file(path, why);
    if bytes.len() > MAX_BYTES {
        return Err(refuse("the file is larger than 256 MiB"));
    }
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
        text.ok().filter(|_| odd.is_empty()).ok_or_else(|| refuse("the file is broken UTF-16; save it as UTF-8"))
    };
    let mut text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err(refuse("the file is UTF-32; save it as UTF-8")),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        [1..=0x7f, 0, 1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=0x7f, 0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest),
        _ => utf8(bytes),
    };
    if text.bytes().take(64).any(|byte| byte == 0) {
        return Err(refuse("the file is binary, not source text"));
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(SourceText { path: path.into(), text, markers: Vec::new() })
}

fn utf8(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().filter_map(|&byte| char::from_u32(STRAY_BYTES + u32::from(byte))));
    }
    text
}

/// The bytes of the file from which [`decode`] made this character.
pub fn original_bytes(character: char) -> impl Iterator<Item = u8> {
    let mut bytes = [0; 4];
    let length = match u32::from(character).wrapping_sub(STRAY_BYTES) {
        stray @ 0x80..=0xff => {
            bytes[0] = stray as u8;
            1
        }
        _ => character.encode_utf8(&mut bytes).len(),
    };
    bytes.into_iter().take(length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_encodings_and_line_ends_make_no_difference() {
        let little: Vec<u8> = "ab\r\nç".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = "\u{feff}ab\nç".encode_utf16().flat_map(u16::to_be_bytes).collect();
        let marked = [&[0xff, 0xfe], &little[..]].concat();
        for bytes in ["\u{feff}ab\r\nç".as_bytes(), "ab\rç".as_bytes(), &little, &marked, &big] {
            assert_eq!(decode("a", bytes).unwrap().text, "ab\nç");
        }
    }

    #[test]
    fn legacy_bytes_come_back_unchanged() {
        let bytes = b"caf\xe9 \x93\xfa\x96\x7b \xc3\xa9";
        let text = decode("a", bytes).unwrap().text;
        assert_eq!(text.chars().flat_map(original_bytes).collect::<Vec<_>>(), bytes);
    }

    #[test]
    fn what_cannot_be_read_is_named() {
        for (bytes, cause) in
            [(&b"\x7fELF\x02\x01\x01\0"[..], "binary"), (b"\xff\xfe\0\0a\0\0\0", "UTF-32"), (b"\xff\xfea", "UTF-16")]
        {
            assert!(decode("a.c", bytes).unwrap_err().to_string().contains(cause));
        }
    }
}
