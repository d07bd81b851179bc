//! Expressions and reads as terms. `guard` is always the condition under which a run gets to the place.

use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Term, Terms};
use lockstep_syntax::Span;

use super::execute::{Execution, Input};
use super::value::{self, Formal, WORD, all_equal, choose, constant, equal, within};
use crate::ast::{Expr, ExprKind, Function, Operator, Type};
use crate::builtin::{BitOperation, Builtin};
use crate::run::range;

const LONGEST_RANGE: u64 = 4096;

impl Execution<'_> {
    pub fn values(&mut self, exprs: &[Expr], guard: Term) -> Vec<Formal> {
        exprs.iter().map(|expr| self.value(expr, guard)).collect()
    }

    /// Strings and rules are numbered by their text, so that both models agree on them.
    pub fn text(&mut self, text: &str) -> Formal {
        let number = self.shared.texts.number(text.into());
        Formal::int(&mut self.shared.terms, number as i64)
    }

    pub fn value(&mut self, expr: &Expr, guard: Term) -> Formal {
        let (span, terms) = (expr.span, &mut self.shared.terms);
        match &expr.kind {
            ExprKind::Undef => Formal::undef(terms),
            ExprKind::Int(value) => Formal::int(terms, *value),
            ExprKind::Boolean(holds) => Formal::int(terms, i64::from(*holds)),
            ExprKind::Member(_, position) => Formal::int(terms, *position as i64),
            ExprKind::Float(_) => self.unsupported(guard, "a Float", span),
            ExprKind::String(text) => self.text(text),
            ExprKind::Rule(name, _) => self.text(&name.text),
            ExprKind::Range(first, last) if first.abs_diff(*last) >= LONGEST_RANGE => {
                self.unsupported(guard, "so long a range", span)
            }
            ExprKind::Range(first, last) => {
                let items = range(*first, *last).map(|item| Formal::int(terms, item)).collect();
                Formal::list(terms, items)
            }
            ExprKind::Brackets(items) => {
                let items = self.values(items, guard);
                Formal::list(&mut self.shared.terms, items)
            }
            ExprKind::Variable(index) => self.variables[*index].clone(),
            ExprKind::Read(function, args) => {
                let args = self.arguments(*function, args, guard);
                self.read(*function, &args, guard, span)
            }
            ExprKind::Derived(index, args) => {
                let (args, body) = (self.values(args, guard), &self.program.spec.deriveds[*index].body);
                let result = self.in_frame(args, guard, span, |this| this.value(body, guard));
                result.unwrap_or_else(|| Formal::undef(&mut self.shared.terms))
            }
            ExprKind::Binary(operator, left, right) => {
                if matches!(operator, Operator::Equal | Operator::Unequal) {
                    self.note_test_for_undef(left, right);
                    self.note_test_for_undef(right, left);
                }
                let (left, right) = (self.value(left, guard), self.value(right, guard));
                self.binary(*operator, &left, &right, guard, span)
            }
            ExprKind::Builtin(builtin, args, result) => {
                let args = self.values(args, guard);
                self.builtin(*builtin, &args, &self.program.spec.inferred[*result], guard, span)
            }
            ExprKind::Named(..) => unreachable!("names are resolved"),
        }
    }

    pub fn note_test_for_undef(&mut self, tested: &Expr, against: &Expr) {
        if let (ExprKind::Read(function, _), ExprKind::Undef) = (&tested.kind, &against.kind) {
            self.shared.uses.tested_for_undef.insert(self.program.spec.functions[*function].name.text.clone());
        }
    }

    pub fn arguments(&mut self, function: usize, args: &[Expr], guard: Term) -> Vec<Formal> {
        let args = self.values(args, guard);
        for (arg, ty) in args.iter().zip(&self.program.spec.functions[function].params) {
            self.check_range(ty, arg, guard);
        }
        args
    }

    pub fn check_range(&mut self, ty: &Type, value: &Formal, guard: Term) {
        if let Type::Range(low, high) = *ty {
            let inside = within(&mut self.shared.terms, value.bits, low, high);
            let fits = self.shared.terms.implies(value.defined, inside);
            self.require(fits, guard);
        }
    }

    pub fn read(&mut self, function: usize, args: &[Formal], guard: Term, span: Span) -> Formal {
        let terms = &mut self.shared.terms;
        let (mut hits, mut unset) = (Vec::new(), guard);
        let mut oldest = None;
        for write in self.state[function].iter().rev() {
            let same = all_equal(terms, &write.args, args);
            let hit = terms.and(write.guard, same);
            if terms.value(hit) == Some(1) {
                oldest = Some(write.value.clone());
                break;
            }
            let missed = terms.not(hit);
            unset = terms.and(unset, missed);
            hits.push((hit, write.value.clone()));
        }
        let oldest = oldest.unwrap_or_else(|| self.initial(function, args, unset, span));
        hits.iter().rev().fold(oldest, |older, (hit, value)| choose(&mut self.shared.terms, *hit, value, &older))
    }

    fn initial(&mut self, function: usize, args: &[Formal], guard: Term, span: Span) -> Formal {
        let declared = &self.program.spec.functions[function];
        if !self.program.is_input(function) && !self.shared.as_inputs.contains(&declared.name.text) {
            if self.shared.terms.value(guard) != Some(0) && could_be_input(declared) {
                self.shared.uses.read_unset.insert(declared.name.text.clone());
            }
            return Formal::undef(&mut self.shared.terms);
        }
        let mut keys = Vec::new();
        let known_keys =
            args.iter().zip(&declared.params).all(|(arg, ty)| flatten(&mut self.shared.terms, arg, ty, &mut keys));
        let name = &declared.name.text;
        let Some(value) = self.unknown(name, &keys, &declared.result).filter(|_| known_keys) else {
            return self.unsupported(
                guard,
                &format!("an unset location of `{name}`, whose type has no unknowns,"),
                span,
            );
        };
        self.shared.inputs.push(Input { name: name.clone(), args: args.to_vec(), value: value.clone(), guard });
        value
    }

    /// Any value of the type but `undef`, as a function of the keys.
    fn unknown(&mut self, name: &str, keys: &[Term], ty: &Type) -> Option<Formal> {
        let (low, high) = match ty {
            Type::Int | Type::String => (0, -1),
            Type::Range(low, high) => (*low, *high),
            Type::Boolean => (0, 1),
            Type::Enum(of) => (0, self.program.spec.enums[*of].members.len() as i64 - 1),
            Type::Tuple(types) => {
                let item = |(position, ty)| self.unknown(&format!("{name}.{position}"), keys, ty);
                let items = (1..).zip(types).map(item).collect::<Option<_>>()?;
                return Some(Formal::list(&mut self.shared.terms, items));
            }
            _ => return None,
        };
        let (terms, span) = (&mut self.shared.terms, high.wrapping_sub(low) as u64);
        let width = (WORD - span.leading_zeros()).max(1);
        let free = match keys {
            [] => *self.shared.variables.entry(name.into()).or_insert_with(|| terms.fresh(name, width)),
            _ => terms.apply(name, keys, width),
        };
        let (most, least) = (terms.constant(width, span.into()), terms.constant(width, 0));
        let fits = terms.ule(free, most);
        let offset = terms.select(fits, free, least);
        let offset = terms.resize(offset, WORD, false);
        Some(Formal::word(terms.offset(offset, low.into())))
    }

    fn binary(&mut self, operator: Operator, a: &Formal, b: &Formal, guard: Term, span: Span) -> Formal {
        use Operator::*;
        let terms = &mut self.shared.terms;
        let defined = terms.and(a.defined, b.defined);
        let (op, swapped, negated) = match operator {
            Equal | Unequal => {
                let same = equal(terms, a, b);
                let holds = if operator == Equal { same } else { terms.not(same) };
                return Formal::widened(terms, holds);
            }
            Fraction => return self.unsupported(guard, "a Rational", span),
            Add => (Op::Add, false, false),
            Subtract => (Op::Sub, false, false),
            Multiply => (Op::Mul, false, false),
            Divide => (Op::SDiv, false, false),
            Remainder => (Op::SRem, false, false),
            Less => (Op::Slt, false, false),
            LessOrEqual => (Op::Slt, true, true),
            Greater => (Op::Slt, true, false),
            GreaterOrEqual => (Op::Slt, false, true),
            And => (Op::And, false, false),
            Or => (Op::Or, false, false),
            Xor => (Op::Xor, false, false),
        };
        let is_logic = matches!(operator, And | Or | Xor);
        let operands = if swapped { [b, a] } else { [a, b] }.map(|it| if is_logic { it.truth(terms) } else { it.bits });
        let result = terms.op(op, &operands);
        let result = if negated { terms.not(result) } else { result };
        let result = Formal { defined, ..Formal::widened(terms, result) };
        if matches!(operator, Divide | Remainder) {
            let conditions = [guard, defined, terms.is_zero(b.bits)];
            let by_zero = terms.all(conditions);
            self.fail(by_zero);
        }
        result
    }

    fn builtin(&mut self, builtin: Builtin, args: &[Formal], result: &Type, guard: Term, span: Span) -> Formal {
        use Builtin::*;
        let (terms, first) = (&mut self.shared.terms, &args[0]);
        let defined = terms.all(args.iter().map(|arg| arg.defined));
        let bits = match builtin {
            Nth => return value::nth(terms, first, &args[1]),
            Cons => return value::cons(terms, first, &args[1]),
            App => return value::append(terms, first, &args[1]),
            Peek => return value::peek(terms, first),
            Tail => return value::tail(terms, first),
            Len | BooleanToInt | EnumToInt | AsInt => Some(first.bits),
            IntToBoolean => {
                let is_zero = terms.is_zero(first.bits);
                Some(terms.not(is_zero))
            }
            IntToEnum => {
                let Type::Enum(of) = *result else { return Formal::undef(terms) };
                let is_member = within(terms, first.bits, 0, self.program.spec.enums[of].members.len() as i64 - 1);
                return Formal { defined: terms.and(defined, is_member), ..first.clone() };
            }
            Pow => match (first.known(terms), args[1].known(terms)) {
                // A negative count is a large one, which gives zero as well.
                (Some(2), _) => Some([constant(terms, 1), args[1].bits]).map(|pair| terms.op(Op::Shl, &pair)),
                (_, Some(count @ 0..=64)) => {
                    Some((0..count).fold(constant(terms, 1), |power, _| terms.mul(power, first.bits)))
                }
                _ => None,
            },
            Bits(operation) => bit_operation(terms, operation, args),
            Hex | Symbolic | AsFloat | AsRational => None,
        };
        match bits {
            Some(bits) => Formal { defined, ..Formal::widened(terms, bits) },
            None => self.unsupported(guard, &format!("this use of `{}`", builtin.name()), span),
        }
    }
}

/// Whether its type has unknown values.
fn could_be_input(function: &Function) -> bool {
    let is_scalar =
        |ty: &Type| matches!(ty, Type::Int | Type::String | Type::Range(..) | Type::Boolean | Type::Enum(_));
    let has_unknowns = match &function.result {
        Type::Tuple(items) => items.iter().all(is_scalar),
        result => is_scalar(result),
    };
    has_unknowns && function.params.iter().all(is_scalar)
}

fn bit_operation(terms: &mut Terms, operation: BitOperation, args: &[Formal]) -> Option<Term> {
    let (sizes, operands) = args.split_at(operation.size_count());
    let (width, op) = operation.at(&sizes.iter().map(|size| size.known(terms)).collect::<Option<Vec<_>>>()?)?;
    let operands: Vec<_> = operands.iter().map(|operand| terms.resize(operand.bits, width, false)).collect();
    Some(terms.op(op, &operands))
}

/// Adds terms that are equal just where the values are. Says whether the type allows that.
fn flatten(terms: &mut Terms, value: &Formal, ty: &Type, keys: &mut Vec<Term>) -> bool {
    if matches!(ty, Type::List(_) | Type::Tuple(_)) {
        return false;
    }
    let zero = constant(terms, 0);
    keys.extend([value.defined, terms.select(value.defined, value.bits, zero)]);
    true
}
