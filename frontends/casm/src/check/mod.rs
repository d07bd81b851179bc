//! Resolves names and infers types: deriveds in the order of the source, then initialisers, then rules.

mod expression;
mod statement;
mod unify;

use std::mem::take;

use lockstep_syntax::{Span, SyntaxError};
use rustc_hash::FxHashMap;
use unify::{Shape, Ty, Types};

use crate::Dialect;
use crate::ast::{Name, Spec, Type};
use crate::builtin::Builtin;

type Checked<T> = Result<T, SyntaxError>;

fn fail<T>(span: Span, message: impl Into<String>) -> Checked<T> {
    Err(SyntaxError::new(span, message))
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Global {
    Function(usize),
    Derived(usize),
    Enum(usize),
    Member(usize, usize),
}

/// What is put off until the end of a declaration, when more is known.
enum Pending {
    Comparable(Ty, Ty, Span),
    /// An element of a list or tuple, with its position if that is a constant.
    Element {
        of: Ty,
        position: Option<i64>,
        element: Ty,
        span: Span,
    },
    /// What `forall` runs over, and its variable.
    Domain(Ty, Ty, Span),
}

#[derive(Default)]
struct Body {
    scope: Vec<(String, usize)>,
    variables: Vec<(Name, Ty)>,
    pending: Vec<Pending>,
    /// Types that must turn out to pass a test, and what to call those that do.
    demands: Vec<(Ty, Demand, Span)>,
    reads: Vec<Global>,
}

type Demand = (fn(&Type) -> bool, &'static str);

struct Checker<'a> {
    spec: &'a mut Spec,
    dialect: Dialect,
    types: Types,
    globals: FxHashMap<String, Global>,
    rules: FxHashMap<String, usize>,
    reads: FxHashMap<Global, Vec<Global>>,
    /// Becomes [`Spec::inferred`].
    noted: Vec<Ty>,
    body: Body,
}

pub fn check(spec: &mut Spec, dialect: Dialect) -> Checked<()> {
    let mut types = Types::default();
    types.enums_are_integers = dialect == Dialect::Paper;
    let (globals, rules, reads, noted, body) = Default::default();
    let mut checker = Checker { spec, dialect, types, globals, rules, reads, noted, body };
    checker.declare_names()?;
    checker.resolve_signatures()?;
    (0..checker.spec.deriveds.len()).try_for_each(|index| checker.derived(index))?;
    (0..checker.spec.functions.len()).try_for_each(|index| checker.initialisers(index))?;
    checker.order_initialisers()?;
    (0..checker.spec.rules.len()).try_for_each(|index| checker.rule(index))?;
    checker.spec.inferred = checker.noted.iter().map(|&ty| checker.types.export(ty)).collect();
    checker.find_start()
}

impl Checker<'_> {
    fn declare_names(&mut self) -> Checked<()> {
        let spec = &*self.spec;
        let mut names: Vec<(&Name, Global)> = Vec::new();
        names.extend(spec.functions.iter().enumerate().map(|(index, it)| (&it.name, Global::Function(index))));
        names.extend(spec.deriveds.iter().enumerate().map(|(index, it)| (&it.name, Global::Derived(index))));
        for (index, declared) in spec.enums.iter().enumerate() {
            names.push((&declared.name, Global::Enum(index)));
            names.extend(declared.members.iter().enumerate().map(|(at, name)| (name, Global::Member(index, at))));
        }
        names.sort_by_key(|(name, _)| name.span.start);
        for (name, global) in names {
            if self.dialect == Dialect::Of2014 && Builtin::named(&name.text).is_some() {
                return fail(name.span, format!("`{}` is the name of a built-in", name.text));
            }
            if self.globals.insert(name.text.clone(), global).is_some() {
                return fail(name.span, format!("`{}` is already defined", name.text));
            }
        }
        for (index, rule) in spec.rules.iter().enumerate() {
            if self.rules.insert(rule.name.text.clone(), index).is_some() {
                return fail(rule.name.span, format!("the rule `{}` is already defined", rule.name.text));
            }
        }
        Ok(())
    }

    fn resolve_signatures(&mut self) -> Checked<()> {
        let Spec { functions, deriveds, rules, warnings, .. } = &mut *self.spec;
        let of_functions = functions.iter_mut().flat_map(|it| it.params.iter_mut().chain([&mut it.result]));
        let results = deriveds.iter_mut().filter_map(|derived| derived.result.as_mut());
        of_functions.chain(results).try_for_each(|ty| resolve(ty, &self.globals))?;
        let params = deriveds.iter_mut().flat_map(|it| &mut it.params);
        for (name, declared) in params.chain(rules.iter_mut().flat_map(|it| &mut it.params)) {
            match declared {
                Some(ty) => resolve(ty, &self.globals)?,
                None if self.dialect == Dialect::Paper => {
                    let message = format!("the parameter `{}` has no type, so it is an Int", name.text);
                    warnings.push(SyntaxError::new(name.span, message));
                    *declared = Some(Type::Int);
                }
                None => {}
            }
        }
        for rule in rules {
            for (_, declared) in &mut rule.params {
                let ty = self.types.import(declared.get_or_insert(Type::Int));
                rule.signature.push(self.types.export(ty));
            }
        }
        Ok(())
    }

    fn bind_params(&mut self, params: &[(Name, Option<Type>)]) -> Checked<()> {
        for (name, declared) in params {
            if self.variable(&name.text).is_some() {
                return fail(name.span, format!("there are two parameters `{}`", name.text));
            }
            let ty = self.types.import(declared.as_ref().unwrap_or(&Type::Unknown));
            self.bind(name, ty);
        }
        Ok(())
    }

    fn derived(&mut self, index: usize) -> Checked<()> {
        let derived = &mut self.spec.deriveds[index];
        let (mut body, params, declared) = (take(&mut derived.body), derived.params.clone(), derived.result.clone());
        self.bind_params(&params)?;
        let result = self.types.import(&declared.unwrap_or(Type::Unknown));
        self.expect(&mut body, result)?;
        self.settle_pending()?;
        for position in 0..params.len() {
            let ty = self.body.variables[position].1;
            if matches!(self.types.shape(ty), Shape::Open) {
                self.require(ty, &Type::Int, body.span)?;
            }
            self.spec.deriveds[index].params[position].1 = Some(self.types.export(ty));
        }
        if !self.types.complete(result) {
            return fail(body.span, "the type of this derived cannot be inferred; declare it");
        }
        let reads = self.finish_body()?.reads;
        self.reads.insert(Global::Derived(index), reads);
        self.spec.deriveds[index].result = Some(self.types.export(result));
        self.spec.deriveds[index].body = body;
        Ok(())
    }

    fn initialisers(&mut self, index: usize) -> Checked<()> {
        let function = &mut self.spec.functions[index];
        let mut initially = take(&mut function.initially);
        let (name, params, result) = (function.name.text.clone(), function.params.clone(), function.result.clone());
        for (args, value) in &mut initially {
            self.arguments(&Name { text: name.clone(), span: value.span }, args, &params)?;
            self.expect_type(value, &result)?;
        }
        let reads = self.finish_body()?.reads;
        self.reads.insert(Global::Function(index), reads);
        self.spec.functions[index].initially = initially;
        Ok(())
    }

    fn order_initialisers(&mut self) -> Checked<()> {
        let mut finished = FxHashMap::default();
        (0..self.spec.functions.len()).try_for_each(|index| self.visit(index, &mut finished))
    }

    fn visit(&mut self, function: usize, finished: &mut FxHashMap<usize, bool>) -> Checked<()> {
        let name = &self.spec.functions[function].name;
        match finished.get(&function) {
            Some(true) => return Ok(()),
            Some(false) => return fail(name.span, format!("the initial value of `{}` depends on itself", name.text)),
            None => finished.insert(function, false),
        };
        let mut waiting = self.reads[&Global::Function(function)].clone();
        let mut seen = rustc_hash::FxHashSet::default();
        while let Some(read) = waiting.pop() {
            match read {
                Global::Function(other) => self.visit(other, finished)?,
                _ if seen.insert(read) => waiting.extend(&self.reads[&read]),
                _ => {}
            }
        }
        finished.insert(function, true);
        self.spec.initial_order.push(function);
        Ok(())
    }

    fn rule(&mut self, index: usize) -> Checked<()> {
        let rule = &mut self.spec.rules[index];
        let (mut body, mut dumps, params) = (take(&mut rule.body), take(&mut rule.dumps), rule.params.clone());
        for (location, _) in &mut dumps {
            location.function = self.function_named(&location.name)?;
        }
        self.bind_params(&params)?;
        self.statement(&mut body)?;
        let variables = self.finish_body()?.variables.len();
        let rule = &mut self.spec.rules[index];
        (rule.body, rule.dumps, rule.variables) = (body, dumps, variables);
        Ok(())
    }

    fn find_start(&mut self) -> Checked<()> {
        let by_default = self.rules.get("main").filter(|_| self.dialect == Dialect::Paper);
        self.spec.start = match (&self.spec.init, by_default) {
            (Some(name), _) => self.rule_named(name)?,
            (None, Some(&main)) => main,
            (None, None) => return fail(self.spec.rules[0].name.span, "no `init` names the rule to start with"),
        };
        let start = &self.spec.rules[self.spec.start];
        if start.params.is_empty() { Ok(()) } else { fail(start.name.span, "the first rule cannot have parameters") }
    }

    fn settle_pending(&mut self) -> Checked<()> {
        let mut pending = take(&mut self.body.pending);
        pending.sort_by_key(|entry| !matches!(entry, Pending::Comparable(..)));
        pending.into_iter().try_for_each(|entry| self.settle(entry))
    }

    fn finish_body(&mut self) -> Checked<Body> {
        self.settle_pending()?;
        let body = take(&mut self.body);
        for (name, ty) in &body.variables {
            if !self.types.complete(*ty) {
                return fail(name.span, format!("the type of `{}` cannot be inferred; declare it", name.text));
            }
        }
        for &(ty, (accepts, wanted), span) in &body.demands {
            let found = self.types.export(ty);
            if found != Type::Unknown && !accepts(&found) {
                return fail(span, format!("expected {wanted}, found {}", self.show(ty)));
            }
        }
        Ok(body)
    }

    fn show(&self, ty: Ty) -> String {
        self.types.export(ty).show(&self.spec.enums)
    }

    fn note(&mut self, ty: Ty) -> usize {
        self.noted.push(ty);
        self.noted.len() - 1
    }

    fn bind(&mut self, name: &Name, ty: Ty) -> usize {
        let index = self.body.variables.len();
        self.body.variables.push((name.clone(), ty));
        self.body.scope.push((name.text.clone(), index));
        index
    }

    fn variable(&self, name: &str) -> Option<usize> {
        self.body.scope.iter().rev().find(|entry| entry.0 == name).map(|entry| entry.1)
    }

    fn rule_named(&self, name: &Name) -> Checked<usize> {
        let missing = || SyntaxError::new(name.span, format!("there is no rule `{}`", name.text));
        self.rules.get(&name.text).copied().ok_or_else(missing)
    }

    fn function_named(&self, name: &Name) -> Checked<usize> {
        match self.globals.get(&name.text) {
            _ if self.variable(&name.text).is_some() => {
                fail(name.span, format!("`{}` is a variable, and only functions can be updated", name.text))
            }
            Some(&Global::Function(index)) => Ok(index),
            _ => fail(name.span, format!("there is no function `{}`", name.text)),
        }
    }
}

fn resolve(ty: &mut Type, globals: &FxHashMap<String, Global>) -> Checked<()> {
    match ty {
        Type::Named(name, span) => match globals.get(name) {
            Some(&Global::Enum(index)) => *ty = Type::Enum(index),
            _ => return fail(*span, format!("there is no type `{name}`")),
        },
        Type::List(item) => resolve(item, globals)?,
        Type::Tuple(items) => items.iter_mut().try_for_each(|item| resolve(item, globals))?,
        _ => {}
    }
    Ok(())
}
