//! Which sides of a condition a path can still take. Symbols become words for the solver, and whatever has no meaning
//! over words is an unknown function of its operands, so a path is only ever pruned if no run takes it.

use std::time::{Duration, Instant};

use lockstep_provers::embedded::{Answer, Solver};
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Term, Terms};
use rustc_hash::FxHashMap;

use super::symbolic::Origin;
use super::value::{Kind, Value};
use crate::ast::Operator;
use crate::builtin::Builtin;

const WORD: u32 = 64;
/// Of one question. A path that is not decided within it is kept.
const EFFORT: u64 = 20_000;

/// What a path has learnt.
pub enum Fact {
    /// A new symbol is an integer from the first bound to the second.
    Within(Value, i64, i64),
    Computed(Value, Origin, Vec<Value>),
    /// The list, its head and its tail.
    Cell([Value; 3]),
    Condition(Value, bool),
    NotZero(Value),
}

/// The facts of one path. They are turned into terms only when a question comes.
#[derive(Default)]
pub struct PathCondition {
    pending: Vec<Fact>,
    formulas: Option<Formulas>,
}

impl PathCondition {
    pub fn add(&mut self, fact: Fact) {
        self.pending.push(fact);
    }

    /// Whether some run may have the value be zero, which for a condition is false, or be anything else.
    pub fn admits(&mut self, value: Value, nonzero: bool) -> bool {
        let formulas = self.formulas.get_or_insert_with(Formulas::new);
        self.pending.drain(..).for_each(|fact| formulas.add(fact));
        let goal = formulas.tested(value, nonzero);
        let Formulas { terms, solver, premises, .. } = formulas;
        !matches!(solver.check(terms, premises.clone(), goal, EFFORT), Answer::Unsatisfiable)
    }
}

#[derive(Clone, Copy)]
struct Word {
    term: Term,
    /// Otherwise it may be a float or a fraction, for which the term only says which values are the same.
    is_integer: bool,
}

struct Formulas {
    terms: Terms,
    solver: Solver,
    words: FxHashMap<Value, Word>,
    premises: Vec<Term>,
}

impl Formulas {
    fn new() -> Self {
        // Effort alone decides, so that a program has the same paths on every machine.
        let solver = Solver::new(u64::MAX, Instant::now() + Duration::from_secs(1 << 24));
        Self { terms: Terms::new(WORD), solver, words: FxHashMap::default(), premises: Vec::new() }
    }

    fn constant(&mut self, value: i64) -> Term {
        self.terms.constant(WORD, u128::from(value as u64))
    }

    fn word(&mut self, value: Value) -> Word {
        match value.kind {
            Kind::Int | Kind::Boolean => Word { term: self.constant(value.bits), is_integer: true },
            Kind::Member => Word { term: self.constant(value.position() as i64), is_integer: true },
            Kind::String | Kind::Rule => Word { term: self.constant(value.bits), is_integer: false },
            _ => *self
                .words
                .entry(value)
                .or_insert_with(|| Word { term: self.terms.fresh("value", WORD), is_integer: false }),
        }
    }

    fn tested(&mut self, value: Value, nonzero: bool) -> Term {
        let word = self.word(value).term;
        let is_zero = self.terms.is_zero(word);
        if nonzero { self.terms.not(is_zero) } else { is_zero }
    }

    fn add(&mut self, fact: Fact) {
        let premise = match fact {
            Fact::Within(symbol, low, high) => {
                let term = self.terms.fresh("input", WORD);
                self.words.insert(symbol, Word { term, is_integer: true });
                let [low, span] = [low, high.wrapping_sub(low)].map(|bound| self.constant(bound));
                let offset = self.terms.sub(term, low);
                self.terms.ule(offset, span)
            }
            Fact::Computed(symbol, origin, operands) => {
                let operands: Vec<_> = operands.into_iter().map(|operand| self.word(operand)).collect();
                let word = self.computed(origin, &operands);
                self.words.insert(symbol, word);
                return;
            }
            Fact::Cell(parts) => {
                let [list, head, tail] = parts.map(|part| self.word(part).term);
                let rest = self.unknown(Builtin::Len, &[tail]);
                let parts = [(Builtin::Peek, head), (Builtin::Tail, tail), (Builtin::Len, self.terms.offset(rest, 1))];
                let each = parts.map(|(builtin, part)| {
                    let taken = self.unknown(builtin, &[list]);
                    self.terms.eq(taken, part)
                });
                self.terms.all(each)
            }
            Fact::Condition(symbol, held) => self.tested(symbol, held),
            Fact::NotZero(symbol) => self.tested(symbol, true),
        };
        self.premises.push(premise);
    }

    fn unknown(&mut self, builtin: Builtin, operands: &[Term]) -> Term {
        self.terms.apply(builtin.name(), operands, WORD)
    }

    fn integer(&mut self, term: Term) -> Word {
        Word { term: self.terms.resize(term, WORD, false), is_integer: true }
    }

    fn computed(&mut self, origin: Origin, operands: &[Word]) -> Word {
        let terms: Vec<_> = operands.iter().map(|operand| operand.term).collect();
        let result = match origin {
            // Both operands have one type.
            Origin::Operator(operator) => {
                return self.operator(operator, [terms[0], terms[1]], operands.iter().any(|it| it.is_integer));
            }
            Origin::Bits(width, op) => {
                let cut: Vec<_> = terms.iter().map(|&term| self.terms.resize(term, width, false)).collect();
                self.terms.op(op, &cut)
            }
            Origin::Builtin(Builtin::BooleanToInt | Builtin::EnumToInt) => terms[0],
            Origin::Builtin(Builtin::IntToBoolean) => self.truth(terms[0]),
            Origin::Builtin(Builtin::Len) => self.unknown(Builtin::Len, &terms),
            // Its result depends on the enum that is wanted too.
            Origin::Builtin(Builtin::IntToEnum) => self.terms.fresh("member", WORD),
            Origin::Builtin(builtin) => return Word { term: self.unknown(builtin, &terms), is_integer: false },
        };
        self.integer(result)
    }

    fn truth(&mut self, term: Term) -> Term {
        let is_zero = self.terms.is_zero(term);
        self.terms.not(is_zero)
    }

    fn operator(&mut self, operator: Operator, [a, b]: [Term; 2], on_integers: bool) -> Word {
        use Operator::*;
        let result = match operator {
            Equal | Unequal => self.terms.eq(a, b),
            And | Or | Xor => {
                let truths = [a, b].map(|operand| self.truth(operand));
                let op = if operator == And {
                    Op::And
                } else if operator == Or {
                    Op::Or
                } else {
                    Op::Xor
                };
                self.terms.op(op, &truths)
            }
            Less | GreaterOrEqual if on_integers => self.terms.slt(a, b),
            Greater | LessOrEqual if on_integers => self.terms.slt(b, a),
            Add if on_integers => self.terms.add(a, b),
            Subtract if on_integers => self.terms.sub(a, b),
            Multiply if on_integers => self.terms.mul(a, b),
            Divide if on_integers => self.terms.op(Op::SDiv, &[a, b]),
            Remainder if on_integers => self.terms.op(Op::SRem, &[a, b]),
            _ => {
                return Word {
                    term: self.terms.apply(format!("{operator:?}").as_str(), &[a, b], WORD),
                    is_integer: false,
                };
            }
        };
        let is_negated = matches!(operator, Unequal | GreaterOrEqual | LessOrEqual);
        let result = if is_negated { self.terms.not(result) } else { result };
        self.integer(result)
    }
}
