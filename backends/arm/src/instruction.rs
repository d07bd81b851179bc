//! Fetches, decodes, lifts and disassembles one instruction.

use std::cell::{Cell, RefCell};

use lockstep_semantics::abi::Convention;
use lockstep_semantics::ir::{BlockId, Builder, Site};

use crate::cpu::{Cpu, Flow, Lifted, Refusal};
use crate::encoding::Form;
use crate::meaning::Emitter;
use crate::meaning::integers::Condition;
use crate::program::{FixupKind, Isa, Location, Program};
use crate::{a64, aarch32};

/// A place in code, with the state that decides how its bytes are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Position {
    pub at: Location,
    pub isa: Isa,
    /// ITSTATE: the current condition, above the mask of what is left of the block. Zero outside a block.
    pub it_state: u8,
}

impl Position {
    pub fn new((at, isa): (Location, Isa)) -> Position {
        Position { at, isa, it_state: 0 }
    }

    pub fn site(self) -> Site {
        Site::Code { region: self.at.region, offset: self.at.offset as u32 }
    }

    /// The address that a jump here takes.
    pub fn pointer(self) -> Location {
        self.at.moved((self.isa == Isa::Thumb).into())
    }

    pub fn in_it_block(self) -> bool {
        self.it_state != 0
    }

    pub fn is_last_in_it_block(self) -> bool {
        self.it_state & 0xf == 0x8
    }

    fn after(self, size: u32) -> Position {
        let it_state = if self.it_state & 7 == 0 { 0 } else { self.it_state & 0xe0 | self.it_state << 1 & 0x1f };
        Position { at: self.at.moved(size.into()), it_state, ..self }
    }
}

#[derive(Clone, Copy)]
pub struct Instruction {
    pub form: &'static Form,
    /// As the pattern reads it, so a Thumb vector instruction has the bits of its A32 twin.
    pub word: u32,
    /// In bytes.
    pub size: u32,
    pub condition: Condition,
}

/// What lifting an instruction leaves to be done.
pub struct Step {
    /// An error names the instruction and its address.
    pub flow: Result<Flow, String>,
    pub next: Position,
    /// An empty block that runs if the instruction's condition fails, and has yet to go on to `next`.
    pub skipped: Option<BlockId>,
}

/// An emitter whose first variables are the registers.
pub fn emitter(program: &Program, convention: &dyn Convention) -> Emitter {
    let mut builder = Builder::new(program.target.pointer_width);
    for register in convention.registers() {
        builder.new_var(register.width, Some(&register.name));
    }
    Emitter::new(builder)
}

/// The bits of an instruction and their number in bytes. The first halfword of a wide Thumb instruction is the high one.
pub fn fetch(program: &Program, position: Position) -> Option<(u32, u32)> {
    let alignment = if position.isa == Isa::Thumb { 2 } else { 4 };
    let start = program.image[position.at.region].address.unwrap_or(0);
    if !start.wrapping_add(position.at.offset as u64).is_multiple_of(alignment) {
        return None;
    }
    let first = program.bytes(position.at, alignment)? as u32;
    match position.isa {
        Isa::Thumb if first >> 11 < 0b11101 => Some((first, 2)),
        Isa::Thumb => Some((first << 16 | program.bytes(position.at.moved(2), 2)? as u32, 4)),
        _ => Some((first, 4)),
    }
}

pub fn decode(position: Position, word: u32, size: u32) -> Option<Instruction> {
    match position.isa {
        Isa::A64 => {
            a64::DECODER.decode(word).map(|form| Instruction { form, word, size, condition: Condition::ALWAYS })
        }
        Isa::A32 => aarch32::decode_a32(word),
        Isa::Thumb => aarch32::decode_thumb(word, size, position),
    }
}

pub fn lift(ir: &Emitter, program: &Program, position: Position) -> Step {
    ir.builder().site = position.site();
    let (flow, next, skipped) = run(ir, program, position, None);
    Step { flow: flow.map_err(|refusal| describe_refusal(program, position, refusal)), next, skipped }
}

fn run(
    ir: &Emitter,
    program: &Program,
    position: Position,
    text: Option<&RefCell<String>>,
) -> (Lifted<Flow>, Position, Option<BlockId>) {
    let Some((word, size)) = fetch(program, position) else { return (Err(Refusal::Reserved), position, None) };
    let mut next = position.after(size);
    let Some(instruction) = decode(position, word, size) else { return (Err(Refusal::Reserved), next, None) };
    let Ok(name) = instruction.form.name(instruction.word) else { return (Err(Refusal::Reserved), next, None) };
    let cpu = Cpu {
        ir,
        program,
        position,
        instruction,
        name,
        fixup: Cell::new(program.fixups.get(&position.at).copied()),
        predicate: Cell::new(None),
        skipped: Cell::new(None),
        flow: Cell::new(Flow::Next),
        text,
    };
    if !instruction.condition.is_always() {
        cpu.predicate.set(Some(cpu.holds(instruction.condition).value));
    }
    if cpu.wants_text() {
        cpu.set_text(name, String::new());
    }
    let flow = instruction.form.encoding.lift.map_or(Err(Refusal::NotModelled), |lift| lift(&cpu)).and_then(|()| {
        match cpu.flow.get() {
            _ if cpu.fixup.get().is_some() || has_inner_relocation(program, position.at, size) => {
                Err(Refusal::Relocation)
            }
            flow @ (Flow::Next | Flow::Trap) => Ok(flow),
            _ if position.in_it_block() && !position.is_last_in_it_block() => Err(Refusal::Unpredictable),
            flow => Ok(flow),
        }
    });
    match flow {
        Ok(Flow::IfThen(state)) => next.it_state = state,
        // What is undefined may be so whether its condition holds or not.
        Ok(Flow::Next) | Err(Refusal::Reserved | Refusal::Unpredictable | Refusal::Relocation) => {}
        _ => cpu.commit(),
    }

    (flow, next, cpu.skipped.get())
}

/// A relocation that changes the instruction's bytes as data, or from their middle.
fn has_inner_relocation(program: &Program, at: Location, size: u32) -> bool {
    let relocations = &program.image[at.region].relocations;
    let first = relocations.partition_point(|relocation| relocation.offset + relocation.size <= at.offset as u64);
    relocations.get(first).is_some_and(|relocation| relocation.offset < at.offset as u64 + u64::from(size))
        || size == 4 && program.fixups.contains_key(&at.moved(2))
}

/// As in `.text+0x1c`, or the address in a linked image.
pub fn describe_place(program: &Program, at: Location) -> String {
    let region = &program.image[at.region];
    match region.address {
        Some(address) => format!("{:#x}", address.wrapping_add(at.offset as u64)),
        None => format!("{}+{:#x}", region.name, at.offset),
    }
}

fn describe_refusal(program: &Program, position: Position, refusal: Refusal) -> String {
    let place = describe_place(program, position.at);
    let Some((word, size)) = fetch(program, position) else { return format!("misaligned or cut-off code at {place}") };
    let name = decode(position, word, size).and_then(|found| found.form.name(found.word).ok()).unwrap_or_default();
    let bits = format!("{word:#0digits$x}", digits = 2 + 2 * size as usize);
    match (refusal, program.fixups.get(&position.at).map(|fixup| fixup.kind)) {
        (Refusal::Reserved, _) => format!("unknown or reserved {} instruction {bits} at {place}", position.isa.name()),
        (Refusal::Unpredictable, _) => format!("UNPREDICTABLE form of `{name}` ({bits}) at {place}"),
        (Refusal::NotModelled, _) => format!("instruction `{name}` ({bits}) at {place}"),
        (Refusal::Relocation, Some(FixupKind::Unknown(r_type))) => {
            format!("relocation of type {r_type} on `{name}` at {place}")
        }
        (Refusal::Relocation, _) => format!("a relocation that does not fit `{name}` at {place}"),
        (Refusal::UnknownLiteral, _) => format!("`{name}` at {place} loads a literal whose value is not known"),
        (Refusal::NoSuchRegister, _) => {
            format!("`{name}` ({bits}) at {place} uses a register that the build attributes rule out")
        }
    }
}

/// The text of an instruction, whether it lifts, and the position after it.
pub fn disassemble(program: &Program, convention: &dyn Convention, position: Position) -> (String, bool, Position) {
    let text = RefCell::default();
    let (flow, next, _) = run(&emitter(program, convention), program, position, Some(&text));
    let text = match (flow, fetch(program, position)) {
        (Err(Refusal::Reserved), Some((word, _))) => format!(".inst {word:#x}"),
        _ => text.into_inner(),
    };
    (text, flow.is_ok(), next)
}

/// The text alone, if the instruction lifts.
pub fn text_if_lifted(ir: &Emitter, program: &Program, position: Position) -> Option<String> {
    let text = RefCell::default();
    run(ir, program, position, Some(&text)).0.ok().map(|_| text.into_inner())
}

/// How the bytes at a place are read when control reaches them from above.
pub fn position_at(program: &Program, at: Location) -> Position {
    let function = program.functions.range(..=at).next_back().filter(|(start, _)| start.region == at.region);
    let function = function.map(|(_, symbols)| program.entry(&program.image.symbols[symbols[0]]));
    let mapped = program.contents.range(..=at).next_back().and_then(|(&start, &isa)| Some((start, isa?)));
    let starts = [function, mapped.filter(|(start, _)| start.region == at.region)];
    let start = starts.into_iter().flatten().max_by_key(|(start, _)| *start).unwrap_or(program.code_at(at));
    let mut position = Position::new(start);
    while position.isa == Isa::Thumb && position.at < at {
        let Some((word, size)) = fetch(program, position) else { break };
        position = position.after(size);
        if size == 2 && word >> 8 == 0xbf && word & 0xf != 0 {
            position.it_state = word as u8;
        }
    }
    if position.at == at { position } else { Position::new((at, position.isa)) }
}
