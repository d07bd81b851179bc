//! What operators and built-ins give for any values.

use std::cmp::Ordering;

use lockstep_semantics::bits::Bits;
use lockstep_syntax::Span;

use super::symbolic::Origin;
use super::value::{Kind, Value};
use super::{Machine, Outcome};
use crate::ast::{Operator, Type};
use crate::builtin::{BitOperation, Builtin};

/// Floats become fractions with this denominator, to match the six decimals that they print with.
const FLOAT_DENOMINATOR: i128 = 1_000_000;

fn compared(operator: Operator, ordering: Option<Ordering>) -> Option<Value> {
    let accepts = match operator {
        Operator::Less => Ordering::is_lt,
        Operator::LessOrEqual => Ordering::is_le,
        Operator::Greater => Ordering::is_gt,
        Operator::GreaterOrEqual => Ordering::is_ge,
        _ => return None,
    };
    Some(Value::boolean(ordering.is_some_and(accepts)))
}

/// Wraps, and truncates towards zero for a negative exponent.
fn power(mut base: i64, exponent: i64) -> i64 {
    if exponent < 0 && base.unsigned_abs() != 1 {
        return 0;
    }
    let (mut result, mut rest) = (1i64, exponent.unsigned_abs());
    while rest != 0 {
        if rest & 1 == 1 {
            result = result.wrapping_mul(base);
        }
        (base, rest) = (base.wrapping_mul(base), rest >> 1);
    }
    result
}

impl Machine<'_> {
    #[inline(never)]
    pub(super) fn binary(&mut self, operator: Operator, a: Value, b: Value, span: Span) -> Outcome<Value> {
        use Operator::*;
        let has_undef = a == Value::UNDEF || b == Value::UNDEF;
        let has_symbol = self.heap.has_symbol(a) || self.heap.has_symbol(b);
        match operator {
            Equal | Unequal if a == b || has_undef || !has_symbol => {
                return Ok(Value::boolean((a == b) == (operator == Equal)));
            }
            _ if has_undef => return Ok(Value::UNDEF),
            Divide | Remainder | Fraction if b == Value::int(0) => return self.fail(span, "division by zero"),
            _ if has_symbol => {
                let of_same = compared(operator, Some(Ordering::Equal)).filter(|_| a == b);
                return of_same.map_or_else(|| self.computed_symbol(Origin::Operator(operator), &[a, b], span), Ok);
            }
            _ => {}
        }
        match a.kind {
            Kind::Float => {
                let (a, b) = (a.as_float(), b.as_float());
                Ok(compared(operator, a.partial_cmp(&b)).unwrap_or(Value::float(match operator {
                    Add => a + b,
                    Subtract => a - b,
                    Multiply => a * b,
                    _ => a / b,
                })))
            }
            Kind::Rational => {
                let [(p, q), (r, s)] = [a, b].map(|value| self.parts(value));
                match operator {
                    Add => self.fraction(p * s + r * q, q * s, span),
                    Subtract => self.fraction(p * s - r * q, q * s, span),
                    Multiply => self.fraction(p * r, q * s, span),
                    Divide => self.fraction(p * s, q * r, span),
                    _ => Ok(compared(operator, Some((p * s).cmp(&(r * q)))).unwrap_or(Value::UNDEF)),
                }
            }
            _ => Ok(match operator {
                Add => Value::int(a.bits.wrapping_add(b.bits)),
                Subtract => Value::int(a.bits.wrapping_sub(b.bits)),
                Multiply => Value::int(a.bits.wrapping_mul(b.bits)),
                Divide => Value::int(a.bits.wrapping_div(b.bits)),
                Remainder => Value::int(a.bits.wrapping_rem(b.bits)),
                Fraction => self.fraction(a.bits.into(), b.bits.into(), span)?,
                And => Value::boolean(a.bits & b.bits != 0),
                Or => Value::boolean(a.bits | b.bits != 0),
                Xor => Value::boolean(a.bits != b.bits),
                _ => compared(operator, Some(a.bits.cmp(&b.bits))).unwrap_or(Value::UNDEF),
            }),
        }
    }

    /// The numerator and denominator of any number.
    fn parts(&self, number: Value) -> (i128, i128) {
        match number.kind {
            Kind::Rational => {
                let (above, below) = self.heap.fractions.items[number.index()];
                (above.into(), below.into())
            }
            Kind::Float => ((number.as_float() * FLOAT_DENOMINATOR as f64).round() as i128, FLOAT_DENOMINATOR),
            _ => (number.bits.into(), 1),
        }
    }

    fn fraction(&mut self, above: i128, below: i128, span: Span) -> Outcome<Value> {
        if below == 0 {
            return self.fail(span, "division by zero");
        }
        let (mut divisor, mut rest) = (below.unsigned_abs(), above.unsigned_abs());
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        let divisor = divisor as i128 * below.signum();
        let (Ok(above), Ok(below)) = ((above / divisor).try_into(), (below / divisor).try_into()) else {
            return self.fail(span, "the fraction does not fit in 64 bits");
        };
        self.check_memory(span)?;
        Ok(Value::numbered(Kind::Rational, self.heap.fractions.number((above, below))))
    }

    /// `result` is the index of the inferred type of the call.
    #[inline(never)]
    pub(super) fn builtin(&mut self, builtin: Builtin, args: &[Value], result: usize, span: Span) -> Outcome<Value> {
        use Builtin::*;
        let first = args[0];
        // An element that is put in a list is not looked at.
        let inspected = match builtin {
            Cons => &args[1..],
            App => &args[..1],
            _ => args,
        };
        match builtin {
            Symbolic => return Ok(Value::boolean(self.heap.has_symbol(first))),
            Hex if first == Value::UNDEF => return Ok(self.heap.string("undef")),
            _ if inspected.contains(&Value::UNDEF) => return Ok(Value::UNDEF),
            Bits(operation) => return self.bit_operation(operation, args, span),
            _ if inspected.iter().any(|arg| arg.kind == Kind::Symbol) => {
                return self.computed_symbol(Origin::Builtin(builtin), args, span);
            }
            _ => self.check_memory(span)?,
        }
        Ok(match builtin {
            Hex => {
                self.heap.string(&format!("{}{:x}", if first.bits < 0 { "-" } else { "" }, first.bits.unsigned_abs()))
            }
            Len => Value::int(self.heap.length(first).into()),
            Nth => {
                let index = args[1].index().checked_sub(1);
                index.and_then(|index| self.heap.items(first).nth(index)).unwrap_or(Value::UNDEF)
            }
            Cons => self.heap.cons(first, args[1]),
            App => {
                let items: Vec<_> = self.heap.items(first).chain([args[1]]).collect();
                self.heap.list(&items)
            }
            Peek => self.heap.cell(first).map_or(Value::UNDEF, |cell| cell.head),
            Tail => self.heap.cell(first).map_or(Value::EMPTY, |cell| cell.tail),
            Pow if first.kind == Kind::Float => Value::float(first.as_float().powf(args[1].as_float())),
            Pow if first.bits == 0 && args[1].bits < 0 => return self.fail(span, "division by zero"),
            Pow => Value::int(power(first.bits, args[1].bits)),
            BooleanToInt => Value::int(first.bits),
            IntToBoolean => Value::boolean(first.bits != 0),
            EnumToInt => Value::int(first.position() as i64),
            IntToEnum => match self.program.spec.inferred[result] {
                Type::Enum(of) if first.index() < self.program.spec.enums[of].members.len() => {
                    Value::member(of, first.index())
                }
                _ => Value::UNDEF,
            },
            AsInt if first.kind == Kind::Float => Value::int(first.as_float() as i64),
            AsFloat if first.kind == Kind::Float => first,
            AsInt | AsFloat | AsRational => match (builtin, self.parts(first)) {
                (AsInt, (above, below)) => Value::int((above / below) as i64),
                (AsFloat, (above, below)) => Value::float(above as f64 / below as f64),
                (_, (above, below)) => self.fraction(above, below, span)?,
            },
            Symbolic | Bits(_) => unreachable!("answered above"),
        })
    }

    fn bit_operation(&mut self, operation: BitOperation, args: &[Value], span: Span) -> Outcome<Value> {
        let (sizes, operands) = args.split_at(operation.size_count());
        let known = sizes.iter().all(|size| size.kind == Kind::Int);
        let Some((width, op)) = operation.at(&[args[0].bits, args[1].bits]).filter(|_| known) else {
            return self.fail(span, BitOperation::BAD_SIZES);
        };
        if operands.iter().any(|operand| operand.kind == Kind::Symbol) {
            return self.computed_symbol(Origin::Bits(width, op), operands, span);
        }
        let words = [operands[0], operands[operands.len() - 1]].map(|operand| Bits::new(width, operand.bits as u128));
        Ok(Value::int(op.eval(&words[..operands.len()]).value() as i64))
    }
}
