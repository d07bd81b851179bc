//! The freedom that C leaves to the compiler and that can be observed: order of evaluation, and contraction.

use lockstep_semantics::float::FloatOp;
use lockstep_semantics::ir::{ChoiceId, Terminator, Value, Var};
use lockstep_semantics::module::Effects;
use rustc_hash::FxHashMap;

use super::function::{Lowerer, Val};
use super::place::Place;
use crate::ast::{Builtin, Expr, ExprKind, VariableId};
use crate::options::Contraction;
use crate::types::{Quals, Ty};

/// What evaluating an expression does that the order could matter to.
#[derive(Clone, Copy, Default)]
pub struct Footprint {
    calls: bool,
    volatile: bool,
    memory: bool,
    nodes: u32,
}

impl Footprint {
    pub fn conflicts(self, other: Footprint) -> bool {
        self.calls && other.matters() || other.calls && self.matters() || self.volatile && other.volatile
    }

    fn matters(self) -> bool {
        self.calls || self.volatile || self.memory
    }
}

#[derive(Clone, Copy)]
pub enum Evaluated {
    Value(Val),
    Place(Place),
}

impl Evaluated {
    /// What may differ between two evaluations of one expression.
    fn computed(self) -> Val {
        match self {
            Evaluated::Value(value) => value,
            Evaluated::Place(place) => Val::Scalar(place.base),
        }
    }
}

/// The floating-point values that are products, and their factors.
#[derive(Default)]
pub struct Products {
    /// Of temporaries, and of variables that are assigned in one place.
    lasting: FxHashMap<Var, [Value; 2]>,
    /// Of other variables, until paths join.
    reassigned: FxHashMap<Var, [Value; 2]>,
    /// Where the factors of each variable are kept.
    companions: FxHashMap<Var, [Var; 2]>,
}

impl Products {
    pub fn forget_reassigned(&mut self) {
        self.reassigned.clear();
    }

    fn factors(&self, value: Value) -> Option<[Value; 2]> {
        let Value::Var(var) = value else { return None };
        self.lasting.get(&var).or(self.reassigned.get(&var)).copied()
    }

    fn note(&mut self, product: Value, factors: [Value; 2]) {
        if let Value::Var(var) = product {
            self.lasting.insert(var, factors);
        }
    }
}

impl Lowerer<'_, '_> {
    /// The value of any one arm. There is one more of them than there are choices.
    pub fn choose(&mut self, choices: &[ChoiceId], ty: Ty, mut arm: impl FnMut(&mut Self, usize) -> Val) -> Val {
        let (end, joined) = (self.ir.new_block(), self.joined(ty));
        for index in 0..=choices.len() {
            let mut rest = end;
            if let Some(&choice) = choices.get(index) {
                let blocks = self.new_blocks();
                self.ir.terminate(Terminator::Choose(choice, blocks));
                self.ir.switch_to(blocks[0]);
                rest = blocks[1];
            }
            let pending = self.pending.len();
            let value = arm(self, index);
            self.pending.truncate(pending);
            self.leave_in(joined, value);
            self.ir.jump(end);
            self.ir.switch_to(rest);
        }
        joined
    }

    pub fn footprint(&self, expr: &Expr) -> Footprint {
        let mut footprint = Footprint::default();
        self.add_footprint(expr, &mut footprint);
        footprint
    }

    fn add_footprint(&self, expr: &Expr, footprint: &mut Footprint) {
        footprint.nodes += 1;
        match &expr.kind {
            ExprKind::Call { .. } => match self.promises(expr).effects {
                Effects::Any => footprint.calls = true,
                Effects::Pure => footprint.memory = true,
                Effects::Const => {}
            },
            ExprKind::Builtin(Builtin::Atomic(..) | Builtin::Fence { .. }, _) => footprint.calls = true,
            ExprKind::Assembly(assembly) => footprint.calls |= assembly.has_events(),
            ExprKind::Builtin(Builtin::Overflow(_), _) => footprint.memory = true,
            _ => {}
        }
        if let Some(place) = expr.accessed() {
            footprint.calls |= place.ty.is(Quals::ATOMIC);
            footprint.volatile |= place.ty.is(Quals::VOLATILE);
            footprint.memory |= match place.whole().kind {
                ExprKind::Variable(id) | ExprKind::CompoundLiteral(id, _) => self.unit[id].address_taken,
                ExprKind::Global(id) => !self.unit.is_read_only(id),
                ExprKind::Deref(_) => true,
                _ => false,
            };
        }
        expr.each_child(&mut |child| self.add_footprint(child, footprint));
    }

    /// Evaluates operands from left to right or, where it could be told apart, from right to left.
    ///
    /// The largest operand is lowered once, with the others on either side of it under the same choice. Only smaller
    /// ones are lowered twice, so nesting cannot make the code grow exponentially.
    fn unsequenced(&mut self, operands: &[&Expr], evaluate: impl Fn(&mut Self, usize) -> Evaluated) -> Vec<Evaluated> {
        let eventful = operands.len() > 1 && operands.iter().any(|operand| operand.eventful);
        let footprints: Vec<_> = operands.iter().filter(|_| eventful).map(|operand| self.footprint(operand)).collect();
        let conflicts = |&index: &usize| {
            footprints
                .iter()
                .enumerate()
                .any(|(other, &footprint)| other != index && footprint.conflicts(footprints[index]))
        };
        let ordered: Vec<usize> = (0..footprints.len()).filter(conflicts).collect();
        let Some(pivot) = (0..ordered.len()).max_by_key(|&at| footprints[ordered[at]].nodes) else {
            return self.in_any_order(operands.len(), evaluate);
        };
        let mut results: Vec<Option<Evaluated>> =
            (0..operands.len()).map(|index| (!ordered.contains(&index)).then(|| evaluate(self, index))).collect();
        let (choice, before, after) = (self.module.new_choice(), &ordered[..pivot], &ordered[pivot + 1..]);
        for (forwards, backwards) in [(before, after), (after, before)] {
            self.choose(&[choice], Ty::VOID, |this, arm| {
                let order: Vec<_> = if arm == 0 { forwards.iter().collect() } else { backwards.iter().rev().collect() };
                for &index in order {
                    let evaluated = evaluate(this, index);
                    this.merge(&mut results[index], evaluated);
                }
                Val::Void
            });
            results[ordered[pivot]].get_or_insert_with(|| evaluate(self, ordered[pivot]));
        }
        results.into_iter().flatten().collect()
    }

    /// Leaves an evaluation where any other evaluation of the same expression leaves its result.
    pub fn merge(&mut self, shared: &mut Option<Evaluated>, evaluated: Evaluated) {
        let shared = shared.get_or_insert_with(|| {
            let mut fresh = evaluated;
            let words = match &mut fresh {
                Evaluated::Value(value) => value.words(),
                Evaluated::Place(place) => std::slice::from_mut(&mut place.base),
            };
            for word in words.iter_mut().filter(|word| matches!(word, Value::Var(_))) {
                *word = Value::Var(self.ir.new_var(self.ir.width(*word), None));
            }
            fresh
        });
        self.leave_in(shared.computed(), evaluated.computed());
    }

    pub fn values(&mut self, operands: &[Expr]) -> Vec<Val> {
        if !operands.iter().any(|operand| operand.eventful) {
            return self.in_any_order(operands.len(), |this, index| this.value(&operands[index]));
        }
        let evaluate = |this: &mut Self, index: usize| Evaluated::Value(this.value(&operands[index]));
        self.unsequenced(&operands.iter().collect::<Vec<_>>(), evaluate).into_iter().map(Evaluated::computed).collect()
    }

    pub fn place_and_val(&mut self, place: &Expr, value: &Expr) -> (Place, Val) {
        let evaluate = |this: &mut Self, index| match index {
            0 => Evaluated::Place(this.place(place)),
            _ => Evaluated::Value(this.value(value)),
        };
        match self.unsequenced(&[place, value], evaluate)[..] {
            [Evaluated::Place(place), value] => (place, value.computed()),
            _ => (self.place_at(self.size(0), place.ty, 1), self.unsupported("operands that went missing", value.ty)),
        }
    }

    pub fn place_and_value(&mut self, place: &Expr, value: &Expr) -> (Place, Value) {
        let (place, value) = self.place_and_val(place, value);
        (place, value.word())
    }

    pub fn read_variable(&mut self, var: Var) -> Value {
        let value = self.ir.get(var);
        if let Some(factors) = self.products.factors(Value::Var(var)) {
            let factors = factors
                .map(|factor| self.ir.compute(self.ir.width(factor), lockstep_semantics::ir::Expr::Copy(factor)));
            self.products.note(value, factors);
        }
        value
    }

    /// GCC contracts across statements, so a variable remembers that it holds a product.
    pub fn write_variable(&mut self, id: VariableId, var: Var, value: Value) {
        self.ir.set(var, value);
        self.products.reassigned.remove(&var);
        let lasts = self.options.contraction() == Contraction::AcrossStatements;
        let Some(factors) = self.products.factors(value).filter(|_| lasts) else { return };
        let width = self.ir.width(value);
        let kept = *self.products.companions.entry(var).or_insert_with(|| [width; 2].map(|w| self.ir.new_var(w, None)));
        kept.into_iter().zip(factors).for_each(|(companion, factor)| self.ir.set(companion, factor));
        let products =
            if self.unit[id].assignments == 1 { &mut self.products.lasting } else { &mut self.products.reassigned };
        products.insert(var, kept.map(Value::Var));
    }

    pub fn float_multiply(&mut self, a: Value, b: Value) -> Value {
        let product = self.ir.float(FloatOp::Mul, &[a, b]);
        if self.options.contraction() != Contraction::Nowhere && self.ir.width(a) <= 64 {
            self.products.note(product, [a, b]);
        }
        product
    }

    pub fn float_negate(&mut self, value: Value) -> Value {
        let negated = self.ir.float_negate(value);
        if let Some([a, b]) = self.products.factors(value) {
            let a = self.ir.float_negate(a);
            self.products.note(negated, [a, b]);
        }
        negated
    }

    /// A sum or difference, which may be fused with either operand that is a product.
    ///
    /// Taking the second block of every choice fuses the left one, as GCC and Clang do.
    pub fn float_add(&mut self, operands: [Value; 2], subtract: bool, ty: Ty) -> Value {
        let plain = if subtract { FloatOp::Sub } else { FloatOp::Add };
        let fusable: Vec<_> =
            (0..2).rev().filter_map(|side| Some((side, self.products.factors(operands[side])?))).collect();
        if fusable.is_empty() {
            return self.ir.float(plain, &operands);
        }
        let choices: Vec<_> = fusable.iter().map(|_| self.module.new_choice()).collect();
        let sum = self.choose(&choices, ty, |this, arm| {
            let Some(&(side, [a, b])) = arm.checked_sub(1).map(|index| &fusable[index]) else {
                return Val::Scalar(this.ir.float(plain, &operands));
            };
            let mut fused = [a, b, operands[1 - side]];
            if subtract {
                let negated = if side == 0 { 2 } else { 0 };
                fused[negated] = this.ir.float_negate(fused[negated]);
            }
            Val::Scalar(this.ir.float(FloatOp::Fma, &fused))
        });
        sum.word()
    }
}
