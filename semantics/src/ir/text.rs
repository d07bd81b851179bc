//! The text form of the IR, for snapshots and debugging.

use std::fmt::{Display, Formatter, Result};

use super::{Access, Body, CallForm, CallResult, Callee, Expr, Inst, Sync, Terminator, Value};

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Value::Var(var) => write!(f, "v{}", var.0),
            Value::Const(bits) => write!(f, "{bits}:{}", bits.width()),
        }
    }
}

fn list(values: &[Value]) -> String {
    values.iter().map(Value::to_string).collect::<Vec<_>>().join(", ")
}

impl Display for Access {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        if self.align > 1 {
            write!(f, " align {}", self.align)?;
        }
        if let Some(ty) = self.ty {
            write!(f, " as t{}", ty.scalar.0)?;
            if let Some((record, offset)) = ty.member_of {
                write!(f, " in t{}+{offset}", record.0)?;
            }
        }
        if self.sync == Sync::Plain { Ok(()) } else { write!(f, " {:?}", self.sync) }
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Expr::Copy(value) => write!(f, "{value}"),
            Expr::Op(op, operands) => write!(f, "{op:?} {}", list(&operands[..op.arity()])),
            Expr::Load(address, access) => write!(f, "load [{address}]{access}"),
            Expr::Symbol(id) => write!(f, "&symbol{}", id.0),
            Expr::Local(id) => write!(f, "&local{}", id.0),
            Expr::Region(id) => write!(f, "&region{}", id.0),
            Expr::Indeterminate => write!(f, "indeterminate"),
            Expr::Arbitrary => write!(f, "arbitrary"),
            Expr::PointerAdd(pointer, bytes) => write!(f, "pointer_add {pointer}, {bytes}"),
            Expr::Expose(pointer) => write!(f, "expose {pointer}"),
            Expr::Freeze(value) => write!(f, "freeze {value}"),
            Expr::SameObject(a, b) => write!(f, "same_object {a}, {b}"),
            Expr::Restrict(pointer, scope) => write!(f, "restrict {pointer} during local{}", scope.0),
            Expr::VariadicArea(area) => write!(f, "&variadic{area}"),
            Expr::VariadicRegisterBytes(area) => write!(f, "register_bytes variadic{area}"),
        }
    }
}

impl Display for CallForm {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self.callee {
            Callee::Direct(id) => write!(f, "symbol{}({})", id.0, list(&self.args)),
            Callee::Indirect(target) => write!(f, "{target}({})", list(&self.args)),
        }
    }
}

impl Display for Inst {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Inst::Assign(var, expr) => write!(f, "v{} = {expr}", var.0),
            Inst::Store { address, value, access } => write!(f, "store [{address}], {value}{access}"),
            Inst::Copy { to, from, length, overlap } => write!(f, "copy [{to}], [{from}], {length} {overlap:?}"),
            Inst::Fill { to, byte, length } => write!(f, "fill [{to}], {byte}, {length}"),
            Inst::Forget { address, mask } => write!(f, "forget [{address}], {mask:02x?}"),
            Inst::Guard(holds, fault) => write!(f, "guard {holds} else {fault:?}"),
            Inst::Begin(id, None) => write!(f, "begin local{}", id.0),
            Inst::Begin(id, Some(size)) => write!(f, "begin local{} of {size}", id.0),
            Inst::End(id) => write!(f, "end local{}", id.0),
            Inst::AssumeTerminates => write!(f, "assume_terminates"),
            Inst::Fence => write!(f, "fence"),
            Inst::System(system) => {
                system.result.iter().try_for_each(|var| write!(f, "v{} = ", var.0))?;
                write!(f, "system {:?}({})", system.name, list(system.operand.as_slice()))?;
                f.write_str(if system.clobbers_memory { " clobbering memory" } else { "" })
            }
            Inst::Call(call) => {
                match call.result {
                    CallResult::Ignored => {}
                    CallResult::Scalar(var) => write!(f, "v{} = ", var.0)?,
                    CallResult::Aggregate(id, _) => write!(f, "local{} = ", id.0)?,
                }
                write!(f, "call {}", call.form)?;
                call.alternatives.iter().try_for_each(|form| write!(f, " or {form}"))
            }
            Inst::MachineCall { target, name } => write!(f, "call {target} ({})", name.as_deref().unwrap_or("?")),
        }
    }
}

impl Display for Terminator {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Terminator::Jump(to) => write!(f, "jump b{}", to.0),
            Terminator::Branch { condition, then, otherwise } => {
                write!(f, "branch {condition} ? b{} : b{}", then.0, otherwise.0)
            }
            Terminator::Switch { value, cases, default } => {
                write!(f, "switch {value}")?;
                cases.iter().try_for_each(|(case, to)| write!(f, ", {case} -> b{}", to.0))?;
                write!(f, ", else b{}", default.0)
            }
            Terminator::Choose(id, [first, second]) => write!(f, "choose{} b{} or b{}", id.0, first.0, second.0),
            Terminator::Return(Some(value)) => write!(f, "return {value}"),
            Terminator::Return(None) => write!(f, "return"),
            Terminator::Fault(fault) => write!(f, "fault {fault:?}"),
            Terminator::Unsupported(what) => write!(f, "unsupported {what:?}"),
            Terminator::Cut => write!(f, "cut"),
        }
    }
}

impl Display for Body {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        for (index, var) in self.vars.iter().enumerate() {
            if let Some(name) = &var.name {
                writeln!(f, "v{index}: {} bits, {name}", var.width)?;
            }
        }
        for (index, local) in self.locals.iter().enumerate() {
            writeln!(f, "local{index}: {} bytes, align {}, {}", local.size, local.align, local.name)?;
        }
        for (index, block) in self.blocks.iter().enumerate() {
            writeln!(f, "b{index}:")?;
            block.insts.iter().try_for_each(|(inst, _)| writeln!(f, "  {inst}"))?;
            writeln!(f, "  {}", block.terminator)?;
        }
        Ok(())
    }
}
