//! A naked function keeps no convention and may switch stacks, so it is compared with its text, line by line.

use lockstep_semantics::image::{ImageSymbol, ObjectCode};
use lockstep_semantics::ir::{Body, Inst, Site, System, Terminator, Value};
use lockstep_semantics::module::Module;
use lockstep_system::NAKED;

use super::DIVIDED;
use super::spellings::{alternatives, unified};
use super::syntax::{self, Line, Statement, Token, find_label, is_idle_directive, last_operand, number};
use crate::ArmObject;
use crate::cpu::Flow;
use crate::instruction::{self, Position};
use crate::program::{Isa, LinkValue, Location, Program};

/// The operations that stand for a naked function's code: the lines of its text, as far as the code agrees with them.
#[derive(Clone, Debug, Default)]
pub struct Transcript {
    operations: Vec<(String, Site)>,
    /// Why the next line could not be compared.
    obstacle: Option<String>,
}

struct Item {
    position: Position,
    text: String,
    line: Line,
    flow: Option<Flow>,
    /// Data lies between it and the instruction before, from which control may go on.
    follows_data: bool,
}

enum Likeness {
    Same,
    Different,
    Unknown,
}

struct Comparison<'a> {
    program: &'a Program,
    isa: Isa,
    statements: &'a [Statement],
    /// The index of each statement that is an instruction and does something, with its line.
    lines: Vec<(usize, Line)>,
    items: Vec<Item>,
    end: Location,
}

impl ArmObject {
    /// Compares the code of each naked function of the source with its text. Calls to one are then never inlined.
    pub fn transcribe_naked_functions(&mut self, module: &Module) {
        for id in module.ids().filter(|&id| module.resolve(id) == id) {
            let Some(definition) = module.function(id).and_then(|function| function.definition.as_ref()) else {
                continue;
            };
            let mut names = definition.body.insts().map_while(|inst| match inst {
                Inst::System(system) => Some(&*system.name),
                _ => None,
            });
            let symbol = self.program.image.symbol(&module[id].name).filter(|symbol| symbol.is_function);
            if let (Some(NAKED), Some(symbol)) = (names.next(), symbol) {
                let statements = syntax::statements(&names.collect::<Vec<_>>().join("\n"));
                let (start, transcript) = (self.program.entry(symbol).0, self.transcribe(symbol, &statements));
                self.program.transcripts.insert(start, transcript);
            }
        }
    }

    fn transcribe(&self, symbol: &ImageSymbol, statements: &[Statement]) -> Transcript {
        let start = Position::new(self.program.entry(symbol));
        let (mut lines, mut is_divided) = (Vec::new(), false);
        for (index, statement) in statements.iter().enumerate() {
            let Statement::Text(text) = statement else { continue };
            is_divided =
                if text.starts_with(".syntax") { text == DIVIDED && start.isa == Isa::Thumb } else { is_divided };
            let line = Line::parse(text, start.isa);
            if !text.starts_with('.') && !line.is_idle() {
                lines.push((index, if is_divided { unified(line) } else { line }));
            }
        }
        let end = start.at.moved(symbol.size as i64);
        let items = self.items(start, end);
        Comparison { program: &self.program, isa: start.isa, statements, lines, items, end }.transcript(start.site())
    }

    fn items(&self, mut position: Position, end: Location) -> Vec<Item> {
        let (mut items, mut goes_on, mut follows_data) = (Vec::new(), true, false);
        while position.at < end {
            if !self.program.is_code(position.at) || instruction::fetch(&self.program, position).is_none() {
                follows_data |= goes_on;
                position = Position::new((position.at.moved(2), position.isa));
                continue;
            }
            let (text, _, next) = instruction::disassemble(&self.program, self.convention(), position);
            let ir = instruction::emitter(&self.program, self.convention());
            let step = instruction::lift(&ir, &self.program, position);
            let (line, flow) = (Line::parse(&text, position.isa), step.flow.ok());
            // Assemblers pad with zeros too, which are an instruction of Thumb.
            let is_padding = !goes_on && instruction::fetch(&self.program, position) == Some((0, 2));
            if !(line.is_idle() && flow.is_some() || is_padding) {
                let leaves = matches!(flow, Some(Flow::Jump(_) | Flow::JumpIndirect(_) | Flow::Leave(..) | Flow::Trap));
                goes_on = !leaves || step.skipped.is_some();
                items.push(Item { position, text, line, flow, follows_data: std::mem::take(&mut follows_data) });
            }
            position = next;
        }
        items
    }
}

impl Comparison<'_> {
    fn transcript(&self, entry: Site) -> Transcript {
        let mut transcript = Transcript { operations: vec![(NAKED.into(), entry)], obstacle: None };
        let mut compared = 0;
        for (index, statement) in self.statements.iter().enumerate() {
            let (text, mut site) = (statement.to_string(), entry);
            let name = text.split(' ').next().unwrap_or_default();
            if let Some((_, line)) = self.lines.get(compared).filter(|line| line.0 == index) {
                let Some(item) = self.items.get(compared) else { return transcript };
                (compared, site) = (compared + 1, item.position.site());
                match self.compare(index, &text, line, item) {
                    Likeness::Same => {}
                    Likeness::Different => {
                        transcript.operations.push((item.text.clone(), site));
                        return transcript;
                    }
                    Likeness::Unknown => {
                        transcript.obstacle = Some(format!("`{}` for `{text}` in a naked function", item.text));
                        return transcript;
                    }
                }
            } else if matches!(statement, Statement::Text(_))
                && name.starts_with('.')
                && !is_idle_directive(name)
                && !self.is_literal(index)
            {
                transcript.obstacle = Some(format!("`{text}` in a naked function"));
                return transcript;
            }
            transcript.operations.push((text, site));
        }
        // A compiler may end the function with a trap, which control must not reach anyway.
        let mut rest = self.items[compared..].iter().filter(|item| !matches!(item.flow, Some(Flow::Trap)));
        transcript.obstacle = rest.next().map(|item| format!("`{}` after the text of a naked function", item.text));
        transcript
    }

    /// Whether the statement is a word that only loads name, which compare it by its value.
    fn is_literal(&self, index: usize) -> bool {
        let loads_it = |&(at, ref line): &(usize, Line)| {
            let label = find_label(self.statements, at, last_operand(&self.statements[at].to_string()));
            line.mnemonic == "ldr" && label.is_some_and(|label| label + 1 == index)
        };
        self.word_at(index).is_some() && self.lines.iter().any(loads_it)
    }

    fn word_at(&self, index: usize) -> Option<&str> {
        let Statement::Text(text) = self.statements.get(index)? else { return None };
        text.strip_prefix(".word ").or(text.strip_prefix(".long "))
    }

    fn compare(&self, index: usize, text: &str, line: &Line, item: &Item) -> Likeness {
        let (operand, theirs) = (last_operand(text), &item.line);
        let sure = |same: Option<bool>| match same {
            Some(true) => Likeness::Same,
            Some(false) => Likeness::Different,
            None => Likeness::Unknown,
        };
        let but_last = |line: &Line| {
            (line.mnemonic.replace("blx", "bl"), line.condition, line.operands.split_last().map(|it| it.1.to_vec()))
        };
        match item.flow {
            _ if item.follows_data || item.text.split(' ').count() == 1 && item.flow.is_none() => Likeness::Unknown,
            Some(Flow::Jump(to) | Flow::Branch(_, to) | Flow::Call(to)) if but_last(line) == but_last(theirs) => {
                sure(self.is_target(index, operand, to.at))
            }
            _ if line.mnemonic == "ldr" && !text.contains('[') && line.condition == theirs.condition => {
                let value = operand
                    .strip_prefix('=')
                    .or_else(|| self.word_at(find_label(self.statements, index, operand)? + 1));
                let both = value.and_then(|value| self.value(value)).zip(self.loaded(item));
                sure(both.map(|(wanted, found)| {
                    self.is_same(wanted, found) && line.operands.first() == theirs.operands.first()
                }))
            }
            _ if alternatives(line, self.isa).contains(theirs) || alternatives(theirs, self.isa).contains(line) => {
                Likeness::Same
            }
            _ => {
                // An assembler may exchange operands that commute, and write a symbol as a number.
                let [ours, found] = [line, theirs].map(|line| {
                    let mut tokens: Vec<&Token> = line.tokens().collect();
                    tokens.sort_unstable();
                    tokens
                });
                let is_alike = |(a, b): (&Token, &Token)| std::mem::discriminant(a) == std::mem::discriminant(b);
                let is_comparable = line.mnemonic == theirs.mnemonic
                    && ours.len() == found.len()
                    && line.tokens().zip(theirs.tokens()).all(is_alike)
                    && !text.contains(':');
                if is_comparable && (ours != found || line.condition != theirs.condition) {
                    Likeness::Different
                } else {
                    Likeness::Unknown
                }
            }
        }
    }

    /// Whether a branch of the code goes where the text says.
    fn is_target(&self, from: usize, label: &str, to: Location) -> Option<bool> {
        let Some(target) = find_label(self.statements, from, label) else {
            let wanted = self.program.locate(self.value(label)?)?;
            // In a linked image the branch may go through a veneer.
            return Some(self.program.code_at(wanted).0 == to).filter(|&same| same || !self.program.linked);
        };
        let is_inside = to.region == self.end.region
            && to <= self.end
            && self.items.first().is_some_and(|it| it.position.at.offset - 8 <= to.offset);
        let ours = self.lines.partition_point(|line| line.0 < target);
        // A branch into an instruction or an IT block would run it otherwise.
        let is_start = instruction::position_at(self.program, to);
        let is_clean = !is_start.in_it_block() && self.starts_instruction(to);
        Some(is_inside && is_clean && ours == self.items.partition_point(|item| item.position.at < to))
    }

    /// Whether only instructions that do nothing lie between a place and the next that does something.
    fn starts_instruction(&self, at: Location) -> bool {
        let before = self.items.iter().rfind(|item| item.position.at < at);
        let size = |item: &Item| instruction::fetch(self.program, item.position).map_or(0, |it| it.1.into());
        let next = self.items.iter().map(|item| item.position.at).find(|&next| next >= at).unwrap_or(self.end);
        before.is_none_or(|item| item.position.at.moved(size(item)) <= at)
            && (at.offset..next.offset).step_by(2).all(|offset| self.program.is_code(Location { offset, ..at }))
    }

    /// Of a number, or a symbol and what is added to it.
    fn value(&self, text: &str) -> Option<LinkValue> {
        if let Some(value) = number(text) {
            return Some(LinkValue::constant(value));
        }
        let text = text.trim();
        let (name, rest) = text.split_at(text.find(|letter| !syntax::is_name_letter(letter)).unwrap_or(text.len()));
        let symbol = self.program.image.symbol(name)?;
        let addend = if rest.is_empty() { 0 } else { number(&format!("0{rest}"))? };
        Some(LinkValue::from(Location { region: symbol.region, offset: symbol.offset as i64 }).moved(addend))
    }

    /// The constant that an instruction puts in its register.
    fn loaded(&self, item: &Item) -> Option<LinkValue> {
        let tokens: Vec<&Token> = item.line.tokens().skip(1).collect();
        let offset = match (item.line.mnemonic.as_str(), &tokens[..]) {
            ("mov" | "movw", [Token::Number(value)]) => return Some(LinkValue::constant(*value)),
            ("mvn", [Token::Number(value)]) => return Some(LinkValue::constant(!*value)),
            ("ldr", [_, Token::Register('r', 15), Token::Mark(']')]) => 0,
            ("ldr", [_, Token::Register('r', 15), Token::Number(offset), _]) => *offset,
            _ => return None,
        };
        let pc = item.position.at.moved(if self.isa == Isa::Thumb { 4 } else { 8 });
        let misalignment = (self.program.image[pc.region].address.unwrap_or(0) as i64).wrapping_add(pc.offset) & 3;
        self.program.constant(pc.moved(offset - misalignment), 4).filter(|_| item.flow.is_some())
    }

    fn is_same(&self, a: LinkValue, b: LinkValue) -> bool {
        let [a, b] = [a, b].map(|value| match value.plus.and_then(|region| self.program.image[region].address) {
            Some(address) => (None, value.minus, (address as i64).wrapping_add(value.addend) as u32),
            None => (value.plus, value.minus, value.addend as u32),
        });
        a == b
    }
}

impl Transcript {
    pub fn body(&self, object: &ArmObject) -> Body {
        let mut ir = instruction::emitter(&object.program, object.convention()).finish();
        let block = &mut ir.blocks[0];
        for (name, site) in &self.operations {
            let name = name.as_str().into();
            let system = System { name, operand: None, result: None, clobbers_memory: false, incidental: false };
            block.insts.push((Inst::System(Box::new(system)), *site));
            block.site = *site;
        }
        block.terminator = match &self.obstacle {
            Some(obstacle) => Terminator::Unsupported(obstacle.as_str().into()),
            None => Terminator::Return(Some(Value::Var(object.convention().link_register()))),
        };
        ir
    }
}
