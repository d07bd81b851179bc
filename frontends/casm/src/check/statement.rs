//! The types and scopes of statements.

use super::unify::{Shape, Ty};
use super::{Checked, Checker, Global, Pending, fail, resolve};
use crate::Dialect;
use crate::ast::{Expr, ExprKind, Location, Stmt, StmtKind, Type, Variable};

impl Checker<'_> {
    /// Checks statements, and forgets the variables that they pop into.
    fn scoped(&mut self, statements: &mut [Stmt]) -> Checked<()> {
        let outer = self.body.scope.len();
        statements.iter_mut().try_for_each(|statement| self.statement(statement))?;
        self.body.scope.truncate(outer);
        Ok(())
    }

    fn branch(&mut self, statement: &mut Stmt) -> Checked<()> {
        self.scoped(std::slice::from_mut(statement))
    }

    fn with_variable(&mut self, variable: &mut Variable, ty: Ty, body: &mut Stmt) -> Checked<()> {
        variable.index = self.bind(&variable.name, ty);
        self.branch(body)?;
        self.body.scope.pop();
        Ok(())
    }

    fn updated(&mut self, location: &mut Location) -> Checked<Ty> {
        location.function = self.function_named(&location.name)?;
        if self.spec.functions[location.function].is_static {
            return fail(location.name.span, format!("`{}` is static and cannot be updated", location.name.text));
        }
        self.access(location.function, &location.name, &mut location.args)
    }

    fn stack(&mut self, location: &mut Location) -> Checked<Ty> {
        let list = self.updated(location)?;
        self.item_of(list, location.name.span)
    }

    pub(super) fn statement(&mut self, statement: &mut Stmt) -> Checked<()> {
        match &mut statement.kind {
            StmtKind::Skip | StmtKind::Impossible | StmtKind::Trace(_) => Ok(()),
            StmtKind::Parallel(statements) | StmtKind::Sequence(statements) => self.scoped(statements),
            StmtKind::Iterate(body) => self.branch(body),
            StmtKind::Update(location, value) => {
                let ty = self.updated(location)?;
                self.expect(value, ty)
            }
            StmtKind::Let(variable, declared, value, body) => {
                declared.iter_mut().try_for_each(|ty| resolve(ty, &self.globals))?;
                let ty = self.types.import(declared.as_ref().unwrap_or(&Type::Unknown));
                self.expect(value, ty)?;
                self.with_variable(variable, ty, body)
            }
            StmtKind::If(condition, then, otherwise) => {
                self.expect_type(condition, &Type::Boolean)?;
                [then].into_iter().chain(otherwise).try_for_each(|branch| self.branch(branch))
            }
            StmtKind::Case(subject, arms, default) => {
                let ty = self.expression(subject)?;
                for (label, body) in arms {
                    let label_type = self.expression(label)?;
                    self.comparable(ty, label_type, label.span)?;
                    self.branch(body)?;
                }
                default.iter_mut().try_for_each(|body| self.branch(body))
            }
            StmtKind::Forall(variable, domain, body, noted) => {
                self.spell_out_enum(domain);
                let (ty, item) = (self.expression(domain)?, self.types.open());
                *noted = self.note(ty);
                let known = !matches!(self.types.shape(ty), Shape::Open);
                self.settle_if(known, Pending::Domain(ty, item, domain.span))?;
                self.with_variable(variable, item, body)
            }
            StmtKind::Call(target, args, noted) => {
                self.expect_type(target, &Type::RuleRef)?;
                if let ExprKind::Rule(name, rule) = &target.kind {
                    return self.arguments(name, args, &self.spec.rules[*rule].signature.clone());
                }
                let given = args.iter_mut().map(|arg| self.expression(arg)).collect::<Checked<_>>()?;
                let given = self.types.add(Shape::Tuple(given));
                *noted = self.note(given);
                Ok(())
            }
            StmtKind::Push(value, location) => {
                let item = self.stack(location)?;
                self.expect(value, item)
            }
            StmtKind::Pop(variable, receiver, location) => {
                let item = self.stack(location)?;
                let name = &variable.name;
                if self.variable(&name.text).is_some() {
                    return fail(name.span, format!("`{}` is already bound, and variables cannot change", name.text));
                }
                if self.dialect == Dialect::Of2014 && self.globals.contains_key(&name.text) {
                    let mut target = Location { name: name.clone(), args: Vec::new(), function: 0 };
                    let wanted = self.updated(&mut target)?;
                    *receiver = Some(target.function);
                    return self.agree(item, wanted, name.span);
                }
                variable.index = self.bind(name, item);
                Ok(())
            }
            StmtKind::Die(pieces) if self.dialect == Dialect::Of2014 && pieces.len() == 1 => {
                self.expect_type(&mut pieces[0], &Type::String)
            }
            StmtKind::Print(_, pieces) | StmtKind::Die(pieces) => {
                pieces.iter_mut().try_for_each(|piece| self.expression(piece).map(drop))
            }
            StmtKind::Assert(condition) | StmtKind::Assure(condition) => self.expect_type(condition, &Type::Boolean),
        }
    }

    /// Replaces the name of an enum with the list of its members.
    fn spell_out_enum(&self, domain: &mut Expr) {
        if let ExprKind::Named(name, args) = &domain.kind
            && args.is_empty()
            && self.variable(&name.text).is_none()
            && let Some(&Global::Enum(index)) = self.globals.get(&name.text)
        {
            let member = |position| Expr { kind: ExprKind::Member(index, position), span: domain.span };
            domain.kind = ExprKind::Brackets((0..self.spec.enums[index].members.len()).map(member).collect());
        }
    }
}
