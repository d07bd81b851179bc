//! Statements, and the lifetimes that jumps begin and end.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::ir::{BlockId, Body, Fault, Inst, LocalId, Site, Terminator, Value};
use rustc_hash::FxHashMap;

use super::function::{Lowerer, Val};
use crate::ast::{Expr, LabelId, Loop, Stmt, Switch, VariableId};
use crate::constant::label_number;
use crate::types::Ty;

/// A longer range of cases is tested with a comparison.
const MAX_LISTED_CASES: u128 = 64;

#[derive(Clone, Copy, PartialEq)]
struct Live {
    local: LocalId,
    scope: u32,
    has_variable_size: bool,
    /// The variable, if it has a `cleanup` attribute.
    cleaned: Option<VariableId>,
}

struct Label {
    block: BlockId,
    live: Vec<Live>,
    scopes: Vec<u32>,
    loops: Vec<BlockId>,
}

/// A block that will lead to a label, once it is known what is live there.
struct Jump {
    block: BlockId,
    label: LabelId,
    live: Vec<Live>,
    loops: Vec<BlockId>,
    site: Site,
}

/// Where `break` or `continue` goes, and how many locals are live there.
type Exit = Option<(BlockId, usize)>;

#[derive(Default)]
pub struct Flow {
    live: Vec<Live>,
    scopes: Vec<u32>,
    scopes_made: u32,
    labels: FxHashMap<LabelId, Label>,
    /// In the order in which they were met.
    placed: Vec<LabelId>,
    jumps: Vec<Jump>,
    /// The heads of the loops around the present point.
    loops: Vec<BlockId>,
    /// The heads of the loops that a jump enters from outside.
    entered: Vec<BlockId>,
    /// The labels, and the heads of the loops that may run for ever.
    endless: Vec<BlockId>,
    on_break: Exit,
    on_continue: Exit,
}

impl Flow {
    /// The local lives until the end of the innermost block.
    pub fn own(&mut self, local: LocalId, has_variable_size: bool, cleaned: Option<VariableId>) {
        self.live.push(Live { local, scope: self.scopes.last().copied().unwrap_or(0), has_variable_size, cleaned });
    }

    /// Whether control may come to the present point more than once.
    pub fn may_repeat(&self) -> bool {
        !self.loops.is_empty() || !self.placed.is_empty()
    }

    /// Leaves a loop marked as ending only if every cycle through its head is a round of it.
    pub fn keep_endless_loops(&self, body: &mut Body) {
        for head in &self.entered {
            body.blocks[head.index()].insts.retain(|(inst, _)| !matches!(inst, Inst::AssumeTerminates));
        }
        for &head in &self.endless {
            let skipped = |block: &BlockId| match (&body[*block].insts[..], &body[*block].terminator) {
                ([], &Terminator::Jump(next)) => Some(next),
                _ => None,
            };
            let first = std::iter::successors(skipped(&head), skipped).take(body.blocks.len()).last();
            if first.is_some_and(|first| matches!(body[first].insts.first(), Some((Inst::AssumeTerminates, _)))) {
                // An instruction that does nothing keeps the two heads from becoming one.
                let block = &mut body.blocks[head.index()];
                block.insts.push((Inst::Guard(Value::Const(Bits::new(1, 1)), Fault::Unreachable), block.site));
            }
        }
    }
}

impl Lowerer<'_, '_> {
    pub fn statement(&mut self, statement: &Stmt) {
        match statement {
            Stmt::Expr(expr) => self.full_expression(|this| this.discard(expr)),
            Stmt::Declare(id, initializer, span) => {
                self.ir.site = (*span).into();
                self.full_expression(|this| this.declare(*id, initializer.as_ref()));
            }
            Stmt::Block(statements) => self.scope(|this| statements.iter().for_each(|inner| this.statement(inner))),
            Stmt::If(condition, then, otherwise) => {
                let [on_true, on_false] = self.test(condition);
                self.join(&[on_true, on_false], Ty::VOID, |this, index| {
                    [Some(then), otherwise.as_ref()][index].into_iter().for_each(|arm| this.statement(arm));
                    Val::Void
                });
            }
            Stmt::Claim(marker) => self.mark(marker),
            Stmt::Loop(looped) => self.iteration(looped),
            Stmt::Switch(switch) => self.switch(switch),
            Stmt::Label(id) => {
                let block = self.ir.new_block();
                self.fall_into(block);
                self.flow.placed.push(*id);
                self.flow.endless.push(block);
                let Flow { live, scopes, loops, labels, .. } = &mut self.flow;
                labels.insert(*id, Label { block, live: live.clone(), scopes: scopes.clone(), loops: loops.clone() });
            }
            Stmt::Goto(label, span) => {
                self.ir.site = (*span).into();
                let block = self.block_towards(*label);
                self.ir.jump(block);
            }
            Stmt::ComputedGoto(target) => self.computed_goto(target),
            Stmt::Break(span) | Stmt::Continue(span) => {
                self.ir.site = (*span).into();
                match if matches!(statement, Stmt::Break(_)) { self.flow.on_break } else { self.flow.on_continue } {
                    Some((block, live)) => {
                        self.end_locals(live);
                        self.ir.jump(block);
                    }
                    None => drop(self.unsupported("a jump out of the head of a loop", Ty::VOID)),
                }
            }
            Stmt::Return(value, span) => self.full_expression(|this| {
                let result = value.as_ref().and_then(|value| {
                    let mut result = this.value(value);
                    if matches!(result, Val::Aggregate(_)) && this.flow.live.iter().any(|live| live.cleaned.is_some()) {
                        result = Val::Aggregate(this.spill(result, value.ty).base);
                    }
                    (!value.ty.is_void()).then(|| this.passed(result, value.ty))
                });
                this.ir.site = (*span).into();
                this.clean_up(0);
                this.leave(result);
            }),
        }
    }

    fn scope<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.flow.live.len();
        self.flow.scopes_made += 1;
        self.flow.scopes.push(self.flow.scopes_made);
        let result = lower(self);
        self.end_locals(outer);
        self.flow.live.truncate(outer);
        self.flow.scopes.pop();
        result
    }

    /// Calls the `cleanup` functions of all but the first `kept` live variables, the youngest first.
    pub fn clean_up(&mut self, kept: usize) {
        let left = self.flow.live[kept..].to_vec();
        self.call_cleanups(&left);
    }

    fn call_cleanups(&mut self, left: &[Live]) {
        let unit = self.unit;
        for call in left.iter().rev().filter_map(|live| unit[live.cleaned?].cleanup.as_ref()) {
            self.full_expression(|this| this.discard(call));
        }
    }

    fn end_locals(&mut self, kept: usize) {
        self.clean_up(kept);
        self.flow.live[kept..].iter().rev().for_each(|live| self.ir.push(Inst::End(live.local)));
    }

    fn full_expression(&mut self, lower: impl FnOnce(&mut Self)) {
        let (outer, pending) = (self.temporaries.len(), self.pending.len());
        lower(self);
        self.pending.truncate(pending);
        self.temporaries.drain(outer..).for_each(|local| self.ir.push(Inst::End(local)));
    }

    /// Branches on a full expression, to the blocks for true and for false.
    fn test(&mut self, condition: &Expr) -> [BlockId; 2] {
        let (outer, blocks) = (self.temporaries.len(), self.new_blocks());
        self.branch(condition, blocks);
        let temporaries = self.temporaries.split_off(outer);
        for block in blocks {
            self.ir.switch_to(block);
            temporaries.iter().for_each(|&local| self.ir.push(Inst::End(local)));
        }
        blocks
    }

    fn iteration(&mut self, looped: &Loop) {
        let [head, next, end] = self.new_blocks();
        self.ir.site = looped.span.into();
        self.fall_into(head);
        if looped.must_progress && self.options.finite_loops.unwrap_or(self.options.standard >= 2011) {
            self.ir.push(Inst::AssumeTerminates);
        } else {
            self.flow.endless.push(head);
        }
        looped.claim.iter().for_each(|marker| self.mark(marker));
        // Compilers disagree on where a `break` in a statement expression in the head goes.
        let outer = (self.flow.on_break.take(), self.flow.on_continue.take());
        self.flow.loops.push(head);
        let go_on_if = |this: &mut Self, condition: Option<&Expr>| {
            let Some(condition) = condition else { return };
            let [stay, stop] = this.test(condition);
            this.enter(stop);
            this.ir.jump(end);
            this.enter(stay);
        };
        go_on_if(self, looped.condition.as_ref().filter(|_| looped.tests_first));
        let live = self.flow.live.len();
        (self.flow.on_break, self.flow.on_continue) = (Some((end, live)), Some((next, live)));
        self.scope(|this| this.statement(&looped.body));
        (self.flow.on_break, self.flow.on_continue) = (None, None);
        self.fall_into(next);
        looped.step.iter().for_each(|step| self.full_expression(|this| this.discard(step)));
        go_on_if(self, looped.condition.as_ref().filter(|_| !looped.tests_first));
        self.ir.site = looped.span.into();
        self.ir.jump(head);
        (self.flow.on_break, self.flow.on_continue) = outer;
        self.flow.loops.pop();
        self.enter(end);
    }

    fn switch(&mut self, switch: &Switch) {
        let mut value = self.ir.constant(32, 0);
        self.full_expression(|this| value = this.value(&switch.value).word());
        self.ir.site = switch.value.span.into();
        let (end, mut cases) = (self.ir.new_block(), Vec::new());
        for &(first, last, label) in &switch.cases {
            let block = self.block_towards(label);
            let extent = Bits::new(first.width(), last.value().wrapping_sub(first.value()));
            if extent.value() < MAX_LISTED_CASES {
                let listed =
                    (0..=extent.value()).map(|step| Bits::new(first.width(), first.value().wrapping_add(step)));
                cases.extend(listed.map(|case| (case.value(), block)));
            } else {
                let distance = self.ir.sub(value, Value::Const(first));
                let (outside, rest) = (self.ir.ult(Value::Const(extent), distance), self.ir.new_block());
                self.ir.branch(outside, rest, block);
                self.enter(rest);
            }
        }
        let default = switch.default.map_or(end, |label| self.block_towards(label));
        self.ir.terminate(Terminator::Switch { value, cases, default });
        let outer = self.flow.on_break.replace((end, self.flow.live.len()));
        self.scope(|this| this.statement(&switch.body));
        self.flow.on_break = outer;
        self.fall_into(end);
    }

    fn computed_goto(&mut self, target: &Expr) {
        let value = self.value(target).word();
        let mut labels = self.function.address_labels.clone();
        labels.sort_unstable();
        labels.dedup();
        self.ir.site = target.span.into();
        let cases = labels.into_iter().map(|label| (label_number(label), self.block_towards(label))).collect();
        let default = self.ir.new_block();
        self.ir.terminate(Terminator::Switch { value, cases, default });
        self.enter(default);
        self.ir.terminate(Terminator::Fault(Fault::Unreachable));
    }

    pub fn block_towards(&mut self, label: LabelId) -> BlockId {
        let block = self.ir.new_block();
        self.flow.jumps.push(Jump {
            block,
            label,
            live: self.flow.live.clone(),
            loops: self.flow.loops.clone(),
            site: self.ir.site,
        });
        block
    }

    /// Completes the jumps to all but the first `outer` labels that were placed, and forgets those labels.
    pub fn connect_jumps(&mut self, outer: usize) {
        let placed = self.flow.placed[outer..].iter().filter_map(|id| self.flow.labels.remove_entry(id));
        let labels: FxHashMap<LabelId, Label> = placed.collect();
        let jumps: Vec<Jump> = self.flow.jumps.extract_if(.., |jump| labels.contains_key(&jump.label)).collect();
        for jump in jumps {
            let label = &labels[&jump.label];
            self.flow.entered.extend(label.loops.iter().filter(|head| !jump.loops.contains(head)));
            self.ir.switch_to(jump.block);
            self.ir.site = jump.site;
            let left: Vec<Live> = jump.live.iter().copied().filter(|live| !label.live.contains(live)).collect();
            self.call_cleanups(&left);
            for left in left.iter().rev() {
                if left.has_variable_size || left.scope != 0 && !label.scopes.contains(&left.scope) {
                    self.ir.push(Inst::End(left.local));
                }
            }
            for entered in label.live.iter().filter(|live| !jump.live.contains(live) && !live.has_variable_size) {
                self.ir.push(Inst::Begin(entered.local, None));
            }
            self.ir.jump(label.block);
        }
    }

    /// It may be lowered twice, once for each order of evaluation, so its labels must not outlast it.
    pub fn statement_expression(&mut self, statements: &[Stmt], result: Option<&Expr>) -> Val {
        let outer = self.flow.placed.len();
        let value = self.scope(|this| {
            statements.iter().for_each(|statement| this.statement(statement));
            let Some(result) = result else { return Val::Void };
            match this.value(result) {
                value @ Val::Aggregate(_) => Val::Aggregate(this.spill(value, result.ty).address(this)),
                value => value,
            }
        });
        let end = self.ir.new_block();
        self.ir.jump(end);
        self.connect_jumps(outer);
        self.ir.switch_to(end);
        value
    }
}
