//! Gives each operand of a statement registers of its own, and writes them into the template.

use lockstep_semantics::bits::Width;
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::ir::Var;
use lockstep_system::{Constrained, OperandKind, Request};

use super::syntax::{Line, Statement, Token, condition_named, statements, without_comments};
use crate::ArmObject;
use crate::meaning::integers::Condition;
use crate::program::Isa;
use crate::registers::aarch32::float_word;
use crate::registers::aarch64::vector_half;
use crate::registers::general;

/// With its index, the label that stands for one of `asm goto`.
pub const GOTO_LABEL: &str = ".Lgoto";

#[derive(Clone, Copy, Debug)]
pub enum Home {
    /// The first of as many as the operand needs.
    General(u32),
    /// On AArch32 the first word, and on AArch64 the register.
    Float(u32),
    /// The register that holds its address.
    Memory(u32),
    /// An output that tests the flags.
    Flags(Condition),
    Constant(i128),
}

pub struct Allocation<'r> {
    isa: Isa,
    request: &'r Request,
    pub homes: Vec<Home>,
    /// The registers that the text names, and those that the clobbers do.
    pub named: Vec<Var>,
    pub clobbered: Vec<Var>,
    /// The text reads bits that the compiler may fill as it likes, or depends on the order of its registers.
    pub is_open: bool,
}

fn vars_of(token: &Token, isa: Isa) -> Vec<Var> {
    match (token, isa) {
        (&Token::Register('x' | 'w', number @ ..31), _) | (&Token::Register('r', number @ ..15), _) => {
            vec![general(number)]
        }
        (&Token::Register('b' | 'h' | 's' | 'd' | 'q' | 'v', n), Isa::A64) => {
            vec![vector_half(n, 0), vector_half(n, 1)]
        }
        (&Token::Register('s', number), _) => vec![float_word(number)],
        (&Token::Register('d', number), _) => (2 * number..2 * number + 2).map(float_word).collect(),
        (&Token::Register('q', number), _) => (4 * number..4 * number + 4).map(float_word).collect(),
        (&Token::List(kind, mask), _) => {
            (0..32).filter(|n| mask >> n & 1 == 1).flat_map(|n| vars_of(&Token::Register(kind, n), isa)).collect()
        }
        _ => Vec::new(),
    }
}

fn register_token(name: &str, isa: Isa) -> Option<Token> {
    Line::parse(&format!("mov {}", name.trim_start_matches('%')), isa).tokens().next().cloned()
}

impl<'r> Allocation<'r> {
    pub fn new(object: &ArmObject, isa: Isa, request: &'r Request) -> Result<Self, String> {
        let mut allocation =
            Allocation { isa, request, homes: Vec::new(), named: Vec::new(), clobbered: Vec::new(), is_open: false };
        let blanked = allocation.replace_references(&without_comments(&request.text, isa), |_, _| Ok("pc".into()))?;
        for statement in statements(&blanked) {
            if let Statement::Text(text) = statement {
                allocation.named.extend(Line::parse(&text, isa).tokens().flat_map(|token| vars_of(token, isa)));
            }
        }
        let vars_named = |name: &String| register_token(name, isa).map_or(Vec::new(), |token| vars_of(&token, isa));
        allocation.clobbered = request.clobbers.iter().flat_map(vars_named).collect();
        let mut taken = [&allocation.named[..], &allocation.clobbered].concat();
        taken.extend(request.operands.iter().filter_map(|it| it.register.as_ref()).flat_map(vars_named));
        taken.extend(object.program.reserved.iter().map(|reserved| reserved.0));
        let count = object.convention().registers().len();
        for (index, operand) in request.operands.iter().enumerate() {
            let unplaced = || format!("an operand with the constraint `{}`", operand.constraint);
            let is_free = |home: &Home| {
                allocation.vars_at(*home, operand).iter().all(|var| !taken.contains(var) && var.index() < count)
            };
            let home = allocation.home(operand, is_free).ok_or_else(unplaced)?;
            allocation.homes.push(home);
            if allocation.vars(index).iter().any(|var| var.index() >= count) {
                return Err(unplaced());
            }
            taken.extend(allocation.vars(index));
        }
        Ok(allocation)
    }

    fn word(&self) -> Width {
        if self.isa == Isa::A64 { 64 } else { 32 }
    }

    fn home(&self, operand: &Constrained, is_free: impl Fn(&Home) -> bool) -> Option<Home> {
        let (is_64, width) = (self.isa == Isa::A64, operand.operand.width);
        let general_numbers = || (0..if is_64 { 29 } else { 15 }).filter(move |&number| is_64 || number != 13);
        let named = operand.register.as_ref().and_then(|name| register_token(name, self.isa));
        let letters = &operand.constraint;
        let is_float = letters.contains(['w', 't', 'x']) && !letters.contains(['r', 'l', 'g']);
        match (operand.operand.kind, named) {
            (OperandKind::Constant(value), _) => Some(Home::Constant(value)),
            (OperandKind::Tied(output), _) => self.homes.get(output).copied(),
            (OperandKind::Memory, _) => general_numbers().map(Home::Memory).find(is_free),
            _ if let Some((_, name)) = letters.split_once("@cc") => condition_named(name).map(Home::Flags),
            _ if width > if is_float { 128 } else { 2 * self.word() } => None,
            (_, Some(Token::Register('r' | 'x' | 'w', number))) => {
                let last = number + width.div_ceil(self.word()) - 1;
                (number..=last)
                    .all(|it| general_numbers().any(|known| known == it) || is_64 && it < 31)
                    .then_some(Home::General(number))
            }
            (_, Some(Token::Register(kind @ ('s' | 'd' | 'v' | 'q'), number))) => {
                Some(Home::Float(if is_64 || kind == 's' { number } else { 2 * number }))
            }
            _ if operand.register.is_some() => None,
            _ if is_float => {
                (0..32).step_by(if is_64 { 1 } else { width.div_ceil(32) as usize }).map(Home::Float).find(is_free)
            }
            _ => general_numbers()
                .filter(|n| width <= self.word() || n % 2 == 0 && *n < 12)
                .map(Home::General)
                .find(is_free),
        }
    }

    fn vars_at(&self, home: Home, operand: &Constrained) -> Vec<Var> {
        let count = operand.operand.width.div_ceil(self.word());
        match home {
            Home::General(first) => (first..first + count).map(general).collect(),
            Home::Float(number) if self.isa == Isa::A64 => (0..count).map(|half| vector_half(number, half)).collect(),
            Home::Float(first) => (first..first + count).map(float_word).collect(),
            Home::Memory(base) => vec![general(base)],
            Home::Flags(_) | Home::Constant(_) => Vec::new(),
        }
    }

    /// The registers of an operand, the lowest part first.
    pub fn vars(&self, index: usize) -> Vec<Var> {
        self.vars_at(self.homes[index], &self.request.operands[index])
    }

    /// Replaces each `%0`, `%w[name]` and the like, given the modifier and the number or name.
    fn replace_references(
        &self,
        text: &str,
        mut replace: impl FnMut(Option<char>, &str) -> Result<String, String>,
    ) -> Result<String, String> {
        let (mut result, mut rest) = (String::new(), text);
        while let Some((before, after)) = rest.split_once('%') {
            result += before;
            let modifier = after.chars().next().filter(char::is_ascii_alphabetic);
            let after = &after[modifier.map_or(0, char::len_utf8)..];
            let digits = after.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(after.len());
            let (reference, after) = match after.strip_prefix('[').and_then(|inner| inner.split_once(']')) {
                Some(named) => named,
                None => after.split_at(digits),
            };
            rest = after;
            match (reference, modifier, after.chars().next()) {
                ("", None, Some(mark @ ('%' | '=' | '?' | '{' | '}' | '|'))) => {
                    rest = &after[1..];
                    result.extend(match mark {
                        '=' => Some('0'),
                        '?' => None,
                        mark => Some(mark),
                    });
                }
                ("", ..) => return Err("a `%` that names no operand".into()),
                _ => result += &replace(modifier, reference)?,
            }
        }
        Ok(result + rest)
    }

    pub fn substituted(&mut self, text: &str) -> Result<String, String> {
        let Request { operands, labels, .. } = self.request;
        let mut is_open =
            text.split('{').skip(1).any(|list| list.split('}').next().is_some_and(|it| it.matches('%').count() > 1));
        let text = self.replace_references(text, |modifier, reference| {
            let unknown = || format!("the operand `%{}{reference}`", String::from_iter(modifier));
            let position = reference.parse::<usize>().ok();
            if modifier == Some('l') {
                // An operand that is read and written has two numbers.
                let before = operands.len() + operands.iter().filter(|it| it.constraint.contains('+')).count();
                let index = position.map_or(labels.iter().position(|it| it == reference), |it| it.checked_sub(before));
                return index.filter(|&it| it < labels.len()).map(|it| format!("{GOTO_LABEL}{it}")).ok_or_else(unknown);
            }
            let by_name = || operands.iter().position(|it| it.operand.name.as_deref() == Some(reference));
            let index = position.or_else(by_name).filter(|&index| index < operands.len()).ok_or_else(unknown)?;
            let (width, is_given) = (operands[index].operand.width, !operands[index].constraint.starts_with('='));
            let seen = if modifier == Some('w') { 32 } else { self.word() };
            is_open |= is_given && width < seen && matches!(self.homes[index], Home::General(_));
            self.spell(self.homes[index], width, modifier).ok_or_else(unknown)
        })?;
        self.is_open |= is_open;
        Ok(text)
    }

    fn spell(&self, home: Home, width: Width, modifier: Option<char>) -> Option<String> {
        let is_64 = self.isa == Isa::A64;
        let prefix = if is_64 { 'x' } else { 'r' };
        Some(match (home, modifier) {
            (Home::Constant(0), Some(view @ ('w' | 'x'))) if is_64 => format!("{view}zr"),
            (Home::Constant(value), None | Some('c' | 'a' | 'P' | 'w' | 'x')) => value.to_string(),
            (Home::Constant(value), Some('n')) => (-value).to_string(),
            (Home::Constant(value), Some('B')) => (!value).to_string(),
            (Home::Constant(value), Some('L')) => (value & 0xffff).to_string(),
            (Home::Memory(base), None) | (Home::General(base), Some('a')) => format!("[{prefix}{base}]"),
            (Home::Memory(base), Some('m')) | (Home::General(base), None) => format!("{prefix}{base}"),
            (Home::General(number), Some(view @ ('w' | 'x'))) if is_64 => format!("{view}{number}"),
            (Home::General(number), Some('Q')) => format!("{prefix}{number}"),
            (Home::General(number), Some('R' | 'H')) if width > self.word() => format!("{prefix}{}", number + 1),
            (Home::Float(number), None) if is_64 => format!("v{number}"),
            (Home::Float(number), Some(view @ ('b' | 'h' | 's' | 'd' | 'q'))) if is_64 => format!("{view}{number}"),
            (Home::Float(word), None) if width <= 32 => format!("s{word}"),
            (Home::Float(word), None | Some('P')) if width == 64 => format!("d{}", word / 2),
            _ => return None,
        })
    }
}

/// The index of the label of `asm goto` that a name stands for.
pub fn goto_index(name: &str) -> Option<u32> {
    name.strip_prefix(GOTO_LABEL)?.parse().ok()
}
