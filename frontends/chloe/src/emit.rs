//! The translation to C.

use crate::ast::{Binary, Expr, ExprKind, Function, Program, Statement, StatementKind, Target, c_name};

pub const RUNTIME: &str = include_str!("runtime.c");

/// Deeper blocks are not indented further, which keeps the text linear in size.
const MAX_INDENT: usize = 16;

impl Program {
    /// A unit that calls `chloe_new` and `chloe_free`. With `CHLOE_RUNTIME` defined it has them, and a `main`.
    pub fn to_c(&self) -> String {
        let main = "int main(void) {\n    chloe_main();\n    return 0;\n}";
        format!("{}\n#ifdef CHLOE_RUNTIME\n{RUNTIME}\n{main}\n#endif\n", self.c_unit())
    }

    pub(crate) fn c_unit(&self) -> String {
        let mut text = format!("{}\n", include_str!("prelude.c"));
        text.extend(self.globals.iter().map(|global| format!("chloe_cell {};\n", c_name(&global.text))));
        for (index, function) in self.functions.iter().enumerate() {
            // A function that a compiler inlines into itself no longer makes the calls that a proof compares.
            let attribute = if calls(&function.body, index) { "__attribute__((noinline)) " } else { "" };
            text += &format!("{attribute}{};\n", prototype(function));
        }
        for function in &self.functions {
            let mut emitter = Emitter { program: self, function, temporaries: 0, text: String::new() };
            emitter.block(&function.body, 1);
            if function.gives_value
                && !matches!(function.body.last(), Some(Statement { kind: StatementKind::Return(_), .. }))
            {
                emitter.line(1, "return 0;");
            }
            let locals = function.locals[function.params..].iter().map(|local| c_name(&local.text));
            let locals: Vec<_> =
                locals.chain((0..emitter.temporaries).map(|index| format!("chloe_t{index}"))).collect();
            let declaration =
                if locals.is_empty() { String::new() } else { format!("    chloe_cell {};\n", locals.join(", ")) };
            text += &format!("\n{} {{\n{declaration}{}}}\n", prototype(function), emitter.text);
        }
        text
    }
}

fn prototype(function: &Function) -> String {
    let params = function.locals[..function.params].iter().map(|param| format!("chloe_cell {}", c_name(&param.text)));
    let params = if function.params == 0 { "void".to_owned() } else { params.collect::<Vec<_>>().join(", ") };
    format!("{} {}({params})", if function.gives_value { "chloe_cell" } else { "void" }, function.symbol())
}

pub fn literal(integer: i64) -> String {
    match integer {
        i64::MIN => format!("({}LL - 1)", i64::MIN + 1),
        _ if integer < 0 => format!("({integer}LL)"),
        _ => format!("{integer}LL"),
    }
}

fn calls(statements: &[Statement], function: usize) -> bool {
    statements.iter().any(|statement| match &statement.kind {
        StatementKind::Call(_, callee, _) => *callee == function,
        StatementKind::If(_, then, otherwise) => calls(then, function) || calls(otherwise, function),
        StatementKind::While(_, body) => calls(body, function),
        _ => false,
    })
}

fn allocates(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Integer(_) | ExprKind::Null | ExprKind::Variable(_) => false,
        ExprKind::New(_) => true,
        ExprKind::Binary(_, left, right) => allocates(left) || allocates(right),
        ExprKind::Negate(inner) | ExprKind::Not(inner) | ExprKind::Cell(inner) | ExprKind::Address(inner) => {
            allocates(inner)
        }
    }
}

struct Emitter<'p> {
    program: &'p Program,
    function: &'p Function,
    temporaries: usize,
    text: String,
}

impl Emitter<'_> {
    fn line(&mut self, depth: usize, line: &str) {
        self.text += &format!("{}{line}\n", "    ".repeat(depth.min(MAX_INDENT)));
    }

    fn block(&mut self, statements: &[Statement], depth: usize) {
        for statement in statements {
            let line = match &statement.kind {
                StatementKind::Assign(target, value) => {
                    format!("{} = {};", self.target(target, allocates(value)), self.expr(value))
                }
                StatementKind::Call(target, callee, arguments) => {
                    let target = target.as_ref().map(|target| format!("{} = ", self.target(target, true)));
                    let (before, arguments) = self.in_order(&arguments.iter().collect::<Vec<_>>());
                    let call = format!("{}({})", self.program.functions[*callee].symbol(), arguments.join(", "));
                    let call = if before.is_empty() { call } else { format!("({before}{call})") };
                    format!("{}{call};", target.unwrap_or_default())
                }
                StatementKind::Free(address) => format!("chloe_free({});", self.expr(address)),
                StatementKind::If(condition, then, otherwise) => {
                    let head = format!("if ({}) {{", self.expr(condition));
                    self.line(depth, &head);
                    self.block(then, depth + 1);
                    if !otherwise.is_empty() {
                        self.line(depth, "} else {");
                        self.block(otherwise, depth + 1);
                    }
                    "}".into()
                }
                StatementKind::While(condition, body) => {
                    // C lets a compiler assume that a loop ends, unless its condition is constant.
                    self.line(depth, "for (;;) {");
                    let test = format!("if (!{}) break;", self.operand(condition));
                    self.line(depth + 1, &test);
                    self.block(body, depth + 1);
                    "}".into()
                }
                StatementKind::Return(Some(value)) => format!("return {};", self.expr(value)),
                StatementKind::Return(None) => if self.function.gives_value { "return 0;" } else { "return;" }.into(),
            };
            self.line(depth, &line);
        }
    }

    /// Evaluates the expression into a temporary: the assignment with its comma, and the name.
    fn saved(&mut self, expr: &Expr) -> (String, String) {
        let name = format!("chloe_t{}", self.temporaries);
        self.temporaries += 1;
        (format!("{name} = {}, ", self.expr(expr)), name)
    }

    /// The address comes first, which C must be told if the value `has_effects`.
    fn target(&mut self, target: &Target, has_effects: bool) -> String {
        match target {
            Target::Variable(variable) => c_name(self.program.name_of(self.function, *variable)),
            Target::Cell(address) if has_effects || allocates(address) => {
                let (before, address) = self.saved(address);
                format!("{before}chloe_at({address})")
            }
            Target::Cell(address) => format!("chloe_at({})", self.expr(address)),
        }
    }

    /// What must come first for the operands to be evaluated from left to right, and the operands.
    fn in_order(&mut self, operands: &[&Expr]) -> (String, Vec<String>) {
        if operands.len() > 1 && operands.iter().copied().any(allocates) {
            return operands.iter().map(|operand| self.saved(operand)).unzip();
        }
        (String::new(), operands.iter().map(|operand| self.operand(operand)).collect())
    }

    fn operand(&mut self, expr: &Expr) -> String {
        match &expr.kind {
            ExprKind::Address(inner) => self.operand(inner),
            ExprKind::Binary(..) | ExprKind::Negate(_) => format!("({})", self.expr(expr)),
            _ => self.expr(expr),
        }
    }

    fn expr(&mut self, expr: &Expr) -> String {
        match &expr.kind {
            ExprKind::Integer(integer) => literal(*integer),
            ExprKind::Null => literal(0),
            ExprKind::Variable(variable) => c_name(self.program.name_of(self.function, *variable)),
            ExprKind::Negate(operand) => format!("-{}", self.operand(operand)),
            ExprKind::Not(operand) => format!("!{}", self.operand(operand)),
            ExprKind::Binary(op @ (Binary::And | Binary::Or), left, right) => {
                format!("{} {} {}", self.operand(left), op.sign(), self.operand(right))
            }
            ExprKind::Binary(op, left, right) => {
                let (before, operands) = self.in_order(&[left, right]);
                let value = match op {
                    Binary::Remainder => format!("chloe_remainder({})", operands.join(", ")),
                    // Truth values are `int`s in C, so their sums would be too.
                    _ if is_truth(left) && is_truth(right) => {
                        format!("(chloe_cell){} {} {}", operands[0], op.sign(), operands[1])
                    }
                    _ => operands.join(&format!(" {} ", op.sign())),
                };
                if before.is_empty() { value } else { format!("({before}{value})") }
            }
            ExprKind::New(size) => format!("chloe_new({})", self.expr(size)),
            ExprKind::Cell(address) => format!("chloe_at({})", self.expr(address)),
            ExprKind::Address(address) => self.expr(address),
        }
    }
}

/// Whether the expression has type `int` in C.
fn is_truth(expr: &Expr) -> bool {
    use Binary::{Add, Divide, Multiply, Remainder, Subtract};
    match &expr.kind {
        ExprKind::Not(_) => true,
        ExprKind::Negate(inner) | ExprKind::Address(inner) => is_truth(inner),
        ExprKind::Binary(op, ..) => !matches!(op, Add | Subtract | Multiply | Divide | Remainder),
        _ => false,
    }
}
