//! Drops the blocks that cannot be reached, those that only jump, and the ends of lives just before a return.

use lockstep_semantics::ir::{BlockId, Body, Inst, Terminator};

pub fn tidy(body: &mut Body) {
    for block in body.blocks.iter_mut().filter(|block| matches!(block.terminator, Terminator::Return(_))) {
        while block.insts.pop_if(|(inst, _)| matches!(inst, Inst::End(_))).is_some() {}
    }
    let mut forward: Vec<BlockId> = body.block_ids().collect();
    let end_of = |forward: &[BlockId], mut block: BlockId| {
        while forward[block.index()] != block {
            block = forward[block.index()];
        }
        block
    };
    for id in body.block_ids().rev() {
        if let ([], &Terminator::Jump(to)) = (&body[id].insts[..], &body[id].terminator) {
            // An empty loop ends at the block itself, which therefore stays.
            forward[id.index()] = end_of(&forward, to);
        }
    }
    for block in &mut body.blocks {
        block.terminator.each_successor_mut(|to| *to = end_of(&forward, *to));
    }
    let order = body.reverse_postorder();
    let mut renamed = vec![None; body.blocks.len()];
    for (position, id) in order.iter().enumerate() {
        renamed[id.index()] = Some(BlockId::from_index(position));
    }
    let numbered = std::mem::take(&mut body.blocks).into_iter().zip(&renamed);
    let mut kept: Vec<_> = numbered.filter_map(|(block, &id)| Some((id?, block))).collect();
    kept.sort_by_key(|block| block.0);
    body.blocks = kept.into_iter().map(|block| block.1).collect();
    for block in &mut body.blocks {
        block.terminator.each_successor_mut(|to| *to = renamed[to.index()].unwrap_or(*to));
    }
}
