//! The translation to C. Effects become statements, so C's freedom of order cannot show.

use lockstep_semantics::op::Op;

use crate::ast::{Expr, ExprKind, Operation, Operator, PRESENT, Program, Role, Routine, Type};

/// Deeper blocks are not indented further, which keeps the text linear in size.
const MAX_INDENT: usize = 16;

impl Program {
    /// A unit that needs no headers and no library.
    pub fn to_c(&self) -> String {
        let mut text = String::from(
            "/* Generated from DEC. An optional word is 0, or the word with bit 32 set. */\n\
             typedef unsigned int dec_word;\ntypedef unsigned long long dec_optional;\n\n",
        );
        for variable in &self.state {
            let dimensions: String = variable.dimensions.iter().map(|length| format!("[{length}]")).collect();
            text += &format!("dec_word {}{dimensions};\n", variable.name);
        }
        for (index, routine) in self.routines.iter().enumerate().filter(|entry| entry.1.role != Role::Predicate) {
            let mut emitter = Emitter { program: self, routine, index, temporaries: 0, depth: 0, text: &mut text };
            emitter.routine();
        }
        text
    }
}

fn c_type(ty: Type) -> &'static str {
    match ty {
        Type::Unit => "void",
        Type::Bool => "_Bool",
        Type::Word => "dec_word",
        Type::Optional => "dec_optional",
    }
}

/// Where the value of an expression goes.
#[derive(Clone, Copy)]
enum Sink<'n> {
    Return,
    /// Nowhere, if the type is unit.
    Variable(&'n str),
}

const UNIT: &str = "0";

struct Emitter<'p> {
    program: &'p Program,
    routine: &'p Routine,
    index: usize,
    temporaries: usize,
    depth: usize,
    text: &'p mut String,
}

impl Emitter<'_> {
    /// Indents by the braces at the line's ends.
    fn line(&mut self, line: impl AsRef<str>) {
        let line = line.as_ref();
        self.depth -= usize::from(line.starts_with('}'));
        *self.text += &format!("{}{line}\n", "    ".repeat(self.depth.min(MAX_INDENT)));
        self.depth += usize::from(line.ends_with('{'));
    }

    fn local(&self, local: usize) -> String {
        format!("{}__{local}", self.routine.locals[local].0)
    }

    fn heading(&self, name: &str, first: Option<&str>) -> String {
        let routine = self.routine;
        let params =
            (0..routine.params).map(|param| format!("{} {}", c_type(routine.locals[param].1), self.local(param)));
        let params = first.map(String::from).into_iter().chain(params).collect::<Vec<_>>().join(", ");
        format!("{} {name}({})", c_type(routine.result), if params.is_empty() { "void" } else { &params })
    }

    fn open(&mut self, name: &str, first: Option<&str>) {
        self.line(self.heading(name, first) + " {");
    }

    fn routine(&mut self) {
        let routine = self.routine;
        self.line("");
        if routine.is_imported {
            return self.line(self.heading(&routine.symbol(), None) + ";");
        }
        let Some(fuel) = routine.fuel else {
            self.open(&routine.symbol(), None);
            self.deliver(&routine.body, Sink::Return);
            return self.line("}");
        };
        // A function that a compiler inlines into itself no longer makes the calls that a proof compares.
        self.line("__attribute__((noinline))");
        self.open(&routine.fuelled_symbol(), Some("dec_word dec_fuel"));
        self.line("while (dec_fuel != 0) {");
        self.deliver(&routine.body, Sink::Return);
        self.line("}");
        self.deliver(&routine.empty, Sink::Return);
        self.line("}");
        self.line("");
        self.open(&routine.symbol(), None);
        let arguments: String = (0..routine.params).map(|param| format!(", {}", self.local(param))).collect();
        let keyword = if routine.result == Type::Unit { "" } else { "return " };
        self.line(format!("{keyword}{}({fuel}u{arguments});", routine.fuelled_symbol()));
        self.line("}");
    }

    fn declare(&mut self, ty: Type, initial: Option<&str>) -> String {
        if ty == Type::Unit {
            return UNIT.into();
        }
        let name = format!("dec_t{}", self.temporaries);
        self.temporaries += 1;
        self.line(format!("{} {name}{};", c_type(ty), initial.map(|value| format!(" = {value}")).unwrap_or_default()));
        name
    }

    fn deliver(&mut self, expr: &Expr, sink: Sink<'_>) {
        match (&expr.kind, sink) {
            (ExprKind::Block(steps, last), _) => {
                for (binds, step) in steps {
                    let value = self.value(step);
                    if let Some(local) = binds.filter(|_| step.ty != Type::Unit) {
                        self.line(format!("{} {} = {value};", c_type(step.ty), self.local(local)));
                    }
                }
                self.deliver(last, sink);
            }
            (ExprKind::If { condition, binds, branches }, _) => {
                let condition = self.value(condition);
                if let Some(local) = *binds {
                    let optional = self.declare(Type::Optional, Some(&condition));
                    self.line(format!("if ({optional}) {{"));
                    self.line(format!("dec_word {} = (dec_word){optional};", self.local(local)));
                } else {
                    self.line(format!("if ({condition}) {{"));
                }
                self.deliver(&branches[0], sink);
                self.line("} else {");
                self.deliver(&branches[1], sink);
                self.line("}");
            }
            (&ExprKind::Apply(Operation::Call(callee), ref arguments), Sink::Return) if callee == self.index => {
                let mut saved = Vec::new();
                for argument in arguments {
                    let value = self.value(argument);
                    saved.push(self.declare(argument.ty, Some(&value)));
                }
                for (param, value) in saved.iter().enumerate() {
                    self.line(format!("{} = {value};", self.local(param)));
                }
                self.line("dec_fuel--;");
                self.line("continue;");
            }
            _ => match (self.value(expr), sink, expr.ty) {
                (_, Sink::Return, Type::Unit) => self.line("return;"),
                (_, Sink::Variable(_), Type::Unit) => {}
                (value, Sink::Return, _) => self.line(format!("return {value};")),
                (value, Sink::Variable(name), _) => self.line(format!("{name} = {value};")),
            },
        }
    }

    /// Emits the effects, and gives an expression that has none and does not read the state.
    fn value(&mut self, expr: &Expr) -> String {
        match &expr.kind {
            ExprKind::Value(value) => format!("{}u", value.encoded()),
            ExprKind::Local(_) if expr.ty == Type::Unit => UNIT.into(),
            ExprKind::Local(local) => self.local(*local),
            ExprKind::Apply(operation, operands) => {
                let operands = operands.iter().map(|operand| self.value(operand)).collect();
                self.apply(*operation, operands, expr.ty)
            }
            ExprKind::If { .. } | ExprKind::Block(..) => {
                let name = self.declare(expr.ty, None);
                self.deliver(expr, Sink::Variable(&name));
                name
            }
            ExprKind::Logical(_) => unreachable!("the parser admits it in triples only"),
        }
    }

    fn apply(&mut self, operation: Operation, operands: Vec<String>, ty: Type) -> String {
        let effect = match operation {
            Operation::Not => return format!("(!{})", operands[0]),
            Operation::Some => return format!("({PRESENT:#x}ull | {})", operands[0]),
            Operation::Binary(operator) => return self.binary(operator, &operands[0], &operands[1]),
            Operation::Call(callee) if callee == self.index => {
                let arguments: String = operands.iter().map(|operand| format!(", {operand}")).collect();
                format!("{}(dec_fuel - 1{arguments})", self.routine.fuelled_symbol())
            }
            Operation::Call(callee) => format!("{}({})", self.program.routines[callee].symbol(), operands.join(", ")),
            Operation::Read(variable) => match self.element(variable, &operands) {
                (Some(in_range), element) => format!("{in_range} ? {element} : 0"),
                (None, element) => element,
            },
            Operation::Write(variable) => {
                let (in_range, element) = self.element(variable, &operands);
                let test = in_range.map(|in_range| format!("if ({in_range}) ")).unwrap_or_default();
                format!("{test}{element} = {}", operands[operands.len() - 1])
            }
        };
        if ty == Type::Unit {
            self.line(format!("{effect};"));
        }
        self.declare(ty, Some(&effect))
    }

    fn binary(&mut self, operator: &Operator, left: &str, right: &str) -> String {
        let sign = operator.sign;
        if !matches!(operator.op, Op::Shl | Op::LShr | Op::UDiv | Op::URem) {
            return format!("({left} {sign} {right})");
        }
        let [a, b] = [left, right].map(|operand| self.declare(Type::Word, Some(operand)));
        match operator.op {
            Op::UDiv => format!("({b} ? {a} / {b} : 0)"),
            Op::URem => format!("({b} ? {a} % {b} : {a})"),
            _ => format!("({b} < 32 ? {a} {sign} {b} : 0)"),
        }
    }

    /// The test that the indices are in range, if there are any, and the element.
    fn element(&self, variable: usize, indices: &[String]) -> (Option<String>, String) {
        let variable = &self.program.state[variable];
        let indices = || indices.iter().zip(&variable.dimensions);
        let tests: Vec<_> = indices().map(|(index, length)| format!("{index} < {length}")).collect();
        let subscripts: String = indices().map(|(index, _)| format!("[{index}]")).collect();
        ((!tests.is_empty()).then(|| tests.join(" && ")), format!("{}{subscripts}", variable.name))
    }
}
