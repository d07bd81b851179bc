//! The translation of statements and expressions to IR.

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{
    Access, BlockId, Builder, Call, CallForm, CallResult, Callee, Expr as IrExpr, Fault, Inst, Site, Terminator, Value,
    Var,
};
use lockstep_semantics::module::{Definition, Param, SymbolId};

use super::Datum;
use super::lower::Unit;
use crate::policy::{Expr, ExprKind, Place, Statement, StatementKind};
use crate::states::{MAX_PROCESSES, StateId, StateSet, Storage};

pub const NOBODY: i32 = MAX_PROCESSES as i32;

pub struct Lowerer<'u> {
    pub unit: &'u Unit<'u>,
    pub ir: Builder,
    params: Vec<Param>,
    locals: Vec<Var>,
    /// What follows each enclosing loop.
    exits: Vec<BlockId>,
}

impl<'u> Lowerer<'u> {
    pub fn new(unit: &'u Unit<'u>, site: Site, params: &[&str]) -> Self {
        let mut ir = Builder::new(unit.module.model.pointer_bytes as Width * 8);
        ir.site = site;
        let params = params.iter().map(|&name| Param { name: name.into(), var: ir.new_var(32, Some(name)) }).collect();
        Self { unit, ir, params, locals: Vec::new(), exits: Vec::new() }
    }

    pub fn finish(mut self, result: Option<Value>) -> Definition {
        self.ir.terminate(Terminator::Return(result));
        Definition { params: self.params, body: self.ir.finish() }
    }

    pub fn param(&self, index: usize) -> Value {
        Value::Var(self.params[index].var)
    }

    pub fn word(&self, value: i32) -> Value {
        self.ir.constant(32, value.cast_unsigned().into())
    }

    pub fn widen(&mut self, value: Value) -> Value {
        self.ir.resize(value, 32, false)
    }

    pub fn branch(&mut self, word: Value, then: BlockId, otherwise: BlockId) {
        let is_zero = self.ir.is_zero(word);
        self.ir.branch(is_zero, otherwise, then);
    }

    pub fn process_number(&mut self, word: Value) -> Value {
        self.ir.and(word, self.word(NOBODY - 1))
    }

    /// For a counter of the bits of a word. It always holds, and saves a proof from finding out why.
    pub fn assume_process(&mut self, number: Value) {
        let is_process = self.ir.ult(number, self.word(NOBODY));
        self.ir.guard(is_process, Fault::OutOfBounds);
    }

    fn locate(&mut self, datum: Datum, process: Option<Value>) -> (Value, Access) {
        let (pointer, size) = (self.ir.pointer_width(), if datum.is_wide() { 8 } else { 4 });
        let mut address = self.ir.compute(pointer, IrExpr::Symbol(self.unit.data[&datum]));
        if let Some(process) = process {
            let index = self.ir.resize(process, pointer, false);
            let offset = self.ir.mul(index, self.ir.constant(pointer, size.into()));
            address = self.ir.compute(pointer, IrExpr::PointerAdd(address, offset));
        }
        (address, Access { align: size, ..Access::PLAIN })
    }

    pub fn load(&mut self, datum: Datum, process: Option<Value>) -> Value {
        let (address, access) = self.locate(datum, process);
        self.ir.load(address, access.align * 8, access)
    }

    pub fn store(&mut self, datum: Datum, process: Option<Value>, value: Value) {
        let (address, access) = self.locate(datum, process);
        self.ir.store(address, value, access);
    }

    pub fn members(&mut self, states: StateSet) -> Value {
        states.iter().fold(self.word(0), |all, state| {
            let members = self.load(Datum::Members(state), None);
            self.ir.or(all, members)
        })
    }

    pub fn bit(&mut self, set: Value, process: Value) -> Value {
        let shifted = self.ir.lshr(set, process);
        self.ir.and(shifted, self.word(1))
    }

    pub fn set_bit(&mut self, datum: Datum, process: Value, on: bool) {
        let (set, bit) = (self.load(datum, None), self.ir.shl(self.word(1), process));
        let mask = if on { bit } else { self.ir.not(bit) };
        let changed = if on { self.ir.or(set, mask) } else { self.ir.and(set, mask) };
        self.store(datum, None, changed);
    }

    pub fn call(&mut self, function: SymbolId, args: Vec<Value>) -> Value {
        let signature = self.unit.module.function(function).expect("only functions are called").signature.clone();
        let (form, var) = (CallForm { callee: Callee::Direct(function), signature, args }, self.ir.new_var(32, None));
        self.ir.push(Inst::Call(Box::new(Call { form, alternatives: Vec::new(), result: CallResult::Scalar(var) })));
        Value::Var(var)
    }

    pub fn declare(&mut self, local: usize, name: &str, value: Value) {
        self.locals.truncate(local);
        self.locals.push(self.ir.new_var(32, Some(name)));
        self.ir.set(self.locals[local], value);
    }

    pub fn each_member(&mut self, states: StateSet, name: &str, body: impl FnOnce(&mut Self, Value)) {
        let (process, rest) = (self.ir.new_var(32, Some(name)), self.ir.new_var(32, Some("rest")));
        let [head, test, visit, step, exit] = [(); 5].map(|()| self.ir.new_block());
        let members = self.members(states);
        self.ir.set(rest, members);
        self.ir.set(process, self.word(0));
        self.ir.jump(head);
        self.ir.switch_to(head);
        self.branch(Value::Var(rest), test, exit);
        self.ir.switch_to(test);
        self.assume_process(Value::Var(process));
        let is_member = self.ir.extract(Value::Var(rest), 0, 1);
        self.ir.branch(is_member, visit, step);
        self.ir.switch_to(visit);
        self.exits.push(exit);
        body(self, Value::Var(process));
        self.exits.pop();
        self.ir.jump(step);
        self.ir.switch_to(step);
        let (next, fewer) =
            (self.ir.add_constant(Value::Var(process), 1), self.ir.lshr(Value::Var(rest), self.word(1)));
        self.ir.set(process, next);
        self.ir.set(rest, fewer);
        self.ir.jump(head);
        self.ir.switch_to(exit);
    }

    /// `arm` is told whether the condition holds.
    fn either(&mut self, condition: &Expr, mut arm: impl FnMut(&mut Self, bool)) {
        let (condition, [then, otherwise, after]) = (self.value(condition), [(); 3].map(|()| self.ir.new_block()));
        self.branch(condition, then, otherwise);
        for (block, holds) in [(then, true), (otherwise, false)] {
            self.ir.switch_to(block);
            arm(self, holds);
            self.ir.jump(after);
        }
        self.ir.switch_to(after);
    }

    pub fn statement(&mut self, statement: &Statement) {
        self.ir.site = statement.span.into();
        match &statement.kind {
            StatementKind::Block { body, .. } => {
                for statement in body {
                    if self.ir.current_block().is_some() {
                        self.statement(statement);
                    }
                }
            }
            StatementKind::If { condition, then, otherwise } => self.either(condition, |this, holds| {
                if let Some(branch) = if holds { Some(then) } else { otherwise.as_ref() } {
                    this.statement(branch);
                }
            }),
            StatementKind::Foreach { local, name, states, body } => self.each_member(*states, name, |this, process| {
                this.declare(*local, name, process);
                this.statement(body);
            }),
            StatementKind::Declare { local, name, value } => {
                let value = self.value(value);
                self.declare(*local, name, value);
            }
            StatementKind::Assign(place, value) => {
                let value = self.value(value);
                match self.resolve(place) {
                    Located::Local(var) => self.ir.set(var, value),
                    Located::Memory(datum, process) => self.store(datum, process, value),
                }
            }
            StatementKind::Move(process, state) => {
                let process = self.value(process);
                self.relocate(process, *state);
            }
            StatementKind::SetTimer { process, timer, delay } => {
                let process = self.value(process);
                if let Some(delay) = delay {
                    let (now, delay) = (self.load(Datum::Now, None), self.value(delay));
                    let expiry = self.ir.add(now, delay);
                    self.store(Datum::Expiry(*timer), Some(process), expiry);
                }
                self.set_bit(Datum::Started(*timer), process, delay.is_some());
            }
            StatementKind::Break => self.ir.jump(*self.exits.last().expect("the parser admits it in loops only")),
            StatementKind::Return => self.ir.terminate(Terminator::Return(None)),
        }
    }

    fn relocate(&mut self, process: Value, to: StateId) {
        let policy = self.unit.policy;
        policy.states.live().iter().for_each(|state| self.set_bit(Datum::Members(state), process, state == to));
        if policy.states[to].storage == Storage::Process {
            self.store(Datum::Holder(to), None, process);
        }
        if to == policy.selected {
            let count = self.load(Datum::Arrivals, None);
            let more = self.ir.add_constant(count, 1);
            self.store(Datum::Arrival, Some(process), count);
            self.store(Datum::Arrivals, None, more);
        }
    }

    fn resolve(&mut self, place: &Place) -> Located {
        match place {
            Place::Local(local) => Located::Local(self.locals[*local]),
            Place::Global(index) => Located::Memory(Datum::Global(*index), None),
            Place::Attribute(owner, index) => Located::Memory(Datum::Attribute(*index), Some(self.value(owner))),
        }
    }

    pub fn value(&mut self, expr: &Expr) -> Value {
        let defined = |function: Option<SymbolId>| function.expect("no criterion compares or selects processes");
        let value = match &expr.kind {
            ExprKind::Literal(value) => self.word(*value),
            ExprKind::Read(place) => match self.resolve(place) {
                Located::Local(var) => self.ir.get(var),
                Located::Memory(datum, process) => self.load(datum, process),
            },
            ExprKind::Now => self.load(Datum::Now, None),
            ExprKind::Target => self.process_number(self.param(0)),
            ExprKind::Source => self.process_number(self.param(1)),
            ExprKind::HasSource => self.ir.ult(self.param(1), self.word(NOBODY)),
            ExprKind::Holder(state) => {
                let holder = self.load(Datum::Holder(*state), None);
                self.process_number(holder)
            }
            ExprKind::Select => {
                let best = self.call(defined(self.unit.select), Vec::new());
                self.process_number(best)
            }
            ExprKind::Empty(states) => {
                let members = self.members(*states);
                self.ir.is_zero(members)
            }
            ExprKind::In(process, states) => {
                let (process, members) = (self.value(process), self.members(*states));
                self.bit(members, process)
            }
            ExprKind::Not(operand) => {
                let operand = self.value(operand);
                self.ir.is_zero(operand)
            }
            ExprKind::Binary(op, operands) => {
                let operands = operands.each_ref().map(|operand| self.value(operand));
                self.ir.op(*op, &operands)
            }
            ExprKind::Outranks(pair) => {
                let pair = pair.iter().map(|process| self.value(process)).collect();
                self.call(defined(self.unit.outranks), pair)
            }
            ExprKind::Choose(operands) => {
                let chosen = self.ir.new_var(32, None);
                self.either(&operands[0], |this, holds| {
                    let value = this.value(&operands[if holds { 1 } else { 2 }]);
                    this.ir.set(chosen, value);
                });
                Value::Var(chosen)
            }
        };
        self.widen(value)
    }
}

enum Located {
    Local(Var),
    /// With the process, if each has one.
    Memory(Datum, Option<Value>),
}
