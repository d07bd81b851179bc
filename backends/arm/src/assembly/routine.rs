//! The instructions of a template, lifted one after another into a body that a source can hold.

use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::ir::{BlockId, Body, Expr, Fault, Inst, Site, Sync, System, Terminator, Value, Var};
use lockstep_semantics::program::{Conventions, tidy_object_code};
use lockstep_system::{OperandKind, Request, Routine};

use super::operands::{Allocation, Home, goto_index};
use super::search::{Scratch, encode};
use super::syntax::{Line, Statement, Token, find_label, is_idle_directive, last_operand, number};
use super::{DIVIDED, spellings};
use crate::ArmObject;
use crate::cpu::Flow;
use crate::instruction;
use crate::meaning::integers::Condition;
use crate::meaning::{Bv, Emitter};
use crate::program::Isa;
use crate::registers::{FLAGS, general};
use crate::system::{GIVES, TAKES};

const MAX_STATEMENTS: usize = 4096;
/// The disassembler gives most hints names of their own.
const A64_HINT: u32 = 0xd503_201f;

struct Lifter<'a> {
    ir: &'a Emitter,
    isa: Isa,
    scratch: Scratch,
    allocation: &'a Allocation<'a>,
    statements: &'a [Statement],
    /// One for each statement, and one for the end.
    blocks: Vec<BlockId>,
    outputs: Vec<Option<Var>>,
    is_divided: bool,
    traps: bool,
    /// The index of each statement that is jumped to from below.
    loop_starts: Vec<usize>,
}

pub fn build(
    object: &ArmObject,
    isa: Isa,
    request: &Request,
    allocation: &Allocation,
    statements: &[Statement],
) -> Result<Routine, String> {
    if statements.len() > MAX_STATEMENTS {
        return Err(format!("more than {MAX_STATEMENTS} instructions"));
    }
    let ir = instruction::emitter(&object.program, object.convention());
    let mut routine = Routine::default();
    for (index, constrained) in request.operands.iter().enumerate() {
        let width = match constrained.operand.kind {
            OperandKind::Memory => Some(object.program.target.pointer_width),
            OperandKind::Constant(_) | OperandKind::Output { read: false, .. } => None,
            _ => Some(constrained.operand.width.max(32)),
        };
        let input = width.map(|width| ir.builder().new_var(width, None));
        input.into_iter().for_each(|input| spread(&ir, ir.get(input), &allocation.vars(index)));
        routine.inputs.push(input);
        let output = constrained.is_output().then(|| ir.builder().new_var(constrained.operand.width, None));
        routine.outputs.push(output);
    }
    let mut scratch = Scratch::new(object.program.target, isa);
    scratch.object.program.reserved.clone_from(&object.program.reserved);
    // What faults in the object is then undefined in the source.
    scratch.object.program.chip = object.program.chip.without_demands();
    let blocks = (0..=statements.len()).map(|_| ir.builder().new_block()).collect();
    let outputs = routine.outputs.clone();
    let mut lifter = Lifter {
        ir: &ir,
        isa,
        scratch,
        allocation,
        statements,
        blocks,
        outputs,
        is_divided: false,
        traps: false,
        loop_starts: Vec::new(),
    };
    lifter.run()?;
    let (first_repeated, traps) = (lifter.loop_starts.iter().copied().min(), lifter.traps);
    let mut body = crate::flow::merge_blocks(ir.finish());
    adapt_events(&mut body, object, request, allocation);
    let instructions = body.blocks.iter().flat_map(|block| &block.insts).filter(|inst| inst.1 != Site::Nowhere);

    let written: Vec<Var> = instructions.filter_map(|inst| inst.0.result()).collect();
    let read_by_return = routine.outputs.iter().flatten().copied().collect();
    let liveness = tidy_object_code(&mut body, Conventions { read_by_return, ..Conventions::default() });
    if body.insts().any(|inst| matches!(inst, Inst::Assign(_, Expr::Region(_)))) {
        return Err("an address in the code or of the thread".into());
    }
    let stack_pointer = object.convention().stack_pointer();
    let unset: Vec<Var> = liveness.at_start(BlockId(0)).to_vec();
    if unset.contains(&stack_pointer) || body.insts().any(|inst| inst.result() == Some(stack_pointer)) {
        return Err("a use of the stack pointer".into());
    }
    let mut unset: Vec<Var> = unset.into_iter().filter(|&var| !routine.inputs.contains(&Some(var))).collect();
    let may_be_dropped = !request.volatile && body.insts().any(|inst| matches!(inst, Inst::System(_)));
    if allocation.is_open
        || traps
        || may_be_dropped
        || breaks_constraints(&body, &written, request, allocation, first_repeated)
    {
        body.vars.push(lockstep_semantics::ir::Variable { width: 1, name: None });
        unset.push(Var::from_index(body.vars.len() - 1));
    }
    body.blocks[0].insts.splice(0..0, unset.into_iter().map(|var| (Inst::Assign(var, Expr::Arbitrary), Site::Nowhere)));
    routine.body = body;
    Ok(routine)
}

fn spread(ir: &Emitter, value: Bv, registers: &[Var]) {
    let Some(&first) = registers.first() else { return };
    let width = ir.get(first).width();
    let parts = value.resize(width * registers.len() as u32, false).split(width);
    registers.iter().zip(parts).for_each(|(&register, part)| ir.set(register, part));
}

/// Makes the lifter's events those of a source. Of the registers that a call to the system may take and give, only
/// those that the statement names count.
fn adapt_events(body: &mut Body, object: &ArmObject, request: &Request, allocation: &Allocation) {
    let bound = |wanted: &dyn Fn(OperandKind) -> bool| -> Vec<Var> {
        let is_fixed = |&index: &usize| match request.operands[index].operand.kind {
            OperandKind::Tied(output) => request.operands[output].register.is_some(),
            _ => request.operands[index].register.is_some(),
        };
        let indices = (0..request.operands.len()).filter(|&index| wanted(request.operands[index].operand.kind));
        indices
            .filter(is_fixed)
            .flat_map(|index| allocation.vars(index))
            .chain(allocation.named.iter().copied())
            .collect()
    };
    let taken = bound(&|kind| !matches!(kind, OperandKind::Output { read: false, .. }));
    let given = [bound(&|kind| matches!(kind, OperandKind::Output { .. })), allocation.clobbered.clone()].concat();
    let is_meant = |system: &System| {
        let Some((_, part)) = system.name.split_once(System::PART) else { return true };
        let is_among = |name: &str, vars: &[Var]| {
            vars.iter().any(|var| object.convention().registers().get(var.index()).is_some_and(|it| it.name == name))
        };
        part.strip_prefix(TAKES).is_some_and(|name| is_among(name, &taken))
            || part.strip_prefix(GIVES).is_some_and(|name| is_among(name, &given))
    };
    let writes_memory = |it: &lockstep_system::Constrained| it.operand.kind == OperandKind::Memory;
    let clobbers_memory =
        request.clobbers.iter().any(|it| it == "memory") || request.operands.iter().any(writes_memory);
    for block in &mut body.blocks {
        block.insts.retain(|(inst, _)| !matches!(inst, Inst::System(system) if !is_meant(system)));
        for (inst, _) in &mut block.insts {
            match inst {
                Inst::System(system) => {
                    (system.incidental, system.clobbers_memory) = (false, clobbers_memory && !system.is_part());
                }
                Inst::Assign(_, Expr::Load(_, access)) | Inst::Store { access, .. }
                    if request.volatile && access.sync == Sync::Plain =>
                {
                    access.sync = Sync::Volatile;
                }
                _ => {}
            }
        }
        if let Terminator::Fault(_) = block.terminator {
            block.terminator = Terminator::Unsupported("inline assembly that faults".into());
        }
        let fails = |inst: &(Inst, Site)| matches!(inst.0, Inst::Guard(_, Fault::Trap));
        if let Some(at) = block.insts.iter().position(fails) {
            block.insts.truncate(at);
            block.terminator = Terminator::Unsupported("inline assembly that may fault".into());
        }
    }
}

/// Whether the text changes a register that the compiler may be using, or reads an input after it has written an
/// output that may share its register.
fn breaks_constraints(
    body: &Body,
    written: &[Var],
    request: &Request,
    allocation: &Allocation,
    first_repeated: Option<usize>,
) -> bool {
    let vars_of = |wanted: &dyn Fn(OperandKind) -> bool| -> Vec<Var> {
        let indices = (0..request.operands.len()).filter(|&index| wanted(request.operands[index].operand.kind));
        indices.flat_map(|index| allocation.vars(index)).collect()
    };
    let outputs = vars_of(&|kind| matches!(kind, OperandKind::Output { .. }));
    let late = vars_of(&|kind| matches!(kind, OperandKind::Output { early: false, .. }));
    let mut inputs = vars_of(&|kind| matches!(kind, OperandKind::Input | OperandKind::Memory));
    inputs.retain(|var| !outputs.contains(var));
    let (mut first_write, mut last_read) = (usize::MAX, 0);
    for (inst, site) in body.blocks.iter().flat_map(|block| &block.insts) {
        let Site::Code { offset, .. } = *site else { continue };
        let index = offset as usize / 4;
        inst.each_operand(|value| {
            if matches!(value, Value::Var(var) if inputs.contains(var)) {
                last_read =
                    last_read.max(if first_repeated.is_some_and(|it| it <= index) { usize::MAX } else { index });
            }
        });
        first_write =
            first_write.min(if inst.result().is_some_and(|var| late.contains(&var)) { index } else { usize::MAX });
    }
    let clobbers_flags =
        request.clobbers.iter().any(|it| it == "cc") || request.operands.iter().any(|it| it.constraint.contains("@cc"));
    let is_declared = |var: &Var| outputs.contains(var) || allocation.clobbered.contains(var);
    let is_fixed = |var: &Var| (0..request.operands.len()).any(|index| allocation.vars(index).contains(var));
    first_write < last_read
        || allocation.named.iter().any(|var| !is_declared(var) && !is_fixed(var))
        || written.iter().any(|var| inputs.contains(var) || FLAGS.contains(var) && !clobbers_flags)
}

impl<'a> Lifter<'a> {
    fn run(&mut self) -> Result<(), String> {
        for (index, statement) in self.statements.iter().enumerate() {
            self.enter(index);
            if let Statement::Text(text) = statement {
                self.statement(index, text).ok_or_else(|| format!("`{text}`"))?;
            }
        }
        self.enter(self.statements.len());
        self.leave(0);
        Ok(())
    }

    fn enter(&self, index: usize) {
        self.ir.builder().jump(self.blocks[index]);
        self.ir.builder().switch_to(self.blocks[index]);
    }

    fn leave(&self, way: u32) {
        self.ir.builder().site = Site::Nowhere;
        for (index, output) in self.outputs.iter().enumerate() {
            let Some(output) = *output else { continue };
            let value = match self.allocation.homes[index] {
                Home::Flags(condition) => self.holds(condition),
                _ => Bv::join(&self.allocation.vars(index).into_iter().map(|var| self.ir.get(var)).collect::<Vec<_>>()),
            };
            self.ir.set(output, value.resize(self.ir.get(output).width(), false));
        }
        let way = self.ir.constant(32, way).value;
        self.ir.builder().terminate(Terminator::Return(Some(way)));
    }

    fn holds(&self, condition: Condition) -> Bv<'a> {
        condition.holds(|index| self.ir.get(FLAGS[index]))
    }

    /// `None` if it is not modelled.
    fn statement(&mut self, index: usize, text: &str) -> Option<()> {
        let mut line = Line::parse(text, self.isa);
        let name = text.split(' ').next()?;
        self.is_divided = if name == ".syntax" { text == DIVIDED && self.isa == Isa::Thumb } else { self.is_divided };
        if self.is_divided {
            line = spellings::unified(line);
        }
        if line.is_idle() || is_idle_directive(name) {
            return Some(());
        }
        self.ir.builder().site = self.scratch.put(index, 0).site();
        let condition = Condition(line.condition);
        let skipped = (!condition.is_always()).then(|| self.ir.fork(self.holds(condition)));
        let operand = last_operand(text);
        match (line.mnemonic.as_str(), line.general(0)) {
            ("b", _) => self.jump(index, operand)?,
            ("cbz" | "cbnz" | "tbz" | "tbnz", Some(register)) => {
                let tested = match line.operands.get(1)?[..] {
                    [Token::Number(bit @ 0..64)] if line.mnemonic.starts_with('t') => {
                        self.get(register)?.zext(64).bit(bit as u32)
                    }
                    _ if line.mnemonic.starts_with('t') => return None,
                    _ => self.get(register)?,
                };
                let is_zero = tested.equals(0);
                let otherwise = self.ir.fork(if line.mnemonic.ends_with("nz") { !is_zero } else { is_zero });
                self.jump(index, operand)?;
                self.ir.builder().switch_to(otherwise);
            }
            ("ldr", Some(register)) if operand.starts_with('=') => {
                let value = self.ir.constant(self.get(register)?.width(), number(&operand[1..])?);
                spread(self.ir, value, &[general(register.1)]);
            }
            ("hint", _) if self.isa == Isa::A64 => {
                self.instruction(index, A64_HINT | (number(operand)? as u32 & 127) << 5)?
            }
            _ if name.starts_with(".inst") => {
                self.instruction(index, number(operand).filter(|_| !text.contains(','))? as u32)?
            }
            _ => self.instruction(index, encode(&line, self.isa)?)?,
        }
        if let Some(skipped) = skipped {
            self.ir.builder().jump(skipped);
            self.ir.builder().switch_to(skipped);
        }
        Some(())
    }

    fn get(&self, (kind, number): (char, u32)) -> Option<Bv<'a>> {
        let exists = number < if self.isa == Isa::A64 { 31 } else { 15 };
        exists.then(|| self.ir.get(general(number)).low(if kind == 'x' { 64 } else { 32 }))
    }

    fn jump(&mut self, from: usize, label: &str) -> Option<()> {
        if let Some(way) = goto_index(label) {
            self.leave(way + 1);
            return Some(());
        }
        let target = find_label(self.statements, from, label)?;
        self.loop_starts.extend((target <= from).then_some(target));
        self.ir.builder().jump(self.blocks[target]);
        Some(())
    }

    fn instruction(&mut self, index: usize, word: u32) -> Option<()> {
        let position = self.scratch.put(index, word);
        let step = instruction::lift(self.ir, &self.scratch.object.program, position);
        match step.flow.ok()? {
            Flow::Next => {}
            // Whether a handler comes back is not known, and lifted code stops there.
            Flow::Trap => self.traps = true,
            _ => return None,
        }
        if let Some(skipped) = step.skipped {
            self.ir.builder().jump(skipped);
            self.ir.builder().switch_to(skipped);
        }
        Some(())
    }
}
