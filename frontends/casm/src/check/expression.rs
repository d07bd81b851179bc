//! The types of expressions.

use std::mem::take;

use lockstep_syntax::Span;

use super::unify::{Shape, Ty};
use super::{Checked, Checker, Demand, Global, Pending, fail};
use crate::Dialect;
use crate::ast::{Expr, ExprKind, Name, Operator, PROGRAM, Type};
use crate::builtin::Builtin;

const NUMBER: Demand = (|ty| matches!(ty, Type::Int | Type::Float | Type::Rational), "a number");
const INTEGER: Demand = (|ty| *ty == Type::Int, "Int");
const ENUM: Demand = (|ty| matches!(ty, Type::Enum(_)), "an enum");

impl Checker<'_> {
    pub(super) fn agree(&mut self, found: Ty, wanted: Ty, span: Span) -> Checked<()> {
        if self.types.unify(found, wanted) {
            return Ok(());
        }
        fail(span, format!("expected {}, found {}", self.show(wanted), self.show(found)))
    }

    pub(super) fn require(&mut self, found: Ty, wanted: &Type, span: Span) -> Checked<()> {
        let wanted = self.types.import(wanted);
        self.agree(found, wanted, span)
    }

    pub(super) fn expect(&mut self, expr: &mut Expr, wanted: Ty) -> Checked<()> {
        let found = self.expression(expr)?;
        self.agree(found, wanted, expr.span)
    }

    pub(super) fn expect_type(&mut self, expr: &mut Expr, wanted: &Type) -> Checked<()> {
        let found = self.expression(expr)?;
        self.require(found, wanted, expr.span)
    }

    pub(super) fn item_of(&mut self, list: Ty, span: Span) -> Checked<Ty> {
        self.types.item_of(list).map_or_else(|| fail(span, format!("expected a list, found {}", self.show(list))), Ok)
    }

    fn count_arguments(&self, name: &Name, given: usize, wanted: usize) -> Checked<()> {
        if given == wanted {
            return Ok(());
        }
        let plural = if wanted == 1 { "" } else { "s" };
        fail(name.span, format!("`{}` takes {wanted} argument{plural}, not {given}", name.text))
    }

    pub(super) fn arguments(&mut self, name: &Name, args: &mut [Expr], params: &[Type]) -> Checked<()> {
        self.count_arguments(name, args.len(), params.len())?;
        args.iter_mut().zip(params).try_for_each(|(arg, param)| self.expect_type(arg, param))
    }

    /// Checks the arguments of a location, and gives the type of its value.
    pub(super) fn access(&mut self, function: usize, name: &Name, args: &mut Vec<Expr>) -> Checked<Ty> {
        if function == PROGRAM {
            match &take(args)[..] {
                [Expr { kind: ExprKind::Named(agent, none), .. }] if agent.text == "self" && none.is_empty() => {}
                _ => return fail(name.span, "the argument of `program` must be `self`"),
            }
        }
        self.arguments(name, args, &self.spec.functions[function].params.clone())?;
        Ok(self.types.import(&self.spec.functions[function].result))
    }

    /// Two types with holes are compared last, so that a mismatch is blamed on the comparison.
    pub(super) fn comparable(&mut self, left: Ty, right: Ty, span: Span) -> Checked<()> {
        let known = self.types.is_complete(left) || self.types.is_complete(right);
        self.settle_if(known, Pending::Comparable(left, right, span))
    }

    pub(super) fn settle_if(&mut self, known: bool, pending: Pending) -> Checked<()> {
        if known {
            return self.settle(pending);
        }
        self.body.pending.push(pending);
        Ok(())
    }

    pub(super) fn settle(&mut self, pending: Pending) -> Checked<()> {
        match pending {
            Pending::Comparable(left, right, _) if self.types.unify(left, right) => Ok(()),
            Pending::Comparable(left, right, span) => {
                fail(span, format!("cannot compare {} with {}", self.show(left), self.show(right)))
            }
            Pending::Element { of, position, element, span } => {
                let index = position.and_then(|position| usize::try_from(position).ok()?.checked_sub(1));
                let found = match (self.types.shape(of).clone(), index) {
                    (Shape::Tuple(items) | Shape::Brackets(items), Some(index)) if index < items.len() => items[index],
                    (Shape::Tuple(items) | Shape::Brackets(items), _) => match self.types.item_of(of) {
                        Some(item) => item,
                        None => {
                            let last = items.len();
                            return fail(span, format!("a position in this tuple is a constant from 1 to {last}"));
                        }
                    },
                    _ => self.item_of(of, span)?,
                };
                self.agree(found, element, span)
            }
            Pending::Domain(domain, variable, span) => {
                let is_count = matches!(self.types.shape(domain), Shape::Plain(Type::Int));
                let found = if is_count { domain } else { self.item_of(domain, span)? };
                self.agree(found, variable, span)
            }
        }
    }

    pub(super) fn expression(&mut self, expr: &mut Expr) -> Checked<Ty> {
        let plain = match &mut expr.kind {
            ExprKind::Undef => Type::Unknown,
            ExprKind::Int(_) => Type::Int,
            ExprKind::Boolean(_) => Type::Boolean,
            ExprKind::Float(_) => Type::Float,
            ExprKind::String(_) => Type::String,
            ExprKind::Range(..) => Type::List(Box::new(Type::Int)),
            ExprKind::Member(index, _) => Type::Enum(*index),
            ExprKind::Rule(name, index) => {
                *index = self.rule_named(name)?;
                Type::RuleRef
            }
            ExprKind::Brackets(items) => {
                let items = items.iter_mut().map(|item| self.expression(item)).collect::<Checked<Vec<_>>>()?;
                let is_list = items.len() < 2;
                let ty = self.types.add(Shape::Brackets(items));
                if is_list {
                    self.types.item_of(ty);
                }
                return if self.types.is_too_large(ty) {
                    fail(expr.span, "this constant is too large")
                } else {
                    Ok(ty)
                };
            }
            ExprKind::Binary(operator, left, right) => return self.binary(*operator, left, right, expr.span),
            ExprKind::Named(name, args) => {
                let (kind, ty) = self.named(&take(name), take(args))?;
                expr.kind = kind;
                return Ok(ty);
            }
            ExprKind::Variable(_) | ExprKind::Read(..) | ExprKind::Derived(..) | ExprKind::Builtin(..) => {
                unreachable!("an expression is checked once")
            }
        };
        Ok(self.types.import(&plain))
    }

    fn binary(&mut self, operator: Operator, left: &mut Expr, right: &mut Expr, span: Span) -> Checked<Ty> {
        use Operator::*;
        if matches!(operator, Equal | Unequal) {
            let (left, right) = (self.expression(left)?, self.expression(right)?);
            self.comparable(left, right, span)?;
            return Ok(self.types.import(&Type::Boolean));
        }
        let operand = match operator {
            And | Or | Xor => self.types.import(&Type::Boolean),
            _ if operator == Fraction || self.dialect == Dialect::Paper => self.types.import(&Type::Int),
            _ => {
                let open = self.types.open();
                self.body.demands.push((open, if operator == Remainder { INTEGER } else { NUMBER }, span));
                open
            }
        };
        self.expect(left, operand)?;
        self.expect(right, operand)?;
        Ok(match operator {
            Less | LessOrEqual | Greater | GreaterOrEqual => self.types.import(&Type::Boolean),
            Fraction => self.types.import(&Type::Rational),
            _ => operand,
        })
    }

    fn named(&mut self, name: &Name, mut args: Vec<Expr>) -> Checked<(ExprKind, Ty)> {
        if let Some(index) = self.variable(&name.text) {
            self.count_arguments(name, args.len(), 0)?;
            return Ok((ExprKind::Variable(index), self.body.variables[index].1));
        }
        match self.globals.get(&name.text).copied() {
            Some(Global::Function(index)) => {
                self.body.reads.push(Global::Function(index));
                let ty = self.access(index, name, &mut args)?;
                Ok((ExprKind::Read(index, args), ty))
            }
            Some(Global::Derived(index)) => {
                self.body.reads.push(Global::Derived(index));
                let derived = &self.spec.deriveds[index];
                let params: Option<Vec<_>> = derived.params.iter().map(|param| param.1.clone()).collect();
                let Some((params, result)) = params.zip(derived.result.clone()) else {
                    let message =
                        format!("the type of `{}` is not known yet; declare it, or define it earlier", name.text);
                    return fail(name.span, message);
                };
                self.arguments(name, &mut args, &params)?;
                Ok((ExprKind::Derived(index, args), self.types.import(&result)))
            }
            Some(Global::Member(index, position)) => {
                self.count_arguments(name, args.len(), 0)?;
                Ok((ExprKind::Member(index, position), self.types.import(&Type::Enum(index))))
            }
            Some(Global::Enum(_)) => fail(name.span, format!("`{}` is an enum, not a value", name.text)),
            None => {
                let Some(builtin) = Builtin::named(&name.text) else {
                    return fail(name.span, format!("`{}` is not defined", name.text));
                };
                self.count_arguments(name, args.len(), builtin.arity())?;
                if builtin == Builtin::Nth && self.dialect == Dialect::Paper {
                    args.swap(0, 1);
                }
                let ty = self.builtin(builtin, &mut args, name.span)?;
                Ok((ExprKind::Builtin(builtin, args, self.note(ty)), ty))
            }
        }
    }

    fn builtin(&mut self, builtin: Builtin, args: &mut [Expr], span: Span) -> Checked<Ty> {
        use Builtin::*;
        let given = args.iter_mut().map(|arg| self.expression(arg)).collect::<Checked<Vec<_>>>()?;
        let is_paper = self.dialect == Dialect::Paper;
        let (operand, result) = match builtin {
            Nth => {
                self.require(given[1], &Type::Int, args[1].span)?;
                let position = if let ExprKind::Int(position) = args[1].kind { Some(position) } else { None };
                let (of, element) = (given[0], self.types.open());
                let known = !matches!(self.types.shape(of), Shape::Open);
                self.settle_if(known, Pending::Element { of, position, element, span })?;
                return Ok(element);
            }
            Cons | App => {
                let (element, list) = if builtin == Cons { (0, 1) } else { (1, 0) };
                let item = self.item_of(given[list], args[list].span)?;
                self.agree(given[element], item, args[element].span)?;
                return Ok(given[list]);
            }
            Peek => return self.item_of(given[0], args[0].span),
            Tail => return self.item_of(given[0], args[0].span).map(|_| given[0]),
            Len => (Type::List(Box::new(Type::Unknown)), Type::Int),
            Hex => (Type::Int, Type::String),
            Symbolic => (Type::Unknown, Type::Boolean),
            BooleanToInt => (Type::Boolean, Type::Int),
            IntToBoolean => (Type::Int, Type::Boolean),
            Bits(_) => (Type::Int, Type::Int),
            Pow if is_paper => (Type::Int, Type::Int),
            EnumToInt | IntToEnum | AsInt | AsFloat | AsRational if is_paper => {
                return fail(span, format!("`{}` is not defined", builtin.name()));
            }
            Pow => {
                self.body.demands.push((given[0], (|ty| matches!(ty, Type::Int | Type::Float), "Int or Float"), span));
                return self.agree(given[1], given[0], args[1].span).map(|()| given[0]);
            }
            IntToEnum => {
                let result = self.types.open();
                self.body.demands.push((result, ENUM, span));
                return self.require(given[0], &Type::Int, args[0].span).map(|()| result);
            }
            EnumToInt | AsInt | AsFloat | AsRational => {
                self.body.demands.push((given[0], if builtin == EnumToInt { ENUM } else { NUMBER }, args[0].span));
                let result = match builtin {
                    AsFloat => Type::Float,
                    AsRational => Type::Rational,
                    _ => Type::Int,
                };
                (Type::Unknown, result)
            }
        };
        given.iter().zip(args).try_for_each(|(&ty, arg)| self.require(ty, &operand, arg.span))?;
        Ok(self.types.import(&result))
    }
}
