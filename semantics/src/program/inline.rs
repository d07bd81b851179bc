//! Inlines the calls of a source function and settles its choices.

use crate::abi::{Convention, Passing, Place, Placement, VariadicArea};
use crate::image::CallTreatment;
use crate::ir::{
    Access, BlockId, Body, Builder, Call, CallResult, Callee, ChoiceId, Expr, Fault, Inst, LocalId, Overlap, Site,
    Terminator, Value, Var,
};
use crate::module::{Definition, Function, Module, SymbolId};
use crate::types::{TypeId, TypeKind};

const BLOCK_LIMIT: usize = 40_000;

#[derive(Debug, thiserror::Error)]
#[error("more than {BLOCK_LIMIT} blocks with its callees inlined")]
pub struct TooLarge;

pub struct Inlining<'a> {
    pub module: &'a Module,
    pub convention: &'a dyn Convention,
    /// Given a function that has a definition, and the number of its activations that are open.
    pub treat: &'a dyn Fn(SymbolId, usize) -> CallTreatment,
    /// Whether to take the second block of a choice.
    pub choose: &'a dyn Fn(ChoiceId) -> bool,
}

/// Where the caller puts an argument. A local is live on entry.
#[derive(Clone, Copy, Debug)]
pub enum Parameter {
    Scalar(Var),
    Aggregate(LocalId),
}

#[derive(Clone, Debug)]
pub struct Flat {
    pub body: Body,
    pub params: Vec<Parameter>,
    /// One for each of the convention's variadic areas, as large as its saved registers.
    pub variadic: Vec<LocalId>,
    /// The variables of the parameters that are `restrict`.
    pub restricted: Vec<Var>,
    /// Each block that ended in a choice.
    pub choices: Vec<(BlockId, ChoiceId)>,
    /// The functions that were inlined, each once.
    pub inlined: Vec<SymbolId>,
}

struct Flattener<'a> {
    how: &'a Inlining<'a>,
    is_inlined: IsInlined<'a>,
    ir: Builder,
    open: Vec<SymbolId>,
    choices: Vec<(BlockId, ChoiceId)>,
    inlined: Vec<SymbolId>,
}

/// A variadic area inside a local.
struct Unnamed {
    local: LocalId,
    start: Value,
    register_bytes: u64,
}

/// One copy of a definition.
struct Instance {
    first_var: u32,
    first_local: u32,
    locals: u32,
    variadic: Vec<Unnamed>,
    /// For an inlined copy: where its result goes, and control after it.
    caller: Option<(CallResult, BlockId)>,
}

/// Given a callee, the number of its activations that are open, and the site of a call.
type IsInlined<'a> = &'a dyn Fn(SymbolId, usize, Site) -> bool;

pub fn flatten(
    how: &Inlining<'_>,
    id: SymbolId,
    function: &Function,
    definition: &Definition,
) -> Result<Flat, TooLarge> {
    flatten_sparing(how, &|_, _, _| false, id, function, definition)
}

/// As [`flatten`], and the calls that `is_inlined` picks are inlined whatever becomes of their callee's other calls.
pub fn flatten_sparing(
    how: &Inlining<'_>,
    is_inlined: IsInlined<'_>,
    id: SymbolId,
    function: &Function,
    definition: &Definition,
) -> Result<Flat, TooLarge> {
    let ir = Builder::new(definition.body.pointer_width);
    let mut flattener = Flattener { how, is_inlined, ir, open: vec![id], choices: Vec::new(), inlined: Vec::new() };
    let mut instance = flattener.declare(&definition.body, None);
    let mut params = Vec::new();
    for (param, &ty) in definition.params.iter().zip(&function.signature.params) {
        params.push(if how.module.types.is_aggregate(ty) {
            let local = flattener.local_of_type(&param.name, ty);
            flattener.ir.push(Inst::Assign(param.var, Expr::Local(local)));
            Parameter::Aggregate(local)
        } else {
            Parameter::Scalar(param.var)
        });
    }
    if function.signature.variadic_after.is_some() {
        for area in how.convention.place(&function.signature, &how.module.types).variadic_areas {
            let register_bytes = register_bytes(&area);
            let local = flattener.ir.new_local("...", register_bytes, 1);
            instance.variadic.push(Unnamed { local, start: flattener.address(local), register_bytes });
        }
    }
    flattener.emit(&definition.body, &instance)?;
    let variadic = instance.variadic.iter().map(|area| area.local).collect();
    let restricted =
        definition.params.iter().map(|param| param.var).filter(|&var| is_restricted(&definition.body, var));
    Ok(Flat {
        restricted: restricted.collect(),
        body: flattener.ir.finish(),
        params,
        variadic,
        choices: flattener.choices,
        inlined: flattener.inlined,
    })
}

/// Whether the prologue narrows the parameter in place, in a scope that lasts until the function returns.
fn is_restricted(body: &Body, param: Var) -> bool {
    let first_write = body[BlockId(0)].insts.iter().map(|(inst, _)| inst).find(|inst| inst.result() == Some(param));
    matches!(first_write, Some(&Inst::Assign(_, Expr::Restrict(from, scope)))
        if from == Value::Var(param) && !body.insts().any(|inst| matches!(*inst, Inst::End(ended) if ended == scope)))
}

fn register_bytes(area: &VariadicArea) -> u64 {
    area.registers.iter().map(|piece| piece.offset + piece.size).max().unwrap_or(0)
}

impl Flattener<'_> {
    fn declare(&mut self, body: &Body, caller: Option<(CallResult, BlockId)>) -> Instance {
        let (first_var, first_local) = (self.ir.body().vars.len() as u32, self.ir.body().locals.len() as u32);
        for variable in &body.vars {
            self.ir.new_var(variable.width, variable.name.as_deref());
        }
        for local in &body.locals {
            let copy = self.ir.new_local(&local.name, local.size, local.align);
            if local.constant {
                self.ir.mark_constant(copy);
            }
        }
        Instance { first_var, first_local, locals: body.locals.len() as u32, variadic: Vec::new(), caller }
    }

    fn local_of_type(&mut self, name: &str, ty: TypeId) -> LocalId {
        let ty = &self.how.module.types[ty];
        self.ir.new_local(name, ty.size, ty.align)
    }

    fn address(&mut self, local: LocalId) -> Value {
        self.ir.compute(self.ir.pointer_width(), Expr::Local(local))
    }

    fn copy(&mut self, to: Value, from: Value, bytes: u64) {
        let length = self.ir.constant(self.ir.pointer_width(), bytes.into());
        self.ir.push(Inst::Copy { to, from, length, overlap: Overlap::Any });
    }

    /// Emits the blocks that can be reached, starting in the current one.
    fn emit(&mut self, body: &Body, instance: &Instance) -> Result<(), TooLarge> {
        let mut copies: Vec<Option<BlockId>> = vec![None; body.blocks.len()];
        let mut pending = Vec::new();
        let mut copy_of = |ir: &mut Builder, pending: &mut Vec<(BlockId, BlockId)>, block: BlockId| {
            *copies[block.index()].get_or_insert_with(|| {
                let copy = ir.new_block();
                pending.push((block, copy));
                copy
            })
        };
        let start = copy_of(&mut self.ir, &mut pending, BlockId(0));
        self.ir.jump(start);
        while let Some((block, copy)) = pending.pop() {
            if self.ir.body().blocks.len() > BLOCK_LIMIT {
                return Err(TooLarge);
            }
            self.ir.switch_to(copy);
            for (inst, site) in &body[block].insts {
                self.ir.site = *site;
                match instance.rename(inst.clone(), &self.ir) {
                    Inst::Call(call) => self.call(call)?,
                    Inst::System(system) if system.incidental && instance.caller.is_some() => {}
                    inst => self.ir.push(inst),
                }
            }
            self.ir.site = body[block].site;
            let mut terminator = body[block].terminator.clone();
            terminator.each_operand_mut(|value| instance.rename_value(value));
            if let Terminator::Choose(choice, blocks) = terminator {
                self.choices.extend(self.ir.current_block().map(|block| (block, choice)));
                terminator = Terminator::Jump(blocks[usize::from((self.how.choose)(choice))]);
            }
            terminator.each_successor_mut(|next| *next = copy_of(&mut self.ir, &mut pending, *next));
            match (terminator, instance.caller) {
                (Terminator::Return(value), Some(caller)) => self.leave(instance, value, caller),
                (terminator, _) => self.ir.terminate(terminator),
            }
        }
        Ok(())
    }

    fn leave(&mut self, instance: &Instance, value: Option<Value>, (result, next): (CallResult, BlockId)) {
        match (result, value) {
            (CallResult::Scalar(var), Some(value)) if self.ir.width(value) == self.ir.width(Value::Var(var)) => {
                self.ir.set(var, value)
            }
            (CallResult::Scalar(var), _) => self.ir.push(Inst::Assign(var, Expr::Indeterminate)),
            (CallResult::Aggregate(local, ty), Some(from)) => {
                let (to, types) = (self.address(local), &self.how.module.types);
                self.copy(to, from, types[ty].size);
                self.ir.push(Inst::Forget { address: to, mask: types.padding(ty).into() });
            }
            _ => {}
        }
        (0..instance.locals).for_each(|index| self.ir.push(Inst::End(LocalId(instance.first_local + index))));
        self.ir.jump(next);
    }

    fn call(&mut self, call: Box<Call>) -> Result<(), TooLarge> {
        let module = self.how.module;
        let callee = match call.form.callee {
            Callee::Direct(id) => module.function(id).map(|function| (module.resolve(id), function)),
            Callee::Indirect(_) => None,
        };
        if let Some((id, function @ Function { definition: Some(definition), .. })) = callee {
            let open = self.open.iter().filter(|&&open| open == id).count();
            match (self.how.treat)(id, open) {
                _ if (self.is_inlined)(id, open, self.ir.site) => return self.inline(&call, id, function, definition),
                CallTreatment::Inline => return self.inline(&call, id, function, definition),
                CallTreatment::Cut => self.ir.terminate(Terminator::Cut),
                CallTreatment::Call => {}
            }
        }
        self.ir.push(Inst::Call(call));
        Ok(())
    }

    fn inline(
        &mut self,
        call: &Call,
        id: SymbolId,
        function: &Function,
        definition: &Definition,
    ) -> Result<(), TooLarge> {
        let types = &self.how.module.types;
        let (given, wanted) = (&call.form.signature, &function.signature);
        let integer = |ty: TypeId| matches!(types[ty].kind, TypeKind::Int { .. } | TypeKind::Bool);
        let alike = |(&a, &b): (&TypeId, &TypeId)| {
            types.is_aggregate(a) == types.is_aggregate(b)
                && (types[a].size == types[b].size || integer(a) && integer(b) && types[a].size > types[b].size)
        };
        let result_fits = given.result.iter().zip(&wanted.result).all(alike);
        if given.params.len() < wanted.params.len()
            || !given.params.iter().zip(&wanted.params).all(alike)
            || !result_fits
        {
            self.ir.terminate(Terminator::Unsupported(Fault::BadCall.describe().into()));
        }
        if self.ir.current_block().is_none() {
            return Ok(());
        }
        let next = self.ir.new_block();
        let mut instance = self.declare(&definition.body, Some((call.result, next)));
        for ((param, &ty), &arg) in definition.params.iter().zip(&wanted.params).zip(&call.form.args) {
            let var = Var(instance.first_var + param.var.0);
            let value = if types.is_aggregate(ty) {
                self.owned_copy(&param.name, ty, arg)
            } else {
                self.ir.resize(arg, self.ir.width(Value::Var(var)), false)
            };
            self.ir.set(var, value);
        }
        if wanted.variadic_after.is_some() {
            let signature = crate::module::Signature { variadic_after: wanted.variadic_after, ..given.clone() };
            self.pass_unnamed(call, &self.how.convention.place(&signature, types), wanted.params.len(), &mut instance);
        }
        // A variable of an earlier activation must not pass for an initialised one.
        for (index, variable) in definition.body.vars.iter().enumerate() {
            if variable.name.is_some() && definition.params.iter().all(|param| param.var.index() != index) {
                self.ir.push(Inst::Assign(Var(instance.first_var + index as u32), Expr::Indeterminate));
            }
        }
        instance.locals = self.ir.body().locals.len() as u32 - instance.first_local;
        if !self.inlined.contains(&id) {
            self.inlined.push(id);
        }
        self.open.push(id);
        self.emit(&definition.body, &instance)?;
        self.open.pop();
        self.ir.switch_to(next);
        Ok(())
    }

    fn owned_copy(&mut self, name: &str, ty: TypeId, from: Value) -> Value {
        let local = self.local_of_type(name, ty);
        self.ir.push(Inst::Begin(local, None));
        let to = self.address(local);
        self.copy(to, from, self.how.module.types[ty].size);
        self.ir.push(Inst::Forget { address: to, mask: self.how.module.types.padding(ty).into() });
        to
    }

    /// Lays the unnamed arguments out as the callee's prologue and the caller's stack would.
    fn pass_unnamed(&mut self, call: &Call, placement: &Placement, named: usize, instance: &mut Instance) {
        let types = &self.how.module.types;
        for area in &placement.variadic_areas {
            let registers = register_bytes(area);
            let stack = area.stack.map_or(0, |start| placement.stack_bytes.saturating_sub(start));
            // `va_arg` rounds addresses up, so the area keeps the alignment that the stack would give it.
            let skew = area.stack.unwrap_or(0).wrapping_sub(registers) % 16;
            let local = self.ir.new_local("...", skew + registers + stack, 16);
            self.ir.push(Inst::Begin(local, None));
            let base = self.address(local);
            instance.variadic.push(Unnamed { local, start: self.pointer_add(base, skew), register_bytes: registers });
        }
        let locate = |place: Place| {
            placement.variadic_areas.iter().enumerate().find_map(|(index, area)| match place {
                Place::Stack(at) => Some((index, register_bytes(area) + at.checked_sub(area.stack?)?)),
                _ => area.registers.iter().find(|piece| piece.place == place).map(|piece| (index, piece.offset)),
            })
        };
        let args = call.form.args.iter().zip(&call.form.signature.params).zip(&placement.params);
        for ((&arg, &ty), passing) in args.skip(named) {
            let pointer_bytes = u64::from(self.ir.pointer_width() / 8);
            let (value, pieces) = match *passing {
                Passing::Direct(ref pieces) => (arg, pieces.clone()),
                Passing::Indirect(place) => {
                    (self.owned_copy("...", ty, arg), vec![crate::abi::Piece { offset: 0, size: pointer_bytes, place }])
                }
            };
            for piece in pieces {
                let Some((area, offset)) = locate(piece.place) else { continue };
                let to = self.pointer_add(instance.variadic[area].start, offset);
                let size = piece.size.min(types[ty].size - piece.offset);
                if types.is_aggregate(ty) && matches!(passing, Passing::Direct(_)) {
                    let from = self.pointer_add(value, piece.offset);
                    self.copy(to, from, size);
                } else {
                    let part = self.ir.extract(value, piece.offset as u32 * 8, size as u32 * 8);
                    self.ir.store(to, part, Access::PLAIN);
                }
            }
        }
    }

    fn pointer_add(&mut self, pointer: Value, offset: u64) -> Value {
        let offset = self.ir.constant_like(pointer, offset.into());
        self.ir.compute(self.ir.pointer_width(), Expr::PointerAdd(pointer, offset))
    }
}

impl Instance {
    fn rename_value(&self, value: &mut Value) {
        if let Value::Var(var) = value {
            var.0 += self.first_var;
        }
    }

    fn rename(&self, mut inst: Inst, ir: &Builder) -> Inst {
        inst.each_operand_mut(|value| self.rename_value(value));
        match &mut inst {
            Inst::Assign(var, expr) => {
                var.0 += self.first_var;
                match expr {
                    Expr::Local(local) | Expr::Restrict(_, local) => local.0 += self.first_local,
                    Expr::VariadicArea(index) => {
                        let area = self.variadic.get(usize::from(*index));
                        *expr = area.map_or(Expr::Indeterminate, |area| Expr::Copy(area.start));
                    }
                    Expr::VariadicRegisterBytes(index) => {
                        let bytes = self.variadic.get(usize::from(*index)).map_or(0, |area| area.register_bytes);
                        *expr = Expr::Copy(ir.constant(ir.pointer_width(), bytes.into()));
                    }
                    _ => {}
                }
            }
            Inst::Begin(local, _) | Inst::End(local) => local.0 += self.first_local,
            Inst::System(system) => system.result.iter_mut().for_each(|var| var.0 += self.first_var),
            Inst::Call(call) => match &mut call.result {
                CallResult::Scalar(var) => var.0 += self.first_var,
                CallResult::Aggregate(local, _) => local.0 += self.first_local,
                CallResult::Ignored => {}
            },
            _ => {}
        }
        inst
    }
}
