//! The formats of `printf`.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::concrete::Ending;
use lockstep_semantics::ir::{Fault, Site};

use super::{Call, undefined};

/// C promises no more than 4095 bytes of one conversion.
const MAX_WIDTH: i128 = 10_000;

/// One `%…` of a format.
struct Specification {
    flags: Vec<u8>,
    width: usize,
    precision: Option<usize>,
    /// The bits of an integer argument that count.
    bits: u32,
    conversion: u8,
}

/// The text for the format at argument `first` and the arguments after it.
pub(super) fn format(call: &mut Call, first: usize) -> Result<Vec<u8>, Ending> {
    let template = call.string(first, u64::MAX)?;
    let (mut rest, mut next, mut text) = (template.as_slice(), first + 1, Vec::new());
    while let Some(&byte) = rest.split_off_first() {
        if byte != b'%' {
            text.push(byte);
            continue;
        }
        let specification = Specification::parse(&mut rest, call, &mut next)?;
        if specification.conversion == b'%' {
            text.push(b'%');
            continue;
        }
        let (prefix, body) = specification.convert(call, next)?;
        text.extend(specification.pad(&prefix, &body));
        next += 1;
    }
    Ok(text)
}

fn take_while<'a>(text: &mut &'a [u8], allowed: &[u8]) -> &'a [u8] {
    let taken;
    (taken, *text) = text.split_at(text.iter().take_while(|byte| allowed.contains(byte)).count());
    taken
}

impl Specification {
    fn parse(text: &mut &[u8], call: &Call, next: &mut usize) -> Result<Self, Ending> {
        let mut number = |text: &mut &[u8]| match take_while(text, b"0123456789*") {
            b"*" => {
                call.arg(std::mem::replace(next, *next + 1)).map(|arg| arg.bits.signed().clamp(-MAX_WIDTH, MAX_WIDTH))
            }
            digits => Ok(digits.iter().fold(0, |number, digit| MAX_WIDTH.min(number * 10 + i128::from(digit & 15)))),
        };
        let mut flags = take_while(text, b"-+ #0").to_vec();
        let width = number(text)?;
        flags.extend((width < 0).then_some(b'-'));
        let precision = if take_while(text, b".").is_empty() { None } else { usize::try_from(number(text)?).ok() };
        let bits = match take_while(text, b"hljztL") {
            b"" => 32,
            b"hh" => 8,
            b"h" => 16,
            b"L" => 128,
            b"l" | b"z" | b"t" => call.runner.frame.body.pointer_width,
            _ => 64,
        };
        let conversion = *text.split_off_first().ok_or(undefined(Fault::BadArgument))?;
        Ok(Self { flags, width: width.unsigned_abs() as usize, precision, bits, conversion })
    }

    fn has(&self, flag: u8) -> bool {
        self.flags.contains(&flag)
    }

    fn sign(&self, negative: bool) -> String {
        let sign = if negative { Some(b'-') } else { [b'+', b' '].into_iter().find(|&flag| self.has(flag)) };
        sign.map(char::from).into_iter().collect()
    }

    /// What goes before any zeros that pad, and what after.
    fn convert(&self, call: &mut Call, index: usize) -> Result<(String, Vec<u8>), Ending> {
        let arg = call.arg(index)?.bits;
        let (prefix, body) = match self.conversion.to_ascii_lowercase() {
            b'c' => return Ok((String::new(), vec![arg.value() as u8])),
            b's' => {
                return Ok((String::new(), call.string(index, self.precision.map_or(u64::MAX, |most| most as u64))?));
            }
            b'p' if arg.value() == 0 => (String::new(), "(nil)".to_owned()),
            b'p' => ("0x".to_owned(), format!("{:x}", arg.value())),
            b'd' | b'i' | b'u' | b'o' | b'x' if arg.width() == self.bits.max(32) => {
                self.integer(Bits::new(self.bits, arg.value()))
            }
            b'f' | b'e' | b'g' if arg.width() == 64 => self.float(f64::from_bits(arg.value() as u64)),
            b'd' | b'i' | b'u' | b'o' | b'x' => return Err(undefined(Fault::BadArgument)),
            _ => {
                return Err(Ending::Unsupported(
                    format!("this use of %{} in a format", self.conversion as char),
                    Site::Nowhere,
                ));
            }
        };
        let cased = |text: String| if self.conversion.is_ascii_uppercase() { text.to_ascii_uppercase() } else { text };
        Ok((cased(prefix), cased(body).into()))
    }

    fn integer(&self, bits: Bits) -> (String, String) {
        let (value, alternate) = (bits.value(), self.has(b'#') && bits.value() != 0);
        let (prefix, digits) = match self.conversion {
            b'd' | b'i' => (self.sign(bits.signed() < 0), bits.signed().unsigned_abs().to_string()),
            b'u' => (String::new(), value.to_string()),
            b'o' => (String::new(), format!("{}{value:o}", if alternate { "0" } else { "" })),
            _ => (if alternate { "0x" } else { "" }.to_owned(), format!("{value:x}")),
        };
        let digits = if value == 0 { "" } else { &digits };
        (prefix, format!("{digits:0>0$}", self.precision.unwrap_or(1)))
    }

    fn float(&self, value: f64) -> (String, String) {
        let (magnitude, precision) = (value.abs(), self.precision.unwrap_or(6));
        let scientific = |precision: usize| {
            let text = format!("{magnitude:.precision$e}");
            let (digits, exponent) = text.split_once('e').unwrap_or((&text, "0"));
            (digits.to_owned(), exponent.parse::<i32>().unwrap_or(0))
        };
        let trimmed = |digits: String| match digits.contains('.') && !self.has(b'#') {
            true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
            false => digits,
        };
        let body = match (self.conversion.to_ascii_lowercase(), scientific(precision), scientific(precision.max(1) - 1))
        {
            _ if !value.is_finite() => magnitude.to_string().to_lowercase(),
            (b'f', ..) => format!("{magnitude:.precision$}"),
            (b'e', (digits, exponent), _) => format!("{digits}e{exponent:+03}"),
            (_, _, (_, exponent)) if (-4..precision.max(1) as i32).contains(&exponent) => {
                trimmed(format!("{magnitude:.0$}", (precision.max(1) as i32 - 1 - exponent) as usize))
            }
            (_, _, (digits, exponent)) => format!("{}e{exponent:+03}", trimmed(digits)),
        };
        (self.sign(value.is_sign_negative()), body)
    }

    fn pad(&self, prefix: &str, body: &[u8]) -> Vec<u8> {
        let (prefix, gap) = (prefix.as_bytes(), self.width.saturating_sub(prefix.len() + body.len()));
        let takes_zeros = self.precision.is_none() || b"feg".contains(&self.conversion.to_ascii_lowercase());
        match () {
            _ if self.has(b'-') => [prefix, body, &vec![b' '; gap]].concat(),
            _ if self.has(b'0') && takes_zeros => [prefix, &vec![b'0'; gap], body].concat(),
            _ => [&vec![b' '; gap], prefix, body].concat(),
        }
    }
}
