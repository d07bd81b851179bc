//! The complete trace: typed first-order form in which every value is an integer and every computed symbol is defined.

use lockstep_semantics::bits::Width;
use lockstep_semantics::op::Op;
use lockstep_syntax::Span;

use super::feasibility::Fact;
use super::symbolic::Origin;
use super::value::{Kind, Value};
use super::{Machine, Outcome};
use crate::ast::{Operator, Type};
use crate::builtin::Builtin;

/// No other value has this number.
const UNDEF: i128 = 1 << 64;

/// Lists are numbered by `list_cons`, starting from zero for the empty one.
const LIST_FUNCTIONS: &[(&str, usize)] =
    &[("list_cons", 2), ("list_peek", 1), ("list_tail", 1), ("list_len", 1), ("list_nth", 2), ("list_app", 2)];

fn list_axioms() -> [String; 3] {
    let cell = "list_cons(H,T)";
    [
        format!(
            "list_len(0)=0 & list_tail(0)=0 & list_peek(0)={UNDEF} & ![X:$int]: (list_nth(0,X)={UNDEF} & list_app(0,X)=list_cons(X,0))"
        ),
        format!(
            "![H:$int,T:$int]: ({cell}!=0 & list_peek({cell})=H & list_tail({cell})=T & list_len({cell})=$sum(list_len(T),1) & list_nth({cell},1)=H)"
        ),
        format!(
            "![H:$int,T:$int,X:$int]: (list_app({cell},X)=list_cons(H,list_app(T,X)) & (X!=1 => list_nth({cell},X)=list_nth(T,$difference(X,1))))"
        ),
    ]
}

fn unsigned(term: &str, width: Width) -> String {
    format!("$remainder_e({term},{})", 1u128 << width)
}

fn signed(term: &str, width: Width) -> String {
    let half = 1u128 << (width - 1);
    format!("$difference({},{half})", unsigned(&format!("$sum({term},{half})"), width))
}

fn shifted_right(term: &str, count: Width) -> String {
    format!("$quotient_e({term},{})", 1u128 << count)
}

fn either(result: &str, condition: &str, then: &str, otherwise: &str) -> String {
    format!("((({condition}) => {result}={then}) & (~({condition}) => {result}={otherwise}))")
}

fn truth(result: &str, condition: &str) -> String {
    either(result, condition, "1", "0")
}

/// Division that truncates, spelt with the Euclidean kind, which more provers know.
fn truncating(result: &str, function: &str, a: &str, b: &str, wrap: impl Fn(&str) -> String) -> String {
    let (direct, mirrored) = (format!("{function}({a},{b})"), format!("$uminus({function}($uminus({a}),{b}))"));
    either(result, &format!("$less({a},0)"), &wrap(&mirrored), &wrap(&direct))
}

fn operator_definition(result: &str, operator: Operator, a: &str, b: &str) -> Option<String> {
    let wrapping = |function: &str| format!("{result}={}", signed(&format!("{function}({a},{b})"), 64));
    let dividing = |function| format!("({b}!=0 & {})", truncating(result, function, a, b, |term| signed(term, 64)));
    Some(match operator {
        Operator::Add => wrapping("$sum"),
        Operator::Subtract => wrapping("$difference"),
        Operator::Multiply => wrapping("$product"),
        Operator::Divide => dividing("$quotient_e"),
        Operator::Remainder => dividing("$remainder_e"),
        Operator::Equal => truth(result, &format!("{a}={b}")),
        Operator::Unequal | Operator::Xor => truth(result, &format!("{a}!={b}")),
        Operator::Less => truth(result, &format!("$less({a},{b})")),
        Operator::LessOrEqual => truth(result, &format!("$lesseq({a},{b})")),
        Operator::Greater => truth(result, &format!("$greater({a},{b})")),
        Operator::GreaterOrEqual => truth(result, &format!("$greatereq({a},{b})")),
        Operator::And => truth(result, &format!("{a}=1 & {b}=1")),
        Operator::Or => truth(result, &format!("{a}=1 | {b}=1")),
        Operator::Fraction => return None,
    })
}

fn bits_definition(result: &str, width: Width, op: Op, a: &str, b: &str) -> Option<String> {
    let cut = |term: &str, width| if width == 64 { signed(term, 64) } else { unsigned(term, width) };
    let is = |term: &str| format!("{result}={}", cut(term, width));
    let (ua, ub, sa, sb) = (unsigned(a, width), unsigned(b, width), signed(a, width), signed(b, width));
    let unless_zero = |by_zero: &str, rest: String| format!("(({ub}=0 => {}) & ({ub}!=0 => {rest}))", is(by_zero));
    let bit = |term: &str, position| unsigned(&shifted_right(term, position), 1);
    let common = || {
        let both = |position| shifted_right(&format!("$sum({},{})", bit(a, position), bit(b, position)), 1);
        (0..width).fold("0".to_owned(), |sum, position| {
            format!("$sum({sum},$product({},{}))", 1u128 << position, both(position))
        })
    };
    let by_count = |shift: &dyn Fn(Width) -> String| {
        let cases: String = (0..width).map(|count| format!("({ub}={count} => {}) & ", is(&shift(count)))).collect();
        format!("({cases}($greatereq({ub},{width}) => {}))", is(&shift(width)))
    };
    Some(match op {
        Op::Add => is(&format!("$sum({a},{b})")),
        Op::Sub => is(&format!("$difference({a},{b})")),
        Op::Mul => is(&format!("$product({a},{b})")),
        Op::Neg => is(&format!("$uminus({a})")),
        Op::Not => is(&format!("$difference(-1,{a})")),
        Op::UDiv => unless_zero("0", is(&format!("$quotient_e({ua},{ub})"))),
        Op::URem => unless_zero(a, is(&format!("$remainder_e({ua},{ub})"))),
        Op::SDiv => unless_zero("0", truncating(result, "$quotient_e", &sa, &sb, |term| cut(term, width))),
        Op::SRem => unless_zero(a, truncating(result, "$remainder_e", &sa, &sb, |term| cut(term, width))),
        Op::And => is(&common()),
        Op::Or => is(&format!("$difference($sum({a},{b}),{})", common())),
        Op::Xor => is(&format!("$difference($sum({a},{b}),$product(2,{}))", common())),
        Op::Shl => by_count(&|count| format!("$product({a},{})", 1u128 << count)),
        Op::LShr => by_count(&|count| shifted_right(&ua, count)),
        Op::AShr => by_count(&|count| shifted_right(&sa, count)),
        Op::Eq => truth(result, &format!("{ua}={ub}")),
        Op::Ult => truth(result, &format!("$less({ua},{ub})")),
        Op::Slt => truth(result, &format!("$less({sa},{sb})")),
        Op::Extract { low, width } => format!("{result}={}", cut(&shifted_right(a, low), width)),
        Op::SignExtend(to) => format!("{result}={}", cut(&sa, to)),
        Op::ZeroExtend(to) => format!("{result}={}", cut(&ua, to)),
        _ => return None,
    })
}

impl Machine<'_> {
    /// Declares a name that takes integers, unless that has been done. Says whether it was new.
    pub(super) fn declare(&mut self, name: &str, arity: usize, result: &str) -> bool {
        let tracer = self.tracer();
        let is_new = tracer.is_writing() && tracer.declared.insert(name.into());
        if is_new {
            let domain = match arity {
                0 => String::new(),
                1 => "$int > ".into(),
                _ => format!("({}) > ", vec!["$int"; arity].join(" * ")),
            };
            let label = if name.starts_with('\'') { "constant" } else { name };
            tracer.line(&format!("tff(type_{label},type,{name}: {domain}{result})."));
        }
        is_new
    }

    fn declare_lists(&mut self) {
        if LIST_FUNCTIONS.iter().all(|&(name, arity)| self.declare(name, arity, "$int")) {
            list_axioms().iter().for_each(|axiom| self.tracer().fact(&format!("({axiom})"), ""));
        }
    }

    /// A string or a rule is the number that its text spells in base 256, so that two traces agree on it.
    fn spelled(text: &str) -> String {
        text.bytes().fold("1".into(), |number, byte| format!("$sum($product({number},256),{byte})"))
    }

    pub(super) fn integer_term(&mut self, value: Value) -> String {
        match value.kind {
            Kind::Undef => UNDEF.to_string(),
            Kind::Int | Kind::Boolean => value.bits.to_string(),
            Kind::Member => value.position().to_string(),
            Kind::Symbol => self.printer().quoted(value),
            Kind::String | Kind::Rule | Kind::Float | Kind::Rational => Self::spelled(&self.printer().quoted(value)),
            Kind::List => {
                self.declare_lists();
                let items: Vec<_> = self.heap.items(value).collect();
                let opened: String =
                    items.iter().map(|&item| format!("list_cons({},", self.integer_term(item))).collect();
                format!("{opened}0{}", ")".repeat(items.len()))
            }
        }
    }

    /// States the values that the type allows.
    pub(super) fn bound(&mut self, symbol: Value, ty: &Type) {
        let (low, high) = match *ty {
            Type::Int => (i64::MIN, i64::MAX),
            Type::Range(low, high) => (low, high),
            Type::Boolean => (0, 1),
            Type::Enum(of) => (0, self.program.spec.enums[of].members.len() as i64 - 1),
            _ => return,
        };
        self.tracer().condition.add(Fact::Within(symbol, low, high));
        if self.is_complete() {
            let name = self.integer_term(symbol);
            self.tracer().fact(&format!("($lesseq({low},{name}) & $lesseq({name},{high}))"), "");
        }
    }

    pub(super) fn define_cell(&mut self, list: Value, head: Value, tail: Value) {
        self.declare_lists();
        let [list, head, tail] = [list, head, tail].map(|value| self.integer_term(value));
        self.tracer().fact(&format!("{list}=list_cons({head},{tail})"), "");
    }

    pub(super) fn define(&mut self, symbol: Value, origin: Origin, operands: &[Value], span: Span) -> Outcome<()> {
        let result = self.integer_term(symbol);
        let terms: Vec<_> = operands.iter().map(|&operand| self.integer_term(operand)).collect();
        let (a, b) = (&terms[0], &terms[terms.len() - 1]);
        let is_inexact = |ty: &Type| matches!(ty, Type::Float | Type::Rational);
        let functions = self.program.spec.functions.iter();
        let definition = match origin {
            // Symbols carry no type, so any of them might be such a number.
            _ if functions.clone().any(|function| function.symbolic && is_inexact(&function.result)) => None,
            Origin::Operator(operator) => operator_definition(&result, operator, a, b),
            Origin::Bits(width, op) => bits_definition(&result, width, op, a, b),
            Origin::Builtin(Builtin::BooleanToInt | Builtin::EnumToInt | Builtin::AsInt) => {
                Some(format!("{result}={a}"))
            }
            Origin::Builtin(Builtin::IntToBoolean) => Some(truth(&result, &format!("{a}!=0"))),
            Origin::Builtin(
                list @ (Builtin::Cons | Builtin::App | Builtin::Peek | Builtin::Tail | Builtin::Len | Builtin::Nth),
            ) => {
                self.declare_lists();
                Some(format!("{result}=list_{}({})", list.name(), terms.join(",")))
            }
            Origin::Builtin(_) => None,
        };
        let Some(definition) = definition else {
            return self.fail(span, "a complete trace cannot define this operation on a symbol");
        };
        self.tracer().fact(&definition, "");
        Ok(())
    }
}
