//! From the text of a template to its steps.

use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::ir::Value;
use lockstep_semantics::op::Op;

use super::{Input, OperandKind, Statement, Step, Unary, View};
use crate::names::{
    COPROCESSOR_BARRIER, MASKS, Register, STATUS_BYTES, barrier_option, coprocessor_operation, field_of, mask_letters,
    status_writer,
};

struct Parser<'s> {
    statement: &'s Statement,
    steps: Vec<Step>,
    /// The step of each branch, and the label that it names.
    branches: Vec<(usize, String)>,
}

pub(super) fn steps(statement: &Statement) -> Option<Vec<Step>> {
    let mut parser = Parser { statement, steps: Vec::new(), branches: Vec::new() };
    // `@` starts a comment only on AArch32.
    let marks: &[&str] = if statement.pointer_width == 64 { &["//"] } else { &["//", "@"] };
    for line in statement.text.lines() {
        let code = marks.iter().fold(line, |line, mark| line.split_once(mark).map_or(line, |parts| parts.0));
        code.split(';').try_for_each(|instruction| parser.line(instruction))?;
    }
    let Parser { mut steps, branches, .. } = parser;
    for (at, name) in branches {
        let is = |label: &str, index: &usize| matches!(&steps[*index], Step::Label(found) if found == label);
        let target = match name.split_at_checked(name.len().checked_sub(1)?)? {
            (number, "b") if number.parse::<u32>().is_ok() => (0..at).rfind(|index| is(number, index)),
            (number, "f") if number.parse::<u32>().is_ok() => (at..steps.len()).find(|index| is(number, index)),
            _ => (0..steps.len()).find(|index| is(&name, index)),
        };
        if let Step::Branch { to, .. } = &mut steps[at] {
            *to = target?;
        }
    }
    Some(steps)
}

/// Splits at the commas outside brackets.
fn operands(text: &str) -> Vec<&str> {
    let mut depth = 0;
    let parts = text.split(|letter| {
        depth += i32::from(letter == '[') - i32::from(letter == ']');
        letter == ',' && depth == 0
    });
    parts.map(str::trim).filter(|part| !part.is_empty()).collect()
}

fn constant(width: Width, value: i128) -> Input {
    Input::Constant(Value::Const(Bits::new(width, value as u128)))
}

impl Parser<'_> {
    fn is_64(&self) -> bool {
        self.statement.pointer_width == 64
    }

    fn line(&mut self, mut text: &str) -> Option<()> {
        while let Some((label, rest)) = text.split_once(':') {
            self.steps.push(Step::Label(label.trim().into()));
            text = rest;
        }
        let (mnemonic, rest) = text.trim().split_once([' ', '\t']).unwrap_or((text.trim(), ""));
        let mnemonic = mnemonic.to_lowercase();
        let (mnemonic, operands) = (mnemonic.trim_end_matches(".w").trim_end_matches(".n"), operands(rest));
        if matches!(mnemonic, "" | "nop" | "yield" | "prfm" | "pld" | "pldw" | ".syntax") {
            return Some(());
        }
        let step = self
            .system(mnemonic, &operands)
            .or_else(|| self.access(mnemonic, &operands))
            .or_else(|| self.computation(mnemonic, &operands))
            .or_else(|| self.branch(mnemonic, &operands))?;
        self.steps.push(step);
        Some(())
    }

    /// The operand that `%0`, `%w0` or `%[name]` names, and its modifier. A tied one stands for its output.
    fn reference(&self, text: &str) -> Option<(usize, Option<char>)> {
        let text = text.strip_prefix('%')?;
        let modifier = text.chars().next().filter(char::is_ascii_alphabetic);
        let (text, all) = (&text[modifier.map_or(0, char::len_utf8)..], &self.statement.operands);
        let index = match text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(name) => all.iter().position(|operand| operand.name.as_deref() == Some(name))?,
            None => text.parse().ok()?,
        };
        Some((if let OperandKind::Tied(output) = all.get(index)?.kind { output } else { index }, modifier))
    }

    fn view_width(&self, modifier: Option<char>) -> Option<Width> {
        match modifier {
            None => Some(self.statement.pointer_width),
            Some('w') if self.is_64() => Some(32),
            Some('x') if self.is_64() => Some(64),
            _ => None,
        }
    }

    fn register(&self, text: &str) -> Option<View> {
        let (operand, modifier) = self.reference(text)?;
        let kind = self.statement.operands[operand].kind;
        let width = self.view_width(modifier)?;
        matches!(kind, OperandKind::Output { .. } | OperandKind::Input).then_some(View { operand, width })
    }

    fn number(&self, text: &str) -> Option<i128> {
        let text = text.trim_start_matches('#').trim();
        if let Some((operand, modifier)) = self.reference(text) {
            let OperandKind::Constant(value) = self.statement.operands[operand].kind else { return None };
            return (modifier == Some('c') || self.view_width(modifier).is_some()).then_some(value);
        }
        let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
        let magnitude = match digits.to_lowercase().strip_prefix("0x") {
            Some(hex) => u64::from_str_radix(hex, 16),
            None => u64::from_str_radix(digits, if digits.starts_with('0') { 8 } else { 10 }),
        };
        Some(sign * i128::from(magnitude.ok()?))
    }

    /// The low `width` bits of a register or a constant.
    fn input(&self, text: &str, width: Width) -> Option<Input> {
        if let Some(view) = self.register(text) {
            return (width <= view.width).then_some(Input::Register(View { width, ..view }));
        }
        let is_zero_register = self.is_64() && ["xzr", "wzr"].contains(&text.to_lowercase().as_str());
        Some(constant(width, if is_zero_register { 0 } else { self.number(text)? }))
    }

    fn system(&self, mnemonic: &str, operands: &[&str]) -> Option<Step> {
        let plain = |name: String| Some(Step::System { name, operand: None, result: None });
        let lower: Vec<String> = operands.iter().map(|operand| operand.to_lowercase()).collect();
        let is_full = |index: usize| lower[index] == "sy" || self.number(operands[index]) == Some(15);
        match (mnemonic, operands.len()) {
            ("wfi" | "wfe" | "sev" | "sevl" | "isb" | "clrex", 0) => plain(mnemonic.into()),
            ("isb", 1) if is_full(0) => plain(mnemonic.into()),
            ("dmb" | "dsb", 0) => plain(format!("{mnemonic} sy")),
            ("dmb" | "dsb", 1) => {
                let numbered = self.number(operands[0]).and_then(|field| barrier_option(field.try_into().ok()?));
                let option = numbered.or_else(|| (0..16).filter_map(barrier_option).find(|it| *it == lower[0]))?;
                plain(format!("{mnemonic} {option}"))
            }
            ("cpsid" | "cpsie", 1) if !self.is_64() => {
                plain(format!("{mnemonic} {}", mask_letters(field_of(MASKS, &lower[0])?)))
            }
            ("mrs", 2) => {
                let (name, width) = match lower[1].as_str() {
                    "cpsr" | "apsr" if !self.is_64() => ("mrs cpsr".into(), 32),
                    "spsr" if !self.is_64() => ("mrs spsr".into(), 32),
                    name => Register::named(name, self.statement.pointer_width).map(|it| (it.reader(), it.width))?,
                };
                Some(Step::System { name, operand: None, result: Some((self.register(operands[0])?, width)) })
            }
            ("msr", 2) => {
                let (name, width) = self.written(&lower[0])?;
                Some(Step::System { name, operand: Some(self.input(operands[1], width)?), result: None })
            }
            ("mrc" | "mcr", 5 | 6) if lower[0] == "p15" && !self.is_64() => {
                let number = |text: &str| u32::try_from(self.number(text)?).ok();
                let [n, m] = [3, 4].map(|index| lower[index].strip_prefix('c')?.trim_start_matches('r').parse().ok());
                let second = operands.get(5).map_or(Some(0), |text| number(text))?;
                match coprocessor_operation(mnemonic == "mrc", [number(operands[1])?, n?, m?, second])? {
                    name if name == COPROCESSOR_BARRIER => plain(name),
                    name if mnemonic == "mrc" => {
                        Some(Step::System { name, operand: None, result: Some((self.register(operands[2])?, 32)) })
                    }
                    name => Some(Step::System { name, operand: Some(self.input(operands[2], 32)?), result: None }),
                }
            }
            _ => None,
        }
    }

    /// The operation that writes a register, and the width of its operand.
    fn written(&self, register: &str) -> Option<(String, Width)> {
        let bytes = match register.split_once('_').unwrap_or((register, "")) {
            ("daifset" | "daifclr", "") if self.is_64() => return Some((format!("msr {register}"), 32)),
            ("cpsr" | "spsr", "" | "all") if !self.is_64() => "fc",
            ("cpsr" | "spsr", bytes) if !self.is_64() => bytes,
            ("apsr", "" | "nzcvq") if !self.is_64() => "f",
            ("apsr", "g") if !self.is_64() => "s",
            ("apsr", "nzcvqg") if !self.is_64() => "fs",
            _ => {
                let found = Register::named(register, self.statement.pointer_width).filter(|it| it.writable)?;
                return Some((found.writer(), found.width));
            }
        };
        Some((status_writer(register.starts_with("spsr"), field_of(STATUS_BYTES, bytes)?), 32))
    }

    /// `%0` in memory, or `[%0]`.
    fn base(&self, text: &str) -> Option<usize> {
        if let Some(inner) = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            let view = self.register(inner.trim()).filter(|view| view.width == self.statement.pointer_width)?;
            return Some(view.operand);
        }
        let (operand, modifier) = self.reference(text)?;
        (self.statement.operands[operand].kind == OperandKind::Memory && modifier.is_none()).then_some(operand)
    }

    fn access(&self, mnemonic: &str, operands: &[&str]) -> Option<Step> {
        let (stem, narrow) = match mnemonic.split_at_checked(mnemonic.len().checked_sub(1)?)? {
            (stem, "b") => (stem, Some(8)),
            (stem, "h") => (stem, Some(16)),
            _ => (mnemonic, None),
        };
        let width = |text: &str| match text {
            "wzr" => narrow.or(Some(32)),
            "xzr" => narrow.or(Some(64)),
            _ => narrow.or_else(|| self.view_width(self.reference(text)?.1)),
        };
        let ordered = !["ldrex", "ldxr", "strex", "stxr"].contains(&stem);
        match (stem, operands) {
            ("ldrex" | "ldaex" | "ldxr" | "ldaxr" | "lda" | "ldar", &[to, base]) => Some(Step::Load {
                to: self.register(to)?,
                base: self.base(base)?,
                width: width(to)?,
                ordered,
                exclusive: stem.contains('x'),
            }),
            ("strex" | "stlex" | "stxr" | "stlxr", &[_, from, base]) | ("stl" | "stlr", &[from, base]) => {
                let status = if stem.contains('x') { Some(self.register(operands[0])?) } else { None };
                Some(Step::Store { status, from: self.input(from, width(from)?)?, base: self.base(base)?, ordered })
            }
            _ => None,
        }
    }

    fn computation(&self, mnemonic: &str, operands: &[&str]) -> Option<Step> {
        let to = self.register(operands.first()?)?;
        let input = |text| self.input(text, to.width);
        let binary = |op, inverts_second| match *operands {
            [first, second] | [_, first, second] => {
                Some(Step::Binary { op, inverts_second, to, from: [input(first)?, input(second)?] })
            }
            _ => None,
        };
        match (mnemonic, operands) {
            ("mov", &[_, from]) => Some(Step::Unary(Unary::Move, to, input(from)?)),
            ("rev", &[_, from]) => Some(Step::Unary(Unary::Swap(to.width), to, input(from)?)),
            ("rev16", &[_, from]) => Some(Step::Unary(Unary::Swap(16), to, input(from)?)),
            ("rev32", &[_, from]) => Some(Step::Unary(Unary::Swap(32), to, input(from)?)),
            ("revsh", &[_, from]) => Some(Step::Unary(Unary::SwapSigned, to, self.input(from, 16)?)),
            ("rbit", &[_, from]) => Some(Step::Unary(Unary::ReverseBits, to, input(from)?)),
            ("clz", &[_, from]) => Some(Step::Unary(Unary::LeadingZeros, to, input(from)?)),
            ("cmp" | "teq", &[first, second]) => Some(Step::Compare([input(first)?, input(second)?])),
            ("add", _) => binary(Op::Add, false),
            ("sub", _) => binary(Op::Sub, false),
            ("mul", [_, _, _]) => binary(Op::Mul, false),
            // The instruction sets differ on a count in a register, and on one that is too large.
            ("lsl" | "lsr" | "asr", &[_, _, count]) if (1..to.width.into()).contains(&self.number(count)?) => binary(
                if mnemonic == "lsl" {
                    Op::Shl
                } else if mnemonic == "lsr" {
                    Op::LShr
                } else {
                    Op::AShr
                },
                false,
            ),
            ("and" | "bic", _) => binary(Op::And, mnemonic == "bic"),
            ("orr", _) => binary(Op::Or, false),
            ("eor", _) => binary(Op::Xor, false),
            _ => None,
        }
    }

    fn branch(&mut self, mnemonic: &str, operands: &[&str]) -> Option<Step> {
        let (tested, if_zero) = match (mnemonic, operands) {
            ("b", [_]) => (None, None),
            ("beq" | "b.eq" | "bne" | "b.ne", [_]) => (None, Some(mnemonic.ends_with("eq"))),
            ("cbz" | "cbnz", [tested, _]) => (Some(Input::Register(self.register(tested)?)), Some(mnemonic == "cbz")),
            _ => return None,
        };
        self.branches.push((self.steps.len(), (*operands.last()?).into()));
        Some(Step::Branch { tested, if_zero, to: 0 })
    }
}
