//! Declarators, and the parameter lists within them.

use lockstep_syntax::{MAX_NESTING, Span};

use super::attribute::Attributes;
use super::scope::Binding;
use super::specifier::{Specifiers, Storage, qualifier};
use super::{Error, Parser, Result, invalid};
use crate::ast::{Expr, ExprKind, VariableId};
use crate::lexer::{STAR, Tok};
use crate::types::{Kind, Length, Prototype, Quals, Ty};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    Required,
    Optional,
    Abstract,
}

pub struct Declarator<'s> {
    /// Empty if there is none.
    pub name: &'s str,
    pub span: Span,
    pub ty: Ty,
    /// With those of the specifiers.
    pub attributes: Attributes<'s>,
    pub link_name: Option<String>,
    /// If it declares a function.
    pub parameters: Option<Parameters<'s>>,
    /// If it declares an array, what the brackets say of the pointer that a parameter becomes.
    brackets: Brackets,
}

#[derive(Clone, Copy, Default)]
struct Brackets {
    quals: Quals,
    is_static: bool,
}

#[derive(Default)]
pub struct Parameters<'s> {
    pub variables: Vec<VariableId>,
    /// Only names are listed.
    pub old_style: bool,
    variadic: bool,
    pub nonnull: u64,
    /// What the list declares, which a function's body sees too.
    pub names: Vec<(&'s str, Binding)>,
    pub tags: Vec<(&'s str, Ty)>,
    pub lengths: Vec<Expr>,
}

enum Derivation<'s> {
    Pointer(Quals),
    Array(Length, Brackets),
    Function(Parameters<'s>),
    /// Of a type that is not modelled.
    Opaque,
}

impl Declarator<'_> {
    /// A typedef may lower an alignment as well as raise it.
    pub fn as_typedef(&self) -> Ty {
        let mut ty = self.ty;
        ty.align = self.attributes.aligned.map(|align| align as u32).or(ty.align);
        ty
    }
}

impl<'s> Parser<'s> {
    pub(super) fn declarator(&mut self, specifiers: &Specifiers<'s>, naming: Naming) -> Result<Declarator<'s>> {
        let mut declarator = Declarator {
            name: "",
            span: self.cursor.span(),
            ty: specifiers.ty,
            attributes: specifiers.attributes.clone(),
            link_name: None,
            parameters: None,
            brackets: Brackets::default(),
        };
        let derivations = self.derivations(&mut declarator, naming)?;
        if naming == Naming::Required && self.cursor.eat(Tok::Asm) {
            declarator.link_name = Some(self.parenthesised(Self::string_text)?);
        }
        self.attributes(&mut declarator.attributes)?;
        let span = declarator.span;
        let mut ty = self.attributed_base(specifiers.ty, &mut declarator.attributes, span)?;
        let last_function = derivations.iter().rposition(|derivation| matches!(derivation, Derivation::Function(_)));
        for (index, derivation) in derivations.into_iter().enumerate() {
            declarator.parameters = None;
            ty = match derivation {
                Derivation::Pointer(quals) => self.unit.types.pointer_to(ty).with(quals),
                Derivation::Opaque => self.opaque("an array whose length is not known"),
                Derivation::Array(length, brackets) => {
                    declarator.brackets = brackets;
                    self.array_type(ty, length, span)?
                }
                Derivation::Function(parameters) => {
                    if self.types().is_array(ty) || self.types().is_function(ty) {
                        return invalid(span, "a function cannot return an array or a function");
                    }
                    let types = parameters.variables.iter().map(|&id| self.unit[id].ty.bare());
                    let prototype = Prototype {
                        result: ty.bare(),
                        params: (!parameters.old_style).then(|| types.collect()),
                        variadic: parameters.variadic,
                        noreturn: declarator.attributes.promises.noreturn && Some(index) == last_function,
                        non_secure: declarator.attributes.non_secure && Some(index) == last_function,
                    };
                    declarator.parameters = Some(parameters);
                    self.unit.types.function(prototype)
                }
            };
            self.check_depth(ty, span)?;
        }
        if declarator.attributes.non_secure && last_function.is_none() {
            ty = self.as_non_secure(ty);
        }
        declarator.ty = match declarator.attributes.unknown {
            Some(reason) if self.types().is_function(ty) && specifiers.storage != Storage::Typedef => {
                declarator.attributes.unusable = Some(reason);
                ty
            }
            Some(reason) => self.opaque(reason),
            None => ty,
        };
        Ok(declarator)
    }

    /// For the attribute on a typedef name of a function, or on a pointer to one.
    fn as_non_secure(&mut self, ty: Ty) -> Ty {
        let types = &mut self.unit.types;
        let function = types.pointee(ty).unwrap_or(ty);
        let Some(prototype) = types.prototype(function) else {
            return self.opaque("a misplaced `cmse_nonsecure_call`");
        };
        let marked = types.function(Prototype { non_secure: true, ..(*prototype).clone() });
        if function == ty { marked } else { types.pointer_to(marked).with(ty.quals) }
    }

    fn array_type(&mut self, element: Ty, length: Length, span: Span) -> Result<Ty> {
        let types = &mut self.unit.types;
        let array = types.array_of(element, length);
        let limit = u64::MAX >> (65 - types.pointer_width());
        match (types.size(element), length) {
            _ if types.opaque(element).is_some() || types.has_variable_size(element) => Ok(array),
            (None, _) => invalid(span, "the elements of this array have an incomplete type"),
            (Some(size), Length::Fixed(length)) if size.saturating_mul(length) > limit => {
                invalid(span, "this array is larger than the address space allows")
            }
            _ => Ok(array),
        }
    }

    pub(super) fn check_depth(&self, ty: Ty, span: Span) -> Result<Ty> {
        if self.types().depth(ty) > MAX_NESTING {
            return invalid(span, format!("a type nested more than {MAX_NESTING} levels deep"));
        }
        Ok(ty)
    }

    /// In the order in which they apply to the specifiers' type.
    fn derivations(&mut self, declarator: &mut Declarator<'s>, naming: Naming) -> Result<Vec<Derivation<'s>>> {
        let (mut derivations, mut inner) = (Vec::new(), Vec::new());
        self.attributes(&mut declarator.attributes)?;
        while self.cursor.eat(STAR) {
            derivations.push(Derivation::Pointer(self.qualifiers(&mut declarator.attributes)?));
        }
        if self.cursor.at(Tok::Name) && naming != Naming::Abstract {
            declarator.span = self.cursor.span();
            declarator.name = self.name()?;
        } else if self.cursor.at(Tok::LeftParen) && (naming == Naming::Required || !self.at_parameters()?) {
            inner = self.parenthesised(|parser| parser.derivations(declarator, naming))?;
        } else if naming == Naming::Required {
            return Err(self.cursor.expected("a name").into());
        }
        let pointers = derivations.len();
        loop {
            derivations.push(match self.cursor.peek() {
                Tok::LeftParen => Derivation::Function(self.parenthesised(|parser| parser.scoped(Self::parameters))?),
                Tok::LeftBracket if !self.at_attribute() => self.array_derivation()?,
                _ => break,
            });
        }
        derivations[pointers..].reverse();
        derivations.append(&mut inner);
        Ok(derivations)
    }

    fn qualifiers(&mut self, attributes: &mut Attributes<'s>) -> Result<Quals> {
        let mut quals = Quals::NONE;
        loop {
            self.attributes(attributes)?;
            let Some(next) = qualifier(self.cursor.peek()) else { return Ok(quals) };
            quals = quals | next;
            self.cursor.bump();
        }
    }

    /// Whether the `(` that is next opens parameters and not a nested declarator.
    fn at_parameters(&mut self) -> Result<bool> {
        let start = self.cursor.position();
        self.cursor.bump();
        while self.cursor.eat(Tok::Attribute) {
            self.skip_balanced()?;
        }
        let found = matches!(self.cursor.peek(), Tok::RightParen | Tok::Ellipsis) || self.starts_declaration();
        self.cursor.seek(start);
        Ok(found)
    }

    fn array_derivation(&mut self) -> Result<Derivation<'s>> {
        let start = self.cursor.position();
        self.cursor.bump();
        let leading = self.cursor.eat(Tok::Static);
        let quals = self.qualifiers(&mut Attributes::default())?;
        let brackets = Brackets { quals, is_static: leading || self.cursor.eat(Tok::Static) };
        let length = if self.cursor.at(Tok::RightBracket) {
            Length::Unknown
        } else if self.cursor.ahead(1).kind == Tok::RightBracket && self.cursor.eat(STAR) {
            Length::Variable(self.new_variable("", self.types().size_t()))
        } else {
            match self.array_length() {
                Err(Error::Unsupported(_)) if self.function.is_none() => {
                    self.cursor.seek(start);
                    return self.skip_balanced().map(|_| Derivation::Opaque);
                }
                length => length?,
            }
        };
        self.expect(Tok::RightBracket)?;
        Ok(Derivation::Array(length, brackets))
    }

    fn array_length(&mut self) -> Result<Length> {
        let length = self.assignment()?;
        let length = self.integer_operand(length)?;
        let (span, size_t) = (length.span, self.types().size_t());
        if let Some(length) = self.unit.constant_integer(&length) {
            return u64::try_from(length).map(Length::Fixed).or(invalid(span, "the length of this array is negative"));
        }
        let hidden = self.new_variable("", size_t);
        let parts = [Expr::new(ExprKind::Variable(hidden), size_t, span), self.convert(length, size_t)?];
        self.pending_lengths.push(Expr::new(ExprKind::Assign(parts.into()), size_t, span));
        Ok(Length::Variable(hidden))
    }

    fn parameters(&mut self) -> Result<Parameters<'s>> {
        let mut parameters = Parameters::default();
        let outer_lengths = self.pending_lengths.len();
        let lists_names =
            self.cursor.at(Tok::Name) && matches!(self.cursor.ahead(1).kind, Tok::Comma | Tok::RightParen);
        if self.cursor.at(Tok::RightParen) {
            parameters.old_style = self.options.standard < 2023;
        } else if lists_names && !self.starts_type(0) {
            parameters.old_style = true;
            let names = self.comma_separated(Self::name)?;
            parameters.variables = names.into_iter().map(|name| self.new_variable(name, Ty::INT)).collect();
        } else {
            self.comma_separated(|parser| parser.parameter(&mut parameters))?;
        }
        if self.function.is_none() {
            (parameters.names, parameters.tags) = (self.names.innermost(), self.tags.innermost());
        }
        parameters.lengths = self.pending_lengths.split_off(outer_lengths);
        Ok(parameters)
    }

    fn parameter(&mut self, parameters: &mut Parameters<'s>) -> Result<()> {
        if self.cursor.eat(Tok::Ellipsis) {
            parameters.variadic = true;
            return Ok(());
        }
        if !self.starts_declaration() && !self.cursor.at(Tok::Name) {
            return Err(self.cursor.expected("a parameter").into());
        }
        let specifiers = self.specifiers()?;
        let declarator = self.declarator(&specifiers, Naming::Optional)?;
        if declarator.ty.is_void() {
            return Ok(());
        }
        if self.types().is_array(declarator.ty) && declarator.brackets.is_static
            || declarator.attributes.promises.nonnull != 0
        {
            parameters.nonnull |= 1u64.checked_shl(parameters.variables.len() as u32).unwrap_or(0);
        }
        let ty = self.parameter_type(&declarator);
        let id = self.new_variable(declarator.name, ty);
        self.names.bind(declarator.name, Binding::Variable(id));
        parameters.variables.push(id);
        Ok(())
    }

    pub(super) fn parameter_type(&mut self, declarator: &Declarator) -> Ty {
        let (ty, types) = (declarator.ty, &mut self.unit.types);
        match types.kind(ty) {
            Kind::Array(element, _) => types.pointer_to(element.with(ty.quals)).with(declarator.brackets.quals),
            Kind::Function(_) => types.pointer_to(ty),
            _ => ty,
        }
    }
}
