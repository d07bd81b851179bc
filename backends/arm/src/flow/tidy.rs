//! Turns a block for each instruction into a block for each basic block.

use std::mem;

use lockstep_semantics::ir::{Block, BlockId, Body, Terminator};

/// For each block, the source of each edge to it.
pub fn predecessors(body: &Body) -> Vec<Vec<BlockId>> {
    let mut predecessors = vec![Vec::new(); body.blocks.len()];
    for block in body.block_ids() {
        body[block].terminator.successors().into_iter().for_each(|to| predecessors[to.index()].push(block));
    }
    predecessors
}

/// Leaves the blocks that can be reached, in the order of their discovery. Nothing jumps to the first.
pub fn merge_blocks(mut body: Body) -> Body {
    skip_empty_blocks(&mut body);
    let mut edges = vec![0u32; body.blocks.len()];
    let mut open = vec![BlockId(0)];
    while let Some(block) = open.pop() {
        for to in body[block].terminator.successors() {
            edges[to.index()] += 1;
            if edges[to.index()] == 1 {
                open.push(to);
            }
        }
    }

    let mut unmerged = mem::take(&mut body.blocks);
    let mut take = |id: BlockId| {
        let Block { insts, terminator, site } = &mut unmerged[id.index()];
        Block { insts: mem::take(insts), terminator: mem::replace(terminator, Terminator::Cut), site: *site }
    };
    let (mut order, mut renamed) = (vec![BlockId(0)], vec![None; edges.len()]);
    while let Some(&first) = order.get(body.blocks.len()) {
        let mut block = take(first);
        while let Terminator::Jump(next) = block.terminator
            && edges[next.index()] == 1
        {
            let next = take(next);
            block.insts.extend(next.insts);
            (block.terminator, block.site) = (next.terminator, next.site);
        }
        block.terminator.each_successor_mut(|to| {
            *to = *renamed[to.index()].get_or_insert_with(|| {
                order.push(*to);
                BlockId::from_index(order.len() - 1)
            });
        });
        body.blocks.push(block);
    }
    body
}

fn skip_empty_blocks(body: &mut Body) {
    let forward = |block: &Block| match block.terminator {
        Terminator::Jump(to) if block.insts.is_empty() => Some(to),
        _ => None,
    };
    let forwards: Vec<Option<BlockId>> = body.blocks.iter().map(forward).collect();
    for block in &mut body.blocks {
        // The limit ends an empty loop.
        block.terminator.each_successor_mut(|to| *to = (0..16).fold(*to, |to, _| forwards[to.index()].unwrap_or(to)));
    }
}
