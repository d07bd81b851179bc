//! The shape of each side's control flow, as the search needs it.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_semantics::ir::{BlockId, Callee, Expr, Inst, Point, Sync, Var};
use lockstep_semantics::program::Program;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::kernel::proof::Owner;
use crate::pair::Pair;

pub struct Graphs {
    pub source: Graph,
    pub object: Graph,
}

pub struct Graph {
    successors: Vec<Vec<BlockId>>,
    predecessors: Vec<Vec<BlockId>>,
    rank: Vec<u32>,
    /// By block: the index of its last event.
    last_event: Vec<Option<usize>>,
    loops: FxHashMap<BlockId, Loop>,
}

#[derive(Default)]
pub struct Loop {
    pub blocks: BTreeSet<BlockId>,
    /// The blocks outside it that it leads to.
    pub exits: Vec<BlockId>,
    pub assigned: FxHashSet<Var>,
    /// The functions that it calls, with an empty name for a call through a pointer.
    pub callees: BTreeSet<String>,
    pub loads: u32,
    pub stores: u32,
    /// How deep loops are nested in it.
    pub height: usize,
    /// Every round passes a call or a system operation that lies in no inner loop.
    pub calls_every_round: bool,
    may_be_assumed_to_end: bool,
}

/// The blocks that a side can get to without an event, nearest first.
pub struct Outlook {
    /// Each join, with the blocks at which every other path has been left when it is reached.
    pub joins: Vec<(BlockId, Vec<BlockId>)>,
    /// Where the look ended early. Empty if it saw all.
    pub horizon: Vec<BlockId>,
}

impl Graphs {
    pub fn new(pair: &Pair<'_>) -> Self {
        Self { source: Graph::new(pair, &pair.source), object: Graph::new(pair, &pair.object) }
    }

    pub fn of(&self, owner: Owner) -> &Graph {
        if owner == Owner::Source { &self.source } else { &self.object }
    }
}

fn is_event(inst: &Inst) -> bool {
    matches!(inst, Inst::Call(_) | Inst::MachineCall { .. } | Inst::System(_) | Inst::Fence)
        || inst.access().is_some_and(|(_, access)| access.sync != Sync::Plain)
}

impl Graph {
    fn new(pair: &Pair<'_>, program: &Program) -> Self {
        let body = &program.body;
        let mut graph = Self {
            successors: vec![Vec::new(); body.blocks.len()],
            predecessors: vec![Vec::new(); body.blocks.len()],
            rank: body.block_ids().map(|block| program.loops.rank(block)).collect(),
            last_event: body
                .blocks
                .iter()
                .map(|block| block.insts.iter().rposition(|inst| is_event(&inst.0)))
                .collect(),
            loops: FxHashMap::default(),
        };
        for block in body.reverse_postorder() {
            let mut successors = body[block].terminator.successors();
            successors.sort_unstable();
            successors.dedup();
            successors.iter().for_each(|next| graph.predecessors[next.index()].push(block));
            let around = program.loops.around(block);
            for (depth, &head) in around.iter().enumerate() {
                let found = graph.loops.entry(head).or_default();
                found.blocks.insert(block);
                found.exits.extend(successors.iter().filter(|&&next| !program.loops.contains(head, next)));
                found.height = found.height.max(around.len() - depth - 1);
                body[block].insts.iter().for_each(|(inst, _)| found.note(pair, inst));
                found.may_be_assumed_to_end |=
                    block == head && body[block].insts.iter().any(|inst| matches!(inst.0, Inst::AssumeTerminates));
            }
            graph.successors[block.index()] = successors;
        }
        let is_call = |inst: &Inst| match inst {
            Inst::MachineCall { name: Some(name), .. } => {
                pair.binding.symbol(name).and_then(|id| pair.without_effects(id)).is_none()
            }
            inst => is_event(inst),
        };
        for head in program.loops.heads() {
            let has_call = |block: &&BlockId| {
                program.loops.around(**block).last() == Some(&head)
                    && body[**block].insts.iter().any(|inst| is_call(&inst.0))
            };
            let found = graph
                .at_head(head)
                .blocks
                .iter()
                .filter(has_call)
                .take(12)
                .any(|&block| graph.is_on_every_round(head, block));
            graph.loops.entry(head).or_default().calls_every_round = found;
        }
        graph
    }

    pub fn at_head(&self, head: BlockId) -> &Loop {
        &self.loops[&head]
    }

    pub fn is_head(&self, block: BlockId) -> bool {
        self.loops.contains_key(&block)
    }

    pub fn successors(&self, block: BlockId) -> &[BlockId] {
        &self.successors[block.index()]
    }

    pub fn may_be_assumed_to_end(&self, head: BlockId) -> bool {
        self.loops.get(&head).is_some_and(|found| found.may_be_assumed_to_end)
    }

    /// Where a side can go from a point, unless an event comes first.
    fn onwards(&self, point: Point) -> &[BlockId] {
        let has_event = self.last_event[point.block.index()].is_some_and(|index| index >= point.index);
        if has_event { &[] } else { self.successors(point.block) }
    }

    /// Follows all paths until so many branches have been passed. Heads and `stops` end a path.
    pub fn look(&self, start: Point, stops: &dyn Fn(BlockId) -> bool, mut branches: usize) -> Outlook {
        let mut frontier: BTreeMap<u32, BlockId> = BTreeMap::new();
        let (mut point, mut joins) = (start, Vec::new());
        loop {
            let onwards = self.onwards(point);
            let next = onwards.iter().filter(|&&next| !self.is_head(next) && !stops(next));
            frontier.extend(next.map(|&next| (self.rank[next.index()], next)));
            if onwards.len() > 1 {
                if branches == 0 {
                    return Outlook { joins, horizon: frontier.into_values().collect() };
                }
                branches -= 1;
            }
            let Some((_, block)) = frontier.pop_first() else { return Outlook { joins, horizon: Vec::new() } };
            if self.predecessors[block.index()].len() > 1 {
                joins.push((block, frontier.values().copied().collect()));
            }
            point = Point::start_of(block);
        }
    }

    /// The blocks whose start a side can get to without a call, through loops too.
    pub fn within_reach(&self, program: &Program, start: Point) -> Vec<BlockId> {
        let goes_on = |point: Point| {
            let is_call = |inst: &Inst| matches!(inst, Inst::System(_)) || inst.access().is_some() && is_event(inst);
            let rest = &program.body[point.block].insts[point.index..];
            !rest.iter().any(|(inst, _)| is_call(inst) || matches!(inst, Inst::Call(_)))
        };
        let (mut reached, mut seen, mut next) = (Vec::new(), FxHashSet::default(), 0);
        let mut point = start;
        loop {
            if goes_on(point) {
                reached.extend(self.successors(point.block).iter().filter(|&&block| seen.insert(block)));
            }
            let Some(&block) = reached.get(next).filter(|_| next < 400) else { return reached };
            (point, next) = (Point::start_of(block), next + 1);
        }
    }

    /// Whether every round of a loop passes a block.
    pub fn is_on_every_round(&self, head: BlockId, block: BlockId) -> bool {
        let members = &self.at_head(head).blocks;
        let (mut pending, mut seen) = (vec![head], FxHashSet::from_iter([block]));
        while let Some(from) = pending.pop().filter(|_| block != head) {
            if self.successors(from).contains(&head) {
                return false;
            }
            pending.extend(self.successors(from).iter().filter(|&&next| members.contains(&next) && seen.insert(next)));
        }
        true
    }
}

impl Loop {
    fn note(&mut self, pair: &Pair<'_>, inst: &Inst) {
        self.assigned.extend(inst.result());
        match inst {
            Inst::Call(call) => {
                let name = if let Callee::Direct(id) = call.form.callee { &pair.binding.module[id].name } else { "" };
                self.callees.insert(name.into());
            }
            Inst::MachineCall { name, .. } => _ = self.callees.insert(name.as_deref().unwrap_or("").into()),
            Inst::Assign(_, Expr::Load(..)) => self.loads += 1,
            Inst::Store { .. } | Inst::Copy { .. } | Inst::Fill { .. } => self.stores += 1,
            _ => {}
        }
    }
}
