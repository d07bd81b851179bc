//! A function: its parameters, its result, and the state of lowering its body.

use lockstep_semantics::bits::Bits;
use lockstep_semantics::ir::{self, BlockId, Body, Builder, Fault, Inst, LocalId, Terminator, Value, Var};
use lockstep_semantics::module::{Definition, Function, Linkage, Param};
use rustc_hash::FxHashMap;

use super::choice::Products;
use super::promises::Promised;
use super::sequence::Pending;
use super::statement::Flow;
use super::{ModuleBuilder, conventions};
use crate::Options;
use crate::arithmetic::{Scalar, guard_nonzero};
use crate::ast::{self, Content, Global, GlobalId, Unit, VariableId};
use crate::types::{Prototype, Quals, Ty, TypeTable};

/// The value of an expression.
#[derive(Clone, Copy, Debug)]
pub enum Val {
    Void,
    Scalar(Value),
    Complex([Value; 2]),
    /// The address of its bytes.
    Aggregate(Value),
}

impl Val {
    /// A scalar, or the address of an aggregate.
    pub fn word(self) -> Value {
        match self {
            Val::Scalar(value) | Val::Aggregate(value) | Val::Complex([value, _]) => value,
            Val::Void => Value::Const(Bits::new(32, 0)),
        }
    }

    pub fn words(&mut self) -> &mut [Value] {
        match self {
            Val::Void => &mut [],
            Val::Scalar(value) | Val::Aggregate(value) => std::slice::from_mut(value),
            Val::Complex(parts) => parts,
        }
    }
}

#[derive(Clone, Copy)]
pub enum Storage {
    Variable(Var),
    Local(LocalId),
    /// An aggregate parameter.
    At(Var),
}

pub struct Lowerer<'m, 'u> {
    pub(super) module: &'m mut ModuleBuilder<'u>,
    pub unit: &'u Unit<'u>,
    pub types: &'u TypeTable,
    pub global: &'u Global<'u>,
    pub function: &'u ast::Function,
    pub options: &'u Options,
    pub ir: Builder,
    pub storage: FxHashMap<VariableId, Storage>,
    /// Those of the full expressions that are being evaluated.
    pub temporaries: Vec<LocalId>,
    /// What [`ast::ExprKind::Operand`] stands for.
    pub operands: [Val; 2],
    pub cleared_on_entry: Vec<Var>,
    pub flow: Flow,
    pub products: Products,
    /// The accesses of the present expression that no sequence point has passed.
    pub pending: Vec<Pending>,
    pub promised: Promised,
    /// What the marker of the entry returned.
    pub activation: Option<Var>,
}

pub(super) fn lower<'u>(module: &mut ModuleBuilder<'u>, global: &'u Global<'u>, prototype: &Prototype) -> Function {
    let types = &module.unit.types;
    let passed: Vec<Ty> = match &global.content {
        Content::Function(function) => function.params.iter().map(|param| param.1).collect(),
        _ => prototype.params.clone().unwrap_or_default(),
    };
    let is_entry = global.convention == ast::Convention::SecureEntry;
    let passed: Vec<Ty> =
        passed.into_iter().map(|ty| if is_entry { conventions::untrusted(types, ty) } else { ty }).collect();
    let signature = module.types.signature(&passed, prototype.result, prototype.variadic.then_some(passed.len()));
    let mut ir = Builder::new(types.pointer_width());
    ir.site = global.span.into();
    let param = |(index, &ty): (usize, &Ty)| {
        let name = match &global.content {
            Content::Function(function) => module.unit[function.params[index].0].name,
            _ => "",
        };
        let name = if name.is_empty() { format!("argument{}", index + 1) } else { name.into() };
        Param { var: ir.new_var(types.scalar(ty).map_or(types.pointer_width(), Scalar::width), Some(&name)), name }
    };
    let params: Vec<Param> = passed.iter().enumerate().map(param).collect();
    let blocked = match &global.content {
        Content::Function(function) => function.options.blocked,
        _ => None,
    };
    let obstacle = global
        .unusable
        .or(blocked)
        .or(conventions::obstacle(global, module.assembler))
        .or(passed.iter().chain([&prototype.result]).find_map(|&ty| unpassable(types, ty)));
    let (mut body, mentions) = match (&global.content, obstacle) {
        (Content::Function(function), None) if let Some(assembler) = module.assembler.filter(|_| global.naked) => {
            conventions::naked(&mut ir, global, function, assembler);
            (ir.finish(), &function.mentions)
        }
        (Content::Function(function), None) => {
            let mut lowerer = Lowerer {
                unit: module.unit,
                types,
                module,
                global,
                function,
                options: &function.options,
                ir,
                storage: FxHashMap::default(),
                temporaries: Vec::new(),
                operands: [Val::Void; 2],
                cleared_on_entry: Vec::new(),
                flow: Flow::default(),
                products: Products::default(),
                pending: Vec::new(),
                promised: Promised::default(),
                activation: None,
            };
            lowerer.mark_entry(params.iter().map(|param| Value::Var(param.var)).collect());
            lowerer.receive(&params);
            lowerer.body(prototype.result);
            let mut body = lowerer.ir.finish();
            lowerer.promised.open_on_entry(&mut body);
            lowerer.flow.keep_endless_loops(&mut body);
            (body, &function.mentions)
        }
        (Content::Function(function), Some(what)) => {
            ir.terminate(Terminator::Unsupported(what.into()));
            (ir.finish(), &function.mentions)
        }
        (Content::Unsupported(error, mentions), _) => {
            ir.site = error.span.into();
            ir.terminate(Terminator::Unsupported(error.message.as_str().into()));
            (ir.finish(), mentions)
        }
        _ => return Function { signature, effects: global.promises.effects, definition: None },
    };
    super::tidy::tidy(&mut body);
    expose_hidden_uses(module, &mut body, mentions);
    Function { signature, effects: global.promises.effects, definition: Some(Definition { params, body }) }
}

/// What keeps a value of this type from being passed or returned.
pub fn unpassable(types: &TypeTable, ty: Ty) -> Option<&'static str> {
    let in_registers = types.holds_vector(ty) && types.size(ty).is_some_and(|size| size <= 64);
    types.opaque(ty).or(in_registers.then_some("a vector as an argument or result"))
}

/// Code past an unsupported construct is lost. It may write to any static that the function names, so their addresses
/// escape here, lest they pass for constants.
fn expose_hidden_uses(module: &mut ModuleBuilder, body: &mut Body, mentions: &[GlobalId]) {
    let Some(block) = body.blocks.iter_mut().find(|block| matches!(block.terminator, Terminator::Unsupported(_)))
    else {
        return;
    };
    let unit = module.unit;
    let mut hidden = mentions.to_vec();
    hidden.retain(|&id| unit[id].is_defined() && !matches!(unit[id].linkage, Linkage::External | Linkage::Weak));
    hidden.sort_unstable();
    hidden.dedup();
    for id in hidden {
        let var = Var::from_index(body.vars.len());
        body.vars.push(ir::Variable { width: body.pointer_width, name: None });
        let address = [ir::Expr::Symbol(module.symbol(id)), ir::Expr::Expose(Value::Var(var))];
        block.insts.extend(address.map(|expr| (Inst::Assign(var, expr), block.site)));
    }
}

impl Lowerer<'_, '_> {
    fn receive(&mut self, params: &[Param]) {
        let mut restrict_scope = None;
        for (index, (&(id, passed), param)) in self.function.params.iter().zip(params).enumerate() {
            let (ty, value) = (self.unit[id].ty, Value::Var(param.var));
            if self.types.scalar(ty).is_none() {
                self.storage.insert(id, Storage::At(param.var));
                continue;
            }
            if self.ir.width(value) != self.types.width(passed) {
                let value = self.narrowed(value, passed);
                let value = self.convert(Val::Scalar(value), passed, ty);
                self.begin(id);
                let place = self.variable_place(id);
                self.store(&place.initialised(), value);
                continue;
            }
            if self.types.pointee(passed).is_some() && self.global.promises.nonnull >> index.min(63) & 1 == 1 {
                guard_nonzero(&mut self.ir, value, Fault::NullPointer);
            }
            if ty.is(Quals::RESTRICT) && self.types.pointee(passed).is_some() {
                let scope = *restrict_scope.get_or_insert_with(|| {
                    let scope = self.ir.new_local("restrict", 0, 1);
                    self.ir.push(Inst::Begin(scope, None));
                    scope
                });
                self.ir.push(Inst::Assign(param.var, ir::Expr::Restrict(value, scope)));
            }
            if self.unit.fits_variable(id) && self.types.scalar(ty) == self.types.scalar(passed) {
                self.storage.insert(id, Storage::Variable(param.var));
            } else {
                let value = self.convert(Val::Scalar(value), passed, ty);
                self.begin(id);
                let place = self.variable_place(id);
                self.store(&place.initialised(), value);
            }
        }
    }

    fn body(&mut self, result: Ty) {
        if self.options.independent_rounds {
            self.ir.leave_to_compiler();
        }
        self.function.body.iter().for_each(|statement| self.statement(statement));
        let is_main = self.global.name == "main" && self.options.hosted && self.options.standard >= 1999;
        self.ir.site = self.global.span.into();
        self.clean_up(0);
        self.leave((is_main && result == Ty::INT).then(|| self.ir.constant(32, 0)));
        self.connect_jumps(0);
        // The entry block takes instructions even after its terminator is set.
        self.ir.switch_to(BlockId(0));
        self.cleared_on_entry.iter().for_each(|&flag| self.ir.set(flag, self.ir.constant(1, 0)));
    }

    pub fn leave(&mut self, result: Option<Value>) {
        if self.global.promises.noreturn {
            return self.ir.terminate(Terminator::Fault(Fault::Unreachable));
        }
        if let Some(pointer) = result.filter(|_| self.global.promises.returns_nonnull) {
            guard_nonzero(&mut self.ir, pointer, Fault::NullPointer);
        }
        if let Some((pointer, (align, offset))) = result.zip(self.global.promises.result_alignment) {
            self.assume_aligned(pointer, self.size(align), self.size(offset as u64));
        }
        self.leave_by_convention();
        self.ir.terminate(Terminator::Return(result));
    }

    /// Goes on in a block that other paths may reach.
    pub fn enter(&mut self, block: BlockId) {
        self.products.forget_reassigned();
        self.ir.switch_to(block);
    }

    pub fn fall_into(&mut self, block: BlockId) {
        self.ir.jump(block);
        self.enter(block);
    }

    pub fn new_blocks<const N: usize>(&mut self) -> [BlockId; N] {
        std::array::from_fn(|_| self.ir.new_block())
    }

    /// As wide as a pointer.
    pub fn size(&self, value: u64) -> Value {
        self.ir.constant(self.ir.pointer_width(), value.into())
    }

    /// The arithmetic of a scalar type, or of the parts of a complex one.
    pub fn scalar(&self, ty: Ty) -> Scalar {
        let real = self.types.element(ty).filter(|_| self.types.is_complex(ty)).unwrap_or(ty);
        self.types.scalar(real).unwrap_or(Scalar::Pointer(self.ir.pointer_width()))
    }

    /// A value of the right shape, for code that is not reached.
    pub fn placeholder(&self, ty: Ty) -> Val {
        let zero = self.ir.constant(self.scalar(ty).width(), 0);
        match self.types.scalar(ty) {
            Some(_) => Val::Scalar(zero),
            None if ty.is_void() => Val::Void,
            None if self.types.is_complex(ty) => Val::Complex([zero; 2]),
            None => Val::Aggregate(zero),
        }
    }

    /// Ends the path.
    pub fn unsupported(&mut self, what: &str, ty: Ty) -> Val {
        self.ir.terminate(Terminator::Unsupported(what.into()));
        self.placeholder(ty)
    }

    /// Variables in which paths that join can leave a value of this type.
    pub fn joined(&mut self, ty: Ty) -> Val {
        let mut joined = self.placeholder(ty);
        for word in joined.words() {
            *word = Value::Var(self.ir.new_var(self.ir.width(*word), None));
        }
        joined
    }

    pub fn leave_in(&mut self, mut joined: Val, mut value: Val) {
        for (to, from) in joined.words().iter().zip(value.words()) {
            if let Value::Var(var) = to {
                self.ir.set(*var, *from);
            }
        }
    }

    /// The value of one of two computations, by a condition.
    pub fn either(&mut self, condition: Value, ty: Ty, mut arm: impl FnMut(&mut Self, bool) -> Val) -> Val {
        let [then, otherwise] = self.new_blocks();
        self.ir.branch(condition, then, otherwise);
        self.join(&[then, otherwise], ty, |this, index| arm(this, index == 0))
    }

    /// Lowers an arm in each block, and goes on where they meet.
    pub fn join(&mut self, blocks: &[BlockId], ty: Ty, mut arm: impl FnMut(&mut Self, usize) -> Val) -> Val {
        let (end, joined) = (self.ir.new_block(), self.joined(ty));
        for (index, &block) in blocks.iter().enumerate() {
            self.enter(block);
            let value = arm(self, index);
            self.leave_in(joined, value);
            self.ir.jump(end);
        }
        self.enter(end);
        joined
    }
}
