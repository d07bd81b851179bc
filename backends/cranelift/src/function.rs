//! Translates a body, a block at a time.

use cranelift_codegen::ir::{self as clif, InstBuilder, StackSlot, TrapCode, types};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Switch, Variable};
use cranelift_module::Module as _;
use lockstep_semantics::abi::Convention;
use lockstep_semantics::ir::{Body, Expr, Fault, Inst, LocalId, Sync, Terminator, Value, Var};
use lockstep_semantics::module::{Function, SymbolId};
use lockstep_semantics::op::Op;

use crate::Reason;
use crate::abi::Routes;
use crate::operation::container;
use crate::symbols::{Declared, Symbols};

pub struct Translator<'a, 'm> {
    pub symbols: &'a mut Symbols<'m>,
    pub convention: &'a dyn Convention,
    pub body: &'a Body,
    pub out: FunctionBuilder<'a>,
    variables: Vec<Option<Variable>>,
    locals: Vec<Option<StackSlot>>,
    /// The address of each variadic area, and the bytes of its saved registers.
    pub variadic_areas: Vec<(clif::Value, u64)>,
    pub result_address: Option<clif::Value>,
}

pub fn translate(
    symbols: &mut Symbols,
    convention: &dyn Convention,
    function: &Function,
    out: &mut clif::Function,
) -> Result<(), Reason> {
    let Some(definition) = &function.definition else { return Ok(()) };
    let (body, is_variadic) = (&definition.body, function.signature.variadic_after.is_some());
    let placement = convention.place(&function.signature, &symbols.module.types);
    let routes = Routes::new(convention, &placement, is_variadic)?;
    out.signature = routes.signature(if is_variadic { types::I64X2 } else { types::F64 });
    let (mut context, target) = (FunctionBuilderContext::new(), symbols.object.target_config());
    let mut translator = Translator {
        symbols,
        convention,
        body,
        out: FunctionBuilder::new(out, &mut context),
        variables: vec![None; body.vars.len()],
        locals: vec![None; body.locals.len()],
        variadic_areas: Vec::new(),
        result_address: None,
    };
    translator.receive(&function.signature, &definition.params, &placement, &routes)?;
    let blocks: Vec<_> = body.blocks.iter().map(|_| translator.out.create_block()).collect();
    translator.out.ins().jump(blocks[0], &[]);
    let needed = needed_variables(body);
    for id in body.reverse_postorder() {
        translator.out.switch_to_block(blocks[id.index()]);
        let mut guarded = None;
        for (inst, _) in &body[id].insts {
            let excluded = follow_guards(inst, &mut guarded);
            if has_effect(inst) || inst.result().is_some_and(|var| needed[var.index()]) {
                translator.instruction(inst, excluded)?;
            }
        }
        match &body[id].terminator {
            Terminator::Return(value) => translator.give_back(*value, &function.signature, &routes)?,
            other => translator.terminator(other, &blocks)?,
        }
    }
    translator.out.seal_all_blocks();
    translator.out.finalize(target);
    Ok(())
}

/// Whether this is a shift or division that comes straight after its guard, and so need not handle what that excludes.
fn follow_guards(inst: &Inst, last: &mut Option<Fault>) -> bool {
    match inst {
        Inst::Guard(_, fault) => *last = Some(*fault),
        Inst::Assign(_, Expr::Op(Op::Shl | Op::LShr | Op::AShr, _)) => return last.take() == Some(Fault::Shift),
        Inst::Assign(_, Expr::Op(Op::UDiv | Op::SDiv | Op::URem | Op::SRem, _)) => {
            return last.take() == Some(Fault::Division);
        }
        Inst::Assign(_, Expr::Op(Op::Extract { .. } | Op::ZeroExtend(_), _)) => {}
        _ => *last = None,
    }
    false
}

fn has_effect(inst: &Inst) -> bool {
    match inst {
        Inst::Assign(_, expr) => matches!(expr, Expr::Load(_, access) if access.sync != Sync::Plain),
        Inst::Guard(..) | Inst::Forget { .. } | Inst::Begin(_, None) | Inst::End(_) | Inst::AssumeTerminates => false,
        _ => true,
    }
}

/// Much of a body computes the conditions of guards, which are not compiled.
fn needed_variables(body: &Body) -> Vec<bool> {
    let (mut needed, mut pending) = (vec![false; body.vars.len()], Vec::new());
    let mut inputs = vec![Vec::new(); body.vars.len()];
    for inst in body.insts() {
        match inst.result() {
            _ if has_effect(inst) => inst.each_operand(|&value| pending.push(value)),
            Some(var) => inst.each_operand(|&value| inputs[var.index()].push(value)),
            None => {}
        }
    }
    body.blocks.iter().for_each(|block| block.terminator.each_operand(|&value| pending.push(value)));
    while let Some(value) = pending.pop() {
        if let Value::Var(var) = value {
            needed[var.index()] = true;
            pending.append(&mut inputs[var.index()]);
        }
    }
    needed
}

impl Translator<'_, '_> {
    fn variable(&mut self, var: Var) -> Variable {
        let ty = container(self.body.vars[var.index()].width);
        *self.variables[var.index()].get_or_insert_with(|| self.out.declare_var(ty))
    }

    pub fn value(&mut self, value: Value) -> clif::Value {
        match value {
            Value::Const(bits) => self.constant(container(bits.width()), bits.value()),
            Value::Var(var) => {
                let variable = self.variable(var);
                self.out.use_var(variable)
            }
        }
    }

    pub fn assign(&mut self, var: Var, value: clif::Value) {
        let variable = self.variable(var);
        self.out.def_var(variable, value);
    }

    pub fn local(&mut self, id: LocalId) -> Result<clif::Value, Reason> {
        let local = &self.body.locals[id.index()];
        let slot = self.locals[id.index()].map_or_else(|| self.stack_slot(local.size, local.align), Ok)?;
        self.locals[id.index()] = Some(slot);
        Ok(self.out.ins().stack_addr(types::I64, slot, 0))
    }

    fn address(&mut self, id: SymbolId) -> Result<clif::Value, Reason> {
        Ok(match self.symbols.get(id)? {
            Declared::Function(function) => {
                let function = self.symbols.object.declare_func_in_func(function, self.out.func);
                self.out.ins().func_addr(types::I64, function)
            }
            Declared::Data(data) => {
                let data = self.symbols.object.declare_data_in_func(data, self.out.func);
                match self.symbols.module.data(id).is_some_and(|data| data.thread_local) {
                    true => self.out.ins().tls_value(types::I64, data),
                    false => self.out.ins().symbol_value(types::I64, data),
                }
            }
        })
    }

    fn instruction(&mut self, inst: &Inst, guarded: bool) -> Result<(), Reason> {
        match inst {
            Inst::Assign(var, expr) => {
                let value = self.expression(expr, *var, guarded)?;
                self.assign(*var, value);
            }
            Inst::Store { address, value, access } => {
                let (size, address, value) = (self.body.width(*value) / 8, self.value(*address), self.value(*value));
                self.store(address, value, size.into(), access.sync)?;
            }
            Inst::Copy { to, from, length, overlap } => {
                let (to, from) = (self.value(*to), self.value(*from));
                self.copy(to, from, *length, *overlap)?;
            }
            Inst::Fill { to, byte, length } => self.fill(*to, *byte, *length)?,
            Inst::Fence => drop(self.out.ins().fence()),
            Inst::Call(call) => self.call(call)?,
            Inst::Begin(_, Some(_)) => return Err("a variable-length array or `alloca`".into()),
            Inst::System(system) => return Err(format!("inline assembly (`{}`)", system.name)),
            Inst::MachineCall { .. } => return Err("object code".into()),
            Inst::Guard(..) | Inst::Forget { .. } | Inst::Begin(_, None) | Inst::End(_) | Inst::AssumeTerminates => {}
        }
        Ok(())
    }

    fn expression(&mut self, expr: &Expr, result: Var, guarded: bool) -> Result<clif::Value, Reason> {
        let width = self.body.vars[result.index()].width;
        let area = |index: u8| self.variadic_areas.get(usize::from(index)).copied().ok_or("a missing variadic area");
        Ok(match *expr {
            Expr::Copy(value) | Expr::Expose(value) | Expr::Freeze(value) | Expr::Restrict(value, _) => {
                self.value(value)
            }
            Expr::Op(op, operands) => self.operation(op, operands, width, guarded)?,
            Expr::PointerAdd(pointer, bytes) => self.operation(Op::Add, [pointer, bytes, pointer], width, false)?,
            Expr::Load(address, access) => {
                let address = self.value(address);
                self.load(address, (width / 8).into(), access.sync)?
            }
            Expr::Symbol(id) => self.address(id)?,
            Expr::Local(id) => self.local(id)?,
            Expr::Indeterminate | Expr::Arbitrary => self.constant(container(width), 0),
            Expr::SameObject(..) => self.constant(types::I8, 1),
            Expr::VariadicArea(index) => area(index)?.0,
            Expr::VariadicRegisterBytes(index) => {
                let bytes = area(index)?.1;
                self.constant(types::I64, bytes.into())
            }
            Expr::Region(_) => return Err("object code".into()),
        })
    }

    fn terminator(&mut self, terminator: &Terminator, blocks: &[clif::Block]) -> Result<(), Reason> {
        match terminator {
            Terminator::Jump(to) | Terminator::Choose(_, [to, _]) => drop(self.out.ins().jump(blocks[to.index()], &[])),
            Terminator::Branch { condition, then, otherwise } => {
                let condition = self.value(*condition);
                self.out.ins().brif(condition, blocks[then.index()], &[], blocks[otherwise.index()], &[]);
            }
            Terminator::Switch { value, cases, default } => {
                let (value, mut switch) = (self.value(*value), Switch::new());
                cases.iter().for_each(|&(case, to)| switch.set_entry(case, blocks[to.index()]));
                switch.emit(&mut self.out, value, blocks[default.index()]);
            }
            Terminator::Fault(_) => drop(self.out.ins().trap(TrapCode::unwrap_user(1))),
            Terminator::Unsupported(what) => return Err(what.to_string()),
            Terminator::Return(_) | Terminator::Cut => return Err("a body that was cut short".into()),
        }
        Ok(())
    }
}
