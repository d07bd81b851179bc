//! Which variables may be read before they are written again.

use crate::ir::{BlockId, Body, Expr, Inst, Terminator, Value, Var};

/// The registers that object code reads and writes without naming them. A source has none.
#[derive(Clone, Debug, Default)]
pub struct Conventions {
    pub read_by_calls: Vec<Var>,
    pub written_by_calls: Vec<Var>,
    pub read_by_return: Vec<Var>,
    /// Live everywhere: the stack pointer.
    pub always: Vec<Var>,
    /// An unused result makes its operands unused. In a source, using an operand may be undefined, so it does not.
    pub skip_unused: bool,
}

#[derive(Clone, Debug)]
pub struct Liveness {
    conventions: Conventions,
    /// Sorted.
    at_start: Vec<Vec<Var>>,
}

/// A set of variables that is cleared in time proportional to what was put in.
pub(super) struct LiveSet {
    member: Vec<bool>,
    added: Vec<Var>,
}

impl LiveSet {
    pub fn new(body: &Body) -> Self {
        Self { member: vec![false; body.vars.len()], added: Vec::new() }
    }

    fn insert(&mut self, var: Var) {
        if !std::mem::replace(&mut self.member[var.index()], true) {
            self.added.push(var);
        }
    }

    fn read(&mut self, value: &Value) {
        if let Value::Var(var) = *value {
            self.insert(var);
        }
    }

    pub fn take(&mut self) -> Vec<Var> {
        let mut vars = std::mem::take(&mut self.added);
        vars.retain(|var| std::mem::take(&mut self.member[var.index()]));
        vars.sort_unstable();
        vars
    }
}

impl Liveness {
    pub fn new(body: &Body, conventions: Conventions) -> Self {
        let mut predecessors = vec![Vec::new(); body.blocks.len()];
        for block in body.block_ids() {
            body[block].terminator.successors().into_iter().for_each(|next| predecessors[next.index()].push(block));
        }
        let mut liveness = Self { conventions, at_start: vec![Vec::new(); body.blocks.len()] };
        let (mut pending, mut queued) = (body.reverse_postorder(), vec![true; body.blocks.len()]);
        let mut live = LiveSet::new(body);
        let mut again = Vec::new();
        while let Some(block) = pending.pop() {
            queued[block.index()] = false;
            let vars = liveness.scan(body, block, 0, &mut live);
            if vars != liveness.at_start[block.index()] {
                liveness.at_start[block.index()] = vars;
                let before = predecessors[block.index()].iter().copied();
                again.extend(before.filter(|before| !std::mem::replace(&mut queued[before.index()], true)));
            }
            if pending.is_empty() {
                pending.extend(again.drain(..).rev());
            }
        }
        liveness
    }

    pub fn is_read_by_return(&self, var: Var) -> bool {
        self.conventions.read_by_return.contains(&var)
    }

    pub fn at_start(&self, block: BlockId) -> &[Var] {
        &self.at_start[block.index()]
    }

    /// Just before an instruction, or before the terminator.
    pub fn before(&self, body: &Body, block: BlockId, index: usize) -> Vec<Var> {
        self.scan(body, block, index, &mut LiveSet::new(body))
    }

    fn scan(&self, body: &Body, block: BlockId, index: usize, live: &mut LiveSet) -> Vec<Var> {
        self.start_at_end(&body[block].terminator, live);
        for (inst, _) in body[block].insts[index..].iter().rev() {
            self.step_back(inst, live);
        }
        live.take()
    }

    pub(super) fn start_at_end(&self, terminator: &Terminator, live: &mut LiveSet) {
        for next in terminator.successors() {
            self.at_start[next.index()].iter().for_each(|&var| live.insert(var));
        }
        terminator.each_operand(|value| live.read(value));
        let returned =
            if matches!(terminator, Terminator::Return(_)) { &self.conventions.read_by_return[..] } else { &[] };
        returned.iter().chain(&self.conventions.always).for_each(|&var| live.insert(var));
    }

    /// Returns whether the instruction is needed. A load always is, since it may be volatile.
    pub(super) fn step_back(&self, inst: &Inst, live: &mut LiveSet) -> bool {
        if let Some(var) = inst.result() {
            let used = live.member[var.index()];
            live.member[var.index()] = used && self.conventions.always.contains(&var);
            let only_computes = matches!(inst, Inst::Assign(_, expr) if !matches!(expr, Expr::Load(..)));
            if !used && self.conventions.skip_unused && only_computes {
                return false;
            }
        }
        if matches!(inst, Inst::MachineCall { .. }) {
            self.conventions.written_by_calls.iter().for_each(|var| live.member[var.index()] = false);
            self.conventions.read_by_calls.iter().for_each(|&var| live.insert(var));
        }
        inst.each_operand(|value| live.read(value));
        true
    }
}
