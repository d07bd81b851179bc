//! `malloc`, `calloc` and `free`. A block is memory that is granted from its allocation until it is freed.

use lockstep_checker::Obstacle;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Term, Terms};

use super::{Collector, Method, Runner};
use crate::heap::{Allocator, block_alignment};

impl Collector<'_> {
    /// Gives the result of the call.
    pub(super) fn call_allocator(
        &mut self,
        runner: &mut Runner<'_, '_>,
        allocator: Allocator,
        args: &[Term],
    ) -> Result<Option<Term>, Obstacle> {
        // An invariant or a hypothesis cannot say which blocks live, so one round could not stand for all.
        let loops = &runner.side.program.loops;
        let is_in_round = self.rounds.iter().any(|round| {
            let head = loops.around(round.state.point.block).last().copied();
            head.is_some_and(|head| loops.contains(head, runner.state.point.block))
        });
        if self.method == Method::Induction && (is_in_round || self.contract.measure.is_some()) {
            return Err(Obstacle::Unsupported("allocating or freeing in an annotated loop or in recursion".into()));
        }
        self.demand_definedness_so_far(runner.cx);
        let terms = &mut runner.cx.terms;
        Ok(match allocator {
            Allocator::Malloc => Some(self.allocate(runner, args[0], Terms::TRUE, allocator)),
            Allocator::Calloc => {
                let width = terms.pointer_width();
                let [count, size] = [args[0], args[1]].map(|factor| terms.resize(factor, 2 * width, false));
                let product = terms.mul(count, size);
                let (length, excess) = (terms.extract(product, 0, width), terms.extract(product, width, width));
                let fits = terms.is_zero(excess);
                Some(self.allocate(runner, length, fits, allocator))
            }
            Allocator::Free => {
                self.free(runner, args[0]);
                None
            }
        })
    }

    fn allocate(&mut self, runner: &mut Runner<'_, '_>, length: Term, fits: Term, allocator: Allocator) -> Term {
        let start = self.arbitrary(runner, "block", runner.cx.terms.pointer_width());
        let terms = &mut runner.cx.terms;
        let path = runner.state.path.condition(terms);
        let is_null = terms.is_zero(start);
        let is_given = terms.not(is_null);
        let lives = terms.and(path, is_given);
        let low_bits = terms.with_constant(Op::And, start, i128::from(block_alignment(&self.spec.module)) - 1);
        let facts = [fits, terms.is_zero(low_bits)];
        let facts = terms.all(facts);
        self.logic.premises.push(terms.implies(lives, facts));
        self.logic.grant_block(terms, [start, length], lives);

        let zero = terms.pointer(0);
        let length = terms.select(lives, length, zero);
        self.let_write([start, length]);
        let [nothing, everything] = [0, 0xff].map(|byte| terms.constant(8, byte));
        let state = &mut *runner.state;
        state.memory = terms.fill(state.memory, start, nothing, length);
        if allocator == Allocator::Malloc {
            state.undefined = terms.fill(state.undefined, start, everything, length);
        } else if state.undefined != Terms::ZEROS {
            state.undefined = terms.fill(state.undefined, start, nothing, length);
        }
        start
    }

    fn free(&mut self, runner: &mut Runner<'_, '_>, pointer: Term) {
        let place = self.spec.place(runner.side.program.body.site(runner.state.point));
        let terms = &mut runner.cx.terms;
        let path = runner.state.path.condition(terms);
        let before = self.logic.clone();
        let ways = [terms.is_zero(pointer), self.logic.release_block(terms, pointer, path)];
        let is_allowed = terms.any(ways);
        let what = format!("`free` {place} is given null or a live block of this run");
        let condition = self.demand_with("free", what, before, terms.implies(path, is_allowed));
        condition.obstacle = Some(Obstacle::Unsupported(format!("freeing a block that may be the caller's, {place}")));
    }
}
