//! The translation to IR. It shares the representation of values with the C, and none of its code.

use lockstep_semantics::ir::{
    Access, Builder, Call, CallForm, CallResult, Callee, Expr as IrExpr, Fault, Inst, Site, Terminator, Value, Var,
};
use lockstep_semantics::module::{
    self, Data, DataModel, Definition, Effects, Initial, Linkage, Module, Param, Signature, Symbol, SymbolId,
    SymbolKind,
};
use lockstep_semantics::op::Op;
use lockstep_semantics::types::{AccessType, Type, TypeId, TypeKind, Types};

use crate::ast::{Binary, Expr, ExprKind, Function, Program, Statement, StatementKind, Target, Variable};

/// Globals are accessed through a type of their own, which says that no address leads to one.
#[derive(Clone, Copy)]
struct CellTypes {
    heap: TypeId,
    global: TypeId,
}

fn access(scalar: TypeId) -> Access {
    Access { align: 8, ty: Some(AccessType { scalar, member_of: None }), ..Access::PLAIN }
}

fn signature(cell: TypeId, params: usize, gives_value: bool) -> Signature {
    Signature { params: vec![cell; params], result: gives_value.then_some(cell), variadic_after: None }
}

impl Program {
    /// The symbols are the functions, the globals, `chloe_new` and `chloe_free`, in this order.
    pub fn lower(&self, model: DataModel) -> Module {
        let mut types = Types::default();
        let [cell, global] = [5, 4].map(|rank| {
            types.add(Type { name: "cell".into(), size: 8, align: 8, kind: TypeKind::Int { signed: true, rank } })
        });
        let symbol = |name: &str, site, kind| Symbol { name: name.into(), linkage: Linkage::External, site, kind };
        let routine = |params, gives_value, definition| {
            let signature = signature(cell, params, gives_value);
            SymbolKind::Function(module::Function { signature, effects: Effects::Any, definition })
        };
        let functions = self.functions.iter().map(|function| {
            let definition = Lowerer::define(self, function, CellTypes { heap: cell, global }, model);
            let kind = routine(function.params, function.gives_value, Some(definition));
            symbol(&function.symbol(), function.name.span.into(), kind)
        });
        let data = Data {
            ty: global,
            size: Some(8),
            align: 8,
            constant: false,
            volatile: false,
            thread_local: false,
            exposed: false,
            initial: Initial::Zero,
        };
        let globals = self
            .globals
            .iter()
            .map(|name| symbol(&crate::ast::c_name(&name.text), name.span.into(), SymbolKind::Data(data.clone())));
        let runtime = [("chloe_new", true), ("chloe_free", false)]
            .map(|(name, gives_value)| symbol(name, Site::Nowhere, routine(1, gives_value, None)));
        Module { source: self.source.clone(), model, types, symbols: functions.chain(globals).chain(runtime).collect() }
    }
}

enum Place {
    Local(Var),
    /// By byte address.
    Memory(Value, Access),
}

struct Lowerer<'p> {
    program: &'p Program,
    cells: CellTypes,
    ir: Builder,
    locals: Vec<Var>,
}

impl<'p> Lowerer<'p> {
    fn define(program: &'p Program, function: &Function, cells: CellTypes, model: DataModel) -> Definition {
        let mut ir = Builder::new(model.pointer_bytes as u32 * 8);
        let locals = function.locals.iter().map(|local| ir.new_var(64, Some(&local.text))).collect();
        let mut lowerer = Self { program, cells, ir, locals };
        lowerer.block(&function.body);
        lowerer.ir.site = function.name.span.into();
        lowerer.ir.terminate(Terminator::Return(None));
        let params = function.locals.iter().zip(lowerer.locals).take(function.params);
        let params = params.map(|(name, var)| Param { name: name.text.clone(), var }).collect();
        Definition { params, body: lowerer.ir.finish() }
    }

    fn block(&mut self, statements: &[Statement]) {
        for statement in statements {
            self.ir.site = statement.span.into();
            match &statement.kind {
                StatementKind::Assign(target, value) => {
                    let (place, value) = (self.place(target), self.expr(value));
                    self.write(place, value);
                }
                StatementKind::Call(target, callee, arguments) => {
                    let place = target.as_ref().map(|target| self.place(target));
                    let arguments = arguments.iter().map(|argument| self.expr(argument)).collect();
                    let result = self.call(*callee, arguments, self.program.functions[*callee].gives_value);
                    if let Some(place) = place {
                        self.write(place, result);
                    }
                }
                StatementKind::Free(address) => {
                    let address = self.expr(address);
                    self.call(self.first_of_runtime() + 1, vec![address], false);
                }
                StatementKind::If(condition, then, otherwise) => {
                    let (holds, [yes, no, after]) = (self.truth(condition), [(); 3].map(|()| self.ir.new_block()));
                    self.ir.branch(holds, yes, no);
                    for (block, statements) in [(yes, then), (no, otherwise)] {
                        self.ir.switch_to(block);
                        self.block(statements);
                        self.ir.jump(after);
                    }
                    self.ir.switch_to(after);
                }
                StatementKind::While(condition, body) => {
                    let [head, inside, after] = [(); 3].map(|()| self.ir.new_block());
                    self.ir.jump(head);
                    self.ir.switch_to(head);
                    let holds = self.truth(condition);
                    self.ir.branch(holds, inside, after);
                    self.ir.switch_to(inside);
                    self.block(body);
                    self.ir.jump(head);
                    self.ir.switch_to(after);
                }
                StatementKind::Return(value) => {
                    let value = value.as_ref().map(|value| self.expr(value));
                    self.ir.terminate(Terminator::Return(value));
                }
            }
        }
    }

    fn first_of_runtime(&self) -> usize {
        self.program.functions.len() + self.program.globals.len()
    }

    fn call(&mut self, symbol: usize, args: Vec<Value>, gives_value: bool) -> Value {
        let (var, signature) = (self.ir.new_var(64, None), signature(self.cells.heap, args.len(), gives_value));
        let form = CallForm { callee: Callee::Direct(SymbolId::from_index(symbol)), signature, args };
        let result = if gives_value { CallResult::Scalar(var) } else { CallResult::Ignored };
        self.ir.push(Inst::Call(Box::new(Call { form, alternatives: Vec::new(), result })));
        Value::Var(var)
    }

    fn variable(&mut self, variable: Variable) -> Place {
        match variable {
            Variable::Local(index) => Place::Local(self.locals[index]),
            Variable::Global(index) => {
                let symbol = SymbolId::from_index(self.program.functions.len() + index);
                Place::Memory(
                    self.ir.compute(self.ir.pointer_width(), IrExpr::Symbol(symbol)),
                    access(self.cells.global),
                )
            }
        }
    }

    fn cell_at(&mut self, address: &Expr) -> Place {
        let number = self.expr(address);
        let number = self.ir.resize(number, self.ir.pointer_width(), false);
        Place::Memory(self.ir.shl(number, self.ir.constant_like(number, 3)), access(self.cells.heap))
    }

    fn place(&mut self, target: &Target) -> Place {
        match target {
            Target::Variable(variable) => self.variable(*variable),
            Target::Cell(address) => self.cell_at(address),
        }
    }

    fn write(&mut self, place: Place, value: Value) {
        match place {
            Place::Local(var) => self.ir.set(var, value),
            Place::Memory(address, access) => self.ir.store(address, value, access),
        }
    }

    fn read(&mut self, place: Place) -> Value {
        match place {
            Place::Local(var) => self.ir.get(var),
            Place::Memory(address, access) => self.ir.load(address, 64, access),
        }
    }

    fn integer(&self, integer: i64) -> Value {
        self.ir.constant(64, integer as u128)
    }

    fn truth(&mut self, expr: &Expr) -> Value {
        let value = self.expr(expr);
        self.ir.ne(value, self.integer(0))
    }

    fn forbid(&mut self, condition: Value, fault: Fault) {
        let avoided = self.ir.not(condition);
        self.ir.guard(avoided, fault);
    }

    fn expr(&mut self, expr: &Expr) -> Value {
        let outer = std::mem::replace(&mut self.ir.site, expr.span.into());
        let value = match &expr.kind {
            ExprKind::Integer(integer) => self.integer(*integer),
            ExprKind::Null => self.integer(0),
            ExprKind::Variable(variable) => {
                let place = self.variable(*variable);
                self.read(place)
            }
            ExprKind::Negate(operand) => {
                let operand = self.expr(operand);
                self.checked(Op::Sub, Op::SSubOverflows, [self.integer(0), operand])
            }
            ExprKind::Not(operand) => {
                let operand = self.expr(operand);
                self.ir.is_zero(operand)
            }
            ExprKind::Binary(op, left, right) => self.binary(*op, left, right),
            ExprKind::New(size) => {
                let size = self.expr(size);
                let positive = self.ir.slt(self.integer(0), size);
                self.ir.guard(positive, Fault::BadArgument);
                self.call(self.first_of_runtime(), vec![size], true)
            }
            ExprKind::Cell(address) => {
                let place = self.cell_at(address);
                self.read(place)
            }
            ExprKind::Address(address) => self.expr(address),
        };
        let value = self.ir.resize(value, 64, false);
        self.ir.site = outer;
        value
    }

    fn checked(&mut self, op: Op, overflows: Op, operands: [Value; 2]) -> Value {
        let overflows = self.ir.op(overflows, &operands);
        self.forbid(overflows, Fault::SignedOverflow);
        self.ir.op(op, &operands)
    }

    fn short_circuit(&mut self, op: Binary, left: &Expr, right: &Expr) -> Value {
        let (result, [more, after]) = (self.ir.new_var(1, None), [(); 2].map(|()| self.ir.new_block()));
        let left = self.truth(left);
        self.ir.set(result, left);
        if op == Binary::And {
            self.ir.branch(left, more, after)
        } else {
            self.ir.branch(left, after, more)
        }
        self.ir.switch_to(more);
        let right = self.truth(right);
        self.ir.set(result, right);
        self.ir.jump(after);
        self.ir.switch_to(after);
        self.ir.get(result)
    }

    /// A truth value is one bit wide.
    fn binary(&mut self, op: Binary, left: &Expr, right: &Expr) -> Value {
        let operation: fn(&mut Self, Value, Value) -> Value = match op {
            Binary::And | Binary::Or => return self.short_circuit(op, left, right),
            Binary::Add => |this, a, b| this.checked(Op::Add, Op::SAddOverflows, [a, b]),
            Binary::Subtract => |this, a, b| this.checked(Op::Sub, Op::SSubOverflows, [a, b]),
            Binary::Multiply => |this, a, b| this.checked(Op::Mul, Op::SMulOverflows, [a, b]),
            Binary::Divide => Self::divide,
            Binary::Remainder => Self::remainder,
            Binary::Less => |this, a, b| this.ir.slt(a, b),
            Binary::AtMost => |this, a, b| this.ir.sle(a, b),
            Binary::Greater => |this, a, b| this.ir.slt(b, a),
            Binary::AtLeast => |this, a, b| this.ir.sle(b, a),
            Binary::Equal => |this, a, b| this.ir.eq(a, b),
            Binary::Unequal => |this, a, b| this.ir.ne(a, b),
        };
        let (a, b) = (self.expr(left), self.expr(right));
        operation(self, a, b)
    }

    /// Forbids a zero divisor, and says whether it is -1.
    fn check_divisor(&mut self, divisor: Value) -> Value {
        let zero = self.ir.is_zero(divisor);
        self.forbid(zero, Fault::Division);
        self.ir.eq(divisor, self.integer(-1))
    }

    fn divide(&mut self, a: Value, b: Value) -> Value {
        let (negates, least) = (self.check_divisor(b), self.ir.eq(a, self.integer(i64::MIN)));
        let overflows = self.ir.and(negates, least);
        self.forbid(overflows, Fault::Division);
        self.ir.op(Op::SDiv, &[a, b])
    }

    fn remainder(&mut self, a: Value, b: Value) -> Value {
        let (is_minus_one, remainder) = (self.check_divisor(b), self.ir.op(Op::SRem, &[a, b]));
        self.ir.select(is_minus_one, self.integer(0), remainder)
    }
}
