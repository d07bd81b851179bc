//! The grammar of terms and predicates.

use std::rc::Rc;

use lockstep_semantics::contract::{Assertion, Quantifier};
use lockstep_semantics::op::Op;

use super::Reader;
use super::number::{Node, Number, node, not};
use super::value::{Truth, Value};
use crate::arithmetic::Scalar;
use crate::ast::BinaryOp;
use crate::lexer::{STAR, Tok};
use crate::literal;
use crate::parse::Result;
use crate::types::Ty;

/// All comparisons bind alike, since they form chains.
const COMPARISON: u8 = 8;

fn precedence(token: Tok) -> Option<u8> {
    use BinaryOp::*;
    Some(match token {
        Tok::Iff => 1,
        Tok::Implies => 2,
        Tok::OrOr => 3,
        Tok::AndAnd => 4,
        Tok::Operator(Or) => 5,
        Tok::Operator(Xor) => 6,
        Tok::Operator(And) => 7,
        Tok::Operator(Eq | Ne | Lt | Gt | Le | Ge) => COMPARISON,
        Tok::Operator(Shl | Shr) => 9,
        Tok::Operator(Add | Sub) => 10,
        Tok::Operator(Mul | Div | Rem) => 11,
        _ => return None,
    })
}

/// `None` when none are left.
fn count_nodes(assertion: &Assertion, left: &mut usize) -> Option<()> {
    *left = left.checked_sub(1)?;
    let parts = match assertion {
        Assertion::Load { address, .. } => vec![address],
        Assertion::Op(_, operands) => operands.iter().collect(),
        Assertion::ForAll(quantifier) => vec![&quantifier.low, &quantifier.high, &quantifier.body],
        Assertion::Valid { bytes, .. } => vec![&bytes.start, &bytes.length],
        _ => Vec::new(),
    };
    parts.into_iter().try_for_each(|part| count_nodes(part, left))
}

/// Whether an assertion names this quantified variable, or one that is bound inside it.
fn mentions(assertion: &Assertion, variable: u32) -> bool {
    match assertion {
        Assertion::Bound(named) => *named >= variable,
        Assertion::Load { address, .. } => mentions(address, variable),
        Assertion::Op(_, operands) => operands.iter().any(|operand| mentions(operand, variable)),
        Assertion::ForAll(_) | Assertion::Valid { .. } => true,
        _ => false,
    }
}

/// A number that is at most (`side` 0) or at least (1) the variable, by the pairs in order, and does not depend on it.
fn limit(orders: &[[Number; 2]], variable: u32, outermost: u32, side: usize, patience: usize) -> Option<Number> {
    let others = || orders.iter().filter(|pair| pair[1 - side].variable() == Some(variable)).map(|pair| &pair[side]);
    let through = |other: &Number| limit(orders, other.variable()?, outermost, side, patience.checked_sub(1)?);
    others().find(|other| !mentions(&other.low_bits(128), outermost)).cloned().or_else(|| others().find_map(through))
}

impl Reader<'_, '_> {
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.parser.cursor.enter()?;
        let value = read(self);
        self.parser.cursor.leave(depth);
        value
    }

    pub(super) fn predicate(&mut self) -> Result<Truth> {
        self.term().and_then(|value| self.truth(value))
    }

    /// Some forms use a part twice, so a short text could stand for a tree that is too large to walk.
    pub(super) fn term(&mut self) -> Result<Value> {
        let value = self.conditional()?;
        let root = match &value {
            Value::Number(number) | Value::Range(number, _) => number.low_bits(8),
            Value::Truth(Truth { holds: node, .. }) | Value::Pointer { address: node, .. } => node.clone(),
            Value::Object(object) => object.address.clone(),
        };
        count_nodes(&root, &mut self.nodes_left)
            .map_or_else(|| self.fail("the annotation is too large"), |()| Ok(value))
    }

    fn conditional(&mut self) -> Result<Value> {
        let first = self.binary(1)?;
        if self.parser.cursor.eat(Tok::Range) {
            let last = self.binary(1)?;
            return Ok(Value::Range(self.number(first)?, self.number(last)?));
        } else if !self.parser.cursor.eat(Tok::Question) {
            return Ok(first);
        }
        let (condition, then) = (self.truth(first)?.holds, self.nested(Self::term)?);
        self.parser.expect(Tok::Colon)?;
        let otherwise = self.nested(Self::term)?;
        Ok(match (self.read(then)?, self.read(otherwise)?) {
            (Value::Truth(a), Value::Truth(b)) => Value::Truth(node(Op::Select, [condition, a.holds, b.holds]).into()),
            (Value::Pointer { address: a, to, count: None }, Value::Pointer { address: b, count: None, .. }) => {
                Value::Pointer { address: node(Op::Select, [condition, a, b]), to, count: None }
            }
            (a, b) => Value::Number(Number::select(condition, &self.number(a)?, &self.number(b)?)),
        })
    }

    fn binary(&mut self, least: u8) -> Result<Value> {
        self.nested(|this| {
            let mut left = this.unary()?;
            while let Some(level) = precedence(this.parser.cursor.peek()).filter(|&level| level >= least) {
                this.parser.cursor.enter()?;
                if level == COMPARISON {
                    left = Value::Truth(this.chain(left)?);
                    continue;
                }
                let operator = this.parser.cursor.bump().kind;
                let right = this.binary(level + u8::from(operator != Tok::Implies))?;
                left = match operator {
                    Tok::Operator(op) => this.arithmetic(op, left, right)?,
                    _ => Value::Truth(connect(operator, this.truth(left)?, this.truth(right)?)),
                };
            }
            Ok(left)
        })
    }

    /// `a <= b < c` says both things.
    fn chain(&mut self, first: Value) -> Result<Truth> {
        use BinaryOp::{Eq, Ge, Gt, Le, Lt, Ne};
        let (mut left, mut links, mut operators) = (self.number(first)?, Vec::new(), Vec::new());
        while let Tok::Operator(op @ (Eq | Ne | Lt | Gt | Le | Ge)) = self.parser.cursor.peek() {
            self.parser.cursor.bump();
            self.parser.cursor.enter()?;
            operators.push(op);
            let has = |wanted: [BinaryOp; 2]| operators.iter().any(|op| wanted.contains(op));
            if operators.len() > 1 && (has([Ne, Ne]) || has([Lt, Le]) && has([Gt, Ge])) {
                return self.fail("the comparisons of a chain must go one way; add parentheses");
            }
            let right = self.binary(COMPARISON + 1).and_then(|right| self.number(right))?;
            let [a, b] = if matches!(op, Gt | Le) { [right.clone(), left] } else { [left, right.clone()] };
            let link = match op {
                Eq | Ne => self.bounded(a.equals(&b))?.into(),
                _ => Truth {
                    holds: self.bounded(a.less(&b))?,
                    if_true: vec![[a.clone(), b.clone()]],
                    if_false: vec![[b, a]],
                },
            };
            links.push(if matches!(op, Ne | Le | Ge) { link.negated() } else { link });
            left = right;
        }
        links.into_iter().reduce(Truth::and).map_or_else(|| self.fail("expected a comparison"), Ok)
    }

    fn arithmetic(&mut self, op: BinaryOp, left: Value, right: Value) -> Result<Value> {
        use BinaryOp::*;
        let (a, b) = match (op, self.read(left)?, self.read(right)?) {
            (Sub, a @ Value::Pointer { to, .. }, b @ Value::Pointer { .. }) => {
                let bytes = self.number(a)?.combine(Op::Sub, &self.number(b)?);
                return self.bounded(bytes.divide(&Number::constant(self.size(to)?), false)).map(Value::Number);
            }
            (Add, Value::Pointer { address, to, count: None }, by)
            | (Add, by, Value::Pointer { address, to, count: None }) => {
                return self.moved(address, to, by);
            }
            (Sub, Value::Pointer { address, to, count: None }, by) => {
                return self.moved(address, to, Value::Number(Number::constant(0).combine(Op::Sub, &self.number(by)?)));
            }
            (_, a, b) => (self.number(a)?, self.number(b)?),
        };
        let computed = match op {
            Div | Rem => a.divide(&b, op == Rem),
            Shl => a.shift_left(&b),
            Shr => a.shift_right(&b),
            Add => Some(a.combine(Op::Add, &b)),
            Sub => Some(a.combine(Op::Sub, &b)),
            Mul => Some(a.combine(Op::Mul, &b)),
            And => Some(a.combine(Op::And, &b)),
            Or => Some(a.combine(Op::Or, &b)),
            _ => Some(a.combine(Op::Xor, &b)),
        };
        self.bounded(computed).map(Value::Number)
    }

    fn unary(&mut self) -> Result<Value> {
        use BinaryOp::{Add, And, Sub};
        let operator = self.parser.cursor.peek();
        match operator {
            Tok::LeftParen if self.parser.starts_type(1) => {
                let ty = self.parser.parenthesised(crate::parse::Parser::type_name)?;
                self.nested(Self::unary).and_then(|operand| self.cast(operand, ty))
            }
            Tok::Sizeof => {
                self.parser.cursor.bump();
                let ty = if self.parser.cursor.at(Tok::LeftParen) && self.parser.starts_type(1) {
                    self.parser.parenthesised(crate::parse::Parser::type_name)?
                } else if let Value::Object(object) = self.nested(Self::unary)? {
                    object.ty
                } else {
                    return self.fail("here `sizeof` needs a type, or an object in memory");
                };
                Ok(Value::Number(Number::constant(self.size(ty)?)))
            }
            Tok::Operator(And) => {
                self.parser.cursor.bump();
                self.wants_address = self.parser.cursor.at(Tok::Name)
                    && !matches!(self.parser.cursor.ahead(1).kind, Tok::Arrow | Tok::LeftBracket);
                match self.nested(Self::unary)? {
                    Value::Object(it) if it.field.is_none() && it.mask.is_none() => {
                        Ok(Value::Pointer { address: it.address, to: it.ty, count: it.count })
                    }
                    _ => self.fail("this has no address"),
                }
            }
            Tok::Bang | Tok::Tilde | STAR | Tok::Operator(Add | Sub) => {
                self.parser.cursor.bump();
                let operand = self.nested(Self::unary)?;
                let taken_from =
                    |whole: i128, operand| Ok(Number::constant(whole).combine(Op::Sub, &self.number(operand)?));
                match operator {
                    Tok::Bang => Ok(Value::Truth(self.truth(operand)?.negated())),
                    STAR => self.pointee(operand).map(Value::Object),
                    Tok::Tilde => taken_from(-1, operand).map(Value::Number),
                    Tok::Operator(Sub) => taken_from(0, operand).map(Value::Number),
                    _ => self.number(operand).map(Value::Number),
                }
            }
            _ => self.nested(|this| this.primary().and_then(|primary| this.postfixes(primary))),
        }
    }

    fn cast(&mut self, operand: Value, ty: Ty) -> Result<Value> {
        match self.parser.types().scalar(ty) {
            Some(Scalar::Bool) => self.truth(operand).map(Value::Truth),
            Some(Scalar::Int { width, signed }) => Ok(Value::Number(self.number(operand)?.wrapped(width, signed))),
            _ => self.scalar(self.number(operand)?.low_bits(self.pointer_width()), ty),
        }
    }

    fn postfixes(&mut self, mut value: Value) -> Result<Value> {
        loop {
            let cursor = &mut self.parser.cursor;
            value = if cursor.eat(Tok::LeftBracket) {
                let index = if cursor.eat(Tok::Range) { None } else { Some(self.term()?) };
                self.parser.expect(Tok::RightBracket)?;
                self.element(value, index)?
            } else if cursor.eat(Tok::Dot) {
                self.member(value)?
            } else if cursor.eat(Tok::Arrow) {
                self.pointee(value).and_then(|whole| self.member(Value::Object(whole)))?
            } else if cursor.at(Tok::LeftParen) {
                return self.fail("an annotation cannot call a function; a macro can name a formula");
            } else {
                return Ok(value);
            };
            self.parser.cursor.enter()?;
        }
    }

    fn primary(&mut self) -> Result<Value> {
        let spelling = self.parser.spelling(0);
        let literal = match self.parser.cursor.peek() {
            Tok::LeftParen => {
                self.parser.cursor.bump();
                let inner = self.term()?;
                return self.parser.expect(Tok::RightParen).map(|_| inner);
            }
            Tok::Name => return self.parser.name().and_then(|name| self.name(name)),
            Tok::Character => Some(literal::character(spelling, self.parser.types())),
            Tok::Number => literal::number(spelling, self.parser.types(), &self.parser.options),
            _ => return Err(self.parser.cursor.expected("a term").into()),
        };
        self.parser.cursor.bump();
        match literal.filter(|it| self.parser.types().is_integer(it.ty) && !it.imaginary) {
            Some(it) if self.parser.types().is_signed(it.ty) => Ok(Value::Number(Number::constant(it.bits.signed()))),
            Some(it) => Ok(Value::Number(Number::constant(it.bits.value() as i128))),
            None => self.fail(format!("`{spelling}` is not an integer")),
        }
    }

    pub(super) fn arguments(&mut self) -> Result<Vec<Value>> {
        self.parser.expect(Tok::LeftParen)?;
        let arguments = self.list()?;
        self.parser.expect(Tok::RightParen).map(|_| arguments)
    }

    pub(super) fn list(&mut self) -> Result<Vec<Value>> {
        let mut values = vec![self.term()?];
        while self.parser.cursor.eat(Tok::Comma) {
            self.parser.cursor.enter()?;
            values.push(self.term()?);
        }
        Ok(values)
    }

    /// What follows `\forall` or `\exists`. Each variable is signed and wider than any index.
    pub(super) fn quantified(&mut self, is_universal: bool) -> Result<Value> {
        let (width, outer) = (self.pointer_width() + 2, self.bound.len());
        let is_integer = self.parser.spelling(0) == "integer" && self.parser.cursor.eat(Tok::Name);
        let ty = if is_integer { None } else { Some(self.parser.type_name()?) };
        let whole_type = match ty.map(|ty| self.parser.types().scalar(ty)) {
            None => None,
            Some(Some(Scalar::Int { width, signed })) => Some(Number::exact(Rc::new(Assertion::Result), width, signed)),
            Some(_) => return self.fail("a quantified variable must be an integer"),
        };
        let type_limits = whole_type.map(|all| [all.low, all.high].map(Number::constant));
        for name in self.parser.comma_separated(crate::parse::Parser::name)? {
            let variable = Number::exact(Rc::new(Assertion::Bound(self.bound.len() as u32)), width, true);
            self.parser.cursor.enter()?;
            self.bound.push((name, variable));
        }
        self.parser.expect(Tok::Semicolon)?;
        let body = self.predicate()?;
        let Truth { mut holds, if_false: orders, .. } = if is_universal { body } else { body.negated() };
        for (index, (name, variable)) in self.bound.split_off(outer).into_iter().enumerate().rev() {
            let number = (outer + index) as u32;
            let found = |side: usize| {
                let stated = limit(&orders, number, number, side, 4).filter(|it| it.plus(1).fits(width, true));
                stated.or_else(|| Some(type_limits.as_ref()?[side].clone()).filter(|it| it.plus(1).fits(width, true)))
            };
            let Some((low, high)) = found(0).zip(found(1)) else {
                return self.fail(format!("`{name}` needs both bounds, as in `0 <= {name} < n`, within {width} bits"));
            };
            if let Some([least, greatest]) = &type_limits {
                let outside = [self.bounded(variable.less(least))?, self.bounded(greatest.less(&variable))?];
                holds = node(Op::Or, [node(Op::Or, outside), holds]);
            }
            let (low, high) = (low.low_bits(width), high.plus(1).low_bits(width));
            let quantifier = Quantifier { variable: number, name: name.into(), signed: true, low, high, body: holds };
            holds = Rc::new(Assertion::ForAll(Rc::new(quantifier)));
        }
        // What limits the variables of an outer quantifier does not name these.
        let is_outer = |pair: &[Number; 2]| pair.iter().all(|it| !mentions(&it.low_bits(128), outer as u32));
        let truth = Truth { holds, if_true: Vec::new(), if_false: orders.into_iter().filter(is_outer).collect() };
        Ok(Value::Truth(if is_universal { truth } else { truth.negated() }))
    }
}

fn connect(operator: Tok, left: Truth, right: Truth) -> Truth {
    match operator {
        Tok::AndAnd => left.and(right),
        Tok::OrOr => left.or(right),
        Tok::Implies => left.negated().or(right),
        _ => {
            let differ: Node = node(Op::Xor, [left.holds, right.holds]);
            not(differ).into()
        }
    }
}
