//! The loop nest of a body. It orders the work and suggests where to cut; no proof rests on it.

use crate::ir::{BlockId, Body};

#[derive(Clone, Debug, Default)]
pub struct Loops {
    /// By block: its place in reverse postorder.
    rank: Vec<u32>,
    /// By block: the heads of the loops that it is in, outermost first.
    around: Vec<Vec<BlockId>>,
}

impl Loops {
    /// `members` pairs each loop's head with each of its blocks.
    pub fn new(body: &Body, members: impl IntoIterator<Item = (BlockId, BlockId)>) -> Self {
        let (mut rank, mut around) = (vec![u32::MAX; body.blocks.len()], vec![Vec::new(); body.blocks.len()]);
        body.reverse_postorder().into_iter().zip(0..).for_each(|(block, place)| rank[block.index()] = place);
        members.into_iter().for_each(|(head, block)| around[block.index()].push(head));
        around.iter_mut().for_each(|heads: &mut Vec<BlockId>| heads.sort_by_key(|head| rank[head.index()]));
        Self { rank, around }
    }

    pub fn rank(&self, block: BlockId) -> u32 {
        self.rank[block.index()]
    }

    pub fn around(&self, block: BlockId) -> &[BlockId] {
        &self.around[block.index()]
    }

    pub fn is_head(&self, block: BlockId) -> bool {
        self.around(block).last() == Some(&block)
    }

    pub fn contains(&self, head: BlockId, block: BlockId) -> bool {
        self.around(block).contains(&head)
    }

    /// Outer and earlier loops first.
    pub fn heads(&self) -> Vec<BlockId> {
        let mut heads: Vec<_> =
            (0..self.rank.len()).map(BlockId::from_index).filter(|&block| self.is_head(block)).collect();
        heads.sort_by_key(|&head| self.rank(head));
        heads
    }
}
