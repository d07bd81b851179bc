//! `string.h` and `ctype.h`, in the C locale.

use lockstep_semantics::concrete::{Concrete, Ending};
use lockstep_semantics::ir::Fault;

use super::{Call, MAX_ALLOCATION, int, long, undefined};

const WHOLE: u64 = u64::MAX;

/// `None` for a function of another header.
pub(super) fn call(name: &str, call: &mut Call) -> Result<Option<Concrete>, Ending> {
    let Some(&first) = call.args.first() else { return Ok(None) };
    let found = |at: Option<usize>| at.map_or(long(0), |at| first.advanced(at as u64));
    let length = |call: &Call| {
        call.number(2).and_then(|n| if n > MAX_ALLOCATION { Err(undefined(Fault::OutOfBounds)) } else { Ok(n) })
    };
    Ok(Some(match name {
        "memcpy" | "memmove" => {
            if name == "memcpy" && call.number(0)?.abs_diff(call.number(1)?) < length(call)? {
                return Err(undefined(Fault::Overlap));
            }
            let bytes = call.runner.read_bytes(call.arg(1)?, length(call)?).map_err(undefined)?;
            call.runner.write_bytes(first, &bytes).map(|()| first).map_err(undefined)?
        }
        "memset" => call.write(first, vec![call.number(1)? as u8; length(call)? as usize]).map(|()| first)?,
        "memcmp" => {
            let (second, mut order) = (call.arg(1)?, 0);
            for offset in 0..length(call)? {
                order =
                    i128::from(call.byte(first.advanced(offset))?) - i128::from(call.byte(second.advanced(offset))?);
                if order != 0 {
                    break;
                }
            }
            int(order)
        }
        "memchr" => {
            let wanted = call.number(1)? as u8;
            let mut bytes = (0..call.number(2)?).map(|offset| call.byte(first.advanced(offset))).enumerate();
            let stop = bytes.find(|(_, byte)| byte.as_ref().map_or(true, |&byte| byte == wanted));
            found(stop.map(|(at, byte)| byte.map(|_| at)).transpose()?)
        }
        "strlen" => long(call.string(0, WHOLE)?.len() as i128),
        "strnlen" => long(call.string(0, call.number(1)?)?.len() as i128),
        "strcmp" | "strncmp" => {
            let limit = if name == "strcmp" { WHOLE } else { call.number(2)? };
            int(call.string(0, limit)?.cmp(&call.string(1, limit)?) as i128)
        }
        "strcpy" | "strcat" | "strncat" => {
            let end = if name == "strcpy" { 0 } else { call.string(0, WHOLE)?.len() as u64 };
            let text = call.string(1, if name == "strncat" { call.number(2)? } else { WHOLE })?;
            call.write(first.advanced(end), text.into_iter().chain([0])).map(|()| first)?
        }
        "strncpy" => {
            let mut text = call.string(1, length(call)?)?;
            text.resize(length(call)? as usize, 0);
            call.write(first, text).map(|()| first)?
        }
        "strchr" | "strrchr" => {
            let (text, wanted) = ([call.string(0, WHOLE)?, vec![0]].concat(), call.number(1)? as u8);
            let is_wanted = |&byte: &u8| byte == wanted;
            found(if name == "strchr" { text.iter().position(is_wanted) } else { text.iter().rposition(is_wanted) })
        }
        "strstr" => {
            let (text, part) = (call.string(0, WHOLE)?, call.string(1, WHOLE)?);
            found((0..=text.len()).find(|&at| text[at..].starts_with(&part)))
        }
        _ => return character(name, call),
    }))
}

fn character(name: &str, call: &Call) -> Result<Option<Concrete>, Ending> {
    let test: fn(&u8) -> bool = match name {
        "isalnum" => u8::is_ascii_alphanumeric,
        "isalpha" => u8::is_ascii_alphabetic,
        "isdigit" => u8::is_ascii_digit,
        "isxdigit" => u8::is_ascii_hexdigit,
        "islower" | "toupper" => u8::is_ascii_lowercase,
        "isupper" | "tolower" => u8::is_ascii_uppercase,
        "ispunct" => u8::is_ascii_punctuation,
        "isprint" => |byte| matches!(byte, b' '..=b'~'),
        "isspace" => |byte| matches!(byte, b' ' | b'\t'..=b'\r'),
        _ => return Ok(None),
    };
    let code = call.arg(0)?.bits.signed();
    let holds = u8::try_from(code).is_ok_and(|byte| test(&byte));
    Ok(Some(int(match name {
        "toupper" | "tolower" if holds => code ^ 0x20,
        "toupper" | "tolower" => code,
        _ => holds.into(),
    })))
}
