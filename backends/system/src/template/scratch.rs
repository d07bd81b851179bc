//! Registers that a template names outright. One in the clobber list is the template's own, and holds nothing at first,
//! exactly as an early output does whose value is dropped.

use super::{Operand, OperandKind, Statement};

/// The number of a general register, and the modifier that gives an operand the same width.
fn register(name: &str, is_64: bool) -> Option<(u32, &'static str)> {
    let name = name.to_ascii_lowercase();
    let numbered = |prefix: char, most: u32| {
        let digits = name.strip_prefix(prefix)?;
        digits.parse().ok().filter(|&number: &u32| number <= most && number.to_string() == digits)
    };
    if is_64 {
        return numbered('x', 28).map(|number| (number, "x")).or(numbered('w', 28).map(|number| (number, "w")));
    }
    numbered('r', 12).or((name == "ip").then_some(12)).map(|number| (number, ""))
}

/// The statement with an operand for each such register, and references to those in its text.
pub(super) fn as_operands(statement: &Statement) -> Statement {
    let is_64 = statement.pointer_width == 64;
    let clobbered: Vec<_> = statement.clobbers.iter().filter_map(|name| Some(register(name, is_64)?.0)).collect();
    let mut used = Vec::new();
    let mut text = String::new();
    let is_part_of_word = |c: char| c.is_ascii_alphanumeric() || "_%.$".contains(c);
    for piece in statement.text.split_inclusive(|c| !is_part_of_word(c)) {
        let word = piece.trim_end_matches(|c| !is_part_of_word(c));
        let is_operand_name = text.strip_suffix('[').is_some_and(|before: &str| {
            before.strip_suffix(|c: char| c.is_ascii_alphabetic()).unwrap_or(before).ends_with('%')
        });
        match register(word, is_64).filter(|(number, _)| clobbered.contains(number) && !is_operand_name) {
            Some((number, modifier)) => {
                if !used.contains(&number) {
                    used.push(number);
                }
                let position = used.iter().position(|&known| known == number).unwrap_or_default();
                text += &format!("%{modifier}{}{}", statement.operands.len() + position, &piece[word.len()..]);
            }
            None => text += piece,
        }
    }
    let kind = OperandKind::Output { read: false, early: true };
    let scratch = used.iter().map(|_| Operand { name: None, kind, width: statement.pointer_width });
    Statement { text, operands: statement.operands.iter().cloned().chain(scratch).collect(), ..statement.clone() }
}
