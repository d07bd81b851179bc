//! The small-step semantics, as a machine whose stack is the evaluation context.

use std::fmt;

use lockstep_semantics::op::Op;

use crate::ast::{Expr, ExprKind, Operation, Operator, Program, Role, Routine, Type, Value};

/// The semantics has no limit but the fuel. The interpreter must have one.
const MAX_CONTEXT: usize = 1 << 22;

/// It displays as the result, and then each word of the state that is not zero.
#[derive(Debug)]
pub struct Finished<'p> {
    program: &'p Program,
    result: Value,
    state: Vec<Vec<u32>>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Stopped {
    /// There is no such function, the arguments do not fit it, or the run calls an imported action.
    BadCall(String),
    /// The steps or the interpreter's stack ran out.
    Exhausted,
}

/// What is to be done, innermost last. All but `Evaluate` take values from the value stack.
enum Task<'p> {
    Evaluate(&'p Expr),
    Apply(Operation, usize),
    Branch(Option<usize>, &'p [Expr; 2]),
    Bind(Option<usize>),
    Return,
}

struct Frame<'p> {
    routine: &'p Routine,
    locals: Vec<Value>,
    fuel: Option<u32>,
}

struct Machine<'p, 't> {
    program: &'p Program,
    state: Vec<Vec<u32>>,
    tasks: Vec<Task<'p>>,
    values: Vec<Value>,
    frames: Vec<Frame<'p>>,
    trace: Option<&'t mut dyn FnMut(String)>,
}

/// Of operands that fit the operator.
pub fn combine(operator: &Operator, left: Value, right: Value) -> Value {
    let [a, b] = if operator.swapped { [right, left] } else { [left, right] }.map(|value| value.encoded() as u32);
    Value::Word(match operator.op {
        Op::Eq => return Value::Bool((left == right) != operator.negated),
        Op::Ult => return Value::Bool((a < b) != operator.negated),
        Op::Or => a | b,
        Op::Xor => a ^ b,
        Op::And => a & b,
        Op::Shl => a.checked_shl(b).unwrap_or(0),
        Op::LShr => a.checked_shr(b).unwrap_or(0),
        Op::Add => a.wrapping_add(b),
        Op::Sub => a.wrapping_sub(b),
        Op::Mul => a.wrapping_mul(b),
        Op::UDiv => a.checked_div(b).unwrap_or(0),
        Op::URem => a.checked_rem(b).unwrap_or(a),
        op => unreachable!("no operator stands for {op:?}"),
    })
}

fn argument(number: i128, ty: Type) -> Option<Value> {
    match (ty, number) {
        (Type::Bool, 0 | 1) => Some(Value::Bool(number == 1)),
        (Type::Word, _) => number.try_into().ok().map(Value::Word),
        (Type::Optional, -1) => Some(Value::Optional(None)),
        (Type::Optional, _) => number.try_into().ok().map(|word| Value::Optional(Some(word))),
        _ => None,
    }
}

impl Program {
    /// Calls a function or an action from the state that is all zero. A `bool` is given as 0 or 1, and `none` as -1.
    /// `trace` is given a line for each call, binding, test, write and return.
    pub fn run(
        &self,
        name: &str,
        arguments: &[i128],
        steps: u64,
        trace: Option<&mut dyn FnMut(String)>,
    ) -> Result<Finished<'_>, Stopped> {
        let entry = self.routines.iter().position(|routine| routine.name == name && routine.role != Role::Predicate);
        let entry = entry.ok_or_else(|| Stopped::BadCall(format!("no function `{name}`")))?;
        let params = &self.routines[entry].locals[..self.routines[entry].params];
        let values: Option<Vec<_>> =
            arguments.iter().zip(params).map(|(&number, param)| argument(number, param.1)).collect();
        let Some(values) = values.filter(|_| arguments.len() == params.len()) else {
            let params: Vec<_> = params.iter().map(|(name, ty)| format!("{name}: {ty}")).collect();
            return Err(Stopped::BadCall(format!("`{name}` takes ({})", params.join(", "))));
        };
        let state = self.state.iter().map(|variable| vec![0; variable.words()]).collect();
        let tasks = vec![Task::Apply(Operation::Call(entry), values.len())];
        let mut machine = Machine { program: self, state, tasks, values, frames: Vec::new(), trace };
        let mut steps = 0..steps;
        while let Some(task) = machine.tasks.pop() {
            if steps.next().is_none() || machine.tasks.len() > MAX_CONTEXT {
                return Err(Stopped::Exhausted);
            }
            if let Task::Apply(Operation::Call(callee), _) = task
                && self.routines[callee].is_imported
            {
                let name = &self.routines[callee].name;
                return Err(Stopped::BadCall(format!(
                    "the run calls `{name}`, which is imported and has no body here"
                )));
            }
            machine.step(task);
        }
        Ok(Finished { program: self, result: machine.pop(), state: machine.state })
    }
}

impl<'p> Machine<'p, '_> {
    fn pop(&mut self) -> Value {
        self.values.pop().expect("each task finds its operands")
    }

    fn frame(&mut self) -> &mut Frame<'p> {
        self.frames.last_mut().expect("expressions are evaluated within a call")
    }

    fn note(&mut self, text: fmt::Arguments<'_>) {
        if let Some(trace) = &mut self.trace {
            trace(format!("{:>4} | {text}", self.frames.len()));
        }
    }

    fn bind(&mut self, local: usize, value: Value) {
        let routine = self.frame().routine;
        self.frame().locals[local] = value;
        self.note(format_args!("let {} = {value}", routine.locals[local].0));
    }

    fn step(&mut self, task: Task<'p>) {
        match task {
            Task::Evaluate(expr) => self.evaluate(expr),
            Task::Apply(operation, count) => {
                let operands = self.values.split_off(self.values.len() - count);
                self.apply(operation, operands);
            }
            Task::Branch(binds, [then, otherwise]) => {
                let condition = self.pop();
                self.note(format_args!("if {condition}"));
                if let (Some(local), Value::Optional(Some(word))) = (binds, condition) {
                    self.bind(local, Value::Word(word));
                }
                self.tasks.push(Task::Evaluate(if condition.encoded() != 0 { then } else { otherwise }));
            }
            Task::Bind(binds) => {
                if let (Some(local), value) = (binds, self.pop()) {
                    self.bind(local, value);
                }
            }
            Task::Return => {
                let (routine, value) = (self.frame().routine, self.pop());
                self.note(format_args!("{} returns {value}", routine.name));
                self.frames.pop();
                self.values.push(value);
            }
        }
    }

    fn evaluate(&mut self, expr: &'p Expr) {
        match &expr.kind {
            ExprKind::Value(value) => self.values.push(*value),
            ExprKind::Local(local) => {
                let value = self.frame().locals[*local];
                self.values.push(value);
            }
            ExprKind::Apply(operation, operands) => {
                self.tasks.push(Task::Apply(*operation, operands.len()));
                self.tasks.extend(operands.iter().rev().map(Task::Evaluate));
            }
            ExprKind::If { condition, binds, branches } => {
                self.tasks.extend([Task::Branch(*binds, branches), Task::Evaluate(condition)]);
            }
            ExprKind::Block(steps, last) => {
                self.tasks.push(Task::Evaluate(last));
                self.tasks
                    .extend(steps.iter().rev().flat_map(|(binds, expr)| [Task::Bind(*binds), Task::Evaluate(expr)]));
            }
            ExprKind::Logical(_) => unreachable!("the parser admits it in triples only"),
        }
    }

    fn apply(&mut self, operation: Operation, mut operands: Vec<Value>) {
        let value = match operation {
            Operation::Not => Value::Bool(operands[0] == Value::Bool(false)),
            Operation::Some => Value::Optional(Some(operands[0].encoded() as u32)),
            Operation::Binary(operator) => combine(operator, operands[0], operands[1]),
            Operation::Read(variable) => Value::Word(self.word(variable, &operands).map_or(0, |word| *word)),
            Operation::Write(variable) => {
                let (value, name) = (operands.remove(operands.len() - 1), &self.program.state[variable].name);
                if let Some(word) = self.word(variable, &operands) {
                    *word = value.encoded() as u32;
                    self.note(format_args!("{name}{} = {value}", Listed(&operands, ["[", "][", "]"])));
                }
                Value::Unit
            }
            Operation::Call(callee) => return self.call(&self.program.routines[callee], operands),
        };
        self.values.push(value);
    }

    fn call(&mut self, routine: &'p Routine, mut locals: Vec<Value>) {
        let own = self.frames.last().filter(|caller| std::ptr::eq(caller.routine, routine));
        let fuel = own.map_or(routine.fuel, |caller| caller.fuel.map(|fuel| fuel - 1));
        let arguments = Listed(&locals, ["", ", ", ""]);
        match fuel {
            Some(fuel) => self.note(format_args!("{}({arguments}) with fuel {fuel}", routine.name)),
            None => self.note(format_args!("{}({arguments})", routine.name)),
        }
        locals.resize(routine.locals.len(), Value::Unit);
        self.frames.push(Frame { routine, locals, fuel });
        self.tasks.extend([Task::Return, Task::Evaluate(if fuel == Some(0) { &routine.empty } else { &routine.body })]);
    }

    /// `None` if an index is out of range.
    fn word(&mut self, variable: usize, indices: &[Value]) -> Option<&mut u32> {
        let mut position = 0;
        for (index, &length) in indices.iter().zip(&self.program.state[variable].dimensions) {
            position = position * u64::from(length) + Some(index.encoded()).filter(|&index| index < length.into())?;
        }
        self.state[variable].get_mut(position as usize)
    }
}

/// Values with what goes before, between and after them, unless there are none.
struct Listed<'v>(&'v [Value], [&'static str; 3]);

impl fmt::Display for Listed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Listed(values, [open, between, close]) = self;
        let shown: Vec<_> = values.iter().map(Value::to_string).collect();
        if values.is_empty() { Ok(()) } else { write!(f, "{open}{}{close}", shown.join(between)) }
    }
}

impl fmt::Display for Finished<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "result = {}", self.result)?;
        for (variable, words) in self.program.state.iter().zip(&self.state) {
            for (mut position, word) in (0u32..).zip(words).filter(|entry| *entry.1 != 0) {
                let mut indices = Vec::new();
                for length in variable.dimensions.iter().rev() {
                    indices.insert(0, Value::Word(position % length));
                    position /= length;
                }
                writeln!(f, "{}{} = {word}", variable.name, Listed(&indices, ["[", "][", "]"]))?;
            }
        }
        Ok(())
    }
}
