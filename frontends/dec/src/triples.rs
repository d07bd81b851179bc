//! Triples as contracts over the IR.

use std::rc::Rc;

use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::contract::{Assertion, Clause, Contract, Quantifier};
use lockstep_semantics::module::{DataModel, Module, SymbolId};
use lockstep_semantics::op::Op;
use lockstep_syntax::{Diagnostic, SyntaxError};

use crate::ast::{Expr, ExprKind, Logical, Operation, Program, Routine, Type, Value};
use crate::lower::{TailCalls, bits};
use crate::typing::Checked;

/// Of a triple with its predicates expanded.
const MAX_SIZE: u32 = 50_000;

type Node = Rc<Assertion>;

impl Program {
    /// The program with its recursion intact, and a contract for each triple. A function with fuel gets a second,
    /// for the induction.
    pub fn contracts(&self, model: DataModel) -> Result<(Module, Vec<Contract>), Diagnostic> {
        let (module, symbols) = self.lower_with(model, TailCalls::Recurse);
        let mut contracts = Vec::new();
        for (routine, symbols) in self.routines.iter().zip(symbols) {
            let has_triple =
                [&routine.requires, &routine.invariants, &routine.ensures].iter().any(|part| !part.is_empty());
            let Some(symbols) = symbols.filter(|_| has_triple || routine.is_imported) else { continue };
            for (function, measure) in
                [(symbols.entry, None)].into_iter().chain(routine.fuel.map(|_| (symbols.fuelled, Some(0))))
            {
                let pointer = model.pointer_bytes as Width * 8;
                let mut translator = Translator { program: self, pointer, size: 0, old: false };
                contracts
                    .push(translator.contract(routine, function, measure).map_err(|error| error.locate(&self.source))?);
            }
        }
        Ok((module, contracts))
    }
}

fn op<const N: usize>(op: Op, operands: [Node; N]) -> Node {
    Rc::new(Assertion::Op(op, operands.into()))
}

fn constant(width: Width, value: u128) -> Node {
    Rc::new(Assertion::Const(Bits::new(width, value)))
}

fn low_bits(width: Width, node: Node) -> Node {
    op(Op::Extract { low: 0, width }, [node])
}

/// A parameter or a result as expressions see it.
fn received(ty: Type, passed: Node) -> Node {
    match ty {
        Type::Unit => Rc::new(Assertion::Const(bits(Value::Unit))),
        Type::Bool => low_bits(1, passed),
        Type::Word | Type::Optional => passed,
    }
}

/// That the bits of a parameter or a result stand for a value, where not all do.
fn well_formed(ty: Type, passed: Node) -> Option<Node> {
    match ty {
        Type::Unit | Type::Word => None,
        Type::Bool => Some(op(Op::Ult, [passed, constant(8, 2)])),
        Type::Optional => {
            let flag = op(Op::Extract { low: 32, width: 32 }, [passed.clone()]);
            Some(op(Op::Or, [op(Op::Eq, [passed, constant(64, 0)]), op(Op::Eq, [flag, constant(32, 1)])]))
        }
    }
}

struct Translator<'p> {
    program: &'p Program,
    pointer: Width,
    size: u32,
    old: bool,
}

impl Translator<'_> {
    /// With a measure, the function takes the fuel first.
    fn contract(&mut self, routine: &Routine, function: SymbolId, measure: Option<usize>) -> Checked<Contract> {
        let params = routine.locals[..routine.params].iter().zip(usize::from(measure.is_some())..);
        let params: Vec<_> =
            params.map(|(param, position)| (param.1, Rc::new(Assertion::Parameter(position)))).collect();
        let mut locals: Vec<_> = params.iter().map(|(ty, passed)| received(*ty, passed.clone())).collect();
        locals.resize(routine.locals.len(), constant(1, 0));
        let implicit = |(ty, passed)| Some(Clause { condition: well_formed(ty, passed)?, site: routine.span.into() });
        let mut requires: Vec<_> = params.into_iter().filter_map(implicit).collect();
        let stands_for_calls = measure.is_some() || routine.is_imported;
        let mut ensures =
            Vec::from_iter(implicit((routine.result, Rc::new(Assertion::Result))).filter(|_| stands_for_calls));
        let invariants = if measure.is_some() { &routine.invariants[..] } else { &[] };
        let mut clause =
            |expr: &Expr| Ok(Clause { condition: self.expr(expr, routine, &mut locals)?, site: expr.span.into() });
        requires.extend(routine.requires.iter().chain(invariants).map(&mut clause).collect::<Checked<Vec<_>>>()?);
        ensures.extend(routine.ensures.iter().map(&mut clause).collect::<Checked<Vec<_>>>()?);
        Ok(Contract { requires, ensures, measure, ..Contract::of(function) })
    }

    fn expr(&mut self, expr: &Expr, routine: &Routine, locals: &mut [Node]) -> Checked<Node> {
        self.size += 1;
        if self.size > MAX_SIZE {
            return Err(SyntaxError::new(expr.span, "the triple is too large with its predicates expanded"));
        }
        Ok(match &expr.kind {
            ExprKind::Value(value) => Rc::new(Assertion::Const(bits(*value))),
            ExprKind::Local(local) => locals[*local].clone(),
            ExprKind::Apply(operation, operands) => {
                let operands =
                    operands.iter().map(|operand| self.expr(operand, routine, locals)).collect::<Checked<_>>()?;
                self.apply(*operation, operands)?
            }
            ExprKind::If { condition, binds, branches } => {
                let mut condition = self.expr(condition, routine, locals)?;
                if let Some(local) = *binds {
                    locals[local] = low_bits(32, condition.clone());
                    condition = op(Op::Ult, [constant(64, 0), condition]);
                }
                let (then, otherwise) =
                    (self.expr(&branches[0], routine, locals)?, self.expr(&branches[1], routine, locals)?);
                choice(condition, then, otherwise)
            }
            ExprKind::Block(steps, last) => {
                for (local, step) in steps.iter().filter_map(|(binds, step)| Some(((*binds)?, step))) {
                    locals[local] = self.expr(step, routine, locals)?;
                }
                self.expr(last, routine, locals)?
            }
            ExprKind::Logical(Logical::Result) => received(expr.ty, Rc::new(Assertion::Result)),
            ExprKind::Logical(Logical::Fuel) => Rc::new(Assertion::Parameter(0)),
            ExprKind::Logical(Logical::Old(inner)) => {
                let outer = std::mem::replace(&mut self.old, true);
                let inner = self.expr(inner, routine, locals)?;
                self.old = outer;
                inner
            }
            ExprKind::Logical(Logical::ForAll(local, parts)) => {
                let (variable, name) = (self.size, routine.locals[*local].0.clone());
                locals[*local] = Rc::new(Assertion::Bound(variable));
                let [low, high, body] = parts.each_ref().map(|part| self.expr(part, routine, locals));
                let quantifier = Quantifier { variable, name, signed: false, low: low?, high: high?, body: body? };
                Rc::new(Assertion::ForAll(Rc::new(quantifier)))
            }
        })
    }

    fn apply(&mut self, operation: Operation, mut operands: Vec<Node>) -> Checked<Node> {
        Ok(match operation {
            Operation::Not => op(Op::Not, [operands.remove(0)]),
            Operation::Some => op(Op::Concat, [constant(32, 1), operands.remove(0)]),
            Operation::Binary(operator) => {
                operands.rotate_left(operator.swapped.into());
                let value = Rc::new(Assertion::Op(operator.op, operands));
                if operator.negated { op(Op::Not, [value]) } else { value }
            }
            Operation::Call(predicate) => {
                let predicate = &self.program.routines[predicate];
                operands.resize(predicate.locals.len(), constant(1, 0));
                self.expr(&predicate.body, predicate, &mut operands)?
            }
            Operation::Read(variable) => self.read(variable, operands),
            Operation::Write(_) => unreachable!("the parser admits it in actions only"),
        })
    }

    fn read(&self, variable: usize, indices: Vec<Node>) -> Node {
        let declared = &self.program.state[variable];
        let (mut address, mut in_range) = (Rc::new(Assertion::Address(SymbolId::from_index(variable))), constant(1, 1));
        let mut stride = declared.words() as u128 * 4;
        for (index, &length) in indices.into_iter().zip(&declared.dimensions) {
            stride /= u128::from(length);
            in_range = op(Op::And, [in_range, op(Op::Ult, [index.clone(), constant(32, length.into())])]);
            let offset = op(Op::Mul, [op(Op::ZeroExtend(self.pointer), [index]), constant(self.pointer, stride)]);
            address = op(Op::Add, [address, offset]);
        }
        op(Op::Select, [in_range, Rc::new(Assertion::Load { address, width: 32, old: self.old }), constant(32, 0)])
    }
}

/// Gives the connectives back their form, so that a quantifier under one is seen to be assumed or denied.
fn choice(condition: Node, then: Node, otherwise: Node) -> Node {
    let is = |node: &Node, value| matches!(**node, Assertion::Const(bits) if bits == Bits::new(1, value));
    if is(&otherwise, 0) {
        op(Op::And, [condition, then])
    } else if is(&then, 1) {
        op(Op::Or, [condition, otherwise])
    } else if is(&otherwise, 1) {
        op(Op::Or, [op(Op::Not, [condition]), then])
    } else {
        op(Op::Select, [condition, then, otherwise])
    }
}
