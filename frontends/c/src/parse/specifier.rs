//! Declaration specifiers and type names.

use super::attribute::Attributes;
use super::declarator::Naming;
use super::scope::Binding;
use super::{Parser, Result, invalid};
use crate::lexer::{STAR, Tok};
use crate::types::{Kind, Quals, Ty};

const TWO_TYPES: &str = "two types in one declaration; is a `;` missing?";

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Storage {
    #[default]
    Unstated,
    Typedef,
    Extern,
    Static,
    Automatic,
}

#[derive(Clone)]
pub struct Specifiers<'s> {
    pub ty: Ty,
    pub storage: Storage,
    pub thread_local: bool,
    pub inline: bool,
    /// The type comes from the initialiser.
    pub inferred: bool,
    /// An integer type written with neither `signed` nor `unsigned`.
    pub plain: bool,
    pub attributes: Attributes<'s>,
}

/// The words that make up an arithmetic type.
#[derive(Default)]
struct Words {
    named: Option<Ty>,
    int: bool,
    short: bool,
    longs: u8,
    signed: Option<bool>,
    complex: bool,
}

impl Words {
    fn name_a_type(&self) -> bool {
        self.named.is_some() || self.int || self.short || self.longs > 0 || self.signed.is_some()
    }

    fn real_type(&self) -> Ty {
        let integer = |rank| Ty::integer(rank, self.signed.unwrap_or(true));
        match self.named {
            Some(Ty::CHAR) if self.signed.is_some() => integer(1),
            Some(Ty::INT128) => integer(6),
            Some(Ty::DOUBLE) if self.longs > 0 => Ty::LONG_DOUBLE,
            Some(ty) => ty,
            None if self.complex && !self.name_a_type() => Ty::DOUBLE,
            None => integer(if self.short { 2 } else { 3 + self.longs }),
        }
    }
}

pub fn qualifier(token: Tok) -> Option<Quals> {
    match token {
        Tok::Const => Some(Quals::CONST),
        Tok::Volatile => Some(Quals::VOLATILE),
        Tok::Restrict => Some(Quals::RESTRICT),
        Tok::Atomic => Some(Quals::ATOMIC),
        _ => None,
    }
}

/// Names that compilers know as types, or as parts of types, without a declaration.
fn is_exotic_type(name: &str) -> bool {
    let prefixes =
        ["__Int", "__Uint", "__Float", "__Poly", "__Bfloat", "__SV", "__simd", "__builtin_neon_", "_Decimal"];
    prefixes.iter().any(|prefix| name.starts_with(prefix))
        || name.starts_with("__builtin_aarch64_simd_")
        || matches!(name, "_BitInt" | "_Fract" | "_Accum" | "_Sat")
}

impl<'s> Parser<'s> {
    /// Whether the token `count` places after the next starts a type name.
    pub(super) fn starts_type(&self, count: usize) -> bool {
        use Tok::*;
        match self.cursor.ahead(count).kind {
            Void | Bool | Char | Short | Int | Long | Int128 | Float | Double | Signed | Unsigned | Complex => true,
            Struct | Union | Enum | Typeof | AutoType | Const | Volatile | Restrict | Atomic => true,
            Attribute | Alignas => true,
            Name => match self.names.get(self.spelling(count)) {
                Some(binding) => matches!(binding, Binding::Typedef(_)),
                None => self.is_undeclared_type(count),
            },
            _ => false,
        }
    }

    /// Of the name `count` places after the next. Some built-in functions are named much as the types are.
    fn is_undeclared_type(&self, count: usize) -> bool {
        let (name, is_called) = (self.spelling(count), self.cursor.ahead(count + 1).kind == Tok::LeftParen);
        is_exotic_type(name) && !(is_called && name.starts_with("__builtin_"))
            || self.pragmas.implicit_types && name.ends_with("_t")
    }

    pub(super) fn starts_declaration(&self) -> bool {
        use Tok::*;
        matches!(self.cursor.peek(), Typedef | Extern | Static | Auto | Register | ThreadLocal | Inline | Noreturn)
            || self.cursor.at(StaticAssert)
            || self.at_attribute()
            || self.starts_type(0)
    }

    pub(super) fn specifiers(&mut self) -> Result<Specifiers<'s>> {
        let start = self.cursor.span();
        let mut found = Specifiers {
            ty: Ty::INT,
            storage: Storage::Unstated,
            thread_local: false,
            inline: false,
            inferred: false,
            plain: false,
            attributes: Attributes::default(),
        };
        let (mut words, mut quals) = (Words::default(), Quals::NONE);
        loop {
            if self.at_attribute() {
                self.attributes(&mut found.attributes)?;
            } else if self.cursor.eat(Tok::Alignas) {
                let align = self.parenthesised(|parser| match parser.starts_type(0) {
                    true => parser.type_name().map(|ty| Some(parser.types().align(ty))),
                    false => parser.alignment(),
                })?;
                found.attributes.aligned = found.attributes.aligned.max(align);
            } else if let Some(ty) = self.named_type(&words)? {
                if words.named.replace(ty).is_some() && self.types().opaque(ty).is_none() {
                    return invalid(self.cursor.since(start), TWO_TYPES);
                }
            } else {
                match self.cursor.peek() {
                    Tok::Typedef => found.storage = Storage::Typedef,
                    Tok::Extern => found.storage = Storage::Extern,
                    Tok::Static => found.storage = Storage::Static,
                    Tok::Auto | Tok::Register => found.storage = Storage::Automatic,
                    Tok::ThreadLocal => found.thread_local = true,
                    Tok::Inline => found.inline = true,
                    Tok::Noreturn => found.attributes.promises.noreturn = true,
                    Tok::AutoType => (found.inferred, words.int) = (true, true),
                    Tok::Int => words.int = true,
                    Tok::Short => words.short = true,
                    Tok::Long => words.longs = (words.longs + 1).min(2),
                    Tok::Signed => words.signed = Some(true),
                    Tok::Unsigned => words.signed = Some(false),
                    Tok::Complex => words.complex = true,
                    other => match qualifier(other) {
                        Some(qualifier) => quals = quals | qualifier,
                        None => break,
                    },
                }
                self.cursor.bump();
            }
        }
        let is_modified = words.int || words.short || words.longs > 0 || words.signed.is_some();
        if is_modified && words.named.is_some_and(|ty| self.types().record(ty).is_some()) {
            return invalid(self.cursor.since(start), TWO_TYPES);
        }
        found.inferred |= self.options.standard >= 2023 && !words.name_a_type() && !words.complex;
        found.plain = words.signed.is_none() && words.named.is_none_or(|ty| ty == Ty::CHAR);
        let real = words.real_type();
        let ty = if words.complex && self.types().scalar(real).is_some() {
            self.unit.types.intern(Kind::Complex(real.bare()))
        } else {
            real
        };
        found.ty = self.attributed_base(ty.with(quals), &mut found.attributes, start)?;
        Ok(found)
    }

    /// Takes a specifier that names a type by itself, if one is next.
    fn named_type(&mut self, words: &Words) -> Result<Option<Ty>> {
        let ty = match self.cursor.peek() {
            Tok::Void => Ty::VOID,
            Tok::Bool => Ty::BOOL,
            Tok::Char => Ty::CHAR,
            Tok::Int128 => Ty::INT128,
            Tok::Float => Ty::FLOAT,
            Tok::Double => Ty::DOUBLE,
            Tok::Struct | Tok::Union => return self.nested(Self::record_specifier).map(Some),
            Tok::Enum => return self.nested(Self::enum_specifier).map(Some),
            Tok::Typeof => return self.type_of().map(Some),
            Tok::Atomic if self.cursor.ahead(1).kind == Tok::LeftParen => {
                self.cursor.bump();
                return Ok(Some(self.parenthesised(Self::type_name)?.with(Quals::ATOMIC)));
            }
            Tok::Name => {
                let name = self.spelling(0);
                match self.names.get(name) {
                    Some(Binding::Typedef(ty)) if !words.name_a_type() => ty,
                    None if is_exotic_type(name) || !words.name_a_type() && self.is_undeclared_type(0) => {
                        self.cursor.bump();
                        if name == "_BitInt" {
                            self.skip_balanced()?;
                        }
                        return Ok(Some(self.opaque("a type that is built into the compiler")));
                    }
                    None if !words.name_a_type() && matches!(self.cursor.ahead(1).kind, Tok::Name | STAR) => {
                        return invalid(self.cursor.span(), format!("unknown type `{name}`"));
                    }
                    _ => return Ok(None),
                }
            }
            _ => return Ok(None),
        };
        self.cursor.bump();
        Ok(Some(ty))
    }

    fn type_of(&mut self) -> Result<Ty> {
        let unqualified = self.spelling(0).contains("unqual");
        self.cursor.bump();
        let ty = self.parenthesised(|parser| {
            if parser.starts_type(0) {
                return parser.type_name();
            }
            let operand = parser.expression()?;
            let ty = operand.ty;
            if parser.types().has_variable_size(parser.types().pointee(ty).unwrap_or(ty)) {
                let evaluated = parser.rvalue(operand);
                parser.pending_lengths.extend(Some(evaluated).filter(|operand| operand.has_side_effects()));
            }
            Ok(ty)
        })?;
        Ok(if unqualified { ty.bare() } else { ty })
    }

    pub(super) fn type_name(&mut self) -> Result<Ty> {
        if !self.starts_type(0) {
            return Err(self.cursor.expected("a type").into());
        }
        let specifiers = self.specifiers()?;
        Ok(self.declarator(&specifiers, Naming::Abstract)?.as_typedef())
    }
}
