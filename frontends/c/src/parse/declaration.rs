//! Declarations and function definitions.

use std::mem::take;

use lockstep_semantics::module::Linkage;
use lockstep_syntax::Span;

use super::declarator::{Declarator, Naming, Parameters};
use super::scope::Binding;
use super::specifier::{Specifiers, Storage};
use super::statement::FunctionContext;
use super::{Error, Parser, Result, invalid, unsupported};
use crate::ast::{
    Builtin, Content, Convention, Expr, ExprKind, Function, Global, GlobalId, Initializer, Item, Stmt, VariableId,
};
use crate::lexer::{STAR, Tok};
use crate::literal;
use crate::types::{Kind, Length, Quals, Ty};

impl<'s> Parser<'s> {
    pub(super) fn external_declaration(&mut self) -> Result<()> {
        if self.cursor.eat(Tok::Asm) {
            self.parenthesised(Self::string_text)?;
            return self.expect(Tok::Semicolon).map(drop);
        }
        let implicit_int = matches!(self.cursor.peek(), Tok::Name | STAR | Tok::LeftParen | Tok::Semicolon);
        if !implicit_int && !self.starts_declaration() {
            return Err(self.cursor.expected("a declaration").into());
        }
        self.declaration(&mut Vec::new())
    }

    pub(super) fn static_assertion(&mut self) -> Result<bool> {
        let start = self.cursor.span();
        if !self.cursor.eat(Tok::StaticAssert) {
            return Ok(false);
        }
        let arguments = self.cursor.position();
        let checked = self.parenthesised(|parser| {
            let holds = parser.integer_constant()? != 0;
            let message = if parser.cursor.eat(Tok::Comma) { parser.string_text()? } else { String::new() };
            if holds { Ok(()) } else { invalid(start, format!("static assertion failed: {message}")) }
        });
        if let Err(Error::Unsupported(_)) = checked {
            self.cursor.seek(arguments);
            self.skip_balanced()?;
        } else {
            checked?;
        }
        self.expect(Tok::Semicolon).map(|_| true)
    }

    /// Adds to `out` what must be executed for it.
    pub(super) fn declaration(&mut self, out: &mut Vec<Stmt>) -> Result<()> {
        if self.static_assertion()? {
            return Ok(());
        }
        let (start, outer_lengths) = (self.cursor.position(), self.pending_lengths.len());
        let specifiers = self.specifiers()?;
        if self.cursor.eat(Tok::Semicolon) {
            if let Some(reason) = specifiers.attributes.unknown {
                out.push(Stmt::Expr(self.unsupported_expr(reason, Ty::VOID, self.cursor.span())));
            }
            out.extend(self.pending_lengths.drain(outer_lengths..).map(Stmt::Expr));
            return Ok(());
        }
        loop {
            let mut declarator = self.declarator(&specifiers, Naming::Required)?;
            out.extend(self.pending_lengths.drain(outer_lengths..).map(Stmt::Expr));
            let has_names = |parameters: &mut Parameters| parameters.old_style && !parameters.variables.is_empty();
            let has_body = |parameters: &mut Parameters| {
                self.cursor.at(Tok::LeftBrace) || has_names(parameters) && self.starts_declaration()
            };
            if let Some(parameters) = declarator.parameters.take_if(has_body) {
                let pretty_name =
                    if self.options.clang { self.pretty_name(start) } else { Some(declarator.name.into()) };
                return self.function_definition(&specifiers, &declarator, parameters, pretty_name);
            }
            self.declare(&specifiers, &declarator, out)?;
            if !self.cursor.eat(Tok::Comma) {
                return self.expect(Tok::Semicolon).map(drop);
            }
        }
    }

    fn declare(&mut self, specifiers: &Specifiers, declarator: &Declarator<'s>, out: &mut Vec<Stmt>) -> Result<()> {
        let (name, ty) = (declarator.name, declarator.ty);
        if specifiers.storage == Storage::Typedef {
            self.names.bind(name, Binding::Typedef(declarator.as_typedef()));
            return Ok(());
        }
        let id = match (&self.function, specifiers.storage) {
            _ if self.types().is_function(ty) => return self.declare_function(specifiers, declarator),
            (None, _) | (_, Storage::Extern) => self.declare_linked(specifiers, declarator)?,
            (Some(function), Storage::Static) => {
                let linkage = Linkage::InFunction(function.name.into());
                let id = self.new_global(Global::new(name, ty, linkage, declarator.span));
                self.describe(id, specifiers, declarator);
                id
            }
            _ => return self.declare_automatic(specifiers, declarator, out),
        };
        if self.cursor.eat(Tok::Assign) {
            return self.define_data(id, specifiers.inferred, declarator.span);
        }
        if specifiers.storage != Storage::Extern && !self.unit[id].is_defined() {
            self.unit[id].content = Content::Tentative;
        }
        Ok(())
    }

    fn declare_function(&mut self, specifiers: &Specifiers, declarator: &Declarator<'s>) -> Result<()> {
        let id = self.declare_linked(specifiers, declarator)?;
        let Some(parameters) = declarator.parameters.as_ref().filter(|_| self.pending_contract.is_some()) else {
            return Ok(());
        };
        self.scoped(|parser| {
            parameters.names.iter().for_each(|&(name, binding)| parser.names.bind(name, binding));
            parser.attach_contract(id, &parameters.variables)
        })
    }

    pub(super) fn new_global(&mut self, global: Global<'s>) -> GlobalId {
        self.unit.globals.push(global);
        GlobalId::from_index(self.unit.globals.len() - 1)
    }

    /// The global with this name and linkage, which is declared if it is new.
    pub(super) fn linked_global(&mut self, name: &'s str, ty: Ty, span: Span) -> Result<GlobalId> {
        if let Some(&id) = self.linked.get(name) {
            if self.types().is_function(ty) != self.types().is_function(self.unit[id].ty) {
                return invalid(span, format!("`{name}` is declared both as a function and as an object"));
            }
            return Ok(id);
        }
        let mut global = Global::new(name, ty, Linkage::External, span);
        if name.contains('\\') {
            global.link_name = Some(literal::text(&format!("\"{name}\"")));
        }
        let returns_twice = matches!(name.trim_start_matches('_'), "setjmp" | "sigsetjmp" | "vfork" | "getcontext");
        if returns_twice && self.types().is_function(ty) {
            global.unusable = Some("a function that returns twice");
        }
        let id = self.new_global(global);
        self.linked.insert(name, id);
        Ok(id)
    }

    fn declare_linked(&mut self, specifiers: &Specifiers, declarator: &Declarator<'s>) -> Result<GlobalId> {
        let id = self.linked_global(declarator.name, declarator.ty, declarator.span)?;
        let (types, global) = (&self.unit.types, &mut self.unit.globals[id.index()]);
        let says_less = match types.prototype(declarator.ty) {
            Some(new) => new.params.is_none() && types.prototype(global.ty).is_some_and(|old| old.result == new.result),
            None => matches!(types.kind(declarator.ty), Kind::Array(_, Length::Unknown)),
        };
        if !says_less && !matches!(global.content, Content::Data(_) | Content::Function(_)) {
            global.ty = declarator.ty;
        }
        if self.function.is_none() {
            let is_extern = specifiers.storage == Storage::Extern;
            global.inline.gnu |= declarator.attributes.gnu_inline || self.options.has_gnu89_inline();
            if specifiers.inline && !is_extern {
                global.inline.declared_inline_alone = true;
            } else {
                global.inline.declared_otherwise = true;
            }
            match specifiers.storage {
                Storage::Static => global.linkage = Linkage::Internal,
                Storage::Automatic => global.unusable = Some("a global register variable"),
                _ => {}
            }
        }
        self.describe(id, specifiers, declarator);
        Ok(id)
    }

    /// Records what a declaration says of a global, and brings the name into scope.
    fn describe(&mut self, id: GlobalId, specifiers: &Specifiers, declarator: &Declarator<'s>) {
        let (global, attributes) = (&mut self.unit[id], &declarator.attributes);
        global.align = global.align.max(attributes.aligned);
        global.section = global.section.take().or(attributes.section.clone());
        global.schedules.extend(&attributes.schedules);
        global.thread_local |= specifiers.thread_local;
        global.kept |= attributes.kept;
        global.naked |= attributes.naked;
        if attributes.convention != Convention::Plain {
            global.convention = attributes.convention.clone();
        }
        global.settings.extend(attributes.settings.iter().cloned());
        global.unusable = global.unusable.or(attributes.unusable);
        global.promises.merge(&attributes.promises);
        global.promises.nonnull |= declarator.parameters.as_ref().map_or(0, |parameters| parameters.nonnull);
        global.link_name = declarator.link_name.clone().or(global.link_name.take());
        if attributes.weak || attributes.weak_reference {
            global.linkage = Linkage::Weak;
        }
        match &attributes.alias {
            Some(target) if attributes.weak_reference => global.link_name = Some(target.clone()),
            Some(target) => global.content = Content::Alias(target.clone()),
            None => {}
        }
        self.names.bind(declarator.name, Binding::Global(id));
    }

    fn define_data(&mut self, id: GlobalId, inferred: bool, span: Span) -> Result<()> {
        if matches!(self.unit[id].content, Content::Data(_)) {
            return invalid(span, format!("`{}` is defined twice", self.unit[id].name));
        }
        let start = self.cursor.position();
        let labels = |parser: &Self| parser.function.as_ref().map_or(0, |function| function.address_labels.len());
        let labels_before = labels(self);
        self.function.iter_mut().for_each(|function| function.in_static_initializer = true);
        let parsed = self.typed_initializer(self.unit[id].ty, inferred);
        self.function.iter_mut().for_each(|function| function.in_static_initializer = false);
        let image = match parsed {
            Ok((initializer, ty)) => {
                self.unit[id].ty = ty;
                self.unit.image(&initializer)
            }
            Err(Error::Unsupported(error)) => Err(error),
            Err(error) => return Err(error),
        };
        if labels(self) > labels_before {
            // It holds numbers that stand for labels, and so is not the object that the compiler makes.
            self.unit[id].linkage = Linkage::Anonymous;
        }
        self.unit[id].span = span;
        self.unit[id].content = match image {
            Ok(image) => Content::Data(image),
            Err(error) => {
                self.cursor.seek(start);
                let mut named = Vec::new();
                while !matches!(self.cursor.peek(), Tok::Comma | Tok::Semicolon) {
                    named.extend(self.skip_balanced()?);
                }
                Content::Unsupported(error, named)
            }
        };
        Ok(())
    }

    /// Gives the type as the initialiser completes it.
    fn typed_initializer(&mut self, ty: Ty, inferred: bool) -> Result<(Initializer, Ty)> {
        if !inferred {
            return self.initializer(ty);
        }
        let value = self.assignment()?;
        let value = self.rvalue(value);
        let ty = value.ty.with(ty.quals);
        let bits = self.types().size(ty).unwrap_or(0).saturating_mul(8);
        let items = vec![Item { bit_offset: 0, bits, is_bit_field: false, value }];
        Ok((Initializer { items, slack: Vec::new() }, ty))
    }

    fn declare_automatic(
        &mut self,
        specifiers: &Specifiers,
        declarator: &Declarator<'s>,
        out: &mut Vec<Stmt>,
    ) -> Result<()> {
        let (name, span) = (declarator.name, declarator.span);
        if matches!(self.names.get_innermost(name), Some(Binding::Variable(_))) {
            return invalid(span, format!("`{name}` is declared twice"));
        }
        let id = self.new_variable(name, declarator.ty);
        self.unit[id].align = declarator.attributes.aligned;
        if !specifiers.inferred {
            self.names.bind(name, Binding::Variable(id));
        }
        let mut initializer = None;
        if self.cursor.eat(Tok::Assign) {
            let (parsed, ty) = self.typed_initializer(declarator.ty, specifiers.inferred)?;
            if let [item] = &parsed.items[..]
                && ty.quals == Quals::CONST
                && self.types().scalar(ty).is_some()
            {
                self.unit[id].constant = self.unit.constant_bits(&item.value);
            }
            self.unit[id].ty = ty;
            self.unit[id].assignments += 1;
            initializer = Some(parsed);
        }
        self.names.bind(name, Binding::Variable(id));
        let (ty, types) = (self.unit[id].ty, self.types());
        if types.size(ty).is_none() && !types.has_variable_size(ty) && types.opaque(ty).is_none() || ty.is_void() {
            return invalid(span, format!("`{name}` has an incomplete type"));
        }
        if let Some(function) = declarator.attributes.cleanup {
            let (callee, address) =
                (self.global(function, span), self.address_of(Expr::new(ExprKind::Variable(id), ty, span)));
            self.unit[id].cleanup = Some(self.call(callee, vec![address], false)?);
        }
        self.unit[id].register.clone_from(&declarator.link_name);
        if declarator.link_name.is_some() && initializer.is_none() && self.types().scalar(ty).is_some() {
            let value = Expr::new(ExprKind::Builtin(Builtin::Unspecified, Vec::new()), ty.bare(), span);
            let items = vec![Item { bit_offset: 0, bits: self.types().width(ty).into(), is_bit_field: false, value }];
            initializer = Some(Initializer { items, slack: Vec::new() });
        }
        out.push(Stmt::Declare(id, initializer, self.cursor.since(span)));
        Ok(())
    }

    fn function_definition(
        &mut self,
        specifiers: &Specifiers,
        declarator: &Declarator<'s>,
        mut parameters: Parameters<'s>,
        pretty_name: Option<String>,
    ) -> Result<()> {
        let (name, span) = (declarator.name, declarator.span);
        if self.function.is_some() {
            return unsupported(span, "a nested function");
        }
        let id = self.declare_linked(specifiers, declarator)?;
        let global = &mut self.unit[id];
        if global.is_defined() && !global.inline.defined_extern_inline && global.unusable.is_none() {
            return invalid(span, format!("`{name}` is defined twice"));
        }
        global.inline.defined_extern_inline = specifiers.inline && specifiers.storage == Storage::Extern;
        global.span = span;
        global.promises.nonnull |= parameters.nonnull;
        let result = self.types().prototype(declarator.ty).map_or(Ty::VOID, |prototype| prototype.result);
        self.unit[id].content = self.scoped(|parser| {
            take(&mut parameters.names).into_iter().for_each(|(name, binding)| parser.names.bind(name, binding));
            take(&mut parameters.tags).into_iter().for_each(|(name, ty)| parser.tags.bind(name, ty));
            let params = parser.passed_types(id, &mut parameters)?;
            parser.attach_contract(id, &parameters.variables)?;
            let start = parser.cursor.position();
            let context = parser.function.insert(FunctionContext::new(name, result));
            (context.pretty_name, context.owner) = (pretty_name, Some((id, parameters.variables.clone())));
            let body = parser.function_body();
            let FunctionContext { address_labels, has_computed_goto, mentions, .. } =
                parser.function.take().unwrap_or_else(|| FunctionContext::new(name, result));
            let body = match body {
                Ok(body) => parameters.lengths.into_iter().map(Stmt::Expr).chain(body).collect(),
                Err(Error::Unsupported(error)) => {
                    parser.pending_lengths.clear();
                    parser.cursor.seek(start);
                    let mentions = parser.skip_balanced()?;
                    parser.abandon_annotations(id, start);
                    return Ok(Content::Unsupported(error, mentions));
                }
                Err(error) => return Err(error),
            };
            let options = parser.function_options(id, start);
            let function = Function { params, body, address_labels, has_computed_goto, mentions, options };
            Ok(Content::Function(Box::new(function)))
        })?;
        Ok(())
    }

    /// Reads the declarations of an old-style definition, and says how each parameter is passed.
    fn passed_types(&mut self, function: GlobalId, parameters: &mut Parameters<'s>) -> Result<Vec<(VariableId, Ty)>> {
        let variables = &parameters.variables;
        for &id in variables {
            self.names.bind(self.unit[id].name, Binding::Variable(id));
            self.unit[id].assignments += 1;
        }
        while parameters.old_style && !self.cursor.at(Tok::LeftBrace) {
            let specifiers = self.specifiers()?;
            for declarator in self.comma_separated(|parser| parser.declarator(&specifiers, Naming::Required))? {
                let Some(&id) = variables.iter().find(|&&id| self.unit[id].name == declarator.name) else {
                    return invalid(declarator.span, format!("`{}` is not a parameter", declarator.name));
                };
                self.unit[id].ty = self.parameter_type(&declarator);
            }
            self.expect(Tok::Semicolon)?;
        }
        parameters.lengths.append(&mut self.pending_lengths);
        let declared = self.types().prototype(self.unit[function].ty).and_then(|prototype| prototype.params.clone());
        let passed = |(index, &id): (usize, &VariableId)| {
            let (own, types) = (self.unit[id].ty.bare(), self.types());
            if types.size(own).is_none() && types.opaque(own).is_none() {
                return invalid(self.unit[function].span, format!("`{}` has an incomplete type", self.unit[id].name));
            }
            let by_prototype = declared.as_ref().and_then(|declared| declared.get(index).copied());
            let promoted =
                by_prototype.filter(|&ty| types.scalar(ty).is_some()).unwrap_or(types.promoted_argument(own));
            Ok((id, if parameters.old_style && types.scalar(own).is_some() { promoted } else { own }))
        };
        variables.iter().enumerate().map(passed).collect()
    }
}
