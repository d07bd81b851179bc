//! Builds a body an instruction at a time.

use super::{
    Access, Block, BlockId, Body, Call, CallForm, CallResult, Callee, Expr, Fault, Inst, Local, LocalId, Site,
    Terminator, Value, Var, Variable,
};
use crate::bits::{Bits, Width};
use crate::float::FloatOp;
use crate::module::{Signature, SymbolId};
use crate::op::Op;
use crate::types::TypeId;

/// Each [`Value`] that a builder returns is a constant or a temporary that is assigned once, so it keeps its meaning
/// whatever is assigned later, and may be used in any block that its own block dominates.
///
/// Operands that do not fit their operation are left for [`verify`](super::verify) to report.
#[derive(Clone, Debug)]
pub struct Builder {
    body: Body,
    /// `None` after a terminator: what follows cannot be reached, and is dropped.
    current: Option<BlockId>,
    /// Given to each instruction that is added.
    pub site: Site,
}

macro_rules! binary_operations {
    ($($name:ident => $op:ident),* $(,)?) => {
        $(pub fn $name(&mut self, a: Value, b: Value) -> Value {
            self.op(Op::$op, &[a, b])
        })*
    };
}

impl Builder {
    /// Starts in block 0.
    pub fn new(pointer_width: Width) -> Self {
        let mut builder = Self { body: Body { pointer_width, ..Body::default() }, current: None, site: Site::Nowhere };
        builder.current = Some(builder.new_block());
        builder
    }

    /// Takes the blocks out of a body, so that each can be written again under the same number.
    pub fn reopen(mut body: Body) -> (Self, Vec<(BlockId, Block)>) {
        let blocks = std::mem::take(&mut body.blocks);
        let mut builder = Self { body, current: None, site: Site::Nowhere };
        let blocks = blocks.into_iter().map(|block| (builder.new_block(), block)).collect();
        (builder, blocks)
    }

    pub fn finish(self) -> Body {
        self.body
    }

    pub fn body(&self) -> &Body {
        &self.body
    }

    pub fn pointer_width(&self) -> Width {
        self.body.pointer_width
    }

    pub fn width(&self, value: Value) -> Width {
        self.body.width(value)
    }

    pub fn new_var(&mut self, width: Width, name: Option<&str>) -> Var {
        self.body.vars.push(Variable { width, name: name.map(Into::into) });
        Var::from_index(self.body.vars.len() - 1)
    }

    pub fn new_local(&mut self, name: &str, size: u64, align: u64) -> LocalId {
        self.body.locals.push(Local { name: name.into(), size, align, constant: false });
        LocalId::from_index(self.body.locals.len() - 1)
    }

    pub fn mark_constant(&mut self, local: LocalId) {
        self.body.locals[local.index()].constant = true;
    }

    /// A block that is never terminated is unsupported, so a slip cannot pass for undefined behaviour.
    pub fn new_block(&mut self) -> BlockId {
        let terminator = Terminator::Unsupported("unfinished block".into());
        self.body.blocks.push(Block { insts: Vec::new(), terminator, site: self.site });
        BlockId::from_index(self.body.blocks.len() - 1)
    }

    pub fn current_block(&self) -> Option<BlockId> {
        self.current
    }

    /// Goes on at the end of `block`.
    pub fn switch_to(&mut self, block: BlockId) {
        self.current = Some(block);
    }

    pub fn push(&mut self, inst: Inst) {
        if let Some(block) = self.current {
            self.body.blocks[block.index()].insts.push((inst, self.site));
        }
    }

    pub fn terminate(&mut self, terminator: Terminator) {
        if let Some(block) = self.current.take() {
            let block = &mut self.body.blocks[block.index()];
            (block.terminator, block.site) = (terminator, self.site);
        }
    }

    pub fn jump(&mut self, to: BlockId) {
        self.terminate(Terminator::Jump(to));
    }

    pub fn branch(&mut self, condition: Value, then: BlockId, otherwise: BlockId) {
        self.terminate(match condition {
            Value::Const(bits) => Terminator::Jump(if bits.value() != 0 { then } else { otherwise }),
            Value::Var(_) => Terminator::Branch { condition, then, otherwise },
        });
    }

    /// Assigns `expr` to a new temporary.
    pub fn compute(&mut self, width: Width, expr: Expr) -> Value {
        let var = self.new_var(width, None);
        self.push(Inst::Assign(var, expr));
        Value::Var(var)
    }

    /// What `var` holds now.
    pub fn get(&mut self, var: Var) -> Value {
        self.compute(self.width(Value::Var(var)), Expr::Copy(Value::Var(var)))
    }

    pub fn set(&mut self, var: Var, value: Value) {
        self.push(Inst::Assign(var, Expr::Copy(value)));
    }

    pub fn constant(&self, width: Width, value: u128) -> Value {
        Value::Const(Bits::new(width, value))
    }

    /// A constant as wide as `like`.
    pub fn constant_like(&self, like: Value, value: i128) -> Value {
        self.constant(self.width(like), value as u128)
    }

    /// Takes one to three operands, and folds constants.
    pub fn op(&mut self, op: Op, operands: &[Value]) -> Value {
        let padded: [Value; 3] = std::array::from_fn(|index| *operands.get(index).unwrap_or(&operands[0]));
        let width = op.result_width(&padded.map(|value| self.width(value))[..operands.len()]);
        if let (Some(_), [Value::Const(a), Value::Const(b), Value::Const(c)]) = (width, padded) {
            return Value::Const(op.eval(&[a, b, c][..operands.len()]));
        }
        self.compute(width.unwrap_or(self.width(operands[0])), Expr::Op(op, padded))
    }

    binary_operations! {
        add => Add, sub => Sub, mul => Mul, and => And, or => Or, xor => Xor, shl => Shl, lshr => LShr, ashr => AShr,
        eq => Eq, ult => Ult, slt => Slt, concat => Concat,
    }

    pub fn not(&mut self, a: Value) -> Value {
        self.op(Op::Not, &[a])
    }

    pub fn neg(&mut self, a: Value) -> Value {
        self.op(Op::Neg, &[a])
    }

    pub fn ne(&mut self, a: Value, b: Value) -> Value {
        let equal = self.eq(a, b);
        self.not(equal)
    }

    pub fn ule(&mut self, a: Value, b: Value) -> Value {
        let greater = self.ult(b, a);
        self.not(greater)
    }

    pub fn sle(&mut self, a: Value, b: Value) -> Value {
        let greater = self.slt(b, a);
        self.not(greater)
    }

    pub fn is_zero(&mut self, a: Value) -> Value {
        self.eq(a, self.constant_like(a, 0))
    }

    pub fn add_constant(&mut self, a: Value, addend: i128) -> Value {
        if addend == 0 { a } else { self.add(a, self.constant_like(a, addend)) }
    }

    pub fn select(&mut self, condition: Value, then: Value, otherwise: Value) -> Value {
        match condition {
            Value::Const(bits) if bits.value() != 0 => then,
            Value::Const(_) => otherwise,
            Value::Var(_) => self.op(Op::Select, &[condition, then, otherwise]),
        }
    }

    pub fn extract(&mut self, a: Value, low: Width, width: Width) -> Value {
        if low == 0 && width == self.width(a) { a } else { self.op(Op::Extract { low, width }, &[a]) }
    }

    pub fn sign_bit(&mut self, a: Value) -> Value {
        self.extract(a, self.width(a) - 1, 1)
    }

    /// Truncates or extends to `width`.
    pub fn resize(&mut self, a: Value, width: Width, signed: bool) -> Value {
        if width <= self.width(a) {
            return self.extract(a, 0, width);
        }
        self.op(if signed { Op::SignExtend(width) } else { Op::ZeroExtend(width) }, &[a])
    }

    /// `whole` with `part` in place of its bits from `low` up. The other bits may be indeterminate.
    pub fn insert(&mut self, whole: Value, low: Width, part: Value) -> Value {
        let (end, mut result) = (low + self.width(part), part);
        if low > 0 {
            let below = self.extract(whole, 0, low);
            result = self.concat(result, below);
        }
        if end < self.width(whole) {
            let above = self.extract(whole, end, self.width(whole) - end);
            result = self.concat(above, result);
        }
        result
    }

    pub fn swap_bytes(&mut self, a: Value) -> Value {
        let mut result = self.extract(a, 0, 8);
        for low in (8..self.width(a)).step_by(8) {
            let byte = self.extract(a, low, 8);
            result = self.concat(result, byte);
        }
        result
    }

    pub fn float(&mut self, op: FloatOp, operands: &[Value]) -> Value {
        self.op(Op::Float(op), operands)
    }

    pub fn float_negate(&mut self, a: Value) -> Value {
        self.xor(a, self.constant(self.width(a), 1 << (self.width(a) - 1)))
    }

    pub fn float_abs(&mut self, a: Value) -> Value {
        self.and(a, self.constant(self.width(a), !(1 << (self.width(a) - 1))))
    }

    pub fn load(&mut self, address: Value, width: Width, access: Access) -> Value {
        self.compute(width, Expr::Load(address, access))
    }

    pub fn store(&mut self, address: Value, value: Value, access: Access) {
        self.push(Inst::Store { address, value, access });
    }

    /// Ends the path as unsupported unless the condition holds.
    pub fn unsupported_unless(&mut self, holds: Value, what: &str) {
        let (then, otherwise) = (self.new_block(), self.new_block());
        self.branch(holds, then, otherwise);
        self.switch_to(otherwise);
        self.terminate(Terminator::Unsupported(what.into()));
        self.switch_to(then);
    }

    /// Calls a function that only a checker gives a meaning, and whose arguments therefore need no types.
    pub fn call_marker(&mut self, marker: SymbolId, args: Vec<Value>, result: Option<Var>) {
        let signature = Signature { params: vec![TypeId(0); args.len()], result: None, variadic_after: None };
        let form = CallForm { callee: Callee::Direct(marker), signature, args };
        let result = result.map_or(CallResult::Ignored, CallResult::Scalar);
        self.push(Inst::Call(Box::new(Call { form, alternatives: Vec::new(), result })));
    }

    /// In a source, says that what follows is only one of the things that the compiler may do. A proof must still match
    /// it, but a run that gets here refutes nothing.
    pub fn leave_to_compiler(&mut self) {
        let last = self.current.and_then(|block| self.body[block].insts.last());
        if !matches!(last, Some((Inst::Assign(_, Expr::Arbitrary), _))) {
            self.compute(1, Expr::Arbitrary);
        }
    }

    pub fn guard(&mut self, holds: Value, otherwise: Fault) {
        if holds != self.constant(1, 1) {
            self.push(Inst::Guard(holds, otherwise));
        }
    }
}
