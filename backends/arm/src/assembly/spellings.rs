//! The ways in which assemblers let one instruction be written.

use lockstep_system::barrier_option;

use super::syntax::{Line, Token};
use crate::a64::system_number;
use crate::program::Isa;

const SYNONYMS: [(&str, &str); 14] = [
    ("ldmia", "ldm"),
    ("ldmfd", "ldm"),
    ("ldmea", "ldmdb"),
    ("stmia", "stm"),
    ("stmea", "stm"),
    ("stmfd", "stmdb"),
    ("vldmia", "vldm"),
    ("vstmia", "vstm"),
    ("swi", "svc"),
    ("cpy", "mov"),
    ("asl", "lsl"),
    ("fmrx", "vmrs"),
    ("fmxr", "vmsr"),
    ("srsia", "srs"),
];

/// In the divided syntax of Thumb-1, these set the flags when their registers are low ones.
const SET_FLAGS_UNASKED: &str = "add sub mov mvn and orr eor bic lsl lsr asr ror adc sbc mul neg";

fn word(text: &str) -> Vec<Token> {
    vec![Token::Word(text.into())]
}

fn sorted(letters: &str) -> String {
    let mut letters: Vec<char> = letters.chars().collect();
    letters.sort_unstable();
    letters.into_iter().collect()
}

/// Gives one form to the spellings that every assembler takes for the same encoding. It serves the disassembler's text too.
pub fn normalise(line: &mut Line, isa: Isa) {
    if let Some(synonym) = SYNONYMS.iter().find(|synonym| synonym.0 == line.mnemonic) {
        line.mnemonic = synonym.1.into();
    }
    let is_narrow = isa != Isa::A64 || matches!(line.general(0), Some(('w', _)));
    for operand in &mut line.operands {
        for token in operand.iter_mut().filter(|_| is_narrow) {
            if let Token::Number(value) = token {
                *value = (*value as i32).into();
            }
        }
        if let [Token::Mark('['), _, Token::Number(0), Token::Mark(']')] = operand[..] {
            operand.remove(2);
        }
    }
    let is_no_shift = |last: &mut Vec<Token>| matches!(&last[..], [Token::Word(shift), Token::Number(0)] if shift == "lsl" || shift == "ror");
    line.operands.pop_if(is_no_shift);
    match isa {
        Isa::A64 => normalise_aarch64(line),
        _ => normalise_aarch32(line),
    }
    let first = line.operands.first().map(|operand| &operand[..]);
    match (line.mnemonic.as_str(), first) {
        ("dmb" | "dsb", None) => line.operands.push(word("sy")),
        ("dmb" | "dsb", Some(&[Token::Number(field)])) => {
            line.operands = barrier_option(field as u32).map_or(line.operands.clone(), |option| vec![word(&option)]);
        }
        ("isb", Some([Token::Number(15)])) => line.operands.clear(),
        ("isb", Some([Token::Word(option)])) if option == "sy" => line.operands.clear(),
        ("bkpt", None) => line.operands.push(vec![Token::Number(0)]),
        _ => {}
    }
}

fn normalise_aarch64(line: &mut Line) {
    let mnemonic = line.mnemonic.clone();
    for operand in &mut line.operands {
        let [Token::Word(name)] = &operand[..] else { continue };
        let name = if matches!(mnemonic.as_str(), "mrs" | "msr") { name.clone() } else { format!("{mnemonic}.{name}") };
        if let Some(number) = system_number(&name) {
            *operand = vec![Token::Register('%', number)];
            line.mnemonic = if name.contains('.') { "sys".into() } else { mnemonic.clone() };
        }
    }
    let fields: Vec<Token> = line.tokens().cloned().collect();
    if let ("sys", &[Token::Number(a), Token::Register('c', n), Token::Register('c', m), Token::Number(b), ..]) =
        (mnemonic.as_str(), &fields[..])
    {
        let number = 1 << 14 | (a as u32 & 7) << 11 | (n & 15) << 7 | (m & 15) << 3 | b as u32 & 7;
        line.operands.splice(..4.min(line.operands.len()), [vec![Token::Register('%', number)]]);
    }
    if line.mnemonic == "sys" {
        line.operands.pop_if(|last| last[..] == [Token::Register('x', 31)]);
    }
}

fn normalise_aarch32(line: &mut Line) {
    let writes_back_sp = line.operands.first().is_some_and(|it| it[..] == [Token::Register('r', 13), Token::Mark('!')]);
    let on_stack = [("stmdb", "push"), ("ldm", "pop"), ("vstmdb", "vpush"), ("vldm", "vpop")];
    if let Some(alias) = on_stack.iter().find(|alias| writes_back_sp && alias.0 == line.mnemonic) {
        line.mnemonic = alias.1.into();
        line.operands.remove(0);
    }
    let (mnemonic, count) = (line.mnemonic.clone(), line.operands.len());
    let (bare, flags) = mnemonic.strip_suffix('s').map_or((mnemonic.as_str(), ""), |bare| (bare, "s"));
    match (bare, line.operands.get(2).map(|operand| &operand[..])) {
        ("neg", None) => {
            line.mnemonic = format!("rsb{flags}");
            line.operands.push(vec![Token::Number(0)]);
        }
        ("mov", Some([Token::Word(shift), ..])) => {
            line.mnemonic = format!("{shift}{flags}");
            line.operands[2].remove(0);
            line.operands.retain(|operand| !operand.is_empty());
        }
        ("mcr" | "mrc", _) if count == 5 => line.operands.push(vec![Token::Number(0)]),
        _ => {}
    }
    for operand in &mut line.operands {
        let [Token::Word(name)] = &mut operand[..] else { continue };
        *name = match (mnemonic.as_str(), name.split_once('_').unwrap_or((name, ""))) {
            ("cpsid" | "cpsie", _) => sorted(name),
            ("mrs", ("cpsr", "")) => "apsr".into(),
            ("msr", ("apsr", "" | "nzcvq")) => "cpsr_f".into(),
            ("msr", ("apsr", "g")) => "cpsr_s".into(),
            ("msr", ("apsr", "nzcvqg")) => "cpsr_fs".into(),
            ("msr", (status @ ("cpsr" | "spsr"), "" | "all")) => format!("{status}_cf"),
            ("msr", (status @ ("cpsr" | "spsr"), bytes)) => format!("{status}_{}", sorted(bytes)),
            _ => continue,
        };
    }
}

/// What a line means in the divided syntax of Thumb-1.
pub fn unified(mut line: Line) -> Line {
    let is_low = |token: &Token| !matches!(token, Token::Register('r', 8..));
    if SET_FLAGS_UNASKED.split(' ').any(|name| name == line.mnemonic || line.mnemonic == "rsb")
        && line.tokens().all(is_low)
    {
        line.mnemonic.push('s');
    }
    line
}

/// The line, and the other instructions that an assembler may take for it where it has no encoding of its own.
pub fn alternatives(line: &Line, isa: Isa) -> Vec<Line> {
    let mut forms = vec![line.clone()];
    let mut with_operands = |operands: Vec<Vec<Token>>| forms.push(Line { operands, ..line.clone() });
    let stem = if line.mnemonic == "mls" { "" } else { line.mnemonic.trim_end_matches('s') };
    let is_binary =
        "add sub and orr orn eor bic adc sbc rsb mul lsl lsr asr ror sdiv udiv".split(' ').any(|it| it == stem)
            || matches!(line.mnemonic.as_str(), "lsls" | "addw" | "subw");
    match (&line.operands[..], line.general(0)) {
        _ if isa == Isa::A64 => {}
        ([d, m], _) if is_binary => {
            with_operands(vec![d.clone(), d.clone(), m.clone()]);
            if stem == "mul" {
                with_operands(vec![d.clone(), m.clone(), d.clone()]);
            }
        }
        ([d, n, m], _) if is_binary && d == n => {
            with_operands(vec![d.clone(), m.clone()]);
            if stem == "mul" {
                with_operands(vec![d.clone(), m.clone(), d.clone()]);
            }
        }
        ([t, rest @ ..], Some((_, number))) if line.general(1).is_none() && is_doubleword(&line.mnemonic) => {
            with_operands([&[t.clone(), vec![Token::Register('r', number + 1)]], rest].concat());
        }
        _ => {}
    }
    let opposites: Vec<Line> = forms.iter().flat_map(|form| with_other_immediate(form, isa)).collect();
    forms.extend(opposites);
    forms.extend(single_transfer(line, isa));
    forms.iter_mut().for_each(|form| normalise(form, isa));
    forms
}

fn is_doubleword(mnemonic: &str) -> bool {
    matches!(mnemonic, "ldrd" | "strd" | "ldrexd")
}

/// A push or pop of one register, and on AArch64 an offset that is not scaled.
fn single_transfer(line: &Line, isa: Isa) -> Option<Line> {
    if isa == Isa::A64 {
        let (stem, size) = line.mnemonic.split_at_checked(3).filter(|parts| matches!(parts.0, "ldr" | "str"))?;
        return Some(Line { mnemonic: format!("{}ur{size}", &stem[..2]), ..line.clone() });
    }
    let &[Token::List('r', mask)] = &line.operands.first()?[..] else { return None };
    let text = match (line.mnemonic.as_str(), mask.count_ones()) {
        ("push", 1) => format!("str r{}, [sp, #-4]!", mask.trailing_zeros()),
        ("pop", 1) => format!("ldr r{}, [sp], #4", mask.trailing_zeros()),
        _ => return None,
    };
    Some(Line { condition: line.condition, ..Line::parse(&text, isa) })
}

fn with_other_immediate(line: &Line, isa: Isa) -> Vec<Line> {
    let Some(&[Token::Number(value)]) = line.operands.last().map(|operand| &operand[..]) else { return Vec::new() };
    let (negated, inverted) = (value.wrapping_neg(), !value);
    let others: &[(&str, i64)] = match line.mnemonic.as_str() {
        "mov" if isa != Isa::A64 => &[("mvn", inverted), ("movw", value)],
        "mvn" => &[("mov", inverted)],
        "movz" => &[("mov", value)],
        "add" => &[("sub", negated), ("addw", value), ("subw", negated)],
        "sub" => &[("add", negated), ("subw", value), ("addw", negated)],
        "adds" => &[("subs", negated)],
        "subs" => &[("adds", negated)],
        "cmp" => &[("cmn", negated)],
        "cmn" => &[("cmp", negated)],
        "and" => &[("bic", inverted)],
        "bic" => &[("and", inverted)],
        "orr" => &[("orn", inverted)],
        _ => &[],
    };
    let form = |&(mnemonic, value): &(&str, i64)| {
        let mut other = Line { mnemonic: mnemonic.into(), ..line.clone() };
        other.operands.pop();
        other.operands.push(vec![Token::Number(value)]);
        other
    };
    let mut forms: Vec<Line> = others.iter().map(form).collect();
    if let (Isa::A64, "mov", Some((kind, _))) = (isa, line.mnemonic.as_str(), line.general(0)) {
        let mut logical = form(&("orr", value));
        logical.operands.insert(1, vec![Token::Register(kind, 31)]);
        forms.push(logical);
    }
    if isa == Isa::A64 && matches!(line.mnemonic.as_str(), "add" | "sub" | "cmp") && value & 0xfff == 0 {
        let mut shifted = form(&(&line.mnemonic, value >> 12));
        shifted.operands.push(vec![Token::Word("lsl".into()), Token::Number(12)]);
        forms.push(shifted);
    }
    forms
}
