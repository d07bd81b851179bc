//! The translation to IR. It shares the representation of values with the C, and none of its code.

use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::ir::{
    Access, BlockId, Builder, Call, CallForm, CallResult, Callee, Expr as IrExpr, Fault, Inst, Terminator, Value, Var,
};
use lockstep_semantics::module::{
    Data, DataModel, Definition, Effects, Function, Initial, Linkage, Module, Param, Signature, Symbol, SymbolId,
    SymbolKind,
};
use lockstep_semantics::types::{self, TypeId, TypeKind, Types};

use crate::ast::{self, Expr, ExprKind, Operation, Program, Role, Routine, Type};

const WORD: Access = Access { align: 4, ..Access::PLAIN };

/// Within an expression. A `bool` takes a byte as a parameter or a result.
pub fn width(ty: Type) -> Width {
    match ty {
        Type::Unit | Type::Bool => 1,
        Type::Word => 32,
        Type::Optional => 64,
    }
}

pub fn bits(value: ast::Value) -> Bits {
    Bits::new(width(value.ty()), value.encoded().into())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TailCalls {
    /// As in the C.
    Loop,
    /// For induction on the fuel.
    Recurse,
}

/// The symbols of a routine: what others call, and what takes the fuel. Without fuel they are the same.
#[derive(Clone, Copy)]
pub struct Symbols {
    pub entry: SymbolId,
    pub fuelled: SymbolId,
}

struct Unit<'p> {
    program: &'p Program,
    module: Module,
    /// By routine. A predicate has none.
    symbols: Vec<Option<Symbols>>,
    bool: TypeId,
    word: TypeId,
    optional: TypeId,
    tail_calls: TailCalls,
}

impl Program {
    pub fn lower(&self, model: DataModel) -> Module {
        self.lower_with(model, TailCalls::Loop).0
    }

    /// The state variables are the first symbols.
    pub(crate) fn lower_with(&self, model: DataModel, tail_calls: TailCalls) -> (Module, Vec<Option<Symbols>>) {
        let mut types = Types::default();
        let unsigned = |rank| TypeKind::Int { signed: false, rank };
        let [bool, word, optional] = [("bool", 1, TypeKind::Bool), ("word", 4, unsigned(3)), ("word?", 8, unsigned(5))]
            .map(|(name, size, kind)| types.add(types::Type { name: name.into(), size, align: size, kind }));
        let module = Module { source: self.source.clone(), model, types, symbols: Vec::new() };
        let mut unit = Unit { program: self, module, symbols: Vec::new(), bool, word, optional, tail_calls };
        self.state.iter().for_each(|variable| unit.state_variable(variable));
        self.routines.iter().for_each(|routine| unit.routine(routine));
        (unit.module, unit.symbols)
    }
}

impl Unit<'_> {
    fn state_variable(&mut self, variable: &ast::StateVariable) {
        let types = &mut self.module.types;
        let ty = variable.dimensions.iter().rev().fold(self.word, |element, &length| {
            let (size, kind) =
                (types[element].size * u64::from(length), TypeKind::Array { element, length: length.into() });
            types.add(types::Type { name: "array".into(), size, align: 4, kind })
        });
        let data = Data {
            ty,
            size: Some(types[ty].size),
            align: 4,
            constant: false,
            volatile: false,
            thread_local: false,
            exposed: false,
            initial: Initial::Zero,
        };
        let (name, site) = (variable.name.clone(), variable.span.into());
        self.module.symbols.push(Symbol { name, linkage: Linkage::External, site, kind: SymbolKind::Data(data) });
    }

    fn signature(&self, routine: &Routine, takes_fuel: bool) -> Signature {
        let id = |ty| match ty {
            Type::Unit => None,
            Type::Bool => Some(self.bool),
            Type::Word => Some(self.word),
            Type::Optional => Some(self.optional),
        };
        let params = routine.locals[..routine.params].iter().filter_map(|param| id(param.1));
        let params = takes_fuel.then_some(self.word).into_iter().chain(params).collect();
        Signature { params, result: id(routine.result), variadic_after: None }
    }

    fn routine(&mut self, routine: &Routine) {
        if routine.role == Role::Predicate {
            return self.symbols.push(None);
        }
        let first = self.module.symbols.len();
        let [fuelled, entry] = [first, first + usize::from(routine.fuel.is_some())].map(SymbolId::from_index);
        self.symbols.push(Some(Symbols { entry, fuelled }));
        if routine.fuel.is_some() {
            self.function(routine, routine.fuelled_symbol(), true);
        }
        self.function(routine, routine.symbol(), false);
    }

    fn function(&mut self, routine: &Routine, name: String, takes_fuel: bool) {
        let definition = (!routine.is_imported).then(|| Lowerer::define(self, routine, takes_fuel));
        let kind = SymbolKind::Function(Function {
            signature: self.signature(routine, takes_fuel),
            effects: Effects::Any,
            definition,
        });
        self.module.symbols.push(Symbol { name, linkage: Linkage::External, site: routine.span.into(), kind });
    }
}

/// Where the value of an expression goes.
#[derive(Clone, Copy)]
enum Sink {
    Return,
    Assign(Var, BlockId),
}

struct Lowerer<'u> {
    unit: &'u Unit<'u>,
    /// Of the routine.
    index: usize,
    ir: Builder,
    locals: Vec<Var>,
    fuel: Var,
    /// Where the fuel is tested.
    head: BlockId,
}

impl<'u> Lowerer<'u> {
    fn define(unit: &'u Unit<'u>, routine: &Routine, takes_fuel: bool) -> Definition {
        let mut ir = Builder::new(unit.module.model.pointer_bytes as Width * 8);
        ir.site = routine.span.into();
        let locals: Vec<_> = routine.locals.iter().map(|(name, ty)| ir.new_var(width(*ty), Some(name))).collect();
        let (fuel, head) = (ir.new_var(32, Some("fuel")), ir.new_block());
        let mut params = Vec::from_iter(takes_fuel.then(|| Param { name: "fuel".into(), var: fuel }));
        for ((name, ty), &local) in routine.locals.iter().zip(&locals).take(routine.params) {
            let var = if *ty == Type::Bool { Self::boolean_parameter(&mut ir, local) } else { local };
            params.push(Param { name: name.clone(), var });
        }
        ir.jump(head);
        ir.switch_to(head);
        let mut this = Self { unit, index: unit.symbols.len() - 1, ir, locals, fuel, head };
        match routine.fuel {
            None => this.deliver(&routine.body, Sink::Return),
            Some(_) if takes_fuel => {
                let spent = this.ir.is_zero(Value::Var(fuel));
                this.branch(spent, [&routine.empty, &routine.body], Sink::Return);
            }
            Some(fuel) => {
                let arguments = this.locals[..routine.params].iter().map(|&param| Value::Var(param)).collect();
                let result = this.call(this.index, Some(this.ir.constant(32, fuel.into())), arguments);
                this.finish(result, routine.result, Sink::Return);
            }
        }
        Definition { params, body: this.ir.finish() }
    }

    fn boolean_parameter(ir: &mut Builder, local: Var) -> Var {
        let byte = ir.new_var(8, None);
        let (valid, bit) = (ir.ult(Value::Var(byte), ir.constant(8, 2)), ir.extract(Value::Var(byte), 0, 1));
        ir.guard(valid, Fault::InvalidBool);
        ir.set(local, bit);
        byte
    }

    fn passed(&mut self, value: Value) -> Value {
        self.ir.resize(value, self.ir.width(value).max(8), false)
    }

    fn finish(&mut self, value: Value, ty: Type, sink: Sink) {
        match sink {
            Sink::Return => {
                let value = (ty != Type::Unit).then(|| self.passed(value));
                self.ir.terminate(Terminator::Return(value));
            }
            Sink::Assign(var, after) => {
                self.ir.set(var, value);
                self.ir.jump(after);
            }
        }
    }

    fn branch(&mut self, condition: Value, branches: [&Expr; 2], sink: Sink) {
        let blocks = [(); 2].map(|()| self.ir.new_block());
        self.ir.branch(condition, blocks[0], blocks[1]);
        for (block, branch) in blocks.into_iter().zip(branches) {
            self.ir.switch_to(block);
            self.deliver(branch, sink);
        }
    }

    fn less_fuel(&mut self) -> Value {
        self.ir.add_constant(Value::Var(self.fuel), -1)
    }

    fn deliver(&mut self, expr: &Expr, sink: Sink) {
        self.ir.site = expr.span.into();
        match (&expr.kind, sink) {
            (ExprKind::Block(steps, last), _) => {
                for (binds, step) in steps {
                    if let (Some(local), value) = (*binds, self.value(step)) {
                        self.ir.set(self.locals[local], value);
                    }
                }
                self.deliver(last, sink);
            }
            (ExprKind::If { condition, binds, branches }, _) => {
                let mut condition = self.value(condition);
                if let Some(local) = *binds {
                    let word = self.ir.extract(condition, 0, 32);
                    self.ir.set(self.locals[local], word);
                    condition = self.ir.ne(condition, self.ir.constant(64, 0));
                }
                self.branch(condition, branches.each_ref(), sink);
            }
            (&ExprKind::Apply(Operation::Call(callee), ref arguments), Sink::Return)
                if callee == self.index && self.unit.tail_calls == TailCalls::Loop =>
            {
                for (param, value) in self.values(arguments).into_iter().enumerate() {
                    self.ir.set(self.locals[param], value);
                }
                let fuel = self.less_fuel();
                self.finish(fuel, Type::Word, Sink::Assign(self.fuel, self.head));
            }
            _ => {
                let value = self.value(expr);
                self.finish(value, expr.ty, sink);
            }
        }
    }

    fn values(&mut self, exprs: &[Expr]) -> Vec<Value> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    fn value(&mut self, expr: &Expr) -> Value {
        match &expr.kind {
            ExprKind::Value(value) => Value::Const(bits(*value)),
            ExprKind::Local(local) => self.ir.get(self.locals[*local]),
            ExprKind::Apply(operation, operands) => {
                let operands = self.values(operands);
                self.ir.site = expr.span.into();
                self.apply(*operation, operands)
            }
            ExprKind::If { .. } | ExprKind::Block(..) => {
                let (var, after) = (self.ir.new_var(width(expr.ty), None), self.ir.new_block());
                self.deliver(expr, Sink::Assign(var, after));
                self.ir.switch_to(after);
                Value::Var(var)
            }
            ExprKind::Logical(_) => unreachable!("the parser admits it in triples only"),
        }
    }

    fn apply(&mut self, operation: Operation, mut operands: Vec<Value>) -> Value {
        match operation {
            Operation::Not => self.ir.not(operands[0]),
            Operation::Some => self.ir.concat(self.ir.constant(32, 1), operands[0]),
            Operation::Binary(operator) => {
                operands.rotate_left(operator.swapped.into());
                let value = self.ir.op(operator.op, &operands);
                if operator.negated { self.ir.not(value) } else { value }
            }
            Operation::Call(callee) => {
                let fuel = (callee == self.index).then(|| self.less_fuel());
                self.call(callee, fuel, operands)
            }
            Operation::Read(variable) => {
                let word = self.ir.new_var(32, None);
                self.ir.set(word, self.ir.constant(32, 0));
                self.if_in_range(variable, &operands, |ir, address| {
                    ir.push(Inst::Assign(word, IrExpr::Load(address, WORD)))
                });
                Value::Var(word)
            }
            Operation::Write(variable) => {
                self.if_in_range(variable, &operands, |ir, address| {
                    ir.store(address, operands[operands.len() - 1], WORD)
                });
                Value::Const(bits(ast::Value::Unit))
            }
        }
    }

    fn if_in_range(&mut self, variable: usize, indices: &[Value], access: impl FnOnce(&mut Builder, Value)) {
        let (ir, declared) = (&mut self.ir, &self.unit.program.state[variable]);
        let (pointer, after) = (ir.pointer_width(), ir.new_block());
        let mut address = ir.compute(pointer, IrExpr::Symbol(SymbolId::from_index(variable)));
        let mut stride = declared.words() as u128 * 4;
        for (&index, &length) in indices.iter().zip(&declared.dimensions) {
            let (in_range, inside) = (ir.ult(index, ir.constant(32, length.into())), ir.new_block());
            ir.branch(in_range, inside, after);
            ir.switch_to(inside);
            stride /= u128::from(length);
            let index = ir.resize(index, pointer, false);
            let offset = ir.mul(index, ir.constant(pointer, stride));
            address = ir.compute(pointer, IrExpr::PointerAdd(address, offset));
        }
        access(ir, address);
        ir.jump(after);
        ir.switch_to(after);
    }

    fn call(&mut self, callee: usize, fuel: Option<Value>, arguments: Vec<Value>) -> Value {
        let routine = &self.unit.program.routines[callee];
        let symbols = self.unit.symbols[callee].expect("code calls no predicate");
        let callee = Callee::Direct(if fuel.is_some() { symbols.fuelled } else { symbols.entry });
        let args = fuel.into_iter().chain(arguments).map(|argument| self.passed(argument)).collect();
        let form = CallForm { callee, signature: self.unit.signature(routine, fuel.is_some()), args };
        let var = (routine.result != Type::Unit).then(|| self.ir.new_var(width(routine.result).max(8), None));
        let result = var.map_or(CallResult::Ignored, CallResult::Scalar);
        self.ir.push(Inst::Call(Box::new(Call { form, alternatives: Vec::new(), result })));
        if let Some(var) = var.filter(|_| routine.is_imported && routine.result == Type::Bool) {
            let valid = self.ir.ult(Value::Var(var), self.ir.constant(8, 2));
            self.ir.guard(valid, Fault::InvalidBool);
        }
        var.map_or(Value::Const(bits(ast::Value::Unit)), |var| {
            self.ir.extract(Value::Var(var), 0, width(routine.result))
        })
    }
}
