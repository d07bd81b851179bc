//! Compiles statements to closures.

use lockstep_syntax::Span;

use super::expression::{Operand, range, specialise};
use super::value::{Kind, Printer, Value};
use super::{Action, Compiler, Machine, Outcome, Stopped};
use crate::Dialect;
use crate::ast::{Expr, ExprKind, Location, Operator, Rule, Stmt, StmtKind, Type};
use crate::builtin::Builtin;

fn action(run: impl Fn(&mut Machine) -> Outcome<()> + 'static) -> Action {
    Box::new(run)
}

/// The values that `forall` takes for a number.
pub fn counted(count: i64, dialect: Dialect) -> impl Iterator<Item = i64> {
    let skipped = usize::from(dialect == Dialect::Paper);
    range(0, count).skip(skipped).take(count.unsigned_abs() as usize)
}

impl Compiler<'_> {
    pub fn rule(&mut self, rule: &Rule) -> Action {
        let body = self.statement(&rule.body);
        let shown = rule.dumps.iter().filter(|dump| self.options.shows(&dump.1));
        let dumps: Vec<_> = shown.map(|(location, channel)| (location.function, channel.clone())).collect();
        if dumps.is_empty() {
            return body;
        }
        action(move |machine| {
            let outer = machine.dumps.len();
            machine.dumps.extend_from_slice(&dumps);
            body(machine).map(|()| machine.dumps.truncate(outer))
        })
    }

    fn statements(&mut self, statements: &[Stmt]) -> Vec<Action> {
        statements.iter().map(|statement| self.statement(statement)).collect()
    }

    fn statement(&mut self, statement: &Stmt) -> Action {
        let span = statement.span;
        match &statement.kind {
            StmtKind::Skip => action(|_| Ok(())),
            StmtKind::Parallel(statements) => match &statements[..] {
                [only] => self.statement(only),
                [first, second] => {
                    let (first, second) = (self.statement(first), self.statement(second));
                    action(move |machine| first(machine).and_then(|()| second(machine)))
                }
                _ => {
                    let parts = self.statements(statements);
                    action(move |machine| parts.iter().try_for_each(|part| part(machine)))
                }
            },
            StmtKind::Sequence(statements) => {
                let parts = self.statements(statements);
                action(move |machine| {
                    let sequence = machine.state.begin_sequence();
                    for part in &parts {
                        part(machine)?;
                        machine.state.advance(sequence);
                    }
                    machine.state.end_sequence(sequence).or_else(|conflict| machine.conflict(conflict))
                })
            }
            StmtKind::Iterate(body) => {
                let (body, rounds) = (self.statement(body), self.options.steps);
                action(move |machine| {
                    let sequence = machine.state.begin_sequence();
                    for _ in 0..=rounds {
                        body(machine)?;
                        if !machine.state.advance(sequence) {
                            return machine.state.end_sequence(sequence).or_else(|conflict| machine.conflict(conflict));
                        }
                    }
                    machine.fail(span, format!("still iterating after {rounds} rounds"))
                })
            }
            StmtKind::Update(location, value) => self.update(location, value, span),
            StmtKind::Let(variable, _, value, body) => {
                let (index, value, body) = (variable.index, self.expression(value), self.statement(body));
                action(move |machine| {
                    let value = value(machine)?;
                    machine.bind(index, value);
                    body(machine)
                })
            }
            StmtKind::If(condition, then, otherwise) => {
                let (span, condition, then) = (condition.span, self.expression(condition), self.statement(then));
                let otherwise = otherwise.as_ref().map(|otherwise| self.statement(otherwise));
                action(move |machine| {
                    let condition = condition(machine)?;
                    match (machine.holds(condition, span)?, &otherwise) {
                        (true, _) => then(machine),
                        (false, Some(otherwise)) => otherwise(machine),
                        (false, None) => Ok(()),
                    }
                })
            }
            StmtKind::Case(subject, arms, default) => self.case(subject, arms, default.as_deref()),
            StmtKind::Forall(variable, domain, body, _) => self.forall(variable.index, domain, body),
            StmtKind::Call(target, args, given) => self.call(target, args, *given, span),
            StmtKind::Push(value, location) => {
                let (value, function, args) =
                    (self.expression(value), location.function, self.expressions(&location.args));
                action(move |machine| {
                    let (value, key) = (value(machine)?, machine.key(function, &args, span)?);
                    let slot = machine.slot(function, key, span)?;
                    let longer = machine.pushed(machine.state.slots[slot].value, value, span)?;
                    machine.watched_update(slot, longer, span)
                })
            }
            StmtKind::Pop(variable, receiver, location) => {
                let (index, receiver) = (variable.index, *receiver);
                let (function, args) = (location.function, self.expressions(&location.args));
                action(move |machine| {
                    let key = machine.key(function, &args, span)?;
                    let slot = machine.slot(function, key, span)?;
                    let (head, tail) = machine.popped(machine.state.slots[slot].value, span)?;
                    match receiver {
                        None => machine.bind(index, head),
                        Some(receiver) => {
                            let target = machine.slot(receiver, Value::EMPTY, span)?;
                            machine.watched_update(target, head, span)?;
                        }
                    }
                    machine.watched_update(slot, tail, span)
                })
            }
            StmtKind::Print(Some(channel), _) if !self.options.shows(channel) => action(|_| Ok(())),
            StmtKind::Print(channel, pieces) => {
                let label = channel.as_ref().map(|channel| format!("{channel}: ")).unwrap_or_default();
                let pieces = self.expressions(pieces);
                action(move |machine| {
                    let base = machine.push_all(&pieces)?;
                    let mut printed = std::mem::take(&mut machine.printed) + &label;
                    machine.pop_into(base, &mut printed);
                    machine.printed = printed;
                    machine.end_line()
                })
            }
            StmtKind::Die(pieces) => {
                let pieces = self.expressions(pieces);
                action(move |machine| {
                    let base = machine.push_all(&pieces)?;
                    let mut message = String::from(if pieces.is_empty() { "`diedie` was reached" } else { "" });
                    machine.pop_into(base, &mut message);
                    machine.fail(span, message)
                })
            }
            StmtKind::Assert(condition) | StmtKind::Assure(condition) => {
                let (condition, assumes) = (self.expression(condition), matches!(statement.kind, StmtKind::Assure(_)));
                action(move |machine| match condition(machine)? {
                    Value::TRUE => Ok(()),
                    symbol if symbol.kind == Kind::Symbol && assumes => machine.assure(symbol, span),
                    symbol if symbol.kind == Kind::Symbol => machine.fail(span, "the assertion is symbolic, not true"),
                    _ => machine.fail(span, "the assertion does not hold"),
                })
            }
            StmtKind::Impossible if self.symbolic => action(|_| Err(Stopped)),
            StmtKind::Impossible => action(move |machine| machine.fail(span, "`impossible` was reached")),
            &StmtKind::Trace(on) => action(move |machine| {
                machine.tracer.iter_mut().for_each(|tracer| tracer.on = on);
                Ok(())
            }),
        }
    }

    fn update(&mut self, location: &Location, value: &Expr, span: Span) -> Action {
        let (function, value) = (location.function, self.operand(value));
        let has_range = matches!(self.program.spec.functions[function].result, Type::Range(..));
        if !self.is_simple(function) || has_range || self.dumping {
            let (args, value) = (self.expressions(&location.args), value.boxed());
            return action(move |machine| {
                let (key, value) = (machine.key(function, &args, span)?, value(machine)?);
                let slot = machine.slot(function, key, span)?;
                machine.watched_update(slot, value, span)
            });
        }
        let Some(key) = location.args.first() else {
            return specialise!(value, value => action(move |machine| {
                let value = value(machine)?;
                machine.update(function, value, span)
            }));
        };
        let value = value.boxed();
        specialise!(self.operand(key), key => action(move |machine| {
            let (key, value) = (key(machine)?, value(machine)?);
            let slot = match machine.state.find(function, key) {
                Some(slot) => slot,
                None => machine.check_memory(span).map(|()| machine.state.locate(function, key))?,
            };
            machine.update(slot, value, span)
        }))
    }

    fn case(&mut self, subject: &Expr, arms: &[(Expr, Stmt)], default: Option<&Stmt>) -> Action {
        let (span, subject) = (subject.span, self.operand(subject));
        let default = self.statement(default.unwrap_or(&Stmt::default()));
        let labels: Vec<_> = arms.iter().map(|arm| self.operand(&arm.0)).collect();
        let bodies: Vec<_> = arms.iter().map(|arm| self.statement(&arm.1)).collect();
        let constant = |label: &Operand| if let Operand::Constant(value) = *label { Some(value) } else { None };
        if let Some(constants) = labels.iter().map(constant).collect::<Option<Vec<_>>>().filter(|_| !self.symbolic) {
            let arms: Vec<_> = constants.into_iter().zip(bodies).collect();
            return specialise!(subject, subject => action(move |machine| {
                let subject = subject(machine)?;
                arms.iter().find(|arm| arm.0 == subject).map_or(&default, |arm| &arm.1)(machine)
            }));
        }
        let (subject, labels): (_, Vec<_>) = (subject.boxed(), labels.into_iter().map(Operand::boxed).collect());
        action(move |machine| {
            let subject = subject(machine)?;
            for (label, body) in labels.iter().zip(&bodies) {
                let label = label(machine)?;
                let matches = machine.binary(Operator::Equal, subject, label, span)?;
                if machine.holds(matches, span)? {
                    return body(machine);
                }
            }
            default(machine)
        })
    }

    fn forall(&mut self, index: usize, domain: &Expr, body: &Stmt) -> Action {
        let body = self.statement(body);
        let pass = move |machine: &mut Machine, value| {
            machine.bind(index, value);
            body(machine)
        };
        if let ExprKind::Range(first, last) = domain.kind {
            return action(move |machine| range(first, last).try_for_each(|value| pass(machine, Value::int(value))));
        }
        let (span, domain, dialect) = (domain.span, self.expression(domain), self.program.dialect);
        action(move |machine| {
            let mut domain = domain(machine)?;
            match domain.kind {
                Kind::Int => counted(domain.bits, dialect).try_for_each(|value| pass(machine, Value::int(value))),
                Kind::List => {
                    while let Some(cell) = machine.heap.cell(domain) {
                        pass(machine, cell.head)?;
                        domain = cell.tail;
                    }
                    Ok(())
                }
                _ => machine.fail(span, format!("`forall` cannot run over {}", machine.printer().quoted(domain))),
            }
        })
    }

    fn call(&mut self, target: &Expr, args: &[Expr], given: usize, span: Span) -> Action {
        let args = self.expressions(args);
        let enter = move |machine: &mut Machine, rule: usize| {
            let base = machine.push_all(&args)?;
            machine.stack.resize(base + machine.program.spec.rules[rule].variables, Value::UNDEF);
            machine.in_frame(base, span, |machine| machine.code.rules[rule](machine))
        };
        if let ExprKind::Rule(_, rule) = target.kind {
            return action(move |machine| enter(machine, rule));
        }
        let (target, given) = (self.expression(target), self.program.spec.inferred[given].clone());
        action(move |machine| {
            let (target, spec) = (target(machine)?, &machine.program.spec);
            if target.kind != Kind::Rule {
                return machine.fail(span, format!("cannot call {}", machine.printer().quoted(target)));
            }
            let rule = &spec.rules[target.index()];
            match &given {
                Type::Tuple(given) if !Type::all_fit(given, &rule.signature) => {
                    let show =
                        |types: &[Type]| types.iter().map(|ty| ty.show(&spec.enums)).collect::<Vec<_>>().join(", ");
                    let (name, wanted, given) = (&rule.name.text, show(&rule.signature), show(given));
                    machine.fail(span, format!("`{name}` takes ({wanted}), not ({given})"))
                }
                _ => enter(machine, target.index()),
            }
        })
    }
}

impl Machine<'_> {
    #[inline(always)]
    fn bind(&mut self, variable: usize, value: Value) {
        self.stack[self.frame + variable] = value;
    }

    /// Takes the values from `base` on off the stack and prints them.
    fn pop_into(&mut self, base: usize, text: &mut String) {
        let printer: Printer = self.printer();
        self.stack[base..].iter().for_each(|&value| printer.write(text, value));
        self.stack.truncate(base);
    }

    fn pushed(&mut self, list: Value, value: Value, span: Span) -> Outcome<Value> {
        match list.kind {
            Kind::Symbol => Ok(self.push_onto_symbol(list, value)),
            Kind::Undef if self.program.dialect == Dialect::Paper => self.fail(span, "cannot push onto undef"),
            _ => self.builtin(Builtin::Cons, &[value, list], 0, span),
        }
    }

    fn popped(&mut self, list: Value, span: Span) -> Outcome<(Value, Value)> {
        match self.heap.cell(list) {
            Some(cell) => Ok((cell.head, cell.tail)),
            None if list.kind == Kind::Symbol => Ok(self.pop_from_symbol(list)),
            None if self.program.dialect == Dialect::Of2014 => Ok((Value::UNDEF, list)),
            None if list == Value::EMPTY => self.fail(span, "cannot pop from an empty list"),
            None => self.fail(span, "cannot pop from undef"),
        }
    }
}
