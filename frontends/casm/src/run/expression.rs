//! Compiles expressions to closures. Operators on integers and reads of simple locations get closures of their own.

use lockstep_syntax::Span;

use super::value::{Kind, Value};
use super::{Compiler, Compute, Machine, Outcome};
use crate::Dialect;
use crate::ast::{Expr, ExprKind, Operator, Type};
use crate::builtin::Builtin;

/// An operand. The simplest are read in place, which saves a call.
pub enum Operand {
    Constant(Value),
    Variable(usize),
    Slot(usize),
    Computed(Compute),
}

/// Expands `$body` once for each form of the operand, with `$get` as the closure that reads it.
macro_rules! specialise {
    ($operand:expr, $get:ident => $body:expr) => {
        match $operand {
            Operand::Constant(value) => {
                let $get = move |_: &mut Machine| -> Outcome<Value> { Ok(value) };
                $body
            }
            Operand::Variable(index) => {
                let $get = move |machine: &mut Machine| -> Outcome<Value> { Ok(machine.stack[machine.frame + index]) };
                $body
            }
            Operand::Slot(slot) => {
                let $get = move |machine: &mut Machine| -> Outcome<Value> { Ok(machine.state.slots[slot].value) };
                $body
            }
            Operand::Computed($get) => $body,
        }
    };
}
pub(super) use specialise;

fn computed(compute: impl Fn(&mut Machine) -> Outcome<Value> + 'static) -> Operand {
    Operand::Computed(Box::new(compute))
}

impl Operand {
    pub fn boxed(self) -> Compute {
        match self {
            Operand::Computed(compute) => compute,
            simple => specialise!(simple, get => Box::new(get)),
        }
    }
}

/// `quick` gives the result where that is easy, and the machine's general operator does the rest.
fn binary(
    operator: Operator,
    (left, right): (Operand, Operand),
    span: Span,
    quick: impl Fn(Value, Value) -> Option<Value> + 'static,
) -> Operand {
    let finish =
        move |machine: &mut Machine, a, b| quick(a, b).map_or_else(|| machine.binary(operator, a, b, span), Ok);
    match right {
        Operand::Constant(b) => specialise!(left, left => computed(move |machine| {
            let a = left(machine)?;
            finish(machine, a, b)
        })),
        _ => {
            let (left, right) = (left.boxed(), right.boxed());
            computed(move |machine| {
                let (a, b) = (left(machine)?, right(machine)?);
                finish(machine, a, b)
            })
        }
    }
}

fn on_integers(apply: impl Fn(i64, i64) -> Option<Value>) -> impl Fn(Value, Value) -> Option<Value> {
    move |a, b| if a.kind == Kind::Int && b.kind == Kind::Int { apply(a.bits, b.bits) } else { None }
}

/// The integers from one to the other, up or down.
pub fn range(first: i64, last: i64) -> impl Iterator<Item = i64> {
    let step = if first <= last { 1 } else { -1 };
    (0..=first.abs_diff(last)).map(move |count| first.wrapping_add((count as i64).wrapping_mul(step)))
}

impl Compiler<'_> {
    pub fn expression(&mut self, expr: &Expr) -> Compute {
        self.operand(expr).boxed()
    }

    pub fn expressions(&mut self, exprs: &[Expr]) -> Vec<Compute> {
        exprs.iter().map(|expr| self.expression(expr)).collect()
    }

    /// Whether the function's locations can be found with no check and no trace.
    pub fn is_simple(&self, function: usize) -> bool {
        !self.symbolic && matches!(self.program.spec.functions[function].params[..], [] | [Type::Int])
    }

    pub fn operand(&mut self, expr: &Expr) -> Operand {
        let span = expr.span;
        Operand::Constant(match &expr.kind {
            ExprKind::Undef => Value::UNDEF,
            ExprKind::Int(value) => Value::int(*value),
            ExprKind::Boolean(holds) => Value::boolean(*holds),
            ExprKind::Float(value) => Value::float(*value),
            ExprKind::String(text) => self.constants.string(text),
            ExprKind::Rule(_, index) => Value::numbered(Kind::Rule, *index),
            ExprKind::Member(_, position) if self.program.dialect == Dialect::Paper => Value::int(*position as i64),
            ExprKind::Member(of, position) => Value::member(*of, *position),
            &ExprKind::Range(first, last) => {
                return computed(move |machine| {
                    let list =
                        range(last, first).fold(Value::EMPTY, |tail, head| machine.heap.cons(Value::int(head), tail));
                    machine.check_memory(span).map(|()| list)
                });
            }
            ExprKind::Brackets(items) => {
                let items = self.expressions(items);
                return computed(move |machine| {
                    let base = machine.push_all(&items)?;
                    let list = machine.heap.list(&machine.stack[base..]);
                    machine.stack.truncate(base);
                    machine.check_memory(span).map(|()| list)
                });
            }
            ExprKind::Variable(index) => return Operand::Variable(*index),
            ExprKind::Read(function, args) => return self.read(*function, args, span),
            ExprKind::Derived(index, args) => return self.derived(*index, args, span),
            ExprKind::Binary(operator, left, right) => return self.binary(*operator, left, right, span),
            ExprKind::Builtin(builtin, args, result) => return self.builtin(*builtin, args, *result, span),
            ExprKind::Named(..) => unreachable!("names are resolved"),
        })
    }

    fn read(&mut self, function: usize, args: &[Expr], span: Span) -> Operand {
        match args {
            [] if self.is_simple(function) => Operand::Slot(function),
            [only] if self.is_simple(function) => specialise!(self.operand(only), key => computed(move |machine| {
                let key = key(machine)?;
                Ok(machine.state.read(function, key))
            })),
            _ => {
                let (args, symbolic) = (self.expressions(args), self.symbolic);
                computed(move |machine| {
                    let key = machine.key(function, &args, span)?;
                    if !symbolic {
                        return Ok(machine.state.read(function, key));
                    }
                    let slot = machine.slot(function, key, span)?;
                    Ok(machine.state.slots[slot].value)
                })
            }
        }
    }

    fn derived(&mut self, index: usize, args: &[Expr], span: Span) -> Operand {
        if let ([], ExprKind::Int(value)) = (args, &self.program.spec.deriveds[index].body.kind) {
            return Operand::Constant(Value::int(*value));
        }
        let args = self.expressions(args);
        computed(move |machine| {
            let base = machine.push_all(&args)?;
            machine.in_frame(base, span, |machine| machine.code.deriveds[index](machine))
        })
    }

    fn binary(&mut self, operator: Operator, left: &Expr, right: &Expr, span: Span) -> Operand {
        use Operator::*;
        let operands = (self.operand(left), self.operand(right));
        let int = |bits| Some(Value::int(bits));
        let truth = |holds| Some(Value::boolean(holds));
        match operator {
            Add => binary(operator, operands, span, on_integers(move |a, b| int(a.wrapping_add(b)))),
            Subtract => binary(operator, operands, span, on_integers(move |a, b| int(a.wrapping_sub(b)))),
            Multiply => binary(operator, operands, span, on_integers(move |a, b| int(a.wrapping_mul(b)))),
            Divide => binary(operator, operands, span, on_integers(move |a, b| int(a.checked_div(b)?))),
            Remainder => binary(operator, operands, span, on_integers(move |a, b| int(a.checked_rem(b)?))),
            Less => binary(operator, operands, span, on_integers(move |a, b| truth(a < b))),
            LessOrEqual => binary(operator, operands, span, on_integers(move |a, b| truth(a <= b))),
            Greater => binary(operator, operands, span, on_integers(move |a, b| truth(a > b))),
            GreaterOrEqual => binary(operator, operands, span, on_integers(move |a, b| truth(a >= b))),
            Equal if !self.symbolic => binary(operator, operands, span, move |a, b| truth(a == b)),
            Unequal if !self.symbolic => binary(operator, operands, span, move |a, b| truth(a != b)),
            Xor => binary(operator, operands, span, |a, b| {
                (a.kind == Kind::Boolean && b.kind == Kind::Boolean).then_some(Value::boolean(a.bits != b.bits))
            }),
            _ => binary(operator, operands, span, |_, _| None),
        }
    }

    fn builtin(&mut self, builtin: Builtin, args: &[Expr], result: usize, span: Span) -> Operand {
        let args = self.expressions(args);
        let general = move |machine: &mut Machine, args: &[Value]| machine.builtin(builtin, args, result, span);
        match <[Compute; 1]>::try_from(args) {
            Ok([only]) => computed(move |machine| match (builtin, only(machine)?) {
                (Builtin::BooleanToInt, Value { kind: Kind::Boolean, bits }) => Ok(Value::int(bits)),
                (Builtin::IntToBoolean, Value { kind: Kind::Int, bits }) => Ok(Value::boolean(bits != 0)),
                (_, value) => general(machine, &[value]),
            }),
            Err(args) => computed(move |machine| {
                let mut values = [Value::UNDEF; 3];
                for (value, arg) in values.iter_mut().zip(&args) {
                    *value = arg(machine)?;
                }
                match (builtin, values) {
                    (Builtin::Pow, [Value { kind: Kind::Int, bits: 2 }, Value { kind: Kind::Int, bits: 0..64 }, _]) => {
                        Ok(Value::int(1 << values[1].bits))
                    }
                    _ => general(machine, &values[..args.len()]),
                }
            }),
        }
    }
}
