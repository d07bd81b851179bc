//! Jump tables.
//!
//! Every compiler's table has the shape `anchor + (entry << shift)`, where the entry is either the index, or is loaded
//! from `table + (index << shift)`. The shape and the size are guessed from one path. The switch that stands for the
//! jump has guards that state the shape, and faults outside the size, so a wrong guess can only cost a proof.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::ir::{BlockId, Body, Fault, Site, Terminator, Value, Var};
use lockstep_semantics::op::Op;

use super::path::{Operand, Origin, Path};
use crate::cpu::IndirectJump;
use crate::meaning::Emitter;
use crate::program::{Isa, LinkValue, Location, Program};

const MAX_ENTRIES: u64 = 1 << 16;

/// Entries for indices that cannot occur may point anywhere. More in a row than this end a table of unknown size.
const MAX_HOLE: u32 = 8;

/// `value` is `base + (index << shift)`.
#[derive(Clone, Copy)]
struct Scaled {
    value: Value,
    base: LinkValue,
    index: Operand,
    shift: u32,
}

#[derive(Clone, Copy)]
struct Entry {
    address: Scaled,
    loaded: Var,
    bytes: u64,
    signed: bool,
}

#[derive(Clone, Copy)]
pub struct Shape {
    target: Scaled,
    /// `None` for a table of branch instructions.
    entry: Option<Entry>,
}

/// A jump that has become a switch on its target, and what it takes to switch on its index instead.
pub struct Table {
    pub block: BlockId,
    pub site: Site,
    pub shape: Shape,
    pub cases: Vec<(u128, BlockId)>,
    pub default: BlockId,
}

/// Where a jump to `pointer` goes on.
pub fn landing(program: &Program, pointer: Location, isa: Isa, jump: IndirectJump) -> (Location, Isa) {
    let (at, chosen) = program.code_at(pointer);
    (at, if jump.exchanges { chosen } else { isa })
}

/// The shape of the table that a jump goes through, and the target for each index that has one that `accepts` takes.
pub fn find(
    program: &Program,
    path: &Path,
    jump: IndirectJump,
    accepts: &dyn Fn(Location) -> bool,
) -> Option<(Shape, Vec<(u128, Location)>)> {
    let target = scaled(path, path.at_end(jump.target)?);
    let loaded = entry(path, target.index).map(|entry| Shape { target, entry: Some(entry) });
    let direct = (target.base.plus.is_some() && target.shift > 0).then_some(Shape { target, entry: None });
    [loaded, direct].into_iter().flatten().find_map(|shape| {
        let targets = shape.targets(program, bound(path, shape.index().node), accepts);
        (!targets.is_empty()).then_some((shape, targets))
    })
}

/// If the jump is through an array that may change, where it leads at first, as far as `accepts` takes it.
pub fn initial_pointers(
    program: &Program,
    path: &Path,
    jump: IndirectJump,
    accepts: &dyn Fn(Location) -> bool,
) -> Vec<Location> {
    let Some(target) = path.at_end(jump.target).map(|target| scaled(path, target)) else { return Vec::new() };
    let Some(entry) = entry(path, target.index) else { return Vec::new() };
    let pointer = |index: u64| {
        let slot = program.locate(entry.address.base.moved((index * entry.bytes) as i64))?;
        entry.pointer(program, target, program.initial(slot, entry.bytes)?).filter(|&pointer| accepts(pointer))
    };
    (0..256).map_while(pointer).collect()
}

fn scaled(path: &Path, whole: Operand) -> Scaled {
    let (mut index, mut sum) = (whole, Bits::new(path.nodes[whole.node].width, 0));
    // In firmware that starts at zero a small number has a place too, but no code is there.
    let place = |address: Bits| path.locate(address).filter(|_| address.value() >= 64);
    while place(sum).is_none()
        && let Origin::Op(op @ (Op::Add | Op::Or), [a, b, _]) = path.nodes[index.node].origin
    {
        // The index may be known as well, on the first turn of a loop. It is then the shifted or the smaller operand.
        let fixed = |operand: Operand| {
            let node = path.nodes[operand.node];
            let (bits, is_shifted) = (node.known?, matches!(node.origin, Origin::Op(Op::Shl, _)));
            let is_number = matches!(operand.value, Value::Const(_)) || op == Op::Or && bits.value() == 1;
            (is_number || place(bits).is_some()).then_some((is_number, !is_shifted, bits))
        };
        let (rest, part) = if fixed(a) > fixed(b) { (b, fixed(a)) } else { (a, fixed(b)) };
        let Some((.., part)) = part else { break };
        (index, sum) = (rest, Op::Add.eval(&[sum, part]));
    }
    let base = place(sum).map_or(LinkValue::constant(sum.signed() as i64), LinkValue::from);
    match path.nodes[index.node].origin {
        Origin::Op(Op::Shl, [index, Operand { value: Value::Const(shift), .. }, _]) if shift.value() < 8 => {
            Scaled { value: whole.value, base, index, shift: shift.value() as u32 }
        }
        _ => Scaled { value: whole.value, base, index, shift: 0 },
    }
}

/// Finds the load of which a value is an extension.
fn entry(path: &Path, mut operand: Operand) -> Option<Entry> {
    let mut extensions = Vec::new();
    loop {
        let node = path.nodes[operand.node];
        match node.origin {
            Origin::Op(op @ (Op::SignExtend(_) | Op::ZeroExtend(_) | Op::Extract { low: 0, .. }), [inner, ..]) => {
                extensions.push(op);
                operand = inner;
            }
            Origin::Load(address, loaded) if node.epoch == path.conditions.len() && node.width <= 64 => {
                let ones = extensions.iter().rev().fold(Bits::new(node.width, u128::MAX), |bits, op| op.eval(&[bits]));
                let (address, signed) = (scaled(path, address), ones.signed() == -1);
                return address.base.plus.map(|_| Entry { address, loaded, bytes: (node.width / 8).into(), signed });
            }
            _ => return None,
        }
    }
}

/// The node that a value is a copy of, widths and masks aside, and the number of values that those allow.
fn root(path: &Path, mut node: usize) -> (usize, u64) {
    let mut count = MAX_ENTRIES;
    loop {
        count = count.min(1 << path.nodes[node].width.min(32));
        match path.nodes[node].origin {
            Origin::Op(Op::SignExtend(_) | Op::ZeroExtend(_) | Op::Extract { low: 0, .. }, [inner, ..]) => {
                node = inner.node
            }
            Origin::Op(Op::And, [a, b, _])
                if let Some(bits) = path.nodes[b.node].known.or(path.nodes[a.node].known) =>
            {
                count = count.min((bits.value() as u64).saturating_add(1));
                node = if path.nodes[b.node].known.is_some() { a.node } else { b.node };
            }
            Origin::Op(Op::LShr, [_, Operand { value: Value::Const(shift), .. }, _]) => {
                let left = u128::from(path.nodes[node].width).saturating_sub(shift.value()).min(32);
                return (path.nodes[node].identity, count.min(1 << left));
            }
            _ => return (path.nodes[node].identity, count),
        }
    }
}

/// How many entries the table can have.
#[derive(Clone, Copy)]
enum Bound {
    /// A comparison on the path says so.
    Checked(u64),
    AtMost(u64),
}

fn bound(path: &Path, index: usize) -> Bound {
    // A scaled index may have waited on the stack.
    if let Origin::Op(Op::Shl, [inner, Operand { value: Value::Const(shift), .. }, _]) = path.nodes[index].origin
        && shift.value() <= 3
        && let Bound::Checked(count) = unscaled_bound(path, inner.node)
    {
        return Bound::Checked(count << shift.value());
    }
    unscaled_bound(path, index)
}

fn unscaled_bound(path: &Path, index: usize) -> Bound {
    let (source, count) = root(path, index);
    let checked = path.conditions.iter().rev().find_map(|&condition| {
        let mut leaves = Vec::new();
        comparisons(path, condition, 6, &mut leaves);
        let with_equality = leaves.iter().any(|(op, ..)| *op == Op::Eq);
        leaves.iter().filter(|(op, ..)| *op == Op::Ult).find_map(|&(_, a, b)| {
            let is_index = |node| root(path, node).0 == source;
            let (limit, inclusive) = if is_index(a) { (b, with_equality) } else { (a, !with_equality) };
            let limit = path.nodes[limit].known.filter(|limit| limit.value() < MAX_ENTRIES.into())?;
            (is_index(a) || is_index(b)).then_some(limit.value() as u64 + u64::from(inclusive))
        })
    });
    // A check of which the path took the other side gives a lower bound, and the wrong number. Tables have at least two
    // entries, which tells the common cases.
    checked.filter(|&checked| checked >= 2).map_or(Bound::AtMost(count), |checked| Bound::Checked(checked.min(count)))
}

/// The comparisons of which a condition is made.
fn comparisons(path: &Path, node: usize, depth: u32, found: &mut Vec<(Op, usize, usize)>) {
    match path.nodes[node].origin {
        Origin::Op(op @ (Op::Ult | Op::Eq), [a, b, _]) => found.push((op, a.node, b.node)),
        Origin::Op(op @ (Op::Not | Op::And | Op::Or), operands) if depth > 0 => {
            operands[..op.arity()].iter().for_each(|operand| comparisons(path, operand.node, depth - 1, found));
        }
        _ => {}
    }
}

impl Entry {
    /// The value that the jump gets from an entry with this content, wherever the linker puts the regions.
    fn pointer(&self, program: &Program, target: Scaled, content: LinkValue) -> Option<Location> {
        let (anchor, bits) = (target.base, Bits::new(self.bytes as u32 * 8, content.addend as u128));
        let number = if self.signed { bits.signed() as i64 } else { bits.value() as i64 };
        program.locate(match (content.plus, content.minus) {
            (None, None) => anchor.moved(number << target.shift),
            (plus, minus) if minus == anchor.plus && target.shift == 0 && self.signed => {
                LinkValue { plus, minus: None, addend: content.addend }.moved(anchor.addend)
            }
            _ => return None,
        })
    }
}

impl Shape {
    fn index(&self) -> Operand {
        self.entry.map_or(self.target.index, |entry| entry.address.index)
    }

    /// Where the entry for an index is.
    fn slot(&self, program: &Program, index: u64) -> Option<Location> {
        let table = self.entry.map_or(self.target, |entry| entry.address);
        program.locate(table.base.moved((index << table.shift) as i64))
    }

    fn pointer(&self, program: &Program, slot: Location) -> Option<Location> {
        self.entry.map_or(Some(slot), |entry| entry.pointer(program, self.target, program.constant(slot, entry.bytes)?))
    }

    fn targets(&self, program: &Program, bound: Bound, accepts: &dyn Fn(Location) -> bool) -> Vec<(u128, Location)> {
        let (Bound::Checked(count) | Bound::AtMost(count)) = bound;
        // The index may come scaled already.
        let step = self.entry.map_or(1, |entry| entry.bytes >> entry.address.shift).max(1);
        let (mut targets, mut code_after, mut misses) = (Vec::new(), None, 0);
        for index in (0..count).step_by(step as usize) {
            let Some(slot) = self.slot(program, index) else { break };
            let target = self.pointer(program, slot).filter(|&pointer| accepts(pointer));
            misses = if target.is_some() { 0 } else { misses + 1 };
            // Only a table of pointers may be an array of the program's, with other references into it.
            let starts_next_table =
                index > 0 && self.target.base.plus.is_some() && program.addresses_taken().contains(&slot);
            let is_something_else = match self.entry {
                Some(_) => {
                    code_after.is_some_and(|code| code <= slot)
                        || program.content(slot).flatten().is_some()
                        || starts_next_table
                }
                None => !is_branch(program, slot),
            };
            if matches!(bound, Bound::AtMost(_)) && (is_something_else || misses > MAX_HOLE) {
                break;
            }
            let landing = target.map(|pointer| program.code_at(pointer).0);
            code_after =
                code_after.into_iter().chain(landing.filter(|&at| at.region == slot.region && at > slot)).min();
            targets.extend(target.map(|target| (index.into(), target)));
        }
        targets
    }
}

/// An unconditional `b` of A32, or `b.w` of Thumb.
fn is_branch(program: &Program, at: Location) -> bool {
    let word = program.bytes(program.code_at(at).0, 4);
    word.is_some_and(|word| word >> 24 == 0xea || word & 0xd000_f800 == 0x9000_f000)
}

/// A switch on the index is easier to match with the source's. It needs the parts of the shape to be computed on
/// every path to the jump, which is known only when the body is complete.
pub fn switch_on_indices(ir: &Emitter, tables: &[Table]) {
    if tables.is_empty() {
        return;
    }
    let predecessors = super::tidy::predecessors(ir.builder().body());
    for Table { block, site, shape, cases, default } in tables {
        let mut parts = vec![shape.index().value];
        parts.extend(shape.entry.iter().flat_map(|entry| [entry.address.value, Value::Var(entry.loaded)]));
        if !assigned_just_before(ir.builder().body(), &predecessors, *block, parts) {
            continue;
        }
        ir.builder().switch_to(*block);
        ir.builder().site = *site;
        let require = |scaled: Scaled, index| {
            let holds = ir.wrap(scaled.value).equals(ir.link(scaled.base) + (index << scaled.shift));
            ir.builder().guard(holds.value, Fault::StrayJump);
        };
        let index = ir.wrap(shape.index().value);
        match shape.entry {
            Some(entry) => {
                require(entry.address, index);
                require(shape.target, ir.wrap(Value::Var(entry.loaded)).resize(index.width(), entry.signed));
            }
            None => require(shape.target, index),
        }
        ir.builder().terminate(Terminator::Switch { value: index.value, cases: cases.clone(), default: *default });
    }
}

/// Whether the values are all assigned in `block`, or in the blocks before it that control cannot enter from the side.
fn assigned_just_before(body: &Body, predecessors: &[Vec<BlockId>], block: BlockId, mut values: Vec<Value>) -> bool {
    let only = |block: &BlockId| if let [only] = predecessors[block.index()][..] { Some(only) } else { None };
    std::iter::successors(Some(block), only).take(256).any(|block| {
        let assigns =
            |value: Value| body[block].insts.iter().any(|(inst, _)| inst.result().map(Value::Var) == Some(value));
        values.retain(|&value| !assigns(value));
        values.is_empty()
    })
}
