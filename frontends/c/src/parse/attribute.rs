//! GNU and C23 attributes. One that is neither modelled nor harmless blocks what it belongs to.

use lockstep_semantics::linking::{Phase, Schedule};
use lockstep_semantics::module::Effects;
use lockstep_syntax::Span;

use super::scope::Binding;
use super::{Parser, Result, invalid, unsupported};
use crate::ast::{Convention, GlobalId, Promises, Setting};
use crate::lexer::Tok;
use crate::types::{Kind, Quals, Ty};
use crate::{harmless, literal};

pub const OVERLOADED: &str = "an overloaded function";

const MAX_ALIGN: i128 = 1 << 28;

#[derive(Clone, Default)]
pub struct Attributes<'s> {
    pub packed: bool,
    pub aligned: Option<u64>,
    pub may_alias: bool,
    pub mode: Option<&'s str>,
    pub vector_bytes: Option<u64>,
    /// Makes the type one that is not modelled.
    pub opaque: Option<&'static str>,
    pub promises: Promises,
    pub weak: bool,
    pub weak_reference: bool,
    pub alias: Option<String>,
    pub kept: bool,
    pub section: Option<String>,
    pub schedules: Vec<Schedule>,
    pub gnu_inline: bool,
    pub cleanup: Option<GlobalId>,
    pub convention: Convention,
    pub naked: bool,
    pub non_secure: bool,
    pub settings: Vec<Setting>,
    /// Names an attribute that is neither modelled nor harmless.
    pub unknown: Option<&'static str>,
    /// Keeps the function from being defined or called in the ordinary way.
    pub unusable: Option<&'static str>,
}

impl<'s> Parser<'s> {
    pub(super) fn at_attribute(&self) -> bool {
        self.cursor.at(Tok::Attribute)
            || self.cursor.at(Tok::LeftBracket) && self.cursor.ahead(1).kind == Tok::LeftBracket
    }

    pub(super) fn skip_attributes(&mut self) -> Result<()> {
        if self.at_attribute() { self.attributes(&mut Attributes::default()) } else { Ok(()) }
    }

    /// Those of a statement or a label.
    pub(super) fn statement_attributes(&mut self) -> Result<()> {
        let (start, mut attributes) = (self.cursor.span(), Attributes::default());
        self.attributes(&mut attributes)?;
        attributes.unknown.map_or(Ok(()), |reason| unsupported(start, reason))
    }

    pub(super) fn attributes(&mut self, into: &mut Attributes<'s>) -> Result<()> {
        while self.at_attribute() {
            let brackets = match self.cursor.eat(Tok::Attribute) {
                true => [Tok::LeftParen, Tok::RightParen],
                false => [Tok::LeftBracket, Tok::RightBracket],
            };
            self.expect(brackets[0])?;
            self.expect(brackets[0])?;
            while !self.cursor.eat(brackets[1]) {
                if !self.cursor.eat(Tok::Comma) {
                    self.attribute(into)?;
                }
            }
            self.expect(brackets[1])?;
        }
        Ok(())
    }

    fn attribute(&mut self, into: &mut Attributes<'s>) -> Result<()> {
        if self.cursor.ahead(1).kind == Tok::Colon {
            self.cursor.seek(self.cursor.position() + 3);
        }
        let name = self.spelling(0).trim_matches('_');
        if !name.starts_with(char::is_alphabetic) {
            return Err(self.cursor.expected("an attribute").into());
        }
        self.cursor.bump();
        let has_arguments = self.cursor.at(Tok::LeftParen) && self.cursor.ahead(1).kind != Tok::RightParen;
        let arguments = self.cursor.position();
        match name {
            "packed" => into.packed = true,
            "aligned" if has_arguments => into.aligned = into.aligned.max(self.parenthesised(Self::alignment)?),
            "aligned" => into.aligned = into.aligned.max(Some(2 * self.types().model.pointer_bytes)),
            "may_alias" => into.may_alias = true,
            "mode" => into.mode = Some(self.parenthesised(Self::name)?.trim_matches('_')),
            "vector_size" => into.vector_bytes = Some(self.parenthesised(Self::integer_constant)? as u64),
            "neon_vector_type" | "neon_polyvector_type" | "ext_vector_type" => into.opaque = Some("a NEON vector type"),
            "scalar_storage_order" if self.spelling(1).contains("big") => into.opaque = Some("a big-endian struct"),
            "ms_struct" => into.opaque = Some("a struct with Microsoft's layout"),
            "noreturn" | "Noreturn" => into.promises.noreturn = true,
            "const" => into.promises.effects = Effects::Const,
            "pure" if into.promises.effects == Effects::Any => into.promises.effects = Effects::Pure,
            "returns_nonnull" => into.promises.returns_nonnull = true,
            "nonnull" if has_arguments => {
                for position in self.parenthesised(|parser| parser.comma_separated(Self::integer_constant))? {
                    into.promises.nonnull |= if (1..=64).contains(&position) { 1 << (position - 1) } else { 0 };
                }
            }
            "nonnull" => into.promises.nonnull = u64::MAX,
            "weak" => into.weak = true,
            "weakref" | "alias" => {
                into.weak_reference |= name == "weakref";
                if has_arguments {
                    into.alias = Some(self.parenthesised(Self::string_text)?);
                }
            }
            "used" => into.kept = true,
            "noinit" | "persistent" => into.section = Some(format!(".{name}")),
            "section" if has_arguments => into.section = Some(self.parenthesised(Self::string_text)?),
            "constructor" | "destructor" => {
                let phase = if name == "constructor" { Phase::BeforeMain } else { Phase::AfterMain };
                let priority =
                    if has_arguments { Some(self.parenthesised(Self::integer_constant)? as u32) } else { None };
                into.schedules.push(Schedule { phase, priority });
                into.kept = true;
            }
            "gnu_inline" => into.gnu_inline = true,
            "cleanup" => {
                let function = self.parenthesised(Self::name)?;
                match self.names.get(function) {
                    Some(Binding::Global(id)) => into.cleanup = Some(id),
                    _ => return invalid(self.cursor.span(), format!("`{function}` is not a function")),
                }
            }
            "optimize" | "target" => {
                let setting = if name == "target" { Setting::Target } else { Setting::Optimize };
                let flags = (1..).take_while(|&at| !matches!(self.cursor.ahead(at).kind, Tok::RightParen | Tok::End));
                for at in flags.filter(|&at| has_arguments && self.cursor.ahead(at).kind == Tok::String) {
                    into.settings.extend(literal::text(self.spelling(at)).split(',').map(String::from).map(setting));
                }
            }
            // With arguments it only names the function that frees.
            "malloc" => into.promises.returns_fresh |= !has_arguments,
            "assume_aligned" if has_arguments => {
                let numbers = self.parenthesised(|parser| parser.comma_separated(Self::integer_constant))?;
                let align = u64::try_from(numbers[0]).ok().filter(|align| align.is_power_of_two());
                into.promises.result_alignment = align.map(|align| (align, numbers.get(1).copied().unwrap_or(0)));
            }
            "alloc_align" if has_arguments => {
                let position = self.parenthesised(Self::integer_constant)?;
                into.promises.alignment_argument = usize::try_from(position).ok().and_then(|it| it.checked_sub(1));
            }

            "returns_twice" => into.unusable = Some("a function that returns twice"),
            "naked" => into.naked = true,
            "interrupt" | "isr" => {
                let kind = if has_arguments { self.parenthesised(Self::string_text)? } else { String::new() };
                into.convention = Convention::Interrupt(kind);
            }
            "cmse_nonsecure_entry" => into.convention = Convention::SecureEntry,
            "cmse_nonsecure_call" => into.non_secure = true,
            "pcs" | "aarch64_vector_pcs" | "preserve_most" | "preserve_all" => {
                into.unusable = Some("a function with another calling convention");
            }
            "overloadable" => into.unusable = Some(OVERLOADED),
            "scalar_storage_order" => {}
            _ if harmless::attribute(name) || self.options.is_declared_harmless(name) => {}
            _ => into.unknown = Some(harmless::reason("attribute", name)),
        }
        if self.cursor.position() == arguments && self.cursor.at(Tok::LeftParen) {
            let named = self.skip_balanced()?;
            if let Some(function) = &mut self.function {
                function.mentions.extend(named);
            }
        }
        Ok(())
    }

    pub(super) fn comma_separated<T>(&mut self, mut parse: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![parse(self)?];
        while self.cursor.eat(Tok::Comma) {
            items.push(parse(self)?);
        }
        Ok(items)
    }

    /// Adjacent string literals, as text.
    pub(super) fn string_text(&mut self) -> Result<String> {
        let mut text = String::new();
        loop {
            let span = self.expect(Tok::String)?;
            text += &literal::text(self.cursor.text(span));
            if !self.cursor.at(Tok::String) {
                return Ok(text);
            }
        }
    }

    /// Zero asks for nothing.
    pub(super) fn alignment(&mut self) -> Result<Option<u64>> {
        let start = self.cursor.span();
        match self.integer_constant()? {
            0 => Ok(None),
            bytes @ 1..=MAX_ALIGN if bytes.count_ones() == 1 => Ok(Some(bytes as u64)),
            _ => invalid(self.cursor.since(start), "an alignment must be a power of two up to 2^28"),
        }
    }

    /// Applies the attributes that make another type of the one that specifiers name.
    pub(super) fn attributed_base(&mut self, mut ty: Ty, attributes: &mut Attributes, span: Span) -> Result<Ty> {
        if let Some(mode) = attributes.mode.take() {
            ty = self.in_mode(ty, mode).unwrap_or_else(|| self.opaque("a type with this machine mode")).with(ty.quals);
        }
        if let Some(bytes) = attributes.vector_bytes.take() {
            let lane_bytes = self.types().size(ty).filter(|_| self.types().scalar(ty).is_some());
            ty = match lane_bytes {
                Some(lane) if bytes.is_power_of_two() && (lane..=4096).contains(&bytes) => {
                    self.unit.types.intern(Kind::Vector(self.types().underlying(ty), bytes / lane)).with(ty.quals)
                }
                None if self.types().opaque(ty).is_none() => return invalid(span, "a vector must hold numbers"),
                _ => self.opaque("a vector of this size"),
            };
        }
        if let Some(what) = attributes.opaque.take() {
            ty = self.opaque(what);
        }
        Ok(if attributes.may_alias { ty.with(Quals::MAY_ALIAS) } else { ty })
    }

    pub(super) fn in_mode(&mut self, ty: Ty, mode: &str) -> Option<Ty> {
        let bytes = match mode {
            "QI" | "byte" => 1,
            "HI" => 2,
            "SI" => 4,
            "DI" => 8,
            "TI" => 16,
            "word" | "pointer" | "unwind_word" => self.types().model.pointer_bytes,
            "HF" => return Some(Ty::HALF),
            "SF" => return Some(Ty::FLOAT),
            "DF" => return Some(Ty::DOUBLE),
            "TF" => return Some(Ty::LONG_DOUBLE),
            "SC" => return Some(self.unit.types.intern(Kind::Complex(Ty::FLOAT))),
            "DC" => return Some(self.unit.types.intern(Kind::Complex(Ty::DOUBLE))),
            "TC" => return Some(self.unit.types.intern(Kind::Complex(Ty::LONG_DOUBLE))),
            _ => return None,
        };
        self.types().integer_of_size(bytes, self.types().is_signed(ty))
    }
}
