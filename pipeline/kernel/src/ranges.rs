//! What the calls of a static function have in common, which its code may rely on.
//!
//! Only [`Range`] is trusted. The callee's proof assumes what [`at_calls`] finds, and each caller's proof must show it.

use lockstep_semantics::bits::{Width, mask};
use lockstep_semantics::ir::{Body, Callee, Expr, Inst, Terminator, Value, Var};
use lockstep_semantics::module::{Linkage, Module, SymbolId};
use lockstep_semantics::op::Op;
use rustc_hash::FxHashMap;

/// A block's ranges are given up once they have grown so often.
const WIDENINGS: u32 = 3;

/// The values from `low` to `low + span`, which may wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    pub width: Width,
    pub low: u128,
    pub span: u128,
}

impl Range {
    pub fn full(width: Width) -> Self {
        Self { width, low: 0, span: mask(width) }
    }

    fn between(width: Width, low: u128, high: u128) -> Self {
        Self { width, low, span: high.wrapping_sub(low) & mask(width) }
    }

    pub fn is_full(self) -> bool {
        self.span == mask(self.width)
    }

    pub fn contains(self, value: u128) -> bool {
        value.wrapping_sub(self.low) & mask(self.width) <= self.span
    }

    fn high(self) -> u128 {
        self.low.wrapping_add(self.span) & mask(self.width)
    }

    fn wraps(self) -> bool {
        self.high() < self.low
    }

    fn has_zero(self) -> bool {
        self.low == 0 || self.wraps()
    }

    fn greatest(self) -> u128 {
        if self.wraps() { mask(self.width) } else { self.high() }
    }

    fn shifted(self, by: u128) -> Self {
        Self { low: self.low.wrapping_add(by) & mask(self.width), ..self }
    }

    /// The smaller of the two ranges that hold both.
    pub fn hull(self, other: Self) -> Self {
        let from = |a: Self, b: Self| {
            let reach = (b.low.wrapping_sub(a.low) & mask(a.width)).saturating_add(b.span).min(mask(a.width));
            Self { span: a.span.max(reach), ..a }
        };
        let [first, second] = [from(self, other), from(other, self)];
        if first.span <= second.span { first } else { second }
    }

    /// The range of an operation's result. It holds for all operands in theirs.
    pub fn of_operation(op: Op, [a, b, c]: [Range; 3], width: Width) -> Self {
        let half = 1 << (a.width - 1);
        match op {
            Op::ZeroExtend(_) if a.wraps() => Self::between(width, 0, mask(a.width)),
            Op::ZeroExtend(_) => Self { width, ..a },
            Op::SignExtend(_) => {
                let biased = if a.shifted(half).wraps() { Self::full(a.width) } else { a.shifted(half) };
                Self { width, ..biased }.shifted(half.wrapping_neg())
            }
            Op::Extract { low: 0, .. } if a.span <= mask(width) => {
                Self { width, low: a.low & mask(width), span: a.span }
            }
            Op::And => Self::between(width, 0, a.greatest().min(b.greatest())),
            Op::Or if a.span == 0 && b.span == 0 => Self { low: a.low | b.low, ..a },
            Op::Add if a.span.checked_add(b.span).is_some_and(|span| span < mask(width)) => {
                Self { span: a.span + b.span, ..a.shifted(b.low) }
            }
            Op::LShr if b.span == 0 && b.low < width.into() => Self::between(width, 0, a.greatest() >> b.low),
            Op::Select => b.hull(c),
            _ => Self::full(width),
        }
    }
}

/// Variables that are not listed may hold anything.
type Known = FxHashMap<Var, Range>;

struct Flow<'m> {
    module: &'m Module,
    body: &'m Body,
    known: Known,
    /// What the temporaries of the block at hand were made from, while that still holds.
    made_from: FxHashMap<Var, Expr>,
}

impl Flow<'_> {
    fn range(&self, value: Value) -> Range {
        match value {
            Value::Const(bits) => Range { width: bits.width(), low: bits.value(), span: 0 },
            Value::Var(var) => self.known.get(&var).copied().unwrap_or(Range::full(self.body.width(value))),
        }
    }

    fn narrow(&mut self, value: Value, range: Range) {
        let Value::Var(var) = value else { return };
        if range.span < self.range(value).span {
            self.known.insert(var, range);
        }
        let is_not_zero = !range.has_zero();
        match self.made_from.get(&var).cloned() {
            Some(Expr::Copy(from)) => self.narrow(from, range),
            Some(Expr::PointerAdd(from, _) | Expr::Op(Op::ZeroExtend(_), [from, ..]))
                if is_not_zero && range.span > 0 =>
            {
                self.exclude_zero(from)
            }
            Some(Expr::Op(Op::Not, [from, ..])) if range.width == 1 => self.narrow(from, range.shifted(1)),
            Some(Expr::Op(Op::Eq, [from, Value::Const(bits), _])) if !is_not_zero && bits.value() == 0 => {
                self.exclude_zero(from)
            }
            _ => {}
        }
    }

    fn exclude_zero(&mut self, value: Value) {
        let width = self.body.width(value);
        self.narrow(value, Range::between(width, 1, mask(width)));
    }

    fn step(&mut self, inst: &Inst) {
        if let Some((address, _)) = inst.access() {
            self.exclude_zero(address);
        }
        let Some(var) = inst.result() else { return };
        let width = self.body.width(Value::Var(var));
        let range = match *inst {
            Inst::Assign(_, Expr::Copy(from) | Expr::Restrict(from, _)) => self.range(from),
            Inst::Assign(_, Expr::Op(op, operands)) => {
                Range::of_operation(op, operands.map(|it| self.range(it)), width)
            }
            Inst::Assign(_, Expr::Symbol(id)) if self.module[id].linkage != Linkage::Weak => {
                Range::between(width, 1, mask(width))
            }
            Inst::Assign(_, Expr::Local(_)) => Range::between(width, 1, mask(width)),
            Inst::Assign(_, Expr::PointerAdd(from, by))
                if !self.range(from).has_zero() || !self.range(by).has_zero() =>
            {
                Range::between(width, 1, mask(width))
            }
            _ => Range::full(width),
        };
        self.known.remove(&var);
        self.known.extend((!range.is_full()).then_some((var, range)));
        if self.body.vars[var.index()].name.is_some() {
            self.made_from.clear();
        } else if let Inst::Assign(_, expr) = inst {
            self.made_from.remove(&var);
            let mut is_circular = false;
            inst.each_operand(|value| {
                is_circular |= *value == Value::Var(var) || matches!(value, Value::Var(other) if *other > var)
            });
            self.made_from.extend((!is_circular).then(|| (var, expr.clone())));
        }
    }
}

/// Shows `visit` each call by name in a body, with the ranges of its arguments.
pub fn at_calls(module: &Module, body: &Body, entry: Known, mut visit: impl FnMut(SymbolId, Vec<Range>)) {
    let order = body.reverse_postorder();
    let mut states: Vec<Option<(Known, u32)>> = vec![None; body.blocks.len()];
    states[0] = Some((entry, 0));
    let (mut changed, mut is_last) = (true, false);
    while !is_last {
        is_last = !std::mem::take(&mut changed);
        for &block in &order {
            let Some((known, _)) = states[block.index()].clone() else { continue };
            let mut flow = Flow { module, body, known, made_from: FxHashMap::default() };
            for (inst, _) in &body[block].insts {
                if let (true, Inst::Call(call)) = (is_last, inst)
                    && let Callee::Direct(id) = call.form.callee
                {
                    visit(module.resolve(id), call.form.args.iter().map(|&arg| flow.range(arg)).collect());
                }
                flow.step(inst);
            }
            let before = flow.known.clone();
            for next in body[block].terminator.successors() {
                flow.known.clone_from(&before);
                if let Terminator::Branch { condition, then, otherwise } = body[block].terminator
                    && then != otherwise
                {
                    flow.narrow(condition, Range { width: 1, low: (next == then).into(), span: 0 });
                }
                changed |= admit(&mut states[next.index()], &flow);
            }
        }
    }
}

fn admit(state: &mut Option<(Known, u32)>, flow: &Flow<'_>) -> bool {
    let Some((known, growths)) = state else {
        // A temporary that outlives its block is assigned on several ways, and is then rarely an argument.
        let named = flow.known.iter().filter(|(var, _)| flow.body.vars[var.index()].name.is_some());
        *state = Some((named.map(|(&var, &range)| (var, range)).collect(), 0));
        return true;
    };
    let before = known.clone();
    known.retain(|&var, range| {
        let wider = range.hull(flow.range(Value::Var(var)));
        let is_kept = !wider.is_full() && (wider == *range || *growths < WIDENINGS);
        *range = wider;
        is_kept
    });
    *growths += u32::from(*known != before);
    *known != before
}
