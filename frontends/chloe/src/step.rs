//! The small-step semantics. A step is an assignment, a test, a `free`, a call or a return.

use lockstep_syntax::{Diagnostic, Span, SyntaxError};

use crate::ast::{Binary, Expr, ExprKind, Function, Program, Statement, StatementKind, Target, Variable};
use crate::state::{Address, State, Value, arithmetic};

/// The semantics has no limits, but the interpreter must. Locals count as cells, and so does each call and block.
const MAX_CELLS: u64 = 1 << 25;

#[derive(Debug)]
pub enum Stopped {
    /// The program reached a state that has no successor.
    Erroneous(Diagnostic),
    /// The steps or the interpreter's memory ran out.
    Exhausted(Diagnostic),
}

#[derive(Clone, Copy)]
enum Place {
    Variable(Variable),
    Cell(Address),
}

struct Frame<'p> {
    function: &'p Function,
    locals: Vec<Option<Value>>,
    /// What is left of each open block, innermost last.
    rest: Vec<&'p [Statement]>,
    /// Where the caller wants the result, and its call.
    result: Option<(Place, Span)>,
}

struct Machine<'p> {
    program: &'p Program,
    state: State,
    frame: Frame<'p>,
    callers: Vec<Frame<'p>>,
    cells_in_use: u64,
}

/// What a step did, for the trace.
enum Effect<'p> {
    Wrote(Place, Value),
    Tested(bool),
    Freed(usize),
    Entered(&'p str),
    Returned(Option<Value>),
    Finished,
}

impl Program {
    /// Runs `main` for at most `steps` steps. `trace` is given a line for each.
    pub fn run(&self, steps: u64, mut trace: Option<&mut dyn FnMut(String)>) -> Result<State, Stopped> {
        let globals = self.globals.iter().map(|name| (name.text.clone(), None)).collect();
        let (state, frame) = (State { globals, blocks: Vec::new() }, Frame::new(&self.functions[self.main], None));
        let mut machine = Machine { program: self, state, frame, callers: Vec::new(), cells_in_use: 0 };
        for _ in 0..steps {
            let statement = machine.frame.next();
            let span = statement.map_or(machine.frame.function.name.span, |statement| statement.span);
            let effect = match statement {
                Some(statement) => machine.step(statement)?,
                None => machine.leave(None)?,
            };
            if let Some(trace) = &mut trace {
                let text = statement.map_or("}", |_| &self.source.text[span.range()]);
                let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
                trace(format!("{:>4} | {text:<40} | {}", self.source.locate(span.start).line, machine.show(&effect)));
            }
            if matches!(effect, Effect::Finished) {
                return Ok(machine.state);
            }
        }
        Err(Stopped::Exhausted(Diagnostic::in_file(&self.source.path, format!("still running after {steps} steps"))))
    }
}

impl<'p> Frame<'p> {
    fn new(function: &'p Function, result: Option<(Place, Span)>) -> Self {
        Self { function, locals: vec![None; function.locals.len()], rest: vec![&function.body], result }
    }

    fn next(&mut self) -> Option<&'p Statement> {
        loop {
            if let Some((first, rest)) = self.rest.pop()?.split_first() {
                self.rest.push(rest);
                return Some(first);
            }
        }
    }
}

/// What a call or a block of so many cells counts against [`MAX_CELLS`].
fn footprint(cells: usize) -> u64 {
    cells as u64 + 8
}

impl<'p> Machine<'p> {
    fn at<T>(&self, span: Span, result: Result<T, String>) -> Result<T, Stopped> {
        result.map_err(|message| Stopped::Erroneous(SyntaxError::new(span, message).locate(&self.program.source)))
    }

    fn reserve(&mut self, span: Span, cells: u64) -> Result<(), Stopped> {
        self.cells_in_use = self.cells_in_use.saturating_add(cells);
        if self.cells_in_use > MAX_CELLS {
            let error = SyntaxError::new(span, format!("the interpreter holds at most {MAX_CELLS} cells"));
            return Err(Stopped::Exhausted(error.locate(&self.program.source)));
        }
        Ok(())
    }

    fn step(&mut self, statement: &'p Statement) -> Result<Effect<'p>, Stopped> {
        let span = statement.span;
        match &statement.kind {
            StatementKind::Assign(target, value) => {
                let (place, value) = (self.place(target)?, self.eval(value)?);
                self.write(span, place, value)
            }
            StatementKind::Call(target, callee, arguments) => {
                let place = target.as_ref().map(|target| self.place(target)).transpose()?;
                let mut frame = Frame::new(&self.program.functions[*callee], place.map(|place| (place, span)));
                for (local, argument) in frame.locals.iter_mut().zip(arguments) {
                    *local = Some(self.eval(argument)?);
                }
                self.reserve(span, footprint(frame.locals.len()))?;
                self.callers.push(std::mem::replace(&mut self.frame, frame));
                Ok(Effect::Entered(&self.frame.function.name.text))
            }
            StatementKind::Free(address) => {
                let address = self.address(address)?;
                let in_bounds = self.state.cell(address).map(drop);
                self.at(span, in_bounds)?;
                self.cells_in_use -= self.state.blocks[address.block].take().map_or(0, |cells| cells.len() as u64);
                Ok(Effect::Freed(address.block))
            }
            StatementKind::If(condition, then, otherwise) => {
                let holds = self.eval(condition)?.is_true();
                self.frame.rest.push(if holds { then } else { otherwise });
                Ok(Effect::Tested(holds))
            }
            StatementKind::While(condition, body) => {
                let holds = self.eval(condition)?.is_true();
                if holds {
                    self.frame.rest.extend([std::slice::from_ref(statement), body]);
                }
                Ok(Effect::Tested(holds))
            }
            StatementKind::Return(value) => {
                let value = value.as_ref().map(|value| self.eval(value)).transpose()?;
                self.leave(value)
            }
        }
    }

    fn leave(&mut self, value: Option<Value>) -> Result<Effect<'p>, Stopped> {
        let Some(caller) = self.callers.pop() else { return Ok(Effect::Finished) };
        let callee = std::mem::replace(&mut self.frame, caller);
        self.cells_in_use -= footprint(callee.locals.len());
        let Some((place, span)) = callee.result else { return Ok(Effect::Returned(value)) };
        let value = value.ok_or_else(|| format!("`{}` returned no value", callee.function.name.text));
        self.write(span, place, self.at(span, value)?)
    }

    fn place(&mut self, target: &Target) -> Result<Place, Stopped> {
        match target {
            Target::Variable(variable) => Ok(Place::Variable(*variable)),
            Target::Cell(address) => self.address(address).map(Place::Cell),
        }
    }

    fn content(&mut self, place: Place) -> Result<&mut Option<Value>, String> {
        match place {
            Place::Variable(Variable::Local(index)) => Ok(&mut self.frame.locals[index]),
            Place::Variable(Variable::Global(index)) => Ok(&mut self.state.globals[index].1),
            Place::Cell(address) => self.state.cell(address),
        }
    }

    fn write(&mut self, span: Span, place: Place, value: Value) -> Result<Effect<'p>, Stopped> {
        let written = self.content(place).map(|content| *content = Some(value));
        self.at(span, written).map(|()| Effect::Wrote(place, value))
    }

    fn read(&mut self, place: Place) -> Result<Value, String> {
        let content = *self.content(place)?;
        content.ok_or_else(|| format!("`{}` is uninitialised", self.name(place)))
    }

    fn address(&mut self, expr: &Expr) -> Result<Address, Stopped> {
        let value = self.eval(expr)?;
        self.at(expr.span, value.address())
    }

    fn integer(&mut self, expr: &Expr, user: &str) -> Result<i64, Stopped> {
        let value = self.eval(expr)?;
        self.at(expr.span, value.integer(user))
    }

    fn eval(&mut self, expr: &Expr) -> Result<Value, Stopped> {
        let result = match &expr.kind {
            ExprKind::Integer(integer) => Ok(Value::Integer(*integer)),
            ExprKind::Null => Ok(Value::Null),
            ExprKind::Variable(variable) => self.read(Place::Variable(*variable)),
            ExprKind::Negate(operand) => {
                arithmetic(0, Binary::Subtract, self.integer(operand, "-")?).map(Value::Integer)
            }
            ExprKind::Not(operand) => Ok(Value::Integer((self.integer(operand, "!")? == 0).into())),
            ExprKind::Binary(op @ (Binary::And | Binary::Or), left, right) => {
                let left = self.integer(left, op.sign())? != 0;
                let holds = if left == (*op == Binary::Or) { left } else { self.integer(right, op.sign())? != 0 };
                Ok(Value::Integer(holds.into()))
            }
            ExprKind::Binary(op, left, right) => self.eval(left)?.combine(*op, self.eval(right)?),
            ExprKind::New(size) => match self.integer(size, "new")? {
                cells @ ..=0 => Err(format!("`new` needs a size above zero, and gets {cells}")),
                cells => {
                    self.reserve(expr.span, footprint(0) + cells as u64)?;
                    self.state.blocks.push(Some(vec![None; cells as usize]));
                    Ok(Value::Address(Address { block: self.state.blocks.len() - 1, offset: 0 }))
                }
            },
            ExprKind::Cell(address) => {
                let address = self.address(address)?;
                self.read(Place::Cell(address))
            }
            ExprKind::Address(address) => Ok(Value::Address(self.address(address)?)),
        };
        self.at(expr.span, result)
    }

    fn name(&self, place: Place) -> String {
        match place {
            Place::Variable(variable) => self.program.name_of(self.frame.function, variable).to_owned(),
            Place::Cell(Address { block, offset }) => format!("block{block}[{offset}]"),
        }
    }

    fn show(&self, effect: &Effect<'_>) -> String {
        match *effect {
            Effect::Wrote(place, value) => format!("{} = {value}", self.name(place)),
            Effect::Tested(holds) => holds.to_string(),
            Effect::Freed(block) => format!("frees block{block}"),
            Effect::Entered(name) => format!("enters {name}"),
            Effect::Returned(Some(value)) => format!("returns {value}"),
            Effect::Returned(None) => "returns".into(),
            Effect::Finished => "ends".into(),
        }
    }
}
