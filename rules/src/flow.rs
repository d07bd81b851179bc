//! The loops of a control-flow graph, irreducible ones included.

use crepe::crepe;

pub type Block = u32;

crepe! {
    @input
    /// Control can pass from block `.0` to block `.1`.
    struct Edge(Block, Block);

    @input
    /// A depth-first search from the entry numbers block `.0` as `.1`, and its last descendant as `.2`.
    struct Span(Block, u32, u32);

    @output
    /// The edge from `.0` to `.1` closes a cycle, and `.1` is the head of a loop.
    struct BackEdge(Block, Block);

    @output
    /// Block `.1` is in the loop whose head is `.0`.
    struct InLoop(Block, Block);

    @output
    /// The loop with head `.1` is inside the one with head `.0`.
    struct Nested(Block, Block);

    BackEdge(b, h) <- Edge(b, h), Span(h, first, last), Span(b, number, _), ((first..=last).contains(&number));

    InLoop(h, h) <- BackEdge(_, h);
    InLoop(h, b) <- BackEdge(b, h);
    InLoop(h, p) <- InLoop(h, b), (b != h), Edge(p, b), Span(h, first, last), Span(p, number, _),
        ((first..=last).contains(&number));

    Nested(outer, inner) <- BackEdge(_, inner), InLoop(outer, inner), (outer != inner);
}

/// Each relation is sorted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Flow {
    /// The edges between the blocks that can be reached.
    pub edges: Vec<(Block, Block)>,
    pub back_edges: Vec<(Block, Block)>,
    /// Head and member.
    pub in_loop: Vec<(Block, Block)>,
    /// Outer and inner head.
    pub nested: Vec<(Block, Block)>,
}

/// Block 0 is the entry. The search takes the last successor first.
pub fn derive(successors: &[Vec<Block>]) -> Flow {
    let (mut numbers, mut count) = (vec![None; successors.len()], 1);
    let (mut stack, mut spans, mut edges) = (vec![(0, successors[0].len())], Vec::new(), Vec::new());
    let (mut open, mut cyclic) = (vec![false; successors.len()], false);
    (numbers[0], open[0]) = (Some(0), true);
    while let Some((block, left)) = stack.pop() {
        let Some(left) = left.checked_sub(1) else {
            spans.push(Span(block, numbers[block as usize].unwrap_or(0), count - 1));
            open[block as usize] = false;
            continue;
        };
        let next = successors[block as usize][left];
        stack.push((block, left));
        edges.push((block, next));
        cyclic |= open[next as usize];
        if numbers[next as usize].is_none() {
            (numbers[next as usize], open[next as usize]) = (Some(count), true);
            count += 1;
            stack.push((next, successors[next as usize].len()));
        }
    }
    let mut flow = Flow { edges, ..Flow::default() };
    if cyclic {
        let mut program = Crepe::new();
        program.extend(flow.edges.iter().map(|&(from, to)| Edge(from, to)));
        program.extend(spans);
        let (back_edges, in_loop, nested) = program.run_with_hasher::<rustc_hash::FxBuildHasher>();
        flow.back_edges = back_edges.into_iter().map(|BackEdge(from, to)| (from, to)).collect();
        flow.in_loop = in_loop.into_iter().map(|InLoop(head, block)| (head, block)).collect();
        flow.nested = nested.into_iter().map(|Nested(outer, inner)| (outer, inner)).collect();
    }
    for relation in [&mut flow.edges, &mut flow.back_edges, &mut flow.in_loop, &mut flow.nested] {
        relation.sort_unstable();
    }
    flow
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_nested_loops_and_ignores_dead_blocks() {
        let flow = derive(&[vec![1], vec![2, 4], vec![2, 3], vec![1], vec![], vec![5]]);
        assert_eq!(flow.in_loop, [(1, 1), (1, 2), (1, 3), (2, 2)]);
        assert_eq!(flow.nested, [(1, 2)]);
    }

    #[test]
    fn a_cycle_with_two_entries_gets_one_head() {
        assert_eq!(derive(&[vec![1, 2], vec![2], vec![1]]).back_edges, [(1, 2)]);
    }
}
