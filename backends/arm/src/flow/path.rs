//! Runs one path through the IR that has been lifted so far, to guess where a value comes from.
//!
//! Regions get made-up addresses, so that constant folding is all that it takes to follow any way of forming one.

use std::collections::VecDeque;

use lockstep_semantics::abi::Convention;
use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::ir::{BlockId, Body, Expr, Inst, Terminator, Value, Var};
use lockstep_semantics::op::Op;
use rustc_hash::FxHashMap;

use crate::program::{LinkValue, Location, Program};

const STACK: u128 = 0xfe00_0000;
const RETURN_ADDRESS: u128 = 0xff00_0001;

#[derive(Clone, Copy)]
pub enum Origin {
    Unknown,
    Op(Op, [Operand; 3]),
    /// The address, and the variable that was loaded.
    Load(Operand, Var),
}

/// A value as an instruction named it, and the node that it was then.
#[derive(Clone, Copy)]
pub struct Operand {
    pub value: Value,
    pub node: usize,
}

#[derive(Clone, Copy)]
pub struct Node {
    pub origin: Origin,
    pub known: Option<Bits>,
    pub width: Width,
    /// The node that this one is a copy of, by way of the stack; else its own index.
    pub identity: usize,
    /// How many branches the path had taken when the value was made.
    pub epoch: usize,
    /// No memory was read to make it.
    from_constants: bool,
}

pub struct Path<'a> {
    program: &'a Program,
    convention: &'a dyn Convention,
    /// The address that each region is taken to have.
    layout: Vec<u64>,
    pub nodes: Vec<Node>,
    current: FxHashMap<Var, usize>,
    stored: FxHashMap<u128, usize>,
    /// The conditions of the branches taken.
    pub conditions: Vec<usize>,
    /// The stack pointer and the link register when the frame was entered.
    on_entry: [Option<Bits>; 2],
}

impl<'a> Path<'a> {
    /// A path to the end of `last`, on which a frame starts at `frame_entry`.
    pub fn to(
        program: &'a Program,
        convention: &'a dyn Convention,
        body: &Body,
        last: BlockId,
        frame_entry: BlockId,
    ) -> Self {
        let (nodes, current, stored, conditions, on_entry) = Default::default();
        let mut path =
            Path { program, convention, layout: layout(program), nodes, current, stored, conditions, on_entry };
        let linkage = [convention.stack_pointer(), convention.link_register()];
        for (var, value) in linkage.into_iter().zip([STACK, RETURN_ADDRESS]) {
            let node = path.constant(Bits::new(body.pointer_width, value));
            path.current.insert(var, node);
        }
        for block in route(body, last) {
            if block == frame_entry {
                path.on_entry = linkage.map(|var| path.known(Value::Var(var)));
            }
            body[block].insts.iter().for_each(|(inst, _)| path.run(body, inst));
            if let Terminator::Branch { condition: value, .. } | Terminator::Switch { value, .. } =
                body[block].terminator
            {
                let condition = path.operand(body, value).node;
                path.conditions.push(condition);
            }
        }
        path
    }

    fn add(&mut self, origin: Origin, known: Option<Bits>, width: Width, from_constants: bool) -> usize {
        let (identity, epoch) = (self.nodes.len(), self.conditions.len());
        self.nodes.push(Node { origin, known, width, identity, epoch, from_constants });
        identity
    }

    fn constant(&mut self, bits: Bits) -> usize {
        self.add(Origin::Unknown, Some(bits), bits.width(), true)
    }

    fn operand(&mut self, body: &Body, value: Value) -> Operand {
        let node = match value {
            Value::Const(bits) => self.constant(bits),
            Value::Var(var) => self.current.get(&var).copied().unwrap_or_else(|| {
                let node = self.add(Origin::Unknown, None, body.width(value), false);
                self.current.insert(var, node);
                node
            }),
        };
        Operand { value, node }
    }

    fn run(&mut self, body: &Body, inst: &Inst) {
        match inst {
            Inst::Assign(var, expr) => {
                let node = self.evaluate(body, *var, expr);
                self.current.insert(*var, node);
            }
            Inst::Store { address, value, .. } => {
                let node = self.operand(body, *value).node;
                self.stored.extend(self.known(*address).map(|address| (address.value(), node)));
            }
            Inst::MachineCall { .. } => {
                for (index, _) in self.convention.registers().iter().enumerate().filter(|(_, it)| !it.callee_saved) {
                    self.current.remove(&Var::from_index(index));
                }
            }
            Inst::System(system) => system.result.iter().for_each(|var| _ = self.current.remove(var)),
            _ => {}
        }
    }

    fn evaluate(&mut self, body: &Body, var: Var, expr: &Expr) -> usize {
        let width = body.width(Value::Var(var));
        match *expr {
            Expr::Copy(value) => self.operand(body, value).node,
            Expr::Region(region) => self.constant(Bits::new(width, self.layout[region.index()].into())),
            Expr::Op(op, values) => {
                let operands = values.map(|value| self.operand(body, value));
                let nodes = operands.map(|operand| self.nodes[operand.node]);
                let known = match nodes.map(|node| node.known) {
                    [Some(a), Some(b), Some(c)] => Some(op.eval(&[a, b, c][..op.arity()])),
                    _ => None,
                };
                self.add(Origin::Op(op, operands), known, width, nodes.iter().all(|node| node.from_constants))
            }
            Expr::Load(address, _) => {
                let (place, address) = (self.known(address), self.operand(body, address));
                let stored = place.and_then(|place| self.stored.get(&place.value())).map(|&node| self.nodes[node]);
                if let Some(stored) = stored.filter(|stored| stored.width == width) {
                    self.nodes.push(Node { from_constants: false, ..stored });
                    return self.nodes.len() - 1;
                }
                let at = place.and_then(|place| self.locate(place)).filter(|_| width <= 64);
                let content = at.and_then(|at| self.program.constant(at, (width / 8).into()));
                let known = content.map(|content| Bits::new(width, self.address(content).into()));
                self.add(Origin::Load(address, var), known, width, false)
            }
            _ => self.add(Origin::Unknown, None, width, false),
        }
    }

    fn address(&self, value: LinkValue) -> u64 {
        let [plus, minus] =
            [value.plus, value.minus].map(|region| region.map_or(0, |region| self.layout[region.index()]));
        plus.wrapping_sub(minus).wrapping_add(value.addend as u64)
    }

    /// The place that has this address in the made-up layout.
    pub fn locate(&self, address: Bits) -> Option<Location> {
        let address = address.value() as u64;
        self.program.region_at(address).or_else(|| {
            self.program.image.ids().filter(|&region| self.program.image[region].address.is_none()).find_map(|region| {
                let offset = address.checked_sub(self.layout[region.index()])?;
                (offset <= self.program.image[region].size.min(MAX_REGION))
                    .then_some(Location { region, offset: offset as i64 })
            })
        })
    }

    /// What a value is at the end of the path.
    pub fn at_end(&self, value: Value) -> Option<Operand> {
        let Value::Var(var) = value else { return None };
        self.current.get(&var).map(|&node| Operand { value, node })
    }

    fn known(&self, value: Value) -> Option<Bits> {
        match value {
            Value::Const(bits) => Some(bits),
            Value::Var(_) => self.nodes[self.at_end(value)?.node].known,
        }
    }

    pub fn location(&self, value: Value) -> Option<Location> {
        self.locate(self.known(value)?)
    }

    /// The places among which selections choose.
    pub fn possible_locations(&self, value: Value) -> Vec<Location> {
        let (mut found, mut open) = (Vec::new(), Vec::from_iter(self.at_end(value)));
        for _ in 0..64 {
            let Some(node) = open.pop().map(|operand| self.nodes[operand.node]) else { break };
            match node.origin {
                Origin::Op(Op::Select, [_, then, otherwise]) => open.extend([then, otherwise]),
                Origin::Op(Op::Or, [pointer, ..]) => open.push(pointer),
                _ => found.extend(node.known.and_then(|address| self.locate(address))),
            }
        }
        found
    }

    /// Whether the value was made of constants, since the last branch.
    pub fn is_immediate(&self, value: Value) -> bool {
        let node = self.at_end(value).map(|operand| self.nodes[operand.node]);
        node.is_none_or(|node| node.from_constants && node.epoch == self.conditions.len())
    }

    pub fn is_return_address(&self, value: Value) -> bool {
        self.known(value).is_some() && self.known(value) == self.on_entry[1]
    }

    /// Whether the stack pointer is back where the frame found it.
    pub fn frame_is_gone(&self) -> bool {
        self.known(Value::Var(self.convention.stack_pointer())) == self.on_entry[0]
    }
}

/// Code and tables are smaller; a larger array need not be told from its neighbours.
const MAX_REGION: u64 = 1 << 24;

fn layout(program: &Program) -> Vec<u64> {
    let mut next: u64 = if program.linked { 0xf000_0000 } else { 0x1000_0000 };
    let place = |region: &lockstep_semantics::image::Region| {
        region.address.unwrap_or_else(|| {
            let start = next;
            next += (region.size.min(MAX_REGION) + 1).next_multiple_of(4096);
            start
        })
    };
    program.image.regions.iter().map(place).collect()
}

/// Blocks from the entry to `last`. It passes as few calls as it can, since a call may not return.
fn route(body: &Body, last: BlockId) -> Vec<BlockId> {
    let mut came_from = vec![None; body.blocks.len()];
    let (mut open, mut after_calls) = (VecDeque::from([(BlockId(0), BlockId(0))]), VecDeque::new());
    while came_from[last.index()].is_none()
        && let Some((from, block)) = open.pop_front().or_else(|| after_calls.pop_front())
    {
        if came_from[block.index()].is_none() {
            came_from[block.index()] = Some(from);
            let calls = body[block].insts.iter().any(|(inst, _)| matches!(inst, Inst::MachineCall { .. }));
            let edges = body[block].terminator.successors().into_iter().map(|to| (block, to));
            if calls { &mut after_calls } else { &mut open }.extend(edges);
        }
    }
    let before = |block: &BlockId| came_from[block.index()].filter(|from| from != block);
    let mut blocks: Vec<BlockId> = std::iter::successors(Some(last), before).collect();
    blocks.reverse();
    blocks
}
