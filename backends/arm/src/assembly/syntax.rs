//! Assembly text as statements, and an instruction as tokens that do not depend on how it is spelled.

use std::fmt;

use crate::meaning::integers::Condition;
use crate::program::Isa;
use crate::reserved::general_number;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Statement {
    Label(String),
    /// An instruction or a directive, with single spaces.
    Text(String),
}

impl fmt::Display for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Statement::Label(name) => write!(f, "{name}:"),
            Statement::Text(text) => f.write_str(text),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Token {
    Word(String),
    Number(i64),
    /// The letter of its kind, and its number.
    Register(char, u32),
    /// A bit for each register of an AArch32 list.
    List(char, u64),
    Mark(char),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Line {
    /// Without the condition of AArch32, or a mark of width.
    pub mnemonic: String,
    pub condition: u32,
    pub operands: Vec<Vec<Token>>,
}

/// These end like a condition.
const UNCONDITIONAL: &str = "teq svc hvc hlt le wls dls mls smmls vmls vnmls vcls vceq vcge vcgt vcle vclt vacge vacgt \
    vacle vaclt vseleq vselge vselgt vselvs lsls movs adcs sbcs rscs bics muls smulls umulls smlals umlals smlal umlal \
    umaal vmlal vabal vpadal vqdmlal";

pub fn without_comments(text: &str, isa: Isa) -> String {
    let mut pieces = text.split("/*");
    let first = pieces.next().unwrap_or_default();
    let code = pieces.fold(first.to_owned(), |code, piece| code + " " + piece.split_once("*/").map_or("", |it| it.1));
    let marks: &[&str] = if isa == Isa::A64 { &["//"] } else { &["//", "@"] };
    let lines = code.lines().filter(|line| !line.trim_start().starts_with('#'));
    let before_marks = |line| marks.iter().fold(line, |line: &str, mark| line.split(mark).next().unwrap_or_default());
    lines.map(before_marks).collect::<Vec<_>>().join("\n")
}

pub fn is_name_letter(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || "_.$".contains(letter)
}

pub fn statements(text: &str) -> Vec<Statement> {
    let mut all = Vec::new();
    for mut rest in text.split(['\n', ';']).map(str::trim) {
        while let Some((label, after)) = rest.split_once(':').filter(|it| it.0.trim_end().chars().all(is_name_letter)) {
            all.push(Statement::Label(label.trim_end().into()));
            rest = after.trim_start();
        }
        if !rest.is_empty() {
            all.push(Statement::Text(rest.split_whitespace().collect::<Vec<_>>().join(" ")));
        }
    }
    all
}

/// The index of the label that the statement at `from` names, as in `1b`, `1f` or `again`.
pub fn find_label(statements: &[Statement], from: usize, name: &str) -> Option<usize> {
    let is = |label: &str, index: &usize| matches!(&statements[*index], Statement::Label(found) if found == label);
    match name.split_at_checked(name.len().checked_sub(1)?)? {
        (number, "b") if number.parse::<u32>().is_ok() => (0..from).rfind(|index| is(number, index)),
        (number, "f") if number.parse::<u32>().is_ok() => (from..statements.len()).find(|index| is(number, index)),
        (_, ".") if name == "." => Some(from),
        _ => (0..statements.len()).find(|index| is(name, index)),
    }
}

/// The text after the last comma, or else after the mnemonic.
pub fn last_operand(text: &str) -> &str {
    text.rsplit_once(',').or(text.split_once(' ')).map_or("", |parts| parts.1).trim()
}

pub fn condition_named(name: &str) -> Option<Condition> {
    match name {
        "cs" => Some(Condition(2)),
        "cc" => Some(Condition(3)),
        _ => (0..15).map(Condition).find(|condition| condition.to_string() == name),
    }
}

fn split_condition(word: &str, isa: Isa) -> (String, Condition) {
    let word = word.replace(".w.", ".");
    let word = word.strip_suffix(".w").or(word.strip_suffix(".n")).unwrap_or(&word);
    let (stem, types) = word.split_at(word.find('.').unwrap_or(word.len()));
    let split = match isa {
        Isa::A64 if stem == "b" => types.strip_prefix('.').and_then(condition_named).map(|it| ("b".into(), it)),
        Isa::A64 => stem.strip_prefix('b').and_then(condition_named).map(|it| ("b".into(), it)),
        _ if stem.len() < 3 || stem.starts_with("it") => None,
        _ => stem.split_at_checked(stem.len() - 2).and_then(|(bare, suffix)| {
            let condition = condition_named(suffix)?;
            UNCONDITIONAL.split_whitespace().all(|it| it != stem).then(|| (format!("{bare}{types}"), condition))
        }),
    };
    split.unwrap_or((word.into(), Condition::ALWAYS))
}

fn register(name: &str, isa: Isa) -> Option<Token> {
    let is_64 = isa == Isa::A64;
    match (name, is_64) {
        ("xzr" | "wzr", true) => return Some(Token::Register(name.chars().next()?, 31)),
        ("sp" | "wsp", true) => return Some(Token::Register(if name == "sp" { 'x' } else { 'w' }, 63)),
        _ => {}
    }
    if let Some(number) = general_number(name, is_64) {
        let kind = if name.starts_with('w') { 'w' } else { 'x' };
        return Some(Token::Register(if is_64 { kind } else { 'r' }, number));
    }
    let (kind, digits) = (name.chars().next()?, name.get(1..)?);
    let number = if kind == 'c' { digits.trim_start_matches('r') } else { digits }.parse().ok()?;
    ("bhsdqvcp".contains(kind) && number < 32).then_some(Token::Register(kind, number))
}

fn register_list(text: &str, isa: Isa) -> Option<Token> {
    let (mut kind, mut mask) = ('r', 0);
    for item in text.split(',').map(str::trim) {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        match (register(first.trim(), isa), register(last.trim(), isa)) {
            (Some(Token::Register(letter, first)), Some(Token::Register(_, last))) => {
                kind = letter;
                mask |= (first..=last).fold(0, |mask, number| mask | 1 << number);
            }
            _ if matches!(item, "apsr" | "vpr") => mask |= 1 << 63,
            _ => return None,
        }
    }
    Some(Token::List(kind, mask))
}

/// The value of a constant expression, with the precedences of the GNU assembler.
pub fn number(text: &str) -> Option<i64> {
    let mut rest = text.trim_start_matches(['#', ' ']);
    expression(&mut rest, 0, 0).filter(|_| rest.trim().is_empty())
}

fn expression(rest: &mut &str, level: usize, depth: u32) -> Option<i64> {
    const LEVELS: [&[&str]; 3] = [&["+", "-"], &["|", "&", "^"], &["*", "/", "%", "<<", ">>"]];
    let Some(operators) = LEVELS.get(level) else { return factor(rest, depth) };
    let mut value = expression(rest, level + 1, depth)?;
    while let Some(operator) = operators.iter().find(|operator| rest.trim_start().starts_with(**operator)) {
        *rest = &rest.trim_start()[operator.len()..];
        let other = expression(rest, level + 1, depth)?;
        value = match *operator {
            "+" => value.wrapping_add(other),
            "-" => value.wrapping_sub(other),
            "|" => value | other,
            "&" => value & other,
            "^" => value ^ other,
            "*" => value.wrapping_mul(other),
            "/" => value.checked_div(other)?,
            "%" => value.checked_rem(other)?,
            "<<" => value.checked_shl(other.try_into().ok()?)?,
            _ => (value as u64).checked_shr(other.try_into().ok()?)? as i64,
        };
    }
    Some(value)
}

fn factor(rest: &mut &str, depth: u32) -> Option<i64> {
    *rest = rest.trim_start();
    let first = rest.chars().next().filter(|_| depth < 64)?;
    if "-+~(".contains(first) {
        *rest = &rest[1..];
        let inner = if first == '(' { expression(rest, 0, depth + 1)? } else { factor(rest, depth + 1)? };
        *rest = if first == '(' { rest.trim_start().strip_prefix(')')? } else { rest };
        return Some(match first {
            '-' => inner.wrapping_neg(),
            '~' => !inner,
            _ => inner,
        });
    }
    let (digits, after) = rest.split_at(rest.find(|letter| !is_name_letter(letter)).unwrap_or(rest.len()));
    *rest = after;
    let digits = digits.to_lowercase();
    let digits = digits.trim_end_matches(['u', 'l']);
    let value = match digits.split_at_checked(2) {
        Some(("0x", hexadecimal)) => u64::from_str_radix(hexadecimal, 16),
        Some(("0b", binary)) => u64::from_str_radix(binary, 2),
        _ => u64::from_str_radix(digits, if digits.starts_with('0') { 8 } else { 10 }),
    };
    Some(value.ok()? as i64)
}

fn tokens(text: &str, isa: Isa) -> Vec<Token> {
    // Only the name of a symbol has a case.
    let lower = if text.contains(':') { text.to_owned() } else { text.to_lowercase() };
    let (mut rest, mut all) = (lower.as_str(), Vec::new());
    loop {
        rest = rest.trim_start_matches([' ', '#', ',']);
        let Some(first) = rest.chars().next() else { return all };
        let mut after_number = rest;
        let list = rest.strip_prefix('{').and_then(|inner| inner.split_once('}')).filter(|_| isa != Isa::A64);
        if let Some(value) = expression(&mut after_number, 0, 0) {
            all.push(Token::Number(value));
            rest = after_number;
        } else if let Some((token, after)) = list.and_then(|(inner, after)| Some((register_list(inner, isa)?, after))) {
            all.push(token);
            rest = after;
        } else if is_name_letter(first) {
            let (word, after) = rest.split_at(rest.find(|letter| !is_name_letter(letter)).unwrap_or(rest.len()));
            let (stem, lanes) = word.split_at(word.find('.').unwrap_or(word.len()));
            match (register(stem, isa), condition_named(word), word.parse::<f64>()) {
                (Some(token), ..) => {
                    all.extend([token].into_iter().chain((!lanes.is_empty()).then(|| Token::Word(lanes.into()))))
                }
                (_, Some(condition), _) => all.push(Token::Register('?', condition.0)),
                (.., Ok(real)) if first.is_ascii_digit() => all.push(Token::Word(real.to_string())),
                _ => all.push(Token::Word(if word == "asl" { "lsl" } else { word }.into())),
            }
            rest = after;
        } else {
            all.extend((first != '+').then_some(Token::Mark(first)));
            rest = &rest[first.len_utf8()..];
        }
    }
}

impl Line {
    pub fn parse(text: &str, isa: Isa) -> Line {
        let text = text.split(" @").next().unwrap_or_default();
        let end = text.find(|letter| !is_name_letter(letter)).unwrap_or(text.len());
        let (mnemonic, condition) = split_condition(&text[..end].to_lowercase(), isa);
        let mut depth = 0;
        let parts = text[end..].split(|letter| {
            depth += i32::from("[{(".contains(letter)) - i32::from("]})".contains(letter));
            letter == ',' && depth == 0
        });
        let operands = parts.map(|part| tokens(part, isa)).filter(|tokens| !tokens.is_empty()).collect();
        let mut line = Line { mnemonic, condition: condition.0, operands };
        super::spellings::normalise(&mut line, isa);
        line
    }

    pub fn tokens(&self) -> impl Iterator<Item = &Token> {
        self.operands.iter().flatten()
    }

    /// The number of the general register that an operand is.
    pub fn general(&self, index: usize) -> Option<(char, u32)> {
        match self.operands.get(index)?[..] {
            [Token::Register(kind @ ('r' | 'x' | 'w'), number)] => Some((kind, number)),
            _ => None,
        }
    }

    /// It changes nothing that is modelled.
    pub fn is_idle(&self) -> bool {
        let is_if_then = self.mnemonic.strip_prefix("it").is_some_and(|rest| rest.chars().all(|it| "te".contains(it)));
        // The `nop` of Thumb-1.
        let is_move_in_place =
            self.mnemonic == "mov" && self.operands == [[Token::Register('r', 8)], [Token::Register('r', 8)]];
        is_if_then
            || is_move_in_place
            || ["nop", "yield", "pld", "pldw", "pli", "prfm", "prfum"].contains(&self.mnemonic.as_str())
    }
}

/// Directives that add no bytes but padding and literal pools.
pub fn is_idle_directive(name: &str) -> bool {
    let idle = ".syntax .align .balign .p2align .ltorg .pool .extern .arch .arch_extension .cpu .fpu .loc .thumb_func";
    name.starts_with(".cfi_") || idle.split(' ').any(|known| known == name)
}
