//! Follows control flow from a function's symbol, and builds one body of all that it reaches.

mod atomics;
mod calls;
mod crossings;
mod indirect;
mod path;
mod tables;
mod tidy;

use std::collections::VecDeque;

use lockstep_semantics::abi::Convention;
use lockstep_semantics::image::{CallTreatment, ImageSymbol};
use lockstep_semantics::ir::{BlockId, Body, Fault, Inst, System, Terminator, Var};
use rustc_hash::{FxHashMap, FxHashSet};

pub use self::atomics::{Demands, UNREAD_UPDATE};
pub use self::calls::is_stub;
pub use self::crossings::expect_crossing;
use self::tables::Table;
pub use self::tidy::merge_blocks;
use crate::cpu::{Flow, IndirectJump};
use crate::instruction::{self, Position};
use crate::meaning::Emitter;
use crate::program::{Location, Program};

/// Inlining can multiply code without limit.
const MAX_INSTRUCTIONS: usize = 200_000;

pub const ENTRY_PROBE: &str = "entry of ";
pub const LABEL_PROBE: &str = "label ";

/// A position in one activation.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Point {
    frame: usize,
    position: Position,
}

/// An activation of the function, or of one that is inlined into it. Each has its own copy of the code.
#[derive(Clone, Copy)]
struct Frame {
    start: Location,
    /// The offset at which the function ends, if its symbol has a size.
    end: Option<i64>,
    entry: BlockId,
    /// The frame that called this one, or jumped to it.
    parent: Option<usize>,
    /// `None` for a return from the whole body.
    returns_to: Option<Point>,
    /// A linker's veneer or PLT entry.
    is_stub: bool,
}

struct Walker<'a> {
    ir: &'a Emitter,
    program: &'a Program,
    convention: &'a dyn Convention,
    treat: &'a dyn Fn(&str, usize) -> CallTreatment,
    /// The labels that get probes, if entries do.
    probes: Option<&'a [&'a ImageSymbol]>,
    frames: Vec<Frame>,
    /// Each instruction starts a block, until the body is tidied.
    blocks: FxHashMap<Point, BlockId>,
    work: VecDeque<Point>,
    /// Indirect jumps that are settled once every jump table is known.
    undecided: Vec<(BlockId, Point, IndirectJump)>,
    tables: Vec<Table>,
    table_targets: FxHashSet<Location>,
    /// The blocks that path analysis may still visit.
    path_budget: usize,
    /// By register: the variable that keeps what it held on entry.
    entry_values: FxHashMap<Var, Var>,
    /// The code returns to non-secure code, or calls it.
    is_secure: bool,
}

pub fn lift(
    program: &Program,
    convention: &dyn Convention,
    function: &ImageSymbol,
    treat: &dyn Fn(&str, usize) -> CallTreatment,
    probes: Option<&[&ImageSymbol]>,
) -> Body {
    let ir = instruction::emitter(program, convention);
    let mut walker = Walker {
        ir: &ir,
        program,
        convention,
        treat,
        probes,
        frames: Vec::new(),
        blocks: FxHashMap::default(),
        work: VecDeque::new(),
        undecided: Vec::new(),
        tables: Vec::new(),
        table_targets: FxHashSet::default(),
        path_budget: 100 * MAX_INSTRUCTIONS,
        entry_values: FxHashMap::default(),
        is_secure: false,
    };
    let entry = Position::new(program.entry(function));
    ir.builder().site = entry.site();
    walker.enter(entry, function.size, None, None);
    walker.run();
    tables::switch_on_indices(&ir, &walker.tables);
    let is_secure = walker.is_secure;
    let mut body = tidy::merge_blocks(ir.finish());
    atomics::settle(&mut body, program.chip.demands.get(&*function.name).copied());
    if is_secure { crossings::allow_clearing(body) } else { body }
}

impl Walker<'_> {
    fn run(&mut self) {
        loop {
            if let Some(point) = self.work.pop_front() {
                self.step(point);
            } else if let Some((block, point, jump)) = self.undecided.pop() {
                self.resume(block, point);
                self.goto_or_tail_call(point, jump);
            } else {
                return;
            }
        }
    }

    fn resume(&self, block: BlockId, point: Point) {
        let mut ir = self.ir.builder();
        ir.switch_to(block);
        ir.site = point.position.site();
    }

    fn step(&mut self, point: Point) {
        self.resume(self.blocks[&point], point);
        if !self.program.is_code(point.position.at) {
            return self.end(Terminator::Fault(Fault::StrayJump));
        } else if let Some(what) = self.program.why_unmodelled(point.position.at) {
            return self.unsupported(what);
        } else if self.blocks.len() > MAX_INSTRUCTIONS {
            return self.unsupported(format!("more than {MAX_INSTRUCTIONS} instructions, with calls inlined"));
        }
        if let Some(name) = crate::chip::missing_instruction(self.program, point.position) {
            // A larger processor may have more than the attributes say, and code may ask before it uses that.
            if self.program.target.profile == lockstep_system::Profile::Microcontroller {
                return self.end(Terminator::Fault(Fault::Trap));
            }
            let place = instruction::describe_place(self.program, point.position.at);
            return self.unsupported(format!("`{name}` at {place}, which the processor of this build does not have"));
        }
        let is_here = |label: &&&ImageSymbol| self.program.entry(label).0 == point.position.at;
        let labels = self.probes.into_iter().flatten().filter(is_here);
        self.probe(LABEL_PROBE, labels.copied());
        let step = instruction::lift(self.ir, self.program, point.position);
        let next = Point { position: step.next, ..point };
        match step.flow {
            Err(reason) => self.unsupported(reason),
            Ok(Flow::Next | Flow::IfThen(_)) => self.fall_through(next),
            Ok(Flow::Trap) => lockstep_system::trap_in_object(&mut self.ir.builder()),
            Ok(Flow::Jump(to)) => self.jump(point, to),
            Ok(Flow::Branch(condition, to)) => {
                let otherwise = self.ir.fork(self.ir.wrap(condition));
                self.jump(point, to);
                self.resume(otherwise, point);
                self.fall_through(next);
            }
            Ok(Flow::Call(to)) => self.call(next, to),
            Ok(Flow::CallIndirect(target)) => self.call_indirect(next, target),
            Ok(Flow::Leave(leaving, target)) => self.leave(point.frame, leaving, target),
            Ok(Flow::CallNonSecure(target)) => {
                self.link(next);
                self.call_non_secure(point.frame, Some(next), target, false);
            }
            Ok(Flow::JumpIndirect(jump)) => self.jump_indirect(point, next, jump),
        }
        if let Some(skipped) = step.skipped {
            self.resume(skipped, point);
            self.fall_through(next);
        }
    }

    /// Once for each name.
    fn probe<'s>(&self, kind: &str, symbols: impl Iterator<Item = &'s ImageSymbol>) {
        for name in symbols.map(|symbol| &symbol.name).collect::<std::collections::BTreeSet<_>>() {
            let name = format!("{kind}{name}").into();
            let probe = System { name, operand: None, result: None, clobbers_memory: false, incidental: true };
            self.ir.builder().push(Inst::System(Box::new(probe)));
        }
    }

    fn end(&self, terminator: Terminator) {
        self.ir.builder().terminate(terminator);
    }

    fn unsupported(&self, reason: String) {
        self.end(Terminator::Unsupported(reason.into()));
    }

    /// The block of the instruction at a point, which will be lifted if it has not been.
    fn block(&mut self, point: Point) -> BlockId {
        *self.blocks.entry(point).or_insert_with(|| {
            self.work.push_front(point);
            self.ir.builder().new_block()
        })
    }

    fn go_to(&mut self, point: Point) {
        let block = self.block(point);
        self.ir.builder().jump(block);
    }

    /// Compilers let code run off the end of a function where they know that it cannot get there.
    fn fall_through(&mut self, next: Point) {
        let (frame, at) = (self.frames[next.frame], next.position.at);
        if at.region == frame.start.region && Some(at.offset) == frame.end {
            self.end(Terminator::Fault(Fault::StrayJump));
        } else {
            self.go_to(next);
        }
    }

    /// Goes on in a new activation.
    fn enter(&mut self, position: Position, size: u64, parent: Option<usize>, returns_to: Option<Point>) {
        let (start, frame) = (position.at, self.frames.len());
        let entry = self.block(Point { frame, position });
        let end = (size > 0).then(|| start.moved(size as i64).offset);
        self.frames.push(Frame { start, end, entry, parent, returns_to, is_stub: calls::is_stub(self.program, start) });
        if self.probes.is_some() {
            self.probe(ENTRY_PROBE, calls::symbols_at(self.program, start));
        }
        self.ir.builder().jump(entry);
    }

    /// Whether a place is code of the frame's function, past its first instruction.
    fn is_inside(&self, frame: usize, at: Location) -> bool {
        let Frame { start, end, .. } = self.frames[frame];
        let before_end = match end {
            Some(end) => at.offset < end,
            None => self.program.functions.range(..=at).next_back().is_none_or(|(&nearest, _)| nearest <= start),
        };
        at.region == start.region && at.offset > start.offset && before_end && self.program.is_code(at)
    }
}
